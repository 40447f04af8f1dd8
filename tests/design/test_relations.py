"""Columns generated before the fit must give the answers of the same model written out in its formulas."""

import numpy as np
import pandas as pd
import pytest
from known_truth import posterior_at

import bayes_sfa as sfa

pytestmark = pytest.mark.filterwarnings("ignore::bayes_sfa.errors.DataWarning")

SCALARS = {"sigma_u": 0.5, "sigma_v": 0.2, "rho_u": 0.6, "rho_v": 0.3}
STORED = {
    "exactly": lambda frame: frame,
    "as Stata floats": lambda frame: frame.astype("float32"),
    "to four decimals": lambda frame: frame.round(4),
}


@pytest.fixture(scope="module")
def farms():
    rng, n = np.random.default_rng(0), 400
    data = pd.DataFrame({"land": rng.lognormal(1, 0.6, n), "labor": rng.lognormal(3, 0.5, n), "w": rng.normal(size=n)})
    data = data.assign(age=rng.integers(20, 75, n), female=rng.integers(0, 2, n), zone=rng.choice(list("abc"), n))
    data = data.assign(d=1 * (data.w + rng.normal(size=n) > 0), a=np.log(data.land), b=np.log(data.labor))
    return data.assign(y=0.5 * data.a + 0.4 * data.b + rng.normal(0, 0.2, n) - abs(rng.normal(0, 0.5, n)))


def at_the_same_values(*models):
    """Posteriors of models whose terms correspond in order."""
    for model in models:
        labels = [label for label in model.labels if "[" in label]
        values = np.random.default_rng(1).normal(0, 0.2, len(labels))
        sizes = np.abs(models[0]._model.arrays.terms).max(axis=1)
        scalars = {name: value for name, value in SCALARS.items() if name in model.labels}
        yield posterior_at(model, dict(zip(labels, values / sizes * 3, strict=True)) | scalars, draws=2)


def pair(farms, terms, store="exactly", **formulas):
    """The model with these `terms` generated as columns g0, g1, ..., and the one with them written out."""
    columns = {f"g{place}": farms.eval(term).astype(float) for place, term in enumerate(terms)}
    numbers = STORED[store](farms.drop(columns="zone").assign(**columns))
    spellings = ((numbers.assign(zone=farms.zone), list(columns)), (farms, [f"I({term})" for term in terms]))
    return at_the_same_values(
        *(
            sfa.Frontier(data=data, **{key: text.format(" + ".join(names)) for key, text in formulas.items()})
            for data, names in spellings
        )
    )


@pytest.mark.parametrize("store", STORED)
@pytest.mark.parametrize(
    "terms",
    [
        ["a ** 2 / 2", "b ** 2 / 2", "a * b"],
        ["(a - 1.1) * (b - 2.9)", "(b - 2.9) ** 2", "(b - 2.9) ** 3"],
        ["a * female", "a * (zone == 'a')"],
        ["exp(a)", "exp(b - a)"],
        ["a * b", "d * a", "d * a * b"],
    ],
)
def test_elasticities_follow_generated_terms(farms, terms, store):
    formulas = {"formula": "y ~ {} + b + a + d + female + zone", "treatment": "d ~ w + land"}
    got, expected = (x.elasticities(["a", "b"], logged=True) for x in pair(farms, terms, store, **formulas))
    np.testing.assert_allclose(got["mean"], expected["mean"], atol=1e-4)
    assert "is computed from" in repr(got) and "is computed from" in got._repr_html_()


def test_a_generated_square_of_a_logged_input_is_no_input_of_its_own(farms):
    got, expected = (x.elasticities() for x in pair(farms, ["log(land) ** 2"], formula="y ~ log(land) + {}"))
    assert got["mean"].to_dict() == pytest.approx(expected["mean"].to_dict())


@pytest.mark.parametrize("store", STORED)
@pytest.mark.parametrize(
    "terms",
    [["age ** 2 / 100"], ["log(age)", "age * female"], ["d * age", "d * age ** 2"], ["(d - 0.4) * (age - 45)"]],
)
def test_marginal_effects_follow_generated_terms(farms, terms, store):
    formulas = {"formula": "y ~ a + d", "inefficiency": "age + female + d + {}", "treatment": "d ~ w"}
    got, expected = (x.marginal_effects()["mean"].to_dict() for x in pair(farms, terms, store, **formulas))
    assert got == pytest.approx(expected, rel=2e-3)


def test_a_square_that_is_written_first_is_still_the_generated_column(farms):
    got, expected = (x.marginal_effects() for x in pair(farms, ["age ** 2"], formula="y ~ a", inefficiency="{} + age"))
    assert got["mean"].to_dict() == pytest.approx(expected["mean"].to_dict())


@pytest.mark.parametrize("place", ["formula", "inefficiency", "noise"])
@pytest.mark.parametrize(
    "term", ["d * a", "(1 - d) * a", "(d - 0.5) * (a - 1)", "d * log(labor)", "d * female", "d * (zone == 'b')"]
)
def test_effects_switch_a_generated_product_with_the_treatment(farms, place, term):
    formulas = {"formula": "y ~ a + zone + d", "inefficiency": "d", "noise": "w", "treatment": "d ~ w + age"}
    got, expected = pair(farms, [term], **formulas | {place: formulas[place] + " + {}"})
    pd.testing.assert_frame_equal(got.effects("treated"), expected.effects("treated"), atol=1e-9)
    assert "generated_columns" in [finding.kind for finding in got.model._model.design.findings]


def test_a_simulated_treatment_takes_its_generated_products_along(farms):
    post = next(pair(farms, ["d * a"], formula="y ~ a + d + {}", treatment="d ~ w"))
    simulated = post.model.simulate(post.summary()["mean"], random_seed=1)
    assert (simulated.d != farms.d).any()
    np.testing.assert_allclose(simulated.g0, simulated.d * simulated.a, atol=1e-12)


def test_a_column_centred_within_each_arm_does_not_make_its_source_follow_the_treatment(farms):
    data = farms.assign(within=farms.a - farms.groupby("d").a.transform("mean"))
    assert sfa.Frontier("y ~ a + d", data, treatment="d ~ w").warnings == ()


def test_a_function_of_unknown_form_withholds_the_slope_and_gives_the_way_to_write_it(farms):
    got, _ = pair(farms, ["abs(a - 1) ** 1.5"], formula="y ~ a + {}")
    with pytest.raises(sfa.Error, match=r"g0 is computed from a, by a formula that could not be found.*I\(a"):
        got.elasticities("a", logged=True)


def test_a_generated_term_cannot_be_named_as_an_input(farms):
    with pytest.raises(sfa.Error, match="Leave g0 out"):
        next(pair(farms, ["a ** 2"], formula="y ~ a + {}")).elasticities(["a", "g0"], logged=True)


@pytest.mark.parametrize("store", STORED)
@pytest.mark.parametrize(
    "term", ["land", "land ** 2", "sqrt(labor)", "labor / land", "a * b", "land > 3", "log(land + 2)", "log(age)"]
)
def test_a_function_of_the_frontiers_columns_is_no_instrument(farms, term, store):
    model = next(pair(farms, [term], store, formula="y ~ a + b + age + d", treatment="d ~ {} + w")).model
    assert model._model.design.instruments == ("w",)


def test_size_classes_cut_from_an_input_are_no_instrument_but_other_text_is(farms):
    data = farms.assign(size=pd.qcut(farms.land, 3, ["small", "medium", "large"]))
    design = sfa.Frontier("y ~ a + d", data, treatment="d ~ size + zone")._model.design
    assert design.instruments == ("zone[T.b]", "zone[T.c]")


@pytest.mark.parametrize("noise", [0.3, 0.03])
def test_a_column_that_is_only_close_to_another_is_not_its_function(farms, noise):
    near = farms.a + np.random.default_rng(2).normal(0, noise, len(farms))
    design = sfa.Frontier("y ~ a + d", farms.assign(near=near), treatment="d ~ near")._model.design
    assert design.instruments == ("near",)


def test_an_offer_by_village_stays_an_instrument_beside_a_villages_rainfall(farms):
    village = np.arange(len(farms)) % 8
    data = farms.assign(rain=village * 10.0 + 700, offer=1 * (village > 3))
    assert sfa.Frontier("y ~ a + rain + d", data, treatment="d ~ offer")._model.design.instruments == ("offer",)


def test_a_price_that_rose_every_year_is_no_function_of_the_trend(farms):
    year = np.arange(len(farms)) % 20
    data = farms.assign(year=year, price=np.cumsum(np.random.default_rng(3).uniform(1, 5, 20))[year])
    (post,) = at_the_same_values(sfa.Frontier("y ~ log(land) + log(price) + year", data))
    assert post.elasticities().index.tolist() == ["land", "price", "returns to scale"]


def test_constant_returns_are_tested_at_a_translogs_mean_elasticities(farms):
    data = farms.assign(a2=farms.a**2 / 2, b2=farms.b**2 / 2, ab=farms.a * farms.b)
    got = sfa.Frontier("y ~ a + b + a2 + b2 + ab", data).fit_mle().test("constant_returns", terms=["a", "b"])
    centred = sfa.Frontier(f"y ~ {sfa.translog('a', 'b', logged=True)}", data).fit_mle()
    expected = centred.test("linear", restrictions="beta[center(a)] + beta[center(b)] = 1")
    assert got.statistic == pytest.approx(expected.statistic, rel=1e-3)
