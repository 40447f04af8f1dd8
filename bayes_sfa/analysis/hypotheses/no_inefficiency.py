"""The test that there is no inefficiency: by the likelihood ratio, or by the skewness of the residuals.

The likelihood ratio follows a mixture of chi-squares only if sigma_u is the one parameter that the null removes, and
the errors are then normal. Otherwise, as when inefficiency has determinants, its distribution is simulated.
"""

import math
from functools import partial

import numpy as np
from scipy import special

from bayes_sfa.analysis.hypotheses.common import (
    LEVELS,
    Conclusions,
    HypothesisTest,
    cautions_on,
    chi_square_test,
    chosen_method,
    verdict_of,
)
from bayes_sfa.argument_types import checks_types
from bayes_sfa.errors import Error, check_count
from bayes_sfa.inference.mle import statistics
from bayes_sfa.inference.mle.nesting import added_by, no_inefficiency
from bayes_sfa.inference.mle.optimize import maximize
from bayes_sfa.inference.mle.point import Point
from bayes_sfa.linear.skewness import Skewness, residual_skewness
from bayes_sfa.linear.wald import unit_clusters
from bayes_sfa.messages import Call, Option
from bayes_sfa.model.description import Model
from bayes_sfa.model.extensions import extensions_of
from bayes_sfa.model.simulation import simulate_arrays
from bayes_sfa.numerics.types import Floats
from bayes_sfa.parallel import map_tasks
from bayes_sfa.seeds import generator

_CONCLUSIONS = Conclusions("there is inefficiency", "the data do not show any inefficiency")
_RATIO_TITLE = "Likelihood-ratio test of no inefficiency"


@checks_types("method")
def inefficiency(
    fit: Point,
    method: str | None = None,
    draws: int = 199,
    random_seed: int | None = None,
    n_jobs: int = 1,
    scheduler: str | None = None,
    progressbar: bool = True,
) -> HypothesisTest:
    """Test that there is no inefficiency. The last five options are those of a simulation, where one is needed."""
    if fit.weighted and (mixture := _mixture_of(fit)):
        raise Error(
            "There is no test of inefficiency with both ",
            Option("weights"),
            " and ",
            mixture,
            ". The weights rule out a likelihood ratio, and the residuals may be skewed without inefficiency. Use ",
            Call("intervals", "score"),
            " for sigma_u.",
        )
    method = chosen_method(fit, method, "skewness")
    check_count("draws", draws, least=19)
    skewness = residual_skewness(fit.design.matrices)
    remarks = _remarks_on_skewness(fit, skewness)
    if method == "skewness":
        return _skewness_test(fit, skewness, remarks)

    free_under_null = no_inefficiency(fit.arrays, fit.layout.free)
    null = maximize(fit.arrays, free_under_null)
    statistic = statistics.likelihood_ratio(fit.optimum, null)
    remarks += cautions_on(fit, needs_interior=False)
    if not fit.design.specification.unit_effect:
        remarks.append("The model has no unit effect, so any lasting difference between producers is inefficiency.")
    if fit.layout.free.sum() - free_under_null.sum() == 1 and _normal_under_null(fit):
        return chi_square_test(_RATIO_TITLE, statistic, (0, 1), _CONCLUSIONS, remarks)

    seeds = generator(random_seed).integers(2**63, size=draws).tolist()
    replicate = partial(_simulated_ratio, fit.model, null.theta, fit.starts)
    progress = "Simulating the null" if progressbar else None
    results = map_tasks(replicate, seeds, n_jobs=n_jobs, scheduler=scheduler, progress=progress)
    return _simulated_test(statistic, np.array([ratio for _, ratio in results]), remarks)


def _has(fit: Point, *arguments: str) -> bool:
    """Whether any of these arguments gives the model further parameters."""
    return bool(added_by(fit.layout, *arguments).any())


def _mixture_of(fit: Point) -> Option | None:
    """The first setting under which the noise is a mixture, and so not normal, if the model has any."""
    specification = fit.design.specification
    mixed = (extension.argument.name for extension in extensions_of(specification) if extension.mixtures)
    return next((Option(name, specification[name]) for name in mixed), None)


def _normal_under_null(fit: Point) -> bool:
    """Whether the residuals would be identically normal if there were no inefficiency."""
    layout = fit.layout
    return not (layout.free[layout.rho_v] or len(fit.arrays.noise) or _has(fit, "regimes") or _mixture_of(fit))


def _remarks_on_skewness(fit: Point, skewness: Skewness) -> list[str]:
    subject = "The" if fit.design.specification.panel is None else "The producers' mean"
    sign = "the wrong sign" if skewness.wrong else "the sign that inefficiency gives"
    remarks = [f"{subject} least-squares residuals have skewness {skewness.value:.3f}, {sign}."]
    if _has(fit, "transient"):
        remarks.append("Those means show persistent inefficiency, and little of the transient part.")
    if "mu" in fit.layout.blocks:
        remarks.append("Inefficiency with mu far above zero has no skew, and would pass for noise.")
    return remarks


def _skewness_test(fit: Point, skewness: Skewness, remarks: list[str]) -> HypothesisTest:
    if mixture := _mixture_of(fit):
        raise Error(
            "The skewness test needs normal noise, and under ",
            mixture,
            " the residuals may be skewed without inefficiency. Use ",
            Option("method", "lr"),
            ".",
        )
    if not _normal_under_null(fit):
        cause = "the regimes" if _has(fit, "regimes") else "heteroskedastic noise or an endogenous treatment"
        remarks = [*remarks, f"The test assumes normal residuals, which {cause} may upset."]
    if fit.weighted:
        error = skewness.sandwich_error(unit_clusters(fit.model.arrays.units, fit.clusters))
    elif fit.design.specification.panel is not None:
        error = skewness.sandwich_error(None)
    else:
        error = skewness.std_error
    statistic = skewness.value / error
    pvalue = float(special.ndtr(skewness.sign * statistic))
    critical_values = {level: skewness.sign * special.ndtri(level) for level in LEVELS}
    verdict = verdict_of(pvalue, _CONCLUSIONS, remarks + cautions_on(fit, needs_interior=False))
    title = "Skewness test of no inefficiency"
    return HypothesisTest(title, statistic, pvalue, "standard normal, one-sided", critical_values, verdict)


def _simulated_ratio(model: Model, theta: Floats, starts: int | None, seed: int) -> float:
    """The likelihood ratio on one sample simulated at `theta`, or NaN if the fit fails."""
    arrays = simulate_arrays(model, theta, np.random.default_rng(seed))[0]
    full = maximize(arrays, model.layout.free, starts=starts)
    null = maximize(arrays, no_inefficiency(arrays, model.layout.free))
    return statistics.likelihood_ratio(full, null) if math.isfinite(null.loglik) else math.nan


def _simulated_test(statistic: float, ratios: Floats, remarks: list[str]) -> HypothesisTest:
    failed = np.isnan(ratios)
    if failed.any():
        remarks = [*remarks, f"{failed.sum()} of the {len(ratios)} refits failed, and count against rejection."]
    ratios = np.where(failed, np.inf, ratios)
    pvalue = float((1 + np.sum(ratios >= statistic)) / (1 + len(ratios)))
    critical_values = {level: float(np.quantile(ratios, 1 - level, method="higher")) for level in LEVELS}
    distribution = f"{len(ratios)} samples simulated from the fit without inefficiency"
    verdict = verdict_of(pvalue, _CONCLUSIONS, remarks)
    return HypothesisTest(_RATIO_TITLE, statistic, pvalue, distribution, critical_values, verdict)
