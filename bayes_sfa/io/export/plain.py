"""A table as plain cells, from which every format is written."""

import datetime
import re
from dataclasses import dataclass, field, replace
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from bayes_sfa.text import format_number

Value = str | bool | int | float | None

#: A journal table is recognised by these names of its index, and not by its attrs, which users may clear.
PANELLED = ["panel", "term"]

# A number that is already written out, as in "-0.412***" or "[-0.5, 0.2]".
_WRITTEN_NUMBER = re.compile(r"[(\[<>]?(?:[-+]?(?:[\d.]+(?:e[-+]?\d+)?|inf)(?:, )?){1,2}[)\]]?%?\*{0,3}")
# Rows and columns that count something. Beside estimates or a missing value, pandas holds them as floats.
_COUNTS = {"rows", "producers", "groups", "clusters", "parameters", "observations", "count", "n", "nobs", "df"}


@dataclass(frozen=True)
class Grid:
    """A table as plain cells. The first `stubs` columns are its index, and a heading has one part for each level."""

    headings: list[tuple[str, ...]]
    rows: list[list[Value]]
    stubs: int

    @property
    def names(self) -> list[str]:
        """The headings, each on one line."""
        return _joined(self.headings)

    @property
    def lines(self) -> list[list[Value]]:
        """The headings and then the rows."""
        return [list(self.names), *self.rows]

    @property
    def numeric(self) -> list[bool]:
        """Which columns are set to the right."""
        return [
            place >= self.stubs and not any(_is_words(row[place]) for row in self.rows)
            for place in range(len(self.headings))
        ]

    @property
    def panelled(self) -> bool:
        """Whether it is a journal table."""
        return self.names[: self.stubs] == PANELLED


@dataclass(frozen=True)
class Written:
    """A table as people read it: every cell is text, and each column is set to the left, right or centre."""

    headings: list[tuple[str, ...]]
    rows: list[list[str]]
    stubs: int
    sides: list[str]  # "l", "r" or "c"; only a journal table is centred
    #: The heading that stands above a row, by the row's place.
    panels: dict[int, str] = field(default_factory=dict)

    @property
    def names(self) -> list[str]:
        """The headings, each on one line."""
        return _joined(self.headings)

    def holds_figure(self, row: int, column: int) -> bool:
        """Whether a cell holds a number or an interval, so that its hyphens are minus signs."""
        return self.sides[column] != "l" and is_figure(self.rows[row][column])

    def entries(self, rows: range | None = None) -> list[range]:
        """The runs of rows that belong together: each row, or in a journal table an estimate with its error."""
        rows = range(len(self.rows)) if rows is None else rows
        starts = [row for row in rows if not self.panels or row in self.panels or self.rows[row][0]]
        return list(map(range, starts, [*starts[1:], rows.stop]))

    def taking(self, columns: list[int]) -> "Written":
        """Some of the columns."""
        return replace(
            self,
            headings=[self.headings[place] for place in columns],
            rows=[[row[place] for place in columns] for row in self.rows],
            sides=[self.sides[place] for place in columns],
        )


def _is_words(value: Value) -> bool:
    return isinstance(value, str) and value != "" and not is_figure(value)


def is_figure(text: str) -> bool:
    """Whether text is a number or an interval that is already written out."""
    return len(text) < 40 and bool(_WRITTEN_NUMBER.fullmatch(text))


def with_minus(figure: str) -> str:
    """A figure with true minus signs and infinities."""
    return re.sub(r"(?<!e)-", "−", figure).replace("inf", "∞")


def make_grid(frame: pd.DataFrame, *, index: bool = True) -> Grid:
    """Lay a frame out as plain Python values, with None for what is missing."""
    depth = frame.columns.nlevels
    stubs = frame.index.nlevels if index else 0
    headings = [(*[""] * (depth - 1), "" if name is None else str(name)) for name in frame.index.names[:stubs]]
    headings += [tuple(map(str, name)) if depth > 1 else (str(name),) for name in frame.columns]
    columns = [frame.index.get_level_values(level) for level in range(stubs)] + [column for _, column in frame.items()]
    return Grid(headings, [list(map(_plain, row)) for row in zip(*columns, strict=True)], stubs)


def with_whole_counts(grid: Grid) -> Grid:
    """The same grid, with integers in the rows and columns that count something."""
    counts = [heading[-1].casefold() in _COUNTS for heading in grid.headings]

    def whole(row: list[Value]) -> list[Value]:
        counted = any(isinstance(stub, str) and stub.casefold() in _COUNTS for stub in row[: grid.stubs])
        return [
            int(value) if (counted or count) and isinstance(value, float) and value.is_integer() else value
            for value, count in zip(row, counts, strict=True)
        ]

    return replace(grid, rows=list(map(whole, grid.rows)))


def written(grid: Grid, digits: int | None = None) -> Written:
    """Round the numbers, and turn a journal table's first column into headings."""

    def text(value: Value) -> str:
        if digits is not None and isinstance(value, float):
            return f"{value:.{digits}f}"
        return "" if value is None else format_number(value)

    rows = [list(map(text, row)) for row in with_whole_counts(grid).rows]
    if not grid.panelled:
        return Written(grid.headings, rows, grid.stubs, ["r" if right else "l" for right in grid.numeric])
    panels = {place: row[0] for place, row in enumerate(rows) if not place or row[0] != rows[place - 1][0]}
    headings = [("",) * len(grid.headings[0]), *grid.headings[2:]]
    return Written(headings, [row[1:] for row in rows], 1, ["l", *"c" * (len(headings) - 1)], panels)


def _joined(headings: list[tuple[str, ...]]) -> list[str]:
    return [": ".join(filter(None, heading)) for heading in headings]


def _plain(value: Any) -> Value:
    if isinstance(value, str):
        return str(value)
    if isinstance(value, bool | np.bool_):
        return bool(value)
    if pd.isna(value) is True or pd.isna(value) is np.True_:
        return None
    if isinstance(value, Real):
        return int(value) if isinstance(value, Integral) else float(value)
    return str(value).removesuffix(" 00:00:00") if isinstance(value, datetime.datetime) else str(value)
