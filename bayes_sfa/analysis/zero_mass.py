"""The posterior probability that rho_u is exactly zero, that is, that joining is unrelated to inefficiency.

Under symmetric dependence the prior puts a point mass at zero, so the probability is the share of draws that lie there.
Under monotone dependence rho_u has a sign and a continuous prior. The Bayes factor for zero is then the Savage-Dickey
ratio of densities, and the probability follows from even prior odds.
"""

import math
from dataclasses import dataclass, field

import numpy as np
from scipy import special

from bayes_sfa.errors import PROB, Error
from bayes_sfa.inference.compat import array_stats
from bayes_sfa.inference.draws import Draws
from bayes_sfa.messages import Message, Option
from bayes_sfa.model.distributions import Prior
from bayes_sfa.numerics.types import Floats

#: With fewer effective draws than this at zero, or away from it, only a bound is worth stating.
_LEAST_DRAWS = 10
#: The Bayes factors from which evidence is called moderate, and strong.
_MODERATE, _STRONG = 3, 10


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
        return str(self.message)

    @property
    def message(self) -> Message:
        """The verdict, for Python or the command line to write."""
        if self.prior == 0:
            return Message(
                "The prior gives rho_u = 0 no probability, so the posterior gives it none. Set rho_u_zero to test it."
            )
        return Message(self._evidence(too_few="on one side"))

    def _evidence(self, too_few: str) -> str:
        """The probability and the Bayes factor. `too_few` says where draws were lacking, if there is only a bound."""
        if self.bound is None:
            factor = self.bayes_factor
            probability = f"= {self.probability:.3f} (Monte Carlo error {self.mcse:.3f})"
            size = f"{factor:.3g}"
        else:
            factor = _odds(self.bound) / _odds(self.prior)
            side = "below" if self.probability < 0.5 else "above"
            probability = f"is {side} {self.bound:.4f} (too few draws fell {too_few} to say more)"
            size = f"{side} {factor:.2g}"

        strength = max(factor, 1 / factor)
        if strength >= _STRONG:
            evidence = "strong evidence that"
        elif strength >= _MODERATE:
            evidence = "moderate evidence that"
        else:
            evidence = "the data say little on whether"
        link = "is unrelated to" if factor >= _MODERATE else "is related to"
        text = (
            f"P(rho_u = 0) {probability}, from a prior of {self.prior:g}. The Bayes factor for zero is {size}: "
            f"{evidence} selection into the treatment {link} inefficiency."
        )
        return f"{text} With sampling weights this is only a rough guide." if self.rough else text

    def __repr__(self) -> str:
        return self.verdict


@dataclass(frozen=True, repr=False)
class SignedZeroMass(ZeroMass):
    """The same under monotone dependence, from even prior odds. `negative` is P(rho_u < 0), given that it is not 0."""

    negative: float = math.nan

    @property
    def message(self) -> Message:
        """The verdict, with the direction of selection."""
        if self.prior == 0:
            return Message(
                "Zero is not inside the range of rho_u's prior, so it cannot be weighed. Give a prior that spans it."
            )
        evidence = Message(self._evidence(too_few="near zero"))
        if self.bound is not None and self.bound > 0.25:
            evidence = Message(
                "Too few independent draws fell near rho_u = 0 to weigh it. Sample again with more ",
                Option("draws"),
                ".",
            )
        chance = max(self.negative, 1 - self.negative)
        who, sign = ("efficient", "<") if self.negative > 0.5 else ("inefficient", ">")
        size = "is above 0.99" if chance > 0.99 else f"= {chance:.2f}"
        probability = f"P(rho_u {sign} 0) {size}"
        if chance < 0.9:
            return evidence + f" Which way selection leans is unclear: {probability}."
        return evidence + f" If it is related, {who} producers lean towards joining: {probability}."


def _odds(probability: float) -> float:
    return probability / (1 - probability)


def effective_draws(fit: Draws) -> float:
    """The effective sample size of the indicator that rho_u is zero."""
    is_zero = (fit.theta[..., fit.layout.rho_u] == 0).astype(float)
    if min(is_zero.sum(), is_zero.size - is_zero.sum()) >= _LEAST_DRAWS:
        return _least_effective_size(is_zero[None], is_zero.size)
    # A series that hardly varies cannot show its own autocorrelation, so use that of the slowest parameter.
    varying = fit.theta[..., np.ptp(fit.theta, axis=(0, 1)) > 0]
    return _least_effective_size(np.moveaxis(varying, -1, 0), is_zero.size)


def _least_effective_size(series: Floats, most: int) -> float:
    """The smallest effective sample size of some series, (series, chain, draw), and no more than `most`."""
    size = np.min(array_stats().ess(series, method="mean"), initial=most)
    return float(size) if math.isfinite(size) else 1.0


def smoothed(share: float, count: float) -> float:
    """A share of `count` effective draws, with half a draw added to each side (Jeffreys' prior)."""
    return (share * count + 0.5) / (count + 1)


def _share_quantile(share: float, count: float, level: float) -> float:
    """A quantile of the true share, under the same prior."""
    return float(special.betaincinv(share * count + 0.5, (1 - share) * count + 0.5, level))


def zero_mass(fit: Draws) -> ZeroMass:
    """Weigh rho_u = 0 against its other values."""
    priors, place = fit.model.priors, fit.layout.rho_u
    if not fit.layout.free[place]:
        raise Error(
            "This model does not estimate rho_u. Give it a treatment, and ",
            Option("endogeneity", "both"),
            ' or "inefficiency".',
        )
    rho_u = fit.theta[..., place]
    if not fit.layout.even:
        return _savage_dickey(rho_u, priors.slab)
    if priors.rho_u_zero == 0:
        return ZeroMass(probability=0.0, mcse=0.0, bayes_factor=math.nan, prior=0.0)

    share = float(np.mean(rho_u == 0))
    count = effective_draws(fit)
    probability = smoothed(share, count)
    bound = None
    if min(share, 1 - share) * count < _LEAST_DRAWS:
        bound = _share_quantile(share, count, PROB if share < 0.5 else 1 - PROB)
    return ZeroMass(
        probability=probability,
        mcse=math.sqrt(probability * (1 - probability) / count),
        bayes_factor=_odds(probability) / _odds(priors.rho_u_zero),
        prior=priors.rho_u_zero,
        bound=bound,
        rough=bool(np.ptp(fit.model.arrays.units.weights) > 0),
    )


def _savage_dickey(rho_u: Floats, prior: Prior) -> SignedZeroMass:
    """The Bayes factor for zero, as the posterior's density there over the prior's.

    Both densities are taken on the scale of the prior's normal scores, where the prior is standard normal and the
    posterior is unbounded and nearly normal. Conditioning on the other parameters would be noisier, since rho_u hardly
    varies given rho_v.
    """
    negative = float(np.mean(rho_u < 0))
    if not prior.bounds[0] < 0 < prior.bounds[1]:
        return SignedZeroMass(probability=0.0, mcse=0.0, bayes_factor=math.nan, prior=0.0, negative=negative)

    def normal_score(value: Floats | float) -> Floats:
        return special.ndtri(np.clip(prior.distribution.cdf(value), 1e-15, 1 - 1e-15))

    score_of_zero = float(normal_score(0.0))
    prior_density = math.exp(-(score_of_zero**2) / 2) / math.sqrt(2 * math.pi)
    distances = normal_score(rho_u) - score_of_zero
    count = _least_effective_size(distances[None], distances.size)
    bandwidth = float(distances.std()) * count ** (-1 / 9)

    if np.mean(np.abs(distances) < bandwidth) * count >= _LEAST_DRAWS:
        density, relative_error = _density_at_zero(distances, bandwidth)
        factor = density / prior_density
        bound = None
    else:
        # The density falls towards zero, so there it is below its mean over the stretch to the nearest few draws.
        share = min(_LEAST_DRAWS / count, 0.5)
        prior_mass = max(float(np.quantile(np.abs(distances), share)), 1e-12) * prior_density
        factor = share / prior_mass
        relative_error = 1 / math.sqrt(share * count)
        largest_factor = _share_quantile(share, count, PROB) / prior_mass
        bound = largest_factor / (1 + largest_factor)
    probability = factor / (1 + factor)
    mcse = probability * (1 - probability) * relative_error
    return SignedZeroMass(probability, mcse, bayes_factor=factor, prior=0.5, bound=bound, negative=negative)


def _density_at_zero(draws: Floats, bandwidth: float) -> tuple[float, float]:
    """The density of some draws, (chain, draw), at zero, and the Monte Carlo error of its logarithm.

    A normal curve is fitted to the draws around zero (Hjort and Jones 1996). Unlike a plain kernel estimate, that
    neither flattens a peak nor fattens a tail.
    """
    weights = np.exp(-0.5 * (draws / bandwidth) ** 2)
    mean = np.average(draws, weights=weights)
    sd = np.sqrt(np.average((draws - mean) ** 2, weights=weights))
    offset = mean / sd
    density = weights.mean() * np.exp(-(offset**2) / 2) / (sd * math.sqrt(2 * math.pi))

    # What each draw adds to the log density, through the weights' sum, their mean and their variance.
    standardised = (draws - mean) / sd
    influence = weights / weights.mean() * (1 - offset * standardised + (offset**2 - 1) * (standardised**2 - 1) / 2)
    error = influence.std() / math.sqrt(_least_effective_size(influence[None], draws.size))
    return float(density), float(error)
