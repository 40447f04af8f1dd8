"""Fast polynomials and dot products with a fixed order of operations, so that every compilation rounds alike."""

from collections.abc import Callable, Iterable
from typing import Any

from llvmlite import ir
from numba import float64
from numba.core import cgutils
from numba.extending import intrinsic

from bayes_sfa.numerics.jit import compiled, inlined
from bayes_sfa.numerics.precision import precision_of
from bayes_sfa.numerics.types import Floats

_VECTOR_LENGTH = 8


def polynomial(coefficients: Iterable[Any], in_single: Iterable[Any] | None = None) -> Callable[[Any], float]:
    """Compile a polynomial, given its coefficients with the lowest power first. Single precision may have fewer.

    The code has no loop, which would stop the caller's own loop from vectorising.
    Estrin's scheme pairs the terms up, so that the multiplications do not wait for each other.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        power, precision = arguments[0], signature.return_type
        # a * b + c: one instruction on a processor that has it, and two on any other.
        fused = builder.module.declare_intrinsic(
            "llvm.fmuladd", [power.type], ir.FunctionType(power.type, [power.type] * 3)
        )
        values = coefficients if in_single is None or precision == float64 else in_single
        terms = [context.get_constant(precision, value) for value in values]
        while len(terms) > 1:
            pairs = [builder.call(fused, (b, power, a)) for a, b in zip(terms[::2], terms[1::2], strict=False)]
            terms = pairs + terms[2 * len(pairs) :]
            power = builder.fmul(power, power)
        return terms[0]

    return intrinsic(lambda typing_context, x: (precision_of(x)(precision_of(x)), generate))


@intrinsic
def sqrt(typing_context: Any, x: Any) -> Any:
    """A square root in one instruction. In a loop that does not vectorise, ``math.sqrt`` calls the C library."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.call(builder.module.declare_intrinsic("llvm.sqrt", [arguments[0].type]), arguments)

    return precision_of(x)(precision_of(x)), generate


def _generate_dot(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """Emit a dot product that keeps a vector of running sums, and adds its entries in pairs at the end."""
    vector = ir.VectorType(ir.DoubleType(), _VECTOR_LENGTH)
    arrays = [context.make_array(signature.args[j])(context, builder, arguments[j]) for j in range(2)]
    starts = [builder.bitcast(array.data, vector.as_pointer()) for array in arrays]
    sums = cgutils.alloca_once_value(builder, ir.Constant(vector, None))
    with cgutils.for_range(builder, arguments[2]) as loop:
        a, b = (builder.load(builder.gep(start, [loop.index]), align=8) for start in starts)
        builder.store(builder.fadd(builder.load(sums), builder.fmul(a, b)), sums)
    parts = [builder.extract_element(builder.load(sums), cgutils.int32_t(lane)) for lane in range(_VECTOR_LENGTH)]
    while len(parts) > 1:
        half = len(parts) // 2
        parts = [builder.fadd(a, b) for a, b in zip(parts[:half], parts[half:], strict=True)]
    return parts[0]


@intrinsic
def _dot_of_groups(typing_context: Any, a: Any, b: Any, groups: Any) -> Any:
    if all((array.dtype, array.ndim, array.layout) == (float64, 1, "C") for array in (a, b)):
        return float64(a, b, groups), _generate_dot
    return None  # Numba then refuses to compile the call


@inlined
def dot(a: Floats, b: Floats) -> float:
    """The dot product of `a` with the start of `b`, both contiguous. At these lengths, calling BLAS is slower."""
    groups = len(a) // _VECTOR_LENGTH
    total = _dot_of_groups(a, b, groups)
    for i in range(groups * _VECTOR_LENGTH, len(a)):
        total += a[i] * b[i]
    return total


@compiled
def add_multiple(target: Floats, multiple: float, source: Floats) -> None:
    """Add a multiple of `source` to `target`, with no temporary array."""
    for i in range(len(source)):
        target[i] += multiple * source[i]
