"""The analyses of a panel with heavy tails, in which a share of the producers has wider noise in every period."""

import numpy as np
import pandas as pd
import pytest
from known_truth import FARMS, KNOWN, PANEL, covered, placed

import bayes_sfa as sfa
from bayes_sfa.analysis.priors.scenarios import default_alternatives
from bayes_sfa.messages import Option

pytestmark = pytest.mark.filterwarnings("ignore::bayes_sfa.DataWarning", "ignore::bayes_sfa.FitWarning")

TRUTH = KNOWN | {"outlier_share": 0.1, "outlier_scale": 8.0}
PRODUCERS, SEASONS = 500, 3


@pytest.fixture(scope="module")
def farms():
    """Simulated at `TRUTH`, with both potential inefficiencies."""
    rng = np.random.default_rng(0)
    farm = np.repeat(np.arange(PRODUCERS), SEASONS)
    w, eta, luck, slack = rng.standard_normal((4, PRODUCERS))[:, farm]
    wide = (rng.random(PRODUCERS) < 0.1)[farm]
    x, noise = rng.standard_normal((2, len(farm)))
    d = (0.8 * w + eta > 0).astype(int)
    u0 = 0.4 * np.abs(slack)
    u1 = u0 * np.exp(-0.4)
    u = np.where(d, u1, u0)
    y = 1 + 0.5 * x + 0.1 * d + 0.2 * (0.5 * eta + np.sqrt(0.75) * luck) + np.where(wide, 0.8, 0.1) * noise - u
    columns = {"y": y, "x": x, "w": w, "d": d, "farm": farm, "u0": u0, "u1": u1, "true_te": np.exp(-u)}
    return pd.DataFrame(columns).assign(season=np.arange(len(farm)) % SEASONS, simulated=True)


@pytest.fixture(scope="module")
def model(farms):
    return sfa.Frontier(**FARMS, data=farms, **PANEL, tails="heavy")


@pytest.fixture(scope="module")
def post(model):
    return placed(model, TRUTH, draws=100)


@pytest.fixture(scope="module")
def estimate(model):
    return model.replace(endogeneity="noise").fit_mle(starts=1)


def test_scores_cover_the_truth_and_a_producers_rows_share_their_probability_of_being_outliers(farms, model, post):
    scores = post.efficiency(prob=0.8)
    assert covered(scores, farms["true_te"]) == pytest.approx(0.8, abs=4 * np.sqrt(0.16 / PRODUCERS))
    normal = model.replace(tails="normal")
    params = {label: TRUTH[label] for label in normal.labels}
    narrow, wide = (np.exp(normal.loglik(params | {"sigma_v": sigma_v})) for sigma_v in (0.1, 0.8))
    mixed = 0.9 * narrow + 0.1 * wide
    np.testing.assert_allclose(scores["prob_outlier"], (0.1 * wide / mixed)[farms["farm"]], atol=1e-6)
    np.testing.assert_allclose(post.loo()["elpd"], np.log(mixed), atol=1e-6)


def test_effects_are_those_of_the_potential_outcomes(farms, post, estimate):
    truth = pd.Series(
        {
            "inefficiency": (farms["u0"] - farms["u1"]).mean(),
            "efficiency": np.mean(np.exp(-farms["u1"]) - np.exp(-farms["u0"])),
        }
    )
    for fit in (post, estimate):
        table = fit.effects().loc[truth.index]
        assert (abs(table["mean"] - truth) < 4 * table["sd"]).all()


def test_an_estimate_scores_and_predicts_as_draws_at_the_same_point_do(farms, estimate):
    some = farms.head(4 * SEASONS)
    drawn = placed(estimate.model, estimate.params, draws=4000)
    columns = ["mean", "lower", "upper"]
    np.testing.assert_allclose(*(fit.efficiency(prob=0.8, data=some)[columns] for fit in (estimate, drawn)), atol=0.02)
    found, expected = (fit.predict(some, prob=0.8) for fit in (estimate, drawn))
    assert (abs(found - expected).max(axis=1) < 0.15 * expected["sd"]).all()


def test_new_rows_with_an_assigned_treatment_are_predicted_without_naming_their_producer(model):
    new = pd.DataFrame({"x": 0.0, "d": [0] * 20})
    predicted = placed(model, TRUTH, draws=2000).predict(new, self_selected=False)
    variance = 0.2**2 + (0.9 * 0.1**2 + 0.1 * 0.8**2) + 0.4**2 * (1 - 2 / np.pi)
    assert predicted["mean"].mean() == pytest.approx(1 - 0.4 * np.sqrt(2 / np.pi), abs=0.01)
    assert (predicted["sd"] ** 2).mean() == pytest.approx(variance, rel=0.05)


def test_the_predictive_check_passes_heavy_tails_and_suggests_them_to_a_normal_panel(model, post):
    assert "residual kurtosis" not in post.posterior_predictive(100)._replications.missed
    normal = placed(model.replace(tails="normal"), TRUTH, draws=100)
    (finding,) = normal.posterior_predictive(100)._replications.findings
    assert "residual kurtosis" in finding.values["too_high"] and Option("tails", "heavy") in finding.remedy.parts


def test_prior_sensitivity_tries_other_priors_for_the_tails_and_for_the_lasting_level(model):
    changed = {key for priors in default_alternatives(model._model).values() for key in priors}
    assert changed >= {"outlier_share", "outlier_scale", "sigma_unit"}
