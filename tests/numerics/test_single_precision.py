"""The rough law, which the sampler and a posterior's simulations use, against the reference rows and the exact law."""

import numpy as np
import pandas as pd
import pytest
from samples import REFERENCE
from scipy import stats

from bayes_sfa.model.laws import law_named

TABLE = pd.read_csv(REFERENCE / "rows.csv")
EXACT = law_named("half_normal")
ROUGH = EXACT.rough
ROWS = np.ascontiguousarray(TABLE[list(EXACT.arguments)].to_numpy(float).T)
FOUR_DIGITS = 1e-4


def simulated(count, seed, stretch=1.0):
    """Rows from the model, in blocks of 64 that share their correlations. `stretch` makes the residuals unlikely."""
    rng = np.random.default_rng(seed)
    rho_u, rho_v = (np.repeat(np.sin(rng.uniform(low, 1.57, count // 64)), 64) for low in (0, -1.57))
    sigma_u, sigma_v = np.exp(rng.normal(0, 1, (2, count)))
    index, eta, noise, slack = rng.standard_normal((4, count))
    rows = {"index": index, "treated": index + eta > 0, "rho_u": rho_u, "rho_v": rho_v}
    rows |= {"sigma_u": sigma_u, "sigma_v": sigma_v}
    rows["residual"] = stretch * np.subtract(*EXACT.errors(rows, eta, noise, slack))
    return np.array([rows[name] for name in EXACT.arguments])


@pytest.mark.parametrize("alone", [False, True])
def test_every_reference_row_has_its_loglik_and_its_efficiency_to_four_digits(alone):
    blocks = np.hsplit(ROWS, len(TABLE)) if alone else [ROWS]  # alone, a row gets the fewest nodes
    blocks = [np.ascontiguousarray(block) for block in blocks]
    loglik = np.concatenate([ROUGH.logliks(block, False)[0] for block in blocks])
    efficiency = np.concatenate([ROUGH.mean_given_data("efficiency", block) for block in blocks])
    np.testing.assert_allclose(loglik, TABLE["loglik"], rtol=1e-6, atol=FOUR_DIGITS)
    np.testing.assert_allclose(efficiency, TABLE["te_given_treatment"], rtol=0, atol=FOUR_DIGITS)


@pytest.mark.parametrize("stretch", [1, 3])
def test_the_errors_of_many_rows_are_small_and_do_not_add_up(stretch):
    rows = simulated(32_000, 0, stretch)
    exact, rough = EXACT.logliks(rows, True), ROUGH.logliks(rows, True)
    np.testing.assert_allclose(rough[0], exact[0], rtol=1e-6, atol=FOUR_DIGITS)
    assert 0 < np.abs(rough[0] - exact[0]).mean() < 1e-6
    # The sampler's gradient need only point the right way: its error costs speed, and never accuracy.
    assert np.quantile(np.abs(rough[1:] - exact[1:]) / (1 + np.abs(exact[1:])), 0.999) < 1e-3


@pytest.mark.parametrize("unit", [1e-30, 1e30])
def test_the_units_of_the_outcome_cannot_overflow_it(unit):
    rows = simulated(640, 1)
    rescaled = rows * np.array([unit, 1, 1, unit, unit, 1, 1])[:, None]
    expected, found = EXACT.logliks(rows, True), ROUGH.logliks(rescaled, True)
    np.testing.assert_allclose(found[0] + np.log(unit), expected[0], atol=FOUR_DIGITS)
    np.testing.assert_allclose(found[1] * unit, expected[1], rtol=1e-3, atol=1e-3)
    first, second = (EXACT.draw_given_data(np.random.default_rng(0), each) for each in (rows, rescaled))
    np.testing.assert_allclose(second / unit, first, rtol=1e-3)


@pytest.mark.parametrize("stretch", [1, 3])
def test_one_draw_for_each_of_many_rows_falls_uniformly_within_its_own_distribution(stretch):
    rows = simulated(32_000, 2, stretch)
    drawn = EXACT.draw_given_data(np.random.default_rng(3), rows)
    above = np.exp(EXACT.log_mass_above(drawn, rows) - EXACT.logliks(rows, False)[0])
    assert stats.kstest(above, "uniform").pvalue > 0.001


def test_an_argument_out_of_range_gives_nan_in_its_own_row_alone():
    rows = simulated(64, 4)
    rows[4, 0], rows[3, 1], rows[6, 2], rows[0, 3] = -1.0, -1.0, 1.0, np.nan
    assert np.flatnonzero(np.isnan(ROUGH.logliks(rows, False)[0])).tolist() == [0, 1, 2, 3]


@pytest.mark.parametrize(("name", "dependence"), [("exponential", "symmetric"), ("half_normal", "monotone")])
def test_a_rough_quadrature_has_the_mean_efficiency_to_three_digits_and_no_bias(name, dependence):
    law, rows = law_named(name, dependence), simulated(1280, 5)
    gaps = law.rough.mean_given_data("efficiency", rows) - law.mean_given_data("efficiency", rows)
    assert 0 < np.abs(gaps).max() < 1e-3 and abs(gaps.mean()) < 1e-5


def test_correlations_too_near_one_for_single_precision_keep_their_accuracy():
    rng, rows = np.random.default_rng(6), simulated(6400, 6, stretch=0.01)
    rows[1] *= 0.01  # near the corner of the quadrant, where the likelihood turns on 1 - rho²
    rows[5:] = (1 - 10 ** rng.uniform(-9, -3, (2, 6400))) * np.sign(rows[5:])
    np.testing.assert_allclose(ROUGH.logliks(rows, False), EXACT.logliks(rows, False), rtol=1e-6, atol=1e-3)
