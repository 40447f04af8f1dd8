"""The values that a parameter may take, and the link in which the optimiser moves it."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np


class Range(NamedTuple):
    """An interval. Its finite ends belong to it only if it is `closed`."""

    lower: float = -math.inf
    upper: float = math.inf
    closed: bool = False

    def excludes(self, values: Any) -> Any:
        """Where values lie outside. A missing value does not."""
        beyond = (values < self.lower) | (values > self.upper) | np.isinf(values)
        return beyond if self.closed else beyond | (values == self.lower) | (values == self.upper)

    def __str__(self) -> str:
        if math.isfinite(self.upper):
            return f"{'' if self.closed else 'strictly '}between {self.lower:g} and {self.upper:g}"
        end = f"{self.lower:g}" if self.lower else "zero"
        return "finite" + (f", and {end} or more" if self.closed else f", and more than {end}") * math.isfinite(
            self.lower
        )


@dataclass(frozen=True)
class Link:
    """An increasing map from a range to the real line: a logarithm if it has one end, and atanh if it has two."""

    range: Range

    def forward(self, value: float) -> float:
        lower, upper, _ = self.range
        with np.errstate(divide="ignore", invalid="ignore"):
            if math.isfinite(upper):
                return float(np.arctanh((value - (lower + upper) / 2) / ((upper - lower) / 2)))
            return float(np.log(value - lower)) if math.isfinite(lower) else value

    def inverse(self, linked: float) -> float:
        lower, upper, _ = self.range
        if upper < math.inf:
            return (lower + upper) / 2 + (upper - lower) / 2 * math.tanh(linked)
        return lower + exp(linked) if lower > -math.inf else linked

    def slope(self, value: float) -> float:
        """The derivative of the value in its link."""
        lower, upper, _ = self.range
        if upper < math.inf:
            return 2 * (value - lower) * (upper - value) / (upper - lower)
        return value - lower if lower > -math.inf else 1.0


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
