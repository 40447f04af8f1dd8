"""A model's data as plain arrays."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from bayes_sfa.numerics.types import Codes, Floats, Mask


@dataclass(frozen=True, eq=False)
class Matrices:
    """The outcome, the treatment, and every equation's terms in one matrix of shape (terms, observations).

    `blocks` says which terms are each equation's; an absent equation has none. Without a treatment, `treated` is all
    ones. The arrays are contiguous and writable, which is the one layout that the kernel is compiled for.
    """

    outcome: Floats
    treated: Floats
    terms: Floats
    blocks: dict[str, slice]
    sign: float  # +1 for a production frontier, -1 for a cost frontier

    def __post_init__(self) -> None:
        for name in ("outcome", "treated", "terms"):
            object.__setattr__(self, name, np.require(getattr(self, name), np.float64, ("C", "W")))

    def matrix(self, block: str) -> Floats:
        """One equation's terms."""
        return self.terms[self.blocks[block]]

    @property
    def frontier(self) -> Floats:
        return self.matrix("beta")

    @property
    def inefficiency(self) -> Floats:
        return self.matrix("delta")

    @property
    def noise(self) -> Floats:
        return self.matrix("kappa")

    @property
    def selection(self) -> Floats:
        return self.matrix("gamma")

    def take(self, rows: slice | Codes | Mask) -> Self:
        """The same on some of the observations."""
        return replace(self, outcome=self.outcome[rows], treated=self.treated[rows], terms=self.terms[:, rows])
