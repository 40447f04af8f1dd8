"""A value reaches the matrices unchanged, stays there, and is questioned if it looks like a code."""

import decimal

import numpy as np
import pandas as pd
import pytest
from samples import simulated_farms

import bayes_sfa as sfa
from bayes_sfa.design.data.missing_codes import suspect_codes
from bayes_sfa.design.specification import Specification
from bayes_sfa.model.description import design_for, model_of

ROWS = 300


@pytest.fixture
def farms():
    return simulated_farms(ROWS)


def terms(data, right):
    return design_for(Specification(f"y ~ {right}"), data).matrices.frontier[1:]


def overwrite(labels, value):
    """Write into an index's own memory, as df.index.values[0] = ... does on pandas 2."""
    memory = np.asarray(labels.values)
    memory.flags.writeable = True
    memory[0] = value


def spoil(frame):
    frame.loc[:, ["y", "x1"]] *= 2
    overwrite(frame.index, -5)
    overwrite(frame["zone"].cat.categories, 77)
    frame.index.name, frame.columns.name = "changed", "changed"
    frame.attrs["notes"].append("changed")


@pytest.mark.parametrize("index", [pd.RangeIndex(ROWS), np.arange(ROWS) + 10], ids=["range", "numbers"])
def test_editing_any_frame_afterwards_changes_nothing_in_a_model_or_its_fit(index):
    def make():
        frame = simulated_farms(ROWS).assign(zone=pd.Categorical(np.resize([1, 2, 3], ROWS)))
        frame.index = pd.RangeIndex(ROWS) if isinstance(index, pd.RangeIndex) else index.copy()
        frame.attrs["notes"] = ["simulated"]
        return frame

    given, new = make(), make()
    model = sfa.Frontier("y ~ x1 + zone", given)
    fit = model.fit_mle(starts=1)
    scores, others = fit.efficiency(data=new), [model.data, model.simulate(fit.params, random_seed=0)]
    others[1].attrs["notes"] = []
    for frame in (given, new, *others):
        spoil(frame)
    model.loglik(fit.params).index.name = "changed"
    pd.testing.assert_frame_equal(model.data, make())
    assert model.data.attrs == {"notes": ["simulated"]}
    assert model.data.index.tolist() == scores.index.tolist() == make().index.tolist()
    pd.testing.assert_frame_equal(fit.efficiency(), scores)
    pd.testing.assert_series_equal(model.fit_mle(starts=1).params, fit.params)


@pytest.mark.parametrize(
    "dtype", ["int8", "uint8", "Int8", "UInt8", "float16", "float32", "Float32", "object", "category", "Sparse[int8]"]
)
def test_no_narrow_type_overflows_in_a_power_or_a_product(farms, dtype):
    age = np.resize(np.arange(18.0, 91), ROWS)
    found = terms(farms.assign(age=pd.Series(age.astype(int)).astype(dtype)), "I(-age) + I(age**4) + I(age * age):x1")
    np.testing.assert_allclose(found, [-age, age**4, age * age * farms.x1], rtol=1e-14)


def test_decimals_from_a_database_are_numbers(farms):
    np.testing.assert_array_equal(terms(farms.assign(x=farms.x1.map(decimal.Decimal)), "x"), [farms.x1])


@pytest.mark.parametrize("dtype", ["bool", "boolean", "object", "category"])
def test_booleans_add_as_numbers(farms, dtype):
    data = farms.assign(a=(farms.x1 > 0).astype(dtype), b=(farms.x2 > 0).astype(dtype))
    np.testing.assert_array_equal(terms(data, "I(a + b)"), [1 * (farms.x1 > 0) + 1 * (farms.x2 > 0)])


@pytest.mark.parametrize("dtype", ["int64", "uint64", "Int64", "object"])
def test_long_identifiers_stay_apart(farms, dtype):
    code = np.resize([0, 1, 2], ROWS)
    data = farms.assign(plot=pd.Series(2**60 + code).astype(dtype))
    np.testing.assert_array_equal(terms(data, "C(plot)"), [code == 1, code == 2])
    np.testing.assert_array_equal(terms(data, f"I(plot == {2**60 + 1})"), [code == 1])


@pytest.mark.parametrize("dtype", ["float16", "float32", "Float32"])
def test_a_narrow_float_compares_as_the_decimal_that_it_shows(farms, dtype):
    code = np.resize([0, 1, 2, 3], ROWS)
    data = farms.assign(share=pd.Series(np.array([0.1, 0.2, 0.3, 0.7])[code]).astype(dtype))
    found = terms(data, "I(share > 0.1) + I(0.7 <= share) + I(share in [0.3])")
    np.testing.assert_array_equal(found, [code > 0, code == 3, code == 2])


def test_a_level_is_the_same_in_single_and_double_precision(farms):
    data = farms.assign(share=np.resize([0.1, 0.2, 0.3], ROWS))
    design = design_for(Specification("y ~ C(share, contr.treatment(0.2))"), data.astype({"share": "float32"}))
    np.testing.assert_array_equal(design.for_rows(data).matrices.frontier[1:], [data.share == 0.1, data.share == 0.3])


def test_moments_keep_their_zone_and_are_the_same_level_in_any_other(farms):
    hours = pd.date_range("2021-10-30", periods=ROWS, freq="h", tz="Europe/Madrid")  # the clocks go back
    data = farms.assign(visit=hours[np.resize([2, 26, 27], ROWS)]).set_axis(hours)
    model = sfa.Frontier("y ~ x1 + C(visit)", data)
    pd.testing.assert_index_equal(model.data.index, hours)
    moved = model_of(model).for_rows(data.assign(visit=data.visit.dt.tz_convert("UTC")))
    np.testing.assert_array_equal(moved.arrays.terms, model_of(model).arrays.terms)


def columns(rng):
    return {
        "schooling": rng.integers(0, 13, ROWS),
        "children": rng.poisson(2.5, ROWS),
        "age": rng.integers(18, 80, ROWS),
        "income": rng.lognormal(7, 1, ROWS).round(),
        "area": rng.lognormal(size=ROWS) * (rng.random(ROWS) < 0.7),
        "rating": rng.integers(1, 6, ROWS),
    }


@pytest.mark.parametrize("codes", [[-1], [-2], [-7], [-8], [-88], [-66], [-996], [-9.9], [-9, -8, -1]], ids=str)
@pytest.mark.parametrize("count", [1, 30])
def test_negative_codes_are_found_in_columns_that_are_otherwise_never_negative(codes, count):
    for name, values in columns(np.random.default_rng(0)).items():
        coded = np.concatenate([values, np.repeat(codes, count)]).astype("float32").astype(float)
        assert suspect_codes(coded) == pytest.approx(codes), name


@pytest.mark.parametrize("values, code", [([0, 1], -8), ([1, 2], -1), ([-2, -1, 0, 1, 2], -8), (range(9), -50)])
def test_a_code_is_found_beside_a_dummy_or_a_scale(values, code):
    assert suspect_codes(np.concatenate([np.resize(values, ROWS), [code] * 9]).astype(float)) == [code]


@pytest.mark.parametrize(
    "values",
    [[-1, 1], [-1, 0], [-1, 0, 1], [-1, 0, 1, 2], range(-2, 3), [-2, -1, 1, 2], range(-9, 10), [-3, -1, 1, 3, 5],
     [-1, -0.5, 0, 0.5, 1], [-10, 0, 10, 20], range(-4, 12), [-5, 0, 5], np.log2([0.5, 1, 1.5, 2.5, 3, 40])],
    ids=str,
)  # fmt: skip
def test_a_scale_that_runs_below_zero_has_no_codes(values):
    assert suspect_codes(np.random.default_rng(0).choice(np.array(values, dtype=float), ROWS)) == []


def test_centred_logged_and_differenced_columns_have_no_codes():
    for seed in range(20):
        rng = np.random.default_rng(seed)
        for name, values in columns(rng).items():
            for changed in (values - values.mean(), np.log(values[values > 0]), np.diff(values)):
                assert suspect_codes(changed.astype(float)) == [], name


@pytest.mark.parametrize(
    "untreated, treated, strays",
    [
        ([5, 5, -8], [1], [-8]),
        ([0, -7, -7], [1], [-7]),
        (["no", "no", "-88"], ["yes"], ["-88"]),
        (np.float32([0, 0, 999.9]), [1], [np.float32(999.9)]),
        ([-1], [1], []),
        ([-2, -1, 0], [1, 2], []),
    ],
)
def test_a_code_in_the_treatment_is_named_and_a_scale_is_not(farms, untreated, treated, strays):
    data = farms.assign(d=np.where(farms.d, np.resize(treated, ROWS), np.resize(untreated, ROWS)))
    design = design_for(Specification("y ~ x1 + d", treatment="d ~ w1 + w2", treated=treated), data)
    assert design.recipe.treatment.strays() == strays
    assert any(finding.kind == "stray_treatment_values" for finding in design.findings) == bool(strays)
