"""A finding is data, from which its words follow."""

import re
from dataclasses import asdict

import numpy as np
import pandas as pd
import pytest
from samples import TESTS

import bayes_sfa as sfa
from bayes_sfa.findings import EFFICIENCY, KINDS, NUMBERS, OUTPUT, Finding, Kind, Ledger, ranked, urgent
from bayes_sfa.findings.kinds import of_checks, of_data, of_estimate
from bayes_sfa.inference.convergence import Convergence, convergence
from bayes_sfa.messages import Message, Option


def test_a_serious_finding_names_the_numbers_that_may_not_be_used():
    finding = of_data.WRONG_SKEW.serious("It is skewed.", Message("Check ", Option("kind"), ".")).bearing_on(EFFICIENCY)
    assert finding.text == "It is skewed. Do not use the level of efficiency. Check kind=."
    assert finding.statement == "It is skewed. Do not use the level of efficiency."
    assert finding.bears_on(EFFICIENCY) and not finding.bears_on(OUTPUT)


def test_values_are_pythons_own():
    values = of_data.WRONG_SKEW.warning("Skewed.", skewness=np.float64(0.5), rows=np.arange(2)).values
    assert repr(values) == "{'skewness': 0.5, 'rows': [0, 1]}"


def test_a_finding_can_still_be_made_from_text_and_a_severity():
    assert Finding("Mine.", "serious") == Finding(text="Mine.", severity="serious")
    assert Finding("Mine.", "serious").labelled == "Serious: Mine."


def test_the_gravest_come_first_and_each_fact_once():
    found = [
        of_data.WRONG_SKEW.note("A."),
        of_checks.POOR_OVERLAP.warning("B."),
        of_data.WRONG_SKEW.warning("A."),
        of_checks.LINEAR_GAP.serious("C."),
    ]
    assert ranked(found) == (found[3], found[2], found[1])


def test_a_warning_carries_its_finding():
    with pytest.warns(sfa.DataWarning) as caught:
        of_data.WRONG_SKEW.warning("Skewed.", skewness=0.5).warn(sfa.DataWarning)
    assert caught[0].message.finding.values == {"skewness": 0.5}
    assert caught[0].filename == __file__


def test_two_kinds_cannot_share_a_name():
    with pytest.raises(ValueError, match="wrong_skew"):
        Kind("wrong_skew", ())


def test_every_kind_is_about_known_numbers_and_is_in_the_manual():
    assert {number for kind in KINDS.values() for number in kind.about} <= set(NUMBERS)
    listed = re.findall(r"^\|`(\w+)`\|", (TESTS.parent / "docs/findings.md").read_text("utf-8"), re.MULTILINE)
    assert set(KINDS) <= set(listed)


def test_under_the_tests_a_bug_in_an_optional_part_is_raised_and_for_users_it_is_a_finding(monkeypatch):
    ledger = Ledger()
    with pytest.raises(ZeroDivisionError):
        ledger.attempt("the plot", lambda: 1 / 0)
    monkeypatch.delenv("BAYES_SFA_STRICT")
    assert ledger.attempt("the plot", lambda: 1 / 0) is None
    assert [(finding.kind, finding.values["parts"]) for finding in ledger.findings] == [("incomplete", ["the plot"])]


def test_only_the_serious_and_a_warning_of_another_optimum_are_urgent():
    at_once = [
        of_data.OUTLIERS.serious("A."),
        of_estimate.RIVAL_OPTIMUM.warning("B."),
        of_estimate.HIGHER_LIMIT.warning("C."),
    ]
    assert urgent([of_data.OUTLIERS.warning("D."), *at_once, of_estimate.RIVAL_OPTIMUM.note("E.")]) == at_once


def test_findings_and_convergence_keep_the_fields_that_released_programs_read():
    finding = of_data.WRONG_SKEW.serious("Skewed.", "Look.").bearing_on(EFFICIENCY)
    assert pd.DataFrame([finding])["text"].tolist() == ["Skewed. Do not use the level of efficiency. Look."]
    judged = convergence({}, pd.DataFrame({"r_hat": [1.2], "ess_bulk": [500.0]}))
    assert asdict(judged)["problems"] == (judged.findings[0].text,)
    assert Convergence(0, 1.2, 500.0, problems=("Mine.",)).verdict == "Mine."
