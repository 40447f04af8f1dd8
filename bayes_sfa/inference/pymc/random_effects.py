"""The random effects' intercepts in the graph.

Their latents are the standard scores that `nuts.transforms.intercepts` describes. Each group's likelihood is
approximated by exp(k'u - u'Λu / 2), where k is linear in theta. A poor approximation costs only speed.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayes_sfa.inference.nuts.gaussian_approximations import averaging_states, loglik_gradients
from bayes_sfa.inference.nuts.ridge_search import fit_coordinates
from bayes_sfa.inference.pymc.transforms import Scored
from bayes_sfa.inference.starts import starting_values
from bayes_sfa.model.description import Model
from bayes_sfa.model.parameters import Layout
from bayes_sfa.model.random_effects import RandomEffect
from bayes_sfa.numerics.types import Floats
from bayes_sfa.parallel import one_thread

_STEP = 0.1  # of a finite difference, in posterior standard deviations


class Approximation(NamedTuple):
    """The Gaussian likelihoods of one random effect's groups, fitted around `theta`."""

    theta: Floats
    information: Floats  # (3, groups): Λ₁₁, Λ₁₂ and Λ₂₂
    linear: Floats  # (intercepts, groups): k at `theta`
    response: Floats  # (intercepts, groups, size): its slope in theta


def fit_approximations(model: Model) -> list[Approximation]:
    """For each random effect, take the compiled engine's centre and curvatures, and measure k's slope in theta."""
    arrays, layout, effects = model.arrays, model.layout, model.arrays.random_effects
    model.priors.require_proper("a PyMC model with groups")
    with one_thread():
        coordinates = fit_coordinates(arrays, model.priors, starting_values(arrays))
    states = averaging_states(effects, coordinates)
    theta = states[0, : layout.size]

    def mean_gradient(point: Floats) -> Floats:
        moved = states.copy()
        moved[:, : layout.size] = point
        return loglik_gradients(arrays.tempered.program, moved).mean(axis=0)

    steps = _STEP * np.eye(layout.free.sum(), coordinates.dimension)
    moves = coordinates.states_at(steps)[:, : layout.size] - theta
    moving = layout.free & moves.any(axis=0) & [bool(entry.argument) for entry in layout.entries]
    if layout.even:  # the likelihood is flat in rho_u at zero, so no line would follow it
        moving[layout.rho_u] = False
    gradient, response = mean_gradient(theta), np.zeros((layout.size, states.shape[1]))
    for place in np.flatnonzero(moving):
        longest = moves[np.abs(moves[:, place]).argmax(), place]
        point = theta.copy()
        point[place] += longest
        response[place] = (mean_gradient(point) - gradient) / longest

    ends = np.cumsum([len(effect.labels) for effect in effects])
    approximations = []
    for effect, packed in zip(effects, np.split(coordinates.intercepts.information, ends[:-1]), strict=True):
        width = len(effect.intercepts)
        information = packed[:, [[0, 1], [1, 2]]][:, :width, :width]
        centre = effect.values(states).mean(axis=0)
        linear = effect.values(gradient) + np.einsum("gij,gj->gi", information, centre)
        approximations.append(Approximation(theta, packed.T, linear.T, effect.values(response).T))
    return approximations


def add_intercepts(
    effect: RandomEffect, approximation: Approximation, layout: Layout, variable_at: Callable[[Any], Any]
) -> list[Any]:
    """Add a random effect's first intercepts to the model, and then any second ones given those."""
    places = np.flatnonzero(layout.free)
    free = pt.concatenate([pt.atleast_1d(variable_at(place)) for place in layout.variables.values()])
    moved = free - approximation.theta[places]
    linear = [
        at_centre + pt.dot(slopes[:, places], moved)
        for at_centre, slopes in zip(approximation.linear, approximation.response, strict=True)
    ]
    own, cross, other = approximation.information
    first_scale, second_scale, correlation = effect.covariance_parameters(variable_at)
    if len(linear) == 1:
        return [_normal_intercepts(effect, 0, 0.0, first_scale, own, linear[0])]
    # This is `gaussian_posterior`, arranged in u and not in x. PyTensor's rewrites multiply out that function's nested
    # products, and do not finish. Given the first intercept u, the second has the mean `slope` u and this `variance`.
    slope = correlation * second_scale / first_scale
    variance = second_scale**2 * (1 - correlation**2)
    shrinkage = 1 / (1 + variance * other)
    information = own + shrinkage * (slope * (2 * cross + slope * other) - variance * cross**2)
    marginal_linear = linear[0] + shrinkage * linear[1] * (slope - variance * cross)
    first = _normal_intercepts(effect, 0, 0.0, first_scale, information, marginal_linear)
    return [first, _normal_intercepts(effect, 1, slope * first, pt.sqrt(variance), other, linear[1] - cross * first)]


def _normal_intercepts(effect: RandomEffect, column: int, mu: Any, sigma: Any, information: Any, linear: Any) -> Any:
    """Normal intercepts. The Gaussian likelihood's `information` and `linear` term only place the latents."""
    variance = 1 / (sigma**-2 + information)
    return pm.CustomDist(
        effect.intercepts[column].name,
        pt.as_tensor(mu).astype("float64"),
        sigma,
        variance * (mu / sigma**2 + linear),
        pt.sqrt(variance),
        dist=lambda mu, sigma, centre, spread, size: pm.Normal.dist(mu, sigma, size=size),
        logp=lambda value, mu, sigma, *_: pm.logp(pm.Normal.dist(mu, sigma), value, warn_rvs=False),
        support_point=lambda rv, size, mu, sigma, centre, spread: centre,
        default_transform=Scored(),
        dims=effect.dimension,
    )
