"""`Frontier.pymc_model`: the same likelihood and priors as the package's own sampler and optimiser, in PyMC."""

import copy

import numpy as np
import pymc as pm
import pytensor
import pytest
from samples import PAPER, RICE, simulated_farms
from scipy import stats

import bayes_sfa as sfa
from bayes_sfa.inference.compat import groups_of, make_idata
from bayes_sfa.inference.pymc.graph import build_graph

pytestmark = pytest.mark.filterwarnings("ignore:`find_MAP` will", "ignore::bayes_sfa.errors.DataWarning")
PYTHON = pytensor.compile.mode.Mode(linker="py", optimizer="fast_compile")  # nothing to compile

BLOCKS, SCALARS = ("beta", "delta", "kappa", "gamma"), ("sigma_u", "sigma_v", "rho_u", "rho_v")
STATED = {
    "beta[x1]": sfa.Prior("HalfNormal", sigma=2),
    "beta[x2]": sfa.Prior("StudentT", nu=4, mu=0.3),
    "beta[x2:d]": sfa.Prior("TruncatedNormal", upper=1.5),
    "delta[d]": sfa.Prior("Uniform", lower=-2, upper=1),
    "gamma": sfa.Prior("Normal", sigma=2.5),
    "sigma_v": sfa.Prior("LogNormal", sigma=0.5),
    "rho_u": sfa.Prior("Beta", alpha=2, beta=3),
    "rho_u_zero": 0.3,
}
VARIANTS = {
    "default": PAPER | {"noise": "z1 + d"},
    "stated": PAPER | {"priors": STATED, "kind": "cost"},
    "ordinary": {"formula": "y ~ x1 + x2"},
}


@pytest.fixture(scope="module")
def farms():
    return simulated_farms(400, seed=0)


@pytest.fixture(scope="module", params=VARIANTS)
def model(request, farms):
    return sfa.Frontier(data=farms, **VARIANTS[request.param])


def as_theta(model, values):
    """Lay PyMC's variables out in the order of the model's labels, along the last axis."""
    batch = np.shape(values["sigma_u"])
    blocks = [values[block] for block in BLOCKS if block in values]
    return np.concatenate([*blocks, np.stack([values.get(name, np.zeros(batch)) for name in SCALARS], -1)], -1)


def of_latents(pymc_model, outputs):
    """These outputs as a function of one vector: the latents' offset from their start."""
    compiled = pm.compile(pymc_model.value_vars, outputs, mode=PYTHON)
    start = list(pymc_model.initial_point().values())
    ends = np.cumsum([part.size for part in start])
    return lambda offset: compiled(
        *(a + b.reshape(a.shape) for a, b in zip(start, np.split(offset, ends), strict=False))
    )


def variables_of_latents(pymc_model):
    """The same for the named variables."""
    names = [variable.name for variable in pymc_model.free_RVs]
    evaluate = of_latents(pymc_model, pymc_model.replace_rvs_by_values(pymc_model.free_RVs))
    return lambda offset: dict(zip(names, evaluate(offset), strict=True))


@pytest.mark.usefixtures("uncompiled")
def test_the_density_is_the_packages_own_and_its_jacobian_is_right(model):
    graph, arrays, rng = model.pymc_model, model._model.arrays, np.random.default_rng(0)
    variables_at, size = variables_of_latents(graph), len(model.labels)
    densities_at = of_latents(graph, [graph.logp(jacobian=False), graph.logp(jacobian=True)])
    for _ in range(3):
        offset = rng.normal(0, 2, size)
        values, (mode, full) = variables_at(offset), densities_at(offset)
        theta = as_theta(model, values)
        loglik = sfa.loglik(**arrays.rows(theta)).sum()
        assert mode == pytest.approx(loglik + model.priors.log_densities(theta).sum(), abs=1e-7)
        if "rho_u" in values and values["rho_u"] == 0:
            continue
        steps = 0.02 * np.eye(size)
        slopes = [as_theta(model, variables_at(offset + h)) - as_theta(model, variables_at(offset - h)) for h in steps]
        jacobian = np.linalg.slogdet(np.array(slopes)[:, arrays.layout.free] / 0.04)[1]
        assert full == pytest.approx(loglik + model.priors.log_density(theta) + jacobian, abs=2e-3)


@pytest.mark.usefixtures("uncompiled")
def test_prior_draws_follow_the_packages_priors(model):
    variables = model.pymc_model.free_RVs
    drawn = pm.draw(variables, 1000, random_seed=0, mode=PYTHON)
    theirs = as_theta(model, {variable.name: values for variable, values in zip(variables, drawn, strict=True)})
    ours = model.priors.draw(20_000, np.random.default_rng(1))
    assert stats.ks_2samp(theirs, ours, method="asymp").pvalue.min() > 0.01 / theirs.shape[1]
    densities = [model.priors.log_density(theta) for theta in (theirs, ours)]  # this one sees their dependence
    assert stats.ks_2samp(*densities).pvalue > 0.001


def test_the_latent_of_rho_u_carries_the_stated_mass_at_zero_and_the_slab(farms):
    pymc_model = sfa.Frontier(data=farms, priors=STATED, **PAPER).pymc_model
    variable = pymc_model["rho_u"]
    outputs = [*pymc_model.replace_rvs_by_values([variable]), pymc_model.logp(variable)]
    compiled = pm.compile([pymc_model.rvs_to_values[variable]], outputs, mode=PYTHON)
    grid, spacing = np.linspace(-100, 100, 2001, retstep=True)
    rho_u, log_density = np.array([compiled(latent) for latent in grid]).T
    for level in (0, 0.2, 0.6, 1):
        mass = np.exp(log_density[rho_u <= level]).sum() * spacing
        assert mass == pytest.approx(0.3 + 0.7 * stats.beta(2, 3).cdf(level), abs=0.003)


def test_the_model_stays_out_of_a_model_that_is_being_written(farms):
    with pm.Model() as own:
        assert "beta" in sfa.Frontier("y ~ x1", farms).pymc_model
    assert not own.named_vars


@pytest.mark.slow
@pytest.mark.parametrize("case", ["rice", "priors"])
@pytest.mark.usefixtures("uncompiled")
def test_find_map_agrees_with_the_packages_optimiser(case, rice, farms):
    arguments = {
        "rice": RICE | {"data": rice, "priors": "flat", "endogeneity": "noise"},
        "priors": PAPER | {"data": farms},
    }[case]
    model = sfa.Frontier(**arguments)
    fit = model.fit_map() if case == "priors" else model.fit_mle()
    expected, free = fit.params, model._model.layout.free
    found = as_theta(model, pm.find_MAP(model=model.pymc_model, progressbar=False))
    np.testing.assert_allclose(found[free], expected, atol=1e-3)

    # That search set out from the package's own answer. This one knows nothing of it, except on the rice farms, whose
    # likelihood has several peaks: there it starts one standard error away in every parameter.
    start = np.append(np.zeros(len(found) - 4), [1, 1, 0.3 * free[-2], 0])
    if case == "rice":
        start[free] = expected + fit.std_errors
    distant = build_graph(model._model, start)
    found = as_theta(model, pm.find_MAP(model=distant, progressbar=False, tol=1e-13))
    np.testing.assert_allclose(found[free], expected, atol=1e-3)


@pytest.fixture(scope="module")
def posterior(farms):
    return sfa.Frontier(data=farms.set_index(farms.index.map("farm {}".format)), **PAPER).sample(
        500, random_seed=0, progressbar=False
    )


@pytest.mark.slow
def test_pymcs_tools_work_on_the_packages_own_draws(posterior):
    idata, pymc_model = posterior.idata, posterior.model.pymc_model
    assert {variable.name for variable in pymc_model.free_RVs} == set(idata.posterior.data_vars)
    some = idata.isel(draw=slice(100))
    options = {"model": pymc_model, "progressbar": False}
    pointwise = pm.compute_log_likelihood(some, extend_inferencedata=False, **options)["outcome"]
    assert pointwise.dims == ("chain", "draw", "obs")
    np.testing.assert_allclose(pointwise, some.log_likelihood["outcome"], atol=1e-9)
    replicated = pm.sample_posterior_predictive(some, random_seed=0, **options).posterior_predictive["outcome"]
    observed = idata.observed_data["outcome"]
    for statistic in ("mean", "std"):
        draws, seen = getattr(replicated, statistic)("obs"), getattr(observed, statistic)("obs")
        assert (abs(draws.mean(("chain", "draw")) - seen) < draws.std(("chain", "draw"))).all()
    assert pm.sample_prior_predictive(5, model=pymc_model).prior_predictive["outcome"].shape == (1, 5, 400, 2)
    assert pymc_model.observed_RVs == [pymc_model["outcome"]]


@pytest.mark.slow
@pytest.mark.usefixtures("uncompiled")
@pytest.mark.newest_stack
def test_find_hessian_gives_the_second_differences_of_the_log_density():
    farms = simulated_farms(300, rho_u=0.8, seed=1)
    graph = sfa.Frontier("I(-y) ~ x1", farms, inefficiency="d", treatment="d ~ w1", kind="cost").pymc_model
    density_at = of_latents(graph, graph.logp())
    found = pm.find_hessian(graph.initial_point(), model=graph, negate_output=False)
    steps = 0.005 * np.eye(len(found))
    corners = [(1, 1), (1, -1), (-1, 1), (-1, -1)]
    expected = [[sum(i * j * density_at(i * a + j * b) for i, j in corners) for b in steps] for a in steps]
    np.testing.assert_allclose(found, np.array(expected) / 1e-4, rtol=1e-3, atol=1e-4)


def test_a_copy_of_a_copy_survives_predictive_draws():
    graph = sfa.Frontier("y ~ x1", simulated_farms(60)).pymc_model
    fast = {"compile_kwargs": {"mode": "FAST_COMPILE"}}
    with copy.deepcopy(graph.copy()) as mine:
        pm.Deterministic("ratio", mine["sigma_u"] / mine["sigma_v"])
        prior = pm.sample_prior_predictive(2, random_seed=0, **fast)
        idata = make_idata({"posterior": groups_of(prior)["prior"], "observed_data": groups_of(prior)["observed_data"]})
        pm.sample_posterior_predictive(idata, progressbar=False, **fast)
    assert mine.observed_RVs == [mine["outcome"]] and "ratio" not in graph.named_vars
    mine.logp()


@pytest.mark.usefixtures("uncompiled")
def test_a_graph_with_bounded_priors_starts_at_the_mode(farms):
    model = sfa.Frontier(data=farms, **VARIANTS["stated"] | {"kind": "production"})
    start = variables_of_latents(model.pymc_model)(np.zeros(len(model.labels)))
    np.testing.assert_allclose(start["beta"], model.fit_map().params.filter(like="beta"), atol=1e-3)
