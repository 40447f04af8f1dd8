"""The likelihood, the priors and the numbering of models with failures or classes."""

import numpy as np
import pandas as pd
import pytest
from known_truth import posterior_at
from luck import CLASSES, FAILURES, SURVEY, TRUE_CLASSES, flooded, reference_case, two_technologies
from scipy.special import expit, logsumexp, softmax

import bayes_sfa as sfa
from bayes_sfa.model.class_labels import renumbered
from bayes_sfa.model.description import model_of

pytestmark = pytest.mark.filterwarnings("ignore::bayes_sfa.errors.DataWarning", "ignore::bayes_sfa.errors.FitWarning")

REFERENCE_CASES = ["failures", "failures_cost", "failures_exponential", "classes", "classes_panel"]
EVERYTHING = {"classes": 4, "membership": "flood + d", "failures": "d", "tails": "heavy", "regimes": True, "noise": "x"}


@pytest.fixture(scope="module")
def rows():
    return two_technologies(150).assign(farm=np.arange(150))


def some_params(model, seed=0):
    """Values in every parameter's range, of which no two are the same."""
    rng = np.random.default_rng(seed)
    params = pd.Series(rng.uniform(0.15, 0.45, len(model.labels)), model.labels)
    return params + (params.index == "outlier_scale") * 2


@pytest.mark.parametrize("name", REFERENCE_CASES)
def test_the_likelihood_and_the_scores_are_those_of_quadrature(name):
    data, case = reference_case(name)
    model = sfa.Frontier(data=data, **case["model"])
    np.testing.assert_allclose(model.loglik(case["params"]), case["loglik"], atol=1e-8)
    scores = posterior_at(model, case["params"], 4).efficiency()["mean"]
    np.testing.assert_allclose(scores, case["efficiency"], atol=1e-7)


@pytest.mark.parametrize("kind", ["production", "cost"])
def test_all_the_mixtures_together_are_a_sum_of_the_papers_rows(rows, kind):
    model = sfa.Frontier(data=rows, **SURVEY, **EVERYTHING, kind=kind)
    p, sign, d = some_params(model), 1 if kind == "production" else -1, rows.d.to_numpy()

    def linear(block, *terms):
        return p.get(f"{block}[Intercept]", 0.0) + sum(p[f"{block}[{term}]"] * rows[term].to_numpy() for term in terms)

    shares = softmax([np.zeros(len(d)), *(linear(f"membership_{j}", "flood", "d") for j in (2, 3, 4))], axis=0)
    failing, rho_v = expit(linear("failure", "d")), sign * np.where(d, p["rho_v_treated"], p["rho_v"])
    terms = []
    for share, own in zip(shares, ("", "_2", "_3", "_4"), strict=True):
        residual = sign * (rows.y.to_numpy() - linear(f"beta{own}", "x", "d"))
        sigma_u = p[f"sigma_u{own}"] * np.exp(linear("delta", "d"))
        usual = np.where(d, p[f"sigma_v_treated{own}"], p[f"sigma_v{own}"]) * np.exp(linear("kappa", "x"))
        for wild, sigma_v in ((1 - p["outlier_share"], usual), (p["outlier_share"], usual * p["outlier_scale"])):
            for chance, loss, spread in ((1 - failing, 0, 0), (failing, p["failure_loss"], p["failure_spread"])):
                total = np.hypot(sigma_v, spread)
                arguments = linear("gamma", "offer"), d, sigma_u, total, p["rho_u"], rho_v * sigma_v / total
                terms.append(np.log(share * wild * chance) + sfa.loglik(residual + loss, *arguments))
    np.testing.assert_allclose(model.loglik(p), logsumexp(terms, axis=0), atol=1e-10)


@pytest.mark.parametrize(
    "arguments",
    [
        EVERYTHING | {"kind": "cost", "weights": "weight"},
        EVERYTHING | {"law": "truncated_normal", "dependence": "monotone"},
        {"classes": 2, "failures": "flood"},
        {"classes": 3, "panel": "farm", "tails": "heavy"},
    ],
)
def test_the_gradient_is_the_likelihoods_slope(rows, arguments):
    model = sfa.Frontier(data=pd.concat([rows, rows.assign(y=rows.y + 0.2 * rows.flood)]), **SURVEY, **arguments)
    arrays = model_of(model).arrays
    theta, gradient = arrays.layout.vector(some_params(model)), np.empty(arrays.layout.size)
    assert arrays.loglik(theta, gradient) == pytest.approx(
        arrays.units.weights[arrays.units.first] @ arrays.unit_loglik(theta)
    )
    slopes = [(arrays.loglik(theta + step) - arrays.loglik(theta - step)) / 2e-6 for step in 1e-6 * np.eye(len(theta))]
    np.testing.assert_allclose(gradient, slopes, rtol=1e-4, atol=1e-3)


def test_renumbering_the_classes_keeps_the_likelihood(rows):
    model = sfa.Frontier(data=rows, **SURVEY, **EVERYTHING)
    arrays = model_of(model).arrays
    theta = arrays.layout.vector(some_params(model))
    other = renumbered(arrays.layout, theta, np.array([2, 0, 3, 1]))
    assert other[arrays.layout.sigma_u] == theta[arrays.layout.scalars["sigma_u_3"]]
    assert arrays.loglik(other) == pytest.approx(arrays.loglik(theta), abs=1e-9)


def swapped_draws(model, params, spread):
    """Draws around some parameters, and the same with the classes swapped in every third draw and the last chain."""
    rng, layout = np.random.default_rng(0), model.layout
    theta = layout.vector(params) + spread * rng.normal(size=(3, 200, layout.size)) * layout.free
    theta[..., layout.rho_u] = 0.0
    is_swapped = (np.arange(200) % 3 == 0) | (np.arange(3) == 2)[:, None]
    return theta, np.where(is_swapped[..., None], renumbered(layout, theta, np.array([1, 0])), theta)


@pytest.mark.parametrize("kind", ["production", "cost"])
def test_swapped_draws_are_put_back_with_the_best_frontier_first(rows, kind):
    model = model_of(sfa.Frontier(data=rows, **CLASSES, kind=kind))
    theta, mixed = swapped_draws(model, TRUE_CLASSES, 0.01)
    expected = theta if kind == "production" else renumbered(model.layout, theta, np.array([1, 0]))
    np.testing.assert_allclose(model.with_classes_in_order(mixed), expected)


def test_classes_whose_mean_frontiers_overlap_are_told_apart_by_their_slopes(rows):
    model = model_of(sfa.Frontier(data=rows.assign(x=rows.x - rows.x.mean()), **CLASSES))
    theta, mixed = swapped_draws(model, TRUE_CLASSES | {"beta_2[Intercept]": 0.99, "beta_2[d]": 0.1}, 0.02)
    np.testing.assert_allclose(model.with_classes_in_order(mixed), theta)


def test_priors_that_tell_the_classes_apart_decide_their_order(rows):
    priors = {
        name: sfa.Prior("Normal", mu=mu, sigma=0.2)
        for name, mu in (("beta[Intercept]", -0.5), ("beta_2[Intercept]", 1))
    }
    model = model_of(sfa.Frontier(data=rows, **CLASSES, priors=priors))
    theta, mixed = swapped_draws(model, TRUE_CLASSES, 0.01)
    np.testing.assert_allclose(model.with_classes_in_order(mixed), renumbered(model.layout, theta, np.array([1, 0])))


def test_a_prior_stated_for_the_first_class_holds_for_any_without_its_own(rows):
    positive, wide = sfa.Prior("HalfNormal"), sfa.Prior("Normal", mu=0, sigma=3)
    priors = {"beta[x]": positive, "beta_3": wide, "median_efficiency": 0.9}
    table = sfa.Frontier(data=rows, **SURVEY, classes=3, priors=priors).priors.table()
    assert table.loc[["beta[x]", "beta_2[x]", "beta_3[x]"], "prior"].tolist() == [*map(str, (positive, positive, wide))]
    assert table.loc["sigma_u"].equals(table.loc["sigma_u_3"]) and table.loc["sigma_u_3", "source"] == "stated"
    assert table.loc["beta_2[d]"].equals(table.loc["beta[d]"]) and table.loc["beta_2[d]", "source"] == "default"


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"failures": "1", "panel": "farm"}, 'failures= does not combine with panel=.*groups="farm"'),
        ({"classes": 5}, "from 1 to 4"),
        ({"classes": 0}, "from 1 to 4"),
        ({"classes": True}, "whole number"),
        ({"membership": "flood"}, "classes=2"),
        ({"classes": 2, "membership": "d", "panel": "farm"}, "keeps its class"),
        ({"failures": "flood + I(2 * flood)"}, "collinear"),
    ],
)
def test_what_is_not_identified_is_refused_by_name(rows, arguments, cause):
    with pytest.raises(sfa.Error, match=cause):
        sfa.Frontier(data=pd.concat([rows, rows.assign(y=rows.y + 0.2 * rows.flood)]), **SURVEY, **arguments)


def test_a_term_of_the_failures_is_no_instrument():
    model = sfa.Frontier(data=flooded(200), **FAILURES | {"treatment": "d ~ offer + flood"})
    assert model_of(model).design.instruments == ("offer",)


def test_simulated_failures_are_losses_and_no_part_of_inefficiency():
    model = sfa.Frontier("y ~ 1", flooded(20_000), failures="1")
    params = {"beta[Intercept]": 0, "sigma_u": 0.1, "sigma_v": 0.01, "failure[Intercept]": -1, "failure_loss": 5}
    data = model.simulate(params | {"failure_spread": 0.5}, random_seed=0)
    losses = -(data.y + data.true_inefficiency)[data.y < -2]
    assert [len(losses) / 20_000, losses.mean(), losses.std()] == pytest.approx([expit(-1), 5, 0.5], abs=0.02)


def test_the_prior_predictive_keeps_failures_rare_or_says_that_it_cannot():
    priors = {"failure[Intercept]": sfa.Prior("Normal", mu=9, sigma=0.1)}
    with pytest.raises(sfa.Error, match="over half of the rows fail"):
        sfa.Frontier("y ~ x", flooded(100), failures="1", priors=priors).prior_predictive(5, random_seed=0)
