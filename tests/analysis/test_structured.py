"""A fit's analyses under groups, panels and weights."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import xarray as xr
from known_truth import FORMULAS, TRUTH, posterior_at, survey, true_posterior, villages
from scipy import special, stats

import bayes_sfa as sfa
from bayes_sfa.analysis.comparison import group_evidence, loo
from bayes_sfa.analysis.priors import scenarios
from bayes_sfa.analysis.robustness import refits as robustness
from bayes_sfa.inference.draws import Draws
from bayes_sfa.inference.sampling import Sampled
from bayes_sfa.model.description import around
from bayes_sfa.results import endogeneity
from bayes_sfa.results.posterior import posterior_of

pytestmark = pytest.mark.filterwarnings("ignore::bayes_sfa.DataWarning", "ignore::bayes_sfa.FitWarning")

FARMS = {"formula": "y ~ x + d", "inefficiency": "d", "treatment": "d ~ w"}
PANEL = {"panel": "farm", "period": "season"}
KNOWN = {"beta[Intercept]": 1, "beta[x]": 0.5, "beta[d]": 0.1, "delta[d]": -0.4, "gamma[Intercept]": 0, "gamma[w]": 0.8}
KNOWN |= {"sigma_u": 0.4, "sigma_v": 0.1, "rho_u": 0.0, "rho_v": 0.5, "sigma_unit": 0.2}
KNOWN |= {"sigma_group": 0.3, "sigma_group_treatment": 1.2, "rho_group": 0.6}


def placed(model, params, intercepts=None, draws=200):
    """A posterior of one chain at known values, each a number or one for each draw."""
    at = model._model.layout
    theta = np.column_stack([np.broadcast_to(params.get(label, 0.0), draws) for label in at.labels]) * at.free
    if intercepts is not None:
        intercepts = np.broadcast_to(intercepts, (1, draws, *np.shape(intercepts)[-2:]))
    fit = Draws(model._model, theta[None], 1, intercepts=intercepts)
    return posterior_of(model, Sampled.holding(fit, xr.Dataset(), {"random_seed": 1}))


def in_villages(data, draws=200, **options):
    intercepts = data.groupby("village")[["level", "pull"]].first().to_numpy()
    return placed(sfa.Frontier(**FARMS, data=data, groups="village", **options), KNOWN, intercepts, draws)


@pytest.fixture(scope="module")
def farms():
    data = villages(20, 5, 3).sample(frac=0.9, random_state=1)
    return data.assign(weight=1.0 + data["farm"] % 4)


@pytest.fixture(scope="module")
def copies():
    data = survey(200)
    data["n"] = np.where(data["true_te"] > 0.7, 4, np.arange(200) % 2)
    return true_posterior(data, weights="n"), true_posterior(data.loc[data.index.repeat(data["n"])]), data


@pytest.mark.parametrize(
    "ask",
    [
        lambda post: post.effects(on="treated").loc["frontier", "mean"],
        lambda post: post.efficiency_by_group("region")["mean"],
        lambda post: post.marginal_effects(by="treatment")["mean"],
        lambda post: post.metafrontier()["mean"],
        lambda post: post.elasticities(["land"])["mean"],
        lambda post: post.posterior_predictive(2).summary()["observed"],
    ],
)
def test_a_whole_weight_counts_as_that_many_copies_of_the_row(copies, ask):
    np.testing.assert_allclose(ask(copies[0]), ask(copies[1]), rtol=1e-7)


def test_weighted_ranks_and_dominance_are_those_of_the_population():
    data = survey(200).assign(side=np.arange(200) % 2)
    # The two sides are alike in the sample, and weigh its efficient rows differently.
    data["n"] = np.where((data["true_te"] > 0.7) == (data["side"] == 0), 30, 1)
    data["y"] = np.where(data["d"], data["m1"], data["m0"]) + np.log(data["true_te"])
    post = posterior_at(sfa.Frontier(**FORMULAS, data=data, weights="n"), TRUTH | {"sigma_v": 1e-3}, 20)
    above = [data["n"][data["true_te"] > own].sum() + n / 2 for own, n in zip(data["true_te"], data["n"], strict=True)]
    np.testing.assert_allclose(post.efficiency_ranks()["mean"], 200 * np.array(above) / data["n"].sum() + 0.5, atol=4)
    assert post.dominance(by="side")["first_dominates"].item() == 1


def test_a_group_that_weighs_nothing_is_left_out(copies):
    post, _, data = copies
    assert list(post.efficiency_by_group("n").index) == [1, 4] and (data["n"] == 0).any()


def test_weighted_leave_one_out_matches_that_of_a_normal_mean():
    data = pd.DataFrame({"y": np.random.default_rng(0).standard_normal(30), "n": np.resize([0, 1, 1, 5], 30)})
    y, weights = data["y"], data["n"] * data["n"].sum() / (data["n"] ** 2).sum()
    means = stats.norm.ppf((np.arange(2000) + 0.5) / 2000, weights @ y / weights.sum(), weights.sum() ** -0.5)
    params = {"beta[Intercept]": means, "sigma_u": 1e-6, "sigma_v": 1.0}
    rows = placed(sfa.Frontier("y ~ 1", data, weights="n"), params, draws=2000).loo()
    rest = weights.sum() - weights
    exact = stats.norm.logpdf(y, (weights @ y - weights * y) / rest, np.sqrt(1 + 1 / rest))
    np.testing.assert_allclose(rows["elpd"], exact, atol=0.005)
    assert loo.loo_table({"": rows})["elpd"].item() == pytest.approx(weights @ exact, abs=0.02)


def test_the_error_of_a_difference_in_scores_is_weighted_and_clustered():
    rng, group = np.random.default_rng(0), np.arange(120) % 12
    gap, weights = rng.standard_normal(12)[group] + rng.standard_normal(120) - 2, rng.uniform(0.2, 2, 120)
    rows = pd.DataFrame({"elpd": 0.0, "p_loo": 0.0, "pareto_k": 0.0, "weight": weights, "group": group})
    table = loo.loo_table({"a": rows, "b": rows.assign(elpd=gap)})
    mean = sm.WLS(gap, np.ones(120), weights).fit(cov_type="cluster", cov_kwds={"groups": group})
    expected = weights.sum() * np.r_[mean.params, mean.bse]
    np.testing.assert_allclose(table.loc["b", ["difference", "difference_se"]], expected)


def test_leave_one_out_is_right_where_one_row_settles_its_groups_intercept():
    rng, group = np.random.default_rng(0), np.r_[:10, np.repeat(np.arange(10, 20), 2)]
    y = rng.standard_normal(20)[group] + 0.2 * rng.standard_normal(30)
    sums, sizes = np.bincount(group, y), np.bincount(group)
    levels = rng.normal(sums / (sizes + 0.04), 0.2 / np.sqrt(sizes + 0.04), (1000, 20))
    model = sfa.Frontier("y ~ 1", pd.DataFrame({"y": y, "g": group}), groups="g")
    params = {"sigma_u": 1e-6, "sigma_v": 0.2, "sigma_group": 1.0}
    rows = placed(model, params, np.stack([levels, 0 * levels], axis=-1), 1000).loo()
    others = sizes[group] - 1 + 0.04
    exact = stats.norm.logpdf(y, (sums[group] - y) / others, 0.2 * np.sqrt(1 + 1 / others))
    integrated = rows["pareto_k"].isna()  # with known parameters nothing is then left to smooth
    assert integrated.sum() >= 5 and not (rows["pareto_k"] > 0.7).any()
    np.testing.assert_allclose(rows["elpd"][integrated], exact[integrated], atol=1e-4)


@pytest.mark.parametrize("options", [{"kind": "cost"}, PANEL | {"weights": "weight"}])
def test_integrating_out_a_groups_intercepts_agrees_with_a_fine_grid(farms, options):
    fit = in_villages(farms, 1, **options)._fit
    arrays, axis = fit.model.arrays.tempered.take(farms["village"].to_numpy() == 0), np.linspace(-5, 5, 101)
    grid = np.stack(np.meshgrid(0.3 * axis, 1.2 * axis), axis=-1).reshape(-1, 2)
    loglik = arrays.row_loglik(np.hstack([np.tile(fit.values, (len(grid), 1)), grid]))
    weights = arrays.units.weights[arrays.units.first]
    rest = stats.multivariate_normal.logpdf(grid, cov=[[0.09, 0.216], [0.216, 1.44]]) + loglik[:, 1:] @ weights[1:]
    without, once, weighted = (special.logsumexp(rest + x * loglik[:, 0]) for x in (0, 1, weights[0]))
    first = fit.model.arrays.units.codes[farms["village"] == 0].min()
    found = np.ravel(group_evidence.left_out(fit, 0, np.array([first])))
    np.testing.assert_allclose(found, [once - without, without - weighted], atol=0.01)


def test_a_panel_leaves_out_whole_producers_in_any_order_of_rows(farms):
    model = sfa.Frontier(**FARMS, data=farms, **PANEL)
    params = {label: KNOWN[label] for label in model._model.layout.labels}
    rows = placed(model, params).loo()
    pd.testing.assert_series_equal(rows["elpd"], model.loglik(params), check_names=False)
    assert "1 producer with" in loo.influential_rows(rows[:1].assign(pareto_k=1.0), "producer")[0].text


def test_a_producers_equal_rows_share_a_rank(farms):
    ranks = placed(sfa.Frontier(**FARMS, data=farms, **PANEL), KNOWN, draws=20).efficiency_ranks()["mean"]
    assert (ranks.groupby(farms["farm"]).nunique() == 1).all()
    assert ranks.mean() == pytest.approx((len(farms) + 1) / 2)


def test_a_seen_group_has_its_own_intercept_and_a_new_one_a_drawn_one(farms):
    post, plain = in_villages(farms, 2000), 1 + 0.5 * farms["x"] + 0.1 * farms["d"]
    np.testing.assert_allclose(post.fitted_values(), plain + farms["level"])
    new = farms[:4].assign(village=[*farms["village"][:2], "far", "far"])
    table = post.predict(new, kind="frontier")
    np.testing.assert_allclose(table["mean"], (plain + farms["level"] * (np.arange(len(farms)) < 2))[:4], atol=0.025)
    np.testing.assert_allclose(table["sd"], [0, 0, 0.3, 0.3], atol=0.02)
    with pytest.raises(sfa.Error, match="no intercept for village 'far'"):
        post.efficiency(data=new)


@pytest.mark.parametrize("options", [PANEL, {"weights": "weight"}])
def test_arviz_is_not_given_rows_that_it_would_misread(farms, options):
    with pytest.raises(sfa.Error, match=f"does not take {next(iter(options))}="):
        placed(sfa.Frontier(**FARMS, data=farms, **options), KNOWN, draws=4).outcome_idata()


def test_the_true_model_of_villages_of_producers_passes_its_check_about_as_often_as_it_should():
    samples = (villages(20, 5, 3, seed).eval("weight = 1 + farm % 4") for seed in range(8))
    checks = [in_villages(data, weights="weight", **PANEL).posterior_predictive(60) for data in samples]
    shares = pd.DataFrame([check.summary()["prob_above"].dropna() for check in checks])
    assert shares.columns.str.contains("correlation").sum() == 3
    assert np.mean((shares > 0.1) & (shares < 0.9)) == pytest.approx(0.8, abs=0.1)


def test_a_panels_check_sees_a_missing_lasting_level_and_advises_only_what_a_panel_takes(farms):
    data = farms.assign(y=farms["y"] + 6 * (farms["farm"] == 3))
    post = placed(sfa.Frontier(**FARMS, data=data, **PANEL, unit_effect=False), KNOWN | {"sigma_v": 0.3})
    check, residual = post.posterior_predictive(), sm.OLS(data["y"], sm.add_constant(data[["x", "d"]])).fit().resid
    pairs = (rows := data.assign(e=residual).reset_index()).merge(rows, on="farm").query("index_x != index_y")
    observed = check.summary().loc["residual correlation within a producer", "observed"]
    assert observed == pytest.approx((pairs["e_x"] * pairs["e_y"]).mean() / residual.var(ddof=0))
    assert "kurtosis is too high" in check.verdict and "unit_effect=True" in check.verdict
    assert "heavy" not in check.verdict and "regimes" not in check.verdict


def test_replications_spread_as_the_design_does_when_it_passes_over_extreme_outcomes():
    rng, means = np.random.default_rng(0), []
    for _ in range(500):
        y = rng.standard_normal(4000)
        chance = np.where(np.abs(y) > 1, 0.05, 0.5)
        data = pd.DataFrame({"y": y, "n": 1 / chance})[rng.random(4000) < chance]
        means.append(np.average(data["y"], weights=data["n"]))
    model = sfa.Frontier("y ~ 1", data, weights="n")
    check = placed(model, {"sigma_u": 1e-6, "sigma_v": 1.0}, draws=500).posterior_predictive()
    lower, upper = check.summary(prob=0.6827).loc["outcome mean", ["lower", "upper"]]
    assert (upper - lower) / 2 == pytest.approx(np.std(means), rel=0.2)  # unstretched, it is 35% too narrow


def test_power_scaling_takes_the_likelihood_that_was_sampled(farms):
    fit = in_villages(farms, 2, weights="weight", **PANEL)._fit
    np.testing.assert_allclose(scenarios._summed_loglik(fit), fit.model.arrays.tempered.loglik(fit.states[0]))
    changed = {key for priors in scenarios.default_alternatives(fit.model).values() for key in priors}
    assert changed >= {"sigma_unit", "sigma_group", "sigma_group_treatment", "rho_group"}


def test_robustness_says_why_a_panel_goes_without_heavy_tails_and_regimes(farms):
    models, untried = robustness.alternatives(sfa.Frontier(**FARMS, data=farms, **PANEL)._model)
    assert list(models) == ["paper", "exponential", "monotone", "everything"]
    assert list(untried) == ["heavy", "regimes"] and "groups='farm'" in untried["heavy"]


def test_a_careful_refit_keeps_each_draws_intercepts(farms, monkeypatch):
    fit = in_villages(farms, 12)._fit
    fit = replace(fit, intercepts=fit.intercepts + np.arange(12)[:, None, None])
    monkeypatch.setattr(robustness, "sample", lambda model, **options: fit)
    monkeypatch.setattr(robustness, "thinned_statistics", lambda statistics, step: xr.Dataset())
    kept = robustness._with_care(fit, {"draws": 4, "target_accept": 0.9})
    np.testing.assert_array_equal(kept.states, fit.states[::3])


def test_endogeneity_settings_that_are_one_model_are_compared_once(farms, monkeypatch):
    model = sfa.Frontier(**FARMS, data=farms, **PANEL, unit_effect=False)
    monkeypatch.setattr(endogeneity, "sample", lambda other, **_: placed(around(other, sfa.Frontier), KNOWN)._fit)
    assert list(placed(model, KNOWN).compare_endogeneity(progressbar=False).fits) == ["both", "none"]
