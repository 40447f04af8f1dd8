"""A fit's table as an article prints it: headings in words, and p-values that are never zero."""

import pandas as pd

from bayes_sfa.display import for_readers
from bayes_sfa.display.frames import FitTable
from bayes_sfa.text import p_value

#: The heading that people read, for each name that is meant for programs. The HTML report uses these too.
HEADINGS = {
    "2sls": "2SLS",
    "column": "variable",
    "difference_matched": "difference, matched",
    "ess_bulk": "ESS",
    "first_stage_f": "first-stage F",
    "greatest_mean": "greatest mean",
    "inefficiency_share": "inefficiency's share",
    "itt": "intention to treat",
    "least_mean": "least mean",
    "meta_efficiency": "meta-efficiency",
    "ols": "OLS",
    "prob_above": "share above",
    "prob_positive": "P(> 0)",
    "pvalue": "p-value",
    "pvalue_matched": "p-value, matched",
    "r_hat": "R-hat",
    "since_joining": "periods since joining",
    "std_error": "std. error",
    "technology_gap_ratio": "technology gap ratio",
    "treated_matched": "treated, matched",
    "untreated_matched": "untreated, matched",
}
#: The columns that hold p-values.
P_VALUES = ("pvalue", "pvalue_matched")
#: The levels of an index whose labels are ours. Any other level may hold users' text.
_OWN_LEVELS = ("quantity", "estimator")


def in_words(table: pd.DataFrame) -> pd.DataFrame:
    """A plain copy for a document. A table that no fit made keeps its headings and its numbers."""
    shown = for_readers(table).copy()
    if not issubclass(type(table), FitTable) and "findings" not in table.attrs:
        return shown
    for place, name in enumerate(shown.columns.get_level_values(-1)):
        if name in P_VALUES and shown.dtypes.iloc[place].kind == "f":
            shown.isetitem(place, shown.iloc[:, place].map(p_value).to_numpy())
    for level in set(_OWN_LEVELS) & set(shown.index.names):
        shown = shown.rename(index=HEADINGS, level=level if shown.index.nlevels > 1 else None)
    shown.index = shown.index.set_names([HEADINGS.get(str(name), name) for name in shown.index.names])
    if HEADINGS.keys().isdisjoint(shown.columns.get_level_values(-1)):
        return shown
    return shown.rename(columns=HEADINGS, level=-1 if shown.columns.nlevels > 1 else None)
