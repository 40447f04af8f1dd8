"""Tests of whether the untreated change as the programme spreads: in their level, or in how their residuals scatter.

Each test takes one number from every untreated row, such as the size of its residual, and regresses it on the share of
the rows that are treated in its period. That is the one pattern over time that a treatment's coefficient would pick up.
Producers who are seen repeatedly are compared with themselves, so it does not matter who is left among the untreated.
"""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from bayes_sfa.design.data.codes import means_by_code, renumbered
from bayes_sfa.design.recipe import Design
from bayes_sfa.design.timeline import Timeline, producers_among_groups
from bayes_sfa.linear.least_squares import slope_and_error, weighted_residuals
from bayes_sfa.numerics.types import Codes, Floats

#: The treated and the untreated are seen at different times if this share of one arm would have to move to match the
#: other's periods, and chance explains that with less than this probability.
_LEAST_DISTANCE, _CHANCE = 0.1, 0.001
#: With fewer clusters than this, their standard errors are far too small.
_FEWEST_CLUSTERS = 10
#: A half-normal's variance is this times its third central moment to the power 2/3. An exponential's is the second.
_VARIANCE_FACTORS = {"half_normal": 1.003, "truncated_normal": 1.003, "exponential": 0.630}


@dataclass(frozen=True)
class ChangeTest:
    """How much a statistic of the untreated moves from the period with the fewest treated to that with the most."""

    size: float
    pvalue: float


NO_CHANGE = ChangeTest(0.0, 1.0)


def treatment_follows_time(design: Design, timeline: Timeline) -> bool:
    """Whether the treated are seen in other periods than the untreated. If not, time cannot pass for an effect."""
    counted, treated = design.matrices.units.weights > 0, design.matrices.treated
    counts = np.array([np.bincount(timeline.codes, counted * arm) for arm in (1 - treated, treated)])
    counts = counts[:, counts.any(axis=0)]
    expected = np.outer(counts.sum(axis=1), counts.sum(axis=0)) / counts.sum()
    pvalue = special.chdtrc(counts.shape[1] - 1, ((counts - expected) ** 2 / expected).sum())
    distance = np.abs(np.diff(counts / counts.sum(axis=1, keepdims=True), axis=0)).sum() / 2
    return bool(distance > _LEAST_DISTANCE and pvalue < _CHANCE)


class Untreated:
    """The untreated rows over time. Each method tests one feature, and its size is in units of their residuals."""

    def __init__(self, design: Design, timeline: Timeline) -> None:
        matrices, units = design.matrices, design.matrices.units
        rows = (matrices.treated == 0) & (units.weights > 0)
        treated, total = units.sums(np.array([matrices.treated, np.ones(len(rows))]), timeline.codes)
        level = producers_among_groups(design)
        producers = units.producers if level is None else level.codes
        self._law = design.specification.law
        self._weights = units.weights[rows]
        self._periods = renumbered(timeline.codes[rows])
        self._shares = (treated / total.clip(1e-300))[timeline.codes[rows]]
        self._producers = None if producers is None else renumbered(producers[rows])
        self._clusters = self._producers
        if units.groups is not None and len(np.unique(units.groups[rows])) >= _FEWEST_CLUSTERS:
            self._clusters = renumbered(units.groups[rows])

        self._outcome = matrices.sign * matrices.outcome[rows]
        terms = {block: _terms_without_time(design, timeline, block)[:, rows] for block in design.outcome_blocks}
        self._terms = np.vstack([*terms.values(), matrices.chosen[rows]])
        # A producer's fixed effect holds whatever in the frontier goes with its scatter. An input's trend must not.
        of_scales = [values for block, values in terms.items() if block != "beta" or producers is None]
        self._terms_of_scales = np.vstack(of_scales)
        series = self._less_means(np.vstack([self._terms, self._outcome]), self._periods)
        residuals = weighted_residuals(series[:-1], series[-1], self._weights)
        self._sd = max(math.sqrt(np.average(residuals**2, weights=self._weights)), 1e-300)
        self._residuals = residuals / self._sd

    def level(self) -> ChangeTest:
        """The outcome, given its terms."""
        return self._change(self._outcome / self._sd, self._terms)

    def scatter(self) -> ChangeTest:
        """The residuals' distance from their period's median (Brown and Forsythe 1974), as a share of its mean."""
        medians = pd.Series(self._residuals).groupby(self._periods).transform("median").to_numpy()
        distances = np.abs(self._residuals - medians)
        return self._change(distances / max(distances.mean(), 1e-300), self._terms_of_scales)

    def skew(self) -> ChangeTest:
        """The residuals' third moment, which inefficiency moves and symmetric noise does not."""
        return self._change(self._third_moments(), self._terms_of_scales)

    def persistence(self) -> ChangeTest:
        """A residual's covariance with its producer's others, which only what lasts can move. Needs three periods."""
        if self._producers is None:
            return NO_CHANGE
        others = np.bincount(self._producers)[self._producers] - 1
        sum_of_others = np.bincount(self._producers, self._residuals)[self._producers] - self._residuals
        return self._change(self._residuals * sum_of_others / others.clip(1), self._terms_of_scales)

    def noise(self) -> ChangeTest:
        """The residuals' variance less that of inefficiency, as the method of moments has it from their skew."""
        third = self._third_moments()
        by_period = self._means(third, self._periods)
        factor = _VARIANCE_FACTORS.get(self._law, 1.0)
        size = np.abs(by_period).clip(1e-3)
        # The power is linearised about each period's own moment, so that the rows carry its sampling error.
        of_inefficiency = factor * size ** (2 / 3) * (1 + 2 / 3 * np.sign(by_period) * (third - by_period) / size)
        return self._change(self._residuals**2 - of_inefficiency, self._terms_of_scales)

    def _third_moments(self) -> Floats:
        """Each row's part in its period's third moment, allowing for the estimated mean."""
        return self._residuals**3 - 3 * self._means(self._residuals**2, self._periods) * self._residuals

    def _change(self, values: Floats, controls: Floats) -> ChangeTest:
        """Regress the values on their period's share treated, with the controls and any producers' fixed effects."""
        classes = np.zeros(len(values), dtype=np.intp) if self._producers is None else self._producers
        series = self._less_means(np.vstack([controls, self._shares, values]), classes)
        shares, changes = weighted_residuals(series[:-2], series[-2:], self._weights)
        informative = np.abs(shares) > 1e-8
        count = informative.sum() if self._clusters is None else len(np.unique(self._clusters[informative]))
        if count < _FEWEST_CLUSTERS or np.abs(changes).max() < 1e-8:
            return NO_CHANGE
        slope, error = slope_and_error(shares, changes, self._weights, self._clusters)
        pvalue = 2 * special.stdtr(count - 1, -abs(slope) / max(error, 1e-300))
        return ChangeTest(float(slope * np.ptp(self._shares)), float(pvalue))

    def _means(self, values: Floats, classes: Codes) -> Floats:
        return means_by_code(values, classes, self._weights)[classes]

    def _less_means(self, series: Floats, classes: Codes) -> Floats:
        """Subtract each class's mean. What is constant within classes becomes exactly zero."""
        changes = np.array([values - self._means(values, classes) for values in series])
        return np.where(np.abs(changes) < 1e-12 * np.abs(series), 0.0, changes)


def _terms_without_time(design: Design, timeline: Timeline, block: str) -> Floats:
    """A block's terms, less those that stand for the periods."""
    terms = design.matrices.matrix(block)
    reads_time = [not set(timeline.columns).isdisjoint(columns) for columns in design.term_columns[block].values()]
    return terms[[not (reads or timeline.determines(values)) for reads, values in zip(reads_time, terms, strict=True)]]
