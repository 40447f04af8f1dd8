"""The bivariate normal distribution function Φ₂(h, k; c) for a block of rows, to a fixed absolute accuracy.

Φ₂ is Φ(h) Φ(k) plus an integral of the density over the correlation, from 0 to c (Genz 2004). With the correlation
written as 2t / (1 + t²), the integrand needs no sines, and Gauss-Legendre needs fewer nodes the smaller |c| is.

Near |c| = 1 that integral is hard, so the quadrant is cut along the diagonal through its corner:

    Φ₂(h, k; c) = Φ₂(h, z; -r) + Φ₂(k, -z; -r),    r² = (1 - c) / 2,    z = (k - h) / 2r.

The nearer c is to 1, the smaller r is. A negative c is first reflected: Φ₂(h, k; c) = Φ(h) - Φ₂(h, -k; -c).
"""

import math
from typing import Any

import numpy as np

from bayes_sfa.numerics.jit import compiled, inlined
from bayes_sfa.numerics.precision import HALF, ONE, TWO, ZERO, by_precision, like
from bayes_sfa.numerics.scratch import WIDTH, Work
from bayes_sfa.numerics.special import LOG2_E, cdf, cdf_from, exp2, pdf
from bayes_sfa.numerics.types import Floats

#: The absolute error is a few times 1e-15, so a value above this is good to about 1e-10 of itself.
LEAST_ACCURATE = 2e-5
#: In single precision the error is about 2e-7 of `error_scale`, so a value above this share of that is good to 1e-4.
LEAST_ACCURATE_SINGLE = 2e-3

# Entry n is the largest |c| at which n nodes err by under 2e-15, on a grid of h and k over [-7, 7].
_MOST_CORRELATION = np.array(
    [0, 7e-5, 0.006, 0.044, 0.124, 0.232, 0.351, 0.464, 0.566, 0.649, 0.718, 0.776, 0.819, 0.853, 0.881]
)
# The same for single precision, with an error under 1e-7 of sqrt(Φ(min(h, k))), for h and k in [-9, 9].
_MOST_CORRELATION_SINGLE = np.array(
    [0, 0.015, 0.132, 0.329, 0.526, 0.687, 0.808, 0.886, 0.933, 0.96, 0.975, 0.984, 0.989, 0.993, 0.995]
)
_CUT_ABOVE = 0.5625  # in a block that needs cutting, this balances the nodes of cut and uncut rows


def _legendre_rules() -> np.ndarray:
    """Nodes and weights on [0, 1], indexed by (number of nodes, node or weight, position)."""
    rules = np.zeros((len(_MOST_CORRELATION), 2, len(_MOST_CORRELATION)))
    for count in range(1, len(_MOST_CORRELATION)):
        nodes, weights = np.polynomial.legendre.leggauss(count)
        rules[count, :, :count] = (nodes + 1) / 2, weights / 2
    return rules


_RULES = _legendre_rules()


@inlined
def _most_correlation(work: Work) -> Floats:
    return by_precision(work[0].c[0], _MOST_CORRELATION, _MOST_CORRELATION_SINGLE)


@inlined
def _nodes_for(work: Work, correlation: float) -> int:
    """The fewest Gauss-Legendre nodes that are accurate up to this correlation."""
    most, count = _most_correlation(work), 0
    while count < len(most) - 1 and most[count] < correlation:
        count += 1
    return count


@inlined
def _largest_correlation(work: Work, at_most: float) -> float:
    """The block's largest |c| that does not exceed `at_most`.

    The maximum is taken over bit patterns, which are ordered as positive floats are, because that loop vectorises.
    """
    bits: Any = 0
    for i in range(WIDTH):
        size = abs(work[0].c[i])
        bits = max(bits, np.float64(size if size <= at_most else 0.0).view(np.int64))
    return np.int64(bits).view(np.float64)


@inlined
def _largest_after_cut(work: Work) -> float:
    """The largest r among the rows that are cut."""
    bits: Any = 0
    for i in range(WIDTH):
        size = abs(work[0].c[i])
        bits = max(bits, np.float64(abs(1 - size) if size > _CUT_ABOVE else 0.0).view(np.int64))
    return math.sqrt(np.int64(bits).view(np.float64) / 2 + 1e-15)


@compiled
def _add_integral(work: Work, count: int) -> None:
    """Add `factor` times [Φ₂(x, y; c) - Φ(x) Φ(y)] to `cdf`, where c = 2 `tangent` / (1 + `tangent`²)."""
    b = work[0]
    for i in range(WIDTH):
        x, y = b.x[i], b.y[i]
        b.cross[i], b.squares[i], b.area[i] = like(x, 2 * LOG2_E) * x * y, like(x, LOG2_E / 2) * (x * x + y * y), ZERO
    for j in range(count):
        node, weight = like(b.c[0], _RULES[count, 0, j]), like(b.c[0], _RULES[count, 1, j] / math.pi)
        for i in range(WIDTH):
            t = b.tangent[i] * node
            plus = ONE + t * t
            b.exponent[i] = (b.cross[i] * t - b.squares[i] * plus) * (plus / ((TWO - plus) * (TWO - plus)))
            b.width[i] = weight / plus
        for i in range(WIDTH):  # two short loops are faster than one long one, since more of their rows overlap
            b.area[i] += b.width[i] * exp2(b.exponent[i])
    for i in range(WIDTH):
        b.cdf[i] += b.factor[i] * b.tangent[i] * b.area[i]


@compiled
def _fill_by_cutting(work: Work) -> None:
    """Set `cdf` in a block with a correlation near ±1, by cutting the quadrant in the rows where |c| is large."""
    b = work[0]
    for i in range(WIDTH):
        h, c, w = b.h[i], b.c[i], b.w[i]
        cut, reflected = abs(c) > _CUT_ABOVE, c < -_CUT_ABOVE
        k = -b.k[i] if reflected else b.k[i]
        root = math.sqrt(TWO + TWO * abs(c))  # r = w / root keeps its digits as c nears 1
        z = HALF * (k - h) * root / w
        b.x[i], b.y[i] = h, z if cut else k
        b.tangent[i] = -w / (root + ONE + abs(c)) if cut else c / (ONE + w)
        b.factor[i], b.error_scale[i] = -ONE if reflected else ONE, ONE
    for i in range(WIDTH):
        below_h, below_y = cdf_from(b.h[i], b.pdf_h[i]), cdf(b.y[i])
        other = cdf_from(b.factor[i] * b.k[i], b.pdf_k[i]) * (ONE - below_y) if abs(b.c[i]) > _CUT_ABOVE else ZERO
        products = below_h * below_y + other
        b.cdf[i] = products if b.factor[i] > 0 else below_h - products
    after_cut = _largest_after_cut(work)
    _add_integral(work, _nodes_for(work, max(after_cut, _largest_correlation(work, _CUT_ABOVE))))
    for i in range(WIDTH):
        b.x[i], b.y[i] = b.factor[i] * b.k[i], -b.y[i]
        b.factor[i] = b.factor[i] if abs(b.c[i]) > _CUT_ABOVE else ZERO
    _add_integral(work, _nodes_for(work, after_cut))


@compiled
def fill_cdf(work: Work) -> None:
    """Set `cdf` to Φ₂(h, k; c), and `pdf_h` and `pdf_k` to φ(h) and φ(k), given w = sqrt(1 - c²) > 0.

    Φ₂'s error is in proportion to `error_scale`, which in double precision is always 1.
    """
    b = work[0]
    for i in range(WIDTH):
        b.pdf_h[i], b.pdf_k[i] = pdf(b.h[i]), pdf(b.k[i])
    largest = _largest_correlation(work, 2.0)
    if largest > _most_correlation(work)[-1]:
        _fill_by_cutting(work)
        return
    for i in range(WIDTH):
        b.x[i], b.y[i], b.tangent[i], b.factor[i] = b.h[i], b.k[i], b.c[i] / (ONE + b.w[i]), ONE
    for i in range(WIDTH):
        b.cdf[i] = cdf_from(b.h[i], b.pdf_h[i])
    for i in range(WIDTH):
        below_k = cdf_from(b.k[i], b.pdf_k[i])
        b.error_scale[i] = by_precision(below_k, ONE, math.sqrt(min(b.cdf[i], below_k)))
        b.cdf[i] *= below_k
    _add_integral(work, _nodes_for(work, largest))
