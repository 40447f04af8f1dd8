"""Marginal effects at known parameters, against quadrature."""

import numpy as np
import pytest
from known_truth import (
    ordinary,
    survey,
    true_posterior,
)
from scipy import integrate, stats

import bayes_sfa as sfa


@pytest.fixture(scope="module")
def farms():
    data = survey(200)
    rng = np.random.default_rng(3)
    extra = {"labor": rng.lognormal(1, 0.5, 200), "wage": rng.lognormal(0, 0.3, 200), "zone": rng.integers(1, 4, 200)}
    return data.assign(**extra, ln_land=np.log(data["land"]), output=np.exp(data["y"]))


def mean_of(function, scale):
    """The mean over rows of E[function(U)] for a half-normal U, by quadrature."""
    return integrate.quad(lambda u: function(np.asarray(scale) * u).mean() * stats.halfnorm.pdf(u), 0, 12)[0]


def efficiency(u):
    return np.exp(-u)


@pytest.mark.parametrize(("of", "function"), [("efficiency", efficiency), ("inefficiency", np.positive)])
def test_marginal_effects_run_through_interactions(farms, of, function):
    def mean(school, d):
        return mean_of(function, 0.7 * np.exp(-0.2 * school - 0.5 * d - 0.3 * school * d))

    school, d = farms["school"], farms["d"]
    expected = {
        "school": (mean(school + 1e-4, d) - mean(school - 1e-4, d)) / 2e-4,
        "d: treated vs untreated": mean(school, 1) - mean(school, 0),
    }
    assert true_posterior(farms, draws=2).marginal_effects(of)["mean"].to_dict() == pytest.approx(expected, rel=1e-5)


def test_a_logged_determinants_effect_is_for_one_unit_of_the_column(farms):
    table = ordinary("y ~ log(land)", farms, [1, 0.6, 0.4], inefficiency="log(labor)").marginal_effects("inefficiency")
    expected = (np.sqrt(2 / np.pi) * 0.7 * 0.4 * farms["labor"] ** -0.6).mean()
    assert table.loc["labor", "mean"] == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(
    ("term", "labels"),
    [("region", ["region: south vs north", "region: west vs north"]), ("C(zone)", ["zone: 2 vs 1", "zone: 3 vs 1"])],
)
def test_a_factors_effects_are_changes_from_its_first_level(farms, term, labels):
    table = ordinary("y ~ log(land)", farms, [1, 0.6, 0.4, -0.3], inefficiency=term).marginal_effects()
    expected = [mean_of(efficiency, 0.7 * np.exp(delta)) - mean_of(efficiency, 0.7) for delta in (0.4, -0.3)]
    assert table["mean"].to_dict() == pytest.approx(dict(zip(labels, expected, strict=True)))


@pytest.mark.parametrize("term", ["I(school > 0)", "I(zone > 2)", "I(school > 1.8)", "I(zone == 2)"])
def test_a_threshold_is_reported_as_a_change_and_not_as_a_zero_slope(farms, term):
    table = ordinary("y ~ log(land)", farms, [1, 0.6, 0.4], inefficiency=term).marginal_effects()
    assert " vs " in table.index[0]
    assert table["mean"].item() == pytest.approx(mean_of(efficiency, 0.7 * np.exp(0.4)) - mean_of(efficiency, 0.7))


def test_a_spline_has_one_slope_up_to_the_edge_of_its_range(farms):
    """Without inner knots, the basis is Bernstein's: these coefficients make it a straight line of height 0.9."""
    line = [0.3, 0.6, 0.9]
    post = ordinary("y ~ bs(log(land), df=3)", farms, [1, *line, *line], inefficiency="bs(school, df=3)")
    school = farms["school"].to_numpy()
    slope = 0.9 / np.ptp(school)
    expected = slope * mean_of(np.positive, 0.7 * np.exp(slope * (school - school.min())))
    assert post.marginal_effects("inefficiency")["mean"].to_dict() == pytest.approx({"school": expected})
    assert post.elasticities().loc["land", "mean"] == pytest.approx(0.9 / np.ptp(np.log(farms["land"].to_numpy())))


def test_a_model_without_determinants_has_no_marginal_effects(farms):
    with pytest.raises(sfa.Error, match="no determinants"):
        ordinary("y ~ log(land)", farms, [1, 0.6]).marginal_effects()
