"""Heavy tails in a panel, where a share of the producers has wider noise in all its periods, from end to end."""

import definitions
import numpy as np
import pandas as pd
import pytest
from known_truth import posterior_at
from scipy import special, stats

import bayes_sfa as sfa

pytestmark = pytest.mark.filterwarnings("ignore::bayes_sfa.errors.DataWarning")

MODEL = {"formula": "y ~ x + d", "inefficiency": "d", "treatment": "d ~ w", "panel": "farm", "period": "year"}
MODEL |= {"tails": "heavy"}
TRUTH = {"beta[Intercept]": 1, "beta[x]": 0.5, "beta[d]": 0.1, "delta[d]": -0.4, "gamma[Intercept]": 0.1}
TRUTH |= {"gamma[w]": 0.8, "sigma_u": 0.6, "sigma_v": 0.15, "rho_u": 0.6, "rho_v": 0.5, "sigma_unit": 0.15}
TRUTH |= {"outlier_share": 0.2, "outlier_scale": 4}


def world(farms, sign=1):
    """Farms simulated at `TRUTH` for four years, with the rows in no order. The programme starts in the second."""
    rng = np.random.default_rng(0)
    farm, year = np.divmod(rng.permutation(4 * farms), 4)
    w, eta, luck, slack = rng.standard_normal((4, farms))[:, farm]
    erratic = (rng.random(farms) < 0.2)[farm]
    x, noise = rng.standard_normal((2, len(farm)))
    d = (0.1 + 0.8 * w + eta >= 0) & (year > 0)
    u = 0.6 * np.exp(-0.4 * d) * abs(0.6 * eta + 0.8 * slack)
    level = 0.15 * (0.5 * eta + np.sqrt(0.75) * luck)
    y = 1 + 0.5 * x + 0.1 * d + level + 0.15 * np.where(erratic, 4, 1) * noise - sign * u
    columns = {"y": y, "x": x, "w": w, "d": 1 * d, "farm": farm, "year": year, "erratic": erratic, "te": np.exp(-u)}
    return pd.DataFrame(columns).assign(simulated=True)


@pytest.fixture(scope="module")
def model():
    return sfa.Frontier(data=world(250), **MODEL)


@pytest.fixture(scope="module")
def estimate(model):
    return model.fit_mle()


@pytest.fixture(scope="module")
def post(model):
    return model.sample(500, tune=200, chains=2, random_seed=0, progressbar=False)


@pytest.mark.parametrize(("law", "kind", "sign"), [("half_normal", "production", 1), ("exponential", "cost", -1)])
def test_the_likelihood_and_the_efficiencies_match_quadrature(law, kind, sign):
    data = world(30, sign)
    model = sfa.Frontier(data=data, **MODEL, law=law, kind=kind)
    logliks, scores = model.loglik(TRUTH), posterior_at(model, TRUTH, draws=2).efficiency()
    for farm, rows in data[data.farm < 5].groupby("farm"):
        producer = TRUTH | {"index": 0.1 + 0.8 * rows.w.iloc[0], "treated": rows.d.max(), "rho_v": sign * 0.5}
        producer["residual"] = sign * (rows.y - 1 - 0.5 * rows.x - 0.1 * rows.d).to_numpy()
        producer["sigma_u"] = 0.6 * np.exp(-0.4 * rows.d.to_numpy())
        ordinary, wide = (
            definitions.producer_given_data(law, "symmetric", producer | {"sigma_v": np.full(4, sigma_v)})
            for sigma_v in (0.15, 0.6)
        )
        log_masses = np.r_[np.log(0.8) + ordinary[1], np.log(0.2) + wide[1]]
        sizes = definitions.size(law, "symmetric", np.r_[ordinary[0], wide[0]][:, None], producer)
        posterior = special.softmax(log_masses)
        assert logliks[farm] == pytest.approx(special.logsumexp(log_masses), abs=1e-7)
        np.testing.assert_allclose(scores["mean"][rows.index], posterior @ np.exp(-sizes), atol=1e-7)
        np.testing.assert_allclose(scores["prob_outlier"][rows.index], posterior[len(ordinary[0]) :].sum(), atol=1e-7)


def test_the_gradient_is_the_slope_of_the_likelihood(model):
    arrays = model._model.arrays
    theta = arrays.layout.vector(TRUTH)
    steps = 1e-6 * np.eye(len(theta))
    gradient = np.empty(len(theta))
    assert arrays.loglik(theta, gradient) == pytest.approx(model.loglik(TRUTH).sum(), abs=1e-9)
    slopes = (arrays.unit_loglik(theta + steps) - arrays.unit_loglik(theta - steps)).sum(axis=1) / 2e-6
    np.testing.assert_allclose(gradient, slopes, rtol=1e-6, atol=1e-5)


def test_the_estimate_the_mode_and_the_posterior_recover_the_truth(model, estimate, post):
    truth, summary = pd.Series(TRUTH), post.summary()
    assert post.convergence.usable
    assert (abs(estimate.params - truth) < 3.5 * estimate.std_errors).all()
    assert (abs(model.fit_map(starts=1).params - truth) < 3.5 * summary["sd"]).all()
    assert (abs(summary["mean"] - truth) < 3.5 * summary["sd"]).all()
    assert (summary["sd"] < 0.2 * truth)[["outlier_share", "outlier_scale"]].all()


@pytest.mark.slow
def test_intervals_of_efficiency_and_of_the_outcome_hold_their_share(model, estimate, post):
    data = model.data
    for fit in (estimate, post):
        scores, predicted = fit.efficiency(prob=0.8), fit.predict(data.head(300), prob=0.8)
        # Each is a share among about 250 independent producers, and so has a standard error of 0.025.
        assert data.te.between(scores["lower"], scores["upper"]).mean() == pytest.approx(0.8, abs=0.08)
        assert data.y.head(300).between(predicted["lower"], predicted["upper"]).mean() == pytest.approx(0.8, abs=0.08)
        assert ((scores["prob_outlier"] > 0.5) == data.erratic).mean() > 0.9


def test_a_simulation_makes_whole_producers_noisy(model):
    new = model.simulate(TRUTH | {"sigma_unit": 0, "outlier_scale": 1e6}, random_seed=0)
    wide = (new.y.abs() > 20).groupby(new.farm).mean()
    assert set(wide) == {0, 1}
    assert stats.binomtest(int(wide.sum()), len(wide), 0.2).pvalue > 0.001


def test_the_checks_of_the_fit_prefer_it_to_normal_tails(model, estimate, post):
    assert post.log_likelihood().shape == (2, 500, 250)
    # With well-behaved producers, leaving one out costs about the number of parameters, as AIC has it.
    assert post.loo()["elpd"].sum() == pytest.approx(estimate.loglik - len(TRUTH), abs=4)
    assert post.posterior_predictive(random_seed=0).summary()["prob_above"].dropna().between(0.002, 0.998).all()
    assert model.replace(tails="normal").fit_mle(starts=1).loglik < estimate.loglik - 100


@pytest.mark.slow
def test_its_fits_are_saved(estimate, post, tmp_path):
    for fit in (estimate, post):
        fit.save(tmp_path / f"{type(fit).__name__}.nc")
        loaded = sfa.load(tmp_path / f"{type(fit).__name__}.nc")
        pd.testing.assert_frame_equal(loaded.summary(), fit.summary())
        pd.testing.assert_frame_equal(loaded.effects(), fit.effects())


@pytest.mark.usefixtures("uncompiled")
def test_the_pymc_distribution_has_its_density_and_draws_whole_producers():
    import pymc as pm

    data = world(200)
    model = sfa.Frontier(data=data, **MODEL)
    arguments = {name: value for name, value in TRUTH.items() if "[" not in name}
    arguments |= {"frontier": 1 + 0.5 * data.x, "frontier_treated": 1.1 + 0.5 * data.x, "index": 0.1 + 0.8 * data.w}
    arguments |= {"sigma_u_treated": 0.6 * np.exp(-0.4), "tails": "heavy", "panel": data.farm, "offered": data.year > 0}
    density = pm.logp(sfa.EndogenousFrontier.dist(**arguments), data[["y", "d"]].to_numpy()).eval()
    np.testing.assert_allclose(density, model.loglik(TRUTH).sort_index(), atol=1e-9)

    drawn = pm.draw(sfa.EndogenousFrontier.dist(**arguments | {"outlier_scale": 1e6}), random_seed=0)
    wide = pd.Series(abs(drawn[:, 0]) > 20).groupby(data.farm).mean()
    assert set(wide) == {0, 1}
    assert stats.binomtest(int(wide.sum()), len(wide), 0.2).pvalue > 0.001

    by_row = sfa.EndogenousFrontier.dist(**arguments | {"outlier_share": data.year / 10})
    with pytest.raises(sfa.Error, match="outlier_share differs among the rows of a producer"):
        pm.logp(by_row, data[["y", "d"]].to_numpy()).eval()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayes_sfa.errors.FitWarning")
@pytest.mark.newest_stack
def test_the_pymc_engine_agrees_with_the_compiled_one(model, post):
    other = model.sample(150, tune=150, chains=2, cores=1, random_seed=0, progressbar=False, engine="pymc")
    ours, theirs = post.summary(), other.summary()
    errors = np.hypot(*(summary["sd"] / np.sqrt(summary["ess_bulk"]) for summary in (ours, theirs)))
    assert (abs(ours["mean"] - theirs["mean"]) < 4 * errors).all()
    own = sfa.from_pymc(other.idata, model.pymc_model, random_seed=0)
    np.testing.assert_allclose(own.efficiency()["mean"], other.efficiency()["mean"], atol=1e-9)
