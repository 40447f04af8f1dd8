"""Tables as CSV and Excel files."""

import csv
import math
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from bayes_sfa.errors import Error
from bayes_sfa.io.export.plain import Grid, Value, storable, with_whole_counts

_EXCEL_ROWS = 1_048_576
# A negative number, with any stars, is no formula.
_NEGATIVE = re.compile(r"-\d+\.?\d*(?:e[-+]\d+)?\*{0,3}")


def write_csv(grid: Grid, path: Path) -> None:
    """Write every digit, and nothing that a spreadsheet would run."""

    def guarded(value: Value) -> Value:
        # A spreadsheet runs a cell that starts so, even inside quotation marks. An apostrophe makes it text.
        risky = isinstance(value, str) and re.match(r"\s*[-+=@]|[\t\r]", value)
        return f"'{value}" if risky and not _NEGATIVE.fullmatch(str(value)) else value

    rows = [list(map(guarded, row)) for row in grid.lines]
    plain = all(value.isascii() for row in rows for value in row if isinstance(value, str))
    # Excel takes a file with no byte-order mark for a Windows code page.
    with path.open("w", encoding="utf-8" if plain else "utf-8-sig", newline="") as file:
        csv.writer(file).writerows(rows)


def write_excel(grids: Mapping[str, Grid], notes: list[list[Value]], path: Path, digits: int | None) -> None:
    """Write a sheet for each table, and a last one of `notes`, each a table's name and a line."""
    from openpyxl import Workbook
    from openpyxl.styles import Alignment

    book = Workbook()
    book.remove(book.active)
    for name, grid in grids.items():
        _add_sheet(book, name, grid, digits)
    if notes:
        sheet = _add_sheet(book, "findings", Grid([("table",), ("finding",)], notes, 0), digits)
        sheet.sheet_properties.tabColor = "D9822B"
        sheet.column_dimensions["B"].width = 120
        for cell in sheet["B"]:
            cell.alignment = Alignment(wrap_text=True, vertical="top")
    book.save(path)


def _add_sheet(book: Any, name: str, grid: Grid, digits: int | None) -> Any:
    from openpyxl.styles import Alignment, Font

    if len(grid.rows) >= _EXCEL_ROWS:
        raise Error(f"A sheet holds {_EXCEL_ROWS - 1:,} rows, and the table has {len(grid.rows):,}. Use .csv.")
    title = re.sub(r"[\\/*?:\[\]\x00-\x1f]", " ", name)[:28].strip(" '")  # openpyxl numbers a repeated title
    sheet = book.create_sheet(title or "Table")
    for line, row in enumerate(with_whole_counts(grid).lines, 1):
        for place, value in enumerate(row, 1):
            _fill(sheet.cell(line, place), value, digits)
    for place, cell in enumerate(sheet[1]):
        cell.font = Font(bold=True)
        texts = [str(cell.value or ""), *(row[place] for row in grid.rows[:500] if place < len(row))]
        longest = max(len(text) for text in texts if isinstance(text, str))
        sheet.column_dimensions[cell.column_letter].width = min(60, max(10, longest + 2))
    if grid.panelled:
        for cells in sheet.iter_rows(min_col=grid.stubs + 1):
            for cell in cells:
                cell.alignment = Alignment(horizontal="center")
                cell.number_format = "@"  # as text, "(0.05)" stays so when it is edited, and is not read as -0.05
    sheet.freeze_panes = "A2"
    return sheet


def _fill(cell: Any, value: Value, digits: int | None) -> None:
    # Excel has no infinity, and rounds a whole number to 15 digits.
    if (isinstance(value, int) and abs(value) >= 10**15) or value in (math.inf, -math.inf):
        value = str(value)
    if value == "":
        return
    if isinstance(value, str):
        cell.value = storable(value)
        cell.data_type = "s"  # text, never a formula
        cell.quotePrefix = value[0] in "=+-@"
        return
    cell.value = value
    if isinstance(value, float) and (digits is not None or not 0 < abs(value) < 0.001):
        cell.number_format = f"{0:.{3 if digits is None else digits}f}"
