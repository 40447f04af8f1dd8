"""Hansen's test against linearmodels, and the findings on instruments that are not rightly excluded."""

import numpy as np
import pandas as pd
import pytest
from evaluations import PANEL, quietly, rounds
from linearmodels.iv import IV2SLS, IVGMM
from samples import external_data

import bayes_sfa as sfa
from bayes_sfa.analysis.hypotheses import run_design_test
from bayes_sfa.checks.fit.caveats import of_design
from bayes_sfa.findings.kinds.of_data import CONFLICTING_INSTRUMENTS, INSTRUMENT_FROM_TREATMENT
from bayes_sfa.messages import Option

THREE = ["offer", "road", "price"]


def farms(direct=0.0, shock=0.0, seed=0):
    """The effect is 0.3. `road` has a `direct` effect, and `price` and `rain` are those of the village."""
    rng = np.random.default_rng(seed)
    village = rng.integers(40, size=800)
    x, offer, road, eta, noise, slack = rng.standard_normal((6, 800))
    price, rain, soil = rng.standard_normal((3, 40))[:, village]
    d = (0.6 * (offer + road - price + rain) + eta > 0).astype(int)
    y = 0.6 * x + 0.3 * d + direct * road + shock * soil + 0.1 * eta + 0.17 * noise - 0.4 * abs(slack)
    columns = {"y": y, "x": x, "d": d, "offer": offer, "road": road, "price": price, "rain": rain, "village": village}
    return pd.DataFrame(columns).assign(w=rng.uniform(1, 5, 800), one=1.0, simulated=True)


def design_of(data, instruments="offer + road + price", **arguments):
    return quietly(data, **{"formula": "y ~ x + d", "treatment": f"d ~ x + {instruments}"} | arguments)._model.design


def hansen(design, clusters=None):
    return run_design_test(design, "overidentification", {}, clusters)


@pytest.mark.parametrize(
    "arguments", [{}, {"kind": "cost"}, {"weights": "w"}, {"groups": "village"}, {"groups": "village", "weights": "w"}]
)
def test_j_is_that_of_linearmodels(arguments):
    data = farms(0.03)
    clustered = {"weight_type": "clustered", "clusters": data.village} if "groups" in arguments else {}
    weights = data.w if "weights" in arguments else None
    expected = IVGMM(data.y, data[["one", "x"]], data.d, data[THREE], weights=weights, **clustered).fit().j_stat
    test = hansen(design_of(data, **arguments))
    assert (test.statistic, test.pvalue) == pytest.approx((expected.stat, expected.pval))
    assert test.distribution == "chi-square(2)"


def test_j_follows_an_estimates_clusters():
    data = farms(0.03)
    fit = quietly(data, formula="y ~ x + d", treatment="d ~ x + offer + road + price").fit_mle(cluster="village")
    outside = IVGMM(data.y, data[["one", "x"]], data.d, data[THREE], weight_type="clustered", clusters=data.village)
    assert fit.test("overidentification").statistic == pytest.approx(outside.fit().j_stat.stat)


def test_with_interactions_only_the_first_stage_index_is_interacted():
    data = farms(0.03)
    index = data[THREE] @ IV2SLS(data.d, data[["one", "x", *THREE]], None, None).fit().params[THREE]
    centred = data.x - data.x.mean()
    data = data.assign(product=data.d * centred, index_x=index * centred)
    expected = IVGMM(data.y, data[["one", "x"]], data[["d", "product"]], data[[*THREE, "index_x"]]).fit().j_stat
    test = hansen(design_of(data, formula="y ~ x * d"))
    assert (test.statistic, test.distribution) == (pytest.approx(expected.stat), "chi-square(2)")


def test_in_a_difference_in_differences_j_is_of_the_changes_within_producers():
    data = rounds(80, 3, 1)
    design = quietly(data, **PANEL | {"formula": "y ~ x + d", "inefficiency": None, "treatment": "d ~ z + offer"})
    columns = data[["y", "x", "d"]].join(data[["z", "offer"]].mul(data.year > 2020, axis=0))
    for effect in ("farm", "year"):
        columns -= columns.groupby(data[effect]).transform("mean")
    outside = IVGMM(
        columns.y, columns.x, columns.d, columns[["z", "offer"]], weight_type="clustered", clusters=data.farm
    )
    assert hansen(design._model.design).statistic == pytest.approx(outside.fit().j_stat.stat)


def test_the_test_says_why_it_cannot_be_run():
    data = farms()
    with pytest.raises(sfa.Error, match="this model has only offer") as caught:
        hansen(design_of(data, "offer"))
    assert "breakdown()" in str(caught.value.message)
    with pytest.raises(sfa.Error, match="too few independent rows or clusters"):
        hansen(design_of(data), data.village.to_numpy() % 4)


def test_the_finding_names_the_bad_instrument_and_gives_each_ones_effect():
    data = farms(0.15)
    design = design_of(data)
    (finding,) = CONFLICTING_INSTRUMENTS.among(design.findings)
    assert finding.values["suspects"] == ["road"]
    for name in THREE:
        controls = data[["one", "x", *THREE]].drop(columns=name)
        alone = IV2SLS(data.y, controls, data.d, data[name]).fit()
        found = finding.values["effects"][name], finding.values["std_errors"][name]
        assert found == pytest.approx((alone.params.d, alone.std_errors.d))
        assert f"{alone.params.d:.3f}" in finding.fact and f"{alone.params.d:.3f}" in hansen(design).verdict
    assert len(CONFLICTING_INSTRUMENTS.among(of_design(design))) == 1


def test_making_the_bad_instrument_a_control_gives_the_true_effect():
    wrong = quietly(farms(0.15), formula="y ~ x + d", treatment="d ~ x + offer + road + price")
    assert Option("formula") in CONFLICTING_INSTRUMENTS.among(wrong._model.design.findings)[0].remedy.parts
    assert wrong.fit_mle().effects().loc["output", "lower"] > 0.3
    right = wrong.replace(formula="y ~ x + road + d").fit_mle()
    assert right.effects().loc["output", "lower"] < 0.3 < right.effects().loc["output", "upper"]
    assert not CONFLICTING_INSTRUMENTS.among(right.findings)


def test_what_a_village_shares_is_no_conflict_once_the_village_is_known():
    data = farms(shock=0.3, seed=5)  # a sample in which the shocks happen to line up with the instruments
    unlabelled = design_of(data.drop(columns="village"), "price + rain")
    assert CONFLICTING_INSTRUMENTS.among(unlabelled.findings)
    assert not CONFLICTING_INSTRUMENTS.among(of_design(unlabelled, data.village.to_numpy()))
    assert not CONFLICTING_INSTRUMENTS.among(design_of(data, "price + rain").findings)


def test_a_model_that_does_not_use_its_instruments_is_not_warned_of_them():
    assert not CONFLICTING_INSTRUMENTS.among(of_design(design_of(farms(0.15), endogeneity="none")))


def own_rate(data, peers, **arguments):
    return INSTRUMENT_FROM_TREATMENT.among(design_of(data.assign(peers=peers), "peers", **arguments).findings)


def test_a_villages_rate_that_includes_the_row_is_found_however_it_is_written():
    data = farms()
    mean, total = (data.groupby("village").d.transform(name) for name in ("mean", "sum"))
    for peers in (mean, total, (100 * mean).round(), mean.round(1), np.log(mean + 0.1)):
        assert [finding.values for finding in own_rate(data, peers)] == [{"column": "peers", "within": "village"}]
    assert own_rate(data.iloc[100:], mean)
    assert own_rate(data.drop(columns="village"), mean)[0].values["within"] is None
    weighted = (data.d * data.w**3).groupby(data.village).transform("sum") / (data.w**3).groupby(
        data.village
    ).transform("sum")
    assert own_rate(data.assign(w=data.w**3), weighted, weights="w")


def test_a_panels_rate_of_joining_is_found():
    data = rounds(200)
    data["peers"] = data.groupby("village").joined.transform("mean")
    findings = quietly(data, **PANEL | {"treatment": "d ~ z + peers"})._model.design.findings
    assert INSTRUMENT_FROM_TREATMENT.among(findings)


def test_honest_instruments_of_a_village_are_not_taken_for_its_rate():
    data = farms()
    total, size = (data.groupby("village").d.transform(name) for name in ("sum", "size"))
    assert not own_rate(data, (total - data.d) / (size - 1))
    luck = np.random.default_rng(1).random(800)
    assert not own_rate(data.assign(d=1 * (luck < 0.97 * (data.village % 2))), data.village % 2)
    assert not own_rate(data.assign(d=1 * (luck < data.village / 39)), data.village / 39)
    # Three arms whose take-up lies exactly on a line, as it may by luck.
    arms = data.head(300).assign(d=np.concatenate([np.arange(100) < count for count in (20, 50, 80)]) * 1)
    assert not own_rate(arms, np.repeat([0, 1, 2], 100))


def test_the_ugandan_offer_passes_and_its_villages_take_up_does_not():
    rows = external_data("uganda_maize_panel.csv").query("endline == 1 and output_kg > 0 and area_acres > 0")
    rows = rows.dropna(subset="bazooka")
    data = rows.assign(y=np.log(rows.output_kg), x=np.log(rows.area_acres), d=rows.bazooka)
    assert not own_rate(data, data.trial_pack)
    assert own_rate(data, data.groupby("village").d.transform("mean").round(1))
