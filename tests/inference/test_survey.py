"""A weighted posterior has the spread that the design gives."""

import numpy as np
import pandas as pd
import pytest

import bayes_sfa as sfa

pytestmark = pytest.mark.filterwarnings("ignore::bayes_sfa.errors.DataWarning")

SETTINGS = {"draws": 1000, "chains": 2, "random_seed": 0, "progressbar": False}
#: Next to no inefficiency, so that the frontier is a regression.
LINEAR = {"sigma_u": sfa.Prior("LogNormal", mu=-8, sigma=0.1)}


@pytest.fixture(scope="module")
def data():
    """The rows that say most about x weigh most, and those that say most about z weigh least."""
    x, z, noise = np.random.default_rng(0).standard_normal((3, 800))
    weight = np.where(abs(x) > 1, 4, 1) * np.where(abs(z) > 1, 0.1, 1) ** (abs(x) <= 1)
    return pd.DataFrame({"y": x + z + noise, "x": x, "z": z, "weight": weight, "same": 7.0, "simulated": True})


def test_slopes_have_the_sandwich_errors_of_weighted_least_squares_and_are_corrected_once(data):
    model = sfa.Frontier("y ~ x + z", data, weights="weight", priors=LINEAR)
    post, terms, w = model.sample(**SETTINGS), np.c_[np.ones(len(data)), data.x, data.z], data.weight.to_numpy()
    bread = np.linalg.inv(terms.T * w @ terms)
    slopes = bread @ (terms.T * w) @ data.y
    influence = bread @ (terms.T * w * (data.y - terms @ slopes).to_numpy())
    errors, table = np.linalg.norm(influence, axis=1), post.summary().iloc[:3]
    tempered = np.sqrt(np.diag(bread) * (w @ w) / w.sum())
    assert errors[1] / tempered[1] > 1.08  # so one factor for all the parameters would not pass
    np.testing.assert_allclose(table["sd"], errors, rtol=0.08)
    np.testing.assert_allclose((table["mean"] - slopes) / errors, 0, atol=0.15)
    np.testing.assert_array_equal(model.posterior(post.idata).summary()["sd"], post.summary()["sd"])


def test_equal_weights_change_no_draw(data):
    plain, weighted = (sfa.Frontier("y ~ x", data[:60], weights=name).sample(**SETTINGS) for name in (None, "same"))
    np.testing.assert_array_equal(weighted._fit.theta, plain._fit.theta)
