"""The robustness check's verdict: a few short sentences that could stand in a paper. `conclusions` has the detail."""

import math
from collections.abc import Iterator

from bayes_sfa.analysis.robustness.conclusions import (
    ends_set_at_a_boundary,
    held_correlations,
    in_words,
    names_of,
    signs_of,
)
from bayes_sfa.analysis.robustness.refits import QUANTITIES, Refits
from bayes_sfa.text import joined

MOST_WORDS = 120
_NUMBERS = ("none", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine")


def verdict_of(refits: Refits) -> str:
    """What was compared, the main estimates with their ranges, and then any doubts, in at most `MOST_WORDS`."""
    names = names_of(refits)
    effects = [quantity for quantity in ("output", "efficiency") if quantity in names]
    sentences = [
        *_comparison(refits),
        *(sentence for quantity in effects for sentence in _effect(refits, quantity, names[quantity])),
        f"Mean efficiency is {_with_range(refits, 'mean_efficiency')}.",
        f"Each range spans the kept models' {100 * refits.prob:g}% credible intervals.",
        _predictive_check(refits),
    ]
    doubts = list(_doubts(refits, [*effects, "mean_efficiency"]))
    whole = " ".join(filter(None, [*sentences, *doubts]))
    if len(whole.split()) <= MOST_WORDS:
        return whole
    # A long name of a model gives way first, and then the doubts are only pointed to.
    if refits.own not in refits.kept:
        sentences[1] = "They reject the baseline model."
    for ending in (doubts, [*doubts[:1], "The findings give further doubts."]):
        whole = " ".join(filter(None, [*sentences, *ending]))
        if len(whole.split()) <= MOST_WORDS:
            break
    return whole


def _count(number: int) -> str:
    return _NUMBERS[number] if number < len(_NUMBERS) else str(number)


def _comparison(refits: Refits) -> Iterator[str]:
    tried, kept = len(refits.trials), len(refits.kept)
    if tried == 1:
        yield "No other model could be fitted."
    elif kept == tried:
        yield f"We compared {_count(tried)} models, and the data reject none."
    else:
        yield f"We compared {_count(tried)} models, and the data keep {_count(kept)}."
    if refits.own not in refits.kept:
        yield f"They reject the baseline in favour of {in_words(refits, [refits.preferred])}."


def _effect(refits: Refits, quantity: str, name: str) -> Iterator[str]:
    """An effect's size, and what the kept models say of its sign."""
    signs = signs_of(refits, quantity)
    opening = f"{name.capitalize()} is {_with_range(refits, quantity)}"
    direction = "positive" if signs.sum() > 0 else "negative"
    if signs.max() - signs.min() == 2:
        yield f"{opening}. Its sign depends on the model."
    elif not signs.any():
        yield f"{opening}, which cannot be told from zero."
    elif signs.all():
        yield f"{opening}, and is {direction} in every kept model."
    else:
        clear = f"{_count(int(signs.abs().sum()))} of the {_count(len(signs))}"
        yield f"{opening}. It is clearly {direction} in {clear} kept models."


def _with_range(refits: Refits, quantity: str) -> str:
    """The central estimate and the range, with as many decimals as the range's width calls for, and at least two."""
    mean, lower, upper = refits.union(*QUANTITIES[quantity])[["mean", "lower", "upper"]]
    decimals = max(2, 1 - math.floor(math.log10(upper - lower))) if upper > lower else 2
    # An end that is just off zero must not round to it, or the range would seem to contradict the sentence.
    while decimals < 6 and any(end and not round(end, decimals) for end in (lower, upper)):
        decimals += 1
    mean, lower, upper = (f"{round(value, decimals) + 0.0:.{decimals}f}" for value in (mean, lower, upper))
    return f"{mean} ({lower} to {upper})"


def _predictive_check(refits: Refits) -> str:
    results = [refits.trials[name].checks.passes for name in refits.kept]
    passing = results.count(True)
    if all(result is None for result in results):
        return ""
    if not passing:
        return "No kept model passes the predictive check."
    if passing == len(results):
        return "Every kept model passes the predictive check."
    verb = "passes" if passing == 1 else "pass"
    return f"{_count(passing).capitalize()} of the kept models {verb} the predictive check."


def _doubts(refits: Refits, quantities: list[str]) -> Iterator[str]:
    """The reasons to doubt the range, the gravest first."""
    if any(ends_set_at_a_boundary(refits, quantity) for quantity in quantities):
        yield "A model with a parameter near its boundary sets one end of a range."
    if not refits.scores["converged"][refits.kept].all():
        yield "Not every kept model converged."
    if refits.failed:
        yield "Some models could not be fitted."
    if held := held_correlations(refits):
        yield f"All assume that joining is unrelated to {joined(held.values())}."
