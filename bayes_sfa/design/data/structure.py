"""Reading and checking the columns that say how rows belong together: `groups`, `panel`, `period` and `weights`."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_sfa.design.arguments import groups_for_panel
from bayes_sfa.design.data.codes import crossed, is_nested
from bayes_sfa.design.data.columns import ModelFrame, find_column, holds_numbers, missing_in
from bayes_sfa.design.data.identifiers import (
    Level,
    column_or_level,
    columns_in,
    label_columns,
    level_names,
    size_of_place,
)
from bayes_sfa.design.data.joining import first_periods
from bayes_sfa.design.data.periods import number_labels, number_periods
from bayes_sfa.design.data.treatment import Treatment
from bayes_sfa.design.data.units import Units
from bayes_sfa.design.specification import Specification
from bayes_sfa.errors import Error
from bayes_sfa.messages import Message, Option
from bayes_sfa.numerics.types import Codes, Floats, Mask
from bayes_sfa.text import joined, listing, plain

#: With fewer groups than this, they are better taken as the levels of a factor.
FEWEST_GROUPS = 8
#: Standard errors are clustered by districts, in place of their villages, only if there are this many.
_MANY_CLUSTERS = 20
#: Producers' numbers are searched for a restart within at most this many columns, such as district and village.
_MOST_PLACES = 3


class UnitNames(NamedTuple):
    """The user's own names for what `Units` numbers."""

    groups: pd.Index | None = None
    producers: pd.Index | None = None
    periods: pd.Index | None = None
    levels: tuple[Level, ...] = ()


def identifiers(specification: Specification, data: pd.DataFrame) -> dict[str, pd.Series]:
    """The columns of groups, producers and periods, by name. A row that lacks one of them cannot be used."""
    named = [("groups", name) for name in level_names(data, specification.groups)]
    if specification.panel is not None:
        named.append(("panel", specification.panel))
    named = [(argument, column) for argument, name in named for column in columns_in(data, name)]
    if specification.period is not None:
        named.append(("period", specification.period))
    return {name: column_or_level(data, argument, name) for argument, name in named}


def read_units(
    specification: Specification,
    data: pd.DataFrame,
    kept: Codes,
    treatment: Treatment | None,
    fitted: UnitNames | None = None,
) -> tuple[Units, UnitNames]:
    """The units of the `kept` rows. For new rows, groups are numbered by their position among the `fitted` ones."""
    units, names = Units(weights=np.ones(len(kept))), UnitNames()
    if specification.panel is not None:
        units, names = _read_panel(specification, data, kept, treatment)
    elif specification.period is not None:
        units, names = _read_periods(specification.period, data, kept, treatment)
    if specification.groups is not None:
        units, names = _with_levels(specification, data, kept, units, names, fitted)
    if specification.weights is not None:
        units = replace(units, weights=_read_weights(specification.weights, data, kept, units, names))
    return units, names


def _read_panel(
    specification: Specification, data: pd.DataFrame, kept: Codes, treatment: Treatment | None
) -> tuple[Units, UnitNames]:
    """Number a panel's producers and periods, and find who joined.

    This looks at all the data's rows, since one that was dropped for a missing value still shows that its producer
    joined, and when.
    """
    assert specification.panel is not None
    producer_column = column_or_level(data, "panel", specification.panel)
    producers, producer_names = number_labels(producer_column.iloc[kept])
    units, names = Units(weights=np.ones(len(kept)), producers=producers), UnitNames(producers=producer_names)

    all_producers = positions_in(producer_names, pd.Index(producer_column.array, tupleize_cols=False))
    treated = untreated = np.zeros(len(data), dtype=bool)
    if treatment is not None:
        treated, untreated = treatment.arms(find_column(data, treatment.name))
        in_use = all_producers >= 0
        treated, untreated = treated & in_use, untreated & in_use
        units = replace(units, joined=np.isin(producers, all_producers[treated]).astype(float))
    if specification.period is None:
        return units, names

    period_column = column_or_level(data, "period", specification.period)
    all_periods, period_names = number_periods(period_column, treated, untreated, all_producers)
    periods_in_use, periods = np.unique(all_periods[kept], return_inverse=True)
    units = replace(units, periods=periods)
    names = names._replace(periods=period_names[periods_in_use])
    # This comes first, since two farms under one number can look like one that leaves.
    _check_one_row_each_period(specification, data, kept, units, names)
    _check_nobody_leaves(
        specification, all_producers, all_periods, treated, untreated, names._replace(periods=period_names)
    )
    return units, names


def _read_periods(name: str, data: pd.DataFrame, kept: Codes, treatment: Treatment | None) -> tuple[Units, UnitNames]:
    """Number the periods of rows that are no panel: repeated cross-sections, or producers who move in and out."""
    treated = untreated = np.zeros(len(kept), dtype=bool)
    if treatment is not None:
        treated, untreated = treatment.arms(find_column(data, treatment.name).iloc[kept])
    periods, names = number_periods(column_or_level(data, "period", name).iloc[kept], treated, untreated, None)
    return Units(weights=np.ones(len(kept)), periods=periods), UnitNames(periods=names)


def _with_levels(
    specification: Specification,
    data: pd.DataFrame,
    kept: Codes,
    units: Units,
    names: UnitNames,
    fitted: UnitNames | None,
) -> tuple[Units, UnitNames]:
    """Number each level's groups, and choose the level by which standard errors are clustered."""
    columns, levels = [], []
    if fitted is None:
        for name in level_names(data, specification.groups):
            codes, labels = number_labels(column_or_level(data, "groups", name).iloc[kept])
            columns.append(codes)
            levels.append(Level(labels, units.are_within(codes)))
        is_dated = units.periods is not None or any(level.holds_producers for level in levels)
        for codes, level in zip(columns, levels, strict=True):
            if not (level.holds_producers or (is_dated and _changes_with_time(codes, units))):
                raise _in_several_groups(specification, data, level, codes, units, names)
    else:
        levels = list(fitted.levels)
        for level in levels:
            codes, labels = number_labels(column_or_level(data, "groups", level.name).iloc[kept])
            columns.append(positions_in(level.labels, labels)[codes])
            if level.holds_producers and not units.are_within(columns[-1]):
                raise _in_several_groups(specification, data, level, columns[-1], units, names)
    units, names = replace(units, levels=np.column_stack(columns)), names._replace(levels=tuple(levels))

    clusters = _level_of_clusters(levels, columns)
    if clusters is None:
        return units, names
    return replace(units, groups=columns[clusters]), names._replace(groups=levels[clusters].labels)


def _level_of_clusters(levels: list[Level], columns: list[Codes]) -> int | None:
    """The first level that holds whole producers in enough groups, or a coarser one around it that still has many."""
    sizes = [len(level.labels) if level.holds_producers else 0 for level in levels]
    if not any(sizes):
        return None
    chosen = int(np.argmax(np.minimum(sizes, FEWEST_GROUPS)))
    for number, size in enumerate(sizes):
        if _MANY_CLUSTERS <= size < sizes[chosen] and is_nested(columns[chosen], columns[number]):
            chosen = number
    return chosen


def _changes_with_time(groups: Codes, units: Units) -> bool:
    """Whether most producers who are seen again are then in another group, and not just a few who have moved."""
    if units.periods is None:  # only a group that is new in every row tells rounds from numbers that restart
        return bool(crossed(units.codes, groups).max() + 1 == len(groups))
    moved = units.by_unit((groups != units.shared(groups)).astype(float)) > 0
    return bool(moved.sum() > np.count_nonzero(np.bincount(units.codes) > 1) / 2)


def at_first_period(terms: Floats, term_names: tuple[str, ...], units: Units, names: UnitNames, argument: str) -> None:
    """Give all of a producer's rows the terms of its first period, in place. `argument` holds their formula."""
    first = units.shared(terms)
    if units.producers is not None and units.periods is None:
        varies = np.abs(terms - first) > 1e-9 * np.abs(first)
        if varies.any():
            varying_terms = listing(np.array(term_names)[varies.any(axis=1)], write=str)
            raise Error(
                f"{_producers_are(units, names, varies.any(axis=0))} not constant in {varying_terms}, in ",
                Option(argument),
                ". Those terms describe a producer, and not its rows. Name the column of time in ",
                Option("period"),
                ", so that the first period's values are used, or remove what varies.",
                lacking=(),
            )
    terms[:] = first


def positions_in(known: pd.Index, labels: pd.Index) -> Codes:
    """Each label's position among the `known`, or -1. Another file may hold 12 as "12", so those match too."""
    positions = np.asarray(known.astype(object).get_indexer(labels.astype(object)), dtype=np.intp)
    by_text = {str(plain(label)): position for position, label in enumerate(known)}
    unmatched = positions < 0
    positions[unmatched] = [by_text.get(str(plain(label)), -1) for label in labels[unmatched]]
    return positions


def _producers_are(units: Units, names: UnitNames, rows: Mask) -> str:
    """Start a sentence about the producers of some rows, as in "3 producers (farm 12, 40, 41) are"."""
    assert names.producers is not None
    return _name_producers(names.producers[np.unique(units.codes[rows])], "is", "are")


def _name_producers(producers: pd.Index, singular_verb: str, plural_verb: str) -> str:
    if len(producers) == 1:
        return f"The producer with {producers.name} {listing(producers)} {singular_verb}"
    return f"{len(producers):,} producers ({producers.name} {listing(producers)}) {plural_verb}"


def _check_nobody_leaves(
    specification: Specification, producers: Codes, periods: Codes, treated: Mask, untreated: Mask, names: UnitNames
) -> None:
    assert names.producers is not None
    assert names.periods is not None
    first_treated = first_periods(producers, periods, treated & (periods >= 0), len(names.producers))
    has_left = untreated & (periods > first_treated[producers])
    if not has_left.any():
        return
    leavers = names.producers[np.unique(producers[has_left])]
    row = np.flatnonzero(has_left)[np.argmin(producers[has_left])]
    joined_in = listing(names.periods[[first_treated[producers[row]]]])
    left_in = listing(names.periods[[periods[row]]])
    example = "it" if len(leavers) == 1 else "the first"
    raise Error(
        f"{_name_producers(leavers, 'leaves', 'leave')} the programme: {example} is treated in "
        f"{specification.period} {joined_in} and not in {left_in}. With ",
        Option("panel"),
        ", a producer chooses once. For producers who move in and out, use ",
        groups_for_panel(specification.to_dict()),
        ". If the periods are out of order, number them.",
        lacking=(),
    )


def _check_one_row_each_period(
    specification: Specification, data: pd.DataFrame, kept: Codes, units: Units, names: UnitNames
) -> None:
    assert units.periods is not None
    assert names.periods is not None
    repeated = pd.DataFrame({"producer": units.codes, "period": units.periods}).duplicated().to_numpy()
    if not repeated.any():
        return
    example = units.periods[repeated][np.argmin(units.codes[repeated])]
    fact = (
        f"{_producers_are(units, names, repeated)} seen more than once in one {specification.period} (first: "
        f"{listing(names.periods[[example]])})."
    )
    candidates = dict(label_columns(data, kept, [specification.period]))
    of_groups = identifiers(specification, data)
    likely = {name: codes for name, codes in candidates.items() if name in of_groups or size_of_place(name)}
    places = _places_that_tell_apart(likely, units) or _places_that_tell_apart(candidates, units)
    if places:
        raise Error(
            f"{fact} Those rows differ in {joined(places)}. ",
            _if_numbers_restart(specification, data, places),
            " If they are one producer's plots, add them up.",
            lacking=(),
        )
    raise Error(
        f"{fact} A panel has one row for each producer and period. Drop the copies, or add up a producer's plots. If "
        "the same number names different producers, as in different villages, list both columns in ",
        Option("panel"),
        ".",
        lacking=(),
    )


def _places_that_tell_apart(candidates: dict[str, Codes], units: Units) -> list[str]:
    """The columns within which a producer's number is seen once in each period, if there are any.

    They are taken one by one. A place tells apart the rows of one period, and keeps together those of different ones.
    """
    assert units.periods is not None
    periods = units.periods

    def count(*codes: Codes) -> int:
        return int(crossed(*codes).max()) + 1

    def followed(producers: Codes) -> int:
        """The rows that are a producer's return in another period."""
        return count(producers, periods) - count(producers)

    producers = units.codes
    places: list[str] = []
    slips = (len(periods) - count(producers, periods)) / 10  # a few true copies must not hide the cause
    while candidates and len(places) < _MOST_PLACES:
        splits = {name: crossed(producers, codes) for name, codes in candidates.items()}
        best = max(splits, key=lambda name: (followed(splits[name]), -candidates[name].max()))
        if followed(splits[best]) <= followed(producers):
            break
        producers = splits[best]
        places.append(best)
        if len(periods) - count(producers, periods) <= slips:
            return places
    return []


def _if_numbers_restart(specification: Specification, data: pd.DataFrame, places: list[str]) -> Message:
    columns = list(dict.fromkeys([*places, *columns_in(data, str(specification.panel))]))
    return Message(
        f"If the numbers in {specification.panel} restart in each {joined(places)}, use ", Option("panel", columns), "."
    )


def _in_several_groups(
    specification: Specification, data: pd.DataFrame, level: Level, groups: Codes, units: Units, names: UnitNames
) -> Error:
    """The error for a level that neither holds whole producers nor changes with time."""
    moved = groups != units.shared(groups)
    message = Message(f"{_producers_are(units, names, moved)} in more than one {level.name}. ")
    message += _if_numbers_restart(specification, data, columns_in(data, level.name))
    message += Message(" If producers have moved, give each the group that it had when it chose.")
    if units.periods is None:
        message += Message(" For groups that change with time, name the column of time in ", Option("period"), ".")
    return Error(message)


def _read_weights(name: str, data: pd.DataFrame, kept: Codes, units: Units, names: UnitNames) -> Floats:
    """Each row's sampling weight, scaled so that the units' mean is 1."""
    column = column_or_level(data, "weights", name).iloc[kept]
    rows = ModelFrame({name: column}, data.index[kept])
    missing = missing_in(name, column)
    if missing.any():
        raise Error(
            f"The weights {name} are missing in ",
            rows.row_labels(missing),
            ". Fill them in, or drop those rows: without them the others no longer stand for the population.",
        )
    if not holds_numbers(column):
        raise Error(
            f"The weights {name} must be numbers, and hold {listing(column.unique())}. Convert the column.", lacking=()
        )
    weights = rows.numbers(name)
    if (weights < 0).any():
        raise Error(
            f"The weights {name} are negative in ",
            rows.row_labels(weights < 0),
            ". A sampling weight is one over the chance of being sampled. If that is a code for no answer, drop those "
            "rows.",
        )
    if not weights.any():
        raise Error(f"The weights {name} are zero in every row used, so no row counts. Check the column.")
    varies = ~np.isclose(weights, units.shared(weights), rtol=1e-6, atol=0)
    if varies.any():
        raise Error(
            f"{_producers_are(units, names, varies)} given more than one weight in {name}. In a panel the producer is "
            "what was sampled: give all its rows one weight, such as that of its first period.",
            lacking=(),
        )
    weights = units.shared(weights / weights.max())  # so that the mean cannot overflow
    return weights / weights[units.first].mean()
