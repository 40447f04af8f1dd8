"""The command line writes labels for readers, and the formulas' names for programs."""

import html

import docx
import pandas as pd
import pytest
from samples import simulated_farms
from shortcuts import blank_figures

import bayes_sfa as sfa
from bayes_sfa.cli import main

MODEL = """\
format = 1
[data]
path = "farms.dta"
[model]
formula = "y ~ x1 + x2 + d"
treatment = "d ~ x1 + x2 + w1 + w2"
endogeneity = "noise"
[fit]
method = "mle"
[labels]
"""
TREATMENT = "Terraces (treated=1)"  # which is not an option to be reworded


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    folder = tmp_path_factory.mktemp("documents")
    labels = {"x1": "Área", "x2": "Of the file"}
    simulated_farms(300).assign(simulated=1).to_stata(folder / "farms.dta", variable_labels=labels, version=118)
    (folder / "model.toml").write_text(MODEL + f'x2 = "Labour"\nd = "{TREATMENT}"\n')
    with pytest.MonkeyPatch.context() as patch:
        blank_figures(patch)
        assert main(["fit", str(folder / "model.toml"), "--out", str(folder / "out"), "--quiet"]) == 0
    return folder / "out"


def text_of(path):
    if path.suffix != ".docx":
        return html.unescape(path.read_text("utf-8"))
    return " ".join(docx.Document(path).element.xpath("//w:t/text()"))


@pytest.mark.parametrize("name", ["report.html", "tables.tex", "tables.docx", "journal.tex", "journal.docx"])
def test_readers_get_the_model_files_labels_over_the_data_files(out, name):
    text = text_of(out / name)
    assert "Labour" in text and "Of the file" not in text and "beta[x2]" not in text and "--treated 1" not in text
    assert "imulated" in text


def test_programs_get_the_formulas_names(out):
    assert "beta[x2]" in set(pd.read_csv(out / "estimates.csv")["parameter"])
    assert "beta[x2]" in set(pd.read_excel(out / "tables.xlsx", "estimates", engine="openpyxl")["parameter"])


def test_a_saved_fit_gives_the_journal_table_and_scores_for_stata(out, tmp_path, capsys):
    assert main(["report", str(out), "--journal", "--out", str(tmp_path / "a.md")]) == 0
    assert all(label in text_of(tmp_path / "a.md") for label in ("Área", "Labour", "Observations"))
    assert main(["report", str(out), "--out", str(tmp_path / "a.dta")]) == 0
    scores = pd.read_stata(tmp_path / "a.dta")
    assert scores["mean"].tolist() == sfa.load(out / "fit.nc").efficiency()["mean"].tolist()
    assert scores["simulated"].all() and scores["row_from_0"].tolist() == list(range(300))
    assert main(["report", str(out), "--journal"]) == 1
    assert "--journal writes a table" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("line", "status", "said"),
    [('farm.size = "Land"', 1, "needs quotes"), ("x1 = 3", 1, "must be text"), ('X1 = "Land"', 0, "mean 'x1'?")],
)
def test_a_slip_among_the_labels_is_named(out, capsys, line, status, said):
    model = out.parent / "slip.toml"
    model.write_text(MODEL + line)
    assert main(["check", str(model)]) == status
    assert said in capsys.readouterr().err
