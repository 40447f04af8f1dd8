"""``sample(engine="pymc")`` goes through the Op, converges with its defaults, and agrees with the compiled engine."""

from unittest import mock

import numpy as np
import pymc as pm
import pytest
from samples import PAPER, RICE, ZAMBIA, external_data, simulated_farms

import bayes_sfa as sfa
from bayes_sfa.inference.compat import array_stats

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::bayes_sfa.errors.DataWarning")]


def assert_same_posterior(one, other):
    """Means and second moments, and the mass at zero, within four Monte Carlo errors."""
    centre = other._fit.theta.mean(axis=(0, 1))
    means, errors = [], []
    for fit in (one._fit, other._fit):
        series = np.dstack([fit.theta, (fit.theta - centre) ** 2, fit.theta[..., fit.layout.rho_u] == 0]).transpose(
            2, 0, 1
        )
        means.append(series.mean(axis=(1, 2)))
        errors.append(array_stats().mcse(series))
    assert (np.abs(np.subtract(*means)) < 4 * np.hypot(*errors)).all()


@pytest.mark.parametrize("farms", ["rice", pytest.param("zambia", marks=pytest.mark.newest_stack)])
def test_it_converges_on_real_farms_and_agrees_with_the_compiled_engine(farms, rice, monkeypatch):
    model = (
        sfa.Frontier(data=rice, **RICE)
        if farms == "rice"
        else sfa.Frontier(data=external_data("zambia_ca.csv"), **ZAMBIA)
    )
    sampled, sample = [], pm.sample
    monkeypatch.setattr(
        pm, "sample", lambda *given, **options: sampled.append(options["model"]) or sample(*given, **options)
    )
    post = model.sample(chains=2, random_seed=1, progressbar=False, engine="pymc")
    assert sampled and all(graph is model.pymc_model for graph in sampled)
    assert post.convergence.divergences == 0 and post.convergence.max_r_hat <= 1.01
    assert post.convergence.min_ess_bulk > 0.2 * 2000
    compiled = model.sample(chains=2, random_seed=1, progressbar=False)
    assert_same_posterior(post, compiled)
    for group in ("posterior", "sample_stats", "log_likelihood", "log_prior"):
        assert set(post.idata[group].data_vars) == set(compiled.idata[group].data_vars)
        assert post.idata[group].sizes == compiled.idata[group].sizes


@pytest.mark.filterwarnings("ignore::bayes_sfa.errors.FitWarning")
def test_draws_of_pymcs_own_sampler_become_a_posterior():
    model = sfa.Frontier(data=simulated_farms(200), **PAPER | {"formula": "y ~ x1 + x2 + d"}, endogeneity="noise")
    options = {"tune": 200, "chains": 2, "cores": 1, "random_seed": 0, "progressbar": False}
    idata = pm.sample(200, **options, nuts_sampler="pymc", model=model.pymc_model, compute_convergence_checks=False)
    post, expected = model.posterior(idata), model.sample(random_seed=0, progressbar=False).effects()
    assert (abs(post.effects()["mean"] - expected["mean"]) < 0.5 * expected["sd"]).all()
    assert {"diverging", "energy", "reached_max_treedepth"} <= set(post.idata["sample_stats"].data_vars)


def test_a_seed_of_128_bits_reaches_nutpie_within_64(monkeypatch):
    class Reached(Exception):
        pass

    def sample(*arguments, seed, **options):
        raise Reached(seed)

    monkeypatch.setattr("nutpie.compile_pymc_model", lambda *arguments, **options: mock.MagicMock())
    monkeypatch.setattr("nutpie.sample", sample)
    with pytest.raises(Reached) as caught:
        sfa.Frontier("y ~ x1", simulated_farms(100)).sample(random_seed=2**127, engine="pymc", progressbar=False)
    assert 0 <= caught.value.args[0] < 2**64


@pytest.mark.parametrize("sampler", ["numpyro", "blackjax"])
def test_a_jax_sampler_that_is_not_installed_names_the_extra(sampler, monkeypatch):
    monkeypatch.setattr("bayes_sfa.inference.pymc.engine.find_spec", lambda name: None if "jax" in name else name)
    with pytest.raises(sfa.Error, match=r"needs jax.*bayes-sfa\[jax\]"):
        sfa.Frontier("y ~ x1", simulated_farms(100)).sample(engine="pymc", nuts_sampler=sampler)


def test_a_sampler_that_the_engine_lacks_is_refused():
    model = sfa.Frontier("y ~ x1", simulated_farms(100))
    with pytest.raises(sfa.Error, match='nuts_sampler="stan" is not known'):
        model.sample(engine="pymc", nuts_sampler="stan")
    with pytest.raises(sfa.Error, match='engine="pymc"'):
        model.sample(nuts_sampler="numpyro")
