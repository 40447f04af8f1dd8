"""The first transform: from the sampler's position to an unconstrained number for each parameter.

It is a linear map, bent along the posterior's ridges. Each ridge has one coordinate of the position, and a spline in it
that shifts the parameters and stretches the other coordinates:

    origin + Σ shift(ridge's coordinate) + (the other coordinates × Π stretch(ridge's coordinate)) @ basis

Each ridge runs along one parameter, its axis, which neither the basis nor an earlier ridge moves. So the Jacobian is
the product of each ridge's slope along its axis, and of the stretches. `ridge_search` fits the splines.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import optimize

from bayes_sfa.numerics.arithmetic import add_multiple, dot
from bayes_sfa.numerics.jit import compiled
from bayes_sfa.numerics.special import exp
from bayes_sfa.numerics.types import Codes, Floats

KNOT_SPACING = 0.3
_SQUARED_SPACING = KNOT_SPACING**2
_FARTHEST = 1e8  # the inverse looks for a ridge's coordinate within this distance of zero


@compiled
def _add_spline(control: Floats, coordinate: float, out: Floats) -> None:
    """Add a cubic B-spline and its first two derivatives to the rows of `out`. It is straight beyond its knots."""
    place = coordinate / KNOT_SPACING + (len(control) - 1) / 2
    inside = min(place, len(control) - 2.0) if place > 1 else 1.0
    knot = min(int(inside), len(control) - 3)
    u, v = inside - knot, 1 - (inside - knot)
    values = v * v * v / 6, 2 / 3 - u * u * (1 - u / 2), 2 / 3 - v * v * (1 - v / 2), u * u * u / 6
    slopes = -v * v / 2, u * (1.5 * u - 2), v * (2 - 1.5 * v), u * u / 2
    curvatures = v, 3 * u - 2, 3 * v - 2, u
    for j in range(4):
        add_multiple(out[0], values[j] + slopes[j] * (place - inside), control[knot + j - 1])
        add_multiple(out[1], slopes[j] / KNOT_SPACING, control[knot + j - 1])
        add_multiple(out[2], curvatures[j] / _SQUARED_SPACING if place == inside else 0.0, control[knot + j - 1])


class Ridges(NamedTuple):
    """It reads the ridges' coordinates and then the others from the start of the vector, and writes all of theta."""

    origin: Floats
    basis: Floats
    #: (ridges, knots, size + len(basis)): the control points of each shift, and then of the log of each stretch.
    control: Floats
    axes: Codes

    def forward(self, values: Floats) -> tuple[float, tuple[Floats, Floats, Floats]]:
        size, ridges = len(self.origin), len(self.axes)
        position = values[: ridges + len(self.basis)].copy()
        for j in range(size):
            values[j] = self.origin[j]
        log_jacobian = 0.0
        splines = np.zeros((ridges, 3, size + len(self.basis)))
        stretch = np.zeros(len(self.basis))  # its logarithm, at first
        for ridge in range(ridges):
            _add_spline(self.control[ridge], position[ridge], splines[ridge])
            add_multiple(values, 1.0, splines[ridge, 0, :size])
            add_multiple(stretch, 1.0, splines[ridge, 0, size:])
            log_jacobian += math.log(splines[ridge, 1, self.axes[ridge]])
        for j in range(len(stretch)):
            log_jacobian += stretch[j]
            stretch[j] = exp(stretch[j])
            add_multiple(values, position[ridges + j] * stretch[j], self.basis[j])
        return log_jacobian, (position, stretch, splines)

    def pull_back(self, saved: tuple[Floats, Floats, Floats], gradient: Floats) -> None:
        position, stretch, splines = saved
        size, ridges = len(self.origin), len(self.axes)
        by_output = gradient[:size].copy()
        for j in range(len(stretch)):
            gradient[ridges + j] = dot(self.basis[j], by_output) * stretch[j]
        for ridge in range(ridges):
            slope, curvature, axis = splines[ridge, 1], splines[ridge, 2], self.axes[ridge]
            gradient[ridge] = dot(by_output, slope) + curvature[axis] / slope[axis]
            for j in range(len(stretch)):
                gradient[ridge] += slope[size + j] * (1 + gradient[ridges + j] * position[ridges + j])

    def inverse(self, values: Floats) -> None:
        size, along = len(self.origin), np.zeros(len(self.axes))
        move = values[:size] - self.origin

        def splines() -> Floats:
            total = np.zeros((3, size + len(self.basis)))
            for control, coordinate in zip(self.control, along, strict=True):
                _add_spline(control, coordinate, total)
            return total[0]

        def miss(coordinate: float, ridge: int) -> float:
            along[ridge] = coordinate
            return splines()[self.axes[ridge]] - move[self.axes[ridge]]

        for ridge in reversed(range(len(along))):
            along[ridge] = optimize.brentq(miss, -_FARTHEST, _FARTHEST, args=(ridge,))
        shift, log_stretch = np.split(splines(), [size])
        across = np.linalg.lstsq(self.basis.T, move - shift)[0] / np.exp(log_stretch)
        values[:size] = 0.0
        values[: len(along) + len(across)] = np.append(along, across)
