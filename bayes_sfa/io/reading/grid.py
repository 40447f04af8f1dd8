"""Finding the table in a sheet of cells: below its title, and above its notes or another table.

The evidence throughout is which columns hold mostly numbers. A row with words in those columns is a heading or a note,
and a row with numbers there is data.
"""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise, zip_longest
from statistics import median_high
from typing import NamedTuple

from bayes_sfa.findings.kinds import of_input
from bayes_sfa.io.no_answer import NO_ANSWER
from bayes_sfa.io.reading.cells import Cell, is_missing, is_number
from bayes_sfa.io.reading.request import Request
from bayes_sfa.messages import Message, Option
from bayes_sfa.text import listing

_SAMPLE = 200  # rows in which the header is sought
_YEAR = re.compile(r"(19|20)\d\d")  # the only numbers that are taken for names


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
    if request.header is None:
        start = _find_start(rows, request)
    else:
        start = next((place for place, row in enumerate(rows) if row.line == request.header), -1)
        if start < 0:
            raise request.error(
                Option("header", request.header), " is an empty row. Give the row of column names, from 1."
            )
    header = rows[start]
    body = _one_table(header, [row for row in rows[start + 1 :] if not _is_ruled_line(row)], request)
    numeric = _numeric_columns([header, *body])
    while body and len(header.filled) > 1 and _is_note(body, numeric):
        body.pop()
    if body and _is_second_header(body[0], numeric):
        second = body.pop(0)
        request.warn(
            of_input.SECOND_HEADING,
            f"row {second.line} ({listing(filter(None, second.cells), 3)}) has words where the data have numbers, and "
            "was skipped as a second heading.",
            Message("If it holds the column names, pass ", Option("header", second.line), "."),
            lines=[second.line],
        )
    if not body:
        raise request.error(
            f"there are no rows of data below the column names in row {header.line}. If the names are in another row, "
            "give its number with ",
            Option("header"),
            ".",
        )
    if start > 0:
        header = _with_headings(header, rows[start - 1])
    return header, body


def _find_start(rows: Sequence[Row], request: Request) -> int:
    """Return the position of the row of names, and warn of any table above it."""
    start = _find_header(rows, _numeric_columns(rows), request)
    numbers = [sum(map(is_number, row.cells)) if len(row.filled) > 1 else 0 for row in rows[:start]]
    # Another table's header is a row without numbers, over two rows that have some.
    headers = [
        row
        for place, row in enumerate(rows[: max(start - 2, 0)])
        if not numbers[place] and all(numbers[place + 1 : place + 3]) and row.filled == rows[place + 1].filled
    ]
    if headers or sum(count > 1 for count in numbers) > 1:
        first = headers[0] if headers else next(row for row in rows if len(row.filled) > 1)
        request.warn(
            of_input.UNREAD_TABLE,
            f"the column names were taken from row {rows[start].line}, and the rows of numbers above it were not read.",
            Message("If they are the data, give the row of their names, as in ", Option("header", first.line), "."),
            lines=[first.line],
        )
    return start


def _one_table(header: Row, rows: Sequence[Row], request: Request) -> list[Row]:
    """Return the rows down to the next table's names. Tables under the same names, as joined files have, are one."""
    names = {cell for cell in header.cells if cell != ""}
    double_spaced = 2 * sum(below.line > row.line + 1 for row, below in pairwise(rows)) > len(rows)
    body: list[Row] = []
    titles: list[Row] = []
    for place, row in enumerate(rows):
        # If this row is a header, up to three rows of one cell just above it are its title, and the data end earlier.
        data_end = len(body)
        while data_end > max(0, len(body) - 3) and len(names) > 1 and _is_title(body[data_end - 1]):
            data_end -= 1
        if row.cells == header.cells:
            titles += body[data_end:]
            del body[data_end:]
            continue
        if data_end > 1 and place + 1 < len(rows):
            after_gap = not double_spaced and row.line - body[data_end - 1].line > len(body) - data_end + 1
            repeats_names = len(names.intersection(row.cells)) > 1
            if (after_gap or repeats_names) and _heads_table(row, body, rows[place + 1 : place + 26]):
                request.warn(
                    of_input.UNREAD_TABLE,
                    f"another table begins in row {row.line} ({listing(filter(None, row.cells), 3)}), and only the "
                    "one above it was read.",
                    Message("To read the other, pass ", Option("header", row.line), "."),
                    lines=[row.line],
                )
                del body[data_end:]
                break
        body.append(row)
    if titles:
        lines = [row.line for row in titles]
        request.warn(
            of_input.JOINED_TABLES,
            f"the column names are repeated under the title in row {listing(lines)} "
            f"({listing((row.cells[row.filled[0]] for row in titles), 3)}), and the tables were read as one.",
            "If the titles tell the rows apart, put them in a column.",
            lines=lines,
        )
    return body


def _is_title(row: Row) -> bool:
    return row.cells.count("") == len(row.cells) - 1 and not any(map(is_number, row.cells))


def _heads_table(row: Row, above: Sequence[Row], below: Sequence[Row]) -> bool:
    """Whether a row is all different words, and has them where the rows above or below have numbers."""
    cells = [row.cells[place] for place in row.filled]
    if len(set(cells)) < max(2, len(cells)):
        return False
    numbers = [cell for cell in cells if is_number(cell)]
    if not all(_YEAR.fullmatch(str(cell)) for cell in numbers) or any(NO_ANSWER.search(str(cell)) for cell in cells):
        return False
    words = {
        place for place in row.filled if not is_missing(row.cells[place]) and not _starts_with_number(row.cells[place])
    }
    if len(numbers) > 1 and words:  # a name, and then years
        return True
    neighbours = (_numeric_columns(above), _numeric_columns(below))
    return any(numeric and len(words & numeric) >= min(2, len(numeric)) for numeric in neighbours)


def _with_headings(header: Row, above: Row) -> Row:
    """Tell repeated names apart by the headings over them, as "area" under "Maize" and again under "Beans"."""
    counts = Counter(cell for cell in header.cells if cell != "")
    if above.line != header.line - 1 or len(above.filled) < 2 or len(counts) == counts.total():
        return header
    names = []
    heading = ""
    for name, over in zip_longest(header.cells, above.cells[: len(header.cells)], fillvalue=""):
        heading = str(over) or heading
        if name == "":
            names.append(over)
        elif counts[name] > 1:
            names.append(f"{heading} {name}".strip())
        else:
            names.append(name)
    return Row(header.line, names)


def _numeric_columns(rows: Sequence[Row]) -> set[int]:
    """Return the columns in which most values are numbers."""
    places = set()
    for place, cells in enumerate(zip_longest(*(row.cells for row in rows[:_SAMPLE]), fillvalue="")):
        values = [cell for cell in cells if not is_missing(cell)][-25:]
        if values and 2 * sum(map(is_number, values)) >= len(values):
            places.add(place)
    return places


def _count_words_and_numbers(row: Row, places: set[int]) -> tuple[int, int]:
    """Count the words and the numbers that a row has in some columns."""
    values = [cell for place, cell in enumerate(row.cells) if place in places and not is_missing(cell)]
    numbers = sum(map(is_number, values))
    return len(values) - numbers, numbers


def _find_header(rows: Sequence[Row], numeric: set[int], request: Request) -> int:
    """Return the position of the row of names: words over the numbers, and as wide as the data."""
    sample = rows[:_SAMPLE]
    usual_width = median_high([len(row.filled) for row in sample if len(row.filled) > 1] or [1])
    least_width = max(min(usual_width, 2), 0.6 * usual_width)
    wide = [place for place, row in enumerate(sample) if len(row.filled) >= least_width]
    candidates: list[int] = []
    for place in wide:
        words, numbers = _count_words_and_numbers(sample[place], numeric)
        if words > numbers and (not candidates or _is_second_header(sample[place], numeric)):
            candidates.append(place)
        elif candidates or (numbers and len(sample[place].filled) >= usual_width):
            break
    if candidates:
        used = {place for row in sample[candidates[-1] + 1 :][:25] for place in row.filled}

        def merit(place: int) -> tuple[int, bool, bool]:
            """The used columns that a row names, whether it is no comment, and whether a row follows at once."""
            row, below = sample[place], sample[min(place + 1, len(sample) - 1)]
            covered = len(used.intersection(row.filled))
            return covered, not str(row.cells[0]).startswith("# "), below.line == row.line + 1

        return max(candidates, key=merit)

    first = sample[wide[0]]
    figures = [str(cell) for cell in first.cells if is_number(cell)]
    if not all(_YEAR.fullmatch(figure) for figure in figures):
        raise request.error(
            f"no row of column names was found: row {first.line} holds numbers ({listing(figures, 3)}). Add a row of "
            "names above the data or, if these are the names, pass ",
            Option("header", first.line),
            ".",
        )
    return wide[0]


def _is_second_header(row: Row, numeric: set[int]) -> bool:
    """Whether a row holds units or labels. A cell such as "1.2 kg" makes it data, which must not be lost."""
    words, numbers = _count_words_and_numbers(row, numeric)
    measured = any(_starts_with_number(row.cells[place]) for place in numeric.intersection(row.filled))
    return words >= max(2, len(numeric) / 2) and not numbers and not measured


def _starts_with_number(cell: Cell) -> bool:
    return bool(re.match(r"[-<>~]? ?\d", str(cell)))


def _is_ruled_line(row: Row) -> bool:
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
        return len(row.filled) < len(body[0].filled) or not _count_words_and_numbers(row, numeric)[1]
    apart = len(body) > 1 and row.line > body[-2].line + 1
    most_spaces_in_a_value = 0 if first in numeric else 2
    return len(row.filled) == 1 and (apart or ":" in text or text.count(" ") > most_spaces_in_a_value)
