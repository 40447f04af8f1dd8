"""A table of descriptives as an article sets it: each mean above its standard deviation, so that it fits a page."""

import math

import pandas as pd

from bayes_sfa.io.export.plain import PANELLED
from bayes_sfa.text import p_value

#: Such a table is recognised by these names of its columns' levels, and not by its attrs, which users may clear.
MEANS = ["group", "statistic"]
_BENEATH = ("SD", "SE")
_COUNTS = ("Observations", "Producers")
_MOST_DECIMALS = 10


def in_article_form(table: pd.DataFrame, digits: int | None = None) -> pd.DataFrame:
    """A table of descriptives as text, in a journal table's layout. Any other table is returned as it is."""
    is_numeric = all(dtype.kind in "fiu" for dtype in table.dtypes)
    if list(table.columns.names) != MEANS or table.index.nlevels > 1 or table.columns.has_duplicates or not is_numeric:
        return table
    beneath = {}  # for each column of means, the column of SDs or SEs that is set beneath it
    for group, statistic in table.columns:
        if statistic in _BENEATH and (group, "Mean") in table.columns:
            beneath[group, "Mean"] = (group, statistic)
    if not beneath:
        return table
    columns = [column for column in table.columns if column not in beneath.values()]
    stubs, lines = [], []
    for stub, row in table.iterrows():
        cells = row.to_dict()
        spreads = [cells[spread] for spread in beneath.values()]
        is_count = stub in _COUNTS and all(map(math.isnan, spreads))
        panel = "Sample" if is_count else "Mean (SD)"
        decimals = _decimals([*spreads, *map(cells.get, beneath)]) if digits is None else digits
        stubs.append((panel, str(stub)))
        lines.append([_text(cells[column], column[1], 0 if is_count else decimals) for column in columns])
        if not is_count:
            texts = [_text(cells[beneath[column]], "", decimals) if column in beneath else "" for column in columns]
            stubs.append((panel, ""))
            lines.append([f"({text})" if text else "" for text in texts])
    # The headings have one level, since no column is widened for a heading above it.
    headings = [_heading(column, beneath.get(column)) for column in columns]
    return pd.DataFrame(lines, pd.MultiIndex.from_tuples(stubs, names=PANELLED), headings)


def _heading(column: tuple[str, str], spread: tuple[str, str] | None) -> str:
    group, statistic = column
    if spread is None:
        return group if statistic == "Mean" else statistic
    return f"{group} (SE)" if spread[1] == "SE" else group


def _decimals(values: list[float]) -> int:
    """As many as give three significant digits to the first value that has any."""
    size = next((abs(value) for value in values if value and math.isfinite(value)), 1.0)
    return min(max(2 - math.floor(math.log10(size)), 0), _MOST_DECIMALS)


def _text(value: float, statistic: str, decimals: int) -> str:
    if statistic == "p-value":
        return p_value(value)
    if statistic == "N":
        decimals = 0
    return "" if math.isnan(value) else f"{value:z.{decimals}f}"
