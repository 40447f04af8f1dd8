"""How the report's sentences write numbers, intervals and probabilities."""

import math
from collections.abc import Callable

import pandas as pd

from bayes_sfa.display import notes_of
from bayes_sfa.errors import PROB
from bayes_sfa.findings.attrs import Line
from bayes_sfa.messages import Message, Text
from bayes_sfa.text import format_number

#: A change in logs of about a thousandfold, beyond which no percentage is credible.
HUGE = 7.0
COST_NOTE = "On a cost frontier positive is worse: it means a higher cost. For efficiency alone, positive is better."


def paragraph(*sentences: Text) -> Message:
    """Join the sentences that are not empty, keeping any code in them as code."""
    return Message.join(" ", [Line.of(sentence).message for sentence in sentences])


def on_cost(table: pd.DataFrame, cost: bool) -> pd.DataFrame:
    """Mark a cost frontier's table of effects, whose total keeps the label "output" for programs alone."""
    if cost:
        table.attrs = {**table.attrs, "shown_as": {"output": "cost"}, "notes": (*notes_of(table), COST_NOTE)}
    return table


def counted(count: int, thing: str) -> str:
    """A count with its noun.

    >>> counted(1, "period"), counted(1200, "producer")
    ('1 period', '1,200 producers')
    """
    return f"1 {thing}" if count == 1 else f"{count:,} {thing}s"


def number_text(value: float) -> str:
    """Write a number with a true minus sign."""
    text = format_number(abs(float(value)))
    return f"−{text}" if value < 0 else text


def signed(value: float) -> str:
    """Write a change, with its sign."""
    return f"+{number_text(value)}" if value > 0 else number_text(value)


def percent(change: float) -> str:
    """Write a change in natural logs as the percentage that it stands for.

    >>> percent(0.5), percent(-0.5)
    ('+64.9%', '−39.3%')
    """
    return f"{math.expm1(change):+,.1%}".replace("-", "−") if change < HUGE else "more than +100,000%"


def points(change: float) -> str:
    """Write a change of efficiency in percentage points."""
    return f"{100 * change:+.1f}".replace("-", "−")


def chance(value: float, below: str = "<", above: str = ">") -> str:
    """Write a share of draws, which never shows certainty."""
    if math.isnan(value):
        return ""
    if value < 0.01:
        return f"{below}0.01"
    if value > 0.99:
        return f"{above}0.99"
    return f"{value:.2f}"


def chance_in_words(value: float) -> str:
    """The same for a sentence."""
    return chance(value, "under ", "over ")


def side(row: pd.Series) -> int:
    """Return 1 or -1 if a row's interval lies above or below zero, and otherwise 0."""
    return int(row["lower"] > 0) - int(row["upper"] < 0)


def span(row: pd.Series, write: Callable[[float], str] = number_text, name: str = "") -> str:
    """A space and a row's interval in parentheses, after its `name` if one is given. It is "" if there is none."""
    if math.isnan(row["lower"]):
        return ""
    ends = f"{write(row['lower'])} to {write(row['upper'])}"
    return f" ({PROB:.0%} {name} {ends})" if name else f" ({ends})"


def change_with_span(row: pd.Series, name: str = "") -> str:
    """A row's `mean` and its interval, with their signs."""
    return signed(row["mean"]) + span(row, signed, name)
