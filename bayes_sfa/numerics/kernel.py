"""How compiled code calls a row likelihood that it was not compiled with.

A kernel is a C function ``(pointer, count, gradient)``. `work_at(pointer)` is the scratch space, whose ``args`` hold a
block of rows. It sets ``out[0]`` to the log-likelihood of the first `count` of them, or NaN for arguments out of range.
If `gradient` is true, it also sets the partial in each argument, at `partial_place`. Callers take a `Plan`
as data, so they are compiled once for every law, and a law is compiled only when it is used.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import Any

import numba
import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from bayes_sfa.numerics.jit import callback, compiled, fingerprint, inlined, uncounted
from bayes_sfa.numerics.scratch import WIDTH, WORK, Work, load, new_work
from bayes_sfa.numerics.special import exp, log
from bayes_sfa.numerics.types import Floats

#: The places of the arguments that every law has.
RESIDUAL, INDEX, TREATED, SIGMA_U, SIGMA_V, RHO_U, RHO_V = range(7)

#: The kernel's address; for the quadrature, the family's address, 1 if the dependence is monotone, and the digits of
#: each row's likelihood that must hold; and the place of outlier_share, which outlier_scale follows, or 0 for normal
#: tails.
Plan = tuple[int, int, int, int, int]
#: Those digits. The sampler takes fewer, for speed; its rows are then off by under 1e-6 on average.
DIGITS, SAMPLING_DIGITS = 8, 4

_KIND = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, ir.IntType(64), ir.IntType(64)])


@cache
def address_of(kernel: Callable[[Any, int, int], None]) -> int:
    """Compile a kernel, or load it. The address holds in this process only."""
    return int(callback(kernel, types.void(types.voidptr, types.int64, types.int64)).address)


def locator(kernel: Callable[[Any, int, int], None]) -> Callable[[], int]:
    """A function for compiled code that gives a kernel's address. It links by name, so its caller can be cached."""
    name = f"bayes_sfa_kernel_{fingerprint(kernel)}_{kernel.__name__}"
    binding.add_symbol(name, address_of(kernel))

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.ptrtoint(cgutils.get_or_insert_function(builder.module, _KIND, name), ir.IntType(64))

    return intrinsic(lambda typing_context: (types.int64(), generate))


@inlined
def work_at(pointer: Any) -> Work:
    """The scratch space that a kernel was given."""
    return numba.carray(pointer, 1, WORK)


@inlined
def partial_place(argument: int) -> int:
    """The row of ``out`` for an argument's partial. The value comes first, and the treatment has no partial."""
    return argument + 1 if argument < TREATED else argument


@intrinsic
def call_kernel(typing_context: Any, address: Any, work: Any, count: Any, gradient: Any) -> Any:
    """Call the kernel at an address."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        data = context.make_array(signature.args[1])(context, builder, arguments[1]).data
        function = builder.inttoptr(arguments[0], _KIND.as_pointer())
        builder.call(function, [builder.bitcast(data, cgutils.voidptr_t), arguments[2], arguments[3]])

    return types.void(types.int64, work, types.int64, types.int64), generate


@uncounted
def run_kernel(plan: Plan, work: Work, count: int, gradient: int) -> None:
    """Fill ``out`` for a block. Heavy tails are a mixture of the kernel at two scales of the noise."""
    b, (address, family, monotone, digits, place) = work[0], plan
    b.family, b.monotone, b.digits = family, monotone, digits
    call_kernel(address, work, count, gradient)
    if not place:
        return
    share, scale, sigma_v, ordinary = b.args[place], b.args[place + 1], b.args[SIGMA_V], b.kept
    for j in range(place):
        for i in range(WIDTH):
            ordinary[j, i] = b.out[j, i]
    for i in range(WIDTH):
        ordinary[place, i] = sigma_v[i]
        sigma_v[i] *= scale[i]
    call_kernel(address, work, count, gradient)
    for i in range(WIDTH):
        sigma_v[i], least = ordinary[place, i], max(share[i], 1e-300)
        wide = b.out[0, i] + log(least)
        top = max(ordinary[0, i], wide)
        one, other = exp(ordinary[0, i] - top), exp(wide - top)
        total = (1 - least) * one + other
        valid = (share[i] >= 0) & (share[i] <= 0.5) & (scale[i] >= 1) & (wide == wide)
        b.out[0, i] = top + log(total) if valid else math.nan
        b.total[i], b.bound[i] = other / total, (other / least - one) / total
    for i in range(WIDTH):
        b.out[place, i], b.out[place + 1, i] = b.bound[i], b.total[i] * b.out[SIGMA_V, i] * sigma_v[i]
    for i in range(WIDTH):
        b.out[SIGMA_V, i] *= scale[i]
    for j in range(1, place):
        for i in range(WIDTH):
            b.out[j, i] = b.total[i] * b.out[j, i] + (1 - b.total[i]) * ordinary[j, i]


@compiled
def row_logliks(plan: Plan, packed: Floats, gradient: bool) -> Floats:
    """From the (arguments, n) array, the log-likelihood (1, n), or that followed by its partials (arguments, n)."""
    work, out = new_work(), np.empty((len(packed) if gradient else 1, packed.shape[1]))
    for start in range(0, packed.shape[1], WIDTH):
        count = load(work, packed, start)
        run_kernel(plan, work, count, numba.int64(gradient))
        for j in range(len(out)):
            target = out[j, start:]
            for i in range(count):
                target[i] = work[0].out[j, i]
    return out
