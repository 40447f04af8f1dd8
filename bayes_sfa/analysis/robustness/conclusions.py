"""What the refits under other assumptions show, as findings.

In order: which models the data reject; which effects have the same sign under all the kept models, and which models
unsettle any other; the level of efficiency; the kept models' own troubles; and what the comparison leaves out.
`findings.kinds.of_refits` lists their values. The shorter `verdict` is for a paper.
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace

import pandas as pd

from bayes_sfa.analysis.comparison.loo import LEAST_DIFFERENCE
from bayes_sfa.analysis.robustness.refits import QUANTITIES, Refits
from bayes_sfa.analysis.robustness.variants import arguments_between
from bayes_sfa.design.arguments import ENDOGENEITY
from bayes_sfa.findings import EFFICIENCY, OUTPUT, SPLIT, Finding
from bayes_sfa.findings.kinds import of_analysis, of_checks, of_refits, of_sampler
from bayes_sfa.messages import Message, Option, Text
from bayes_sfa.text import capitalised, format_number, joined

#: The level of efficiency depends on the model when the kept models' estimates of its mean span more than this.
_AGREEMENT = 0.05
#: A sentence names at most this many refits, and otherwise counts them. The table of models has them all.
_MOST_NAMED = 2

#: The number that each quantity belongs to, as `Finding.about` calls it.
_ABOUT = {
    "output": OUTPUT,
    "output_treated": OUTPUT,
    "frontier": SPLIT,
    "efficiency": SPLIT,
    "mean_efficiency": EFFICIENCY,
    "total": OUTPUT,
}
_SIGNS = {1: "positive", -1: "negative"}
#: A refit's warnings of these kinds are told by findings of their own.
_TOLD_APART = of_analysis.PREDICTIVE_MISFIT.name, of_sampler.SAMPLER_NOT_CONVERGED.name


def names_of(refits: Refits) -> dict[str, str]:
    """What a sentence calls each quantity. Effects that every model holds at zero are left out."""
    outcome = "cost" if refits.fit.design.is_cost else "output"
    names = {
        "output": f"the effect on {outcome}",
        "output_treated": f"the effect on the {outcome} of the treated",
        "frontier": "the shift of the frontier",
        "efficiency": "the effect on efficiency",
        "mean_efficiency": "mean efficiency",
        "total": "the total effect",
    }
    return {name: names[name] for name in refits.quantities if refits.across(*QUANTITIES[name]).to_numpy().any()}


def findings_from(refits: Refits) -> list[Finding]:
    """The findings. Those that undo something that the fit's own model says are warnings, and the rest are notes."""
    names = names_of(refits)
    unions = {quantity: refits.union(*QUANTITIES[quantity]) for quantity in names}
    spans = {quantity: _span(union["lower"], union["upper"]) for quantity, union in unions.items()}
    findings = [
        _which_are_kept(refits),
        *_signs(refits, names, spans),
        _level_of_efficiency(refits, spans["mean_efficiency"]),
        *_ends_at_a_boundary(refits, names),
        *_warnings_of_refits(refits),
        *_predictive_checks(refits),
        *_untested_selection(refits),
        *_left_out(refits),
    ]
    shared = {
        "ranges": {quantity: union[["lower", "upper"]].tolist() for quantity, union in unions.items()},
        "means": {quantity: union["mean"] for quantity, union in unions.items()},
        "prob": refits.prob,
        "kept": refits.kept,
        "signs_only": False,
    }
    return [replace(finding, values=shared | dict(finding.values)) for finding in findings]


def in_words(refits: Refits, models: Iterable[str]) -> str:
    """Name some models in a sentence, as in "the baseline model and the model with heavy-tailed noise"."""
    names = list(models)
    titles = [refits.trials[name].title for name in names if name != refits.own]
    phrases = ["the baseline model"] if refits.own in names else []
    if len(titles) > _MOST_NAMED:
        phrases.append(f"{len(titles)} of the refits")
    else:
        phrases += [f"the model with {title}" for title in titles]
    return (", and " if any(" and " in phrase for phrase in phrases) else " and ").join(phrases)


def simplest(refits: Refits, models: Iterable[str]) -> list[str]:
    """Those of some models that do not merely add changes to another of them."""
    changes = {name: set(refits.trials[name].changes) for name in models}
    return [name for name, own in changes.items() if not any(other < own for other in changes.values())]


def signs_of(refits: Refits, quantity: str) -> pd.Series:
    """For each kept model, 1 or -1 if its interval excludes zero, and otherwise 0."""
    table = refits.across(*QUANTITIES[quantity]).loc[refits.kept]
    return (table["lower"] > 0).astype(int) - (table["upper"] < 0).astype(int)


def _span(lower: float, upper: float) -> str:
    return f"{format_number(lower)} to {format_number(upper)}"


def _which_are_kept(refits: Refits) -> Finding:
    scores = refits.scores
    best = str(scores["difference"].abs().idxmin())
    difference, error = scores.loc[refits.own, ["difference", "difference_se"]]
    behind = (
        f"leave-one-out score is {-difference:.1f} below that of {in_words(refits, [best])} "
        f"(standard error {error:.1f})"
    )
    if refits.own not in refits.kept:
        return of_refits.MODEL_REJECTED.warning(
            f"The data reject this fit's own model, the baseline: its {behind}.",
            Message("Report the range over the kept models, or fit again with ", preferred_arguments(refits), "."),
            best=best,
            gap=-difference,
            gap_se=error,
        )
    if not scores["converged"].any():
        return of_refits.REFITS_INCOMPLETE.warning(
            "No fit under any of the assumptions converged, so none can reject another, and every model is kept.",
            "Sample with more draws, and look for extreme values in the data.",
            models=refits.kept,
            cause="none_sound",
        )
    rejected = [name for name in scores.index if name not in refits.kept]
    fact = (
        f"The data keep this fit's own model, the baseline, and reject {len(rejected) or 'none'} of the "
        f"{len(scores) - 1} refits under other assumptions."
    )
    if -difference > LEAST_DIFFERENCE:
        fact += f" Its {behind}, a gap too uncertain to decide by."
    return of_refits.MODEL_KEPT.note(fact, rejected=rejected)


def preferred_arguments(refits: Refits) -> Message:
    """The arguments that turn the fit's own model into the preferred one."""
    changed = arguments_between(refits.fit.model, refits.trials[refits.preferred].fit.model)
    return Message.join(", ", [Option(name, value) for name, value in changed.items()])


def findings_for_preferred(refits: Refits) -> list[Finding]:
    """The findings for a report that describes the preferred model, in place of the fit's own rejected one."""
    rejection, *others = findings_from(refits)
    fact = f"{rejection.fact} So this report describes {in_words(refits, [refits.preferred])}."
    remedy = Message("To work with that model, fit again with ", preferred_arguments(refits), ".")
    return [replace(of_refits.OTHER_MODEL_DESCRIBED.note(fact, remedy), values=rejection.values), *others]


def _signs(refits: Refits, names: Mapping[str, str], spans: Mapping[str, str]) -> Iterator[Finding]:
    """The effects whose sign all the kept models settle, those on which they differ, and those that none settles."""
    settled: dict[str, int] = {}
    unsettled: list[str] = []
    disputed: list[Finding] = []
    for quantity in names:
        if quantity == "mean_efficiency" or not refits.across(*QUANTITIES[quantity]).loc[refits.kept].to_numpy().any():
            continue
        signs = signs_of(refits, quantity)
        if signs.nunique() > 1:
            disputed.append(_disputed_sign(refits, quantity, names[quantity], signs, spans[quantity]))
        elif signs.iloc[0]:
            settled[quantity] = signs.iloc[0]
        else:
            unsettled.append(quantity)
    if settled:
        clauses = (f"{names[quantity]} is {_SIGNS[sign]} ({spans[quantity]})" for quantity, sign in settled.items())
        yield of_refits.MODELS_AGREE.note(f"Under every model that is kept, {joined(clauses)}.", signs=settled)
    yield from disputed
    if unsettled:
        effects = joined((f"{names[quantity]} ({spans[quantity]})" for quantity in unsettled), "or")
        yield of_refits.MODELS_AGREE.note(
            f"No model that is kept can tell {effects} from zero.", signs=dict.fromkeys(unsettled, 0)
        )


def _disputed_sign(refits: Refits, quantity: str, name: str, signs: pd.Series, span: str) -> Finding:
    """A warning if the fit's own model settles a sign that another kept model does not. Otherwise a note."""
    first = refits.preferred
    sign = signs[first]
    dissenters = simplest(refits, signs.index[signs != sign])
    if signs.max() - signs.min() == 2:
        positive, negative = (in_words(refits, simplest(refits, signs.index[signs == side])) for side in (1, -1))
        fact = f"{capitalised(name)} is positive under {positive}, but negative under {negative}."
    elif sign:
        fact = (
            f"{capitalised(name)} is {_SIGNS[sign]} under {in_words(refits, [first])}, but cannot be told from zero "
            f"under {in_words(refits, dissenters)}."
        )
    else:
        fact = (
            f"{capitalised(name)} cannot be told from zero under {in_words(refits, [first])}, but is "
            f"{_SIGNS[signs[dissenters[0]]]} under {in_words(refits, dissenters)}."
        )
    fact += f" Its range is {span}."
    values = {"quantity": quantity, "signs": signs.to_dict(), "models": dissenters, "signs_only": True}
    if sign and first == refits.own:
        finding = of_refits.DEPENDS_ON_ASSUMPTIONS.warning(fact, "Report that range.", **values)
    else:
        finding = of_refits.DEPENDS_ON_ASSUMPTIONS.note(fact, **values)
    return finding.bearing_on(_ABOUT[quantity])


def _level_of_efficiency(refits: Refits, span: str) -> Finding:
    means = refits.across("all", "mean_efficiency")["mean"][refits.kept]
    if len(means) == 1:
        return of_refits.MODELS_AGREE.note(f"Under the one model that is kept, mean efficiency is {span}.")
    if means.max() - means.min() <= _AGREEMENT:
        return of_refits.MODELS_AGREE.note(
            f"The kept models agree on mean efficiency to within {_AGREEMENT}. Its range is {span}."
        )
    first = refits.preferred
    furthest = str((means - means[first]).abs().idxmax())
    here, there = (f"{means[name]:.3f} under {in_words(refits, [name])}" for name in (first, furthest))
    finding = of_refits.DEPENDS_ON_ASSUMPTIONS.note(
        f"Mean efficiency is {here}, but {there}. Its range is {span}.", quantity="mean_efficiency", models=[furthest]
    )
    return finding.bearing_on(EFFICIENCY)


def ends_set_at_a_boundary(refits: Refits, quantity: str) -> list[str]:
    """The kept models at a boundary whose intervals reach beyond those of all the other kept ones."""
    table = refits.across(*QUANTITIES[quantity]).loc[refits.kept]
    at_boundary = [name for name in refits.kept if refits.trials[name].is_at_boundary]
    others = table.drop(index=at_boundary)
    is_inside = (table["lower"] >= others["lower"].min()) & (table["upper"] <= others["upper"].max())
    return [name for name in at_boundary if not is_inside[name]]


def _ends_at_a_boundary(refits: Refits, names: Mapping[str, str]) -> Iterator[Finding]:
    setting = {quantity: ends_set_at_a_boundary(refits, quantity) for quantity in names}
    quantities = [quantity for quantity, models in setting.items() if models]
    if not quantities:
        return
    models = [name for name in refits.kept if any(name in found for found in setting.values())]
    others = [name for name in refits.kept if not refits.trials[name].is_at_boundary]
    ranges = {}
    for quantity in quantities if others else ():
        table = refits.across(*QUANTITIES[quantity]).loc[others]
        ranges[quantity] = [table["lower"].min(), table["upper"].max()]
    fact = f"An end of the range is set by {in_words(refits, models)}, where a parameter is near its boundary."
    remedy = "Every kept model is, so take the range as a rough guide."
    if ranges:
        without = joined(f"{names[quantity]} is {_span(*ends)}" for quantity, ends in ranges.items())
        remedy = f"Report the range without it as well: {without}."
    finding = of_refits.RANGE_AT_BOUNDARY.warning(fact, remedy, models=models, ranges_without=ranges)
    yield finding.bearing_on(*dict.fromkeys(_ABOUT[quantity] for quantity in quantities))


def _warnings_of_refits(refits: Refits) -> Iterator[Finding]:
    """The kept refits' own warnings. Those of one kind are told once, in the words of the first model to have it."""
    # A warning that the fit's own model has too is told by that, unless it is of a boundary.
    told = {finding.kind for finding in refits.trials[refits.own].checks.warnings}
    told = told.difference(kind.name for kind in of_checks.AT_A_BOUNDARY).union(_TOLD_APART)
    by_kind: dict[str, dict[str, Finding]] = {}
    for name in refits.kept:
        for finding in () if name == refits.own else refits.trials[name].checks.warnings:
            if finding.kind not in told:
                by_kind.setdefault(finding.kind, {}).setdefault(name, finding)
    for kind, findings in by_kind.items():
        first, *others = findings
        fact = f"{capitalised(in_words(refits, [first]))} is kept, and has a warning. {findings[first].fact}"
        if others:
            fact += f" The same kind of warning holds for {in_words(refits, others)}."
        yield of_refits.REFIT_WARNING.note(fact, models=list(findings), of_kind=kind)


def _predictive_checks(refits: Refits) -> Iterator[Finding]:
    checked = [name for name in refits.kept if refits.trials[name].checks.passes is not None]
    passing = [name for name in checked if refits.trials[name].checks.passes]
    if not checked:
        return
    if not passing:
        yield of_refits.NO_MODEL_FITS.warning(
            "No model that is kept passes the predictive check, so the truth may lie outside their range.",
            "Look for outliers and omitted terms, and set the effect beside the linear benchmarks.",
            models=checked,
        )
    elif passing == refits.kept:
        yield of_refits.MODELS_FIT.note("Every model that is kept passes the predictive check.", models=passing)
    else:
        fact = f"Of those that are kept, the predictive check is passed only by {in_words(refits, passing)}."
        yield of_refits.MODELS_FIT.note(fact, models=passing)


def held_correlations(refits: Refits) -> dict[str, str]:
    """The correlations that every model holds at zero, each with the error that it would tie to the choice."""
    specification = refits.fit.design.specification
    errors = {
        "rho_u": "inefficiency",
        "rho_v": "the noise" if specification.panel is None else "the producer's lasting level",
    }
    held = [name for name in ENDOGENEITY["both"] if name not in specification.correlations]
    return {} if specification.treatment is None else {name: errors[name] for name in held}


def _untested_selection(refits: Refits) -> Iterator[Finding]:
    """The refits keep the fit's own ``endogeneity=``, so they do not test a correlation that it holds at zero."""
    specification, held = refits.fit.design.specification, held_correlations(refits)
    if not held:
        return
    settings = []
    if specification.endogeneity != "both":
        settings.append(Option("endogeneity", "both"))
    if not specification.unit_effect:
        settings.append(Option("unit_effect", True))
    yield of_refits.SELECTION_UNTESTED.warning(
        f"Like this fit, every refit takes the choice to join to be unrelated to {joined(held.values())}. That is "
        "untested, and all the effects rest on it.",
        Message("To test it, fit with ", Message.join(" and ", settings), "."),
        correlations=list(held),
    )


def failed_refits(refits: Refits) -> Iterator[Finding]:
    """A warning for each reason for which refits failed."""
    for reason, titles in _by_reason(refits.failed).items():
        fact = f"Refitting with {joined(titles, 'and with')} failed, so the range may be too narrow."
        yield of_refits.REFITS_INCOMPLETE.warning(fact, reason, models=titles, cause="failed")


def _left_out(refits: Refits) -> Iterator[Finding]:
    """What the comparison leaves out, or cannot vouch for."""
    kind = of_refits.REFITS_INCOMPLETE
    units = f"{refits.fit.design.unit_name}s"
    doubts = (
        (
            "converged",
            "not_converged",
            "the chains did not converge. Such a fit stays in the range, and rejects no other",
        ),
        (
            "reliable",
            "unreliable",
            f"a few {units} make the score unreliable, so it needs a wider lead to reject another",
        ),
    )
    for column, cause, doubt in doubts:
        models = [name for name in refits.kept if not refits.scores.loc[name, column]]
        if models:
            yield kind.note(f"For {in_words(refits, models)}, {doubt}.", models=models, cause=cause)
    yield from failed_refits(refits)
    for reason, titles in _by_reason(refits.untried).items():
        fact = f"The range does not allow for {joined(titles, 'or')}."
        yield kind.note(fact, reason, models=titles, cause="untried")
    for key in refits.fit.model.priors.stated or ():
        models = [name for name, trial in refits.trials.items() if key not in (trial.fit.model.priors.stated or ())]
        if models:
            fact = f"The stated prior for {key} was dropped from {in_words(refits, models)}, where it does not apply."
            yield kind.note(fact, models=models, cause="prior_dropped")


def _by_reason(reasons: Mapping[str, Text]) -> dict[Text, list[str]]:
    titles: dict[Text, list[str]] = {}
    for title, reason in reasons.items():
        titles.setdefault(reason, []).append(title)
    return titles
