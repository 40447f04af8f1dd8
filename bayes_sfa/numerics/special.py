"""exp, log and the normal distribution as polynomials without branches.

A call to the C library stops a loop from vectorising; these do not, on any processor. Each is good to about 15 digits,
unless it says otherwise. Apart from `expm1`, those that are `inlined` keep their argument's precision, and have 6
digits in single.
"""

import math
from typing import Any

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial
from scipy.special import erfcx

from bayes_sfa.numerics.arithmetic import polynomial
from bayes_sfa.numerics.jit import compiled, inlined
from bayes_sfa.numerics.precision import HALF, ONE, TWO, ZERO, by_precision, like
from bayes_sfa.numerics.types import Floats

LOG_ROOT_2PI = 0.5 * math.log(2 * math.pi)
INV_ROOT_2PI = 1 / math.sqrt(2 * math.pi)
LOG2_E = 1 / math.log(2)

_ROUNDER = 1.5 * 2.0**52  # adding it rounds to a whole number, which is left in the low bits
_SINGLE_ROUNDER = np.float32(1.5 * 2.0**23)
_MILLS_PIVOT = 4.5


def _scaled_mills(u: Floats) -> Floats:
    """(x + pivot) times Mills' ratio, which is smooth and bounded in u = (x - pivot) / (x + pivot)."""
    x = _MILLS_PIVOT * (1 + u) / (1 - u)
    return (x + _MILLS_PIVOT) * math.sqrt(math.pi / 2) * erfcx(x / math.sqrt(2))


def _fitted(function: Any, degree: int, reach: float = 1.0) -> Floats:
    """The coefficients of a polynomial that is close to a function between -reach and reach."""
    series = Chebyshev.interpolate(function, degree, domain=(-reach, reach))
    return np.asarray(series.convert(kind=Polynomial).coef, dtype=float)


_exp2_fit = polynomial(_fitted(np.exp2, 10, 0.5), in_single=_fitted(np.exp2, 5, 0.5))
_mills_fit = polynomial(_fitted(_scaled_mills, 21), in_single=_fitted(_scaled_mills, 9))
_atanh_series = polynomial(1 / np.arange(1, 23, 2), in_single=1 / np.arange(1, 9, 2))
# The two halves of formula 26.2.23 of Abramowitz and Stegun.
_quantile_top = polynomial([2.515517, 0.802853, 0.010328])
_quantile_bottom = polynomial([1.0, 1.432788, 0.189269, 0.001308])
_log_series = polynomial([1.0, 1 / 2, 1 / 3, 1 / 4])  # of -log(1 - x) / x


@inlined
def _double_exp2(x: float) -> float:
    shifted = x + _ROUNDER
    mantissa = np.float64(_exp2_fit(x - (shifted - _ROUNDER))).view(np.int64)
    value = np.int64(mantissa + (np.float64(shifted).view(np.int64) << 52)).view(np.float64)
    return value if x > -1000 else 0.0


@inlined
def _single_exp2(x: Any) -> Any:
    shifted = x + _SINGLE_ROUNDER
    mantissa = np.float32(_exp2_fit(x - (shifted - _SINGLE_ROUNDER))).view(np.int32)
    value = np.int32(mantissa + (np.float32(shifted).view(np.int32) << 23)).view(np.float32)
    return value if x > -115 else ZERO


@inlined
def exp2(x: float) -> float:
    """2 to the power x, for x up to 1000. It is 0 below -1000. In single precision both limits are 115."""
    return by_precision(x, _double_exp2, _single_exp2)(x)


@inlined
def exp(x: float) -> float:
    """exp(x), which is 0 below -693 and infinite above 693. In single precision both limits are 80."""
    value = exp2(x * like(x, LOG2_E))
    return value if x < by_precision(x, 693, 80) else x + like(x, math.inf)  # NaN stays NaN


@inlined
def expm1(x: float) -> float:
    """exp(x) - 1 for x <= 0, to 12 digits."""
    return x * (1 + x * (1 / 2 + x * (1 / 6 + x / 24))) if x > -1e-3 else exp(x) - 1


@inlined
def _split_double(x: float) -> tuple[Any, float]:
    """x as a power of 2 and a mantissa between sqrt(1/2) and sqrt(2)."""
    bits = np.float64(x).view(np.int64)
    power = (bits - 0x3FE6A09E667F3BCD) >> 52
    return np.int32(power), np.int64(bits - (power << 52)).view(np.float64)


@inlined
def _split_single(x: Any) -> tuple[Any, Any]:
    bits = np.float32(x).view(np.int32)
    power = np.int32(bits - 0x3F3504F3) >> 23
    return np.int32(power), np.int32(bits - (power << 23)).view(np.float32)


@inlined
def log(x: float) -> float:
    """log(x) for a positive, finite, normal x."""
    power, mantissa = by_precision(x, _split_double, _split_single)(x)
    ratio = (mantissa - ONE) / (mantissa + ONE)
    return like(x, power) * like(x, math.log(2)) + TWO * ratio * _atanh_series(ratio * ratio)


@compiled
def expit(logit: float) -> float:
    """The logistic function. It calls the C library, so it is for single numbers and not for loops over rows."""
    return 1 / (1 + math.exp(-logit))


@inlined
def mills(x: float) -> float:
    """Mills' ratio Φ(-x) / φ(x), for x >= 0."""
    inverse = ONE / (x + like(x, _MILLS_PIVOT))
    return _mills_fit(ONE - like(x, 2 * _MILLS_PIVOT) * inverse) * inverse


@inlined
def pdf(x: float) -> float:
    """φ(x)."""
    return exp2(like(x, -0.5 * LOG2_E) * x * x) * like(x, INV_ROOT_2PI)


@inlined
def cdf_from(x: float, density: float) -> float:
    """Φ(x), where φ(x) is already known."""
    tail = density * mills(abs(x))
    return tail if x < 0 else ONE - tail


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
    return -HALF * x * x - like(x, LOG_ROOT_2PI)


@inlined
def log_survival(x: float) -> tuple[float, float]:
    """log Φ(-x), and the hazard φ(x) / Φ(-x)."""
    ratio, density = mills(abs(x)), pdf(x)
    tail = ratio * density
    logged = log(ratio if x > 0 else ONE - tail)
    near_zero = -tail * _log_series(tail)
    on_the_left = near_zero if tail < 1e-4 else logged
    value = log_pdf(x) + logged if x > 0 else on_the_left
    return value, (ONE if x > 0 else density) / (ratio if x > 0 else ONE - tail)


@inlined
def positive_quantile(logged: float) -> tuple[float, float]:
    """The x >= 0 at which log Φ(-x) is `logged`, and Mills' ratio there, both to 11 digits.

    One step of third order follows the first guess.
    """
    t = math.sqrt(-TWO * logged)
    x = t - _quantile_top(t) / _quantile_bottom(t)
    ratio = mills(x)
    gap = log_pdf(x) + log(ratio) - logged
    slope = x * ratio - ONE  # of Mills' ratio
    step = gap * ratio * (ONE + HALF * gap * slope)
    return x + step, ratio + step * (slope + HALF * step * (ratio + x * slope))


@inlined
def quantile(probability: float) -> float:
    """The inverse of Φ, to 11 digits."""
    size, _ = positive_quantile(log(min(probability, ONE - probability)))
    return -size if probability < HALF else size


@compiled
def log_cdf(x: float) -> float:
    """log Φ(x), however far out x is."""
    return log_pdf(x) + math.log(mills(-x)) if x < 0 else math.log1p(-cdf(-x))


@compiled
def log_add(a: float, b: float) -> float:
    """log(exp(a) + exp(b))."""
    return a if b == -math.inf else max(a, b) + math.log1p(math.exp(-abs(a - b)))
