"""The probit of the treatment on its own, fitted by Newton's method.

Its terms may predict some rows' treatment perfectly, as when nobody joins without an offer. This is called separation.
The likelihood then has its maximum in a limit, where those rows' choices are certain and the other rows follow an
ordinary probit. That limit is what is fitted.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from scipy import linalg
from scipy.special import erfcx, log_ndtr, ndtri_exp

from bayes_sfa.design.data.matrices import Matrices
from bayes_sfa.linear.least_squares import CHUNK_ROWS, whitening
from bayes_sfa.numerics.linear import triangular_factor
from bayes_sfa.numerics.types import Floats, Mask

_ITERATIONS = 60
_ROUNDING = 1e-7
#: With whitened terms, an eigenvalue of the information under this means that a coefficient is diverging.
_LEAST_INFORMATION = 1e-9
#: By the time Newton's method gives up, the index of every separated row is well past this.
_SEPARATED_INDEX = 2.0
#: An index that stands for infinity: the other choice has a probability of 1e-33.
_CERTAIN_INDEX = 12.0


@dataclass(frozen=True, eq=False)
class Probit:
    """A fitted probit. `covariance` is the inverse Hessian, and NaN for coefficients that have no estimate."""

    coefficients: Floats
    loglik: float
    covariance: Floats
    #: The rows whose treatment is predicted perfectly. The coefficients put their index far out on its own side.
    certain: Mask
    #: The directions in which the likelihood is flat. Each row is a change in the coefficients that moves only the
    #: index of the certain rows.
    flat_directions: Floats
    #: The coefficients that such changes move.
    unidentified: Mask
    #: As few of those as must be held fixed for the rest to be identified.
    redundant: Mask

    @property
    def converged(self) -> bool:
        """Whether every coefficient has an estimate."""
        return not np.isnan(self.covariance).any()


_FITTED: WeakKeyDictionary[Matrices, Probit] = WeakKeyDictionary()


def probit_of_choices(matrices: Matrices) -> Probit:
    """The unweighted probit of a model's `choices`, fitted once."""
    if matrices not in _FITTED:
        choices = matrices.choices
        _FITTED[matrices] = fit_probit(choices.selection, choices.treated)
    return _FITTED[matrices]


def probit_of(matrices: Matrices) -> Probit:
    """The same, with an entry of `certain` for each of `Matrices.every_row`."""
    probit = probit_of_choices(matrices)
    return replace(probit, certain=probit.certain[matrices.every_row.units.codes])


def fit_probit(terms: Floats, treated: Floats, weights: Floats | None = None) -> Probit:
    """Fit by maximum likelihood. `terms` has full rank, `treated` is 0 or 1, and any `weights` are positive."""
    if weights is None:
        weights = np.ones(len(treated))
    sides = 2.0 * treated - 1.0
    coefficients, loglik, covariance = _newton(terms, sides, weights)
    if np.isnan(covariance).any():
        separation = _find_separation(terms, sides, coefficients)
        if separation is not None:
            return _fit_separated(terms, treated, weights, *separation)
    no_rows, no_terms = np.zeros(len(sides), dtype=bool), np.zeros(len(terms), dtype=bool)
    return Probit(coefficients, loglik, covariance, no_rows, np.empty((0, len(terms))), no_terms, no_terms)


def _fit_separated(terms: Floats, treated: Floats, weights: Floats, certain: Mask, direction: Floats) -> Probit:
    """Fit the rows that are not `certain`, and then go far enough along the `direction` that separates the others."""
    # Find the directions that those rows do not identify, and drop one term for each, by QR with pivoting.
    count = len(terms)
    whiten = whitening(terms)
    flat = _null_space(terms[:, ~certain], whiten, len(treated))
    scaled_flat = flat / np.linalg.norm(whiten, axis=0)
    unidentified = np.linalg.norm(scaled_flat, axis=0) > _ROUNDING
    pivots = linalg.qr(scaled_flat, mode="r", pivoting=True)[1]
    kept = np.ones(count, dtype=bool)
    kept[pivots[: len(flat)]] = False
    rest = fit_probit(terms[kept][:, ~certain], treated[~certain], weights[~certain])

    coefficients = np.zeros(count)
    coefficients[kept] = rest.coefficients

    # Go just so far that every certain row's index reaches `_CERTAIN_INDEX`, on the side of its choice.
    signed = terms[:, certain] * (2.0 * treated[certain] - 1.0)
    coefficients -= flat_part(coefficients, flat, signed)  # so that no row's index depends on how the terms are coded
    coefficients += direction * np.max((_CERTAIN_INDEX - coefficients @ signed) / (direction @ signed))

    covariance = np.full((count, count), np.nan)
    covariance[np.ix_(kept, kept)] = rest.covariance
    covariance[unidentified] = np.nan
    covariance[:, unidentified] = np.nan

    # The remaining rows may have been separated in their turn.
    certain[~certain] = rest.certain
    unidentified[kept] |= rest.unidentified
    redundant = ~kept
    redundant[kept] = rest.redundant
    flat = np.vstack([flat, rest.flat_directions @ np.eye(count)[kept]])
    return Probit(coefficients, rest.loglik, covariance, certain, flat, unidentified, redundant)


def flat_part(coefficients: Floats, flat: Floats, terms: Floats) -> Floats:
    """Project coefficients on the `flat` directions, by least squares on the index that they give `terms`."""
    combination = np.linalg.lstsq((flat @ terms).T, (coefficients @ terms).T)[0]
    return combination.T @ flat


class _Derivatives(NamedTuple):
    loglik: float
    gradient: Floats
    information: Floats  # the negated Hessian


def _newton(terms: Floats, sides: Floats, weights: Floats) -> tuple[Floats, float, Floats]:
    """The coefficients, the log-likelihood and the covariance, which is NaN if there is no finite maximum.

    `sides` is +1 for the treated and -1 for the others. The steps are taken in the coefficients of whitened terms.
    """
    count = len(terms)
    if count == 0:
        return np.empty(0), float(weights.sum() * np.log(0.5)), np.empty((0, 0))
    whiten = whitening(terms)
    point = np.zeros(count)
    here = _derivatives(terms, whiten, sides, weights, point)
    for _ in range(_ITERATIONS):
        if np.linalg.eigvalsh(here.information)[0] < _LEAST_INFORMATION:
            # One direction may go flat before the others have shown which rows they separate, so carry on.
            step = np.linalg.solve(here.information + _LEAST_INFORMATION * np.eye(count), here.gradient)
            if here.gradient @ step < 1e-8:
                break
        else:
            step = np.linalg.solve(here.information, here.gradient)
            if np.abs(step).max() < 1e-7:
                return (point + step) @ whiten, here.loglik, whiten.T @ np.linalg.solve(here.information, whiten)
        trial = _derivatives(terms, whiten, sides, weights, point + step)
        while trial.loglik < here.loglik - 1e-9 * (1 - here.loglik):
            step /= 2
            trial = _derivatives(terms, whiten, sides, weights, point + step)
        point = point + step
        here = trial
    return point @ whiten, here.loglik, np.full((count, count), np.nan)


def _derivatives(terms: Floats, whiten: Floats, sides: Floats, weights: Floats, point: Floats) -> _Derivatives:
    loglik = 0.0
    gradient = np.zeros(len(point))
    information = np.zeros((len(point), len(point)))
    for start in range(0, len(sides), CHUNK_ROWS):
        rows = slice(start, start + CHUNK_ROWS)
        signed = (whiten @ terms[:, rows]) * sides[rows]
        index = point @ signed
        log_probability = log_ndtr(index)
        mills = np.exp(-0.5 * index**2 - log_probability) / np.sqrt(2 * np.pi)
        weighted_mills = weights[rows] * mills
        loglik += float(weights[rows] @ log_probability)
        gradient += signed @ weighted_mills
        information += (signed * (weighted_mills * (mills + index))) @ signed.T
    return _Derivatives(loglik, gradient, information)


def _find_separation(terms: Floats, sides: Floats, reached: Floats) -> tuple[Mask, Floats] | None:
    """Find the separated rows, and coefficients whose index has the right sign in those and is zero in the rest.

    `reached` is where Newton's method gave up.
    """
    margins = sides * (reached @ terms)
    if (margins > 0).all():
        return margins > 0, reached
    candidates = margins > _SEPARATED_INDEX
    flat = _null_space(terms[:, ~candidates], whitening(terms), len(sides))
    signed = flat @ terms * sides
    candidates &= np.linalg.norm(signed, axis=0) > _ROUNDING
    if not candidates.any():
        return None
    combination = _separating_combination(signed[:, candidates].T)
    certain = candidates & (combination @ signed > _ROUNDING)
    return (certain, combination @ flat) if certain.any() else None


def _separating_combination(rows: Floats) -> Floats:
    """A vector whose product with no row is negative, and with as many rows as possible is positive."""
    combination = np.asarray(np.linalg.lstsq(rows, np.ones(len(rows)))[0], dtype=np.float64)
    if (rows @ combination).min() > 0.1:  # least squares is enough wherever dummies do the separating
        return combination
    from scipy import optimize, sparse  # slow to import, and few models come here

    # A linear programme: maximise the sum of the rows' credits, each at most 1 and at most that row's product.
    rows = rows[np.unique(rows.round(9), axis=0, return_index=True)[1]]
    count, size = rows.shape
    costs = np.r_[np.zeros(size), -np.ones(count)]
    bounds = [(-1e5, 1e5)] * size + [(0, 1)] * count
    best = optimize.linprog(costs, sparse.hstack([-rows, sparse.identity(count)]), np.zeros(count), bounds=bounds)
    if not best.success:
        return np.zeros(size)
    # The solution may be huge, and so leave rounding in the rows that it does not separate. Project that away.
    separated = best.x[size:] > 0.5
    basis = linalg.null_space(triangular_factor(rows[~separated].T), _ROUNDING)
    combination = basis @ (basis.T @ best.x[:size])
    return combination if (rows[separated] @ combination > 0).all() else np.zeros(size)


def _null_space(terms: Floats, whiten: Floats, all_rows: int) -> Floats:
    """A basis of the coefficients whose index is zero in `terms`, which holds some of the rows that `whiten` is for."""
    _, singular_values, directions = np.linalg.svd(triangular_factor(terms) @ whiten.T)
    return directions[singular_values < _ROUNDING * np.sqrt(all_rows) / 10] @ whiten


def inverse_mills(index: Floats) -> Floats:
    """φ / Φ, the mean of a standard normal variable given that it exceeds ``-index``."""
    return np.sqrt(2 / np.pi) / erfcx(-index / np.sqrt(2))


def mean_given_choice(chosen: Floats, index: Floats) -> Floats:
    """The generalised residual: the mean of the probit's error, given the index and the choice (1 or 0)."""
    sides = 2 * chosen - 1
    return sides * inverse_mills(sides * index)


def error_given_choice(chosen: Floats, index: Floats, normals: Floats) -> Floats:
    """Turn standard normal draws into draws of the probit's error, given the index and the choice."""
    sides = 2 * chosen - 1
    return -sides * ndtri_exp(log_ndtr(normals) + log_ndtr(sides * index))
