"""A panel's kernels, against brute-force quadrature of the model's definition."""

import definitions
import numpy as np
import pytest
from scipy import special, stats

from bayes_sfa.model.laws import law_named
from bayes_sfa.numerics.kernel import SAMPLING_DIGITS
from bayes_sfa.numerics.producers.table import producer_logliks

LAWS = [("half_normal", "symmetric"), ("half_normal", "monotone"), ("exponential", "symmetric")]
LAWS += [("truncated_normal", "monotone")]
SHARED = ("index", "treated", "rho_u", "rho_v", "sigma_unit")


def producers(name, dependence, count, rng):
    """From the ordinary to the absurd: one row or 70, narrow noise, strong correlations and failed crops."""
    found = []
    for number in range(count):
        size, noise = (70 if number == 3 else rng.integers(1, 7)), np.exp(rng.normal(-1.5, 1))
        rows = {"sigma_v": noise * np.exp(0.3 * rng.normal(size=size)), "index": rng.normal(0, 2)}
        rows |= {"sigma_u": noise * np.exp(rng.uniform(-2, 3) + 0.3 * rng.normal(size=size))}
        rows |= {"sigma_unit": noise * np.exp(rng.normal()) * (number % 4 > 0), "treated": float(rng.integers(2))}
        rho_u, rows["rho_v"] = np.tanh(rng.normal(0, 1.2, 2))
        rows["rho_u"] = (rho_u if dependence == "monotone" else abs(rho_u)) * (number % 7 > 0)
        rows["mu"] = rows["sigma_u"].mean() * (rng.normal() + 0.3 * rng.normal(size=size))
        far = 4 if number % 5 == 0 else 1
        luck = far * (rows["sigma_unit"] * rng.normal() + rows["sigma_v"] * rng.normal(size=size))
        found.append(rows | {"residual": luck - definitions.size(name, dependence, far * rng.normal(), rows)})
    return found


def stacked(each):
    sizes = [len(rows["residual"]) for rows in each]
    columns = {name: [np.broadcast_to(rows[name], n) for rows, n in zip(each, sizes, strict=True)] for name in each[0]}
    return {name: np.concatenate(x) for name, x in columns.items()} | {"producer": np.repeat(range(len(each)), sizes)}


@pytest.mark.parametrize(("name", "dependence"), LAWS)
def test_likelihoods_and_means_match_quadrature_with_the_rows_in_any_order(name, dependence):
    law, rng = law_named(name, dependence, panel=True), np.random.default_rng(0)
    each = producers(name, dependence, 16, rng)
    logliks, efficiencies, slacks = [], [], []
    for rows in each:
        scores, masses = definitions.producer_given_data(name, dependence, rows)
        sizes, shares = definitions.size(name, dependence, scores[:, None], rows), special.softmax(masses)
        logliks.append(special.logsumexp(masses))
        efficiencies += list(shares @ np.exp(-sizes))
        slacks += list(shares @ sizes)
    order = rng.permutation(len(slacks))
    rows = {key: values[order] for key, values in stacked(each).items()}
    np.testing.assert_allclose(np.bincount(rows["producer"], law.loglik(rows)), logliks, atol=1e-7, rtol=1e-9)
    np.testing.assert_allclose(law.expected("efficiency", rows), np.take(efficiencies, order), atol=1e-7)
    np.testing.assert_allclose(law.expected("inefficiency", rows), np.take(slacks, order), atol=1e-7, rtol=1e-7)


@pytest.mark.parametrize(("name", "dependence"), LAWS)
def test_partials_are_the_slopes_and_the_samplers_rule_keeps_its_digits(name, dependence):
    law, rng = law_named(name, dependence, panel=True), np.random.default_rng(1)
    rows = stacked(producers(name, dependence, 150, rng))
    who, found = rows["producer"], law.loglik_and_partials(rows)
    for argument, partials in zip([x for x in law.arguments if x != "treated"], found[1:], strict=True):
        if argument == "first":
            continue
        unit = rows[argument] if argument.startswith("sigma") else 0.1 if argument in SHARED else rows["sigma_v"]
        step = 1e-3 * unit * (np.ones(len(who)) if argument in SHARED else rng.normal(size=len(who)))
        step *= 1 - rows[argument] ** 2 if argument.startswith("rho") else 1
        up, down = (np.bincount(who, law.loglik(rows | {argument: rows[argument] + x})) for x in (step, -step))
        np.testing.assert_allclose(np.bincount(who, partials * step), (up - down) / 2, rtol=2e-3, atol=3e-7)
    packed = np.array([(rows | {"first": np.diff(who, prepend=-1) * 1.0})[x] for x in law.arguments])
    rough = producer_logliks(law.plan._replace(digits=SAMPLING_DIGITS), law.mixture_table, packed, False)[0]
    assert np.abs(rough - found[0]).sum() / (who[-1] + 1) < 10.0**-SAMPLING_DIGITS


@pytest.mark.parametrize(("name", "dependence"), LAWS)
def test_draws_and_quantiles_follow_the_rank_given_all_the_producers_rows(name, dependence):
    one = {
        "residual": np.array([-0.9, -0.2, -0.5]),
        "sigma_u": np.array([0.6, 0.3, 0.4]),
        "mu": np.array([0.2, 0, -0.2]),
    }
    one |= {"sigma_v": np.array([0.2, 0.3, 0.2]), "index": -0.5, "treated": 1.0, "sigma_unit": 0.15}
    one |= {"rho_u": 0.7, "rho_v": 0.6}
    law, rows = law_named(name, dependence, panel=True), stacked([one])
    scores, masses = definitions.producer_given_data(name, dependence, one, 6000)
    sizes = definitions.size(name, dependence, scores[:, None], one)
    order = np.argsort(sizes[:, 0])
    sizes, below = sizes[order], np.cumsum(special.softmax(masses)[order])
    for level in (0.025, 0.6):
        expected = [np.interp(level, below, column) for column in sizes.T]
        np.testing.assert_allclose(law.quantile(level, rows), expected, atol=2e-4)
    drawn = law.draw(np.random.default_rng(0), rows | {"index": np.full((20_000, 1), -0.5)})
    assert stats.kstest(drawn[:, 0], lambda x: np.interp(x, sizes[:, 0], below)).pvalue > 0.001
    np.testing.assert_allclose(drawn[:50, 2], np.interp(drawn[:50, 0], sizes[:, 0], sizes[:, 2]), atol=1e-4)
