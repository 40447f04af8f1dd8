"""Which rows of a sheet are the data: summaries, second tables, headings and other sheets. The farms are simulated."""

import warnings

import numpy as np
import pandas as pd
import pytest
from reading_checks import finds

import bayes_sfa as sfa
from bayes_sfa.messages import Option

RANDOM = np.random.default_rng(7)
AMOUNTS = pd.DataFrame(RANDOM.lognormal([7, 1, 4], 0.7, (36, 3)).round(2), columns=["harvest", "area", "days"])
FARMS = pd.concat([pd.Series(range(101, 137), name="plot"), AMOUNTS], axis=1)
THIRDS = [slice(at, at + 12) for at in (0, 12, 24)]


def line(values, label="ድምር"):
    return pd.DataFrame([{"plot": label, **values}])


@pytest.fixture
def read(tmp_path):
    def read(parts, name="farms.csv", **options):
        if isinstance(parts, str):
            (tmp_path / name).write_text(parts)
        else:
            table = pd.concat(parts)[FARMS.columns]
            (table.to_csv if name.endswith("csv") else table.to_excel)(tmp_path / name, index=False)
        return sfa.read_table(tmp_path / name, **options)

    return read


LAYOUTS = {
    "sum": [FARMS, line(AMOUNTS.sum())],
    "rounded mean": [FARMS, line(AMOUNTS.mean().round(1))],
    "deviation alone": [FARMS, line(AMOUNTS.std())],
    "a whole description": [FARMS, *(line(values) for _, values in AMOUNTS.describe().iterrows())],
    "sums and a mean in one row": [FARMS, line({**AMOUNTS.sum(), "days": AMOUNTS["days"].mean()})],
    "a number for a label": [FARMS, line(AMOUNTS.sum(), 999)],
    "on top": [line(AMOUNTS.mean()), line(AMOUNTS.std()), FARMS],
    "sorted among the farms": [FARMS[:9], line(AMOUNTS.sum()), FARMS[9:]],
    "one subtotal": [FARMS[:24], line(AMOUNTS[12:24].sum(), None), FARMS[24:]],
    "subtotals and a total": [
        *(part for rows in THIRDS for part in (FARMS[rows], line(AMOUNTS[rows].sum()))),
        line(AMOUNTS.sum()),
    ],
    "means above their groups": [part for rows in THIRDS for part in (line(AMOUNTS[rows].mean()), FARMS[rows])],
}


@pytest.mark.parametrize("name", ["farms.csv", "farms.xlsx"])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_summary_is_known_by_its_values_and_left_out(read, layout, name):
    with finds("summary_rows_left_out"):
        pd.testing.assert_frame_equal(read(LAYOUTS[layout], name), FARMS)


def test_a_total_in_a_typed_file_is_kept_with_a_warning(tmp_path):
    pd.concat([AMOUNTS, AMOUNTS.sum().to_frame().T]).astype("float32").to_stata(tmp_path / "a.dta", write_index=False)
    with finds("summary_rows_kept", lines=[37]):
        assert len(sfa.read_table(tmp_path / "a.dta")) == 37


def test_giants_copies_and_imputed_means_are_farms(read):
    giant = line(AMOUNTS.sum() * [1.4, 0.8, 1.1], 137)
    imputed = line({**AMOUNTS.iloc[3] * 1.1, "area": AMOUNTS["area"].mean()}, 137)
    for last in (giant, imputed, FARMS[-1:]):
        assert len(read([FARMS, last])) == 37


@pytest.mark.slow
def test_chance_leaves_out_no_row_of_small_tables_of_round_numbers(read):
    random = np.random.default_rng(11)
    with warnings.catch_warnings(record=True) as heard:
        warnings.simplefilter("always")
        for size in random.integers(5, 40, 100):
            amounts = (random.lognormal([3, 0.5, 2], 0.8, (size, 3)).round() + 1) * [50, 0.25, 1]
            assert len(read([pd.DataFrame(amounts, columns=AMOUNTS.columns).assign(plot=range(size))])) == size
    assert len(heard) <= 2


WET = "farm,land,seed\na,1.5,20\nb,2.25,37\nc,0.5,11\n"


@pytest.mark.parametrize(
    ("below", "row", "names"),
    [
        ("\nPrices\ncrop,price\nrice,3.5\nbeans,8\n", 7, ["crop", "price"]),
        ("farm,seed,land\nd,14,0.75\ne,52,3\n", 5, ["farm", "seed", "land"]),
        ("\nzone,2019,2020\nhill,14,17\nplain,52,33\n", 6, ["zone", "2019", "2020"]),
    ],
)
def test_a_second_table_is_named_and_can_be_read(read, below, row, names):
    with finds("unread_table", Option("header", row)):
        assert read(WET + below)["land"].tolist() == [1.5, 2.25, 0.5]
    second = read(WET + below, header=row)
    assert (list(second), len(second)) == (names, 2)


def test_tables_under_the_same_names_are_one_and_their_titles_are_no_farms(read):
    with finds("joined_tables", lines=[6]):
        assert read(WET + "\nDry season,,\nfarm,land,seed\nd,0.75,14\n")["farm"].tolist() == list("abcd")


def test_tables_side_by_side_are_warned_of(read):
    with finds("joined_tables", lines=[4, 3]):
        read("farm,land,,crop,price\na,1.5,,rice,3\nb,2.25,,beans,8\nc,0.5,,,\n")


def test_headings_tell_repeated_names_apart(read):
    frame = read(",Maize,,Beans,\nfarm,area,kg,area,kg\na,1.5,900,0.5,120\nb,2,1300,0.25,75\n")
    assert list(frame) == ["farm", "Maize area", "Maize kg", "Beans area", "Beans kg"]


@pytest.mark.parametrize("other", ["hidden", "words"])
def test_a_sheet_that_was_passed_over_is_named(tmp_path, other):
    words = pd.DataFrame({"village": list("abcdef"), "soil": list("xyxyxy")})
    with pd.ExcelWriter(tmp_path / "a.xlsx") as book:
        FARMS.to_excel(book, sheet_name="farms", index=False)
        (words if other == "words" else FARMS[:6]).to_excel(book, sheet_name="more", index=False)
        book.sheets["more"].sheet_state = "hidden" if other == "hidden" else "visible"
        pd.DataFrame({"name": [*FARMS, "note"], "means": "words"}).to_excel(book, sheet_name="codebook", index=False)
    with finds("unread_table", Option("sheet", "more"), read="farms", unread=["more"]):
        assert len(sfa.read_table(tmp_path / "a.xlsx")) == 36
    assert [len(sfa.read_table(tmp_path / "a.xlsx", sheet=name)) for name in ("farms", "more")] == [36, 6]
