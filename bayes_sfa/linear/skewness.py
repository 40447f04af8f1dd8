"""The skewness of the least-squares residuals, from which a frontier learns how much inefficiency there is.

Inefficiency skews the residuals of a production frontier to the left, and those of a cost frontier to the right.
"""

import math
from dataclasses import dataclass

import numpy as np

from bayes_sfa.design.data.codes import means_by_code
from bayes_sfa.design.data.matrices import Matrices
from bayes_sfa.linear.least_squares import weighted_residuals
from bayes_sfa.numerics.linear import independent_sums
from bayes_sfa.numerics.types import Codes, Floats


@dataclass(frozen=True, eq=False)
class Skewness:
    """The residuals of the independent units, standardised, with their weights and the frontier's sign."""

    residuals: Floats
    weights: Floats
    sign: float

    @property
    def value(self) -> float:
        """The coefficient of skewness."""
        return float(np.average(self.residuals**2 * self.residuals, weights=self.weights))

    @property
    def wrong(self) -> bool:
        """Whether its sign is the opposite of what inefficiency gives."""
        return self.sign * self.value > 0

    @property
    def std_error(self) -> float:
        """Its standard error if the residuals are normal."""
        return math.sqrt(6 * self.weights @ self.weights) / float(self.weights.sum())

    def sandwich_error(self, clusters: Codes | None) -> float:
        """Its standard error from the units' own third moments, given the cluster of each unit that has a weight.

        The sandwich is too small in a sample that misses a tail, so the result is at least `std_error`.
        """
        # The second term allows for the mean being estimated.
        influence = self.weights * (self.residuals**3 - 3 * self.residuals) / self.weights.sum()
        return max(float(np.linalg.norm(independent_sums(influence[None], clusters))), self.std_error)


def skewness_of(values: Floats, weights: Floats, sign: float = 1.0) -> Skewness:
    """The skewness of any values."""
    centred = values - np.average(values, weights=weights)
    spread = math.sqrt(np.average(centred**2, weights=weights))
    return Skewness(centred / max(spread, 1e-300), weights, sign)


def residual_skewness(matrices: Matrices) -> Skewness:
    """The skewness of the residuals on the frontier's terms.

    In a panel inefficiency lasts, so it is that of the producers' mean residuals. With groups, a wrong sign may come
    from the groups' own shocks, so it is then measured again within groups.
    """
    matrices = matrices.counted()
    units = matrices.units
    residuals = weighted_residuals(matrices.frontier, matrices.outcome, units.weights)
    means = units.by_unit(residuals) / np.bincount(units.codes)
    weights = units.weights[units.first]
    overall = skewness_of(means, weights, matrices.sign)
    if units.groups is None or not overall.wrong:
        return overall
    groups = units.groups[units.first]
    in_large_group = np.bincount(groups)[groups] > 2  # two values are always symmetric about their mean
    if in_large_group.mean() <= 0.5:
        return overall
    within = means - means_by_code(means, groups, weights)[groups]
    return skewness_of(within[in_large_group], weights[in_large_group], matrices.sign)
