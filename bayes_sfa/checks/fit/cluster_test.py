"""The test of whether rows that share a column's value have correlated residuals, beyond what the fit allows for.

The fit may already tie rows together, as producers, groups or clusters of its standard errors. Where the column keeps
such sets whole, each is added up into one "cell", and only pairs of different cells count. Where it splits them, their
means are taken out of the residuals first. The test itself is that of `pairs`.
"""

from enum import Enum, auto
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from bayes_sfa.checks.fit.pairs import products_of_pairs, sign_flip_test
from bayes_sfa.design.data.codes import effective_count, means_by_code
from bayes_sfa.design.data.columns import is_categorical, is_numeric
from bayes_sfa.design.data.structure import FEWEST_GROUPS
from bayes_sfa.design.recipe import Design
from bayes_sfa.linear.least_squares import weighted_residuals
from bayes_sfa.numerics.types import Codes, Floats

#: One classification is nested in another if this share of its rows agree, which allows for a few slips.
_NESTED = 0.9
#: Treat an integer column as an identifier only if its values are about equally frequent: the effective number of
#: values must be at least this share of the actual number.
_LEAST_EVENNESS = 0.4
#: It is surely a serial number if its effective number of values is above the first, and the second as a share.
_SERIAL_COUNT, _SERIAL_EVENNESS = 80, 0.8


class Nesting(Enum):
    """How a column's clusters lie among the sets of rows that the fit already ties together."""

    #: They keep every such set whole.
    OUTERMOST = auto()
    #: They lie inside some such sets, as farms do inside villages.
    INSIDE = auto()
    #: They cut across some such sets, as years do across farms.
    CROSSED = auto()


class Evidence(NamedTuple):
    """The test of one column."""

    column: str
    #: The test's statistic, in standard deviations.
    score: float
    pvalue: float
    #: The intraclass correlation of the residuals.
    correlation: float
    clusters: int
    mean_size: float
    #: False for numbers that may be a quantity.
    surely_identifier: bool
    nesting: Nesting


class ClusterTest:
    """The residuals of some of a design's `rows`, ready to be tested against any column."""

    def __init__(self, design: Design, residuals: Floats, clusters: Codes | None, rows: Codes) -> None:
        units = design.matrices.units
        self._has_all_rows = len(rows) == len(residuals)
        rows = rows[units.weights[rows] > 0]
        self._positions = design.kept[rows]
        self._residuals = residuals[rows]
        self._weights = units.weights[rows]
        self._variance = np.average(self._residuals**2, weights=self._weights)
        self._by_outcome = np.argsort(design.matrices.outcome[rows])
        self._clusters = None if clusters is None else clusters[rows]
        # From the smallest sets to the largest.
        lasting = [
            units.groups_at(number) for number, level in enumerate(design.labels.levels) if level.holds_producers
        ]
        lasting.sort(key=np.max, reverse=True)
        self._tied = [codes[rows] for codes in (units.producers, *lasting, clusters) if codes is not None]
        self._levels = [units.groups_at(number)[rows] for number in range(len(design.labels.levels))]

    def run(self, name: str, column: pd.Series) -> Evidence | None:
        """The evidence on a column. There is none if it is no identifier, or if the fit allows for it already."""
        column = column.iloc[self._positions]
        numeric = is_numeric(column)
        ordered = numeric or is_categorical(column)
        try:
            codes = pd.factorize(column, sort=ordered)[0]
        except (TypeError, NotImplementedError):  # the cells hold lists
            return None
        known = codes >= 0
        sizes = np.bincount(codes[known], minlength=1)
        if sizes.max() < 2 or (self._has_all_rows and not self._is_identifier(codes, sizes, numeric)):
            return None
        codes, weights = codes[known], self._weights[known]
        if self._clusters is not None and _share_kept_together(codes, self._clusters[known]) == 1:
            return None

        cells, split = _cells([tied[known] for tied in self._tied], codes)
        residuals = self._residuals[known]
        for groups in (level[known] for level in self._levels):
            # A level that the cells do not hold whole would make different cells alike.
            if _share_kept_together(groups, cells) < _NESTED:
                residuals = residuals - means_by_code(residuals, groups, weights)[groups]
        nesting = Nesting.OUTERMOST
        if split is not None:
            residuals = residuals - means_by_code(residuals, split, weights)[split]
            nesting = Nesting.INSIDE if _share_kept_together(codes, split) >= _NESTED else Nesting.CROSSED
        residuals = residuals - np.average(residuals, weights=weights)
        # From here on, the cells take the place of the rows.
        cluster_of_cell = np.zeros(cells.max() + 1, dtype=np.intp)
        cluster_of_cell[cells] = codes

        def by_cell(values: Floats) -> Floats:
            return np.bincount(cells, weights * values).astype(float)[:, None]

        pair_weight = products_of_pairs(by_cell(np.ones(len(codes))), cluster_of_cell)
        if pair_weight < 1e-6:
            return None
        sums = by_cell(residuals)
        products = products_of_pairs(sums, cluster_of_cell)
        serial = effective_count(sizes) > max(_SERIAL_COUNT, _SERIAL_EVENNESS * len(sizes))
        if ordered:
            # Residuals that move smoothly with the values point to an omitted term, or to the outcome itself.
            detrended = by_cell(residuals - _trend(codes, residuals, weights))
            detrended_products = products_of_pairs(detrended, cluster_of_cell)
            if detrended_products < products / 4:
                products = 0.0
            elif not serial:  # a mild trend in serial numbers only reflects that villages were numbered in turn
                sums, products = detrended, detrended_products
        test = sign_flip_test(products, sums, cluster_of_cell)
        if test is None:
            return None
        return Evidence(
            column=name,
            score=test.score,
            pvalue=test.pvalue,
            correlation=min(products / pair_weight / self._variance, 1.0),
            clusters=len(sizes),
            mean_size=len(codes) / len(sizes),
            surely_identifier=serial or not numeric,
            nesting=nesting,
        )

    def _is_identifier(self, codes: Codes, sizes: Codes, numeric: bool) -> bool:
        """Whether it has enough values that repeat, and is neither a quantity nor the outcome recoded."""
        effective = effective_count(sizes)
        if effective < FEWEST_GROUPS / 2 or sizes[sizes > 1].sum() < len(codes) / 5:
            return False
        if numeric and effective < _LEAST_EVENNESS * len(sizes):
            return False
        # Sorted by the outcome, its own classes would change value only about once each.
        in_order = codes[self._by_outcome]
        changes = np.count_nonzero(np.diff(in_order[in_order >= 0]))
        few_changes = 1.2 * len(sizes)
        is_outcome_recoded = changes < few_changes < 0.9 * sizes.sum()
        return not is_outcome_recoded


def _cells(tied: list[Codes], codes: Codes) -> tuple[Codes, Codes | None]:
    """The largest of the `tied` sets that the codes keep whole, or else the rows. Also the sets that they split."""
    cells = np.arange(len(codes))
    for sets in tied:
        if _share_kept_together(sets, codes) < _NESTED:
            return cells, sets
        cells = sets
    return cells, None


def _share_kept_together(sets: Codes, codes: Codes) -> float:
    """Of the rows that are not the first of their set, the share that have the same code as the first."""
    rows = np.arange(len(sets))
    first = np.zeros(sets.max() + 1, dtype=np.intp)
    first[sets[::-1]] = rows[::-1]  # the last assignment to a place is the one that stays
    later = first[sets] != rows
    return float(np.mean((codes == codes[first[sets]])[later])) if later.any() else 1.0


def _trend(codes: Codes, residuals: Floats, weights: Floats) -> Floats:
    """The residuals' fitted values on a polynomial in the normal scores of the ordered codes."""
    totals = np.bincount(codes, weights).astype(float)
    scores = special.ndtri((np.cumsum(totals) - totals / 2) / totals.sum())
    powers = np.polynomial.hermite_e.hermevander(scores, min(len(totals) // 4, 5)).T
    means = means_by_code(residuals, codes, weights)
    return np.subtract(means, weighted_residuals(powers, means, totals))[codes]
