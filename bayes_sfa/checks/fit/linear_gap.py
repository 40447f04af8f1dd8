"""Whether a fit's effect on output lies further from a linear regression's than chance and the model can explain.

The comparison is a Hausman test, made in three stages from the quickest to the slowest. The regression's estimate is
compared with an approximation to the effect, with the effect itself, and with what the regression would give if the fit
were true. There is a finding only if it differs from all three.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import special

from bayes_sfa.analysis.effects import effect_values
from bayes_sfa.analysis.groups import find_groups
from bayes_sfa.design.rounds import self_selected, switchers
from bayes_sfa.findings import Finding
from bayes_sfa.findings.kinds import of_checks
from bayes_sfa.inference.draws import Draws
from bayes_sfa.inference.fit import Fit
from bayes_sfa.linear.regression import CHUNK_ROWS, Regression, clusters_of
from bayes_sfa.linear.strength import instrument_strength
from bayes_sfa.numerics.types import Codes, Floats
from bayes_sfa.text import format_number

_LEVEL = 0.005
#: A gap under this share of the residuals' standard deviation is of no interest, however many rows show it.
_NEGLIGIBLE = 0.05
#: A posterior is thinned so that draws times rows is at most the first, though never to fewer draws than the second.
_MOST_EVALUATIONS, _FEWEST_DRAWS = 20_000_000, 25
_REPLICATIONS = 50
_ESTIMATORS = {
    "2sls": "two-stage least squares",
    "fixed_effects": "least squares with fixed effects",
    "ols": "least squares",
}


def linear_gap(fit: Fit, clusters: Codes | None = None) -> Iterator[Finding]:
    """Warn of such a gap. There is no comparison if the regression needs instruments, and they are absent or weak."""
    design = fit.design
    if design.treatment_name is None:
        return
    if switchers(design.matrices).any():
        estimator = "fixed_effects"  # producers select on what lasts, which their fixed effects remove
    elif self_selected(design):
        estimator = "2sls"
        strength = instrument_strength(design, clusters)
        if strength is None or strength.weak:
            return
    else:
        estimator = "ols"
    clusters = clusters_of(design, clusters)[0]
    linear = Regression(design).estimate(estimator == "2sls", clusters)
    if math.isnan(linear.value):
        return
    degrees = len(design.kept) if clusters is None else clusters.max()
    critical = special.stdtrit(degrees, 1 - _LEVEL / 2)

    def differs(value: float, error: float) -> bool:
        return bool(abs(value - linear.value) > max(critical * error, _NEGLIGIBLE * linear.residual_sd))

    if not differs(_approximate_effect(fit), linear.error / 2):
        return
    if isinstance(fit, Draws):
        fit = fit.thinned(max(_MOST_EVALUATIONS // len(design.kept), _FEWEST_DRAWS))
    effects = effect_values(fit, find_groups(fit.model))["output"]
    effect, effect_error = fit.describe(effects, 0.5)[:2, 0]  # the interval, and so its probability, is not used
    # Hausman's variance of the gap is a difference of two estimates, which chance can bring to zero: hence the floor.
    gap_variance = max(abs(linear.error**2 - np.nan_to_num(effect_error) ** 2), linear.error**2 / 2)
    gap_error = math.sqrt(gap_variance)
    if not differs(effect, gap_error):
        return
    # A regression weights the rows in its own way, so it may differ from the average effect when the model is true.
    if differs(_regression_if_true(fit, linear.weights), gap_error):
        yield of_checks.LINEAR_GAP.warning(
            f"The effect on {design.outcome_name} is {format_number(effect)}, but {_ESTIMATORS[estimator]}, which "
            f"assumes no law for the errors, gives {format_number(linear.value)} (standard error "
            f"{format_number(linear.error)}).",
            "Neither chance nor the model's own differences between producers explain the gap, so the effect rests on "
            "the assumed laws, the formulas or the priors. Report both, and compare other laws.",
            effect=effect,
            estimator=estimator,
            linear=linear.value,
            std_error=linear.error,
        )


def _approximate_effect(fit: Fit) -> float:
    """The effect on output at the fit's centre, with inefficiency at its mean given each row's terms alone."""
    theta, units = fit.centre(fit.values), fit.model.arrays.units
    totals = []
    for arm in fit.model.arms:
        total = 0.0
        for rows in units.spans(CHUNK_ROWS):
            part = arm.take(rows)
            inefficiency = part.law.family.average("inefficiency", part.rows(theta))
            total += float(part.units.total(theta[fit.layout.beta] @ part.frontier - part.sign * inefficiency))
        totals.append(total)
    untreated, treated = totals
    return float((treated - untreated) / units.weights.sum())


def _regression_if_true(fit: Fit, weights: Floats) -> float:
    """The mean of ``weights @ outcome`` over outcomes simulated from the fit, given each row's choice.

    The groups' intercepts are simulated too. Their fitted values would explain any gap that lies between groups.
    """
    model, units = fit.model, fit.model.arrays.units
    if units.groups is not None:
        in_new_groups = replace(units, groups=np.full_like(units.groups, -1))
        model = replace(model, arrays=replace(model.arrays, units=in_new_groups))
    values = fit.thinned(_REPLICATIONS).values if isinstance(fit, Draws) else fit.centre(fit.values)
    draws = Draws(model, np.resize(values, (1, _REPLICATIONS, values.shape[-1])), 0)
    total = 0.0
    for rows in units.spans(CHUNK_ROWS // 8):
        outcomes = draws.draw_outcomes(draws.block(model, rows), True)
        total += float(outcomes.mean(axis=0) @ weights[rows])
    return total
