"""The row log-likelihood and its six partials, in one pass.

Blocks of rows take the fast route, whose error is absolute. The few rows whose likelihood is too small for that are
done again one at a time, in logs.
"""

import math
from typing import Any

from bayes_sfa.numerics.bivariate import TRUSTED, fill_cdf
from bayes_sfa.numerics.bivariate_tails import log_bivariate_cdf, scaled_partials
from bayes_sfa.numerics.closed_form.mixture import (
    Six,
    count_terms,
    fill_term,
    is_valid,
    log_term,
    over_of,
    partials,
    reciprocals,
    row_of,
)
from bayes_sfa.numerics.jit import compiled, inlined
from bayes_sfa.numerics.kernel import work_at
from bayes_sfa.numerics.scratch import WIDTH, Work
from bayes_sfa.numerics.special import cdf, log, log_add, pdf

_TINY = 1e-200


@inlined
def is_trusted(total: float, bound: float) -> bool:
    """Whether a sum of multiples of Φ₂ is accurate, where `bound` is the sum of the multipliers. NaN is not."""
    return (total > TRUSTED * bound) & (total > _TINY)


@inlined
def _accumulate(work: Work, i: int, side: float, d: Six) -> None:
    out = work[0].out
    out[1, i] += d[0]
    out[2, i] += d[1]
    out[3, i] += d[2]
    out[4, i] += d[3]
    out[5, i] += d[4] * side
    out[6, i] += d[5]


@compiled
def _add_partials(work: Work, side: float) -> None:
    b = work[0]
    by_h, by_k, by_c = b.x, b.y, b.tangent  # free again once Φ₂ is known
    for i in range(WIDTH):
        over_w = 1 / b.w[i]
        density, given_h = b.f[i] * b.pdf_h[i], (b.k[i] - b.c[i] * b.h[i]) * over_w
        by_h[i], by_c[i] = density * cdf(given_h), density * pdf(given_h) * over_w
        by_k[i] = (b.h[i] - b.c[i] * b.k[i]) * over_w
    for i in range(WIDTH):
        by_k[i] = b.f[i] * b.pdf_k[i] * cdf(by_k[i])
    for i in range(WIDTH):
        term = b.f[i] * b.cdf[i], by_h[i], by_k[i], by_c[i]
        _accumulate(work, i, side, partials(row_of(work, i, side), over_of(work, i), term))


@compiled
def log_shares(work: Work, i: int) -> tuple[float, float]:
    """log(f Φ₂) for both terms of row i, by the careful route."""
    log_f, h, k, c, w, _ = log_term(row_of(work, i, 1.0))
    first = log_f + log_bivariate_cdf(h, k, c, w)
    if work[0].args[5, i] == 0:
        return first, first
    log_f, h, k, c, w, _ = log_term(row_of(work, i, -1.0))
    return first, log_f + log_bivariate_cdf(h, k, c, w)


@compiled
def _redo_row(work: Work, i: int) -> None:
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
        _accumulate(work, i, side, partials(row, reciprocals(row), (math.exp(shares[term] - total), by_h, by_k, by_c)))


@compiled
def fill_block(work: Work, count: int, gradient: bool) -> None:
    """Set `out` to the log-likelihood of the block's first `count` rows and, if asked, to its partials."""
    b = work[0]
    for i in range(WIDTH):
        b.total[i] = b.bound[i] = 0.0
    for j in range(1, 7):
        for i in range(WIDTH):
            b.out[j, i] = 0.0
    terms = count_terms(work)
    for term in range(terms):
        fill_term(work, 1.0 - 2 * term)
        fill_cdf(work)
        for i in range(WIDTH):
            b.total[i] += b.f[i] * b.cdf[i]
            b.bound[i] += b.f[i]
        if gradient:
            _add_partials(work, 1.0 - 2 * term)
    for i in range(WIDTH):
        b.out[0, i] = log(b.total[i] * (2 / terms))
        b.x[i] = 1 / b.total[i]
    for j in range(1, 7):
        for i in range(WIDTH):
            b.out[j, i] *= b.x[i]
    doubtful = 0
    for i in range(WIDTH):  # this loop vectorises, and the next cannot
        doubtful += not is_trusted(b.total[i], b.bound[i])
    for i in range(count if doubtful else 0):
        if not is_trusted(b.total[i], b.bound[i]):
            _redo_row(work, i)
    for i in range(WIDTH):
        b.out[5, i] = 0.0 if b.args[5, i] == 0 else b.out[5, i]  # the likelihood is even in rho_u


def kernel(pointer: Any, count: int, gradient: int) -> None:
    """`fill_block`, in the form that `numerics.kernel` describes."""
    fill_block(work_at(pointer), count, gradient != 0)
