"""Propensity scores, matching and balance agree with MatchIt, statsmodels and scipy."""

import json
import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from samples import REFERENCE, simulated_farms
from scipy import stats
from small_samples import corrected

import bayes_sfa as sfa
from bayes_sfa.linear.sample.balance import balance_table
from bayes_sfa.linear.sample.matching import matched_rows, nearest_neighbours

MATCHIT = json.loads((REFERENCE / "matchit.json").read_text())
FARMS = simulated_farms(400).assign(
    weight=np.resize([1.0, 3, 0, 2, 1], 400), village=np.arange(400) // 16, farm=np.arange(400)
)


def model_of(data=FARMS, formula="y ~ x1 + x2 + d", treatment="d ~ x1 + x2 + w1", **options):
    with warnings.catch_warnings(action="ignore", category=sfa.DataWarning):
        return sfa.Frontier(formula, data, treatment=treatment, **options)


def kept(model, method="nearest", caliper=0.25, ratio=1):
    return matched_rows(model._model.design, method, caliper, ratio)


@pytest.fixture(scope="module")
def rice_design(rice):
    data = np.log(rice[["goutput", "size", "seed", "totlabor", "purea", "pseed"]]).add_prefix("ln_")
    dummies = {"bimas_any": rice.bimas != "no", "owner": rice.status == "owner", "hyv": rice.varieties != "trad"}
    data = data.join(pd.DataFrame(dummies).astype(int)).assign(region=rice.region)
    treatment = MATCHIT["matching_ricefarms_plain"]["treatment"]
    formula = "ln_goutput ~ bimas_any +" + treatment.partition("~")[2]
    return model_of(data, formula, treatment + " + region")._model.design


@pytest.mark.parametrize("name", MATCHIT)
def test_the_matches_and_their_balance_are_matchits(rice_design, name):
    case = MATCHIT[name]
    rows = matched_rows(rice_design, "nearest", case["match"]["caliper"], 1)
    assert np.flatnonzero(rows).tolist() == case["matched_rows"]
    table = balance_table(rice_design, rows)
    for column in ("difference", "difference_matched"):
        assert table[column].to_dict() == pytest.approx(case[column], abs=1e-6)


def test_the_score_is_a_weighted_probit_without_the_instruments():
    terms = sm.add_constant(FARMS[["x1", "x2"]])
    family = sm.families.Binomial(sm.families.links.Probit())
    expected = sm.GLM(FARMS.d, terms, family, freq_weights=FARMS.weight).fit(tol=1e-12).predict(terms)
    scores = model_of(weights="weight").propensity()
    np.testing.assert_allclose(scores, expected, atol=1e-6)
    assert "instrument: w1" in scores.attrs["notes"][0]


def test_a_constant_that_lies_among_the_instruments_stays_in_the_score():
    model = model_of(treatment="d ~ 0 + C(w2) + x1 + x2")
    np.testing.assert_allclose(model.propensity(), model_of().propensity(), atol=1e-8)


@pytest.mark.parametrize("width, ratio", [(np.inf, 1), (0.01, 1), (0.02, 3), (np.inf, 9)])
def test_the_search_gives_what_trying_every_pair_does(width, ratio):
    rng = np.random.default_rng(1)
    treated, untreated = rng.beta(3, 2, 60), rng.beta(2, 3, 200)
    matched, taken = np.zeros(60, bool), np.zeros(200, bool)
    for unit in [*np.argsort(-treated)] * ratio:
        gaps = np.where(taken, np.nan, abs(untreated - treated[unit]))
        if not taken.all() and np.nanmin(gaps) <= width:
            matched[unit] = taken[np.nanargmin(gaps)] = True
    found = nearest_neighbours(treated, untreated, width, ratio)
    assert (found[0].tolist(), found[1].tolist()) == (matched.tolist(), taken.tolist())


def test_matches_ignore_the_order_of_rows_and_those_without_weight():
    rows = kept(model_of(weights="weight"), ratio=2)
    others = FARMS[FARMS.weight > 0].sample(frac=1, random_state=1)
    assert sorted(others.index[kept(model_of(others, weights="weight"), ratio=2)]) == FARMS.index[rows].tolist()


def test_support_keeps_the_range_that_both_groups_share():
    model = model_of()
    scores = model.propensity()
    ranges = scores.groupby(FARMS.d).agg(["min", "max"])
    expected = scores.between(ranges["min"].max(), ranges["max"].min())
    assert kept(model, "support").tolist() == expected.tolist() and not expected.all()


def test_a_panel_is_matched_by_producer_on_its_first_period():
    years = [FARMS.assign(year=1, d=0), FARMS.assign(year=2, x1=FARMS.x1 + FARMS.z1, y=FARMS.y + FARMS.w1)]
    data = pd.concat(years, ignore_index=True).sample(frac=1, random_state=1)
    panel, first = model_of(data, panel="farm", period="year"), model_of()
    np.testing.assert_allclose(panel.propensity(), first.propensity()[data.farm], atol=1e-8)
    assert kept(panel).tolist() == kept(first)[data.farm].tolist()
    tables = [balance_table(model._model.design, kept(model)) for model in (panel, first)]
    np.testing.assert_allclose(*tables, atol=1e-10)


def test_rows_whose_choice_is_certain_have_a_score_of_one_and_no_match():
    data = FARMS.assign(estate=FARMS.d * (FARMS.index < 40))
    model = model_of(data, "y ~ x1 + x2 + estate + d", "d ~ x1 + x2 + estate + w1")
    certain, scores = data.estate == 1, model.propensity()
    assert (scores[certain] == 1).all() and not kept(model, caliper=None)[certain].any()
    np.testing.assert_allclose(scores[~certain], model_of(data[~certain]).propensity(), atol=1e-6)


@pytest.mark.parametrize(
    "options, words",
    [
        ({"caliper": 1e-9}, "Nothing matches"),
        ({"caliper": -1}, "positive number"),
        ({"caliper": float("nan")}, "positive number"),
        ({"ratio": 1.5}, "whole number"),
        ({"method": "kernel"}, "not known"),
    ],
)
def test_impossible_matching_is_refused(options, words):
    with pytest.raises(sfa.Error, match=words):
        model_of().match(**options)


def test_a_probit_of_instruments_alone_has_nothing_to_match_on():
    model = model_of(treatment="d ~ w1")
    for ask in (model.propensity, model.balance, lambda: kept(model)):
        with pytest.raises(sfa.Error, match=r"only instruments \(w1\)"):
            ask()


def test_balance_has_welchs_test_before_and_after_matching():
    model = model_of()
    rows = kept(model)
    table = balance_table(model._model.design, rows)
    for suffix, data in (("", FARMS), ("_matched", FARMS[rows])):
        treated, untreated = data.x1[data.d == 1], data.x1[data.d == 0]
        expected = [treated.mean(), untreated.mean(), stats.ttest_ind(treated, untreated, equal_var=False).pvalue]
        found = table.loc["x1", [name + suffix for name in ("treated", "untreated", "pvalue")]]
        np.testing.assert_allclose(found, expected, rtol=1e-8)
    assert f"kept {rows.sum() // 2} of the {FARMS.d.sum()} treated" in table.attrs["notes"][0]
    assert list(model.balance()) == list(table)[:4] and list(table.index) == ["x1", "x2"]


def test_balance_follows_weights_and_clusters():
    data = FARMS[FARMS.weight > 0]
    fit = sm.WLS(data.x1, sm.add_constant(data.d), data.weight).fit(
        cov_type="cluster", cov_kwds={"groups": data.village, "use_correction": False}
    )
    spread = np.cov(data.x1[data.d == 1], aweights=data.weight[data.d == 1]) ** 0.5
    expected = [fit.params.d / spread, corrected(data.x1, sm.add_constant(data.d), [1], data.village, data.weight)[3]]
    by_argument = model_of(weights="weight").balance(cluster="village")
    for table in (by_argument, model_of(weights="weight", groups="village").balance()):
        np.testing.assert_allclose(table.loc["x1", ["difference", "pvalue"]], expected, rtol=1e-8)
