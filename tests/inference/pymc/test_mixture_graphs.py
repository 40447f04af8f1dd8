"""Failures and classes in the PyMC graph, and in the distribution that users put in their own models."""

import numpy as np
import pymc as pm
import pytest
from luck import SURVEY, reference_case, two_technologies
from scipy.special import expit

import bayes_sfa as sfa
from bayes_sfa.model.description import model_of

pytestmark = pytest.mark.filterwarnings("ignore::bayes_sfa.errors.DataWarning")

PYTHON = "FAST_COMPILE"
PLAIN = {"frontier": 0.0, "index": 0.0, "sigma_u": 0.1, "sigma_v": 0.1, "rho_u": 0.0, "rho_v": 0.0}


@pytest.mark.parametrize("name", ["failures_cost", "classes", "classes_panel"])
def test_the_distribution_has_the_density_of_quadrature(name):
    data, case = reference_case(name)
    params, model = case["params"], case["model"]

    def linear(block, rows):
        terms = {label[len(block) + 1 : -1]: value for label, value in params.items() if label.startswith(f"{block}[")}
        return sum(value * rows.assign(Intercept=1.0)[term].to_numpy() for term, value in terms.items())

    def in_arm(rows):
        scale = np.exp(linear("delta", rows))
        arguments = {"frontier": linear("beta", rows), "sigma_u": params["sigma_u"] * scale}
        if "classes" in model:
            return arguments | {"frontier_2": linear("beta_2", rows), "sigma_u_2": params["sigma_u_2"] * scale}
        return arguments | {"failure": linear("failure", rows)}

    arguments = {label: value for label, value in params.items() if "[" not in label} | in_arm(data.assign(d=0))
    arguments |= {f"{label}_treated": value for label, value in in_arm(data.assign(d=1)).items()}
    arguments |= {"index": linear("gamma", data), "kind": model.get("kind", "production")}
    if "classes" in model:
        arguments["membership_2"] = linear("membership_2", data)
    if "panel" in model:
        arguments["panel"] = data["farm"]
    density = pm.logp(sfa.EndogenousFrontier.dist(**arguments), data[["y", "d"]].to_numpy())
    np.testing.assert_allclose(density.eval(mode=PYTHON), case["loglik"], atol=1e-8)


@pytest.mark.parametrize(("kind", "sign"), [("production", -1), ("cost", 1)])
def test_its_draws_fall_into_the_classes_and_fail_as_stated(kind, sign):
    second = {"frontier_2": 100.0, "sigma_u_2": 0.1, "sigma_v_2": 0.1, "membership_2": -1.0}
    failure = {"failure": -2.0, "failure_loss": 10.0, "failure_spread": 0.1}
    variable = sfa.EndogenousFrontier.dist(**PLAIN, **second, **failure, kind=kind, size=20_000)
    outcome = pm.draw(variable, random_seed=0, mode=PYTHON)[:, 0]
    in_second = outcome > 50
    failed = sign * (outcome - 100 * in_second) > 5
    assert [in_second.mean(), failed.mean()] == pytest.approx([expit(-1), expit(-2)], abs=0.01)


def test_a_mixture_that_lacks_an_argument_is_refused():
    with pytest.raises(sfa.Error, match=r"needs .*membership_2"):
        sfa.EndogenousFrontier.dist(**PLAIN, frontier_2=1.0, sigma_u_2=1.0, sigma_v_2=1.0)
    with pytest.raises(sfa.Error, match="failure_loss is the same in both arms"):
        sfa.EndogenousFrontier.dist(
            **PLAIN, failure=0.0, failure_loss=1.0, failure_spread=1.0, failure_loss_treated=2.0
        )


def test_the_graph_has_the_models_likelihood_and_no_density_where_most_rows_fail():
    arguments = {"classes": 3, "membership": "d", "failures": "d", "tails": "heavy", "regimes": True, "kind": "cost"}
    model = sfa.Frontier(data=two_technologies(200), **SURVEY, **arguments)
    graph, layout = model.pymc_model, model_of(model).layout
    theta = np.random.default_rng(0).uniform(0.15, 0.45, layout.size) + 2 * layout.named("outlier_scale")
    values = {graph[name]: theta[place] for name, place in layout.variables.items()}
    observed = graph["outcome"]
    density = pm.logp(observed, graph.rvs_to_values[observed], warn_rvs=False).eval(
        values, mode=PYTHON, on_unused_input="ignore"
    )
    np.testing.assert_allclose(density, model.loglik(dict(zip(layout.labels, theta, strict=True))), atol=1e-9)
    rare, common = (pm.logp(graph["failure"], np.array([odds, 0.0])).eval(mode=PYTHON).sum() for odds in (-0.01, 0.01))
    assert np.isfinite(rare) and common == -np.inf
