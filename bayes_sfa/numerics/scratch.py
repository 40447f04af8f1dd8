"""The kernel's scratch space: one NumPy record that holds every intermediate value for a block of `WIDTH` rows.

The fields have a fixed length and fixed offsets, so the compiler can prove that they do not overlap and can vectorise
the loops over them. The parts in use also stay in the first-level cache.

Functions pass the space as ``work``, an array whose one element is that record. A field does not keep the array
alive, so the function that allocates it must not use a field after its last use of ``work``.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from bayes_sfa.numerics.jit import compiled, uncounted
from bayes_sfa.numerics.types import Codes, Floats

#: The number of rows in a block.
WIDTH = 64
#: Room for a law's arguments, and for a model's predictors.
MOST_ARGUMENTS = 36
# A kernel reads the seven arguments that every law has, and one more for the family's own parameter.
_KERNEL_ARGUMENTS = 8
_MIXTURE_LINES = 96  # heavy tails take 26, and two classes with failures 93

Work = NDArray[Any]

# Fields with one value for each row.
_FIELDS = (
    *("f", "h", "k", "c", "w", "g"),  # one of the closed form's two terms; see `closed_form.terms`
    *("cdf", "error_scale", "pdf_h", "pdf_k"),  # the results of `bivariate.fill_cdf`
    *("x", "y", "tangent", "factor", "cross", "squares", "exponent", "width", "area"),  # its intermediate values
    *("total", "bound"),  # sums over the two terms
    *("weight", "partial"),  # for carrying partials back to the parameters
)
# Fields with several values for each row.
_TABLES = {
    "args": MOST_ARGUMENTS,  # the arguments
    "out": MOST_ARGUMENTS,  # the log-likelihood and its partials
    "predicted": MOST_ARGUMENTS,  # each log-linear predictor, before its scalar multiplies it
    "over": 4,  # `closed_form.terms.reciprocals`
}
#: The closed form's part of the record again, in single precision, so that the same functions can work on it.
SINGLE = np.dtype(
    [(name, "f4", (rows, WIDTH)) for name, rows in (("args", 9), ("out", 7), ("over", 4))]
    + [(name, "f4", (WIDTH,)) for name in _FIELDS]
)
WORK = np.dtype(
    [(name, "f8", (rows, WIDTH)) for name, rows in _TABLES.items()]
    + [(name, "f8", (WIDTH,)) for name in _FIELDS]
    + [("mixture", "f8", (_MIXTURE_LINES * WIDTH,))]  # a `components.Space`, unless it is larger
    + [("single", "u1", (SINGLE.itemsize,))]
    + [(name, "i8") for name in ("kernel", "family", "monotone", "digits")]  # from the `kernel.Plan`
    + [(name, "i8") for name in ("table", "steps", "arguments")]  # for `rows.mixture_kernel`
)
_BYTES = WORK.itemsize
_CACHE_LINE = 64


@compiled
def aligned(size: int) -> NDArray[np.uint8]:
    """Allocate bytes that start on a cache line, so that no vector straddles two."""
    memory = np.empty(size + _CACHE_LINE, np.uint8)
    start = -np.int64(memory.ctypes.data) % _CACHE_LINE
    return memory[start : start + size]


@compiled
def new_work() -> Work:
    """Allocate the scratch space. The family's own argument is zero until it is set."""
    work = aligned(_BYTES).view(WORK)
    work[0].args[:_KERNEL_ARGUMENTS] = 0.0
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


@compiled
def load_rows(work: Work, packed: Floats, rows: Codes) -> int:
    """The same for the first block of some chosen rows, which are in increasing order."""
    args = work[0].args
    count = min(WIDTH, len(rows))
    are_adjacent = rows[count - 1] - rows[0] == count - 1
    if are_adjacent and count == WIDTH:
        return load(work, packed, rows[0])
    for j in range(len(packed)):
        source = packed[j]
        for i in range(count):
            args[j, i] = source[np.uint64(rows[i])]
    pad(work, len(packed), count)
    return count
