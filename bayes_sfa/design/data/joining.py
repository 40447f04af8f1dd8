"""When each producer joined the programme.

The producers are those of a panel. Without one they may be groups, such as villages that each get it in some year.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from bayes_sfa.design.data.matrices import Matrices
from bayes_sfa.messages import Message, Option
from bayes_sfa.numerics.types import Codes, Mask

#: The start of a producer that is never treated.
NEVER = 2**30
#: The remedy for a model that does not tell when anybody joined.
HOW_TO_TELL = Message(
    "Name the producers' column in ",
    Option("panel"),
    " and the column of time in ",
    Option("period"),
    ". With ",
    Option("groups"),
    " in place of a panel, all the rows of a group must join together, and stay.",
)


@dataclass(frozen=True, eq=False)
class Joining:
    """Each row's period, and the period in which its producer is first treated. Both are positions in `periods`.

    Attributes
    ----------
    periods
        All the data's periods in the order of time, even one whose rows were all dropped.
    producers
        Each row's producer, as a position in `names`.
    is_dated
        For each row, whether its producer is known to have been untreated just before its start. If not, the producer
        may have joined earlier.
    """

    periods: pd.Index
    names: pd.Index
    producers: Codes
    period: Codes
    start: Codes
    is_dated: Mask

    @property
    def has_joiner(self) -> Mask:
        """The rows of the producers who join at some time."""
        return self.start != NEVER

    @property
    def elapsed(self) -> Codes:
        """The periods since joining: 0 in the first treated one, and negative before it."""
        return self.period - self.start

    @property
    def cohorts(self) -> Codes:
        """The periods in which somebody starts."""
        return np.unique(self.start[self.has_joiner])

    def is_staggered(self, counted: Mask) -> bool:
        """Whether, in the `counted` rows, some joiner is still untreated when another has started.

        Starts that differ only because some producers missed a round are no staggering.
        """
        joiners = counted & self.has_joiner
        first = self.start[joiners].min(initial=NEVER)
        seen_waiting = (self.period >= first) & (self.elapsed < 0)
        known_to_wait = self.is_dated & (self.start > first)  # even if the row that shows it was dropped
        return bool((joiners & (seen_waiting | known_to_wait)).any())

    def as_panel(self, matrices: Matrices) -> Matrices:
        """The same rows with these producers as their units, so that a regression can give each an intercept."""
        return replace(matrices, units=replace(matrices.units, producers=self.producers))

    def if_treated_in(self, rows: Mask) -> Self:
        """The same, where a producer who never joined starts in the first of its `rows`."""
        starts = first_periods(self.producers, self.period, rows, len(self.names))
        return replace(self, start=np.where(self.has_joiner, self.start, starts[self.producers]))

    def period_name(self, position: int) -> str:
        """A period as text. A date has no time of day unless the data give one."""
        return str(self.periods.astype(str)[position]).removesuffix(".0")


def first_periods(producers: Codes, periods: Codes, rows: Mask, count: int) -> Codes:
    """The first period among these rows for each of `count` producers, or `NEVER`."""
    first = np.full(count, NEVER)
    np.minimum.at(first, producers[rows], periods[rows])
    return first
