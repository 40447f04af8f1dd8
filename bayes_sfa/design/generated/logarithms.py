"""Judging by its values whether something is the natural log of a quantity.

Efficiency, exp(-U), and every elasticity rest on that. The test is a slope: a natural log rises by 0.01 when its
quantity rises by 1%, in every row. ``log(y + 1)`` passes where y is in the thousands, and fails where it is near 1.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayes_sfa.design.data.columns import is_numeric
from bayes_sfa.design.formula.evaluation import LOGS
from bayes_sfa.design.formula.parsing import quote
from bayes_sfa.design.generated.relations import follow
from bayes_sfa.design.generated.search import sample_of, tolerance
from bayes_sfa.design.recipe import Design
from bayes_sfa.errors import Error
from bayes_sfa.numerics.types import Floats

LOG_LIKE = (*LOGS, np.arcsinh)
#: The slope may miss 1 by this much on average. Inefficiency and elasticities are then off by about the same share.
_SLACK = 0.03
_STEP = 1e-6


@dataclass(frozen=True)
class Scale:
    """How some values follow a `column` of the data: their slope in its log, in each row."""

    column: str
    slopes: Floats

    @property
    def gap(self) -> float:
        """How far the slopes are from a natural log's, of either sign."""
        return float(np.abs(np.abs(self.slopes) - 1).mean())

    @property
    def natural(self) -> bool:
        return self.gap <= _SLACK

    @property
    def sign(self) -> float:
        return -1.0 if self.slopes.sum() < 0 else 1.0

    def __str__(self) -> str:
        return (
            f"when {self.column} rises by 1%, it moves by {np.abs(self.slopes).mean() / 100:.2g} on average, not 0.01"
        )

    @property
    def remedy(self) -> str:
        """The term to write instead."""
        return f"log({quote(self.column)})" if self.sign > 0 else f"I(-log({quote(self.column)}))"


class Quantities:
    """The data's columns of numbers, used or not, among which to look for the one that some values are a log of."""

    def __init__(self, design: Design):
        read = design.evaluator(design.columns).rows.columns
        # Labels are no quantities, and weights may follow the outcome without being its source.
        given = design.specification
        spare = [x for x in design.spare_columns() if x not in (given.groups, given.panel, given.period, given.weights)]
        rows = design.evaluator([*(name for name in read if is_numeric(read[name])), *spare]).rows
        self.columns = {name: rows.numbers(name) for name in rows.columns}
        self._places = sample_of([design.matrices.outcome])
        self._few = np.array([values[self._places] for values in self.columns.values()]).reshape(-1, len(self._places))

    def scale_of(self, values: Floats, without: tuple[str, ...] = ()) -> Scale | None:
        """The column that the values are most nearly the natural log of, among those that they are any log of."""
        found = [
            scale for name in self._ordered_like(values) if name not in without for scale in self._fits(values, name)
        ]
        return min(found, key=lambda scale: (round(scale.gap, 3), -scale.sign), default=None)

    def copy_of(self, values: Floats, without: tuple[str, ...] = ()) -> str | None:
        """A column that holds these values, give or take a constant."""
        near = (name for name in self._ordered_like(values) if name not in without)
        return next((name for name in near if np.ptp(self.columns[name] - values) <= tolerance(values)), None)

    def _ordered_like(self, values: Floats) -> Iterator[str]:
        """The columns that nearly always move one way as the values rise, apart from their zeros."""
        order = np.argsort(values[self._places])
        few = self._few[:, order]
        steps = np.diff(few) * (few[:, 1:] != 0) * (few[:, :-1] != 0) * (np.diff(values[self._places][order]) > 0)
        rises, falls = (steps > 0).sum(axis=1), (steps < 0).sum(axis=1)
        alike = (np.minimum(rises, falls) <= 0.25 * (rises + falls)) & (rises + falls > 3)
        return (name for name, near in zip(self.columns, alike, strict=True) if near)

    def _fits(self, values: Floats, name: str) -> Iterator[Scale]:
        x = self.columns[name]
        if x.min() < 0 or np.abs(values).max() > 700:
            return
        used = x > 0
        # Each shape of x, with its slope in log x. The first is no log, and is there to win when the values are not.
        shapes = [(x, None), (np.log(np.where(used, x, 1.0)), 1.0 * used), (np.arcsinh(x), x / np.hypot(1, x))]
        rise, level = _line(x, np.exp(values - values.max()))
        for shift in {1.0, level / rise if min(level, rise) > 0 else 1.0}:
            shapes.append((np.log(x + shift), x / (x + shift)))
        fits: list[tuple[float, Any]] = []
        for shape, slopes in shapes:
            rows = used if slopes is shapes[1][1] else slice(None)  # people give the log of 0 any value
            weight, level = _line(shape[rows], values[rows])
            miss = np.abs(level + weight * shape[rows] - values[rows]).max()
            fits.append((miss, None if slopes is None else weight * slopes))
        miss, slopes = min(fits, key=lambda fit: fit[0])
        if slopes is not None and miss <= tolerance(values):
            yield Scale(name, slopes)


def _line(x: Floats, y: Floats) -> tuple[float, float]:
    """The slope and the intercept of least squares. A shape that rounding has flattened has no slope."""
    centred = x - x.mean()
    slope = centred @ (y - y.mean()) / (centred @ centred or 1.0)
    return float(slope), float(y.mean() - slope * x.mean())


def outcome_slopes(design: Design) -> dict[str, Floats]:
    """The outcome's slope in each of its columns: in the column's log if it is under one, and otherwise in itself."""
    expression, before = design.recipe.outcome.expression, design.evaluator(design.outcome_columns)
    slopes = {}
    for name in (name for name, column in before.rows.columns.items() if is_numeric(column)):
        values = before.rows.numbers(name)
        if not np.isin(values, (0, 1)).all():
            moved = values * np.exp(_STEP) if name in expression.under(LOG_LIKE) else values + _STEP
            try:
                slopes[name] = (follow(before, {name: moved}, ()).numbers(expression) - design.matrices.outcome) / _STEP
            except Error:  # at the edge of its function's domain, which no log has
                slopes[name] = np.zeros(len(values))
    return slopes


def outcome_scale(design: Design, quantities: Quantities | None = None) -> Scale:
    """How the outcome follows its quantity. A plain column is taken for a natural log, unless the data deny it."""
    slopes, right = outcome_slopes(design), design.recipe.columns("beta")
    if not slopes:
        return Scale(design.outcome_name, np.zeros(len(design.kept)))
    own = [name for name in slopes if name not in right] or list(slopes)
    name, sign = own[0], -1.0 if slopes[own[0]].sum() < 0 else 1.0
    # In log(milk + meat) the two slopes sum to 1. In log(y / land) the first is 1, and so is it in log(y * price).
    together = np.sum([slopes[each] for each in slopes if sign * slopes[each].sum() > 0], axis=0)
    written = min(Scale(name, slopes[name]), Scale(name, together), key=lambda scale: scale.gap)
    if not written.natural or (len(slopes) > 1 and name in design.recipe.outcome.expression.under(LOG_LIKE)):
        return written
    quantities = quantities or Quantities(design)
    if name not in design.recipe.outcome.expression.under(LOG_LIKE):
        found = quantities.scale_of(quantities.columns[name])
        return written if found is None else Scale(found.column, sign * found.slopes)
    # The 1 may have been added before the column reached us.
    shifted = quantities.copy_of(values := quantities.columns[name], without=(name,))
    if (
        shifted is not None
        and (raw := quantities.columns[shifted]).min() >= 0
        and abs((values - raw).mean() - 1) < 1e-3
    ):
        return Scale(shifted, written.slopes * raw / np.maximum(values, 1))
    return written
