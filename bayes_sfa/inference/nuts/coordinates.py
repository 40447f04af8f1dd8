"""The sampler's first coordinates, which follow from the data, the priors and a starting point alone.

They have no ridges, and only rough approximations for the random effects. `ridge_search` then improves on both.
"""

import math

import numpy as np
from scipy import interpolate, special

from bayes_sfa.inference.nuts.bound_placement import bounded_coefficients, place_bounds
from bayes_sfa.inference.nuts.density import Coordinates
from bayes_sfa.inference.nuts.gaussian_approximations import initial_approximations
from bayes_sfa.inference.nuts.transforms.correlations import LATENT_LIMIT, CorrelationShear, SpikeAndSlab
from bayes_sfa.inference.nuts.transforms.later_classes import LaterClasses
from bayes_sfa.inference.nuts.transforms.links import Links
from bayes_sfa.inference.nuts.transforms.mean_inefficiency import MeanInefficiency
from bayes_sfa.inference.nuts.transforms.rare_failures import RareFailures
from bayes_sfa.inference.nuts.transforms.ridges import Ridges
from bayes_sfa.inference.nuts.transforms.variance_share import VarianceShare
from bayes_sfa.model.arrays import Arrays
from bayes_sfa.model.distributions import Prior
from bayes_sfa.model.extensions.classes import places_by_class
from bayes_sfa.model.laws.half_normal import HalfNormal
from bayes_sfa.model.priors import Priors, rarity_under
from bayes_sfa.numerics.linear import standardiser
from bayes_sfa.numerics.types import Floats

_PROJECTION_ROWS = 2000  # more would only cost time
_SHEAR = 2.5  # the slope of the logit of rho_v in rho_u, over the root of the share, when both are moderate
_SPLINE_PIECES = 2048  # the spline then moves the slab's quantiles by less than 1e-6
_NO_BLOCK = slice(0, 0)


def initial_coordinates(arrays: Arrays, priors: Priors, start: Floats) -> Coordinates:
    """Coordinates centred near `start`, and scaled as in a regression."""
    layout = arrays.layout
    residual_sd = float(np.std(arrays.outcome - start[layout.beta] @ arrays.frontier))
    # The scale that trades off against the noise. In a panel that has transient inefficiency, it is that one's.
    rival = layout.scalars.get("sigma_transient", layout.sigma_u)
    pairs = [(rival, layout.sigma_v)]
    if rival == layout.sigma_u:
        pairs = list(zip(*(places_by_class(layout, name)[:, 0] for name in ("sigma_u", "sigma_v")), strict=True))
    by_share = all(_is_loose(priors.own[place]) for pair in pairs for place in pair)
    of_covariances = [place for effect in arrays.random_effects for place in effect.parameters]
    without_link = [*of_covariances, layout.rho_u]
    basis = _regression_basis(arrays, residual_sd)
    for total, share in pairs if by_share else ():
        without_link += [total, share]
        basis[total, total] = 1 / math.sqrt(len(arrays.outcome))
    persistent_by_share = by_share and rival == layout.sigma_u
    mean_inefficiency = _mean_inefficiency(arrays, "delta", persistent_by_share)
    rarity = rarity_under(arrays, priors)
    coordinates = Coordinates(
        ridges=Ridges(start, basis, control=np.zeros((0, 0, 0)), axes=np.zeros(0, dtype=np.intp)),
        covariance_links=_links(priors, of_covariances),
        intercepts=initial_approximations(arrays, residual_sd) if arrays.random_effects else None,
        rare_failures=None if rarity is None else RareFailures(rarity.block.start, rarity.terms[1:], rarity.shares),
        other_bounds=None,
        rho_u=_spike_and_slab(priors),
        shear=_shear(arrays, persistent_by_share),
        links=_links(priors, [place for place in layout.scalars.values() if place not in without_link]),
        variance_share=_variance_share(arrays, rival, by_share),
        mean_inefficiency=mean_inefficiency,
        mean_transient=_mean_inefficiency(arrays, "omega", by_share) if "omega" in layout.blocks else None,
        later_classes=_later_classes(arrays, mean_inefficiency),
        frontier_bounds=None,
    )
    origin = _origin(coordinates, priors, start, residual_sd)

    bounded = bounded_coefficients(priors)
    if bounded.any():
        others, frontier = place_bounds(arrays, priors, start, persistent_by_share)
        coordinates = coordinates._replace(other_bounds=others.bounds, frontier_bounds=frontier.bounds)
        for block in layout.blocks.values():
            if bounded[block].any():
                placed = frontier if block in layout.frontiers else others
                origin[block] += placed.centre[block] - start[block]
                basis[block, block] = np.linalg.qr(placed.factor[block].T, mode="r")
    return coordinates.centred(origin, basis[priors.free])


def _is_loose(prior: Prior | None) -> bool:
    """Whether a scale's prior leaves it free to trade off against the other. A tight one cuts that ridge short."""
    if prior is None:
        return True
    first_quartile, third_quartile = prior.distribution.ppf([0.25, 0.75])
    return prior.bounds == (0, math.inf) and bool(third_quartile > 1.5 * first_quartile)


def _regression_basis(arrays: Arrays, residual_sd: float) -> Floats:
    """A direction for each entry of theta. They are roughly uncorrelated, and each about a standard error long."""
    layout, root_n = arrays.layout, math.sqrt(len(arrays.outcome))
    basis = 0.2 * np.diag(arrays.natural_sizes)
    with_scale = [predictor.block for predictor in arrays.predictors if predictor.scalar is not None]
    for name, block in layout.blocks.items():
        # A scale is its block's intercept.
        centre = arrays.terms[block].mean(axis=1, keepdims=True) if block in with_scale else 0.0
        unit = residual_sd if name == "mu" or block in layout.frontiers else 2
        basis[block, block] = arrays.standardiser_of(name, centre).T * unit / root_n
    return basis


def _origin(coordinates: Coordinates, priors: Priors, start: Floats, residual_sd: float) -> Floats:
    """Unconstrained numbers that give about `start`, with a moderate share of inefficiency and a median rho_u."""
    layout = priors.layout
    origin = np.where(priors.free, start, layout.null)
    if coordinates.later_classes is not None:
        coordinates.later_classes.inverse(origin)
    if coordinates.mean_transient is not None:
        coordinates.mean_transient.inverse(origin)
    coordinates.mean_inefficiency.inverse(origin)
    for links in (coordinates.links, coordinates.covariance_links):
        for place, lower, upper in zip(*links, strict=True):
            prior = priors.own[place]
            if prior is not None and not lower < origin[place] < upper:
                origin[place] = prior.distribution.median()
        links.inverse(origin)
    if coordinates.rare_failures is not None:
        coordinates.rare_failures.inverse(origin)
    if coordinates.rare_failures is not None or coordinates.later_classes is not None:
        coordinates.variance_share.inverse(origin)  # the residuals hold more than the two errors
    elif coordinates.variance_share.applies:
        rival = coordinates.variance_share.sigma_u
        share = (coordinates.variance_share.unit_sd * origin[rival] / residual_sd) ** 2
        origin[rival] = math.log(residual_sd)
        origin[layout.sigma_v] = special.logit(np.clip(share, 0.15, 0.85))
    origin[layout.rho_u] = 0.0
    return origin


def _links(priors: Priors, places: list[int]) -> Links:
    """The links of those of some scalars that the model estimates."""
    free = np.array([place for place in places if priors.free[place]], dtype=np.intp)
    return Links(free, *priors.bounds[:, free])


def _spike_and_slab(priors: Priors) -> SpikeAndSlab:
    place = priors.layout.rho_u
    if not priors.free[place]:
        return SpikeAndSlab(place, math.inf, np.zeros((1, 4)))
    threshold = max(float(special.ndtri(priors.rho_u_zero)), -LATENT_LIMIT)
    knots = np.arange(_SPLINE_PIECES + 1.0)
    latent = threshold + (LATENT_LIMIT - threshold) * (knots / _SPLINE_PIECES) ** 2
    level = np.clip((special.ndtr(latent) - priors.rho_u_zero) / (1 - priors.rho_u_zero), 0, 1)
    spline = interpolate.PchipInterpolator(knots, priors.slab.distribution.ppf(level))
    return SpikeAndSlab(place, threshold, spline.c.T.copy())


def _shear(arrays: Arrays, by_share: bool) -> CorrelationShear:
    layout = arrays.layout
    sheared = np.zeros(layout.size, dtype=bool)
    if by_share and not layout.even:
        sheared = layout.free & [entry.argument == "rho_v" for entry in layout.entries]
    return CorrelationShear(np.flatnonzero(sheared), _SHEAR * arrays.sign, layout.rho_u, layout.sigma_v)


def _variance_share(arrays: Arrays, rival: int, applies: bool) -> VarianceShare:
    layout = arrays.layout

    def average_row(block: slice) -> Floats:
        weights = np.zeros(layout.size)
        weights[block] = arrays.terms[block].mean(axis=1)
        return weights

    persistent = rival == layout.sigma_u
    location = average_row(layout.blocks["mu"]) if persistent and layout.terms.get("mu") else np.zeros(0)
    unit_sd = math.sqrt((arrays.law.family if persistent else HalfNormal).moments[1])
    return VarianceShare(applies, rival, layout.sigma_v, unit_sd, average_row(layout.kappa), location)


def _later_classes(arrays: Arrays, mean_inefficiency: MeanInefficiency) -> LaterClasses | None:
    layout = arrays.layout
    if len(layout.frontiers) == 1:
        return None
    places = np.column_stack([places_by_class(layout, name)[1:, 0] for name in ("sigma_u", "sigma_v", "beta")])
    share = _variance_share(arrays, layout.sigma_u, mean_inefficiency.from_mean_square)
    return LaterClasses(places, share, mean_inefficiency)


def _mean_inefficiency(arrays: Arrays, block: str, from_mean_square: bool) -> MeanInefficiency:
    """The transform for the part of inefficiency whose log scale has this block of coefficients."""
    layout, rows = arrays.layout, len(arrays.outcome)
    some = arrays.take(np.linspace(0, rows - 1, min(rows, _PROJECTION_ROWS)).astype(np.intp))
    projection = np.zeros(some.frontier.shape)
    if len(projection):
        basis = standardiser(arrays.frontier)
        projection[:] = basis @ np.linalg.pinv(some.frontier.T @ basis, rcond=1e-6)
    persistent = block == "delta"
    mu = layout.blocks.get("mu", _NO_BLOCK) if persistent else _NO_BLOCK
    return MeanInefficiency(
        sigma_u=layout.scalars[layout.parameters[block].argument],
        beta=layout.beta.start,
        delta=layout.blocks[block].start,
        mu=mu.start,
        from_mean_square=from_mean_square,
        scale_terms=np.ascontiguousarray(some.matrix(block)),
        location_terms=np.ascontiguousarray(some.terms[mu]),
        projection=arrays.sign * (arrays.law.family if persistent else HalfNormal).moments[0] * projection,
    )
