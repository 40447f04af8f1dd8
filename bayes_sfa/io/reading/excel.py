"""Reading Excel workbooks."""

import datetime
import io
import re
import zipfile
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import Any

import pandas as pd

from bayes_sfa.io.reading.cells import Cell, is_number, tidy
from bayes_sfa.io.reading.grid import Row, make_frame, split_table
from bayes_sfa.io.reading.request import Request
from bayes_sfa.text import listing

#: A block of merged cells: its first row, its last row (both from 1) and its first column (from 0).
Merge = tuple[int, int, int]


def read_xlsx(content: bytes, request: Request) -> pd.DataFrame:
    """Return the table in a workbook of Excel 2007 or later."""
    from openpyxl import load_workbook
    from openpyxl.utils import range_boundaries

    archive = zipfile.ZipFile(io.BytesIO(content))
    # zipfile stops at the size that each part declares, so the declared sizes are a true bound.
    request.check_bytes(sum(part.file_size for part in archive.infolist()), unpacked=True)
    if not any(name.endswith("workbook.xml") for name in archive.namelist()):
        raise request.error("this is an archive, but not an .xlsx workbook. Unpack it, or save it as .xlsx or CSV.")
    book = load_workbook(io.BytesIO(content), read_only=True, data_only=True, keep_links=False)

    def values(sheet: Any) -> Iterator[list[Cell]]:
        sheet.reset_dimensions()  # some programs declare too small a range, which would cut the table short
        return ([_cell(cell.value, cell.number_format) for cell in row] for row in sheet.iter_rows())

    visible = {sheet.title: values(sheet) for sheet in book.worksheets if sheet.sheet_state == "visible"}
    sheet = book[_choose([sheet.title for sheet in book.worksheets], visible, request)]
    source = archive.read(sheet._worksheet_path)  # openpyxl's streaming reader does not give merged cells
    if re.search(rb"<(\w+:)?f[ >]", source):
        _check_formulas(sheet, load_workbook(io.BytesIO(content), read_only=True)[sheet.title], request)
    blocks = (range_boundaries(ref.decode()) for ref in re.findall(rb'mergeCell ref="(\w+:\w+)"', source))
    return _frame(values(sheet), [(top, bottom, left - 1) for left, top, _, bottom in blocks], request)


def read_xls(content: bytes, request: Request) -> pd.DataFrame:
    """Return the table in a workbook of Excel 97 to 2003."""
    if "EncryptedPackage".encode("utf-16-le") in content:
        raise request.error("the workbook is protected by a password. Save a copy without one.")
    xlrd = request.reader("xlrd", "an .xls workbook")
    book = xlrd.open_workbook(file_contents=content, formatting_info=True, ragged_rows=True, logfile=io.StringIO())

    def value(cell: Any) -> Cell:
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return "#N/A"
        if cell.ctype == xlrd.XL_CELL_DATE:
            return _cell(xlrd.xldate_as_datetime(cell.value, book.datemode), None)
        style = book.format_map.get(book.xf_list[cell.xf_index].format_key)
        stored = bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value
        return _cell(stored, style and style.format_str)

    def values(sheet: Any) -> Iterator[list[Cell]]:
        return ([value(cell) for cell in row] for row in sheet.get_rows())

    visible = {sheet.name: values(sheet) for sheet in book.sheets() if not sheet.visibility}
    sheet = book.sheet_by_name(_choose(book.sheet_names(), visible, request))
    return _frame(values(sheet), [(top + 1, bottom, left) for top, bottom, left, _ in sheet.merged_cells], request)


def _cell(value: object, style: str | None) -> Cell:
    if value is None:
        return ""
    if isinstance(value, int | float) and not isinstance(value, bool):
        if not (abs(value) < 2**63 and value == int(value)):
            return float(value)
        # The format 00000 is how a spreadsheet shows an identifier's leading zeros.
        return f"{int(value):0{len(style)}}" if style and re.fullmatch("00+", style) else int(value)
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        return value.date().isoformat()
    return tidy(str(value))


def _choose(names: list[str], visible: dict[str, Iterator[list[Cell]]], request: Request) -> str:
    """Choose a sheet. A cover, a page of notes or a codebook in words is no rival to the data."""
    if request.sheet is not None or len(visible) == 1:
        return request.choose(names, list(visible), "sheet")
    heads = {
        name: [[cell for cell in row if cell != ""] for row in islice(rows, 200)] for name, rows in visible.items()
    }
    used = [name for name, rows in heads.items() if any(rows)]
    tables = [name for name in used if sum(len(row) > 1 and any(map(is_number, row)) for row in heads[name]) > 1]
    return request.choose(names, tables or used, "sheet")


def _check_formulas(results: Any, formulas: Any, request: Request) -> None:
    """Refuse formulas that no spreadsheet has calculated. Programs that write them store no result, or 0 for all."""
    results.reset_dimensions()
    formulas.reset_dimensions()
    computed = [
        result
        for stored, written in zip(results.iter_rows(), formulas.iter_rows(), strict=True)
        for result, formula in zip(stored, written, strict=True)
        if formula.data_type == "f"
    ]
    absent = [cell for cell in computed if cell.value is None and cell.data_type == "n"]
    if results.parent.calculation.calcId == 124519 and all(cell.value == 0 for cell in computed):  # XlsxWriter's id
        absent = computed
    if absent:
        raise request.error(
            f"the formulas in cells {listing(cell.coordinate for cell in absent)} of sheet {results.title!r} have no "
            "stored result. Open the workbook in Excel or LibreOffice, recalculate it and save it."
        )


def _frame(values: Iterable[list[Cell]], merges: Iterable[Merge], request: Request) -> pd.DataFrame:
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
