"""A panel's changes within producers: when the treatment starts, and whether that is a difference in differences."""

from collections.abc import Iterator

import numpy as np

from bayes_sfa.checks.data.columns import COLLINEAR
from bayes_sfa.design.data.matrices import Matrices
from bayes_sfa.design.data.units import Units
from bayes_sfa.design.recipe import Design
from bayes_sfa.findings import NOTE, Finding
from bayes_sfa.numerics.linear import moment_factor
from bayes_sfa.numerics.types import Floats, Mask

#: It goes before `why_no_differences`.
NO_DIFFERENCES = "The panel has a baseline, but this is no difference in differences"
_FEWEST_SWITCHERS = 10  # unless they are most of the joiners


def within_producers(units: Units, matrix: Floats) -> Floats:
    """Each row less its producer's mean. What is constant within producers becomes exactly zero."""
    changes = matrix - units.shared(matrix)
    changes[np.abs(changes) < 1e-12 * np.abs(matrix)] = 0.0
    return changes - (units.by_unit(changes) / np.bincount(units.codes))[..., units.codes]


def switchers(arrays: Matrices) -> Mask:
    """The units that are seen both with the treatment and without it."""
    return (arrays.units.by_unit(arrays.treated) > 0) & (arrays.units.by_unit(1 - arrays.treated) > 0)


def first_treated(arrays: Matrices) -> int:
    """The rank of the first period in which anyone is treated. It is 0 where there are no periods."""
    periods = arrays.units.periods
    return 0 if periods is None else int(periods[arrays.treated == 1].min())


def has_baseline(arrays: Matrices) -> bool:
    """Whether the treatment starts during the panel, for anyone."""
    return first_treated(arrays) > 0 or bool(switchers(arrays).any())


def self_selected(design: Design) -> bool:
    """Whether joining is correlated with any part of the outcome: through rho_u, rho_v or rho_group."""
    given = design.specification
    grouped = given.groups is not None and given.treatment is not None and given.endogeneity != "none"
    return grouped or bool(given.correlations)


def compares_changes(design: Design) -> bool:
    """Whether the model is a difference in differences, with or without an instrument besides."""
    return has_baseline(design.matrices) and not why_no_differences(design)


def why_no_differences(design: Design) -> str:
    """What keeps a panel with a baseline from being a difference in differences, or "" if it is one."""
    arrays, given = design.matrices, design.specification
    seen, joiners = int(switchers(arrays).sum()), int(arrays.choices.treated.sum())
    if seen < min(_FEWEST_SWITCHERS, joiners / 2):
        return f"{f'only {seen}' if seen else 'none'} of the {joiners:,} joiners can be seen both before and after"
    if "rho_v" in given.correlations or abs(moment_factor(arrays.frontier, arrays.chosen[None])[-1, -1]) < COLLINEAR:
        return ""
    held = [f"endogeneity={given.endogeneity!r}"] * (given.endogeneity in ("inefficiency", "none"))
    held += ["unit_effect=False"] * (not given.unit_effect)
    return f"with {' and '.join(held)} the joiners' lasting level is not free to differ from the others'"


def baseline_notes(design: Design) -> Iterator[Finding]:
    """Say what a baseline round does for a model with no instrument, unless the warning about instruments does."""
    if design.treatment_name is None or design.instruments or not has_baseline(design.matrices):
        return
    if not (reason := why_no_differences(design)):
        yield Finding(
            f"This is a difference in differences: {switchers(design.matrices).sum():,} of the "
            f"{design.matrices.choices.treated.sum():,.0f} joiners are seen both before and after they join. It needs "
            f"parallel trends: without the programme, their {design.outcome_name} would have moved as the others' did.",
            NOTE,
        )
    elif not self_selected(design):
        yield Finding(f"{NO_DIFFERENCES}: {reason}.", NOTE)
