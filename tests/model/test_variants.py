"""The models that relax the paper's assumptions, against quadrature of their definitions and against a known truth."""

import definitions
import numpy as np
import pandas as pd
import pytest
from known_truth import posterior_at
from samples import variant
from scipy import stats

import bayes_sfa as sfa

pytestmark = pytest.mark.filterwarnings("ignore::bayes_sfa.errors.DataWarning")

EVERYTHING = {
    "formula": "y ~ x + d",
    "inefficiency": "d",
    "treatment": "d ~ w",
    "noise": "x",
    "law": "truncated_normal",
}
EVERYTHING |= {"inefficiency_mean": "z + d", "dependence": "monotone", "tails": "heavy", "regimes": True}
TRUTH = {
    "beta[Intercept]": 1,
    "beta[x]": 0.5,
    "beta[d]": 0.1,
    "delta[d]": -0.3,
    "kappa[x]": 0.2,
    "gamma[Intercept]": 0.1,
}
TRUTH |= {"gamma[w]": 0.8, "mu[Intercept]": 0.3, "mu[z]": 0.2, "mu[d]": -0.4, "sigma_u": 0.5, "sigma_v": 0.2}
TRUTH |= {"rho_u": -0.6, "rho_v": -0.2, "sigma_v_treated": 0.35, "rho_v_treated": 0.7}
TRUTH |= {"outlier_share": 0.15, "outlier_scale": 4}


def world(n, kind="production"):
    """Simulated rows at `TRUTH`, with both potential outcomes and inefficiencies."""
    rng, sign = np.random.default_rng(0), 1 if kind == "production" else -1
    x, z, w, eta, luck, other_luck, slack = rng.standard_normal((7, n))
    d, score = (0.1 + 0.8 * w + eta >= 0).astype(int), -0.6 * eta + 0.8 * slack
    arms = ({"sigma_u": 0.5 * np.exp(-0.3 * t), "mu": 0.3 + 0.2 * z - 0.4 * t} for t in (0, 1))
    u0, u1 = (definitions.size("truncated_normal", "monotone", score, arm) for arm in arms)
    width = np.exp(0.2 * x) * np.where(rng.random(n) < 0.15, 4, 1)
    y0 = 1 + 0.5 * x + 0.2 * width * (-0.2 * eta + np.sqrt(0.96) * luck) - sign * u0
    y1 = 1.1 + 0.5 * x + 0.35 * width * (0.7 * eta + np.sqrt(0.51) * other_luck) - sign * u1
    columns = {"y": np.where(d, y1, y0), "x": x, "z": z, "w": w, "d": d, "y0": y0, "y1": y1, "u0": u0, "u1": u1}
    return pd.DataFrame(columns).assign(te=np.exp(-np.where(d, u1, u0)), simulated=True)


@pytest.mark.parametrize(
    "name",
    [
        "monotone",
        "monotone_cost",
        "exponential",
        "truncated",
        "heavy",
        "regimes",
        "all",
        "panel",
        "panel_cost",
        "panel_monotone",
    ],
)
def test_rows_match_the_reference_outliers_included(name):
    data, case = variant(name)
    model = sfa.Frontier(data=data, **case["model"])
    assert set(model.labels) == set(case["params"])
    np.testing.assert_allclose(model.loglik(case["params"]), case["loglik"], atol=1e-7, rtol=0)
    scores = posterior_at(model, case["params"], 2).efficiency()["mean"]
    np.testing.assert_allclose(scores, case["efficiency"], atol=1e-7, rtol=0)


@pytest.fixture(scope="module", params=["production", "cost"])
def known(request):
    data = world(6000, request.param)
    return data, posterior_at(sfa.Frontier(data=data, **EVERYTHING, kind=request.param), TRUTH, draws=10)


@pytest.mark.parametrize("on", ["treated", "untreated"])
def test_effects_are_those_of_the_potential_outcomes(known, on):
    data, post = known
    rows, found = data[data.d == (on == "treated")], post.effects(on=on)
    assert abs(found["mean"]["output"] - (rows.y1 - rows.y0).mean()) < 4 * (rows.y1 - rows.y0).sem()
    assert abs(found["mean"]["noise"]) > 8 * (rows.y1 - rows.y0).sem()  # so that leaving it out would fail
    gain = (np.exp(-rows.u1) - np.exp(-rows.u0)).mean()
    assert abs(found["mean"]["efficiency"] - gain) < 4 * found["sd"]["efficiency"]


@pytest.mark.slow
def test_efficiency_and_prediction_intervals_hold_their_share(known):
    data, post = known
    # These ends are the 5th and the 16th of 20 draws, so exactly 11 of the 21 gaps between draws lie inside.
    prob = 11 / 19
    for table, truth in ((post.efficiency(prob=prob), data.te), (post.predict(prob=prob), data.y)):
        assert truth.between(table["lower"], table["upper"]).mean() == pytest.approx(11 / 21, abs=0.03)


def test_simulated_rows_are_like_the_worlds(known):
    data, post = known
    again = post.model.simulate(TRUTH, random_seed=1)
    for arm in (0, 1):
        ours, theirs = again[again.d == arm], data[data.d == arm]
        assert stats.ks_2samp(ours.y - 0.5 * ours.x, theirs.y - 0.5 * theirs.x).pvalue > 1e-3
        assert stats.ks_2samp(ours.true_efficiency, theirs.te).pvalue > 1e-3


def test_a_margin_follows_the_location(known):
    data, post = known
    scale, mu = 0.5 * np.exp(-0.3 * data.d), 0.3 + 0.2 * data.z - 0.4 * data.d
    slope = 0.2 * stats.truncnorm(-(mu / scale)[::6], np.inf).var().mean()  # ∂E[U]/∂mu is the standardised variance
    assert post.marginal_effects("inefficiency")["mean"]["z"] == pytest.approx(slope, rel=0.02)


def test_new_units_change_each_default_prior_as_they_change_its_parameter():
    data = world(300)
    model = sfa.Frontier(data=data, **EVERYTHING)
    moved = model.replace(data=data.assign(y=10 * data.y, z=3 * data.z))
    first, second = (frontier.priors.draw(5, np.random.default_rng(0)) for frontier in (model, moved))
    factors = [10 if label.startswith(("beta", "mu", "sigma")) else 1 for label in model.labels]
    np.testing.assert_allclose(second, first * factors / np.where(pd.Index(model.labels) == "mu[z]", 3, 1), rtol=1e-8)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"dependence": "signed"}, "Choose from 'symmetric', 'monotone'"),
        ({"tails": "fat"}, "Choose from 'normal', 'heavy'"),
        ({"law": "tnormal"}, "Did you mean 'truncated_normal'"),
        ({"regimes": True, "noise": "x + d"}, "d, in noise=, is collinear with .*regimes"),
        ({"regimes": True, "noise": "I(1 - d)"}, "is collinear with the intercept.* regimes"),
        ({"regimes": "yes"}, "must be True or False"),
        ({"inefficiency_mean": "z"}, 'needs law="truncated_normal"'),
        ({"law": "truncated_normal", "inefficiency_mean": "y ~ z"}, "takes no left side"),
        ({"regimes": True, "treatment": None}, "own noise, so it needs a treatment equation"),
        ({"dependence": "monotone", "treatment": None}, "choice of treatment, so it needs a treatment equation"),
        ({"dependence": "monotone", "priors": {"rho_u_zero": 0.5}}, "no mass there"),
        ({"tails": "heavy", "priors": {"outlier_share": sfa.Prior("Uniform")}}, r"it lies in \[0, 0.5\]"),
    ],
)
def test_what_has_no_meaning_is_refused(options, message):
    with pytest.raises(sfa.Error, match=message):
        sfa.Frontier("y ~ x + d", world(100), **{"treatment": "d ~ w"} | options)


def test_a_varied_model_keeps_the_rows_the_determinants_and_the_priors_that_still_mean_the_same():
    data = world(200)
    data.loc[:4, "z"] = np.nan
    priors = dict.fromkeys(["sigma_u", "sigma_v", "mu[z]"], sfa.Prior("HalfNormal"))
    varied = sfa.Frontier(data=data, **EVERYTHING, priors=priors)._model.varied(law="exponential")
    assert list(varied.design.index) == list(data.index[5:])
    assert varied.design.terms["delta"] == ("d", "z") and "mu" not in varied.design.terms
    assert list(varied.priors.stated) == ["sigma_v"]


def test_draws_of_a_larger_model_are_not_taken_for_those_of_a_smaller_one():
    model = sfa.Frontier(data=world(200), **EVERYTHING)
    draws = posterior_at(model, TRUTH, draws=4).idata
    with pytest.raises(
        sfa.Error, match="The draws have mu, outlier_share, outlier_scale, sigma_v_treated, rho_v_treated"
    ):
        model.replace(law="half_normal", inefficiency_mean=None, tails="normal", regimes=False).posterior(draws)


@pytest.mark.filterwarnings("ignore::bayes_sfa.errors.FitWarning")
def test_an_estimates_prediction_is_that_of_draws_at_it_widened_by_its_own_error():
    model = sfa.Frontier(data=world(300), **EVERYTHING)
    fit = model.fit_map(starts=1)
    rows = model.data.head(4)
    found, drawn = fit.predict(rows), posterior_at(model, fit.params, draws=20_000).predict(rows)
    np.testing.assert_allclose(found["mean"], drawn["mean"], atol=4 * drawn["sd"].max() / np.sqrt(40_000))
    np.testing.assert_allclose(found["sd"], drawn["sd"], rtol=0.05)
