"""Finding the rows that sum up other rows: totals, subtotals, means and the like. As a farm, a total would be a giant.

A row is weighed by its values, so its position and the language of its label do not matter. The search proposes blocks
of consecutive rows, and compares the rows after each block with the block's statistics. The evidence that a row is a
summary is measured as minus the log of the probability of a coincidence, and has three parts:

- each cell that equals a statistic adds to it, and adds more if the cell has many digits and a rare value;
- a label such as "Total" adds a fixed bonus, and so do empty cells in columns that the other rows fill;
- the log of the number of blocks that were tried is subtracted, as a penalty for multiple comparisons.

The table is searched from the top and from the bottom, since a summary may stand before its rows too.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np
import pandas as pd

_TOTAL = (
    r"(grand? |sub-? ?|sous-)?tota(l|ls|les|le|ux|is|al)|(zwischen|gesamt)summe|insgesamt|итого|всего|[合总總小][计計]"
)
_OTHER = (
    r"sum|suma|soma|summe|somme|gesamt|jumlah|jumla|razem|toplam|mean|average|promedio|m[eé]dia|moyenne|mittelwert"
    r"|median|std?\.? ?dev\.?|standard deviation"
)
LABEL = re.compile(rf"(?P<total>{_TOTAL})( .*|:)?|.* (sub-?)?total|({_OTHER})( g[eé]n[eé]ral)? ?:?", re.IGNORECASE)

# The evidence on which a row is left out, and on which it is only warned of.
_CERTAIN, _LIKELY = 9.0, 6.0
# The evidence that a row gains by a label such as "Total", and by empty cells in columns that other rows fill.
_LABEL_BONUS, _GAP_BONUS = 8.0, 4.0
_END_ROWS = 12  # statistics of the whole table may begin this many rows from its end
_MOST_COLUMNS = 24  # the numeric columns that are compared
_SUM, _COUNT = 0, 11  # their positions among the results of `_statistics`
_MOST_COMPARISONS = 2_000_000  # of cells, in the search for blocks that may begin anywhere


@dataclass(frozen=True)
class _Table:
    """The rows still taken for data, in the order of the search. Each array has a row for each of them."""

    places: np.ndarray  # the positions in the user's table
    values: np.ndarray
    rounding: np.ndarray  # half a unit of a cell's last digit
    spread: np.ndarray  # the width of the range in which such a value could as well have fallen
    ties: np.ndarray  # the chance of meeting the same value, or one as round, in another row
    bonus: np.ndarray  # the evidence from a row's label or its empty cells
    groups: np.ndarray  # indicators of the levels of the columns that have few

    def __getitem__(self, rows: np.ndarray) -> "_Table":
        return _Table(*(array[rows] for array in vars(self).values()))


def find_summaries(frame: pd.DataFrame, is_data: Sequence[bool]) -> tuple[list[int], list[int]]:
    """Return the positions of the rows that are certainly summaries of others, and of those that may be.

    `is_data` marks the rows that the user vouches for, which are neither.
    """
    labelled, likely_by_label = _labels(frame)
    certain: set[int] = set()
    with np.errstate(all="ignore"):
        table = _describe(frame, labelled)
        for _ in range(40):  # a total shows once the subtotals are out
            rest = table[~np.isin(table.places, list(certain))]
            backwards = rest[np.arange(len(rest.places))[::-1]]
            found = [*_search(rest, certain, step=1), *_search(backwards, certain, step=-1)]
            newly_certain = [place for place, is_certain in found if is_certain and not is_data[place]]
            if not newly_certain:
                break
            certain.update(newly_certain)
    likely = {*likely_by_label, *(place for place, _ in found)}
    return sorted(certain), sorted(place for place in likely - certain if not is_data[place])


def _labels(frame: pd.DataFrame) -> tuple[np.ndarray, list[int]]:
    """Mark the rows with a label such as "Total", and list those that deserve a warning for that alone."""
    labelled = np.zeros(len(frame), bool)
    likely: list[int] = []
    for _, column in frame.iloc[:, :3].items():
        if column.dtype.kind != "O":
            continue
        counts = column[column.map(lambda cell: isinstance(cell, str)).to_numpy(bool)].value_counts()
        for text, count in counts[counts > 0].items():
            if label := LABEL.fullmatch(text):
                rows = np.flatnonzero(column.isin([text]))
                # "Average" on many rows is a level of some scale, and "Total fat" is a name.
                labelled[rows] |= count == 1 or bool(label["total"])
                if label["total"] == text.rstrip(" :") or text.lower().startswith("sub"):
                    likely += rows.tolist()
                elif count == 1 and rows[0] >= len(frame) - 4 and re.fullmatch(_OTHER, text, re.IGNORECASE):
                    likely.append(int(rows[0]))
    return labelled, likely


def _describe(frame: pd.DataFrame, labelled: np.ndarray) -> _Table:
    """Take the frame's most varied numeric columns, and work out how likely each cell is to match by coincidence."""
    size = len(frame)
    columns: list[np.ndarray] = []
    groups = [np.zeros((size, 0), bool)]
    has_gap = np.zeros(size, bool)
    for _, column in frame.iloc[:, :200].items():
        if column.dtype.kind not in "iufbO" or pd.api.types.infer_dtype(column) in ("mixed", "unknown-array"):
            continue
        codes, levels = pd.factorize(column)
        if 2 <= len(levels) <= min(12, size / 4) and len(groups) <= 6:
            groups.append(codes[:, None] == np.arange(len(levels)))
        if column.dtype.kind in "iuf":
            values = column.to_numpy(float, na_value=np.nan)
        else:  # a label in a column of numbers has made it text
            numbers = pd.to_numeric(pd.Series(list(map(str, levels))), errors="coerce").to_numpy(float, na_value=np.nan)
            values = np.append(numbers, np.nan)[codes]
        numeric = 2 * np.isfinite(values).sum() > (codes >= 0).sum()
        absent = np.isnan(values) if numeric else codes < 0
        has_gap |= absent & (absent.sum() <= size / 4)
        if numeric and len(levels) > 1 and not any(np.array_equal(values, other) for other in columns[-_MOST_COLUMNS:]):
            columns.append(np.where(np.isfinite(values), values, np.nan))
    columns.sort(key=lambda values: -len(pd.unique(values)))
    columns = columns[: np.clip(50_000 // size, 4, _MOST_COLUMNS)]
    values = np.array(columns).reshape(len(columns), size).T
    cells = pd.DataFrame(values)
    ties = np.array([column.map(column.value_counts() - 1) / column.count() for _, column in cells.items()])
    distance = (cells - cells.median()).abs()
    spread = 2 * np.fmax(distance.to_numpy(), distance.median().to_numpy())
    gaps_are_rare = has_gap.sum() <= max(_END_ROWS, size / 4)
    bonus = np.select([labelled, has_gap & gaps_are_rare], [_LABEL_BONUS, _GAP_BONUS], 0.0)
    # People give round numbers, and those add up by chance far more often than their digits suggest.
    steps = (lead * 10.0**power for power in range(-1, 9) for lead in (1, 2.5, 5))
    roundness = reduce(np.fmax, (step * (np.rint(values / step) * step == values) * (values != 0) for step in steps))
    ties = np.fmax(ties.reshape(values.T.shape).T, roundness / spread)
    rounding = _rounding(values)
    for place in range(values.shape[1]):
        ties[_in_even_steps(values[:, place], rounding[:, place]), place] = 1
    return _Table(np.arange(size), values, rounding, spread, ties, bonus, np.hstack(groups))


def _in_even_steps(values: np.ndarray, rounding: np.ndarray) -> np.ndarray:
    """Mark the inner values of an evenly spaced column, as of a transect or of doses. Its middle is always its mean."""
    levels = np.unique(values[~np.isnan(values)])
    gaps = np.diff(levels)
    if len(gaps) < 2:
        return np.zeros(len(values), bool)
    step = np.median(gaps)
    is_even = np.abs(gaps - step) <= min(2 * np.fmin.reduce(rounding), 0.25 * step)
    return np.isin(values, levels[1:-1][is_even[:-1] & is_even[1:]]) & (is_even.mean() >= 0.75)


def _rounding(values: np.ndarray) -> np.ndarray:
    """Half a unit of each value's last digit. Digits past the seventh are not trusted, as a Stata float lacks them."""
    half = np.zeros_like(values)
    for decimals in range(6, -1, -1):
        half[np.abs(values - values.round(decimals)) <= 1e-12 * np.abs(values)] = 0.5 * 10.0**-decimals
    return np.fmax(half * 1.000001, 2e-7 * np.abs(values))


def _search(table: _Table, known: set[int], step: int) -> Iterator[tuple[int, bool]]:
    """Yield the place of each row that sums up rows before it, and whether that is certain."""
    size = len(table.places)
    if size < 4 or not table.values.size:
        return
    taken = np.zeros(size, bool)
    weighed = [_weigh_evidence(table, *block) for block in _candidate_blocks(table, known, step)]
    anywhere = _nearest_to_total_or_mean(table) if step == 1 else []  # these do not depend on the direction
    for row in anywhere:
        moved_last = table[np.r_[:row, row + 1 : size, row]]
        evidence, rows = _weigh_evidence(moved_last, 0, size - 1, np.log(size))
        weighed.append((evidence, [(row, clear) for _, clear in rows]))
    for evidence, rows in sorted(weighed, reverse=True):
        if evidence >= _LIKELY and not taken[rows[0][0]]:
            for row, clear in rows:
                taken[row] = True
                yield int(table.places[row]), clear and evidence >= _CERTAIN


def _nearest_to_total_or_mean(table: _Table) -> list[int]:
    """Propose the rows nearest to the sum and to the mean of all others, since sorting may put those anywhere."""
    values = table.values
    others = np.nansum(values, 0) - values
    gaps = (np.abs(others / count - values) / table.spread for count in (1, (~np.isnan(values)).sum(0) - 1))
    return [int(np.log(np.nan_to_num(gap, nan=1).clip(1e-6, 1)).sum(1).argmin()) for gap in gaps]


def _candidate_blocks(table: _Table, known: set[int], step: int) -> Iterator[tuple[int, int, float]]:
    """Propose blocks, each as its first row, the row after its last, and the penalty for having looked there."""
    values = table.values
    size = len(table.places)
    for end in range(max(3, size - _END_ROWS), size):
        if size * size <= _MOST_COMPARISONS or end == size - 1 or table.bonus[end] > table.bonus[end - 1]:
            yield 0, end, np.log(size - end)

    rows = np.arange(size)
    zeros = np.zeros((1, values.shape[1]))
    sums = np.vstack([zeros, np.nan_to_num(values).cumsum(0)])
    counts = np.vstack([zeros, (~np.isnan(values)).cumsum(0)])
    cell_evidence = np.nan_to_num(-np.log(np.clip(np.fmax(table.ties, 2 * table.rounding / table.spread), 0, 1)))
    tolerance = table.rounding + 0.001 * table.spread
    # A block that begins at the top or after a summary may have any length. Any other is at most `longest` rows.
    follows_summary = np.isin(table.places - step, list(known)) | (rows == 0)
    longest = min(size, 200, _MOST_COMPARISONS // values.size)
    starts = [np.zeros_like(rows), np.maximum.accumulate(np.append(0, np.where(follows_summary, rows, 0)[:-1]))]
    proposed: dict[tuple[int, int], float] = {}
    for start in (*starts, *(np.maximum(rows - length, 0) for length in range(2, longest))):
        total = sums[:-1] - sums[start]
        near = np.abs(total - values) <= tolerance
        near |= np.abs(total / (counts[:-1] - counts[start]) - values) <= tolerance
        penalty = np.log(np.where(follows_summary[start], size, size * max(longest, 1)))
        rough_evidence = (
            ((cell_evidence + 1.5) * near).sum(1) - 1.5 * (cell_evidence > 1).sum(1) + table.bonus - penalty
        )
        for end in np.flatnonzero((rough_evidence > _LIKELY - 2) & (rows - start >= 2)).tolist():
            proposed[int(start[end]), end] = near[end].mean() + rough_evidence[end] / 1000
    for first, end in sorted(proposed, key=proposed.__getitem__, reverse=True)[:100]:
        yield first, end, np.log(size if follows_summary[first] else size * longest)


def _weigh_evidence(table: _Table, first: int, end: int, penalty: float) -> tuple[float, list[tuple[int, bool]]]:
    """The evidence that the rows after a block are its statistics, and each such row with whether it clearly is."""
    size = len(table.places)
    block = table.values[first:end]
    at_end = first == 0 and end >= size - _END_ROWS
    statistics = _statistics(block, table.rounding[first:end], table.groups[:end] if at_end else None)
    evidence = -penalty
    rows: list[tuple[int, bool]] = []
    used: list[int] = []
    for row in range(end, min(end + 2 * _END_ROWS, size)):
        bonus = table.bonus[row]
        cells = table.values[row]
        gains, exact, near = _agreement(table, row, block, *statistics)
        counted = (~np.isnan(cells) & (np.fmax.reduce(block) > np.fmin.reduce(block))).sum()
        # The sum and the mean come first, and are the least surprising to find.
        scores = gains - np.log(np.append(np.arange(2, len(gains) + 1), 2))
        scores += bonus if bonus == _LABEL_BONUS else np.minimum(bonus, gains)
        scores[used] = -np.inf
        scores[~near.any(1)] = -np.inf
        if bonus < _LABEL_BONUS:  # without a label, at least half of the cells must agree
            scores[2 * near.sum(1) < counted] = -np.inf
        if not (rows or bonus):  # a single cell is enough only if it agrees exactly, and the block is long
            scores[(near.sum(1) < 2) & ~(exact.any(1) & (len(block) > 8))] = -np.inf
        if not rows:  # it may be a copy of a farm; after a mean, it may be the maximum that one farm has throughout
            copies = block == cells
            scores[(copies[copies.any(1), None, :] >= near).all(2).any(0)] = -np.inf
        best = int(scores.argmax())
        if scores[best] > 2:
            evidence += scores[best]
            used.append(best)
            agreed = exact[best].sum()
            if bonus:
                clear = 2 * agreed >= counted and (agreed > 1 or (best == _SUM and len(block) > 8))
            else:
                clear = agreed >= max(2, 0.75 * counted) and len(block) > 3
            rows.append((row, bool(clear or bonus == _LABEL_BONUS)))
        elif rows and at_end and evidence >= _CERTAIN and (end > _END_ROWS or bonus):
            rows.append((row, False))  # what stands below a total is hardly a farm
        else:
            break
    return (evidence, rows) if rows else (-np.inf, [])


def _agreement(
    table: _Table, row: int, block: np.ndarray, targets: np.ndarray, tolerance: np.ndarray, width: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the evidence that a row is each statistic, and which of its cells agree exactly and nearly."""
    cells, rounding = table.values[row], table.rounding[row]
    counted = ~np.isnan(cells) & (np.fmax.reduce(block) > np.fmin.reduce(block))
    error = np.abs(targets - cells)
    order = np.arange(len(targets))
    exact = error <= rounding + tolerance
    # A total, or whatever has a label, may date from before some cells were corrected.
    may_be_stale = (table.bonus[row] == _LABEL_BONUS) | (order == _SUM)
    near = exact | ((error <= 0.02 * np.abs(cells)) & may_be_stale[:, None])
    chance = np.fmax(table.ties[row], 2 * np.fmax(error, rounding) / np.fmin(table.spread[row], width))
    # Neighbouring rows are often alike, so a value that is common nearby shows little.
    around = np.delete(table.values[max(row - 5, 0) : row + 6], min(row, 5), axis=0)
    chance = np.fmax(chance, np.fmax((block == cells).mean(0), (around == cells).mean(0)))
    # Columns move together, so that loose agreement in many is worth less than its sum.
    gain = np.where(near, np.fmax(-np.log(np.clip(chance, 1e-6, 1)) - 1, 0), -1.5) * counted
    # A column that repeats another, or is a multiple of it, adds nothing. Only a count is meant to be the same in all.
    shares = (np.vstack([block[:3], block[-3:]]) / targets[0]).round(5)
    repeats = np.triu((cells[:, None] == cells) | (shares[:, :, None] == shares[:, None]).all(0), 1).any(0)
    gain[np.ix_(order != _COUNT, repeats)] = 0
    # Nor does one that is linear in another, except for a sum: if either cell is its column's mean, both are.
    if len(block) > 3:
        linear = np.abs(np.atleast_2d(np.corrcoef(block[:50].T))) > 0.99999
        gain[np.ix_((order != _COUNT) & (order != _SUM), np.triu(linear, 1).any(0))] = 0
    # A row of totals often gives the mean where a sum would make no sense, so one more candidate mixes the two.
    gain = np.vstack([gain, gain[:2].max(0) - 0.7 * counted])
    exact, near = (np.vstack([agree, agree[:2].any(0)]) & counted for agree in (exact, near))
    return gain.sum(1), exact, near


def _statistics(block: np.ndarray, rounding: np.ndarray, groups: np.ndarray | None) -> tuple[np.ndarray, ...]:
    """Return a block's statistics, how far rounding its cells can have moved each, and how widely each could fall.

    Each result has a row for the sum, the mean, the two standard deviations, the minimum, the maximum, the three
    quartiles, the variance, the standard error and the count, and then for the sum and the mean of each group.
    """
    present = ~np.isnan(block)
    filled = np.nan_to_num(block)
    count, total = present.sum(0), filled.sum(0)
    deviation = np.sqrt(np.nansum((block - total / count) ** 2, 0) / (count - 1))
    # A sheet may have summed more digits than it shows. Whole numbers are taken to be exact.
    unit = np.fmin.reduce(rounding)
    shift = np.where(unit < 0.5, 2 * unit / np.sqrt(count), 0)
    ordered = np.sort(block, 0)
    across = np.arange(block.shape[1])
    ranks = np.outer([0, 1, 0.5, 0.25, 0.75], np.maximum(count - 1, 0))
    low, high = (ordered[to_whole(ranks).astype(int), across] for to_whole in (np.floor, np.ceil))
    rows = [
        (total, shift * count, 3 * deviation * np.sqrt(count) + np.abs(total) / count),
        (total / count, shift, 2 * deviation),
        (deviation, shift, deviation),
        (deviation * np.sqrt(1 - 1 / count), shift, deviation),
        *((quantile, shift, 2 * deviation) for quantile in low + ranks % 1 * (high - low)),
        (deviation**2, 2 * shift * deviation, deviation**2),
        (deviation / np.sqrt(count), shift, deviation / np.sqrt(count)),
        (count if len(count) > 1 else np.nan * count, 0 * shift, count),
    ]
    for members in () if groups is None else groups.T:
        if members.sum() > 2:
            part = members @ filled
            rows += [(part, shift * count, np.abs(part)), (part / present[members].sum(0), shift, 2 * deviation)]
    return tuple(np.array(part) for part in zip(*rows, strict=True))
