"""The changes in a column of the data whose marginal effects are reported, and the terms before and after each.

A smooth numeric column gets a derivative. The treatment, a factor, and a column that enters through a threshold each
get the change between two values.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayes_sfa.analysis.slopes import Mover
from bayes_sfa.design.data.columns import is_numeric
from bayes_sfa.errors import Error
from bayes_sfa.numerics.types import Floats, Mask

#: The step of a derivative, in standard deviations of the term that moves fastest.
_STEP = 1e-4


@dataclass(frozen=True)
class Change:
    """Some terms before and after a change in one column, and what each row's difference is divided by."""

    label: str
    before: Floats
    after: Floats
    distance: Floats


def changes_of(mover: Mover, column: str) -> Iterator[Change]:
    """The changes in a column whose effects are reported. Each of the mover's terms must vary."""
    design = mover.design
    unit_distance = np.ones(len(design.index))
    if column == design.treatment_name:
        untreated, treated = (mover.pick(design.counterfactual(state)) for state in (0, 1))
        yield Change(f"{column}: treated vs untreated", untreated, treated, unit_distance)
        return

    mover.require_formulas(column)
    values = design.column(column)
    levels = list(pd.factorize(values, sort=True)[1])
    if len(levels) > 2 and is_numeric(values):
        numbers = values.to_numpy(dtype=float)
        direction = numbers if numbers.min() > 0 else numbers.std()
        try:
            slopes, smooth = mover.slopes(column, direction)
        except Error:
            pass  # numbers that the formula treats as a factor, as in C(zone)
        else:
            if smooth and slopes.any():
                yield _small_step(mover, column, slopes / direction)
                return
            # The formula jumps, as in I(age > 50), so only a finite change has an effect to report.
            levels = _across_a_jump(mover, column, numbers)

    at_base = mover.terms_at(column, levels[0])
    for level in levels[1:]:
        label = f"{column}: {_level_name(level)} vs {_level_name(levels[0])}"
        yield Change(label, at_base, mover.terms_at(column, level), unit_distance)


def _small_step(mover: Mover, column: str, slopes: Floats) -> Change:
    """A central difference: the terms a little way along their `slopes`, on either side of the data."""
    terms = mover.pick(mover.design.matrices)
    fastest = np.abs(slopes / terms.std(axis=1, keepdims=True)).max(axis=0)
    distance = _STEP / np.where(fastest > 0, fastest, 1.0)
    half_step = slopes * distance / 2
    return Change(column, terms - half_step, terms + half_step, distance)


def _across_a_jump(mover: Mover, column: str, numbers: Floats) -> list[float]:
    """Two values on either side of the formula's threshold: the 10th and the 90th percentile, if those are."""
    weights = mover.design.matrices.units.weights

    def quantile(level: float, rows: Mask | slice) -> float:
        if np.ptp(weights[rows]) == 0:
            return np.quantile(numbers[rows], level, method="nearest")
        return np.quantile(numbers[rows], level, weights=weights[rows], method="inverted_cdf")

    low, high = quantile(0.1, slice(None)), quantile(0.9, slice(None))
    at_low = mover.terms_at(column, low)
    if np.array_equal(at_low, mover.terms_at(column, high)):
        beyond = (mover.pick(mover.design.matrices) != at_low).any(axis=0)
        high = quantile(0.5, beyond) if beyond.any() else numbers.max()
    return sorted([low, high])


def _level_name(level: object) -> str:
    return f"{level:g}" if isinstance(level, float) else str(level)
