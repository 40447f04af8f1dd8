"""The transforms of the correlations with joining: rho_u's point mass at zero, and its trade-off with rho_v."""

import math
from typing import NamedTuple

from scipy import optimize, special

from bayes_sfa.numerics.jit import compiled
from bayes_sfa.numerics.special import expit
from bayes_sfa.numerics.types import Codes, Floats

LATENT_LIMIT = 8.0  # beyond it a standard normal has no mass to speak of


@compiled
def _slab_quantile(threshold: float, spline: Floats, latent: float) -> tuple[float, float]:
    """rho_u, and its slope in the latent."""
    if not latent > threshold:
        return 0.0, 0.0
    pieces, span = len(spline), LATENT_LIMIT - threshold
    place = math.sqrt(min((latent - threshold) / span, 1.0)) * pieces
    piece = min(int(place), pieces - 1)
    within, cubic = place - piece, spline[piece]
    value = ((cubic[0] * within + cubic[1]) * within + cubic[2]) * within + cubic[3]
    slope = (3 * cubic[0] * within + 2 * cubic[1]) * within + cubic[2]
    return min(max(value, spline[0, 3]), 1.0), slope * pieces * pieces / (2 * place * span)


class SpikeAndSlab(NamedTuple):
    """From a standard normal latent to rho_u, which is zero up to a threshold and then follows the slab's quantiles.

    A point mass has no Jacobian. This transform carries rho_u's prior instead, as the latent's own density.
    """

    place: int
    threshold: float  # infinite where rho_u is held at zero
    #: (pieces, 4): a cubic spline in the square root of the latent's distance above the threshold.
    spline: Floats

    def forward(self, values: Floats) -> tuple[float, tuple[float, float]]:
        latent = values[self.place]
        values[self.place], slope = _slab_quantile(self.threshold, self.spline, latent)
        return -latent * latent / 2, (latent, slope)

    def pull_back(self, saved: tuple[float, float], gradient: Floats) -> None:
        latent, slope = saved
        gradient[self.place] = gradient[self.place] * slope - latent

    def inverse(self, values: Floats) -> None:
        """Many latents give zero. This returns their median."""
        rho_u = values[self.place]
        if math.isinf(self.threshold) or rho_u <= self.spline[0, 3]:
            values[self.place] = special.ndtri(special.ndtr(self.threshold) / 2)
            return

        def miss(latent: float) -> float:
            return _slab_quantile(self.threshold, self.spline, latent)[0] - rho_u

        values[self.place] = optimize.brentq(miss, math.nextafter(self.threshold, math.inf), LATENT_LIMIT)


class CorrelationShear(NamedTuple):
    """Add ``slope × rho_u × sqrt(inefficiency's share of the variance)`` to rho_v, before its link.

    Under monotone dependence the data mostly see rho_v less about that much, so the two correlations would otherwise
    form a curved ridge. A shear keeps volumes, so its Jacobian is 1.
    """

    places: Codes  # of rho_v, and of the treated's own; none under symmetric dependence
    slope: float
    rho_u: int
    share: int  # the place of the share's logit

    def forward(self, values: Floats) -> tuple[float, tuple[float, float]]:
        rho_u, share = values[self.rho_u], expit(values[self.share])
        for place in self.places:
            values[place] += self.slope * rho_u * math.sqrt(share)
        return 0.0, (rho_u, share)

    def pull_back(self, saved: tuple[float, float], gradient: Floats) -> None:
        rho_u, share = saved
        for place in self.places:
            by_rho_u = gradient[place] * self.slope * math.sqrt(share)
            gradient[self.rho_u] += by_rho_u
            gradient[self.share] += by_rho_u * rho_u * (1 - share) / 2

    def inverse(self, values: Floats) -> None:
        values[self.places] -= self.slope * values[self.rho_u] * math.sqrt(special.expit(values[self.share]))
