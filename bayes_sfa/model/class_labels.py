"""Which class gets which number. The likelihood is the same under any renumbering, so this is a convention.

Classes are numbered by their mean frontier, best first. A posterior's draws are first matched to each other, so that a
number means the same class in all of them even where two mean frontiers overlap. That is a clustering of each class's
parameters. If the user's priors tell the classes apart and clearly ask for another order, they decide.
"""

from itertools import permutations

import numpy as np

from bayes_sfa.model.arrays import Arrays
from bayes_sfa.model.extensions.classes import membership_places, own_places, places_by_class
from bayes_sfa.model.parameters import Layout
from bayes_sfa.model.priors import Priors
from bayes_sfa.numerics.linear import moment_factor
from bayes_sfa.numerics.types import Codes, Floats

#: Priors decide the order when they favour another by this much in log-density.
_CLEARLY = 5.0
_MOST_ROUNDS = 20


def renumbered(layout: Layout, theta: Floats, order: Codes) -> Floats:
    """The same distribution, in which class j is the old class ``order[j]``. `theta` has the shape (..., size)."""
    own, membership = own_places(layout), membership_places(layout)
    log_odds = np.concatenate([np.zeros_like(theta[..., membership[:1]]), theta[..., membership]], axis=-2)
    result = theta.copy()
    result[..., own] = theta[..., own[order]]
    result[..., membership] = log_odds[..., order[1:], :] - log_odds[..., order[:1], :]
    return result


def in_order(arrays: Arrays, priors: Priors | None, theta: Floats) -> Floats:
    """One ``theta``, with its classes numbered by the convention."""
    return renumbered(arrays.layout, theta, _order(arrays, priors, theta))


def aligned(arrays: Arrays, priors: Priors, theta: Floats) -> Floats:
    """Draws of ``theta``, along the last axis, matched to each other and then numbered by the convention."""
    layout = arrays.layout
    if len(layout.frontiers) == 1:
        return theta
    draws = theta.reshape(-1, layout.size).copy()
    orders = np.array(list(permutations(range(len(layout.frontiers)))))
    for order, members in zip(orders, _matched(_features(arrays, draws), orders), strict=True):
        draws[members] = _within_bounds(priors, renumbered(layout, draws[members], order), draws[members])
    ordered = renumbered(layout, draws, _order(arrays, priors, draws.mean(axis=0)))
    return _within_bounds(priors, ordered, draws).reshape(theta.shape)


def _order(arrays: Arrays, priors: Priors | None, theta: Floats) -> Codes:
    layout = arrays.layout
    means = theta[places_by_class(layout, "beta")] @ arrays.units.total(arrays.frontier)
    best_first = np.argsort(-arrays.sign * means, kind="stable")
    if priors is None or not priors.stated:
        return best_first
    orders = [best_first, *map(np.array, permutations(range(len(means))))]
    with np.errstate(all="ignore"):
        densities = np.array([priors.log_density(renumbered(layout, theta, order)) for order in orders])
    densities[0] += _CLEARLY
    return orders[np.nan_to_num(densities, nan=-np.inf).argmax()]


def _within_bounds(priors: Priors, changed: Floats, original: Floats) -> Floats:
    """Keep the original of any draw that a renumbering would take outside the priors' support."""
    lower, upper = priors.bounds
    return np.where(((changed < lower) | (changed > upper)).any(axis=1, keepdims=True), original, changed)


def _features(arrays: Arrays, draws: Floats) -> Floats:
    """What describes each class in each draw, with shape (draws, classes, features): its mean outcome, scatter, share.

    These are what the data pin down, where a class's intercept and its sigma_u trade off against each other.
    """
    layout = arrays.layout
    mean, variance, _ = arrays.law.family.moments
    sigma_u, sigma_v = (
        draws[:, places_by_class(layout, name)[:, 0]]
        * np.exp(draws[:, block] @ arrays.terms[block].mean(axis=1))[:, None]
        for name, block in (("sigma_u", layout.delta), ("sigma_v", layout.kappa))
    )
    root = moment_factor(np.ones((1, len(arrays.outcome))), arrays.frontier)
    outcome = draws[:, places_by_class(layout, "beta")] @ root[:, 1:].T
    outcome -= arrays.sign * mean * sigma_u[..., None] * root[:, 0]
    log_odds = np.pad(
        draws[:, membership_places(layout)] @ arrays.matrix("membership_2").mean(axis=1), [(0, 0), (1, 0)]
    )
    log_odds -= log_odds.mean(axis=1, keepdims=True)
    varies = np.abs(root[:, 1:]).max(axis=1) > 1e-9 * np.abs(root).max()
    return np.dstack([outcome[..., varies], np.log(variance * sigma_u**2 + sigma_v**2), log_odds])


def _matched(features: Floats, orders: Codes) -> Floats:
    """For each order, the draws that it brings nearest to the mean of all the matched draws."""
    # The first guess comes from a short stretch of one chain, within which the classes seldom swap.
    stretch = features[: max(len(features) // 50, 4)]
    centre, spread = np.median(stretch, axis=0), features.std(axis=(0, 1)) + stretch.std(axis=0)
    chosen = np.full(len(features), -1)
    for _ in range(_MOST_ROUNDS):
        distances = [np.square((features[:, order] - centre) / spread.clip(1e-12)).sum(axis=(1, 2)) for order in orders]
        nearest = np.argmin(distances, axis=0)
        if np.array_equal(nearest, chosen):
            break
        chosen = nearest
        matched = np.take_along_axis(features, orders[chosen][..., None], axis=1)
        centre, spread = matched.mean(axis=0), matched.std(axis=0)
    return np.equal.outer(range(len(orders)), chosen)
