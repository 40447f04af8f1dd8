"""Predictive outcomes for a row whose group is new."""

from dataclasses import replace

import numpy as np
import pytest
from crossed_effects import crossed_model, farms_in_villages_and_years
from scipy import stats

from bayes_sfa.analysis.predictive.prediction import prediction_table
from bayes_sfa.inference.draws import Draws

VALUES = {"sigma_u": 0.1, "sigma_v": 0.3, "rho_v": 0.6, "gamma[Intercept]": -0.8}
VALUES |= {"sigma_group": 0.5, "sigma_group_treatment": 1.5, "rho_group": 0.7, "sigma_year": 0.4}


@pytest.mark.filterwarnings("ignore::bayes_sfa.errors.DataWarning")
@pytest.mark.parametrize("chose", [True, False])
def test_outcomes_in_new_groups_are_what_rejection_leaves_of_a_direct_simulation(chose):
    model = crossed_model(farms_in_villages_and_years(40, 4, 3))
    model = replace(model, arrays=replace(model.arrays, units=model.arrays.units.in_new_groups()))
    theta = np.array([VALUES.get(label, 0.0) for label in model.layout.labels])
    fitted_intercepts = np.full((1, 3000, model.dimension - len(theta)), 9.0)  # which no new group may use
    fit = Draws(model, np.tile(theta, (1, 3000, 1)), 0, intercepts=fitted_intercepts)
    drawn = fit.draw_outcomes(fit.block(model, slice(0, 40)), chose)

    eta, noise, slack, joining, level, weather = np.random.default_rng(1).standard_normal((6, 200_000))
    outcome = 0.5 * (0.7 * joining + 0.51**0.5 * level) + 0.4 * weather + 0.3 * (0.6 * eta + 0.8 * noise)
    outcome -= 0.1 * abs(slack)
    joined = -0.8 + 1.5 * joining + eta > 0
    for treated in (0, 1):
        expected = outcome[joined == treated] if chose else outcome
        assert stats.ks_2samp(drawn[:, model.arrays.treated == treated].ravel(), expected).pvalue > 0.001


@pytest.mark.filterwarnings("ignore::bayes_sfa.errors.DataWarning")
@pytest.mark.parametrize(("new", "sd"), [(0, 0.5), (1, 0.4)])
def test_a_frontier_draws_the_intercept_of_the_random_effect_whose_group_is_new_and_no_other(new, sd):
    model = crossed_model(farms_in_villages_and_years(40, 4, 3))
    units = replace(model.arrays.units, levels=np.where(np.arange(2) == new, -1, model.arrays.units.levels))
    model = replace(model, arrays=replace(model.arrays, units=units))
    theta = np.array([VALUES.get(label, 0.0) for label in model.layout.labels])
    fit = Draws(model, np.tile(theta, (1, 3000, 1)), 0, intercepts=np.zeros((1, 3000, model.dimension - len(theta))))
    np.testing.assert_allclose(prediction_table(fit, None, "frontier", False, 0.9)["sd"], sd, rtol=0.05)
