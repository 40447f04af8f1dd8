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
    b = lanes_at(pointer)[0]
    memo = b.memo  # sigma_u, m, log Φ(m) and φ(m) / Φ(m)
    for i in range(0 if ready else count):
        memo[0, i] = max(b.scale[i], _LEAST_SHARE * abs(b.own[i]), _LEAST)
        memo[1, i] = b.own[i] / memo[0, i]
        memo[2, i], memo[3, i] = log_survival(-memo[1, i])
    for i in range(count * ready):  # three short loops are faster than one long one
        logged = b.log_survival[i] + memo[2, i]
        upper, below = logged < -math.log(2), max(-expm1(logged), 1e-300)
        b.size[i], b.by_own[i] = logged if upper else log(below), 1.0 if upper else 1 - 1 / below
    for i in range(count * ready):
        b.size[i], b.speed[i] = positive_quantile(b.size[i])
    for i in range(count * ready):
        x, ratio = b.size[i] if b.by_own[i] > 0 else -b.size[i], b.speed[i] * abs(b.by_own[i])  # Φ(-x) / φ(x)
        unit, by_own = max(memo[1, i] + x, 0.0), 1 - memo[3, i] * ratio
        b.size[i], b.speed[i] = memo[0, i] * unit, memo[0, i] * ratio * b.hazard[i]
        b.by_scale[i], b.by_own[i] = unit - memo[1, i] * by_own, by_own


def _standard(rows: Rows, xp: Any = np) -> tuple[Any, Any]:
    """sigma_u and m."""
    scale = xp.maximum(xp.maximum(rows["sigma_u"], _LEAST_SHARE * abs(rows["mu"])), _LEAST)
    return scale, rows["mu"] / scale


class TruncatedNormal(Family):
    """The commonest inefficiency need not be zero."""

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
        with np.errstate(over="ignore", invalid="ignore"):  # each form keeps its digits on its own side of zero
            scaled = erfcx(-m / math.sqrt(2))
            if of != "efficiency":
                return scale * (m + math.sqrt(2 / math.pi) / scaled)
            direct = np.exp(scale * (scale / 2 - m) + log_cdf(m - scale) - log_cdf(m))
            return np.where(m < 0, erfcx((scale - m) / math.sqrt(2)) / scaled, direct)

    def switched(self, size: Floats, own: Rows, other: Rows) -> Floats:
        same = (own["sigma_u"] == other["sigma_u"]) & (own["mu"] == other["mu"])
        return np.where(same, size, self.size(self.log_survival(size, own), other))
