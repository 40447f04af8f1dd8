"""What is independent in a model, and what it weighs. Sums, scores, blocks and averages all go through here."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from bayes_sfa.numerics.types import Codes, Floats, Mask


@dataclass(frozen=True, eq=False)
class Units:
    """Independent rows, each with a weight in the likelihood and in averages."""

    weights: Floats

    def __len__(self) -> int:
        return len(self.weights)

    def spans(self, rows: int) -> Iterator[slice]:
        """Cut the data into runs of about this many rows, which split no unit."""
        return (slice(start, start + rows) for start in range(0, len(self), rows))

    def take(self, rows: slice | Codes | Mask) -> "Units":
        """The units of some rows."""
        return Units(np.ascontiguousarray(self.weights[rows]))

    def total(self, values: Floats) -> Floats:
        """The weighted sum along the last axis."""
        return (values * self.weights).sum(axis=-1)

    def sums(self, values: Floats, codes: Codes) -> Floats:
        """The weighted sums of (series, rows) within each group, as (series, groups). A code of -1 is left out."""
        return np.array([np.bincount(codes + 1, series * self.weights)[1:] for series in values])

    def subsample(self, size: int, strata: Codes, rng: np.random.Generator) -> Codes:
        """The rows of about `size` units, drawn without replacement, and in proportion from each stratum."""
        members, share = (np.flatnonzero(strata == code) for code in range(strata.max() + 1)), size / len(self)
        return np.concatenate([rng.choice(some, max(round(share * len(some)), 1), replace=False) for some in members])
