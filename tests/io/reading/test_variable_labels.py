"""A file's variable labels are kept with the frame, and never cost its data."""

import copy
import pickle
import struct

import pandas as pd
import pyreadstat
import pytest
from reading_checks import finds

import bayes_sfa as sfa

FARMS = pd.DataFrame({"land": [1.5, 2.0, 0.25], "seed": [3.0, 4.5, 1.0], "age": [30.0, 41.0, 52.0]})
LABELS = {"land": "Área sembrada (ha)", "age": "Años"}
WRITERS = {
    "new.dta": lambda path, labels: FARMS.to_stata(path, write_index=False, variable_labels=labels, version=118),
    "old.dta": lambda path, labels: FARMS.to_stata(path, write_index=False, variable_labels=labels, version=114),
    "a.sav": lambda path, labels: pyreadstat.write_sav(FARMS, str(path), column_labels=labels),
    "a.xpt": lambda path, labels: pyreadstat.write_xport(FARMS, str(path), column_labels=labels),
}


@pytest.fixture
def labelled(tmp_path):
    WRITERS["new.dta"](tmp_path / "a.dta", LABELS)
    return sfa.read_table(tmp_path / "a.dta")


@pytest.mark.parametrize("name", WRITERS)
def test_labels_are_kept_by_name_unless_they_repeat_it(tmp_path, name):
    WRITERS[name](tmp_path / name, LABELS | {"seed": "seed"})
    assert sfa.read_table(tmp_path / name, labels=False).attrs == {"variable_labels": LABELS}
    WRITERS[name](tmp_path / name, {})
    assert sfa.read_table(tmp_path / name).attrs == {}


def test_the_label_attribute_of_an_r_column_is_kept(tmp_path):
    def numbers(*values):
        return struct.pack(f">{len(values)}i", *values)

    def char(text):  # a CHARSXP marked as UTF-8
        return numbers(0x8009, len(text.encode())) + text.encode()

    def attributes(**named):
        pairs = (numbers(0x402, 1) + char(k) + numbers(16, len(v)) + b"".join(map(char, v)) for k, v in named.items())
        return b"".join(pairs) + numbers(254)

    column = numbers(0x20E, 2) + struct.pack(">2d", 1.5, 2)
    frame = numbers(0x313, 3) + numbers(19, 0) + column + attributes(label=["Área"])  # after a list, which is left out
    frame += column + attributes(label=["two", "labels"])
    frame += attributes(names=["crops", "land", "seed"], **{"class": ["data.frame"]})
    (tmp_path / "a.rds").write_bytes(b"X\n" + numbers(2, 0x40000, 0x20300) + frame)
    with finds("unread_column", columns=["crops"]):
        assert sfa.read_table(tmp_path / "a.rds").attrs["variable_labels"] == {"land": "Área"}


def test_labels_in_an_unclear_encoding_are_left_out_until_it_is_named(tmp_path):
    path, odd = tmp_path / "old.dta", "Ćwierć ŹŻ"
    WRITERS["old.dta"](path, {"land": odd.encode("cp1250").decode("latin-1") + " \x81", "age": "Age"})
    with finds("unread_variable_labels"):
        frame = sfa.read_table(path)
    assert frame.attrs["variable_labels"] == {"age": "Age"} and frame["land"].tolist() == FARMS["land"].tolist()
    WRITERS["old.dta"](path, {"land": odd.encode("cp1250").decode("latin-1")})
    assert sfa.read_table(path, encoding="cp1250").attrs["variable_labels"] == {"land": odd}


def test_labels_survive_wrangling_and_are_not_shared_between_copies(labelled):
    changed = labelled.query("land > 1").assign(x=1).sort_values("age").dropna().reset_index(drop=True)[["land", "x"]]
    assert changed.attrs["variable_labels"] == LABELS
    copy.deepcopy(labelled.attrs)["variable_labels"]["land"] = "Other"
    assert labelled.attrs["variable_labels"] == LABELS
    assert b"bayes_sfa" not in pickle.dumps(labelled)
