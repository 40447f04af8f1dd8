"""A model as a `pymc.Model`, with the same variables as a posterior's ``idata``.

Each block and each scalar is one variable, in the data's own units. A transform of its own gives it a latent on about
the scale of a standard error, which PyMC's optimiser and samplers need. The likelihood is one `EndogenousFrontier`.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from itertools import chain
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.util import treelist
from scipy import linalg

from bayes_sfa.design.recipe import coordinate
from bayes_sfa.inference.idata import observed_pairs
from bayes_sfa.inference.mle.nesting import in_outcome_units
from bayes_sfa.inference.mle.optimize import maximize, maximum_likelihood
from bayes_sfa.inference.nuts.bound_placement import bounded_coefficients, place_bounds
from bayes_sfa.inference.nuts.transforms.intercepts import coarsest_first
from bayes_sfa.inference.pymc.arguments import TEMPERED, by_arm, later_frontiers, shared_by_arms
from bayes_sfa.inference.pymc.distribution import EndogenousFrontier
from bayes_sfa.inference.pymc.random_effects import Approximation, add_intercepts, fit_approximations
from bayes_sfa.inference.pymc.transforms import SLAB_STEPS, Anchored, Bounded, SoftBound, Standardised, ZeroOrSlab
from bayes_sfa.model import predictors
from bayes_sfa.model.arrays import Arrays
from bayes_sfa.model.description import Model
from bayes_sfa.model.distributions import Prior
from bayes_sfa.model.laws.family import log_cdf
from bayes_sfa.model.priors import Priors, rarity_under
from bayes_sfa.model.random_effects import FRONTIER, INDEX
from bayes_sfa.model.rarity import MOST_SHARE, Rarity
from bayes_sfa.model.simulation import offered
from bayes_sfa.numerics.special import LOG_ROOT_2PI
from bayes_sfa.numerics.types import Floats

_MARGIN = 1e-4  # how far inside a bound a start is put, as a share of the parameter's range or scale
_GRAPHS: WeakKeyDictionary[Model, pm.Model] = WeakKeyDictionary()


class _Observed(treelist):
    """PyMC 5's predictive sampler extends a model's list of observed variables in place, which breaks the model."""

    def __iadd__(self, others: list[Any]) -> list[Any]:
        return [*self, *others]


class _Graph(pm.Model):
    """A model whose copies keep an `_Observed` list too."""

    def copy(self) -> pm.Model:
        copied = super().copy()
        copied.__class__, copied.observed_RVs = _Graph, _Observed(copied.observed_RVs)
        return copied


def graph_of(model: Model) -> pm.Model:
    """The graph that starts at the model's mode, or with random effects near its centre. It is built once and kept."""
    if model not in _GRAPHS:
        if model.arrays.random_effects:
            approximations = fit_approximations(model)
            _GRAPHS[model] = build_graph(model, approximations[0].theta, approximations)
        else:
            _GRAPHS[model] = build_graph(model, _mode(model))
    return _GRAPHS[model]


def _mode(model: Model) -> Floats:
    if model.priors.flat:
        return maximum_likelihood(model.arrays.tempered).theta
    return maximize(model.arrays.tempered, model.layout.free, prior=model.priors).theta


def build_graph(model: Model, start: Floats, approximations: Sequence[Approximation] = ()) -> pm.Model:
    """Return the graph. Its support point, from which PyMC's optimiser and samplers set out, is the theta `start`.

    There is one of the `approximations` for each random effect.
    """
    design, layout, priors, effects = model.design, model.layout, model.priors, model.arrays.random_effects
    units = _natural_units(model.arrays, start)
    start = _inside(start, priors, units)
    # One unit of every latent is then about a standard error, which suits PyMC's jitter and its first steps.
    steps = np.full(layout.size, 2 / math.sqrt(len(model.arrays.outcome)))
    coords = {f"{block}_term": terms for block, terms in design.terms.items() if terms}
    for effect in effects:
        coords[effect.dimension] = tuple(coordinate(effect.labels))
        steps[effect.parameters] = len(effect.labels) ** -0.5
    variables: dict[str, Any] = {name: pt.as_tensor(layout.null[place]) for name, place in layout.scalars.items()}

    def variable_at(place: int | slice) -> Any:
        if not isinstance(place, slice):
            return variables[layout.entries[place].name]
        name = layout.entries[place.start].name
        block = layout.blocks[name]
        return (
            variables[name] if place == block else variables[name][place.start - block.start : place.stop - block.start]
        )

    # model=None keeps it apart from any model whose `with` block the caller is in.
    with _Graph(coords=coords | {"obs": design.obs, "part": ["outcome", "treatment"]}, model=None) as graph:
        graph.observed_RVs = _Observed()
        for name, place in layout.variables.items():
            if name in layout.blocks:
                transform = _block_transform(model, place, start, steps[place.start] * units[place.start])
                limit = rarity_under(model.arrays, priors) if layout.parameters[name].rare else None
                variables[name] = _block(name, priors, place, start[place], transform, limit)
            elif name == "rho_u" and priors.rho_u_zero > 0:
                variables[name] = _zero_or_slab(priors, start[place], steps[place])
            else:
                step = steps[place] * model.arrays.natural_sizes[place]
                variables[name] = _scalar(priors, place, start[place], step, variables)
        offsets: dict[str, Any] = {}
        coarser: list[list[Any]] = []
        for effect in coarsest_first(effects):
            added = add_intercepts(effect, approximations[effects.index(effect)], layout, variable_at, coarser)
            coarser.append(added)
            for intercept, values in zip(effect.intercepts, added, strict=True):
                by_row = values[effect.codes(model.arrays.every_row.units)]
                offsets[intercept.predictor] = offsets.get(intercept.predictor, 0.0) + by_row
        rows = len(model.arrays.outcome)
        _observe(model, variable_at, {predictor: values[:rows] for predictor, values in offsets.items()})
        _add_other_terms(model.arrays.tempered, variable_at, offsets[INDEX][rows:] if INDEX in offsets else 0.0)
    return graph


def _natural_units(arrays: Arrays, start: Floats) -> Floats:
    """The residuals' standard deviation for each parameter that is in the outcome's units, and 1 for the others."""
    layout = arrays.layout
    return np.where(layout.scales | in_outcome_units(layout), np.std(arrays.rows(start)["residual"]), 1.0)


def _observe(model: Model, variable_at: Callable[[Any], Any], intercepts: Mapping[str, Any]) -> None:
    """Add the observed pair. `intercepts` has what the random effects add to each row's frontier and index.

    Both arms are given, so that a predictive outcome follows its own drawn treatment.
    """
    stated, law, units = model.design.specification, model.arrays.law, model.arrays.tempered.units
    every_predictor = predictors.predictors_of(model.layout, 1.0)
    equations = model.arrays.equations
    residuals = equations.residuals(variable_at, model.arrays)

    def arm(arrays: Arrays) -> predictors.Rows:
        # The distribution takes the frontier itself, which is minus the residual of an outcome of zero. It also does
        # its own mirroring of a cost frontier, so the sign here is always 1.
        offsets = predictors.offsets(arrays) | {"residual": -intercepts.get(FRONTIER, 0.0)}
        if INDEX in intercepts:
            offsets["index"] = intercepts[INDEX]
        rows = predictors.apply(every_predictor, variable_at, arrays, offsets, pt)
        rows["frontier"] = equations.in_frontier(variable_at, residuals) - rows["residual"]
        rows["index"] = rows["index"] + equations.in_index(variable_at, residuals, arrays)
        return rows | {name: rows["frontier"] - rows[gap] for gap, name in later_frontiers(law).items()}

    arms = model.arms or [model.arrays]
    if model.design.exposure_blocks:
        arms[1] = model.arrays.with_data(model.design.all_joining(offered(model.arrays)))
    untreated, *treated = map(arm, arms)
    if "steady" in law.marks:
        untreated["steady"] = model.arrays.steady
    arguments = {name: untreated[name] for name in ("index", *by_arm(law))}
    moved = [name for name in by_arm(law) if name not in shared_by_arms(law)]
    arguments |= {f"{name}_treated": rows[name] for rows in treated for name in moved}
    if units.producers is not None:
        arguments |= {"panel": units.producers, "offered": offered(model.arrays), "joined": units.joined}
    if stated.weights is not None:
        arguments[TEMPERED] = units.weights
    arguments |= {"law": stated.law, "dependence": "monotone" if law.monotone else "symmetric", "tails": stated.tails}
    EndogenousFrontier("outcome", **arguments, kind=stated.kind, observed=observed_pairs(model), dims=("obs", "part"))


def _add_other_terms(arrays: Arrays, variable_at: Callable[[Any], Any], intercepts: Any) -> None:
    """Add the likelihood of the chosen inputs, and of the rows without an outcome, whose index has these `intercepts`.

    They are potentials, so PyMC's predictions take the inputs as given, and are for the rows with an outcome.
    """
    equations, data, others = arrays.equations, arrays.every_row, arrays.choice_only
    if equations:
        logliks = equations.loglik(variable_at, equations.residuals(variable_at, data), pt)
        pm.Potential("input_loglik", pt.dot(data.units.weights, logliks))
    if others is not None:
        index = variable_at(arrays.layout.gamma) @ others.selection + intercepts
        index += equations.in_index(variable_at, equations.residuals(variable_at, others), others)
        logliks = log_cdf((2 * others.chosen - 1) * index, pt)
        pm.Potential("choice_loglik", pt.dot(others.units.weights, logliks))


def _inside(theta: Floats, priors: Priors, units: Floats) -> Floats:
    """Move a start off the bounds, which no latent reaches. rho_u may stay at zero when it has mass there."""
    lower, upper = priors.bounds
    margin = np.where((theta <= lower) | (theta >= upper), _MARGIN * np.minimum(units, upper - lower), 0.0)
    inside = np.clip(theta, lower + margin, upper - margin)
    if theta[priors.layout.rho_u] == 0 and priors.rho_u_zero > 0:
        inside[priors.layout.rho_u] = 0.0
    return inside


def _distribution(prior: Prior | None, size: Any = None) -> Any:
    """A prior as an unnamed PyMC variable."""
    if prior is None:
        return pm.Flat.dist(size=size)
    params = {name: np.float64(value) for name, value in prior.params.items()}
    if prior.family != "Beta":
        return getattr(pm, prior.family).dist(**params, size=size)
    lower, upper = np.array(prior.bounds)
    return lower + (upper - lower) * pm.Beta.dist(params["alpha"], params["beta"], size=size)


def _log_prior(prior: Prior | None, value: Any) -> Any:
    return pm.logp(_distribution(prior), value, warn_rvs=False)


def _scalar(priors: Priors, place: int, start: float, step: float, variables: Mapping[str, Any]) -> Any:
    """A scale or a correlation. A prior for the average row is on the value times a factor, its one parameter."""
    prior, anchor = priors.own[place], priors.anchor(place)
    factors = [
        pt.exp(pt.dot(anchor[block], variables[name]))
        for name, block in priors.layout.blocks.items()
        if anchor[block].any()
    ]
    transform = Anchored if factors else Bounded
    return pm.CustomDist(
        priors.layout.entries[place].name,
        *factors,
        dist=lambda *given: _distribution(prior, size=given[-1]) / math.prod(given[:-1]),
        logp=lambda value, *factors: _log_prior(prior, value * math.prod(factors)),
        support_point=lambda *_: pt.as_tensor(start),
        default_transform=transform(priors.bounds[0, place], priors.bounds[1, place], step),
    )


def _zero_or_slab(priors: Priors, start: float, step: float) -> Any:
    """rho_u with its point mass: the log-density is that of a probability at zero, and of a density elsewhere."""
    zero, slab = np.float64(priors.rho_u_zero), priors.slab
    quantiles = slab.distribution.ppf(np.linspace(0, 1, SLAB_STEPS + 1))

    def log_prior(value: Any) -> Any:
        # The slab is never asked about zero, where an infinite density would spoil the gradient.
        away = _log_prior(slab, pt.switch(pt.eq(value, 0), quantiles[SLAB_STEPS // 2], value))
        return pt.switch(pt.eq(value, 0), np.log(zero), np.log1p(-zero) + away)

    return pm.CustomDist(
        "rho_u",
        dist=lambda size: _distribution(slab, size) * (pm.Uniform.dist(size=size) >= zero),
        logp=log_prior,
        support_point=lambda *_: pt.as_tensor(start),
        default_transform=ZeroOrSlab(float(zero), quantiles, log_prior, step),
    )


def _block_transform(model: Model, place: slice, start: Floats, step: float) -> Standardised:
    """Decorrelate a block's coefficients, and keep them within their priors' bounds."""
    arrays, priors = model.arrays, model.priors
    if not bounded_coefficients(priors)[place].any():
        centre = max(priors.anchors[:, place], key=np.any)  # the two arms' scales of noise have the same anchor
        return Standardised(step * arrays.standardiser_of(model.layout.entries[place.start].name, centre[:, None]))
    others, frontier = place_bounds(arrays, priors, start, by_share=True)
    placed = frontier if place in model.layout.frontiers else others
    bounds = tuple(
        SoftBound(int(coefficient) - place.start, lower, upper, softness, followers[place])
        for coefficient, lower, upper, softness, followers in zip(*placed.bounds, strict=True)
        if place.start <= coefficient < place.stop
    )
    return Standardised(linalg.rq(placed.factor[place], mode="economic")[0], bounds)


def _block(
    name: str, priors: Priors, place: slice, start: Floats, transform: Standardised, limit: Rarity | None
) -> Any:
    """A block of coefficients: the default ones are jointly normal, and each stated one has its own prior."""
    joint = np.flatnonzero(priors.in_joint[place])
    rows = priors.in_joint[: place.start].sum() + np.arange(len(joint))
    mean, factor = priors.joint.mean[rows], priors.joint.factor[np.ix_(rows, rows)]
    centre, whitener = priors.arrays.mean[place], priors.arrays.whitener[rows, place]
    stated: dict[Prior | None, list[int]] = {}
    for position in np.flatnonzero(~priors.in_joint[place]):
        stated.setdefault(priors.own[place][position], []).append(int(position))

    def assemble(normal: Any, part_for: Callable[[Prior | None, list[int]], Any]) -> Any:
        """Put the default coefficients' part and each stated prior's part in the order of the terms."""
        if not stated:
            return normal
        parts = [part_for(prior, positions) for prior, positions in stated.items()]
        if len(joint):
            parts.insert(0, normal)
        return pt.concatenate(parts)[np.argsort([*joint, *chain(*stated.values())])]

    def draw(_: Any) -> Any:
        normal = mean + pt.dot(factor, pm.Normal.dist(size=len(joint)))
        return assemble(normal, lambda prior, positions: _distribution(prior, len(positions)))

    def log_prior(value: Any) -> Any:
        normal = -(pt.dot(whitener, value - centre) ** 2) / 2 - LOG_ROOT_2PI - np.log(np.diag(factor))
        densities = assemble(normal, lambda prior, positions: _log_prior(prior, value[positions]))
        if limit is None:
            return densities
        share = pt.dot(pt.sigmoid(pt.dot(value, limit.terms)), limit.shares)
        return pt.switch(share < MOST_SHARE, densities, -np.inf)

    return pm.CustomDist(
        name,
        dist=draw,
        logp=log_prior,
        support_point=lambda *_: pt.as_tensor(start),
        default_transform=transform,
        dims=f"{name}_term",
    )
