"""What a transform is, and how compiled code runs a tuple of them.

Numba cannot loop over a tuple whose items have different types. `forward_all` and `pull_back_all` therefore write out
one call for each item while they are being compiled. An item that is None is skipped.
"""

from collections.abc import Callable
from functools import cache
from typing import Any, Protocol

import numba
import numpy as np
from numba import types
from numba.extending import intrinsic

from bayes_sfa.numerics.jit import compiled
from bayes_sfa.numerics.types import Floats


class Transform(Protocol):
    """A NamedTuple of numbers and arrays, whose methods change a vector with the layout of a state, in place.

    `forward` and `pull_back` are compiled into the density, so they may use only what Numba supports. They also run as
    plain Python, as `inverse` always does.
    """

    def forward(self, values: Floats, /) -> tuple[float, Any]:
        """Move `values` one step towards the parameters.

        Return the log of the Jacobian, up to a constant, and whatever `pull_back` will need. A transform that carries
        the prior of its own entries adds that prior's log-density.
        """

    def pull_back(self, saved: Any, gradient: Floats, /) -> None:
        """Turn a gradient in the output into one in the input, and add the gradient of what `forward` returned."""

    def inverse(self, values: Floats, /) -> None:
        """Undo `forward`."""


def with_standard_types(data: Any) -> Any:
    """The same nested tuples, holding only 64-bit numbers and contiguous arrays, so that one compilation serves all."""
    if isinstance(data, tuple):
        return getattr(data, "_make", tuple)(map(with_standard_types, data))
    if data is None:
        return None
    kind = float if np.asarray(data).dtype.kind == "f" else int
    return np.require(data, kind, ["C", "W"]) if np.ndim(data) else kind(data)


@cache
def compiled_method(transform_class: type, name: str) -> Callable[..., Any]:
    """One of a transform's methods, as a compiled function of the transform and the other arguments."""
    return compiled(getattr(transform_class, name))


def _resolve(typing_context: Any, name: str, transform: Any, *arguments: Any) -> tuple[Any, Any]:
    """Numba's type for one of a transform's methods, and its signature for these types of argument."""
    method = numba.typeof(compiled_method(transform.instance_class, name))
    return method, typing_context.resolve_function_type(method, (transform, *arguments), {})


def _present(transforms: Any) -> list[int]:
    return [place for place, transform in enumerate(transforms) if transform != types.none]


@intrinsic
def forward_all(typing_context: Any, transforms: Any, values: Any) -> Any:
    """Call each `forward` in turn. Return the sum of their first results, and a tuple of their second."""
    calls = {place: _resolve(typing_context, "forward", transforms[place], values) for place in _present(transforms)}
    saved_type = types.Tuple([signature.return_type[1] for _, signature in calls.values()])

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        total, saved = context.get_constant(types.float64, 0.0), []
        for place, call in calls.items():
            transform = builder.extract_value(arguments[0], place)
            result = context.get_function(*call)(builder, (transform, arguments[1]))
            total = builder.fadd(total, builder.extract_value(result, 0))
            saved.append(builder.extract_value(result, 1))
        all_saved = context.make_tuple(builder, saved_type, saved)
        return context.make_tuple(builder, signature.return_type, (total, all_saved))

    return types.Tuple([types.float64, saved_type])(transforms, values), generate


@intrinsic
def pull_back_all(typing_context: Any, transforms: Any, saved: Any, gradient: Any) -> Any:
    """Call each `pull_back`, from the last transform to the first, with what `forward_all` saved for it."""
    places = _present(transforms)
    calls = [
        _resolve(typing_context, "pull_back", transforms[place], its_saved, gradient)
        for place, its_saved in zip(places, saved, strict=True)
    ]

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        for number, call in reversed(list(enumerate(calls))):
            transform = builder.extract_value(arguments[0], places[number])
            its_saved = builder.extract_value(arguments[1], number)
            context.get_function(*call)(builder, (transform, its_saved, arguments[2]))
        return context.get_dummy_value()

    return types.none(transforms, saved, gradient), generate
