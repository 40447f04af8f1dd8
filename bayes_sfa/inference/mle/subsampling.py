"""The Linton-Maasoumi-Whang test of first-order dominance between two models' efficiency scores.

The statistic's distribution comes from refitting both models on subsamples, drawn without replacement.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from bayes_sfa.design.data.units import Units
from bayes_sfa.inference.mle.boundaries import boundaries_at
from bayes_sfa.inference.mle.optimize import refine
from bayes_sfa.inference.starts import Starts
from bayes_sfa.model.arrays import Arrays
from bayes_sfa.model.extensions.boundary import Nature
from bayes_sfa.numerics.types import Codes, Floats

_GRID_POINTS = 5
#: Scores that differ by less than the optimiser's tolerance are ties.
_TIE = 1e-5


class Fitted(NamedTuple):
    """One model, and its estimate on all the rows."""

    arrays: Arrays
    theta: Floats

    def scores(self, given: str) -> Floats:
        """Each row's Battese-Coelli value."""
        return self.arrays.law.expected("efficiency", self.arrays.rows(self.theta), given)


@dataclass(frozen=True)
class Subsampler:
    """Two models of the same rows, and each row's group. Call it with (size, seed) to refit both on one subsample."""

    models: tuple[Fitted, Fitted]
    groups: Codes
    given: str

    @property
    def units(self) -> Units:
        """What is drawn: whole producers, if either model is a panel."""
        first, second = (model.arrays.units for model in self.models)
        return second if first.producers is None else first

    def observed(self) -> Floats:
        """The statistics on all the rows, as `distances` gives them."""
        first, second = (model.scores(self.given) for model in self.models)
        return distances(first, second, self.groups, self.units.weights)

    def sorted(self) -> "Subsampler":
        """Put the rows in an order that depends on their contents alone, so that a seed picks the same ones."""
        first, second = (model.arrays for model in self.models)
        # Single precision drops the last bits, in which a centred term depends on the order of the rows.
        keys = np.vstack([first.units.weights, first.terms, second.terms, self.groups]).astype(np.float32)
        order = np.lexsort([*keys, first.outcome.astype(np.float32)])
        order = order[first.units.weights[order] > 0]  # the others count for nothing
        one, other = (model._replace(arrays=model.arrays.reordered(order)) for model in self.models)
        return Subsampler((one, other), self.groups[order], self.given)

    def __call__(self, task: tuple[int, tuple[int, ...]]) -> tuple[Floats | None, bool]:
        """Return a subsample's statistics, or None if a refit failed, and whether a refit lay on a boundary."""
        size, seed = task
        rows = self.units.subsample(size, self.groups, np.random.default_rng(seed))
        if len(np.unique(self.groups[rows])) <= self.groups.max():  # a producer's rows can lie in several groups
            return None, False
        scores = []
        on_boundary = False
        for whole, theta in self.models:
            arrays, layout = _subsample(whole, rows, seed), whole.layout
            fresh = Starts(arrays).build(0.5, theta[layout.rho_u], 0.5 * theta[layout.rho_v])
            starts = [theta, fresh] if theta[layout.sigma_u] > 0 else [fresh]
            fit = refine(arrays, layout.free, starts, held=theta)
            if not fit.converged:
                return None, False
            scores.append(Fitted(arrays, fit.theta).scores(self.given))
            reached = boundaries_at(arrays, layout.free, fit.theta)[0]
            on_boundary |= any(boundary.nature is not Nature.ORDINARY for boundary in reached)
        return distances(scores[0], scores[1], self.groups[rows], self.units.weights[rows]), on_boundary


def _subsample(whole: Arrays, rows: Codes, seed: tuple[int, ...]) -> Arrays:
    """Some rows, with the same share of any that count only for their choices."""
    others = whole.choice_only
    if others is None:
        return whole.take(rows)
    size = round(len(others.outcome) * len(rows) / len(whole.outcome))
    drawn = others.units.subsample(size, others.chosen.astype(np.intp), np.random.default_rng(seed))
    return replace(whole.take(rows), choice_only=others.take(drawn))


def distances(first: Floats, second: Floats, groups: Codes, weights: Floats | None = None) -> Floats:
    """Each group's Kolmogorov-Smirnov statistics against "first dominates" and "second dominates", shape (groups, 2).

    The first is √n sup (F1 - F2): dominance means a distribution function that is nowhere the higher.

    >>> distances(np.array([0.5, 0.6, 0.7, 0.8]), np.array([0.1, 0.2, 0.3, 0.9]), np.zeros(4, dtype=int))
    array([[0.5, 1.5]])
    """
    if weights is None:
        weights = np.ones(len(groups))
    statistics = []
    for code in range(groups.max() + 1):
        members = groups == code
        one, other, own_weights = first[members], second[members], weights[members] / weights[members].mean()
        excesses = [_largest_excess(one, other, own_weights), _largest_excess(other, one, own_weights)]
        statistics.append(np.array(excesses) / np.sqrt(members.sum()))
    return np.array(statistics)


def _largest_excess(scores: Floats, others: Floats, weights: Floats) -> float:
    """The most by which the weight of `scores` up to any value exceeds the weight of `others` up to it."""
    order, other_order = np.argsort(scores), np.argsort(others)
    other_totals = np.append(0.0, np.cumsum(weights[other_order]))
    others_below = other_totals[np.searchsorted(others[other_order], scores[order] + _TIE)]
    excess = float(np.max(np.cumsum(weights[order]) - others_below))
    return excess if excess > 1e-6 else 0.0


def default_sizes(rows: int, parameters: int) -> list[int]:
    """A grid from n^0.7 to n^0.85, moved up until a subsample has three units for each parameter."""
    least = min(max(rows**0.7, 3 * parameters), 0.5 * rows)
    most = min(max(rows**0.85, 1.5 * least), 0.7 * rows)
    return sorted({round(size) for size in np.linspace(least, most, _GRID_POINTS)})
