"""Turning columns of typed-in cells into numbers, booleans or text.

A column is numeric if at least half of its distinct values are numbers. A cell such as "1,250" is ambiguous, so the
decimal mark comes from the user, or else from the column's other cells, or else from the file's other columns.
"""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from bayes_sfa.findings.kinds import of_input
from bayes_sfa.io.reading.request import Request
from bayes_sfa.messages import Message, Option
from bayes_sfa.text import listing

#: Text, or a number that a spreadsheet stored as a number.
Cell = str | int | float

# Missing in any column, Excel's errors in its commoner languages among them. "None" is not: it is a level of schooling.
_MISSING = re.compile(
    r"|\.|NA|N/A|n/a|NaN|nan|<NA>|NULL|\\N|#N/[ADB]|#NV|#[¡¿]?[A-ZÀ-Ü/0]{3,12}[!?]|Err:\d{3}",
)
# Missing among numbers only, where it can mean nothing else.
_MISSING_AMONG_NUMBERS = re.compile(
    r"\.[a-z]|\.{2,3}|…|[-–—−]{1,3}|\?|n[./]?[ad]\.?|nan|null|none|missing", re.IGNORECASE
)
_BOOLEANS = {
    **dict.fromkeys(("true", "wahr", "vrai", "verdadero", "verdadeiro", "vero"), True),
    **dict.fromkeys(("false", "falsch", "faux", "falso"), False),
}
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u202a\u202c\u2060\xad"))
_SIGNS = str.maketrans(dict.fromkeys("−–‒‐‑﹣－", "-") | {"．": ".", "，": ",", "＋": "+"})
_UNIT = re.compile(r"^[-+(]?((?:US|R)?[$€£¥₹₱₦₡]) ?|(?<=\d) ?([$€£¥₹₱₦₡%])$")
# Digits that a number would lose: leading zeros, or more than a float holds.
_IDENTIFIER = re.compile(r"^(?:0\d+|\d{16,})$", re.MULTILINE)
# A point that cannot be a separator of thousands.
_NOT_THOUSANDS = re.compile(r"\.(?:\d{4}|\d{1,2}$)|(?:^-?0|\d{4})\.\d", re.MULTILINE)
_EITHER_MARK = Message(Option("decimal", "."), " or ", Option("decimal", ","))


def _number_pattern(decimal_mark: str) -> re.Pattern[str]:
    """How a number is written with this decimal mark. The other mark, a space or an apostrophe may group thousands."""
    separator = "," if decimal_mark == "." else "."
    whole = rf"\d+|[1-9]\d{{0,2}}(?P<group>[{separator} '’])(?:\d{{3}}(?P=group))*\d{{3}}"
    if decimal_mark == ".":
        whole += r"|[1-9]\d?(?:,\d\d)+,\d{3}"  # lakhs, as in 12,34,567
    digits = rf"(?:{whole})(?:[{decimal_mark}]\d*)?|[{decimal_mark}]\d+"
    return re.compile(rf"[-+]?(?:{digits})(?:[eE][-+]?\d{{1,3}})?|[-+]?(?i:inf|infinity)")


_NUMBER = {mark: _number_pattern(mark) for mark in ".,"}


def tidy(text: str) -> str:
    """Drop stray and invisible spaces, and write each accented letter in one way."""
    if not text.isascii():
        text = unicodedata.normalize("NFC", text.translate(_INVISIBLE))
    return re.sub(r"[^\S\n]+", " ", text.strip())


def is_missing(cell: Cell) -> bool:
    """Whether a cell among numbers stands for no value."""
    return isinstance(cell, str) and bool(_MISSING.fullmatch(cell) or _MISSING_AMONG_NUMBERS.fullmatch(cell))


def is_number(cell: Cell) -> bool:
    """Whether a cell is a number under either decimal mark."""
    return number(cell, ".") is not None or number(cell, ",") is not None


def is_boolean(cell: Cell) -> bool:
    """Whether a cell is a spreadsheet's word for true or false."""
    return isinstance(cell, str) and cell.casefold() in _BOOLEANS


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
    parsed = (_code_value(code, request.decimal) for code in codes)
    values = [value for value in parsed if value is not None]
    # 999.9 is 999.900024... once it has been a Stata float, and stays so in every file exported from there.
    singles = [float(np.float32(value)) for value in values if abs(value) < 2**23 and value % 1]
    exported = [float(f"{single:.{digits}g}") for single in singles for digits in range(8, 18)]
    return [*codes, *values, *exported]


def _code_value(code: str, decimal: str | None) -> int | float | None:
    values = (number(code, mark) for mark in (",." if decimal == "," and "," in code else ".,"))
    return next((value for value in values if value is not None), None)


def convert_columns(
    columns: Mapping[str, Sequence[Cell]], lines: Sequence[int], request: Request, *, comma_separated: bool
) -> pd.DataFrame:
    """Give each column its type, reading numbers with the decimal mark that the whole file points to."""
    converted: dict[str, Any] = {}
    pending: dict[str, list[Cell]] = {}  # the distinct numbers of each column that waits for the file's decimal mark
    own_marks: dict[str, str] = {}  # the decimal mark of each column whose cells settle it
    for name, cells in columns.items():
        if name in request.text:
            converted[name] = _texts(cells, {""})
            continue
        if plain := _plain_numbers(cells, request.decimal):
            converted[name], mark = plain
            if mark:
                own_marks[name] = mark
            continue
        stated = {str(code) for code in request.missing_in(name)}
        values = [cell for cell in dict.fromkeys(cells) if not is_missing(cell) and cell not in stated]
        numbers = [cell for cell in values if is_number(cell)]
        is_text = 2 * len(numbers) < len(values) or _are_identifiers(numbers)
        if is_text and (name not in request.numeric or all(map(is_boolean, values))):
            converted[name] = _words(name, cells, request)
            continue
        pending[name] = numbers
        if request.decimal is None and (mark := _own_mark(name, numbers, cells, lines, request)):
            own_marks[name] = mark

    marks = set(own_marks.values())
    if len(marks) == 2 and request.decimal is None:
        _warn_of_mixed_marks(own_marks, request)
    file_mark = min(marks) if len(marks) == 1 else None
    for name, numbers in pending.items():
        cells = columns[name]
        mark = request.decimal or own_marks.get(name) or file_mark
        if mark is None:
            _refuse_ambiguous(name, numbers, cells, lines, request, point_is_decimal=comma_separated and not marks)
        elif request.decimal is None:
            _refuse_mistyped_mark(name, numbers, cells, lines, mark, request)
        converted[name] = _numbers(name, cells, lines, numbers, mark or ".", request)
    return pd.DataFrame({name: converted[name] for name in columns})


def _warn_of_mixed_marks(own_marks: Mapping[str, str], request: Request) -> None:
    points = [name for name, mark in own_marks.items() if mark == "."]
    commas = [name for name, mark in own_marks.items() if mark == ","]
    request.warn(
        of_input.MIXED_DECIMAL_MARKS,
        f"decimal points were read in {listing(points)}, and decimal commas in {listing(commas)}.",
        Message("If some of these hold codes or lists and not numbers, name them in ", Option("text"), "."),
        points=points,
        commas=commas,
    )


def _refuse_ambiguous(
    name: str,
    numbers: Sequence[Cell],
    cells: Sequence[Cell],
    lines: Sequence[int],
    request: Request,
    *,
    point_is_decimal: bool,
) -> None:
    """Refuse a column with a cell such as "1,250", whose value depends on a decimal mark that is not known."""
    ambiguous = [cell for cell in numbers if number(cell, ".") != number(cell, ",")]
    if not ambiguous or (point_is_decimal and all("." in str(cell) for cell in ambiguous)):
        return
    cell = ambiguous[0]
    raise request.error(
        f"{cell!r} in column {name!r}, row {lines[cells.index(cell)]}, is {number(cell, '.')} if the decimal mark is "
        f"a point and {number(cell, ',')} if it is a comma, and the rest of the file does not settle which. Pass ",
        _EITHER_MARK,
        ".",
    )


def _refuse_mistyped_mark(
    name: str, numbers: Sequence[Cell], cells: Sequence[Cell], lines: Sequence[int], mark: str, request: Request
) -> None:
    """Refuse a "1.250" typed among "0,75" and "1,5". It is valid as thousands, but hardly meant so."""
    separator = r"\." if mark == "," else ","
    grouped = re.compile(rf"-?\d{{1,3}}{separator}\d{{3}}")
    suspects = {cell for cell in numbers if isinstance(cell, str) and grouped.fullmatch(cell)}
    if not suspects:
        return
    others = (number(cell, mark) for cell in numbers if cell not in suspects)
    sizes = [abs(value) for value in others if value]
    if len(sizes) > len(suspects) and max(sizes) < 100 and any(size % 1 for size in sizes):
        cell = min(suspects)
        raise request.error(
            f"{cell!r} in column {name!r}, row {lines[cells.index(cell)]}, would be {number(cell, mark)}, far above "
            "the rest of the column, so it may have the wrong decimal mark. Correct it, or pass ",
            Option("decimal", mark),
            " if it is right.",
        )


def _unit(cell: Cell) -> str:
    """A cell's currency or percent sign, or ""."""
    found = _UNIT.search(cell) if isinstance(cell, str) else None
    return (found[1] or found[2]) if found else ""


def _plain_numbers(cells: Sequence[Cell], decimal: str | None) -> tuple[np.ndarray, str | None] | None:
    """A fast path for a column as programs write it: its numbers and its decimal mark, or None for any other column."""
    try:
        text = "\n".join("" if cell in ("NA", ".") else cell for cell in cells)  # type: ignore[misc]
        mark = next((mark for mark in ",." if mark in text), None)
        has_other_characters = re.search(rf"[^-+\deE\n{mark or ''}]", text)
        has_cell_of_several_lines = text.count("\n") >= len(cells)
        if has_other_characters or has_cell_of_several_lines or _IDENTIFIER.search(text):
            return None
        text = text.replace(",", ".")
        if mark and not (mark == decimal if decimal else _NOT_THOUSANDS.search(text)):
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
    if not all(str(cell).isdigit() for cell in codes):
        return False

    def loses_digits(cell: Cell) -> bool:
        if not isinstance(cell, str):
            return float(cell) != cell
        # Beside a code such as -9, "07" is more likely an answer than an identifier.
        return bool(_IDENTIFIER.fullmatch(cell)) and (len(cell) > 2 or codes == numbers)

    return any(map(loses_digits, codes))


def _own_mark(
    name: str, numbers: Sequence[Cell], cells: Sequence[Cell], lines: Sequence[int], request: Request
) -> str | None:
    """Return the decimal mark that some cell of a column can only be read with."""
    point = next((cell for cell in numbers if number(cell, ",") is None), None)
    comma = next((cell for cell in numbers if number(cell, ".") is None), None)
    if point and comma:
        raise request.error(
            f"column {name!r} mixes decimal points ({point!r} in row {lines[cells.index(point)]}) and decimal commas "
            f"({comma!r} in row {lines[cells.index(comma)]}). Correct the cells, or pass ",
            _EITHER_MARK,
            " to leave the others as text, or ",
            Option("text", [name]),
            " if these are not numbers.",
        )
    if point:
        return "."
    return "," if comma else None


def _numbers(
    name: str, cells: Sequence[Cell], lines: Sequence[int], numbers: Sequence[Cell], mark: str, request: Request
) -> Any:
    """Return numbers or, where a cell is no number, text in which that cell stands out from plain numbers."""
    values = {cell: number(cell, mark) for cell in numbers}
    units = [_unit(cell) for cell in numbers]
    if len(set(units)) > 1:  # "5%" beside 5, or dollars beside euros, are not on one scale
        values.update({cell: None for cell, unit in zip(numbers, units, strict=True) if unit})
    absent = {cell for cell in set(cells) if is_missing(cell)} | {str(code) for code in request.missing_in(name)}
    readable = {cell: value for cell, value in values.items() if value is not None}
    read = [None if cell in absent else readable.get(cell, cell) for cell in cells]
    stray = next((value for value in read if isinstance(value, str)), None)
    if stray is not None and name in request.numeric:
        raise request.error(
            Option("numeric"),
            f" names {name!r}, but {stray!r} in row {lines[read.index(stray)]} is no number like the others. Correct "
            "it or, if it means that there is no value, add it to ",
            Option("missing_values"),
            ".",
        )
    if stray is not None:
        return _texts(read, {None})
    whole = all(isinstance(value, int) for value in read)
    return np.array(read, dtype=np.int64 if whole else np.float64)


def _words(name: str, cells: Sequence[Cell], request: Request) -> pd.Series:
    """Return a column that is not numeric, as booleans or as text."""
    distinct = {str(cell) for cell in cells}
    absent = {cell for cell in distinct if _MISSING.fullmatch(cell)}
    present = distinct - absent
    if present and all(cell.casefold() in _BOOLEANS for cell in present):
        truths = [_BOOLEANS.get(str(cell).casefold()) for cell in cells]
        return pd.Series(truths, dtype="boolean" if absent else bool)
    if "NA" in absent and len(present) > 2 and all(re.fullmatch("[A-Z]{2}", cell) for cell in present):
        request.warn(
            of_input.UNCLEAR_MISSING_VALUES,
            f"'NA' in column {name!r} was read as missing, but the column holds two-letter codes.",
            Message("If NA is one of them, pass ", Option("text", [name]), "."),
            columns=[name],
        )
    return _texts(cells, absent)


def _texts(cells: Sequence[Any], absent: set[Any]) -> pd.Series:
    return pd.Series([np.nan if cell in absent else str(cell) for cell in cells])
