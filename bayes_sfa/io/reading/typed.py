"""Tidying a table whose columns already have types, as from Stata, SPSS, SAS, R or Parquet."""

import re
from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayes_sfa.findings.kinds import of_input
from bayes_sfa.io.no_answer import NO_ANSWER
from bayes_sfa.io.reading.cells import convert_columns, stated_missing, tidy
from bayes_sfa.io.reading.frames import column_names, remedy_for_kept_summaries
from bayes_sfa.io.reading.request import Request
from bayes_sfa.io.reading.summaries import find_summaries
from bayes_sfa.io.reading.variable_labels import Descriptions, by_name
from bayes_sfa.messages import Message, Option
from bayes_sfa.text import listing

ValueLabels = Mapping[Any, str]


def finish(
    frame: pd.DataFrame, labels: Mapping[str, ValueLabels], request: Request, described: Descriptions = ()
) -> pd.DataFrame:
    """Tidy the names and the text, widen the numbers, apply the value labels, and keep the variable labels."""
    request.check_shape(*frame.shape)
    request.check_rows(len(frame))
    lines = [line for line in range(1, len(frame) + 1) if line not in request.skip_rows]
    if frame.size and not lines:
        raise request.error(Option("skip_rows"), " leaves no row. Give only the rows that are not data.")
    if len(lines) < len(frame):
        is_numbered = isinstance(frame.index, pd.RangeIndex)
        frame = frame.iloc[np.array(lines, dtype=int) - 1]
        frame = frame.reset_index(drop=True) if is_numbered else frame
    if frame.empty:
        raise request.error("the table has no rows of data. Save or export the data again.")
    columns = {}
    coded_one = {}  # for a labelled 0/1 column, the label that stood for 1
    suspects = {}  # for a column of amounts, the labelled codes that seem to mean "no answer"
    for name, (stored_name, column) in zip(column_names(list(frame.columns), request), frame.items(), strict=True):
        stated = stated_missing(name, request)
        column = _with_plain_type(_mask_float32_codes(column, stated))
        value_labels = _tidy_labels(labels.get(str(stored_name), {}))
        if value_labels:
            stated_by_label = [code for code, label in value_labels.items() if label in stated]
            column = column.mask(column.isin([*stated, *stated_by_label]))
        if name in request.numeric and column.dtype.kind == "O":
            cells = ["" if pd.isna(cell) else str(cell) for cell in column]
            numbers = convert_columns({name: cells}, lines, request, comma_separated=True)[name]
            column = numbers.set_axis(column.index)
        elif value_labels and request.labels and name not in (*request.text, *request.numeric):
            present = sorted(column.dropna().unique())
            labelled = {code: value_labels[code] for code in present if code in value_labels}
            no_answers = {code: label for code, label in labelled.items() if _means_no_answer(code, label)}
            most_answers_labelled = 2 * (len(labelled) - len(no_answers)) > len(present) - len(no_answers)
            if most_answers_labelled or name in request.factors:
                column = _categories(column, present, value_labels)
                if present == [0, 1]:
                    coded_one[name] = column.cat.categories[1]
            elif no_answers and column.dtype.kind in "if":
                suspects[name] = no_answers
        columns[name] = column
    if suspects:
        _warn_of_labelled_codes(suspects, request)
    result = pd.DataFrame(columns)
    if coded_one:
        result.attrs["coded_one"] = coded_one
    _warn_of_summaries(result, lines, request)
    if variable_labels := by_name(columns, described):
        result.attrs["variable_labels"] = variable_labels
    return result


def _tidy_labels(labels: ValueLabels) -> dict[Any, str]:
    return {tidy(code) if isinstance(code, str) else code: tidy(text) for code, text in labels.items() if tidy(text)}


def _warn_of_labelled_codes(suspects: Mapping[str, ValueLabels], request: Request) -> None:
    examples = []
    labels: list[str] = []
    for name in list(suspects)[:8]:
        code, label = next(iter(suspects[name].items()))
        examples.append(f"{name!r} has {code:.15g} = {label!r}")
        labels += suspects[name].values()
    option = Option("missing_values", list(dict.fromkeys(labels)))
    request.warn(
        of_input.UNCLEAR_MISSING_VALUES,
        f"{len(suspects)} numeric column(s) hold labelled codes that may not be amounts, and were kept as numbers: "
        f"{'; '.join(examples)}.",
        Message("To make them missing, pass their labels, as in ", option, "."),
        columns=list(suspects),
    )


def _warn_of_summaries(frame: pd.DataFrame, lines: list[int], request: Request) -> None:
    """Such a file is not laid out for reading, so no row is taken out of it, however much it looks like a total."""
    certain, likely = find_summaries(frame, [line in request.keep_rows for line in lines])
    observations = sorted(lines[place] for place in [*certain, *likely])
    if observations:
        request.warn(
            of_input.SUMMARY_ROWS_KEPT,
            f"observation {listing(observations, 20)} (counting from 1) may be a total or another summary of other "
            "rows, but was kept as data.",
            remedy_for_kept_summaries(observations, request),
            lines=observations,
        )


def times_after(seconds: Any, origin: str, name: str, request: Request) -> pd.Series:
    """Return the times that lie so many seconds after an origin. One outside the years 1 to 9999 is missing."""
    since = np.asarray(seconds, dtype=float) + np.datetime64(origin, "s").astype(np.int64)
    valid = (since >= -62_135_596_800) & (since < 253_402_300_800)
    observations = np.flatnonzero(~valid & ~np.isnan(since)) + 1
    if observations.size:
        fact = f"column {name!r} has no possible date in observation {listing(observations)}, which is now missing."
        request.warn(of_input.UNREAD_VALUES, fact, columns=[name], lines=observations)
    times = np.round(np.where(valid, since, 0) * 1e6).astype(np.int64).view("datetime64[us]")
    return pd.Series(times).where(valid)


def _mask_float32_codes(column: pd.Series, stated: list[Any]) -> pd.Series:
    """Match missing-value codes at the width of a column of short floats, in which 99999999 is 100000000."""
    width = getattr(column.dtype, "numpy_dtype", column.dtype)
    if not stated or width not in (np.float16, np.float32):
        return column
    codes = np.array([code for code in stated if not isinstance(code, str)], dtype=float).astype(width)
    wide = column.astype(np.float64)
    return wide.mask(wide.isin(codes.astype(float)))


def _with_plain_type(column: pd.Series) -> pd.Series:
    """Return a column in the types that a CSV gives. Stata's one-byte integers would overflow when squared."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        levels = {level: tidy(level) if isinstance(level, str) else level for level in column.cat.categories}
        kept = pd.CategoricalDtype(
            [level for level in dict.fromkeys(levels.values()) if level != ""], column.cat.ordered
        )
        return column.astype(object).map({old: new for old, new in levels.items() if new != ""}).astype(kept)
    kind = pd.api.types.infer_dtype(column)
    if kind == "boolean":
        return column.astype("boolean" if column.hasnans else bool)
    if kind in ("integer", "decimal") and column.notna().any():
        present = column.dropna()
        too_long_for_a_float = max(int(present.max()), -int(present.min())) > 2**53
        if too_long_for_a_float and (kind == "integer" or all(value.as_tuple().exponent >= 0 for value in present)):
            return _as_text(column)
    if kind in ("integer", "floating", "decimal", "mixed-integer-float"):
        return column.astype(np.int64 if kind == "integer" and not column.hasnans else np.float64)
    return _as_text(column) if kind == "string" else column


def _as_text(column: pd.Series) -> pd.Series:
    texts = {value: tidy(str(value)) for value in column.dropna().astype(object).unique()}
    present = {value: text for value, text in texts.items() if text not in ("", ".")}
    cells = [present.get(value, np.nan) for value in column.astype(object)]
    return pd.Series(cells, index=column.index)


def _means_no_answer(code: Any, label: str) -> bool:
    """Whether a label says so, or its code is one that surveys use for it, such as -1 or 999."""
    if NO_ANSWER.search(label):
        return True
    if isinstance(code, str):
        return False
    digits = f"{code:.7g}" if code % 1 else f"{code:.0f}"
    return bool(code < 0 or re.fullmatch(r"9+[5-9]|88+|77+|99+\.9+", digits))


def _categories(column: pd.Series, present: list[Any], named: ValueLabels) -> pd.Series:
    """Replace codes by labels, in the codes' order. Two codes never become one level."""
    shown = {code: code if isinstance(code, str) else f"{code:.15g}" for code in present}
    texts = {code: named.get(code, shown[code]) for code in present}
    counts = Counter(texts.values())
    levels = {code: text if counts[text] == 1 else f"{text} ({shown[code]})" for code, text in texts.items()}
    return column.map(levels).astype(pd.CategoricalDtype(list(levels.values())))
