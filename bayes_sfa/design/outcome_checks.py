"""Checks of the outcome: that it is in natural logs, has no wild value, and is skewed as a frontier's would be."""

from collections.abc import Iterator

import numpy as np

from bayes_sfa.design.columns import Rows
from bayes_sfa.design.evaluation import LOGS
from bayes_sfa.design.language import Expression
from bayes_sfa.design.recipe import Design
from bayes_sfa.numerics.types import Floats

LOG_LIKE = (*LOGS, np.arcsinh)
#: A residual is wild beyond so many robust standard deviations, if it is also so many times as far out as the rest on
#: its side. Inefficiency has a long tail of its own, so that side is allowed more.
_WILD_NOISE, _WILD_INEFFICIENCY = (6.0, 1.5), (12.0, 3.0)
_MOST_WILD = 0.02  # of the rows


def check_outcome(design: Design, rows: Rows, residuals: Floats) -> list[str]:
    """Return the warnings about the outcome, given its least-squares residuals."""
    # An outcome in levels has a long tail anyway, and its one remedy comes first.
    found = list(_unlogged(design)) or [*_other_scale(design), *_outliers(design, rows, residuals)]
    return [*found, *_wrong_skew(design, residuals)]


def skewness(values: Floats) -> float:
    """The sample's coefficient of skewness."""
    standard = (values - values.mean()) / values.std()
    return float(standard**2 @ standard / len(values))


def in_natural_logs(outcome: Expression) -> bool:
    """Whether the outcome is a natural log, or a column that may hold one, shifted perhaps but not rescaled."""
    if outcome.under((np.log2, np.log10)):
        return False
    function = outcome.value if outcome.operation == "apply" else None
    if outcome.operation == "center" or function in (np.add, np.subtract, np.negative, np.positive):
        return any(map(in_natural_logs, outcome.arguments))
    return outcome.operation == "column" or function in LOG_LIKE


def _unlogged(design: Design) -> Iterator[str]:
    outcome, name = design.matrices.outcome, design.outcome_name
    low, high = outcome.min(), outcome.max()
    if low < 0 or design.recipe.outcome.expression.under(LOG_LIKE):
        return
    # No real quantity has a log above 50; a smaller outcome gives itself away by a long right tail.
    if high > 50 or (high > 5 * np.median(outcome) and skewness(outcome) > 1.5):
        yield (
            f"The outcome {name} looks unlogged: it runs from {low:g} to {high:g}. Efficiency is exp(-U), which means "
            f"something only for an outcome in logs. Write log({design.recipe.outcome.expression.text}) instead."
        )


def _other_scale(design: Design) -> Iterator[str]:
    if not in_natural_logs(design.recipe.outcome.expression):
        yield (
            f"The outcome {design.outcome_name} is not a plain natural log, so the efficiencies, exp(-U), are not "
            "shares of the frontier and will be wrong. Use log() on the formula's left, and do not rescale it."
        )


def _outliers(design: Design, rows: Rows, residuals: Floats) -> Iterator[str]:
    """A frontier reads inefficiency from the skewness, so one slip of units can reverse its findings."""
    centred = residuals - np.median(residuals)
    spread = 1.4826 * np.median(np.abs(centred))  # the standard deviation, were they normal
    for side, sign in (("above", 1), ("below", -1)):
        distances, (wild, apart) = sign * centred, _WILD_NOISE if sign == design.matrices.sign else _WILD_INEFFICIENCY
        farthest = np.sort(distances)[::-1][: int(_MOST_WILD * len(distances)) + 2]
        gaps = np.flatnonzero((farthest[:-1] > wild * spread) & (farthest[:-1] > apart * farthest[1:]))
        if len(gaps) and spread > 0:
            least = farthest[gaps[-1]]
            yield (
                f"{design.outcome_name} lies far {side} what the frontier's terms predict in "
                f"{rows.where(distances >= least)}: by {least / spread:.0f} or more of the other residuals' standard "
                "deviations. A few such rows can decide every estimate of efficiency. Check them for a slip of units "
                "or of typing, and compare a fit without them."
            )


def _wrong_skew(design: Design, residuals: Floats) -> Iterator[str]:
    skew, kind = skewness(residuals), design.specification.kind
    if skew * design.matrices.sign > 0:
        other, side = ("cost", "left") if kind == "production" else ("production", "right")
        yield (
            f"The least-squares residuals are skewed the wrong way (skewness {skew:+.2f}): inefficiency under a {kind} "
            f'frontier skews them to the {side}. If this is a {other} function, pass kind="{other}". If not, the data '
            "show little inefficiency: the MLE of sigma_u may be zero, and the posterior will lean on its prior."
        )
