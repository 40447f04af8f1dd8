"""What the refits under other assumptions show, as findings.

In order: which models the data reject; which effects have the same sign under all the kept models, and which assumption
any other rests on; the level of efficiency; and what the comparison leaves out. `findings.kinds.of_refits` lists their
values.
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace

import pandas as pd

from bayes_sfa.analysis.comparison.loo import LEAST_DIFFERENCE
from bayes_sfa.analysis.robustness.refits import QUANTITIES, Refits, assumptions_of
from bayes_sfa.design.arguments import ENDOGENEITY
from bayes_sfa.findings import EFFICIENCY, OUTPUT, SPLIT, Finding
from bayes_sfa.findings.kinds import of_refits
from bayes_sfa.messages import Message, Option, Text
from bayes_sfa.model.extensions import assumption_in_words
from bayes_sfa.text import format_number, joined, listing

#: The level of efficiency depends on the model when the kept models' estimates of its mean span more than this.
_AGREEMENT = 0.05

#: The number that each effect belongs to, as `Finding.about` calls it.
_ABOUT = {"output": OUTPUT, "output_treated": OUTPUT, "frontier": SPLIT, "efficiency": SPLIT}
_SIGNS = {1: "positive", -1: "negative", 0: "of unsettled sign"}


def names_of(refits: Refits) -> dict[str, str]:
    """What a sentence calls each quantity. Effects that every model holds at zero are left out."""
    outcome = "cost" if refits.fit.design.is_cost else "output"
    names = {
        "output": f"the effect on {outcome}",
        "output_treated": f"the effect on the {outcome} of the treated",
        "frontier": "the shift of the frontier",
        "efficiency": "the effect on efficiency",
        "mean_efficiency": "mean efficiency",
    }
    return {name: names[name] for name in refits.quantities if refits.across(*QUANTITIES[name]).to_numpy().any()}


def findings_from(refits: Refits) -> list[Finding]:
    """The findings. Those that undo something that the fit's own model says are warnings, and the rest are notes."""
    names = names_of(refits)
    ranges = {quantity: refits.union(*QUANTITIES[quantity])[["lower", "upper"]].tolist() for quantity in names}
    spans = {quantity: " to ".join(map(format_number, ends)) for quantity, ends in ranges.items()}
    findings = [
        _which_are_kept(refits),
        *_signs(refits, names, spans),
        _level_of_efficiency(refits, spans["mean_efficiency"]),
        *_untested_selection(refits),
        *_left_out(refits),
    ]
    shared = {"ranges": ranges, "prob": refits.prob, "kept": refits.kept, "signs_only": False}
    return [replace(finding, values=shared | dict(finding.values)) for finding in findings]


def verdict_of(refits: Refits) -> str:
    """All the findings as one paragraph."""
    return " ".join(finding.text for finding in findings_from(refits))


def _listed(models: Iterable[str]) -> str:
    return listing(models, None, last=" and ")


def _which_are_kept(refits: Refits) -> Finding:
    scores = refits.scores
    best = str(scores["difference"].abs().idxmin())
    difference, error = scores.loc[refits.own, ["difference", "difference_se"]]
    behind = f"leave-one-out score is {-difference:.1f} below that of {best!r} (standard error {error:.1f})"
    if refits.own not in refits.kept:
        return of_refits.MODEL_REJECTED.warning(
            f"The data reject this fit's own model: its {behind}.",
            f"Report the range over the models that are kept ({_listed(refits.kept)}), and not this fit's intervals.",
            best=best,
            gap=-difference,
            gap_se=error,
        )
    if not (scores["converged"] & scores["reliable"]).any():
        return of_refits.REFITS_INCOMPLETE.warning(
            "No fit under any of the assumptions is sound enough to reject another, so every model is kept.",
            "Sample with more draws, and look for extreme values in the data.",
            models=refits.kept,
            cause="none_sound",
        )
    rejected = [name for name in scores.index if name not in refits.kept]
    if rejected:
        fact = (
            f"Of the refits under other assumptions, the data reject {_listed(rejected)}, but not this fit's own model."
        )
    else:
        fact = "The data reject neither this fit's own model nor any refit under other assumptions."
    if -difference > LEAST_DIFFERENCE:
        fact += f" This fit's {behind}, a gap too uncertain to decide by."
    return of_refits.MODEL_KEPT.note(fact, rejected=rejected)


def _signs(refits: Refits, names: Mapping[str, str], spans: Mapping[str, str]) -> Iterator[Finding]:
    """The effects whose sign all the kept models settle, those on which they differ, and those that none settles."""
    settled: dict[str, int] = {}
    unsettled: list[str] = []
    disputed: list[Finding] = []
    for quantity in names:
        table = refits.across(*QUANTITIES[quantity]).loc[refits.kept]
        if quantity == "mean_efficiency" or not table.to_numpy().any():
            continue
        signs = (table["lower"] > 0).astype(int) - (table["upper"] < 0).astype(int)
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
            f"No model that is kept settles the sign of {effects}.", signs=dict.fromkeys(unsettled, 0)
        )


def _disputed_sign(refits: Refits, quantity: str, name: str, signs: pd.Series, span: str) -> Finding:
    """A warning if the fit's own model settles a sign that another kept model does not. Otherwise a note."""
    first, sign = signs.index[0], signs.iloc[0]  # the fit's own model, if it is kept
    decisive: list[list[str]] = []
    claim = f"The sign of {name} depends on the model"
    if sign:
        decisive = _decisive_assumptions(refits, first, signs.index[signs != sign])
        claim = f"That {name} is {_SIGNS[sign]} {_rests_on(refits, first, decisive)}"
    where = ", and ".join(f"{_SIGNS[value]} under {_listed(signs.index[signs == value])}" for value in signs.unique())
    fact = f"{claim}: it is {where} (in all, {span})."
    values = {"quantity": quantity, "signs": signs.to_dict(), "assumptions": decisive, "signs_only": True}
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
            f"The kept models agree on mean efficiency to within {_AGREEMENT} (in all, {span})."
        )
    first = means.index[0]
    distances = (means - means[first]).abs()
    far = distances.index[distances >= min(_AGREEMENT, distances.max())]
    decisive = _decisive_assumptions(refits, first, far)
    here, *elsewhere = (f"{means[name]:.3f} under {name!r}" for name in (first, *far))
    finding = of_refits.DEPENDS_ON_ASSUMPTIONS.note(
        f"The level of efficiency {_rests_on(refits, first, decisive)}: its mean is {here}, but {joined(elsewhere)} "
        f"(in all, {span}).",
        quantity="mean_efficiency",
        assumptions=decisive,
    )
    return finding.bearing_on(EFFICIENCY)


def _decisive_assumptions(refits: Refits, model: str, dissenters: Iterable[str]) -> list[list[str]]:
    """The arguments that set a model apart from those that disagree with it.

    To rule out all the dissenters, one must accept at least one of the model's assumptions from each of the lists.
    """
    own = assumptions_of(refits.trials[model].fit.model)
    differences: list[list[str]] = []
    for name in dissenters:
        theirs = assumptions_of(refits.trials[name].fit.model)
        different = [argument for argument in own if own[argument] != theirs[argument]]
        if different not in differences:
            differences.append(different)
    # A list that contains another adds nothing.
    return [different for different in differences if not any(set(other) < set(different) for other in differences)]


def _rests_on(refits: Refits, model: str, decisive: list[list[str]]) -> str:
    specification = refits.trials[model].fit.design.specification
    clauses = []
    for arguments in decisive:
        clause = ", or ".join(assumption_in_words(specification, argument) for argument in arguments)
        clauses.append(f"either {clause}" if len(arguments) > 1 else clause)
    return f"rests on assuming {joined(clauses)}"


def _untested_selection(refits: Refits) -> Iterator[Finding]:
    """The refits keep the fit's own ``endogeneity=``, so they do not test a correlation that it holds at zero."""
    specification = refits.fit.design.specification
    held = [name for name in ENDOGENEITY["both"] if name not in specification.correlations]
    if specification.treatment is None or not held:
        return
    errors = {
        "rho_u": "inefficiency",
        "rho_v": "the noise" if specification.panel is None else "the producer's lasting level",
    }
    unrelated = joined(errors[name] for name in held)
    settings = []
    if specification.endogeneity != "both":
        settings.append(Option("endogeneity", "both"))
    if not specification.unit_effect:
        settings.append(Option("unit_effect", True))
    yield of_refits.SELECTION_UNTESTED.warning(
        f"Like this fit, every refit takes the choice to join to be unrelated to {unrelated}. That is "
        "untested, and all the effects rest on it.",
        Message("To test it, fit with ", Message.join(" and ", settings), "."),
        correlations=held,
    )


def failed_refits(refits: Refits) -> Iterator[Finding]:
    """A warning for each reason for which refits failed."""
    for reason, models in _by_reason(refits.failed).items():
        fact = f"Refitting as {_listed(models)} failed, so the range may be too narrow."
        yield of_refits.REFITS_INCOMPLETE.warning(fact, reason, models=models, cause="failed")


def _left_out(refits: Refits) -> Iterator[Finding]:
    """What the comparison leaves out, or cannot vouch for."""
    kind = of_refits.REFITS_INCOMPLETE
    doubts = (
        ("converged", "not_converged", "the chains did not converge"),
        ("reliable", "unreliable", f"a few {refits.fit.design.unit_name}s make the score unreliable"),
    )
    for column, cause, doubt in doubts:
        models = [name for name in refits.kept if not refits.scores.loc[name, column]]
        if models:
            fact = f"For {_listed(models)} {doubt}. Such a fit stays in the range, and rejects no other."
            yield kind.note(fact, models=models, cause=cause)
    yield from failed_refits(refits)
    for reason, models in _by_reason(refits.untried).items():
        fact = f"Refitting as {_listed(models)} was not tried, so the range may be too narrow."
        yield kind.note(fact, reason, models=models, cause="untried")
    for key in refits.fit.model.priors.stated or ():
        models = [name for name, trial in refits.trials.items() if key not in (trial.fit.model.priors.stated or ())]
        if models:
            fact = f"The stated prior for {key} does not apply to {_listed(models)}, and was dropped there."
            yield kind.note(fact, models=models, cause="prior_dropped")


def _by_reason(reasons: Mapping[str, Text]) -> dict[Text, list[str]]:
    models: dict[Text, list[str]] = {}
    for name, reason in reasons.items():
        models.setdefault(reason, []).append(name)
    return models
