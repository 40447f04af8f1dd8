"""The order of periods, periods without a panel, and the rows that an average effect takes."""

import numpy as np
import pandas as pd
import pytest
from evaluations import PANEL, quietly, rounds
from linearmodels.panel import PanelOLS
from samples import external_data

import bayes_sfa as sfa
from bayes_sfa.analysis.effects import values_by_arm
from bayes_sfa.design.timeline import programme_rows

DATA = rounds(120, 4)
POOLED = PANEL | {"panel": None, "endogeneity": "none"}


@pytest.mark.parametrize("arguments", [PANEL, POOLED])
@pytest.mark.parametrize(
    "labels",
    [
        ("pre1", "pre2", "post1", "post2"),
        ("vorher 9", "vorher 10", "danach 1", "danach 2"),
        ("BL_1", "BL_2", "EL_1", "EL_2"),
        ("z1", "z2", "end", "end2"),
        ("dry 1", "wet 1", "dry 2", "wet 2"),
    ],
)
def test_labels_are_ordered_as_the_programme_spreads(labels, arguments):
    data = DATA.assign(year=np.array(labels)[DATA.year - 2020]).sample(frac=1, random_state=0)
    model = quietly(data, **arguments)
    assert tuple(model._model.design.labels.periods) == labels
    is_in_doubt = any(finding.kind == "period_order" for finding in model._model.design.findings)
    assert is_in_doubt == (labels[0] == "dry 1")


def test_numbered_labels_do_not_hide_a_producer_who_leaves():
    data = DATA.assign(year=np.array(["pre1", "pre2", "post1", "post2"])[DATA.year - 2020])
    data.loc[data.index[data.d == 1][1], "d"] = 0
    with pytest.raises(sfa.Error, match="leaves"):
        quietly(data, **PANEL)


@pytest.fixture(scope="module")
def growing():
    """The effect is 0.2 in the programme's first year and 0.6 in its second, so a line through them starts at -0.6."""
    data = DATA.assign(y=DATA.y + 0.4 * DATA.d * (DATA.year == 2023))
    changes = {"formula": "y ~ x + C(year) + d + d:center(year)", "inefficiency": "d + C(year)", "endogeneity": "noise"}
    return quietly(data, **PANEL | changes).fit_mle()


def test_no_average_takes_in_the_years_before_the_programme(growing):
    by_year = growing.effects(by="year").xs("output", level="effect")["mean"]
    assert list(by_year.index) == [2022, 2023]
    np.testing.assert_allclose(by_year, [0.2, 0.6], atol=0.12)
    assert growing.effects().loc["output", "mean"] == pytest.approx(by_year.mean())
    assert growing.effects().attrs["notes"]
    for on, values in values_by_arm(growing._fit).items():  # which robustness and prior sensitivity use
        assert values["output"][0] == pytest.approx(growing.effects(on).loc["output", "mean"])
        assert values["output"][0] == pytest.approx(0.4, abs=0.12)
        assert values["mean_efficiency"][0] == pytest.approx(growing.mean_efficiency().loc[on, "mean"])
    assert growing.model.linear_benchmarks().loc["ols", "estimate"] == pytest.approx(0.4, abs=0.12)


def test_the_treatments_marginal_effect_leaves_them_out_too(growing):
    name = "d: treated vs untreated"
    by_year = growing.marginal_effects(by="year").xs(name, level="determinant")["mean"]
    assert list(by_year.index) == [2022, 2023]
    assert growing.marginal_effects().loc[name, "mean"] == pytest.approx(by_year.mean())


@pytest.mark.parametrize("terms", ["C(year)", "post", "y2021 + y2022 + y2023"])
def test_time_in_a_formula_is_recognised_without_the_argument(terms):
    data = DATA.assign(post=DATA.year > 2021, **{f"y{year}": 1 * (DATA.year == year) for year in (2021, 2022, 2023)})
    model = quietly(data, **POOLED | {"formula": f"y ~ x + d + {terms}", "period": None})
    np.testing.assert_array_equal(programme_rows(model._model.design), data.post)


def test_where_everybody_is_treated_in_the_end_there_is_no_effect_on_the_untreated(tmp_path):
    data = DATA[DATA.joined == 1].assign(year=lambda rows: rows.year - 1935.0)
    fit = quietly(data, **POOLED | {"formula": "y ~ x + year + d"}).fit_mle()
    with pytest.raises(sfa.Error, match="untreated"):
        fit.effects("untreated")
    assert list(values_by_arm(fit._fit)) == ["all", "treated"]

    fit.save(tmp_path / "fit.nc")
    ax = sfa.load(tmp_path / "fit.nc").plot_efficiency_over_time()
    assert [label.get_text() for label in ax.get_xticklabels()] == ["85", "86", "87", "88"]
    means = fit.efficiency()["mean"].groupby(data.year).mean()
    np.testing.assert_allclose(np.concatenate([line.get_ydata() for line in ax.lines[1::-1]]), means)


def switchers(count=150):
    """Producers move in and out of a programme without any effect. Those with better land are in it more often."""
    rng = np.random.default_rng(0)
    farm, year = np.divmod(np.arange(3 * count), 3)
    soil, (x, urge, luck, waste) = rng.standard_normal(count)[farm], rng.standard_normal((4, 3 * count))
    y = 0.5 * x + 0.1 * year + 0.3 * soil + 0.2 * luck - 0.4 * abs(waste)
    columns = {"y": y, "x": x, "d": 1 * (1.5 * soil + urge > 0), "w": rng.uniform(1, 3, len(y))}
    return pd.DataFrame(columns).assign(farm=farm, year=year, simulated=True)


SWITCHERS = {"formula": "y ~ x + d", "treatment": "d ~ x", "groups": "farm", "period": "year", "endogeneity": "none"}


@pytest.mark.parametrize("changes", [{}, {"weights": "w"}, {"period": None, "formula": "y ~ x + C(year) + d"}])
def test_the_within_estimate_is_that_of_linearmodels(changes):
    data = switchers().sample(frac=0.85, random_state=0)
    within = quietly(data, **SWITCHERS | changes).linear_benchmarks().loc["within"]
    rows = data.set_index(["farm", "year"])
    weights = rows.w if "weights" in changes else None
    outside = PanelOLS(rows.y, rows[["x", "d"]], entity_effects=True, time_effects=True, weights=weights).fit(
        cov_type="clustered", cluster_entity=True, debiased=False, auto_df=False, count_effects=False
    )
    factor = np.sqrt(data.farm.nunique() / (data.farm.nunique() - 1))
    np.testing.assert_allclose(within.iloc[:2], [outside.params.d, factor * outside.std_errors.d], rtol=1e-6)


def test_producers_are_found_among_several_levels_of_groups():
    data = switchers().assign(village=lambda rows: rows.farm % 15)
    levels = ("farm", ["village", "farm"])
    tables = [quietly(data, **SWITCHERS | {"groups": groups}).linear_benchmarks() for groups in levels]
    assert tables[1].loc["within", "estimate"] == pytest.approx(tables[0].loc["within", "estimate"])


def test_villages_get_no_within_estimate():
    assert "within" not in quietly(DATA, **POOLED | {"groups": "village"}).linear_benchmarks().index


def test_the_within_estimate_in_ethiopia_is_the_known_one():
    data = external_data("ethiopia_chickpea_panel.csv").query("cpprodctn > 0 & cpland > 0 & cpseed > 0 & cplabour > 0")
    formula = "log(cpprodctn) ~ log(cpland) + log(cpseed) + log(cplabour) + C(Year) + icp"
    table = quietly(data, formula=formula, treatment="icp ~ 1", groups="household").linear_benchmarks()
    np.testing.assert_allclose(table.loc["within"].iloc[:2], [0.027, 0.057], atol=5e-4)


@pytest.mark.slow
def test_a_gap_to_the_within_estimate_is_a_warning_whose_remedy_gives_the_truth():
    data = switchers(300)
    data["share"] = data.groupby("farm").d.transform("mean")
    for formula, is_wrong in (("y ~ x + C(year) + d", True), ("y ~ x + C(year) + d + share", False)):
        model = quietly(data, **SWITCHERS | {"formula": formula})
        with pytest.warns(sfa.FitWarning):  # of the short chain
            post = model.sample(100, chains=1, cores=1, random_seed=0, progressbar=False, target_accept=0.8)
        gaps = [finding.values["estimator"] for finding in post.findings if finding.kind == "linear_gap"]
        assert gaps == ["within"] * is_wrong
        assert (post.effects().loc["output", "lower"] > 0) == is_wrong
