"""Each transform has the gradient and the Jacobian that it claims, and an inverse. So has the whole density."""

from functools import cache

import numpy as np
import pytest
from crossed_effects import crossed_model, farms_in_villages_and_years, log_prior_of_intercepts
from known_truth import villages
from samples import PAPER, simulated_farms
from scipy import stats

import bayes_sfa as sfa
from bayes_sfa.inference.mle.optimize import starting_state
from bayes_sfa.inference.nuts.callbacks import Density
from bayes_sfa.inference.nuts.density import Coordinates
from bayes_sfa.inference.nuts.ridge_search import fit_coordinates

pytestmark = pytest.mark.filterwarnings("ignore::bayes_sfa.errors.DataWarning")

BOUNDED_PRIORS = {
    "beta[x1]": sfa.Prior("Beta", alpha=2, beta=3),
    "beta[x2]": sfa.Prior("LogNormal", mu=-1, sigma=1),
    "delta[d]": sfa.Prior("TruncatedNormal", mu=0, sigma=1, upper=0),
    "gamma": sfa.Prior("StudentT", nu=4, sigma=2),
    "gamma[w1]": sfa.Prior("Uniform", lower=0, upper=0.4),
    "sigma_v": sfa.Prior("Uniform", lower=0.1, upper=4),
    "rho_u": sfa.Prior("Beta", alpha=1, beta=2),
    "rho_u_zero": 0.2,
}
OF_FARMS = {
    "paper": {},
    "bounded": {"priors": BOUNDED_PRIORS},
    "noise": {"noise": "x1", "kind": "cost"},
    "exogenous": {"endogeneity": "none"},
    "ordinary": {"treatment": None},
    "location": {"law": "truncated_normal", "inefficiency_mean": "x2 + d", "kind": "cost"},
    "bounded location": {
        "law": "truncated_normal",
        "dependence": "monotone",
        "priors": {"sigma_v": BOUNDED_PRIORS["sigma_v"], "mu[Intercept]": sfa.Prior("HalfNormal")},
    },
    "monotone": {"dependence": "monotone", "tails": "heavy", "regimes": True, "noise": "x1"},
    "failures": {"failures": "d + x1", "priors": {"failure[Intercept]": sfa.Prior("Normal", mu=0, sigma=0.3)}},
    "classes": {"classes": 3, "noise": "x1", "priors": {"beta[x1]": BOUNDED_PRIORS["beta[x1]"]}},
}
CHOOSING = {"formula": "y ~ x + d", "inefficiency": "d", "treatment": "d ~ w"}
OF_VILLAGES = {
    "groups": CHOOSING | {"kind": "cost"},
    "bounded groups": CHOOSING | {"priors": {"delta": BOUNDED_PRIORS["delta[d]"], "beta[x]": sfa.Prior("HalfNormal")}},
    "panel in groups": CHOOSING | {"panel": "farm", "dependence": "monotone", "unit_effect": False},
    "ordinary groups": {"formula": "y ~ x + d"},
    "rounds": CHOOSING | {"panel": "farm", "period": "season", "groups": ["village", "village:season"]},
    "transient": CHOOSING | {"panel": "farm", "period": "season", "groups": None, "transient": "d"},
}
#: For each transform, the models in which it does something.
MODELS_OF = {
    "ridges": ["paper", "exogenous", "groups"],
    "covariance_links": ["groups"],
    "intercepts": ["groups", "ordinary groups", "crossed", "rounds"],
    "rare_failures": ["failures"],
    "other_bounds": ["bounded"],
    "rho_u": ["bounded", "monotone"],
    "shear": ["monotone"],
    "links": ["bounded", "monotone"],
    "variance_share": ["noise", "location"],
    "mean_inefficiency": ["noise", "location", "bounded"],
    "mean_transient": ["transient"],
    "later_classes": ["classes"],
    "frontier_bounds": ["bounded", "classes"],
}
each_transform = pytest.mark.parametrize(
    ("name", "case"), [(name, case) for name in Coordinates._fields for case in MODELS_OF[name]]
)


@cache
def fitted(case):
    if case == "crossed":
        model = crossed_model(farms_in_villages_and_years(40, 4, 3))
    elif case in OF_VILLAGES:
        model = sfa.Frontier(data=villages(6, 5, 2), **{"groups": "village"} | OF_VILLAGES[case])._model
    else:
        model = sfa.Frontier(data=simulated_farms(250), **PAPER | OF_FARMS[case])._model
    return model, fit_coordinates(model.arrays, model.priors, starting_state(model.arrays, model.priors))


def positions(coordinates, count):
    drawn = np.random.default_rng(0).normal(size=(count, coordinates.dimension))
    rho_u = max(len(coordinates.ridges.axes) - 1, 1)  # its ridge is the last
    drawn[:, rho_u] = 1.2 + abs(drawn[:, rho_u]) / 2  # away from zero, where rho_u has a density
    return drawn


def moving_places(model):
    """The places of a state that a position moves, and those that it is first put in."""
    free, intercepts = model.layout.free, np.arange(model.layout.size, model.dimension)
    return np.r_[np.flatnonzero(free), intercepts], np.r_[np.arange(free.sum()), intercepts]


def inputs_of(name, case):
    """A transform, some vectors as they reach it, and the places that it reads and writes."""
    model, coordinates = fitted(case)
    moving, of_position = moving_places(model)
    inputs = np.zeros((3, model.dimension))
    inputs[:, of_position] = positions(coordinates, 3)
    for earlier in coordinates[: coordinates._fields.index(name)]:
        for values in inputs if earlier is not None else ():
            earlier.forward(values)
    return getattr(coordinates, name), inputs, of_position if name == "ridges" else moving, moving


def applied(transform, values):
    """The output, followed by what the transform adds to the log-density."""
    values = values.copy()
    added, _ = transform.forward(values)
    return np.append(values, added)


def derivatives(function, point, places):
    steps = 1e-6 * np.eye(len(point))[places]
    return np.array([(function(point + step) - function(point - step)) / 2e-6 for step in steps])


@each_transform
@pytest.mark.slow
def test_a_transforms_pull_back_is_its_derivative(name, case):
    transform, inputs, read, _ = inputs_of(name, case)
    for values in inputs:
        gradient = np.random.default_rng(1).normal(size=len(values))
        expected = derivatives(lambda point: applied(transform, point), values, read) @ np.append(gradient, 1)
        transform.pull_back(transform.forward(values.copy())[1], gradient)
        np.testing.assert_allclose(gradient[read], expected, atol=1e-5, rtol=1e-5)


@each_transform
def test_a_transforms_inverse_undoes_it(name, case):
    transform, inputs, _, _ = inputs_of(name, case)
    for values in inputs:
        output = applied(transform, values)[:-1]
        assert not np.allclose(output, values, rtol=0, atol=1e-5)
        transform.inverse(output)
        np.testing.assert_allclose(output, values, atol=1e-7)


@each_transform
def test_a_transform_adds_the_log_of_its_jacobian_and_any_prior_that_it_carries(name, case):
    transform, inputs, read, written = inputs_of(name, case)
    model, gaps = fitted(case)[0], []
    for values in inputs:
        output = applied(transform, values)
        expected = np.linalg.slogdet(derivatives(lambda point: applied(transform, point), values, read)[:, written])[1]
        if name == "intercepts":
            expected += log_prior_of_intercepts(model, output[:-1])
        if name == "rho_u":
            expected += model.priors.slab.distribution.logpdf(output[model.layout.rho_u])
        gaps.append(output[-1] - expected)
    assert np.ptp(gaps) < 1e-4


def test_the_latent_of_a_rho_u_of_zero_gives_zero_again():
    model, coordinates = fitted("bounded")
    values = np.zeros(model.dimension)
    coordinates.rho_u.inverse(values)
    assert stats.norm.cdf(values[model.layout.rho_u]) == pytest.approx(BOUNDED_PRIORS["rho_u_zero"] / 2)
    assert applied(coordinates.rho_u, values)[model.layout.rho_u] == 0


@pytest.mark.parametrize("case", [*OF_FARMS, *OF_VILLAGES, "crossed"])
def test_the_density_is_likelihood_times_prior_times_the_jacobian_and_has_that_gradient(case):
    model, coordinates = fitted(case)
    density = Density(model.arrays.program, model.priors.arrays, coordinates)
    moving, steps, gaps = moving_places(model)[0], 1e-5 * np.eye(coordinates.dimension), []
    for position in positions(coordinates, 6):
        value, gradient = density(position)
        slopes = [(density(position + step)[0] - density(position - step)[0]) / 2e-5 for step in steps]
        np.testing.assert_allclose(gradient, slopes, atol=2e-4, rtol=1e-4)
        state = coordinates.states_at(position[None])[0]
        jacobian = (coordinates.states_at(position + steps) - coordinates.states_at(position - steps))[:, moving] / 2e-5
        expected = model.arrays.unit_loglik(state).sum() + model.priors.log_density(state[: model.layout.size])
        gaps.append(value - expected - log_prior_of_intercepts(model, state) - np.linalg.slogdet(jacobian)[1])
    assert np.ptp(gaps) < 1e-3


@pytest.mark.parametrize("names", [["paper", "noise", "monotone", "location"], ["groups", "crossed"]])
def test_one_compiled_density_serves_the_models_without_groups_and_one_those_with_them(names):
    addresses = set()
    for model, coordinates in map(fitted, names):
        addresses.add(Density(model.arrays.program, model.priors.arrays, coordinates).function.address)
    assert len(addresses) == 1
