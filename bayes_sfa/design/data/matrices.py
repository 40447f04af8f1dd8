"""A model's data as plain arrays."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from bayes_sfa.design.data.units import Span, Units
from bayes_sfa.design.equations import BLOCKS, OUTCOME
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

    #: The left sides of the input equations, with shape (inputs, observations), and where each one's terms lie.
    inputs: Floats = field(default_factory=lambda: np.empty((0, 0)), kw_only=True)
    input_terms: tuple[slice, ...] = field(default=(), kw_only=True)
    #: The units that have no outcome and count only for their choices, each as one row. Their outcome and its terms
    #: are NaN. They are no part of the other fields, and `take` leaves them behind.
    choice_only: "Matrices | None" = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        if not len(self.inputs):
            object.__setattr__(self, "inputs", np.empty((0, len(self.outcome))))
        for name in ("outcome", "treated", "terms", "inputs"):
            object.__setattr__(self, name, np.require(getattr(self, name), np.float64, ("C", "W")))

    def matrix(self, block: str) -> Floats:
        """One block's terms."""
        return self.terms[self.blocks[block]]

    def positions(self, role: str, *, copies: bool = False) -> Codes:
        """Where the terms of the equations that have a role lie in `terms`, with or without the classes' `copies`."""
        every = np.arange(len(self.terms))
        blocks = [name for name in self.blocks if BLOCKS[name].role == role and (copies or not BLOCKS[name].copy_of)]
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
    def joined(self) -> Floats:
        """The choice of each unit that has an outcome."""
        return self.chosen[self.units.first]

    @property
    def every_row(self) -> "Matrices":
        """These rows, followed by those that count only for their choices."""
        return self if self.choice_only is None else self._every_row

    @cached_property
    def _every_row(self) -> "Matrices":
        others = self.choice_only
        assert others is not None
        return Matrices(
            np.concatenate([self.outcome, others.outcome]),
            np.concatenate([self.treated, others.treated]),
            np.hstack([self.terms, others.terms]),
            self.blocks,
            self.sign,
            self.units.followed_by(others.units),
            inputs=np.hstack([self.inputs, others.inputs]),
            input_terms=self.input_terms,
        )

    def informing(self, block: str) -> "Matrices":
        """The rows from which a block's coefficients are estimated."""
        return self if BLOCKS[block].role == OUTCOME else self.every_row

    @property
    def choices(self) -> "Matrices":
        """One row for each choice, with an outcome or not. A producer's is its first, treated if it joined."""
        rows = self.every_row
        if rows.units.producers is None:
            return rows
        first = rows.take(rows.units.first)
        return replace(
            first, treated=first.chosen, units=replace(first.units, producers=None, periods=None, joined=None)
        )

    def counted(self) -> Self:
        """The rows with a positive weight. The others must not influence default priors or checks either."""
        if self.every_row.units.weights.all():
            return self
        return replace(self.take(self.units.weights > 0), choice_only=self.choice_only and self.choice_only.counted())

    def reordered(self, order: Codes) -> Self:
        """The same sample, with its observations in another order."""
        return replace(self.take(order), choice_only=self.choice_only)

    def take(self, rows: Span | Mask) -> Self:
        """The matrices of some of the observations."""
        return replace(
            self,
            outcome=self.outcome[rows],
            treated=self.treated[rows],
            terms=self.terms[:, rows],
            units=self.units.take(rows),
            inputs=self.inputs[:, rows],
            choice_only=None,
        )
