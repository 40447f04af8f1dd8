"""Sums, scores and averages follow the units' weights."""

import numpy as np
import pandas as pd
import pytest
from known_truth import FORMULAS, TRUTH, survey, villages

import bayes_sfa as sfa
from bayes_sfa.analysis.effects import effect_table
from bayes_sfa.inference.mle.point import Point

pytestmark = pytest.mark.filterwarnings("ignore::bayes_sfa.errors.DataWarning")

PANEL = {"formula": "y ~ x + d", "inefficiency": "d + x", "treatment": "d ~ w", "panel": "farm", "period": "season"}


def test_a_weight_of_three_is_three_copies_of_the_row():
    data = survey(400)
    counts = np.random.default_rng(0).integers(1, 4, len(data))
    copied = sfa.Frontier(data=data.loc[data.index.repeat(counts)], **FORMULAS)._model
    weighted = sfa.Frontier(data=data.assign(weight=counts), **FORMULAS, weights="weight")._model
    theta, gradient = copied.layout.vector(TRUTH), np.empty(len(TRUTH))
    assert counts.mean() * weighted.arrays.loglik(theta) == pytest.approx(copied.arrays.loglik(theta, gradient))
    np.testing.assert_allclose(counts.mean() * weighted.arrays.scores(theta).sum(axis=1), gradient)
    one, other = (
        effect_table(Point.solve(each, "mle", 3, "hessian", None), "treated", "region", 0.95)
        for each in (weighted, copied)
    )
    np.testing.assert_allclose(one[["mean", "sd"]], other[["mean", "sd"]] * [1, np.sqrt(counts.mean())], rtol=1e-3)


@pytest.mark.parametrize("arguments", [{}, {"law": "truncated_normal", "inefficiency_mean": "x", "kind": "cost"}])
def test_a_producers_score_is_the_slope_of_its_weighted_likelihood_in_any_order_of_rows(arguments):
    data = villages(3, 10, 5).sample(frac=0.7, random_state=0).assign(weight=lambda rows: 1 + rows.farm % 3)
    model = sfa.Frontier(data=data, **PANEL, noise="x", weights="weight", **arguments)
    params = pd.Series(0.3, model.labels)
    weights = data.groupby("farm").weight.first()

    def weighted(label, step):
        return model.loglik(params + step * (params.index == label)) * weights / weights.mean()

    slopes = [(weighted(label, 1e-5) - weighted(label, -1e-5)) / 2e-5 for label in model.labels]
    np.testing.assert_allclose(model._model.arrays.scores(params.to_numpy()), slopes, atol=1e-4, rtol=1e-5)


def test_a_panel_of_single_rows_is_a_cross_section_whose_noise_has_both_parts():
    data, formulas = villages(5, 20, 1), {name: PANEL[name] for name in FORMULAS}
    rows = sfa.Frontier(data=data, **formulas)
    params = pd.Series(0.3, rows.labels).to_dict()
    panel = sfa.Frontier(data=data, **PANEL).loglik(params | {"sigma_unit": 0.4, "rho_v": 0.5})
    np.testing.assert_allclose(panel, rows.loglik(params | {"sigma_v": 0.5, "rho_v": 0.4}), atol=1e-9)


def test_a_simulated_panel_chooses_once_keeps_its_baseline_and_shares_a_level_and_a_rank():
    data = villages(1, 4000, 3).assign(d=lambda rows: rows.d * (rows.season > 0))
    model = sfa.Frontier(data=data, **PANEL)
    params = pd.Series(0.0, model.labels).to_dict() | {"sigma_u": 0.5, "sigma_v": 0.2, "sigma_unit": 0.4, "rho_v": 0.5}
    drawn = (
        model.simulate(params, random_seed=0)
        .eval("noise = y + true_inefficiency")
        .pivot(index="farm", columns="season")
    )
    assert not drawn.d[0].any() and (drawn.d[1] == drawn.d[2]).all() and abs(drawn.d[1].mean() - 0.5) < 0.03
    assert (drawn.true_inefficiency.nunique(axis=1) == 1).all()
    np.testing.assert_allclose(drawn.noise.cov(), 0.16 + 0.04 * np.eye(3), atol=0.015)
    assert drawn.noise[0][drawn.d[1] == 1].mean() == pytest.approx(0.4 * 0.5 * np.sqrt(2 / np.pi), abs=0.04)
