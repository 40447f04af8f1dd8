"""A new law is one file, `weibull_law.py`, and one entry in the table. Nothing else is told of it."""

import numpy as np
import pandas as pd
import pytest
from known_truth import posterior_at
from samples import variant
from scipy import special, stats
from weibull_law import Weibull

import bayes_sfa as sfa
from bayes_sfa.cli import main
from bayes_sfa.model.laws import LAWS

pytestmark = pytest.mark.filterwarnings("ignore::bayes_sfa.errors.FitWarning")

FORMULAS = {"formula": "y ~ x + d", "inefficiency": "d + z", "treatment": "d ~ w", "law": "weibull"}
TRUTH = {"beta[Intercept]": 1, "beta[x]": 0.5, "beta[d]": 0.1, "delta[d]": -0.4, "delta[z]": 0.2, "gamma[Intercept]": 0}
TRUTH |= {"gamma[w]": 1, "sigma_u": 0.6, "sigma_v": 0.25, "rho_u": 0.6, "rho_v": 0.4, "shape": 1.3}


@pytest.fixture(autouse=True, scope="module")
def entry():
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(LAWS, "weibull", Weibull())
        yield


def world(n):
    """Simulated rows at `TRUTH`, with both potential inefficiencies."""
    x, z, w, eta, noise, slack = np.random.default_rng(0).standard_normal((6, n))
    u0 = 0.6 * np.exp(0.2 * z) * (-np.log(2 * special.ndtr(-abs(0.6 * eta + 0.8 * slack)))) ** (1 / 1.3)
    d, u1 = (w + eta >= 0).astype(int), u0 * np.exp(-0.4)
    y = 1 + 0.5 * x + 0.1 * d + 0.25 * (0.4 * eta + np.sqrt(0.84) * noise) - np.where(d, u1, u0)
    return pd.DataFrame({"y": y, "x": x, "z": z, "w": w, "d": d, "u0": u0, "u1": u1, "simulated": True})


@pytest.fixture(scope="module")
def model(entry):
    return sfa.Frontier(data=world(300), **FORMULAS)


@pytest.fixture(scope="module")
def mode(model):
    return model.fit_map(starts=1)


@pytest.fixture(scope="module")
def post(model):
    return model.sample(100, tune=100, chains=2, target_accept=0.9, random_seed=0, progressbar=False)


def test_a_law_that_is_not_in_the_table_is_refused():
    with pytest.raises(sfa.Error, match=r'law="gamma" is not known. Choose from .half_normal'):
        sfa.Frontier("y ~ x", world(50), law="gamma")


@pytest.mark.filterwarnings("ignore::bayes_sfa.errors.DataWarning")
def test_at_a_shape_of_one_it_has_the_exponential_laws_likelihood_and_efficiency():
    data, case = variant("exponential")
    model, params = sfa.Frontier(data=data, **case["model"] | {"law": "weibull"}), case["params"] | {"shape": 1.0}
    np.testing.assert_allclose(model.loglik(params), case["loglik"], atol=1e-7, rtol=0)
    scores = posterior_at(model, params, draws=2).efficiency()["mean"]
    np.testing.assert_allclose(scores, case["efficiency"], atol=1e-7, rtol=0)


def test_its_parameter_is_labelled_has_a_prior_and_is_estimated(model):
    assert model.labels[-1] == "shape"
    assert model.priors.table()["prior"]["shape"] == "LogNormal(mu=0, sigma=0.3)"
    fit = model.replace(data=world(600)).fit_mle(starts=1)
    assert (abs(fit.params - pd.Series(TRUTH)) < 4 * fit.std_errors).all()
    nearby = (fit.model.loglik(fit.params + step * (fit.params.index == "shape")).sum() for step in (-0.01, 0.01))
    assert max(nearby) < fit.loglik


def test_the_analyses_follow_it():
    data = world(2000)
    known = posterior_at(sfa.Frontier(data=data, **FORMULAS), TRUTH, draws=20)
    effects, gain = known.effects(), (np.exp(-data.u1) - np.exp(-data.u0)).mean()
    assert abs(effects["mean"]["efficiency"] - gain) < 4 * effects["sd"]["efficiency"]
    slope = 0.2 * 0.6 * special.gamma(1 + 1 / 1.3) * np.exp(0.2 * data.z - 0.4 * data.d).mean()
    assert known.marginal_effects("inefficiency")["mean"]["z"] == pytest.approx(slope, rel=1e-4)
    again = known.model.simulate(TRUTH, random_seed=1)
    unit = (again.true_inefficiency / (0.6 * np.exp(0.2 * again.z - 0.4 * again.d))) ** 1.3
    assert abs(unit.mean() - 1) < 4 / np.sqrt(len(unit))


def test_the_sampler_finds_its_posterior_and_the_fit_is_saved(post, mode, tmp_path):
    means = post.summary()["mean"]
    assert (abs(means - mode.params) < 3 * post.summary()["sd"]).all()
    post.save(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(sfa.load(tmp_path / "fit.nc").summary(), post.summary())


@pytest.mark.slow
def test_the_command_line_and_the_report_take_it(model, mode, tmp_path):
    model.data.to_csv(tmp_path / "farms.csv", index=False)
    options = [part for name, value in FORMULAS.items() for part in (f"--{name}", value)]
    assert (
        main(
            [
                "fit",
                str(tmp_path / "farms.csv"),
                *options,
                "--method",
                "map",
                "--starts",
                "1",
                "--out",
                str(tmp_path / "out"),
            ]
        )
        == 0
    )
    assert sfa.load(tmp_path / "out" / "fit.nc").params["shape"] == pytest.approx(mode.params["shape"], rel=1e-3)
    assert ">shape<" in (tmp_path / "out" / "report.html").read_text("utf-8")


@pytest.mark.slow
@pytest.mark.usefixtures("uncompiled")
def test_pymc_takes_it(model, post):
    import pymc as pm

    graph, options = model.pymc_model, {"extend_inferencedata": False, "progressbar": False}
    theirs = pm.compute_log_likelihood(post.idata, model=graph, compile_kwargs={"mode": "NUMBA"}, **options)
    np.testing.assert_allclose(theirs["outcome"], post.log_likelihood(), atol=1e-9)
    pd.testing.assert_frame_equal(sfa.from_pymc(post.idata, graph, random_seed=0).effects(), post.effects())

    # What a sampler needs besides: the law's own parameter has its prior, and the right slope.
    latent, start = graph.rvs_to_values[graph["shape"]].name, graph.initial_point()
    prior = pm.logp(graph["shape"], 1.3).eval()
    assert prior == pytest.approx(stats.lognorm(0.3).logpdf(1.3))
    density, slope = graph.compile_logp(), graph.compile_fn(graph.dlogp([graph["shape"]]), inputs=graph.value_vars)
    below, at, above = (start | {latent: start[latent] + step} for step in (0.999, 1.0, 1.001))
    assert slope(at).item() == pytest.approx((density(above) - density(below)) / 0.002, rel=1e-4)
