"""The checks of groups, panels and weights, and the other checks of the data in models that have them."""

import numpy as np
import pandas as pd
import pytest
from evaluations import PANEL, quietly, rounds
from scipy import stats

import bayes_sfa as sfa
from bayes_sfa.checks.data.structure import structure_notes
from bayes_sfa.checks.fit.caveats import of_design
from bayes_sfa.checks.fit.overlap import poor_overlap
from bayes_sfa.findings.kinds import of_data
from bayes_sfa.messages import Option

DATA, ONCE = rounds(), rounds(600, 1, 0)
FLAT = {"formula": "y ~ x + d", "treatment": "d ~ z + offer", "panel": None, "period": None}
WORDS = DATA.assign(year=DATA.year.map({2020: "base", 2021: "mid", 2022: "end"}))
EARLY = (DATA.farm < 110) & (DATA.joined == 0) & (DATA.year == 2022)


def model_of(data=DATA, **changes):
    return quietly(data, **PANEL | changes)


def findings_on(model):
    return model._model.design.findings


def notes_on(model):
    """The values of each note on the model's structure, by kind."""
    return {finding.kind: finding.values for finding in structure_notes(model._model.design)}


@pytest.mark.parametrize(
    ("data", "changes"),
    [
        (DATA, {}),
        (DATA, {"groups": "village", "weights": "w"}),
        (DATA, {"groups": "farm", "panel": None, "period": None, "treatment": "d ~ offer"}),
        (DATA, {"formula": "y ~ x + year + d + joined", "endogeneity": "inefficiency"}),
        (DATA.assign(post=1 * (DATA.year == 2022), pre=DATA.year < 2022), {"formula": "y ~ x + post + d"}),
        (DATA.assign(pre=1 * (DATA.year < 2022), out=1 - DATA.joined), {"formula": "y ~ x + pre + out + d"}),
        (WORDS[WORDS.year != "mid"], {}),
        (WORDS.assign(year=pd.Categorical(WORDS.year, ["base", "mid", "end"], ordered=True)), {}),
        (DATA.assign(year="wave " + DATA.year.astype(str)), {}),
        (
            ONCE.assign(village=np.where(ONCE.farm < 200, ONCE.farm, ONCE.village + 50 * ONCE.d)),
            FLAT | {"groups": "village"},
        ),
        (ONCE.assign(w=np.exp(ONCE.y / 2)), FLAT | {"weights": "w"}),
    ],
)
def test_sound_designs_get_no_warning(data, changes):
    assert model_of(data, **changes).warnings == ()


@pytest.mark.parametrize(
    ("data", "changes", "kind", "values"),
    [
        (
            DATA.assign(post=1 * (DATA.year == 2022)),
            {"formula": "y ~ x + post + joined:post", "treatment": "joined ~ z + offer"},
            "treatment_never_starts",
            {"terms": ["joined:post"]},
        ),
        (
            DATA[(DATA.farm >= 120) | (DATA.d == DATA.joined)],
            {"treatment": "d ~ z + x"},
            "joiners_without_baseline",
            {"joiners": DATA.d[DATA.farm < 120].sum(), "columns": ["x"]},
        ),
        (DATA, {"formula": "y ~ x + d"}, "no_period_terms", {}),
        (DATA, {"period": None}, "no_period_column", {"switchers": DATA.d.sum()}),
        (DATA[~EARLY], {}, "early_attrition", {"producers": EARLY.sum()}),
        (WORDS, {}, "period_order", {"periods": ["base", "mid", "end"]}),
        (
            DATA.assign(year=DATA.year.map({2020: "wet 2020", 2021: "dry 2021", 2022: "wet 2021"})),
            {},
            "period_order",
            {},
        ),
        (ONCE, FLAT | {"panel": "farm"}, "single_round", {}),
        (DATA, {"unit_effect": False, "endogeneity": "noise"}, "no_correlation_estimated", {}),
        (rounds(14, 8, 0, seed=3), {"treatment": None, "formula": "y ~ x"}, None, {}),
        (rounds(8, 8, 0, seed=3), {"treatment": None, "formula": "y ~ x"}, "few_producers", {"producers": 8}),
        (ONCE.assign(village=ONCE.village % 3), FLAT | {"groups": "village"}, "few_groups", {"groups": 3}),
        (
            ONCE.assign(
                village="v" + ONCE.village.astype(str) + np.where((ONCE.village == 19) & (ONCE.d == 1), " ", "")
            ),
            FLAT | {"groups": "village"},
            "doubtful_levels",
            {"levels": ["v19", "v19 "]},
        ),
        (ONCE, FLAT | {"groups": "farm"}, "singleton_groups", {}),
        (ONCE, FLAT | {"groups": "village", "formula": "y ~ x + d + C(village)"}, "groups_entered_twice", {}),
        (
            ONCE.assign(w=ONCE.w * (ONCE.index > 4)),
            FLAT | {"weights": "w"},
            "zero_weights",
            {"rows": 5, "first_rows": [0, 1, 2]},
        ),
        (
            ONCE.assign(w=np.where(ONCE.index < 10, 59, 1)),
            FLAT | {"weights": "w", "endogeneity": "none"},
            "uneven_weights",
            {"effective": pytest.approx(1180**2 / (10 * 59**2 + 590))},
        ),
        (
            DATA.assign(xd=DATA.d * np.cos(DATA.index)),
            {"formula": "y ~ x + year + d + xd"},
            "hidden_interaction",
            {"arm": "untreated"},
        ),
    ],
)
def test_a_doubtful_design_gets_the_one_warning_that_fits_it(data, changes, kind, values):
    found = [finding for finding in findings_on(model_of(data, **changes)) if finding.kind != "wrong_skew"]
    assert [finding.kind for finding in found] == ([kind] if kind else [])
    for finding in found:
        assert {name: finding.values[name] for name in values} == values
        assert finding.remedy and "=" not in finding.fact


@pytest.mark.parametrize(("by_outcome", "severity"), [(True, "warning"), (False, "note")])
def test_weights_that_go_with_a_groups_outcome_are_a_warning(by_outcome, severity):
    data = DATA.assign(w=np.exp(DATA.groupby("farm").y.transform("mean")) if by_outcome else DATA.w)
    design = model_of(data, groups="farm", weights="w", panel=None, period=None)._model.design
    assert [finding.severity for finding in of_data.WEIGHTS_WITHIN_GROUPS.among(of_design(design))] == [severity]


def test_rows_without_weight_shape_neither_the_priors_nor_the_count_of_clusters():
    out, arguments = DATA.village < 5, {"groups": "village", "weights": "w"}
    kept = model_of(DATA.assign(w=DATA.w * ~out, y=DATA.y.mask(out, -999)), **arguments)
    dropped = model_of(DATA[~out], **arguments)
    pd.testing.assert_frame_equal(kept.priors.table(), dropped.priors.table())
    np.testing.assert_allclose(kept.linear_benchmarks(), dropped.linear_benchmarks(), rtol=1e-8)


def test_a_row_dropped_for_its_outcome_still_shows_that_the_producer_stayed_out():
    found = findings_on(model_of(DATA.assign(y=DATA.y.mask(EARLY))))
    assert [finding.kind for finding in found] == ["dropped_rows"]


@pytest.mark.parametrize(
    ("data", "changes", "words"),
    [
        (DATA.assign(z=DATA.z * DATA.d), {"inefficiency": None}, "0 in every producer's first period.* all of a"),
        (ONCE.assign(village=1), FLAT | {"groups": "village"}, "one group"),
        (DATA.assign(d=1 * (DATA.year == 2022)), {"formula": "y ~ x + d"}, 'all have joined.* groups="farm"'),
        (DATA, {"treatment": "d ~ z + joined"}, "joined separates .* all 200 producers"),
        (ONCE.assign(w=1 - ONCE.d), FLAT | {"weights": "w"}, "zero for all the treated"),
        (ONCE.assign(w=ONCE.index > 9, x=1 * (ONCE.index < 5)), FLAT | {"weights": "w"}, "zero do not count.* x, in"),
    ],
)
def test_what_cannot_be_fitted_is_refused(data, changes, words):
    with pytest.raises(sfa.Error, match=words):
        model_of(data, **changes)


def test_a_baseline_without_an_instrument_is_a_note_and_no_warning():
    model = sfa.Frontier(data=DATA, **PANEL)
    assert notes_on(model) == {"difference_in_differences": {"switchers": DATA.d.sum(), "joiners": DATA.d.sum()}}
    assert "parallel trends" in repr(model).replace("\n", " ") and not model.warnings
    assert not notes_on(model_of(treatment="d ~ z + offer"))
    assert notes_on(model_of(endogeneity="none")) == {"not_difference_in_differences": {"obstacle": "no_level"}}


@pytest.mark.parametrize(
    ("data", "changes", "obstacle"),
    [
        (DATA, {"unit_effect": False}, "no_level"),
        (DATA, {"endogeneity": "inefficiency"}, "no_level"),
        (DATA[DATA.d == DATA.joined], {}, "few_switchers"),
        (rounds(start=0), {}, None),
    ],
)
def test_a_panel_that_is_no_difference_in_differences_keeps_the_warning_and_says_why(data, changes, obstacle):
    model = model_of(data, **changes)
    (finding,) = findings_on(model)
    assert (finding.kind, finding.values["obstacle"]) == ("no_instrument", obstacle)
    assert {part.name: part.value for part in finding.remedy.parts if isinstance(part, Option)} == changes
    assert not notes_on(model)


def test_separation_and_overlap_are_judged_on_producers_choices():
    data = DATA.assign(invited=np.maximum(DATA.joined, DATA.farm % 2), z=DATA.z + 3.5 * DATA.joined)
    (note,) = of_data.SEPARATION.among(of_design(model_of(data, treatment="d ~ invited")._model.design))
    assert (note.values["columns"], note.values["certain"]) == (["invited"], data.farm[data.invited == 0].nunique())
    (finding,) = poor_overlap(model_of(data, formula="y ~ x + z + year + d")._model.design)
    assert finding.values["terms"] == ["z"]


def test_an_instrument_that_varies_between_groups_is_no_stronger_for_copies_of_its_rows():
    def weak(data, **changes):
        model = quietly(data, formula="y ~ d", treatment="d ~ offer", **changes)
        return [finding.values["statistic"] for finding in of_data.WEAK_INSTRUMENTS.among(findings_on(model))]

    few = rounds(40, 1, 0, seed=2).assign(village=np.arange(40), offer=lambda rows: 0.7 * rows.d + rows.x)
    copies = pd.concat([few] * 25, ignore_index=True)
    (alone,) = weak(few)
    assert weak(copies) == []
    assert weak(copies, groups="village") == [pytest.approx(alone, rel=0.25)]


def test_the_skew_is_that_of_the_weighted_rows_and_lies_within_groups():
    counts = np.where(ONCE.y - 0.5 * ONCE.x < -0.9, 1, 3)
    flipped = ONCE.assign(y=-ONCE.y, w=counts)
    copies = flipped.loc[flipped.index.repeat(counts)]
    residuals = copies.y - np.polyval(np.polyfit(copies.x, copies.y, 1), copies.x)
    (finding,) = findings_on(quietly(flipped, formula="y ~ x", weights="w"))
    assert finding.values["skewness"] == pytest.approx(stats.skew(residuals))
    lucky = ONCE.assign(y=ONCE.y + 3 * (ONCE.village < 3))
    assert [finding.kind for finding in findings_on(quietly(lucky, formula="y ~ x"))] == ["wrong_skew"]
    assert not findings_on(quietly(lucky, formula="y ~ x", groups="village"))


def test_the_printed_model_shows_its_structure():
    model, weights = model_of(groups="village", weights="w"), DATA.w[::3]
    for line in (
        "Groups: village (20).",
        f"Panel: farm (200 producers, of whom {DATA.d.sum()} join). Periods: year (2020, 2021, 2022).",
        f"Weights: w (an effective sample of {weights.sum() ** 2 / (weights**2).sum():.0f}).",
    ):
        assert line in repr(model)
    assert "weights_within_groups" in notes_on(model)
