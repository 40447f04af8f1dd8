"""The algebra of the laws that have no closed form: the integrand, its partials, and their scratch space.

Let w be the normal score of U's rank, so that U = F⁻¹(Φ(w)). The score S that is correlated with the choice is w itself
under monotone dependence. Under symmetric dependence it is ±H(w), each with half the mass, where H is the half-normal's
quantile. Write e for the residual, a for the index, q = 2d - 1, sv for the noise's scale, and r and rv for rho_u,
rho_v:

    T = (e + U) / sv        A² = 1 - r² rv²        z = (T - r rv S) / A
    x = q (a A² + r (1 - rv²) S + rv (1 - r²) T) / (A √((1 - r²)(1 - rv²)))

The likelihood is the integral over w of f = φ(w) φ(z) Φ(x), over A sv. In w, f is smooth and has normal tails for every
law, even where U's density jumps at zero.

The scratch space is a record of `WIDTH` *lanes*, which vectorised loops work on side by side. A lane holds one row at
one node. `trapezoid` puts a different row in each lane, and `panels` puts a different node in each.

A family of inefficiency distributions supplies a C function ``(pointer, count, ready)``, which works on the first
`count` lanes of `lanes_at(pointer)`.

- It reads the row's ``scale`` (sigma_u) and ``own`` (the family's own parameter). It reads the node either as
  ``log_survival`` = log Φ(-w), or as ``half`` = H(w). ``hazard`` is minus the derivative of the first along the rule,
  and ``half_speed`` is the derivative of the second.
- It sets ``size`` = U, U's partials ``by_scale`` and ``by_own``, and ``speed``, which is U's derivative along the rule.
- It is first called once with `ready` false, before any node is set. It may then store values that depend only on
  the row in ``memo``.
"""

import math
from typing import Any

import numba
import numpy as np

from bayes_sfa.numerics.arithmetic import sqrt
from bayes_sfa.numerics.jit import compiled, inlined
from bayes_sfa.numerics.kernel import INDEX, RESIDUAL, RHO_U, RHO_V, SIGMA_U, SIGMA_V, TREATED, partial_place
from bayes_sfa.numerics.precision import HALF, like
from bayes_sfa.numerics.scratch import WIDTH, Work, aligned
from bayes_sfa.numerics.special import (
    exp,
    log_pdf,
    log_survival,
    mills,
    positive_quantile,
)
from bayes_sfa.numerics.types import Floats

#: The place of a family's own argument.
OWN = 7
#: What to sum besides f.
VALUE, PARTIALS, MEANS = range(3)
#: The sums over the nodes, where g = f φ(x) / Φ(x) and t = ∂f/∂T:
#: F is the sum of f, and ERROR and ERROR_MOMENT estimate the rule's error.
#: BY_T is the sum of t, and BY_SCALE and BY_OWN are those of t times U's two partials.
#: G, GS, GT, FZS and FZZ are those of the products g, g S, g T, f z S and f z².
SUMS = 11
F, ERROR, ERROR_MOMENT, BY_T, BY_SCALE, BY_OWN, G, GS, GT, FZS, FZZ = range(SUMS)
#: For `MEANS`, the sums of f U and f exp(-U) take the places of two partials.
SIZE, EFFICIENCY = BY_T, BY_SCALE

# A floor on 1 - r². At rho_u = 1 the probability of the choice is a step, which this smooths imperceptibly.
_LEAST_FREE = 1e-9

_FIELDS = (
    *("scale", "own", "t_base", "t_slope", "product", "over_a", "x_base", "x_score", "x_noise"),  # of the row
    *("w", "log_mass", "mass_speed", "log_survival", "hazard", "half", "half_speed", "score", "score_speed"),  # node
    *("size", "by_scale", "by_own", "speed"),  # from the family
    *("f", "g", "z", "t", "number", "shift"),  # the node's place in its rule; the sums are over exp(shift)
)
LANES = np.dtype(
    [(name, "f8", (WIDTH,)) for name in _FIELDS] + [("memo", "f8", (4, WIDTH)), ("sums", "f8", (SUMS, WIDTH))]
)
#: The same in single precision, for `fill_integrand` and `accumulate`. A family always works in double.
_SINGLE_LANES = np.dtype([(name, "f4", LANES[name].shape) for name in (*_FIELDS, "sums")])
_BYTES, _SINGLE_BYTES = LANES.itemsize, _SINGLE_LANES.itemsize


@compiled
def new_lanes(count: int) -> Work:
    """Allocate some records, each of which has a lane for each of a block's rows, or for each of a row's nodes."""
    return aligned(count * _BYTES).view(LANES)


@compiled
def new_single_lanes(count: int) -> Work:
    """The same in single precision."""
    return aligned(count * _SINGLE_BYTES).view(_SINGLE_LANES)


@compiled
def copy_rows(lanes: Work, single: Work) -> None:
    """Copy what the integrand needs of `set_row`'s values."""
    b, s = lanes[0], single[0]
    for i in range(WIDTH):
        s.t_base[i], s.t_slope[i], s.product[i], s.over_a[i] = b.t_base[i], b.t_slope[i], b.product[i], b.over_a[i]
        s.x_base[i], s.x_score[i], s.x_noise[i] = b.x_base[i], b.x_score[i], b.x_noise[i]


@inlined
def copy_sizes(lanes: Work, single: Work) -> None:
    """Copy what the family has set."""
    b, s = lanes[0], single[0]
    for i in range(WIDTH):
        s.size[i], s.by_scale[i], s.by_own[i], s.speed[i] = b.size[i], b.by_scale[i], b.by_own[i], b.speed[i]


@inlined
def lanes_at(pointer: Any) -> Work:
    """The record that a family was given."""
    return numba.carray(pointer, 1, LANES)


@inlined
def _free(rho: float) -> float:
    """1 - rho², the variance that a correlation leaves unexplained."""
    return max((1 - rho) * (1 + rho), _LEAST_FREE)


@inlined
def set_row(lanes: Work, i: int, args: Floats, row: int) -> None:
    """Put a column of the arguments in lane i. ``t_base`` is NaN if one is missing or out of range."""
    b = lanes[0]
    e, a, q = args[RESIDUAL, row], args[INDEX, row], 2 * args[TREATED, row] - 1
    su, sv, own = args[SIGMA_U, row], args[SIGMA_V, row], args[OWN, row]
    r, rv = args[RHO_U, row], args[RHO_V, row]
    free_u, free_v = _free(r), _free(rv)
    a2 = free_u + r * r * free_v
    over = q / sqrt(a2 * free_u * free_v)
    valid = (abs(q) == 1) & (su >= 0) & (sv > 0) & (abs(r) <= 1) & (abs(rv) < 1)
    valid &= abs(e / sv) + abs(a) + su / sv + sv + abs(own) < 1e100
    b.scale[i], b.own[i] = su, own
    b.t_base[i] = e / sv if valid else math.nan  # T = t_base + t_slope U
    b.t_slope[i] = 1 / sv
    b.product[i], b.over_a[i] = r * rv, 1 / sqrt(a2)
    b.x_base[i], b.x_score[i], b.x_noise[i] = a * a2 * over, r * free_v * over, rv * free_u * over  # x's terms


@inlined
def fill_nodes(lanes: Work, count: int, monotone: int) -> None:
    """Complete each node, apart from its mass, from ``w`` and from w's derivative in ``score_speed``."""
    b = lanes[0]
    for i in range(count):
        b.log_survival[i], hazard = log_survival(b.w[i])
        b.hazard[i] = hazard * b.score_speed[i]
    for i in range(count):
        half, ratio = positive_quantile(b.log_survival[i] - math.log(2))
        b.half[i], b.half_speed[i] = max(half, 0.0), ratio * b.hazard[i]
    for i in range(count):
        b.score[i] = b.w[i] if monotone else b.half[i]
        b.score_speed[i] = b.score_speed[i] if monotone else b.half_speed[i]


@compiled
def fill_integrand(lanes: Work, sign: float) -> None:
    """Set each lane's T, z, f and g, for S of this sign. ``log_mass`` is the log of φ(w) φ(0) times the weight."""
    b = lanes[0]
    side = like(b.f[0], sign)
    for i in range(WIDTH):
        t, s = b.t_base[i] + b.size[i] * b.t_slope[i], side * b.score[i]
        z, x = (t - b.product[i] * s) * b.over_a[i], b.x_base[i] + b.x_score[i] * s + b.x_noise[i] * t
        b.t[i], b.z[i], b.f[i], b.g[i] = t, z, b.log_mass[i] - HALF * z * z, x
    for i in range(WIDTH):
        logged, x = b.f[i], b.g[i]
        g = exp(logged + log_pdf(x))
        tail = g * mills(abs(x))
        b.f[i], b.g[i] = tail if x < 0 else exp(logged) - tail, g


@compiled
def accumulate(lanes: Work, sign: float, wanted: int) -> None:
    """Add the values from `fill_integrand` to the sums. For `MEANS`, U is read from the next record."""
    b, sums = lanes[0], lanes[0].sums
    side = like(b.f[0], sign)
    for i in range(WIDTH):
        f, g = b.f[i], b.g[i]
        by_z = f * b.z[i] * b.over_a[i]
        by_t, by_s = g * b.x_noise[i] - by_z, g * b.x_score[i] + by_z * b.product[i]
        slope = f * b.mass_speed[i] + by_t * b.speed[i] * b.t_slope[i] + by_s * side * b.score_speed[i]
        sums[F, i] += f
        sums[ERROR, i] += slope
        sums[ERROR_MOMENT, i] += f + slope * b.number[i]
    if wanted == PARTIALS:
        for i in range(WIDTH):
            g, s, fz = b.g[i], side * b.score[i], b.f[i] * b.z[i]
            by_t = g * b.x_noise[i] - fz * b.over_a[i]
            sums[BY_T, i] += by_t
            sums[BY_SCALE, i] += by_t * b.by_scale[i]
            sums[BY_OWN, i] += by_t * b.by_own[i]
            sums[G, i] += g
            sums[GS, i] += g * s
            sums[GT, i] += g * b.t[i]
            sums[FZS, i] += fz * s
            sums[FZZ, i] += fz * b.z[i]
    elif wanted == MEANS:
        other = lanes[1]
        for i in range(WIDTH):
            sums[SIZE, i] += b.f[i] * other.size[i]
            sums[EFFICIENCY, i] += b.f[i] * exp(-other.size[i])


@compiled
def fill_partials(lanes: Work, work: Work) -> None:
    """Turn the sums into the log-likelihood's partials. Each sum over F is a mean given the data."""
    b, sums, args, out = lanes[0], lanes[0].sums, work[0].args, work[0].out
    for i in range(WIDTH):
        a, r, rv = args[INDEX, i], args[RHO_U, i], args[RHO_V, i]
        inverse, over_a = 1 / sums[F, i], b.over_a[i]
        g, gs, gt = sums[G, i] * inverse, sums[GS, i] * inverse, sums[GT, i] * inverse
        zs, zz = sums[FZS, i] * inverse * over_a, sums[FZZ, i] * inverse
        free_u, free_v = _free(r), _free(rv)
        over = (2 * args[TREATED, i] - 1) * over_a / sqrt(free_u * free_v)
        gx = b.x_base[i] * g + b.x_score[i] * gs + b.x_noise[i] * gt
        product = b.product[i]
        by_product = zs + product * ((1 - zz + gx) * over_a * over_a - 2 * g * over * a)  # in r rv
        out[partial_place(RESIDUAL), i] = sums[BY_T, i] * inverse * b.t_slope[i]
        out[partial_place(INDEX), i] = g * over / (over_a * over_a)
        out[SIGMA_U, i] = sums[BY_SCALE, i] * inverse * b.t_slope[i]
        out[SIGMA_V, i] = (zz + product * zs - b.x_noise[i] * gt - 1) * b.t_slope[i]
        out[RHO_U, i] = by_product * rv + over * (free_v * gs - 2 * product * gt) + gx * r / free_u
        out[RHO_V, i] = by_product * r + over * (free_u * gt - 2 * product * gs) + gx * rv / free_v
        out[OWN, i] = sums[BY_OWN, i] * inverse * b.t_slope[i]
