"""What stands above a fit's numbers: whether they can be used, and what they rest on."""

from collections.abc import Sequence

import pandas as pd

from bayes_sfa.checks.data.rounds import compares_changes, self_selected
from bayes_sfa.design.recipe import Design
from bayes_sfa.findings import NOTE, SERIOUS, Finding
from bayes_sfa.text import listing

_UNRELATED = {"noise": "inefficiency (rho_u = 0)", "inefficiency": "the noise (rho_v = 0)"}


def is_sound(findings: Sequence[Finding]) -> bool:
    """Whether no finding is serious."""
    return all(finding.severity != SERIOUS for finding in findings)


def status(findings: Sequence[Finding]) -> str:
    """That the numbers cannot be used, if so. A fit is never pronounced fine: no check can show that."""
    count = sum(finding.severity == SERIOUS for finding in findings)
    problems = "a serious problem" if count == 1 else f"{count} serious problems"
    return f"Do not rely on these numbers as they stand: the fit has {problems}, given below." * bool(count)


def convergence(verdict: str, findings: Sequence[Finding]) -> str:
    """The `verdict` that a computation converged, worded so that it cannot pass for a verdict on the fit."""
    if not verdict or not is_sound(findings):
        return ""
    doubted = any(finding.severity != NOTE for finding in findings)
    return verdict + " That vouches for the computation alone, and answers none of the caveats." * doubted


def structure(design: Design) -> dict[str, str]:
    """How the rows belong together and what they weigh, by topic. It is empty for independent, equal rows."""
    stated, labels, units, told = design.specification, design.labels, design.matrices.units, {}
    chooses = design.treatment_name is not None
    if labels.producers is not None:
        seen = "" if labels.periods is None else f" over {_counted(labels.periods, 'period')}"
        level = "a lasting level of its own" if stated.unit_effect else "no other lasting level"
        told["Panel"] = (
            f"The rows are a panel of {_counted(labels.producers, 'producer')}{seen}. Each "
            f"{'chooses once, ' * chooses}keeps its rank in inefficiency{',' * chooses} and has {level}."
        )
    if labels.groups is not None:
        told["Groups"] = (
            f"The rows fall in {_counted(labels.groups, 'group')}, each with a normal random intercept in the "
            f"frontier{' and another in the probit' * chooses}."
        )
    if stated.weights is not None:
        told["Weights"] = (
            f"The likelihood and every average are weighted by {stated.weights}, which leaves an effective "
            f"{units.effective:,.0f} {design.unit_name}s."
        )
    return told


def _counted(labels: pd.Index, thing: str) -> str:
    return f"{len(labels):,} {thing}{'s' * (len(labels) > 1)} ({labels.name})"


def endogeneity(design: Design) -> str:
    """The setting in effect: a panel without lasting levels has no rho_v."""
    stated = design.specification
    if not self_selected(design):
        return "none"
    return "inefficiency" if stated.correlations == ("rho_u",) else stated.endogeneity


def noise_in_words(design: Design) -> str:
    """What rho_v ties to the choice."""
    return "the noise" if design.specification.panel is None else "a producer's lasting level"


def strategy(design: Design) -> str:
    """What tells the effect from selection: "instruments", parallel "trends", the "laws" alone, or "exogenous"."""
    if endogeneity(design) == "none":  # then no instrument corrects anything
        return "trends" if compares_changes(design) else "exogenous"
    return "instruments" if design.instruments else "trends" if compares_changes(design) else "laws"


def basis(design: Design) -> str:
    """The assumptions on which the fit's claim rests."""
    stated, name, outcome = design.specification, design.treatment_name, design.outcome_name
    laws = stated.assumptions
    if name is None:
        return f"The results rest on the assumed laws, {laws}, and on the frontier's terms being exogenous."
    if (relied_on := strategy(design)) == "exogenous":
        return (
            f"The effects rest on the assumption that {name} is exogenous: that who takes it is unrelated to noise and "
            f"inefficiency. No instrument corrects for selection. They also rest on the assumed laws, {laws}."
        )
    laws = f"{laws}, with a normal error in the treatment equation"
    if relied_on == "instruments":
        instruments = _instruments(design)
        named = listing(instruments, 8, write=str, last=" and ", more=" and {} more")
        text = (
            f"The effects rest on the instrument{'s' * (len(instruments) > 1)} {named}, which must move {name} and "
            f"affect {outcome} in no other way. The data cannot show that. They also rest on the assumed laws: {laws}."
        )
        text += " The comparison with the baseline needs parallel trends." * compares_changes(design)
    elif relied_on == "trends":
        text = (
            f"The effects of {name} are a difference in differences, and rest on parallel trends: without it, the "
            f"joiners' {outcome} would have moved as the others' did. They also rest on the assumed laws: {laws}."
        )
    else:
        text = f"No instrument is used, so the effects of {name} rest on the assumed laws alone: {laws}."
    unrelated = _UNRELATED.get(endogeneity(design))
    return text + f" Selection is assumed to be unrelated to {unrelated}." * bool(unrelated)


def _instruments(design: Design) -> list[str]:
    """The excluded terms, with a factor named once for all its levels."""
    reads, names = design.term_columns["gamma"], []
    for term in design.instruments:
        names.append(reads[term][0] if term.endswith("]") and len(reads[term]) == 1 else term)
    return list(dict.fromkeys(names))
