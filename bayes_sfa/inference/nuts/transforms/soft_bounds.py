"""The transform that keeps correlated coefficients within their priors' bounds, without bending the posterior.

A log or logit link for each coefficient would turn a narrow, straight ridge into a narrow, curved one, on which NUTS
diverges. A soft bound leaves a coefficient as it is until it comes within about a standard deviation of its bound, and
only then holds it back, as a softplus does. The parameters that are correlated with it follow, by their regression on
it, so the point slides along the ridge. A soft bound moves no coefficient whose own bound came earlier. The Jacobian is
therefore triangular, and is the product of the bounds' slopes.
"""

import math
from typing import NamedTuple

import numpy as np

from bayes_sfa.numerics.arithmetic import add_multiple, dot
from bayes_sfa.numerics.jit import compiled
from bayes_sfa.numerics.types import Codes, Floats


@compiled
def softplus(value: float) -> float:
    """log(1 + exp(value)), without overflow."""
    return max(value, 0.0) + math.log1p(math.exp(-abs(value)))


class SoftBounds(NamedTuple):
    """Each array has an entry for each bounded coefficient, in the order in which they apply."""

    places: Codes
    lower: Floats
    upper: Floats
    softness: Floats  # the distance from a bound at which it starts to act
    followers: Floats  # (bounds, size): how far each other parameter moves, for each unit that the coefficient does

    def forward(self, values: Floats) -> tuple[float, Floats]:
        log_jacobian, derivatives = 0.0, np.empty((len(self.places), 2))
        for k, place in enumerate(self.places):
            lower, upper, softness, free = self.lower[k], self.upper[k], self.softness[k], values[place]
            above, below = (free - lower) / softness, (upper - free) / softness
            push_up, push_down = softplus(-above), softplus(-below)
            # The three forms are equal. Each keeps the digits of the distance to the nearer bound.
            if min(above, below) > 0:
                held = free + softness * (push_up - push_down)
            elif above < below:
                held = lower + softness * (softplus(above) - push_down)
            else:
                held = upper - softness * (softplus(below) - push_up)
            add_multiple(values, held - free, self.followers[k])
            values[place] = held
            log_jacobian -= push_up + push_down
            derivatives[k, 0] = math.exp(-push_up - push_down) * -math.expm1((lower - upper) / softness)
            derivatives[k, 1] = (math.exp(-push_down) - math.exp(-push_up)) / softness
        return log_jacobian, derivatives

    def pull_back(self, derivatives: Floats, gradient: Floats) -> None:
        for k in range(len(self.places) - 1, -1, -1):
            place, slope, by_log_slope = self.places[k], derivatives[k, 0], derivatives[k, 1]
            gradient[place] = gradient[place] * slope + (slope - 1) * dot(self.followers[k], gradient) + by_log_slope

    def inverse(self, values: Floats) -> None:
        for place, lower, upper, softness, followers in reversed(list(zip(*self, strict=True))):
            held = values[place]
            from_lower, from_upper = np.log(-np.expm1(np.array([lower - held, held - upper]) / softness))
            move = softness * (from_lower - from_upper)
            values[: len(followers)] += move * followers
            values[place] = held + move
