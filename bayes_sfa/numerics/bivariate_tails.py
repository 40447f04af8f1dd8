"""log Φ₂(h, k; c) for one row, to a fixed relative accuracy however small Φ₂ is.

Integrating the density over the correlation from -1, not from 0, leaves only positive terms. With a = (h + k) / 2,
b = (h - k) / 2 and the correlation written as tanh(v),

    Φ₂ = P(-k < X < h) + exp(-(a² + b²) / 2) / π ∫ exp(-a² e^(-2v) / 2 - b² e^(2v) / 2) / (2 cosh v) dv

over v < atanh(c). The integrand is log-concave, so it is integrated on Gauss-Legendre panels that start at its peak
and go outwards until it is negligible.
"""

import math

import numpy as np

from bayes_sfa.numerics.arithmetic import dot
from bayes_sfa.numerics.jit import compiled, inlined
from bayes_sfa.numerics.special import exp, log_add, log_cdf, log_pdf

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(16)
_NODES, _WEIGHTS = (_NODES + 1) / 2, _WEIGHTS / 2  # on [0, 1]
_NEGLIGIBLE = 1e-14
_MOST_PANELS = 80


@inlined
def _height(u: float, left: float, right: float, peak: float) -> float:
    """The integrand at a distance u from its peak, relative to the peak, where e^(2v) is `peak`."""
    x = exp(u)
    series = 2 * u * (1 + u * (1 + u * (2 + u) / 3))
    growth = series if abs(u) < 1e-3 else x * x - 1
    return exp(growth * (left / (x * x) - right)) * x * (1 + peak) / (1 + peak * x * x)


@compiled
def _integrate_outwards(left: float, right: float, peak: float, direction: float, limit: float) -> float:
    """Integrate `_height` in one direction, for a distance of at most `limit`."""
    total = distance = 0.0
    heights = np.empty(len(_NODES))
    for _ in range(_MOST_PANELS):
        if distance >= limit or _height(direction * distance, left, right, peak) < _NEGLIGIBLE:
            break
        square = exp(2 * direction * distance)
        slope, curvature = 2 * abs(left / square - right * square), 4 * (left / square + right * square)
        width = min(1.25, 5 / math.sqrt(curvature), 20 / slope, limit - distance)
        for j in range(len(_NODES)):
            heights[j] = _height(direction * (distance + width * _NODES[j]), left, right, peak)
        total += width * dot(_WEIGHTS, heights)
        distance += width
    return total


@compiled
def _log_between(h: float, k: float) -> float:
    """log P(-k < X < h)."""
    gap, middle = h + k, (h - k) / 2
    if gap <= 0:
        return -math.inf
    if gap * (1 + abs(middle)) < 1e-3:
        return log_pdf(middle) + math.log(gap * (1 + gap * gap * (middle * middle - 1) / 24))
    upper = log_cdf(min(h, k))
    return upper + math.log(-math.expm1(log_cdf(-max(h, k)) - upper))


@compiled
def log_bivariate_cdf(h: float, k: float, c: float, w: float) -> float:
    """log Φ₂(h, k; c), given w = sqrt(1 - c²) > 0."""
    if c == 0 or max(h, k) > abs(min(h, k)) + 40:  # independent, or one bound never binds
        return log_cdf(h) + log_cdf(k)
    a2, b2 = (h + k) * (h + k) / 4, (h - k) * (h - k) / 4
    small, large = min(a2, b2), max(a2, b2) + 1
    near_peak = (1 + math.sqrt(1 + 4 * small * large)) / (2 * large)
    root_of_end = (1 + c) / w if c > 0 else w / (1 - c)
    end = root_of_end * root_of_end
    peak = min(end, near_peak if a2 < b2 else 1 / near_peak)
    left, right = a2 / (2 * peak), b2 * peak / 2
    area = _integrate_outwards(left, right, peak, -1.0, math.inf)
    area += _integrate_outwards(left, right, peak, 1.0, 0.5 * math.log(end / peak))
    integral = math.log(area * math.sqrt(peak) / (math.pi * (1 + peak))) - (a2 + b2) / 2 - left - right
    return log_add(integral, _log_between(h, k))


@compiled
def scaled_partials(h: float, k: float, c: float, w: float, log_f: float, total: float) -> tuple[float, float, float]:
    """The partials of Φ₂ by h, k and c, times exp(log_f - total), however small Φ₂ is."""
    given_h, given_k = (k - c * h) / w, (h - c * k) / w
    # The cap keeps the gradient finite where logs beyond 1e15 have cancelled, and only rounding error is left.
    return (
        math.exp(min(log_f + log_pdf(h) + log_cdf(given_h) - total, 200.0)),
        math.exp(min(log_f + log_pdf(k) + log_cdf(given_k) - total, 200.0)),
        math.exp(min(log_f + log_pdf(h) + log_pdf(given_h) - total, 200.0)) / w,
    )
