"""Tests that the choice to join is uncorrelated with inefficiency (rho_u), with the noise (rho_v), or with both.

Under symmetric dependence the likelihood is even in rho_u, so zero is its boundary. Its likelihood ratio is then zero
in half of all samples, and follows a mixture of chi-squares.
"""

import numpy as np

from bayes_sfa.analysis.hypotheses.common import (
    LEVEL,
    Conclusions,
    HypothesisTest,
    Terms,
    as_names,
    cautions_on,
    chi_square_test,
    chosen_method,
)
from bayes_sfa.analysis.hypotheses.wald import wald_test
from bayes_sfa.errors import Error
from bayes_sfa.inference.mle import statistics
from bayes_sfa.inference.mle.nesting import correlations
from bayes_sfa.inference.mle.optimum import Optimum
from bayes_sfa.inference.mle.point import Point
from bayes_sfa.messages import Option
from bayes_sfa.model.parameters import Layout
from bayes_sfa.text import joined

_RATIO, _SCORE, _SANDWICH = "Likelihood-ratio test", "Score test", "Sandwich score test"


def correlation(name: str, fit: Point, method: str | None = None) -> HypothesisTest:
    """Test that rho_u or rho_v, as `name` says, is zero."""
    method = chosen_method(fit, method, "score")
    layout = fit.layout
    error = "inefficiency" if name == "rho_u" else "noise"
    _require_estimated(fit, name, error)
    places = np.flatnonzero(correlations(layout, name)).tolist()  # with regimes, each arm has a rho_v
    null = statistics.restricted(fit.arrays, layout.free, fit.optimum, *places)
    remarks = cautions_on(fit) + _remarks_on_null(fit.optimum, null)
    degrees = _degrees(layout, places)
    if fit.weighted:
        title, statistic = _SANDWICH, _sandwich_statistic(fit, null, places)
    elif method == "lr":
        title, statistic = _RATIO, statistics.likelihood_ratio(fit.optimum, null)
    else:
        scores = statistics.standardised_scores(fit.arrays, layout.free, null.theta, places, fit.model.arms)
        title, statistic = _SCORE, float(scores @ scores)
        degrees = (len(places),)  # the paper's score test is two-sided, even on the boundary
        rejected = statistics.chi_square(statistic, 1).pvalue < LEVEL
        if name == "rho_u" and layout.even and rejected and scores[0] < 0:
            remarks.append("But the score is negative, which no rho_u explains: doubt the model's form instead.")
    if name == "rho_u" and null.theta[layout.sigma_u] == 0:
        remarks.append("With rho_u = 0 the fit finds no inefficiency, and the test's theory needs some.")
    if name == "rho_v" and fit.design.specification.panel is not None:
        error = "a producer's lasting level"  # a row's own noise is independent of the choice
    conclusions = Conclusions(
        f"selection is related to {error}", f"the data do not show that selection is related to {error}"
    )
    return chi_square_test(f"{title} of {_null_in_words(layout, places)}", statistic, degrees, conclusions, remarks)


def exogeneity(fit: Point, terms: Terms = None) -> HypothesisTest:
    """Test that the treatment is exogenous; or the chosen inputs named in `terms`, or all of them if there is none."""
    layout = fit.layout
    if terms is not None or (fit.design.recipe.inputs and fit.design.treatment_name is None):
        return _exogeneity_of_inputs(fit, terms)
    fit.design.require_treatment("correlations to test")
    places = np.flatnonzero(layout.free & correlations(layout, "rho_u", "rho_v", "control_treatment")).tolist()
    if not places:
        raise Error("This model assumes exogeneity. To test it, fit one with ", Option("endogeneity", "both"), ".")
    null = statistics.restricted(fit.arrays, layout.free, fit.optimum, *places)
    if fit.weighted:
        method, statistic = _SANDWICH, _sandwich_statistic(fit, null, places)
    else:
        method, statistic = _RATIO, statistics.likelihood_ratio(fit.optimum, null)
    title = f"{method} of exogeneity, {_null_in_words(layout, places)}"
    conclusions = Conclusions("the treatment is endogenous", "the data do not show that the treatment is endogenous")
    remarks = cautions_on(fit) + _remarks_on_null(fit.optimum, null)
    return chi_square_test(title, statistic, _degrees(layout, places), conclusions, remarks)


def _exogeneity_of_inputs(fit: Point, terms: Terms) -> HypothesisTest:
    """The Wald test that their controls are zero, which follows the fit's covariance."""
    testable = [chosen for chosen in fit.design.recipe.inputs if chosen.instruments]
    by_name = {name: chosen.name for chosen in testable for name in (chosen.name, chosen.column)}
    wanted = [chosen.name for chosen in testable] if terms is None else as_names(terms)
    if not wanted or not by_name.keys() >= set(wanted):
        known = joined(chosen.name for chosen in testable) or "none"
        raise Error(
            "Only an input with an instrument in ",
            Option("input_equations"),
            f" can be tested. This model has {known}.",
        )
    names = list(dict.fromkeys(by_name[name] for name in wanted))
    labels = fit.layout.index[fit.layout.free]
    matrix = np.array([labels == f"control[{name}]" for name in names], dtype=float)
    subject = names[0] if len(names) == 1 else "at least one of these inputs"
    conclusions = Conclusions(f"{subject} is endogenous", f"the data do not show that {subject} is endogenous")
    return wald_test(
        fit, f"Wald test of the exogeneity of {joined(names)}", matrix, np.zeros(len(names)), conclusions, []
    )


def _require_estimated(fit: Point, name: str, setting: str) -> None:
    """Refuse to test a correlation that the model holds at zero. `setting` is the endogeneity that frees it alone."""
    fit.design.require_treatment("correlations to test")
    if name == "rho_v" and not fit.design.specification.unit_effect:
        raise Error(
            "In a panel, rho_v belongs to the producer's lasting level. To test it, fit with ",
            Option("unit_effect", True),
            ".",
        )
    if not fit.layout.free[fit.layout.scalars[name]]:
        raise Error(
            f"This model holds {name} at zero. To test it, fit one with ",
            Option("endogeneity", "both"),
            " or ",
            Option("endogeneity", setting),
            ".",
        )


def _null_in_words(layout: Layout, places: list[int]) -> str:
    return " = ".join([*(layout.labels[place] for place in places), "0"])


def _sandwich_statistic(fit: Point, null: Optimum, places: list[int]) -> float:
    """The score statistic under weights. A symmetric rho_u comes last, and counts only if its score is positive."""
    layout = fit.layout
    places = sorted(places, key=lambda place: place == layout.rho_u)
    scores = statistics.sandwich_scores(fit.arrays, layout.free, null.theta, places, fit.unit_clusters)
    if layout.even and layout.rho_u in places:
        scores[-1] = max(scores[-1], 0.0)
    return float(scores @ scores)


def _degrees(layout: Layout, places: list[int]) -> tuple[int, ...]:
    """Each correlation adds a degree of freedom, but a symmetric rho_u does so in only half of all samples."""
    if layout.even and layout.rho_u in places:
        return len(places) - 1, len(places)
    return (len(places),)


def _remarks_on_null(best: Optimum, null: Optimum) -> list[str]:
    """Say so if a user who fitted the null model would get another log-likelihood than the test used."""
    nested = best.nested.values()
    if any(null is other for other in nested) or null.loglik < min(other.loglik for other in nested):
        return []
    return [f"The null's log-likelihood, {null.loglik:.3f}, is from a higher peak than its own default fit finds."]
