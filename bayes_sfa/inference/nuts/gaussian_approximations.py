"""Fitting the Gaussian approximation of each group's likelihood, which `transforms.intercepts` uses.

It matches the slope and the curvature of the group's log-likelihood, averaged over its intercepts' posterior. The peak
alone would not do, since a group in which all or none join has none. Two points for each intercept give that average,
and one pass over the rows serves all the groups. Several levels of groups are left to `joint_approximation`.
"""

import math
from collections.abc import Sequence

import numpy as np

from bayes_sfa.inference.nuts.density import Coordinates
from bayes_sfa.inference.nuts.joint_approximation import Joint, are_entangled, fit_joint, prior_precision
from bayes_sfa.inference.nuts.transforms.intercepts import Intercepts, tabulate
from bayes_sfa.model.arrays import Arrays
from bayes_sfa.model.random_effects import FRONTIER, RandomEffect, state_size
from bayes_sfa.model.total import Program, total_loglik
from bayes_sfa.numerics.types import Floats

_UPDATES = 3
_STEP = 0.1  # of a finite difference, in about posterior standard deviations
_PROBIT_INFORMATION = 0.4  # about what one unit's choice tells of its index


def averaging_scores(effects: Sequence[RandomEffect]) -> Floats:
    """Rows of standard scores whose average stands for that over the intercepts. With none, one empty row.

    Each row moves one of the intercepts of one random effect, in all its groups at once. The groups move in
    arbitrary directions, so that whatever ties them to each other cancels out.
    """
    if not effects:
        return np.zeros((1, 0))
    widths = [effect.shape[1] for effect in effects]
    moves = math.sqrt(sum(widths)) * np.vstack([np.eye(sum(widths)), -np.eye(sum(widths))])
    by_effect = np.split(moves, np.cumsum(widths)[:-1], axis=1)
    scores = np.hstack([np.tile(part, effect.shape[0]) for part, effect in zip(by_effect, effects, strict=True)])
    return scores * np.random.default_rng(0).choice([-1.0, 1.0], scores.shape[1])


def averaging_states(effects: Sequence[RandomEffect], coordinates: Coordinates) -> Floats:
    """The states at `averaging_scores`, with the parameters' coordinates at zero."""
    scores = averaging_scores(effects)
    return coordinates.states_at(np.hstack([np.zeros((len(scores), coordinates.dimension - scores.shape[1])), scores]))


def loglik_gradients(program: Program, states: Floats) -> Floats:
    """The gradient of the log-likelihood at each state, with zero for whatever is not finite."""
    gradients = np.empty(states.shape)
    for state, gradient in zip(states, gradients, strict=True):
        total_loglik(program, state, gradient)
    return np.nan_to_num(gradients, posinf=0, neginf=0)


def initial_approximations(arrays: Arrays, residual_sd: float) -> Intercepts:
    """First approximations, from the groups' sizes alone."""
    layout, effects, units = arrays.layout, arrays.random_effects, arrays.every_row.units
    information = []
    for effect in effects:
        sizes = np.bincount(effect.codes(units)[units.first], minlength=len(effect.labels)).astype(float)
        of_one_unit = [
            residual_sd**-2 if intercept.predictor == FRONTIER else _PROBIT_INFORMATION
            for intercept in effect.intercepts
        ]
        information.append(_packed(sizes[:, None, None] * np.diag(of_one_unit)))
    count = state_size(layout, effects) - layout.size
    uncoupled = np.zeros(0), np.zeros(0, dtype=np.intp), np.zeros(count + 1, dtype=np.intp)
    linear, response = np.zeros(count), np.zeros((layout.size, count))
    return Intercepts(tabulate(effects), np.vstack(information), linear, response, *uncoupled)


def with_fitted_approximations(arrays: Arrays, coordinates: Coordinates) -> Coordinates:
    """Fit the approximations around the origin of coordinates that have no ridges."""
    effects, origin, intercepts = arrays.random_effects, coordinates.ridges.origin.copy(), coordinates.intercepts
    assert intercepts is not None
    coordinates.covariance_links.forward(origin)  # as the intercepts' transform gets it
    for _ in range(_UPDATES):
        states = averaging_states(effects, coordinates)
        gradients = loglik_gradients(arrays.sampling_program, states)
        joint = fit_joint(arrays, states, gradients) if are_entangled(arrays) else None
        if joint is None:
            information, linear = _quadratic_fit(effects[0].values(states), effects[0].values(gradients))
        else:
            information, linear, coupling = joint.information, joint.linear_for(joint.mean), joint.coupling
            sources, bounds = coupling.indices.astype(np.intp), coupling.indptr.astype(np.intp)
            intercepts = intercepts._replace(slopes=coupling.data, sources=sources, bounds=bounds)
        intercepts = intercepts._replace(information=information, linear=linear - origin @ intercepts.response)
        coordinates = coordinates._replace(intercepts=intercepts)
    response = _response(arrays, coordinates, states, gradients, joint)
    return coordinates._replace(intercepts=intercepts._replace(linear=linear - origin @ response, response=response))


def _quadratic_fit(points: Floats, slopes: Floats) -> tuple[Floats, Floats]:
    """Λ and k, from the regression of each group's slopes on its intercepts. Both are (points, groups, intercepts)."""
    centre, mean_slope = points.mean(axis=0), slopes.mean(axis=0)
    information = -np.linalg.pinv((points - centre).swapaxes(0, 1)) @ (slopes - mean_slope).swapaxes(0, 1)
    eigenvalues, axes = np.linalg.eigh((information + information.mT) / 2)
    information = axes * eigenvalues.clip(0)[:, None] @ axes.mT
    return _packed(information), (mean_slope + (information @ centre[..., None])[..., 0]).ravel()


def _packed(information: Floats) -> Floats:
    """From a matrix for each group to its Λ₁₁, Λ₁₂ and Λ₂₂. The last two are zero for a lone intercept."""
    missing = 2 - information.shape[-1]
    return np.pad(information, [(0, 0), (0, missing), (0, missing)])[:, [0, 0, 1], [0, 1, 1]]


def _response(
    arrays: Arrays, coordinates: Coordinates, states: Floats, gradients: Floats, joint: Joint | None
) -> Floats:
    """The slope of k in each unconstrained number, by finite differences with the intercepts held still."""
    layout, basis = arrays.layout, coordinates.ridges.basis
    size = layout.size
    moved_theta = coordinates.states_at(_STEP * np.eye(len(basis), coordinates.dimension))[:, :size]
    changes, moved = np.zeros((len(basis), states.shape[1] - size)), states.copy()
    for place, direction in enumerate(basis):
        # A symmetric rho_u is flat in half of its latent, so no line would follow it.
        if not (layout.even and direction[layout.rho_u]):
            moved[:, :size] = moved_theta[place]
            changes[place] = (loglik_gradients(arrays.sampling_program, moved) - gradients)[:, size:].mean(axis=0)
    if joint is not None:
        # A later level's scale changes what it leaves to the earlier ones. A group's own prior is allowed for exactly.
        thetas = states[0, :size], *moved_theta
        pulls = np.array([prior_precision(arrays.random_effects, theta) @ joint.mean for theta in thetas])
        of_priors = pulls[0] - pulls[1:]
        changes = joint.linear_for(joint.shift(changes + of_priors)) - of_priors
        linked = [place for effect in arrays.random_effects for place in effect.parameters]
        basis = basis.copy()
        basis[:, linked] = (moved_theta - states[0, :size])[:, linked] / _STEP  # k reads their final values
    response = np.zeros((size, coordinates.intercept_count))
    response[layout.free] = np.linalg.solve(basis[:, layout.free], changes / _STEP)
    return response
