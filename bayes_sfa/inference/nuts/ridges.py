"""Fitting the sampler's coordinates to a posterior, so that it is close to a standard normal in them.

Two directions are far from normal: inefficiency's share of the variance, which is skewed and narrows delta as it grows,
and rho_u's latent, which is flat where rho_u is zero and may have a second peak. For each, we walk along the ridge of
conditional modes and take a Laplace approximation at every step. The coordinates then follow that ridge, stretch with
its width, and cross it at the pace that makes its marginal normal. A poor approximation costs speed, never accuracy,
because the density carries the exact Jacobian of whatever map comes out.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import interpolate, linalg, ndimage, optimize, special

from bayes_sfa.errors import Error
from bayes_sfa.inference.nuts.bounds import bounded_coefficients
from bayes_sfa.inference.nuts.callbacks import Density
from bayes_sfa.inference.nuts.coordinates import plain_coordinates
from bayes_sfa.inference.nuts.density import KNOT_SPACING, Coordinates, parameters_at, scores_in
from bayes_sfa.inference.nuts.stand_ins import probes, refitted
from bayes_sfa.model.arrays import Arrays
from bayes_sfa.model.priors import Priors
from bayes_sfa.numerics.types import Floats

_MIDDLE = 14
_KNOTS = KNOT_SPACING * np.arange(-_MIDDLE, _MIDDLE + 1)
_SMOOTHING = 0.7  # in knots
_MOST_GROWTH = 1.6  # of the pace, from one knot to the next
_DROP = 10.0  # a walk ends when the log of the marginal density has fallen by this
_MOST_STEPS = 30
_TURNS = 5
_IMPOSSIBLE = 1e100


class Peak(NamedTuple):
    """A conditional mode in the unconstrained numbers, with the curvature in the directions that were searched."""

    point: Floats
    height: float
    curvature: Floats

    @property
    def log_mass(self) -> float:
        return self.height - np.linalg.slogdet(self.curvature)[1] / 2

    def outline(self, rotation: Floats) -> Floats:
        """The point, followed by the log of the width along each column of `rotation`."""
        across = self.curvature[: len(rotation), : len(rotation)]
        return np.append(self.point, -np.log(np.diag(rotation.T @ across @ rotation)) / 2)


@dataclass(frozen=True)
class Landscape:
    """The log-density over the unconstrained numbers. With groups, its average over their intercepts."""

    arrays: Arrays
    priors: Priors
    plain: Coordinates

    def peak(self, start: Floats, basis: Floats) -> Peak:
        """Climb from `start` in the directions of `basis`."""
        coordinates = self.plain._replace(origin=start, basis=np.ascontiguousarray(basis))
        scores, density = probes(coordinates), Density(self.arrays.sampling_program, self.priors.arrays, coordinates)

        def loss(position: Floats) -> tuple[float, Floats]:
            values, gradients = zip(*(density(np.concatenate((position, z))) for z in scores), strict=True)
            value, gradient = sum(values) / len(values), np.add.reduce(gradients)[: len(basis)] / len(values)
            return (-value, -gradient) if math.isfinite(value) else (_IMPOSSIBLE, np.zeros(len(basis)))

        options = {"maxiter": 300, "maxcor": 30, "gtol": 0.02, "ftol": 1e-12}
        found = optimize.minimize(loss, np.zeros(len(basis)), jac=True, method="L-BFGS-B", options=options)
        hessian = np.array([loss(found.x + step)[1] - found.jac for step in 1e-3 * np.eye(len(basis))]) / 1e-3
        sizes, directions = linalg.eigh((hessian + hessian.T) / 2)
        return Peak(start + found.x @ basis, -found.fun, directions * np.maximum(abs(sizes), 0.01) @ directions.T)

    def walk(self, start: Floats, along: Floats, across: Floats, axis: int) -> list[Peak]:
        """The peaks `across` a ridge, in order of `axis`. `along` is one standard deviation of its marginal."""
        peaks = [self.peak(start, across)]
        for side in (1, -1):
            here, slope = peaks[0], along / along[axis]
            for _ in range(_MOST_STEPS):
                step = side * self._step(axis, here.point[axis], along[axis])
                peak = self.peak(here.point + step * slope, across)
                if peak.height == -_IMPOSSIBLE:
                    peaks.append(here._replace(point=here.point + step * slope, height=here.height - _DROP))
                    break
                here, slope = peak, (peak.point - here.point) / step
                peaks.append(peak)
                if peak.log_mass < max(other.log_mass for other in peaks) - _DROP:
                    break
        return sorted(peaks, key=lambda peak: peak.point[axis])

    def _step(self, axis: int, at: float, sd: float) -> float:
        if axis != self.arrays.layout.rho_u:
            return min(0.8 * sd, 1.0)
        below = self.plain.join - at  # nothing but the latent's own prior changes below the join
        return max(min(0.8 * sd, 0.15), min(below / 2, 0.6))


def _whitened(basis: Floats, curvature: Floats) -> Floats:
    """Directions in which the curvature is the identity. Each mixes in only the rows of `basis` before it."""
    return linalg.solve_triangular(linalg.cholesky(curvature, lower=True), basis, lower=True)


def _normal_scores(peaks: list[Peak], axis: int) -> Floats:
    """The places along a ridge at which its marginal reaches the standard normal's probability at each knot."""
    places, masses = [peak.point[axis] for peak in peaks], np.array([peak.log_mass for peak in peaks])
    grid = np.linspace(places[0], places[-1], 2000)
    density = np.exp(interpolate.PchipInterpolator(places, masses - masses.max())(grid)) + 1e-12
    scores = special.ndtri((np.cumsum(density) - density / 2) / density.sum())
    inner = np.interp(_KNOTS[4:-4], scores, grid)  # further out, the walk's end would flatten them
    gaps = np.pad(np.diff(inner).clip(1e-6 * np.ptp(grid)), 4, mode="edge")
    # An abrupt change of pace, as across a deep valley, would make trajectories diverge.
    apart = abs(np.subtract.outer(np.arange(len(gaps)), np.arange(len(gaps))))
    gaps = (gaps * _MOST_GROWTH**apart).min(axis=1)
    reached = np.append(0, np.cumsum(ndimage.gaussian_filter1d(gaps, _SMOOTHING, mode="nearest")))
    return reached - reached[_MIDDLE] + inner[_MIDDLE - 4]


class Ridge(NamedTuple):
    """The peaks along one axis, and the place on that axis of each knot."""

    axis: int
    peaks: list[Peak]
    places: Floats

    def nearest(self, knot: int) -> Peak:
        return min(self.peaks, key=lambda peak: abs(peak.point[self.axis] - self.places[knot]))

    def control_points(self, rotation: Floats) -> Floats:
        """The ridge's `Peak.outline` at each knot."""
        table = np.array([peak.outline(rotation) for peak in self.peaks])
        control = np.column_stack([np.interp(self.places, table[:, self.axis], column) for column in table.T])
        control[:, self.axis] = self.places
        return control


def _mode(landscape: Landscape, basis: Floats) -> Peak:
    priors, at, starts = landscape.priors, landscape.arrays.layout, []
    for level in (0.3, 0.85) if priors.free[at.rho_u] else (0.5,):  # rho_u can peak both near zero and far from it
        starts.append(landscape.plain.origin.copy())
        starts[-1][at.rho_u] = special.ndtri(priors.rho_u_zero + (1 - priors.rho_u_zero) * level)
    mode = max((landscape.peak(start, basis) for start in starts), key=lambda peak: peak.height)
    if mode.height == -_IMPOSSIBLE:
        raise Error(
            "The posterior density is zero where the sampler starts. Check that the priors are in the data's units: "
            "print(model.priors) shows them."
        )
    return mode


def _plain(arrays: Arrays, priors: Priors, start: Floats) -> Coordinates:
    """With groups, their stand-ins and the mode are found in turn."""
    plain = plain_coordinates(arrays, priors, start)
    for turn in range(_TURNS if len(plain.information) else 0):
        if turn:
            plain = plain._replace(origin=Landscape(arrays, priors, plain).peak(plain.origin, plain.basis).point)
        plain = refitted(arrays, priors, plain)
    return plain


def fit_coordinates(arrays: Arrays, priors: Priors, start: Floats) -> Coordinates:
    """Find the mode from `start`, and fit the coordinates to the posterior around it."""
    plain = _plain(arrays, priors, start)
    if bounded_coefficients(priors).any():  # bounds can hold the posterior far from `start`, at another scale
        point = _mode(Landscape(arrays, priors, plain), plain.basis).point
        zero = np.zeros((1, len(plain.basis) + scores_in(plain)))
        mode = parameters_at(zero, priors.arrays, plain._replace(origin=point))[0]
        plain = _plain(arrays, priors, mode[: len(start)])
    landscape, at = Landscape(arrays, priors, plain), arrays.layout
    on_ridge = np.isin(np.flatnonzero(priors.free), (at.sigma_v, at.rho_u))
    basis, count = np.vstack([plain.basis[~on_ridge], plain.basis[on_ridge]]), int((~on_ridge).sum())
    centre = _mode(landscape, basis)
    basis = _whitened(basis, centre.curvature)

    def follow(axis: int, place: int, point: Floats) -> Ridge:
        peaks = landscape.walk(point, basis[place], basis[:place], axis)
        return Ridge(axis, peaks, _normal_scores(peaks, axis))

    latent = follow(at.rho_u, count + 1, centre.point) if priors.free[at.rho_u] else None
    centre = latent.nearest(_MIDDLE) if latent else centre
    share = follow(at.sigma_v, count, centre.point)
    # Stretch along the directions whose width changes most between a small share and a large one.
    low, high = share.nearest(_MIDDLE - 11).curvature, share.nearest(_MIDDLE + 3).curvature
    rotation = linalg.eigh(high - low, high + low)[1]
    ridges = [share.control_points(rotation)]
    if latent:
        # rho_u moves the other parameters only as far as there is inefficiency for it to act on. Where the share may
        # be small, following its ridge in full would cut off the corner in which rho_u is large and does nothing.
        damping = special.expit(share.places[_MIDDLE - 8]) / special.expit(share.places[_MIDDLE])
        ridges.append(plain.paired * damping * (latent.control_points(rotation) - centre.outline(rotation)))
        ridges[1][:, at.rho_u] = latent.places - centre.point[at.rho_u]
    return plain._replace(origin=np.zeros(at.size), basis=rotation.T @ basis[:count], ridges=np.array(ridges))
