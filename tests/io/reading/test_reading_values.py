"""Values keep their meaning on the way in, and an oddity spoils no file. The tables are invented."""

import datetime
import gzip
import re
import shutil
import zipfile
from decimal import Decimal
from types import SimpleNamespace

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest
from reading_checks import finds
from samples import TESTS

import bayes_sfa as sfa
from bayes_sfa.io.reading import programs, workbooks
from bayes_sfa.messages import Option

FILES = TESTS / "files"
WRITERS = {
    "dta": lambda frame, path: frame.to_stata(path, write_index=False, version=118),
    "old.dta": lambda frame, path: frame.to_stata(path, write_index=False, version=114),
    "long.dta": lambda frame, path: frame.to_stata(path, write_index=False, version=118, convert_strl=["place"]),
    "sav": lambda frame, path: pyreadstat.write_sav(frame, str(path)),
    "xpt": lambda frame, path: pyreadstat.write_xport(frame, str(path)),
    "parquet": lambda frame, path: frame.to_parquet(path),
    "csv": lambda frame, path: frame.astype(float).to_csv(path, index=False, float_format="%.8g"),
}


def cells(column):
    return [None if pd.isna(value) else value for value in column]


def repack(source, target, change):
    with zipfile.ZipFile(source) as old, zipfile.ZipFile(target, "w") as new:
        for name in old.namelist():
            new.writestr(name, change(old.read(name)))
    return target


@pytest.mark.parametrize("suffix", ["dta", "sav", "xpt", "parquet", "csv"])
def test_a_decimal_code_is_missing_after_life_as_a_float(tmp_path, suffix):
    WRITERS[suffix](pd.DataFrame({"kg": np.float32([12.5, 999.9, 999.875, -99.99])}), path := tmp_path / f"a.{suffix}")
    assert cells(sfa.read_table(path, missing_values=[999.9, "-99.99"])["kg"]) == [12.5, None, 999.875, None]


def test_a_long_code_is_matched_at_its_column_s_width(tmp_path):
    WRITERS["dta"](pd.DataFrame({"narrow": np.float32([5, 99999999]), "wide": [5, 1e8]}), tmp_path / "a.dta")
    assert cells(sfa.read_table(tmp_path / "a.dta", missing_values=99999999).iloc[1]) == [None, 1e8]


@pytest.mark.parametrize("suffix", ["dta", "old.dta", "long.dta", "sav", "xpt"])
@pytest.mark.parametrize(
    ("stored", "encoding", "expected"),
    [
        ("Тверская".encode("cp1251"), "cp1251", "Тверская"),
        ("La Unión".encode("mac_roman"), "mac_roman", "La Unión"),
        ("Chiriquí".encode("cp1252"), None, "Chiriquí"),
        ("Bogotá".encode() + b"!!", None, "Bogotá!!"),
    ],
)
def test_text_is_decoded_whatever_the_file_claims(tmp_path, suffix, stored, encoding, expected):
    path, filler = tmp_path / f"a.{suffix}", "Q" * len(stored)
    WRITERS[suffix](pd.DataFrame({"place": [filler, "b"], "x": [1.5, 2]}), path)
    path.write_bytes(path.read_bytes().replace(filler.encode(), stored))
    assert cells(sfa.read_table(path, encoding=encoding)["place"]) == [expected, "b"]


@pytest.mark.parametrize("suffix", ["dta", "old.dta", "xpt"])
def test_a_letter_cut_in_two_costs_only_that_letter(tmp_path, suffix):
    WRITERS[suffix](pd.DataFrame({"place": ["Q" * 9, "b"]}), path := tmp_path / f"a.{suffix}")
    path.write_bytes(path.read_bytes().replace(b"Q" * 9, "Тверь".encode()[:9]))
    with finds("truncated_text"):
        assert cells(sfa.read_table(path)["place"]) == ["Твер", "b"]


def test_an_r_session_gives_its_data_frame_as_r_held_it():
    with pytest.warns(sfa.DataWarning) as heard:
        frame = sfa.read_table(FILES / "session.RData")
    assert cells(frame["village"]) == ["11", None, "0.3", "1e+05"]
    assert cells(frame["zone"]) == ["1", "2", None, "100000"]
    assert cells(frame["tenure"]) == ["own", "<NA>", "rent", "own"]
    assert frame["met"][0].isoformat() == "2024-03-01T00:30:00+03:00"
    assert [day and day.year for day in cells(frame["due"])] == [2024, None, None, 9999]
    assert cells(frame["place"]) == ["Peñas", "San José", None, "NA"]
    assert cells(frame["sorted"]) == [1, 2, 3, 4.5]
    found = [warning.message.finding for warning in heard]
    assert {(finding.kind, *finding.values.get("columns", ())) for finding in found} == {
        ("unread_table",),
        ("unclear_missing_values", "tenure"),
        ("unread_column", "crops"),
        ("unread_column", "flags"),
        ("unread_values", "due"),
    }
    suggested = [part for finding in found for part in finding.remedy.parts]
    assert Option("sheet", "waves$wet") in suggested and Option("missing_values", ["<NA>"]) in suggested
    assert len(sfa.read_table(FILES / "session.RData", sheet="waves$dry")) == 2
    with pytest.warns(sfa.DataWarning):
        tenure = sfa.read_table(FILES / "session.RData", missing_values=["<NA>"])["tenure"]
    assert (cells(tenure), list(tenure.cat.categories)) == (["own", None, "rent", "own"], ["own", "rent"])


def test_long_identifiers_keep_their_digits_beside_gaps_and_codes(tmp_path):
    long = 2**53 + 1
    table = {"a": [long, None], "b": pa.array([2**64 - 1, None], pa.uint64()), "c": [Decimal(long), None]}
    pq.write_table(pa.table({**table, "crops": [["rice"], []], "n": [3, None]}), tmp_path / "a.parquet")
    frame = sfa.read_table(tmp_path / "a.parquet", missing_values=[-9])
    assert frame.iloc[0].tolist() == [str(long), str(2**64 - 1), str(long), ["rice"], 3]
    (tmp_path / "a.csv").write_text(f"id,x\n{long},1\n-9,2\n,4\n")
    assert cells(sfa.read_table(tmp_path / "a.csv", missing_values=[-9])["id"]) == [str(long), None, None]


def test_spss_durations_pass_a_day_and_an_impossible_date_is_missing(tmp_path):
    frame = pd.DataFrame({"worked": [108_000.0, 60], "sown": [86_400.0, 1e15]})
    pyreadstat.write_sav(frame, str(tmp_path / "a.sav"), variable_format={"worked": "TIME8", "sown": "DATE11"})
    (tmp_path / "a.sav.gz").write_bytes(gzip.compress((tmp_path / "a.sav").read_bytes()))
    with finds("unread_values", columns=["sown"], lines=[2]):
        read = sfa.read_table(tmp_path / "a.sav.gz")
    assert (cells(read["worked"]), cells(read["sown"])) == ([108_000, 60], [datetime.date(1582, 10, 15), None])


def test_the_labels_that_a_warning_lists_remove_every_code(tmp_path):
    labels = {"age": {98: "refused", 99: "don't know"}}
    pd.DataFrame({"age": [34, 98, 99, 51]}).to_stata(tmp_path / "a.dta", write_index=False, value_labels=labels)
    with finds("unclear_missing_values", Option("missing_values", ["refused", "don't know"])):
        sfa.read_table(tmp_path / "a.dta")
    for use in (True, False):
        read = sfa.read_table(tmp_path / "a.dta", missing_values=["refused", "don't know"], labels=use)
        assert cells(read["age"]) == [34, None, None, 51]


def test_a_sas_data_set_is_read_as_r_wrote_it():
    frame = sfa.read_table(FILES / "haven.sas7bdat")
    assert [cells(frame[name]) for name in frame] == [["007", "012"], [1.5, None], [datetime.date(2024, 1, 15), None]]


@pytest.mark.parametrize("version", [5, 8])
def test_each_data_set_of_a_transport_file_can_be_chosen(tmp_path, version):
    parts = []
    for name, land in (("WET", [0, 1.1, np.nan]), ("DRY", [2.5, 0.3])):
        path = tmp_path / "a.xpt"
        frame = pd.DataFrame({"land": land, "n": 1.0})
        pyreadstat.write_xport(frame, str(path), table_name=name, file_format_version=version)
        parts.append(path.read_bytes())
    path.write_bytes(parts[0] + parts[1][240:])
    with pytest.raises(sfa.Error, match=r"'WET', 'DRY'\. Choose one"):
        sfa.read_table(path)
    assert [cells(sfa.read_table(path, sheet=name)["land"]) for name in ("WET", "DRY")] == [[0, 1.1, None], [2.5, 0.3]]


def test_a_catalogue_beside_sas_data_gives_its_labels(tmp_path, monkeypatch):
    pyreadstat.write_xport(pd.DataFrame({"d": [1.0, 0]}), str(tmp_path / "a.xpt"), variable_format={"d": "JOINED6."})
    shutil.copy(FILES / "make.R", tmp_path / "formats.sas7bcat")
    with finds("unread_values", catalogue="formats.sas7bcat"):
        assert cells(sfa.read_table(tmp_path / "a.xpt")["d"]) == [1, 0]
    about = SimpleNamespace(value_labels={"JOINED": {0.0: "no", 1.0: "sí"}})  # only SAS can write a catalogue
    monkeypatch.setattr(pyreadstat, "read_sas7bcat", lambda *_, **__: (None, about))
    assert cells(sfa.read_table(tmp_path / "a.xpt")["d"]) == ["sí", "no"]


def test_an_opendocument_sheet_is_read_as_it_shows():
    frame = sfa.read_table(FILES / "libreoffice.ods")
    assert cells(frame["farm"]) == ["007", "012", "113"]
    assert cells(frame["region"]) == ["Peñas", "Peñas", "San José"]
    assert cells(frame["land"]) == [1.5, 2.25, None]


def test_opendocument_rows_that_unfold_past_the_limit_are_refused(tmp_path):
    def repeat(part):
        return re.sub(rb"<table:table-row [^>]*>", b'<table:table-row table:number-rows-repeated="90000000">', part)

    with pytest.raises(sfa.Error, match="the limit is 50,000,000 cells"):
        sfa.read_table(repack(FILES / "libreoffice.ods", tmp_path / "a.ods", repeat))


@pytest.fixture
def book(tmp_path):
    book = openpyxl.Workbook()
    for row in (["farm", "land"], ["a", 1.5], ["b", "=B2+1"]):
        book.active.append(row)
    book.save(tmp_path / "new.xlsx")
    return repack(
        tmp_path / "new.xlsx", tmp_path / "a.xlsx", lambda part: re.sub(rb"<v ?/>|<v></v>", b"<v>2.5</v>", part)
    )


def test_a_workbook_need_not_say_how_it_is_calculated(book, tmp_path):
    path = repack(book, tmp_path / "b.xlsx", lambda part: re.sub(rb"<calcPr.*?>", b"", part))
    assert cells(sfa.read_table(path)["land"]) == [1.5, 2.5]


@pytest.mark.parametrize(
    ("usual", "odd", "land"),
    [
        (b'<family val="2"', b'<family val="34"', [1.5, 2.5]),
        (b'<c r="B2"', b'<c r="B2" s="77"', [1.5, 2.5]),
        (b"<v>1.5</v>", b"<v>NaN</v>", [None, 2.5]),
        (
            b"schemas.openxmlformats.org/officeDocument/2006/relat",
            b"purl.oclc.org/ooxml/officeDocument/relat",
            [1.5, 2.5],
        ),
    ],
)
def test_an_odd_style_or_cell_leaves_a_workbook_readable(book, tmp_path, usual, odd, land):
    with finds("unread_values"):
        frame = sfa.read_table(repack(book, tmp_path / "b.xlsx", lambda part: part.replace(usual, odd)))
    assert cells(frame["land"]) == land


def test_a_fault_of_ours_is_not_laid_on_the_file(book, monkeypatch):
    monkeypatch.setattr(programs, "finish", None)
    monkeypatch.setattr(workbooks, "as_cell", None)
    for path in (book, FILES / "haven.dta", FILES / "haven.sav", FILES / "libreoffice.ods"):
        with pytest.raises(sfa.Error, match="a fault in bayes_sfa, not in the file"):
            sfa.read_table(path)
