"""Reading the columns of groups, producers, periods and weights."""

import numpy as np
import pandas as pd
import pytest
from evaluations import PANEL, quietly, rounds

import bayes_sfa as sfa

DATA = rounds(60, start=1)
JOINER = DATA.farm[DATA.joined == 1].iloc[0]


def design_of(data=DATA, **changes):
    return quietly(data, **PANEL | {"formula": "y ~ x + d"} | changes)._model.design


def changed(column, value, year=2022):
    return DATA.assign(**{column: DATA[column].mask((DATA.farm == JOINER) & (DATA.year == year), value)})


@pytest.mark.parametrize(
    ("data", "changes", "words"),
    [
        (changed("d", 0), {}, f"farm {JOINER} leaves .* year 2021 and not in 2022.* groups=.farm."),
        (changed("d", 0).assign(y=changed("y", np.nan).y), {}, f"farm {JOINER} leaves"),
        (changed("year", 2021), {}, rf"farm {JOINER} is seen more than once in one year \(first: 2021\)"),
        (changed("village", 99), {"groups": "village"}, f"farm {JOINER} is in more than one village"),
        (changed("z", 9.0), {"period": None}, f"farm {JOINER} is not constant in z, .* period="),
        (changed("w", 9.0), {"weights": "w"}, f"farm {JOINER} is given more than one weight in w"),
        (changed("w", -1.0), {"weights": "w"}, "w are negative in 1 row"),
        (changed("w", np.nan), {"weights": "w"}, "w are missing in 1 row"),
        (changed("w", np.inf), {"weights": "w"}, "w is infinite in 1 row"),
        (DATA.assign(w=0), {"weights": "w"}, "zero in every row"),
        (DATA.assign(w="heavy"), {"weights": "w"}, "must be numbers"),
        (DATA, {"panel": "farms"}, "panel= must name a column.* Did you mean 'farm'"),
        (DATA, {"weights": DATA.w}, "weights= must be the name of one column"),
        (changed("farm", np.nan), {"missing": "raise"}, "missing values: farm in 1 row"),
    ],
)
def test_what_cannot_be_a_panel_is_refused_with_the_producer_and_the_remedy(data, changes, words):
    with pytest.raises(sfa.Error, match=words):
        design_of(data, **changes)


@pytest.mark.parametrize(
    "relabel",
    [
        lambda data: data.assign(farm="f" + data.farm.astype(str), year="wave " + (data.year - 2012).astype(str)),
        lambda data: data.assign(farm=data.farm + 0.5, year=pd.to_datetime(data.year.astype(str))),
        lambda data: data.assign(farm=data.farm + 2**60, year=pd.PeriodIndex(data.year.astype(str), freq="Y")),
        lambda data: data.assign(farm=[(n, "a") for n in data.farm], year=data.year.astype("Int64")),
        lambda data: data.assign(
            farm=data.farm.astype("category"), year=pd.Categorical.from_codes(data.year - 2020, list("zyx"), True)
        ),
        lambda data: data.set_index(["year", "farm"]),
    ],
)
def test_any_labels_in_any_order_give_the_same_producers_and_periods(relabel):
    shuffled = DATA.sample(frac=1, random_state=0)
    units = design_of(relabel(shuffled)).matrices.units
    np.testing.assert_array_equal(units.producers, shuffled.farm - 100)
    np.testing.assert_array_equal(units.periods, shuffled.year - 2020)
    np.testing.assert_array_equal(units.joined, shuffled.joined)


def test_a_joiner_whose_treated_rows_are_dropped_has_still_joined():
    design = design_of(DATA.assign(y=DATA.y.mask((DATA.farm == JOINER) & (DATA.d == 1))))
    assert len(design.dropped) == 2
    np.testing.assert_array_equal(design.matrices.chosen, DATA.joined[design.kept])


def test_the_probit_takes_its_terms_from_each_producers_first_period():
    backwards = DATA.iloc[::-1]
    first = backwards.farm.map(DATA[DATA.year == 2020].set_index("farm").x)
    np.testing.assert_array_equal(design_of(backwards, treatment="d ~ x").matrices.selection[1], first)


@pytest.mark.parametrize(
    "dates",
    [
        ("11/20/2020", "03/01/2021", "01/05/2022"),
        ("May 2020", "Jan 2021", "Oct 2021"),
        ("2019-Nov", "2019-Dec", "2020-Jan"),
        ("Q4 2019", "Q1 2020", "Q2 2020"),
        ("-2", "-1", "0"),
        ("2019.25", "2019.5", "2019.75"),
    ],
)
def test_dates_written_as_text_go_in_the_order_of_time(dates):
    design = design_of(DATA.assign(year=DATA.year.map(dict(zip((2020, 2021, 2022), dates, strict=True)))))
    assert tuple(design.labels.periods) == dates


def test_dates_whose_order_is_in_doubt_are_refused():
    with pytest.raises(sfa.Error, match="the day or the month"):
        design_of(DATA.assign(year=DATA.year.map({2020: "01/03/2020", 2021: "02/01/2020", 2022: "01/01/2021"})))
