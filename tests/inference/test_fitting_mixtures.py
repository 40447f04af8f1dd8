"""Every way of fitting finds failures and classes, and keeps clear of their degenerate peaks."""

import numpy as np
import pytest
from luck import CLASSES, FAILURES, SURVEY, TRUE_CLASSES, TRUE_FAILURES, flooded, two_technologies
from samples import external_data
from scipy.special import expit

import bayes_sfa as sfa

pytestmark = pytest.mark.filterwarnings("ignore::bayes_sfa.errors.DataWarning", "ignore::bayes_sfa.errors.FitWarning")

WORLDS = {"failures": (flooded, FAILURES, TRUE_FAILURES), "classes": (two_technologies, CLASSES, TRUE_CLASSES)}
SHORT = {"draws": 300, "tune": 200, "chains": 2, "random_seed": 1, "cores": 1, "progressbar": False}


def kinds(fit):
    return {finding.kind for finding in fit.findings if finding.severity != "note"}


@pytest.mark.parametrize("method", ["fit_mle", "fit_map", "sample"])
@pytest.mark.parametrize("world", WORLDS)
@pytest.mark.slow
def test_the_truth_is_recovered(world, method):
    make, arguments, truth = WORLDS[world]
    model = sfa.Frontier(data=make(800), **arguments, endogeneity="noise")
    fit = getattr(model, method)(**SHORT if method == "sample" else {})
    errors = (fit.params - [truth[label] for label in model.labels]) / fit.std_errors
    assert fit.converged and (errors.abs() < 3.5).all() and not kinds(fit) - {"sampler_imprecise"}


def test_a_cost_frontier_mirrors_a_production_frontier():
    data = two_technologies(500)
    production = sfa.Frontier("y ~ x + d", data, classes=2).fit_mle()
    cost = sfa.Frontier("I(-y) ~ x + d", data, classes=2, kind="cost").fit_mle()
    signs = np.where(production.params.index.str.startswith("beta"), -1, 1)
    np.testing.assert_allclose(cost.params, signs * production.params, atol=1e-4)


def test_the_estimate_does_not_depend_on_the_order_of_the_rows_or_on_their_units():
    data = two_technologies(400)
    first = sfa.Frontier("y ~ x + d", data, classes=2, membership="flood").fit_mle()
    other = data.iloc[::-1].assign(y=lambda rows: 50 * rows.y + 7, x=lambda rows: 1000 * rows.x + 2000)
    second = sfa.Frontier("y ~ x + d", other, classes=2, membership="flood").fit_mle()
    assert second.loglik + 400 * np.log(50) == pytest.approx(first.loglik, abs=1e-4)


def test_the_countries_classes_reach_the_likelihood_of_sfar():
    fit = sfa.Frontier("ly ~ lk + ll + yr", external_data("worldprod.csv"), classes=2, membership="initStat").fit_mle()
    assert fit.loglik > -447.44474081 - 1e-6 and fit.converged
    assert sorted(fit.params[["beta[lk]", "beta_2[lk]"]]) == pytest.approx([0.898516, 1.052014], abs=1e-4)


def test_a_few_rows_on_one_line_do_not_become_a_class():
    data = two_technologies(300)
    data.loc[:3, "y"] = 3 + data.loc[:3, "x"]  # a class of these four would have an unbounded likelihood
    fit = sfa.Frontier("y ~ x", data, classes=2).fit_mle()
    assert fit.class_probabilities().sum().min() > 60


@pytest.mark.parametrize("method", ["fit_mle", "fit_map"])
def test_a_class_that_the_data_do_not_hold_is_doubted(method):
    model = sfa.Frontier("y ~ x + d", two_technologies(500).query("not second"), classes=2)
    fit = getattr(model, method)()
    boundaries = {finding.values.get("boundary") for finding in fit.findings}
    assert "needless_class" in kinds(fit) or boundaries & {"one_class", "class_collapsed"}
    assert fit.compare_classes(2)["chosen"].to_dict() == {1: True, 2: False}


def test_no_extension_fits_worse_than_the_model_without_it():
    plain = sfa.Frontier("y ~ x + d", flooded(300).query("not failed"))
    least = plain.fit_mle().loglik - 1e-6
    assert plain.replace(failures="1").fit_mle().loglik > least and plain.replace(classes=2).fit_mle().loglik > least


def test_a_class_without_inefficiency_ends_on_that_boundary():
    data = two_technologies(600)
    skewed_upwards = -3 + 0.1 * data.x + 0.2 * np.random.default_rng(0).gamma(4, size=600)
    fit = sfa.Frontier("y ~ x + d", data.assign(y=data.y.where(~data.second, skewed_upwards)), classes=2).fit_mle()
    (boundary,) = [finding.values for finding in fit.findings if finding.kind == "at_boundary"]
    assert (boundary["boundary"], boundary["parameter"]) == ("class_without_inefficiency", "sigma_u_2")
    assert fit.converged and fit.std_errors.drop("sigma_u_2").notna().all()


def test_failures_stay_under_a_half_when_most_rows_fall_short():
    data = flooded(400).query("not failed")
    data = data.assign(y=data.y - 3 * (data.flood > -0.15))  # 52% of the rows
    model = sfa.Frontier("y ~ x + d", data, failures="x")
    mle, post = model.fit_mle(), model.sample(**SHORT)
    draws = post.idata["posterior"]["failure"].to_numpy().reshape(-1, 2)
    shares = expit(np.vstack([draws, mle.params.filter(like="failure[")]) @ [np.ones(len(data)), data.x]).mean(axis=1)
    assert shares.min() > 0.4 and shares.max() < 0.5 and not post.convergence.divergences
    assert "failures_not_rare" in kinds(post)
    assert "half_fail" in [finding.values.get("boundary") for finding in mle.findings if finding.severity == "serious"]


@pytest.mark.slow
@pytest.mark.parametrize("world", WORLDS)
def test_the_pymc_engine_samples_the_same_posterior(world):
    make, arguments, _ = WORLDS[world]
    model = sfa.Frontier(data=make(300), **arguments, endogeneity="noise")
    ours, theirs = (model.sample(**SHORT | {"draws": 500}, engine=engine).summary() for engine in ("compiled", "pymc"))
    errors = np.hypot(ours["sd"] / np.sqrt(ours["ess_bulk"]), theirs["sd"] / np.sqrt(theirs["ess_bulk"]))
    assert (abs(ours["mean"] - theirs["mean"]) < 4 * errors).all()
    np.testing.assert_allclose(ours["sd"], theirs["sd"], rtol=0.25)


@pytest.mark.slow
def test_three_classes_are_found_in_order():
    data = two_technologies(900)
    data["y"] -= np.where(data.second & (data.village < 10), 2 - 0.6 * data.x, 0)
    post = sfa.Frontier(data=data, **SURVEY, classes=3).sample(**SHORT)
    assert post.converged and post.compare_classes(4)["chosen"].idxmax() == 3
    slopes = post.params[["beta[x]", "beta_2[x]", "beta_3[x]"]]
    np.testing.assert_allclose(slopes, [0.5, 0.1, 0.7], atol=0.05)
