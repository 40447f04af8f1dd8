"""The posterior probability that rho_u is exactly zero."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from bayes_sfa.errors import PROB, Error
from bayes_sfa.inference.compat import array_stats
from bayes_sfa.inference.draws import Draws

_FEW = 10  # with fewer effective draws than this on one side, only a bound is worth stating


@dataclass(frozen=True, repr=False)
class ZeroMass:
    """The evidence on whether selection into the treatment is unrelated to inefficiency.

    Attributes
    ----------
    probability
        P(rho_u = 0 | data): the share of draws at zero, with half an effective draw added to each side so that a
        count never gives 0 or 1.
    mcse
        Its Monte Carlo standard error.
    bayes_factor
        How many times better zero predicts the data than not zero. NaN if the prior has no mass at zero.
    prior
        The prior probability of zero.
    bound
        When too few draws fell on one side to measure it: a one-sided 95% bound on `probability`. Report this, since
        `probability` and `bayes_factor` then understate the evidence. Otherwise None.
    """

    probability: float
    mcse: float
    bayes_factor: float
    prior: float
    bound: float | None = None

    @property
    def verdict(self) -> str:
        """The same in words."""
        if self.prior == 0:
            return (
                "The prior gives rho_u = 0 no probability, so the posterior gives it none. Set rho_u_zero to test it."
            )
        if self.bound is None:
            factor = self.bayes_factor
            value = f"= {self.probability:.3f} (Monte Carlo error {self.mcse:.3f})"
            size = f"{factor:.3g}"
        else:
            factor, side = _odds(self.bound) / _odds(self.prior), "below" if self.probability < 0.5 else "above"
            value, size = (
                f"is {side} {self.bound:.4f} (too few draws fell on one side to say more)",
                f"{side} {factor:.2g}",
            )
        strength = max(factor, 1 / factor)
        evidence = "the data say little on whether"
        if strength >= 3:
            evidence = f"{'strong' if strength >= 10 else 'moderate'} evidence that"
        link = "is unrelated to" if factor >= 3 else "is related to"
        return (
            f"P(rho_u = 0) {value}, from a prior of {self.prior:g}. The Bayes factor for zero is {size}: {evidence} "
            f"selection into the treatment {link} inefficiency."
        )

    def __repr__(self) -> str:
        return self.verdict


def _odds(probability: float) -> float:
    return probability / (1 - probability)


def effective_draws(fit: Draws) -> float:
    """How many independent draws the count of zeros is worth."""
    theta, rho_u = fit.theta, fit.theta[..., fit.layout.rho_u]
    is_zero = (rho_u == 0).astype(float)
    # A series that hardly varies cannot show its own autocorrelation, so the slowest parameter speaks for it.
    varies = min(is_zero.sum(), is_zero.size - is_zero.sum()) >= _FEW
    series = is_zero[None] if varies else np.moveaxis(theta[..., np.ptp(theta, axis=(0, 1)) > 0], -1, 0)
    ess = np.min(array_stats().ess(series, method="mean"), initial=rho_u.size)
    return float(ess) if math.isfinite(ess) else 1.0


def smoothed(share: float, count: float) -> float:
    """A share of `count` effective draws, with half a draw added to each side (Jeffreys' prior)."""
    return (share * count + 0.5) / (count + 1)


def zero_mass(fit: Draws) -> ZeroMass:
    """Weigh rho_u = 0 against the rest."""
    priors, place = fit.model.priors, fit.layout.rho_u
    if not fit.layout.free[place]:
        raise Error(
            'This model does not estimate rho_u. Give it a treatment, and endogeneity="both" or "inefficiency".'
        )
    if priors.rho_u_zero == 0:
        return ZeroMass(0.0, 0.0, math.nan, 0.0)
    share, count = float(np.mean(fit.theta[..., place] == 0)), effective_draws(fit)
    probability, bound = smoothed(share, count), None
    if min(share, 1 - share) * count < _FEW:
        level = PROB if share < 0.5 else 1 - PROB
        bound = float(special.betaincinv(share * count + 0.5, (1 - share) * count + 0.5, level))
    mcse = math.sqrt(probability * (1 - probability) / count)
    return ZeroMass(probability, mcse, _odds(probability) / _odds(priors.rho_u_zero), priors.rho_u_zero, bound)
