"""Heavy tails: in a share of the rows, whichever they are, the noise is wider by a factor.

Everything about such a law is a mixture of the law with normal noise, at the two scales.
"""

import math
from functools import partial
from typing import Any

import numpy as np
from scipy.special import expit

from bayes_sfa.model.default_priors import unitless
from bayes_sfa.model.distributions import Prior
from bayes_sfa.model.laws.family import log_cdf
from bayes_sfa.model.laws.interface import Kernels, RowLaw
from bayes_sfa.model.parameters import Parameter
from bayes_sfa.model.predictors import Rows
from bayes_sfa.model.ranges import Range
from bayes_sfa.numerics.kernel import SIGMA_V, row_logliks
from bayes_sfa.numerics.types import Floats

# The ranges say which rows are the outliers: the fewer and the wider. The priors also keep them wide enough to differ.
_PARAMETERS = (
    Parameter(
        "outlier_share",
        "outlier_share",
        partial(unitless, Prior("Beta", alpha=2, beta=8, lower=0, upper=0.5)),
        Range(0, 0.5, closed=True),
        needs="sigma_v",
    ),
    Parameter(
        "outlier_scale",
        "outlier_scale",
        partial(unitless, Prior("Beta", alpha=2, beta=16, lower=1.5, upper=25)),
        Range(1, closed=True),
        null=1.0,
        needs="sigma_v",
    ),
)


class Heavy(RowLaw):
    """A law with normal noise, given heavy tails."""

    normals = 4

    def __init__(self, base: RowLaw) -> None:
        super().__init__(base.family, base.monotone)
        self.base, self.parameters = base, (*base.parameters, *_PARAMETERS)

    @property
    def kernels(self) -> Kernels:
        return self.base.kernels

    def errors(self, rows: Rows, eta: Any, noise: Any, slack: Any, *more: Any, xp: Any = np) -> tuple[Any, Any]:
        wide = xp.exp(log_cdf(more[0], xp)) < rows["outlier_share"]
        scale = rows["sigma_v"] * xp.where(wide, rows["outlier_scale"], 1.0)
        return self.base.errors(rows | {"sigma_v": scale}, eta, noise, slack, xp=xp)

    def noise_given_choice(self, rows: Rows, own: Rows) -> Floats:
        return self.base.noise_given_choice(rows, own) * (1 + rows["outlier_share"] * (rows["outlier_scale"] - 1))

    def widest(self, rows: Rows) -> Any:
        return rows["outlier_scale"]

    def outlier_probability(self, rows: Rows, given: str = "treatment") -> Floats:
        return self._evaluate(self._probability, rows, given)

    def mean_given_data(self, of: str, packed: Floats) -> Floats:
        ordinary, wide = (self.base.mean_given_data(of, part) for part in _parts(packed))
        return ordinary + self._probability(packed) * (wide - ordinary)

    def expected_switched(self, of: str, own: Rows, other: Rows) -> Floats:
        scales = own["sigma_v"], own["sigma_v"] * own["outlier_scale"]
        ordinary, wide = (self.base.expected_switched(of, own | {"sigma_v": scale}, other) for scale in scales)
        return ordinary + self.outlier_probability(own) * (wide - ordinary)

    def log_mass_above(self, size: Floats, packed: Floats) -> Floats:
        return np.logaddexp(*(_log_shares(packed) + [self.base.log_mass_above(size, part) for part in _parts(packed)]))

    def draw_given_data(self, rng: np.random.Generator, packed: Floats) -> Floats:
        probability, (chosen, wide) = self._probability(packed), _parts(packed.copy())
        np.copyto(chosen[SIGMA_V], wide[SIGMA_V], where=rng.random(len(probability)) < probability)
        return np.where(np.isnan(probability), math.nan, self.base.draw_given_data(rng, chosen))

    def _probability(self, packed: Floats) -> Floats:
        ordinary, wide = _log_shares(packed) + [row_logliks(self.base.plan, x, False)[0] for x in _parts(packed)]
        return expit(wide - ordinary)


def _parts(packed: Floats) -> tuple[Floats, Floats]:
    """The arguments of the ordinary rows' law, and of the outliers'."""
    wide = packed[:-2].copy()
    wide[SIGMA_V] *= packed[-1]
    return packed[:-2], wide


def _log_shares(packed: Floats) -> Floats:
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.log([1 - packed[-2], packed[-2]])
