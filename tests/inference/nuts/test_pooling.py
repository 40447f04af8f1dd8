"""The groups' intercepts in the sampler: the density is the model's, in whatever coordinates."""

import numpy as np
import pytest
from known_truth import villages
from scipy import stats

import bayes_sfa as sfa
from bayes_sfa.inference.nuts.callbacks import Density
from bayes_sfa.inference.nuts.density import parameters_at
from bayes_sfa.inference.nuts.ridges import fit_coordinates
from bayes_sfa.inference.starts import starting_values

pytestmark = pytest.mark.filterwarnings("ignore::bayes_sfa.errors.DataWarning")

CHOOSING = {"formula": "y ~ x + d", "inefficiency": "d", "treatment": "d ~ w"}


@pytest.mark.parametrize(
    "arguments",
    [
        CHOOSING | {"kind": "cost"},
        CHOOSING | {"panel": "farm", "dependence": "monotone", "unit_effect": False},
        {"formula": "y ~ x + d"},
    ],
    ids=["cost", "panel", "ordinary"],
)
def test_the_density_is_that_of_the_rows_and_the_intercepts_times_the_jacobian_and_has_that_gradient(arguments):
    model = sfa.Frontier(data=villages(6, 5, 2), groups="village", **arguments)
    arrays, priors, at = model._model.arrays, model.priors, model._model.layout
    coordinates, width = fit_coordinates(arrays, priors, starting_values(arrays)), 1 + ("treatment" in arguments)
    moving = np.r_[at.free, np.tile([True, width == 2], 6)]
    steps, gradient, gaps = 1e-5 * np.eye(moving.sum()), np.empty(moving.sum()), []

    def density(position):
        value, gradient[:] = Density(arrays.program, priors.arrays, coordinates)(position)
        return value

    def states(positions):
        return parameters_at(positions, priors.arrays, coordinates)

    for position in np.random.default_rng(0).normal(size=(4, moving.sum())):
        position[1] = 1.2 + abs(position[1]) / 2  # away from zero, where rho_u has a density
        slopes = [(density(position + step) - density(position - step)) / 2e-5 for step in steps]
        value, state = density(position), states(position[None])[0]
        np.testing.assert_allclose(gradient, slopes, atol=2e-4, rtol=1e-4)
        named = dict(zip(at.labels, state, strict=False))
        scales, rho = [named["sigma_group"], named.get("sigma_group_treatment", 1)], named.get("rho_group", 0)
        covariance = (np.outer(scales, scales) * [[1, rho], [rho, 1]])[:width, :width]
        expected = stats.multivariate_normal(cov=covariance).logpdf(state[at.size :].reshape(6, 2)[:, :width]).sum()
        expected += arrays.row_loglik(state).sum() + priors.log_density(state[: at.size])
        jacobian = (states(position + steps) - states(position - steps))[:, moving] / 2e-5
        gaps.append(value - expected - np.linalg.slogdet(jacobian)[1])
    assert np.ptp(gaps) < 1e-3


def test_intercepts_are_recovered_even_for_a_group_of_one_and_groups_that_all_or_none_join():
    data = villages(30, 12, 1)
    data = data[(data.village > 0) | (data.farm == 0)]
    assert {0, 1} <= set(data[data.village > 0].groupby("village").d.mean())
    post = sfa.Frontier(data=data, groups="village", **CHOOSING).sample(random_seed=0, progressbar=False)
    truth = data.groupby("village")[["level", "pull"]].first()
    for name, column in (("group_effect", "level"), ("group_effect_treatment", "pull")):
        draws = post.idata["posterior"][name]
        errors = (draws.mean(("chain", "draw")) - truth[column].to_numpy()) / draws.std(("chain", "draw"))
        assert np.abs(errors).max() < 4
        assert np.corrcoef(draws.mean(("chain", "draw")), truth[column])[0, 1] > 0.7
