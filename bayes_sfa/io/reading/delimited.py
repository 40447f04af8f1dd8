"""Reading CSV, TSV and other delimited text: decode it, find its delimiter, split it, and check the rows' lengths."""

import csv
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Any

import pandas as pd

from bayes_sfa.findings.kinds import of_input
from bayes_sfa.io.reading.cells import is_number, tidy
from bayes_sfa.io.reading.encodings import decode
from bayes_sfa.io.reading.frames import make_frame
from bayes_sfa.io.reading.grid import split_table
from bayes_sfa.io.reading.request import MAX_COLUMNS, Request
from bayes_sfa.io.reading.rows import Row
from bayes_sfa.messages import Message, Option
from bayes_sfa.text import listing

_DELIMITERS = "\t;|, "  # a tie goes to the one least likely to stand inside a value
# Two ways of telling a spreadsheet that a cell is text: ="007" and '-3.
_MARKED_AS_TEXT = re.compile(r"""^="(.*)"$|^'([-+=@])""")
# How HTML, XML, JSON and PDF begin.
_NOT_A_TABLE = re.compile(r"\s*(<[!?a-zA-Z][^,;\t\n]*>\s*[<\n]|[{\[]\s*[{\[\"]|%PDF)")


def read_delimited(content: bytes, request: Request) -> pd.DataFrame:
    """Return the table in a text file."""
    text = decode(content, request).replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a\0")
    if "\0" in text:
        text = re.sub(r"(?<=[^\W\d])\0+(?=[,;\t|\"\n])", "", text)  # fixed-width exports pad their words with it
    if "\0" in text or _NOT_A_TABLE.match(text):
        raise request.error(
            "this is not a table in plain text, but a web page, JSON or binary data. Open it in the program that "
            "made it, and save it as CSV or as an Excel workbook."
        )
    declared = re.match(r'"?sep=(.)"?[,;\t ]*\n', text, re.IGNORECASE)
    if declared:
        text = text[declared.end() - 1 :]  # the line stays, empty, so that rows keep their numbers
    delimiter = request.delimiter or (declared[1] if declared else _find_delimiter(text))
    if delimiter != " ":
        first = text[:100_000].partition("\n")[0].rstrip(delimiter)
        request.check_shape(text.rstrip(delimiter + "\n").count("\n"), first.count(delimiter) + 1)
    rows = _rows(text, delimiter, request)
    if rows and request.delimiter is None and all(len(row.cells) == 1 for row in rows):
        # A CSV opened with the wrong delimiter and saved again has each whole line in one quoted cell.
        inner = "\n".join(str(row.cells[0]) for row in rows) + "\n"
        inner_delimiter = _find_delimiter(inner)
        if text.lstrip().startswith('"') and inner_delimiter in str(rows[0].cells[0]):
            text, delimiter = inner, inner_delimiter
            rows = _rows(text, delimiter, request)

    heading, body = split_table(rows, request)
    if _has_row_names(heading.names, body, text):
        heading = heading._replace(names=Row(heading.names.line, ["", *heading.names.cells]))
    _check_lengths(heading.names, body, delimiter, text.endswith("\n"), request)
    return make_frame(heading, body, request, comma_separated=delimiter == ",")


def _records(text: str, delimiter: str) -> Any:
    lines: Iterator[str] = (line[0] for line in re.finditer(r".*\n|.+", text))
    if delimiter == " ":
        lines = (line.strip() + "\n" for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def _find_delimiter(text: str) -> str:
    """Return the delimiter that splits most rows, and leaves the most digits in cells that are numbers."""
    sample = text[:200_000]

    def score(delimiter: str) -> tuple[bool, int, int]:
        """Whether it splits enough rows, the digits in numeric cells, and the rows that it splits."""
        try:
            rows = list(islice((row for row in _records(sample, delimiter) if any(row)), 60))
        except csv.Error:
            return False, 0, 0
        split = [row for row in rows if len(row) > 1]
        digits = sum(len(cell) for row in split for cell in map(tidy, row[:50]) if is_number(cell))
        # In "1, 12.778, 9" the spaces only follow the delimiter, and "12.778," is not twelve thousand.
        follows = 2 * sum(row[0].endswith((",", ";")) or row[1] in (",", ";", "|") for row in split) > len(split)
        if delimiter == " " and (follows or not digits or 2 * len(split) <= len(rows)):
            return False, 0, 0
        splits_enough = len(split) >= max(min(2, len(rows)), len(rows) / 4, 1)
        return splits_enough, digits, len(split)

    scores = {delimiter: score(delimiter) for delimiter in _DELIMITERS}
    best = max(scores, key=scores.__getitem__)
    return best if scores[best][0] else ","


def _rows(text: str, delimiter: str, request: Request) -> list[Row]:
    """Split the text into rows of tidy cells, leaving out the empty rows."""
    rows: list[Row] = []
    records = _records(text, delimiter)
    line = 1
    width = 0
    try:
        for cells in records:
            joined = "".join(cells)
            if "\n" in joined and _has_unclosed_quote(cells, delimiter, max(width, len(cells))):
                raise csv.Error
            if not any(cells[MAX_COLUMNS:]):
                del cells[MAX_COLUMNS:]  # Excel may write every column of a sheet, however empty
            width = max(width, len(cells))
            request.check_shape(len(rows), width)
            if not (joined.isascii() and joined.isprintable()) or " " in joined or "=" in joined or "'" in joined:
                cells = [_MARKED_AS_TEXT.sub(r"\1\2", tidy(cell)) for cell in cells]
            if any(cells):
                rows.append(Row(line, cells))  # type: ignore[arg-type]
            line = records.line_num + 1
    except csv.Error as error:
        raise request.error(
            f'row {line} opens a quotation mark (") that it does not close, or has a cell of more than '
            f"{csv.field_size_limit():,} characters. Remove the mark or close it."
        ) from error
    return rows


def _has_unclosed_quote(cells: Sequence[str], delimiter: str, width: int) -> bool:
    """Whether a cell of several lines is really several rows that follow a stray quotation mark."""
    lines = [line for line in delimiter.join(cells).split("\n") if line.strip()]
    whole = sum(line.count(delimiter) == width - 1 for line in lines)
    return width > 1 and whole > max(1, len(lines) / 2)


def _has_row_names(header: Row, body: Sequence[Row], text: str) -> bool:
    """Recognise R's write.table, which gives no heading to its first column of quoted row numbers."""
    if any(len(row.cells) != len(header.cells) + 1 for row in body) or all(row.cells[-1] == "" for row in body):
        return False
    names = [str(row.cells[0]) for row in body]
    return len(set(names)) == len(names) and all(map(str.isdigit, names)) and f'\n"{names[0]}"' in text


def _check_lengths(header: Row, body: Sequence[Row], delimiter: str, ends_in_newline: bool, request: Request) -> None:
    """Refuse rows whose values may have slid into the wrong columns."""
    named = header.filled[-1] + 1
    usual = Counter(len(row.cells) for row in body).most_common(1)[0][0]
    for row in body:
        too_long = len(row.cells) > len(header.cells) and any(row.cells[named:])
        if too_long or (delimiter == " " and len(row.cells) < named):
            raise request.error(
                f"row {row.line} has {len(row.cells)} values, but there are {named} column names in row {header.line}. "
                f"Put quotation marks around any value that contains {delimiter!r}, and write NA for a missing one. If "
                "the delimiter or the row of names is another, pass ",
                Option("delimiter"),
                " or ",
                Option("header"),
                ".",
            )
    if len(body[-1].cells) < min(named, usual) and not ends_in_newline and body[-1].line not in request.keep_rows:
        raise request.error(
            f"the last row, {body[-1].line}, stops after {len(body[-1].cells)} of {named} values: the file seems to "
            "be cut short. Copy or export it again."
        )
    uneven = [row.line for row in body if len(row.cells) < named or len(row.cells) > max(usual, len(header.cells))]
    uneven = [line for line in uneven if line not in request.keep_rows]
    if uneven:
        request.warn(
            of_input.UNEVEN_ROWS,
            f"row {listing(uneven)} does not have one value for each of the {named} columns. Its values were placed "
            "from the left, and absent ones are missing.",
            Message("Check that none has slid into the wrong column, and confirm with ", Option("keep_rows"), "."),
            lines=uneven,
        )
