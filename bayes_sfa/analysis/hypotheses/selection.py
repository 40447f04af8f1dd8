"""The tests about who joins: of the correlations, the instruments and the probit's normality."""

import numpy as np

from bayes_sfa.analysis.hypotheses.common import (
    LEVEL,
    HypothesisTest,
    Terms,
    by_chi_square,
    cautions_on,
    method_of,
    named_terms,
)
from bayes_sfa.errors import Error
from bayes_sfa.inference.mle import boundary
from bayes_sfa.inference.mle.nesting import correlations
from bayes_sfa.inference.mle.optimum import Optimum
from bayes_sfa.inference.mle.point import Point
from bayes_sfa.linear.choice import instrument_test
from bayes_sfa.linear.normality import normality_statistic
from bayes_sfa.model.parameters import Layout

_METHODS = {"lr": "Likelihood-ratio test", "score": "Score test"}
_SANDWICH = "Sandwich score test"
_STRONG = 10  # the rule of thumb for a first stage's F statistic, which is about its likelihood ratio per instrument


def correlation(name: str, fit: Point, method: str | None = None) -> HypothesisTest:
    """That rho_u or rho_v is zero."""
    method = method_of(fit, method, "score")
    design, at, best = fit.design, fit.layout, fit.optimum
    place, error = at.scalars[name], "inefficiency" if name == "rho_u" else "noise"
    design.require_treatment("correlations to test")
    if name == "rho_v" and not design.specification.unit_effect:
        raise Error("In a panel, rho_v belongs to the producer's lasting level. To test it, fit with unit_effect=True.")
    if not at.free[place]:
        raise Error(f'This model holds {name} at zero. To test it, fit one with endogeneity="both" or "{error}".')
    places = np.flatnonzero(correlations(at, name)).tolist()
    null = boundary.restricted(fit.arrays, at.free, best, *places)
    remarks = cautions_on(fit) + _null_remark(best, null)
    if fit.weighted:
        statistic = _sandwich_statistic(fit, null, places)
    elif method == "lr":
        statistic = boundary.likelihood_ratio(best, null)
    else:
        scores = boundary.standardised_scores(fit.arrays, at.free, null.theta, places, fit.model.arms)
        statistic = float(scores @ scores)
        if at.even and place == at.rho_u and scores[0] < 0 and boundary.chi_square(statistic, 1).pvalue < LEVEL:
            remarks.append("But the score is negative, which no rho_u explains: doubt the model's form instead.")
    if place == at.rho_u and null.theta[at.sigma_u] == 0:
        remarks.append("With rho_u = 0 the fit finds no inefficiency, and the test's theory needs some.")
    degrees = _degrees(at, places) if method == "lr" or fit.weighted else (len(places),)
    findings = f"selection is related to {error}", f"the data do not show that selection is related to {error}"
    title = f"{_SANDWICH if fit.weighted else _METHODS[method]} of {' = '.join(at.index[places])} = 0"
    return by_chi_square(title, statistic, degrees, findings, remarks)


def exogeneity(fit: Point) -> HypothesisTest:
    """That every estimated correlation is zero."""
    design, at = fit.design, fit.layout
    design.require_treatment("correlations to test")
    places = np.flatnonzero(at.free & correlations(at, "rho_u", "rho_v")).tolist()
    if not places:
        raise Error('This model assumes exogeneity. To test it, fit one with endogeneity="both".')
    null = boundary.restricted(fit.arrays, at.free, fit.optimum, *places)
    name, statistic = _METHODS["lr"], boundary.likelihood_ratio(fit.optimum, null)
    if fit.weighted:
        name, statistic = _SANDWICH, _sandwich_statistic(fit, null, places)
    title = f"{name} of exogeneity, {' = '.join(at.labels[place] for place in places)} = 0"
    findings = "the treatment is endogenous", "the data do not show that the treatment is endogenous"
    remarks = cautions_on(fit) + _null_remark(fit.optimum, null)
    return by_chi_square(title, statistic, _degrees(at, places), findings, remarks)


def instruments(fit: Point, terms: Terms = None) -> HypothesisTest:
    """That some terms of the probit do not affect the treatment."""
    design = fit.design
    design.require_treatment("instruments to test")
    if terms is None and not design.instruments:
        raise Error("The treatment equation has no excluded instrument. Add one, or name terms to test with terms=.")
    dropped = named_terms(design, "gamma", design.instruments if terms is None else terms, by_column=True)
    name, statistic, count = instrument_test(design, dropped, fit.clusters)
    remarks = []
    if count < dropped.sum():
        remarks.append("These terms stand in for the intercept, so the null keeps one.")
    if statistic / count < _STRONG:
        remarks.append(f"At {statistic / count:.1f} for each term, under the customary {_STRONG}, they may be weak.")
    remarks.append("No test here can show that they are rightly left out of the frontier.")
    findings = "the instruments affect the treatment", "the data do not show that the instruments affect the treatment"
    name = _METHODS["lr"] if name == "likelihood ratio" else _SANDWICH
    title = f"{name}, in the probit alone, of {', '.join(np.array(design.terms['gamma'])[dropped])}"
    return by_chi_square(title, statistic, (count,), findings, remarks)


def normality(fit: Point) -> HypothesisTest:
    """That the probit's error is normal."""
    fit.design.require_treatment("first-stage errors to test")
    statistic, degrees = normality_statistic(fit.model.arrays, fit.clusters)
    if not degrees:
        raise Error("The probit fits each of its few cells exactly, so normality has no test. Add a continuous term.")
    findings = "the probit's error is not normal, or its index lacks a term", "the probit's normal error fits the data"
    title = "Bera-Jarque-Lee test of normality in the probit"
    return by_chi_square(title, statistic, (degrees,), findings, [])


def _sandwich_statistic(fit: Point, null: Optimum, places: list[int]) -> float:
    """The score statistic under weights. Only a positive score speaks for a symmetric rho_u, which so comes last."""
    at = fit.layout
    places = sorted(places, key=lambda place: place == at.rho_u)
    scores = boundary.sandwich_scores(fit.arrays, at.free, null.theta, places, fit.unit_clusters)
    if at.even and at.rho_u in places:
        scores[-1] = max(scores[-1], 0.0)
    return float(scores @ scores)


def _degrees(at: Layout, places: list[int]) -> tuple[int, ...]:
    """Each correlation adds a degree of freedom; but rho_u, where zero is its boundary, only in half of all samples."""
    return (len(places) - 1, len(places)) if at.even and at.rho_u in places else (len(places),)


def _null_remark(best: Optimum, null: Optimum) -> list[str]:
    if any(null is nested for nested in best.nested.values()):
        return []
    return [f"The null's log-likelihood, {null.loglik:.3f}, is from a higher peak than its own default fit finds."]
