"""Monotonicity and curvature, against a translog's algebra in levels."""

import numpy as np
import pandas as pd
import pytest
from known_truth import ordinary, placed

import bayes_sfa as sfa

pytestmark = pytest.mark.filterwarnings("ignore::bayes_sfa.errors.FitWarning", "ignore::bayes_sfa.errors.DataWarning")

FIRST = np.array([0.3, 0.25, 0.2])
SECOND = np.array([[0.12, -0.1, 0.03], [-0.1, 0.05, 0.06], [0.03, 0.06, -0.08]])
VALUES = [0, *FIRST, *np.diag(SECOND), *SECOND[np.triu_indices(3, 1)]]


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    logs = rng.standard_normal((300, 3))
    logs -= logs.mean(axis=0)
    data = pd.DataFrame(np.exp(logs), columns=list("abc")).assign(
        weight=rng.integers(1, 5, 300), q=rng.lognormal(size=300)
    )
    frontier = logs @ FIRST + ((logs @ SECOND) * logs).sum(axis=1) / 2
    return data.assign(y=np.exp(frontier + rng.normal(0, 0.2, 300) - 0.4 * abs(rng.standard_normal(300))))


def in_levels(levels, first, second):
    """Each row's gradient and Hessian of the translog in levels, divided by its value."""
    slopes = first + np.log(levels) @ second
    hessians = second + slopes[:, :, None] * slopes[:, None] - slopes[:, :, None] * np.eye(len(first))
    return slopes / levels, hessians / (levels[:, :, None] * levels[:, None])


def conditions(levels, first=FIRST, second=SECOND):
    """By the signs of the bordered Hessian's leading minors."""
    gradients, hessians = in_levels(levels, first, second)
    bordered = np.zeros((len(levels), 4, 4))
    bordered[:, 0, 1:], bordered[:, 1:, 0], bordered[:, 1:, 1:] = gradients, gradients, hessians
    curved = (np.linalg.det(bordered[:, :3, :3]) > 0) & (np.linalg.det(bordered) < 0)
    monotone = (gradients > 0).all(axis=1)
    return np.column_stack([gradients > 0, monotone, curved, monotone & curved])


def test_the_shares_are_those_of_the_bordered_hessian_with_weights_and_groups(data):
    met = conditions(data[list("abc")].to_numpy())
    assert 0.2 < met[:, 4].mean() < 0.8
    table = ordinary("log(y) ~ translog(a, b, c)", data, VALUES, weights="weight").regularity(by=data["q"] > 1)
    for group in (False, True):
        rows = (data["q"] > 1) == group
        np.testing.assert_allclose(table.loc[group, "share"], np.average(met[rows], 0, data["weight"][rows]))


def test_logs_and_squares_that_were_computed_beforehand_give_the_same_shares(data):
    logs = {f"l{name}": np.log(data[name]) for name in "abc"}
    logs |= {f"l{name}{name}": logs[f"l{name}"] ** 2 / 2 for name in "abc"}
    logs |= {f"l{one}{other}": logs[f"l{one}"] * logs[f"l{other}"] for one, other in ("ab", "ac", "bc")}
    fit = ordinary(f"log(y) ~ {' + '.join(logs)}", data.assign(**logs), VALUES)
    expected = conditions(data[list("abc")].to_numpy()).mean(axis=0)
    np.testing.assert_allclose(fit.regularity(["la", "lb", "lc"], logged=True)["share"], expected)


def test_a_cobb_douglas_with_increasing_returns_is_quasi_concave(data):
    assert (ordinary("log(y) ~ log(a) + log(b)", data, [0, 0.9, 0.8]).regularity()["share"] == 1).all()


def test_a_cost_frontier_is_judged_in_every_price_including_the_one_that_divides_the_others(data):
    terms = "log(q) + log(a / c) + log(b / c) + I(log(a / c) ** 2 / 2) + I(log(b / c) ** 2 / 2) + log(a / c):log(b / c)"
    fit = ordinary(f"log(y / c) ~ {terms}", data, [0, 0.8, 0.3, 0.4, 0.1, 0.12, -0.05], kind="cost")
    second = np.array([[0.1, -0.05, -0.05], [-0.05, 0.12, -0.07], [-0.05, -0.07, 0.12]])
    gradients, hessians = in_levels(data[list("abc")].to_numpy(), np.array([0.3, 0.4, 0.3]), second)
    concave = np.linalg.eigvalsh(hessians)[:, -1] < 1e-10
    assert 0.2 < concave.mean() < 0.8
    shares = fit.regularity(outputs="q", labels={"c": "Fuel"})["share"]
    expected = [(gradients[:, 2] > 0).mean(), (gradients > 0).all(axis=1).mean(), concave.mean()]
    np.testing.assert_allclose(shares[["Fuel: monotone", "monotone in all", "concave in prices"]], expected)
    with pytest.raises(sfa.Error, match="name the outputs"):
        fit.regularity()


@pytest.mark.parametrize("bend", [0.0, -0.1])
def test_an_output_distance_function_needs_a_convex_set_of_outputs(data, bend):
    fit = ordinary("log(y) ~ log(q / y) + I(log(q / y) ** 2) + log(a)", data, [0, -0.4, bend, 0.5])
    share = 0.4 - 2 * bend * np.log(data["q"] / data["y"])  # the distance's elasticity in q
    expected = (-2 * bend + share**2 - share > 0).mean()  # its second derivative in q, in levels
    table = fit.regularity()["share"]
    assert table["convex set of outputs"] == pytest.approx(expected)
    assert table["q: monotone"] == pytest.approx((share > 0).mean())


def test_an_input_is_judged_only_where_it_is_used(data):
    data = data.assign(b=data["b"].where(data.index >= 100, 0))
    model = sfa.Frontier("log(y) ~ log(a) + I(b == 0) + I(log(where(b == 0, 1, b)))", data)
    values = dict(zip(model.labels[:4], [0, 0.5, 0, -0.2], strict=True))
    shares = placed(model, values | {"sigma_u": 1, "sigma_v": 1}, draws=2).regularity()["share"]
    np.testing.assert_allclose(shares[["b: monotone", "monotone in all"]], [0, 1 / 3])


def test_a_posterior_averages_the_shares_of_its_draws(data):
    model = sfa.Frontier("log(y) ~ log(a) + log(b)", data)
    draws = {
        "beta[log(a)]": 0.5,
        "beta[log(b)]": np.r_[np.full(30, 0.2), np.full(10, -0.2)],
        "sigma_u": 1,
        "sigma_v": 1,
    }
    assert list(placed(model, draws, draws=40).regularity().loc["b: monotone"]) == pytest.approx([0.75, 0, 1])


def test_an_estimates_shares_are_at_its_estimates_and_their_intervals_hold_the_truth(data):
    fit = sfa.Frontier("log(y) ~ translog(a, b, c)", data).fit_mle(starts=1)
    beta, table, levels = fit.params.to_numpy(), fit.regularity(prob=0.99), data[list("abc")].to_numpy()
    second = np.diag(beta[4:7]) / 2
    second[np.triu_indices(3, 1)] = beta[7:10]
    np.testing.assert_allclose(table["share"], conditions(levels, beta[1:4], second + second.T).mean(axis=0))
    truth = conditions(levels).mean(axis=0)
    assert ((table["lower"] <= truth + 1e-9) & (truth <= table["upper"] + 1e-9)).all()
    assert (table["upper"] - table["lower"]).max() < 0.8


def test_each_class_is_judged_on_its_own_frontier(data):
    values = {"beta[log(a)]": 0.5, "beta_2[log(a)]": -0.5} | dict.fromkeys(
        ["sigma_u", "sigma_v", "sigma_u_2", "sigma_v_2"], 1
    )
    table = placed(sfa.Frontier("log(y) ~ log(a)", data, classes=2), values, draws=2).regularity(by="class")
    np.testing.assert_allclose(table.xs("a: monotone", level="condition")["share"], [1, 0])
