"""The Bera-Jarque-Lee test that the probit's error is normal, against the Pearson family.

It is the score test for adding the square and the cube of the fitted index to the probit (Wilde 2008).
"""

import numpy as np
from scipy import special

from bayes_sfa.design.data.matrices import Matrices
from bayes_sfa.errors import PROB
from bayes_sfa.linear.choice import Choices
from bayes_sfa.linear.probit import fit_probit, probit_of_choices
from bayes_sfa.numerics.types import Codes
from bayes_sfa.text import p_clause


def normality_statistic(matrices: Matrices, clusters: Codes | None = None) -> tuple[float, int]:
    """The statistic and its degrees of freedom, which are under 2 if the index takes very few values.

    With weights, groups or each row's `clusters`, the variance is the sandwich's. The sandwich is too small in a sample
    that lacks the rare choices on which this test turns, so it is never taken below the expected variance.
    """
    choices = Choices.of(matrices, clusters)
    weighted = bool((matrices.units.weights != 1).any())
    probit = fit_probit(choices.terms, choices.chosen, choices.weights) if weighted else probit_of_choices(matrices)
    index = probit.coefficients @ choices.terms
    test = choices.score_test(probit, np.array([index**2 - 1, index * (3 + index**2)]))
    if choices.clusters is None and not weighted:
        return test.expected, test.degrees
    return min(test.sandwich, test.expected), test.degrees


def normality_sentence(statistic: float, degrees: int) -> str:
    """The test's result in words, or "" if it has no degrees of freedom."""
    if not degrees:
        return ""
    verb = "rejects" if special.chdtrc(degrees, statistic) < 1 - PROB else "does not reject"
    clause = chi_square_clause(statistic, degrees)
    return f"The Bera–Jarque–Lee test {verb} a normal error in the probit: {statistic:.2f} {clause}."


def chi_square_clause(statistic: float, degrees: int) -> str:
    """Write "on 2 degrees of freedom (p = 0.024)"."""
    noun = "degree" if degrees == 1 else "degrees"
    return f"on {degrees} {noun} of freedom ({p_clause(special.chdtrc(degrees, statistic))})"
