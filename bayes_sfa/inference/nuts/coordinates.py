"""The parts of the sampler's coordinates that follow from the data and the priors alone."""

import math
from typing import Any

import numpy as np
from scipy import interpolate, special

from bayes_sfa.inference.nuts.bounds import bounded_coefficients, place_walls
from bayes_sfa.inference.nuts.density import LATENT_LIMIT, Coordinates
from bayes_sfa.inference.nuts.stand_ins import first_stand_ins
from bayes_sfa.model.arrays import Arrays
from bayes_sfa.model.distributions import Prior
from bayes_sfa.model.priors import Priors
from bayes_sfa.numerics.linear import standardiser
from bayes_sfa.numerics.types import Floats

_PROJECTION_ROWS = 2000  # any rows give a valid change of coordinates; more would only cost time
_LEAN = 2.5  # the slope of the logit of rho_v in rho_u, over the root of the share, when both are moderate
_PIECES = 2048  # the spline then moves the slab's quantiles by less than 1e-6


def _slab_spline(priors: Priors) -> tuple[float, Floats]:
    """The latent's join and the spline of rho_u above it."""
    if not priors.free[priors.layout.rho_u]:
        return math.inf, np.zeros((1, 4))
    join = max(float(special.ndtri(priors.rho_u_zero)), -LATENT_LIMIT)
    knots = np.arange(_PIECES + 1.0)
    latent = join + (LATENT_LIMIT - join) * (knots / _PIECES) ** 2
    level = np.clip((special.ndtr(latent) - priors.rho_u_zero) / (1 - priors.rho_u_zero), 0, 1)
    return join, interpolate.PchipInterpolator(knots, priors.slab.distribution.ppf(level)).c.T.copy()


def _projection(arrays: Arrays) -> tuple[Arrays, Floats]:
    """Some rows, and the map from those rows' scales to the projection of E[U] on the frontier."""
    n = len(arrays.outcome)
    some = arrays.take(np.linspace(0, n - 1, min(n, _PROJECTION_ROWS)).astype(np.intp))
    projection = np.zeros(some.frontier.shape)
    if len(projection):
        basis = standardiser(arrays.frontier)
        projection[:] = basis @ np.linalg.pinv(some.frontier.T @ basis, rcond=1e-6)
    return some, arrays.sign * arrays.law.family.moments[0] * projection


def _unlink(value: float, lower: float, upper: float, typical: float) -> float:
    """Undo the density's link. A value outside the prior's support gives way to a `typical` one."""
    value = value if lower < value < upper else typical
    if math.isinf(lower) or math.isinf(upper):
        return math.log(min(value - lower, upper - value))
    return float(special.logit((value - lower) / (upper - lower)))


def _is_loose(prior: Prior) -> bool:
    """Whether a scale's prior leaves it free to trade off against the other. A tight one cuts that ridge short."""
    first, third = prior.distribution.ppf([0.25, 0.75])
    return prior.bounds == (0, math.inf) and bool(third > 1.5 * first)


def plain_coordinates(arrays: Arrays, priors: Priors, start: Floats) -> Coordinates:
    """Coordinates centred on `start`, and scaled as in a regression, with no ridges."""
    at, n, (lower, upper) = arrays.layout, len(arrays.outcome), priors.bounds
    bounded, average_noise = bounded_coefficients(priors), np.zeros(at.size)
    average_noise[at.kappa] = arrays.noise.mean(axis=1)
    (some, projection), mu = _projection(arrays), at.blocks.get("mu", slice(0, 0))
    determinants, average_location, leans = some.inefficiency, np.zeros(at.size), np.zeros(at.size)
    average_location[mu] = arrays.terms[mu].mean(axis=1)
    residual = arrays.outcome - start[at.beta] @ arrays.frontier
    spread = float(residual.std())
    paired = all(_is_loose(prior) for prior in (priors.own[at.sigma_u], priors.own[at.sigma_v]) if prior)

    origin, basis = np.where(priors.free, start, at.null), 0.2 * np.eye(at.size)
    scales = start[at.sigma_u] * np.exp(start[at.delta] @ determinants)
    origin[at.beta] -= projection @ scales
    for place in np.flatnonzero(np.isfinite(priors.bounds).any(axis=0) & ~bounded):
        prior = priors.own[place]
        if place != at.rho_u:
            typical = prior.distribution.median() if prior else at.null[place]
            origin[place] = _unlink(origin[place] if prior else typical, lower[place], upper[place], typical)
    levelled = [each.block for each in arrays.predictors if each.level is not None]
    for block in at.blocks.values():
        places = np.arange(at.size)[block]
        terms = arrays.terms[places]
        if block in levelled:
            terms = terms - terms.mean(axis=1, keepdims=True)
        basis[np.ix_(places, places)] = standardiser(terms).T * (spread if block in (at.beta, mu) else 2) / math.sqrt(n)

    variance = arrays.law.family.moments[1]
    if paired:
        variance_u = variance * np.mean(scales**2) / spread**2
        origin[at.sigma_u], origin[at.sigma_v] = math.log(spread), special.logit(np.clip(variance_u, 0.15, 0.85))
        basis[at.sigma_u, at.sigma_u] = 1 / math.sqrt(n)
    if paired and not at.even:
        leans[priors.free & [entry.argument == "rho_v" for entry in at.entries]] = _LEAN * arrays.sign
    walls: tuple[Floats | None, Floats | None] = None, None
    if bounded.any():
        others, frontier = place_walls(arrays, priors, start, paired)
        walls = others.walls, frontier.walls
        for block in (block for block in at.blocks.values() if bounded[block].any()):
            placed = frontier if block is at.beta else others
            origin[block] += placed.centre[block] - start[block]
            basis[block, block] = np.linalg.qr(placed.factor[block].T, mode="r")
    origin[at.rho_u] = 0.0
    join, quantiles = _slab_spline(priors)
    no_ridges, axes = (
        np.zeros((0, 0, 0)),
        np.array([at.delta.start, at.sigma_u, at.sigma_v, at.rho_u, mu.start], dtype=float),
    )
    located = some.terms[mu] if mu.stop > mu.start else None, average_location
    steps = float(paired), average_noise, determinants, projection, join, quantiles
    rest: tuple[Any, ...] = *steps, variance, axes, *walls, *located, leans, *first_stand_ins(arrays, residual)
    return Coordinates(origin, basis[priors.free], no_ridges, *rest)
