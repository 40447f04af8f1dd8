"""How the PyMC model's variables map to the real line: onto a common scale, and with rho_u's point mass."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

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
        return super().forward(value * _stretch(inputs))

    def backward(self, value: Any, *inputs: Any) -> Any:
        return super().backward(value) / _stretch(inputs)


@dataclass(frozen=True, eq=False)
class Standardised(Transform):
    """A vector is ``factor @ latent``, but for the entries in `bounded`, whose rows of `factor` are the identity's."""

    factor: Floats  # upper triangular
    bounded: dict[int, Bounded]
    name = "latent"

    def forward(self, value: Any, *inputs: Any) -> Any:
        for place, transform in self.bounded.items():
            value = value[place].set(transform.forward(value[place]))
        return pt.dot(linalg.solve_triangular(self.factor, np.eye(len(self.factor))), value)

    def backward(self, value: Any, *inputs: Any) -> Any:
        vector = pt.dot(self.factor, value)
        for place, transform in self.bounded.items():
            vector = vector[place].set(transform.backward(value[place]))
        return vector

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        shares = pt.as_tensor(np.log(np.abs(np.diag(self.factor))))
        for place, transform in self.bounded.items():
            shares = shares[place].set(transform.log_jac_det(value[place]))
        return shares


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


def _stretch(inputs: tuple[Any, ...]) -> Any:
    """Pick the parameter out of a random variable's inputs, which also hold a size and random generators."""
    (stretch,) = (variable for variable in inputs if getattr(variable.type, "dtype", None) == "float64")
    return stretch
