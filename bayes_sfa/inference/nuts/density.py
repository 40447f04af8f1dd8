"""The posterior's log-density in the sampler's coordinates, which takes the model, its data and its priors as data.

The sampler's position has a coordinate for each free parameter, and then a standard score for each random intercept.
A list of transforms, the `Coordinates`, maps it to a state. They are fitted so that the posterior is nearly standard
normal in the position. The density carries their exact Jacobians, so a poor fit costs speed and never accuracy.

Most models share one list, and so one piece of compiled code, in which a transform that is not needed does nothing.
The transforms for groups, bounds, transient inefficiency, failures and classes are None in a model without those, so
that it does not wait for them to compile.
"""

import ctypes
import math
from typing import Any, NamedTuple

import numpy as np
from numba import types

from bayes_sfa.inference.nuts.packing import Packed
from bayes_sfa.inference.nuts.transforms.chain import forward_all, pull_back_all
from bayes_sfa.inference.nuts.transforms.correlations import CorrelationShear, SpikeAndSlab
from bayes_sfa.inference.nuts.transforms.intercepts import Intercepts
from bayes_sfa.inference.nuts.transforms.later_classes import LaterClasses
from bayes_sfa.inference.nuts.transforms.links import Links
from bayes_sfa.inference.nuts.transforms.mean_inefficiency import MeanInefficiency
from bayes_sfa.inference.nuts.transforms.rare_failures import RareFailures
from bayes_sfa.inference.nuts.transforms.ridges import Ridges
from bayes_sfa.inference.nuts.transforms.soft_bounds import SoftBounds
from bayes_sfa.inference.nuts.transforms.variance_share import VarianceShare
from bayes_sfa.model.priors.density import PriorArrays, add_log_prior
from bayes_sfa.model.total import Program, total_loglik
from bayes_sfa.numerics.arithmetic import add_multiple, dot
from bayes_sfa.numerics.jit import callback, compiled
from bayes_sfa.numerics.linking import not_unrolled
from bayes_sfa.numerics.types import Floats

_PROTOTYPE = ctypes.CFUNCTYPE(None, ctypes.c_void_p)


class Coordinates(NamedTuple):
    """The transforms from the sampler's position to a state, in the order in which they apply."""

    ridges: Ridges
    covariance_links: Links  # of the random effects' scales and correlations, which the next transform reads
    intercepts: Intercepts | None
    rare_failures: RareFailures | None
    other_bounds: SoftBounds | None  # of every block but the frontier
    rho_u: SpikeAndSlab
    shear: CorrelationShear
    links: Links  # of the remaining scalars
    variance_share: VarianceShare
    mean_inefficiency: MeanInefficiency
    mean_transient: MeanInefficiency | None
    later_classes: LaterClasses | None
    frontier_bounds: SoftBounds | None  # last, because the transforms before it move the frontiers

    @property
    def intercept_count(self) -> int:
        """The number of random intercepts."""
        return 0 if self.intercepts is None else len(self.intercepts.linear)

    @property
    def dimension(self) -> int:
        """The length of a position."""
        return len(self.ridges.axes) + len(self.ridges.basis) + self.intercept_count

    def centred(self, origin: Floats, basis: Floats | None = None) -> "Coordinates":
        """The same coordinates around another origin, and perhaps along other directions."""
        basis = self.ridges.basis if basis is None else basis
        return self._replace(ridges=self.ridges._replace(origin=origin, basis=basis))

    def states_at(self, positions: Floats) -> Floats:
        """The state at each row of `positions`."""
        states = np.zeros((len(positions), len(self.ridges.origin) + self.intercept_count))
        packed = Packed((positions, self, states))
        fill = callback(_fill_states, types.void(packed.pointer_type))
        _PROTOTYPE(fill.address)(packed.memory.ctypes.data)
        return states


@compiled
def _spread_out(position: Floats, ridges: Ridges) -> Floats:
    """A position in a vector as long as a state: the parameters' coordinates first, and the scores at the end."""
    size, coordinates = len(ridges.origin), len(ridges.axes) + len(ridges.basis)
    values = np.zeros(size + len(position) - coordinates)
    add_multiple(values, 1.0, position[:coordinates])
    add_multiple(values[size:], 1.0, position[coordinates:])
    return values


@compiled
def log_density(
    position: Floats, program: Program, priors: PriorArrays, coordinates: Coordinates, out: Floats
) -> float:
    """Return the log-density at the sampler's position, up to a constant, and fill `out` with its gradient."""
    state = _spread_out(position, coordinates.ridges)
    value, saved = forward_all(coordinates, state)

    size, gradient = len(coordinates.ridges.origin), np.empty(len(state))
    theta = state[:size]
    value += total_loglik(program, state, gradient)
    value += add_log_prior(priors, theta, gradient)
    # A default prior is on the average row's scale. As a density of the scale itself, it gains this factor.
    for scalar in range(len(priors.anchors)):
        value += dot(priors.anchors[scalar], theta)
        add_multiple(gradient, 1.0, priors.anchors[scalar])

    pull_back_all(coordinates, saved, gradient)
    first_score = len(out) - (len(state) - size)
    for j in range(first_score):
        out[j] = gradient[j]
    for j in range(len(state) - size):
        out[first_score + j] = gradient[size + j]
    return value if math.isfinite(value + dot(out, out)) else -math.inf


@not_unrolled
def _fill_states(data: Any) -> None:
    positions, coordinates, states = data[0]
    for draw in range(len(positions)):
        state = _spread_out(positions[draw], coordinates.ridges)
        forward_all(coordinates, state)
        add_multiple(states[draw], 1.0, state)
