"""Exact draws of a row's inefficiency U given its residual and its treatment, by rejection sampling.

In the notation of `terms`, U is g times the *gap* h - T.
"""

import math

import numpy as np

from bayes_sfa.numerics.closed_form.likelihood import log_shares
from bayes_sfa.numerics.closed_form.terms import fill_term, log_term, row_of
from bayes_sfa.numerics.jit import compiled
from bayes_sfa.numerics.linking import not_unrolled
from bayes_sfa.numerics.scratch import WIDTH, Work, load, new_work
from bayes_sfa.numerics.special import cdf, log_add, log_cdf, log_pdf
from bayes_sfa.numerics.types import Floats

_TRIES = 300  # this many simple proposals cost about as much as one `_draw_by_envelope`


@compiled
def _gap_below(h: float, rng: np.random.Generator) -> float:
    """Draw h - T for a standard normal T < h. Tails use Robert's (1995) exponential proposal."""
    if h > 0:
        while True:
            gap = h - rng.standard_normal()
            if gap > 0:
                return gap
    rate = (math.sqrt(h * h + 4) - h) / 2
    while True:
        gap = rng.standard_exponential() / rate
        miss = gap - h - rate
        if miss * miss <= 2 * rng.standard_exponential():
            return gap


@compiled
def _log_density(gap: float, shape: tuple[float, float, float, float]) -> float:
    """The log-density of h - T given T < h and S < k, up to a constant. It is concave."""
    h, k, c, w = shape
    return log_pdf(h - gap) + log_cdf((k - c * (h - gap)) / w)


@compiled
def _reach(shape: tuple[float, float, float, float], mode: float, direction: float) -> float:
    """A distance from the mode, within a factor of 2 of the least at which the log-density has fallen by 1."""
    floor = _log_density(mode, shape) - 1
    distance = 2.0  # the curvature is at least 1, so 2 is far enough
    while distance > 1e-14 and _log_density(mode + direction * distance / 2, shape) < floor:
        distance /= 2
    return distance


@compiled
def _gap_by_envelope(shape: tuple[float, float, float, float], rng: np.random.Generator) -> float:
    """Draw from `_log_density` on (0, ∞), by rejection under a flat top with exponential tails."""
    low, high = 0.0, 2 * (abs(shape[0]) + abs(shape[1]) + 5)
    for _ in range(80):  # ternary search for the mode
        third = (high - low) / 3
        if _log_density(low + third, shape) < _log_density(high - third, shape):
            low += third
        else:
            high -= third
    mode = (low + high) / 2
    top = _log_density(mode, shape)
    left, right = min(mode, _reach(shape, mode, -1.0)), _reach(shape, mode, 1.0)
    for _ in range(1000):
        reach = -left if rng.random() * (left + right) < left else right
        # In units of the reach, the envelope is 1 up to 1 and exp(-x) beyond.
        x = rng.random() if rng.random() * (1 + 1 / math.e) < 1 else 1 + rng.standard_exponential()
        gap = mode + reach * x
        if gap > 0 and _log_density(gap, shape) - top + (x if x > 1 else 0.0) > -rng.standard_exponential():
            return gap
    return mode  # the distribution is narrower than rounding error


@compiled
def _draw_by_envelope(work: Work, i: int, rng: np.random.Generator) -> float:
    """Draw U for one row, at a cost that does not depend on how unlikely its data were."""
    first, second = log_shares(work, i)
    total = log_add(first, second)
    if not math.isfinite(total):
        return math.nan
    _, h, k, c, w, g = log_term(row_of(work, i, 1.0 if rng.random() < math.exp(first - total) else -1.0))
    return g * _gap_by_envelope((h, k, c, w), rng)


@compiled
@not_unrolled
def draw_inefficiency(packed: Floats, rng: np.random.Generator) -> Floats:
    """From the (7, n) arguments, one draw of U for each row.

    Propose a term and T from the residual alone, and keep them if S < k, that is, if they produce the row's
    treatment. That takes two tries on average. A row whose treatment was very unlikely falls back on a slower method.
    """
    plus, minus = new_work(), new_work()  # the two terms
    out = np.empty(packed.shape[1])
    for start in range(0, packed.shape[1], WIDTH):
        count = 0
        for work, side in ((plus, 1.0), (minus, -1.0)):
            count = load(work, packed, start)
            fill_term(work, side)
            b = work[0]
            for i in range(WIDTH):
                b.total[i] = b.f[i] * cdf(b.h[i])
        for i in range(count):
            weight = plus[0].total[i] + minus[0].total[i]
            drawn = -1.0
            tries = _TRIES if weight > 1e-200 else 0
            for _ in range(tries):
                b = plus[0] if rng.random() * weight < plus[0].total[i] else minus[0]
                gap = _gap_below(b.h[i], rng)
                if b.c[i] * (b.h[i] - gap) + b.w[i] * rng.standard_normal() < b.k[i]:
                    drawn = b.g[i] * gap
                    break
            out[start + i] = drawn if drawn >= 0 else _draw_by_envelope(plus, i, rng)
    return out
