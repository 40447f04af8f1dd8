"""Exported tables keep numbers as numbers and users' text as text."""

import csv
import re
import shutil
import subprocess

import docx
import numpy as np
import openpyxl
import pandas as pd
import pytest
from known_truth import FORMULAS, survey, true_posterior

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
        sfa.export_table(table, tmp_path / "t.pdf")
    with pytest.raises(sfa.Error, match="holds one table"):
        sfa.export_table({"a": table, "b": table}, tmp_path / "t.csv")
    with pytest.raises(sfa.Error, match="takes a DataFrame"):
        sfa.export_table([1, 2], tmp_path / "t.csv")


@pytest.mark.parametrize("suffix", [".tex", ".md"])
def test_a_count_among_estimates_is_whole(tmp_path, suffix):
    table = pd.DataFrame({"estimate": [2.0, 408.0], "df": [3.0, np.nan]}, index=["beta", "rows"])
    assert re.findall(r"\d[\d.]*", sfa.export_table(table, tmp_path / f"t{suffix}").read_text()) == [
        "2.000",
        "3",
        "408",
    ]


def test_word_holds_text_as_typed_under_repeated_headings_and_over_its_notes(table, tmp_path):
    table.iloc[0, 1], table.attrs["notes"] = "bell\x07\x00", ("A <note> & \x0b.",)
    document = docx.Document(sfa.export_table({"First": table}, tmp_path / "t.docx"))
    (written,) = document.tables
    head, *rows = ([cell.text for cell in row.cells] for row in written.rows)
    assert head == ["@farm", "=mean", "<b>"] and [row[0] for row in rows] == NAMES
    assert rows[0][1:] == ["−0.123", "bell\ufffd\ufffd"] and rows[3][1] == "∞"
    assert ["<w:tblHeader" in row._tr.xml for row in written.rows] == [True] + [False] * len(NAMES)
    assert [each.text for each in document.paragraphs if each.text] == ["First", "A <note> & \ufffd."]


def test_stata_gets_legal_names_every_digit_and_the_findings_as_notes(tmp_path):
    pyreadstat = pytest.importorskip("pyreadstat")
    long, text = "x" * 90, ["=1+1", "Урожай" * 400, "a\x00b"]
    columns = {"a b": [1 / 3, np.inf, 1e-300], "a_b": [1, 2, 3], "if": [True, False, True], "2sls": text}
    columns |= {
        "área²": pd.array([1, None, 3]),
        long: [2**60 + 1, 1, 2],
        f"{long}y": pd.date_range("2020-01-01", periods=3),
    }
    table = pd.DataFrame(columns, pd.Index(["007", "8", "é"], name="farm id"))
    table.attrs["findings"] = ("Warning: σ is odd.",)
    read, meta = pyreadstat.read_dta(path := str(sfa.export_table(table, tmp_path / "t.dta")))
    assert list(read) == ["farm_id", "a_b_2", "a_b", "v_if", "v_2sls", "área2", "x" * 32, "x" * 30 + "_2"]
    assert meta.column_labels == [name[:80] for name in ["farm id", *columns]]
    np.testing.assert_array_equal(read["a_b_2"], [1 / 3, np.nan, 1e-300])
    assert read["farm_id"].tolist() == ["007", "8", "é"] and read["v_2sls"].tolist() == [*text[:2], "a\ufffdb"]
    assert read["x" * 32][0] == str(2**60 + 1) and str(read.iloc[2, -1])[:10] == "2020-01-03"
    notes = " ".join(meta.notes)
    assert "Warning: σ is odd." in notes and "observations: 2 (inf)" in notes and f"{long}y" in notes
    assert pd.read_stata(path)["a_b"].tolist() == sfa.read_table(path)["a_b"].tolist() == [1, 2, 3]


@pytest.fixture(scope="module")
def results():
    data = survey(300)
    fit, post = sfa.Frontier(**FORMULAS, data=data).fit_mle(), true_posterior(data, draws=20)
    checks = {"zero": post.rho_u_zero(), "chains": post.convergence, "predictive": post.posterior_predictive(20)}
    return {"rho_v": fit.test("rho_v"), "instruments": fit.test("instruments"), **checks}


def words_in(path):
    """All the text of an exported table, without its markup or spaces."""
    if path.suffix == ".docx":
        text = "".join(docx.Document(path).element.xpath("//w:t/text()"))
    elif path.suffix == ".xlsx":
        text = str([list(sheet.values) for sheet in openpyxl.load_workbook(path)])
    else:
        text = (path.with_suffix(".findings.txt") if path.suffix == ".csv" else path).read_text("utf-8", "ignore")
    return re.sub(r"[\W_]", "", text)


def test_scores_in_stata_say_what_they_are_and_how_their_key_counts(tmp_path):
    pyreadstat = pytest.importorskip("pyreadstat")
    scores = true_posterior(survey(300).reset_index(drop=True).iloc[5:], draws=20).efficiency(prob=0.9)
    read, meta = pyreadstat.read_dta(str(sfa.export_table(scores, tmp_path / "t.dta")))
    assert read["row_from_0"].tolist() == list(range(5, 300))
    assert meta.column_names_to_labels["lower"] == "Efficiency, lower end of the 90% interval"
    rounds = pd.DataFrame({"score": [0.5, 0.7]}, pd.CategoricalIndex(["Baseline", "Endline"], name="round"))
    assert "decode" in pyreadstat.read_dta(str(sfa.export_table(rounds, tmp_path / "t.dta")))[1].notes[-1]


@pytest.mark.filterwarnings("ignore::bayes_sfa.errors.FitWarning", "ignore::bayes_sfa.errors.DataWarning")
@pytest.mark.parametrize("suffix", [".csv", ".xlsx", ".dta", ".docx", ".tex", ".md"])
def test_the_result_of_a_test_or_check_goes_to_any_format_with_its_verdict(results, tmp_path, suffix):
    for name, result in results.items():
        opening = re.sub(r"[\W_]", "", re.split("[<>]", result.verdict)[0])[:40]
        assert opening in words_in(sfa.export_table(result, tmp_path / f"{name}{suffix}"))


@pytest.mark.filterwarnings("ignore::bayes_sfa.errors.FitWarning", "ignore::bayes_sfa.errors.DataWarning")
def test_results_keep_every_digit_and_several_tests_make_one_table(results, tmp_path):
    def read(given):
        return pd.read_stata(sfa.export_table(given, tmp_path / "t.dta"))

    tests = {name: results[name] for name in ("rho_v", "instruments")}
    assert read(tests).set_index("test")["pvalue"].to_dict() == {name: test.pvalue for name, test in tests.items()}
    assert read(list(tests.values()))["test"][0] == f"(1) {tests['rho_v'].title}"
    assert read(results["zero"])["probability"].item() == results["zero"].probability
    np.testing.assert_array_equal(read(results["predictive"])["median"], results["predictive"].summary()["median"])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayes_sfa.errors.FitWarning", "ignore::bayes_sfa.errors.DataWarning")
def test_a_check_that_refits_exports_its_whole_summary_with_its_verdict(tmp_path):
    model, quiet = sfa.Frontier(**FORMULAS, data=survey(300, kind="cost"), kind="cost"), {"progressbar": False}
    post, pair = model.sample(draws=60, chains=2, random_seed=1, **quiet), [model.fit_mle()] * 2
    checks = [post.robustness(**quiet), post.compare_endogeneity(**quiet), post.prior_sensitivity(refit=False)]
    for check in [*checks, sfa.dominance_test(*pair, sizes=[150], draws=10, random_seed=1, **quiet)]:
        path, numbers = sfa.export_table(check, tmp_path / "t.dta"), check.summary().select_dtypes(float)
        np.testing.assert_array_equal(pd.read_stata(path)[numbers.columns], numbers.replace(np.inf, np.nan))
        assert check.verdict.encode() in path.read_bytes()
