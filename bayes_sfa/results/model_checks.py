"""The results of the predictive checks and of `Posterior.prior_sensitivity`, which users print, plot and export."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import pandas as pd

from bayes_sfa.analysis.predictive.replications import Replications
from bayes_sfa.analysis.priors.sensitivity import BASELINE, Sensitivity
from bayes_sfa.argument_types import checks_types
from bayes_sfa.design.recipe import Design
from bayes_sfa.display import Displayed, Part, marked_title
from bayes_sfa.errors import PROB
from bayes_sfa.report.plots import figures
from bayes_sfa.report.text.labels import UserLabels, labels_of
from bayes_sfa.report.text.wording import on_cost
from bayes_sfa.results.provenance import carrying

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@checks_types()
@dataclass(frozen=True, repr=False, eq=False)
class PredictiveCheck(Displayed):
    """The data beside data sets simulated for the same rows, with the treatment and the outcome both drawn anew.

    `Frontier.prior_predictive` and `Posterior.posterior_predictive` return one. Print it, or read its `verdict`.

    Examples
    --------
    >>> check = post.posterior_predictive(draws=200)
    >>> missed = check.summary().query("observed < lower or observed > upper")
    """

    _design: Design
    _replications: Replications

    def summary(self, *, prob: float = PROB) -> pd.DataFrame:
        """Each statistic's `observed` value, its replications' `median` and interval, and the share of them above it.

        Residuals are those of least squares on the frontier's terms. Mean efficiency is never observed: its row shows
        what the model implies. With a treatment, a posterior's last four rows come from a regression in each group that
        adds the selection term, the inverse Mills ratio; a "selection slope" is a slope on that term. A panel or
        groups add the residuals' correlation within them. With weights every statistic is weighted.

        Examples
        --------
        >>> table = post.posterior_predictive(draws=200).summary()
        >>> table[["observed"]].head(3).round(2)
                      observed
        statistic
        outcome mean     -0.31
        outcome sd        0.77
        residual sd       0.35
        """
        attrs = vars(self).get("attrs", {})  # the fit's findings, which `carrying` gave this object
        return carrying(self._replications.table(prob), attrs)

    @property
    def verdict(self) -> str:
        """The features of the data that the replications miss, in words."""
        return self._replications.verdict

    def plot(self, ax: Axes | None = None, *, of: str = "outcome", labels: UserLabels | None = None) -> Axes:
        """Draw the density of the "outcome", or of the least-squares "residual", over those of some replications.

        `labels` renames columns, as in `report`. It returns the axes.

        Examples
        --------
        >>> ax = post.posterior_predictive(draws=200).plot(of="residual")
        """
        return figures.predictive(self._design, self._replications, ax, of, labels_of(self._design, labels))

    def _display(self) -> tuple[str, list[Part]]:
        source, count = self._replications.source, len(self._replications.replicated)
        title = f"{source.capitalize()} predictive check, {count:,} replications"
        return marked_title(title, self._design.simulated), [self.summary(), self._replications.message]


@checks_types()
class PriorSensitivity(Displayed, Sensitivity):
    """How a posterior's conclusions move with its priors. Print it, or read its `verdict`.

    Attributes
    ----------
    zero_curve
        A table of P(rho_u = 0), by its prior probability (rows) and by rho_u's prior away from zero (columns). None if
        zero is not weighed.

    Examples
    --------
    >>> sensitivity = post.prior_sensitivity(refit=False)
    >>> list(sensitivity.zero_curve)
    ['Uniform(lower=0, upper=1)', 'Beta(alpha=1, beta=3)', 'Beta(alpha=2, beta=2)', 'Beta(alpha=3, beta=1)']
    """

    def plot(self, ax: Axes | None = None) -> Axes:
        """Show how far each scenario moves each quantity. Return the axes.

        Examples
        --------
        >>> ax = post.prior_sensitivity(refit=False).plot()
        """
        return figures.sensitivity(self, ax)

    def plot_zero_curve(self, ax: Axes | None = None) -> Axes:
        """Show P(rho_u = 0) against its prior probability, for each column of `zero_curve`. Return the axes.

        Examples
        --------
        >>> ax = post.prior_sensitivity(refit=False).plot_zero_curve()
        """
        return figures.zero_curve(self, ax)

    def _display(self) -> tuple[str, list[Part]]:
        table = self._table
        notable = table["matters"] | table["sign_changes"] | (table["method"] == BASELINE)
        shown = on_cost(table.loc[notable, ["mean", "lower", "upper", "shift", "method"]], self.cost)
        return marked_title("Prior sensitivity", self.simulated), [self.verdict, shown, "summary() has every scenario."]
