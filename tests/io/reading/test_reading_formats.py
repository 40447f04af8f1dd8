"""Workbooks and the files of statistical programs. The tables in tests/files are invented."""

import datetime
import sys
import zipfile
from decimal import Decimal

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
from reading_checks import finds
from samples import TESTS

import bayes_sfa as sfa
from bayes_sfa.io import reading

FILES = TESTS / "files"
TABLE = [["farm", "land"], ["a", 1.5], ["b", 2], ["c", 0.25]]


def cells(column):
    return [None if pd.isna(value) else value for value in column]


@pytest.fixture
def workbook(tmp_path):
    def save(change=None, **sheets):
        book = openpyxl.Workbook()
        book.remove(book.active)
        for name, rows in sheets.items():
            sheet = book.create_sheet(name)
            for row in rows:
                sheet.append(row)
        if change:
            change(sheet)
        book.save(tmp_path / "farms.xlsx")
        return tmp_path / "farms.xlsx"

    return save


@pytest.mark.parametrize("name", ["haven.dta", "haven.sav", "tibble.rds", "workspace.RData", "write_table.txt"])
def test_what_r_wrote_is_read_as_r_held_it(name):
    frame = sfa.read_table(FILES / name, sheet="farms" if name.startswith("workspace") else None)
    assert cells(frame["farm"]) == ["007", "012", "113", "204"]
    assert cells(frame["region"]) == ["Peñas", "San José", None, "Peñas"]
    assert cells(frame["output"]) == [12500.5, 8300, None, 990]
    assert cells(frame["workers"]) == [120, None, 30, 21]
    assert cells(frame["owner"]) == [True, False, None, True]
    if not name.endswith(".txt"):
        assert list(frame["region"].cat.categories) == ["San José", "Peñas"]
        assert cells(frame["program"]) == ["enrolled", "control", "enrolled", "control"]
        assert cells(frame["age"]) == [34, None, 51, 62]


def test_r_dates_scaled_columns_and_64_bit_integers_keep_their_values():
    frame = sfa.read_table(FILES / "tibble.rds")
    assert frame["visited"][0] == pd.Timestamp("2024-01-15")
    assert cells(frame["account"]) == ["9007199254740993", "5", None, "7"]
    assert cells(frame["scaled"]) == [-2, -1, 0, 3]


def test_a_workspace_with_two_data_frames_asks_which():
    with pytest.raises(sfa.Error, match=r"'farms', 'plots'\. Choose one, as in sheet=.farms"):
        sfa.read_table(FILES / "workspace.RData")
    plots = sfa.read_table(FILES / "workspace.RData", sheet="plots")
    assert plots["land"].to_dict() == {"north": 0.5, "east": 1.25, "south": 2}


@pytest.mark.parametrize("version", [114, 117, 118])
def test_stata_labels_make_levels_only_where_most_codes_have_one(tmp_path, version):
    frame = pd.DataFrame({"d": [0, 1, 1, 0], "zone": [1, 2, 3, 4], "age": [34, 99, 51, 120], "kids": [0, 2, 3, 4]})
    labels = {
        "d": {0: "No", 1: "Sí"},
        "zone": {1: "Peñas", 2: "other", 3: "other"},
        "age": {99: "don't know"},
        "kids": {0: "none"},
    }
    path = tmp_path / "farms.dta"
    frame.astype(np.int8 if version == 114 else np.int32).to_stata(
        path, write_index=False, value_labels=labels, version=version
    )
    with finds("unclear_missing_values", columns=["age"]):
        read = sfa.read_table(path)
    assert cells(read["d"]) == ["No", "Sí", "Sí", "No"]
    assert cells(read["zone"]) == ["Peñas", "other (2)", "other (3)", "4"]
    assert cells(read["age"] ** 2) == [34**2, 99**2, 51**2, 120**2]
    assert cells(read["kids"]) == [0, 2, 3, 4]
    for code in ("don't know", 99, "99"):  # the command line gives text
        assert cells(sfa.read_table(path, missing_values=[code])["age"]) == [34, None, 51, 120]
    pd.testing.assert_frame_equal(sfa.read_table(path, labels=False), frame)


def test_spss_user_missing_ranges_are_missing(tmp_path):
    frame = pd.DataFrame({"age": [34.0, 98, 99], "plots": [1.0, 2, 3]})
    pyreadstat.write_sav(frame, tmp_path / "farms.sav", missing_ranges={"age": [{"lo": 98, "hi": 99}]})
    expected = pd.DataFrame({"age": [34, np.nan, np.nan], "plots": [1, 2, 3]})
    pd.testing.assert_frame_equal(sfa.read_table(tmp_path / "farms.sav"), expected)


def test_parquet_keeps_its_index_and_gives_plain_numbers(tmp_path):
    index = pd.Index(["a", "a"], name="farm")
    stored = {" price ": [Decimal("1.25"), None], "n": pd.array([1, None], "Int8"), "kind": ["rice ", "rice"]}
    pd.DataFrame(stored, index).astype({"kind": "category"}).to_parquet(tmp_path / "farms.parquet")
    expected = pd.DataFrame({"price": [1.25, np.nan], "n": [1, np.nan], "kind": pd.Categorical(["rice"] * 2)}, index)
    pd.testing.assert_frame_equal(sfa.read_table(tmp_path / "farms.parquet"), expected)


def test_a_workbook_is_read_as_it_shows(workbook):
    def dress(sheet):
        sheet.merge_cells("C4:C5")
        for line in (4, 5, 6):
            sheet.cell(line, 2).number_format = "000"

    rows = [["Invented farms"], [], [None, "farm", "region", "land", "owner"]]
    rows += [[None, 7, "Peñas", 1.5, True], [None, 12, None, "2,25", False], [None, 113, "San José", "#DIV/0!", True]]
    expected = pd.DataFrame(
        {
            "farm": ["007", "012", "113"],
            "region": ["Peñas", "Peñas", "San José"],
            "land": [1.5, 2.25, np.nan],
            "owner": [True, False, True],
        }
    )
    pd.testing.assert_frame_equal(sfa.read_table(workbook(dress, data=rows)), expected)
    pd.testing.assert_frame_equal(sfa.read_table(FILES / "excel97.xls"), expected)


def test_a_number_that_excel_turned_into_a_date_stays_visible(workbook):
    path = workbook(data=[*TABLE, ["d", datetime.datetime(2024, 5, 1)]])
    assert cells(sfa.read_table(path)["land"]) == ["1.5", "2", "0.25", "2024-05-01"]


def test_notes_are_no_rival_to_the_data_but_a_second_table_is(workbook):
    notes = [["Variable", "Meaning"], ["land", "hectares"], ["Year", 2019]]
    assert cells(sfa.read_table(workbook(notes=notes, data=TABLE))["land"]) == [1.5, 2, 0.25]
    path = workbook(wet=TABLE, dry=TABLE[:3])
    with pytest.raises(sfa.Error, match=r"'wet', 'dry'\. Choose one, as in sheet=.wet"):
        sfa.read_table(path)
    assert len(sfa.read_table(path, sheet="dry")) == len(sfa.read_table(path, sheet=1)) == 2
    with pytest.raises(sfa.Error, match="no sheet 'Dry'"):
        sfa.read_table(path, sheet="Dry")


def test_formulas_that_were_never_calculated_are_refused(workbook):
    with pytest.raises(sfa.Error, match=r"cells 'B5' of sheet 'data' have no stored result"):
        sfa.read_table(workbook(data=[*TABLE, ["d", "=B2*2"]]))
    with pytest.raises(sfa.Error, match="no stored result"):
        sfa.read_table(FILES / "xlsxwriter.xlsx")


def test_a_calculated_formula_is_read_even_past_the_declared_range(workbook, tmp_path):
    with (
        zipfile.ZipFile(workbook(data=[*TABLE, ["d", "=B2*2"]])) as old,
        zipfile.ZipFile(tmp_path / "saved.xlsx", "w") as new,
    ):
        for name in old.namelist():
            part = old.read(name).replace(b"<v />", b"<v>3</v>").replace(b"<v></v>", b"<v>3</v>")
            new.writestr(name, part.replace(b'ref="A1:B5"', b'ref="A1:B2"'))
    assert cells(sfa.read_table(tmp_path / "saved.xlsx")["land"]) == [1.5, 2, 0.25, 3]


def test_a_workbook_that_unpacks_past_the_limit_is_refused(workbook, monkeypatch):
    path = workbook(data=TABLE)
    with zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/padding.xml", b" " * 2_000_000)
    monkeypatch.setattr(reading.request, "MAX_BYTES", 10**6)
    with pytest.raises(sfa.Error, match="unpacks to more than"):
        sfa.read_table(path)


@pytest.mark.parametrize("name", ["haven.dta", "haven.sav", "tibble.rds", "excel97.xls", "xlsxwriter.xlsx"])
def test_a_truncated_file_is_a_clear_error(tmp_path, name):
    content = (FILES / name).read_bytes()
    (tmp_path / name).write_bytes(content[: len(content) // 3])
    with pytest.raises(sfa.Error, match="cut short"):
        sfa.read_table(tmp_path / name)


@pytest.mark.parametrize(
    ("name", "package"), [("haven.sav", "pyreadstat"), ("tibble.rds", "rdata"), ("excel97.xls", "xlrd")]
)
def test_a_missing_reader_says_what_to_install(monkeypatch, name, package):
    monkeypatch.setitem(sys.modules, package, None)
    with pytest.raises(sfa.Error, match=f"pip install {package}"):
        sfa.read_table(FILES / name)
