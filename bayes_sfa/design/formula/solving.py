"""Solving an expression for one of its columns: which values of ``seed`` make ``log(seed / land)`` equal these?"""

from collections.abc import Callable
from typing import Any

import numpy as np

from bayes_sfa.design.formula.evaluation import Evaluator
from bayes_sfa.design.formula.language import Expression
from bayes_sfa.numerics.types import Floats

#: The inverse of each function, from its result and its other operand: for its first argument, and then its second.
_INVERSES: dict[Any, tuple[Callable[..., Floats], ...]] = {
    np.positive: (np.positive,),
    np.negative: (np.negative,),
    np.log: (np.exp,),
    np.log2: (np.exp2,),
    np.log10: (lambda result: 10**result,),
    np.log1p: (np.expm1,),
    np.exp: (np.log,),
    np.expm1: (np.log1p,),
    np.arcsinh: (np.sinh,),
    np.sqrt: (np.square,),
    np.add: (np.subtract, np.subtract),
    np.subtract: (np.add, lambda result, first: first - result),
    np.multiply: (np.divide, np.divide),
    np.divide: (np.multiply, lambda result, numerator: numerator / result),
    np.power: (lambda result, exponent: result ** (1 / exponent),),
}
_RESCALING = ("center", "scale", "standardize")


def can_solve(expression: Expression, column: str) -> bool:
    """Whether the column appears once in the expression, inside functions that all have an inverse."""
    if expression.operation == "column":
        return bool(expression.value == column)
    places = _places_of(column, expression)
    if len(places) != 1:
        return False
    is_invertible = expression.operation == "apply" and places[0] < len(_INVERSES.get(expression.value, ()))
    return (is_invertible or expression.operation in _RESCALING) and can_solve(expression.arguments[places[0]], column)


def solve(expression: Expression, column: str, target: Floats, evaluator: Evaluator) -> Floats:
    """The column's values at which the expression equals `target`. Other columns keep the evaluator's values."""
    if expression.operation == "column":
        return target
    (place,) = _places_of(column, expression)
    inner = expression.arguments[place]
    if expression.operation in _RESCALING:
        before, after = evaluator.numbers(inner), evaluator.numbers(expression)
        return solve(inner, column, before + (target - after) * before.std() / after.std(), evaluator)
    others = [evaluator.numbers(argument) for argument in expression.arguments if argument is not inner]
    with np.errstate(all="ignore"):
        return solve(inner, column, _INVERSES[expression.value][place](target, *others), evaluator)


def _places_of(column: str, expression: Expression) -> list[int]:
    return [place for place, argument in enumerate(expression.arguments) if column in argument.columns]
