"""The frontier with a self-selected treatment as a PyMC distribution, for models of your own."""

from collections.abc import Callable, Collection, Sequence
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

from bayes_sfa.design.specification import KINDS, LOCATED
from bayes_sfa.errors import Error, check_choice
from bayes_sfa.inference.pymc.op import RowLoglik, row_loglik
from bayes_sfa.model.laws.interface import Law
from bayes_sfa.model.predictors import MIRRORED, Rows

#: A row's rank in inefficiency, and whether it is an outlier, are the same in both arms. The effects rest on that.
SHARED = ("rho_u", "outlier_share", "outlier_scale")
#: What must be chosen for an argument to have a meaning.
_BELONGS = dict.fromkeys(("mu", "mu_treated"), f'law="{LOCATED}"') | dict.fromkeys(SHARED[1:], 'tails="heavy"')


def by_arm(law: Law) -> list[str]:
    """The arguments of each arm. The variable's parameters are the index, the sign, and these for each arm."""
    return ["frontier", *(name for name in law.arguments if name not in ("residual", "index", "treated"))]


def rows_in_arm(law: Law, outcome: Any, treated: Any, parameters: Sequence[Any], where: Callable[..., Any]) -> Rows:
    """The law's arguments, from the variable's parameters. The frontier is among them."""
    index, sign, *arms = parameters
    pairs = zip(names := by_arm(law), arms[: len(names)], arms[len(names) :], strict=True)
    rows = {
        name: without if with_it is without else where(treated, with_it, without) for name, without, with_it in pairs
    }
    rows |= {"residual": outcome - rows["frontier"], "index": index, "treated": treated}
    return rows | {name: sign * rows[name] for name in MIRRORED}


def _signature(loglik: RowLoglik) -> str:
    return f"[rng],[size],{','.join(['()'] * (2 + 2 * len(by_arm(loglik.errors))))}->[rng],(2)"


class EndogenousFrontierRV(SymbolicRandomVariable):
    """Random draws as a graph of normals, so that they compile on every PyTensor backend."""

    name = "endogenous_frontier"
    #: It names the law.
    loglik = RowLoglik()
    extended_signature = _signature(loglik)
    _print_name = ("EndogenousFrontier", r"\operatorname{EndogenousFrontier}")

    @classmethod
    def rv_op(cls, *parameters: Any, size: Any = None, rng: Any = None) -> TensorVariable:
        # Fresh inputs, because one variable may fill two places, as `frontier` does for both arms.
        index, sign, *_ = inner = tuple(pt.as_tensor(parameter).type() for parameter in parameters)
        law, rng, size = cls.loglik.errors, normalize_rng_param(rng), normalize_size_param(size)
        if rv_size_is_none(size):
            size = normalize_size_param(implicit_size_from_params(*parameters, ndims_params=cls.ndims_params))
        next_rng, normals = pm.Normal.dist(size=(law.normals, *size), rng=rng).owner.outputs
        eta, noise, *others = (normals[place] for place in range(law.normals))
        rows = rows_in_arm(law, 0.0, index + eta >= 0, inner, pt.switch)
        noise, inefficiency = law.errors(rows, eta, sign * noise, *others, xp=pt)
        draws = pt.stack([rows["frontier"] + sign * (noise - inefficiency), rows["treated"]], axis=-1)
        return cls(inputs=[rng, size, *inner], outputs=[next_rng, draws])(rng, size, *parameters)

    def __reduce_ex__(self, protocol: Any) -> tuple[Any, ...]:
        # A pickled copy of a law's class would be unknown to PyMC, which would then use the half-normal's density.
        return _blank, (self.loglik,), *super().__reduce_ex__(4)[2:]


def _blank(loglik: RowLoglik) -> Any:
    return object.__new__(_family(loglik).rv_type)


def _methods(rv_type: type[EndogenousFrontierRV]) -> dict[str, Any]:
    """What PyMC registers for a random variable. It calls the two functions plainly, so they must know their law."""
    loglik = rv_type.loglik

    def logp(value: Any, *parameters: Any) -> TensorVariable:
        rows = rows_in_arm(loglik.errors, value[..., 0], value[..., 1], parameters, pt.switch)
        return row_loglik(loglik.law, rows, loglik.dependence, loglik.tails)

    def support_point(rv: Any, size: Any, *parameters: Any) -> TensorVariable:
        rows = rows_in_arm(loglik.errors, 0.0, parameters[0] >= 0, parameters, pt.switch)
        return pt.broadcast_to(pt.stack(pt.broadcast_arrays(rows["frontier"], rows["treated"]), axis=-1), rv.shape)

    return {"rv_type": rv_type, "rv_op": rv_type.rv_op, "logp": logp, "support_point": support_point}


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
    frontier_treated, sigma_u_treated, sigma_v_treated, rho_v_treated, mu_treated
        The values that a row has if it is treated. The plain arguments are then its values if it is not.
    kind
        "production" or "cost".
    law, dependence, tails
        The laws of the errors, as in `Frontier`. Its ``regimes=True`` is `sigma_v_treated` with `rho_v_treated`.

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
        **kwargs: Any,
    ) -> TensorVariable:
        """Return the distribution outside a model, for `pymc.logp` and `pymc.draw`."""
        check_choice("kind", kind, KINDS)
        loglik = RowLoglik(law, dependence, tails)
        kwargs |= {"frontier": frontier, "sigma_u": sigma_u, "sigma_v": sigma_v, "rho_u": rho_u, "rho_v": rho_v}
        kwargs |= {"mu": mu, "outlier_share": outlier_share, "outlier_scale": outlier_scale, "mu_treated": mu_treated}
        kwargs |= {"frontier_treated": frontier_treated, "sigma_u_treated": sigma_u_treated}
        kwargs |= {"sigma_v_treated": sigma_v_treated, "rho_v_treated": rho_v_treated}
        given = {name: value for name, value in kwargs.items() if value is not None}
        _check_names(given, loglik)
        untreated = {name: _tensor(given.pop(name)) for name in by_arm(loglik.errors)}
        treated = [_tensor(given.pop(f"{name}_treated", without)) for name, without in untreated.items()]
        parameters = [_tensor(index), _tensor(KINDS[kind]), *untreated.values(), *treated]
        return super(EndogenousFrontier, _family(loglik)).dist(parameters, **given)


@cache
def _family(loglik: RowLoglik) -> Any:
    """The distribution of one law, since PyMC looks up a log-density by the class of the random variable."""
    base: Any = EndogenousFrontierRV
    if loglik == base.loglik:
        return EndogenousFrontier
    rv_type = type(base)(base.__name__, (base,), {"loglik": loglik, "extended_signature": _signature(loglik)})
    return type(Continuous)("EndogenousFrontier", (EndogenousFrontier,), _methods(rv_type))


def _check_names(given: Collection[str], loglik: RowLoglik) -> None:
    """Refuse an argument that the law would not read, and ask for one that it lacks."""
    needed, chosen = by_arm(loglik.errors), f"law={loglik.law!r} and tails={loglik.tails!r}"
    for name in given:
        if name in _BELONGS and name.removesuffix("_treated") not in needed:
            raise Error(f"{name} has no meaning under {chosen}. Add {_BELONGS[name]}, or leave it out.")
        if name.endswith("_treated") and name.removesuffix("_treated") in SHARED:
            raise Error(f"{name.removesuffix('_treated')} is the same in both arms. Leave out {name}.")
    if "regimes" in given:
        raise Error("EndogenousFrontier has no regimes=. Give sigma_v_treated= and rho_v_treated= instead.")
    if absent := [name for name in needed if name not in given]:
        raise Error(f"EndogenousFrontier needs {' and '.join(absent)} under {chosen}.")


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
