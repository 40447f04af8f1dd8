"""Whether a fit's effect lies further from a linear regression's than chance and the model can explain."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import stats

from bayes_sfa.analysis.effects import effect_values
from bayes_sfa.analysis.groups import find_groups
from bayes_sfa.checks.data.rounds import self_selected, switchers
from bayes_sfa.findings import WARNING, Finding
from bayes_sfa.inference.draws import Draws
from bayes_sfa.inference.fit import Fit
from bayes_sfa.linear.regression import BLOCK, WEAK, Regression, clusters_of
from bayes_sfa.numerics.types import Codes, Floats
from bayes_sfa.text import format_number

_LEVEL = 0.005  # of the test of a gap
_SLIGHT = 0.05  # a gap below this share of the residuals' spread is of no interest, however many rows show it
_CELLS, _FEWEST_DRAWS = 20_000_000, 25  # the draws times rows that a finding may cost, and the draws that it needs
_REPLICATIONS = 50


def linear_gap(fit: Fit, clusters: Codes | None = None) -> Iterator[Finding]:
    """Warn if the effect on output is further from its linear benchmark than chance and the model can explain."""
    model, design = fit.model, fit.design
    # In a panel producers select on what lasts, which their own intercepts remove.
    instrumented = self_selected(design) and not switchers(design.matrices).any()
    if design.treatment_name is None or (instrumented and not design.instruments):
        return
    regression, clusters = Regression(model), clusters_of(design, clusters)[0]
    linear = regression.estimate(instrumented, clusters)
    if math.isnan(linear.value) or (instrumented and regression.strength(clusters) < WEAK):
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
        for part in map(arm.take, units.spans(BLOCK)):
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
    blocks = (again.block(model, rows) for rows in units.spans(BLOCK // 8))
    return float(sum(again.draw_outcomes(block, True).mean(axis=0) @ weights[block.rows] for block in blocks))
