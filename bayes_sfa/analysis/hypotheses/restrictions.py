"""Reading linear restrictions on the parameters from text, with formulaic's parser. No text is evaluated as code."""

import re
from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np
from formulaic.errors import FormulaicError
from formulaic.utils.constraints import LinearConstraints

from bayes_sfa.errors import Error, suggestion
from bayes_sfa.messages import Option
from bayes_sfa.numerics.types import Floats

_EXAMPLE = '"beta[log(land)] + beta[log(labor)] = 1"'
_SCIENTIFIC_NUMBER = re.compile(r"(?<![\w.])[\d.]+[eE][-+]?\d+")
#: A word that starts with a letter, with any term in brackets after it.
_NAME = re.compile(r"[^\W\d_]\w*(\[.*?\]+)?")


def parse_restrictions(restrictions: object, labels: Sequence[str]) -> tuple[Floats, Floats]:
    """Return R and r of ``R @ theta = r``, from one equation in the parameters' labels or a list of them.

    >>> parse_restrictions("beta[a] = 2 * beta[b] + 1", ["beta[a]", "beta[b]"])
    (array([[ 1., -2.]]), array([1.]))
    """
    equations = [restrictions] if isinstance(restrictions, str) else restrictions
    if not isinstance(equations, list | tuple) or not equations or not all(isinstance(text, str) for text in equations):
        raise Error(Option("restrictions"), f" must be an equation such as {_EXAMPLE}, or a list of them.")
    constraints = [constraint for equation in equations for constraint in _parse(equation, labels)]
    matrix = np.vstack([constraint.constraint_matrix for constraint in constraints]).astype(float)
    if not len(matrix) or np.linalg.matrix_rank(matrix) < len(matrix):
        raise Error("Some of these restrictions repeat or contradict the others, or name no parameter. Drop them.")
    return matrix, np.concatenate([constraint.constraint_values for constraint in constraints]).astype(float)


def _parse(equation: str, labels: Sequence[str]) -> list[LinearConstraints]:
    # Labels hold brackets and operators, so the parser is given a placeholder for each.
    placeholders = {label: f"_{place}_" for place, label in enumerate(labels)}
    any_label = "|".join(map(re.escape, sorted(labels, key=len, reverse=True)))
    text = re.sub(any_label, lambda label: f" {placeholders[label[0]]} ", equation)
    text = _SCIENTIFIC_NUMBER.sub(lambda number: _without_exponent(number[0]), text)
    unknown = _NAME.search(text)
    if unknown:
        raise Error(f"{unknown[0]!r} in {equation!r} is not an estimated parameter.{suggestion(unknown[0], labels)}")
    try:
        return [LinearConstraints.from_spec(part, list(placeholders.values())) for part in _two_sided(text)]
    except (FormulaicError, RuntimeError, ValueError, KeyError, TypeError, ArithmeticError, SyntaxError) as error:
        raise Error(f"{equation!r} is not a linear equation in the parameters, such as {_EXAMPLE}.") from error


def _two_sided(text: str) -> Iterator[str]:
    """Split into equations of two sides. Formulaic reads ``a = b = 0`` as ``a - b = 0``, and fails on ``a = -1``."""
    for chain in text.split(","):
        sides = chain.split("=")
        if len(sides) == 1:
            yield chain
        for left, right in pairwise(sides):
            yield f"({left}) = ({right})"


def _without_exponent(number: str) -> str:
    """Write 1e-2 as 0.01, which is the only form that formulaic reads."""
    try:
        return np.format_float_positional(float(number), trim="0")
    except ValueError:
        return number
