"""The robustness check's results: each model that was sampled, which of them the data keep, and what those show.

A model is kept unless leave-one-out cross-validation rejects it. A quantity's range is the union of the kept models'
intervals. Its central estimate is the mean of their estimates, each weighted by the exponential of its model's score.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import softmax

from bayes_sfa.analysis.comparison.loo import clearly_worse, loo_table, total, unreliable
from bayes_sfa.analysis.effects import effect_groups, values_by_arm
from bayes_sfa.design.timeline import left_out_notes
from bayes_sfa.display import noted
from bayes_sfa.findings import Finding
from bayes_sfa.findings.kinds.of_checks import AT_A_BOUNDARY
from bayes_sfa.inference.sampling import Sampled
from bayes_sfa.messages import Text
from bayes_sfa.text import capitalised, joined

#: The summary's quantities, each with the rows that it averages over and its row among the effects.
QUANTITIES = {
    "output": ("all", "output"),
    "output_treated": ("treated", "output"),
    "frontier": ("all", "frontier"),
    "efficiency": ("all", "efficiency"),
    "mean_efficiency": ("all", "mean_efficiency"),
    "total": ("all", "total"),
}
COLUMNS = ["mean", "lower", "upper"]
#: A score is unreliable when rows with a high Pareto k carry this much of its penalty: half of the least difference
#: that rejects. Among thousands of rows a few have a high k by chance, and carry next to none.
_MOST_UNSURE = 2.0
#: Importance sampling understates the penalty of those rows. An unreliable score is charged it this many times more.
_MARKDOWN = 2.0


class Checks(NamedTuple):
    """A kept model's own warnings, and whether it passes the predictive check. That is None if the check failed."""

    warnings: tuple[Finding, ...]
    passes: bool | None


class Trial(NamedTuple):
    """One model that was sampled.

    Attributes
    ----------
    changes
        The title of each of its changes to the fit's own model, by name.
    estimates
        A mean and an interval by (on, effect).
    """

    changes: dict[str, str]
    fit: Sampled
    estimates: pd.DataFrame
    checks: Checks = Checks((), None)

    @property
    def title(self) -> str:
        """What completes "the model with ...", or "baseline" for the fit's own."""
        return joined(self.changes.values()) or "baseline"

    @property
    def is_at_boundary(self) -> bool:
        """Whether a parameter is so near the end of its range that the model's estimates are in doubt."""
        return any(kind.among(self.checks.warnings) for kind in AT_A_BOUNDARY)


@dataclass(frozen=True, repr=False, eq=False)
class Refits:
    """The models that were sampled, the fit's own first.

    Attributes
    ----------
    screened_out
        The titles of the changes that were judged by their modes alone.
    untried, failed
        For each model that could not be tried, or whose fit failed, by title, the reason.
    best_shape
        The name of the model on top of which selection was varied.
    """

    trials: dict[str, Trial]
    scores: pd.DataFrame
    screened_out: tuple[str, ...]
    untried: Mapping[str, Text]
    failed: Mapping[str, Text]
    best_shape: str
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
    def sound(self) -> list[str]:
        """The kept models that converged and are at no boundary. If there is none, all the kept ones."""
        converged = [name for name in self.kept if self.scores.loc[name, "converged"]]
        return [name for name in converged if not self.trials[name].is_at_boundary] or self.kept

    @property
    def preferred(self) -> str:
        """The one model to describe: the fit's own if it is kept, or else the simplest of the best that is sound."""
        if self.own in self.kept:
            return self.own
        return self.best_shape if self.best_shape in self.sound else str(self.scores["elpd"][self.sound].idxmax())

    @property
    def weights(self) -> pd.Series:
        """Each model's weight in the central estimate. Only the sound ones have any."""
        scores = self.scores["elpd"][self.sound]
        return pd.Series(softmax(scores.to_numpy()), scores.index).reindex(self.scores.index, fill_value=0.0)

    @property
    def captions(self) -> dict[str, str]:
        """What stands for each model in a table or a plot. An addition to the best shape has a plus sign."""
        shape = self.trials[self.best_shape]
        captions = {}
        for name, trial in self.trials.items():
            added = [title for change, title in trial.changes.items() if change not in shape.changes]
            is_on_top = shape.changes and added and trial.changes.keys() > shape.changes.keys()
            captions[name] = f"+ {joined(added)}" if is_on_top else capitalised(trial.title)
        return captions

    @property
    def in_reading_order(self) -> list[str]:
        """The models for a table or a plot, with the additions to the best shape last, just below that shape."""
        captions = self.captions
        return sorted(captions, key=lambda name: (name != self.own, captions[name][0] == "+", name == self.best_shape))

    @property
    def quantities(self) -> list[str]:
        """Those of `QUANTITIES` that these models have."""
        design = self.fit.design
        if not design.compares_arms:
            return ["mean_efficiency"]
        return [name for name in QUANTITIES if name != "total" or design.inputs_respond]

    def across(self, on: str, effect: str) -> pd.DataFrame:
        """Each model's `mean`, `lower` and `upper` for one quantity. A model that lacks it holds it at zero."""
        values = np.zeros((len(self.trials), len(COLUMNS)))
        for row, trial in zip(values, self.trials.values(), strict=True):
            if (on, effect) in trial.estimates.index:
                row[:] = trial.estimates.to_numpy()[trial.estimates.index.get_loc((on, effect))]
        return pd.DataFrame(values, self.scores.index, COLUMNS)

    def union(self, on: str, effect: str) -> pd.Series:
        """The range of the kept models' intervals, the range of their means, and the central estimate."""
        models = self.across(on, effect)
        kept = models.loc[self.kept]
        ends = {"lower": kept["lower"].min(), "upper": kept["upper"].max()}
        means = {"least_mean": kept["mean"].min(), "greatest_mean": kept["mean"].max()}
        return pd.Series(ends | means | {"mean": self.weights @ models["mean"]})

    def effects(self, on: str) -> pd.DataFrame:
        """The union for each of the effects that the fit's own model has, or any that is kept."""
        self.fit.design.require_both_arms("effects to estimate")
        effect_groups(self.fit.model, on=on)  # refuses a value of `on` that is unknown, or has no rows
        indexes = [self.trials[name].estimates.xs(on).index for name in (self.own, *self.kept)]
        names = max(indexes, key=len).drop("mean_efficiency")
        table = pd.DataFrame([self.union(on, name) for name in names], index=names)
        return noted(table, [] if on == "treated" else left_out_notes(self.fit.design))

    def summary(self) -> pd.DataFrame:
        """Each model's quantities, and then its score."""
        parts = [
            self.across(*QUANTITIES[name]).set_axis([name, f"{name}_lower", f"{name}_upper"], axis=1)
            for name in self.quantities
        ]
        return pd.concat([*parts, self.scores], axis=1)

    def at(self, prob: float) -> "Refits":
        """The same models, with intervals that hold another probability."""
        if prob == self.prob:
            return self
        trials = {name: trial._replace(estimates=estimates_of(trial.fit, prob)) for name, trial in self.trials.items()}
        return replace(self, trials=trials, prob=prob)


def estimates_of(fit: Sampled, prob: float) -> pd.DataFrame:
    """A fit's effects and mean efficiency, by (on, effect)."""
    series = {(on, name): draws for on, values in values_by_arm(fit).items() for name, draws in values.items()}
    index = pd.MultiIndex.from_tuples(list(series), names=["on", "effect"])
    return fit.table(np.column_stack(list(series.values())), index, prob)[COLUMNS]


def judge(pointwise: Mapping[str, pd.DataFrame], converged: Mapping[str, bool]) -> pd.DataFrame:
    """Reject the models that score clearly worse than the best one that converged.

    An unreliable score is probably too high. It is marked down before it is set against the others.
    """
    unsure = pd.Series({name: total(unreliable(rows), "p_loo") for name, rows in pointwise.items()})
    reliable = unsure <= _MOST_UNSURE
    markdown = (_MARKDOWN * unsure).where(~reliable, 0.0)
    cautious = {name: total(rows, "elpd") - markdown[name] for name, rows in pointwise.items() if converged[name]}
    leader = [max(cautious, key=cautious.__getitem__)] if cautious else []
    table = loo_table(pointwise, among=leader).loc[list(pointwise), ["elpd", "difference", "difference_se"]]
    kept = ~clearly_worse(table.assign(difference=table["difference"] + markdown[leader[0]])) if leader else True
    return table.assign(converged=pd.Series(converged), reliable=reliable, kept=kept).rename_axis("model")
