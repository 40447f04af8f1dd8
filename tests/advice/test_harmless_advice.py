"""A message guesses no meaning, tells of the dropped rows that may have caused it, and quotes values exactly."""

import numpy as np
import pytest
from evaluations import PANEL, quietly, rounds

import bayes_sfa as sfa
from bayes_sfa.errors import suggestion
from bayes_sfa.messages import Option

YEARS = rounds(60, 2, 1)  # simulated
FARMS = rounds(200, 1, 0).assign(zone=np.arange(200) % 3, land=np.linspace(1, 9, 200))
JOIN = {"formula": "y ~ x + d", "treatment": "d ~ offer"}
FEW = FARMS.index < 3
WORDS = FARMS.assign(d=np.where(FARMS.d, np.where(FARMS.zone, "early", "late"), "never"))


def refusal(data=FARMS, **arguments):
    with pytest.raises(sfa.Error) as caught:
        quietly(data, **arguments)
    return caught.value


def offered(error, name):
    parts = error.message.parts
    return [part.value for part in parts if isinstance(part, Option) and part.name == name and part.value is not ...]


@pytest.mark.parametrize("after", ["village", "x + offer", "z", "log(land)", "village | d ~ offer | zone", "z | land"])
def test_a_bar_is_never_answered_with_inefficiency_alone(after):
    text = str(refusal(formula=f"y ~ x + d | {after}"))
    assert "fixed effects" in text
    assert "treatment=" in text or "input_equations=" in text
    assert "In full" not in text


def test_a_quantity_after_a_bar_is_not_offered_as_a_factor():
    assert not any("C(" in formula for formula in offered(refusal(formula="y ~ x | land"), "formula"))


def test_instruments_after_a_bar_do_not_replace_the_users_own_equation():
    assert not offered(refusal(formula="y ~ x + d | x + z", treatment="d ~ offer"), "treatment")


@pytest.mark.parametrize("formula", ["y x, cost", "y x z if d", "y x [pw=w]", "y ~ I(x / std(x))"])
def test_what_is_no_term_in_stata_or_numpy_is_not_rewritten_as_one(formula):
    assert offered(refusal(FARMS.assign(cost=FARMS.z), formula=formula), "formula") == [formula]  # only as the fault


@pytest.mark.parametrize("share", [0.2, 0.8])
@pytest.mark.parametrize("labels", [("Ndiyo", "Hapana"), ("pest control", "usual"), (1, 2), ("T", "C")])
def test_both_values_of_an_unclear_treatment_are_offered_whichever_is_commoner(labels, share):
    error = refusal(FARMS.assign(d=np.where(FARMS.index < 200 * share, *labels)), **JOIN)
    assert sorted(offered(error, "treated")) == sorted([label] for label in labels)


def test_neither_no_nor_a_code_for_no_answer_is_offered_as_treated():
    assert offered(refusal(FARMS.assign(d=FARMS.d.mask(FEW, -8)), **JOIN), "treated") == [[1]]


def test_a_dose_has_no_value_singled_out_as_treated():
    assert not offered(refusal(FARMS.assign(d=FARMS.d * FARMS.village), **JOIN), "treated")


def test_a_near_name_is_not_its_opposite_and_is_not_one_of_two_picked_by_chance():
    assert suggestion("member", ["non-member", "joined"]) == ""
    assert suggestion("nonmember", ["member", "non-member"]) == " Did you mean 'non-member'?"
    assert suggestion("nort", ["north", "south"]) == " Did you mean 'north'?"
    assert suggestion("yield", ["yield_19", "yield_21"]) == " Did you mean 'yield_19' or 'yield_21'?"


@pytest.mark.parametrize("text", ["", " ", "0"])
def test_a_formula_that_looks_like_off_does_not_switch_failures_on(text):
    assert offered(refusal(formula="y ~ x", failures=text), "failures") == [text, "1"]


def blank(data, column, rows):
    return data.assign(**{column: data[column].mask(rows)})


@pytest.mark.parametrize(
    ("data", "arguments", "lost"),
    [
        (blank(YEARS, "d", YEARS.year == 2020), PANEL, "year is 2020"),
        (blank(YEARS, "x", YEARS.year == 2020), PANEL | {"formula": "y ~ x + year + d"}, "year is 2020"),
        (blank(YEARS, "y", YEARS.year == 2020), PANEL | {"missing": "choice"}, "year is 2020"),
        (blank(FARMS, "d", FARMS.d == 0), JOIN, "d in"),
        (blank(WORDS, "x", FARMS.d == 0), JOIN | {"treated": ["early", "late"]}, "d is 'never'"),
        (blank(WORDS, "x", WORDS.d == "late"), JOIN | {"treated": ["early", "late"]}, "d is 'late'"),
        (blank(FARMS, "x", FARMS.zone == 0), {"formula": "y ~ x + C(zone, contr.treatment(0))"}, "zone is 0"),
        (blank(FARMS, "x", FARMS.zone == 0), {"formula": "y ~ x + zone + square(zone)"}, "zone is 0"),
        (blank(FARMS, "x", FARMS.zone > 0), {"formula": "y ~ x", "groups": "zone"}, "zone is 1 or 2"),
        (blank(FARMS, "x", FARMS.d != (FARMS.offer > 0)), JOIN, "x in"),
        (blank(FARMS, "x", FARMS.index > 3), {"formula": "y ~ x"}, "x in 196 rows"),
    ],
)
def test_an_error_that_dropped_rows_may_have_caused_begins_with_them(data, arguments, lost):
    account, _, error = str(refusal(data, **arguments)).partition("In the rows that are left: ")
    assert "dropped for missing values" in account
    assert lost in account
    assert error


def test_a_single_cluster_that_blanks_have_left_is_put_down_to_them():
    model = quietly(blank(FARMS, "x", FARMS.zone > 0), formula="y ~ x")
    with pytest.raises(sfa.Error, match=r"dropped for missing values.*one value only"):
        model.fit_mle(cluster="zone")


def test_a_level_that_matching_has_left_out_is_put_down_to_it():
    data = FARMS.assign(far=1 * ((FARMS.d == 0) & (FARMS.index < 12)))
    error = refusal(data, formula="y ~ far + d", treatment="d ~ far + offer", matching="nearest")
    assert "Matching dropped" in str(error)
    assert "far is 1" in str(error)


@pytest.mark.parametrize("term", ["same", "C(same)", "zone + twin", "log(z)", "log(word)", "exposure(d)"])
def test_an_error_that_dropped_rows_cannot_have_caused_leaves_them_out(term):
    data = blank(FARMS, "x", FEW).assign(same=3, twin=2 * FARMS.zone, word="north")
    assert "dropped" not in str(refusal(data, formula=f"y ~ x + {term}"))


def test_the_warning_names_a_round_that_is_gone_and_no_value_that_is_left():
    (gone,) = quietly(blank(YEARS, "x", YEARS.year == 2020), formula="y ~ x", period="year").warnings[:1]
    assert "no row where year is 2020" in gone
    assert "no row where" not in quietly(blank(FARMS, "x", FEW), formula="y ~ x + C(zone)").warnings[0]


def test_keeping_rows_for_the_probit_is_not_advised_where_the_probit_lacks_them_too():
    assert not offered(refusal(blank(FARMS, "offer", FARMS.d == 0), **JOIN), "missing")


@pytest.mark.parametrize(
    ("code", "kind"), [(-999999999, float), (-9999998, float), (-9999999.99, float), (-999.9, np.float32)]
)
def test_a_code_is_quoted_to_its_last_digit(code, kind):
    data = FARMS.assign(land=FARMS.land.mask(FEW, code).astype(kind))
    assert f"land is {code}." in str(refusal(data, formula="y ~ log(land)"))
    assert f"land is {code} in" in quietly(data, formula="y ~ land").warnings[0]
    assert f"it is {code} in" in str(refusal(data.assign(land=kind(code)), formula="y ~ land"))


def test_a_long_label_is_quoted_whole_where_it_is_to_be_chosen():
    label = "Bought certified seed from an agro-dealer in the nearest market town"
    data = FARMS.assign(source=np.where(FARMS.zone, label, "saved"))
    for term in ("C(source, contr.treatment('?'))", "C(source, levels=['saved'])", "I(source == '?')"):
        assert repr(label) in str(refusal(data, formula=f"y ~ {term}"))


def test_numpys_numbers_are_written_as_they_would_be_typed():
    assert str(Option("treated", [np.int64(3), np.str_("a")])) == 'treated=[3, "a"]'
