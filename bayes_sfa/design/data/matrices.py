"""A model's data as plain arrays."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from bayes_sfa.design.data.units import Span, Units
from bayes_sfa.design.equations import BLOCKS
from bayes_sfa.numerics.types import Codes, Floats, Mask


@dataclass(frozen=True, eq=False)
class Matrices:
    """The outcome, the treatment, and the terms of every formula in one matrix of shape (terms, observations).

    `blocks` says which terms belong to each block of coefficients. A block without a formula has none. Without a
    treatment, `treated` is all ones. The arrays are contiguous and writable, since the kernel is compiled for no other
    layout.
    """

    outcome: Floats
    treated: Floats
    terms: Floats
    blocks: dict[str, slice]
    sign: float  # +1 for a production frontier, -1 for a cost frontier
    units: Units
    #: Where the dummies of ``exposure(d)`` lie in `terms`, apart from their products with other terms.
    exposure_terms: tuple[int, ...] = field(default=(), kw_only=True)

    def __post_init__(self) -> None:
        for name in ("outcome", "treated", "terms"):
            object.__setattr__(self, name, np.require(getattr(self, name), np.float64, ("C", "W")))

    def matrix(self, block: str) -> Floats:
        """One block's terms."""
        return self.terms[self.blocks[block]]

    def positions(self, role: str) -> Codes:
        """Where the terms of the equations that have a role lie in `terms`. Copies are left out."""
        every = np.arange(len(self.terms))
        blocks = [name for name in self.blocks if BLOCKS[name].role == role and not BLOCKS[name].copy_of]
        return np.concatenate([every[self.blocks[name]] for name in blocks])

    def are_exposure(self, matrix: Floats) -> Mask:
        """Which of a block's terms are dummies of ``exposure(d)``."""
        dummies = self.terms[list(self.exposure_terms)]
        return np.array([any(np.array_equal(term, dummy) for dummy in dummies) for term in matrix], dtype=bool)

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

    @property
    def chosen(self) -> Floats:
        """Each row's choice. In a panel it is its producer's, and so is 1 even before the treatment starts."""
        return self.treated if self.units.joined is None else self.units.joined

    @property
    def choices(self) -> "Matrices":
        """One row for each choice: these rows, or each producer's first with `chosen` as its treatment."""
        units = self.units
        if units.producers is None:
            return self
        first = units.first
        producers = replace(units, producers=None, periods=None, joined=None).take(first)
        return replace(
            self, outcome=self.outcome[first], treated=self.chosen[first], terms=self.terms[:, first], units=producers
        )

    def counted(self) -> Self:
        """The rows with a positive weight. The others must not influence default priors or checks either."""
        return self if self.units.weights.all() else self.take(self.units.weights > 0)

    def take(self, rows: Span | Mask) -> Self:
        """The matrices of some of the observations."""
        return replace(
            self,
            outcome=self.outcome[rows],
            treated=self.treated[rows],
            terms=self.terms[:, rows],
            units=self.units.take(rows),
        )
