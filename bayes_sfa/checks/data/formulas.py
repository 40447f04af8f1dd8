"""Warnings about formulas that can be fitted, but on these data may not mean what they seem to."""

from collections.abc import Iterator

import numpy as np

from bayes_sfa.design.data.columns import as_floats, is_numeric
from bayes_sfa.design.formula.coding import Coding
from bayes_sfa.design.formula.evaluation import Evaluator
from bayes_sfa.design.formula.language import WHOLE_TERMS, Factor
from bayes_sfa.design.formula.parsing import Formula

_EXACT = 2**53  # a float holds every whole number up to this


def check_formula(argument: str, formula: Formula, coding: Coding, evaluator: Evaluator) -> Iterator[str]:
    """Yield the warnings about one equation's formula."""

    def quantities(factors: tuple[Factor, ...]) -> list[str]:
        numeric = (
            x.expression for x in factors if x not in coding.levels and x.expression.operation not in WHOLE_TERMS
        )
        return [each.operand for each in numeric if len(np.unique(evaluator.numbers(each))) > 2]

    yield from (f"In {argument}=, {doubt}" for doubt in formula.doubts)
    for left, right in dict.fromkeys(formula.slashes):
        # Within a factor or a dummy, / nests, as it is meant to.
        if (above := quantities(left)) and (below := quantities(right)):
            a, b = above[-1], below[0]
            yield (
                f"In {argument}=, {a} / {b} is not a ratio: between terms, / keeps its left side and adds the product "
                f"of the two. For the ratio write I({a} / {b}); for the product, {a} + {a}:{b}."
            )
    for name in sorted({name for x in formula.factors for name in x.expression.under((np.mod, np.floor_divide))}):
        column = evaluator.rows.columns[name]
        if is_numeric(column) and np.abs(as_floats(column)).max() >= _EXACT:
            yield (
                f"In {argument}=, % or // is applied to {name}, whose values are too long for a formula's arithmetic "
                "to keep their last digits. Compute that term as a column."
            )
