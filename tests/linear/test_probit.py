"""The weighted probit and the Wald helpers, against statsmodels and SciPy."""

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats

from bayes_sfa.linear import least_squares
from bayes_sfa.linear.choice import Choices
from bayes_sfa.linear.probit import fit_probit
from bayes_sfa.linear.wald import (
    SingularCovarianceError,
    standardise_in_turn,
    wald_interval,
    wald_pvalues,
    wald_statistic,
)

RNG = np.random.default_rng(0)
TERMS = np.vstack([np.ones(200), RNG.standard_normal(200), RNG.integers(2, size=200)])
CHOSEN = (np.array([0.2, 0.8, 0.5]) @ TERMS + RNG.standard_normal(200) > 0).astype(float)
COUNTS = RNG.integers(1, 4, size=200)


def test_a_weight_counts_as_copies_of_its_row_that_form_one_cluster():
    copies = np.repeat(np.arange(200), COUNTS)
    clustered = {"cov_type": "cluster", "cov_kwds": {"groups": copies, "use_correction": False}}
    expected = sm.Probit(CHOSEN[copies], TERMS.T[copies]).fit(disp=0, **clustered)
    probit = Choices(TERMS, CHOSEN, COUNTS.astype(float), None).fitted()
    np.testing.assert_allclose(probit.coefficients, expected.params, rtol=1e-7)
    np.testing.assert_allclose(probit.covariance, expected.cov_params(), rtol=1e-6)
    assert probit.loglik == pytest.approx(expected.llf)


def test_under_weights_separated_rows_are_certain_and_the_others_have_their_own_probit():
    offered = TERMS[2] == 1
    probit = fit_probit(TERMS, CHOSEN * offered, COUNTS.astype(float))
    copies = np.repeat(np.flatnonzero(offered), COUNTS[offered])
    intercept, slope = sm.Probit(CHOSEN[copies], TERMS[:2].T[copies]).fit(disp=0).params
    np.testing.assert_array_equal(probit.certain, ~offered)
    np.testing.assert_allclose(
        probit.coefficients @ TERMS[:, offered], intercept + slope * TERMS[1, offered], atol=1e-7
    )


def test_least_squares_in_blocks_on_collinear_terms_is_that_of_statsmodels(monkeypatch):
    monkeypatch.setattr(least_squares, "CHUNK_ROWS", 64)
    series = np.vstack([CHOSEN, TERMS[1] ** 2])
    residuals, rank = least_squares.residuals_and_rank([*TERMS, 1e6 * TERMS[1]], series, COUNTS.astype(float))
    np.testing.assert_allclose(
        residuals, [sm.WLS(values, TERMS.T, COUNTS).fit().resid for values in series], atol=1e-10
    )
    assert rank == 3


@pytest.mark.parametrize(("degrees", "law"), [(None, stats.norm), (7, stats.t(7))])
def test_wald_intervals_and_pvalues_follow_their_reference_law(degrees, law):
    values, errors = np.array([1.0, -0.3]), np.array([0.4, 2.0])
    np.testing.assert_allclose(
        wald_interval(values, errors, 0.9, degrees)[2:], values + np.outer(law.interval(0.9), errors)
    )
    np.testing.assert_allclose(wald_pvalues(values, errors, degrees), 2 * law.sf(np.abs(values) / errors))


def test_a_value_that_the_others_determine_is_refused_by_the_wald_test_and_skipped_by_the_score_test():
    root, values = TERMS[:2, :10], np.array([1.0, -2.0])
    expected = values @ np.linalg.solve(root @ root.T, values)
    assert wald_statistic(values, root) == pytest.approx(expected)
    root, values = np.vstack([root, root.sum(axis=0)]), np.append(values, values.sum())
    scores, informative = standardise_in_turn(values, root)
    assert (scores @ scores, informative.tolist()) == (pytest.approx(expected), [True, True, False])
    with pytest.raises(SingularCovarianceError):
        wald_statistic(values, root)
