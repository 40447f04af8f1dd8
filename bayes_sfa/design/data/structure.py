"""Reading and checking the columns that say how rows belong together: `groups`, `panel`, `period` and `weights`."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_sfa.design.data.columns import ModelFrame, find_column, holds_numbers, missing_in
from bayes_sfa.design.data.periods import number_labels, number_periods
from bayes_sfa.design.data.treatment import Treatment
from bayes_sfa.design.data.units import Units
from bayes_sfa.design.specification import Specification
from bayes_sfa.errors import Error
from bayes_sfa.messages import Option
from bayes_sfa.numerics.types import Codes, Floats, Mask
from bayes_sfa.text import listing, plain

_IDENTIFIERS = ("groups", "panel", "period")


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
        raise Error(Option(argument), " must name a column. ", error.message) from None


def identifiers(specification: Specification, data: pd.DataFrame) -> dict[str, pd.Series]:
    """The columns of groups, producers and periods, by name. A row that lacks one of them cannot be used."""
    named = {argument: specification[argument] for argument in _IDENTIFIERS}
    return {name: column_or_level(data, argument, name) for argument, name in named.items() if name is not None}


def read_units(
    specification: Specification,
    data: pd.DataFrame,
    kept: Codes,
    treatment: Treatment | None,
    fitted_groups: pd.Index | None = None,
) -> tuple[Units, UnitNames]:
    """The units of the `kept` rows. For new rows, groups are numbered by their position among the `fitted_groups`."""
    units, names = Units(weights=np.ones(len(kept))), UnitNames()
    if specification.panel is not None:
        units, names = _read_panel(specification, data, kept, treatment)
    elif specification.period is not None:
        units, names = _read_periods(specification.period, data, kept, treatment)
    if specification.groups is not None:
        groups, group_names = number_labels(column_or_level(data, "groups", specification.groups).iloc[kept])
        if fitted_groups is not None:
            groups = positions_in(fitted_groups, group_names)[groups]
            group_names = fitted_groups
        units = replace(units, groups=groups)
        names = names._replace(groups=group_names)
        _check_one_group_each(specification, units, names)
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
    _check_nobody_leaves(
        specification, all_producers, all_periods, treated, untreated, names._replace(periods=period_names)
    )
    periods_in_use, periods = np.unique(all_periods[kept], return_inverse=True)
    units = replace(units, periods=periods)
    names = names._replace(periods=period_names[periods_in_use])
    _check_one_row_each_period(specification, units, names)
    return units, names


def _read_periods(name: str, data: pd.DataFrame, kept: Codes, treatment: Treatment | None) -> tuple[Units, UnitNames]:
    """Number the periods of rows that are no panel: repeated cross-sections, or producers who move in and out."""
    treated = untreated = np.zeros(len(kept), dtype=bool)
    if treatment is not None:
        treated, untreated = treatment.arms(find_column(data, treatment.name).iloc[kept])
    periods, names = number_periods(column_or_level(data, "period", name).iloc[kept], treated, untreated, None)
    return Units(weights=np.ones(len(kept)), periods=periods), UnitNames(periods=names)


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
                ". A producer chooses once. Name the column of time in ",
                Option("period"),
                ", so that the first period's values are used, or remove what varies.",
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
    never = len(names.periods)
    first_treated = np.full(len(names.producers), never)
    treated_and_dated = treated & (periods >= 0)
    np.minimum.at(first_treated, producers[treated_and_dated], periods[treated_and_dated])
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
        Option("groups", specification.panel),
        " in place of ",
        Option("panel"),
        ". If the periods are out of order, number them.",
    )


def _check_one_row_each_period(specification: Specification, units: Units, names: UnitNames) -> None:
    assert units.periods is not None
    assert names.periods is not None
    repeated = pd.DataFrame({"producer": units.codes, "period": units.periods}).duplicated().to_numpy()
    if repeated.any():
        example = units.periods[repeated][np.argmin(units.codes[repeated])]
        raise Error(
            f"{_producers_are(units, names, repeated)} seen more than once in one {specification.period} (first: "
            f"{listing(names.periods[[example]])}). A panel has one row for each producer and period. Drop the copies, "
            "or add up a producer's plots. If the same number names different producers, as in different villages, "
            "give each a name of its own."
        )


def _check_one_group_each(specification: Specification, units: Units, names: UnitNames) -> None:
    moved = units.groups != units.shared(units.groups)
    if moved.any():
        raise Error(
            f"{_producers_are(units, names, moved)} in more than one {specification.groups}. Groups must hold whole "
            "producers: give each producer the group that it had when it chose, or number producers anew in each group."
        )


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
        raise Error(f"The weights {name} must be numbers, and hold {listing(column.unique())}. Convert the column.")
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
            "what was sampled: give all its rows one weight, such as that of its first period."
        )
    weights = units.shared(weights / weights.max())  # so that the mean cannot overflow
    return weights / weights[units.first].mean()
