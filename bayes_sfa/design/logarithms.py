"""Judging by its values whether something is the natural log of a quantity.

Efficiency, exp(-U), and every elasticity rest on that. The test is a slope: a natural log rises by 0.01 when its
quantity rises by 1%, in every row. ``log(y + 1)`` passes where y is in the thousands, and fails where it is near 1.
"""

from dataclasses import dataclass

import numpy as np

from bayes_sfa.design.data.columns import is_numeric, quote
from bayes_sfa.design.formula.evaluation import LOGS
from bayes_sfa.design.generated.relations import follow
from bayes_sfa.design.generated.search import screening_rows, tolerance
from bayes_sfa.design.recipe import Design
from bayes_sfa.errors import Error
from bayes_sfa.numerics.types import Floats

LOG_LIKE = (*LOGS, np.arcsinh)
#: The slope may miss 1 by this much on average. Inefficiency and elasticities are then off by about the same share.
_MAX_GAP = 0.03
#: No real quantity has a natural log above this.
LARGEST_LOG = 50
#: The step of a numerical derivative.
_STEP = 1e-6
#: The exponential of anything larger overflows, so it is not a log.
_OVERFLOW = 700


@dataclass(frozen=True)
class LogSlopes:
    """How some values follow a `column` of the data: their slope in its log, in each row."""

    column: str
    slopes: Floats

    @property
    def gap(self) -> float:
        """How far the slopes are from a natural log's, of either sign."""
        return float(np.abs(np.abs(self.slopes) - 1).mean())

    @property
    def natural(self) -> bool:
        """Whether the values are near enough to the natural log of the column, or to minus that."""
        return self.gap <= _MAX_GAP

    @property
    def sign(self) -> float:
        """1 if the values rise with the column, and -1 if they fall."""
        return -1.0 if self.slopes.sum() < 0 else 1.0

    def __str__(self) -> str:
        change = np.abs(self.slopes).mean() / 100
        return f"when {self.column} rises by 1%, it moves by {change:.2g} on average, not 0.01"

    @property
    def remedy(self) -> str:
        """The term to write instead."""
        return f"log({quote(self.column)})" if self.sign > 0 else f"I(-log({quote(self.column)}))"


class Quantities:
    """The data's columns of numbers, used or not, among which to look for the one that some values are a log of."""

    def __init__(self, design: Design):
        used = design.evaluator(design.columns).rows.columns
        # Identifiers are not quantities, and weights may follow the outcome without being its source.
        excluded = design.structure_columns
        names = [name for name, column in used.items() if is_numeric(column)]
        names += [name for name in design.unused_numeric_columns() if name not in excluded]
        rows = design.evaluator(names).rows
        self.columns = {name: rows.numbers(name) for name in rows.columns}
        # Candidates are screened on evenly spaced rows and on the outcome's extremes.
        self._positions = screening_rows([design.matrices.outcome])
        sampled = [values[self._positions] for values in self.columns.values()]
        self._sample = np.array(sampled).reshape(-1, len(self._positions))

    def scale_of(self, values: Floats, without: tuple[str, ...] = ()) -> LogSlopes | None:
        """The column that the values are most nearly the natural log of, among those that they are any log of."""
        scales = []
        for name in self._monotone_in(values, without):
            slopes = _slopes_if_log(values, self.columns[name])
            if slopes is not None:
                scales.append(LogSlopes(name, slopes))
        return min(scales, key=lambda scale: (round(scale.gap, 3), -scale.sign), default=None)

    def copy_of(self, values: Floats, without: tuple[str, ...] = ()) -> str | None:
        """A column that holds these values, give or take a constant."""
        for name in self._monotone_in(values, without):
            if np.ptp(self.columns[name] - values) <= tolerance(values):
                return name
        return None

    def _monotone_in(self, values: Floats, without: tuple[str, ...]) -> list[str]:
        """The columns that nearly always move one way as the values rise, apart from their zeros."""
        sampled_values = values[self._positions]
        order = np.argsort(sampled_values)
        sample = self._sample[:, order]
        is_informative = (sample[:, 1:] != 0) & (sample[:, :-1] != 0) & (np.diff(sampled_values[order]) > 0)
        steps = np.where(is_informative, np.diff(sample), 0)
        rises, falls = (steps > 0).sum(axis=1), (steps < 0).sum(axis=1)
        monotone = (np.minimum(rises, falls) <= 0.25 * (rises + falls)) & (rises + falls > 3)
        return [name for name, passes in zip(self.columns, monotone, strict=True) if passes and name not in without]


def _slopes_if_log(values: Floats, quantity: Floats) -> Floats | None:
    """Each row's slope in log(q), if the values are linear in log(q), log(q + c) or arcsinh(q) of a quantity q."""
    if quantity.min() < 0 or np.abs(values).max() > _OVERFLOW:
        return None
    positive = quantity > 0
    every_row = np.ones(len(quantity), dtype=bool)
    # Each function of the quantity, its slope in the quantity's log, and the rows in which it must fit.
    functions = [
        (np.log(np.where(positive, quantity, 1.0)), positive.astype(float), positive),  # log(0) may be coded anyhow
        (np.arcsinh(quantity), quantity / np.hypot(1, quantity), every_row),
    ]
    # If the values are log(q + c), their exponential is a line in q, which gives c.
    slope, intercept = _fit_line(quantity, np.exp(values - values.max()))
    estimated_shift = intercept / slope if min(intercept, slope) > 0 else 1.0
    for shift in {1.0, estimated_shift}:
        functions.append((np.log(quantity + shift), quantity / (quantity + shift), every_row))

    # A log must fit better than the quantity itself does.
    best_slopes, best_error = None, _slope_and_error(quantity, values)[1]
    for transformed, slopes, rows in functions:
        slope, error = _slope_and_error(transformed[rows], values[rows])
        if error < best_error:
            best_slopes, best_error = slope * slopes, error
    return best_slopes if best_error <= tolerance(values) else None


def _fit_line(regressor: Floats, response: Floats) -> tuple[float, float]:
    """The slope and the intercept of least squares. The slope is 0 if the regressor is constant."""
    centred = regressor - regressor.mean()
    slope = centred @ (response - response.mean()) / (centred @ centred or 1.0)
    return float(slope), float(response.mean() - slope * regressor.mean())


def _slope_and_error(regressor: Floats, response: Floats) -> tuple[float, float]:
    """The slope of least squares, and its largest residual."""
    slope, intercept = _fit_line(regressor, response)
    return slope, float(np.abs(intercept + slope * regressor - response).max())


def outcome_slopes(design: Design) -> dict[str, Floats]:
    """The outcome's derivative with respect to each of its columns, or to its log if the formula takes that log."""
    expression = design.recipe.outcome.expression
    before = design.evaluator(design.outcome_columns)
    slopes = {}
    for name, column in before.rows.columns.items():
        if not is_numeric(column):
            continue
        values = before.rows.numbers(name)
        if np.isin(values, (0, 1)).all():
            continue
        moved = values * np.exp(_STEP) if name in expression.under(LOG_LIKE) else values + _STEP
        try:
            after = follow(before, {name: moved}, ())  # only this column changes
            slopes[name] = (after.numbers(expression) - design.matrices.outcome) / _STEP
        except Error:  # the step left the function's domain, which cannot happen to a log
            slopes[name] = np.zeros(len(values))
    return slopes


def outcome_scale(design: Design, quantities: Quantities | None = None) -> LogSlopes:
    """How the outcome follows its quantity. A plain column is taken for a natural log, unless the data deny it."""
    slopes = outcome_slopes(design)
    if not slopes:
        return LogSlopes(design.outcome_name, np.zeros(len(design.kept)))
    inputs = design.recipe.columns("beta")
    outputs = [name for name in slopes if name not in inputs] or list(slopes)
    name = outputs[0]
    alone = LogSlopes(name, slopes[name])
    # In log(milk + meat) the two slopes sum to 1. In log(y / land) and log(y * price), that of y alone is 1.
    same_sign = [other for other in slopes.values() if alone.sign * other.sum() > 0]
    as_written = min(alone, LogSlopes(name, np.sum(same_sign, axis=0)), key=lambda scale: scale.gap)
    formula_takes_log = name in design.recipe.outcome.expression.under(LOG_LIKE)
    if not as_written.natural or (len(slopes) > 1 and formula_takes_log):
        return as_written

    # The formula is right if the column is what it seems to be. The data's other columns may show that it is not.
    quantities = quantities or Quantities(design)
    values = quantities.columns[name]
    if not formula_takes_log:
        source = quantities.scale_of(values)
        return as_written if source is None else LogSlopes(source.column, alone.sign * source.slopes)
    original_name = quantities.copy_of(values, without=(name,))
    if original_name is not None:
        original = quantities.columns[original_name]
        one_was_added = original.min() >= 0 and abs((values - original).mean() - 1) < 1e-3
        if one_was_added:
            return LogSlopes(original_name, as_written.slopes * original / np.maximum(values, 1))
    return as_written
