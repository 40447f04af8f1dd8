"""The frontier with a self-selected treatment as a PyMC distribution, for models of your own."""

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.distribution import Continuous, SymbolicRandomVariable
from pymc.distributions.shape_utils import implicit_size_from_params, rv_size_is_none
from pymc.pytensorf import normalize_rng_param
from pytensor.graph.basic import Variable
from pytensor.tensor import TensorVariable
from pytensor.tensor.random.utils import normalize_size_param

from bayes_sfa.argument_types import checks_types
from bayes_sfa.design.arguments import KINDS
from bayes_sfa.errors import check_choice
from bayes_sfa.inference.pymc import jax_backend, producers
from bayes_sfa.inference.pymc.arguments import (
    TEMPERED,
    by_arm,
    check_names,
    checked_pairs,
    further_mixtures,
    rows_in_arm,
)
from bayes_sfa.inference.pymc.op import RowLoglik, row_loglik

jax_backend.register_on_first_use()


def _attributes(loglik: RowLoglik, weighted: bool) -> dict[str, Any]:
    """The class attributes of one law's random variable. `structure` names the data that follow its parameters."""
    structure = ["producer", "offered", "joined"] if loglik.panel else []
    if weighted:
        structure.append("weights")
    inputs = ",".join(["()"] * (2 + 2 * len(by_arm(loglik.errors)) + len(structure)))
    return {"loglik": loglik, "structure": structure, "extended_signature": f"[rng],[size],{inputs}->[rng],(2)"}


class EndogenousFrontierRV(SymbolicRandomVariable):
    """Random draws as a graph of normals, so that they compile on every PyTensor backend."""

    name = "endogenous_frontier"
    loglik, structure, extended_signature = _attributes(RowLoglik(), False).values()
    _print_name = ("EndogenousFrontier", r"\operatorname{EndogenousFrontier}")

    @classmethod
    def split(cls, inputs: Sequence[Any]) -> tuple[Sequence[Any], dict[str, Any]]:
        """The parameters, and the `structure` by name."""
        count = len(inputs) - len(cls.structure)
        return inputs[:count], {name: data.ravel() for name, data in zip(cls.structure, inputs[count:], strict=True)}

    @classmethod
    def rv_op(cls, *inputs: Any, size: Any = None, rng: Any = None) -> TensorVariable:
        # Fresh inputs, because one variable may fill two places, as `frontier` does for both arms.
        inner = tuple(pt.as_tensor(given).type() for given in inputs)
        parameters, structure = cls.split(inner)
        index, sign = parameters[:2]
        law = cls.loglik.errors
        rng = normalize_rng_param(rng)
        size = normalize_size_param(size)
        if rv_size_is_none(size):
            size = normalize_size_param(implicit_size_from_params(*inputs, ndims_params=cls.ndims_params))
        next_rng, normals = pm.Normal.dist(size=(law.normals, *size), rng=rng).owner.outputs
        eta, noise, slack, *more = (normals[place] for place in range(law.normals))
        if law.panel:
            eta, noise, slack = (normal[..., structure["producer"]] for normal in (eta, noise, slack))
        treated = (index + eta >= 0) & structure["offered"] if law.panel else index + eta >= 0
        rows = rows_in_arm(law, 0.0, treated, parameters, pt.switch) | structure
        noise, inefficiency = law.errors(rows, eta, sign * noise, slack, *more, xp=pt)
        draws = pt.stack([rows["frontier"] + sign * (noise - inefficiency), rows["treated"]], axis=-1)
        return cls(inputs=[rng, size, *inner], outputs=[next_rng, draws])(rng, size, *inputs)

    def __reduce_ex__(self, protocol: Any) -> tuple[Any, ...]:
        # A pickled copy of a law's class would be unknown to PyMC, which would then use the half-normal's density.
        return _new_variable, (self.loglik, "weights" in self.structure), *super().__reduce_ex__(4)[2:]


def _new_variable(loglik: RowLoglik, weighted: bool) -> Any:
    return object.__new__(_distribution_class(loglik, weighted).rv_type)


def _methods(rv_type: type[EndogenousFrontierRV]) -> dict[str, Any]:
    """The attributes of one law's distribution. PyMC calls the functions without a class, so they are closures."""
    loglik = rv_type.loglik

    def logp(value: Any, *inputs: Any) -> TensorVariable:
        parameters, structure = rv_type.split(inputs)
        rows = rows_in_arm(loglik.errors, value[..., 0], value[..., 1], parameters, pt.switch)
        weights = structure.get("weights")
        if loglik.panel:
            producer = structure["producer"]
            rows |= {"producer": producer, "treated": producers.chosen(value[..., 1], producer, structure["joined"])}
            weights = None if weights is None else producers.by_producer(weights, producer)
        values = row_loglik(loglik.law, rows, loglik.dependence, loglik.tails, loglik.extensions)
        return values if weights is None else pt.switch(pt.isinf(values), values, weights * values)

    def support_point(rv: Any, size: Any, *inputs: Any) -> TensorVariable:
        parameters, structure = rv_type.split(inputs)
        treated = (parameters[0] >= 0) & structure.get("offered", np.True_)
        rows = rows_in_arm(loglik.errors, 0.0, treated, parameters, pt.switch)
        return pt.broadcast_to(pt.stack(pt.broadcast_arrays(rows["frontier"], rows["treated"]), axis=-1), rv.shape)

    return {"rv_type": rv_type, "rv_op": rv_type.rv_op, "logp": logp, "support_point": support_point}


@checks_types("kind", "law", "dependence", "tails")
class EndogenousFrontier(Continuous):
    """The joint distribution of the pair (outcome, treatment), as a PyMC distribution.

    A row is treated when ``index + eta >= 0``. Its outcome is ``frontier + V - U``, or ``frontier + V + U`` on a
    cost frontier, with noise V and inefficiency U that both depend on the standard normal eta.
    The last axis of a value holds the pair, so pass ``observed=np.column_stack([outcome, treatment])``. Every
    parameter may be a scalar or have one value for each row. Outside the parameters' ranges the log-density is
    minus infinity.

    Parameters
    ----------
    frontier
        The frontier.
    index
        The probit index of the treatment.
    sigma_u, sigma_v
        The row's own scales of inefficiency (zero or more) and of noise (more than zero).
    rho_u
        The dependence of inefficiency on eta, in [0, 1]; a negative value acts as its absolute value. Under
        ``dependence="monotone"`` it is in (-1, 1), and negative when efficient producers lean towards joining.
    rho_v
        The correlation of the noise with eta, in (-1, 1), on a cost frontier too.
    mu
        The location of inefficiency, under ``law="truncated_normal"`` only.
    outlier_share, outlier_scale
        Under ``tails="heavy"`` only: the probability of wider noise, in [0, 0.5], and how many times wider, 1 or more.
        In a panel the probability is a producer's, and the noise is then wider in all of its periods.
    frontier_treated, sigma_u_treated, sigma_v_treated, rho_v_treated, mu_treated
        The values that a row has if it is treated. The plain arguments are then its values if it is not.
    failure, failure_treated, failure_loss, failure_spread
        The log-odds of a failure, and the mean and the standard deviation of its loss, both zero or more. Nothing here
        keeps failures rare, so give the log-odds a prior that does.
    frontier_2, sigma_u_2, sigma_v_2, membership_2
        A second class's frontier and scales, and its log-odds against the first. Each has a `_treated` form too, and a
        third and a fourth class have their own numbers. Your priors must tell the classes apart, or they may swap.
    kind
        "production" or "cost".
    law, dependence, tails
        The laws of the errors, as in `Frontier`. Its ``regimes=True`` is `sigma_v_treated` with `rho_v_treated`.
    panel
        Each row's producer, with any labels and in any order. A producer chooses once, and has joined if any of its
        rows is treated. Its rows share one rank in inefficiency and one lasting level, to which `rho_v` then belongs,
        so `index`, `rho_u`, `rho_v`, `sigma_unit` and `outlier_share` must be the same in all of them. The log-density
        has one value for each producer, in the sorted order of their labels.
    sigma_unit
        In a panel, the scale of the lasting level: zero or more.
    sigma_transient, sigma_transient_treated
        In a panel, the scale of a further, half-normal inefficiency that is new in each row: zero or more.
    offered
        In a panel, whether each row is treated if its producer joins: false before the programme starts. Only random
        draws read it. By default, every row is.
    joined
        In a panel, true in the rows of producers who are known to have joined although none of their rows is treated.

    Notes
    -----
    A random draw chooses a new treatment. If the treatment moves the frontier or a scale, give both arms, as below,
    and the drawn outcome follows the drawn treatment. Writing the observed treatment into `frontier` gives the same
    log-density and so the same posterior, but its predictive draws pair a new treatment with the old one's frontier.

    First derivatives are analytic, and second derivatives are central differences of those. Give the draws of
    `pm.sample` to `from_pymc` for efficiencies and effects.

    Examples
    --------
    >>> import pymc as pm
    >>> with pm.Model() as pm_model:
    ...     frontier = pm.Normal("intercept") + pm.Normal("elasticity") * np.log(farms.land.to_numpy())
    ...     outcome = sfa.EndogenousFrontier(
    ...         "outcome",
    ...         frontier=frontier,
    ...         frontier_treated=frontier + pm.Normal("shift"),
    ...         index=pm.Normal("threshold") + pm.Normal("pull") * farms.distance.to_numpy(),
    ...         sigma_u=pm.HalfNormal("sigma_u", 2),
    ...         sigma_v=pm.HalfNormal("sigma_v", 2),
    ...         rho_u=pm.Uniform("rho_u", 0, 1),
    ...         rho_v=pm.Uniform("rho_v", -1, 1),
    ...         observed=np.column_stack([np.log(farms.output), farms.program]),
    ...     )
    """

    rv_type, rv_op, logp, support_point = _methods(EndogenousFrontierRV).values()

    def __new__(cls, name: str, *args: Any, observed: Any = None, **kwargs: Any) -> Any:
        if observed is not None and not isinstance(observed, Variable):
            observed = checked_pairs(observed)
            if kwargs.get("panel") is not None:
                producers.check_observed(observed[..., 1], *map(kwargs.get, ("panel", "offered", "joined")))
        return super().__new__(cls, name, *args, observed=observed, **kwargs)

    @classmethod
    def dist(
        cls,
        frontier: Any,
        index: Any,
        sigma_u: Any,
        sigma_v: Any,
        rho_u: Any,
        rho_v: Any,
        *,
        mu: Any = None,
        outlier_share: Any = None,
        outlier_scale: Any = None,
        frontier_treated: Any = None,
        sigma_u_treated: Any = None,
        sigma_v_treated: Any = None,
        rho_v_treated: Any = None,
        mu_treated: Any = None,
        kind: str = "production",
        law: str = "half_normal",
        dependence: str = "symmetric",
        tails: str = "normal",
        panel: Any = None,
        sigma_unit: Any = None,
        sigma_transient: Any = None,
        sigma_transient_treated: Any = None,
        offered: Any = None,
        joined: Any = None,
        **kwargs: Any,
    ) -> TensorVariable:
        """Return the distribution outside a model, for `pymc.logp` and `pymc.draw`. It takes the class's arguments.

        Examples
        --------
        >>> import pymc as pm
        >>> farm = sfa.EndogenousFrontier.dist(frontier=0, index=0.3, sigma_u=0.6, sigma_v=0.3, rho_u=0.5, rho_v=0.2)
        >>> round(float(pm.logp(farm, [-0.5, 1]).eval()), 3)  # an outcome of -0.5, and treated
        -0.663
        """
        check_choice("kind", kind, KINDS)
        transient = panel is not None and sigma_transient is not None
        mixtures = further_mixtures([name for name, value in kwargs.items() if value is not None])
        loglik = RowLoglik(law, dependence, tails, panel is not None, mixtures, transient)
        if transient:
            kwargs.setdefault("steady", 0.0)  # only a Frontier knows whose sigma_u no parameter can make vary
        weights = kwargs.pop(TEMPERED, None)
        kwargs |= {
            "frontier": frontier,
            "sigma_u": sigma_u,
            "sigma_v": sigma_v,
            "rho_u": rho_u,
            "rho_v": rho_v,
            "mu": mu,
            "outlier_share": outlier_share,
            "outlier_scale": outlier_scale,
            "mu_treated": mu_treated,
            "frontier_treated": frontier_treated,
            "sigma_u_treated": sigma_u_treated,
            "sigma_v_treated": sigma_v_treated,
            "rho_v_treated": rho_v_treated,
            "sigma_unit": sigma_unit,
            "sigma_transient": sigma_transient,
            "sigma_transient_treated": sigma_transient_treated,
        }
        if not loglik.panel:  # so that `check_names` refuses them
            kwargs |= {"offered": offered, "joined": joined}
        given = {name: value for name, value in kwargs.items() if value is not None}
        check_names(given, loglik)
        # The distribution's own arguments are popped from `given`, and the rest go to PyMC.
        untreated = {"index": _tensor(index)} | {name: _tensor(given.pop(name)) for name in by_arm(loglik.errors)}
        structure: list[Any] = []
        if loglik.panel:
            structure += producers.read_panel(panel, offered, joined)
            for name in producers.producer_arguments(loglik.errors):
                untreated[name] = producers.constant_within(name, untreated[name], structure[0])
        index = untreated.pop("index")
        treated = [_tensor(given.pop(f"{name}_treated", without)) for name, without in untreated.items()]
        inputs = [index, _tensor(KINDS[kind]), *untreated.values(), *treated, *map(pt.as_tensor, structure)]
        if weights is not None:
            inputs.append(_tensor(weights))
        return super(EndogenousFrontier, _distribution_class(loglik, weights is not None)).dist(inputs, **given)


@cache
def _distribution_class(loglik: RowLoglik, weighted: bool) -> Any:
    """The distribution of one law, since PyMC looks up a log-density by the class of the random variable."""
    base: Any = EndogenousFrontierRV
    if loglik == base.loglik and not weighted:
        return EndogenousFrontier
    rv_type = type(base)(base.__name__, (base,), _attributes(loglik, weighted))
    methods = _methods(rv_type)
    signature = rv_type.extended_signature
    if loglik.panel:
        # PyMC stretches a log-density to one value for each row, unless it sees no signature when it registers it.
        methods |= _on_raw_inputs(methods["logp"], methods["support_point"])
        rv_type.extended_signature = None
    distribution = type(Continuous)("EndogenousFrontier", (EndogenousFrontier,), methods)
    rv_type.extended_signature = signature
    return distribution


def _on_raw_inputs(logp: Callable[..., Any], support_point: Callable[..., Any]) -> dict[str, Any]:
    """The two functions as PyMC calls them for a variable without a signature: with its generator and size."""

    def by_producer(value: Any, rng: Any, size: Any, *inputs: Any) -> TensorVariable:
        return logp(value if rv_size_is_none(size) else value + pt.zeros((*tuple(size)[:-1], 1, 1)), *inputs)

    return {"logp": by_producer, "support_point": lambda rv, rng, *inputs: support_point(rv, *inputs)}


def _tensor(value: Any) -> TensorVariable:
    return pt.as_tensor(value).astype("float64")
