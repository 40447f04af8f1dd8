"""A translog stands in any formula, takes ratios and inputs that some farms do not use, and splines fit anywhere."""

import formulaic
import numpy as np
import pandas as pd
import pytest
from scipy.interpolate import CubicSpline

import bayes_sfa as sfa
from bayes_sfa.cli.model_file import read_model_file
from bayes_sfa.design.equations import block_of_argument
from bayes_sfa.design.specification import Specification
from bayes_sfa.model.description import design_for


@pytest.fixture(scope="module")
def farms():
    """Simulated. A third of the farms use no urea, and produce 0.3 less than a farm with the users' typical dose."""
    rng = np.random.default_rng(3)
    frame = pd.DataFrame(rng.lognormal(1, 0.6, (900, 4)), columns=["land", "labor", "urea", "dap"])
    user = rng.random(900) < 2 / 3
    dose = np.where(user, np.log(frame.urea) - np.log(frame.urea[user]).mean(), 0)
    mean = 0.6 * np.log(frame.land) + 0.2 * dose - 0.05 * dose**2 - 0.3 * ~user
    return frame.assign(
        y=np.exp(mean + rng.normal(0, 0.1, 900) - abs(rng.normal(0, 0.3, 900))),
        urea=frame.urea * user,
        d=rng.integers(0, 2, 900),
        region=rng.choice(["east", "north", "south"], 900),
    )


def design(data, formula="log(y) ~ 1", **arguments):
    return design_for(Specification(formula, **arguments), data)


def centred_log(values):
    logs = np.log(values.where(values > 0))
    return (logs - logs.mean()).fillna(0)


def test_the_helper_writes_the_text_that_it_always_has():
    assert sfa.translog("a", "kg/ha") == (
        "(center(log(a)) + center(log(`kg/ha`)) + I(center(log(a)) ** 2 / 2) + I(center(log(`kg/ha`)) ** 2 / 2)"
        " + center(log(a)):center(log(`kg/ha`)))"
    )


@pytest.mark.parametrize(
    "call", ["translog(land, labor)", "translog ( 'land', `labor` )", "translog(log(land), np.log(labor))"]
)
@pytest.mark.parametrize(
    "argument, template",
    [
        ("formula", "log(y) ~ {} + d"),
        ("formula", "log(y) ~ d * ({} + region)"),
        ("inefficiency", "{} * d"),
        ("noise", "{}"),
        ("treatment", "d ~ dap + {}"),
    ],
)
def test_a_translog_in_a_formula_is_the_helpers(farms, call, argument, template):
    found, expected = (design(farms, **{argument: template.format(x)}) for x in (call, sfa.translog("land", "labor")))
    assert found.terms == expected.terms
    np.testing.assert_array_equal(found.matrices.terms, expected.matrices.terms)


@pytest.mark.parametrize(
    "terms", ["translog(labor/land, urea / land)", "translog('labor/land', 'urea / land')", None], ids=str
)
def test_a_translog_takes_ratios_whose_numerator_may_be_zero(farms, terms):
    found = design(farms, f"log(y / land) ~ {terms or sfa.translog('labor/land', 'urea/land')}")
    a, b = centred_log(farms.labor / farms.land), centred_log(farms.urea / farms.land)
    np.testing.assert_allclose(found.matrices.frontier[1:], [a, b, a * a / 2, b * b / 2, farms.urea == 0, a * b])


def test_a_column_whose_name_has_a_slash_is_not_taken_for_a_ratio(farms):
    found = design(farms.assign(**{"labor/land": farms.dap}), f"log(y) ~ {sfa.translog('labor/land')}")
    np.testing.assert_allclose(found.matrices.frontier[1], centred_log(farms.dap))


def test_a_translog_with_non_users_recovers_the_users_elasticity_and_the_gap(farms):
    fit = sfa.Frontier("log(y) ~ translog(land, urea)", farms).fit_mle()
    truth = [0.6, 0.2, 0, -0.1, -0.3, 0]
    assert (abs(fit.params.iloc[1:7] - truth) < 3.5 * fit.std_errors.iloc[1:7]).all()


def test_new_rows_and_a_saved_fit_keep_the_users_centre(farms, tmp_path):
    fit = sfa.Frontier("log(y) ~ translog(land, urea) * d", farms).fit_mle()
    fit.save(tmp_path / "fit.nc")
    for rows in (farms.urea == 0, farms.urea > 5):
        pd.testing.assert_frame_equal(sfa.load(tmp_path / "fit.nc").predict(farms[rows]), fit.predict()[rows])


@pytest.mark.parametrize("together, count", [(True, 7), (False, 6)])
def test_inputs_used_always_or_never_together_get_only_the_terms_that_can_be_estimated(farms, together, count):
    data = farms.assign(dap=farms.dap * ((farms.urea > 0) == together))
    assert len(design(data, "log(y) ~ translog(urea, dap)").terms["beta"]) == count


def test_centring_inside_where_still_uses_every_row_on_which_it_is_defined(farms):
    found = design(farms, "log(y) ~ where(d == 1, center(land), 0)")
    np.testing.assert_allclose(found.matrices.frontier[1], farms.d * (farms.land - farms.land.mean()))


def test_a_model_file_takes_a_translog(farms, tmp_path):
    farms.to_csv(tmp_path / "farms.csv", index=False)
    model = '[model]\nformula = "log(y) ~ translog(urea, labor / land) * d"'
    (tmp_path / "model.toml").write_text(f'format = 1\n[data]\npath = "farms.csv"\n{model}')
    assert "beta[I(urea == 0):d]" in read_model_file(tmp_path / "model.toml").build().labels


@pytest.mark.parametrize(
    "argument, template",
    [("formula", "log(y) ~ {}"), ("inefficiency", "{}"), ("noise", "{}"), ("treatment", "d ~ {}")],
)
def test_cr_spans_the_natural_cubic_splines_in_every_equation(farms, argument, template):
    found = design(farms, **{argument: template.format("cr(land, knots=[2, 4])")})
    terms = found.matrices.matrix(block_of_argument(argument).name)[-3:]
    curve = CubicSpline([farms.land.min(), 2, 4, farms.land.max()], [0, 3, -1, 2], bc_type="natural")(farms.land)
    np.testing.assert_allclose(np.array([3, -1, 2]) @ terms, curve, atol=1e-9)


@pytest.mark.parametrize(
    "terms, count",
    [("cr(land, 4) + cr(labor, 3)", 6), ("cr(land, 4) * region", 12), ("d + d:cr(land, 4)", 5), ("d:cr(land, 4)", 5)],
)
def test_cr_loses_a_column_only_where_other_terms_hold_its_sum(farms, terms, count):
    assert len(design(farms, f"log(y) ~ {terms}").terms["beta"]) == count


@pytest.mark.parametrize("terms", ["0 + cr(land, df=4)", "0 + region:cr(land, df=3)", "labor:cr(land, df=3)"])
def test_cr_keeps_all_its_columns_where_they_can_be_estimated(farms, terms):
    expected, found = formulaic.model_matrix(terms, farms), design(farms, f"log(y) ~ {terms}")
    assert found.terms["beta"] == tuple(expected.columns)
    np.testing.assert_allclose(found.matrices.frontier.T, expected)


@pytest.mark.parametrize("basis", ["cr(land, df=4)", "bs(land, df=5)", "poly(land, 3)"])
def test_a_basis_continues_a_straight_line_past_the_fitted_rows(farms, basis):
    found = design(farms, f"log(y) ~ {basis}")
    line = np.linalg.lstsq(found.matrices.frontier.T, farms.land)[0]
    beyond = [0.01, 3, 1.2 * farms.land.max()]
    np.testing.assert_allclose(line @ found.for_rows(farms.head(3).assign(land=beyond)).matrices.frontier, beyond)
