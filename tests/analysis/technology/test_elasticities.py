"""Returns to scale of known technologies, under each way of writing them."""

import numpy as np
import pandas as pd
import pytest
from known_truth import ordinary

import bayes_sfa as sfa
from bayes_sfa.analysis.technology.elasticities import wrong_signs
from bayes_sfa.cli import main
from bayes_sfa.findings.kinds import of_analysis

pytestmark = pytest.mark.filterwarnings("ignore::bayes_sfa.errors.DataWarning")

RETURNS = "returns to scale"


@pytest.fixture(scope="module")
def dairies():
    """milk^0.7 meat^0.3 = land^0.5 labor^0.3, up to small errors, so returns to scale are 0.8."""
    rng, n = np.random.default_rng(0), 600
    land, labor, mix, age = rng.lognormal(1, 0.7, (4, n))
    total = land**0.5 * labor**0.3 * np.exp(rng.normal(0, 0.01, n) - abs(rng.normal(0, 0.02, n)))
    data = pd.DataFrame({"land": land, "labor": labor, "milk": total * mix**-0.3, "meat": total * mix**0.7, "y": total})
    return data.assign(age=age, **{f"ln_{name}": np.log(data[name]) for name in data})


@pytest.mark.parametrize(
    ("formula", "kind", "names"),
    [
        ("log(milk) ~ log(meat / milk) + log(land) + log(labor)", "production", {}),
        ("log(milk) ~ I(log(meat) - log(milk)) + log(land) + log(labor)", "production", {"inputs": ["land", "labor"]}),
        ("I(-log(milk)) ~ log(meat / milk) + log(land) + log(labor)", "cost", {}),
        ("log(milk / land) ~ log(meat / milk) + log(land) + log(labor / land)", "production", {}),
        ("I(-log(land)) ~ log(labor / land) + log(milk) + log(meat)", "production", {}),
        ("log(land) ~ log(labor / land) + log(milk) + log(meat)", "cost", {}),
        ("I(-log(land)) ~ log(labor / land) + log(y) + log(age)", "production", {"outputs": "y"}),
        ("I(-log(land)) ~ log(labor / land) + I(log(labor / land) ** 2) + log(y)", "production", {}),
        ("ln_milk ~ I(ln_meat - ln_milk) + ln_land + ln_labor", "production", {"inputs": ["ln_land", "ln_labor"]}),
        ("I(-ln_land) ~ I(ln_labor - ln_land) + ln_y", "production", {"outputs": "ln_y"}),
        ("log(y / land) ~ log(land) + log(labor / land)", "production", {}),
    ],
)
def test_every_form_of_one_technology_has_its_returns_to_scale(dairies, formula, kind, names):
    fit = sfa.Frontier(formula, dairies, kind=kind).fit_mle()
    assert fit.elasticities(**names, logged="ln_" in formula).loc[RETURNS, "mean"] == pytest.approx(0.8, abs=0.01)
    assert {finding.values["input"] for finding in wrong_signs(fit._fit)} <= {"age"}


def test_an_input_distance_functions_test_of_constant_returns_is_against_minus_one(dairies):
    fit = sfa.Frontier("I(-log(land)) ~ log(labor / land) + log(y)", dairies).fit_mle()
    test = fit.test("constant_returns", terms="log(y)")
    assert test.statistic == pytest.approx(fit.test("linear", restrictions="beta[log(y)] = -1").statistic)
    assert "are decreasing" in test.verdict


@pytest.mark.parametrize(
    "formula", ["log(per_ha) ~ log(land) + log(labor)", "log(milk) ~ log(mix) + log(land) + log(labor)"]
)
def test_a_ratio_that_was_generated_withholds_the_sum(dairies, formula):
    data = dairies.assign(per_ha=dairies.y / dairies.land, mix=dairies.meat / dairies.milk)
    fit = sfa.Frontier(formula, data).fit_mle()
    with pytest.warns(sfa.DataWarning) as caught:
        assert RETURNS not in fit.elasticities().index
    (finding,) = [warning.message.finding for warning in caught]
    assert finding.kind == "input_is_ratio" and finding.values["product"] in ("y", "ln_y", "meat", "ln_meat")


def test_the_default_sum_says_what_it_took_for_inputs(dairies):
    fit = sfa.Frontier("log(y) ~ log(land) + log(labor) + log(age)", dairies).fit_mle()
    assert "take land, labor, age as the inputs" in repr(fit.elasticities())
    assert "notes" not in fit.elasticities(["land", "labor"]).attrs


def test_the_report_and_the_command_line_sum_only_the_columns_that_are_named(dairies, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda *arguments, **options: None)
    fit = sfa.Frontier("log(y) ~ log(land) + log(labor) + log(age)", dairies).fit_mle()
    for table in (None, fit.elasticities(["land", "labor"])):
        fit.report("report.html", elasticities=table)
        assert (f">{RETURNS}<" in (tmp_path / "report.html").read_text("utf-8")) == (table is not None)
    fit.save("fit.nc")
    assert main(["report", "fit.nc", "--out", "tables.xlsx", "--inputs", "land", "labor"]) == 0
    sheet = pd.read_excel("tables.xlsx", "elasticities", index_col=0, engine="openpyxl")
    assert sheet.loc[RETURNS, "mean"] == pytest.approx(0.8, abs=0.01) and RETURNS in capsys.readouterr().out


def test_a_column_logged_to_base_ten_gives_the_elasticity_in_its_quantity(dairies):
    fit = sfa.Frontier("ln_y ~ ten + ln_labor", dairies.assign(ten=np.log10(dairies.land))).fit_mle()
    assert fit.elasticities(["ten", "ln_labor"], logged=True).loc["ten", "mean"] == pytest.approx(0.5, abs=0.01)


def test_a_logged_input_with_a_name_that_hides_it_is_not_passed_over(dairies):
    fit = sfa.Frontier("log(y) ~ log(land) + work", dairies.assign(work=dairies.ln_labor)).fit_mle()
    with pytest.raises(sfa.Error, match="takes no log of work"):
        fit.elasticities()


@pytest.mark.parametrize(
    ("terms", "name"),
    [("log(fert + (fert == 0)) + I(fert == 0)", "fert"), ("log(maximum(fert, no)) + no", "fert"), ("f + yes", "f")],
)
def test_the_elasticity_of_an_input_with_a_zero_use_dummy_is_among_its_users(dairies, terms, name):
    no = dairies.index % 4 == 0
    data = dairies.assign(fert=dairies.labor.mask(no, 0), f=dairies.ln_labor.mask(no, 0), no=1 * no, yes=1 * ~no)
    data["y"] = data.y / np.where(no, dairies.labor**0.3, 1)
    fit = sfa.Frontier(f"log(y) ~ log(land) + {terms}", data).fit_mle()
    table = fit.elasticities(["land", name], logged=True)
    assert table["mean"].tolist() == pytest.approx([0.5, 0.3, 0.5 + 0.75 * 0.3], abs=0.01)
    assert f"{name} is among the 450 rows that use it" in repr(table)
    assert np.isnan(fit.elasticities(["land", name], logged=True, by="no").loc[(1, name), "mean"])


@pytest.mark.parametrize(
    ("formula", "kind", "role"),
    [
        ("log(y) ~ log(land) + log(odd)", "production", "an input"),
        ("ln_y ~ ln_land + ln_odd", "production", "an input"),
        ("ln_y ~ ln_land + lnodd", "production", "an input"),
        ("log(y) ~ log(land) + log(odd)", "cost", "a price or an output"),
    ],
)
@pytest.mark.filterwarnings("ignore::bayes_sfa.errors.FitWarning")
def test_an_elasticity_of_the_wrong_sign_is_a_finding(dairies, formula, kind, role):
    data = dairies.assign(odd=1 / dairies.labor, ln_odd=-dairies.ln_labor, lnodd=-dairies.ln_labor)
    data = data.drop(columns=["odd", "labor"] if "lnodd" in formula else [])
    if kind == "cost":
        data["y"] = (data.land**0.5 * data.labor**0.3) ** 2 / data.y
    (finding,) = of_analysis.WRONG_SIGN.among(sfa.Frontier(formula, data, kind=kind).fit_mle(starts=1).findings)
    assert finding.values["input"] in ("odd", "ln_odd", "lnodd") and finding.values["role"] == role
    assert finding.values["mean"] == pytest.approx(-0.3, abs=0.01) and finding.about == ("technology",)


def test_each_input_of_the_wrong_sign_has_a_finding_of_its_own(dairies):
    post = ordinary("log(y) ~ log(land) + log(labor) + log(age)", dairies, [0, -0.5, 0.3, -0.1])
    assert [finding.values["input"] for finding in wrong_signs(post._fit)] == ["land", "age"]
