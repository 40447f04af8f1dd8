"""Under JAX the graphs have the values and derivatives that they have without it, and NumPyro and BlackJAX sample them.

JAX is imported inside the tests, so that collecting them does not start it.
"""

import subprocess
import sys
from importlib.util import find_spec

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from samples import simulated_farms, variant

import bayes_sfa as sfa
from bayes_sfa.inference.compat import array_stats, groups_of
from bayes_sfa.inference.pymc.op import row_loglik
from bayes_sfa.model.laws import law_named

pytestmark = [
    pytest.mark.slow,
    pytest.mark.jax,
    pytest.mark.skipif(not all(map(find_spec, ("jax", "numpyro", "blackjax"))), reason="needs the jax extra"),
    pytest.mark.filterwarnings("ignore::bayes_sfa.errors.DataWarning"),
]

PYTHON = pytensor.compile.mode.Mode(linker="py", optimizer=None)  # nothing to compile
ROWS = {"formula": "y ~ x1 + d", "inefficiency": "d", "treatment": "d ~ offer"}
VARIANTS = {
    "panel": {"panel": "farm", "period": "season", "groups": "village", "weights": "weight", "kind": "cost"},
    "mixtures": {"classes": 2, "failures": "1", "input_equations": ["x1 ~ z"]},
}


def jaxified(inputs, output):
    from pymc.sampling.jax import get_jaxified_graph

    function = get_jaxified_graph(inputs, [output])
    return lambda *values: function(*values)[0]


def test_neither_importing_the_package_nor_building_a_graph_imports_jax():
    code = "import sys, bayes_sfa as sfa; sfa.EndogenousFrontier.dist(0, 0, 1, 1, 0, 0); sys.exit('jax' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize("name", VARIANTS)
@pytest.mark.usefixtures("uncompiled")
def test_vectorised_chains_get_the_density_and_the_gradient_of_the_graph(name):
    import jax

    data = variant("panel")[0].sample(frac=1, random_state=0)
    data = data.assign(village=(data.farm % 4).map("v{}".format), weight=1 + data.farm % 3)
    graph = sfa.Frontier(data=data, **ROWS, **VARIANTS[name]).pymc_model
    inputs, logp, start = graph.value_vars, graph.logp(), graph.initial_point()
    rng = np.random.default_rng(0)
    points = [start[latent.name] + 0.3 * rng.normal(size=(2, *start[latent.name].shape)) for latent in inputs]
    both = jax.value_and_grad(jaxified(inputs, logp), argnums=range(len(inputs)))
    values, slopes = jax.jit(jax.vmap(both))(*points)
    expected = pm.compile(inputs, [logp, *pt.grad(logp, inputs)], mode=PYTHON)
    for chain in range(2):
        for found, wanted in zip((values, *slopes), expected(*(point[chain] for point in points)), strict=True):
            assert found.dtype == np.float64 and np.isfinite(wanted).all()
            np.testing.assert_allclose(found[chain], wanted, rtol=1e-9, atol=1e-9)


@pytest.mark.parametrize("panel", [False, True])
def test_first_and_second_derivatives_are_differences_of_the_kernels_likelihood(panel):
    import jax

    law, weights = law_named("half_normal", "symmetric", panel=panel), np.array([0.5, 2.0, 1.0])[: 2 if panel else 3]
    fixed = {"treated": np.array([1.0, 0, 1])} | ({"producer": np.array([1, 0, 1]), "sigma_unit": 0.4} if panel else {})

    def rows(x):
        return fixed | {"residual": x[:3]} | {name: x[3 + j] for j, name in enumerate(names)}

    def loglik(at):
        return np.bincount(fixed.get("producer", np.arange(3)), law.loglik(rows(at))) @ weights

    names, point = (
        ("index", "sigma_u", "sigma_v", "rho_u", "rho_v"),
        np.array([-0.6, 0.1, -0.2, 0.3, 0.9, 0.3, 0.7, 0.5]),
    )
    x, steps = pt.vector(shape=point.shape), 1e-4 * np.eye(len(point))
    function = jaxified([x], (row_loglik("half_normal", rows(x)) * weights).sum())
    assert jax.jit(function)(point) == pytest.approx(loglik(point), rel=1e-12)
    first = [(loglik(point + a) - loglik(point - a)) / 2e-4 for a in steps]
    np.testing.assert_allclose(jax.jit(jax.grad(function))(point), first, atol=1e-5)
    second = [
        [loglik(point + a + b) - loglik(point + a - b) - loglik(point - a + b) + loglik(point - a - b) for b in steps]
        for a in steps
    ]
    found = jax.jit(jax.jacrev(jax.grad(function)))(point)
    np.testing.assert_allclose(found, np.array(second) / 4e-8, rtol=1e-3, atol=1e-3)


def test_single_precision_is_refused():
    import jax

    x = pt.scalar()
    function = jaxified([x], pm.logp(sfa.EndogenousFrontier.dist(x, 0, 1, 1, 0, 0), [0.0, 1.0]))
    with jax.enable_x64(False), pytest.raises(sfa.Error, match="single precision"), pytest.warns(UserWarning):
        jax.jit(function)(0.5)


@pytest.mark.usefixtures("uncompiled")
def test_an_index_that_differs_within_a_producer_is_still_refused():
    import jax

    with pm.Model() as own:
        index = pm.Normal("pull") * np.arange(4.0)
        sfa.EndogenousFrontier("y", 0, index, 1, 1, 0, 0, panel=[0, 0, 1, 1], sigma_unit=1, observed=np.zeros((4, 2)))
    with pytest.raises(sfa.Error, match="index differs among the rows of a producer"):
        pm.sample(model=own, nuts_sampler="numpyro", random_seed=0, progressbar=False)
    compiled = jax.jit(jaxified(own.value_vars, own.logp()))
    assert np.isfinite(compiled(0.0)) and compiled(1.0) == -np.inf


@pytest.mark.filterwarnings("ignore::bayes_sfa.errors.FitWarning")
def test_numpyros_posterior_is_the_compiled_engines():
    model = sfa.Frontier("y ~ x1 + d", simulated_farms(200), treatment="d ~ w1 + w2")
    options = {"chains": 2, "random_seed": 2**127, "progressbar": False}
    post = model.sample(250, tune=300, target_accept=0.9, engine="pymc", nuts_sampler="numpyro", **options)
    compiled = model.sample(2000, **options)
    assert {"jax", "numpyro"} <= set(post.settings["versions"]) and post.convergence.min_ess_bulk > 50
    centre, means, errors = compiled._fit.theta.mean(axis=(0, 1)), [], []
    for fit in (post._fit, compiled._fit):
        series = np.dstack([fit.theta, (fit.theta - centre) ** 2, fit.theta[..., fit.layout.rho_u] == 0])
        means.append(series.mean(axis=(0, 1)))
        errors.append(array_stats().mcse(series.transpose(2, 0, 1)))
    assert (np.abs(np.subtract(*means)) < 4 * np.hypot(*errors)).all()
    statistics = groups_of(post.idata)["sample_stats"]
    assert (statistics["lp"] < 0).all() and not statistics["reached_max_treedepth"].any()


def test_blackjaxs_vectorised_chains_find_the_posterior_that_quadrature_gives_for_a_model_of_your_own():
    from pymc.sampling.jax import sample_blackjax_nuts

    data, law = simulated_farms(50), law_named("half_normal", "symmetric")
    fixed = {"index": 0.3, "sigma_u": 1.5, "sigma_v": 1.2, "rho_u": 0.5, "rho_v": 0.5}
    with pm.Model():
        sfa.EndogenousFrontier("y", pm.Flat("level"), **fixed, observed=data[["y", "d"]].to_numpy())
        idata = sample_blackjax_nuts(500, tune=100, chains=2, chain_method="vectorized", random_seed=0, quiet=True)
    grid, draws = np.linspace(-2, 2, 201), idata["posterior"]["level"].to_numpy()
    rows = fixed | {"residual": data.y.to_numpy() - grid[:, None], "treated": data.d.to_numpy(float)}
    density = np.exp(law.loglik(rows).sum(axis=1))
    for power in (1, 2):
        assert abs((draws**power).mean() - np.average(grid**power, weights=density)) < 4 * array_stats().mcse(
            draws**power
        )
