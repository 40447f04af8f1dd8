"""Telling a survey's codes for "no answer", such as -8 or 999, from a column's real values.

Two patterns make a value suspect: it is a usual code and lies far from all the other values, or it is one of a few
negative values in a column that is otherwise never negative. The helpers take a column's `distinct` values in rising
order, with the `counts` of their rows.
"""

import re

import numpy as np

from bayes_sfa.io.no_answer import MISSING_CODES
from bayes_sfa.numerics.types import Codes, Floats

#: A column with more distinct negative values than this simply runs below zero.
_MAX_NEGATIVE_CODES = 6
#: A negative whole number that does not look like a code is taken for one only if this many rows have it.
_MIN_ROWS_OF_ODD_CODE = 5
#: A real scale such as -1..3 or -2..6 may reach this many times as far above zero as below it.
_MAX_ASYMMETRY = 3
#: The same for a scale with three or more negative steps.
_MAX_ASYMMETRY_OF_LONG_SCALE = 10
#: A tail is thin if its density is under this share of the density between the quartiles.
_THIN_TAIL = 1 / 3
_WRITTEN_LIKE_A_CODE = re.compile(r"-((\d)\2*|9+\d|9+\.9+)")


def as_typed(value: float) -> float:
    """A number to the seven digits that single precision keeps, where 999.9 is stored as 999.900024."""
    return value if value.is_integer() else float(f"{value:.7g}")


def as_stored(value: float) -> float:
    """The shortest number that is stored as this one is, in single precision or else in double. Messages quote it."""
    value = float(value)
    if value.is_integer() or float(np.float32(value)) != value:
        return value
    return float(str(np.float32(value)))


def looks_like_code(value: float) -> bool:
    """Whether a number is one of the usual codes, or is negative and written as they are: -8, -66, -996, -9.9."""
    typed = as_typed(float(value))
    return typed in MISSING_CODES or any(_WRITTEN_LIKE_A_CODE.fullmatch(f"{form:.15g}") for form in (typed, value))


def suspect_codes(values: Floats) -> list[float]:
    """The values of a column that seem to be codes and not amounts, the largest in size first."""
    distinct, counts = np.unique(values, return_counts=True)
    outlying = _outlying_codes(distinct)
    others = ~np.isin(distinct, outlying)
    suspects = {*outlying, *_isolated_negatives(distinct[others], counts[others])}
    return sorted(suspects, key=abs, reverse=True)


def _outlying_codes(distinct: Floats) -> list[float]:
    """Codes at either end that are further from the other values than those are from each other.

    99 may be an age, so it is suspect only if nothing comes near it.
    """
    start, stop = 0, len(distinct)
    while start < stop and distinct[start] < -2 and looks_like_code(distinct[start]):
        start += 1
    while start < stop and as_typed(distinct[stop - 1]) in MISSING_CODES:
        stop -= 1
    ordinary = distinct[start:stop]
    if not len(ordinary):
        return []
    low, high = ordinary[0], ordinary[-1]
    codes = []
    for value in (*distinct[:start], *distinct[stop:]):
        is_far = max(low - value, value - high) > high - low
        is_usual_code = as_typed(value) in MISSING_CODES
        is_odd_negative = len(ordinary) > 1 and -value not in distinct and low - value > 3
        if is_far and (is_usual_code or is_odd_negative):
            codes.append(value)
    return codes


def _isolated_negatives(distinct: Floats, counts: Codes) -> list[float]:
    """A few negative values in a column that is otherwise never negative, unless they continue its scale or tail."""
    is_negative = distinct < 0
    negatives = distinct[is_negative]
    is_symmetric = np.array_equal(-negatives[::-1], distinct[distinct > 0])
    if not 0 < len(negatives) <= _MAX_NEGATIVE_CODES or is_symmetric or is_negative.all():
        return []
    if len(distinct) - len(negatives) == 1:  # this may be a dummy that is coded -1 and 0, so only usual codes count
        return [value for value in negatives if as_typed(value) in MISSING_CODES]
    for value, count in zip(negatives, counts[is_negative], strict=True):
        if not looks_like_code(value) and not (value.is_integer() and count >= _MIN_ROWS_OF_ODD_CODE):
            return []
    seen_once = np.count_nonzero(counts[is_negative] == 1)
    are_scattered = len(negatives) > 3 and seen_once > 1 and -1 in negatives
    if are_scattered or _is_even_scale(distinct) or _are_periods(distinct, counts):
        return []
    if _negatives_end_a_tail(distinct, counts) or _are_logs(distinct):
        return []
    return list(negatives)


def _is_even_scale(distinct: Floats) -> bool:
    """Whether the values climb through zero by even steps, as a rating, a difference or a centred year does."""
    negatives = np.count_nonzero(distinct < 0)
    steps = np.diff(distinct[: negatives + 2]) / np.diff(distinct).min()
    if negatives > 1 and distinct[negatives] == 0 and steps[negatives - 1] == 1:
        is_even = steps[:negatives].max() <= 3  # a sample may miss some of the outer steps
    else:
        is_even = (steps == 1).all()
    asymmetry = _MAX_ASYMMETRY_OF_LONG_SCALE if negatives > 2 else _MAX_ASYMMETRY
    return bool(is_even and distinct[-1] <= -asymmetry * distinct[0])


def _are_periods(distinct: Floats, counts: Codes) -> bool:
    """Whether the values are a panel's periods around a period 0: unevenly spaced, but about equally frequent."""
    few_and_far_apart = len(counts) < 8 and distinct[-1] > len(counts)
    allowed_difference = 0.2 * counts.min() if few_and_far_apart else 0
    return bool(np.ptp(counts) <= allowed_difference and counts[0] > 1 and 0 in distinct)


def _are_logs(distinct: Floats) -> bool:
    """Whether these are logs of round numbers, to base 2 or 10, in which a half or a tenth is exactly -1."""
    fractional = distinct[(distinct % 1 != 0) & (distinct < 4)]
    if len(fractional) <= 2:
        return False
    for base in (2, 10):
        hundredths = base**fractional * 100
        if np.allclose(hundredths, hundredths.round(), rtol=1e-6):
            return True
    return False


def _negatives_end_a_tail(distinct: Floats, counts: Codes) -> bool:
    """Whether the column thins out towards zero, and the negative values are only the last of that tail."""
    is_negative = distinct < 0
    depth = -distinct[0]
    just_above_zero = (distinct >= 0) & (distinct <= depth)
    step = np.diff(distinct).min()

    lower, upper = distinct[np.searchsorted(np.cumsum(counts), counts.sum() * np.array([0.25, 0.75]))]
    central_density = counts[(distinct >= lower) & (distinct <= upper)].sum() / (upper - lower + step)
    density_above_zero = counts[just_above_zero].sum() / (depth + step)
    is_thin = density_above_zero < _THIN_TAIL * central_density

    widest_gap = np.diff(distinct[: is_negative.sum() + 1]).max()
    is_unbroken = widest_gap <= min(upper - lower, 8 * step)
    keeps_thinning = counts[is_negative].sum() <= counts[just_above_zero].sum() + 1
    return bool(is_thin and is_unbroken and keeps_thinning)
