"""The posterior under other priors, by reweighting the draws that we have."""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from bayes_sfa.analysis.comparison.loo import MAX_PARETO_K
from bayes_sfa.inference.compat import array_stats
from bayes_sfa.model.distributions import Prior
from bayes_sfa.model.priors import Priors
from bayes_sfa.numerics.types import Floats

LEAST_SHARE = 0.1  # of the draws that the weights must be worth
_SMALL_WEIGHT = 0.005  # weights that cannot pass this, wherever a draw might fall, have no tail to fear
_LEVELS = special.expit(np.linspace(-14, 14, 201))  # quantiles of a slab, from 1e-6 to 1 - 1e-6

#: ArviZ's default step for the derivative of the distance between the power-scaled posteriors.
_SMALL_POWERS = 0.99, 1.01


class Weights(NamedTuple):
    """Importance weights that sum to 1, with the Pareto k of their tail (NaN if they have none)."""

    values: Floats
    pareto_k: float

    @property
    def reliable(self) -> bool:
        """Whether averages under these weights can be trusted."""
        share = 1 / (len(self.values) * np.square(self.values).sum())
        return bool(share >= LEAST_SHARE) and not self.pareto_k > MAX_PARETO_K


def _has_tail(log_ratios: Floats, ceiling: float) -> bool:
    """Whether the largest weights can be large, and stand out both from the mean and from each other.

    A Pareto fit to weights that are small, or piled on one value as the draws at rho_u = 0 are, gives a k at random.
    """
    if ceiling - special.logsumexp(log_ratios) < math.log(_SMALL_WEIGHT):
        return False
    weights = np.sort(special.softmax(log_ratios))
    return bool(weights[-1] > 5 / len(weights) and weights[-1] > 1.1 * weights[-20])


def smooth_weights(log_ratios: Floats, ceiling: float = math.inf) -> Weights:
    """Pareto-smoothed importance weights from the log of the new density over the old, which is at most `ceiling`."""
    log_ratios = np.ravel(log_ratios)
    possible, values = np.isfinite(log_ratios), np.zeros(log_ratios.size)
    if possible.sum() < 100 or np.any(log_ratios[~possible] != -math.inf):
        return Weights(np.full(log_ratios.size, 1 / log_ratios.size), math.inf)
    ratios, pareto_k = log_ratios[possible], math.nan
    if _has_tail(ratios, ceiling):
        with np.errstate(all="ignore"):
            # psislw is written for leave-one-out, where the log-weights are minus its argument.
            smoothed, k = array_stats().psislw(-ratios)
        if smoothed[np.argmax(ratios)] < smoothed[np.argmin(ratios)]:
            raise RuntimeError("This version of arviz-stats has changed the sign convention of psislw.")
        if np.isfinite(k) and np.isfinite(smoothed).all():
            ratios, pareto_k = smoothed, float(k)
    values[possible] = special.softmax(ratios)
    return Weights(values, pareto_k)


def prior_weights(old: Priors, new: Priors, theta: Floats) -> Weights | None:
    """Weights that turn draws under `old` into draws under `new`, or None if `new` allows what `old` ruled out."""
    wider = (new.bounds[0] < old.bounds[0]) | (new.bounds[1] > old.bounds[1])
    if wider[old.free].any() or (new.rho_u_zero > 0 and old.rho_u_zero == 0):
        return None

    def log_ratios(points: Floats) -> Floats:
        return new.log_density(points) - old.log_density(points)

    draws, ceiling, place = theta.reshape(-1, theta.shape[-1]), math.inf, old.layout.rho_u
    if old.free[place]:
        held, along = draws.copy(), np.tile(draws[0], (len(_LEVELS) + 1, 1))
        held[:, place] = new.slab.distribution.ppf(0.6)  # not a symmetric prior's median of zero
        along[:, place] = np.r_[0 if new.rho_u_zero else held[0, place], new.slab.distribution.ppf(_LEVELS)]
        with np.errstate(invalid="ignore"):
            if np.ptp(log_ratios(held)) < 1e-9:  # only rho_u's prior has changed, so the largest ratio can be found
                ceiling = float(np.nanmax(log_ratios(along)))
    return smooth_weights(log_ratios(draws), ceiling)


def prior_components(priors: Priors, theta: Floats) -> dict[str, Floats]:
    """The log-density of each block of the prior that power-scaling can move, with shape (chain, draw)."""
    shares, components = priors.log_densities(theta), {}
    blocks = np.array([entry.name for entry in priors.layout.entries])
    for block in dict.fromkeys(blocks[priors.free]):
        components[str(block)] = shares[..., blocks == block].sum(axis=-1)
    if "rho_u" in components and priors.layout.even:
        # Scale the slab alone. Taking off its mean log-density keeps it normalised, to first order, so that the
        # probability of zero stays as stated.
        slab, rho_u = priors.slab.distribution, theta[..., priors.layout.rho_u]
        components["rho_u"] = np.where(rho_u > 0, slab.logpdf(rho_u) + slab.entropy(), 0.0)
    return {block: values for block, values in components.items() if np.ptp(values) > 1e-9}


def power_sensitivity(draws: Floats, component: Floats) -> Floats:
    """Kallioinen et al.'s (2024) power-scaling diagnostic for each of `draws`, with shape (quantities, chain, draw)."""
    stats = array_stats()
    lower, upper = (np.exp(stats.power_scale_lw(component, alpha=power, axis=(0, 1))) for power in _SMALL_POWERS)
    varies = np.ptp(draws, axis=(1, 2)) > 0
    return np.array(
        [
            stats.power_scale_sense(x, lower, upper, *_SMALL_POWERS) if moves else 0.0
            for x, moves in zip(draws, varies, strict=True)
        ]
    )


def slab_evidence(old: Prior, new: Prior, rho_u: Floats) -> float:
    """The marginal likelihood away from zero under the slab `new`, over that under `old`. NaN if draws cannot tell."""
    away = rho_u[rho_u != 0]
    if new == old:
        return 1.0
    if new.bounds[0] < old.bounds[0] or new.bounds[1] > old.bounds[1]:
        return math.nan
    with np.errstate(invalid="ignore"):
        log_ratios, along = (
            new.distribution.logpdf(x) - old.distribution.logpdf(x) for x in (away, new.distribution.ppf(_LEVELS))
        )
    return float(np.mean(np.exp(log_ratios))) if smooth_weights(log_ratios, along.max()).reliable else math.nan
