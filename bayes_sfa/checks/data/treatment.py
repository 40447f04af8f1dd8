"""Checks of the treatment's two arms, and of how the treatment enters the outcome's equations."""

from collections.abc import Iterator

import numpy as np

from bayes_sfa.checks.data.naming import formula_name, term_in_argument
from bayes_sfa.design.arms import BEYOND_LUCK, is_copy, vanishes_in
from bayes_sfa.design.data.columns import quote
from bayes_sfa.design.data.matrices import Matrices
from bayes_sfa.design.data.treatment import Treatment
from bayes_sfa.design.equations import BLOCKS, INPUTS
from bayes_sfa.design.recipe import Design
from bayes_sfa.design.rounds import switchers
from bayes_sfa.design.timeline import programme_rows
from bayes_sfa.errors import Error
from bayes_sfa.findings import Finding
from bayes_sfa.findings.kinds import of_data
from bayes_sfa.messages import Message, Option
from bayes_sfa.numerics.types import Floats
from bayes_sfa.text import listing

_SMALLEST_ARM = 10


def check_treatment(design: Design) -> Iterator[Finding]:
    """Refuse a copy of the treatment under another name, and yield the warnings about the treatment."""
    treatment = design.recipe.treatment
    if treatment is None:
        return
    yield from _doubtful_arms(design, treatment)
    if not design.compares_arms:
        return
    yield from _hidden_interactions(design, treatment.name)
    if design.generated:
        yield _generated_columns(design, treatment.name)
    if not design.responds(*design.mean_blocks, *design.blocks_of(INPUTS)):
        held = "its effects on the frontier and on efficiency" if design.specification.regimes else "all its effects"
        yield of_data.TREATMENT_HAS_NO_TERM.warning(
            f"The treatment {treatment.name} is in neither the frontier nor inefficiency, so the model holds {held} at "
            "zero, and takes any real effect for selection.",
            Message("Add it to ", Option("formula"), ", to ", Option("inefficiency"), " or to both."),
        )


def _doubtful_arms(design: Design, treatment: Treatment) -> Iterator[Finding]:
    strays = treatment.strays()
    if strays:
        yield of_data.STRAY_TREATMENT_VALUES.warning(
            f"Rows where {treatment.name} is {listing(strays)} count as untreated.",
            "If that is a slip or a code for no answer, correct it or make it a missing value.",
            levels=list(strays),
        )
    chosen = design.matrices.counted().choices.treated
    for arm, code in (("treated", 1), ("untreated", 0)):
        count = np.count_nonzero(chosen == code)
        if count < _SMALLEST_ARM:
            yield of_data.SMALL_ARM.warning(
                f"Only {count} of {len(chosen):,} {design.unit_name}s are {arm}: too few to show what "
                f"{treatment.name} does.",
                "Check how the treatment is coded, or add data.",
                arm=arm,
                count=count,
                total=len(chosen),
            )


def _hidden_interactions(design: Design, name: str) -> Iterator[Finding]:
    """Look for terms that were computed from the treatment outside the formula, in some way that was not recognised.

    An effect compares the terms with the treatment and without it, so it would miss such a term.
    """
    treated = design.matrices.treated == 1
    recognised = {name, *(relation.column for relation in design.generated)}
    suspects: dict[tuple[str, str], list[str]] = {}
    for block in design.outcome_blocks:
        coding = design.recipe.codings[block]
        for term, values in zip(design.terms[block], design.matrices.matrix(block), strict=True):
            columns = design.term_columns[block][term]
            if not columns or name in columns:
                continue
            if is_copy(values, treated) and block in design.mean_blocks:
                raise Error(
                    term_in_argument(term, block),
                    f" is the treatment {name} under another name, so the effects would leave it out. "
                    f"Write {quote(name)} in every formula.",
                )
            arm = vanishes_in(values, treated)
            if arm is None or not recognised.isdisjoint(columns):
                continue
            is_dummy = any(factor in coding.levels for factor, _ in coding.columns[term])
            if not _marks_periods(design, values) and not _explained_by_structure(design.matrices, values, is_dummy):
                suspects.setdefault((block, arm), []).append(term)
    for (block, arm), terms in suspects.items():
        yield of_data.HIDDEN_INTERACTION.warning(
            f"In {formula_name(block)}, {listing(terms)} is 0 in every {arm} row. If it was computed from {name}, the "
            "effects are wrong, because they cannot switch it with the treatment.",
            f"Write the product in the formula instead, as in {quote(name)}:x.",
            terms=terms,
            argument=BLOCKS[block].argument,
            arm=arm,
        )


def _generated_columns(design: Design, name: str) -> Finding:
    """The columns that were recognised as functions of the treatment."""
    pieces = [piece.text for piece in design.generated[0].pieces]
    treatment_first = sorted(pieces, key=lambda piece: piece != quote(name))
    return of_data.GENERATED_COLUMNS.warning(
        " ".join(f"{relation}." for relation in design.generated),
        f"Effects allow for that, but a change of {name} in new rows does not reach such a column. "
        f"Write it in the formula instead, as in {':'.join(treatment_first)}.",
        columns=[relation.column for relation in design.generated],
    )


def _marks_periods(design: Design, values: Floats) -> bool:
    """Whether a term is 0 in the treated rows because it is 0 throughout the programme, as a baseline's dummy is."""
    return not values[programme_rows(design)].any()


def _explained_by_structure(matrices: Matrices, values: Floats, is_dummy: bool) -> bool:
    """Whether the periods, or rows that go together in producers or groups, explain why a term is 0 in one arm."""
    units = matrices.units
    clusters = units.producers if units.groups is None else units.groups
    if clusters is None:
        return False
    treated = matrices.treated == 1
    if (matrices.chosen != matrices.treated).any() and is_copy(values, matrices.chosen == 1):
        return True  # it marks the producers who join at some time
    changing = switchers(matrices)
    if changing.any() and not values[changing[units.codes] | ~treated].any():
        return True  # it marks the producers who were treated before they were first seen
    zero_when_treated = not values[treated].any()
    zero_arm = treated if zero_when_treated else ~treated
    nonzero = values != 0
    if units.periods is not None:
        # A baseline's dummy is 0 for all the treated, so look only at the periods in which that arm is seen.
        nonzero &= np.isin(units.periods, units.periods[zero_arm])
    elif is_dummy and zero_when_treated:
        return True  # it may be a baseline's dummy, in a model that does not name the periods
    outside_arm = np.bincount(clusters, zero_arm) == 0
    # The probability that the term is 0 in the whole arm by chance. If it is nonzero only in clusters that have no row
    # in that arm, the clusters are the independent trials. Otherwise the rows are.
    if outside_arm[clusters[nonzero]].all():
        chance = max(1 - zero_arm.mean(), outside_arm.mean()) ** len(np.unique(clusters[nonzero]))
    else:
        chance = (1 - zero_arm.mean()) ** nonzero.sum()
    return bool(chance >= BEYOND_LUCK)
