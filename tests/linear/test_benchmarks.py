"""The linear benchmarks against linearmodels, and the finding of a gap against known truths."""

import warnings

import numpy as np
import pandas as pd
import pytest
from evaluations import PANEL, quietly, rounds
from known_truth import FORMULAS, TRUTH, posterior_at, survey
from linearmodels.iv import IV2SLS
from samples import external_data

import bayes_sfa as sfa
from bayes_sfa.checks.fit.linear_gap import linear_gap
from bayes_sfa.inference.draws import Draws
from bayes_sfa.linear.benchmarks import linear_benchmarks

DATA = survey(1500).assign(ln_land=lambda rows: np.log(rows.land), one=1.0)
DATA = DATA.assign(joined=np.where(DATA.d, "yes", "no"), land_d=DATA.ln_land * DATA.d, years=3 * DATA.school + 2000)
CHOICE = "d ~ school + distance"


def model_of(formula, data=DATA, treatment=CHOICE, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sfa.DataWarning)
        return sfa.Frontier(formula, data=data, treatment=treatment, **options)._model


def outside(controls, chosen, instruments, data=DATA, **options):
    """The two fits of linearmodels."""
    ols = IV2SLS(data.y, pd.concat([data[controls], chosen], axis=1), None, None)
    return ols.fit(**options), IV2SLS(data.y, data[controls], chosen, instruments).fit(**options)


@pytest.mark.parametrize(
    "arguments",
    [
        {"formula": "y ~ log(land) + d", "inefficiency": "school + d"},
        {"formula": "y ~ log(land)", "inefficiency": "school + d", "kind": "cost"},
        {"formula": "y ~ log(land) + school + d", "inefficiency": "years + ln_land", "noise": "school"},
        {"formula": "y ~ log(land)", "law": "truncated_normal", "inefficiency_mean": "school + d"},
        {"formula": "y ~ 0 + d + log(land)", "noise": "school"},
        {"formula": "y ~ log(land) + school + joined", "treatment": "joined ~ school + distance"},
    ],
)
def test_the_benchmarks_are_those_of_linearmodels_wherever_the_terms_stand(arguments):
    table = linear_benchmarks(model_of(**arguments), 0.9)
    assert list(table.columns) == ["estimate", "std_error", "lower", "upper"]
    fits = outside(["one", "ln_land", "school"], DATA[["d"]], DATA[["distance"]])
    for name, fit in zip(("ols", "2sls"), fits, strict=True):
        np.testing.assert_allclose(table.loc[name], [fit.params.d, fit.std_errors.d, *fit.conf_int(0.9).loc["d"]])
    first = IV2SLS(DATA.d, DATA[["one", "ln_land", "school", "distance"]], None, None)
    assert f"F is {first.fit(cov_type='unadjusted', debiased=True).tstats.distance ** 2:.1f}." in repr(table).replace(
        "\n", " "
    )


@pytest.mark.parametrize("product", ["log(land):d", "land_d"])
def test_an_interacted_treatment_gives_its_average_effect(product):
    table = linear_benchmarks(model_of(f"y ~ log(land) + d + {product}", inefficiency="school + school:d"), 0.95)
    factors = DATA[["one", "ln_land", "school"]]
    chosen, instruments = (factors.mul(DATA[name], axis=0).add_prefix(name) for name in ("d", "distance"))
    means = factors.mean().to_numpy()
    for name, fit in zip(("ols", "2sls"), outside(list(factors), chosen, instruments), strict=True):
        expected = means @ fit.params.iloc[3:], np.sqrt(means @ fit.cov.iloc[3:, 3:] @ means)
        np.testing.assert_allclose(table.loc[name].iloc[:2], expected)


def test_clustered_errors_are_those_of_linearmodels_with_the_factor_of_fit_mle():
    clusters = np.arange(len(DATA)) % 30
    table = linear_benchmarks(model_of("y ~ log(land) + school + d", treatment="d ~ distance + region"), 0.95, clusters)
    instruments = pd.get_dummies(DATA[["distance", "region"]], drop_first=True, dtype=float)
    fits = outside(["one", "ln_land", "school"], DATA[["d"]], instruments, cov_type="clustered", clusters=clusters)
    np.testing.assert_allclose(table.std_error, [fit.std_errors.d * np.sqrt(30 / 29) for fit in fits])
    table = linear_benchmarks(model_of("y ~ log(land) + school + d", treatment="d ~ distance"), 0.95, clusters)
    first = IV2SLS(DATA.d, DATA[["one", "ln_land", "school", "distance"]], None, None)
    strength = first.fit(cov_type="clustered", clusters=clusters).tstats.distance ** 2 * 29 / 30
    assert f"robust F is {strength:.1f}" in table.attrs["notes"][-1]


def test_the_ugandan_trial_gives_its_known_figures():
    rows = external_data("uganda_maize_panel.csv").query("endline == 1").dropna(subset="bazooka")
    rows = rows[(rows[["output_kg", "area_acres", "seed_kg"]] > 0).all(axis=1)]
    terms = "log(area_acres) + log(seed_kg) + cooking_demo + C(district)"
    model = model_of(f"log(output_kg) ~ {terms} + bazooka", rows, f"bazooka ~ {terms} + trial_pack", groups="village")
    table = linear_benchmarks(model, 0.95)
    np.testing.assert_allclose(table[["estimate", "std_error"]], [[0.213, 0.053], [0.048, 0.094]], atol=1e-3)


def test_what_cannot_be_estimated_is_missing_and_says_why():
    northern = DATA.assign(offer=DATA.distance * (DATA.region == "north"))
    for model, missing, reason in [
        (model_of("y ~ school + distance + d"), [False, True], "no excluded instrument"),
        (model_of("y ~ region * d", northern, "d ~ offer"), [False, True], "do not move the treatment"),
        (model_of("y ~ school + d", DATA.assign(distance=np.arange(1500) % 7)), [False, False], "unreliable"),
    ]:
        table = linear_benchmarks(model, 0.95)
        assert table.isna().all(axis=1).tolist() == missing
        assert reason in table.attrs["notes"][-1]
    with pytest.raises(sfa.Error, match="no treatment, so there are no linear benchmarks"):
        linear_benchmarks(model_of("y ~ log(land)", treatment=None), 0.95)


@pytest.mark.parametrize("kind", ["production", "cost"])
def test_a_wrong_effect_is_a_finding_and_the_true_one_is_not(kind):
    model = sfa.Frontier(**FORMULAS, data=survey(2000, kind=kind), kind=kind)
    assert not list(linear_gap(posterior_at(model, TRUTH, 20)._fit))
    wrong = posterior_at(model, TRUTH | {"beta[d]": 0.6}, 20)
    (finding,) = linear_gap(wrong._fit)
    assert f"is {wrong.effects().loc['output', 'mean']:.3f}, but two-stage" in finding.text


def test_a_local_effect_that_the_model_explains_is_no_finding():
    # The offer moves only those with little inefficiency to lose, and the model knows it.
    rng = np.random.default_rng(0)
    small, offer = rng.integers(2, size=(2, 6000))
    eta, noise, slack = rng.normal(size=(3, 6000))
    d = (-1 + 2 * offer * small + eta > 0).astype(int)
    y = 0.1 * noise - np.abs(slack) * np.exp(-2 * small - 2 * d)
    data = pd.DataFrame({"y": y, "d": d, "small": small, "offer": offer * small})
    truth = {"beta[Intercept]": 0, "delta[small]": -2, "delta[d]": -2, "gamma[Intercept]": -1, "gamma[offer]": 2}
    model = sfa.Frontier("y ~ 1", inefficiency="small + d", treatment="d ~ offer", data=data)
    post = posterior_at(model, truth | {"sigma_u": 1, "sigma_v": 0.1, "rho_u": 0, "rho_v": 0}, 10)
    linear = linear_benchmarks(model._model, 0.95).loc["2sls"]
    assert post.effects().loc["output", "mean"] - linear.estimate > 10 * linear.std_error
    assert not list(linear_gap(post._fit))


def test_an_exogenous_estimate_is_compared_with_least_squares():
    # Noise that is skewed among the treated alone passes for inefficiency, which the frontier cannot make up for.
    rng = np.random.default_rng(0)
    d = np.arange(2000) % 2
    y = 0.1 * rng.normal(size=2000) - np.where(d, rng.exponential(size=2000) - 1, np.abs(0.3 * rng.normal(size=2000)))
    data = pd.DataFrame({"y": y, "d": d})
    model = sfa.Frontier("y ~ 1", inefficiency="d", treatment="d ~ 1", data=data, endogeneity="none")
    (finding,) = linear_gap(model.fit_mle()._fit)
    assert f"but least squares, which assumes no law for the errors, gives {y[1::2].mean() - y[::2].mean():.3f}" in str(
        finding
    )


@pytest.mark.parametrize("start", [0, 2])
@pytest.mark.parametrize("changes", [{}, {"groups": "village", "weights": "w"}])
def test_a_panel_is_clustered_and_with_a_baseline_has_two_way_fixed_effects(start, changes):
    rows = rounds(80, 4, start).sample(frac=0.9, random_state=0).assign(one=1.0)
    table = quietly(rows, **PANEL | {"formula": "y ~ x + d", "treatment": "d ~ offer"} | changes).linear_benchmarks()
    controls, offer = rows[["one", "x", *["z"] * (not start)]], rows.offer * (rows.year >= 2020 + start)
    if start:
        controls = controls.join(pd.get_dummies(rows[["farm", "year"]].astype(str), drop_first=True, dtype=float))
    clusters, weights = rows[changes.get("groups", "farm")], rows.w if changes else None
    for name, terms in (("ols", (controls.join(rows.d), None, None)), ("2sls", (controls, rows.d, offer))):
        fit = IV2SLS(rows.y, *terms, weights=weights).fit(cov_type="clustered", clusters=clusters)
        error = fit.std_errors.d * np.sqrt(clusters.nunique() / (clusters.nunique() - 1))
        np.testing.assert_allclose(table.loc[name].iloc[:2], [fit.params.d, error])
    first = IV2SLS(rows.d, controls.assign(offer=offer), None, None, weights=weights)
    strength = first.fit(cov_type="clustered", clusters=clusters).tstats.offer ** 2 * (1 - 1 / clusters.nunique())
    assert f"robust F is {strength:.1f}" in table.attrs["notes"][-1]


def test_without_periods_fixed_effects_leave_no_two_stage_estimate():
    table = quietly(rounds(), **PANEL | {"treatment": "d ~ offer", "period": None}).linear_benchmarks()
    assert table.estimate.isna().tolist() == [False, True] and "period=" in table.attrs["notes"][-1]


@pytest.mark.parametrize("structure", ["groups", "panel", "weights"])
def test_under_each_structure_a_wrong_effect_is_a_finding_and_the_true_one_is_not(structure):
    data = rounds(600, shock=0.2, villages=60, start=2 * (structure == "panel")).sample(frac=1, random_state=0)
    arguments = {"formula": "y ~ x + year + d", "treatment": "d ~ z + offer"}
    arguments |= {"groups": {"groups": "village"}, "panel": {"panel": "farm"}, "weights": {"weights": "w"}}[structure]
    model = quietly(data if structure == "panel" else data[data.year == 2020 + data.farm % 3], **arguments)._model
    truth = {"beta[Intercept]": -202, "beta[x]": 0.5, "beta[year]": 0.1, "gamma[z]": 0.3, "gamma[offer]": 0.8}
    truth |= {"sigma_u": 0.8, "sigma_v": 0.3, "sigma_unit": 0.3, "rho_v": 0.27, "sigma_group": 0.2}
    intercepts = np.zeros((1, 4, 60, 2)) if structure == "groups" else None
    for effect, count in ((0.2, 0), (1.0, 1)):
        theta = np.tile([(truth | {"beta[d]": effect}).get(label, 0.0) for label in model.layout.labels], (1, 4, 1))
        found = list(linear_gap(Draws(model, theta, 0, intercepts=intercepts)))
        assert [("with fixed effects" in each.text) == (structure == "panel") for each in found] == [True] * count
