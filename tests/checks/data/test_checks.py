"""Data that cannot be fitted are refused by name, doubtful data are warned about, and sound data pass in silence."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from evaluations import quietly
from first_stages import first_stage_f
from samples import PAPER, RICE, simulated_farms
from scipy import stats

import bayes_sfa as sfa
from bayes_sfa.findings.kinds import of_data
from bayes_sfa.messages import Option

MODEL = {
    "formula": "log(output) ~ log(land) + program",
    "inefficiency": "program",
    "treatment": "program ~ log(land) + w1 + w2",
}


@pytest.fixture(scope="module")
def farms():
    frame = simulated_farms(300).rename(columns={"d": "program"}).set_axis([f"f{i}" for i in range(300)])
    return frame.assign(output=np.exp(frame["y"]), land=np.exp(frame["x1"]), region=np.resize(list("nsew"), 300))


def model(data, add="", choose="", **changes):
    arguments = MODEL | {"formula": MODEL["formula"] + add, "treatment": MODEL["treatment"] + choose}
    return sfa.Frontier(data=data, **(arguments | changes))


def findings_on(data, **arguments):
    return quietly(data, **arguments)._model.design.findings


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
    found = findings_on(data, formula="y ~ x1 + x2", treatment="d ~ x1 + x2 + w1 + extra", inefficiency="d + extra")
    (finding,) = of_data.SEPARATION_BY_COVARIATE.among(found)
    assert finding.values["columns"] == ["x2", "extra"]
    assert finding.values["certain"] == data["d"][:6].sum()


def test_an_offer_that_nearly_everyone_takes_leaves_too_few_choices(farms):
    offer = np.maximum(farms["program"], farms["program"].eq(0).cumsum().le(3))
    (finding,) = findings_on(farms.assign(offer=offer), **MODEL | {"treatment": "program ~ offer"})
    assert finding.kind == "few_choices"
    assert finding.values == {"choices": farms["program"].sum() + 3, "treated": farms["program"].sum()}


def test_a_strong_predictor_with_some_overlap_is_not_separation(farms):
    nearly = farms["program"] + np.resize([-0.51, -0.2, 0, 0.1, 0.2, 0.3, 0.51], 300)
    assert model(farms.assign(extra=nearly), choose=" + extra").warnings == ()


def test_rows_with_missing_values_are_counted_by_column_and_kept_in_a_list(farms):
    data = put(put(put(farms, "land", [1, 2], np.nan), "program", [2, 5], np.nan), "region", [7], " ")
    data["x2"] = np.nan
    counts = r"land in 2 rows \(first: 'f1', 'f2'\); region in 1 row \('f7'\)"
    with pytest.warns(sfa.DataWarning) as caught:
        assert model(data, " + region").dropped.tolist() == ["f1", "f2", "f5", "f7"]
    assert caught[0].message.finding.values == {
        "dropped": 4,
        "total": 300,
        "columns": {"program": 2, "land": 2, "region": 1},
        "first_rows": ["f1", "f2", "f5"],
    }
    with pytest.raises(sfa.Error, match=counts):
        model(data, " + region", missing="raise")


def worded(frame, yes):
    return frame.replace({"program": {0: "no", 1: yes}})


@pytest.mark.parametrize(
    "change, changes, kind, values",
    [
        (None, {"treatment": "program ~ log(land)"}, "no_instrument", {}),
        (None, {"treatment": "program ~ x1"}, "no_instrument", {}),  # x1 is log(land) under another name
        (
            None,
            {"treatment": "program ~ log(land) + region"},
            "weak_instruments",
            {"instruments": ["region[T.n]", "region[T.s]", "region[T.w]"], "absorbed": False},
        ),
        (
            lambda f: f.assign(program=f.program * (f.x2 > 0)),
            {"treatment": "program ~ 0 + region"},
            "weak_instruments",
            {},
        ),
        (None, {"noise": "I(2015 + 3 * x2)"}, "distant_origin", {"argument": "noise"}),
        (None, {"kind": "cost"}, "wrong_skew", {}),
        (None, {"formula": "I(-y) ~ x1"}, "wrong_skew", {}),
        (None, {"formula": "output ~ x1", "kind": "cost"}, "outcome_not_logged", {"cause": "levels"}),
        (None, {"formula": "I(1000 + 50 * y) ~ x1"}, "outcome_not_logged", {"cause": "levels"}),
        (None, {"formula": "log10(output) ~ x1"}, "outcome_not_logged", {"cause": "transformed"}),
        (None, {"formula": "scale(y) ~ x1"}, "outcome_not_logged", {"cause": "transformed"}),
        (None, {"formula": "I(100 * log(output)) ~ x1"}, "outcome_not_logged", {"cause": "transformed"}),
        (None, {"add": " + log(output / land * exp(9 * x2))"}, "outcome_in_term", {"argument": "formula"}),
        (None, {"add": " + x2 / z1"}, "ambiguous_formula", {"cause": "nesting"}),
        (None, {"add": " + (x2 - 40)"}, "ambiguous_formula", {"cause": "operator"}),
        (
            lambda f: put(f, "land", [3], 0),
            {"formula": "y ~ translog(land)", "treatment": None, "inefficiency": None},
            "rare_zero_input",
            {"column": "land", "first_rows": ["f3"]},
        ),
        (
            lambda f: put(f, "w1", [3, 4], -999),
            {},
            "missing_value_code",
            {"column": "w1", "codes": [-999], "first_rows": ["f3", "f4"]},
        ),
        (lambda f: put(put(f, "w2", [3], 99), "w2", [4], 98), {}, "missing_value_code", {"codes": [99, 98], "rows": 2}),
        (lambda f: put(f, "land", [3], 9999), {}, "missing_value_code", {"column": "land", "rows": 1}),
        (lambda f: put(f, "w1", [3], np.float32(999.9)), {}, "missing_value_code", {"codes": [999.9]}),
        (None, {"formula": "y ~ x1", "inefficiency": "z1"}, "treatment_has_no_term", {}),
        (lambda f: f.assign(px=f.program * f.x2), {"add": " + px"}, "generated_columns", {"columns": ["px"]}),
        (lambda f: f.assign(px=(1 - f.program) * f.x2), {"inefficiency": "px"}, "generated_columns", {}),
        (
            lambda f: f.assign(px=(1 - f.program) * np.cos(np.arange(300))),
            {"inefficiency": "px"},
            "hidden_interaction",
            {"terms": ["px"], "argument": "inefficiency", "arm": "treated"},
        ),
        (lambda f: put(f, "program", [3], 9), {"treated": 1}, "stray_treatment_values", {"levels": [9]}),
        (lambda f: put(f, "program", [3], -99), {"treated": 1}, "stray_treatment_values", {"levels": [-99]}),
        (
            lambda f: put(worded(f, "sí"), "program", [3], "No sabe"),
            {"treated": "sí"},
            "stray_treatment_values",
            {"levels": ["No sabe"]},
        ),
        (
            lambda f: put(worded(f, "yes"), "program", [3], "yess"),
            {"treated": "yes"},
            "stray_treatment_values",
            {"levels": ["yess"]},
        ),
        (
            lambda f: put(f, "region", slice(0, 40), "N "),
            {"add": " + region"},
            "doubtful_levels",
            {"cause": "near_duplicates", "levels": ["N ", "n"]},
        ),
        (
            lambda f: put(f, "region", slice(0, 40), "nan"),
            {"add": " + region"},
            "doubtful_levels",
            {"cause": "missing_as_text"},
        ),
    ],
)
def test_doubtful_data_give_one_warning(farms, change, changes, kind, values):
    with pytest.warns(sfa.DataWarning) as caught:
        built = model(change(farms) if change else farms, **changes)
    (finding,) = [warning.message.finding for warning in caught]
    assert (finding.kind, finding.severity) == (kind, "warning")
    assert {name: finding.values[name] for name in values} == values
    assert built.warnings == (finding.text,)
    assert finding.remedy and "=" not in finding.fact


@pytest.mark.parametrize("kind, other, sign", [("production", "cost", 1), ("cost", "production", -1)])
@pytest.mark.parametrize("bend, about", [(0.007, {"efficiency"}), (0.2, {"efficiency", "split", "determinants"})])
def test_a_wrong_skew_never_casts_doubt_on_the_effect_on_output(kind, other, sign, bend, about):
    normal = stats.norm.ppf((np.arange(400) + 0.5) / 400)
    outcome = sign * (normal + bend * normal**2)
    (finding,) = findings_on(pd.DataFrame({"y": outcome}), formula="y ~ 1", kind=kind)
    assert (finding.kind, finding.severity, set(finding.about)) == ("wrong_skew", "warning", about)
    assert finding.values == pytest.approx({"skewness": stats.skew(outcome), "std_error": np.sqrt(6 / 400)})
    assert Option("kind", other) in finding.remedy.parts


def test_an_error_mentions_a_misread_formula_that_may_be_its_cause(farms):
    with pytest.raises(sfa.Error, match=r"is collinear with .* x2 / z1 is not a ratio"):
        model(farms, " + x2 / z1 + I(x2 * z1)")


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
    (finding,) = of_data.OUTLIERS.among(findings_on(slipped, **RICE))
    assert (finding.values["side"], finding.values["first_rows"]) == (side, [3, 40])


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
    found = findings_on(data, formula="y ~ x1 + x2 + z1", treatment="program ~ w1")
    values = {finding.kind: finding.values for finding in found}
    assert values["few_rows"] == {"rows": 26, "parameters": 10}
    assert values["small_arm"] == {"arm": "treated", "count": 6, "total": 26}


def test_instruments_are_not_asked_of_an_exogenous_model(farms):
    assert model(farms, treatment="program ~ log(land)", endogeneity="none").warnings == ()


def test_sound_but_unusual_columns_pass_in_silence(farms):
    rng = np.random.default_rng(1)
    data = farms.assign(
        age=np.resize(np.arange(40, 100), 300),
        year=rng.integers(2010, 2020, 300),
        village=np.resize([f"{i:03}" for i in range(25)], 300),
        bracket=np.resize(["1-5", "6-10", "11+"], 300),
        tenure=np.resize([0, 0, 1, 1, 1, 0, 1], 300),
        owner=pd.array(rng.random(300) < 0.5, dtype="boolean"),
        tiny=farms["x2"].astype(object) * 1e-12,
    )
    built = model(data, " + age + year + I(year**2) + village + bracket + owner + tiny", inefficiency="C(tenure + 1)")
    assert {"beta[village[T.007]]", "beta[owner]", "beta[tiny]", "delta[C(tenure + 1)[T.2]]"} <= set(built.labels)
    assert model(data, formula="log(output / land) ~ log(land)").warnings == ()
    assert model(data, formula="I(log(output) - log(land)) ~ log(land)").warnings == ()


def test_the_rice_model_passes_in_silence(rice):
    assert sfa.Frontier(data=rice, **RICE).warnings == ()


def test_the_papers_design_is_warned_about_only_when_the_sample_deserves_it():
    seen = set()
    for seed in range(18):
        data = simulated_farms(150, rho_u=(0, 0.5, 0.95)[seed % 3], seed=seed)
        x = np.column_stack([np.ones(150), data[["x1", "x2"]], data[["x1", "x2"]].mul(data["d"], axis=0)])
        first_stage = np.column_stack([np.ones(150), data[["x1", "x2", "z1", "w1", "w2"]]])
        expected = []
        if stats.skew(sm.OLS(data["y"].to_numpy(), x).fit().resid) > 0:
            expected.append("wrong_skew")
        if first_stage_f(data["d"].to_numpy(), first_stage, 2) < 5:
            expected.append("weak_instruments")
        assert [finding.kind for finding in findings_on(data, **PAPER)] == expected
        seen.add("weak_instruments" in expected)
    assert seen == {True, False}


def test_village_dummies_in_the_frontier_leave_an_offer_by_village_weak():
    rng, village = np.random.default_rng(0), np.arange(800) // 20
    offer = np.where(np.arange(800) == 0, 1, village % 2)  # one slip keeps it from being collinear
    d = (1.5 * offer + rng.standard_normal(800) > 0.7).astype(int)
    y = 0.3 * d + 0.2 * rng.standard_normal(800) - abs(rng.standard_normal(800))
    data = pd.DataFrame({"y": y, "d": d, "offer": offer, "village": village, "region": village // 10})
    assert not findings_on(data, formula="y ~ C(region) + d", treatment="d ~ offer")
    (finding,) = findings_on(data, formula="y ~ C(village) + d", treatment="d ~ offer")
    assert (finding.kind, finding.values["absorbed"]) == ("weak_instruments", True)


def test_an_input_that_absorbs_the_instrument_is_not_to_be_taken_out():
    rng = np.random.default_rng(0)
    x, blur, eta, noise, slack = rng.standard_normal((5, 400))
    d = (x + eta > 0).astype(int)
    data = pd.DataFrame({"y": x + d + 0.2 * noise - abs(slack), "x": x, "d": d, "z": x + 0.3 * blur})
    (finding,) = findings_on(data, formula="y ~ x + d", treatment="d ~ z")
    assert finding.values["absorbed"]
    assert Option("groups") in finding.remedy.parts
    assert "Keep any input" in finding.text


def test_a_difference_in_differences_with_an_absorbed_instrument_is_told_of_parallel_trends():
    rng = np.random.default_rng(0)
    x, blur, eta, slack = rng.standard_normal((4, 200)).repeat(2, axis=1)
    data = pd.DataFrame({"farm": np.arange(400) // 2, "year": np.arange(400) % 2, "x": x, "z": x + 0.3 * blur})
    data["d"] = data.year * (x + eta > 0)
    data["y"] = x + data.d + 0.2 * rng.standard_normal(400) - abs(slack)
    (finding,) = findings_on(data, formula="y ~ x + year + d", treatment="d ~ z", panel="farm", period="year")
    assert finding.values["absorbed"]
    assert "parallel trends" in finding.text


@pytest.mark.parametrize(
    "formula, kind, slip, advice",
    [
        ("exp(y) ~ 1", "production", 0, "take its log first"),
        ("y ~ 1", "production", 12, "outliers above"),
        ("I(-y) ~ 1", "cost", 12, "outliers below"),
        ("y ~ 1", "cost", 0, "little inefficiency"),
    ],
)
def test_a_wrong_skew_is_not_put_down_to_little_inefficiency_if_another_fault_explains_it(formula, kind, slip, advice):
    noise, slack = np.random.default_rng(0).standard_normal((2, 300))
    y = 5 + 0.3 * noise - abs(slack) + slip * (np.arange(300) == 0)
    (finding,) = of_data.WRONG_SKEW.among(findings_on(pd.DataFrame({"y": y}), formula=formula, kind=kind))
    assert advice in finding.text


def test_a_random_intercept_written_as_in_r_is_pointed_to_groups(farms):
    with pytest.raises(sfa.Error) as refusal:
        model(farms, " + (1 | region)")
    assert Option("groups", "region") in refusal.value.message.parts
