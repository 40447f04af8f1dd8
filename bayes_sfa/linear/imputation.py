"""The imputation estimator of Borusyak, Jaravel and Spiess (2024), for producers who join in different periods.

The untreated rows alone are regressed on the terms of the outcome's equations, with an intercept for each producer and
each period. That predicts what each treated row would have been, and the effect is the mean of the differences. No
treated row serves as a control, so the effect may differ between rows in any way.
"""

import math

import numpy as np

from bayes_sfa.design.data.codes import renumbered
from bayes_sfa.design.recipe import Design
from bayes_sfa.design.rounds import switchers, within_producers
from bayes_sfa.linear.regression import Coefficient
from bayes_sfa.linear.small_sample import Leverage, Reference
from bayes_sfa.linear.two_way import LeastSquares, controls_of
from bayes_sfa.numerics.linear import independent_sums
from bayes_sfa.numerics.types import Codes, Floats, Mask

#: A mean of rows from fewer clusters than this would absorb their errors.
_FEWEST_CLUSTERS = 5


def needs_imputation(design: Design) -> bool:
    """Whether the effect may change with time since joining in a way that one coefficient would not average."""
    if design.joining is None:
        return False
    has_baseline = switchers(design.joining.as_panel(design.matrices)).any()
    return design.is_staggered or bool(design.exposure_blocks and has_baseline)


class Imputation:
    """The regression on the untreated rows, of a design that tells when each producer joined.

    Attributes
    ----------
    imputed
        The treated rows that it predicts. That takes an untreated row of the same producer, and one of the same period.
    """

    def __init__(self, design: Design) -> None:
        assert design.joining is not None
        self._joining = design.joining
        matrices = design.joining.as_panel(design.matrices)
        units = self._units = matrices.units
        self._untreated = (matrices.treated == 0) & (units.weights > 0)
        weights = units.weights * self._untreated
        totals = units.by_unit(weights)[units.codes]
        #: Each untreated row's share in its producer's untreated mean.
        self._in_mean = weights / totals.clip(1e-300)
        terms = self._less_untreated_mean(controls_of(design.counterfactual(0)))
        self._regression = LeastSquares(terms, weights)
        self._residuals = self._regression.residuals(self._less_untreated_mean(matrices.outcome))
        is_treated = (matrices.treated == 1) & (units.weights > 0)
        self.imputed: Mask = is_treated & (totals > 0) & self._regression.identifies(terms.T)

    def estimate(self, clusters: Codes, rows: Mask | bool = True) -> Coefficient:
        """The mean effect on the imputed ones among some rows, with the conservative error of the paper's Theorem 3."""
        units = self._units
        shares = units.weights * (self.imputed & rows)
        if not shares.any():
            return Coefficient(math.nan, math.nan, np.empty(0), math.nan)
        shares /= shares.sum()
        through_intercepts = units.by_unit(shares)[units.codes] * self._in_mean
        through_terms = self._regression.influence(self._regression.terms @ shares)
        weights = shares - through_intercepts - through_terms

        errors = self._residuals - self._typical_effects(shares, clusters)
        return Coefficient(
            value=float(shares @ self._residuals),
            error=float(np.linalg.norm(independent_sums((weights * errors)[None], clusters))),
            weights=weights,
            residual_sd=float(self._residuals[self._untreated].std()),
            reference=lambda: self._reference(weights, np.isin(clusters, clusters[shares > 0]), clusters),
        )

    def _reference(self, influences: Floats, in_treated_cluster: Mask, clusters: Codes) -> Reference:
        """That of a difference between two means: over the clusters that have the treated rows, and over the rest."""
        weights = self._units.weights
        terms = np.array([in_treated_cluster, ~in_treated_cluster]) * influences / np.sqrt(weights.clip(1e-300))
        return Leverage.of(terms, weights, clusters).reference(np.square(terms).sum(axis=1)[None]).at(0)

    def _less_untreated_mean(self, values: Floats) -> Floats:
        units = self._units
        values = within_producers(units, values)
        return values - units.by_unit(values * self._in_mean)[..., units.codes]

    def _typical_effects(self, shares: Floats, clusters: Codes) -> Floats:
        """What is taken from a treated row's difference to leave its error: the mean of its cohort in its period.

        Where too few clusters share that, it is the mean of its length of exposure, or failing that of all the rows.
        """
        rows = shares > 0
        differences, squares, clusters = self._residuals[rows], shares[rows] ** 2, clusters[rows]
        lengths, starts = self._joining.elapsed[rows], self._joining.start[rows]
        means = np.full(len(differences), np.average(differences, weights=squares))
        for keys in (lengths, lengths * len(self._joining.periods) + starts):
            cells = renumbered(keys)
            clusters_in_cell = np.bincount(np.unique(np.column_stack([cells, clusters]), axis=0)[:, 0])
            of_cell = np.bincount(cells, squares * differences) / np.bincount(cells, squares)
            means = np.where(clusters_in_cell[cells] >= _FEWEST_CLUSTERS, of_cell[cells], means)
        typical = np.zeros(len(shares))
        typical[rows] = means
        return typical


def imputation_note(design: Design, imputation: Imputation) -> str:
    """What the row of the benchmarks is, and which treated rows it leaves out."""
    if not imputation.imputed.any():
        return "There is no imputation estimate: no treated row shares its producer and its period with untreated rows."
    note = (
        "imputation is the effect on the treated rows, each compared with what the untreated rows predict for it "
        "(Borusyak, Jaravel and Spiess 2024). It holds however the effect changes with time since joining."
    )
    treated = np.count_nonzero(design.matrices.treated * design.matrices.units.weights)
    left_out = treated - np.count_nonzero(imputation.imputed)
    if left_out:
        note += (
            f" It leaves out {left_out:,} of the {treated:,} treated rows, which the untreated rows cannot predict, as "
            "when a producer is never seen untreated."
        )
    return note
