"""The result of `Posterior.robustness`."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

from bayes_sfa.analysis.robustness.conclusions import findings_from
from bayes_sfa.analysis.robustness.refits import Refits
from bayes_sfa.analysis.robustness.verdict import verdict_of
from bayes_sfa.display import Displayed, Part
from bayes_sfa.findings import EFFICIENCY, NOTE, OUTPUT, SPLIT
from bayes_sfa.messages import Call, Message
from bayes_sfa.report.account import Account
from bayes_sfa.report.plots import figures
from bayes_sfa.report.sections.robustness import robustness_parts
from bayes_sfa.report.text import headline
from bayes_sfa.report.text.wording import on_cost
from bayes_sfa.results.provenance import answers_carry_provenance, gives, provenance
from bayes_sfa.results.questions import account_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, repr=False, eq=False)
class Robustness(Displayed):
    """A posterior beside refits under other assumptions, and what holds under all that the data do not reject.

    Attributes
    ----------
    fits
        The posterior of each model, by name. The fit's own comes first: "paper", or "own" if it departs from that.

    Examples
    --------
    >>> robustness = post.robustness(progressbar=False)
    >>> robustness.fits["heavy"].model.labels[-2:]
    ('outlier_share', 'outlier_scale')
    """

    fits: dict[str, Any]
    _refits: Refits

    @gives(OUTPUT, SPLIT, EFFICIENCY)
    def summary(self) -> pd.DataFrame:
        """One row for each model.

        Returns
        -------
        DataFrame
            The effects on `output`, on that of the treated (`output_treated`), on the `frontier` and on `efficiency`,
            and `mean_efficiency`, each with its interval, as in `output_lower` and `output_upper`. Then the
            leave-one-out score `elpd`, and its `difference`, with `difference_se`, from the best model that
            `converged` and whose score is `reliable`. A model is `kept` unless it lies below that one by more than 4
            and by more than two standard errors.

        Examples
        --------
        >>> table = post.robustness(progressbar=False).summary()
        >>> kept = table.loc[table["kept"], ["output", "output_lower", "output_upper"]]
        """
        return self._refits.summary()

    @gives(OUTPUT, SPLIT)
    def effects(self, on: str = "all") -> pd.DataFrame:
        """The effects on "all" rows, the "treated" or the "untreated", over the models that are kept.

        `lower` to `upper` spans all their intervals, and `least_mean` to `greatest_mean` their estimates.

        Examples
        --------
        >>> effects = post.robustness(progressbar=False).effects(on="treated")
        >>> bool(effects.loc["output", "lower"] > 0)  # a gain under every model that is kept
        True
        """
        return on_cost(self._refits.effects(on), self._refits.fit.design.is_cost)

    @property
    def verdict(self) -> str:
        """Which conclusions hold under all the kept models, and which rest on which assumption."""
        return verdict_of(self._refits)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw each model's effects, mean efficiency and score, in panels that are the `child_axes` of the result.

        Examples
        --------
        >>> ax = post.robustness(progressbar=False).plot()
        """
        return figures.robustness(self._refits, ax)

    @property
    def _account(self) -> Account:
        return account_of(self.fits[self._refits.own])

    @property
    def _provenance(self) -> dict[str, Any]:
        return provenance(self._account.pending, self._refits.fit.design.simulated)

    def _display(self) -> tuple[str, list[Part]]:
        title = "Robustness to other assumptions"
        if self._refits.fit.design.simulated:
            title += " (simulated data)"
        findings = self._account.findings
        parts: list[Part] = [
            headline.status(findings, self._refits.fit.design),
            *robustness_parts(self._refits),
            Message(Call("summary"), " has each model's results."),
        ]
        in_verdict = findings_from(self._refits)
        caveats = [finding for finding in findings if finding.severity != NOTE and finding not in in_verdict]
        if caveats:
            parts += ["The fit's own model has these caveats:", *caveats]
        return title, parts


answers_carry_provenance(Robustness)
