"""What an OpenDocument spreadsheet holds besides the values that calamine reads from it."""

import re
from dataclasses import dataclass, field
from itertools import product
from xml.etree.ElementTree import Element

from bayes_sfa.io.reading.request import Request
from bayes_sfa.io.reading.sheets import Merge

_TABLE, _OFFICE, _TEXT = (
    f"{{urn:oasis:names:tc:opendocument:xmlns:{name}:1.0}}" for name in ("table", "office", "text")
)


@dataclass
class Extras:
    """A sheet's merged cells, its formulas with no result, and the cells that are to be read as they show."""

    merges: list[Merge] = field(default_factory=list)
    uncalculated: list[str] = field(default_factory=list)
    shown: dict[tuple[int, int], str] = field(default_factory=dict)


def read_extras(document: Element, request: Request) -> dict[str, Extras]:
    """Return each sheet's extras, and refuse a sheet whose repeated rows and cells expand past the limits."""
    sheets = document.findall(f"{_OFFICE}body/{_OFFICE}spreadsheet/{_TABLE}table")
    if not sheets:
        raise request.error("this OpenDocument file holds no sheet. Save the table as a spreadsheet (.ods) or as CSV.")
    return {sheet.get(f"{_TABLE}name", ""): _extras(sheet, request) for sheet in sheets}


def _extras(sheet: Element, request: Request) -> Extras:
    from openpyxl.utils import get_column_letter

    def count(element: Element, attribute: str) -> int:
        stated = element.get(f"{_TABLE}number-{attribute}", "1")
        return int(stated) if stated.isdecimal() else 1

    extras = Extras()
    line = 1
    width = 0
    for row in sheet.iter(f"{_TABLE}table-row"):
        lines = range(line, line + count(row, "rows-repeated"))
        place = 0
        for cell in row:
            places = range(place, place + count(cell, "columns-repeated"))
            place = places.stop
            text = "".join(part for paragraph in cell.findall(f"{_TEXT}p") for part in paragraph.itertext())
            kind = cell.get(f"{_OFFICE}value-type")
            formula = cell.get(f"{_TABLE}formula")
            if not (text or kind or formula):
                continue
            width = max(width, places.stop)
            request.check_shape(lines.stop, width)
            height = count(cell, "rows-spanned")
            if height > 1:
                extras.merges.append((line, line + height - 1, places.start))
            if formula and not kind and cell.find(f"{_TEXT}p") is None:
                extras.uncalculated.append(f"{get_column_letter(places.start + 1)}{line}")
            has_leading_zeros = re.fullmatch(r"0\d+", text) and cell.get(f"{_OFFICE}value") == str(int(text))
            # A formula that failed may store 0 beside the error that it shows.
            if has_leading_zeros or (formula and re.fullmatch(r"#[A-Z/0]{3,}[!?]?|Err:\d{3}", text)):
                extras.shown.update(dict.fromkeys(product(lines, places), text if has_leading_zeros else "#N/A"))
        line = lines.stop
    return extras
