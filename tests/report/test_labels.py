"""A label reads as a journal would print it, and can be read in one way only."""

import numpy as np
import pandas as pd
import pytest
from evaluations import quietly

import bayes_sfa as sfa
from bayes_sfa.design.build import build
from bayes_sfa.design.specification import Specification
from bayes_sfa.model.description import model_of
from bayes_sfa.report.text.labels import labels_of

NAMES = {"a": "Land", "b": "Labour", "f": "Manure", "g": "Region", "d": "Programme", "y": "Output"}


def farms(labels=NAMES):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.lognormal(size=(60, 6)), columns=["y", "a", "b", "f", "farm size", "plot_area"])
    data = data.assign(f=data["f"] * (np.arange(60) % 4 > 0), g=np.resize(["east", "north", "west"], 60))
    data = data.assign(d=rng.integers(0, 2, 60), tenure=rng.choice(["owner", "tenant"], 60))
    data.attrs["variable_labels"] = dict(labels)
    return data


def design(formula, labels=NAMES, **others):
    return build(Specification(formula, **others), farms(labels)).design


def shown(terms, given=None, labels=NAMES, **others):
    built = design(f"log(y) ~ {terms}", labels, **others)
    return [labels_of(built, given).parameter(f"beta[{term}]") for term in built.terms["beta"][1:]]


@pytest.mark.parametrize(
    ("terms", "expected"),
    [
        ("translog(a, b)", "ln Land; ln Labour; ½ ln² Land; ½ ln² Labour; ln Land × ln Labour"),
        ("translog(f / a)", "ln(Manure / Land); ½ ln²(Manure / Land); Manure = 0"),
        ("log(f + (f == 0)) + log1p(f) + log10(a)", "ln Manure; ln(1 + Manure); log₁₀ Land"),
        ("log(a / b) + I(log(a) / b) + I(log(a) + 1)", "ln(Land / Labour); (ln Land) / Labour; (ln Land) + 1"),
        ("log(a**2) + I(log(a)**2) + I(0.5 * a**2)", "ln(Land²); ln² Land; ½ Land²"),
        ("I(a - (b - f)) + I(a / (b * y))", "Land − (Labour − Manure); Land / (Labour × Output)"),
        ("I((-a)**2) + I(-a**2) + I((a**2)**3) + I(a**b)", "(−Land)²; −Land²; (Land²)³; Land^Labour"),
        ("I((a + b) / 2) + I(1 / a):b", "½ (Land + Labour); (1 / Land) × Labour"),
        ("g + g:log(a) - g", "(Region: east) × ln Land; (Region: north) × ln Land; (Region: west) × ln Land"),
        ("C(g, contr.treatment('west')) + C(a > 1)", "Region: east; Region: north; Land > 1"),
        ("I(g in ['east', 'west']):a", "(Region = east or west) × Land"),
        ("I((a > 1) & (b <= 2))", "(Land > 1) and (Labour ≤ 2)"),
        ("where(a > 1, log(b), 0)", "ln Labour if Land > 1, else 0"),
        ("poly(a, 2, raw=True) + scale(b)", "Land; Land²; Labour (standardised)"),
        ("poly(a, 1) + bs(b, df=1, degree=1)", "Land (orthogonal polynomial, degree 1); Labour (B-spline, term 1)"),
        ("log(a) + I(center(log(a))**2)", "ln Land; (ln Land (centred))²"),
        ("I(`farm size`**2) + log(Q('plot_area'))", "(farm size)²; ln plot area"),
    ],
)
def test_terms_are_written_as_in_a_journal(terms, expected):
    assert "; ".join(shown(terms)) == expected


def test_what_the_labels_leave_unsaid_is_in_the_notes():
    labels = labels_of(design("log(y / a) ~ translog(a, f) + g", treatment="d ~ log(a) + center(b)"))
    assert (labels.outcome, labels.quantity) == ("ln(Output / Land)", "Output / Land")
    assert labels.notes == (
        "In the frontier equation, ln Land and ln Manure are centred at their means.",
        "In the frontier equation, ln Manure is 0 where the input is not used, and the mean is that among its users.",
        "In the participation equation, Labour is centred at its mean.",
        "The reference category is Region: east.",
    )
    assert labels.in_full("gamma[Intercept]") == "Participation: Constant"
    assert labels_of(design("center(log(y)) ~ a")).outcome == "ln Output (centred)"


def test_a_label_with_arithmetic_is_bracketed_and_a_unit_is_not():
    assert shown("log(a) + log(b)", {"a": "Output/ha", "b": "Seed (kg/ha)"}) == ["ln(Output/ha)", "ln Seed (kg/ha)"]


def test_columns_and_terms_with_one_label_stay_apart():
    assert shown("log(a) + b", labels={"a": "Area", "b": "Area", "f": "Area"}) == [
        "ln Area [a]",
        "Area [b]",
    ]
    assert shown("a", labels={"a": "Area", "f": "Area"}) == ["Area"]
    assert shown("log(a) + b", {"b": "ln Land"}) == ["ln Land [log(a)]", "ln Land [b]"]


def test_the_treatment_says_which_values_count_unless_they_are_a_plain_yes():
    assert shown("d + d:a", treatment="d ~ b") == ["Programme", "Programme × Land"]
    assert shown("d", treatment="d ~ b", treated=0) == ["Programme: 0"]
    owners = {"treatment": "tenure ~ b", "treated": "owner"}
    assert shown("tenure:a", **owners) == ["(tenure: owner) × Land"]
    assert shown("tenure", {"tenure": "Owner"}, **owners) == ["Owner"]


def test_a_stated_label_does_not_hide_that_the_treated_are_those_who_said_no():
    assert shown("d", {"d": "Joined"}, treatment="d ~ b", treated=0) == ["Joined: 0"]


@pytest.mark.parametrize(
    ("values", "treated", "expected"),
    [
        (["Adopter", "Non-adopter"], "Adopter", "Programme"),
        (["Adopter", "Non-adopter"], "Non-adopter", "Programme: Non-adopter"),
        (["North", "South"], "South", "Programme: South"),
        (["Control", "Seed", "Cash"], "Seed", "Programme: Seed"),
    ],
)
def test_a_headline_drops_the_treated_value_only_if_the_other_one_says_no(values, treated, expected):
    stated = Specification("log(y) ~ a + d", treatment="d ~ b", treated=treated)
    labels = labels_of(build(stated, farms().assign(d=np.resize(values, 60))).design)
    assert (labels.programme, labels.treatment) == (expected, f"Programme: {treated}")


def test_a_parameter_wins_over_a_term_and_a_term_over_a_column():
    built = design("log(y) ~ log(a) + I(b**2) + g + log(a):g", inefficiency="log(a)")
    given = {"a": "Area", "log(a)": "Size", "delta[log(a)]": "Scale", "I(b^2)": "Crowding", "g[T.west]": "Coast"}
    labels = labels_of(built, given | {"sigma_u": "Spread", "b": None})
    keys = ("beta[log(a)]", "delta[log(a)]", "beta[I(b ** 2)]", "beta[log(a):g[T.west]]", "sigma_u")
    assert [labels.parameter(key) for key in keys] == ["Size", "Scale", "Crowding", "Size × Coast", "Spread"]
    assert (labels.column("a"), labels.column("b")) == ("Area", "Labour")


def test_a_slip_warns_and_a_key_for_another_model_does_not():
    built = design("log(y) ~ log(plot_area)")
    labels_of(built, {"a": "A", "beta[log(a)]": "B", "gamma[log(plot_area)]": "C", "rainfall": "D", "rho_group": "E"})
    for slip, meant in (("plot_aera", "plot_area"), ("log(Plot_area)", r"log\(plot_area\)"), ("sigmau", "sigma_u")):
        with pytest.warns(sfa.DataWarning, match=f"Did you mean '{meant}'"):
            labels_of(built, {slip: "Area"})


@pytest.mark.parametrize("wrong", [["Land"], "Land", True, {"a": 3}])
def test_anything_but_a_mapping_to_text_is_refused(wrong):
    with pytest.raises(sfa.Error, match=r'labels=\{"land"'):
        labels_of(design("y ~ a"), wrong)


def test_a_files_labels_survive_replacing_saving_and_loading(tmp_path, rice):
    rice[["goutput", "size"]].to_stata(tmp_path / "a.dta", variable_labels={"size": "Área"}, version=118)
    model = quietly(sfa.read_table(tmp_path / "a.dta"), formula="log(goutput) ~ size")
    model.replace(formula="log(goutput) ~ log(size)").fit_mle().save(tmp_path / "fit.nc")
    assert labels_of(model_of(sfa.load(tmp_path / "fit.nc").model).design).parameter("beta[log(size)]") == "ln Área"
