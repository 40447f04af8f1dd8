"""Turns the tables that analyses return into those that the page prints."""

from collections.abc import Callable, Mapping

import pandas as pd

from bayes_sfa.errors import PROB
from bayes_sfa.io.export.headings import HEADINGS, P_VALUES
from bayes_sfa.report.render.blocks import Table
from bayes_sfa.report.text import wording
from bayes_sfa.text import p_value

#: The headings of an interval's ends. The report's intervals always hold `PROB`, which other tables' need not.
INTERVAL_HEADINGS = {"lower": f"{(1 - PROB) / 2:.1%}", "upper": f"{(1 + PROB) / 2:.1%}"}
POSTERIOR_NOTE = f"Posterior means, standard deviations and equal-tailed {PROB:.0%} credible intervals."

_FORMATS: dict[str, Callable[[float], str]] = {
    **dict.fromkeys(P_VALUES, p_value),
    "prob_above": wording.chance,
    "prob_positive": wording.chance,
    "ess_bulk": "{:.0f}".format,
}
_ROWS_AT_EACH_END = 5


def shown(table: pd.DataFrame) -> pd.DataFrame:
    """The table with readable headings and probabilities, and without empty columns."""
    has_values = (table.notna() & (table != "")).any()
    table = table.loc[:, has_values]
    formatted = {name: table[name].map(write, na_action="ignore") for name, write in _FORMATS.items() if name in table}
    return table.assign(**formatted).rename(columns=HEADINGS | INTERVAL_HEADINGS)


def extremes(table: pd.DataFrame) -> pd.DataFrame:
    """The rows with the highest and the lowest means, as `shown`, or all the rows if they are few."""
    ranked = shown(table.sort_values("mean", ascending=False, kind="stable"))
    # The page sets an outer level of the index as headings, so the user's own levels are joined into one.
    name = ", ".join(str(name) for name in table.index.names if name is not None) or "row"
    labels = [", ".join(map(str, label)) if isinstance(label, tuple) else label for label in ranked.index]
    ranked.index = pd.Index(labels, name=name)
    if len(ranked) < 2 * _ROWS_AT_EACH_END:
        return ranked
    ends = {"Highest": ranked.head(_ROWS_AT_EACH_END), "Lowest": ranked.tail(_ROWS_AT_EACH_END)}
    return pd.concat(ends, names=[None])


def facts(name: str, caption: str, entries: Mapping[str, object], note: str = "") -> Table:
    """A table of named facts, leaving out those that are None."""
    values = {key: str(value) for key, value in entries.items() if value is not None}
    return Table(name, caption, pd.DataFrame({"value": values}), note, shown=pd.DataFrame({"": values}))
