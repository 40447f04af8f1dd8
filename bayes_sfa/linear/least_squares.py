"""Weighted least squares on matrices that may be collinear, and too long to copy."""

from collections.abc import Sequence

import numpy as np

from bayes_sfa.numerics.linear import independent_sums, moment_factor, triangular_factor
from bayes_sfa.numerics.types import Codes, Floats, Mask

#: The number of observations handled at a time, so that no copy of a whole matrix is made.
CHUNK_ROWS = 32_768
#: A matrix, or a list of its rows.
MatrixLike = Floats | Sequence[Floats]
#: What is left of a term in the span of others, as a share of its size. Columns stored in single precision pass.
_ROUNDING = 1e-6


def weighted_residuals(terms: MatrixLike, values: Floats, weights: Floats) -> Floats:
    """The residuals of `values` on `terms`. `values` is one series, or a matrix with a row for each series."""
    return residuals_and_rank(terms, values, weights)[0].reshape(values.shape)


def residuals_and_rank(terms: MatrixLike, values: MatrixLike, weights: Floats) -> tuple[Floats, int]:
    """The residuals as a matrix, and the rank of the terms. A list of terms is never stacked whole."""
    residuals = np.array(values, dtype=float, ndmin=2)
    chunks = [slice(start, start + CHUNK_ROWS) for start in range(0, len(weights), CHUNK_ROWS)]

    def terms_in(rows: slice) -> Floats:
        return np.array([term[rows] for term in terms], dtype=float).reshape(len(terms), len(weights[rows]))

    factors = []
    for rows in chunks:
        roots = np.sqrt(weights[rows])
        factors.append(triangular_factor(terms_in(rows) * roots, residuals[:, rows] * roots).T)
    # The triangular factor has the same cross-products as the data, so the regression can be run on it.
    regressors, responses = np.hsplit(triangular_factor(np.hstack(factors)), [len(terms)])
    sizes = np.linalg.norm(regressors, axis=0).clip(1e-300)
    scaled_coefficients, _, rank, _ = np.linalg.lstsq(regressors / sizes, responses, rcond=1e-10)
    for rows in chunks:
        residuals[:, rows] -= scaled_coefficients.T / sizes @ terms_in(rows)
    return residuals, int(rank)


def slope_and_error(
    regressor: Floats, response: Floats, weights: Floats, clusters: Codes | None
) -> tuple[float, float]:
    """The slope of one series on another, both net of any controls, and its sandwich standard error."""
    influences = weights * regressor / (weights @ regressor**2)
    slope = influences @ response
    scores = influences * (response - slope * regressor)
    return float(slope), float(np.linalg.norm(independent_sums(scores[None], clusters)))


def whitening(terms: Floats) -> Floats:
    """Return W such that the rows of ``W @ terms`` are orthogonal, with a mean square of 1."""
    factor = moment_factor(terms)
    sizes = np.linalg.norm(factor, axis=0)
    sizes[sizes == 0] = 1.0
    return np.linalg.pinv(factor / sizes, rcond=1e-13).T / sizes


def with_constant(covariates: Floats, counted: Mask) -> Floats:
    """Terms of full rank that span these and a constant, over the `counted` rows."""
    centred = covariates - covariates[:, counted].mean(axis=1, keepdims=True)
    centred = centred[np.ptp(covariates[:, counted], axis=1) > 0]
    constant = np.ones((1, len(counted)))
    if not len(centred):
        return constant
    centred /= centred[:, counted].std(axis=1, keepdims=True)
    _, sizes, axes = np.linalg.svd(triangular_factor(centred[:, counted]), full_matrices=False)
    return np.vstack([constant, axes[sizes > 1e-9 * sizes[0]] @ centred])


def combinations_of(basis: Floats, terms: Floats) -> tuple[Floats, Mask]:
    """The weights, (basis, terms), that come nearest to giving each term, and which terms they give exactly.

    >>> weights, exact = combinations_of(np.array([[1.0, 1, 1], [0, 1, 2]]), np.array([[2.0, 5, 8], [0, 1, 4]]))
    >>> weights[:, 0].round(9).tolist(), exact.tolist()
    ([2.0, 3.0], [True, False])
    """
    if not len(basis):
        return np.zeros((0, len(terms))), np.linalg.norm(terms, axis=1) == 0
    sizes = np.linalg.norm(basis, axis=1).clip(1e-300)[:, None]
    weights = np.linalg.lstsq((basis / sizes).T, terms.T)[0] / sizes
    left_over = np.linalg.norm(terms - weights.T @ basis, axis=1)
    return weights, left_over <= _ROUNDING * np.linalg.norm(terms, axis=1)
