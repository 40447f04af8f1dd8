"""The rows that a model leaves out, and how an error comes to mention them.

A check sees only the rows that are left. If blanks have taken the whole baseline, it finds that ``C(year)`` is constant
and says to remove it, which would give a wrong model. So whatever looks at those rows runs inside `Dropping.explained`.
It puts the dropped rows at the head of any error, unless they cannot be its cause:

- The error names rows, so the fault lies in rows that are there.
- The error says which columns it finds `lacking`, and in those the dropped rows only repeat the values of the others.
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from bayes_sfa.design.data.columns import count_gaps, missing_in
from bayes_sfa.errors import Error
from bayes_sfa.messages import Message, RowLabels, exact
from bayes_sfa.numerics.types import Mask
from bayes_sfa.text import listing

#: A column with more values than this is a quantity or an identifier, which loses some with any row.
_FEW_VALUES = 20
#: A value that went with the dropped rows is worth naming if this share of the rows had it, and at least this many.
_COMMON_SHARE, _COMMON_ROWS = 0.05, 5


@dataclass(frozen=True, eq=False)
class Dropping:
    """Which of the data's rows the frontier leaves out, and why.

    Attributes
    ----------
    columns
        The columns that the model reads, with all the data's rows.
    gaps
        Where each incomplete column is missing.
    unmatched
        The rows that matching left out, if there was any.
    """

    data: pd.DataFrame = field(default_factory=pd.DataFrame)
    columns: Mapping[str, pd.Series] = field(default_factory=dict)
    gaps: dict[str, Mask] = field(default_factory=dict)
    unmatched: Mask | None = None

    @property
    def incomplete(self) -> Mask:
        """The rows with a missing value."""
        return np.logical_or.reduce([np.zeros(len(self.data), dtype=bool), *self.gaps.values()])

    @property
    def rows(self) -> Mask:
        """The rows that are left out for either reason."""
        return self.incomplete if self.unmatched is None else self.incomplete | self.unmatched

    @contextmanager
    def explained(self) -> Iterator[None]:
        """Make an error that is raised inside begin with the dropped rows, if they may be its cause."""
        try:
            yield
        except Error as error:
            if not self._may_cause(error):
                raise
            account = self._account(error.lacking or ())
            raise Error(account, " In the rows that are left: ", error.message, lacking=()) from None

    def lost_values(self, suspects: Sequence[str] = ()) -> str:
        """A sentence on the values that no row has any more, or "". Rare ones count only in the `suspects`."""
        dropped, clauses = self.rows, []
        for name in sorted(self.columns, key=lambda name: name not in suspects):
            column = self.columns[name]
            known = ~missing_in(name, column)
            codes, values = pd.factorize(column[known])
            if len(values) > _FEW_VALUES:
                continue
            least = 1 if name in suspects else max(_COMMON_ROWS, _COMMON_SHARE * len(column))
            is_lost = (np.bincount(codes) >= least) & ~np.isin(np.arange(len(values)), codes[~dropped[known]])
            if is_lost.any():
                clauses.append(f"{name} is {listing(values[is_lost], write=exact, last=' or ')}")
        return f" That leaves no row where {', or where '.join(clauses[:3])}." if clauses else ""

    def _may_cause(self, error: Error) -> bool:
        dropped = self.rows
        if not dropped.any() or any(isinstance(part, RowLabels) for part in error.message.parts):
            return False
        if error.lacking is None or not set(error.lacking) <= self.columns.keys():
            return True
        if not error.lacking:
            return False
        values = pd.DataFrame({name: pd.factorize(self.columns[name])[0] for name in error.lacking})
        return len(values[~dropped].drop_duplicates()) < len(values.drop_duplicates())

    def _account(self, suspects: Sequence[str]) -> Message:
        """What was left out, and what to do about it."""
        incomplete, total = self.incomplete, len(self.data)
        unmatched = np.count_nonzero(self.rows & ~incomplete)
        facts, remedies = [], []
        if incomplete.any():
            opening = f"{incomplete.sum():,} of {total:,} rows were dropped for missing values: "
            facts.append(Message(opening, RowLabels(count_gaps(self.data, self.gaps)), "."))
            remedies.append("fill in the blanks whose value you know, such as 0 or untreated")
        if unmatched:
            facts.append(Message(f"Matching dropped {unmatched:,} of {total:,} rows."))
            remedies.append("try the model without matching")
        return Message(
            Message.join(" ", facts),
            self.lost_values(suspects),
            f" This may cause the error that follows, so first {', or '.join(remedies)}.",
        )
