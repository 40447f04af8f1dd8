"""Which rows to keep so that the treated and the untreated have like propensity scores.

"nearest" is greedy matching without replacement, as in R's MatchIt (Ho, Imai, King and Stuart 2011). The treated choose
in order of falling score, each taking the nearest untreated unit that is still free. With a ratio above 1, everyone has
one turn before anyone has another. "support" keeps the range of scores that both groups share.
"""

import math
from numbers import Real

import numpy as np

from bayes_sfa.design.recipe import Design
from bayes_sfa.errors import Error, check_choice, check_count
from bayes_sfa.linear.sample.differences import moments
from bayes_sfa.linear.sample.propensity import scores_of_choices
from bayes_sfa.messages import Option
from bayes_sfa.numerics.types import Floats, Mask

METHODS = ("nearest", "support")
#: Scores are rounded to this many decimals, so that units with the same covariates tie whatever the rows' order.
_DECIMALS = 12


def before_matching(design: Design) -> tuple[Design, Mask | None]:
    """The whole sample that a design was matched from, and which of its rows were kept, or None if it is unmatched."""
    return design, None


def matched_rows(design: Design, method: str, caliper: float | None, ratio: int) -> Mask:
    """Which of the design's rows are kept. A panel keeps whole producers.

    `caliper` is the widest gap within a pair, in (weighted) standard deviations of the score. It and `ratio` play no
    part in "support". A unit with no weight, or whose choice is predicted perfectly, is never kept.
    """
    check_choice("method", method, METHODS)
    check_count("ratio", ratio)
    if caliper is not None and (isinstance(caliper, bool) or not isinstance(caliper, Real) or not float(caliper) > 0):
        raise Error(
            Option("caliper", caliper),
            " must be a positive number of standard deviations of the score, such as 0.25, or ",
            Option("caliper", None),
            " for no limit.",
        )
    scores, certain = scores_of_choices(design)
    scores = scores.round(_DECIMALS)
    choices = design.matrices.choices
    weights = choices.units.weights
    eligible = (weights > 0) & ~certain
    treated, untreated = eligible & (choices.treated == 1), eligible & (choices.treated == 0)
    if not treated.any() or not untreated.any():
        raise Error(
            f"Nothing matches, because the covariates predict {design.treatment_name} perfectly. Remove from ",
            Option("treatment"),
            " the terms that part the two groups.",
        )

    kept = np.zeros(len(scores), dtype=bool)
    if method == "support":
        lowest = max(scores[treated].min(), scores[untreated].min())
        highest = min(scores[treated].max(), scores[untreated].max())
        kept = eligible & (lowest <= scores) & (scores <= highest)
        if not kept[treated].any() or not kept[untreated].any():
            raise Error(
                "No range of propensity scores holds both groups. Use fewer covariates in ", Option("treatment"), "."
            )
    else:
        width = math.inf if caliper is None else caliper * moments(scores[weights > 0], weights[weights > 0]).sd
        kept[treated], kept[untreated] = nearest_neighbours(scores[treated], scores[untreated], width, ratio)
        if not kept.any():
            raise Error(
                f"Nothing matches: no untreated {design.unit_name} is within ",
                Option("caliper", caliper),
                " of a treated one. Widen it, or use fewer covariates in ",
                Option("treatment"),
                ".",
            )
    return kept[design.matrices.units.codes]


def nearest_neighbours(treated: Floats, untreated: Floats, width: float, ratio: int) -> tuple[Mask, Mask]:
    """Which of the treated scores find a match within `width`, and which of the untreated ones are taken."""
    order = np.argsort(untreated, kind="stable")
    pool = [-math.inf, *untreated[order].tolist(), math.inf]  # the ends are never taken
    # Each place points at itself while it is free, and then towards the next free one on that side.
    down, up = list(range(len(pool))), list(range(len(pool)))
    scores, places = treated.tolist(), (np.searchsorted(untreated[order], treated) + 1).tolist()

    matched, taken = np.zeros(len(treated), dtype=bool), np.zeros(len(untreated), dtype=bool)
    choosing = np.argsort(-treated, kind="stable").tolist()
    for _ in range(min(ratio, len(untreated))):
        served, chosen = [], []
        for unit in choosing:
            below, above = _next_free(down, places[unit] - 1), _next_free(up, places[unit])
            gap, place = min((scores[unit] - pool[below], below), (pool[above] - scores[unit], above))
            if gap <= width and gap < math.inf:
                down[place], up[place] = place - 1, place + 1
                served.append(unit)
                chosen.append(place - 1)
        if not served:
            break
        matched[served], taken[order[chosen]] = True, True
        choosing = served  # whoever found nothing would find nothing later
    return matched, taken


def _next_free(pointers: list[int], place: int) -> int:
    """Follow the pointers to a free place, halving the path for later searches."""
    while pointers[place] != place:
        pointers[place] = pointers[pointers[place]]
        place = pointers[place]
    return place
