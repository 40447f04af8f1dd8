"""The checks of groups, panels and weights, and the older checks under them."""

import re

import numpy as np
import pandas as pd
import pytest
from evaluations import PANEL, quietly, rounds
from scipy import stats

import bayes_sfa as sfa
from bayes_sfa.checks.fit.caveats import of_design

DATA, ONCE = rounds(), rounds(600, 1, 0)
FLAT = {"formula": "y ~ x + d", "treatment": "d ~ z + offer", "panel": None, "period": None}
WORDS = DATA.assign(year=DATA.year.map({2020: "base", 2021: "mid", 2022: "end"}))
EARLY = (DATA.farm < 110) & (DATA.joined == 0) & (DATA.year == 2022)


def model_of(data=DATA, **changes):
    return quietly(data, **PANEL | changes)


def notes(model):
    return " ".join(finding.text for finding in of_design(model._model.design) if finding.severity == "note")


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
    ("data", "changes", "words"),
    [
        (
            DATA.assign(post=1 * (DATA.year == 2022)),
            {"formula": "y ~ x + post + joined:post", "treatment": "joined ~ z + offer"},
            "counts as treated in every period.* joined:post marks the start",
        ),
        (DATA[(DATA.farm >= 120) | (DATA.d == DATA.joined)], {"treatment": "d ~ z + x"}, "probit takes their x from"),
        (DATA, {"formula": "y ~ x + d"}, r"no terms for the periods.* Add C\(year\)"),
        (DATA, {"period": None}, f"varies within {DATA.d.sum()} of the 200 .* period=.* groups='farm'"),
        (DATA[~EARLY], {}, f"^{EARLY.sum()} of the 200 producers .* count as not joining"),
        (WORDS, {}, "order 'base', 'mid', 'end'"),
        (DATA.assign(year=DATA.year.map({2020: "wet 2020", 2021: "dry 2021", 2022: "wet 2021"})), {}, "order 'wet"),
        (ONCE, FLAT | {"panel": "farm"}, "cannot tell sigma_unit from sigma_v"),
        (DATA, {"unit_effect": False, "endogeneity": "noise"}, "no correlation is estimated"),
        (rounds(14, 8, 0, seed=3), {"treatment": None, "formula": "y ~ x"}, None),
        (rounds(8, 8, 0, seed=3), {"treatment": None, "formula": "y ~ x"}, "only 8 producers"),
        (ONCE.assign(village=ONCE.village % 3), FLAT | {"groups": "village"}, "only 3 groups"),
        (
            ONCE.assign(village=[f"v{n} "[: 3 + (n == 19) * k] for k, n in zip(ONCE.d, ONCE.village, strict=True)]),
            FLAT | {"groups": "village"},
            "'v19', 'v19 '",
        ),
        (ONCE, FLAT | {"groups": "farm"}, "Every farm holds a single row"),
        (ONCE, FLAT | {"groups": "village", "formula": "y ~ x + d + C(village)"}, "Keep one of them"),
        (ONCE.assign(w=ONCE.w * (ONCE.index > 4)), FLAT | {"weights": "w"}, r"zero in 5 rows \(first: 0, 1, 2\)"),
        (ONCE.assign(w=np.where(ONCE.index < 10, 59, 1)), FLAT | {"weights": "w"}, "600 rows count as about 39 "),
        (DATA.assign(xd=DATA.d * np.cos(DATA.index)), {"formula": "y ~ x + year + d + xd"}, "0 in every untreated row"),
    ],
)
def test_a_doubtful_design_gets_the_one_warning_that_fits_it(data, changes, words):
    found = [text for text in model_of(data, **changes).warnings if "skewed" not in text]
    assert [bool(re.search(words or "^$", text)) for text in found] == [True] * bool(words), found


@pytest.mark.parametrize(("by_outcome", "severity"), [(True, "warning"), (False, "note")])
def test_weights_that_go_with_a_groups_outcome_are_a_warning(by_outcome, severity):
    data = DATA.assign(w=np.exp(DATA.groupby("farm").y.transform("mean")) if by_outcome else DATA.w)
    design = model_of(data, groups="farm", weights="w", panel=None, period=None)._model.design
    assert [each.severity for each in of_design(design) if "only within each farm" in each.text] == [severity]


def test_rows_without_weight_shape_neither_the_priors_nor_the_count_of_clusters():
    out, arguments = DATA.village < 5, {"groups": "village", "weights": "w"}
    kept = model_of(DATA.assign(w=DATA.w * ~out, y=DATA.y.mask(out, -999)), **arguments)
    dropped = model_of(DATA[~out], **arguments)
    pd.testing.assert_frame_equal(kept.priors.table(), dropped.priors.table())
    np.testing.assert_allclose(kept.linear_benchmarks(), dropped.linear_benchmarks(), rtol=1e-8)


def test_a_row_dropped_for_its_outcome_still_shows_that_the_producer_stayed_out():
    (warning,) = model_of(DATA.assign(y=DATA.y.mask(EARLY))).warnings
    assert warning.startswith("Dropped")


@pytest.mark.parametrize(
    ("data", "changes", "words"),
    [
        (DATA.assign(z=DATA.z * DATA.d), {"inefficiency": None}, "0 in every producer's first period.* all of a"),
        (ONCE.assign(village=1), FLAT | {"groups": "village"}, "one group"),
        (DATA.assign(d=1 * (DATA.year == 2022)), {"formula": "y ~ x + d"}, "all have joined.* groups='farm'"),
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
    assert f"difference in differences: {DATA.d.sum()} of the {DATA.d.sum()} joiners" in notes(model)
    assert "parallel trends" in repr(model).replace("\n", " ") and not model.warnings
    assert "difference in" not in notes(model_of(treatment="d ~ z + offer"))
    assert "no difference in differences: with endogeneity='none'" in notes(model_of(endogeneity="none"))


@pytest.mark.parametrize(
    ("data", "changes", "reason"),
    [
        (DATA, {"unit_effect": False}, "with unit_effect=False"),
        (DATA, {"endogeneity": "inefficiency"}, "with endogeneity='inefficiency'"),
        (DATA[DATA.d == DATA.joined], {}, "none of the"),
        (rounds(start=0), {}, ""),
    ],
)
def test_a_panel_that_is_no_difference_in_differences_keeps_the_warning_and_says_why(data, changes, reason):
    (warning,) = (model := model_of(data, **changes)).warnings
    assert "no excluded instrument" in warning and reason in warning and ("baseline" in warning) == bool(reason)
    assert "This is a difference" not in notes(model)


def test_separation_and_overlap_are_judged_on_producers_choices():
    data = DATA.assign(invited=np.maximum(DATA.joined, DATA.farm % 2), z=DATA.z + 6 * DATA.joined)
    left_out = data.farm[data.invited == 0].nunique()
    assert f"invited decides d in {left_out} producers" in notes(model_of(data, treatment="d ~ invited"))
    data["z"] -= 2.5 * DATA.joined
    found = of_design(model_of(data, formula="y ~ x + z + year + d")._model.design)
    assert any("overlap poorly" in finding.text for finding in found)


def test_an_instrument_that_varies_between_groups_is_no_stronger_for_copies_of_its_rows():
    few = rounds(40, 1, 0, seed=2).assign(village=np.arange(40), offer=lambda rows: 0.7 * rows.d + rows.x)
    arguments = {"formula": "y ~ d", "treatment": "d ~ offer"}
    copies = pd.concat([few] * 25, ignore_index=True)
    found = quietly(few, **arguments), quietly(copies, **arguments, groups="village"), quietly(copies, **arguments)
    alone, grouped, pooled = (re.findall(r"weak.* is ([\d.]+) on", " ".join(each.warnings)) for each in found)
    assert not pooled and float(grouped[0]) == pytest.approx(float(alone[0]), rel=0.25)


def test_the_skew_is_that_of_the_weighted_rows_and_lies_within_groups():
    counts = np.where(ONCE.y - 0.5 * ONCE.x < -0.9, 1, 3)
    flipped = ONCE.assign(y=-ONCE.y, w=counts)
    copies = flipped.loc[flipped.index.repeat(counts)]
    residuals = copies.y - np.polyval(np.polyfit(copies.x, copies.y, 1), copies.x)
    assert f"{stats.skew(residuals):+.2f}" in quietly(flipped, formula="y ~ x", weights="w").warnings[0]
    lucky = ONCE.assign(y=ONCE.y + 3 * (ONCE.village < 3))
    assert "skewed" in quietly(lucky, formula="y ~ x").warnings[0]
    assert not quietly(lucky, formula="y ~ x", groups="village").warnings


def test_the_printed_model_shows_its_structure():
    model, weights = model_of(groups="village", weights="w"), DATA.w[::3]
    for line in (
        "Groups: village (20).",
        f"Panel: farm (200 producers, of whom {DATA.d.sum()} join). Periods: year (2020, 2021, 2022).",
        f"Weights: w (an effective sample of {weights.sum() ** 2 / (weights**2).sum():.0f}).",
    ):
        assert line in repr(model)
    assert "only within each village" in notes(model)
