"""A posterior as the analyses see it: a `Fit` whose values of ``theta`` are draws."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from bayes_sfa.design.data.units import Span
from bayes_sfa.errors import check_probability
from bayes_sfa.inference.fit import COLUMNS, Fit, RowBlock
from bayes_sfa.linear.probit import error_given_choice
from bayes_sfa.model.description import Model
from bayes_sfa.model.predictors import Rows
from bayes_sfa.model.random_effects import FRONTIER, INDEX, RandomEffect, predictor_spread
from bayes_sfa.numerics.scratch import WIDTH
from bayes_sfa.numerics.types import Floats, Mask

_FEW_DRAWS = 50


@dataclass(frozen=True, eq=False, repr=False)
class Draws(Fit):
    """Draws of ``theta``, with shape (chain, draw, size). `seed` fixes what is simulated from them, such as U."""

    model: Model
    theta: Floats
    seed: int
    #: The rest of each draw's state, which holds the random effects' intercepts, with shape (chain, draw, ...).
    intercepts: Floats | None = field(default=None, kw_only=True)

    width = WIDTH
    sign_column = "prob_positive"
    gap_column = "prob_higher"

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

    def block(self, model: Model, rows: Span) -> RowBlock:
        return RowBlock(model, rows, self.states, self.seed, rough=self.allows_rough_law)

    @cached_property
    def allows_rough_law(self) -> bool:
        """Whether these are the draws of a real run, whose Monte Carlo error is far above that of a rough integral."""
        return len(np.unique(self.values, axis=0)) > _FEW_DRAWS

    def describe(self, values: Floats, prob: float) -> Floats:
        return describe(values, prob)

    def centre(self, values: Floats) -> Floats:
        return values.mean(axis=0)

    def sign_evidence(self, values: Floats) -> Floats:
        return (values > 0).mean(axis=0)

    def inefficiency(self, block: RowBlock, given: str) -> Floats:
        """One realised U for each draw and row."""
        rng = block.generator()
        return block.evaluate(lambda rows: block.law.draw(rng, rows, given))

    def efficiency(self, block: RowBlock, given: str) -> Floats:
        draws = self.inefficiency(block, given)
        return np.exp(np.negative(draws, out=draws), out=draws)

    def potential(self, block: RowBlock, own: Rows, other: Rows, rng: np.random.Generator) -> tuple[Floats, ...]:
        drawn, switched = block.law.draw_switched(rng, own, other)
        return drawn, switched, np.exp(-drawn), np.exp(-switched)

    def scores(self, block: RowBlock, given: str, prob: float, below: float | None) -> dict[str, Floats]:
        # The mean comes from the Battese-Coelli value, which has no simulation noise. The rest comes from realised
        # draws of U, because the spread of that value is only the uncertainty of a mean.
        law, rng, sums = block.law, block.generator(), []

        def draw_and_sum(rows: Rows) -> Floats:  # in one pass, so that the law's arguments are computed once
            sums.append(law.expected("efficiency", rows, given).sum(axis=0))
            return np.exp(-law.draw(rng, rows, given))

        realized = block.evaluate(draw_and_sum)
        columns = dict(zip(COLUMNS, describe(realized, prob), strict=True))
        columns["mean"] = np.sum(sums, axis=0) / len(realized)
        if below is not None:
            columns["prob_below"] = (realized < below).mean(axis=0)
        return columns

    def outcomes(self, block: RowBlock, chose: bool, prob: float) -> Floats:
        return describe(self.draw_outcomes(block, chose), prob)

    def draw_outcomes(self, block: RowBlock, chose: bool) -> Floats:
        """One new outcome for each draw and row. If the rows `chose` their treatment, it is drawn given that choice.

        A row of a new group draws its group's intercepts too. Its choice then tells of the probit's intercept as well
        as of the probit's own error, eta.
        """
        arrays, rng = block.arrays, block.generator()
        rows, location = arrays.rows(block.theta), arrays.location_at(block.theta)
        normals = rng.standard_normal((arrays.law.normals, *location.shape))
        normals[:3] = arrays.units.shared(normals[:3])
        eta, *other_normals = normals
        new_groups = [
            _NewGroups.draw(effect, block, rng)
            for effect in arrays.random_effects
            if (effect.codes(arrays.units) < 0).any()
        ]
        if chose:
            # Only the sum of eta and the new intercepts is conditioned on. Each takes its share of the change in it.
            sd = np.sqrt(1 + sum(new.index_scale**2 for new in new_groups))
            selection_error = (eta + sum(new.index_scale * new.normals[..., -1] for new in new_groups)) / sd
            change = (error_given_choice(rows["treated"], rows["index"] / sd, selection_error) - selection_error) / sd
            eta = eta + change
            for new in new_groups:
                new.normals[..., -1] += new.index_scale * change
        for new in new_groups:
            location = location + new.in_frontier(block.theta)
        if arrays.inputs_assigned and arrays.equations:
            location = location + arrays.equations.noise_sd(block.theta)[:, None] * rng.standard_normal(location.shape)
        noise, inefficiency = arrays.law.errors(rows, eta, *other_normals)
        return location + arrays.sign * (noise - inefficiency)


class _NewGroups(NamedTuple):
    """Standard normals for the intercepts of a block's rows whose group is new to one random effect."""

    effect: RandomEffect
    is_new: Mask
    normals: Floats  # (draws, rows, intercepts)
    index_scale: Any  # the standard deviation of the probit's intercept, for each draw and row

    @classmethod
    def draw(cls, effect: RandomEffect, block: RowBlock, rng: np.random.Generator) -> "_NewGroups":
        units = block.arrays.units
        is_new = effect.codes(units) < 0
        normals = units.shared(rng.standard_normal((len(block.theta), len(effect.intercepts), len(is_new))))
        index_scale = predictor_spread([effect], INDEX, block.theta)[:, None] * is_new
        return cls(effect, is_new, normals.swapaxes(1, 2), index_scale)

    def in_frontier(self, theta: Floats) -> Floats:
        """What they add to each row's frontier."""
        columns = [intercept.predictor == FRONTIER for intercept in self.effect.intercepts]
        return self.is_new * self.effect.from_normals(theta, self.normals)[..., columns].sum(axis=-1)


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
