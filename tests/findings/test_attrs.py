"""A table's findings behave as the tuple of text that they appear to be, and no operation loses one."""

import copy
import dataclasses
import json
import marshal
import pickle

import numpy as np
import pandas as pd
import pytest

from bayes_sfa.display import noted, notes_of, spelt_out
from bayes_sfa.findings import EFFICIENCY, OUTPUT, Finding, Pending
from bayes_sfa.messages import Message, Option
from bayes_sfa.results.provenance import carrying, gives, provenance

FINDINGS = [
    Finding("Of the effect.", about=[OUTPUT], remedy=Message("Try ", Option("law", "exponential"), ".")),
    Finding("Of efficiency.", about=[EFFICIENCY]),
    Finding("Of the sample.", "note", about=[]),
]
LINES = ('Warning: Of the effect. Try law="exponential".', "Warning: Of efficiency.", "Note: Of the sample.")


def table_about(*numbers, simulated=False):
    return carrying(pd.DataFrame({"mean": [1.0, 2.0]}), provenance(FINDINGS, simulated), numbers)


def extended(sequence, lines):
    sequence += lines
    return sequence


@dataclasses.dataclass
class Holder:
    lines: tuple


OPERATIONS = {
    "add": lambda lines: lines + ("mine",),  # noqa: RUF005
    "add to": lambda lines: ("mine",) + lines,  # noqa: RUF005
    "add to itself": lambda lines: lines + lines,
    "add in place": lambda lines: extended(lines, ("mine",)),
    "extend a tuple": lambda lines: extended(("mine",), lines),
    "extend a list": lambda lines: extended(["mine"], lines),
    "sum": lambda lines: sum([lines, lines], ()),
    "repeat": lambda lines: (lines * 2, 2 * lines),
    "slice": lambda lines: (lines[:], lines[1:], lines[-1], lines[::-1]),
    "order": lambda lines: (sorted(lines), list(reversed(lines)), lines > ("A",), lines < ("Z",)),
    "search": lambda lines: (lines.index(LINES[1]), lines.count(LINES[2]), LINES[0] in lines),
    "compare": lambda lines: (lines == LINES, lines != LINES, lines == (), hash(lines), len(lines)),
    "unpack": lambda lines: ([*lines], "\n".join(lines), str(lines), f"{lines}"),
    "copy": lambda lines: (tuple(copy.copy(lines)), tuple(copy.deepcopy(lines))),
    "pickle": lambda lines: pickle.loads(pickle.dumps(lines)),
    "json": lambda lines: (json.dumps(lines), json.dumps(lines, indent=1)),
    "arrays": lambda lines: (np.array(lines).tolist(), pd.Series(lines).tolist()),
    "asdict": lambda lines: dataclasses.asdict(Holder(lines)),
}


@pytest.mark.parametrize("name", OPERATIONS)
def test_pending_lines_give_what_a_plain_tuple_gives(name):
    assert OPERATIONS[name](Pending.of(lambda: FINDINGS)) == OPERATIONS[name](LINES)


def test_code_that_bypasses_the_methods_is_told_that_there_are_findings():
    (line,) = tuple.__iter__(Pending.of(lambda: FINDINGS))
    assert 'tuple(table.attrs["findings"])' in line
    with pytest.raises(ValueError, match="unmarshallable"):
        marshal.dumps(Pending.of(lambda: FINDINGS))


def test_a_table_carries_the_findings_about_its_numbers_and_those_about_the_data():
    lines = table_about(OUTPUT).attrs["findings"]
    assert [line.finding for line in lines] == [FINDINGS[0], FINDINGS[2]]
    with pytest.raises(ValueError, match="takes one or more of"):
        gives("effects")


COMBINATIONS = {
    "concat": lambda one, other: pd.concat([one, other]),
    "concat of computed tables": lambda one, other: pd.concat({"a": one.round(1), "b": other.T.T}, axis=1),
    "concat of columns": lambda one, other: pd.concat([one["mean"], other["mean"]], axis=1),
    "concat with a user's table": lambda one, other: pd.concat([one, pd.DataFrame({"mean": [0.0]}), other]),
    "merge": lambda one, other: one.merge(other, on="mean"),
    "join": lambda one, other: one.join(other.add_suffix("_other")),
    "difference": lambda one, other: one["mean"] - other["mean"],
    "difference of tables": lambda one, other: one - other,
    "sub": lambda one, other: one["mean"].sub(other["mean"]),
    "sub of tables": lambda one, other: one.sub(other),
}


@pytest.mark.parametrize("name", COMBINATIONS)
def test_tables_that_are_combined_keep_the_findings_of_both(name):
    combined = COMBINATIONS[name](table_about(OUTPUT), table_about(EFFICIENCY, simulated=True))
    assert sorted(combined.attrs["findings"]) == sorted(LINES)
    assert combined.attrs["simulated"] is True


def test_arithmetic_on_tables_runs_no_check_and_may_be_repeated_without_end():
    def refuse():
        raise AssertionError("The checks ran.")

    unread = carrying(pd.Series([1.0]), provenance(Pending.of(refuse), False))
    assert (unread * 2 - table_about(OUTPUT)["mean"])[0] == 1
    total = table_about(OUTPUT)["mean"]
    for _ in range(400):
        total = total + table_about(EFFICIENCY)["mean"]
    assert sorted(total.attrs["findings"]) == sorted(LINES)


def test_a_table_passes_for_a_plain_one_and_is_pickled_as_one():
    table, plain = table_about(OUTPUT, EFFICIENCY), pd.DataFrame({"mean": [1.0, 2.0]})
    for left, right in ((table, plain), (plain, table)):
        pd.testing.assert_frame_equal(left, right)
        pd.testing.assert_series_equal(left["mean"], right["mean"])
    for value in (table, table["mean"]):
        pickled = pickle.dumps(value)
        assert b"bayes_sfa" not in pickled
        assert pickle.loads(pickled).equals(value) and pickle.loads(pickled).attrs["findings"] == LINES


def test_parquet_keeps_the_findings(tmp_path):
    pytest.importorskip("pyarrow")
    table_about(OUTPUT, EFFICIENCY).to_parquet(tmp_path / "table.parquet")
    assert pd.read_parquet(tmp_path / "table.parquet").attrs["findings"] == list(LINES)


@pytest.mark.parametrize("collection", [list, set, np.array, pd.Series])
def test_findings_that_a_user_has_put_in_another_collection_are_still_lines(collection):
    table = table_about(OUTPUT)
    table.attrs["findings"] = collection(LINES)
    assert sorted(notes_of(table, "findings")) == sorted(LINES)


def test_the_code_in_a_note_or_a_finding_is_written_by_the_voice():
    table = noted(pd.DataFrame({"mean": [1.0]}), [Message("Set ", Option("starts", 5), ".")]).round(1)
    _, note, finding = spelt_out([table, "", FINDINGS[0]], lambda message: message.render(lambda code: "CODE"))
    assert (note, finding) == ("Set CODE.", "Warning: Of the effect. Try CODE.")
