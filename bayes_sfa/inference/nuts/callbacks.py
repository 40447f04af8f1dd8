"""The density as C functions, which nutpie's threads call without the GIL. Python calls the same ones."""

import ctypes
import math
from typing import Any

import numba
import numpy as np
from numba import types
from numba.core.datamodel import default_manager

from bayes_sfa.errors import Error
from bayes_sfa.inference.nuts.density import Coordinates, log_density, scores_in
from bayes_sfa.model.priors.density import PriorArrays
from bayes_sfa.model.total import Program
from bayes_sfa.numerics.jit import callback
from bayes_sfa.numerics.types import Floats

_SIZE, _FLOATS = types.uint64, types.CPointer(types.float64)
_PROTOTYPE = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_uint64, *[ctypes.c_void_p] * 4)
_ARRAY = ("meminfo", "parent", "nitems", "itemsize", "data", "shape", "strides")


def _density(dimension: int, position: Any, gradient: Any, value: Any, data: Any) -> int:
    _, program, priors, coordinates = data[0]
    value[0] = log_density(
        numba.carray(position, dimension), program, priors, coordinates, numba.carray(gradient, dimension)
    )
    return 0 if math.isfinite(value[0]) else 4  # nutpie treats a positive code as a divergence


def _record(dimension: int, length: int, position: Any, out: Any, finished: Any) -> int:
    for i in range(dimension):
        out[i] = position[i]
    finished[0] += 1  # only the progress bar reads it, so a lost count is harmless
    return 0


def _plain(value: Any) -> Floats | float | None:
    return np.require(value, float, ["C", "W"]) if np.ndim(value) else None if value is None else float(value)


def _words(value: Floats | float | None) -> list[int]:
    """A value as Numba lays it out in memory. An array's two owners are left out, since `Density` keeps it alive."""
    if not isinstance(value, np.ndarray):
        return [0 if value is None else int(np.float64(value).view(np.int64))]
    return [0, 0, value.size, value.itemsize, value.ctypes.data, *value.shape, *value.strides]


def _check_layout() -> None:
    """Numba does not promise its layout, and under another the density would read the wrong numbers."""
    if tuple(default_manager[types.float64[::1]]._fields) != _ARRAY:
        raise Error(
            f"Numba {numba.__version__} stores arrays in a way that this release's sampler does not know. "
            'Update bayes-sfa, or use sample(engine="pymc").'
        )


class Density:
    """`log_density` with its arguments. A C function gets one pointer to them: that of `memory`."""

    def __init__(self, program: Program, priors: PriorArrays, coordinates: Coordinates) -> None:
        _check_layout()
        given: list[Any] = [program, priors, coordinates]
        self._arguments = [each._make(map(_plain, each)) for each in given]
        words = (word for each in self._arguments for value in each for word in _words(value))
        self.memory = np.array([0, *words], np.int64)
        self.dimension = len(coordinates.basis) + len(coordinates.ridges) + scores_in(coordinates)
        data = types.CPointer(numba.typeof((0, *self._arguments)))
        self.function = callback(_density, types.int64(_SIZE, _FLOATS, _FLOATS, _FLOATS, data))
        self.recorder = callback(_record, types.int64(_SIZE, _SIZE, _FLOATS, _FLOATS, types.CPointer(types.int64)))
        self.finished = self.memory[:1]  # how many draws it has stored
        self._call = _PROTOTYPE(self.function.address)

    def __call__(self, position: Floats) -> tuple[float, Floats]:
        """The log-density and its gradient."""
        size = self.dimension
        slots = np.empty(2 * size + 1)
        slots[:size], start = position, slots.ctypes.data
        self._call(size, start, start + 8 * size, start + 16 * size, self.memory.ctypes.data)
        return float(slots[-1]), slots[size:-1]
