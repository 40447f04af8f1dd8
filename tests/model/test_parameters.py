"""The table of parameters: a new one is one entry, and a user's values are read by label."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from known_truth import posterior_at
from samples import variant

import bayes_sfa as sfa
from bayes_sfa.model import arrays
from bayes_sfa.model.parameters import PARAMETERS

pytestmark = pytest.mark.filterwarnings("ignore::bayes_sfa.errors.DataWarning")


@pytest.fixture
def regimes(monkeypatch):
    """Two more entries give the treated their own noise."""
    own = [
        replace(x, name=f"{x.name}_treated", treated_only=True) for x in PARAMETERS if x.name in ("sigma_v", "rho_v")
    ]
    monkeypatch.setattr(arrays, "PARAMETERS", [*PARAMETERS, *own])
    data, case = variant("regimes")
    return sfa.Frontier(data=data, **{key: value for key, value in case["model"].items() if key != "regimes"}), case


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


def test_new_entries_reach_the_likelihood_and_the_efficiencies(regimes):
    model, case = regimes
    np.testing.assert_allclose(model.loglik(case["params"]), case["loglik"], atol=1e-7)
    np.testing.assert_allclose(
        posterior_at(model, case["params"], 2).efficiency()["mean"], case["efficiency"], atol=1e-7
    )


@pytest.mark.parametrize("kind", ["production", "cost"])
def test_the_compiled_map_is_the_sum_of_the_rows_and_its_adjoint_gives_their_slopes(regimes, kind):
    model = regimes[0].replace(kind=kind, noise="x1")._model
    found, at = model.arrays, model.layout
    theta, gradient = at.vector(regimes[1]["params"] | {"kappa[x1]": 0.2}), np.empty(at.size)
    assert found.loglik(theta, gradient) == pytest.approx(found.row_loglik(theta).sum(), abs=1e-9)
    steps = 1e-6 * np.eye(at.size)
    slopes = (found.row_loglik(theta + steps) - found.row_loglik(theta - steps)) / 2e-6
    np.testing.assert_allclose(found.scores(theta), slopes, atol=1e-5, rtol=1e-6)
    np.testing.assert_allclose(gradient, slopes.sum(axis=1), atol=1e-4, rtol=1e-6)


@pytest.mark.filterwarnings("ignore::bayes_sfa.errors.FitWarning")
def test_new_entries_are_fitted_and_saved_with_no_more_work(regimes, tmp_path):
    model, case = regimes
    model = model.replace(data=pd.concat([model.data] * 8, ignore_index=True))
    model = model.replace(data=model.simulate(case["params"], random_seed=0))
    post = model.sample(250, random_seed=0, progressbar=False)
    summary = post.summary()
    assert (abs(summary["mean"] - pd.Series(case["params"])) < 4 * summary["sd"]).all()
    model.fit_mle().save(tmp_path / "fit.nc")
    fit = sfa.load(tmp_path / "fit.nc")
    assert (
        abs(fit.params["sigma_v_treated"] - case["params"]["sigma_v_treated"]) < 4 * fit.std_errors["sigma_v_treated"]
    )
