"""The laws with no closed form, against brute-force integrals of their definitions."""

import pickle

import definitions
import numpy as np
import pytest
from scipy import special, stats

import bayes_sfa as sfa
from bayes_sfa.model.laws import LAWS, law_named
from bayes_sfa.model.laws.integrated import Integrated
from bayes_sfa.numerics.kernel import SAMPLING_DIGITS
from bayes_sfa.numerics.rows import row_logliks

INTEGRATED = [
    ("half_normal", "monotone"),
    ("exponential", "symmetric"),
    ("exponential", "monotone"),
    ("truncated_normal", "symmetric"),
    ("truncated_normal", "monotone"),
]
ROW = {"residual": -0.4, "index": 0.3, "treated": 1.0, "sigma_u": 0.5, "sigma_v": 0.25, "rho_u": 0.6, "rho_v": -0.4}
ROW |= {"mu": 0.3}
OUTLIERS = {"outlier_share": 0.1, "outlier_scale": 4.0}
EVERY = [(*each, "normal") for each in INTEGRATED[1::3]] + [
    ("half_normal", x, "heavy") for x in ("symmetric", "monotone")
]


def packed(law, rows):
    return np.array(np.broadcast_arrays(*(np.atleast_1d(rows[name]) for name in law.arguments)), dtype=float)


def simulated(law, count, rng, **parameters):
    """Rows that the law itself might produce, with the errors half as wide again."""
    rows = ROW | parameters | {"index": rng.normal(0, 1.5, count), "treated": rng.integers(0, 2, count) * 1.0}
    rows["sigma_u"] = rows["sigma_u"] * np.exp(rng.normal(0, 0.3, count))
    noise, size = law.errors(rows, *1.5 * rng.normal(size=(law.normals, count)))
    return rows | {"residual": noise - size}


@pytest.mark.parametrize(("name", "dependence"), INTEGRATED)
def test_likelihood_and_means_are_the_definitions_from_ordinary_rows_to_absurd_ones(name, dependence):
    law, rows = law_named(name, dependence), definitions.random_rows(name, dependence, 40, np.random.default_rng(0))
    together = law.loglik(rows)  # so unlike each other that they need adaptive panels
    for i, loglik in enumerate(together):
        row = {key: values[i] for key, values in rows.items()}
        scores, masses = definitions.given_data(name, dependence, row, 1500)
        sizes, shares = definitions.size(name, dependence, scores, row), special.softmax(masses)
        block = {key: np.full(64, value) for key, value in row.items()}  # a block of like rows takes the trapezoid rule
        assert [loglik, law.loglik(block)[0]] == pytest.approx([special.logsumexp(masses)] * 2, abs=1e-7)
        assert law.expected("efficiency", block)[0] == pytest.approx(shares @ np.exp(-sizes), abs=1e-7)
        assert law.expected("inefficiency", row) == pytest.approx(shares @ sizes, rel=1e-6, abs=1e-7)


@pytest.mark.parametrize(("name", "dependence"), INTEGRATED)
def test_the_trapezoid_rule_accepts_no_row_on_which_adaptive_panels_disagree(name, dependence):
    law, rng = law_named(name, dependence), np.random.default_rng(0)
    blocks = definitions.random_rows(name, dependence, 100, rng)
    rows = packed(law, simulated(law, 6400, rng, **{key: np.repeat(values, 64) for key, values in blocks.items()}))
    careful = law.log_mass_above(np.zeros(6400), rows)
    np.testing.assert_allclose(law.logliks(rows, False)[0], careful, atol=1e-7, rtol=0)
    rough = abs(row_logliks(law.plan._replace(digits=SAMPLING_DIGITS), law.mixture_table, rows, False)[0] - careful)
    assert rough.max() < 1e-3 and rough.mean() < 1e-5


@pytest.mark.parametrize("rho_u", [0.0, 0.7, 0.9999, 1.0])
@pytest.mark.parametrize(("sigma_u", "rho_v"), [(0.0, 0.5), (0.5, -0.4), (0.5, 0.999), (50.0, 0.3)])
def test_the_quadrature_of_the_papers_law_is_its_closed_form_with_its_partials(rho_u, sigma_u, rho_v):
    closed, integrated = law_named("half_normal"), Integrated(LAWS["half_normal"], False)
    rows = ROW | {"sigma_u": sigma_u, "rho_u": rho_u, "rho_v": rho_v, "index": np.linspace(-1, 1, 100)}
    eta, *others = np.random.default_rng(0).normal(size=(3, 100))
    rows |= {"treated": (rows["index"] + eta >= 0) * 1.0, "residual": np.subtract(*closed.errors(rows, eta, *others))}
    found, expected = integrated.loglik_and_partials(rows), closed.loglik_and_partials(rows)
    np.testing.assert_allclose(found[0], expected[0], atol=1e-7 if rho_u < 1 else 1e-5, rtol=0)
    np.testing.assert_allclose(found[1:], expected[1:], atol=1e-4 if rho_u < 1 else 1e-2, rtol=1e-3)


@pytest.mark.parametrize(("name", "dependence", "tails"), EVERY)
@pytest.mark.parametrize("change", [{}, {"residual": -4.0, "index": -3.0}, {"residual": 1.5, "treated": 0.0}])
def test_draws_and_quantiles_of_inefficiency_follow_the_definition(name, dependence, tails, change):
    law, row = law_named(name, dependence, tails), ROW | change | (OUTLIERS if tails == "heavy" else {})
    scores, masses = definitions.given_data(name, dependence, row)
    sizes = definitions.size(name, dependence, scores, row)
    shares, sizes = special.softmax(masses)[np.argsort(sizes)], np.sort(sizes)

    def below(size):
        return np.interp(size, sizes, shares.cumsum() - shares / 2)

    draws = law.draw(np.random.default_rng(0), row | {"sigma_v": np.full(5000, row["sigma_v"])})
    assert stats.kstest(draws, below).pvalue > 1e-4
    for level in (0.025, 0.5, 0.975):
        assert below(law.quantile(level, row)) == pytest.approx(level, abs=3e-4)


@pytest.mark.parametrize(("name", "dependence", "tails"), EVERY)
def test_under_other_arguments_a_row_keeps_its_rank(name, dependence, tails):
    law, own = law_named(name, dependence, tails), ROW | (OUTLIERS if tails == "heavy" else {})
    other = own | {"sigma_u": 0.3, "mu": -0.2}
    scores, masses = definitions.given_data(name, dependence, own)
    before, after = (definitions.size(name, dependence, scores, row) for row in (own, other))
    assert law.expected_switched("efficiency", own, other) == pytest.approx(
        special.softmax(masses) @ np.exp(-after), abs=1e-7
    )
    np.testing.assert_allclose(law.family.switched(before, own, other), after, atol=1e-7)


@pytest.mark.parametrize("mu", [-12.0, -0.3, 0.0, 2.0, 30.0])
def test_the_truncated_normals_averages_are_scipys(mu):
    family, theirs = LAWS["truncated_normal"], stats.truncnorm(-mu / 0.5, np.inf, mu, 0.5)
    ends = {"lb": theirs.ppf(1e-14), "ub": theirs.isf(1e-14)}
    assert family.average("inefficiency", ROW | {"mu": mu}) == pytest.approx(theirs.mean(), rel=1e-8)
    assert family.average("efficiency", ROW | {"mu": mu}) == pytest.approx(
        theirs.expect(lambda u: np.exp(-u), **ends), rel=1e-6
    )


@pytest.mark.parametrize(("name", "dependence", "tails"), EVERY)
def test_a_missing_value_stays_missing_and_one_out_of_range_is_named(name, dependence, tails):
    law, rows = pickle.loads(pickle.dumps(law_named(name, dependence, tails))), ROW | OUTLIERS
    rows["residual"] = np.array([np.nan, -0.4])
    rng = np.random.default_rng(0)
    for values in (law.loglik(rows), law.expected("efficiency", rows), law.quantile(0.5, rows), law.draw(rng, rows)):
        assert np.isnan(values).tolist() == [True, False]
    with pytest.raises(sfa.Error, match="sigma_v must be"):
        law.loglik(rows | {"sigma_v": -1.0})
