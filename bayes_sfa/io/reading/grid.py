"""Finding the table in a sheet of cells: below its title, above its notes and totals, beside empty columns."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import zip_longest
from statistics import median_high
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_sfa.io.reading.cells import Cell, convert_columns, is_missing, is_number, number, tidy
from bayes_sfa.io.reading.request import Request
from bayes_sfa.text import listing

_SAMPLE = 200  # rows in which the header is sought
_TOTAL = re.compile(
    r"(grand |sub-?)?(total(s|es|e)?|totaux|sum|suma|soma|summe|somme|gesamt|mean|average|promedio|média|moyenne"
    r"|mittelwert)( g[eé]n[eé]ral)? ?:?",
    re.IGNORECASE,
)


class Row(NamedTuple):
    """A row that is not empty, with the number that an editor or a spreadsheet shows beside it."""

    line: int
    cells: list[Cell]

    @property
    def filled(self) -> list[int]:
        """The positions of the cells that are not empty."""
        return [place for place, cell in enumerate(self.cells) if cell != ""]


def split_table(rows: Sequence[Row], request: Request) -> tuple[Row, list[Row]]:
    """Return the row of names and the rows of data."""
    if not rows:
        raise request.error("the file is empty. Save or export the data again.")
    numeric = _numeric_places(rows)
    if request.header is None:
        start = _find_header(rows, numeric, request)
    else:
        start = next((place for place, row in enumerate(rows) if row.line == request.header), -1)
        if start < 0:
            raise request.error(f"header={request.header} is an empty row. Give the row of column names, from 1.")
    header = rows[start]
    # Joined files repeat their header.
    body = [row for row in rows[start + 1 :] if row.cells != header.cells and not _is_rule(row)]
    while body and len(header.filled) > 1 and _is_note(body, numeric):
        body.pop()
    if body and _is_second_header(body[0], numeric):
        second = body.pop(0)
        request.doubt(
            f"row {second.line} ({listing(filter(None, second.cells), 3)}) has words where the data have numbers, and "
            f"was skipped as a second heading. If it holds the column names, pass header={second.line}."
        )
    if not body:
        raise request.error(f"there are no rows of data below the column names in row {header.line}.")
    return header, body


def make_frame(header: Row, body: Sequence[Row], request: Request, *, comma_separated: bool = False) -> pd.DataFrame:
    """Name and type the columns, and leave out totals."""
    body = _without_totals(body, request)
    request.check_shape(len(body), max(len(row.cells) for row in (header, *body)))
    names: list[Cell] = []
    columns = []
    for place, (name, *cells) in enumerate(zip_longest(header.cells, *(row.cells for row in body), fillvalue="")):
        if name != "" or not (all(cell == "" for cell in cells) or (not names and _counts_rows(cells))):
            names.append(name if name != "" else f"column_{place + 1}")
            columns.append(cells)
    named = dict(zip(column_names(names, request), columns, strict=True))
    return convert_columns(named, [row.line for row in body], request, comma_separated=comma_separated)


def column_names(names: Sequence[object], request: Request) -> list[str]:
    """Return tidy names, each on one line, and refuse any that stands twice."""
    tidied = [tidy(str(name).replace("\n", " ")) for name in names]
    for name, count in Counter(tidied).items():
        if count > 1:
            places = listing(place + 1 for place, other in enumerate(tidied) if other == name)
            raise request.error(
                f"the name {name!r} is a duplicate: it heads columns {places}, so a formula could mean either. Rename "
                "all but one. If the column names are in another row, give its number with header=."
            )
    return tidied


def _numeric_places(rows: Sequence[Row]) -> set[int]:
    """Return the columns in which most values are numbers."""
    places = set()
    for place, cells in enumerate(zip_longest(*(row.cells for row in rows[:_SAMPLE]), fillvalue="")):
        values = [cell for cell in cells if not is_missing(cell)][-25:]
        if values and 2 * sum(map(is_number, values)) >= len(values):
            places.add(place)
    return places


def _count(row: Row, places: set[int]) -> tuple[int, int]:
    """Count the words and the numbers that a row has in some columns."""
    values = [cell for place, cell in enumerate(row.cells) if place in places and not is_missing(cell)]
    numbers = sum(map(is_number, values))
    return len(values) - numbers, numbers


def _find_header(rows: Sequence[Row], numeric: set[int], request: Request) -> int:
    """Return the position of the row of names: words over the numbers, and as wide as the data."""
    sample = rows[:_SAMPLE]
    usual = median_high([len(row.filled) for row in sample if len(row.filled) > 1] or [1])
    wide = [place for place, row in enumerate(sample) if len(row.filled) >= max(min(usual, 2), 0.6 * usual)]
    candidates: list[int] = []
    for place in wide:
        words, numbers = _count(sample[place], numeric)
        if words > numbers and (not candidates or _is_second_header(sample[place], numeric)):
            candidates.append(place)
        elif candidates or (numbers and len(sample[place].filled) >= usual):
            break
    if candidates:
        used = {place for row in sample[candidates[-1] + 1 :][:25] for place in row.filled}

        def fit(place: int) -> tuple[int, bool, bool]:
            row, below = sample[place], sample[min(place + 1, len(sample) - 1)]
            covered = len(used.intersection(row.filled))
            return covered, not str(row.cells[0]).startswith("# "), below.line == row.line + 1

        return max(candidates, key=fit)

    first = sample[wide[0]]
    figures = [str(cell) for cell in first.cells if is_number(cell)]
    if not all(re.fullmatch(r"(19|20)\d\d", figure) for figure in figures):  # years can head columns
        raise request.error(
            f"no row of column names was found: row {first.line} holds numbers ({listing(figures, 3)}). Add a row of "
            f"names above the data or, if these are the names, pass header={first.line}."
        )
    return wide[0]


def _is_second_header(row: Row, numeric: set[int]) -> bool:
    """Whether a row holds units or labels. A cell such as "1.2 kg" makes it data, which must not be lost."""
    words, numbers = _count(row, numeric)
    measured = any(re.match(r"[-<>~]? ?\d", str(row.cells[place])) for place in numeric.intersection(row.filled))
    return words >= max(2, len(numeric) / 2) and not numbers and not measured


def _is_rule(row: Row) -> bool:
    """Whether a row is only dashes or the like, drawn under the names or around a pasted table."""
    return all(isinstance(cell, str) and not cell.strip("-–—=_`") for cell in row.cells)


def _is_note(body: Sequence[Row], numeric: set[int]) -> bool:
    """Whether the last row is a remark such as "Source: ...", and not a record."""
    row = body[-1]
    first = row.filled[0]
    text = str(row.cells[first])
    if is_number(text) or is_missing(text) or first > min(body[0].filled):
        return False
    if re.match(r"# |\*|(sources?|notes?|fuente|notas?|fonte|quelle) ?:", text, re.IGNORECASE):
        return len(row.filled) < len(body[0].filled) or not _count(row, numeric)[1]
    apart = len(body) > 1 and row.line > body[-2].line + 1
    return len(row.filled) == 1 and (apart or ":" in text or text.count(" ") > (0 if first in numeric else 2))


def _counts_rows(cells: Sequence[Cell]) -> bool:
    """Whether a column is the row numbers that R and pandas write by default."""
    return str(cells[0]) in ("0", "1") and all(str(cell) == str(at) for at, cell in enumerate(cells, int(cells[0])))


def _without_totals(body: Sequence[Row], request: Request) -> Sequence[Row]:
    """Drop the rows at the foot that sum or average the others. As a farm, a total would be a giant."""
    end = len(body)
    while end > max(2, len(body) - 4) and _total_label(body[end - 1]):
        end -= 1
    if end == len(body) > 3 and body[-1].filled[0] > body[0].filled[0]:  # a total may have no label at all
        end -= _summaries(body[-1], body[:-1], means=False) >= max(2, len(body[-1].filled))
        totals = list(body[end:])
    else:
        totals = [row for row in body[end:] if _summaries(row, body[:end], means=True)]
    if totals:
        request.doubt(
            f"row {listing(row.line for row in totals)} is the total or the mean of the rows above, and was left out."
        )
        body = [*body[:end], *(row for row in body[end:] if row not in totals)]
    # Further up, "Average" is more often a level of some scale.
    labelled = [
        row for at, row in enumerate(body) if (label := _total_label(row)) and (at >= end or "tota" in label.lower())
    ]
    if labelled:
        request.doubt(
            f"row {listing(row.line for row in labelled)} is labelled {_total_label(labelled[0])!r}, but was kept as "
            "data. If it sums up other rows, delete it: it would be fitted as one more producer."
        )
    return body


def _total_label(row: Row) -> str:
    first = next(cell for cell in row.cells if cell != "")
    return first if isinstance(first, str) and _TOTAL.fullmatch(first) else ""


def _summaries(row: Row, above: Sequence[Row], *, means: bool) -> int:
    """Count the cells of a row that equal the sum, or the mean, of their column."""

    def matches(place: int, mark: str) -> bool:
        stated = number(row.cells[place], mark)
        if not stated:
            return False
        cells = (other.cells[place] for other in above if place < len(other.cells))
        values = [value for cell in cells if (value := number(cell, mark)) is not None]
        targets = [sum(values), sum(values) / len(values)][: 1 + means] if values else []
        return bool(np.isclose(targets, stated, rtol=0.005 if means else 1e-6, atol=0).any())

    return sum(matches(place, ".") or matches(place, ",") for place in row.filled)
