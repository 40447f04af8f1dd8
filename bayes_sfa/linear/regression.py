"""Least squares and two-stage least squares for the treatment, which assume no law for the errors.

The outcome is regressed on the treatment and on the terms of all the outcome's equations, as they are without it. Where
the treatment is interacted, so is each instrument, and the other factor is centred: the treatment's own coefficient is
then its average effect over the rows.

Where the treatment varies within the producers of a panel, each producer and each period gets an intercept. Those
absorb the instruments, which are therefore multiplied by the share of joiners who are treated in each period.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from bayes_sfa.checks.data.rounds import switchers, within_producers
from bayes_sfa.design.recipe import Design
from bayes_sfa.model.description import Model
from bayes_sfa.numerics.linear import independent_sums, triangular_factor
from bayes_sfa.numerics.types import Codes, Floats

BLOCK = 16_384  # rows at a time, so that the products with the instruments are never held for a whole census
WEAK = 10.0  # the first stage's F
_ROUNDING = 1e-10


@dataclass(frozen=True)
class Coefficient:
    """``value = weights @ outcome``. It is NaN where the rows do not identify it."""

    value: float
    error: float
    weights: Floats
    spread: float  # of the residuals


class Regression:
    """A model's linear counterpart. Its columns are controls, instruments, interactions, treatment and outcome.

    A combination of columns is a vector of coefficients. Their triangular factor stands for the rows in projections.
    """

    def __init__(self, model: Model) -> None:
        design = model.design
        self.arrays, blocks = model.arrays, design.matrices.blocks
        given = design.specification
        self.robust = any(name is not None for name in (given.groups, given.panel, given.weights))
        self.untreated, self.treated = (design.counterfactual(state).terms for state in (0, 1))
        places = np.arange(len(self.untreated))
        self.own = np.delete(places, blocks["gamma"])
        self.excluded = places[blocks["gamma"]][np.isin(design.terms["gamma"], design.instruments)]
        self.within, self.periods = bool(switchers(self.arrays).any()), np.arange(0)
        units, self.exposure = self.arrays.units, np.full(len(self.arrays.outcome), float(not self.within))
        if self.within and units.periods is not None:
            treated, joined = units.sums(np.array([self.arrays.treated, self.arrays.chosen]), units.periods)
            self.periods, self.exposure = np.arange(1, len(joined)), (treated / joined.clip(1e-300))[units.periods]
        self.centres = {}
        for place in self.own:
            change = self.treated[place] - self.untreated[place]
            if np.ptp(change) > _ROUNDING * np.abs(self.treated[place]).max():
                self.centres[place] = np.average(change, weights=self.arrays.units.weights)
        factor = triangular_factor(np.hstack([triangular_factor(block).T for block in self._blocks()]))
        sizes = np.linalg.norm(factor, axis=0)
        self.sizes = np.where(sizes > 0, sizes, 1.0)
        self.factor, factors = factor / self.sizes, 1 + len(self.centres)
        ends = np.cumsum([len(self.periods) + len(self.own) + factors, len(self.excluded) * factors, factors])
        self.controls, self.instruments, self.chosen, self.outcome = np.hsplit(np.eye(len(factor)), ends)

    def _blocks(self) -> Iterator[Floats]:
        arrays, places, centres = self.arrays, list(self.centres), np.array([*self.centres.values()])[:, None]
        for rows in arrays.units.spans(BLOCK):
            choice, units = arrays.treated[rows], arrays.units.take(rows)
            untreated = self.untreated[:, rows]
            changes = self.treated[:, rows][places] - untreated[places]
            factors = np.vstack([changes - centres, np.ones_like(choice)])
            excluded = arrays.terms[:, rows][self.excluded] * self.exposure[rows]
            instruments = (excluded[:, None] * factors).reshape(-1, len(choice))
            columns = np.vstack([untreated[self.own], factors, instruments, choice * factors, arrays.outcome[rows]])
            if self.within:
                dummies = (
                    np.empty((0, len(choice))) if units.periods is None else units.periods == self.periods[:, None]
                )
                columns = within_producers(units, np.vstack([dummies, columns]))
            yield columns * np.sqrt(units.weights)

    def _by_row(self, combinations: Floats) -> Floats:
        """Some combinations of the columns, (combinations, rows), in the rows' own order."""
        values = np.empty((len(combinations), len(self.exposure)))
        values[:, self.arrays.units.order] = np.hstack([combinations / self.sizes @ block for block in self._blocks()])
        return values

    def _inverse(self, columns: Floats) -> Floats:
        return np.asarray(np.linalg.pinv(self.factor @ columns, _ROUNDING), dtype=float)

    def _rank(self, *columns: Floats) -> int:
        return int(np.linalg.matrix_rank(self.factor @ np.hstack(columns), rtol=_ROUNDING))

    def _projected(self, columns: Floats) -> Floats:
        """The first stage's fitted values."""
        exogenous = np.hstack([self.controls, self.instruments])
        return exogenous @ self._inverse(exogenous) @ self.factor @ columns

    def estimate(self, instrumented: bool, clusters: Codes | None) -> Coefficient:
        """The treatment's coefficient, with a sandwich error under the conventions of `fit_mle`."""
        actual = np.hstack([self.controls, self.chosen])
        fitted = np.hstack([self.controls, self._projected(self.chosen)]) if instrumented else actual
        if not self._rank(actual[:, :-1]) < self._rank(actual) == self._rank(fitted):
            return Coefficient(math.nan, math.nan, np.empty(0), math.nan)
        inverse = self._inverse(fitted)
        residual = self.outcome[:, 0] - actual @ inverse @ self.factor[:, -1]
        both = np.array([fitted @ (inverse @ inverse[-1]) / self.sizes[-2], residual * self.sizes[-1]])
        weights, residuals = self._by_row(both)
        (shares,) = independent_sums((weights * residuals)[None], clusters)
        value = inverse[-1] @ self.factor[:, -1] * self.sizes[-1] / self.sizes[-2]
        weights = weights * np.sqrt(self.arrays.units.weights)
        return Coefficient(float(value), float(np.linalg.norm(shares)), weights, float(residuals.std()))

    def strength(self, clusters: Codes | None) -> float:
        """The first stage's F for the treatment. With interactions, it is that of Sanderson and Windmeijer (2016).

        With clusters or weights, it has the sandwich variance along the instruments' fitted pull.
        """
        others, choice = np.hstack([self.controls, self.chosen[:, :-1]]), self.chosen[:, -1]
        left = choice - others @ self._inverse(self._projected(others)) @ self.factor @ choice
        moved = self._projected(left)
        explained, rest = (np.sum((self.factor @ part) ** 2) for part in (moved, left - moved))
        rank = self._rank(self.controls, self.instruments)
        if self.robust or clusters is not None:
            (shares,) = independent_sums(self._by_row(np.array([moved, left - moved])).prod(0, keepdims=True), clusters)
            return float(explained**2 / (rank - self._rank(others)) / max(shares @ shares, _ROUNDING**4))
        spare = len(self.arrays.outcome) - rank
        return float(explained / (rank - self._rank(others)) * spare / max(rest, _ROUNDING**2))


def clusters_of(design: Design, stated: Codes | None) -> tuple[Codes | None, str]:
    """Each row's cluster, which is by default its group or its producer, and the standard errors in words."""
    units, given = design.matrices.units, design.specification
    for codes, by, kind in (
        (stated, "", "groups"),
        (units.groups, f" by {given.groups}", "groups"),
        (units.producers, f" by {given.panel}", "producers"),
    ):
        if codes is not None:
            # Rows without weight add nothing to any cluster, so they may as well be in the first.
            counted = np.unique(codes[units.weights > 0])
            return np.searchsorted(counted, codes) * (units.weights > 0), f"clustered{by} ({len(counted):,} {kind})"
    return None, "robust to heteroskedasticity (HC0)"
