"""The predictive checks pass the true model, and name what a wrong one misses."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from known_truth import (
    FARMS,
    FORMULAS,
    KNOWN,
    PANEL,
    TRUTH,
    in_villages,
    placed,
    posterior_at,
    survey,
    true_posterior,
    village_farms,
    villages,
)
from scipy import stats

import bayes_sfa as sfa
from bayes_sfa.findings import EVERY_NUMBER
from bayes_sfa.messages import Option


def misfit(check):
    """The check's one finding."""
    (finding,) = check._replications.findings
    assert (finding.kind, finding.severity, finding.text) == ("predictive_misfit", "warning", check.verdict)
    return finding


def test_the_observed_statistics_are_those_of_the_data():
    data = survey(300)
    observed = true_posterior(data).posterior_predictive(20).summary()["observed"]
    residual = data["y"].copy()
    for _, rows in data.groupby("d"):
        residual[rows.index] -= np.polyval(np.polyfit(np.log(rows["land"]), rows["y"], 1), np.log(rows["land"]))
    assert observed["residual skewness"] == pytest.approx(stats.skew(residual))
    assert observed["residual kurtosis"] == pytest.approx(stats.kurtosis(residual, fisher=False))
    assert observed["outcome mean, treated less untreated"] == pytest.approx(data.groupby("d")["y"].mean().diff()[1])


@pytest.mark.slow
def test_the_true_model_passes_its_check_about_as_often_as_it_should():
    checks = [true_posterior(survey(300, seed), draws=50, seed=seed).posterior_predictive() for seed in range(1, 21)]
    shares = np.array([check.summary()["prob_above"].dropna() for check in checks])
    assert np.mean((shares > 0.1) & (shares < 0.9)) == pytest.approx(0.8, abs=0.1)


def test_outliers_are_found_and_answered_with_heavy_tails():
    data = survey(500)
    data.loc[:4, "y"] -= 5
    finding = misfit(true_posterior(data).posterior_predictive(200))
    assert "residual kurtosis" in finding.values["too_high"]
    assert Option("tails", "heavy") in finding.remedy.parts and "=" not in finding.fact


@pytest.mark.parametrize(
    ("statistic", "about"),
    [("residual skewness", ("split", "efficiency", "determinants")), ("outcome mean", EVERY_NUMBER)],
)
def test_only_a_miss_beyond_the_residuals_shape_bears_on_every_number(statistic, about):
    replications = true_posterior(survey(300)).posterior_predictive(20)._replications
    observed = replications.replicated.median()
    assert not replace(replications, observed=observed).findings
    observed[statistic] += 10
    (finding,) = replace(replications, observed=observed).findings
    assert finding.values == {"too_high": [statistic], "too_low": []} and finding.about == about


def test_the_statistics_within_the_arms_are_those_of_heckmans_second_step():
    data = survey(300)
    index, side = 0.1 + 0.5 * data.school - 0.8 * data.distance, 2 * data.d - 1
    data["mills"] = side * stats.norm.pdf(index) / stats.norm.cdf(side * index)
    arms = []
    for _, rows in data.groupby("d"):
        step = smf.ols("y ~ np.log(land) + school + mills", rows).fit()
        spread = smf.ols("y ~ np.log(land) + school + mills", rows.assign(y=stats.zscore(step.resid) ** 2)).fit()
        arms.append([stats.skew(step.resid), stats.kurtosis(step.resid), step.params.mills, spread.params.mills])
    observed = true_posterior(data).posterior_predictive(5).summary()["observed"]
    np.testing.assert_allclose(observed.iloc[-4:], [*np.diff(arms, axis=0)[0, :3], np.mean(arms, axis=0)[3]])


def test_selection_on_the_gain_is_seen_and_answered_with_regimes():
    # The treated's noise keeps its size, and turns against their choice.
    data = survey(2000)
    data["y"] = np.where(data.d, 2 * (data.m1 - data.u1) - data.y, data.y)
    slope = "selection slope, treated less untreated"
    finding = misfit(true_posterior(data).posterior_predictive(100))
    assert slope in finding.values["too_low"] and Option("regimes", True) in finding.remedy.parts
    model = sfa.Frontier(**FORMULAS, data=data, regimes=True)
    for rho, missed in ((0.5, True), (-0.5, False)):
        own = posterior_at(model, TRUTH | {"sigma_v_treated": 0.25, "rho_v_treated": rho}, 100)
        replications = own.posterior_predictive()._replications
        assert (slope in replications.missed) == missed and Option("regimes", True) not in replications.message.parts


def test_a_choice_without_terms_has_no_selection_slope():
    model = sfa.Frontier("y ~ log(land) + d", survey(200), treatment="d ~ 1", endogeneity="none")
    table = posterior_at(model, TRUTH, 5).posterior_predictive().summary()
    assert table.iloc[-2:].to_numpy().tolist() == [[0, 0, 0, 0, 0.5]] * 2


def test_default_priors_span_the_data_and_a_misplaced_prior_does_not():
    model = sfa.Frontier(**FORMULAS, data=survey(300))
    check = model.prior_predictive(200, random_seed=1)
    assert (
        check.summary().loc["outcome mean", "lower"]
        < survey(300)["y"].mean()
        < check.summary().loc["outcome mean", "upper"]
    )
    assert check.summary().equals(model.prior_predictive(200, random_seed=1).summary())
    assert not check._replications.findings
    misplaced = model.replace(priors={"beta[Intercept]": sfa.Prior("Normal", mu=50, sigma=0.1)})
    assert "outcome mean" in misfit(misplaced.prior_predictive(200, random_seed=1)).values["too_low"]
    with pytest.raises(sfa.Error, match="Flat priors"):
        model.replace(priors="flat").prior_predictive()


@pytest.mark.filterwarnings("ignore::bayes_sfa.DataWarning")
@pytest.mark.slow
def test_the_true_model_of_villages_of_producers_passes_its_check_about_as_often_as_it_should():
    samples = (villages(20, 5, 3, seed).eval("weight = 1 + farm % 4") for seed in range(8))
    checks = [in_villages(data, weights="weight", **PANEL).posterior_predictive(60) for data in samples]
    shares = pd.DataFrame([check.summary()["prob_above"].dropna() for check in checks])
    assert shares.columns.str.contains("correlation").sum() == 3
    assert np.mean((shares > 0.1) & (shares < 0.9)) == pytest.approx(0.8, abs=0.1)


@pytest.mark.filterwarnings("ignore::bayes_sfa.DataWarning")
def test_a_panels_check_sees_a_missing_lasting_level_and_advises_only_what_a_panel_takes():
    farms = village_farms()
    data = farms.assign(y=farms["y"] + 6 * (farms["farm"] == 3))
    post = placed(sfa.Frontier(**FARMS, data=data, **PANEL, unit_effect=False), KNOWN | {"sigma_v": 0.3})
    check, residual = post.posterior_predictive(100), sm.OLS(data["y"], sm.add_constant(data[["x", "d"]])).fit().resid
    rows = data.assign(e=residual).reset_index()
    pairs = rows.merge(rows, on="farm").query("index_x != index_y")
    observed = check.summary().loc["residual correlation within a producer", "observed"]
    assert observed == pytest.approx((pairs["e_x"] * pairs["e_y"]).mean() / residual.var(ddof=0))
    finding = misfit(check)
    assert "residual kurtosis" in finding.values["too_high"] and Option("unit_effect", True) in finding.remedy.parts
    assert Option("regimes", True) not in finding.remedy.parts


@pytest.mark.filterwarnings("ignore::bayes_sfa.DataWarning")
def test_replications_spread_as_the_design_does_when_it_passes_over_extreme_outcomes():
    rng, means = np.random.default_rng(0), []
    for _ in range(500):
        y = rng.standard_normal(4000)
        chance = np.where(np.abs(y) > 1, 0.05, 0.5)
        sampled = rng.random(4000) < chance
        means.append(np.average(y[sampled], weights=1 / chance[sampled]))
    data = pd.DataFrame({"y": y, "n": 1 / chance})[sampled]
    model = sfa.Frontier("y ~ 1", data, weights="n")
    check = placed(model, {"sigma_u": 1e-6, "sigma_v": 1.0}, draws=500).posterior_predictive()
    lower, upper = check.summary(prob=0.6827).loc["outcome mean", ["lower", "upper"]]
    assert (upper - lower) / 2 == pytest.approx(np.std(means), rel=0.2)  # unstretched, it is 35% too narrow
