"""One group's likelihood with its two intercepts integrated out, by adaptive Gauss-Hermite quadrature at each draw.

In a small group one unit can settle the intercepts, and importance sampling cannot then leave it out. Without them it
has only ``theta`` to move (Vehtari and others 2016; Merkle, Furr and Rabe-Hesketh 2019).
"""

from collections.abc import Callable
from functools import cache
from itertools import product

import numpy as np
from scipy.special import logsumexp, softmax

from bayes_sfa.inference.draws import Draws
from bayes_sfa.model.arrays import Arrays
from bayes_sfa.model.intercepts import group_intercepts, spreads
from bayes_sfa.numerics.types import Codes, Floats

_POINTS, _MASSES = np.polynomial.hermite_e.hermegauss(5)
_NODES = np.array(list(product(_POINTS, repeat=2)))
_LOG_MASSES = np.log(np.outer(_MASSES, _MASSES).ravel()) + (_NODES**2).sum(axis=1) / 2
_STENCIL = np.array([(0, 0), (1, 0), (0, 1), (1, 1), (-1, 0), (0, -1), (-1, -1)], dtype=float)
#: Newton's steps towards the peak, and the longest of them, in the intercepts' own standard deviations.
_STEPS, _LONGEST = 3, 2.0
#: The rule has failed if, in more than this share of the draws, its mass lies over a standard deviation off centre.
_MOST_ASTRAY = 0.02


def left_out(fit: Draws, group: int, units: Codes) -> tuple[Floats, Floats]:
    """For some units of a group, (units, draws) of the log-likelihood given the group's others, and of the log ratio.

    That ratio takes the unit out of the posterior. Both are NaN where the quadrature fails.
    """
    whole = fit.model.arrays.tempered
    rows = np.flatnonzero(whole.units.groups == group)
    arrays, places = whole.take(rows), np.searchsorted(np.unique(whole.units.codes[rows]), units)
    weights, start = arrays.units.weights[arrays.units.first], _standardised(fit, group)

    @cache
    def evidence(*powers: float) -> Floats:
        return _log_integral(_log_density(arrays, fit.values, np.array(powers)), start)

    def with_weight(weight: float) -> Floats:
        return np.array([evidence(*np.where(np.arange(len(weights)) == at, weight, weights)) for at in places])

    return with_weight(1.0) - with_weight(0.0), with_weight(0.0) - evidence(*weights)


def _standardised(fit: Draws, group: int) -> Floats:
    """Undo `group_intercepts` on one group's draws."""
    assert fit.intercepts is not None
    *scales, rho = spreads(fit.layout, fit.values)
    level, joining = fit.intercepts[:, :, group].reshape(-1, 2).T / np.maximum(scales, 1e-300)
    return np.column_stack([(level - rho * joining) / np.sqrt(1 - rho**2), joining])


def _log_density(arrays: Arrays, theta: Floats, powers: Floats) -> Callable[[Floats], Floats]:
    """That of the standardised intercepts, (draws, 2), and of the units' data, each to its power."""
    rows = arrays.rows(theta)

    def log_density(normals: Floats) -> Floats:
        level, joining = np.moveaxis(group_intercepts(arrays.layout, theta, normals[:, None]), -1, 0)
        moved = rows | {"residual": rows["residual"] - arrays.sign * level, "index": rows["index"] + joining}
        loglik = arrays.units.by_unit(arrays.law.loglik(moved))
        return loglik[:, powers > 0] @ powers[powers > 0] - (normals**2).sum(axis=1) / 2

    return log_density


def _log_integral(log_density: Callable[[Floats], Floats], centre: Floats) -> Floats:
    """Each draw's nodes lie at ``centre + axes @ node``, where a parabola through the density puts its peak."""
    axes = np.tile(np.eye(2) / 2, (len(centre), 1, 1))

    def at(nodes: Floats) -> Floats:
        return np.array([log_density(centre + axes @ node) for node in nodes])

    for _ in range(_STEPS):
        if not np.isfinite(values := at(_STENCIL)).all():
            return np.full(len(centre), np.nan)
        ahead, behind = values[1:4] - values[0], values[4:] - values[0]
        (first, second, both), back = -(ahead + behind), np.linalg.inv(axes)
        cross = (both - first - second) / 2
        curvatures, turn = np.linalg.eigh(back.mT @ np.array([[first, cross], [cross, second]]).T @ back)
        axes = turn / np.sqrt(curvatures.clip(1))[:, None]  # no wider than the intercepts' own distribution
        step = (axes @ axes.mT @ back.mT @ (ahead - behind)[:2].T[..., None])[..., 0] / 2
        centre = centre + step / (np.linalg.norm(step, axis=1, keepdims=True) / _LONGEST).clip(1)
    terms = at(_NODES) + _LOG_MASSES[:, None]
    if np.mean(np.linalg.norm(_NODES.T @ softmax(terms, axis=0), axis=0) > 1) > _MOST_ASTRAY:
        return np.full(len(centre), np.nan)
    return logsumexp(terms, axis=0) + np.linalg.slogdet(axes)[1]
