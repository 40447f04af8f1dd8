"""Weights that let the rows with an outcome stand for those that count only for their choices.

The frontier's likelihood is right however the outcomes were picked among the treated and the untreated. Two-stage least
squares is not, since picking rows by their treatment ties the instruments to the errors. So each unit is weighted by
the inverse of its chance of having an outcome, from a probit on the treatment equation's terms within its arm.
"""

from dataclasses import replace

import numpy as np
from scipy.special import ndtr

from bayes_sfa.design.data.matrices import Matrices
from bayes_sfa.design.recipe import Design
from bayes_sfa.linear.least_squares import with_constant
from bayes_sfa.linear.probit import fit_probit

NOTE = "Rows are weighted by the inverse of their chance of having an outcome, from a probit within each group."


def has_gaps(design: Design) -> bool:
    """Whether some units have no outcome. Those that matching left out have one."""
    return design.before_matching is None and len(design.choice_only) > 0


def for_all_who_chose(design: Design) -> Matrices:
    """The design's matrices, with weights that make up for any gaps."""
    matrices = design.matrices
    if not has_gaps(design):
        return matrices
    choices, units = matrices.choices, matrices.units
    observed = np.arange(len(choices.outcome)) < len(units)
    chances = np.ones(len(observed))
    for arm in (0, 1):
        members = (choices.treated == arm) & (choices.units.weights > 0)
        if observed[members].any() and not observed[members].all():
            terms = with_constant(choices.selection, members)[:, members]
            probit = fit_probit(terms, observed[members].astype(float), choices.units.weights[members])
            chances[members] = np.where(probit.certain, 1.0, ndtr(probit.coefficients @ terms))
    weights = units.weights / chances[units.codes]
    return replace(matrices, units=replace(units, weights=weights * units.weights.sum() / weights.sum()))
