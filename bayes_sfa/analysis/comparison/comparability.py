"""The notes of a table of fits side by side: what a reader must know before comparing two of its columns.

They say when two log-likelihoods are not of the same data, when their gap is not a likelihood-ratio statistic, when one
is not its model's maximum, and when a parameter means different things in different columns.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from itertools import permutations

import numpy as np

from bayes_sfa.design.arguments import LAW_WITH_LOCATION
from bayes_sfa.design.recipe import Design
from bayes_sfa.inference.fit import Fit
from bayes_sfa.inference.mle.optimize import refine
from bayes_sfa.inference.mle.point import Point
from bayes_sfa.inference.mle.statistics import likelihood_ratio, restricted
from bayes_sfa.numerics.types import Floats, Mask
from bayes_sfa.text import joined, listing

#: Two log-likelihoods that are closer than this print alike.
TOLERANCE = 0.005

#: A note by the fit's name and the row's label.
Notes = dict[tuple[str, str], str]


def comparison_notes(fits: Mapping[str, Fit]) -> Notes:
    """The notes on the fits' measures of fit, on their parameters and on their rows."""
    estimates = {name: fit for name, fit in fits.items() if isinstance(fit, Point)}
    return _likelihood_notes(estimates) | _parameter_notes(fits) | _sample_notes(fits)


def _likelihood_notes(estimates: Mapping[str, Point]) -> Notes:
    """The notes on each estimate's log-likelihood and AIC."""
    maxima = {name: fit for name, fit in estimates.items() if fit.prior is None}
    on_both = {
        name: [*_not_a_maximum(fit), *_by_reason("not comparable with", fit, estimates, why_other_data)]
        for name, fit in estimates.items()
    }
    for (small_name, small), (large_name, large) in permutations(maxima.items(), 2):
        shared = None if why_other_data(small, large) else _shared_parameters(small, large)
        if shared is not None:
            for name, note in _missed_optima(small_name, small, large_name, large, shared):
                on_both[name].append(note)

    notes = {}
    for name, fit in estimates.items():
        on_loglik, on_aic = list(on_both[name]), list(on_both[name])
        if name in maxima:
            on_loglik += _by_reason("no likelihood-ratio test against", fit, maxima, _why_no_test)
            if fit.weighted:
                on_aic.append("design-based")
        notes[name, "log-likelihood"] = "; ".join(on_loglik)
        notes[name, "AIC"] = "; ".join(on_aic)
    return notes


def _by_reason(opening: str, fit: Point, others: Mapping[str, Point], why: Callable[[Point, Point], str]) -> list[str]:
    """One note for each reason that `why` gives against the other fits, naming those that it applies to."""
    names_by_reason = defaultdict(list)
    for name, other in others.items():
        if reason := why(fit, other):
            names_by_reason[reason].append(name)
    return [f"{opening} {listing(names)}: {reason}" for reason, names in names_by_reason.items()]


def _parameter_notes(fits: Mapping[str, Fit]) -> Notes:
    """Say what a parameter means in each fit, wherever it means something else in another."""
    meanings = {name: _meanings(fit) for name, fit in fits.items()}
    notes = {}
    for name, own in meanings.items():
        for label, meaning in own.items():
            if any(other.get(label, meaning) != meaning for other in meanings.values()):
                notes[name, label] = meaning
    return notes


def _sample_notes(fits: Mapping[str, Fit]) -> Notes:
    """Mark the fits whose outcomes are not those of the first."""
    (first_name, first), *rest = fits.items()
    return {
        (name, "rows"): f"other rows or another outcome than {listing([first_name])}"
        for name, fit in rest
        if not _same_values(first.design.matrices.outcome, fit.design.matrices.outcome)
    }


def _meanings(fit: Fit) -> dict[str, str]:
    """What each estimated parameter stands for, as far as that depends on the assumptions."""
    model = fit.design.specification
    qualifiers = defaultdict(list)
    qualifiers["rho_u"].append(f"under {model.dependence} dependence")
    lasting = "" if model.panel is None else " that lasts"
    qualifiers["sigma_u"].append(f"of {model.law.replace('_', '-')} inefficiency{lasting}")
    if model.law == LAW_WITH_LOCATION:
        qualifiers["delta"].append("scales sigma_u but not mu")
    if model.regimes:
        qualifiers["sigma_v"].append("of the untreated")
        qualifiers["rho_v"].append("of the untreated")
    if model.tails == "heavy":
        qualifiers["sigma_v"].append("outliers aside")
        qualifiers["sigma_v_treated"].append("outliers aside")
    if model.failures is not None:
        qualifiers["sigma_v"].append("failures aside")
    if model.classes > 1:
        for parameter in fit.layout.parameters.values():
            if parameter.like is not None:
                qualifiers[parameter.name].append(f"of {model.classes} classes")
        for name in ("beta", "sigma_u", "sigma_v", "sigma_v_treated"):
            qualifiers[name].append(f"of the best of {model.classes} classes")
    if model.panel is not None and model.unit_effect:
        qualifiers["sigma_v"].append("net of the producer's level")
        qualifiers["rho_v"].append("of the producer's level")
    if model.transient is not None:
        qualifiers["sigma_v"].append("net of transient inefficiency")
    if model.groups is not None:
        qualifiers["sigma_v"].append("net of the group's intercept")
        qualifiers["gamma"].append("given the group's intercept")
    labels = fit.layout.index[fit.layout.free]
    meanings = {label: ", ".join(qualifiers[label.partition("[")[0]]) for label in labels}
    if len(fit.design.labels.levels) > 1:
        others = joined(level.name for level in fit.design.labels.levels[1:])
        meanings["sigma_group"] = f"net of the intercepts of {others}"
    return meanings


def _not_a_maximum(fit: Point) -> Iterator[str]:
    """Why a fit's log-likelihood is not its model's regular maximum."""
    if fit.prior is not None:
        yield "at the posterior mode, not the maximum: no AIC or likelihood ratio"
    elif not fit.optimum.converged or "overflow" in fit.curvature.flags:
        yield "not a maximum: the search stopped short"
    elif not fit.at_maximum:
        yield "a degenerate limit, not a maximum"
    elif "sigma_u_zero" in fit.curvature.flags:
        yield "on a boundary: no inefficiency found"
    if fit.higher is not None:
        yield f"a local peak: a degenerate limit reaches {fit.higher.loglik:.2f}"


def why_other_data(one: Point, other: Point) -> str:
    """Why two likelihoods are not densities of the same data, in any order of the rows. Empty if they are."""
    first, second = one.design.matrices, other.design.matrices
    has_treatment = one.design.treatment_name is not None
    if len(first.outcome) != len(second.outcome):
        return "the rows differ"
    if not _same_values(first.outcome, second.outcome):
        return "the rows or the outcome differ"
    if has_treatment != (other.design.treatment_name is not None):
        return "only one includes a treatment equation"
    responses = first.inputs, second.inputs
    if len(responses[0]) != len(responses[1]) or not all(map(_same_values, *responses)):
        return "their input equations explain different columns"
    if len(one.design.choice_only) != len(other.design.choice_only):
        return "the rows that count only for their choices differ"
    if not _same_values(first.outcome * first.units.weights, second.outcome * second.units.weights):
        return "the weights differ"
    if has_treatment and not _same_units(one.design, other.design):
        return "they count different choices, since they do not share a panel"
    # It does not matter to the likelihood which of the two arms is called the treated one.
    of_treated = first.outcome[first.treated == 1]
    if not any(_same_values(of_treated, second.outcome[second.treated == arm]) for arm in (0, 1)):
        return "the treatment differs"
    return ""


def _why_no_test(one: Point, other: Point) -> str:
    """Why two fits of the same data have no likelihood-ratio test. Empty if they may have, or if the data differ."""
    if why_other_data(one, other):
        return ""
    return why_not_nested(one, other) or _why_not_chi_square(one, other)


def why_not_nested(one: Fit, other: Fit) -> str:
    """Why neither fit's assumptions contain the other's. Empty if one's may."""
    first, second = one.design.specification, other.design.specification
    if first.law != second.law and {first.law, second.law} != {"half_normal", LAW_WITH_LOCATION}:
        return "the laws of inefficiency do not nest"
    if not _same_units(one.design, other.design):
        return "they do not share a panel"
    if first.dependence != second.dependence and all(fit.layout.free[fit.layout.rho_u] for fit in (one, other)):
        return "symmetric and monotone dependence do not nest"
    return ""


def _why_not_chi_square(one: Fit, other: Fit) -> str:
    """Why the likelihood ratio of two fits has no chi-square distribution, even if they nest."""
    first, second = one.design.specification, other.design.specification
    if first.weights is not None and one is not other:
        return "the likelihoods are weighted"
    if first.unit_effect != second.unit_effect:
        return "sigma_unit = 0 is a boundary"
    if (first.transient is None) != (second.transient is None):
        return "sigma_transient = 0 is a boundary"
    if first.tails != second.tails:
        return "outlier_scale is not identified under normal tails"
    if (first.failures is None) != (second.failures is None):
        return "the size of a failure is not identified where there are none"
    if first.classes != second.classes:
        return "a further class is not identified where it is not needed"
    return ""


def _same_units(one: Design, other: Design) -> bool:
    """Whether two designs of the same outcomes gather them into the same producers."""
    if (one.specification.panel is None) != (other.specification.panel is None):
        return False
    first, second = (design.matrices.units.by_unit(design.matrices.outcome) for design in (one, other))
    return _same_values(first, second)


def _same_values(first: Floats, second: Floats) -> bool:
    """Whether two arrays hold the same numbers, in any order."""
    if len(first) != len(second):
        return False
    return np.allclose(np.sort(first), np.sort(second), rtol=0, atol=1e-9 * np.std(first))


def _shared_parameters(small: Point, large: Point) -> Mask | None:
    """Which of the larger model's parameters the smaller one estimates, or None if it is not nested in the larger.

    It is nested if the larger model, at the smaller's estimates and with the rest at their null values, has the
    smaller's log-likelihood.
    """
    estimates = small.labelled(small.optimum.theta, "estimate")
    layout = large.layout
    shared = layout.index.isin(estimates.index) & layout.free
    same_kind = small.design.specification.kind == large.design.specification.kind
    if shared.sum() < len(estimates) or not same_kind or why_not_nested(small, large):
        return None
    theta = layout.null.copy()
    theta[shared] = estimates[layout.index[shared]]
    for place, entry in enumerate(layout.entries):
        if entry.treated_only and not shared[place]:  # with one regime, the treated have everyone's value
            theta[place] = theta[layout.scalars[entry.argument]]
    return shared if abs(large.model.arrays.loglik(theta) - small.optimum.loglik) < TOLERANCE else None


def doubts_on_maxima(small: Point, large: Point) -> Iterator[tuple[str, str]]:
    """Yield "smaller" or "larger" with each sign that one of two nested fits is not at its model's maximum."""
    for name, fit in (("smaller", small), ("larger", large)):
        yield from ((name, note) for note in _not_a_maximum(fit))
    shared = _shared_parameters(small, large)
    if shared is not None:
        yield from _missed_optima("smaller", small, "larger", large, shared)


def _missed_optima(
    small_name: str, small: Point, large_name: str, large: Point, shared: Mask
) -> Iterator[tuple[str, str]]:
    """Yield a fit's name and a note if, of two nested fits, one shows that the other is not at its maximum."""
    layout, best = large.layout, large.optimum
    small_loglik = small.optimum.loglik
    if small_loglik > best.loglik + TOLERANCE:
        yield large_name, f"a local peak: it contains {listing([small_name])}, which is higher"
        return
    restrictions = np.flatnonzero(layout.free & ~shared).tolist()
    if not restrictions:
        return

    larger = listing([large_name])
    only_correlations = all(layout.entries[place].argument in ("rho_u", "rho_v") for place in restrictions)
    if only_correlations and not large.weighted:
        null = restricted(large.arrays, layout.free, best, *restrictions)  # as the larger fit's own test finds it
        if abs(null.loglik - small_loglik) > TOLERANCE:
            note = (
                f"the test on {larger} puts this model at {null.loglik:.2f}, for a likelihood ratio of "
                f"{likelihood_ratio(best, null):.2f}"
            )
            yield small_name, note if null.loglik > small_loglik else f"{note}, which is too large"
    elif best.theta[layout.sigma_u] > 0:
        free = small.layout.free
        start = small.layout.null.copy()
        start[free] = best.theta[layout.index.get_indexer(small.layout.index[free])]
        null = refine(small.arrays, free, [start], held=start)
        if null.loglik > small_loglik + TOLERANCE:
            yield small_name, f"a local peak: from the estimates of {larger} it reaches {null.loglik:.2f}"
