"""Checks of the outcome: that it is in natural logs, has no wild value, and is skewed as a frontier's would be."""

from collections.abc import Iterator

import numpy as np

from bayes_sfa.design.data.columns import Rows, name_rows
from bayes_sfa.design.generated.logarithms import LOG_LIKE, Quantities, outcome_scale
from bayes_sfa.design.recipe import Design
from bayes_sfa.linear.probit import weighted_residuals
from bayes_sfa.numerics.types import Floats

#: A residual is wild beyond so many robust standard deviations, if it is also so many times as far out as the rest on
#: its side. Inefficiency has a long tail of its own, so that side is allowed more.
_WILD_NOISE, _WILD_INEFFICIENCY = (6.0, 1.5), (12.0, 3.0)
_MOST_WILD = 0.02  # of the rows


def check_outcome(design: Design, rows: Rows, residuals: Floats) -> list[str]:
    """Return the warnings about the outcome, given its least-squares residuals."""
    # An outcome in levels has a long tail anyway, and its one remedy comes first.
    quantities = Quantities(design)
    found = [*_unlogged(design, quantities)] or [*_other_scale(design, quantities), *_outliers(design, rows, residuals)]
    return [*found, *_wrong_skew(design, residuals)]


def skewness(values: Floats, weights: Floats | None = None) -> float:
    """The sample's coefficient of skewness."""
    centred = values - np.average(values, weights=weights)
    squares = centred**2
    return float(np.average(squares * centred, weights=weights) / np.average(squares, weights=weights) ** 1.5)


def _unlogged(design: Design, quantities: Quantities) -> Iterator[str]:
    outcome, name = design.matrices.outcome, design.outcome_name
    low, high = outcome.min(), outcome.max()
    if low < 0 or design.recipe.outcome.expression.under(LOG_LIKE):
        return
    if quantities.scale_of(outcome):
        return
    # No real quantity has a log above 50. A smaller one has a long right tail, or its log is among the data.
    tailed = high > 5 * np.median(outcome) and skewness(outcome) > 1.5
    if high > 50 or tailed or (low > 0 and quantities.copy_of(np.log(outcome), design.outcome_columns)):
        yield (
            f"The outcome {name} looks unlogged: it runs from {low:g} to {high:g}. Efficiency is exp(-U), which means "
            f"something only for an outcome in logs. Write log({design.recipe.outcome.expression.text}) instead."
        )


def _other_scale(design: Design, quantities: Quantities) -> Iterator[str]:
    scale = outcome_scale(design, quantities)
    if not scale.natural:
        yield (
            f"The outcome {design.outcome_name} is not a plain natural log: {scale}. So the efficiencies, exp(-U), are "
            "not shares of the frontier and will be wrong. Use log() of the quantity itself on the formula's left, "
            "neither shifted nor rescaled, and drop any rows where it is 0."
        )
    elif (zero := quantities.columns.get(scale.column, scale.slopes) == 0).any() and not scale.slopes[zero].any():
        yield (
            f"The outcome {design.outcome_name} is no natural log in {name_rows(design.index, zero)}, where "
            f"{scale.column} is 0. How far those rows lie from the frontier depends on the unit of {scale.column}, and "
            "so do all the efficiencies. Drop them."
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
    """Inefficiency lasts in a panel, so it shows in producers' means. It shows within groups, whatever their shocks."""
    arrays, units, kind = design.matrices, design.matrices.units, design.specification.kind
    if design.specification.weights is not None:
        residuals = weighted_residuals(arrays.frontier, arrays.outcome, units.weights)
    means, weights = units.by_unit(residuals) / units.by_unit(np.ones(len(residuals))), units.weights[units.first]
    skew = skewness(means, weights)
    if units.groups is not None and skew * arrays.sign > 0:
        groups = units.groups[units.first]
        centres = np.bincount(groups, weights * means) / np.bincount(groups, weights).clip(1e-300)
        if (large := np.bincount(groups, weights > 0)[groups] > 2).mean() > 0.5:  # two rows are always symmetric
            skew = skewness((means - centres[groups])[large], weights[large])
    if skew * arrays.sign > 0:
        whose = "The" if units.producers is None else "The producers' mean"
        other, side = ("cost", "left") if kind == "production" else ("production", "right")
        yield (
            f"{whose} least-squares residuals are skewed the wrong way (skewness {skew:+.2f}): inefficiency under a "
            f'{kind} frontier skews them to the {side}. If this is a {other} function, pass kind="{other}". If not, '
            "the data show little inefficiency: the MLE of sigma_u may be zero, and the posterior will lean on its "
            "prior."
        )
