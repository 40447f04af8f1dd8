"""A fit under other assumptions than the paper's opens as it was saved."""

import numpy as np
import pandas as pd
import pytest
from samples import variant

import bayes_sfa as sfa
from bayes_sfa.model import default_priors as prior_defaults

pytestmark = pytest.mark.filterwarnings("ignore::bayes_sfa.errors.FitWarning", "ignore::bayes_sfa.errors.DataWarning")

PRIORS = {"mu[x2]": sfa.Prior("Normal", sigma=0.2), "rho_u": sfa.Prior("Uniform", lower=-1, upper=0.5)}


@pytest.mark.parametrize("method", ["fit_map", pytest.param("sample", marks=pytest.mark.slow)])
def test_every_option_at_once_gives_the_same_answers_after_loading(method, tmp_path, monkeypatch):
    data, case = variant("all")
    more = {"law": "truncated_normal", "inefficiency_mean": "x2 + d", "noise": "I(z + 2)", "priors": PRIORS}
    model = sfa.Frontier(data=data[:80], **case["model"] | more)
    short = {"draws": 10, "tune": 20, "chains": 2, "cores": 1, "target_accept": 0.6, "progressbar": False}
    fit = model.fit_map(starts=1) if method == "fit_map" else model.sample(**short, random_seed=0)
    fit.save(tmp_path / "fit.nc")
    monkeypatch.setattr(prior_defaults, "LOCATION_SPREAD", 5.0)  # the saved priors outlast a change of the defaults
    again = sfa.load(tmp_path / "fit.nc")

    assert again.model._model.design.specification == model._model.design.specification
    for ask in ("summary", "effects", "efficiency"):
        pd.testing.assert_frame_equal(getattr(again, ask)(), getattr(fit, ask)())
    pd.testing.assert_frame_equal(again.model.priors.table(), model.priors.table())
    assert "for the average row" in again.model.priors.table()["prior"]["sigma_v_treated"]
    theta = fit._fit.values[0]
    np.testing.assert_allclose(again.model.priors.log_densities(theta), model.priors.log_densities(theta))
