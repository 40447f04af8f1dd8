"""Shocks that a village shares in one period, and the test of pairs behind that check."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from evaluations import PANEL, quietly, rounds
from scipy import stats

from bayes_sfa.checks.fit.clustering import ignored_clusters
from bayes_sfa.checks.fit.pairs import products_of_pairs, sign_flip_test
from bayes_sfa.findings.kinds.of_checks import SHARED_SHOCKS

LASTING = rounds(300, shock=0.4)
WEATHER = LASTING.assign(
    y=LASTING.y + np.random.default_rng(1).normal(0, 0.15, (20, 3))[LASTING.village, LASTING.year % 3]
)


@pytest.mark.parametrize(
    ("data", "groups", "cluster", "expected"),
    [
        (WEATHER, "village", None, True),
        (WEATHER, None, None, True),
        (WEATHER, None, "village", False),
        (LASTING, "village", None, False),
        (LASTING, None, None, False),
    ],
)
def test_a_shock_in_each_period_is_reported_unless_the_errors_are_clustered(data, groups, cluster, expected):
    design = quietly(data, **PANEL, groups=groups)._model.design
    found = ignored_clusters(design, cluster and pd.factorize(data[cluster])[0])
    assert [finding.values["column"] for finding in SHARED_SHOCKS.among(found)] == (["village"] if expected else [])


def test_the_reference_has_the_moments_of_every_choice_of_signs():
    vectors, owners = np.random.default_rng(0).standard_normal((9, 3)), np.array([0, 0, 0, 0, 1, 1, 1, 2, 3])
    paired = vectors @ vectors.T * (owners[:, None] == owners) * (1 - np.eye(9))
    sums = np.array([signs @ paired @ signs for signs in map(np.array, product((1, -1), repeat=9))])
    score, pvalue = sign_flip_test(products_of_pairs(vectors, owners), vectors, owners)
    assert score == pytest.approx(sums[0] / sums.std())
    assert pvalue == pytest.approx(stats.pearson3.sf(score, stats.skew(sums)))
