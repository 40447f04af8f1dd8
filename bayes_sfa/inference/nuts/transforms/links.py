"""The transform that takes some scalars within their priors' bounds, each by its own `link`."""

import math
from typing import NamedTuple

import numpy as np

from bayes_sfa.model.link import constrain, unconstrain
from bayes_sfa.numerics.jit import compiled
from bayes_sfa.numerics.special import expit
from bayes_sfa.numerics.types import Codes, Floats

_constrain = compiled(constrain)


@compiled
def _exp(value: float) -> float:
    return math.exp(value)


@compiled
def linked_value(linked: float, lower: float, upper: float) -> tuple[float, float, float]:
    """`constrain`, for compiled code."""
    return _constrain(linked, lower, upper, _exp, expit)


class Links(NamedTuple):
    """The scalars' places in theta, and their bounds."""

    places: Codes
    lower: Floats
    upper: Floats

    def forward(self, values: Floats) -> tuple[float, Floats]:
        log_jacobian, derivatives = 0.0, np.empty((len(self.places), 2))
        for k, place in enumerate(self.places):
            values[place], slope, by_log_slope = linked_value(values[place], self.lower[k], self.upper[k])
            derivatives[k, 0], derivatives[k, 1] = slope, by_log_slope
            log_jacobian += math.log(slope)
        return log_jacobian, derivatives

    def pull_back(self, derivatives: Floats, gradient: Floats) -> None:
        for k, place in enumerate(self.places):
            gradient[place] = gradient[place] * derivatives[k, 0] + derivatives[k, 1]

    def inverse(self, values: Floats) -> None:
        for place, lower, upper in zip(*self, strict=True):
            values[place] = unconstrain(values[place], lower, upper, math.log)
