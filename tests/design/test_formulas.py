"""Formulas mean what formulaic says they mean, take any column name, and run no code."""

import random
import time

import formulaic
import numpy as np
import pandas as pd
import pytest

import bayes_sfa as sfa
from bayes_sfa.design.data.columns import quote
from bayes_sfa.design.specification import Specification
from bayes_sfa.model.description import design_for


@pytest.fixture(scope="module")
def farms():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.lognormal(size=(200, 4)), columns=["y", "a", "b", "c"])
    return frame.assign(
        f=rng.choice(["north", "south", "east"], 200),
        g=pd.Categorical(rng.choice(["low", "high"], 200), ["low", "high"]),
        k=rng.integers(1, 4, 200),
        flag=rng.random(200) < 0.5,
    )


def frontier(formula, data, **arguments):
    design = design_for(Specification(formula, **arguments), data)
    return pd.DataFrame(design.matrices.frontier.T, columns=design.terms["beta"])


@pytest.mark.parametrize(
    "terms",
    [
        "log(a) + np.log(b) + log10(c) + np.sqrt(a)",
        "a*b*c - a:b:c",
        "(a + b + c)**2",
        "f*g + a",
        "f:g",
        "0 + f + g",
        "a + f:a - 1",
        "f/a",
        "a %in% g",
        "g:f:a + f + C(k):b",
        "flag + I(a > 1) + I((a > 1) & (b < 2)) + C(a > 2)",
        "C(f, contr.treatment('south')) + C(k, contr.treatment(base=2)):a",
        "C(f, Treatment(reference='north')) + C(k, levels=[3, 1, 2])",
        "center(log(a)) + scale(b) + standardize(c) + I(center(a) ** 2 / 2)",
        "poly(a, 3) + poly(b, degree=2, raw=True):g",
        "bs(a, df=4) + cr(b, df=3):c",
        "{a / b} + I(-a % 2) + Q('c') + np.where(a > b, a, b) + I(f == 'east') + np.maximum(a, 1)",
    ],
)
def test_names_and_values_are_those_of_formulaic_itself(farms, terms):
    expected = pd.DataFrame(formulaic.model_matrix(terms, farms, context={})).astype(float)
    pd.testing.assert_frame_equal(frontier(f"log(y) ~ {terms}", farms), expected)


@pytest.mark.parametrize("terms", ["f + a", "0 + f + a", "~ f + a - 1"])
@pytest.mark.parametrize("argument, block", [("inefficiency", "delta"), ("noise", "kappa")])
def test_scale_equations_have_no_intercept_and_still_lose_a_level(farms, terms, argument, block):
    design = design_for(Specification("log(y) ~ a", **{argument: terms}), farms)
    assert design.terms[block] == ("f[T.north]", "f[T.south]", "a")


@pytest.mark.parametrize(
    "name", ["yield", "class", "farm.size", "área", "a\u0301rea", "µ", "log", "C", "2019_kg", "_v0_", "f0"]
)
def test_keywords_dots_and_accents_need_no_quoting(farms, name):
    table = frontier(f"log(y) ~ {name} + log({name})", farms.rename(columns={"a": name}))
    assert list(table) == ["Intercept", name, f"log({name})"]
    np.testing.assert_allclose(table.iloc[:, 2], np.log(farms["a"]))


def test_backticked_names_that_start_alike_are_kept_apart(farms):
    data = farms.rename(columns={"a": "farm size (m²)", "b": "farm size", "c": "farmer's age"})
    table = frontier("log(y) ~ I(`farm size (m²)` / `farm size`) + `farmer's age`", data)
    assert list(table) == ["Intercept", "I(`farm size (m²)` / `farm size`)", "farmer's age"]
    np.testing.assert_allclose(table["I(`farm size (m²)` / `farm size`)"], farms["a"] / farms["b"])


def test_a_column_of_any_name_can_be_quoted(farms):
    rng = random.Random(0)
    # Control characters, punctuation, and the rest of Unicode on either side of the surrogates.
    ranges = [(0, 0x20), (0x20, 0x41), (0x5B, 0x61), (0x7B, 0x400), (0x400, 0xD800), (0xE000, 0x110000)]
    drawn = ["".join(chr(rng.randrange(*rng.choice(ranges))) for _ in range(rng.randint(1, 8))) for _ in range(60)]
    for name in ["in", "1", "a`b", "True", "a\\", " ", *drawn]:
        table = frontier(f"log(y) ~ log({quote(name)})", farms[["y", "a"]].set_axis(["y", name], axis=1))
        np.testing.assert_allclose(table.iloc[:, 1], np.log(farms["a"]), err_msg=repr(name))


def test_a_caret_is_a_power_as_in_r_and_stata(farms):
    np.testing.assert_allclose(frontier("log(y) ~ I(a^2/2)", farms).iloc[:, 1], farms["a"] ** 2 / 2)


@pytest.mark.parametrize("term", ["log(a + (a == 0))", "where(a > 0, log(a), 0)"])
def test_zero_use_of_an_input_can_be_given_a_dummy(farms, term):
    data = farms.assign(a=farms["a"].where(farms["flag"], 0))
    table = frontier(f"log(y) ~ {term} + I(a == 0)", data)
    np.testing.assert_allclose(table.iloc[:, 1], np.log(farms["a"]) * farms["flag"])


def test_the_callers_variables_are_not_columns(farms):
    weights = np.arange(200.0)
    with pytest.raises(sfa.Error, match="no column 'weights'"):
        sfa.Frontier("log(y) ~ weights", farms.iloc[: len(weights)])


@pytest.mark.parametrize(
    "formula, message",
    [
        ("y ~ log(a)**2", r"Write I\(log\(a\) \*\* 2\)"),
        ("y ~ a + a:a", r"Write I\(a \*\* 2\)"),
        ("y ~ a - b", "removes a term, and b is not one"),
        ("y - a ~ b", "left side must be one column"),
        ("y + a ~ b", "left side must be one column"),
        ("a + b", "needs a left side"),
        ("y ~ 2:a", "a number multiplies"),
        ("y ~ .", "operator . is not supported"),
        ("y ~ a | f", r"operator \| is not supported"),
        ("y ~ 0", "no terms"),
        ("y ~ ln(a)", "Did you mean 'log'"),
        ("y ~ log(a, 10)", "log takes 1 value"),
        ("y ~ log(a", "not a valid formula"),
        ("y ~ a b", "not a valid formula"),
        ("y ~ 'a'", "backticks"),
        ("y ~ log(`a)", "stray `"),
        ("y ~ I(a > 1 & b < 2)", "brackets"),
        ("y ~ log(poly(a, 2))", "cannot stand inside"),
        ("y ~ C(f, contr.sum)", "reference level"),
        ("y ~ C(f, contr.treatment('nort'))", "Did you mean 'north'"),
        ("y ~ C(f, levels=['north', 'east'])", "leave out 'south'"),
        ("y ~ I(f == 'Nort')", "Did you mean 'north'"),
        ("y ~ log(f)", "f holds text"),
        ("C(f) ~ a", "not one number"),
    ],
)
def test_a_formula_that_would_not_mean_what_it_seems_to_is_refused(farms, formula, message):
    with pytest.raises(sfa.Error, match=message):
        sfa.Frontier(formula, farms)


@pytest.mark.parametrize(
    "term",
    [
        "open('{mark}', 'w')",
        "I(open('{mark}', 'w').write('x') * a)",
        "{{__import__('pathlib').Path('{mark}').touch()}}",
        "np.save('{mark}', a)",
        "a.to_csv('{mark}')",
        "log(a).to_csv('{mark}')",
        "center(a, _state=open('{mark}', 'w'))",
        "C(f, open('{mark}', 'w'))",
        "Q(open('{mark}', 'w').name)",
        "I([open('{mark}', 'w') for _ in a])",
        "I((lambda: open('{mark}', 'w'))())",
        """I(f"{{open('{mark}', 'w')}}")""",
        """center(Q('"]) + open("{mark}", "w") + (["'))""",
        "I(`a) + open('{mark}', 'w') + (a`)",
    ],
)
@pytest.mark.parametrize("template", ["y ~ {}", "{} ~ a"])
def test_no_formula_runs_code(farms, tmp_path, term, template):
    with pytest.raises(sfa.Error):
        sfa.Frontier(template.format(term.format(mark=tmp_path / "ran")), farms)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    "terms, message",
    [
        ("I(a * 9**9**9**9)", "undefined"),
        ("I(a * ('x' * 10**10 == 1))", "where a number is needed"),
        ("poly(a, 1000000000)", "limit of 20"),
        ("(a + b)**99999999", "from 1 to 6"),
        ("*".join(f"x{i}" for i in range(60)), "limit of 20,000 products"),
        ("(" + "+".join(f"x{i}" for i in range(40)) + ")**6", "limit of 20,000 products"),
        (":".join(f"x{i}" for i in range(40)), "limit of 6 variables"),
        ("+".join(f"x{i}" for i in range(1100)), "limit of 1,000"),
        ("a + " * 10_000 + "a", "limit of 20,000 characters"),
        ("log(" * 150 + "a" + ")" * 150, "nested"),
        ("I(" + "-" * 9000 + "a)", "nested"),
        ("C(a):C(b):C(c)", "8,000,000 coefficients"),
    ],
    ids=lambda value: value[:24],
)
def test_a_formula_past_the_limits_is_refused_at_once(farms, terms, message):
    started = time.process_time()
    with pytest.raises(sfa.Error, match=message):
        sfa.Frontier(f"y ~ {terms}", farms)
    assert time.process_time() - started < 2


def test_any_text_gives_a_finite_matrix_or_a_clear_error(farms):
    rng = random.Random(0)
    pieces = [*"abf(()),+-*/:^~01.'`{}[]=<&%", " in ", "log(", "I(", "C(", "poly(", "scale(", "2"]
    for _ in range(400):
        formula = "y ~ " + "".join(rng.choices(pieces, k=rng.randrange(10)))
        try:
            table = frontier(formula, farms)
        except sfa.Error as error:
            assert len(str(error)) > 30, formula
        else:
            assert np.isfinite(table.to_numpy()).all(), formula


def test_a_translog_has_centred_logs_halved_squares_and_each_cross_product_once(farms):
    data = farms.rename(columns={"b": "farm labor"})
    table = frontier(f"log(y) ~ {sfa.translog('a', 'farm labor', 'c')}", data).to_numpy()
    a, b, c = (np.log(farms[name]) - np.log(farms[name]).mean() for name in "abc")
    np.testing.assert_allclose(table[:, 1:].T, [a, b, c, a * a / 2, b * b / 2, c * c / 2, a * b, a * c, b * c])
    logs = farms.assign(a=np.log(farms["a"]))
    assert frontier(f"log(y) ~ {sfa.translog('a', logged=True)} * flag", logs).shape[1] == 6
    with pytest.raises(sfa.Error, match="distinct columns"):
        sfa.translog("a", "a")


def test_the_ogive_index_sums_over_the_crops_that_a_farm_grows():
    areas = pd.DataFrame({"maize": [3, 1, 2, 0, np.nan], "beans": [1, 3, 0, 0, 1]}, index=list("vwxyz"))
    # The three complete farms have shares (3/4, 1/4), (1/4, 3/4) and (1, 0), whose mean is (2/3, 1/3).
    expected = pd.Series(-np.log([1 / 32, 25 / 32, 1 / 6, np.nan, np.nan]), index=areas.index, name="ogive")
    pd.testing.assert_series_equal(sfa.ogive(areas), expected)
    with pytest.raises(sfa.Error, match=r"beans is negative in 1 row \('w'\)"):
        sfa.ogive(areas.replace({"beans": {3: -3}}))
