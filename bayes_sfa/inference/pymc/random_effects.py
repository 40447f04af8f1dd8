"""The random effects' intercepts in the graph.

Their latents are the standard scores that `nuts.transforms.intercepts` describes. Each group's likelihood is
approximated by exp(k'u - u'Λu / 2), where k is linear in theta. A poor approximation costs only speed.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy.sparse.linalg import splu

from bayes_sfa.inference.mle.optimize import starting_state
from bayes_sfa.inference.nuts.gaussian_approximations import averaging_states, loglik_gradients
from bayes_sfa.inference.nuts.joint_approximation import Joint, are_entangled, fit_joint
from bayes_sfa.inference.nuts.ridge_search import fit_coordinates
from bayes_sfa.inference.nuts.transforms.intercepts import coarsest_first
from bayes_sfa.inference.pymc.transforms import Scored
from bayes_sfa.model.covariance import covariance_root, gaussian_posterior
from bayes_sfa.model.description import Model
from bayes_sfa.model.parameters import Layout
from bayes_sfa.model.random_effects import RandomEffect
from bayes_sfa.numerics.special import LOG_ROOT_2PI
from bayes_sfa.numerics.types import Codes, Floats
from bayes_sfa.parallel import one_thread

_STEP = 0.1  # of a finite difference, in posterior standard deviations


class Approximation(NamedTuple):
    """The Gaussian likelihoods of one random effect's groups, fitted around `theta`."""

    theta: Floats
    information: Floats  # (3, groups): Λ₁₁, Λ₁₂ and Λ₂₂
    linear: Floats  # (intercepts, groups): k at `theta`
    response: Floats  # (intercepts, groups, size): its slope in theta
    #: k also gains slopes times the intercepts of coarser levels. Both have the shape (intercepts, groups, links), and
    #: the sources are places among those intercepts, laid out as in a state with the coarsest level first.
    slopes: Floats | None = None
    sources: Codes | None = None


def fit_approximations(model: Model) -> list[Approximation]:
    """For each random effect, take the compiled engine's centre and curvatures, and measure k's slope in theta."""
    arrays, layout, effects = model.arrays, model.layout, model.arrays.random_effects
    model.priors.require_proper("a PyMC model with groups")
    with one_thread():
        coordinates = fit_coordinates(arrays, model.priors, starting_state(arrays, model.priors))
    states = averaging_states(effects, coordinates)
    theta = states[0, : layout.size]

    def mean_gradient(point: Floats) -> Floats:
        moved = states.copy()
        moved[:, : layout.size] = point
        return loglik_gradients(arrays.tempered.program, moved).mean(axis=0)

    steps = _STEP * np.eye(layout.free.sum(), coordinates.dimension)
    moves = coordinates.states_at(steps)[:, : layout.size] - theta
    moving = layout.in_likelihood & moves.any(axis=0)
    if layout.even:  # the likelihood is flat in rho_u at zero, so no line would follow it
        moving[layout.rho_u] = False
    gradient, response = mean_gradient(theta), np.zeros((layout.size, states.shape[1]))
    for place in np.flatnonzero(moving):
        longest = moves[np.abs(moves[:, place]).argmax(), place]
        point = theta.copy()
        point[place] += longest
        response[place] = (mean_gradient(point) - gradient) / longest

    if are_entangled(arrays):
        return _from_joint(effects, theta, fit_joint(arrays, states, gradient[None]), response)
    assert coordinates.intercepts is not None  # the model has random effects
    (effect,), packed = effects, coordinates.intercepts.information
    width = len(effect.intercepts)
    information = packed[:, [[0, 1], [1, 2]]][:, :width, :width]
    linear = effect.values(gradient) + np.einsum("gij,gj->gi", information, effect.values(states).mean(axis=0))
    return [Approximation(theta, packed.T, linear.T, effect.values(response).T)]


def _from_joint(effects: Sequence[RandomEffect], theta: Floats, joint: Joint, response: Floats) -> list[Approximation]:
    """Each level given the coarser ones. A graph makes a level at once, so its groups cannot depend on each other."""
    size, places = len(theta), np.arange(len(joint.mean))
    means = np.vstack([joint.mean, joint.shift(response[:, size:])])  # at theta, and its slopes in theta
    information = np.split(joint.information, np.cumsum([len(effect.labels) for effect in effects])[:-1])
    approximations, coarser = {}, places[:0]
    for effect in coarsest_first(effects):
        own = places[effect.span.start - size : effect.span.stop - size]
        precision, coupling = joint.precision[own][:, own], joint.coupling[own]
        linear, slopes, sources = precision @ means[:, own].T, None, None
        if len(coarser):
            of_mean = splu((precision - coupling[:, own]).tocsc()).solve(coupling[:, coarser].toarray())
            of_linear = precision @ of_mean
            linear -= of_linear @ means[:, coarser].T
            links = max(np.count_nonzero(of_linear, axis=1).max(), 1)
            sources = np.argsort(of_linear == 0, axis=1, kind="stable")[:, :links]
            slopes = np.take_along_axis(of_linear, sources, axis=1).reshape(*effect.shape, -1).swapaxes(0, 1)
            sources = sources.reshape(*effect.shape, -1).swapaxes(0, 1)
        linear = linear.reshape(*effect.shape, -1).swapaxes(0, 1)
        packed = information[effects.index(effect)].T
        approximations[effect] = Approximation(theta, packed, linear[..., 0], linear[..., 1:], slopes, sources)
        coarser = np.append(coarser, own)
    return [approximations[effect] for effect in effects]


def add_intercepts(
    effect: RandomEffect,
    approximation: Approximation,
    layout: Layout,
    variable_at: Callable[[Any], Any],
    coarser: list[list[Any]],
) -> list[Any]:
    """Add a random effect's first intercepts to the model, and then any second ones given those.

    `coarser` has what this returned for each coarser level.
    """
    places = np.flatnonzero(layout.free)
    free = pt.concatenate([pt.atleast_1d(variable_at(place)) for place in layout.variables.values()])
    moved = free - approximation.theta[places]
    linear = [
        at_centre + pt.dot(slopes[:, places], moved)
        for at_centre, slopes in zip(approximation.linear, approximation.response, strict=True)
    ]
    if approximation.slopes is not None and approximation.sources is not None:
        earlier = pt.concatenate([pt.stack(added, axis=1).ravel() for added in coarser])
        for column, (slopes, sources) in enumerate(zip(approximation.slopes, approximation.sources, strict=True)):
            linear[column] += (slopes * earlier[sources.ravel()].reshape(sources.shape)).sum(axis=1)
    c11, c21, c22 = root = covariance_root(*effect.covariance_parameters(variable_at))
    is_pair = len(linear) == 2
    (mean, first_precision), (intercept, slope, second_precision) = gaussian_posterior(
        root, tuple(approximation.information), (linear[0], linear[1] if is_pair else 0.0)
    )
    first = _normal_intercepts(effect, 0, 0.0, c11, c11 * mean, c11 / pt.sqrt(first_precision))
    if not is_pair:
        return [first]
    first_normal = first / c11
    mu = c21 * first_normal
    centre = mu + c22 * (intercept - slope * first_normal)
    return [first, _normal_intercepts(effect, 1, mu, c22, centre, c22 / pt.sqrt(second_precision))]


def _normal_intercepts(effect: RandomEffect, column: int, mu: Any, sigma: Any, centre: Any, spread: Any) -> Any:
    """Normal intercepts. The `centre` and `spread` of their approximate posterior only place the latents."""

    def log_density(value: Any, mu: Any, sigma: Any, *_: Any) -> Any:
        # The first intercepts' mean is zero, and must stay out of the graph. PyTensor 2 would divide it by sigma, and
        # its rewrites of such a quotient never finish.
        deviation = value if column == 0 else value - mu
        return -((deviation / sigma) ** 2) / 2 - pt.log(sigma) - LOG_ROOT_2PI

    return pm.CustomDist(
        effect.intercepts[column].name,
        pt.as_tensor(mu).astype("float64"),
        sigma,
        centre,
        spread,
        dist=lambda mu, sigma, centre, spread, size: pm.Normal.dist(mu, sigma, size=size),
        logp=log_density,
        support_point=lambda rv, size, mu, sigma, centre, spread: centre,
        default_transform=Scored(),
        dims=effect.dimension,
    )
