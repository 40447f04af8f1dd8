"""An estimate answers a posterior's questions, and every fit has residuals and findings."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from known_truth import FORMULAS, TRUTH, posterior_at, survey
from matplotlib.figure import Figure

import bayes_sfa as sfa

QUESTIONS = {
    "effects": lambda fit: fit.effects("treated", by="region"),
    "elasticities": lambda fit: fit.elasticities(by="treatment"),
    "marginal effects": lambda fit: fit.marginal_effects(),
    "marginal effects on U": lambda fit: fit.marginal_effects("inefficiency", by="region"),
    "frontier": lambda fit: fit.predict(fit.model.data.head(20), kind="frontier"),
}


@pytest.fixture(scope="module", params=["production", "cost"])
def model(request):
    return sfa.Frontier(data=survey(3000, kind=request.param), **FORMULAS, kind=request.param)


@pytest.fixture(scope="module")
def mle(model):
    return model.fit_mle(starts=1)


@pytest.fixture(scope="module")
def mode(model):
    return model.fit_map(starts=1)


@pytest.fixture(scope="module")
def normal(mle):
    """Draws from the estimate's normal distribution, through which uncertainty is simulated and not linearised."""
    draws = np.random.default_rng(0).multivariate_normal(mle.params, mle.covariance, (2, 500))
    return posterior_at(mle.model, dict(zip(mle.params.index, draws.transpose(2, 0, 1), strict=True)), 500)


@pytest.mark.parametrize("question", [name for name in QUESTIONS if name != "effects"])
def test_the_delta_method_gives_the_spread_that_simulation_gives(mle, normal, question):
    found, expected = QUESTIONS[question](mle), QUESTIONS[question](normal)
    assert found.index.equals(expected.index)
    np.testing.assert_allclose(found["sd"], expected["sd"], rtol=0.1)
    for column in ("mean", "lower", "upper"):
        assert (abs(found[column] - expected[column]) < 0.4 * expected["sd"]).all()


@pytest.mark.parametrize("question", QUESTIONS)
def test_an_estimate_and_a_mode_cover_what_the_true_parameters_give(model, mle, mode, question):
    truth = QUESTIONS[question](posterior_at(model, TRUTH, 20))
    for fit in (mle, mode):
        table = QUESTIONS[question](fit)
        assert (abs(table["mean"] - truth["mean"]) < 4 * np.hypot(table["sd"], truth["sd"])).all()


@pytest.mark.parametrize("self_selected", [True, False])
def test_an_estimates_predictive_distribution_is_the_simulated_one(mle, self_selected):
    rows = mle.model.data.head(30).drop(columns=["y"] if self_selected else ["y", "distance"])
    draws = np.random.default_rng(1).multivariate_normal(mle.params, mle.covariance, (2, 20_000))
    many = posterior_at(mle.model, dict(zip(mle.params.index, draws.transpose(2, 0, 1), strict=True)), 20_000)
    found, expected = (fit.predict(rows, self_selected=self_selected, prob=0.9) for fit in (mle, many))
    assert (abs(found - expected).max(axis=1) < 0.06 * expected["sd"]).all()


def test_an_estimates_predictive_intervals_hold_new_outcomes(mle):
    new = survey(4000, seed=1, kind="cost" if "cost" in repr(mle.model) else "production")
    table = mle.predict(new)
    assert new["y"].between(table["lower"], table["upper"]).mean() == pytest.approx(0.95, abs=0.015)


def test_a_row_whose_choice_was_very_unlikely_is_predicted_as_simulation_predicts_it(mle):
    row = mle.model.data.head(1).assign(d=1, distance=30.0)
    found, expected = (fit.predict(row).iloc[0] for fit in (mle, posterior_at(mle.model, mle.params, 5000)))
    assert abs(found["mean"] - expected["mean"]) < 0.1 * expected["sd"]
    assert found["lower"] < expected["lower"] < expected["upper"] < found["upper"] < expected["upper"] + 5


def test_other_rows_are_scored_as_the_fitted_ones_are(mle):
    rows = mle.model.data.iloc[[2000, 7, 1500]]
    pd.testing.assert_frame_equal(mle.efficiency(data=rows), mle.efficiency().loc[rows.index])


def test_a_groups_efficiency_is_its_mean_score_and_a_gap_has_its_own_error(mle, normal):
    table, data = mle.efficiency_by_group("region", reference="south"), mle.model.data
    np.testing.assert_allclose(table["mean"], mle.efficiency()["mean"].groupby(data["region"]).mean())
    means = normal.efficiency_draws("expected").to_numpy().reshape(-1, len(data))
    gaps = means[:, data.region == "west"].mean(axis=1) - means[:, data.region == "south"].mean(axis=1)
    assert (table["gap_upper"] - table["gap_lower"])["west"] == pytest.approx(3.92 * gaps.std(), rel=0.1)
    assert table.loc["south", ["gap", "pvalue"]].isna().all() and table["pvalue"]["west"] < 0.001


def test_residuals_are_the_outcome_less_the_frontier(model, mle):
    data, known = model.data, posterior_at(model, TRUTH, 2)
    frontier = np.where(data.d, data.m1, data.m0)
    np.testing.assert_allclose(known.fitted_values(), frontier)
    np.testing.assert_allclose(known.residuals(), data.y - frontier)
    np.testing.assert_allclose(mle.fitted_values(), mle.predict(kind="frontier")["mean"])
    np.testing.assert_allclose(mle.fitted_values() + mle.residuals(), data.y)


def test_an_estimate_plots_its_effects(mle):
    ax = mle.plot_effects(Figure().subplots())
    np.testing.assert_allclose(ax.lines[0].get_xdata(), mle.effects()["mean"][["frontier", "inefficiency", "output"]])


@pytest.mark.filterwarnings("ignore::bayes_sfa.errors.FitWarning", "ignore::bayes_sfa.errors.DataWarning")
def test_a_degenerate_estimate_gives_values_without_intervals():
    fit = sfa.Frontier("y ~ log(land) + d", survey(300, kind="cost"), inefficiency="I(region == 'west')").fit_mle()
    assert fit.problems
    for table in (fit.elasticities(), fit.marginal_effects(), fit.efficiency_by_group(), fit.predict(kind="frontier")):
        assert table["mean"].notna().all() and table[["sd", "lower", "upper"]].isna().all(axis=None)


def test_a_sound_fit_says_only_that_its_split_is_untested(mle):
    assert [(finding.severity, finding.kind) for finding in mle.findings] == [("note", "untested_assumptions")]


def test_a_table_finds_its_findings_only_when_they_are_read_and_stores_them_as_text(monkeypatch):
    data = survey(200)
    data.loc[0, "land"] = np.nan
    with pytest.warns(sfa.DataWarning):
        fit = sfa.Frontier("y ~ log(land)", data).fit_mle()
    with monkeypatch.context() as patch:
        patch.setattr("bayes_sfa.checks.fit.caveats.of_estimate", None)
        table = pd.concat([fit.efficiency(), fit.efficiency()]).round(2)
    lines = [finding.labelled for finding in fit.findings]
    assert fit.findings[0].kind == "dropped_rows"
    assert json.loads(json.dumps(table.attrs))["findings"] == lines
    assert pickle.loads(pickle.dumps(table)).attrs["findings"] == tuple(lines)
    assert pickle.loads(pickle.dumps(fit)).findings == fit.findings
