"""Making a DataFrame of a table's rows: its names, and which rows and columns are no part of it."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby, zip_longest

import pandas as pd

from bayes_sfa.errors import Error
from bayes_sfa.io.reading.cells import Cell, convert_columns, tidy
from bayes_sfa.io.reading.grid import Row
from bayes_sfa.io.reading.request import Request
from bayes_sfa.io.reading.summaries import LABEL, find_summaries
from bayes_sfa.text import listing


def make_frame(header: Row, body: Sequence[Row], request: Request, *, comma_separated: bool = False) -> pd.DataFrame:
    """Name and type the columns, and leave out the rows that sum up others."""
    request.check_shape(len(body), max(len(row.cells) for row in (header, *body)))
    # A summary's digits and label may upset its column, so the first reading is a trial.
    trial, failure = replace(request, doubts=[]), None
    try:
        frame = _convert(header, body, trial, comma_separated)
    except Error as error:
        failure = error
        frame = _convert(header, body, replace(trial, decimal="." if comma_separated else ","), comma_separated)
    sure, likely = find_summaries(frame)
    if sure:
        request.doubt(
            f"row {listing((body[at].line for at in sure), 20)} is the total, the mean or another summary of other "
            f"rows, and was left out{_labels([body[at] for at in sure])}. Delete such rows to end this warning."
        )
    if likely:
        rows = [body[at] for at in likely]
        label = next((cell for cell in rows[0].cells[:3] if LABEL.fullmatch(str(cell))), None)
        sign = f"is labelled {label!r}" if label else f"looks like a summary of other rows{_labels(rows)}"
        request.doubt(
            f"row {listing((row.line for row in rows), 20)} {sign}, but was kept as data. If it sums up other rows, "
            "delete it: it would be fitted as one more producer."
        )
    if sure:
        left_out = set(sure)
        body = [row for at, row in enumerate(body) if at not in left_out]
        frame = _convert(header, body, request, comma_separated)
    elif failure:
        raise failure
    else:
        request.doubts.extend(trial.doubts)
    _check_sides(header, body, request)
    return frame


def column_names(names: Sequence[object], request: Request, other_remedy: str = "") -> list[str]:
    """Return tidy names, each on one line, and refuse any that stands twice."""
    tidied = [tidy(str(name).replace("\n", " ")) or f"column_{place}" for place, name in enumerate(names, 1)]
    for name, count in Counter(tidied).items():
        if count > 1:
            places = listing(place + 1 for place, other in enumerate(tidied) if other == name)
            raise request.error(
                f"the name {name!r} is a duplicate: it heads columns {places}, so a formula could mean either. Rename "
                f"all but one.{other_remedy}"
            )
    return tidied


def _convert(header: Row, body: Sequence[Row], request: Request, comma_separated: bool) -> pd.DataFrame:
    table = list(zip_longest(header.cells, *(row.cells for row in body), fillvalue=""))
    remedy = " If the column names are in another row, give its number with header=."
    columns: dict[str, Sequence[Cell]] = {}
    for name, (given, *cells) in zip(column_names([each[0] for each in table], request, remedy), table, strict=True):
        if given != "" or not (all(cell == "" for cell in cells) or (not columns and _counts_rows(cells))):
            columns[name] = cells
    return convert_columns(columns, [row.line for row in body], request, comma_separated=comma_separated)


def _labels(rows: Sequence[Row]) -> str:
    firsts = dict.fromkeys(row.cells[row.filled[0]] for row in rows)
    words = [cell for cell in firsts if isinstance(cell, str) and any(map(str.isalpha, cell))]
    return f" (labelled {listing(words, 4)})" if words else ""


def _check_sides(header: Row, body: Sequence[Row], request: Request) -> None:
    """Warn of tables that stand side by side: sets of named columns, an empty one apart, that end in different rows."""
    runs = [list(run) for _, run in groupby(enumerate(header.filled), lambda pair: pair[1] - pair[0])]
    sides = [slice(run[0][1], run[-1][1] + 1) for run in runs if len(run) > 1]
    if len(sides) < 2 or any(cell != "" for row in body for cell in row.cells[sides[0].stop : sides[0].stop + 1]):
        return
    filled = [[row.line for row in body if any(cell != "" for cell in row.cells[side])] for side in sides[:2]]
    short, long = sorted(filled, key=len)
    if short and len(short) < len(long) and short == long[: len(short)]:
        request.doubt(
            f"the columns from {header.cells[sides[1].start]!r} on end in row {filled[1][-1]}, and those before them "
            f"in row {filled[0][-1]}. They were joined row by row. If they are two tables, move one to its own sheet."
        )


def _counts_rows(cells: Sequence[Cell]) -> bool:
    """Whether a column is the row numbers that R and pandas write by default."""
    return str(cells[0]) in ("0", "1") and all(str(cell) == str(at) for at, cell in enumerate(cells, int(cells[0])))
