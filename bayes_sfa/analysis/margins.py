"""Marginal effects on efficiency, and the frontier's elasticities.

Both ask what happens when a column of the data moves. The formulas are evaluated again on the moved data, so logs,
squares, interactions and translogs need no algebra of their own.
"""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayes_sfa.analysis.groups import By, find_groups
from bayes_sfa.design.columns import is_numeric
from bayes_sfa.design.matrices import Matrices
from bayes_sfa.design.outcome_checks import LOG_LIKE, in_natural_logs
from bayes_sfa.design.recipe import Design
from bayes_sfa.errors import Error, check_choice, suggestion
from bayes_sfa.inference.fit import Block, Fit
from bayes_sfa.numerics.types import Floats

Names = str | Sequence[str] | None
Pick = Callable[[Matrices], Floats]

_STEP = 1e-5
_NUDGE = 1e-4  # in standard deviations of a term


def marginal_table(fit: Fit, of: str, by: By, prob: float) -> pd.DataFrame:
    """The average marginal effect of each column that shapes inefficiency, on E[exp(-U)] or on E[U]."""
    check_choice("of", of, ("efficiency", "inefficiency"))
    design, arrays = fit.design, fit.model.arrays
    shaping = fit.layout.needing("sigma_u")[: len(arrays.terms)]
    if not shaping.any():
        raise Error('This model has no determinants of inefficiency. Name some, as in inefficiency="education + age".')
    groups, own = find_groups(fit.model, by), arrays.terms[shaping]

    def level(block: Block, terms: Floats) -> Floats:
        moved = replace(block.arrays, terms=arrays.terms[:, block.rows].copy())
        moved.terms[shaping] = terms[:, block.rows]
        return arrays.law.average(of, moved.rows(block.theta))

    def change(start: Floats, end: Floats, distance: Floats, block: Block) -> Floats:
        return (level(block, end) - level(block, start)) / distance[block.rows]

    values = {}
    for column in design.recipe.columns(*(name for name, block in arrays.blocks.items() if shaping[block].any())):
        for label, start, end in _moves(design, column, lambda matrices: matrices.terms[shaping]):
            distance = np.ones(len(design.index))
            if start is None:  # `end` is a slope: go a little way along it on either side
                speed = np.abs(end / own.std(axis=1, keepdims=True)).max(axis=0)
                distance = _NUDGE / np.where(speed > 0, speed, 1.0)
                start, end = own - end * distance / 2, own + end * distance / 2
            values[label] = groups.average(fit, partial(change, start, end, distance))
    return groups.table(fit, values, "determinant", prob, grouped=by is not None)


def elasticity_table(fit: Fit, inputs: Names, outputs: Names, logged: bool, by: By, prob: float) -> pd.DataFrame:
    """The frontier's mean elasticity in each column, and the returns to scale that they imply."""
    design = fit.design
    if not in_natural_logs(design.recipe.outcome.expression):
        raise Error(f"Elasticities need the outcome in natural logs, not {design.outcome_name}. Use log() instead.")
    if outputs is not None and design.matrices.sign > 0:
        raise Error("outputs= is for a cost frontier. On a production frontier, name the inputs with inputs=.")
    scaled = _named(design, "outputs", outputs)
    columns, plain = _elasticity_columns(design, inputs, scaled, logged)
    groups = find_groups(fit.model, by)
    beta = fit.values[:, fit.layout.beta]
    values = {}
    for column in columns:
        step = 1.0 if column in plain else _rows(design)[column].to_numpy(dtype=float)
        # A column may also divide the outcome, as in log(cost / wage), so the left side moves too.
        slopes = _slopes(design, column, step, lambda arrays: np.vstack([arrays.frontier, arrays.outcome]))[0]
        means = groups.means(slopes)
        values[column] = beta @ means[:-1] - means[-1]
    if design.matrices.sign > 0:
        values["returns to scale"] = np.sum(list(values.values()), axis=0)
    elif scaled:
        values["returns to scale"] = 1 / np.sum([values[column] for column in scaled], axis=0)
    return groups.table(fit, values, "elasticity", prob, grouped=by is not None).drop(columns=fit.sign_column)


def _elasticity_columns(design: Design, inputs: Names, scaled: list[str], logged: bool) -> tuple[list[str], list[str]]:
    """The columns to report, and those among them that already hold logs."""
    under_log = _logged_columns(design)
    columns = list(dict.fromkeys(scaled + (under_log if inputs is None else _named(design, "inputs", inputs))))
    plain = [column for column in columns if column not in under_log]
    doubtful = [] if logged else plain
    if inputs is None:
        # Passing over an input that was logged beforehand would understate the returns to scale.
        others = (column for column in design.recipe.columns("beta") if column not in columns)
        doubtful = doubtful + [column for column in others if re.match(r"(?i)ln|log(?![a-z])", column)]
    if doubtful or not columns or (logged and inputs is None):
        found = f"The frontier takes no log of {', '.join(doubtful) or 'any column'}. " * bool(doubtful or not columns)
        raise Error(
            f"{found}Name all the inputs, and say if some already hold natural logs, as in "
            'elasticities(["ln_land", "ln_labor"], logged=True).'
        )
    return columns, plain


def _moves(design: Design, column: str, pick: Pick) -> Iterator[tuple[str, Floats | None, Floats]]:
    """Yield a label with some terms before and after a change, or with None and their slopes."""
    if column == design.treatment_name:
        untreated, treated = (pick(design.counterfactual(state)) for state in (0, 1))
        yield f"{column}: treated vs untreated", untreated, treated
        return
    values = _rows(design)[column]
    levels = list(pd.factorize(values, sort=True)[1])
    if len(levels) > 2 and is_numeric(values):
        numbers = values.to_numpy(dtype=float)
        step = numbers if numbers.min() > 0 else numbers.std()
        try:
            slopes, smooth = _slopes(design, column, step, pick)
        except Error:
            pass  # numbers that the formula treats as a factor, as in C(zone)
        else:
            if smooth and slopes.any():
                yield column, None, slopes / step
                return
            # The formula jumps, as in I(age > 50), so only a finite change has an effect to report.
            levels = _across_a_jump(design, column, numbers, pick)
    start = pick(_moved(design, column, levels[0]))
    for level in levels[1:]:
        yield f"{column}: {_name(level)} vs {_name(levels[0])}", start, pick(_moved(design, column, level))


def _across_a_jump(design: Design, column: str, numbers: Floats, pick: Pick) -> list[float]:
    """Two values that the inefficiency formula tells apart: if they will do, the 10th and the 90th percentile."""
    low, high = np.quantile(numbers, [0.1, 0.9], method="nearest")
    start = pick(_moved(design, column, low))
    if np.array_equal(start, pick(_moved(design, column, high))):
        beyond = numbers[(pick(design.matrices) != start).any(axis=0)]
        high = np.quantile(beyond, 0.5, method="nearest") if len(beyond) else numbers.max()
    return sorted([low, high])


def _slopes(design: Design, column: str, step: Floats | float, pick: Pick) -> tuple[Floats, bool]:
    """The derivative of a matrix as a column moves by `step`, and whether no entry jumps. Jumps are left out."""
    values = _rows(design)[column].to_numpy(dtype=float)
    # A spline is undefined past the column's range, so the rows at its edge move the other way.
    furthest = values + 2 * _STEP * step
    stride = np.where((furthest < values.min()) | (furthest > values.max()), -_STEP, _STEP)
    try:
        once, twice = (pick(_moved(design, column, values + times * stride * step)) for times in (1, 2))
    except Error as error:
        raise Error(f"The formulas have no derivative in {column}, so leave it out. {error}") from error
    first, second = (once - pick(design.matrices)) / stride, (twice - once) / stride
    jumps = np.abs(first - second) > 0.1 * (np.abs(first) + np.abs(second)) + 1e-3 * np.abs(once).max(axis=1)[:, None]
    smaller = np.where(np.abs(first) < np.abs(second), first, second)
    return np.where(jumps, smaller, 1.5 * first - 0.5 * second), not jumps.any()


def _moved(design: Design, column: str, values: Any) -> Matrices:
    rows = _rows(design)
    rows[column] = values
    return design.for_rows(rows).matrices


def _rows(design: Design) -> pd.DataFrame:
    return design.data.iloc[design.kept].rename(columns=str)


def _named(design: Design, argument: str, names: Names) -> list[str]:
    wanted = (
        [] if names is None else [names] if isinstance(names, str) or not isinstance(names, Iterable) else list(names)
    )
    known = [column for column in design.recipe.columns("beta") if column != design.treatment_name]
    for name in wanted:
        if name not in known or not _is_quantity(_rows(design)[name]):
            raise Error(
                f"{argument}= names {name!r}, which is not a continuous column that the frontier uses. "
                f"Give the column's own name, such as 'land' for log(land).{suggestion(name, known)}"
            )
    return wanted


def _logged_columns(design: Design) -> list[str]:
    """The columns that the frontier logs. A zero-use dummy, as in log(maximum(urea, no_urea)), is not among them."""
    factors = {factor for parts in design.recipe.codings["beta"].columns.values() for factor, _ in parts}
    inside = {column for factor in factors for column in factor.expression.under(LOG_LIKE)}
    rows = _rows(design)
    return [column for column in design.recipe.columns("beta") if column in inside and _is_quantity(rows[column])]


def _is_quantity(values: pd.Series) -> bool:
    return is_numeric(values) and not values.isin([0, 1]).all()


def _name(level: Any) -> str:
    return f"{level:g}" if isinstance(level, float) else str(level)
