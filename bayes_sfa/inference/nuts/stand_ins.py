"""Fitting the normal likelihoods that stand in for the groups' own in `pooling`.

They match the slope and the curvature of each group's log-likelihood, averaged over its intercepts' posterior. The peak
alone would not do, since a group in which all or none join has none. Four points give that average, and one pass over
the rows serves all the groups.
"""

import math

import numpy as np

from bayes_sfa.inference.nuts.density import Coordinates, parameters_at, scores_in
from bayes_sfa.model.arrays import Arrays
from bayes_sfa.model.intercepts import SPREADS
from bayes_sfa.model.priors import Priors
from bayes_sfa.model.total import total_loglik
from bayes_sfa.numerics.types import Floats

_UPDATES = 3


def probes(coordinates: Coordinates) -> Floats:
    """Rows of standard scores whose average stands for that over the intercepts. Without groups, one empty row."""
    groups = len(coordinates.information)
    if not groups:
        return np.zeros((1, 0))
    width = scores_in(coordinates) // groups
    return math.sqrt(width) * np.repeat(np.vstack([np.eye(width), -np.eye(width)]), groups, axis=1)


def first_stand_ins(arrays: Arrays, residual: Floats) -> tuple[Floats | None, Floats, Floats, Floats]:
    """The last four fields of `Coordinates`, from the groups' sizes alone."""
    at, groups = arrays.layout, arrays.units.groups
    if groups is None:
        return None, np.zeros((0, 3)), np.zeros(0), np.zeros((0, 0))
    places = np.array([at.scalars[name] for name in SPREADS if name in at.scalars], dtype=float)
    sizes = np.bincount(groups[arrays.units.first]).astype(float)
    information = np.outer(sizes, [1 / residual.var(), 0.0, 0.4 * (len(places) > 1)])
    return places, information, np.zeros(2 * len(sizes)), np.zeros((at.size, 2 * len(sizes)))


def refitted(arrays: Arrays, priors: Priors, plain: Coordinates) -> Coordinates:
    """Fit the stand-ins around the origin of coordinates that have no ridges."""
    size, scores = arrays.layout.size, probes(plain)
    positions = np.hstack([np.zeros((len(scores), len(plain.basis))), scores])

    def slopes(states: Floats) -> Floats:
        gradients = np.empty(states.shape)
        for state, gradient in zip(states, gradients, strict=True):
            total_loglik(arrays.sampling_program, state, gradient)
        return np.nan_to_num(gradients[:, size:], posinf=0, neginf=0).reshape(len(states), -1, 2)

    for _ in range(_UPDATES):
        states = parameters_at(positions, priors.arrays, plain)
        points, found = states[:, size:].reshape(len(states), -1, 2), slopes(states)
        centre, slope = points.mean(axis=0), found.mean(axis=0)
        curvature = -np.linalg.pinv((points - centre).swapaxes(0, 1)) @ (found - slope).swapaxes(0, 1)
        sizes, axes = np.linalg.eigh(curvature + curvature.swapaxes(1, 2))
        curvature = axes * (sizes.clip(0) / 2)[:, None] @ axes.swapaxes(1, 2)
        pull = (slope + (curvature @ centre[..., None])[..., 0]).ravel()
        information = np.ascontiguousarray(curvature.reshape(-1, 4)[:, [0, 1, 3]])
        plain = plain._replace(information=information, pull=pull - plain.origin @ plain.response)

    changes = np.zeros((len(plain.basis), len(pull)))
    for place, step in enumerate(plain.basis):
        # A symmetric rho_u is flat in half of its latent, so no line would follow it.
        if not (arrays.layout.even and step[arrays.layout.rho_u]):
            moved = parameters_at(positions[:1], priors.arrays, plain._replace(origin=plain.origin + 0.1 * step))
            states[:, :size] = moved[0, :size]
            changes[place] = (slopes(states).mean(axis=0) - slope).ravel() / 0.1
    response = np.zeros(plain.response.shape)
    response[priors.free] = np.linalg.solve(plain.basis[:, priors.free], changes)
    return plain._replace(pull=pull - plain.origin @ response, response=response)
