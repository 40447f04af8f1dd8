"""A finding, its kind, and the numbers of a fit that it can bear on."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from bayes_sfa.characters import printable
from bayes_sfa.errors import PackageWarning, warn
from bayes_sfa.messages import Message, Text
from bayes_sfa.text import joined, plain

SERIOUS, WARNING, NOTE = SEVERITIES = ("serious", "warning", "note")
#: What stands before a finding of each severity when it is printed.
PREFIXES = {NOTE: "", WARNING: "Warning: ", SERIOUS: "Warning: This is serious. "}
#: What stands before it in a list of findings, as under a table.
LABELS = {NOTE: "Note: ", WARNING: "Warning: ", SERIOUS: "Serious: "}

#: The numbers that a fit gives, by the name that `Finding.about` uses.
NUMBERS = {
    "output": "the effect on the outcome",
    "split": "the effects on the frontier and on efficiency",
    "efficiency": "the level of efficiency",
    "determinants": "the determinants of inefficiency",
    "technology": "the frontier's slopes",
    "selection": "the correlations with joining",
    "choice": "the treatment equation",
}
OUTPUT, SPLIT, EFFICIENCY, DETERMINANTS, TECHNOLOGY, SELECTION, CHOICE = NUMBERS
EVERY_NUMBER = tuple(NUMBERS)
#: What a serious finding rules out if its kind is `errors_only`.
ERRORS_AND_TESTS = "this fit's standard errors, intervals or tests"

#: Every kind that has been declared, by name.
KINDS: dict[str, Kind] = {}


@dataclass(frozen=True)
class Kind:
    """A kind of finding. Declaring one adds it to `KINDS`, and its methods make findings of that kind.

    Attributes
    ----------
    name
        What `Finding.kind` holds. Saved fits and users' programs rely on it, so it never changes.
    about
        The numbers that such a finding bears on. With none, it casts no doubt on any.
    gist
        One sentence for a reader who is no statistician, for the report's first screen.
    priority
        Of findings that are equally severe, those with a lower priority are told first.
    urgent
        Whether a fit issues a warning of this kind as it finishes, and not only one that is serious.
    errors_only
        Whether it faults only the standard errors, intervals and tests, and not the estimates.
    """

    name: str
    about: tuple[str, ...]
    gist: str = ""
    priority: int = 50
    urgent: bool = False
    errors_only: bool = False

    def __post_init__(self) -> None:
        if KINDS.setdefault(self.name, self) != self:
            raise ValueError(f"Two kinds of finding are called {self.name!r}.")

    def serious(self, fact: str, remedy: Text = "", **values: Any) -> Finding:
        """A finding that makes the numbers it is about unusable."""
        return Finding(fact, SERIOUS, kind=self.name, remedy=remedy, values=values)

    def warning(self, fact: str, remedy: Text = "", **values: Any) -> Finding:
        """A finding that may undermine the numbers it is about."""
        return Finding(fact, WARNING, kind=self.name, remedy=remedy, values=values)

    def note(self, fact: str, remedy: Text = "", **values: Any) -> Finding:
        """A finding that is worth knowing, but is no fault."""
        return Finding(fact, NOTE, kind=self.name, remedy=remedy, values=values)

    def among(self, findings: Iterable[Finding]) -> list[Finding]:
        """The findings that are of this kind."""
        return [finding for finding in findings if finding.kind == self.name]


#: A finding of a user's own, or one from a saved fit whose kind is not known.
OTHER = Kind("other", EVERY_NUMBER, priority=99)


@dataclass(frozen=True, init=False, repr=False)
class Finding:
    """Something that a reader of a fit should know.

    Attributes
    ----------
    kind
        A name that stays the same from release to release, such as "wrong_skew". Test this, and not the words.
    severity
        "serious": do not use the numbers that it is about. "warning": the data or the model may undermine them.
        "note": worth knowing, but no fault.
    about
        The numbers that it bears on: any of "output" (the effect on the outcome), "split" (the effects on the frontier
        and on efficiency), "efficiency", "determinants", "technology", "selection" and "choice".
    fact
        What was found.
    remedy
        What to do about it. ``str(finding.remedy)`` writes it for Python.
    values
        The numbers and names behind the fact.
    text
        The fact, the numbers not to use if it is serious, and the remedy.

    Examples
    --------
    >>> [finding.kind for finding in fit.findings if finding.severity == "serious"]
    []
    """

    fact: str
    severity: str
    #: A few words for the rows of the parameters that it concerns, by label.
    marks: Mapping[str, str] = field(compare=False)
    kind: str
    remedy: Message = field(compare=False)
    values: Mapping[str, Any] = field(compare=False)
    about: tuple[str, ...]
    # A field and not a property, so that ``pd.DataFrame(fit.findings)`` and `asdict` have it.
    text: str = field(init=False, compare=False)

    def __init__(
        self,
        fact: str = "",
        severity: str = WARNING,
        marks: Mapping[str, str] | None = None,
        *,
        kind: str = OTHER.name,
        remedy: Text = "",
        values: Mapping[str, Any] | None = None,
        about: Iterable[str] | None = None,
        text: str | None = None,  # another name for `fact`, which released programs may use
    ) -> None:
        vars(self).update(
            fact=fact if text is None else text,
            severity=severity,
            marks=dict(marks or {}),
            kind=kind,
            remedy=Message(remedy),
            values={name: _plain_value(value) for name, value in (values or {}).items()},
            about=KINDS.get(kind, OTHER).about if about is None else tuple(about),
        )
        vars(self)["text"] = str(self.message)

    def bearing_on(self, *numbers: str) -> Finding:
        """The same finding, about these numbers in place of its kind's."""
        return replace(self, about=numbers)

    def marking(self, marks: Mapping[str, str]) -> Finding:
        """The same finding, with a few words for the rows of some parameters."""
        return replace(self, marks=marks)

    def bears_on(self, *numbers: str) -> bool:
        """Whether it is about any of these numbers."""
        return any(number in self.about for number in numbers)

    @property
    def errors_only(self) -> bool:
        """Whether it faults only the standard errors, intervals and tests, and not the estimates."""
        return KINDS.get(self.kind, OTHER).errors_only

    @property
    def statement(self) -> str:
        """The fact, and if it is serious the numbers not to use. It mentions no code, so it suits a manuscript."""
        if self.severity != SERIOUS or self.kind == OTHER.name:
            return self.fact
        if self.errors_only:
            return f"{self.fact} Do not use {ERRORS_AND_TESTS}. That does not affect the estimates."
        if set(self.about) >= set(EVERY_NUMBER):
            return f"{self.fact} Do not use any of this fit's numbers."
        return f"{self.fact} Do not use {joined((NUMBERS[number] for number in self.about), 'or')}."

    @property
    def message(self) -> Message:
        """The statement and the remedy, for Python or the command line to write."""
        return Message.join(" ", [self.statement, self.remedy])

    @property
    def labelled(self) -> str:
        """The text after its severity."""
        return LABELS[self.severity] + self.text

    def warn(self, category: type[PackageWarning]) -> None:
        """Issue it as a Python warning, whose ``finding`` is this."""
        warn(category(self.message, finding=self))

    def __str__(self) -> str:
        return printable(PREFIXES[self.severity] + self.text)

    def __repr__(self) -> str:
        return printable(f"Finding(kind={self.kind!r}, severity={self.severity!r}, text={self.text!r})")


def gravity(finding: Finding) -> tuple[int, int]:
    """The key that sorts findings by severity, the worst first, and then by their kinds' priority."""
    return SEVERITIES.index(finding.severity), KINDS.get(finding.kind, OTHER).priority


def ranked(findings: Iterable[Finding]) -> tuple[Finding, ...]:
    """The gravest first, and each fact once."""
    first: dict[str, Finding] = {}
    for finding in sorted(findings, key=gravity):
        first.setdefault(finding.fact, finding)
    return tuple(first.values())


def urgent(findings: Iterable[Finding]) -> list[Finding]:
    """Those that should not wait until the fit is printed: the serious, and the warnings of an urgent kind."""
    return [
        finding
        for finding in findings
        if finding.severity == SERIOUS or (finding.severity == WARNING and KINDS.get(finding.kind, OTHER).urgent)
    ]


def warn_of(findings: Iterable[Finding], category: type[PackageWarning]) -> None:
    """Issue a Python warning for each finding that is more than a note."""
    for finding in findings:
        if finding.severity != NOTE:
            finding.warn(category)


def _plain_value(value: Any) -> Any:
    """A value made of Python's own numbers, text, lists and dicts, so that it prints well and can be saved."""
    if isinstance(value, Mapping):
        return {plain(key): _plain_value(item) for key, item in value.items()}
    if hasattr(value, "tolist"):  # NumPy's numbers and arrays, and pandas' indexes
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [_plain_value(item) for item in value]
    return value
