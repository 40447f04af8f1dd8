"""The transform from the mean of the outcome to the frontier, which lies above it by the mean of inefficiency.

The data pin down the mean far better than the frontier, so the sampler moves in the mean's coefficients. This adds the
projection of each row's E[U] on the frontier's terms. That needs each row's scale, so it is also here that the root
mean square of those scales, which `variance_share` gives, becomes sigma_u.
"""

import math
from typing import NamedTuple

import numpy as np

from bayes_sfa.numerics.arithmetic import add_multiple, dot
from bayes_sfa.numerics.jit import compiled
from bayes_sfa.numerics.special import exp, log_survival
from bayes_sfa.numerics.types import Floats

_HALF_NORMAL_MEAN = math.sqrt(2 / math.pi)


@compiled
def _truncated_means(scales: Floats, location_terms: Floats, mu: Floats) -> Floats:
    """Each row's E[U] under a truncated normal, and its partials in the scale and the location, as (3, rows).

    They are divided by the half-normal's mean, so that at mu = 0 the first row is the scale itself.
    """
    out = np.zeros((3, len(scales)))
    for j in range(len(location_terms)):
        add_multiple(out[2], mu[j], location_terms[j])
    for i in range(len(scales)):
        ratio = out[2, i] / scales[i]
        hazard = log_survival(-ratio)[1]
        variance = 1 - hazard * (ratio + hazard)
        out[0, i] = scales[i] * (ratio + hazard) / _HALF_NORMAL_MEAN
        out[1, i] = (ratio + hazard - ratio * variance) / _HALF_NORMAL_MEAN
        out[2, i] = variance / _HALF_NORMAL_MEAN
    return out


class MeanInefficiency(NamedTuple):
    """The matrices hold a sample of the rows. Any rows give a valid change of coordinates."""

    #: The places in theta of sigma_u, and of the first coefficient of each block.
    sigma_u: int
    beta: int
    delta: int
    mu: int
    #: Whether the input has the root mean square of the rows' scales in sigma_u's place.
    from_mean_square: bool
    scale_terms: Floats  # delta's terms
    location_terms: Floats  # mu's, of which most laws have none
    projection: Floats  # beta gains projection @ the rows' scales, or with a location their `_truncated_means`

    def forward(self, values: Floats) -> tuple[float, tuple[float, float, Floats, Floats]]:
        rows = self.projection.shape[1]
        scales = np.zeros(rows)
        for j in range(len(self.scale_terms)):
            add_multiple(scales, values[self.delta + j], self.scale_terms[j])
        for i in range(rows):
            scales[i] = exp(scales[i])
        divisor = math.sqrt(dot(scales, scales) / rows) if self.from_mean_square else 1.0
        sigma_u = values[self.sigma_u] / divisor
        values[self.sigma_u] = sigma_u
        for i in range(rows):
            scales[i] *= sigma_u
        means = scales.reshape(1, rows)
        if len(self.location_terms):
            means = _truncated_means(scales, self.location_terms, values[self.mu :])
        for j in range(len(self.projection)):
            values[self.beta + j] += dot(self.projection[j], means[0])
        return -math.log(divisor), (sigma_u, divisor, scales, means)

    def pull_back(self, saved: tuple[float, float, Floats, Floats], gradient: Floats) -> None:
        sigma_u, divisor, scales, means = saved
        by_row = np.zeros(len(scales))  # in each row's mean, then in its scale, and then in the log of its scale
        for j in range(len(self.projection)):
            add_multiple(by_row, gradient[self.beta + j], self.projection[j])
        if len(self.location_terms):
            by_location = np.empty(len(scales))
            for i in range(len(scales)):
                by_location[i] = by_row[i] * means[2, i]
                by_row[i] *= means[1, i]
            for j in range(len(self.location_terms)):
                gradient[self.mu + j] += dot(self.location_terms[j], by_location)
        by_sigma_u = gradient[self.sigma_u] + dot(by_row, scales) / sigma_u
        gradient[self.sigma_u] = by_sigma_u / divisor
        through_divisor = -(by_sigma_u * sigma_u + 1) / dot(scales, scales) if self.from_mean_square else 0.0
        for i in range(len(scales)):
            by_row[i] = (by_row[i] + through_divisor * scales[i]) * scales[i]
        for j in range(len(self.scale_terms)):
            gradient[self.delta + j] += dot(by_row, self.scale_terms[j])

    def inverse(self, values: Floats) -> None:
        delta = values[self.delta : self.delta + len(self.scale_terms)]
        means = scales = values[self.sigma_u] * np.exp(delta @ self.scale_terms)
        if len(self.location_terms):
            means = _truncated_means(scales, self.location_terms, values[self.mu :])[0]
        values[self.beta : self.beta + len(self.projection)] -= self.projection @ means
        if self.from_mean_square:
            values[self.sigma_u] = math.sqrt(np.mean(scales**2))
