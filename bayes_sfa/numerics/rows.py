"""The log-likelihood of independent rows, evaluated a block at a time. `producers.table` does the same for a panel."""

from typing import Any

import numba
import numpy as np

from bayes_sfa.numerics.components import COLUMNS, copy, run_mixture, space_in, space_size
from bayes_sfa.numerics.jit import compiled, uncounted
from bayes_sfa.numerics.kernel import Plan, call_kernel, pointer_to, work_at
from bayes_sfa.numerics.linking import not_unrolled
from bayes_sfa.numerics.scratch import WIDTH, Work, aligned, load, new_work
from bayes_sfa.numerics.types import Floats

_FIRSTS = np.ones(WIDTH)  # each independent row starts a unit


@not_unrolled
def mixture_kernel(pointer: Any, count: int, gradient: int) -> None:
    """Run the mixture that `run_block` has described in the scratch space.

    It is called by its address, as any kernel is, so that a model without a mixture does not wait for it to compile.
    """
    work = work_at(pointer)
    block = work[0]
    table = numba.carray(pointer_to(block.table), (block.steps, COLUMNS), np.float64)
    size = space_size(table, block.arguments, WIDTH)
    memory = block.mixture[:] if size <= len(block.mixture) else aligned(8 * size).view(np.float64)
    space = space_in(memory, table, block.arguments, _FIRSTS)
    args, out = block.args[: block.arguments], block.out[: block.arguments]
    run_mixture(table, space, block.kernel, work, args, out, count, gradient)


@uncounted
def run_block(plan: Plan, mixture: Floats, work: Work, arguments: int, count: int, gradient: int) -> None:
    """Fill ``out`` for the block of rows in `work`: by the kernel alone, or by a mixture around it."""
    block = work[0]
    block.kernel, block.family, block.monotone, block.digits = plan.kernel, plan.family, plan.monotone, plan.digits
    block.table, block.steps, block.arguments = mixture.ctypes.data, len(mixture), arguments
    call_kernel(plan.mixture if len(mixture) else plan.kernel, work, count, gradient)


@compiled
def row_logliks(plan: Plan, mixture: Floats, packed: Floats, gradient: bool) -> Floats:
    """From the (arguments, n) array, the log-likelihood (1, n), or that followed by its partials (arguments, n)."""
    work = new_work()
    out = np.empty((len(packed) if gradient else 1, packed.shape[1]))
    for start in range(0, packed.shape[1], WIDTH):
        count = load(work, packed, start)
        run_block(plan, mixture, work, len(packed), count, numba.int64(gradient))
        for place in range(len(out)):
            copy(work[0].out[place, :count], out[place, start:])
    return out
