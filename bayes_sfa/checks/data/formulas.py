"""Checks of formulas that can be fitted, but on these data may not mean what they seem to."""

from collections.abc import Iterator

import numpy as np

from bayes_sfa.checks.data.naming import formula_name, row_values, term_in_argument
from bayes_sfa.design.build import Build
from bayes_sfa.design.data.columns import as_floats, is_numeric, name_rows
from bayes_sfa.design.equations import BLOCKS
from bayes_sfa.design.formula.language import WHOLE_TERMS, Factor
from bayes_sfa.design.recipe import Design
from bayes_sfa.errors import Error
from bayes_sfa.findings import Finding
from bayes_sfa.findings.kinds import of_data

#: A float holds every whole number up to this.
_LARGEST_EXACT = 2**53
#: With fewer zeros than this, a translog's dummy for not using an input is doubtful.
_FEW_ZEROS = 5


def check_formulas(built: Build) -> Iterator[Finding]:
    """Warn of operators that do something other than the arithmetic that they look like."""
    for block, formula in built.formulas.items():
        if BLOCKS[block].copy_of:
            continue
        for doubt in formula.doubts:
            yield _ambiguous(block, "operator", doubt.fact, doubt.remedy)
        yield from _nesting_for_ratio(built, block)
        yield from _inexact_remainders(built, block)


def _ambiguous(block: str, cause: str, fact: str, remedy: str) -> Finding:
    return of_data.AMBIGUOUS_FORMULA.warning(
        f"In {formula_name(block)}, {fact}", remedy, argument=BLOCKS[block].argument, cause=cause
    )


def _nesting_for_ratio(built: Build, block: str) -> Iterator[Finding]:
    """Between terms, / nests. That is meant for factors and dummies; between two quantities, a ratio was meant."""
    for left, right in dict.fromkeys(built.formulas[block].slashes):
        numerators, denominators = _quantities(built, block, left), _quantities(built, block, right)
        if not numerators or not denominators:
            continue
        top, bottom = numerators[-1], denominators[0]
        yield _ambiguous(
            block,
            "nesting",
            f"{top} / {bottom} is not a ratio: between terms, / keeps its left side and adds the product of the two.",
            f"For the ratio write I({top} / {bottom}); for the product, {top} + {top}:{bottom}.",
        )


def _quantities(built: Build, block: str, factors: tuple[Factor, ...]) -> list[str]:
    """Those of the factors that are numbers with more than two values."""
    categorical = built.design.recipe.codings[block].levels
    names = []
    for factor in factors:
        expression = factor.expression
        if factor in categorical or expression.operation in WHOLE_TERMS:
            continue
        if len(np.unique(built.evaluator.numbers(expression))) > 2:
            names.append(expression.operand)
    return names


def _inexact_remainders(built: Build, block: str) -> Iterator[Finding]:
    """% and // are used to cut digits out of identifiers, which may be too long for floats."""
    factors = built.formulas[block].factors
    divided = {name for factor in factors for name in factor.expression.under((np.mod, np.floor_divide))}
    for name in sorted(divided):
        column = built.evaluator.rows.columns[name]
        if is_numeric(column) and np.abs(as_floats(column)).max() >= _LARGEST_EXACT:
            yield _ambiguous(
                block,
                "precision",
                f"% or // is applied to {name}, whose values are too long for a formula's arithmetic to keep their "
                "last digits.",
                "Compute that term as a column.",
            )


def check_zero_inputs(built: Build) -> Iterator[Finding]:
    """Warn of a translog's input that is 0 in just a few rows."""
    index = built.design.index
    for name, zero in built.zero_inputs.items():
        if 0 < zero.sum() < _FEW_ZEROS:
            yield of_data.RARE_ZERO_INPUT.warning(
                f"{name} is 0 in only {name_rows(index, zero)}. The translog takes that for non-use and adds a dummy, "
                "which so few rows cannot estimate well.",
                "If it is a slip, correct it or drop those rows.",
                column=name,
                **row_values(index, zero),
            )


def check_outcome_not_reused(design: Design) -> Iterator[Finding]:
    """Refuse a term that is computed from the outcome alone, and warn of one that uses it with other columns.

    The second can be sound, as in ``log(cost / w) ~ log(p / w)`` or a distance function.
    """
    outcome_columns = set(design.outcome_columns)
    problem = f"is computed from the outcome {design.outcome_name}"
    for block, coding in design.recipe.codings.items():
        if BLOCKS[block].copy_of:
            continue
        for factor in dict.fromkeys(factor for parts in coding.columns.values() for factor, _ in parts):
            columns = set(factor.expression.columns)
            if columns == outcome_columns:
                raise Error(
                    term_in_argument(factor.name, block),
                    f" {problem}. The outcome cannot be among its own regressors: remove that term.",
                )
            if columns > outcome_columns:
                yield of_data.OUTCOME_IN_TERM.warning(
                    f"{factor.name}, in {formula_name(block)}, {problem}, so it shares its noise.",
                    "Remove it, unless it is a ratio of a distance function.",
                    term=factor.name,
                    argument=BLOCKS[block].argument,
                )
