"""Telling a survey's codes for no answer from a column's real values."""

import re

import numpy as np

from bayes_sfa.io.no_answer import MISSING_CODES
from bayes_sfa.numerics.types import Codes, Floats

_MOST_CODES = 6  # a column with more negative values than this simply runs below zero
_PILE = 5  # so many rows make a code of a negative value that does not look like one
#: A scale such as -1..3 or -2..6 may run so many times as far above zero as below it; one with more steps, further.
_LOPSIDED, _LOPSIDED_LONG = 3, 10
_THIN = 1 / 3  # of the density in a column's middle half
_SHAPE = re.compile(r"-((\d)\2*|9+\d|9+\.9+)")


def as_typed(value: float) -> float:
    """A number to the seven digits that single precision keeps, where 999.9 is stored as 999.900024."""
    return value if value.is_integer() else float(f"{value:.7g}")


def looks_like_code(value: float) -> bool:
    """Whether a number is one of the usual codes, or is negative and written as they are: -8, -66, -996, -9.9."""
    value = as_typed(float(value))
    return value in MISSING_CODES or bool(_SHAPE.fullmatch(f"{value:.12g}"))


def suspect_codes(values: Floats) -> list[float]:
    """The values of a column that seem to be codes and not amounts."""
    distinct, counts = np.unique(values, return_counts=True)
    apart = _standing_apart(distinct)
    others = ~np.isin(distinct, apart)
    found = {*apart, *_isolated_negatives(distinct[others], counts[others])}
    return sorted(found, key=abs, reverse=True)


def _standing_apart(distinct: Floats) -> list[float]:
    """Codes at either end that lie far from all else. 99 may be an age: it is suspect only if nothing comes near it."""
    start, stop = 0, len(distinct)
    while start < stop and distinct[start] < -2 and looks_like_code(distinct[start]):
        start += 1
    while start < stop and as_typed(distinct[stop - 1]) in MISSING_CODES:
        stop -= 1
    if start == stop:
        return []
    low, high = distinct[start], distinct[stop - 1]
    return [
        code
        for code in (*distinct[:start], *distinct[stop:])
        if max(low - code, code - high) > high - low
        and (as_typed(code) in MISSING_CODES or (stop - start > 1 and -code not in distinct and low - code > 3))
    ]


def _isolated_negatives(distinct: Floats, counts: Codes) -> list[float]:
    """A few negative values in a column that is otherwise never negative, unless they carry on its scale or tail."""
    below = distinct < 0
    negatives = distinct[below]
    if not 0 < len(negatives) <= _MOST_CODES or np.array_equal(-negatives[::-1], distinct[distinct > 0]):
        return []
    if len(distinct) - len(negatives) < 2:  # any two values are just a dummy
        return [code for code in negatives if as_typed(code) in MISSING_CODES and not below.all()]
    for value, count in zip(negatives, counts, strict=False):
        if not looks_like_code(value) and not (value.is_integer() and count >= _PILE):
            return []
    scattered = len(negatives) > 3 and np.count_nonzero(counts[below] == 1) > 1 and -1 in negatives
    real = scattered or _on_a_scale(distinct, counts) or _in_a_tail(distinct, counts) or _are_logs(distinct)
    return [] if real else list(negatives)


def _on_a_scale(distinct: Floats, counts: Codes) -> bool:
    """Whether the values climb through zero by even steps, as a rating, a difference or a centred year does."""
    count = np.count_nonzero(distinct < 0)
    steps = np.diff(distinct[: count + 2]) / np.diff(distinct).min()
    if count > 1 and distinct[count] == 0 and steps[count - 1] == 1:
        even = steps[:count].max() <= 3  # a sample may miss some of the outer steps
    else:
        even = (steps == 1).all()
    reach = _LOPSIDED_LONG if count > 2 else _LOPSIDED
    # The rounds of a panel may be unevenly spaced, but have about the same number of rows.
    rounds = (
        np.ptp(counts) <= (0.2 * counts.min() if len(counts) < 8 and distinct[-1] > len(counts) else 0)
        and counts[0] > 1
    )
    return bool((even and distinct[-1] <= -reach * distinct[0]) or (rounds and distinct[count] == 0))


def _are_logs(distinct: Floats) -> bool:
    """Whether these are logs of round numbers, to a base in which a half or a tenth is exactly -1."""
    some = distinct[(distinct % 1 != 0) & (distinct < 4)]
    powers = (base**some * 100 for base in (2, 10))
    return len(some) > 2 and any(np.allclose(each, each.round(), rtol=1e-6) for each in powers)


def _in_a_tail(distinct: Floats, counts: Codes) -> bool:
    """Whether the column thins out towards zero, and the negative values are no more than the last of that tail."""
    below, near, step = distinct < 0, (distinct >= 0) & (distinct <= -distinct[0]), np.diff(distinct).min()
    lower, upper = distinct[np.searchsorted(np.cumsum(counts), counts.sum() * np.array([0.25, 0.75]))]
    middle = counts[(distinct >= lower) & (distinct <= upper)].sum() / (upper - lower + step)
    thin = counts[near].sum() / (step - distinct[0]) < _THIN * middle
    close = np.diff(distinct[: below.sum() + 1]).max() <= min(upper - lower, 8 * step)
    return bool(thin and close and counts[below].sum() <= counts[near].sum() + 1)
