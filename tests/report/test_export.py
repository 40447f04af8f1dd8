"""Exported tables keep numbers as numbers and users' text as text."""

import csv
import re
import shutil
import subprocess

import numpy as np
import openpyxl
import pandas as pd
import pytest

import bayes_sfa as sfa

NAMES = ["<script>", "=SUM(A1)", "50%_&", "a|b\nc", "[x]*", "-2+3", "#N/A", "ρ $\\input{x}$ é"]
VALUES = [-0.123456789, 2.0, np.nan, np.inf, 1e-7, -3.0, 1500.25, 0.0]


@pytest.fixture
def table():
    return pd.DataFrame({"=mean": VALUES, "<b>": NAMES}, index=pd.Index(NAMES, name="@farm"))


def test_csv_guards_text_that_a_spreadsheet_would_run_and_keeps_every_digit(table, tmp_path):
    with sfa.export_table(table, tmp_path / "t.csv").open(encoding="utf-8-sig", newline="") as file:
        header, *rows = csv.reader(file)
    assert header == ["'@farm", "'=mean", "<b>"]
    guarded = ["<script>", "'=SUM(A1)", "50%_&", "a|b\nc", "[x]*", "'-2+3", *NAMES[6:]]
    assert [row[0] for row in rows] == [row[2] for row in rows] == guarded
    np.testing.assert_array_equal([float(row[1] or "nan") for row in rows], VALUES)


@pytest.mark.parametrize("suffix", [".csv", ".xlsx"])
def test_an_exported_table_reads_back_as_it_was(table, tmp_path, suffix):
    read = sfa.read_table(sfa.export_table(table, tmp_path / f"t{suffix}"), text=["@farm", "<b>"])
    pd.testing.assert_frame_equal(read.set_index("@farm"), table)


def test_excel_holds_no_formula_and_one_sheet_for_each_table(table, tmp_path):
    book = openpyxl.load_workbook(sfa.export_table({"a/b": table, "a:b": table["=mean"]}, tmp_path / "t.xlsx"))
    assert book.sheetnames == ["a b", "a b1"]
    first, second, third = book.worksheets[0].columns
    assert [cell.value for cell in first] == ["@farm", *NAMES]
    assert {cell.data_type for cell in (*first, second[0], *third)} == {"s"}
    assert [cell.value for cell in second[1:5]] == [-0.123456789, 2, None, "inf"]


def test_markdown_keeps_each_row_on_one_line_with_no_live_markup(table, tmp_path):
    text = sfa.export_table(table, tmp_path / "t.md", digits=2).read_text("utf-8")
    rows = [[cell.strip() for cell in re.split(r"(?<!\\)\|", line)[1:-1]] for line in text.splitlines()]
    assert [len(row) for row in rows] == [3] * 10
    assert rows[2] == ["&lt;script&gt;", "-0.12", "&lt;script&gt;"]
    assert [row[0] for row in rows[4:7]] == [r"50%\_&amp;", r"a\|b<br>c", r"\[x\]\*"]


def test_latex_escapes_text_and_spans_grouped_headings(table, tmp_path):
    text = sfa.export_table(pd.concat({"50%": table}, axis=1), tmp_path / "t.tex").read_text("utf-8")
    assert r"\multicolumn{2}{c}{50\%} \\ \cmidrule(lr){2-3}" in text
    assert r"\textless{}script\textgreater{} & $-$0.123 &" in text
    assert r"50\%\_\& &  & 50\%\_\& \\" in text
    assert r"\input" not in text


@pytest.mark.slow
@pytest.mark.skipif(not (shutil.which("pdflatex") and shutil.which("pdftotext")), reason="needs LaTeX and Poppler")
def test_latex_compiles_and_prints_the_names_as_typed(table, tmp_path):
    sfa.export_table(pd.concat({"fit": table}, axis=1), tmp_path / "t.tex")
    (tmp_path / "p.tex").write_text(
        r"\documentclass{article}\usepackage{booktabs}\begin{document}\input{t}\end{document}"
    )
    subprocess.run(["pdflatex", "-halt-on-error", "-interaction=batchmode", "p.tex"], cwd=tmp_path, check=True)
    printed = subprocess.run(["pdftotext", "p.pdf", "-"], cwd=tmp_path, capture_output=True, text=True).stdout
    assert all(name in printed for name in ("<script>", "=SUM(A1)", "[x]*", "50%"))


def test_a_failed_export_leaves_the_earlier_file(table, tmp_path, monkeypatch):
    path = sfa.export_table(table, tmp_path / "t.xlsx")
    before = path.read_bytes()

    def fill_the_disk(book, target):
        target.write_bytes(b"half")
        raise OSError(28, "full")

    monkeypatch.setattr(openpyxl.Workbook, "save", fill_the_disk)
    with pytest.raises(sfa.Error, match="No space left"):
        sfa.export_table(table, path)
    assert list(tmp_path.iterdir()) == [path] and path.read_bytes() == before


def test_what_cannot_be_exported_is_named(table, tmp_path):
    with pytest.raises(sfa.Error, match=r"\.csv, \.xlsx, \.tex or \.md"):
        sfa.export_table(table, tmp_path / "t.docx")
    with pytest.raises(sfa.Error, match="holds one table"):
        sfa.export_table({"a": table, "b": table}, tmp_path / "t.csv")
    with pytest.raises(sfa.Error, match="takes a DataFrame"):
        sfa.export_table([1, 2], tmp_path / "t.csv")
