"""The predictors, which turn ``theta`` into each row's arguments of the likelihood.

An *argument* here is an input of the likelihood that each row has, such as its residual, its probit index or its
sigma_u. The *law* is the joint distribution of inefficiency, noise and the choice of treatment.

Each parameter names the argument that it sets, and the predictors follow from that alone.

- An argument that only blocks of coefficients set is linear in them, as the frontier and the probit's index are. If it
  is an equation's residual, the linear predictor is subtracted from the response.
- An argument that a scalar sets is that scalar, times the exponential of a block's linear predictor if a block sets it
  too. So sigma_u and delta give sigma_u exp(z'delta).
- A later class's scale has the determinants of the first class's. Its frontier sets the *gap* between the two, so the
  first class's frontier enters that argument too.

The input equations are no predictors. `model.inputs` adds their part afterwards.

`apply` evaluates the predictors with NumPy or PyTensor. `model.total` does so in compiled code, from `tabulate`.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from bayes_sfa.design.data.matrices import Matrices
from bayes_sfa.design.equations import BLOCKS, CHOICE, INPUTS
from bayes_sfa.model import total
from bayes_sfa.model.parameters import Layout
from bayes_sfa.numerics.scratch import MOST_ARGUMENTS
from bayes_sfa.numerics.types import Floats

#: Each row's arguments of a law, by name, for a production frontier. They broadcast against each other. In a
#: panel, "treated" is the producer's choice, and "producer" numbers the producers along the last axis.
Rows = dict[str, Any]

#: A probit index at which treatment is certain. It turns the joint likelihood into the ordinary frontier's.
CERTAIN = 40.0
#: A cost frontier is a production frontier with these negated.
MIRRORED = ("residual", "rho_v")
#: The kinds of scalar that the input equations have.
INPUT_SCALARS = ("sigma_input", "rho_input", "control", "control_treatment")


class Predictor(NamedTuple):
    """How some parameters set one argument."""

    argument: str
    block: slice | None  # the coefficients' places in theta, which are also their terms' rows in the matrices
    scalar: int | None  # the scalar's place
    treated_only: bool
    sign: float


def predictors_of(layout: Layout, sign: float) -> list[Predictor]:
    """The predictors of the outcome and the choice, in the order in which they apply. `sign` is -1 for a cost."""

    def sign_of(argument: str) -> float:
        mirrored = sign if argument in MIRRORED else 1.0
        return -mirrored if argument == "residual" else mirrored

    of_law = [name for name in layout.blocks if BLOCKS[name].role != INPUTS]
    blocks = [(layout.parameters[name].argument, layout.blocks[name]) for name in of_law]
    scaled = []
    for place in layout.scalars.values():
        parameter = layout.entries[place]
        argument = parameter.argument
        if argument and argument not in INPUT_SCALARS:
            block = dict(blocks).get(layout.parameters[parameter.like].argument if parameter.like else argument)
            scaled.append(Predictor(argument, block, place, parameter.treated_only, sign_of(argument)))
    with_scalar = {predictor.argument for predictor in scaled}
    linear = []
    for argument, block in blocks:
        if block in layout.frontiers[1:]:
            linear += [
                Predictor(argument, layout.beta, None, False, sign),
                Predictor(argument, block, None, False, -sign),
            ]
        elif argument not in with_scalar:
            linear.append(Predictor(argument, block, None, False, sign_of(argument)))
    return linear + scaled


def offsets(data: Matrices) -> Rows:
    """What the law's arguments are before any predictor adds to them."""
    has_choice = any(BLOCKS[name].role == CHOICE and span.stop > span.start for name, span in data.blocks.items())
    rows = {"residual": data.sign * data.outcome, "index": np.array(0.0 if has_choice else CERTAIN)}
    rows["treated"] = data.chosen
    return rows if data.units.producers is None else rows | {"producer": data.units.producers}


def apply(
    predictors: Sequence[Predictor],
    at: Callable[[Any], Any],
    data: Matrices,
    rows: Rows,
    xp: Any = np,
    added: Callable[[slice], Floats] | None = None,
) -> Rows:
    """Apply the predictors to the offsets in `rows`. `at` gives the values at a place; `xp` is NumPy or PyTensor.

    `added` gives what to add to a block's linear predictor, where its terms differ from draw to draw.
    """
    for argument, block, scalar, treated_only, sign in predictors:
        linear = None
        if block and block.stop > block.start:
            linear = at(block) @ data.terms[block]
            if added is not None:
                linear = linear + added(block)
        if scalar is None:
            if linear is not None:
                offset = rows.get(argument, 0.0)
                rows[argument] = offset + linear if sign > 0 else offset - linear
            continue
        value = sign * at(scalar)[..., None]
        if linear is not None:
            value = value * xp.exp(linear)
        rows[argument] = xp.where(data.treated == 1, value, rows[argument]) if treated_only else value
    return rows


def tabulate(predictors: Sequence[Predictor], arguments: Sequence[str]) -> Floats:
    """The table of predictors that `model.total` reads, with a row for each."""
    if max(len(predictors), len(arguments)) > MOST_ARGUMENTS:
        raise NotImplementedError("This model needs more scratch space: raise MOST_ARGUMENTS.")
    table = np.zeros((len(predictors), total.COLUMNS))
    for row, predictor in zip(table, predictors, strict=True):
        row[total.ARGUMENT] = arguments.index(predictor.argument)
        if predictor.block:
            row[total.START], row[total.STOP] = predictor.block.start, predictor.block.stop
        row[total.SCALAR] = total.NONE if predictor.scalar is None else predictor.scalar
        row[total.TREATED_ONLY] = predictor.treated_only
        row[total.SIGN] = predictor.sign
    return table
