"""Refit under other assumptions, and keep every model that leave-one-out cross-validation does not reject.

The alternatives are the paper's model, the fit's own with each extension that it lacks, and all those changes at once.
A quantity's range is the union of the kept models' intervals.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayes_sfa.analysis.comparison.loo import MAX_PARETO_K, clearly_worse, loo_table, pointwise_loo, total
from bayes_sfa.analysis.effects import effect_groups, values_by_arm
from bayes_sfa.design.specification import Specification
from bayes_sfa.design.timeline import left_out_notes
from bayes_sfa.display import noted
from bayes_sfa.errors import Error, check_probability
from bayes_sfa.findings import Ledger
from bayes_sfa.inference.sampling import Sampled, sample
from bayes_sfa.messages import Message, Text
from bayes_sfa.model import extensions
from bayes_sfa.model.description import Model
from bayes_sfa.parallel import check_workers, map_tasks

#: The model with every change, that of the law included. It is fitted only if the fit's own model is rejected. A single
#: change to that model may then have been rejected for a fault of the rest, and would otherwise go untested.
EVERYTHING = "everything"
#: The summary's quantities, each with the rows that it averages over and its row among the effects.
QUANTITIES = {
    "output": ("all", "output"),
    "output_treated": ("treated", "output"),
    "frontier": ("all", "frontier"),
    "efficiency": ("all", "efficiency"),
    "mean_efficiency": ("all", "mean_efficiency"),
}
_COLUMNS = ["mean", "lower", "upper"]
#: A score is unreliable when rows with a high Pareto k carry this much of its penalty: half of the least difference
#: that rejects. Among thousands of rows a few have a high k by chance, and carry next to none.
_MOST_UNSURE = 2.0


class Trial(NamedTuple):
    """One model's fit, its units' leave-one-out scores, and its `estimates`: a mean and interval by (on, effect)."""

    fit: Sampled
    pointwise: pd.DataFrame
    estimates: pd.DataFrame


@dataclass(frozen=True, repr=False, eq=False)
class Refits:
    """The models that were fitted, the fit's own first, and the reason for each that was not tried or has failed."""

    trials: dict[str, Trial]
    scores: pd.DataFrame
    untried: Mapping[str, Text]
    failed: Mapping[str, Text]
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
        values = np.zeros((len(self.trials), len(_COLUMNS)))
        for row, trial in zip(values, self.trials.values(), strict=True):
            if (on, effect) in trial.estimates.index:
                row[:] = trial.estimates.to_numpy()[trial.estimates.index.get_loc((on, effect))]
        return pd.DataFrame(values, self.scores.index, _COLUMNS)

    def union(self, on: str, effect: str) -> pd.Series:
        """From the lowest end of the kept models' intervals to the highest, and the range of their means."""
        kept = self.across(on, effect).loc[self.kept]
        ends = {"lower": kept["lower"].min(), "upper": kept["upper"].max()}
        return pd.Series(ends | {"least_mean": kept["mean"].min(), "greatest_mean": kept["mean"].max()})

    def effects(self, on: str) -> pd.DataFrame:
        """The union for each of the effects that the fit's own model has."""
        self.fit.design.require_treatment("effects to estimate")
        effect_groups(self.fit.model, on=on)  # refuses a value of `on` that is unknown, or has no rows
        names = self.trials[self.own].estimates.xs(on).index.drop("mean_efficiency")
        table = pd.DataFrame([self.union(on, name) for name in names], index=names)
        return noted(table, [] if on == "treated" else left_out_notes(self.fit.design))

    def summary(self) -> pd.DataFrame:
        """Each model's quantities, and then its score."""
        parts = [
            self.across(*QUANTITIES[name]).set_axis([name, f"{name}_lower", f"{name}_upper"], axis=1)
            for name in self.quantities
        ]
        return pd.concat([*parts, self.scores], axis=1)


def assumptions_of(model: Model) -> dict[str, Any]:
    """The arguments in which the models differ."""
    return {name: model.design.specification[name] for name in extensions.paper_assumptions()}


def alternatives(model: Model) -> tuple[dict[str, Model], dict[str, Message]]:
    """The distinct models to compare, `model` first, and the reason for each change that it cannot take."""
    specification = model.design.specification
    paper, own = extensions.paper_assumptions(), assumptions_of(model)
    singles = _single_changes(specification)
    together: dict[str, Any] = {}
    for change in singles.values():
        if extensions.can_take(specification, together | change):
            together |= change
    changes = {"paper": paper, **singles, "combined": together | {"law": specification.law}, EVERYTHING: together}

    models = {"paper" if own == paper else "own": model}
    untried = {}
    for name, change in changes.items():
        if all(assumptions_of(other) != own | change for other in models.values()):
            try:
                models[name] = model.varied(**change)
            except Error as error:
                untried[name] = error.message
    return models, untried


def _single_changes(specification: Specification) -> dict[str, dict[str, Any]]:
    """The changes to try one at a time, by name. Each keeps the model's other assumptions."""
    changes = {
        extension.name: {extension.argument.name: extension.value}
        for extension in extensions.EXTENSIONS.values()
        if extension.in_robustness and extension.would_matter(specification) and not extension.is_in(specification)
    }
    if not any("law" in change for change in changes.values()):  # the model has the other law already
        changes["half_normal"] = {"law": "half_normal"}
    return changes


def refit_all(fit: Sampled, prob: float, *, n_jobs: int, scheduler: str | None, progress: str | None) -> Refits:
    """Fit the alternatives as `fit` was fitted, with fewer draws, and judge them all."""
    check_probability("prob", prob)
    check_workers(n_jobs, scheduler)
    models, untried = alternatives(fit.model)
    own, *others = models
    options = fit.refit_options(n_jobs, scheduler, quick=True)
    results: dict[str, Trial | Message] = {own: _trial(fit, prob)}

    def run(names: list[str]) -> Refits:
        tasks = [(models[name], options, prob) for name in names]
        for place, result in map_tasks(_refit, tasks, n_jobs=n_jobs, scheduler=scheduler, progress=progress):
            results[names[place]] = result
        return _compared({name: results[name] for name in models if name in results}, untried, prob)

    # The slowest go first, so that no worker is left with one at the end.
    refits = run([name for name in reversed(others) if name != EVERYTHING])
    if own not in refits.kept and EVERYTHING in models:
        refits = run([EVERYTHING])
    return refits


def _compared(results: Mapping[str, Trial | Message], untried: Mapping[str, Message], prob: float) -> Refits:
    trials = {name: result for name, result in results.items() if isinstance(result, Trial)}
    failed = {name: result for name, result in results.items() if isinstance(result, Message)}
    pointwise = {name: trial.pointwise for name, trial in trials.items()}
    converged = {name: trial.fit.convergence.usable for name, trial in trials.items()}
    return Refits(trials, judge(pointwise, converged), untried, failed, prob)


def judge(pointwise: Mapping[str, pd.DataFrame], converged: Mapping[str, bool]) -> pd.DataFrame:
    """Reject the models that score clearly worse than the best one that converged and has a reliable score."""
    reliable = {
        name: bool(total(rows[rows["pareto_k"] > MAX_PARETO_K], "p_loo") <= _MOST_UNSURE)
        for name, rows in pointwise.items()
    }
    trusted = [name for name in pointwise if converged[name] and reliable[name]]
    table = loo_table(pointwise, among=trusted).loc[list(pointwise), ["elpd", "difference", "difference_se"]]
    kept = ~clearly_worse(table) if trusted else True
    return table.assign(converged=pd.Series(converged), reliable=pd.Series(reliable), kept=kept).rename_axis("model")


def _refit(task: tuple[Model, dict[str, Any], float]) -> Trial | Message:
    """A model's trial, or why it failed."""
    model, options, prob = task
    ledger = Ledger()
    trial = ledger.attempt("the refit", lambda: _trial(sample(model, **options), prob))
    return ledger.failed["the refit"] if trial is None else trial


def _trial(fit: Sampled, prob: float) -> Trial:
    pointwise = pointwise_loo(fit, quick=True)
    if not np.isfinite(pointwise["elpd"]).all():
        raise Error("Some rows have no finite leave-one-out score. Look for extreme values in the data.")
    series = {(on, name): draws for on, values in values_by_arm(fit).items() for name, draws in values.items()}
    index = pd.MultiIndex.from_tuples(list(series), names=["on", "effect"])
    table = fit.table(np.column_stack(list(series.values())), index, prob)
    return Trial(fit, pointwise, table[_COLUMNS])
