"""The result of a fit's `breakdown`."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

from bayes_sfa.analysis.breakdown import TREND, EffectCurve
from bayes_sfa.argument_types import checks_types
from bayes_sfa.display import Displayed, Part, marked_title, noted
from bayes_sfa.findings import OUTPUT
from bayes_sfa.inference.mle.point import Point
from bayes_sfa.report.account import Account
from bayes_sfa.report.plots.breakdown import plot_breakdown
from bayes_sfa.report.text.cautions import doubts_about
from bayes_sfa.report.text.labels import UserLabels, labels_of
from bayes_sfa.results.provenance import answers_carry_provenance, gives, provenance
from bayes_sfa.text import format_number, joined

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@checks_types()
@dataclass(frozen=True, repr=False, eq=False)
class Breakdown(Displayed):
    """How large a direct effect of the instrument, or a difference in trends, would unsettle the effect on output.

    Examples
    --------
    >>> breakdown = fit.breakdown()
    >>> round(breakdown.point, 3), round(breakdown.share, 1)
    (-0.031, 1.0)
    """

    _curve: EffectCurve
    _account: Account

    @property
    def point(self) -> float:
        """The smallest violation at which the effect's interval reaches zero, with its sign, in the outcome's units.

        With one instrument, it is the direct effect of one unit of that instrument. With several, it is the direct
        effect of one unit of their part of the probit's index. For a trend, it is the joiners' extra growth in one
        period. It is 0 if the interval already holds zero, and NaN if no violation that was tried takes it there.
        """
        return self._curve.point

    @property
    def share(self) -> float:
        """The point as a share of the instrument's whole effect on the outcome, by least squares. NaN for a trend."""
        return self._curve.share

    @property
    def verdict(self) -> str:
        """The answer in one sentence."""
        return self._curve.sentence()

    @gives(OUTPUT)
    def summary(self) -> pd.DataFrame:
        """The effect's `mean`, `sd`, `lower` and `upper` at each `violation` that was tried. The fit's own is at 0.

        For an instrument, `share` is the violation as a share of its whole effect on the outcome.

        Examples
        --------
        >>> fit.breakdown().summary().loc[0.0, ["mean", "lower", "upper"]].round(2).tolist()
        [0.34, 0.26, 0.41]
        """
        curve = self._curve
        what = "the joiners' extra growth" if curve.kind == TREND else "the direct effect on the outcome"
        note = (
            f"The violation is {what}, {curve.scale()}. Each row is the effect on {curve.design.outcome_name}, with "
            "that much taken out of the outcome and the model refitted."
        )
        return noted(curve.table(), [note, *self._refit_notes, self.verdict])

    def plot(self, ax: Axes | None = None, *, labels: UserLabels | None = None) -> Axes:
        """Draw the effect and its interval against the violation, and return the axes. `labels` is as in `report`.

        Examples
        --------
        >>> ax = fit.breakdown().plot()
        """
        return plot_breakdown(self._curve, ax, labels_of(self._curve.design, labels))

    @property
    def _refit_notes(self) -> list[str]:
        """A sentence on the refits that were not sound, if any."""
        sizes = [format_number(probe.size) for probe in self._curve.probes if not probe.sound]
        if not sizes:
            return []
        if isinstance(self._account.fit, Point):
            return [f"At {joined(sizes)} the refit was degenerate, so its interval is given the fit's own width."]
        return [f"At {joined(sizes)} the short refit did not converge, so its figures are rough."]

    @property
    def _provenance(self) -> dict[str, Any]:
        return provenance(self._account.pending, self._curve.design.simulated)

    def _display(self) -> tuple[str, list[Part]]:
        curve = self._curve
        title = "Breakdown of parallel trends" if curve.kind == TREND else "Breakdown of the exclusion restriction"
        caveats = doubts_about(self._account.findings, OUTPUT)
        return marked_title(title, curve.design.simulated), [self.verdict, curve.table(), *self._refit_notes, *caveats]


answers_carry_provenance(Breakdown)
