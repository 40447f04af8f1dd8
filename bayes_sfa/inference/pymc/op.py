"""A law's log-likelihood as a PyTensor Op.

One pass gives the rows' log-likelihood and its partials, and the gradient reuses those. Second derivatives are central
differences of the partials.
"""

import hashlib
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, disconnected_grad
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_default_op_cache_key
from pytensor.tensor import TensorVariable

from bayes_sfa.model.extensions import EXTENSIONS
from bayes_sfa.model.laws import build_law, law_named
from bayes_sfa.model.laws.interface import Law
from bayes_sfa.model.predictors import Rows
from bayes_sfa.numerics.jit import fingerprint
from bayes_sfa.numerics.kernel import TREATED, Plan, locator
from bayes_sfa.numerics.producers.table import FIRST
from bayes_sfa.numerics.rows import mixture_kernel
from bayes_sfa.numerics.types import Floats

_STEP = 1e-5  # of each argument's own scale, for second derivatives


class RowLoglik(Op):
    """From a law's arguments, stacked (k, n), to the rows' log-likelihood (n,) and its partials (k - 1, n).

    A panel's rows go producer by producer. A producer's value is in its first row, and the partials are that value's.
    """

    __props__ = ("law", "dependence", "tails", "panel", "extensions", "transient")
    gufunc_signature = "(arguments,n)->(n),(partials,n)"  # lets PyTensor vectorise a graph over draws

    def __init__(
        self,
        law: str = "half_normal",
        dependence: str = "symmetric",
        tails: str = "normal",
        panel: bool = False,
        extensions: tuple[str, ...] = (),
        transient: bool = False,
    ) -> None:
        self.law = law
        self.dependence = dependence
        self.tails = tails
        self.panel = panel
        self.extensions = extensions  # the names of its mixtures, other than that which `tails` names
        self.transient = transient
        self.count = len(self.errors.arguments)

    @property
    def errors(self) -> Law:
        """The law of the errors. The Op holds only its names, so that it can be pickled and be a cache's key."""
        law = law_named(self.law, self.dependence, self.tails, self.panel)
        mixtures = {name: found for extension in EXTENSIONS.values() for name, found in extension.mixtures.items()}
        further = [mixtures[name] for name in self.extensions]
        return build_law(law.family, law.monotone, (*law.mixtures, *further), self.panel, self.transient)

    def make_node(self, packed: Any) -> Apply:
        packed = pt.specify_shape(pt.as_tensor(packed).astype("float64"), (self.count, None))
        n = packed.type.shape[1]
        return Apply(self, [packed], [pt.tensor(dtype="float64", shape=shape) for shape in ((n,), (self.count - 1, n))])

    def perform(self, node: Apply, inputs: Sequence[Floats], output_storage: list[list[Any]]) -> None:
        # The copy is contiguous and writable whatever PyTensor passes, so the kernel's one compiled form is reused.
        out = self.errors.logliks(inputs[0].copy(), True)
        output_storage[0][0], output_storage[1][0] = out[0].copy(), out[1:]

    def infer_shape(self, *arguments: Any) -> list[tuple[Any, ...]]:
        [(_, n)] = arguments[-1]  # PyTensor 2 passes (fgraph, node, shapes), and PyTensor 3 (node, shapes)
        return [(n,), (self.count - 1, n)]

    def pullback(self, inputs: Sequence[Any], outputs: Sequence[Any], cotangents: Sequence[Any]) -> list[Any]:
        by_value, by_partials = (None if isinstance(term.type, DisconnectedType) else term for term in cotangents)
        if by_value is not None and self.panel:  # every row's partials are of the value in its producer's first row
            first = disconnected_grad(inputs[0])[FIRST].astype("int64")
            producer = first.cumsum() - 1  # no shape here depends on a value, which JAX would refuse
            by_value = pt.zeros_like(by_value)[producer].inc(pt.switch(first, by_value, 0.0))[producer]
        total: Any = 0 if by_value is None else outputs[1] * by_value
        if by_partials is not None and self.panel:
            total += self._curvature_along(inputs[0], _with_treatment(by_partials))
        elif by_partials is not None:
            total += (self._curvature(inputs[0]) * by_partials[:, None]).sum(axis=0)
        return [_with_treatment(total)]

    if not hasattr(Op, "pullback"):
        L_op = pullback  # its name in PyTensor 2

    def _step_scales(self, packed: Any) -> list[Any]:
        """The distance in each argument over which the log-likelihood's slope changes much."""
        rows = dict(zip(self.errors.arguments, (packed[j] for j in range(self.count)), strict=True))
        units = dict.fromkeys(("residual", "sigma_u", "sigma_unit", "sigma_transient", "mu"), rows["sigma_v"])
        for name in self.errors.weights:
            if self.errors.ranges[name].lower == 0:  # a gross outlier's log-likelihood follows the log of a probability
                units[name] = pt.maximum(rows[name], _STEP)
        for name, (lower, upper, closed) in self.errors.ranges.items():
            room = pt.minimum(rows[name] - lower, upper - rows[name])
            units.setdefault(name, pt.ones_like(rows[name]) if closed or np.isinf(lower) else room)
        return [units[name] for name in rows]

    def _curvature_along(self, packed: Any, direction: Any) -> Any:
        """A panel's second derivatives times a direction. They cross rows, so the difference is taken along it."""
        steps = _STEP * pt.stack(self._step_scales(packed))
        lower, upper = np.array([(ends.lower, ends.upper) for ends in self.errors.ranges.values()], dtype=float).T[
            ..., None
        ]
        direction = direction[FIRST].set(0.0)
        length = pt.maximum(pt.abs(direction / steps).max(), 1e-100)
        move = direction / length
        centre = pt.clip(packed, lower + pt.abs(move), upper - pt.abs(move))  # one-sided at an end
        ahead, behind = (self(pt.clip(centre + side * move, lower, upper))[1] for side in (1, -1))
        return (ahead - behind) * length / 2

    def _curvature(self, packed: Any) -> Any:
        """Each row's second derivatives, (partials, arguments, n), by central differences of the analytic partials."""
        units = self._step_scales(packed)
        points, widths = [], []
        for place, (lower, upper, _) in enumerate(self.errors.ranges.values()):
            if place == TREATED:
                continue
            value, step = packed[place], _STEP * units[place]
            ends = [pt.clip(value + side * step, lower, upper) for side in (1, -1)]  # one-sided at an end
            points += [packed[place].set(end) for end in ends]
            widths.append(ends[0] - ends[1])
        partials = self(pt.concatenate(points, axis=1))[1]
        partials = partials.reshape((self.count - 1, self.count - 1, 2, packed.shape[1]))
        return (partials[:, :, 0] - partials[:, :, 1]) / pt.stack(widths)


def _with_treatment(partials: Any) -> Any:
    """Insert a row of zeros for the treatment, which has no partial."""
    return pt.concatenate([partials[:TREATED], pt.zeros_like(partials[:1]), partials[TREATED:]])


@register_funcify_default_op_cache_key(RowLoglik)
def _numba_row_loglik(op: RowLoglik, node: Apply | None = None, **kwargs: Any) -> tuple[Callable[..., Any], int]:
    law = op.errors
    logliks, mixture = law.compiled_logliks, law.mixture_table
    # An address that the law has no use for is never called, so any kernel's will do.
    kernel_address, family_address, row_address, *_ = map(locator, (*law.kernels, law.kernels[0], law.kernels[0]))
    mixture_address = locator(mixture_kernel if law.plan.mixture else law.kernels[0])
    monotone, digits = law.plan.monotone, law.plan.digits

    def evaluate(packed: Floats) -> tuple[Floats, Floats]:
        plan = Plan(kernel_address(), family_address(), monotone, digits, mixture_address(), row_address())
        out = logliks(plan, mixture.copy(), packed.copy(), True)
        return out[0].copy(), out[1:]

    # This number joins PyTensor's cache key, so a graph that was compiled against other code is never reused.
    digests = [*map(fingerprint, law.kernels), fingerprint(evaluate)]
    digests.append(hashlib.sha256(mixture.tobytes()).hexdigest()[:10])
    return numba_njit(evaluate), int("".join(digests), 16)


def row_loglik(
    law: str, rows: Rows, dependence: str = "symmetric", tails: str = "normal", extensions: tuple[str, ...] = ()
) -> TensorVariable:
    """`Law.loglik` on tensors. The arguments broadcast; a row with one out of range gets minus infinity.

    If the rows have a "producer", the last axis of the result has one value for each producer.
    """
    op = RowLoglik(law, dependence, tails, "producer" in rows, extensions, "sigma_transient" in rows)
    starts = None
    if op.panel:
        order = pt.argsort(rows["producer"])
        rows = {name: _in_order(pt.as_tensor(values), order) for name, values in rows.items()}
        rows["first"] = pt.neq(pt.diff(pt.concatenate([[-1], rows["producer"]])), 0)
        (starts,) = rows["first"].nonzero()
    broadcast = pt.broadcast_arrays(*(pt.as_tensor(rows[name]).astype("float64") for name in op.errors.arguments))
    value, _ = op(pt.stack([argument.ravel() for argument in broadcast]))
    value = value.reshape(broadcast[0].shape, ndim=broadcast[0].ndim)
    value = value if starts is None else value[..., starts]
    return pt.switch(pt.isnan(value), -np.inf, value)


def varies_by_row(argument: TensorVariable) -> bool:
    """Whether it has a value for each row, and not one for all."""
    return not all(argument.type.broadcastable[-1:])


def _in_order(argument: TensorVariable, order: TensorVariable) -> TensorVariable:
    return argument[..., order] if varies_by_row(argument) else argument
