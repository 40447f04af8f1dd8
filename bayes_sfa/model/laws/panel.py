"""The laws of a panel, in which the independent units are producers.

A producer's rows share eta, S and T. So they share one choice, one rank in inefficiency, and one lasting level
sigma_unit T, which rho_v correlates with the choice. Each row also has normal noise of its own:

    V = sigma_unit T + sigma_v N(0, 1)

The kernels take the rows producer by producer, and the argument "first" is 1 where a producer's rows start.
"""

import math
from abc import abstractmethod
from functools import cached_property
from typing import Any

import numpy as np

from bayes_sfa.model.laws.interface import ARGUMENTS, Kernels, Law, with_own
from bayes_sfa.model.parameters import SIGMA_UNIT
from bayes_sfa.model.predictors import Rows
from bayes_sfa.numerics.kernel import RESIDUAL, SIGMA_U, SIGMA_V
from bayes_sfa.numerics.producers import exact, ranks
from bayes_sfa.numerics.producers.table import LOCATION
from bayes_sfa.numerics.types import Floats

_LARGEST_CORRELATION = 1 - 1e-15
_LEAST_SCALE = 1e-30  # stands in for a sigma_u of zero


class Panel(Law):
    """A law of independent rows, `base`, made into one of producers."""

    normals = 4
    panel = True
    marks: tuple[str, ...] = ("first",)

    def __init__(self, base: Law) -> None:
        super().__init__(base.family, base.monotone, base.digits)
        self.base = base
        self.parameters = (*base.parameters, SIGMA_UNIT)

    @cached_property
    def arguments(self) -> tuple[str, ...]:
        return *ARGUMENTS, "sigma_unit", *self.marks, *self.base.arguments[len(ARGUMENTS) :]

    @cached_property
    def rough(self) -> Law:
        return type(self)(self.base.rough)

    def of_part(self, part: str) -> Law:
        return self if part == "persistent" else super().of_part(part)

    def errors(self, rows: Rows, eta: Any, noise: Any, slack: Any, *more: Any, xp: Any = np) -> tuple[Any, Any]:
        (own_noise,) = more
        level, inefficiency = self.base.errors(rows | {"sigma_v": rows["sigma_unit"]}, eta, noise, slack, xp=xp)
        return level + rows["sigma_v"] * own_noise, inefficiency

    def alone(self, rows: Rows) -> tuple[Law, Rows]:
        total_sd = np.hypot(rows["sigma_unit"], rows["sigma_v"])
        return self.base, rows | {"sigma_v": total_sd, "rho_v": rows["rho_v"] * rows["sigma_unit"] / total_sd}

    def noise_given_choice(self, rows: Rows, own: Rows) -> Floats:
        return self.base.noise_given_choice(rows | {"sigma_v": rows["sigma_unit"]}, own)

    def expected_switched(self, of: str, own: Rows, other: Rows) -> Floats:
        return self._evaluate(lambda packed, moved: self._mean(of, packed, moved), own, "treatment", other)

    def mean_given_data(self, of: str, packed: Floats) -> Floats:
        return self._mean(of, packed, packed)

    def log_mass_above(self, size: Floats, packed: Floats) -> Floats:
        return self.unit_logliks(packed) + np.log(np.maximum(self._probability_above(size, packed), 1e-300))

    @abstractmethod
    def _mean(self, of: str, packed: Floats, other: Floats) -> Floats:
        """`mean_given_data`, for the U of the same rank under `other` arguments."""

    @abstractmethod
    def _probability_above(self, size: Floats, packed: Floats) -> Floats:
        """The probability that each row's U exceeds `size`, given the data."""


class ClosedPanel(Panel):
    """The paper's law, U = sigma_u |S|.

    Given a producer's data and the sign of S, |S| is distributed as the U of one *equivalent row* under the base law.
    So each result is the base law's for two equivalent rows, weighted by the probabilities of the two signs.
    """

    @property
    def kernels(self) -> Kernels:
        return (exact.kernel,)

    def _mean(self, of: str, packed: Floats, other: Floats) -> Floats:
        shares, equivalents = _equivalent_rows(packed)
        producers = self.unit_codes(packed)
        if of == "efficiency":
            means = [
                self.base.mean_given_data(of, _rescaled(rows[:, producers], other[SIGMA_U])) for rows in equivalents
            ]
            return (shares[:, producers] * means).sum(axis=0)
        means = [self.base.mean_given_data(of, rows) for rows in equivalents]
        return other[SIGMA_U] * (shares * means).sum(axis=0)[producers]

    def draw_given_data(self, rng: np.random.Generator, packed: Floats) -> Floats:
        shares, equivalents = _equivalent_rows(packed)
        positive = rng.random(shares.shape[1]) < shares[0]
        chosen = np.ascontiguousarray(np.where(positive, equivalents[0], equivalents[1]))
        return packed[SIGMA_U] * self.base.draw_given_data(rng, chosen)[self.unit_codes(packed)]

    def _probability_above(self, size: Floats, packed: Floats) -> Floats:
        shares, equivalents = _equivalent_rows(packed)
        producers = self.unit_codes(packed)
        score = size / np.maximum(packed[SIGMA_U], _LEAST_SCALE)
        masses = self._log_masses(score, equivalents, producers)
        totals = self._log_masses(np.zeros(shares.shape[1]), equivalents, np.arange(shares.shape[1]))
        return (shares[:, producers] * np.exp(masses - totals[:, producers])).sum(axis=0)

    def quantile_given_data(self, level: float, packed: Floats) -> Floats:
        """One root for each producer's |S|, which is faster than one for each row's U."""
        from scipy.optimize.elementwise import find_root

        shares, equivalents = _equivalent_rows(packed)
        producers = np.arange(shares.shape[1])
        totals = self._log_masses(np.zeros(len(producers)), equivalents, producers)

        def excess(score: Floats, unsolved: np.ndarray) -> Floats:
            unsolved = unsolved.astype(int)
            above = np.exp(self._log_masses(score, equivalents, unsolved) - totals[:, unsolved])
            return (shares[:, unsolved] * above).sum(axis=0) - (1 - level)

        largest_mean = np.max([self.base.mean_given_data("inefficiency", rows) for rows in equivalents], axis=0)
        bracket = 0.0, 1.1 / (1 - level) * largest_mean  # by Markov's inequality
        root = find_root(excess, bracket, args=(producers,), tolerances={"xatol": 1e-10, "fatol": 1e-10})
        return packed[SIGMA_U] * root.x[self.unit_codes(packed)]

    def _log_masses(self, score: Floats, equivalents: Floats, producers: np.ndarray) -> Floats:
        """The base law's `log_mass_above` for both equivalent rows of these producers."""
        return np.array([self.base.log_mass_above(score, rows.take(producers, axis=1)) for rows in equivalents])


def _equivalent_rows(packed: Floats) -> tuple[Floats, Floats]:
    """Each sign's probability, (2, producers), and the row whose U is |S| given that sign, (2, arguments, producers).

    With both scales at √2 sd and rho_u at zero, a row's U has the density φ((U - m) / sd) Φ(x₀ + x₁ U) of `exact`.
    """
    shares, m, sd, x0, x1 = exact.given_data(packed)
    scale = math.sqrt(2) * sd
    slope = x1 * scale
    length = np.hypot(1, slope)
    rows = {
        "residual": -2 * m,
        "index": (x0 + 2 * m * x1) / length,
        "treated": np.ones_like(m),
        "sigma_u": scale,
        "sigma_v": scale,
        "rho_u": np.zeros_like(m),
        "rho_v": (slope / length).clip(-_LARGEST_CORRELATION, _LARGEST_CORRELATION),
    }
    return shares, np.stack([rows[name] for name in ARGUMENTS], axis=1)


def _rescaled(packed: Floats, factors: Floats) -> Floats:
    """The same rows with the outcome in other units, so that U is multiplied by these factors. It changes `packed`."""
    packed[[RESIDUAL, SIGMA_U, SIGMA_V]] *= np.maximum(factors, _LEAST_SCALE)
    return np.ascontiguousarray(packed)


class IntegratedPanel(Panel):
    """Any other law, by quadrature over the producer's rank."""

    @property
    def kernels(self) -> Kernels:
        return ranks.kernel, self.family.fill

    def _mean(self, of: str, packed: Floats, other: Floats) -> Floats:
        inefficiency, efficiency = ranks.means(self.plan, with_own(packed, LOCATION), with_own(other, LOCATION))
        return efficiency if of == "efficiency" else inefficiency

    def draw_given_data(self, rng: np.random.Generator, packed: Floats) -> Floats:
        log_survivals = ranks.draw_log_survivals(self.rough.plan, with_own(packed, LOCATION), rng)
        return self.family.size(log_survivals, self.unpack(packed))

    def _probability_above(self, size: Floats, packed: Floats) -> Floats:
        with np.errstate(divide="ignore", invalid="ignore"):  # where sigma_u is zero
            log_survivals = np.where(size > 0, self.family.log_survival(size, self.unpack(packed)), 0.0)
        return ranks.distribution(self.plan, with_own(packed, LOCATION), log_survivals, False)

    def quantile_given_data(self, level: float, packed: Floats) -> Floats:
        levels = np.full(packed.shape[1], float(level))
        log_survivals = ranks.distribution(self.plan, with_own(packed, LOCATION), levels, True)
        return self.family.size(log_survivals, self.unpack(packed))
