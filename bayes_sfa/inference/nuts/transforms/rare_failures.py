"""The transform that keeps the mean probability of a failure under a half, as `model.rarity` asks.

Given the slopes, the limit is an upper bound on the intercept. A softplus holds the intercept back from it, and leaves
it as it is when failures are rare. Only the intercept moves, so the Jacobian is the softplus's slope.
"""

import math
from typing import NamedTuple

import numpy as np

from bayes_sfa.inference.nuts.transforms.soft_bounds import softplus
from bayes_sfa.model.rarity import MOST_SHARE
from bayes_sfa.numerics.arithmetic import add_multiple, dot
from bayes_sfa.numerics.jit import compiled
from bayes_sfa.numerics.special import exp
from bayes_sfa.numerics.types import Floats

_SOFTNESS = 0.25  # in log-odds: the distance from the bound at which it starts to act
_MOST_STEPS, _LONGEST_STEP = 100, 2.0


@compiled
def _highest_intercept(terms: Floats, shares: Floats, slopes: Floats) -> tuple[float, Floats]:
    """The intercept at the limit, by Newton's method, and each row's part in the mean probability's slope there."""
    log_odds, chances, parts = np.zeros(len(shares)), np.empty(len(shares)), np.empty(len(shares))
    for j in range(len(terms)):
        add_multiple(log_odds, slopes[j], terms[j])
    intercept, slope = -dot(log_odds, shares), 1.0
    for _ in range(_MOST_STEPS):
        for i in range(len(shares)):
            chances[i] = 1 / (1 + exp(min(-intercept - log_odds[i], 700.0)))
            parts[i] = chances[i] * (1 - chances[i])
        slope = max(dot(parts, shares), 1e-300)
        step = (MOST_SHARE - dot(chances, shares)) / slope
        intercept += max(min(step, _LONGEST_STEP), -_LONGEST_STEP)
        if abs(step) < 1e-8:
            break
    for i in range(len(shares)):
        parts[i] *= shares[i] / slope
    return intercept, parts


class RareFailures(NamedTuple):
    """The slopes follow the intercept in ``theta``."""

    intercept: int  # its place
    terms: Floats  # the distinct rows of the slopes' terms
    shares: Floats  # of the sample, in each of those rows

    def forward(self, values: Floats) -> tuple[float, tuple[float, Floats]]:
        highest, parts = _highest_intercept(self.terms, self.shares, values[self.intercept + 1 :])
        room = (highest - values[self.intercept]) / _SOFTNESS
        values[self.intercept] = highest - _SOFTNESS * softplus(room)
        log_slope = -softplus(-room)
        return log_slope, (math.exp(log_slope), parts)

    def pull_back(self, saved: tuple[float, Floats], gradient: Floats) -> None:
        slope, parts = saved
        by_highest = (1 - slope) * (gradient[self.intercept] + 1 / _SOFTNESS)
        gradient[self.intercept] -= by_highest
        for j in range(len(self.terms)):
            gradient[self.intercept + 1 + j] -= by_highest * dot(parts, self.terms[j])

    def inverse(self, values: Floats) -> None:
        highest = _highest_intercept(self.terms, self.shares, values[self.intercept + 1 :])[0]
        room = max((highest - values[self.intercept]) / _SOFTNESS, 1e-3)  # a start may lie on the limit
        values[self.intercept] = highest - _SOFTNESS * (room + math.log(-math.expm1(-room)))
