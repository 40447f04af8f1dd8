"""The report's first screen says what the fit allows, in plain words, and no more."""

import math
import re
from functools import cache

import numpy as np
import pandas as pd
import pytest
from evaluations import PANEL, rounds
from matplotlib.figure import Figure

import bayes_sfa as sfa
from bayes_sfa.analysis.robustness.refits import Refits, Trial
from bayes_sfa.findings import EFFICIENCY, OUTPUT, SPLIT, TECHNOLOGY, Finding
from bayes_sfa.findings.kinds import of_analysis, of_checks, of_data, of_estimate, of_refits
from bayes_sfa.model.description import model_of
from bayes_sfa.report.sections.answer import Evidence, answer_from
from bayes_sfa.report.text import cautions, headline
from bayes_sfa.report.text.labels import labels_of

pytestmark = pytest.mark.filterwarnings("ignore::bayes_sfa.errors.DataWarning")

MODEL = {"formula": "log(crop) ~ x + d", "inefficiency": "d", "treatment": "d ~ x + offer"}
PLAIN = {"formula": "log(crop) ~ x", "inefficiency": None, "treatment": None}
LABELS = {"d": "Terraces", "offer": "Offer by lottery", "crop": "Harvest", "village": "Village", "w": "Survey weight"}
JARGON = re.compile(r"rho|sigma|beta|[α-ω]|\bln\b|log\(|~|posterior|likelihood|instrument|frontier|\bnan\b|_")
UNLOGGED = of_data.OUTCOME_NOT_LOGGED.warning("Any words.")
ENDS = ["mean", "lower", "upper"]


def logs(*percentages):
    return [math.log(1 + each / 100) for each in percentages]


@cache
def design_of(**model):
    data = rounds().assign(crop=lambda data: np.exp(data["y"] + 3))
    return model_of(sfa.Frontier(data=data, **MODEL | model)).design


def answer(output=(20, 10, 35), gain=(0.04, 0.01, 0.08), findings=(), refits=None, tested=False, **model):
    """The first screen of a made-up result, whose effect on output is given in per cent."""
    design = design_of(**model)
    effects = pd.DataFrame([logs(*output), gain], [["all", "all"], ["output", "efficiency"]], ENDS)
    tables = {
        "effects": effects,
        "mean efficiency": pd.DataFrame([[0.72, 0.65, 0.8]], ["all"], ENDS),
        "efficiency": pd.DataFrame({"mean": np.linspace(0.3, 0.95, len(design.index))}),
    }
    found = answer_from(Evidence(design, labels_of(design, LABELS), tables, findings, refits, tested))
    text = " ".join([found.title, found.verdict, found.detail, *found.sure, *found.rests, *found.cautions])
    assert not JARGON.search(text)
    assert (found.picture is None) == (found.withheld or math.isnan(output[1]))
    return found, text


def refits(*models, kept):
    """Models with these effects on output, the fit's own first."""
    index = pd.MultiIndex.from_product([["all"], ["output", "efficiency", "mean_efficiency"]])
    tables = [pd.DataFrame([logs(*each), [0, -0.05, 0.08], [0.6, 0.5, 0.8]], index, ENDS) for each in models]
    trials = {str(k): Trial({str(k): f"change {k}"} if k else {}, None, table) for k, table in enumerate(tables)}
    scores = pd.DataFrame({"kept": kept, "elpd": 0.0, "converged": True}, list(trials))
    return Refits(trials, scores, (), {}, {}, str(kept.index(True)), 0.95)


def drawn(found):
    found.picture.draw(ax := Figure().subplots())
    return " ".join(text.get_text() for text in ax.texts)


def test_a_clear_effect_is_given_in_per_cent_and_points_with_its_range_and_its_grounds():
    found, text = answer()
    assert found.verdict == "“Terraces” raises output by about 20%."
    assert "raises efficiency by about 4.0 points" in text
    assert "+10% to +35% for output, and +1.0 to +8.0 points for efficiency" in text
    assert "“Offer by lottery” must sway the choice" in text and "Output is “Harvest”" in text
    assert "Other assumptions were not tried" in text
    assert all(words in drawn(found) for words in ("+20%", "+10%", "+35%", "+4.0 points"))


@pytest.mark.parametrize(
    ("given", "said", "unsaid"),
    [
        ({"output": (4, -0.03, 9)}, ["do not settle whether", "is +4.0%", "−0.030% to +9.0%"], "output by"),
        ({"gain": (0.01, -0.02, 0.04)}, ["efficient is not settled.", "points out of 100"], "efficiency by"),
        ({"kind": "cost", "output": (-20, -30, -5)}, ["lowers cost by about 20%", "raises efficiency"], "output"),
        ({"formula": "crop ~ x + d", "findings": [UNLOGGED]}, ["by about 0.18."], "0%"),
        ({"formula": "I(-log(crop)) ~ x + d"}, ["lowers “Harvest” by about 17%", "−26% to −9.1%"], "output"),
        ({"formula": "y ~ x + d"}, ["by about 20%", "Output is “Harvest”."], "logarithms"),
        ({"formula": "z ~ x + d"}, ["by about 20%", "taken to be in natural logarithms"], "Harvest"),
        ({"inefficiency": None}, ["allows no effect on efficiency"], "points"),
        ({"endogeneity": "none"}, ["appears to raise", "must be like those who did not"], "Offer"),
        ({"endogeneity": "noise"}, ["unrelated to how efficient"], "appears"),
        ({"treatment": "d ~ x"}, ["appears to raise", "only mathematical assumptions"], "sway"),
        (PANEL, ["before with after", "changed alike", "200 producers over 3 periods; 99 producers"], "sway"),
        (
            PANEL | {"formula": "y ~ joined + C(year) + d", "treatment": "d ~ offer", "endogeneity": "none"},
            ["changed alike"],
            "sway",
        ),
        (PANEL | {"treatment": "d ~ offer"}, ["must sway", "changed alike"], "appears"),
        (
            {"groups": "village", "weights": "w"},
            ["20 groups (one for each “Village”)", "by “Survey weight”"],
            "appears",
        ),
        (PLAIN, ["producers are about 72% efficient", "65% to 80%"], "part"),
        (PLAIN | {"kind": "cost"}, ["lowest attainable cost"], "achieve"),
    ],
)
def test_the_words_follow_the_model_and_the_interval(given, said, unsaid):
    _, text = answer(**given)
    assert [words for words in said if words not in text] == [] and unsaid not in text


def test_the_answer_is_no_firmer_than_the_other_assumptions_allow():
    own = (20, 10, 35)
    found, text = answer(refits=refits(own, (15, 5, 40), (0, -50, 9), kept=[True, True, False]))
    # The kept models score alike, so the central estimate is the square root of 1.20 × 1.15.
    assert "raises output by about 17% (between 5.0% and 40%)" in found.verdict and "efficient is not settled" in text
    assert (
        "Of 3 sets" in text
        and "1 fits clearly worse than the others. Across the rest, the 95% range is +5.0% to +40%" in text
    )
    found, text = answer(refits=refits(own, (5, -5, 15), kept=[True, True]))
    assert "do not settle" in found.verdict and "there may be no effect" in text and "−5.0%" in drawn(found)


def saved_verdict(number, output, gain):
    """The finding of an earlier robustness check, that the sign of one effect depends on the model."""
    ranges = {"output": logs(*output), "efficiency": gain, "mean_efficiency": [0.6, 0.85]}
    return [of_refits.DEPENDS_ON_ASSUMPTIONS.warning("Any words.", ranges=ranges, signs_only=True).bearing_on(number)]


def test_a_saved_verdict_unsettles_the_quantity_that_it_names_and_no_other():
    saved = saved_verdict(SPLIT, (5, 40), (-0.03, 0.08))
    found, text = answer(findings=saved, tested=True)
    assert found.verdict == "“Terraces” raises output by about 20%." and "efficiency by" not in text
    assert "efficient is not settled" in text and "+5.0% to +40% for output, and −3.0 to +8.0 points" in text
    assert "appears to raise" in answer(findings=[*saved, Finding("A doubt.", "warning")], tested=True)[0].verdict
    assert "60% to 85%" in answer(findings=saved, tested=True, **PLAIN)[1]
    found, text = answer(findings=saved_verdict(OUTPUT, (-5, 35), (0.01, 0.08)), tested=True)
    assert "do not settle" in found.verdict and "raises efficiency" in text and "−5.0%" in drawn(found)


def test_a_rejected_models_own_number_is_not_given():
    rejected = [of_refits.MODEL_REJECTED.warning("Any words.")]
    others = refits((20, 10, 35), (8, 2, 14), (12, 4, 19), kept=[False, True, True])
    found, text = answer(findings=rejected, refits=others)
    assert "by about 10% (between 2.0% and 19%)" in found.verdict and "20%" not in text + drawn(found)
    assert "about 60% (between 50% and 80%) efficient" in answer(findings=rejected, refits=others, **PLAIN)[1]
    assert answer(findings=rejected, tested=True)[0].withheld
    saved = of_refits.MODEL_REJECTED.warning("Any words.", ranges={"output": logs(2, 19), "efficiency": [-0.1, 0.1]})
    found, text = answer(findings=[saved], tested=True)
    assert "by between 2.0% and 19%" in found.verdict and "20%" not in text + drawn(found)


@pytest.mark.parametrize(
    "given",
    [
        {"findings": [Finding("A fault of a new kind.", "serious")]},
        PLAIN | {"findings": [of_estimate.NO_INEFFICIENCY.serious("Any words.")]},
        {"output": (20, -10, 1e9)},
        PLAIN | {"formula": "crop ~ x", "findings": [UNLOGGED]},
    ],
)
def test_an_answer_that_cannot_be_trusted_is_withheld(given):
    found, text = answer(**given)
    assert found.withheld and "Do not rely" in text and "%" not in text


def test_a_serious_finding_withholds_only_the_numbers_that_it_is_about():
    of_split = [Finding("Any words.", "serious", about=[SPLIT, EFFICIENCY])]
    found, text = answer(findings=of_split)
    assert found.verdict == "“Terraces” raises output by about 20%." and "points" not in text + drawn(found)
    assert "do not use the effect on efficiency or the level of efficiency" in found.detail
    found, text = answer(findings=[Finding("Any words.", "serious", about=[EFFICIENCY])])
    assert "raises efficiency by about 4.0 points" in text and "do not use the level of efficiency." in found.detail
    assert answer(findings=[Finding("Any words.", "serious", about=[OUTPUT])])[0].withheld


def test_the_status_line_names_the_numbers_not_to_use():
    of_efficiency = [Finding("Any words.", "serious", about=[SPLIT, EFFICIENCY])]
    status = headline.status(of_efficiency, design_of())
    assert "or the level of efficiency: the fit" in status and "does not rule out the effect on the outcome" in status
    assert headline.status(of_efficiency, design_of(**PLAIN)).startswith("Do not use the level of efficiency:")
    assert "effect" not in headline.status(of_efficiency, design_of(**PLAIN))
    assert headline.status([Finding("Any words.", "serious")], design_of()).startswith("Do not rely on these numbers")
    assert headline.status([Finding("Any words.", "warning")], design_of()) == ""


def test_an_effect_with_no_margin_of_error_is_given_but_not_asserted():
    found, text = answer(output=(20, math.nan, math.nan), gain=(0.0, math.nan, math.nan))
    assert not found.withheld and "changes output by +20%" in found.verdict
    assert "no margin of error" in text and "raise" not in text


def test_a_warning_tempers_only_the_numbers_that_it_bears_on():
    assert "appears to raise" in answer(findings=[Finding("A doubt of a new kind.", "warning")])[0].verdict
    found, _ = answer(findings=[Finding("Any words.", about=[SPLIT, TECHNOLOGY])])
    assert "raises output" in found.verdict and "appears to raise efficiency" in found.detail
    found, _ = answer(findings=[of_data.DROPPED_ROWS.warning("Any words."), Finding("Other words.", "note")])
    assert "raises" in found.verdict and not found.cautions


def test_the_gravest_findings_come_first_and_the_rest_are_counted():
    kinds = [of_checks.POOR_OVERLAP, of_analysis.WRONG_SIGN, of_analysis.PREDICTIVE_MISFIT, of_data.WRONG_SKEW]
    findings = [*(kind.warning(kind.name) for kind in kinds), Finding("Unknown."), of_estimate.RUNAWAY.serious("Flat.")]
    *gists, count = cautions.in_plain_words(findings)
    assert gists == [of_estimate.RUNAWAY.gist, of_data.WRONG_SKEW.gist, of_checks.POOR_OVERLAP.gist]
    assert count == "3 further technical warnings are given below."
