"""The log-likelihood of independent rows, evaluated a block at a time. `producers.table` does the same for a panel."""

import numba
import numpy as np

from bayes_sfa.numerics.components import Space, copy, new_space, run_mixture
from bayes_sfa.numerics.jit import compiled, uncounted
from bayes_sfa.numerics.kernel import Plan, call_kernel
from bayes_sfa.numerics.scratch import WIDTH, Work, load, new_work
from bayes_sfa.numerics.types import Floats


@compiled
def new_block_space(mixture: Floats, arguments: int) -> Space:
    """Allocate the scratch space of a mixture of independent rows."""
    return new_space(mixture, arguments, np.ones(WIDTH))


@uncounted
def run_block(plan: Plan, mixture: Floats, space: Space, work: Work, count: int, gradient: int) -> None:
    """Fill ``out`` for the block of rows in `work`: by the kernel alone, or by a mixture around it."""
    block = work[0]
    block.family, block.monotone, block.digits = plan.family, plan.monotone, plan.digits
    if len(mixture) == 0:
        call_kernel(plan.kernel, work, count, gradient)
        return
    arguments = space.results.shape[1]
    run_mixture(mixture, space, plan.kernel, work, block.args[:arguments], block.out[:arguments], count, gradient)


@compiled
def row_logliks(plan: Plan, mixture: Floats, packed: Floats, gradient: bool) -> Floats:
    """From the (arguments, n) array, the log-likelihood (1, n), or that followed by its partials (arguments, n)."""
    work = new_work()
    space = new_block_space(mixture, len(packed))
    out = np.empty((len(packed) if gradient else 1, packed.shape[1]))
    for start in range(0, packed.shape[1], WIDTH):
        count = load(work, packed, start)
        run_block(plan, mixture, space, work, count, numba.int64(gradient))
        for place in range(len(out)):
            copy(work[0].out[place, :count], out[place, start:])
    return out
