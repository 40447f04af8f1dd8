"""One variable's mean in each of some groups, and the test that those means are equal.

Without weights or clusters the test is Welch's, or Pearson's for a share in more than two groups. With either, it is a
Wald test with the sandwich, referred to t or F with one degree of freedom fewer than there are clusters.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from bayes_sfa.linear.wald import SingularCovarianceError, wald_statistic
from bayes_sfa.numerics.linear import independent_sums
from bayes_sfa.numerics.types import Codes, Floats, Mask


class Moments(NamedTuple):
    """A weighted mean and standard deviation, which are NaN where there are too few values."""

    mean: float
    sd: float


class Difference(NamedTuple):
    """The standard error of the difference between two means, and the p-value for two or more. NaN if there is none."""

    error: float = math.nan
    pvalue: float = math.nan


def moments(values: Floats, weights: Floats) -> Moments:
    """With equal weights, the variance has the usual divisor of n - 1. The scale of the weights does not matter."""
    if not len(values):
        return Moments(math.nan, math.nan)
    if np.ptp(values) == 0:  # exactly, since a test would take rounding for a spread
        return Moments(float(values[0]), 0.0 if len(values) > 1 else math.nan)
    shares = weights / weights.sum()
    mean = float(shares @ values)
    return Moments(mean, math.sqrt(shares @ (values - mean) ** 2 / (shares @ (1 - shares))))


def is_dummy(values: Floats) -> bool:
    """Whether every value is 0 or 1."""
    return bool(((values == 0) | (values == 1)).all())


@dataclass(frozen=True, eq=False)
class Grouping:
    """Each observation's group, of `count` in all, its positive weight, and any cluster."""

    groups: Codes
    count: int
    weights: Floats
    clusters: Codes | None
    #: Whether the tests use the sandwich. They must if there are weights or clusters.
    sandwich: bool

    def take(self, rows: Mask) -> "Grouping":
        """The same groups, with only some of the observations."""
        clusters = None if self.clusters is None else self.clusters[rows]
        return Grouping(self.groups[rows], self.count, self.weights[rows], clusters, self.sandwich)

    @property
    def sizes(self) -> Codes:
        """The number of observations in each group."""
        return np.bincount(self.groups, minlength=self.count)

    def moments(self, values: Floats) -> list[Moments]:
        """Those of each group."""
        members = (self.groups == group for group in range(self.count))
        return [moments(values[rows], self.weights[rows]) for rows in members]

    def test(self, values: Floats) -> Difference:
        """Test that the groups' means are equal."""
        if self.count < 2 or self.sizes.min() < 2 or np.ptp(values) == 0:
            return Difference()
        means, sds = np.array(self.moments(values)).T
        if self.sandwich:
            return self._sandwich(values, means, sds)
        if self.count > 2 and is_dummy(values):
            share = values.mean()
            statistic = self.sizes @ (means - share) ** 2 / (share * (1 - share))
            return Difference(pvalue=float(special.chdtrc(self.count - 1, statistic)))
        return self._welch(means, sds**2 / self.sizes)

    def _welch(self, means: Floats, variances: Floats) -> Difference:
        """Welch's (1951) analysis of variance, which for two groups is his t test. `variances` are the means'."""
        if np.count_nonzero(variances == 0) > 1:
            return Difference()
        count = self.count
        precisions = 1 / variances.clip(1e-30 * variances.max())
        imbalance = np.sum((1 - precisions / precisions.sum()) ** 2 / (self.sizes - 1))
        correction = 1 + 2 * (count - 2) / (count**2 - 1) * imbalance
        return _wald(means, np.diag(np.sqrt(variances)), (count**2 - 1) / (3 * imbalance), correction)

    def _sandwich(self, values: Floats, means: Floats, sds: Floats) -> Difference:
        members = self.groups == np.arange(self.count)[:, None]
        if self.clusters is None:
            clusters = np.arange(len(values))
        elif any(np.ptp(self.clusters[rows]) == 0 for rows in members):
            return Difference()  # the residuals of a group within one cluster cancel, and its mean would seem exact
        else:
            clusters = np.cumsum(np.bincount(self.clusters) > 0)[self.clusters] - 1
        shares = self.weights / np.bincount(self.groups, self.weights)[self.groups]
        root = independent_sums(members * (shares * (values - means[self.groups])), clusters)
        # They also cancel if every cluster has the same mean, as a period's dummy has in a balanced panel.
        if np.linalg.norm(root[1:] - root[0], axis=1).min() <= 1e-10 * sds.max():
            return Difference()
        return _wald(means, root, int(clusters.max()))


def _wald(means: Floats, root: Floats, degrees: float, correction: float = 1.0) -> Difference:
    """The F test that the means are equal. ``root @ root.T`` is their covariance."""
    gaps, root = means[1:] - means[0], root[1:] - root[0]
    try:
        statistic = wald_statistic(gaps, root) / (len(gaps) * correction)
    except SingularCovarianceError:
        return Difference()
    error = float(np.linalg.norm(root)) if len(gaps) == 1 else math.nan
    return Difference(error, float(special.fdtrc(len(gaps), degrees, statistic)))


#: The note for a table in which a test is missing.
NO_TEST = "There is no test where a variable varies too little, or a group has under two observations or clusters."


def sandwich_in_words(cluster: str | None, clusters: Codes | None) -> str:
    """What the standard errors are, if they come from the sandwich."""
    if clusters is None:
        return "robust standard errors"
    return f"standard errors clustered by {cluster or 'group'} ({len(np.unique(clusters)):,} clusters)"
