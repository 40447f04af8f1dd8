"""The density as C functions, which nutpie's threads call without the GIL.

A C callback gets one pointer to its data. It points at a buffer of floats: the count of finished draws, the buffer's
length, and then each array as its three dimensions followed by its values.
"""

import math
from typing import Any

import numba
import numpy as np
from numba import types

from bayes_sfa.inference.nuts.density import Coordinates, log_density
from bayes_sfa.model.prior_density import PriorArrays
from bayes_sfa.model.total import Program
from bayes_sfa.numerics.jit import callback, compiled
from bayes_sfa.numerics.types import Floats

FINISHED = 0


def pack(program: Program, priors: PriorArrays, coordinates: Coordinates) -> Floats:
    """Write the density's arguments into one buffer."""
    parts = [np.zeros(2)]
    for value in (*program, *priors, *coordinates):
        parts += [np.array((*np.shape(value), 1, 1, 1)[:3], dtype=float), np.ravel(value)]
    buffer = np.concatenate(parts)
    buffer[1] = len(buffer)
    return buffer


@compiled
def unpack(buffer: Floats) -> tuple[Program, PriorArrays, Coordinates]:
    """Undo `pack`, without copying."""
    at = np.full(1, 2)

    def take() -> Any:
        shape = int(buffer[at[0]]), int(buffer[at[0] + 1]), int(buffer[at[0] + 2])
        start = at[0] + 3
        at[0] = start + shape[0] * shape[1] * shape[2]
        return buffer[start : at[0]], shape

    def vector() -> Floats:
        return take()[0]

    def matrix() -> Floats:
        values, shape = take()
        return values.reshape(shape[:2])

    def cube() -> Floats:
        values, shape = take()
        return values.reshape(shape)

    def number() -> float:
        return take()[0][0]

    return (
        Program(
            vector(), vector(), vector(), vector(), vector(), matrix(), matrix(), vector(), number(), number(), number()
        ),
        PriorArrays(matrix(), vector(), matrix(), matrix(), number()),
        Coordinates(
            vector(),
            matrix(),
            cube(),
            number() != 0,
            vector(),
            matrix(),
            matrix(),
            number(),
            matrix(),
            number(),
            vector(),
            matrix(),
            matrix(),
            matrix(),
            vector(),
            vector(),
            vector(),
            matrix(),
            vector(),
            matrix(),
        ),
    )


def _density(dimension: int, position: Any, gradient: Any, value: Any, data: Any) -> int:
    length = int(numba.carray(data, 2, np.float64)[1])
    program, priors, coordinates = unpack(numba.carray(data, length, np.float64))
    value[0] = log_density(
        numba.carray(position, dimension), program, priors, coordinates, numba.carray(gradient, dimension)
    )
    return 0 if math.isfinite(value[0]) else 4  # nutpie treats a positive code as a divergence


def _record(dimension: int, length: int, position: Any, out: Any, data: Any) -> int:
    for i in range(dimension):
        out[i] = position[i]
    numba.carray(data, 1, np.float64)[FINISHED] += 1  # only the progress bar reads it, so a lost count is harmless
    return 0


def callbacks() -> tuple[Any, Any]:
    """The two C functions: the log-density with its gradient, and what nutpie calls to store a draw."""
    size, floats = types.uint64, types.CPointer(types.float64)
    return (
        callback(_density, types.int64(size, floats, floats, floats, types.voidptr)),
        callback(_record, types.int64(size, size, floats, floats, types.voidptr)),
    )
