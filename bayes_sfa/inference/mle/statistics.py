"""Likelihood-ratio and score tests that stay valid at rho_u = 0, where the information in rho_u is singular.

On a boundary the likelihood ratio is a mixture of chi-squares. Scores are standardised by the expected information,
or under sampling weights by the sandwich.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize, special

from bayes_sfa.inference.mle.ascent import information_at
from bayes_sfa.inference.mle.boundaries import boundaries_at
from bayes_sfa.inference.mle.nesting import endogeneity_of, without
from bayes_sfa.inference.mle.optimize import refine
from bayes_sfa.inference.mle.optimum import Optimum
from bayes_sfa.inference.mle.surface import Surface
from bayes_sfa.linear.probit import error_given_choice
from bayes_sfa.linear.wald import standardised
from bayes_sfa.model.arrays import Arrays
from bayes_sfa.numerics.linear import independent_sums
from bayes_sfa.numerics.types import Codes, Floats, Mask

#: The quadrature's nodes. A law with parameters of its own gets more, since its density has more than one scale.
_NODES = 24
_MORE_NODES = 96
_ROWS_AT_A_TIME = 1000
#: A panel's simulation: the producers in all, the least copies of each, and the rows in one batch.
_SIMULATED_PRODUCERS = 20_000
_LEAST_COPIES = 4
_BATCH_ROWS = 50_000
#: A sigma_unit that gives rho_v a score and changes nothing else, as a share of the least noise.
_SLIGHT_SIGMA_UNIT = 0.01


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
    null = optimum.nested[endogeneity_of(arrays.layout, fewer)]
    start = optimum.theta.copy()
    start[list(places)] = 0.0
    if null.theta[list(places)].any():  # the nested search holds rho_u and rho_v, and no other parameter
        null = refine(arrays, fewer, [start, np.where(fewer, null.theta, start)], held=start)
    if optimum.loglik <= null.loglik or start[arrays.layout.sigma_u] == 0:
        return null
    other = refine(arrays, fewer, [start], held=start)
    return other if other.loglik > null.loglik + 1e-5 else null


def _at_null(arrays: Arrays, free: Mask, theta: Floats, places: list[int]) -> tuple[Surface, Floats] | None:
    """The surface and the point at which to take some parameters' scores; None if none of them has one."""
    layout = arrays.layout
    if theta[layout.sigma_u] == 0 and layout.needing("sigma_u")[places].all():
        return None
    inside = boundaries_at(arrays, without(free, *places), theta)[1].copy()
    inside[places] = True
    sigma_unit = layout.scalars.get("sigma_unit")
    if sigma_unit is not None and layout.rho_v in places and theta[sigma_unit] == 0:
        theta = theta.copy()
        theta[sigma_unit] = _SLIGHT_SIGMA_UNIT * np.min(arrays.rows(theta)["sigma_v"])
    surface = Surface(arrays, inside, theta)
    return surface, surface.point(theta)


def sandwich_scores(arrays: Arrays, free: Mask, theta: Floats, places: list[int], clusters: Codes | None) -> Floats:
    """`standardised_scores` under sampling weights (Boos 1992), each given those before it. Clusters are the units'."""
    with np.errstate(all="ignore"):
        null = _at_null(arrays, free, theta, places)
        if null is None:
            return np.zeros(len(places))
        surface, point = null
        scores = np.hstack(list(surface.scores(point)))
        tested = surface.jacobian(point)[places]
        hessian = information_at(surface, point)
        # The efficient scores are what is left after regressing on those of the other parameters.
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
        null = _at_null(arrays, free, theta, places)
        if null is None:
            return np.zeros(len(places))
        # A runaway delta can give a row an absurd scale in the arm that it did not choose.
        if not arms or not all(np.max(arm.rows(theta)["sigma_u"]) < 1e3 * np.std(arrays.outcome) for arm in arms):
            arms = [arrays]
        if arrays.equations or arrays.choice_only is not None:  # the other arm would have other inputs, or no outcome
            arms = [arrays]
        surface, point = null
        gradient = surface(point)[1]
        values, vectors = np.linalg.eigh(np.nan_to_num(expected_information(surface, point, arms)))
        # The floor makes a direction without information count for nothing, where rounding would make it count most.
        contrast = surface.jacobian(point)[places] @ vectors
        weights = contrast / np.maximum(values, 1e-6)
        variances, axes = np.linalg.eigh(np.nan_to_num(weights @ contrast.T))
        return axes / np.sqrt(variances) @ axes.T @ weights @ (vectors.T @ gradient)


def expected_information(surface: Surface, point: Floats, arms: Sequence[Arrays]) -> Floats:
    """The information that the model expects of these rows, by quadrature over each row's residual in each arm.

    The observed outer product of the scores estimates the same matrix, but its noise makes the tests reject too often.
    """
    total = np.zeros((len(point), len(point)))
    for scores, _ in possible_scores(surface, point, arms):
        total += scores @ scores.T
    return total


def possible_scores(
    surface: Surface, point: Floats, arms: Sequence[Arrays], simulated: int = _SIMULATED_PRODUCERS
) -> Iterator[tuple[Floats, Codes]]:
    """Yield the scores at outcomes that might have been, times the roots of their probabilities, and their units.

    A panel's come from about `simulated` producers in all.
    """
    arrays = surface.arrays
    if arrays.choices_alone is not None:
        scores = np.hstack(list(surface.scores(point, arrays.choices_alone)))
        yield scores, len(arrays.units) + np.arange(scores.shape[1])
    if arrays.units.producers is not None:
        yield from _simulated_scores(surface, point, simulated)
        return
    theta = surface.theta(point)
    for rows in arms[0].units.spans(_ROWS_AT_A_TIME):
        grids = [_quadrature(arm.take(rows), theta) for arm in arms]
        weights = special.softmax(np.array([log_weights for _, log_weights in grids]), axis=(0, 1))
        for (nodes, _), weight in zip(grids, weights, strict=True):
            scores = np.hstack(list(surface.scores(point, nodes)))
            yield scores * np.sqrt(weight.ravel()), np.tile(arms[0].units.codes[rows], len(weight))


def _simulated_scores(surface: Surface, point: Floats, simulated: int) -> Iterator[tuple[Floats, Codes]]:
    """The same for a panel, given each producer's choice: those of copies of it with simulated outcomes.

    The seed is fixed, so this is a smooth function of the point.
    """
    arrays = surface.arrays
    wanted = max(_LEAST_COPIES, simulated // len(arrays.units))
    copies_in_batch = math.ceil(_BATCH_ROWS * simulated / _SIMULATED_PRODUCERS / len(arrays.outcome))
    batches = math.ceil(wanted / copies_in_batch)
    order = np.tile(arrays.units.order, copies_in_batch)
    producers = arrays.units.codes[order] + np.arange(copies_in_batch).repeat(len(arrays.outcome)) * len(arrays.units)
    copies = arrays.take(order)
    copies = replace(copies, units=replace(copies.units, producers=producers))
    rows = copies.rows(surface.theta(point))

    rng = np.random.default_rng(0)
    for _ in range(batches):
        for_choice, for_level, for_inefficiency = rng.standard_normal((3, len(copies.units)))[:, producers]
        for_rows = rng.standard_normal((arrays.law.normals - 3, len(order)))
        eta = error_given_choice(rows["treated"], rows["index"], for_choice)
        noise, inefficiency = arrays.law.errors(rows, eta, for_level, for_inefficiency, *for_rows)
        outcome = copies.outcome + arrays.sign * (noise - inefficiency - rows["residual"])
        scores = np.hstack(list(surface.scores(point, replace(copies, outcome=outcome))))
        yield scores / math.sqrt(batches * copies_in_batch), np.arange(scores.shape[1]) % len(arrays.units)


def _quadrature(arrays: Arrays, theta: Floats) -> tuple[Arrays, Floats]:
    """Each row repeated over a grid of outcomes, and the grid's log weights with shape (nodes, rows)."""
    count = _MORE_NODES if arrays.law.parameters else _NODES
    law, rows = arrays.law.alone(arrays.rows(theta))
    residuals, log_weights = law.residual_grid(rows, count, 6.0)
    nodes = arrays.take(np.tile(np.arange(len(arrays.outcome)), count))
    outcomes = arrays.outcome + arrays.sign * (residuals - rows["residual"])
    return replace(nodes, outcome=outcomes.ravel()), log_weights
