"""Finding the rows that sum up other rows: totals, subtotals, means and the like. As a farm, a total would be a giant.

A row is judged by its values, so its place and the language of its label do not matter. Each cell that equals a
statistic of a block of rows counts for as much as chance would not explain, in units of log(1 / chance). The search
that it took to find the block is charged against that.
"""

import re
from collections.abc import Iterator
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

_SURE, _LIKELY = 9.0, 6.0  # the evidence on which a row is left out, and on which it is only named
_LABELLED, _MISSHAPEN = 8.0, 4.0  # what a row gains by a label such as "Total", or by lacking what all others have
_FOOT = 12  # rows at either end, among which a block of statistics may begin
_COLUMNS = 24
_COUNT = 11  # its place among the statistics, which begin with the sum and the mean
_BUDGET = 2_000_000  # cells compared in the search for blocks that nothing marks off


@dataclass(frozen=True)
class _Table:
    """The rows still taken for data, in the order of the search. Each array has a row for each of them."""

    places: np.ndarray
    values: np.ndarray
    rounding: np.ndarray  # half a unit of a cell's last digit
    spread: np.ndarray  # the width of the range in which such a value could as well have fallen
    ties: np.ndarray  # the chance of meeting the same value, or one as round, in another row
    hint: np.ndarray
    groups: np.ndarray  # indicators of the levels of the columns that have few

    def __getitem__(self, rows: np.ndarray) -> "_Table":
        return _Table(*(array[rows] for array in vars(self).values()))


def find_summaries(frame: pd.DataFrame) -> tuple[list[int], list[int]]:
    """Return the positions of the rows that are surely summaries of others, and of those that may be."""
    labelled, named = _labels(frame)
    sure: set[int] = set()
    with np.errstate(all="ignore"):
        table = _describe(frame, labelled)
        for _ in range(40):  # a total shows once the subtotals are out
            rest = table[~np.isin(table.places, list(sure))]
            found = [row for step in (1, -1) for row in _search(rest[np.arange(len(rest.places))[::step]], sure, step)]
            if not any(certain for _, certain in found):
                break
            sure.update(place for place, certain in found if certain)
    return sorted(sure), sorted({*named, *(place for place, _ in found)} - sure)


def _labels(frame: pd.DataFrame) -> tuple[np.ndarray, list[int]]:
    """Mark the rows with a label such as "Total", and list those that deserve a warning for that alone."""
    labelled, named = np.zeros(len(frame), bool), []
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
                    named += rows.tolist()
                elif count == 1 and rows[0] >= len(frame) - 4 and re.fullmatch(_OTHER, text, re.IGNORECASE):
                    named.append(int(rows[0]))
    return labelled, named


def _describe(frame: pd.DataFrame, labelled: np.ndarray) -> _Table:
    size = len(frame)
    columns: list[np.ndarray] = []
    groups = [np.zeros((size, 0), bool)]
    misshapen = np.zeros(size, bool)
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
        misshapen |= absent & (absent.sum() <= size / 4)
        if numeric and len(levels) > 1 and not any(np.array_equal(values, other) for other in columns[-_COLUMNS:]):
            columns.append(np.where(np.isfinite(values), values, np.nan))
    columns = sorted(columns, key=lambda values: -len(pd.unique(values)))[: np.clip(50_000 // size, 4, _COLUMNS)]
    values = np.array(columns).reshape(len(columns), size).T
    cells = pd.DataFrame(values)
    ties = np.array([column.map(column.value_counts() - 1) / column.count() for _, column in cells.items()])
    away = (cells - cells.median()).abs()
    spread = 2 * np.fmax(away.to_numpy(), away.median().to_numpy())
    hint = np.where(labelled, _LABELLED, _MISSHAPEN * misshapen * (misshapen.sum() <= max(_FOOT, size / 4)))
    # People give round numbers, and those add up by chance far more often than their digits suggest.
    steps = (lead * 10.0**power for power in range(-1, 9) for lead in (1, 2.5, 5))
    grain = reduce(np.fmax, (step * (np.rint(values / step) * step == values) * (values != 0) for step in steps))
    ties = np.fmax(ties.reshape(values.T.shape).T, grain / spread)
    return _Table(np.arange(size), values, _rounding(values), spread, ties, hint, np.hstack(groups))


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
    judged = [_judge(table, *block) for block in _blocks(table, known, step)]
    for row in _among_the_rest(table) if step == 1 else ():
        evidence, rows = _judge(table[np.r_[:row, row + 1 : size, row]], 0, size - 1, np.log(size))
        judged.append((evidence, [(row, plain) for _, plain in rows]))
    for evidence, rows in sorted(judged, reverse=True):
        if evidence >= _LIKELY and not taken[rows[0][0]]:
            for row, plain in rows:
                taken[row] = True
                yield int(table.places[row]), plain and evidence >= _SURE


def _among_the_rest(table: _Table) -> list[int]:
    """Propose the rows nearest to the sum and to the mean of all others, since sorting may put those anywhere."""
    values = table.values
    others = np.nansum(values, 0) - values
    gaps = (np.abs(others / count - values) / table.spread for count in (1, (~np.isnan(values)).sum(0) - 1))
    return [int(np.log(np.nan_to_num(gap, nan=1).clip(1e-6, 1)).sum(1).argmin()) for gap in gaps]


def _blocks(table: _Table, known: set[int], step: int) -> Iterator[tuple[int, int, float]]:
    """Propose blocks, each as its first row, the row after its last, and the charge for having looked there."""
    values, size = table.values, len(table.places)
    for end in range(max(3, size - _FOOT), size):
        if size * size <= _BUDGET or end == size - 1 or table.hint[end] > table.hint[end - 1]:
            yield 0, end, np.log(size - end)

    rows = np.arange(size)
    sums, counts = (
        np.vstack([0 * part[:1], part.cumsum(0)]) for part in (np.nan_to_num(values), 1.0 * ~np.isnan(values))
    )
    worth = np.nan_to_num(-np.log(np.clip(np.fmax(table.ties, 2 * table.rounding / table.spread), 0, 1)))
    slack = table.rounding + 0.001 * table.spread
    # A block is marked off if it begins at the top or after a summary. Any other may be as long as the budget allows.
    marked = np.isin(table.places - step, list(known)) | (rows == 0)
    longest = min(size, 200, _BUDGET // values.size)
    starts = [0 * rows, np.maximum.accumulate(np.append(0, (rows * marked)[:-1]))]
    proposed: dict[tuple[int, int], float] = {}
    for start in (*starts, *(np.maximum(rows - length, 0) for length in range(2, longest))):
        total = sums[:-1] - sums[start]
        near = np.abs(total - values) <= slack
        near |= np.abs(total / (counts[:-1] - counts[start]) - values) <= slack
        charge = np.log(np.where(marked[start], size, size * max(longest, 1)))
        promise = ((worth + 1.5) * near).sum(1) - 1.5 * (worth > 1).sum(1) + table.hint - charge
        for end in np.flatnonzero((promise > _LIKELY - 2) & (rows - start >= 2)).tolist():
            proposed[int(start[end]), end] = near[end].mean() + promise[end] / 1000
    for first, end in sorted(proposed, key=proposed.__getitem__, reverse=True)[:100]:
        yield first, end, np.log(size if marked[first] else size * longest)


def _judge(table: _Table, first: int, end: int, charge: float) -> tuple[float, list[tuple[int, bool]]]:
    """Weigh the rows that follow a block as its statistics. Each comes with whether its agreement is plain."""
    size, block = len(table.places), table.values[first:end]
    at_foot = first == 0 and end >= size - _FOOT
    statistics = _statistics(block, table.rounding[first:end], table.groups[:end] if at_foot else None)
    evidence = -charge
    rows: list[tuple[int, bool]] = []
    used: list[int] = []
    for row in range(end, min(end + 2 * _FOOT, size)):
        hint, cells = table.hint[row], table.values[row]
        gains, exact, near = _agreement(table, row, block, *statistics)
        counted = (~np.isnan(cells) & (np.fmax.reduce(block) > np.fmin.reduce(block))).sum()
        # The sum and the mean come first, and are the least surprising to find.
        scores = gains - np.log(np.append(np.arange(2, len(gains) + 1), 2))
        scores += hint if hint == _LABELLED else np.minimum(hint, gains)
        scores[used] = scores[~near.any(1) | (2 * near.sum(1) < counted * (hint < _LABELLED))] = -np.inf
        if not (rows or hint):  # one cell can speak only for a long block, and only by agreeing exactly
            scores[(near.sum(1) < 2) & ~(exact.any(1) & (len(block) > 8))] = -np.inf
        if not rows:  # it may be a copy of a farm; after a mean, it may be the maximum that one farm has throughout
            copies = block == cells
            scores[(copies[copies.any(1), None, :] >= near).all(2).any(0)] = -np.inf
        best = int(scores.argmax())
        if scores[best] > 2:
            evidence += scores[best]
            used.append(best)
            agreed = exact[best].sum()
            if hint:
                plain = 2 * agreed >= counted and (agreed > 1 or (best == 0 and len(block) > 8))
            else:
                plain = agreed >= max(2, 0.75 * counted) and len(block) > 3
            rows.append((row, bool(plain or hint == _LABELLED)))
        elif rows and at_foot and evidence >= _SURE and (end > _FOOT or hint):
            rows.append((row, False))  # what stands below a total is hardly a farm
        else:
            break
    return (evidence, rows) if rows else (-np.inf, [])


def _agreement(
    table: _Table, row: int, block: np.ndarray, targets: np.ndarray, slack: np.ndarray, width: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the evidence that a row is each statistic, and which of its cells agree exactly and nearly."""
    cells, rounding = table.values[row], table.rounding[row]
    counted = ~np.isnan(cells) & (np.fmax.reduce(block) > np.fmin.reduce(block))
    error, order = np.abs(targets - cells), np.arange(len(targets))
    exact = error <= rounding + slack
    # A total, or whatever has a label, may date from before some cells were corrected.
    near = exact | (error <= 0.02 * np.abs(cells)) & ((table.hint[row] == _LABELLED) | (order == 0))[:, None]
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
    # A row of totals often gives the mean where a sum would make no sense, so one more candidate mixes the two.
    gain = np.vstack([gain, gain[:2].max(0) - 0.7 * counted])
    exact, near = (np.vstack([agree, agree[:2].any(0)]) & counted for agree in (exact, near))
    return gain.sum(1), exact, near


def _statistics(block: np.ndarray, rounding: np.ndarray, groups: np.ndarray | None) -> tuple[np.ndarray, ...]:
    """Return a block's statistics, how far rounding its cells can have moved each, and how widely each could fall."""
    present, filled = ~np.isnan(block), np.nan_to_num(block)
    count, total = present.sum(0), filled.sum(0)
    deviation = np.sqrt(np.nansum((block - total / count) ** 2, 0) / (count - 1))
    # A sheet may have summed more digits than it shows. Whole numbers are taken to be exact.
    unit = np.fmin.reduce(rounding)
    shift = np.where(unit < 0.5, 2 * unit / np.sqrt(count), 0)
    ordered, across = np.sort(block, 0), np.arange(block.shape[1])
    middles = np.outer([0, 1, 0.5, 0.25, 0.75], np.maximum(count - 1, 0))
    low, high = (ordered[to_whole(middles).astype(int), across] for to_whole in (np.floor, np.ceil))
    rows = [
        (total, shift * count, 3 * deviation * np.sqrt(count) + np.abs(total) / count),
        (total / count, shift, 2 * deviation),
        (deviation, shift, deviation),
        (deviation * np.sqrt(1 - 1 / count), shift, deviation),
        *((quantile, shift, 2 * deviation) for quantile in low + middles % 1 * (high - low)),
        (deviation**2, 2 * shift * deviation, deviation**2),
        (deviation / np.sqrt(count), shift, deviation / np.sqrt(count)),
        (count if len(count) > 1 else np.nan * count, 0 * shift, count),
    ]
    for members in () if groups is None else groups.T:
        if members.sum() > 2:
            part = members @ filled
            rows += [(part, shift * count, np.abs(part)), (part / present[members].sum(0), shift, 2 * deviation)]
    return tuple(np.array(part) for part in zip(*rows, strict=True))
