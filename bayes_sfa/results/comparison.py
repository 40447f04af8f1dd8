"""Fits side by side, and the tests between two fits."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from bayes_sfa.analysis.comparison.comparability import comparison_notes
from bayes_sfa.analysis.dominance import DominanceTest, run_dominance
from bayes_sfa.analysis.efficiency.distribution import CUTS, distribution_table
from bayes_sfa.analysis.groups import By
from bayes_sfa.analysis.hypotheses import HypothesisTest
from bayes_sfa.analysis.hypotheses.nested_fits import ratio_test
from bayes_sfa.argument_types import checks_types
from bayes_sfa.display import NotedTable, noted, notes_of
from bayes_sfa.errors import PROB, Error, check_choice, check_count, check_probability
from bayes_sfa.findings import EFFICIENCY, SPLIT
from bayes_sfa.findings.attrs import Line
from bayes_sfa.io.export.footnotes import SIMULATED
from bayes_sfa.messages import Call, Option
from bayes_sfa.report.account import Account
from bayes_sfa.report.journal import Column, lay_out
from bayes_sfa.report.journal.indicators import Indicate, checked_indicators
from bayes_sfa.report.journal.sharing import columns_with, naming
from bayes_sfa.report.journal.stars import Stars, checked_levels
from bayes_sfa.report.side_by_side import numbers_to_compare
from bayes_sfa.report.text.labels import UserLabels, checked_labels, labels_of
from bayes_sfa.results.estimate import Estimate
from bayes_sfa.results.provenance import carrying, provenance
from bayes_sfa.results.questions import Result, account_of, checked_result


@checks_types("fits", "intervals")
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
    accounts = {name: account_of(checked_result(name, fit)) for name, fit in fits.items()}
    methods = intervals if isinstance(intervals, Mapping) else dict.fromkeys(fits, intervals)
    columns = _numbers_of(accounts, methods, prob, progressbar)
    for (name, label), note in comparison_notes({name: account.fit for name, account in accounts.items()}).items():
        earlier = columns[name].loc[label, "note"]
        columns[name].loc[label, "note"] = "; ".join(filter(None, [earlier, note]))
    index = _rows_in_order(accounts, columns)
    for name, column in columns.items():
        column = column.reindex(index).fillna({"note": ""})
        columns[name] = column if column["note"].any() else column.drop(columns="note")
    return carrying(pd.concat(columns, axis=1), _joint_provenance(accounts))


def _numbers_of(
    accounts: Mapping[str, Account], methods: Mapping[str, str], prob: float, progressbar: bool
) -> dict[str, pd.DataFrame]:
    """Each fit's numbers, with the kind of interval that `methods` names for it, or else Wald's."""
    check_probability("prob", prob)
    for name, method in methods.items():
        check_choice("intervals", method, ("wald", "profile", "score"))
        if name not in accounts:
            known = ", ".join(map(str, accounts))
            raise Error(Option("intervals"), f" names {name!r}, which is not one of the fits: {known}.")
    return {
        name: numbers_to_compare(account.fit, methods.get(name, "wald"), prob, progressbar)
        for name, account in accounts.items()
    }


def _rows_in_order(accounts: Mapping[str, Account], columns: Mapping[str, pd.DataFrame]) -> pd.Index:
    """Every fit's rows, with each block of coefficients kept together, and the measures of fit last."""
    blocks = [name for account in accounts.values() for name in account.fit.layout.parameters]
    order = list(dict.fromkeys([*blocks, "mean efficiency", "log-likelihood", "AIC", "rows"]))
    labels = dict.fromkeys(label for column in columns.values() for label in column.index)
    return pd.Index(
        sorted(labels, key=lambda label: order.index(label if label in order else label.partition("[")[0])),
        name="parameter",
    )


@checks_types("fits", "intervals", "digits", "stars", "indicate")
def journal_table(
    fits: Mapping[str, Result[Any]] | Sequence[Result[Any]] | Result[Any],
    labels: UserLabels | None = None,
    *,
    intervals: str | Mapping[str, str] | None = None,
    prob: float = PROB,
    digits: int = 3,
    stars: Stars = True,
    indicate: Indicate = None,
    by_treatment: bool = False,
    ratios: bool = False,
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
        Whether to mark p-values below 0.10, 0.05 and 0.01, where a Wald test holds. Or up to three cut-offs of your
        own, as in ``(0.05, 0.01, 0.001)``.
    indicate
        Columns whose coefficients give way to one row of "Yes" or "No" in each equation, as in ``["district"]``. A dict
        names the rows, and may gather columns: ``{"Region dummies": ["east", "west"]}``. Their interactions with other
        columns keep their rows.
    by_treatment
        Whether to set each frontier as columns for the untreated, the treated and their difference, as
        `Estimate.frontier_by_treatment` gives them. The fit's other rows then stand in a fourth column.
    ratios
        Whether to add λ, γ and inefficiency's share of the variance, from `Estimate.variance_ratios`.

    Returns
    -------
    DataFrame
        Text, ready for `export_table`, with a column for each fit. Its index is the `panel` and the `term`, which is
        empty on the row of an error or an interval. The panels are the equations, the scales and correlations, the
        treatment's effects, and an unnamed one of mean efficiency, counts and measures of fit. ``attrs["notes"]`` says
        how to read it. ``attrs["findings"]`` has the fits' findings that bear on its rows, each kind once and without
        remedies. The fits' own `findings` have them in full.

    Notes
    -----
    Only a maximum likelihood estimate has stars, and not beside profile or score intervals. A number that a serious
    finding is about has none. Nor does a parameter that cannot be negative, such as a scale or a symmetric rho_u, or
    one whose Wald interval `Estimate.summary` doubts. `Estimate.test` has the right tests for those.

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
    >>> table = sfa.journal_table(fit, stars=(0.05, 0.01), by_treatment=True, indicate={"Inputs": ["land", "labor"]})
    >>> table.loc["Frontier"].iloc[:, :3]
             Untreated  Treated Difference
    term
    Constant     0.017  0.265**    0.249**
               (0.030)  (0.028)    (0.040)
    Inputs         Yes      Yes         No
    """
    accounts = _accounts_by_name("journal_table", fits)
    check_count("digits", digits)
    levels = checked_levels(stars)
    indicators = checked_indicators(indicate, [account.design for account in accounts.values()])
    if by_treatment and all(account.design.treatment_name is None for account in accounts.values()):
        raise Error(Option("by_treatment", True), " needs a fit with a treatment, and none of these has one.")
    given_labels = checked_labels(labels)
    asked = intervals if isinstance(intervals, Mapping) else dict.fromkeys(accounts, intervals)
    methods = {str(name): method for name, method in asked.items() if method is not None}
    numbers = _numbers_of(accounts, methods, prob, progressbar)
    columns = {}
    for name, account in accounts.items():
        columns[name] = Column(
            account,
            estimates=numbers[name],
            labels=labels_of(account.design, given_labels),
            intervals=methods.get(name),
            prob=prob,
            digits=digits,
            stars=levels,
            indicators=indicators,
            by_treatment=by_treatment,
            ratios=ratios,
        )
    return lay_out(columns)


def _accounts_by_name(caller: str, fits: object) -> dict[str, Account]:
    """One fit, a list of them, which is numbered, or a dict, by names that are text."""
    if isinstance(fits, Result):
        fits = [fits]
    if isinstance(fits, list | tuple):
        fits = {f"({number})": fit for number, fit in enumerate(fits, 1)}
    if not isinstance(fits, Mapping) or not fits:
        raise Error(f'{caller} needs a fit, a list of them, or fits by name, as in {{"ML": fit, "Bayes": post}}.')
    accounts = {str(name): account_of(checked_result(name, fit)) for name, fit in fits.items()}
    if len(accounts) < len(fits):
        raise Error("Two of the fits have the same name once it is written as text. Give each its own.")
    return accounts


@checks_types("fits", "per", "cuts")
def compare_efficiency(
    fits: Mapping[str, Result[Any]] | Sequence[Result[Any]],
    by: By = None,
    *,
    cuts: Sequence[float] = CUTS,
    of: str = "efficiency",
    per: str = "row",
    given: str = "treatment",
    part: str = "overall",
    labels: UserLabels | None = None,
) -> pd.DataFrame:
    """Set the spread of several fits' efficiency scores side by side, with the share of them in each band.

    Parameters
    ----------
    fits
        Estimates and posteriors: a dict by name, or a list, which is numbered (1), (2).
    by, cuts, of, per, given, part, labels
        As in `Estimate.efficiency_distribution`.

    Returns
    -------
    DataFrame
        That method's table, with its columns under each fit's name.

    Examples
    --------
    >>> exogenous = model.replace(endogeneity="none").fit_mle()
    >>> table = sfa.compare_efficiency({"exogenous": exogenous, "endogenous": fit})
    >>> table.loc["mean"].unstack().round(2)
                all  untreated  treated
    exogenous   0.7       0.67     0.72
    endogenous  0.7       0.67     0.72
    """
    accounts = _accounts_by_name("compare_efficiency", fits)
    tables = {}
    for name, account in accounts.items():
        label = labels_of(account.design, labels).column
        tables[name] = distribution_table(account.fit, by, cuts, of=of, per=per, given=given, part=part, label=label)
    said = columns_with({name: notes_of(table) for name, table in tables.items()})
    notes = [Line.of(note).after(naming(names, tables)) for note, names in said.items()]
    table = NotedTable(pd.concat(tables, axis=1))
    table.attrs = {}
    return carrying(noted(table, notes), _joint_provenance(accounts), about=[EFFICIENCY, SPLIT])


@checks_types("smaller", "larger")
def likelihood_ratio(smaller: Estimate[Any], larger: Estimate[Any]) -> HypothesisTest:
    """Test a model against a larger one that contains it, such as a Cobb-Douglas against a translog.

    Parameters
    ----------
    smaller, larger
        Results of `fit_mle` on the same rows, with the same outcome and without `weights`. Their terms need not have
        the same names, as long as the smaller model's are combinations of the larger's.

    Returns
    -------
    HypothesisTest
        Its null distribution is a chi-square, or a mixture of two where the smaller model holds a parameter on its
        boundary, as with a symmetric `rho_u` or `sigma_unit`.

    Notes
    -----
    It refuses models that do not nest. It also refuses a null that leaves a parameter unidentified, as against heavy
    tails, failures or a further class: compare those by `bic`. It takes the rows, or a panel's producers, as
    independent. Under clusters it says so, and ``larger.test("joint")`` or ``"linear"`` allows for them.

    Examples
    --------
    >>> translog = model.replace(formula="log(output) ~ translog(land, labor) + program").fit_mle()
    >>> test = sfa.likelihood_ratio(fit, translog)
    >>> test.distribution, test.pvalue > 0.05
    ('chi-square(3)', True)
    """
    if not (isinstance(smaller, Estimate) and isinstance(larger, Estimate)):
        raise Error(
            "likelihood_ratio compares two results of ",
            Call("fit_mle"),
            ". Compare posteriors by their ",
            Call("loo"),
            ".",
        )
    attrs = _joint_provenance({"Smaller fit": account_of(smaller), "Larger fit": account_of(larger)})
    return carrying(ratio_test(smaller._fit, larger._fit), attrs)


@checks_types("fit_a", "fit_b", "sizes")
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
    attrs = _joint_provenance({"First fit": account_of(fit_a), "Second fit": account_of(fit_b)})
    return carrying(test, attrs, about=[EFFICIENCY])


def _joint_provenance(accounts: Mapping[str, Account]) -> dict[str, Any]:
    """The findings of several fits. Each is given once, after the names of its fits unless all of them have it."""
    lines = {str(name): list(account.pending) for name, account in accounts.items()}
    all_simulated = all(account.design.simulated for account in accounts.values())
    for name, account in accounts.items():
        if account.design.simulated and not all_simulated:
            lines[str(name)].append(SIMULATED)
    named = [Line.of(line).after(naming(names, lines)) for line, names in columns_with(lines).items()]
    return provenance(named, all_simulated)
