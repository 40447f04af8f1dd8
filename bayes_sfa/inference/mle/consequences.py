"""Which of a fit's numbers a fault in the estimate affects, by the names that `Finding.about` uses.

Another optimum may move some coefficients a long way and leave the effect on output as it is. So the numbers that users
report are computed at both, and compared.
"""

import numpy as np

from bayes_sfa.findings import CHOICE, DETERMINANTS, EFFICIENCY, EVERY_NUMBER, OUTPUT, SELECTION, SPLIT, TECHNOLOGY
from bayes_sfa.inference.mle.nesting import correlations
from bayes_sfa.inference.mle.solution import Solution
from bayes_sfa.model.description import Model
from bayes_sfa.model.parameters import Layout
from bayes_sfa.numerics.types import Floats, Mask

#: A correlation on a boundary has no standard error, and this stands in for one.
_CORRELATION_ERROR = 0.1
#: The most values of theta, times rows, that are evaluated at once.
_BATCH = 200_000


def distances_to(fit: Solution, others: list[Floats]) -> list[dict[str, float]]:
    """How far each kind of number lies from the estimate's at each other ``theta``, in standard errors.

    A kind has several figures, such as the frontier's slopes, and the furthest counts. One that is undefined at the
    other ``theta``, as a counterfactual can be in a limit, is infinitely far.
    """
    thetas = np.vstack([fit.nearby, *others])
    nearby = len(fit.nearby)
    distances: list[dict[str, float]] = [{} for _ in others]
    with np.errstate(all="ignore"):
        for number, values in _reported_numbers(fit, thetas).items():
            errors = fit.delta_method_errors(values[:nearby])
            if number == SELECTION:
                errors = np.where(errors > 0, errors, _CORRELATION_ERROR)
            for found, there in zip(distances, values[nearby:], strict=True):
                ratios = np.abs(there - values[0]) / errors
                ratios[np.isnan(ratios)] = np.inf
                ratios[np.isclose(there, values[0], rtol=1e-6, atol=0)] = 0.0
                found[number] = float(ratios.max(initial=0.0))
    return distances


def numbers_resting_on(model: Model, parameters: Mask) -> tuple[str, ...]:
    """The numbers that cannot be trusted when the values of some parameters are arbitrary."""
    layout = model.layout
    of_inefficiency = _of_inefficiency(layout)
    of_selection = correlations(layout, "rho_u", "rho_v")
    numbers = set()
    in_frontier = layout.in_every_class("beta")
    for place in np.flatnonzero(parameters):
        if in_frontier[place]:
            numbers |= set(EVERY_NUMBER) - {CHOICE}
        elif layout.entries[place].name == "gamma":
            numbers |= {CHOICE, SELECTION, OUTPUT, SPLIT}
        elif of_selection[place]:
            numbers |= {SELECTION, OUTPUT, SPLIT}
        elif of_inefficiency[place]:
            numbers |= {EFFICIENCY, DETERMINANTS, SPLIT}
            if _treatment_moves(model, of_inefficiency):
                numbers.add(OUTPUT)
        else:  # the shape of the noise, which decides how a residual is divided
            numbers |= {EFFICIENCY, SPLIT}
            if _treatment_moves(model, np.arange(layout.size) == place):  # as it may the chance of a failure
                numbers.add(OUTPUT)
    return in_order(model, numbers)


def in_order(model: Model, numbers: set[str]) -> tuple[str, ...]:
    """Those of the numbers that this model gives, in their usual order."""
    if not model.design.compares_arms:
        numbers = numbers - {OUTPUT, SPLIT}
    if model.design.treatment_name is None:
        numbers = numbers - {SELECTION, CHOICE}
    return tuple(number for number in EVERY_NUMBER if number in numbers)


def _of_inefficiency(layout: Layout) -> Mask:
    """The places of the scale of each part of inefficiency, and of all that needs those scales."""
    scales = ("sigma_u", "sigma_transient")
    return np.logical_or.reduce([layout.named(scale) | layout.needing(scale) for scale in scales])


def _treatment_moves(model: Model, places: Mask) -> bool:
    """Whether any of these coefficients multiplies a term that depends on the treatment."""
    if model.design.treatment_name is None:
        return False
    untreated, treated = (arm.terms for arm in model.arms)
    return bool(np.any(untreated != treated, axis=1)[places[: len(treated)]].any())


def _reported_numbers(fit: Solution, thetas: Floats) -> dict[str, Floats]:
    """The figures behind each kind of number, each with shape (thetas, figures)."""
    layout, arrays = fit.model.layout, fit.model.arrays
    # Neither an intercept nor the treatment's own shift of the frontier is a slope.
    slopes = np.zeros(layout.size, dtype=bool)
    slopes[: len(arrays.terms)] = (np.ptp(arrays.terms, axis=1) > 0) & ~fit.curvature.unidentified[: len(arrays.terms)]
    frontier_slopes = slopes & layout.in_every_class("beta")
    for frontier in layout.frontiers:
        frontier_slopes[frontier] &= np.any(arrays.frontier != arrays.treated, axis=1)
    frontier_slopes[list(arrays.exposure_terms)] = False
    numbers = {
        TECHNOLOGY: thetas[:, frontier_slopes],
        DETERMINANTS: thetas[:, slopes & _of_inefficiency(layout)],
        CHOICE: thetas[:, slopes & layout.named("gamma")],
        SELECTION: thetas[:, layout.free & correlations(layout, "rho_u", "rho_v")],
    }
    size = max(_BATCH // len(arrays.outcome), 1)
    batches = [_averages(fit.model, thetas[first : first + size]) for first in range(0, len(thetas), size)]
    return numbers | {number: np.vstack([batch[number] for batch in batches]) for number in batches[0]}


def _averages(model: Model, thetas: Floats) -> dict[str, Floats]:
    """Mean efficiency and the treatment's effects, up to their signs, over all the rows and over the treated."""
    arrays, law = model.arrays, model.arrays.law
    weights = arrays.units.weights * np.array([np.ones(len(arrays.treated)), arrays.treated])
    weights = (weights / weights.sum(axis=1, keepdims=True)).T
    own = arrays.rows(thetas)
    efficiency = law.expected("efficiency", own)
    averages = {EFFICIENCY: efficiency @ weights}
    if model.design.treatment_name is None:
        return averages

    other = model.under_treatment(1 - arrays.treated).rows(thetas)
    signed = weights * (1 - 2 * arrays.treated)[:, None]  # turns "other less own" into "treated less untreated"
    shift = law.frontier_change(own, other)
    less_inefficiency = law.expected("inefficiency", own) - law.expected_switched("inefficiency", own, other)
    more_efficiency = law.expected_switched("efficiency", own, other) - efficiency
    more_noise = law.noise_given_choice(other, own) - law.noise_given_choice(own, own)
    averages[OUTPUT] = (shift + less_inefficiency + more_noise) @ signed
    averages[SPLIT] = np.hstack([shift @ signed, more_efficiency @ signed])
    return averages
