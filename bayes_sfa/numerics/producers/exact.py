"""The closed form for a producer under the paper's law, U = sigma_u |S|.

On each side of zero, z and x of `quadrature.integrand` are linear in s = |S|, and Q of `between` is quadratic. So the
integrand is f times a normal density of s, with mean m and precision P, times Φ(x₀ + x₁ s), and its integral is

    f Φ₂(h, k; c),      h = m √P,      k = (x₀ + x₁ m) w,      c = b w,      b = x₁ / √P,      w = 1 / √(1 + b²).

The two signs of S are its *sides*. The moments of s that the partials need follow from Φ₂'s partials.
"""

import math
from typing import Any

import numba
import numpy as np

from bayes_sfa.numerics.bivariate import fill_cdf
from bayes_sfa.numerics.bivariate_tails import log_bivariate_cdf, scaled_partials
from bayes_sfa.numerics.closed_form.likelihood import is_accurate
from bayes_sfa.numerics.closed_form.terms import count_terms
from bayes_sfa.numerics.jit import compiled
from bayes_sfa.numerics.kernel import RESIDUAL, SIGMA_U, SIGMA_V, partial_place
from bayes_sfa.numerics.producers.between import finish, load_means, precisions, starts_of
from bayes_sfa.numerics.producers.table import table_at
from bayes_sfa.numerics.quadrature.integrand import BY_SCALE, BY_T, FZS, FZZ, GS, GT, SUMS, F, G, new_lanes
from bayes_sfa.numerics.scratch import WIDTH, Work, aligned, new_work
from bayes_sfa.numerics.special import LOG_ROOT_2PI, cdf, exp, log, log_add, pdf
from bayes_sfa.numerics.types import Codes, Floats

# For each side: the terms above, with sd = 1 / √P; then f Φ₂ and its partials, as shares of the likelihood.
_FIELDS = ("log_f", "m", "sd", "x0", "x1", "z1", "h", "k", "c", "w", "share", "by_h", "by_k", "by_c")
# Q = q0 + 2 q1 s + q2 s², and the means of s and of s² given the data.
_COMMON_FIELDS = ("q0", "q1", "q2", "s", "ss")
_SIDES = np.dtype([(name, "f8", (2, WIDTH)) for name in _FIELDS] + [(name, "f8", (WIDTH,)) for name in _COMMON_FIELDS])
_BYTES = _SIDES.itemsize


@compiled
def _load_squares(sides: Work, work: Work, args: Floats, w: Floats, starts: Codes, count: int) -> None:
    """Set the coefficients of Q for `count` producers. The spare lanes repeat the last of them."""
    t, mean = sides[0], work[0].args
    for i in range(WIDTH):
        q0 = q1 = q2 = 0.0
        producer = min(i, count - 1)
        for row in range(np.uint64(starts[producer]), np.uint64(starts[producer + 1])):
            e, g = args[RESIDUAL, row] - mean[RESIDUAL, i], args[SIGMA_U, row] - mean[SIGMA_U, i]
            q0, q1, q2 = q0 + w[row] * e * e, q1 + w[row] * e * g, q2 + w[row] * g * g
        t.q0[i], t.q1[i], t.q2[i] = q0, q1, q2


@compiled
def _fill_side(sides: Work, work: Work, lanes: Work, j: int) -> None:
    """Set one side's terms, with Φ₂ and its partials not yet multiplied by f."""
    t, b, mean = sides[0], work[0], lanes[0]
    side = 1.0 - 2 * j
    for i in range(WIDTH):  # results pass through spare fields of `work`, where the loops vectorise
        slope, z0 = mean.scale[i] * mean.t_slope[i], mean.t_base[i] * mean.over_a[i]
        z1 = (slope - side * mean.product[i]) * mean.over_a[i]
        sd = 1 / math.sqrt(1 + z1 * z1 + t.q2[i])
        h = -(z0 * z1 + t.q1[i]) * sd
        x0 = mean.x_base[i] + mean.x_noise[i] * mean.t_base[i]
        x1 = side * mean.x_score[i] + mean.x_noise[i] * slope
        w = 1 / math.sqrt(1 + (x1 * sd) ** 2)
        b.h[i], b.k[i], b.c[i], b.w[i] = h, (x0 + x1 * h * sd) * w, x1 * sd * w, w
        b.x[i], b.y[i], b.f[i], b.g[i], b.area[i] = x0, x1, (h * h - z0 * z0 - t.q0[i]) / 2, sd, z1
    for i in range(WIDTH):
        t.x0[j, i], t.x1[j, i], t.z1[j, i], t.sd[j, i] = b.x[i], b.y[i], b.area[i], b.g[i]
        t.h[j, i], t.k[j, i], t.c[j, i], t.w[j, i], t.m[j, i] = b.h[i], b.k[i], b.c[i], b.w[i], b.h[i] * b.g[i]
    for i in range(WIDTH):
        t.log_f[j, i] = b.f[i] + log(b.g[i]) - LOG_ROOT_2PI
    fill_cdf(work)
    for i in range(WIDTH):
        given_h = (b.k[i] - b.c[i] * b.h[i]) / b.w[i]
        b.x[i], b.y[i] = b.pdf_h[i] * cdf(given_h), b.pdf_h[i] * pdf(given_h) / b.w[i]
    for i in range(WIDTH):
        b.g[i] = b.pdf_k[i] * cdf((b.h[i] - b.c[i] * b.k[i]) / b.w[i])
    for i in range(WIDTH):
        t.share[j, i], t.by_h[j, i], t.by_k[j, i], t.by_c[j, i] = b.cdf[i], b.x[i], b.g[i], b.y[i]


@compiled
def _recompute_in_logs(sides: Work, i: int, terms: int) -> float:
    """Set the shares of a producer whose likelihood is too small for `fill_cdf`, and return that likelihood's log."""
    t = sides[0]
    total = -math.inf
    for j in range(terms):
        t.share[j, i] = t.log_f[j, i] + log_bivariate_cdf(t.h[j, i], t.k[j, i], t.c[j, i], t.w[j, i])
        total = log_add(t.share[j, i], total)
    for j in range(terms):
        t.share[j, i] = math.exp(t.share[j, i] - total)
        by = scaled_partials(t.h[j, i], t.k[j, i], t.c[j, i], t.w[j, i], t.log_f[j, i], total)
        t.by_h[j, i], t.by_k[j, i], t.by_c[j, i] = by
    return total


@compiled
def _integrate(sides: Work, work: Work, lanes: Work, count: int) -> int:
    """Set the shares and the ``shift``. Return the number of sides, which is 1 if the two are equal."""
    t, b, mean = sides[0], work[0], lanes[0]
    terms = count_terms(work)
    for j in range(terms):
        _fill_side(sides, work, lanes, j)
    for i in range(WIDTH):
        mean.shift[i] = max(t.log_f[0, i], t.log_f[terms - 1, i])
        b.total[i] = b.bound[i] = 0.0
    for j in range(terms):
        for i in range(WIDTH):
            t.log_f[j, i] -= mean.shift[i]
            b.over[j, i] = exp(t.log_f[j, i])
            b.total[i] += b.over[j, i] * t.share[j, i]
            b.bound[i] += b.over[j, i]
    for j in range(terms):
        for i in range(WIDTH):
            f = b.over[j, i] / b.total[i]
            t.share[j, i], t.by_h[j, i] = f * t.share[j, i], f * t.by_h[j, i]
            t.by_k[j, i], t.by_c[j, i] = f * t.by_k[j, i], f * t.by_c[j, i]
    for i in range(WIDTH):
        b.f[i] = log(b.total[i])
    for i in range(count):
        if not is_accurate(b.total[i], b.bound[i]):
            b.f[i] = math.nan if math.isnan(mean.t_base[i]) else _recompute_in_logs(sides, i, terms)
        mean.shift[i] += b.f[i] + (math.log(2) if terms == 1 else 0.0)
    return terms


@compiled
def _fill_sums(sides: Work, lanes: Work, terms: int) -> None:
    """Set the integrand's sums. With y = (s - m) / sd, fk and gk are the integrals of f and of g times y to the k."""
    t, mean, sums = sides[0], lanes[0], lanes[0].sums
    for i in range(WIDTH):
        t.s[i] = t.ss[i] = 0.0
    for k in range(SUMS):
        for i in range(WIDTH):
            sums[k, i] = 0.0
    for j in range(terms):
        side = 1.0 - 2 * j
        for i in range(WIDTH):
            m, sd, w, f0, z1 = t.m[j, i], t.sd[j, i], t.w[j, i], t.share[j, i], t.z1[j, i]
            g0, b = w * t.by_k[j, i], t.x1[j, i] * sd
            g1 = w * w * w * t.by_c[j, i] - t.c[j, i] * t.k[j, i] * g0
            f1, f2 = t.by_h[j, i] + b * g0, f0 - t.h[j, i] * t.by_h[j, i] + b * g1
            z, by_y = mean.t_base[i] * mean.over_a[i] + z1 * m, z1 * sd  # z at m, and its slope in y
            fz, gs = z * f0 + by_y * f1, m * g0 + sd * g1
            fzs = m * fz + sd * (z * f1 + by_y * f2)
            t.s[i] += m * f0 + sd * f1
            t.ss[i] += m * m * f0 + sd * (2 * m * f1 + sd * f2)
            sums[F, i] += f0
            sums[G, i] += g0
            sums[GS, i] += side * gs
            sums[GT, i] += mean.t_base[i] * g0 + mean.scale[i] * mean.t_slope[i] * gs
            sums[FZS, i] += side * fzs
            sums[FZZ, i] += z * fz + by_y * (z * f1 + by_y * f2)
            sums[BY_T, i] += mean.x_noise[i] * g0 - mean.over_a[i] * fz
            sums[BY_SCALE, i] += mean.x_noise[i] * gs - mean.over_a[i] * fzs


@compiled
def _fill_rows(sides: Work, work: Work, lanes: Work, args: Floats, w: Floats, starts: Codes, out: Floats) -> None:
    """Set each row's partials through Q and the mean, as `between` describes."""
    t, b, mean = sides[0], work[0], lanes[0]
    for i in range(min(WIDTH, len(starts) - 1)):
        over, s, ss = mean.t_slope[i] / b.weight[i], t.s[i], t.ss[i]
        by_e, by_g = mean.sums[BY_T, i] * over, mean.sums[BY_SCALE, i] * over
        for row in range(np.uint64(starts[i]), np.uint64(starts[i + 1])):
            e, g = args[RESIDUAL, row] - b.args[RESIDUAL, i], args[SIGMA_U, row] - b.args[SIGMA_U, i]
            out[partial_place(RESIDUAL), row] = w[row] * (by_e - e - g * s)
            out[SIGMA_U, row] = w[row] * (by_g - e * s - g * ss)
            out[SIGMA_V, row] = by_e * e + by_g * g - (e * e + 2 * e * g * s + g * g * ss) / 2


@compiled
def _fill_table(args: Floats, out: Floats) -> None:
    work, lanes, sides = new_work(), new_lanes(1), aligned(_BYTES).view(_SIDES)
    starts, precision = starts_of(args), precisions(args)
    for first in range(0, len(starts) - 1, WIDTH):
        remaining = starts[first:]
        count = load_means(work, lanes, args, precision[0], remaining)
        _load_squares(sides, work, args, precision[0], remaining, count)
        _fill_sums(sides, lanes, _integrate(sides, work, lanes, count))
        _fill_rows(sides, work, lanes, args, precision[0], remaining, out)
        finish(work, lanes, args, precision, remaining, numba.int64(0), out)


def kernel(pointer: Any, rows: int, gradient: int) -> None:
    """The log-likelihood and its partials, in the form that `table` describes."""
    args, out, _ = table_at(pointer, rows)
    _fill_table(args, out)


@compiled
def given_data(args: Floats) -> Floats:
    """Each side's share, m, sd, x₀ and x₁, with shape (5, 2, producers)."""
    work, lanes, sides = new_work(), new_lanes(1), aligned(_BYTES).view(_SIDES)
    starts, w = starts_of(args), precisions(args)[0]
    out = np.empty((5, 2, len(starts) - 1))
    for first in range(0, len(starts) - 1, WIDTH):
        count = load_means(work, lanes, args, w, starts[first:])
        _load_squares(sides, work, args, w, starts[first:], count)
        terms = _integrate(sides, work, lanes, count)
        for side in range(2):
            for i in range(count):
                t = sides[0]
                j = min(side, terms - 1)  # equal sides were computed once, and each has half of the share
                values = t.share[j, i] * terms / 2, t.m[j, i], t.sd[j, i], t.x0[j, i], t.x1[j, i]
                for k, value in enumerate(values):
                    out[k, side, first + i] = value
    return out
