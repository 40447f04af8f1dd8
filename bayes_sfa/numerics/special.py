"""exp, log and the normal distribution as polynomials without branches.

A call to the C library stops a loop from vectorising; these do not, on any processor. Each is good to about 15 digits,
unless it says otherwise.
"""

import math
from typing import Any

import numpy as np
from numba import float32
from numpy.polynomial import Chebyshev, Polynomial
from scipy.special import erfcx

from bayes_sfa.numerics.arithmetic import polynomial
from bayes_sfa.numerics.jit import compiled, inlined
from bayes_sfa.numerics.types import Floats

LOG_ROOT_2PI = 0.5 * math.log(2 * math.pi)
INV_ROOT_2PI = 1 / math.sqrt(2 * math.pi)
LOG2_E = 1 / math.log(2)

_ROUNDER = 1.5 * 2.0**52  # adding it rounds to a whole number, which is left in the low bits
_MILLS_PIVOT = 4.5


def _scaled_mills(u: Floats) -> Floats:
    """(x + pivot) times Mills' ratio, which is smooth and bounded in u = (x - pivot) / (x + pivot)."""
    x = _MILLS_PIVOT * (1 + u) / (1 - u)
    return (x + _MILLS_PIVOT) * math.sqrt(math.pi / 2) * erfcx(x / math.sqrt(2))


_exp2_fit = polynomial(Chebyshev.interpolate(np.exp2, 10, domain=(-0.5, 0.5)).convert(kind=Polynomial).coef)
_atanh_series = polynomial([1 / power for power in range(1, 23, 2)])
_mills_fit = polynomial(Chebyshev.interpolate(_scaled_mills, 21).convert(kind=Polynomial).coef)
_rough_exp2_fit = polynomial(
    Chebyshev.interpolate(np.exp2, 5, domain=(-0.5, 0.5)).convert(kind=Polynomial).coef, float32
)
_rough_mills_fit = polynomial(Chebyshev.interpolate(_scaled_mills, 9).convert(kind=Polynomial).coef, float32)


@inlined
def exp2(x: float) -> float:
    """2 to the power x, for x up to 1000. It is 0 below -1000."""
    shifted = x + _ROUNDER
    mantissa = np.float64(_exp2_fit(x - (shifted - _ROUNDER))).view(np.int64)
    value = np.int64(mantissa + (np.float64(shifted).view(np.int64) << 52)).view(np.float64)
    return value if x > -1000 else 0.0


@inlined
def exp(x: float) -> float:
    """exp(x), which is 0 below -693 and infinite above 693."""
    value = exp2(x * LOG2_E)
    return value if x < 693 else x + math.inf  # NaN stays NaN


@inlined
def expm1(x: float) -> float:
    """exp(x) - 1 for x <= 0, to 12 digits."""
    return x * (1 + x * (1 / 2 + x * (1 / 6 + x / 24))) if x > -1e-3 else exp(x) - 1


@inlined
def log(x: float) -> float:
    """log(x) for a positive, finite, normal x."""
    bits = np.float64(x).view(np.int64)
    whole = (bits - 0x3FE6A09E667F3BCD) >> 52  # leaves the mantissa between sqrt(1/2) and sqrt(2)
    mantissa = np.int64(bits - (whole << 52)).view(np.float64)
    ratio = (mantissa - 1) / (mantissa + 1)
    return np.int32(whole) * math.log(2) + 2 * ratio * _atanh_series(ratio * ratio)


@compiled
def expit(logit: float) -> float:
    """The logistic function. It calls the C library, so it is for single numbers and not for loops over rows."""
    return 1 / (1 + math.exp(-logit))


@inlined
def mills(x: float) -> float:
    """Mills' ratio Φ(-x) / φ(x), for x >= 0."""
    inverse = 1 / (x + _MILLS_PIVOT)
    return _mills_fit(1 - 2 * _MILLS_PIVOT * inverse) * inverse


@inlined
def rough_exp(x: Any) -> Any:
    """exp(x) for x up to 80, in single precision, which vectorises twice as wide. It is 0 below -80."""
    power = np.float32(x) * np.float32(LOG2_E)
    rounder = np.float32(1.5 * 2.0**23)
    shifted = power + rounder
    mantissa = np.float32(_rough_exp2_fit(power - (shifted - rounder))).view(np.int32)
    value = np.int32(mantissa + (np.float32(shifted).view(np.int32) << 23)).view(np.float32)
    return value if power > np.float32(-115) else np.float32(0)


@inlined
def rough_mills(x: Any) -> Any:
    """`mills` in single precision."""
    inverse = np.float32(1) / (np.float32(x) + np.float32(_MILLS_PIVOT))
    return _rough_mills_fit(np.float32(1) - np.float32(2 * _MILLS_PIVOT) * inverse) * inverse


@inlined
def pdf(x: float) -> float:
    """φ(x)."""
    return exp2(-0.5 * LOG2_E * x * x) * INV_ROOT_2PI


@inlined
def cdf_from(x: float, density: float) -> float:
    """Φ(x), where φ(x) is already known."""
    tail = density * mills(abs(x))
    return tail if x < 0 else 1 - tail


@inlined
def scaled_cdf(x: float, scaled_density: float, scale: float) -> float:
    """scale × Φ(x), where scale × φ(x) is already known."""
    tail = scaled_density * mills(abs(x))
    return tail if x < 0 else scale - tail


@inlined
def cdf(x: float) -> float:
    """Φ(x)."""
    return cdf_from(x, pdf(x))


@inlined
def log_pdf(x: float) -> float:
    """log φ(x)."""
    return -0.5 * x * x - LOG_ROOT_2PI


@inlined
def log_survival(x: float) -> tuple[float, float]:
    """log Φ(-x), and the hazard φ(x) / Φ(-x)."""
    ratio, density = mills(abs(x)), pdf(x)
    tail = ratio * density
    logged = log(ratio if x > 0 else 1 - tail)
    near_zero = -tail * (1 + tail * (1 / 2 + tail * (1 / 3 + tail / 4)))
    on_the_left = near_zero if tail < 1e-4 else logged
    value = log_pdf(x) + logged if x > 0 else on_the_left
    return value, (1.0 if x > 0 else density) / (ratio if x > 0 else 1 - tail)


@inlined
def positive_quantile(logged: float) -> tuple[float, float]:
    """The x >= 0 at which log Φ(-x) is `logged`, and Mills' ratio there, both to 11 digits.

    The first guess is formula 26.2.23 of Abramowitz and Stegun, and one step of third order follows it.
    """
    t = math.sqrt(-2 * logged)
    x = t - (2.515517 + t * (0.802853 + t * 0.010328)) / (1 + t * (1.432788 + t * (0.189269 + t * 0.001308)))
    ratio = mills(x)
    gap = log_pdf(x) + log(ratio) - logged
    slope = x * ratio - 1  # of Mills' ratio
    step = gap * ratio * (1 + gap * slope / 2)
    return x + step, ratio + step * (slope + step * (ratio + x * slope) / 2)


@compiled
def log_cdf(x: float) -> float:
    """log Φ(x), however far out x is."""
    return log_pdf(x) + math.log(mills(-x)) if x < 0 else math.log1p(-cdf(-x))


@compiled
def log_add(a: float, b: float) -> float:
    """log(exp(a) + exp(b))."""
    return a if b == -math.inf else max(a, b) + math.log1p(math.exp(-abs(a - b)))
