"""Local maximisation inside a box: damped BFGS, and then Newton's method with the true Hessian.

SciPy's bounded optimisers cannot start from a known Hessian, and spend longer in Python on each step than the kernel
spends on a thousand rows. Starting from the outer product of the scores, a climb takes about twenty steps.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg.blas import dger
from scipy.linalg.lapack import dposv

from bayes_sfa.inference.mle.surface import Surface
from bayes_sfa.numerics.types import Floats, Mask

#: In whitened units: residual standard deviations, or logs of a scale.
_LONGEST_STEP = 2.0
#: A climb is not expected to gain more than this many times its next step's predicted gain, or its recent steps' gain.
_OPTIMISM = 20
_RECENT_STEPS = 4
#: Within this squared distance of a known peak, in standard errors, a climb is taken to end there.
_SAME_PEAK = 0.3


class Peak(NamedTuple):
    """Where a climb ended, in the surface's coordinates. `curvature` approximates the negative Hessian."""

    point: Floats
    value: float
    gradient: Floats
    curvature: Floats
    converged: bool = False


def climb(
    surface: Surface,
    point: Floats,
    curvature: Floats | None = None,
    *,
    known: Sequence[Peak] = (),
    tolerance: float = 1e-4,
    steps: int = 200,
    floor: float = -math.inf,
) -> Peak:
    """Ascend by damped BFGS until a step's predicted gain is below `tolerance`, or a `known` peak is close ahead.

    A climb that is flattening out well below `floor` is abandoned.
    """
    value, gradient = surface(point)
    if value == -math.inf:
        return Peak(point, value, gradient, np.eye(len(point)))
    if curvature is None:
        curvature = np.nan_to_num(surface.outer_product(point)) + 0.1 * np.eye(len(point))
    heights = [value]
    for _ in range(steps):
        step = _newton_step(surface, point, gradient, curvature)
        predicted_gain = float(gradient @ step)
        recent_gain = value - heights[-_RECENT_STEPS - 1] if len(heights) > _RECENT_STEPS else math.inf
        if not predicted_gain > tolerance or value + _OPTIMISM * min(predicted_gain, recent_gain) < floor:
            break
        if predicted_gain < 1:
            for peak in known:
                if value <= peak.value and _is_close(point - peak.point, peak.curvature, curvature):
                    return peak
        found = _line_search(surface, point, value, gradient, step)
        if found is None:
            break
        new_point, value, new_gradient = found
        curvature = _bfgs_update(curvature, new_point - point, gradient - new_gradient)
        point, gradient = new_point, new_gradient
        heights.append(value)
    return Peak(point, value, gradient, curvature)


def polish(surface: Surface, peak: Peak, rounds: int = 6) -> Peak:
    """Climb on with the true Hessian, which alone can tell a maximum from a saddle or a stall."""
    if not peak.value > -math.inf:
        return peak
    rounding = max(1e-9, 1e-14 * abs(peak.value))
    for _ in range(rounds):
        moving = ~_blocked(surface, peak.point, peak.gradient)
        among_moving = np.ix_(moving, moving)
        values, vectors = np.linalg.eigh(_information(surface, peak, central=False)[among_moving])
        curvature = np.diag(np.diag(peak.curvature))
        curvature[among_moving] = (vectors * np.maximum(np.abs(values), 1e-7)) @ vectors.T
        start = peak.point
        if len(values) and values[0] < -1e-3:
            start = _off_saddle(surface, peak, np.eye(len(start))[:, moving] @ vectors[:, 0])
        height_before = peak.value
        peak = climb(surface, start, curvature, tolerance=rounding)
        if peak.value - height_before < 5e-4:
            predicted_gain = peak.gradient @ _newton_step(surface, peak.point, peak.gradient, peak.curvature)
            return peak._replace(converged=bool(predicted_gain < 1e-4))
    return peak


def information_at(surface: Surface, point: Floats) -> Floats:
    """The negative Hessian at a point, with zero where it is undefined."""
    value, gradient = surface(point)
    peak = Peak(point, value, gradient, np.nan_to_num(surface.outer_product(point)))
    return np.nan_to_num(_information(surface, peak, central=True))


def _information(surface: Surface, peak: Peak, *, central: bool) -> Floats:
    """The negative Hessian, by differences of the analytic gradient. They are one-sided at a bound."""
    sharpness = np.sqrt(np.maximum(np.diag(peak.curvature) / len(surface.arrays.outcome), 1))
    widths = (2e-5 if central else 2e-6) / sharpness
    columns = np.zeros((len(peak.point), len(peak.point)))
    for place, width in enumerate(widths):
        gradients: list[tuple[float, Floats]] = []  # each with the shift at which it was taken
        for shift in (width, -width):
            moved = peak.point.copy()
            moved[place] += shift
            if (central or not gradients) and surface.lower[place] <= moved[place] <= surface.upper[place]:
                value, gradient = surface(moved)
                if value > -math.inf:
                    gradients.append((shift, gradient))
        if len(gradients) == 1:
            gradients.append((0.0, peak.gradient))
        if gradients:
            (first_shift, first), (second_shift, second) = gradients
            columns[place] = (second - first) / (first_shift - second_shift)
    return (columns + columns.T) / 2


def _is_close(gap: Floats, curvature: Floats, other_curvature: Floats) -> bool:
    """Whether a gap is small by the standard errors at both of its ends."""
    return bool(gap @ curvature @ gap < _SAME_PEAK and gap @ other_curvature @ gap < _SAME_PEAK)


def _blocked(surface: Surface, point: Floats, direction: Floats) -> Mask:
    """Which coordinates lie on a bound that `direction` points through."""
    return np.where(direction < 0, point <= surface.lower, point >= surface.upper)


def _newton_step(surface: Surface, point: Floats, gradient: Floats, curvature: Floats) -> Floats:
    """The step to the top of the quadratic, with any coordinate that a bound blocks held fixed."""
    if not np.count_nonzero((point <= surface.lower) | (point >= surface.upper)):
        return _solve(curvature, gradient)
    moving = ~_blocked(surface, point, gradient)
    while True:
        step = np.zeros(len(point))
        if moving.any():
            step[moving] = _solve(curvature[moving][:, moving], gradient[moving])
        blocked = moving & _blocked(surface, point, step)
        if not blocked.any():
            return step
        moving &= ~blocked


def _solve(curvature: Floats, gradient: Floats) -> Floats:
    _, step, failed = dposv(curvature, gradient)
    if failed:  # rounding has cost the matrix its definiteness
        _, step, failed = dposv(curvature + np.diag(1e-8 * np.abs(np.diag(curvature)) + 1e-8), gradient)
    return gradient / (np.abs(np.diag(curvature)) + 1) if failed else step


def _line_search(
    surface: Surface, point: Floats, value: float, gradient: Floats, step: Floats
) -> tuple[Floats, float, Floats] | None:
    """Backtrack until a step meets Armijo's condition. Return the new point, value and gradient, or None."""
    length = min(1.0, _LONGEST_STEP / np.abs(step).max())
    slope = gradient @ step
    trial = point + length * step
    outside = (trial < surface.lower) | (trial > surface.upper)
    if np.count_nonzero(outside):  # several times faster than any() on so short an array
        bounds = np.where(step < 0, surface.lower, surface.upper)
        length = float(np.min((bounds - point)[outside] / step[outside]))
        # Overshooting a little and clipping puts the point exactly on the bound.
        trial = np.clip(point + (length * (1 + 1e-9) + 1e-15) * step, surface.lower, surface.upper)
    for _ in range(25):
        new_value, new_gradient = surface(trial)
        expected = length * slope
        if new_value >= value + 1e-4 * expected or (expected < 1e-12 and new_value > value - 1e-9):
            return trial, new_value, new_gradient
        if expected < 1e-11:
            break
        length *= min(0.5, max(0.1, 0.5 * expected / (value + expected - new_value)))  # the top of a parabola
        trial = point + length * step
    return None


def _bfgs_update(curvature: Floats, move: Floats, change: Floats) -> Floats:
    """Update the curvature for a `move` and the gradient's `change`. Powell's damping keeps it positive definite."""
    predicted = curvature @ move
    expected, seen = move @ predicted, move @ change
    if not expected > 1e-14:
        return curvature
    if seen < 0.2 * expected:
        weight = 0.8 * expected / (expected - seen)
        change = weight * change + (1 - weight) * predicted
        seen = 0.2 * expected
    updated = dger(1 / seen, change, change, a=curvature)
    return dger(-1 / expected, predicted, predicted, a=updated, overwrite_a=True)


def _off_saddle(surface: Surface, peak: Peak, direction: Floats) -> Floats:
    """The best of a few points along a direction in which the surface curves upwards."""
    lengths = (0.0, 0.03, -0.03, 0.3, -0.3)
    trials = [np.clip(peak.point + length * direction, surface.lower, surface.upper) for length in lengths]
    return max(trials, key=lambda trial: surface(trial)[0])
