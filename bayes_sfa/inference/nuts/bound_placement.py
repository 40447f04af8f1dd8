"""Placing the soft bounds of the coefficients whose priors are bounded. A poor placing costs speed, never accuracy.

The posterior is taken to be normal within the bounds, with the scores' outer product for the data's precision. Each
bound is then replaced by a log barrier, whose peak lies among the draws and whose curvature says how the bound narrows
them.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from bayes_sfa.inference.nuts.transforms.soft_bounds import SoftBounds
from bayes_sfa.model.arrays import Arrays
from bayes_sfa.model.link import slope_at
from bayes_sfa.model.priors import Priors
from bayes_sfa.numerics.linear import inverse_triangle, triangular_factor
from bayes_sfa.numerics.types import Floats, Mask

_NORMAL_IQR = 1.35  # in standard deviations
_MOST_NEWTON_STEPS = 200


class Placed(NamedTuple):
    """Some soft bounds, and the normal distribution ``centre + factor @ standard_normal`` that they were fitted to."""

    bounds: SoftBounds
    centre: Floats
    factor: Floats


def bounded_coefficients(priors: Priors) -> Mask:
    """Which entries of ``theta`` need a soft bound."""
    lower, upper = priors.bounds
    bounded = np.isfinite(lower) | np.isfinite(upper)
    bounded[list(priors.layout.scalars.values())] = False
    return bounded


def place_bounds(arrays: Arrays, priors: Priors, theta: Floats, by_share: bool) -> tuple[Placed, Placed]:
    """The soft bounds of the other blocks and those of the frontier, from what the data say around `theta`.

    `by_share` says whether sigma_u and sigma_v come from `VarianceShare`, or have links.
    """
    layout, bounded = arrays.layout, bounded_coefficients(priors)
    in_frontier = layout.in_every_class("beta")
    moving = priors.free.copy()
    moving[layout.rho_u] = False
    regression = _regression(arrays, priors, theta)

    def place(varying: Mask, to_bound: Mask) -> Placed:
        centre, factor = theta.copy(), np.zeros((layout.size, varying.sum()))
        lower, upper = np.where(to_bound, priors.bounds - theta, [[-np.inf], [np.inf]])[:, varying]
        move, factor[varying] = _barrier_peak(regression[:, :-1][:, varying], regression[:, -1], lower, upper)
        centre[varying] += move
        return Placed(_in_turn(factor, centre, priors.bounds, np.flatnonzero(to_bound).tolist()), centre, factor)

    others = place(moving, bounded & ~in_frontier)
    # These bounds apply before the scalars' links, so a scalar follows them in the units of its link.
    per_unit = (moving & ~in_frontier).astype(float)
    for scalar in layout.scalars.values():
        lower, upper = priors.bounds[:, scalar]
        per_unit[scalar] *= 1 / slope_at(theta[scalar], lower, upper) if lower < theta[scalar] < upper else 0.0
    # The scales that come from a share follow by later transforms, as the frontier does. The random effects' are final.
    if by_share:
        per_unit[layout.in_every_class("sigma_u") | layout.in_every_class("sigma_v")] = 0.0
    for effect in arrays.random_effects:
        per_unit[effect.parameters] = 0.0
    others.bounds.followers[:] *= per_unit
    return others, place(in_frontier, bounded & in_frontier)


def _regression(arrays: Arrays, priors: Priors, theta: Floats) -> Floats:
    """The normal approximation as least squares: the last column, on the others times a move away from `theta`."""
    scores = np.nan_to_num(arrays.scores(theta), posinf=0, neginf=0)
    whitener = priors.arrays.whitener
    quartiles = [prior.distribution.ppf([0.25, 0.5, 0.75]) if prior else (-np.inf, 0, np.inf) for prior in priors.own]
    first, median, third = np.transpose(quartiles)
    weights = _NORMAL_IQR / (third - first)
    targets = np.ones(scores.shape[1]), whitener @ (priors.arrays.mean - theta), weights * (median - theta)
    return triangular_factor(np.hstack([scores, whitener.T, np.diag(weights)]), np.concatenate(targets)[None])


def _barrier_peak(terms: Floats, target: Floats, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    """Maximise -|terms @ b - target|²/2 + Σ log(b - lower) + Σ log(upper - b). Return b and its covariance's factor."""
    margin = np.minimum(1 / np.linalg.norm(terms, axis=0), (upper - lower) / 2)
    point = np.clip(0, lower + margin, upper - margin)
    for _ in range(_MOST_NEWTON_STEPS):
        from_lower, from_upper = 1 / (point - lower), 1 / (upper - point)
        root = triangular_factor(np.hstack([terms.T, np.diag(np.hypot(from_lower, from_upper))]))
        slope = terms.T @ (target - terms @ point) + from_lower - from_upper
        step = linalg.cho_solve((root, False), slope)
        if slope @ step < 1e-4:
            break
        share_of_room = np.max(np.maximum(-step * from_lower, step * from_upper))
        point = point + step / max(1.0, 1.5 * share_of_room)  # at most two thirds of the way to any bound
    return point, inverse_triangle(root)


def _in_turn(factor: Floats, centre: Floats, bounds: Floats, waiting: list[int]) -> SoftBounds:
    """Condition on one coefficient after another.

    Later bounds have less conditional variance, and so sharper curvature. So the tightest applies first.
    """
    count, room = len(waiting), abs(bounds - centre).min(axis=0)
    places, softness, followers = np.zeros(count, dtype=np.intp), np.zeros(count), np.zeros((count, len(centre)))
    for turn in range(count):
        tightest = np.argmin(room[waiting] / np.linalg.norm(factor[waiting], axis=1))
        place = places[turn] = waiting.pop(int(tightest))
        own = factor[place].copy()
        softness[turn] = min(np.linalg.norm(own), bounds[1, place] - bounds[0, place])
        followers[turn] = factor @ own / (own @ own)
        factor = factor - np.outer(followers[turn], own)
        factor[place] = followers[turn, place] = 0.0
    return SoftBounds(places, bounds[0, places], bounds[1, places], softness, followers)
