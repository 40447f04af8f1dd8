"""The check for an outcome that is top-coded, winsorised or heaped at a floor.

A frontier learns about inefficiency from the skewness. A heap at one end cuts that tail off, and so makes up
inefficiency or hides it. Rounding also makes ties, but all along the range, and fewer towards the ends. So the count at
an end is judged against the counts of the values next to it.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import bdtrc

from bayes_sfa.checks.data.naming import row_values
from bayes_sfa.design.data.codes import effective_count
from bayes_sfa.design.logarithms import LOG_LIKE, Quantities, outcome_slopes
from bayes_sfa.design.recipe import Design
from bayes_sfa.findings import Finding
from bayes_sfa.findings.kinds import of_data
from bayes_sfa.numerics.types import Codes, Floats, Mask

#: A heap holds at least this share of the rows, or of their weight.
_LEAST_SHARE = 0.02
_FEWEST_ROWS = 5
#: The rows beyond a heap may be this share of it, since a few often escape a cap.
_MOST_STRAYS = 0.1
#: A heap is compared with as many of the nearest rows as it holds, and with at least this many.
_NEIGHBOURS = 20
#: Rounding may put this many times as many rows at an end as at a value nearby.
_ROUNDING_RATIO = 1.25
#: The same where the next value is 1.5 times the end's or more. In logs, 1 bag covers twice the range of 2 bags.
_COARSE_RATIO, _COARSE_GAP = 2.5, 0.4
_SIGNIFICANCE = 1e-4
#: A column with no more values than this is a code or a score, and not a harvest or a cost.
_LONGEST_SCALE = 10
#: A column or a grouping with more levels than this is not searched level by level.
_MOST_LEVELS = 100


class _Source(NamedTuple):
    """The outcome, or a column that it is made from. `sign` is -1 if the outcome falls as the values rise."""

    name: str
    values: Floats
    logs: Floats
    sign: float = 1.0


class _Part(NamedTuple):
    """Some rows that may have a cap of their own, and the significance level of the test in them."""

    rows: Codes
    significance: float
    #: Whether a few rows may lie beyond the heap. Ruling that out lets most parts be skipped without sorting them.
    allows_strays: bool


class _Search:
    """Looks for heaps among a design's rows: in all of them, and in each period, level of a category and group."""

    def __init__(self, design: Design) -> None:
        self.design = design

    def heaped_rows(self, logs: Floats) -> Mask:
        """The rows in a heap at the top of these values, or of a part of them, if they are enough to matter."""
        if not _has_ties(logs):
            return np.zeros(len(logs), dtype=bool)
        rows = _top_heap(logs, _SIGNIFICANCE)
        for part in self.parts:
            values = logs[part.rows]
            if part.allows_strays or np.count_nonzero(values > values.max() - 1e-10) >= _FEWEST_ROWS:
                rows[part.rows] |= _top_heap(values, part.significance)
        matters = max(rows.mean(), np.average(rows, weights=self.design.matrices.units.weights)) >= _LEAST_SHARE
        return rows if matters else np.zeros_like(rows)

    @cached_property
    def parts(self) -> list[_Part]:
        """The periods, and then the levels and groups, which are many and so get Bonferroni's correction."""
        design, units = self.design, self.design.matrices.units
        names = [name for name in design.columns if name in design.data and name not in design.outcome_columns]
        columns = [design.data[name].iloc[design.kept] for name in names]
        splits = [pd.factorize(column)[0] for column in columns if column.iloc[:1000].nunique() <= _MOST_LEVELS]
        if units.groups is not None:
            splits.append(units.groups)
        levels = [rows for codes in splits if 0 < codes.max() < _MOST_LEVELS for rows in _rows_by_code(codes)]
        periods = [] if units.periods is None else _rows_by_code(units.periods)
        return [
            *(_Part(rows, _SIGNIFICANCE, allows_strays=True) for rows in periods),
            *(_Part(rows, _SIGNIFICANCE / len(levels), allows_strays=False) for rows in levels),
        ]


def heaped_outcome(design: Design, quantities: Quantities) -> Iterator[Finding]:
    """Yield a warning for each end of the outcome at which rows are heaped."""
    search = _Search(design)
    sources = list(_sources(search, quantities))
    for end in (1, -1):
        for source in sources:
            rows = search.heaped_rows(end * source.sign * source.logs)
            if rows.any():
                yield _finding(design, source, rows, end)
                break


def _sources(search: _Search, quantities: Quantities) -> Iterator[_Source]:
    """Where a cap may show. Dividing a capped harvest by the area spreads its heap out, but the tail is still gone."""
    design = search.design
    outcome = design.matrices.outcome
    logged = design.recipe.outcome.expression.under(LOG_LIKE)
    slopes = {name: slope.mean() for name, slope in outcome_slopes(design).items() if name in quantities.columns}
    written = []
    for name, slope in slopes.items():
        values = quantities.columns[name]
        # A column with zeros is one term of a sum, or has a warning of its own.
        if (slope > 0 or len(slopes) == 1) and (name not in logged or values.min() > 0):
            written.append(_Source(name, values, np.log(values) if name in logged else values, np.sign(slope)))
    if written:  # of a quantity and its price, the one that moves the outcome more
        yield max(written, key=lambda source: abs(slopes[source.name]) * source.logs.std())
    yield _Source(design.outcome_name, outcome, outcome)

    # A yield may have been capped, and then multiplied by the area again.
    if logged:
        for name in design.recipe.columns("beta"):
            area = quantities.columns.get(name)
            if area is not None and area.min() > 0 and len(np.unique(area[:1000])) > _LONGEST_SCALE:
                ratio = outcome - np.log(area)
                yield _Source(f"{design.outcome_name} less log({name})", ratio, ratio)

    # The ratio may have been taken before the data came here.
    for name, values in quantities.columns.items():
        if name in design.columns or values.min() <= 0 or not _may_be_capped(values):
            continue
        logs = np.log(values)
        if search.heaped_rows(logs).any() or search.heaped_rows(-logs).any():
            rest = logs - outcome
            divisor = quantities.scale_of(rest, without=(name, *design.outcome_columns))
            if divisor is not None and divisor.natural and (divisor.sign > 0 or logs.std() > rest.std()):
                yield _Source(name, values, logs)


def _may_be_capped(values: Floats) -> bool:
    """A quick screen, since a survey has thousands of columns: it has ties at an end, and is not a short scale."""
    ties = max(np.count_nonzero(values == limit) for limit in (values.min(), values.max()))
    return int(ties) >= _FEWEST_ROWS and len(np.unique(values[:: max(len(values) // 1000, 1)])) > _LONGEST_SCALE


def _has_ties(logs: Floats) -> bool:
    """Whether any value is shared by enough rows to be a heap."""
    ordered = np.sort(logs)
    return bool((ordered[_FEWEST_ROWS - 1 :] - ordered[: 1 - _FEWEST_ROWS] < 1e-10).any())


def _rows_by_code(codes: Codes) -> list[Codes]:
    return [np.asarray(rows) for rows in pd.Series(codes).groupby(codes).indices.values()]


def _top_heap(logs: Floats, significance: float) -> Mask:
    """The rows at the largest value, if they are more than rounding explains."""
    nowhere = np.zeros(len(logs), dtype=bool)
    depths = np.round(logs.max() - logs, 10)  # arithmetic may have blurred the last digits
    levels, counts = np.unique(depths, return_counts=True)
    beyond = np.cumsum(counts) - counts
    # The candidate is the commonest value that has only a few strays beyond it.
    place = int(np.argmax(np.where(beyond <= _MOST_STRAYS * counts, counts, 0)))
    heap, inner = counts[place], counts[place + 1 :]
    if heap < _FEWEST_ROWS or len(inner) < 2:
        return nowhere
    nearby = inner[: np.searchsorted(np.cumsum(inner), max(heap, _NEIGHBOURS)) + 1]
    # Where people favour round numbers, a few values hold most rows. The effective number of values allows for that.
    values_nearby = effective_count(nearby)
    ratio = _COARSE_RATIO if levels[place + 1] - levels[place] > _COARSE_GAP else _ROUNDING_RATIO
    chance = bdtrc(heap - 1, heap + nearby.sum(), ratio / (ratio + values_nearby))
    return depths == levels[place] if chance < significance else nowhere


def _finding(design: Design, source: _Source, rows: Mask, end: int) -> Finding:
    """`end` is 1 for the top of the outcome, and -1 for its bottom."""
    at_top = end * source.sign > 0
    limits = np.unique(source.values[rows])
    limit = limits[-1] if at_top else limits[0]
    where = f"{limit:.10g}" if np.allclose(limits, limit) else "a limit for each period or group"
    look = "top-coded" if at_top else "heaped at a floor"
    hides = end != design.matrices.sign
    harm = "hides inefficiency" if hides else "passes for inefficiency"
    return of_data.HEAPED_OUTCOME.warning(
        f"{source.name} looks {look}: {rows.sum():,} of {len(rows):,} rows ({rows.mean():.0%}) are at {where}, far "
        f"more than at the values next to it. The missing tail {harm}, and shrinks the slopes and effects.",
        "Use the values from before they were capped, winsorised or rounded. Dropping these rows cuts the tail off "
        "too, so if those values are lost, say that the estimates are biased.",
        column=source.name,
        end="top" if at_top else "floor",
        limit=float(limit),
        hides_inefficiency=bool(hides),
        **row_values(design.index, rows),
    )
