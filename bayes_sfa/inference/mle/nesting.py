"""The smaller models that are nested in a model.

A nested model keeps the larger one's `Layout`, and is given by a mask of the places that stay `free`. So its optimum is
a point of the larger model too, and can be a start or a candidate there.
"""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from bayes_sfa.design.arguments import ENDOGENEITY
from bayes_sfa.design.equations import BLOCKS, inefficiency_blocks
from bayes_sfa.model.arrays import Arrays
from bayes_sfa.model.extensions import extensions_of, law_of
from bayes_sfa.model.extensions.base import Extension
from bayes_sfa.model.parameters import Layout
from bayes_sfa.numerics.types import Floats, Mask


def without(free: Mask, *places: int | slice | Mask) -> Mask:
    """A copy of `free` in which some places are held."""
    fewer = free.copy()
    for place in places:
        fewer[place] = False
    return fewer


def scales_that_can_vanish(layout: Layout, free: Mask) -> list[str]:
    """The names of the free scales whose estimate can be exactly zero."""
    return [name for name, place in layout.scalars.items() if free[place] and layout.entries[place].can_vanish]


def without_scale(layout: Layout, free: Mask, scale: str) -> Mask:
    """The parameters that stay free when a scale is zero."""
    return without(free, layout.scalars[scale], layout.needing(scale))


def no_inefficiency(arrays: Arrays, free: Mask) -> Mask:
    """The parameters that stay free when every scale of inefficiency is zero."""
    for block in inefficiency_blocks(arrays.layout.blocks):
        scale = BLOCKS[block].scale
        if scale is not None:
            free = without_scale(arrays.layout, free, scale)
    return free


def correlations(layout: Layout, *names: str) -> Mask:
    """The places of "rho_u" or "rho_v". With regimes the second has two, which are held or estimated together."""
    return np.array([parameter.argument in names for parameter in layout.entries])


def endogeneity_of(layout: Layout, free: Mask) -> str:
    """The setting of ``endogeneity=`` that estimates the same correlations as `free`."""
    estimated = tuple(name for name in ENDOGENEITY["both"] if free[correlations(layout, name)].any())
    return next(setting for setting, names in ENDOGENEITY.items() if names == estimated)


def added_by(layout: Layout, *arguments: str) -> Mask:
    """The places of the parameters that some arguments of `Frontier`, such as "tails", add to the paper's."""
    places = np.zeros(layout.size, dtype=bool)
    for extension in extensions_of(layout.specification):
        if extension.argument.name in arguments:
            places |= extension.places(layout)
    return places


def in_outcome_units(layout: Layout) -> Mask:
    """The places of the parameters, other than scales, that are measured in the outcome's units."""
    extensions = extensions_of(layout.specification)
    return layout.named("beta", *(name for extension in extensions for name in extension.in_outcome_units))


def removable(layout: Layout, free: Mask) -> list[Extension]:
    """The extensions whose parameters are all free to take the values that give the model without them."""
    # Holding rho_v at zero holds it in both regimes, and so does not stand in the way.
    held = layout.free & ~free & ~correlations(layout, "rho_v")
    found = []
    for extension in extensions_of(layout.specification):
        own = extension.places(layout)
        arms_alike = all(free[treated] == free[untreated] for treated, untreated in _pairs_of_arms(layout, own))
        if extension.starts_from_null and free[own].any() and not held[own].any() and arms_alike:
            found.append(extension)
    return found


def reduced_likelihood(arrays: Arrays, removed: Collection[Extension], zero: Mask) -> Arrays:
    """The likelihood without some extensions, by the cheapest law that gives it while the `zero` places are zero."""
    layout = arrays.layout
    at_default = {extension.argument.name for extension in removed}
    if zero[layout.sigma_u]:
        at_default.add("law")
    if zero[layout.rho_u]:
        at_default.add("dependence")
    law = law_of(layout.specification, at_default)
    unused = np.flatnonzero(added_by(layout, *at_default)).tolist()
    predictors = [
        predictor
        for predictor in arrays.predictors
        if predictor.argument in law.arguments and predictor.scalar not in unused
    ]
    return replace(arrays, law=law, predictors=predictors)


def with_null_values(layout: Layout, extension: Extension, theta: Floats) -> Floats:
    """From the optimum without an extension to the same point of the model with it.

    Its parameters are at their null values already, except for those that must copy others, as the treated's own do.
    """
    theta = theta.copy()
    for treated, untreated in _pairs_of_arms(layout, extension.places(layout)):
        theta[treated] = theta[untreated]
    extension.embed(theta, layout)
    return theta


def _pairs_of_arms(layout: Layout, among: Mask) -> list[tuple[int, int]]:
    """The place of each of these parameters that is the treated's own, with the place of the untreated's."""
    return [
        (place, layout.scalars[parameter.argument])
        for place, parameter in enumerate(layout.entries)
        if among[place] and parameter.treated_only
    ]
