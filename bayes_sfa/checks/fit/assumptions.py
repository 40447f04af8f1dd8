"""Checks of what identifies the effect: correlations inside their range, a normal probit, and parallel trends."""

from collections.abc import Iterator

from scipy import special

from bayes_sfa.design.recipe import Design
from bayes_sfa.design.rounds import self_selected
from bayes_sfa.errors import PROB
from bayes_sfa.findings import Finding
from bayes_sfa.findings.kinds import of_checks
from bayes_sfa.linear.normality import normality_sentence, normality_statistic
from bayes_sfa.linear.placebo import NoPlaceboError, placebo_test
from bayes_sfa.model.description import Model
from bayes_sfa.numerics.types import Codes, Floats

#: What each correlation ties to the choice to join.
_CORRELATED = {
    "rho_v": "the noise",
    "rho_v_treated": "the noise of the treated",
    "rho_u": "inefficiency",
    "rho_group": "each group's level",
}


def correlations_near_one(model: Model, theta: Floats, limit: float) -> Iterator[Finding]:
    """Warn of each estimated correlation whose value in `theta` is at least `limit` in size."""
    for name, place in model.layout.scalars.items():
        error = _CORRELATED.get(name.partition("[")[0])
        if error is None or not model.layout.free[place] or abs(theta[place]) < limit:
            continue
        if name == "rho_v" and model.design.specification.panel is not None:
            error = "each producer's lasting level"
        value = float(theta[place])
        yield of_checks.CORRELATION_NEAR_ONE.warning(
            f"The correlation {name} is {value:.3f}, near its boundary of {1 if value > 0 else -1}, where the "
            f"selection error alone would set {error}.",
            "The correction for selection then leans hard on the assumed laws. A weak or invalid instrument, a missing "
            "term or outliers can cause this: check those, and see whether the effects hold with other instruments.",
            parameter=name,
            value=value,
        )


def probit_normality(design: Design, clusters: Codes | None) -> Iterator[Finding]:
    """Warn if the probit's error is not normal, in a model whose correction for selection assumes that it is."""
    if not self_selected(design):
        return
    statistic, degrees = normality_statistic(design.matrices, clusters)
    pvalue = float(special.chdtrc(degrees, statistic)) if degrees else 1.0
    if pvalue < 1 - PROB:
        yield of_checks.PROBIT_NOT_NORMAL.warning(
            normality_sentence(statistic, degrees),
            "The correction for selection assumes one. Look for a term that is missing from the treatment equation, "
            "such as a square.",
            statistic=statistic,
            degrees=degrees,
            pvalue=pvalue,
        )


def parallel_trends(design: Design) -> Iterator[Finding]:
    """The result of the placebo test, wherever there is one."""
    if design.treatment_name is None:
        return
    try:
        test = placebo_test(design)
    except NoPlaceboError:
        return
    yield test.finding
