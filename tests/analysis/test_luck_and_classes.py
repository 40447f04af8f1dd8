"""What a fit says of failures and classes: probabilities, effects, each class's own answers, and every output."""

import numpy as np
import pandas as pd
import pytest
from known_truth import posterior_at
from luck import CLASSES, FAILURES, SURVEY, TRUE_CLASSES, TRUE_FAILURES, flooded, two_technologies
from matplotlib.figure import Figure
from scipy.special import expit

import bayes_sfa as sfa
from bayes_sfa.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::bayes_sfa.errors.DataWarning", "ignore::bayes_sfa.errors.FitWarning")

SHORT = {"draws": 100, "tune": 150, "chains": 2, "random_seed": 1, "target_accept": 0.9, "progressbar": False}


@pytest.fixture(scope="module")
def failing():
    return posterior_at(sfa.Frontier(data=flooded(2000), **FAILURES), TRUE_FAILURES, 20)


@pytest.fixture(scope="module")
def classed():
    return posterior_at(sfa.Frontier(data=two_technologies(2000), **CLASSES), TRUE_CLASSES, 20)


def test_fewer_failures_are_a_third_part_of_the_effect(failing):
    flood, effects = failing.model.data.flood, failing.effects()["mean"]
    assert effects["noise"] == pytest.approx(2.0 * (expit(flood - 1.5) - expit(flood - 3.0)).mean())
    assert effects[["frontier", "inefficiency", "efficiency"]].tolist() == pytest.approx([0.1, 0, 0])
    assert effects["output"] == pytest.approx(0.1 + effects["noise"])


def test_groups_that_follow_the_outcome_get_the_gain_of_their_own_failures():
    data = flooded(20_000)
    post = posterior_at(sfa.Frontier(data=data, **FAILURES), TRUE_FAILURES, 2)
    # The middle group holds the failures with small losses, and the lowest those with large ones.
    shortfall = pd.cut(data.y - 0.5 * data.x, [-np.inf, -1.3, -0.3, np.inf], labels=["large", "small", "none"])
    table = post.effects(by=[shortfall, data.d])
    truth = data.groupby([shortfall, data.d], observed=True).gain
    found = table.xs("output", level="effect")["mean"].reindex(truth.mean().index)
    assert (abs(found - truth.mean()) < 3 * truth.sem() + 0.01).all() and "given its outcome" in table.attrs["notes"][0]
    by_village = post.effects(by="village")
    assert by_village.xs("noise", level="effect")["mean"].mean() == pytest.approx(post.effects().loc["noise", "mean"])


@pytest.mark.slow
def test_results_that_keep_each_row_in_its_class_say_so():
    data = two_technologies(2000, adoption=1.5)
    model = sfa.Frontier(data=data, **CLASSES | {"membership": "flood + d"})
    post = posterior_at(model, TRUE_CLASSES | {"membership_2[d]": -1.5, "beta_2[d]": -0.4}, 20)
    tables = post.effects(by="class"), post.class_summary(), post.marginal_effects(), post.metafrontier()
    assert all("row stays in its class" in " ".join(table.attrs["notes"]) for table in tables)
    second = post.class_probabilities()["class_2"]
    # The treatment raises the first class's frontier by 0.1, and lowers the second's by 0.4.
    ratios = np.where(data.d, 1 - second + second * np.exp(-0.4), second + (1 - second) * np.exp(-0.1))
    found = tables[-1].xs("technology_gap_ratio", level="quantity")["mean"]
    assert found.tolist() == pytest.approx(pd.Series(ratios).groupby(data.d).mean().tolist())


def test_a_rows_probability_of_having_failed_follows_bayes_rule(failing):
    data = failing.model.data
    chance, residual = expit(-1.5 - 1.5 * data.d + data.flood), data.y - 1 - 0.5 * data.x - 0.1 * data.d
    wider = np.hypot(0.15, 0.4)
    sound = (1 - chance) * np.exp(sfa.loglik(residual, data.offer, data.d, 0.4, 0.15, 0, 0.4))
    failed = chance * np.exp(sfa.loglik(residual + 2, data.offer, data.d, 0.4, wider, 0, 0.4 * 0.15 / wider))
    probabilities = failing.failure_probability()
    np.testing.assert_allclose(probabilities, failed / (failed + sound), atol=1e-10)
    np.testing.assert_allclose(failing.efficiency()["prob_failure"], probabilities)
    np.testing.assert_allclose(failing.failure_probability(data=data.tail(3)), probabilities.tail(3))
    assert ((probabilities > 0.5) == data.failed).mean() > 0.98


def test_each_row_is_placed_in_its_true_class_and_measured_from_its_frontier(classed):
    data, probabilities = classed.model.data, classed.class_probabilities()
    assert list(probabilities) == ["class_1", "class_2"] and np.allclose(probabilities.sum(axis=1), 1)
    assert ((probabilities["class_2"] > 0.5) == data.second).mean() > 0.93
    frontiers = np.column_stack([1 + 0.5 * data.x + 0.1 * data.d, -0.5 + 0.1 * data.x + 0.4 * data.d])
    np.testing.assert_allclose(classed.fitted_values(), (probabilities * frontiers).sum(axis=1))
    chance = expit(-0.6 + data.flood)
    expected = (1 - chance) * frontiers[:, 0] + chance * frontiers[:, 1]
    np.testing.assert_allclose(classed.predict(kind="frontier")["mean"], expected)


@pytest.mark.slow
def test_each_class_has_its_own_share_frontier_effect_and_elasticity(classed):
    data, table = classed.model.data, classed.class_summary()["mean"].unstack()
    assert table.loc[2, "share"] == pytest.approx(expit(-0.6 + data.flood).mean())
    assert table.loc[2, "frontier"] == pytest.approx((-0.5 + 0.1 * data.x + 0.4 * data.d).mean())
    np.testing.assert_allclose(table["effect on output"], data.groupby("second").gain.mean(), atol=0.01)
    np.testing.assert_allclose(classed.effects(by="class")["mean"].unstack()["frontier"], [0.1, 0.4])
    np.testing.assert_allclose(
        classed.mean_efficiency("class")["mean"].unstack()["all"], table["efficiency"], atol=2e-3
    )
    slopes = classed.elasticities("x", logged=True, by="class")["mean"].unstack()["x"]
    np.testing.assert_allclose(slopes, [0.5, 0.1])
    overall = classed.elasticities("x", logged=True).loc["x", "mean"]
    assert overall == pytest.approx(classed.class_probabilities().mean().to_numpy() @ [0.5, 0.1])


def test_the_overall_effect_counts_the_classes_shifts_as_the_frontiers(classed):
    data, effects = classed.model.data, classed.effects()["mean"]
    assert "noise" not in effects.index and effects["output"] == pytest.approx(data.gain.mean(), abs=0.01)
    assert effects["frontier"] == pytest.approx(0.1 + 0.3 * data.second.mean(), abs=0.01)


@pytest.mark.parametrize("on", ["all", "treated", "untreated"])
def test_a_programme_that_moves_producers_to_the_better_class_is_credited_with_that(on):
    data = two_technologies(8000, adoption=1.5)
    model = sfa.Frontier(data=data, **CLASSES | {"membership": "flood + d"})
    effects = posterior_at(model, TRUE_CLASSES | {"membership_2[d]": -1.5}, 4).effects(on)["mean"]
    gains = data.gain[{"all": data.d >= 0, "treated": data.d == 1, "untreated": data.d == 0}[on]]
    assert effects["output"] == pytest.approx(gains.mean(), abs=3 * gains.sem())


def test_an_estimate_and_a_posterior_agree_on_a_change_of_class():
    model = sfa.Frontier(data=two_technologies(1500, adoption=1.5), **CLASSES | {"membership": "flood + d"})
    mode = model.fit_map()
    drawn = posterior_at(model, mode.params.to_dict(), 100).effects()["mean"]
    np.testing.assert_allclose(mode.effects()["mean"], drawn, atol=2e-3)


def test_a_column_called_class_is_a_grouping_like_any_other():
    data = two_technologies(200).assign(**{"class": np.resize(["a", "b"], 200)})
    table = posterior_at(sfa.Frontier(data=data, **CLASSES), TRUE_CLASSES, 4).effects(by="class")
    assert list(table.index.unique(0)) == ["a", "b"]


def test_a_model_without_them_says_what_to_fit(failing, classed):
    with pytest.raises(sfa.Error, match=r"no classes.*classes=2"):
        failing.class_probabilities()
    with pytest.raises(sfa.Error, match=r'no failures.*failures="1"'):
        classed.failure_probability()


def test_the_predictions_of_an_estimate_have_the_mixtures_mean_and_spread():
    model = sfa.Frontier("y ~ x", flooded(3000), failures="flood")
    fit, rows = model.fit_map(), pd.DataFrame({"x": 0.0, "flood": [-2.0, 2.0]})
    p, predicted = fit.params, fit.predict(rows)
    chance = expit(p["failure[Intercept]"] + p["failure[flood]"] * rows.flood)
    mean = p["beta[Intercept]"] - np.sqrt(2 / np.pi) * p["sigma_u"] - chance * p["failure_loss"]
    of_failures = chance * (p["failure_spread"] ** 2 + (1 - chance) * p["failure_loss"] ** 2)
    np.testing.assert_allclose(predicted["mean"], mean, atol=1e-6)
    sd = np.sqrt(p["sigma_v"] ** 2 + (1 - 2 / np.pi) * p["sigma_u"] ** 2 + of_failures)
    np.testing.assert_allclose(predicted["sd"], sd, rtol=0.01)


def panel_of_classes():
    first = two_technologies(250).assign(farm=np.arange(250))
    noise = np.random.default_rng(1).normal(0, 0.1, (3, 250))
    growth = np.where(first.second, 0.0, 0.1)
    rounds = [first.assign(year=year, y=first.y + growth * year + noise[year]) for year in range(3)]
    return pd.concat(rounds, ignore_index=True)


def test_a_panels_producer_keeps_its_class_and_has_that_ones_technical_change():
    data = panel_of_classes()
    fit = sfa.Frontier("y ~ x + d + year", data, classes=2, membership="flood", panel="farm", period="year").fit_map()
    second = fit.class_probabilities()["class_2"]
    assert np.allclose(second.groupby(data.farm).std(), 0)
    growth = fit.productivity("x", logged=True, by="second")["mean"].unstack()["technical"]
    np.testing.assert_allclose(growth, [0.1, 0.0], atol=0.02)


COMBINATIONS = {
    "failures, cost, weights": (flooded, FAILURES | {"formula": "I(-y) ~ x + d", "kind": "cost", "weights": "weight"}),
    "failures, laws, groups": (flooded, FAILURES | {"law": "exponential", "regimes": True, "groups": "village"}),
    "classes, dependence, weights": (two_technologies, CLASSES | {"dependence": "monotone", "weights": "weight"}),
    "classes, regimes, groups": (two_technologies, CLASSES | {"regimes": True, "groups": "village"}),
    "classes in a panel": (lambda _: panel_of_classes(), CLASSES | {"panel": "farm", "period": "year"}),
    "both": (two_technologies, SURVEY | {"classes": 2, "failures": "d", "membership": "d"}),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", COMBINATIONS)
def test_every_question_is_answered_and_the_fit_is_saved_and_reported(name, tmp_path):
    make, arguments = COMBINATIONS[name]
    model = sfa.Frontier(data=make(400), **arguments)
    post = model.sample(**SHORT)
    fits = [post] if "groups" in arguments else [post, model.fit_map()]
    for fit in fits:
        tables = [fit.effects("treated", by="village"), fit.efficiency(), fit.efficiency_by_group()[["mean"]]]
        tables += [fit.marginal_effects(), fit.predict(), fit.residuals(), fit.elasticities("x", logged=True)]
        if "kind" not in arguments:
            tables.append(fit.metafrontier())
        assert all(np.isfinite(table.to_numpy(float)).all() for table in tables)
        fit.plot_effects(Figure().subplots())
        fit.save(tmp_path / "fit.nc")
        pd.testing.assert_frame_equal(sfa.load(tmp_path / "fit.nc").effects(), fit.effects())
        fit.report(tmp_path / "report.html", robustness=False, sensitivity=False)
        page = (tmp_path / "report.html").read_text("utf-8")
        assert ("<h2>Failures" in page, "<h2>Classes" in page) == ("failures" in arguments, "classes" in arguments)
        assert "incomplete" not in [finding.kind for finding in fit.findings]
    assert np.isfinite(post.loo()["elpd"]).all() and len(post.prior_sensitivity(refit=False).summary())
    panels = sfa.journal_table(fits).index.unique("panel")
    assert ("Failure" in panels, "Frontier, class 2" in panels) == ("failures" in arguments, "classes" in arguments)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("make", "arguments", "label"), [(flooded, FAILURES, "failure[d]"), (two_technologies, CLASSES, "beta_2[x]")]
)
def test_an_estimates_tests_and_intervals_work(make, arguments, label):
    fit = sfa.Frontier(data=make(500), **arguments, endogeneity="noise").fit_mle()
    wald = fit.summary().loc[label, ["lower", "upper"]].to_numpy(float)
    for method in ("profile", "score"):
        ends = fit.intervals(method, params=label, progressbar=False).loc[label, ["lower", "upper"]].to_numpy(float)
        np.testing.assert_allclose(ends, wald, atol=0.15 * np.ptp(wald))
    exogenous = fit.model.replace(endogeneity="none").fit_mle()
    assert fit.test("exogeneity").statistic == pytest.approx(2 * (fit.loglik - exogenous.loglik), abs=1e-3)
    assert fit.test("constant_returns", terms="x").pvalue < 1e-6
    assert fit.test("inefficiency", draws=19, random_seed=0, progressbar=False).statistic > 0
    with pytest.raises(sfa.Error, match="skewed without inefficiency"):
        fit.test("inefficiency", method="skewness")


@pytest.mark.slow
def test_the_command_takes_them_and_writes_each_rows_probabilities(tmp_path, capsys):
    two_technologies(300).to_csv(tmp_path / "farms.csv", index=False)
    model = ["--formula", "y ~ x + d", "--classes", "2", "--membership", "flood", "--failures", "1"]
    assert main(["fit", str(tmp_path / "farms.csv"), *model, "--method", "map", "--out", str(tmp_path / "out")]) == 0
    assert {"prob_failure", "prob_class_2"} <= set(pd.read_csv(tmp_path / "out" / "efficiency.csv"))
    assert "How many classes" in capsys.readouterr().out


@pytest.mark.slow
def test_a_folder_says_when_its_page_describes_another_model(tmp_path, capsys):
    flooded(300).to_csv(tmp_path / "farms.csv", index=False)
    options = ["--formula", "y ~ x + d", "--draws", "200", "--chains", "2", "--no-sensitivity"]
    main(["fit", str(tmp_path / "farms.csv"), *options, "--out", str(tmp_path / "out")])
    for text in (capsys.readouterr().out, (tmp_path / "out" / "findings.txt").read_text("utf-8")):
        assert "report.html describes the model with random failures" in text
    assert "<h2>Failures" in (tmp_path / "out" / "report.html").read_text("utf-8")
    assert "prob_failure" not in pd.read_csv(tmp_path / "out" / "efficiency.csv")
