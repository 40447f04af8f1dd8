"""The calling convention of a panel's kernels, and the log-likelihood of producers.

Such a kernel is a C function ``(pointer, rows, gradient)``. It works on `table_at(pointer, rows)`, whose ``args`` hold
all the rows, producer by producer, and it fills ``out`` as `numerics.kernel` describes. A producer's log-likelihood
goes in its first row, and its other rows keep zero. The first row also supplies the arguments that the rows share, and
takes the partials in those.
"""

from typing import Any

import numba
import numpy as np

from bayes_sfa.numerics.components import copy, new_space, run_mixture
from bayes_sfa.numerics.jit import compiled, inlined
from bayes_sfa.numerics.kernel import Plan, call_kernel
from bayes_sfa.numerics.types import Floats

#: The places of a panel's further arguments: sigma_unit, 1 where a producer's rows start, and the family's own.
SIGMA_UNIT, FIRST, LOCATION = 7, 8, 9
# The table is one flat array: a header, then ``args``, then ``out``. The header holds the plan, and then the number of
# arguments.
_HEADER, _COUNT = 8, 5


@inlined
def _parts(table: Floats, rows: int) -> tuple[Floats, Floats]:
    both = table[_HEADER:].reshape(2, int(table[_COUNT]), rows)
    return both[0], both[1]


@compiled
def new_table(plan: Plan, arguments: int, rows: int) -> tuple[Floats, Floats, Floats]:
    """Allocate a table of zeros. Return it, its ``args`` and its ``out``."""
    count = max(arguments, LOCATION + 1)
    table = np.zeros(_HEADER + 2 * count * rows)
    table[0], table[1], table[2], table[3] = plan.kernel, plan.family, plan.monotone, plan.digits
    table[4], table[_COUNT] = plan.row_kernel, count
    args, out = _parts(table, rows)
    return table, args, out


@inlined
def table_at(pointer: Any, rows: int) -> tuple[Floats, Floats, Plan]:
    """The ``args``, the ``out`` and the plan that a kernel was given."""
    header = numba.carray(pointer, _HEADER, np.float64)
    table = numba.carray(pointer, _HEADER + 2 * int(header[_COUNT]) * rows, np.float64)
    args, out = _parts(table, rows)
    return args, out, Plan(int(header[0]), int(header[1]), int(header[2]), int(header[3]), 0, int(header[4]))


@compiled
def run_table(plan: Plan, mixture: Floats, table: Floats, rows: int, gradient: int) -> None:
    """Fill a table's ``out``: by the kernel alone, or by a mixture of producers around it."""
    if len(mixture) == 0:
        call_kernel(plan.kernel, table, rows, gradient)
        return
    args, out = _parts(table, rows)
    run_mixture(mixture, new_space(mixture, len(args), args[FIRST]), plan.kernel, table, args, out, rows, gradient)


@compiled
def producer_logliks(plan: Plan, mixture: Floats, packed: Floats, gradient: bool) -> Floats:
    """`row_logliks` for a panel."""
    table, args, out = new_table(plan, len(packed), packed.shape[1])
    for place in range(len(packed)):
        copy(packed[place], args[place])
    run_table(plan, mixture, table, packed.shape[1], numba.int64(gradient))
    return out[: len(packed) if gradient else 1]
