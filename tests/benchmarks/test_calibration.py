"""Small seeded versions of the simulation studies of the posterior."""

import numpy as np
import pandas as pd
import pytest
from calibration import FALSE_ALARMS, alarms, rank_table, run_calibration, zero_table
from contest import contest_table, run_contest
from scipy import stats

REPLICATIONS = 50
RANKS = 100  # the truth ranks from 0 to 99


def distorted(ranks, shift=0.0, width=1.0):
    """The ranks had each posterior, taken as normal, moved by `shift` standard deviations and grown by `width`."""
    truth = stats.norm.ppf((ranks + 0.5) / RANKS)
    return np.floor(RANKS * stats.norm.cdf(truth, shift, width))


@pytest.fixture(scope="module")
def records():
    attempts = run_calibration(REPLICATIONS, n=120, draws=100, random_seed=0, checkpoint=None)
    # A sample may be refused for a perfectly predicted treatment. That depends on the data alone, and biases no rank.
    finished = [record for record in attempts if "error" not in record]
    assert len(finished) >= 0.9 * REPLICATIONS, {record.get("error") for record in attempts}
    return finished


@pytest.fixture(scope="module")
def ranks(records):
    return pd.DataFrame([record["ranks"] for record in records])


@pytest.mark.slow
def test_the_posterior_is_neither_biased_nor_too_narrow_nor_too_wide(ranks):
    assert ranks.shape[1] == 19
    assert alarms(ranks) == set()


@pytest.mark.slow
def test_central_intervals_hold_the_truth_as_often_as_they_claim(records):
    assert rank_table(records, bins=4)["inside_90"].mean() == pytest.approx(0.9, abs=0.05)


@pytest.mark.slow
def test_rho_u_is_zero_as_often_as_the_posterior_says(records):
    assert abs(zero_table(records).loc["all", "z"]) < 3


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fault", "alarm"),
    [
        ({"shift": 0.25}, "pooled bias"),
        ({"shift": -0.25}, "pooled bias"),
        ({"width": 0.8}, "pooled spread"),
        ({"width": 1.25}, "pooled spread"),
    ],
)
def test_a_posterior_a_quarter_of_a_deviation_off_in_place_or_width_is_detected(ranks, fault, alarm):
    assert alarm in alarms(ranks.apply(distorted, **fault))


@pytest.mark.slow
def test_a_bias_of_one_deviation_in_a_single_parameter_is_detected_and_named(ranks):
    assert "bias in rho_v" in alarms(ranks.assign(rho_v=distorted(ranks["rho_v"], shift=1)))


@pytest.mark.slow
def test_uniform_ranks_raise_false_alarms_no_more_often_than_stated():
    rng, studies = np.random.default_rng(0), 500
    # Each pair of quantities has a correlation of 0.3.
    shared, own = rng.standard_normal((studies, REPLICATIONS, 1)), rng.standard_normal((studies, REPLICATIONS, 19))
    tables = np.floor(RANKS * stats.norm.cdf(np.sqrt(0.3) * shared + np.sqrt(0.7) * own))
    raised = sum(bool(alarms(pd.DataFrame(table))) for table in tables)
    assert raised <= stats.binom.ppf(0.999, studies, FALSE_ALARMS)


@pytest.mark.slow
def test_the_contest_scores_both_methods_against_the_truth():
    table = contest_table(run_contest(1, n=1000, draws=200, random_seed=0, checkpoint=None))
    assert (table["coverage"].xs("each row's efficiency", level="quantity") > 0.9).all().all()
    # The paper's standard deviation of delta at this size is about 0.15, far below the last design's effect of -0.7.
    assert (table["rmse"].loc["scheme 2, delta -0.7", "delta[d]"] < 0.5).all()
