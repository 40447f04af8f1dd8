"""A panel's changes, each from one of a producer's rows to its next, and their averages within groups."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from bayes_sfa.analysis.groups import By, find_groups, listed_keys
from bayes_sfa.design.recipe import Design
from bayes_sfa.errors import Error
from bayes_sfa.messages import Option
from bayes_sfa.model.description import Model
from bayes_sfa.numerics.types import Codes, Floats, Mask

#: Larger numbers are codes, such as 202012 for a month, whose differences are no lengths of time.
_LATEST_YEAR = 9999
_DAYS_IN_A_MONTH = 365.25 / 12


@dataclass(frozen=True)
class Changes:
    """Each change's `earlier` and `later` row, and its length in time. `per` names the unit, as in "a year"."""

    earlier: Codes
    later: Codes
    lengths: Floats
    per: str
    #: Whether it passes over a period in which other producers were seen.
    spans_gap: Mask
    #: Each row's producer, and the producers' labels.
    producers: Codes
    names: pd.Index

    def of(self, values: Floats) -> Floats:
        """The changes in some values, whose last axis is the rows."""
        return values[..., self.later] - values[..., self.earlier]


@dataclass(frozen=True)
class Averages:
    """Groups of changes. ``values @ weights`` turns a value for each change into each group's rate over time."""

    labels: pd.Index
    weights: sparse.csr_array
    #: The number of changes that are in no group because they span a gap.
    left_out: int


def followed_producers(design: Design) -> tuple[Codes, pd.Index] | None:
    """Each row's producer and the producers' labels, if some producer is seen in two known periods.

    Where producers move in and out of the programme, they are the groups that have at most one row in a period.
    """
    units, labels = design.matrices.units, design.labels
    if units.periods is None:
        return None
    if labels.producers is not None:
        candidates = [(units.codes, labels.producers)]
    else:
        candidates = [(units.groups_at(place), level.labels) for place, level in enumerate(labels.levels)]
    for codes, names in candidates:
        if len(names) < len(codes) and not pd.MultiIndex.from_arrays([codes, units.periods]).has_duplicates:
            return codes, names
    return None


def panel_changes(design: Design) -> Changes:
    """The changes whose later row has a weight."""
    units, periods, followed = design.matrices.units, design.labels.periods, followed_producers(design)
    if followed is None or units.periods is None or periods is None:
        raise Error(
            "Growth in productivity needs producers who are seen more than once. Name their column in ",
            Option("panel"),
            ", and that of time in ",
            Option("period"),
            ".",
        )
    producers, names = followed
    order = np.lexsort([units.periods, producers])
    earlier, later = order[:-1], order[1:]
    counts = (producers[earlier] == producers[later]) & (units.weights[later] > 0)
    if not counts.any():
        raise Error("No producer with a weight above zero is seen in two periods, so there is no growth to measure.")
    earlier, later = earlier[counts], later[counts]
    times, per = clock(periods)
    start, end = units.periods[earlier], units.periods[later]
    return Changes(earlier, later, times[end] - times[start], per, end - start > 1, producers, names)


def clock(periods: pd.Index) -> tuple[Floats, str]:
    """Each period's time, and the words for a unit of it. Periods that are neither dates nor numbers are counted."""
    if isinstance(periods, pd.PeriodIndex):
        periods = periods.to_timestamp()
    if isinstance(periods, pd.DatetimeIndex):
        days = np.asarray((periods - periods[0]) / pd.Timedelta(days=1))
        months = days / _DAYS_IN_A_MONTH
        is_monthly = np.abs(months - months.round()).max() < 0.15 and (np.diff(months.round()) > 0).all()
        return (months.round() if is_monthly else months) / 12, "a year"
    numbers = np.asarray(pd.to_numeric(periods.astype(object), errors="coerce"), dtype=float)
    if np.abs(numbers).max() <= _LATEST_YEAR and (np.diff(numbers) > 0).all():  # which is false with a NaN
        return numbers, f"for each unit of {periods.name}"
    return np.arange(len(periods), dtype=float), f"from one {periods.name} to the next"


def averages_of(model: Model, changes: Changes, by: By) -> Averages:
    """Group the changes by their later rows. `by` may also hold "producer" and "period".

    A group's rate is its weighted sum of changes over its weighted sum of their lengths. A change across a gap belongs
    to no one period, so it is left out of a split by period.
    """
    design = model.design
    splits = [_split(model, changes, key) for key in listed_keys(design, by)]
    by_period = any(labels is design.labels.periods for _, labels in splits)
    used = np.flatnonzero(~changes.spans_gap) if by_period else np.arange(len(changes.later))
    if not len(used):
        raise Error("No producer is seen in two periods running, so growth cannot be split by period.")

    rows = changes.later[used]
    found, groups = np.unique(np.column_stack([codes[rows] for codes, _ in splits]), axis=0, return_inverse=True)
    groups = groups.ravel()
    levels = [labels[codes] for (_, labels), codes in zip(splits, found.T, strict=True)]
    weights = design.matrices.units.weights[rows]
    shares = weights / np.bincount(groups, weights * changes.lengths[used])[groups]
    return Averages(
        levels[0] if len(levels) == 1 else pd.MultiIndex.from_arrays(levels),
        sparse.csr_array((shares, (used, groups)), shape=(len(changes.later), len(found))),
        len(changes.later) - len(used),
    )


def _split(model: Model, changes: Changes, key: By) -> tuple[Codes, pd.Index]:
    """Each row's code under one key, and the codes' labels."""
    design, units = model.design, model.arrays.units
    known = {"producer": (changes.producers, changes.names), "period": (units.periods, design.labels.periods)}
    for word, (codes, labels) in known.items():
        if codes is None or labels is None or not isinstance(key, str):
            continue
        if key == labels.name or (key == word and word not in design.data.columns):
            return codes, labels
    groups = find_groups(model, key)
    return groups.codes, groups.labels
