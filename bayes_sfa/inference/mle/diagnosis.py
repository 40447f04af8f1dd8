"""The findings about a point estimate: the search, boundaries, other optima, and the kind of standard errors.

Each bears only on the numbers that it affects, and suggests only what is open to this fit. For example, a posterior
mode has no profile, and flat priors cannot be sampled.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from bayes_sfa.checks.data.first_stage import UNIDENTIFIED, separation_notes
from bayes_sfa.findings import NOTE, NUMBERS, SERIOUS, WARNING, Finding, ranked
from bayes_sfa.findings.kinds import of_estimate
from bayes_sfa.inference.mle.boundaries import vanishing_error
from bayes_sfa.inference.mle.consequences import distances_to, in_order, numbers_resting_on
from bayes_sfa.inference.mle.nesting import in_outcome_units
from bayes_sfa.inference.mle.optimum import RIVAL, Optimum
from bayes_sfa.inference.mle.solution import Solution
from bayes_sfa.linear.few_clusters import few_clusters, few_weighted_units, is_absorbed
from bayes_sfa.linear.probit import probit_of
from bayes_sfa.messages import Call, Message, Option
from bayes_sfa.model.extensions.boundary import Boundary
from bayes_sfa.text import joined, listing

#: A rival optimum that is this close in log-likelihood is as good an answer as the estimate.
_NEAR_TIE = 0.5
#: At another optimum, a number has changed if it lies more than the first of these many standard errors away. It is
#: unusable beyond the second, which is outside its 95% interval.
_CHANGED = 1.0
_UNUSABLE = 1.96
#: Sandwich standard errors are doubtful with fewer clusters than the first, and unusable with fewer than the second.
_FEW_CLUSTERS = 30
_TOO_FEW_CLUSTERS = 10
_DEGREES_OF_THREE_CLUSTERS = 2


def diagnose(fit: Solution) -> Iterator[Finding]:
    """Yield all that a reader of the estimates should know, the most basic first."""
    curvature = fit.curvature
    if not curvature.converged and "overflow" not in curvature.flags:  # which says why it did not
        yield _not_converged(fit)
    for boundary in curvature.boundaries:
        yield _on_boundary(fit, boundary)
    if curvature.at_prior_bound.any():
        yield _on_prior_bound(fit)
    if curvature.runaway.any():
        yield _runaway(fit)
    yield from _other_optima(fit)
    yield from separation_notes(fit.model.design)
    yield from _separation_under_weights(fit)
    yield from _of_standard_errors(fit)


def _objective(fit: Solution) -> str:
    return "likelihood" if fit.prior is None else "posterior"


def _sample(fit: Solution) -> Message:
    """How to get this model's posterior."""
    if fit.model.priors.flat:
        return Message(Call("sample"), " without ", Option("priors", "flat"))
    return Message(Call("sample"))


def _use_intervals(fit: Solution) -> Message:
    """Point to the intervals that hold on a boundary and that span several optima."""
    call = Call("intervals", "score" if fit.weighted else "profile") if fit.prior is None else Call("sample")
    return Message("Use ", call, " to see what the data allow.")


def _named(labels: list[str]) -> str:
    return listing(labels, 6, write=str, more=" and {} more")


def _not_converged(fit: Solution) -> Finding:
    finding = of_estimate.SEARCH_NOT_CONVERGED.serious(
        f"The search did not converge: this is the highest point found, but not a peak of the {_objective(fit)}.",
        Message("Simplify the model, or use ", _sample(fit), "."),
    )
    return finding.marking(dict.fromkeys(fit.model.layout.labels, "not converged"))


def _on_boundary(fit: Solution, boundary: Boundary) -> Finding:
    layout = fit.model.layout
    label = layout.labels[boundary.place]
    remedy = [boundary.remedy]
    if boundary.instead == "sample":
        remedy.append(Message("The posterior, from ", _sample(fit), ", has no such trouble."))
    elif boundary.instead == "intervals":
        remedy.append(_use_intervals(fit))

    marks = dict.fromkeys(layout.labels, "error may be too small") if boundary.distorts_errors else {}
    others = np.zeros(layout.size, dtype=bool)
    for places in (boundary.lost, boundary.drifting):
        if places is not None:
            others |= places
    if boundary.explains_flatness:
        others |= ~fit.curvature.regular & ~fit.curvature.unidentified
    marks |= dict.fromkeys(layout.index[others & layout.free], boundary.mark_of_others)
    marks[label] = boundary.mark
    return Finding(
        boundary.fact,
        boundary.severity,
        marks,
        kind=boundary.kind.name,
        remedy=Message.join(" ", remedy),
        values={"boundary": boundary.name, "parameter": label},
        about=in_order(fit.model, set(boundary.about)),
    )


def _on_prior_bound(fit: Solution) -> Finding:
    places = fit.curvature.at_prior_bound
    labels = list(fit.model.layout.index[places])
    finding = of_estimate.AT_BOUNDARY.serious(
        f"The mode of {_named(labels)} lies on a boundary of the prior's support, and has no standard error.",
        "Widen the prior if the bound is not meant.",
        boundary="prior_bound",
        parameter=labels[0],
    )
    finding = finding.bearing_on(*numbers_resting_on(fit.model, places))
    return finding.marking(dict.fromkeys(labels, "on its prior's boundary"))


def _runaway(fit: Solution) -> Finding:
    layout, places = fit.model.layout, fit.curvature.runaway
    labels = list(layout.index[places])
    fact = (
        f"The fit is degenerate, with a runaway in {_named(labels)}: the {_objective(fit)} is flat, or still rising, "
        "as far out as the search went."
    )
    if fit.prior is None and places[layout.delta].any():
        fact += " It gives some rows no inefficiency at all."
    remedy = Message("Simplify that equation, or use ", _sample(fit) if fit.prior is None else "a tighter prior", ".")
    finding = of_estimate.RUNAWAY.serious(fact, remedy, parameters=labels)
    finding = finding.bearing_on(*numbers_resting_on(fit.model, places))
    return finding.marking(dict.fromkeys(labels, "runaway: not identified, value arbitrary"))


def _other_optima(fit: Solution) -> Iterator[Finding]:
    rivals, limit = fit.optimum.rivals, fit.higher
    others = [*rivals] if limit is None else [*rivals, limit]
    if not others:
        return
    distances = distances_to(fit, [other.theta for other in others])
    if rivals:
        yield from _rivals(fit, distances[: len(rivals)])
    if limit is not None:
        yield from _higher_limit(fit, limit, distances[-1])


def _graded(
    finding: Finding, fit: Solution, other: str, strong: list[dict[str, float]], every: list[dict[str, float]]
) -> Iterator[Finding]:
    """Set the severity of a finding on other optima, and the numbers that it is about, by their `distances_to`.

    Only the `strong` ones, which fit as well as the estimate or clearly better, make it more than a note. Numbers that
    earn a lower severity than the worst get a finding of their own, which calls the optimum `other`.
    """
    told: set[str] = set()
    for severity, distances, least in (
        (SERIOUS, strong, _UNUSABLE),
        (WARNING, strong, _CHANGED),
        (NOTE, every, _CHANGED),
    ):
        numbers = {number for of_optimum in distances for number in of_optimum if of_optimum[number] > least} - told
        if not numbers:
            continue
        graded = replace(finding, severity=severity, about=in_order(fit.model, numbers))
        if told:
            named = joined(NUMBERS[number] for number in graded.about)
            graded = replace(graded, fact=f"{other} moves {named} by more than one standard error.", marks={})
        yield graded
        told |= numbers
    if not told:
        yield replace(finding, severity=NOTE, about=())


def _rivals(fit: Solution, distances: list[dict[str, float]]) -> Iterator[Finding]:
    best, rivals = fit.optimum, fit.optimum.rivals
    gaps = [best.objective - rival.objective for rival in rivals]
    of_near_ties = [of_rival for gap, of_rival in zip(gaps, distances, strict=True) if gap < _NEAR_TIE]
    label, value = _greatest_difference(fit, rivals[0])
    subject = "There is a rival optimum" if len(rivals) == 1 else "There are rival optima"
    height = "log-likelihood" if fit.prior is None else "log posterior density"
    heights = ", ".join(f"{rival.objective:.2f}" for rival in rivals)
    finding = of_estimate.RIVAL_OPTIMUM.note(
        f"{subject} nearly as high, with {height} {heights} against {best.objective:.2f}. At the nearest, {label} is "
        f"{value:.3g}.",
        Message("Wald intervals see one peak only. ", _use_intervals(fit)),
        gap=gaps[0],
        heights=[rival.objective for rival in rivals],
        parameter=label,
        value=value,
    )
    finding = finding.marking({label: f"{value:.3g} at a rival optimum"})
    return _graded(finding, fit, "A rival optimum that is nearly as high", of_near_ties, distances)


def _higher_limit(fit: Solution, limit: Optimum, distances: dict[str, float]) -> Iterator[Finding]:
    layout = fit.model.layout
    gap = limit.loglik - fit.optimum.loglik
    label, value = _greatest_difference(fit, limit)
    vanishing = vanishing_error(fit.arrays, layout.free, limit.theta)
    there = "some rows have next to no inefficiency" if vanishing is None else f"{layout.labels[vanishing.place]} is 0"
    remedy = _use_intervals(fit)
    if fit.at_maximum:
        remedy = Message("That limit has no standard errors, so the peak is reported. ", remedy)
    finding = of_estimate.HIGHER_LIMIT.note(
        f"These estimates are a local peak. The log-likelihood is higher, {limit.loglik:.2f} against "
        f"{fit.optimum.loglik:.2f}, towards a fit in which {there} and {label} is {value:.3g} or beyond.",
        remedy,
        gap=gap,
        parameter=label,
        value=value,
        boundary=None if vanishing is None else vanishing.name,
    )
    finding = finding.marking({label: "the likelihood is higher far from here"})
    return _graded(finding, fit, "A limit with a higher likelihood", [distances] if gap > RIVAL else [], [distances])


def _greatest_difference(fit: Solution, other: Optimum) -> tuple[str, float]:
    """The parameter that differs most at another optimum, by its effect on its own equation, and its value there."""
    layout = fit.model.layout
    effects = np.concatenate([fit.model.arrays.terms.std(axis=1), np.ones(len(layout.scalars))])
    effects[fit.curvature.unidentified] = 0.0
    effects[layout.scales | in_outcome_units(layout)] /= fit.curvature.surface.scale
    place = int(np.argmax(np.abs(other.theta - fit.optimum.theta) * effects))
    return layout.labels[place], float(other.theta[place])


def _separation_under_weights(fit: Solution) -> Iterator[Finding]:
    """Separation that appears only once the rows with a weight of zero are left out."""
    layout = fit.model.layout
    hidden = fit.curvature.unidentified[layout.gamma] & ~probit_of(fit.model.arrays).unidentified
    if hidden.any():
        labels = list(layout.index[layout.gamma][hidden])
        finding = of_estimate.SEPARATION_UNDER_WEIGHTS.note(
            "Among the rows whose weight is not zero, the treatment equation's terms decide some rows' treatment. The "
            f"data give no finite value for {_named(labels)}.",
            "Do not report what is shown for them.",
            parameters=labels,
        )
        yield finding.marking(dict.fromkeys(labels, UNIDENTIFIED))


def _of_standard_errors(fit: Solution) -> Iterator[Finding]:
    if fit.cov in ("sandwich", "cluster"):
        yield from _of_sandwich(fit)
    if fit.weighted and fit.cov in ("hessian", "opg"):
        source = "the Hessian" if fit.cov == "hessian" else "the outer product of the scores"
        finding = of_estimate.INVALID_ERRORS.serious(
            f"With sampling weights, {source} gives invalid standard errors, and so invalid intervals and Wald tests.",
            Message("Use ", Option("cov", "sandwich"), ", the default."),
            cov=fit.cov,
        )
        yield finding.marking(dict.fromkeys(fit.model.layout.labels, "error ignores the sampling design"))


def _of_sandwich(fit: Solution) -> Iterator[Finding]:
    """The gravest finding on its number of clusters, in all or in an arm, and the coefficients that rest on one."""
    design, layout = fit.model.design, fit.model.layout
    of_treatment = np.array([label.endswith(f"[{design.treatment_name}]") for label in layout.labels])
    regular = fit.curvature.regular
    effect = fit.reference(fit.gradients[regular & of_treatment])
    in_arms = few_clusters(design, fit.clusters, effect) if fit.prior is None else few_weighted_units(design)
    findings = ranked([*_few_in_all(fit), *in_arms])[:1]
    yield from findings

    each = fit.reference(fit.gradients)
    labels = list(layout.index[regular & (is_absorbed(each) | np.less(each.degrees, _DEGREES_OF_THREE_CLUSTERS))])
    if labels and not any(finding.severity == SERIOUS for finding in findings):
        noun = design.unit_name if fit.clusters is None else "cluster"
        finding = of_estimate.ABSORBED_CLUSTER.note(
            f"One or two {noun}s decide {_named(labels)}, so robust standard errors say little of them.",
            "Keep such terms as controls, and do not report their errors or tests.",
            parameters=labels,
        )
        yield finding.marking(dict.fromkeys(labels, f"error unreliable: rests on one or two {noun}s"))


def _few_in_all(fit: Solution) -> Iterator[Finding]:
    units, clusters = fit.arrays.every_row.units, fit.unit_clusters
    if clusters is not None:
        count = int(clusters.max()) + 1
        subject = f"With only {count} clusters, clustered standard errors"
        remedy = Message(
            "Add the column as a factor in place of clustering, or cluster by smaller units if those are independent."
        )
    elif fit.weighted or units.producers is not None:
        count = round(units.effective)
        size = f"{count} independent {fit.model.design.unit_name}s"
        subject = f"The sample is worth only {size}, so the sandwich's standard errors"
        if fit.weighted:
            remedy = Message("Trim the largest weights, or compare with a fit that has none.")
        else:
            remedy = Message("Use ", Option("cov", "hessian"), ", which relies on the model's assumptions instead.")
    else:
        return
    fact = f"{subject} are noisy and tend to be too small."
    if count < _TOO_FEW_CLUSTERS:
        yield of_estimate.FEW_CLUSTERS.serious(fact, remedy, count=count)
    elif count < _FEW_CLUSTERS:
        widened = " Intervals and p-values are widened for that." if fit.prior is None else ""
        yield of_estimate.FEW_CLUSTERS.note(fact + widened, "" if widened else remedy, count=count)
