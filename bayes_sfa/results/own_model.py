"""Efficiency and effects from a PyMC model of the user's own."""

from dataclasses import dataclass
from typing import Any

import pandas as pd
import xarray as xr

from bayes_sfa.analysis import effects
from bayes_sfa.analysis.efficiency import scores
from bayes_sfa.analysis.groups import By
from bayes_sfa.argument_types import checks_types
from bayes_sfa.display import Displayed, Part
from bayes_sfa.errors import PROB, Error, FitWarning
from bayes_sfa.findings import EFFICIENCY, OUTPUT, SPLIT, Finding, warn_of
from bayes_sfa.inference.pymc.supplied import Supplied, supplied
from bayes_sfa.messages import Option
from bayes_sfa.report.text.wording import on_cost
from bayes_sfa.results.provenance import answers_carry_provenance, gives, provenance
from bayes_sfa.seeds import checked_seed


@checks_types("kind", "below")
@dataclass(frozen=True, repr=False, eq=False)
class OwnPosterior(Displayed):
    """The result of `from_pymc`. Its methods are those of `Posterior`, for the rows that the model observes.

    Examples
    --------
    >>> own = sfa.from_pymc(post.idata, model.pymc_model)
    >>> own.findings
    ()
    """

    _fit: Supplied

    @property
    def findings(self) -> tuple[Finding, ...]:
        """What the chains' diagnostics show, such as divergences or chains that disagree."""
        return self._fit.findings

    @gives(EFFICIENCY)
    def efficiency(
        self, given: str = "treatment", prob: float = PROB, *, below: float | None = None, part: str = "overall"
    ) -> pd.DataFrame:
        """Each row's efficiency exp(-U): its `mean`, `sd`, and an interval from `lower` to `upper`.

        `part` is as in `Posterior.efficiency`.

        Examples
        --------
        >>> list(sfa.from_pymc(post.idata, model.pymc_model).efficiency(below=0.7))
        ['mean', 'sd', 'lower', 'upper', 'prob_below']
        """
        return scores.efficiency_table(self._fit.of_part(part), None, given, prob, below)

    def efficiency_draws(self, kind: str = "realized", given: str = "treatment") -> xr.DataArray:
        """Draws of efficiency, with dimensions (chain, draw, obs).

        Examples
        --------
        >>> dict(sfa.from_pymc(post.idata, model.pymc_model).efficiency_draws().sizes)
        {'chain': 4, 'draw': 500, 'obs': 600}
        """
        return scores.efficiency_draws(self._fit, None, kind, given)

    @gives(OUTPUT, SPLIT)
    def effects(self, on: str = "all", *, by: By = None, prob: float = PROB) -> pd.DataFrame:
        """A table of the treatment's average effects, as in `Posterior.effects`.

        `by` is "treatment", or one value for each row.

        Examples
        --------
        >>> effects = sfa.from_pymc(post.idata, model.pymc_model).effects(on="treated")
        >>> round(float(effects.loc["output", "mean"]), 1)
        0.3
        """
        self._fit.require_arms()
        keys = by if isinstance(by, list | tuple) else [by]
        indexes = [key.index for key in keys if isinstance(key, pd.Series)]
        if not self._fit.labelled and not all(index.equals(self._fit.design.index) for index in indexes):
            raise Error(
                "The model's rows have no labels, so a Series cannot be matched to them. Give its values in the order "
                "of the rows, as by=series.to_numpy(), or give the distribution ",
                Option("dims"),
                " with your index as coordinates.",
            )
        return on_cost(effects.effect_table(self._fit, on, by, prob), self._fit.design.is_cost)

    @property
    def _provenance(self) -> dict[str, Any]:
        return provenance(self.findings, self._fit.design.simulated)

    def _display(self) -> tuple[str, list[Part]]:
        design = self._fit.design
        chains, draws = self._fit.theta.shape[:2]
        title = f"Posterior of a {design.specification.kind} frontier in a PyMC model of your own"
        facts = f"{len(design.index):,} rows; {chains} × {draws:,} draws. Ask for efficiency() or effects()."
        return title, [facts, *self.findings]


answers_carry_provenance(OwnPosterior)


@checks_types()
def from_pymc(idata: Any, pm_model: Any, *, name: str | None = None, random_seed: int = 0) -> OwnPosterior:
    """Return an `OwnPosterior`, for efficiencies and effects of a PyMC model that observes an `EndogenousFrontier`.

    Parameters
    ----------
    idata
        Its posterior draws, from any sampler. They get the same checks of convergence as those of `Frontier.sample`.
    pm_model
        The `pymc.Model`. For effects, it must give the distribution both arms, as with ``frontier_treated=``.
    name
        The distribution's name, if the model has several.
    random_seed
        Fixes the draws of each row's inefficiency.

    Notes
    -----
    Rows have the labels of the distribution's first dimension. Without ``dims=`` they count from 0, in the order
    observed. Effects are refused if no argument differs by arm, or if the observed treatment is among the data of the
    frontier or a scale. A column that may have been computed from it gets a warning.

    It refuses draws whose stored data differ from the model's, as after `pm.set_data`. It holds each argument that
    varies by row at every draw: 32 MB for 1,000 rows and 4,000 draws.

    Examples
    --------
    >>> pm_model, idata = model.pymc_model, post.idata  # or your own model, and what pm.sample gave for it
    >>> list(sfa.from_pymc(idata, pm_model).effects().index)
    ['output', 'frontier', 'inefficiency', 'efficiency']
    """
    fit = supplied(idata, pm_model, name, checked_seed(random_seed))
    warn_of(fit.findings, FitWarning)
    return OwnPosterior(fit)
