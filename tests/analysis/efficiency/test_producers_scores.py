"""A panel's scores: their intervals, the producers' ranks, and what an exported score says of itself."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from known_truth import covered, placed

import bayes_sfa as sfa
from bayes_sfa.cli.exports import for_csv
from bayes_sfa.results.questions import account_of

pytestmark = pytest.mark.filterwarnings("ignore::bayes_sfa.errors.FitWarning", "ignore::bayes_sfa.errors.DataWarning")

PANEL = {"panel": "firm", "period": "year", "unit_effect": False}
TRUTH = {"beta[Intercept]": 1.0, "beta[x]": 0.5, "sigma_u": 0.5, "sigma_v": 0.05}


def firms(count=40, years=8, seed=0):
    """Shuffled firms whose size hardly changes, so that an error in the slope moves a firm's score."""
    rng, firm = np.random.default_rng(seed), np.arange(count * years) // years
    u = 0.5 * np.abs(rng.normal(size=count))[firm]
    x = rng.normal(size=count)[firm] + 0.1 * rng.normal(size=len(firm))
    y = 1 + 0.5 * x - u + 0.05 * rng.normal(size=len(firm))
    rows = {"firm": [f"f{n}" for n in firm], "year": 2001 + np.arange(len(firm)) % years, "x": x, "y": y}
    return pd.DataFrame(rows).assign(te=np.exp(-u), simulated=True).sample(frac=0.9, random_state=seed)


@pytest.fixture(scope="module")
def fit():
    return sfa.Frontier("y ~ x", firms(), **PANEL).fit_mle(starts=1)


def read_sheet(path):
    return pd.read_excel(path, engine="openpyxl")


def width(table):
    return (table["upper"] - table["lower"]).mean()


def test_an_estimates_scores_are_as_unsure_as_those_of_draws_from_its_covariance(fit):
    drawn = np.random.default_rng(0).multivariate_normal(fit.params, fit.covariance, 2000)
    post = placed(fit.model, dict(zip(fit.params.index, drawn.T, strict=True)), draws=2000)
    found, expected = (result.producer_efficiency() for result in (fit, post))
    np.testing.assert_allclose(found[["lower", "upper"]], expected[["lower", "upper"]], atol=0.02)
    assert width(found) == pytest.approx(width(expected), rel=0.1)
    assert width(found) > width(fit.mean_efficiency())
    scores = fit.efficiency()
    row = scores["mean"].idxmin()
    assert fit.efficiency(below=scores.loc[row, "lower"]).loc[row, "prob_below"] == pytest.approx(0.025, abs=0.01)


@pytest.mark.slow
def test_an_estimates_intervals_hold_the_firms_true_efficiency():
    shares = []
    for seed in range(20):
        data = firms(seed=seed)
        shares.append(covered(sfa.Frontier("y ~ x", data, **PANEL).fit_mle(starts=1).efficiency(), data["te"]))
    assert np.mean(shares) > 0.88  # a sample's firms miss together


def test_a_cross_section_with_hardly_any_noise_allows_for_the_parameters_too():
    rng = np.random.default_rng(2)
    x = rng.normal(size=(4, 100))
    y = x.sum(axis=0) - np.abs(rng.normal(size=100)) + 0.02 * rng.normal(size=100)
    data = pd.DataFrame(x.T, columns=list("abcd")).assign(y=y)
    mode = sfa.Frontier(
        "y ~ a + b + c + d", data, priors={"sigma_v": sfa.Prior("Gamma", mu=0.02, sigma=0.002)}
    ).fit_map()
    assert width(mode.efficiency()) > 2 * width(mode.mean_efficiency())  # at known parameters it is 1.2 times


def test_producers_are_ranked_among_producers_however_many_rows_each_has(fit):
    data = fit.model.data.assign(y=lambda rows: 1 + 0.5 * rows["x"] + np.log(rows["te"]))
    post = placed(fit.model.replace(data=data), TRUTH | {"sigma_v": 1e-5}, draws=20)
    truth = data.groupby("firm")["te"].first().rank(ascending=False)
    table, ranks = post.producer_efficiency(), post.efficiency_ranks(share=0.25)
    for column in ("rank", "rank_lower", "rank_upper"):
        np.testing.assert_array_equal(table[column], truth[table.index])
    assert ranks.index.equals(data.index)
    np.testing.assert_array_equal(ranks["mean"], data["firm"].map(truth))
    assert data["firm"][ranks["prob_top"] == 1].nunique() == 10


@pytest.mark.parametrize(("suffix", "read"), [(".csv", pd.read_csv), (".dta", pd.read_stata), (".xlsx", read_sheet)])
def test_exported_scores_name_their_producer_and_period(fit, tmp_path, suffix, read):
    data, scores = fit.model.data, fit.efficiency()
    for table in (scores, scores.sort_values("mean").head(30).round(3), scores["mean"].tail(7)):
        found = read(sfa.export_table(table, tmp_path / f"scores{suffix}", index=False))
        np.testing.assert_array_equal(found[["firm", "year"]], data.loc[table.index, ["firm", "year"]])
    assert list(scores) == ["mean", "lower", "upper", "inefficiency", "jlms"]


def test_a_producer_that_takes_two_columns_to_name_is_exported_with_both(fit, tmp_path):
    data = fit.model.data.assign(town=lambda rows: rows["firm"].str[-1], number=lambda rows: rows["firm"].str[:-1])
    post = placed(fit.model.replace(data=data, panel=["town", "number"]), TRUTH, draws=20)
    for table in (post.efficiency(), post.efficiency_ranks()):
        found = pd.read_csv(sfa.export_table(table, tmp_path / "scores.csv"), dtype={"town": str})
        np.testing.assert_array_equal(found[["town", "number", "year"]], data[["town", "number", "year"]])


def test_rows_that_cannot_be_told_gain_no_wrong_period(fit, tmp_path):
    def columns(table):
        return list(pd.read_csv(sfa.export_table(table, tmp_path / "scores.csv")))

    assert "year" not in columns(fit.efficiency().sort_values("mean").reset_index(drop=True))
    data = fit.model.data.set_index("firm")
    scores = placed(fit.model.replace(data=data), TRUTH, draws=20).efficiency()
    assert columns(scores)[:3] == ["firm", "year", "mean"]
    assert "year" not in columns(scores[(data["year"] == 2004).to_numpy()])
    assert json.loads(json.dumps(scores.attrs))["identifiers"] == ["firm", "year"]
    assert pickle.loads(pickle.dumps(scores)).attrs["identifiers"] == ("firm", "year")


def test_the_command_line_and_the_report_export_them_too(fit, tmp_path):
    for table in (for_csv(fit.efficiency(), fit), account_of(fit).tables()["efficiency"]):
        found = pd.read_csv(sfa.export_table(table, tmp_path / "scores.csv"))
        np.testing.assert_array_equal(found[["firm", "year"]], fit.model.data[["firm", "year"]])
