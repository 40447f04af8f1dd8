"""A row of cells, and how far it resembles the records of its table."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from itertools import islice, zip_longest
from statistics import median_high
from typing import NamedTuple

from bayes_sfa.io.no_answer import NO_ANSWER
from bayes_sfa.io.reading.cells import Cell, is_boolean, is_missing, is_number

SAMPLE = 200  # rows from which the columns' types are judged
YEAR = re.compile(r"(19|20)\d\d")  # the only numbers that are taken for names
_DATE = re.compile(r"\d{1,4}([-/.])(\d\d?|[A-Za-z]{3})\1\d{1,4}([ T]\d.*)?|\d\d?:\d\d(:[\d.]+)?( ?[AaPp][Mm])?")
# "1.2 kg" and "<5", but not the key "0/1" or "1=yes", the unit "1000 t", or the question "1. How old are you?".
_QUANTITY = re.compile(r"(?!0 ?[-/] ?1$|(1[,.' ]?)?000 ?[^\d.,]|\d+[.)] \D)[-<>~]? ?\d[^=?]{0,15}")


class Row(NamedTuple):
    """A row that is not empty, with the number that an editor or a spreadsheet shows beside it."""

    line: int
    cells: list[Cell]

    @property
    def filled(self) -> list[int]:
        """The positions of the cells that are not empty."""
        return [place for place, cell in enumerate(self.cells) if cell != ""]

    @property
    def texts(self) -> list[str]:
        """The cells that are not empty, as text."""
        return [str(cell) for cell in self.cells if cell != ""]


class Tally(NamedTuple):
    """A row's cells, counted by what they say of the row."""

    #: In the columns of numbers, dates or booleans: such values, amounts such as "1.2 kg", and other text.
    values: int
    quantities: int
    words: int
    #: In the columns of text: cells that records have too or that follow their pattern, and cells that break it.
    familiar: int
    strange: int

    @property
    def like_records(self) -> int:
        """The cells that suggest a record, and not a row of the heading."""
        return self.values + self.quantities + self.familiar


class Columns:
    """What the records of a table hold in each column, judged from its first rows."""

    def __init__(self, rows: Sequence[Row]) -> None:
        sample = rows[:SAMPLE]
        self.usual_width = median_high([len(row.filled) for row in sample if len(row.filled) > 1] or [1])
        # In a short table, the rows of the heading would outnumber the records.
        with_values = (place for place, row in enumerate(sample) if self.is_wide(row) and has_values(row))
        sample = sample[next(with_values, 0) :]
        self.numeric = numeric_columns(sample)
        self.typed = self.numeric | _columns_of_mostly(sample, _is_value)
        self._records = [row for row in sample[-50:] if self._is_mostly_values(row)]
        #: The first column that the records fill.
        self.first = min((row.filled[0] for row in self._records), default=0)

    def is_wide(self, row: Row) -> bool:
        """Whether a row fills enough columns to be the names or a whole record."""
        return len(row.filled) >= max(min(self.usual_width, 2), 0.6 * self.usual_width)

    def tally(self, row: Row) -> Tally:
        """Compare each cell of a row with the rest of its column."""
        counts = Counter(self._judge(row, place) for place in row.filled if not is_missing(row.cells[place]))
        return Tally(*(counts[name] for name in Tally._fields))

    def _is_mostly_values(self, row: Row) -> bool:
        cells = [row.cells[place] for place in self.typed.intersection(row.filled) if not is_missing(row.cells[place])]
        return 2 * sum(map(_is_value, cells)) > len(cells)

    def _judge(self, row: Row, place: int) -> str | None:
        """The field of `Tally` that a cell counts in, if any."""
        text = str(row.cells[place])
        if place in self.typed:
            if is_number(row.cells[place]) or (place not in self.numeric and _is_value(text)):
                return "values"
            if _QUANTITY.fullmatch(text) or _is_value(text):
                return "quantities"
        records = (record for record in self._records if record.line != row.line and place < len(record.cells))
        others = [str(record.cells[place]) for record in records if record.cells[place] != ""]
        if text in others:
            return "familiar"
        if place in self.typed:
            return None if len(text) < 16 and NO_ANSWER.search(text) else "words"
        patterns = set(map(_pattern, others))
        if _pattern(text) in patterns:
            return "familiar"
        return "strange" if len(others) >= 4 * len(patterns) > 0 else None


def _pattern(text: str) -> str:
    """What the identifiers F7 and F12 have in common."""
    return re.sub(r"\d+", "0", text)


def _is_value(cell: Cell) -> bool:
    """Whether a cell is a number, a date, a time or a boolean."""
    return is_number(cell) or is_boolean(cell) or bool(_DATE.fullmatch(str(cell)))


def has_values(row: Row) -> bool:
    """Whether a row has a number, a date, a time or a boolean in any column."""
    return any(_is_value(row.cells[place]) for place in row.filled)


def numeric_columns(rows: Sequence[Row]) -> set[int]:
    """Return the columns in which most values are numbers."""
    return _columns_of_mostly(rows, is_number)


def _columns_of_mostly(rows: Sequence[Row], is_of_type: Callable[[Cell], bool]) -> set[int]:
    places = set()
    for place, cells in enumerate(zip_longest(*(row.cells for row in rows[:SAMPLE]), fillvalue="")):
        values = list(islice((cell for cell in reversed(cells) if not is_missing(cell)), 25))
        if values and 2 * sum(map(is_of_type, values)) >= len(values):
            places.add(place)
    return places
