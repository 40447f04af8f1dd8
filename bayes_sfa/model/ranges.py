"""The values that a parameter may take, and the link in which the optimiser moves it."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from bayes_sfa.model.link import constrain, slope_at, unconstrain


class Range(NamedTuple):
    """An interval. Its finite ends belong to it only if it is `closed`."""

    lower: float = -math.inf
    upper: float = math.inf
    closed: bool = False

    def excludes(self, values: Any) -> Any:
        """Whether each value lies outside the range. A missing value does not count as outside."""
        beyond = (values < self.lower) | (values > self.upper) | np.isinf(values)
        return beyond if self.closed else beyond | (values == self.lower) | (values == self.upper)

    def __str__(self) -> str:
        if math.isfinite(self.upper):
            between = f"between {self.lower:g} and {self.upper:g}"
            return between if self.closed else f"strictly {between}"
        if math.isinf(self.lower):
            return "finite"
        end = f"{self.lower:g}" if self.lower else "zero"
        return f"finite, and {end} or more" if self.closed else f"finite, and more than {end}"


@dataclass(frozen=True)
class Link:
    """The `link` of a range. Between two bounds it is halved, which for a correlation gives Fisher's z."""

    range: Range

    @cached_property
    def _divisor(self) -> float:
        return 2.0 if math.isfinite(self.range.upper - self.range.lower) else 1.0

    def forward(self, value: float) -> float:
        """From the range to the real line. A bound gives an infinity, and a value beyond it NaN."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return float(unconstrain(value, self.range.lower, self.range.upper, np.log)) / self._divisor

    def inverse(self, linked: float) -> float:
        """From the real line to the range."""
        return constrain(linked * self._divisor, self.range.lower, self.range.upper, exp, _expit)[0]

    def slope(self, value: float) -> float:
        """The derivative of the value in its link."""
        return slope_at(value, self.range.lower, self.range.upper) * self._divisor


class Square(Link):
    """For a parameter in which the likelihood is even. Its own score vanishes at zero, and its square's does not."""

    def forward(self, value: float) -> float:
        return value * value

    def inverse(self, linked: float) -> float:
        return math.sqrt(min(max(linked, 0.0), self.range.upper**2))

    def slope(self, value: float) -> float:
        return 0.5 / value if value else 0.0


def exp(value: float) -> float:
    """exp, which overflows to infinity."""
    return math.inf if value > 700 else math.exp(value)


def _expit(value: float) -> float:
    return 1 / (1 + exp(-value))
