"""Growth in productivity, against Törnqvist indices of simulated data whose parts are known."""

import numpy as np
import pandas as pd
import pytest
from known_truth import placed
from regulators import PANEL, PARTS, TRANSLOG, growing_firms, true_rates

import bayes_sfa as sfa
from bayes_sfa import cli
from bayes_sfa.results.questions import account_of

pytestmark = pytest.mark.filterwarnings("ignore::bayes_sfa.errors.FitWarning", "ignore::bayes_sfa.errors.DataWarning")

SCALES = {"sigma_u": 0.5, "sigma_v": 0.08, "sigma_unit": 0.1, "delta[t]": -0.08}
FRONTIER = ["technical", "scale"]


@pytest.fixture(scope="module")
def firms():
    return growing_firms(0, firms=40)


def at(formula, data, slopes, draws=2, **options):
    """A posterior at known values. `slopes` are the frontier's coefficients after the intercept, in order."""
    model = sfa.Frontier(formula, data, **PANEL | options)
    labels = [label for label in model.labels if label.startswith("beta")]
    return placed(model, dict(zip(labels, [1, *slopes], strict=True)) | SCALES, draws=draws)


def at_truth(data, kind="production", **options):
    sign = 1 if kind == "production" else -1
    model = sfa.Frontier(TRANSLOG, data, kind=kind, inefficiency="t", **PANEL | options)
    beta = {"Intercept": 1, "log(a)": 0.5, "log(b)": 0.3, "I(log(a) ** 2)": 0.02, "log(a):log(b)": -0.03}
    beta |= {"log(a):t": 0.01, "log(price)": 0.4}
    dummies = [label[5:-1] for label in model.labels if "C(year)" in label]
    beta |= {term: sign * (0.02 * t + 0.03 * (t == 2)) for t, term in enumerate(dummies, 1)}
    assert {f"beta[{term}]" for term in beta} == {label for label in model.labels if label.startswith("beta")}
    intercepts = np.zeros((data["firm"].nunique(), 1)) if "groups" in options else None
    return placed(model, {f"beta[{term}]": value for term, value in beta.items()} | SCALES, intercepts, draws=20)


def means(fit, *names, **options):
    table = fit.productivity(*names, **options)["mean"]
    return table.unstack()[PARTS] if options.get("by") else table


@pytest.mark.parametrize(("kind", "side"), [("production", "inputs"), ("cost", "outputs")])
def test_at_the_true_frontier_technical_change_and_scale_are_the_true_ones(kind, side):
    data, changes = growing_firms(0, kind, firms=40)
    post, named = at_truth(data, kind), {side: ["a", "b"]}
    for by, rows, key in (("producer", changes, "firm"), ("period", changes[changes["years"] == 1], "year")):
        found, expected = means(post, **named, by=by), true_rates(rows, key).unstack()
        assert found.index.equals(expected.index)
        np.testing.assert_allclose(found[FRONTIER], expected[FRONTIER], atol=1e-7)
        np.testing.assert_allclose(found["total"], found[PARTS[:3]].sum(axis=1), atol=1e-12)
    assert (changes["years"] > 1).any()
    assert means(post, **named)["efficiency"] == pytest.approx(
        changes["efficiency"].sum() / changes["years"].sum(), 0.1
    )


def test_an_estimate_holds_the_truth_and_is_as_unsure_of_a_producer_as_its_draws(firms):
    data, changes = firms
    fit = sfa.Frontier(TRANSLOG, data, inefficiency="t", **PANEL).fit_mle(starts=1)
    table = fit.productivity(["a", "b"])
    assert list(table.index) == PARTS
    assert (abs(table["mean"] - changes[PARTS].sum() / changes["years"].sum()) < 3 * table["sd"]).all()
    drawn = np.random.default_rng(0).multivariate_normal(fit.params, fit.covariance.fillna(0), 500)
    post = placed(fit.model, dict(zip(fit.params.index, drawn.T, strict=True)), draws=500)
    found, expected = (result.productivity(["a", "b"], by="firm")["sd"].unstack().mean() for result in (fit, post))
    np.testing.assert_allclose(found, expected, rtol=0.2)


def test_weights_count_as_copies_and_other_groups_follow_the_later_row(firms):
    data, changes = firms
    post = at_truth(data.assign(w=data["firm"] % 3, late=data["year"] > 2012), weights="w")
    copies = changes.loc[changes.index.repeat(changes["firm"] % 3)]
    expected = true_rates(copies, (copies["year"] > 2012).to_numpy()).unstack()
    np.testing.assert_allclose(means(post, ["a", "b"], by="late")[FRONTIER], expected[FRONTIER], atol=1e-7)
    each = means(post, ["a", "b"], by=["producer", "year"])
    assert len(each) == ((changes["years"] == 1) & (changes["firm"] % 3 > 0)).sum()


@pytest.mark.parametrize(
    ("periods", "rate"),
    [
        (lambda t: 2000 + 2 * t, 0.01),
        (lambda t: pd.to_datetime((2000 + t).astype(str)), 0.02),
        (lambda t: "wave " + t.astype(str), 0.02),
        (lambda t: 202010 + t + 88 * (t > 2), 0.02),
    ],
)
def test_a_rate_is_for_a_year_if_the_periods_tell_the_time(firms, periods, rate):
    data = firms[0].assign(year=periods(firms[0]["t"]))
    table = at("log(y) ~ log(a) + t", data, [1, 0.02]).productivity()
    np.testing.assert_allclose(table["mean"], [rate, 0, 0, rate], atol=1e-9)
    assert table["prob_positive"].isna().tolist() == [False, True, True, False]


def test_columns_made_beforehand_give_what_the_formula_gives(firms):
    data = firms[0].assign(la=lambda rows: np.log10(rows["a"]), lb=lambda rows: np.log(rows["b"]))
    data = data.assign(lb2=data["lb"] ** 2, lb_t=data["lb"] * data["t"])
    written = at("log(y) ~ log(a) + log(b) + I(log(b)**2) + t + log(b):t", data, [0.5, 0.3, 0.05, 0.02, 0.01])
    made = at("log(y) ~ la + lb + lb2 + t + lb_t", data, [0.5 * np.log(10), 0.3, 0.05, 0.02, 0.01])
    np.testing.assert_allclose(means(made, ["la", "lb"], logged=True), means(written), atol=1e-7)


def test_a_price_that_everyone_pays_is_no_technical_change(firms):
    data = firms[0].assign(wage=lambda rows: np.exp(rows["t"] ** 2 / 30))
    post = at("log(y) ~ log(a) + log(wage) + t", data, [1, 0.6, -0.02], kind="cost")
    np.testing.assert_allclose(means(post, outputs="a"), [0.02, 0, 0, 0.02], atol=1e-9)


def test_a_distance_function_in_inputs_is_a_cost_frontier_turned_round(firms):
    cost = at("log(y) ~ log(a) + t", firms[0], [0.7, -0.02], kind="cost")
    distance = at("I(-log(y)) ~ log(price / y) + log(a) + t", firms[0], [0.4, -0.7, 0.02])
    np.testing.assert_allclose(means(distance, outputs="a"), means(cost, outputs="a"), atol=1e-7)


@pytest.mark.parametrize(("term", "slopes"), [("d", [0.3]), ("exposure(d)", [0.3, 0.3, 0.3])])
def test_a_treatments_shift_is_technical_change_unless_it_is_left_out(term, slopes):
    data = growing_firms(1, firms=20, share_seen=1)[0]
    data["d"] = ((data["firm"] % 2 == 0) & (data["t"] >= 3)).astype(int)
    model = sfa.Frontier(f"log(y) ~ log(a) + t + {term}", data, treatment="d ~ 1", **PANEL)
    labels = [label for label in model.labels if label.startswith("beta")]
    post = placed(model, dict(zip(labels, [1, 1, 0.02, *slopes], strict=True)) | SCALES, draws=2)
    np.testing.assert_allclose(means(post, by="period")["technical"], [0.02, 0.02, 0.17, 0.02, 0.02])
    np.testing.assert_allclose(means(post, by="period", technical="t")["technical"], 0.02)


def test_producers_named_by_two_columns_or_as_groups_have_the_same_growth(firms):
    data = firms[0].assign(village=firms[0]["firm"] // 5, number=firms[0]["firm"] % 5)
    expected = means(at_truth(data), ["a", "b"], by="producer")[FRONTIER]
    for options in ({"panel": ["village", "number"]}, {"panel": None, "groups": "firm"}):
        np.testing.assert_allclose(means(at_truth(data, **options), ["a", "b"], by="producer")[FRONTIER], expected)


def test_elasticities_that_add_up_to_nothing_are_warned_of(firms):
    with pytest.warns(sfa.DataWarning) as caught:
        at("log(y) ~ log(a) + log(b) + t", firms[0], [0.3, -0.3, 0.02]).productivity()
    assert "irregular_scale" in [warning.message.finding.kind for warning in caught]


@pytest.mark.parametrize(
    ("options", "asked", "argument"),
    [
        ({"period": None}, {}, "period="),
        ({"kind": "cost"}, {}, "outputs="),
        ({}, {"technical": "yaer"}, "technical="),
        ({}, {"inputs": "a", "technical": "a"}, "technical="),
    ],
)
def test_what_is_missing_is_named(firms, options, asked, argument):
    with pytest.raises(sfa.Error, match=argument):
        at("log(y) ~ log(a) + t", firms[0], [1, 0.02], **options).productivity(**asked)


@pytest.mark.slow
def test_the_command_line_and_the_report_give_it_once_the_inputs_are_named(firms, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    firms[0].to_csv("firms.csv", index=False)
    options = ["--formula=log(y) ~ log(a) + log(b) + log(price) + t", "--panel=firm", "--period=year", "--method=mle"]
    assert cli.main(["fit", "firms.csv", *options, "--inputs", "a", "b", "--quiet", "--out=out"]) == 0
    fit = sfa.load("out/fit.nc")
    found = pd.read_csv("out/producer_productivity.csv", index_col=["firm", "component"])
    np.testing.assert_allclose(found["mean"], fit.productivity(["a", "b"], by="producer")["mean"])
    sheet = pd.read_excel("out/tables.xlsx", "productivity by period", engine="openpyxl")
    np.testing.assert_allclose(sheet["mean"], fit.productivity(["a", "b"], by="period")["mean"])
    assert "productivity" not in account_of(fit).tables()
