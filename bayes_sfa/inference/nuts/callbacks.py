"""The density as C functions, which nutpie's threads call without the GIL. Python calls the same ones.

A C function gets a single pointer to its data, which `packing` lays out.
"""

import ctypes
import math
import time
from concurrent.futures import ThreadPoolExecutor
from typing import Any, Self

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
_WORTH_THREADS = 1e-3  # seconds of work, below which handing it out takes longer than it saves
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

    def fill(self, positions: Floats, gradients: Floats, values: Floats, rows: range) -> None:
        """The same for some rows of contiguous arrays, with next to no work in Python."""
        row_bytes, data = 8 * self.dimension, self.memory.ctypes.data
        position, gradient, value = positions.ctypes.data, gradients.ctypes.data, values.ctypes.data
        for row in rows:
            self._call(self.dimension, position + row * row_bytes, gradient + row * row_bytes, value + 8 * row, data)


class Evaluator:
    """Evaluates a density at many positions, on several cores if that is quicker. Use it in a ``with`` block."""

    def __init__(self, cores: int) -> None:
        self._cores = cores
        self._pool = ThreadPoolExecutor(max(cores - 1, 1))
        self._seconds_each = 0.0  # as last measured

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._pool.shutdown()

    def __call__(self, density: Density, positions: Floats) -> tuple[Floats, Floats]:
        """The log-densities and their gradients at positions of shape (..., dimension)."""
        positions = np.ascontiguousarray(positions, dtype=float)
        gradients, values = np.empty(positions.shape), np.empty(positions.shape[:-1])
        parts = min(self._cores, values.size) if values.size * self._seconds_each > _WORTH_THREADS else 1
        own, *others = (range(part, values.size, parts) for part in range(parts))
        waiting = [self._pool.submit(density.fill, positions, gradients, values, rows) for rows in others]
        started = time.perf_counter()
        density.fill(positions, gradients, values, own)
        self._seconds_each = (time.perf_counter() - started) / max(len(own), 1)
        for future in waiting:
            future.result()
        return values, gradients
