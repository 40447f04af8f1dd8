"""What a reader must know before setting one fit's log-likelihood or parameters against another's."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from itertools import permutations

import numpy as np

from bayes_sfa.design.recipe import Design
from bayes_sfa.design.specification import LOCATED
from bayes_sfa.inference.fit import Fit
from bayes_sfa.inference.mle.boundary import likelihood_ratio, restricted
from bayes_sfa.inference.mle.optimize import refine
from bayes_sfa.inference.mle.point import Point
from bayes_sfa.numerics.types import Floats, Mask
from bayes_sfa.text import listing

_VISIBLE = 0.005  # in a log-likelihood


def comparison_notes(fits: Mapping[str, Fit]) -> dict[tuple[str, str], str]:
    """The notes of a table of fits side by side, by each fit's name and the row's label."""
    points = {name: fit for name, fit in fits.items() if isinstance(fit, Point)}
    maxima = {name: fit for name, fit in points.items() if fit.prior is None}
    said = defaultdict(list, {name: list(_standing(fit)) for name, fit in points.items()})
    for name, fit in points.items():
        others = defaultdict(list)
        for other_name, other in points.items():
            others[_difference(fit.design, other.design)].append(other_name)
        said[name] += [f"not comparable with {listing(names)}: {why}" for why, names in others.items() if why]
    for (small_name, small), (large_name, large) in permutations(maxima.items(), 2):
        if not _difference(small.design, large.design) and (shared := _nesting(small, large)) is not None:
            for name, note in _against(small_name, small, large_name, large, shared):
                said[name].append(note)
    notes = {(name, label): "; ".join(said[name]) for name in points for label in ("log-likelihood", "AIC")}
    for name in (name for name, fit in maxima.items() if fit.weighted):
        notes[name, "AIC"] = "; ".join([*said[name], "design-based"])
    for name, fit in maxima.items():
        others = defaultdict(list)
        for other_name, other in maxima.items():
            if not _difference(fit.design, other.design):
                others[_apart(fit, other) or _irregular(fit, other)].append(other_name)
        untested = [f"no likelihood-ratio test against {listing(names)}: {why}" for why, names in others.items() if why]
        notes[name, "log-likelihood"] = "; ".join([*said[name], *untested])
    meanings = {name: _meanings(fit) for name, fit in fits.items()}
    for name, own in meanings.items():
        differing = [label for label in own if any(x.get(label, own[label]) != own[label] for x in meanings.values())]
        notes |= {(name, label): own[label] for label in differing}
    (first_name, first), *rest = fits.items()
    for name, each in rest:
        if not _same(first.design.matrices.outcome, each.design.matrices.outcome):
            notes[name, "rows"] = f"other rows or another outcome than {listing([first_name])}"
    return notes


def _meanings(fit: Fit) -> dict[str, str]:
    """What each estimated parameter stands for, as far as that depends on the assumptions."""
    stated, at = fit.design.specification, fit.layout
    untreated = ["of the untreated"] * stated.regimes
    level = stated.panel is not None and stated.unit_effect
    shared = ["net of the producer's level"] * level + ["net of the group's intercept"] * (stated.groups is not None)
    meanings = {
        "gamma": "given the group's intercept" * (stated.groups is not None),
        "delta": "scales sigma_u but not mu" if stated.law == LOCATED else "",
        "sigma_u": f"of {stated.law.replace('_', '-')} inefficiency" + " that lasts" * (stated.panel is not None),
        "sigma_v": ", ".join(untreated + ["outliers aside"] * (stated.tails == "heavy") + shared),
        "sigma_v_treated": "outliers aside" * (stated.tails == "heavy"),
        "rho_u": f"under {stated.dependence} dependence",
        "rho_v": "of the producer's level" if level else "".join(untreated),
    }
    return {label: meanings.get(label.partition("[")[0], "") for label in at.index[at.free]}


def _apart(one: Fit, other: Fit) -> str:
    """Why neither fit's assumptions contain the other's; empty if one's may."""
    first, second = one.design.specification, other.design.specification
    if first.law != second.law and {first.law, second.law} != {"half_normal", LOCATED}:
        return "the laws of inefficiency do not nest"
    if not _same_units(one.design, other.design):
        return "they do not share a panel"
    if first.dependence != second.dependence and all(fit.layout.free[fit.layout.rho_u] for fit in (one, other)):
        return "symmetric and monotone dependence do not nest"
    return ""


def _irregular(one: Fit, other: Fit) -> str:
    """Why the likelihood ratio of two fits has no chi-square law, even if they nest."""
    first, second = one.design.specification, other.design.specification
    if first.weights is not None and one is not other:
        return "the likelihoods are weighted"
    if first.unit_effect != second.unit_effect:
        return "sigma_unit = 0 is a boundary"
    return "" if first.tails == second.tails else "outlier_scale is not identified under normal tails"


def _same_units(one: Design, other: Design) -> bool:
    """Whether two designs of the same outcomes put the same ones together."""
    first, second = (x.matrices.units.by_unit(x.matrices.outcome) for x in (one, other))
    return (one.specification.panel is None) == (other.specification.panel is None) and _same(first, second)


def _standing(fit: Point) -> Iterator[str]:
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


def _difference(one: Design, other: Design) -> str:
    """Why two likelihoods are not densities of the same data, in any order of the rows; empty if they are."""
    first, second = one.matrices, other.matrices
    if len(first.outcome) != len(second.outcome):
        return "the rows differ"
    if not _same(first.outcome, second.outcome):
        return "the rows or the outcome differ"
    if (one.treatment_name is None) != (other.treatment_name is None):
        return "only one includes a treatment equation"
    if not _same(first.outcome * first.units.weights, second.outcome * second.units.weights):
        return "the weights differ"
    if one.treatment_name is not None and not _same_units(one, other):
        return "they count different choices, since they do not share a panel"
    joined = first.outcome[first.treated == 1]
    return (
        ""
        if any(_same(joined, second.outcome[second.treated == group]) for group in (0, 1))
        else "the treatment differs"
    )


def _same(first: Floats, second: Floats) -> bool:
    return len(first) == len(second) and np.allclose(np.sort(first), np.sort(second), 0, 1e-9 * np.std(first))


def _nesting(small: Point, large: Point) -> Mask | None:
    """Which of the larger model's parameters the smaller one estimates, if it is that model with the rest left out."""
    params, at = small.labelled(small.optimum.theta, "estimate"), large.layout
    shared = at.index.isin(params.index) & at.free
    same_kind = small.design.specification.kind == large.design.specification.kind
    if shared.sum() < len(params) or not same_kind or _apart(small, large):
        return None
    theta = at.null.copy()
    theta[shared] = params[at.index[shared]]
    for place, entry in enumerate(at.entries):
        if entry.treated_only and not shared[place]:  # with one regime, the treated have everyone's value
            theta[place] = theta[at.scalars[entry.argument]]
    return shared if abs(large.model.arrays.loglik(theta) - small.optimum.loglik) < _VISIBLE else None


def _against(small_name: str, small: Point, large_name: str, large: Point, shared: Mask) -> Iterator[tuple[str, str]]:
    """Yield a fit's name and a note wherever the gap between two nested fits is not their likelihood ratio."""
    arrays, at, best, own = large.arrays, large.layout, large.optimum, small.optimum.loglik
    left_out = np.flatnonzero(at.free & ~shared).tolist()
    if own > best.loglik + _VISIBLE:
        yield large_name, f"a local peak: it contains {listing([small_name])}, which is higher"
    elif (
        left_out and not large.weighted and all(at.entries[place].argument in ("rho_u", "rho_v") for place in left_out)
    ):
        null = restricted(arrays, at.free, best, *left_out)  # as test() finds it
        if abs(null.loglik - own) > _VISIBLE:
            ratio = f"a likelihood ratio of {likelihood_ratio(best, null):.2f}"
            note = f"test() on {listing([large_name])} puts this model at {null.loglik:.2f}, for {ratio}"
            yield small_name, note if null.loglik > own else f"{note}, which is too large"
    elif left_out and best.theta[at.sigma_u] > 0:
        free, start = small.layout.free, small.layout.null.copy()
        start[free] = best.theta[at.index.get_indexer(small.layout.index[free])]
        null = refine(small.arrays, free, [start], held=start)
        if null.loglik > own + _VISIBLE:
            yield (
                small_name,
                f"a local peak: from the estimates of {listing([large_name])} it reaches {null.loglik:.2f}",
            )
