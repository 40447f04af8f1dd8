"""The placebo test against linearmodels, and against known trends."""

import numpy as np
import pandas as pd
import pytest
from evaluations import PANEL, quietly, rounds
from linearmodels.iv import IV2SLS
from small_samples import corrected

import bayes_sfa as sfa
from bayes_sfa.checks.fit.assumptions import parallel_trends
from bayes_sfa.checks.fit.caveats import of_design


@pytest.mark.parametrize("changes", [{}, {"groups": "village", "weights": "w"}])
def test_staggered_starts_give_the_regression_with_dummies_on_untreated_rows(changes):
    data = rounds(80, 5, 2 + np.arange(80) % 3).sample(frac=0.9, random_state=0)
    data = data[data.groupby("farm").d.transform("max") == data.joined]
    table = quietly(data, **PANEL | changes).placebo()
    rows = data.query("d == 0 and year < 2024")
    rows = rows[rows.duplicated("farm", keep=False)]
    gaps = pd.DataFrame({year: rows.joined * (rows.year == year) for year in (2020, 2022, 2023)})
    dummies = [pd.get_dummies(rows[name], prefix=name, drop_first=name == "year") for name in ("farm", "year")]
    terms, clusters = pd.concat([gaps.add_prefix("gap"), rows.x, *dummies], axis=1), rows[changes.get("groups", "farm")]
    fit = IV2SLS(rows.y, terms.astype(float), None, None, weights=rows.w if changes else None)
    fit, count = fit.fit(cov_type="clustered", clusters=clusters), clusters.nunique()
    values, covariance = fit.params.iloc[:3], fit.cov.iloc[:3, :3] * count / (count - 1)
    assert table.index.tolist() == [2020, 2022, 2023]
    np.testing.assert_allclose(table[["estimate", "std_error"]].T, [values, np.sqrt(np.diag(covariance))])
    weights = rows.w if changes else 1.0
    assert table.attrs["pvalue"] == pytest.approx(corrected(rows.y, terms, [0, 1, 2], clusters, weights)[3])
    assert table.pvalue[2022] == pytest.approx(corrected(rows.y, terms, [1], clusters, weights)[3])


@pytest.mark.parametrize(("drift", "kind"), [(0.0, "trends_parallel"), (0.25, "trends_not_parallel")])
def test_the_joiners_own_trend_is_found(drift, kind):
    model = quietly(rounds(drift=drift), **PANEL)
    table = model.placebo()
    assert table.lower[2020] < -drift < table.upper[2020]
    pvalues = {finding.kind: finding.values.get("pvalue") for finding in of_design(model._model.design)}
    assert pvalues[kind] == table.attrs["pvalue"]


@pytest.mark.parametrize(
    ("data", "changes", "words"),
    [
        (rounds(start=1), {}, "two rounds before the programme"),
        (rounds(), {"period": None}, "column of time in period="),
        (rounds(), {"formula": "y ~ x + C(year) + joined:year + d"}, "path of their own"),
        (rounds(villages=4), {"groups": "village"}, "4 values of village are too few"),
        (rounds(), {"formula": "y ~ x", "treatment": None}, "no treatment"),
    ],
)
def test_where_there_is_no_placebo_the_error_says_why_and_there_is_no_finding(data, changes, words):
    model = quietly(data, **PANEL | changes)
    with pytest.raises(sfa.Error, match=words):
        model.placebo()
    assert not list(parallel_trends(model._model.design))


def test_cohorts_whose_trends_cancel_in_every_year_are_found():
    start = 3 + np.arange(400) % 2
    data = rounds(400, 5, start)
    data["y"] = data.y.where(data.year != 2023)  # in which one cohort alone is untreated
    data["y"] += 0.1 * data.joined * (data.year - 2020) * (2 * start[data.farm - 100] - 7)
    model = quietly(data, **PANEL)
    assert model.placebo().attrs["pvalue"] > 0.05
    assert [finding.kind for finding in parallel_trends(model._model.design)] == ["trends_not_parallel"]


def test_too_few_producers_are_refused_before_any_regression(monkeypatch):
    model = quietly(rounds(30, 40, 35), **PANEL | {"formula": "y ~ x + year + d"})
    monkeypatch.delattr("bayes_sfa.linear.placebo.weighted_residuals")
    with pytest.raises(sfa.Error, match="too few to compare 35 periods"):
        model.placebo()
