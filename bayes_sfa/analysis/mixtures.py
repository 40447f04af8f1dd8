"""Questions about failures and classes: which rows failed, who uses which technology, and what each class is like."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import expit

from bayes_sfa.analysis.effects import effect_groups, effect_values, notes_on_moves
from bayes_sfa.analysis.efficiency.scores import model_of_rows, producers_and_periods
from bayes_sfa.analysis.groups import By, find_groups, treatment_groups
from bayes_sfa.design.arguments import ARGUMENTS
from bayes_sfa.display import noted, notes_of
from bayes_sfa.errors import Error, check_probability
from bayes_sfa.inference.fit import COLUMNS, Fit, RowBlock
from bayes_sfa.io.identified import identified
from bayes_sfa.messages import Option
from bayes_sfa.numerics.types import Floats

#: As the value of ``by=``, it asks for each class's own answer.
CLASS = "class"


def failure_probabilities(fit: Fit, data: pd.DataFrame | None, given: str) -> pd.Series:
    """Each row's probability of having failed, given its data."""
    _require(fit, "failures")
    model = model_of_rows(fit, data, given)

    def of_block(block: RowBlock) -> Floats:
        return fit.centre(block.evaluate(partial(model.arrays.law.component_probability, "failure", given=given)))[None]

    return pd.Series(fit.stack(of_block, model)[0], model.design.index, name="prob_failure")


def class_probabilities(fit: Fit, data: pd.DataFrame | None, given: str) -> pd.DataFrame:
    """Each row's probability of belonging to each class, given its data or in a panel its producer's."""
    _require(fit, "classes")
    model = model_of_rows(fit, data, given)
    values = fit.stack(lambda block: fit.centre(block.class_probabilities(given).swapaxes(0, 1)), model)
    columns = [f"class_{number}" for number in range(1, len(values) + 1)]
    return identified(pd.DataFrame(values.T, model.design.index, columns), producers_and_periods(model.design))


def failure_table(fit: Fit, prob: float) -> pd.DataFrame:
    """The mean chance of a failure in each arm, or of all rows without a treatment."""
    groups = treatment_groups(fit.model)
    shares = groups.average(fit, lambda block: block.evaluate(lambda rows: _by_row(expit(rows["failure"]), rows)))
    table = fit.table(shares, groups.labels, prob)[COLUMNS]
    return table.clip(0, 1)


def class_table(fit: Fit, prob: float, *, brief: bool = False) -> pd.DataFrame:
    """Each class's share and mean frontier, and unless `brief` its members' efficiency and effects."""
    _require(fit, "classes")
    check_probability("prob", prob)
    arrays, everyone = fit.model.arrays, find_groups(fit.model)

    def chances(block: RowBlock) -> Floats:
        return block.evaluate(lambda rows: np.array([_by_row(p, rows) for p in arrays.law.classes.probabilities(rows)]))

    shares, mean_terms = everyone.average(fit, chances), everyone.means(arrays.frontier)
    tables = {}
    for number, frontier in enumerate(fit.layout.frontiers):
        values = {"share": shares[number], "frontier": fit.values[:, frontier] @ mean_terms}
        if not brief:
            values |= _of_members(fit.in_class(number))
        table = everyone.table(fit, values, "quantity", prob, grouped=False)[COLUMNS]
        is_bounded = table.index.isin(["share", "efficiency"])
        table.loc[is_bounded] = table.loc[is_bounded].clip(0, 1)
        tables[number + 1] = table
    return noted(pd.concat(tables, names=[CLASS]), [] if brief else notes_on_moves(fit.design))


def _of_members(fit: Fit) -> dict[str, Floats]:
    values = {"efficiency": find_groups(fit.model).average(fit, lambda block: fit.efficiency(block, "treatment"))}
    if fit.design.compares_arms:
        effects = effect_values(fit, effect_groups(fit.model))
        outcome = "cost" if fit.design.is_cost else "output"
        values |= {f"effect on {outcome}": effects["output"], "effect on efficiency": effects["efficiency"]}
    return values


def by_class_or_group(fit: Fit, by: By, make: Callable[[Fit, By], pd.DataFrame]) -> pd.DataFrame:
    """``make(fit, by)``, or with ``by="class"`` a table for each class. A column of that name comes first."""
    if not (isinstance(by, str) and by == CLASS) or CLASS in fit.design.data or fit.model.arrays.law.classes is None:
        return make(fit, by)
    tables = {number + 1: make(fit.in_class(number), None) for number in range(len(fit.layout.frontiers))}
    table = pd.concat(tables, names=[CLASS]).drop(columns="rows", errors="ignore")  # no row is wholly in one class
    table.attrs = tables[1].attrs
    return noted(table, [*notes_of(table), *notes_on_moves(fit.design)])


def _by_row(values: Floats, rows: dict[str, Floats]) -> Floats:
    return np.broadcast_to(values, np.broadcast_shapes(values.shape, rows["residual"].shape))


def _require(fit: Fit, argument: str) -> None:
    if fit.design.specification[argument] == ARGUMENTS[argument].default:
        example = Option(argument, "1" if argument == "failures" else 2)
        raise Error(f"This model has no {argument}. Fit one that has, as with ", example, ".")
