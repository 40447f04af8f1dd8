"""Polynomials and dot products that are fast, and whose order of operations is written out. `jit` says why."""

from collections.abc import Callable, Iterable
from typing import Any

from llvmlite import ir
from numba import float64
from numba.core import cgutils
from numba.extending import intrinsic

from bayes_sfa.numerics.jit import compiled, inlined
from bayes_sfa.numerics.types import Floats

_LANES = 8


def polynomial(coefficients: Iterable[Any], kind: Any = float64) -> Callable[[Any], float]:
    """Compile a polynomial, lowest power first, to straight-line code: a loop here would stop the caller's vectorising.

    Estrin's scheme pairs the terms up, so that the multiplications do not wait for each other.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        power = arguments[0]
        # a * b + c: one instruction on a processor that has it, and two on any other.
        fused = builder.module.declare_intrinsic(
            "llvm.fmuladd", [power.type], ir.FunctionType(power.type, [power.type] * 3)
        )
        terms = [context.get_constant(kind, value) for value in coefficients]
        while len(terms) > 1:
            pairs = [builder.call(fused, (b, power, a)) for a, b in zip(terms[::2], terms[1::2], strict=False)]
            terms, power = pairs + terms[2 * len(pairs) :], builder.fmul(power, power)
        return terms[0]

    return intrinsic(lambda typing_context, x: (kind(kind), generate))


def _generate_lanes(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """Keep a running sum for each place in a group of `_LANES` products, and add those sums in pairs at the end."""
    vector = ir.VectorType(ir.DoubleType(), _LANES)
    arrays = [context.make_array(signature.args[j])(context, builder, arguments[j]) for j in range(2)]
    starts = [builder.bitcast(array.data, vector.as_pointer()) for array in arrays]
    sums = cgutils.alloca_once_value(builder, ir.Constant(vector, None))
    with cgutils.for_range(builder, arguments[2]) as loop:
        a, b = (builder.load(builder.gep(start, [loop.index]), align=8) for start in starts)
        builder.store(builder.fadd(builder.load(sums), builder.fmul(a, b)), sums)
    parts = [builder.extract_element(builder.load(sums), cgutils.int32_t(lane)) for lane in range(_LANES)]
    while half := len(parts) // 2:
        parts = [builder.fadd(a, b) for a, b in zip(parts[:half], parts[half:], strict=True)]
    return parts[0]


@intrinsic
def _dot_of_groups(typing_context: Any, a: Any, b: Any, groups: Any) -> Any:
    if all((array.dtype, array.ndim, array.layout) == (float64, 1, "C") for array in (a, b)):
        return float64(a, b, groups), _generate_lanes
    return None  # Numba then refuses to compile the call


@inlined
def dot(a: Floats, b: Floats) -> float:
    """The dot product of `a` with as much of `b`, both contiguous. BLAS would cost more to call than to do."""
    groups = len(a) // _LANES
    total = _dot_of_groups(a, b, groups)
    for i in range(groups * _LANES, len(a)):
        total += a[i] * b[i]
    return total


@compiled
def add_multiple(target: Floats, multiple: float, source: Floats) -> None:
    """Add a multiple of `source` to `target`, with no temporary array."""
    for i in range(len(source)):
        target[i] += multiple * source[i]
