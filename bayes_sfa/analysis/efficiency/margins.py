"""Marginal effects on efficiency."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr

from bayes_sfa.analysis.groups import By, Groups, find_groups
from bayes_sfa.analysis.slopes import Mover, related, relation_notes
from bayes_sfa.design.data.columns import is_numeric
from bayes_sfa.design.generated.relations import sources
from bayes_sfa.display import noted
from bayes_sfa.errors import Error, check_choice
from bayes_sfa.inference.fit import Block, Fit
from bayes_sfa.numerics.types import Floats

_NUDGE = 1e-4  # in standard deviations of a term
_TELLING = 3.5  # standard errors


def marginal_table(fit: Fit, of: str, by: By, prob: float) -> pd.DataFrame:
    """The average marginal effect of each column that shapes inefficiency, on E[exp(-U)] or on E[U]."""
    check_choice("of", of, ("efficiency", "inefficiency"))
    design, arrays = fit.design, fit.model.arrays
    shaping = fit.layout.needing("sigma_u")[: len(arrays.terms)] & (np.ptp(arrays.terms, axis=1) > 0)
    if not shaping.any():
        raise Error('This model has no determinants of inefficiency. Name some, as in inefficiency="education + age".')
    groups, own = find_groups(fit.model, by), arrays.terms[shaping]
    selected = by is not None and _are_selected(fit, groups)

    def level(block: Block, terms: Floats) -> Floats:
        moved = replace(block.arrays, terms=arrays.terms[:, block.rows].copy())
        moved.terms[shaping] = terms[:, block.rows]
        if selected:
            return arrays.law.expected_switched(of, block.arrays.rows(block.theta), moved.rows(block.theta))
        return arrays.law.family.average(of, moved.rows(block.theta))

    def change(start: Floats, end: Floats, distance: Floats, block: Block) -> Floats:
        return (level(block, end) - level(block, start)) / distance[block.rows]

    read = design.recipe.columns(*(name for name, block in arrays.blocks.items() if shaping[block].any()))
    columns = sources(read, design.generated)
    relations = [relation for relation in design.generated if relation.column in columns]
    free = [name for name in columns if name != design.treatment_name and name not in [x.column for x in relations]]
    relations += related(design, free, free)
    mover, values = Mover(design, relations, lambda matrices: matrices.terms[shaping]), {}
    for column in (name for name in columns if name not in [relation.column for relation in relations]):
        for label, start, end in _moves(mover, column):
            distance = np.ones(len(design.index))
            if start is None:  # `end` is a slope: go a little way along it on either side
                speed = np.abs(end / own.std(axis=1, keepdims=True)).max(axis=0)
                distance = _NUDGE / np.where(speed > 0, speed, 1.0)
                start, end = own - end * distance / 2, own + end * distance / 2
            values[label] = groups.average(fit, partial(change, start, end, distance))
    notes = ["Each row's inefficiency is taken given its outcome and treatment, since the groups tell of those."]
    table = groups.table(fit, values, "determinant", prob, grouped=by is not None)
    return noted(table, relation_notes(relations) + notes * selected)


def _are_selected(fit: Fit, groups: Groups) -> bool:
    """Whether the groups differ in their choices or their residuals by more than the formulas explain.

    Membership then says something about a row's inefficiency, as being treated does. Conditioning on each row's data
    is right for any groups, so a false alarm costs only a little precision.
    """
    arrays, units = fit.model.arrays, groups.units
    rows, arms = arrays.rows(fit.centre(fit.states)), groups.means(np.array([arrays.treated, arrays.chosen]))
    if fit.design.treatment_name is not None and np.isin(arms, (0, 1)).all(axis=1).any():
        return True
    surprises = np.array(
        [rows["treated"] - ndtr(rows["index"]), rows["residual"] + arrays.law.family.average("inefficiency", rows)]
    )
    # A unit's rows within one group count together.
    cells, cell = np.unique(
        np.where(groups.codes < 0, -1, groups.codes * len(units) + units.codes), return_inverse=True
    )
    variances = [np.bincount(cells // len(units) + 1, each**2)[1:] for each in units.sums(surprises, cell)]
    return bool((np.abs(units.sums(surprises, groups.codes)) > _TELLING * np.sqrt(variances)).any())


def _moves(mover: Mover, column: str) -> Iterator[tuple[str, Floats | None, Floats]]:
    """Yield a label with some terms before and after a change, or with None and their slopes."""
    if column == mover.design.treatment_name:
        untreated, treated = (mover.pick(mover.design.counterfactual(state)) for state in (0, 1))
        yield f"{column}: treated vs untreated", untreated, treated
        return
    mover.require_formulas(column)
    values = mover.column(column)
    levels = list(pd.factorize(values, sort=True)[1])
    if len(levels) > 2 and is_numeric(values):
        numbers = values.to_numpy(dtype=float)
        step = numbers if numbers.min() > 0 else numbers.std()
        try:
            slopes, smooth = mover.slopes(column, step)
        except Error:
            pass  # numbers that the formula treats as a factor, as in C(zone)
        else:
            if smooth and slopes.any():
                yield column, None, slopes / step
                return
            # The formula jumps, as in I(age > 50), so only a finite change has an effect to report.
            levels = _across_a_jump(mover, column, numbers)
    start = mover.at(column, levels[0])
    for level in levels[1:]:
        yield f"{column}: {_name(level)} vs {_name(levels[0])}", start, mover.at(column, level)


def _across_a_jump(mover: Mover, column: str, numbers: Floats) -> list[float]:
    """Two values that the inefficiency formula tells apart: if they will do, the 10th and the 90th percentile."""
    weights = mover.design.matrices.units.weights

    def quantile(level: float, rows: Any = slice(None)) -> float:
        if np.ptp(weights[rows]) == 0:
            return np.quantile(numbers[rows], level, method="nearest")
        return np.quantile(numbers[rows], level, weights=weights[rows], method="inverted_cdf")

    low, high = quantile(0.1), quantile(0.9)
    start = mover.at(column, low)
    if np.array_equal(start, mover.at(column, high)):
        beyond = (mover.pick(mover.design.matrices) != start).any(axis=0)
        high = quantile(0.5, beyond) if beyond.any() else numbers.max()
    return sorted([low, high])


def _name(level: Any) -> str:
    return f"{level:g}" if isinstance(level, float) else str(level)
