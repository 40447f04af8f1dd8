"""Columns that were computed from other columns before the data reached us, and how they follow when those move.

A question such as "what if land were 1% larger?" must also move a column that holds the square of its log.
`relation_search` finds such columns from their values.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayes_sfa.design.data.columns import Rows
from bayes_sfa.design.formula.coding import Coding
from bayes_sfa.design.formula.evaluation import Evaluator
from bayes_sfa.numerics.types import Floats

#: What may be applied to a column to make it linear in its pieces, with the way back.
LINKS = {"": (np.positive, np.positive), "log": (np.log, np.exp), "exp": (np.exp, np.log)}


@dataclass(frozen=True, eq=False)
class Piece:
    """What a column may have been made of: another column, its log, or one `term` of a formula."""

    text: str
    columns: tuple[str, ...]
    logged: bool = False
    term: Coding | None = None

    def values(self, evaluator: Evaluator) -> Floats:
        """Its value in each row. The log of 0 is 0, as beside a zero-use dummy."""
        if self.term is not None:
            self.term.fill(out := np.empty((1, len(evaluator.rows.index))), evaluator)
            return out[0]
        values = evaluator.rows.numbers(self.columns[0])
        return np.log(np.where(values > 0, values, 1.0)) if self.logged else values


@dataclass(frozen=True, eq=False)
class Relation:
    """The `link` of a column is a weighted sum of 1, its one or two pieces and, with a fourth weight, their product.

    Without weights the column is a function of its piece, but one whose formula is not known.
    """

    column: str
    pieces: tuple[Piece, ...]
    weights: tuple[float, ...] = ()
    link: str = ""

    @property
    def parents(self) -> tuple[str, ...]:
        """The columns that it was computed from."""
        return tuple(dict.fromkeys(column for piece in self.pieces for column in piece.columns))

    def values(self, evaluator: Evaluator) -> Floats:
        """What the formula gives on these rows."""
        terms = basis([piece.values(evaluator) for piece in self.pieces], len(self.weights))
        with np.errstate(all="ignore"):
            return LINKS[self.link][1](np.array(self.weights) @ terms)

    def __str__(self) -> str:
        return f"{self.column} is computed from {' and '.join(self.parents)}"


def basis(pieces: Sequence[Floats], size: int) -> Floats:
    """The first `size` of 1, the pieces and their product."""
    return np.array([np.ones(len(pieces[0])), *pieces, pieces[0] * pieces[-1]][:size])


def sources(columns: Iterable[str], relations: Iterable[Relation]) -> list[str]:
    """These columns and all that they were computed from, however indirectly."""
    parents, found = {relation.column: relation.parents for relation in relations}, list(columns)
    for column in found:
        found += [parent for parent in parents.get(column, ()) if parent not in found]
    return found


def follow(before: Evaluator, changes: Mapping[str, Any], relations: Sequence[Relation]) -> Evaluator:
    """The same rows with new values in some columns, and in those that a known formula computes from them."""
    columns, index = dict(before.rows.columns), before.rows.index
    after = Evaluator(Rows(columns, index), before.state)
    columns |= {name: pd.Series(values, pd.RangeIndex(len(index))) for name, values in changes.items()}
    for relation in sorted(relations, key=lambda each: len(sources([each.column], relations))):  # parents first
        if relation.weights and any(columns[name] is not before.rows.columns[name] for name in relation.parents):
            # Adding the change keeps each stored value's own rounding out of a derivative.
            values = before.rows.numbers(relation.column) + (relation.values(after) - relation.values(before))
            whole = np.rint(values)  # a dummy must stay one of its levels
            columns[relation.column] = pd.Series(whole if np.abs(values - whole).max() < 1e-11 else values)
    return after
