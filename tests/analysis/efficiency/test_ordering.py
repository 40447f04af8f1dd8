"""Ranks and dominance against each row's known efficiency."""

import numpy as np
import pandas as pd
import pytest
from known_truth import (
    TRUTH,
    covered,
    posterior_at,
    survey,
    true_posterior,
)
from scipy import stats

import bayes_sfa as sfa
from bayes_sfa.analysis.efficiency import ordering


@pytest.fixture(scope="module")
def farms():
    return survey(4000)


@pytest.fixture(scope="module")
def post(farms):
    return true_posterior(farms, draws=100)


@pytest.fixture(scope="module")
def small():
    return true_posterior(survey(300))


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
    milder = posterior_at(post.model, TRUTH | {"sigma_u": 0.3}, draws=25)
    known = posterior_at(post.model, TRUTH, draws=25)
    assert known.dominance(milder).idxmax(axis=1).tolist() == ["second_dominates"] * 2
    assert known.dominance(known).idxmax(axis=1).tolist() == ["neither"] * 2


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda post: post.efficiency_ranks(share=10), "share=10"),
        (lambda post: post.dominance("region"), "use by="),
        (lambda post: post.dominance(by="school"), "at most 50 groups"),
        (lambda post: post.dominance(true_posterior(survey(200))), "same rows"),
        (lambda post: post.dominance(true_posterior(post.model.data[::-1].set_axis(post.model.data.index))), "order"),
    ],
)
def test_a_comparison_that_cannot_be_meant_is_refused(small, ask, message):
    with pytest.raises(sfa.Error, match=message):
        ask(small)
