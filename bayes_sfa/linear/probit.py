"""The probit of the treatment on its own: the first stage.

Its terms may decide some rows' treatment, as when nobody joins without an offer. The likelihood then has its maximum in
a limit, where those rows' choices are certain and the other rows have an ordinary probit. That limit is what is fitted.
"""

from dataclasses import dataclass, replace
from weakref import WeakKeyDictionary

import numpy as np
from scipy import linalg
from scipy.special import erfcx, log_ndtr, ndtri_exp

from bayes_sfa.design.data.matrices import Matrices
from bayes_sfa.numerics.linear import independent_sums, moment_factor, triangular_factor
from bayes_sfa.numerics.types import Floats, Mask

_BLOCK = 32_768  # rows at a time, so that no copy of the whole matrix is made
_ITERATIONS = 60
# In coordinates where each term has unit second moment, curvature below this means a coefficient is running off.
_LEAST_CURVATURE = 1e-9
_ROUNDING = 1e-7
_LIKELY = 2.0  # by the time Newton's method gives up, every certain row's index is well past this
_FAR = 12.0  # an index that stands for infinity: the other choice has a probability of 1e-33


@dataclass(frozen=True, eq=False)
class Probit:
    """A fitted probit. `covariance` is the inverse Hessian, and NaN for coefficients that have no estimate."""

    coefficients: Floats
    loglik: float
    covariance: Floats
    #: The rows whose treatment the terms decide. The coefficients put their index far out on its own side.
    certain: Mask
    #: Each row is a change in the coefficients that moves the index of those rows alone.
    idle: Floats
    #: The coefficients that such changes move, and as many of them as must be held to leave the rest identified.
    unidentified: Mask
    redundant: Mask

    @property
    def converged(self) -> bool:
        """Whether every coefficient has an estimate."""
        return not np.isnan(self.covariance).any()


_FITTED: WeakKeyDictionary[Matrices, Probit] = WeakKeyDictionary()


def probit_of(arrays: Matrices) -> Probit:
    """The unweighted probit of a model's `choices`, fitted once. Its `certain` has an entry for every row."""
    if arrays not in _FITTED:
        choices = arrays.choices
        fit = fit_probit(choices.selection, choices.treated)
        _FITTED[arrays] = replace(fit, certain=fit.certain[arrays.units.codes])
    return _FITTED[arrays]


def fit_probit(matrix: Floats, treated: Floats) -> Probit:
    """Fit by maximum likelihood. `matrix` has one row for each term and full rank; `treated` is 0 or 1."""
    terms, side = len(matrix), 2.0 * treated - 1.0
    coefficients, loglik, covariance = _newton(matrix, side)
    found = _separation(matrix, side, coefficients) if np.isnan(covariance).any() else None
    if found is None:
        none = np.zeros(terms, dtype=bool)
        return Probit(
            coefficients, loglik, covariance, np.zeros(len(side), dtype=bool), np.empty((0, terms)), none, none
        )

    certain, direction = found
    whiten = whitening(matrix)
    idle = _unseen(matrix[:, ~certain], whiten, len(side))
    moved = idle / np.linalg.norm(whiten, axis=0)
    unidentified, kept = np.linalg.norm(moved, axis=0) > _ROUNDING, np.ones(terms, dtype=bool)
    kept[linalg.qr(moved, mode="r", pivoting=True)[1][: len(idle)]] = False
    rest = fit_probit(matrix[kept][:, ~certain], treated[~certain])

    coefficients, covariance = np.zeros(terms), np.full((terms, terms), np.nan)
    coefficients[kept], covariance[np.ix_(kept, kept)] = rest.coefficients, rest.covariance
    covariance[unidentified] = covariance[:, unidentified] = np.nan
    signed = matrix[:, certain] * side[certain]
    coefficients -= idle_part(coefficients, idle, signed)  # so that no row's index depends on how the terms are coded
    coefficients += direction * np.max((_FAR - coefficients @ signed) / (direction @ signed))
    # The remaining rows may have been separated in their turn.
    certain[~certain] = rest.certain
    unidentified[kept] |= rest.unidentified
    redundant = ~kept
    redundant[kept] = rest.redundant
    idle = np.vstack([idle, rest.idle @ np.eye(terms)[kept]])
    return Probit(coefficients, rest.loglik, covariance, certain, idle, unidentified, redundant)


def idle_part(coefficients: Floats, idle: Floats, matrix: Floats) -> Floats:
    """The combination of the `idle` changes whose index in `matrix` is nearest to that of the coefficients."""
    return np.linalg.lstsq((idle @ matrix).T, (coefficients @ matrix).T)[0].T @ idle


def _newton(matrix: Floats, side: Floats) -> tuple[Floats, float, Floats]:
    """The coefficients, the log-likelihood and the covariance, which is NaN where there is no peak."""
    terms, count = matrix.shape
    if terms == 0:
        return np.empty(0), count * float(np.log(0.5)), np.empty((0, 0))
    whiten, point = whitening(matrix), np.zeros(terms)
    loglik, gradient, curvature = _derivatives(matrix, whiten, side, point)
    for _ in range(_ITERATIONS):
        # One direction may go flat before the others have shown which rows they separate.
        flat = np.linalg.eigvalsh(curvature)[0] < _LEAST_CURVATURE
        step = np.linalg.solve(curvature + flat * _LEAST_CURVATURE * np.eye(terms), gradient)
        if flat and gradient @ step < 1e-8:
            break
        if not flat and np.abs(step).max() < 1e-7:
            return (point + step) @ whiten, loglik, whiten.T @ np.linalg.solve(curvature, whiten)
        while (trial := _derivatives(matrix, whiten, side, point + step))[0] < loglik - 1e-9 * (1 - loglik):
            step /= 2
        point, (loglik, gradient, curvature) = point + step, trial
    return point @ whiten, loglik, np.full((terms, terms), np.nan)


def _separation(matrix: Floats, side: Floats, reached: Floats) -> tuple[Mask, Floats] | None:
    """Find coefficients whose index is on the right side in some rows, and zero in the rest. Return the rows too.

    `reached` is where Newton's method gave up.
    """
    margins = side * (reached @ matrix)
    if (margins > 0).all():
        return margins > 0, reached
    likely = margins > _LIKELY
    idle = _unseen(matrix[:, ~likely], whitening(matrix), len(side))
    signed = idle @ matrix * side
    if not (likely := likely & (np.linalg.norm(signed, axis=0) > _ROUNDING)).any():
        return None
    weights = _separating_weights(signed[:, likely].T)
    certain = likely & (weights @ signed > _ROUNDING)
    return (certain, weights @ idle) if certain.any() else None


def _separating_weights(rows: Floats) -> Floats:
    """Weights whose product with no row is negative, and with as many as possible is positive."""
    weights = np.asarray(np.linalg.lstsq(rows, np.ones(len(rows)))[0], dtype=np.float64)
    if (rows @ weights).min() > 0.1:  # as it is wherever groups are separated
        return weights
    from scipy import optimize, sparse

    # Each row has a credit of at most 1, which its product must reach.
    rows = rows[np.unique(rows.round(9), axis=0, return_index=True)[1]]
    count, size = rows.shape
    costs, bounds = np.r_[np.zeros(size), -np.ones(count)], [(-1e5, 1e5)] * size + [(0, 1)] * count
    best = optimize.linprog(costs, sparse.hstack([-rows, sparse.identity(count)]), np.zeros(count), bounds=bounds)
    if not best.success:
        return np.zeros(size)
    # Its answer is a corner, which may be far out, and leaves rounding in the rows that it does not separate.
    credited = best.x[size:] > 0.5
    level = linalg.null_space(triangular_factor(rows[~credited].T), _ROUNDING)
    weights = level @ (level.T @ best.x[:size])
    return weights if (rows[credited] @ weights > 0).all() else np.zeros(size)


def _unseen(matrix: Floats, whiten: Floats, count: int) -> Floats:
    """A basis of the coefficients whose index is zero in `matrix`, some of the `count` rows that `whiten` is for."""
    _, sizes, directions = np.linalg.svd(triangular_factor(matrix) @ whiten.T)
    return directions[sizes < _ROUNDING * np.sqrt(count) / 10] @ whiten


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
    arrays = arrays.choices
    ones = np.ones((1, len(arrays.treated)))
    off_span = abs(moment_factor(arrays.selection[dropped], ones)[-1, -1])
    kept = arrays.selection[~dropped]
    if off_span < 1e-9 and np.ptp(arrays.selection, axis=1)[dropped].all():
        kept = np.vstack([ones, kept])
    full, null = probit_of(arrays).loglik, fit_probit(kept, arrays.treated).loglik
    return max(2 * float(full - null), 0.0), len(arrays.selection) - len(kept)


def design_effect(arrays: Matrices, dropped: Mask) -> float:
    """How many times groups and weights multiply the variance of some terms' pull on the choice. It is at least 1.

    It is measured on a linear probability model, which has an estimate even where those terms decide some choices.
    """
    arrays = arrays.choices
    groups, weights = arrays.units.groups, arrays.units.weights
    if groups is None and (weights == 1).all():
        return 1.0
    choice, every = arrays.treated, np.vstack([np.ones(len(weights)), arrays.selection])
    left, without = (weighted_residuals(terms, choice, weights) for terms in (every, every[np.r_[True, ~dropped]]))
    scores = (without - left) * left
    (sums,) = independent_sums((weights * scores)[None], np.arange(len(scores)) if groups is None else groups)
    return float(np.fmax(sums @ sums / max(float(weights @ scores**2), 1e-300), 1.0))


def weighted_residuals(matrix: Floats, values: Floats, weights: Floats) -> Floats:
    """What weighted least squares on some terms, which may be collinear, leaves of the values."""
    roots, blocks = np.sqrt(weights), (slice(start, start + _BLOCK) for start in range(0, len(values), _BLOCK))
    parts = [triangular_factor(matrix[:, rows] * roots[rows], (values * roots)[None, rows]).T for rows in blocks]
    factor = triangular_factor(np.hstack(parts))
    sizes = np.linalg.norm(factor[:, :-1], axis=0).clip(1e-300)
    return values - np.linalg.lstsq(factor[:, :-1] / sizes, factor[:, -1], rcond=1e-10)[0] / sizes @ matrix


def inverse_mills(index: Floats) -> Floats:
    """φ / Φ, the mean of a standard normal variable given that it exceeds ``-index``."""
    return np.sqrt(2 / np.pi) / erfcx(-index / np.sqrt(2))


def mean_given_choice(chosen: Floats, index: Floats) -> Floats:
    """The mean of the choice's error, among those with this `index` who chose so (1 or 0)."""
    side = 2 * chosen - 1
    return side * inverse_mills(side * index)


def error_given_choice(chosen: Floats, index: Floats, normals: Floats) -> Floats:
    """Turn standard normal draws into draws of the choice's error, among those with this `index` who chose so."""
    side = 2 * chosen - 1
    return -side * ndtri_exp(log_ndtr(normals) + log_ndtr(side * index))
