"""The posterior probability that rho_u is exactly zero."""

import math
from dataclasses import dataclass, field

import numpy as np
from scipy import special

from bayes_sfa.errors import PROB, Error
from bayes_sfa.inference.compat import array_stats
from bayes_sfa.inference.draws import Draws
from bayes_sfa.model.distributions import Prior
from bayes_sfa.numerics.types import Floats

_FEW = 10  # with fewer effective draws than this on one side, only a bound is worth stating


@dataclass(frozen=True, repr=False)
class ZeroMass:
    """The evidence on whether selection into the treatment is unrelated to inefficiency.

    Attributes
    ----------
    probability
        P(rho_u = 0 | data): the share of draws at zero, with half an effective draw added to each side so that a
        count never gives 0 or 1. Under monotone dependence it comes from the posterior's density at zero.
    mcse
        Its Monte Carlo standard error.
    bayes_factor
        How many times better zero predicts the data than not zero. NaN if the prior has no mass at zero.
    prior
        The prior probability of zero.
    bound
        When too few draws fell on one side to measure it: a one-sided 95% bound on `probability`. Report this, since
        `probability` and `bayes_factor` then understate the evidence. Otherwise None.
    rough
        Whether sampling weights make it a rough guide. The mass at zero allows only for how unequal they are.

    Examples
    --------
    >>> zero = post.rho_u_zero()
    >>> zero.bayes_factor > 1  # the data favour zero, which is the truth here
    True
    """

    probability: float
    mcse: float
    bayes_factor: float
    prior: float
    bound: float | None = None
    rough: bool = field(default=False, kw_only=True)

    @property
    def verdict(self) -> str:
        """The probability and the strength of the evidence, in words."""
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
        ) + " With sampling weights this is only a rough guide." * self.rough

    def __repr__(self) -> str:
        return self.verdict


@dataclass(frozen=True, repr=False)
class SignedZeroMass(ZeroMass):
    """The same under monotone dependence, from even prior odds. `negative` is P(rho_u < 0), were it not zero."""

    negative: float = math.nan

    @property
    def verdict(self) -> str:
        """The same in words, and which way selection leans."""
        if self.prior == 0:
            return "Zero is not inside the range of rho_u's prior, so it cannot be weighed. Give a prior that spans it."
        weighed = super().verdict.replace("on one side", "near zero")
        if self.bound is not None and self.bound > 0.25:
            weighed = "Too few independent draws fell near rho_u = 0 to weigh it. Sample again with more draws=."
        chance = max(self.negative, 1 - self.negative)
        who, sign = ("efficient", "<") if self.negative > 0.5 else ("inefficient", ">")
        shown = f"P(rho_u {sign} 0) " + ("is above 0.99" if chance > 0.99 else f"= {chance:.2f}")
        if chance < 0.9:
            return f"{weighed} Which way selection leans is unclear: {shown}."
        return f"{weighed} If it is related, {who} producers lean towards joining: {shown}."


def _odds(probability: float) -> float:
    return probability / (1 - probability)


def effective_draws(fit: Draws) -> float:
    """How many independent draws the count of zeros is worth."""
    theta, rho_u = fit.theta, fit.theta[..., fit.layout.rho_u]
    is_zero = (rho_u == 0).astype(float)
    # A series that hardly varies cannot show its own autocorrelation, so the slowest parameter speaks for it.
    varies = min(is_zero.sum(), is_zero.size - is_zero.sum()) >= _FEW
    series = is_zero[None] if varies else np.moveaxis(theta[..., np.ptp(theta, axis=(0, 1)) > 0], -1, 0)
    return _effective(series, rho_u.size)


def _effective(series: Floats, most: int) -> float:
    ess = np.min(array_stats().ess(series, method="mean"), initial=most)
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
    if not fit.layout.even:
        return _savage_dickey(fit.theta[..., place], priors.slab)
    if priors.rho_u_zero == 0:
        return ZeroMass(0.0, 0.0, math.nan, 0.0)
    share, count = float(np.mean(fit.theta[..., place] == 0)), effective_draws(fit)
    probability, bound = smoothed(share, count), None
    if min(share, 1 - share) * count < _FEW:
        level = PROB if share < 0.5 else 1 - PROB
        bound = float(special.betaincinv(share * count + 0.5, (1 - share) * count + 0.5, level))
    mcse = math.sqrt(probability * (1 - probability) / count)
    factor, rough = _odds(probability) / _odds(priors.rho_u_zero), bool(np.ptp(fit.model.arrays.units.weights) > 0)
    return ZeroMass(probability, mcse, factor, priors.rho_u_zero, bound, rough=rough)


def _savage_dickey(rho_u: Floats, prior: Prior) -> SignedZeroMass:
    """The Bayes factor for zero is the posterior's density there over the prior's.

    Both are taken in the prior's normal scores, where the posterior has no ends and is nearly normal. A normal curve is
    fitted to the draws around zero (Hjort and Jones 1996), which does not flatten a peak or fatten a tail as a plain
    kernel estimate does. Conditioning on the other parameters would be noisier, since given rho_v, rho_u hardly moves.
    """
    negative = float(np.mean(rho_u < 0))
    if not prior.bounds[0] < 0 < prior.bounds[1]:
        return SignedZeroMass(0.0, 0.0, math.nan, 0.0, None, negative)
    zero, scores = (special.ndtri(np.clip(prior.distribution.cdf(x), 1e-15, 1 - 1e-15)) for x in (0.0, rho_u))
    gaps, before = scores - zero, math.exp(-zero * zero / 2) / math.sqrt(2 * math.pi)
    count = _effective(gaps[None], gaps.size)
    width, bound = float(gaps.std()) * count ** (-1 / 9), None
    if np.mean(np.abs(gaps) < width) * count >= _FEW:
        weights = np.exp(-0.5 * (gaps / width) ** 2)
        mean = np.average(gaps, weights=weights)
        variance = np.average((gaps - mean) ** 2, weights=weights)
        factor = float(weights.mean() * np.exp(-(mean**2) / (2 * variance)) / np.sqrt(2 * math.pi * variance) / before)
        # What each draw adds to the factor's logarithm, through the weights' sum, their mean and their variance.
        z, centre = (gaps - mean) / np.sqrt(variance), mean / np.sqrt(variance)
        influence = weights / weights.mean() * (1 - centre * z + (centre**2 - 1) * (z * z - 1) / 2)
        error = float(influence.std()) / math.sqrt(_effective(influence[None], gaps.size))
    else:  # the density falls towards zero, so it is there below its mean over the way to the nearest few draws
        share = min(_FEW / count, 0.5)
        reach = max(float(np.quantile(np.abs(gaps), share)), 1e-12) * before
        most = float(special.betaincinv(share * count + 0.5, (1 - share) * count + 0.5, PROB)) / reach
        factor, error, bound = share / reach, 1 / math.sqrt(share * count), most / (1 + most)
    probability = factor / (1 + factor)
    return SignedZeroMass(probability, probability * (1 - probability) * error, factor, 0.5, bound, negative)
