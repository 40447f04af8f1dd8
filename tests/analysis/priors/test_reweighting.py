"""Importance weights turn draws under one prior into draws under another, or say that they cannot."""

import numpy as np
import pytest
from known_truth import FORMULAS, survey

import bayes_sfa as sfa
from bayes_sfa.analysis.priors.reweighting import prior_components, prior_weights, smooth_weights
from bayes_sfa.analysis.priors.scenarios import default_alternatives

pytestmark = pytest.mark.filterwarnings("ignore::bayes_sfa.errors.DataWarning")


@pytest.fixture(scope="module")
def monotone():
    return sfa.Frontier(**FORMULAS, data=survey(100), dependence="monotone")


@pytest.fixture(scope="module")
def model():
    return sfa.Frontier(**FORMULAS, data=survey(100))


def test_weights_turn_one_normal_into_another_and_own_up_when_they_cannot():
    x = np.random.default_rng(0).standard_normal(20_000)
    near = smooth_weights(0.5 * x)
    assert near.reliable and near.values @ x == pytest.approx(0.5, abs=0.03)
    assert not smooth_weights(4 * x).reliable


@pytest.mark.parametrize("seed", range(8))
def test_a_pile_of_draws_at_zero_is_not_taken_for_a_heavy_tail(model, seed):
    rng = np.random.default_rng(seed)
    theta = model.priors.draw(4000, rng)
    pick = rng.random(4000)
    rho_u = np.select([pick < 0.03, pick < 0.05], [0, pick * 20 % 0.4], rng.beta(7, 3, 4000))
    theta[:, model.priors.labels.index("rho_u")] = rho_u

    def weights(beta):
        new = model._model.with_priors({"rho_u": sfa.Prior("Beta", alpha=1, beta=beta)})
        return prior_weights(model.priors, new.priors, theta)

    exact = np.where(rho_u == 0, 1, 3 * (1 - rho_u) ** 2)
    assert weights(3).reliable
    np.testing.assert_allclose(weights(3).values, exact / exact.sum())
    assert not weights(60).reliable


@pytest.mark.parametrize(
    ("label", "changes"),
    [
        ("sigma_u", {"median_efficiency": 0.85}),
        ("delta[d]", {"delta[d]": sfa.Prior("Normal", mu=-0.2, sigma=0.4)}),
        ("rho_u", {"rho_u_zero": 0.7}),
        ("rho_u", {"rho_u": sfa.Prior("Beta", alpha=1, beta=3)}),
    ],
)
def test_reweighted_draws_of_the_prior_have_the_distribution_of_the_new_priors_own(model, label, changes):
    rng, new = np.random.default_rng(0), model._model.with_priors(changes).priors
    place = new.labels.index(label)
    old_draws, new_draws = model.priors.draw(40_000, rng), new.draw(40_000, rng)[:, place]
    weights = prior_weights(model.priors, new, old_draws)
    cut = np.quantile(new_draws, 0.65)
    expected = np.mean(new_draws <= cut)
    assert weights.reliable and weights.values @ (old_draws[:, place] <= cut) == pytest.approx(expected, abs=0.02)
    assert np.mean(old_draws[:, place] <= cut) != pytest.approx(expected, abs=0.04)


def test_each_default_alternative_reweights_the_prior_into_itself(monotone):
    largest = monotone.replace(law="truncated_normal", tails="heavy", regimes=True)
    old, changed = largest.priors, set()
    theta = old.draw(20_000, np.random.default_rng(0))
    for name, changes in default_alternatives(largest._model).items():
        if "median_efficiency" not in changes:
            ((label, prior),) = changes.items()
            weights = prior_weights(old, largest._model.with_priors(changes).priors, theta)
            below = theta[:, old.labels.index(label)] < prior.distribution.ppf(0.25)
            assert weights.reliable and weights.values @ below == pytest.approx(0.25, abs=0.015), name
            changed.add(label)
    assert changed == {"mu[Intercept]", "rho_u", "outlier_share", "outlier_scale", "sigma_v_treated", "rho_v_treated"}


def test_power_scaling_sees_both_signs_of_a_monotone_rho_u(monotone):
    theta = monotone.priors.draw(50, np.random.default_rng(0))
    expected = monotone.priors.slab.distribution.logpdf(theta[:, monotone.priors.labels.index("rho_u")])
    np.testing.assert_allclose(prior_components(monotone.priors, theta)["rho_u"], expected)


def test_draws_that_a_tight_prior_holds_are_never_reweighted_to_a_loose_one(model):
    tight = model._model.with_priors({"delta[d]": sfa.Prior("Normal", mu=-1, sigma=0.05)}).priors
    place = tight.labels.index("delta[d]")
    samples = [tight.draw(500, np.random.default_rng(seed)) for seed in range(20)]
    ratios = [model.priors.log_density(theta) - tight.log_density(theta) for theta in samples]
    assert any(smooth_weights(log_ratios).reliable for log_ratios in ratios)  # the fitted k alone would pass some
    assert not any(prior_weights(tight, model.priors, theta).reliable for theta in samples)
    # If it is the data that hold the draws, the same change is safe.
    samples[0][:, place] = -1 + 0.3 * (samples[0][:, place] + 1)
    assert prior_weights(tight, model.priors, samples[0]).reliable
