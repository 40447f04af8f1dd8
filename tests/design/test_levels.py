"""Several levels of groups, and identifiers that combine columns."""

import numpy as np
import pandas as pd
import pytest
from samples import RICE

import bayes_sfa as sfa

pytestmark = pytest.mark.filterwarnings("ignore::bayes_sfa.errors.DataWarning")

PANEL = {"formula": "y ~ x + C(year) + d", "treatment": "d ~ w", "panel": "farm", "period": "year"}
PANEL |= {"endogeneity": "noise"}


def rounds(shock=0.2, seed=0):
    """Two rounds of 8 farms in each of 24 villages in 4 districts. `a` and `number` restart within the next level."""
    rng = np.random.default_rng(seed)
    farm, year = np.divmod(np.arange(384), 2)
    village = farm // 8
    w, eta, slack, soil = rng.standard_normal((4, 192))[:, farm]
    x, noise = rng.standard_normal((2, 384))
    season = shock * rng.standard_normal((24, 2))[village, year]
    d = (w + eta > 0) & (year == 1)
    y = 0.5 * x + 0.1 * d + 0.4 * rng.standard_normal(24)[village] + season + 0.1 * (soil + noise) - 0.3 * abs(slack)
    columns = {"y": y, "x": x, "w": w, "d": 1 * d, "farm": farm, "year": year, "village": village, "season": season}
    return pd.DataFrame(columns).assign(district=village // 6, a=village % 6, number=farm % 8, simulated=True)


def findings(model, kind):
    return [found for found in model._model.design.findings if found.kind == kind]


def scales(model):
    return [label for label in model.labels if "group" in label]


def test_a_level_that_changes_over_a_producers_rows_enters_the_frontier_alone():
    model = sfa.Frontier(data=rounds(), **PANEL, groups=["village", "village:year"])
    assert scales(model) == ["sigma_group", "sigma_group_treatment", "rho_group", "sigma_group[village:year]"]


def test_a_slash_gives_both_nested_levels():
    model = sfa.Frontier("y ~ x", rounds(), groups="district/a")
    assert [(level.name, len(level.labels)) for level in model._model.design.labels.levels] == [
        ("district:a", 24),
        ("district", 4),
    ]


@pytest.mark.parametrize("panel", [["village", "number"], "village:number"])
def test_a_panel_takes_several_columns(panel):
    whole = sfa.Frontier(data=rounds(), **PANEL)
    params = dict.fromkeys(whole.labels, 0.3) | {"rho_u": 0}
    np.testing.assert_allclose(whole.replace(panel=panel).loglik(params), whole.loglik(params))


def test_numbers_that_restart_are_noticed_and_the_remedy_ends_that():
    data = rounds().query("year == 0").drop(columns=["village", "farm", "number"])
    assert findings(sfa.Frontier("y ~ x", data, groups="a"), "numbers_restart")
    for groups in ("district:a", "district/a"):
        assert not findings(sfa.Frontier("y ~ x", data, groups=groups), "numbers_restart")


def test_villages_crossed_with_years_do_not_pass_for_numbers_that_restart():
    assert not findings(sfa.Frontier("y ~ x", rounds(), groups="village"), "numbers_restart")


def test_a_quantity_that_a_farm_repeats_does_not_pass_for_a_place(rice):
    assert not findings(sfa.Frontier(data=rice, **RICE, groups="id"), "numbers_restart")


@pytest.mark.parametrize(
    ("terms", "groups"),
    [("(1 | village)", "village"), ("(1 | village) + (1|village:year)", ["village", "village:year"])],
)
def test_a_random_term_is_answered_with_the_argument(terms, groups):
    with pytest.raises(sfa.Error) as refusal:
        sfa.Frontier(f"y ~ x + {terms}", rounds())
    assert f"groups={groups!r}" in str(refusal.value).replace('"', "'")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayes_sfa.errors.FitWarning")
def test_villages_rounds_are_warned_of_then_recovered_saved_and_loaded(tmp_path):
    data, options = rounds(), {"tune": 200, "chains": 2, "random_seed": 0, "progressbar": False, "target_accept": 0.9}
    model = sfa.Frontier(data=data, **PANEL, groups="village")
    assert "shared_shocks" in {found.kind for found in model.sample(50, **options).findings}

    post = model.replace(groups=["village", "village:year"]).sample(400, **options)
    assert "shared_shocks" not in {found.kind for found in post.findings}
    scale = post.summary().loc["sigma_group[village:year]"]
    assert abs(scale["mean"] - 0.2) < 3.5 * scale["sd"] < 0.2
    drawn = post.idata["posterior"]["group_effect[village:year]"].mean(("chain", "draw")).to_numpy()
    truth = data.groupby(["village", "year"]).season.first().to_numpy()
    changes = (np.diff(values.reshape(24, 2)).ravel() for values in (drawn, truth))
    assert np.corrcoef(*changes)[0, 1] > 0.9

    post.save(tmp_path / "fit.nc")
    loaded = sfa.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(loaded.group_effects(), post.group_effects())
    pd.testing.assert_frame_equal(loaded.effects(), post.effects())
