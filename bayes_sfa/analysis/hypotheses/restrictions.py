"""Linear restrictions on theta: reading them from text, and their Wald statistic."""

import re
from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np
from formulaic.errors import FormulaicError
from formulaic.utils.constraints import LinearConstraints

from bayes_sfa.errors import Error, suggestion
from bayes_sfa.numerics.types import Floats

_EXAMPLE = '"beta[log(land)] + beta[log(labor)] = 1"'


def parse_restrictions(restrictions: object, labels: Sequence[str]) -> tuple[Floats, Floats]:
    """Return R and r of ``R @ theta = r``, from one equation in the parameters' labels or a list of them.

    >>> parse_restrictions("beta[a] = 2 * beta[b] + 1", ["beta[a]", "beta[b]"])
    (array([[ 1., -2.]]), array([1.]))
    """
    equations = [restrictions] if isinstance(restrictions, str) else restrictions
    if not isinstance(equations, list | tuple) or not equations or not all(isinstance(e, str) for e in equations):
        raise Error(f"restrictions= must be an equation such as {_EXAMPLE}, or a list of them.")
    # Labels hold brackets and operators, so the parser sees a plain name for each.
    names = {label: f"_{place}_" for place, label in enumerate(labels)}
    pattern = re.compile("|".join(map(re.escape, sorted(labels, key=len, reverse=True))))
    parsed = []
    for equation in equations:
        plain = pattern.sub(lambda found: f" {names[found[0]]} ", equation)
        plain = re.sub(r"(?<![\w.])[\d.]+[eE][-+]?\d+", lambda found: _positional(found[0]), plain)
        if unknown := re.search(r"[^\W\d_]\w*(\[.*?\]+)?", plain):
            raise Error(
                f"{unknown[0]!r} in {equation!r} is not an estimated parameter.{suggestion(unknown[0], labels)}"
            )
        try:
            parsed += [LinearConstraints.from_spec(one, list(names.values())) for one in _simple_equations(plain)]
        except (FormulaicError, RuntimeError, ValueError, KeyError, TypeError, ArithmeticError, SyntaxError) as error:
            raise Error(f"{equation!r} is not a linear equation in the parameters, such as {_EXAMPLE}.") from error
    matrix = np.vstack([one.constraint_matrix for one in parsed]).astype(float)
    if not len(matrix) or np.linalg.matrix_rank(matrix) < len(matrix):
        raise Error("Some of these restrictions repeat or contradict the others, or name no parameter. Drop them.")
    return matrix, np.concatenate([one.constraint_values for one in parsed]).astype(float)


def wald_statistic(gaps: Floats, root: Floats) -> float:
    """The squared length of `gaps` under the covariance ``root @ root.T``."""
    sizes = np.linalg.norm(root, axis=1)
    solution, _, rank, _ = np.linalg.lstsq(root / sizes[:, None], gaps / sizes, rcond=1e-6)
    if rank < len(gaps):
        raise Error("The covariance has too low a rank for this many restrictions. Test fewer, or use more clusters.")
    return float(solution @ solution)


def _simple_equations(text: str) -> Iterator[str]:
    """Equations of two sides each. Formulaic reads ``a = b = 0`` as ``a - b = 0``, and cannot read ``a = -1``."""
    for chain in text.split(","):
        sides = [f"({side})" for side in chain.split("=")]
        yield from map(" = ".join, pairwise(sides)) if len(sides) > 1 else [chain]


def _positional(number: str) -> str:
    try:
        return np.format_float_positional(float(number), trim="0")
    except ValueError:
        return number
