"""Correcting a weighted posterior's spread for the sampling design.

A weighted likelihood treats a weight of 3 as three independent rows. The sampler's weights add up to the effective
number of units, which is right on average. What is left is put right by a linear map of the draws about their mean, as
in Williams and Savitsky (2021), in the logs and logits of the bounded parameters.

The map comes from the draws alone. A unit's influence on the posterior mean is ψ = Cov(theta, its log-likelihood)
(Giordano and Broderick 2023). Where the draws' covariance is I, the data's part of it is A = Σ w ψψ', and the priors'
is the rest, Q. Over repeated samples the data's part is B = Σ w² ψψ'. The map takes A + Q to B + Q, and so does nothing
if the weights are equal.
"""

from dataclasses import replace

import numpy as np
from scipy import special

from bayes_sfa.inference.draws import Draws
from bayes_sfa.inference.fit import Block
from bayes_sfa.numerics.types import Floats

#: With fewer draws than this for each parameter, their covariance is too rough to correct.
_LEAST_DRAWS = 5


def can_correct(fit: Draws) -> bool:
    """Whether there are enough draws."""
    return len(fit.values) >= _LEAST_DRAWS * fit.layout.free.sum()


def design_corrected(fit: Draws) -> Draws:
    """The draws with the spread that the design gives. A symmetric rho_u keeps its draws, and so its mass at zero."""
    at, weights = fit.layout, fit.model.arrays.tempered.units.weights
    if np.allclose(weights[weights > 0], 1) or not can_correct(fit):
        return fit
    moving = at.free & (np.ptp(fit.values, axis=0) > 0)
    moving[at.rho_u] &= not at.even
    bounds = fit.model.priors.bounds[:, moving]
    linked = _linked(fit.values[:, moving], *bounds)
    given = np.vander(fit.values[:, at.rho_u] ** 2 * at.even, 2)
    deviations = linked - given @ np.linalg.lstsq(given, linked)[0]
    scores, upper = np.linalg.qr(deviations)
    scores, upper = scores * np.sqrt(len(scores)), upper / np.sqrt(len(scores))

    def products(block: Block) -> Floats:
        loglik, own = block.loglik(), weights[block.rows][block.arrays.units.first]
        influence = np.nan_to_num(scores.T @ (loglik - loglik.mean(axis=0)) / len(scores))
        return np.array([influence * own**power @ influence.T for power in (1, 2)])

    believed, sampled = np.sum([each for _, each in fit.map_blocks(products)], axis=0)
    priors = _power(np.eye(len(believed)) - believed, 1.0)
    back = _power(believed + priors, -0.5)
    change = _power(back @ (sampled + priors) @ back, 0.5) - np.eye(len(back))
    values = fit.values.copy()
    values[:, moving] = _unlinked(linked + scores @ change @ upper, *bounds)
    intercepts = fit.intercepts
    if intercepts is not None:  # they follow by their regression on the parameters
        slopes = scores.T @ fit.states[:, at.size :] / len(scores)
        intercepts = intercepts + (scores @ change @ slopes).reshape(intercepts.shape)
    return replace(fit, theta=values.reshape(fit.theta.shape), intercepts=intercepts)


def _power(matrix: Floats, power: float) -> Floats:
    """Of a symmetric matrix, less any negative part."""
    sizes, axes = np.linalg.eigh(matrix)
    return axes * sizes.clip(0) ** power @ axes.T


def _linked(values: Floats, lower: Floats, upper: Floats) -> Floats:
    above, below = (
        np.log(np.where(np.isfinite(gap), gap, 1.0).clip(1e-300)) for gap in (values - lower, upper - values)
    )
    return np.where(np.isinf(lower) & np.isinf(upper), values, above - below)


def _unlinked(linked: Floats, lower: Floats, upper: Floats) -> Floats:
    with np.errstate(all="ignore"):
        within = np.where(np.isinf(upper), lower + np.exp(linked), lower + (upper - lower) * special.expit(linked))
        return np.where(np.isinf(lower), np.where(np.isinf(upper), linked, upper - np.exp(-linked)), within)
