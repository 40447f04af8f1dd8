"""One fit's numbers in the shape that `compare` and `journal_table` set side by side."""

import numpy as np
import pandas as pd

from bayes_sfa.analysis.efficiency.scores import group_table
from bayes_sfa.analysis.intervals import interval_table, summary_table
from bayes_sfa.design.interactions import with_interaction_marks
from bayes_sfa.inference.convergence import parameter_summary
from bayes_sfa.inference.fit import COLUMNS
from bayes_sfa.inference.mle.point import Point
from bayes_sfa.inference.sampling import Sampled

_HEADINGS = ["estimate", "std_error", "lower", "upper", "note"]


def numbers_to_compare(fit: Point | Sampled, intervals: str, prob: float, progressbar: bool) -> pd.DataFrame:
    """A row for each parameter, then mean efficiency, an estimate's log-likelihood and AIC, and the number of rows.

    `intervals` is "wald", "profile" or "score". A posterior always has its credible intervals.
    """
    design = fit.design
    counts: dict[str, tuple[float, str]] = {}
    if isinstance(fit, Point):
        parameters = _of_estimate(fit, intervals, prob, progressbar)
        caution = "the fit has problems" if fit.problems else ""
        counts["log-likelihood"] = (fit.optimum.loglik, "")
        counts["AIC"] = (fit.aic if fit.prior is None else np.nan, "")
    else:
        parameters = parameter_summary(fit, prob)[COLUMNS].assign(note="").set_axis(_HEADINGS, axis=1)
        parameters = with_interaction_marks(parameters, design)
        caution = "" if fit.convergence.usable else "the sampler did not converge"
    counts["rows"] = (len(design.index), "simulated data" if design.simulated else "")

    one_group = np.zeros(len(design.index))
    mean = group_table(fit, one_group, None, "treatment", prob).iloc[0][COLUMNS]
    rows = {"mean efficiency": [*mean, caution]}
    for label, (value, note) in counts.items():
        rows[label] = [value, np.nan, np.nan, np.nan, note]
    table = pd.concat([parameters, pd.DataFrame.from_dict(rows, orient="index", columns=_HEADINGS)])
    table.attrs = {}  # the column of notes takes their place
    return table


def _of_estimate(fit: Point, intervals: str, prob: float, progressbar: bool) -> pd.DataFrame:
    table = summary_table(fit, prob)[_HEADINGS]
    if intervals == "wald":
        return table
    inverted = interval_table(fit, intervals, None, prob, 1, None, progressbar)
    # A parameter with no standard error keeps the note that says why.
    notes = inverted["note"].where(table["std_error"].notna(), table["note"])
    return table.assign(lower=inverted["lower"], upper=inverted["upper"], note=notes)
