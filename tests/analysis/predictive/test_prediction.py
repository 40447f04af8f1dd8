"""Predictions for new rows, against rows simulated from the same truth."""

import numpy as np
import pytest
from known_truth import TRUTH, posterior_at, survey, true_posterior

import bayes_sfa as sfa


@pytest.mark.parametrize("kind", ["production", "cost"])
def test_predictions_for_new_rows_are_calibrated_in_each_self_selected_group(kind):
    new = survey(6000, seed=1, kind=kind)
    table = true_posterior(survey(300, kind=kind), kind=kind).predict(new.drop(columns="y"), prob=0.8)
    errors = (new["y"] - table["mean"]).groupby(new["d"])
    assert (errors.mean().abs() < 3 * errors.sem()).all()
    hits = new["y"].between(table["lower"], table["upper"]).groupby(new["d"]).mean()
    assert hits.tolist() == pytest.approx([0.8, 0.8], abs=0.025)


def test_an_assigned_treatment_predicts_the_potential_outcome_without_the_instrument():
    new = survey(6000, seed=1)
    rows = new[["land", "school"]].assign(d=1)
    post = true_posterior(survey(300), draws=50)
    errors = new["m1"] - new["u1"] - post.predict(rows, self_selected=False)["mean"]
    assert abs(errors.mean()) < 3 * errors.sem()
    np.testing.assert_allclose(post.predict(rows, kind="frontier")["mean"], new["m1"])


def test_an_unseen_level_is_an_error_that_names_it():
    model = sfa.Frontier("y ~ log(land) + region", survey(300))
    post = posterior_at(model, TRUTH | {"beta[region[T.south]]": 0.1, "beta[region[T.west]]": 0.2})
    for ask in (post.predict, post.efficiency):
        with pytest.raises(sfa.Error, match="east"):
            ask(data=survey(5).assign(region="east"))
