"""Efficiency and effects from a PyMC model of the user's own."""

from dataclasses import dataclass
from typing import Any

import pandas as pd
import xarray as xr

from bayes_sfa.analysis import effects, efficiency
from bayes_sfa.analysis.groups import By
from bayes_sfa.display import Displayed, NotedTable, Part
from bayes_sfa.errors import PROB, Error, FitWarning, warn
from bayes_sfa.findings import Finding
from bayes_sfa.inference.pymc.supplied import Supplied, supplied
from bayes_sfa.inference.sampling import checked_seed
from bayes_sfa.report.wording import on_cost


@dataclass(frozen=True, repr=False, eq=False)
class OwnPosterior(Displayed):
    """The result of `from_pymc`. Its methods are those of `Posterior`, for the rows that the model observes."""

    _fit: Supplied

    @property
    def findings(self) -> tuple[Finding, ...]:
        """Divergences, and chains that plainly disagree."""
        return self._fit.findings

    def efficiency(self, given: str = "treatment", prob: float = PROB, *, below: float | None = None) -> pd.DataFrame:
        """Each row's efficiency exp(-U): its `mean`, `sd`, and an interval from `lower` to `upper`."""
        return efficiency.efficiency_table(self._fit, None, given, prob, below)

    def efficiency_draws(self, kind: str = "realized", given: str = "treatment") -> xr.DataArray:
        """Draws of efficiency, with dimensions (chain, draw, obs)."""
        return efficiency.efficiency_draws(self._fit, None, kind, given)

    def effects(self, on: str = "all", *, by: By = None, prob: float = PROB) -> pd.DataFrame:
        """The treatment's average effects. `by` is "treatment", or one value for each row."""
        self._fit.require_arms()
        series = [each for each in (by if isinstance(by, list | tuple) else [by]) if isinstance(each, pd.Series)]
        if not self._fit.labelled and any(not each.index.equals(self._fit.design.index) for each in series):
            raise Error(
                "The model's rows have no labels, so a Series cannot be matched to them. Give its values in the order "
                "of the rows, as by=series.to_numpy(), or give the distribution dims= with your index as coordinates."
            )
        table = on_cost(effects.effect_table(self._fit, on, by, prob), self._fit.design.matrices.sign < 0)
        return NotedTable(table).__finalize__(table) if table.attrs else table

    def _display(self) -> tuple[str, list[Part]]:
        design, (chains, draws) = self._fit.design, self._fit.theta.shape[:2]
        facts = f"{len(design.index):,} rows; {chains} × {draws:,} draws. Ask for efficiency() or effects()."
        return f"Posterior of a {design.specification.kind} frontier in a PyMC model of your own", [
            facts,
            *map(str, self.findings),
        ]


def from_pymc(idata: Any, pm_model: Any, *, name: str | None = None, random_seed: int = 0) -> OwnPosterior:
    """Ask a PyMC model of your own for efficiencies and effects. It must observe an `EndogenousFrontier`.

    Parameters
    ----------
    idata
        Its posterior draws, from any sampler. Divergences and an R-hat above 1.05 warn; finer checks are your job.
    pm_model
        The `pymc.Model`. For effects, it must give the distribution both arms, as with ``frontier_treated=``.
    name
        The distribution's name, if the model has several.
    random_seed
        Fixes the draws of each row's inefficiency.

    Examples
    --------
    >>> fit = sfa.from_pymc(idata, pm_model)  # doctest: +SKIP
    >>> fit.efficiency(), fit.effects()  # doctest: +SKIP
    """
    fit = supplied(idata, pm_model, name, checked_seed(random_seed))
    if fit.findings:
        warn(" ".join(finding.text for finding in fit.findings), FitWarning)
    return OwnPosterior(fit)
