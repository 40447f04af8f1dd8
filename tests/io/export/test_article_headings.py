"""Documents show a fit's table in words, and leave a user's own table and the files for programs alone."""

import pandas as pd
import pytest
from known_truth import survey

import bayes_sfa as sfa

pytestmark = pytest.mark.filterwarnings("ignore::bayes_sfa.errors.FitWarning")


@pytest.fixture(scope="module")
def summary():
    return sfa.Frontier("y ~ log(land) + d", survey(300)).fit_mle().summary()


def written(table, path):
    return sfa.export_table(table, path).read_text("utf-8")


def test_a_document_has_headings_in_words_and_no_p_value_of_zero(summary, tmp_path):
    assert summary.loc["beta[log(land)]", "pvalue"] < 1e-6
    lines = written(summary, tmp_path / "t.md").splitlines()
    assert "std. error" in lines[0] and "p-value" in lines[0]
    assert "&lt;0.001" in next(line for line in lines if "land" in line)
    assert "std_error" in written(summary, tmp_path / "t.csv") and summary["pvalue"].dtype == float


def test_a_table_of_the_users_own_keeps_its_headings_and_numbers(tmp_path):
    text = written(pd.DataFrame({"pvalue": [2e-7]}), tmp_path / "t.md")
    assert "pvalue" in text and "2.00e-07" in text


def test_among_real_tables_each_simulated_one_is_marked_and_shared_findings_name_tables_by_number(tmp_path):
    real, simulated = pd.DataFrame({"a": [1]}), pd.DataFrame({"a": [2]})
    simulated.attrs = {"simulated": True, "findings": ("Warning: look.",)}
    tables = {"Table 1. Real": real, "Table 2. Made up": simulated, "Table A1: More": simulated}
    first, rest = written(tables, tmp_path / "t.md").split("Table 2. Made up")
    second, third = rest.split("Table A1: More")
    assert ["simulated" in part for part in (first, second, third)] == [False, True, True]
    assert "Table 2, Table A1: Warning: look." in third
