"""Every analysis against a simulated truth in which rho_u, rho_v and a treatment in noise= are all at work.

The fits know the parameters, so what is left is the luck of 8,000 rows. Each limit is about four standard errors.
"""

import numpy as np
import pandas as pd
import pytest
from known_truth import posterior_at
from scipy import stats

import bayes_sfa as sfa

FORMULAS = {"formula": "y ~ x + d + x:d", "inefficiency": "z + d", "noise": "x + d", "treatment": "d ~ z + w"}
TRUTH = {
    **{"beta[Intercept]": 1, "beta[x]": 0.6, "beta[d]": 0.2, "beta[x:d]": 0.1, "delta[z]": 0.4, "delta[d]": -0.4},
    **{"kappa[x]": 0.2, "kappa[d]": 0.7, "gamma[Intercept]": -0.8, "gamma[z]": 0.3, "gamma[w]": 0.6},
    **{"sigma_u": 0.6, "sigma_v": 0.2, "rho_u": 0.9, "rho_v": 0.6},
}


@pytest.fixture(scope="module", params=["production", "cost"])
def world(request):
    """The rows with both potential outcomes, and the posterior of someone who knows the parameters."""
    x, z, w, eta, s, t = np.random.default_rng(0).standard_normal((6, 8000))
    data, side = pd.DataFrame({"x": x, "z": z, "w": w}), -1 if request.param == "production" else 1
    data["d"] = 1 * (-0.8 + 0.3 * z + 0.6 * w + eta >= 0)
    for arm in (0, 1):
        u = data[f"u{arm}"] = 0.6 * np.exp(0.4 * z - 0.4 * arm) * abs(0.9 * eta + np.sqrt(0.19) * s)
        v = data[f"v{arm}"] = 0.2 * np.exp(0.2 * x + 0.7 * arm) * (0.6 * eta + 0.8 * t)
        data[f"y{arm}"] = 1 + 0.6 * x + arm * (0.2 + 0.1 * x) + v + side * u
    data = data.assign(**{name: data[f"{name}1"].where(data.d == 1, data[f"{name}0"]) for name in "yu"})
    model = sfa.Frontier(data=data.assign(simulated=True), **FORMULAS, kind=request.param)
    return data, posterior_at(model, TRUTH, draws=100), side


@pytest.mark.parametrize(("on", "rows"), [("all", "d >= 0"), ("treated", "d == 1"), ("untreated", "d == 0")])
def test_effects_include_the_gain_through_the_noise(world, on, rows):
    data, post, side = world
    post = posterior_at(post.model, TRUTH, draws=10)
    some = data.query(rows)
    truth = {
        "output": some.y1 - some.y0,
        "frontier": 0.2 + 0.1 * some.x,
        "inefficiency": side * (some.u1 - some.u0),
        "efficiency": np.exp(-some.u1) - np.exp(-some.u0),
        "noise": some.v1 - some.v0,
    }
    got = post.effects(on)["mean"]
    assert got.index.tolist() == list(truth)
    for name, values in truth.items():
        assert got[name] == pytest.approx(values.mean(), abs=4 * values.sem())
    assert got["output"] == pytest.approx(got[["frontier", "inefficiency", "noise"]].sum())


@pytest.mark.parametrize("by", [None, "treatment", "cell", "harvest", "side of w"])
def test_marginal_effects_hold_in_groups_that_selection_or_the_outcome_formed(world, by):
    data, post = world[0], posterior_at(world[1].model, TRUTH, draws=1)
    keys = {"cell": 2 * data.d + (data.x > 0), "harvest": data.y > data.y.median(), "side of w": data.w > 0}
    key = keys.get(by, data.d if by else 0 * data.d)
    for of, slope in (("inefficiency", 0.4 * data.u), ("efficiency", -0.4 * data.u * np.exp(-data.u))):
        got = post.marginal_effects(of, by=keys.get(by, by))["mean"]
        got = got.xs("z", level="determinant") if by else got[["z"]]
        assert (np.abs(got.to_numpy() - slope.groupby(key).mean()) < 4 * slope.groupby(key).sem()).all()


def test_efficiencies_are_unbiased_and_covered_in_each_arm(world):
    data, post, _ = world
    table, truth = post.efficiency(prob=0.8), np.exp(-data.u)
    hits, errors = truth.between(table["lower"], table["upper"]), (table["mean"] - truth).groupby(data.d)
    assert hits.groupby(data.d).mean().tolist() == pytest.approx([0.8, 0.8], abs=0.04)
    assert (errors.mean().abs() < 4 * errors.sem()).all()
    np.testing.assert_allclose(post.efficiency_by_group()["mean"], table["mean"].groupby(data.d).mean())


def test_predictions_hold_for_rows_that_chose_and_for_rows_that_are_assigned(world):
    data, post, _ = world
    cases = [(post.predict(data[data.d == arm], prob=0.8), data.y[data.d == arm]) for arm in (0, 1)]
    cases += [(post.predict(data.assign(d=arm), self_selected=False, prob=0.8), data[f"y{arm}"]) for arm in (0, 1)]
    for table, truth in cases:
        assert truth.between(table["lower"], table["upper"]).mean() == pytest.approx(0.8, abs=0.04)
        assert abs((table["mean"] - truth).mean()) < 4 * (table["mean"] - truth).sem()


def test_the_predictive_draws_have_the_outcomes_distribution_in_each_arm(world):
    data, post, _ = world
    draws = posterior_at(post.model, TRUTH, draws=1).outcome_idata()["posterior_predictive"]["outcome"].to_numpy()[0, 0]
    for arm in (0, 1):
        assert (
            stats.ks_2samp((draws - 0.6 * data.x)[data.d == arm], (data.y - 0.6 * data.x)[data.d == arm]).pvalue > 1e-4
        )


@pytest.mark.slow
def test_an_estimates_intervals_hold_the_same_truths(world):
    data, post, _ = world
    fit, treated = post.model.fit_mle(starts=1), data[data.d == 1]
    got = [
        (fit.effects("treated").loc["output"], treated.y1 - treated.y0),
        (fit.effects("treated").loc["noise"], treated.v1 - treated.v0),
        (fit.effects().loc["efficiency"], np.exp(-data.u1) - np.exp(-data.u0)),
        (fit.marginal_effects("inefficiency", by="treatment").loc[("treated", "z")], 0.4 * treated.u),
    ]
    for row, truth in got:
        assert abs(row["mean"] - truth.mean()) < 4 * np.hypot(row["sd"], truth.sem())
    table = fit.predict(treated, prob=0.8)
    assert treated.y.between(table["lower"], table["upper"]).mean() == pytest.approx(0.8, abs=0.04)
