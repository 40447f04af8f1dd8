"""The distribution of a row's inefficiency U given its data, under the paper's law.

It gives the Battese-Coelli efficiency E[exp(-U)], the mean of U and U's quantiles. `terms` has the notation.
"""

import math

import numpy as np
from scipy import special

from bayes_sfa.numerics.bivariate import LEAST_ACCURATE, fill_cdf
from bayes_sfa.numerics.bivariate_tails import log_bivariate_cdf
from bayes_sfa.numerics.closed_form.likelihood import is_accurate, log_shares
from bayes_sfa.numerics.closed_form.terms import count_terms, fill_term, in_single, is_valid, log_term, row_of
from bayes_sfa.numerics.jit import compiled
from bayes_sfa.numerics.kernel import SIGMA_V
from bayes_sfa.numerics.linking import not_unrolled
from bayes_sfa.numerics.precision import HALF, ONE, ZERO, like
from bayes_sfa.numerics.scratch import WIDTH, Work, load, new_work
from bayes_sfa.numerics.special import LOG_ROOT_2PI, exp, log_add
from bayes_sfa.numerics.types import Floats


@compiled
def _efficiency_in_logs(work: Work, i: int) -> float:
    """`mean_efficiency` for one row whose likelihood is too small for the vectorised code."""
    if not is_valid(row_of(work, i, 1.0)):
        return math.nan
    log_numerator = -math.inf
    for side in (1.0, -1.0):
        log_f, h, k, c, w, g = log_term(row_of(work, i, side))
        log_term_value = log_f + g * (g / 2 - h) + log_bivariate_cdf(h - g, k - c * g, c, w)
        log_numerator = log_add(log_term_value, log_numerator)
    first, second = log_shares(work, i)
    value = math.exp(log_numerator - log_add(first, second))
    return 1.0 if value > 1 else value


@compiled
def _fill_efficiency(work: Work, summed: Work, count: int, out: Floats) -> None:
    """Set the block's E[exp(-U)] = Σ f exp(g²/2 - g h) Φ₂(h - g, k - c g; c) / Σ f Φ₂.

    The sums are taken in `summed`, which is `work` itself or its `in_single`.
    """
    b = summed[0]
    for i in range(WIDTH):
        b.total[i] = b.bound[i] = b.out[0, i] = b.out[1, i] = ZERO
        b.weight[i] = work[0].args[SIGMA_V, i] / b.args[SIGMA_V, i]  # the unit of g
    for term in range(count_terms(summed)):
        fill_term(summed, 1.0 - 2 * term)
        fill_cdf(summed)
        for i in range(WIDTH):
            g = b.g[i] * b.weight[i]
            b.total[i] += b.f[i] * b.cdf[i]
            b.bound[i] += b.f[i] * b.error_scale[i]
            b.f[i] *= exp(g * (HALF * g - b.h[i]))
            b.h[i] -= g
            b.k[i] -= b.c[i] * g
        fill_cdf(summed)
        for i in range(WIDTH):
            b.out[0, i] += b.f[i] * b.cdf[i]
            b.out[1, i] += b.f[i] * b.error_scale[i]
    for i in range(WIDTH):
        value = b.out[0, i] / b.total[i]
        # The numerator's error may be ten times the denominator's, which leaves 9 digits in double precision.
        bound = max(b.bound[i], like(value, 0.1) * b.out[1, i])
        b.x[i] = min(value, ONE) if is_accurate(b.total[i], bound) & (value > 0) else ZERO
    for i in range(count):
        out[i] = b.x[i] if b.x[i] > 0 else _efficiency_in_logs(work, i)


@compiled
@not_unrolled
def mean_efficiency(packed: Floats) -> Floats:
    """E[exp(-U)], from the (7, n) arguments."""
    work, out = new_work(), np.empty(packed.shape[1])
    for start in range(0, packed.shape[1], WIDTH):
        count = load(work, packed, start)
        _fill_efficiency(work, work, count, out[start:])
    return out


@compiled
@not_unrolled
def single_mean_efficiency(packed: Floats) -> Floats:
    """The same in single precision."""
    work, out = new_work(), np.empty(packed.shape[1])
    for start in range(0, packed.shape[1], WIDTH):
        count = load(work, packed, start)
        _fill_efficiency(work, in_single(work), count, out[start:])
    return out


@compiled
def _log_terms(packed: Floats) -> Floats:
    """log f, h, k, c, w and g, with shape (6, 2 terms, n)."""
    out = np.empty((6, 2, packed.shape[1]))
    work = new_work()
    for start in range(0, packed.shape[1], WIDTH):
        for i in range(load(work, packed, start)):
            for term in range(2):
                for j, value in enumerate(log_term(row_of(work, i, 1.0 - 2 * term))):
                    out[j, term, start + i] = value
    return out


@compiled
def _log_cdf(h: Floats, k: Floats, c: Floats, w: Floats) -> Floats:
    """log Φ₂ for arrays of shape (2 terms, n)."""
    out = np.empty(h.shape)
    work = new_work()
    for term in range(2):
        for start in range(0, h.shape[1], WIDTH):
            for i in range(WIDTH):
                b = work[0]
                at = term, min(start + i, h.shape[1] - 1)  # a short block repeats its last row
                b.h[i], b.k[i], b.c[i], b.w[i] = h[at], k[at], c[at], w[at]
            fill_cdf(work)
            for i in range(min(WIDTH, h.shape[1] - start)):
                value = work[0].cdf[i]
                at = term, start + i
                out[at] = math.log(value) if value > LEAST_ACCURATE else log_bivariate_cdf(h[at], k[at], c[at], w[at])
    return out


def mean_inefficiency(packed: Floats) -> Floats:
    """E[U] = Σ f g (h Φ₂ + ∂Φ₂/∂h + c ∂Φ₂/∂k) / Σ f Φ₂, from the (7, n) arguments."""
    log_f, h, k, c, w, g = _log_terms(packed)
    log_cdf = _log_cdf(h, k, c, w)

    def hazard(x: Floats, y: Floats) -> Floats:
        return np.exp(np.minimum(special.log_ndtr((y - c * x) / w) - x * x / 2 - LOG_ROOT_2PI - log_cdf, 200))

    means = g * np.maximum(h + hazard(h, k) + c * hazard(k, h), 0)
    return (special.softmax(log_f + log_cdf, axis=0) * means).sum(axis=0)


def _log_mass_above(terms: Floats, size: Floats) -> Floats:
    log_f, h, k, c, w, g = terms
    return np.logaddexp(*(log_f + _log_cdf(h - size / g, k, c, w)))


def log_mass_above(packed: Floats, size: Floats) -> Floats:
    """The log of the joint density of the data and of U > size, Σ f Φ₂(h - size / g, k; c)."""
    return _log_mass_above(_log_terms(packed), size)


def quantile_of_inefficiency(packed: Floats, level: float) -> Floats:
    """Solve P(U > u) = Σ f Φ₂(h - u / g, k; c) / Σ f Φ₂ = 1 - level, for the (7, n) arguments."""
    from scipy.optimize.elementwise import find_root

    terms = _log_terms(packed)
    scale = terms[5].max(axis=0)
    rows = np.flatnonzero(scale > 0)  # elsewhere sigma_u, and so U, is zero

    def above(multiple: Floats, at: np.ndarray) -> Floats:
        selected = terms.take(at.astype(int), axis=2)
        return _log_mass_above(selected, multiple * selected[5].max(axis=0))

    target = above(np.zeros(len(rows)), rows) + math.log1p(-level)
    h, k = terms[1], terms[2]
    upper_bound = (np.maximum(h, 0) + np.maximum(-k, 0) + np.maximum(-h, 0) + 10).max(axis=0)[rows]
    root = find_root(
        lambda multiple, at, goal: above(multiple, at) - goal,
        (0.0, upper_bound),
        args=(rows, target),
        tolerances={"xatol": 1e-10, "xrtol": 1e-10},
    )
    scale[rows] *= root.x
    return scale
