"""The small-sample correction of intervals and tests that use the sandwich.

The sandwich adds up the squares of the clusters' estimated scores. When a quantity rests on a few clusters, that sum is
too small, since the fit absorbs part of their scores, and it is noisy. Both faults depend on the design alone, and can
be computed under a working model in which the units are independent and the weights say nothing of their variance.
The variance is divided by its bias, and the ratio is referred to Student's t with Satterthwaite's degrees of freedom
(Bell and McCaffrey 2002; Young 2016). A joint test is referred to Hotelling's T² (Pustejovsky and Tipton 2018).

In coordinates where the whole information is the identity, let cluster g have the information H_g, and a score s_g of
variance V_g. Its estimated score is s_g - H_g Σ s_h. The mean and the variance of the sandwich follow from that. With G
equal clusters there is no bias, and there are G - 1 degrees of freedom.

The standard errors themselves stay those that other programs print.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from bayes_sfa.design.data.codes import renumbered
from bayes_sfa.linear.wald import SingularCovarianceError, wald_interval, wald_pvalues, wald_statistic
from bayes_sfa.numerics.types import Codes, Floats

WALD_COLUMNS = ["estimate", "std_error", "lower", "upper"]
#: This many clusters, those of the highest leverage, are kept apart. Any others count as copies of their average.
_MOST_APART = 100
#: With hundreds of parameters they are fewer, so that their matrices have at most this many entries in all.
_MOST_ENTRIES = 10_000_000
_QUANTITIES_AT_A_TIME = 64
_ROUNDING = 1e-10


class Reference(NamedTuple):
    """The distribution of an estimate's error over its standard error: `scale` times Student's t."""

    scale: Floats | float = 1.0
    degrees: Floats | float = math.inf

    def interval(self, values: Floats, errors: Floats, prob: float) -> Floats:
        """As `wald_interval`, with the standard errors as they were given."""
        ends = wald_interval(values, errors * self.scale, prob, self._finite_degrees)[2:]
        return np.array([values, errors, *ends])

    def pvalues(self, values: Floats, errors: Floats) -> Floats:
        """Two-sided p-values against zero."""
        return wald_pvalues(values, errors * self.scale, self._finite_degrees)

    def table(self, values: Floats, errors: Floats, prob: float, index: pd.Index) -> pd.DataFrame:
        """A row for each value, with its standard error, its interval and its p-value."""
        table = pd.DataFrame(self.interval(values, errors, prob).T, index, WALD_COLUMNS)
        return table.assign(pvalue=self.pvalues(values, errors))

    def plus_known(self, errors: Floats, known: Floats) -> "Reference":
        """That for ``hypot(errors, known)``, where the second is an independent error whose size is not in doubt."""
        unbiased = (errors * self.scale).clip(1e-50)
        total = np.hypot(unbiased, known)
        return Reference(total / np.hypot(errors, known).clip(1e-50), self.degrees * (total / unbiased) ** 4)

    def at(self, place: int) -> "Reference":
        """That of one quantity among several."""
        return Reference(*(float(np.asarray(part)[place]) for part in self))

    @property
    def _finite_degrees(self) -> Floats | None:
        return None if np.isinf(self.degrees).all() else np.minimum(self.degrees, 1e12)


#: The reference of standard errors that need no correction.
NORMAL = Reference()


class JointTest(NamedTuple):
    """An F statistic with its degrees of freedom, and the Wald statistic before the correction."""

    statistic: float
    numerator: int
    denominator: float
    wald: float

    @property
    def pvalue(self) -> float:
        return float(special.fdtrc(self.numerator, self.denominator, self.statistic))


@dataclass(frozen=True, eq=False)
class Leverage:
    """How an estimator's information is spread over its clusters.

    Attributes
    ----------
    whitener
        Takes a quantity's gradient in the parameters to the coordinates in which the information is the identity.
    information, variance
        H_g and V_g in those coordinates, with shape (clusters, size, size).
    copies
        The number of clusters that each entry stands for.
    factor
        What the sandwich has been multiplied by: G / (G - 1) with clusters, and otherwise 1.
    """

    whitener: Floats
    information: Floats
    variance: Floats
    copies: Floats
    factor: float

    @classmethod
    def of(cls, terms: Floats, weights: Floats, clusters: Codes | None, units: Codes | None = None) -> "Leverage":
        """From `terms` of shape (parameters, rows), whose cross-product is the information, weights included.

        In least squares they are the regressors times the roots of the `weights`. Without `clusters` each row is its
        own, unless `units` says which rows belong together.
        """
        counted = weights > 0
        together = units if clusters is None else clusters
        codes = np.arange(counted.sum()) if together is None else renumbered(together[counted])
        count = int(codes.max()) + 1
        whitener = _inverse_root(terms @ terms.T)
        terms, weights = whitener @ terms[:, counted], weights[counted] / weights[counted].mean()

        leverages = np.bincount(codes, np.einsum("ij,ij->j", terms, terms) * (1 + weights))
        apart = min(_MOST_APART, _MOST_ENTRIES // max(len(terms), 1) ** 2)
        # Each cluster's rank by leverage is its entry. Those past the limit share the last one.
        entries = np.argsort(np.argsort(-leverages, kind="stable")).clip(max=apart)
        copies = np.bincount(entries).astype(float)
        of_rows = entries[codes]
        information, variance = np.empty((2, len(copies), len(terms), len(terms)))
        for entry, rows in enumerate(np.split(np.argsort(of_rows), np.cumsum(np.bincount(of_rows))[:-1])):
            own = terms[:, rows]
            information[entry] = own @ own.T / copies[entry]
            variance[entry] = own * weights[rows] @ own.T / copies[entry]
        return cls(whitener, information, variance, copies, 1.0 if clusters is None else count / max(count - 1, 1))

    def reference(self, gradients: Floats) -> Reference:
        """That of each quantity, from `gradients` of shape (..., parameters). A constant needs no correction."""
        flat = np.nan_to_num(gradients.reshape(-1, gradients.shape[-1]))
        contrasts = flat / np.abs(flat).max(axis=1, keepdims=True, initial=1e-300) @ self.whitener.T
        scale, degrees = np.ones(len(flat)), np.full(len(flat), np.inf)
        varying = np.flatnonzero(contrasts.any(axis=1))
        for start in range(0, len(varying), _QUANTITIES_AT_A_TIME):
            places = varying[start : start + _QUANTITIES_AT_A_TIME]
            some = contrasts[places, None]
            true, expected = (matrix[:, 0, 0] for matrix in self._means(some))
            # If the fit absorbs every score, the sandwich is rounding error, and nothing can be said.
            expected = np.where(expected > _ROUNDING * true, expected, np.nan)
            scale[places] = np.sqrt(true / (self.factor * expected))
            degrees[places] = self._degrees(some / np.sqrt(expected)[:, None, None])
        return Reference(scale.reshape(gradients.shape[:-1]), degrees.reshape(gradients.shape[:-1]))

    def test(self, values: Floats, root: Floats, gradients: Floats) -> JointTest:
        """Test that some quantities are all zero. ``root @ root.T`` is their sandwich."""
        wald = wald_statistic(values, root)
        size, contrasts = len(values), gradients @ self.whitener.T
        true, expected = (matrix[0] for matrix in self._means(contrasts[None]))
        # Independent combinations of variance 1, of each of which the sandwich is expected to find some share.
        standardiser = _inverse_root(true)
        shares, axes = np.linalg.eigh(standardiser @ expected @ standardiser.T)
        combinations, denominator = axes.T @ standardiser, 0.0
        if len(shares) == size and shares[0] > _ROUNDING:
            unbiased = combinations / np.sqrt(shares)[:, None]
            denominator = float(self._degrees((unbiased @ contrasts)[None])[0]) - size + 1
        if denominator <= 0:
            raise SingularCovarianceError(
                "These restrictions rest on too few clusters to be tested together. Test fewer, or use more clusters."
            )
        statistic = wald_statistic(combinations @ values, unbiased @ root / math.sqrt(self.factor))
        return JointTest(statistic * denominator / (size * (denominator + size - 1)), size, denominator, wald)

    def _parts(self, contrasts: Floats) -> tuple[Floats, Floats, Floats]:
        """For contrasts of shape (sets, quantities, size), the parts of the covariance of the estimated scores.

        That of quantity s in cluster g with t in h is ``left[s, g] @ right[t, h]``, plus ``own[s, t, g]`` if g is h.
        """
        absorbed = np.tensordot(contrasts, self.information, (2, 2))
        spread = np.tensordot(contrasts, self.variance, (2, 2))
        other = absorbed @ np.tensordot(self.copies, self.variance, 1) / 2 - spread
        own = np.einsum("nsgk,ntk->nstg", spread, contrasts)
        return own, np.concatenate([absorbed, other], axis=3), np.concatenate([other, absorbed], axis=3)

    def _means(self, contrasts: Floats) -> tuple[Floats, Floats]:
        """The true covariance of each set of quantities, and the mean of its sandwich without the `factor`."""
        own, left, right = self._parts(contrasts)
        true = own @ self.copies
        return true, true + np.einsum("nsgk,ntgk->nstg", left, right) @ self.copies

    def _degrees(self, contrasts: Floats) -> Floats:
        """Those of the Wishart law that is as variable as each set's sandwich, whose mean must be the identity."""
        own, left, right = self._parts(contrasts)
        size, copies = contrasts.shape[1], self.copies
        within = np.einsum("nsgk,ntgk->nstg", left, right)
        own_trace, within_trace = np.trace(own, axis1=1, axis2=2), np.trace(within, axis1=1, axis2=2)
        total = (own_trace * (own_trace + 2 * within_trace) + (own * (own + 2 * within)).sum(axis=(1, 2))) @ copies
        right = right.swapaxes(2, 3)
        total += np.square((left @ right).sum(axis=1)) @ copies @ copies
        for quantity in range(size):
            between = left[:, quantity, None] @ right
            total += (between * between.swapaxes(2, 3)).sum(axis=1) @ copies @ copies
        return size * (size + 1) / total


def _inverse_root(matrix: Floats) -> Floats:
    """W such that W M W' is the identity, with a row for each direction in which M is not zero."""
    sizes = np.sqrt(np.diag(matrix).clip(1e-300))
    values, vectors = np.linalg.eigh(matrix / np.outer(sizes, sizes))
    kept = values > _ROUNDING
    return np.asarray((vectors[:, kept] / np.sqrt(values[kept])).T * np.where(sizes > 1e-149, 1 / sizes, 0.0))
