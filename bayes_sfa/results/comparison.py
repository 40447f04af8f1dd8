"""Fits side by side, and the test of whether one model's efficiency scores dominate another's."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from bayes_sfa.analysis.comparison.comparability import comparison_notes
from bayes_sfa.analysis.dominance import DominanceTest, run_dominance
from bayes_sfa.analysis.groups import By
from bayes_sfa.errors import PROB, Error, check_choice, check_count, check_probability
from bayes_sfa.inference.mle.point import Point
from bayes_sfa.io.export.footnotes import SIMULATED
from bayes_sfa.report.account import Account
from bayes_sfa.report.journal import Column, lay_out
from bayes_sfa.report.text.labels import Given, checked_labels, labels_of
from bayes_sfa.results.estimate import Estimate
from bayes_sfa.results.provenance import carrying, provenance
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
        Only a maximum likelihood estimate has an AIC. `journal_table` sets the same out as text for a paper.

    Examples
    --------
    >>> exogenous = model.replace(endogeneity="none").fit_mle()
    >>> table = sfa.compare({"exogenous": exogenous, "endogenous": fit})
    >>> table.loc[["beta[program]", "rho_v"]].xs("estimate", axis=1, level=1).astype(float).round(2)
                   exogenous  endogenous
    parameter
    beta[program]       0.33        0.25
    rho_v                NaN        0.52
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
    return carrying(pd.concat(columns, axis=1), _joint_provenance(accounts))


def journal_table(
    fits: Mapping[str, Result[Any]] | Sequence[Result[Any]] | Result[Any],
    labels: Given | None = None,
    *,
    intervals: str | Mapping[str, str] | None = None,
    prob: float = PROB,
    digits: int = 3,
    stars: bool = True,
    progressbar: bool = True,
) -> pd.DataFrame:
    """Set fits side by side as a journal does, with each estimate over its standard error or its interval.

    Parameters
    ----------
    fits
        Any mix of estimates, modes and posteriors: a dict by name, a list, which is numbered (1), (2), or one fit.
    labels
        Text for columns, terms or parameters, as in ``{"land": "Land (ha)"}``. By default the data file's own labels.
    intervals
        An estimate has its standard errors in parentheses. "wald", "profile" or "score" gives it those intervals in
        brackets instead, and a dict does so by name. A posterior always has its credible intervals.
    prob
        The probability inside every interval.
    digits
        The decimals. A small coefficient gets more, so that it never reads as zero, and a large one fewer.
    stars
        Whether to mark p-values below 0.10, 0.05 and 0.01, where a Wald test holds.

    Returns
    -------
    DataFrame
        Text, ready for `export_table`, with a column for each fit. Its index is the `panel` and the `term`, which is
        empty on the row of an error or an interval. The panels are the equations, the scales and correlations, the
        treatment's effects, and an unnamed one of mean efficiency, counts and measures of fit. ``attrs["notes"]`` says
        how to read it, and ``attrs["findings"]`` has the fits' findings.

    Notes
    -----
    Only a maximum likelihood estimate with no serious finding has stars, and not beside profile or score intervals.
    Nor does a parameter that cannot be negative, such as a scale or a symmetric rho_u, or one whose Wald interval
    `Estimate.summary` doubts. `Estimate.test` has the right tests for those.

    Examples
    --------
    >>> table = sfa.journal_table({"ML": fit, "Bayes": post}, labels={"land": "Land (ha)"})
    >>> table.loc["Frontier"][["ML"]].head(4)
                        ML
    term
    Constant         0.017
                   (0.030)
    ln Land (ha)  0.600***
                   (0.012)
    >>> path = sfa.export_table(table, "estimates.tex")
    """
    if isinstance(fits, list | tuple | Result):
        fits = {f"({number})": fit for number, fit in enumerate([fits] if isinstance(fits, Result) else fits, 1)}
    if not isinstance(fits, Mapping) or not fits:
        raise Error('journal_table needs a fit, a list of them, or fits by name, as in {"ML": fit, "Bayes": post}.')
    named = {str(name): checked_result(name, fit) for name, fit in fits.items()}
    if len(named) < len(fits):
        raise Error("Two of the fits have the same name once it is written as text. Give each its own.")
    check_count("digits", digits)
    given, asked = (
        checked_labels(labels),
        intervals if isinstance(intervals, Mapping) else dict.fromkeys(fits, intervals),
    )
    methods = {str(name): method for name, method in asked.items() if method is not None}
    table, columns = compare(named, intervals=methods, prob=prob, progressbar=progressbar), {}
    for name, fit in named.items():
        account, part = account_of(fit), table.xs(name, axis=1)
        part = part.assign(note=part.get("note", ""))
        words = labels_of(account.fit.design, given)
        columns[name] = Column(account, part, words, methods.get(name), prob, digits, bool(stars))
    return lay_out(columns)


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

    Examples
    --------
    >>> exogenous = model.replace(endogeneity="none").fit_mle()
    >>> test = sfa.dominance_test(exogenous, fit, sizes=[200], draws=10, random_seed=1, progressbar=False)
    >>> list(test.summary().columns)
    ['statistic', 'critical_value', 'pvalue', 'rejected']
    """
    if not (isinstance(fit_a, Estimate) and isinstance(fit_b, Estimate)):
        raise Error("dominance_test compares two results of fit_mle. For posteriors, use post.dominance(other).")
    workers = {"n_jobs": n_jobs, "scheduler": scheduler, "progress": "Refitting subsamples" if progressbar else None}
    test = run_dominance(fit_a._fit, fit_b._fit, by, given, sizes, draws, prob, random_seed, **workers)
    return carrying(test, _joint_provenance({"First fit": account_of(fit_a), "Second fit": account_of(fit_b)}))


def _joint_provenance(accounts: Mapping[str, Account]) -> dict[str, Any]:
    """Each fit's findings after its name. If only some are of simulated data, a line names each of those."""
    simulated = [name for name, each in accounts.items() if each.fit.design.simulated]
    every = len(simulated) == len(accounts)
    lines = [f"{name}: {line}" for name, each in accounts.items() for line in each.pending]
    return provenance((*lines, *(f"{name}: {SIMULATED}" for name in simulated if not every)), every)
