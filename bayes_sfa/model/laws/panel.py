"""A panel: a producer's rows share eta, S and T, and each has noise of its own, so V = sigma_unit T + sigma_v N(0, 1).

Results still have one value for each row, and "given the data" means given all of its producer's. A producer's
log-likelihood stands in one of its rows, and the others have zero.
"""

import math
from abc import abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from bayes_sfa.model.laws.interface import ARGUMENTS, Kernels, Law, RowLaw, with_own
from bayes_sfa.model.parameters import SIGMA_UNIT
from bayes_sfa.model.predictors import Rows
from bayes_sfa.numerics.kernel import DIGITS, SAMPLING_DIGITS, SIGMA_U
from bayes_sfa.numerics.producers import exact, ranks
from bayes_sfa.numerics.producers.table import FIRST, LOCATION, producer_logliks
from bayes_sfa.numerics.types import Codes, Floats

_NEAR = 1 - 1e-15  # the largest correlation


class Panel(Law):
    """A law of independent rows, `base`, made into one of producers."""

    normals = 4
    logliks = staticmethod(producer_logliks)

    def __init__(self, base: RowLaw) -> None:
        super().__init__(base.family, base.monotone)
        self.base, self.parameters = base, (*base.parameters, SIGMA_UNIT)

    @cached_property
    def arguments(self) -> tuple[str, ...]:
        return *ARGUMENTS, "sigma_unit", "first", *self.base.arguments[len(ARGUMENTS) :]

    def errors(self, rows: Rows, eta: Any, noise: Any, slack: Any, *more: Any, xp: Any = np) -> tuple[Any, Any]:
        """The first three normals must be the same in all of a producer's rows."""
        level, inefficiency = self.base.errors(rows | {"sigma_v": rows["sigma_unit"]}, eta, noise, slack, xp=xp)
        return level + rows["sigma_v"] * more[0], inefficiency

    def alone(self, rows: Rows) -> tuple[RowLaw, Rows]:
        spread = np.hypot(rows["sigma_unit"], rows["sigma_v"])
        return self.base, rows | {"sigma_v": spread, "rho_v": rows["rho_v"] * rows["sigma_unit"] / spread}

    def noise_given_choice(self, rows: Rows, own: Rows) -> Floats:
        return self.base.noise_given_choice(rows | {"sigma_v": rows["sigma_unit"]}, own)

    def expected_switched(self, of: str, own: Rows, other: Rows) -> Floats:
        return self._evaluate(lambda packed, moved: self._mean(of, packed, moved), own, "treatment", other)

    def mean_given_data(self, of: str, packed: Floats) -> Floats:
        return self._mean(of, packed, packed)

    @abstractmethod
    def _mean(self, of: str, packed: Floats, other: Floats) -> Floats: ...

    def _evaluate(self, function: Callable[..., Floats], rows: Rows, given: str, *others: Rows) -> Floats:
        """Rows may come in any order along the last axis. The kernel takes them producer by producer."""
        order = np.argsort(rows["producer"], kind="stable")
        first, ordered = np.diff(rows["producer"][order], prepend=-1) != 0, (np.diff(order) > 0).all()

        def arranged(each: Rows) -> Rows:
            varying = {
                name: x[..., order] for name, x in each.items() if not ordered and np.shape(x)[-1:] == order.shape
            }
            return each | varying | {"first": first}

        values = super()._evaluate(function, arranged(rows), given, *map(arranged, others))
        return values if ordered else values[..., np.argsort(order)]


class ClosedPanel(Panel):
    """The paper's law. Given the data, a producer's |S| is a mixture of that of two single rows, one for each sign."""

    @property
    def kernels(self) -> Kernels:
        return (exact.kernel,)

    def _mean(self, of: str, packed: Floats, other: Floats) -> Floats:
        (shares, single), producers, scales = _single_rows(packed), _producers(packed), other[SIGMA_U]
        if of != "efficiency":
            return scales * (shares * [self.base.mean_given_data(of, each) for each in single]).sum(axis=0)[producers]
        sides = [self.base.mean_given_data(of, _scaled(each[:, producers], scales)) for each in single]
        return (shares[:, producers] * sides).sum(axis=0)

    def draw_given_data(self, rng: np.random.Generator, packed: Floats) -> Floats:
        shares, single = _single_rows(packed)
        chosen = np.ascontiguousarray(np.where(rng.random(shares.shape[1]) < shares[0], single[0], single[1]))
        return packed[SIGMA_U] * self.base.draw_given_data(rng, chosen)[_producers(packed)]

    def quantile_given_data(self, level: float, packed: Floats) -> Floats:
        from scipy.optimize.elementwise import find_root

        shares, single = _single_rows(packed)

        def above(size: Floats, at: np.ndarray) -> Floats:
            some = (np.ascontiguousarray(each[:, at.astype(int)]) for each in single)
            return np.array([self.base.log_mass_above(size, each) for each in some])

        def excess(size: Floats, at: np.ndarray) -> Floats:
            kept = at.astype(int)
            return (shares[:, kept] * np.exp(above(size, at) - whole[:, kept])).sum(axis=0) - (1 - level)

        every = np.arange(shares.shape[1])
        whole = above(np.zeros(len(every)), every)
        beyond = 1.1 / (1 - level) * np.max([self.base.mean_given_data("inefficiency", x) for x in single], axis=0)
        root = find_root(excess, (0.0, beyond), args=(every,), tolerances={"xatol": 1e-10, "fatol": 1e-10})
        return packed[SIGMA_U] * root.x[_producers(packed)]


def _producers(packed: Floats) -> Codes:
    return np.cumsum(packed[FIRST] != 0) - 1


def _single_rows(packed: Floats) -> tuple[Floats, Floats]:
    """Each sign's probability, (2, producers), and the row whose U is |S| given that sign, (2, arguments, producers).

    With both scales at √2 sd and rho_u at zero, a row's U has the density φ((U - m) / sd) Φ(x₀ + x₁ U) of `exact`.
    """
    shares, m, sd, x0, x1 = exact.given_data(packed)
    scale = math.sqrt(2) * sd
    slope, ones = x1 * scale, np.ones_like(m)
    length = np.hypot(1, slope)
    arguments = -2 * m, (x0 + 2 * m * x1) / length, ones, scale, scale, 0 * ones, (slope / length).clip(-_NEAR, _NEAR)
    return shares, np.stack(arguments, axis=1)


def _scaled(single: Floats, scales: Floats) -> Floats:
    """The same rows, with the outcome in other units."""
    places = [ARGUMENTS.index(name) for name in ("residual", "sigma_u", "sigma_v")]
    single[places] *= np.maximum(scales, 1e-30)
    return np.ascontiguousarray(single)


class IntegratedPanel(Panel):
    """Any other law, by quadrature over the producer's rank."""

    @property
    def kernels(self) -> Kernels:
        return ranks.kernel, self.family.fill

    def _mean(self, of: str, packed: Floats, other: Floats) -> Floats:
        means = ranks.means((*self.plan[1:3], DIGITS), with_own(packed, LOCATION), with_own(other, LOCATION))
        return means[int(of == "efficiency")]

    def draw_given_data(self, rng: np.random.Generator, packed: Floats) -> Floats:
        return self._sizes(packed, SAMPLING_DIGITS, math.nan, rng)

    def quantile_given_data(self, level: float, packed: Floats) -> Floats:
        return self._sizes(packed, DIGITS, level, np.random.default_rng(0))  # which is not drawn from

    def _sizes(self, packed: Floats, digits: int, level: float, rng: np.random.Generator) -> Floats:
        above = ranks.log_survivals((*self.plan[1:3], digits), with_own(packed, LOCATION), float(level), rng)
        return self.family.size(above, dict(zip(self.arguments, packed, strict=True)))
