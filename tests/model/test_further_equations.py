"""An equation and a formula for a mixture's weight, which only this file declares, reach the likelihood."""

from functools import partial

import definitions
import numpy as np
import pandas as pd
import pytest
from known_truth import placed
from scipy import special, stats

import bayes_sfa as sfa
from bayes_sfa.analysis.comparison.comparability import why_other_data
from bayes_sfa.design.arguments import ARGUMENTS, Argument
from bayes_sfa.design.equations import BLOCKS, EQUATIONS, Block, declare_block, declare_equation
from bayes_sfa.inference.pymc.graph import build_graph
from bayes_sfa.model import default_priors as defaults
from bayes_sfa.model.equations import Control, NormalEquation
from bayes_sfa.model.extensions import EXTENSIONS, register
from bayes_sfa.model.extensions.base import Extension
from bayes_sfa.model.laws.mixture import Component, Mixture
from bayes_sfa.model.parameters import Parameter
from bayes_sfa.model.ranges import Range

pytestmark = pytest.mark.filterwarnings("ignore::bayes_sfa.errors.DataWarning")

_NORMAL = partial(defaults.unitless, sfa.Prior("Normal"))
_POSITIVE = partial(defaults.unitless, sfa.Prior("HalfNormal"))


class ChosenInput(Extension):
    name = "chosen_input"
    argument = Argument("chosen_input")
    parameters = (
        Parameter("pi", "xi", defaults.probit),
        Parameter("sigma_input", "sigma_input", _POSITIVE, Range(0)),
        Control("control", "residual", _NORMAL, residual="xi"),
        Control("control_treatment", "index", _NORMAL, residual="xi"),
    )


class Floods(Extension):
    name = "floods"
    argument = Argument("floods")
    parameters = (Parameter("flood", "flood_odds", defaults.probit), Parameter("flood_loss", "flood_loss", _NORMAL))
    mixture = Mixture((Component("flood_odds", shift="flood_loss"),), parameters, log_odds=True)


@pytest.fixture(autouse=True, scope="module")
def declarations():
    register(ChosenInput(), Floods())
    declare_equation(
        NormalEquation("input", response_block="pi", residual="xi", scale="sigma_input"),
        Block("pi", "chosen_input", equation="input", present=lambda values: values["chosen_input"] is not None),
    )
    declare_block(Block("flood", "floods", present=lambda values: values["floods"] is not None))
    yield
    del EQUATIONS["input"], BLOCKS["pi"], BLOCKS["flood"]
    for name in ("chosen_input", "floods"):
        del EXTENSIONS[name], ARGUMENTS[name]


PARAMS = {"beta[Intercept]": 1.0, "beta[log(x)]": 0.5, "beta[d]": 0.2, "gamma[Intercept]": 0.1, "gamma[w]": 0.8}
PARAMS |= {"sigma_u": 0.5, "sigma_v": 0.3, "rho_u": 0.6, "rho_v": 0.4}
INPUT = {"pi[Intercept]": 0.2, "pi[price]": -0.7, "sigma_input": 0.9, "control": 0.3, "control_treatment": -0.4}
FLOODS = {"flood[Intercept]": -1.0, "flood[w]": 0.6, "flood_loss": 0.8}


@pytest.fixture(scope="module")
def farms():
    """Arbitrary simulated data, on 50 farms in three rounds, in no order."""
    rng = np.random.default_rng(0)
    farm = rng.permutation(150) // 3
    y, log_x, price = rng.standard_normal((3, 150))
    w, eta, weight = rng.standard_normal((3, 50))[:, farm]
    columns = {"y": y, "x": np.exp(log_x), "price": price, "w": w, "d": (w + eta > 0) * 1, "farm": farm}
    return pd.DataFrame(columns).assign(weight=np.exp(weight / 2), simulated=True)


def model_of(farms, **options):
    return sfa.Frontier("y ~ log(x) + d", farms, treatment="d ~ w", **options)


def defined_loglik(row, sign=1, control=0.0, control_treatment=0.0, loss=0.0):
    """One row's log-likelihood of its outcome and its choice, by brute force."""
    residual = sign * (row.y - 1 - 0.5 * np.log(row.x) - 0.2 * row.d - control) + loss
    arguments = PARAMS | {"residual": residual, "index": 0.1 + 0.8 * row.w + control_treatment, "treated": row.d}
    arguments["rho_v"] *= sign
    return special.logsumexp(definitions.given_data("half_normal", "symmetric", arguments, 300)[1])


@pytest.mark.parametrize(("kind", "sign"), [("production", 1), ("cost", -1)])
def test_an_equation_adds_its_term_and_its_residual_enters_the_other_predictors(farms, kind, sign):
    found = model_of(farms, kind=kind, chosen_input="log(x) ~ price").loglik(PARAMS | INPUT)
    for row in farms.head(4).itertuples():
        xi = np.log(row.x) - 0.2 + 0.7 * row.price
        expected = stats.norm(scale=0.9).logpdf(xi) + defined_loglik(row, sign, 0.3 * xi, -0.4 * xi)
        assert found[row.Index] == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize(("kind", "sign"), [("production", 1), ("cost", -1)])
def test_a_components_weight_can_follow_a_formula_and_its_shift_is_a_loss(farms, kind, sign):
    found = model_of(farms, kind=kind, floods="w").loglik(PARAMS | FLOODS)
    for row in farms.head(4).itertuples():
        flooded = special.expit(-1 + 0.6 * row.w)
        terms = [defined_loglik(row, sign), defined_loglik(row, sign, loss=0.8)]
        assert found[row.Index] == pytest.approx(special.logsumexp(terms, b=[1 - flooded, flooded]), abs=1e-8)


@pytest.mark.parametrize("options", [{}, {"kind": "cost", "weights": "weight"}, {"panel": "farm"}])
def test_the_compiled_likelihood_is_the_sum_of_the_terms_and_has_their_gradient(farms, options):
    arrays = model_of(farms, chosen_input="log(x) ~ price", floods="w", **options)._model.arrays
    params = PARAMS | INPUT | FLOODS | ({"sigma_unit": 0.2} if "panel" in options else {})
    theta = arrays.layout.vector(params)
    weights = arrays.units.weights[arrays.units.first]
    steps = 1e-5 * np.eye(len(theta))
    scores = (arrays.unit_loglik(theta + steps) - arrays.unit_loglik(theta - steps)) / 2e-5 * weights
    gradient = np.empty(len(theta))
    assert arrays.loglik(theta, gradient) == pytest.approx(arrays.unit_loglik(theta) @ weights, abs=1e-9)
    np.testing.assert_allclose(gradient, scores.sum(axis=1), rtol=1e-6, atol=1e-6)
    np.testing.assert_allclose(arrays.scores(theta), scores, rtol=1e-5, atol=1e-6)


@pytest.mark.usefixtures("uncompiled")
@pytest.mark.parametrize("options", [{"kind": "cost", "weights": "weight"}, {"tails": "heavy"}])
def test_the_pymc_graph_has_the_same_likelihood(farms, options):
    model = model_of(farms, chosen_input="log(x) ~ price", **options)._model
    theta = model.layout.vector(
        PARAMS | INPUT | ({"outlier_share": 0.1, "outlier_scale": 3} if "tails" in options else {})
    )
    graph = build_graph(model, theta)  # which starts at theta
    found = graph.compile_fn(graph.datalogp)(graph.initial_point())
    assert found == pytest.approx(model.arrays.tempered.loglik(theta), abs=1e-8)


def test_a_posteriors_log_likelihood_has_the_equations_term(farms):
    post = placed(model_of(farms, chosen_input="log(x) ~ price"), PARAMS | INPUT, draws=4)
    row = next(farms.itertuples())
    xi = np.log(row.x) - 0.2 + 0.7 * row.price
    expected = stats.norm(scale=0.9).logpdf(xi) + defined_loglik(row, 1, 0.3 * xi, -0.4 * xi)
    np.testing.assert_allclose(post.log_likelihood()[..., 0], expected, atol=1e-8)


@pytest.mark.parametrize(("kind", "sign"), [("production", 1), ("cost", -1)])
def test_a_control_is_part_of_a_new_rows_outcome_and_not_of_its_frontier(farms, kind, sign):
    post = placed(model_of(farms, kind=kind, chosen_input="log(x) ~ price"), PARAMS | INPUT, draws=4000)
    new = pd.DataFrame({"x": 1.0, "price": [-3.0, 3.0], "d": 0})
    np.testing.assert_allclose(post.predict(new, kind="frontier")["mean"], 1)
    expected = 1 + 0.3 * (0.7 * new["price"] - 0.2) - sign * 0.5 * np.sqrt(2 / np.pi)
    np.testing.assert_allclose(post.predict(new, self_selected=False)["mean"], expected, atol=0.03)


@pytest.mark.filterwarnings("ignore::bayes_sfa.errors.FitWarning")
def test_an_estimate_predicts_with_its_controls_and_is_not_compared_with_a_fit_that_lacks_the_equation(farms):
    plain = model_of(farms, endogeneity="none")
    fit = plain.replace(chosen_input="log(x) ~ price").fit_mle(starts=1)
    low, high = fit.predict(pd.DataFrame({"x": 1.0, "price": [0, 1], "d": 0}), self_selected=False)["mean"]
    assert high - low == pytest.approx(-fit.params["control"] * fit.params["pi[price]"], abs=1e-9)
    assert why_other_data(fit._fit, plain.fit_mle(starts=1)._fit) and not why_other_data(fit._fit, fit._fit)


@pytest.mark.parametrize(("kind", "sign"), [("production", 1), ("cost", -1)])
def test_the_effect_on_output_counts_a_change_in_the_chance_of_a_loss(farms, kind, sign):
    params = PARAMS | {"flood[Intercept]": 0.0, "flood[d]": -1.0, "flood_loss": 0.8}
    effects = placed(model_of(farms, kind=kind, floods="d"), params, draws=4).effects()["mean"]
    assert effects["output"] == pytest.approx(0.2 + sign * 0.8 * (0.5 - special.expit(-1)))


def test_the_treatment_is_refused_as_a_term_of_an_equation(farms):
    with pytest.raises(sfa.Error, match="cannot use the treatment"):
        model_of(farms, chosen_input="log(x) ~ price + d")


@pytest.mark.filterwarnings("ignore::bayes_sfa.errors.FitWarning")
def test_a_control_removes_the_bias_of_an_input_that_follows_the_noise():
    price, xi, w, eta, noise, slack = np.random.default_rng(0).standard_normal((6, 1500))
    log_x = 0.2 - 0.7 * price + 0.9 * xi
    d = (0.1 + 0.8 * w - 0.4 * 0.9 * xi + eta > 0) * 1
    y = 1 + 0.5 * log_x + 0.2 * d + 0.3 * 0.9 * xi + 0.3 * (0.4 * eta + np.sqrt(0.84) * noise) - 0.5 * abs(slack)
    farms = pd.DataFrame({"y": y, "x": np.exp(log_x), "price": price, "w": w, "d": d, "simulated": True})
    fit = model_of(farms, chosen_input="log(x) ~ price", endogeneity="noise").fit_mle(starts=1)
    truth = pd.Series(PARAMS | INPUT).drop("rho_u")
    assert ((fit.params - truth).abs() / fit.std_errors)[truth.index].lt(4).all()
    # Leaving the equation out would add 0.3 var(xi) / var(log x) = 0.19 to the elasticity.
    assert 4 * fit.std_errors["beta[log(x)]"] < 0.1


@pytest.mark.usefixtures("uncompiled")
def test_the_pymc_distribution_takes_an_extensions_mixture(farms):
    import pymc as pm

    row = next(farms.itertuples())
    arguments = {name: PARAMS[name] for name in ("sigma_u", "sigma_v", "rho_u", "rho_v")}
    frontier = 1 + 0.5 * np.log(row.x) + 0.2 * row.d
    variable = sfa.EndogenousFrontier.dist(frontier, 0.1 + 0.8 * row.w, **arguments, flood_odds=0.0, flood_loss=0.8)
    expected = np.logaddexp(defined_loglik(row), defined_loglik(row, loss=0.8)) - np.log(2)
    assert pm.logp(variable, [row.y, row.d]).eval() == pytest.approx(expected, abs=1e-8)
