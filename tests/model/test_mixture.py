"""A mixture is a declaration: heavy tails, and others that only this file declares, of rows and of producers.

The expected values come from writing each mixture's terms out by hand, and integrating each by brute force.
"""

from functools import cache
from itertools import product

import definitions
import numpy as np
import pytest
from scipy import special, stats

from bayes_sfa.errors import Error
from bayes_sfa.model.laws import LAWS, build_law
from bayes_sfa.model.laws.heavy import HEAVY_TAILS
from bayes_sfa.model.laws.mixture import Component, Mixture

SHIFT = Mixture((Component("share", shift="loss"),))
FAILURES = Mixture((Component("odds", shift="loss", extra_noise="spread"),), log_odds=True)
CLASSES = Mixture(
    (
        Component("odds", shift="loss", own={"sigma_u": "sigma_u_2", "sigma_v": "sigma_v_2"}),
        Component("odds_3", shift="gap_3"),
    ),
    log_odds=True,
)
PRODUCER = {
    "residual": np.array([-1.1, 0.3, -0.5]),
    "sigma_u": np.array([0.6, 0.3, 0.4]),
    "sigma_v": np.array([0.2, 0.3, 0.2]),
    "sigma_u_2": np.array([0.3, 0.15, 0.2]),
    "mu": np.array([0.2, 0.0, -0.2]),
    "loss": np.array([0.7, 0.5, 0.6]),
}
COMMON = {"index": -0.5, "treated": 1.0, "sigma_unit": 0.15, "rho_u": 0.7, "rho_v": 0.6, "share": 0.3, "odds": -0.8}
COMMON |= {"odds_3": 0.2, "gap_3": -0.3, "spread": 0.4, "sigma_v_2": 0.45}
COMMON |= {"outlier_share": 0.15, "outlier_scale": 3.0}


def heavy_terms(rows, panel):
    share = rows["outlier_share"]
    return [(1 - share, rows), (share, rows | {"sigma_v": rows["sigma_v"] * rows["outlier_scale"]})]


def shift_terms(rows, panel):
    return [(1 - rows["share"], rows), (rows["share"], rows | {"residual": rows["residual"] + rows["loss"]})]


def failure_terms(rows, panel):
    wider = np.hypot(rows["sigma_v"], rows["spread"])
    failed = {"residual": rows["residual"] + rows["loss"], "sigma_v": wider}
    if not panel:
        failed["rho_v"] = rows["rho_v"] * rows["sigma_v"] / wider
    return [(special.expit(-rows["odds"]), rows), (special.expit(rows["odds"]), rows | failed)]


def class_terms(rows, panel):
    second = {"residual": rows["residual"] + rows["loss"], "sigma_u": rows["sigma_u_2"]}
    second["sigma_v"] = rows["sigma_v_2"] + 0 * rows["sigma_v"]
    third = {"residual": rows["residual"] + rows["gap_3"]}
    weights = special.softmax([0, rows["odds"], rows["odds_3"]])
    return list(zip(weights, [rows, rows | second, rows | third], strict=True))


def heavy_failure_terms(rows, panel):
    return [(a * b, inner) for a, outer in heavy_terms(rows, panel) for b, inner in failure_terms(outer, panel)]


# Each has its family, its dependence, its declaration and its terms.
MIXTURES = {
    "heavy": ("half_normal", "symmetric", (HEAVY_TAILS,), heavy_terms),
    "heavy by quadrature": ("truncated_normal", "monotone", (HEAVY_TAILS,), heavy_terms),
    "shift": ("exponential", "symmetric", (SHIFT,), shift_terms),
    "classes": ("half_normal", "symmetric", (CLASSES,), class_terms),
    "heavy failures": ("half_normal", "symmetric", (HEAVY_TAILS, FAILURES), heavy_failure_terms),
}
every_case = pytest.mark.parametrize(("mixture", "panel"), list(product(MIXTURES, [False, True])))


def law_and_rows(mixture, panel):
    """A law, and the arguments of one unit: a row, or a producer with three."""
    family, dependence, declared, _ = MIXTURES[mixture]
    law = build_law(LAWS[family], dependence == "monotone", declared, panel)
    if panel:
        return law, COMMON | PRODUCER | {"producer": np.zeros(3, dtype=int)}
    return law, COMMON | {name: values[:1] for name, values in PRODUCER.items()}


@cache
def by_brute_force(mixture, panel):
    """Values of the unit's U, (nodes, rows), with the log joint density of each and the data, and each one's term."""
    family, dependence, _, terms_of = MIXTURES[mixture]
    sizes, log_masses, terms = [], [], []
    for number, (weight, term) in enumerate(terms_of(law_and_rows(mixture, panel)[1], panel)):
        term = {name: np.squeeze(value) for name, value in term.items() if name != "outlier_share"}
        integrate = definitions.producer_given_data if panel else definitions.given_data
        scores, masses = integrate(family, dependence, term, 2000)
        sizes.append(definitions.size(family, dependence, scores[:, None], term))
        log_masses.append(np.log(weight) + masses)
        terms.append(np.full(len(scores), number))
    return np.concatenate(sizes), np.concatenate(log_masses), np.concatenate(terms)


def distribution_of_u(mixture, panel, row):
    sizes, log_masses, _ = by_brute_force(mixture, panel)
    order = np.argsort(sizes[:, row])
    return sizes[order, row], np.cumsum(special.softmax(log_masses)[order])


@every_case
def test_the_likelihood_the_means_and_the_components_probabilities_match_quadrature(mixture, panel):
    law, rows = law_and_rows(mixture, panel)
    sizes, log_masses, terms = by_brute_force(mixture, panel)
    posterior = special.softmax(log_masses)
    assert law.loglik(rows).sum() == pytest.approx(special.logsumexp(log_masses), abs=1e-8)
    np.testing.assert_allclose(law.expected("inefficiency", rows), posterior @ sizes, atol=1e-8)
    np.testing.assert_allclose(law.expected("efficiency", rows), posterior @ np.exp(-sizes), atol=1e-8)
    doubled = rows | {name: 2 * rows[name] for name in ("sigma_u", "sigma_u_2", "mu")}
    np.testing.assert_allclose(law.expected_switched("efficiency", rows, doubled), posterior @ np.exp(-2 * sizes), 1e-7)
    in_first_component = terms >= 2 if mixture == "heavy failures" else terms == 1
    probability = law.component_probability(law.weights[0], rows)
    np.testing.assert_allclose(probability, posterior[in_first_component].sum(), atol=1e-8)


@every_case
def test_the_partials_are_the_slopes_of_the_likelihood_in_many_units_at_once(mixture, panel):
    law, unit = law_and_rows(mixture, panel)
    rng = np.random.default_rng(0)
    units, periods = 70, len(unit["residual"])  # more than one block
    rows = {name: np.resize(value, units * periods) for name, value in unit.items()}
    rows["residual"] = rng.normal(-0.5, 0.8, units * periods)
    rows["producer"] = np.repeat(np.arange(units), periods)
    shared = ("index", "rho_u", "rho_v", "sigma_unit", *law.weights)
    names = [name for name in law.arguments if name != "treated"]
    for name, partials in zip(names, law.loglik_and_partials(rows)[1:], strict=True):
        if name == "first":
            continue
        step = 1e-4 * (np.ones(units * periods) if name in shared else rng.uniform(-1, 1, units * periods))
        up, down = (law.loglik(rows | {name: rows[name] + move}) for move in (step, -step))
        expected = np.bincount(rows["producer"], up - down) / 2
        np.testing.assert_allclose(np.bincount(rows["producer"], partials * step), expected, 1e-4, 1e-9, err_msg=name)


@every_case
def test_quantiles_and_draws_of_inefficiency_follow_its_distribution_given_the_data(mixture, panel):
    law, rows = law_and_rows(mixture, panel)
    for level in (0.025, 0.6, 0.975):
        for row, quantile in enumerate(law.quantile(level, rows)):
            sizes, below = distribution_of_u(mixture, panel, row)
            assert np.interp(quantile, sizes, below) == pytest.approx(level, abs=5e-4)
    drawn = law.draw(np.random.default_rng(0), rows | {"index": np.full((5000, 1), rows["index"])})
    sizes, below = distribution_of_u(mixture, panel, 0)
    assert stats.kstest(drawn[:, 0], lambda size: np.interp(size, sizes, below)).pvalue > 0.001


@every_case
def test_simulated_errors_follow_the_likelihood(mixture, panel):
    law, unit = law_and_rows(mixture, panel)
    units, periods = 40_000, len(unit["residual"])
    rows = {name: np.resize(value, units * periods) for name, value in unit.items()}
    rows["producer"] = np.repeat(np.arange(units), periods)
    normals = np.random.default_rng(0).standard_normal((law.normals, units * periods))
    normals[:3] = normals[:3, rows["producer"]]
    noise, inefficiency = law.errors(rows, *normals)
    joined = rows["index"] + normals[0] >= 0

    # The marginal law of a first row that joined, whose likelihood the tests above have checked.
    row_law, row = law.alone({name: values[:1] for name, values in rows.items()})
    grid, log_masses = row_law.residual_grid(row, 2000, 7.0)
    masses = np.exp(log_masses[::-1, 0]) / 1999
    assert masses.sum() == pytest.approx(special.ndtr(unit["index"]), abs=1e-7)
    below = (masses.cumsum() - masses / 2) / masses.sum()
    first_joined = joined & (np.arange(len(joined)) % periods == 0)
    residuals = (noise - inefficiency)[first_joined]
    assert stats.kstest(residuals, lambda residual: np.interp(residual, grid[::-1, 0], below)).pvalue > 0.001
    error = noise[first_joined].mean() - np.ravel(law.noise_given_choice(unit, unit))[0]
    assert abs(error) < 4 * stats.sem(noise[first_joined])

    # A weight's score has mean zero only if a producer's rows were all drawn from one component.
    few = {name: values[: 4000 * periods] for name, values in rows.items()}
    few |= {"residual": (noise - inefficiency)[: 4000 * periods], "treated": 1.0 * joined[: 4000 * periods]}
    scores = law.loglik_and_partials(few)[law.arguments.index(law.weights[0]), ::periods]
    assert abs(scores.mean()) < 4 * stats.sem(scores)


@pytest.mark.parametrize("panel", [False, True])
def test_at_a_share_of_zero_heavy_tails_are_normal_and_the_share_still_has_its_slope(panel):
    law, rows = law_and_rows("heavy", panel)
    rows |= {"residual": -0.1 + 0 * rows["residual"], "outlier_scale": 20.0}  # which the outliers fit badly
    ordinary, wide = (law.base.loglik(term).sum() for _, term in heavy_terms(rows, panel))
    found = law.loglik_and_partials(rows | {"outlier_share": 0.0}).sum(axis=1)
    assert found[0] == pytest.approx(ordinary, abs=1e-12)
    assert found[law.arguments.index("outlier_share")] == pytest.approx(np.exp(wide - ordinary) - 1, abs=1e-10)


@pytest.mark.parametrize("panel", [False, True])
@pytest.mark.parametrize(("name", "value"), [("outlier_share", 0.6), ("outlier_share", -0.1), ("outlier_scale", 0.9)])
def test_an_argument_of_a_mixture_outside_its_range_is_refused(panel, name, value):
    law, rows = law_and_rows("heavy", panel)
    with pytest.raises(Error, match=f"{name} must be"):
        law.loglik(rows | {name: value})
