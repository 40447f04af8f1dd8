"""Coding an equation's terms as a matrix, the same way on the fitted rows and on any others."""

from dataclasses import dataclass
from functools import lru_cache
from itertools import product
from math import prod
from typing import Any

import formulaic
import numpy as np
import pandas as pd

from bayes_sfa.design.data.columns import as_written, is_categorical, is_numeric
from bayes_sfa.design.formula.evaluation import Evaluator
from bayes_sfa.design.formula.language import STATEFUL, Factor
from bayes_sfa.design.formula.limits import MAX_COEFFICIENTS, MAX_LEVELS, MAX_MATRIX_CELLS
from bayes_sfa.design.formula.parsing import Formula
from bayes_sfa.errors import Error, suggestion
from bayes_sfa.numerics.types import Floats
from bayes_sfa.text import listing, plain

#: One factor's share of a column: the factor, and the position of one of its levels or basis columns.
Part = tuple[Factor, int]


@dataclass(frozen=True, eq=False)
class Coding:
    """How one equation becomes a matrix: each column is a product of parts, and has formulaic's name."""

    columns: dict[str, tuple[Part, ...]]
    levels: dict[Factor, tuple[Any, ...]]

    @property
    def reads(self) -> dict[str, tuple[str, ...]]:
        """The data columns behind each column of the matrix."""
        return {
            name: tuple(dict.fromkeys(column for factor, _ in parts for column in factor.expression.columns))
            for name, parts in self.columns.items()
        }

    def fill(self, out: Floats, evaluator: Evaluator) -> None:
        """Fill the matrix in place, one row for each term, holding one factor's values at a time."""
        out[:] = 1.0
        uses: dict[Factor, list[tuple[Floats, int]]] = {}
        for row, parts in zip(out, self.columns.values(), strict=True):
            for factor, position in parts:
                uses.setdefault(factor, []).append((row, position))
        for factor, targets in uses.items():
            codes = self.codes(factor, evaluator) if factor in self.levels else None
            columns = list(_numeric_columns(factor, evaluator).values()) if codes is None else []
            for row, position in targets:
                row *= columns[position] if codes is None else codes == position

    def codes(self, factor: Factor, evaluator: Evaluator) -> Any:
        """The position of each row's level. A level that the fitted rows did not have is an error."""
        codes, distinct = pd.factorize(_labels(factor, evaluator))
        places = {level: place for place, level in enumerate(self.levels[factor])}
        written = {_identity(level): place for level, place in places.items()}
        found = np.array([places.get(plain(x), written.get(_identity(x), -1)) for x in distinct], dtype=np.int16)
        if (unseen := found < 0).any():
            raise Error(
                f"{factor.name} is {listing(distinct[unseen])} in {evaluator.rows.where(unseen[codes])}, a level "
                f"that the model has not seen.{suggestion(distinct[unseen][0], places)} "
                f"It knows {listing(places, 12)}. Correct or drop those rows."
            )
        return found[codes]


def learn_coding(argument: str, formula: Formula, evaluator: Evaluator, *, intercept: bool) -> Coding:
    """Find each factor's levels on the fitted rows, and lay out the columns."""
    levels = {factor: _levels(factor, evaluator) for factor in formula.factors if _is_factor(factor, evaluator)}
    # The columns of cr() sum to 1, as a factor's do, so it loses its first wherever a factor would.
    reducible = frozenset(x for x in formula.factors if x in levels or x.expression.operation == "cr")

    def choices(factor: Factor, reduced: bool) -> list[tuple[str, Part]]:
        if factor not in levels:
            suffixes = _numeric_columns(factor, evaluator) if factor.expression.operation in STATEFUL else [""]
            return [(factor.name + suffix, (factor, place)) for place, suffix in enumerate(suffixes)][reduced:]
        base = _base(factor, levels[factor]) if reduced else None
        named = (
            (f"{factor.name}[{'T.' * reduced}{level}]", (factor, place)) for place, level in enumerate(levels[factor])
        )
        return [choice for place, choice in enumerate(named) if place != base]

    options = {
        (factor, reduced): choices(factor, reduced)
        for factor in formula.factors
        for reduced in {False, factor in reducible}
    }
    scoped = [[options[part] for part in term] for term in _scoped_terms(formula, reducible) if term or intercept]
    count, rows = sum(prod(map(len, term)) for term in scoped), len(evaluator.rows.index)
    if count > MAX_COEFFICIENTS or count * rows > MAX_MATRIX_CELLS:
        raise Error(
            f"{argument}= expands to {count:,} coefficients on {rows:,} rows. The limits are {MAX_COEFFICIENTS:,} "
            f"coefficients and {MAX_MATRIX_CELLS:,} cells. Use fewer interactions, or merge the levels of its factors."
        )
    columns: dict[str, tuple[Part, ...]] = {}
    for term in scoped:
        for chosen in product(*reversed(term)):  # the first factor varies fastest, as in formulaic and R
            name = ":".join(label for label, _ in reversed(chosen)) if chosen else "Intercept"
            if name in columns or (chosen and name == "Intercept"):
                raise Error(f"Two terms of {argument}= would both be named {name!r}. Rename the column or the level.")
            columns[name] = tuple(part for _, part in reversed(chosen))
    return Coding(columns, levels)


@lru_cache(maxsize=256)
def _scoped_terms(formula: Formula, categorical: frozenset[Factor]) -> list[list[tuple[Factor, bool]]]:
    """Ask formulaic which factors of each term lose a level. That depends on no data, so two made-up rows do."""
    if not categorical:
        return [[(factor, False) for factor in term] for term in formula.terms]
    names = {factor: f"f{place}" for place, factor in enumerate(formula.factors)}
    factors = {name: factor for factor, name in names.items()}
    frame = pd.DataFrame(
        {name: pd.Categorical([0, 1]) if each in categorical else [0.0, 1.0] for each, name in names.items()}
    )
    terms = [":".join(names[factor] for factor in term) or "1" for term in formula.terms]
    model: Any = formulaic.Formula(terms, _ordering="none").get_model_matrix(frame, context={}, output="numpy")
    return [
        [(factors[part.factor.expr], part.reduced) for part in scoped.factors]
        for term in model.model_spec.structure
        for scoped in term.scoped_terms
    ]


def _numeric_columns(factor: Factor, evaluator: Evaluator) -> dict[str, Floats]:
    expression = factor.expression
    return evaluator.basis(expression) if expression.operation in STATEFUL else {"": evaluator.checked(expression)}


def _is_factor(factor: Factor, evaluator: Evaluator) -> bool:
    expression = factor.expression
    if expression.operation != "column" or is_numeric(evaluator.rows.columns[expression.value]):
        return expression.operation == "C"
    evaluator.rows.check_factor(expression.value)
    return True


def _labels(factor: Factor, evaluator: Evaluator) -> pd.Series:
    expression = factor.expression
    return evaluator.labels(expression.arguments[0] if expression.operation == "C" else expression)


def _identity(level: Any) -> Any:
    """What a level keeps in any precision or time zone. In the hour that clocks repeat, its hash is not enough."""
    return as_written(level.tz_convert("UTC") if isinstance(level, pd.Timestamp) and level.tz else level)


def _option(factor: Factor, name: str) -> Any:
    return dict(factor.expression.value).get(name) if factor.expression.operation == "C" else None


def _levels(factor: Factor, evaluator: Evaluator) -> tuple[Any, ...]:
    """The levels that occur, in the stated order, a categorical's own order, or sorted."""
    column = _labels(factor, evaluator)
    distinct = column.unique()
    if len(distinct) > MAX_LEVELS:
        raise Error(
            f"{factor.name} has {len(distinct):,} levels ({listing(distinct[:6])}), past the limit of {MAX_LEVELS}. "
            "If it is an identifier, leave it out; if it is a quantity, convert it to numbers; or merge its levels."
        )
    if len(distinct) == 1:
        raise Error(f"{factor.name} is constant: it is {listing(distinct)} in every row used. Remove it.")
    if is_categorical(column):
        levels = [plain(level) for level in distinct.sort_values()]
    else:
        levels = sorted(map(plain, distinct), key=None if is_numeric(column) else str)
    if (stated := _option(factor, "levels")) is None:
        return tuple(levels)
    names = {level: level if level in stated else as_written(level) for level in levels}
    if absent := [name for name in names.values() if name not in stated]:
        raise Error(f"The levels of {factor.name} leave out {listing(absent)}. List every level, or drop those rows.")
    return tuple(sorted(levels, key=lambda level: stated.index(names[level])))


def _base(factor: Factor, levels: tuple[Any, ...]) -> int:
    if (base := _option(factor, "contrasts")) is None:
        return 0
    names = levels if base in levels else tuple(map(as_written, levels))
    if base not in names:
        raise Error(f"{factor.name} has no level {base!r}. Choose from {listing(names, 12)}.{suggestion(base, names)}")
    return names.index(base)
