"""The findings that a table carries in its attrs."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

from bayes_sfa.findings.finding import Finding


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
