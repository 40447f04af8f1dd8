"""The default priors. They follow the data's scale, so that a change of units changes no conclusion.

A block's prior is independent normal on its orthonormalised terms, and so is correlated across the coefficients
themselves. Changing the units of a logged variable shifts its term, which mixes it into the intercept and into its
interactions. Independent priors on the coefficients would then change, and this one does not.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bayes_sfa.design.data.matrices import Matrices
from bayes_sfa.linear.probit import flat_part, probit_of
from bayes_sfa.model.distributions import Prior
from bayes_sfa.numerics.linear import inverse_triangle, moment_factor, standardiser
from bayes_sfa.numerics.types import Floats, Mask

# Prior standard deviations of a linear predictor along each uncorrelated, standardised direction of its design.
FRONTIER_SPREAD = 2.5  # times the outcome's standard deviation
SCALE_SPREAD = 0.5  # in log sigma: a dummy's coefficient gets a standard deviation of 1
SCALE_BUDGET = 2  # with more terms than this besides the treatment, each gets a narrower prior
EXPOSURE_SPREAD = 0.5  # in log sigma: of the effect in each period since joining, around their average
PROBIT_SPREAD = 1.5
LOCATION_SPREAD = 1.0  # times the residuals' standard deviation; half of that for each slope
# The log-odds of a failure and of a class: their mean and spread in the average row, and the slopes' spread as a
# multiple of a log scale's. Failures are then expected in 1 to 37% of the rows, and one of two classes in 19 to 81%.
FAILURE_ODDS = -2.5, 1.0, 1.5
MEMBERSHIP_ODDS = 0.0, 0.75, 2.0
CLASS_LEVEL_SPREAD = 2.0  # times the residuals' standard deviation; each slope has 1 times it
CLASS_BUDGET = 3  # with more slopes than this, each gets a narrower prior

SIGMA_U_SHAPE = 3.0
RHO_U_ZERO = 0.5


class JointNormal(NamedTuple):
    """Coefficients distributed as ``mean + factor @ standard_normal``."""

    mean: Floats
    factor: Floats

    def marginal(self, keep: np.ndarray) -> "JointNormal":
        """The distribution of some of the coefficients, with a lower-triangular factor."""
        if not len(self.mean[keep]):
            return JointNormal(np.empty(0), np.empty((0, 0)))
        upper = np.asarray(np.linalg.qr(self.factor[keep].T, mode="r"))
        return JointNormal(self.mean[keep], upper.T * np.sign(np.diag(upper)))


def log_scale(matrix: Floats, data: Matrices) -> JointNormal:
    """The prior on the coefficients of a log scale.

    Its factor is `standardiser` for centred terms, with rows weighted by their leverage so that a small group counts
    as much as a large one. Otherwise a rare dummy's prior would be so wide that its group's scale could run to zero.
    """
    is_treatment = np.array([np.array_equal(term, data.treated) for term in matrix], dtype=bool)
    is_exposure = data.are_exposure(matrix)
    if is_exposure.any():
        return _log_scale_by_exposure(matrix, data, is_treatment | is_exposure)
    order = np.argsort(~is_treatment, kind="stable")
    terms = np.vstack([np.ones(matrix.shape[1]), matrix[order]])
    leverage = np.square(standardiser(terms).T @ terms).mean(axis=0)
    factor = inverse_triangle(moment_factor(terms * np.sqrt(leverage))[1:, 1:])
    # Many terms share a fixed total variance, or together they would push most rows' scales towards zero. The
    # treatment keeps its full variance, because its effect is what the model is for.
    shared = math.sqrt(SCALE_BUDGET / max((~is_treatment).sum(), SCALE_BUDGET))
    factor = (SCALE_SPREAD * factor * np.where(is_treatment[order], 1, shared))[np.argsort(order)]
    return JointNormal(np.zeros(len(factor)), factor)


def _log_scale_by_exposure(matrix: Floats, data: Matrices, is_own: Mask) -> JointNormal:
    """The same where the treatment's own terms give it an effect for each period since joining.

    Their average over the treated rows, and the other terms, have the prior that they would have with the treatment as
    one term. Each period's effect departs from that average by an amount of its own.
    """
    pooled = log_scale(np.vstack([data.treated, matrix[~is_own]]), replace(data, exposure_terms=())).factor
    # A row of `cells` is the terms of one length of exposure, so it turns the coefficients into that length's effect.
    cells, counts = np.unique(matrix[is_own][:, data.treated == 1].T, axis=0, return_counts=True)
    less_average = np.eye(len(cells)) - counts / counts.sum()
    directions, sizes, _ = np.linalg.svd(less_average)
    departures = EXPOSURE_SPREAD * (directions * sizes)[:, : is_own.sum() - 1]
    factor = np.zeros((len(matrix), len(matrix)))
    factor[~is_own, : len(pooled)] = pooled[1:]
    factor[is_own] = np.linalg.pinv(cells) @ np.hstack([np.tile(pooled[0], (len(cells), 1)), departures])
    return JointNormal(np.zeros(len(factor)), factor)


def _regression(data: Matrices) -> Floats:
    """The triangular factor of the frontier's terms, a constant at the outcome's mean, and the outcome."""
    return moment_factor(data.frontier, np.full((1, len(data.outcome)), data.outcome.mean()), data.outcome[None])


def residual_sd(data: Matrices) -> float:
    """The standard deviation of the least-squares residuals, which the scalars' defaults follow."""
    return float(np.linalg.norm(_regression(data)[len(data.frontier) :, -1]))


def frontier(matrix: Floats, data: Matrices) -> JointNormal:
    """The prior on coefficients in the outcome's units, centred on the frontier that is nearest to a constant."""
    upper, size = _regression(data), len(matrix)
    factor = inverse_triangle(upper[:size, :size])
    mean = factor @ upper[:size, size]
    spread = math.sqrt(np.mean(np.square(data.outcome - mean @ matrix)))
    return JointNormal(mean, FRONTIER_SPREAD * spread * factor)


def class_frontier(matrix: Floats, data: Matrices) -> JointNormal:
    """The prior on each class's frontier, centred on the least-squares fit of all the rows.

    The gaps between classes are part of that fit's residuals, and so cannot be much larger than they are. A wider prior
    would let a class of a few rows take wild slopes to fit them.
    """
    upper, size = _regression(data), len(matrix)
    factor = inverse_triangle(upper[:size, :size])
    of_slopes = math.sqrt(CLASS_BUDGET / max(size - 1, CLASS_BUDGET))
    level = factor.T @ matrix.mean(axis=1)  # the direction that moves every row alike, if the terms hold a constant
    spreads = of_slopes * np.eye(size) + (CLASS_LEVEL_SPREAD - of_slopes) * np.outer(level, level)
    return JointNormal(factor @ upper[:size, -1], residual_sd(data) * factor @ spreads)


def location(matrix: Floats, data: Matrices) -> JointNormal:
    """The prior on the coefficients of inefficiency's location, of which the first is the intercept.

    It is centred on the half-normal. Far below zero the law is an exponential. Far above zero it is normal, and the
    data cannot tell it from noise. At both ends the likelihood is flat.
    """
    spread = LOCATION_SPREAD * residual_sd(data)
    return around_average_row(0.0, spread, spread, matrix, data)


def around_average_row(mean: float, spread: float, of_slopes: float, matrix: Floats, data: Matrices) -> JointNormal:
    """A prior on the average row's linear predictor, and apart from it on the slopes. The intercept comes first.

    The slopes have the prior of a log scale's, times `of_slopes`.
    """
    slopes = of_slopes * log_scale(matrix[1:], data).factor
    of_intercept = [np.full((1, 1), spread), -matrix[1:].mean(axis=1) @ slopes]
    factor = np.block([of_intercept, [np.zeros((len(slopes), 1)), slopes]])
    return JointNormal(mean * np.eye(len(matrix))[0], factor)


def probit(matrix: Floats, data: Matrices) -> JointNormal:
    """The prior on the coefficients of a probit index."""
    return JointNormal(np.zeros(len(matrix)), PROBIT_SPREAD * standardiser(matrix))


def separated_probit(matrix: Floats, data: Matrices) -> JointNormal:
    """The same under separation, where the terms decide some rows' treatment. That is taken as a rule of the programme.

    The other rows' index gets the prior that it would have if they were all the data. The separated rows' index is
    centred far from zero, with a standard deviation of at most 1. A prior around zero would pull it in, and so shrink
    the slopes that all rows share.
    """
    fit = probit_of(data)
    certain, kept = matrix[:, fit.certain], ~fit.redundant
    identified = probit(matrix[kept][:, ~fit.certain], data).factor.T @ np.eye(len(matrix))[kept]
    identified -= flat_part(identified, fit.flat_directions, certain)
    separating = standardiser(fit.flat_directions @ certain).T @ fit.flat_directions
    separating /= np.linalg.norm(separating @ certain, axis=0).max()
    return JointNormal(flat_part(fit.coefficients, fit.flat_directions, certain), np.vstack([identified, separating]).T)


def scale(shape: float, mean: float, spread: float) -> Prior:
    """A Gamma prior whose mean is `mean` residual standard deviations.

    Its density vanishes at zero, where the likelihood has its degenerate peaks.
    """
    return Prior("Gamma", alpha=shape, beta=shape / (mean * spread))


def unitless(prior: Prior, spread: float) -> Prior:
    """A prior that does not depend on the data's scale."""
    return prior
