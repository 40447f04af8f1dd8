"""Mixtures of linear regressions, fitted by EM. They suggest how the rows might split into classes.

The likelihood has many peaks, so EM runs from a dozen first splits at once: by the residual's level, by its size, by
its product with combinations of the terms, and by the terms of membership. None is random, and none depends on the
order of the rows or on the units of the data. A weak prior on each variance and share keeps every class from collapsing
onto a few rows.
"""

from itertools import permutations
from typing import NamedTuple

import numpy as np
from scipy.special import log_softmax, logsumexp

from bayes_sfa.design.data.matrices import Matrices
from bayes_sfa.linear.least_squares import whitening
from bayes_sfa.numerics.types import Floats

_STEPS = 25
_SLOPE_SPLITS, _MEMBERSHIP_SPLITS = 6, 2
#: A first split gives each unit's class this much of the probability that the others do not share.
_FIRST_CERTAINTY = 0.8
#: Each class starts with this many imaginary rows, which lie as the pooled regression says.
_PRIOR_ROWS = 3.0
#: Two splits are the same if the units' probabilities differ by less than this on average.
_SAME_SPLIT = 0.05
_MOST_UNITS = 3000


class Split(NamedTuple):
    """One peak. Each field has a row for each class, and the class with the best mean outcome comes first."""

    coefficients: Floats
    sds: Floats
    membership: Floats  # the coefficients of its log-odds against the first class


def splits_of(data: Matrices, membership: str, count: int) -> list[Split]:
    """The distinct splits into `count` classes, the likeliest first. `membership` is the block of the logit's terms."""
    data = _thinned(data.counted())
    units = data.units
    to_terms, to_logit = whitening(data.frontier), whitening(data.matrix(membership)[:, units.first])
    terms, logit = to_terms @ data.frontier, to_logit @ data.matrix(membership)[:, units.first]
    weights, unit_weights = units.weights, units.weights[units.first]
    products = (terms[:, None] * terms).reshape(-1, terms.shape[1])
    information = (terms * weights) @ terms.T
    pooled = np.linalg.solve(information, terms @ (weights * data.outcome))
    residuals = data.outcome - pooled @ terms
    scale = float(np.sqrt(np.average(residuals**2, weights=weights))) or 1.0
    residuals = residuals / scale
    # Böhning's bound on the logit's curvature gives a step that never overshoots, and needs no new matrix.
    logit_step = 2 * np.linalg.solve((logit * unit_weights) @ logit.T, logit * unit_weights).T

    chances = _first_splits(data, terms, logit, residuals, count)  # (splits, classes, units)
    log_odds = np.zeros((*chances.shape[:2], len(logit)))
    priors = np.full(chances.shape, 1 / count)
    for _ in range(_STEPS):
        counted = chances[..., units.codes] * weights
        moments = (counted @ products.T).reshape(*counted.shape[:2], *information.shape)
        moments += _PRIOR_ROWS * information / weights.sum()
        shifts = np.linalg.solve(moments, ((counted * residuals) @ terms.T)[..., None])[..., 0]
        squares = np.square(residuals - shifts @ terms)
        variances = ((counted * squares).sum(axis=-1) + _PRIOR_ROWS) / (counted.sum(axis=-1) + _PRIOR_ROWS)
        log_odds += (chances - priors) @ logit_step
        log_priors = log_softmax(log_odds @ logit, axis=1)
        joint = log_priors - units.by_unit(squares / variances[..., None] + np.log(variances)[..., None]) / 2
        totals = logsumexp(joint, axis=1, keepdims=True)
        chances, priors = np.exp(joint - totals), np.exp(log_priors)

    splits = []
    for number in _distinct(chances, np.argsort(-totals[:, 0] @ unit_weights).tolist()):
        order = np.argsort(-data.sign * shifts[number] @ terms @ weights)
        coefficients = (pooled + scale * shifts[number, order]) @ to_terms
        against_first = (log_odds[number, order] - log_odds[number, order[0]]) @ to_logit
        splits.append(Split(coefficients, scale * np.sqrt(variances[number, order]), against_first))
    return splits


def _thinned(data: Matrices) -> Matrices:
    """At most `_MOST_UNITS`, taken evenly through the order of their outcomes."""
    units = data.units
    if len(units) <= _MOST_UNITS:
        return data
    order = np.argsort(units.by_unit(data.outcome))
    return data.take(units.rows_of(order[np.linspace(0, len(units) - 1, _MOST_UNITS).astype(np.intp)]))


def _first_splits(data: Matrices, terms: Floats, logit: Floats, residuals: Floats, count: int) -> Floats:
    """Cut the units into equal classes along each of several scores."""
    units = data.units
    level = units.by_unit(residuals) / np.bincount(units.codes)
    # Seeded, the generator is just a table of directions.
    directions = np.random.default_rng(0).standard_normal
    tilts = units.by_unit(directions((_SLOPE_SPLITS, len(terms))) @ _centred(terms) * residuals)
    tilts[1::2] += level * tilts[1::2].std(axis=1, keepdims=True) / (level.std() or 1.0)
    scores = [level, units.by_unit(residuals**2) / np.bincount(units.codes), *tilts[tilts.any(axis=1)]]
    if len(logit) > 1:
        scores += list(directions((min(len(logit) - 1, _MEMBERSHIP_SPLITS), len(logit))) @ _centred(logit))
    equal = np.arange(1, count) / count
    cuts = [(score, equal) for score in scores]
    cuts += [(level, equal**3), (level, 1 - equal[::-1] ** 3)]  # a small class in each tail
    classes = np.array([np.searchsorted(np.quantile(score, levels), score) for score, levels in cuts])
    return _FIRST_CERTAINTY * (classes[:, None] == np.arange(count)[:, None]) + (1 - _FIRST_CERTAINTY) / count


def _centred(terms: Floats) -> Floats:
    """Combinations of the terms that are uncorrelated and of unit variance, or else zero."""
    deviations = terms - terms.mean(axis=1, keepdims=True)
    return np.round(deviations / np.sqrt(np.mean(terms**2, axis=1, keepdims=True)), 10)


def _distinct(chances: Floats, order: list[int]) -> list[int]:
    """Those of the splits, in `order`, that are no relabelling of an earlier one."""
    relabellings = [list(labels) for labels in permutations(range(chances.shape[1]))]
    kept: list[int] = []
    for number in order:
        relabelled = chances[number, relabellings]
        if all(np.abs(relabelled - chances[other]).mean(axis=(1, 2)).min() > _SAME_SPLIT for other in kept):
            kept.append(number)
    return kept
