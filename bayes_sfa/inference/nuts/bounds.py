"""Placing the `walls` of the coefficients whose priors are bounded. A poor placing costs speed, never accuracy.

The posterior is taken to be normal within the bounds, with the scores' outer product for the data's precision. Each
bound is then replaced by a log barrier, whose peak lies among the draws and whose curvature says how the bound narrows
them.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from bayes_sfa.inference.nuts.walls import FOLLOWERS
from bayes_sfa.model.arrays import Arrays
from bayes_sfa.model.priors import Priors
from bayes_sfa.numerics.linear import inverse_triangle, triangular_factor
from bayes_sfa.numerics.types import Floats, Mask


class Placed(NamedTuple):
    """Some walls, and the normal distribution ``centre + factor @ standard_normal`` that they were fitted to."""

    walls: Floats
    centre: Floats
    factor: Floats


def bounded_coefficients(priors: Priors) -> Mask:
    """Which entries of ``theta`` need a wall."""
    lower, upper = priors.bounds
    bounded = np.isfinite(lower) | np.isfinite(upper)
    bounded[list(priors.layout.scalars.values())] = False
    return bounded


def place_walls(arrays: Arrays, priors: Priors, theta: Floats, paired: bool) -> tuple[Placed, Placed]:
    """The walls of the other blocks and those of the frontier, from what the data say around `theta`."""
    at, bounded, (lower, upper) = arrays.layout, bounded_coefficients(priors), priors.bounds
    frontier, moving = np.zeros(at.size, dtype=bool), priors.free.copy()
    frontier[at.beta], moving[at.rho_u] = True, False
    regression = _regression(arrays, priors, theta)

    def place(varying: Mask, walled: Mask) -> Placed:
        centre, factor = theta.copy(), np.zeros((at.size, varying.sum()))
        ends = np.where(walled, priors.bounds - theta, [[-np.inf], [np.inf]])[:, varying]
        move, factor[varying] = _barrier_peak(regression[:, :-1][:, varying], regression[:, -1], *ends)
        centre[varying] += move
        return Placed(_in_turn(factor, centre, priors.bounds, np.flatnonzero(walled).tolist()), centre, factor)

    others = place(moving, bounded & ~frontier)
    # These walls come before the scalars' links. The frontier and paired scales follow by the density's own steps.
    pace = (~frontier).astype(float)
    for scalar in at.scalars.values():
        gaps = np.array([theta[scalar] - lower[scalar], upper[scalar] - theta[scalar]])
        pace[scalar] = (1 / gaps).sum() if moving[scalar] and gaps.min() > 0 else 0.0
    pace[[at.sigma_u, at.sigma_v]] *= not paired
    others.walls[:, FOLLOWERS:] *= pace
    return others, place(frontier, bounded & frontier)


def _regression(arrays: Arrays, priors: Priors, theta: Floats) -> Floats:
    """The normal approximation as least squares: the last column, on the others times a move away from `theta`."""
    scores, whitener = np.nan_to_num(arrays.scores(theta), posinf=0, neginf=0), priors.arrays.whitener
    quartiles = [prior.distribution.ppf([0.25, 0.5, 0.75]) if prior else (-np.inf, 0, np.inf) for prior in priors.own]
    first, median, third = np.transpose(quartiles)
    weights = 1.35 / (third - first)  # one over a normal's standard deviation
    targets = np.ones(scores.shape[1]), whitener @ (priors.arrays.mean - theta), weights * (median - theta)
    return triangular_factor(np.hstack([scores, whitener.T, np.diag(weights)]), np.concatenate(targets)[None])


def _barrier_peak(terms: Floats, target: Floats, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    """Maximise -|terms @ x - target|²/2 + Σ log(x - lower) + Σ log(upper - x). Return x and its covariance's factor."""
    margin = np.minimum(1 / np.linalg.norm(terms, axis=0), (upper - lower) / 2)
    x = np.clip(0, lower + margin, upper - margin)
    for _ in range(200):
        from_lower, from_upper = 1 / (x - lower), 1 / (upper - x)
        root = triangular_factor(np.hstack([terms.T, np.diag(np.hypot(from_lower, from_upper))]))
        slope = terms.T @ (target - terms @ x) + from_lower - from_upper
        step = linalg.cho_solve((root, False), slope)
        if slope @ step < 1e-4:
            break
        x = x + step / max(1.0, 1.5 * np.max(np.maximum(-step * from_lower, step * from_upper)))
    return x, inverse_triangle(root)


def _in_turn(factor: Floats, centre: Floats, bounds: Floats, waiting: list[int]) -> Floats:
    """Condition on one coefficient after another, the most confined first.

    A later wall is narrower, and the earlier coefficients feel it as a cliff. So the walls that matter go first.
    """
    walls, gaps = np.zeros((len(waiting), FOLLOWERS + len(centre))), abs(bounds - centre).min(axis=0)
    for wall in walls:
        place = waiting.pop(int(np.argmin(gaps[waiting] / np.linalg.norm(factor[waiting], axis=1))))
        own, (lower, upper) = factor[place].copy(), bounds[:, place]
        followers = factor @ own / (own @ own)
        factor = factor - np.outer(followers, own)
        factor[place] = followers[place] = 0.0
        wall[:] = place, lower, upper, min(np.linalg.norm(own), upper - lower), *followers
    return walls
