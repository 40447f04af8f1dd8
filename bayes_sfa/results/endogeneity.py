"""Which of the four endogeneity settings predicts best."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import pandas as pd

from bayes_sfa.analysis.comparison.loo import MAX_PARETO_K, clearly_worse, loo_table, pointwise_loo
from bayes_sfa.design.specification import ENDOGENEITY
from bayes_sfa.display import Displayed, Part
from bayes_sfa.errors import FitWarning, warn
from bayes_sfa.inference.sampling import Sampled, sample
from bayes_sfa.model.description import Model, describe
from bayes_sfa.parallel import map_tasks
from bayes_sfa.text import listing


@dataclass(frozen=True, repr=False, eq=False)
class EndogeneityComparison(Displayed):
    """The endogeneity settings, ranked by leave-one-out cross-validation. Those that are one model appear once.

    Attributes
    ----------
    fits
        The posterior under each setting.

    Examples
    --------
    >>> comparison = post.compare_endogeneity(progressbar=False)
    >>> comparison.fits["noise"].model.labels[-3:]
    ('sigma_u', 'sigma_v', 'rho_v')
    """

    fits: dict[str, Any]
    _table: pd.DataFrame
    _unit: str = "row"

    def summary(self) -> pd.DataFrame:
        """Each setting's expected log density `elpd`, its `difference` from the best, and the diagnostics.

        Examples
        --------
        >>> table = post.compare_endogeneity(progressbar=False).summary()
        >>> bool(table.loc["noise", "elpd"] > table.loc["none", "elpd"])
        True
        """
        return self._table.copy()

    @property
    def verdict(self) -> str:
        """The ranking in words, with anything that undermines it."""
        rest = self._table.iloc[1:]
        worse = clearly_worse(rest)
        sentences = [f"endogeneity={self._table.index[0]!r} has the best predictive score."]
        if not worse.all():
            sentences.append(f"The data do not tell it apart from {listing(rest.index[~worse], last=' and ')}.")
        if worse.any():
            sentences.append(f"It is clearly better than {listing(rest.index[worse], last=' and ')}.")
        return " ".join(sentences + self._problems())

    def _problems(self) -> list[str]:
        table, problems = self._table, []
        if len(unreliable := table.index[table["unreliable_rows"] > 0]):
            problems.append(
                f"The score is unreliable for {listing(unreliable, last=' and ')}, where Pareto k passes "
                f"{MAX_PARETO_K} in {table['unreliable_rows'].max()} of the {self._unit}s at most: find them with "
                ".loo() on the fit."
            )
        if len(unsettled := table.index[~table["converged"]]):
            problems.append(
                f"Sampling did not converge for {listing(unsettled, last=' and ')}: see .convergence on the fit."
            )
        return problems

    def _display(self) -> tuple[str, list[Part]]:
        simulated = " (simulated data)" if next(iter(self.fits.values())).model.simulated else ""
        return f"Leave-one-out comparison of the endogeneity settings{simulated}", [self._table, self.verdict]


def compare_endogeneity(
    fit: Sampled, wrap: Callable[[Sampled], Any], n_jobs: int, scheduler: str | None, progressbar: bool
) -> EndogeneityComparison:
    """Sample the other settings as `fit` was sampled, and compare them all. `wrap` makes a fit a `Posterior`."""
    design, options = fit.design, fit.refit_options(n_jobs, scheduler)
    design.require_treatment("endogeneity settings to compare")
    # Without a producer's lasting level there is no rho_v, and settings coincide. The fit's own or the plainer stays.
    distinct = {fit.layout.free.tobytes(): (design.specification.endogeneity, fit.model)}
    for name in reversed(ENDOGENEITY):
        model = describe(design.with_endogeneity(name), fit.model.priors)
        distinct.setdefault(model.layout.free.tobytes(), (name, model))
    models = dict(distinct.values())
    names = [name for name in ENDOGENEITY if name in models]
    others = [name for name in names if name != design.specification.endogeneity]
    tasks = [(models[name], options) for name in others]
    results = {design.specification.endogeneity: (fit, pointwise_loo(fit))}
    progress = "Refitting" if progressbar else None
    for place, result in map_tasks(_refit, tasks, n_jobs=n_jobs, scheduler=scheduler, progress=progress):
        results[others[place]] = result
    table = loo_table({name: results[name][1] for name in names}).rename_axis("endogeneity")
    table = table.assign(converged=[results[name][0].convergence.ok for name in table.index])
    comparison = EndogeneityComparison({name: wrap(results[name][0]) for name in names}, table, design.unit_name)
    if problems := comparison._problems():
        warn(" ".join(problems), FitWarning)
    return comparison


def _refit(task: tuple[Model, dict[str, Any]]) -> tuple[Sampled, pd.DataFrame]:
    fit = sample(task[0], **task[1])
    return fit, pointwise_loo(fit)
