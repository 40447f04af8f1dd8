"""The arguments of `EndogenousFrontier`: which of them each arm has, and the checks of what users give."""

from collections.abc import Callable, Collection, Sequence
from typing import Any

import numpy as np

from bayes_sfa.design.arguments import LAW_WITH_LOCATION
from bayes_sfa.errors import Error
from bayes_sfa.inference.pymc.op import RowLoglik
from bayes_sfa.messages import Message, Option
from bayes_sfa.model.extensions import EXTENSIONS
from bayes_sfa.model.laws.interface import Law
from bayes_sfa.model.predictors import MIRRORED, Rows

#: The treatment changes neither a row's rank in inefficiency, nor whether it is an outlier, nor the size of a failure.
#: The effects rest on that.
_SAME_IN_BOTH_ARMS = ("rho_u", "outlier_share", "outlier_scale", "failure_loss", "failure_spread")
#: The keyword under which a `Frontier`'s graph gives its weights. It is not public: the draws still need correcting.
TEMPERED = "tempered_by"
#: The option without which an argument has no meaning.
_REQUIRES = {
    **dict.fromkeys(("mu", "mu_treated"), Option("law", LAW_WITH_LOCATION)),
    **dict.fromkeys(("outlier_share", "outlier_scale"), Option("tails", "heavy")),
    **dict.fromkeys(("sigma_unit", "sigma_transient", "offered", "joined"), Option("panel")),
}


def further_mixtures(given: Collection[str]) -> tuple[str, ...]:
    """The names of the mixtures whose arguments are among these keywords. Heavy tails have named arguments instead."""
    names = []
    for extension in EXTENSIONS.values():
        found, smaller = None, set[str]()
        for name, mixture in extension.mixtures.items():
            keywords = set(map(_keyword, mixture.arguments))
            if not (keywords - smaller).isdisjoint(given):
                found = name
            smaller = keywords
        names.append(found)
    return tuple(filter(None, names))


def _keyword(argument: str) -> str:
    """Users give a later class's frontier, where the law takes its gap to the first class's."""
    return argument.replace("gap_", "frontier_")


def later_frontiers(law: Law) -> dict[str, str]:
    """The keyword of each later class's frontier, by the name of its gap."""
    return {} if law.classes is None else {part.gap: _keyword(part.gap) for part in law.classes.components}


def shared_by_arms(law: Law) -> tuple[str, ...]:
    """The arguments that the treatment cannot change. In a panel that includes all those of the producer."""
    if law.panel:
        return *_SAME_IN_BOTH_ARMS, "rho_v", "sigma_unit", "steady", *law.weights
    return _SAME_IN_BOTH_ARMS


def by_arm(law: Law) -> list[str]:
    """The arguments of each arm. The variable's parameters are the index, the sign, and these for each arm."""
    names = [name for name in law.arguments if name not in ("residual", "index", "treated", "first")]
    return ["frontier", *map(_keyword, names)]


def rows_in_arm(law: Law, outcome: Any, treated: Any, parameters: Sequence[Any], where: Callable[..., Any]) -> Rows:
    """The law's arguments and the frontier, taken from the variable's parameters for the arm that each row is in."""
    index, sign, *arms = parameters
    names = by_arm(law)
    rows = {}
    for name, if_untreated, if_treated in zip(names, arms[: len(names)], arms[len(names) :], strict=True):
        rows[name] = if_untreated if if_treated is if_untreated else where(treated, if_treated, if_untreated)
    rows |= {"residual": outcome - rows["frontier"], "index": index, "treated": treated}
    rows |= {gap: sign * (rows["frontier"] - rows[name]) for gap, name in later_frontiers(law).items()}
    return rows | {name: sign * rows[name] for name in MIRRORED}


def check_names(given: Collection[str], loglik: RowLoglik) -> None:
    """Refuse an argument that the law would not read, and ask for one that it lacks."""
    needed = by_arm(loglik.errors)
    under_law = Message("under ", Option("law", loglik.law), " and ", Option("tails", loglik.tails))
    for name in given:
        plain_name = name.removesuffix("_treated")
        if name in _REQUIRES and plain_name not in needed:
            where = "outside a panel" if _REQUIRES[name].name == "panel" else under_law
            raise Error(f"{name} has no meaning ", where, ". Add ", _REQUIRES[name], ", or leave it out.")
        if name != plain_name and plain_name in shared_by_arms(loglik.errors):
            raise Error(f"{plain_name} is the same in both arms. Leave out {name}.")
    if "sigma_transient_treated" in given and not loglik.transient:
        raise Error("sigma_transient_treated needs sigma_transient, its value without the treatment, and a panel.")
    if "regimes" in given:
        instead = Message("Give ", Option("sigma_v_treated"), " and ", Option("rho_v_treated"), " instead.")
        raise Error("EndogenousFrontier has no ", Option("regimes"), ". ", instead)
    if "weights" in given:
        instead = Message("Give them to a Frontier, which corrects the draws' spread.")
        raise Error("EndogenousFrontier has no ", Option("weights"), ". ", instead)
    if loglik.panel and "failure" in needed:
        raise Error("A failure strikes one row, so it does not combine with a panel. Leave out one of them.")
    if loglik.panel and "sigma_unit" not in given:
        raise Error("A panel needs sigma_unit, the scale of a producer's lasting level. Give 0 for none.")
    absent = [name for name in needed if name not in given]
    if absent:
        raise Error(f"EndogenousFrontier needs {' and '.join(absent)} ", under_law, ".")


def checked_pairs(observed: Any) -> np.ndarray:
    """Refuse anything but finite outcomes beside a treatment of 0 and 1."""
    wanted = "Pass observed=np.column_stack([outcome, treatment]), with the treatment coded 0 and 1."
    try:
        pairs: np.ndarray = np.ma.filled(np.ma.asarray(observed, dtype=float), np.nan)
    except (TypeError, ValueError) as error:
        raise Error(f"The observed values are not all numbers: {error}. {wanted}") from error
    if pairs.shape[-1:] != (2,):
        raise Error(f"The observed values have shape {pairs.shape}, but their last axis must hold a pair. {wanted}")
    incomplete = np.count_nonzero(~np.isfinite(pairs).all(axis=-1))
    if incomplete:
        raise Error(f"{incomplete} observed rows have a missing or infinite value. Drop those rows.")
    other = np.setdiff1d(pairs[..., 1], (0, 1))
    if len(other):
        raise Error(f"The second observed column is the treatment, but it has the value {other[0]:g}. {wanted}")
    return pairs
