"""Efficiency: of each row, and of groups of rows."""

from collections import defaultdict
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_sfa.analysis.groups import By, treatment_groups
from bayes_sfa.checks.data.first_stage import refuse_ruled_out
from bayes_sfa.design.data.structure import column_or_level
from bayes_sfa.errors import Error, check_choice, suggestion
from bayes_sfa.inference.draws import Draws
from bayes_sfa.inference.fit import COLUMNS, Block, Fit
from bayes_sfa.inference.idata import by_row
from bayes_sfa.model.description import Model
from bayes_sfa.numerics.types import Floats
from bayes_sfa.text import listing


def efficiency_table(
    fit: Fit, data: pd.DataFrame | None, given: str, prob: float, below: float | None = None
) -> pd.DataFrame:
    """Each row's score and interval, for the fitted rows or for others."""
    if below is not None and not (isinstance(below, Real) and 0 < below < 1):
        raise Error(f"below={below!r} must be an efficiency between 0 and 1, such as 0.7 for 70%.")
    model = _scored(fit, data, given)

    def scores(block: Block) -> dict[str, Floats]:
        columns = fit.scores(block, given, prob, below)
        if model.design.specification.tails == "heavy":
            chances = block.evaluate(lambda rows: model.arrays.law.outlier_probability(rows, given))
            columns["prob_outlier"] = fit.centre(chances)
        return columns

    table: dict[str, Floats] = defaultdict(lambda: np.empty(len(model.design.kept)))
    for rows, columns in fit.map_blocks(scores, model):
        for name, values in columns.items():
            table[name][rows] = values
    scored = pd.DataFrame(dict(table), model.design.index)
    described = {"mean": "", "sd": ", standard deviation"}
    described |= {end: f", {end} end of the {100 * prob:g}% interval" for end in ("lower", "upper")}
    scored.attrs["variable_labels"] = {name: f"Efficiency{text}" for name, text in described.items() if name in table}
    return scored


def efficiency_draws(fit: Draws, data: pd.DataFrame | None, kind: str, given: str) -> xr.DataArray:
    """Realised or expected efficiency at each draw."""
    check_choice("kind", kind, ("realized", "expected"))
    model = _scored(fit, data, given)
    function = fit.efficiency if kind == "realized" else Block.expected_efficiency
    return by_row(fit, fit.stack(lambda block: function(block, given), model), "efficiency", model)


def _scored(fit: Fit, data: pd.DataFrame | None, given: str) -> Model:
    model = fit.model.for_rows(data)
    if (groups := model.arrays.units.groups) is not None and (groups < 0).any():
        name = str(fit.design.specification.groups)
        unseen = column_or_level(model.design.data, "groups", name)[groups < 0].unique()
        raise Error(
            f"The fit has no intercept for {name} {listing(unseen)}, so what those rows share would pass for "
            "efficiency. Leave them out, or fit again with them."
        )
    if given == "treatment":
        refuse_ruled_out(fit.design, model.design, 'Pass given="residual" to score them without their choice.')
    return model


def group_table(fit: Fit, by: By, reference: Any, given: str, prob: float) -> pd.DataFrame:
    """Each group's mean efficiency, and its gap to the reference group."""
    groups = treatment_groups(fit.model, by)
    labels = list(groups.labels)
    if reference is not None and reference not in labels:
        raise Error(f"reference={reference!r} is not one of the groups, {labels[:10]}.{suggestion(reference, labels)}")
    base = 0 if reference is None else labels.index(reference)
    # Means come from the Battese-Coelli value, which has no simulation noise.
    values, expected = groups.average(
        fit, lambda block: np.array([fit.efficiency(block, given), block.expected_efficiency(given)])
    )
    table = pd.DataFrame(fit.describe(values, prob).T, index=groups.labels, columns=COLUMNS)
    table["mean"] = means = fit.centre(expected)
    table[["lower", "upper"]] = table[["lower", "upper"]].clip(0, 1)
    table.insert(0, "rows", groups.sizes)
    if len(labels) > 1:
        gaps = values - values[:, [base]]
        columns = np.array([means - means[base], *fit.describe(gaps, prob)[2:], fit.sign_evidence(gaps)])
        columns[:, base] = np.nan
        table[["gap", "gap_lower", "gap_upper", fit.gap_column]] = columns.T
    return table


def mean_table(fit: Fit, by: By, given: str, prob: float) -> pd.DataFrame:
    """The mean efficiency of all rows and of each arm, or of the groups of `by`."""
    splits = [by]
    if by is None and fit.design.treatment_name is not None:
        splits.insert(0, pd.Series("all", fit.design.index, name="group"))
    return pd.concat(group_table(fit, split, None, given, prob)[["rows", *COLUMNS]] for split in splits)
