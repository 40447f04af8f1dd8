"""What steps 3 and 4 of the `density` need when inefficiency is a truncated normal, whose moments depend on mu.

The data pin down U's mean and spread far better than its shape. So the sampler moves in those, and sigma_u follows.
"""

import math

import numpy as np

from bayes_sfa.numerics.arithmetic import add_multiple, dot
from bayes_sfa.numerics.jit import compiled
from bayes_sfa.numerics.special import log_survival
from bayes_sfa.numerics.types import Floats

# With k = mu / sd(U), (sigma_u / sd(U))² is within 2% of 1 + softplus(b (c - k)) / b.
_B, _C = 2.6, 1.75
_AT_ZERO = math.sqrt(2 / math.pi)


@compiled
def widening(k: float) -> tuple[float, float, float, float]:
    """About sigma_u / sd(U), and its log's slope in k; then ∂ log sigma_u / ∂ log sd(U), and that one's log's slope."""
    y = _B * (_C - k)
    square, part = 1 + (max(y, 0.0) + math.log1p(math.exp(-abs(y)))) / _B, 1 / (1 + math.exp(-y))
    slope = -part / (2 * square)
    bend = _B * part * (1 - part) / (2 * square) - 2 * slope * slope
    return math.sqrt(square), slope, 1 - k * slope, -(slope + k * bend) / (1 - k * slope)


@compiled
def row_means(scales: Floats, locations: Floats | None, mu: Floats) -> Floats:
    """Each row's E[U] and its partials in sigma_u and the location, (3, rows), all over E[U] / sigma_u at mu = 0."""
    if locations is None:
        return scales.reshape(1, len(scales))
    out = np.zeros((3, len(scales)))
    for j in range(len(locations)):
        add_multiple(out[2], mu[j], locations[j])
    for i in range(len(scales)):
        m = out[2, i] / scales[i]
        hazard = log_survival(-m)[1]
        variance = 1 - hazard * (m + hazard)
        out[0, i], out[1, i] = scales[i] * (m + hazard) / _AT_ZERO, (m + hazard - m * variance) / _AT_ZERO
        out[2, i] = variance / _AT_ZERO
    return out


@compiled
def pull_means_back(locations: Floats | None, means: Floats, by_row: Floats, by_mu: Floats) -> None:
    """Turn `by_row` from a gradient in the `row_means` to one in the rows' scales, and add the rest to `by_mu`."""
    if locations is None:
        return
    for i in range(len(by_row)):
        means[2, i] *= by_row[i]
        by_row[i] *= means[1, i]
    for j in range(len(locations)):
        by_mu[j] += dot(locations[j], means[2])
