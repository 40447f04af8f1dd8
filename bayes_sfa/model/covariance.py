"""The algebra of a group's two intercepts, in arithmetic alone, so that NumPy, PyTensor and Numba can all run it.

The intercepts are u = C x, where C is the lower-triangular root of their covariance and x is standard normal. A lone
intercept is the case in which the second scale is zero.
"""

from typing import Any

Pair = tuple[Any, Any]
Triple = tuple[Any, Any, Any]


def covariance_root(first_scale: Any, second_scale: Any, correlation: Any) -> Triple:
    """C₁₁, C₂₁ and C₂₂."""
    return first_scale, second_scale * correlation, second_scale * ((1 - correlation) * (1 + correlation)) ** 0.5


def gaussian_posterior(root: Triple, information: Triple, linear: Pair) -> tuple[Pair, Triple]:
    """The posterior of x under the likelihood exp(k'u - u'Λu / 2), for `information` (Λ₁₁, Λ₁₂, Λ₂₂) and `linear` k.

    Its precision is P = I + C'ΛC, and P times its mean is C'k. It is returned as the distribution of x₁, and then that
    of x₂ given x₁:

        (mean, precision), (intercept, slope, precision)

    where x₂ has the conditional mean ``intercept - slope * x₁``.
    """
    c11, c21, c22 = root
    first_column = c11 * information[0] + c21 * information[1]  # the first row of C'Λ
    second_column = c11 * information[1] + c21 * information[2]
    second_precision = 1 + c22 * c22 * information[2]
    second_variance = 1 / second_precision
    slope = c22 * second_column * second_variance
    first_precision = 1 + c11 * first_column + c21 * second_column - slope * slope * second_precision
    first_linear, second_linear = c11 * linear[0] + c21 * linear[1], c22 * linear[1]
    first_mean = (first_linear - slope * second_linear) * (1 / first_precision)
    return (first_mean, first_precision), (second_linear * second_variance, slope, second_precision)
