"""Operations on short arrays whose length is a multiple of 8, where a loop would cost more to set up than to run."""

import math
from typing import Any

import numba
from llvmlite import ir
from numba.extending import intrinsic

from bayes_sfa.numerics.jit import uncounted
from bayes_sfa.numerics.types import Floats

_LENGTH = 8
_VECTOR = ir.VectorType(ir.DoubleType(), _LENGTH)


def _on_vectors(combine: Any) -> Any:
    """Compile ``target[i:i + 8] = combine(target[i:i + 8], source[j:j + 8])``.

    The result is a function of (target, i, source, j).
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        def pointer(place: int) -> Any:
            data = context.make_array(signature.args[place])(context, builder, arguments[place]).data
            return builder.bitcast(builder.gep(data, [arguments[place + 1]]), _VECTOR.as_pointer())

        target, source = pointer(0), pointer(2)
        builder.store(combine(builder, builder.load(target, align=8), builder.load(source, align=8)), target, align=8)

    return intrinsic(
        lambda context, target, i, source, j: (numba.void(target, numba.intp, source, numba.intp), generate)
    )


_put = _on_vectors(lambda builder, old, new: new)
_add = _on_vectors(lambda builder, old, new: builder.fadd(old, new))
_raise = _on_vectors(lambda builder, old, new: builder.select(builder.fcmp_ordered(">", new, old), new, old))


@uncounted
def tile(source: Floats, out: Floats) -> None:
    """Fill `out` with copies of `source`."""
    for i in range(0, len(source), _LENGTH):
        place = i
        while place < len(out):
            _put(out, place, source, i)
            place += len(source)


@uncounted
def fold(values: Floats, out: Floats) -> None:
    """Cut `values` into pieces as long as `out`, and add those up."""
    for i in range(0, len(out), _LENGTH):
        _put(out, i, values, i)
        place = i + len(out)
        while place < len(values):
            _add(out, i, values, place)
            place += len(out)


@uncounted
def highest(values: Floats, spare: Floats) -> float:
    """The largest of some values."""
    _put(spare, 0, values, 0)
    for i in range(_LENGTH, len(values), _LENGTH):
        _raise(spare, 0, values, i)
    top = -math.inf
    for i in range(_LENGTH):
        top = max(top, spare[i])
    return top
