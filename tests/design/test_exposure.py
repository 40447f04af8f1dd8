"""The dummies of exposure(), against the periods since joining that the simulation knows."""

import numpy as np
import pandas as pd
import pytest
from evaluations import quietly
from staggered import POOLED, STAGGERED, staggered

import bayes_sfa as sfa
from bayes_sfa.model import default_priors
from bayes_sfa.model.description import model_of
from bayes_sfa.report.text.labels import labels_of

ROWS = staggered(60)


def design_of(rows=ROWS, **changes):
    return model_of(quietly(rows, **STAGGERED | changes)).design


def dummies(matrices):
    return matrices.terms[list(matrices.exposure_terms)]


def true_dummies(rows):
    return rows.since.to_numpy() == np.arange(4)[:, None]


@pytest.mark.parametrize(
    "periods",
    [
        lambda year: year,
        lambda year: "wave " + (year - 2012).astype(str),
        lambda year: pd.to_datetime(year.astype(str)),
    ],
)
def test_dropped_rows_and_gaps_do_not_move_the_count(periods):
    rows = ROWS[~((ROWS.since == 1) & (ROWS.farm % 2 == 0))]
    lost = ((rows.since == 0) & (rows.farm % 3 == 0)) | (rows.year == 2022)
    rows = rows.assign(y=rows.y.mask(lost), year=periods(rows.year), d=rows.d.map({0: "no", 1: "yes"}))
    model = model_of(quietly(rows, **STAGGERED))
    for design in (model.design, model.varied(law="truncated_normal").design):
        np.testing.assert_array_equal(dummies(design.matrices), true_dummies(rows[~lost]))


def test_cohorts_have_a_dummy_for_each_period_in_which_they_are_seen():
    design = design_of(formula="y ~ C(year) + exposure(d, cohorts=True)")
    assert len(dummies(design.matrices)) == 4 + 3 + 2 + 1
    term = "exposure(d, cohorts=True)[2022, 1]"
    column = design.matrices.frontier[design.terms["beta"].index(term)]
    np.testing.assert_array_equal(column, (ROWS.year == 2023) & (ROWS.since == 1))
    assert labels_of(design).parameter(f"beta[{term}]") == "d: 1 period after joining in 2022"


def test_an_untreated_row_would_be_like_the_treated_of_its_period():
    design = design_of(formula="y ~ exposure(d) * x", weights="w")
    assert not dummies(design.counterfactual(0)).any()
    own = true_dummies(ROWS)
    expected = own.astype(float)
    for year in range(2020, 2025):
        treated, untreated = (((ROWS.year == year) & (ROWS.d == arm)).to_numpy() for arm in (1, 0))
        shares = np.average(own[:, treated], axis=1, weights=ROWS.w[treated]) if treated.any() else np.eye(4)[0]
        expected[:, untreated] = shares[:, None]
    treated = design.counterfactual(1)
    np.testing.assert_allclose(dummies(treated), expected)
    np.testing.assert_allclose(treated.frontier[-4:], expected * ROWS.x.to_numpy())


def test_beside_the_treatment_the_first_dummy_is_left_out():
    design = design_of(formula="y ~ d * x + exposure(d)")
    np.testing.assert_array_equal(dummies(design.matrices), true_dummies(ROWS)[1:])


def test_new_rows_keep_a_known_producers_start_unless_they_show_another():
    design = design_of(formula="y ~ x + exposure(d)")
    late = ROWS[ROWS.year > 2022]
    for needed in ({}, {"outcome": False, "treatment": False}):
        np.testing.assert_array_equal(dummies(design.for_rows(late, **needed).matrices), true_dummies(late))
    farm = ROWS.farm[ROWS.since == 3].iloc[0]
    plan = pd.DataFrame({"farm": farm, "year": [2023, 2024, 2026], "d": [0, 1, 1], "x": 0.0, "z": 0.0})
    np.testing.assert_array_equal(
        dummies(design.for_rows(plan, outcome=False).matrices).T, [[0, 0, 0, 0], [1, 0, 0, 0], [0, 0, 1, 0]]
    )
    with pytest.raises(sfa.Error, match="no coefficient for 1 row"):
        design.for_rows(plan.assign(farm=-1, year=[2020, 2021, 2026]), outcome=False)
    with pytest.raises(sfa.Error, match="producer and period"):
        design.for_rows(plan.drop(columns="farm"), outcome=False, treatment=False)


def test_simulated_outcomes_follow_the_simulated_starts():
    model = quietly(ROWS, **STAGGERED)
    effects = {f"beta[exposure(d)[{length}]]": length + 1.0 for length in range(4)}
    params = dict.fromkeys(model.labels, 0.0) | effects | dict.fromkeys(["sigma_u", "sigma_v", "sigma_unit"], 1e-6)
    rows = model.simulate(params, random_seed=0).sort_values("year")
    assert (rows.d > ROWS.d[rows.index]).any()
    np.testing.assert_allclose(rows.y, rows.groupby("farm").d.cumsum(), atol=1e-4)


@pytest.mark.parametrize("terms", ["exposure(d) + z + x", "d + exposure(d) + z + x"])
def test_the_average_effect_on_a_scale_has_the_treatments_own_prior(terms):
    def covariance(inefficiency):
        design = design_of(**POOLED | {"inefficiency": inefficiency})
        matrix = design.matrices.inefficiency
        factor = default_priors.log_scale(matrix, design.matrices).factor
        assert np.linalg.matrix_rank(factor) == len(matrix)
        of_treated = matrix[:-2, ROWS.d == 1].mean(axis=1) @ factor[:-2]
        root = np.vstack([of_treated, factor[-2:]])
        return root @ root.T

    np.testing.assert_allclose(covariance(terms), covariance("d + z + x"), atol=1e-12)


@pytest.mark.parametrize("groups", ["farm", ["village", "farm"]])
def test_without_a_panel_the_groups_that_join_and_stay_are_counted(groups):
    rows = ROWS[ROWS.since.notna()]  # everybody joins, which a panel refuses
    changes = {"panel": None, "groups": groups, "endogeneity": "none"}
    design = design_of(rows, **changes)
    np.testing.assert_array_equal(dummies(design.matrices), true_dummies(rows))
    late = rows[rows.year == 2024]
    np.testing.assert_array_equal(dummies(design.for_rows(late).matrices), true_dummies(late))
    with pytest.raises(sfa.Error, match="join together, and stay"):
        design_of(rows.assign(d=rows.d * (rows.since != 2)), **changes)


def test_joiners_who_may_have_started_earlier_are_counted():
    missed = (ROWS.since == -1) & (ROWS.year > 2020) & (ROWS.farm % 2 == 0)
    (note,) = [finding for finding in design_of(ROWS[~missed]).findings if finding.kind == "undated_start"]
    assert note.values["producers"] == missed.sum()


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"formula": "y ~ d + exposure(x)"}, "must hold the treatment"),
        ({"formula": "y ~ log(exposure(d))"}, "term of its own"),
        ({"formula": "y ~ exposure(d, cohorts='all')"}, "True or False"),
        ({"period": None}, "period="),
        ({"treatment": None}, "has no treatment"),
        ({"treatment": "d ~ exposure(d)"}, "both sides"),
    ],
)
def test_what_cannot_be_counted_is_refused(changes, words):
    with pytest.raises(sfa.Error, match=words):
        design_of(**changes)
