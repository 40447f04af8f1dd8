"""Which setting of ``endogeneity=`` predicts best: refit under each, and compare them by leave-one-out."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayes_sfa.analysis.comparison.loo import clearly_worse, limit_in_words, loo_table, pointwise_loo
from bayes_sfa.design.arguments import ENDOGENEITY
from bayes_sfa.display import Displayed, Part, marked_title
from bayes_sfa.errors import FitWarning
from bayes_sfa.findings import Finding
from bayes_sfa.findings.kinds.of_refits import COMPARISON_UNSURE
from bayes_sfa.inference.sampling import Sampled, sample
from bayes_sfa.messages import Call, Code, Either, Message, Option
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
    _pareto_limit: str = "its limit"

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
        return str(self._verdict())

    def _verdict(self) -> Message:
        rest = self._table.iloc[1:]
        worse = clearly_worse(rest)
        sentences: list[str | Code] = [Option("endogeneity", self._table.index[0]), "has the best predictive score."]
        if not worse.all():
            sentences.append(f"The data do not tell it apart from {listing(rest.index[~worse], last=' and ')}.")
        if worse.any():
            sentences.append(f"It is clearly better than {listing(rest.index[worse], last=' and ')}.")
        return Message.join(" ", [*sentences, *(finding.message for finding in self._findings())])

    def _findings(self) -> Iterator[Finding]:
        table = self._table
        unreliable = table.index[table["unreliable_rows"] > 0]
        if len(unreliable):
            yield COMPARISON_UNSURE.warning(
                f"The score is unreliable for {listing(unreliable, last=' and ')}, where Pareto k passes "
                f"{self._pareto_limit} in {table['unreliable_rows'].max()} of the {self._unit}s at most.",
                Message("Find them with ", Call("loo"), " on the fit."),
                settings=unreliable,
                cause="unreliable",
            )
        not_converged = table.index[~table["converged"]]
        if len(not_converged):
            yield COMPARISON_UNSURE.warning(
                f"Sampling did not converge for {listing(not_converged, last=' and ')}.",
                Message("See ", Either(".convergence on the fit", "that fit's caveats"), "."),
                settings=not_converged,
                cause="not_converged",
            )

    def _display(self) -> tuple[str, list[Part]]:
        simulated = next(iter(self.fits.values())).model.simulated
        title = marked_title("Leave-one-out comparison of the endogeneity settings", simulated)
        return title, [self._table, self._verdict()]


def compare_endogeneity(
    fit: Sampled, wrap: Callable[[Sampled], Any], n_jobs: int, scheduler: str | None, progressbar: bool
) -> EndogeneityComparison:
    """Sample the other settings as `fit` was sampled, and compare them all. `wrap` makes a fit a `Posterior`."""
    fit.design.require_treatment("endogeneity settings to compare")
    own = fit.design.specification.endogeneity
    models = _distinct_models(fit.model)
    others = [name for name in models if name != own]
    options = fit.refit_options(n_jobs, scheduler)
    tasks = [(models[name], options) for name in others]
    fits, scores = {own: fit}, {own: pointwise_loo(fit)}
    progress = "Refitting" if progressbar else None
    for place, result in map_tasks(_refit, tasks, n_jobs=n_jobs, scheduler=scheduler, progress=progress):
        fits[others[place]], scores[others[place]] = result

    table = loo_table({name: scores[name] for name in models}).rename_axis("endogeneity")
    table = table.assign(converged=[fits[name].convergence.usable for name in table.index])
    posteriors = {name: wrap(fits[name]) for name in models}
    comparison = EndogeneityComparison(posteriors, table, fit.design.unit_name, limit_in_words(*scores.values()))
    for finding in comparison._findings():
        finding.warn(FitWarning)
    return comparison


def _distinct_models(model: Model) -> dict[str, Model]:
    """The model under each setting that estimates a different set of parameters.

    A panel without producer effects has no rho_v, so some settings coincide. Of those, the model's own is kept, or
    else the one that claims fewer correlations.
    """
    models = {model.design.specification.endogeneity: model}
    for name in reversed(ENDOGENEITY):
        other = describe(model.design.with_endogeneity(name), model.priors)
        if not any(np.array_equal(other.layout.free, kept.layout.free) for kept in models.values()):
            models[name] = other
    return {name: models[name] for name in ENDOGENEITY if name in models}


def _refit(task: tuple[Model, dict[str, Any]]) -> tuple[Sampled, pd.DataFrame]:
    model, options = task
    fit = sample(model, **options)
    return fit, pointwise_loo(fit)
