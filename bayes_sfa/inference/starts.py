"""Starting points. None is random, and none depends on the order of the rows or the units of the data."""

import math
from collections.abc import Iterator
from copy import copy
from functools import cached_property
from itertools import count, islice

import numpy as np

from bayes_sfa.linear.probit import inverse_mills, mean_given_choice, probit_of
from bayes_sfa.model.arrays import Arrays
from bayes_sfa.numerics.linear import moment_factor
from bayes_sfa.numerics.types import Floats

_STRIDES = np.sqrt([2.0, 3.0, 5.0]) % 1  # multiples of these fill the unit cube evenly
#: In a start that concentrates inefficiency: its share of the variance, and the range of its log scale.
_SLIGHT, _TILT = 0.15, 6.0
#: Guesses at mu / sigma_u, and at the outliers' share and scale.
_LOCATIONS, _OUTLIERS = (0.0, 1.5, -2.0, 0.5, 3.0), ((0.1, 3.0), (0.01, 6.0), (0.35, 2.5), (0.4, 8.0))


class Starts:
    """Least squares and the probit, from which a start is built for any guess at the remaining parameters."""

    def __init__(self, arrays: Arrays) -> None:
        self.arrays = arrays
        units, self._pooling = arrays.units, np.zeros(len(arrays.outcome))
        self._sizes = np.linalg.norm(arrays.frontier, axis=1).clip(1e-300)
        self._solver = np.linalg.pinv(self._weighed(arrays.frontier).T / self._sizes, rcond=1e-12)
        #: The least-squares residuals, signed so that inefficiency lowers them.
        self.residuals = arrays.sign * (arrays.outcome - self._regress(arrays.outcome) @ arrays.frontier)
        self.scale = _deviations(self.residuals, units.weights)[1]
        weights = units.weights[units.first]
        deviations, spread = _deviations(self._means(self.residuals), weights)
        #: Each unit's mean residual, standardised, and their skewness.
        self.levels = deviations / spread
        self.skewness = float(np.average(deviations**3, weights=weights)) / spread**3
        self._lasting = 1.0  # the share of the variance that a unit's rows have in common
        if units.producers is not None:
            self._split()

    def _split(self) -> None:
        """Part the variance within producers from that between them, and regress as random effects would."""
        arrays, units = self.arrays, self.arrays.units
        counts, self._pooling = np.bincount(units.codes)[units.codes], np.ones(len(arrays.outcome))
        terms, outcome = self._weighed(arrays.frontier).T / self._sizes, self._weighed(arrays.outcome)
        terms *= np.linalg.norm(terms, axis=0) > 1e-10
        squares = np.sum((outcome - terms @ np.linalg.lstsq(terms, outcome, rcond=1e-10)[0]) ** 2)
        freedom = units.total(1 - 1 / counts)
        self._lasting = float(np.clip(1 - squares / freedom / self.scale**2, 0.1, 0.995)) if freedom else 0.5
        self._pooling = 1 - 1 / np.sqrt(1 + counts * self._lasting / (1 - self._lasting))
        self._solver = np.linalg.pinv(self._weighed(arrays.frontier).T / self._sizes, rcond=1e-12)

    @cached_property
    def _probit(self) -> tuple[Floats, Floats]:
        """The probit's coefficients, and each row's expected selection error."""
        selection, treated = self.arrays.selection, self.arrays.treated
        if not len(selection):
            return np.zeros(0), np.zeros(len(treated))
        gamma = probit_of(self.arrays).coefficients
        return gamma, mean_given_choice(treated, gamma @ selection)

    @cached_property
    def _typical(self) -> Floats:
        """A ``theta`` in which each scalar that `build` has no guess for is at its default prior's median."""
        at = self.arrays.layout
        theta = at.null.copy()
        for place in set(at.scalars.values()) - {at.sigma_u, at.sigma_v, at.rho_u, at.rho_v}:
            theta[place] = at.entries[place].prior(self.scale).distribution.median()
        return theta

    def under(self, arrays: Arrays) -> "Starts":
        """The same for another likelihood of the same rows."""
        other = copy(self)
        other.arrays, other._probit, other._typical = arrays, self._probit, self._typical
        return other

    def build(self, share: float, rho_u: float = 0.0, rho_v: float = 0.0, delta: Floats | None = None) -> Floats:
        """A whole ``theta`` in which inefficiency has `share` of the variance, and the residuals the right mean.

        In a panel that is its share of what lasts, and the producers' levels have the rest.
        """
        arrays, at = self.arrays, self.arrays.layout
        theta, (gamma, eta), (mean, variance, _) = self._typical.copy(), self._probit, arrays.law.family.moments
        theta[at.gamma], theta[at.delta] = gamma, 0.0 if delta is None else delta
        exponent = theta[at.delta] @ arrays.inefficiency
        shape = np.exp(exponent - exponent.max())
        largest = self.scale * math.sqrt(share * self._lasting / variance / np.mean(shape**2))
        sigma_v = self.scale * math.sqrt((1 - share) * self._lasting)
        expected = rho_v * sigma_v * eta - arrays.sign * mean * largest * shape
        theta[at.beta] = self._regress(arrays.outcome - expected)
        if (level := at.scalars.get("sigma_unit")) is not None:
            theta[level], sigma_v = sigma_v * at.free[level], self.scale * math.sqrt(1 - self._lasting)
        theta[[at.sigma_u, at.rho_u]] = largest * math.exp(np.clip(-exponent.max(), -600, 600)), rho_u
        theta[arms_of(arrays, "sigma_v")], theta[arms_of(arrays, "rho_v")] = sigma_v, rho_v
        return theta

    def moments(self) -> Floats:
        """The method of moments, kept away from both ends of inefficiency's share."""
        _, variance, third = self.arrays.law.family.moments
        share = variance * (max(-self.skewness, 0.0) / third) ** (2 / 3)
        if "sigma_unit" in (at := self.arrays.layout).scalars and "sigma_unit" not in at.variables:
            return self.build(1.0)
        return self.build(min(max(share, 0.2), 0.85))

    def spread(self, exogenous: Floats | None) -> Iterator[Floats]:
        """Yield starts without end, ever further from the likely answer.

        The first is the paper's: the `exogenous` frontier and the probit, with the correlations moved off zero.
        """
        at = self.arrays.layout
        arms = arms_of(self.arrays, "rho_v")
        for number, theta in enumerate(self._spread(exogenous)):
            theta[at.rho_u] *= -1 if self.arrays.law.monotone and number % 2 else 1
            theta[arms[-1]] = theta[at.rho_v] * (-1 if len(arms) > 1 and number % 3 == 2 else 1)
            yield self.extended(theta, number)

    def extended(self, theta: Floats, number: int) -> Floats:
        """Give a ``theta`` that lacks them a guess at the law's location and outliers, keeping the errors' moments."""
        arrays, at, theta = self.arrays, self.arrays.layout, theta.copy()
        if "outlier_share" in arrays.law.arguments:
            places = [at.scalars["outlier_share"], at.scalars["outlier_scale"]]
            if theta[places[0]] == 0 or (theta[places] == self._typical[places]).all():
                share, scale = theta[places] = _OUTLIERS[number % len(_OUTLIERS)]
                theta[arms_of(arrays, "sigma_v")] /= math.sqrt(1 + share * (scale**2 - 1))
        if "mu" in arrays.law.arguments and number and not theta[block := at.blocks["mu"]].any():
            before, ratio = arrays.law.family.average("inefficiency", arrays.rows(theta)), _LOCATIONS[number % 5]
            hazard = float(inverse_mills(np.array([ratio]))[0])
            variance = 1 - hazard * (ratio + hazard)  # at sigma_u = 1; it is also the mean's slope in mu
            theta[at.sigma_u] *= math.sqrt(arrays.law.family.moments[1] / variance)
            wanted = (
                ratio * np.median(arrays.rows(theta)["sigma_u"]) - self.residuals / variance * (1, 1, 3)[number % 3]
            )
            theta[block] = np.linalg.lstsq(arrays.terms[block].T, np.nan_to_num(wanted))[0]
            after = arrays.law.family.average("inefficiency", arrays.rows(theta))
            theta[at.beta] += self._regress(arrays.sign * (after - before))
        return theta

    def _spread(self, exogenous: Floats | None) -> Iterator[Floats]:
        at = self.arrays.layout
        useful = exogenous is not None and exogenous[at.sigma_u] != 0 and not self._is_lopsided(exogenous)
        first = np.array(exogenous) if useful else self.moments()
        first[[at.rho_u, at.rho_v]] = (0.6, 0.4) if useful else (0.5, 0.0)
        yield first
        yield self.build(0.6, 0.9, -0.6)
        yield self.build(0.3, 0.8, 0.7)
        yield from islice(self.one_sided(0.7, 0.0), 2)
        size = len(self.arrays.inefficiency)
        for number in count(1):
            share, rho_u, rho_v = (0.5 + number * _STRIDES) % 1
            # The generator stands in for a table of directions: its seed is the start's number.
            direction = np.random.default_rng(number // 2).standard_normal(size) * (-1) ** number
            delta = self._axes @ direction * (0.4, 1.0, 2.0)[number % 3] / math.sqrt(max(size, 1))
            yield self.build(0.05 + 0.9 * share, math.sqrt(rho_u), 1.8 * rho_v - 0.9, delta)

    def one_sided(self, rho_u: float, rho_v: float) -> Iterator[Floats]:
        """Yield starts in which one level of a dummy is nearly efficient."""
        for unit, column in zip(np.eye(len(self.arrays.inefficiency)), self.arrays.inefficiency, strict=True):
            low, high = column.min(), column.max()
            if low < high and ((column == low) | (column == high)).all():
                for side in (1, -1):
                    yield self.build(_SLIGHT, rho_u, rho_v, unit * side * 3 / (high - low))

    def tilted(self, rho_u: float, rho_v: float, series: int) -> Iterator[Floats]:
        """Yield starts without end in which inefficiency is slight, and grows along some mix of the determinants.

        They come in opposite pairs. The generator stands in for a table of directions, and `series` is its seed.
        """
        directions = np.random.default_rng(series)
        while True:
            delta = self._axes @ directions.standard_normal(len(self._axes))
            delta *= _TILT / (np.ptp(delta @ self.arrays.inefficiency) or 1.0)
            yield self.build(_SLIGHT, rho_u, rho_v, delta)
            yield self.build(_SLIGHT, rho_u, rho_v, -delta)

    @cached_property
    def _axes(self) -> Floats:
        """Columns of delta that each move the log scale by one standard deviation, and are uncorrelated.

        Each is a determinant less what the earlier ones explain of it. So a log's unit, which shifts it and mixes it
        into its interactions, changes none of them.
        """
        determinants = self.arrays.inefficiency
        root = moment_factor(determinants - determinants.mean(axis=1, keepdims=True))
        sizes = np.linalg.norm(root, axis=0).clip(1e-300)
        root = root / sizes * np.where(np.diag(root) < 0, -1, 1)[:, None]
        return np.linalg.pinv(root, rcond=1e-10) / sizes[:, None]  # in a subsample, a determinant may repeat others

    def _is_lopsided(self, theta: Floats) -> bool:
        """Whether some rows have next to no inefficiency: a plateau, from which no slope leads back."""
        return bool(np.ptp(theta[self.arrays.layout.delta] @ self.arrays.inefficiency) > 5)

    def _regress(self, values: Floats) -> Floats:
        return self._solver @ self._weighed(values) / self._sizes

    def _means(self, values: Floats) -> Floats:
        return self.arrays.units.by_unit(values) / np.bincount(self.arrays.units.codes)

    def _weighed(self, values: Floats) -> Floats:
        """Rows as least squares should see them: less a part of their producer's mean, and weighted."""
        units = self.arrays.units
        if self._pooling.any():
            values = values - self._pooling * self._means(values)[..., units.codes]
        return values if (units.weights == 1).all() else values * np.sqrt(units.weights)


def _deviations(values: Floats, weights: Floats) -> tuple[Floats, float]:
    """The values less their mean, and their standard deviation."""
    deviations = values - np.average(values, weights=weights)
    return deviations, math.sqrt(np.average(deviations**2, weights=weights)) or 1.0


def arms_of(arrays: Arrays, argument: str) -> list[int]:
    """The place of a scalar, followed by that of the treated's own if the likelihood has one."""
    return [each.level for each in arrays.predictors if each.argument == argument and each.level is not None]


def starting_values(arrays: Arrays) -> Floats:
    """A cheap first ``theta``: least squares corrected by the residuals' moments, the probit, and no correlation."""
    return Starts(arrays).moments()
