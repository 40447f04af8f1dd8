"""Least squares and two-stage least squares for the treatment, which assume no law for the errors.

The outcome is regressed on the treatment and on the terms of all the outcome's equations, as they are without it. Where
the treatment is interacted, so is each instrument, and the other factor is centred: the treatment's own coefficient is
then its average effect over the rows.

Where the treatment varies within the producers of a panel, each producer and each period gets an intercept. Those
absorb the instruments, which are therefore multiplied by the share of joiners who are treated in each period.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import stats

from bayes_sfa.analysis.effects import effect_values
from bayes_sfa.analysis.groups import find_groups
from bayes_sfa.analysis.placebo import within_producers
from bayes_sfa.design.recipe import Design
from bayes_sfa.design.rounds import self_selected, switchers
from bayes_sfa.display import NotedTable, noted
from bayes_sfa.errors import check_probability
from bayes_sfa.findings import WARNING, Finding
from bayes_sfa.inference.draws import Draws
from bayes_sfa.inference.fit import Fit
from bayes_sfa.inference.mle.point import wald
from bayes_sfa.model.description import Model
from bayes_sfa.numerics.linear import triangular_factor
from bayes_sfa.numerics.types import Codes, Floats
from bayes_sfa.text import format_number, listing

_BLOCK = 16_384  # rows at a time, so that the products with the instruments are never held for a whole census
_ROUNDING = 1e-10
_WEAK = 10.0  # the first stage's F
_LEVEL = 0.005  # of the test of a gap
_SLIGHT = 0.05  # a gap below this share of the residuals' spread is of no interest, however many rows show it
_CELLS, _FEWEST_DRAWS = 20_000_000, 25  # the draws times rows that a finding may cost, and the draws that it needs
_REPLICATIONS = 50


@dataclass(frozen=True)
class _Estimate:
    """``value = weights @ outcome``. It is NaN where the rows do not identify it."""

    value: float
    error: float
    weights: Floats
    spread: float  # of the residuals


class _Regression:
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
        for rows in arrays.units.spans(_BLOCK):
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

    def estimate(self, instrumented: bool, clusters: Codes | None) -> _Estimate:
        """The treatment's coefficient, with a sandwich error under the conventions of `fit_mle`."""
        actual = np.hstack([self.controls, self.chosen])
        fitted = np.hstack([self.controls, self._projected(self.chosen)]) if instrumented else actual
        if not self._rank(actual[:, :-1]) < self._rank(actual) == self._rank(fitted):
            return _Estimate(math.nan, math.nan, np.empty(0), math.nan)
        inverse = self._inverse(fitted)
        residual = self.outcome[:, 0] - actual @ inverse @ self.factor[:, -1]
        both = np.array([fitted @ (inverse @ inverse[-1]) / self.sizes[-2], residual * self.sizes[-1]])
        weights, residuals = self._by_row(both)
        shares = _summed(weights * residuals, clusters)
        value = inverse[-1] @ self.factor[:, -1] * self.sizes[-1] / self.sizes[-2]
        weights = weights * np.sqrt(self.arrays.units.weights)
        return _Estimate(float(value), float(np.linalg.norm(shares)), weights, float(residuals.std()))

    def strength(self, clusters: Codes | None) -> float:
        """The first stage's F for the treatment. With interactions, it is that of Sanderson and Windmeijer (2016).

        With groups, a panel or weights, it has the sandwich variance along the instruments' fitted pull.
        """
        others, choice = np.hstack([self.controls, self.chosen[:, :-1]]), self.chosen[:, -1]
        left = choice - others @ self._inverse(self._projected(others)) @ self.factor @ choice
        moved = self._projected(left)
        explained, rest = (np.sum((self.factor @ part) ** 2) for part in (moved, left - moved))
        rank = self._rank(self.controls, self.instruments)
        if self.robust:
            shares = _summed(np.prod(self._by_row(np.array([moved, left - moved])), axis=0), clusters)
            return float(explained**2 / (rank - self._rank(others)) / max(shares @ shares, _ROUNDING**4))
        spare = len(self.arrays.outcome) - rank
        return float(explained / (rank - self._rank(others)) * spare / max(rest, _ROUNDING**2))


def _summed(shares: Floats, clusters: Codes | None) -> Floats:
    """Each cluster's share of an estimate's error, scaled for their number."""
    if clusters is None:
        return shares
    scale = math.sqrt(1 + 1 / clusters.max()) if clusters.max() else math.nan
    return np.bincount(clusters, shares * scale).astype(float)


def _clusters(design: Design, stated: Codes | None) -> tuple[Codes | None, str]:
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


def _differences_in_words(design: Design, regression: _Regression) -> str:
    if design.specification.period is None:
        return "Each producer has an intercept. Without period=, only the formula's terms allow for a common trend."
    text = (
        "Each producer and each period has an intercept, so ols is the two-way fixed-effects difference in differences."
    )
    exposure = regression.exposure
    staggered = (
        " Joiners start at different times, so it can mislead if the effect changes with the time since joining."
    )
    return text + staggered * bool(((exposure > 0) & (exposure < 1)).any())


def linear_benchmarks(model: Model, prob: float, clusters: Codes | None = None) -> pd.DataFrame:
    """The rows `ols` and `2sls`, above notes on how they were made. `clusters` numbers each row's cluster from 0."""
    design = model.design
    design.require_treatment("linear benchmarks")
    check_probability("prob", prob)
    regression, (clusters, errors), weights = (
        _Regression(model),
        _clusters(design, clusters),
        design.specification.weights,
    )
    ols, two_stage = (regression.estimate(instrumented, clusters) for instrumented in (False, True))
    values = wald(np.array([ols.value, two_stage.value]), np.array([ols.error, two_stage.error]), prob)
    index = pd.Index(["ols", "2sls"], name="estimator")
    table = NotedTable(values.T, index, ["estimate", "std_error", "lower", "upper"])
    notes = [
        f"The {'average ' * bool(regression.centres)}effect of {design.treatment_name} on {design.outcome_name}"
        f"{' in simulated data' * design.simulated}, controlling for the terms of the outcome's equations. "
        f"{f'Rows are weighted by {weights}. ' * (weights is not None)}Standard errors are {errors}."
    ]
    if regression.within:
        notes.append(_differences_in_words(design, regression))
    if math.isnan(ols.value):
        notes.append(
            "There is no linear estimate: the controls determine the treatment, or a term that it is interacted with "
            "varies in one group alone. Leave that term out."
        )
    elif not design.instruments:
        notes.append("There is no 2sls, because the treatment equation has no excluded instrument.")
    elif regression.within and not len(regression.periods):
        notes.append("There is no 2sls, because the producers' intercepts absorb the instruments. It needs period=.")
    elif math.isnan(two_stage.value):
        notes.append(
            "There is no 2sls, because the instruments do not move the treatment at every value of the terms that it "
            "is interacted with. Use fewer interactions."
        )
    else:
        strength, kind = regression.strength(clusters), "robust" if regression.robust else "conventional"
        moving = listing(design.instruments, write=str) + ", from the programme's start" * regression.within
        weak = f", under {_WEAK:g}: 2sls then leans towards ols, and its interval is unreliable" * (strength < _WEAK)
        notes.append(
            f"2sls is the effect on those whom the instruments move ({moving}). The "
            f"first stage's {kind} F is {strength:.1f}{weak}."
        )
    return noted(table, notes)


def linear_gap(fit: Fit, clusters: Codes | None = None) -> Iterator[Finding]:
    """Warn if the effect on output is further from its linear benchmark than chance and the model can explain."""
    model, design = fit.model, fit.design
    # In a panel producers select on what lasts, which their own intercepts remove.
    instrumented = self_selected(design) and not switchers(design.matrices).any()
    if design.treatment_name is None or (instrumented and not design.instruments):
        return
    regression, clusters = _Regression(model), _clusters(design, clusters)[0]
    linear = regression.estimate(instrumented, clusters)
    if math.isnan(linear.value) or (instrumented and regression.strength(clusters) < _WEAK):
        return
    critical = stats.t.isf(_LEVEL / 2, len(design.kept) if clusters is None else clusters.max())

    def apart(value: float, error: float) -> bool:
        return abs(value - linear.value) > max(critical * error, _SLIGHT * linear.spread)

    # Most fits stop here, after one pass over the rows at one value of the parameters.
    if not apart(_expected_effect(fit), linear.error / 2):
        return
    if isinstance(fit, Draws):
        fit = fit.thinned(max(_CELLS // len(design.kept), _FEWEST_DRAWS))
    effect, error = fit.describe(effect_values(fit, find_groups(model))["output"], 0.5)[:2, 0]
    # Hausman's variance of the gap is a difference of two estimates, which chance can bring to zero: hence the floor.
    error = math.sqrt(max(abs(linear.error**2 - np.nan_to_num(error) ** 2), linear.error**2 / 2))
    if not apart(effect, error):
        return
    # A regression weights the rows in its own way, so it may differ from the average effect when the model is true.
    if apart(_implied(fit, linear.weights), error):
        name = (
            "two-stage least squares" if instrumented else "least squares" + " with fixed effects" * regression.within
        )
        yield Finding(
            f"The effect on {design.outcome_name} is {format_number(effect)}, but {name}, which assumes no law for "
            f"the errors, gives {format_number(linear.value)} (standard error {format_number(linear.error)}). Neither "
            "chance nor the model's own differences between producers explain the gap, so the effect rests on the "
            "assumed laws, the formulas or the priors. Report both, and compare other laws.",
            WARNING,
        )


def _expected_effect(fit: Fit) -> float:
    """The effect on output at the fit's centre, with each U at its mean given the row's terms alone."""
    theta, total, units = fit.centre(fit.values), 0.0, fit.model.arrays.units
    for side, arm in zip((-1, 1), fit.model.arms, strict=True):
        for part in map(arm.take, units.spans(_BLOCK)):
            slack = part.law.family.average("inefficiency", part.rows(theta))
            total += side * float(part.units.total(theta[fit.layout.beta] @ part.frontier - part.sign * slack))
    return total / units.weights.sum()


def _implied(fit: Fit, weights: Floats) -> float:
    """The mean of ``weights @ outcome`` over outcomes that the fit draws anew, given each row's choice.

    Groups are drawn anew too. Their fitted intercepts would explain any gap that lies between groups.
    """
    model, units = fit.model, fit.model.arrays.units
    if units.groups is not None:
        model = replace(
            model, arrays=replace(model.arrays, units=replace(units, groups=np.full_like(units.groups, -1)))
        )
    values = fit.thinned(_REPLICATIONS).values if isinstance(fit, Draws) else fit.centre(fit.values)
    again = Draws(model, np.resize(values, (1, _REPLICATIONS, values.shape[-1])), 0)
    blocks = (again.block(model, rows) for rows in units.spans(_BLOCK // 8))
    return float(sum(again.draw_outcomes(block, True).mean(axis=0) @ weights[block.rows] for block in blocks))
