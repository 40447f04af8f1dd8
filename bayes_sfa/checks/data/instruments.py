"""Which terms of the treatment equation are excluded instruments, and whether they are strong."""

import numpy as np
import pandas as pd

from bayes_sfa.checks.data.columns import COLLINEAR
from bayes_sfa.checks.data.rounds import (
    NO_DIFFERENCES,
    compares_changes,
    has_baseline,
    self_selected,
    why_no_differences,
)
from bayes_sfa.design.data.columns import is_numeric
from bayes_sfa.design.generated.search import find_relations
from bayes_sfa.design.recipe import Design
from bayes_sfa.linear.probit import design_effect, instrument_statistic, weighted_residuals
from bayes_sfa.numerics.linear import triangular_factor
from bayes_sfa.numerics.types import Mask
from bayes_sfa.text import listing

# The instruments' likelihood ratio is weak below the first, or below the second times their number.
_WEAK, _WEAK_EACH = 10.0, 5.0
_MOST_CLASSES = 12


def find_instruments(design: Design) -> tuple[str, ...]:
    """The treatment's terms that read a column which the other equations neither read nor determine."""
    blocks = design.outcome_blocks
    known = [name for name in design.recipe.columns(*blocks) if name != design.treatment_name]
    known = [name for name in known if name not in [relation.column for relation in design.generated]]
    included = {*design.recipe.columns(*blocks), *design.outcome_columns}
    others = [name for name in design.recipe.columns("gamma") if name not in included]
    included |= _determined(design, others, list(dict.fromkeys([*known, *design.outcome_columns])))
    reads = design.term_columns["gamma"]
    if not any(new := [bool(set(used) - included) for used in reads.values()]):
        return ()
    matrices, selection = map(design.matrices.matrix, blocks), design.matrices.selection
    factor = triangular_factor(np.ones((1, selection.shape[1])), *matrices, selection)[1:, 1:]  # about the means
    factor /= np.maximum(np.linalg.norm(factor, axis=0), np.finfo(float).tiny)
    spanned, candidates = np.hsplit(factor, [-len(selection)])
    unexplained = np.linalg.norm(candidates - spanned @ np.linalg.lstsq(spanned, candidates, rcond=1e-10)[0], axis=0)
    return tuple(
        term for term, is_new, left in zip(reads, new, unexplained, strict=True) if is_new and left > COLLINEAR
    )


def _determined(design: Design, names: list[str], known: list[str]) -> set[str]:
    """The columns that are functions of those `known`. Text is, as size classes may be, if each of its levels is."""
    evaluator, parts = design.evaluator([*names, *known]), {}
    columns = evaluator.rows.columns
    for name in names:
        if is_numeric(columns[name]):
            parts[name] = [name]
        elif len(levels := np.unique(codes := pd.factorize(columns[name])[0])) <= _MOST_CLASSES:
            dummies = {f"{name}\0{level}": pd.Series(codes == level) for level in levels}
            columns.update(dummies)
            parts[name] = list(dummies)
    children = [part for each in parts.values() for part in each]
    found = {each.column for each in find_relations(evaluator, design.recipe.codings.values(), children, known)}
    return {name for name, each in parts.items() if found.issuperset(each)}


def check_instruments(design: Design) -> list[str]:
    """Return the warnings about instruments that are absent or weak."""
    if design.specification.endogeneity != "none" and not self_selected(design):  # which has a warning of its own
        return []
    if not design.instruments:
        baseline = ""
        if has_baseline(design.matrices):
            if not (reason := why_no_differences(design)):
                return []
            baseline = f" {NO_DIFFERENCES}: {reason}."
        return [
            "The treatment equation has no excluded instrument: all that is in it is also in another equation. "
            "Endogeneity is then identified by the normal distribution's shape alone. Add a variable that moves "
            f"{design.treatment_name} but not {design.outcome_name}.{baseline}"
        ]
    excluded = np.isin(design.terms["gamma"], design.instruments)
    (ratio, count), inflation = (
        instrument_statistic(design.matrices, excluded),
        design_effect(design.matrices, excluded),
    )
    if (ratio := ratio / inflation) >= (needed := max(_WEAK, _WEAK_EACH * count)):
        if design.specification.endogeneity == "none" or compares_changes(design):
            return []
        if (share := _share_left(design, excluded)) >= min(0.5, needed / ratio):
            return []
        return [
            f"The instruments ({listing(design.instruments)}) are weak: terms that are in the frontier but not in the "
            f"treatment equation take up {1 - share:.1%} of their pull on {design.treatment_name}. The effects then "
            "lean on normality. Take those terms out, as with village dummies when whole villages had the offer, or "
            "look for an instrument that varies apart from them."
        ]
    causes = " and ".join(name for name in ("groups", "weights") if getattr(design.specification, name) is not None)
    allowing = f", allowing for the {causes}," * (inflation > 1)
    meaning = (
        "The correlations and the effects will be imprecise, and lean on normality. Look for a stronger instrument."
    )
    if compares_changes(design):
        meaning = "The effects rest on the difference in differences instead, which needs parallel trends."
    return [
        f"The instruments ({listing(design.instruments)}) are weak: their likelihood ratio in the probit of "
        f"{design.treatment_name}{allowing} is {ratio:.1f} on {count} degree{'s' * (count > 1)} of freedom, under "
        f"{needed:g}. {meaning}"
    ]


def _share_left(design: Design, excluded: Mask) -> float:
    """The share of the instruments' linear pull on the choice that the frontier's exogenous terms cannot mimic."""
    arrays, name = design.matrices, design.treatment_name
    exogenous = [name not in columns for columns in design.term_columns["beta"].values()]
    ones = np.ones((1, len(arrays.outcome)))
    # The factor's columns have the inner products of the data's, in a few rows.
    short = triangular_factor(ones, arrays.selection, arrays.frontier, arrays.chosen[None]).T
    every, frontier, (choice,) = np.split(short, [1 + len(excluded), -1])
    included, equal = every[np.r_[True, ~excluded]], np.ones(len(choice))
    pull = weighted_residuals(included, choice, equal) - weighted_residuals(every, choice, equal)
    left = weighted_residuals(np.vstack([included, frontier[exogenous]]), pull, equal)
    return float(left @ left / max(float(pull @ pull), 1e-300))
