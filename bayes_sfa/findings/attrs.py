"""Findings as the lines of text that a table carries in ``attrs["findings"]``.

Users see a tuple of strings. Each string is a `Line`, which remembers the finding or message that it was written from,
so that no code has to parse it. The tuple is a `Pending`, which runs the fit's checks only when it is first read.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any

from bayes_sfa.findings.finding import EFFICIENCY, LABELS, SELECTION, Finding
from bayes_sfa.messages import Message, Text


class Line(str):
    """A string that keeps the `message` that it was written from, and its `finding` if it has one.

    It is pickled as a plain string, so that a saved table can be opened without this package.
    """

    message: Message
    finding: Finding | None

    def __new__(cls, text: Text, finding: Finding | None = None) -> Line:
        line = super().__new__(cls, str(text))
        line.message = Message(text)
        line.finding = finding
        return line

    @classmethod
    def of(cls, note: Text | Finding) -> Line:
        """The line for a note under a table."""
        if isinstance(note, Line):
            return note
        if isinstance(note, Finding):
            return cls(note.message, note)
        return cls(note)

    @classmethod
    def labelled(cls, finding: Finding) -> Line:
        """The line for a finding in a list of findings, which starts with its severity."""
        return cls(Message(LABELS[finding.severity], finding.message), finding)

    def after(self, opening: str) -> Line:
        """The same line after some words, such as the name of its fit."""
        return Line(Message(opening, self.message), self.finding)

    def __deepcopy__(self, memo: object) -> Line:
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return str, (str(self),)


def finding_of(line: str) -> Finding | None:
    """The finding behind a line. A line that a user has added, or that was pickled, has none."""
    return line.finding if isinstance(line, Line) else None


def bearing_on(findings: Iterable[Finding], numbers: Iterable[str]) -> list[Finding]:
    """The findings that belong with these numbers: those about any of them, and those that only describe the data."""
    numbers = tuple(numbers)
    if EFFICIENCY in numbers:  # scores are corrected for selection, so a doubt about that correction is one about them
        numbers += (SELECTION,)
    return [finding for finding in findings if not finding.about or finding.bears_on(*numbers)]


#: What a `Pending` holds as a tuple. Only compiled code that bypasses its methods can see this.
_UNREAD = 'This table may have findings that are not shown here. tuple(table.attrs["findings"]) gives them.'


class Pending(tuple[str, ...]):
    """A tuple of lines that are computed whenever they are read.

    A fit's checks take time, and many tables are never printed or exported, so the lines cannot be computed up front.
    The class must still be a tuple, or pandas could not write attrs as JSON. Every method of `tuple` is therefore
    redirected to the computed lines, and it is pickled as a plain tuple.
    """

    _compute: Callable[[], Iterable[str]]
    _narrowed: dict[tuple[str, ...], Pending]

    def __new__(cls, compute: Callable[[], Iterable[str]] | Iterable[str] = ()) -> Pending:
        if not callable(compute):  # libraries such as `dataclasses` rebuild a tuple as type(old)(items)
            return tuple(compute)  # type: ignore[return-value]
        pending = super().__new__(cls, [_UNREAD])
        pending._compute = compute
        pending._narrowed = {}
        return pending

    @classmethod
    def of(cls, find: Callable[[], Iterable[Finding]]) -> Pending:
        """The lines of the findings that `find` returns."""
        return cls(lambda: map(Line.labelled, find()))

    def about(self, numbers: Iterable[str]) -> Pending:
        """Only the lines that belong with these numbers. A line with no finding behind it is always kept."""
        numbers = tuple(numbers)

        def belongs(line: str) -> bool:
            finding = finding_of(line)
            return finding is None or bool(bearing_on([finding], numbers))

        # `pd.concat` compares attrs, which would run the checks unless two tables of one kind hold the same object.
        return self._narrowed.setdefault(numbers, Pending(lambda: filter(belongs, self)))

    def _lines(self) -> tuple[str, ...]:
        return tuple(self._compute())

    def __radd__(self, other: object) -> Any:
        return other + self._lines() if isinstance(other, tuple) else NotImplemented

    def __deepcopy__(self, memo: object) -> Pending:
        return self  # pandas copies attrs at every operation, which must not run the checks

    def __reduce__(self) -> tuple[Any, ...]:
        return tuple, (self._lines(),)


def _redirected(name: str) -> Callable[..., Any]:
    """The method of `tuple` with this name, applied to the computed lines."""

    def method(*arguments: Any) -> Any:
        computed = [value._lines() if isinstance(value, Pending) else value for value in arguments]
        return getattr(tuple, name)(*computed)

    return method


# Taking the names from `tuple` itself means that none can be forgotten.
for _name, _member in vars(tuple).items():
    if callable(_member) and _name not in (*vars(Pending), "__getattribute__", "__class_getitem__"):
        setattr(Pending, _name, _redirected(_name))


def merged(lists: Iterable[Any]) -> Any:
    """Several tables' lines as one tuple, with each line once. Nothing is computed until that is read."""
    distinct = list({id(lines): lines for lines in lists}.values())
    if len(distinct) == 1:
        return distinct[0]
    sources: dict[int, Any] = {}
    for lines in distinct:
        # Merging in a loop must not nest ever deeper.
        parts = lines._compute.sources if _is_merged(lines) else [lines]
        sources |= {id(part): part for part in parts}
    return Pending(_Union(list(sources.values())))


class _Union:
    """Computes the lines of several tables, each once."""

    def __init__(self, sources: list[Any]) -> None:
        self.sources = sources

    def __call__(self) -> Iterable[str]:
        return dict.fromkeys(line for source in self.sources for line in as_lines(source))


def _is_merged(lines: Any) -> bool:
    return isinstance(lines, Pending) and isinstance(lines._compute, _Union)


def as_lines(value: Any) -> tuple[str, ...]:
    """An entry of attrs as lines. Users may have put there one string, any collection of them, or None."""
    if value is None:
        return ()
    if isinstance(value, str) or not isinstance(value, Iterable):
        value = [value]
    lines = (Line.of(item) if isinstance(item, Line | Message | Finding) else str(item) for item in value)
    return tuple(line for line in lines if line)
