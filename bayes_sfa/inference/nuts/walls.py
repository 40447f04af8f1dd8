"""Keeping correlated coefficients within their priors' bounds, without bending the posterior.

A log or logit link for each coefficient would turn a narrow, straight ridge into a narrow, curved one, on which NUTS
diverges. A wall leaves a coefficient as it is until it comes within about a standard deviation of its bound, and only
then holds it back, as a softplus does. Whatever that takes from it, the parameters that are correlated with it follow,
by their regression on it, so the point slides along the ridge. A wall moves no coefficient whose own wall came earlier.
The Jacobian is therefore triangular, and is the product of the walls' slopes.

A wall is a row: its coefficient's place, the two bounds, its softness, and how far each parameter follows.
"""

import math

import numpy as np

from bayes_sfa.numerics.arithmetic import add_multiple, dot
from bayes_sfa.numerics.jit import compiled
from bayes_sfa.numerics.types import Floats

PLACE, LOWER, UPPER, SOFTNESS, FOLLOWERS = range(5)


@compiled
def _softplus(x: float) -> float:
    return max(x, 0.0) + math.log1p(math.exp(-abs(x)))


@compiled
def pass_walls(walls: Floats | None, values: Floats) -> Floats:
    """Bring `values` within the walls, in place. Return each coefficient as it met its wall."""
    if walls is None:
        return values
    met = np.empty(len(walls))
    for k in range(len(walls)):
        wall = walls[k]
        place, lower, upper, softness = int(wall[PLACE]), wall[LOWER], wall[UPPER], wall[SOFTNESS]
        x = met[k] = values[place]
        above, below = (x - lower) / softness, (upper - x) / softness
        # Each form keeps the digits of the distance to the nearer bound.
        if min(above, below) > 0:
            held = x + softness * (_softplus(-above) - _softplus(-below))
        elif above < below:
            held = lower + softness * (_softplus(above) - _softplus(-below))
        else:
            held = upper - softness * (_softplus(below) - _softplus(-above))
        add_multiple(values, held - x, wall[FOLLOWERS:])
        values[place] = held
    return met


@compiled
def pull_back(walls: Floats | None, met: Floats, gradient: Floats) -> float:
    """Return the log of the Jacobian, up to a constant. Carry `gradient` back through the walls, and add that log's."""
    if walls is None:
        return 0.0
    total = 0.0
    for k in range(len(walls) - 1, -1, -1):
        wall = walls[k]
        place, lower, upper, softness = int(wall[PLACE]), wall[LOWER], wall[UPPER], wall[SOFTNESS]
        from_lower, from_upper = -_softplus((lower - met[k]) / softness), -_softplus((met[k] - upper) / softness)
        slope = math.exp(from_lower + from_upper) * -math.expm1((lower - upper) / softness)
        by_jacobian = (math.exp(from_upper) - math.exp(from_lower)) / softness
        gradient[place] = gradient[place] * slope + (slope - 1) * dot(wall[FOLLOWERS:], gradient) + by_jacobian
        total += from_lower + from_upper
    return total
