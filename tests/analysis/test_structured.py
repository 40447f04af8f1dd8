"""A fit's analyses under groups, panels and weights."""

import numpy as np
import pytest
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
)

import bayes_sfa as sfa
from bayes_sfa.analysis.priors import scenarios

pytestmark = pytest.mark.filterwarnings("ignore::bayes_sfa.DataWarning", "ignore::bayes_sfa.FitWarning")


@pytest.fixture(scope="module")
def farms():
    return village_farms()


@pytest.fixture(scope="module")
def copies():
    data = survey(200)
    data["n"] = np.where(data["true_te"] > 0.7, 4, np.arange(200) % 2)
    return true_posterior(data, 2, weights="n"), true_posterior(data.loc[data.index.repeat(data["n"])], 2), data


@pytest.mark.parametrize(
    "ask",
    [
        lambda post: post.effects(on="treated").loc["frontier", "mean"],
        lambda post: post.efficiency_by_group("region")["mean"],
        lambda post: post.marginal_effects(by="treatment")["mean"],
        lambda post: post.metafrontier()["mean"],
        lambda post: post.elasticities(["land"])["mean"],
        lambda post: post.posterior_predictive(2).summary()["observed"],
    ],
)
def test_a_whole_weight_counts_as_that_many_copies_of_the_row(copies, ask):
    np.testing.assert_allclose(ask(copies[0]), ask(copies[1]), rtol=1e-7)


def test_weighted_ranks_and_dominance_are_those_of_the_population():
    data = survey(200).assign(side=np.arange(200) % 2)
    # The two sides are alike in the sample, and weigh its efficient rows differently.
    data["n"] = np.where((data["true_te"] > 0.7) == (data["side"] == 0), 30, 1)
    data["y"] = np.where(data["d"], data["m1"], data["m0"]) + np.log(data["true_te"])
    post = posterior_at(sfa.Frontier(**FORMULAS, data=data, weights="n"), TRUTH | {"sigma_v": 1e-3}, 20)
    above = [data["n"][data["true_te"] > own].sum() + n / 2 for own, n in zip(data["true_te"], data["n"], strict=True)]
    np.testing.assert_allclose(post.efficiency_ranks()["mean"], 200 * np.array(above) / data["n"].sum() + 0.5, atol=4)
    assert post.dominance(by="side")["first_dominates"].item() == 1


def test_a_group_that_weighs_nothing_is_left_out(copies):
    post, _, data = copies
    assert list(post.efficiency_by_group("n").index) == [1, 4] and (data["n"] == 0).any()


def test_a_producers_rows_share_its_rank_among_the_producers(farms):
    ranks = placed(sfa.Frontier(**FARMS, data=farms, **PANEL), KNOWN, draws=20).efficiency_ranks()["mean"]
    assert (ranks.groupby(farms["farm"]).nunique() == 1).all()
    assert ranks.groupby(farms["farm"]).first().mean() == pytest.approx((farms["farm"].nunique() + 1) / 2)


def test_a_seen_group_has_its_own_intercept_and_a_new_one_a_drawn_one(farms):
    post, plain = in_villages(farms, 2000), 1 + 0.5 * farms["x"] + 0.1 * farms["d"]
    np.testing.assert_allclose(post.fitted_values(), plain + farms["level"])
    new = farms[:4].assign(village=[*farms["village"][:2], "far", "far"])
    table = post.predict(new, kind="frontier")
    np.testing.assert_allclose(table["mean"], (plain + farms["level"] * (np.arange(len(farms)) < 2))[:4], atol=0.025)
    np.testing.assert_allclose(table["sd"], [0, 0, 0.3, 0.3], atol=0.02)
    with pytest.raises(sfa.Error, match="no intercept for village 'far'"):
        post.efficiency(data=new)


@pytest.mark.parametrize("options", [PANEL, {"weights": "weight"}])
def test_arviz_is_not_given_rows_that_it_would_misread(farms, options):
    with pytest.raises(sfa.Error, match=f"does not take {next(iter(options))}="):
        placed(sfa.Frontier(**FARMS, data=farms, **options), KNOWN, draws=4).outcome_idata()


def test_power_scaling_takes_the_likelihood_that_was_sampled(farms):
    fit = in_villages(farms, 2, weights="weight", **PANEL)._fit
    np.testing.assert_allclose(scenarios._total_loglik(fit), fit.model.arrays.tempered.loglik(fit.states[0]))
    changed = {key for priors in scenarios.default_alternatives(fit.model).values() for key in priors}
    assert changed >= {"sigma_unit", "sigma_group", "sigma_group_treatment", "rho_group"}
