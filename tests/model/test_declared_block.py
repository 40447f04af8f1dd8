"""A formula for a mixture's weight, which only this file declares, reaches the likelihood."""

from functools import partial

import definitions
import numpy as np
import pandas as pd
import pytest
from known_truth import placed
from scipy import special

import bayes_sfa as sfa
from bayes_sfa.design.arguments import ARGUMENTS, Argument
from bayes_sfa.design.equations import BLOCKS, Block, declare_block
from bayes_sfa.model import default_priors as defaults
from bayes_sfa.model.extensions import EXTENSIONS, register
from bayes_sfa.model.extensions.base import Extension
from bayes_sfa.model.laws.mixture import Component, Mixture
from bayes_sfa.model.parameters import Parameter

pytestmark = pytest.mark.filterwarnings("ignore::bayes_sfa.errors.DataWarning")

_NORMAL = partial(defaults.unitless, sfa.Prior("Normal"))


class Floods(Extension):
    name = "floods"
    argument = Argument("floods")
    parameters = (Parameter("flood", "flood_odds", defaults.probit), Parameter("flood_loss", "flood_loss", _NORMAL))
    mixture = Mixture((Component("flood_odds", shift="flood_loss"),), parameters, log_odds=True)


@pytest.fixture(autouse=True, scope="module")
def declarations():
    register(Floods())
    declare_block(Block("flood", "floods", present=lambda values: values["floods"] is not None))
    yield
    del BLOCKS["flood"], EXTENSIONS["floods"], ARGUMENTS["floods"]


PARAMS = {"beta[Intercept]": 1.0, "beta[log(x)]": 0.5, "beta[d]": 0.2, "gamma[Intercept]": 0.1, "gamma[w]": 0.8}
PARAMS |= {"sigma_u": 0.5, "sigma_v": 0.3, "rho_u": 0.6, "rho_v": 0.4}
FLOODS = {"flood[Intercept]": -1.0, "flood[w]": 0.6, "flood_loss": 0.8}


@pytest.fixture(scope="module")
def farms():
    """Arbitrary simulated data, on 50 farms in three rounds, in no order."""
    rng = np.random.default_rng(0)
    farm = rng.permutation(150) // 3
    y, log_x = rng.standard_normal((2, 150))
    w, eta, weight = rng.standard_normal((3, 50))[:, farm]
    columns = {"y": y, "x": np.exp(log_x), "w": w, "d": (w + eta > 0) * 1, "farm": farm}
    return pd.DataFrame(columns).assign(weight=np.exp(weight / 2), simulated=True)


def model_of(farms, **options):
    return sfa.Frontier("y ~ log(x) + d", farms, treatment="d ~ w", **options)


def defined_loglik(row, sign=1, loss=0.0):
    """One row's log-likelihood of its outcome and its choice, by brute force."""
    residual = sign * (row.y - 1 - 0.5 * np.log(row.x) - 0.2 * row.d) + loss
    arguments = PARAMS | {"residual": residual, "index": 0.1 + 0.8 * row.w, "treated": row.d}
    arguments["rho_v"] *= sign
    return special.logsumexp(definitions.given_data("half_normal", "symmetric", arguments, 300)[1])


@pytest.mark.parametrize(("kind", "sign"), [("production", 1), ("cost", -1)])
def test_a_components_weight_can_follow_a_formula_and_its_shift_is_a_loss(farms, kind, sign):
    found = model_of(farms, kind=kind, floods="w").loglik(PARAMS | FLOODS)
    for row in farms.head(4).itertuples():
        flooded = special.expit(-1 + 0.6 * row.w)
        terms = [defined_loglik(row, sign), defined_loglik(row, sign, loss=0.8)]
        assert found[row.Index] == pytest.approx(special.logsumexp(terms, b=[1 - flooded, flooded]), abs=1e-8)


@pytest.mark.parametrize("options", [{}, {"kind": "cost", "weights": "weight"}, {"panel": "farm"}])
def test_the_compiled_likelihood_is_the_sum_of_the_terms_and_has_their_gradient(farms, options):
    arrays = model_of(farms, floods="w", **options)._model.arrays
    params = PARAMS | FLOODS | ({"sigma_unit": 0.2} if "panel" in options else {})
    theta = arrays.layout.vector(params)
    weights = arrays.units.weights[arrays.units.first]
    steps = 1e-5 * np.eye(len(theta))
    scores = (arrays.unit_loglik(theta + steps) - arrays.unit_loglik(theta - steps)) / 2e-5 * weights
    gradient = np.empty(len(theta))
    assert arrays.loglik(theta, gradient) == pytest.approx(arrays.unit_loglik(theta) @ weights, abs=1e-9)
    np.testing.assert_allclose(gradient, scores.sum(axis=1), rtol=1e-6, atol=1e-6)
    np.testing.assert_allclose(arrays.scores(theta), scores, rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize(("kind", "sign"), [("production", 1), ("cost", -1)])
def test_the_effect_on_output_counts_a_change_in_the_chance_of_a_loss(farms, kind, sign):
    params = PARAMS | {"flood[Intercept]": 0.0, "flood[d]": -1.0, "flood_loss": 0.8}
    effects = placed(model_of(farms, kind=kind, floods="d"), params, draws=4).effects()["mean"]
    assert effects["output"] == pytest.approx(0.2 + sign * 0.8 * (0.5 - special.expit(-1)))


@pytest.mark.usefixtures("uncompiled")
def test_the_pymc_distribution_takes_an_extensions_mixture(farms):
    import pymc as pm

    row = next(farms.itertuples())
    arguments = {name: PARAMS[name] for name in ("sigma_u", "sigma_v", "rho_u", "rho_v")}
    frontier = 1 + 0.5 * np.log(row.x) + 0.2 * row.d
    variable = sfa.EndogenousFrontier.dist(frontier, 0.1 + 0.8 * row.w, **arguments, flood_odds=0.0, flood_loss=0.8)
    expected = np.logaddexp(defined_loglik(row), defined_loglik(row, loss=0.8)) - np.log(2)
    assert pm.logp(variable, [row.y, row.d]).eval() == pytest.approx(expected, abs=1e-8)
