"""The linear benchmarks against linearmodels."""

import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from evaluations import PANEL, quietly, rounds
from known_truth import survey
from linearmodels.iv import IV2SLS
from samples import external_data

import bayes_sfa as sfa
from bayes_sfa.linear.benchmarks import benchmark_table

DATA = survey(1500).assign(ln_land=lambda rows: np.log(rows.land), one=1.0)
DATA = DATA.assign(joined=np.where(DATA.d, "yes", "no"), land_d=DATA.ln_land * DATA.d, years=3 * DATA.school + 2000)
CHOICE = "d ~ school + distance"


def design_of(formula, data=DATA, treatment=CHOICE, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sfa.DataWarning)
        return sfa.Frontier(formula, data=data, treatment=treatment, **options)._model.design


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
    table = benchmark_table(design_of(**arguments), 0.9)
    assert list(table.columns) == ["estimate", "std_error", "lower", "upper"]
    fits = outside(["one", "ln_land", "school"], DATA[["d"]], DATA[["distance"]])
    for name, fit in zip(("ols", "2sls"), fits, strict=True):
        np.testing.assert_allclose(table.loc[name].iloc[:2], [fit.params.d, fit.std_errors.d])
        # With 1,500 rows, the small-sample correction is slight.
        np.testing.assert_allclose(table.loc[name].iloc[2:], fit.conf_int(0.9).loc["d"], atol=0.01 * fit.std_errors.d)


@pytest.mark.parametrize("product", ["log(land):d", "land_d"])
def test_an_interacted_treatment_gives_its_average_effect(product):
    table = benchmark_table(design_of(f"y ~ log(land) + d + {product}", inefficiency="school + school:d"), 0.95)
    factors = DATA[["one", "ln_land", "school"]]
    chosen, instruments = (factors.mul(DATA[name], axis=0).add_prefix(name) for name in ("d", "distance"))
    means = factors.mean().to_numpy()
    for name, fit in zip(("ols", "2sls"), outside(list(factors), chosen, instruments), strict=True):
        expected = means @ fit.params.iloc[3:], np.sqrt(means @ fit.cov.iloc[3:, 3:] @ means)
        np.testing.assert_allclose(table.loc[name].iloc[:2], expected)


def test_clustered_errors_are_those_of_linearmodels_with_the_factor_of_fit_mle():
    clusters = np.arange(len(DATA)) % 30
    table = benchmark_table(design_of("y ~ log(land) + school + d", treatment="d ~ distance + region"), 0.95, clusters)
    instruments = pd.get_dummies(DATA[["distance", "region"]], drop_first=True, dtype=float)
    fits = outside(["one", "ln_land", "school"], DATA[["d"]], instruments, cov_type="clustered", clusters=clusters)
    np.testing.assert_allclose(table.std_error, [fit.std_errors.d * np.sqrt(30 / 29) for fit in fits])


def test_the_ugandan_trial_gives_its_known_figures():
    rows = external_data("uganda_maize_panel.csv").query("endline == 1").dropna(subset="bazooka")
    rows = rows[(rows[["output_kg", "area_acres", "seed_kg"]] > 0).all(axis=1)]
    terms = "log(area_acres) + log(seed_kg) + cooking_demo + C(district)"
    model = design_of(f"log(output_kg) ~ {terms} + bazooka", rows, f"bazooka ~ {terms} + trial_pack", groups="village")
    table = benchmark_table(model, 0.95)
    np.testing.assert_allclose(table.iloc[:2, :2], [[0.213, 0.053], [0.048, 0.094]], atol=1e-3)
    offer = smf.ols(f"log(output_kg) ~ {terms} + trial_pack".replace("log", "np.log"), rows).fit(
        cov_type="cluster", cov_kwds={"groups": pd.factorize(rows.village)[0], "use_correction": False}
    )
    expected = offer.params.trial_pack, offer.bse.trial_pack * np.sqrt(158 / 157)
    np.testing.assert_allclose(table.loc["itt"].iloc[:2], expected)


@pytest.mark.parametrize(
    ("instruments", "names"),
    [(["distance"], ["itt"]), (["near", "far"], ["itt[near]", "itt[far]"]), (["near", "distance"], [])],
)
def test_the_intention_to_treat_is_the_reduced_form_under_the_users_clusters(instruments, names):
    thirds = pd.qcut(DATA.distance, 3, labels=False)
    data = DATA.assign(near=1 * (thirds == 0), far=1 * (thirds == 2), place=np.arange(1500) % 30, w=1 + thirds)
    model = quietly(data, formula="y ~ log(land) * d", treatment=f"d ~ {' + '.join(instruments)}", weights="w")
    table = model.linear_benchmarks(cluster="place")
    assert list(table.index) == ["ols", "2sls", *names]
    assert "clustered by place (30 groups)" in table.attrs["notes"][0]
    regression = IV2SLS(data.y, data[["one", "ln_land", *instruments]], None, None, weights=data.w)
    fit = regression.fit(cov_type="clustered", clusters=data.place)
    for name, term in zip(names, instruments, strict=False):
        np.testing.assert_allclose(
            table.loc[name].iloc[:2], [fit.params[term], fit.std_errors[term] * (30 / 29) ** 0.5]
        )
    with pytest.raises(sfa.Error, match="Did you mean 'place'"):
        model.linear_benchmarks(cluster="plase")


def test_what_cannot_be_estimated_is_missing_and_says_why():
    northern = DATA.assign(offer=DATA.distance * (DATA.region == "north"))
    for model, missing, reason in [
        (design_of("y ~ school + distance + d"), [False, True], "no excluded instrument"),
        (design_of("y ~ region * d", northern, "d ~ offer"), [False, True], "do not move the treatment"),
        (design_of("y ~ school + d", DATA.assign(distance=np.arange(1500) % 7)), [False, False], "unreliable"),
    ]:
        table = benchmark_table(model, 0.95)
        assert table.isna().all(axis=1).tolist()[:2] == missing
        assert reason in table.attrs["notes"][-1]
    with pytest.raises(sfa.Error, match="no treatment, so there are no linear benchmarks"):
        benchmark_table(design_of("y ~ log(land)", treatment=None), 0.95)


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
    reduced = IV2SLS(rows.y, controls.assign(offer=offer), None, None, weights=weights).fit()
    assert table.loc["itt", "estimate"] == pytest.approx(reduced.params.offer)


def test_without_periods_fixed_effects_leave_no_two_stage_estimate():
    table = quietly(rounds(), **PANEL | {"treatment": "d ~ offer", "period": None}).linear_benchmarks()
    assert table.estimate.isna().tolist() == [False, True] and "names the periods" in table.attrs["notes"][-1]
