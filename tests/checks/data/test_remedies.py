"""Each message about formulas, data and model files gives a remedy, and whoever follows it gets a model."""

import ast
import re
import shlex
import warnings

import numpy as np
import pandas as pd
import pytest

import bayes_sfa as sfa
from bayes_sfa.cli import main
from bayes_sfa.cli.model_file import read_model_file
from bayes_sfa.design.specification import Specification
from bayes_sfa.model.description import design_for, model_of

ROWS = 240


def _farms():
    rng = np.random.default_rng(5)
    frame = pd.DataFrame(rng.lognormal(0, 0.5, (ROWS, 6)), columns=["a", "b", "x1", "x2", "x3", "farm.size"])
    w = rng.normal(size=ROWS)
    return frame.assign(
        y=frame.a**0.5 * np.exp(rng.normal(0, 0.1, ROWS) - abs(rng.normal(0, 0.6, ROWS))),
        zone=rng.integers(1, 5, ROWS),
        f=rng.choice(["north", "south", "east"], ROWS),
        w=w,
        d=1 * (w + rng.normal(size=ROWS) > 0),
    )


FARMS = _farms()  # simulated
FIRST = FARMS.index < 3
DATES = pd.to_datetime((FARMS.zone + 2000).astype(str), format="%Y")
JOINING = {"treatment": "d ~ w", "formula": "log(y) ~ log(a) + d"}


def build(data=FARMS, add="", **arguments):
    return sfa.Frontier(data=data, **({"formula": f"log(y) ~ log(a) {'+' * bool(add)} {add}"} | arguments))


def said(attempt, *arguments, **options):
    """The error, or else the warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            attempt(*arguments, **options)
        except sfa.Error as error:
            return str(error)
    return " ".join(str(each.message) for each in caught if each.category is sfa.DataWarning)


def span(arguments):
    """The outcome, and for each equation the projection on its terms: two spellings of one model share them."""
    matrices = design_for(Specification(**arguments), FARMS).matrices
    projections = (np.linalg.pinv(terms) @ terms for terms in map(matrices.matrix, matrices.blocks))
    return np.vstack([matrices.outcome, *projections])


#: What someone from Stata or R writes, and what they mean.
HABITS = {
    "i.zone + farm.size": "C(zone) + farm.size",
    "ib2.zone": "C(zone)",
    "i.(zone d)": "C(zone) + d",
    "2.zone#c.a": "I((zone == 2) * a)",
    "c.a#c.a": "square(a)",
    "c.a##c.a + i.zone##c.b": "poly(a, 2) + C(zone) + C(zone):b",
    "c.a#c.a#c.a": "power(a, 3)",
    "c.(a b)##c.(a b)": "poly(a, 2) + poly(b, 2) + a:b",
    "zone##c.a": "C(zone) * a",
    "a#b": "I(a * b)",
    "ln(a) ln(b) i.zone": "log(a) + log(b) + C(zone)",
    "a x*": "a + x1 + x2 + x3",
    "inlist(zone, 1, 2) + inrange(a, 1, 2)": "I(zone < 3) + I(abs(a - 1.5) <= 0.5)",
    "cond(a > 1, a, 1)": "maximum(a, 1)",
    "factor(zone) + as.factor(d):a": "C(zone) + a + a:d",
    "relevel(factor(zone), ref = '2') + relevel(f, 'south')": "C(zone) + f",
    "C(f, ref='south')": "f",
    "ifelse(a > 1 & b < 2, 1, 0)": "I((a > 1) * (b < 2))",
    "I(f == 'north' || f == 'east')": "I(f == 'south')",
    "I(!d) + pmin(a, 1)": "d + minimum(a, 1)",
    "f %in% c('north', 'east')": "I(f == 'south')",
    "poly(a, 2, raw=TRUE) + scale(b, center = F)": "a + square(a) + b",
    "poly(a, b, degree=2)": "a * b + square(a) + square(b)",
    "splines::ns(a, df=3) + bs(b, knots=c(1, 2))": "cr(a, 4) + bs(b, knots=[1, 2])",
    "s(a)": "cr(a, 5)",
    "log(a, base=10)": "log(a)",
    "farms$a + log(farms$b)": "a + log(b)",
    "a^3 + d*b^0.5": "power(a, 3) + d * sqrt(b)",
    "0.5*ln(a)^2 + ln(a)*ln(b)": "square(log(a)) + log(a) * log(b)",
    "I(log(a)^2)/2 + b/1000 + 1/x1": "square(log(a)) + b + power(x1, -1)",
    "log(a):log(a) + b²": "square(log(a)) + square(b)",
    "a - b": "I(b - a)",
    "a, b > 1": "a + I(b > 1)",
    "{sfa.translog('a')}": "poly(log(a), 2)",
}
WHOLE_HABITS = [
    ({"formula": "y a b"}, {"formula": "y ~ a + b"}),
    ({"formula": "ln(y) = a"}, {"formula": "log(y) ~ a"}),
    ({"formula": "log(y) - log(a) ~ b"}, {"formula": "log(y / a) ~ b"}),
    ({"formula": "log(y) ~ b + offset(log(a) + w)"}, {"formula": "log(y / a / exp(w)) ~ b"}),
    ({"noise": "a i.zone"}, {"noise": "a + C(zone)"}),
    ({"inefficiency": "a - b"}, {"inefficiency": "I(a - b)"}),
    ({"treatment": "d = w c.a#c.a"}, {"treatment": "d ~ w + square(a)"}),
    *(({"formula": f"log(y) ~ {old}"}, {"formula": f"log(y) ~ {new}"}) for old, new in HABITS.items()),
]


@pytest.mark.parametrize("written, meant", WHOLE_HABITS, ids=str)
def test_a_habit_from_stata_or_r_is_answered_with_the_formula_that_was_meant(written, meant):
    call = ast.parse(f"f({said(build, **written).partition('In full: ')[2]})", mode="eval").body
    offered, base = {each.arg: each.value.value for each in call.keywords}, {"formula": "log(y) ~ a"}
    np.testing.assert_allclose(span(base | offered), span(base | meant), atol=1e-7)


def extra(values, add="v", **arguments):
    return {"data": FARMS.assign(v=values), "add": add, **arguments}


def joining(values, **arguments):
    return JOINING | {"data": FARMS.assign(d=values), **arguments}


def add(terms):
    return {"add": terms}


#: The mistake, the remedy as the message words it, and the changes that follow it. A {} stands for the pattern's group.
REMEDIES = [
    # The formula's text
    (add("b/x1"), r"For the ratio write (I\(b / x1\))", add("{}")),
    ({"noise": "log(b)/I(x1 + 1)"}, r"for the product, (.*)\.$", {"noise": "{}"}),
    ({"treatment": "d ~ w + b/zone", "add": "d"}, r"write (I\(.*?\))", {"treatment": "d ~ w + {}"}),
    (add("(b - 40)^2"), r"as in (I\(b - 40\))", add("I({}^2)")),
    (add("(b:x1)^2"), r"as in (I\(.*\))\.", add("{}")),
    (add("I(d & b > 1)"), "Put the comparison in brackets", add("I(d & (b > 1))")),
    (add("I(d & zone == 1)"), "Put the comparison in brackets", add("I(d & (zone == 1))")),
    (add("I(1 < b < 2)"), "Join them in brackets", add("I((1 < b) & (b < 2))")),
    (add("I(1 & b)"), "Use brackets", add("I((b > 1) & (a > 1))")),
    (add("b^x1"), r"Write (I\(.*\))\.", add("{}")),
    (add("(b + x1)^0.5"), r"inside I\(\)", add("I((b + x1)^0.5)")),
    (add("b - x1:x2 - x3 * 2"), r"inside I\(\)", add("I(b - x1 * x2 - x3 * 2)")),
    (add("."), r"List the terms, joined by \+", add("b + x1")),
    ({"noise": "b | w"}, "where the instruments go", JOINING | {"noise": "b"}),
    (add("'b'"), "in `backticks`", add("`b`")),
    (add("log('b')"), "uses no column of the data. Remove it", add("")),
    (add("I(a * 'b')"), "in `backticks`", add("I(a * `b`)")),
    (add("Q(b)"), "name in quotes", add("Q('b')")),
    (add("log(`b)"), "Close the quote", add("log(`b`)")),
    (add("log(b"), "Check its brackets", add("log(b)")),
    (add("sqr(b)"), r"Did you mean '(\w+)'", add("{}(b)")),
    (add("lag(b)"), r"formula\. Formulas may .* as a column", extra(FARMS.b.shift(fill_value=1))),
    (add("L.b"), "as columns first", extra(FARMS.b.shift(fill_value=1))),
    (add("I(b[0])"), "as a column", extra(FARMS.b - FARMS.b[0])),
    (add("log(b, 3)"), "log takes 1 value", add("log(b)")),
    (add("exp(poly(b, 2))"), "a term of its own", add("poly(b, 2)")),
    (add("I(translog(b))"), "a term of its own", add("translog(b)")),
    (add("translog(b, b)"), "distinct columns", add("translog(b)")),
    (add("translog(w, logs=True)"), "the option (logged=True)", add("translog(w, {})")),
    (add("C(f, contr.sum)"), r"C\(region, (.*)\)\.", add("C(f, {})")),
    (add("C(f, contr.treatment(north))"), "text in quotes", add("C(f, contr.treatment('north'))")),
    (add("C(f, contr.treatment('nort'))"), "Did you mean (.*)[?]", add("C(f, contr.treatment({}))")),
    (add("C(f, levels=['east'])"), "leave out (.*). List every", add("C(f, levels=['east', {}])")),
    (add("cr(b)"), r"as in (df=\d)", add("cr(b, {})")),
    (add("bs(b, df=2)"), r"Write (df=\d)", add("bs(b, {})")),
    (add("bs(b, knots=1)"), r"as in (knots=.*)\.", add("bs(b, {})")),
    (add("cr(b, knots=[90])"), r"between 0\.\d+ and [2-9]", add("cr(b, knots=[1])")),
    (add("bs(zone, df=6)"), "a lower df", add("bs(zone, df=3)")),
    (add("poly(zone, 5)"), "a lower df or degree", add("poly(zone, 3)")),
    (add("poly(b, 21)"), "limit of 20", add("poly(b, 3)")),
    (extra(FARMS.b * 1e60, "poly(v, 2, raw=True)"), "Lower its degree", add("poly(v, 1, raw=True)")),
    (add("a:b:x1:x2:x3:w:d"), "Use a lower order", add("a:b:x1")),
    (add("b + " * 6000 + "b"), "Use fewer terms", add("b")),
    (add("C(a):C(b)"), "Use fewer interactions", add("f")),
    ({"formula": "log(y) ~ 0"}, "Add some", {"formula": "log(y) ~ a"}),
    ({"formula": "log(a) + b"}, "needs a left side and a ~", {"formula": "log(y) ~ log(a) + b"}),
    ({"formula": "y + b ~ a"}, r"inside I\(\)", {"formula": "I(log(y) - b / 9) ~ log(a)"}),
    ({"formula": "C(y) ~ a"}, "or its log", {"formula": "log(y) ~ a"}),
    ({"noise": "v ~ b"}, "List the terms alone", {"noise": "b"}),
    ({"noise": ["b"]}, "must be text", {"noise": "b"}),
    ({"kind": "productoin"}, "Did you mean '(.*)'", {"kind": "{}"}),
    # Columns and cells
    (add("zoen"), "Did you mean '(.*)'", add("{}")),
    ({"data": FARMS.rename(columns={"b": "b (kg)"}), "add": "b"}, "odd names as (`.*`)", add("{}")),
    ({"data": FARMS.set_index("a")}, r"reset_index\(\)", {"data": FARMS.set_index("a").reset_index()}),
    ({"data": FARMS.rename(columns={"b": "a"})}, "Rename or drop", {"data": FARMS.drop(columns="b")}),
    ({"data": FARMS.to_dict()}, r"pd.DataFrame\(data\)", {"data": pd.DataFrame(FARMS.to_dict())}),
    ({"data": pd.concat({"all": FARMS}, axis=1)}, "Flatten", {"data": FARMS}),
    ({"data": FARMS[FARMS.a < 0]}, "any filter", {"data": FARMS}),
    ({"data": FARMS.head(4)}, "more rows", {"data": FARMS}),
    ({"data": FARMS.head(40), "add": "poly(b, 12)"}, "Use fewer terms", add("b")),
    (extra([[1]] * ROWS), "one number", extra(FARMS.b)),
    (extra(FARMS.b.mask(FIRST)), "model.dropped", {"data": FARMS[~FIRST].assign(v=FARMS.b)}),
    (extra(FARMS.b.mask(FIRST), missing="raise"), "Fill them in", extra(FARMS.b)),
    (extra(np.nan), "Leave the emptiest columns out", add("")),
    (extra(FARMS.b.mask(FIRST, np.inf)), "Correct those values", extra(FARMS.b)),
    (extra(FARMS.b * 1e120), "rescale it", add("I(v / 1e120)")),
    (extra(FARMS.b.astype(str)), "Convert it to numbers, without units or decimal commas.$", extra(FARMS.b)),
    (extra(FARMS.zone.astype(str), "log(v)"), "Convert it to numbers.$", extra(FARMS.zone, "log(v)")),
    (extra((FARMS.zone / 2).astype(str)), r"write (C\(v\))", add("{}")),
    (extra(FARMS.zone.astype(object).mask(FIRST, "?")), "store the column as numbers", extra(FARMS.zone)),
    (extra(FARMS.zone.astype(object).mask(FIRST, "5")), "Convert it to numbers", extra(FARMS.zone.mask(FIRST, 5))),
    (extra(DATES), r"write (C\(v\))", add("{}")),
    (extra(DATES, "log(v)"), r"such as the year\.$", extra(DATES.dt.year, "log(v)")),
    (extra(DATES, "I(v == '2002-01-01')"), "Did you mean (.*)[?]", add("I(v == {})")),
    (extra(DATES, "C(v, contr.treatment(2002))"), "Choose from (.*?),", add("C(v, contr.treatment({}))")),
    (extra(FARMS.f.astype("category"), "I(v == 1)"), r"as in (I\(.*?\))\. .*labels=False", add("{}")),
    (add("I(zone == '1')"), "without quotes", add("I(zone == 1)")),
    (add("I(f == 'Nort')"), "Did you mean (.*)[?]", add("I(f == {})")),
    (extra(FARMS.f.mask(FIRST, "North")), "Merge any twins", extra(FARMS.f.mask(FIRST, "north"))),
    (extra(FARMS.f.mask(FIRST, "nan")), "a missing value again", extra(FARMS.f.mask(FIRST))),
    (extra(FARMS.zone.mask(FIRST, -8)), "make it a missing value", extra(FARMS.zone.mask(FIRST))),
    (extra(FARMS.b.mask(FIRST, -7), "log(v)"), "make it a missing value", extra(FARMS.b.mask(FIRST), "log(v)")),
    (extra(FARMS.b.mask(FIRST, -0.4), "sqrt(v)"), "Correct those values", extra(FARMS.b, "sqrt(v)")),
    (extra(FARMS.b * FARMS.d, "log(v / a)"), r"zero-use dummy: (.*)\. translog", add("{}")),
    (extra(FARMS.b * FARMS.d, "center(log(v))"), r"(translog)\(\) adds its own", add("{}(v)")),
    (extra(FARMS.b * ~FIRST, "translog(v)"), "correct it", extra(FARMS.b, "translog(v)")),
    ({"data": FARMS.assign(y=FARMS.y * ~FIRST)}, r"is 0\. Drop those rows[^(]*$", {"data": FARMS[~FIRST]}),
    (extra(10**17 + FARMS.zone * 1001, "I(v % 1000)"), "Compute that term as a column", extra(FARMS.zone)),
    (extra(3, "f + v"), "Remove it", add("f")),
    (extra("north"), "Remove it", add("")),
    (extra(3, "center(v)"), "Remove it", add("")),
    (extra(2 * FARMS.b, "b + v"), "Remove one of these terms", add("b")),
    (extra(FARMS.f.where(FARMS.d == 1, "east"), "v * C(d)"), "remove the term|Remove one", add("v + C(d)")),
    ({"data": FARMS.assign(Intercept=FARMS.w), "add": "Intercept"}, "Rename", extra(FARMS.w)),
    (extra(FARMS.zone + 2000, "", noise="v"), r"as in (center\(v\))", {"noise": "{}"}),
    (extra(FARMS.zone + 2000, "", noise="v:log(v)"), r"as in (.*)\.$", {"noise": "{}"}),
    (extra(FARMS.zone + 2000, "", noise="poly(v, 2, raw=True)"), r"as in (poly.*?True\))", {"noise": "{}"}),
    # The outcome and the treatment
    (add("y"), "remove that term", add("")),
    (extra(np.log(FARMS.y)), "remove the term that repeats it", add("")),
    (add("log(y / exp(9 * b))"), "Remove it", add("")),
    ({"formula": "d ~ a"}, "needs a quantity", {"formula": "log(y) ~ a"}),
    ({"data": FARMS.assign(y=2)}, "Check the column", {"data": FARMS}),
    (JOINING | {"formula": "d ~ a"}, "Put the output", JOINING),
    (JOINING | {"treatment": "d ~ w + d:b"}, "Remove it from the right side", JOINING),
    (JOINING | {"treatment": "I(d > 0) ~ w"}, "Name a column there", JOINING),
    ({"treated": 1}, "leave out both", {"treated": None}),
    (JOINING | {"treated": []}, "a value of the treatment column", {"treated": 1}),
    (JOINING | {"treated": [0, 1]}, "Leave out the untreated value", {"treated": [1]}),
    (joining(FARMS.d.map({0: "out", 1: "in"}), treated="inn"), r'treated=\["(in)"\]', {"treated": "{}"}),
    (joining(FARMS.d.map({0: "control", 1: "member"})), r'treated=\["(member)"\]', {"treated": "{}"}),
    (joining(FARMS.d.map({1: "control", 0: "member"})), r'treated=\["(member)"\]', {"treated": "{}"}),
    (joining(FARMS.d.mask(FIRST, -8)), r"treated=\[1\]\. If -8 is a code", joining(FARMS.d.mask(FIRST))),
    (joining(FARMS.d.mask(FIRST, 2)), "If 2 is a slip, correct it", joining(FARMS.d)),
    (joining(1), "leave out treatment= and every term with d", {"treatment": None, "formula": "log(y) ~ log(a)"}),
    (
        JOINING | {"data": FARMS.assign(y=FARMS.y.where(FARMS.d == 1))},
        "d is not 1 has a missing value: y in .*leave out every term with d, and correct for selection with missing=",
        {"missing": "choice", "formula": "log(y) ~ log(a)"},
    ),
]


@pytest.mark.parametrize("mistake, remedy, changes", REMEDIES, ids=[row[1] for row in REMEDIES])
def test_following_a_messages_remedy_gives_a_model_without_complaint(mistake, remedy, changes):
    found = re.search(remedy, message := said(build, **mistake))
    assert found, message
    changes = {
        key: value.format(*found.groups()) if isinstance(value, str) else value for key, value in changes.items()
    }
    assert re.fullmatch(r"(Dropped .* See model\.dropped\.)?", said(build, **mistake | changes))


@pytest.mark.parametrize("terms", ["f/b", "d/b", "C(zone)/(b + x1)", "b/f", "b %in% f", "I(b/x1)", "(b + x1)^2 - 1"])
def test_nesting_within_a_category_and_a_ratio_inside_i_pass_in_silence(terms):
    assert said(build, add=terms) == ""


@pytest.mark.parametrize(
    "column, wrong, remedy, right",
    [
        ("f", "Nort", "Did you mean 'north'", "north"),
        ("d", "yes", "Use 1 for treated", 1),
        ("a", 0.0, r"is 0\. Correct those values", 1.0),
    ],
)
def test_the_remedies_for_new_rows_need_no_refit(column, wrong, remedy, right):
    model = model_of(build(formula="log(y) ~ log(a) + d + f", treatment="d ~ w"))
    assert re.search(remedy, said(model.for_rows, FARMS.assign(**{column: wrong})))
    assert said(model.for_rows, FARMS.assign(**{column: right})) == ""


def test_the_remedies_of_simulate_replace_and_the_helpers_work():
    params = {"beta[Intercept]": 0, "beta[log(a)]": 0.5, "delta[b]": 0.1, "sigma_u": 1, "sigma_v": 1}
    model, scaled = build(inefficiency="b"), build(formula="center(log(y)) ~ log(a)", inefficiency="b")
    own = FARMS.assign(v=np.log(FARMS.y) - np.log(FARMS.y).mean())
    areas = FARMS[["a", "b"]]
    gappy = areas.assign(a=areas.a.mask(FIRST), b=areas.b.where(FIRST))
    for attempt, wrong, remedy, follow in [
        (model.simulate, params | {"delta[b]": 1e4}, "Check the delta", lambda: model.simulate(params)),
        (
            scaled.simulate,
            params,
            "a column of its own",
            lambda: model.replace(formula="v ~ log(a)", data=own).simulate(params),
        ),
        (lambda x: model.replace(**x), {"nois": "b"}, "Did you mean 'noise'", lambda: model.replace(noise="b")),
        (sfa.translog, ["a", "b"], r'as in translog\("land", "labor"\)', lambda: sfa.translog("a", "b")),
        (sfa.ogive, areas[["a"]], "at least two", lambda: sfa.ogive(areas)),
        (sfa.ogive, areas - 1, "make it missing", lambda: sfa.ogive((areas - 1).mask(areas < 1))),
        (sfa.ogive, gappy, r"fillna\(0\)", lambda: sfa.ogive(gappy.fillna(0))),
    ]:
        assert re.search(remedy, said(attempt, wrong))
        assert said(follow) == ""


MODEL_FILE = 'format = 1\n[data]\npath = "farms.csv"\n[model]\nformula = "log(y) ~ log(a)"\n[fit]\n[priors]\n'
FORMULA, SOURCE = 'formula = "log(y) ~ log(a)"\n', 'path = "farms.csv"\n'
PRIOR = '"beta[log(a)]" = {family = "Normal", mu = 0, sigma = 1}'


@pytest.mark.parametrize(
    "place, wrong, remedy, right",
    [
        ("format = 1\n", "", "Begin it with the line: format = 1", None),
        (FORMULA, "", r"Under \[model\], add one", None),
        (FORMULA, "formula = log(y) ~ log(a)\n", "need quotes", None),
        (FORMULA, FORMULA.replace("formula", "formular"), "Did you mean 'formula'", None),
        (FORMULA, FORMULA.replace("log(a)", "ln(a)"), r"In full: formula=.log\(y\) ~ log\(a\).", None),
        ("[model]\n" + FORMULA, FORMULA + "[model]\n", r"so that it is in \[model\]", None),
        ("[fit]\n", "draws = 9\n[fit]\n", r"so that it is in \[fit\]", "[fit]\ndraws = 9\n"),
        ("[fit]\n", '[fit]\ndraws = "9"\n', "must be a whole number", "[fit]\ndraws = 9\n"),
        ("[fit]\n", '[fit]\nmethod = "ml"\n', "Did you mean 'mle'", '[fit]\nmethod = "mle"\n'),
        ("[data]\n", "notes = [1]\n[data]\n", "text in quotes", 'notes = ["1"]\n[data]\n'),
        (SOURCE, 'path = ".\\sub\\..\\farms.csv"\n', "with / in place of", 'path = "./farms.csv"\n'),
        (SOURCE, SOURCE + 'simulate = "paper"\n', "exactly one of", None),
        (SOURCE, SOURCE + "n = 9\n", "Remove it", None),
        (SOURCE, SOURCE + 'index = "zoen"\n', "Did you mean 'zone'", SOURCE + 'index = "zone"\n'),
        ("[priors]\n", "[priors]\n" + PRIOR.replace('family = "Normal", ', ""), "Write it as", "[priors]\n" + PRIOR),
    ],
)
def test_following_a_model_files_remedy_gives_a_model(tmp_path, place, wrong, remedy, right):
    def attempt(text):
        (tmp_path / "model.toml").write_text(MODEL_FILE.replace(place, text))
        read_model_file(tmp_path / "model.toml").build()

    FARMS.to_csv(tmp_path / "farms.csv", index=False)
    assert re.search(remedy, said(attempt, wrong))
    assert said(attempt, right or place) == ""


def test_the_commands_that_init_and_check_suggest_run_as_they_are_printed(tmp_path, capsys):
    FARMS.rename(columns={"y": "output", "a": "land"}).to_csv(path := tmp_path / "my farms.csv", index=False)
    assert main(["init", str(path)]) == 0
    assert main(shlex.split(capsys.readouterr().out.partition("run: bayes-sfa")[2].replace("\n", " "))) == 0
    assert main(arguments := ["check", str(path), "--noise", "b"]) != 0
    assert main([*arguments, *shlex.split(capsys.readouterr().err.rpartition("too: ")[2].strip()[:-1])]) == 0
