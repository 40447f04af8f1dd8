"""The probability that a monotone rho_u is zero, against integration of known posteriors."""

import numpy as np
import pytest
from known_truth import FORMULAS, TRUTH, posterior_at, survey
from scipy import integrate, signal, special, stats

import bayes_sfa as sfa
from bayes_sfa.messages import Option

pytestmark = pytest.mark.filterwarnings("ignore::bayes_sfa.errors.DataWarning")


GRID = np.linspace(-1, 1, 4001)


LIKELIHOODS = {
    "centred": stats.norm(0.05, 0.2).pdf,
    "skewed": stats.skewnorm(5, -0.8, 0.5).pdf,
    "flat": np.ones_like,
    "far": stats.norm(-0.7, 0.12).pdf,
}


@pytest.fixture(scope="module")
def model():
    return sfa.Frontier(**FORMULAS, data=survey(100), dependence="monotone")


def weighed(model, likelihood, seed=0):
    """The answer from autocorrelated draws of a known posterior, and the probability of zero by integration."""
    mass = integrate.cumulative_trapezoid(likelihood(GRID) * model.priors.slab.distribution.pdf(GRID), GRID, initial=0)
    scores = signal.lfilter([0.8], [1, -0.6], np.random.default_rng(seed).standard_normal((2, 2000)))
    draws = np.interp(special.ndtr(scores), mass / mass[-1], GRID)
    return posterior_at(model, TRUTH | {"rho_u": draws}, 2000).rho_u_zero(), 1 / (1 + mass[-1] / likelihood(0.0))


@pytest.mark.parametrize("name", ["centred", "skewed", "flat"])
def test_the_density_ratio_is_the_ratio_of_marginal_likelihoods_within_its_stated_error(model, name):
    results = [weighed(model, LIKELIHOODS[name], seed) for seed in range(20)]
    errors = np.array([(mass.probability - exact) / mass.mcse for mass, exact in results])
    assert 0.6 < np.sqrt(np.mean(errors**2)) < 1.6
    assert all(mass.prior == 0.5 and mass.bound is None and mass.mcse < 0.03 for mass, _ in results)


def test_zero_in_the_far_tail_gets_a_bound_and_the_verdict_says_who_joins(model):
    mass, exact = weighed(model, LIKELIHOODS["far"])
    assert exact < mass.probability < mass.bound and "strong evidence" in mass.verdict
    assert "is below" in mass.verdict and ", efficient producers lean" in mass.verdict
    assert "inefficient producers lean" in weighed(model, lambda x: LIKELIHOODS["far"](-x))[0].verdict


def test_a_prior_that_ends_near_zero_does_not_bias_it_and_one_that_ends_there_is_refused(model):
    mass, exact = weighed(model.replace(priors={"rho_u": sfa.Prior("Uniform", lower=-0.1)}), LIKELIHOODS["centred"])
    assert abs(mass.probability - exact) < 3 * mass.mcse
    mass = weighed(model.replace(priors={"rho_u": sfa.Prior("Uniform")}), LIKELIHOODS["centred"])[0]
    assert np.isnan(mass.bayes_factor) and "cannot be weighed" in mass.verdict


def test_a_handful_of_draws_gives_no_verdict_on_zero(model):
    draws = np.random.default_rng(0).normal(0, 0.1, (2, 6))
    assert Option("draws") in posterior_at(model, TRUTH | {"rho_u": draws}, 6).rho_u_zero().message.parts
