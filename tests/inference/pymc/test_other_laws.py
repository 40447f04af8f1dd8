"""The other laws, dependence, tails and regimes in PyMC: the Op, the distribution, the graph and `from_pymc`."""

import warnings

import cloudpickle
import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
import xarray as xr
from definitions import given_data, size
from known_truth import posterior_at
from pymc.distributions.shape_utils import change_dist_size
from samples import variant
from scipy import special, stats

import bayes_sfa as sfa
from bayes_sfa.inference.compat import make_idata
from bayes_sfa.inference.pymc.graph import build_graph
from bayes_sfa.inference.pymc.op import RowLoglik, row_loglik
from bayes_sfa.model.laws import law_named

pytestmark = pytest.mark.filterwarnings("ignore::bayes_sfa.errors.DataWarning")

PYTHON = pytensor.compile.mode.Mode(linker="py", optimizer=None)  # nothing to compile
COMPILED = [pytest.param("everything", mode, marks=pytest.mark.slow) for mode in ("NUMBA", "CVM")]
EVERYTHING = {"law": "truncated_normal", "dependence": "monotone", "tails": "heavy"}
PLAIN = {"frontier": 0.2, "index": 0.3, "sigma_u": 0.9, "sigma_v": 0.3, "rho_u": 0.7, "rho_v": -0.5}
OWN = {"rho_u": -0.7, "mu": 0.4, "outlier_share": 0.15, "outlier_scale": 3.0}
TREATED = {"frontier": 1.0, "sigma_u": 0.5, "sigma_v": 0.45, "rho_v": 0.6, "mu": -0.3}
CASES = {
    "exponential": PLAIN | {"law": "exponential", "dependence": "symmetric"},
    "monotone": PLAIN | {"law": "half_normal", "dependence": "monotone", "rho_u": -0.7},
    "everything": PLAIN | OWN | EVERYTHING | {f"{name}_treated": x for name, x in TREATED.items()} | {"kind": "cost"},
}
PAIRS = np.array([[-1.0, 0], [0.3, 0], [0.9, 1], [4.0, 1]])


def in_arm(case, treated):
    return case | {name: case.get(f"{name}_treated", case.get(name)) for name in TREATED if treated}


def defined_logp(case):
    sign, values = -1 if case.get("kind") == "cost" else 1, []
    for outcome, treated in PAIRS:
        row = in_arm(case, treated)
        row |= {"residual": sign * (outcome - row["frontier"]), "rho_v": sign * row["rho_v"], "treated": treated}
        values.append(special.logsumexp(given_data(case["law"], case["dependence"], row, panels=300)[1]))
    return values


@pytest.mark.parametrize(("name", "mode"), [*((name, PYTHON) for name in CASES), *COMPILED])
def test_the_log_density_is_the_definitions_even_after_pickling_and_resizing(name, mode):
    variable = cloudpickle.loads(cloudpickle.dumps(sfa.EndogenousFrontier.dist(**CASES[name])))
    value = pt.matrix()  # a constant would be folded before any backend saw it
    found = pm.logp(change_dist_size(variable, len(PAIRS)), value).eval({value: PAIRS}, mode=mode)
    np.testing.assert_allclose(found, defined_logp(CASES[name]), atol=1e-7)


@pytest.mark.parametrize(("name", "mode"), [("exponential", PYTHON), ("everything", PYTHON), *COMPILED])
def test_draws_follow_the_definition(name, mode, request):
    if mode is PYTHON:
        request.getfixturevalue("uncompiled")
    case, count, rng = CASES[name], 3000 if mode is PYTHON else 40_000, np.random.default_rng(1)
    with warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        warnings.filterwarnings("error", message=".*object mode")
        drawn = pm.draw(sfa.EndogenousFrontier.dist(**case, size=count), random_seed=0, mode=mode)
    assert stats.binomtest(int(drawn[:, 1].sum()), count, special.ndtr(case["index"])).pvalue > 0.001
    for treated in (0, 1):
        row, eta = in_arm(case, treated), rng.normal(size=4 * count)
        eta = eta[(case["index"] + eta >= 0) == treated]
        s, t = (rho * eta + np.sqrt(1 - rho**2) * rng.normal(size=len(eta)) for rho in (row["rho_u"], row["rho_v"]))
        wider = np.where(rng.random(len(eta)) < row.get("outlier_share", 0), row.get("outlier_scale", 1), 1)
        slack = size(case["law"], case["dependence"], s, row) * (1 if case.get("kind") == "cost" else -1)
        outcome = row["frontier"] + row["sigma_v"] * wider * t + slack
        assert stats.ks_2samp(drawn[drawn[:, 1] == treated, 0], outcome).pvalue > 0.001


@pytest.fixture(scope="module")
def derivatives():
    """The gradient of two rows' log-likelihood, one untreated and one treated, and its Hessian times a direction."""
    names = [name for name in law_named(*EVERYTHING.values()).arguments if name != "treated"]
    point, direction = pt.vector(shape=(len(names),)), pt.vector(shape=(len(names),))
    rows = {name: point[place] for place, name in enumerate(names)} | {"treated": np.arange(2.0)}
    slopes = pt.grad(row_loglik(rows=rows, **EVERYTHING).sum(), point)
    return names, pytensor.function([point, direction], [slopes, pt.grad(slopes @ direction, point)], mode=PYTHON)


@pytest.mark.parametrize("scale", [1.0, 1e4])
def test_first_and_second_derivatives_are_differences_of_the_likelihood(derivatives, scale):
    names, evaluate = derivatives
    law, treated = law_named(*EVERYTHING.values()), np.arange(2.0)
    units = np.array([scale if name in ("residual", "sigma_u", "sigma_v", "mu") else 1 for name in names])
    point = units * [(PLAIN | OWN | {"residual": -0.6})[name] for name in names]
    first, second = np.array([evaluate(point, direction) for direction in np.diag(units)]).swapaxes(0, 1) * units

    def loglik(at):
        return law.loglik(dict(zip(names, at, strict=True)) | {"treated": treated}).sum()

    steps = 1e-3 * np.diag(units)
    np.testing.assert_allclose(first[0], [(loglik(point + a) - loglik(point - a)) / 2e-3 for a in steps], atol=1e-4)
    expected = [
        [loglik(point + a + b) - loglik(point + a - b) - loglik(point - a + b) + loglik(point - a - b) for b in steps]
        for a in steps
    ]
    np.testing.assert_allclose(second, np.array(expected) / 4e-6, rtol=1e-3, atol=1e-3)


def test_ops_of_different_laws_are_neither_merged_nor_cached_as_one():
    from pytensor.link.numba.dispatch.basic import numba_funcify_and_cache_key

    ops = [RowLoglik("exponential", x, tails) for x in ("symmetric", "monotone") for tails in ("normal", "heavy")]
    keys = {numba_funcify_and_cache_key(op, node=op.make_node(pt.matrix()))[1] for op in ops}
    assert len(set(ops)) == len(keys - {None}) == 4


@pytest.mark.parametrize(
    "wrong", [{"rho_u": -1.01}, {"outlier_share": 0.6}, {"outlier_share": -0.1}, {"outlier_scale": 0.9}]
)
def test_the_log_density_is_minus_infinity_outside_the_new_ranges(wrong):
    variable = sfa.EndogenousFrontier.dist(**CASES["everything"] | wrong)
    assert np.isneginf(pm.logp(variable, PAIRS).eval(mode=PYTHON)).all()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"outlier_share": 0.1, "outlier_scale": 3}, 'outlier_share has no meaning .* Add tails="heavy"'),
        ({"law": "exponential", "mu_treated": 0.1}, 'mu_treated has no meaning .* Add law="truncated_normal"'),
        ({"law": "truncated_normal"}, "needs mu under"),
        ({"tails": "heavy", "outlier_share": 0.1}, "needs outlier_scale under"),
        (OWN | EVERYTHING | {"outlier_scale_treated": 2}, "outlier_scale is the same in both arms"),
        ({"regimes": True}, "Give sigma_v_treated= and rho_v_treated="),
        ({"dependence": "monotonic"}, 'dependence="monotonic" is not known'),
    ],
)
def test_arguments_that_do_not_suit_the_law_are_explained(arguments, message):
    with pytest.raises(sfa.Error, match=message):
        sfa.EndogenousFrontier.dist(**PLAIN | arguments)


def graph_at(model, params):
    return build_graph(model._model, model._model.layout.vector(params))


@pytest.mark.parametrize("name", ["monotone_cost", "exponential", "truncated", "heavy", "regimes", "all"])
def test_the_graph_gives_the_reference_rows(name):
    data, case = variant(name)
    model = sfa.Frontier(data=data, **case["model"])
    graph, params = graph_at(model, case["params"]), pd.Series(case["params"])
    values = {rv: params.filter(regex=rf"^{rv.name}(\[|$)").to_numpy() for rv in graph.free_RVs}
    values = {rv: x if rv.ndim else x[0] for rv, x in values.items()}
    rows = pm.logp(graph["outcome"], data[["y", "d"]].to_numpy())
    np.testing.assert_allclose(rows.eval(values, mode=PYTHON), case["loglik"], atol=1e-7)


@pytest.fixture(scope="module")
def everything():
    """A model with every option, in which the treatment also moves the location and the noise, and its parameters."""
    data, case = variant("all")
    model = sfa.Frontier(data=data, **case["model"] | EVERYTHING, inefficiency_mean="x2 + d", noise="I(z + 2)")
    return model, case["params"] | {"mu[Intercept]": 0.2, "mu[x2]": 0.1, "mu[d]": -0.3, "kappa[I(z + 2)]": 0.1}


@pytest.mark.usefixtures("uncompiled")
def test_the_graphs_density_is_the_packages_own_with_the_right_jacobian(everything):
    (model, params), rng = everything, np.random.default_rng(0)
    graph, at = graph_at(model, params), model._model.layout
    assert [rv.name for rv in graph.free_RVs] == list(at.variables)
    theta = pt.concatenate([pt.atleast_1d(x) for x in graph.replace_rvs_by_values(graph.free_RVs)])
    quick = pytensor.compile.mode.Mode(linker="py", optimizer="fast_compile")
    theta_at, logp_at = (pm.compile(graph.value_vars, output, mode=quick) for output in (theta, graph.logp()))
    start = list(graph.initial_point().values())
    ends = np.cumsum([part.size for part in start])

    def latents(offset):
        return [a + b.reshape(a.shape) for a, b in zip(start, np.split(offset, ends), strict=False)]

    np.testing.assert_allclose(theta_at(*latents(np.zeros(at.size))), at.vector(params), atol=1e-9)
    for offset in rng.normal(0, 2, (2, at.size)):
        theta, logp = theta_at(*latents(offset)), logp_at(*latents(offset))
        slopes = [theta_at(*latents(offset + h)) - theta_at(*latents(offset - h)) for h in 0.01 * np.eye(at.size)]
        jacobian = np.linalg.slogdet(np.array(slopes) / 0.02)[1]
        assert logp == pytest.approx(
            model._model.arrays.loglik(theta) + model.priors.log_density(theta) + jacobian, abs=1e-3
        )


@pytest.mark.filterwarnings("ignore::bayes_sfa.errors.FitWarning")  # the draws are constant
def test_from_pymc_gives_what_the_same_model_in_formulas_gives(everything):
    model, params = everything
    same = posterior_at(model, params, draws=4)
    own = sfa.from_pymc(same.idata, graph_at(model, params), random_seed=1)
    pd.testing.assert_frame_equal(own.effects("treated"), same.effects("treated"))
    np.testing.assert_allclose(own.efficiency(), same.efficiency())
    assert "noise" in own.effects().index and "prob_outlier" in own.efficiency()


@pytest.mark.filterwarnings("ignore::bayes_sfa.errors.FitWarning")  # the draws are constant
def test_from_pymc_keeps_monotone_dependence_when_only_the_treated_are_seen():
    case, pairs = CASES["monotone"], np.array([[-1.0, 1], [0.3, 1], [-0.2, 1]])
    with pm.Model() as model:
        sfa.EndogenousFrontier("y", **case | {"sigma_v": pm.HalfNormal("sigma_v")}, observed=pairs)
    draws = xr.Dataset({"sigma_v": (("chain", "draw"), np.full((1, 2), case["sigma_v"]))})
    found = sfa.from_pymc(make_idata({"posterior": draws}), model).efficiency()["mean"]
    for outcome, score in zip(pairs[:, 0], found, strict=True):
        row = case | {"residual": outcome - case["frontier"], "treated": 1}
        s, logs = given_data("half_normal", "monotone", row, panels=300)
        assert score == pytest.approx(
            special.softmax(logs) @ np.exp(-size("half_normal", "monotone", s, row)), abs=1e-7
        )


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayes_sfa.errors.FitWarning")
@pytest.mark.newest_stack
def test_the_pymc_engine_agrees_with_the_compiled_one_and_predicts(everything):
    model, params = everything
    model = model.replace(data=model.simulate(params, random_seed=1))
    options = {"draws": 150, "tune": 150, "chains": 2, "cores": 1, "target_accept": 0.9, "progressbar": False}
    post, compiled = (model.sample(**options, random_seed=1, engine=engine) for engine in ("pymc", "compiled"))
    one, other = post.summary(), compiled.summary()
    errors = np.hypot(*(summary["sd"] / np.sqrt(summary["ess_bulk"]) for summary in (one, other)))
    assert (abs(one["mean"] - other["mean"]) < 4 * errors).all()
    pd.testing.assert_series_equal(model.posterior(post.idata).summary()["mean"], one["mean"])
    with model.pymc_model:
        prior = pm.sample_prior_predictive(200, random_seed=0)
        again = pm.sample_posterior_predictive(post.idata, random_seed=0, progressbar=False)
    assert np.isfinite(prior.prior_predictive["outcome"]).all() and (prior.prior["rho_u"] < 0).any()
    means = again.posterior_predictive["outcome"].mean("obs")
    gaps = means.mean(("chain", "draw")) - post.idata.observed_data["outcome"].mean("obs")
    assert (abs(gaps) < means.std(("chain", "draw"))).all()
