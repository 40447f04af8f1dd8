"""Passing nested tuples of arrays to a C function, through a single pointer.

`Packed` lays a tuple out in one array of 64-bit words, exactly as Numba would store it, so that the compiled code can
read the pointer as the tuple. That is what nutpie needs. It also compiles faster than a function that Python calls.
"""

from typing import Any

import numba
import numpy as np
from numba import types
from numba.core.datamodel import default_manager

from bayes_sfa.errors import Error
from bayes_sfa.inference.nuts.transforms.chain import with_standard_types
from bayes_sfa.messages import Call

#: The fields of an array as Numba stores it, in the order that `_words` assumes.
_ARRAY_FIELDS = ("meminfo", "parent", "nitems", "itemsize", "data", "shape", "strides")
#: Numba's type for each `_structure` met so far. A fit packs a hundred tuples, and ``numba.typeof`` is slow.
_POINTER_TYPES: dict[Any, Any] = {}


class Packed:
    """A tuple as raw `memory`, with Numba's type for a pointer to it. It keeps the tuple's arrays alive."""

    def __init__(self, values: tuple[Any, ...]) -> None:
        _check_layout()
        self._values = with_standard_types(values)
        self.memory = np.array(_words(self._values), np.int64)
        structure = _structure(self._values)
        if structure not in _POINTER_TYPES:
            _POINTER_TYPES[structure] = types.CPointer(numba.typeof(self._values))
        self.pointer_type = _POINTER_TYPES[structure]


def _words(value: Any) -> list[int]:
    """A value as Numba lays it out in memory. An array's two owners are left null, since `Packed` keeps it alive."""
    if isinstance(value, tuple):
        return [word for item in value for word in _words(item)]
    if isinstance(value, np.ndarray):
        return [0, 0, value.size, value.itemsize, value.ctypes.data, *value.shape, *value.strides]
    if isinstance(value, float):
        return [int(np.float64(value).view(np.int64))]
    return [0 if value is None else value]


def _structure(value: Any) -> Any:
    """All that decides Numba's type for a value that `with_standard_types` has returned."""
    if isinstance(value, tuple):
        return type(value), *map(_structure, value)
    if isinstance(value, np.ndarray):
        return value.dtype, value.ndim
    return type(value)


def _check_layout() -> None:
    """Numba does not promise its layout, and under another the compiled code would read the wrong numbers."""
    if tuple(default_manager[types.float64[::1]]._fields) != _ARRAY_FIELDS:
        raise Error(
            f"Numba {numba.__version__} stores arrays in a way that this release's sampler does not know. "
            "Update bayes-sfa, or use ",
            Call("sample", engine="pymc"),
            ".",
        )
