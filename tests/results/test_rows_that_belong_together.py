"""Groups, panels and weights, as a result's methods, its page, its saved file and the command line show them."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import stats
from worlds import simulate_structured

import bayes_sfa as sfa
from bayes_sfa import cli
from bayes_sfa.cli.model_file import read_model_file
from bayes_sfa.inference.compat import groups_of
from bayes_sfa.inference.idata import CORRECTED
from bayes_sfa.report.plots.style import density
from bayes_sfa.results.questions import account_of

pytestmark = pytest.mark.filterwarnings("ignore::bayes_sfa.errors.FitWarning", "ignore::bayes_sfa.errors.DataWarning")

FORMULAS = {"formula": "y ~ x1 + x2 + d", "inefficiency": "d + z", "treatment": "d ~ z"}
PANEL = {"panel": "farm", "period": "when", "weights": "w"}
SHORT = {"draws": 60, "tune": 100, "chains": 2, "cores": 1, "target_accept": 0.8, "random_seed": 1}


@pytest.fixture(scope="module")
def data():
    """Shuffled and unbalanced, with text, categorical and date labels. Village "h" lies 1 above the others."""
    rows = simulate_structured("panel", 320, 3)[0]
    village = pd.Categorical.from_codes(rows["farm"] % 8, list("hgfedcba"))
    return rows.assign(
        d=rows["d"] * (rows["season"] >= 2),
        y=rows["y"]
        + (village == "h")
        - 0.5 * rows["farm"].map(pd.Series(np.random.default_rng(0).exponential(size=80))),
        w=1 + 4 * (rows["z"] > 0),
        village=village,
        farm="farm " + rows["farm"].astype(str),
        when=pd.to_datetime((2018 + rows["season"]).astype(str)),
    ).sample(300, random_state=0)


@pytest.fixture(scope="module")
def post(data):
    return sfa.Frontier(data=data, **FORMULAS, **PANEL, groups="village").sample(**SHORT, progressbar=False)


@pytest.fixture(scope="module")
def estimate(data):
    return sfa.Frontier(data=data, **FORMULAS, **PANEL, unit_effect=False).fit_mle(starts=1)


def axes():
    return Figure().subplots()


def test_group_effects_sum_up_the_draws_under_the_users_labels(post, data):
    table, drawn = post.group_effects(prob=0.8), groups_of(post.idata)["posterior"]
    assert table["rows"].to_dict() == data["village"].value_counts().to_dict()
    assert table["mean"].idxmax() == "h"
    for prefix, name in (("", "group_effect"), ("treatment_", "group_effect_treatment")):
        expected = drawn[name].quantile(0.9, ("chain", "draw")).sel(group=list(table.index))
        np.testing.assert_allclose(table[f"{prefix}upper"], expected)


def test_a_producers_interval_is_that_of_its_rows_mean_draw_by_draw(post, data):
    draws = pd.DataFrame(post.efficiency_draws().to_numpy().reshape(-1, len(data)).T, data.index)
    table = post.producer_efficiency()
    assert list(table.index[:3]) == ["farm 0", "farm 1", "farm 2"]
    expected = draws.groupby(data["farm"]).mean().quantile(0.025, axis=1)
    np.testing.assert_allclose(table["lower"], expected[table.index], rtol=1e-5)
    np.testing.assert_allclose(table["mean"], post.efficiency()["mean"].groupby(data["farm"]).mean()[table.index])


def test_a_producer_whose_scale_never_changes_has_the_interval_of_any_of_its_rows(estimate, data):
    others = data[data.groupby("farm")["d"].transform("max") == 0].drop_duplicates("farm")
    columns = ["mean", "lower", "upper"]
    found = estimate.producer_efficiency().loc[others["farm"], columns]
    np.testing.assert_allclose(found, estimate.efficiency().loc[others.index, columns], rtol=1e-6)


def test_efficiency_over_time_is_weighted_and_marks_the_start(post, data):
    joined = data.groupby("farm")["d"].transform("max")
    sums = data.assign(score=post.efficiency()["mean"] * data["w"]).groupby([joined, "when"])[["score", "w"]].sum()
    ax = post.plot_efficiency_over_time(axes())
    joiners, others, start = ax.lines
    np.testing.assert_allclose([*others.get_ydata(), *joiners.get_ydata()], sums["score"] / sums["w"])
    assert start.get_xdata()[0] == 1.5 and ax.get_xticklabels()[2].get_text() == "2020-01-01"


def test_a_model_without_the_structure_names_the_argument_that_it_lacks(data):
    pooled = sfa.Frontier("y ~ x1", data).sample(**SHORT | {"draws": 5, "tune": 10}, progressbar=False)
    for method, argument in (
        ("group_effects", "groups="),
        ("producer_efficiency", "panel="),
        ("plot_efficiency_over_time", "period="),
    ):
        with pytest.raises(sfa.Error, match=argument):
            getattr(pooled, method)()


def test_statas_value_labels_keep_the_periods_in_order(data, tmp_path):
    names = ["pilot", "baseline", "midline", "endline"]
    rows = data[["y", "x1", "x2", "z", "d", "farm", "season"]]
    rows.to_stata(tmp_path / "farms.dta", value_labels={"season": dict(enumerate(names))})
    model = sfa.Frontier(data=sfa.read_table(tmp_path / "farms.dta"), **FORMULAS, panel="farm", period="season")
    assert list(model._model.design.labels.periods) == names


def test_overlap_has_one_weighted_entry_for_each_producer(post, data):
    farms = data.groupby("farm")[["d", "w"]].max()
    heights = np.array([bar.get_height() for bar in post.plot_overlap(axes()).patches])
    assert heights[heights > 0].sum() == pytest.approx((farms["d"] * farms["w"]).sum() / farms["w"].mean())


def test_a_weighted_density_is_the_populations():
    grid = np.linspace(-4, 4, 201)
    sample = stats.norm.ppf((np.arange(3000) + 0.5) / 3000, scale=2)
    found = density(sample, grid, weights=stats.norm.pdf(sample, 1) / stats.norm.pdf(sample, scale=2))
    np.testing.assert_allclose(found, stats.norm.pdf(grid, 1), atol=0.02)


def test_the_page_says_what_was_fitted_and_weights_its_descriptives(post, data, tmp_path, monkeypatch):
    monkeypatch.setattr(Figure, "savefig", lambda *arguments, **options: None)  # drawing takes most of the time
    report = account_of(post).report(False)
    report.write(tmp_path / "report.html")
    page, tables = (tmp_path / "report.html").read_text("utf-8"), report.tables()
    for words in ("80 producers (farm)", "8 groups (village)", "weighted by w", "corrected for that design"):
        assert words in page and words in " ".join(repr(post).split()) and words in " ".join(report.caveats())
    assert "rest on parallel trends" in page and "rows together" in page
    assert not re.search("rows as independent|laws alone|Left out", page)
    assert {"group effects", "producer efficiency", "efficiency over time", "placebo"} <= set(tables)
    treated = data[data["d"] == 1]
    assert tables["descriptives"]["treated mean"]["z"] == pytest.approx(np.average(treated["z"], weights=treated["w"]))


@pytest.mark.parametrize("kind", ["post", "estimate"])
def test_a_saved_fit_gives_the_same_answers(kind, request, tmp_path):
    fit = request.getfixturevalue(kind)
    fit.save(tmp_path / "fit.nc")
    again = sfa.load(tmp_path / "fit.nc")
    for ask in ("summary", "effects", "producer_efficiency"):
        pd.testing.assert_frame_equal(getattr(again, ask)(), getattr(fit, ask)())
    if kind == "post":
        pd.testing.assert_frame_equal(again.group_effects(), fit.group_effects())
        assert groups_of(again.idata)["posterior"].attrs[CORRECTED]
        assert again.log_likelihood().equals(fit.log_likelihood())
        pd.testing.assert_frame_equal(again.model.posterior(again.idata).summary(), fit.summary())


@pytest.mark.slow
def test_the_command_line_takes_them_from_init_to_simulate(data, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    data.to_csv("farms.csv", index=False)
    stated = FORMULAS | PANEL | {"groups": "village"}
    assert cli.main(["init", "farms.csv", *(f"--{key}={x}" for key, x in stated.items()), "--no-unit-effect"]) == 0
    assert read_model_file(Path("farms.toml")).model == stated | {"unit_effect": False}
    assert cli.main(["fit", "farms.toml", "--method", "mle"]) == 1
    remedy = re.search(r"with (--method mle .*)\.", " ".join(capsys.readouterr().err.split()))[1]
    assert cli.main(["fit", "farms.toml", *remedy.split(), "--starts=1", "--quiet", "--out=out"]) == 0
    assert "Placebo test" in capsys.readouterr().out
    assert len(pd.read_csv("out/producer_efficiency.csv")) == 80 and not Path("out/group_effects.csv").exists()
    assert cli.main(["simulate", "out/fit.nc", "--out=new.csv", "--seed=1"]) == 0
    assert cli.main(["check", "farms.toml", "--data=new.csv"]) == 0
