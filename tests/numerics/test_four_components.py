"""The kernels of transient inefficiency, against brute-force quadrature of the model's definition."""

import definitions
import numpy as np
import pytest
from scipy import special, stats

from bayes_sfa.model.laws import LAWS, build_law
from bayes_sfa.numerics.kernel import SAMPLING_DIGITS
from bayes_sfa.numerics.producers.table import producer_logliks

CASES = [("half_normal", "symmetric"), ("exponential", "symmetric"), ("truncated_normal", "monotone")]
SHARED = ("index", "treated", "rho_u", "rho_v", "sigma_unit")


def law_of(name, dependence):
    return build_law(LAWS[name], dependence == "monotone", (), True, True)


def producers(name, dependence, count, rng, longest=40):
    """One row or many, with and without a lasting level, with U steady or not, and some far out in the tails."""
    found = []
    for number in range(count):
        size, noise = (longest if number == 3 else rng.integers(1, 6)), np.exp(rng.normal(-1.5, 1))
        varies = 0.3 * (number % 2)
        rows = {"sigma_v": noise * np.exp(0.3 * rng.normal(size=size)), "index": rng.normal(0, 1.5)}
        rows["sigma_transient"] = noise * np.exp(rng.uniform(-2, 1.8) + 0.3 * rng.normal(size=size))
        rows["sigma_u"] = noise * np.exp(rng.uniform(-1, 1.8) + varies * rng.normal(size=size))
        rows |= {"sigma_unit": noise * np.exp(rng.normal(0, 0.7)) * (number % 5 > 0), "treated": float(rng.integers(2))}
        rho_u, rows["rho_v"] = np.tanh(rng.normal(0, 0.8, 2))
        rows["rho_u"] = (rho_u if dependence == "monotone" else abs(rho_u)) * (number % 7 > 0)
        rows["mu"] = rows["sigma_u"].mean() * (rng.normal() + varies * rng.normal(size=size))
        far = 2.5 if number % 3 == 0 else 1
        luck = rows["sigma_unit"] * rng.normal() + rows["sigma_v"] * rng.normal(size=size)
        luck -= rows["sigma_transient"] * abs(rng.normal(size=size))
        rows["residual"] = far * luck - definitions.size(name, dependence, far * rng.normal(), rows)
        found.append(rows | {"steady": float(not varies)})
    return found


def stacked(several):
    sizes = [len(rows["residual"]) for rows in several]
    columns = {"producer": np.repeat(range(len(several)), sizes)}
    for name in several[0]:
        columns[name] = np.concatenate([np.broadcast_to(rows[name], n) for rows, n in zip(several, sizes, strict=True)])
    return columns


def transient_given(x, rows):
    """The mean and the standard deviation of the normal that, cut off at zero, is transient inefficiency given x."""
    share = rows["sigma_transient"] ** 2 / (rows["sigma_transient"] ** 2 + rows["sigma_v"] ** 2)
    return -share * x, rows["sigma_v"] * np.sqrt(share)


def by_quadrature(name, dependence, rows, panels=24):
    """A producer's log-likelihood, and each row's mean efficiency of each part."""
    masses, persistent, x = definitions.four_components(name, dependence, rows, panels)
    mean, sd = transient_given(x, rows)
    transient = np.exp(sd**2 / 2 - mean + special.log_ndtr(mean / sd - sd) - special.log_ndtr(mean / sd))
    parts = {"overall": np.exp(-persistent) * transient, "persistent": np.exp(-persistent), "transient": transient}
    return special.logsumexp(masses), {part: special.softmax(masses) @ values for part, values in parts.items()}


@pytest.mark.parametrize(("name", "dependence"), CASES)
def test_likelihoods_and_efficiencies_match_quadrature_with_the_rows_in_any_order(name, dependence):
    law, rng = law_of(name, dependence), np.random.default_rng(0)
    several = producers(name, dependence, 6, rng, longest=18)
    logliks, efficiencies = zip(*(by_quadrature(name, dependence, rows) for rows in several), strict=True)
    order = rng.permutation(sum(len(rows["residual"]) for rows in several))
    rows = {key: values[order] for key, values in stacked(several).items()}
    np.testing.assert_allclose(np.bincount(rows["producer"], law.loglik(rows)), logliks, atol=1e-6)
    for part in efficiencies[0]:
        expected = np.concatenate([of_producer[part] for of_producer in efficiencies])[order]
        np.testing.assert_allclose(law.of_part(part).expected("efficiency", rows), expected, atol=1e-6)


@pytest.mark.parametrize(("name", "dependence"), CASES)
def test_partials_are_the_slopes_and_the_samplers_rule_is_close(name, dependence):
    law, rng = law_of(name, dependence), np.random.default_rng(1)
    rows = stacked(producers(name, dependence, 100, rng))
    who, found = rows["producer"], law.loglik_and_partials(rows)
    for argument, partials in zip([x for x in law.arguments if x != "treated"], found[1:], strict=True):
        if argument in law.marks:
            continue
        direction = np.ones(len(who)) if argument in SHARED else rng.normal(size=len(who))
        if argument in ("sigma_u", "mu"):  # no parameter can move these apart in a steady producer's rows
            direction[rows["steady"] == 1] = 1.0
        unit = rows[argument] if argument.startswith("sigma") else 0.1 if argument in SHARED else rows["sigma_u"]
        step = 1e-3 * unit * direction * (1 - rows[argument] ** 2 if argument.startswith("rho") else 1)
        up, down = (np.bincount(who, law.loglik(rows | {argument: rows[argument] + x})) for x in (step, -step))
        np.testing.assert_allclose(np.bincount(who, partials * step), (up - down) / 2, rtol=2e-3, atol=3e-7)
    packed = np.array([(rows | {"first": np.diff(who, prepend=-1) * 1.0})[x] for x in law.arguments])
    rough = producer_logliks(law.plan._replace(digits=SAMPLING_DIGITS), law.mixture_table, packed, False)[0]
    assert np.abs(rough - found[0]).sum() / (who[-1] + 1) < 3e-4


def test_rows_that_share_a_scale_only_by_chance_keep_their_own_partials():
    """At a start, delta is zero and so every sigma_u is equal, but the slope in delta is not zero."""
    law, rng = law_of("half_normal", "symmetric"), np.random.default_rng(2)
    rows = stacked(producers("half_normal", "symmetric", 12, rng)[::2]) | {"steady": 0.0}
    step = 1e-4 * rows["sigma_u"] * rng.normal(size=len(rows["sigma_u"]))
    up, down = (law.loglik(rows | {"sigma_u": rows["sigma_u"] + x}).sum() for x in (step, -step))
    assert law.loglik_and_partials(rows)[3] @ step == pytest.approx((up - down) / 2, rel=1e-3)


@pytest.mark.parametrize("part", ["overall", "persistent", "transient"])
def test_draws_means_and_quantiles_follow_the_definition(part):
    one = {"residual": np.array([-0.9, -0.2, -0.6]), "sigma_u": np.array([0.6, 0.3, 0.4]), "sigma_unit": 0.15}
    one |= {"sigma_v": np.array([0.2, 0.1, 0.2]), "sigma_transient": np.array([0.3, 0.3, 0.1])}
    one |= {"index": -0.5, "treated": 1.0, "rho_u": 0.7, "rho_v": 0.6}
    law, rows, count = law_of("half_normal", "symmetric").of_part(part), stacked([one]), 20_000
    masses, persistent, x = definitions.four_components("half_normal", "symmetric", one, 60)
    rng = np.random.default_rng(0)
    nodes = rng.choice(len(masses), 5 * count, p=special.softmax(masses))
    mean, sd = transient_given(x[nodes], one)
    transient = mean - sd * special.ndtri(rng.random(mean.shape) * special.ndtr(mean / sd))
    truth = {"overall": persistent[nodes] + transient, "persistent": persistent[nodes], "transient": transient}[part]

    drawn = law.draw(rng, rows | {"residual": np.tile(rows["residual"], (count, 1))})
    assert len(np.unique(drawn[:, 0])) == count  # they are not confined to the nodes of one grid
    np.testing.assert_allclose(np.corrcoef(drawn.T), np.corrcoef(truth.T), atol=0.03)
    np.testing.assert_allclose(law.expected("inefficiency", rows), truth.mean(axis=0), atol=0.003)
    for level in (0.025, 0.6, 0.975):
        quantiles = law.quantile(level, rows)
        np.testing.assert_allclose(quantiles, np.quantile(truth, level, axis=0), atol=0.01)
        assert stats.binomtest(int((drawn[:, 0] < quantiles[0]).sum()), count, level).pvalue > 0.001


@pytest.mark.parametrize(
    "argument", ["sigma_transient", "sigma_v", "sigma_unit", "sigma_u", "residual", "index", "rho_v"]
)
def test_a_missing_argument_gives_a_missing_result_for_its_producer_alone(argument):
    law = law_of("half_normal", "symmetric")
    rows = stacked(producers("half_normal", "symmetric", 5, np.random.default_rng(3), longest=3))
    rows[argument][np.isin(rows["producer"], (1, 2))] = np.nan
    assert np.isnan(np.bincount(rows["producer"], law.loglik(rows))).tolist() == [False, True, True, False, False]
    assert np.array_equal(np.isnan(law.expected("efficiency", rows)), np.isin(rows["producer"], (1, 2)))
