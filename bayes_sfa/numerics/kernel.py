"""The calling convention of kernels, which lets compiled code call a likelihood that it was not compiled with.

A *kernel* evaluates one law's log-likelihood. It is a C function ``(pointer, count, gradient)``, where
`work_at(pointer)` is the scratch space, whose ``args`` hold a block of rows. It sets ``out[0]`` to the log-likelihood
of the first `count` rows, or to NaN where an argument is out of range. If `gradient` is true, it also sets the partial
derivative in each argument, at `partial_place`.

Callers get the kernel's address at run time, in a `Plan`. So they are compiled once for all laws, and a law is
compiled only when it is used.
"""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numba
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from bayes_sfa.numerics.jit import callback, fingerprint, inlined
from bayes_sfa.numerics.scratch import WORK, Work

#: The places of the arguments that every law has.
RESIDUAL, INDEX, TREATED, SIGMA_U, SIGMA_V, RHO_U, RHO_V = range(7)

#: How many digits of the worst row's likelihood a law must get right. A *rough* law, which the sampler uses, gets
#: fewer: it has fewer nodes and works in single precision. Its rows' log-likelihoods are off by about 1e-6 on average.
DIGITS, SAMPLING_DIGITS = 8, 4

_KERNEL_TYPE = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, ir.IntType(64), ir.IntType(64)])


class Plan(NamedTuple):
    """What compiled code needs in order to evaluate a law. The addresses hold in this process only."""

    kernel: int  # its address
    family: int  # the address of the function that gives the quadrature U, or 0 for a closed form
    monotone: int  # 1 if the dependence is monotone, and 0 if it is symmetric
    digits: int
    mixture: int  # the address of `rows.mixture_kernel`, if the law is a mixture of independent rows, or else 0
    row_kernel: int = 0  # the address of the kernel of one row, if a panel's kernel calls it


@cache
def address_of(kernel: Callable[[Any, int, int], None]) -> int:
    """Compile a kernel, or load it. The address holds in this process only."""
    return int(callback(kernel, types.void(types.voidptr, types.int64, types.int64)).address)


def locator(kernel: Callable[[Any, int, int], None]) -> Callable[[], int]:
    """A function that gives compiled code a kernel's address.

    The linker looks the address up by name, so no address is stored in the caller, which can therefore be cached.
    """
    name = f"bayes_sfa_kernel_{fingerprint(kernel)}_{kernel.__name__}"
    binding.add_symbol(name, address_of(kernel))

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.ptrtoint(cgutils.get_or_insert_function(builder.module, _KERNEL_TYPE, name), ir.IntType(64))

    return intrinsic(lambda typing_context: (types.int64(), generate))


@inlined
def work_at(pointer: Any) -> Work:
    """The scratch space that a kernel was given."""
    return numba.carray(pointer, 1, WORK)


@intrinsic
def pointer_to(typing_context: Any, address: Any) -> Any:
    """Turn an address into a pointer that ``numba.carray`` takes."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[0], cgutils.voidptr_t)

    return types.voidptr(types.int64), generate


@inlined
def partial_place(argument: int) -> int:
    """The row of ``out`` for an argument's partial. The value comes first, and the treatment has no partial."""
    return argument + 1 if argument < TREATED else argument


@intrinsic
def call_kernel(typing_context: Any, address: Any, work: Any, count: Any, gradient: Any) -> Any:
    """Call the kernel at an address, with a pointer to the array `work`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        data = context.make_array(signature.args[1])(context, builder, arguments[1]).data
        function = builder.inttoptr(arguments[0], _KERNEL_TYPE.as_pointer())
        builder.call(function, [builder.bitcast(data, cgutils.voidptr_t), arguments[2], arguments[3]])

    return types.void(types.int64, work, types.int64, types.int64), generate
