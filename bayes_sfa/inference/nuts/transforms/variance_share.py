"""The transform from the residual's total scale, and inefficiency's share of its variance, to sigma_u and sigma_v.

The data pin down the total far better than the share, so the two scales themselves lie on a curved ridge. The input has
the log of the total in sigma_u's place, and the logit of the share in sigma_v's. The output's sigma_u is the root mean
square of the rows' scales, which `mean_inefficiency` then turns into sigma_u itself.
"""

import math
from typing import NamedTuple

from scipy import optimize

from bayes_sfa.numerics.arithmetic import add_multiple, dot
from bayes_sfa.numerics.jit import compiled
from bayes_sfa.numerics.special import expit
from bayes_sfa.numerics.types import Floats

# For a truncated normal with k = mu / sd(U), (sigma_u / sd(U))² is within 2% of 1 + softplus(b (c - k)) / b.
_B, _C = 2.6, 1.75
_LOG_RANGE = 40.0  # the inverse looks for log sd(U) within this distance of log sigma_u


@compiled
def _truncated_ratio(k: float) -> tuple[float, float, float]:
    """About sigma_u / sd(U) for a truncated normal, and the first two derivatives of its logarithm in k."""
    argument = _B * (_C - k)
    square = 1 + (max(argument, 0.0) + math.log1p(math.exp(-abs(argument)))) / _B
    logistic = expit(argument)
    slope = -logistic / (2 * square)
    return math.sqrt(square), slope, _B * logistic * (1 - logistic) / (2 * square) - 2 * slope * slope


class VarianceShare(NamedTuple):
    """It applies only if both scales have loose priors. Otherwise it does nothing, and they have `Links`."""

    applies: bool
    sigma_u: int
    sigma_v: int
    unit_sd: float  # of U at sigma_u = 1, for a law with no location
    #: The average row's log sigma_v is higher by average_noise @ theta.
    average_noise: Floats
    #: The average row's location is average_location @ theta. It is empty for a law with no location.
    average_location: Floats

    def forward(self, values: Floats) -> tuple[float, tuple[float, float, float, float, float]]:
        if not self.applies:
            return 0.0, (0.0, 0.0, 0.0, 0.0, 0.0)
        log_total, logit = values[self.sigma_u], values[self.sigma_v]
        share = expit(logit)
        sd_u = math.sqrt(share) * math.exp(log_total)
        sigma_v = math.sqrt(expit(-logit)) * math.exp(log_total - dot(self.average_noise, values))
        sigma_u, k, elasticity = sd_u / self.unit_sd, 0.0, 1.0  # the elasticity is of sigma_u in sd(U)
        if len(self.average_location):
            k = dot(self.average_location, values) / sd_u
            ratio, slope, _ = _truncated_ratio(k)
            sigma_u, elasticity = sd_u * ratio, 1 - k * slope
        values[self.sigma_u], values[self.sigma_v] = sigma_u, sigma_v
        return math.log(sigma_u * elasticity) + math.log(sigma_v), (share, sd_u, k, sigma_u, sigma_v)

    def pull_back(self, saved: tuple[float, float, float, float, float], gradient: Floats) -> None:
        if not self.applies:
            return
        share, sd_u, k, sigma_u, sigma_v = saved
        by_log_u = gradient[self.sigma_u] * sigma_u + 1
        by_log_v = gradient[self.sigma_v] * sigma_v + 1
        add_multiple(gradient, -by_log_v, self.average_noise)
        by_log_sd = by_log_u
        if len(self.average_location):
            _, slope, curvature = _truncated_ratio(k)
            by_k = by_log_u * slope - (slope + k * curvature) / (1 - k * slope)
            by_log_sd -= by_k * k
            add_multiple(gradient, by_k / sd_u, self.average_location)
        gradient[self.sigma_u] = by_log_sd + by_log_v
        gradient[self.sigma_v] = (by_log_sd * (1 - share) - by_log_v * share) / 2

    def inverse(self, values: Floats) -> None:
        if not self.applies:
            return
        size, log_sigma_u = len(self.average_noise), math.log(values[self.sigma_u])
        log_sd_v = math.log(values[self.sigma_v]) + self.average_noise @ values[:size]
        log_sd_u = log_sigma_u + math.log(self.unit_sd)
        if len(self.average_location):
            location = float(self.average_location @ values[:size])

            def miss(log_sd: float) -> float:
                return log_sd + math.log(_truncated_ratio(location / math.exp(log_sd))[0]) - log_sigma_u

            log_sd_u = optimize.brentq(miss, log_sigma_u - _LOG_RANGE, log_sigma_u + _LOG_RANGE)
        values[self.sigma_u] = math.log(math.hypot(math.exp(log_sd_u), math.exp(log_sd_v)))
        values[self.sigma_v] = 2 * (log_sd_u - log_sd_v)
