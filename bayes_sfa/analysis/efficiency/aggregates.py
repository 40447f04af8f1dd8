"""Tables with a row for each of the things that the data's rows belong to: groups, producers and periods."""

from functools import partial

import numpy as np
import pandas as pd

from bayes_sfa.analysis.efficiency.ordering import ranks_of, unit_ranks
from bayes_sfa.analysis.efficiency.scores import group_table, realized_and_expected
from bayes_sfa.analysis.groups import Groups
from bayes_sfa.design.data.identifiers import columns_in
from bayes_sfa.design.data.units import Units
from bayes_sfa.design.recipe import Design
from bayes_sfa.errors import Error, check_probability
from bayes_sfa.inference.draws import Draws
from bayes_sfa.inference.fit import COLUMNS, Fit, RowBlock
from bayes_sfa.messages import Option
from bayes_sfa.model.random_effects import INDEX
from bayes_sfa.numerics.types import Floats
from bayes_sfa.text import listing

JOINERS, OTHERS = "joiners", "others"
#: With this many draws, the ends of a 95% interval are good to about 2% of its width.
_DRAWS_OF_PRODUCER = 1000


def intercept_table(fit: Fit, prob: float, level: str | None = None) -> pd.DataFrame:
    """Each group's rows, its intercept in the frontier, and that in the probit if there is one, at one level."""
    effects = fit.model.arrays.random_effects
    if not effects:
        raise Error(
            "This model has no groups, so there are no group effects. Name the column of villages in ",
            Option("groups"),
            ".",
        )
    effect = effects[0 if level is None else _number_of_level(fit.design, level)]
    draws = effect.values(fit.states)
    columns = {"rows": np.bincount(effect.codes(fit.model.arrays.units))}
    for place, intercept in enumerate(effect.intercepts):
        prefix = "treatment_" if intercept.predictor == INDEX else ""
        for name, values in zip(COLUMNS, fit.describe(draws[..., place], prob), strict=True):
            columns[prefix + name] = values
    return pd.DataFrame(columns, effect.labels.copy())


def _number_of_level(design: Design, name: str) -> int:
    """A level may be written in any way that makes its columns."""
    names = [level.name for level in design.labels.levels]
    columns = [set(columns_in(design.data, level)) for level in names]
    if not isinstance(name, str) or set(columns_in(design.data, name)) not in columns:
        raise Error(Option("level", name), f" is not a level of this model's groups, which are {listing(names, None)}.")
    return columns.index(set(columns_in(design.data, name)))


def producer_table(fit: Fit, given: str, prob: float) -> pd.DataFrame:
    """Each producer's mean efficiency over its rows, with an interval and its rank. Without a panel, each group's."""
    check_probability("prob", prob)
    labels, units = fit.design.labels, fit.model.arrays.units
    names = COLUMNS if isinstance(fit, Draws) else ["mean", "lower", "upper"]

    def summarise(realized: Floats, expected: Floats) -> Floats:
        return np.vstack([fit.centre(expected), fit.describe(realized, prob)[1:]])

    def of_producers(block: RowBlock) -> Floats:
        producers = block.arrays.units
        sizes = np.bincount(producers.codes)
        if isinstance(fit, Draws):
            realized, expected = producers.by_unit(realized_and_expected(fit, given, block)) / sizes
            return summarise(realized, expected)
        if fit.design.specification.transient is not None and fit.model.part != "persistent":
            return _by_simulation(fit, block, given, prob)
        # At known parameters all of a producer's rows rise and fall with one latent variable, so the mean of their
        # quantiles is the quantile of their mean. An error in the parameters moves them together too.
        scores = fit.scores(block, given, prob, None)
        return producers.by_unit(np.array([scores[name] for name in names])) / sizes

    if labels.producers is not None:
        index, codes = labels.producers, units.codes
        values = fit.stack_units(of_producers)
    elif units.innermost is not None:
        index, codes = labels.levels[units.innermost].labels, units.groups_at(units.innermost)
        in_weightless_group = np.bincount(codes, units.weights)[codes] == 0  # such a group's rows count equally
        groups = Groups(index, codes, Units(units.weights + in_weightless_group))
        values = summarise(*groups.average(fit, partial(realized_and_expected, fit, given)))
    else:
        raise Error(
            "In this model each row is a producer of its own, so its efficiency is that of the row. If producers are "
            "seen several times, name their column in ",
            Option("panel"),
            ", or in ",
            Option("groups"),
            " if they move in and out of the programme.",
        )
    table = pd.DataFrame({"rows": np.bincount(codes), **dict(zip(names, values, strict=True))}, index.copy())
    return table if labels.producers is None else _with_ranks(table, fit, given, prob)


def _by_simulation(fit: Fit, block: RowBlock, given: str, prob: float) -> Floats:
    """An estimate's mean and interval for producers whose rows' transient inefficiencies partly cancel.

    The interval comes from draws at the estimates, and each end is then widened by the mean's margin of error.
    """
    producers = block.arrays.units
    sizes = np.bincount(producers.codes)
    expected = producers.by_unit(block.expected_efficiency(given)) / sizes
    mean, _, _, highest_mean = fit.describe(expected, prob)
    margin = np.nan_to_num(highest_mean - mean)
    at_estimate = Draws(fit.model, np.tile(fit.values[0], (1, _DRAWS_OF_PRODUCER, 1)), seed=0)
    draws = at_estimate.efficiency(at_estimate.block(fit.model, block.rows), given)
    lower, upper = at_estimate.describe(producers.by_unit(draws) / sizes, prob)[2:]
    return np.array([mean, mean - np.hypot(mean - lower, margin), mean + np.hypot(upper - mean, margin)]).clip(0, 1)


def _with_ranks(producers: pd.DataFrame, fit: Fit, given: str, prob: float) -> pd.DataFrame:
    """Add each producer's place by its mean score, and for a posterior an interval for its true place."""
    units = fit.model.arrays.units
    producers = producers.assign(rank=ranks_of(-producers["mean"].to_numpy(), units.weights[units.first]))
    if (producers["rank"] % 1 == 0).all():
        producers = producers.astype({"rank": int})
    if not isinstance(fit, Draws):
        return producers
    ranks = unit_ranks(fit, 0.5, given, prob)
    return producers.assign(rank_lower=ranks["lower"].to_numpy(), rank_upper=ranks["upper"].to_numpy())


def period_table(fit: Fit, given: str, prob: float) -> pd.DataFrame:
    """Each period's mean efficiency: of a panel's joiners and others, of the treated and untreated, or of "all"."""
    periods, units = fit.design.labels.periods, fit.model.arrays.units
    if periods is None or units.periods is None:
        raise Error("Efficiency over time needs the column of time in ", Option("period"), ".")
    if not fit.design.compares_arms:
        arms = np.full(len(units.periods), "all")
    elif units.joined is None:
        arms = np.where(fit.model.arrays.treated, "treated", "untreated")
    else:
        arms = np.where(units.joined, JOINERS, OTHERS)
    keys = [pd.Series(arms, fit.design.index), pd.Series(units.periods, fit.design.index)]
    table = group_table(fit, keys, None, given, prob)[["rows", *COLUMNS]]
    levels = [table.index.get_level_values(0), periods[table.index.get_level_values(1)]]
    return table.set_axis(pd.MultiIndex.from_arrays(levels, names=["producers", periods.name]))
