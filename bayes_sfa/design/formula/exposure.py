"""The columns of ``exposure(d)``: a dummy for each period since joining, and with ``cohorts=True`` for each cohort.

A *cell* is one such dummy: a length of exposure, or a cohort with a length. The dummies are 0 in an untreated row, and
add up to the treatment. So they are the treatment's own columns, and switch with it.

An effect also asks what an untreated row would be if it were treated, and that row has no length of exposure. It is
taken to be like the treated rows of its period: each of its dummies is that cell's share among them. In a period with
no treated rows it has just joined.
"""

from dataclasses import dataclass

import numpy as np

from bayes_sfa.design.data.columns import ModelFrame, quote
from bayes_sfa.design.data.joining import HOW_TO_TELL, Joining
from bayes_sfa.design.data.treatment import Treatment
from bayes_sfa.design.formula.language import Expression, Factor
from bayes_sfa.design.formula.parsing import Formula
from bayes_sfa.errors import Error
from bayes_sfa.messages import Option
from bayes_sfa.numerics.types import Codes, Floats, Mask


@dataclass(frozen=True, eq=False)
class Cells:
    """The dummies that the fitted rows have, in order of cohort and then of length.

    Attributes
    ----------
    starts
        Each one's cohort, as a position among the periods. It is None if the cohorts are pooled.
    cohorts
        The same as text.
    lengths
        Each one's periods since joining, from 0.
    shares
        Each one's share of the treated rows of each period, with shape (cells, periods).
    """

    starts: Codes | None
    cohorts: tuple[str, ...]
    lengths: Codes
    shares: Floats

    @property
    def suffixes(self) -> list[str]:
        """What follows the factor's name in each column's, as in ``[2]`` or ``[2021, 2]``."""
        if self.starts is None:
            return [f"[{length}]" for length in self.lengths]
        return [f"[{cohort}, {length}]" for cohort, length in zip(self.cohorts, self.lengths, strict=True)]

    def in_words(self, position: int) -> str:
        """One cell for a reader, as in "2 periods after joining in 2021"."""
        length = self.lengths[position]
        when = {0: "period of joining", 1: "1 period after joining"}.get(length, f"{length} periods after joining")
        return when if self.starts is None else f"{when} in {self.cohorts[position]}"

    def members(self, joining: Joining) -> Mask:
        """Which rows are in each cell, with shape (cells, rows)."""
        members = joining.elapsed == self.lengths[:, None]
        return members if self.starts is None else members & (joining.start == self.starts[:, None])

    def columns(self, rows: ModelFrame, treatment: str) -> Floats:
        """The dummies, with shape (cells, rows). A treated row that is in no cell gets the shares of its period."""
        treated, joining = rows.numbers(treatment), rows.joining
        if joining is None:  # new rows, of which none is treated
            return np.zeros((len(self.lengths), len(treated)))
        members = self.members(joining)
        typical = self.shares[:, joining.period.clip(max=self.shares.shape[1] - 1)]
        return np.where(members.any(axis=0), members, typical) * treated

    def refuse_unseen(self, expression: Expression, rows: ModelFrame) -> None:
        """Refuse new rows that are treated, but in a cell that has no coefficient."""
        joining = rows.joining
        if joining is None:
            return
        unseen = (rows.numbers(expression.columns[0]) == 1) & ~self.members(joining).any(axis=0)
        if unseen.any():
            row = np.argmax(unseen)
            start, period = joining.period_name(joining.start[row]), joining.period_name(joining.period[row])
            lacking = "that long" if self.starts is None else "with that start and for that long"
            raise Error(
                f"{expression.text} has no coefficient for ",
                rows.row_labels(unseen),
                f". The first is in {period}, of a producer who joined in {start}, and no fitted row was in the "
                f"programme {lacking}. Correct or drop those rows.",
            )


def learn_cells(
    formula: Formula, treatment: Treatment | None, joining: Joining | None, weights: Floats
) -> dict[Factor, Cells]:
    """The cells of each ``exposure()`` in a formula. Refuse one that the model cannot compute."""
    cells = {}
    for factor in formula.factors:
        if not factor.is_exposure:
            continue
        (column,) = factor.expression.columns
        if treatment is None:
            raise Error(
                f"{factor.name} counts the periods since the treatment began, and the model has no treatment. Add ",
                Option("treatment", f"{quote(column)} ~ 1"),
                ".",
                lacking=(),
            )
        if column != treatment.name:
            raise Error(f"{factor.name} must hold the treatment. Write exposure({quote(treatment.name)}).", lacking=())
        if joining is None:
            raise Error(f"{factor.name} needs to know when each producer joined. ", HOW_TO_TELL)
        cells[factor] = _filled_cells(factor.expression, joining, weights)
    return cells


def _filled_cells(expression: Expression, joining: Joining, weights: Floats) -> Cells:
    """The cells that the fitted rows fill, and their shares in each period."""
    by_cohort = bool(dict(expression.value).get("cohorts"))
    treated = (joining.elapsed >= 0) & (weights > 0)
    if not treated.any():
        raise Error(f"No treated row has a weight above zero, so {expression.text} has no dummies. Check the weights.")
    keys = np.column_stack([joining.start * by_cohort, joining.elapsed])[treated]
    cells, cell_of_row = np.unique(keys, axis=0, return_inverse=True)
    starts, lengths = cells.T

    totals = np.zeros((len(cells), len(joining.periods)))
    np.add.at(totals, (cell_of_row.ravel(), joining.period[treated]), weights[treated])
    shortest = lengths == lengths.min()
    totals[:, ~totals.any(axis=0)] = (totals.sum(axis=1) * shortest)[:, None]
    shares = totals / totals.sum(axis=0)
    if not by_cohort:
        return Cells(None, (), lengths, shares)
    return Cells(starts, tuple(map(joining.period_name, starts)), lengths, shares)
