"""Delimited text as people save it. The expected tables are typed in here, not read."""

import gzip
import unicodedata

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from reading_checks import finds

import bayes_sfa as sfa
from bayes_sfa.io import reading
from bayes_sfa.messages import Option

CLEAN = """farm,región,output,land area,change
007,San José,12500.5,1.25,-3
012,Peñas,8300,0.5,2
113,La Unión,1420.75,,0
204,Peñas,990,3,-14
"""
FARMS = pd.DataFrame(
    {
        "farm": ["007", "012", "113", "204"],
        "región": ["San José", "Peñas", "La Unión", "Peñas"],
        "output": [12500.5, 8300, 1420.75, 990],
        "land area": [1.25, 0.5, np.nan, 3],
        "change": [-3, 2, 0, -14],
    }
)
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
HEADER, BODY = CLEAN.split("\n", 1)


@pytest.fixture
def read(tmp_path):
    def read(content, name="farms.csv", **options):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return sfa.read_table(tmp_path / name, **options)

    return read


SAME = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")},
    "decomposed accents": unicodedata.normalize("NFD", CLEAN),
    "windows lines": CLEAN.replace("\n", "\r\n"),
    "old mac lines": CLEAN.replace("\n", "\r"),
    "no last newline": CLEAN.strip(),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "decimal commas": EUROPEAN,
    "quoted decimal commas": CLEAN.replace("12500.5", '"12500,5"').replace("1420.75", '"1420,75"')
    .replace("1.25", '"1,25"').replace("0.5", '"0,5"'),
    "sep line": "sep=;\n" + EUROPEAN,
    "thousands points": EUROPEAN.replace("12500", "12.500").replace("8300", "8.300").replace("1420", "1.420"),
    "thousands spaces": EUROPEAN.replace("12500", "12\u202f500").replace("8300", "8 300"),
    "thousands commas": CLEAN.replace("12500.5", '"12,500.5"').replace("8300", '"8,300"'),
    "title": "Farm survey, wet season\nRound:,2\n\n" + CLEAN,
    "padded title": "Encuesta, 2019;;;;\nMAG, San Salvador;;;;\n;;;;\n" + EUROPEAN,
    "title as wide as the table": "Farms, rice, wet season, Java, Indonesia\n\n" + CLEAN,
    "group headings": "Who,,Production,,\n" + CLEAN,
    "empty rows and columns": "".join(f",{line},,\n,,,,,,,\n" for line in CLEAN.splitlines()),
    "every column of a sheet": CLEAN.replace("\n", "," * 16_379 + "\n"),
    "stray spaces": CLEAN.replace(",", " ,\xa0").replace("land area", "land  area\u200b"),
    "unicode minus": CLEAN.replace("-", "−"),
    "accountants' minus": CLEAN.replace("-3", "(3)").replace("-14", "(14)"),
    **{f"missing {mark}": CLEAN.replace(",,", f",{mark},") for mark in (".", "NA", "#DIV/0!", "#¡VALOR!", ".a", "-")},
    "notes": CLEAN + "\nSource: the ministry, 2019\n* provisional\n",
    "repeated header": CLEAN.replace("113,", HEADER + "\n113,"),
    "row numbers": "".join(f"{at or ''},{line}\n" for at, line in enumerate(CLEAN.splitlines())),
    "guarded zeros": CLEAN.replace("007", '="007"'),
    "each line in one cell": "".join(f'"{line}"\n' for line in CLEAN.splitlines()),
    "compressed": gzip.compress(CLEAN.encode(), mtime=0),
}  # fmt: skip


@pytest.mark.parametrize("variant", SAME)
def test_a_file_as_people_save_it_gives_the_clean_table(read, variant):
    pd.testing.assert_frame_equal(read(SAME[variant]), FARMS, check_exact=True)


@settings(derandomize=True, max_examples=60, deadline=None)
@given(
    values=st.lists(st.floats(-1e9, 1e9), min_size=2, max_size=6),
    decimals=st.integers(0, 5),
    style=st.sampled_from(["\t.", "\t.,", ";,", ";,.", ";, ", ";.'", ",.", ",.,", ",,."]),
)
def test_numbers_are_read_right_or_refused_but_never_misread(tmp_path_factory, values, decimals, style):
    delimiter, mark, group = style[0], style[1], style[2:]
    cells = [f"{value:,.{decimals}f}".translate({ord("."): mark, ord(","): group}) for value in values]
    if style == ",,." and decimals == 0:
        return  # nothing in such a file tells 1.234 from the commonest kind of CSV
    path = tmp_path_factory.getbasetemp() / "numbers.csv"
    path.write_text(f"farm{delimiter}x\n" + "".join(f'a{delimiter}"{cell}"\n' for cell in cells))
    try:
        frame = sfa.read_table(path)
    except sfa.Error as error:
        assert "decimal=" in str(error)
        frame = sfa.read_table(path, decimal=mark)
    assert frame["x"].tolist() == [float(f"{value:.{decimals}f}") for value in values]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a;b\n1;1.234\n2;12.500\n", r"'1.234' in column 'b', row 2, is 1.234 .* 1234 .*decimal="),
        ('a,b\n1,"1,234"\n2,900\n', r"'1,234' in column 'b', row 2.*decimal="),
        ("a;b\n1;1,5\n2;2.5\n", r"'b' mixes decimal points \('2.5' in row 3\)"),
        ("a;b\n1;0,75\n2;1,5\n3;1.250\n", r"'1.250' in column 'b', row 4, would be 1250"),
        ("a,b\n1,2\n3,4,5\n6,7\n", r"row 3 has 3 values, but there are 2 column names"),
        ("a,b\n1,2,5\n2,4,5\n3,7,5\n", r"row 2 has 3 values"),
        ("a,b,c\n1,2,3\n4,5,6\n7,8", r"cut short"),
        ('a,b,c\n1,2,3\n4,"x,6\n7,y,9\n', r"row 3 opens a quotation mark"),
        ("1.5,2,3\n4,5,6\n", r"no row of column names .* header=1"),
        ("a b c\n1 2 3\n4 6\n7 8 9\n", r"row 3 has 2 values"),
        ("a,b\n", r"no rows of data"),
        ("", r"empty"),
        ("\n ,\n", r"empty"),
        ("<html>\n<table>", r"web page"),
        ("a,b\né,1\né,2\n".encode() + b"\xe9,3\n", r"line 4 is not valid utf-8"),
        ("a,b\n北海道のさっぽろ,1\n".encode("cp932"), r"code page is unclear.*encoding=.cp932. gives '北海道"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:40], r"damaged or cut short"),
    ],
)
def test_an_ambiguous_or_broken_file_is_refused_with_its_cause(read, content, message):
    with pytest.raises(sfa.Error, match=f"farms.csv: .*{message}"):
        read(content)


def test_another_column_or_the_option_settles_the_decimal_mark(read):
    assert read("a;b\n0,5;1.234\n2;12.500\n")["b"].tolist() == [1234, 12500]
    assert read("a;b\n0.5;1.234\n2;12.500\n")["b"].tolist() == [1.234, 12.5]
    assert read("a,b\n1,1.234\n2,12.500\n")["b"].tolist() == [1.234, 12.5]
    assert read("a;b\n1;1.234\n2;12.500\n", decimal=",")["b"].tolist() == [1234, 12500]


def test_a_space_after_each_comma_is_not_the_delimiter(read):
    frame = read("farm, kg, ha, soil\n1, 12.778, 9.416, clay\n2, 24.285, 4.643, sand\n")
    assert frame.to_dict("list") == {
        "farm": [1, 2],
        "kg": [12.778, 24.285],
        "ha": [9.416, 4.643],
        "soil": ["clay", "sand"],
    }


def test_a_stray_cell_stays_visible_among_plain_numbers(read):
    frame = read("farm;seed\na;1,2 kg\nb;2,5\nc;.\nd;1.300,5\n")
    assert frame["seed"].fillna("gap").tolist() == ["1,2 kg", "2.5", "gap", "1300.5"]


def test_percentages_are_shares_unless_mixed_with_bare_numbers(read):
    frame = read("a,b,c\n12.5%,5%,$3\n7%,5,$4.50\n")
    assert frame.to_dict("list") == {"a": [0.125, 0.07], "b": ["5%", "5"], "c": [3, 4.5]}


def test_a_remark_of_several_lines_is_one_cell(read):
    remark = "Lost 1,200 kg, 3, 4 times.\nReplanted."
    assert read(f'a,b,remark\n1,2,"{remark}"\n3,4,none\n')["remark"][0] == remark


def test_long_identifiers_keep_every_digit(read):
    assert read("id,x\n9007199254740993,1\n,2\n")["id"][0] == "9007199254740993"


def test_none_is_a_level_and_na_is_missing_among_words(read):
    assert read("school,x\nNone,1\nNA,2\nprimary,3\n")["school"].fillna("gap").tolist() == ["None", "gap", "primary"]


def test_namibia_is_warned_of_and_kept_on_request(read):
    content = "country,x\nZM,1\nNA,2\nZA,3\nMW,4\n"
    with finds("unclear_missing_values", Option("text", ["country"])):
        read(content)
    assert read(content, text="country")["country"][1] == "NA"


def test_stated_missing_values_apply_to_all_columns_or_to_those_named(read):
    content = "a,b\n99,99.0\n1,refused\n2,3\n"
    assert read(content, missing_values=[99, "refused"]).isna().sum().tolist() == [1, 2]
    assert read(content, missing_values={"b": [99, "refused"]}).isna().sum().tolist() == [0, 2]


@pytest.mark.parametrize(
    ("content", "kind", "values"),
    [
        (CLEAN + "Total,,23211.25,4.75,\nMean,,5802.8,,\n", "summary_rows_left_out", {"lines": [6, 7]}),
        (CLEAN + ",,23211.25,4.75,-15\n", "summary_rows_left_out", {"lines": [6]}),
        (f"{HEADER}\n,,kg,ha,points\n{BODY}", "second_heading", {"lines": [2]}),
        (CLEAN.encode("mac_roman"), "guessed_encoding", {"encoding": "mac_roman"}),
        (CLEAN.encode("cp850"), "guessed_encoding", {"encoding": "cp850"}),
    ],
)
def test_a_judgement_gives_the_clean_table_and_a_warning(read, content, kind, values):
    with finds(kind, **values):
        frame = read(content)
    pd.testing.assert_frame_equal(frame, FARMS)
    assert [note.finding.kind for note in frame.attrs["notes"]] == [kind]


@pytest.mark.parametrize(
    ("content", "rows", "kind", "values"),
    [
        ("firm,x\nShell,1\nBP,2\nEni,4\nTotal,3\n", 4, "summary_rows_kept", {"lines": [5]}),
        ("a,b,c\n1,2,3\n4,5\n7,8,9\n", 3, "uneven_rows", {"lines": [3]}),
        ('x,crops\n0.5,"1,3"\n1.5,2\n', 2, "mixed_decimal_marks", {"points": ["x"], "commas": ["crops"]}),
    ],
)
def test_a_doubtful_row_or_column_is_kept_with_a_warning(read, content, rows, kind, values):
    with finds(kind, **values):
        assert len(read(content)) == rows


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("cp1250", ["Łódź", "Świętokrzyskie"]),
        ("cp1254", ["Şanlıurfa", "Ağrı"]),
        ("cp1251", ["Московская область", "Краснодарский край"]),
    ],
)
def test_another_code_page_is_read_with_a_warning_or_by_name(read, encoding, names):
    content = f"place,x\n{names[0]},1\n{names[1]},2\n".encode(encoding)
    with finds("guessed_encoding", Option("encoding", encoding)):
        assert read(content)["place"].tolist() == names
    assert read(content, encoding=encoding)["place"].tolist() == names


def test_years_may_head_columns_and_a_column_may_lack_a_name(read):
    assert list(read("farm,2019,2020\na,1,2\nb,3,4\n")) == ["farm", "2019", "2020"]
    assert list(read("a,,c\n1,5,2\n3,6,4\n")) == ["a", "column_2", "c"]
    assert list(read("Title\nfarm,1,2\na,1,2\nb,3,4\n", header=2)) == ["farm", "1", "2"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"decimal": ";"}, "decimal=.;. is not known"),
        ({"encoding": "latin-99"}, "encoding=.latin-99. is not known"),
        ({"delimiter": ";;"}, "one character"),
        ({"header": 0}, "at least 1"),
        ({"text": ["frm"]}, "Did you mean 'farm'"),
        ({"name": "farms.pkl"}, r"\.pkl files cannot be read"),
        ({"name": "farms.dta"}, "not in the Stata format"),
    ],
)
def test_a_wrong_option_or_suffix_is_named(read, options, message):
    with pytest.raises(sfa.Error, match=message):
        read(CLEAN, **options)


def test_a_misspelt_path_suggests_the_nearest_file(read, tmp_path):
    read(CLEAN)
    with pytest.raises(sfa.Error, match=r"Did you mean 'farms\.csv'"):
        sfa.read_table(tmp_path / "farm.csv")


def test_a_file_past_the_limits_is_refused(read, tmp_path, monkeypatch):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(600_000_000)
    with pytest.raises(sfa.Error, match="limit of 500 MB"):
        sfa.read_table(tmp_path / "huge.csv")
    with pytest.raises(sfa.Error, match="20,001 columns, and the limit is 10,000"):
        read("x," * 20_000 + "y\n" + "1," * 20_000 + "1\n")
    monkeypatch.setattr(reading.request, "MAX_BYTES", 10**6)
    with pytest.raises(sfa.Error, match="unpacks to more than"):
        read(gzip.compress(b"1,2\n" * 10**6), name="farms.csv.gz")
