"""The analyses of a posterior that was really sampled, against the simulated truth."""

import numpy as np
import pandas as pd
import pytest
from known_truth import (
    FORMULAS,
    covered,
    survey,
    true_effects,
)

import bayes_sfa as sfa
from bayes_sfa.inference.compat import groups_of, make_idata

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::bayes_sfa.errors.FitWarning")]


@pytest.fixture(scope="module")
def farms():
    return survey(2000, seed=1)


@pytest.fixture(scope="module")
def post(farms):
    return sfa.Frontier(**FORMULAS, data=farms).sample(300, chains=2, random_seed=1, progressbar=False)


def test_95_percent_intervals_cover_93_to_97_percent_of_the_efficiencies(farms, post):
    assert 0.93 <= covered(post.efficiency(), farms["true_te"]) <= 0.97


def test_the_effects_are_recovered_where_a_comparison_of_means_misses_them(farms, post):
    table = post.effects()
    assert (abs(table["mean"] - true_effects(farms)) < 3.5 * table["sd"]).all()
    naive = farms.groupby("d")["y"].mean().diff().iloc[1]
    assert naive > table.loc["output", "upper"]


def test_a_loaded_posterior_gives_the_same_simulated_results(post, tmp_path):
    post.save(tmp_path / "fit.nc")
    loaded, new = sfa.load(tmp_path / "fit.nc"), survey(20, seed=5).drop(columns="y")
    for ask in (lambda fit: fit.efficiency(), lambda fit: fit.effects("treated"), lambda fit: fit.predict(new)):
        pd.testing.assert_frame_equal(ask(loaded), ask(post), check_exact=True)


def test_leave_one_out_agrees_with_arviz_and_finds_the_endogeneity():
    import arviz as az

    priors = {"rho_v": sfa.Prior("Uniform", lower=-0.95, upper=0.95), "rho_u_zero": 0.2}
    model = sfa.Frontier(**FORMULAS, data=survey(1000), priors=priors)
    post = model.sample(200, tune=100, chains=2, random_seed=1, progressbar=False)
    theirs = az.loo(post.idata, pointwise=True)
    expected = theirs.elpd_i if hasattr(theirs, "elpd_i") else theirs.loo_i
    np.testing.assert_allclose(post.loo()["elpd"], expected, atol=0.01)
    without = sfa.Posterior(model, make_idata({"posterior": groups_of(post.idata)["posterior"]}), post.settings)
    np.testing.assert_allclose(without.log_likelihood(), post.log_likelihood())
    comparison = post.compare_endogeneity(n_jobs=2, progressbar=False)
    table = comparison.summary()
    assert table.index[0] == "both"
    assert table.loc["none", "difference"] < -2 * table.loc["none", "difference_se"]
    assert "'none'" in comparison.verdict.partition("clearly better than")[2]
    assert "rho_v" not in comparison.fits["inefficiency"].summary().index
    assert comparison.fits["inefficiency"].rho_u_zero().prior == 0.2
