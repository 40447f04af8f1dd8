"""The algebra of the paper's likelihood, which is a sum of two terms: each term, and its partial derivatives.

Write e for the residual, a for the probit index, q = 2d - 1 for treatment d, su and sv for the row's scales, and rv
for rho_v. For each r in {+rho_u, -rho_u}:

    t² = su² (1 - r²) + sv² (1 - rv²)     m = rv sv - r su         s² = t² + m²       A² = 1 - r² rv²
    h  = (r rv sv - su) e / (s sv A)      k = q (a s² + m e) / (s t)                  g  = su sv A / s
    c  = q (r sv (1 - rv²) + rv su (1 - r²)) / (A t)               w² = 1 - c² = (1 - r²)(1 - rv²) s² / (A t)²

The likelihood is Σ f Φ₂(h, k; c) with f = φ(e / s) / s. Within a term, U = g (h - T) for a standard normal pair (T, S)
with correlation c, truncated to T < h and S < k.
"""

import math

import numba

from bayes_sfa.numerics.jit import compiled, inlined
from bayes_sfa.numerics.kernel import INDEX, RESIDUAL, RHO_U, RHO_V, SIGMA_U, SIGMA_V, TREATED, pointer_to
from bayes_sfa.numerics.precision import ONE, TWO, by_precision, like
from bayes_sfa.numerics.scratch import SINGLE, WIDTH, Work
from bayes_sfa.numerics.special import log_pdf, pdf

Row = tuple[float, ...]  # e, a, q, su, sv, r, rv, 1 - r² and 1 - rv²
Four = tuple[float, float, float, float]
Six = tuple[float, float, float, float, float, float]

#: Near a correlation of 1, single precision would lose 1 - rho², so `in_single` puts it in these places of ``args``.
_FREE_U, _FREE_V = 7, 8
_LEAST_W = 1e-12  # rho_u = 1 makes w zero; this moves Φ₂ by less than 1e-12 and keeps the gradient finite


@inlined
def _free(rho: float) -> float:
    return (1 - rho) * (1 + rho)


@inlined
def row_of(work: Work, i: int, side: float) -> Row:
    """Row i of the block, for the term r = side × rho_u."""
    args = work[0].args
    r, rv = like(args[5, i], side) * args[5, i], args[6, i]
    free_u, free_v = by_precision(r, (_free(r), _free(rv)), (args[_FREE_U, i], args[_FREE_V, i]))
    return args[0, i], args[1, i], TWO * args[2, i] - ONE, args[3, i], args[4, i], r, rv, free_u, free_v


@inlined
def in_single(work: Work) -> Work:
    """The block's arguments in single precision. They are in units of sv, so that the data's units cannot overflow."""
    single = numba.carray(pointer_to(work[0].single.ctypes.data), 1, SINGLE)
    source, target = work[0].args, single[0].args
    for i in range(WIDTH):
        over_sv = 1 / source[SIGMA_V, i] if source[SIGMA_V, i] > 0 else math.nan
        target[RESIDUAL, i], target[SIGMA_U, i] = source[RESIDUAL, i] * over_sv, source[SIGMA_U, i] * over_sv
        target[SIGMA_V, i] = ONE
    for i in range(WIDTH):
        target[_FREE_U, i], target[_FREE_V, i] = _free(source[RHO_U, i]), _free(source[RHO_V, i])
    for place in (INDEX, TREATED, RHO_U, RHO_V):
        for i in range(WIDTH):
            target[place, i] = source[place, i]
    return single


@inlined
def reciprocals_of(work: Work, i: int) -> Four:
    """The `reciprocals` of row i, as `fill_term` left them."""
    over = work[0].over
    return over[0, i], over[1, i], over[2, i], over[3, i]


@inlined
def is_valid(row: Row) -> bool:
    """Whether the parameters lie in their ranges."""
    _, _, q, su, sv, r, rv, _, _ = row
    return (abs(q) == 1) & (su >= 0) & (sv > 0) & (abs(r) <= 1) & (abs(rv) < 1)


@inlined
def _variances(row: Row) -> tuple[float, float, float, float]:
    """Return 1 - r², 1 - rv², m and t²."""
    _, _, _, su, sv, r, rv, free_u, free_v = row
    return free_u, free_v, rv * sv - r * su, su * su * free_u + sv * sv * free_v


@inlined
def reciprocals(row: Row) -> Four:
    """The reciprocals of s, t, A and sv, from one division."""
    sv, r = row[4], row[5]
    free_u, free_v, m, t2 = _variances(row)
    s, t, big_a = math.sqrt(t2 + m * m), math.sqrt(t2), math.sqrt(free_u + r * r * free_v)
    inverse = ONE / (s * t * big_a * sv)
    over_st, over_rest = inverse * big_a * sv, inverse * s * t
    return over_st * t, over_st * s, over_rest * sv, over_rest * big_a


@inlined
def _cdf_arguments(row: Row, over: Four) -> tuple[float, float, float, float, float]:
    """Return h, k, c, w and g."""
    e, a, q, su, sv, r, rv, _, _ = row
    over_s, over_t, over_a, over_sv = over
    free_u, free_v, m, t2 = _variances(row)
    s = (t2 + m * m) * over_s
    h = (r * rv * sv - su) * e * over_s * over_sv * over_a
    k = q * (a * s + m * e * over_s) * over_t
    c = q * (r * sv * free_v + rv * su * free_u) * over_a * over_t
    w = math.sqrt(free_u * free_v) * s * over_a * over_t
    g = su * sv * (free_u + r * r * free_v) * over_a * over_s
    return h, k, c, like(w, _LEAST_W) if w < like(w, _LEAST_W) else w, g


@compiled
def log_term(row: Row) -> Six:
    """Return log f, h, k, c, w and g."""
    over = reciprocals(row)
    h, k, c, w, g = _cdf_arguments(row, over)
    return log_pdf(row[0] * over[0]) + math.log(over[0]), h, k, c, w, g


@compiled
def fill_term(work: Work, side: float) -> None:
    """Set the block's reciprocals, f, h, k, c, w and g. f is NaN where the parameters are out of range."""
    b = work[0]
    for i in range(WIDTH):
        b.over[0, i], b.over[1, i], b.over[2, i], b.over[3, i] = reciprocals(row_of(work, i, side))
    for i in range(WIDTH):
        row = row_of(work, i, side)
        b.h[i], b.k[i], b.c[i], b.w[i], b.g[i] = _cdf_arguments(row, reciprocals_of(work, i))
        b.f[i] = pdf(row[0] * b.over[0, i]) * (b.over[0, i] if is_valid(row) else like(row[0], math.nan))


@compiled
def count_terms(work: Work) -> int:
    """Return 1 if rho_u is zero throughout the block, so that the two terms are equal, and otherwise 2."""
    for i in range(WIDTH):
        if work[0].args[RHO_U, i] != 0:
            return 2
    return 1


@inlined
def partials(row: Row, over: Four, h: float, k: float, c: float, term: Four) -> Six:
    """The partials of f Φ₂ in e, a, su, sv, r and rv, from `term`: f Φ₂ itself, and its partials in h, k and c.

    This is reverse-mode differentiation by hand. ``by_x`` is the derivative in x, and ``over_x`` is 1 / x.
    """
    e, _, q, su, sv, r, rv, _, _ = row
    over_s, over_t, over_a, over_sv = over
    value, by_h, by_k, by_c = term
    free_u, free_v, m, t2 = _variances(row)
    z, h_scale, k_scale = e * over_s, by_h * over_s * over_sv * over_a, by_k * q * over_t
    by_log_s = value * (z * z - ONE) - by_h * h + by_k * k - TWO * k_scale * m * z
    by_s2 = by_log_s * over_s * over_s
    by_t2 = by_s2 - (by_k * k + by_c * c) * over_t * over_t  # both are twice the derivative in the square
    by_product = (by_h * h + by_c * c) * r * rv * over_a * over_a  # in r rv, through A
    by_m = k_scale * z + by_s2 * m
    by_h_top, by_c_top = h_scale * e, by_c * q * over_a * over_t  # in the numerators of h / e and of q c
    return (
        h_scale * (r * rv * sv - su) + (k_scale * m - value * z) * over_s,
        k_scale * (t2 + m * m) * over_s,
        (by_t2 * su + by_c_top * rv) * free_u - by_h_top - by_m * r,
        (by_t2 * sv + by_c_top * r) * free_v + (by_h_top * r + by_m) * rv - by_h * h * over_sv,
        (by_h_top * sv + by_product) * rv - (by_m + by_t2 * r * su) * su + by_c_top * (sv * free_v - TWO * r * rv * su),
        (by_h_top * sv + by_product) * r + (by_m - by_t2 * rv * sv) * sv + by_c_top * (su * free_u - TWO * r * rv * sv),
    )
