"""Finding the table in a sheet of cells: below its heading, and above its notes or another table.

The evidence throughout is which columns hold mostly numbers. A row with words in those columns is a heading or a note,
and a row with numbers there is data. A row that the user has named as data, or as no data, is never judged.
"""

import re
from collections.abc import Iterator, Sequence
from itertools import pairwise

from bayes_sfa.findings.kinds import of_input
from bayes_sfa.io.no_answer import NO_ANSWER
from bayes_sfa.io.reading.cells import Cell, is_missing, is_number
from bayes_sfa.io.reading.heading import Heading, find_heading, is_ruled_line
from bayes_sfa.io.reading.request import Request
from bayes_sfa.io.reading.rows import YEAR, Row, numeric_columns
from bayes_sfa.messages import Message, Option
from bayes_sfa.text import listing


def split_table(rows: Sequence[Row], request: Request) -> tuple[Heading, list[Row]]:
    """Return the heading and the rows of data."""
    if not rows:
        raise request.error("the file is empty. Save or export the data again.")
    request.check_rows(rows[-1].line)
    heading = find_heading(rows, request)
    header = next(row for row in rows if row.line == heading.names.line)
    body = _one_table(header, list(_rows_under(header, heading, rows, request)), request)
    numeric = numeric_columns([header, *body])
    while body and len(header.filled) > 1 and body[-1].line not in request.keep_rows and _is_note(body, numeric):
        body.pop()
    if not body:
        raise request.error(
            f"there are no rows of data below the column names in row {header.line}. If the names are in another row, "
            "give its number with ",
            Option("header"),
            ".",
        )
    return heading, body


def _rows_under(header: Row, heading: Heading, rows: Sequence[Row], request: Request) -> Iterator[Row]:
    """Yield the rows that may be data. Joined files repeat the whole heading, and not only the names."""
    rest_of_heading = [row.cells for row in heading.below]
    in_heading = True
    for row in rows:
        if row.line <= header.line or row.line in request.skip_rows or row.line == request.label_row:
            continue
        if row.line in request.keep_rows or not (is_ruled_line(row) or (in_heading and row.cells in rest_of_heading)):
            in_heading = row.cells == header.cells
            yield row


def _one_table(header: Row, rows: Sequence[Row], request: Request) -> list[Row]:
    """Return the rows down to the next table's names. Tables under the same names, as joined files have, are one."""
    names = {cell for cell in header.cells if cell != ""}
    double_spaced = 2 * sum(below.line > row.line + 1 for row, below in pairwise(rows)) > len(rows)
    body: list[Row] = []
    titles: list[Row] = []
    for place, row in enumerate(rows):
        if row.line in request.keep_rows:
            body.append(row)
            continue
        # If this row is a header, up to three rows of one cell just above it are its title, and the data end earlier.
        data_end = len(body)
        while data_end > max(0, len(body) - 3) and len(names) > 1 and _is_title(body[data_end - 1], request):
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
                    Message(
                        "Pass ",
                        Option("header", row.line),
                        " to read the other, ",
                        request.also("keep_rows", [row.line]),
                        " if the data go on, or ",
                        request.also("skip_rows", [f"{body[data_end - 1].line + 1}-"]),
                        " to confirm.",
                    ),
                    lines=[row.line],
                )
                del body[data_end:]
                body += [later for later in rows[place:] if later.line in request.keep_rows]
                break
        body.append(row)
    if titles:
        lines = [row.line for row in titles]
        request.warn(
            of_input.JOINED_TABLES,
            f"the column names are repeated under the title in row {listing(lines)} "
            f"({listing((row.cells[row.filled[0]] for row in titles), 3)}), and the tables were read as one.",
            Message(
                "If the titles tell the rows apart, put them in a column. If not, pass ",
                request.also("skip_rows", lines),
                " to confirm.",
            ),
            lines=lines,
        )
    return body


def _is_title(row: Row, request: Request) -> bool:
    if row.line in request.keep_rows:
        return False
    return row.cells.count("") == len(row.cells) - 1 and not any(map(is_number, row.cells))


def _heads_table(row: Row, above: Sequence[Row], below: Sequence[Row]) -> bool:
    """Whether a row is all different words, and has them where the rows above or below have numbers."""
    cells = [row.cells[place] for place in row.filled]
    if len(set(cells)) < max(2, len(cells)):
        return False
    numbers = [cell for cell in cells if is_number(cell)]
    if not all(YEAR.fullmatch(str(cell)) for cell in numbers) or any(NO_ANSWER.search(str(cell)) for cell in cells):
        return False
    words = {
        place for place in row.filled if not is_missing(row.cells[place]) and not _starts_with_number(row.cells[place])
    }
    if len(numbers) > 1 and words:  # a name, and then years
        return True
    neighbours = (numeric_columns(above), numeric_columns(below))
    return any(numeric and len(words & numeric) >= min(2, len(numeric)) for numeric in neighbours)


def _starts_with_number(cell: Cell) -> bool:
    return bool(re.match(r"[-<>~]? ?\d", str(cell)))


def _is_note(body: Sequence[Row], numeric: set[int]) -> bool:
    """Whether the last row is a remark such as "Source: ...", and not a record."""
    row = body[-1]
    first = row.filled[0]
    text = str(row.cells[first])
    if is_number(text) or is_missing(text) or first > min(body[0].filled):
        return False
    if re.match(r"# |\*|(sources?|notes?|fuente|notas?|fonte|quelle) ?:", text, re.IGNORECASE):
        has_numbers = any(is_number(row.cells[place]) for place in numeric.intersection(row.filled))
        return len(row.filled) < len(body[0].filled) or not has_numbers
    apart = len(body) > 1 and row.line > body[-2].line + 1
    most_spaces_in_a_value = 0 if first in numeric else 2
    return len(row.filled) == 1 and (apart or ":" in text or text.count(" ") > most_spaces_in_a_value)
