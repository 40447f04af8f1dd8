"""The frontier and the outcome to expect for rows whose outcome is not used."""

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
from bayes_sfa.inference.fit import COLUMNS, Block, Fit
from bayes_sfa.inference.idata import by_row
from bayes_sfa.inference.sampling import Sampled
from bayes_sfa.model.intercepts import spreads
from bayes_sfa.model.predictors import Rows
from bayes_sfa.numerics.types import Floats


def prediction_table(fit: Fit, data: pd.DataFrame | None, kind: str, self_selected: bool, prob: float) -> pd.DataFrame:
    """Each row's frontier, or its predictive distribution for the formula's left side."""
    check_choice("kind", kind, ("outcome", "frontier"))
    chose = kind == "outcome" and self_selected and fit.design.treatment_name is not None
    try:
        model = fit.model.for_rows(data, outcome=False, treatment=chose)
    except Error as error:
        if not chose or fit.design.specification.panel is None:
            raise
        fit.model.for_rows(data, outcome=False, treatment=False)  # any fault that this finds too is no matter of choice
        raise Error(f"{error} Or pass self_selected=False, which takes each row alone.") from None
    if chose:
        refuse_ruled_out(fit.design, model.design, "Pass self_selected=False to take the treatment as assigned.")

    def summarise(block: Block) -> Floats:
        if kind == "outcome":
            return fit.outcomes(block, chose, prob)
        return fit.describe(_frontier(block), prob)

    table = pd.DataFrame(fit.stack(summarise, model).T, index=model.design.index, columns=COLUMNS)
    if (groups := model.arrays.units.groups) is not None and (new := groups < 0).any():
        text = f"The fit has not seen the {fit.design.specification.groups} of {name_rows(table.index, new)}"
        noted(table, [f"{text}, so the intercept there is drawn anew."])
    return table


def _frontier(block: Block) -> Floats:
    """With each group's own intercept, which for a new group is drawn."""
    arrays = block.arrays
    frontier = arrays.frontier_at(block.theta)
    if arrays.units.groups is None or not (new := arrays.units.groups < 0).any():
        return frontier
    spread = spreads(arrays.layout, block.theta)[0]
    return frontier + np.outer(spread * block.generator().standard_normal(len(spread)), new)


def fitted_frontier(fit: Fit) -> pd.Series:
    """The frontier of each fitted row, with its group's intercept."""
    return pd.Series(fit.model.arrays.frontier_at(fit.centre(fit.states)), fit.design.index, name="fitted")


def outcome_idata(fit: Sampled) -> Any:
    """ArviZ's groups for the outcome alone, given each row's treatment."""
    for argument, fault in (("panel", "independent"), ("weights", "equally likely to be sampled")):
        if getattr(fit.design.specification, argument) is not None:
            raise Error(
                f"outcome_idata() does not take {argument}=, since ArviZ's tools would treat the rows as {fault}. "
                "Use posterior_predictive() and loo(), which allow for it."
            )
    arrays, chose = fit.model.arrays, fit.design.treatment_name is not None

    def conditional(rows: Rows) -> Floats:
        return arrays.law.loglik(rows) - log_ndtr((2 * rows["treated"] - 1) * rows["index"])

    def replicated(block: Block) -> Floats:
        return fit.draw_outcomes(block, chose)

    groups = {name: group for name, group in groups_of(fit.idata).items() if name in ("posterior", "sample_stats")}
    for name, function in (("posterior_predictive", replicated), ("log_likelihood", lambda x: x.evaluate(conditional))):
        groups[name] = by_row(fit, fit.stack(function), "outcome").to_dataset()
    groups["observed_data"] = xr.Dataset({"outcome": ("obs", np.array(arrays.outcome))}, {"obs": fit.design.obs})
    return make_idata(groups)
