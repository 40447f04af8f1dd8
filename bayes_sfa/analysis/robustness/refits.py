"""Refit under other assumptions, and keep every model that leave-one-out does not reject."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayes_sfa.analysis.comparison.loo import MAX_PARETO_K, clearly_worse, loo_table, pointwise_loo, total
from bayes_sfa.analysis.effects import effect_values
from bayes_sfa.analysis.groups import treatment_groups
from bayes_sfa.errors import Error, check_choice, check_probability
from bayes_sfa.findings import Ledger
from bayes_sfa.inference.draws import Draws
from bayes_sfa.inference.ladder import thinned_statistics
from bayes_sfa.inference.sampling import Sampled, sample
from bayes_sfa.model.description import Model
from bayes_sfa.parallel import check_workers, map_tasks

PAPER = {"law": "half_normal", "dependence": "symmetric", "tails": "normal", "regimes": False}
#: Each is made to the fit's own model, which keeps its other assumptions.
CHANGES: dict[str, dict[str, Any]] = {
    "exponential": {"law": "exponential"},
    "monotone": {"dependence": "monotone"},
    "heavy": {"tails": "heavy"},
    "regimes": {"regimes": True},
}
#: All the changes that the model takes. It is fitted when the fit's own model is rejected: a change made to that model
#: alone may then have been rejected for the model's fault, and would go untested.
EVERYTHING = "everything"
#: The summary's quantities, each with the rows that it averages over and its row among the effects.
QUANTITIES = {
    "output": ("all", "output"),
    "output_treated": ("treated", "output"),
    "frontier": ("all", "frontier"),
    "efficiency": ("all", "efficiency"),
    "mean_efficiency": ("all", "mean_efficiency"),
}
MOST_DRAWS = 500
#: Clear failure, which short chains do not reach by chance. The effective sample size judges a single chain.
_MOST_R_HAT, _MOST_DIVERGING, _LEAST_ESS = 1.05, 0.01, 50
#: A score is unreliable when rows with a high Pareto k carry this much of its penalty: half of the least difference
#: that rejects. Among thousands of rows a few have a high k by chance, and carry next to none.
_MOST_UNSURE = 2.0
_THINNING = 3


class Trial(NamedTuple):
    """One model's fit, its units' leave-one-out scores, and its effects and mean efficiency by (on, effect)."""

    fit: Sampled
    pointwise: pd.DataFrame
    estimates: pd.DataFrame


@dataclass(frozen=True, repr=False, eq=False)
class Refits:
    """The models that were fitted, the fit's own first, with why others were not tried or have failed."""

    trials: dict[str, Trial]
    scores: pd.DataFrame
    untried: dict[str, str]
    failed: dict[str, str]
    prob: float

    @property
    def own(self) -> str:
        """The name of the fit's own model."""
        return next(iter(self.trials))

    @property
    def fit(self) -> Sampled:
        """Its fit."""
        return self.trials[self.own].fit

    @property
    def kept(self) -> list[str]:
        """The models that the data do not reject."""
        return list(self.scores.index[self.scores["kept"]])

    @property
    def quantities(self) -> list[str]:
        """Those of `QUANTITIES` that these models have."""
        return list(QUANTITIES) if self.fit.design.treatment_name else ["mean_efficiency"]

    def across(self, on: str, effect: str) -> pd.DataFrame:
        """Each model's `mean`, `lower` and `upper` for one quantity. A model that lacks it holds it at zero."""
        rows = [each.estimates.reindex([(on, effect)], fill_value=0.0) for each in self.trials.values()]
        return pd.concat(rows).set_axis(self.scores.index)

    def union(self, on: str, effect: str) -> pd.Series:
        """From the lowest end of the kept models' intervals to the highest, and the range of their means."""
        kept = self.across(on, effect).loc[self.kept]
        ends = {"lower": kept["lower"].min(), "upper": kept["upper"].max()}
        return pd.Series(ends | {"least_mean": kept["mean"].min(), "greatest_mean": kept["mean"].max()})

    def effects(self, on: str) -> pd.DataFrame:
        """The union for each of the effects that the fit's own model has."""
        self.fit.design.require_treatment("effects to estimate")
        check_choice("on", on, ("all", "treated", "untreated"))
        names = self.trials[self.own].estimates.xs(on).index.drop("mean_efficiency")
        return pd.DataFrame([self.union(on, name) for name in names], index=names)

    def summary(self) -> pd.DataFrame:
        """Each model's quantities, and then its score."""
        parts = [
            self.across(*QUANTITIES[name]).set_axis([name, f"{name}_lower", f"{name}_upper"], axis=1)
            for name in self.quantities
        ]
        return pd.concat([*parts, self.scores], axis=1)


def assumptions_of(model: Model) -> dict[str, Any]:
    """The arguments in which the models differ."""
    return {name: getattr(model.design.specification, name) for name in PAPER}


def alternatives(model: Model) -> tuple[dict[str, Model], dict[str, str]]:
    """The distinct models to compare, `model` first, and the reason for each change that it cannot take."""
    stated, at = assumptions_of(model), model.layout
    meant, untried = dict(CHANGES), {}
    if stated["law"] == "exponential":
        meant["half_normal"] = {"law": "half_normal"}
    if model.design.treatment_name is None:
        del meant["regimes"]
    if not at.free[at.rho_u]:  # the two kinds of dependence are then the same model
        del meant["monotone"]
    if (panel := model.design.specification.panel) is not None:
        cause = f'panel= takes neither tails="heavy" nor regimes=True. To try them, use groups={panel!r} in its place.'
        untried = {name: cause for name in ("heavy", "regimes") if meant.pop(name, None)}
    models, made = {"paper" if stated == PAPER else "own": model}, dict[str, Any]()

    def add(name: str, change: Mapping[str, Any]) -> None:
        if all(assumptions_of(other) != stated | dict(change) for other in models.values()):
            try:
                models[name] = model.varied(**change)
            except Error as error:
                untried[name] = str(error)

    for name, change in {"paper": PAPER, **meant}.items():
        add(name, change)
        if name not in ("paper", *untried):
            made |= change
    add("combined", made | {"law": stated["law"]})
    add(EVERYTHING, made)
    return models, untried


def refit_all(fit: Sampled, prob: float, *, n_jobs: int, scheduler: str | None, progress: str | None) -> Refits:
    """Fit the alternatives as `fit` was fitted, with fewer draws, and judge them all."""
    check_probability("prob", prob)
    check_workers(n_jobs, scheduler)
    models, untried = alternatives(fit.model)
    own, *others = models
    found: dict[str, Trial | str] = {own: _trial(fit, prob)}
    (chains, draws), options = fit.theta.shape[:2], fit.refit_options(n_jobs, scheduler)
    # A stated target_accept runs once. The sampler's own ladder would repeat a run for a modest sample size.
    options |= {"chains": chains, "draws": min(draws, MOST_DRAWS)}
    options["target_accept"] = max(options["target_accept"] or 0, 0.9)

    def with_refits(names: list[str]) -> Refits:
        tasks = [(models[name], options, prob) for name in names]
        for place, result in map_tasks(_refit, tasks, n_jobs=n_jobs, scheduler=scheduler, progress=progress):
            found[names[place]] = result
        trials = {name: trial for name in models if isinstance(trial := found.get(name), Trial)}
        failed = {name: cause for name in models if isinstance(cause := found.get(name), str)}
        pointwise = {name: trial.pointwise for name, trial in trials.items()}
        scores = judge(pointwise, {name: _settled(trial.fit) for name, trial in trials.items()})
        return Refits(trials, scores, untried, failed, prob)

    # The slowest go first, so that no worker is left with one at the end.
    refits = with_refits([name for name in reversed(others) if name != EVERYTHING])
    return with_refits([EVERYTHING]) if own not in refits.kept and EVERYTHING in models else refits


def judge(pointwise: Mapping[str, pd.DataFrame], converged: Mapping[str, bool]) -> pd.DataFrame:
    """Reject the models that score clearly worse than the best one that converged and has a reliable score."""
    reliable = {
        name: bool(total(rows[rows["pareto_k"] > MAX_PARETO_K], "p_loo") <= _MOST_UNSURE)
        for name, rows in pointwise.items()
    }
    trusted = [name for name in pointwise if converged[name] and reliable[name]]
    table = loo_table(pointwise, among=trusted).loc[list(pointwise), ["elpd", "difference", "difference_se"]]
    kept = ~(clearly_worse(table) & bool(trusted))
    return table.assign(converged=pd.Series(converged), reliable=pd.Series(reliable), kept=kept).rename_axis("model")


def _settled(fit: Sampled) -> bool:
    found, steps = fit.convergence, len(fit.values) * fit.settings.get("thinning", 1)
    mixed = found.max_r_hat <= _MOST_R_HAT if len(fit.theta) > 1 else found.min_ess_bulk >= _LEAST_ESS
    return mixed and found.divergences <= _MOST_DIVERGING * steps


def _refit(task: tuple[Model, dict[str, Any], float]) -> Trial | str:
    """A model's trial, or why it failed."""
    model, options, prob = task

    def run() -> Trial:
        fit = sample(model, **options)
        return _trial(fit if _settled(fit) else _with_care(fit, options), prob)

    ledger = Ledger()
    return ledger.attempt("", run) or ledger.failed[""]


def _with_care(first: Sampled, options: dict[str, Any]) -> Sampled:
    """Sample once more, with smaller steps and a longer run that is thinned to the same size."""
    longer = {"draws": _THINNING * options["draws"], "target_accept": max(options["target_accept"], 0.95)}
    fit = sample(first.model, **options | longer)
    theta = fit.theta[:, ::_THINNING].copy()
    intercepts = None if fit.intercepts is None else fit.intercepts[:, ::_THINNING].copy()
    statistics = thinned_statistics(fit.statistics, _THINNING)
    settings = {**fit.settings, "draws": options["draws"], "thinning": _THINNING}
    return Sampled.holding(Draws(fit.model, theta, fit.seed, intercepts=intercepts), statistics, settings)


def _trial(fit: Sampled, prob: float) -> Trial:
    pointwise = pointwise_loo(fit, quick=True)
    if not np.isfinite(pointwise["elpd"]).all():
        raise Error("Some rows have no finite leave-one-out score. Look for extreme values in the data.")
    groups = treatment_groups(fit.model)  # one pass over the rows serves both arms, and so all the rows
    values = effect_values(fit, groups)
    series = {("all", name): each @ groups.weights / groups.weights.sum() for name, each in values.items()}
    if fit.design.treatment_name is not None:
        series |= {(on, name): values[name][:, arm] for arm, on in enumerate(groups.labels) for name in values}
    index = pd.MultiIndex.from_tuples(list(series), names=["on", "effect"])
    table = fit.table(np.column_stack(list(series.values())), index, prob)
    return Trial(fit, pointwise, table[["mean", "lower", "upper"]])
