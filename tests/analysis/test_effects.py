"""The treatment's effects against known potential outcomes."""

import numpy as np
import pandas as pd
import pytest
from known_truth import (
    FORMULAS,
    TRUTH,
    posterior_at,
    survey,
    true_effects,
    true_posterior,
)

import bayes_sfa as sfa
from bayes_sfa.analysis.priors.scenarios import quantities_of


def assert_recovers(table, truth):
    assert table.index.tolist() == truth.index.tolist()
    assert np.all(np.abs(table["mean"] - truth) < 3.5 * table["sd"] + 1e-12)


@pytest.mark.parametrize(
    ("kind", "on", "rows"),
    [("production", "all", "d >= 0"), ("production", "untreated", "d == 0"), ("cost", "treated", "d == 1")],
)
def test_effects_recover_the_potential_outcomes_with_interactions(kind, on, rows):
    data = survey(6000, kind=kind)
    table = true_posterior(data, draws=50, kind=kind).effects(on)
    assert_recovers(table, true_effects(data.query(rows), kind))
    assert (table["sd"] < 0.006).all()
    assert table["prob_positive"].drop("output").tolist() == [1, kind == "production", 1]


def test_intervals_cover_the_effects_of_small_subgroups():
    data = survey(4000).assign(village=np.arange(4000) % 800)
    table = true_posterior(data).effects(by="village", prob=0.8).drop("frontier", level="effect")
    truth = data.groupby("village")[["m0", "m1", "u0", "u1"]].apply(true_effects).drop(columns="frontier").stack()
    hits = (table["lower"].to_numpy() < truth.to_numpy()) & (truth.to_numpy() < table["upper"].to_numpy())
    assert hits.mean() == pytest.approx(0.8, abs=0.045)


def test_subgroups_of_the_treated_recover_their_own_effects():
    data = survey(6000)
    table = true_posterior(data, draws=50).effects("treated", by="region")
    assert table.index.names == ["region", "effect"]
    for region, rows in data.query("d == 1").groupby("region"):
        assert_recovers(table.loc[region], true_effects(rows))


def test_a_treatment_left_out_of_the_inefficiency_has_no_effect_on_it():
    model = sfa.Frontier(**FORMULAS | {"inefficiency": "school"}, data=survey(300))
    table = posterior_at(model, TRUTH).effects()
    assert (table.loc[["inefficiency", "efficiency"]] == 0).all(axis=None)
    pd.testing.assert_series_equal(table.loc["output"], table.loc["frontier"], check_names=False)


def test_the_draws_for_other_analyses_are_those_behind_the_tables():
    post = true_posterior(survey(300))
    draws = {name: values for name, values in quantities_of(post._fit).items() if "rho" not in name}
    np.testing.assert_allclose(draws.pop("mean_efficiency"), post.efficiency_draws().mean("obs"))
    np.testing.assert_allclose([values.mean() for values in draws.values()], post.effects()["mean"])


def test_an_ordinary_frontier_has_efficiency_but_no_effects():
    model = sfa.Frontier("y ~ log(land)", survey(300))
    post = posterior_at(model, {key: value for key, value in TRUTH.items() if "rho" not in key})
    assert post.efficiency_by_group().index.tolist() == ["all"]
    for ask in (post.effects, post.plot_overlap, post.compare_endogeneity):
        with pytest.raises(sfa.Error, match="ordinary frontier with no treatment"):
            ask()
