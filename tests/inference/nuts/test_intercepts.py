"""The sampler recovers the intercepts of one random effect, and of two."""

import numpy as np
import pytest
from crossed_effects import crossed_model, farms_in_villages_and_years
from known_truth import villages

import bayes_sfa as sfa
from bayes_sfa.inference.sampling import Sampled, sample

pytestmark = pytest.mark.filterwarnings("ignore::bayes_sfa.errors.DataWarning")


def assert_recovered(draws, truth):
    mean, sd = draws.mean(("chain", "draw")), draws.std(("chain", "draw"))
    assert np.abs((mean - truth.to_numpy()) / sd).max() < 4
    assert np.corrcoef(mean, truth)[0, 1] > 0.7


@pytest.mark.slow
def test_intercepts_are_recovered_even_for_a_group_of_one_and_groups_that_all_or_none_join():
    data = villages(30, 12, 1)
    data = data[(data.village > 0) | (data.farm == 0)]
    assert {0, 1} <= set(data[data.village > 0].groupby("village").d.mean())
    model = sfa.Frontier("y ~ x + d", data, inefficiency="d", treatment="d ~ w", groups="village")
    post = model.sample(chains=2, random_seed=0, progressbar=False)
    truth = data.groupby("village")[["level", "pull"]].first()
    for name, column in (("group_effect", "level"), ("group_effect_treatment", "pull")):
        assert_recovered(post.idata["posterior"][name], truth[column])


def test_crossed_random_effects_are_recovered_and_keep_their_names():
    data = farms_in_villages_and_years(240, 16, 10)
    model = crossed_model(data)
    settings = {"draws": 500, "tune": None, "chains": 2, "random_seed": 0, "target_accept": 0.9, "cores": 1}
    fit = sample(model, **settings, progressbar=False)
    assert fit.convergence.usable
    posterior = fit.idata["posterior"]
    assert_recovered(posterior["group_effect"], data.groupby("village")["level"].first())
    assert_recovered(posterior["year_effect"], data.groupby("year")["weather"].first())
    assert posterior["year_effect"].dims == ("chain", "draw", "year")
    np.testing.assert_array_equal(Sampled.of(model, fit.idata, fit.settings).states, fit.states)
