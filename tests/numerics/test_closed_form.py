"""The row likelihood and efficiency, against quadrature of the paper's densities and against known limits."""

from collections import namedtuple

import mpmath
import numpy as np
import pandas as pd
import pytest
from samples import REFERENCE
from scipy import integrate, stats

import bayes_sfa as sfa
from bayes_sfa.model.laws import law_named
from bayes_sfa.numerics.arithmetic import dot
from bayes_sfa.numerics.bivariate_tails import log_bivariate_cdf

TABLE = pd.read_csv(REFERENCE / "rows.csv")
LAW = law_named("half_normal")
Rows = namedtuple("Rows", LAW.arguments)
ARGUMENTS = TABLE[list(Rows._fields)].to_numpy().T
DIFFERENTIABLE = [0, 1, 3, 4, 5, 6]


def error(value, expected):
    return np.max(np.abs(value - expected) / np.maximum(1, np.abs(expected)))


def test_every_reference_row_has_its_loglik_and_a_finite_gradient():
    value, partials = sfa.loglik_and_grad(*ARGUMENTS)
    assert error(value, TABLE.loglik) < 1e-9
    assert error(sfa.loglik(*ARGUMENTS), TABLE.loglik) < 1e-9
    assert np.isfinite(partials).all()


def test_a_row_on_its_own_is_as_accurate_as_in_company():
    # Alone, each row gets the fewest quadrature nodes that its correlation allows.
    assert error(np.array([sfa.loglik(*row) for row in ARGUMENTS.T]), TABLE.loglik) < 1e-9
    assert error(np.array([sfa.expected_efficiency(*row) for row in ARGUMENTS.T]), TABLE.te_given_treatment) < 1e-8


@pytest.mark.parametrize("given", ["treatment", "residual"])
def test_every_reference_row_has_its_efficiency(given):
    assert error(sfa.expected_efficiency(*ARGUMENTS, given=given), TABLE[f"te_given_{given}"]) < 1e-8


@pytest.mark.parametrize("place", DIFFERENTIABLE)
def test_the_partials_are_the_slopes_of_the_loglik(place):
    step = np.zeros_like(ARGUMENTS)
    step[place] = 1e-5 * (ARGUMENTS[4] if place == 0 else ARGUMENTS[place] if place in (3, 4) else 1)
    value = [sfa.loglik(*(ARGUMENTS + k * step)) for k in (-2, -1, 1, 2)]
    slope = (value[0] - 8 * value[1] + 8 * value[2] - value[3]) / (12 * step[place])
    assert error(sfa.loglik_and_grad(*ARGUMENTS)[1][DIFFERENTIABLE.index(place)], slope) < 1e-5


def random_rows(count, seed):
    rng = np.random.default_rng(seed)
    return Rows(
        rng.normal(0, 2, count),
        rng.normal(0, 2, count),
        rng.integers(0, 2, count),
        np.exp(rng.normal(0, 1, count)),
        np.exp(rng.normal(0, 0.5, count)),
        rng.uniform(0, 1, count),
        rng.uniform(-0.95, 0.95, count),
    )


def test_without_endogeneity_it_is_a_skew_normal_times_a_probit():
    e, a, d, su, sv, _, _ = random_rows(300, 1)
    scale = np.hypot(su, sv)
    expected = np.log(2) + stats.norm.logpdf(e, 0, scale) + stats.norm.logcdf(-su / sv * e / scale)
    assert error(sfa.loglik(e, a, d, su, sv, 0, 0), expected + stats.norm.logcdf((2 * d - 1) * a)) < 1e-11


@pytest.mark.parametrize("sigma_u", [0.0, 1e-13])
def test_without_inefficiency_it_is_the_treatment_regression(sigma_u):
    e, a, d, _, sv, ru, rv = random_rows(300, 2)
    expected = stats.norm.logpdf(e, 0, sv) + stats.norm.logcdf((2 * d - 1) * (a + rv * e / sv) / np.sqrt(1 - rv**2))
    value, partials = sfa.loglik_and_grad(e, a, d, sigma_u, sv, ru, rv)
    assert error(value, expected) < 1e-9
    assert np.isfinite(partials).all()
    assert error(sfa.expected_efficiency(e, a, d, sigma_u, sv, ru, rv), 1) < 1e-8


def test_at_rho_u_one_inefficiency_is_the_size_of_eta():
    e, a, d, su, sv, _, rv = random_rows(60, 3)
    expected = []
    for row in zip(e, a, d, su, sv, rv, strict=True):
        residual, index, treated, scale_u, scale_v, rho = row
        eta = np.unique(np.r_[0, -index, -index + (2 * treated - 1) * np.linspace(0, 6, 6001) ** 2])
        eta = eta[(2 * treated - 1) * (eta + index) >= 0]
        nodes, weights = np.polynomial.legendre.leggauss(8)
        at = eta[:-1, None] + np.diff(eta)[:, None] * (nodes + 1) / 2
        noise = stats.norm.logpdf(residual + scale_u * abs(at), rho * scale_v * at, scale_v * np.sqrt(1 - rho**2))
        logs = noise + stats.norm.logpdf(at) + np.log(np.diff(eta)[:, None] * weights / 2)
        expected.append(np.logaddexp.reduce(logs.ravel()))
    value, partials = sfa.loglik_and_grad(e, a, d, su, sv, 1.0, rv)
    assert error(value, np.array(expected)) < 1e-9
    assert np.isfinite(partials).all()


def test_wild_arguments_give_finite_answers():
    rng = np.random.default_rng(4)
    count = 20_000

    def wild(*specials):
        values = rng.choice([-1, 1], count) * 10 ** rng.uniform(-6, 3, count)
        return np.where(rng.random(count) < 0.2, rng.choice(specials, count), values)

    def correlation(*specials):
        return np.where(rng.random(count) < 0.3, rng.choice(specials, count), 1 - 10 ** rng.uniform(-9, 0, count))

    rho_v = rng.choice([-1, 1], count) * correlation(0)
    rows = wild(0), wild(0), rng.integers(0, 2, count), abs(wild(0)), abs(wild(1)), correlation(0, 1), rho_v
    value, partials = sfa.loglik_and_grad(*rows)
    efficiency = sfa.expected_efficiency(*rows)
    assert np.isfinite(value).all() and np.isfinite(partials).all()
    assert ((efficiency >= 0) & (efficiency <= 1)).all()
    assert (LAW.draw(rng, Rows(*rows)._asdict()) >= 0).all()


@pytest.mark.parametrize(
    ("h", "k", "c"),
    [(-30, -28, 0.9), (-5, -6, -0.99), (-8, 8.001, -0.9999), (-7, -7, 0.99999), (3, -9, -0.3), (0, 0, -0.999999)],
)
def test_the_careful_rule_keeps_relative_accuracy_in_the_tails(h, k, c):
    with mpmath.workdps(25):
        w = mpmath.sqrt(1 - mpmath.mpf(c) ** 2)
        scale = mpmath.npdf(h) * mpmath.ncdf((k - c * mpmath.mpf(h)) / w)
        cuts = [h - 2.0**power for power in range(5, -14, -1)] + [h]
        area = mpmath.quad(
            lambda x: mpmath.npdf(x) * mpmath.ncdf((k - c * x) / w) / scale, cuts, method="gauss-legendre"
        )
        expected = float(mpmath.log(area * scale))
    assert error(log_bivariate_cdf(float(h), float(k), c, float(w)), expected) < 1e-11


def distribution_of_u(row, given="treatment"):
    """A grid of u with its density and distribution function, from the model's joint normal (V, ±U, eta)."""
    e, a, d, su, sv, ru, rv = row
    u, logs = np.linspace(0, 3.5, 40_001) ** 2, []
    for side in (1, -1):
        between = np.array([rv, ru])
        cov = np.array([[1, ru * rv], [ru * rv, 1]])
        points = np.c_[(e + u) / sv, side * u / su]
        slope = np.linalg.solve(cov, between)
        chosen = stats.norm.logcdf((2 * d - 1) * (a + points @ slope) / np.sqrt(1 - between @ slope))
        logs.append(stats.multivariate_normal(cov=cov).logpdf(points) + (chosen if given == "treatment" else 0))
    density = np.exp(np.logaddexp(*logs) - np.max(logs))
    below = integrate.cumulative_trapezoid(density, u, initial=0)
    return u, density / below[-1], below / below[-1]


CASES = [
    (-1.0, 0.3, 1, 1.5, 1.0, 0.5, 0.5),
    (2.5, -0.5, 0, 1.0, 0.5, 0.95, -0.6),
    (-0.4, -5.0, 1, 0.8, 0.6, 0.7, 0.3),  # a very unlikely treatment: the careful route
    (-3.0, 4.0, 0, 1.2, 0.4, 0.0, -0.95),
    (-0.5, -3.5, 1, 1.0, 1.0, 0.999, 0.1),
]


@pytest.mark.parametrize("given", ["treatment", "residual"])
@pytest.mark.parametrize("row", CASES)
def test_the_mean_quantiles_and_draws_of_u_follow_its_conditional_density(row, given):
    u, density, below = distribution_of_u(row, given)
    assert LAW.expected("inefficiency", Rows(*row)._asdict(), given) == pytest.approx(
        np.trapezoid(u * density, u), abs=1e-6
    )
    for level in (0.025, 0.975):
        quantile = LAW.quantile(level, Rows(*row)._asdict(), given)
        assert np.interp(quantile, u, below) == pytest.approx(level, abs=1e-5)
    draws = LAW.draw(np.random.default_rng(0), Rows(np.full(20_000, row[0]), *row[1:])._asdict(), given)
    assert stats.kstest(draws, lambda x: np.interp(x, u, below)).pvalue > 1e-3


def test_the_dot_product_is_exact_for_whole_numbers_at_every_length():
    a, b = np.random.default_rng(0).integers(-1000, 1000, (2, 80))
    for length in range(70):
        assert dot(a.astype(float)[1 : 1 + length], b.astype(float)) == a[1 : 1 + length] @ b[:length]


def test_arguments_broadcast():
    assert sfa.loglik(np.zeros((3, 1)), np.zeros(4), True, 1, 1, 0.5, 0).shape == (3, 4)
    assert sfa.loglik([], 0, 1, 1, 1, 0.5, 0).shape == (0,)
    assert [np.shape(part) for part in sfa.loglik_and_grad([0, 1], 0, 1, 1, 1, 0.5, 0)[1]] == [(2,)] * 6


@pytest.mark.parametrize("function", [sfa.loglik, sfa.expected_efficiency])
@pytest.mark.parametrize("place", range(7))
def test_a_missing_value_spoils_only_its_own_row(function, place):
    arguments = ARGUMENTS[:, :70].copy()
    arguments[place, 3] = np.nan
    expected = function(*ARGUMENTS[:, :70])
    expected[3] = np.nan
    np.testing.assert_allclose(function(*arguments), expected, atol=1e-9)


@pytest.mark.parametrize("function", [sfa.loglik, sfa.loglik_and_grad, sfa.expected_efficiency])
@pytest.mark.parametrize(
    ("name", "value"), [("treated", 2), ("sigma_u", -1), ("sigma_v", 0), ("rho_u", 1.1), ("rho_v", 1)]
)
def test_an_argument_out_of_range_is_named(function, name, value):
    with pytest.raises(sfa.Error, match=name):
        function(**dict(zip(Rows._fields, CASES[0], strict=True)) | {name: value})
