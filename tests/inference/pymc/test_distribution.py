"""The PyTensor Op, and the PyMC distribution built on it."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from pytensor.graph.replace import vectorize_graph
from samples import REFERENCE, simulated_farms
from scipy import integrate, stats

import bayes_sfa as sfa
from bayes_sfa.inference.pymc import op
from bayes_sfa.model.laws.interface import ARGUMENTS as NAMES

ARGUMENTS = ["residual", "index", "treated", "sigma_u", "sigma_v", "rho_u", "rho_v"]
PYTHON = pytensor.compile.mode.Mode(linker="py", optimizer=None)  # nothing to compile
NUMBA = pytest.param("NUMBA", marks=pytest.mark.slow)
ARMS = {
    "frontier": 0.2,
    "index": 0.3,
    "sigma_u": 1.1,
    "sigma_v": 0.5,
    "rho_u": 0.8,
    "rho_v": -0.6,
    "frontier_treated": 1.0,
    "sigma_u_treated": 0.4,
    "sigma_v_treated": 0.7,
}


def row_loglik(*arguments):
    return op.row_loglik("half_normal", dict(zip(NAMES, arguments, strict=True)))


@pytest.fixture(scope="module")
def rows():
    return pd.read_csv(REFERENCE / "rows.csv")


def density(**parameters):
    value = pt.matrix()
    return pytensor.function([value], pm.logp(sfa.EndogenousFrontier.dist(**parameters), value), mode=PYTHON)


@pytest.mark.parametrize("mode", [PYTHON, NUMBA])
def test_the_op_matches_quadrature_and_its_gradient_matches_differences(rows, mode):
    symbols = [pt.vector(name) for name in ARGUMENTS]
    weights = pt.vector("weights")
    value = row_loglik(*symbols)
    with warnings.catch_warnings():
        warnings.filterwarnings("error", message=".*object mode")
        outputs = [value, *pt.grad((weights * value).sum(), symbols)]
        evaluate = pytensor.function([*symbols, weights], outputs, mode=mode)
    found = evaluate(*rows[ARGUMENTS].to_numpy(float).T, np.ones(len(rows)))[0]
    np.testing.assert_allclose(found, rows["loglik"], rtol=1e-9, atol=1e-9)

    rng = np.random.default_rng(0)
    point = np.vstack([rng.normal(size=(2, 30)), rng.integers(2, size=30), rng.uniform(0.3, 0.9, (4, 30))])
    cotangent = rng.normal(size=30)
    gradient = evaluate(*point, cotangent)[1:]
    for place in (0, 1, 3, 4, 5, 6):
        step = 1e-5 * np.eye(7)[place, :, None]
        slope = (sfa.loglik(*(point + step)) - sfa.loglik(*(point - step))) / 2e-5
        np.testing.assert_allclose(gradient[place], cotangent * slope, rtol=1e-5, atol=1e-6)


def test_the_value_and_the_gradient_share_one_call_of_the_kernel():
    sigma_u = pt.scalar()
    total = row_loglik(np.linspace(-1, 1, 5), 0.3, 1, sigma_u, 0.5, 0.4, 0.2).sum()
    mode = pytensor.compile.mode.Mode(linker="py", optimizer="fast_compile")
    evaluate = pytensor.function([sigma_u], [total, pt.grad(total, sigma_u)], mode=mode)
    assert sum(isinstance(node.op, op.RowLoglik) for node in evaluate.maker.fgraph.apply_nodes) == 1
    above, below = evaluate(0.80001)[0], evaluate(0.79999)[0]
    assert evaluate(0.8)[1] == pytest.approx((above - below) / 2e-5, rel=1e-6)


@pytest.mark.parametrize("mode", [PYTHON, NUMBA])
def test_the_op_broadcasts_and_vectorises_over_draws(mode):
    residual, treated, scales = np.linspace(-1, 1, 4), np.array([[0], [1]]), np.array([0.3, 0.6, 0.9])
    one, many = pt.scalar(), pt.vector()
    batched = vectorize_graph(row_loglik(residual, 0.3, treated, one, 0.5, 0.4, 0.2), {one: many})
    expected = sfa.loglik(residual, 0.3, treated, scales[:, None, None], 0.5, 0.4, 0.2)
    np.testing.assert_allclose(pytensor.function([many], batched, mode=mode)(scales), expected, rtol=1e-12)


@pytest.fixture(scope="module")
def curvature_along():
    """The Hessian of two rows' log-likelihood, one untreated and one treated, times a direction."""
    point, direction = pt.vector(shape=(6,)), pt.vector(shape=(6,))
    value = row_loglik(point[0], point[1], np.array([0.0, 1.0]), *(point[place] for place in range(2, 6))).sum()
    return pytensor.function([point, direction], pt.grad(pt.grad(value, point) @ direction, point), mode=PYTHON)


@pytest.mark.parametrize("scale", [1.0, 1e4])
@pytest.mark.parametrize("rho_u", [0.0, 0.4, 0.97])
def test_second_derivatives_are_the_second_differences_of_the_likelihood(curvature_along, rho_u, scale):
    units = np.array([scale, 1, scale, scale, 1, 1])
    point = np.array([-0.3, 0.3, 0.8, 0.5, rho_u, -0.6]) * units
    treated = np.array([0.0, 1.0])
    found = np.array([curvature_along(point, direction) for direction in np.eye(6)])

    def loglik(at):
        return sfa.loglik(at[0], at[1], treated, *at[2:]).sum()

    steps = 2e-4 * np.diag(units)
    expected = [
        [loglik(point + a + b) - loglik(point + a - b) - loglik(point - a + b) + loglik(point - a - b) for b in steps]
        for a in steps
    ]
    np.testing.assert_allclose(np.outer(units, units) * found, np.array(expected) / 16e-8, rtol=1e-3, atol=1e-5)


def test_a_new_kernel_changes_the_key_of_cached_graphs(monkeypatch):
    from pytensor.link.numba.dispatch.basic import numba_funcify_and_cache_key

    node = op.RowLoglik().make_node(pt.matrix())
    before = numba_funcify_and_cache_key(node.op, node=node)[1]
    monkeypatch.setattr(op, "fingerprint", lambda function: "0123456789")
    assert None is not before != numba_funcify_and_cache_key(node.op, node=node)[1]


@pytest.mark.parametrize("kind", ["production", "cost"])
@pytest.mark.usefixtures("uncompiled")
def test_the_density_integrates_to_the_probit_and_the_draws_follow_it(kind):
    logp = density(**ARMS, kind=kind)
    draws = pm.draw(sfa.EndogenousFrontier.dist(**ARMS, kind=kind, size=40_000), random_seed=0, mode=PYTHON)
    assert stats.binomtest(int(draws[:, 1].sum()), len(draws), stats.norm.cdf(0.3)).pvalue > 0.001
    grid = np.linspace(-10, 10, 8001)
    for treated, share in ((1, stats.norm.cdf(0.3)), (0, stats.norm.sf(0.3))):
        heights = np.exp(logp(np.column_stack([grid, np.full_like(grid, treated)])))
        cdf = integrate.cumulative_trapezoid(heights, grid, initial=0)
        assert cdf[-1] == pytest.approx(share, abs=1e-9)
        uniform = np.interp(draws[draws[:, 1] == treated, 0], grid, cdf / share)
        assert stats.kstest(uniform, "uniform").pvalue > 0.001


@pytest.mark.parametrize(("kind", "sign"), [("production", -1), ("cost", 1)])
@pytest.mark.usefixtures("uncompiled")
def test_inefficiency_lowers_output_and_raises_cost(kind, sign):
    outcome = pm.draw(sfa.EndogenousFrontier.dist(0, 0, 2, 1, 0, 0.6, kind=kind, size=40_000), 1, 0, mode=PYTHON)
    assert outcome[:, 0].mean() == pytest.approx(sign * 2 * np.sqrt(2 / np.pi), abs=0.03)
    gap = outcome[outcome[:, 1] == 1, 0].mean() - outcome[outcome[:, 1] == 0, 0].mean()
    assert gap == pytest.approx(0.6 * 4 * stats.norm.pdf(0), abs=0.06)  # rho_v keeps its sign


@pytest.mark.parametrize(
    "wrong", [{"sigma_u": -0.1}, {"sigma_v": 0.0}, {"rho_u": 1.01}, {"rho_v": 1.0}, {"rho_v": -1.5}]
)
def test_the_log_density_is_minus_infinity_outside_the_parameter_space(wrong):
    assert density(**ARMS | wrong)([[0.1, 0.0]]) == [-np.inf]


def test_a_treatment_other_than_0_or_1_has_no_density():
    assert list(np.isneginf(density(**ARMS)([[0.1, 0.5], [0.1, 2.0], [0.1, 1.0]]))) == [True, True, False]


@pytest.mark.usefixtures("uncompiled")
def test_draws_take_their_shape_from_the_parameters_or_from_size():
    frontier = np.array([0.0, 100.0, 200.0])
    plain = pm.draw(sfa.EndogenousFrontier.dist(frontier, 0, 1, 1, 0, 0), random_seed=0, mode=PYTHON)
    assert plain.shape == (3, 2)
    np.testing.assert_allclose(plain[:, 0], frontier, atol=10)
    assert pm.draw(sfa.EndogenousFrontier.dist(frontier, 0, 1, 1, 0, 0, size=(4, 3)), mode=PYTHON).shape == (4, 3, 2)
    assert pm.draw(sfa.EndogenousFrontier.dist(0, 0, 1, 1, 0, 0), mode=PYTHON).shape == (2,)


@pytest.mark.parametrize(
    ("observed", "message"),
    [
        (np.zeros(5), "last axis must hold a pair"),
        ([[1, 0.37], [0, 2.2]], "second observed column is the treatment"),
        ([[np.nan, 1], [0.2, 0]], "1 observed rows have a missing"),
        (pd.DataFrame({"y": [0.1, 0.2], "d": ["yes", "no"]}), "not all numbers"),
    ],
)
def test_observed_values_that_are_not_pairs_are_explained(observed, message):
    with pm.Model(), pytest.raises(sfa.Error, match=message):
        sfa.EndogenousFrontier("outcome", 0, 0, 1, 1, 0, 0, observed=observed)


def test_the_op_survives_pickling():
    assert pickle.loads(pickle.dumps(op.RowLoglik())) == op.RowLoglik()


@pytest.fixture(scope="module")
def own_model():
    """The paper's design with four unknowns, whose true values are in `TRUTH`."""
    farms = simulated_farms(500, seed=0)
    inputs = (farms.x1 + farms.x2).to_numpy()
    index = (-0.1 + 0.31623 * (farms.x1 + farms.x2 + farms.z1 + farms.w1) + farms.w2).to_numpy()
    with pm.Model(coords={"obs": range(500), "pair": ["y", "d"]}) as model:
        frontier = pm.Normal("slope") * inputs
        sfa.EndogenousFrontier(
            "outcome",
            frontier,
            index,
            pm.HalfNormal("sigma_u", 3),
            1.0,
            0.5,
            pm.Uniform("rho_v", -1, 1),
            frontier_treated=frontier + pm.Normal("gain") * inputs,
            observed=farms[["y", "d"]],
            dims=("obs", "pair"),
        )
    return model


TRUTH = {"slope": 0.41359, "gain": 0.41359, "sigma_u": 1.6589, "rho_v": 0.5}


def assert_recovers_the_truth(idata):
    for name, truth in TRUTH.items():
        draws = idata.posterior[name]
        assert float(draws.std()) < 0.15
        assert abs(float(draws.mean()) - truth) < 3.5 * float(draws.std())


@pytest.mark.slow
def test_nutpie_samples_a_model_of_ones_own_without_object_mode(own_model):
    import nutpie

    with warnings.catch_warnings():
        warnings.filterwarnings("error", message=".*object mode")
        compiled = nutpie.compile_pymc_model(own_model)
    assert_recovers_the_truth(nutpie.sample(compiled, chains=2, draws=200, tune=200, seed=0, progress_bar=False))


@pytest.mark.slow
def test_pymcs_own_nuts_samples_it_under_spawn(own_model):
    options = {"chains": 2, "cores": 2, "mp_ctx": "spawn", "progressbar": False, "compute_convergence_checks": False}
    assert_recovers_the_truth(pm.sample(150, tune=150, nuts_sampler="pymc", random_seed=0, model=own_model, **options))
