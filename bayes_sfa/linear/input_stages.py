"""The first stage of each chosen input: its instruments' strength and agreement, and what its equation lacks.

The statistic and the rule for strength are those of the treatment's instruments. Where the model has other endogenous
variables, their fitted values are among the controls, as in Angrist and Pischke (2009). So one instrument cannot pass
for strong in two equations.

Every test takes each row's cluster. By default the clusters are the groups, or else the producers.
"""

from typing import NamedTuple

import numpy as np

from bayes_sfa.design.chosen_inputs import ChosenInput
from bayes_sfa.design.data.codes import pair_sums
from bayes_sfa.design.equations import CHOICE
from bayes_sfa.design.exogenous import Terms, instrumented_inputs, terms_without, treatment_instruments
from bayes_sfa.design.recipe import Design
from bayes_sfa.design.rounds import self_selected
from bayes_sfa.linear.least_squares import weighted_residuals
from bayes_sfa.linear.overidentification import TwoStage, two_stage
from bayes_sfa.linear.regression import Partialled, clusters_of
from bayes_sfa.linear.sample.response import for_all_who_chose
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


class _Stage(NamedTuple):
    """An input, its instruments, and the controls, among which are the other endogenous variables' fitted values."""

    response: Floats
    controls: list[Floats]
    instruments: list[Floats]


def _first_stage(design: Design, chosen: ChosenInput) -> _Stage:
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
    return _Stage(response, controls, instruments)


def input_strength(design: Design, chosen: ChosenInput, clusters: Codes | None = None) -> Strength:
    """The strength of one input's instruments."""
    stage, weights = _first_stage(design, chosen), design.matrices.units.weights
    return first_stage_strength(
        stage.response, stage.controls, stage.instruments, weights, clusters_of(design, clusters)[0]
    )


def agreement_on_input(design: Design, chosen: ChosenInput, clusters: Codes | None = None) -> TwoStage | None:
    """Hansen's test that an input's instruments give it one slope in the outcome. It takes two or more."""
    if len(chosen.instruments) < 2:
        return None
    stage = _first_stage(design, chosen)
    return _hansen(design, design.matrices.outcome, stage.response, stage.controls, stage.instruments, clusters)


def agreement_on_response(
    design: Design, chosen: ChosenInput, response: Floats, clusters: Codes | None = None
) -> TwoStage | None:
    """Hansen's test that the treatment's instruments agree on its effect on an input whose equation leaves them out."""
    if not _is_instrumented(design) or not design.input_responds(chosen):
        return None
    own = _own_terms(design, chosen, {str(design.treatment_name)})
    names = {chosen.own_name(term) for term in own}
    instruments = [values for term, values in treatment_instruments(design).items() if term not in names]
    # A covariate of the probit that moves the input would otherwise be blamed on the instruments.
    covariates = design.matrices.selection[~design.is_instrument]
    controls = [np.ones(len(response)), *own.values(), *covariates]
    return _hansen(design, response, design.matrices.treated, controls, instruments, clusters)


def _hansen(
    design: Design,
    outcome: Floats,
    endogenous: Floats,
    controls: list[Floats],
    instruments: list[Floats],
    clusters: Codes | None,
) -> TwoStage | None:
    if len(instruments) < 2:
        return None
    weights = for_all_who_chose(design).units.weights
    net = weighted_residuals(controls, np.array([outcome, endogenous, *instruments]), weights) * np.sqrt(weights)
    test = two_stage(Partialled(net[0], net[1:2], net[2:], net[:0]), clusters_of(design, clusters)[0])
    return None if np.isnan(test.pvalue) else test


def omissions(design: Design, chosen: ChosenInput, response: Floats, clusters: Codes | None = None) -> list[Omission]:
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
    root = independent_sums(scores, clusters_of(design, clusters)[0])
    values, informative = standardise_in_turn(scores.sum(axis=1), root, sizes)
    return [Omission(term, float(z)) for term, z, counts in zip(candidates, values, informative, strict=True) if counts]


def correlation_within_producers(design: Design, chosen: ChosenInput, response: Floats) -> tuple[float, float]:
    """In a panel, the correlation of one producer's errors in an input's equation, and its z. Otherwise zeros."""
    units = design.matrices.units
    if units.producers is None:
        return 0.0, 0.0
    residuals = weighted_residuals(list(_own_terms(design, chosen, set()).values()), response, units.weights)
    residuals /= np.sqrt(np.average(residuals**2, weights=units.weights))
    weights = units.weights[units.first]
    products = weights * pair_sums(residuals, units.codes)
    pairs = weights @ pair_sums(np.ones_like(residuals), units.codes)
    if not pairs:
        return 0.0, 0.0
    return float(products.sum() / pairs), float(products.sum() / np.linalg.norm(products))
