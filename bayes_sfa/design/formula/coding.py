"""Coding a formula's terms as a matrix, in the same way on the fitted rows and on any others.

A factor has one or more columns of its own: a dummy for each level, the basis of a spline, or just its value. Each
column of the matrix is a product of such columns, one from each factor of a term. `learn_coding` works out those
products from the fitted rows, and `Coding.fill` computes them.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import product
from math import prod
from typing import Any

import formulaic
import numpy as np
import pandas as pd
from formulaic.materializers import FormulaMaterializer, PandasMaterializer

from bayes_sfa.design.data.columns import MAX_LEVELS, as_written, is_categorical, is_numeric
from bayes_sfa.design.formula.evaluation import Evaluator
from bayes_sfa.design.formula.exposure import Cells
from bayes_sfa.design.formula.language import STATEFUL, Factor
from bayes_sfa.design.formula.parsing import MAX_COEFFICIENTS, Formula
from bayes_sfa.display import SimulatedData
from bayes_sfa.errors import Error, suggestion
from bayes_sfa.messages import Option, exact
from bayes_sfa.numerics.types import Floats
from bayes_sfa.text import listing, plain

# formulaic knows a DataFrame by the name of its class. It would lose the index of ours, also in users' own regressions.
FormulaMaterializer.REGISTERED_INPUTS[f"{SimulatedData.__module__}.{SimulatedData.__qualname__}"] = [PandasMaterializer]

#: The most cells, rows times coefficients, that one formula's matrix may have. That is 2 GB.
_MAX_MATRIX_CELLS = 250_000_000

#: A factor, and the position of one of its levels or basis columns.
FactorColumn = tuple[Factor, int]


@dataclass(frozen=True, eq=False)
class Coding:
    """How one formula becomes a matrix.

    `columns` has what each column of the matrix multiplies, under formulaic's name for it. `levels` has the levels of
    each categorical factor, and `cells` the dummies of each ``exposure()``.
    """

    columns: dict[str, tuple[FactorColumn, ...]]
    levels: dict[Factor, tuple[Any, ...]]
    cells: Mapping[Factor, Cells] = field(default_factory=dict)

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
            if factor in self.levels:
                codes = self.codes(factor, evaluator)
                for row, position in targets:
                    row *= codes == position
                continue
            if factor in self.cells:
                columns = list(self.cells[factor].columns(evaluator.rows, factor.expression.columns[0]))
            else:
                columns = list(_numeric_columns(factor, evaluator).values())
            for row, position in targets:
                row *= columns[position]

    def codes(self, factor: Factor, evaluator: Evaluator) -> Any:
        """The position of each row's level. A level that the fitted rows did not have is an error."""
        codes, distinct = pd.factorize(_labels(factor, evaluator))
        by_level = {level: position for position, level in enumerate(self.levels[factor])}
        by_identity = {_identity(level): position for level, position in by_level.items()}
        positions = np.array(
            [by_level.get(plain(label), by_identity.get(_identity(label), -1)) for label in distinct], dtype=np.int16
        )
        unseen = positions < 0
        if unseen.any():
            raise Error(
                f"{factor.name} is {listing(distinct[unseen])} in ",
                evaluator.rows.row_labels(unseen[codes]),
                f", a level that the model has not seen.{suggestion(distinct[unseen][0], by_level)} "
                f"It knows {listing(by_level, 12, write=exact)}. Correct or drop those rows.",
            )
        return positions[codes]


def learn_coding(
    argument: str, formula: Formula, evaluator: Evaluator, cells: Mapping[Factor, Cells], *, intercept: bool
) -> Coding:
    """Find each categorical factor's levels on the fitted rows, and lay out the columns of the matrix."""
    levels = {factor: _levels(factor, evaluator) for factor in formula.factors if _is_categorical(factor, evaluator)}
    # A factor is "reduced" where it loses a column to avoid collinearity. The columns of cr() sum to 1, as dummies do,
    # so it is reduced wherever a categorical factor would be.
    reducible = frozenset(
        factor for factor in formula.factors if factor in levels or factor.expression.operation == "cr"
    )
    own_columns = {}
    for factor in formula.factors:
        for reduced in (False, True) if factor in reducible else (False,):
            own_columns[factor, reduced] = _own_columns(factor, levels.get(factor), reduced, evaluator)
    for factor, of_factor in cells.items():
        dummies = [(factor.name + suffix, (factor, position)) for position, suffix in enumerate(of_factor.suffixes)]
        own_columns[factor, False], own_columns[factor, True] = dummies, dummies[1:]
    reduced_terms = _with_exposure_reduced(_reduced_terms(formula, reducible))
    terms = [[own_columns[key] for key in term] for term in reduced_terms if term or intercept]

    count = sum(prod(map(len, term)) for term in terms)
    rows = len(evaluator.rows.index)
    if count > MAX_COEFFICIENTS or count * rows > _MAX_MATRIX_CELLS:
        raise Error(
            Option(argument),
            f" expands to {count:,} coefficients on {rows:,} rows. The limits are {MAX_COEFFICIENTS:,} coefficients "
            f"and {_MAX_MATRIX_CELLS:,} cells. Use fewer interactions, or merge the levels of its factors.",
            lacking=(),
        )

    columns: dict[str, tuple[FactorColumn, ...]] = {}
    for term in terms:
        for backwards in product(*reversed(term)):  # so that the first factor varies fastest, as in formulaic and R
            chosen = backwards[::-1]
            name = ":".join(label for label, _ in chosen) if chosen else "Intercept"
            if name in columns or (chosen and name == "Intercept"):
                remedy = "Rename the column or the level."
                raise Error("Two terms of ", Option(argument), f" would both be named {name!r}. {remedy}", lacking=())
            columns[name] = tuple(column for _, column in chosen)
    return Coding(columns, levels, cells)


def _with_exposure_reduced(terms: list[list[tuple[Factor, bool]]]) -> list[list[tuple[Factor, bool]]]:
    """The dummies of ``exposure(d)`` add up to d. So they lose their first where the same term is there with d."""

    def key(term: list[tuple[Factor, bool]]) -> frozenset[Any]:
        """The term's factors, with d and ``exposure(d)`` counted as the same."""
        return frozenset(
            factor.expression.columns if factor.expression.operation in ("column", "exposure") else factor
            for factor, _ in term
        )

    without_exposure = {key(term) for term in terms if not any(factor.is_exposure for factor, _ in term)}
    return [
        [(factor, key(term) in without_exposure if factor.is_exposure else reduced) for factor, reduced in term]
        for term in terms
    ]


def _own_columns(
    factor: Factor, levels: tuple[Any, ...] | None, reduced: bool, evaluator: Evaluator
) -> list[tuple[str, FactorColumn]]:
    """A factor's own columns with their names. A reduced one loses its reference level, or its first column."""
    if levels is None:
        suffixes = list(_numeric_columns(factor, evaluator)) if factor.expression.operation in STATEFUL else [""]
    else:
        suffixes = [f"[T.{level}]" if reduced else f"[{level}]" for level in levels]
    columns = [(factor.name + suffix, (factor, position)) for position, suffix in enumerate(suffixes)]
    if reduced:
        del columns[0 if levels is None else _reference_position(factor, levels)]
    return columns


@lru_cache(maxsize=256)
def _reduced_terms(formula: Formula, reducible: frozenset[Factor]) -> list[list[tuple[Factor, bool]]]:
    """Each term's factors, with whether each is reduced there.

    Formulaic decides that. Its answer does not depend on the data, so it is given two made-up rows.
    """
    if not reducible:
        return [[(factor, False) for factor in term] for term in formula.terms]
    names = {factor: f"f{position}" for position, factor in enumerate(formula.factors)}
    factors = {name: factor for factor, name in names.items()}
    frame = pd.DataFrame(
        {name: pd.Categorical([0, 1]) if factor in reducible else [0.0, 1.0] for factor, name in names.items()}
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


def _is_categorical(factor: Factor, evaluator: Evaluator) -> bool:
    """Whether a factor is in C(), or is a column that does not hold numbers."""
    expression = factor.expression
    if expression.operation != "column" or is_numeric(evaluator.rows.columns[expression.value]):
        return expression.operation == "C"
    evaluator.rows.check_factor(expression.value)
    return True


def _labels(factor: Factor, evaluator: Evaluator) -> pd.Series:
    expression = factor.expression
    return evaluator.labels(expression.arguments[0] if expression.operation == "C" else expression)


def _identity(level: Any) -> Any:
    """A key that is equal for the same level in any precision or time zone, even in the hour that clocks repeat."""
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
            "If it is an identifier, leave it out; if it is a quantity, convert it to numbers; or merge its levels.",
            lacking=(),
        )
    if len(distinct) == 1:
        raise Error(
            f"{factor.name} is constant: it is {listing(distinct)} in every row used. Remove it.",
            lacking=factor.expression.columns,
        )
    if is_categorical(column):
        levels = [plain(level) for level in distinct.sort_values()]
    else:
        levels = sorted(map(plain, distinct), key=None if is_numeric(column) else str)
    stated = _option(factor, "levels")
    if stated is None:
        return tuple(levels)
    names = {level: level if level in stated else as_written(level) for level in levels}
    absent = [name for name in names.values() if name not in stated]
    if absent:
        raise Error(
            f"The levels of {factor.name} leave out {listing(absent, 12, write=exact)}. List every level, or drop "
            "those rows.",
            lacking=(),
        )
    return tuple(sorted(levels, key=lambda level: stated.index(names[level])))


def _reference_position(factor: Factor, levels: tuple[Any, ...]) -> int:
    """The position of the level that the others are compared with: the stated one, or else the first."""
    base = _option(factor, "contrasts")
    if base is None:
        return 0
    names = levels if base in levels else tuple(map(as_written, levels))
    if base not in names:
        raise Error(
            f"{factor.name} has no level {base!r}. Choose from {listing(names, 12, write=exact)}."
            f"{suggestion(base, names)}",
            lacking=factor.expression.columns,
        )
    return names.index(base)
