"""The arguments of `EndogenousFrontier`: which of them each arm has, and the checks of what users give."""

from collections.abc import Callable, Collection, Sequence
from typing import Any

import numpy as np

from bayes_sfa.design.specification import LOCATED
from bayes_sfa.errors import Error
from bayes_sfa.inference.pymc.op import RowLoglik
from bayes_sfa.model.laws.interface import Law
from bayes_sfa.model.predictors import MIRRORED, Rows

#: A row's rank in inefficiency, and whether it is an outlier, are the same in both arms. The effects rest on that.
SHARED = ("rho_u", "outlier_share", "outlier_scale")
#: The keyword under which a `Frontier`'s graph gives its weights. It is not public: the draws still need correcting.
TEMPERED = "tempered_by"
#: What must be chosen for an argument to have a meaning.
_BELONGS = dict.fromkeys(("mu", "mu_treated"), f'law="{LOCATED}"') | dict.fromkeys(SHARED[1:], 'tails="heavy"')
_BELONGS |= dict.fromkeys(("sigma_unit", "offered", "joined"), "panel=")


def shared_by_arms(law: Law) -> tuple[str, ...]:
    """The arguments that the treatment cannot change. In a panel, rho_v belongs to the producer's lasting level."""
    return (*SHARED, "rho_v", "sigma_unit") if "sigma_unit" in law.arguments else SHARED


def by_arm(law: Law) -> list[str]:
    """The arguments of each arm. The variable's parameters are the index, the sign, and these for each arm."""
    return ["frontier", *(name for name in law.arguments if name not in ("residual", "index", "treated", "first"))]


def rows_in_arm(law: Law, outcome: Any, treated: Any, parameters: Sequence[Any], where: Callable[..., Any]) -> Rows:
    """The law's arguments, from the variable's parameters. The frontier is among them."""
    index, sign, *arms = parameters
    pairs = zip(names := by_arm(law), arms[: len(names)], arms[len(names) :], strict=True)
    rows = {
        name: without if with_it is without else where(treated, with_it, without) for name, without, with_it in pairs
    }
    rows |= {"residual": outcome - rows["frontier"], "index": index, "treated": treated}
    return rows | {name: sign * rows[name] for name in MIRRORED}


def check_names(given: Collection[str], loglik: RowLoglik) -> None:
    """Refuse an argument that the law would not read, and ask for one that it lacks."""
    needed, chosen = by_arm(loglik.errors), f"law={loglik.law!r} and tails={loglik.tails!r}"
    for name in given:
        if name in _BELONGS and name.removesuffix("_treated") not in needed:
            where = "outside a panel" if _BELONGS[name] == "panel=" else f"under {chosen}"
            raise Error(f"{name} has no meaning {where}. Add {_BELONGS[name]}, or leave it out.")
        if name.endswith("_treated") and name.removesuffix("_treated") in shared_by_arms(loglik.errors):
            raise Error(f"{name.removesuffix('_treated')} is the same in both arms. Leave out {name}.")
    if "regimes" in given:
        raise Error("EndogenousFrontier has no regimes=. Give sigma_v_treated= and rho_v_treated= instead.")
    if "weights" in given:
        raise Error("EndogenousFrontier has no weights=. Give them to a Frontier, which corrects the draws' spread.")
    if loglik.panel and "sigma_unit" not in given:
        raise Error("A panel needs sigma_unit, the scale of a producer's lasting level. Give 0 for none.")
    if absent := [name for name in needed if name not in given]:
        raise Error(f"EndogenousFrontier needs {' and '.join(absent)} under {chosen}.")


def checked_pairs(observed: Any) -> np.ndarray:
    """Refuse anything but finite outcomes beside a treatment of 0 and 1."""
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
