"""How a model's terms change when a column of the data moves.

The formulas are evaluated again on the moved data, and columns that were computed from it follow. So logs, squares,
interactions and translogs need no algebra of their own, whether they were written as terms or generated as columns.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayes_sfa.design.data.matrices import Matrices
from bayes_sfa.design.formula.parsing import quote
from bayes_sfa.design.generated.relations import Relation, sources
from bayes_sfa.design.recipe import Design
from bayes_sfa.errors import Error
from bayes_sfa.numerics.types import Floats

_STEP = 1e-5
_FEW = 12  # a function of a column with no more values than this is a set of classes, which has no slope


@dataclass(frozen=True)
class Mover:
    """Moves the columns of a design, and reads the terms that `pick` takes from its matrices."""

    design: Design
    relations: Sequence[Relation]
    pick: Callable[[Matrices], Floats]

    def column(self, name: str) -> pd.Series:
        """A column in the rows used."""
        return self.design.evaluator([name]).rows.columns[name]

    def at(self, name: str, values: Any) -> Floats:
        """The terms when a column has these values."""
        return self.pick(self.design.moved({name: values}, self.relations))

    def require_formulas(self, name: str) -> None:
        """Refuse to move a column when another should follow it, but by a formula that is not known."""
        for relation in self.relations:
            if not relation.weights and name in sources([relation.column], self.relations):
                parent = quote(relation.parents[0])
                raise Error(
                    f"{relation}, by a formula that could not be found, so the slope in {name} is not known. Write it "
                    f"in the formula in place of {relation.column}, as in I({parent} ** 1.5) or maximum({parent}, 2)."
                )

    def slopes(self, name: str, step: Floats | float) -> tuple[Floats, bool]:
        """The terms' derivative as a column moves by `step`, and whether no entry jumps. Jumps are left out."""
        values = self.column(name).to_numpy(dtype=float)
        # A spline is undefined past the column's range, so the rows at its edge move the other way.
        furthest = values + 2 * _STEP * step
        stride = np.where((furthest < values.min()) | (furthest > values.max()), -_STEP, _STEP)
        try:
            once, twice = (self.at(name, values + times * stride * step) for times in (1, 2))
        except Error as error:
            raise Error(f"The formulas have no derivative in {name}, so leave it out. {error}") from error
        first, second = (once - self.pick(self.design.matrices)) / stride, (twice - once) / stride
        size = np.abs(once).max(axis=1)[:, None]
        jumps = np.abs(first - second) > 0.1 * (np.abs(first) + np.abs(second)) + 1e-3 * size
        smaller = np.where(np.abs(first) < np.abs(second), first, second)
        return np.where(jumps, smaller, 1.5 * first - 0.5 * second), not jumps.any()


def related(design: Design, children: Sequence[str], parents: Sequence[str]) -> list[Relation]:
    """The relations that a slope must follow: all but classes cut from a column, such as a dummy for large farms."""
    found = design.relations(children, parents)
    columns = design.evaluator(relation.column for relation in found).rows.columns
    return [relation for relation in found if relation.weights or columns[relation.column].nunique() > _FEW]


def relation_notes(relations: Sequence[Relation]) -> list[str]:
    """Tell the reader which columns followed."""
    return [f"{'; '.join(map(str, relations))}. Each moves with its source, and has no row."] if relations else []
