"""A fit's findings for a reader who is no statistician, who gets the gist of each kind in place of its facts."""

from collections.abc import Sequence

from bayes_sfa.design.recipe import Design
from bayes_sfa.findings import (
    CHOICE,
    DETERMINANTS,
    KINDS,
    NOTE,
    NUMBERS,
    OTHER,
    SELECTION,
    SERIOUS,
    SPLIT,
    TECHNOLOGY,
    Finding,
    ranked,
)
from bayes_sfa.report.text import headline
from bayes_sfa.text import joined

_MOST_GISTS = 3
#: What this reader is told for those of a fit's numbers whose usual names are jargon.
_PLAIN_NAMES = {
    SPLIT: "the effect on efficiency",
    DETERMINANTS: "the figures on what makes producers efficient",
    TECHNOLOGY: "the figures on what each input contributes",
    SELECTION: "the figures on hidden advantages of those who took part",
    CHOICE: "the figures on who takes part",
}


def gist_of(finding: Finding) -> str:
    """The sentence that its kind has for such a reader, or "" if there is none."""
    return KINDS.get(finding.kind, OTHER).gist


def doubts_about(findings: Sequence[Finding], number: str) -> list[Finding]:
    """The warnings and serious findings that bear on one of the fit's numbers."""
    return [finding for finding in findings if finding.severity != NOTE and finding.bears_on(number)]


def not_to_use(findings: Sequence[Finding], design: Design) -> str:
    """Which numbers a serious finding rules out, for an answer that stands all the same. It is "" if none."""
    ruled_out = headline.unusable(findings)
    names = [_PLAIN_NAMES.get(number, NUMBERS[number]) for number in headline.numbers_of(design) if number in ruled_out]
    return f"Because of a serious problem, do not use {joined(names, 'or')}." if names else ""


def in_plain_words(findings: Sequence[Finding]) -> list[str]:
    """The gists of the gravest doubts, and a count of the rest. A finding that bears on no number is no doubt."""
    doubts = [finding for finding in ranked(findings) if finding.severity != NOTE and finding.about]
    gists = list(dict.fromkeys(filter(None, map(gist_of, doubts))))[:_MOST_GISTS]
    rest = [finding for finding in doubts if gist_of(finding) not in gists]
    if not rest:
        return gists
    what = "problem" if any(finding.severity == SERIOUS for finding in rest) else "technical warning"
    if gists:
        what = f"further {what}"
    count = f"1 {what} is" if len(rest) == 1 else f"{len(rest)} {what}s are"
    return [*gists, f"{count} given below."]
