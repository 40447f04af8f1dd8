"""How a model's terms change when a column of the data moves, by finite differences.

The formulas are evaluated again on the moved data, and columns that were computed from the moved one follow it. So
logs, squares, interactions and translogs need no algebra of their own, whether they were written as terms or generated
as columns.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayes_sfa.design.data.columns import quote
from bayes_sfa.design.data.matrices import Matrices
from bayes_sfa.design.generated.relations import Relation, sources
from bayes_sfa.design.recipe import Design
from bayes_sfa.errors import Error
from bayes_sfa.numerics.types import Floats

_STEP = 1e-5
#: A column that is derived from another, and has no more values than this, is a set of classes and has no slope.
_MOST_CLASSES = 12


@dataclass(frozen=True)
class Mover:
    """Gives a column of a design other values, and evaluates some of its terms again.

    Attributes
    ----------
    relations
        The derived columns that move with their sources.
    pick
        Takes the terms of interest from the design's matrices, with shape (terms, rows).
    """

    design: Design
    relations: Sequence[Relation]
    pick: Callable[[Matrices], Floats]

    def terms_at(self, name: str, values: Any) -> Floats:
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

    def slopes(self, name: str, direction: Floats | float) -> tuple[Floats, bool]:
        """The terms' derivative as a column moves along `direction`, and whether they are smooth in every row.

        Two small steps are taken. If their difference quotients disagree, the term jumps within one of them, and the
        other one is used.
        """
        values = self.design.column(name).to_numpy(dtype=float)
        # A spline is undefined past the column's range, so the rows at its edge step the other way.
        furthest = values + 2 * _STEP * direction
        step = np.where((furthest < values.min()) | (furthest > values.max()), -_STEP, _STEP)
        try:
            after_one = self.terms_at(name, values + step * direction)
            after_two = self.terms_at(name, values + 2 * step * direction)
        except Error as error:
            raise Error(f"The formulas have no derivative in {name}, so leave it out. ", error.message) from error
        first = (after_one - self.pick(self.design.matrices)) / step
        second = (after_two - after_one) / step

        term_sizes = np.abs(after_one).max(axis=1)[:, None]
        jumps = np.abs(first - second) > 0.1 * (np.abs(first) + np.abs(second)) + 1e-3 * term_sizes
        smaller = np.where(np.abs(first) < np.abs(second), first, second)
        second_order = 1.5 * first - 0.5 * second
        return np.where(jumps, smaller, second_order), not jumps.any()


def relations_to_follow(design: Design, children: Sequence[str], parents: Sequence[str]) -> list[Relation]:
    """How any of `children` were computed from `parents`, apart from classes such as a dummy for large farms."""
    found = design.relations(children, parents)
    columns = design.evaluator(relation.column for relation in found).rows.columns
    return [relation for relation in found if relation.weights or columns[relation.column].nunique() > _MOST_CLASSES]


def without_derived(columns: Iterable[str], relations: Iterable[Relation]) -> list[str]:
    """The columns that none of these relations computes from others."""
    derived = {relation.column for relation in relations}
    return [name for name in columns if name not in derived]


def relation_notes(relations: Sequence[Relation]) -> list[str]:
    """A note that tells the reader which columns moved with others, if any did."""
    if not relations:
        return []
    return [f"{'; '.join(map(str, relations))}. Each moves with its source, and has no row."]
