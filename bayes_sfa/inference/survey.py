"""Correcting a weighted posterior's spread for the sampling design.

A weighted likelihood treats a weight of 3 as three independent rows. The sampler's weights add up to the effective
number of units, which is right on average. The remaining error is corrected by a linear map of the draws about their
mean, as in Williams and Savitsky (2021), in the logs and logits of the bounded parameters.

The map comes from the draws alone. A unit's influence on the posterior mean is ψ = Cov(theta, its log-likelihood)
(Giordano and Broderick 2023). Where the draws' covariance is I, the data's part of it is A = Σ w ψψ', and the priors'
is the rest, Q. Over repeated samples the data's part is B = Σ w² ψψ'. The map takes A + Q to B + Q, and so does nothing
if the weights are equal.
"""

from dataclasses import replace

import numpy as np
from scipy.special import expit

from bayes_sfa.inference.draws import Draws
from bayes_sfa.inference.fit import RowBlock
from bayes_sfa.model.link import constrain, unconstrain
from bayes_sfa.numerics.types import Floats

#: With fewer draws than this for each parameter, their covariance is too rough to correct.
_LEAST_DRAWS = 5


def can_correct(fit: Draws) -> bool:
    """Whether there are enough draws to estimate the correction."""
    return len(fit.values) >= _LEAST_DRAWS * fit.layout.free.sum()


def design_corrected(fit: Draws) -> Draws:
    """The draws with the spread that the design gives. A symmetric rho_u keeps its draws, and so its mass at zero."""
    layout, weights = fit.layout, fit.model.arrays.tempered.units.weights
    if np.allclose(weights[weights > 0], 1) or not can_correct(fit):
        return fit
    moving = layout.free & (np.ptp(fit.values, axis=0) > 0)
    held_fixed = np.ones((len(fit.values), 1))
    if layout.even:
        moving[layout.rho_u] = False
        held_fixed = np.column_stack([held_fixed, fit.values[:, layout.rho_u] ** 2])
    places = np.flatnonzero(moving)
    lower, upper = fit.model.priors.bounds
    linked = np.column_stack(
        [unconstrain(fit.values[:, place], lower[place], upper[place], _finite_log) for place in places]
    )

    # The deviations are scores @ root, where the scores have the identity for their covariance.
    deviations = linked - held_fixed @ np.linalg.lstsq(held_fixed, linked)[0]
    scores, root = np.linalg.qr(deviations)
    scores, root = scores * np.sqrt(len(scores)), root / np.sqrt(len(scores))
    moves = scores @ _correction(fit, scores, weights)

    values = fit.values.copy()
    with np.errstate(over="ignore"):
        for place, corrected in zip(places, (linked + moves @ root).T, strict=True):
            values[:, place] = constrain(corrected, lower[place], upper[place], np.exp, expit)[0]
    intercepts = fit.intercepts
    if intercepts is not None:  # they follow by their regression on the parameters
        slopes = scores.T @ fit.states[:, layout.size :] / len(scores)
        intercepts = intercepts + (moves @ slopes).reshape(intercepts.shape)
    return replace(fit, theta=values.reshape(fit.theta.shape), intercepts=intercepts)


def _correction(fit: Draws, scores: Floats, weights: Floats) -> Floats:
    """The linear map that takes the scores' covariance from A + Q to B + Q, less the identity."""

    def sums_of_products(loglik: Floats, unit_weights: Floats) -> Floats:
        influence = np.nan_to_num(scores.T @ (loglik - loglik.mean(axis=0)) / len(scores))
        return np.array([influence * unit_weights**power @ influence.T for power in (1, 2)])

    def of_block(block: RowBlock) -> Floats:
        return sums_of_products(block.loglik(), weights[block.rows][block.arrays.units.first])

    in_posterior, over_samples = np.sum([sums for _, sums in fit.map_blocks(of_block)], axis=0)
    for others in fit.model.arrays.tempered.choices_in_chunks(fit.width):
        first, second = sums_of_products(others.unit_loglik(fit.states), others.units.weights)
        in_posterior, over_samples = in_posterior + first, over_samples + second
    identity = np.eye(len(in_posterior))
    from_priors = _matrix_power(identity - in_posterior, 1.0)
    whitener = _matrix_power(in_posterior + from_priors, -0.5)
    return _matrix_power(whitener @ (over_samples + from_priors) @ whitener, 0.5) - identity


def _matrix_power(matrix: Floats, power: float) -> Floats:
    """A power of a symmetric matrix, with any negative eigenvalues set to zero."""
    eigenvalues, axes = np.linalg.eigh(matrix)
    return axes * eigenvalues.clip(0) ** power @ axes.T


def _finite_log(gaps: Floats) -> Floats:
    """The logarithm, kept finite for a draw that has been rounded onto its bound."""
    return np.log(gaps.clip(1e-300))
