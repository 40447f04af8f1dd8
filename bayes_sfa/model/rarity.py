"""The limit on failures: on average over the rows, their probability stays under a half.

Beyond that, most rows would "fail", and the frontier would describe a lucky few. Each way of fitting keeps to the limit
in its own manner. The optimiser pays a `penalty`, the sampler bends the intercept away from it, and the PyMC graph has
no density past it.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import expit

from bayes_sfa.numerics.types import Floats

MOST_SHARE = 0.5
#: The penalty starts this far before the limit, and is stiff enough to stop the optimiser within that distance.
MARGIN = 2e-3
_STIFFNESS = 1e3  # for each row


@dataclass(frozen=True, eq=False)
class Rarity:
    """A logit's coefficients in ``theta``, with the intercept first, and the distinct rows of its terms."""

    block: slice
    terms: Floats
    shares: Floats  # of the sample's weight, in each distinct row
    rows: int

    @classmethod
    def of(cls, block: slice, terms: Floats, weights: Floats) -> "Rarity":
        """Gather equal rows, so that a logit in a few dummies costs next to nothing."""
        distinct, codes = np.unique(terms, axis=1, return_inverse=True)
        shares = np.bincount(codes.ravel(), weights) / weights.sum()
        return cls(block, np.ascontiguousarray(distinct), shares, len(weights))

    def share(self, theta: Floats) -> Any:
        """The mean probability, for ``theta`` of shape (..., size)."""
        return expit(theta[..., self.block] @ self.terms) @ self.shares

    def penalty(self, theta: Floats, gradient: Floats) -> float:
        """Return what the objective loses near the limit, and subtract its slope from `gradient`."""
        chances = expit(theta[self.block] @ self.terms)
        excess = float(chances @ self.shares) - (MOST_SHARE - MARGIN)
        if not excess > 0:
            return 0.0
        stiffness = _STIFFNESS * self.rows
        gradient[self.block] -= stiffness * excess * self.terms @ (chances * (1 - chances) * self.shares)
        return stiffness * excess**2 / 2
