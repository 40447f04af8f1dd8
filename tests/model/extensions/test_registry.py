"""What the rest of the package reads from the registry of extensions, and `Model.varied`."""

import numpy as np
import pytest
from known_truth import FARMS, PANEL, villages
from samples import simulated_farms

import bayes_sfa as sfa
from bayes_sfa.design.specification import Specification
from bayes_sfa.model import extensions
from bayes_sfa.model.description import model_of
from bayes_sfa.model.predictors import INPUT_SCALARS

pytestmark = pytest.mark.filterwarnings("ignore::bayes_sfa.errors.DataWarning", "ignore::bayes_sfa.errors.FitWarning")

CHOICE = {"treatment": "d ~ w1"}


def specification(**arguments):
    return Specification("y ~ x1 + d", **arguments)


def test_every_parameter_has_a_label_of_its_own():
    labels = extensions.parameter_labels(specification())
    assert set(labels) == {*extensions.every_name(), *INPUT_SCALARS}
    assert len(set(labels.values())) == len(labels)


@pytest.mark.parametrize(
    ("arguments", "label"),
    [
        ({}, "Selection on noise (ρᵥ)"),
        ({"regimes": True}, "Selection on noise (ρᵥ), untreated"),
        ({"panel": "farm"}, "Selection on producer effects (ρᵥ)"),
    ],
)
def test_an_extension_rewords_a_label_only_in_a_model_that_has_it(arguments, label):
    assert extensions.parameter_labels(specification(**CHOICE, **arguments))["rho_v"] == label


def test_notes_are_given_only_for_the_parameters_that_a_model_has():
    assert list(extensions.parameter_notes(specification(groups="village"))) == ["delta", "sigma_group"]
    assert "of the producers" in extensions.parameter_notes(specification(tails="heavy", panel="farm"))["outlier_share"]


def test_topics_name_each_kind_of_departure_once():
    stated = specification(law="exponential", tails="heavy", panel="farm", weights="w")
    assert extensions.topics_of(stated) == ["other error laws", "panels", "sampling weights"]
    assert extensions.topics_of(specification()) == []


@pytest.mark.parametrize(
    ("arguments", "suggested"),
    [
        (CHOICE, ["law", "dependence", "tails", "regimes", "failures", "classes"]),
        ({"failures": "1"}, ["law", "tails", "classes"]),
        (CHOICE | {"endogeneity": "noise", "tails": "heavy", "classes": 2}, ["law", "regimes", "failures"]),
        (CHOICE | {"panel": "farm", "law": "exponential"}, ["dependence", "tails", "classes"]),
        ({"law": "truncated_normal", "inefficiency_mean": "x1"}, ["law", "tails", "failures", "classes"]),
    ],
)
def test_a_remedy_is_a_setting_that_the_model_lacks_and_can_take(arguments, suggested):
    missed = ["residual kurtosis", "selection slope of the residual variance"]
    assert [option.name for option in extensions.remedies_for(specification(**arguments), missed)] == suggested


def test_every_statistic_that_an_extension_answers_is_one_of_the_predictive_check():
    survey = sfa.Frontier("y ~ x1 + d", simulated_farms(200), **CHOICE)
    panel = sfa.Frontier(data=villages(6, 5, 3), **FARMS, **PANEL)
    checked = set()
    for model in (survey, panel):
        post = model.sample(10, tune=20, chains=1, random_seed=0, target_accept=0.8, progressbar=False)
        checked.update(post.posterior_predictive(10).summary().index)
    answered = {statistic for extension in extensions.EXTENSIONS.values() for statistic in extension.answers}
    assert answered <= checked


def test_leaving_the_truncated_normal_keeps_the_rows_that_were_dropped_for_its_location():
    data = simulated_farms(100).set_axis(np.arange(100) + 1000)
    data.loc[[1003, 1050], "z1"] = np.nan
    data.loc[1007, "x1"] = np.nan
    stated = sfa.Frontier("y ~ x1 + d", data, **CHOICE, law="truncated_normal", inefficiency_mean="z1")
    varied = model_of(stated).varied(law="exponential")
    direct = model_of(sfa.Frontier("y ~ x1 + d", data, **CHOICE, law="exponential", inefficiency="z1"))
    assert list(varied.design.dropped) == [1003, 1007, 1050]
    assert varied.design.specification == direct.design.specification
    assert varied.design.index.equals(direct.design.index)
    np.testing.assert_array_equal(varied.arms[1].terms, direct.arms[1].terms)


@pytest.mark.parametrize(
    ("change", "kept"),
    [
        ({"tails": "heavy"}, ["sigma_u", "rho_u"]),
        ({"law": "exponential"}, ["rho_u"]),
        ({"dependence": "monotone"}, ["sigma_u"]),
    ],
)
def test_a_stated_prior_is_dropped_only_if_its_parameter_changes_its_meaning(change, kept):
    priors = {"sigma_u": sfa.Prior("Gamma", alpha=2, beta=2), "rho_u": sfa.Prior("Beta", alpha=2, beta=2)}
    model = model_of(sfa.Frontier("y ~ x1 + d", simulated_farms(100), **CHOICE, priors=priors))
    assert list(model.varied(**change).priors.stated) == kept
