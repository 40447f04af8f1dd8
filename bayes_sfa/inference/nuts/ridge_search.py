"""Fitting the sampler's coordinates to a posterior, so that it is close to a standard normal in them.

Two directions are far from normal: inefficiency's share of the variance, which is skewed and narrows delta as it grows,
and rho_u's latent, which is flat where rho_u is zero and may have a second peak. For each, we walk along the ridge of
conditional modes and take a Laplace approximation at every step. The coordinates then follow that ridge, stretch with
its width, and move along it at the rate that makes its marginal normal. A poor approximation costs speed, never
accuracy, because the density carries the exact Jacobian of whatever map comes out.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import interpolate, linalg, ndimage, optimize, special

from bayes_sfa.errors import Error
from bayes_sfa.inference.nuts.bound_placement import bounded_coefficients
from bayes_sfa.inference.nuts.callbacks import Density, Evaluator
from bayes_sfa.inference.nuts.coordinates import initial_coordinates
from bayes_sfa.inference.nuts.density import Coordinates
from bayes_sfa.inference.nuts.gaussian_approximations import averaging_scores, with_fitted_approximations
from bayes_sfa.inference.nuts.transforms.ridges import KNOT_SPACING, Ridges
from bayes_sfa.inference.starts import extensions_in
from bayes_sfa.messages import Either
from bayes_sfa.model.arrays import Arrays
from bayes_sfa.model.priors import Priors
from bayes_sfa.numerics.types import Floats

_MIDDLE = 14  # the number of the knot at zero
_KNOTS = KNOT_SPACING * np.arange(-_MIDDLE, _MIDDLE + 1)
_OUTER_KNOTS = 4  # at each end, where the walk's own end would flatten the marginal
_SMOOTHING = 0.7  # in knots
_MOST_GROWTH = 1.6  # of the gap between knots, from one to the next
_DROP = 10.0  # a walk ends when the log of the marginal density has fallen by this
_MOST_STEPS = 30
_ALTERNATIONS = 5  # between the mode and the random effects' approximations
_STEP = 0.03  # of the differences that give a Hessian; it is long because a rough law's gradient jumps a little
_DAMPING = 0.5  # of rho_u's ridge, in a model whose share does not tell how much persistent inefficiency there is
_LOW_KNOT = _MIDDLE - 8  # at about the 1st percentile
_CLEAR_OF_ZERO = 0.5  # the share is clear of zero if, at that knot, it is above this fraction of its median
_IMPOSSIBLE = 1e100  # the loss where the density is zero


def fit_coordinates(arrays: Arrays, priors: Priors, start: Floats, cores: int = 1) -> Coordinates:
    """Find the mode from `start`, and fit the coordinates to the posterior around it. `cores` changes no result."""
    with Evaluator(cores) as evaluator:
        posterior = _unbent_posterior(arrays, priors, start, evaluator)
        if bounded_coefficients(priors).any():  # bounds can hold the posterior far from `start`, at another scale
            at_mode = posterior.coordinates.centred(posterior.mode(posterior.coordinates.ridges.basis).point)
            state = at_mode.states_at(np.zeros((1, at_mode.dimension)))[0]
            posterior = _unbent_posterior(arrays, priors, state[: len(start)], evaluator)
        return posterior.coordinates._replace(ridges=_fit_ridges(posterior))


class ConditionalMode(NamedTuple):
    """A mode in some directions of the unconstrained numbers, with the negative Hessian in those directions."""

    point: Floats
    log_density: float
    curvature: Floats

    @property
    def log_mass(self) -> float:
        """The Laplace approximation of the integral over those directions, up to a constant."""
        return self.log_density - np.linalg.slogdet(self.curvature)[1] / 2

    def point_and_widths(self, rotation: Floats) -> Floats:
        """The point, followed by the log of the standard deviation along each column of `rotation`."""
        across = self.curvature[: len(rotation), : len(rotation)]
        return np.append(self.point, -np.log(np.diag(rotation.T @ across @ rotation)) / 2)


@dataclass(frozen=True)
class UnbentPosterior:
    """The log-density over the unconstrained numbers, without ridges. It is averaged over any random intercepts."""

    arrays: Arrays
    priors: Priors
    coordinates: Coordinates
    evaluator: Evaluator

    def climb(self, start: Floats, basis: Floats) -> ConditionalMode:
        """Climb from `start` in the directions of `basis`."""
        density = Density(self.arrays.sampling_program, self.priors.arrays, self.coordinates.centred(start, basis))
        all_scores, count = averaging_scores(self.arrays.random_effects), len(basis)

        def losses(points: Floats) -> tuple[Floats, Floats]:
            """The negative log-density at each row of `points`, and its gradient."""
            positions = np.empty((len(points), len(all_scores), density.dimension))
            positions[..., :count], positions[..., count:] = points[:, None], all_scores
            values, gradients = self.evaluator(density, positions)
            loss, slopes = -values.mean(axis=1), -gradients[..., :count].mean(axis=1)
            impossible = ~np.isfinite(loss)
            loss[impossible], slopes[impossible] = _IMPOSSIBLE, 0.0
            return loss, slopes

        def loss(point: Floats) -> tuple[float, Floats]:
            values, slopes = losses(point[None])
            return values[0], slopes[0]

        options = {"maxiter": 300, "maxcor": 30, "gtol": 0.02, "ftol": 1e-12}
        found = optimize.minimize(loss, np.zeros(count), jac=True, method="L-BFGS-B", options=options)
        hessian = (losses(found.x + _STEP * np.eye(count))[1] - found.jac) / _STEP
        eigenvalues, directions = linalg.eigh((hessian + hessian.T) / 2)
        positive_definite = directions * np.maximum(abs(eigenvalues), 0.01) @ directions.T
        return ConditionalMode(start + found.x @ basis, -found.fun, positive_definite)

    def mode(self, basis: Floats) -> ConditionalMode:
        """The higher of the modes from a small and from a large rho_u, since there can be one near each."""
        rho_u, zero = self.arrays.layout.rho_u, self.priors.rho_u_zero
        modes = []
        for quantile in (0.3, 0.85) if self.priors.free[rho_u] else (0.5,):
            start = self.coordinates.ridges.origin.copy()
            start[rho_u] = special.ndtri(zero + (1 - zero) * quantile)
            modes.append(self.climb(start, basis))
        best = max(modes, key=lambda mode: mode.log_density)
        if best.log_density == -_IMPOSSIBLE:
            raise Error(
                "The posterior density is zero where the sampler starts. "
                "Check that the priors are in the data's units: ",
                Either("print(model.priors)", "bayes-sfa check"),
                " shows them.",
            )
        return best

    def walk(self, start: Floats, along: Floats, across: Floats, axis: int) -> list[ConditionalMode]:
        """The modes `across` a ridge, in order of `axis`. `along` is one standard deviation of its marginal."""
        modes = [self.climb(start, across)]
        for side in (1, -1):
            here, slope = modes[0], along / along[axis]
            for _ in range(_MOST_STEPS):
                step = side * self._step_length(axis, here.point[axis], along[axis])
                guess = here.point + step * slope
                mode = self.climb(guess, across)
                if mode.log_density == -_IMPOSSIBLE:
                    modes.append(here._replace(point=guess, log_density=here.log_density - _DROP))
                    break
                slope = (mode.point - here.point) / step
                here = mode
                modes.append(mode)
                if mode.log_mass < max(other.log_mass for other in modes) - _DROP:
                    break
        return sorted(modes, key=lambda mode: mode.point[axis])

    def _step_length(self, axis: int, here: float, sd: float) -> float:
        if axis != self.arrays.layout.rho_u:
            return min(0.8 * sd, 1.0)
        # Below the threshold nothing changes but the latent's own prior, so the steps can be longer.
        below_threshold = self.coordinates.rho_u.threshold - here
        return max(min(0.8 * sd, 0.15), min(below_threshold / 2, 0.6))


def _unbent_posterior(arrays: Arrays, priors: Priors, start: Floats, evaluator: Evaluator) -> UnbentPosterior:
    """With random effects, their approximations and the mode depend on each other, and are found in turn."""
    coordinates = initial_coordinates(arrays, priors, start)
    if arrays.random_effects:
        coordinates = with_fitted_approximations(arrays, coordinates)
        for _ in range(_ALTERNATIONS - 1):
            posterior = UnbentPosterior(arrays, priors, coordinates, evaluator)
            mode = posterior.climb(coordinates.ridges.origin, coordinates.ridges.basis)
            coordinates = with_fitted_approximations(arrays, coordinates.centred(mode.point))
    return UnbentPosterior(arrays, priors, coordinates, evaluator)


def _knot_places(modes: list[ConditionalMode], axis: int) -> Floats:
    """The places along a ridge at which its marginal reaches the standard normal's probability at each knot."""
    places = [mode.point[axis] for mode in modes]
    log_masses = np.array([mode.log_mass for mode in modes])
    grid = np.linspace(places[0], places[-1], 2000)
    density = np.exp(interpolate.PchipInterpolator(places, log_masses - log_masses.max())(grid)) + 1e-12
    scores = special.ndtri((np.cumsum(density) - density / 2) / density.sum())
    inner = np.interp(_KNOTS[_OUTER_KNOTS:-_OUTER_KNOTS], scores, grid)
    gaps = np.pad(np.diff(inner).clip(1e-6 * np.ptp(grid)), _OUTER_KNOTS, mode="edge")
    # An abrupt change in the gaps, as across a deep valley, would make trajectories diverge.
    knots_apart = abs(np.subtract.outer(np.arange(len(gaps)), np.arange(len(gaps))))
    gaps = (gaps * _MOST_GROWTH**knots_apart).min(axis=1)
    reached = np.append(0, np.cumsum(ndimage.gaussian_filter1d(gaps, _SMOOTHING, mode="nearest")))
    return reached - reached[_MIDDLE] + inner[_MIDDLE - _OUTER_KNOTS]


class Ridge(NamedTuple):
    """The conditional modes along one axis, and the place on that axis of each knot."""

    axis: int
    modes: list[ConditionalMode]
    places: Floats

    def nearest(self, knot: int) -> ConditionalMode:
        """The mode nearest to a knot."""
        return min(self.modes, key=lambda mode: abs(mode.point[self.axis] - self.places[knot]))

    def control_points(self, rotation: Floats) -> Floats:
        """The ridge's point and log widths at each knot."""
        table = np.array([mode.point_and_widths(rotation) for mode in self.modes])
        control = np.column_stack([np.interp(self.places, table[:, self.axis], column) for column in table.T])
        control[:, self.axis] = self.places
        return control


def _ridge_axes(posterior: UnbentPosterior) -> list[int]:
    """The places in theta along which there are ridges, in order. sigma_v's place holds the share.

    With transient inefficiency the share is that part's, so persistent inefficiency needs a ridge of its own. Each
    later class has a share too, and an extension may name further scalars.
    """
    layout = posterior.arrays.layout
    persistent = [] if posterior.coordinates.mean_transient is None else [layout.sigma_u]
    shares = np.flatnonzero(layout.in_every_class("sigma_v")).tolist()
    bends = [layout.scalars[name] for extension in extensions_in(posterior.arrays) for name in extension.bends_along]
    return [*persistent, *shares, *bends, *([layout.rho_u] if layout.free[layout.rho_u] else [])]


def _fit_ridges(posterior: UnbentPosterior) -> Ridges:
    """Follow the last ridge, and then each earlier one from the middle of the one after it."""
    layout, basis, axes = posterior.arrays.layout, posterior.coordinates.ridges.basis, _ridge_axes(posterior)
    on_ridge = np.isin(np.flatnonzero(layout.free), axes)
    others = int((~on_ridge).sum())
    basis = np.vstack([basis[~on_ridge], basis[np.searchsorted(np.flatnonzero(layout.free), axes)]])
    centre = posterior.mode(basis)
    # In these directions the curvature is the identity. Each mixes in only those before it, so the others move no axis.
    basis = linalg.solve_triangular(linalg.cholesky(centre.curvature, lower=True), basis, lower=True)

    ridges: list[Ridge] = []
    for direction, axis in reversed(list(enumerate(axes, others))):
        modes = posterior.walk(centre.point, basis[direction], basis[:direction], axis)
        ridges.insert(0, Ridge(axis, modes, _knot_places(modes, axis)))
        centre = ridges[0].nearest(_MIDDLE)

    # Stretch along the directions whose width changes most between little inefficiency and much.
    of_inefficiency = [ridge for ridge in ridges if ridge.axis != layout.rho_u]
    low, high = (
        sum(ridge.nearest(knot).curvature[:others, :others] for ridge in of_inefficiency)
        for knot in (_MIDDLE - 11, _MIDDLE + 3)
    )
    rotation = linalg.eigh(high - low, high + low)[1]
    # The first ridge gives the point itself, and each later one a shift from its own middle.
    control = [ridges[0].control_points(rotation)]
    for ridge in ridges[1:]:
        middle = ridge.nearest(_MIDDLE)
        damping = _damping(posterior, ridges[0]) if ridge.axis == layout.rho_u else 1.0
        shift = damping * (ridge.control_points(rotation) - middle.point_and_widths(rotation))
        shift[:, ridge.axis] = ridge.places - middle.point[ridge.axis]
        control.append(shift)
    return Ridges(np.zeros(layout.size), rotation.T @ basis[:others], np.array(control), np.array(axes))


def _damping(posterior: UnbentPosterior, share: Ridge) -> float:
    """How much of rho_u's ridge to follow.

    rho_u moves the other parameters only as far as there is inefficiency for it to act on. Where the share may be
    small, following its ridge in full would cut off the corner in which rho_u is large and does nothing. Under
    monotone dependence rho_u moves them much further, and it pays to follow more of it.
    """
    coordinates = posterior.coordinates
    if coordinates.mean_transient is not None:
        return _DAMPING
    if not coordinates.variance_share.applies:
        return 0.0
    low_over_middle = float(special.expit(share.places[_LOW_KNOT]) / special.expit(share.places[_MIDDLE]))
    if low_over_middle > _CLEAR_OF_ZERO:
        return 1.0
    return math.sqrt(low_over_middle) if posterior.arrays.law.monotone else low_over_middle
