"""Results for what the rows belong to: their groups, their producers and their periods."""

import numpy as np
import pandas as pd

from bayes_sfa.analysis.efficiency.scores import group_table
from bayes_sfa.analysis.groups import Groups
from bayes_sfa.design.data.units import Units
from bayes_sfa.errors import Error, check_probability
from bayes_sfa.inference.draws import Draws
from bayes_sfa.inference.fit import COLUMNS, Block, Fit
from bayes_sfa.model.intercepts import intercept_names
from bayes_sfa.numerics.types import Floats

JOINERS, OTHERS = "joiners", "others"


def intercept_table(fit: Fit, prob: float) -> pd.DataFrame:
    """Each group's rows, its intercept in the frontier, and that in the probit if there is one."""
    labels, codes = fit.design.labels.groups, fit.model.arrays.units.groups
    if labels is None or codes is None:
        raise Error("This model has no groups, so there are no group effects. Name the column of villages in groups=.")
    intercepts = fit.states[:, fit.layout.size :].reshape(-1, len(labels), 2)
    columns = {"rows": np.bincount(codes)}
    for place, prefix in enumerate(("", "treatment_")[: len(intercept_names(fit.layout))]):
        columns |= zip((prefix + name for name in COLUMNS), fit.describe(intercepts[..., place], prob), strict=True)
    return pd.DataFrame(columns, labels.copy())


def producer_table(fit: Fit, given: str, prob: float) -> pd.DataFrame:
    """Each producer's mean efficiency over its rows, with an interval. Without a panel, each group's."""
    check_probability("prob", prob)
    labels, units = fit.design.labels, fit.model.arrays.units
    names = COLUMNS if isinstance(fit, Draws) else ["mean", "lower", "upper"]

    def both(block: Block) -> Floats:
        return np.array([fit.efficiency(block, given), block.expected_efficiency(given)])

    def described(realized: Floats, expected: Floats) -> Floats:
        return np.vstack([fit.centre(expected), fit.describe(realized, prob)[1:]])

    def of_producers(block: Block) -> Floats:
        own = block.arrays.units
        if isinstance(fit, Draws):
            return described(*own.by_unit(both(block)) / np.bincount(own.codes))
        # At known parameters a producer's rows all follow its one rank, so the mean of their quantiles is a quantile.
        scores = fit.scores(block, given, prob, None)
        return own.by_unit(np.array([scores[name] for name in names])) / np.bincount(own.codes)

    if labels.producers is not None:
        index, codes, values = labels.producers, units.codes, fit.stack_units(of_producers)
    elif labels.groups is not None and units.groups is not None:
        index, codes = labels.groups, units.groups
        weightless = np.bincount(codes, units.weights)[codes] == 0  # such a group's rows count alike
        values = described(*Groups(index, codes, Units(units.weights + weightless)).average(fit, both))
    else:
        raise Error(
            "In this model each row is a producer of its own, so its efficiency is that of the row. If producers are "
            "seen several times, name their column in panel=, or in groups= if they move in and out of the programme."
        )
    return pd.DataFrame({"rows": np.bincount(codes), **dict(zip(names, values, strict=True))}, index.copy())


def period_table(fit: Fit, given: str, prob: float) -> pd.DataFrame:
    """The mean efficiency in each period of those who ever join and of the others, or else of "all"."""
    periods, units = fit.design.labels.periods, fit.model.arrays.units
    if periods is None or units.periods is None:
        raise Error(
            "Efficiency over time needs a panel: the column of producers in panel=, and that of time in period=."
        )
    sides = np.full(len(units.periods), "all") if units.joined is None else np.where(units.joined, JOINERS, OTHERS)
    keys = [pd.Series(key, fit.design.index) for key in (sides, units.periods)]
    table = group_table(fit, keys, None, given, prob)[["rows", *COLUMNS]]
    levels = [table.index.get_level_values(0), periods[table.index.get_level_values(1)]]
    return table.set_axis(pd.MultiIndex.from_arrays(levels, names=["producers", periods.name]))
