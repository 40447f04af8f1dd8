"""Prior sensitivity: reweighting agrees with refitting, and the priors that matter are named."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from samples import PAPER, ZAMBIA, external_data, simulated_farms

import bayes_sfa as sfa
from bayes_sfa.analysis.priors import sensitivity
from bayes_sfa.analysis.priors.reweighting import prior_weights, smooth_weights
from bayes_sfa.analysis.priors.scenarios import Scenario

pytestmark = pytest.mark.filterwarnings("ignore::bayes_sfa.errors.DataWarning")

ZERO = "P(rho_u = 0)"
ALTERNATIVES = {
    "optimist": {"median_efficiency": 0.55},
    "sceptic": {"delta[d]": sfa.Prior("Normal", mu=0, sigma=0.4), "rho_u_zero": 0.7},
    "small rho_u": {"rho_u": sfa.Prior("Beta", alpha=1, beta=3)},
    "dogmatist": {"delta[d]": sfa.Prior("Normal", mu=-2, sigma=0.05)},
}


@pytest.fixture(scope="module")
def post():
    return sfa.Frontier(data=simulated_farms(300), **PAPER).sample(random_seed=0, progressbar=False)


@pytest.fixture(scope="module")
def checked(post):
    return post.prior_sensitivity(ALTERNATIVES, progressbar=False)


def test_weights_turn_one_normal_into_another_and_own_up_when_they_cannot():
    x = np.random.default_rng(0).standard_normal(20_000)
    near = smooth_weights(0.5 * x)
    assert near.reliable and near.values @ x == pytest.approx(0.5, abs=0.03)
    assert not smooth_weights(4 * x).reliable


@pytest.mark.parametrize("seed", range(8))
def test_a_pile_of_draws_at_zero_is_not_taken_for_a_heavy_tail(post, seed):
    rng, old = np.random.default_rng(seed), post.model.priors
    theta = old.draw(4000, rng)
    theta[:, -2] = np.select(
        [(pick := rng.random(4000)) < 0.03, pick < 0.05], [0, pick * 20 % 0.4], rng.beta(7, 3, 4000)
    )

    def weights(beta):
        return prior_weights(
            old, post.model.replace(priors={"rho_u": sfa.Prior("Beta", alpha=1, beta=beta)}).priors, theta
        )

    exact = np.where(theta[:, -2] == 0, 1, 3 * (1 - theta[:, -2]) ** 2)
    assert weights(3).reliable
    np.testing.assert_allclose(weights(3).values, exact / exact.sum())
    assert not weights(60).reliable


def test_the_baseline_is_the_posterior_itself(post, checked):
    baseline = checked.summary().xs("baseline", level="scenario")
    np.testing.assert_allclose(baseline["mean"][:4], post.effects()["mean"])
    assert baseline.loc[ZERO, "mean"] == pytest.approx(post.rho_u_zero().probability)


@pytest.mark.parametrize("name", ["optimist", "sceptic", "small rho_u"])
def test_reweighting_agrees_with_a_real_refit(post, checked, name):
    table = checked.summary().xs(name, level="scenario")
    assert (table["method"] == "reweighted").all()
    refit = post.model.replace(priors=ALTERNATIVES[name]).sample(random_seed=1, progressbar=False)
    # Each side is worth at least 1,000 draws, so 0.18 standard deviations is four standard errors of their gap.
    effects, rho_v = refit.effects(), refit.summary().loc["rho_v"]
    assert (abs(table["mean"][:4] - effects["mean"]) < 0.18 * effects["sd"]).all()
    assert abs(table.loc["rho_v", "mean"] - rho_v["mean"]) < 0.18 * rho_v["sd"]
    assert abs(table.loc[ZERO, "mean"] - refit.rho_u_zero().probability) < 0.18 * 0.5
    if name == "small rho_u":
        assert abs(checked.zero_curve.loc[0.5, "Beta(alpha=1, beta=3)"] - refit.rho_u_zero().probability) < 0.18 * 0.5


def test_a_prior_far_from_the_draws_is_refitted_and_named(post, checked):
    row = checked.summary().loc["efficiency", "dogmatist"]
    assert row["method"] == "refit" and row["matters"] and row["sign_changes"] and row["lower"] > 0
    assert "delta[d]" in checked.priors_that_matter and "The prior on delta[d] matters" in checked.verdict


def test_without_refits_unreliable_weights_give_no_number(post):
    result = post.prior_sensitivity({"dogmatist": ALTERNATIVES["dogmatist"]}, refit=False)
    assert result.summary().xs("dogmatist", level="scenario")["mean"].isna().all()
    assert "could not be settled" in result.verdict


def test_a_prior_that_allows_what_was_ruled_out_is_refitted(post):
    narrow = post.model.replace(priors={"rho_v": sfa.Prior("Uniform", lower=-0.2, upper=0.2)})
    result = narrow.sample(random_seed=0, progressbar=False).prior_sensitivity(
        {"wide": {"rho_v": sfa.Prior("Uniform", lower=-1, upper=1)}}, progressbar=False
    )
    row = result.summary().loc["rho_v", "wide"]
    assert row["method"] == "refit" and row["upper"] > 0.2


def test_the_curve_is_exact_in_the_odds(post, checked):
    factor, curve = post.rho_u_zero().bayes_factor, checked.zero_curve.iloc[:, 0]
    assert curve[0.2] == pytest.approx(factor / (factor + 4))
    assert (curve[0.0], curve[1.0]) == (0, 1)


def test_the_diagnostic_is_arvizs_own(post, checked):
    from arviz_stats import psense

    expected = psense(post.idata, var_names=["rho_v"], group="prior", group_var_names=["sigma_u"])["rho_v"]
    value = checked.summary().loc[("rho_v", "sigma_u prior to the power 0.8"), "sensitivity"]
    assert value == pytest.approx(float(expected), rel=1e-6)


def test_weak_priors_on_well_measured_blocks_are_not_flagged(checked):
    assert not {"beta", "gamma"} & set(checked.priors_that_matter)


def _matters(quantity, baseline, other, *, stated=False):
    """Judge made-up estimates under a prior's two powers, whose diagnostic is far past its threshold."""
    diagnostic = {quantity: 1.0}
    weaker, stronger = (Scenario("", "beta", "", {quantity: x}, sensitivity=diagnostic) for x in (other, baseline))
    tried = [Scenario("", "", "", {quantity: baseline}), weaker, stronger]
    return sensitivity._row(quantity, weaker, tried, (baseline[2] - baseline[1]) / 4, {"beta"} if stated else set())[
        "matters"
    ]


@pytest.mark.parametrize(
    ("quantity", "baseline", "other", "stated", "expected"),
    [
        ("rho_v", (-0.986, -0.99, -0.98), (-0.985, -0.99, -0.975), False, False),
        ("rho_v", (0.5, 0.3, 0.7), (0.4, 0.2, 0.6), False, True),
        ("mean_efficiency", (0.821, 0.79, 0.852), (0.825, 0.79, 0.854), False, False),
        ("mean_efficiency", (0.82, 0.79, 0.85), (0.84, 0.81, 0.87), False, True),
        ("output", (1.5, 1.45, 1.55), (1.52, 1.47, 1.57), False, False),
        ("output", (0.05, 0.0, 0.1), (0.07, 0.02, 0.12), False, True),
        ("output", (0.2, 0.1, 0.3), (0.2, 0.05, 0.35), False, True),
        ("output", (0, -0.002, 0.002), (0, -0.0025, 0.0025), False, False),
        ("output", (0, -0.002, 0.002), (0, -0.0025, 0.0025), True, True),
    ],
)
def test_a_prior_matters_only_for_a_change_that_a_reader_would_notice(quantity, baseline, other, stated, expected):
    assert _matters(quantity, baseline, other, stated=stated) == expected


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayes_sfa.errors.FitWarning")
def test_a_stated_prior_that_overrules_the_data_is_a_warning_that_survives_saving(post, tmp_path):
    model = post.model.replace(priors={"delta[d]": sfa.Prior("Normal", mu=-1, sigma=0.05)})
    held = model.sample(500, chains=2, random_seed=0, progressbar=False)
    assert held.effects()["mean"]["efficiency"] - post.effects()["mean"]["efficiency"] > 0.05
    verdict = held.prior_sensitivity(progressbar=False).verdict
    assert "The prior on delta[d] matters" in verdict
    held.save(tmp_path / "fit.nc")
    loaded = sfa.load(tmp_path / "fit.nc")
    assert [finding.severity for finding in loaded.findings if finding.text == verdict] == ["warning"]
    assert loaded.findings == held.findings and loaded.settings.keys() == held.settings.keys()


def test_both_plots_draw_on_the_given_axes(checked):
    grid, curve = Figure().subplots(2)
    assert checked.plot(grid) is grid and checked.plot_zero_curve(curve) is curve
    assert len(curve.lines) >= len(checked.zero_curve.columns) == 4


@pytest.mark.parametrize(
    "alternatives", [{"median_efficiency": 0.9}, {"typo": {"sigma": sfa.Prior("HalfNormal")}}, [1]]
)
def test_malformed_alternatives_are_refused(post, alternatives):
    with pytest.raises(sfa.Error):
        post.prior_sensitivity(alternatives)


def test_sigma_u_is_flagged_on_the_zambian_farms():
    post = sfa.Frontier(data=external_data("zambia_ca.csv"), **ZAMBIA).sample(random_seed=0, progressbar=False)
    result = post.prior_sensitivity(progressbar=False)
    assert "The prior on sigma_u matters" in result.verdict
    assert result.summary().loc[("mean_efficiency", "sigma_u prior to the power 0.8"), "matters"]
