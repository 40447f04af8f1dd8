"""How the PyMC model's variables map to the real line: onto a common scale, and with rho_u's point mass.

These follow PyMC's convention: `forward` goes from a variable to its latent, and `backward` from the latent to it.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform
from scipy import linalg

from bayes_sfa.model.link import constrain, unconstrain
from bayes_sfa.numerics.types import Floats

#: The slab's quantile function is linear between this many equally probable steps; a uniform slab's is exact.
SLAB_STEPS = 4096


@dataclass(frozen=True, eq=False)
class Bounded(Transform):
    """A scalar is ``step * latent``, taken within its bounds by its `link`."""

    lower: float
    upper: float
    step: float
    name = "latent"

    def forward(self, value: Any, *inputs: Any) -> Any:
        return unconstrain(value, self.lower, self.upper, pt.log) / self.step

    def backward(self, value: Any, *inputs: Any) -> Any:
        return self._constrained(value)[0]

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        return pt.log(self._constrained(value)[1]) + np.log(self.step)

    def _constrained(self, latent: Any) -> tuple[Any, Any, Any]:
        return constrain(self.step * latent, self.lower, self.upper, pt.exp, pt.sigmoid)


class Anchored(Bounded):
    """For a scale whose prior is stated on ``scale * factor``, where the factor is the variable's one parameter.

    The variable's log-density is the stated one, and the Jacobian here is that of the stated quantity. Their sum is the
    right density for sampling, and the first alone gives the mode that `fit_map` finds.
    """

    def forward(self, value: Any, *inputs: Any) -> Any:
        return super().forward(value * _parameters(inputs)[0])

    def backward(self, value: Any, *inputs: Any) -> Any:
        return super().backward(value) / _parameters(inputs)[0]


class Scored(Transform):
    """A vector is ``centre + spread * latent``, for the variable's last two parameters."""

    name = "latent"

    def forward(self, value: Any, *inputs: Any) -> Any:
        *_, centre, spread = _parameters(inputs)
        return (value - centre) / spread

    def backward(self, value: Any, *inputs: Any) -> Any:
        *_, centre, spread = _parameters(inputs)
        return centre + spread * value

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        return pt.log(_parameters(inputs)[-1])


class SoftBound(NamedTuple):
    """One of the compiled sampler's `SoftBounds`, within a block."""

    place: int
    lower: float
    upper: float
    softness: float
    followers: Floats

    def hold(self, free: Any) -> tuple[Any, Any]:
        """Return the value within the bounds, and the log of its slope."""
        above, below = (free - self.lower) / self.softness, (self.upper - free) / self.softness
        if np.isinf(self.upper):
            return self.lower + self.softness * pt.softplus(above), -pt.softplus(-above)
        if np.isinf(self.lower):
            return self.upper - self.softness * pt.softplus(below), -pt.softplus(-below)
        held = pt.switch(
            above < below,
            self.lower + self.softness * (pt.softplus(above) - pt.softplus(-below)),
            self.upper - self.softness * (pt.softplus(below) - pt.softplus(-above)),
        )
        narrowing = np.log(-np.expm1((self.lower - self.upper) / self.softness))
        return held, narrowing - pt.softplus(-above) - pt.softplus(-below)

    def release(self, held: Any) -> Any:
        """Undo `hold`."""
        free = held
        if np.isfinite(self.lower):
            free = free + self.softness * pt.log1mexp((self.lower - held) / self.softness)
        if np.isfinite(self.upper):
            free = free - self.softness * pt.log1mexp((held - self.upper) / self.softness)
        return free

    def moved(self, vector: Any, to: Any) -> Any:
        """The block once the coefficient has moved, and the others have followed."""
        return (vector + (to - vector[self.place]) * self.followers)[self.place].set(to)


@dataclass(frozen=True, eq=False)
class Standardised(Transform):
    """A vector is ``factor @ latent``, brought within each of the `bounds` in turn."""

    factor: Floats  # upper triangular
    bounds: tuple[SoftBound, ...] = ()
    name = "latent"

    def forward(self, value: Any, *inputs: Any) -> Any:
        for bound in reversed(self.bounds):
            value = bound.moved(value, bound.release(value[bound.place]))
        return pt.dot(linalg.solve_triangular(self.factor, np.eye(len(self.factor))), value)

    def backward(self, value: Any, *inputs: Any) -> Any:
        return self._map(value)[0]

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        return self._map(value)[1]

    def _map(self, latent: Any) -> tuple[Any, Any]:
        """The vector, and each entry's term of the log of the Jacobian."""
        vector = pt.dot(self.factor, latent)
        log_slopes = pt.as_tensor(np.log(np.abs(np.diag(self.factor))))
        for bound in self.bounds:
            held, log_slope = bound.hold(vector[bound.place])
            vector = bound.moved(vector, held)
            log_slopes = log_slopes[bound.place].inc(log_slope)
        return vector, log_slopes


@dataclass(frozen=True, eq=False)
class ZeroOrSlab(Transform):
    """A logistic latent that gives 0 in its lower tail, of probability `zero`, and above that the slab's quantile."""

    zero: float
    quantiles: Floats  # at SLAB_STEPS + 1 probabilities from 0 to 1
    log_prior: Callable[[Any], Any]
    step: float
    name = "latent"

    def forward(self, value: Any, *inputs: Any) -> Any:
        share = pt.interp(value, self.quantiles, np.linspace(0, 1, SLAB_STEPS + 1))
        probability = pt.switch(pt.eq(value, 0), self.zero / 2, self.zero + (1 - self.zero) * share)
        return (pt.log(probability) - pt.log1p(-probability)) / self.step

    def backward(self, value: Any, *inputs: Any) -> Any:
        position = SLAB_STEPS * (pt.sigmoid(self.step * value) - self.zero) / (1 - self.zero)
        # The comparison also sends NaN, which a diverging trajectory can reach, to a valid index.
        cell = pt.switch(position > 0, pt.minimum(position, SLAB_STEPS - 1), 0).astype("int64")
        start, rise = pt.as_tensor(self.quantiles)[cell], pt.as_tensor(np.diff(self.quantiles))[cell]
        return pt.switch(position > 0, start + rise * (position - cell), 0.0)

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        # Many latents give zero, so there is no Jacobian. This is whatever leaves the latent its logistic density.
        log_logistic = -pt.softplus(self.step * value) - pt.softplus(-self.step * value)
        return log_logistic + np.log(self.step) - self.log_prior(self.backward(value))


def _parameters(inputs: tuple[Any, ...]) -> list[Any]:
    """Pick the parameters out of a random variable's inputs, which also hold a size and random generators."""
    return [variable for variable in inputs if getattr(variable.type, "dtype", None) == "float64"]
