"""The groups' intercepts in the graph.

Their latents are standard scores in the normal posterior that `nuts.pooling` describes: each group's likelihood is
stood in for by exp(k'u - u'Λu / 2), where k moves in step with theta. A poor stand-in costs only speed.
"""

from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayes_sfa.inference.nuts.density import parameters_at
from bayes_sfa.inference.nuts.ridges import fit_coordinates
from bayes_sfa.inference.nuts.stand_ins import probes
from bayes_sfa.inference.pymc.transforms import Scored
from bayes_sfa.inference.starts import starting_values
from bayes_sfa.model.description import Model
from bayes_sfa.model.intercepts import SPREADS, intercept_names
from bayes_sfa.model.parameters import Layout
from bayes_sfa.numerics.types import Floats
from bayes_sfa.parallel import one_thread

_STEP = 0.1  # in posterior standard deviations


class StandIns(NamedTuple):
    """The groups' normal likelihoods, fitted around `theta`."""

    theta: Floats
    information: Floats  # (3, groups): Λ₁₁, Λ₁₂ and Λ₂₂
    pull: Floats  # (2, groups): k at `theta`
    response: Floats  # (2, groups, size): its slope in theta


def stand_ins(model: Model) -> StandIns:
    """Take the compiled engine's centre and curvatures, and measure how k answers to theta itself."""
    arrays, priors, at = model.arrays, model.priors, model.layout
    priors.require_proper("a PyMC model with groups")
    with one_thread():
        coordinates = fit_coordinates(arrays, priors, starting_values(arrays))
    scores, count = probes(coordinates), len(coordinates.ridges) + len(coordinates.basis)
    states = parameters_at(np.hstack([np.zeros((len(scores), count)), scores]), priors.arrays, coordinates)
    theta, intercepts = states[0, : at.size], states[:, at.size :]

    def slope(point: Floats) -> Floats:
        gradients = np.empty(states.shape)
        for each, gradient in zip(intercepts, gradients, strict=True):
            arrays.tempered.loglik(np.append(point, each), gradient)
        return np.nan_to_num(gradients[:, at.size :], posinf=0, neginf=0).mean(axis=0).reshape(-1, 2).T

    information, centre = coordinates.information.T, intercepts.mean(axis=0).reshape(-1, 2).T
    steps = _STEP * np.eye(count, count + scores.shape[1])
    moves = parameters_at(steps, priors.arrays, coordinates)[:, : at.size] - theta
    # No line would follow a symmetric rho_u, in which the likelihood is flat at zero.
    moving = at.free & moves.any(axis=0) & [bool(entry.argument) for entry in at.entries]
    moving[at.rho_u] &= not at.even
    here, response = slope(theta), np.zeros((*centre.shape, at.size))
    for place in np.flatnonzero(moving):
        move = moves[np.abs(moves[:, place]).argmax(), place]
        response[..., place] = (slope(theta + move * (np.arange(at.size) == place)) - here) / move
    return StandIns(theta, information, here + information[:2] * centre[0] + information[1:] * centre[1], response)


def add_intercepts(at: Layout, variables: dict[str, Any], groups: StandIns) -> list[Any]:
    """Add the frontier's intercepts to the model, and then the probit's given those."""
    places = np.concatenate([np.atleast_1d(np.arange(at.size)[place]) for place in at.variables.values()])
    moved = pt.concatenate([pt.atleast_1d(variables[name]) for name in at.variables]) - groups.theta[places]
    first, second = (k + pt.dot(slope[:, places], moved) for k, slope in zip(groups.pull, groups.response, strict=True))
    (own, cross, other), names = groups.information, intercept_names(at)
    if len(names) == 1:
        return [_intercepts(names[0], 0.0, variables[SPREADS[0]], own, first)]
    frontier, probit, rho = (variables[name] for name in SPREADS)
    # Given the frontier's intercept u, the probit's has the mean `lean` u and the variance `rest`. Integrate it out.
    lean, rest = rho * probit / frontier, probit**2 * (1 - rho**2)
    kept = 1 / (1 + rest * other)
    information = own + kept * (lean * (2 * cross + lean * other) - rest * cross**2)
    level = _intercepts(names[0], 0.0, frontier, information, first + kept * second * (lean - rest * cross))
    return [level, _intercepts(names[1], lean * level, pt.sqrt(rest), other, second - cross * level)]


def _intercepts(name: str, mean: Any, sigma: Any, information: Any, pull: Any) -> Any:
    """Normal intercepts. Their last two parameters serve only to place the latents."""
    variance = 1 / (sigma**-2 + information)
    return pm.CustomDist(
        name,
        pt.as_tensor(mean).astype("float64"),
        sigma,
        variance * (mean / sigma**2 + pull),
        pt.sqrt(variance),
        dist=lambda mean, sigma, *rest: pm.Normal.dist(mean, sigma, size=rest[-1]),
        logp=lambda value, mean, sigma, *_: pm.logp(pm.Normal.dist(mean, sigma), value, warn_rvs=False),
        support_point=lambda rv, size, mean, sigma, centre, spread: centre,
        default_transform=Scored(),
        dims="group",
    )
