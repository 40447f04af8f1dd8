"""Writing a formula once for both double and single precision.

Single precision is about three times as fast: a vector holds twice as many numbers, and the polynomials and the
quadrature need half as many terms. The sampler uses it, and so do averages over a posterior's draws, whose Monte Carlo
error is far larger than its rounding. Those include LOO's integral over a group's intercepts. Maximum likelihood, the
PyTensor Op and the pointwise log-likelihood use double.

Numba compiles a function for the types that it is given, but a literal such as ``1`` or ``0.5`` turns a single into a
double. So a formula for both takes its constants from here. One that forgets is slower, and no less accurate.
"""

from typing import Any

import numpy as np
from numba import float32, float64
from numba.core.imputils import impl_ret_borrowed
from numba.extending import intrinsic

#: These are exact in either precision, and take that of the number that they meet.
ZERO: Any = np.float32(0)
HALF: Any = np.float32(0.5)
ONE: Any = np.float32(1)
TWO: Any = np.float32(2)


def precision_of(numba_type: Any) -> Any:
    """The floating-point type in which to work on a number of this type."""
    return float32 if numba_type == float32 else float64


@intrinsic
def like(typing_context: Any, number: Any, value: Any) -> Any:
    """`value` in the precision of `number`."""
    precision = precision_of(number)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return context.cast(builder, arguments[1], signature.args[1], precision)

    return precision(number, value), generate


@intrinsic
def by_precision(typing_context: Any, number: Any, if_double: Any, if_single: Any) -> Any:
    """One of two numbers, arrays or functions, by the precision of `number`. The choice is made while compiling."""
    place = 2 if number == float32 else 1

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return impl_ret_borrowed(context, builder, signature.return_type, arguments[place])

    return (number, if_double, if_single)[place](number, if_double, if_single), generate
