"""Each row's period, and the rows from the periods in which the programme exists.

The periods are those of ``period=``. A model without it may still hold time, as in ``zone * post`` or ``C(year)``.
Nothing in the numbers tells ``zone * post`` from ``zone * female``, so such a column is known by its name or labels.
"""

import re
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_sfa.design.arms import BEYOND_LUCK
from bayes_sfa.design.data.codes import is_constant_within
from bayes_sfa.design.data.identifiers import size_of_place, words_in
from bayes_sfa.design.data.periods import number_labels, whole_if_possible
from bayes_sfa.design.recipe import Design
from bayes_sfa.numerics.types import Codes, Floats, Mask
from bayes_sfa.text import joined, listing

_TIME_WORDS = re.compile(
    r"year|yr|wave|round|period|time|t|trend|date|visit|pre|post|before|after|later|(base|mid|end)line|follow|followup"
    r"|a[nñ]i?o|ann[eé]e|jahr|ronda|periodo|antes|despu[eé]s|avant|apr[eè]s"
)
#: Words that may stand beside those, as in "survey_year". Any other makes it something else, as in "post_harvest".
_FILLERS = re.compile(r"survey|crop|panel|is|d|dummy|of|up|id|no|treatment|intervention|program(me)?|project|policy")
#: A column with more values than this is a quantity, such as the year of birth, unless ``period=`` names it.
_MOST_PERIODS = 30
#: Without periods, a group with more rows than this is more likely a village than a producer.
MOST_ROWS_OF_PRODUCER = 12
#: A producer may have a few plots in one period, where a village has many farms.
_MOST_ROWS_AT_ONCE = 2.5


@dataclass(frozen=True, eq=False)
class Timeline:
    """The columns that hold time, each row's period, and the periods' labels.

    There are several columns if the formulas have a dummy for each period. The periods are in the order of time only if
    ``period=`` names them.
    """

    columns: tuple[str, ...]
    codes: Codes
    labels: pd.Index

    @property
    def name(self) -> str:
        return joined(self.columns)

    def determines(self, values: Floats) -> bool:
        """Whether a term varies, but only from one period to another."""
        return bool(np.ptp(values) > 0) and is_constant_within(values, self.codes)


def timeline_of(design: Design, *, unused: bool = False) -> Timeline | None:
    """The model's periods, or None. With `unused`, a column that the outcome's formulas do not read will do as well."""
    periods, labels = design.matrices.units.periods, design.labels.periods
    if periods is not None and labels is not None:
        return Timeline((str(labels.name),), periods, labels)
    taken = {design.treatment_name, *(relation.column for relation in design.generated)}
    read = [name for name in design.recipe.columns(*design.outcome_blocks) if name not in taken]
    columns = {name: column for name, column in design.evaluator(read).rows.columns.items() if looks_like_time(column)}
    if not columns and unused:
        name = time_column(design.data.drop(columns=[design.treatment_name, *design.outcome_columns], errors="ignore"))
        if name is not None and design.data[name].iloc[design.kept].notna().all():
            columns = {name: design.data[name].iloc[design.kept]}
    if not columns:
        return None
    if len(columns) == 1:
        codes, labels = number_labels(*columns.values())
        return Timeline(tuple(columns), codes, whole_if_possible(labels))
    codes, labels = pd.MultiIndex.from_arrays([column.to_numpy() for column in columns.values()]).factorize()
    return Timeline(tuple(columns), codes, labels)


def time_column(data: pd.DataFrame) -> str | None:
    """The first column that is named like time, and has a few values."""
    for name in data.columns.drop_duplicates(keep=False):
        if isinstance(name, str) and names_time(name) and _has_few_values(data[name]):
            return name
    return None


def looks_like_time(column: pd.Series) -> bool:
    """Whether a column has a few values, and is named like time or holds dates, years or labels such as "endline"."""
    if names_time(str(column.name)) or column.dtype.kind == "M" or isinstance(column.dtype, pd.PeriodDtype):
        return _has_few_values(column)
    if column.dtype.kind in "iuf":
        is_in_range = column.min() >= 1950 and column.max() <= 2100
        return bool(is_in_range and (column % 1 == 0).all() and _has_few_values(column))
    # Lone letters, as in "T1" and "T2", are as likely the arms of a trial.
    return _has_few_values(column) and all(
        names_time(str(label)) and len(str(label).rstrip("0123456789")) > 1 for label in column.unique()
    )


def names_time(name: str) -> bool:
    """Whether a name says "time" and nothing else.

    >>> [names_time(name) for name in ("post", "SurveyYear", "y2021", "post_harvest", "years_farming")]
    [True, True, True, False, False]
    """
    words = words_in(name)
    if len("".join(words)) <= 1 and re.search(r"(?<!\d)(19|20)\d\d(?!\d)", name):
        return True
    words = [word for word in words if not _FILLERS.fullmatch(word)]
    return bool(words) and all(_TIME_WORDS.fullmatch(word) for word in words)


def _has_few_values(column: pd.Series) -> bool:
    try:
        return bool(2 <= column.nunique() <= _MOST_PERIODS)
    except (TypeError, NotImplementedError):  # the cells hold lists
        return False


def programme_rows(design: Design) -> Mask:
    """The rows over which an effect may be averaged: all but those of the periods in which there is no programme.

    Those are the periods before anyone is treated, and any other in which nobody is, unless luck explains that. The
    model's effect there would be an extrapolation, to a time when nobody could have had it.
    """
    matrices = design.matrices
    every_row = np.ones(len(matrices.outcome), dtype=bool)
    timeline = None if design.treatment_name is None else timeline_of(design)
    if timeline is None:
        return every_row
    counted = matrices.units.weights > 0
    treated = counted & (matrices.treated == 1)
    chance_of_none = (1 - treated.sum() / counted.sum()) ** np.bincount(timeline.codes, counted)
    has_treated = np.bincount(timeline.codes, treated) > 0
    exists = has_treated | (chance_of_none >= BEYOND_LUCK)
    if matrices.units.periods is not None:
        exists &= np.logical_or.accumulate(has_treated)
    elif treated[counted & exists[timeline.codes]].all():
        return every_row  # the column may count the time since joining, and so be no calendar
    return np.asarray(exists[timeline.codes])


def rows_in_words(design: Design) -> str:
    """What an average effect covers: "all rows", or such as "all rows in the programme's periods"."""
    return "all rows" if programme_rows(design).all() else "all rows in the programme's periods"


def left_out_notes(design: Design) -> list[str]:
    """A sentence on the rows that `programme_rows` leaves out, if there are any."""
    rows, timeline = programme_rows(design), timeline_of(design)
    if timeline is None or rows.all():
        return []
    which = f"of the other values of {timeline.name}"
    covered = "the programme's periods"
    if len(timeline.columns) == 1:
        labels = timeline.labels.astype(str)
        used, unused = (listing(labels[np.unique(timeline.codes[part])], 6, write=str) for part in (rows, ~rows))
        which, covered = f"of {unused}", f"{covered} ({timeline.name} {used})"
    return [f"Averages are over {covered}. They leave out the {(~rows).sum():,} rows {which}, when nobody is treated."]


class Producers(NamedTuple):
    """The level of groups that names producers, and each row's."""

    name: str
    codes: Codes


def producers_among_groups(design: Design) -> Producers | None:
    """The level of ``groups=`` that names producers, if there is one and some of them move in or out."""
    units = design.matrices.units
    if units.levels is None or units.producers is not None:
        return None
    timeline = timeline_of(design, unused=True)
    levels = [Producers(level.name, codes) for level, codes in zip(design.labels.levels, units.levels.T, strict=True)]
    could_be_farms = [level for level in levels if size_of_place(level.name) in (None, 0)]
    finest_first = sorted(could_be_farms, key=lambda level: -level.codes.max())
    return next((level for level in finest_first if _are_switchers(design, level.codes, timeline)), None)


def _are_switchers(design: Design, codes: Codes, timeline: Timeline | None) -> bool:
    counted = design.matrices.units.weights > 0
    groups = codes[counted]
    sizes, treated_rows = np.bincount(groups), np.bincount(groups, design.matrices.treated[counted])
    if not ((treated_rows > 0) & (treated_rows < sizes)).any():
        return False
    if timeline is None:
        return bool(sizes.max() <= MOST_ROWS_OF_PRODUCER)
    cells = len(np.unique(groups * len(timeline.labels) + timeline.codes[counted]))
    is_followed = cells > np.count_nonzero(sizes)
    return bool(is_followed and len(groups) <= _MOST_ROWS_AT_ONCE * cells)
