"""Checks of the input equations: that each explains a continuous variable of the model, with what it needs to do so."""

from collections.abc import Iterator

import numpy as np
from scipy.special import ndtr

from bayes_sfa.design.chosen_inputs import ARGUMENT, ChosenInput
from bayes_sfa.design.generated.relations import sources
from bayes_sfa.design.recipe import INPUT_STEP, Design
from bayes_sfa.design.rounds import self_selected
from bayes_sfa.errors import Error
from bayes_sfa.findings import Finding
from bayes_sfa.findings.kinds import of_choices
from bayes_sfa.linear.input_stages import (
    agreement_on_input,
    agreement_on_response,
    correlation_within_producers,
    input_strength,
    omissions,
)
from bayes_sfa.messages import Message, Option
from bayes_sfa.numerics.types import Codes, Floats
from bayes_sfa.text import listing, p_clause

#: An input is not continuous if this share of the rows has its least value, or its greatest.
_MOST_HEAPED = 0.2
#: The level of the tests of an equation, after Bonferroni's correction where there is one for each term.
_LEVEL = 0.001
#: A producer's errors in an equation are as good as independent if their correlation is below this.
_LEAST_LASTING = 0.05


def check_input_equations(design: Design) -> Iterator[Finding]:
    """Refuse an equation that the model cannot use, and warn of one that may mislead."""
    for number, (chosen, values) in enumerate(zip(design.recipe.inputs, design.matrices.inputs, strict=True)):
        _check_place_in_model(design, chosen)
        yield from _heaping(design, chosen, values)
        if design.input_responds(chosen):
            _check_response(design, chosen, number)
        yield from _disagreements(design, chosen, values, None)
        yield from _lasting_errors(design, chosen, values)
        if chosen.instruments:
            yield from _omitted_terms(design, chosen, values, None)
        else:
            yield of_choices.INPUT_TAKEN_AS_EXOGENOUS.note(
                f"The equation of {chosen.name} has no excluded instrument, so that input is taken to be exogenous.",
                "To allow for its being chosen, add a term that moves it and not the outcome, such as its price.",
                input=chosen.name,
            )
    yield from weak_input_instruments(design)


def clustered_input_tests(design: Design, clusters: Codes) -> Iterator[Finding]:
    """Test each equation again for conflicting instruments and omitted terms, with a fit's `clusters`."""
    for chosen, values in zip(design.recipe.inputs, design.matrices.inputs, strict=True):
        yield from _disagreements(design, chosen, values, clusters)
        if chosen.instruments:
            yield from _omitted_terms(design, chosen, values, clusters)


def weak_input_instruments(design: Design, clusters: Codes | None = None) -> Iterator[Finding]:
    """Warn of each input whose instruments are weak, allowing for any `clusters`."""
    for chosen in design.recipe.inputs:
        if not chosen.instruments:
            continue
        strength = input_strength(design, chosen, clusters)
        if not strength.weak:
            continue
        names = [chosen.own_name(term) for term in chosen.instruments]
        remedy = f"Look for a stronger instrument than {listing(names, write=str)}."
        if not strength.count:
            remedy = "Each endogenous variable needs an instrument of its own, and the others use up these. Add one."
        yield of_choices.WEAK_INPUT_INSTRUMENTS.warning(
            f"The equation of {chosen.name} says little about its effect. {strength.sentence}",
            remedy,
            input=chosen.name,
            instruments=names,
            statistic=strength.statistic,
        )


def _reads(design: Design, column: str, *blocks: str) -> bool:
    """Whether some blocks read a chosen column, or one that was computed from it."""
    return column in sources(design.recipe.columns(*blocks), design.following_inputs)


def _check_place_in_model(design: Design, chosen: ChosenInput) -> None:
    where = Message(f"{chosen.column} has an equation in ", Option(ARGUMENT))
    if chosen.column == design.treatment_name:
        raise Error(where, ", and is the treatment. Its equation is the one in ", Option("treatment"), ".")
    if chosen.column in design.outcome_columns:
        raise Error(
            where,
            f", and is part of the outcome {design.outcome_name}. Write the outcome without it, and put it among the "
            "frontier's terms.",
        )
    if not _reads(design, chosen.column, *design.outcome_blocks):
        raise Error(where, ", but is in none of the outcome's formulas. Add it to one, or leave out its equation.")
    for relation in design.following_inputs:
        follows = chosen.column in sources([relation.column], design.following_inputs)
        if follows and relation.column in design.recipe.columns("pi"):
            raise Error(where, f", and {relation}, so that cannot be a term of those equations. Remove it there.")


def _heaping(design: Design, chosen: ChosenInput, values: Floats) -> Iterator[Finding]:
    if np.isin(values, (values.min(), values.max())).all():
        raise Error(
            f"{chosen.name} has at most two values, and ",
            Option(ARGUMENT),
            " is for continuous variables. A choice of yes or no goes in ",
            Option("treatment"),
            ", which takes one.",
        )
    for end in (values.min(), values.max()):
        share = float(np.average(values == end, weights=design.matrices.units.weights))
        if share >= _MOST_HEAPED:
            yield of_choices.INPUT_NOT_CONTINUOUS.warning(
                f"{chosen.name} is {end:g} in {share:.0%} of the rows, but its equation takes it to be continuous, "
                "with normal errors. Its correction, and any effect through it, are then rough.",
                "Compare a fit without its equation.",
                input=chosen.name,
                value=end,
                share=share,
            )


def _check_response(design: Design, chosen: ChosenInput, number: int) -> None:
    """An input that responds to the treatment cannot also explain it, and the terms must be able to follow it."""
    treatment, data = design.treatment_name, design.matrices
    if _reads(design, chosen.column, "gamma"):
        raise Error(
            f"{chosen.column} responds to {treatment} in ",
            Option(ARGUMENT),
            ", so it cannot also explain who joins. Remove it from ",
            Option("treatment"),
            f"; or, if it was settled before the choice, remove {treatment} from its equation.",
        )
    span = data.input_terms[number]
    coefficients = np.linalg.lstsq(data.terms[span].T, data.inputs[number])[0]
    shift = coefficients @ (design.input_terms_under(1 - data.treated)[span] - data.terms[span])
    for step in (-INPUT_STEP * chosen.spread, INPUT_STEP * chosen.spread):
        inputs = data.inputs.copy()
        inputs[number] += shift + step
        try:
            design.with_inputs(inputs, data.treated)
        except Error as error:
            raise Error(
                f"When {chosen.name} responds to {treatment}, the other formulas have no value in some rows. Write the "
                "left side of its equation as the frontier has it, such as in logs."
            ) from error


def _omitted_terms(design: Design, chosen: ChosenInput, values: Floats, clusters: Codes | None) -> Iterator[Finding]:
    """What an equation lacks ends up in its residual, and from there in the frontier."""
    tested = omissions(design, chosen, values, clusters)
    pvalues = {term: 2 * len(tested) * float(ndtr(-abs(z))) for term, z in tested}
    terms = [term for term, pvalue in pvalues.items() if pvalue < _LEVEL]
    if terms:
        yield of_choices.INPUT_EQUATION_INCOMPLETE.warning(
            f"{chosen.name} depends on {listing(terms, write=str)}, which its equation lacks. That distorts the "
            "frontier's coefficients.",
            Message(
                "Add to it, in ", Option(ARGUMENT), ", every other term of the frontier that producers do not choose."
            ),
            input=chosen.name,
            terms=terms,
            pvalue=min(pvalues.values()),
        )


def _disagreements(design: Design, chosen: ChosenInput, values: Floats, clusters: Codes | None) -> Iterator[Finding]:
    """Test the input's own instruments against each other, and those of the treatment in its equation."""
    test = agreement_on_input(design, chosen, clusters)
    if test is not None and test.pvalue < _LEVEL:
        names = [chosen.own_name(term) for term in chosen.instruments]
        yield of_choices.CONFLICTING_INPUT_INSTRUMENTS.warning(
            f"The instruments of {chosen.name} ({listing(names, write=str)}) disagree on its slope: Hansen's J is "
            f"{test.statistic:.1f} ({p_clause(test.pvalue)}).",
            "Add to the frontier any that may move the outcome directly.",
            input=chosen.name,
            instruments=names,
            pvalue=test.pvalue,
        )
    test = agreement_on_response(design, chosen, values, clusters)
    if test is not None and test.pvalue < _LEVEL:
        yield of_choices.CONFLICTING_INPUT_INSTRUMENTS.warning(
            f"The instruments of {design.treatment_name} ({listing(design.instruments, write=str)}) disagree on its "
            f"effect on {chosen.name}: Hansen's J is {test.statistic:.1f} ({p_clause(test.pvalue)}).",
            Message("Add any that may move that input directly to its equation, in ", Option(ARGUMENT), "."),
            input=chosen.name,
            instruments=design.instruments,
            pvalue=test.pvalue,
        )


def _lasting_errors(design: Design, chosen: ChosenInput, values: Floats) -> Iterator[Finding]:
    """The equations have no intercept for each producer, so a lasting habit can pass for an effect of joining."""
    correlation, z = correlation_within_producers(design, chosen, values)
    if correlation < _LEAST_LASTING or ndtr(-z) >= _LEVEL:
        return
    harm = "its slope and the effects" if design.compares_arms and self_selected(design) else "its slope"
    yield of_choices.LASTING_INPUT_ERRORS.warning(
        f"Some producers always use more of {chosen.name} than its equation predicts: their errors have a correlation "
        f"of {correlation:.2f}, which the model takes to be zero. That can bias {harm} by a lot.",
        Message("Fit one round by itself, without ", Option("panel"), ", and compare."),
        input=chosen.name,
        correlation=correlation,
    )
