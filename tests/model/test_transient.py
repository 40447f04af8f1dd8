"""The four-component model from end to end: against quadrature, an outside fit and a known truth."""

import json

import numpy as np
import pandas as pd
import pytest
from known_truth import posterior_at
from samples import REFERENCE, external_data, field_variant

import bayes_sfa as sfa

pytestmark = pytest.mark.filterwarnings("ignore::bayes_sfa.errors.DataWarning")

MODEL = {"formula": "y ~ x + d", "inefficiency": "z", "transient": "d", "treatment": "d ~ w"}
MODEL |= {"panel": "farm", "period": "year", "endogeneity": "noise"}
TRUTH = {"beta[Intercept]": 1, "beta[x]": 0.5, "beta[d]": 0.1, "delta[z]": 0.2, "omega[d]": -0.6}
TRUTH |= {"gamma[Intercept]": 0.1, "gamma[w]": 0.8, "sigma_u": 0.5, "sigma_v": 0.1, "rho_v": 0.5}
TRUTH |= {"sigma_unit": 0.12, "sigma_transient": 0.4}
PARTS = ("overall", "persistent", "transient")


def world(farms, sign=1):
    """Farms simulated at `TRUTH` for four years, in no order, with each part's true efficiency and the true gains."""
    rng = np.random.default_rng(0)
    farm, year = np.divmod(rng.permutation(4 * farms), 4)
    w, z, eta, luck, slack = rng.standard_normal((5, farms))[:, farm]
    x, noise, slip = rng.standard_normal((3, len(farm)))
    d = (0.1 + 0.8 * w + eta >= 0) & (year > 1)
    lasting, without = 0.5 * np.exp(0.2 * z) * abs(slack), 0.4 * abs(slip)
    passing = without * np.exp(-0.6 * d)
    y = 1 + 0.5 * x + 0.1 * d + 0.12 * (0.5 * eta + np.sqrt(0.75) * luck) + 0.1 * noise - sign * (lasting + passing)
    data = pd.DataFrame({"y": y, "x": x, "z": z, "w": w, "d": 1 * d, "farm": farm, "year": year, "simulated": True})
    data = data.assign(persistent=np.exp(-lasting), transient=np.exp(-passing), overall=np.exp(-lasting - passing))
    return data.assign(
        output=0.1 + sign * (without - passing),
        efficiency=data.overall - np.exp(-lasting - without),
        village=farm % 8,
        weight=1 + farm % 3,
    )


@pytest.fixture(scope="module")
def model():
    return sfa.Frontier(data=world(200), **MODEL)


@pytest.fixture(scope="module")
def estimate(model):
    return model.fit_mle()


@pytest.fixture(scope="module")
def post(model):
    return model.sample(400, tune=200, chains=2, random_seed=0, progressbar=False)


@pytest.mark.parametrize("name", ["transient", "transient_cost"])
def test_producers_match_the_reference(name):
    data, case = field_variant(name)
    model = sfa.Frontier(data=data, **case["model"])
    assert set(model.labels) == set(case["params"])
    np.testing.assert_allclose(model.loglik(case["params"]), case["loglik"], atol=1e-7, rtol=0)
    scores = posterior_at(model, case["params"], 2).efficiency()["mean"]
    np.testing.assert_allclose(scores, case["efficiency"], atol=1e-7, rtol=0)


@pytest.mark.filterwarnings("ignore::bayes_sfa.errors.FitWarning")
def test_the_dairy_farms_match_an_outside_fit():
    case = json.loads((REFERENCE / "dairy_four_components.json").read_text())
    fit = sfa.Frontier(data=external_data("dairyspain.csv").sort_values(["FARM", "YEAR"]), **case["model"]).fit_mle()
    assert fit.loglik == pytest.approx(case["loglik"], abs=1e-6)
    np.testing.assert_allclose(fit.params[list(case["params"])], list(case["params"].values()), atol=1e-6)
    np.testing.assert_allclose(fit.efficiency()["mean"][::10], case["efficiency_of_every_tenth_row"], atol=1e-6)


OPTIONS = {
    "cost": {"kind": "cost"},
    "both parts": {"inefficiency": "z + d", "endogeneity": "both"},
    "exponential": {"law": "exponential", "dependence": "monotone", "endogeneity": "both"},
    "truncated": {"law": "truncated_normal", "inefficiency_mean": "d"},
    "heavy": {"tails": "heavy", "noise": "x"},
    "weights": {"weights": "weight"},
    "no level": {"unit_effect": False, "endogeneity": "inefficiency"},
}
FURTHER = {"delta[d]": -0.2, "rho_u": 0.5, "mu[Intercept]": 0.2, "mu[d]": -0.1, "kappa[x]": 0.1}
FURTHER |= {"outlier_share": 0.2, "outlier_scale": 3}


def with_option(name):
    model = sfa.Frontier(data=world(24), **MODEL | OPTIONS[name])
    layout = model._model.layout
    return model, {label: (TRUTH | FURTHER)[label] for label in np.array(layout.labels)[layout.free]}


@pytest.mark.parametrize("name", OPTIONS)
def test_the_gradient_is_the_slope_of_the_likelihood(name):
    model, params = with_option(name)
    arrays = model._model.arrays
    theta, free = arrays.layout.vector(params), arrays.layout.free
    gradient, unused = np.empty((2, len(theta)))
    arrays.loglik(theta, gradient)
    steps = 1e-4 * np.eye(len(theta))[free]
    slopes = [(arrays.loglik(theta + step, unused) - arrays.loglik(theta - step, unused)) / 2e-4 for step in steps]
    np.testing.assert_allclose(gradient[free], slopes, rtol=1e-3, atol=1e-3)


@pytest.mark.parametrize("name", OPTIONS)
def test_a_vanishing_transient_part_leaves_the_plain_panel(name):
    model, params = with_option(name)
    plain = {label: value for label, value in params.items() if label not in ("sigma_transient", "omega[d]")}
    expected = model.replace(transient=None).loglik(plain)
    np.testing.assert_allclose(model.loglik(params | {"sigma_transient": 1e-9}), expected, atol=1e-5)


def test_the_likelihood_nears_its_limit_smoothly_as_rho_v_nears_one():
    """It is differentiable there, so a line through two points that are well inside predicts the limit."""
    model = sfa.Frontier(data=world(120), **MODEL)
    far, near, limit = (model.loglik(TRUTH | {"rho_v": 1 - gap}).sum() for gap in (2e-3, 1e-3, 1e-10))
    assert limit == pytest.approx(2 * near - far, abs=2e-3)


@pytest.mark.slow
def test_the_estimate_the_mode_and_the_posterior_recover_the_truth(model, estimate, post):
    truth = pd.Series(TRUTH)
    summary = post.summary().loc[truth.index]
    assert post.convergence.usable
    assert (abs(estimate.params[truth.index] - truth) < 3.5 * estimate.std_errors[truth.index]).all()
    assert (abs(model.fit_map(starts=1).params[truth.index] - truth) < 3.5 * summary["sd"]).all()
    assert (abs(summary["mean"] - truth) < 3.5 * summary["sd"]).all()


@pytest.mark.parametrize(("kind", "sign"), [("production", 1), pytest.param("cost", -1, marks=pytest.mark.slow)])
@pytest.mark.slow
def test_at_the_true_parameters_the_effects_and_each_parts_intervals_are_right(kind, sign):
    data = world(400, sign)
    known = posterior_at(sfa.Frontier(data=data, **MODEL, kind=kind), TRUTH, draws=60)
    effects, truth = known.effects(on="treated"), data.loc[data.d == 1, ["output", "efficiency"]].mean()
    assert (abs(effects["mean"][truth.index] - truth) < 3.5 * effects["sd"][truth.index]).all()
    for part in PARTS:
        scores = known.efficiency(prob=0.8, part=part)
        # A share among 400 independent producers has a standard error of at most 0.02.
        assert data[part].between(scores["lower"], scores["upper"]).mean() == pytest.approx(0.8, abs=0.06)
        by_producer = known.producer_efficiency(part=part)["mean"]
        np.testing.assert_allclose(by_producer.sort_index(), scores["mean"].groupby(data.farm).mean(), atol=0.03)


def test_a_simulation_has_the_moments_of_the_definition(model):
    data = world(3000)
    new = model.replace(data=data).simulate(TRUTH, random_seed=0)
    moments = [(rows.y - 0.5 * rows.x).groupby(rows.d).agg(["mean", "std"]) for rows in (new, data)]
    np.testing.assert_allclose(*moments, atol=0.03)
    assert new.true_efficiency.mean() == pytest.approx(data.overall.mean(), abs=0.015)


def test_it_needs_a_panel_and_only_it_has_parts(model):
    with pytest.raises(sfa.Error, match="panel"):
        model.replace(panel=None)
    plain = {label: value for label, value in TRUTH.items() if label not in ("sigma_transient", "omega[d]")}
    with pytest.raises(sfa.Error, match="transient"):
        posterior_at(model.replace(transient=None), plain, 2).efficiency(part="transient")


@pytest.mark.slow
def test_its_fits_are_saved_and_loaded(estimate, post, tmp_path):
    for fit in (estimate, post):
        fit.save(tmp_path / f"{type(fit).__name__}.nc")
        loaded = sfa.load(tmp_path / f"{type(fit).__name__}.nc")
        pd.testing.assert_frame_equal(loaded.summary(), fit.summary())
        pd.testing.assert_frame_equal(loaded.mean_efficiency(part="transient"), fit.mean_efficiency(part="transient"))


@pytest.mark.usefixtures("uncompiled")
def test_the_pymc_distribution_has_its_density():
    import pymc as pm

    data = world(30)
    arguments = {name: value for name, value in TRUTH.items() if "[" not in name}
    arguments |= {"frontier": 1 + 0.5 * data.x, "frontier_treated": 1.1 + 0.5 * data.x, "index": 0.1 + 0.8 * data.w}
    arguments |= {"sigma_u": 0.5 * np.exp(0.2 * data.z), "sigma_transient_treated": 0.4 * np.exp(-0.6), "rho_u": 0}
    variable = sfa.EndogenousFrontier.dist(**arguments, panel=data.farm, offered=data.year > 1)
    expected = sfa.Frontier(data=data, **MODEL).loglik(TRUTH).sort_index()
    np.testing.assert_allclose(pm.logp(variable, data[["y", "d"]].to_numpy()).eval(), expected, atol=1e-7)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayes_sfa.errors.FitWarning")
@pytest.mark.newest_stack
def test_the_pymc_engine_agrees_with_the_compiled_one():
    model = sfa.Frontier(data=world(40), **MODEL)
    options = {"draws": 150, "tune": 150, "chains": 2, "cores": 1, "target_accept": 0.9, "progressbar": False}
    post, other = (model.sample(**options, random_seed=0, engine=engine) for engine in ("compiled", "pymc"))
    ours, theirs = post.summary(), other.summary()
    errors = np.hypot(*(summary["sd"] / np.sqrt(summary["ess_bulk"]) for summary in (ours, theirs)))
    assert (abs(ours["mean"] - theirs["mean"]) < 4 * errors).all()
    own = sfa.from_pymc(other.idata, model.pymc_model, random_seed=0)
    np.testing.assert_allclose(own.efficiency(part="transient")["mean"], other.efficiency(part="transient")["mean"])
