"""The kernel's scratch space: one record that holds every quantity for a block of rows.

Its fields have a fixed length and lie at fixed distances, so the compiler can see that loops over them vectorise,
and the whole record stays in the first-level cache. Functions pass it as ``work``, an array of that one record.
A field does not keep that array alive, so whoever allocates it must not use a field after its last use of ``work``.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from bayes_sfa.numerics.jit import compiled, uncounted
from bayes_sfa.numerics.types import Floats

WIDTH = 64
#: Room for a kernel's arguments. Those of the closed form are the first seven.
MOST_ARGUMENTS = 12

Work = NDArray[Any]

_FIELDS = (
    *("f", "h", "k", "c", "w", "g"),  # one term of the mixture; see `closed_form.mixture`
    *("cdf", "pdf_h", "pdf_k"),  # what `bivariate` makes of it
    *("x", "y", "tangent", "factor", "cross", "squares", "area"),  # its quadrature
    *("total", "bound"),  # sums over the two terms
    *("weight", "partial"),  # for carrying partials back to the parameters
)
# The arguments; the value and its partials; each predictor before its level multiplies it; `mixture.reciprocals`;
# and `out` for the ordinary rows of a heavy-tailed law.
_TABLES = {
    "args": MOST_ARGUMENTS,
    "out": MOST_ARGUMENTS,
    "predicted": MOST_ARGUMENTS,
    "over": 4,
    "kept": MOST_ARGUMENTS,
}
WORK = np.dtype(
    [(name, "f8", (rows, WIDTH)) for name, rows in _TABLES.items()]
    + [(name, "f8", (WIDTH,)) for name in _FIELDS]
    + [("family", "i8"), ("monotone", "i8"), ("digits", "i8")]  # of the `kernel.Plan`
)
_BYTES, _LINE = WORK.itemsize, 64


@compiled
def aligned(size: int) -> NDArray[np.uint8]:
    """Allocate bytes that start on a cache line, so that no vector straddles two."""
    memory = np.empty(size + _LINE, np.uint8)
    start = -np.int64(memory.ctypes.data) % _LINE
    return memory[start : start + size]


@compiled
def new_work() -> Work:
    """Allocate the scratch space. The arguments that a law does not have are zero."""
    work = aligned(_BYTES).view(WORK)
    work[0].args[:] = 0.0
    return work


@uncounted
def pad(work: Work, arguments: int, count: int) -> None:
    """Fill a short block with copies of its last row."""
    args = work[0].args
    for j in range(arguments):
        for i in range(count, WIDTH):
            args[j, i] = args[j, count - 1]


@compiled
def load(work: Work, packed: Floats, start: int) -> int:
    """Copy a block of the (arguments, n) array from column `start` on, and return how many rows it holds."""
    args = work[0].args
    count = min(WIDTH, packed.shape[1] - start)
    for j in range(len(packed)):
        source = packed[j, start:]
        for i in range(count):
            args[j, i] = source[i]
    pad(work, len(packed), count)
    return count
