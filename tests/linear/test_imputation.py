"""The imputation estimator against diff-diff, and against a regression with a dummy for every treated row."""

import numpy as np
import pandas as pd
import pytest
from evaluations import quietly
from staggered import POOLED, STAGGERED, staggered


@pytest.mark.parametrize(
    ("keep", "cluster", "estimate", "error"),
    [  # from peer_imputation.py
        (1.0, "farm", 0.28619764714126894, 0.01651224252872949),
        (1.0, "village", 0.28619764714126894, 0.01807147795657531),
        (0.85, "farm", 0.27788284069593483, 0.017926414270863413),
    ],
)
def test_the_estimate_and_its_error_are_the_peers(keep, cluster, estimate, error):
    rows = staggered(keep=keep)
    rows = rows[rows.groupby("farm").d.transform("min") == 0]
    table = quietly(rows, **POOLED, groups=None if cluster == "farm" else cluster).linear_benchmarks()
    count = rows[cluster].nunique()  # the peer has no factor for few clusters
    np.testing.assert_allclose(table.loc["imputation"].iloc[:2], [estimate, error * np.sqrt(count / (count - 1))])


def test_weights_count_and_producers_never_seen_untreated_are_left_out():
    rows = staggered(60, keep=0.8)
    model = quietly(rows, **STAGGERED, weights="w")
    known = rows[rows.groupby("farm").d.transform("min") == 0]
    assert len(known) < len(rows)
    terms = pd.get_dummies(known[["farm", "year"]].astype(str), dtype=float).assign(x=known.x)
    untreated, roots = known.d == 0, np.sqrt(known.w)
    slopes = np.linalg.lstsq(terms.mul(roots, axis=0)[untreated], (known.y * roots)[untreated])[0]
    expected = np.average((known.y - terms @ slopes)[~untreated], weights=known.w[~untreated])
    table = model.linear_benchmarks()
    assert table.estimate["imputation"] == pytest.approx(expected)
    pooled = quietly(rows, **POOLED, weights="w").linear_benchmarks()
    np.testing.assert_allclose(table, pooled)  # exposure() changes neither regression


def test_repeated_cross_sections_have_an_intercept_for_each_village():
    rows = staggered(300)
    rows = rows.assign(w=rows.w + rows.x**2, d=(rows.year > 2020 + rows.village % 6).astype(int))
    table = quietly(rows, **POOLED | {"panel": None}, groups="village", weights="w").linear_benchmarks()
    terms = pd.get_dummies(rows[["village", "year"]].astype(str), dtype=float).assign(x=rows.x, z=rows.z)
    untreated, roots = rows.d == 0, np.sqrt(rows.w)
    slopes = np.linalg.lstsq(terms.mul(roots, axis=0)[untreated], (rows.y * roots)[untreated])[0]
    expected = np.average((rows.y - terms @ slopes)[~untreated], weights=rows.w[~untreated])
    assert table.estimate["imputation"] == pytest.approx(expected)


def test_a_period_without_untreated_rows_is_not_imputed():
    rows = staggered(60).query("year < 2024 or d == 1")
    tables = [quietly(data, **POOLED).linear_benchmarks() for data in (rows, rows.query("year < 2024"))]
    np.testing.assert_allclose(*(table.loc["imputation"] for table in tables))


def test_missed_rounds_do_not_make_a_common_start_staggered():
    rows = staggered(60, keep=0.8)
    rows["d"] = (rows.since.notna() & (rows.year >= 2022)).astype(int)
    assert "imputation" not in quietly(rows, **POOLED).linear_benchmarks().index
