"""The density as C functions, which nutpie's threads call without the GIL. Python calls the same ones.

A C function gets a single pointer to its data. `Density` lays the density's arguments out in one array of 64-bit words,
exactly as Numba would store a tuple of them, so that the compiled code can read that pointer as the tuple.
"""

import ctypes
import math
from typing import Any

import numba
import numpy as np
from numba import types
from numba.core.datamodel import default_manager

from bayes_sfa.errors import Error
from bayes_sfa.inference.nuts.density import Coordinates, log_density
from bayes_sfa.inference.nuts.transforms.chain import with_standard_types
from bayes_sfa.messages import Call
from bayes_sfa.model.priors.density import PriorArrays
from bayes_sfa.model.total import Program
from bayes_sfa.numerics.jit import callback
from bayes_sfa.numerics.types import Floats

_SIZE, _FLOATS = types.uint64, types.CPointer(types.float64)
_PROTOTYPE = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_uint64, *[ctypes.c_void_p] * 4)
#: The fields of an array as Numba stores it, in the order that `_words` assumes.
_ARRAY_FIELDS = ("meminfo", "parent", "nitems", "itemsize", "data", "shape", "strides")
_DIVERGENCE = 4  # nutpie treats any positive return code as a divergence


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


def _words(value: Any) -> list[int]:
    """A value as Numba lays it out in memory. An array's two owners are left null, since `Density` keeps it alive."""
    if isinstance(value, tuple):
        return [word for item in value for word in _words(item)]
    if isinstance(value, np.ndarray):
        return [0, 0, value.size, value.itemsize, value.ctypes.data, *value.shape, *value.strides]
    if isinstance(value, float):
        return [int(np.float64(value).view(np.int64))]
    return [0 if value is None else value]


def _check_layout() -> None:
    """Numba does not promise its layout, and under another the density would read the wrong numbers."""
    if tuple(default_manager[types.float64[::1]]._fields) != _ARRAY_FIELDS:
        raise Error(
            f"Numba {numba.__version__} stores arrays in a way that this release's sampler does not know. "
            "Update bayes-sfa, or use ",
            Call("sample", engine="pymc"),
            ".",
        )


class Density:
    """`log_density` with its arguments."""

    def __init__(self, program: Program, priors: PriorArrays, coordinates: Coordinates) -> None:
        _check_layout()
        self.dimension = coordinates.dimension
        self._arguments = with_standard_types((0, program, priors, coordinates))
        #: What the C functions' pointer points to. Its first word counts the draws that have been recorded.
        self.memory = np.array(_words(self._arguments), np.int64)
        self.finished = self.memory[:1]
        data = types.CPointer(numba.typeof(self._arguments))
        self.function = callback(_density, types.int64(_SIZE, _FLOATS, _FLOATS, _FLOATS, data))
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
