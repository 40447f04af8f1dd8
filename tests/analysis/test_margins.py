import numpy as np
import pytest
from known_truth import TRUTH, posterior_at, survey, true_posterior
from scipy import integrate, stats

import bayes_sfa as sfa


@pytest.fixture(scope="module")
def farms():
    data = survey(200)
    rng = np.random.default_rng(3)
    extra = {"labor": rng.lognormal(1, 0.5, 200), "wage": rng.lognormal(0, 0.3, 200), "zone": rng.integers(1, 4, 200)}
    return data.assign(**extra, ln_land=np.log(data["land"]), output=np.exp(data["y"]))


def ordinary(formula, data, values, **options):
    """An ordinary frontier whose coefficients are `values`, in the order of its labels."""
    model = sfa.Frontier(formula, data, **options)
    labels = [label for label in model.labels if "[" in label]
    return posterior_at(model, dict(zip(labels, values, strict=True)) | {"sigma_u": 0.7, "sigma_v": 0.25}, draws=2)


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


def test_cobb_douglas_elasticities_differ_by_the_treatments_interaction(farms):
    table = true_posterior(farms, draws=2).elasticities(by="treatment")["mean"]
    assert table.xs("land", level="elasticity").to_dict() == pytest.approx({"untreated": 0.6, "treated": 0.75})


def test_returns_to_scale_are_summed_within_each_draw(farms):
    model = sfa.Frontier("y ~ log(land) + log(labor) + school", farms)
    land = np.random.default_rng(0).normal(0.6, 0.1, (2, 50))
    params = TRUTH | {"beta[log(land)]": land, "beta[log(labor)]": 0.9 - land, "beta[school]": 5}
    table = posterior_at(model, params, draws=50).elasticities()
    assert table.index.tolist() == ["land", "labor", "returns to scale"]
    assert table.loc["returns to scale"].tolist() == pytest.approx([0.9, 0, 0.9, 0.9], abs=1e-8)


def test_translog_elasticities_are_the_textbook_ones_at_each_groups_mean(farms):
    formula = "y ~ log(land) + log(labor) + I(log(land)**2 / 2) + log(land):log(labor)"
    table = ordinary(formula, farms, [1, 0.5, 0.3, 0.2, -0.1]).elasticities(by="region")["mean"].unstack()
    logs = np.log(farms[["land", "labor"]]).groupby(farms["region"]).mean()
    np.testing.assert_allclose(table["land"], 0.5 + 0.2 * logs["land"] - 0.1 * logs["labor"], rtol=1e-7)
    np.testing.assert_allclose(table["labor"], 0.3 - 0.1 * logs["land"], rtol=1e-7)


def test_a_centred_translogs_mean_elasticities_are_its_first_order_coefficients(farms):
    post = ordinary(f"y ~ {sfa.translog('land', 'labor')}", farms, [1, 0.5, 0.3, 0.2, -0.1, 0.15])
    assert post.elasticities()["mean"].tolist() == pytest.approx([0.5, 0.3, 0.8])


def test_an_input_that_some_rows_do_not_use_adds_nothing_to_their_returns_to_scale(farms):
    unused = farms["zone"] == 1
    data = farms.assign(labor=farms["labor"].mask(unused, 0), none=unused.astype(int))
    table = ordinary("y ~ log(maximum(labor, none)) + none", data, [1, 0.3, 0.5]).elasticities()
    mean = 0.3 * (1 - unused.mean())
    assert table["mean"].to_dict() == pytest.approx({"labor": 0.3, "returns to scale": mean})


def test_columns_that_already_hold_logs_must_be_named_as_such(farms):
    post = ordinary("y ~ ln_land + log(labor)", farms, [1, 0.6, 0.3])
    assert post.elasticities(["ln_land", "labor"], logged=True)["mean"].tolist() == pytest.approx([0.6, 0.3, 0.9])
    for inputs in (["ln_land", "labor"], None):
        with pytest.raises(sfa.Error, match=r"takes no log of ln_land.*logged=True"):
            post.elasticities(inputs)
    with pytest.raises(sfa.Error, match="logged=True"):
        ordinary("y ~ ln_land", farms, [1, 0.6]).elasticities()


def test_a_normalised_cost_frontier_gives_the_numeraires_elasticity_and_economies_of_scale():
    data = survey(200, kind="cost")
    wage, rent = np.random.default_rng(3).lognormal(0, 0.3, (2, 200))
    data = data.assign(wage=wage, rent=rent, cost=np.exp(data["y"]) * wage**0.7 * rent**0.3)
    post = ordinary("log(cost / wage) ~ log(land) + log(rent / wage)", data, [1, 0.8, 0.3], kind="cost")
    expected = {"land": 0.8, "rent": 0.3, "wage": 0.7}
    assert post.elasticities()["mean"].to_dict() == pytest.approx(expected)
    assert post.elasticities(outputs="land")["mean"].to_dict() == pytest.approx(expected | {"returns to scale": 1.25})


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda post: post.marginal_effects(), "no determinants"),
        (lambda post: post.elasticities("log(land)"), "column's own name"),
        (lambda post: post.elasticities(outputs="land"), "for a cost frontier"),
    ],
)
def test_a_question_that_the_model_cannot_answer_is_refused(farms, ask, message):
    with pytest.raises(sfa.Error, match=message):
        ask(ordinary("y ~ log(land)", farms, [1, 0.6]))


@pytest.mark.filterwarnings("ignore:The least-squares residuals are skewed")
@pytest.mark.parametrize("left", ["log10(output)", "scale(log(output))", "I(100 * y)", "sqrt(output)"])
def test_an_outcome_on_another_scale_is_refused_rather_than_misscaled(farms, left):
    with pytest.warns(sfa.DataWarning) as caught:
        post = ordinary(f"{left} ~ log10(land)", farms, [1, 0.6])
    assert "not a plain natural log" in str(caught[0].message)
    with pytest.raises(sfa.Error, match="natural logs"):
        post.elasticities()


@pytest.mark.parametrize(("left", "expected"), [("center(log(output))", 0.6), ("I(y - 0.5 * log(land))", 1.1)])
def test_an_outcome_in_natural_logs_may_be_shifted(farms, left, expected):
    table = ordinary(f"{left} ~ log(land)", farms, [1, 0.6]).elasticities()
    assert table.loc["land", "mean"] == pytest.approx(expected)
