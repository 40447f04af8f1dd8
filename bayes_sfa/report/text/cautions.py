"""A fit's findings in the words of a reader who is no statistician.

A saved fit keeps its findings as text alone, so each kind is known by a phrase of its own. One that is not listed is
still counted, and still tempers the answer or withholds it.
"""

import re
from collections.abc import Sequence

from bayes_sfa.analysis.robustness.conclusions import FROM_REFITS, REJECTED
from bayes_sfa.design.generated.logarithms import outcome_scale
from bayes_sfa.design.recipe import Design
from bayes_sfa.findings import NOTE, WARNING, Finding

_UNLOGGED = ("looks unlogged", "is not a plain natural log")
#: These cast no doubt on the answer. Dropped rows are told with the sample.
HARMLESS = ("rows for missing values: ", "matches nothing. Did you mean", "some variable labels are in an unclear")

#: The gravest first.
PLAIN = {
    ("has not converged", "did not converge", "stopped short of the maximum"): "The calculation did not settle on "
    "an answer.",
    ("finds no inefficiency",): "The model could not tell inefficiency from luck, and scores everyone as perfect.",
    ("the wrong skew", "skewed the wrong way"): "The data lack the pattern that inefficiency should leave, so "
    "figures on efficiency owe more to assumptions than to evidence.",
    ("near its boundary of",): "The allowance for who chose to take part leans heavily on assumptions.",
    (" its boundary of ", "with a runaway", "boundary of the prior", "runs to ", "is so far above zero"): "The "
    "calculation ran to an extreme, where its margins of error do not hold.",
    ("rival optim", "are a local peak"): "A different answer fits the data about as well, or better.",
    (REJECTED,): "Other assumptions fit the data clearly better than this model's.",
    _UNLOGGED: "The outcome is not on the scale that the method needs, so efficiency cannot be measured.",
    ("moved in parallel",): "Those who took part were already on a different path beforehand, which the model "
    "mistakes for an effect.",
    ("has no terms for the periods",): "Changes over time that everyone shared, such as the weather, are mistaken "
    "for an effect.",
    ("has no excluded instrument",): "Nothing in the data separates the effect from the choice to take part.",
    (") are weak: ",): "What should separate the effect from the choice to take part has little pull on that choice.",
    ("overlap poorly",): "Many who took part, or who did not, have nobody like them on the other side.",
    ("which assumes no law for the errors",): "A simpler method gives a clearly different answer.",
    ("rests on assuming ",): "Some conclusions do not hold under other assumptions that fit the data as well.",
    ("too narrow. ", "too narrow: ", "tend to be too small", "invalid standard errors"): "The true margins of error "
    "are probably wider than those calculated.",
    (" matters for ", "depends on the prior"): "Some figures depend on what was assumed before seeing the data.",
    ("what the frontier's terms predict",): "A few extreme records may be driving the results.",
    ("data are unlike what", "a normal error in the probit"): "The model does not reproduce some features of the data.",
    ("which is the wrong sign",): "An input or a price appears to work the wrong way round.",
    ("could not be completed",): "Part of the analysis could not be completed.",
}
_MOST = 3

_FRAGILE = re.compile(r"That the .*? rests on assuming .*? \(in all, [^)]*\)\.")
#: How that verdict brings up each quantity. The next range in it is that quantity's.
_SUBJECTS = {
    "output": "the effect on (?:output|cost) ",
    "efficiency": "the effect on efficiency ",
    "mean_efficiency": "(?:mean|level of) efficiency ",
}
_NUMBER = r"(-?\d+(?:\.\d+)?(?:e[-+]\d+)?)"


def mentions(findings: Sequence[Finding], *phrases: str) -> bool:
    """Whether a warning or a serious finding has one of the phrases."""
    return any(phrase in each.text for each in findings if each.severity != NOTE for phrase in phrases)


def is_logged(design: Design, findings: Sequence[Finding]) -> bool:
    """Whether the outcome is in natural logs, of either sign, as far as its formula and the data tell."""
    return outcome_scale(design).natural and not mentions(findings, *_UNLOGGED)


def doubts(findings: Sequence[Finding]) -> list[Finding]:
    """The findings that bear on the answer."""
    return [each for each in findings if each.severity != NOTE and not mentions([each], *HARMLESS)]


def doubts_beyond_signs(findings: Sequence[Finding]) -> list[Finding]:
    """The same, less a verdict that only says which signs depend on the model. Each quantity's range tells that."""
    return [each for each in doubts(findings) if _FRAGILE.sub("", each.text).strip() != FROM_REFITS.strip()]


def stored_range(findings: Sequence[Finding], quantity: str) -> tuple[float, float] | None:
    """A quantity's span over the kept models, as the verdict of an earlier robustness check gives it."""
    pattern = re.compile(f"{_SUBJECTS[quantity]}.*?{_NUMBER} to {_NUMBER}")
    found = (pattern.search(each.text) for each in findings if each.text.startswith(FROM_REFITS))
    return next(((float(match[1]), float(match[2])) for match in found if match), None)


def in_plain_words(findings: Sequence[Finding]) -> list[str]:
    """The gravest doubts, and how many others there are."""
    kinds = list(PLAIN)
    placed = [
        (each.severity == WARNING, next((at for at, kind in enumerate(kinds) if mentions([each], *kind)), None))
        for each in doubts(findings)
    ]
    known = sorted((mild, place) for mild, place in placed if place is not None)
    told = list(dict.fromkeys(place for _, place in known))[:_MOST]
    lines, left = [PLAIN[kinds[place]] for place in told], [mild for mild, place in placed if place not in told]
    if left:
        what = f"{'further ' * bool(told)}{'technical warning' if all(left) else 'problem'}"
        lines.append(f"{len(left)} {what}{'s are' if len(left) > 1 else ' is'} given below.")
    return lines
