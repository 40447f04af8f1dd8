"""NUTS on the compiled density: the right posterior, reproducibly, in a form that ArviZ understands."""

import dataclasses
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from samples import PAPER, REFERENCE, RICE, ZAMBIA, external_data, simulated_farms
from scipy import special, stats

import bayes_sfa as sfa
from bayes_sfa.inference import idata
from bayes_sfa.inference.compat import array_stats
from bayes_sfa.inference.ladder import Attempt
from bayes_sfa.inference.nuts import engine as nuts
from bayes_sfa.messages import Option

pytestmark = pytest.mark.filterwarnings("ignore::bayes_sfa.errors.DataWarning")

REFERENCE_PRIORS = {
    "beta": sfa.Prior("Normal", mu=0, sigma=5),
    "delta": sfa.Prior("Normal", mu=0, sigma=1),
    "gamma": sfa.Prior("Normal", mu=0, sigma=2.5),
    "sigma_u": sfa.Prior("HalfNormal", sigma=3),
    "sigma_v": sfa.Prior("HalfNormal", sigma=3),
    "rho_v": sfa.Prior("Uniform", lower=-1, upper=1),
}


@pytest.fixture(scope="module")
def farms():
    return simulated_farms(250, rho_u=0.5, seed=0)


@pytest.fixture(scope="module")
def post(farms):
    return sfa.Frontier(data=farms.set_axis([f"farm {i}" for i in farms.index]), **PAPER).sample(
        chains=2, random_seed=0, progressbar=False
    )


@pytest.fixture(scope="module")
def small():
    """A model that is quick to sample, for the tests of the machinery around the sampler."""
    return sfa.Frontier("y ~ x1", simulated_farms(80))


def quick(model, **settings):
    settings = {"draws": 40, "tune": 100, "chains": 2, "target_accept": 0.9, "progressbar": False} | settings
    with pytest.warns(sfa.FitWarning) as caught:
        post = model.sample(**settings)
    assert "ess" in caught.pop(sfa.FitWarning).message.finding.values["measures"]
    return post


# These priors reach sigma_u = 0, where a rare draw may diverge. The comparison is the judge of whether that matters.
@pytest.mark.filterwarnings("ignore::bayes_sfa.errors.FitWarning")
def test_the_reference_posterior_is_reproduced_within_monte_carlo_error():
    model = sfa.Frontier(data=pd.read_csv(REFERENCE / "posterior_data.csv"), **PAPER, priors=REFERENCE_PRIORS)
    post = model.sample(3000, target_accept=0.95, random_seed=0, progressbar=False)
    expected = pd.read_csv(REFERENCE / "posterior.csv", index_col=0)
    zero, expected = expected.iloc[-1], expected.iloc[:-1]
    table = post.summary().loc[expected.index]
    ess = array_stats().ess(np.moveaxis(post._fit.theta, -1, 0), method="mean")
    errors = np.hypot(expected["mcse"], table["sd"] / np.sqrt(pd.Series(ess, model.labels)[expected.index]))
    assert (abs(table["mean"] - expected["mean"]) < 4 * errors).all()
    np.testing.assert_allclose(table["sd"], expected["sd"], rtol=0.15)
    mass = post.rho_u_zero()
    assert abs(mass.probability - zero["mean"]) < 4 * np.hypot(mass.mcse, zero["mcse"])
    assert mass.bayes_factor == pytest.approx(mass.probability / (1 - mass.probability))


def reference_sample(zero):
    """The reference data's posterior at this prior probability of zero, and the stored one at a probability of 0.5."""
    priors = REFERENCE_PRIORS | {"rho_u_zero": zero}
    model = sfa.Frontier(data=pd.read_csv(REFERENCE / "posterior_data.csv"), **PAPER, priors=priors)
    post = model.sample(target_accept=0.95, random_seed=0, progressbar=False)
    return post, pd.read_csv(REFERENCE / "posterior.csv", index_col=0)


@pytest.mark.filterwarnings("ignore::bayes_sfa.errors.FitWarning")
@pytest.mark.parametrize("zero", [0.15, 0.75])
@pytest.mark.slow
def test_the_bayes_factor_is_the_references_at_any_prior_odds(zero):
    post, reference = reference_sample(zero)
    mass, stored = post.rho_u_zero(), reference.loc["P(rho_u=0)"]
    factor = stored["mean"] / (1 - stored["mean"])  # its prior odds are 1
    probability = zero * factor / (zero * factor + 1 - zero)
    # On the log scale, this is four standard errors if the 4,000 draws are worth 1,000 independent ones.
    tolerance = 4 / np.sqrt(1000 * probability * (1 - probability))
    assert mass.prior == zero
    assert np.log(mass.bayes_factor) == pytest.approx(np.log(factor), abs=tolerance)
    assert special.logit(mass.probability) == pytest.approx(special.logit(probability), abs=tolerance)


@pytest.mark.filterwarnings("ignore::bayes_sfa.errors.FitWarning")
@pytest.mark.slow
def test_a_prior_without_mass_at_zero_gives_the_references_posterior_away_from_zero():
    post, reference = reference_sample(0)
    draws, stored = post.idata["posterior"]["rho_u"].to_numpy(), reference.loc["rho_u"]
    assert (draws > 0).all()
    # The stored draws at zero add nothing to a moment of rho_u, so dividing by the share of the others removes them.
    away = 1 - reference.loc["P(rho_u=0)", "mean"]
    for power, moment in ((1, stored["mean"]), (2, stored["mean"] ** 2 + stored["sd"] ** 2)):
        values = draws**power
        assert values.mean() == pytest.approx(moment / away, abs=4 * values.std() / np.sqrt(1000))
    mass = post.rho_u_zero()
    assert mass.probability == 0 and np.isnan(mass.bayes_factor) and "Set rho_u_zero" in mass.verdict


@pytest.mark.parametrize("zero", [0.3, 0.0])
def test_where_the_data_are_silent_rho_u_keeps_its_prior(farms, zero):
    silenced = {"sigma_u": sfa.Prior("LogNormal", mu=-12, sigma=0.1)}
    priors = silenced | {"rho_u": sfa.Prior("Beta", alpha=2, beta=5), "rho_u_zero": zero}
    post = sfa.Frontier("y ~ x1", farms[:60], treatment="d ~ w1", priors=priors).sample(
        random_seed=0, progressbar=False
    )
    rho_u, mass = post.idata["posterior"]["rho_u"].to_numpy()[:, ::4].ravel(), post.rho_u_zero()
    assert abs(mass.probability - zero) <= 4 * mass.mcse
    assert abs(np.mean(rho_u == 0) - zero) <= 4 * np.sqrt(zero * (1 - zero) / len(rho_u))
    assert stats.kstest(rho_u[rho_u > 0], stats.beta(2, 5).cdf).pvalue > 1e-3


@pytest.mark.slow
def test_with_no_draw_at_zero_a_bound_is_stated():
    post = sfa.Frontier(data=simulated_farms(1000, rho_u=0.95), **PAPER).sample(
        chains=2, random_seed=0, progressbar=False
    )
    mass = post.rho_u_zero()
    assert (post.idata["posterior"]["rho_u"] > 0).all()
    assert 0 < mass.probability < mass.bound < 0.01 and 0 < mass.bayes_factor < 0.01
    assert "is below" in mass.verdict and "strong evidence" in mass.verdict


def test_a_seed_gives_the_same_draws_on_any_number_of_cores_and_is_recorded(small):
    first = quick(small, cores=1)
    seed = first.settings["random_seed"]
    np.testing.assert_array_equal(first._fit.theta, quick(small, random_seed=seed, cores=2)._fit.theta)
    assert not np.array_equal(first._fit.theta, quick(small, random_seed=seed + 1)._fit.theta)


def test_nutpies_public_interface_gives_the_native_ones_draws(small, monkeypatch):
    portable = nuts._public_model
    monkeypatch.delattr(nuts, "_public_model")  # so the first run can only be native
    native = quick(small, random_seed=1)
    monkeypatch.setattr(nuts, "_public_model", portable, raising=False)
    monkeypatch.setattr(nuts, "_native_model", None)
    public = quick(small, random_seed=1)
    np.testing.assert_array_equal(native._fit.theta, public._fit.theta)
    assert native._fit.statistics.equals(public._fit.statistics)
    assert native._fit.statistics.dtypes == public._fit.statistics.dtypes


@pytest.mark.slow
def test_a_first_answer_imports_neither_arviz_nor_plots_and_both_work_afterwards():
    code = """
import sys, bayes_sfa as sfa
model = sfa.Frontier("y ~ x1 + d", sfa.simulate_paper(200, 0.5, random_seed=1), treatment="d ~ x1 + w1")
post = model.sample(50, tune=50, chains=2, target_accept=0.9, random_seed=1, progressbar=False)
post.effects(), post.efficiency()
print({"arviz", "matplotlib.pyplot", "pymc"} & set(sys.modules))
from bayes_sfa.inference.nuts import engine
engine._native_model = None  # nutpie's public route goes through the proxy for ArviZ
again = model.sample(50, tune=50, chains=2, target_accept=0.9, random_seed=1, progressbar=False)
import arviz
print(arviz.summary(post.idata).equals(arviz.summary(again.idata)), post.idata["log_likelihood"]["outcome"].shape)
"""
    assert subprocess.check_output([sys.executable, "-c", code], text=True).splitlines() == [
        "set()",
        "True (2, 50, 200)",
    ]


def _with_a_new_field(base):
    return dataclasses.make_dataclass("Later", [("extra", tuple, ())], bases=(base,), frozen=True)


def _that_fails_when_run(base):
    class Panic(BaseException):
        pass

    def fail(*arguments, **options):
        raise Panic

    return type("Later", (base,), {"_make_sampler": fail})


def _that_samples_something_else(base):
    def other(self, *arguments, **options):
        altered = self.user_data.copy()
        altered.view(float)[np.flatnonzero(altered.view(float) == 1.0)[0]] = -1.0  # the sign, as of a cost frontier
        return base._make_sampler(dataclasses.replace(self, user_data=altered).as_base(), *arguments, **options)

    def as_base(self):
        return base(**{field.name: getattr(self, field.name) for field in dataclasses.fields(self)})

    return type("Later", (base,), {"_make_sampler": other, "as_base": as_base})


@pytest.mark.parametrize("change", [_with_a_new_field, _that_fails_when_run, _that_samples_something_else, str])
def test_any_change_in_nutpies_private_class_gives_the_same_draws_by_the_public_route(small, monkeypatch, change):
    from nutpie import compile_pymc

    portable, calls = nuts._public_model, []
    expected = quick(small, random_seed=1)._fit.theta
    monkeypatch.setattr(compile_pymc, "CompiledPyMCModel", change(compile_pymc.CompiledPyMCModel))
    monkeypatch.setattr(nuts, "_public_model", lambda *given: calls.append(1) or portable(*given))
    np.testing.assert_array_equal(quick(small, random_seed=1)._fit.theta, expected)
    assert calls


@pytest.mark.parametrize("where, failure", [("nutpie.sample", MemoryError), ("tqdm.tqdm.update", ZeroDivisionError)])
def test_a_failure_that_is_not_nutpies_is_not_tried_again(small, monkeypatch, where, failure):
    calls = []

    def fail(*arguments, **options):
        calls.append(1)
        raise failure

    monkeypatch.setattr(where, fail)
    with pytest.raises(failure):
        small.sample(10, progressbar=False)
    assert calls == [1]


def test_a_failure_on_both_routes_is_worded(small, monkeypatch):
    monkeypatch.setattr("nutpie.sample", lambda *arguments, **options: 1 / 0)
    with pytest.raises(sfa.Error, match=r"nutpie failed \(ZeroDivisionError"):
        small.sample(10, progressbar=False)


def test_a_thinned_run_has_the_energy_of_consecutive_transitions(small, monkeypatch):
    whole = small.sample(1200, target_accept=0.9, random_seed=0, progressbar=False).idata["sample_stats"]
    monkeypatch.setattr(nuts, "_ladder", lambda *_: [Attempt(0.9, 3)])
    thinned = small.sample(400, random_seed=0, progressbar=False).idata["sample_stats"]

    def bfmi(energy):
        return np.square(np.diff(energy)).mean() / np.var(energy)

    np.testing.assert_array_equal(thinned["lp"], whole["lp"][:, ::3])
    assert bfmi(whole["energy"].to_numpy()[:, ::3]) > 1.3 * bfmi(whole["energy"].to_numpy())
    assert bfmi(thinned["energy"].to_numpy()) == pytest.approx(bfmi(whole["energy"].to_numpy()), rel=0.15)
    assert {"reached_max_treedepth", "acceptance_rate", "tree_depth", "diverging"} <= set(thinned.data_vars)


def test_a_bad_run_warns_and_says_what_to_try(small):
    with pytest.warns(sfa.FitWarning):
        post = small.sample(200, target_accept=0.05, random_seed=0, progressbar=False)
    (finding,) = post.convergence.findings
    assert finding.kind == "sampler_not_converged" and "divergences" in finding.values["measures"]
    assert Option("target_accept", 0.995) in finding.remedy.parts


def test_a_bad_first_run_is_followed_by_a_more_careful_one(small, monkeypatch):
    monkeypatch.setattr(nuts, "_ladder", lambda *_: (Attempt(0.05, 1), Attempt(0.95, 2), Attempt(0.99, 4)))
    post = small.sample(500, random_seed=0, progressbar=False)
    assert (post.settings["target_accept_used"], post.settings["thinning"]) == (0.95, 2)
    assert post.settings["tune_used"] == 2 * post.settings["tune"]
    assert dict(post.idata["sample_stats"].sizes) == {"chain": 4, "draw": 500}


@pytest.mark.parametrize("shape, accepted", [(lambda x: -x, 0.9), (lambda x: -x - x**3, 0.96)])
def test_the_first_run_takes_smaller_steps_only_where_the_density_is_far_from_a_standard_normal(shape, accepted):
    def fill(positions, gradients, values, rows):
        gradients[:] = shape(positions)

    density = SimpleNamespace(dimension=10, fill=fill)
    assert nuts._ladder(density, False, False)[0] == Attempt(accepted, 1)


def test_progress_is_shown_unless_turned_off(small, capsys):
    quick(small, random_seed=0)
    assert capsys.readouterr().err == ""
    quick(small, random_seed=0, progressbar=True)
    shown = capsys.readouterr().err
    assert shown.index("Loading the sampler") < shown.index("Finding the posterior's mode") < shown.index("100%")


def test_arviz_summarises_and_cross_validates_it(post):
    import arviz as az

    table = az.summary(post.idata, round_to="none")
    assert set(table.index) == set(post.model.labels)
    np.testing.assert_allclose(table["ess_bulk"].astype(float), post.summary()["ess_bulk"][table.index], rtol=0.01)
    loo = az.loo(post.idata)
    elpd = loo.elpd_loo if hasattr(loo, "elpd_loo") else loo.elpd
    pointwise = post.idata["log_likelihood"]["outcome"]
    waic = np.log(np.exp(pointwise).mean(["chain", "draw"])) - pointwise.var(["chain", "draw"])
    assert elpd == pytest.approx(float(waic.sum()), abs=0.5)
    at_draw = sfa.loglik(**post.model._model.arrays.rows(post._fit.theta[1, 7]))
    np.testing.assert_allclose(pointwise[1, 7], at_draw)
    assert post.idata["log_likelihood"]["obs"][3] == "farm 3"


def test_log_prior_holds_the_priors_as_stated(farms):
    post = quick(sfa.Frontier(data=farms, **PAPER, priors=REFERENCE_PRIORS | {"rho_u_zero": 0.4}), random_seed=0)
    draws, log_prior = post.idata["posterior"], post.idata["log_prior"]
    np.testing.assert_allclose(log_prior["beta"], stats.norm(0, 5).logpdf(draws["beta"]))
    np.testing.assert_allclose(log_prior["sigma_u"], stats.halfnorm(scale=3).logpdf(draws["sigma_u"]))
    np.testing.assert_allclose(log_prior["rho_u"], np.log(np.where(draws["rho_u"] == 0, 0.4, 0.6)))


def test_a_large_pointwise_likelihood_is_computed_on_request(small, monkeypatch):
    stored = quick(small, random_seed=0).idata["log_likelihood"]["outcome"]
    monkeypatch.setattr(idata, "MOST_STORED_CELLS", 100)
    post = quick(small, random_seed=0)
    assert not hasattr(post.idata, "log_likelihood")
    np.testing.assert_array_equal(post.log_likelihood(), stored)


@pytest.mark.parametrize("settings", [{"draws": 0}, {"chains": 1.5}, {"target_accept": 90}, {"random_seed": -1}])
def test_a_bad_setting_is_named(small, settings):
    with pytest.raises(sfa.Error, match=next(iter(settings))):
        small.sample(**settings)


def assert_converges(model):
    verdict = model.sample(random_seed=0, progressbar=False).convergence
    assert verdict.divergences == 0 and verdict.max_r_hat <= 1.01 and verdict.min_ess_bulk > 800


@pytest.mark.slow
def test_the_rice_farms_converge_with_default_settings(rice):
    assert_converges(sfa.Frontier(data=rice, **RICE))


@pytest.mark.slow
def test_the_zambian_farms_converge_with_default_settings():
    assert_converges(sfa.Frontier(data=external_data("zambia_ca.csv"), **ZAMBIA))


@pytest.mark.slow
@pytest.mark.parametrize(("n", "rho_u"), [(250, 0), (250, 0.5), (250, 0.95), (1000, 0.5)])
def test_the_papers_schemes_converge_with_default_settings(n, rho_u):
    assert_converges(sfa.Frontier(data=simulated_farms(n, rho_u), **PAPER))


def test_the_sampler_refuses_a_numba_that_lays_arrays_out_differently(small, monkeypatch):
    monkeypatch.setattr("bayes_sfa.inference.nuts.packing._ARRAY_FIELDS", ("data", "shape", "strides"))
    with pytest.raises(sfa.Error, match=r"stores arrays in a way .*engine=\"pymc\""):
        small.sample(20, tune=20, chains=1, progressbar=False)
