"""Weighted least squares with an intercept for each producer and each period, on terms that may be collinear."""

import numpy as np
from scipy import special

from bayes_sfa.design.data.codes import renumbered
from bayes_sfa.design.data.matrices import Matrices
from bayes_sfa.design.equations import OUTCOME
from bayes_sfa.design.rounds import within_producers
from bayes_sfa.numerics.linear import independent_sums, triangular_factor
from bayes_sfa.numerics.types import Codes, Floats, Mask

#: A combination of terms is collinear if it keeps less than this share of their size.
_COLLINEAR = 1e-7


def controls_of(matrices: Matrices) -> Floats:
    """A dummy for each period, and the terms of the outcome's equations."""
    periods = matrices.units.periods
    assert periods is not None
    return np.vstack([periods == np.unique(periods)[:, None], matrices.terms[matrices.positions(OUTCOME)]])


class LeastSquares:
    """A regression on some `terms`, of shape (terms, rows). A row with a weight of zero is not fitted."""

    def __init__(self, terms: Floats, weights: Floats) -> None:
        self.terms, self._weights = terms, weights
        sizes = np.linalg.norm(terms, axis=1)
        self._sizes = np.where(sizes > 0, sizes, 1.0)
        factor = triangular_factor(terms * np.sqrt(weights)) / self._sizes
        _, singular_values, directions = np.linalg.svd(factor)
        is_informed = singular_values > _COLLINEAR
        self._flat = directions[~is_informed]
        root = directions[is_informed] / singular_values[is_informed, None] / self._sizes
        self._root = np.asarray(root, dtype=float)

    def coefficients(self, series: Floats) -> Floats:
        """One of the solutions, for a series or for each row of a matrix of them."""
        return (series * self._weights) @ self.terms.T @ self._root.T @ self._root

    def residuals(self, series: Floats) -> Floats:
        """What the terms leave of the series, in every row."""
        return series - self.coefficients(series) @ self.terms

    def identifies(self, combinations: Floats) -> Mask:
        """Which combinations of the coefficients, of shape (combinations, terms), are the same in every solution."""
        scaled = combinations / self._sizes
        return np.linalg.norm(scaled @ self._flat.T, axis=1) <= 1e-5 * np.linalg.norm(scaled, axis=1)

    def influence(self, combinations: Floats) -> Floats:
        """What each row's outcome counts for in each of those combinations, with shape (combinations, rows)."""
        return combinations @ self._root.T @ self._root @ self.terms * self._weights


def pvalue_of_adding(matrices: Matrices, controls: Floats, added: Floats, clusters: Codes) -> float | None:
    """The score test that the `added` terms explain nothing, beside the `controls` and the producers' intercepts.

    It is clustered, and takes the residuals of the regression without those terms, so a term that rests on a few
    clusters cannot reject. It is None if the controls already span them, or if the clusters are too few.
    """
    units = matrices.units
    regression = LeastSquares(within_producers(units, controls), units.weights)
    sizes = np.linalg.norm(added, axis=1, keepdims=True).clip(1e-300)
    new = regression.residuals(within_producers(units, added) / sizes)
    _, singular_values, directions = np.linalg.svd(triangular_factor(new))
    new = directions[singular_values > 100 * _COLLINEAR] @ new
    clusters = renumbered(clusters)
    count, size = int(clusters.max()) + 1, len(new)
    if not size or count <= 2 * size:
        return None
    residuals = regression.residuals(within_producers(units, matrices.outcome))
    sums = independent_sums(new * residuals * units.weights, clusters).T
    # Hotelling's test that the clusters' scores have a mean of zero, as the R-squared of a column of ones on them.
    explained = float(np.mean(sums @ np.linalg.lstsq(sums, np.ones(count), rcond=1e-10)[0]))
    return float(special.betainc((count - size) / 2, size / 2, np.clip(1 - explained, 0, 1)))


def classes_of(values: Codes, among: Mask, most: int) -> Floats:
    """A dummy for each of the values in the rows `among`. If they are more than `most`, neighbours share one."""
    edges = np.unique(values[among])
    if len(edges) > most:
        edges = np.unique(np.quantile(values[among], np.arange(most) / most, method="higher"))
    codes = np.searchsorted(edges, values, side="right") - 1
    return np.asarray((codes == np.arange(len(edges))[:, None]) & among, dtype=float)
