"""Whether the numbers of groups, or of producers, restart within another column, as villages' do in each district.

One number then stands for several villages. The codes alone cannot show that, since villages and years are crossed in
just the same way. So there are two kinds of evidence: the columns' names, when both name places; and the residuals,
when the rows with one number are alike within each district and not across districts.
"""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import special

from bayes_sfa.design.data.codes import crossed, means_by_code
from bayes_sfa.design.data.identifiers import columns_in, label_columns, size_of_place
from bayes_sfa.design.recipe import Design
from bayes_sfa.findings import Finding
from bayes_sfa.findings.kinds import of_data
from bayes_sfa.linear.least_squares import weighted_residuals
from bayes_sfa.messages import Message, Option
from bayes_sfa.numerics.types import Codes, Floats

#: The level of the test of the residuals, for all the columns together.
_LEVEL = 0.001
#: Villages that explain less than this share of the residuals' variance are not worth a warning.
_LEAST_SHARE = 0.05
#: What one number shares across districts must be under this multiple of what it shares within one.
_MOST_SHARED = 0.5
#: A number is in several places only if this share of its rows lie outside its commonest, which a few slips do not.
_LEAST_ELSEWHERE = 0.25
#: Numbers that restart run from the same start in every place, so they fill at least this share of the table of both.
_LEAST_FILLED = 0.25
#: The rounds of taking out each factor's means in turn, which fit the additive model.
_SWEEPS = 20
_TIME = re.compile(r"year|yr|wave|round|season|period|month|quarter|time|date|post|after|endline|baseline|a[nñ]n?[oé]")


class _Restart(NamedTuple):
    """A column within which numbers restart. The best is the greatest."""

    by_name: bool
    strength: float
    column: str
    cells: int


def restarting_numbers(design: Design) -> Iterator[Finding]:
    """Warn of the first level of groups whose numbers restart, and of producers' numbers that do.

    In a panel with periods, producers who share a number are seen twice in one period, which is an error already.
    """
    specification, units = design.specification, design.matrices.units
    if specification.panel is not None and specification.period is None:
        restart = _find_restart(design, specification.panel, units.codes, np.arange(len(design.kept)))
        if restart is not None:
            remedy = Option("panel", [restart.column, *columns_in(design.data, specification.panel)])
            yield _finding(specification.panel, "producers", len(units), restart, remedy)
    for number, level in enumerate(design.labels.levels):
        if not level.holds_producers:
            continue
        restart = _find_restart(design, level.name, units.groups_at(number), units.codes)
        if restart is not None:
            remedy = Option("groups", _entries_within(design, level.name, restart.column))
            yield _finding(level.name, "groups", len(level.labels), restart, remedy)
            return


def _finding(name: str, things: str, taken: int, restart: _Restart, remedy: Option) -> Finding:
    return of_data.NUMBERS_RESTART.warning(
        f"The values of {name} seem to restart in each {restart.column}, so {restart.cells:,} {things} are taken for "
        f"{taken:,}.",
        Message("Use ", remedy, "."),
        column=name,
        within=restart.column,
        taken=taken,
        count=restart.cells,
    )


def _entries_within(design: Design, name: str, place: str) -> str | list[str]:
    """The model's levels, with `place` added to each that is made from the level `name`."""
    restarting, entries = set(columns_in(design.data, name)), []
    for level in design.labels.levels:
        columns = set(columns_in(design.data, level.name))
        entries.append(f"{place}:{level.name}" if restarting <= columns and place not in columns else level.name)
    entries = list(dict.fromkeys(entries))
    return entries[0] if len(entries) == 1 else entries


def _find_restart(design: Design, name: str, numbers: Codes, units: Codes) -> _Restart | None:
    """The column within which the rows' `numbers` restart. `units` are the sets of rows that are independent."""
    own = columns_in(design.data, name)
    first = np.unique(units, return_index=True)[1]
    # A column that the user has combined with this one is already known to lie within it, or to cross it.
    of_levels = (columns_in(design.data, level.name) for level in design.labels.levels)
    combined = [column for columns in of_levels if set(own) <= set(columns) for column in columns]
    besides = [*own, *combined, *design.outcome_columns, design.treatment_name, design.specification.period]
    candidates = {
        column: places[first]
        for column, places in label_columns(design.data, design.kept, besides)
        if np.array_equal(places, places[first][units]) and _are_crossed(numbers[first], places[first])
    }
    if not candidates:
        return None
    matrices, numbers = design.matrices, numbers[first]
    terms = np.vstack([np.ones(len(units)), matrices.treated, *map(matrices.matrix, design.outcome_blocks)])
    residuals = weighted_residuals(terms, matrices.outcome, matrices.units.weights)
    residuals = means_by_code(residuals, units)
    own_size = min((size for size in map(size_of_place, own) if size is not None), default=None)

    found = []
    for column, places in candidates.items():
        size, count = size_of_place(column), int(crossed(numbers, places).max()) + 1
        if size is not None and own_size is not None:
            if size > own_size:
                found.append(_Restart(True, count, column, count))
        elif not _TIME.search(column.casefold()) and _fill_their_table(numbers, places):
            pvalue = _pvalue_of_restart(residuals, numbers, crossed(places))
            if pvalue < _LEVEL / len(candidates):
                found.append(_Restart(False, -pvalue, column, count))
    return max(found, default=None)


def _are_crossed(numbers: Codes, places: Codes) -> bool:
    """Whether a number is usually in several places, and a place has several numbers."""
    cells = crossed(numbers, places)
    in_commonest = np.zeros(numbers.max() + 1)
    np.maximum.at(in_commonest, numbers, np.bincount(cells)[cells])
    return bool(in_commonest.sum() <= (1 - _LEAST_ELSEWHERE) * len(cells) and cells.max() > crossed(places).max())


def _fill_their_table(numbers: Codes, places: Codes) -> bool:
    """Whether many of the possible pairs occur. Few do if the column is a quantity, such as kilograms of seed."""
    cells, rows, columns = (codes.max() + 1 for codes in (crossed(numbers, places), numbers, crossed(places)))
    return bool(cells >= _LEAST_FILLED * rows * columns)


def _pvalue_of_restart(residuals: Floats, numbers: Codes, places: Codes) -> float:
    """The F test of the interaction in a two-way analysis of variance.

    It is 1 if the interaction is small, or if the numbers have much of an effect of their own.
    """

    def within(values: Floats, codes: Codes) -> Floats:
        return values - means_by_code(values, codes)[codes]

    cells = crossed(numbers, places)
    count, df_numbers = cells.max() + 1, numbers.max()
    df_noise, df_interaction = len(cells) - count, count - df_numbers - places.max() - 1
    if min(df_noise, df_interaction, df_numbers) < 2:
        return 1.0
    additive = within_places = within(residuals, places)
    for _ in range(_SWEEPS):
        additive = within(within(additive, numbers), places)
    without_numbers, without_cells, left = (
        np.sum(values**2) for values in (within_places, additive, within(residuals, cells))
    )
    noise, interaction = left / df_noise, (without_cells - left) / df_interaction
    # The variances of the two effects, from the expected mean squares of a balanced table.
    cell_variance = (interaction - noise) * count / len(cells)
    number_variance = ((without_numbers - without_cells) / df_numbers - interaction) * (df_numbers + 1) / len(cells)
    if not cell_variance > max(_LEAST_SHARE * noise, number_variance / _MOST_SHARED) or noise <= 0:
        return 1.0
    return float(special.fdtrc(df_interaction, df_noise, interaction / noise))
