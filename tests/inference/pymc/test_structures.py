"""Panels, groups and weights in PyMC: the distribution, the graph and `from_pymc`."""

import cloudpickle
import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from crossed_effects import crossed_model, farms_in_villages_and_years, log_prior_of_intercepts
from known_truth import posterior_at
from pymc.distributions.distribution import support_point
from pytensor.graph.replace import clone_replace
from samples import variant
from scipy import stats

import bayes_sfa as sfa
from bayes_sfa.inference.compat import groups_of
from bayes_sfa.inference.pymc.graph import build_graph, graph_of
from bayes_sfa.inference.pymc.op import row_loglik
from bayes_sfa.model.laws import law_named

pytestmark = pytest.mark.filterwarnings("ignore::bayes_sfa.errors.DataWarning")

PYTHON = pytensor.compile.mode.Mode(linker="py", optimizer=None)  # nothing to compile
PLAIN = {"frontier": 0.2, "index": 0.3, "sigma_u": 0.9, "sigma_v": 0.3, "rho_u": 0.7, "rho_v": -0.5}
PANEL = PLAIN | {"sigma_unit": 0.4, "panel": ["b", "a", "b", "a"]}
PAIRS = np.array([[-1.0, 0], [0.3, 0], [0.9, 1], [0.1, 0]])


def by_hand(data, case):
    """The distribution of a reference panel."""
    p = case["params"]
    frontier = p["beta[Intercept]"] + p["beta[x1]"] * data.x1 + p["beta[x2]"] * data.x2
    scale = p["sigma_u"] * np.exp(p["delta[z]"] * data.z)
    return sfa.EndogenousFrontier.dist(
        frontier=frontier,
        frontier_treated=frontier + p["beta[d]"],
        index=p["gamma[Intercept]"] + p["gamma[z]"] * data.z + p["gamma[offer]"] * data.offer,
        sigma_u=scale,
        sigma_u_treated=scale * np.exp(p["delta[d]"]),
        **{name: p[name] for name in ("sigma_v", "rho_u", "rho_v", "sigma_unit")},
        **{name: case["model"][name] for name in ("kind", "dependence") if name in case["model"]},
        panel=data.farm.map("farm {:03}".format),
    )


@pytest.mark.parametrize("name", ["panel", "panel_cost", "panel_monotone"])
def test_producers_match_the_reference_in_any_row_order_and_after_pickling(name):
    data, case = variant(name)
    data = data.sample(frac=1, random_state=0)
    variable, pairs = cloudpickle.loads(cloudpickle.dumps(by_hand(data, case))), data[["y", "d"]].to_numpy()
    found = pm.logp(variable, np.stack([pairs, pairs])).eval(mode=PYTHON)
    np.testing.assert_allclose(found, [case["loglik"]] * 2, atol=1e-7, rtol=0)


@pytest.mark.parametrize("mode", [PYTHON, pytest.param(None, marks=pytest.mark.slow)], ids=["python", "default"])
def test_draws_share_a_producers_choice_level_and_rank_and_wait_for_the_programme(mode, request):
    if mode is PYTHON:
        request.getfixturevalue("uncompiled")
    count = 1000
    arguments = PANEL | {"panel": np.tile(np.arange(count), 3), "offered": np.repeat([0, 1, 1], count)}
    drawn = pm.draw(sfa.EndogenousFrontier.dist(**arguments, frontier_treated=1.2), random_seed=0, mode=mode)
    outcome, treated = drawn.T.reshape(2, 3, count)
    assert not treated[0].any() and (treated[1] == treated[2]).all()
    assert stats.binomtest(int(treated[1].sum()), count, stats.norm.cdf(0.3)).pvalue > 0.001
    assert stats.kstest(outcome[1] - outcome[0] - treated[1], stats.norm(0, 0.3 * 2**0.5).cdf).pvalue > 0.001
    eta, slack, level, noise = np.random.default_rng(1).normal(size=(4, 5 * count))
    baseline = 0.2 + 0.4 * (0.75**0.5 * level - 0.5 * eta) + 0.3 * noise - 0.9 * abs(0.7 * eta + 0.51**0.5 * slack)
    for joined in (0, 1):
        assert stats.ks_2samp(outcome[0, treated[1] == joined], baseline[(eta > -0.3) == joined]).pvalue > 0.001


def test_a_panels_support_point_waits_for_the_programme():
    variable = sfa.EndogenousFrontier.dist(**PANEL, offered=[0, 0, 1, 1], frontier_treated=1.0)
    assert support_point(variable).eval(mode=PYTHON).tolist() == [[0.2, 0], [0.2, 0], [1, 1], [1, 1]]


def test_a_panels_derivatives_are_differences_of_its_likelihood_across_rows():
    law = law_named("truncated_normal", "monotone", panel=True)
    fixed = {"treated": np.array([1.0, 0, 1]), "producer": np.array([1, 0, 1])}
    names, weights = ("index", "sigma_v", "rho_u", "rho_v", "sigma_unit", "mu"), np.array([0.5, 2.0])

    def rows(x):
        return fixed | {"residual": x[:3], "sigma_u": x[3:6]} | {name: x[6 + j] for j, name in enumerate(names)}

    def loglik(at):
        return np.bincount(fixed["producer"], law.loglik(rows(at))) @ weights

    point = np.array([-0.6, 0.1, -0.2, 0.9, 0.7, 0.5, 0.3, 0.3, -0.7, 0.5, 0.4, 0.2])
    x, direction = pt.vector(shape=point.shape), pt.vector(shape=point.shape)
    slopes = pt.grad((row_loglik("truncated_normal", rows(x), "monotone") * weights).sum(), x)
    evaluate = pytensor.function([x, direction], [slopes, pt.grad(slopes @ direction, x)], mode=PYTHON)
    first, second = np.array([evaluate(point, axis) for axis in np.eye(len(point))]).swapaxes(0, 1)
    steps = 1e-3 * np.eye(len(point))
    np.testing.assert_allclose(first[0], [(loglik(point + a) - loglik(point - a)) / 2e-3 for a in steps], atol=1e-4)
    expected = [
        [loglik(point + a + b) - loglik(point + a - b) - loglik(point - a + b) + loglik(point - a - b) for b in steps]
        for a in steps
    ]
    np.testing.assert_allclose(second, np.array(expected) / 4e-6, rtol=1e-3, atol=1e-3)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"panel": None}, "sigma_unit has no meaning outside a panel"),
        ({"sigma_unit": None}, "needs sigma_unit"),
        ({"panel": "farm"}, "the column itself"),
        ({"panel": ["a", None, "b", "b"]}, "1 rows have no producer"),
        ({"panel": [1, 2], "offered": None}, "panel has 2 rows"),
        ({"offered": None}, r"not what offered says \(first: row 0\)"),
        ({"offered": [0, 0, 2, 1]}, "offered must be true or false"),
        ({"rho_v_treated": 0.1}, "rho_v is the same in both arms"),
        ({"weights": np.ones(4)}, "Give them to a Frontier"),
        ({"index": np.arange(4.0)}, "index differs among the rows of a producer"),
    ],
)
def test_what_a_panel_cannot_mean_is_refused(arguments, message):
    with pm.Model(), pytest.raises(sfa.Error, match=message):
        variable = sfa.EndogenousFrontier("y", **PANEL | {"offered": [0, 0, 1, 1]} | arguments, observed=PAIRS)
        pm.logp(variable, PAIRS).eval(mode=PYTHON)


@pytest.fixture(scope="module")
def farms():
    """The reference panel, shuffled, with a baseline, and with one member whose treated rows lack an outcome."""
    data = variant("panel")[0]
    data["d"] *= data.season > 0
    member = data.farm[data.d == 1].iloc[0]
    data["y"] = data.y.mask((data.farm == member) & (data.d == 1))
    return data.assign(village=(data.farm % 4).map("v{}".format), weight=data.farm % 3).sample(frac=1, random_state=0)


ROWS = {"formula": "y ~ x1 + d", "inefficiency": "d", "treatment": "d ~ offer", "endogeneity": "noise"}
IN_TIME = {"panel": "farm", "period": "season"}
STRUCTURES = {
    "everything": ROWS | IN_TIME | {"groups": "village", "weights": "weight", "kind": "cost", "noise": "d"},
    "groups": ROWS | {"groups": "village", "law": "exponential", "endogeneity": "none"},
    "ordinary": {"formula": "y ~ x1", "groups": "village", "weights": "weight"},
}


INTERCEPTS = {
    "everything": ["group_effect", "group_effect_treatment"],
    "groups": ["group_effect", "group_effect_treatment"],
    "ordinary": ["group_effect"],
    "crossed": ["group_effect", "group_effect_treatment", "year_effect"],
}


@pytest.mark.parametrize("name", INTERCEPTS)
@pytest.mark.usefixtures("uncompiled")
def test_the_graph_has_the_compiled_density_and_gradient_and_the_right_jacobian(name, farms):
    if name == "crossed":
        model = crossed_model(farms_in_villages_and_years(40, 4, 3))
    else:
        model = sfa.Frontier(data=farms, **STRUCTURES[name])._model
    graph, arrays, layout = graph_of(model), model.arrays.tempered, model.layout
    variables, first_intercept = [graph[each] for each in (*layout.variables, *INTERCEPTS[name])], len(layout.variables)
    assert set(variables) == set(graph.free_RVs)
    free = np.append(layout.free, np.ones(model.dimension - layout.size, dtype=bool))

    def flat(parts):
        """The variables in the order of a state: the villages' two intercepts alternate, and the years' follow."""
        parameters, intercepts = parts[:first_intercept], parts[first_intercept:]
        return pt.concatenate([*map(pt.atleast_1d, parameters), pt.stack(intercepts[:2], 1).ravel(), *intercepts[2:]])

    values = [rv.type() for rv in variables]
    loglik = pm.logp(graph["outcome"], graph.rvs_to_values[graph["outcome"]]).sum()
    loglik = clone_replace(loglik, dict(zip(variables, values, strict=True)))
    slopes = pytensor.function(
        values, flat(pt.grad(loglik, values, disconnected_inputs="ignore")), mode=PYTHON, on_unused_input="ignore"
    )
    drawn = graph.replace_rvs_by_values(variables)
    placed = pytensor.function(graph.value_vars, [flat(drawn), *drawn], mode=PYTHON)
    density = pm.compile(graph.value_vars, graph.logp(), mode=PYTHON)
    start = list(graph.initial_point().values())
    assert abs(np.concatenate(start[first_intercept:])).max() < 1e-6  # the intercepts start at their centres

    def latents(offset):
        parts = np.split(offset, np.cumsum([part.size for part in start]))
        return [a + b.reshape(a.shape) for a, b in zip(start, parts, strict=False)]

    offset, state, gradient = np.random.default_rng(0).normal(size=free.sum()), np.zeros(len(free)), np.empty(len(free))
    state[free], *named = placed(*latents(offset))
    moves = [placed(*latents(offset + h))[0] - state[free] for h in 1e-6 * np.eye(free.sum())]
    expected = arrays.loglik(state, gradient) + model.priors.log_density(state[: layout.size])
    expected += log_prior_of_intercepts(model, state) + np.linalg.slogdet(np.array(moves) / 1e-6)[1]
    assert density(*latents(offset)) == pytest.approx(expected, abs=1e-4)
    np.testing.assert_allclose(slopes(*named), gradient[free], atol=1e-6)


@pytest.fixture(scope="module")
def known(farms):
    case = variant("panel")[1]
    model = sfa.Frontier(data=farms.sort_values("season"), **case["model"], period="season")
    graph = build_graph(model._model, model._model.layout.vector(case["params"]))
    return posterior_at(model, case["params"], draws=2), graph


def test_from_pymc_gives_what_the_same_panel_in_formulas_gives(known):
    same, graph = known
    with pytest.warns(sfa.FitWarning):  # these draws are placed by hand, and are no chain
        own = sfa.from_pymc(same.idata, graph, random_seed=1)
    pd.testing.assert_frame_equal(own.effects("treated"), same.effects("treated"))
    np.testing.assert_allclose(own.efficiency(), same.efficiency())


def test_from_pymc_refuses_to_ignore_weights(known):
    model = known[0].model.replace(weights="weight")
    with pytest.raises(sfa.Error, match="has weights"):
        sfa.from_pymc(known[0].idata, build_graph(model._model, known[0]._fit.values[0]))


def test_pymcs_pointwise_log_likelihood_is_by_producer(known):
    post, graph = known
    options = {"extend_inferencedata": False, "progressbar": False, "compile_kwargs": {"mode": "FAST_COMPILE"}}
    found = pm.compute_log_likelihood(post.idata, model=graph, **options)["outcome"]
    assert "obs" not in found.dims
    np.testing.assert_allclose(found[0, 0], post.model.loglik(variant("panel")[1]["params"]), atol=1e-9)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayes_sfa.errors.FitWarning")
def test_the_engines_agree_on_a_weighted_panel_in_groups_and_the_graph_predicts(farms):
    model = sfa.Frontier(data=farms, **ROWS | IN_TIME | {"inefficiency": None}, groups="village", weights="weight")
    options = {"draws": 150, "tune": 200, "chains": 2, "cores": 1, "target_accept": 0.9, "progressbar": False}
    post, compiled = (model.sample(**options, random_seed=1, engine=engine) for engine in ("pymc", "compiled"))
    one, other = post.summary(), compiled.summary()
    errors = np.hypot(*(table["sd"] / np.sqrt(table["ess_bulk"]) for table in (one, other)))
    assert (abs(one["mean"] - other["mean"]) < 4 * errors).all()
    assert groups_of(post.idata)["posterior"].coords.equals(groups_of(compiled.idata)["posterior"].coords)
    options = {"random_seed": 0, "progressbar": False, "compile_kwargs": {"mode": "FAST_COMPILE"}}
    again = pm.sample_posterior_predictive(post.idata.isel(draw=slice(10)), model.pymc_model, **options)
    treated = again.posterior_predictive["outcome"].sel(part="treatment")
    assert treated.any() and not treated[..., (farms.season[treated.obs.values] == 0).to_numpy()].any()
