"""A caveat on a fit."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

SERIOUS, WARNING, NOTE = SEVERITIES = ("serious", "warning", "note")


@dataclass(frozen=True)
class Finding:
    """Something that a reader of a fit should know.

    Attributes
    ----------
    text
        What it is, and what to do about it.
    severity
        "serious": do not use the numbers as they stand. "warning": the data or the model may undermine them. "note":
        worth knowing, but no fault.
    """

    text: str
    severity: str
    #: A few words for the rows of the parameters that it concerns, by label.
    marks: Mapping[str, str] = field(default_factory=dict, repr=False, compare=False)

    def __str__(self) -> str:
        return self.text if self.severity == NOTE else f"Warning: {self.text}"


def ranked(findings: Iterable[Finding]) -> tuple[Finding, ...]:
    """The gravest first, and each once."""
    return tuple(sorted(dict.fromkeys(findings), key=lambda finding: SEVERITIES.index(finding.severity)))
