"""A fit's results as sentences for an analyst, from plain tables. Each says no more than its interval allows."""

import math

import pandas as pd

from bayes_sfa.errors import PROB
from bayes_sfa.findings import EFFICIENCY, OUTPUT, SPLIT
from bayes_sfa.report.text.subject import Subject
from bayes_sfa.report.text.wording import chance_in_words, change_with_span, number_text, percent, points, side, span
from bayes_sfa.text import joined, p_clause

#: Follows a sentence whose numbers a serious finding is about.
IN_DOUBT = "The fit's serious problems put this in doubt."
#: The error that each correlation ties to the choice. For rho_v it depends on the model, so `Subject` has it.
_CORRELATED = {
    "rho_u": "inefficiency",
    "rho_v_treated": "the noise under the treatment",
    "rho_group": "a group's level",
}


def allows_effect(effects: pd.DataFrame, subject: Subject) -> bool:
    """Whether the model gives the treatment any way to act."""
    return bool(subject.channels) or "noise" in effects.index or bool(subject.responding)


def direction(effects: pd.DataFrame, subject: Subject) -> str:
    """Say which way the average effect goes, if the fit can. In the report, the first screen does that."""
    if not allows_effect(effects, subject):
        return ""
    total = effects.loc["output"]
    treatment, quantity = subject.treatment, subject.quantity
    if math.isnan(total["lower"]):
        return f"This fit gives no interval for the effect of {treatment}, so its sign is open."
    if OUTPUT in subject.unusable:
        return f"This fit has serious problems, so it does not settle what {treatment} does to {quantity}."
    if side(total):
        return f"On average, {treatment} {'raises' if side(total) > 0 else 'lowers'} {quantity}."
    return f"The data do not settle whether {treatment} raises or lowers {quantity}."


def total_effect(effects: pd.DataFrame, subject: Subject) -> str:
    """The size of the effect on the outcome, from the table of average effects."""
    if not allows_effect(effects, subject):
        return (
            f"{subject.treatment} is in neither the frontier nor the inefficiency equation, so the model allows it no "
            "effect."
        )
    total = effects.loc["output"]
    size = change_with_span(total, subject.interval)
    fixed = ", with the inputs held fixed," if "total" in effects.index else ""
    sentences = [f"The average effect of {subject.treatment} on {subject.outcome}{fixed} is {size}."]
    if subject.logged is not False:
        opening = "That is" if subject.logged else f"If {subject.outcome} is a natural log, that is"
        sentences.append(f"{opening} {percent(total['mean'])} in {subject.quantity}{span(total, percent)}.")
    if OUTPUT in subject.unusable:
        sentences.append(IN_DOUBT)
    elif "prob_positive" in total and subject.cost:
        sentences.append(f"The probability that it lowers cost is {chance_in_words(1 - total['prob_positive'])}.")
    elif "prob_positive" in total:
        sentences.append(f"The probability that it raises output is {chance_in_words(total['prob_positive'])}.")
    return " ".join(sentences)


def with_inputs(effects: pd.DataFrame, subject: Subject) -> str:
    """The effect once the inputs respond, or "" if none of them does."""
    if not subject.responding:
        return ""
    total, inputs = effects.loc["total"], effects.loc["inputs"]
    return (
        f"Once producers also adjust {joined(subject.responding)}, the total effect is {change_with_span(total)}, of "
        f"which {change_with_span(inputs)} comes through the inputs. The first figure asks whether they do more with "
        f"the same inputs, and this one what happens to their {subject.quantity}."
    )


def channels(effects: pd.DataFrame, subject: Subject) -> str:
    """How the effect splits between the frontier, inefficiency and the noise."""
    through_noise = "noise" in effects.index
    if len(subject.channels) == 2:
        shift = change_with_span(effects.loc["frontier"])
        inefficiency = change_with_span(effects.loc["inefficiency"])
        verb = "includes" if through_noise else "is the sum of"
        first = f"The effect {verb} a shift of the frontier, {shift}, and a part through inefficiency, {inefficiency}."
    elif subject.channels:
        channel = "the frontier" if subject.channels == ("frontier",) else "inefficiency"
        only = "" if through_noise or subject.responding else " only"
        first = f"The model lets {subject.treatment} act{only} through {channel}."
    else:
        first = (
            f"The model lets {subject.treatment} act only through {subject.luck if through_noise else 'the inputs'}."
        )
    sentences = [first]
    if through_noise:
        noise = change_with_span(effects.loc["noise"])
        change = "the noise, on which producers select," if subject.luck == "the noise" else subject.luck
        sentences.append(f"Its change in {change} adds {noise}.")
    if "inefficiency" in subject.channels:
        gain = effects.loc["efficiency"]
        sentence = f"The treatment changes mean efficiency by {points(gain['mean'])} percentage points"
        sentence += span(gain, points)
        if not side(gain) and not math.isnan(gain["lower"]):
            sentence += ", so the direction is not settled"
        sentences.append(f"{sentence}.")
    if SPLIT in subject.unusable:
        sentences.append(IN_DOUBT)
    return " ".join(sentences)


def mean_efficiency(means: pd.DataFrame, subject: Subject) -> str:
    """The mean efficiency of "all" rows, and of the "treated" and the "untreated" if there are any."""
    overall = means.loc["all"]
    if subject.cost:
        meaning = f"on average, the least attainable cost is {overall['mean']:.1%} of actual cost"
    else:
        meaning = f"on average, output is {overall['mean']:.1%} of what the frontier allows"
    sentences = [f"Mean efficiency is {number_text(overall['mean'])}{span(overall, name=subject.interval)}: {meaning}."]
    if "treated" in means.index:
        treated, untreated = number_text(means["mean"]["treated"]), number_text(means["mean"]["untreated"])
        sentences.append(
            f"It is {treated} among the treated and {untreated} among the untreated, a description and not an effect."
        )
    if EFFICIENCY in subject.unusable:
        sentences.append(IN_DOUBT)
    return " ".join(sentences)


def correlation_by_interval(row: pd.Series, subject: Subject) -> str:
    """Say what a signed correlation shows, from its row of the estimates."""
    name = str(row.name)
    evidence = f"{name} is {number_text(row.iloc[0])}{span(row, name=subject.interval)}"
    if math.isnan(row["lower"]):
        return f"{evidence}, with no interval."
    if not side(row):
        return f"{_unsettled(name, subject)}: {evidence}."
    return f"{_who_joins(name, side(row), subject)}: {evidence}."


def correlation_by_test(name: str, value: float, test: str, pvalue: float, subject: Subject, has_sign: bool) -> str:
    """Say what a test of a correlation shows. `test` is the test's name."""
    evidence = f"{name} is {number_text(value)} ({test} test of zero, {p_clause(pvalue)})"
    if math.isnan(pvalue) or pvalue > 1 - PROB:
        return f"{_unsettled(name, subject)}: {evidence}."
    if not has_sign:
        return f"Selection into the treatment is related to inefficiency: {evidence}."
    return f"{_who_joins(name, value, subject)}: {evidence}."


def _unsettled(name: str, subject: Subject) -> str:
    error = _CORRELATED.get(name.partition("[")[0], subject.noise)
    return f"The data do not settle whether selection is related to {error}"


def _who_joins(name: str, value: float, subject: Subject) -> str:
    """What the sign of a correlation means."""
    who = "Those whom unobserved traits draw into the treatment"
    if name.startswith("rho_group"):
        who = "Groups that lean towards the treatment"
    if name == "rho_u":
        return f"{who} would be {'less' if value > 0 else 'more'} efficient even without it"
    when = "than others with it" if name == "rho_v_treated" else "even without it"
    level = "higher" if value > 0 else "lower"
    return f"{who} would have {level} {subject.quantity} {when}, for reasons other than inefficiency"
