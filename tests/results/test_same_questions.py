"""An estimate and a posterior answer the same questions, or say why not."""

import inspect
import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from known_truth import FORMULAS, TRUTH, posterior_at, survey

import bayes_sfa as sfa
from bayes_sfa.findings import NUMBERS, Finding
from bayes_sfa.messages import Call

pytestmark = pytest.mark.filterwarnings("ignore::bayes_sfa.errors.FitWarning")


@pytest.fixture(scope="module")
def estimate():
    return sfa.Frontier(**FORMULAS, data=survey(300)).fit_mle(starts=1)


@pytest.fixture(scope="module")
def draws():
    """Independent draws near the truth, in two chains of 400."""
    rng = np.random.default_rng(0)
    return pd.DataFrame(rng.normal(list(TRUTH.values()), 0.02, (800, len(TRUTH))), columns=list(TRUTH))


@pytest.fixture(scope="module")
def posterior(estimate, draws):
    return posterior_at(estimate.model, {label: draws[label].to_numpy().reshape(2, -1) for label in draws}, 400)


def public_names(fit):
    return {name for name in dir(fit) if not name.startswith("_")}


@pytest.mark.parametrize(
    ("asked", "other", "remedy"),
    [("estimate", "posterior", Call("model.sample")), ("posterior", "estimate", Call("model.fit_mle"))],
)
def test_what_only_the_other_kind_of_fit_has_is_refused_with_a_remedy(request, asked, other, remedy):
    fit = request.getfixturevalue(asked)
    missing = public_names(request.getfixturevalue(other)) - public_names(fit)
    assert missing == set(fit._UNAVAILABLE)
    for name in missing:
        assert not hasattr(fit, name)
        with pytest.raises(sfa.Error, match=f"^{name} needs an? {other}") as caught:
            getattr(fit, name)
        calls = [part for part in caught.value.message.parts if isinstance(part, Call)]
        assert calls[0] == remedy
        for call in calls[1:]:  # what it offers in its place exists
            assert hasattr(sfa, call.name[4:]) if call.name.startswith("sfa.") else hasattr(fit, call.name)


def test_a_name_that_no_fit_has_gets_pythons_own_error(estimate, posterior):
    for fit in (estimate, posterior):
        with pytest.raises(AttributeError, match="has no attribute 'efects'"):
            _ = fit.efects


def test_the_refusal_can_come_back_from_a_worker_process(estimate):
    with pytest.raises(AttributeError) as caught:
        _ = estimate.loo
    assert str(pickle.loads(pickle.dumps(caught.value))) == str(caught.value)


def test_the_methods_that_both_have_take_the_same_arguments(estimate, posterior):
    shared = public_names(estimate) & public_names(posterior)
    methods = [name for name in shared if inspect.isfunction(getattr(sfa.Estimate, name, None))]
    assert {"efficiency", "mean_efficiency", "first_stage", "test", "report", "summary"} <= set(methods)
    for name in methods:
        first, second = (inspect.signature(getattr(fit, name)).parameters.values() for fit in (estimate, posterior))
        assert [(one.name, one.kind) for one in first] == [(one.name, one.kind) for one in second], name


@pytest.mark.parametrize("argument", ["sensitivity", "robustness"])
def test_an_estimates_report_refuses_the_analyses_that_need_draws(estimate, tmp_path, argument):
    with pytest.raises(sfa.Error, match=f"{argument}=True needs a posterior"):
        estimate.report(tmp_path / "report.html", **{argument: True})


def test_a_posteriors_first_stage_is_the_probit_alone(posterior):
    probit = smf.probit("d ~ school + distance", posterior.model.data).fit(disp=False)
    expected = np.column_stack([probit.params, probit.bse])
    np.testing.assert_allclose(posterior.first_stage()[["estimate", "std_error"]], expected, rtol=1e-5)


@pytest.mark.parametrize("name", ["instruments", "normality"])
def test_the_tests_that_need_no_fit_are_the_same_on_both(estimate, posterior, name):
    assert posterior.test(name).pvalue == estimate.test(name).pvalue


def test_a_posterior_refuses_a_test_that_needs_the_maximum(posterior):
    with pytest.raises(sfa.Error, match="fit_mle"):
        posterior.test("exogeneity")


def test_a_posteriors_mean_efficiency_sums_up_the_rows_mean_in_each_draw(posterior):
    table, treated = posterior.mean_efficiency(prob=0.8), posterior.model.data["d"].to_numpy() == 1
    efficiency = posterior.efficiency_draws().to_numpy().reshape(800, -1)
    for group, rows in {"all": slice(None), "untreated": ~treated, "treated": treated}.items():
        means = efficiency[:, rows].mean(axis=1)
        expected = [means.std(ddof=1), *np.quantile(means, [0.1, 0.9])]
        np.testing.assert_allclose(table.loc[group, ["sd", "lower", "upper"]], expected)


def test_a_posteriors_parameters_are_the_moments_of_its_draws(estimate, posterior, draws):
    labels = estimate.params.index
    assert posterior.params.index.equals(labels) and posterior.covariance.columns.equals(labels)
    np.testing.assert_allclose(posterior.params, np.mean(draws[labels].to_numpy(), axis=0))
    np.testing.assert_allclose(posterior.std_errors, posterior.summary()["sd"])
    np.testing.assert_allclose(posterior.covariance, np.cov(draws[labels].T))


def test_a_posterior_whose_chains_disagree_has_not_converged(posterior, draws):
    assert (posterior.method, posterior.converged, posterior.problems) == ("nuts", True, ())
    apart = {label: draws[label].to_numpy().reshape(2, -1) for label in draws}
    apart["beta[d]"] = apart["beta[d]"] + [[0], [1]]
    stuck = posterior_at(posterior.model, apart, 400)
    assert not stuck.converged and stuck.problems == (stuck.convergence.findings[0].text,) and not stuck.notes


def test_an_estimates_pointwise_log_likelihood_is_that_of_a_posterior_at_the_same_point(estimate):
    expected = posterior_at(estimate.model, estimate.params, 1).log_likelihood()[0, 0]
    np.testing.assert_allclose(estimate.log_likelihood(), expected)


@pytest.mark.parametrize(
    ("method", "numbers"),
    [
        ("effects", {"output", "split"}),
        ("efficiency", {"efficiency", "selection"}),
        ("efficiency_by_group", {"efficiency", "selection", "split"}),
        ("marginal_effects", {"determinants", "split"}),
        ("elasticities", {"technology"}),
        ("first_stage", {"choice"}),
        ("summary", set(NUMBERS)),
    ],
)
def test_a_table_carries_the_findings_about_its_own_numbers(estimate, method, numbers):
    fit = estimate.with_cov()  # a copy, with findings of its own
    planted = [Finding(f"Planted for {number}.", about=[number]) for number in NUMBERS]
    fit._account.ledger.check("planted", lambda: planted)
    lines = getattr(fit, method)().attrs["findings"]
    assert {finding.about[0] for finding in planted if finding.labelled in lines} == numbers
