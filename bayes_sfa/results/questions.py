"""The questions that every kind of fit answers."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from functools import wraps
from typing import TYPE_CHECKING, Any, Generic

import pandas as pd

from bayes_sfa.analysis import aggregates, effects, efficiency, elasticities, margins, metafrontier, prediction
from bayes_sfa.analysis.elasticities import Names
from bayes_sfa.analysis.groups import By
from bayes_sfa.display import Displayed, NotedTable, Part, notes_of
from bayes_sfa.errors import PROB, Error
from bayes_sfa.findings import Finding
from bayes_sfa.inference.fit import Fit
from bayes_sfa.io.files import PathLike
from bayes_sfa.model.description import D
from bayes_sfa.model.record import record_of
from bayes_sfa.report import figures
from bayes_sfa.report.account import Account
from bayes_sfa.report.plots.scores import plot_intervals
from bayes_sfa.report.wording import on_cost

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.axes import Axes


def _with_findings(method: Callable[..., Any]) -> Callable[..., Any]:
    """Put the fit's findings in the attrs of the table that a method returns, where `export_table` looks for them."""

    @wraps(method)
    def answer(self: Any, *arguments: Any, **options: Any) -> Any:
        table = method(self, *arguments, **options)
        attrs, notes = {**table.attrs, "findings": self._account.pending}, set(notes_of(table))
        if isinstance(table, pd.DataFrame) and notes and notes - {finding.text for finding in self._account.findings}:
            table = NotedTable(table)
        table.attrs = attrs
        return table

    return answer


def tables_carry_findings(kind: type) -> None:
    """Do that for every public method and property of a class that is declared to return a table.

    The class needs an `_account`.
    """
    for name, member in list(vars(kind).items()):
        function = member.fget if isinstance(member, property) else member
        if name[0] != "_" and getattr(function, "__annotations__", {}).get("return") in ("pd.DataFrame", "pd.Series"):
            wrapped = _with_findings(function)  # type: ignore[arg-type]
            setattr(kind, name, property(wrapped) if isinstance(member, property) else wrapped)


class Result(Displayed, ABC, Generic[D]):
    """What a `Posterior` and an `Estimate` share. Each ``plot_`` method draws on `ax` or new axes, and returns them.

    An estimate's standard errors come by the delta method. A degenerate one has none, nor intervals that need them.
    """

    model: D

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        tables_carry_findings(cls)

    @property
    @abstractmethod
    def _fit(self) -> Fit: ...

    @property
    @abstractmethod
    def _account(self) -> Account: ...

    @abstractmethod
    def _record(self) -> tuple[dict[str, Any], dict[str, xr.Dataset]]:
        """What a saved fit holds besides the model: entries of its manifest, and groups of arrays."""

    @property
    def _prior_check(self) -> Callable[..., Any] | None:
        return None

    @property
    def findings(self) -> tuple[Finding, ...]:
        """Every caveat, the gravest first. Each has a `.text` and a `.severity`: "serious", "warning" or "note".

        What a report or `prior_sensitivity` finds, or fails to do, joins the list once it has been run.
        """
        return self._account.findings

    def effects(self, on: str = "all", *, by: By = None, prob: float = PROB) -> pd.DataFrame:
        """The treatment's average effects on "all" rows, the "treated" or the "untreated".

        Returns
        -------
        DataFrame
            The row `output` is the effect on the formula's left side, in logs. It is the sum of `frontier`, the shift
            of the frontier; `inefficiency`, the part that comes through a change in U; and, if the treatment changes
            the noise, `noise`. `efficiency` is the effect on exp(-U) itself. On a cost frontier the others are effects
            on cost, so a gain is negative. With `by`, each group has these rows. The last column is a posterior's
            `prob_positive`, or an estimate's `pvalue`.
        """
        return on_cost(effects.effect_table(self._fit, on, by, prob), self._fit.design.matrices.sign < 0)

    def efficiency_by_group(
        self, by: By = None, *, reference: Any = None, given: str = "treatment", prob: float = PROB
    ) -> pd.DataFrame:
        """The mean efficiency of each group's rows, by default of the untreated and the treated.

        `gap`, `gap_lower`, `gap_upper` and `prob_higher` (an estimate's `pvalue`) compare each group with `reference`,
        by default the first. A gap describes the groups as they are; `effects` gives what the treatment causes.
        """
        return efficiency.group_table(self._fit, by, reference, given, prob)

    def producer_efficiency(self, given: str = "treatment", prob: float = PROB) -> pd.DataFrame:
        """Each producer's mean efficiency over its `rows` in a panel, with an interval for its true value.

        A model with `groups` and no panel gives each group's. An estimate's interval takes the parameters as known.
        """
        return aggregates.producer_table(self._fit, given, prob)

    def metafrontier(self, *, prob: float = PROB) -> pd.DataFrame:
        """Compare the untreated and the treated with the better of their two frontiers at each row's inputs.

        Returns
        -------
        DataFrame
            Three rows for each group, each a mean over its rows. `efficiency` is measured against the group's own
            frontier, `technology_gap_ratio` is that frontier as a share of the better one, and `meta_efficiency` is
            their product. A test of a common technology prints under the table, and its `statistic`, `df` and `pvalue`
            are in ``attrs["common_technology"]``.

        Examples
        --------
        >>> import bayes_sfa as sfa
        >>> data = sfa.simulate_paper(1000, random_seed=1)
        >>> model = sfa.Frontier("y ~ x1 + x2 + x1:d + x2:d", data, treatment="d ~ x1 + x2 + z1 + w1 + w2")
        >>> table = model.fit_mle().metafrontier()
        >>> list(table.loc["treated"].index), table.attrs["common_technology"]["df"]
        (['efficiency', 'technology_gap_ratio', 'meta_efficiency'], 2)
        """
        return metafrontier.metafrontier_table(self._fit, prob)

    def marginal_effects(self, of: str = "efficiency", *, by: By = None, prob: float = PROB) -> pd.DataFrame:
        """The average marginal effect of each column in the inefficiency formula, on "efficiency" or "inefficiency".

        A numeric column's effect is for one of its own units, through every term that uses it. A factor's effect is
        the change from its first level.
        """
        return margins.marginal_table(self._fit, of, by, prob)

    def elasticities(
        self,
        inputs: Names = None,
        *,
        outputs: Names = None,
        logged: bool = False,
        by: By = None,
        prob: float = PROB,
    ) -> pd.DataFrame:
        """The frontier's elasticity in each input, averaged over rows, and the returns to scale.

        Parameters
        ----------
        inputs
            Names of columns. By default, all that the frontier takes the log of.
        outputs
            The columns of output of a cost frontier or a distance function, which its returns to scale need.
        logged
            Whether the named columns that the frontier does not log already hold natural logs.
        """
        return elasticities.elasticity_table(self._fit, inputs, outputs, logged, by, prob)

    def predict(
        self, data: pd.DataFrame | None = None, *, kind: str = "outcome", self_selected: bool = True, prob: float = PROB
    ) -> pd.DataFrame:
        """Predict the formula's left side, usually a log, for new rows or for the model's own.

        A row of a known group has that group's intercept, and one of a new group draws its own. A panel's rows are
        predicted as those of new producers, who have joined if any of the rows given is treated.

        Parameters
        ----------
        data
            The rows. Their outcome is not needed.
        kind
            "outcome" gives a predictive interval, with noise and inefficiency. "frontier" gives the frontier itself.
        self_selected
            Whether the rows chose their treatment, which then says something about their errors. With False, the
            treatment is taken as assigned, and the columns that only explain the choice are not needed.
        """
        return prediction.prediction_table(self._fit, data, kind, self_selected, prob)

    def fitted_values(self) -> pd.Series:
        """Each row's frontier, with any group's intercept, at the estimates or the posterior means.

        `predict` gives the outcome to expect.
        """
        return prediction.fitted_frontier(self._fit)

    def residuals(self) -> pd.Series:
        """The formula's left side less `fitted_values`: the noise less inefficiency, or plus it on a cost frontier."""
        return (self._fit.model.arrays.outcome - self.fitted_values()).rename("residual")

    def plot_effects(self, ax: Axes | None = None, *, on: str = "all", by: By = None, prob: float = PROB) -> Axes:
        """Draw the treatment's effect on the outcome, split into a frontier shift and a change in inefficiency."""
        return figures.effects(self._fit, ax, on, by, prob)

    def plot_overlap(self, ax: Axes | None = None) -> Axes:
        """Draw the propensity scores of each group. Where one of them has no rows, effects are extrapolated."""
        return figures.overlap(self._fit, ax)

    def plot_efficiency(self, ax: Axes | None = None, *, given: str = "treatment", prob: float = PROB) -> Axes:
        """Draw the rows' efficiency intervals, in order of rank."""
        table = efficiency.efficiency_table(self._fit, None, given, prob)
        return plot_intervals(table, ax, prob=prob, simulated=self._fit.design.simulated)

    def plot_efficiency_over_time(
        self, ax: Axes | None = None, *, given: str = "treatment", prob: float = PROB
    ) -> Axes:
        """Draw the mean efficiency in each `period` of a panel, of those who ever join and of the others.

        A producer keeps its rank, so its efficiency moves only with the terms of `inefficiency` and
        `inefficiency_mean`. Put time among them to let it drift.
        """
        return figures.over_time(self._fit, aggregates.period_table(self._fit, given, prob), ax, prob)

    def plot_efficiency_density(
        self,
        ax: Axes | None = None,
        *,
        by: By = None,
        given: str = "treatment",
        others: Mapping[str, Any] | None = None,
        label: str = "this model",
    ) -> Axes:
        """Draw the density of the rows' mean scores in each group, by default the untreated and the treated.

        Parameters
        ----------
        others
            Further posteriors or estimates to draw, by name.
        label
            This fit's name among them.
        """
        if others is not None and not (isinstance(others, Mapping) and label not in others):
            raise Error(f'others= must name each further fit, as in {{"exogenous": fit}}, and not as {label!r}.')
        fits = {name: checked_result(name, each)._fit for name, each in {label: self, **(others or {})}.items()}
        return figures.densities(fits, ax, by, given)

    def save(self, path: PathLike) -> None:
        """Write the model, its data, its priors, the fit and its findings to one netCDF file, which `load` reads."""
        from bayes_sfa.io.records import write_record

        entries, groups = self._record()
        findings = [{"severity": finding.severity, "text": finding.text} for finding in self.findings]
        write_record(path, record_of(self._fit.model) | entries | {"findings": findings}, groups)

    def _display(self) -> tuple[str, list[Part]]:
        return self._account.printed()


tables_carry_findings(Result)


def checked_result(name: object, fit: object) -> Result[Any]:
    """Refuse what is not a fit."""
    if not isinstance(fit, Result):
        raise Error(f"The fit {name!r} is a {type(fit).__name__}. Give what fit_mle, fit_map or sample returns.")
    return fit


def account_of(result: Result[Any]) -> Account:
    """How a result tells of itself."""
    return result._account


def prior_check_of(result: Result[Any]) -> Callable[..., Any] | None:
    """A result's analysis of its sensitivity to the priors, if it has one."""
    return result._prior_check
