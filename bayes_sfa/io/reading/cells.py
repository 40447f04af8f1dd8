"""Turning columns of typed-in cells into numbers, booleans or text."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from bayes_sfa.io.reading.request import Request
from bayes_sfa.text import listing

#: Text, or a number that a spreadsheet stored as a number.
Cell = str | int | float

# Missing in any column, Excel's errors in its commoner languages among them. "None" is not: it is a level of schooling.
_MISSING = re.compile(
    r"|\.|NA|N/A|n/a|NaN|nan|<NA>|NULL|\\N|#N/[ADB]|#NV|#[¡¿]?[A-ZÀ-Ü/0]{3,12}[!?]|Err:\d{3}",
)
# Missing among numbers only, where it can mean nothing else.
_NO_NUMBER = re.compile(r"\.[a-z]|\.{2,3}|…|[-–—−]{1,3}|\?|n[./]?[ad]\.?|nan|null|none|missing", re.IGNORECASE)
_TRUTH = {
    **dict.fromkeys(("true", "wahr", "vrai", "verdadero", "verdadeiro", "vero"), True),
    **dict.fromkeys(("false", "falsch", "faux", "falso"), False),
}
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u202a\u202c\u2060\xad"))
_SIGNS = str.maketrans(dict.fromkeys("−–‒‐‑﹣－", "-") | {"．": ".", "，": ",", "＋": "+"})
_UNIT = re.compile(r"^[-+(]?((?:US|R)?[$€£¥₹₱₦₡]) ?|(?<=\d) ?([$€£¥₹₱₦₡%])$")
_NUMBER = {
    mark: re.compile(
        rf"[-+]?(?:(?:\d+|[1-9]\d{{0,2}}(?P<group>[{group} '’])(?:\d{{3}}(?P=group))*\d{{3}}{lakhs})(?:[{mark}]\d*)?"
        rf"|[{mark}]\d+)(?:[eE][-+]?\d{{1,3}})?|[-+]?(?i:inf|infinity)"
    )
    for mark, group, lakhs in ((".", ",", r"|[1-9]\d?(?:,\d\d)+,\d{3}"), (",", ".", ""))
}
_IDENTIFIER = re.compile(r"^(?:0\d+|\d{16,})$", re.MULTILINE)


def tidy(text: str) -> str:
    """Drop stray and invisible spaces, and write each accented letter in one way."""
    if not text.isascii():
        text = unicodedata.normalize("NFC", text.translate(_INVISIBLE))
    return re.sub(r"[^\S\n]+", " ", text.strip())


def is_missing(cell: Cell) -> bool:
    """Whether a cell among numbers stands for no value."""
    return isinstance(cell, str) and bool(_MISSING.fullmatch(cell) or _NO_NUMBER.fullmatch(cell))


def is_number(cell: Cell) -> bool:
    """Whether a cell is a number under either decimal mark."""
    return number(cell, ".") is not None or number(cell, ",") is not None


def number(cell: Cell, mark: str) -> int | float | None:
    """Return a cell's value when `mark` is the decimal mark, or None when it is then no number."""
    if not isinstance(cell, str):
        return cell
    text = cell.translate(_SIGNS)
    if unit := _unit(text):
        text = text.replace(unit + " ", "").replace(unit, "").strip()
    if text[:1] == "(" and text[-1:] == ")":  # an accountant's minus
        text = "-" + text[1:-1]
    if len(text) > 100 or not _NUMBER[mark].fullmatch(text):
        return None
    text = re.sub(r"[, '’]" if mark == "." else r"[. '’]", "", text).replace(",", ".")
    if unit == "%":
        return float(Decimal(text) / 100)
    return int(text) if text.lstrip("+-").isdigit() and len(text) < 19 else float(text)


def stated_missing(name: str, request: Request) -> list[Cell]:
    """Return the user's missing-value codes for a column, each as text and, where it is one, as a number too."""
    codes = [str(code) for code in request.missing_in(name)]
    values = [value for code in codes if (value := _code_value(code, request.decimal)) is not None]
    # 999.9 is 999.900024... once it has been a Stata float, and stays so in every file exported from there.
    singles = [float(np.float32(value)) for value in values if abs(value) < 2**23 and value % 1]
    return [*codes, *values, *(float(f"{single:.{digits}g}") for single in singles for digits in range(8, 18))]


def _code_value(code: str, decimal: str | None) -> int | float | None:
    values = (number(code, mark) for mark in (",." if decimal == "," and "," in code else ".,"))
    return next((value for value in values if value is not None), None)


def convert_columns(
    columns: Mapping[str, Sequence[Cell]], lines: Sequence[int], request: Request, *, comma_separated: bool
) -> pd.DataFrame:
    """Give each column its type, reading numbers with the decimal mark that the whole file points to."""
    converted: dict[str, Any] = {}
    numeric: dict[str, list[Cell]] = {}
    shown: dict[str, str] = {}  # the decimal mark of each column that shows its own
    for name, cells in columns.items():
        if name in request.text:
            converted[name] = _texts(cells, {""})
            continue
        if plain := _plain_numbers(cells, request.decimal):
            converted[name], mark = plain
            shown.update({name: mark} if mark else {})
            continue
        stated = {str(code) for code in request.missing_in(name)}
        values = [cell for cell in dict.fromkeys(cells) if not is_missing(cell) and cell not in stated]
        numbers = [cell for cell in values if is_number(cell)]
        if 2 * len(numbers) < len(values) or _are_identifiers(numbers):
            converted[name] = _words(name, cells, request)
            continue
        numeric[name] = numbers
        if request.decimal is None and (mark := _own_mark(name, numbers, cells, lines, request)):
            shown[name] = mark

    marks = set(shown.values())
    if len(marks) == 2 and request.decimal is None:
        points, commas = (listing(name for name in shown if shown[name] == mark) for mark in ".,")
        request.doubt(
            f"decimal points were read in {points}, and decimal commas in {commas}. If some of these hold codes or "
            "lists and not numbers, name them in text=."
        )
    for name, numbers in numeric.items():
        cells = columns[name]
        mark = request.decimal or shown.get(name) or (min(marks) if len(marks) == 1 else None)
        unclear = [] if mark else [cell for cell in numbers if number(cell, ".") != number(cell, ",")]
        if unclear and not (comma_separated and not marks and all("." in str(cell) for cell in unclear)):
            raise request.error(
                f"{unclear[0]!r} in column {name!r}, row {lines[cells.index(unclear[0])]}, is "
                f"{number(unclear[0], '.')} if the decimal mark is a point and {number(unclear[0], ',')} if it is a "
                "comma, and the rest of the file does not settle which. Pass decimal='.' or decimal=','."
            )
        if request.decimal is None and mark and (giant := _slipped_mark(numbers, mark)):
            raise request.error(
                f"{giant!r} in column {name!r}, row {lines[cells.index(giant)]}, would be {number(giant, mark)}, far "
                f"above the rest of the column, so it may have the wrong decimal mark. Correct it, or pass "
                f"decimal={mark!r} if it is right."
            )
        converted[name] = _numbers(name, cells, numbers, mark or ".", request)
    return pd.DataFrame({name: converted[name] for name in columns})


def _unit(cell: Cell) -> str:
    found = _UNIT.search(cell) if isinstance(cell, str) else None
    return (found[1] or found[2]) if found else ""


def _plain_numbers(cells: Sequence[Cell], decimal: str | None) -> tuple[np.ndarray, str | None] | None:
    """The quick way to a column as programs write it, and its decimal mark. None leaves it to the careful way."""
    try:
        text = "\n".join("" if cell in ("NA", ".") else cell for cell in cells)  # type: ignore[misc]
        mark = "," if "," in text else "." if "." in text else None
        if re.search(rf"[^-+\deE\n{mark or ''}]", text) or _IDENTIFIER.search(text) or text.count("\n") >= len(cells):
            return None
        text = text.replace(",", ".")
        no_thousands = re.search(r"\.(?:\d{4}|\d{1,2}$)|(?:^-?0|\d{4})\.\d", text, re.MULTILINE)
        if mark and mark != (decimal or (no_thousands and mark)):
            return None
        pieces = text.split("\n")
        if not re.search(r"[.eE]", text) and "" not in pieces:
            return np.array(pieces, dtype=np.int64), None
        return np.array([float(piece or "nan") for piece in pieces]), mark
    except (TypeError, ValueError, OverflowError):
        return None


def _are_identifiers(numbers: Sequence[Cell]) -> bool:
    """Whether digits would be lost by reading these as numbers: leading zeros, or more than a float holds."""
    codes = [cell for cell in numbers if not re.fullmatch(r"-(\d|9+\d|88+|77+)", str(cell))]  # -9 is no answer
    return all(str(cell).isdigit() for cell in codes) and any(
        _IDENTIFIER.fullmatch(cell) and (len(cell) > 2 or codes == numbers)
        if isinstance(cell, str)
        else float(cell) != cell
        for cell in codes
    )


def _own_mark(
    name: str, numbers: Sequence[Cell], cells: Sequence[Cell], lines: Sequence[int], request: Request
) -> str | None:
    """Return the decimal mark that some cell of a column can only be read with."""
    point = next((cell for cell in numbers if number(cell, ",") is None), None)
    comma = next((cell for cell in numbers if number(cell, ".") is None), None)
    if point and comma:
        raise request.error(
            f"column {name!r} mixes decimal points ({point!r} in row {lines[cells.index(point)]}) and decimal commas "
            f"({comma!r} in row {lines[cells.index(comma)]}). Correct the cells, or pass decimal='.' or decimal=',' "
            f"to leave the others as text, or text=[{name!r}] if these are not numbers."
        )
    return "." if point else "," if comma else None


def _slipped_mark(numbers: Sequence[Cell], mark: str) -> str | None:
    """Find a "1.250" typed among "0,75" and "1,5": valid as thousands, but hardly meant so."""
    grouped = re.compile(r"-?\d{1,3}" + (r"\." if mark == "," else ",") + r"\d{3}")
    suspects = {cell for cell in numbers if isinstance(cell, str) and grouped.fullmatch(cell)}
    others = (
        [abs(value) for cell in numbers if cell not in suspects and (value := number(cell, mark))] if suspects else []
    )
    small_fractions = len(others) > len(suspects) and max(others) < 100 and any(value % 1 for value in others)
    return min(suspects) if small_fractions else None


def _numbers(name: str, cells: Sequence[Cell], numbers: Sequence[Cell], mark: str, request: Request) -> Any:
    """Return numbers or, where a cell is no number, text in which that cell stands out from plain numbers."""
    values = {cell: number(cell, mark) for cell in numbers}
    units = [_unit(cell) for cell in numbers]
    if len(set(units)) > 1:  # "5%" beside 5, or dollars beside euros, are not on one scale
        values.update({cell: None for cell, unit in zip(numbers, units, strict=True) if unit})
    absent = {cell for cell in set(cells) if is_missing(cell)} | {str(code) for code in request.missing_in(name)}
    read = [None if cell in absent else cell if values.get(cell) is None else values[cell] for cell in cells]
    if any(isinstance(value, str) for value in read):
        return _texts(read, {None})
    whole = all(isinstance(value, int) for value in read)
    return np.array(read, dtype=np.int64 if whole else np.float64)


def _words(name: str, cells: Sequence[Cell], request: Request) -> pd.Series:
    distinct = {str(cell) for cell in cells}
    absent = {cell for cell in distinct if _MISSING.fullmatch(cell)}
    present = distinct - absent
    if present and all(cell.casefold() in _TRUTH for cell in present):
        truths = [_TRUTH.get(str(cell).casefold()) for cell in cells]
        return pd.Series(truths, dtype="boolean" if absent else bool)
    if "NA" in absent and len(present) > 2 and all(re.fullmatch("[A-Z]{2}", cell) for cell in present):
        request.doubt(
            f"'NA' in column {name!r} was read as missing, but the column holds two-letter codes. If NA is one of "
            f"them, pass text=[{name!r}]."
        )
    return _texts(cells, absent)


def _texts(cells: Sequence[Any], absent: set[Any]) -> pd.Series:
    return pd.Series([np.nan if cell in absent else str(cell) for cell in cells])
