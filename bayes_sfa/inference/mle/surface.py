"""The objective in coordinates where its Hessian is near the identity, whatever the units of the data.

The optimiser moves a *point*. Three maps lead from it to ``theta``:

1. The intercept and the two scales trade off along a curved ridge, which the first map straightens. A point holds the
   outcome's mean in place of the intercept, the residual's total scale, and the ratio sigma_u / sigma_v.
2. A linear map undoes the whitening of each design matrix. A scale's logarithm is the intercept of its formula.
3. Each scalar goes through the inverse of its link, such as exp or tanh. Before this step, parameters are *linked*.

A truncated normal has another ridge: sigma_u grows without end, with mu / sigma_u² fixed, towards the exponential law.
There the first map is left out, and mu is multiplied by a *stretch* that grows as sigma_u² does.
"""

import math
from collections.abc import Iterable, Iterator
from copy import copy
from itertools import chain
from typing import NamedTuple

import numpy as np

from bayes_sfa.inference.mle.nesting import in_outcome_units, without
from bayes_sfa.linear.probit import probit_of
from bayes_sfa.model.arrays import Arrays
from bayes_sfa.model.parameters import Layout
from bayes_sfa.model.priors import Priors, rarity_under
from bayes_sfa.model.ranges import Square, exp
from bayes_sfa.numerics.linear import moment_factor
from bayes_sfa.numerics.types import Codes, Floats, Mask

#: The likelihood has no density at the ends of an open range, as at |rho_v| = 1 or sigma_v = 0, so the search stops
#: this close to them.
MARGIN = 1e-6
#: A scale is given where its determinants are 0. Far from the data, as at year 0, its logarithm can pass this limit.
LARGEST_LOG = 650.0

#: The score in the square of rho_u is 0 / 0 at zero, and is read from here.
_LEAST_RHO_U = 1e-5
_ROWS_AT_A_TIME = 50_000
#: The limits of `Surface.narrowed`: on a correlation, and on the noise as a share of the residuals' scale.
_NARROW_CORRELATION = 0.995
_NARROW_NOISE = 0.02
# In residual standard deviations: what a scale of zero is restarted from, and the most that sigma_u may be on the way
# to the exponential law.
_RESTARTED_SCALE = 0.2
_LARGEST_SIGMA_U = 300.0


class _Ridge(NamedTuple):
    """What the chain rule needs of the nonlinear maps at one point."""

    sigma_u: float  # of the average row
    share: float  # of the variance, that is inefficiency's
    stretch: float


class Surface:
    """The log-likelihood, plus any log prior, as a function of a point in the box from `lower` to `upper`.

    Parameters that are not free keep their values in `held`. So does the coefficient of a term that is collinear with
    earlier ones, as a rare category's may be in a subsample. Without a prior, rows that the probit separates stay as
    the probit alone left them, since the likelihood has its maximum in that limit.

    Attributes
    ----------
    scale
        The standard deviation of the least-squares residuals.
    limits
        The bounds of ``theta``, with shape (2, size).
    slot
        For each free place in ``theta``, the position of its coordinate in a point.
    """

    def __init__(self, arrays: Arrays, free: Mask, held: Floats, prior: Priors | None = None) -> None:
        self.arrays, self.prior = arrays, prior
        self.layout = layout = arrays.layout
        self.free, self.held = free.copy(), held.copy()
        self.limits = search_limits(layout, prior)
        linked_limits = np.array([_linked(layout, ends) for ends in self.limits])
        bounded = np.isfinite(linked_limits).any(axis=0)

        basis = self._whitening(bounded, self._hold_separation())
        beta = np.flatnonzero(self.free[layout.beta])
        frontier = basis[np.ix_(beta, beta)].T @ arrays.frontier[beta]  # the free terms, whitened
        self.scale = self._residual_scale(frontier, partial_out=not bounded[beta].any())
        basis[:, self.free & in_outcome_units(layout)] *= self.scale
        basis *= arrays.natural_sizes
        # The scales of the treated and of later classes are centred on the average row, as the first is.
        open_scales = layout.scales & self.free & ~bounded
        other_noise = _sharing(arrays, layout.kappa, layout.sigma_v, open_scales)
        basis[other_noise, layout.kappa] = basis[layout.sigma_v, layout.kappa]
        other_inefficiency = _sharing(arrays, layout.delta, layout.sigma_u, open_scales)
        basis[other_inefficiency, layout.delta] = basis[layout.sigma_u, layout.delta]
        self._rarity = rarity_under(arrays, prior)

        self._basis = np.ascontiguousarray(basis[:, self.free])
        self._offset = np.where(self.free, 0.0, _linked(layout, self.held))
        self._offset[~np.isfinite(self._offset)] = -1e3  # the log of a scale that is held at zero
        self.slot = np.cumsum(self.free) - 1
        self.lower, self.upper = (linked_limits / np.diag(basis))[:, self.free]
        self._u, self._v = int(self.slot[layout.sigma_u]), int(self.slot[layout.sigma_v])
        self._gradient = np.empty(layout.size)
        self._free_links = [(place, link) for place, link in layout.links if self.free[place]]
        self._held_scalars = [(place, float(self.held[place])) for place, _ in layout.links if not self.free[place]]

        mu = self.free & layout.named("mu")
        self._stretched = np.flatnonzero(mu & (prior is None))
        self._log_sigma_u = np.zeros(layout.size)  # times the linked parameters, this gives the average row's
        self._log_sigma_u[layout.sigma_u] = 1.0
        self._log_sigma_u[layout.delta] = arrays.inefficiency.mean(axis=1)
        if len(self._stretched) and self.free[layout.sigma_u]:
            self.upper[self._u] = math.log(_LARGEST_SIGMA_U * self.scale)

        mean, self._variance, _ = arrays.law.family.moments
        self._straightened = bool(open_scales[layout.sigma_u] and open_scales[layout.sigma_v] and not mu.any())
        self._intercept_shift = np.zeros(len(self.lower))  # for each unit of sigma_u
        if self._straightened:
            shift = arrays.sign * mean * frontier.mean(axis=1) / self.scale
            self._intercept_shift[: len(beta)] = np.where(bounded[beta], 0.0, shift)
            self.upper[self._u] = -math.log(MARGIN)

        # The other scales of the errors stop just short of zero. On a straightened ridge, the ratio sees to sigma_v.
        can_vanish = np.array([parameter.can_vanish for parameter in layout.entries])
        floored = without(can_vanish & open_scales, layout.sigma_u)
        floored[other_noise] = True
        floored[layout.sigma_v] = open_scales[layout.sigma_v] and not self._straightened
        self.lower[self.slot[floored]] = math.log(MARGIN * self.scale)

    def _hold_separation(self) -> Mask | None:
        """Hold the probit's coefficients that separation leaves redundant. Return the rows that had a real choice."""
        if self.prior is not None:
            return None
        probit = probit_of(self.arrays)
        if not probit.certain.any():
            return None
        self.held[self.layout.gamma][probit.redundant] = probit.coefficients[probit.redundant]
        self.free[self.layout.gamma] &= ~probit.redundant
        return ~probit.certain

    def _whitening(self, bounded: Mask, choosers: Mask | None) -> Floats:
        """The linear map from whitened coefficients to linked ones. This also holds the collinear terms."""
        size = self.layout.size
        basis = np.eye(size)
        self._compensation = np.zeros((size, size))  # the free terms' regression coefficients for each held term
        for places, matrix in _design_matrices(self.arrays, choosers):
            _whiten(basis, self.free, bounded, places, matrix)
            moves = self.free[places]
            if moves.any() and not moves.all():
                coefficients = np.linalg.lstsq(matrix[moves].T, matrix[~moves].T)[0]
                self._compensation[np.ix_(places[moves], places[~moves])] = coefficients
        return basis

    def _residual_scale(self, whitened_frontier: Floats, *, partial_out: bool) -> float:
        arrays = self.arrays
        residuals = arrays.outcome - np.where(self.free, 0, self.held)[self.layout.beta] @ arrays.frontier
        if partial_out:
            residuals = residuals - (whitened_frontier @ residuals / len(residuals)) @ whitened_frontier
        return float(np.std(residuals)) or 1.0

    def __call__(self, point: Floats) -> tuple[float, Floats]:
        """Return the objective and its gradient. The objective is -inf wherever either is undefined."""
        theta, ridge = self._forward(point)
        gradient = self._gradient
        value = self.arrays.loglik(theta, gradient)
        if self._rarity is not None:
            value -= self._rarity.penalty(theta, gradient)
        if self.prior is not None and math.isfinite(value):
            log_prior, prior_gradient = self.prior.log_density_and_gradient(theta)
            value += log_prior
            gradient = np.where(self.free, gradient + prior_gradient, 0.0)
        gradient = self._backward(gradient, theta, ridge)
        return (value if math.isfinite(value + gradient @ gradient) else -math.inf), gradient

    def theta(self, point: Floats) -> Floats:
        """Return the parameters at a point, with rho_u exactly zero on that boundary."""
        theta, rho_u = self._forward(point)[0], self.layout.rho_u
        if self.layout.even and self.free[rho_u] and point[self.slot[rho_u]] <= 0:
            theta[rho_u] = 0.0
        return np.where(self.free, np.clip(theta, *self.limits), self.held)

    def point(self, theta: Floats) -> Floats:
        """Return the point nearest to `theta`. A free sigma_u or sigma_v must be positive; other scales may be zero.

        Where `theta` differs from a held coefficient, the free ones of that formula make up for it as best they can.
        """
        restarted = without(self.free & self.layout.scales, self.layout.sigma_u, self.layout.sigma_v)
        theta = np.where(restarted & ~(theta > 0), _RESTARTED_SCALE * self.scale, theta)
        linked = _linked(self.layout, np.clip(theta, *self.limits))
        linked += self._compensation @ np.where(np.isfinite(linked), linked - self._offset, 0.0)
        linked[self._stretched] /= self._stretch(np.where(self.free, linked, self._offset))
        point = np.linalg.solve(self._basis[self.free], linked[self.free])
        if self._straightened:
            log_u, log_v = point[self._u], point[self._v]
            point -= self._intercept_shift * np.exp(log_u)
            point[self._u] = log_u - log_v
            point[self._v] = np.logaddexp(2 * log_v, 2 * log_u + math.log(self._variance)) / 2
        return np.clip(point, self.lower, self.upper)

    def narrowed(self) -> "Surface":
        """The same in a box that stops short of perfect correlation and of no noise, where quadrature is slow."""
        lower, upper = self.lower.copy(), self.upper.copy()
        for place, link in self.layout.links:
            if not self.free[place]:
                continue
            slot, argument = self.slot[place], self.layout.entries[place].argument
            if argument in ("rho_u", "rho_v"):
                upper[slot] = link.forward(_NARROW_CORRELATION)
                lower[slot] = max(lower[slot], -upper[slot])
            elif argument == "sigma_v" and math.isfinite(lower[slot]):
                lower[slot] = math.log(_NARROW_NOISE * self.scale)
        if self._straightened:
            upper[self._u] = -math.log(_NARROW_NOISE)
        narrowed = copy(self)
        narrowed.lower, narrowed.upper = lower, upper
        return narrowed

    def jacobian(self, point: Floats) -> Floats:
        """The derivative of the linked parameters in the point, with shape (size, free)."""
        theta, ridge = self._forward(point)
        return self._backward_from_linked(np.eye(len(theta)), theta, ridge).T

    def scores(self, point: Floats, arrays: Arrays | None = None) -> Iterator[Floats]:
        """Yield the log-likelihood's gradient for each unit, or for other units, in chunks of shape (free, units)."""
        theta, ridge = self._forward(point)
        arrays = self.arrays if arrays is None else arrays
        chunks: Iterable[Arrays] = [arrays]
        if len(arrays.outcome) > _ROWS_AT_A_TIME:
            with_outcome = map(arrays.take, arrays.units.spans(_ROWS_AT_A_TIME))
            chunks = chain(with_outcome, arrays.choices_in_chunks(_ROWS_AT_A_TIME))
        for chunk in chunks:
            yield self._backward(chunk.scores(theta), theta, ridge)

    def outer_product(self, point: Floats) -> Floats:
        """The sum over units of each score times its transpose."""
        return np.sum([scores @ scores.T for scores in self.scores(point)], axis=0)

    def _stretch(self, linked: Floats) -> float:
        if not len(self._stretched):
            return 1.0
        return 1 + exp(2 * float(self._log_sigma_u @ linked)) / self.scale**2

    def _forward(self, point: Floats) -> tuple[Floats, _Ridge]:
        """Apply the three maps."""
        layout = self.layout
        sigma_u = share = 0.0
        if self._straightened:
            log_ratio, log_total = point.item(self._u), point.item(self._v)
            odds = self._variance * exp(2 * log_ratio)
            log_v = log_total - math.log1p(odds) / 2
            sigma_u = exp(log_v + log_ratio)
            share = odds / (1 + odds)
            point = point + sigma_u * self._intercept_shift
            point[self._u], point[self._v] = log_v + log_ratio, log_v

        theta = self._basis @ point + self._offset
        stretch = self._stretch(theta)
        if stretch != 1:
            theta[self._stretched] *= stretch

        sigma_u_overflows = abs(theta.item(layout.sigma_u)) > LARGEST_LOG and self.free[layout.sigma_u]
        overflows = sigma_u_overflows or abs(theta.item(layout.sigma_v)) > LARGEST_LOG
        if layout.even and self.free[layout.rho_u]:
            theta[layout.rho_u] = max(theta.item(layout.rho_u), _LEAST_RHO_U**2)
        for place, link in self._free_links:
            theta[place] = link.inverse(theta.item(place))
        for place, value in self._held_scalars:
            theta[place] = value
        if overflows:
            theta[layout.sigma_v] = math.nan  # which makes the objective undefined
        return theta, _Ridge(sigma_u, share, stretch)

    def _backward(self, gradient: Floats, theta: Floats, ridge: _Ridge) -> Floats:
        """The chain rule from gradients in theta, which lie along the first axis and are overwritten, to the point."""
        for place, link in self._free_links:
            slope = link.slope(theta.item(place))
            gradient[place] = gradient[place] * slope if slope else 0.0
        for place, _ in self._held_scalars:
            gradient[place] = 0.0  # on a boundary it may be infinite
        return self._backward_from_linked(gradient, theta, ridge)

    def _backward_from_linked(self, gradient: Floats, theta: Floats, ridge: _Ridge) -> Floats:
        if ridge.stretch != 1:
            mu = self._stretched
            by_log_sigma_u = 2 * (1 - 1 / ridge.stretch) * (theta[mu] @ gradient[mu])
            gradient += np.multiply.outer(self._log_sigma_u, by_log_sigma_u)
            gradient[mu] *= ridge.stretch
        gradient = self._basis.T @ gradient
        if self._straightened:
            by_log_u = gradient[self._u] + ridge.sigma_u * (self._intercept_shift @ gradient)
            by_log_total = by_log_u + gradient[self._v]
            gradient[self._u] = by_log_u - ridge.share * by_log_total
            gradient[self._v] = by_log_total
        return gradient


def _sharing(arrays: Arrays, block: slice, first: int, among: Mask) -> list[int]:
    """Those of some scales, other than the `first`, whose determinants are this very block."""
    scales = [predictor.scalar for predictor in arrays.predictors if predictor.block is block]
    return [place for place in scales if place is not None and place != first and among[place]]


def _linked(layout: Layout, theta: Floats) -> Floats:
    linked = np.array(theta, dtype=float)
    for place, link in layout.links:
        linked[place] = link.forward(linked[place])
    return linked


def search_limits(layout: Layout, prior: Priors | None = None) -> Floats:
    """The bounds of theta, with shape (2, size): the model's own, narrowed to the prior's support."""
    # Only the square link reaches the ends of its range. Scales get bounds in the data's units from `Surface`.
    reaches_ends = np.array([parameter.link is Square for parameter in layout.entries])
    margin = np.where(layout.scales | reaches_ends, 0.0, MARGIN)
    limits = np.array([layout.lower + margin, layout.upper - margin])
    if prior is None:
        return limits
    low, high = np.clip(prior.bounds, *limits)
    # Rounding on the way back from a point must not step outside the support.
    low = low * (1 + 1e-12 * np.sign(low))
    high = np.where(high < limits[1], high * (1 - 1e-12 * np.sign(high)), high)
    return np.array([low, high])


def _design_matrices(arrays: Arrays, choosers: Mask | None) -> Iterator[tuple[Codes, Floats]]:
    """Yield each linear predictor's places in theta, and its design matrix. The probit's has only the `choosers`."""
    places = np.arange(arrays.layout.size)
    for span in arrays.equations.coefficients:
        yield places[span], arrays.every_row.terms[span]
    done = []
    for predictor in arrays.predictors:
        if predictor.block is None or predictor.block in done:
            continue
        matrix = (arrays.every_row if predictor.argument == "index" else arrays).terms[predictor.block]
        if not len(matrix):
            continue
        done.append(predictor.block)
        if predictor.argument == "index" and choosers is not None:
            matrix = matrix[:, choosers]
        if predictor.scalar is None:
            yield places[predictor.block], matrix
        else:  # the log of the scale is the intercept
            yield np.r_[predictor.scalar, places[predictor.block]], np.vstack([np.ones(matrix.shape[1]), matrix])


def _whiten(basis: Floats, free: Mask, bounded: Mask, places: Codes, matrix: Floats) -> None:
    """Fill one design matrix's part of `basis`. Terms that are collinear with earlier ones are taken out of `free`."""
    # Bounded coefficients come last and do not mix with each other, so that their bounds remain a box.
    order = np.argsort(bounded[places], kind="stable")
    while True:
        order = order[free[places[order]]]
        if not len(order):
            return
        root = moment_factor(matrix[order])
        collinear = np.abs(np.diag(root)) <= 1e-11 * np.linalg.norm(root, axis=0)
        if not collinear.any():
            break
        free[places[order[collinear.argmax()]]] = False
    root *= np.sign(np.diag(root))[:, None]
    unbounded = np.count_nonzero(~bounded[places[order]])
    root[unbounded:, unbounded:] = np.diag(np.linalg.norm(root[unbounded:, unbounded:], axis=0))
    basis[np.ix_(places[order], places[order])] = np.linalg.inv(root)
