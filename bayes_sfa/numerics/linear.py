"""Linear algebra on design matrices, which have one row for each term, without copying a large matrix whole."""

import math
from typing import Any

import numpy as np
from scipy import linalg

from bayes_sfa.numerics.types import Codes, Floats

_BLOCK = 32_768


def triangular_factor(*matrices: Floats) -> Floats:
    """Return R of the QR decomposition of the stacked terms, built up a block of observations at a time."""
    size = sum(map(len, matrices))
    factor: Any = np.zeros((size, size))
    for start in range(0, matrices[0].shape[1], _BLOCK):
        block = np.concatenate([matrix[:, start : start + _BLOCK] for matrix in matrices])
        factor = np.linalg.qr(np.concatenate([factor, block.T]), mode="r")
    return factor


def moment_factor(*matrices: Floats) -> Floats:
    """`triangular_factor`, scaled so that R'R is the terms' mean cross-product."""
    return triangular_factor(*matrices) / math.sqrt(matrices[0].shape[1])


def inverse_triangle(upper: Floats) -> Floats:
    """The inverse of an upper-triangular matrix, which may be empty."""
    return linalg.solve_triangular(upper, np.eye(len(upper))) if len(upper) else upper


def standardiser(matrix: Floats) -> Floats:
    """The matrix whose columns are coefficients that give uncorrelated predictors with a mean square of 1."""
    return inverse_triangle(moment_factor(matrix))


def independent_sums(scores: Floats, clusters: Codes | None, count: int | None = None) -> Floats:
    """Sum scores of shape (series, units) within clusters, to a matrix S such that S S' is the variance of their total.

    With G clusters that includes the small-sample factor G / (G - 1), and so one cluster gives NaN. If the scores are
    those of only some of the units, `count` must be G.
    """
    if clusters is None:
        return scores
    count = int(clusters.max()) + 1 if count is None else count
    factor = math.sqrt(count / (count - 1)) if count > 1 else math.nan
    return np.array([np.bincount(clusters, row, count) for row in scores]) * factor
