"""Prior sensitivity: reweighting agrees with refitting, and the priors that matter are named."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.figure import Figure
from samples import PAPER, ZAMBIA, external_data, simulated_farms

import bayes_sfa as sfa
from bayes_sfa.analysis.priors import sensitivity
from bayes_sfa.analysis.priors.scenarios import Scenario
from bayes_sfa.findings.kinds import of_analysis

pytestmark = pytest.mark.filterwarnings("ignore::bayes_sfa.errors.DataWarning")


ZERO = "P(rho_u = 0)"

SMALL_RHO_U = {"rho_u": sfa.Prior("Beta", alpha=1, beta=3)}
ALTERNATIVES = {
    "sceptic": {"median_efficiency": 0.55, "delta[d]": sfa.Prior("Normal", mu=0, sigma=0.4), "rho_u_zero": 0.7},
    "small rho_u": SMALL_RHO_U,
    "dogmatist": {"delta[d]": sfa.Prior("Normal", mu=-2, sigma=0.05)},
}
SHORT = {"draws": 250, "chains": 2, "random_seed": 0, "progressbar": False}


@pytest.fixture(scope="module")
def post():
    return sfa.Frontier(data=simulated_farms(300), **PAPER).sample(random_seed=0, progressbar=False)


@pytest.fixture(scope="module")
def checked(post):
    return post.prior_sensitivity(ALTERNATIVES, refit=False)


@pytest.fixture(scope="module")
def refitted(post):
    """Two alternatives that reweighting cannot reach, from a short run with a narrow prior on rho_v."""
    narrow = post.model.replace(priors={"rho_v": sfa.Prior("Uniform", lower=-0.2, upper=0.2)})
    alternatives = {
        "wide": {"rho_v": sfa.Prior("Uniform", lower=-1, upper=1)},
        "dogmatist": {"delta[d]": sfa.Prior("Normal", mu=2, sigma=0.05)},
    }
    with warnings.catch_warnings(action="ignore", category=sfa.FitWarning):
        return narrow.sample(**SHORT).prior_sensitivity(alternatives, progressbar=False)


def test_the_baseline_is_the_posterior_itself(post, checked):
    baseline = checked.summary().xs("baseline", level="scenario")
    np.testing.assert_allclose(baseline["mean"][:4], post.effects()["mean"])
    assert baseline.loc[ZERO, "mean"] == pytest.approx(post.rho_u_zero().probability)


@pytest.mark.slow
def test_reweighting_agrees_with_a_real_refit(post, checked):
    table = checked.summary().xs("sceptic", level="scenario")
    assert (table["method"] == "reweighted").all()
    refit = post.model.replace(priors=ALTERNATIVES["sceptic"]).sample(random_seed=1, progressbar=False)
    # Each side is worth at least 1,000 draws, so 0.18 standard deviations is four standard errors of their gap.
    effects, rho_v = refit.effects(), refit.summary().loc["rho_v"]
    assert (abs(table["mean"][:4] - effects["mean"]) < 0.18 * effects["sd"]).all()
    assert abs(table.loc["rho_v", "mean"] - rho_v["mean"]) < 0.18 * rho_v["sd"]
    assert abs(table.loc[ZERO, "mean"] - refit.rho_u_zero().probability) < 0.18 * 0.5
    assert table["shift"].abs().max() > 0.18  # or the baseline would pass too


def test_another_slab_gives_the_probability_of_zero_that_bayes_rule_gives(post, checked):
    rho_u = post.idata["posterior"]["rho_u"].to_numpy()
    expected = np.mean(rho_u == 0) / np.mean(np.where(rho_u == 0, 1, 3 * (1 - rho_u) ** 2))
    assert checked.zero_curve.loc[0.5, "Beta(alpha=1, beta=3)"] == pytest.approx(expected, abs=0.005)
    assert checked.summary().loc[(ZERO, "small rho_u"), "mean"] == pytest.approx(expected, abs=0.005)


def test_a_prior_far_from_the_draws_is_refitted_and_named(refitted):
    row = refitted.summary().loc["efficiency", "dogmatist"]
    assert row["method"] == "refit" and row["matters"] and row["sign_changes"] and row["upper"] < 0
    assert "delta[d]" in refitted.priors_that_matter and "The prior on delta[d] matters" in refitted.verdict
    (finding,) = of_analysis.PRIOR_MATTERS.among(sensitivity.findings_of(refitted))
    assert finding.severity == "warning" and "efficiency" in finding.values["sign_changes"]


def test_a_prior_that_allows_what_was_ruled_out_is_refitted(refitted):
    row = refitted.summary().loc["rho_v", "wide"]
    assert row["method"] == "refit" and row["upper"] > 0.2


def test_without_refits_unreliable_weights_give_no_number(checked):
    assert checked.summary().xs("dogmatist", level="scenario")["mean"].isna().all()
    (finding,) = of_analysis.PRIORS_NOT_ASSESSED.among(sensitivity.findings_of(checked))
    assert finding.values["scenarios"] == ["dogmatist"] and finding.fact in checked.verdict


@pytest.mark.parametrize(
    ("quantity", "flag", "severity", "about"),
    [
        ("mean_efficiency", "matters", "warning", ("efficiency",)),
        ("frontier", "matters", "warning", ("split",)),
        ("output", "sign_changes", "warning", ("output",)),
        ("rho_v", "matters", "note", ("selection",)),
        ("rho_v", "sign_changes", "warning", ("selection",)),
    ],
)
def test_the_finding_is_about_what_the_prior_moves_and_nothing_else(checked, quantity, flag, severity, about):
    table = checked.summary().assign(matters=False, sign_changes=False, method="reweighted")
    assert not sensitivity.findings_of(replace(checked, _table=table))
    table.loc[(quantity, "small rho_u"), flag] = True
    (finding,) = sensitivity.findings_of(replace(checked, _table=table))
    assert (finding.kind, finding.severity, finding.about) == ("prior_matters", severity, about)


def test_the_curve_is_exact_in_the_odds(post, checked):
    factor, curve = post.rho_u_zero().bayes_factor, checked.zero_curve.iloc[:, 0]
    assert curve[0.2] == pytest.approx(factor / (factor + 4))
    assert (curve[0.0], curve[1.0]) == (0, 1)


def test_the_diagnostic_is_arvizs_own(post, checked):
    from arviz_stats import psense

    expected = psense(post.idata, var_names=["rho_v"], group="prior", group_var_names=["sigma_u"])["rho_v"]
    value = checked.summary().loc[("rho_v", "sigma_u prior to the power 0.8"), "sensitivity"]
    assert value == pytest.approx(float(expected), rel=0.01)  # ArviZ smooths a tail of another length


def test_weak_priors_on_well_measured_blocks_are_not_flagged(checked):
    assert not {"beta", "gamma"} & set(checked.priors_that_matter)


def _matters(quantity, baseline, other, *, stated=False):
    """Judge made-up estimates under a prior's two powers, whose diagnostic is far past its threshold."""
    diagnostic = {quantity: 1.0}
    weaker, stronger = (Scenario("", "beta", "", {quantity: x}, sensitivity=diagnostic) for x in (other, baseline))
    tried = [Scenario("", "", "", {quantity: baseline}), weaker, stronger]
    judge = sensitivity._Judge(quantity, tried, (baseline[2] - baseline[1]) / 4, {"beta"} if stated else set())
    return judge.row(weaker)["matters"]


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
    held = model.sample(**SHORT)
    assert held.effects()["mean"]["efficiency"] - post.effects()["mean"]["efficiency"] > 0.05
    held.prior_sensitivity(progressbar=False)
    held.save(tmp_path / "fit.nc")
    loaded = sfa.load(tmp_path / "fit.nc")
    (finding,) = of_analysis.PRIOR_MATTERS.among(loaded.findings)
    assert finding.severity == "warning" and "delta[d]" in finding.values["priors"]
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


@pytest.mark.filterwarnings("ignore::bayes_sfa.errors.FitWarning")
def test_sigma_u_is_flagged_on_the_zambian_farms():
    post = sfa.Frontier(data=external_data("zambia_ca.csv"), **ZAMBIA).sample(**SHORT)
    result = post.prior_sensitivity(refit=False)
    assert "sigma_u" in result.priors_that_matter
    assert result.summary().loc[("mean_efficiency", "sigma_u prior to the power 0.8"), "matters"]
