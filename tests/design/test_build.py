"""A design keeps its coding on counterfactual and new rows, and keeps every row with its label."""

import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from samples import PAPER, simulated_farms

import bayes_sfa as sfa
from bayes_sfa.design.specification import Specification
from bayes_sfa.linear.probit import fit_probit
from bayes_sfa.model.description import describe, design_for

RICH = {
    "formula": "y ~ center(x1) * d + poly(x2, 2) + region",
    "inefficiency": "C(d) * scale(z1)",
    "noise": "d:x2",
    "treatment": "d ~ x1 + region + w1 + w2",
}


@pytest.fixture(scope="module")
def farms():
    frame = simulated_farms(300)
    region = pd.Categorical(np.resize(["south", "north", "east"], 300), ["unused", "south", "north", "east"])
    return frame.assign(region=region, d=frame["d"].map({0: "no", 1: "yes"}))


@pytest.fixture(scope="module")
def design(farms):
    return design_for(Specification(**RICH), farms)


def test_the_treatment_is_zero_or_one_in_every_formula_and_unused_levels_are_dropped(design, farms):
    assert design.terms["beta"][-3:] == ("region[T.north]", "region[T.east]", "center(x1):d")
    assert design.terms["delta"] == ("C(d)[T.1]", "scale(z1)", "C(d)[T.1]:scale(z1)")
    assert design.instruments == ("w1", "w2")
    np.testing.assert_array_equal(design.matrices.frontier[2], farms["d"] == "yes")


@pytest.mark.parametrize("value", [0, 1])
def test_a_counterfactual_rebuilds_every_interaction_with_the_fitted_centres(design, farms, value):
    arrays, z = design.counterfactual(value), (farms["z1"] - farms["z1"].mean()) / farms["z1"].std()
    np.testing.assert_allclose(arrays.frontier[-1], value * (farms["x1"] - farms["x1"].mean()))
    np.testing.assert_allclose(arrays.inefficiency, [np.full(300, value), z, value * z])
    np.testing.assert_allclose(arrays.noise[0], value * farms["x2"])
    assert (arrays.treated == value).all()


@pytest.mark.parametrize("rows", [[7], [250, 3, 3, 90]])
def test_a_few_new_rows_get_the_coding_that_they_had_in_the_fit(design, farms, rows):
    new = pickle.loads(pickle.dumps(design)).for_rows(farms.iloc[rows].astype({"region": str}))
    assert new.index.tolist() == rows
    for name in ("outcome", "treated", "terms"):
        np.testing.assert_allclose(getattr(new.matrices, name), getattr(design.matrices.take(np.array(rows)), name))


def test_new_rows_need_only_the_columns_that_are_asked_for(design, farms):
    bare = farms.drop(columns=["y", "w1", "w2"]).assign(d=1)
    new = design.for_rows(bare, outcome=False, treatment=False)
    np.testing.assert_allclose(new.matrices.frontier, design.counterfactual(1).frontier)
    with pytest.raises(sfa.Error, match="no column 'w1'"):
        design.for_rows(bare, outcome=False)


@pytest.mark.parametrize(
    "change, message",
    [
        ({"region": "Nort"}, r"region is 'Nort' in 2 rows \(first: 0, 1\), a level.*Did you mean 'north'"),
        ({"region": "unused"}, "has not seen"),
        ({"d": "maybe"}, "d is 'maybe'.*'yes' for treated"),
        ({"x1": [0.5, np.nan]}, r"missing values: x1 in 1 row \(1\)"),
        ({"x1": "high"}, "x1 holds text"),
    ],
)
def test_new_rows_that_the_model_cannot_code_are_refused(design, farms, change, message):
    with pytest.raises(sfa.Error, match=message):
        design.for_rows(farms.head(2).assign(**change))


@pytest.mark.parametrize(
    "endogeneity, fixed",
    [("both", []), ("noise", ["rho_u"]), ("inefficiency", ["rho_v"]), ("none", ["rho_u", "rho_v"])],
)
def test_each_endogeneity_setting_holds_its_correlations(design, endogeneity, fixed):
    changed = describe(design.with_endogeneity(endogeneity)).layout
    assert np.array(changed.labels)[~changed.free].tolist() == fixed


def test_an_ordinary_cost_frontier_has_no_probit_and_no_correlations(farms):
    model = sfa.Frontier("I(-y) ~ x1", farms, kind="cost")
    assert model.labels == ("beta[Intercept]", "beta[x1]", "sigma_u", "sigma_v")
    assert model._model.arrays.sign == -1


@pytest.mark.parametrize(
    "index",
    [
        pd.Index([f"farm {i % 7}" for i in range(300)]),
        pd.MultiIndex.from_product([range(100), list("abc")]),
        range(300, 0, -1),
    ],
)
def test_dropped_rows_leave_the_others_on_their_own_labels(farms, index):
    data = farms.set_axis(index).copy()
    data.iloc[[4, 9], data.columns.get_loc("x1")] = np.nan
    design = design_for(Specification(**RICH), data)
    assert design.dropped.tolist() == data.index[[4, 9]].tolist()
    assert design.index.equals(data.dropna().index)
    assert design.obs.shape == (298,)
    np.testing.assert_array_equal(design.matrices.outcome, data.dropna()["y"])
    np.testing.assert_allclose(design.counterfactual(1).noise[0], data.dropna()["x2"])


def test_the_model_and_the_users_frame_cannot_change_each_other(farms):
    data = farms.copy()
    design = design_for(Specification(**RICH), data)
    pd.testing.assert_frame_equal(data, farms)
    data.loc[:, ["y", "x2"]] = 0.0
    np.testing.assert_array_equal(design.matrices.outcome, farms["y"])
    np.testing.assert_array_equal(design.counterfactual(1).noise[0], farms["x2"])


@pytest.mark.parametrize(
    "untreated, treated_value, stated",
    [
        (False, True, None),
        (0.0, 1.0, None),
        ("No", "YES ", None),
        ("0", "1", None),
        ("no", "sí", None),
        (1, 2, 2),
        (2.0, 1.0, "1"),
        ("b", "a", np.array(["a"])),
    ],
)
def test_every_coding_of_the_treatment_gives_the_same_arrays(untreated, treated_value, stated):
    data = simulated_farms(300)
    recoded = data.assign(d=data["d"].map({0: untreated, 1: treated_value}))
    found, expected = (
        design_for(Specification(**PAPER, treated=stated), recoded),
        design_for(Specification(**PAPER), data),
    )
    assert found.terms == expected.terms
    np.testing.assert_array_equal(found.matrices.frontier, expected.matrices.frontier)


@pytest.mark.parametrize("stated", [None, 1])
def test_a_value_labelled_treatment_is_treated_where_its_code_was_one(stated):
    data = simulated_farms(300)
    labelled = data.assign(d=pd.Categorical.from_codes(data["d"], ["outsider", "member"]))
    labelled.attrs["coded_one"] = {"d": "member"}
    np.testing.assert_array_equal(
        design_for(Specification(**PAPER, treated=stated), labelled).matrices.treated, data["d"]
    )


def test_the_probit_is_that_of_statsmodels_whatever_the_units():
    data = simulated_farms(400)
    matrix, units = sm.add_constant(data[["x1", "w1", "w2"]]).to_numpy(), np.array([1, 1e8, 1e-8, 1])
    expected, found = (
        sm.Probit(data["d"].to_numpy(), matrix).fit(disp=0),
        fit_probit((matrix * units).T, data["d"].to_numpy()),
    )
    assert found.converged
    assert found.loglik == pytest.approx(expected.llf)
    np.testing.assert_allclose(found.coefficients * units, expected.params, rtol=1e-6)
    np.testing.assert_allclose(found.covariance * np.outer(units, units), expected.cov_params(), rtol=1e-5)


def test_a_large_design_takes_little_more_memory_than_it_keeps():
    data = simulated_farms(200_000)
    tracemalloc.start()
    design = design_for(Specification(**PAPER), data)
    kept, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert design.warnings == ()
    assert peak < 1.6 * kept
