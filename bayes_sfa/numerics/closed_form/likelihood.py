"""The kernel of the paper's law: each row's log-likelihood and its six partials, in one pass.

A block of rows is first evaluated with vectorised code, whose Φ₂ has a small absolute error. The few rows whose
likelihood is too small for that to be accurate are then recomputed one at a time, in logs. `terms` has the notation.

`single_kernel` does the vectorised part in single precision. Most rows are then right to 6 digits, and the worst to 4.
"""

import math
from typing import Any

from bayes_sfa.numerics.bivariate import LEAST_ACCURATE, LEAST_ACCURATE_SINGLE, fill_cdf
from bayes_sfa.numerics.bivariate_tails import log_bivariate_cdf, scaled_partials
from bayes_sfa.numerics.closed_form.terms import (
    Six,
    count_terms,
    fill_term,
    in_single,
    is_valid,
    log_term,
    partials,
    reciprocals,
    reciprocals_of,
    row_of,
)
from bayes_sfa.numerics.jit import compiled, inlined
from bayes_sfa.numerics.kernel import RESIDUAL, RHO_U, SIGMA_U, SIGMA_V, partial_place, work_at
from bayes_sfa.numerics.linking import not_unrolled
from bayes_sfa.numerics.precision import ONE, TWO, ZERO, by_precision, like
from bayes_sfa.numerics.scratch import WIDTH, Work
from bayes_sfa.numerics.special import log, log_add, pdf, scaled_cdf

_TINY, _TINY_SINGLE = 1e-200, 1e-25  # well above where each precision underflows


@inlined
def is_accurate(total: float, bound: float) -> bool:
    """Whether a sum of multiples of Φ₂ is accurate, where `bound` is the same sum of `error_scale`. NaN is not."""
    least = like(total, by_precision(total, LEAST_ACCURATE, LEAST_ACCURATE_SINGLE))
    return (total > least * bound) & (total > like(total, by_precision(total, _TINY, _TINY_SINGLE)))


@inlined
def _accumulate(work: Work, i: int, side: float, terms: Six) -> None:
    """Add one term's partials to row i's. The term's correlation is `side` times rho_u."""
    out = work[0].out
    out[1, i] += terms[0]
    out[2, i] += terms[1]
    out[3, i] += terms[2]
    out[4, i] += terms[3]
    out[5, i] += terms[4] * like(terms[4], side)
    out[6, i] += terms[5]


@compiled
def _add_partials(work: Work, side: float) -> None:
    """Add the partials of one term, f Φ₂, in every row of the block."""
    b = work[0]
    by_h, by_k, by_c = b.x, b.y, b.tangent  # free again once Φ₂ is known
    given_h, given_k, joint = b.cross, b.squares, b.area  # and so are these
    for i in range(WIDTH):
        over_w = ONE / b.w[i]
        given_h[i], given_k[i] = (b.k[i] - b.c[i] * b.h[i]) * over_w, (b.h[i] - b.c[i] * b.k[i]) * over_w
        joint[i] = b.f[i] * b.pdf_h[i] * pdf(given_h[i])  # which equals f φ(k) φ(given_k)
        by_c[i] = joint[i] * over_w
    for i in range(WIDTH):
        by_h[i] = scaled_cdf(given_h[i], joint[i], b.f[i] * b.pdf_h[i])
    for i in range(WIDTH):
        by_k[i] = scaled_cdf(given_k[i], joint[i], b.f[i] * b.pdf_k[i])
    for i in range(WIDTH):
        term = b.f[i] * b.cdf[i], by_h[i], by_k[i], by_c[i]
        row, over = row_of(work, i, side), reciprocals_of(work, i)
        _accumulate(work, i, side, partials(row, over, b.h[i], b.k[i], b.c[i], term))


@compiled
def log_shares(work: Work, i: int) -> tuple[float, float]:
    """log(f Φ₂) for both terms of row i, accurate however small they are."""
    log_f, h, k, c, w, _ = log_term(row_of(work, i, 1.0))
    first = log_f + log_bivariate_cdf(h, k, c, w)
    if work[0].args[RHO_U, i] == 0:
        return first, first
    log_f, h, k, c, w, _ = log_term(row_of(work, i, -1.0))
    return first, log_f + log_bivariate_cdf(h, k, c, w)


@compiled
def _recompute_in_logs(work: Work, i: int) -> None:
    out = work[0].out
    valid = is_valid(row_of(work, i, 1.0))
    for j in range(7):
        out[j, i] = 0.0 if valid else math.nan
    if not valid:
        return
    shares = log_shares(work, i)
    out[0, i] = total = log_add(shares[0], shares[1])
    for term in range(2):
        side = 1.0 - 2 * term
        row = row_of(work, i, side)
        log_f, h, k, c, w, _ = log_term(row)
        by_h, by_k, by_c = scaled_partials(h, k, c, w, log_f, total)
        scaled = math.exp(shares[term] - total), by_h, by_k, by_c
        _accumulate(work, i, side, partials(row, reciprocals(row), h, k, c, scaled))


@compiled
def _sum_terms(work: Work, gradient: bool) -> None:
    """Set `total` to each row's likelihood, `bound` for `is_accurate`, and `out` to the log-likelihood and partials."""
    b = work[0]
    for i in range(WIDTH):
        b.total[i] = b.bound[i] = ZERO
    for j in range(1, 7):
        for i in range(WIDTH):
            b.out[j, i] = ZERO
    terms = count_terms(work)
    for term in range(terms):
        fill_term(work, 1.0 - 2 * term)
        fill_cdf(work)
        for i in range(WIDTH):
            b.total[i] += b.f[i] * b.cdf[i]
            b.bound[i] += b.f[i] * b.error_scale[i]
        if gradient:
            _add_partials(work, 1.0 - 2 * term)
    copies = TWO if terms == 1 else ONE
    for i in range(WIDTH):
        b.out[0, i] = log(b.total[i] * copies)
        b.x[i] = ONE / b.total[i]
    for j in range(1, 7):
        for i in range(WIDTH):
            b.out[j, i] *= b.x[i]


@compiled
def _finish(work: Work, summed: Work, count: int) -> None:
    """Recompute those rows of `work` that `_sum_terms` did not get accurately in `summed`."""
    b, sums = work[0], summed[0]
    inaccurate = 0
    for i in range(WIDTH):  # this loop vectorises, and the next cannot
        inaccurate += not is_accurate(sums.total[i], sums.bound[i])
    if inaccurate:
        for i in range(count):
            if not is_accurate(sums.total[i], sums.bound[i]):
                _recompute_in_logs(work, i)
    for i in range(WIDTH):
        b.out[RHO_U, i] = 0.0 if b.args[RHO_U, i] == 0 else b.out[RHO_U, i]  # the likelihood is even in rho_u


@not_unrolled
def kernel(pointer: Any, count: int, gradient: int) -> None:
    """The kernel, in the form that `numerics.kernel` describes."""
    work = work_at(pointer)
    _sum_terms(work, gradient != 0)
    _finish(work, work, count)


@not_unrolled
def single_kernel(pointer: Any, count: int, gradient: int) -> None:
    """The same kernel in single precision."""
    work = work_at(pointer)
    single = in_single(work)
    _sum_terms(single, gradient != 0)
    b, results = work[0], single[0].out
    for j in range(7):
        for i in range(WIDTH):
            b.out[j, i] = results[j, i]
    for i in range(WIDTH):  # from units of sigma_v back to the data's
        over_sv = 1 / b.args[SIGMA_V, i]
        b.out[0, i] += log(over_sv)
        b.out[partial_place(RESIDUAL), i] *= over_sv
        b.out[SIGMA_U, i] *= over_sv
        b.out[SIGMA_V, i] *= over_sv
    _finish(work, single, count)
