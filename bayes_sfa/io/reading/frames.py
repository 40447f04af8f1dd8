"""Making a DataFrame of a table's rows: its names, and which rows and columns are no part of it."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import islice, zip_longest

import pandas as pd

from bayes_sfa.errors import Error
from bayes_sfa.findings.kinds import of_input
from bayes_sfa.io.attrs import VariableLabels
from bayes_sfa.io.reading.cells import Cell, convert_columns, tidy
from bayes_sfa.io.reading.heading import Heading
from bayes_sfa.io.reading.request import Request
from bayes_sfa.io.reading.rows import Row
from bayes_sfa.io.reading.summaries import LABEL, find_summaries
from bayes_sfa.io.reading.variable_labels import by_name
from bayes_sfa.messages import Message, Option, Text
from bayes_sfa.text import listing


def make_frame(
    heading: Heading, body: Sequence[Row], request: Request, *, comma_separated: bool = False
) -> pd.DataFrame:
    """Name and type the columns, and leave out the rows that sum up others."""
    header = heading.names
    request.check_shape(len(body), max(len(row.cells) for row in (header, *body)))
    # A summary row's digits and label may upset its column, so the first conversion is only a trial.
    trial = replace(request, findings=[])
    failure = None
    try:
        frame = _convert(heading, body, trial, comma_separated)
    except Error as error:
        failure = error
        frame = _convert(
            heading, body, replace(trial, decimal="." if comma_separated else ",", numeric=()), comma_separated
        )
    certain, likely = find_summaries(frame, [row.line in request.keep_rows for row in body])
    _warn_of_summaries([body[place] for place in certain], [body[place] for place in likely], request)
    if certain:
        left_out = set(certain)
        body = [row for place, row in enumerate(body) if place not in left_out]
        frame = _convert(heading, body, request, comma_separated)
    elif failure:
        raise failure
    else:
        request.findings.extend(trial.findings)
    _warn_of_tables_side_by_side(header, body, request)
    return frame


def _warn_of_summaries(left_out: Sequence[Row], kept: Sequence[Row], request: Request) -> None:
    if left_out:
        lines = [row.line for row in left_out]
        request.warn(
            of_input.SUMMARY_ROWS_LEFT_OUT,
            f"row {listing(lines, 20)} is the total, the mean or another summary of other rows, and was left "
            f"out{_labels(left_out)}.",
            Message(
                "Pass ",
                request.also("skip_rows", lines),
                " to confirm, or ",
                request.also("keep_rows", lines),
                " if it is data.",
            ),
            lines=lines,
        )
    if kept:
        lines = [row.line for row in kept]
        label = next((cell for cell in kept[0].cells[:3] if LABEL.fullmatch(str(cell))), None)
        reason = f"is labelled {label!r}" if label else f"looks like a summary of other rows{_labels(kept)}"
        request.warn(
            of_input.SUMMARY_ROWS_KEPT,
            f"row {listing(lines, 20)} {reason}, but was kept as data.",
            remedy_for_kept_summaries(lines, request),
            lines=lines,
        )


def remedy_for_kept_summaries(lines: Sequence[int], request: Request) -> Message:
    """What to do about rows that may be summaries, and are still among the data."""
    return Message(
        "If it sums up other rows, pass ",
        request.also("skip_rows", lines),
        ", or it will be fitted as one more producer. If it is data, confirm with ",
        request.also("keep_rows", lines),
        ".",
    )


def column_names(names: Sequence[object], request: Request, other_remedy: Text = "") -> list[str]:
    """Return tidy names, each on one line. Columns that share a name each gain their position."""
    tidied = [tidy(str(name).replace("\n", " ")) or f"column_{place}" for place, name in enumerate(names, 1)]
    counts = Counter(tidied)
    taken = set(tidied)
    renamed: dict[str, list[str]] = {}
    for place, name in enumerate(tidied):
        if counts[name] > 1:
            new = f"{name}_{place + 1}"
            while new in taken:
                new += "_"
            taken.add(new)
            tidied[place] = new
            renamed.setdefault(name, []).append(new)
    if renamed:
        changes = (f"{name!r} became {listing(new, 3)}" for name, new in renamed.items())
        request.warn(
            of_input.REPEATED_NAMES,
            f"columns that share a name now end in their position: {'; '.join(islice(changes, 3))}"
            f"{'; ...' if len(renamed) > 3 else '.'}",
            Message("If the model needs one of them, use its new name.", other_remedy),
            names=list(renamed),
        )
    return tidied


def _convert(heading: Heading, body: Sequence[Row], request: Request, comma_separated: bool) -> pd.DataFrame:
    """Name and type the columns, leaving out those without a name that are empty or only number the rows."""
    table = list(zip_longest(heading.names.cells, *(row.cells for row in body), fillvalue=""))
    remedy = Message(" If the column names are in another row, give its number with ", Option("header"), ".")
    names = column_names([column[0] for column in table], request, remedy)
    columns: dict[str, Sequence[Cell]] = {}
    for name, (written, *cells) in zip(names, table, strict=True):
        is_unasked = written == "" and name not in (*request.text, *request.numeric, *request.factors)
        if is_unasked and (all(cell == "" for cell in cells) or (not columns and _counts_rows(cells))):
            continue
        columns[name] = cells
    frame = convert_columns(columns, [row.line for row in body], request, comma_separated=comma_separated)
    labels = {name: label for name, label in by_name(names, heading.labels).items() if name in columns}
    if labels:
        frame.attrs["variable_labels"] = VariableLabels(labels)
    return frame


def _labels(rows: Sequence[Row]) -> str:
    """The words that begin these rows, in brackets, or "" if they begin with numbers."""
    firsts = dict.fromkeys(row.cells[row.filled[0]] for row in rows)
    words = [cell for cell in firsts if isinstance(cell, str) and any(map(str.isalpha, cell))]
    return f" (labelled {listing(words, 4)})" if words else ""


def _warn_of_tables_side_by_side(header: Row, body: Sequence[Row], request: Request) -> None:
    """Warn of two sets of named columns that have an empty column between them, and end in different rows."""
    sides = _adjacent_runs(header.filled)
    if len(sides) < 2:
        return
    left, right = sides[:2]

    def lines_filled(columns: slice) -> list[int]:
        return [row.line for row in body if any(cell != "" for cell in row.cells[columns])]

    if lines_filled(slice(left.stop, left.stop + 1)):
        return
    left_lines, right_lines = lines_filled(left), lines_filled(right)
    short, long = sorted([left_lines, right_lines], key=len)
    if short and len(short) < len(long) and short == long[: len(short)]:
        request.warn(
            of_input.JOINED_TABLES,
            f"the columns from {header.cells[right.start]!r} on end in row {right_lines[-1]}, and those before them "
            f"in row {left_lines[-1]}. They were joined row by row.",
            "If they are two tables, move one to its own sheet.",
            lines=[left_lines[-1], right_lines[-1]],
        )


def _adjacent_runs(places: Sequence[int]) -> list[slice]:
    """The runs of two or more consecutive positions."""
    runs: list[slice] = []
    for place in places:
        if runs and runs[-1].stop == place:
            runs[-1] = slice(runs[-1].start, place + 1)
        else:
            runs.append(slice(place, place + 1))
    return [run for run in runs if run.stop - run.start > 1]


def _counts_rows(cells: Sequence[Cell]) -> bool:
    """Whether a column is the row numbers that R and pandas write by default."""
    if str(cells[0]) not in ("0", "1"):
        return False
    return all(str(cell) == str(number) for number, cell in enumerate(cells, int(cells[0])))
