"""The independent units of a sample, and their weights.

A unit is a row, or in a panel a producer with all its rows. The likelihood is a product over units, so whatever adds
up, splits or resamples the data goes through `Units`, and then works for cross-sections and panels alike.
"""

from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from bayes_sfa.design.data.codes import effective_count, renumbered
from bayes_sfa.numerics.types import Codes, Floats, Mask

#: Some rows, by position.
Span = slice | Codes


@dataclass(frozen=True, eq=False)
class Units:
    """Which unit and group each row belongs to. Each field has one entry for each row, and `len` counts the units."""

    #: Sampling weights, whose mean over the units is 1. All of a producer's rows have the same one.
    weights: Floats
    #: The position of the row's group among the fitted ones, or -1 for a new group. Of several levels, it is the one
    #: by which standard errors are clustered, which always holds whole units.
    groups: Codes | None = None
    #: In a panel, the row's producer, numbered from 0.
    producers: Codes | None = None
    #: The rank of the row's period in time. Rows may have periods without being a panel.
    periods: Codes | None = None
    #: In a panel, 1 if the row's producer ever joins the programme, and otherwise 0.
    joined: Floats | None = None
    #: The row's group at every level, with shape (rows, levels).
    levels: Codes | None = None

    def __len__(self) -> int:
        return len(self.weights if self.producers is None else self.first)

    @cached_property
    def codes(self) -> Codes:
        """Each row's unit."""
        return np.arange(len(self.weights)) if self.producers is None else self.producers

    @cached_property
    def order(self) -> Codes:
        """The positions that sort the rows by unit, and then by period."""
        return np.lexsort([self.codes] if self.periods is None else [self.periods, self.codes])

    @cached_property
    def starts(self) -> Codes:
        """Where each unit's rows start in that order."""
        return np.flatnonzero(np.diff(self.codes[self.order], prepend=-1))

    @cached_property
    def first(self) -> Codes:
        """Each unit's first row."""
        return self.order[self.starts]

    @cached_property
    def effective(self) -> float:
        """Kish's effective sample size: how many equally weighted units would be as informative."""
        return effective_count(self.weights[self.first])

    def shared(self, values: Any) -> Any:
        """Give every row, along the last axis, the value of its unit's first."""
        return values if self.producers is None else values[..., self.first[self.producers]]

    def are_within(self, codes: Codes) -> bool:
        """Whether all of a unit's rows always have the same code."""
        return bool(np.array_equal(codes, self.shared(codes)))

    def groups_at(self, level: int) -> Codes:
        """Each row's group at one level."""
        assert self.levels is not None
        return self.levels[:, level]

    @cached_property
    def innermost(self) -> int | None:
        """Of the levels that hold whole units, the one with the most groups."""
        if self.levels is None:
            return None
        whole = [level for level, codes in enumerate(self.levels.T) if self.are_within(codes)]
        return max(whole, key=lambda level: self.groups_at(level).max(), default=None)

    def in_new_groups(self) -> "Units":
        """The same units, as if the fit had seen none of their groups."""
        groups, levels = (None if codes is None else np.full_like(codes, -1) for codes in (self.groups, self.levels))
        return replace(self, groups=groups, levels=levels)

    def by_unit(self, values: Floats) -> Floats:
        """Add up each unit's rows, along the last axis."""
        return values if self.producers is None else np.add.reduceat(values[..., self.order], self.starts, axis=-1)

    def spans(self, rows: int) -> Iterator[Span]:
        """Cut the data into chunks of about this many rows, in the units' order, without splitting any unit."""
        if self.producers is None:
            return (slice(start, start + rows) for start in range(0, len(self), rows))
        chunk_of_unit = self.starts // rows
        cuts = self.starts[np.flatnonzero(np.diff(chunk_of_unit)) + 1]
        return iter(np.split(self.order, cuts))

    def take(self, rows: Span | Mask) -> "Units":
        """The units of some rows, with the producers numbered from 0 again."""
        columns = {field.name: getattr(self, field.name) for field in fields(self)}
        taken = {name: np.ascontiguousarray(values[rows]) for name, values in columns.items() if values is not None}
        if self.producers is not None:
            taken["producers"] = renumbered(taken["producers"])
        return Units(**taken)

    def followed_by(self, others: "Units") -> "Units":
        """These units, and then others of one row each, in the same groups."""
        if self.producers is not None:
            others = replace(others, producers=len(self) + np.arange(len(others)))
        columns = {field.name: (getattr(self, field.name), getattr(others, field.name)) for field in fields(self)}
        return Units(**{name: np.concatenate(pair) for name, pair in columns.items() if pair[0] is not None})

    def rows_of(self, units: Codes) -> Codes:
        """The rows of some units, none of which is listed twice."""
        return units if self.producers is None else self.order[np.isin(self.producers[self.order], units)]

    def total(self, values: Floats) -> Floats:
        """The weighted sum over rows, along the last axis."""
        return (values * self.weights).sum(axis=-1)

    def sums(self, values: Floats, codes: Codes) -> Floats:
        """The weighted sums of (series, rows) within each class, as (series, classes). A code of -1 is left out."""
        return np.array([np.bincount(codes + 1, series * self.weights)[1:] for series in values])

    def subsample(self, size: int, strata: Codes, rng: np.random.Generator) -> Codes:
        """The rows of about `size` units, drawn without replacement, and in proportion from each stratum.

        A producer is in the highest stratum of its rows. A stratum of -1 is left out.
        """
        stratum_of_unit = np.maximum.reduceat(strata[self.order], self.starts)
        share = size / len(self)
        drawn = []
        for stratum in np.unique(stratum_of_unit[stratum_of_unit >= 0]):
            members = np.flatnonzero(stratum_of_unit == stratum)
            drawn.append(rng.choice(members, max(round(share * len(members)), 1), replace=False))
        return self.rows_of(np.concatenate(drawn))

    @cached_property
    def posterior_weights(self) -> Floats:
        """The weights in a posterior's likelihood, which add up to Kish's effective number of units.

        With groups they do so within each of the innermost (Pfeffermann and others 1998). A group's intercept is learnt
        from its own rows, and what the group stands for in the population does not make those rows any more precise.
        """
        weights = self.weights[self.first]
        groups = np.zeros(len(self), dtype=np.intp)
        if self.innermost is not None:
            groups = self.groups_at(self.innermost)[self.first] + 1
        scales = np.bincount(groups, weights) / np.bincount(groups, weights**2).clip(1e-300)
        return (weights * scales[groups])[self.codes]


def start_of(rows: Span) -> int:
    """The first of some rows."""
    return int(rows.start if isinstance(rows, slice) else rows[0])
