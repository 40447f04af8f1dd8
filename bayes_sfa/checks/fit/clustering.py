"""Whether a column that the model ignores names clusters, or producers, whose residuals go together.

The residuals are those of least squares on the outcome's terms, the treatment and the probit's generalised residual.
Without the last, an offer made to whole villages would pass for a shock that they share. The test sums the products
of residuals over pairs in one cluster that the model takes as independent. Its reference gives each a random sign.
"""

from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from bayes_sfa.checks.data.structure import FEWEST_GROUPS
from bayes_sfa.checks.fit.pairs import products_of_pairs, sign_test
from bayes_sfa.checks.fit.shocks import shared_shocks
from bayes_sfa.design.data.columns import is_categorical, is_numeric
from bayes_sfa.design.recipe import Design
from bayes_sfa.findings import WARNING, Finding
from bayes_sfa.linear.probit import mean_given_choice, probit_of, weighted_residuals
from bayes_sfa.numerics.types import Codes, Floats

#: The tests' levels, for all the columns together: of those that are surely labels, and of those that may be numbers.
_LEVELS = {True: 0.02, False: 0.005}
#: Of no interest, however many rows show it: a smaller correlation, or one that adds less to a mean's variance.
_LEAST_CORRELATION, _LEAST_INFLATION = 0.02, 0.1
_GLANCE, _SCREEN, _FINALISTS = 1_000, 30_000, 4  # rows for a first look and a second, and the columns that get all rows
_NESTED = 0.9  # a column holds whole producers, or whole groups, if so many rows are where their first one is
_EVEN = 0.4  # numbers are labels if they are worth this share of as many labels of equal size. Quantities heap.
_SERIAL = 80  # values
_PRODUCER = 12  # rows, beyond which a label is more likely a village's


class _Evidence(NamedTuple):
    score: float  # the sum of products over its standard deviation
    pvalue: float
    correlation: float
    name: str
    values: int
    size: float
    sure: bool
    #: Whether the column cuts across the model's producers or groups, and whether it lies within its groups.
    crossed: bool
    inner: bool


def ignored_clusters(design: Design, clusters: Codes | None = None) -> Iterator[Finding]:
    """Warn of the column with the highest sure correlation, and of shared shocks. The errors allow for `clusters`."""
    rng, count = np.random.default_rng(0), len(design.kept)
    glance, screen = (np.sort(rng.choice(count, min(size, count), replace=False)) for size in (_GLANCE, _SCREEN))
    columns = [(name, column) for name, column in _ignored(design) if _may_label(column.iloc[design.kept[glance]])]
    tested, screened = _evidence(design, columns, clusters, screen) if columns else ([], 0)
    if design.specification.period is not None:
        whole = {found.name for found in tested if not found.crossed}
        places = {name: pd.factorize(column.iloc[design.kept])[0] for name, column in columns if name in whole}
        if (groups := design.matrices.units.groups) is not None:
            places[str(design.specification.groups)] = groups
        yield from shared_shocks(design, places)
    rivals = Counter(found.sure for found in tested)
    strong = [
        found
        for found in tested
        if found.pvalue < _LEVELS[found.sure] / max(screened, rivals[found.sure]) and found.score > 2
        if found.correlation >= max(_LEAST_CORRELATION, _LEAST_INFLATION / (found.size - 1))
    ]
    if strong:
        # A producer's rows make few pairs, so by its score alone any coarser column would outrank it.
        best = max(strong, key=lambda found: found.correlation * (1 - 2 / found.score))
        yield Finding(
            f"Rows with the same {best.name} have correlated residuals: {best.correlation:.2f}, within "
            f"{best.values:,} values of about {best.size:,.0f} rows each. The fit does not allow for that, so its "
            f"intervals are likely too narrow. {_remedy(design, best)}",
            WARNING,
        )


def _evidence(
    design: Design, columns: list[tuple[str, pd.Series]], clusters: Codes | None, screen: Codes
) -> tuple[list[_Evidence], int]:
    """The evidence on some columns, and how many were first sifted on the rows of `screen`."""
    residuals, count, screened = _residuals(design), len(design.kept), 0
    if count > _SCREEN and len(columns) > _FINALISTS:
        some = _Rows(design, residuals, clusters, screen)
        scores = [found.score if (found := some.test(*each)) else -np.inf for each in columns]
        screened, columns = len(columns), [columns[place] for place in np.argsort(scores)[-_FINALISTS:]]
    every = _Rows(design, residuals, clusters, np.arange(count))
    return [found for each in columns if (found := every.test(*each))], screened


def _remedy(design: Design, found: _Evidence) -> str:
    given, name = design.specification, found.name
    if found.crossed or (found.inner and given.panel is not None):
        return f"It cuts across the model's {'groups' if given.panel is None else 'producers'}: add it as a factor."
    if found.inner:
        return f"If it names producers, add panel={name!r}, or use groups={name!r} if they move in and out."
    if found.values < 2 * FEWEST_GROUPS:
        return f"Add it as a factor, or use groups={name!r} if what matters varies only between its values."
    if given.groups is not None:
        return f"Use groups={name!r} in place of {given.groups}, or add it as a factor."
    if given.panel is not None or found.size > _PRODUCER:
        return f"Use groups={name!r}, or fit_mle(cluster={name!r})."
    return (
        f"If it names producers who chose once, use panel={name!r}. For villages, or producers who move in and out, "
        f"use groups={name!r}. Or use fit_mle(cluster={name!r})."
    )


def _ignored(design: Design) -> Iterator[tuple[str, pd.Series]]:
    given, data = design.specification, design.data
    used = {*design.columns, design.treatment_name}
    used |= {given.groups, given.panel, given.period, given.weights}
    levels = ((name, place) for place, name in enumerate(data.index.names) if name is not None)
    for name, column in (*((name, pd.Series(data.index.get_level_values(at))) for name, at in levels), *data.items()):
        if str(name) not in used:
            used.add(str(name))
            yield str(name), column


def _may_label(some: pd.Series) -> bool:
    """Text or whole numbers, with more values than a dummy or a small factor has."""
    if some.dtype.kind in "bcMm" or (
        some.dtype.kind == "f" and (some.dropna().to_numpy(float).round() != some.dropna()).any()
    ):
        return False
    try:
        return some.nunique() >= FEWEST_GROUPS
    except (TypeError, NotImplementedError):  # lists
        return False


def _residuals(design: Design) -> Floats:
    arrays, side = design.matrices, 2 * design.matrices.chosen - 1
    terms = [np.ones_like(side), *(term for x in design.outcome_blocks for term in arrays.matrix(x))]
    if design.treatment_name is not None:
        wish = mean_given_choice(arrays.chosen, probit_of(arrays).coefficients @ arrays.selection)
        terms += [arrays.treated, wish, wish * side]
    return weighted_residuals(np.array(terms), arrays.outcome, arrays.units.weights)


class _Rows:
    """Some rows' residuals, and the ever larger sets of them that the fit already ties together."""

    def __init__(self, design: Design, residuals: Floats, clusters: Codes | None, rows: Codes) -> None:
        units, self.whole = design.matrices.units, len(rows) == len(residuals)
        rows = rows[units.weights[rows] > 0]
        self.places, self.residuals, self.weights = design.kept[rows], residuals[rows], units.weights[rows]
        self.variance = np.average(self.residuals**2, weights=self.weights)
        self.by_outcome = np.argsort(design.matrices.outcome[rows])
        self.clusters = None if clusters is None else clusters[rows]
        self.levels = [each[rows] for each in (units.producers, units.groups, clusters) if each is not None]

    def test(self, name: str, column: pd.Series) -> _Evidence | None:
        """The evidence on a column. There is none for what is covered already, or looks like no label."""
        column = column.iloc[self.places]
        ordered = is_numeric(column) or is_categorical(column)
        try:
            codes = pd.factorize(column, sort=ordered)[0]
        except (TypeError, NotImplementedError):
            return None
        known = np.flatnonzero(codes >= 0)
        sizes = np.bincount(codes[known], minlength=1)
        if sizes.max() < 2 or (self.whole and not self._is_label(codes, sizes, is_numeric(column))):
            return None
        codes, weights, residuals = codes[known], self.weights[known], self.residuals[known]
        if self.clusters is not None and _kept_together(codes, self.clusters[known]) == 1:
            return None
        # The cells are the largest sets that the column keeps whole. What the next larger ones share is allowed for.
        cells, above = np.arange(len(known)), None
        for level in (each[known] for each in self.levels):
            if _kept_together(level, codes) < _NESTED:
                above = level
                residuals = residuals - _means(level, residuals, weights)[level]
                break
            cells = level
        residuals = residuals - np.average(residuals, weights=weights)
        owners = np.zeros(cells.max() + 1, dtype=np.intp)
        owners[cells] = codes

        def pairs(values: Floats) -> tuple[float, Floats]:
            sums = np.bincount(cells, values).astype(float)
            return products_of_pairs(sums[:, None], owners), sums

        (products, sums), count = pairs(weights * residuals), pairs(weights)[0]
        # No quantity is spread so evenly over so many values. Their trend is that of villages numbered in turn.
        serial = _effective(sizes) > max(_SERIAL, 0.8 * len(sizes))
        if ordered:  # what moves smoothly with the values is a term left out, or the outcome again
            rest = pairs(weights * (residuals - _trend(codes, residuals, weights)))
            products, sums = (0.0, sums) if rest[0] < products / 4 else (products, sums) if serial else rest
        if count < 1e-6 or (test := sign_test(products, sums[:, None], owners)) is None:
            return None
        inner = above is not None and _kept_together(codes, above) >= _NESTED
        sure = serial or not is_numeric(column)
        facts = min(products / count / self.variance, 1.0), name, len(sizes), len(known) / len(sizes), sure
        return _Evidence(test[0], test[1], *facts, above is not None and not inner, inner)

    def _is_label(self, codes: Codes, sizes: Codes, numeric: bool) -> bool:
        effective = _effective(sizes)
        if effective < FEWEST_GROUPS / 2 or sizes[sizes > 1].sum() < len(codes) / 5:
            return False
        in_order = codes[self.by_outcome]
        classes_of_outcome = np.count_nonzero(np.diff(in_order[in_order >= 0])) < 1.2 * len(sizes) < 0.9 * sizes.sum()
        return not classes_of_outcome and (not numeric or effective >= _EVEN * len(sizes))


def _effective(sizes: Codes) -> float:
    """The number of equally common values that would give as many pairs."""
    return float(sizes.sum() ** 2 / (sizes @ sizes))


def _means(codes: Codes, values: Floats, weights: Floats) -> Floats:
    return np.bincount(codes, weights * values) / np.bincount(codes, weights).clip(1e-300)


def _kept_together(sets: Codes, codes: Codes) -> float:
    """Of the rows that follow the first of their set, the share that have its code."""
    first = np.zeros(sets.max() + 1, dtype=np.intp)
    first[sets[::-1]] = np.arange(len(sets))[::-1]
    following = first[sets] != np.arange(len(sets))
    return float(np.mean((codes == codes[first[sets]])[following])) if following.any() else 1.0


def _trend(codes: Codes, residuals: Floats, weights: Floats) -> Floats:
    """A polynomial in the normal scores of ordered values."""
    totals = np.bincount(codes, weights).astype(float)
    scores = stats.norm.ppf((np.cumsum(totals) - totals / 2) / totals.sum())
    basis, means = (
        np.polynomial.hermite_e.hermevander(scores, min(len(totals) // 4, 5)).T,
        _means(codes, residuals, weights),
    )
    return np.subtract(means, weighted_residuals(basis, means, totals))[codes]
