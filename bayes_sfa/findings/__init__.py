"""Findings: what a reader of a fit should know, as data from which every output derives its words.

`finding` defines a finding and its kind. The modules of `kinds` list the package's own kinds, by what finds them.
"""

from bayes_sfa.findings import kinds
from bayes_sfa.findings.attrs import Pending
from bayes_sfa.findings.finding import (
    CHOICE,
    DETERMINANTS,
    EFFICIENCY,
    EVERY_NUMBER,
    KINDS,
    NOTE,
    NUMBERS,
    OTHER,
    OUTPUT,
    SELECTION,
    SERIOUS,
    SEVERITIES,
    SPLIT,
    TECHNOLOGY,
    WARNING,
    Finding,
    Kind,
    ranked,
    urgent,
    warn_of,
)
from bayes_sfa.findings.ledger import INCOMPLETE, Ledger

__all__ = [
    "CHOICE",
    "DETERMINANTS",
    "EFFICIENCY",
    "EVERY_NUMBER",
    "INCOMPLETE",
    "KINDS",
    "NOTE",
    "NUMBERS",
    "OTHER",
    "OUTPUT",
    "SELECTION",
    "SERIOUS",
    "SEVERITIES",
    "SPLIT",
    "TECHNOLOGY",
    "WARNING",
    "Finding",
    "Kind",
    "Ledger",
    "Pending",
    "kinds",
    "ranked",
    "urgent",
    "warn_of",
]
