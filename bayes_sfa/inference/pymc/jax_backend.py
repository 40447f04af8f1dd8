"""Our Ops on PyTensor's JAX back end, through which NumPyro and BlackJAX sample.

JAX calls back into the compiled kernel, so the likelihood runs on the processor. Its gradient is the Op's own. JAX is
optional and slow to import, so it is imported only when PyTensor first prepares a graph for it.
"""

from collections.abc import Callable
from functools import cache
from itertools import compress
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.compile.mode import JAX, optdb
from pytensor.gradient import DisconnectedType
from pytensor.graph.basic import Apply
from pytensor.graph.fg import FunctionGraph
from pytensor.graph.rewriting.basic import GraphRewriter

from bayes_sfa.errors import Error
from bayes_sfa.inference.pymc.op import RowLoglik
from bayes_sfa.inference.pymc.producers import CheckConstant
from bayes_sfa.numerics.types import Floats


class _Registration(GraphRewriter):
    """A rewrite that changes nothing. PyTensor runs it before converting a graph to JAX, and has no other hook."""

    def apply(self, fgraph: FunctionGraph) -> None:
        from pytensor.link.jax.dispatch import jax_funcify

        jax_funcify.register(RowLoglik, _row_loglik)
        jax_funcify.register(CheckConstant, _check_constant)


def register_on_first_use() -> None:
    """Have PyTensor learn our Ops' JAX forms when it first needs them."""
    if "bayes_sfa_jax" not in optdb:
        optdb.register("bayes_sfa_jax", _Registration(), "jax", position=0)


def _require_double_precision() -> None:
    """Refuse JAX's single precision, in which a sum of log-likelihoods is too coarse for NUTS."""
    import jax

    if not jax.config.jax_enable_x64:
        raise Error(
            "JAX is set to single precision, which is too coarse for the frontier's likelihood. Leave PyTensor's "
            'floatX at "float64", and call jax.config.update("jax_enable_x64", True).'
        )


def _row_loglik(op: RowLoglik, node: Apply, **kwargs: Any) -> Callable[[Any], tuple[Any, Any]]:
    import jax
    from pytensor.link.jax.dispatch import jax_funcify

    law = op.errors
    # The kernel is compiled or loaded here, and not in one of JAX's threads, which flush tiny numbers to zero.
    law.logliks(np.ones((op.count, 1)), True)

    def kernel(batch: Any) -> Floats:
        packed = np.array(batch)  # a writable copy, with a leading axis if the chains are vectorised
        for place in np.ndindex(packed.shape[:-2]):
            packed[place] = law.logliks(packed[place], True)
        return packed

    @jax.custom_vjp
    def loglik(packed: Any) -> tuple[Any, Any]:
        _require_double_precision()
        result = jax.ShapeDtypeStruct(packed.shape, np.float64)
        out = jax.pure_callback(kernel, result, packed, vmap_method="expand_dims")
        return out[0], out[1:]

    def forward(packed: Any) -> tuple[Any, Any]:
        outputs = loglik(packed.value)
        return outputs, (packed.value, *outputs)

    def backward(saved: tuple[Any, ...], cotangents: tuple[Any, Any]) -> tuple[Any, ...]:
        used = tuple(not isinstance(term, jax.custom_derivatives.SymbolicZero) for term in cotangents)
        pullback = jax_funcify(_pullback(op, saved[0].shape, used))  # not cached: its constants belong to this trace
        return tuple(pullback(*saved, *compress(cotangents, used)))

    loglik.defvjp(forward, backward, symbolic_zeros=True)
    return loglik


@cache
def _pullback(op: RowLoglik, shape: tuple[int, int], used: tuple[bool, ...]) -> FunctionGraph:
    """The Op's gradient, as a graph of its input, its outputs, and the cotangents of the outputs that are `used`."""
    packed = pt.tensor(dtype="float64", shape=shape)
    outputs = [output.type() for output in op(packed)]
    cotangents = [
        output.type() if is_used else DisconnectedType()() for output, is_used in zip(outputs, used, strict=True)
    ]
    graph = FunctionGraph([packed, *outputs, *compress(cotangents, used)], op.pullback([packed], outputs, cotangents))
    JAX.optimizer.rewrite(graph)
    return graph


def _check_constant(op: CheckConstant, **kwargs: Any) -> Callable[[Any, Any], Any]:
    """PyTensor drops checks under JAX, whose compiled code cannot raise. This one guards against a wrong likelihood.

    PyMC evaluates the starting points uncompiled, where it does raise. In compiled code the point is rejected.
    """
    import jax

    def checked(argument: Any, is_constant: Any) -> Any:
        if not isinstance(is_constant, jax.core.Tracer) and not is_constant:
            raise op.exc_type(op.msg)
        return jax.numpy.where(is_constant, argument, np.nan)

    return checked
