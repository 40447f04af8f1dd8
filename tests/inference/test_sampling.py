"""Draws that were made elsewhere become a `Posterior`, and ArviZ can check the outcome alone."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from samples import PAPER, simulated_farms
from scipy import stats

import bayes_sfa as sfa
from bayes_sfa.inference.compat import groups_of, make_idata


@pytest.fixture(scope="module")
def post():
    return sfa.Frontier(data=simulated_farms(400), **PAPER).sample(500, random_seed=3, progressbar=False)


def changed(post, **changes):
    groups = groups_of(post.idata)
    return make_idata({name: changes.get(name, lambda group: group)(group) for name, group in groups.items()})


def test_draws_are_read_by_label_whatever_their_order_and_company(post):
    def shuffled(draws):
        draws = draws.isel(beta_term=[4, 2, 0, 1, 3]).transpose("draw", ..., "chain")
        return draws.assign(ratio=draws["sigma_u"] / draws["sigma_v"])

    again = post.model.posterior(changed(post, posterior=shuffled), random_seed=3)
    pd.testing.assert_frame_equal(again.summary(), post.summary())
    pd.testing.assert_frame_equal(again.effects(), post.effects())
    xr.testing.assert_allclose(again.idata["log_likelihood"]["outcome"], post.idata["log_likelihood"]["outcome"])


@pytest.mark.filterwarnings("ignore::bayes_sfa.errors.DataWarning")
@pytest.mark.slow
def test_draws_without_a_samplers_statistics_can_be_printed_saved_refitted_and_reported(tmp_path):
    model = sfa.Frontier("y ~ x1 + d", simulated_farms(100), inefficiency="d", treatment="d ~ w1", endogeneity="none")
    post = model.sample(chains=2, random_seed=3, progressbar=False)
    bare = model.posterior(make_idata({"posterior": groups_of(post.idata)["posterior"]}))
    assert bare.convergence.ok and "sigma_u" in repr(bare)
    bare.save(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(sfa.load(tmp_path / "fit.nc").efficiency(), bare.efficiency())
    far = {"far": {"delta[d]": sfa.Prior("Normal", mu=-2, sigma=0.05)}}
    assert bare.prior_sensitivity(far, progressbar=False).summary()["method"]["output", "far"].startswith("refit")
    bare.report(tmp_path / "report.html", sensitivity=False, robustness=False)
    assert "made outside this package" in (tmp_path / "report.html").read_text("utf-8")


def test_divergences_among_foreign_draws_warn(post):
    idata = changed(post, sample_stats=lambda group: group.assign(diverging=group["diverging"] | (group["draw"] == 7)))
    with pytest.warns(sfa.FitWarning):
        (finding,) = post.model.posterior(idata).convergence.findings
    assert (finding.kind, finding.severity, finding.values["divergences"]) == ("sampler_imprecise", "warning", 4)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"posterior": lambda draws: draws.drop_vars("gamma")}, "lack 'gamma'"),
        ({"posterior": lambda draws: draws.assign_coords(delta_term=["d", "z2"])}, "delta are labelled 'd', 'z2'"),
        ({"posterior": lambda draws: draws.assign(rho_u=draws["rho_u"] - 0.5)}, "rho_u are missing, or lie outside"),
        ({"posterior": lambda draws: draws.assign(kappa=draws["delta"])}, "kappa, which this model does not estimate"),
        ({"posterior": lambda draws: draws.mean("chain")}, "no posterior group"),
        ({"observed_data": lambda data: data + xr.DataArray([0.1, 0], dims="part")}, "fitted to other data"),
    ],
)
def test_draws_of_another_model_or_of_other_data_are_refused(post, changes, message):
    with pytest.raises(sfa.Error, match=message):
        post.model.posterior(changed(post, **changes))


@pytest.mark.filterwarnings("ignore::bayes_sfa.errors.DataWarning")
def test_draws_of_a_model_with_the_same_labels_and_outcome_are_noticed_by_their_poor_fit(post):
    data = post.model.data
    for other in (post.model.replace(kind="cost"), post.model.replace(data=data.assign(x1=10 * data["x1"]))):
        with pytest.warns(sfa.FitWarning):
            gravest = other.posterior(post.idata).findings[0]
        assert (gravest.kind, gravest.severity) == ("draws_fit_poorly", "serious")


def test_thinning_the_draws_alone_hides_no_divergence(post):
    idata = changed(
        post,
        posterior=lambda draws: draws.thin(draw=2),
        sample_stats=lambda group: group.assign(diverging=group["diverging"] | (group["draw"] == 7)),
    )
    with pytest.warns(sfa.FitWarning):
        assert post.model.posterior(idata).convergence.divergences == 4


def test_what_is_not_draws_and_an_unknown_engine_are_refused(post):
    with pytest.raises(sfa.Error, match=r"Give what pm\.sample returns"):
        post.model.posterior(post.summary())
    with pytest.raises(sfa.Error, match='engine="stan" is not known'):
        post.model.sample(engine="stan")


def loo_pit(post):
    import arviz as az

    if az.__version__.startswith("0."):
        return np.asarray(az.loo_pit(post.outcome_idata(), y="outcome"))
    return az.loo_pit(post.outcome_idata())["outcome"].to_numpy()


@pytest.mark.filterwarnings("ignore::bayes_sfa.errors.DataWarning")
def test_loo_pit_of_the_outcome_is_uniform_under_the_model_and_not_when_noise_is_left_out(post):
    treated = post.model.data["d"].to_numpy() == 1
    values = loo_pit(post)
    assert min(stats.kstest(values[rows], "uniform").pvalue for rows in (treated, ~treated)) > 0.01
    data = post.model.data
    data["y"] += treated * np.random.default_rng(0).normal(0, 5, len(data))
    wrong = post.model.replace(data=data, inefficiency=None, treatment=None, priors={"median_efficiency": 0.5})
    values = loo_pit(wrong.sample(500, random_seed=0, progressbar=False))
    assert stats.kstest(values[~treated], "uniform").pvalue < 0.001
