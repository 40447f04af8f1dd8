"""Predictions of the frontier and of the outcome, for rows whose own outcome is not used."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import log_ndtr

from bayes_sfa.checks.data.first_stage import refuse_ruled_out
from bayes_sfa.design.data.columns import name_rows
from bayes_sfa.display import noted
from bayes_sfa.errors import Error, check_choice
from bayes_sfa.inference.compat import groups_of, make_idata
from bayes_sfa.inference.fit import COLUMNS, Fit, RowBlock
from bayes_sfa.inference.idata import by_row
from bayes_sfa.inference.sampling import Sampled
from bayes_sfa.messages import Call, Message, Option
from bayes_sfa.model.description import Model
from bayes_sfa.model.predictors import Rows
from bayes_sfa.model.random_effects import FRONTIER, predictor_spread
from bayes_sfa.numerics.types import Floats


def prediction_table(fit: Fit, data: pd.DataFrame | None, kind: str, self_selected: bool, prob: float) -> pd.DataFrame:
    """Each row's frontier, or its predictive distribution for the formula's left side."""
    check_choice("kind", kind, ("outcome", "frontier"))
    given_choice = kind == "outcome" and self_selected and fit.design.treatment_name is not None
    given_inputs = kind == "outcome" and self_selected
    model = _model_of_rows(fit, data, given_choice, given_inputs)
    if not given_inputs:
        model = model.with_inputs_assigned()

    def summarise(block: RowBlock) -> Floats:
        if kind == "outcome":
            return fit.outcomes(block, given_choice, prob)
        return fit.describe(_frontier(fit, block), prob)

    table = pd.DataFrame(fit.stack(summarise, model).T, index=model.design.index, columns=COLUMNS)
    notes = [
        f"The fit has not seen the {name} of {name_rows(table.index, is_new)}, so the intercept there is drawn anew."
        for name, is_new in model.design.in_new_groups().items()
    ]
    return noted(table, notes) if notes else table


def _model_of_rows(fit: Fit, data: pd.DataFrame | None, given_choice: bool, given_inputs: bool) -> Model:
    """The fit's model on the rows to predict. They need the probit's columns only if their choice is to be used."""
    try:
        model = fit.model.for_rows(data, outcome=False, treatment=given_choice, inputs=given_inputs)
    except Error as error:
        if not given_choice or fit.design.specification.panel is None:
            raise
        # If the rows fail without their choices too, that error is the one to raise.
        fit.model.for_rows(data, outcome=False, treatment=False, inputs=False)
        raise Error(
            error.message, " Or pass ", Option("self_selected", False), ", which takes each row alone."
        ) from None
    if given_choice:
        remedy = Message("Pass ", Option("self_selected", False), " to take the treatment as assigned.")
        refuse_ruled_out(fit.design, model.design, remedy)
    return model


def _frontier(fit: Fit, block: RowBlock) -> Floats:
    """The rows' frontier with each group's intercept, which for a group that the fit has not seen is drawn."""
    frontier = block.arrays.frontier_at(block.theta)
    if classes := fit.model.arrays.law.classes:  # the outcome is not used, so each class counts by its chance
        rows = block.arrays.rows(block.theta)
        frontier = frontier - block.arrays.sign * classes.mean_gap(classes.probabilities(rows), rows)
    rng = block.generator()
    for effect in fit.model.arrays.random_effects:
        is_new = effect.codes(block.arrays.units) < 0
        if is_new.any():
            spread = predictor_spread([effect], FRONTIER, block.theta)
            frontier = frontier + np.outer(spread * rng.standard_normal(len(spread)), is_new)
    return frontier


def fitted_frontier(fit: Fit) -> pd.Series:
    """Each fitted row's frontier, with its group's intercept. Classes count by their probability given its data."""
    arrays, centre = fit.model.arrays, fit.centre(fit.states)
    frontier = arrays.frontier_at(centre)
    if classes := arrays.law.classes:
        rows = arrays.rows(centre)
        frontier = frontier - arrays.sign * classes.mean_gap(arrays.law.class_probabilities(rows), rows)
    return pd.Series(frontier, fit.design.index, name="fitted")


def outcome_idata(fit: Sampled) -> Any:
    """ArviZ's groups for the outcome alone, given each row's treatment."""
    for argument, assumption in (("panel", "independent"), ("weights", "equally likely to be sampled")):
        if fit.design.specification[argument] is not None:
            raise Error(
                Call("outcome_idata"),
                " does not take ",
                Option(argument),
                f", since ArviZ's tools would treat the rows as {assumption}. Use ",
                Call("posterior_predictive"),
                " and ",
                Call("loo"),
                ", which allow for it.",
            )
    arrays = fit.model.arrays
    given_choice = fit.design.treatment_name is not None

    def loglik_given_choice(rows: Rows) -> Floats:
        return arrays.law.loglik(rows) - log_ndtr((2 * rows["treated"] - 1) * rows["index"])

    replicated = fit.stack(lambda block: fit.draw_outcomes(block, given_choice))
    loglik = fit.stack(lambda block: block.evaluate(loglik_given_choice))
    groups = {name: group for name, group in groups_of(fit.idata).items() if name in ("posterior", "sample_stats")}
    groups["posterior_predictive"] = by_row(fit, replicated, "outcome").to_dataset()
    groups["log_likelihood"] = by_row(fit, loglik, "outcome").to_dataset()
    groups["observed_data"] = xr.Dataset({"outcome": ("obs", np.array(arrays.outcome))}, {"obs": fit.design.obs})
    return make_idata(groups)
