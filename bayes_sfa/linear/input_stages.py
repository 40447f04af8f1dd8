"""The first stage of each chosen input: how strong its instruments are, and whether its equation lacks a term.

The statistic and the rule for strength are those of the treatment's instruments. Where the model has other endogenous
variables, their fitted values are among the controls, as in Angrist and Pischke (2009). So one instrument cannot pass
for strong in two equations.
"""

from typing import NamedTuple

import numpy as np

from bayes_sfa.design.chosen_inputs import ChosenInput
from bayes_sfa.design.equations import CHOICE
from bayes_sfa.design.exogenous import Terms, instrumented_inputs, terms_without, treatment_instruments
from bayes_sfa.design.recipe import Design
from bayes_sfa.design.rounds import self_selected
from bayes_sfa.linear.least_squares import weighted_residuals
from bayes_sfa.linear.regression import clusters_of
from bayes_sfa.linear.strength import Strength, first_stage_strength
from bayes_sfa.linear.wald import standardise_in_turn
from bayes_sfa.numerics.linear import independent_sums
from bayes_sfa.numerics.types import Codes, Floats


class Omission(NamedTuple):
    """A term that an input's equation lacks, and its z in a regression of the input with that term added."""

    term: str
    z: float


def _own_terms(design: Design, chosen: ChosenInput, without: set[str]) -> Terms:
    names = design.terms["pi"][chosen.terms]
    return {term: values for term, values in terms_without(design, without, "pi").items() if term in names}


def _is_instrumented(design: Design) -> bool:
    """Whether the treatment is endogenous, and has instruments."""
    return design.compares_arms and self_selected(design) and bool(design.instruments)


def input_strength(design: Design, chosen: ChosenInput, clusters: Codes | None = None) -> Strength:
    """The strength of one input's instruments. The clusters are by default the groups, or else the producers."""
    data, weights = design.matrices, design.matrices.units.weights
    endogenous = instrumented_inputs(design)
    excluded = list(terms_without(design, design.recipe.responses(CHOICE), "pi").values())
    if _is_instrumented(design):
        endogenous[str(design.treatment_name)] = data.treated
        excluded += treatment_instruments(design).values()

    own = _own_terms(design, chosen, set(endogenous))
    instruments = [own.pop(term) for term in chosen.instruments if term in own]
    controls = [
        np.ones(len(weights)),
        *own.values(),
        *terms_without(design, endogenous, *design.outcome_blocks).values(),
    ]
    response = endogenous.pop(chosen.column)
    every_exogenous = np.array([*controls, *excluded])
    controls += [values - weighted_residuals(every_exogenous, values, weights) for values in endogenous.values()]
    return first_stage_strength(response, controls, instruments, weights, clusters_of(design, clusters)[0])


def omissions(design: Design, chosen: ChosenInput, response: Floats) -> list[Omission]:
    """The exogenous terms of the outcome that an input's equation lacks, and the treatment, each with its evidence.

    A treatment that producers select is judged by its instruments, since it may follow the input without moving it.
    """
    data, weights = design.matrices, design.matrices.units.weights
    treatment = str(design.treatment_name)
    candidates = terms_without(
        design, {treatment, *(other.column for other in design.recipe.inputs)}, *design.outcome_blocks
    )
    own = list(_own_terms(design, chosen, set()).values())
    if design.compares_arms and not design.input_responds(chosen):
        if _is_instrumented(design):
            exogenous = np.array([*own, *candidates.values(), *treatment_instruments(design).values()])
            candidates[treatment] = data.treated - weighted_residuals(exogenous, data.treated, weights)
        elif not self_selected(design):
            candidates[treatment] = data.treated
    if not candidates:
        return []
    terms = np.array(list(candidates.values()))
    *added, residuals = weighted_residuals(own, np.vstack([terms, response]), weights)
    scores = np.array(added) * residuals * weights
    sizes = np.linalg.norm(terms * residuals * weights, axis=1)
    root = independent_sums(scores, clusters_of(design, None)[0])
    values, informative = standardise_in_turn(scores.sum(axis=1), root, sizes)
    return [Omission(term, float(z)) for term, z, counts in zip(candidates, values, informative, strict=True) if counts]
