"""Questions of order, which need every row's inefficiency in one draw: ranks and dominance."""

from itertools import combinations

import numpy as np
import pandas as pd

from bayes_sfa.analysis.groups import By, Groups, treatment_groups
from bayes_sfa.design.recipe import Design
from bayes_sfa.errors import Error, check_probability
from bayes_sfa.inference.draws import Draws, describe
from bayes_sfa.inference.fit import COLUMNS
from bayes_sfa.numerics.types import Floats, Mask

#: Ranks and dominance need all rows at once. They use as many draws as fit in this many cells, and at least 200.
MAX_CELLS = 50_000_000
#: Dominance is judged at these quantiles: the extremes of two finite groups cross by chance, whatever the truth.
DOMINANCE_LEVELS = np.linspace(0.05, 0.95, 19)
MAX_DOMINANCE_GROUPS = 50


def rank_table(fit: Draws, share: float, given: str, prob: float) -> pd.DataFrame:
    """Each row's rank, 1 being the most efficient, and its probability of being in the top and the bottom share.

    With weights these are places in the population, on the scale of the rows. Equal rows of a producer share a rank.
    """
    check_probability("share", share)
    check_probability("prob", prob)
    ranks = _all_inefficiency(fit, given)
    count, units = ranks.shape[1], fit.model.arrays.units
    plain, weights = units.producers is None and np.ptp(units.weights) == 0, units.weights / units.weights.mean()
    for draw in ranks:
        if plain:
            draw[draw.argsort()] = np.arange(1, count + 1)
        else:
            level = np.unique(draw, return_inverse=True)[1]
            tied = np.bincount(level, weights)
            draw[:] = (tied.cumsum() - (tied - 1) / 2).clip(1, count)[level]
    places = max(round(share * count), 1)

    def summarise(some: Floats) -> Floats:
        top, bottom = some < places + 0.5, some > count - places + 0.5
        return np.vstack([describe(some, prob), top.mean(axis=0), bottom.mean(axis=0)])

    values = np.hstack([summarise(ranks[:, start : start + 1024]) for start in range(0, count, 1024)])
    table = pd.DataFrame(values.T, index=fit.design.index, columns=[*COLUMNS, "prob_top", "prob_bottom"])
    return table.assign(lower=np.floor(values[2]).astype(int), upper=np.ceil(values[3]).astype(int))


def dominance_table(fit: Draws, other: Draws | None, by: By, given: str) -> pd.DataFrame:
    """Compare each pair of groups, or with `other`, the two fits within each group."""
    groups = treatment_groups(fit.model, by)
    first = _group_quantiles(fit, groups, given)
    if other is None:
        return _between_groups(first, groups)
    return _between_models(first, _group_quantiles(other, groups, given), groups, fit.seed)


def same_rows(one: Design, other: Design) -> bool:
    """Equal labels are not enough: any two frames of one length have them after ``reset_index``."""
    if not one.index.equals(other.index):
        return False
    return one.outcome_name != other.outcome_name or np.allclose(one.matrices.outcome, other.matrices.outcome)


def _group_quantiles(fit: Draws, groups: Groups, given: str) -> Floats:
    """Each draw's quantiles of inefficiency within each group, with shape (groups, levels, draws)."""
    if len(groups.labels) > MAX_DOMINANCE_GROUPS:
        raise Error(f"Dominance compares at most {MAX_DOMINANCE_GROUPS} groups, not {len(groups.labels)}. Merge some.")
    draws = _all_inefficiency(fit, given)

    def quantiles(members: Mask) -> Floats:
        if np.ptp(weights := groups.units.weights[members]) == 0:
            return np.quantile(draws[:, members], DOMINANCE_LEVELS, axis=1, overwrite_input=True)
        return np.quantile(draws[:, members], DOMINANCE_LEVELS, axis=1, weights=weights, method="inverted_cdf")

    return np.array([quantiles(groups.codes == code) for code in range(len(groups.labels))])


def _between_groups(quantiles: Floats, groups: Groups) -> pd.DataFrame:
    """For each pair of groups, the probability that either is the more efficient at every quantile."""
    if len(groups.labels) < 2:
        raise Error("There is only one group to compare. Name the groups with by=, or pass another posterior.")
    first, second = map(list, zip(*combinations(range(len(quantiles)), 2), strict=True))
    labels = groups.labels.to_flat_index()
    index = pd.MultiIndex.from_arrays([labels[first], labels[second]], names=["first", "second"])
    return _dominance([(quantiles[a], quantiles[b]) for a, b in zip(first, second, strict=True)], index)


def _between_models(first: Floats, second: Floats, groups: Groups, seed: int) -> pd.DataFrame:
    """Within each group, the probability that either model finds it the more efficient at every quantile."""
    # Two fits from one seed move together, so their draws are paired at random.
    count = min(first.shape[-1], second.shape[-1])
    rng = np.random.default_rng(seed)
    first, second = (draws[..., rng.permutation(draws.shape[-1])[:count]] for draws in (first, second))
    return _dominance(list(zip(first, second, strict=True)), groups.labels)


def _dominance(pairs: list[tuple[Floats, Floats]], index: pd.Index) -> pd.DataFrame:
    outcomes = np.array([[(a < b).all(axis=0), (b < a).all(axis=0)] for a, b in pairs])
    table = pd.DataFrame(outcomes.mean(axis=-1), index=index, columns=["first_dominates", "second_dominates"])
    return table.assign(neither=(~outcomes.any(axis=1)).mean(axis=-1))


def _all_inefficiency(fit: Draws, given: str) -> Floats:
    some = fit.thinned(max(MAX_CELLS // len(fit.design.index), 200))
    return some.stack(lambda block: some.inefficiency(block, given), dtype=np.float32)
