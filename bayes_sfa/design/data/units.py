"""What is independent in a model, and what it weighs. Sums, scores, blocks and averages all go through here."""

from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from bayes_sfa.numerics.types import Codes, Floats, Mask

#: Some rows, by position.
Span = slice | Codes


@dataclass(frozen=True, eq=False)
class Units:
    """The units are the rows, or the producers of a panel. Each field has one entry for each row."""

    #: In averages and in the likelihood. The units' mean is 1, and a producer's rows all have its own.
    weights: Floats
    #: The place of the row's group among the fitted ones, or -1 for a new group.
    groups: Codes | None = None
    #: In a panel: the row's producer, numbered from 0; its period's rank; and 1 if its producer ever joins.
    producers: Codes | None = None
    periods: Codes | None = None
    joined: Floats | None = None

    def __len__(self) -> int:
        return len(self.weights if self.producers is None else self.first)

    @cached_property
    def codes(self) -> Codes:
        """Each row's unit."""
        return np.arange(len(self.weights)) if self.producers is None else self.producers

    @cached_property
    def order(self) -> Codes:
        """The rows by unit, and then by period."""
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
        """Kish's number of equally weighted units."""
        weights = self.weights[self.first]
        return float(weights.sum() ** 2 / (weights @ weights))

    def shared(self, values: Any) -> Any:
        """Give every row, along the last axis, the value of its unit's first."""
        return values if self.producers is None else values[..., self.first[self.producers]]

    def by_unit(self, values: Floats) -> Floats:
        """Add up each unit's rows, along the last axis."""
        return values if self.producers is None else np.add.reduceat(values[..., self.order], self.starts, axis=-1)

    def spans(self, rows: int) -> Iterator[Span]:
        """Cut the data into runs of about this many rows, which split no unit and follow the units' order."""
        if self.producers is None:
            return (slice(start, start + rows) for start in range(0, len(self), rows))
        cuts = self.starts[np.flatnonzero(np.diff(self.starts // rows)) + 1]
        return iter(np.split(self.order, cuts))

    def take(self, rows: Span | Mask) -> "Units":
        """The units of some rows."""
        present = {each.name: values for each in fields(self) if (values := getattr(self, each.name)) is not None}
        some = Units(**{name: np.ascontiguousarray(values[rows]) for name, values in present.items()})
        if some.producers is None:
            return some
        return replace(some, producers=np.unique(some.producers, return_inverse=True)[1])

    def rows_of(self, units: Codes) -> Codes:
        """The rows of some different units."""
        return units if self.producers is None else self.order[np.isin(self.producers[self.order], units)]

    def total(self, values: Floats) -> Floats:
        """The weighted sum over rows, along the last axis."""
        return (values * self.weights).sum(axis=-1)

    def sums(self, values: Floats, codes: Codes) -> Floats:
        """The weighted sums of (series, rows) within each class, as (series, classes). A code of -1 is left out."""
        return np.array([np.bincount(codes + 1, series * self.weights)[1:] for series in values])

    def subsample(self, size: int, strata: Codes, rng: np.random.Generator) -> Codes:
        """The rows of about `size` units, drawn without replacement, and in proportion from each stratum.

        A producer is in the highest stratum of its rows.
        """
        strata, share = np.maximum.reduceat(strata[self.order], self.starts), size / len(self)
        members = (np.flatnonzero(strata == code) for code in np.unique(strata[strata >= 0]))
        drawn = [rng.choice(some, max(round(share * len(some)), 1), replace=False) for some in members]
        return self.rows_of(np.concatenate(drawn))

    @cached_property
    def posterior_weights(self) -> Floats:
        """The weights in a posterior's likelihood, which add up to Kish's effective number of units.

        With groups they do so within each group (Pfeffermann and others 1998). A group's intercept is learnt from its
        own rows, and what the group stands for in the population does not make those rows any more precise.
        """
        weights = self.weights[self.first]
        within = np.zeros(len(self), dtype=np.intp) if self.groups is None else self.groups[self.first] + 1
        scales = np.bincount(within, weights) / np.bincount(within, weights**2).clip(1e-300)
        return (weights * scales[within])[self.codes]


def start_of(rows: Span) -> int:
    """The first of some rows."""
    return int(rows.start if isinstance(rows, slice) else rows[0])
