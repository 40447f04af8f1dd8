"""Checks of a programme that is seen over time, for what would be credited to it in error.

That may be a change that everybody shares, the lasting level of those who were never seen without the programme, or a
difference between zones that was there before it.
"""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np
from scipy import special

from bayes_sfa.checks.data.naming import formula_name
from bayes_sfa.design.data.columns import quote
from bayes_sfa.design.equations import BLOCKS
from bayes_sfa.design.recipe import Design
from bayes_sfa.design.rounds import has_baseline, has_enough_switchers, switchers
from bayes_sfa.design.timeline import Timeline, names_time, producers_among_groups, timeline_of
from bayes_sfa.errors import Error
from bayes_sfa.findings import NOTE, Finding
from bayes_sfa.findings.kinds import of_data
from bayes_sfa.linear.least_squares import slope_and_error, weighted_residuals
from bayes_sfa.linear.shared_change import ChangeTest, Untreated, treatment_follows_time
from bayes_sfa.messages import Message, Option
from bayes_sfa.text import format_number, listing, p_clause

_LEVEL = 0.01
#: A change or a gap under this share of the residuals' scatter is of no interest, however many rows show it.
_NEGLIGIBLE = 0.1
#: Members from before the panel get a note, even if they seem like the other joiners, once they are this share of all.
_NOTABLE_SHARE = 0.1
_FEWEST_PRODUCERS = 5


def check_over_time(design: Design) -> Iterator[Finding]:
    """Yield the findings on how the treatment and the formulas stand to time."""
    if not design.compares_arms:
        return
    yield from (finding for finding in _always_treated(design) if finding.severity != NOTE)
    timeline = timeline_of(design, unused=True)
    # A term may be undefined under the other treatment. That is for the effects to refuse, when they are asked for.
    with suppress(Error):
        if timeline is not None:
            yield from _missing_periods(design, timeline)
        if not has_baseline(design.matrices):
            yield from _zone_as_treatment(design, timeline)
            yield from _time_as_treatment(design)


def notes_over_time(design: Design) -> Iterator[Finding]:
    """The notes, which a design does not keep."""
    if design.compares_arms:
        yield from (finding for finding in _always_treated(design) if finding.severity == NOTE)


def formulas_with_periods(design: Design) -> dict[str, str]:
    """Each formula that holds the treatment and no period, by its argument, as it would be with the periods."""
    timeline = timeline_of(design)
    if design.specification.period is None or timeline is None or not treatment_follows_time(design, timeline):
        return {}
    lacking = [block for block in design.outcome_blocks if not _has_periods(design, timeline, block)]
    return {
        BLOCKS[block].argument: _formula_with_periods(design, timeline, block)
        for block in lacking
        if block == "beta" or design.responds(block)
    }


def _formula_with_periods(design: Design, timeline: Timeline, block: str) -> str:
    terms = [f"C({quote(column)})" for column in timeline.columns]
    return " + ".join([str(design.specification.formulas[block]).strip(), *terms])


def _missing_periods(design: Design, timeline: Timeline) -> Iterator[Finding]:
    """Warn of each formula that holds the treatment but no period, if the untreated change in what it describes."""
    with_periods = [block for block in design.outcome_blocks if _has_periods(design, timeline, block)]
    suspects = [block for block in design.outcome_blocks if block not in with_periods and design.responds(block)]
    name = design.treatment_name
    if "beta" not in with_periods and design.specification.period is not None and has_baseline(design.matrices):
        # A difference in differences always needs them in the frontier, so there is nothing to test.
        yield _add_periods(design, timeline, "beta", f"The treatment {name} starts during the panel")
        suspects = [block for block in suspects if block != "beta"]
    if not suspects or not treatment_follows_time(design, timeline):
        return
    untreated = Untreated(design, timeline)
    for block in suspects:
        change = _untreated_change(untreated, block, with_periods)
        if change.pvalue < _LEVEL and abs(change.size) > _NEGLIGIBLE:
            what = design.outcome_name if block == "beta" else f"the scatter of {design.outcome_name}"
            evidence = f"Among the untreated, {what} changes with {timeline.name} ({p_clause(change.pvalue)})"
            yield _add_periods(design, timeline, block, evidence, pvalue=change.pvalue)


def _has_periods(design: Design, timeline: Timeline, block: str) -> bool:
    """Whether a block lets the untreated change over time. The treatment's product with time does not."""
    of_untreated = design.counterfactual(0).matrix(block)
    for columns, values in zip(design.term_columns[block].values(), of_untreated, strict=True):
        if timeline.determines(values) or (values.any() and not set(timeline.columns).isdisjoint(columns)):
            return True
    return False


def _untreated_change(untreated: Untreated, block: str, with_periods: list[str]) -> ChangeTest:
    """The evidence that what a block describes changes over time.

    Any change in scatter would be credited to the treatment, in whichever scale that stands. But if another scale has
    the periods, it may be the one that changes, and a sharper and less powerful test is needed.
    """
    if block == "beta":
        return untreated.level()
    if all(other == "beta" for other in with_periods):
        return untreated.scatter()
    if BLOCKS[block].scale == "sigma_v":
        tests = [untreated.noise()]
    elif any(other != "beta" and BLOCKS[other].scale != "sigma_v" for other in with_periods):
        tests = [untreated.skew()]  # another part of inefficiency has the periods, and may be the one that lasts
    else:
        tests = [untreated.skew(), untreated.persistence()]
    best = min(tests, key=lambda test: test.pvalue)
    return ChangeTest(best.size, best.pvalue * len(tests))


def _add_periods(design: Design, timeline: Timeline, block: str, evidence: str, **values: float) -> Finding:
    argument = BLOCKS[block].argument
    formula = _formula_with_periods(design, timeline, block)
    is_column = set(timeline.columns) <= set(map(str, design.data.columns))
    return of_data.NO_PERIOD_TERMS.warning(
        f"{evidence}, but {formula_name(block)} has no terms for the periods, so a change that everybody shares passes "
        f"for an effect of {design.treatment_name}.",
        Message("Write ", Option(argument, formula), "." if is_column else f", after making {timeline.name} a column."),
        argument=argument,
        formula=formula,
        **values,
    )


def _always_treated(design: Design) -> Iterator[Finding]:
    """Find a panel's joiners who are never seen untreated, and compare them with the others once all are treated.

    The model gives all joiners one mean level. So whatever sets these apart counts as part of the effect.
    """
    if design.specification.panel is None:
        return
    matrices = design.matrices.counted()
    units, changing = matrices.units, switchers(matrices)
    always = (units.by_unit(1 - matrices.treated) == 0) & changing.any()
    if always.sum() < _FEWEST_PRODUCERS or not has_enough_switchers(matrices) or _is_marked(design):
        return
    treated = matrices.take(matrices.treated == 1)
    marker, weights = always[units.codes][matrices.treated == 1], treated.units.weights
    controls = [np.ones(len(marker)), *(term for block in design.outcome_blocks for term in treated.matrix(block))]
    if treated.units.periods is not None:
        controls += [treated.units.periods == period for period in np.unique(treated.units.periods)]
    unexplained, outcome = weighted_residuals(controls, np.array([marker, treated.outcome]), weights)
    gap = pvalue = None
    is_different = False
    if np.abs(unexplained).max() > 1e-6:
        gap, error = slope_and_error(unexplained, outcome, weights, treated.units.codes)
        residuals = outcome - gap * unexplained
        pvalue = 2 * special.stdtr(min(always.sum(), changing.sum()) - 1, -abs(gap) / max(error, 1e-300))
        is_different = pvalue < _LEVEL and abs(gap) > _NEGLIGIBLE * residuals.std()

    count, joiners, name = int(always.sum()), int(matrices.joined.sum()), design.treatment_name
    opening = f"{count:,} of the {joiners:,} joiners are already treated when first seen"
    remedy = f"them, or add a 0/1 column that marks them to each formula that holds {name}."
    values = {"producers": count, "joiners": joiners, "gap": gap, "pvalue": pvalue}
    if is_different and gap is not None and pvalue is not None:
        yield of_data.ALWAYS_TREATED.warning(
            f"{opening}, and their {design.outcome_name} is {format_number(abs(gap))} "
            f"{'above' if gap > 0 else 'below'} that of the later joiners ({p_clause(pvalue)}), which the model counts "
            "as part of the effect.",
            f"Drop {remedy}",
            **values,
        )
    elif count >= _NOTABLE_SHARE * joiners:
        yield of_data.ALWAYS_TREATED.note(
            f"{opening}, and the model assumes that they started from the same level as the later joiners.",
            f"To do without that assumption, drop {remedy}",
            **values,
        )


def _is_marked(design: Design) -> bool:
    """Whether the frontier gives the producers who are never seen untreated a level of their own."""
    matrices = design.matrices.counted()
    always = matrices.units.by_unit(1 - matrices.treated)[matrices.units.codes] == 0
    terms = np.vstack([matrices.frontier, matrices.chosen])
    return bool(np.abs(weighted_residuals(terms, always * 1.0, matrices.units.weights)).max() < 1e-6)


def _zone_as_treatment(design: Design, timeline: Timeline | None) -> Iterator[Finding]:
    """Warn of the textbook's ``zone * post``. The effects would switch `zone` in every period, the baseline too."""
    if timeline is None or producers_among_groups(design) is not None:
        return
    if treatment_follows_time(design, timeline) and not np.bincount(timeline.codes, design.matrices.treated).all():
        return  # it does start
    name = design.treatment_name
    changes = design.counterfactual(1).terms - design.counterfactual(0).terms
    terms = [term for block_terms in design.terms.values() for term in block_terms]
    timed = [term for term, change in zip(terms, changes, strict=True) if timeline.determines(change)]
    if not timed:
        return
    condition = f"If {listing(timed, write=str)} marks the start of the programme, "
    if design.specification.panel is not None:
        yield of_data.TREATMENT_NEVER_STARTS.warning(
            f"{name} never changes within a producer, so a joiner counts as treated in every period, and effects "
            "average over them all.",
            f"{condition}that is not its effect: make a column that is 1 only in a joiner's rows from then on, and use "
            f"it in place of {name}.",
            terms=timed,
        )
        return
    yield of_data.TREATMENT_NEVER_STARTS.warning(
        f"{name} counts as treated in every period of {timeline.name}, so the effects include any difference that was "
        "there before the programme, and are no difference in differences.",
        Message(condition, _recoding(str(name), timeline.name)),
        terms=timed,
    )


def _time_as_treatment(design: Design) -> Iterator[Finding]:
    """Warn of the same product where the treatment that is named is `post`."""
    name = str(design.treatment_name)
    if not names_time(name) or len(name) == 1:
        return
    for term, values in zip(design.terms["beta"], design.counterfactual(1).frontier, strict=True):
        columns = design.term_columns["beta"][term]
        if name in columns and len(columns) == 2 and np.isin(values, (0, 1)).all():
            zone = next(column for column in columns if column != name)
            yield of_data.TREATMENT_NEVER_STARTS.warning(
                f"The treatment {name} seems to mark a period, so the effects include any change that everybody "
                "shares, and are no difference in differences.",
                Message(f"If {term} marks the start of the programme, ", _recoding(zone, name)),
                terms=[term],
            )
            return


def _recoding(zone: str, time: str) -> Message:
    """The end of the advice on how to write ``zone * post`` as a difference in differences."""
    return Message(
        f"make the treatment a new column that is 1 only for {zone} from then on, keep {zone} and {time} as terms "
        "beside it in each formula, and set ",
        Option("endogeneity", "none"),
        ".",
    )
