"""Further equations with a continuous response, each of which adds a term to the log-likelihood.

The log-likelihood is a sum of terms. The first is the law's, for the outcome and the choice together. Each
`NormalEquation` adds the normal log-density of its residual. A `Control` puts that residual into one of the law's
arguments, as a control function does for an endogenous input (Kutlu 2010). With x the response, w its terms, and L the
law's likelihood of the frontier's residual e, a row then has

    ξ = x - w'π,        log φ(ξ / σ) - log σ + log L(e - control ξ).

To add one, declare the `NormalEquation` and its block, and give an extension three kinds of parameter: the block, whose
argument is the equation's `residual`; a scalar whose argument is its `scale`; and any controls.

`Arrays.row_loglik` has the whole sum. Predictions, efficiency and simulation are conditional on the responses, so the
treatment may not be among an equation's terms: it would change ξ, and that would pass for a shift of the frontier.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bayes_sfa.design.equations import BLOCKS, EQUATIONS, Equation
from bayes_sfa.design.formula.reading import read_formula
from bayes_sfa.design.recipe import Design
from bayes_sfa.errors import Error
from bayes_sfa.messages import Option
from bayes_sfa.model.parameters import Layout, Parameter
from bayes_sfa.numerics.special import LOG_ROOT_2PI
from bayes_sfa.numerics.types import Floats

#: The role of a `NormalEquation`.
CONTINUOUS = "continuous"


@dataclass(frozen=True, kw_only=True)
class NormalEquation(Equation):
    """A linear regression with normal errors. `residual` and `scale` name the arguments that each row gets from it."""

    role: str = field(default=CONTINUOUS, init=False)
    residual: str
    scale: str

    def loglik(self, rows: dict[str, Any], xp: Any = np) -> Any:
        """Each row's term of the log-likelihood. `xp` is NumPy or PyTensor."""
        return -((rows[self.residual] / rows[self.scale]) ** 2) / 2 - xp.log(rows[self.scale]) - LOG_ROOT_2PI


@dataclass(frozen=True, kw_only=True)
class Control(Parameter):
    """The coefficient of another equation's residual in a linear predictor. Its `argument` is that predictor's."""

    residual: str


def normal_equations(layout: Layout) -> tuple[NormalEquation, ...]:
    """The further equations that a model has."""
    present = (equation for equation in EQUATIONS.values() if equation.response_block in layout.blocks)
    return tuple(equation for equation in present if isinstance(equation, NormalEquation))


def refuse_treatment_in(equations: tuple[NormalEquation, ...], design: Design) -> None:
    """Refuse a further equation that has the treatment among its terms."""
    for equation in equations:
        if design.responds(equation.response_block):
            raise Error(
                Option(BLOCKS[equation.response_block].argument),
                f" cannot use the treatment, {design.treatment_name}, since the effects hold that equation's left side "
                "fixed. Leave it out.",
            )


def responses_of(design: Design, equations: tuple[NormalEquation, ...]) -> Floats:
    """The left sides of these equations, with shape (equations, rows)."""
    responses = np.empty((len(equations), len(design.kept)))
    for number, equation in enumerate(equations):
        block = BLOCKS[equation.response_block]
        left = read_formula(block.argument, design.specification[block.argument]).left
        assert left is not None
        responses[number] = design.evaluator(left.expression.columns).checked(left.expression)
    return responses
