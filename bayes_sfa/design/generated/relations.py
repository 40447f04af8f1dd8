"""Columns that were computed from other columns before the data reached us, and how they follow when those move.

A question such as "what if land were 1% larger?" must also move a column that holds the square of its log.
`search` finds such columns from their values.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayes_sfa.design.data.columns import ModelFrame
from bayes_sfa.design.formula.coding import Coding
from bayes_sfa.design.formula.evaluation import Evaluator
from bayes_sfa.numerics.types import Floats

#: The functions that may make a column linear in its pieces, each with its inverse.
LINKS = {"": (np.positive, np.positive), "log": (np.log, np.exp), "exp": (np.exp, np.log)}


@dataclass(frozen=True, eq=False)
class Piece:
    """What a column may have been computed from: another column, its log, or one `term` of a formula."""

    text: str
    columns: tuple[str, ...]
    logged: bool = False
    term: Coding | None = None

    def values(self, evaluator: Evaluator) -> Floats:
        """Its value in each row. The log of 0 is 0, as beside a zero-use dummy."""
        if self.term is not None:
            matrix = np.empty((1, len(evaluator.rows.index)))
            self.term.fill(matrix, evaluator)
            return matrix[0]
        values = evaluator.rows.numbers(self.columns[0])
        return np.log(np.where(values > 0, values, 1.0)) if self.logged else values


@dataclass(frozen=True, eq=False)
class Relation:
    """How a column was computed from one or two pieces, a and b.

    With the `weights` w, ``link(column) = w[0] + w[1] a + w[2] b + w[3] ab``, as far as the weights go. Without weights
    the column is a function of its one piece, but the formula is not known.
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
        terms = regressors([piece.values(evaluator) for piece in self.pieces], len(self.weights))
        _, inverse = LINKS[self.link]
        with np.errstate(all="ignore"):
            return inverse(np.array(self.weights) @ terms)

    def __str__(self) -> str:
        return f"{self.column} is computed from {' and '.join(self.parents)}"


def regressors(pieces: Sequence[Floats], size: int) -> Floats:
    """The first `size` of 1, the pieces and their product."""
    return np.array([np.ones(len(pieces[0])), *pieces, pieces[0] * pieces[-1]][:size])


def sources(columns: Iterable[str], relations: Iterable[Relation]) -> list[str]:
    """These columns and all that they were computed from, however indirectly."""
    parents = {relation.column: relation.parents for relation in relations}
    found = list(columns)
    for column in found:  # the list grows as it is read
        found += [parent for parent in parents.get(column, ()) if parent not in found]
    return found


def follow(before: Evaluator, changes: Mapping[str, Any], relations: Sequence[Relation]) -> Evaluator:
    """The same rows with new values in some columns, and in those that a known formula computes from them."""
    columns, index = dict(before.rows.columns), before.rows.index
    after = Evaluator(ModelFrame(columns, index, before.rows.joining), before.state)
    columns |= {name: pd.Series(values, pd.RangeIndex(len(index))) for name, values in changes.items()}
    parents_first = sorted(relations, key=lambda relation: len(sources([relation.column], relations)))
    for relation in parents_first:
        parent_has_changed = any(columns[name] is not before.rows.columns[name] for name in relation.parents)
        if relation.weights and parent_has_changed:
            # The change is added to the stored value, so that the stored value's rounding cancels in a derivative.
            values = before.rows.numbers(relation.column) + (relation.values(after) - relation.values(before))
            rounded = np.rint(values)  # a dummy must stay exactly 0 or 1
            columns[relation.column] = pd.Series(rounded if np.abs(values - rounded).max() < 1e-11 else values)
    return after
