"""Technical change: how far the frontier moves between two of a producer's rows, when its quantities are held fixed."""

from collections.abc import Sequence

import numpy as np

from bayes_sfa.analysis.slopes import relations_to_follow, without_derived
from bayes_sfa.analysis.technology.changes import Changes, clock
from bayes_sfa.analysis.technology.inputs import Technology
from bayes_sfa.design.data.columns import is_numeric
from bayes_sfa.design.generated.relations import Relation, sources
from bayes_sfa.design.recipe import Design
from bayes_sfa.errors import Error
from bayes_sfa.numerics.types import Codes, Floats


def varies_within(design: Design, name: str, codes: Codes | None) -> bool:
    """Whether a column ever has two values among the rows with one code."""
    return bool((design.column(name).groupby(np.asarray(codes)).nunique() > 1).any())


def time_columns(technology: Technology, quantities: Sequence[str], relations: Sequence[Relation]) -> list[str]:
    """The frontier's columns that stand for time: those that change, and are the same for everyone in each period.

    A price may be like that too. So one of the `quantities`, or a function of one, counts only if it is a trend.
    """
    design = technology.design
    periods = design.matrices.units.periods
    by_formula = [relation for relation in relations if relation.weights]
    found = []
    for name in design.recipe.columns("beta"):
        if varies_within(design, name, periods) or design.column(name).nunique() == 1:
            continue
        origins = without_derived(sources([name], by_formula), by_formula)
        if _is_trend(design, name) or all(_is_trend(design, other) for other in origins if other in quantities):
            found.append(name)
    return found


def _is_trend(design: Design, name: str) -> bool:
    """Whether a column is the period, or a straight line in time."""
    periods, labels = design.matrices.units.periods, design.labels.periods
    assert periods is not None
    assert labels is not None
    column = design.column(name)
    if name == labels.name:
        return True
    if len(labels) < 3 or not is_numeric(column):
        return False
    values = column.to_numpy(dtype=float)
    return any(abs(np.corrcoef(values, time)[0, 1]) > 1 - 1e-9 for time in (periods, clock(labels)[0][periods]))


def products_with_period(technology: Technology, inputs: Sequence[str], known: Sequence[Relation]) -> list[Relation]:
    """Columns such as a trend times an input, in a frontier that has dummies for the periods and not the trend."""
    design = technology.design
    period = str(design.specification.period)
    if period in design.recipe.columns("beta") or period not in design.unused_numeric_columns():
        return []
    candidates = [name for name in without_derived(technology.continuous, known) if name not in inputs]
    found = relations_to_follow(design, candidates, [*inputs, period])
    return [relation for relation in found if relation.weights and len(relation.parents) > 1]


def shifts_of_terms(design: Design, changes: Changes, moving: Sequence[str], relations: Sequence[Relation]) -> Floats:
    """How far each of the frontier's terms moves in each change, through the `moving` columns alone: (terms, changes).

    It is the mean of two shifts: with every other column held at its earlier value, and at its later one. For a
    translog that equals the mean of the two rows' slopes in time, and unlike a slope it also suits dummies.
    """
    relations = [relation for relation in relations if relation.column not in moving]

    def origins(columns: Sequence[str]) -> set[str]:
        return set(without_derived(sources(columns, relations), relations))

    of_terms = [origins(columns) for columns in design.term_columns["beta"].values()]
    moves = np.array([not columns.isdisjoint(moving) for columns in of_terms], dtype=bool)
    is_mixed = moves & np.array([not columns.issubset(moving) for columns in of_terms], dtype=bool)
    shifts = changes.of(design.matrices.frontier) * moves[:, None]
    if not is_mixed.any():
        return shifts

    for relation in relations:
        of_column = origins([relation.column])
        if not relation.weights and not of_column.isdisjoint(moving) and not of_column.issubset(moving):
            raise Error(f"{relation}, by a formula that could not be found. Write it in the formula in its place.")
    held = set().union(*(columns for columns, mixed in zip(of_terms, is_mixed, strict=True) if mixed)) - set(moving)

    def terms_holding(rows: Codes, at: Codes) -> Floats:
        """The terms of some `rows`, with the held columns at their values in other rows."""
        positions = np.arange(len(design.kept))
        positions[rows] = at
        values = {name: design.column(name).array.take(positions) for name in held}
        return design.moved(values, relations).frontier[:, rows]

    # The two shifts run from the earlier row to the first of these, and from the second to the later row.
    difference = terms_holding(changes.later, changes.earlier) - terms_holding(changes.earlier, changes.later)
    shifts[is_mixed] = (shifts + difference)[is_mixed] / 2
    return shifts
