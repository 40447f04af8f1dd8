"""The finding of a gap between a fit's effect and a linear regression's, against known truths."""

import numpy as np
import pandas as pd
import pytest
from evaluations import quietly, rounds
from known_truth import FORMULAS, TRUTH, posterior_at, survey

import bayes_sfa as sfa
from bayes_sfa.checks.fit.linear_gap import linear_gap
from bayes_sfa.inference.draws import Draws
from bayes_sfa.linear.benchmarks import benchmark_table


@pytest.mark.parametrize("kind", ["production", "cost"])
def test_a_wrong_effect_is_a_finding_and_the_true_one_is_not(kind):
    model = sfa.Frontier(**FORMULAS, data=survey(2000, kind=kind), kind=kind)
    assert not list(linear_gap(posterior_at(model, TRUTH, 20)._fit))
    wrong = posterior_at(model, TRUTH | {"beta[d]": 0.6}, 20)
    (finding,) = linear_gap(wrong._fit)
    assert finding.values["estimator"] == "2sls"
    assert finding.values["effect"] == pytest.approx(wrong.effects().loc["output", "mean"], abs=5e-4)


def test_a_local_effect_that_the_model_explains_is_no_finding():
    # The offer moves only those with little inefficiency to lose, and the model knows it.
    rng = np.random.default_rng(0)
    small, offer = rng.integers(2, size=(2, 6000))
    eta, noise, slack = rng.normal(size=(3, 6000))
    d = (-1 + 2 * offer * small + eta > 0).astype(int)
    y = 0.1 * noise - np.abs(slack) * np.exp(-2 * small - 2 * d)
    data = pd.DataFrame({"y": y, "d": d, "small": small, "offer": offer * small})
    truth = {"beta[Intercept]": 0, "delta[small]": -2, "delta[d]": -2, "gamma[Intercept]": -1, "gamma[offer]": 2}
    model = sfa.Frontier("y ~ 1", inefficiency="small + d", treatment="d ~ offer", data=data)
    post = posterior_at(model, truth | {"sigma_u": 1, "sigma_v": 0.1, "rho_u": 0, "rho_v": 0}, 10)
    linear = benchmark_table(model._model.design, 0.95).loc["2sls"]
    assert post.effects().loc["output", "mean"] - linear.estimate > 10 * linear.std_error
    assert not list(linear_gap(post._fit))


def test_an_exogenous_estimate_is_compared_with_least_squares():
    # Noise that is skewed among the treated alone passes for inefficiency, which the frontier cannot make up for.
    rng = np.random.default_rng(0)
    d = np.arange(2000) % 2
    y = 0.1 * rng.normal(size=2000) - np.where(d, rng.exponential(size=2000) - 1, np.abs(0.3 * rng.normal(size=2000)))
    data = pd.DataFrame({"y": y, "d": d})
    model = sfa.Frontier("y ~ 1", inefficiency="d", treatment="d ~ 1", data=data, endogeneity="none")
    (finding,) = linear_gap(model.fit_mle()._fit)
    assert finding.values["estimator"] == "ols"
    assert finding.values["linear"] == pytest.approx(y[1::2].mean() - y[::2].mean())


@pytest.mark.parametrize("structure", ["groups", "panel", "weights"])
def test_under_each_structure_a_wrong_effect_is_a_finding_and_the_true_one_is_not(structure):
    data = rounds(600, shock=0.2, villages=60, start=2 * (structure == "panel")).sample(frac=1, random_state=0)
    arguments = {"formula": "y ~ x + year + d", "treatment": "d ~ z + offer"}
    arguments |= {"groups": {"groups": "village"}, "panel": {"panel": "farm"}, "weights": {"weights": "w"}}[structure]
    model = quietly(data if structure == "panel" else data[data.year == 2020 + data.farm % 3], **arguments)._model
    truth = {"beta[Intercept]": -202, "beta[x]": 0.5, "beta[year]": 0.1, "gamma[z]": 0.3, "gamma[offer]": 0.8}
    truth |= {"sigma_u": 0.8, "sigma_v": 0.3, "sigma_unit": 0.3, "rho_v": 0.27, "sigma_group": 0.2}
    intercepts = np.zeros((1, 4, 60, 2)) if structure == "groups" else None
    estimator = "fixed_effects" if structure == "panel" else "2sls"
    for effect, expected in ((0.2, []), (1.0, [estimator])):
        theta = np.tile([(truth | {"beta[d]": effect}).get(label, 0.0) for label in model.layout.labels], (1, 4, 1))
        found = linear_gap(Draws(model, theta, 0, intercepts=intercepts))
        assert [finding.values["estimator"] for finding in found] == expected
