import tracemalloc

import numpy as np
import pandas as pd
import pytest
from known_truth import FORMULAS, TRUTH, posterior_at, survey, true_posterior
from scipy import stats

import bayes_sfa as sfa
from bayes_sfa.analysis.efficiency import ordering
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


def covered(table, truth):
    return ((table["lower"] <= truth) & (truth <= table["upper"])).mean()


@pytest.mark.parametrize("kind", ["production", "cost"])
@pytest.mark.parametrize("given", ["treatment", "residual"])
def test_intervals_cover_true_efficiency_at_their_level(kind, given):
    data = survey(4000, kind=kind)
    scores = true_posterior(data, kind=kind).efficiency(given, 0.8)
    assert covered(scores, data["true_te"]) == pytest.approx(0.8, abs=0.025)


def test_mean_and_sd_are_those_of_the_true_values_around_the_score(farms, post):
    scores = post.efficiency()
    error = farms["true_te"] - scores["mean"]
    assert abs(error.mean()) < 3 * error.sem()
    assert np.mean(error**2) == pytest.approx(np.mean(scores["sd"] ** 2), rel=0.08)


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


def test_rank_intervals_and_share_probabilities_are_calibrated(farms, post):
    ranks, truth = post.efficiency_ranks(share=0.2), farms["true_te"].rank(ascending=False)
    assert 0.93 <= covered(ranks, truth) <= 0.97
    assert ranks[["prob_top", "prob_bottom"]].sum().tolist() == pytest.approx([800, 800])
    for column, happened in (("prob_top", truth <= 800), ("prob_bottom", truth > 3200)):
        line = stats.linregress(ranks[column], happened.astype(float))
        assert line.slope == pytest.approx(1, abs=3 * line.stderr)


def test_ranks_of_a_large_sample_use_fewer_draws_and_agree(small, monkeypatch):
    full = small.efficiency_ranks()
    monkeypatch.setattr(ordering, "MAX_CELLS", 1)
    assert 0 < (small.efficiency_ranks()["mean"] - full["mean"]).abs().mean() < 6


def test_a_group_with_a_smaller_scale_of_inefficiency_dominates(post):
    assert post.dominance().loc[("untreated", "treated")].idxmax() == "second_dominates"


def test_dominance_is_the_share_of_draws_whose_quantiles_are_all_in_order(small):
    draws = pd.DataFrame(small.efficiency_draws().to_numpy().reshape(400, 300).T)
    quantiles = np.log(draws).groupby(survey(300)["region"]).quantile(np.arange(1, 20) / 20)
    expected = (quantiles.loc["south"] > quantiles.loc["north"]).all().mean()
    assert 0.05 < expected < 0.95
    assert small.dominance(by="region").loc[("north", "south"), "second_dominates"] == pytest.approx(expected)


def test_a_model_with_less_inefficiency_dominates_and_a_model_does_not_dominate_itself(post):
    milder = posterior_at(post.model, TRUTH | {"sigma_u": 0.3}, draws=100)
    assert post.dominance(milder).idxmax(axis=1).tolist() == ["second_dominates"] * 2
    assert post.dominance(post).idxmax(axis=1).tolist() == ["neither"] * 2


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
        (lambda post: post.efficiency_ranks(share=10), "share=10"),
        (lambda post: post.dominance("region"), "use by="),
        (lambda post: post.dominance(by="school"), "at most 50 groups"),
        (lambda post: post.dominance(true_posterior(survey(200))), "same rows"),
        (lambda post: post.dominance(true_posterior(post.model.data[::-1].set_axis(post.model.data.index))), "order"),
    ],
)
def test_a_question_that_cannot_be_meant_is_refused(small, ask, message):
    with pytest.raises(sfa.Error, match=message):
        ask(small)


@pytest.fixture(scope="module")
def sampled():
    return sfa.Frontier(**FORMULAS, data=survey(2000)).sample(random_seed=1, progressbar=False)


@pytest.mark.slow
def test_a_sampled_posteriors_95_percent_intervals_cover_93_to_97_percent(sampled):
    assert 0.93 <= covered(sampled.efficiency(), survey(2000)["true_te"]) <= 0.97


@pytest.mark.slow
def test_a_loaded_posterior_gives_the_same_simulated_results(sampled, tmp_path):
    sampled.save(tmp_path / "fit.nc")
    loaded, new = sfa.load(tmp_path / "fit.nc"), survey(20, seed=5)
    for ask in (lambda p: p.efficiency(), lambda p: p.effects("treated"), lambda p: p.predict(new.drop(columns="y"))):
        pd.testing.assert_frame_equal(ask(loaded), ask(sampled), check_exact=True)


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
    post = posterior_at(model, {label: [[each[label]] for each in chains] for label in chains[0]}, 3)
    expected = sum(_outlier_by_bayes_rule(data, each, kind) for each in chains) / 2
    np.testing.assert_allclose(post.efficiency()["prob_outlier"], expected, rtol=1e-6)
    np.testing.assert_allclose(post.efficiency(data=data[5:9])["prob_outlier"], expected[5:9], rtol=1e-6)
    mode = model.fit_map()
    expected = _outlier_by_bayes_rule(data, mode.params, kind)
    np.testing.assert_allclose(mode.efficiency()["prob_outlier"], expected, rtol=1e-6)
    assert "prob_outlier" not in true_posterior(data, 2, kind=kind).efficiency()
