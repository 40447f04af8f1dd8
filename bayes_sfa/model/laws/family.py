"""A family of distributions for the inefficiency U, without its dependence on the choice or the noise."""

import math
from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from scipy import special

from bayes_sfa.model.parameters import Parameter
from bayes_sfa.model.predictors import Rows
from bayes_sfa.numerics.types import Floats


class Family(ABC):
    """U's distribution at a row's arguments. `xp` is NumPy, or PyTensor's tensor module."""

    #: Its own parameters, which may set at most one more argument. One with an existing name replaces that parameter.
    parameters: tuple[Parameter, ...] = ()
    #: U's mean, variance and third central moment at sigma_u = 1. They only guide searches, so rough values will do.
    moments: tuple[float, float, float]

    @staticmethod
    @abstractmethod
    def fill(pointer: Any, count: int, ready: int) -> None:
        """Compute `size` and its partials, as `numerics.quadrature.integrand` describes it. Numba compiles this."""

    @abstractmethod
    def size(self, log_survival: Any, rows: Rows, xp: Any = np) -> Any:
        """The value that U exceeds with this log-probability."""

    @abstractmethod
    def log_survival(self, size: Floats, rows: Rows) -> Floats:
        """The inverse of `size`."""

    @abstractmethod
    def average(self, of: str, rows: Rows) -> Floats:
        """The mean of "inefficiency" U or of "efficiency" exp(-U), knowing nothing of the row's outcome or choice."""

    def symmetric(self, score: Any, rows: Rows, xp: Any = np) -> Any:
        """U at a normal score, when it rises with the score's distance from zero."""
        return self.size(xp.minimum(math.log(2) + log_cdf(-abs(score), xp), 0.0), rows, xp)

    def switched(self, size: Floats, own: Rows, other: Rows) -> Floats:
        """The U of the same rank under `other` arguments. This holds if U only changes scale."""
        return size * scale_ratio(own, other)


def scale_ratio(own: Rows, other: Rows) -> Floats:
    """How many times larger sigma_u is under `other` arguments."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(own["sigma_u"] > 0, other["sigma_u"] / own["sigma_u"], 1.0)


def log_cdf(x: Any, xp: Any = np) -> Any:
    """log Φ(x)."""
    if xp is np:
        return special.log_ndtr(x)
    log_tail = xp.log(xp.erfcx(abs(x) / math.sqrt(2)) / 2) - x * x / 2
    return xp.where(x < 0, log_tail, xp.log1p(-xp.exp(log_tail)))


def upper_quantile(log_survival: Any, xp: Any = np) -> Any:
    """The x at which log Φ(-x) has this value."""
    if xp is np:
        return -special.ndtri_exp(log_survival)
    # Where the probability would underflow, use the quantile's asymptotic expansion.
    square = -2 * log_survival - math.log(2 * math.pi)
    far = xp.sqrt(square - xp.log(square - xp.log(square)) - 2 / square)
    return xp.where(log_survival > -600, math.sqrt(2) * xp.erfcinv(2 * xp.exp(log_survival)), far)
