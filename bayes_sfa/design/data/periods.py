"""Numbering labels in their natural order, and putting periods in the order of time.

Periods may be numbers, dates, dates stored as text, labels such as "wave 2", or words such as "pre" and "post".
Words have no order of their own, so they follow the spread of the programme.
"""

import re
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayes_sfa.design.data.columns import is_categorical, missing_in
from bayes_sfa.errors import Error
from bayes_sfa.numerics.types import Codes, Floats, Mask
from bayes_sfa.text import listing, plain

#: Two numbers, or a year with the name of a month.
_LOOKS_LIKE_A_DATE = re.compile(r"\d\D+\d|^\D{3,}\d{4}|^\d{4}\D{3,}")


def number_labels(column: pd.Series) -> tuple[Codes, pd.Index]:
    """Each row's code, or -1 if it is missing, and the sorted labels. The order of the rows changes neither."""
    codes, labels = pd.factorize(column)
    labels = pd.Index(np.asarray(labels) if is_categorical(column) else labels, tupleize_cols=False)
    if is_categorical(column):
        order = np.argsort(column.cat.categories.get_indexer(labels))
    elif labels.dtype.kind in "biufMm" or isinstance(labels, pd.PeriodIndex):
        order = labels.argsort()
    else:
        order = _argsort([_natural_key(label) for label in labels])
    return _reorder(codes, labels.rename(column.name), order)


def number_periods(
    column: pd.Series, treated: Mask, untreated: Mask, producers: Codes | None
) -> tuple[Codes, pd.Index]:
    """Each row's period by its rank in time, and the periods in that order. `producers` are those of a panel."""
    codes, periods = number_labels(column.where(~missing_in(str(column.name), column)))
    periods = whole_if_possible(periods)
    if has_own_order(column):
        return codes, periods
    if producers is not None:  # only those who join show when the programme starts
        untreated = untreated & np.isin(producers, producers[treated])
    rows = (codes >= 0) & (treated | untreated)
    spread = _Spread(codes[rows], treated[rows], None if producers is None else producers[rows], len(periods))
    orders = _possible_orders(periods, spread)
    return _reorder(codes, periods, min(orders, key=spread.rows_against))


def whole_if_possible(periods: pd.Index) -> pd.Index:
    """Periods such as 85.0 as integers. Many files store years as decimals, and so does a column with a gap."""
    if periods.inferred_type not in ("floating", "mixed-integer-float"):
        return periods
    numbers = periods.to_numpy(float)
    is_whole = (numbers == numbers.round()).all() and np.abs(numbers).max(initial=0) < 2**53
    return pd.Index(numbers.astype(np.int64), name=periods.name) if is_whole else periods


def stem_of(label: object) -> str:
    """A period's label without its numbers: "pre" for "Pre 2"."""
    return re.sub(r"[\d\s_]+", "", str(label)).casefold()


@dataclass(frozen=True)
class _Spread:
    """The rows that show how the programme spreads over `count` periods."""

    periods: Codes
    treated: Mask
    producers: Codes | None
    count: int

    def shares(self, classes: Codes) -> Floats:
        """For each period, the share of the rows that are treated, among those of all the periods in its class."""
        treated = np.bincount(classes[self.periods], self.treated, self.count)
        return (treated / np.bincount(classes[self.periods], minlength=self.count).clip(1))[classes]

    def rows_against(self, order: Codes) -> int:
        """How many rows, in this order, show a producer who has left, or without producers a programme that has."""
        ranks = np.argsort(order)[self.periods]
        if self.producers is None:
            start = ranks[self.treated].min(initial=self.count)
            return int(np.isin(ranks[ranks > start], ranks[self.treated], invert=True).sum())
        starts = np.full(self.producers.max(initial=0) + 1, self.count)
        np.minimum.at(starts, self.producers[self.treated], ranks[self.treated])
        return int((~self.treated & (ranks > starts[self.producers])).sum())


def _possible_orders(periods: pd.Index, spread: _Spread) -> list[Codes]:
    """The orders that the labels allow, the likeliest first.

    Numbers in labels may run through the whole study, as in "wet 1, dry 1, wet 2", or start again with each word, as in
    "pre 1, pre 2, post 1". Years never start again.
    """
    shares = spread.shares(np.arange(len(periods)))
    plainest = np.argsort(shares, kind="stable") if is_worded(periods) else _order_in_time(periods)
    stems = pd.factorize(np.array([stem_of(label) for label in periods], dtype=object))[0]
    if not stems.any() or not all(isinstance(label, str) for label in periods) or _orders_as_dates(periods):
        return [plainest]
    numbers = [_numbers_with_years_first(label) for label in periods]
    running = _argsort(list(zip(numbers, shares, strict=True)))
    if all(re.search(r"\d{4}", label) for label in periods):
        return [plainest, running]
    restarting = _argsort(list(zip(spread.shares(stems), stems, numbers, strict=True)))
    return [plainest, running, restarting]


def is_worded(periods: pd.Index | pd.Series) -> bool:
    """Whether periods are words, such as "pre" and "post", whose order in the alphabet means nothing."""
    return any(isinstance(label, str) and not re.search(r"\d", label) for label in periods)


def has_own_order(column: pd.Series) -> bool:
    """Whether someone has put a column's labels in order, as the codes behind Stata's value labels do."""
    if not is_categorical(column):
        return False
    labels = list(map(str, column.cat.categories))
    is_alphabetical = labels in (sorted(labels), sorted(labels, key=str.casefold))
    return column.cat.ordered or not is_alphabetical


def _order_in_time(periods: pd.Index) -> Codes:
    """The order of periods that are text: as numbers, as dates such as "Mar 2020", or by the numbers in them."""
    if not all(isinstance(label, str) for label in periods):
        return np.arange(len(periods))
    as_numbers = pd.to_numeric(periods.astype(object), errors="coerce")
    if as_numbers.notna().all():
        return np.asarray(as_numbers.argsort(), dtype=np.intp)
    orders = _orders_as_dates(periods)
    if len(orders) > 1:
        raise Error(
            f"The periods {listing(periods)} of {periods.name} are dates whose order depends on whether the day or the "
            "month comes first. Store them as dates, or number them."
        )
    if orders:
        return np.array(orders.pop(), dtype=np.intp)
    return _argsort([_numbers_with_years_first(label) for label in periods])


def _orders_as_dates(periods: pd.Index) -> set[tuple[int, ...]]:
    """The orders that come from reading the periods as dates, with the month first and with the day first."""
    if not all(_LOOKS_LIKE_A_DATE.search(label) for label in periods):
        return set()
    starts_with_year = re.match(r"\d{4}", periods[0])
    orders = set()
    for dayfirst in (False,) if starts_with_year else (False, True):
        with warnings.catch_warnings(action="ignore"):  # pandas warns of each guess at a format
            dates = pd.to_datetime(periods.astype(object), dayfirst=dayfirst, errors="coerce", utc=True)
        if dates.notna().all():
            orders.add(tuple(dates.argsort()))
    return orders


def _numbers_with_years_first(label: str) -> list[int]:
    """[2020, 3] for "Q3 2020"."""
    numbers = sorted(re.findall(r"\d+", label), key=lambda digits: len(digits) != 4)
    return [int(digits) for digits in numbers]


def _natural_key(label: Any) -> tuple[Any, ...]:
    """A key under which numbers come before text, and "wave 2" before "wave 10"."""
    if not isinstance(label, str) and isinstance(plain(label), int | float):
        return 0, float(label)
    pieces = re.split(r"(\d+)", str(label).casefold())  # text and digits, in turn
    parts = [int(piece) if position % 2 else piece for position, piece in enumerate(pieces)]
    return 1, parts, str(label)


def _argsort(keys: list[Any]) -> Codes:
    return np.array(sorted(range(len(keys)), key=keys.__getitem__), dtype=np.intp)


def _reorder(codes: Codes, labels: pd.Index, order: Codes) -> tuple[Codes, pd.Index]:
    """The codes and the labels when the labels are put in this order. A code of -1 stays -1."""
    new_codes = np.append(np.argsort(order), -1)
    return new_codes[codes], labels[order]
