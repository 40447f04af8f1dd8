"""Reading the columns that say how rows belong together: `groups`, `panel`, `period` and `weights`."""

import re
import warnings
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayes_sfa.design.data.columns import Rows, find_column, is_categorical, is_numeric, missing_in, name_rows
from bayes_sfa.design.data.treatment import Treatment
from bayes_sfa.design.data.units import Units
from bayes_sfa.design.specification import Specification
from bayes_sfa.errors import Error
from bayes_sfa.numerics.types import Codes, Floats, Mask
from bayes_sfa.text import listing, plain

IDENTIFIERS = ("groups", "panel", "period")


class UnitNames(NamedTuple):
    """The user's own names for what `Units` numbers."""

    groups: pd.Index | None = None
    producers: pd.Index | None = None
    periods: pd.Index | None = None


def column_or_level(data: pd.DataFrame, argument: str, name: str) -> pd.Series:
    """The column that an argument names, which may be a level of the index."""
    if name in data.index.names and name not in map(str, data.columns):
        return pd.Series(data.index.get_level_values(name), data.index, name=name)
    try:
        return find_column(data, name)
    except Error as error:
        raise Error(f"{argument}= must name a column. {error}") from None


def identifiers(specification: Specification, data: pd.DataFrame) -> dict[str, pd.Series]:
    """The columns without which a row cannot be placed, by name."""
    named = {argument: getattr(specification, argument) for argument in IDENTIFIERS}
    return {name: column_or_level(data, argument, name) for argument, name in named.items() if name is not None}


def read_units(
    specification: Specification,
    data: pd.DataFrame,
    kept: Codes,
    treatment: Treatment | None,
    fitted_groups: pd.Index | None = None,
) -> tuple[Units, UnitNames]:
    """The units of the `kept` rows. New rows are placed among the `fitted_groups`."""
    columns, weights = identifiers(specification, data), np.ones(len(kept))
    groups = producers = periods = joined = None
    labels = UnitNames()
    if specification.groups is not None:
        groups, names = _numbered(columns[specification.groups].iloc[kept])
        if fitted_groups is not None:
            groups, names = _among(fitted_groups, names)[groups], fitted_groups
        labels = labels._replace(groups=names)
    if specification.panel is not None:
        whose = columns[specification.panel]
        producers, names = _numbered(whose.iloc[kept])
        labels = labels._replace(producers=names)
        # A row that was dropped for a missing value still shows that its producer joined.
        every = _among(names, pd.Index(whose.array, tupleize_cols=False))
        treated, untreated = (np.zeros(len(data), dtype=bool),) * 2
        if treatment is not None:
            treated, untreated = (each & (every >= 0) for each in treatment.arms(find_column(data, treatment.name)))
            joined = np.isin(producers, every[treated]).astype(float)
        if specification.period is not None:
            members = np.isin(every, every[treated]) & (treated | untreated)
            ranks, names = _in_time(columns[specification.period], treated, members)
            _check_staying(specification, every, ranks, treated, untreated, labels._replace(periods=names))
            used, periods = np.unique(ranks[kept], return_inverse=True)
            labels = labels._replace(periods=names[used])
    units = Units(weights, groups, producers, periods, joined)
    if periods is not None:
        _check_periods(specification, units, labels)
    if groups is not None and (moved := groups != units.shared(groups)).any():
        raise Error(
            f"{_producers(units, labels, moved)} in more than one {specification.groups}. Groups must hold whole "
            "producers: give each producer the group that it had when it chose, or number producers anew in each group."
        )
    if specification.weights is not None:
        units = Units(_weights(specification, data, kept, units, labels), groups, producers, periods, joined)
    return units, labels


def at_first_period(terms: Floats, names: tuple[str, ...], units: Units, labels: UnitNames) -> None:
    """Give all of a producer's rows the probit's terms as they were in its first period."""
    first = units.shared(terms)
    if units.producers is not None and units.periods is None:
        varies = np.abs(terms - first) > 1e-9 * np.abs(first)
        if varies.any():
            raise Error(
                f"{_producers(units, labels, varies.any(axis=0))} not constant in "
                f"{listing(np.array(names)[varies.any(axis=1)], write=str)}, in treatment=. A producer chooses once. "
                "Name the column of time in period=, so that the first period's values are used, or remove what varies."
            )
    terms[:] = first


def _numbered(column: pd.Series) -> tuple[Codes, pd.Index]:
    """Codes in the order of the labels, which so do not depend on the order of the rows."""
    codes, values = pd.factorize(column)
    values = pd.Index(np.asarray(values) if is_categorical(column) else values, tupleize_cols=False)
    if is_categorical(column):
        order = np.argsort(column.cat.categories.get_indexer(values))
    elif values.dtype.kind in "biufMm" or isinstance(values, pd.PeriodIndex):
        order = values.argsort()
    else:
        order = np.array(sorted(range(len(values)), key=lambda place: _natural(values[place])), dtype=np.intp)
    return np.append(np.argsort(order), -1)[codes], values[order].rename(column.name)


def _natural(label: Any) -> tuple[Any, ...]:
    """A key under which "wave 2" comes before "wave 10"."""
    if not isinstance(label, str) and isinstance(plain(label), int | float):
        return 0, float(label)
    parts = re.split(r"(\d+)", str(label).casefold())
    return 1, *(int(part) if place % 2 else part for place, part in enumerate(parts)), -1, str(label)


def _among(known: pd.Index, labels: pd.Index) -> Codes:
    """Each label's place, or -1. Another file may hold the same number as text, so labels also match as written."""
    places = np.asarray(known.astype(object).get_indexer(labels.astype(object)), dtype=np.intp)
    written = {str(plain(label)): place for place, label in enumerate(known)}
    places[places < 0] = [written.get(str(plain(label)), -1) for label in labels[places < 0]]
    return places


def is_worded(periods: pd.Index | pd.Series) -> bool:
    """Whether periods are words, such as "pre" and "post", whose order in the alphabet means nothing."""
    return any(isinstance(label, str) and not re.search(r"\d", label) for label in periods)


def has_own_order(column: pd.Series) -> bool:
    """Whether someone has put a column's labels in order, as the codes behind Stata's value labels do."""
    if not is_categorical(column):
        return False
    labels = list(map(str, column.cat.categories))
    return column.cat.ordered or labels not in (sorted(labels), sorted(labels, key=str.casefold))


def _in_time(column: pd.Series, treated: Mask, members: Mask) -> tuple[Codes, pd.Index]:
    """Each row's period by rank, and the periods. Words go in the order in which the programme spreads."""
    ranks, names = _numbered(column.where(~missing_in(str(column.name), column)))
    if has_own_order(column):
        return ranks, names
    if is_worded(names):
        counts = [np.bincount(ranks[rows] + 1, minlength=len(names) + 1)[1:] for rows in (treated, members)]
        order = np.argsort(counts[0] / counts[1].clip(1), kind="stable")
    else:
        order = _by_date(names)
    return np.append(np.argsort(order), -1)[ranks], names[order]


def _by_date(periods: pd.Index) -> Codes:
    """The order of periods that are text: as dates, such as "03/01/2020" or "Mar 2020", or else by their numbers."""
    if not all(isinstance(label, str) for label in periods):
        return np.arange(len(periods))
    if (values := pd.to_numeric(periods.astype(object), errors="coerce")).notna().all():
        return np.asarray(values.argsort(), dtype=np.intp)
    orders, found = set(), [re.findall(r"\d+", label) for label in periods]
    numbers = [[int(each) for each in sorted(some, key=lambda text: len(text) != 4)] for some in found]  # years first
    if all(re.search(r"\d\D+\d|^\D{3,}\d{4}|^\d{4}\D{3,}", label) for label in periods):
        for dayfirst in (False, True)[: 1 if re.match(r"\d{4}", periods[0]) else 2]:
            with warnings.catch_warnings(action="ignore"):  # pandas warns of each guess at a format
                dates = pd.to_datetime(periods.astype(object), dayfirst=dayfirst, errors="coerce", utc=True)
            orders |= {tuple(dates.argsort())} if dates.notna().all() else set()
    if len(orders) > 1:
        raise Error(
            f"The periods {listing(periods)} of {periods.name} are dates whose order depends on whether the day or the "
            "month comes first. Store them as dates, or number them."
        )
    return np.array(orders.pop() if orders else sorted(range(len(periods)), key=numbers.__getitem__), dtype=np.intp)


def _producers(units: Units, labels: UnitNames, rows: Mask) -> str:
    """Write "farm 12 is" or "3 values of farm (12, 40, 41) are"."""
    assert labels.producers is not None
    return _named(labels.producers[np.unique(units.codes[rows])], "is", "are")


def _named(producers: pd.Index, one: str, several: str) -> str:
    if len(producers) == 1:
        return f"The producer with {producers.name} {listing(producers)} {one}"
    return f"{len(producers):,} producers ({producers.name} {listing(producers)}) {several}"


def _check_staying(
    specification: Specification, producers: Codes, ranks: Codes, treated: Mask, untreated: Mask, labels: UnitNames
) -> None:
    assert labels.producers is not None
    assert labels.periods is not None
    since, dated = np.full(len(labels.producers), len(labels.periods)), treated & (ranks >= 0)
    np.minimum.at(since, producers[dated], ranks[dated])
    if (left := untreated & (ranks > since[producers])).any():
        row = np.flatnonzero(left)[np.argmin(producers[left])]
        joined, gone = (listing(labels.periods[[rank]]) for rank in (since[producers[row]], ranks[row]))
        leavers = labels.producers[np.unique(producers[left])]
        raise Error(
            f"{_named(leavers, 'leaves', 'leave')} the programme: {'it' if len(leavers) == 1 else 'the first'} is "
            f"treated in {specification.period} {joined} and not in {gone}. With panel=, a producer chooses once. For "
            f"producers who move in and out, use groups={specification.panel!r} in place of panel= and period=. If the "
            "periods are out of order, number them."
        )


def _check_periods(specification: Specification, units: Units, labels: UnitNames) -> None:
    assert units.periods is not None
    assert labels.periods is not None
    if (repeated := pd.DataFrame({"who": units.codes, "when": units.periods}).duplicated().to_numpy()).any():
        when = labels.periods[[units.periods[repeated][np.argmin(units.codes[repeated])]]]
        raise Error(
            f"{_producers(units, labels, repeated)} seen more than once in one {specification.period} (first: "
            f"{listing(when)}). A panel has one row for each producer and period. Drop the copies, or add up a "
            "producer's plots. If the same number names different producers, as in different villages, give each a "
            "name of its own."
        )


def _weights(specification: Specification, data: pd.DataFrame, kept: Codes, units: Units, labels: UnitNames) -> Floats:
    name = str(specification.weights)
    column, index = column_or_level(data, "weights", name).iloc[kept], data.index[kept]
    if (absent := missing_in(name, column)).any():
        raise Error(
            f"The weights {name} are missing in {name_rows(index, absent)}. Fill them in, or drop those rows: without "
            "them the others no longer stand for the population."
        )
    if not is_numeric(column.cat.categories if is_categorical(column) else column):
        raise Error(f"The weights {name} must be numbers, and hold {listing(column.unique())}. Convert the column.")
    weights = Rows({name: column}, index).numbers(name)
    if (negative := weights < 0).any():
        raise Error(
            f"The weights {name} are negative in {name_rows(index, negative)}. A sampling weight is one over the "
            "chance of being sampled. If that is a code for no answer, drop those rows."
        )
    if not weights.any():
        raise Error(f"The weights {name} are zero in every row used, so no row counts. Check the column.")
    if (varies := ~np.isclose(weights, units.shared(weights), rtol=1e-6, atol=0)).any():
        raise Error(
            f"{_producers(units, labels, varies)} given more than one weight in {name}. In a panel the producer is "
            "what was sampled: give all its rows one weight, such as that of its first period."
        )
    weights = units.shared(weights / weights.max())
    return weights / weights[units.first].mean()
