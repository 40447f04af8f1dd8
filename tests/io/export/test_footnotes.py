"""A fit's tables take its findings into every format, and programs read the same table as without them."""

import numpy as np
import pandas as pd
import pytest
from known_truth import survey

import bayes_sfa as sfa
from bayes_sfa.display import html_block, text_block
from bayes_sfa.model.description import model_of
from bayes_sfa.report.text import headline

pytestmark = pytest.mark.filterwarnings("ignore::bayes_sfa.errors.FitWarning", "ignore::bayes_sfa.errors.DataWarning")

GAP = "Dropped 1 of 500 rows"


@pytest.fixture(scope="module")
def model():
    data = survey(500, kind="cost")
    data.loc[0, "land"] = np.nan
    return sfa.Frontier("y ~ log(land) + d", data, treatment="d ~ distance", kind="cost", endogeneity="noise")


@pytest.fixture(scope="module")
def fit(model):
    return model.fit_mle()


def test_every_table_of_a_fit_carries_the_findings_on_its_sample(fit):
    tables = [fit.summary(), fit.params, fit.effects(), fit.efficiency()["mean"].head(), fit.first_stage()]
    assert all(any(line.finding.kind == "dropped_rows" for line in table.attrs["findings"]) for table in tables)


@pytest.mark.parametrize("suffix", [".tex", ".md"])
def test_a_document_has_the_findings_once_below_its_tables_and_calls_cost_by_its_name(fit, tmp_path, suffix):
    text = sfa.export_table({"a": fit.summary(), "b": fit.effects()}, tmp_path / f"t{suffix}").read_text("utf-8")
    assert text.count(GAP) == 1 and text.index(GAP) > text.index("positive is worse")
    assert "output" not in text


def test_a_workbook_has_them_on_a_last_sheet_under_the_table_that_they_concern(fit, tmp_path):
    path = sfa.export_table({"a": fit.effects(), "b": pd.Series([1])}, tmp_path / "t.xlsx")
    sheets = pd.read_excel(path, None, engine="openpyxl")
    assert list(sheets) == ["a", "b", "findings"] and sheets["a"]["effect"][0] == "output"
    assert sheets["findings"].query("finding.str.contains(@GAP)")["table"].tolist() == ["a"]
    assert len(sfa.read_table(sfa.export_table(fit.summary(), tmp_path / "one.xlsx"))) == len(fit.params)


def test_a_finding_that_only_some_tables_share_is_given_once_with_their_names(tmp_path):
    tables = {name: pd.DataFrame({"mean": [1.0]}) for name in "abc"}
    tables["a"].attrs["findings"] = tables["c"].attrs["findings"] = ("Warning: It is odd.",)
    text = sfa.export_table(tables, tmp_path / "t.md").read_text("utf-8")
    assert text.count("It is odd") == 1 and "a, c: Warning: It is odd." in text


def test_a_csv_file_is_unchanged_and_has_them_beside_it_for_as_long_as_they_hold(fit, tmp_path):
    table, beside = fit.summary(), tmp_path / "t.findings.txt"
    written = sfa.export_table(table, tmp_path / "t.csv").read_bytes()
    assert GAP in beside.read_text("utf-8")
    table.attrs.clear()
    assert sfa.export_table(table, tmp_path / "t.csv").read_bytes() == written and not beside.exists()
    beside.write_text("my own file")
    sfa.export_table(table, tmp_path / "t.csv")
    assert beside.exists()


def test_effects_on_cost_are_shown_as_such_and_keep_their_label(fit):
    table = fit.effects(by="treatment")
    assert "output" in table.index.get_level_values("effect")
    for shown in (repr(table), table._repr_html_()):
        figures, _, notes = shown.partition("positive is worse")
        assert notes and "cost" in figures and "output" not in figures


def test_a_tables_notes_are_shown_under_it_as_text():
    table = pd.DataFrame({"mean": [1.0]})
    table.attrs["notes"] = ("Among <users> only.",)
    assert text_block("Title", table).endswith("Among <users> only.")
    assert "Among &lt;users&gt; only." in html_block("Title", table)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({}, ["the instrument distance", "half-normal", "unrelated to inefficiency"]),
        ({"treatment": "d ~ distance + region"}, ["the instruments distance and region,"]),
        ({"treatment": "d ~ log(land)"}, ["No instrument", "the assumed laws alone"]),
        ({"endogeneity": "none"}, ["d is exogenous"]),
        ({"treatment": None}, ["half-normal inefficiency and normal noise", "exogenous"]),
    ],
)
def test_the_basis_says_what_the_results_rest_on(model, changes, words):
    basis = headline.basis(model_of(model.replace(**changes)).design)
    assert all(phrase in basis for phrase in words)


def test_the_printed_fit_opens_with_that_basis(fit):
    opening = " ".join(repr(fit).partition("std_error")[0].split())
    assert headline.basis(model_of(fit.model).design) in opening
