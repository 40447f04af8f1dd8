"""Efficiency scores and their averages against each row's known efficiency."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from known_truth import (
    FORMULAS,
    TRUTH,
    covered,
    posterior_at,
    survey,
    true_posterior,
)

import bayes_sfa as sfa
from bayes_sfa.inference import fit


@pytest.fixture(scope="module")
def farms():
    return survey(4000)


@pytest.fixture(scope="module")
def post(farms):
    return true_posterior(farms)


@pytest.fixture(scope="module")
def small():
    return true_posterior(survey(300))


@pytest.mark.parametrize(("kind", "given"), [("production", "residual"), ("cost", "treatment")])
def test_intervals_cover_true_efficiency_at_their_level(kind, given):
    data = survey(4000, kind=kind)
    scores = true_posterior(data, kind=kind).efficiency(given, 0.8)
    assert covered(scores, data["true_te"]) == pytest.approx(0.8, abs=0.025)


def test_mean_and_sd_are_those_of_the_true_values_around_the_score(farms, post):
    scores = post.efficiency()
    error = farms["true_te"] - scores["mean"]
    assert abs(error.mean()) < 3 * error.sem()
    assert np.mean(error**2) == pytest.approx(np.mean(scores["sd"] ** 2), rel=0.08)


def test_an_estimates_probability_of_lying_below_a_level_agrees_with_its_exact_interval():
    fit = sfa.Frontier(**FORMULAS, data=survey(300)).fit_map(starts=1)
    rows = fit.model.data.iloc[[7, 3, 250]]
    for given in ("treatment", "residual"):
        exact = fit.efficiency(given, 0.6, data=rows)
        for end, level in (("lower", 0.2), ("upper", 0.8)):
            table = fit.efficiency(given, below=exact.loc[3, end], data=rows)
            assert table.loc[3, "prob_below"] == pytest.approx(level, abs=4 * np.sqrt(0.16 / 4000))


def test_the_table_summarises_the_very_draws_that_efficiency_draws_returns(small):
    scores, draws = small.efficiency(prob=0.9, below=0.7), small.efficiency_draws()
    assert draws.sizes == {"chain": 2, "draw": 200, "obs": 300}
    np.testing.assert_allclose(scores[["lower", "upper"]].T, np.quantile(draws, [0.05, 0.95], axis=(0, 1)))
    np.testing.assert_allclose(scores["sd"], draws.std(["chain", "draw"], ddof=1))
    np.testing.assert_allclose(scores["prob_below"], (draws < 0.7).mean(["chain", "draw"]))
    np.testing.assert_allclose(scores["mean"], small.efficiency_draws("expected").mean(["chain", "draw"]))


def test_results_follow_the_seed_and_not_the_number_of_threads(small, monkeypatch):
    results = []
    for count in (1, 3):
        monkeypatch.setattr(fit, "thread_count", lambda count=count: count)
        results.append([small.efficiency(), small.effects(by="region")])
    for first, second in zip(*results, strict=True):
        pd.testing.assert_frame_equal(first, second, check_exact=True)
    assert not true_posterior(survey(300), seed=2).efficiency()["lower"].equals(results[0][0]["lower"])


def test_identical_rows_in_different_blocks_get_independent_draws():
    draws = true_posterior(pd.concat([survey(64)] * 2)).efficiency_draws().to_numpy().reshape(400, 128)
    assert abs(np.mean([np.corrcoef(draws[:, row], draws[:, row + 64])[0, 1] for row in range(64)])) < 0.02


def test_scores_stay_with_their_rows_through_shuffling_dropping_and_duplicate_labels(small):
    order = np.random.default_rng(0).permutation(300)
    untidy = survey(300).iloc[order].set_axis([f"farm {number // 2}" for number in order])
    untidy.iloc[:5, untidy.columns.get_loc("land")] = np.nan
    with pytest.warns(sfa.DataWarning):
        scores = true_posterior(untidy).efficiency()
    assert scores.index.equals(untidy.index[5:])
    np.testing.assert_allclose(scores["mean"], small.efficiency()["mean"].to_numpy()[order[5:]], rtol=1e-8)


def test_memory_is_far_below_that_of_all_the_draws(farms, monkeypatch):
    monkeypatch.setattr(fit, "thread_count", lambda: 2)
    post = true_posterior(farms, draws=500)
    post.efficiency(data=farms.head())
    tracemalloc.start()
    post.efficiency()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 4000 * 1000 * 8 / 4


def test_new_rows_are_scored_as_the_models_own_would_be(small):
    rows = survey(300).iloc[[7, 3, 250]]
    np.testing.assert_allclose(small.efficiency(data=rows)["mean"], small.efficiency()["mean"].loc[[7, 3, 250]])
    assert small.efficiency_draws(data=rows)["obs"].to_numpy().tolist() == [7, 3, 250]


@pytest.mark.parametrize("by", [None, "region"])
def test_group_means_and_gaps_recover_the_true_ones(farms, post, by):
    table = post.efficiency_by_group(by, prob=0.999)
    truth = farms.groupby(by or "d")["true_te"].mean().to_numpy()
    assert table["rows"].tolist() == farms.groupby(by or "d").size().tolist()
    assert np.all(np.abs(table["mean"] - truth) < 3.5 * table["sd"])
    assert np.all(table["sd"] < 0.005)
    gaps = (truth - truth[0])[1:]
    assert np.all((table["gap_lower"][1:] < gaps) & (gaps < table["gap_upper"][1:]))
    assert (table["prob_higher"][1:] > 0.99).all()


def test_the_reference_group_can_be_chosen(small):
    usual, turned = small.efficiency_by_group(), small.efficiency_by_group(reference="treated")
    assert turned.loc["untreated", "gap_lower"] == pytest.approx(-usual.loc["treated", "gap_upper"])
    assert turned.loc["treated", ["gap", "prob_higher"]].isna().all()


def test_groups_are_matched_by_label_and_rows_without_one_are_kept(small):
    region = survey(300)["region"]
    by_name = small.efficiency_by_group("region")
    pd.testing.assert_frame_equal(small.efficiency_by_group(region.iloc[::-1]), by_name)
    np.testing.assert_array_equal(small.efficiency_by_group(region.to_numpy()), by_name)
    with_gaps = small.efficiency_by_group(region.where(region != "north"))
    np.testing.assert_allclose(with_gaps.loc["(missing)", "mean"], by_name.loc["north", "mean"])
    crossed = small.efficiency_by_group(["region", "treatment"])
    assert crossed.loc[("west", "treated"), "rows"] == len(survey(300).query("region == 'west' and d == 1"))


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda post: post.efficiency(prob=95), "prob=95"),
        (lambda post: post.efficiency(given="treatmnet"), "Did you mean 'treatment'"),
        (lambda post: post.efficiency(below=70), "below=70"),
        (lambda post: post.efficiency_draws("realised"), "Did you mean 'realized'"),
        (lambda post: post.efficiency_by_group("regoin"), "Did you mean 'region'"),
        (lambda post: post.efficiency_by_group(reference="control"), "not one of the groups"),
        (lambda post: post.efficiency_by_group(np.arange(7)), "one value for each of the 300 rows"),
        (lambda post: post.efficiency_by_group(pd.Series([1, 2])), "cannot be matched"),
    ],
)
def test_a_question_that_cannot_be_meant_is_refused(small, ask, message):
    with pytest.raises(sfa.Error, match=message):
        ask(small)


def _outlier_by_bayes_rule(data, params, kind):
    """From two models with normal tails, whose noise has the ordinary scale and the wider one."""
    normal, share = sfa.Frontier(**FORMULAS, data=data, kind=kind), params["outlier_share"]
    shared = {label: params[label] for label in TRUTH}
    ordinary, wide = (
        np.exp(normal.loglik(shared | {"sigma_v": params["sigma_v"] * scale})) for scale in (1, params["outlier_scale"])
    )
    return share * wide / (share * wide + (1 - share) * ordinary)


@pytest.mark.filterwarnings("ignore::bayes_sfa.errors.DataWarning", "ignore::bayes_sfa.errors.FitWarning")
@pytest.mark.parametrize("kind", ["production", "cost"])
def test_heavy_tails_give_each_row_its_probability_of_being_an_outlier(kind):
    data = survey(400, kind=kind)
    data.loc[:29, "y"] += np.random.default_rng(1).normal(0, 1.5, 30)
    model = sfa.Frontier(**FORMULAS, data=data, kind=kind, tails="heavy")
    chains = [TRUTH | {"outlier_share": share, "outlier_scale": scale} for share, scale in ((0.05, 3), (0.2, 6))]
    post = posterior_at(model, {label: [[chain[label]] for chain in chains] for label in chains[0]}, 3)
    expected = sum(_outlier_by_bayes_rule(data, chain, kind) for chain in chains) / 2
    np.testing.assert_allclose(post.efficiency()["prob_outlier"], expected, rtol=1e-6)
    np.testing.assert_allclose(post.efficiency(data=data[5:9])["prob_outlier"], expected[5:9], rtol=1e-6)
    mode = model.fit_map(starts=1)
    expected = _outlier_by_bayes_rule(data, mode.params, kind)
    np.testing.assert_allclose(mode.efficiency()["prob_outlier"], expected, rtol=1e-6)
    assert "prob_outlier" not in true_posterior(data, 2, kind=kind).efficiency()
