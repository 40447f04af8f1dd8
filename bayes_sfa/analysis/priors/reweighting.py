"""The posterior under other priors, by importance weights on the draws that we have.

A draw's weight is the new prior density over the old. The weights are Pareto-smoothed, and the Pareto k of their tail
says whether they can be trusted. The "slab" is the prior of rho_u where it is not exactly zero.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from bayes_sfa.inference.compat import array_stats
from bayes_sfa.inference.pareto import pareto_limit, pareto_smooth
from bayes_sfa.model.distributions import Prior
from bayes_sfa.model.priors import Priors
from bayes_sfa.numerics.types import Floats

#: Weights are reliable only if their effective sample size is at least this share of the draws.
LEAST_SHARE = 0.1
#: If no weight could pass this, wherever a draw fell, the weights have no dangerous tail.
_SMALL_WEIGHT = 0.005
#: Quantile levels from 1e-6 to 1 - 1e-6, at which a slab is searched for the largest possible weight.
_LEVELS = special.expit(np.linspace(-14, 14, 201))
#: The draws from a prior that measure its variance.
_PRIOR_DRAWS = 2000
#: ArviZ's default step for the derivative of the distance between the power-scaled posteriors.
_SMALL_POWERS = 0.99, 1.01


class Weights(NamedTuple):
    """Importance weights that sum to 1, with the Pareto k of their tail (NaN if they have none)."""

    values: Floats
    pareto_k: float

    @property
    def reliable(self) -> bool:
        """Whether averages under these weights can be trusted."""
        if self.pareto_k > pareto_limit(len(self.values)):
            return False
        effective_share = 1 / (len(self.values) * np.square(self.values).sum())
        return bool(effective_share >= LEAST_SHARE)


def _has_tail(log_ratios: Floats, largest_possible: float) -> bool:
    """Whether the largest weights can be large, and stand out both from the mean and from each other.

    A Pareto fit gives a k at random if the weights are all small, or if many are equal, as those at rho_u = 0 are.
    """
    if largest_possible - special.logsumexp(log_ratios) < math.log(_SMALL_WEIGHT):
        return False
    weights = np.sort(special.softmax(log_ratios))
    return bool(weights[-1] > 5 / len(weights) and weights[-1] > 1.1 * weights[-20])


def smooth_weights(log_ratios: Floats, largest_possible: float = math.inf) -> Weights:
    """Pareto-smoothed importance weights, from the log of the new density over the old, and any bound on that log."""
    log_ratios = np.ravel(log_ratios)
    possible = np.isfinite(log_ratios)  # a ratio of minus infinity is a draw that the new prior rules out
    if possible.sum() < 100 or np.any(log_ratios[~possible] != -math.inf):
        return Weights(np.ones(log_ratios.size) / log_ratios.size, math.inf)  # there may be no draws at all

    log_weights = log_ratios[possible]
    pareto_k = math.nan
    if _has_tail(log_weights, largest_possible):
        log_weights, pareto_k = pareto_smooth(log_weights)
    weights = np.zeros(log_ratios.size)
    weights[possible] = special.softmax(log_weights)
    return Weights(weights, pareto_k)


def prior_weights(old: Priors, new: Priors, theta: Floats) -> Weights | None:
    """Weights that turn draws under `old` into draws under `new`, or None if `new` allows what `old` ruled out."""
    wider = (new.bounds[0] < old.bounds[0]) | (new.bounds[1] > old.bounds[1])
    if wider[old.free].any() or (new.rho_u_zero > 0 and old.rho_u_zero == 0):
        return None
    draws = theta.reshape(-1, theta.shape[-1])
    weights = smooth_weights(_log_ratios(old, new, draws), _largest_log_ratio(old, new, draws))
    implied_k = _pareto_k_of_widening(old, new, draws)
    if weights.reliable and implied_k > pareto_limit(len(draws)):
        return weights._replace(pareto_k=implied_k)
    return weights


def _pareto_k_of_widening(old: Priors, new: Priors, draws: Floats) -> float:
    """The Pareto k that normal theory gives for loosening the priors of parameters with no upper bound.

    Draws under a tight prior never reach where a loose one would put the posterior, so their fitted k is often too low.
    For normal densities k is the posterior variance times the fall in the prior's precision.
    """
    largest = 0.0
    for place in np.flatnonzero(old.free & np.isinf(old.bounds[1])):
        prior = old.own[place]
        if prior is None or prior == new.own[place] or old.anchor(int(place)).any():  # if anchored, its units differ
            continue
        new_variance = new.draw(_PRIOR_DRAWS, np.random.default_rng(0))[:, place].var()
        largest = max(largest, draws[:, place].var() * (1 / prior.distribution.var() - 1 / new_variance))
    return float(largest)


def _log_ratios(old: Priors, new: Priors, theta: Floats) -> Floats:
    return new.log_density(theta) - old.log_density(theta)


def _largest_log_ratio(old: Priors, new: Priors, draws: Floats) -> float:
    """A bound on the log ratio if only rho_u's prior has changed, found on a grid of rho_u. Otherwise infinity."""
    place = old.layout.rho_u
    if not old.free[place]:
        return math.inf
    slab = new.slab.distribution
    typical = slab.ppf(0.6)  # not the median, which for a symmetric prior is zero
    with_rho_u_fixed = draws.copy()
    with_rho_u_fixed[:, place] = typical
    grid = np.tile(draws[0], (len(_LEVELS) + 1, 1))
    grid[:, place] = [0 if new.rho_u_zero else typical, *slab.ppf(_LEVELS)]
    with np.errstate(invalid="ignore"):
        only_rho_u_changed = np.ptp(_log_ratios(old, new, with_rho_u_fixed)) < 1e-9
        return float(np.nanmax(_log_ratios(old, new, grid))) if only_rho_u_changed else math.inf


def prior_components(priors: Priors, theta: Floats) -> dict[str, Floats]:
    """The log-density of each block of the prior that is not flat, with shape (chain, draw)."""
    log_densities = priors.log_densities(theta)
    blocks = np.array([entry.name for entry in priors.layout.entries])
    components = {}
    for block in dict.fromkeys(blocks[priors.free]):
        components[str(block)] = log_densities[..., blocks == block].sum(axis=-1)
    if "rho_u" in components and priors.layout.even:
        # Scale the slab alone. Taking off its mean log-density keeps it normalised, to first order, so that the
        # probability of zero stays as stated.
        slab = priors.slab.distribution
        rho_u = theta[..., priors.layout.rho_u]
        components["rho_u"] = np.where(rho_u > 0, slab.logpdf(rho_u) + slab.entropy(), 0.0)
    return {block: values for block, values in components.items() if np.ptp(values) > 1e-9}


def power_sensitivity(quantities: Floats, log_density: Floats) -> Floats:
    """The power-scaling diagnostic of Kallioinen and others (2024), for draws of shape (quantities, chain, draw)."""
    stats = array_stats()
    weaker, stronger = (
        np.exp(pareto_smooth((power - 1) * log_density.ravel()).log_weights).reshape(log_density.shape)
        for power in _SMALL_POWERS
    )
    diagnostics = np.zeros(len(quantities))
    for place, draws in enumerate(quantities):
        if np.ptp(draws) > 0:
            diagnostics[place] = stats.power_scale_sense(draws, weaker, stronger, *_SMALL_POWERS)
    return diagnostics


def slab_evidence(old: Prior, new: Prior, rho_u: Floats) -> float:
    """The marginal likelihood away from zero under the slab `new`, over that under `old`. NaN if draws cannot tell."""
    if new == old:
        return 1.0
    if new.bounds[0] < old.bounds[0] or new.bounds[1] > old.bounds[1]:
        return math.nan

    def log_ratio(values: Floats) -> Floats:
        with np.errstate(invalid="ignore"):
            return new.distribution.logpdf(values) - old.distribution.logpdf(values)

    log_ratios = log_ratio(rho_u[rho_u != 0])
    largest_possible = log_ratio(new.distribution.ppf(_LEVELS)).max()
    if not smooth_weights(log_ratios, largest_possible).reliable:
        return math.nan
    return float(np.mean(np.exp(log_ratios)))
