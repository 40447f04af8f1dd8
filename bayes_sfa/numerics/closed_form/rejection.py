"""Draws of a row's inefficiency U given its residual and its treatment, by rejection sampling.

In the notation of `terms`, U is g times the *gap* h - T. The method is exact, and works in single precision.
"""

import math

import numpy as np

from bayes_sfa.numerics.closed_form.likelihood import log_shares
from bayes_sfa.numerics.closed_form.terms import fill_term, in_single, log_term, row_of
from bayes_sfa.numerics.jit import compiled
from bayes_sfa.numerics.kernel import SIGMA_V
from bayes_sfa.numerics.linking import not_unrolled
from bayes_sfa.numerics.precision import ONE
from bayes_sfa.numerics.scratch import WIDTH, Work, load_rows, new_work
from bayes_sfa.numerics.special import cdf, log_add, log_cdf, log_pdf, quantile
from bayes_sfa.numerics.types import Floats

_TRIES = 20  # this many rounds of proposals for one row cost about as much as `_draw_by_envelope`
# Below these single precision would underflow. The second is the least probability that `quantile` is given.
_LEAST_MASS, _LEAST_PROBABILITY = np.float32(1e-25), np.float32(1e-37)
# A uniform has 53 bits. The last 27 make another, which is moved to the middle of its step so that it is never zero.
_PAST_LEADING_BITS, _HALF_A_STEP = 2.0**26, 2.0**-28
_ALMOST_ONE = np.float32(1 - 2.0**-24)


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
        x = rng.random() if rng.random() * (1 + 1 / math.e) < 1 else 1 - math.log1p(-rng.random())
        gap = mode + reach * x
        if gap > 0 and _log_density(gap, shape) - top + (x if x > 1 else 0.0) > math.log1p(-rng.random()):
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
def _fill_uniforms(work: Work, single: Work, count: int, rng: np.random.Generator) -> None:
    """Put three uniforms for each row in the single-precision `out`. One in double precision has the bits of two."""
    b, out = work[0], single[0].out
    for i in range(WIDTH):
        b.x[i], b.y[i] = (rng.random(), rng.random()) if i < count else (0.5, 0.5)
    for i in range(WIDTH):
        shifted = b.x[i] * _PAST_LEADING_BITS
        out[0, i], out[1, i] = min(np.float32(b.x[i]), _ALMOST_ONE), min(np.float32(b.y[i]), _ALMOST_ONE)
        out[2, i] = min(np.float32(shifted - np.int32(shifted) + _HALF_A_STEP), _ALMOST_ONE)


@compiled
def _propose(single: Work) -> None:
    """Make one proposal for each row, from the uniforms in `out`. `total` gets U, or -1 if the proposal is rejected.

    Of T and S, the one with the lower bound is drawn below that bound, in a term that is chosen by the mass there. The
    other is drawn given it, and must fall below its own bound. Three proposals in four are accepted.
    """
    b = single[0]
    for_term, for_first, for_second = b.out[0], b.out[1], b.out[2]
    fill_term(single, 1.0)
    for i in range(WIDTH):
        b.x[i], b.y[i], b.cross[i], b.width[i], b.factor[i] = b.h[i], b.k[i], b.c[i], b.w[i], b.g[i]
        b.cdf[i] = cdf(min(b.h[i], b.k[i]))
        b.bound[i] = b.f[i] * b.cdf[i]
    fill_term(single, -1.0)
    for i in range(WIDTH):
        below = cdf(min(b.h[i], b.k[i]))
        mass = b.bound[i] + b.f[i] * below
        if for_term[i] * mass < b.bound[i]:
            b.h[i], b.k[i], b.c[i], b.w[i], b.g[i] = b.x[i], b.y[i], b.cross[i], b.width[i], b.factor[i]
            below = b.cdf[i]
        b.cdf[i], b.bound[i] = below, mass
    for i in range(WIDTH):
        b.x[i] = quantile(for_first[i] * b.cdf[i])
    for i in range(WIDTH):
        b.y[i] = b.c[i] * b.x[i] + b.w[i] * quantile(for_second[i])
    for i in range(WIDTH):
        h, k, first, second = b.h[i], b.k[i], b.x[i], b.y[i]
        size = b.g[i] * (h - (first if h < k else second))
        is_sound = (b.bound[i] > _LEAST_MASS) & (for_first[i] * b.cdf[i] > _LEAST_PROBABILITY)
        b.total[i] = size if is_sound & (second < max(h, k)) & (size >= 0) else -ONE


@compiled
@not_unrolled
def draw_inefficiency(packed: Floats, rng: np.random.Generator) -> Floats:
    """From the (7, n) arguments, one draw of U for each row.

    The rows that have no draw yet get one proposal each, again and again. A row whose data were so unlikely that all
    its proposals fail falls back on a slower method.
    """
    work, out = new_work(), np.empty(packed.shape[1])
    waiting = np.arange(len(out))  # its first `remaining` entries are the rows that have no draw yet
    remaining = len(out)
    for _ in range(_TRIES):
        count, remaining = remaining, 0
        for start in range(0, count, WIDTH):
            used = load_rows(work, packed, waiting[start:count])
            single = in_single(work)
            _fill_uniforms(work, single, used, rng)
            _propose(single)
            for i in range(used):
                row, size = waiting[start + i], single[0].total[i]
                out[row], waiting[remaining] = size * work[0].args[SIGMA_V, i], row
                remaining += not size >= 0
    for start in range(0, remaining, WIDTH):
        for i in range(load_rows(work, packed, waiting[start:remaining])):
            out[waiting[start + i]] = _draw_by_envelope(work, i, rng)
    return out
