"""Which rows to keep so that the treated and the untreated have like propensity scores.

"nearest" is greedy matching without replacement, as in R's MatchIt (Ho, Imai, King and Stuart 2011). The treated choose
in order of falling score, each taking the nearest untreated unit that is still free. With a ratio above 1, everyone has
one turn before anyone has another. "support" keeps the range of scores that both groups share.

Rows that have periods and are no panel are matched within their period. A period in which nobody is treated is kept
whole, since it is the baseline.
"""

import math
from dataclasses import replace

import numpy as np
import pandas as pd

from bayes_sfa.design.arguments import ARGUMENTS, NO_CALIPER
from bayes_sfa.design.build import Build, build
from bayes_sfa.design.recipe import Design
from bayes_sfa.design.specification import Specification
from bayes_sfa.errors import Error
from bayes_sfa.linear.sample.differences import moments
from bayes_sfa.linear.sample.propensity import scores_of_choices
from bayes_sfa.messages import Option
from bayes_sfa.numerics.types import Codes, Floats, Mask

_DEFAULTS = {name: ARGUMENTS[name].default for name in ("caliper", "ratio")}
#: Scores are rounded to this many decimals, so that units with the same covariates tie whatever the rows' order.
_DECIMALS = 12


def before_matching(design: Design) -> tuple[Design, Mask | None]:
    """The whole sample that a design was matched from, and which of its rows were kept, or None if it is unmatched."""
    whole = design.before_matching
    return (design, None) if whole is None else (whole, np.isin(whole.kept, design.kept))


def matched_build(specification: Specification, data: pd.DataFrame, kept: Codes | None = None) -> Build:
    """Build a design, and match it if the specification says to. A saved fit gives the positions that were `kept`."""
    if specification.matching is None:
        return build(specification, data)
    whole = build(specification.replace(matching=None, **_DEFAULTS), data).design
    if kept is None:
        caliper = None if specification.caliper == NO_CALIPER else float(specification.caliper)
        with whole.dropping.explained():
            kept = whole.kept[matched_rows(whole, specification.matching, caliper, specification.ratio)]
    built = build(specification, data, unmatched=~np.isin(np.arange(len(data)), kept))
    return replace(built, design=replace(built.design, before_matching=whole))


def matched_rows(design: Design, method: str, caliper: float | None, ratio: int) -> Mask:
    """Which of the design's rows are kept. A panel keeps whole producers.

    `caliper` is the widest gap within a pair, in (weighted) standard deviations of the score. It and `ratio` play no
    part in "support". A unit with no weight or no outcome, or whose choice is predicted perfectly, is never kept.
    """
    design.require_both_arms("pairs to match")
    scores, certain = scores_of_choices(design)
    scores = scores.round(_DECIMALS)
    choices = design.matrices.choices
    weights = choices.units.weights
    eligible = (weights > 0) & ~certain & np.isfinite(choices.outcome)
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
        periods = np.zeros(len(scores)) if choices.units.periods is None else choices.units.periods
        for period in np.unique(periods[treated]):
            takers, pool = treated & (periods == period), untreated & (periods == period)
            kept[takers], kept[pool] = nearest_neighbours(scores[takers], scores[pool], width, ratio)
        kept |= untreated & ~np.isin(periods, periods[treated])
        if not kept[treated].any():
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
