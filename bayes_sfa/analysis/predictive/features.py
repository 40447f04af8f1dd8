"""The statistics that a predictive check compares. Each is a weighted function of one data set, real or replicated."""

from collections.abc import Callable

import numpy as np

from bayes_sfa.design.data.units import Units
from bayes_sfa.linear.probit import inverse_mills, whitening
from bayes_sfa.model.arrays import Arrays
from bayes_sfa.model.description import Model
from bayes_sfa.model.intercepts import spreads
from bayes_sfa.numerics.types import Codes, Floats

#: From a data set and its rows' weights to named statistics.
Statistics = Callable[[Arrays, Floats], dict[str, float]]

WITHIN_PRODUCER = "residual correlation within a producer"
WITHIN_ARMS = (
    "residual skewness, treated less untreated",
    "residual kurtosis, treated less untreated",
    "selection slope, treated less untreated",
    "selection slope of the residual variance",
)


def residuals(arrays: Arrays, weights: Floats) -> Floats:
    """Least-squares residuals stand for the errors, because they need no parameters."""
    root = np.sqrt(weights)
    return arrays.outcome - np.linalg.lstsq((arrays.frontier * root).T, arrays.outcome * root)[0] @ arrays.frontier


def _mean(values: Floats, weights: Floats) -> float:
    return float(values @ weights / weights.sum())


def _sd(values: Floats, weights: Floats) -> float:
    return np.sqrt(_mean((values - _mean(values, weights)) ** 2, weights))


def overall(arrays: Arrays, residual: Floats, weights: Floats, has_treatment: bool) -> dict[str, float]:
    """The outcome's level and spread, the residuals' shape, and how the arms differ."""
    outcome, spread = arrays.outcome, _sd(residual, weights)
    standard = (residual - _mean(residual, weights)) / spread
    statistics = {
        "outcome mean": _mean(outcome, weights),
        "outcome sd": _sd(outcome, weights),
        "residual sd": spread,
        "residual skewness": _mean(standard**2 * standard, weights),
        "residual kurtosis": _mean((standard**2) ** 2, weights),
        **_together(standard, weights, arrays.units),
    }
    if has_treatment:
        # The model says who joins, and nothing of when.
        statistics["share treated" if arrays.units.joined is None else "share who join"] = _mean(arrays.chosen, weights)
        one, other = weights * arrays.treated, weights * (1 - arrays.treated)
        if not (one.any() and other.any()):  # a replication with an empty group shows no difference between groups
            one = other = weights
        statistics["outcome mean, treated less untreated"] = _mean(outcome, one) - _mean(outcome, other)
        statistics["residual sd, treated less untreated"] = _sd(residual, one) - _sd(residual, other)
    return {name: float(value) for name, value in statistics.items()}


def _together(standard: Floats, weights: Floats, units: Units) -> dict[str, float]:
    """How alike the residuals of a producer or a group are. What no pair of rows can show is left out."""
    statistics = {}

    def pairs(codes: Codes, row_weights: Floats) -> Floats:
        """The sum of the products of two different rows with the same code, and the weight of those pairs."""
        both = (row_weights * standard, row_weights)
        return np.array([np.square(np.bincount(codes, values)).sum() - values @ values for values in both])

    if units.producers is not None:
        # A pair of one producer's rows was sampled together, and so has its weight only once.
        (products, count), order = pairs(units.producers, np.sqrt(weights)), units.order
        if count > 1e-9 * len(weights):
            statistics[WITHIN_PRODUCER] = products / count
        if units.periods is not None:
            same = np.diff(units.producers[order]) == 0
            following = weights[order[1:]] * (same & (np.diff(units.periods[order]) == 1))
            near, near_count = 2 * following @ (standard[order[1:]] * standard[order[:-1]]), 2 * following.sum()
            if min(near_count, count - near_count) > 1e-9 * len(weights):
                far = (products - near) / (count - near_count)
                statistics["residual correlation, next period less later ones"] = near / near_count - far
    if units.groups is not None:
        products, count = pairs(units.groups, weights) - pairs(units.codes, weights)
        if count > 1e-9 * (weights @ weights):
            statistics["residual correlation within a group"] = products / count
    return statistics


def within_arms(model: Model, theta: Floats) -> Statistics:
    """Heckman's second step in each arm: the outcome on the terms of its equations and on the selection term.

    That term is the mean of the choice's error given the choice. It is taken at one `theta` for the data and for every
    replication. Its slope is the arm's covariance of the errors with the choice, which the arms share in the paper.
    A panel's arms are the producers who join and the rest. The groups' intercepts count as part of the choice's error:
    they were fitted to the data's own choices, and so would set the data apart from the replications.
    """
    index = model.arrays.rows(theta)["index"] / np.hypot(1, spreads(model.layout, theta)[1])
    untreated = model.design.counterfactual(0)
    controls = np.vstack([np.ones_like(index), *(untreated.matrix(x) for x in model.design.outcome_blocks)])
    controls = np.ascontiguousarray((whitening(controls) @ controls).T)
    selection = -inverse_mills(-index), inverse_mills(index)

    def of_arm(arrays: Arrays, all_weights: Floats, arm: int) -> Floats:
        rows = np.flatnonzero((arrays.chosen == arm) & (all_weights > 0))
        terms, pair = controls[rows], np.column_stack([arrays.outcome[rows], selection[arm][rows]])
        if arrays.units.joined is not None:
            terms = np.column_stack([terms, arrays.treated[rows]])
        weighted = terms.T * (weights := all_weights[rows])
        coefficients, _, rank, _ = np.linalg.lstsq(weighted @ terms, weighted @ pair, rcond=1e-10)
        if len(rows) < rank + 4:  # too few rows to show a shape
            return np.zeros(4)
        residual, term = (pair - terms @ coefficients).T
        # Without an instrument or a continuous term, the controls leave nothing of the selection term.
        size = weights @ term**2
        to_slope = weights * term / size if size > 1e-12 * weights.sum() else np.zeros_like(term)
        slope = to_slope @ residual
        residual = residual - slope * term
        standard = residual / _sd(residual, weights)
        squares = standard**2
        return np.array([_mean(squares * standard, weights), _mean(squares**2, weights), slope, to_slope @ squares])

    def statistics(arrays: Arrays, weights: Floats) -> dict[str, float]:
        first, second = of_arm(arrays, weights, 0), of_arm(arrays, weights, 1)
        return dict(zip(WITHIN_ARMS, [*(second - first)[:3], (first[3] + second[3]) / 2], strict=True))

    return statistics
