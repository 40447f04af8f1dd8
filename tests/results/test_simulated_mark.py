"""The mark of simulated data, and the findings, when tables are put together."""

import formulaic
import numpy as np
import pandas as pd
import pytest

import bayes_sfa as sfa

pytestmark = pytest.mark.filterwarnings("ignore::bayes_sfa.DataWarning", "ignore::bayes_sfa.FitWarning")
LINE = "The data are simulated."


@pytest.fixture(scope="module")
def farms():
    farms = sfa.simulate_paper(200, rho_u=0, random_seed=1)
    farms.loc[0, "x1"] = np.nan  # which gives a finding
    return farms


@pytest.fixture(scope="module")
def fit(farms):
    return sfa.Frontier("y ~ x1", farms).fit_mle()


def inserted(table, column):
    table = table.copy()
    table.insert(0, "score", column)
    return table


JOINS = {
    "concat": lambda farms, scores: pd.concat([farms, scores], axis=1),
    "join": lambda farms, scores: farms.join(scores),
    "merge": lambda farms, scores: pd.merge(farms, scores, left_index=True, right_index=True),
    "assign": lambda farms, scores: farms.assign(score=scores["mean"]),
    "insert": lambda farms, scores: inserted(farms, scores["mean"]),
    "means by group": lambda farms, scores: scores["mean"].groupby(farms["d"]).agg(["mean", "std"]),
    "unstack": lambda farms, scores: scores.stack().unstack(),
}


@pytest.mark.parametrize("name", JOINS)
def test_scores_keep_their_mark_and_findings_beside_simulated_data(farms, fit, name):
    joined = JOINS[name](farms, fit.efficiency())
    assert joined.attrs["simulated"] is True
    assert any("Dropped 1 of 200" in line for line in joined.attrs["findings"])
    assert "findings" not in farms.attrs


def test_two_simulated_samples_stay_simulated_and_claim_no_one_truth(farms):
    both = pd.concat([farms, sfa.simulate_paper(50, rho_u=0.5, random_seed=2)], ignore_index=True)[["y", "x1"]]
    assert both.attrs == {"simulated": True}


def test_journal_tables_say_once_that_the_data_are_simulated_alone_or_together(fit, tmp_path):
    first, second = sfa.journal_table({"a": fit}), sfa.journal_table({"b": fit}, stars=False)
    for table in (first, pd.concat([first, second], axis=1), pd.concat([first, second])):
        assert sfa.export_table(table, tmp_path / "t.md").read_text("utf-8").count(LINE) == 1


def test_formulaic_takes_simulated_data_as_it_does_a_plain_frame(farms, fit):
    farms = farms.join(fit.efficiency())
    pd.testing.assert_frame_equal(pd.DataFrame(farms), farms)
    ours, plain = (formulaic.model_matrix("x1 + abs(x2)", table) for table in (farms, pd.DataFrame(farms)))
    pd.testing.assert_frame_equal(pd.DataFrame(ours), pd.DataFrame(plain))
