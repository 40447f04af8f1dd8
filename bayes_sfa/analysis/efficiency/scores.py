"""Efficiency scores: of each row, and on average within groups of rows.

Two quantities appear throughout. Realised efficiency is exp(-U) itself, which a posterior draws. Expected efficiency is
its mean given the row's data and the parameters, the Battese-Coelli value. Means come from the expected one, which has
no simulation noise, and intervals from the realised one.
"""

from collections import defaultdict
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_sfa.analysis.groups import By, treatment_groups
from bayes_sfa.checks.data.first_stage import refuse_ruled_out
from bayes_sfa.design.data.identifiers import column_or_level
from bayes_sfa.design.data.structure import identifiers
from bayes_sfa.design.recipe import Design
from bayes_sfa.errors import Error, check_choice, suggestion
from bayes_sfa.inference.draws import Draws
from bayes_sfa.inference.fit import COLUMNS, Fit, RowBlock
from bayes_sfa.inference.idata import by_row
from bayes_sfa.inference.mle.point import Point
from bayes_sfa.io.identified import identified
from bayes_sfa.messages import Message, Option
from bayes_sfa.model.description import Model
from bayes_sfa.numerics.types import Floats
from bayes_sfa.text import listing

#: The draws of each row's inefficiency behind an estimate's `prob_below`. Its Monte Carlo error is then under 0.008.
_DRAWS_AT_ESTIMATE = 4000
#: The column with each row's probability of a mixture's component, by the name of that component's weight.
_COMPONENTS = {"outlier_share": "prob_outlier", "failure": "prob_failure"}


def efficiency_table(
    fit: Fit, data: pd.DataFrame | None, given: str, prob: float, below: float | None = None
) -> pd.DataFrame:
    """Each row's score and interval, for the fitted rows or for others."""
    if below is not None and not (isinstance(below, Real) and 0 < below < 1):
        raise Error(Option("below", below), " must be an efficiency between 0 and 1, such as 0.7 for 70%.")
    model = model_of_rows(fit, data, given)
    law = model.arrays.law

    def block_scores(block: RowBlock) -> dict[str, Floats]:
        columns = fit.scores(block, given, prob, below)
        for weight, name in _COMPONENTS.items():
            if weight in law.weights:
                columns[name] = fit.centre(block.evaluate(partial(law.component_probability, weight, given=given)))
        if law.classes is not None:
            for number, probabilities in enumerate(block.class_probabilities(given), 1):
                columns[f"prob_class_{number}"] = fit.centre(probabilities)
        return columns

    columns: dict[str, Floats] = defaultdict(lambda: np.empty(len(model.design.kept)))
    for rows, block_columns in fit.map_blocks(block_scores, model):
        for name, values in block_columns.items():
            columns[name][rows] = values
    if below is not None and isinstance(fit, Point):
        columns["prob_below"] = _probability_below(fit, model, given, below)

    table = pd.DataFrame(dict(columns), model.design.index)
    labels = {
        "mean": "Efficiency",
        "sd": "Efficiency, standard deviation",
        "lower": f"Efficiency, lower end of the {100 * prob:g}% interval",
        "upper": f"Efficiency, upper end of the {100 * prob:g}% interval",
    }
    table.attrs["variable_labels"] = {name: label for name, label in labels.items() if name in columns}
    return identified(table, producers_and_periods(model.design))


def producers_and_periods(design: Design) -> pd.DataFrame:
    """The columns that say whose each row is and when it was seen. A cross-section has none."""
    specification = design.specification
    if specification.panel is None and specification.period is None:
        return pd.DataFrame()
    columns = identifiers(specification, design.data)
    return pd.DataFrame({name: column.array.take(design.kept) for name, column in columns.items()})


def _probability_below(fit: Point, model: Model, given: str, below: float) -> Floats:
    """Each row's probability of an efficiency under `below`, by simulation, widened as its interval is."""
    at_estimate = Draws(fit.model, np.tile(fit.optimum.theta, (1, _DRAWS_AT_ESTIMATE, 1)), seed=0)

    def share_below(block: RowBlock) -> Floats:
        draws = at_estimate.inefficiency(block, given)
        centre, spread = draws.mean(axis=0), draws.std(axis=0)
        error = fit.score_errors(fit.block(model, block.rows), given)
        stretch = np.hypot(spread, error) / spread.clip(1e-300)
        return (centre + stretch * (draws - centre) > -np.log(below)).mean(axis=0, keepdims=True)

    return at_estimate.stack(share_below, model)[0]


def efficiency_draws(fit: Draws, data: pd.DataFrame | None, kind: str, given: str) -> xr.DataArray:
    """Realised or expected efficiency at each draw."""
    check_choice("kind", kind, ("realized", "expected"))
    model = model_of_rows(fit, data, given)

    def efficiency(block: RowBlock) -> Floats:
        return fit.efficiency(block, given) if kind == "realized" else block.expected_efficiency(given)

    return by_row(fit, fit.stack(efficiency, model), "efficiency", model)


def model_of_rows(fit: Fit, data: pd.DataFrame | None, given: str) -> Model:
    """The fit's model on the rows to be scored. It refuses rows whose scores would mean nothing."""
    model = fit.model.for_rows(data)
    for name, is_new in model.design.in_new_groups().items():
        unseen = column_or_level(model.design.data, "groups", name)[is_new].unique()
        raise Error(
            f"The fit has no intercept for {name} {listing(unseen)}, so what those rows share would pass for "
            "efficiency. Leave them out, or fit again with them."
        )
    if given == "treatment":
        remedy = Message("Pass ", Option("given", "residual"), " to score them without their choice.")
        refuse_ruled_out(fit.design, model.design, remedy)
    return model


def realized_and_expected(fit: Fit, given: str, block: RowBlock) -> Floats:
    """Both kinds of efficiency, with shape (2, values, rows). For an estimate they are the same."""
    return np.array([fit.efficiency(block, given), block.expected_efficiency(given)])


def group_table(fit: Fit, by: By, reference: Any, given: str, prob: float) -> pd.DataFrame:
    """Each group's mean efficiency, and its gap to the reference group."""
    groups = treatment_groups(fit.model, by)
    labels = list(groups.labels)
    if reference is not None and reference not in labels:
        raise Error(
            Option("reference", reference), f" is not one of the groups, {labels[:10]}.{suggestion(reference, labels)}"
        )
    realized, expected = groups.average(fit, lambda block: realized_and_expected(fit, given, block))
    means = fit.centre(expected)

    table = pd.DataFrame(fit.describe(realized, prob).T, index=groups.labels, columns=COLUMNS)
    table["mean"] = means
    table[["lower", "upper"]] = table[["lower", "upper"]].clip(0, 1)
    table.insert(0, "rows", groups.sizes)
    if len(labels) > 1:
        base = 0 if reference is None else labels.index(reference)
        gaps = realized - realized[:, [base]]
        lower, upper = fit.describe(gaps, prob)[2:]
        gap_columns = np.column_stack([means - means[base], lower, upper, fit.sign_evidence(gaps)])
        gap_columns[base] = np.nan
        table[["gap", "gap_lower", "gap_upper", fit.gap_column]] = gap_columns
    return table


def mean_table(fit: Fit, by: By, given: str, prob: float) -> pd.DataFrame:
    """The mean efficiency of all rows and of each arm, or of the groups of `by`."""
    splits = [by]
    if by is None and fit.design.compares_arms:
        splits.insert(0, pd.Series("all", fit.design.index, name="group"))
    return pd.concat(group_table(fit, split, None, given, prob)[["rows", *COLUMNS]] for split in splits)
