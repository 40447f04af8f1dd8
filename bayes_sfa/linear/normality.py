"""The test that the probit's error is normal."""

import numpy as np
from scipy import special

from bayes_sfa.design.data.matrices import Matrices
from bayes_sfa.errors import PROB
from bayes_sfa.linear.choice import Choices
from bayes_sfa.linear.probit import inverse_mills, probit_of
from bayes_sfa.numerics.types import Codes
from bayes_sfa.text import p_clause


def normality_statistic(arrays: Matrices, clusters: Codes | None = None) -> tuple[float, int]:
    """The Bera-Jarque-Lee score statistic against the Pearson family, and its degrees of freedom.

    The two extra scores are those of the index's square and cube, as in Wilde (2008), and the variance is the expected
    information. The statistic is then the explained sum of squares of one weighted regression. There are fewer than two
    degrees of freedom when the index takes so few values that its powers add nothing. Rows whose treatment is certain
    say nothing of the error, and are left out.

    With weights, groups or each row's `clusters`, the variance is the sandwich's. That misses the rare choices that
    these scores turn on, so the statistic is held down to its value under the expected variance.
    """
    statistic, degrees = _of_equals(arrays.counted().choices)
    if not degrees or ((arrays.units.weights == 1).all() and arrays.units.groups is None and clusters is None):
        return statistic, degrees
    choices = Choices.of(arrays, clusters)
    index = (probit := choices.fitted()).coefficients @ choices.terms
    return min(choices.added(probit, np.array([index**2, index**3]))), degrees


def _of_equals(arrays: Matrices) -> tuple[float, int]:
    probit = probit_of(arrays)
    selection = arrays.selection[:, ~probit.certain]
    index, side = probit.coefficients @ selection, 2 * arrays.treated[~probit.certain] - 1
    weights = np.sqrt(inverse_mills(index) * inverse_mills(-index))
    residuals = side * np.exp((special.log_ndtr(-side * index) - special.log_ndtr(side * index)) / 2)
    own = np.linalg.qr((selection[~probit.redundant] * weights).T)[0]
    powers = (np.array([index**2 - 1, index * (3 + index**2)]) * weights).T
    sizes = np.linalg.norm(powers, axis=0).clip(1e-300)
    directions, lengths, _ = np.linalg.svd((powers - own @ (own.T @ powers)) / sizes, full_matrices=False)
    kept = lengths > 1e-8
    return float(np.sum((residuals @ directions[:, kept]) ** 2)), int(kept.sum())


def normality_in_words(arrays: Matrices, clusters: Codes | None) -> tuple[str, bool]:
    """The test as a sentence, which is empty where there is no test, and whether it rejects."""
    statistic, degrees = normality_statistic(arrays, clusters)
    if not degrees:
        return "", False
    rejected = bool(special.chdtrc(degrees, statistic) < 1 - PROB)
    verb = "rejects" if rejected else "does not reject"
    clause = chi_square_clause(statistic, degrees)
    return f"The Bera–Jarque–Lee test {verb} a normal error in the probit: {statistic:.2f} {clause}.", rejected


def chi_square_clause(statistic: float, degrees: int) -> str:
    """Write "on 2 degrees of freedom (p = 0.024)"."""
    return f"on {degrees} degree{'s' * (degrees > 1)} of freedom ({p_clause(special.chdtrc(degrees, statistic))})"
