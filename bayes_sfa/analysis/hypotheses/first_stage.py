"""Tests that need no fit: of the instruments' relevance and agreement, and of the normality of the probit's error."""

from collections.abc import Callable

import numpy as np

from bayes_sfa.analysis.hypotheses.common import LEVEL, Conclusions, HypothesisTest, Terms, chi_square_test, named_terms
from bayes_sfa.design.recipe import Design
from bayes_sfa.errors import Error
from bayes_sfa.linear.choice import LIKELIHOOD_RATIO, instrument_test
from bayes_sfa.linear.normality import normality_statistic
from bayes_sfa.linear.overidentification import overidentification
from bayes_sfa.linear.strength import instrument_strength
from bayes_sfa.messages import Option
from bayes_sfa.numerics.types import Codes
from bayes_sfa.text import listing

#: With fewer clusters than this for each instrument, Hansen's test seldom rejects.
_CLUSTERS_PER_INSTRUMENT = 5


def instruments(design: Design, clusters: Codes | None, terms: Terms = None) -> HypothesisTest:
    """Test that some terms of the probit, by default the excluded instruments, do not affect the treatment."""
    design.require_treatment("instruments to test")
    if terms is None and not design.instruments:
        raise Error(
            "The treatment equation has no excluded instrument. Add one, or name terms to test with ",
            Option("terms"),
            ".",
        )
    dropped = named_terms(design, "gamma", design.instruments if terms is None else terms, by_column=True)
    tested = np.array(design.terms["gamma"])[dropped].tolist()
    statistic_name, statistic, degrees = instrument_test(design, dropped, clusters)
    remarks = []
    if degrees < len(tested):
        remarks.append("These terms stand in for the intercept, so the null keeps one.")
    strength = instrument_strength(design, clusters) if set(tested) == set(design.instruments) else None
    if strength is not None:
        remarks.append(strength.sentence)
    remarks.append("This does not show that they are rightly left out of the frontier.")
    method = "Likelihood-ratio test" if statistic_name == LIKELIHOOD_RATIO else "Sandwich score test"
    conclusions = Conclusions(
        "the instruments affect the treatment", "the data do not show that the instruments affect the treatment"
    )
    title = f"{method}, in the probit alone, of {', '.join(tested)}"
    return chi_square_test(title, statistic, (degrees,), conclusions, remarks)


def agreement(design: Design, clusters: Codes | None) -> HypothesisTest:
    """Hansen's test that all the excluded instruments give the same effect."""
    test = overidentification(design, clusters)
    together = test.together
    remarks = [test.effects_in_words]
    if together.pvalue <= LEVEL:
        remarks.append(test.suspects_in_words)
        remarks.append(f"Either one moves {design.outcome_name} directly, or they move producers whose effects differ.")
    else:
        remarks.append("Instruments that are all wrong in the same way would pass too.")
        if test.clusters is not None and test.clusters.max() + 1 < _CLUSTERS_PER_INSTRUMENT * len(design.instruments):
            remarks.append("With so few clusters for each instrument, the test has little power.")
    strength = instrument_strength(design, clusters)
    if strength is not None and strength.weak:
        remarks.append(f"{strength.sentence} So take the p-value as a rough guide.")
    remarks.append(f"The test is {test.errors_in_words}.")
    conclusions = Conclusions(
        "the instruments disagree on the effect", "the data do not show that the instruments disagree"
    )
    title = f"Hansen's J test of overidentification, of {listing(design.instruments, 8, write=str)}"
    return chi_square_test(title, together.statistic, (together.degrees,), conclusions, list(filter(None, remarks)))


def normality(design: Design, clusters: Codes | None) -> HypothesisTest:
    """Test that the probit's error is normal."""
    design.require_treatment("first-stage errors to test")
    statistic, degrees = normality_statistic(design.matrices, clusters)
    if not degrees:
        raise Error("The probit fits each of its few cells exactly, so normality has no test. Add a continuous term.")
    conclusions = Conclusions(
        "the probit's error is not normal, or its index lacks a term", "the probit's normal error fits the data"
    )
    return chi_square_test("Bera-Jarque-Lee test of normality in the probit", statistic, (degrees,), conclusions)


#: The tests that need no fit. Each takes the design, and each row's cluster or None.
DESIGN_TESTS: dict[str, Callable[..., HypothesisTest]] = {
    "instruments": instruments,
    "overidentification": agreement,
    "normality": normality,
}
