"""The link between a bounded parameter and the real line: a logarithm if it has one bound, and a logit if it has two.

The optimiser, both samplers and the correction for weights all use these functions. Each passes the `exp`, `expit` or
`log` that suits its values, which may be numbers, arrays or PyTensor variables. The bounds are always plain numbers.
"""

import math
from collections.abc import Callable
from typing import Any

Function = Callable[[Any], Any]


def constrain(linked: Any, lower: float, upper: float, exp: Function, expit: Function) -> tuple[Any, Any, Any]:
    """The value within the bounds, its derivative in `linked`, and the derivative of that derivative's logarithm."""
    if math.isinf(lower) and math.isinf(upper):
        return linked, 1.0, 0.0
    if math.isinf(upper):
        gap = exp(linked)
        return lower + gap, gap, 1.0
    if math.isinf(lower):
        gap = exp(-linked)
        return upper - gap, gap, -1.0
    share_below = expit(linked)
    share_above = expit(-linked)  # 1 - share_below would lose its digits near the upper bound
    width = upper - lower
    return lower + width * share_below, width * share_below * share_above, share_above - share_below


def unconstrain(value: Any, lower: float, upper: float, log: Function) -> Any:
    """The inverse of `constrain`."""
    if math.isinf(lower) and math.isinf(upper):
        return value
    if math.isinf(upper):
        return log(value - lower)
    if math.isinf(lower):
        return -log(upper - value)
    return log(value - lower) - log(upper - value)


def slope_at(value: float, lower: float, upper: float) -> float:
    """The derivative of `constrain`, where it gives this value."""
    if math.isinf(lower) and math.isinf(upper):
        return 1.0
    if math.isinf(lower) or math.isinf(upper):
        return min(value - lower, upper - value)
    return (value - lower) * (upper - value) / (upper - lower)
