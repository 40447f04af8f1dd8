"""Reading from the data when each producer joined, for the fitted rows and for new ones."""

import numpy as np
import pandas as pd

from bayes_sfa.design.data.columns import find_column, is_numeric, name_rows
from bayes_sfa.design.data.identifiers import column_or_level
from bayes_sfa.design.data.joining import NEVER, Joining, first_periods
from bayes_sfa.design.data.periods import number_labels, number_periods
from bayes_sfa.design.data.structure import UnitNames, positions_in
from bayes_sfa.design.data.treatment import Treatment
from bayes_sfa.design.specification import Specification
from bayes_sfa.errors import Error
from bayes_sfa.messages import RowLabels
from bayes_sfa.numerics.types import Codes, Mask
from bayes_sfa.text import listing


def read_joining(
    specification: Specification, data: pd.DataFrame, kept: Codes, treatment: Treatment | None, labels: UnitNames
) -> Joining | None:
    """When the producers of the `kept` rows joined, or None if the model does not tell.

    Without a panel, those who join are the groups of the finest level at which all rows join together and stay.
    """
    if treatment is None or specification.period is None:
        return None
    if labels.producers is not None:
        return _joining_of(labels.producers, specification, data, kept, treatment)
    is_treated = treatment.arms(find_column(data, treatment.name).iloc[kept])[0]
    for level in sorted(labels.levels, key=lambda level: -len(level.labels)):
        joining = _joining_of(level.labels, specification, data, kept, treatment)
        is_seen_joining = (joining.has_joiner & ~is_treated).any()
        if is_seen_joining and np.array_equal(is_treated, joining.elapsed >= 0):
            return joining
    return None


def _joining_of(
    names: pd.Index, specification: Specification, data: pd.DataFrame, kept: Codes, treatment: Treatment
) -> Joining:
    """All the data's rows are read, since one that was dropped still shows when its producer joined."""
    producer_column, period_column = _columns(names, specification, data)
    producers = positions_in(names, pd.Index(producer_column.array, tupleize_cols=False))
    treated, untreated = (arm & (producers >= 0) for arm in treatment.arms(find_column(data, treatment.name)))
    period, periods = number_periods(period_column, treated, untreated, producers)

    starts = first_periods(producers, period, treated & (period >= 0), len(names))
    last_untreated = _last_before(starts, producers, period, untreated & (period >= 0))
    # Nobody can have joined before the programme began, provided that the data show its beginning.
    is_dated = (starts == NEVER) | ((starts > 0) & ((last_untreated == starts - 1) | (starts == starts.min())))
    used = producers[kept]
    return Joining(periods, names, used, period[kept], starts[used], is_dated[used])


def _columns(names: pd.Index, specification: Specification, data: pd.DataFrame) -> tuple[pd.Series, pd.Series]:
    """The columns of the producers, whose `names` these are, and of the periods."""
    argument = "groups" if specification.panel is None else "panel"
    return column_or_level(data, argument, str(names.name)), column_or_level(data, "period", str(specification.period))


def joining_of_new_rows(
    specification: Specification, data: pd.DataFrame, treated: Mask, fitted: Joining
) -> Joining | None:
    """When the producers of some new rows joined. It is None if no row is treated, and then it is not needed.

    A producer starts in its first treated row. But one that the fit knows keeps an earlier start from there, unless
    the new rows show it untreated since. So some of the fitted rows are coded as they were among them all.
    """
    if not treated.any():
        return None
    try:
        producer_column, period_column = _columns(fitted.names, specification, data)
    except Error as error:
        raise Error("The periods since joining need each new row's producer and period. ", error.message) from None
    unnamed = (producer_column.isna() | period_column.isna()).to_numpy()
    if unnamed.any():
        rows = RowLabels(name_rows(data.index, unnamed))
        raise Error(
            "The periods since joining need each new row's producer and period, and one is missing in ", rows, "."
        )
    producers, names = number_labels(producer_column)
    period, periods = _among_fitted_periods(period_column, fitted.periods)

    starts = first_periods(producers, period, treated, len(names))
    last_untreated = _last_before(starts, producers, period, ~treated)
    fitted_starts = np.full(len(fitted.names) + 1, NEVER)  # the last entry is that of a new producer
    fitted_starts[fitted.producers] = fitted.start
    known = fitted_starts[positions_in(fitted.names, names)]
    starts = np.where((known > last_untreated) & (known < starts) & (starts != NEVER), known, starts)
    return Joining(periods, names, producers, period, starts[producers], np.ones(len(data), dtype=bool))


def _last_before(starts: Codes, producers: Codes, periods: Codes, rows: Mask) -> Codes:
    """Each producer's last period among these rows before its start, or -1."""
    rows = rows & (periods < starts[producers])
    last = np.full(len(starts), -1)
    np.maximum.at(last, producers[rows], periods[rows])
    return last


def _among_fitted_periods(column: pd.Series, fitted: pd.Index) -> tuple[Codes, pd.Index]:
    """Each row's position among the fitted periods. Evenly spaced numbers, such as years, go on past the last one."""
    labels = pd.Index(column.array, tupleize_cols=False)
    positions = positions_in(fitted, labels)
    if (positions < 0).any() and is_numeric(fitted) and is_numeric(labels):
        steps = np.unique(np.diff(fitted))
        if len(steps) == 1:
            further = fitted[-1] + steps[0] * np.arange(1, len(fitted) + 1)
            fitted = fitted.append(pd.Index(further, name=fitted.name))
            positions = positions_in(fitted, labels)
    unknown = positions < 0
    if unknown.any():
        raise Error(
            f"{column.name} is {listing(labels[unknown].unique())} in ",
            RowLabels(name_rows(column.index, unknown)),
            ", a period that the model has not seen, so the periods since joining cannot be counted. Correct or "
            "drop those rows.",
        )
    return positions, fitted
