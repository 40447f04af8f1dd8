"""Reading workbooks.

openpyxl reads .xlsx and xlrd reads .xls. calamine reads OpenDocument, and any Excel file that those two refuse.
"""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from importlib.util import find_spec
from typing import Any
from xml.etree import ElementTree

import pandas as pd

from bayes_sfa.findings.kinds import of_input
from bayes_sfa.io.reading.cells import Cell
from bayes_sfa.io.reading.opendocument import Extras, read_extras
from bayes_sfa.io.reading.request import Request, UnreadableError
from bayes_sfa.io.reading.sheets import as_cell, choose_sheet, refuse_uncalculated, sheet_frame

_XLSXWRITER_ID = 124519  # what that library writes as the id of the calculation engine


def read_zipped(content: bytes, request: Request) -> pd.DataFrame:
    """Return the table in an OpenDocument spreadsheet, or in a workbook of Excel 2007 or later."""
    with request.parsing("workbook"):
        archive = zipfile.ZipFile(io.BytesIO(content))
    # zipfile stops at the size that each part declares, so the declared sizes are a true bound.
    request.check_bytes(sum(part.file_size for part in archive.infolist()), unpacked=True)
    names = archive.namelist()
    if "content.xml" in names:
        with request.parsing("OpenDocument"):
            if b"encryption-data" in b"".join(archive.read(name) for name in names if name.endswith("manifest.xml")):
                raise request.error("the workbook is protected by a password. Save a copy without one.")
            document = ElementTree.fromstring(archive.read("content.xml"))
        return _read_by_calamine(content, request, read_extras(document, request))
    if not any(re.search(r"workbook\d*\.xml$", name) for name in names):
        if any(re.search(r"\.iwa$|^(xl|word|ppt)/|^encrypted-package$", name) for name in names):
            raise request.error("this kind of document cannot be read. Open it, and save the table as .xlsx or CSV.")
        raise request.error("this is an archive, and not a workbook. Unpack it, and read the data file that it holds.")
    try:
        return _read_xlsx(content, archive, request)
    except UnreadableError as error:
        _check_extent(archive, request)
        return _retry_with_calamine(content, request, error)


def read_xls(content: bytes, request: Request) -> pd.DataFrame:
    """Return the table in a workbook of Excel 97 to 2003."""
    if "EncryptedPackage".encode("utf-16-le") in content:
        raise request.error("the workbook is protected by a password. Save a copy without one.")
    xlrd = request.import_reader("xlrd", "an .xls workbook")
    options = {"formatting_info": True, "ragged_rows": True, "encoding_override": request.encoding}
    try:
        with request.parsing("Excel"):
            book = xlrd.open_workbook(file_contents=content, logfile=io.StringIO(), **options)
    except UnreadableError as error:
        return _retry_with_calamine(content, request, error)

    def value(cell: Any) -> Cell:
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return "#N/A"
        if cell.ctype == xlrd.XL_CELL_DATE and 0 <= cell.value < 2_957_000:  # later than the year 9999 is no date
            return as_cell(xlrd.xldate_as_datetime(cell.value, book.datemode))
        known = cell.xf_index < len(book.xf_list)
        style = book.format_map.get(book.xf_list[cell.xf_index].format_key) if known else None
        stored = bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value
        return as_cell(stored, style and style.format_str)

    def rows_of(name: str) -> Iterator[list[Cell]]:
        return ([value(cell) for cell in row] for row in book.sheet_by_name(name).get_rows())

    name = choose_sheet({sheet.name: not sheet.visibility for sheet in book.sheets()}, rows_of, request)
    merges = [(top + 1, bottom, left) for top, bottom, left, _ in book.sheet_by_name(name).merged_cells]
    return sheet_frame(rows_of(name), merges, request)


def _read_xlsx(content: bytes, archive: zipfile.ZipFile, request: Request) -> pd.DataFrame:
    from openpyxl import load_workbook
    from openpyxl.utils import range_boundaries

    # openpyxl would make an error of a large number that is formatted as a date. read_table restores the filters.
    warnings.filterwarnings("error", ".*serial value")

    def cells_of(sheet: Any) -> Iterator[list[tuple[Any, str]]]:
        sheet.reset_dimensions()  # some programs declare too small a range, which would cut the table short
        with request.parsing("Excel"):
            for row in sheet.iter_rows():
                yield [(cell, cell.number_format) for cell in row]

    def rows_of(name: str) -> Iterator[list[Cell]]:
        return ([as_cell(cell.value, style) for cell, style in row] for row in cells_of(book[name]))

    with request.parsing("Excel"):
        book = load_workbook(io.BytesIO(content), read_only=True, data_only=True, keep_links=False)
        # openpyxl passes over a sheet that it cannot find, as it does over all those of a Strict workbook.
        parts = [archive.read(name) for name in archive.namelist() if re.search(r"workbook\d*\.xml$", name)]
        declared_sheets = re.findall(rb'<(?:\w+:)?sheet [^>]*:id="[^"]', parts[0])
        if len(book.sheetnames) < len(declared_sheets):
            raise LookupError("a sheet was not found")
    name = choose_sheet({sheet.title: sheet.sheet_state == "visible" for sheet in book.worksheets}, rows_of, request)
    with request.parsing("Excel"):
        source = archive.read(book[name]._worksheet_path)  # openpyxl's streaming reader does not give merged cells
        blocks = [range_boundaries(ref.decode()) for ref in re.findall(rb'mergeCell ref="(\w+:\w+)"', source)]
        has_formulas = re.search(rb"<(\w+:)?f[ >]", source)
        formula_sheet = (
            load_workbook(io.BytesIO(content), read_only=True, keep_links=False)[name] if has_formulas else None
        )
    if formula_sheet is not None:
        computed = [
            result
            for stored, formulas in zip(cells_of(book[name]), cells_of(formula_sheet), strict=True)
            for (result, _), (formula, _) in zip(stored, formulas, strict=True)
            if formula.data_type == "f"
        ]
        # Programs that write formulas store no result or, as XlsxWriter does, 0 for all.
        by_xlsxwriter = getattr(book.calculation, "calcId", None) == _XLSXWRITER_ID
        if by_xlsxwriter and all(cell.value == 0 for cell in computed):
            uncalculated = computed
        else:
            uncalculated = [cell for cell in computed if cell.value is None and cell.data_type == "n"]
        refuse_uncalculated((cell.coordinate for cell in uncalculated), name, request)
    return sheet_frame(rows_of(name), [(top, bottom, left - 1) for left, top, _, bottom in blocks], request)


def _check_extent(archive: zipfile.ZipFile, request: Request) -> None:
    """Bound each sheet by its furthest cell with a value, since calamine would make room for every cell up to it."""
    from openpyxl.utils import column_index_from_string

    for name in archive.namelist():
        with request.parsing("Excel"):
            source = archive.read(name) if "sheet" in name.lower() else b""
        if cells := re.findall(rb"""\br=["']([A-Z]{1,3})(\d+)["'][^>/]*>""", source):
            width = max(column_index_from_string(letters.decode()) for letters in {cell[0] for cell in cells})
            request.check_shape(max(int(cell[1]) for cell in cells), width)


def _retry_with_calamine(content: bytes, request: Request, failure: UnreadableError) -> pd.DataFrame:
    """Read the values alone, where one odd style or cell has stopped a reader that looks at more."""
    if find_spec("python_calamine") is None:
        raise UnreadableError(f"{failure} A second reader may manage it: pip install python-calamine") from failure
    request.findings.clear()
    try:
        frame = _read_by_calamine(content, request, {})
    except UnreadableError:
        raise failure from failure.__cause__
    request.warn(
        of_input.UNREAD_VALUES,
        "the workbook has an unusual style or cell, so only its stored values were read. Zeros that a cell's format "
        "puts in front are lost, and a formula with no result is missing.",
        "Check the columns that you use.",
    )
    return frame


def _read_by_calamine(content: bytes, request: Request, extras: dict[str, Extras]) -> pd.DataFrame:
    calamine = request.import_reader("python_calamine", "an OpenDocument spreadsheet")
    with request.parsing("workbook"):
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(content))
    sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == calamine.SheetTypeEnum.WorkSheet]

    def rows_of(name: str) -> Iterator[list[Cell]]:
        with request.parsing("workbook"):
            rows = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
        shown = extras.get(name, Extras()).shown
        for line, row in enumerate(rows, 1):
            yield [shown.get((line, place)) or as_cell(value) for place, value in enumerate(row)]

    visible = {sheet.name: sheet.visible == calamine.SheetVisibleEnum.Visible for sheet in sheets}
    name = choose_sheet(visible, rows_of, request)
    if name in extras:
        refuse_uncalculated(extras[name].uncalculated, name, request)
        return sheet_frame(rows_of(name), extras[name].merges, request)
    with request.parsing("workbook"):
        blocks = book.get_sheet_by_name(name).merged_cell_ranges or ()
    return sheet_frame(rows_of(name), [(top + 1, bottom + 1, left) for (top, left), (bottom, _) in blocks], request)
