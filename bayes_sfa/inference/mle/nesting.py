"""The models that a model contains. Each keeps the larger one's layout, so that its answer is a point of both."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from bayes_sfa.design.specification import ENDOGENEITY
from bayes_sfa.model.arrays import Arrays
from bayes_sfa.model.laws import LAWS, law_named
from bayes_sfa.model.parameters import Layout
from bayes_sfa.numerics.types import Floats, Mask

#: What a model may add to a plainer one, with the parameters that it adds.
EXTENSIONS = {
    "location": ("mu",),
    "tails": ("outlier_share", "outlier_scale"),
    "regimes": ("sigma_v_treated", "rho_v_treated"),
}


def without(free: Mask, *places: int | slice | Mask) -> Mask:
    """Return `free` with some entries held."""
    fewer = free.copy()
    for place in places:
        fewer[place] = False
    return fewer


def no_inefficiency(arrays: Arrays, free: Mask) -> Mask:
    """The parameters that remain when sigma_u is zero."""
    return lacking(arrays.layout, free, "sigma_u")


def vanishing(at: Layout, free: Mask) -> list[str]:
    """The free scales whose estimate can be exactly zero."""
    return [name for name in ("sigma_u", "sigma_unit") if name in at.scalars and free[at.scalars[name]]]


def lacking(at: Layout, free: Mask, scale: str) -> Mask:
    """The parameters that remain when one of those is zero."""
    return without(free, at.scalars[scale], at.needing(scale))


def correlations(at: Layout, *names: str) -> Mask:
    """The places of "rho_u" or "rho_v". With regimes the second has two, which are held or estimated together."""
    return np.array([entry.argument in names for entry in at.entries])


def setting_of(at: Layout, free: Mask) -> str:
    """The setting of ``endogeneity=`` that estimates the same correlations as `free`."""
    estimated = tuple(name for name in ENDOGENEITY["both"] if free[correlations(at, name)].any())
    return next(setting for setting, names in ENDOGENEITY.items() if names == estimated)


def added_by(at: Layout, *extensions: str) -> Mask:
    """The places of some extensions' parameters."""
    return np.array([any(entry.name in EXTENSIONS[name] for name in extensions) for entry in at.entries])


def removable(at: Layout, free: Mask) -> list[str]:
    """The extensions whose parameters are all free to take the values that remove them."""
    held = at.free & ~free & ~correlations(at, "rho_v")
    found = [name for name in EXTENSIONS if (free & added_by(at, name)).any() and not (held & added_by(at, name)).any()]
    return [name for name in found if name != "regimes" or all(free[a] == free[b] for a, b in _twins(at))]


def _twins(at: Layout) -> list[tuple[int, int]]:
    """The place of each parameter of the treated alone, with that of the untreated's."""
    return [(place, at.scalars[entry.argument]) for place, entry in enumerate(at.entries) if entry.treated_only]


def plainer(arrays: Arrays, removed: Collection[str], zero: Mask) -> Arrays:
    """The likelihood without some extensions, by the cheapest law that gives it when these entries are held at zero."""
    law, at = arrays.law, arrays.layout
    name = next(name for name, family in LAWS.items() if type(family) is type(law.family))
    law = law_named(
        "half_normal" if "location" in removed or zero[at.sigma_u] else name,
        "monotone" if law.monotone and not zero[at.rho_u] else "symmetric",
        "heavy" if "outlier_share" in law.arguments and "tails" not in removed else "normal",
        arrays.units.producers is not None,
    )
    kept = [
        x for x in arrays.predictors if x.argument in law.arguments and not (x.treated_only and "regimes" in removed)
    ]
    return replace(arrays, law=law, predictors=kept)


def tied(at: Layout, theta: Floats) -> Floats:
    """Give the treated the noise of the untreated."""
    theta = theta.copy()
    for treated, untreated in _twins(at):
        theta[treated] = theta[untreated]
    return theta
