"""One group's likelihood with its intercepts integrated out, by adaptive Gauss-Hermite quadrature at each draw.

In a small group one unit can settle the intercepts, and importance sampling cannot then leave it out. Once they are
integrated out, only ``theta`` is left to reweight (Vehtari and others 2016; Merkle, Furr and Rabe-Hesketh 2019).
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from itertools import product

import numpy as np
from scipy.special import logsumexp, softmax

from bayes_sfa.inference.draws import Draws
from bayes_sfa.model.random_effects import FRONTIER
from bayes_sfa.numerics.types import Codes, Floats

# The rule is always two-dimensional. For a lone intercept the second dimension is a standard normal that nothing uses.
_POINTS, _MASSES = np.polynomial.hermite_e.hermegauss(5)
_NODES = np.array(list(product(_POINTS, repeat=2)))
_LOG_MASSES = np.log(np.outer(_MASSES, _MASSES).ravel()) + (_NODES**2).sum(axis=1) / 2
#: The points at which finite differences give a gradient and a Hessian: the centre, three steps, and their opposites.
_STENCIL = np.array([(0, 0), (1, 0), (0, 1), (1, 1), (-1, 0), (0, -1), (-1, -1)], dtype=float)
_NEWTON_STEPS = 3
_LONGEST_STEP = 2.0  # in the intercepts' own standard deviations
#: The rule has failed if, in more than this share of the draws, its mass lies over a standard deviation off centre.
_MOST_OFF_CENTRE = 0.02


def left_out(fit: Draws, group: int, units: Codes) -> tuple[Floats, Floats]:
    """Leave each of some units out of a group of the innermost level. Any other's intercepts stay as drawn.

    Return two arrays of shape (units, draws): the unit's log-likelihood given the group's other units, and the log of
    the importance ratio that takes the unit out of the posterior. Both are NaN where the quadrature fails.
    """
    whole = fit.model.arrays.tempered
    if fit.allows_rough_law:  # the rough law's error is far below that of the integral over the intercepts
        whole = replace(whole, law=whole.law.rough)
    effect = whole.random_effects[whole.units.innermost or 0]
    rows = np.flatnonzero(effect.codes(whole.units) == group)
    arrays = whole.take(rows)
    places = np.searchsorted(np.unique(whole.units.codes[rows]), units)
    drawn = effect.values(fit.states)[:, [group]]
    start = np.zeros((len(drawn), 2))
    start[:, : len(effect.intercepts)] = effect.to_normals(fit.values, drawn)[:, 0]
    others = whole.choices_alone
    parts = [arrays] if others is None else [arrays, others.take(effect.codes(others.units) == group)]
    as_drawn = [part.rows(fit.states) for part in parts]
    weights = np.concatenate([part.units.weights[part.units.first] for part in parts])

    def unit_loglik(normals: Floats) -> Floats:
        """Each unit's log-likelihood at each draw, with the group's intercepts made from these standard normals."""
        changes = effect.from_normals(fit.values, normals[:, None, : len(effect.intercepts)]) - drawn
        logliks = []
        for part, arguments in zip(parts, as_drawn, strict=True):
            moved = dict(arguments)
            for column, intercept in enumerate(effect.intercepts):
                if intercept.predictor == FRONTIER:
                    moved["residual"] = moved["residual"] - arrays.sign * changes[..., column]
                else:
                    moved["index"] = moved["index"] + changes[..., column]
            logliks.append(part.units.by_unit(part.row_loglik(moved)))
        return np.hstack(logliks)

    @cache
    def log_evidence(*unit_weights: float) -> Floats:
        powers = np.array(unit_weights)

        def log_density(normals: Floats) -> Floats:
            return unit_loglik(normals)[:, powers > 0] @ powers[powers > 0] - (normals**2).sum(axis=1) / 2

        return _log_integral(log_density, start)

    def with_weight(weight: float) -> Floats:
        """The group's log evidence, with each of the units in turn given this weight."""
        numbers = np.arange(len(weights))
        return np.array([log_evidence(*np.where(numbers == place, weight, weights)) for place in places])

    return with_weight(1.0) - with_weight(0.0), with_weight(0.0) - log_evidence(*weights)


def _log_integral(log_density: Callable[[Floats], Floats], centre: Floats) -> Floats:
    """Each draw's nodes lie at ``centre + axes @ node``. Newton's method moves them to the integrand's peak."""
    axes = np.tile(np.eye(2) / 2, (len(centre), 1, 1))
    failed = np.full(len(centre), np.nan)

    def at_nodes(nodes: Floats) -> Floats:
        return np.array([log_density(centre + axes @ node) for node in nodes])

    for _ in range(_NEWTON_STEPS):
        values = at_nodes(_STENCIL)
        if not np.isfinite(values).all():
            return failed
        ahead, behind = values[1:4] - values[0], values[4:] - values[0]
        first, second, diagonal = -(ahead + behind)
        cross = (diagonal - first - second) / 2
        to_nodes = np.linalg.inv(axes)
        gradient = to_nodes.mT @ (ahead - behind)[:2].T[..., None] / 2
        curvature = to_nodes.mT @ np.array([[first, cross], [cross, second]]).T @ to_nodes
        eigenvalues, directions = np.linalg.eigh(curvature)
        axes = directions / np.sqrt(eigenvalues.clip(1))[:, None]  # no wider than the intercepts' own distribution
        step = (axes @ axes.mT @ gradient)[..., 0]
        centre = centre + step / (np.linalg.norm(step, axis=1, keepdims=True) / _LONGEST_STEP).clip(1)
    terms = at_nodes(_NODES) + _LOG_MASSES[:, None]
    off_centre = np.linalg.norm(_NODES.T @ softmax(terms, axis=0), axis=0) > 1
    if off_centre.mean() > _MOST_OFF_CENTRE:
        return failed
    return logsumexp(terms, axis=0) + np.linalg.slogdet(axes)[1]
