"""Another optimum, or a runaway, bears only on the numbers that it changes. These tests move one fit's parameters."""

from dataclasses import replace

import numpy as np
import pytest
from estimates import found
from samples import simulated_farms

import bayes_sfa as sfa
from bayes_sfa.inference.mle import consequences
from bayes_sfa.inference.mle.optimum import Optimum


@pytest.fixture(scope="module")
def fit():
    """The instruments are not in the frontier, and with no correlation their coefficients affect nothing else."""
    formulas = {"inefficiency": "z1 + d", "treatment": "d ~ w1 + w2", "endogeneity": "none"}
    return sfa.Frontier("y ~ x1 + x2 + d", simulated_farms(600, rho_u=0, rho_v=0), **formulas).fit_mle()


def with_other(fit, role, gap, label, errors):
    """The fit, had it another optimum `gap` lower, at which one parameter is some standard `errors` higher."""
    best = fit._fit.optimum
    theta = best.theta + errors * fit.std_errors[label] * (fit._fit.layout.index == label)
    other = Optimum(theta, best.loglik - gap, best.objective - gap, True)
    best = replace(best, rivals=(other,), limit=None) if role == "rival" else replace(best, rivals=(), limit=other)
    return sfa.Estimate(fit.model, replace(fit._fit, optimum=best))


@pytest.mark.parametrize(
    ("role", "gap", "errors", "severity", "about"),
    [
        ("rival", 0.4, 2.1, "serious", ("choice",)),
        ("rival", 0.4, 1.8, "warning", ("choice",)),
        ("rival", 0.4, 0.9, "note", ()),
        ("rival", 0.6, 5.0, "note", ("choice",)),
        ("limit", -2.0, 2.1, "serious", ("choice",)),
        ("limit", -2.0, 0.9, "note", ()),
        ("limit", -1.8, 5.0, "note", ("choice",)),
    ],
)
def test_severity_follows_how_well_the_other_optimum_fits_and_how_far_it_moves(fit, role, gap, errors, severity, about):
    kind = "rival_optimum" if role == "rival" else "higher_limit"
    finding = found(with_other(fit, role, gap, "gamma[w1]", errors), kind)
    assert (finding.severity, finding.about, finding.values["parameter"]) == (severity, about, "gamma[w1]")
    assert finding.values["gap"] == pytest.approx(abs(gap))


@pytest.mark.parametrize(("role", "gap"), [("rival", 0.1), ("limit", -2.0)])
def test_a_serious_optimum_still_warns_of_a_number_that_it_moves_less(fit, role, gap):
    shift = 1.5 * fit.effects().loc["output", "sd"] / fit.std_errors["beta[d]"]  # beta[d] adds to output one for one
    moved = with_other(fit, role, gap, "gamma[w1]", 3)
    optimum = moved._fit.optimum
    other = optimum.rivals[0] if role == "rival" else optimum.limit
    other.theta[fit._fit.layout.index == "beta[d]"] += shift * fit.std_errors["beta[d]"]
    serious, warning = moved._fit.diagnosis
    assert (serious.severity, warning.severity) == ("serious", "warning") and serious.kind == warning.kind
    assert serious.bears_on("choice") and warning.bears_on("output") and not set(serious.about) & set(warning.about)
    assert warning in [line.finding for line in moved.effects().attrs["findings"]]


@pytest.mark.filterwarnings("ignore::bayes_sfa.errors.FitWarning")
def test_a_few_clusters_rule_out_the_errors_and_not_the_estimates(fit):
    data = fit.model.data.assign(region=np.arange(600) % 4)
    clustered = sfa.Frontier("y ~ x1 + x2", data).fit_mle(cluster="region")
    finding = found(clustered, "few_clusters")
    assert "standard errors, intervals or tests. That does not affect the estimates" in finding.text
    assert "as a factor" in str(finding.remedy)
    assert "Do not rely on these numbers" not in repr(clustered) and "any of this fit's" not in repr(clustered)


def test_the_treatments_own_coefficient_bears_on_the_effects_and_not_on_the_slopes(fit):
    finding = found(with_other(fit, "rival", 0.1, "beta[d]", 3), "rival_optimum")
    assert finding.bears_on("output") and finding.bears_on("split")
    assert not finding.bears_on("technology", "choice", "determinants")


def test_distances_are_those_between_the_effects_that_users_see(fit):
    theta = with_other(fit, "rival", 0.1, "delta[d]", 1)._fit.optimum.rivals[0].theta
    there = sfa.Estimate(fit.model, replace(fit._fit, optimum=replace(fit._fit.optimum, theta=theta)))
    gaps = [
        (there.effects(on)["mean"] - fit.effects(on)["mean"]).abs() / fit.effects(on)["sd"] for on in ("all", "treated")
    ]
    (distances,) = consequences.distances_to(fit._fit, [theta])
    assert distances["output"] == pytest.approx(max(gap["output"] for gap in gaps), rel=1e-3)
    assert distances["split"] == pytest.approx(max(gap[["frontier", "efficiency"]].max() for gap in gaps), rel=1e-3)


@pytest.mark.parametrize(
    ("inefficiency", "label", "numbers"),
    [
        ("z1", "delta[z1]", ("split", "efficiency", "determinants")),
        ("z1 + d", "delta[z1]", ("output", "split", "efficiency", "determinants")),
        ("z1", "gamma[w1]", ("output", "split", "selection", "choice")),
    ],
)
def test_a_runaway_in_inefficiency_reaches_output_only_through_the_treatment(fit, inefficiency, label, numbers):
    model = fit.model.replace(inefficiency=inefficiency)._model
    assert consequences.numbers_resting_on(model, np.asarray(model.layout.index == label)) == numbers
