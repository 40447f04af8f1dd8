"""The finding on staggered joining, and its remedy."""

import pytest
from evaluations import quietly, rounds
from staggered import POOLED, STAGGERED, staggered

from bayes_sfa.model.description import model_of


def found(rows, **arguments):
    findings = model_of(quietly(rows, **arguments)).design.findings
    return [finding for finding in findings if finding.kind == "staggered_joining"]


@pytest.mark.parametrize(
    ("changes", "argument", "formula"),
    [
        ({}, "formula", "y ~ x + C(year) + exposure(d)"),
        ({"formula": "y ~ C(year) + x * d"}, "formula", "y ~ C(year) + x * d + exposure(d)"),
        ({"formula": "y ~ x + C(year)", "inefficiency": "d + z"}, "inefficiency", "exposure(d) + z"),
    ],
)
def test_a_growing_effect_gets_a_formula_that_ends_the_warning(changes, argument, formula):
    rows = staggered()
    (finding,) = found(rows, **POOLED | changes)
    assert (finding.severity, finding.values["cause"]) == ("warning", "exposure")
    assert (finding.values["argument"], finding.values["formula"]) == (argument, formula)
    assert not found(rows, **POOLED | changes | {argument: formula})


@pytest.mark.parametrize("arguments", [POOLED, STAGGERED])
def test_an_effect_that_differs_by_cohort_asks_for_cohorts(arguments):
    rows = staggered(by_cohort=0.15)
    (finding,) = found(rows, **arguments)
    assert finding.values["formula"] == "y ~ x + C(year) + exposure(d, cohorts=True)"
    assert not found(rows, **arguments | {"formula": finding.values["formula"]})


def test_the_warning_reaches_a_programme_that_everybody_joins():
    rows = staggered().dropna()
    (finding,) = found(rows, **POOLED | {"panel": None}, groups="farm", endogeneity="none")
    assert (finding.severity, finding.values["cause"]) == ("warning", "exposure")


def test_a_constant_effect_gets_a_note_and_a_common_start_nothing():
    assert [finding.severity for finding in found(staggered(growth=0), **POOLED)] == ["note"]
    assert not found(rounds(60, 4).sample(frac=0.8, random_state=0), **POOLED)
