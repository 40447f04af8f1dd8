"""The skew-normal density of each row's own error, x = v - sigma_transient |N|, at the nodes of a quadrature.

With s² = sigma_v² + sigma_transient², the density is (2 / s) φ(x / s) Φ(k), where k = -x sigma_transient / (sigma_v s).
An array with a value for each of a producer's rows at each node is flat, and holds the first row's nodes first.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from bayes_sfa.numerics.arithmetic import dot
from bayes_sfa.numerics.jit import compiled, inlined, uncounted
from bayes_sfa.numerics.kernel import RESIDUAL, SIGMA_U, SIGMA_V, partial_place
from bayes_sfa.numerics.precision import ONE
from bayes_sfa.numerics.special import INV_ROOT_2PI, LOG_ROOT_2PI, log, mills, pdf
from bayes_sfa.numerics.types import Floats

#: The places of the arguments that follow those of `producers.table`: 1 if the producer's U cannot differ between its
#: rows; the scale of transient inefficiency; and the family's own argument, if it has one.
STEADY, SIGMA_TRANSIENT, OWN = 9, 10, 11
#: The rows of `row_terms`: 1 / s²; k / x; and the log of 2 φ(0) / s. Then the row's residual less the mean of x, and
#: one over the variance of x.
OVER_SQUARE, SLOPE, LOG_HEIGHT, CENTRED, PRECISION = range(5)

_HALF_NORMAL_MEAN = math.sqrt(2 / math.pi)
_ROWS_IN_PRODUCT = 16  # the product of more factors might underflow


class Densities(NamedTuple):
    """x for each of a producer's rows at each node, with the results of `fill_cdf` at its k."""

    x: Floats
    factor: Floats
    hazard: Floats


@compiled
def row_terms(args: Floats) -> Floats:
    """What each row's density needs, with shape (5, rows). Its precision is NaN if an argument is out of range."""
    out = np.empty((5, args.shape[1]))
    noise, transient, residual, scale = args[SIGMA_V], args[SIGMA_TRANSIENT], args[RESIDUAL], args[SIGMA_U]
    over_square, slope, log_height, centred, precision = out[0], out[1], out[2], out[3], out[4]
    for row in range(len(noise)):
        over_square[row] = 1 / (noise[row] ** 2 + transient[row] ** 2)
        slope[row] = -transient[row] * math.sqrt(over_square[row]) / noise[row]
    for row in range(len(noise)):
        log_height[row] = math.log(2) - LOG_ROOT_2PI + log(over_square[row]) / 2
    for row in range(len(noise)):
        centred[row] = residual[row] + _HALF_NORMAL_MEAN * transient[row]
    for row in range(len(noise)):
        valid = (
            (noise[row] > 1e-150) & (noise[row] + transient[row] < 1e150) & (transient[row] >= 0) & (scale[row] >= 0)
        )
        precision[row] = 1 / (noise[row] ** 2 + (1 - 2 / math.pi) * transient[row] ** 2) if valid else math.nan
    return out


@inlined
def own_argument(args: Floats, row: int) -> float:
    """The family's own argument, or zero if there is no room for one."""
    return args[OWN, row] if len(args) > OWN else 0.0


@inlined
def has_same_inefficiency(args: Floats, row: int, other: int) -> bool:
    """Whether two rows of a producer have the same U."""
    return args[SIGMA_U, row] == args[SIGMA_U, other] and own_argument(args, row) == own_argument(args, other)


@uncounted
def pooled(args: Floats, terms: Floats, start: int, end: int) -> tuple[float, float, float]:
    """What some rows say of a level that they share.

    That is its estimate and its precision as if x were normal, and the most curvature that their log-density can have.
    """
    precision = level = curvature = 0.0
    for row in range(start, end):
        precision += terms[PRECISION, row]
        level += terms[PRECISION, row] * terms[CENTRED, row]
        curvature += 1 / args[SIGMA_V, row] ** 2
    return level / precision, precision, curvature


@inlined
def trapezoid_step(precision: float, curvature: float, rough: bool) -> float:
    """A step at which the trapezoid rule is accurate, for a peak with this precision and at most this curvature.

    For a normal peak the rule's error is 2 exp(-2π² / (step² precision)). Only a skewed peak's steep side has the
    greatest curvature, so that limit is the looser one.
    """
    if rough:
        return min(1.35 / math.sqrt(precision), 1.9 / math.sqrt(curvature))
    return min(0.9 / math.sqrt(precision), 1.0 / math.sqrt(curvature))


@uncounted
def fill_cdf(factor: Floats, hazard: Floats, rough: bool) -> None:
    """Replace each k in `factor` by Φ(k) exp(min(k, 0)² / 2), which cannot underflow, and set φ(k) / Φ(k).

    If `rough`, both have about 6 digits.
    """
    if rough:
        height = np.float32(INV_ROOT_2PI)
        for i in range(len(factor)):
            k: Any = np.float32(factor[i])
            negative = k < 0
            density = height if negative else pdf(k)
            tail = density * mills(abs(k))
            scaled = tail if negative else ONE - tail
            factor[i], hazard[i] = scaled, density / scaled
        return
    for i in range(len(factor)):
        negative = factor[i] < 0
        exact_density = INV_ROOT_2PI if negative else pdf(factor[i])
        exact_tail = exact_density * mills(abs(factor[i]))
        factor[i] = exact_tail if negative else 1 - exact_tail
        hazard[i] = exact_density / factor[i]


@uncounted
def fill_log_density(rows: Densities, terms: Floats, start: int, rough: bool, out: Floats, spare: Floats) -> None:
    """From ``rows.x``, set the rest of `rows`, and in `out` the log of the rows' joint density at each node."""
    nodes = len(out)
    count = len(rows.x) // nodes
    for row in range(count):
        x, k, slope = rows.x[row * nodes :], rows.factor[row * nodes :], terms[SLOPE, start + row]
        for i in range(nodes):
            k[i] = slope * x[i]
    fill_cdf(rows.factor, rows.hazard, rough)
    product = spare
    for i in range(nodes):
        out[i], product[i] = 0.0, 1.0
    for row in range(count):
        x, factor = rows.x[row * nodes :], rows.factor[row * nodes :]
        height, slope = terms[LOG_HEIGHT, start + row], terms[SLOPE, start + row]
        below = terms[OVER_SQUARE, start + row] / 2
        above = below + slope * slope / 2  # where x is positive, k is negative
        for i in range(nodes):
            out[i] += height - (above if x[i] > 0 else below) * x[i] * x[i]
            product[i] *= factor[i]
        if (row + 1) % _ROWS_IN_PRODUCT == 0 or row == count - 1:
            for i in range(nodes):
                out[i] += log(product[i])
                product[i] = 1.0


@uncounted
def set_row_partials(
    x: Floats, hazard: Floats, mass: Floats, args: Floats, terms: Floats, row: int, out: Floats, by_x: Floats
) -> None:
    """Set one row's partials in its residual and its two scales, from each node's probability given the data.

    `by_x` is left with each node's share of the partial in the residual.
    """
    over_square, slope = terms[OVER_SQUARE, row], terms[SLOPE, row]
    for i in range(len(mass)):
        by_x[i] = mass[i] * x[i]
    by_size = (dot(by_x, x) * over_square - 1) * over_square  # the partial in s, over s
    by_slope = dot(by_x, hazard) * over_square * math.sqrt(over_square)  # over s³
    noise, transient = args[SIGMA_V, row], args[SIGMA_TRANSIENT, row]
    out[partial_place(RESIDUAL), row] = slope * dot(mass, hazard) - over_square * dot(mass, x)
    out[SIGMA_TRANSIENT, row] = by_size * transient - by_slope * noise
    out[SIGMA_V, row] = by_size * noise + by_slope * transient * (2 + (transient / noise) ** 2)
    for i in range(len(mass)):
        by_x[i] = slope * mass[i] * hazard[i] - over_square * by_x[i]
