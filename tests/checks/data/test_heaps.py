"""An outcome that is cut off at either end gets a warning, and one that is only rounded does not."""

import numpy as np
import pandas as pd
import pytest

import bayes_sfa as sfa
from bayes_sfa.findings.kinds import of_data

pytestmark = pytest.mark.filterwarnings("ignore::bayes_sfa.DataWarning")


@pytest.fixture(scope="module")
def farms():
    rng = np.random.default_rng(4)
    size, price, noise, slack = rng.normal(size=(4, 600))
    harvest = 200 * np.exp(0.4 * size + 0.3 * noise - 0.3 * np.abs(slack))
    return pd.DataFrame({"harvest": harvest, "land": np.exp(size / 2), "price": np.exp(price / 10), "simulated": True})


def findings_on(data, formula="log(harvest) ~ log(land)", **arguments):
    return sfa.Frontier(formula, data, **arguments)._model.design.findings


def heaps(data, *formula, **arguments):
    return [finding.values for finding in of_data.HEAPED_OUTCOME.among(findings_on(data, *formula, **arguments))]


def clipped(farms, lower=None, upper=None):
    return farms.assign(harvest=farms["harvest"].clip(lower, upper))


@pytest.mark.parametrize(
    "outcome",
    ["log(harvest)", "log(harvest / land)", "log(price * harvest)", "I(log(harvest) - log(land))", "log(per_ha)", "ly"],
)
def test_a_cap_is_found_whatever_the_outcome_makes_of_the_column(farms, outcome):
    data = clipped(farms, upper=300).eval("per_ha = harvest / land").eval("ly = log(per_ha)")
    (heap,) = heaps(data, f"{outcome} ~ log(land)")
    assert (heap["column"], heap["end"], heap["limit"]) == ("harvest", "top", 300)
    assert heap["rows"] == (farms["harvest"] >= 300).sum()


def test_a_cap_on_a_ratio_is_found_through_the_rounding_errors_of_its_parts(farms):
    data = farms.assign(harvest=(farms["harvest"] / farms["land"]).clip(upper=250) * farms["land"])
    (heap,) = heaps(data, "log(harvest / land) ~ log(land)")
    assert heap["rows"] == (farms["harvest"] / farms["land"] >= 250).sum()


@pytest.mark.parametrize(
    ("outcome", "kind", "hidden_by"),
    [
        ("log(harvest)", "production", "floor"),
        ("log(harvest)", "cost", "top"),
        ("I(-log(harvest))", "production", "top"),
    ],
)
def test_both_ends_are_found_and_the_one_away_from_the_frontier_hides_inefficiency(farms, outcome, kind, hidden_by):
    found = heaps(clipped(farms, 80, 300), f"{outcome} ~ log(land)", kind=kind)
    assert {heap["end"]: heap["limit"] for heap in found} == {"floor": 80, "top": 300}
    assert [heap["end"] for heap in found if heap["hides_inefficiency"]] == [hidden_by]


def test_a_few_rows_beyond_a_cap_do_not_hide_it(farms):
    data = clipped(farms, upper=300)
    data.loc[:1, "harvest"] = [350, 420]
    assert [heap["limit"] for heap in heaps(data)] == [300]


def test_each_period_may_have_its_own_cap(farms):
    data = farms.assign(farm=farms.index // 3, year=farms.index % 3)
    caps = 280 + 20 * data["year"]
    (heap,) = heaps(clipped(data, upper=caps), "log(harvest) ~ log(land) + C(year)", panel="farm", period="year")
    assert heap["rows"] == (data["harvest"] >= caps).sum()


def test_a_small_heap_counts_if_it_carries_much_weight(farms):
    data = clipped(farms, upper=farms["harvest"].nlargest(10).min())
    data["weight"] = np.where(data["harvest"] == data["harvest"].max(), 5, 1)
    assert not heaps(data) and heaps(data, weights="weight")


@pytest.mark.parametrize("step", [1, 10, 50, 100])
def test_rounding_is_no_heap(farms, step):
    assert not heaps(farms.assign(harvest=np.ceil(farms["harvest"] / step)))


def test_a_heap_in_a_divisor_a_price_or_an_unrelated_column_is_not_the_outcomes(farms):
    data = farms.assign(land=farms["land"].clip(0.6, 2), price=farms["price"].clip(upper=1.1))
    data["age"] = np.random.default_rng(0).integers(20, 90, len(data)).clip(max=70)
    assert not heaps(data, "log(price * harvest / land) ~ log(land)")


def test_zeros_are_warned_of_once(farms):
    data = farms.assign(harvest=farms["harvest"].mask(farms.index < 40, 0))
    kinds = {finding.kind for finding in findings_on(data, "log(harvest + 1) ~ log(land)")}
    assert kinds & {"zero_outcome", "outcome_not_logged"} and "heaped_outcome" not in kinds


def test_a_floor_is_named_as_a_cause_of_wrong_skew(farms):
    (finding,) = of_data.WRONG_SKEW.among(findings_on(clipped(farms, lower=160)))
    assert "the heap" in finding.text


def test_real_harvests_pass_until_they_are_capped(rice):
    formula = "log(goutput) ~ log(size)"
    assert not heaps(rice, formula)
    assert heaps(rice.assign(goutput=rice["goutput"].clip(upper=4000)), formula)


def test_a_cap_within_each_region_of_the_model_is_found(farms):
    data = farms.assign(region=np.array(list("abc"))[farms.index % 3], harvest=farms["harvest"] * (1 + farms.index % 3))
    caps = data.groupby("region")["harvest"].transform(lambda harvest: harvest.quantile(0.8))
    formula = "log(harvest) ~ log(land) + region"
    (heap,) = heaps(data.assign(harvest=data["harvest"].clip(upper=caps)), formula)
    assert heap["rows"] == (data["harvest"] >= caps).sum() and not heaps(data, formula)


def test_a_cap_on_the_yield_is_found_in_the_harvest(farms):
    yields = farms["harvest"] / farms["land"]
    (heap,) = heaps(farms.assign(harvest=yields.clip(upper=250) * farms["land"]))
    assert heap["rows"] == (yields >= 250).sum()
