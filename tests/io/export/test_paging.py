"""Every exported table fits its page, in LaTeX and in Word, and loses nothing on the way."""

import re
import shutil
import subprocess

import docx
import numpy as np
import pandas as pd
import pytest
from known_truth import posterior_at

import bayes_sfa as sfa
from bayes_sfa.results.questions import account_of

pytestmark = pytest.mark.filterwarnings("ignore::bayes_sfa.errors.FitWarning", "ignore::bayes_sfa.errors.DataWarning")

LABELS = {"size": "Área cultivada con arroz (hectáreas)", "totlabor": "Family and hired labour over the season (hours)"}


def needs(*programs):
    return pytest.mark.skipif(not all(map(shutil.which, programs)), reason=f"needs {' and '.join(programs)}")


def numbered(rows, columns):
    """A table in which every cell is a number of its own."""
    return pd.DataFrame(100_000 + np.arange(rows * columns).reshape(rows, columns)).add_prefix("column")


def printed(pdf, *options):
    return subprocess.run(["pdftotext", *options, pdf, "-"], capture_output=True, encoding="utf-8", check=True).stdout


def compiled(table, folder, body=r"\section{Results}\input{t}", options="", preamble=""):
    """The text of an article that loads only booktabs. Anything that overflows, or is left out, fails the test."""
    sfa.export_table(table, folder / "t.tex")
    opening = rf"\documentclass[{options}]{{article}}\usepackage{{booktabs}}{preamble}"
    (folder / "p.tex").write_text(rf"{opening}\begin{{document}}{body}\end{{document}}")
    subprocess.run(["pdflatex", "-halt-on-error", "-interaction=batchmode", "p.tex"], cwd=folder, check=True)
    assert re.findall("Overfull.*|Float too large.*|Missing character.*", (folder / "p.log").read_text("latin-1")) == []
    return printed(folder / "p.pdf", "-layout")


@pytest.fixture(scope="module")
def tables(rice):
    data = rice.assign(member=(rice["bimas"] != "no").astype(int))
    formula = "log(goutput) ~ translog(size, totlabor, seed) + member"
    model = sfa.Frontier(formula, data, inefficiency="member", treatment="member ~ log(size) + C(region)")
    fit, exogenous, rng = model.fit_mle(), model.replace(endogeneity="none").fit_mle(), np.random.default_rng(0)
    post = posterior_at(model, {x: y * rng.uniform(0.8, 1, (2, 50)) for x, y in fit.params.items()}, 50)
    six = [model.replace(treatment=None).fit_mle(), exogenous, fit, model.fit_map(), post, post]
    return {
        "one fit": sfa.journal_table(fit, LABELS),
        "three fits": sfa.journal_table({"Exogenous": exogenous, "Endogenous": fit, "Bayesian": post}, LABELS),
        "six fits": sfa.journal_table(six, LABELS),
        "comparison": sfa.compare({"exogenous": exogenous, "endogenous": fit}),
        "long and wide": numbered(120, 25),
        **account_of(fit).tables(),
    }


def test_a_long_and_wide_table_is_cut_into_tabulars_that_repeat_the_headings_and_hold_each_cell_once(tmp_path):
    table = numbered(120, 25).rename(index="farm{}".format)
    text = sfa.export_table(table, tmp_path / "t.tex").read_text()
    found = {}
    for tabular in text.split(r"\begin{tabular}")[1:]:
        names, rows = re.findall(r"column\d+", tabular), re.findall(r"^(farm\d+) & (.*) \\\\", tabular, re.MULTILINE)
        assert 1 < len(names) < 12 and len(rows) < 55
        found |= {(row, x): int(cell) for row, cells in rows for x, cell in zip(names, cells.split("&"), strict=True)}
    assert found == table.stack().to_dict()


def test_notes_are_no_larger_than_their_table_and_both_stand_apart_from_the_text(tmp_path):
    for table, sizes in ((numbered(2, 25), 2), (numbered(2, 2), 0)):
        table.attrs["notes"] = ["A note."]
        text = sfa.export_table(table, tmp_path / "t.tex").read_text()
        points = [int(size) for size in re.findall(r"\\fontsize\{(\d+)", text)]
        assert len(points) == sizes and points == sorted(points, reverse=True)
        assert ("footnotesize" in text) == (not sizes)
        assert text.startswith(r"\par") and text.splitlines()[-1].startswith(r"\par\vspace")


def test_a_wide_table_in_word_is_cut_into_tables_that_fit_between_the_margins(tmp_path):
    document = docx.Document(sfa.export_table(numbered(2, 25), tmp_path / "t.docx"))
    page = document.sections[0]
    room = page.page_width - page.left_margin - page.right_margin
    assert all(sum(column.width for column in table.columns) <= room for table in document.tables)
    assert [cell.text for x in document.tables for cell in x.rows[0].cells[1:]] == list(numbered(2, 25))


@pytest.mark.slow
@needs("pdflatex", "pdftotext")
@pytest.mark.parametrize(("options", "preamble"), [("", ""), ("12pt", ""), ("11pt", r"\linespread{1.6}")])
def test_journal_tables_and_a_report_with_a_thousand_scores_fit_an_article(tables, tmp_path, options, preamble):
    text = compiled(tables, tmp_path, options=options, preamble=preamble)
    assert len(tables["efficiency"]) > 1000 and text.count("jlms") > 20
    assert set(map(str, range(100_000, 103_000))) <= set(text.split())
    assert re.search(r"\(1\) +\(2\) +\(3\) +\(4\) +\(5\) +\(6\)", text)


@pytest.mark.slow
@needs("pdflatex", "pdftotext")
def test_any_text_in_any_shape_of_table_fits(tmp_path):
    rng = np.random.default_rng(0)

    def texts(count, most):
        letters = ["abcxyzWM   _[]()*%&$#{}~^\\<>|\"'-=+.,:?@½²σéąЖ水×—…", "WM", "il ", "0123456789"]
        return ["".join(rng.choice(list(rng.choice(letters)), rng.integers(most))) for _ in range(count)]

    tables = {}
    for number in range(40):
        rows, count, most = rng.choice([1, 5, 60]), rng.choice([1, 2, 5, 14]), rng.choice([5, 20, 90])
        cells = [texts(rows, most) if rng.random() < 0.4 else rng.normal(0, 1e3, rows) for _ in range(count)]
        tables[number] = table = pd.DataFrame(dict(enumerate(cells)))
        table.columns = pd.MultiIndex.from_arrays([np.repeat(texts(count, most), 2)[:count], texts(count, most)])
        table.index = pd.MultiIndex.from_arrays([texts(rows, most) for _ in range(rng.integers(1, 4))])
        table.attrs["notes"] = texts(1, 400)
    compiled(tables, tmp_path)


@pytest.mark.slow
@needs("pdflatex", "pdftotext")
def test_every_character_compiles_and_one_that_the_font_lacks_is_marked(tmp_path):
    every = ["".join(map(chr, range(start, start + 32))) for start in range(0, 0x2800, 32)]
    compiled(pd.DataFrame({"text": every}), tmp_path)
    assert "?" not in compiled(pd.Series(1, ["½ ln² Área × σᵤ ≤ ρᵥ₁ ≠ Δ ệ"]), tmp_path)
    assert re.search(r"rice \?\? +1\s+A \? stands for", compiled(pd.Series(1, ["rice 水稻"]), tmp_path))


@pytest.mark.slow
@needs("pdflatex", "pdftotext")
def test_a_table_of_one_page_compiles_in_a_float_and_a_longer_one_in_a_box(tables, tmp_path):
    floating = r"\begin{table}\centering\input{t}\caption{Estimates}\end{table}"
    assert "100059" in compiled(numbered(5, 12), tmp_path, floating)
    boxed = r"\resizebox{\textwidth}{!}{\input{t}}"
    assert "Frontier" in compiled(
        tables["three fits"], tmp_path, rf"\noindent{boxed}", preamble=r"\usepackage{graphicx}"
    )


@pytest.mark.slow
@needs("soffice", "pdftotext")
def test_word_renders_within_its_margins_with_headings_on_every_page_and_no_number_cut(tables, tmp_path):
    path, profile = sfa.export_table(tables, tmp_path / "t.docx"), f"-env:UserInstallation={(tmp_path / 'p').as_uri()}"
    subprocess.run(["soffice", profile, "--headless", "--convert-to", "pdf", "--outdir", tmp_path, path], check=True)
    ends = [float(end) for end in re.findall(r'xMax="([\d.]+)"', printed(tmp_path / "t.pdf", "-bbox"))]
    assert max(ends) < 595.3 - 71  # A4 less an inch, in points
    pages = printed(tmp_path / "t.pdf", "-layout").split("\f")
    scores = [page for page in pages if re.search(r"^ *\d+( +[01]\.\d{3}){5}$", page, re.MULTILINE)]
    assert len(scores) > 15 and all("jlms" in page for page in scores)
    assert {*map(str, tables["efficiency"].index), *map(str, range(100_000, 103_000))} <= set("".join(pages).split())
