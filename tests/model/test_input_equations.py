"""Inputs that producers choose: their likelihood, the fits of other programs, and the effect through them."""

import json
import warnings

import numpy as np
import pandas as pd
import pytest
from known_truth import placed
from samples import REFERENCE, external_data, field_variant
from scipy import stats

import bayes_sfa as sfa
from bayes_sfa.inference.pymc.graph import build_graph

pytestmark = pytest.mark.filterwarnings("ignore::bayes_sfa.errors.FitWarning")

MODEL = {"formula": "y ~ x + log(seed) + d", "inefficiency": "d", "treatment": "d ~ x + offer"}
SEED = "log(seed) ~ x + d + price"
THREE = {
    "formula": "y ~ x + log(seed) + dose + hours + d",
    "inefficiency": "d + dose",
    "input_equations": ["log(seed / land) ~ x + d + price", "dose ~ rain", "hours ~ wage"],
}


def survey(n, seed=0):
    """Simulated farms. Seed has an elasticity of 0.3, rises by 0.4 on joining, and follows the noise."""
    rng, farm = np.random.default_rng(seed), np.arange(n) // 3
    x, offer, price, wish, season, luck, slack, rain, wage, a, b = rng.standard_normal((11, n))
    d = (0.3 * x + 0.8 * offer + wish > 0) * 1
    xi = 0.6 * (0.3 * wish + 0.95 * season)
    log_seed = 0.3 * x + 0.4 * d - 0.6 * price + xi
    y = (
        1
        + 0.5 * x
        + 0.3 * log_seed
        + 0.1 * d
        + 0.3 * xi
        + 0.08 * wish
        + 0.2 * luck
        - 0.5 * abs(slack) * np.exp(-0.4 * d)
    )
    columns = {"y": y, "x": x, "offer": offer, "price": price, "seed": np.exp(log_seed), "d": d, "farm": farm}
    others = {"rain": rain, "wage": wage, "dose": rain + a, "hours": wage + b + a / 2, "land": np.exp(x / 2)}
    return pd.DataFrame(columns | others).assign(weight=1.0 + farm % 3, year=np.arange(n) % 3, simulated=True)


FARMS = survey(600)


def frontier(data=FARMS, **arguments):
    return sfa.Frontier(data=data, **(MODEL | {"input_equations": SEED} | arguments))


def some_values(model):
    """Parameters well inside their ranges, which fit nothing."""
    values = pd.Series(np.random.default_rng(1).uniform(0.1, 0.4, len(model.labels)), model.labels)
    return values + values.index.str.startswith(("sigma", "outlier_scale"))


def kinds(model):
    return [finding.kind for finding in model._model.design.findings]


@pytest.mark.filterwarnings("ignore::bayes_sfa.errors.DataWarning")
@pytest.mark.parametrize("name", ["one_input", "two_inputs", "input_and_failures"])
def test_the_likelihood_and_the_scores_are_those_of_quadrature(name):
    data, case = field_variant(name)
    model = sfa.Frontier(data=data, **case["model"])
    assert set(model.labels) == set(case["params"])
    np.testing.assert_allclose(model.loglik(case["params"]), case["loglik"], atol=1e-8)
    scores = placed(model, case["params"], draws=2).efficiency_draws("expected")
    np.testing.assert_allclose(scores[0, 0], case["efficiency"], atol=1e-7)


@pytest.mark.filterwarnings("ignore::bayes_sfa.errors.DataWarning")
@pytest.mark.parametrize("name", ["one_input", "input_in_inefficiency"])
def test_the_estimates_are_those_of_sfprod_in_r(name):
    case = json.loads((REFERENCE / "r_input_equations.json").read_text())[name]
    fit = sfa.Frontier(data=external_data(case["data"]), **case["model"]).fit_mle()
    assert fit.loglik == pytest.approx(case["loglik"], abs=1e-6)
    assert fit.params[list(case["params"])].to_dict() == pytest.approx(case["params"], abs=1e-5)
    np.testing.assert_allclose(fit.efficiency()["mean"], case["efficiency"], atol=1e-4)


@pytest.mark.filterwarnings("ignore::bayes_sfa.errors.DataWarning")
@pytest.mark.parametrize("kind", ["production", "cost"])
def test_three_inputs_add_their_joint_normal_density_and_their_residuals(kind):
    model = frontier(**THREE, kind=kind)
    p, names = some_values(model), ["log(seed / land)", "dose", "hours"]
    f = FARMS
    means = [
        p[f"pi[{names[0]} ~ Intercept]"] + sum(p[f"pi[{names[0]} ~ {term}]"] * f[term] for term in ("x", "d", "price")),
        p["pi[dose ~ Intercept]"] + p["pi[dose ~ rain]"] * f.rain,
        p["pi[hours ~ Intercept]"] + p["pi[hours ~ wage]"] * f.wage,
    ]
    xi = np.array([np.log(f.seed / f.land), f.dose, f.hours]) - means
    correlations = np.eye(3)
    for j, k in ((0, 1), (0, 2), (1, 2)):
        correlations[j, k] = correlations[k, j] = p[f"rho_input[{names[j]}, {names[k]}]"]
    sd, control, in_probit = (
        [p[f"{of}[{n}]"] for n in names] for of in ("sigma_input", "control", "control_treatment")
    )
    slopes = p["beta[log(seed)]"] * np.log(f.seed) + sum(p[f"beta[{t}]"] * f[t] for t in ("x", "dose", "hours", "d"))
    sign = 1 if kind == "production" else -1
    expected = stats.multivariate_normal(cov=correlations * np.outer(sd, sd)).logpdf(xi.T) + sfa.loglik(
        sign * (f.y - p["beta[Intercept]"] - slopes - control @ xi),
        p["gamma[Intercept]"] + p["gamma[x]"] * f.x + p["gamma[offer]"] * f.offer + in_probit @ xi,
        f.d,
        p["sigma_u"] * np.exp(p["delta[d]"] * f.d + p["delta[dose]"] * f.dose),
        p["sigma_v"],
        p["rho_u"],
        sign * p["rho_v"],
    )
    np.testing.assert_allclose(model.loglik(p), expected, atol=1e-9)


PANEL = {"panel": "farm", "period": "year", "data": FARMS.assign(d=FARMS.groupby("farm").d.transform("first"))}
OPTIONS = [
    {"kind": "cost", "weights": "weight"},
    {"tails": "heavy", "classes": 2},
    {"treatment": None},
    PANEL,
    PANEL | {"transient": "1"},
    {"missing": "choice", "data": FARMS.assign(y=FARMS.y.where(FARMS.index % 4 > 0)), "weights": "weight"},
    PANEL | {"matching": "nearest"},
]


@pytest.mark.filterwarnings("ignore::bayes_sfa.errors.DataWarning")
@pytest.mark.parametrize("options", OPTIONS)
def test_the_compiled_likelihood_has_the_same_value_and_its_gradient(options):
    model = frontier(**THREE | options)
    arrays = model._model.arrays
    theta, units = arrays.layout.vector(some_values(model)), arrays.every_row.units
    weights, free = units.weights[units.first], arrays.layout.free
    steps = 1e-5 * np.eye(len(theta))[free]
    scores = (arrays.choice_loglik(theta + steps) - arrays.choice_loglik(theta - steps)) / 2e-5 * weights
    gradient = np.empty(len(theta))
    assert arrays.loglik(theta, gradient) == pytest.approx(arrays.choice_loglik(theta) @ weights, abs=1e-7)
    np.testing.assert_allclose(gradient[free], scores.sum(axis=1), rtol=1e-4, atol=1e-3)
    np.testing.assert_allclose(arrays.scores(theta)[free], scores, rtol=1e-3, atol=1e-3)


@pytest.mark.slow
@pytest.mark.usefixtures("uncompiled")
@pytest.mark.filterwarnings("ignore::bayes_sfa.errors.DataWarning")
@pytest.mark.parametrize("options", [OPTIONS[0], OPTIONS[2], OPTIONS[5], OPTIONS[6]])
def test_the_pymc_graph_has_the_same_likelihood(options):
    described = frontier(**THREE | options)
    model = described._model
    theta = model.layout.vector(some_values(described))
    graph = build_graph(model, theta)  # which starts at theta
    found = graph.compile_fn(graph.datalogp)(graph.initial_point())
    assert found == pytest.approx(model.arrays.tempered.loglik(theta), abs=1e-7)


@pytest.fixture(scope="module")
def fit():
    return frontier(survey(3000)).fit_mle(starts=1)


def test_the_equation_removes_the_bias_and_gives_the_total_effect(fit):
    plain = fit.model.replace(input_equations=None).fit_mle(starts=1)
    assert plain.params["beta[log(seed)]"] > 0.3 + 6 * plain.std_errors["beta[log(seed)]"]
    assert abs(fit.params["beta[log(seed)]"] - 0.3) < 3 * fit.std_errors["beta[log(seed)]"]
    output = 0.1 + 0.5 * np.sqrt(2 / np.pi) * (1 - np.exp(-0.4))
    effects = fit.effects().loc[["output", "inputs", "total"]]
    assert ((effects["mean"] - [output, 0.12, output + 0.12]).abs() < 3 * effects["sd"]).all()
    assert not [finding.kind for finding in fit.findings if finding.severity != "note"]


def test_an_input_is_tested_for_exogeneity_and_its_instrument_for_strength(fit):
    from statsmodels.formula.api import ols

    row, data = fit.input_tests().loc["log(seed)"], fit.model.data
    z = fit.params["control[log(seed)]"] / fit.std_errors["control[log(seed)]"]
    assert row["control"] / row["std_error"] == pytest.approx(z, rel=1e-4) and z > 5
    assert fit.test("exogeneity", terms="seed").statistic == pytest.approx(z**2)
    data["fitted"] = ols("d ~ x + offer + price", data).fit().fittedvalues
    stage = ols("np.log(seed) ~ x + fitted + price", data)
    f = min(stage.fit(cov_type=kind).tvalues["price"] ** 2 for kind in ("nonrobust", "HC1"))
    assert row["first_stage_f"] == pytest.approx(f)
    with pytest.raises(sfa.Error, match=r"This model has log\(seed\)"):
        fit.test("exogeneity", terms="x")


def test_two_stage_least_squares_and_hansens_j_instrument_the_input_too():
    from linearmodels import IV2SLS, IVGMM

    data = FARMS.assign(road=FARMS.offer + FARMS.rain)
    model = frontier(data, inefficiency=None, treatment="d ~ x + offer + road")
    formula = "y ~ 1 + x + [d + np.log(seed) ~ offer + road + price]"
    peer = IV2SLS.from_formula(formula, data).fit(cov_type="robust")
    table = model.linear_benchmarks()
    assert table.loc["2sls", ["estimate", "std_error"]].tolist() == pytest.approx(
        [peer.params["d"], peer.std_errors["d"]]
    )
    assert table.loc["ols", "estimate"] == pytest.approx(
        model.replace(input_equations=None).linear_benchmarks().iloc[0, 0]
    )
    j = IVGMM.from_formula(formula, data).fit().j_stat.stat
    assert model.fit_map(starts=1).test("overidentification").statistic == pytest.approx(j, rel=0.02)


@pytest.mark.filterwarnings("ignore::bayes_sfa.errors.DataWarning")
@pytest.mark.parametrize("square", ["I(log(seed) ** 2)", "seed_squared"])
def test_squares_products_and_a_dose_follow_the_inputs_in_every_draw(square):
    data = FARMS.assign(seed_squared=np.log(FARMS.seed) ** 2)
    model = frontier(
        data,
        formula=f"y ~ log(seed) + {square} + hours + log(seed):hours + d + hours:d",
        inefficiency="d + hours",
        input_equations=["log(seed) ~ d + d:x + price", "hours ~ d + wage"],
    )
    rng = np.random.default_rng(2)
    p = {name: value + rng.normal(0, 0.03, 40) for name, value in some_values(model).items()}
    post = placed(model, p, draws=40)
    p = {name: values[:, None] for name, values in p.items()}
    d, x = data.d.to_numpy(), data.x.to_numpy()
    u = -np.log(post.efficiency_draws().to_numpy()[0])

    def outcome(treated):
        seed = np.log(data.seed.to_numpy()) + (treated - d) * (p["pi[log(seed) ~ d]"] + p["pi[log(seed) ~ d:x]"] * x)
        hours = data.hours.to_numpy() + (treated - d) * p["pi[hours ~ d]"]
        terms = {"log(seed)": seed, square: seed**2, "hours": hours, "log(seed):hours": seed * hours, "d": treated}
        level = sum(p[f"beta[{name}]"] * values for name, values in (terms | {"hours:d": treated * hours}).items())
        return level - u * np.exp(p["delta[d]"] * (treated - d) + p["delta[hours]"] * (hours - data.hours.to_numpy()))

    totals = (outcome(1) - outcome(0)).mean(axis=1)
    found = post.effects().loc["total"]
    assert [found["mean"], found["sd"]] == pytest.approx([totals.mean(), totals.std(ddof=1)], abs=1e-6)


def test_a_change_of_the_inputs_units_changes_no_effect():
    def effects(data):
        model = frontier(data, formula="y ~ x + hours + d", input_equations="hours ~ x + d + wage")
        return model.fit_map(starts=1).effects()["mean"]

    data = FARMS.assign(y=FARMS.y + 0.2 * FARMS.hours, hours=FARMS.hours + FARMS.d)
    np.testing.assert_allclose(effects(data.assign(hours=1e5 * data.hours + 3e6)), effects(data), atol=1e-4)


def test_an_equation_without_an_instrument_serves_only_the_total_effect():
    model = frontier(input_equations="log(seed) ~ x + d")
    assert "control[log(seed)]" not in model.labels and "control_treatment[log(seed)]" in model.labels
    assert kinds(model) == ["input_taken_as_exogenous"]
    fit = model.fit_map(starts=1)
    through = fit.params["beta[log(seed)]"] * fit.params["pi[log(seed) ~ d]"]
    assert fit.effects().loc["inputs", "mean"] == pytest.approx(through)
    assert "control_treatment[log(seed)]" not in model.replace(endogeneity="none").labels


def test_an_assigned_input_moves_a_prediction_by_its_elasticity_alone(fit):
    new = pd.DataFrame({"x": 0.0, "seed": [1, np.e], "d": 0})
    assigned = fit.predict(new, self_selected=False)
    assert np.diff(assigned["mean"]) == pytest.approx(fit.params["beta[log(seed)]"])
    p = fit.params
    noise = np.hypot(p["sigma_v"], p["control[log(seed)]"] * p["sigma_input[log(seed)]"])
    assert assigned["sd"][0] == pytest.approx(np.hypot(noise, p["sigma_u"] * np.sqrt(1 - 2 / np.pi)), rel=0.01)


def test_simulated_inputs_follow_their_equation_and_give_back_the_parameters(fit):
    truth = fit.params.copy()
    truth[["pi[log(seed) ~ d]", "control[log(seed)]", "control_treatment[log(seed)]"]] = -0.5, -0.2, 0.8
    again = fit.model.replace(data=fit.model.simulate(truth, random_seed=1)).fit_mle(starts=1)
    assert ((again.params - truth) / again.std_errors).drop("rho_u").abs().max() < 3.5


def test_a_saved_fit_keeps_labels_with_a_slash_and_a_prior_for_every_control(tmp_path):
    prior = sfa.Prior("Normal", mu=0, sigma=0.1)
    model = frontier(**THREE, priors={"control": prior})
    assert (model.priors.table()["prior"] == str(prior)).sum() == 3
    post = placed(model, some_values(model), draws=4)
    post.save(tmp_path / "post.nc")
    loaded = sfa.load(tmp_path / "post.nc")
    assert loaded.params["control[log(seed / land)]"] == pytest.approx(some_values(model)["control[log(seed / land)]"])
    pd.testing.assert_frame_equal(loaded.effects(), post.effects())


@pytest.mark.parametrize(
    ("arguments", "kind", "mended"),
    [
        ({"input_equations": "log(seed) ~ x + d + rain"}, "weak_input_instruments", SEED),
        ({"input_equations": "log(seed) ~ d + price"}, "input_equation_incomplete", SEED),
        ({"input_equations": "log(seed) ~ x + price", "data": survey(4000)}, "input_equation_incomplete", SEED),
        ({"input_equations": "log(seed) ~ x + d + offer"}, "weak_input_instruments", SEED),
        ({"data": FARMS.assign(seed=FARMS.seed.clip(lower=1))}, "input_not_continuous", None),
    ],
)
def test_an_equation_that_would_mislead_is_warned_of_and_its_remedy_is_not(arguments, kind, mended):
    with pytest.warns(sfa.DataWarning):
        model = frontier(**arguments)
    assert kinds(model) == [kind]
    assert not kinds(model.replace(input_equations=mended))


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"treatment": "d ~ log(seed) + offer"}, "seed responds to d .* cannot also explain who joins"),
        ({"input_equations": "hours ~ wage"}, "in none of the outcome's formulas"),
        ({"input_equations": "d ~ price"}, "is the treatment"),
        ({"input_equations": [SEED, "seed ~ wage"]}, "two equations for seed"),
        ({"input_equations": [SEED, "x ~ wage"]}, "x has an equation .* cannot stand in that of seed"),
        ({"input_equations": "I(seed > 1) ~ price"}, "cannot be solved for seed"),
        ({"input_equations": "log(seed) ~ seed + price"}, "on both sides"),
        ({"input_equations": "seed ~ x + d + price"}, "no value in some rows"),
        ({"input_equations": "log(seed) ~ price + I(2 * price)"}, "collinear"),
        ({"input_equations": "price"}, "needs a left side"),
        ({"input_equations": 3}, "a formula or a list"),
        (
            {"formula": "log(yield_kg / seed) ~ log(seed) + d", "data": FARMS.assign(yield_kg=np.exp(FARMS.y))},
            "part of the outcome",
        ),
        ({"data": FARMS.assign(seed=1 + (FARMS.seed > 1))}, "at most two values"),
    ],
)
def test_an_equation_that_the_model_cannot_use_is_refused_with_its_cause(arguments, cause):
    with pytest.raises(sfa.Error, match=cause):
        frontier(**arguments)


@pytest.mark.slow
def test_the_report_and_the_table_say_which_question_each_effect_answers(tmp_path):
    fit = frontier().fit_mle(starts=1)
    fit.report(tmp_path / "report.html", labels={"seed": "Seed"})
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    for words in ("with the same inputs", "Counting what it does to the use of “Seed”", "Through the inputs"):
        assert words in page
    terms = sfa.journal_table(fit, labels={"seed": "Seed"}).index.get_level_values("term")
    assert {"ln Seed: price", "On the outcome, with inputs adjusting"} <= set(terms)


@pytest.mark.slow
def test_both_engines_draw_from_one_posterior_with_pymc():
    model = frontier(endogeneity="noise")
    ours, theirs = (
        model.sample(400, chains=2, random_seed=1, progressbar=False, engine=engine).summary()
        for engine in ("compiled", "pymc")
    )
    error = ours["sd"] * np.sqrt(1 / ours["ess_bulk"] + 1 / theirs["ess_bulk"])
    assert ((ours["mean"] - theirs["mean"]).abs() < 4 * error).all()


def kinds_of(data, **arguments):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sfa.DataWarning)
        return kinds(frontier(data, **arguments))


def test_the_test_of_exogeneity_is_the_ratio_to_the_fit_without_any_selection():
    model = frontier(endogeneity="noise")
    fit, null = model.fit_mle(), model.replace(endogeneity="none").fit_mle()
    assert fit.test("exogeneity").statistic == pytest.approx(2 * (fit.loglik - null.loglik), abs=1e-4)


def test_an_instrument_of_the_input_that_moves_the_outcome_is_noticed_until_it_is_a_control():
    both, kind = f"{SEED} + rain", "conflicting_input_instruments"
    sound = FARMS.assign(seed=FARMS.seed * np.exp(0.5 * FARMS.rain), y=FARMS.y + 0.15 * FARMS.rain)
    unsound = sound.assign(y=sound.y + 0.2 * FARMS.rain)
    assert kind not in kinds_of(sound, input_equations=both) and kind in kinds_of(unsound, input_equations=both)
    assert kind not in kinds_of(unsound, input_equations=both, formula=MODEL["formula"] + " + rain")


def test_an_instrument_of_the_treatment_that_moves_the_input_is_noticed_until_it_is_in_its_equation():
    two, kind = "d ~ x + offer + rain", "conflicting_input_instruments"
    unsound = FARMS.assign(seed=FARMS.seed * np.exp(0.3 * FARMS.rain), y=FARMS.y + 0.09 * FARMS.rain)
    assert kind not in kinds_of(FARMS, treatment=two) and kind in kinds_of(unsound, treatment=two)
    assert kind not in kinds_of(unsound, treatment=two, input_equations=f"{SEED} + rain")


def test_producers_who_always_use_more_are_warned_of_in_a_panel():
    panel = {"panel": "farm", "treatment": None, "formula": "y ~ x + log(seed) + d"}
    habits = FARMS.assign(seed=FARMS.seed * np.exp(0.5 * FARMS.groupby("farm").wage.transform("first")))
    assert "lasting_input_errors" not in kinds_of(FARMS, **panel) and "lasting_input_errors" in kinds_of(
        habits, **panel
    )
