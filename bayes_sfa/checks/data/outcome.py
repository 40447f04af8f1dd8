"""Checks of the outcome: that it is in natural logs, has no outliers or heaps, and is skewed as it should be."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bayes_sfa.checks.data.heaps import heaped_outcome
from bayes_sfa.checks.data.naming import row_values
from bayes_sfa.design.data.columns import name_rows
from bayes_sfa.design.logarithms import LARGEST_LOG, LOG_LIKE, Quantities, outcome_scale
from bayes_sfa.design.recipe import Design
from bayes_sfa.findings import EFFICIENCY, Finding
from bayes_sfa.findings.kinds import of_data
from bayes_sfa.linear.least_squares import weighted_residuals
from bayes_sfa.linear.skewness import residual_skewness, skewness_of
from bayes_sfa.messages import Message, Option


class _OutlierRule(NamedTuple):
    """An outlier lies over `distance` robust standard deviations out, and `gap` times as far as any ordinary row."""

    distance: float
    gap: float


_ON_NOISE_SIDE = _OutlierRule(distance=6.0, gap=1.5)
_ON_INEFFICIENCY_SIDE = _OutlierRule(distance=12.0, gap=3.0)  # inefficiency has a long tail of its own
_MOST_OUTLIERS = 0.02  # as a share of the rows


def check_outcome(design: Design) -> Iterator[Finding]:
    """Yield the warnings about the outcome."""
    quantities = Quantities(design)
    other_cause_of_skew = ""
    if _looks_unlogged(design, quantities):  # it then has a long tail anyway, so outliers are not sought
        outcome = design.matrices.outcome
        yield of_data.OUTCOME_NOT_LOGGED.warning(
            f"The outcome {design.outcome_name} looks unlogged: it runs from {outcome.min():g} to {outcome.max():g}. "
            "Efficiency can be measured only from an outcome in logs.",
            f"Write log({design.recipe.outcome.expression.text}) instead.",
            cause="levels",
        )
        if not design.is_cost:  # levels are skewed to the right, which is the wrong way only for production
            other_cause_of_skew = "an outcome in levels can cause this: take its log first."
    else:
        of_scale = list(_not_natural_log(design, quantities))
        yield from of_scale
        # Zeros make a heap at the floor, and the warning about the scale has dealt with them.
        heaps = [heap for heap in heaped_outcome(design, quantities) if not of_scale or heap.values["end"] == "top"]
        yield from heaps
        if any(heap.values["hides_inefficiency"] for heap in heaps):
            other_cause_of_skew = "the heap at one end of the outcome can cause this: deal with it first."
        outliers = list(_outliers(design))
        yield from outliers
        beyond_frontier = "below" if design.is_cost else "above"
        if any(finding.values["side"] == beyond_frontier for finding in outliers):
            other_cause_of_skew = f"the outliers {beyond_frontier} the frontier can cause this: check them first."
    yield from _wrong_skew(design, other_cause_of_skew)


def _looks_unlogged(design: Design, quantities: Quantities) -> bool:
    """Whether the outcome is too large for a log, has a long right tail, or has its own log among the data."""
    outcome = design.matrices.outcome
    if outcome.min() < 0 or design.recipe.outcome.expression.under(LOG_LIKE) or quantities.scale_of(outcome):
        return False
    if outcome.max() > LARGEST_LOG:
        return True
    if outcome.max() > 5 * np.median(outcome) and skewness_of(outcome, np.ones(len(outcome))).value > 1.5:
        return True
    return bool(outcome.min() > 0 and quantities.copy_of(np.log(outcome), design.outcome_columns))


def _not_natural_log(design: Design, quantities: Quantities) -> Iterator[Finding]:
    scale = outcome_scale(design, quantities)
    if not scale.natural:
        yield of_data.OUTCOME_NOT_LOGGED.warning(
            f"The outcome {design.outcome_name} is not a plain natural log: {scale}. So the efficiencies are not "
            "shares of the frontier.",
            "Use log() of the quantity itself on the formula's left, neither shifted nor rescaled, and drop any rows "
            "where it is 0.",
            cause="transformed",
        )
        return
    # The outcome may be a log where the quantity is positive, with some constant put in where it is 0.
    if scale.column not in quantities.columns:
        return
    zero = quantities.columns[scale.column] == 0
    if zero.any() and not scale.slopes[zero].any():
        yield of_data.ZERO_OUTCOME.warning(
            f"The outcome {design.outcome_name} is no natural log in {name_rows(design.index, zero)}, where "
            f"{scale.column} is 0. So all the efficiencies depend on the unit of {scale.column}.",
            "Drop them.",
            column=scale.column,
            **row_values(design.index, zero),
        )


def _outliers(design: Design) -> Iterator[Finding]:
    """A frontier learns about inefficiency from the skewness, so one slip of units can reverse its conclusions."""
    matrices = design.matrices
    residuals = weighted_residuals(matrices.frontier, matrices.outcome, np.ones(len(matrices.outcome)))
    centred = residuals - np.median(residuals)
    robust_sd = 1.4826 * np.median(np.abs(centred))
    if robust_sd == 0:
        return
    for side, sign in (("above", 1), ("below", -1)):
        rule = _ON_NOISE_SIDE if sign == matrices.sign else _ON_INEFFICIENCY_SIDE
        distances = sign * centred / robust_sd
        farthest = np.sort(distances)[::-1][: int(_MOST_OUTLIERS * len(distances)) + 2]
        candidates, next_nearer = farthest[:-1], farthest[1:]
        before_gap = candidates[(candidates > rule.distance) & (candidates > rule.gap * next_nearer)]
        if not len(before_gap):
            continue
        nearest = before_gap[-1]
        outlying = distances >= nearest
        yield of_data.OUTLIERS.warning(
            f"{design.outcome_name} lies far {side} what the frontier's terms predict in "
            f"{name_rows(design.index, outlying)}: by {nearest:.0f} or more standard deviations.",
            "A few such rows can decide every estimate of efficiency. Check them for a slip of units or of typing, "
            "and compare a fit without them.",
            side=side,
            distance=nearest,
            **row_values(design.index, outlying),
        )


def _wrong_skew(design: Design, other_cause: str) -> Iterator[Finding]:
    """The skew splits the error into noise and inefficiency. The effect on the outcome does not depend on it.

    `other_cause` ends the remedy if another fault of the outcome may explain the skew. The skew then says nothing about
    how much inefficiency there is.
    """
    skewness = residual_skewness(design.matrices)
    if not skewness.wrong:
        return
    residuals = "least-squares residuals"
    if design.specification.panel is not None:
        residuals = f"producers' mean {residuals}"
    other = "production" if design.is_cost else "cost"
    finding = of_data.WRONG_SKEW.warning(
        f"The {residuals} are skewed the wrong way for a {design.specification.kind} frontier (skewness "
        f"{skewness.value:+.2f}, standard error {skewness.std_error:.2f}), so the level of efficiency rests on the "
        "model's assumptions.",
        Message(
            f"If this is a {other} function, pass ",
            Option("kind", other),
            ". If not, ",
            other_cause or "the data show little inefficiency: report efficiency with its interval.",
        ),
        skewness=skewness.value,
        std_error=skewness.std_error,
    ).marking({"sigma_u": "wrong skew"})
    within_chance = abs(skewness.value) < 2 * skewness.std_error
    yield finding.bearing_on(EFFICIENCY) if within_chance else finding
