"""Pareto smoothing agrees with ArviZ, survives ties, and is judged by the number of draws."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy.special import softmax

import bayes_sfa as sfa
from bayes_sfa.analysis.comparison import loo
from bayes_sfa.analysis.priors import reweighting
from bayes_sfa.analysis.robustness.refits import judge
from bayes_sfa.inference.compat import array_stats
from bayes_sfa.inference.pareto import pareto_limit, pareto_smooth


def pareto_ratios(shape, draws):
    """The logs of evenly spaced quantiles of a Pareto distribution."""
    return -shape * np.log((np.arange(draws) + 0.5) / draws)


@pytest.mark.parametrize(("draws", "limit"), [(100, 0.5), (1000, 2 / 3), (2200, 0.7), (100_000, 0.7)])
def test_the_limit_of_k_rises_with_the_draws_as_published(draws, limit):
    assert pareto_limit(draws) == pytest.approx(limit)


@pytest.mark.parametrize(("draws", "spread"), [(100, 1), (400, 0.1), (4000, 3)])
def test_without_ties_the_weights_and_k_are_those_of_arviz(draws, spread):
    log_ratios = spread * np.random.default_rng(0).normal(size=draws)
    log_weights, k = array_stats().psislw(-log_ratios)
    smoothed = pareto_smooth(log_ratios)
    np.testing.assert_allclose(smoothed.log_weights, log_weights, atol=1e-8)
    assert smoothed.pareto_k == pytest.approx(float(k))


@pytest.mark.parametrize("above", [0, 1, 4, 5, 20, 60])
@pytest.mark.parametrize("blur", [0, 1e-14])
def test_a_tie_that_reaches_into_the_tail_keeps_its_weights_and_raises_no_alarm(above, blur):
    rng = np.random.default_rng(1)
    log_ratios = np.r_[blur * rng.normal(size=500), np.linspace(0.1, 0.5, above), -rng.exponential(size=100)]
    smoothed = pareto_smooth(log_ratios)
    np.testing.assert_allclose(np.exp(smoothed.log_weights), softmax(log_ratios), rtol=0.15)
    assert not smoothed.pareto_k > 0.5


@pytest.mark.parametrize("above", [np.array([9.0]), np.array([7.0, 8, 9]), pareto_ratios(1.5, 40)])
def test_a_few_huge_weights_above_a_tie_are_unreliable(above):
    assert pareto_smooth(np.r_[np.zeros(1000), above]).pareto_k > 0.7


def test_equal_ratios_inside_the_tail_get_equal_weights():
    weights = pareto_smooth(np.repeat(pareto_ratios(0.4, 200), 3)).log_weights.reshape(200, 3)
    assert np.ptp(weights, axis=1).max() == 0


def test_ratios_that_underflow_are_unreliable():
    assert pareto_smooth(-1000.0 * np.arange(400)).pareto_k == math.inf


@pytest.mark.parametrize(("draws", "reliable"), [(200, False), (4000, True)])
def test_the_same_k_is_too_high_for_few_draws_and_not_for_many(draws, reliable):
    assert reweighting.Weights(np.full(draws, 1 / draws), 0.62).reliable == reliable
    rows = pd.DataFrame({"elpd": -1.0, "p_loo": [5, 0.1], "pareto_k": [0.62, 0.1], "pareto_limit": pareto_limit(draws)})
    assert loo.loo_table({"a": rows})["unreliable_rows"].item() == (not reliable)
    assert judge({"a": rows}, {"a": True})["reliable"].item() == reliable
    assert ["above 0.57" in finding.fact for finding in loo.influential_rows(rows)] == ([] if reliable else [True])


def test_draws_that_are_all_zero_say_nothing_about_another_slab():
    old, new = sfa.Prior("Beta", alpha=8, beta=2), sfa.Prior("Uniform", lower=0, upper=1)
    assert math.isnan(reweighting.slab_evidence(old, new, np.zeros((2, 300))))


def test_power_scaling_takes_a_prior_density_that_is_tied_at_its_top():
    rng = np.random.default_rng(2)
    is_zero = rng.random((2, 500)) < 0.9
    log_density = np.where(is_zero, 0, -5 * rng.exponential(size=is_zero.shape))
    moved, unmoved = reweighting.power_sensitivity(np.array([log_density, rng.normal(size=(2, 500))]), log_density)
    assert moved > 0.1 > unmoved


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayes_sfa.FitWarning")
def test_a_posterior_with_rho_u_at_zero_has_a_sensitivity_and_a_limit_for_its_draws():
    data = sfa.simulate_paper(800, 0.0, random_seed=3)
    priors = {"rho_u_zero": 0.99}
    model = sfa.Frontier("y ~ x1 + x2 + x1:d + x2:d", data, treatment="d ~ x1 + x2 + w1 + w2", priors=priors)
    post = model.sample(200, chains=2, cores=1, target_accept=0.9, random_seed=0, progressbar=False)
    assert post.rho_u_zero().probability > 0.9
    sensitivity = post.prior_sensitivity(refit=False, progressbar=False)
    assert sensitivity.verdict and str(sensitivity)
    np.testing.assert_allclose(post.loo()["pareto_limit"], 1 - 1 / math.log10(400))
