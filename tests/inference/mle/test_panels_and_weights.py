"""Maximum likelihood where the units are producers, or have sampling weights. All the data are simulated."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from estimates import boundaries, found
from scipy import optimize, stats

import bayes_sfa as sfa
from bayes_sfa.analysis.hypotheses import run_design_test
from bayes_sfa.inference.mle import optimize as search
from bayes_sfa.inference.mle.statistics import expected_information
from bayes_sfa.inference.mle.subsampling import distances
from bayes_sfa.inference.mle.surface import Surface

pytestmark = [
    pytest.mark.filterwarnings("ignore::bayes_sfa.errors.DataWarning"),
    pytest.mark.filterwarnings("ignore:cov_type not fully supported"),
]

CHOICE = {"formula": "y ~ x + d", "treatment": "d ~ z + offer"}
PROBIT = sm.families.Binomial(sm.families.links.Probit())


def farms(count, seasons, seed=0, level=0.25, slack=0.7, rho_v=0.5):
    """Shuffled rows, of which a panel has lost a fifth."""
    rng = np.random.default_rng(seed)
    farm, season = np.divmod(np.arange(count * seasons), seasons)
    z, offer, wish, lasting, rank = rng.standard_normal((5, count))[:, farm]
    x, luck = rng.standard_normal((2, len(farm)))
    d = (0.3 * z + 0.8 * offer + wish > 0) * 1
    y = 0.5 * x + 0.1 * d + level * (rho_v * wish + np.sqrt(1 - rho_v**2) * lasting) + 0.15 * luck - slack * abs(rank)
    columns = {"y": y, "x": x, "z": z, "offer": offer, "d": d, "farm": farm, "season": season, "village": farm % 40}
    data = pd.DataFrame(columns).assign(w=rng.integers(0, 4, count)[farm])
    return data.sample(frac=0.8 if seasons > 1 else 1.0, random_state=0)


def slopes(function, params):
    steps = 1e-4 * np.eye(len(params))
    return np.array([(function(params + step) - function(params - step)) / 2e-4 for step in steps])


def scores_and_information(model, params, weights=1.0):
    """By differences of the public log-likelihood."""

    def scores(at):
        return slopes(lambda moved: weights * model.loglik(moved).to_numpy(), at)

    return scores(params), -slopes(lambda at: scores(at).sum(axis=1), params)


@pytest.fixture(scope="module")
def panel():
    return sfa.Frontier(data=farms(300, 4), **CHOICE, endogeneity="noise", panel="farm", period="season").fit_mle()


@pytest.fixture(scope="module")
def weighted():
    return sfa.Frontier(data=farms(900, 1), **CHOICE, endogeneity="noise", weights="w").fit_mle()


@pytest.mark.parametrize("method", ["fit_mle", "fit_map"])
def test_a_point_estimate_refuses_groups_and_names_the_ways_out(method):
    model = sfa.Frontier("y ~ x", farms(200, 1), groups="village")
    with pytest.raises(sfa.Error, match=r'groups=.*sample\(\).*cluster="village"'):
        getattr(model, method)()


def test_a_panels_covariances_are_built_from_each_producers_score(panel):
    scores, information = scores_and_information(panel.model, panel.params)
    bread, villages = np.linalg.inv(information), pd.DataFrame(scores.T, panel.model.loglik(panel.params).index % 40)
    villages, count = villages.groupby(level=0).sum().to_numpy(), scores.shape[1]
    expected = {
        ("hessian", None): bread,
        ("opg", None): np.linalg.inv(scores @ scores.T),
        ("sandwich", None): bread @ scores @ scores.T @ bread,
        ("cluster", "farm"): bread @ scores @ scores.T @ bread * count / (count - 1),
        ("cluster", "village"): bread @ villages.T @ villages @ bread * 40 / 39,
    }
    for (cov, cluster), matrix in expected.items():
        np.testing.assert_allclose(panel.with_cov(cov, cluster=cluster).std_errors, np.diag(matrix) ** 0.5, rtol=1e-3)
    assert panel.bic == pytest.approx(len(panel.params) * np.log(count) - 2 * panel.loglik)


def test_clusters_must_hold_whole_producers_and_only_larger_ones_are_ignored_by_tests(panel):
    with pytest.raises(sfa.Error, match=r'cluster="season" splits the rows of farm 0.*whole producers'):
        panel.with_cov(cluster="season")
    assert "ignores" not in panel.with_cov(cluster="farm").test("rho_v").verdict
    assert "takes the producers as independent" in panel.with_cov(cluster="village").test("rho_v").verdict


def test_a_panels_first_stage_has_one_choice_for_each_producer(panel):
    once = panel.model.data.drop_duplicates("farm")
    full, null = (smf.probit(formula, once).fit(disp=0) for formula in ("d ~ z + offer", "d ~ z"))
    np.testing.assert_allclose(panel.first_stage()[["estimate", "std_error"]].T, [full.params, full.bse], rtol=1e-5)
    assert panel.test("instruments", terms="offer").statistic == pytest.approx(2 * (full.llf - null.llf))
    alone = sfa.Frontier(data=once, **CHOICE)._model.design
    assert panel.test("normality").statistic == pytest.approx(run_design_test(alone, "normality", {}).statistic)


def test_a_panel_without_inefficiency_is_the_random_effects_regression():
    data = farms(100, 3, slack=-0.5)
    with pytest.warns(sfa.FitWarning):
        fit = sfa.Frontier("y ~ x", data, panel="farm").fit_mle()
    assert found(fit, "no_inefficiency").severity == "serious"
    mixed = smf.mixedlm("y ~ x", data, groups="farm").fit(reml=False)
    assert fit.loglik == pytest.approx(mixed.llf, abs=1e-5)
    assert fit.params["sigma_unit"] ** 2 == pytest.approx(mixed.cov_re.iloc[0, 0], rel=1e-3)


def test_sigma_unit_can_be_exactly_zero_and_the_fit_is_then_pitt_and_lees():
    model = sfa.Frontier("y ~ x + d", farms(60, 3, seed=1, level=0.0), panel="farm")  # as in about half of samples
    fit, plain = model.fit_mle(), model.replace(unit_effect=False).fit_mle()
    assert fit.params["sigma_unit"] == 0 and fit.loglik == pytest.approx(plain.loglik, abs=1e-8)
    np.testing.assert_allclose(fit.std_errors, [*plain.std_errors, np.nan], rtol=1e-4)
    assert "boundary of 0" in fit.summary().note["sigma_unit"] and fit.mean_efficiency().std_error.notna().all()
    lower, upper = fit.intervals(params="sigma_unit", progressbar=False).iloc[0][["lower", "upper"]]

    def loss(others):
        return -model.loglik(dict(zip(model.labels, [*others[:3], *np.exp(others[3:]), upper], strict=True))).sum()

    height = -optimize.minimize(loss, [*plain.params[:3], *np.log(plain.params[3:])]).fun
    assert lower == 0 and 2 * (fit.loglik - height) == pytest.approx(stats.chi2.ppf(0.95, 1), abs=0.01)
    assert "sigma_unit = 0 is a boundary" in sfa.compare({"a": fit, "b": plain})["a", "note"]["log-likelihood"]


def test_a_level_that_is_all_selection_error_leaves_the_effect_its_standard_error():
    data = farms(150, 3, level=0.1, rho_v=1.0)
    with pytest.warns(sfa.FitWarning):
        fit = sfa.Frontier(data=data, **CHOICE, endogeneity="noise", panel="farm").fit_mle()
    assert boundaries(fit)["level_is_choice"].about == ("efficiency", "selection")
    assert abs(fit.params["beta[d]"] - 0.1) < 3 * fit.std_errors["beta[d]"] and fit.effects().sd.notna().all()


def test_heavy_tails_in_a_panel_have_the_peak_of_a_mixture_of_producers():
    data = farms(80, 4).sort_values("farm")
    data["y"] += np.where(data.farm < 16, 0.9, 0) * np.random.default_rng(1).standard_normal(len(data))
    model = sfa.Frontier("y ~ x", data, panel="farm", tails="heavy")
    fit, normal = model.fit_mle(), model.replace(tails="normal")

    def loglik(params):
        """Each producer's likelihood under normal tails, at the two widths of the noise."""
        share, scale = params[["outlier_share", "outlier_scale"]]
        narrow = params.drop(["outlier_share", "outlier_scale"])
        wide = narrow.mask(narrow.index == "sigma_v", scale * narrow)
        return np.log((1 - share) * np.exp(normal.loglik(narrow)) + share * np.exp(normal.loglik(wide))).sum()

    assert fit.loglik == pytest.approx(loglik(fit.params)) and not fit.problems
    assert np.abs(slopes(loglik, fit.params) * fit.std_errors).max() < 0.01
    assert abs(fit.params["outlier_share"] - 0.2) < 2 * fit.std_errors["outlier_share"]
    score, wald = (fit.intervals(method, params="beta[x]", progressbar=False).iloc[0] for method in ("score", "wald"))
    assert score.upper - score.lower == pytest.approx(wald.upper - wald.lower, rel=0.1)


def test_a_panel_of_single_rows_has_the_expected_information_of_the_cross_section():
    # One is simulated and the other is a quadrature.
    models = [sfa.Frontier(data=farms(200, 1), **CHOICE, endogeneity="inefficiency", kind="cost")]
    models.append(models[0].replace(panel="farm", unit_effect=False))
    information = []
    for arrays in (model._model.arrays for model in models):
        theta = np.zeros(arrays.layout.size)
        theta[:9] = -0.5, 0.5, 0.1, 0.0, 0.3, 0.8, 0.5, 0.3, 0.6
        surface = Surface(arrays, arrays.layout.free, theta)
        information.append(expected_information(surface, surface.point(theta), [arrays]))
    sizes = np.sqrt(np.diag(information[0]))
    np.testing.assert_allclose((information[1] - information[0]) / np.outer(sizes, sizes), 0, atol=0.08)


def test_a_large_panel_is_scouted_on_whole_producers(panel, monkeypatch):
    monkeypatch.setattr(search, "_EXPLORED_ROWS", 300)
    monkeypatch.setattr(search, "_EXPLORED_UNITS", 50)
    arrays = panel._fit.arrays
    rows = search._Search(arrays, arrays.layout.null, None, None).sample
    assert len(rows) == np.isin(arrays.units.codes, arrays.units.codes[rows]).sum() < 400
    assert panel.model.fit_mle().loglik == pytest.approx(panel.loglik, abs=1e-6)


def test_dominance_draws_producers_even_against_a_pooled_fit(panel):
    pooled = panel.model.replace(panel=None, period=None).fit_mle()
    with pytest.raises(sfa.Error, match=f"below the {panel.model.data.farm.nunique()} producers"):
        sfa.dominance_test(pooled, panel, sizes=[400])
    test = sfa.dominance_test(pooled, panel, sizes=[150], draws=10, random_seed=0, progressbar=False)
    assert "150 producers, 0 failed" in test.verdict
    assert "not comparable" in sfa.compare({"a": panel, "b": pooled})["a", "note"]["AIC"]


@pytest.mark.parametrize("seasons", [1, 3])
def test_whole_weights_give_the_estimates_of_repeated_units(seasons):
    data, panel = farms(600 // seasons, seasons), {"panel": "farm"} if seasons > 1 else {}
    copies = pd.concat([data[data.w > k].assign(farm=lambda x, k=k: x.farm + 1000 * k) for k in range(3)])
    fit = sfa.Frontier(data=data, **CHOICE, **panel, endogeneity="noise", weights="w").fit_mle()
    repeated = fit.model.replace(data=copies, weights=None).fit_mle()
    np.testing.assert_allclose(fit.params, repeated.params, atol=1e-4)
    np.testing.assert_allclose(fit.first_stage().estimate, repeated.first_stage().estimate, atol=1e-6)


def test_a_weight_of_zero_drops_the_row_however_wild_it_is(weighted):
    data = weighted.model.data
    wild = weighted.model.replace(data=data.assign(y=data.y.where(data.w > 0, 50.0))).fit_mle(cluster="village")
    dropped = weighted.model.replace(data=data[data.w > 0]).fit_mle(cluster="village")
    np.testing.assert_allclose([wild.params, wild.std_errors], [dropped.params, dropped.std_errors], atol=1e-5)
    for name in ("exogeneity", "inefficiency", "instruments", "normality"):
        assert wild.test(name).statistic == pytest.approx(dropped.test(name).statistic, rel=1e-3), name


def test_weights_bring_the_sandwich_and_its_aic_and_other_errors_are_flagged(weighted, tmp_path):
    weights = weighted.model.data.w.to_numpy()
    scores, information = scores_and_information(weighted.model, weighted.params, weights / weights.mean())
    influence = np.linalg.solve(information, scores)
    np.testing.assert_allclose(weighted.std_errors, np.linalg.norm(influence, axis=1), rtol=1e-3)
    assert weighted.aic + 2 * weighted.loglik == pytest.approx(2 * np.sum(influence * scores), rel=1e-3)
    with pytest.warns(sfa.FitWarning):
        naive = weighted.with_cov("hessian")
    assert found(naive, "invalid_errors").severity == "serious"
    naive.save(tmp_path / "fit.nc")
    assert (weighted.cov, naive.with_cov().cov, sfa.load(tmp_path / "fit.nc").cov) == ("sandwich",) * 2 + ("hessian",)


def test_the_weighted_test_of_a_correlation_is_the_sandwich_score_test(weighted):
    weights, null = weighted.model.data.w.to_numpy(), weighted.model.replace(endogeneity="none").fit_mle()
    scores, information = scores_and_information(weighted.model, pd.Series({**null.params, "rho_v": 0.0}), weights)
    efficient = scores[-1] - information[-1, :-1] @ np.linalg.solve(information[:-1, :-1], scores[:-1])
    for name in ("rho_v", "exogeneity"):
        assert weighted.test(name).statistic == pytest.approx(efficient.sum() ** 2 / (efficient @ efficient), rel=1e-3)
    assert "no likelihood-ratio test" in sfa.compare({"a": weighted, "b": null})["a", "note"]["log-likelihood"]
    score, wald = (weighted.intervals(x, params="beta[x]", progressbar=False).iloc[0] for x in ("score", "wald"))
    assert score.upper - score.lower == pytest.approx(wald.upper - wald.lower, rel=0.05)


def test_what_needs_a_true_likelihood_is_refused_under_weights(weighted):
    calls = [lambda: weighted.bic, weighted.intervals]
    calls += [lambda name=name: weighted.test(name, method="lr") for name in ("rho_v", "inefficiency")]
    for call in calls:
        with pytest.raises(sfa.Error, match='is not valid with weights="w"'):
            call()


def test_the_report_of_a_weighted_fit_names_the_tests_that_it_ran(weighted):
    text = repr(weighted._account.report(False).sections)
    assert "sandwich score test of zero" in text and "likelihood-ratio" not in text.lower()


def test_the_weighted_first_stage_is_that_of_statsmodels(weighted):
    data = weighted.model.data.query("w > 0")
    probit = smf.glm("d ~ z + offer", data, family=PROBIT, var_weights=data.w).fit(tol=1e-12)
    influence = np.linalg.solve(probit.model.hessian(probit.params), probit.model.score_obs(probit.params).T)
    expected = [probit.params, np.linalg.norm(influence, axis=1)]
    np.testing.assert_allclose(weighted.first_stage()[["estimate", "std_error"]].T, expected, rtol=1e-5)


def test_weights_leave_an_offer_that_nobody_joins_without_as_it_is():
    data = farms(900, 1).assign(offer=lambda x: x.offer > -0.5, d=lambda x: x.d * x.offer)
    fit = sfa.Frontier(data=data, **CHOICE, endogeneity="none", weights="w").fit_mle()
    chose = data.query("offer and w > 0")
    slope = smf.glm("d ~ z", chose, family=PROBIT, var_weights=chose.w).fit(tol=1e-12).params["z"]
    assert [fit.params["gamma[z]"], fit.first_stage().estimate["gamma[z]"]] == pytest.approx([slope] * 2, abs=1e-5)
    assert fit.test("instruments").pvalue < 1e-6


def test_a_weighted_mode_has_the_sandwich_where_priors_are_weak_and_the_prior_where_it_is_tight(weighted):
    mode = weighted.model.fit_map()
    assert mode.std_errors["beta[x]"] == pytest.approx(weighted.std_errors["beta[x]"], rel=0.03)
    assert mode.loglik == pytest.approx(np.average(mode.model.loglik(mode.params), weights=mode.model.data.w) * 900)
    tight = weighted.model.replace(priors={"beta[x]": sfa.Prior("Normal", mu=0.5, sigma=1e-3)}).fit_map()
    assert tight.std_errors["beta[x]"] == pytest.approx(1e-3, rel=0.01)


def test_weighted_distances_are_those_of_repeated_rows():
    rng = np.random.default_rng(0)
    (first, second), counts = rng.random((2, 50)), rng.integers(1, 4, 50)
    sides = [stats.ks_2samp(first.repeat(counts), second.repeat(counts), x).statistic for x in ("greater", "less")]
    np.testing.assert_allclose(distances(first, second, np.zeros(50, int), counts)[0], np.sqrt(50) * np.array(sides))


def test_clusters_reach_the_first_stage_its_tests_and_the_report():
    data = farms(400, 1).assign(village=np.arange(400) % 40)
    # The first stage does not depend on the correlations, so the cheapest fit will do.
    plain = sfa.Frontier(data=data, **CHOICE, endogeneity="noise").fit_mle()
    fit = plain.with_cov(cluster="village")
    probit = smf.probit("d ~ z + offer", data)
    probit = probit.fit(disp=0, cov_type="cluster", cov_kwds={"groups": data.village, "use_correction": False})
    np.testing.assert_allclose(fit.first_stage().std_error, probit.bse * np.sqrt(40 / 39), rtol=1e-5)

    # Copies of each row, clustered by row, hold no more evidence than the rows do.
    copies = plain.model.replace(data=pd.concat([data.assign(row=range(400))] * 5, ignore_index=True)).fit_mle()
    clustered = copies.with_cov(cluster="row")
    assert copies.test("instruments").statistic == pytest.approx(5 * plain.test("instruments").statistic)
    assert clustered.test("instruments").statistic < 1.5 * plain.test("instruments").statistic
    assert clustered.test("normality").statistic < copies.test("normality").statistic
    text = repr(clustered._account.report(False).sections)
    assert f"is {clustered.test('instruments').statistic:.1f} on" in text and "the clusters of row" in text
    assert f"probit: {clustered.test('normality').statistic:.2f} on" in text
