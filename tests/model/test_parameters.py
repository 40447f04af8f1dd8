"""The table of parameters: a user's values are read by label."""

import numpy as np
import pandas as pd
import pytest
from samples import variant

import bayes_sfa as sfa

pytestmark = pytest.mark.filterwarnings("ignore::bayes_sfa.errors.DataWarning")


def test_loglik_is_each_rows_by_quadrature_whatever_the_order_of_the_labels():
    data, case = variant("paper")
    data.index = data.index.map("farm {}".format)
    found = sfa.Frontier(data=data, **case["model"]).loglik(dict(reversed(case["params"].items())))
    pd.testing.assert_series_equal(found, pd.Series(case["loglik"], data.index, name="loglik"), atol=1e-7, rtol=0)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"beta[x3]": 1}, "not a parameter of this model. Did you mean"),
        ({"sigma_v": 0}, "sigma_v is 0. It must be finite, and more than zero"),
        ({"rho_u": -0.2}, "rho_u is -0.2. It must be between 0 and 1"),
        ({"rho_v": 1}, "rho_v is 1. It must be strictly between -1 and 1"),
        ({"sigma_u": None}, "Give a finite number"),
    ],
)
def test_loglik_refuses_values_that_the_model_cannot_take(change, message):
    data, case = variant("paper")
    with pytest.raises(sfa.Error, match=message):
        sfa.Frontier(data=data, **case["model"]).loglik(case["params"] | change)


@pytest.mark.parametrize("kind", ["production", "cost"])
def test_the_compiled_map_is_the_sum_of_the_rows_and_its_adjoint_gives_their_slopes(kind):
    data, case = variant("all")
    model = sfa.Frontier(
        data=data, **case["model"] | {"law": "truncated_normal"}, inefficiency_mean="x2", kind=kind, noise="x1"
    )._model
    found, at = model.arrays, model.layout
    theta, gradient = (
        at.vector(case["params"] | {"kappa[x1]": 0.2, "mu[Intercept]": 0.3, "mu[x2]": -0.2}),
        np.empty(at.size),
    )
    assert found.loglik(theta, gradient) == pytest.approx(found.unit_loglik(theta).sum(), abs=1e-6)
    steps = 1e-6 * np.eye(at.size)
    slopes = (found.unit_loglik(theta + steps) - found.unit_loglik(theta - steps)) / 2e-6
    np.testing.assert_allclose(found.scores(theta), slopes, atol=1e-5, rtol=1e-6)
    np.testing.assert_allclose(gradient, slopes.sum(axis=1), atol=1e-4, rtol=1e-6)
