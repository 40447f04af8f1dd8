"""What stands above a fit's numbers, for an analyst: which of them may not be used, and what they rest on."""

from collections.abc import Sequence

import pandas as pd

from bayes_sfa.design.recipe import Design
from bayes_sfa.design.rounds import is_difference_in_differences, self_selected
from bayes_sfa.findings import CHOICE, EVERY_NUMBER, NOTE, NUMBERS, OUTPUT, SELECTION, SERIOUS, SPLIT, Finding
from bayes_sfa.findings.finding import ERRORS_AND_TESTS
from bayes_sfa.messages import Text
from bayes_sfa.report.text.wording import counted, paragraph
from bayes_sfa.text import joined, listing

_NEED_A_TREATMENT = (OUTPUT, SPLIT, SELECTION, CHOICE)
#: What selection is assumed to be unrelated to, under each setting of ``endogeneity=`` that corrects for it in part.
_UNRELATED = {"noise": "inefficiency (rho_u = 0)", "inefficiency": "the noise (rho_v = 0)"}


def numbers_of(design: Design | None) -> tuple[str, ...]:
    """The numbers that a fit of this design gives. With no design, all that any fit can."""
    if design is None or design.compares_arms:
        return EVERY_NUMBER
    lacking = _NEED_A_TREATMENT if design.treatment_name is None else (OUTPUT, SPLIT)
    return tuple(number for number in EVERY_NUMBER if number not in lacking)


def unusable(findings: Sequence[Finding]) -> frozenset[str]:
    """The numbers that a serious finding is about."""
    return frozenset(number for finding in findings if finding.severity == SERIOUS for number in finding.about)


def status(findings: Sequence[Finding], design: Design | None = None) -> str:
    """Which numbers may not be used, or "" if no finding is serious. No check can show that a fit is fine."""
    count = sum(finding.severity == SERIOUS for finding in findings)
    if not count:
        return ""
    problems = "a serious problem" if count == 1 else f"{count} serious problems"
    if all(finding.errors_only for finding in findings if finding.severity == SERIOUS):
        return f"Do not use {ERRORS_AND_TESTS}: it has {problems}, given below."
    ruled_out = unusable(findings)
    spared = set(numbers_of(design)) - ruled_out
    named = joined([NUMBERS[number] for number in numbers_of(design) if number in ruled_out], "or")
    if not spared or not named:
        return f"Do not rely on these numbers as they stand: the fit has {problems}, given below."
    text = f"Do not use {named}: the fit has {problems}, given below."
    if OUTPUT in spared:
        text += f" That does not rule out {NUMBERS[OUTPUT]}."
    return text


def convergence(verdict: Text, findings: Sequence[Finding]) -> Text:
    """The `verdict` that a computation converged, worded so that it cannot pass for a verdict on the fit."""
    if unusable(findings) >= set(EVERY_NUMBER):
        return ""
    if all(finding.severity == NOTE for finding in findings):
        return verdict
    return paragraph(verdict, "That vouches for the computation alone, and answers none of the caveats.")


def structure(design: Design) -> dict[str, str]:
    """A sentence each on the model's panel, groups and weights, by topic. It is empty if there are none."""
    specification, labels = design.specification, design.labels
    has_treatment = design.treatment_name is not None
    sentences = {}
    if labels.producers is not None:
        panel = f"The rows are a panel of {_count_of(labels.producers, 'producer')}"
        if labels.periods is not None:
            panel += f" over {_count_of(labels.periods, 'period')}"
        behaviour = "keeps its rank in inefficiency"
        if has_treatment:
            behaviour = f"chooses once, {behaviour},"
        level = "a lasting level of its own" if specification.unit_effect else "no other lasting level"
        sentences["Panel"] = f"{panel}. Each {behaviour} and has {level}."
        if specification.transient is not None:
            sentences["Panel"] += " It also has a transient inefficiency, which is new in each period."
    levels = []
    for groups in labels.levels:
        where = "the frontier and another in the probit" if has_treatment and groups.holds_producers else "the frontier"
        levels.append(f"{_count_of(groups.labels, 'group')}, each with a normal random intercept in {where}")
    if levels:
        sentences["Groups"] = f"The rows fall in {'; and in '.join(levels)}."
    if specification.weights is not None:
        sentences["Weights"] = (
            f"The likelihood and every average are weighted by {specification.weights}, which leaves an effective "
            f"{design.matrices.units.effective:,.0f} {design.unit_name}s."
        )
    return sentences


def _count_of(members: pd.Index, thing: str) -> str:
    return f"{counted(len(members), thing)} ({members.name})"


def endogeneity(design: Design) -> str:
    """The setting of ``endogeneity=`` that is in effect. A panel without lasting levels has no rho_v."""
    if not self_selected(design):
        return "none"
    specification = design.specification
    return "inefficiency" if specification.correlations == ("rho_u",) else specification.endogeneity


def strategy(design: Design) -> str:
    """How the effect is identified: by "instruments", parallel "trends", the error "laws" alone, or as "exogenous"."""
    corrects_for_selection = endogeneity(design) != "none"
    if corrects_for_selection and design.instruments:
        return "instruments"
    if is_difference_in_differences(design):
        return "trends"
    return "laws" if corrects_for_selection else "exogenous"


def basis(design: Design) -> str:
    """The assumptions on which the fit's results rest."""
    sentences = [_basis_of_results(design)]
    for chosen in design.recipe.inputs:
        if chosen.instruments:
            names = listing(map(chosen.own_name, chosen.instruments), 4, write=str, last=" and ", more=" and {} more")
            sentences.append(f"{names} must move {chosen.name}, and affect {design.outcome_name} in no other way.")
    return " ".join(sentences)


def _basis_of_results(design: Design) -> str:
    treatment, outcome = design.treatment_name, design.outcome_name
    laws = design.specification.assumptions
    if treatment is None:
        other = "other " if any(chosen.instruments for chosen in design.recipe.inputs) else ""
        return f"The results rest on the assumed laws, {laws}, and on the frontier's {other}terms being exogenous."
    if not design.compares_arms:
        arm = "treated" if design.matrices.treated[0] else "untreated"
        text = f"This is the frontier of the {arm} alone. It rests on the assumed laws, {laws}."
        if strategy(design) == "instruments":
            instruments = _instruments_in_words(design)
            text += f" Its correction for selection rests on {instruments}, which must not affect {outcome}."
        return text
    identified_by = strategy(design)
    if identified_by == "exogenous":
        return (
            f"The effects rest on the assumption that {treatment} is exogenous: that who takes it is unrelated to "
            "noise and inefficiency. No instrument corrects for selection. They also rest on the assumed laws, "
            f"{laws}."
        )
    laws = f"{laws}, with a normal error in the treatment equation"
    if identified_by == "instruments":
        text = (
            f"The effects rest on {_instruments_in_words(design)}, which must move {treatment} and affect {outcome} in "
            f"no other way. The data cannot show that. They also rest on the assumed laws: {laws}."
        )
        if is_difference_in_differences(design):
            text += " The comparison with the baseline needs parallel trends."
    elif identified_by == "trends":
        text = (
            f"The effects of {treatment} are a difference in differences, and rest on parallel trends: without it, the "
            f"joiners' {outcome} would have moved as the others' did. They also rest on the assumed laws: {laws}."
        )
    else:
        text = f"No instrument is used, so the effects of {treatment} rest on the assumed laws alone: {laws}."
    if endogeneity(design) in _UNRELATED:
        text += f" Selection is assumed to be unrelated to {_UNRELATED[endogeneity(design)]}."
    return text


def _instruments_in_words(design: Design) -> str:
    """The excluded terms, with a factor named once for all its levels."""
    names = []
    for term in design.instruments:
        columns = design.term_columns["gamma"][term]
        is_level_of_factor = term.endswith("]") and len(columns) == 1
        names.append(columns[0] if is_level_of_factor else term)
    names = list(dict.fromkeys(names))
    listed = listing(names, 8, write=str, last=" and ", more=" and {} more")
    return f"the instrument {listed}" if len(names) == 1 else f"the instruments {listed}"
