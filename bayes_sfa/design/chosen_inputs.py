"""The variables that producers choose, as ``input_equations=`` describes them.

All the equations share one block of coefficients, ``pi``. A term's name there starts with its equation's left side, as
in ``log(seed) ~ price``.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from bayes_sfa.design.formula.coding import Coding
from bayes_sfa.design.formula.language import Factor
from bayes_sfa.design.formula.parsing import Formula
from bayes_sfa.design.formula.solving import can_solve
from bayes_sfa.errors import Error
from bayes_sfa.messages import Option

ARGUMENT = "input_equations"


@dataclass(frozen=True)
class ChosenInput:
    """One chosen variable and its equation.

    Attributes
    ----------
    left
        The equation's left side.
    column
        The column of the data that producers choose, such as ``seed`` in ``log(seed / land)``.
    terms
        Where the equation's terms lie in the block.
    instruments
        Those of its terms that the outcome's equations leave out. Without any, it is taken to be exogenous.
    in_probit
        Whether the probit already holds the variable and all its terms, and so has no room for its residual.
    spread
        The standard deviation of its least-squares residuals.
    """

    left: Factor
    column: str
    terms: slice
    instruments: tuple[str, ...] = ()
    in_probit: bool = False
    spread: float = 1.0

    @property
    def name(self) -> str:
        """The left side, as it stands in the parameters' labels."""
        return self.left.name

    def own_name(self, term: str) -> str:
        """One of its terms in the block, without the left side."""
        return term.removeprefix(f"{self.name} ~ ")


def right_sides(equations: Sequence[Formula]) -> Formula:
    """One formula with the terms of them all, for whatever looks only at columns and factors."""
    return Formula(
        None,
        tuple(dict.fromkeys(term for equation in equations for term in equation.terms)),
        tuple(slash for equation in equations for slash in equation.slashes),
        tuple(doubt for equation in equations for doubt in equation.doubts),
    )


def chosen_columns(equations: Sequence[Formula]) -> list[str]:
    """The column that each equation explains: the first on its left side that is not among its own terms."""
    chosen: list[str] = []
    for equation in equations:
        left = equation.left
        assert left is not None
        candidates = [name for name in left.expression.columns if name not in equation.columns]
        if not candidates:
            raise Error(
                f"{left.name} is on both sides of an equation in ",
                Option(ARGUMENT),
                ". Remove it on the right.",
                lacking=(),
            )
        if not can_solve(left.expression, candidates[0]):
            raise Error(
                f"{left.name}, on the left of an equation in ",
                Option(ARGUMENT),
                f", cannot be solved for {candidates[0]}. Use a continuous column, its log or a ratio, or compute "
                "that left side as a column and use it in every formula.",
                lacking=(),
            )
        if candidates[0] in chosen:
            raise Error(Option(ARGUMENT), f" has two equations for {candidates[0]}. Keep one of them.", lacking=())
        chosen.append(candidates[0])
    for equation, own in zip(equations, chosen, strict=True):
        assert equation.left is not None
        for other in chosen:
            if other != own and other in (*equation.columns, *equation.left.expression.columns):
                raise Error(
                    f"{other} has an equation in ",
                    Option(ARGUMENT),
                    f", so it cannot stand in that of {own}. Put the terms of its own equation there instead.",
                    lacking=(),
                )
    return chosen


def joined_codings(equations: Sequence[Formula], codings: Sequence[Coding]) -> tuple[Coding, tuple[ChosenInput, ...]]:
    """The block's coding from those of the equations, and the variables that they explain."""
    whole, inputs = Coding({}, {}, {}), []
    for equation, coding, column in zip(equations, codings, chosen_columns(equations), strict=True):
        assert equation.left is not None
        start = len(whole.columns)
        inputs.append(ChosenInput(equation.left, column, slice(start, start + len(coding.columns))))
        named = {f"{equation.left.name} ~ {term}": parts for term, parts in coding.columns.items()}
        whole = Coding({**whole.columns, **named}, {**whole.levels, **coding.levels}, {**whole.cells, **coding.cells})
    return whole, tuple(inputs)
