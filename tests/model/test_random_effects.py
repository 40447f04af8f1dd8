"""A random effect's intercepts have its covariance, and reach the right rows."""

from dataclasses import replace

import numpy as np
import pytest
from crossed_effects import crossed_model, farms_in_villages_and_years

from bayes_sfa.model.covariance import covariance_root, gaussian_posterior
from bayes_sfa.model.random_effects import FRONTIER, INDEX, predictor_spread, row_intercepts, with_new_intercepts

pytestmark = pytest.mark.filterwarnings("ignore::bayes_sfa.errors.DataWarning")

SPREADS = {"sigma_group": 0.3, "sigma_group_treatment": 2.0, "rho_group": -0.6, "sigma_year": 0.4}
COVARIANCE = np.array([[0.09, -0.36], [-0.36, 4.0]])


@pytest.fixture(scope="module")
def data():
    return farms_in_villages_and_years(40, 4, 3)


@pytest.fixture(scope="module")
def arrays(data):
    return crossed_model(data).arrays


@pytest.fixture(scope="module")
def theta(arrays):
    return np.array([SPREADS.get(label, 0.5) for label in arrays.layout.labels])


def test_normals_become_intercepts_with_the_covariance_and_back(arrays, theta):
    for effect, covariance in zip(arrays.random_effects, [COVARIANCE, [[0.16]]], strict=True):
        normals = np.eye(len(covariance))
        intercepts = effect.from_normals(theta, normals)
        np.testing.assert_allclose(intercepts.T @ intercepts, covariance)
        np.testing.assert_allclose(effect.to_normals(theta, intercepts), normals, atol=1e-12)
    assert predictor_spread(arrays.random_effects, FRONTIER, theta) == pytest.approx(0.5)
    assert predictor_spread(arrays.random_effects, INDEX, theta) == pytest.approx(2.0)


def test_each_row_gets_the_sum_of_its_groups_intercepts_and_a_new_group_none(data, arrays, theta):
    effects, units = arrays.random_effects, arrays.units
    state = with_new_intercepts(effects, theta, np.random.default_rng(0))
    level, joining = state[len(theta) : -3].reshape(4, 2)[data["village"]].T
    weather = state[-3:][data["year"]]
    np.testing.assert_allclose(row_intercepts(effects, FRONTIER, units, state), level + weather)
    np.testing.assert_allclose(row_intercepts(effects, INDEX, units, state), joining)
    in_new_villages = replace(units, levels=np.where([True, False], -1, units.levels))
    np.testing.assert_allclose(row_intercepts(effects, FRONTIER, in_new_villages, state), weather)
    assert row_intercepts(effects, FRONTIER, units, theta) == 0


def test_the_gaussian_posterior_is_that_of_the_matrix_formulas():
    information, linear = np.array([[5.0, 1.2], [1.2, 0.7]]), np.array([0.8, -1.5])
    root = np.linalg.cholesky(COVARIANCE)
    covariance = np.linalg.inv(np.eye(2) + root.T @ information @ root)
    mean = covariance @ root.T @ linear
    regression = covariance[0, 1] / covariance[0, 0]
    first, second = gaussian_posterior(covariance_root(0.3, 2.0, -0.6), (5.0, 1.2, 0.7), tuple(linear))
    assert first == pytest.approx((mean[0], 1 / covariance[0, 0]))
    residual_variance = covariance[1, 1] - regression * covariance[0, 1]
    assert second == pytest.approx((mean[1] - regression * mean[0], -regression, 1 / residual_variance))
