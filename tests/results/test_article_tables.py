"""Each arm's frontier, the ratios of the scales, the spread of the scores, and the journal table's options."""

import numpy as np
import pandas as pd
import pytest
from known_truth import FARMS, FORMULAS, KNOWN, PANEL, TRUTH, in_villages, placed, survey, village_farms
from scipy import stats

import bayes_sfa as sfa
from bayes_sfa.report.journal import column

pytestmark = pytest.mark.filterwarnings("ignore::bayes_sfa.errors.FitWarning", "ignore::bayes_sfa.errors.DataWarning")

HALF_NORMAL = 1 - 2 / np.pi


@pytest.fixture(scope="module")
def data():
    data = survey(500)
    return data.assign(land_d=np.log(data["land"]) * data["d"], weight=1 + data.index % 3)


@pytest.fixture(scope="module")
def fit(data):
    return sfa.Frontier(**FORMULAS, data=data, endogeneity="noise").fit_mle(starts=1)


@pytest.fixture(scope="module")
def by_region(fit):
    return fit.model.replace(formula="y ~ log(land) + d + region + region:school").fit_mle(starts=1)


def test_the_arms_coefficients_are_those_of_a_model_with_a_set_for_each_arm(fit):
    separate = fit.model.replace(formula="y ~ 0 + C(d) + C(d):log(land)").fit_mle(starts=1)
    table, own = fit.frontier_by_treatment(labels={"land": "Land"}), separate.summary()
    assert list(table.index) == ["Constant", "ln Land"]
    for code, arm in enumerate(("untreated", "treated")):
        expected = own.loc[[f"beta[C(d)[{code}]]", f"beta[C(d)[{code}]:log(land)]"], :"upper"]
        np.testing.assert_allclose(table[arm].iloc[:, :4], expected, atol=1e-4)
    np.testing.assert_allclose(table["difference"], fit.summary().loc[["beta[d]", "beta[log(land):d]"], :"pvalue"])
    pd.testing.assert_frame_equal(separate.frontier_by_treatment(labels={"land": "Land"}), table, atol=1e-3)


@pytest.mark.parametrize(
    ("formula", "values", "untreated", "treated"),
    [
        ("y ~ log(land) + d + land_d", [1, 0.6, 0.2, 0.15], [1, 0.6], [1.2, 0.75]),
        ("y ~ log(land) + d", [1, 0.6, 0.2], [1, 0.6], [1.2, 0.6]),
        ("y ~ log(land) + d:school", [1, 0.6, 0.3], [1, 0.6, 0], [1, 0.6, 0.3]),
    ],
)
def test_a_generated_product_a_shift_and_a_term_of_one_arm_are_all_split(data, formula, values, untreated, treated):
    model = sfa.Frontier(formula, data, treatment="d ~ distance")
    table = placed(model, KNOWN | dict(zip(model.labels, values, strict=False)), draws=2).frontier_by_treatment()
    np.testing.assert_allclose(table.xs("estimate", axis=1, level=1).T[:2], [untreated, treated], atol=1e-9)
    assert list(table["difference", "prob_positive"].isna()) == list(np.equal(untreated, treated))


def test_a_term_that_is_no_product_with_the_treatment_is_refused(data):
    model = sfa.Frontier("y ~ log(land + d)", data, treatment="d ~ distance")
    with pytest.raises(sfa.Error, match="different function in each arm"):
        placed(model, KNOWN, draws=2).frontier_by_treatment()


def test_lambda_and_gamma_are_taken_at_the_average_row_with_the_delta_methods_errors(fit, data):
    means = {"delta[school]": data["school"], "delta[d]": data["d"], "delta[school:d]": data["school"] * data["d"]}
    gradient = pd.Series({name: values.mean() for name, values in means.items()})
    params = fit.params
    ratio = params["sigma_u"] / params["sigma_v"] * np.exp(gradient @ params[gradient.index])
    gradient["sigma_u"], gradient["sigma_v"] = 1 / params["sigma_u"], -1 / params["sigma_v"]
    error = np.sqrt(gradient @ fit.covariance.loc[gradient.index, gradient.index] @ gradient)  # of log lambda
    ends = ratio * np.exp(np.array([0, -1, 1]) * stats.norm.ppf(0.95) * error)
    expected = [ends, ends**2 / (1 + ends**2), HALF_NORMAL * ends**2 / (1 + HALF_NORMAL * ends**2)]
    table = fit.variance_ratios(prob=0.9)
    np.testing.assert_allclose(table[["mean", "lower", "upper"]], expected, rtol=1e-3)
    assert table.loc["lambda", "std_error"] == pytest.approx(ratio * error, rel=1e-3)


@pytest.mark.parametrize(
    ("options", "values", "inefficiency", "noise"),
    [
        ({"law": "exponential"}, {}, 0.16, 0.01),
        ({"law": "truncated_normal"}, {"mu[Intercept]": -0.6}, stats.truncnorm(1.5, np.inf, -0.6, 0.4).var(), 0.01),
        ({"tails": "heavy"}, {"outlier_share": 0.1, "outlier_scale": 4}, 0.16 * HALF_NORMAL, 0.009 + 0.016),
        ({"failures": "1"}, {"failure_loss": 2, "failure_spread": 1}, 0.16 * HALF_NORMAL, 0.01 + 0.5 + 1),
        (PANEL | {"transient": "1"}, {"sigma_transient": 0.3}, 0.25 * HALF_NORMAL, 0.01 + 0.04),
    ],
)
def test_the_share_counts_every_part_of_the_variance(options, values, inefficiency, noise):
    table = placed(sfa.Frontier("y ~ x", village_farms(), **options), KNOWN | values, draws=2).variance_ratios()
    np.testing.assert_allclose(table["mean"], [4, 16 / 17, inefficiency / (inefficiency + noise)], rtol=1e-6)


def test_groups_add_to_the_noise_and_each_regime_and_class_has_its_own_ratios():
    data = village_farms()
    share = in_villages(data, draws=2).variance_ratios("treatment").loc[("untreated", "inefficiency_share"), "mean"]
    assert share == pytest.approx(0.16 * HALF_NORMAL / (0.16 * HALF_NORMAL + 0.01 + 0.09))
    own = {"sigma_v_treated": 0.2, "sigma_u_2": 0.6, "sigma_v_2": 0.3, "sigma_v_treated_2": 0.5, "beta_2[x]": 1}
    table = placed(sfa.Frontier(**FARMS, data=data, regimes=True, classes=2), KNOWN | own, draws=2).variance_ratios()
    ratios = np.array([4, 2 * np.exp(-0.4), 2, 1.2 * np.exp(-0.4)])
    np.testing.assert_allclose(table["mean"].xs("lambda", level="quantity"), ratios)
    shares = HALF_NORMAL * ratios**2 / (1 + HALF_NORMAL * ratios**2)
    np.testing.assert_allclose(table["mean"].xs("inefficiency_share", level="quantity"), shares, rtol=1e-6)


def test_the_spread_and_the_bands_are_those_of_pandas(fit, data):
    scores = fit.efficiency()["mean"]
    table = fit.efficiency_distribution("region", cuts=[0.8, 0.5, 1], labels={"region": "Zone"})
    assert list(table) == ["all", "Zone: north", "Zone: south", "Zone: west"]
    for heading, own in {"all": scores, "Zone: west": scores[data["region"] == "west"]}.items():
        bands = pd.cut(own, [0, 0.5, 0.8, 1], right=False).value_counts(normalize=True, sort=False)
        np.testing.assert_allclose(table[heading], [*own.describe(), *bands])


def test_a_weighted_panels_producers_count_by_their_weights():
    data = village_farms()
    post = placed(sfa.Frontier(**FARMS, data=data, **PANEL, weights="weight"), KNOWN, draws=2)
    farms = data.assign(score=post.efficiency()["mean"]).groupby("farm")[["score", "weight"]].mean()
    repeated = farms["score"].repeat(farms["weight"].astype(int))
    table = post.efficiency_distribution(per="producer")["all"]
    expected = [len(farms), repeated.mean(), np.sort(repeated)[(len(repeated) - 1) // 2], (repeated >= 0.9).mean()]
    np.testing.assert_allclose(table[["producers", "mean", "median", "share 0.9 or more"]], expected, rtol=1e-6)


def test_a_row_counts_in_its_likeliest_class(data):
    own = {"beta_2[Intercept]": 0.3, "sigma_u_2": 0.3, "sigma_v_2": 0.3}
    post = placed(sfa.Frontier("y ~ log(land)", data, classes=2), TRUTH | own, draws=2)
    scores = post.efficiency()
    second = scores.loc[scores["prob_class_2"] > 0.5, "mean"]
    np.testing.assert_allclose(post.efficiency_distribution("class")["class: 2"][:2], [len(second), second.mean()])


def test_several_fits_stand_side_by_side(fit, data):
    ordinary = sfa.Frontier("y ~ log(land)", data).fit_mle(starts=1)
    table = sfa.compare_efficiency({"selection": fit, "ordinary": ordinary})
    assert list(table.columns.get_level_values(1)) == ["all", "untreated", "treated", "all"]
    assert table.loc["median", ("ordinary", "all")] == pytest.approx(ordinary.efficiency()["mean"].median())


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"cuts": [50, 60]}, "between 0 and 1"),
        ({"cuts": "high"}, "between 0 and 1"),
        ({"per": "producer"}, "panel="),
        ({"of": "meta_efficiency", "given": "residual"}, "does not go with"),
    ],
)
def test_a_distribution_that_means_nothing_is_refused(fit, options, said):
    with pytest.raises(sfa.Error, match=said):
        fit.efficiency_distribution(**options)


def test_each_rows_gap_ratio_follows_from_the_two_frontiers(fit, data):
    labels, terms = ["beta[d]", "beta[log(land):d]"], np.column_stack([np.ones(500), np.log(data["land"])])
    gaps = terms @ fit.params[labels].to_numpy() * (1 - 2 * data["d"].to_numpy())
    errors = np.sqrt(((terms @ fit.covariance.loc[labels, labels].to_numpy()) * terms).sum(axis=1))
    table, ratios = fit.technology_gaps(), np.exp(-gaps.clip(0))
    np.testing.assert_allclose(table["technology_gap_ratio"], ratios)
    np.testing.assert_allclose(table["meta_efficiency"], ratios * fit.efficiency()["mean"])
    np.testing.assert_allclose(table["ratio_lower"], np.exp(-(gaps + 1.96 * errors).clip(0)), atol=0.01)
    np.testing.assert_allclose(table["ratio_upper"], np.exp(-(gaps - 1.96 * errors).clip(0)), atol=0.01)
    assert fit.efficiency_distribution(of="technology_gap_ratio").loc["minimum", "all"] == pytest.approx(ratios.min())


def test_a_row_from_before_the_programme_has_no_gap_ratio():
    data = village_farms()
    data = data.assign(d=data["d"] * (data["season"] > 0))
    data = data[data.groupby("farm")["season"].transform("max") > 0]
    post = placed(sfa.Frontier(**FARMS, data=data, **PANEL), KNOWN, draws=2)
    expected = np.exp(-0.1 * (1 - data["d"])).where(data["season"] > 0)
    np.testing.assert_allclose(post.technology_gaps()["technology_gap_ratio"], expected)
    assert post.efficiency_distribution(of="meta_efficiency").loc["rows", "all"] == expected.count()


@pytest.mark.parametrize(
    "method",
    [
        "first_stage_effects",
        "frontier_by_treatment",
        "variance_ratios",
        "efficiency_distribution",
        "technology_gaps",
        "regularity",
    ],
)
def test_every_table_is_exported_with_its_notes_and_its_provenance(fit, method, tmp_path):
    table = getattr(placed(fit.model, TRUTH, draws=4), method)()
    text = sfa.export_table(table, tmp_path / "t.md").read_text("utf-8")
    assert text.count("The data are simulated.") == 1 and "findings" in table.attrs
    assert "?" not in sfa.export_table(table, tmp_path / "t.tex").read_text("utf-8")


def test_a_journal_table_sets_the_arms_as_columns_beside_a_fit_that_has_none(fit, data):
    ordinary = sfa.Frontier("y ~ log(land)", data).fit_mle(starts=1)
    table = sfa.journal_table({"A": ordinary, "B": fit}, by_treatment=True, ratios=True, stars=False)
    assert list(table) == ["A", "B: untreated", "B: treated", "B: difference", "B: whole model"]
    slope, change = fit.params[["beta[log(land)]", "beta[log(land):d]"]]
    expected = [f"{value:.3f}" for value in (ordinary.params["beta[log(land)]"], slope, slope + change, change)]
    assert list(table.loc["Frontier"].loc["ln land"]) == [*expected, ""] and len(table.loc["Frontier"]) == 4
    ratio = ordinary.params["sigma_u"] / ordinary.params["sigma_v"]
    assert table.loc["Scales and correlations"].loc["λ = σᵤ/σᵥ", "A"] == f"{ratio:.3f}"
    assert not any("λ" in term for _, term in sfa.journal_table(fit).index)


def test_dummies_become_a_row_of_yes_and_their_interactions_keep_their_rows(fit, by_region):
    table = sfa.journal_table([fit, by_region], {"region": "Zone"}, indicate=["region"])
    frontier = table.loc["Frontier"]
    assert list(frontier.iloc[-1]) == ["No", "Yes"] and frontier.index[-1] == "Zone dummies"
    assert "Zone: south" not in frontier.index and sum("school" in term for term in frontier.index) == 3
    assert list(table.index.get_level_values("term")).count("Zone dummies") == 1
    with pytest.raises(sfa.Error, match="Did you mean 'region'"):
        sfa.journal_table(by_region, indicate="regoin")


def test_the_users_cut_offs_set_the_stars_and_their_key(by_region):
    pvalue = by_region.summary().loc["beta[region[T.south]]", "pvalue"]
    table = sfa.journal_table(by_region, stars=[pvalue / 2, pvalue * 1.01, 0.9999])
    assert table.loc["Frontier"].loc["region: south", "(1)"].count("*") == 2
    assert "* p<0.05, ** p<0.01, *** p<0.001 " in " ".join(
        sfa.journal_table(by_region, stars=(0.05, 0.01, 0.001)).attrs["notes"]
    )


@pytest.mark.parametrize("stars", [(5, 1), {"*": 0.05}, (0.1, 0.05, 0.01, 0.001), (0.05, 0.05), "yes"])
def test_stars_that_are_no_cut_offs_are_refused(fit, stars):
    with pytest.raises(sfa.Error, match="up to three different p-values"):
        sfa.journal_table(fit, stars=stars)


def test_beside_the_effect_through_the_inputs_the_first_row_says_that_they_are_fixed(fit, by_region, monkeypatch):
    usual = column.effect_table

    def with_inputs(point, *arguments):
        table = usual(point, *arguments)
        more = table.loc[["frontier", "output"]].set_axis(["inputs", "total"])
        return pd.concat([table, more]) if point is fit._fit else table

    monkeypatch.setattr(column, "effect_table", with_inputs)
    rows = [term for term in sfa.journal_table([by_region, fit]).loc["Effects of the treatment"].index if term]
    assert rows[0] == "On the outcome, with inputs held fixed"
    assert rows[-2:] == ["Through the inputs", "On the outcome, with inputs adjusting"]
