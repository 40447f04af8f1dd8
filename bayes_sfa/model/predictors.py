"""The map from ``theta`` to each row's arguments of the law, as a table that follows from the parameters.

An argument with only a block of coefficients is linear in them. One with a scalar is that scalar, times the exponential
of its block's linear predictor if it has one. `apply` reads the table for NumPy and PyTensor. `total` reads it in
compiled code, where it is also run backwards.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from bayes_sfa.design.data.matrices import Matrices
from bayes_sfa.model.parameters import Layout
from bayes_sfa.model.total import NONE
from bayes_sfa.numerics.scratch import MOST_ARGUMENTS
from bayes_sfa.numerics.types import Floats

#: Each row's arguments of a law, by name, for a production frontier. They broadcast against each other. In a
#: panel, "treated" is the producer's choice, and "producer" numbers the producers along the last axis.
Rows = dict[str, Any]

#: A probit index at which treatment is certain. It turns the joint likelihood into the ordinary frontier's.
CERTAIN = 40.0
#: A cost frontier is a production frontier with these negated.
MIRRORED = ("residual", "rho_v")


class Predictor(NamedTuple):
    """How one argument follows from ``theta``."""

    argument: str
    block: slice | None
    level: int | None  # the scalar's place
    treated_only: bool
    sign: float


def predictors_of(layout: Layout, sign: float) -> list[Predictor]:
    """The predictors in the order in which they apply."""
    blocks = {layout.parameters[name].argument: block for name, block in layout.blocks.items()}
    scalars = [(layout.entries[place], place) for place in layout.scalars.values() if layout.entries[place].argument]
    levelled = {parameter.argument for parameter, _ in scalars}

    def signed(argument: str) -> float:
        return (sign if argument in MIRRORED else 1.0) * (-1 if argument == "residual" else 1)

    return [
        *(Predictor(name, block, None, False, signed(name)) for name, block in blocks.items() if name not in levelled),
        *(Predictor(p.argument, blocks.get(p.argument), at, p.treated_only, signed(p.argument)) for p, at in scalars),
    ]


def offsets(data: Matrices) -> Rows:
    """What the arguments are before any predictor adds to them."""
    index = np.array(0.0 if len(data.selection) else CERTAIN)
    rows = {"residual": data.sign * data.outcome, "index": index, "treated": data.chosen}
    return rows if data.units.producers is None else rows | {"producer": data.units.producers}


def apply(predictors: Sequence[Predictor], at: Callable[[Any], Any], data: Matrices, rows: Rows, xp: Any = np) -> Rows:
    """Apply the predictors to the offsets in `rows`. `at` gives the values at a place; `xp` is NumPy or PyTensor."""
    for argument, block, level, treated_only, sign in predictors:
        linear = at(block) @ data.terms[block] if block and block.stop > block.start else None
        if level is None:
            if linear is not None:
                offset = rows.get(argument, 0.0)
                rows[argument] = offset + linear if sign > 0 else offset - linear
            continue
        value = sign * at(level)[..., None]
        value = value if linear is None else value * xp.exp(linear)
        rows[argument] = xp.where(data.treated == 1, value, rows[argument]) if treated_only else value
    return rows


def tabulate(predictors: Sequence[Predictor], arguments: Sequence[str]) -> Floats:
    """A row for each predictor: its argument's place, its block's ends, its level's place, its arm and its sign."""
    if max(len(predictors), len(arguments)) > MOST_ARGUMENTS:
        raise NotImplementedError("This model needs more scratch space: raise MOST_ARGUMENTS.")
    table = []
    for argument, block, level, treated_only, sign in predictors:
        ends = (block.start, block.stop) if block else (0, 0)
        table.append((arguments.index(argument), *ends, NONE if level is None else level, treated_only, sign))
    return np.array(table, dtype=float)
