"""The probit of the treatment on its own: the first stage."""

from dataclasses import dataclass

import numpy as np
from scipy.special import erfcx, log_ndtr

from bayes_sfa.design.matrices import Matrices
from bayes_sfa.numerics.linear import moment_factor
from bayes_sfa.numerics.types import Floats

_BLOCK = 32_768  # rows at a time, so that no copy of the whole matrix is made
_ITERATIONS = 60
# In coordinates where each term has unit second moment, curvature below this means a coefficient is running off.
_LEAST_CURVATURE = 1e-9


@dataclass(frozen=True, eq=False)
class Probit:
    """A fitted probit. `covariance` is the inverse Hessian, and NaN unless the fit `converged`."""

    coefficients: Floats
    loglik: float
    covariance: Floats
    converged: bool


def fit_probit(matrix: Floats, treated: Floats) -> Probit:
    """Fit by Newton's method. `matrix` has one row for each term and full rank; `treated` is 0 or 1.

    Where the terms separate the groups there is no maximum: `converged` is False and the coefficients are finite.
    """
    terms, count = matrix.shape
    if terms == 0:
        return Probit(np.empty(0), count * float(np.log(0.5)), np.empty((0, 0)), True)
    whiten, side = whitening(matrix), 2.0 * treated - 1.0
    point = np.zeros(terms)
    loglik, gradient, curvature = _derivatives(matrix, whiten, side, point)
    for _ in range(_ITERATIONS):
        if np.linalg.eigvalsh(curvature)[0] < _LEAST_CURVATURE:
            break
        step = np.linalg.solve(curvature, gradient)
        if np.abs(step).max() < 1e-7:
            return Probit((point + step) @ whiten, loglik, whiten.T @ np.linalg.solve(curvature, whiten), True)
        while (trial := _derivatives(matrix, whiten, side, point + step))[0] < loglik - 1e-9 * (1 - loglik):
            step /= 2
        point, (loglik, gradient, curvature) = point + step, trial
    return Probit(point @ whiten, loglik, np.full((terms, terms), np.nan), False)


def whitening(matrix: Floats) -> Floats:
    """Return W such that the rows of ``W @ matrix`` are orthogonal, with unit second moment."""
    factor = moment_factor(matrix)
    size = np.linalg.norm(factor, axis=0)
    size[size == 0] = 1.0
    return np.linalg.pinv(factor / size, rcond=1e-13).T / size


def _derivatives(matrix: Floats, whiten: Floats, side: Floats, point: Floats) -> tuple[float, Floats, Floats]:
    """The log-likelihood, its gradient and its negated Hessian, in whitened coordinates."""
    loglik, gradient, curvature = 0.0, np.zeros_like(point), np.zeros((len(point), len(point)))
    for start in range(0, len(side), _BLOCK):
        block = (whiten @ matrix[:, start : start + _BLOCK]) * side[start : start + _BLOCK]
        index = point @ block
        log_probability = log_ndtr(index)
        mills = np.exp(-0.5 * index**2 - log_probability) / np.sqrt(2 * np.pi)
        loglik += float(log_probability.sum())
        gradient += block @ mills
        curvature += (block * (mills * (mills + index))) @ block.T
    return loglik, gradient, curvature


def instrument_statistic(arrays: Matrices, dropped: np.ndarray) -> tuple[float, int]:
    """The likelihood ratio for leaving some terms out of the probit, and its degrees of freedom.

    Without an intercept, a factor has a term for every level. Leaving it out must still leave the probit a constant,
    or the test would be of whether half the rows are treated.
    """
    ones = np.ones((1, len(arrays.treated)))
    off_span = abs(moment_factor(arrays.selection[dropped], ones)[-1, -1])
    kept = arrays.selection[~dropped]
    if off_span < 1e-9 and np.ptp(arrays.selection, axis=1)[dropped].all():
        kept = np.vstack([ones, kept])
    full, null = (fit_probit(matrix, arrays.treated).loglik for matrix in (arrays.selection, kept))
    return max(2 * float(full - null), 0.0), len(arrays.selection) - len(kept)


def inverse_mills(index: Floats) -> Floats:
    """φ / Φ, the mean of a standard normal variable given that it exceeds ``-index``."""
    return np.sqrt(2 / np.pi) / erfcx(-index / np.sqrt(2))
