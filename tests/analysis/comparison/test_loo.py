"""Leave-one-out under weights, groups and panels, against exact answers."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from known_truth import (
    FARMS,
    KNOWN,
    PANEL,
    in_villages,
    placed,
    village_farms,
)
from scipy import special, stats

import bayes_sfa as sfa
from bayes_sfa.analysis.comparison import group_evidence, loo
from bayes_sfa.model.description import wrap_without_checks
from bayes_sfa.results import endogeneity

pytestmark = pytest.mark.filterwarnings("ignore::bayes_sfa.DataWarning", "ignore::bayes_sfa.FitWarning")


@pytest.fixture(scope="module")
def farms():
    return village_farms()


def test_weighted_leave_one_out_matches_that_of_a_normal_mean():
    data = pd.DataFrame({"y": np.random.default_rng(0).standard_normal(30), "n": np.resize([0, 1, 1, 5], 30)})
    y, weights = data["y"], data["n"] * data["n"].sum() / (data["n"] ** 2).sum()
    means = stats.norm.ppf((np.arange(2000) + 0.5) / 2000, weights @ y / weights.sum(), weights.sum() ** -0.5)
    params = {"beta[Intercept]": means, "sigma_u": 1e-6, "sigma_v": 1.0}
    rows = placed(sfa.Frontier("y ~ 1", data, weights="n"), params, draws=2000).loo()
    rest = weights.sum() - weights
    exact = stats.norm.logpdf(y, (weights @ y - weights * y) / rest, np.sqrt(1 + 1 / rest))
    np.testing.assert_allclose(rows["elpd"], exact, atol=0.005)
    assert loo.loo_table({"": rows})["elpd"].item() == pytest.approx(weights @ exact, abs=0.02)


def test_the_error_of_a_difference_in_scores_is_weighted_and_clustered():
    rng, group = np.random.default_rng(0), np.arange(120) % 12
    gap, weights = rng.standard_normal(12)[group] + rng.standard_normal(120) - 2, rng.uniform(0.2, 2, 120)
    rows = pd.DataFrame({"elpd": 0.0, "p_loo": 0.0, "pareto_k": 0.0, "weight": weights, "group": group})
    table = loo.loo_table({"a": rows, "b": rows.assign(elpd=gap)})
    mean = sm.WLS(gap, np.ones(120), weights).fit(cov_type="cluster", cov_kwds={"groups": group})
    expected = weights.sum() * np.r_[mean.params, mean.bse]
    np.testing.assert_allclose(table.loc["b", ["difference", "difference_se"]], expected)


def test_leave_one_out_is_right_where_one_row_settles_its_groups_intercept():
    rng, group = np.random.default_rng(0), np.r_[:10, np.repeat(np.arange(10, 20), 2)]
    y = rng.standard_normal(20)[group] + 0.2 * rng.standard_normal(30)
    sums, sizes = np.bincount(group, y), np.bincount(group)
    levels = rng.normal(sums / (sizes + 0.04), 0.2 / np.sqrt(sizes + 0.04), (1000, 20))
    model = sfa.Frontier("y ~ 1", pd.DataFrame({"y": y, "g": group}), groups="g")
    params = {"sigma_u": 1e-6, "sigma_v": 0.2, "sigma_group": 1.0}
    rows = placed(model, params, np.stack([levels, 0 * levels], axis=-1), 1000).loo()
    others = sizes[group] - 1 + 0.04
    exact = stats.norm.logpdf(y, (sums[group] - y) / others, 0.2 * np.sqrt(1 + 1 / others))
    integrated = rows["pareto_k"].isna()  # with known parameters nothing is then left to smooth
    assert integrated.sum() >= 5 and not (rows["pareto_k"] > 0.7).any()
    np.testing.assert_allclose(rows["elpd"][integrated], exact[integrated], atol=1e-4)


@pytest.mark.parametrize("options", [{"kind": "cost"}, PANEL | {"weights": "weight"}])
def test_integrating_out_a_groups_intercepts_agrees_with_a_fine_grid(farms, options):
    fit = in_villages(farms, 1, **options)._fit
    arrays, axis = fit.model.arrays.tempered.take(farms["village"].to_numpy() == 0), np.linspace(-5, 5, 101)
    grid = np.stack(np.meshgrid(0.3 * axis, 1.2 * axis), axis=-1).reshape(-1, 2)
    loglik = arrays.unit_loglik(np.hstack([np.tile(fit.values, (len(grid), 1)), grid]))
    weights = arrays.units.weights[arrays.units.first]
    rest = stats.multivariate_normal.logpdf(grid, cov=[[0.09, 0.216], [0.216, 1.44]]) + loglik[:, 1:] @ weights[1:]
    without, once, weighted = (special.logsumexp(rest + x * loglik[:, 0]) for x in (0, 1, weights[0]))
    first = fit.model.arrays.units.codes[farms["village"] == 0].min()
    found = np.ravel(group_evidence.left_out(fit, 0, np.array([first])))
    np.testing.assert_allclose(found, [once - without, without - weighted], atol=0.01)


def test_a_panel_leaves_out_whole_producers_in_any_order_of_rows(farms):
    model = sfa.Frontier(**FARMS, data=farms, **PANEL)
    params = {label: KNOWN[label] for label in model._model.layout.labels}
    rows = placed(model, params).loo()
    pd.testing.assert_series_equal(rows["elpd"], model.loglik(params), check_names=False)


def test_endogeneity_settings_that_are_one_model_are_compared_once(farms, monkeypatch):
    model = sfa.Frontier(**FARMS, data=farms, **PANEL, unit_effect=False)
    monkeypatch.setattr(
        endogeneity, "sample", lambda other, **_: placed(wrap_without_checks(other, sfa.Frontier), KNOWN)._fit
    )
    assert list(placed(model, KNOWN).compare_endogeneity(progressbar=False).fits) == ["both", "none"]


def test_influential_units_are_named_with_the_highest_k_first():
    scores = pd.DataFrame({"pareto_k": [0.8, 0.1, 1.2]}, index=["a", "b", "c"])
    (finding,) = loo.influential_rows(scores, "producer")
    assert (finding.kind, finding.severity) == ("influential_rows", "note")
    assert finding.values == {"count": 2, "unit": "producer", "first_rows": ["c", "a"]}
    assert not loo.influential_rows(scores.loc[["b"]])
