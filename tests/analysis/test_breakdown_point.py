"""The breakdown point, against new models of data from which that much was taken out."""

import math

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from evaluations import quietly

import bayes_sfa as sfa
from bayes_sfa.analysis import breakdown as module
from bayes_sfa.messages import Option
from bayes_sfa.results.questions import account_of


def farms(direct=0.1):
    """The programme does nothing, and `road` has a `direct` effect."""
    rng = np.random.default_rng(0)
    x, road, offer, eta, noise, slack = rng.standard_normal((6, 600))
    d = (road + 0.5 * offer + eta > 0).astype(int)
    y = 0.6 * x + direct * road + 0.1 * eta + 0.17 * noise - 0.5 * abs(slack)
    columns = {"y": y, "x": x, "d": d, "road": road, "offer": offer, "village": np.arange(600) % 30}
    return pd.DataFrame(columns).assign(w=rng.uniform(1, 3, 600), simulated=True)


def model_of(data, **arguments):
    return quietly(data, **{"formula": "y ~ x + d", "treatment": "d ~ x + road"} | arguments)


def panel(trend, **arguments):
    """The programme does nothing, and the joiners grow faster by `trend`."""
    rng, (farm, year) = np.random.default_rng(0), np.divmod(np.arange(600), 4)
    (z, eta, level, slack), (x, luck) = rng.standard_normal((4, 150))[:, farm], rng.standard_normal((2, 600))
    joined = 0.3 * z + eta > 0
    y = x + 0.1 * year + trend * joined * (year - 0.5) + 0.1 * (eta + 2 * level + 2 * luck) - 0.8 * abs(slack)
    data = pd.DataFrame({"y": y, "x": x, "z": z, "d": 1 * (joined & (year > 1)), "farm": farm, "year": year})
    structure = {"formula": "y ~ x + z + C(year) + d", "treatment": "d ~ z", "panel": "farm", "period": "year"}
    return quietly(data.assign(simulated=True), **structure | arguments)


def end_in_sds(fit, end, **options):
    effect = fit.effects(**options).loc["output"]
    return effect[end] / effect["sd"]


@pytest.fixture(scope="module")
def fit():
    return model_of(farms()).fit_mle()


@pytest.mark.parametrize(
    ("direct", "arguments", "cluster", "options"),
    [(0.1, {}, None, {}), (-0.1, {"weights": "w"}, "village", {"on": "treated", "prob": 0.8})],
)
def test_with_the_point_taken_out_of_the_data_the_interval_ends_at_zero(direct, arguments, cluster, options):
    point = model_of(farms(direct), **arguments).fit_mle(cluster=cluster).breakdown(**options).point
    assert 0.3 < point / direct < 1
    refit = model_of(farms(direct - point), **arguments).fit_mle(cluster=cluster)
    assert end_in_sds(refit, "lower" if direct > 0 else "upper", **options) == pytest.approx(0, abs=0.05)


def test_a_cost_frontier_mirrors_the_point(fit):
    mirrored = model_of(farms().eval("y = -y"), kind="cost").fit_mle().breakdown()
    assert (mirrored.point, mirrored.share) == pytest.approx((-fit.breakdown().point, fit.breakdown().share), rel=0.01)


def test_the_share_is_of_the_reduced_form(fit):
    data, result = farms(), fit.breakdown()
    whole = sm.OLS(data.y, sm.add_constant(data[["x", "road"]])).fit().params.road
    assert result.share == pytest.approx(result.point / whole)
    assert f"directly raised the outcome by {result.point:.3f}, which is {result.point / whole:.0%}" in result.verdict


def test_several_instruments_act_through_their_part_of_the_index():
    data, choice = farms(), {"treatment": "d ~ x + road + offer"}
    both = model_of(data, **choice).fit_mle()
    index = data[["road", "offer"]] @ both.params[["gamma[road]", "gamma[offer]"]].to_numpy()
    refit = model_of(data.assign(y=data.y - both.breakdown().point * index), **choice).fit_mle()
    assert end_in_sds(refit, "lower") == pytest.approx(0, abs=0.05)


def test_a_difference_in_differences_is_unsettled_by_a_trend():
    result = panel(0.1).fit_mle().breakdown()
    assert result.point - panel(0.05).fit_mle().breakdown().point == pytest.approx(0.05, abs=0.001)
    assert math.isnan(result.share) and "a period more" in result.verdict
    assert list(result.summary()) == ["mean", "sd", "lower", "upper"]
    assert end_in_sds(panel(0.1 - result.point).fit_mle(), "lower") == pytest.approx(0, abs=0.05)


def test_an_interval_that_holds_zero_has_a_point_of_zero_and_a_curve_on_both_sides():
    result = model_of(farms(0.0)).fit_mle().breakdown()
    assert result.point == 0 and "already holds zero" in result.verdict
    assert np.sign(result.summary().index).tolist() == [-1, 0, 1]


@pytest.mark.parametrize(
    ("lower", "point", "rough"),
    [
        (lambda size: 1 + 0.5 * size, -2.0, False),  # the first guess is on the wrong side
        (lambda size: 1 - 0.1 * size, 10.0, False),
        (lambda size: 1.0, math.nan, False),
        (lambda size: 1.0 if size < 0.7 else -1.0, 0.7, True),
    ],
)
def test_the_search_survives_a_wrong_guess_and_owns_up_to_a_jump(lower, point, rough):
    def probe(size):
        return module.Probe(size, lower(size) + 0.2, 0.1, lower(size), lower(size) + 0.4)

    search = module._Search(probe(0.0), 1.0, 0.1)
    found = search.result(search.run(probe, [], 4))
    assert found == (pytest.approx(point, rel=0.1, nan_ok=True), rough)


@pytest.mark.parametrize(
    ("model", "option"),
    [
        (lambda: model_of(farms(), treatment="d ~ x"), Option("treatment")),
        (lambda: model_of(farms(), endogeneity="none"), Option("endogeneity", "both")),
        (lambda: panel(0.1, period=None), Option("period")),
    ],
)
def test_a_fit_with_no_such_assumption_says_what_it_lacks(model, option):
    with pytest.raises(sfa.Error) as caught:
        model().fit_mle(starts=1).breakdown()
    assert option in caught.value.message.parts


def test_bad_options_are_refused(fit):
    for options in ({"on": "joiners"}, {"on": ["all"]}, {"prob": 95}):
        with pytest.raises(sfa.Error, match=next(iter(options))):
            fit.breakdown(**options)


def test_the_plot_marks_the_point_and_the_table_says_that_the_data_are_simulated(fit):
    result = fit.breakdown()
    ax = result.plot(labels={"road": "Road (km)"})
    assert ax.lines[-1].get_xdata()[0] == result.point and "Road (km)" in ax.get_xlabel()
    plt.close(ax.figure)
    assert result.summary().attrs["simulated"]


@pytest.mark.slow
def test_an_estimates_report_has_the_sentence_and_its_table_is_exported(fit, tmp_path):
    fresh = fit.model.fit_mle()
    fresh.report(tmp_path / "report.html")
    assert (tmp_path / "report.html").read_text("utf-8").count("would reach zero if each unit of road") == 1
    for suffix in ("tex", "docx", "xlsx", "csv"):
        sfa.export_table(fresh.breakdown().summary(), tmp_path / f"table.{suffix}")
    assert "would reach zero" in (tmp_path / "table.tex").read_text("utf-8")


@pytest.mark.slow
@pytest.mark.parametrize("arguments", [{}, {"groups": "village"}])
def test_a_posterior_takes_four_short_refits_at_most_and_only_once(arguments, monkeypatch):
    settings = {"chains": 2, "random_seed": 1, "progressbar": False}
    post, runs = model_of(farms(), **arguments).sample(**settings), []
    sample = module.sample
    monkeypatch.setattr(module, "sample", lambda model, **options: runs.append(options) or sample(model, **options))
    account_of(post).report(False)
    assert not runs
    point = post.breakdown().point
    assert 1 <= len(runs) <= 4 and all(options["draws"] == 500 for options in runs)
    runs.clear()
    highlights = [item.text for _, content in account_of(post).report(False).sections for item in content.highlights]
    assert post.breakdown().verdict in highlights and not runs
    refit = model_of(farms(0.1 - point), **arguments).sample(**settings)
    assert end_in_sds(refit, "lower") == pytest.approx(0, abs=0.5)
