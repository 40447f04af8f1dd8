"""Whether a fit's effect on output lies further from a linear regression's than chance and the model can explain.

The comparison is a Hausman test, made in three stages from the quickest to the slowest. The regression's estimate is
compared with an approximation to the effect, with the effect itself, and with what the regression would give if the fit
were true. There is a warning only if it differs from all three.

Where ``groups=`` names producers who move in and out, the fit is first compared with the within estimate. A fit can
explain any gap to that by selection from period to period, so that explanation counts only with strong instruments.

Where producers join in different periods, the regression is the imputation estimator instead, and the fit's effect is
averaged over the same treated rows as that is.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special

from bayes_sfa.analysis.effects import effect_groups, effect_values
from bayes_sfa.analysis.groups import find_groups
from bayes_sfa.design.recipe import Design
from bayes_sfa.design.rounds import self_selected, switchers
from bayes_sfa.design.timeline import Producers, producers_among_groups, programme_rows
from bayes_sfa.findings import NOTE, Finding
from bayes_sfa.findings.kinds import of_checks, of_data
from bayes_sfa.inference.draws import Draws
from bayes_sfa.inference.fit import Fit
from bayes_sfa.linear.imputation import Imputation, needs_imputation
from bayes_sfa.linear.regression import CHUNK_ROWS, Coefficient, Regression, clusters_of
from bayes_sfa.linear.strength import instrument_strength
from bayes_sfa.messages import Message, Option
from bayes_sfa.numerics.types import Codes, Floats, Mask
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
    "within": "least squares within producers",
    "imputation": "imputation from the untreated rows",
    "ols": "least squares",
}


def linear_gap(fit: Fit, clusters: Codes | None = None) -> Iterator[Finding]:
    """Warn of such a gap. There is no comparison if the regression needs instruments, and they are absent or weak."""
    design = fit.design
    if not design.compares_arms or design.before_matching is not None:  # matching would distort the regressions
        return
    row_clusters = clusters_of(design, clusters)[0]
    if needs_imputation(design):
        assert row_clusters is not None
        imputation = Imputation(design)
        if imputation.imputed.any():
            # A warning on the staggering has already named the cause of any gap.
            if all(finding.severity == NOTE for finding in of_data.STAGGERED_JOINING.among(design.findings)):
                linear = imputation.estimate(row_clusters)
                yield from _if_unexplained(fit, _find_gap(fit, "imputation", linear, row_clusters, imputation.imputed))
            return
    strength = instrument_strength(design, clusters) if self_selected(design) else None
    is_instrumented = strength is not None and not strength.weak
    producers = producers_among_groups(design)
    if producers is not None:
        finding = _gap_to_within(fit, producers, row_clusters, is_instrumented)
        if finding is not None:
            yield finding
            if finding.severity != NOTE:
                return
    if switchers(design.matrices).any():
        estimator = "fixed_effects"  # producers select on what lasts, which their fixed effects remove
    elif self_selected(design):
        estimator = "2sls"
        if not is_instrumented:
            return
    else:
        estimator = "ols"
    gap = _find_gap(fit, estimator, Regression(design).estimate(estimator == "2sls", row_clusters), row_clusters)
    yield from _if_unexplained(fit, gap)


def _if_unexplained(fit: Fit, gap: "_Gap | None") -> Iterator[Finding]:
    if gap is not None and not gap.is_explained(fit):
        remedy = (
            "Neither chance nor the model's own differences between producers explain the gap, so the effect rests on "
            "the assumed laws, the formulas or the priors. Report both, and compare other laws."
        )
        yield of_checks.LINEAR_GAP.warning(gap.fact(fit.design), remedy, **gap.values)


@dataclass(frozen=True)
class _Gap:
    """An `effect` that lies further from a regression's than the `tolerance` for chance."""

    effect: float
    estimator: str
    linear: Coefficient
    tolerance: float

    def is_explained(self, fit: Fit) -> bool:
        """A regression weights the rows in its own way, so it may differ from the average effect of a true model."""
        expected = _regression_if_true(_thinned(fit), self.linear.weights, within=self.estimator == "within")
        return abs(expected - self.linear.value) <= self.tolerance

    def fact(self, design: Design) -> str:
        outcome = f"the treated's {design.outcome_name}" if self.estimator == "imputation" else design.outcome_name
        return (
            f"The effect on {outcome} is {format_number(self.effect)}, but {_ESTIMATORS[self.estimator]}, "
            f"which assumes no law for the errors, gives {format_number(self.linear.value)} (standard error "
            f"{format_number(self.linear.error)})."
        )

    @property
    def values(self) -> dict[str, Any]:
        linear = self.linear
        return {"effect": self.effect, "estimator": self.estimator, "linear": linear.value, "std_error": linear.error}


def _find_gap(
    fit: Fit, estimator: str, linear: Coefficient, clusters: Codes | None, rows: Mask | None = None
) -> _Gap | None:
    """The gap to the fit's effect on some `rows`, by default those of `effects`, if chance does not explain it."""
    if math.isnan(linear.value):
        return None
    degrees = len(fit.design.kept) if clusters is None else clusters.max()
    critical = special.stdtrit(degrees, 1 - _LEVEL / 2)

    def tolerance(error: float) -> float:
        return float(max(critical * error, _NEGLIGIBLE * linear.residual_sd))

    averaged = programme_rows(fit.design) if rows is None else rows
    if not abs(_approximate_effect(fit, averaged) - linear.value) > tolerance(linear.error / 2):
        return None
    fit = _thinned(fit)
    groups = effect_groups(fit.model) if rows is None else find_groups(fit.model, among=rows)
    effects = effect_values(fit, groups)["output"]
    effect, effect_error = fit.describe(effects, 0.5)[:2, 0]  # the interval, and so its probability, is not used
    # Hausman's variance of the gap is a difference of two estimates, which chance can bring to zero: hence the floor.
    gap_variance = max(abs(linear.error**2 - np.nan_to_num(effect_error) ** 2), linear.error**2 / 2)
    allowed = tolerance(math.sqrt(gap_variance))
    return _Gap(effect, estimator, linear, allowed) if abs(effect - linear.value) > allowed else None


def _thinned(fit: Fit) -> Fit:
    if isinstance(fit, Draws):
        return fit.thinned(max(_MOST_EVALUATIONS // len(fit.design.kept), _FEWEST_DRAWS))
    return fit


def _gap_to_within(fit: Fit, producers: Producers, clusters: Codes | None, is_instrumented: bool) -> Finding | None:
    design = fit.design
    gap = _find_gap(fit, "within", Regression(design, producers.codes).estimate(False, clusters), clusters)
    if gap is None:
        return None
    rests_on_laws = self_selected(design) and not is_instrumented
    if not rests_on_laws and gap.is_explained(fit):
        cause = "effects that differ between producers"
        if is_instrumented:
            cause = f"joining that follows each period's luck, which the instruments correct for, or by {cause}"
        return of_checks.LINEAR_GAP.note(gap.fact(design), f"The model explains that by {cause}.", **gap.values)
    remedy = Message(
        f"Report both, or compare producers with themselves: add each {producers.name}'s mean of "
        f"{design.treatment_name} to the frontier, as a column"
    )
    if rests_on_laws:
        remedy = Message(remedy, ", and set ", Option("endogeneity", "none"))
    return of_checks.LINEAR_GAP.warning(gap.fact(design), Message(remedy, "."), **gap.values)


def _approximate_effect(fit: Fit, averaged: Mask) -> float:
    """The effect on output at the fit's centre, with inefficiency at its mean given each row's terms alone."""
    theta, units = fit.centre(fit.values), fit.model.arrays.units
    weights = units.weights * averaged
    totals = []
    for arm in fit.model.arms:
        total = 0.0
        for rows in units.spans(CHUNK_ROWS):
            part = arm.take(rows)
            arguments = part.rows(theta)
            shortfall = part.law.average("inefficiency", arguments) + part.law.mean_shift(arguments)
            total += float((theta[fit.layout.beta] @ part.frontier - part.sign * shortfall) @ weights[rows])
        totals.append(total)
    untreated, treated = totals
    return float((treated - untreated) / weights.sum())


def _regression_if_true(fit: Fit, weights: Floats, *, within: bool) -> float:
    """The mean of ``weights @ outcome`` over outcomes simulated from the fit, given each row's choice.

    The groups' intercepts are simulated too. Their fitted values would explain any gap that lies between groups. They
    cancel from a regression `within` groups, which so keeps them.
    """
    model, units = fit.model, fit.model.arrays.units
    if within:
        assert isinstance(fit, Draws)  # only a posterior has groups
        draws = fit.thinned(_REPLICATIONS)
    else:
        if units.levels is not None:
            model = replace(model, arrays=replace(model.arrays, units=units.in_new_groups()))
        values = fit.thinned(_REPLICATIONS).values if isinstance(fit, Draws) else fit.centre(fit.values)
        draws = Draws(model, np.resize(values, (1, _REPLICATIONS, values.shape[-1])), 0)
    total = 0.0
    for rows in units.spans(CHUNK_ROWS // 8):
        outcomes = draws.draw_outcomes(draws.block(model, rows), True)
        total += float(outcomes.mean(axis=0) @ weights[rows])
    return total
