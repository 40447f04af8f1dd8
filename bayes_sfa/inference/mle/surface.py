"""The log-likelihood in coordinates where it is nearly round, whatever the units of the data.

Three maps lead from a point to ``theta``. The first straightens the ridge between the intercept and the two scales:
a point holds the mean of the outcome, the residual's total scale and the ratio sigma_u / sigma_v. The second undoes
the whitening of each design matrix, with a scale's logarithm as the intercept of its equation. The third leaves the
links of the table of parameters.

With a location mu, the ridge is another: sigma_u grows without end, with mu / sigma_u² fixed, towards an exponential
law. There the first map is left out, and mu is stretched by sigma_u² instead.
"""

import math
from collections.abc import Iterator
from copy import copy

import numpy as np
from numpy.typing import NDArray

from bayes_sfa.inference.mle.nesting import added_by
from bayes_sfa.inference.starts import arms_of
from bayes_sfa.linear.probit import probit_of
from bayes_sfa.model.arrays import Arrays
from bayes_sfa.model.parameters import Layout
from bayes_sfa.model.priors import Priors
from bayes_sfa.model.ranges import Square, exp
from bayes_sfa.numerics.linear import moment_factor
from bayes_sfa.numerics.types import Floats, Mask

#: The likelihood has no density at the ends of an open range, as at |rho_v| = 1 or sigma_v = 0, so the search stops
#: this close to them.
MARGIN = 1e-6
#: A scale is given where its determinants are 0. Far from the data, as at year 0, its logarithm can pass this limit.
LARGEST_LOG = 650.0

_LEAST_RHO_U = 1e-5  # the score in rho_u squared at zero is read from here
_CHUNK = 50_000
_SOME_LEVEL = 0.2
_QUICK_RHO, _QUICK_NOISE = 0.995, 0.02
_WIDEST = 300.0  # sigma_u on the way to the exponential law, in residual standard deviations


class Surface:
    """The objective as a function of the free parameters, which lie in the box from `lower` to `upper`.

    Parameters that are not free keep their values in `held`. So does a coefficient whose column repeats earlier ones,
    as a rare category's may in a subsample. Without a prior, rows whose treatment is certain stay so, as the probit
    alone left them: the likelihood has its maximum in that limit.
    """

    def __init__(self, arrays: Arrays, free: Mask, held: Floats, prior: Priors | None = None) -> None:
        self.arrays, self.prior, self.held = arrays, prior, held
        self.at = at = arrays.layout
        size, (self._mean, self._variance, _) = at.size, arrays.law.family.moments
        self.free, choosers = free.copy(), None
        if prior is None and (probit := probit_of(arrays)).certain.any():
            self.held = held = held.copy()
            held[at.gamma][probit.redundant] = probit.coefficients[probit.redundant]
            self.free[at.gamma] &= ~probit.redundant
            choosers = ~probit.certain
        self.limits = limits = search_limits(at, prior)
        linked = np.array([_link(at, limits[0]), _link(at, limits[1])])
        bounded = np.isfinite(linked).any(axis=0)
        basis, self._transfer = np.eye(size), np.zeros((size, size))
        for places, matrix in _equations(arrays, choosers):
            _whiten(basis, self.free, bounded, places, matrix)
            if (moves := self.free[places]).any() and not moves.all():
                stand_ins = np.linalg.lstsq(matrix[moves].T, matrix[~moves].T)[0]
                self._transfer[np.ix_(places[moves], places[~moves])] = stand_ins
        beta = np.flatnonzero(self.free[at.beta])
        frontier = basis[np.ix_(beta, beta)].T @ arrays.frontier[beta]
        rest = arrays.outcome - np.where(self.free, 0, held)[at.beta] @ arrays.frontier
        self.scale = float(np.std(rest - (frontier @ rest / len(rest)) @ frontier)) or 1.0
        if bounded[beta].any():
            self.scale = float(np.std(rest)) or 1.0
        basis[:, beta] *= self.scale
        located = self.free & added_by(at, "location")
        basis[:, located] *= self.scale
        self._stretched = np.flatnonzero(located & (prior is None))
        self._centring = np.zeros(size)  # gives the log of the average row's sigma_u
        self._centring[at.sigma_u], self._centring[at.delta] = 1.0, arrays.inefficiency.mean(axis=1)
        noises = np.flatnonzero(at.scales & self.free & ~bounded & added_by(at, "regimes")).tolist()
        basis[noises, at.kappa] = basis[at.sigma_v, at.kappa]

        self._basis = np.ascontiguousarray(basis[:, self.free])
        self._offset = np.where(self.free, 0.0, _link(at, held))
        self._offset[~np.isfinite(self._offset)] = -1e3
        self.lower, self.upper = (linked / np.diag(basis))[:, self.free]
        #: Where each free parameter's own coordinate lies in a point.
        self.slot = np.cumsum(self.free) - 1
        self._bent = bool((self.free & ~bounded)[[at.sigma_u, at.sigma_v]].all()) and not located.any()
        self._lift = np.zeros(len(self.lower))
        if self._bent:
            self._lift[: len(beta)] = arrays.sign * self._mean * frontier.mean(axis=1) / self.scale * ~bounded[beta]
            self.upper[self.slot[at.sigma_u]] = -math.log(MARGIN)
        elif self.free[at.sigma_v] and not bounded[at.sigma_v]:
            noises.append(at.sigma_v)
        self._level = [place for place in arms_of(arrays, "sigma_unit") if self.free[place]]
        noises += [place for place in self._level if not bounded[place]]
        self.lower[self.slot[noises]] = math.log(MARGIN * self.scale)
        if len(self._stretched) and self.free[at.sigma_u]:
            self.upper[self.slot[at.sigma_u]] = math.log(_WIDEST * self.scale)
        self._u, self._v = int(self.slot[at.sigma_u]), int(self.slot[at.sigma_v])
        self._gradient = np.empty(size)

    def __call__(self, point: Floats) -> tuple[float, Floats]:
        """Return the objective and its gradient; the objective is -inf wherever either is undefined."""
        theta, bend = self._forward(point)
        gradient = self._gradient
        value = self.arrays.loglik(theta, gradient)
        if self.prior is not None and math.isfinite(value):
            density, slope = self.prior.log_density_and_gradient(theta)
            value, gradient = value + density, np.where(self.free, gradient + slope, 0.0)
        gradient = self._backward(gradient, theta, bend)
        return (value if math.isfinite(value + gradient @ gradient) else -math.inf), gradient

    def theta(self, point: Floats) -> Floats:
        """Return the parameters at a point, with rho_u exactly zero on that boundary."""
        theta = self._forward(point)[0]
        if self.at.even and self.free[self.at.rho_u] and point[self.slot[self.at.rho_u]] <= 0:
            theta[self.at.rho_u] = 0.0
        return np.where(self.free, np.clip(theta, *self.limits), self.held)

    def point(self, theta: Floats) -> Floats:
        """Return the point nearest to `theta`, whose free scales must be positive. A sigma_unit of 0 is given some.

        Where `theta` differs from a held coefficient, the free ones of that equation make up for it as best they can.
        """
        theta = theta.copy()
        theta[self._level] = np.where(theta[self._level] > 0, theta[self._level], _SOME_LEVEL * self.scale)
        linked = _link(self.at, np.clip(theta, *self.limits))
        linked += self._transfer @ np.where(np.isfinite(linked), linked - self._offset, 0.0)
        linked[self._stretched] /= self._stretch(np.where(self.free, linked, self._offset))
        point = np.linalg.solve(self._basis[self.free], linked[self.free])
        if self._bent:
            log_u, log_v = point[self._u], point[self._v]
            point -= self._lift * np.exp(log_u)
            point[self._u] = log_u - log_v
            point[self._v] = np.logaddexp(2 * log_v, 2 * log_u + math.log(self._variance)) / 2
        return np.clip(point, self.lower, self.upper)

    def narrowed(self) -> "Surface":
        """The same in a box that stops short of perfect correlation and of no noise, where quadrature is slow."""
        other, at = copy(self), self.at
        other.lower, other.upper = lower, upper = self.lower.copy(), self.upper.copy()
        for place, link in at.links:
            slot, argument = self.slot[place], at.entries[place].argument
            if self.free[place] and argument in ("rho_u", "rho_v"):
                upper[slot] = link.forward(_QUICK_RHO)
                lower[slot] = max(lower[slot], -upper[slot])
            elif self.free[place] and argument == "sigma_v" and math.isfinite(lower[slot]):
                lower[slot] = math.log(_QUICK_NOISE * self.scale)
            elif place == at.sigma_u and self._bent:
                upper[slot] = -math.log(_QUICK_NOISE)
        return other

    def jacobian(self, point: Floats) -> Floats:
        """The derivative of the linked parameters in the point, with shape (size, free)."""
        theta, bend = self._forward(point)
        return self._from_linked(np.eye(len(theta)), theta, bend).T

    def scores(self, point: Floats, arrays: Arrays | None = None) -> Iterator[Floats]:
        """Yield the log-likelihood's gradient for each unit, or for other units, in chunks of shape (free, units)."""
        theta, bend = self._forward(point)
        arrays = self.arrays if arrays is None else arrays
        for rows in arrays.units.spans(_CHUNK):
            part = arrays if len(arrays.outcome) <= _CHUNK else arrays.take(rows)
            yield self._backward(part.scores(theta), theta, bend)

    def outer_product(self, point: Floats) -> Floats:
        """The sum over units of each score times its transpose."""
        return np.sum([scores @ scores.T for scores in self.scores(point)], axis=0)

    def _stretch(self, linked: Floats) -> float:
        return 1 + exp(2 * float(self._centring @ linked)) / self.scale**2 if len(self._stretched) else 1.0

    def _forward(self, point: Floats) -> tuple[Floats, tuple[float, float, float]]:
        """Return theta, and the bend: the average row's sigma_u, its share of the variance, and mu's stretch."""
        centre = share = 0.0
        if self._bent:
            log_ratio, log_total = point.item(self._u), point.item(self._v)
            odds = self._variance * exp(2 * log_ratio)
            log_v = log_total - math.log1p(odds) / 2
            centre, share = exp(log_v + log_ratio), odds / (1 + odds)
            point = point + centre * self._lift
            point[self._u], point[self._v] = log_v + log_ratio, log_v
        theta = self._basis @ point + self._offset
        at = self.at
        if (stretch := self._stretch(theta)) != 1:
            theta[self._stretched] *= stretch
        if abs(theta[at.sigma_v]) > LARGEST_LOG or (abs(theta[at.sigma_u]) > LARGEST_LOG and self.free[at.sigma_u]):
            theta[at.sigma_v] = math.nan
        if at.even and self.free[at.rho_u]:
            theta[at.rho_u] = max(theta.item(at.rho_u), _LEAST_RHO_U**2)
        for place, link in at.links:
            theta[place] = link.inverse(theta.item(place))
        return theta, (centre, share, stretch)

    def _backward(self, gradient: Floats, theta: Floats, bend: tuple[float, float, float]) -> Floats:
        """Carry gradients in theta, which lie along the first axis and are overwritten, back to the point."""
        for place, link in self.at.links:
            slope = link.slope(theta.item(place))
            gradient[place] = gradient[place] * slope if slope else 0.0
        return self._from_linked(gradient, theta, bend)

    def _from_linked(self, gradient: Floats, theta: Floats, bend: tuple[float, float, float]) -> Floats:
        (centre, share, stretch), mu = bend, self._stretched
        if stretch != 1:
            gradient += np.multiply.outer(self._centring, 2 * (1 - 1 / stretch) * (theta[mu] @ gradient[mu]))
            gradient[mu] *= stretch
        gradient = self._basis.T @ gradient
        if self._bent:
            by_u = gradient[self._u] + centre * (self._lift @ gradient)
            by_total = by_u + gradient[self._v]
            gradient[self._u], gradient[self._v] = by_u - share * by_total, by_total
        return gradient


def _link(at: Layout, theta: Floats) -> Floats:
    linked = np.array(theta, dtype=float)
    for place, link in at.links:
        linked[place] = link.forward(linked[place])
    return linked


def search_limits(at: Layout, prior: Priors | None = None) -> Floats:
    """The (2, size) bounds of theta: the model's own, narrowed to the prior's support."""
    # No link but the square reaches the end of a range. The scales' walls follow the data's units, and are set apart.
    margin = MARGIN * (~at.scales & [entry.link is not Square for entry in at.entries])
    limits = np.array([at.lower + margin, at.upper - margin])
    if prior is None:
        return limits
    low, high = np.clip(prior.bounds, *limits)
    # Rounding on the way back from a point must not step outside the support.
    return np.array([low * (1 + 1e-12 * np.sign(low)), high * (1 - 1e-12 * np.sign(high) * (high < limits[1]))])


def _equations(arrays: Arrays, choosers: Mask | None) -> Iterator[tuple[NDArray[np.intp], Floats]]:
    """Yield each linear predictor's places in theta, and its design matrix; the probit's on the `choosers` alone."""
    places, ones, done = np.arange(arrays.layout.size), np.ones((1, len(arrays.outcome))), set()
    for argument, block, level, *_ in arrays.predictors:
        if block and len(matrix := arrays.terms[block]) and argument not in done:
            done.add(argument)
            if argument == "index" and choosers is not None:
                matrix = matrix[:, choosers]
            yield (places[block], matrix) if level is None else (np.r_[level, places[block]], np.vstack([ones, matrix]))


def _whiten(basis: Floats, free: Mask, bounded: Mask, places: NDArray[np.intp], matrix: Floats) -> None:
    """Fill one equation's part of `basis`, and take the columns that repeat earlier ones out of `free`."""
    # Bounded coefficients come last and mix with no other of their kind, so that their bounds remain a box.
    order = np.argsort(bounded[places], kind="stable")
    while len(order := order[free[places[order]]]):
        root = moment_factor(matrix[order])
        repeats = np.abs(np.diag(root)) <= 1e-11 * np.linalg.norm(root, axis=0)
        if repeats.any():
            free[places[order[repeats.argmax()]]] = False
            continue
        root *= np.sign(np.diag(root))[:, None]
        first = np.count_nonzero(~bounded[places[order]])
        root[first:, first:] = np.diag(np.linalg.norm(root[first:, first:], axis=0))
        basis[np.ix_(places[order], places[order])] = np.linalg.inv(root)
        return
