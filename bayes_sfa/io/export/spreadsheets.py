"""Tables as CSV and Excel files."""

import csv
import math
import re
from collections.abc import Mapping, Sequence
from itertools import count
from pathlib import Path
from typing import Any

from bayes_sfa.characters import storable
from bayes_sfa.errors import Error
from bayes_sfa.io.export.plain import Grid, Value, with_whole_counts

# Excel's limits. It measures text in units of UTF-16, of which a rare character or an emoji takes two.
_ROWS, _COLUMNS, _CELL, _TITLE, _DECIMALS = 1_048_576, 16_384, 32_767, 31, 30
_RESERVED_TITLE = "history"
# A negative number, with any stars, is no formula.
_NEGATIVE = re.compile(r"-\d+\.?\d*(?:e[-+]\d+)?\*{0,3}")


def write_csv(grid: Grid, path: Path) -> None:
    """Write every digit, and nothing that a spreadsheet would run."""

    def guarded(value: Value) -> Value:
        if isinstance(value, str):
            value = storable(value)  # many readers end a cell at a NUL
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

    for name, grid in grids.items():
        _check_size(name, grid)
    *titles, last_title = _titles([*grids, "findings"])
    book = Workbook()
    book.remove(book.active)
    notes = list(notes)
    for title, (name, grid) in zip(titles, grids.items(), strict=True):
        _add_sheet(book, title, grid, digits)
        if _length(name) > _TITLE:
            notes.append([name, f'This table is on the sheet "{title}", since Excel takes no longer name.'])
    if notes:
        rows: list[list[Value]] = [[name, piece] for name, line in notes for piece in _pieces(str(line))]
        sheet = _add_sheet(book, last_title, Grid([("table",), ("finding",)], rows, 0), digits)
        sheet.sheet_properties.tabColor = "D9822B"
        sheet.column_dimensions["B"].width = 120
        for cell in sheet["B"]:
            cell.alignment = Alignment(wrap_text=True, vertical="top")
    book.save(path)


def _check_size(name: str, grid: Grid) -> None:
    """Refuse a table that Excel would cut short, or call damaged."""
    table = f"the table {name!r}" if name else "the table"
    if len(grid.rows) >= _ROWS:
        raise Error(f"A sheet holds {_ROWS - 1:,} rows, and {table} has {len(grid.rows):,}. Use .csv.")
    if len(grid.headings) > _COLUMNS:
        labels = " with its row labels" if grid.stubs else ""
        raise Error(f"A sheet holds {_COLUMNS:,} columns, and {table} has {len(grid.headings):,}{labels}. Use .csv.")
    for line, row in enumerate(grid.lines, 1):
        for place, value in enumerate(row, 1):
            if isinstance(value, str) and (length := _length(_escaped(value))) > _CELL:
                raise Error(
                    f"A cell holds {_CELL:,} characters, and {table} has {length:,} in row {line:,} and column "
                    f"{place:,} of its sheet. Use .csv."
                )


def _titles(names: Sequence[str]) -> list[str]:
    """Legal names of sheets, which differ in more than their case. A table whose own name is legal keeps it."""
    wanted = [_cut(re.sub(r"[\\/*?:\[\]\x00-\x1f]", " ", name), _TITLE) or "Table" for name in names]
    titles: dict[int, str] = {}
    taken = {_RESERVED_TITLE}
    for place in sorted(range(len(names)), key=lambda place: wanted[place] != names[place]):
        endings = (str(number or "") for number in count())
        options = (_cut(wanted[place], _TITLE - len(ending)) + ending for ending in endings)
        titles[place] = next(option for option in options if option.casefold() not in taken)
        taken.add(titles[place].casefold())
    return [titles[place] for place in range(len(names))]


def _length(text: str) -> int:
    return len(text.encode("utf-16-le", "replace")) // 2


def _cut(title: str, length: int) -> str:
    """The start of a sheet's name, which may not begin or end in an apostrophe."""
    return storable(title).strip(" '").encode("utf-16-le")[: 2 * length].decode("utf-16-le", "ignore").strip(" '")


def _pieces(line: str) -> list[str]:
    """A note in parts that each fit a cell, even if every character takes two units."""
    return [line[start : start + _CELL // 2] for start in range(0, len(line), _CELL // 2)]


def _escaped(text: str) -> str:
    """Text as a workbook stores it. Excel would read _x0041_ as a character's code, so its first _ is given as one."""
    return re.sub(r"_(?=x[0-9A-Fa-f]{4}_)", "_x005F_", storable(text))


def _add_sheet(book: Any, title: str, grid: Grid, digits: int | None) -> Any:
    from openpyxl.styles import Alignment, Font

    sheet = book.create_sheet(title)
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
        cell.value = _escaped(value)
        cell.data_type = "s"  # text, never a formula
        cell.quotePrefix = value[0] in "=+-@"
        return
    cell.value = value
    if isinstance(value, float) and (digits is not None or not 0 < abs(value) < 0.001):
        cell.number_format = f"{0:.{3 if digits is None else min(digits, _DECIMALS)}f}"
