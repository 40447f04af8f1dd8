"""The robustness check finds the shape that the data have, unaided, and varies selection on top of it."""

import numpy as np
import pandas as pd
import pytest
from luck import SURVEY, flooded, two_technologies

import bayes_sfa as sfa
from bayes_sfa.analysis.robustness.screening import Screen, to_sample
from bayes_sfa.analysis.robustness.variants import Variants
from bayes_sfa.model.description import model_of
from bayes_sfa.model.extensions.base import Turn

pytestmark = pytest.mark.filterwarnings("ignore::bayes_sfa.errors.FitWarning", "ignore::bayes_sfa.errors.DataWarning")

PANEL = {"formula": "y ~ x + C(year) + d", "inefficiency": "d", "treatment": "d ~ 1", "panel": "farm", "period": "year"}
SHORT = {"draws": 200, "tune": 150, "chains": 2, "random_seed": 1, "cores": 1, "progressbar": False}


def farms_over_time(trouble=None, farms=200):
    """Five rounds. Half of the farms join in the third, or at different times if the trouble is "staggered"."""
    rng, (farm, year) = np.random.default_rng(0), np.divmod(np.arange(5 * farms), 5)
    x, noise, slip = rng.standard_normal((3, 5 * farms))
    level, slack = rng.standard_normal((2, farms))[:, farm]
    start = 1 + farm // 2 % 4 if trouble == "staggered" else 2
    d = (farm % 2 == 1) & (year >= start)
    y = x + 0.1 * d + 0.1 * level + 0.1 * noise - 0.4 * abs(slack) * (1 + (trouble == "bad baseline") * (year < 2))
    y += (trouble == "staggered") * 0.15 * d * (year - start) - (trouble == "transient") * 0.5 * abs(slip) / (1 + d)
    y += (trouble == "shocks") * 0.3 * rng.standard_normal((20, 5))[farm // 2 % 20, year]
    columns = {"y": y, "x": x, "d": d.astype(int), "farm": farm, "year": year, "village": farm // 2 % 20}
    return pd.DataFrame(columns).assign(simulated=True)


def names(variants, *turns):
    return [variants.name(variant) for variant in variants.singles(*turns)]


@pytest.mark.parametrize(
    ("arguments", "always", "screened", "selection"),
    [
        ({}, "exponential heavy", "failures classes", "monotone regimes"),
        ({"treatment": None}, "exponential heavy", "failures classes", ""),
        ({"endogeneity": "noise", "failures": "d"}, "paper exponential heavy", "classes", "regimes"),
        (
            {"failures": "flood", "classes": 2, "membership": "flood"},
            "paper exponential heavy",
            "failures",
            "monotone regimes",
        ),
        ({"law": "exponential", "regimes": True}, "paper half_normal heavy", "failures classes", "monotone"),
        ({"law": "exponential", "treatment": None}, "paper heavy", "failures classes", ""),
        (
            {"law": "truncated_normal", "inefficiency_mean": " ~ x"},
            "paper exponential heavy",
            "failures classes",
            "monotone regimes",
        ),
    ],
)
def test_each_distinct_and_meaningful_change_is_tried(arguments, always, screened, selection):
    variants = Variants(model_of(sfa.Frontier(data=flooded(150), **SURVEY | arguments)))
    found = [names(variants, turn) for turn in (Turn.ALWAYS, Turn.SCREENED, Turn.SELECTION)]
    assert found == [always.split(), screened.split(), selection.split()] and not variants.refused


def test_a_panel_has_changes_of_its_own_and_says_which_it_cannot_take():
    variants = Variants(model_of(sfa.Frontier(data=farms_over_time("staggered"), **PANEL, groups="village")))
    assert names(variants, *Turn) == [
        *("exponential", "monotone", "heavy", "classes", "transient", "exposure", "cohorts", "periods", "rounds")
    ]
    assert list(variants.refused) == ["regimes", "failures"]
    both = variants.model(frozenset({"transient", "periods", "rounds"})).design
    assert (both.specification.transient, both.specification.inefficiency) == ("d + C(year)", "d + C(year)")
    assert [len(level.labels) for level in both.labels.levels] == [20, 100]


def test_a_models_title_says_how_it_differs_from_the_fits_own():
    variants = Variants(model_of(sfa.Frontier(data=flooded(), **SURVEY, failures="flood", law="exponential")))
    assert variants.changes["failures"].title == "an effect on failures"
    assert variants.changes["paper"].title == "half-normal inefficiency and no random failures"


def test_a_refit_loses_the_warning_that_its_change_answers():
    variants = Variants(model_of(sfa.Frontier(data=farms_over_time("bad baseline"), **PANEL)))
    before, after = (variants.model(frozenset(changes)).design.findings for changes in ([], ["periods"]))
    assert "no_period_terms" in {finding.kind for finding in before} - {finding.kind for finding in after}


@pytest.mark.parametrize(
    ("make", "arguments", "needed"),
    [
        (lambda: flooded(800).query("not failed"), SURVEY, set()),
        (lambda: flooded(800), SURVEY, {"failures"}),
        (lambda: two_technologies(800), SURVEY, {"classes"}),
        (farms_over_time, PANEL, set()),
        (lambda: farms_over_time("staggered"), PANEL, {"exposure"}),
        (lambda: farms_over_time("bad baseline"), PANEL, {"periods"}),
        (lambda: farms_over_time("transient"), PANEL, {"transient"}),
    ],
)
@pytest.mark.slow
def test_the_modes_find_the_trouble_that_was_planted_and_no_other(make, arguments, needed):
    fit = sfa.Frontier(data=make(), **arguments).fit_map()._fit
    screen = Screen(Variants(fit.model), frozenset(), fit)
    best = screen.best_shape()
    assert best == needed and {frozenset({"exponential"}), frozenset({"heavy"}), best} <= set(to_sample(screen, best))


@pytest.fixture(scope="module")
def post():
    return sfa.Frontier(data=flooded(500), **SURVEY).sample(**SHORT)


@pytest.mark.slow
def test_fewer_failures_no_longer_pass_for_a_gain_in_efficiency(post):
    robust = post.robustness(progressbar=False)
    models, efficiency = robust.models(), robust.effects().loc["efficiency"]
    assert post.effects().loc["efficiency", "lower"] > 0 > efficiency["lower"] and efficiency["upper"] > 0
    assert models.loc["failures", "kept"] and not models.loc["paper", "kept"]
    for name in ("monotone", "regimes", "combined"):
        assert "failure[d]" in robust.fits[name].model.labels
    (rejection,) = [finding for finding in post.findings if finding.kind == "model_rejected"]
    assert 'failures="d"' in str(rejection.remedy) and len(robust.verdict.split()) <= 120


@pytest.mark.slow
def test_the_report_leads_with_the_range_and_describes_a_kept_model_also_after_loading(post, tmp_path, monkeypatch):
    mean, lower, upper = 100 * np.expm1(
        post.robustness(progressbar=False).effects().loc["output", ["mean", "lower", "upper"]]
    )
    post.save(tmp_path / "fit.nc")
    monkeypatch.setattr("bayes_sfa.analysis.robustness.search.sample", None)
    loaded = sfa.load(tmp_path / "fit.nc")
    loaded.report(tmp_path / "report.html", sensitivity=False, elasticities=loaded.elasticities("x", logged=True))
    page = (tmp_path / "report.html").read_text("utf-8")
    assert f"by about {mean:.0f}% (between {lower:.0f}% and {upper:.0f}%)" in page
    assert "<h2>Failures" in page and "this report describes the model with random failures" in page
    assert "eturns to scale" in page and "The data are unlike" not in page


@pytest.mark.slow
def test_villages_rounds_are_added_first_and_kept_in_every_later_model(tmp_path):
    model = sfa.Frontier(data=farms_over_time("shocks", 80), **PANEL, groups="village", endogeneity="none")
    post = model.sample(**SHORT)
    robust = post.robustness(progressbar=False)
    assert not robust.summary().loc["paper", "kept"]
    assert all("sigma_group[village:year]" in robust.fits[name].model.labels for name in ("rounds", "heavy"))
    post.save(tmp_path / "fit.nc")
    loaded = sfa.load(tmp_path / "fit.nc").robustness().fits["rounds"]
    pd.testing.assert_frame_equal(*(fit.group_effects(level="village:year") for fit in (loaded, robust.fits["rounds"])))
