"""The posterior's log-density in the sampler's coordinates, which takes the model, its data and its priors as data.

The sampler's position is mapped to ``theta`` in six steps, whose Jacobians are all carried:

1. a nearly linear map, bent along the posterior's ridges (see `ridges`), to an unconstrained number for each parameter;
2. a log or logit link for each scalar that is bounded;
3. the residual's total scale and inefficiency's share of its variance, over all rows, to sigma_u and sigma_v;
4. the mean of the outcome to the frontier, by adding the projection of E[U] on the frontier's terms;
5. a standard normal latent to rho_u, which is exactly zero below a join and follows the slab's quantiles above it;
6. a soft wall for each coefficient whose prior is bounded (see `walls`). Steps 3 and 4 read the other blocks, so only
   the frontier's walls come last, and the rest come before step 2.

Steps 3 and 4 straighten the ridge that the intercept and the two scales otherwise form; `location` extends them to the
truncated normal. Under monotone dependence the data mostly see rho_v less a multiple of rho_u, which grows with
inefficiency's share. So rho_v's number leans on rho_u by about that much before step 2.

With groups, the position ends with the standard scores of their intercepts, which `pooling` places after these steps.

A part that a model lacks is None. Numba leaves out what follows ``if argument is None: return``, so walls, a location,
groups and panels are compiled only for the models that have them.
"""

import math
from typing import NamedTuple

import numpy as np

from bayes_sfa.inference.nuts.location import pull_means_back, row_means, widening
from bayes_sfa.inference.nuts.pooling import place_intercepts, pull_intercepts_back
from bayes_sfa.inference.nuts.walls import pass_walls, pull_back
from bayes_sfa.model.priors.density import PriorArrays, add_log_prior
from bayes_sfa.model.total import Program, total_loglik
from bayes_sfa.numerics.arithmetic import add_multiple, dot
from bayes_sfa.numerics.jit import compiled
from bayes_sfa.numerics.special import exp
from bayes_sfa.numerics.types import Floats

KNOT_SPACING = 0.3
LATENT_LIMIT = 8.0  # beyond it the latent has no prior mass to speak of


class Coordinates(NamedTuple):
    """Everything that fixes the map from the sampler's position to ``theta``."""

    origin: Floats  # step 1: origin + each ridge's shift + (the rest of the position × the ridges' stretch) @ basis
    basis: Floats
    ridges: Floats  # (ridges, knots, size + len(basis)): B-splines of the shift and the log of the stretch
    paired: float  # 1 where step 3 applies, which is only if both scales have loose priors; otherwise they have links
    average_noise: Floats  # the average row's log sigma_v is higher by average_noise @ theta
    determinants: Floats  # step 4, on some of the rows: E[U] / sigma_u is proportional to exp(delta @ determinants),
    projection: Floats  # and beta gains projection @ that
    join: float  # step 5; infinite where rho_u is held at zero
    quantiles: Floats  # (pieces, 4): a cubic spline in the square root of the latent's distance above the join
    variance: float  # of U at sigma_u = 1
    places: Floats  # in theta, of delta's first coefficient, sigma_u, sigma_v and rho_u, and of mu's first
    other_walls: Floats | None  # step 6
    frontier_walls: Floats | None
    locations: Floats | None  # mu's terms on the rows of step 4
    average_location: Floats  # the average row's is average_location @ theta
    leans: Floats  # each unconstrained number gains this, times rho_u and the root of the share
    spreads: Floats | None  # the places of the groups' scales and correlation
    information: Floats  # (groups, 3): each group's Λ₁₁, Λ₁₂ and Λ₂₂
    pull: Floats  # each group's k is pull + the unconstrained numbers @ response
    response: Floats


def scores_in(coordinates: Coordinates) -> int:
    """The number of the groups' standard scores."""
    return 0 if coordinates.spreads is None else len(coordinates.information) * min(len(coordinates.spreads), 2)


@compiled
def _pull(raw: Floats, base: Floats, response: Floats) -> Floats:
    pull = base.copy()
    for j in range(len(response)):
        add_multiple(pull, raw[j], response[j])
    return pull


@compiled
def _places(places: Floats) -> tuple[int, int, int, int]:
    return int(places[0]), int(places[1]), int(places[2]), int(places[3])


@compiled
def _link(shape: Floats, x: float) -> tuple[float, float, float]:
    """Map x into a shape's support. Return the value, the slope, and the slope of the log of the slope's size."""
    lower, upper = shape[0], shape[1]
    if math.isinf(lower) and math.isinf(upper):
        return x, 1.0, 0.0
    if math.isinf(upper):
        return lower + math.exp(x), math.exp(x), 1.0
    if math.isinf(lower):
        return upper - math.exp(x), -math.exp(x), 1.0
    below, above = 1 / (1 + math.exp(-x)), 1 / (1 + math.exp(x))
    return lower + (upper - lower) * below, (upper - lower) * below * above, above - below


@compiled
def _rho_u(join: float, quantiles: Floats, latent: float) -> tuple[float, float]:
    """rho_u and its slope in the latent."""
    if not latent > join:
        return 0.0, 0.0
    pieces, span = len(quantiles), LATENT_LIMIT - join
    place = math.sqrt(min((latent - join) / span, 1.0)) * pieces
    piece = min(int(place), pieces - 1)
    x, cubic = place - piece, quantiles[piece]
    value = ((cubic[0] * x + cubic[1]) * x + cubic[2]) * x + cubic[3]
    slope = (3 * cubic[0] * x + 2 * cubic[1]) * x + cubic[2]
    return min(max(value, quantiles[0, 3]), 1.0), slope * pieces * pieces / (2 * place * span)


@compiled
def _spline(control: Floats, x: float, out: Floats) -> None:
    """Add a cubic B-spline and its first two derivatives to the rows of `out`. It is straight beyond its knots."""
    place = x / KNOT_SPACING + (len(control) - 1) / 2
    inside = min(place, len(control) - 2.0) if place > 1 else 1.0
    knot = min(int(inside), len(control) - 3)
    u, v = inside - knot, 1 - (inside - knot)
    values = v**3 / 6, 2 / 3 - u * u * (1 - u / 2), 2 / 3 - v * v * (1 - v / 2), u**3 / 6
    slopes = -v * v / 2, u * (1.5 * u - 2), v * (2 - 1.5 * v), u * u / 2
    bends = v, 3 * u - 2, 3 * v - 2, u
    for j in range(4):
        add_multiple(out[0], values[j] + slopes[j] * (place - inside), control[knot + j - 1])
        add_multiple(out[1], slopes[j] / KNOT_SPACING, control[knot + j - 1])
        add_multiple(out[2], bends[j] / KNOT_SPACING**2 if place == inside else 0.0, control[knot + j - 1])


@compiled
def _unbend(position: Floats, coordinates: Coordinates) -> tuple[Floats, Floats, Floats]:
    """Step 1. Return the unconstrained numbers, the stretch, and each ridge's spline with its derivatives."""
    size, count = len(coordinates.origin), len(coordinates.ridges)
    raw, stretch = coordinates.origin.copy(), np.zeros(len(coordinates.basis))
    splines = np.zeros((count, 3, size + len(stretch)))
    for ridge in range(count):
        _spline(coordinates.ridges[ridge], position[ridge], splines[ridge])
        add_multiple(raw, 1.0, splines[ridge, 0, :size])
        add_multiple(stretch, 1.0, splines[ridge, 0, size:])
    for j in range(len(stretch)):
        stretch[j] = exp(stretch[j])
        add_multiple(raw, position[count + j] * stretch[j], coordinates.basis[j])
    return raw, stretch, splines


@compiled
def _share(logit: float) -> float:
    return 1 / (1 + math.exp(-logit))


@compiled
def _constrain(
    raw: Floats, priors: PriorArrays, coordinates: Coordinates, theta: Floats
) -> tuple[Floats, Floats, Floats, Floats]:
    """Steps 2 to 6. Fill `theta`. Return the projected rows' sigma_u and `row_means`, and what met the walls."""
    size, (first, u, v, rho) = len(theta), _places(coordinates.places)
    others = pass_walls(coordinates.other_walls, raw)
    rho_u = _rho_u(coordinates.join, coordinates.quantiles, raw[rho])[0]
    add_multiple(raw, rho_u * math.sqrt(_share(raw[v])), coordinates.leans)
    for j in range(size):
        theta[j] = raw[j] if j < size - len(priors.anchors) else _link(priors.shapes[j], raw[j])[0]
    theta[rho] = rho_u
    scales = np.zeros(coordinates.projection.shape[1])
    for j in range(len(coordinates.determinants)):
        add_multiple(scales, theta[first + j], coordinates.determinants[j])
    for i in range(len(scales)):
        scales[i] = exp(scales[i])
    if coordinates.paired:
        variance_u = _share(raw[v]) / coordinates.variance
        if coordinates.locations is not None:
            spread = math.sqrt(_share(raw[v])) * math.exp(raw[u])
            variance_u = _share(raw[v]) * widening(dot(coordinates.average_location, theta) / spread)[0] ** 2
        variance_v = 1 / (1 + math.exp(raw[v]))
        theta[u] = math.sqrt(variance_u * len(scales) / dot(scales, scales)) * math.exp(raw[u])
        theta[v] = math.sqrt(variance_v) * math.exp(raw[u] - dot(coordinates.average_noise, theta))
    sigma_u = theta[u]
    for i in range(len(scales)):
        scales[i] *= sigma_u
    means = row_means(scales, coordinates.locations, theta[int(coordinates.places[4]) :])
    for j in range(len(coordinates.projection)):
        theta[j] += dot(coordinates.projection[j], means[0])
    return scales, means, others, pass_walls(coordinates.frontier_walls, theta)


@compiled
def log_density(
    position: Floats, program: Program, priors: PriorArrays, coordinates: Coordinates, out: Floats
) -> float:
    """Return the log-density at the sampler's position, up to a constant, and fill `out` with its gradient."""
    size, (first, u, v, rho) = len(coordinates.origin), _places(coordinates.places)
    raw, stretch, splines = _unbend(position, coordinates)
    pull, z = _pull(raw, coordinates.pull, coordinates.response), position[len(splines) + len(stretch) :]
    state, by_state = np.empty(size + len(pull)), np.empty(size + len(pull))
    theta, gradient = state[:size], by_state[:size]
    scales, means, others, frontier = _constrain(raw, priors, coordinates, theta)
    value = place_intercepts(coordinates.spreads, coordinates.information, pull, z, state)
    value += total_loglik(program, state, by_state)
    by_z = out[len(out) - len(z) :]
    pull_intercepts_back(coordinates.spreads, coordinates.information, pull, z, state, by_state, by_z)
    value += add_log_prior(priors, theta, gradient)
    # A default prior is on the average row's scale. As a density of the scale itself, it gains this factor.
    for scale in range(len(priors.anchors)):
        value += dot(priors.anchors[scale], theta)
        add_multiple(gradient, 1.0, priors.anchors[scale])

    # The steps of the map, backwards. `gradient` turns from one in theta to one in the unconstrained numbers.
    value += pull_back(coordinates.frontier_walls, frontier, gradient)
    by_log_scale = np.zeros(len(scales))
    for j in range(len(coordinates.projection)):
        add_multiple(by_log_scale, gradient[j], coordinates.projection[j])
    pull_means_back(coordinates.locations, means, by_log_scale, gradient[int(coordinates.places[4]) :])
    gradient[u] += dot(by_log_scale, scales) / theta[u]
    by_rms, share = 0.0, _share(raw[v])
    if coordinates.paired:
        value += math.log(theta[u]) + math.log(theta[v])
        by_log_u, by_log_v = gradient[u] * theta[u] + 1, gradient[v] * theta[v] + 1
        by_rms = -by_log_u / dot(scales, scales)
        add_multiple(gradient, -by_log_v, coordinates.average_noise)
        if coordinates.locations is not None:  # `by_log_u` becomes the slope in the log of U's spread
            spread = math.sqrt(share) * math.exp(raw[u])
            k = dot(coordinates.average_location, theta) / spread
            _, widens, jacobian, by_jacobian = widening(k)
            by_k = by_log_u * widens + by_jacobian
            value, by_log_u = value + math.log(jacobian), by_log_u - by_k * k
            add_multiple(gradient, by_k / spread, coordinates.average_location)
        gradient[u], gradient[v] = by_log_u + by_log_v, (by_log_u * (1 - share) - by_log_v * share) / 2
    for i in range(len(scales)):
        by_log_scale[i] = (by_log_scale[i] + by_rms * scales[i]) * scales[i]
    for j in range(len(coordinates.determinants)):
        gradient[first + j] += dot(by_log_scale, coordinates.determinants[j])

    value -= raw[rho] ** 2 / 2
    for j in range(size - len(priors.anchors), size):
        if j != rho and not (coordinates.paired and j in (u, v)):
            _, slope, by_jacobian = _link(priors.shapes[j], raw[j])
            value += math.log(abs(slope))
            gradient[j] = gradient[j] * slope + by_jacobian
    by_lean = dot(coordinates.leans, gradient) * math.sqrt(share)
    gradient[v] += by_lean * theta[rho] * (1 - share) / 2
    gradient[rho] = (gradient[rho] + by_lean) * _rho_u(coordinates.join, coordinates.quantiles, raw[rho])[1] - raw[rho]
    value += pull_back(coordinates.other_walls, others, gradient)

    for j in range(len(coordinates.response)):
        gradient[j] += dot(coordinates.response[j], by_state[size:])
    count = len(splines)
    for j in range(len(stretch)):
        out[count + j] = dot(coordinates.basis[j], gradient) * stretch[j]
    for ridge in range(count):
        level, slope, bend = splines[ridge, 0], splines[ridge, 1], splines[ridge, 2]
        axis = rho if ridge else v  # the ridges run along the share, and then along the latent
        value += math.log(slope[axis])
        out[ridge] = dot(gradient, slope) + bend[axis] / slope[axis]
        for j in range(len(stretch)):
            value += level[size + j]
            out[ridge] += slope[size + j] * (1 + out[count + j] * position[count + j])
    return value if math.isfinite(value + dot(out, out)) else -math.inf


@compiled
def parameters_at(positions: Floats, priors: PriorArrays, coordinates: Coordinates) -> Floats:
    """``theta`` for each row of `positions`, or with groups the state."""
    size = len(coordinates.origin)
    states = np.empty((len(positions), size + len(coordinates.pull)))
    for draw in range(len(positions)):
        raw = _unbend(positions[draw], coordinates)[0]
        pull = _pull(raw, coordinates.pull, coordinates.response)
        z = positions[draw, len(coordinates.ridges) + len(coordinates.basis) :]
        _constrain(raw, priors, coordinates, states[draw, :size])
        place_intercepts(coordinates.spreads, coordinates.information, pull, z, states[draw])
    return states
