"""The test that there is no inefficiency."""

import math
from functools import partial

import numpy as np
from scipy import special

from bayes_sfa.analysis.hypotheses.common import (
    LEVELS,
    HypothesisTest,
    by_chi_square,
    cautions_on,
    method_of,
    verdict_of,
)
from bayes_sfa.errors import Error, check_count
from bayes_sfa.inference.mle import boundary
from bayes_sfa.inference.mle.nesting import added_by, no_inefficiency
from bayes_sfa.inference.mle.optimize import maximize
from bayes_sfa.inference.mle.point import Point
from bayes_sfa.inference.starts import Starts
from bayes_sfa.model.description import Model
from bayes_sfa.model.simulation import simulate_arrays
from bayes_sfa.numerics.linear import independent_sums
from bayes_sfa.numerics.types import Floats
from bayes_sfa.parallel import map_tasks
from bayes_sfa.seeds import generator


def inefficiency(
    fit: Point,
    method: str | None = None,
    draws: int = 199,
    random_seed: int | None = None,
    n_jobs: int = 1,
    scheduler: str | None = None,
    progressbar: bool = True,
) -> HypothesisTest:
    """By the likelihood ratio, simulated where no theory gives its law, or by the residuals' skewness."""
    if fit.weighted and added_by(fit.layout, "tails").any():
        raise Error(
            'There is no test of inefficiency with both weights= and tails="heavy". The weights rule out a likelihood '
            'ratio, and a few outliers would decide the skewness. Use intervals("score") for sigma_u.'
        )
    method = method_of(fit, method, "skewness")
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
        pvalue, points = float(special.ndtr(score)), {a: arrays.sign * special.ndtri(a) for a in LEVELS}
        title, verdict = (
            "Skewness test of no inefficiency",
            verdict_of(pvalue, findings, remarks + cautions_on(fit, False)),
        )
        return HypothesisTest(title, arrays.sign * score, pvalue, "standard normal, one-sided", points, verdict)

    title, fewer = "Likelihood-ratio test of no inefficiency", no_inefficiency(arrays, at.free)
    null = maximize(arrays, fewer)
    statistic, remarks = boundary.likelihood_ratio(fit.optimum, null), remarks + cautions_on(fit, False)
    if not fit.design.specification.unit_effect:
        remarks.append("With unit_effect=False, any lasting difference between producers counts as inefficiency.")
    if at.free.sum() - fewer.sum() == 1 and normal:
        return by_chi_square(title, statistic, (0, 1), findings, remarks)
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
    points = {level: float(np.quantile(ratios, 1 - level, method="higher")) for level in LEVELS}
    distribution = f"{draws} samples simulated from the fit without inefficiency"
    return HypothesisTest(title, statistic, pvalue, distribution, points, verdict_of(pvalue, findings, remarks))


def _sandwich_skew(fit: Point, guesses: Starts) -> float:
    """The units' weighted third moment over its standard error, which allows for their mean being estimated.

    The sandwich is too small in a sample that misses a tail, so the variance is at least that of normal residuals.
    """
    weights, levels = fit.arrays.units.weights[fit.arrays.units.first], guesses.levels
    terms = weights * (levels**3 - 3 * levels)
    sums = independent_sums(terms[None], fit.unit_clusters if fit.weighted else None)[0]
    return float(terms.sum() / math.sqrt(max(sums @ sums, 6 * weights @ weights)))


def _simulated_ratio(model: Model, theta: Floats, starts: int | None, seed: int) -> float:
    arrays, at = simulate_arrays(model, theta, np.random.default_rng(seed))[0], model.layout
    full, null = maximize(arrays, at.free, starts=starts), maximize(arrays, no_inefficiency(arrays, at.free))
    return boundary.likelihood_ratio(full, null) if math.isfinite(null.loglik) else math.nan
