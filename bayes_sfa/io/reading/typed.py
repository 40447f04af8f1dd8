"""What the files whose columns already have types share: widths, dates, text and value labels."""

import re
from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayes_sfa.io.no_answer import NO_ANSWER
from bayes_sfa.io.reading.cells import stated_missing, tidy
from bayes_sfa.io.reading.frames import column_names
from bayes_sfa.io.reading.request import Request
from bayes_sfa.io.reading.summaries import find_summaries
from bayes_sfa.io.reading.variable_labels import Descriptions, by_name
from bayes_sfa.text import listing

ValueLabels = Mapping[Any, str]


def finish(
    frame: pd.DataFrame, labels: Mapping[str, ValueLabels], request: Request, described: Descriptions = ()
) -> pd.DataFrame:
    """Tidy the names and the text, widen the numbers, apply the value labels, and keep the variable labels."""
    request.check_shape(*frame.shape)
    if frame.empty:
        raise request.error("the table has no rows of data. Save or export the data again.")
    columns, ones, suspects = {}, {}, []
    for name, (stored, column) in zip(column_names(list(frame.columns), request), frame.items(), strict=True):
        stated = stated_missing(name, request)
        column = _plain(_without_narrow_codes(column, stated))
        given = labels.get(str(stored), {}).items()
        named = {tidy(code) if isinstance(code, str) else code: tidy(text) for code, text in given if tidy(text)}
        if named:
            column = column.mask(column.isin([*stated, *(code for code in named if named[code] in stated)]))
        if named and request.labels and name not in request.text:
            present = sorted(column.dropna().unique())
            gaps = [code for code in present if code in named and _means_no_answer(code, named[code])]
            answers = [code in named for code in present if code not in gaps]
            if 2 * sum(answers) > len(answers):
                column = _categories(column, present, named)
                if present == [0, 1]:
                    ones[name] = column.cat.categories[1]
            elif gaps and column.dtype.kind in "if":
                suspects.append((name, [(code, named[code]) for code in gaps]))
        columns[name] = column
    if suspects:
        shown = "; ".join(f"{name!r} has {gaps[0][0]:.15g} = {gaps[0][1]!r}" for name, gaps in suspects[:8])
        texts = list(dict.fromkeys(text for _, gaps in suspects[:8] for _, text in gaps))
        request.doubt(
            f"{len(suspects)} numeric column(s) hold labelled codes that may not be amounts, and were kept as numbers: "
            f"{shown}. To make them missing, pass their labels, as in missing_values={texts!r}."
        )
    result = pd.DataFrame(columns)
    if ones:
        result.attrs["coded_one"] = ones
    # Such a file is not laid out for reading, so no row is taken out of it.
    if rows := sorted(row + 1 for rows in find_summaries(result) for row in rows):
        request.doubt(
            f"observation {listing(rows, 20)} (counting from 1) may be a total or another summary of other rows, but "
            "was kept as data. If it is one, delete it: it would be fitted as one more producer."
        )
    if variable_labels := by_name(columns, described):
        result.attrs["variable_labels"] = variable_labels
    return result


def moments(seconds: Any, origin: str, name: str, request: Request) -> pd.Series:
    """Return the times that lie so many seconds after an origin. One outside the years 1 to 9999 is missing."""
    since = np.asarray(seconds, dtype=float) + np.datetime64(origin, "s").astype(np.int64)
    valid = (since >= -62_135_596_800) & (since < 253_402_300_800)
    if (odd := np.flatnonzero(~valid & ~np.isnan(since))).size:
        request.doubt(f"column {name!r} has no possible date in observation {listing(odd + 1)}, which is now missing.")
    times = np.round(np.where(valid, since, 0) * 1e6).astype(np.int64).view("datetime64[us]")
    return pd.Series(times).where(valid)


def _without_narrow_codes(column: pd.Series, stated: list[Any]) -> pd.Series:
    """Match missing-value codes at the width of a column of short floats, in which 99999999 is 100000000."""
    width = getattr(column.dtype, "numpy_dtype", column.dtype)
    if not stated or width not in (np.float16, np.float32):
        return column
    codes = np.array([code for code in stated if not isinstance(code, str)], dtype=float).astype(width)
    wide = column.astype(np.float64)
    return wide.mask(wide.isin(codes.astype(float)))


def _plain(column: pd.Series) -> pd.Series:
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
    if kind in ("integer", "decimal") and len(present := column.dropna()):
        large = max(int(present.max()), -int(present.min())) > 2**53
        if large and (kind == "integer" or all(value.as_tuple().exponent >= 0 for value in present)):
            return _as_text(column)
    if kind in ("integer", "floating", "decimal", "mixed-integer-float"):
        return column.astype(np.int64 if kind == "integer" and not column.hasnans else np.float64)
    return _as_text(column) if kind == "string" else column


def _as_text(column: pd.Series) -> pd.Series:
    texts = {value: tidy(str(value)) for value in column.dropna().astype(object).unique()}
    cells = [text if (text := texts.get(value, "")) not in ("", ".") else np.nan for value in column.astype(object)]
    return pd.Series(cells, index=column.index)


def _means_no_answer(code: Any, label: str) -> bool:
    is_code = not isinstance(code, str) and (
        code < 0 or re.fullmatch(r"9+[5-9]|88+|77+|99+\.9+", f"{code:.7g}" if code % 1 else f"{code:.0f}")
    )
    return bool(is_code or NO_ANSWER.search(label))


def _categories(column: pd.Series, present: list[Any], named: ValueLabels) -> pd.Series:
    """Replace codes by labels, in the codes' order. Two codes never become one level."""
    shown = {code: code if isinstance(code, str) else f"{code:.15g}" for code in present}
    texts = {code: named.get(code, shown[code]) for code in present}
    counts = Counter(texts.values())
    levels = {code: text if counts[text] == 1 else f"{text} ({shown[code]})" for code, text in texts.items()}
    return column.map(levels).astype(pd.CategoricalDtype(list(levels.values())))
