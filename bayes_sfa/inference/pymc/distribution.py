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

from bayes_sfa.design.specification import KINDS
from bayes_sfa.errors import Error, check_choice
from bayes_sfa.inference.pymc.op import row_loglik
from bayes_sfa.model.laws import law_named
from bayes_sfa.model.predictors import MIRRORED, Rows


def by_arm(law: str) -> list[str]:
    """The arguments that may differ by arm. The variable's parameters are the index, the sign, and each arm's."""
    return ["frontier", *(name for name in law_named(law).arguments if name not in ("residual", "index", "treated"))]


def rows_in_arm(law: str, outcome: Any, treated: Any, parameters: Sequence[Any], where: Callable[..., Any]) -> Rows:
    """The law's arguments, from the variable's parameters. The frontier is among them."""
    index, sign, *arms = parameters
    pairs = zip(names := by_arm(law), arms[: len(names)], arms[len(names) :], strict=True)
    rows = {
        name: without if with_it is without else where(treated, with_it, without) for name, without, with_it in pairs
    }
    rows |= {"residual": outcome - rows["frontier"], "index": index, "treated": treated}
    return rows | {name: sign * rows[name] for name in MIRRORED}


def _signature(law: str) -> str:
    return f"[rng],[size],{','.join(['()'] * (2 + 2 * len(by_arm(law))))}->[rng],(2)"


class EndogenousFrontierRV(SymbolicRandomVariable):
    """Random draws as a graph of normals, so that they compile on every PyTensor backend."""

    name = "endogenous_frontier"
    law = "half_normal"
    extended_signature = _signature(law)
    _print_name = ("EndogenousFrontier", r"\operatorname{EndogenousFrontier}")

    @classmethod
    def rv_op(cls, *parameters: Any, size: Any = None, rng: Any = None) -> TensorVariable:
        # Fresh inputs, because one variable may fill two places, as `frontier` does for both arms.
        index, sign, *_ = inner = tuple(pt.as_tensor(parameter).type() for parameter in parameters)
        rng, size = normalize_rng_param(rng), normalize_size_param(size)
        if rv_size_is_none(size):
            size = normalize_size_param(implicit_size_from_params(*parameters, ndims_params=cls.ndims_params))
        next_rng, normals = pm.Normal.dist(size=(3, *size), rng=rng).owner.outputs
        rows = rows_in_arm(cls.law, 0.0, index + normals[0] >= 0, inner, pt.switch)
        noise, inefficiency = law_named(cls.law).errors(rows, normals[0], sign * normals[1], normals[2], xp=pt)
        draws = pt.stack([rows["frontier"] + sign * (noise - inefficiency), rows["treated"]], axis=-1)
        return cls(inputs=[rng, size, *inner], outputs=[next_rng, draws])(rng, size, *parameters)


def _methods(rv_type: type[EndogenousFrontierRV]) -> dict[str, Any]:
    """What PyMC registers for a random variable. It calls the two functions plainly, so they must know their law."""

    def logp(value: Any, *parameters: Any) -> TensorVariable:
        return row_loglik(rv_type.law, rows_in_arm(rv_type.law, value[..., 0], value[..., 1], parameters, pt.switch))

    def support_point(rv: Any, size: Any, *parameters: Any) -> TensorVariable:
        rows = rows_in_arm(rv_type.law, 0.0, parameters[0] >= 0, parameters, pt.switch)
        return pt.broadcast_to(pt.stack(pt.broadcast_arrays(rows["frontier"], rows["treated"]), axis=-1), rv.shape)

    return {"rv_type": rv_type, "rv_op": rv_type.rv_op, "logp": logp, "support_point": support_point}


class EndogenousFrontier(Continuous):
    """The joint distribution of the pair (outcome, treatment), as a PyMC distribution.

    A row is treated when ``index + eta >= 0``. Its outcome is ``frontier + V - U``, or ``frontier + V + U`` on a
    cost frontier, with normal noise V and half-normal inefficiency U that both depend on the standard normal eta.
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
        The dependence of inefficiency on eta, in [0, 1]. A negative value acts as its absolute value.
    rho_v
        The correlation of the noise with eta, in (-1, 1), on a cost frontier too.
    frontier_treated, sigma_u_treated, sigma_v_treated
        The values that a row has if it is treated. The plain arguments are then its values if it is not.
    kind
        "production" or "cost".
    law
        The law of inefficiency, as in `Frontier`.

    Notes
    -----
    A random draw chooses a new treatment. If the treatment moves the frontier or a scale, give both arms, as below,
    and the drawn outcome follows the drawn treatment. Writing the observed treatment into `frontier` gives the same
    log-density and so the same posterior, but its predictive draws pair a new treatment with the old one's frontier.

    Examples
    --------
    >>> import bayes_sfa as sfa
    >>> farms = sfa.simulate_paper(200, random_seed=1)
    >>> with pm.Model() as model:
    ...     frontier = pm.Normal("intercept") + pm.Normal("slope") * farms.x1.to_numpy()
    ...     outcome = sfa.EndogenousFrontier(
    ...         "outcome",
    ...         frontier=frontier,
    ...         frontier_treated=frontier + pm.Normal("shift"),
    ...         index=pm.Normal("pull") * farms.w1.to_numpy(),
    ...         sigma_u=pm.HalfNormal("sigma_u", 2),
    ...         sigma_v=pm.HalfNormal("sigma_v", 2),
    ...         rho_u=pm.Uniform("rho_u", 0, 1),
    ...         rho_v=pm.Uniform("rho_v", -1, 1),
    ...         observed=farms[["y", "d"]].to_numpy(),
    ...     )
    """

    rv_type, rv_op, logp, support_point = _methods(EndogenousFrontierRV).values()

    def __new__(cls, name: str, *args: Any, observed: Any = None, **kwargs: Any) -> Any:
        if observed is not None and not isinstance(observed, Variable):
            observed = _checked_pairs(observed)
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
        frontier_treated: Any = None,
        sigma_u_treated: Any = None,
        sigma_v_treated: Any = None,
        kind: str = "production",
        law: str = "half_normal",
        **kwargs: Any,
    ) -> TensorVariable:
        """Return the distribution outside a model, for `pymc.logp` and `pymc.draw`."""
        check_choice("kind", kind, KINDS)
        kwargs |= {"frontier": frontier, "sigma_u": sigma_u, "sigma_v": sigma_v, "rho_u": rho_u, "rho_v": rho_v}
        kwargs |= {
            "frontier_treated": frontier_treated,
            "sigma_u_treated": sigma_u_treated,
            "sigma_v_treated": sigma_v_treated,
        }
        if absent := [name for name in by_arm(law) if kwargs.get(name) is None]:
            raise Error(f"EndogenousFrontier needs {' and '.join(absent)} under law={law!r}.")
        untreated = {name: _tensor(kwargs.pop(name)) for name in by_arm(law)}
        arms = [(kwargs.pop(f"{name}_treated", None), without) for name, without in untreated.items()]
        treated = [without if with_it is None else _tensor(with_it) for with_it, without in arms]
        return super(EndogenousFrontier, _family(law)).dist(
            [_tensor(index), _tensor(KINDS[kind]), *untreated.values(), *treated], **kwargs
        )


@cache
def _family(law: str) -> Any:
    """The distribution of one law, since PyMC looks up a log-density by the class of the random variable."""
    base: Any = EndogenousFrontierRV
    if law == base.law:
        return EndogenousFrontier
    rv_type = type(base)(base.__name__, (base,), {"law": law, "extended_signature": _signature(law)})
    return type(Continuous)("EndogenousFrontier", (EndogenousFrontier,), _methods(rv_type))


def _tensor(value: Any) -> TensorVariable:
    return pt.as_tensor(value).astype("float64")


def _checked_pairs(observed: Any) -> np.ndarray:
    wanted = "Pass observed=np.column_stack([outcome, treatment]), with the treatment coded 0 and 1."
    try:
        pairs: np.ndarray = np.ma.filled(np.ma.asarray(observed, dtype=float), np.nan)
    except (TypeError, ValueError) as error:
        raise Error(f"The observed values are not all numbers: {error}. {wanted}") from error
    if pairs.shape[-1:] != (2,):
        raise Error(f"The observed values have shape {pairs.shape}, but their last axis must hold a pair. {wanted}")
    if incomplete := np.count_nonzero(~np.isfinite(pairs).all(axis=-1)):
        raise Error(f"{incomplete} observed rows have a missing or infinite value. Drop those rows.")
    if len(other := np.setdiff1d(pairs[..., 1], (0, 1))):
        raise Error(f"The second observed column is the treatment, but it has the value {other[0]:g}. {wanted}")
    return pairs
