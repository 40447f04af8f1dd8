"""The table of linear benchmarks, with notes on how `regression` made them."""

import math

import numpy as np
import pandas as pd

from bayes_sfa.design.recipe import Design
from bayes_sfa.display import NotedTable, noted
from bayes_sfa.errors import check_probability
from bayes_sfa.inference.mle.point import wald
from bayes_sfa.linear.regression import WEAK, Regression, clusters_of
from bayes_sfa.model.description import Model
from bayes_sfa.numerics.types import Codes
from bayes_sfa.text import listing


def _differences_in_words(design: Design, regression: Regression) -> str:
    if design.specification.period is None:
        return "Each producer has an intercept. Without period=, only the formula's terms allow for a common trend."
    text = (
        "Each producer and each period has an intercept, so ols is the two-way fixed-effects difference in differences."
    )
    exposure = regression.exposure
    staggered = (
        " Joiners start at different times, so it can mislead if the effect changes with the time since joining."
    )
    return text + staggered * bool(((exposure > 0) & (exposure < 1)).any())


def linear_benchmarks(model: Model, prob: float, clusters: Codes | None = None) -> pd.DataFrame:
    """The rows `ols` and `2sls`, above notes on how they were made. `clusters` numbers each row's cluster from 0."""
    design = model.design
    design.require_treatment("linear benchmarks")
    check_probability("prob", prob)
    regression, weights = Regression(model), design.specification.weights
    clusters, errors = clusters_of(design, clusters)
    ols, two_stage = (regression.estimate(instrumented, clusters) for instrumented in (False, True))
    values = wald(np.array([ols.value, two_stage.value]), np.array([ols.error, two_stage.error]), prob)
    index = pd.Index(["ols", "2sls"], name="estimator")
    table = NotedTable(values.T, index, ["estimate", "std_error", "lower", "upper"])
    notes = [
        f"The {'average ' * bool(regression.centres)}effect of {design.treatment_name} on {design.outcome_name}"
        f"{' in simulated data' * design.simulated}, controlling for the terms of the outcome's equations. "
        f"{f'Rows are weighted by {weights}. ' * (weights is not None)}Standard errors are {errors}."
    ]
    if regression.within:
        notes.append(_differences_in_words(design, regression))
    if math.isnan(ols.value):
        notes.append(
            "There is no linear estimate: the controls determine the treatment, or a term that it is interacted with "
            "varies in one group alone. Leave that term out."
        )
    elif not design.instruments:
        notes.append("There is no 2sls, because the treatment equation has no excluded instrument.")
    elif regression.within and not len(regression.periods):
        notes.append("There is no 2sls, because the producers' intercepts absorb the instruments. It needs period=.")
    elif math.isnan(two_stage.value):
        notes.append(
            "There is no 2sls, because the instruments do not move the treatment at every value of the terms that it "
            "is interacted with. Use fewer interactions."
        )
    else:
        strength = regression.strength(clusters)
        kind = "robust" if regression.robust or clusters is not None else "conventional"
        moving = listing(design.instruments, write=str) + ", from the programme's start" * regression.within
        weak = f", under {WEAK:g}: 2sls then leans towards ols, and its interval is unreliable" * (strength < WEAK)
        notes.append(
            f"2sls is the effect on those whom the instruments move ({moving}). The "
            f"first stage's {kind} F is {strength:.1f}{weak}."
        )
    return noted(table, notes)
