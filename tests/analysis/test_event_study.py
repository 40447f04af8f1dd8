"""The event study against known effects, and its leads against a regression with dummies."""

import numpy as np
import pandas as pd
import pytest
from evaluations import quietly
from linearmodels.iv import IV2SLS
from staggered import POOLED, STAGGERED, staggered

import bayes_sfa as sfa

ROWS = staggered(200, keep=0.95)
TRUTH = 0.2 + 0.1 * np.arange(4)


def fitted(rows, **arguments):
    return quietly(rows, **arguments, endogeneity="noise").fit_mle(starts=1)


def assert_near(table, truth):
    assert (abs(table["mean"] - truth) < 3 * table["sd"]).all()


@pytest.fixture(scope="module")
def fit():
    return fitted(ROWS, **STAGGERED)


def test_the_effects_are_the_true_ones_and_average_to_that_on_the_treated(fit):
    table = fit.event_study().loc[0:]
    assert_near(table, TRUTH)
    overall = fit.effects(on="treated").loc["output"]
    assert overall["mean"] == pytest.approx(np.average(table["mean"], weights=table["rows"]))
    assert overall["lower"] < ROWS.gain[ROWS.d == 1].mean() < overall["upper"]
    assert not [finding for finding in fit.findings if finding.kind in ("linear_gap", "staggered_joining")]


def test_the_leads_are_those_of_a_regression_on_the_untreated_rows(fit):
    start = ROWS.year.where(ROWS.d == 1).groupby(ROWS.farm).transform("min")
    rows = ROWS.assign(lead=ROWS.year - start).query("d == 0")
    rows = rows[rows.duplicated("farm", keep=False)]
    leads = pd.get_dummies(rows.lead, dtype=float)
    dummies = [pd.get_dummies(rows[name], prefix=name, drop_first=name == "year") for name in ("farm", "year")]
    terms = pd.concat([leads.iloc[:, :-1].add_prefix("lead"), rows.x, *dummies], axis=1).astype(float)
    peer, count = IV2SLS(rows.y, terms, None, None).fit(cov_type="clustered", clusters=rows.farm), rows.farm.nunique()
    centring = (np.eye(4) - (leads.sum() / leads.sum().sum()).to_numpy())[:, :3]
    variances = np.diag(centring @ peer.cov.to_numpy()[:3, :3] @ centring.T) * count / (count - 1)
    table = fit.event_study().loc[:-1]
    assert table.index.tolist() == [-4, -3, -2, -1]
    np.testing.assert_allclose(table[["mean", "sd"]].T, [centring @ peer.params.iloc[:3], np.sqrt(variances)])


def test_a_saved_fit_predicts_some_of_its_rows_as_it_does_among_them_all(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    loaded, late = sfa.load(tmp_path / "fit.nc"), ROWS[ROWS.year == 2024]
    np.testing.assert_allclose(loaded.event_study(), fit.event_study())
    np.testing.assert_allclose(loaded.predict(late, kind="frontier")["mean"], fit.fitted_values()[late.index])


def test_the_plot_has_the_tables_points(fit):
    ax, table = fit.plot_event_study(), fit.event_study()
    points = np.vstack([line.get_xydata() for line in ax.lines if line.get_linestyle() == "None"])
    np.testing.assert_allclose(points.T, [table.index, table["mean"]])


def test_without_exposure_the_effects_are_imputed_and_a_drift_shows_in_the_leads():
    pooled = fitted(staggered(200, drift=0.05), **POOLED)
    table = pooled.event_study()
    assert table.upper[-4] < 0 < table.lower[-1]
    assert table.attrs["pvalue"] < 0.01
    assert table["mean"][3] - table["mean"][0] > 0.3  # the model's own effect is constant
    with pytest.raises(sfa.Error, match=r"exposure\(d\)"):
        pooled.event_study("efficiency")


def test_a_gap_is_measured_to_the_imputation_estimate_on_its_own_rows():
    """The joiners' lasting level is high, and the model is not allowed to know."""
    rows = ROWS.assign(y=ROWS.y + ROWS.since.notna() + np.random.default_rng(0).normal(0, 0.8, len(ROWS)))
    rows = rows[rows.groupby("farm").d.transform("min") == 0]
    fit = quietly(rows, **STAGGERED, endogeneity="none").fit_mle(starts=1)
    (gap,) = [finding.values for finding in fit.findings if finding.kind == "linear_gap"]
    assert gap["linear"] == fit.model.linear_benchmarks().estimate["imputation"]
    assert gap["effect"] == pytest.approx(fit.effects(on="treated")["mean"]["output"])


@pytest.mark.slow
def test_a_posterior_follows_an_effect_on_cost_through_inefficiency(tmp_path):
    rows = staggered(120, growth=0, seed=1)
    waste = abs(np.random.default_rng(0).normal(0, 1.0, 120))[rows.farm - 100]
    saved = np.where(rows.d == 1, waste * (1 - np.exp(-0.3 * (rows.since + 1))), 0)
    noise = np.random.default_rng(1).normal(0, 0.1, len(rows))
    rows = rows.assign(y=0.5 * rows.x + waste - saved + noise, saved=saved)
    arguments = STAGGERED | {"formula": "y ~ x + C(year)", "inefficiency": "exposure(d)", "kind": "cost"}
    post = quietly(rows, **arguments, endogeneity="none").sample(
        400, chains=2, cores=1, random_seed=1, progressbar=False
    )
    table = post.event_study()
    assert_near(table.loc[0:], -rows[rows.d == 1].groupby("since").saved.mean().to_numpy())
    assert table.notna().all(axis=None)
    assert post.event_study("efficiency")["mean"].is_monotonic_increasing
    post.report(tmp_path / "report.html", sensitivity=False, robustness=False)
    assert "Event study" in (tmp_path / "report.html").read_text("utf-8")
