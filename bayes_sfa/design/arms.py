"""Telling from a column's values in the two arms, treated and untreated, that it was made from the treatment."""

import numpy as np

from bayes_sfa.numerics.types import Floats, Mask

#: A rare dummy may fall wholly in one arm by luck. Luck is ruled out when its probability is under this.
BEYOND_LUCK = 1e-5


def is_copy(values: Floats, treated: Mask) -> bool:
    """Whether a column has one value among the treated, and another among the untreated."""
    return bool(np.ptp(values) > 0 and np.ptp(values[treated]) == 0 and np.ptp(values[~treated]) == 0)


def vanishes_in(values: Floats, treated: Mask) -> str | None:
    """The arm in which a column is always 0, as its product with the treatment would be, unless luck explains it."""
    for arm, rows in (("untreated", ~treated), ("treated", treated)):
        chance = (1 - rows.mean()) ** np.count_nonzero(values)
        if not values[rows].any() and chance < BEYOND_LUCK:
            return arm
    return None
