"""How compiled code calls a row likelihood that it was not compiled with.

A kernel is a C function ``(pointer, count, gradient)``. `work_at(pointer)` is the scratch space, whose ``args`` hold a
block of rows. It sets ``out[0]`` to the log-likelihood of the first `count` of them, or NaN for arguments out of range.
If `gradient` is true, it also sets the partial in each argument, at `partial_place`. Callers take the kernel's address
as data, so they are compiled once for every law, and a law is compiled only when it is used.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

import numba
import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from bayes_sfa.numerics.jit import callback, compiled, fingerprint, inlined
from bayes_sfa.numerics.scratch import WIDTH, WORK, Work, load, new_work
from bayes_sfa.numerics.types import Floats

#: The places of the arguments that the data give.
RESIDUAL, INDEX, TREATED = range(3)

_KIND = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, ir.IntType(64), ir.IntType(64)])


@cache
def address_of(kernel: Callable[[Any, int, int], None]) -> int:
    """Compile a kernel, or load it. The address holds in this process only."""
    return int(callback(kernel, types.void(types.voidptr, types.int64, types.int64)).address)


def locator(kernel: Callable[[Any, int, int], None]) -> Callable[[], int]:
    """A function for compiled code that gives a kernel's address. It links by name, so its caller can be cached."""
    name = f"bayes_sfa_kernel_{fingerprint(kernel)}"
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


@compiled
def row_logliks(address: int, packed: Floats, gradient: bool) -> Floats:
    """From the (arguments, n) array, the log-likelihood (1, n), or that followed by its partials (arguments, n)."""
    work, out = new_work(), np.empty((len(packed) if gradient else 1, packed.shape[1]))
    for start in range(0, packed.shape[1], WIDTH):
        count = load(work, packed, start)
        call_kernel(address, work, count, gradient)
        for j in range(len(out)):
            target = out[j, start:]
            for i in range(count):
                target[i] = work[0].out[j, i]
    return out
