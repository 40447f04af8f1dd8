"""A fit that is draws of the parameters."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from bayes_sfa.design.data.units import Span
from bayes_sfa.errors import check_probability
from bayes_sfa.inference.fit import COLUMNS, Block, Fit
from bayes_sfa.linear.probit import error_given_choice
from bayes_sfa.model.description import Model
from bayes_sfa.model.intercepts import group_intercepts, spreads
from bayes_sfa.model.predictors import Rows
from bayes_sfa.numerics.scratch import WIDTH
from bayes_sfa.numerics.types import Floats


@dataclass(frozen=True, eq=False, repr=False)
class Draws(Fit):
    """Draws of ``theta``, with shape (chain, draw, size). What else is uncertain is drawn too, from `seed`."""

    model: Model
    theta: Floats
    seed: int
    #: Each group's intercept in the frontier and in the probit, with shape (chain, draw, groups, 2).
    intercepts: Floats | None = field(default=None, kw_only=True)

    width, sign_column, gap_column = WIDTH, "prob_positive", "prob_higher"

    @property
    def values(self) -> Floats:
        return self.theta.reshape(-1, self.theta.shape[-1])

    @cached_property
    def states(self) -> Floats:
        if self.intercepts is None:
            return self.values
        return np.hstack([self.values, self.intercepts.reshape(len(self.values), -1)])

    def thinned(self, most: int) -> "Draws":
        """At most `most` evenly spaced draws from all the chains, as one chain."""
        places = np.linspace(0, len(self.values) - 1, min(most, len(self.values))).round().astype(int)
        kept = None if self.intercepts is None else np.concatenate(self.intercepts)[None, places]
        return Draws(self.model, self.values[None, places], self.seed, intercepts=kept)

    def block(self, model: Model, rows: Span) -> Block:
        return Block(model, rows, self.states, self.seed)

    def describe(self, values: Floats, prob: float) -> Floats:
        return describe(values, prob)

    def centre(self, values: Floats) -> Floats:
        return values.mean(axis=0)

    def sign_evidence(self, values: Floats) -> Floats:
        return (values > 0).mean(axis=0)

    def inefficiency(self, block: Block, given: str) -> Floats:
        """One realised U for each draw and row."""
        rng = block.generator()
        return block.evaluate(lambda rows: block.model.arrays.law.draw(rng, rows, given))

    def efficiency(self, block: Block, given: str) -> Floats:
        draws = self.inefficiency(block, given)
        return np.exp(np.negative(draws, out=draws), out=draws)

    def potential(self, block: Block, own: Rows, other: Rows, rng: np.random.Generator) -> tuple[Floats, ...]:
        law = block.model.arrays.law
        drawn = law.draw(rng, own)
        switched = law.family.switched(drawn, own, other)
        return drawn, switched, np.exp(-drawn), np.exp(-switched)

    def scores(self, block: Block, given: str, prob: float, below: float | None) -> dict[str, Floats]:
        # The mean comes from the Battese-Coelli value, which has no simulation noise. The rest comes from realised
        # draws of U, because the spread of that value is only the uncertainty of a mean.
        realized = self.efficiency(block, given)
        columns = dict(zip(COLUMNS, describe(realized, prob), strict=True))
        columns["mean"] = block.expected_efficiency(given).mean(axis=0)
        return columns if below is None else columns | {"prob_below": (realized < below).mean(axis=0)}

    def outcomes(self, block: Block, chose: bool, prob: float) -> Floats:
        return describe(self.draw_outcomes(block, chose), prob)

    def draw_outcomes(self, block: Block, chose: bool) -> Floats:
        """One new outcome for each draw and row. A row of a new group draws its group's intercepts too."""
        arrays, rng = block.arrays, block.generator()
        rows, frontier = arrays.rows(block.theta), arrays.frontier_at(block.theta)
        normals = rng.standard_normal((arrays.law.normals, *frontier.shape))
        normals[:3] = arrays.units.shared(normals[:3])
        wish, *others = normals
        # In a new group the error of the choice, `wish`, is eta plus the probit's intercept, over their spread.
        new = np.zeros(1, dtype=bool) if arrays.units.groups is None else arrays.units.groups < 0
        pull = spreads(arrays.layout, block.theta)[1][:, None] * new if new.any() else 0.0
        spread = np.hypot(1, pull)
        if chose:
            wish = error_given_choice(rows["treated"], rows["index"] / spread, wish)
        eta = wish
        if new.any():
            apart, level = arrays.units.shared(rng.standard_normal((2, *frontier.shape)))
            eta, joining = (wish - pull * apart) / spread, (pull * wish + apart) / spread
            drawn = group_intercepts(arrays.layout, block.theta, np.stack([level, joining], axis=-1))
            frontier = frontier + new * drawn[..., 0]
        noise, inefficiency = arrays.law.errors(rows, eta, *others)
        return frontier + arrays.sign * (noise - inefficiency)


def describe(draws: Floats, prob: float) -> Floats:
    """The mean, standard deviation and equal-tailed interval of each column of `draws`, with shape (4, columns).

    >>> describe(np.arange(101.0)[:, None], 0.9).round(1).ravel().tolist()
    [50.0, 29.3, 5.0, 95.0]
    """
    check_probability("prob", prob)
    # Sorting contiguous rows is several times faster than np.quantile, and gives the same numbers.
    ordered = np.array(draws.T, dtype=np.float64, order="C")
    ordered.sort()
    last = len(draws) - 1
    ends = []
    for position in (last * (1 - prob) / 2, last * (1 + prob) / 2):
        below, above = ordered[:, int(position)], ordered[:, min(int(position) + 1, last)]
        ends.append(below + position % 1 * (above - below))
    mean = ordered.mean(axis=1)
    ordered -= mean[:, None]
    return np.array([mean, np.sqrt(np.einsum("ij,ij->i", ordered, ordered) / max(last, 1)), *ends])
