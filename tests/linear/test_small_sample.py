"""The sandwich's small-sample correction, and the findings where it cannot be trusted. All data are simulated."""

import numpy as np
import pandas as pd
import pytest
from few_clusters import EFFECT, model_of, sample
from scipy import stats
from small_samples import corrected

import bayes_sfa as sfa
from bayes_sfa.linear.few_clusters import few_weighted_units
from bayes_sfa.linear.small_sample import Leverage, Reference

pytestmark = pytest.mark.filterwarnings("ignore::bayes_sfa.errors.PackageWarning")

ROW = np.arange(600)
GIANT = np.where(ROW < 540, 0, ROW)
UNEVEN = {
    "2 of 30": sample(0, treated=2),
    "giant": sample(1, villages=GIANT, shock=0.0),
    "weights": sample(2, treated=8, spread=1.0),
}


def alarms(findings):
    return [finding for finding in findings if finding.kind == "few_clusters" and finding.severity != "note"]


def multiples(table, error="std_error"):
    return (table["upper"] - table["lower"]) / (2 * table[error])


@pytest.mark.parametrize("name", UNEVEN)
def test_least_squares_has_the_interval_of_the_published_formula(name):
    data = UNEVEN[name]
    table = model_of(data).linear_benchmarks(cluster="village")
    (value,), (error,), degrees, _ = corrected(data.y, data[["d", "x"]].assign(one=1), [0], data.village, data.w)
    np.testing.assert_allclose(table.loc["ols", ["lower", "upper"]], stats.t.interval(0.95, degrees, value, error))
    assert table.attrs["degrees_of_freedom"] == {"ols": pytest.approx(degrees)}


def test_an_offer_in_two_villages_widens_the_instrumented_rows_and_warns():
    data = sample(3)
    data["offer"] = 1 * (data.village < 2)
    data["d"] |= data.offer
    model = sfa.Frontier("y ~ x + d", data, treatment="d ~ x + offer")
    with pytest.warns(sfa.FitWarning, match="rests on a few clusters"):
        table = model.linear_benchmarks(cluster="village")
    (value,), (error,), degrees, _ = corrected(data.y, data[["offer", "x"]].assign(one=1), [0], data.village)
    np.testing.assert_allclose(table.loc["itt", ["lower", "upper"]], stats.t.interval(0.95, degrees, value, error))
    # With one instrument, 2sls weights the rows in proportion to itt.
    assert multiples(table)["2sls"] == pytest.approx(multiples(table)["itt"])
    assert multiples(table)["ols"] < 2.2
    assert alarms(line.finding for line in table.attrs["findings"])


@pytest.mark.parametrize("count", [12, 300])
def test_equal_clusters_have_no_bias_and_one_degree_of_freedom_fewer(count):
    leverage = Leverage.of(np.array([np.ones(600), ROW < 300]), np.ones(600), ROW % count)
    np.testing.assert_allclose(leverage.reference(np.eye(2)), [[1, 1], [count - 1, count - 1]])
    test = leverage.test(np.array([1.0, 2.0]), np.eye(2), np.eye(2))
    assert test.pvalue == pytest.approx(stats.f.sf(5 * (count - 2) / (2 * (count - 1)), 2, count - 2))


def test_a_few_treated_rows_are_found_among_hundreds():
    data = sample(4, villages=ROW, treated=3)
    table = model_of(data).linear_benchmarks()
    degrees = corrected(data.y, data[["d", "x"]].assign(one=1), [0])[2]
    assert table.attrs["degrees_of_freedom"]["ols"] == pytest.approx(degrees, rel=0.01)
    assert alarms(line.finding for line in table.attrs["findings"])[0].values["count"] == 3


def test_a_known_error_adds_degrees_of_freedom_as_in_welchs_formula():
    scale, degrees = Reference(np.array([2.0]), np.array([3.0])).plus_known(np.array([1.5]), np.array([4.0]))
    np.testing.assert_allclose([scale * np.hypot(1.5, 4), degrees], [[5], [5**4 / (3**4 / 3)]])


@pytest.mark.parametrize("kind", ["production", "cost"])
@pytest.mark.parametrize("name", UNEVEN)
def test_a_frontiers_summary_effects_and_tests_share_the_correction_of_least_squares(name, kind):
    data = UNEVEN[name] if kind == "production" else UNEVEN[name].eval("y = -y")
    fit = model_of(data, kind=kind).fit_mle(cluster="village")
    summary = fit.summary()
    # Given the terms, every row has the same expected information, so the slopes' design is that of least squares.
    degrees = corrected(data.y, data[["d", "x"]].assign(one=1), [0], data.village, data.w)[2]
    assert summary.attrs["degrees_of_freedom"]["beta[d]"] == pytest.approx(degrees, rel=1e-3)
    row = summary.loc["beta[d]", "estimate":"pvalue"].astype(float)
    np.testing.assert_allclose(fit.effects().loc["output"], row, rtol=1e-3, atol=1e-8)
    test = fit.test("linear", restrictions=f"beta[d] = {row['upper']}")
    assert (test.pvalue, test.statistic) == pytest.approx((0.05, test.critical_values[0.05]))


def test_fewer_clusters_than_parameters_still_give_the_effects_their_correction():
    fit = model_of(sample(5, villages=ROW % 4)).fit_mle(cluster="village")
    assert multiples(fit.effects(), "sd")["output"] == pytest.approx(multiples(fit.summary())["beta[d]"], rel=1e-3)


def test_many_balanced_clusters_change_little_and_raise_no_finding():
    fit = model_of(sample(6, villages=ROW % 200, treated=100)).fit_mle(cluster="village")
    np.testing.assert_allclose(multiples(fit.summary()), 1.96, rtol=0.025)
    assert not [finding for finding in fit.findings if finding.kind in ("few_clusters", "absorbed_cluster")]


@pytest.mark.parametrize(
    ("data", "severity", "arm", "effective"),
    [
        (sample(7, treated=1), "serious", "treated", 1),
        (UNEVEN["2 of 30"], "warning", "treated", 2),
        (sample(7, treated=27), "warning", "untreated", 3),
        (UNEVEN["giant"], "serious", None, 600**2 / (540**2 + 60)),
        (sample(7, treated=15).eval("w = 1 + 19 * (village == 0)"), "warning", "treated", 34**2 / 414),
        (sample(7, treated=15).eval("w = 1 * (village > 12)"), "warning", "treated", 2),
    ],
)
def test_the_finding_gives_the_effective_clusters_of_the_thinnest_arm(data, severity, arm, effective):
    with pytest.warns(sfa.FitWarning, match="only"):
        (finding,) = alarms(model_of(data).fit_mle(cluster="village").findings)
    assert (finding.severity, finding.values["arm"]) == (severity, arm)
    assert finding.values["effective"] == pytest.approx(effective)


def test_a_panel_with_two_treated_villages_is_corrected_and_warned_of():
    rng, (farm, year) = np.random.default_rng(8), np.divmod(ROW, 4)
    data = pd.DataFrame({"farm": farm, "year": year, "village": farm % 30, "x": rng.normal(size=600)})
    data["d"] = 1 * ((data.village < 2) & (year >= 2 + data.village))
    data["y"] = data.x + rng.normal(0, 0.2, 600) - np.abs(rng.normal(size=150))[farm]
    options = {"treatment": "d ~ 1", "endogeneity": "none", "panel": "farm", "period": "year"}
    model = sfa.Frontier("y ~ x + C(year) + d", data, **options)
    fit = model.fit_mle(cluster="village")
    linear = model.linear_benchmarks(cluster="village").attrs["degrees_of_freedom"]
    assert max(fit.summary().attrs["degrees_of_freedom"]["beta[d]"], linear["ols"], linear["imputation"]) < 2
    assert alarms(fit.findings)


def test_a_clusters_own_dummy_is_marked_and_spares_the_effect():
    data = sample(9).eval("first = 1 * (village == 0)")
    fit = sfa.Frontier("y ~ x + first + d", data, treatment="d ~ 1", endogeneity="none").fit_mle(cluster="village")
    assert list(fit.summary().query("note != ''").index) == ["beta[first]"]
    assert not alarms(fit.findings)


def test_the_first_stage_is_corrected_for_an_offer_in_few_villages():
    data = sample(10).eval("offer = 1 * (village < 3)")
    fit = sfa.Frontier("y ~ x + d", data, treatment="d ~ offer", endogeneity="none").fit_mle(cluster="village")
    # The probit is saturated: its slope is a gap between the means of 3 villages and of 27.
    shares = np.array([1 / 3, 1 / 27])
    degrees = (shares @ [2 / 3, 26 / 27]) ** 2 / ((shares * [2 / 3, 26 / 27]) ** 2 @ [1 / 2, 1 / 26])
    scale = (shares.sum() / (shares @ [2 / 3, 26 / 27]) * 29 / 30) ** 0.5
    assert multiples(fit.first_stage())["gamma[offer]"] == pytest.approx(scale * stats.t.ppf(0.975, degrees), rel=0.02)


def test_a_weighted_posterior_is_warned_of_if_a_few_rows_have_an_arms_weight():
    data = sample(11, villages=ROW, treated=40)
    for heavy, count in ((2.0, 0), (300.0, 1)):
        model = model_of(data.assign(w=np.where(ROW < 4, heavy, 1.0)))
        assert len(list(few_weighted_units(model._model.design))) == count
        assert len(alarms(model.fit_map().findings)) == count


def test_the_design_based_aic_follows_the_clusters():
    fit = model_of(UNEVEN["weights"]).fit_mle(cluster="village")
    effects = np.linalg.solve(fit.with_cov("hessian").covariance, fit.covariance)
    assert fit.aic + 2 * fit.loglik == pytest.approx(2 * np.trace(effects))


@pytest.mark.slow
@pytest.mark.parametrize("options", [{"treated": 2}, {"treated": 5}, {"villages": GIANT, "shock": 0.0}])
def test_the_corrected_interval_covers(options):
    rows = [model_of(sample(seed, **options)).fit_mle(cluster="village").summary() for seed in range(1000, 1060)]
    assert sum(not row.lower["beta[d]"] < EFFECT < row.upper["beta[d]"] for row in rows) <= 7


def test_a_dummy_of_two_villages_in_a_plain_frontier_is_remarked_on_under_the_journal_table():
    village, (noise, slack) = np.arange(600) // 20, np.random.default_rng(0).standard_normal((2, 600))
    data = pd.DataFrame({"y": 0.2 * noise - 0.4 * abs(slack), "pilot": 1 * (village < 2), "village": village})
    table = sfa.journal_table(sfa.Frontier("y ~ pilot", data).fit_mle(cluster="village"))
    assert "absorbed_cluster" in [line.finding.kind for line in table.attrs["findings"]]
