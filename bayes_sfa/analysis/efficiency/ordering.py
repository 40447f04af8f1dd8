"""A posterior's ranks of the rows or of a panel's producers, and its probabilities of stochastic dominance.

Both compare rows with each other, so they need every row's inefficiency from the same draw at once. Each is computed
within a draw, and then summarised over the draws.
"""

from itertools import combinations

import numpy as np
import pandas as pd

from bayes_sfa.analysis.efficiency.scores import producers_and_periods
from bayes_sfa.analysis.groups import By, Groups, treatment_groups
from bayes_sfa.design.recipe import Design
from bayes_sfa.errors import Error, check_probability
from bayes_sfa.inference.draws import Draws, describe
from bayes_sfa.inference.fit import COLUMNS, RowBlock
from bayes_sfa.io.identified import identified
from bayes_sfa.messages import Option
from bayes_sfa.numerics.types import Floats, Mask

#: The draws are thinned to fit in this many values, but to no fewer than `_LEAST_DRAWS`.
MAX_CELLS = 50_000_000
_LEAST_DRAWS = 200
#: Dominance is judged at these quantiles: the extremes of two finite groups cross by chance, whatever the truth.
DOMINANCE_LEVELS = np.linspace(0.05, 0.95, 19)
MAX_DOMINANCE_GROUPS = 50
#: The rows whose ranks are summarised at a time, to bound the memory for sorting them.
_ROWS_AT_ONCE = 1024


def rank_table(fit: Draws, share: float, given: str, prob: float) -> pd.DataFrame:
    """`unit_ranks` on the data's own index, so that in a panel each row has its producer's."""
    table = unit_ranks(fit, share, given, prob).iloc[fit.model.arrays.units.codes].set_axis(fit.design.index)
    return identified(table, producers_and_periods(fit.design))


def unit_ranks(fit: Draws, share: float, given: str, prob: float) -> pd.DataFrame:
    """Each unit's rank, 1 being the most efficient, and its probability of being in the top and the bottom share."""
    check_probability("share", share)
    check_probability("prob", prob)
    ranks = _rank_draws(fit, given)
    count = ranks.shape[1]
    places = max(round(share * count), 1)

    def summarise(some: Floats) -> Floats:
        in_top = some < places + 0.5
        in_bottom = some > count - places + 0.5
        return np.vstack([describe(some, prob), in_top.mean(axis=0), in_bottom.mean(axis=0)])

    values = np.hstack([summarise(ranks[:, row : row + _ROWS_AT_ONCE]) for row in range(0, count, _ROWS_AT_ONCE)])
    table = pd.DataFrame(values.T, index=fit.design.unit_index, columns=[*COLUMNS, "prob_top", "prob_bottom"])
    return table.assign(lower=np.floor(values[2]).astype(int), upper=np.ceil(values[3]).astype(int))


def _rank_draws(fit: Draws, given: str) -> Floats:
    """Each unit's rank in each draw, with shape (draws, units). A producer is ranked by its rows' mean efficiency."""
    units = fit.model.arrays.units
    draws = _inefficiency_draws(fit, given) if units.producers is None else _shortfall_draws(fit, given)
    weights = units.weights[units.first]
    no_ties_or_weights = units.producers is None and np.ptp(weights) == 0
    for draw in draws:  # each is overwritten by its ranks, to save memory
        if no_ties_or_weights:
            draw[draw.argsort()] = np.arange(1, len(draw) + 1)
        else:
            draw[:] = ranks_of(draw, weights)
    return draws


def ranks_of(values: Floats, weights: Floats) -> Floats:
    """Ranks from the lowest value up. Values that tie share their mean rank.

    With weights these are places in the population, rescaled to run from 1 to the number of values.
    """
    place = np.unique(values, return_inverse=True)[1]
    tied_weight = np.bincount(place, weights / weights.mean())
    mean_rank = tied_weight.cumsum() - (tied_weight - 1) / 2
    return mean_rank.clip(1, len(values))[place]


def _shortfall_draws(fit: Draws, given: str) -> Floats:
    """One less each producer's mean realised efficiency, with shape (draws, producers), thinned to `MAX_CELLS`."""
    thinned = fit.thinned(max(MAX_CELLS // len(fit.model.arrays.units), _LEAST_DRAWS))

    def shortfalls(block: RowBlock) -> Floats:
        producers = block.arrays.units
        means = producers.by_unit(thinned.efficiency(block, given)) / np.bincount(producers.codes)
        return (1 - means).astype(np.float32)

    return thinned.stack_units(shortfalls)


def dominance_table(fit: Draws, other: Draws | None, by: By, given: str) -> pd.DataFrame:
    """Compare each pair of groups, or with `other`, the two fits within each group."""
    groups = treatment_groups(fit.model, by)
    quantiles = _group_quantiles(fit, groups, given)
    if other is None:
        return _between_groups(quantiles, groups)
    return _between_models(quantiles, _group_quantiles(other, groups, given), groups, fit.seed)


def same_rows(one: Design, other: Design) -> bool:
    """Whether two designs have the same rows in the same order.

    Equal labels are not enough, since any two frames of one length have them after ``reset_index``.
    """
    if not one.index.equals(other.index):
        return False
    return one.outcome_name != other.outcome_name or np.allclose(one.matrices.outcome, other.matrices.outcome)


def _group_quantiles(fit: Draws, groups: Groups, given: str) -> Floats:
    """Each draw's quantiles of inefficiency within each group, with shape (groups, levels, draws)."""
    if len(groups.labels) > MAX_DOMINANCE_GROUPS:
        raise Error(f"Dominance compares at most {MAX_DOMINANCE_GROUPS} groups, not {len(groups.labels)}. Merge some.")
    draws = _inefficiency_draws(fit, given)

    def quantiles(members: Mask) -> Floats:
        weights = groups.units.weights[members]
        if np.ptp(weights) == 0:
            return np.quantile(draws[:, members], DOMINANCE_LEVELS, axis=1, overwrite_input=True)
        return np.quantile(draws[:, members], DOMINANCE_LEVELS, axis=1, weights=weights, method="inverted_cdf")

    return np.array([quantiles(groups.codes == code) for code in range(len(groups.labels))])


def _between_groups(quantiles: Floats, groups: Groups) -> pd.DataFrame:
    """For each pair of groups, the probability that either is the more efficient at every quantile."""
    if len(groups.labels) < 2:
        raise Error(
            "There is only one group to compare. Name the groups with ", Option("by"), ", or pass another posterior."
        )
    pairs = np.array(list(combinations(range(len(quantiles)), 2)))
    labels = groups.labels.to_flat_index()
    index = pd.MultiIndex.from_arrays([labels[pairs[:, 0]], labels[pairs[:, 1]]], names=["first", "second"])
    return _dominance([(quantiles[first], quantiles[second]) for first, second in pairs], index)


def _between_models(first: Floats, second: Floats, groups: Groups, seed: int) -> pd.DataFrame:
    """Within each group, the probability that either model finds it the more efficient at every quantile."""
    # The draws of two fits from one seed are correlated, so they are paired at random.
    count = min(first.shape[-1], second.shape[-1])
    rng = np.random.default_rng(seed)

    def shuffled(quantiles: Floats) -> Floats:
        return quantiles[..., rng.permutation(quantiles.shape[-1])[:count]]

    return _dominance(list(zip(shuffled(first), shuffled(second), strict=True)), groups.labels)


def _dominance(pairs: list[tuple[Floats, Floats]], index: pd.Index) -> pd.DataFrame:
    """For pairs of quantiles of inefficiency, each (levels, draws), how often one lies wholly below the other."""
    first_dominates = np.array([(first < second).all(axis=0) for first, second in pairs])
    second_dominates = np.array([(second < first).all(axis=0) for first, second in pairs])
    outcomes = {
        "first_dominates": first_dominates,
        "second_dominates": second_dominates,
        "neither": ~(first_dominates | second_dominates),
    }
    return pd.DataFrame({name: happened.mean(axis=-1) for name, happened in outcomes.items()}, index=index)


def _inefficiency_draws(fit: Draws, given: str) -> Floats:
    """Realised inefficiency, with shape (draws, rows), at as many draws as `MAX_CELLS` allows."""
    thinned = fit.thinned(max(MAX_CELLS // len(fit.design.index), _LEAST_DRAWS))
    return thinned.stack(lambda block: thinned.inefficiency(block, given), dtype=np.float32)
