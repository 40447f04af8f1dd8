"""Elasticities at known coefficients, against the textbook's formulas."""

import numpy as np
import pytest
from known_truth import (
    TRUTH,
    ordinary,
    posterior_at,
    survey,
    true_posterior,
)

import bayes_sfa as sfa
from bayes_sfa.findings.kinds import of_data


@pytest.fixture(scope="module")
def farms():
    data = survey(200)
    rng = np.random.default_rng(3)
    extra = {"labor": rng.lognormal(1, 0.5, 200), "wage": rng.lognormal(0, 0.3, 200), "zone": rng.integers(1, 4, 200)}
    return data.assign(**extra, ln_land=np.log(data["land"]), output=np.exp(data["y"]))


def test_cobb_douglas_elasticities_differ_by_the_treatments_interaction(farms):
    table = true_posterior(farms, draws=2).elasticities(by="treatment")["mean"]
    assert table.xs("land", level="elasticity").to_dict() == pytest.approx({"untreated": 0.6, "treated": 0.75})


def test_returns_to_scale_are_summed_within_each_draw(farms):
    model = sfa.Frontier("y ~ log(land) + log(labor) + school", farms)
    land = np.random.default_rng(0).normal(0.6, 0.1, (2, 50))
    params = TRUTH | {"beta[log(land)]": land, "beta[log(labor)]": 0.9 - land, "beta[school]": 5}
    table = posterior_at(model, params, draws=50).elasticities()
    assert table.index.tolist() == ["land", "labor", "returns to scale"]
    assert table.loc["returns to scale"].tolist() == pytest.approx([0.9, 0, 0.9, 0.9], abs=1e-8)


def test_translog_elasticities_are_the_textbook_ones_at_each_groups_mean(farms):
    formula = "y ~ log(land) + log(labor) + I(log(land)**2 / 2) + log(land):log(labor)"
    table = ordinary(formula, farms, [1, 0.5, 0.3, 0.2, -0.1]).elasticities(by="region")["mean"].unstack()
    logs = np.log(farms[["land", "labor"]]).groupby(farms["region"]).mean()
    np.testing.assert_allclose(table["land"], 0.5 + 0.2 * logs["land"] - 0.1 * logs["labor"], rtol=1e-7)
    np.testing.assert_allclose(table["labor"], 0.3 - 0.1 * logs["land"], rtol=1e-7)


def test_a_centred_translogs_mean_elasticities_are_its_first_order_coefficients(farms):
    post = ordinary(f"y ~ {sfa.translog('land', 'labor')}", farms, [1, 0.5, 0.3, 0.2, -0.1, 0.15])
    assert post.elasticities()["mean"].tolist() == pytest.approx([0.5, 0.3, 0.8])


def test_an_input_that_some_rows_do_not_use_adds_nothing_to_their_returns_to_scale(farms):
    unused = farms["zone"] == 1
    data = farms.assign(labor=farms["labor"].mask(unused, 0), none=unused.astype(int))
    table = ordinary("y ~ log(maximum(labor, none)) + none", data, [1, 0.3, 0.5]).elasticities()
    mean = 0.3 * (1 - unused.mean())
    assert table["mean"].to_dict() == pytest.approx({"labor": 0.3, "returns to scale": mean})


def test_columns_that_already_hold_logs_must_be_named_as_such(farms):
    post = ordinary("y ~ ln_land + log(labor)", farms, [1, 0.6, 0.3])
    assert post.elasticities(["ln_land", "labor"], logged=True)["mean"].tolist() == pytest.approx([0.6, 0.3, 0.9])
    for inputs in (["ln_land", "labor"], None):
        with pytest.raises(sfa.Error, match=r"takes no log of ln_land.*logged=True"):
            post.elasticities(inputs)
    with pytest.raises(sfa.Error, match="logged=True"):
        ordinary("y ~ ln_land", farms, [1, 0.6]).elasticities()


def test_a_normalised_cost_frontier_gives_the_numeraires_elasticity_and_economies_of_scale():
    data = survey(200, kind="cost")
    wage, rent = np.random.default_rng(3).lognormal(0, 0.3, (2, 200))
    data = data.assign(wage=wage, rent=rent, cost=np.exp(data["y"]) * wage**0.7 * rent**0.3)
    post = ordinary("log(cost / wage) ~ log(land) + log(rent / wage)", data, [1, 0.8, 0.3], kind="cost")
    expected = {"land": 0.8, "rent": 0.3, "wage": 0.7}
    assert post.elasticities()["mean"].to_dict() == pytest.approx(expected)
    assert post.elasticities(outputs="land")["mean"].to_dict() == pytest.approx(expected | {"returns to scale": 1.25})


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda post: post.elasticities("log(land)"), "column's own name"),
        (lambda post: post.elasticities(outputs="land"), "for a cost frontier"),
    ],
)
def test_a_question_that_the_model_cannot_answer_is_refused(farms, ask, message):
    with pytest.raises(sfa.Error, match=message):
        ask(ordinary("y ~ log(land)", farms, [1, 0.6]))


@pytest.mark.filterwarnings("ignore::bayes_sfa.errors.DataWarning")
@pytest.mark.parametrize("left", ["log10(output)", "scale(log(output))", "I(100 * y)", "sqrt(output)"])
def test_an_outcome_on_another_scale_is_refused_rather_than_misscaled(farms, left):
    post = ordinary(f"{left} ~ log10(land)", farms, [1, 0.6])
    assert of_data.OUTCOME_NOT_LOGGED.among(post.model._model.design.findings)
    with pytest.raises(sfa.Error, match="natural logs"):
        post.elasticities()


@pytest.mark.parametrize(("left", "expected"), [("center(log(output))", 0.6), ("I(y - 0.5 * log(land))", 1.1)])
def test_an_outcome_in_natural_logs_may_be_shifted(farms, left, expected):
    table = ordinary(f"{left} ~ log(land)", farms, [1, 0.6]).elasticities()
    assert table.loc["land", "mean"] == pytest.approx(expected)
