import numpy as np
import pytest
import statsmodels.formula.api as smf
from known_truth import FORMULAS, TRUTH, posterior_at, survey, true_posterior
from scipy import stats

import bayes_sfa as sfa
from bayes_sfa.inference.compat import groups_of, make_idata


@pytest.mark.parametrize("kind", ["production", "cost"])
def test_predictions_for_new_rows_are_calibrated_in_each_self_selected_group(kind):
    new = survey(6000, seed=1, kind=kind)
    table = true_posterior(survey(300, kind=kind), kind=kind).predict(new.drop(columns="y"), prob=0.8)
    errors = (new["y"] - table["mean"]).groupby(new["d"])
    assert (errors.mean().abs() < 3 * errors.sem()).all()
    hits = new["y"].between(table["lower"], table["upper"]).groupby(new["d"]).mean()
    assert hits.tolist() == pytest.approx([0.8, 0.8], abs=0.025)


def test_an_assigned_treatment_predicts_the_potential_outcome_without_the_instrument():
    new = survey(6000, seed=1)
    rows = new[["land", "school"]].assign(d=1)
    post = true_posterior(survey(300), draws=50)
    errors = new["m1"] - new["u1"] - post.predict(rows, self_selected=False)["mean"]
    assert abs(errors.mean()) < 3 * errors.sem()
    np.testing.assert_allclose(post.predict(rows, kind="frontier")["mean"], new["m1"])


def test_an_unseen_level_is_an_error_that_names_it():
    model = sfa.Frontier("y ~ log(land) + region", survey(300))
    post = posterior_at(model, TRUTH | {"beta[region[T.south]]": 0.1, "beta[region[T.west]]": 0.2})
    for ask in (post.predict, post.efficiency):
        with pytest.raises(sfa.Error, match="east"):
            ask(data=survey(5).assign(region="east"))


def test_the_observed_statistics_are_those_of_the_data():
    data = survey(300)
    observed = true_posterior(data).posterior_predictive(20).summary()["observed"]
    residual = data["y"].copy()
    for _, rows in data.groupby("d"):
        residual[rows.index] -= np.polyval(np.polyfit(np.log(rows["land"]), rows["y"], 1), np.log(rows["land"]))
    assert observed["residual skewness"] == pytest.approx(stats.skew(residual))
    assert observed["residual kurtosis"] == pytest.approx(stats.kurtosis(residual, fisher=False))
    assert observed["outcome mean, treated less untreated"] == pytest.approx(data.groupby("d")["y"].mean().diff()[1])


def test_the_true_model_passes_its_check_about_as_often_as_it_should():
    checks = [true_posterior(survey(300, seed), draws=50, seed=seed).posterior_predictive() for seed in range(1, 21)]
    shares = np.array([check.summary()["prob_above"].dropna() for check in checks])
    assert np.mean((shares > 0.1) & (shares < 0.9)) == pytest.approx(0.8, abs=0.1)


def test_outliers_are_named_in_the_verdict():
    data = survey(500)
    data.loc[:4, "y"] -= 5
    verdict = true_posterior(data).posterior_predictive(200).verdict
    assert "residual kurtosis is too high" in verdict and 'tails="heavy"' in verdict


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
    verdict = true_posterior(data).posterior_predictive(200).verdict
    assert "selection slope, treated less untreated is too low" in verdict and "regimes=True" in verdict
    model = sfa.Frontier(**FORMULAS, data=data, regimes=True)
    for rho, missed in ((0.5, True), (-0.5, False)):
        own = posterior_at(model, TRUTH | {"sigma_v_treated": 0.25, "rho_v_treated": rho}, 100)
        verdict = own.posterior_predictive().verdict
        assert ("selection slope, treated" in verdict) == missed and "regimes=True" not in verdict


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
    assert "unlike" not in check.verdict
    misplaced = model.replace(priors={"beta[Intercept]": sfa.Prior("Normal", mu=50, sigma=0.1)})
    assert "outcome mean is too low" in misplaced.prior_predictive(200, random_seed=1).verdict
    with pytest.raises(sfa.Error, match="Flat priors"):
        model.replace(priors="flat").prior_predictive()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayes_sfa.errors.FitWarning")
def test_leave_one_out_agrees_with_arviz_and_finds_the_endogeneity():
    import arviz as az

    priors = {"rho_v": sfa.Prior("Uniform", lower=-0.95, upper=0.95), "rho_u_zero": 0.2}
    model = sfa.Frontier(**FORMULAS, data=survey(1000), priors=priors)
    post = model.sample(250, chains=2, random_seed=1, target_accept=0.9, progressbar=False)
    theirs = az.loo(post.idata, pointwise=True)
    np.testing.assert_allclose(
        post.loo()["elpd"], theirs.elpd_i if hasattr(theirs, "elpd_i") else theirs.loo_i, atol=0.01
    )
    without = sfa.Posterior(model, make_idata({"posterior": groups_of(post.idata)["posterior"]}), post.settings)
    np.testing.assert_allclose(without.log_likelihood(), post.log_likelihood())
    comparison = post.compare_endogeneity(n_jobs=2, progressbar=False)
    table = comparison.summary()
    assert table.index[0] == "both"
    assert table.loc["none", "difference"] < -2 * table.loc["none", "difference_se"]
    assert "'none'" in comparison.verdict.partition("clearly better than")[2]
    assert "rho_v" not in comparison.fits["inefficiency"].summary().index
    assert comparison.fits["inefficiency"].rho_u_zero().prior == 0.2
