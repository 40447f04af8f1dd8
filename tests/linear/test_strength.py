"""The one rule for weak instruments, and the outputs that share it."""

import tomllib

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from evaluations import PANEL, quietly, rounds
from first_stages import first_stage_f
from samples import MODELS, external_data

from bayes_sfa.analysis.hypotheses import run_design_test
from bayes_sfa.checks.fit.caveats import of_design
from bayes_sfa.findings.kinds import of_data
from bayes_sfa.linear.benchmarks import benchmark_table
from bayes_sfa.linear.strength import CONVENTIONAL, EFFECTIVE, Strength, first_stage_strength, instrument_strength


def offered_by_village(pull):
    """An offer that is made to whole villages, which also differ in their will to join."""
    rng, village = np.random.default_rng(0), np.arange(600) % 30
    offer, will = rng.standard_normal((2, 30))[:, village]
    x, z, price, eta, noise, slack = rng.standard_normal((6, 600))
    d = (0.3 * z + pull * offer + 0.1 * price + will + eta > 0).astype(int)
    y = x + 0.2 * d + 0.2 * noise - abs(slack)
    columns = {"y": y, "x": x, "z": z, "d": d, "offer": offer, "price": price, "village": village}
    return pd.DataFrame(columns).assign(w=rng.uniform(1, 5, 600), simulated=True)


def design_of(data, **arguments):
    return quietly(data, **{"formula": "y ~ x + z + d", "treatment": "d ~ z + offer"} | arguments)._model.design


@pytest.mark.parametrize("formula", ["y ~ x + z + d", "y ~ (x + z) * d"])
@pytest.mark.parametrize(
    "structure", [{}, {"weights": "w"}, {"groups": "village"}, {"groups": "village", "weights": "w"}]
)
def test_the_statistic_is_the_smaller_of_the_effective_and_the_conventional_f(formula, structure):
    data = offered_by_village(1.0)
    strength = instrument_strength(design_of(data, formula=formula, treatment="d ~ z + offer + price", **structure))
    expected = first_stage_f(
        data.d.to_numpy(),
        sm.add_constant(data[["x", "z", "offer", "price"]]).to_numpy(),
        2,
        data.w.to_numpy() if "weights" in structure else None,
        data.village.to_numpy() if "groups" in structure else None,
    )
    assert (strength.statistic, strength.count) == (pytest.approx(expected), 2)


def test_with_one_instrument_it_is_the_square_of_the_clustered_t():
    data = offered_by_village(1.0)
    first = sm.OLS(data.d, sm.add_constant(data[["x", "z", "offer"]]))
    expected = first.fit(cov_type="cluster", cov_kwds={"groups": data.village}).tvalues.offer ** 2
    assert instrument_strength(design_of(data), data.village.to_numpy()).statistic == pytest.approx(expected)


def test_an_instrument_that_varies_in_three_rows_is_weak_whatever_their_residuals():
    data = offered_by_village(1.0)
    data["offer"] = data.d * (data.d.cumsum() <= 3)
    robust = sm.OLS(data.d, sm.add_constant(data[["x", "z", "offer"]])).fit(cov_type="HC1").tvalues.offer ** 2
    assert robust > 50
    strength = instrument_strength(design_of(data))
    assert strength.weak and CONVENTIONAL in strength.sentence


def test_any_response_has_a_strength_which_goes_by_its_name_and_ignores_rows_without_weight():
    data = offered_by_village(1.0).eval("seed = 5 + offer + price + village / 10")
    weights, terms = np.where(data.village < 3, 0.0, data.w), sm.add_constant(data[["x", "offer", "price"]]).to_numpy()
    strength = first_stage_strength(data.seed.to_numpy(), terms.T[:2], terms.T[2:], weights, data.village.to_numpy())
    kept = data[weights > 0]
    expected = first_stage_f(kept.seed.to_numpy(), terms[weights > 0], 2, kept.w.to_numpy(), kept.village.to_numpy())
    assert (strength.statistic, strength.name) == (pytest.approx(expected), EFFECTIVE)


def test_a_panel_has_one_choice_for_each_producer_and_a_dummy_for_joiners_is_no_control():
    data = rounds(100)
    design = design_of(data, **PANEL | {"formula": "y ~ x + C(year) + joined + d", "treatment": "d ~ z + offer"})
    first = data[data.year == 2020]
    expected = first_stage_f(first.joined.to_numpy(), sm.add_constant(first[["x", "z", "offer"]]).to_numpy(), 1)
    assert instrument_strength(design).statistic == pytest.approx(expected)


@pytest.mark.parametrize(("clustered", "weak"), [(False, False), (True, True)])
def test_the_finding_the_test_and_the_benchmarks_agree_under_a_fits_clusters(clustered, weak):
    data = offered_by_village(0.9)
    design, clusters = design_of(data), data.village.to_numpy() if clustered else None
    strength = instrument_strength(design, clusters)
    assert strength.weak == weak
    found = of_data.WEAK_INSTRUMENTS.among(of_design(design, clusters))
    assert [finding.values["statistic"] for finding in found] == ([strength.statistic] if weak else [])
    assert strength.sentence in run_design_test(design, "instruments", {}, clusters).verdict
    assert strength.sentence in benchmark_table(design, 0.95, clusters).attrs["notes"][-1]


@pytest.mark.parametrize(("treatment", "severity"), [("d ~ z + offer", "warning"), ("d ~ z + offer + price", "note")])
def test_an_f_of_five_to_ten_is_a_warning_for_one_instrument_and_a_note_for_several(treatment, severity):
    design = design_of(offered_by_village(0.9), treatment=treatment, groups="village")
    (finding,) = of_data.WEAK_INSTRUMENTS.among(of_design(design))
    assert 5 < finding.values["statistic"] < 10
    assert finding.severity == severity
    assert (finding in design.findings) == (severity == "warning")


def test_el_salvadors_instruments_are_strong_although_two_stage_least_squares_has_too_many():
    arguments = tomllib.loads((MODELS / "el_salvador.toml").read_text("utf-8"))["model"]
    design = design_of(external_data("elsalvador.csv"), **arguments)
    assert run_design_test(design, "instruments", {}).statistic == pytest.approx(128.76, abs=0.005)
    assert not instrument_strength(design).weak
    assert "instruments in place of 7" in benchmark_table(design, 0.95).attrs["notes"][-1]


def test_an_f_just_under_ten_is_not_printed_as_ten():
    assert "F is 9.9, under 10" in Strength(9.97, 1).sentence
