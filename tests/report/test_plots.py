import io

import matplotlib as mpl
import numpy as np
import pandas as pd
import pytest
from known_truth import FORMULAS, TRUTH, posterior_at, survey, true_posterior
from matplotlib.figure import Figure

import bayes_sfa as sfa
from bayes_sfa.display import html_block, text_block
from bayes_sfa.report.plots.diagnostics import plot_models, plot_sensitivity, plot_zero_curve
from bayes_sfa.report.plots.programme import plot_effects, plot_rho_u
from bayes_sfa.report.plots.scores import plot_over_time

AWKWARD = [r"$\nonsense{$", "_50%_&", "<script>"]
PLOTS = {
    "intervals": lambda post, ax: post.plot_efficiency(ax),
    "densities": lambda post, ax: post.plot_efficiency_density(ax, by="region", others={"again": post}),
    "effects": lambda post, ax: post.plot_effects(ax, by="region"),
    "overlap": lambda post, ax: post.plot_overlap(ax),
    "rho_u": lambda post, ax: post.plot_rho_u(ax),
    "predictive": lambda post, ax: post.posterior_predictive(10).plot(ax, of="residual"),
}


@pytest.fixture(scope="module")
def post():
    data = survey(120)
    data["region"] = data["region"].map(dict(zip(["north", "south", "west"], AWKWARD, strict=True)))
    rho_u = np.maximum(np.random.default_rng(0).uniform(-0.3, 0.9, (2, 50)), 0)
    return posterior_at(sfa.Frontier(**FORMULAS, data=data), TRUTH | {"rho_u": rho_u}, draws=50)


@pytest.fixture
def ax():
    return Figure().subplots()


def printed(ax):
    """The figure as SVG with its text left as text."""
    out = io.StringIO()
    with mpl.rc_context({"svg.fonttype": "none"}):
        ax.figure.savefig(out, format="svg")
    return out.getvalue()


def test_a_plot_names_its_variables_by_their_labels(post):
    labels = {FORMULAS["formula"].partition(" ~")[0]: "Harvest in $ and $", "region": "Zone $a$"}
    effects = printed(post.plot_effects(Figure().subplots(), by="region", labels=labels))
    assert "Effect on Harvest in $ and $" in effects and "Zone $a$" in effects
    assert "Zone $a$" in printed(post.plot_efficiency_density(Figure().subplots(), by="region", labels=labels))
    assert "Harvest in $ and $" in printed(post.posterior_predictive(10).plot(Figure().subplots(), labels=labels))


@pytest.mark.parametrize("name", PLOTS)
def test_a_plot_draws_on_the_given_axes_says_simulated_and_leaves_the_settings_alone(post, ax, name):
    before = dict(mpl.rcParams.copy())
    assert PLOTS[name](post, ax) is ax
    assert ax.get_xlabel()
    assert ax.get_title("right") == "Simulated data"
    assert dict(mpl.rcParams.copy()) == before


@pytest.mark.parametrize("name", ["densities", "effects"])
def test_a_users_labels_are_printed_as_they_are(post, ax, name):
    svg = printed(PLOTS[name](post, ax))
    assert all(text in svg for text in (r">$\nonsense{$", ">_50%_&amp;", ">&lt;script&gt;"))


@pytest.mark.parametrize("method", ["plot_effects", "plot_efficiency_density"])
def test_more_groups_than_a_reader_could_tell_apart_are_refused(post, ax, method):
    with pytest.raises(sfa.Error, match="120 groups"):
        getattr(post, method)(ax, by="school")


def test_real_data_are_not_called_simulated(ax):
    assert true_posterior(survey(120).drop(columns="simulated"), draws=5).plot_overlap(ax).get_title("right") == ""


def test_the_effects_plot_shows_the_tables_numbers(post, ax):
    table = post.effects("treated").loc[["frontier", "inefficiency", "output"]]
    post.plot_effects(ax, on="treated")
    np.testing.assert_allclose(ax.lines[0].get_xdata(), table["mean"])
    np.testing.assert_allclose(np.array(ax.collections[0].get_segments())[:, :, 0], table[["lower", "upper"]])


def test_the_overlap_plot_counts_every_row_on_its_own_side(post, ax):
    heights = np.array([bar.get_height() for bar in post.plot_overlap(ax).patches])
    treated = survey(120)["d"].sum()
    assert (heights[heights > 0].sum(), heights[heights < 0].sum()) == (treated, treated - 120)


def test_the_spike_and_the_bars_of_rho_u_add_up_to_one(ax):
    plot_rho_u(np.array([0, 0, 0, 0.15, 0.85]), 0.6, 0.5, lambda x: x, ax)
    assert ax.lines[0].get_xydata().tolist() == [[0, 0.6]]
    assert [bar.get_height() for bar in ax.containers[0]] == pytest.approx([0, 0.2, 0, 0, 0, 0, 0, 0, 0.2, 0])


def test_each_density_of_efficiency_has_unit_area(post, ax):
    for line in post.plot_efficiency_density(ax).lines:
        assert np.trapezoid(line.get_ydata(), line.get_xdata()) == pytest.approx(1, abs=0.01)


def test_panels_that_share_an_axis_show_the_taller_density_whole(post):
    left, right = Figure().subplots(1, 2, sharey=True)
    post.plot_efficiency_density(left, by=np.zeros(120))
    post.plot_efficiency_density(right, by=post.efficiency()["mean"] > 0.8)
    tallest = max(line.get_ydata().max() for line in right.lines)
    assert left.lines[0].get_ydata().max() * 1.1 < tallest < right.get_ylim()[1]
    assert right.get_ylim()[0] == 0


def test_the_sensitivity_grid_puts_each_shift_in_its_own_cell(ax):
    frame = pd.DataFrame(
        [
            ("output", AWKWARD[0], 0.1, "reweighted"),
            ("rho_v", AWKWARD[0], 0.2, "reweighted"),
            ("rho_v", "b", -0.9, "refit"),
        ],
        columns=["quantity", "scenario", "shift", "method"],
    )
    plot_sensitivity(frame.assign(matters=[False, False, True]), ax)
    cells = {text.get_position(): text.get_text() for text in ax.texts}
    assert cells == {(0.5, 0.5): "+0.10", (1.5, 0.5): "+0.20", (0.5, 1.5): "", (1.5, 1.5): "−0.90"}
    assert [text.get_text() for text in ax.texts if text.get_fontweight() == "bold"] == ["−0.90"]
    assert all(label in printed(ax) for label in (AWKWARD[0], "b (refitted)", "in bold"))


@pytest.mark.parametrize(
    ("periods", "ticks"),
    [
        (pd.Index([85.0, 86.0]), ["85", "86"]),
        (pd.Index([85.0, 85.5]), ["85", "85.5"]),
        (pd.Index([2019, 2019.1], dtype="float32"), ["2019", "2019.1"]),
        (pd.Index(["1.0", "2.0"]), ["1.0", "2.0"]),
        (pd.to_datetime(["2020-03-01", "2021-03-01"]), ["2020-03-01", "2021-03-01"]),
        (pd.period_range("2020Q4", periods=2, freq="Q"), ["2020Q4", "2021Q1"]),
    ],
)
def test_periods_are_printed_as_a_reader_would_write_them(ax, periods, ticks):
    means = pd.DataFrame({"mean": 0.7, "lower": 0.6, "upper": 0.8}, pd.MultiIndex.from_product([["all"], periods]))
    plot_over_time(means, periods.rename("year"), 0, ax, prob=0.95)
    assert [label.get_text() for label in ax.get_xticklabels()] == ticks


@pytest.mark.parametrize("method", ["plot_effects", "plot_efficiency_density"])
def test_years_that_are_stored_as_decimals_are_whole_in_a_legend(post, ax, method):
    getattr(post, method)(ax, by=np.repeat([85.0, 86.0], 60))
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["85", "86"]


@pytest.mark.parametrize("sign", [1, -1])
def test_the_line_of_no_effect_stands_clear_of_the_plots_edges(ax, sign):
    ends = sorted([0.03 * sign, 0.69 * sign])
    rows = ["frontier", "inefficiency", "output"]
    plot_effects(pd.DataFrame({"mean": 0.3 * sign, "lower": ends[0], "upper": ends[1]}, rows), ax, outcome="y")
    left, right = ax.get_xlim()
    assert 0.03 < -left / (right - left) < 0.97


@pytest.mark.parametrize("second_is_kept", [True, False])
def test_the_plot_of_models_has_readable_scales_and_explains_only_what_it_shows(ax, second_is_kept):
    table = pd.DataFrame({"mean": [0.48, 0.51], "lower": [0.28, 0.24], "upper": [0.69, 0.91]}, ["a", "b"])
    plot_models({"effect": table, "score": table}, pd.Series({"a": True, "b": second_is_kept}), ax, height=3)
    assert ("Rejected" in [text.get_text() for text in ax.get_legend().get_texts()]) != second_is_kept
    for panel in ax.child_axes:
        left, right = panel.get_xlim()
        shown = [tick for tick in panel.get_xticks() if left <= tick <= right]
        assert 0 in shown and len(shown) >= 3


def test_the_zero_curve_has_a_line_for_each_slab(ax):
    frame = pd.DataFrame({"Uniform": [0.2, 0.7], "Beta": [0.3, 0.8]}, index=[0.1, 0.5])
    lines = plot_zero_curve(frame, ax).lines
    assert [line.get_xydata().tolist() for line in lines[:2]] == [[[0.1, 0.2], [0.5, 0.7]], [[0.1, 0.3], [0.5, 0.8]]]


def test_reprs_keep_markup_as_text_and_long_labels_whole():
    label = "<script>" + "x" * 80
    frame = pd.DataFrame({"<b>": [label], "value": [0.12345]}, index=pd.Index([label], name="<i>"))
    page = html_block("<h1>", "<img src=x>", frame)
    assert not any(tag in page for tag in ("<script", "<b>", "<i>", "<h1", "<img"))
    assert page.count("x" * 80) == 2
    assert text_block("title", frame).count(label) == 2
    assert "0.123<" in page
