"""The statistics that a posterior predictive check compares between the real data and replicated data.

Each is a weighted function of one data set. They are built on least-squares residuals, which need no parameters, so the
real data have a single value to set against the replications.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bayes_sfa.design.data.codes import crossed, pair_sums
from bayes_sfa.design.data.matrices import Matrices
from bayes_sfa.design.data.units import Units
from bayes_sfa.design.equations import OUTCOME
from bayes_sfa.linear.least_squares import whitening
from bayes_sfa.linear.probit import inverse_mills
from bayes_sfa.model.arrays import Arrays
from bayes_sfa.model.description import Model
from bayes_sfa.model.random_effects import INDEX, predictor_spread
from bayes_sfa.numerics.types import Floats

#: From a data set and its rows' weights to named statistics.
Statistics = Callable[[Arrays, Floats], dict[str, float]]

WITHIN_PRODUCER = "residual correlation within a producer"
SKEWNESS_WITHIN_PRODUCER = "residual skewness within a producer"
GAP_BETWEEN_ARMS = "outcome mean, treated less untreated"
WITHIN_ARMS = (
    "residual skewness, treated less untreated",
    "residual kurtosis, treated less untreated",
    "selection slope, treated less untreated",
    "selection slope of the residual variance",
)


def residuals(arrays: Arrays, weights: Floats) -> Floats:
    """The residuals of weighted least squares on the frontier's terms."""
    roots = np.sqrt(weights)
    coefficients = np.linalg.lstsq((arrays.frontier * roots).T, arrays.outcome * roots)[0]
    return arrays.outcome - coefficients @ arrays.frontier


def overall(arrays: Arrays, residual: Floats, weights: Floats, has_treatment: bool) -> dict[str, float]:
    """The outcome's level and spread, the residuals' shape and correlations, and how the arms differ."""
    outcome = arrays.outcome
    spread = _sd(residual, weights)
    standardised = (residual - _mean(residual, weights)) / spread
    squares = standardised**2
    statistics = {
        "outcome mean": _mean(outcome, weights),
        "outcome sd": _sd(outcome, weights),
        "residual sd": spread,
        "residual skewness": _mean(squares * standardised, weights),
        "residual kurtosis": _mean(squares**2, weights),
        **_correlations_within_producers(standardised, weights, arrays.units),
        **_skewness_within_producers(standardised, weights, arrays.units),
        **_correlations_within_groups(standardised, weights, arrays),
    }
    if has_treatment:
        # A panel's model says who joins, and nothing of when.
        share = "share treated" if arrays.units.joined is None else "share who join"
        if arrays.choice_only is None:  # otherwise every replication keeps the data's treatment
            statistics[share] = _mean(arrays.chosen, weights)
        treated, untreated = weights * arrays.treated, weights * (1 - arrays.treated)
        if not (treated.any() and untreated.any()):  # a replication with an empty arm shows no difference
            treated = untreated = weights
        statistics[GAP_BETWEEN_ARMS] = _mean(outcome, treated) - _mean(outcome, untreated)
        statistics["residual sd, treated less untreated"] = _sd(residual, treated) - _sd(residual, untreated)
    return statistics


def _mean(values: Floats, weights: Floats) -> float:
    return float(values @ weights / weights.sum())


def _sd(values: Floats, weights: Floats) -> float:
    return np.sqrt(_mean((values - _mean(values, weights)) ** 2, weights))


def _correlations_within_producers(standardised: Floats, weights: Floats, units: Units) -> dict[str, float]:
    """The correlation of a producer's residuals, and how it fades with time. What no pairs can show is left out."""
    if units.producers is None:
        return {}
    negligible = 1e-9 * len(weights)
    # A pair of one producer's rows was sampled together, and so has its weight only once.
    roots = np.sqrt(weights)
    products = pair_sums(roots * standardised, units.producers).sum()
    pairs = pair_sums(roots, units.producers).sum()
    if pairs <= negligible:
        return {}
    statistics = {WITHIN_PRODUCER: float(products / pairs)}
    if units.periods is None:
        return statistics
    earlier, later = units.order[:-1], units.order[1:]
    same_producer = units.producers[later] == units.producers[earlier]
    next_period = units.periods[later] - units.periods[earlier] == 1
    adjacent_weights = 2 * weights[later] * (same_producer & next_period)  # each pair counts in both orders
    adjacent_products = adjacent_weights @ (standardised[later] * standardised[earlier])
    adjacent_pairs = adjacent_weights.sum()
    if min(adjacent_pairs, pairs - adjacent_pairs) > negligible:
        near = adjacent_products / adjacent_pairs
        far = (products - adjacent_products) / (pairs - adjacent_pairs)
        statistics["residual correlation, next period less later ones"] = float(near - far)
    return statistics


def _skewness_within_producers(standardised: Floats, weights: Floats, units: Units) -> dict[str, float]:
    """The skewness of the residuals around each producer's mean. Two rows are symmetric, so it takes three."""
    if units.producers is None:
        return {}
    sizes = np.bincount(units.producers)[units.producers]
    counted = weights * (sizes >= 3)
    if not counted.any():
        return {}
    deviations = standardised - np.bincount(units.producers, standardised)[units.producers] / sizes
    return {SKEWNESS_WITHIN_PRODUCER: _mean(deviations**3, counted) / _sd(deviations, counted) ** 3}


def _correlations_within_groups(standardised: Floats, weights: Floats, arrays: Arrays) -> dict[str, float]:
    """The correlation of the residuals of different units in one group, at each level."""
    units, weighted, statistics = arrays.units, weights * standardised, {}
    for number, effect in enumerate(arrays.random_effects):
        groups = effect.codes(units)
        own = units.codes if units.are_within(groups) else crossed(units.codes, groups)
        products = pair_sums(weighted, groups).sum() - pair_sums(weighted, own).sum()
        pairs = pair_sums(weights, groups).sum() - pair_sums(weights, own).sum()
        if pairs > 1e-9 * (weights @ weights):
            level = effect.labels.name if number else "group"
            statistics[f"residual correlation within a {level}"] = float(products / pairs)
    return statistics


class _Arm(NamedTuple):
    """Heckman's second step in one arm: the residuals' shape, and the slopes on the inverse Mills ratio."""

    skewness: float = 0.0
    kurtosis: float = 0.0
    outcome_slope: float = 0.0
    variance_slope: float = 0.0


def within_arms(model: Model, theta: Floats) -> Statistics:
    """Statistics of Heckman's second step in each arm: the outcome on its equations' terms and the inverse Mills ratio.

    The ratio is taken at one `theta` for the data and for every replication. Its slope is the arm's covariance of the
    errors with the choice, which the arms share in the paper's model. A panel's arms are the producers who join and the
    rest. The groups' intercepts count as part of the choice's error: they were fitted to the data's own choices, and so
    would set the data apart from the replications.
    """
    index = model.arrays.rows(theta)["index"] / np.hypot(1, predictor_spread(model.arrays.random_effects, INDEX, theta))

    def controls_of(data: Matrices) -> Floats:
        residuals = model.arrays.equations.residuals(theta.__getitem__, data)
        terms = np.vstack([np.ones_like(index), data.terms[data.positions(OUTCOME)], *residuals])
        return np.ascontiguousarray((whitening(terms) @ terms).T)

    # Inputs that respond to the treatment differ from one replication to the next. All other terms stay.
    fixed_controls = None if model.design.inputs_respond else controls_of(model.design.counterfactual(0))
    mills_by_choice = {0: -inverse_mills(-index), 1: inverse_mills(index)}

    def of_arm(arrays: Arrays, controls: Floats, weights: Floats, choice: int) -> _Arm:
        rows = np.flatnonzero((arrays.chosen == choice) & (weights > 0))
        regressors = controls[rows]
        if arrays.units.joined is not None:
            regressors = np.column_stack([regressors, arrays.treated[rows]])
        return _second_step(arrays.outcome[rows], regressors, mills_by_choice[choice][rows], weights[rows])

    def statistics(arrays: Arrays, weights: Floats) -> dict[str, float]:
        controls = controls_of(arrays) if fixed_controls is None else fixed_controls
        others, joiners = (of_arm(arrays, controls, weights, choice) for choice in (0, 1))
        values = (
            joiners.skewness - others.skewness,
            joiners.kurtosis - others.kurtosis,
            joiners.outcome_slope - others.outcome_slope,
            (joiners.variance_slope + others.variance_slope) / 2,
        )
        return dict(zip(WITHIN_ARMS, values, strict=True))

    return statistics


def _second_step(outcome: Floats, controls: Floats, mills: Floats, weights: Floats) -> _Arm:
    """`controls` is (rows, terms) and whitened, so the normal equations are safe, and quick over many replications."""
    series = np.column_stack([outcome, mills])
    weighted = controls.T * weights
    coefficients, _, rank, _ = np.linalg.lstsq(weighted @ controls, weighted @ series, rcond=1e-10)
    if len(outcome) < rank + 4:  # too few rows to show a shape
        return _Arm()
    outcome_left, mills_left = (series - controls @ coefficients).T
    # Without an instrument or a continuous term, the controls leave nothing of the Mills ratio.
    size = weights @ mills_left**2
    slope_weights = weights * mills_left / size if size > 1e-12 * weights.sum() else np.zeros_like(mills_left)
    slope = float(slope_weights @ outcome_left)
    residual = outcome_left - slope * mills_left
    standardised = residual / _sd(residual, weights)
    squares = standardised**2
    return _Arm(
        _mean(squares * standardised, weights), _mean(squares**2, weights), slope, float(slope_weights @ squares)
    )
