"""How the PyMC model's variables map to the real line: onto a common scale, and with rho_u's point mass."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform
from scipy import linalg

from bayes_sfa.numerics.types import Floats

#: The slab's quantile function is linear between this many equally probable steps; a uniform slab's is exact.
SLAB_STEPS = 4096


def _log_logistic(latent: Any) -> Any:
    return -pt.softplus(latent) - pt.softplus(-latent)


@dataclass(frozen=True, eq=False)
class Bounded(Transform):
    """A scalar is ``step * latent``, taken within its bounds by a logistic, or by an exponential if it has but one."""

    lower: float
    upper: float
    step: float
    name = "latent"

    def forward(self, value: Any, *inputs: Any) -> Any:
        above = pt.log(value - self.lower) if np.isfinite(self.lower) else 0.0
        below = pt.log(self.upper - value) if np.isfinite(self.upper) else 0.0
        return (above - below) / self.step

    def backward(self, value: Any, *inputs: Any) -> Any:
        return self._map(self.step * value)[0]

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        return self._map(self.step * value)[1] + np.log(self.step)

    def _map(self, x: Any) -> tuple[Any, Any]:
        """Return the bounded value and the log of its slope."""
        if np.isfinite(width := self.upper - self.lower):
            return self.lower + width * pt.sigmoid(x), np.log(width) + _log_logistic(x)
        return (self.lower + pt.exp(x), x) if np.isfinite(self.lower) else (self.upper - pt.exp(-x), -x)


class Anchored(Bounded):
    """For a scale whose prior is stated on ``scale * stretch``, where the stretch is the variable's one parameter.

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


class Wall(NamedTuple):
    """One of the compiled sampler's `walls`, within a block."""

    place: int
    lower: float
    upper: float
    softness: float
    followers: Floats

    def hold(self, x: Any) -> tuple[Any, Any]:
        """Return the value within the bounds, and the log of its slope."""
        above, below = (x - self.lower) / self.softness, (self.upper - x) / self.softness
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
        ends = ((end, side) for end, side in ((self.lower, 1), (self.upper, -1)) if np.isfinite(end))
        return held + self.softness * sum(side * pt.log1mexp(side * (end - held) / self.softness) for end, side in ends)

    def moved(self, vector: Any, to: Any) -> Any:
        """The block once the coefficient has moved, and the others have followed."""
        return (vector + (to - vector[self.place]) * self.followers)[self.place].set(to)


@dataclass(frozen=True, eq=False)
class Standardised(Transform):
    """A vector is ``factor @ latent``, brought within each of the `walls` in turn."""

    factor: Floats  # upper triangular
    walls: tuple[Wall, ...] = ()
    name = "latent"

    def forward(self, value: Any, *inputs: Any) -> Any:
        for wall in reversed(self.walls):
            value = wall.moved(value, wall.release(value[wall.place]))
        return pt.dot(linalg.solve_triangular(self.factor, np.eye(len(self.factor))), value)

    def backward(self, value: Any, *inputs: Any) -> Any:
        return self._map(value)[0]

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        return self._map(value)[1]

    def _map(self, latent: Any) -> tuple[Any, Any]:
        vector, shares = pt.dot(self.factor, latent), pt.as_tensor(np.log(np.abs(np.diag(self.factor))))
        for wall in self.walls:
            held, log_slope = wall.hold(vector[wall.place])
            vector, shares = wall.moved(vector, held), shares[wall.place].inc(log_slope)
        return vector, shares


@dataclass(frozen=True, eq=False)
class ZeroOrSlab(Transform):
    """A logistic latent whose lowest stretch, of probability `zero`, gives 0; the rest gives the slab's quantile."""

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
        return _log_logistic(self.step * value) + np.log(self.step) - self.log_prior(self.backward(value))


def _parameters(inputs: tuple[Any, ...]) -> list[Any]:
    """Pick the parameters out of a random variable's inputs, which also hold a size and random generators."""
    return [variable for variable in inputs if getattr(variable.type, "dtype", None) == "float64"]
