"""Arithmetic on codes: the whole numbers that say which group, producer or period each row belongs to."""

import numpy as np

from bayes_sfa.numerics.types import Codes, Floats


def renumbered(codes: Codes) -> Codes:
    """The same classes, numbered from 0 with no gaps."""
    return np.unique(codes, return_inverse=True)[1]


def crossed(first: Codes, *others: Codes) -> Codes:
    """Number the combinations of several codes that occur, from 0 and in order."""
    cells = renumbered(first)
    for codes in others:
        cells = renumbered(cells * (codes.max(initial=0) + 2) + codes + 1)
    return cells


def is_nested(inner: Codes, outer: Codes) -> bool:
    """Whether rows that share an `inner` code always share an `outer` one."""
    return bool(crossed(inner, outer).max() == crossed(inner).max())


def last_by_code(values: Floats | Codes, codes: Codes) -> Floats:
    """For each code, the value in its last row."""
    last = np.zeros(codes.max() + 1)
    last[codes] = values
    return last


def is_constant_within(values: Floats | Codes, codes: Codes) -> bool:
    """Whether the rows that share a code share their value, up to rounding."""
    return bool(np.allclose(values, last_by_code(values, codes)[codes], rtol=0, atol=1e-9 * np.ptp(values)))


def means_by_code(values: Floats, codes: Codes, weights: Floats | None = None) -> Floats:
    """For each code, the mean of its rows. It is 0 for a code that has no rows, or no weight."""
    weighted = values if weights is None else weights * values
    return np.bincount(codes, weighted) / np.bincount(codes, weights).clip(1e-300)


def pair_sums(values: Floats, codes: Codes) -> Floats:
    """For each code, the sum of the products of the values of two of its rows. Each pair counts in both orders.

    >>> pair_sums(np.array([1.0, 2.0, 3.0, 4.0]), np.array([0, 0, 0, 1])).tolist()
    [22.0, 0.0]
    """
    return np.square(np.bincount(codes, values)) - np.bincount(codes, values**2)


def effective_count(sizes: Floats | Codes) -> float:
    """Kish's effective number: how many classes of equal size, or units of equal weight, would be as informative."""
    return float(sizes.sum() ** 2 / (sizes @ sizes))
