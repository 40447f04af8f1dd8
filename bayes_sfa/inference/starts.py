"""Starting points for the optimiser and the sampler.

A start is built from least squares and the probit, for a guess at inefficiency's share of the variance and at the
correlations. None is random, and none depends on the order of the rows or on the units of the data.
"""

import math
from collections.abc import Iterator
from copy import copy
from functools import cached_property
from itertools import count, islice

import numpy as np

from bayes_sfa.linear.mixture import Split, splits_of
from bayes_sfa.linear.probit import mean_given_choice, probit_of
from bayes_sfa.linear.skewness import skewness_of
from bayes_sfa.model.arrays import Arrays
from bayes_sfa.model.extensions import extensions_of
from bayes_sfa.model.extensions.base import Extension
from bayes_sfa.numerics.linear import moment_factor
from bayes_sfa.numerics.types import Floats

#: The fractional parts of the multiples of these fill the unit cube evenly.
_STRIDES = np.sqrt([2.0, 3.0, 5.0]) % 1
#: Successive starts move inefficiency's log scale by this many standard deviations across the rows.
_DELTA_SIZES = (0.4, 1.0, 2.0)
#: In a start that concentrates inefficiency on some rows: its share of the variance, and the range of its log scale.
_CONCENTRATED_SHARE = 0.15
_CONCENTRATED_RANGE = 6.0


class Starts:
    """Least squares and the probit of one data set, from which any number of starts are built.

    Attributes
    ----------
    residuals
        The least-squares residuals, signed so that inefficiency lowers them.
    scale
        Their standard deviation.
    levels
        Each unit's mean residual, standardised.
    skewness
        The skewness of those means.
    """

    def __init__(self, arrays: Arrays) -> None:
        self.arrays = arrays
        units = arrays.units
        self._term_norms = np.linalg.norm(arrays.frontier, axis=1).clip(1e-300)
        self._demeaning = np.zeros(len(arrays.outcome))  # the share of its producer's mean that each row gives up
        self._solver = self._least_squares_solver()
        self.residuals = arrays.sign * (arrays.outcome - self.regress(arrays.outcome) @ arrays.frontier)
        self.scale = _standard_deviation(self.residuals, units.weights)

        of_units = skewness_of(self._unit_means(self.residuals), units.weights[units.first])
        self.levels = of_units.residuals
        self.skewness = of_units.value

        self._splits: dict[int, list[Split]] = {}
        self._between_share = 1.0  # of the variance: what the rows of a unit have in common
        if units.producers is not None:
            self._use_random_effects()

    def _use_random_effects(self) -> None:
        """Estimate the variance within producers, and from then on regress by the random-effects transformation."""
        arrays, units = self.arrays, self.arrays.units
        periods = np.bincount(units.codes)[units.codes]
        self._demeaning = np.ones(len(arrays.outcome))
        terms = self._transformed(arrays.frontier).T / self._term_norms
        terms[:, np.linalg.norm(terms, axis=0) <= 1e-10] = 0.0  # those that never change within a producer
        outcome = self._transformed(arrays.outcome)
        within_squares = np.sum((outcome - terms @ np.linalg.lstsq(terms, outcome, rcond=1e-10)[0]) ** 2)
        freedom = units.total(1 - 1 / periods)
        between = float(np.clip(1 - within_squares / freedom / self.scale**2, 0.1, 0.995)) if freedom else 0.5
        self._between_share = between
        self._demeaning = 1 - 1 / np.sqrt(1 + periods * between / (1 - between))
        self._solver = self._least_squares_solver()

    @cached_property
    def _probit(self) -> tuple[Floats, Floats]:
        """The probit's coefficients, and each row's expected selection error."""
        selection, treated = self.arrays.selection, self.arrays.treated
        if not len(selection):
            return np.zeros(0), np.zeros(len(treated))
        gamma = probit_of(self.arrays).coefficients
        return gamma, mean_given_choice(treated, gamma @ selection)

    @cached_property
    def typical(self) -> Floats:
        """A ``theta`` in which each scalar that is not the paper's is at the median of its default prior.

        Any input equations have their least-squares coefficients.
        """
        layout = self.arrays.layout
        theta = layout.null.copy()
        for place in set(layout.scalars.values()) - {layout.sigma_u, layout.sigma_v, layout.rho_u, layout.rho_v}:
            theta[place] = layout.entries[place].prior(self.scale).distribution.median()
        self.arrays.equations.set_least_squares(theta, self.arrays.every_row)
        return theta

    def splits(self, count: int) -> list[Split]:
        """The ways in which the rows may fall into so many classes, the likeliest first."""
        if count not in self._splits:
            self._splits[count] = splits_of(self.arrays, "membership_2", count)
        return self._splits[count]

    def under(self, arrays: Arrays) -> "Starts":
        """The same regressions, for another likelihood of the same rows."""
        other = copy(self)
        other.arrays = arrays
        other._probit = self._probit
        other.typical = self.typical
        return other

    def build(self, share: float, rho_u: float = 0.0, rho_v: float = 0.0, delta: Floats | None = None) -> Floats:
        """A whole ``theta`` in which inefficiency has `share` of the variance, and the residuals the right mean.

        In a panel that is its share of the variance between producers, and their lasting levels have the rest.
        """
        arrays, layout = self.arrays, self.arrays.layout
        gamma, selection_errors = self._probit
        mean, variance, _ = arrays.law.family.moments
        theta = self.typical.copy()
        theta[layout.gamma] = gamma
        theta[layout.delta] = 0.0 if delta is None else delta
        theta[layout.rho_u] = rho_u
        theta[places_by_arm(arrays, "rho_v")] = rho_v

        # Each row's sigma_u is found relative to the largest, since exp(log_scales) may overflow.
        log_scales = theta[layout.delta] @ arrays.inefficiency
        relative = np.exp(log_scales - log_scales.max())
        largest = self.scale * math.sqrt(share * self._between_share / variance / np.mean(relative**2))
        theta[layout.sigma_u] = largest * math.exp(np.clip(-log_scales.max(), -600, 600))

        sigma_v = self.scale * math.sqrt((1 - share) * self._between_share)
        mean_error = rho_v * sigma_v * selection_errors - arrays.sign * mean * largest * relative
        theta[layout.beta] = self.regress(arrays.outcome - mean_error)
        if "sigma_unit" in layout.scalars:
            theta[layout.scalars["sigma_unit"]] = sigma_v if "sigma_unit" in layout.variables else 0.0
            sigma_v = self.scale * math.sqrt(1 - self._between_share)
        theta[places_by_arm(arrays, "sigma_v")] = sigma_v
        return theta

    def moments(self) -> Floats:
        """The method of moments, with inefficiency's share kept away from both 0 and 1."""
        layout = self.arrays.layout
        if "sigma_unit" in layout.scalars and "sigma_unit" not in layout.variables:
            return self.build(1.0)  # all that lasts is inefficiency
        _, variance, third_moment = self.arrays.law.family.moments
        share = variance * (max(-self.skewness, 0.0) / third_moment) ** (2 / 3)
        return self.build(min(max(share, 0.2), 0.85))

    def spread(self, exogenous: Floats | None) -> Iterator[Floats]:
        """Yield starts without end, ever further from the likely answer.

        The first is the paper's: the `exogenous` frontier and the probit, with the correlations moved off zero.
        """
        layout = self.arrays.layout
        rho_v_treated = places_by_arm(self.arrays, "rho_v")[1:]
        for number, theta in enumerate(self._spread_in_the_papers_model(exogenous)):
            if self.arrays.law.monotone and number % 2:
                theta[layout.rho_u] *= -1
            theta[rho_v_treated] = -theta[layout.rho_v] if number % 3 == 2 else theta[layout.rho_v]
            yield self.extended(theta, number)

    def extended(self, theta: Floats, number: int) -> Floats:
        """A copy of `theta` in which the extensions' parameters have starting values, if they had none."""
        theta = theta.copy()
        for extension in reversed(extensions_in(self.arrays)):  # the classes first, so that the others adjust them all
            if extension.starts_from_null:
                extension.adjust_start(theta, number, self)
        return theta

    def _spread_in_the_papers_model(self, exogenous: Floats | None) -> Iterator[Floats]:
        layout = self.arrays.layout
        if exogenous is not None and exogenous[layout.sigma_u] != 0 and not self._is_on_a_plateau(exogenous):
            first = exogenous.copy()
            first[[layout.rho_u, layout.rho_v]] = 0.6, 0.4
        else:
            first = self.moments()
            first[[layout.rho_u, layout.rho_v]] = 0.5, 0.0
        yield first
        yield self.build(0.6, 0.9, -0.6)
        yield self.build(0.3, 0.8, 0.7)
        yield from islice(self.one_sided(0.7, 0.0), 2)
        determinants = len(self.arrays.inefficiency)
        for number in count(1):
            share, rho_u, rho_v = (0.5 + number * _STRIDES) % 1
            # Seeded by the start's number, the generator is just a table of directions. They come in opposite pairs.
            direction = np.random.default_rng(number // 2).standard_normal(determinants) * (-1) ** number
            delta = self._axes @ direction * _DELTA_SIZES[number % 3] / math.sqrt(max(determinants, 1))
            yield self.build(0.05 + 0.9 * share, math.sqrt(rho_u), 1.8 * rho_v - 0.9, delta)

    def one_sided(self, rho_u: float, rho_v: float) -> Iterator[Floats]:
        """Yield starts in which one level of a dummy among the determinants has almost no inefficiency."""
        determinants = self.arrays.inefficiency
        for axis, values in zip(np.eye(len(determinants)), determinants, strict=True):
            low, high = values.min(), values.max()
            if low < high and ((values == low) | (values == high)).all():
                for side in (1, -1):
                    yield self.build(_CONCENTRATED_SHARE, rho_u, rho_v, axis * side * 3 / (high - low))

    def tilted(self, rho_u: float, rho_v: float, series: int) -> Iterator[Floats]:
        """Yield starts without end in which inefficiency is slight, and grows along some mix of the determinants.

        They come in opposite pairs. Each `series` is a fixed sequence of directions.
        """
        directions = np.random.default_rng(series)
        while True:
            delta = self._axes @ directions.standard_normal(len(self._axes))
            delta *= _CONCENTRATED_RANGE / (np.ptp(delta @ self.arrays.inefficiency) or 1.0)
            yield self.build(_CONCENTRATED_SHARE, rho_u, rho_v, delta)
            yield self.build(_CONCENTRATED_SHARE, rho_u, rho_v, -delta)

    @cached_property
    def _axes(self) -> Floats:
        """Columns of delta that each move the log scale by one standard deviation, and are uncorrelated.

        This is Gram-Schmidt: each is a determinant less what the earlier ones explain of it. So they stay the same when
        new units shift a logged determinant and mix it into its interactions.
        """
        determinants = self.arrays.inefficiency
        root = moment_factor(determinants - determinants.mean(axis=1, keepdims=True))
        norms = np.linalg.norm(root, axis=0).clip(1e-300)
        root = root / norms * np.where(np.diag(root) < 0, -1, 1)[:, None]
        return np.linalg.pinv(root, rcond=1e-10) / norms[:, None]  # in a subsample, determinants may be collinear

    def _is_on_a_plateau(self, theta: Floats) -> bool:
        """Whether some rows have next to no inefficiency, so that the gradient would not lead back from there."""
        return bool(np.ptp(theta[self.arrays.layout.delta] @ self.arrays.inefficiency) > 5)

    def regress(self, values: Floats) -> Floats:
        """The coefficients of a regression of `values` on the frontier's terms."""
        return self._solver @ self._transformed(values) / self._term_norms

    def _least_squares_solver(self) -> Floats:
        return np.linalg.pinv(self._transformed(self.arrays.frontier).T / self._term_norms, rcond=1e-12)

    def _unit_means(self, values: Floats) -> Floats:
        return self.arrays.units.by_unit(values) / np.bincount(self.arrays.units.codes)

    def _transformed(self, values: Floats) -> Floats:
        """Rows as least squares should see them: less a part of their producer's mean, and weighted."""
        units = self.arrays.units
        if self._demeaning.any():
            values = values - self._demeaning * self._unit_means(values)[..., units.codes]
        return values if (units.weights == 1).all() else values * np.sqrt(units.weights)


def _standard_deviation(values: Floats, weights: Floats) -> float:
    """The weighted standard deviation, or 1 if the values are all equal."""
    deviations = values - np.average(values, weights=weights)
    return math.sqrt(np.average(deviations**2, weights=weights)) or 1.0


def places_by_arm(arrays: Arrays, argument: str) -> list[int]:
    """The place of a scalar, followed by that of the treated's own if this likelihood uses one."""
    levels = [predictor.scalar for predictor in arrays.predictors if predictor.argument == argument]
    return [level for level in levels if level is not None]


def extensions_in(arrays: Arrays) -> list[Extension]:
    """The model's extensions whose added parameters this likelihood uses. That of a nested model leaves some out."""
    used = np.zeros(arrays.layout.size, dtype=bool)
    for predictor in arrays.predictors:
        for place in (predictor.block, predictor.scalar):
            if place is not None:
                used[place] = True
    extensions = extensions_of(arrays.layout.specification)
    return [extension for extension in extensions if used[extension.places(arrays.layout)].any()]


def starting_values(arrays: Arrays) -> Floats:
    """A cheap first ``theta``: least squares corrected by the residuals' moments, the probit, and no correlation."""
    return Starts(arrays).moments()
