"""Likelihood-ratio and score tests that stay valid at rho_u = 0, where the information in rho_u is singular."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize, special

from bayes_sfa.inference.mle.ascent import Peak, information
from bayes_sfa.inference.mle.edges import boundaries
from bayes_sfa.inference.mle.nesting import setting_of, without
from bayes_sfa.inference.mle.optimize import refine
from bayes_sfa.inference.mle.optimum import Optimum
from bayes_sfa.inference.mle.sandwich import standardised
from bayes_sfa.inference.mle.surface import Surface
from bayes_sfa.inference.starts import arms_of
from bayes_sfa.linear.probit import error_given_choice
from bayes_sfa.model.arrays import Arrays
from bayes_sfa.numerics.linear import independent_sums
from bayes_sfa.numerics.types import Codes, Floats, Mask

_NODES, _MORE_NODES = 24, 96  # the second for a law with parameters of its own, whose density has more than one scale
_ROWS = 1000
_SIMULATED, _LEAST_COPIES, _BATCH = 20_000, 4, 50_000  # producers in all; copies of each; rows at a time
_TRACE = 0.01  # a sigma_unit that gives rho_v a score and changes nothing else, as a share of the least noise


class Statistic(NamedTuple):
    """A test's statistic and its p-value."""

    statistic: float
    pvalue: float


def chi_square(statistic: float, *degrees: int) -> Statistic:
    """Refer a statistic to the equal mixture of chi-squares with these degrees of freedom; 0 is a mass at zero."""
    tails = [special.chdtrc(degree, statistic) if degree else float(statistic <= 0) for degree in degrees]
    return Statistic(float(statistic), float(np.mean(tails)))


def critical_value(level: float, *degrees: int) -> float:
    """The point that the same mixture exceeds with probability `level`.

    >>> round(critical_value(0.1, 0, 1), 3), round(critical_value(0.1, 1), 3)
    (1.642, 2.706)
    """
    most = special.chdtri(max(degrees), level) + 1
    return float(optimize.brentq(lambda value: chi_square(value, *degrees).pvalue - level, 0, most))


def likelihood_ratio(full: Optimum, null: Optimum) -> float:
    """Twice the gain in log-likelihood; exactly zero where the two differ by the optimiser's tolerance only."""
    gain = full.loglik - null.loglik
    return 2 * gain if gain > 1e-5 else 0.0


def restricted(arrays: Arrays, free: Mask, optimum: Optimum, *places: int) -> Optimum:
    """The maximum with some correlations at zero: the nested search's, unless the full optimum leads higher."""
    fewer = without(free, *places)
    null = optimum.nested[setting_of(arrays.layout, fewer)]
    start = optimum.theta.copy()
    start[list(places)] = 0.0
    if optimum.loglik <= null.loglik or start[arrays.layout.sigma_u] == 0:
        return null
    other = refine(arrays, fewer, [start], held=start)
    return other if other.loglik > null.loglik + 1e-5 else null


def _at_null(arrays: Arrays, free: Mask, theta: Floats, places: list[int]) -> tuple[Surface, Floats] | None:
    """The surface and the point at which to take some parameters' scores; None if none of them has one."""
    inside = boundaries(arrays, without(free, *places), theta)[1].copy()
    if theta[arrays.layout.sigma_u] == 0 and arrays.layout.needing("sigma_u")[places].all():
        return None
    inside[places] = True
    if (level := arms_of(arrays, "sigma_unit")) and arrays.layout.rho_v in places and theta[level[0]] == 0:
        theta = theta.copy()
        theta[level] = _TRACE * np.min(arrays.rows(theta)["sigma_v"])
    surface = Surface(arrays, inside, theta)
    return surface, surface.point(theta)


def sandwich_scores(arrays: Arrays, free: Mask, theta: Floats, places: list[int], clusters: Codes | None) -> Floats:
    """`standardised_scores` under sampling weights (Boos 1992), each given those before it. Clusters are the units'."""
    with np.errstate(all="ignore"):
        if (null := _at_null(arrays, free, theta, places)) is None:
            return np.zeros(len(places))
        surface, point = null
        scores, tested = np.hstack(list(surface.scores(point))), surface.jacobian(point)[places]
        hessian = np.nan_to_num(information(surface, Peak(point, *surface(point), np.nan_to_num(scores @ scores.T))))
        others = linalg.null_space(tested)
        values, vectors = np.linalg.eigh(others.T @ hessian @ others)
        others = others @ vectors[:, values > 1e-6] / np.sqrt(values[values > 1e-6])
        efficient = (tested - tested @ hessian @ others @ others.T) @ scores
        sizes = np.linalg.norm(tested @ scores, axis=1) * 1e3  # the Hessian comes from differences
        return standardised(efficient.sum(axis=1), independent_sums(efficient, clusters), sizes)


def standardised_scores(arrays: Arrays, free: Mask, theta: Floats, places: list[int], arms: Sequence[Arrays]) -> Floats:
    """The efficient scores in some parameters, made independent and standard normal, at a maximum over the others.

    A symmetric rho_u enters as its square. At zero that score is half the second derivative in rho_u, which is the
    modified score of Bottai (2003) and Ekvall and Bottai (2022); elsewhere the statistic is the usual one.

    `arms` are the same rows untreated and treated. Without them, the variance is that given the observed treatment.
    """
    with np.errstate(all="ignore"):
        if (null := _at_null(arrays, free, theta, places)) is None:
            return np.zeros(len(places))
        # A runaway delta can give a row an absurd scale in the arm that it did not choose.
        if not arms or not all(np.max(arm.rows(theta)["sigma_u"]) < 1e3 * np.std(arrays.outcome) for arm in arms):
            arms = [arrays]
        surface, point = null
        gradient, expected = surface(point)[1], expected_information(surface, point, arms)
        values, vectors = np.linalg.eigh(np.nan_to_num(expected))
        # The floor makes a direction without information count for nothing, where rounding would make it count most.
        contrast = surface.jacobian(point)[places] @ vectors
        weights = contrast / np.maximum(values, 1e-6)
        variances, axes = np.linalg.eigh(np.nan_to_num(weights @ contrast.T))
        return axes / np.sqrt(variances) @ axes.T @ weights @ (vectors.T @ gradient)


def expected_information(surface: Surface, point: Floats, arms: Sequence[Arrays]) -> Floats:
    """The information that the model expects of these rows, by quadrature over each row's residual in each arm.

    The observed outer product of the scores estimates the same matrix, but its noise makes the tests reject too often.
    """
    if surface.arrays.units.producers is not None:
        return _simulated_information(surface, point)
    theta, total = surface.theta(point), np.zeros((len(point), len(point)))
    for rows in arms[0].units.spans(_ROWS):
        grids = [_quadrature(arm.take(rows), theta) for arm in arms]
        weights = special.softmax(np.array([log_weights for _, log_weights in grids]), axis=(0, 1))
        for (nodes, _), weight in zip(grids, weights, strict=True):
            scores = np.hstack(list(surface.scores(point, nodes)))
            total += scores * weight.ravel() @ scores.T
    return total


def _simulated_information(surface: Surface, point: Floats) -> Floats:
    """The same for a panel, given each producer's choice: the mean over copies of it with simulated outcomes.

    The seed is fixed, so this is a smooth function of the point.
    """
    arrays, rng = surface.arrays, np.random.default_rng(0)
    batches = -(-max(_LEAST_COPIES, _SIMULATED // len(arrays.units)) // (count := -(-_BATCH // len(arrays.outcome))))
    order, total = np.tile(arrays.units.order, count), np.zeros((len(point), len(point)))
    producers = arrays.units.codes[order] + np.arange(count).repeat(len(arrays.outcome)) * len(arrays.units)
    copies = arrays.take(order)
    copies = replace(copies, units=replace(copies.units, producers=producers))
    rows = copies.rows(surface.theta(point))
    for _ in range(batches):
        rank, level, slack = rng.standard_normal((3, len(copies.units)))[:, producers]
        eta = error_given_choice(rows["treated"], rows["index"], rank)
        noise, inefficiency = arrays.law.errors(rows, eta, level, slack, rng.standard_normal(len(order)))
        outcome = copies.outcome + arrays.sign * (noise - inefficiency - rows["residual"])
        total += sum(scores @ scores.T for scores in surface.scores(point, replace(copies, outcome=outcome)))
    return total / (batches * count)


def _quadrature(arrays: Arrays, theta: Floats) -> tuple[Arrays, Floats]:
    """Each row repeated over a grid of outcomes, and the grid's log weights with shape (nodes, rows)."""
    rows, count = arrays.rows(theta), _MORE_NODES if arrays.law.parameters else _NODES
    law, rows = arrays.law.alone(rows)
    residuals, log_weights = law.residual_grid(rows, count, 6.0)
    nodes = arrays.take(np.tile(np.arange(len(arrays.outcome)), count))
    return replace(nodes, outcome=(arrays.outcome + arrays.sign * (residuals - rows["residual"])).ravel()), log_weights
