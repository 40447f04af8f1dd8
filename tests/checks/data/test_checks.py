"""Data that cannot be fitted are refused by name, doubtful data are warned about, and sound data pass in silence."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from samples import PAPER, RICE, simulated_farms
from scipy import stats

import bayes_sfa as sfa
from bayes_sfa.design.specification import Specification
from bayes_sfa.model.description import design_for

MODEL = {
    "formula": "log(output) ~ log(land) + program",
    "inefficiency": "program",
    "treatment": "program ~ log(land) + w1 + w2",
}


@pytest.fixture
def farms():
    frame = simulated_farms(300).rename(columns={"d": "program"}).set_axis([f"f{i}" for i in range(300)])
    return frame.assign(output=np.exp(frame["y"]), land=np.exp(frame["x1"]), region=np.resize(list("nsew"), 300))


def model(data, add="", choose="", **changes):
    arguments = MODEL | {"formula": MODEL["formula"] + add, "treatment": MODEL["treatment"] + choose}
    return sfa.Frontier(data=data, **(arguments | changes))


def put(frame, column, rows, value):
    values = frame[column].to_numpy(dtype=object if isinstance(value, str) else float, copy=True)
    values[rows] = value
    return frame.assign(**{column: values})


@pytest.mark.parametrize(
    "column, rows, value, message",
    [
        (
            "land",
            [1, 6, 7, 9],
            0,
            r"log\(land\) is undefined in 4 rows \(first: 'f1', 'f6', 'f7'\), where land is 0.*dummy",
        ),
        ("output", [2], -3.5, r"log\(output\) is undefined in 1 row \('f2'\), where output is -3.5. Correct"),
        ("land", [2], -999, "where land is -999. If that is a code for no answer"),
        ("w1", [5], np.inf, r"w1 is infinite in 1 row \('f5'\)"),
        ("w1", [5], 1e200, r"w1 passes 1e\+100 in 1 row \('f5'\)"),
        ("w1", [3], "1.2 kg", r"w1 holds numbers, but has text in 1 row \('f3'\): '1.2 kg'. Correct"),
        ("w2", [3], "1?", r"w2 holds numbers, but has text in 1 row \('f3'\)"),
        ("land", [3, 4], "n.d.", r"land holds numbers, but has text in 2 rows.*'n.d.'"),
        ("output", [3], "1,5", "output holds numbers, but has text"),
        ("program", slice(None), 1, "program is 1 in all 300 rows"),
        ("program", [8], 2, r"program has 3 values.*treated=.*If 2 is a slip, correct it in 1 row \('f8'\)"),
        ("w1", slice(None), np.nan, "Every row has a missing value: w1 in 300 rows"),
        ("output", slice(None), 2, r"outcome log\(output\) is 0.693147 in every row"),
    ],
)
def test_a_bad_cell_is_named_with_its_rows_and_a_remedy(farms, column, rows, value, message):
    with pytest.raises(sfa.Error, match=message):
        model(put(farms, column, rows, value))


@pytest.mark.parametrize(
    "make, message",
    [
        (lambda f: f["x2"].astype(str), "extra holds numbers stored as text"),
        (lambda f: f["x2"].map("{:.2f} kg".format), "extra holds numbers stored as text"),
        (lambda f: np.resize(["0,5", "1,5", "2,5", "1"], 300), "extra holds numbers stored as text"),
        (lambda f: pd.date_range("2020-01-01", periods=300), "extra holds datetime"),
        (lambda f: [[1]] * 300, "extra holds lists"),
        (lambda f: 3.0, "extra, in formula=, is constant: it is 3"),
        (lambda f: "north", "extra is constant: it is 'north'"),
        (lambda f: 1 - f["program"], "extra, in formula=, is collinear with the intercept, program:"),
        (lambda f: (1e6 * f["x1"]).astype("float32"), r"extra, in formula=, is collinear with log\(land\):"),
        (lambda f: f["y"] / 3, r"outcome log\(output\) is an exact combination of extra"),
        (lambda f: f.index, "311 parameters and only 300 rows. extra alone has 300 levels"),
    ],
)
def test_a_column_that_cannot_be_a_regressor_is_refused(farms, make, message):
    with pytest.raises(sfa.Error, match=message):
        model(farms.assign(extra=make(farms)), " + extra")


@pytest.mark.parametrize(
    "changes, message",
    [
        ({"add": " + log(lnad)"}, "no column 'lnad'. Did you mean 'land'"),
        ({"add": " + i.region"}, r"For Stata's i.region, write C\(region\)"),
        ({"add": " + c.x2##i.program"}, r"for a##b, a \* b"),
        ({"add": " + Region"}, "Did you mean 'region'"),
        ({"add": " + output"}, "output, in formula=, is computed from the outcome"),
        ({"inefficiency": "log(output)"}, "in inefficiency=, is computed from the outcome"),
        ({"choose": " + y"}, "exact combination of y, in treatment="),
        ({"choose": " + program:x2"}, "program is on both sides"),
        ({"formula": "I(x2 > 0) ~ x1"}, "has only two values"),
        ({"formula": "program ~ x1"}, "both the treatment and the outcome"),
        ({"inefficiency": "program + I(1 - program)"}, "in inefficiency=, is collinear with the intercept, program"),
        ({"inefficiency": "I(2019 + w2)"}, r"standard deviations from zero.*sigma_u.*center\(\)"),
        ({"inefficiency": "u ~ program"}, "takes no left side"),
        ({"treatment": "w1 + w2"}, "needs a left side"),
        ({"treatment": "I(w1 > 0) ~ w2"}, "Name a column"),
        ({"add": " + I(program == 'yes')"}, "a treatment is 0 or 1 here"),
        ({"treated": "yes"}, "treated= names 'yes', which program never is"),
        ({"treated": [0, 1]}, "no row is untreated"),
        ({"treated": 1, "treatment": None}, "treated= needs a treatment equation"),
        ({"treated": []}, "must be a value"),
        ({"kind": "costs"}, "Did you mean 'cost'"),
        ({"inefficiency": ["program"]}, "inefficiency must be text"),
        ({"priors": {"beta[log(lnd)]": sfa.Prior("Normal", mu=0, sigma=1)}}, r"Did you mean 'beta\[log\(land\)\]'"),
    ],
)
def test_a_mistaken_argument_is_refused(farms, changes, message):
    with pytest.raises(sfa.Error, match=message):
        model(farms, **changes)


@pytest.mark.parametrize(
    "change, message",
    [
        (lambda f: "farms.csv", "use sfa.read_table"),
        (lambda f: f.head(0), "no rows"),
        (lambda f: f.head(9), "12 parameters and only 9 rows"),
        (lambda f: f.set_index("land"), "reset_index"),
        (lambda f: f.rename(columns={"x2": "land"}), "2 columns named 'land'"),
        (lambda f: f.rename(columns={"land": "land (ha)"}), r"Write odd names as `land \(ha\)`"),
        (lambda f: f.assign(program=f["program"] + 1), "has 2 values.*Say so with treated="),
        (lambda f: f.assign(program=f["program"].map({0: "a", 1: "b"})), "has 2 values.*Say so with treated="),
    ],
)
def test_a_frame_that_does_not_suit_the_model_is_refused(farms, change, message):
    with pytest.raises(sfa.Error, match=message):
        model(change(farms))


def test_an_identifier_is_refused_as_a_factor():
    data = simulated_farms(3000).assign(farm=[f"farm {i}" for i in range(3000)])
    with pytest.raises(sfa.Error, match=r"farm has 3,000 levels.*limit of 500"):
        sfa.Frontier("y ~ x1 + farm", data)


@pytest.mark.parametrize(
    "make, terms, message",
    [
        (lambda f: f["program"] + f["true_te"] / 2, "extra", "^extra separates the treatment program perfectly"),
        (lambda f: f["program"] + f["true_te"] / 2 - 5 * f["x2"], "x2 + extra", "combination of x2, extra separates"),
    ],
)
def test_complete_separation_is_traced_to_its_terms(farms, make, terms, message):
    with pytest.raises(sfa.Error, match=message):
        model(farms.assign(extra=make(farms)), choose=f" + {terms}")


def test_separation_by_a_few_of_many_rows_is_found():
    data = simulated_farms(20_000)
    data["extra"] = data["d"] * (data.index < 6) - data["x2"]
    with pytest.warns(sfa.DataWarning, match="combination of x2, extra"):
        sfa.Frontier("y ~ x1 + x2", data, treatment="d ~ x1 + x2 + w1 + extra", inefficiency="d + extra")


def test_a_strong_predictor_with_some_overlap_is_not_separation(farms):
    nearly = farms["program"] + np.resize([-0.51, -0.2, 0, 0.1, 0.2, 0.3, 0.51], 300)
    assert model(farms.assign(extra=nearly), choose=" + extra").warnings == ()


def test_rows_with_missing_values_are_counted_by_column_and_kept_in_a_list(farms):
    data = put(put(put(farms, "land", [1, 2], np.nan), "program", [2, 5], np.nan), "region", [7], " ")
    data["x2"] = np.nan
    counts = r"land in 2 rows \(first: 'f1', 'f2'\); region in 1 row \('f7'\)"
    with pytest.warns(sfa.DataWarning, match=rf"Dropped 4 of 300 rows.*program in 2 rows.*{counts}"):
        assert model(data, " + region").dropped.tolist() == ["f1", "f2", "f5", "f7"]
    with pytest.raises(sfa.Error, match=counts):
        model(data, " + region", missing="raise")


@pytest.mark.parametrize(
    "change, changes, message",
    [
        (None, {"treatment": "program ~ log(land)"}, "no excluded instrument"),
        (None, {"treatment": "program ~ x1"}, "no excluded instrument"),  # x1 is log(land) under another name
        (None, {"treatment": "program ~ log(land) + region"}, r"instruments \('region\[T.n\]'.* are weak"),
        (
            lambda farms: farms.assign(program=farms.program * (farms.x2 > 0)),
            {"treatment": "program ~ 0 + region"},
            "weak",
        ),
        (None, {"noise": "I(2015 + 3 * x2)"}, "in noise=, lies .* standard deviations from zero"),
        (None, {"kind": "cost"}, 'skewed the wrong way.*kind="production"'),
        (None, {"formula": "I(-y) ~ x1"}, 'skewed the wrong way.*kind="cost"'),
        (None, {"formula": "output ~ x1", "kind": "cost"}, r"output looks unlogged.*log\(output\)"),
        (None, {"formula": "I(1000 + 50 * y) ~ x1"}, "looks unlogged"),
        (None, {"add": " + log(output / land * exp(9 * x2))"}, "shares its noise"),
        (lambda f: put(f, "w1", [3, 4], -999), {}, r"w1 is -999 in 2 rows \(first: 'f3', 'f4'\)"),
        (lambda f: put(put(f, "w2", [3], 99), "w2", [4], 98), {}, "w2 is 99, 98 in 2 rows"),
        (lambda f: put(f, "land", [3], 9999), {}, "land is 9999 in 1 row"),
        (lambda f: put(f, "w1", [3], np.float32(999.9)), {}, "w1 is 999.9 in 1 row"),
        (None, {"formula": "log10(output) ~ x1"}, "not a plain natural log"),
        (None, {"formula": "scale(y) ~ x1"}, "not a plain natural log"),
        (None, {"formula": "I(100 * log(output)) ~ x1"}, "not a plain natural log"),
        (None, {"formula": "y ~ x1", "inefficiency": "z1"}, "program is in neither formula= nor inefficiency="),
        (lambda f: f.assign(px=f.program * f.x2), {"add": " + px"}, "In formula=, 'px' is 0 in every untreated row"),
        (lambda f: f.assign(px=(1 - f.program) * f.x2), {"inefficiency": "px"}, "'px' is 0 in every treated row"),
        (lambda f: put(f, "program", [3], 9), {"treated": 1}, "program is 9 count as untreated"),
        (
            lambda f: put(f.replace({"program": {0: "no", 1: "sí"}}), "program", [3], "No sabe"),
            {"treated": "sí"},
            "'No sabe' count",
        ),
        (lambda f: put(f, "program", [3], -99), {"treated": 1}, "program is -99 count as untreated"),
        (
            lambda f: put(f.replace({"program": {0: "no", 1: "yes"}}), "program", [3], "yess"),
            {"treated": "yes"},
            "'yess' count",
        ),
        (
            lambda f: put(f, "region", slice(0, 40), "N "),
            {"add": " + region"},
            "differ only in case or spaces: 'N ', 'n'",
        ),
    ],
)
def test_doubtful_data_give_one_warning(farms, change, changes, message):
    with pytest.warns(sfa.DataWarning, match=message) as caught:
        built = model(change(farms) if change else farms, **changes)
    assert built.warnings == (str(caught[0].message),)


@pytest.mark.parametrize("place", [{"formula": "y ~ x1 + copy"}, {"inefficiency": "copy"}])
@pytest.mark.parametrize("values", [{0: 0, 1: 1}, {0: 2, 1: 1}, {0: "control", 1: "member"}])
def test_a_copy_of_the_treatment_is_refused_because_effects_would_miss_it(farms, place, values):
    with pytest.raises(sfa.Error, match=r"copy.* is the treatment program under another name"):
        model(farms.assign(copy=farms["program"].map(values)), **place)


def test_a_rare_dummy_that_falls_in_one_group_is_not_taken_for_a_product(farms):
    rare = farms["program"] * (farms["program"].cumsum() <= 4)
    assert model(farms.assign(rare=rare), " + rare").warnings == ()


@pytest.mark.parametrize("factor, side", [(1e-3, "below"), (100, "above")])
def test_a_slip_of_units_in_the_outcome_is_traced_to_its_rows(rice, factor, side):
    slipped = put(rice, "goutput", [3, 40], rice["goutput"].to_numpy()[[3, 40]] * factor)
    with pytest.warns(sfa.DataWarning) as caught:
        sfa.Frontier(data=slipped, **RICE)
    assert f"far {side} what the frontier's terms predict in 2 rows (first: 3, 40)" in str(caught[0].message)


@pytest.mark.parametrize(
    "one, zero", [("Control", "Treated"), ("Non-participant", "Member"), ("No recibió", "Recibió")]
)
def test_a_labelled_one_that_sounds_untreated_is_not_assumed_to_be_treated(farms, one, zero):
    data = farms.assign(program=farms["program"].map({1: zero, 0: one}))
    data.attrs["coded_one"] = {"program": one}
    with pytest.raises(sfa.Error, match="Say so with treated="):
        model(data)
    assert f"Treated: {zero!r}. Untreated: {one!r}." in repr(model(data, treated=zero))


def test_few_rows_and_a_tiny_group_are_warned_about(farms):
    data = pd.concat([farms[farms["program"] == 0].head(20), farms[farms["program"] == 1].head(6)])
    found = " ".join(design_for(Specification("y ~ x1 + x2 + z1", treatment="program ~ w1"), data).warnings)
    assert "10 parameters and only 26 rows" in found
    assert "Only 6 of 26 rows are treated" in found


def test_instruments_are_not_asked_of_an_exogenous_model(farms):
    assert model(farms, treatment="program ~ log(land)", endogeneity="none").warnings == ()


def test_sound_but_unusual_columns_pass_in_silence(farms):
    rng = np.random.default_rng(1)
    data = farms.assign(
        age=np.resize(np.arange(40, 100), 300),
        year=rng.integers(2010, 2020, 300),
        village=np.resize([f"{i:03}" for i in range(25)], 300),
        bracket=np.resize(["1-5", "6-10", "11+"], 300),
        owner=pd.array(rng.random(300) < 0.5, dtype="boolean"),
        tiny=farms["x2"].astype(object) * 1e-12,
    )
    built = model(
        data, " + age + year + I(year**2) + village + bracket + owner + tiny", inefficiency="C(w2 + 1)", choose=" + z1"
    )
    assert {"beta[village[T.007]]", "beta[owner]", "beta[tiny]", "delta[C(w2 + 1)[T.2]]"} <= set(built.labels)
    assert model(data, formula="log(output / land) ~ log(land)").warnings == ()
    assert model(data, formula="I(log(output) - log(land)) ~ log(land)").warnings == ()


def test_the_rice_model_passes_in_silence(rice):
    assert sfa.Frontier(data=rice, **RICE).warnings == ()


def test_the_papers_design_is_warned_about_only_when_the_sample_deserves_it():
    for seed in range(60):
        data = simulated_farms(250, rho_u=(0, 0.5, 0.95)[seed % 3], seed=seed)
        x = np.column_stack([np.ones(250), data[["x1", "x2"]], data[["x1", "x2"]].mul(data["d"], axis=0)])
        full, short = (
            sm.Probit(data["d"], sm.add_constant(data[["x1", "x2", "z1", *w]])).fit(disp=0).llf
            for w in (["w1", "w2"], [])
        )
        expected = ["wrong way"] * int(stats.skew(sm.OLS(data["y"], x).fit().resid) > 0) + ["weak"] * int(
            2 * (full - short) < 10
        )
        found = design_for(Specification(**PAPER), data).warnings
        assert len(found) == len(expected)
        assert all(words in message for words, message in zip(expected, found, strict=True))


def test_village_dummies_in_the_frontier_leave_an_offer_by_village_weak():
    rng, village = np.random.default_rng(0), np.arange(800) // 20
    offer = np.where(np.arange(800) == 0, 1, village % 2)  # one slip keeps it from being collinear
    d = (1.5 * offer + rng.standard_normal(800) > 0.7).astype(int)
    y = 0.3 * d + 0.2 * rng.standard_normal(800) - abs(rng.standard_normal(800))
    data = pd.DataFrame({"y": y, "d": d, "offer": offer, "village": village, "region": village // 10})
    assert not sfa.Frontier("y ~ C(region) + d", data, treatment="d ~ offer").warnings
    with pytest.warns(sfa.DataWarning, match=r"\('offer'\) are weak: terms that are in the frontier .* 99\.\d%"):
        sfa.Frontier("y ~ C(village) + d", data, treatment="d ~ offer")
