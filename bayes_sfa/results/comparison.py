"""Fits side by side, and the test of whether one model's efficiency scores dominate another's."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from bayes_sfa.analysis.comparability import comparison_notes
from bayes_sfa.analysis.dominance import DominanceTest, run_dominance
from bayes_sfa.analysis.groups import By
from bayes_sfa.errors import PROB, Error, check_choice, check_probability
from bayes_sfa.inference.mle.point import Point
from bayes_sfa.results.estimate import Estimate
from bayes_sfa.results.questions import Result, account_of, checked_result


def compare(
    fits: Mapping[str, Result[Any]],
    *,
    intervals: str | Mapping[str, str] = "wald",
    prob: float = PROB,
    progressbar: bool = True,
) -> pd.DataFrame:
    """Set fits side by side, as in a paper's table of exogenous against endogenous estimates.

    Parameters
    ----------
    fits
        Estimates and posteriors, by name. A posterior gives its means, standard deviations and credible intervals.
    intervals
        "wald", "profile" or "score" for every estimate, or one of them for each name.

    Returns
    -------
    DataFrame
        A row for each parameter, then the mean efficiency and the measures of fit. Each fit has the columns
        `estimate`, `std_error`, `lower` and `upper`, and a `note` if anything needs saying, such as that a
        log-likelihood is not a maximum, or that a parameter means something else under another fit's assumptions.
        Only a maximum likelihood estimate has an AIC.
    """
    if not isinstance(fits, Mapping) or not fits:
        raise Error('compare needs fits by name, as in compare({"exogenous": first, "endogenous": second}).')
    check_probability("prob", prob)
    methods = intervals if isinstance(intervals, Mapping) else dict.fromkeys(fits, intervals)
    for name, method in methods.items():
        check_choice("intervals", method, ("wald", "profile", "score"))
        if name not in fits:
            raise Error(f"intervals= names {name!r}, which is not one of the fits: {', '.join(map(str, fits))}.")
    accounts = {name: account_of(checked_result(name, fit)) for name, fit in fits.items()}
    columns = {name: each.column(methods.get(name, "wald"), prob, progressbar) for name, each in accounts.items()}
    for (name, label), note in comparison_notes({name: each.fit for name, each in accounts.items()}).items():
        columns[name].loc[label, "note"] = "; ".join(filter(None, [columns[name].loc[label, "note"], note]))
    for name, each in accounts.items():
        if isinstance(each.fit, Point) and each.fit.prior is not None:
            columns[name].loc["AIC", "estimate"] = float("nan")
    parameters = dict.fromkeys(name for each in accounts.values() for name in each.fit.layout.parameters)
    order = {name: place for place, name in enumerate((*parameters, "mean efficiency", "log-likelihood", "AIC"))}
    labels = dict.fromkeys(label for column in columns.values() for label in column.index)
    index = pd.Index(sorted(labels, key=lambda label: order.get(label.partition("[")[0], len(order))), name="parameter")
    for name, column in columns.items():
        column = column.reindex(index).fillna({"note": ""})
        column.attrs = {}
        columns[name] = column if column["note"].any() else column.drop(columns="note")
    table = pd.concat(columns, axis=1)
    table.attrs["findings"] = tuple(f"{name}: {line}" for name, each in accounts.items() for line in each.pending)
    return table


def dominance_test(
    fit_a: Estimate[Any],
    fit_b: Estimate[Any],
    *,
    by: By = None,
    given: str = "treatment",
    sizes: Sequence[int] | None = None,
    draws: int = 100,
    prob: float = PROB,
    random_seed: int | None = None,
    n_jobs: int = 1,
    scheduler: str | None = None,
    progressbar: bool = True,
) -> DominanceTest:
    """Test whether one model's efficiency scores first-order dominate another's, within each treatment group.

    Both directions are tested, each with dominance as its null. Critical values come from refitting both models on
    subsamples, as in Linton, Maasoumi and Whang (2005).

    Parameters
    ----------
    fit_a, fit_b
        The first and the second maximum likelihood fit, of the same rows.
    by
        Other groups than the untreated and the treated, as in `Estimate.mean_efficiency`.
    given
        "residual" gives the paper's scores.
    sizes
        The subsample sizes in rows, or a panel's producers, over which the median is taken. By default there are five.
    draws
        The number of subsamples of each size.
    prob
        One less the level of the test.
    """
    if not (isinstance(fit_a, Estimate) and isinstance(fit_b, Estimate)):
        raise Error("dominance_test compares two results of fit_mle. For posteriors, use post.dominance(other).")
    workers = {"n_jobs": n_jobs, "scheduler": scheduler, "progress": "Refitting subsamples" if progressbar else None}
    return run_dominance(fit_a._fit, fit_b._fit, by, given, sizes, draws, prob, random_seed, **workers)
