"""Average marginal effects of the determinants of inefficiency.

Each column of the data is moved, the terms that depend on it are evaluated again, and the change in each row's expected
efficiency is averaged. `analysis.column_changes` says how each kind of column is moved.
"""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import ndtr

from bayes_sfa.analysis.column_changes import Change, changes_of
from bayes_sfa.analysis.groups import By, Groups, find_groups
from bayes_sfa.analysis.slopes import Mover, relation_notes, relations_to_follow, without_derived
from bayes_sfa.design.equations import BLOCKS, inefficiency_blocks
from bayes_sfa.design.generated.relations import sources
from bayes_sfa.design.timeline import left_out_notes, programme_rows
from bayes_sfa.display import noted
from bayes_sfa.errors import Error, check_choice
from bayes_sfa.inference.fit import Fit, RowBlock
from bayes_sfa.messages import Option
from bayes_sfa.numerics.types import Floats, Mask
from bayes_sfa.text import joined


def marginal_table(whole: Fit, of: str, by: By, prob: float, part: str = "overall") -> pd.DataFrame:
    """The average marginal effect of each column that shapes a `part` of inefficiency, on E[exp(-U)] or on E[U]."""
    check_choice("of", of, ("efficiency", "inefficiency"))
    fit = whole.of_part(part)
    arrays = fit.model.arrays
    blocks = [name for name in inefficiency_blocks(fit.design.terms) if part in ("overall", BLOCKS[name].part)]
    of_inefficiency = fit.layout.named(*blocks)
    is_determinant = of_inefficiency[: len(arrays.terms)] & (np.ptp(arrays.terms, axis=1) > 0)
    if not is_determinant.any():
        subject = "inefficiency" if part == "overall" else f"{part} inefficiency"
        raise Error(
            f"This model has no determinants of {subject}. Name some, as in ",
            Option(BLOCKS[blocks[0]].argument, "education + age"),
            ".",
        )
    groups = find_groups(fit.model, by)
    given_data = by is not None and _are_selected(whole, groups)  # a residual holds both parts

    def expectation(block: RowBlock, determinants: Floats) -> Floats:
        moved = replace(block.arrays, terms=arrays.terms[:, block.rows].copy())
        moved.terms[is_determinant] = determinants[:, block.rows]
        if given_data:
            return arrays.law.expected_switched(of, block.arrays.rows(block.theta), moved.rows(block.theta))
        return arrays.law.average(of, moved.rows(block.theta))

    def effect(change: Change, rows: Mask, block: RowBlock) -> Floats:
        difference = expectation(block, change.after) - expectation(block, change.before)
        return difference / change.distance[block.rows] * rows[block.rows]

    mover, columns = _determinants(fit, is_determinant)
    notes = relation_notes(mover.relations)
    every_row = np.ones(len(groups.codes), dtype=bool)
    effects, empty = {}, {}
    for column in columns:
        for change in changes_of(mover, column):
            # The treatment's is an average effect like any other, and takes in no period before the programme.
            rows = programme_rows(fit.design) if column == fit.design.treatment_name else every_row
            shares = groups.means(rows[None].astype(float))[0]
            empty[change.label] = shares == 0
            sums = groups.average(fit, partial(effect, change, rows))
            effects[change.label] = sums / np.where(shares > 0, shares, 1)
            if not rows.all():
                notes += [f"For {column}: {note}" for note in left_out_notes(fit.design)]

    if len(fit.layout.frontiers) > 1:
        in_membership = sorted(set(columns).intersection(fit.design.recipe.columns("membership_2")))
        if in_membership:
            notes.append(f"Each row stays in its class, so what {joined(in_membership)} may do to that is left out.")
    if given_data:
        notes.append(
            "Each row's inefficiency is taken given its outcome and treatment, since the groups differ in those by "
            "more than the formulas explain."
        )
    table = groups.table(fit, effects, "determinant", prob, grouped=by is not None)
    return noted(table[~np.column_stack(list(empty.values())).ravel()], notes)


def _determinants(fit: Fit, is_determinant: Mask) -> tuple[Mover, list[str]]:
    """A mover of the terms that shape inefficiency, and the original columns of the data that they come from."""
    design = fit.design
    blocks = [name for name, block in fit.model.arrays.blocks.items() if is_determinant[block].any()]
    columns = sources(design.recipe.columns(*blocks), design.generated)
    relations = [relation for relation in design.generated if relation.column in columns]
    unexplained = [name for name in without_derived(columns, relations) if name != design.treatment_name]
    relations += relations_to_follow(design, unexplained, unexplained)
    mover = Mover(design, relations, lambda matrices: matrices.terms[is_determinant])
    return mover, without_derived(columns, relations)


def _are_selected(fit: Fit, groups: Groups) -> bool:
    """Whether the groups differ in their choices or their residuals by more than the formulas explain.

    Membership then says something about a row's inefficiency, as being treated does. Conditioning on each row's data
    is right for any groups, so a false alarm costs only a little precision.
    """
    arrays = fit.model.arrays
    if fit.design.treatment_name is not None:
        shares_treated = groups.means(np.array([arrays.treated, arrays.chosen]))
        if np.isin(shares_treated, (0, 1)).all(axis=1).any():  # the groups split the rows by arm
            return True

    rows = arrays.rows(fit.centre(fit.states))
    choice_errors = rows["treated"] - ndtr(rows["index"])
    outcome_errors = rows["residual"] + arrays.law.average("inefficiency", rows)
    return groups.have_nonzero_mean(np.array([choice_errors, outcome_errors]))
