"""The metafrontier against each row's known frontiers and inefficiency."""

import numpy as np
import pandas as pd
import pytest
from known_truth import FORMULAS, TRUTH, posterior_at, survey
from scipy import stats

import bayes_sfa as sfa


def truth_of(data, kind):
    own = np.where(data.d, data.m1, data.m0)
    best = data[["m0", "m1"]].max(axis=1) if kind == "production" else data[["m0", "m1"]].min(axis=1)
    ratio = np.exp(-abs(best - own))
    return pd.concat([data.true_te, ratio, data.true_te * ratio], axis=1).groupby(data.d).mean().to_numpy().ravel()


def normal_draws(fit, count):
    draws = np.random.default_rng(0).multivariate_normal(fit.params, fit.covariance, (2, count))
    return posterior_at(fit.model, dict(zip(fit.params.index, draws.transpose(2, 0, 1), strict=True)), count)


@pytest.fixture(scope="module", params=["production", "cost"])
def case(request):
    data = survey(2000, kind=request.param)
    return sfa.Frontier(data=data, **FORMULAS, kind=request.param).fit_mle(starts=1), truth_of(data, request.param)


@pytest.fixture(scope="module")
def common():
    """Rows whose groups have one frontier."""
    data = survey(1000)
    return data.assign(y=data.y - data.d * (data.m1 - data.m0))


def test_known_parameters_give_the_true_ratios(case):
    fit, truth = case
    table = posterior_at(fit.model, TRUTH, 25).metafrontier()
    assert table.index.tolist() == [
        (group, quantity)
        for group in ("untreated", "treated")
        for quantity in ("efficiency", "technology_gap_ratio", "meta_efficiency")
    ]
    np.testing.assert_allclose(table["mean"].iloc[1::3], truth[1::3])
    assert (abs(table["mean"] - truth) < 4 * table["sd"] + 1e-12).all()
    assert "cannot be tested" in repr(table)


def test_an_estimate_covers_the_truth_and_has_the_efficiency_of_its_groups(case):
    fit, truth = case
    table = fit.metafrontier(prob=0.999)
    assert ((table["lower"] <= truth) & (truth <= table["upper"])).all()
    pd.testing.assert_frame_equal(
        table.xs("efficiency", level="quantity"), fit.efficiency_by_group(prob=0.999)[table.columns]
    )
    wald = fit.test("linear", restrictions=["beta[d] = 0", "beta[log(land):d] = 0"])
    expected = {"method": "wald", "statistic": wald.statistic, "df": 2, "pvalue": wald.pvalue}
    assert table.attrs["common_technology"] == pytest.approx(expected)
    assert "The frontiers differ" in repr(table)


def test_a_slight_shift_leaves_both_groups_ratios_in_doubt(common):
    fit = sfa.Frontier(data=common, **FORMULAS | {"formula": "y ~ log(land) + d"}).fit_mle(starts=1)
    low, high = stats.norm.interval(0.999, fit.params["beta[d]"], fit.std_errors["beta[d]"])
    assert low < 0 < high
    low, high = stats.norm.interval(0.95, fit.params["beta[d]"], fit.std_errors["beta[d]"])
    table = fit.metafrontier()
    ratios = table.xs("technology_gap_ratio", level="quantity")[["lower", "upper"]]
    np.testing.assert_allclose(ratios, np.exp(-np.clip([[high, low], [-low, -high]], 0, None)), atol=0.003)
    assert (ratios["lower"] < 1).all()
    assert "only shifts the frontier" in repr(table)


def test_an_estimate_agrees_with_draws_from_its_normal_distribution_where_the_frontiers_cross(common):
    fit = sfa.Frontier(data=common, **FORMULAS | {"inefficiency": "school + d"}, endogeneity="noise").fit_mle(starts=1)
    found, drawn = fit.metafrontier(), normal_draws(fit, 500).metafrontier()
    np.testing.assert_allclose(found[["lower", "upper"]], drawn[["lower", "upper"]], atol=0.015)
    wald, contour = (table.attrs["common_technology"] for table in (found, drawn))
    assert contour["pvalue"] == pytest.approx(wald["pvalue"], abs=0.05)
    assert "not the probability of a common technology" in drawn.attrs["notes"][0]


def test_a_frontier_without_the_treatment_is_common_by_assumption(common):
    table = sfa.Frontier(data=common, **FORMULAS | {"formula": "y ~ log(land)"}).fit_mle(starts=1).metafrontier()
    np.testing.assert_allclose(table.iloc[1::3], [[1, 0, 1, 1]] * 2, atol=1e-12)
    np.testing.assert_allclose(table.iloc[2::3], table.iloc[::3], atol=0.003)
    assert "one technology by assumption" in table.attrs["notes"][0]


@pytest.mark.filterwarnings("ignore::bayes_sfa.errors.DataWarning")
def test_the_ratios_need_two_groups_and_an_outcome_in_natural_logs():
    data = survey(200).assign(output=lambda rows: 100 * np.exp(rows.y))
    with pytest.raises(sfa.Error, match="no two technologies to compare"):
        posterior_at(sfa.Frontier("y ~ log(land)", data), TRUTH, 2).metafrontier()

    def asked(outcome):
        formulas = FORMULAS | {"formula": f"{outcome} ~ log(land) * d"}
        return posterior_at(sfa.Frontier(data=data.drop(columns="y"), **formulas), TRUTH, 2).metafrontier()

    with pytest.raises(sfa.Error, match="need the outcome in natural logs"):
        asked("log10(output)")
    assert "These ratios may mean nothing" in asked("output").attrs["notes"][-1]
