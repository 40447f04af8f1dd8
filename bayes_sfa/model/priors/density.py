"""The priors' log-density and its gradient, compiled once for every model: the priors are data to it."""

import math
from typing import NamedTuple

import numpy as np

from bayes_sfa.model.distributions import LAPLACE, LOG_NORMAL, NORMAL, STUDENT
from bayes_sfa.numerics.arithmetic import add_multiple, dot
from bayes_sfa.numerics.jit import compiled
from bayes_sfa.numerics.types import Floats


class PriorArrays(NamedTuple):
    """The priors on ``theta``, as arrays."""

    shapes: Floats  # (size, 10): a `Shape` for each parameter, flat where it has no prior of its own
    mean: Floats  # the jointly normal coefficients: whitener @ (theta - mean) is standard normal
    whitener: Floats
    #: (scalars, size). A scalar's prior is on its value times exp(anchor @ theta), which is the average row's scale.
    anchors: Floats
    rho_u: int  # its place


@compiled
def shape_density(shape: Floats, x: float) -> tuple[float, float]:
    """The log-density of a `Shape`, up to a constant, and its slope."""
    lower, upper, base, location, scale, nu, power_low, power_high, rate, inverse_rate = shape
    z = ((math.log(x) if base == LOG_NORMAL else x) - location) / scale
    value, slope = -rate * x, -rate
    if base == NORMAL:
        value, slope = -z * z / 2, -z / scale
    elif base == LOG_NORMAL:
        value, slope = -z * z / 2, -z / (scale * x)
    elif base == STUDENT:
        value = -(nu + 1) / 2 * math.log1p(z * z / nu)
        slope = -(nu + 1) * z / (nu + z * z) / scale
    elif base == LAPLACE:
        value, slope = -abs(z), -np.sign(z) / scale
    if power_low != 0:
        value += power_low * math.log(x - lower)
        slope += power_low / (x - lower)
    if power_high != 0:
        value += power_high * math.log(upper - x)
        slope -= power_high / (upper - x)
    if inverse_rate != 0:
        value -= inverse_rate / x
        slope += inverse_rate / (x * x)
    return value, slope


@compiled
def add_log_prior(priors: PriorArrays, theta: Floats, gradient: Floats) -> float:
    """Return the log-density, up to a constant, of everything but rho_u, and add its gradient to `gradient`."""
    size, total = len(theta), 0.0
    first_scalar = size - len(priors.anchors)
    centred = theta.copy()
    add_multiple(centred, -1.0, priors.mean)  # quicker to compile than a subtraction of arrays
    for row in range(len(priors.whitener)):
        z = dot(priors.whitener[row], centred)
        total -= z * z / 2
        add_multiple(gradient, -z, priors.whitener[row])
    for j in range(size):
        if j == priors.rho_u:
            continue
        scalar = j - first_scalar
        factor = math.exp(dot(priors.anchors[scalar], theta)) if scalar >= 0 else 1.0
        value, slope = shape_density(priors.shapes[j], theta[j] * factor)
        total += value
        gradient[j] += slope * factor
        if scalar >= 0:
            add_multiple(gradient, slope * factor * theta[j], priors.anchors[scalar])
    return total
