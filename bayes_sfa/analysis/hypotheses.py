"""The tests behind `Estimate.test`, each with its verdict in words."""

import inspect
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bayes_sfa.analysis.choice import instrument_test
from bayes_sfa.analysis.intervals import summary_table
from bayes_sfa.analysis.normality import normality_statistic
from bayes_sfa.analysis.technology import Technology
from bayes_sfa.design.recipe import Design
from bayes_sfa.display import Displayed, Part
from bayes_sfa.errors import Error, check_choice, check_count, suggestion
from bayes_sfa.inference.mle import boundary
from bayes_sfa.inference.mle.nesting import added_by, correlations, no_inefficiency
from bayes_sfa.inference.mle.optimize import Optimum, maximize
from bayes_sfa.inference.mle.point import Point
from bayes_sfa.inference.mle.restrictions import parse_restrictions, wald_statistic
from bayes_sfa.inference.mle.sandwich import independent_sums
from bayes_sfa.inference.starts import Starts
from bayes_sfa.model.description import Model
from bayes_sfa.model.parameters import Layout
from bayes_sfa.model.simulation import generator, simulate_arrays
from bayes_sfa.numerics.types import Codes, Floats, Mask
from bayes_sfa.parallel import map_tasks

Terms = str | Sequence[str] | None

_LEVEL = 0.05
_LEVELS = (0.10, 0.05, 0.01)
_METHODS = {"lr": "Likelihood-ratio test", "score": "Score test"}
_SANDWICH = "Sandwich score test"
_STRONG = 10  # the rule of thumb for a first stage's F statistic, which is about its likelihood ratio per instrument


@dataclass(frozen=True, repr=False)
class HypothesisTest(Displayed):
    """A test's `statistic` and `pvalue`, and a `verdict` at the 5% level in plain words.

    `distribution` names the null distribution, and `critical_values` gives its 10%, 5% and 1% points.
    """

    title: str
    statistic: float
    pvalue: float
    distribution: str
    critical_values: Mapping[float, float]
    verdict: str

    def _display(self) -> tuple[str, list[Part]]:
        points = {f"critical {level:.0%}": value for level, value in self.critical_values.items()}
        table = pd.DataFrame({"statistic": self.statistic, "pvalue": self.pvalue, **points}, index=[""])
        return self.title, [table, f"Null distribution: {self.distribution}.", self.verdict]


def run_test(fit: Point, name: str, options: Mapping[str, Any]) -> HypothesisTest:
    """Check a test's name and options, and run it."""
    check_choice("name", name, _TESTS)
    known = list(inspect.signature(_TESTS[name]).parameters)[1:]
    for option in options.keys() - known:
        takes = f"It takes {', '.join(known)}." if known else "It takes none."
        raise Error(f"The test {name!r} has no option {option!r}. {takes}{suggestion(option, known)}")
    if name not in ("instruments", "normality"):
        fit.require_likelihood(f"The test {name!r}")
    return _TESTS[name](fit, **options)


def _correlation(name: str, fit: Point, method: str | None = None) -> HypothesisTest:
    method = _method(fit, method, "score")
    design, at, best = fit.design, fit.layout, fit.optimum
    place, error = at.scalars[name], "inefficiency" if name == "rho_u" else "noise"
    design.require_treatment("correlations to test")
    if name == "rho_v" and not design.specification.unit_effect:
        raise Error("In a panel, rho_v belongs to the producer's lasting level. To test it, fit with unit_effect=True.")
    if not at.free[place]:
        raise Error(f'This model holds {name} at zero. To test it, fit one with endogeneity="both" or "{error}".')
    places = np.flatnonzero(correlations(at, name)).tolist()
    null = boundary.restricted(fit.arrays, at.free, best, *places)
    remarks = _cautions(fit) + _null_remark(best, null)
    if fit.weighted:
        statistic = _sandwich_statistic(fit, null, places)
    elif method == "lr":
        statistic = boundary.likelihood_ratio(best, null)
    else:
        scores = boundary.standardised_scores(fit.arrays, at.free, null.theta, places, fit.model.arms)
        statistic = float(scores @ scores)
        if at.even and place == at.rho_u and scores[0] < 0 and boundary.chi_square(statistic, 1).pvalue < _LEVEL:
            remarks.append("But the score is negative, which no rho_u explains: doubt the model's form instead.")
    if place == at.rho_u and null.theta[at.sigma_u] == 0:
        remarks.append("With rho_u = 0 the fit finds no inefficiency, and the test's theory needs some.")
    degrees = _degrees(at, places) if method == "lr" or fit.weighted else (len(places),)
    findings = f"selection is related to {error}", f"the data do not show that selection is related to {error}"
    title = f"{_SANDWICH if fit.weighted else _METHODS[method]} of {' = '.join(at.index[places])} = 0"
    return _chi_square(title, statistic, degrees, findings, remarks)


def _method(fit: Point, method: str | None, other: str) -> str:
    """The likelihood ratio by default, and the `other` method where weights rule it out."""
    method = (other if fit.weighted else "lr") if method is None else method
    check_choice("method", method, ("lr", other))
    if method == "lr":
        fit.refuse_weights("A likelihood-ratio test", f"Use the test's default, {other!r}, which allows for them.")
    return method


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


def _exogeneity(fit: Point) -> HypothesisTest:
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
    remarks = _cautions(fit) + _null_remark(fit.optimum, null)
    return _chi_square(title, statistic, _degrees(at, places), findings, remarks)


def _null_remark(best: Optimum, null: Optimum) -> list[str]:
    if any(null is nested for nested in best.nested.values()):
        return []
    return [f"The null's log-likelihood, {null.loglik:.3f}, is from a higher peak than its own default fit finds."]


def _inefficiency(
    fit: Point,
    method: str | None = None,
    draws: int = 199,
    random_seed: int | None = None,
    n_jobs: int = 1,
    scheduler: str | None = None,
    progressbar: bool = True,
) -> HypothesisTest:
    if fit.weighted and added_by(fit.layout, "tails").any():
        raise Error(
            'There is no test of inefficiency with both weights= and tails="heavy". The weights rule out a likelihood '
            'ratio, and a few outliers would decide the skewness. Use intervals("score") for sigma_u.'
        )
    method = _method(fit, method, "skewness")
    check_count("draws", draws, least=19)
    at, arrays = fit.layout, fit.arrays
    findings = "there is inefficiency", "the data do not show any inefficiency"
    skewness, panel = (guesses := Starts(arrays)).skewness, arrays.units.producers is not None
    side = "the wrong sign" if skewness > 0 else "the sign that inefficiency gives"
    whose = "The producers' mean" if panel else "The"
    remarks = [f"{whose} least-squares residuals have skewness {arrays.sign * skewness:.3f}, {side}."]
    if "mu" in at.blocks:
        remarks.append("Inefficiency with mu far above zero has no skew, and would pass for noise.")
    normal = not (at.free[at.rho_v] or len(arrays.noise) or added_by(at, "tails", "regimes").any())  # under the null
    if method == "skewness":
        if added_by(at, "tails").any():
            raise Error(
                'The skewness test needs normal noise, and under tails="heavy" a few outliers would decide it. Use '
                'method="lr".'
            )
        if not normal:
            cause = "regimes=True" if added_by(at, "regimes").any() else "noise="
            remarks.append(f"The test assumes normal residuals, which {cause} or an endogenous treatment may upset.")
        score = _sandwich_skew(fit, guesses) if panel or fit.weighted else skewness * math.sqrt(len(arrays.outcome) / 6)
        pvalue, points = float(special.ndtr(score)), {a: arrays.sign * special.ndtri(a) for a in _LEVELS}
        title, verdict = "Skewness test of no inefficiency", _verdict(pvalue, findings, remarks + _cautions(fit, False))
        return HypothesisTest(title, arrays.sign * score, pvalue, "standard normal, one-sided", points, verdict)

    title, fewer = "Likelihood-ratio test of no inefficiency", no_inefficiency(arrays, at.free)
    null = maximize(arrays, fewer)
    statistic, remarks = boundary.likelihood_ratio(fit.optimum, null), remarks + _cautions(fit, False)
    if not fit.design.specification.unit_effect:
        remarks.append("With unit_effect=False, any lasting difference between producers counts as inefficiency.")
    if at.free.sum() - fewer.sum() == 1 and normal:
        return _chi_square(title, statistic, (0, 1), findings, remarks)
    # Under the null, delta, mu and rho_u are not identified, and no chi-square mixture holds.
    seeds = generator(random_seed).integers(2**63, size=draws).tolist()
    replicate = partial(_simulated_ratio, fit.model, null.theta, fit.starts)
    progress = "Simulating the null" if progressbar else None
    ratios = np.array(
        [r for _, r in map_tasks(replicate, seeds, n_jobs=n_jobs, scheduler=scheduler, progress=progress)]
    )
    if failed := int(np.isnan(ratios).sum()):
        remarks.append(f"{failed} of the {draws} refits failed, and count against rejection.")
    ratios[np.isnan(ratios)] = np.inf
    pvalue = float((1 + np.sum(ratios >= statistic)) / (1 + draws))
    points = {level: float(np.quantile(ratios, 1 - level, method="higher")) for level in _LEVELS}
    distribution = f"{draws} samples simulated from the fit without inefficiency"
    return HypothesisTest(title, statistic, pvalue, distribution, points, _verdict(pvalue, findings, remarks))


def _sandwich_skew(fit: Point, guesses: Starts) -> float:
    """The units' weighted third moment over its standard error, which allows for their mean being estimated.

    The sandwich is too small in a sample that misses a tail, so the variance is at least that of normal residuals.
    """
    weights, levels = fit.arrays.units.weights[fit.arrays.units.first], guesses.levels
    terms = weights * (levels**3 - 3 * levels)
    sums = independent_sums(terms[None], _clusters(fit, fit.unit_clusters))[0]
    return float(terms.sum() / math.sqrt(max(sums @ sums, 6 * weights @ weights)))


def _clusters(fit: Point, clusters: Codes | None) -> Codes | None:
    """Those that a test allows for. Without weights it is the model's own test, whatever the standard errors are."""
    return clusters if fit.weighted else None


def _simulated_ratio(model: Model, theta: Floats, starts: int | None, seed: int) -> float:
    arrays, at = simulate_arrays(model, theta, np.random.default_rng(seed))[0], model.layout
    full, null = maximize(arrays, at.free, starts=starts), maximize(arrays, no_inefficiency(arrays, at.free))
    return boundary.likelihood_ratio(full, null) if math.isfinite(null.loglik) else math.nan


def _linear(fit: Point, restrictions: Terms = None) -> HypothesisTest:
    matrix, values = parse_restrictions(restrictions, list(fit.layout.index[fit.layout.free]))
    text = restrictions if isinstance(restrictions, str) else "; ".join(restrictions or ())
    findings = "the data contradict the restriction", "the data are compatible with the restriction"
    return _wald(fit, f"Wald test of {text}", matrix, values, findings, [])


def _constant_returns(fit: Point, terms: Terms = None) -> HypothesisTest:
    design = fit.design
    if terms is None:
        role = "inputs" if fit.model.arrays.sign > 0 else "outputs"
        raise Error(f"Name the frontier's logged {role} with terms=, from: {', '.join(design.terms['beta'])}.")
    technology = Technology(design)
    weights, remarks = technology.scale_weights(_terms(design, "beta", terms, by_column=False))
    matrix = np.zeros((1, fit.layout.free.sum()))
    matrix[0, fit.layout.beta] = weights
    total, target = float(matrix[0] @ fit.optimum.theta[fit.layout.free]), technology.scale.sign
    plain = np.isin(weights, (0, 1)).all()
    summed = "The coefficients sum" if plain else "Averaged over the rows, the elasticities sum"
    remarks.insert(0, f"{summed} to {total:.3f}." + " Under constant returns they sum to -1." * (target < 0))
    direction = "increasing" if (target * total > 1) == technology.gives_output else "decreasing"
    findings = f"returns to scale are {direction}", "the data are compatible with constant returns to scale"
    return _wald(fit, "Wald test of constant returns to scale", matrix, np.array([target]), findings, remarks)


def _wald(
    fit: Point, title: str, matrix: Floats, values: Floats, findings: tuple[str, str], remarks: list[str]
) -> HypothesisTest:
    used, params = matrix.any(axis=0), fit.labelled(fit.optimum.theta, "estimate")
    for label in params.index[used & np.isnan(fit.errors[fit.layout.free])]:
        note = summary_table(fit, 1 - _LEVEL)["note"][label]
        raise Error(f"A Wald test cannot involve {label} ({note}). Use intervals() instead.")
    for row, value in zip(matrix, values, strict=True):
        names = list(params.index[row != 0])
        if names in (["outlier_share"], ["outlier_scale"]) and value / row.sum() == (names == ["outlier_scale"]):
            raise Error(
                "Without outliers their share or their scale is not identified, so a Wald test fails. Compare the fit "
                'with one under tails="normal".'
            )
        if value == 0 and len(names) == 1 and fit.layout.lower[fit.layout.labels.index(names[0])] == 0:
            remedy = "intervals()" if names == ["sigma_unit"] else '"rho_u" or "inefficiency"'
            raise Error(f"Zero is the boundary of {names[0]}, where Wald tests fail. Use {remedy}.")
    root = matrix[:, used] @ fit.root[fit.layout.free][used]
    statistic = wald_statistic(matrix @ params.to_numpy() - values, root)
    remarks += ["The fit has problems (see .problems), so take the p-value as a rough guide."] * bool(fit.problems)
    return _chi_square(title, statistic, (len(matrix),), findings, remarks)


def _instruments(fit: Point, terms: Terms = None) -> HypothesisTest:
    design = fit.design
    design.require_treatment("instruments to test")
    if terms is None and not design.instruments:
        raise Error("The treatment equation has no excluded instrument. Add one, or name terms to test with terms=.")
    dropped = _terms(design, "gamma", design.instruments if terms is None else terms, by_column=True)
    _, statistic, count = instrument_test(design, dropped, fit.clusters)
    remarks = _cautions(fit, False)
    if count < dropped.sum():
        remarks.append("These terms stand in for the intercept, so the null keeps one.")
    if statistic / count < _STRONG:
        remarks.append(f"At {statistic / count:.1f} for each term, under the customary {_STRONG}, they may be weak.")
    remarks.append("No test here can show that they are rightly left out of the frontier.")
    findings = "the instruments affect the treatment", "the data do not show that the instruments affect the treatment"
    name = _SANDWICH if fit.weighted else _METHODS["lr"]
    title = f"{name}, in the probit alone, of {', '.join(np.array(design.terms['gamma'])[dropped])}"
    return _chi_square(title, statistic, (count,), findings, remarks)


def _normality(fit: Point) -> HypothesisTest:
    fit.design.require_treatment("first-stage errors to test")
    statistic, degrees = normality_statistic(fit.model.arrays, _clusters(fit, fit.clusters))
    if not degrees:
        raise Error("The probit fits each of its few cells exactly, so normality has no test. Add a continuous term.")
    findings = "the probit's error is not normal, or its index lacks a term", "the probit's normal error fits the data"
    title = "Bera-Jarque-Lee test of normality in the probit"
    return _chi_square(title, statistic, (degrees,), findings, _cautions(fit, False))


def _terms(design: Design, block: str, wanted: Terms, *, by_column: bool) -> Mask:
    """Mark a block's terms by their names, their labels or, if allowed, a column that they are built on."""
    terms = design.terms[block]
    chosen = np.zeros(len(terms), dtype=bool)
    for name in wanted if wanted is not None and pd.api.types.is_list_like(wanted) else [wanted]:
        matches = [name in (term, f"{block}[{term}]") for term in terms]
        if not any(matches) and by_column:
            matches = [name in (*design.term_columns[block][term], term.partition("[")[0]) for term in terms]
        if not any(matches):
            raise Error(f"terms= names {name!r}, which is not among {', '.join(terms)}.{suggestion(name, terms)}")
        chosen |= matches
    if not chosen.any():
        raise Error("terms= is empty. Name at least one term.")
    return chosen


def _cautions(fit: Point, needs_regular: bool = True) -> list[str]:
    units = "rows" if fit.design.specification.panel is None else "producers"
    cautions = [f"The test takes the {units} as independent, and ignores the clusters."] * fit.ignores_clusters
    if needs_regular and fit.degenerate:
        cautions.append("The fit is degenerate (see .problems), so take the p-value as a rough guide.")
    return cautions


def _chi_square(
    title: str, statistic: float, degrees: tuple[int, ...], findings: tuple[str, str], remarks: list[str]
) -> HypothesisTest:
    pvalue = boundary.chi_square(statistic, *degrees).pvalue
    names = [f"chi-square({degree})" if degree else "0" for degree in degrees]
    distribution = names[0] if len(names) == 1 else f"an equal mixture of {' and '.join(names)}"
    points = {level: boundary.critical_value(level, *degrees) for level in _LEVELS}
    return HypothesisTest(title, float(statistic), pvalue, distribution, points, _verdict(pvalue, findings, remarks))


def _verdict(pvalue: float, findings: tuple[str, str], remarks: list[str]) -> str:
    shown = "p < 0.001" if pvalue < 0.001 else f"p = {pvalue:.3f}"
    outcome, finding = ("Rejected", findings[0]) if pvalue <= _LEVEL else ("Not rejected", findings[1])
    return " ".join([f"{outcome} at the {_LEVEL:.0%} level ({shown}): {finding}.", *remarks])


_TESTS: dict[str, Callable[..., HypothesisTest]] = {
    "rho_u": partial(_correlation, "rho_u"),
    "rho_v": partial(_correlation, "rho_v"),
    "exogeneity": _exogeneity,
    "inefficiency": _inefficiency,
    "linear": _linear,
    "constant_returns": _constant_returns,
    "instruments": _instruments,
    "normality": _normality,
}
