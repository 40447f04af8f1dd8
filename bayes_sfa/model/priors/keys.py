"""Checking what the user gives as ``priors=``."""

import math
from collections.abc import Mapping
from contextlib import suppress
from numbers import Real

from bayes_sfa.errors import Error, check_probability, suggestion
from bayes_sfa.messages import Call, Either, Option
from bayes_sfa.model.distributions import Prior
from bayes_sfa.model.parameters import Layout

Stated = dict[str, Prior | float] | str | None


def check_stated(layout: Layout, priors: object) -> Stated:
    """Return a checked copy of the user's priors.

    Keys for a correlation that this `endogeneity` holds at zero, or for a block with no terms, are allowed and have no
    effect, so that one set of priors serves every variant of a model.
    """
    if priors is None or (isinstance(priors, str) and priors == "flat"):
        return priors
    if not isinstance(priors, Mapping):
        raise Error(
            Option("priors", priors),
            ' is not understood. Give "flat", or ',
            Either("a mapping such as {'beta': sfa.Prior('Normal', mu=0, sigma=1)}", "a table of priors"),
            ".",
        )
    kinds = dict.fromkeys(entry.kind for entry in layout.entries if entry.kind)
    known = [*layout.blocks, *layout.labels, *kinds, "rho_u_zero", "median_efficiency"]
    for key in priors:
        if key not in known:
            raise Error(
                f"The prior key {key!r} is not in this model.{suggestion(key, known)} Keys: {', '.join(known)}."
            )
    if "sigma_u" in priors and "median_efficiency" in priors:
        raise Error("The prior keys 'sigma_u' and 'median_efficiency' both set sigma_u's prior. Keep one of them.")
    return {key: _checked(layout, key, value) for key, value in priors.items()}


def that_apply(layout: Layout, stated: Stated) -> Stated:
    """Those of one model's stated priors that another model can take."""
    if not isinstance(stated, dict):
        return stated
    kept: dict[str, Prior | float] = {}
    for key, value in stated.items():
        with suppress(Error):
            check_stated(layout, {key: value})
            kept[key] = value
    return kept


def _checked(layout: Layout, key: str, value: object) -> Prior | float:
    if key == "median_efficiency":
        check_probability(key, value)
        return float(value)  # type: ignore[arg-type]
    if key == "rho_u_zero":
        if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) < 1:
            raise Error(
                f"rho_u_zero={value!r} must be a probability of at least 0 and below 1. To fix rho_u at zero, use ",
                Option("endogeneity", "noise"),
                ".",
            )
        if value and not layout.even:
            raise Error(
                "Under ",
                Option("dependence", "monotone"),
                " zero is not an end of rho_u's range, and its prior has no mass there. Leave out the prior key "
                "'rho_u_zero'; ",
                Call("rho_u_zero"),
                " still weighs zero against the rest.",
            )
        return float(value)
    if not isinstance(value, Prior):
        example = Call("sfa.Prior", "Normal", mu=0, sigma=1)
        raise Error(f"The prior for {key!r} must be ", Either("an sfa.Prior", "a table"), ", such as ", example, ".")
    by_key = {entry.kind: entry for entry in layout.entries} | dict(zip(layout.labels, layout.entries, strict=True))
    lower, upper = (layout.parameters.get(key) or by_key[key]).range[:2]
    if value.bounds[0] < lower or value.bounds[1] > upper:
        bounds = {"lower": lower, "upper": upper} if math.isfinite(upper) else {"lower": lower}
        raise Error(
            f"The prior {value} gives weight to values that {key} cannot take: it lies in [{lower:g}, {upper:g}]. Use "
            "a prior within that range, such as ",
            Call("sfa.Prior", "TruncatedNormal", mu=0, sigma=1, **bounds),
            ".",
        )
    return value
