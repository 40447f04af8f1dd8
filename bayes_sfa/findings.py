"""A caveat on a fit, and the one list of them."""

import os
import traceback
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeVar

from bayes_sfa.errors import Error
from bayes_sfa.text import joined

SERIOUS, WARNING, NOTE = SEVERITIES = ("serious", "warning", "note")

Made = TypeVar("Made")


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

    Examples
    --------
    >>> [finding.text for finding in fit.findings if finding.severity == "serious"]
    []
    """

    text: str
    severity: str
    #: A few words for the rows of the parameters that it concerns, by label.
    marks: Mapping[str, str] = field(default_factory=dict, repr=False, compare=False)

    def __str__(self) -> str:
        return {NOTE: "", WARNING: "Warning: ", SERIOUS: "Warning: This is serious. "}[self.severity] + self.text

    @property
    def labelled(self) -> str:
        """The text after its severity."""
        return f"{self.severity.capitalize()}: {self.text}"


def ranked(findings: Iterable[Finding]) -> tuple[Finding, ...]:
    """The gravest first, and each text once."""
    first: dict[str, Finding] = {}
    for finding in sorted(findings, key=lambda finding: SEVERITIES.index(finding.severity)):
        first.setdefault(finding.text, finding)
    return tuple(first.values())


class Pending(tuple[str, ...]):
    """A fit's findings as lines of text, for a table's attrs. They take time, so they are found only when read.

    It is a tuple so that pandas can write attrs as JSON, and is pickled as a plain one.
    """

    _find: Callable[[], Iterable[Finding]]

    def __new__(cls, find: Callable[[], Iterable[Finding]]) -> "Pending":
        pending = super().__new__(cls)
        pending._find = find
        return pending

    def _lines(self) -> tuple[str, ...]:
        return tuple(finding.labelled for finding in self._find())

    def __iter__(self) -> Iterator[str]:
        return iter(self._lines())

    def __len__(self) -> int:
        return len(self._lines())

    def __getitem__(self, place: Any) -> Any:
        return self._lines()[place]

    def __contains__(self, line: object) -> bool:
        return line in self._lines()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, tuple) and self._lines() == tuple(other)

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __repr__(self) -> str:
        return repr(self._lines())

    def __deepcopy__(self, memo: object) -> "Pending":
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return tuple, (self._lines(),)


@dataclass
class Ledger:
    """What the optional parts of a fit's account found, and which of them failed, each under the part's name."""

    found: dict[str, tuple[Finding, ...]] = field(default_factory=dict)
    failed: dict[str, str] = field(default_factory=dict)

    def attempt(self, part: str, make: Callable[[], Made], *, writes: bool = False) -> Made | None:
        """Return ``make()``, or None if it fails, which is then a finding until another attempt succeeds.

        For a part that `writes` a file, a failure of the disk is raised, since the other files would meet it too.
        """
        self.failed.pop(part, None)
        try:
            return make()
        except Exception as error:
            if writes and isinstance(error.__cause__ or error, OSError):
                raise
            if os.environ.get("BAYES_SFA_TRACEBACK"):
                traceback.print_exc()
            self.failed[part] = _cause(error)
            return None

    def check(self, part: str, find: Callable[[], Iterable[Finding]]) -> None:
        """Run a check, and keep its findings in place of those of an earlier run."""
        self.found[part] = self.attempt(part, lambda: tuple(find())) or ()

    @property
    def findings(self) -> tuple[Finding, ...]:
        """All of them, ranked. Parts that failed for one cause share a finding."""
        found = [finding for findings in self.found.values() for finding in findings]
        for cause in dict.fromkeys(self.failed.values()):
            parts = joined(part for part in self.failed if self.failed[part] == cause)
            found.append(Finding(f"{parts[0].upper()}{parts[1:]} could not be completed. {cause}", WARNING))
        return ranked(found)

    def record(self, parts: Collection[str]) -> dict[str, Any]:
        """Some parts' entries as plain values: the cause of a failure, or the findings."""
        found = {part: [[x.text, x.severity] for x in findings] for part, findings in self.found.items() if findings}
        return {part: entry for part, entry in (found | self.failed).items() if part in parts}

    def restore(self, record: Mapping[str, Any]) -> None:
        """Undo `record`. Raises ValueError for what it cannot have written."""
        for part, entry in record.items():
            if isinstance(entry, str):
                self.failed[str(part)] = entry
            else:
                self.found[str(part)] = ranked(Finding(str(text), severity) for text, severity in entry)


def _cause(error: Exception) -> str:
    if isinstance(error, Error):
        return str(error)
    if isinstance(error, MemoryError):
        return "There was too little memory."
    detail = " ".join(str(error).split())[:300].rstrip(".")
    return f"The cause was unexpected ({type(error).__name__}{f': {detail}' * bool(detail)}). The fit is not affected."
