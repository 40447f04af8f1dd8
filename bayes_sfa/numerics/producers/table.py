"""How compiled code calls a panel's kernel.

It is a C function ``(pointer, rows, gradient)`` of `table_at(pointer, rows)`, whose ``args`` hold all the rows,
producer by producer. It fills ``out`` as `numerics.kernel` describes. A producer's log-likelihood goes in its first
row, which also supplies the arguments that the rows share, and takes their partials.
"""

from typing import Any

import numba
import numpy as np

from bayes_sfa.numerics.jit import compiled, inlined
from bayes_sfa.numerics.kernel import Plan, call_kernel
from bayes_sfa.numerics.types import Floats

#: The places of a panel's further arguments: sigma_unit, 1 where a producer's rows start, and the family's own.
SIGMA_UNIT, FIRST, LOCATION = 7, 8, 9
_ARGUMENTS, _HEAD = 10, 8


@inlined
def _parts(table: Floats, rows: int) -> tuple[Floats, Floats]:
    both = table[_HEAD:].reshape(2, _ARGUMENTS, rows)
    return both[0], both[1]


@compiled
def new_table(plan: Plan, rows: int) -> tuple[Floats, Floats, Floats]:
    """Allocate a table of zeros. Return it, its ``args`` and its ``out``."""
    table = np.zeros(_HEAD + 2 * _ARGUMENTS * rows)
    table[0], table[1], table[2] = plan[1], plan[2], plan[3]
    args, out = _parts(table, rows)
    return table, args, out


@inlined
def table_at(pointer: Any, rows: int) -> tuple[Floats, Floats, tuple[int, int, int]]:
    """A kernel's ``args`` and ``out``, and the family's address, whether it is monotone, and the digits wanted."""
    table = numba.carray(pointer, _HEAD + 2 * _ARGUMENTS * rows, np.float64)
    args, out = _parts(table, rows)
    return args, out, (int(table[0]), int(table[1]), int(table[2]))


@compiled
def producer_logliks(plan: Plan, packed: Floats, gradient: bool) -> Floats:
    """`row_logliks` for a panel."""
    table, args, out = new_table(plan, packed.shape[1])
    for j in range(len(packed)):
        for row in range(packed.shape[1]):
            args[j, row] = packed[j, row]
    call_kernel(plan[0], table, packed.shape[1], numba.int64(gradient))
    return out[: len(packed) if gradient else 1]
