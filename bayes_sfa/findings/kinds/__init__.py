"""The package's own kinds of finding. Importing this declares them all."""

from bayes_sfa.findings.kinds import (
    of_analysis,
    of_checks,
    of_choices,
    of_data,
    of_engines,
    of_estimate,
    of_input,
    of_refits,
    of_sampler,
)

__all__ = [
    "of_analysis",
    "of_checks",
    "of_choices",
    "of_data",
    "of_engines",
    "of_estimate",
    "of_input",
    "of_refits",
    "of_sampler",
]
