"""What all workbooks share: choosing a sheet, and turning its cells into a table."""

import datetime
import re
from collections.abc import Callable, Iterable, Mapping
from itertools import islice

import pandas as pd

from bayes_sfa.findings.kinds import of_input
from bayes_sfa.io.reading.cells import Cell, is_number, tidy
from bayes_sfa.io.reading.frames import make_frame
from bayes_sfa.io.reading.grid import split_table
from bayes_sfa.io.reading.request import Request
from bayes_sfa.io.reading.rows import Row
from bayes_sfa.messages import Message, Option
from bayes_sfa.text import listing

#: A block of merged cells: its first row, its last row (both from 1) and its first column (from 0).
Merge = tuple[int, int, int]


def as_cell(value: object, style: str | None = None) -> Cell:
    """Return a stored value as a number or as text. `style` is its number format."""
    if value is None:
        return ""
    if isinstance(value, int | float) and not isinstance(value, bool):
        if value != value:
            return ""
        if not (abs(value) < 2**63 and value == int(value)):
            return float(value)
        # The format 00000 is how a spreadsheet shows an identifier's leading zeros.
        padded = style and re.fullmatch("00+", style) and value >= 0
        return f"{int(value):0{len(str(style))}}" if padded else int(value)
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        return value.date().isoformat()
    return tidy(_plain_lines(str(value)))


def _plain_lines(text: str) -> str:
    """Decode the control characters that a workbook stores as _x000D_ and the like, and end each line in one way."""
    # Only these need the escape, and the underscore that protects a name such as a_x2019_b.
    text = re.sub(r"_x(00[01][0-9A-Fa-f]|005F)_", lambda escape: chr(int(escape[1], 16)), text)
    return re.sub(r"[\0-\x08\x0e-\x1f]", "", re.sub(r"\r+\n?|\v", "\n", text))


def choose_sheet(visible: Mapping[str, bool], rows_of: Callable[[str], Iterable[list[Cell]]], request: Request) -> str:
    """Choose a sheet, and warn of any other that holds a table. A cover, notes and a codebook do not count."""
    names = list(visible)
    if request.sheet is not None or len(names) == 1:
        return request.choose(names, names, "sheet")
    first_rows = {}  # the first rows of each sheet, without their empty cells
    for name in names:
        filled = ([cell for cell in row if cell != ""] for row in rows_of(name))
        first_rows[name] = list(islice(filter(None, filled), 200))
    used = [name for name in names if first_rows[name]]
    numeric = [name for name in used if _has_rows_of_numbers(first_rows[name])]
    candidates = [name for name in numeric if visible[name]] or numeric or [name for name in used if visible[name]]
    chosen = request.choose(names, candidates or used, "sheet")

    widest_row = max(first_rows[chosen][:20], key=len)
    column_names = {cell for cell in widest_row if not is_number(cell)}

    def is_table(name: str) -> bool:
        """A sheet of words is a table too, unless it is short, or is a codebook that lists the chosen one's columns."""
        rows = [row for row in first_rows[name] if len(row) > 1]
        described = {cell for row in rows[1:] for cell in row[:2]} & column_names
        return name in numeric or (len(rows) > 4 and len(described) < 2)

    others = [name for name in used if name != chosen and is_table(name)]
    if others:
        listed = listing(others, write=lambda name: repr(name) if visible[name] else f"{name!r} (hidden)")
        request.warn_of_unread_tables(f"sheet {chosen!r} was read, and the table in {listed} was not.", chosen, others)
    elif not visible[chosen]:
        request.warn(
            of_input.HIDDEN_SHEET,
            f"sheet {chosen!r} is hidden, but was read as the only table.",
            Message("Pass ", Option("sheet", chosen), " to confirm."),
            read=chosen,
        )
    return chosen


def _has_rows_of_numbers(rows: Iterable[list[Cell]]) -> bool:
    return sum(len(row) > 1 and any(map(is_number, row)) for row in rows) > 1


def refuse_uncalculated(cells: Iterable[str], sheet: str, request: Request) -> None:
    """Refuse formulas that no spreadsheet has calculated."""
    if listed := listing(cells):
        raise request.error(
            f"the formulas in cells {listed} of sheet {sheet!r} have no stored result. Open the workbook in Excel or "
            "LibreOffice, recalculate it (Ctrl+Alt+F9 in Excel, Ctrl+Shift+F9 in LibreOffice) and save it."
        )


def sheet_frame(values: Iterable[list[Cell]], merges: Iterable[Merge], request: Request) -> pd.DataFrame:
    """Return the table among a sheet's rows."""
    rows: dict[int, Row] = {}
    width = 0
    for line, cells in enumerate(values, 1):
        if any(cell != "" for cell in cells):
            row = Row(line, cells)
            del cells[row.filled[-1] + 1 :]
            width = max(width, len(cells))
            request.check_shape(len(rows), width)
            rows[line] = row
    last = max(rows, default=0)
    # A value merged down several rows, such as a village's name, belongs to each of them.
    for top, bottom, place in merges:
        if top in rows and place < len(rows[top].cells):
            for cells in (rows[line].cells for line in range(top + 1, min(bottom, last) + 1) if line in rows):
                cells.extend([""] * (place + 1 - len(cells)))
                cells[place] = rows[top].cells[place]
    return make_frame(*split_table(list(rows.values()), request), request)
