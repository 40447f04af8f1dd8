"""The findings on a programme that is seen over time, and that following each remedy gives the true effect."""

import numpy as np
import pandas as pd
import pytest
from evaluations import quietly

from bayes_sfa.checks.fit.caveats import of_design

PANEL = {
    "formula": "y ~ x + C(year) + d",
    "inefficiency": "d",
    "treatment": "d ~ 1",
    "panel": "farm",
    "period": "year",
    "endogeneity": "noise",
}
POOLED = {"panel": None, "endogeneity": "none"}
TRUNCATED = {"inefficiency": None, "law": "truncated_normal", "inefficiency_mean": "d"}


def farms(count=300, *, slack=1.0, noise=1.0, level=0.0, early=0.0, lead=0.0):
    """Four years of a programme without any effect, which starts in the third.

    Before that, inefficiency and noise are multiplied by `slack` and `noise`, and output is `level` higher. A share
    `early` of the joiners are treated throughout, and have land that is better by `lead`.
    """
    rng = np.random.default_rng(0)
    farm, year = np.divmod(np.arange(4 * count), 4)
    (urge, soil, waste), (x, luck) = rng.standard_normal((3, count))[:, farm], rng.standard_normal((2, 4 * count))
    before, first = year < 2, (urge > 0) & (rng.random(count) < early)[farm]
    y = 0.5 * x + 0.15 * soil + 0.15 * luck * noise**before - 0.5 * abs(waste) * slack**before
    d = first | ((urge > 0) & ~before)
    columns = {"y": y + level * before + lead * first, "x": x, "d": 1 * d, "first": 1 * first}
    return pd.DataFrame(columns).assign(farm=farm, year=2020 + year, simulated=True)


def found(model, kind):
    return [finding for finding in of_design(model._model.design) if finding.kind == kind]


def covers(model, effect="output", truth=0.0):
    row = model.fit_mle().effects("treated").loc[effect]
    return row["lower"] <= truth <= row["upper"]


@pytest.mark.parametrize(
    ("world", "changes", "arguments"),
    [
        ({}, {"noise": "d"}, []),
        ({"slack": 1.8}, {}, ["inefficiency"]),
        ({"slack": 1.8}, {"inefficiency": None}, []),
        ({"slack": 1.8}, {"inefficiency": "d + center(year)"}, []),
        ({"slack": 1.8}, {"noise": "C(year)"}, ["inefficiency"]),
        ({"slack": 1.8}, {"inefficiency": "d + C(year)", "noise": "d"}, []),
        (
            {"slack": 1.8},
            TRUNCATED,
            ["inefficiency_mean"],
        ),
        ({"slack": 1.8}, {"inefficiency": None, "transient": "d"}, ["transient"]),
        ({"slack": 1.8}, POOLED, ["inefficiency"]),
        ({"slack": 1.8}, POOLED | {"period": None, "groups": "farm"}, ["inefficiency"]),
        ({"noise": 3.0}, {"inefficiency": "d + C(year)", "noise": "d"}, ["noise"]),
        ({"noise": 3.0}, {"noise": "C(year)"}, []),
        ({"level": 0.3}, POOLED | {"formula": "y ~ x + d", "period": None}, ["formula"]),
        ({}, POOLED | {"formula": "y ~ x + d"}, []),
    ],
)
def test_a_formula_without_periods_is_named_if_the_untreated_change_in_what_it_describes(world, changes, arguments):
    model = quietly(farms(**world).sample(frac=1, random_state=1), **PANEL | changes)
    findings = found(model, "no_period_terms")
    assert [finding.values["argument"] for finding in findings] == arguments
    for finding in findings:
        mended = quietly(model.data, **PANEL | changes | {finding.values["argument"]: finding.values["formula"]})
        assert not found(mended, "no_period_terms")


def test_the_formula_in_the_warning_takes_a_bad_baseline_out_of_the_effect():
    model = quietly(farms(slack=1.8), **PANEL)
    (finding,) = found(model, "no_period_terms")
    assert not covers(model, "efficiency")
    assert covers(model.replace(inefficiency=finding.values["formula"]), "efficiency")


def test_members_from_before_the_baseline_are_a_warning_if_they_differ_and_either_remedy_works():
    data, arguments = farms(early=0.6, lead=0.8).query("year in (2021, 2022)"), PANEL | {"inefficiency": None}
    model = quietly(data, **arguments)
    (finding,) = found(model, "always_treated")
    assert (finding.severity, finding.values["producers"]) == ("warning", data["first"].sum() / 2)
    assert finding.values["gap"] == pytest.approx(0.8, abs=0.15)
    assert not covers(model)
    for mended in (model.replace(data=data[data["first"] == 0]), model.replace(formula=f"{PANEL['formula']} + first")):
        assert not mended.warnings
        assert not found(mended, "always_treated")
        assert covers(mended)


def test_members_from_before_the_baseline_who_are_like_the_rest_are_a_note():
    assert [finding.severity for finding in found(quietly(farms(early=0.6), **PANEL), "always_treated")] == ["note"]


def cross_sections():
    """New farms in each round. The programme's zone was better by 0.3 already, and the programme adds 0.1."""
    rng = np.random.default_rng(0)
    zone, post = rng.integers(2, size=(2, 800))
    y = 0.3 * zone + 0.2 * post + 0.1 * zone * post + rng.normal(0, 0.15, 800) - 0.4 * abs(rng.normal(size=800))
    rows = pd.DataFrame({"y": y, "zone": zone, "post": post, "d": zone * post, "simulated": True})
    return rows.assign(when=2018.0 + 3 * post, stage=np.where(post, "Endline", "Baseline"), k=post, female=post[::-1])


@pytest.mark.parametrize(
    ("formula", "changes", "warns"),
    [
        ("y ~ zone * post", {}, True),
        ("y ~ zone * C(when)", {}, True),
        ("y ~ zone * stage", {}, True),
        ("y ~ zone + post + d", {}, True),
        ("y ~ zone * k", {"period": "k"}, True),
        ("y ~ zone * post", {"treatment": "post ~ 1"}, True),
        ("y ~ zone * female", {}, False),
    ],
)
def test_a_zone_that_counts_as_treated_before_the_programme_is_found(formula, changes, warns):
    model = quietly(cross_sections(), formula=formula, **{"treatment": "zone ~ 1", "endogeneity": "none"} | changes)
    assert len(found(model, "treatment_never_starts")) == warns


@pytest.mark.parametrize("period", ["stage", None])
def test_repeated_cross_sections_that_are_coded_as_the_remedy_says_give_the_effect(period):
    arguments = {"treatment": "d ~ 1", "endogeneity": "none", "period": period}
    model = quietly(cross_sections(), formula="y ~ zone + stage + d", inefficiency="zone + stage + d", **arguments)
    assert not model.warnings
    assert covers(model, truth=0.1)
