"""`compare` passes off no gap between other assumptions as a test, and no two parameters as one."""

from dataclasses import replace

import pytest
from samples import variant

import bayes_sfa as sfa
from bayes_sfa.analysis.comparison.comparability import comparison_notes

pytestmark = pytest.mark.filterwarnings("ignore::bayes_sfa.errors.FitWarning", "ignore::bayes_sfa.errors.DataWarning")

CHANGES = {
    "paper": {},
    "exponential": {"law": "exponential"},
    "truncated": {"law": "truncated_normal"},
    "monotone": {"dependence": "monotone"},
    "heavy": {"tails": "heavy"},
    "regimes": {"regimes": True},
}


@pytest.fixture(scope="module")
def fits():
    data, case = variant("paper")
    model = sfa.Frontier(data=data, **case["model"])
    model = model.replace(data=model.simulate(case["params"], random_seed=1))
    return {name: model.replace(**changes).fit_mle(starts=1) for name, changes in CHANGES.items()}


def notes_beside_the_paper(fits, name):
    return sfa.compare({"paper": fits["paper"], name: fits[name]})[name]["note"]


@pytest.mark.parametrize(
    ("name", "why"),
    [
        ("exponential", "the laws of inefficiency do not nest"),
        ("monotone", "symmetric and monotone dependence do not nest"),
        ("heavy", "outlier_scale is not identified"),
        ("truncated", None),
        ("regimes", None),
    ],
)
def test_only_models_that_nest_regularly_go_without_a_warning_against_the_likelihood_ratio(fits, name, why):
    notes = notes_beside_the_paper(fits, name)
    assert (f"no likelihood-ratio test against 'paper': {why or ''}" in notes["log-likelihood"]) == bool(why)
    assert "likelihood-ratio" not in notes["AIC"]


@pytest.mark.parametrize(
    ("name", "label", "meaning"),
    [
        ("exponential", "sigma_u", "of exponential inefficiency"),
        ("truncated", "delta[d]", "scales sigma_u but not mu"),
        ("monotone", "rho_u", "under monotone dependence"),
        ("heavy", "sigma_v", "outliers aside"),
        ("regimes", "rho_v", "of the untreated"),
    ],
)
def test_a_parameter_says_what_it_means_only_beside_one_that_means_something_else(fits, name, label, meaning):
    assert meaning in notes_beside_the_paper(fits, name)[label]
    assert meaning not in sfa.compare({"one": fits[name], "same": fits[name]}).to_string()


@pytest.mark.parametrize("name", list(CHANGES)[1:])
def test_a_fit_below_the_papers_is_a_local_peak_only_if_its_model_contains_the_papers(fits, name):
    paper, other = fits["paper"]._fit, fits[name]._fit
    lower = replace(other, optimum=replace(other.optimum, loglik=paper.optimum.loglik - 1))
    note = comparison_notes({"paper": paper, name: lower})[name, "log-likelihood"]
    assert ("it contains 'paper', which is higher" in note) == (name in ("truncated", "heavy", "regimes"))
