"""The table of descriptives agrees with pandas, scipy and statsmodels."""

import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from samples import simulated_farms
from scipy import stats
from small_samples import corrected
from statsmodels.stats.oneway import anova_oneway

import bayes_sfa as sfa
from bayes_sfa.io.export.means import in_article_form

FARMS = simulated_farms(300).assign(
    land=lambda farms: np.exp(farms.x1),
    zone=np.resize(["hill", "coast", "plain"], 300),
    soil=np.resize([1, 2, 2, 3], 300),
    weight=np.resize([1.0, 3, 0, 2, 1], 300),
    village=np.arange(300) // 15,
    farm=np.arange(300),
    age=lambda farms: farms.z1.mask(farms.index % 7 == 0),
    simulated=True,
)


def model_of(data=FARMS, formula="y ~ log(land) + C(soil) + d", treatment="d ~ log(land) + w1", **options):
    with warnings.catch_warnings(action="ignore", category=sfa.DataWarning):
        return sfa.Frontier(formula, data, treatment=treatment, **options)


@pytest.fixture(scope="module")
def model():
    return model_of()


def sandwich(values, groups, clusters, weights=1.0):
    """The differences from the first group, their errors, and the corrected p-value."""
    terms = sm.add_constant(pd.get_dummies(groups, drop_first=True, dtype=float)).to_numpy()
    options = {"groups": clusters.to_numpy(), "use_correction": False}
    fit = sm.WLS(values.to_numpy(), terms, weights).fit(cov_type="cluster", cov_kwds=options)
    count, gaps = clusters.nunique(), fit.params[1:]
    covariance = fit.cov_params()[1:, 1:] * count / (count - 1)
    pvalue = corrected(values, terms, list(range(1, terms.shape[1])), clusters, weights)[3]
    return gaps[0], covariance[0, 0] ** 0.5, pvalue


def assert_same_difference(found, expected):
    """Beyond 100 clusters the correction is approximate, so the p-values are compared as normal scores."""
    np.testing.assert_allclose(found.iloc[:2], expected[:2], rtol=1e-8)
    assert stats.norm.isf(found.iloc[2]) == pytest.approx(stats.norm.isf(expected[2]), rel=0.005)


def test_the_default_has_raw_columns_and_shares_with_welchs_test(model):
    table = model.descriptives(labels={"land": "Land (ha)"})
    assert list(table.index) == ["y", "Land (ha)", "soil: 1", "soil: 2", "soil: 3", "w1", "Observations"]
    for stub, values in (("Land (ha)", FARMS.land), ("soil: 2", (FARMS.soil == 2) * 1.0)):
        untreated, treated = values[FARMS.d == 0], values[FARMS.d == 1]
        test, gap = stats.ttest_ind(treated, untreated, equal_var=False), treated.mean() - untreated.mean()
        moments = [moment for part in (values, untreated, treated) for moment in (part.mean(), part.std())]
        np.testing.assert_allclose(table.loc[stub], [*moments, gap, gap / test.statistic, test.pvalue], rtol=1e-8)
    assert table.loc["Observations"].dropna().tolist() == [300, (FARMS.d == 0).sum(), FARMS.d.sum()]
    assert table.attrs["simulated"]


def test_three_groups_get_welchs_or_pearsons_joint_test(model):
    pvalues = model.descriptives(["land", "w2"], by="zone")["Equal means", "p-value"]
    assert pvalues["land"] == pytest.approx(anova_oneway(FARMS.land, FARMS.zone).pvalue)
    assert pvalues["w2"] == pytest.approx(stats.chi2_contingency(pd.crosstab(FARMS.w2, FARMS.zone)).pvalue)


def test_weights_clusters_and_gaps_are_followed_together():
    model, data = model_of(weights="weight"), FARMS[(FARMS.weight > 0) & FARMS.age.notna()]
    for cluster, clusters in (("village", data.village), (None, data.farm)):
        row = model.descriptives("age", cluster=cluster).loc["age"]
        assert_same_difference(row["Difference"], sandwich(data.age, data.d, clusters, data.weight))
    assert row["All", "SD"] ** 2 == pytest.approx(np.cov(data.age, aweights=data.weight))
    assert row["", "N"] == len(data)
    joint = model_of(weights="weight", groups="village").descriptives("age", by="zone")["Equal means", "p-value"]
    assert joint["age"] == pytest.approx(sandwich(data.age, data.zone, data.village, data.weight)[2])


def test_a_panel_compares_joiners_with_the_others_and_clusters_by_producer():
    data = pd.concat([FARMS.assign(year=1, d=0), FARMS.assign(year=2, y=FARMS.y + FARMS.x2)], ignore_index=True)
    panel = model_of(data, "y ~ log(land) + C(year) + d", panel="farm", period="year")
    table = panel.descriptives()
    expected = sandwich(data.y, data.groupby("farm").d.transform("max"), data.farm)
    assert_same_difference(table.loc["y", "Difference"], expected)
    assert list(table.index) == ["y", "land", "w1", "Observations", "Producers"]
    assert table["Joiners", "Mean"].tolist()[-2:] == [2 * FARMS.d.sum(), FARMS.d.sum()]
    assert panel.descriptives("year")["Difference", "p-value"].isna().all()


def test_groups_that_are_single_clusters_get_no_test(model):
    table = model.descriptives("land", by="zone", cluster="zone")
    assert table["Equal means", "p-value"].isna().all() and "no test" in table.attrs["notes"][-1]


def test_a_model_without_a_treatment_describes_all_its_rows():
    table = model_of(formula="y ~ log(land)", treatment=None).descriptives()
    np.testing.assert_allclose(table.iloc[:2], FARMS[["y", "land"]].agg(["mean", "std"]).T)


def test_columns_that_are_empty_in_a_group_or_everywhere_give_blanks():
    data = FARMS.assign(visits=FARMS.z1.where(FARMS.d == 1), empty=np.nan, crop=FARMS.zone.where(FARMS.index > 9, ""))
    table = model_of(data).descriptives(["visits", "empty", "crop"])
    assert table["", "N"].tolist()[:3] == [FARMS.d.sum(), 0, 290]
    assert table.loc[["visits", "empty"], ["Untreated", "Difference"]].isna().all(axis=None)
    assert table.loc["crop: hill", ("All", "Mean")] == pytest.approx((FARMS.zone[10:] == "hill").mean())


@pytest.mark.parametrize(
    "options, words",
    [
        ({"columns": ["lnd"]}, "Did you mean 'land'"),
        ({"columns": []}, "one or more columns"),
        ({"by": "land"}, "from 2 to 20 values"),
        ({"by": ["zone"]}, "one column"),
    ],
)
def test_bad_arguments_are_refused(model, options, words):
    with pytest.raises(sfa.Error, match=words):
        model.descriptives(**options)


def test_an_article_sets_each_mean_above_its_spread_in_one_table(model, tmp_path):
    article = in_article_form(model.descriptives(["land", "y"]))
    assert article.iloc[:2, 0].tolist() == [f"{FARMS.land.mean():.2f}", f"({FARMS.land.std():.2f})"]
    assert article.iloc[2, -1] == "<0.001" and article.iloc[-1, 0] == "300"
    assert sfa.export_table(article, tmp_path / "table.tex").read_text().count(r"\begin{tabular}") == 1
    assert in_article_form(FARMS) is FARMS
