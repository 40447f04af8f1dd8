"""Names, characters and sizes at the edge of what each format takes."""

import re
import shutil
import subprocess
import unicodedata
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

import bayes_sfa as sfa
from bayes_sfa.io.export.latex_text import escaped, with_macros

VIETNAMESE = "".join(map(chr, range(0x1EA0, 0x1EFA))) + "ơưƠƯ"
OTHERS = ["ǖ", "ǘ", "ǚ", "ǐ", "ǭ", "ǽ", "ḝ", "ṩ", "ẹ\u0301", "Ọ\u0300", "ą\u0303"]


def test_latex_is_the_same_whether_accents_are_typed_apart_or_not():
    assert escaped(unicodedata.normalize("NFD", VIETNAMESE)) == escaped(VIETNAMESE)
    assert "sfachar" not in escaped(VIETNAMESE + "".join(OTHERS))  # which prints a question mark


@pytest.mark.slow
@pytest.mark.skipif(not (shutil.which("pdflatex") and shutil.which("pdftotext")), reason="needs LaTeX and Poppler")
@pytest.mark.parametrize("preamble", ["", r"\usepackage[T1]{fontenc}\usepackage{mathptmx}"])
def test_accents_stand_over_their_letter_and_can_be_searched_for(tmp_path, preamble):
    letters = [*VIETNAMESE, *OTHERS]
    boxes = "\n".join(
        rf"\sbox0{{{escaped(letter)}}}\sbox2{{{escaped(unicodedata.normalize('NFD', letter)[0])}}}"
        r"\typeout{WIDTH \the\wd0 \the\wd2}"
        for letter in letters
    )
    heights = rf"\sbox0{{{escaped('ế')}}}\sbox2{{\^e}}\typeout{{HEIGHT \the\ht0 \the\ht2}}"
    body = with_macros(boxes + heights + escaped("Huế Hải Dương Thị"))
    source = rf"\documentclass{{article}}{preamble}\begin{{document}}{body}\end{{document}}"
    (tmp_path / "p.tex").write_text(source, "utf-8")
    subprocess.run(["pdflatex", "-halt-on-error", "-interaction=batchmode", "p.tex"], cwd=tmp_path, check=True)
    log = (tmp_path / "p.log").read_text("latin-1")
    widths = np.array(re.findall(r"WIDTH ([\d.]+)pt([\d.]+)pt", log), float)
    assert len(widths) == len(letters) and "Missing character" not in log
    assert [letter for letter, (built, bare) in zip(letters, widths, strict=True) if abs(built - bare) > 1] == []
    two, one = map(float, re.search(r"HEIGHT ([\d.]+)pt([\d.]+)pt", log).groups())
    assert two > one + 1
    text = subprocess.run(["pdftotext", "-raw", "p.pdf", "-"], cwd=tmp_path, capture_output=True).stdout.decode()
    assert "HuếHảiDươngThị" in "".join(text.split())


def test_stata_keeps_every_legal_name_and_says_when_a_key_is_renamed(tmp_path):
    pyreadstat = pytest.importorskip("pyreadstat")
    legal = ["class", "case", "export", "local", "end", "NULL", "In", "str", "_x", "nº", "µg", "x٢", "ộ" * 32]
    reserved = ["long", "str80", "strL", "_N", "_cons", "_r_b", "using"]
    table = pd.DataFrame([range(len(legal + reserved))], pd.Index([7], name="in"), legal + reserved)
    read, meta = pyreadstat.read_dta(str(sfa.export_table(table, tmp_path / "t.dta")))
    assert list(read) == ["v_in", *legal, *(f"v_{name}" for name in reserved)]
    assert read.iloc[0].tolist() == [7, *table.iloc[0]]
    assert "The key in is named v_in" in meta.notes[-1]


@pytest.mark.slow
def test_excel_takes_its_last_column_and_refuses_one_more(tmp_path):
    wide = pd.DataFrame(np.ones((0, 16_384)))
    with pytest.raises(sfa.Error, match=r"16,384 columns, and the table 'draws' has 16,385 with its row labels"):
        sfa.export_table({"draws": wide}, tmp_path / "t.xlsx")
    assert not list(tmp_path.iterdir())
    with zipfile.ZipFile(sfa.export_table(wide, tmp_path / "t.xlsx", index=False)) as book:
        assert b'r="XFD1"' in book.read("xl/worksheets/sheet1.xml")


@pytest.mark.parametrize("text", ["x" * 32_768, "🌾" * 16_384], ids=["letters", "two units each"])
def test_a_cell_too_long_for_excel_is_refused_and_a_long_note_is_kept_whole(tmp_path, text):
    table = pd.DataFrame({"remark": [text]})
    with pytest.raises(sfa.Error, match=r"32,768 in row 2 and column 2 .* Use \.csv"):
        sfa.export_table(table, tmp_path / "t.xlsx")
    assert pd.read_csv(sfa.export_table(table, tmp_path / "t.csv"))["remark"][0] == text
    table = pd.DataFrame({"remark": [text[1:]]})
    table.attrs["findings"] = (text,)
    data, notes = openpyxl.load_workbook(sfa.export_table(table, tmp_path / "t.xlsx")).worksheets
    assert data["B2"].value == text[1:] and "".join(cell.value for cell in notes["B"][1:]) == text


def test_sheets_get_names_that_excel_accepts_and_a_legal_name_is_kept(tmp_path):
    legal = ["a b", "y" * 31, "Findings", "Table"]
    names = ["a/b", "History", "'quoted'", "", "🌾" * 20, "x" * 30 + "'s", "\ud800", *legal, "A B"]
    names += [f"{'y' * 31} {number}" for number in range(12)]
    tables = {name: pd.DataFrame({"place": [place]}) for place, name in enumerate(names)}
    book = openpyxl.load_workbook(sfa.export_table(tables, tmp_path / "t.xlsx"))
    titles = book.sheetnames
    assert len({title.lower() for title in titles} - {"history"}) == len(names) + 1
    assert all(0 < len(title.encode("utf-16-le")) <= 62 for title in titles)
    assert not any(re.search(r"^'|'$|[\\/*?:\[\]]", title) for title in titles)
    assert [book[name]["B2"].value for name in legal] == list(map(names.index, legal))
    *_, (name, note) = book.worksheets[-1].values
    assert name == names[-1] and titles[-2] in note


def test_text_that_looks_like_excels_code_for_a_character_is_escaped(tmp_path):
    with zipfile.ZipFile(sfa.export_table(pd.DataFrame({"plot_x0041_": [1]}), tmp_path / "t.xlsx")) as book:
        assert any(b"plot_x005F_x0041_" in book.read(name) for name in book.namelist())


@pytest.mark.parametrize("suffix", [".csv", ".md", ".tex", ".xlsx", ".docx"])
def test_no_format_holds_a_control_character(tmp_path, suffix):
    odd = "left\x00\x1b\x08\udc80\uffffright"
    labels = pd.Index([odd], dtype=object, name=odd)
    table = pd.DataFrame([[odd]], labels, labels, dtype=object)
    table.attrs = {"notes": (odd,), "findings": (odd + "!",)}
    path = sfa.export_table({odd: table}, tmp_path / f"t{suffix}")
    if zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            texts = [archive.read(name).decode() for name in archive.namelist() if name.endswith(".xml")]
    else:
        texts = [file.read_text("utf-8") for file in tmp_path.iterdir()]
    assert "right" in "".join(texts) and not re.search("[\x00\x1b\x08\uffff]", "".join(texts))
