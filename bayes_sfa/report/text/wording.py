"""A fit's findings as sentences, from plain tables. Each says no more than its interval allows."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import pandas as pd

from bayes_sfa.display import notes_of
from bayes_sfa.errors import PROB
from bayes_sfa.text import format_number, p_clause

Writer = Callable[[float], str]

IN_DOUBT = "The fit's serious problems put this in doubt."
#: A change in logs of about a thousandfold, beyond which no percentage is credible.
HUGE = 7.0
_ERRORS = {"rho_u": "inefficiency", "rho_v_treated": "the noise under the treatment", "rho_group": "a group's level"}


@dataclass(frozen=True)
class Subject:
    """What the sentences are about.

    `logged` is True when the outcome is a natural log, False when it is anything else, and None when it is a plain
    column that may hold logs. `channels` has "frontier" and "inefficiency" if the treatment is in their equations.
    `sound` is whether the fit has no serious finding. `noise` is what rho_v ties to the choice.
    """

    outcome: str
    treatment: str
    cost: bool
    logged: bool | None
    channels: tuple[str, ...]
    interval: str
    sound: bool = True
    noise: str = "the noise"


def on_cost(table: pd.DataFrame, cost: bool) -> pd.DataFrame:
    """Mark a cost frontier's table of effects, whose total keeps the label "output" for programs alone."""
    if cost:
        note = "On a cost frontier positive is worse: it means a higher cost. For efficiency alone, positive is better."
        table.attrs = {**table.attrs, "shown_as": {"output": "cost"}, "notes": (*notes_of(table), note)}
    return table


def figure(value: float) -> str:
    """Write a number with a true minus sign."""
    return format_number(float(value)).replace("-", "−", int(value < 0))


def signed(value: float) -> str:
    """Write a change, with its sign."""
    return "+" * bool(value > 0) + figure(value)


def percent(change: float) -> str:
    """Write a change in natural logs as the percentage that it stands for.

    >>> percent(0.5), percent(-0.5)
    ('+64.9%', '−39.3%')
    """
    return f"{math.expm1(change):+,.1%}".replace("-", "−") if change < HUGE else "more than +100,000%"


def points(change: float) -> str:
    """Write a change of efficiency in percentage points."""
    return f"{100 * change:+.1f}".replace("-", "−")


def chance(value: float) -> str:
    """Write a share of draws, which never shows certainty."""
    return "" if math.isnan(value) else "<0.01" if value < 0.01 else ">0.99" if value > 0.99 else f"{value:.2f}"


def chance_in_words(value: float) -> str:
    """The same for a sentence."""
    return chance(value).replace("<", "under ").replace(">", "over ")


def side(row: pd.Series) -> int:
    """Return 1 or -1 if a row's interval lies above or below zero, and otherwise 0."""
    return int(row["lower"] > 0) - int(row["upper"] < 0)


def span(row: pd.Series, write: Writer = figure, name: str = "") -> str:
    """Write a row's interval in brackets, or nothing if it has none."""
    if math.isnan(row["lower"]):
        return ""
    return f" ({f'{PROB:.0%} {name} ' * bool(name)}{write(row['lower'])} to {write(row['upper'])})"


def direction(effects: pd.DataFrame, subject: Subject) -> str:
    """Say which way the average effect goes, if the fit can. In the report, the first screen does that."""
    if not subject.channels and "noise" not in effects.index:
        return ""
    total, quantity = effects.loc["output"], "cost" if subject.cost else "output"
    if math.isnan(total["lower"]):
        return f"This fit gives no interval for the effect of {subject.treatment}, so its sign is open."
    if not subject.sound:
        return f"This fit has serious problems, so it does not settle what {subject.treatment} does to {quantity}."
    if side(total):
        return f"On average, {subject.treatment} {'raises' if side(total) > 0 else 'lowers'} {quantity}."
    return f"The data do not settle whether {subject.treatment} raises or lowers {quantity}."


def effect_findings(effects: pd.DataFrame, subject: Subject) -> list[tuple[str, str]]:
    """Put the table of average effects into words."""
    if not subject.channels and "noise" not in effects.index:
        text = "is in neither the frontier nor the inefficiency equation, so the model allows it no effect."
        return [("Effect", f"{subject.treatment} {text}")]
    total, gain = effects.loc["output"], effects.loc["efficiency"]
    quantity = "cost" if subject.cost else "output"
    size = f"{signed(total['mean'])}{span(total, signed, subject.interval)}"
    sentences = [f"The average effect of {subject.treatment} on {subject.outcome} is {size}."]
    if subject.logged is not False:
        start = "That is" if subject.logged else f"If {subject.outcome} is a natural log, that is"
        sentences.append(f"{start} {percent(total['mean'])} in {quantity}{span(total, percent)}.")
    if "prob_positive" in total and subject.sound:
        share = 1 - total["prob_positive"] if subject.cost else total["prob_positive"]
        odds = chance_in_words(share)
        sentences.append(f"The probability that it {'lowers' if subject.cost else 'raises'} {quantity} is {odds}.")

    if len(subject.channels) == 2:
        shift, slack = (
            f"{signed(row['mean'])}{span(row, signed)}" for _, row in effects.loc[list(subject.channels)].iterrows()
        )
        channels = (
            f"The effect is the sum of a shift of the frontier, {shift}, and a part through inefficiency, {slack}."
        )
    elif not subject.channels:
        channels = f"The model lets {subject.treatment} act only through the noise."
    else:
        channels = f"The model lets {subject.treatment} act only through {'the ' * ('frontier' in subject.channels)}"
        channels += f"{subject.channels[0]}."
    if "noise" in effects.index:
        noise = effects.loc["noise"]
        channels = channels.replace("is the sum of", "includes").replace("act only", "act")
        channels += (
            f" Its change in the noise, on which producers select, adds {signed(noise['mean'])}{span(noise, signed)}."
        )
    if "inefficiency" in subject.channels:
        channels += (
            f" The treatment changes mean efficiency by {points(gain['mean'])} percentage points{span(gain, points)}"
        )
        unsettled = not side(gain) and not math.isnan(gain["lower"])
        channels += ", so the direction is not settled." if unsettled else "."
    return [("Effect", " ".join(sentences)), ("Channels", channels)]


def efficiency_finding(groups: pd.DataFrame, subject: Subject) -> tuple[str, str]:
    """Put the mean efficiency of "all" rows, and of the "treated" and "untreated" if there are any, into words."""
    overall = groups.loc["all"]
    meaning = (
        f"on average, the least attainable cost is {overall['mean']:.1%} of actual cost"
        if subject.cost
        else f"on average, output is {overall['mean']:.1%} of what the frontier allows"
    )
    text = f"Mean efficiency is {figure(overall['mean'])}{span(overall, name=subject.interval)}: {meaning}."
    if "treated" in groups.index:
        treated, untreated = (figure(groups["mean"][name]) for name in ("treated", "untreated"))
        text += (
            f" It is {treated} among the treated and {untreated} among the untreated, a description and not an effect."
        )
    return "Efficiency", text if subject.sound else f"{text} {IN_DOUBT}"


def interval_finding(row: pd.Series, subject: Subject) -> str:
    """Say what a signed correlation shows, from its row of the estimates."""
    name = str(row.name)
    size = f"{name} is {figure(row.iloc[0])}{span(row, name=subject.interval)}"
    if math.isnan(row["lower"]):
        return f"{size}, with no interval."
    if not side(row):
        return f"The data do not settle whether selection is related to {_ERRORS.get(name, subject.noise)}: {size}."
    return f"{_drawn_in(name, side(row), subject)}: {size}."


def correlation_finding(name: str, value: float, kind: str, pvalue: float, subject: Subject, has_sign: bool) -> str:
    """Say what a test of a correlation shows; `kind` names the test."""
    evidence = f"{name} is {figure(value)} ({kind} test of zero, {p_clause(pvalue)})"
    if not pvalue <= 1 - PROB:
        return f"The data do not settle whether selection is related to {_ERRORS.get(name, subject.noise)}: {evidence}."
    if not has_sign:
        return f"Selection into the treatment is related to inefficiency: {evidence}."
    return f"{_drawn_in(name, value, subject)}: {evidence}."


def _drawn_in(name: str, value: float, subject: Subject) -> str:
    who = "Those whom unobserved traits draw into the treatment would"
    if name == "rho_group":
        who = "Groups that lean towards the treatment would"
    if name == "rho_u":
        return f"{who} be {'less' if value > 0 else 'more'} efficient even without it"
    when = "than others with it" if name == "rho_v_treated" else "even without it"
    return (
        f"{who} have {'higher' if value > 0 else 'lower'} {'cost' if subject.cost else 'output'} "
        f"{when}, for reasons other than inefficiency"
    )
