"""The density as C functions, which nutpie's threads call without the GIL. Python calls the same ones.

A C function gets a single pointer to its data, which `packing` lays out.
"""

import ctypes
import math
from typing import Any

import numba
import numpy as np
from numba import types

from bayes_sfa.inference.nuts.density import Coordinates, log_density
from bayes_sfa.inference.nuts.packing import Packed
from bayes_sfa.model.priors.density import PriorArrays
from bayes_sfa.model.total import Program
from bayes_sfa.numerics.jit import callback
from bayes_sfa.numerics.linking import not_unrolled
from bayes_sfa.numerics.types import Floats

_SIZE, _FLOATS = types.uint64, types.CPointer(types.float64)
_PROTOTYPE = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_uint64, *[ctypes.c_void_p] * 4)
_DIVERGENCE = 4  # nutpie treats any positive return code as a divergence


@not_unrolled
def _density(dimension: int, position: Any, gradient: Any, value: Any, data: Any) -> int:
    _, program, priors, coordinates = data[0]
    value[0] = log_density(
        numba.carray(position, dimension), program, priors, coordinates, numba.carray(gradient, dimension)
    )
    return 0 if math.isfinite(value[0]) else _DIVERGENCE


def _record(dimension: int, length: int, position: Any, out: Any, finished: Any) -> int:
    for i in range(dimension):
        out[i] = position[i]
    finished[0] += 1  # only the progress bar reads it, so a lost count is harmless
    return 0


class Density:
    """`log_density` with its arguments."""

    def __init__(self, program: Program, priors: PriorArrays, coordinates: Coordinates) -> None:
        self.dimension = coordinates.dimension
        self._packed = Packed((0, program, priors, coordinates))
        #: What the C functions' pointer points to. Its first word counts the draws that have been recorded.
        self.memory = self._packed.memory
        self.finished = self.memory[:1]
        self.function = callback(_density, types.int64(_SIZE, _FLOATS, _FLOATS, _FLOATS, self._packed.pointer_type))
        self.recorder = callback(_record, types.int64(_SIZE, _SIZE, _FLOATS, _FLOATS, types.CPointer(types.int64)))
        self._call = _PROTOTYPE(self.function.address)

    def __call__(self, position: Floats) -> tuple[float, Floats]:
        """The log-density and its gradient."""
        size = self.dimension
        buffer = np.empty(2 * size + 1)  # the position, the gradient and the value
        buffer[:size] = position
        start = buffer.ctypes.data
        self._call(size, start, start + 8 * size, start + 16 * size, self.memory.ctypes.data)
        return float(buffer[-1]), buffer[size:-1]
