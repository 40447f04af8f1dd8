"""A table's heading in every format, and the options that override the reader's guesses. The farms are made up."""

import csv
import datetime
import zipfile
from xml.sax.saxutils import escape

import numpy as np
import openpyxl
import pandas as pd
import pytest
from reading_checks import finds

import bayes_sfa as sfa
from bayes_sfa.messages import Option

NAMES = ["plot", "soil", "area", "member", "rice"]
RECORDS = [
    ["P1", "clay", 1.25, 1, 2140],
    ["P2", "sand", 0.5, 0, 730],
    ["P3", "clay", 3.75, 1, 5215],
    ["P4", "clay", 0.8, 0, 1377],
    ["P5", "sand", 2.1, 0, 1962],
    ["P6", "sand", 1.4, 1, 3048],
]
FARMS = pd.DataFrame(RECORDS, columns=NAMES)
QUESTIONS = ["Plot code", "Type of soil", "How large is it?", "1. Are you a member?", "Harvest"]
ASKED = dict(zip(NAMES, QUESTIONS, strict=True))
UNITS = ["", "", "ha", "0/1", "kg"]
IMPORTS = [f'{{"ImportId":"QID{number}"}}' for number in range(5)]
HXL = ["#loc+code", "", "#indicator +area", "", "#value"]


def write_ods(path, rows):
    def cell(value):
        if isinstance(value, str):
            content = f' office:value-type="string"><text:p>{escape(value)}</text:p>' if value else ">"
        else:
            content = f' office:value-type="float" office:value="{value}">'
        return f"<table:table-cell{content}</table:table-cell>"

    spaces = (
        f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"' for name in ("office", "table", "text")
    )
    body = "".join(f"<table:table-row>{''.join(map(cell, row or ['']))}</table:table-row>" for row in rows)
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr(
            "content.xml",
            f'<office:document-content {" ".join(spaces)}><office:body><office:spreadsheet><table:table table:name="a">'
            f"{body}</table:table></office:spreadsheet></office:body></office:document-content>",
        )


@pytest.fixture(params=["csv", "xlsx", "ods"])
def read(request, tmp_path):
    path = tmp_path / f"farms.{request.param}"
    if request.param == "ods":
        pytest.importorskip("python_calamine")

    def read(rows, **options):
        if request.param == "csv":
            with path.open("w", newline="", encoding="utf-8") as file:
                csv.writer(file).writerows(rows)
        elif request.param == "ods":
            write_ods(path, rows)
        else:
            book = openpyxl.Workbook()
            for row in rows:
                book.active.append(row)
            book.save(path)
        return sfa.read_table(path, **options)

    return read


def remedy(read, rows, name, **options):
    """The options with the one of this name that the only warning suggests."""
    with pytest.warns(sfa.DataWarning) as caught:
        read(rows, **options)
    (warning,) = caught
    parts = warning.message.finding.remedy.parts
    return options | {name: next(part.value for part in parts if isinstance(part, Option) and part.name == name)}


@pytest.mark.parametrize(("below", "labels"), [([QUESTIONS, IMPORTS], ASKED), ([HXL], {})])
def test_qualtrics_and_hxl_files_are_read_without_a_warning_even_when_stacked(read, below, labels):
    frame = read([NAMES, *below, *RECORDS[:2], NAMES, *below, *RECORDS[2:]])
    pd.testing.assert_frame_equal(frame, FARMS)
    assert frame.attrs.get("variable_labels", {}) == labels


def test_a_heading_longer_than_the_data_is_found(read):
    pd.testing.assert_frame_equal(read([NAMES, QUESTIONS, IMPORTS, RECORDS[0]]), FARMS[:1])


@pytest.mark.parametrize(
    ("below", "labels"),
    [
        ([QUESTIONS], ASKED),
        ([UNITS], {"area": "area (ha)", "member": "member (0/1)", "rice": "rice (kg)"}),
        ([["", "", "(ha)", "", ""]], {"area": "area (ha)"}),
        ([["", "", "", "", "1000 t"]], {"rice": "rice (1000 t)"}),
        (
            [["", "", "ha", "", "1000 kg"], QUESTIONS],
            ASKED | {"area": "How large is it? (ha)", "rice": "Harvest (1000 kg)"},
        ),
        ([["text", "text", "decimal", "integer", "integer"], HXL], {}),
        ([["(1)", "(2)", "(3)", "(4)", "(5)"]], {}),
        ([[1, 2, 3, 4, 5]], {}),
    ],
)
def test_other_rows_under_the_names_are_skipped_with_a_warning_that_can_be_ended(read, below, labels):
    rows = [["Rice survey"], NAMES, *below, *RECORDS]
    lines = list(range(3, 3 + len(below)))
    with finds("second_heading", Option("skip_rows", lines), lines=lines):
        guessed = read(rows)
    for frame in (guessed, read(rows, skip_rows=lines)):
        pd.testing.assert_frame_equal(frame, FARMS)
        assert frame.attrs.get("variable_labels", {}) == labels


@pytest.mark.parametrize(
    "above",
    [
        [["wave", "three", "rough", "", "copy"], ["by", "Ana", "", "", "again"]],
        [["Printed:", "today", 14, "by", "Ana"], []],
        [["wave", "", "three", "of", "four"], ["team", "", "", 2, 4], ["Rice"]],
    ],
)
def test_remarks_above_a_table_are_not_its_names(read, above):
    pd.testing.assert_frame_equal(read([*above, NAMES, *RECORDS]), FARMS)


def test_a_remark_that_cannot_be_told_from_the_names_is_warned_of_and_the_remedy_works(read):
    rows = [["wave", "three", "rough", "not", "checked"], NAMES, *RECORDS]
    pd.testing.assert_frame_equal(read(rows, **remedy(read, rows, "header")), FARMS)


def test_names_with_a_gap_over_full_labels_are_warned_of_and_the_remedy_works(read):
    rows = [["", *NAMES[1:]], QUESTIONS, *RECORDS]
    assert remedy(read, rows, "header") == {"header": 1}
    assert list(read(rows, header=1, skip_rows=2)) == ["column_1", *NAMES[1:]]


def test_years_under_a_wide_remark_are_not_fitted_in_silence(read):
    rows = [["rough", "not", "checked"], ["plot", 2019, 2020], ["P1", 14, 31], ["P2", 52, 17]]
    assert list(read(rows, **remedy(read, rows, "header"))) == ["plot", "2019", "2020"]


def test_a_row_that_may_be_units_or_a_record_is_kept_and_both_remedies_work(read):
    rows = [NAMES, ["", "", "ha", 1, "kg"], *RECORDS]
    with finds("unclear_heading", lines=[2]):
        assert len(read(rows)) == 7
    pd.testing.assert_frame_equal(read(rows, **remedy(read, rows, "skip_rows")), FARMS)
    assert len(read(rows, **remedy(read, rows, "keep_rows"))) == 7


@pytest.mark.parametrize(
    "first",
    [
        ["P0", "clay", "", "", ""],
        ["P0", "clay", "refused", "refused", "don't know"],
        ["P0", "loam", "1.2 ha", "", "30 bags"],
        ["P0", "sand", "small", "", "lost"],
    ],
)
def test_a_first_record_without_numbers_is_still_a_record(read, first):
    assert read([NAMES, first, *RECORDS])["plot"].tolist() == ["P0", *FARMS["plot"]]


def test_the_row_of_labels_can_be_named_or_refused(read):
    assert read([QUESTIONS, NAMES, *RECORDS], header=2, label_row=1).attrs["variable_labels"] == ASKED
    assert read([NAMES, QUESTIONS, IMPORTS, *RECORDS], label_row=0).attrs == {}


def test_no_column_keeps_a_repeated_name(read):
    rows = [[*NAMES, "Other", "Other", "Other_6"], *([*record, "a", "b", "c"] for record in RECORDS)]
    with finds("repeated_names", names=["Other"]):
        frame = read(rows)
    assert frame.iloc[0, 5:].to_dict() == {"Other_6_": "a", "Other_7": "b", "Other_6": "c"}


def test_a_formula_cannot_use_a_repeated_name(tmp_path):
    FARMS.set_axis(["plot", "soil", "area", "area", "rice"], axis=1).to_csv(tmp_path / "a.csv", index=False)
    with finds("repeated_names"):
        frame = sfa.read_table(tmp_path / "a.csv")
    with pytest.raises(sfa.Error, match="no column 'area'"):
        sfa.Frontier("rice ~ area", data=frame)


def test_a_row_under_repeated_names_tells_them_apart(read):
    rows = [["plot", "Rice", "Rice", "Beans"], ["", "area", "kg", ""], ["P1", 1.5, 900, 3], ["P2", 2, 1300, 8]]
    assert list(read(rows, skip_rows=2)) == ["plot", "Rice area", "Rice kg", "Beans"]


@pytest.mark.parametrize(
    "last",
    [
        [["Total", "", 9.8, 3, 14472]],
        [["Total", "clay", 1.1, 1, 999]],
        [[], ["crop", "kind", "price", "tax", "stock"], ["rice", "wet", 3.5, 0, 14]],
    ],
)
def test_the_remedies_for_a_total_or_another_table_leave_it_out_or_keep_it(read, last):
    rows = [NAMES, *RECORDS, *last]
    pd.testing.assert_frame_equal(read(rows, **remedy(read, rows, "skip_rows")), FARMS)
    assert len(read(rows, **remedy(read, rows, "keep_rows"))) == 6 + len(list(filter(None, last)))


def test_a_remedy_keeps_the_rows_that_were_already_named(read):
    rows = [NAMES, UNITS, *RECORDS, ["Total", "", 9.8, 3, 14472]]
    assert remedy(read, rows, "skip_rows", skip_rows=2) == {"skip_rows": [2, 9]}


def test_every_row_can_be_kept(read):
    rows = [NAMES, UNITS, *RECORDS, NAMES, ["---"] * 5, ["Source: the ministry", "", "", "", ""]]
    assert len(read(rows, keep_rows="2-")) == 10
    pd.testing.assert_frame_equal(read(rows, keep_rows="2-", skip_rows=[2, "9-11"]), FARMS)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        *(({"skip_rows": [row]}, "Give the numbers of rows") for row in (0, True, 2.5, "5-3", "total", None)),
        ({"keep_rows": 8}, "the last row is 7"),
        ({"keep_rows": 1}, "below the column names"),
        ({"skip_rows": "1-"}, "leaves no row"),
        ({"skip_rows": "2-"}, "no rows of data"),
        ({"header": 1, "skip_rows": 1}, "Remove one"),
        ({"label_row": 30}, "empty row"),
        ({"label_row": "2"}, "whole number"),
        ({"numeric": "soil"}, "'clay' in row 2 is no number"),
        ({"numeric": "area", "text": "area"}, "Remove one"),
        ({"factors": "soils"}, "Did you mean 'soil'"),
    ],
)
def test_a_wrong_override_is_refused(tmp_path, options, message):
    FARMS.to_csv(tmp_path / "a.csv", index=False)
    with pytest.raises(sfa.Error, match=message):
        sfa.read_table(tmp_path / "a.csv", **options)


def test_a_column_can_be_asked_for_as_numbers_or_as_a_factor(read):
    rows = [["", "month", "owner", "zone"], [1, "01", "TRUE", 4], [2, "11", "FALSE", 9]]
    frame = read(rows, numeric=["column_1", "month", "owner"], factors="zone")
    assert frame.to_dict("list") == {"column_1": [1, 2], "month": [1, 11], "owner": [1, 0], "zone": [4, 9]}
    assert [dtype.name for dtype in frame.dtypes] == ["int64", "int64", "int64", "category"]


def test_the_overrides_apply_to_a_stata_file(tmp_path):
    path = tmp_path / "a.dta"
    stored = pd.DataFrame([*RECORDS, ["Total", "", 9.8, 3, 14472]], columns=NAMES).assign(zone=list("1121222"))
    stored.to_stata(path, write_index=False, value_labels={"member": {0: "no", 1: "yes"}, "rice": {730: "least"}})
    frame = sfa.read_table(path, skip_rows=[1, 7], numeric=["member", "zone"], factors="rice")
    assert frame.loc[0].tolist() == ["P2", "sand", 0.5, 0, "least", 1]
    assert (len(frame), len(sfa.read_table(path, keep_rows=7))) == (5, 7)
    with finds("summary_rows_kept", Option("skip_rows", [1, 7])):
        sfa.read_table(path, skip_rows=1)


@pytest.mark.parametrize("size", [5, 11, 31])
@pytest.mark.parametrize("order", ["along", "by harvest"])
def test_the_middle_of_evenly_spaced_plots_is_not_their_mean(tmp_path, size, order):
    steps = np.arange(size)
    plots = pd.DataFrame(
        {"east": 401.2375 + 0.3171 * steps, "north": 88.914 - 1.0733 * steps, "dose": 12.5 + 7.31 * steps}
    )
    plots["harvest"] = np.random.default_rng(size).integers(300, 2000, size)
    plots = plots.sort_values("harvest") if order == "by harvest" else plots
    plots.round(4).to_csv(tmp_path / "a.csv", index=False)
    assert len(sfa.read_table(tmp_path / "a.csv")) == size


def test_a_workbooks_escaped_line_ends_are_decoded_and_other_names_are_left(tmp_path):
    book = openpyxl.Workbook()
    for row in (["sown_x000D_\narea", "kg_x2019_a"], ["2.5_x000D_", "wet_x000d_\nyear"], [4, "dry_x0009_"]):
        book.active.append(row)
    book.save(tmp_path / "a.xlsx")
    assert sfa.read_table(tmp_path / "a.xlsx").to_dict("list") == {
        "sown area": [2.5, 4],
        "kg_x2019_a": ["wet\nyear", "dry"],
    }


def test_parquet_keeps_the_labels_and_the_mark_of_simulated_data(tmp_path):
    pytest.importorskip("pyarrow")
    stored = FARMS.copy()
    kept = {"variable_labels": {"area": "Area sown"}, "simulated": True, "coded_one": {"member": "yes"}}
    stored.attrs = kept | {"labels": "not a mapping"}
    stored.to_parquet(tmp_path / "a.parquet")
    assert sfa.read_table(tmp_path / "a.parquet").attrs == kept


@pytest.mark.parametrize(
    ("suffix", "display"),
    [
        *(("sav", name) for name in ("MOYR8", "QYR8", "WKYR10")),
        *(("xpt", name) for name in ("MONYY7.", "YYQ6.", "YYMMN6.")),
    ],
)
def test_months_and_quarters_of_spss_and_sas_are_dates(tmp_path, suffix, display):
    pyreadstat = pytest.importorskip("pyreadstat")
    day, path = datetime.date(2021, 4, 1), tmp_path / f"a.{suffix}"
    if suffix == "sav":
        write, count = pyreadstat.write_sav, (day - datetime.date(1582, 10, 14)).total_seconds()
    else:
        write, count = pyreadstat.write_xport, float((day - datetime.date(1960, 1, 1)).days)
    write(pd.DataFrame({"period": [count]}), str(path), variable_format={"period": display})
    assert sfa.read_table(path)["period"].tolist() == [day]
    assert sfa.read_table(path, numeric="period")["period"].tolist() == [count]


@pytest.mark.parametrize(
    "top, rows",
    [
        ("name,crop,rice,beans\nZoe,teff,failed,", 7),  # a record with a slip and a rare category
        ("name,crop,rice,beans\n,,2019,2019", 7),
        ("name,crop,rice,beans\n,,1000,1", 7),
        ("# name,crop,rice,beans\nno,kind,kg,bags", 6),
    ],
)
def test_a_doubtful_first_row_is_warned_of_and_no_record_is_lost(tmp_path, top, rows):
    records = "".join(f"\n{plot},{soil},{rice},{area}" for plot, soil, area, _, rice in RECORDS)
    (tmp_path / "t.csv").write_text(top + records)
    with pytest.warns(sfa.DataWarning, match="may (be part of the heading|hold them)"):
        assert len(sfa.read_table(tmp_path / "t.csv")) == rows


def test_text_that_looks_like_excels_escapes_comes_back_as_it_was_written(tmp_path):
    table = pd.DataFrame({"plot": ["plot_x2020_1", "_x000D_", "a"], "area": [1.5, 2.5, 0.5]})
    path = sfa.export_table(table, tmp_path / "t.xlsx", index=False)
    assert sfa.read_table(path)["plot"].tolist() == table["plot"].tolist()
