"""Pareto-smoothed importance weights, and the Pareto k above which they cannot be trusted.

The method is that of Vehtari, Simpson, Gelman, Yao and Gabry (2024). It is written here because ArviZ's version fails
when the largest weights are tied, as they are when many draws of rho_u are exactly zero. Without ties the two agree.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import exprel, softmax

from bayes_sfa.numerics.types import Floats

#: The limit of k for about 2,200 draws or more.
HIGHEST_LIMIT = 0.7
#: If no weight is above this multiple of their mean, the weights are nearly equal.
NEARLY_EQUAL = 4
#: Log ratios that differ by less than this are tied.
_TIED = 1e-10
_SHORTEST_TAIL = 5
_LOG_TINY = math.log(np.finfo(float).tiny)


def pareto_limit(draws: int) -> float:
    """The largest k at which averages over this many weighted draws are reliable: min(1 - 1/log10(draws), 0.7)."""
    return min(1 - 1 / math.log10(draws), HIGHEST_LIMIT) if draws > 1 else -math.inf


class Smoothed(NamedTuple):
    """The logs of weights that sum to 1, and the Pareto k of their tail.

    k is NaN if the weights have no tail, and infinite if they have one that cannot be fitted.
    """

    log_weights: Floats
    pareto_k: float


def pareto_smooth(log_ratios: Floats) -> Smoothed:
    """Replace the largest of a vector of importance ratios by the quantiles of a generalised Pareto fitted to them.

    The tail is the ratios that are strictly above a cut-off, so a tie at the cut-off shortens it.
    """
    draws, largest = len(log_ratios), log_ratios.max()
    if not np.isfinite(largest):
        return Smoothed(np.full(draws, np.nan), math.inf)
    log_weights = log_ratios - largest
    length = int(min(draws / 5, 3 * math.sqrt(draws)))
    top = np.argpartition(log_weights, -length - 1)[-length - 1 :]
    top = top[np.argsort(log_weights[top])]
    cutoff = max(log_weights[top[0]], _LOG_TINY)
    tail = top[log_weights[top] > cutoff + _TIED]

    if len(tail) < _SHORTEST_TAIL:
        few_stand_out = len(tail) > 0 and np.exp(log_weights).mean() < 1 / NEARLY_EQUAL
        pareto_k = math.inf if few_stand_out else math.nan
    else:
        pareto_k, scale = _fit_tail(np.exp(log_weights[tail]) - math.exp(cutoff))
        if math.isfinite(pareto_k):
            exponential = -np.log1p(-(np.arange(len(tail)) + 0.5) / len(tail))
            quantiles = np.minimum(math.exp(cutoff) + scale * exponential * exprel(pareto_k * exponential), 1)
            # Equal ratios keep equal weights, whatever the order of the draws.
            tie = np.cumsum(np.diff(log_weights[tail], prepend=log_weights[tail[0]]) > 0)
            log_weights[tail] = np.log(np.bincount(tie, quantiles) / np.bincount(tie))[tie]
    return Smoothed(log_weights - math.log(np.exp(log_weights).sum()), pareto_k)  # the largest is at most 1


def _fit_tail(excess: Floats) -> tuple[float, float]:
    """The shape k and the scale of sorted positive values, by the method of Zhang and Stephens (2009).

    k is then drawn towards 0.5 by a prior that is worth ten values.
    """
    count = len(excess)
    points = 30 + int(math.sqrt(count))
    quartile = excess[int(count / 4 + 0.5) - 1]
    with np.errstate(all="ignore"):
        rates = 1 / excess[-1] + (1 - np.sqrt(points / (np.arange(points) + 0.5))) / (3 * quartile)
        shapes = np.log1p(-rates[:, None] * excess).mean(axis=1)
        profile = count * (np.log(-rates / shapes) - shapes - 1)
        rate = rates @ softmax(np.where(np.isnan(profile), -np.inf, profile))
        shape = np.log1p(-rate * excess).mean()
        scale = -shape / rate
    if not (np.isfinite(shape) and scale > 0):
        return math.inf, math.nan
    return float((count * shape + 10 * 0.5) / (count + 10)), float(scale)
