"""Whether the outcome is a natural log is judged by its values, however it was computed."""

import numpy as np
import pandas as pd
import pytest

import bayes_sfa as sfa
from bayes_sfa.model.description import model_of

pytestmark = pytest.mark.filterwarnings("ignore::bayes_sfa.errors.DataWarning")


@pytest.fixture(scope="module")
def farms():
    rng, n = np.random.default_rng(0), 300
    land, share = rng.lognormal(0, 0.6, n), rng.uniform(0.2, 0.8, n)
    tonnes = land**0.8 * np.exp(rng.normal(0, 0.1, n) - abs(rng.normal(0, 0.5, n)))
    return pd.DataFrame({"land": land, "tonnes": tonnes, "kg": 1000 * tonnes, "rice": share * tonnes, "share": share})


def doubts(left, data):
    findings = model_of(sfa.Frontier(f"{left} ~ log(land)", data)).design.findings
    return [finding for finding in findings if finding.kind in ("outcome_not_logged", "zero_outcome")]


BENT = ["log(tonnes + 1)", "log1p(tonnes)", "arcsinh(tonnes)", "log(tonnes + 0.1)", "log10(kg)", "log(kg ** 2)"]
STRAIGHT = ["log(tonnes)", "log(kg + 1)", "arcsinh(kg)", "log(tonnes + 0.001)", "log(kg / 50)", "log10(kg) * log(10)"]


@pytest.mark.parametrize("left", BENT + STRAIGHT)
def test_the_outcome_is_judged_by_its_values_whether_written_out_or_generated(farms, left):
    raw = farms[["land", "tonnes", "kg"]]
    assert len(doubts(f"I({left})", raw)) == (left in BENT)
    assert len(doubts("out", raw.assign(out=raw.eval(left)).astype("float32"))) == (left in BENT)


@pytest.mark.parametrize(
    "left", ["log(tonnes / land)", "log(rice + tonnes)", "log(tonnes + land)", "log(tonnes * share)", "I(-log(kg))"]
)
def test_a_log_of_several_columns_passes(farms, left):
    assert not doubts(left, farms)


def test_a_shift_is_seen_through_a_ratio_and_in_a_column_that_was_shifted_beforehand(farms):
    assert doubts("log((tonnes + 1) / land)", farms)
    assert doubts("log(more)", farms.assign(more=farms.tonnes + 1))


@pytest.mark.parametrize("left", ["log(kg + 1)", "arcsinh(kg)", "log(kg + (kg == 0))"])
def test_zero_harvests_are_named_even_where_the_shift_is_otherwise_harmless(farms, left):
    (finding,) = doubts(left, farms.assign(kg=farms.kg.mask(farms.index < 4, 0)))
    assert finding.kind == "zero_outcome" and finding.values["first_rows"] == [0, 1, 2]


def test_a_small_outcome_in_levels_is_given_away_by_its_log_in_the_data(farms):
    data = farms.assign(y=2 + farms.share)
    assert not doubts("y", data[["y", "land"]])
    assert doubts("y", data.assign(other=np.log(data.y)))[0].values["cause"] == "levels"


@pytest.mark.filterwarnings("error")
def test_columns_that_no_formula_reads_may_hold_anything(farms):
    odd = {"vast": farms.kg * 1e300, "slight": farms.kg * 1e-300, "flat": 1e9 + farms.tonnes * 1e-7, "gaps": np.nan}
    assert sfa.Frontier("y ~ log(land)", farms.assign(y=np.log(farms.kg), **odd)).warnings == ()
