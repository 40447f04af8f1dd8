"""Random effects: normal intercepts that the rows of a group share, in the frontier, in the probit, or in both.

A model has a tuple of them, one for each level of ``groups=``. A *state* is ``theta`` followed by the intercepts of
each random effect in turn. Given ``theta`` alone, the intercepts are taken to be zero. Nothing else counts places in a
state: the likelihood, both samplers and the analyses all ask a `RandomEffect`.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from operator import methodcaller
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayes_sfa.design.data.identifiers import Level
from bayes_sfa.design.data.units import Units
from bayes_sfa.design.recipe import Design
from bayes_sfa.model.covariance import covariance_root
from bayes_sfa.model.parameters import Layout, Parameter
from bayes_sfa.numerics.types import Codes, Floats

#: The linear predictors that an intercept can be added to: the frontier, and the probit's index.
FRONTIER, INDEX = "frontier", "index"
#: The parameters of one level of groups: the scales of its intercepts in those two, and their correlation.
GROUP_PARAMETERS = "sigma_group", "sigma_group_treatment", "rho_group"


class Intercept(NamedTuple):
    """One of the intercepts that each group has."""

    name: str  # of its variable in a posterior
    predictor: str  # FRONTIER or INDEX
    scale: int  # the place in theta of its standard deviation


@dataclass(frozen=True, eq=False)
class RandomEffect:
    """One way of grouping the rows. Each group has one intercept, or two that are bivariate normal, with mean zero."""

    #: The name of the groups' dimension in a posterior, and their labels along it.
    dimension: str
    labels: pd.Index
    #: Finds each row's group in a `Units`, so that it serves any subset of the rows. A new group has the code -1.
    codes: Callable[[Units], Codes]
    #: The probit's, if it has one, comes last.
    intercepts: tuple[Intercept, ...]
    #: The place in theta of the correlation between two intercepts.
    correlation: int | None
    #: Where its values start in a state. They go group by group.
    start: int

    @property
    def shape(self) -> tuple[int, int]:
        """The number of groups, and of intercepts in each."""
        return len(self.labels), len(self.intercepts)

    @property
    def span(self) -> slice:
        """Its part of a state."""
        groups, width = self.shape
        return slice(self.start, self.start + groups * width)

    @property
    def parameters(self) -> list[int]:
        """The places in theta of its scales, and then of its correlation."""
        scales = [intercept.scale for intercept in self.intercepts]
        return scales if self.correlation is None else [*scales, self.correlation]

    def values(self, states: Floats) -> Floats:
        """Its intercepts in states of shape (..., size), with shape (..., groups, intercepts)."""
        return states[..., self.span].reshape(*states.shape[:-1], *self.shape)

    def covariance_parameters(self, value_at: Callable[[int], Any]) -> tuple[Any, Any, Any]:
        """Two scales and a correlation, each looked up by its place in theta. Those that it lacks are zero."""
        first, second, correlation = [*map(value_at, self.parameters), 0.0, 0.0][:3]
        return first, second, correlation

    def from_normals(self, theta: Floats, normals: Floats) -> Floats:
        """Turn independent standard normals, (..., groups, intercepts), into intercepts at ``theta``, (..., size).

        The last intercept depends on the last normal alone, so a simulation can condition the probit's on a choice.
        """
        first, second, correlation = self.covariance_parameters(lambda place: theta[..., place, None])
        if normals.shape[-1] == 1:
            return (first * normals[..., 0])[..., None]
        last, shared, own = covariance_root(second, first, correlation)
        return np.stack([shared * normals[..., 1] + own * normals[..., 0], last * normals[..., 1]], axis=-1)

    def to_normals(self, theta: Floats, values: Floats) -> Floats:
        """The inverse of `from_normals`."""
        first, second, correlation = self.covariance_parameters(lambda place: theta[..., place, None])
        if values.shape[-1] == 1:
            return _ratio(values[..., 0], first)[..., None]
        last, shared, own = covariance_root(second, first, correlation)
        last_normal = _ratio(values[..., 1], last)
        return np.stack([_ratio(values[..., 0] - shared * last_normal, own), last_normal], axis=-1)


def _ratio(value: Floats, scale: Floats) -> Floats:
    """A value over its scale. Where the scale is zero the value is too, and so is the ratio."""
    return value / np.maximum(scale, 1e-300)


def of_level(name: str, levels: Sequence[Level], number: int) -> str:
    """What a parameter or a variable is called at one level. The first keeps the plain name."""
    level = levels[number].name.replace("/", "_")  # netCDF allows no slash in a name
    return f"{name}[{level}]" if number else name


def with_levels(parameters: Sequence[Parameter], levels: Sequence[Level]) -> list[Parameter]:
    """A model's parameters, with those of the groups repeated for each level.

    A producer chooses once, so a level that changes over its rows has no intercept in the probit.
    """
    of_groups = [parameter for parameter in parameters if parameter.name in GROUP_PARAMETERS]
    if not of_groups:
        return list(parameters)
    repeated = []
    for number, level in enumerate(levels):
        for parameter in of_groups if level.holds_producers else of_groups[:1]:
            needs = parameter.needs and of_level(parameter.needs, levels, number)
            repeated.append(replace(parameter, name=of_level(parameter.name, levels, number), needs=needs))
    start = parameters.index(of_groups[0])
    return [*parameters[:start], *repeated, *parameters[start + len(of_groups) :]]


def random_effects_of(design: Design, layout: Layout) -> tuple[RandomEffect, ...]:
    """A random effect for each of a design's levels of groups."""
    levels, start, effects = design.labels.levels, layout.size, []
    for number, level in enumerate(levels):
        named = partial(of_level, levels=levels, number=number)
        scale, probit_scale, correlation = (layout.scalars.get(named(name)) for name in GROUP_PARAMETERS)
        assert scale is not None
        intercepts = [Intercept(named("group_effect"), FRONTIER, scale)]
        if probit_scale is not None:
            intercepts.append(Intercept(named("group_effect_treatment"), INDEX, probit_scale))
        codes = methodcaller("groups_at", number)
        effects.append(RandomEffect(named("group"), level.labels, codes, tuple(intercepts), correlation, start))
        start = effects[-1].span.stop
    return tuple(effects)


def state_size(layout: Layout, effects: Sequence[RandomEffect]) -> int:
    """The number of values in a state."""
    return effects[-1].span.stop if effects else layout.size


def places_in_state(effects: Sequence[RandomEffect], predictor: str, units: Units) -> Codes:
    """Where a state has each intercept that a row adds to a predictor, (intercepts, rows). A new group's is -1."""
    places = []
    for effect in effects:
        codes, width = effect.codes(units), effect.shape[1]
        for column, intercept in enumerate(effect.intercepts):
            if intercept.predictor == predictor:
                places.append(np.where(codes >= 0, effect.start + width * codes + column, -1))
    return np.array(places, dtype=np.intp).reshape(len(places), len(units.weights))


def row_intercepts(effects: Sequence[RandomEffect], predictor: str, units: Units, states: Floats) -> Any:
    """What the intercepts add to each row's predictor, with shape (..., rows). It is 0.0 if there are none."""
    total = 0.0
    if effects and states.shape[-1] > effects[0].start:
        for places in places_in_state(effects, predictor, units):
            # Unlike indexing, `take` leaves the rows contiguous, as they are in everything that this is added to.
            total = total + states.take(places, axis=-1) * (places >= 0)
    return total


def predictor_spread(effects: Sequence[RandomEffect], predictor: str, theta: Floats) -> Floats:
    """The standard deviation of what the intercepts add to a predictor, at ``theta`` of shape (..., size)."""
    scales = [
        intercept.scale for effect in effects for intercept in effect.intercepts if intercept.predictor == predictor
    ]
    return np.sqrt((theta[..., scales] ** 2).sum(axis=-1))


def with_new_intercepts(effects: Sequence[RandomEffect], theta: Floats, rng: np.random.Generator) -> Floats:
    """A state made of one ``theta`` and intercepts drawn from their distribution."""
    drawn = [effect.from_normals(theta, rng.standard_normal(effect.shape)).ravel() for effect in effects]
    return np.concatenate([theta, *drawn])
