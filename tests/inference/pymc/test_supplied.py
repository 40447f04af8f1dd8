"""`from_pymc`: efficiencies and effects from a model that a user wrote in PyMC."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from known_truth import FORMULAS, TRUTH, posterior_at, survey
from scipy import stats

import bayes_sfa as sfa
from bayes_sfa.inference.compat import make_idata

# The draws are few, to keep the tests quick.
pytestmark = pytest.mark.filterwarnings("ignore::bayes_sfa.errors.FitWarning")

DRAWS = 150  # in each of two chains, which is more than one pass of the kernel takes
SHIFT, SIGMA_U = np.random.default_rng(0).normal([[[0.2]], [[0.7]]], 0.05, (2, 2, DRAWS))
IDATA = make_idata(
    {"posterior": xr.Dataset({"shift": (("chain", "draw"), SHIFT), "sigma_u": (("chain", "draw"), SIGMA_U)})}
)


def own_model(data, kind="production", written_in=None):
    """The model of `known_truth`, with two parameters unknown."""
    land, school, d = np.log(data["land"].to_numpy()), data["school"].to_numpy(), data["d"].to_numpy()
    with pm.Model(coords={"farm": data.index, "part": ["outcome", "treatment"]}) as model:
        frontier, gain = 1 + 0.6 * pm.Data("land", land), pm.Normal("shift") + 0.15 * land
        scale = pm.HalfNormal("sigma_u") * np.exp(-0.2 * school)
        arms = {"frontier": frontier, "frontier_treated": frontier + gain}
        arms |= {"sigma_u": scale, "sigma_u_treated": scale * np.exp(-0.5 - 0.3 * school)}
        if written_in == "frontier":
            arms |= {"frontier": frontier + gain * d, "frontier_treated": None}
        if written_in == "product":
            arms |= {"frontier": frontier + model["shift"] * (land * d), "frontier_treated": None}
        if written_in == "cells":
            arms |= {"sigma_u": (model["sigma_u"] * np.arange(1, 5))[2 * d + (school > 0)], "sigma_u_treated": None}
        if written_in == "noise":
            arms |= {"sigma_v_treated": 0.5}
        if written_in == "nothing":
            arms = {"frontier": frontier, "sigma_u": scale}
        index = 0.1 + 0.5 * school - 0.8 * data["distance"].to_numpy()
        observed = {"observed": data[["y", "d"]].to_numpy(), "dims": ("farm", "part")}
        sfa.EndogenousFrontier("y", **arms, index=index, sigma_v=0.25, rho_u=0.8, rho_v=0.5, kind=kind, **observed)
    return model


@pytest.mark.parametrize("kind", ["production", "cost"])
def test_it_gives_what_the_same_model_in_formulas_gives_and_covers_the_truth(kind):
    data = survey(300, kind=kind).set_axis(pd.Index([f"farm {i}" for i in range(300)], name="farm"))
    fit = sfa.from_pymc(IDATA, own_model(data, kind), random_seed=1)
    params = TRUTH | {"beta[d]": SHIFT, "sigma_u": SIGMA_U}
    same = posterior_at(sfa.Frontier(data=data, **FORMULAS, kind=kind), params, DRAWS)
    pd.testing.assert_frame_equal(fit.efficiency(below=0.5), same.efficiency(below=0.5))
    xr.testing.assert_allclose(
        fit.efficiency_draws("expected", "residual"), same.efficiency_draws("expected", "residual")
    )
    pd.testing.assert_frame_equal(fit.effects("treated", by=data["region"]), same.effects("treated", by="region"))
    gain = fit.effects().loc["efficiency"]
    assert abs(gain["mean"] - (np.exp(-data.u1) - np.exp(-data.u0)).mean()) < 4 * gain["sd"]


def test_a_noise_scale_of_the_treateds_own_adds_their_gain_from_selection():
    data = survey(60)
    index = (0.1 + 0.5 * data["school"] - 0.8 * data["distance"])[data["d"] == 1]
    table = sfa.from_pymc(IDATA, own_model(data, written_in="noise")).effects("treated")
    assert table.loc["noise", "mean"] == pytest.approx(0.25 * 0.5 * stats.truncnorm(-index, np.inf).mean().mean())


def test_effects_are_withheld_when_the_treatment_cannot_be_switched():
    data = survey(60)
    fit = sfa.from_pymc(IDATA, own_model(data, written_in="frontier"))
    pd.testing.assert_frame_equal(fit.efficiency(), sfa.from_pymc(IDATA, own_model(data)).efficiency())
    with pytest.raises(sfa.Error, match=r"observed treatment is written into an argument.*frontier_treated="):
        fit.effects()
    with pytest.raises(sfa.Error, match="does not say what the treatment changes"):
        sfa.from_pymc(IDATA, own_model(data, written_in="nothing")).effects()
    for written_in, arm in (("product", "untreated"), ("cells", None)):
        with pytest.warns(sfa.DataWarning) as caught:
            sfa.from_pymc(IDATA, own_model(data, written_in=written_in)).effects()
        finding = caught.pop(sfa.DataWarning).message.finding
        assert (finding.kind, finding.values["arm"]) == ("hidden_interaction", arm)


def test_the_wrong_model_or_the_wrong_draws_are_refused():
    model = own_model(survey(50))
    posterior = IDATA["posterior"]
    posterior = posterior.to_dataset() if isinstance(posterior, xr.DataTree) else posterior
    other_data = xr.Dataset({"y": (("farm", "part"), survey(50, seed=1)[["y", "d"]].to_numpy())})
    for groups, message in (
        ({"posterior": posterior.drop_vars("shift")}, "lack 'shift'"),
        ({"posterior": posterior.expand_dims(region=3, axis=2)}, "do not fit this model's variables"),
        ({"posterior": posterior, "observed_data": other_data}, "fitted to other data"),
        ({"posterior": posterior, "constant_data": xr.Dataset({"land": ("farm", np.ones(50))})}, "their land is not"),
        ({"prior": posterior}, "no posterior group"),
    ):
        with pytest.raises(sfa.Error, match=message):
            sfa.from_pymc(make_idata(groups), model)
    with pytest.raises(sfa.Error, match=r"no observed sfa.EndogenousFrontier"):
        sfa.from_pymc(IDATA, pm.Model())
    with pytest.raises(sfa.Error, match="name= one of 'y'"):
        sfa.from_pymc(IDATA, model, name="outcome")
    with pytest.raises(sfa.Error, match=r"must be the pm.Model"):
        sfa.from_pymc(model, IDATA)


@pytest.fixture(scope="module")
def by_region():
    """A model without labels for its rows, whose treatment shifts each region's frontier, and draws for it."""
    data, regions = survey(200).sample(frac=1, random_state=0), ["north", "south", "west"]
    with pm.Model(coords={"region": regions}) as model:
        shift = pm.Normal("shift", dims="region")[pd.Index(regions).get_indexer(data["region"])]
        options = {"frontier_treated": 1 + shift, "observed": data[["y", "d"]]}
        sfa.EndogenousFrontier("y", frontier=1, index=0, sigma_u=0.7, sigma_v=0.3, rho_u=0, rho_v=0, **options)
    draws = np.random.default_rng(0).normal([0.1, 0.2, 0.3], 1e-4, (2, 100, 3))
    return data, model, xr.Dataset({"shift": (("chain", "draw", "region"), draws)}, {"region": regions})


def test_draws_are_matched_by_label_and_groups_are_never_matched_by_guess(by_region):
    data, model, draws = by_region
    fit = sfa.from_pymc(make_idata({"posterior": draws.isel(region=[2, 0, 1])}), model)
    shifts = fit.effects(by=data["region"].to_numpy())["mean"].xs("frontier", level="effect")
    assert shifts.to_dict() == pytest.approx({"north": 0.1, "south": 0.2, "west": 0.3}, abs=1e-4)
    assert list(fit.effects(by="treatment").index.unique(0)) == ["untreated", "treated"]
    with pytest.raises(sfa.Error, match="rows have no labels"):
        fit.effects(by=data["region"])
    with pytest.raises(sfa.Error, match="labelled 'a', 'b', 'c'"):
        sfa.from_pymc(make_idata({"posterior": draws.assign_coords(region=list("abc"))}), model)


def test_chains_that_disagree_warn(by_region):
    _, model, draws = by_region
    with pytest.warns(sfa.FitWarning):
        fit = sfa.from_pymc(make_idata({"posterior": draws + xr.DataArray([0, 5], dims="chain")}), model)
    assert [(finding.kind, finding.severity) for finding in fit.findings] == [("sampler_not_converged", "serious")]
