"""The rows that a user names in an option."""

import re
import sys
from collections.abc import Iterable
from dataclasses import dataclass
from numbers import Integral
from typing import Any

from bayes_sfa.errors import Error
from bayes_sfa.messages import Option

_END = sys.maxsize


@dataclass(frozen=True)
class RowNumbers:
    """Some rows, counted from 1: single ones, and spans from a first row to a last."""

    singles: frozenset[int] = frozenset()
    spans: tuple[tuple[int, int], ...] = ()

    @classmethod
    def of(cls, option: str, values: Iterable[Any]) -> "RowNumbers":
        """Read an option's values, each a number, a span such as "12-20", or "12-" for all rows from 12 on."""
        singles, spans = set(), []
        for value in values:
            found = re.fullmatch(r"(\d{1,12})(-(\d{0,12}))?", str(value)) if isinstance(value, str | Integral) else None
            first = int(found[1]) if found else 0
            last = int(found[3] or _END) if found and found[2] else first
            if not 1 <= first <= last:
                raise Error(
                    Option(option),
                    f" has {value!r}. Give the numbers of rows, from 1, or spans such as '12-20', or '12-' for all "
                    "rows from 12 on.",
                )
            if first == last:
                singles.add(first)
            else:
                spans.append((first, last))
        return cls(frozenset(singles), tuple(spans))

    def __contains__(self, line: int) -> bool:
        return line in self.singles or (bool(self.spans) and any(first <= line <= last for first, last in self.spans))

    @property
    def starts(self) -> list[int]:
        """The single rows, and the first row of each span."""
        return sorted([*self.singles, *(first for first, _ in self.spans)])

    @property
    def first(self) -> int:
        """The lowest row, or a number past any file's end if there is none."""
        return min(self.starts, default=_END)

    def written(self) -> list[int | str]:
        """The values as a user gives them."""
        return [*sorted(self.singles), *(f"{first}-{'' if last == _END else last}" for first, last in self.spans)]
