"""Inefficiency that is N(mu, sigma_u²) cut off at zero (Stevenson 1980; Battese and Coelli 1995).

With m = mu / sigma_u, the value that U exceeds with probability p is sigma_u (m + x), where Φ(-x) = p Φ(m).
"""

import math
from typing import Any

import numpy as np
from scipy.special import erfcx

from bayes_sfa.model import default_priors as defaults
from bayes_sfa.model.laws.family import Family, log_cdf, upper_quantile
from bayes_sfa.model.laws.half_normal import HalfNormal
from bayes_sfa.model.parameters import Parameter
from bayes_sfa.model.predictors import Rows
from bayes_sfa.numerics.quadrature.integrand import lanes_at
from bayes_sfa.numerics.special import expm1, log, log_survival, positive_quantile
from bayes_sfa.numerics.types import Floats

# sigma_u is taken to be at least this much, and this share of |mu|, which keeps m finite when it is zero.
_LEAST, _LEAST_SHARE = 1e-100, 1e-6


def _fill(pointer: Any, count: int, ready: int) -> None:
    lanes = lanes_at(pointer)[0]
    memo = lanes.memo  # sigma_u, m, log Φ(m) and φ(m) / Φ(m)
    if not ready:
        for i in range(count):
            memo[0, i] = max(lanes.scale[i], _LEAST_SHARE * abs(lanes.own[i]), _LEAST)
            memo[1, i] = lanes.own[i] / memo[0, i]
            memo[2, i], memo[3, i] = log_survival(-memo[1, i])
        return
    # Three short loops are faster than one long one. They pass values on in the fields that the last one overwrites.
    # First, the log of the smaller tail beyond x. `by_own` is 1 for the upper tail, and else minus the tails' ratio.
    for i in range(count):
        log_upper = lanes.log_survival[i] + memo[2, i]
        lower = max(-expm1(log_upper), 1e-300)
        upper_is_smaller = log_upper < -math.log(2)
        lanes.size[i] = log_upper if upper_is_smaller else log(lower)
        lanes.by_own[i] = 1.0 if upper_is_smaller else 1 - 1 / lower
    for i in range(count):  # |x|, and Mills' ratio there
        lanes.size[i], lanes.speed[i] = positive_quantile(lanes.size[i])
    for i in range(count):
        x = lanes.size[i] if lanes.by_own[i] > 0 else -lanes.size[i]
        ratio = lanes.speed[i] * abs(lanes.by_own[i])  # Φ(-x) / φ(x)
        standardised = max(memo[1, i] + x, 0.0)
        by_location = 1 - memo[3, i] * ratio
        lanes.size[i] = memo[0, i] * standardised
        lanes.speed[i] = memo[0, i] * ratio * lanes.hazard[i]
        lanes.by_scale[i] = standardised - memo[1, i] * by_location
        lanes.by_own[i] = by_location


def _standard(rows: Rows, xp: Any = np) -> tuple[Any, Any]:
    """sigma_u and m."""
    scale = xp.maximum(xp.maximum(rows["sigma_u"], _LEAST_SHARE * abs(rows["mu"])), _LEAST)
    return scale, rows["mu"] / scale


class TruncatedNormal(Family):
    """A family whose mode need not be zero."""

    parameters = (Parameter("mu", "mu", defaults.location, needs="sigma_u", title="Location of inefficiency (mu)"),)
    moments = HalfNormal.moments  # at mu = 0
    fill = staticmethod(_fill)

    def size(self, log_survival: Any, rows: Rows, xp: Any = np) -> Any:
        scale, m = _standard(rows, xp)
        return scale * xp.maximum(m + upper_quantile(log_survival + log_cdf(m, xp), xp), 0.0)

    def log_survival(self, size: Floats, rows: Rows) -> Floats:
        scale, m = _standard(rows)
        return np.minimum(log_cdf(m - size / scale) - log_cdf(m), -1e-300)

    def average(self, of: str, rows: Rows) -> Floats:
        scale, m = _standard(rows)
        with np.errstate(over="ignore", invalid="ignore"):  # each formula is accurate on one side of m = 0
            scaled = erfcx(-m / math.sqrt(2))
            if of != "efficiency":
                return scale * (m + math.sqrt(2 / math.pi) / scaled)
            direct = np.exp(scale * (scale / 2 - m) + log_cdf(m - scale) - log_cdf(m))
            return np.where(m < 0, erfcx((scale - m) / math.sqrt(2)) / scaled, direct)

    def switched(self, size: Floats, own: Rows, other: Rows) -> Floats:
        same = (own["sigma_u"] == other["sigma_u"]) & (own["mu"] == other["mu"])
        return np.where(same, size, self.size(self.log_survival(size, own), other))
