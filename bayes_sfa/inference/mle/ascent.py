"""Climbing a surface inside its box: quasi-Newton steps, then Newton's.

SciPy's bounded optimisers cannot start from a known curvature, and spend longer in Python on each step than the kernel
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

_LONGEST_STEP = 2.0  # in whitened units: residual standard deviations, or logs of a scale
# A climb is not expected to gain more than 20 times what its next step promises, or what its last 4 steps gained.
_OPTIMISM, _RECENT = 20, 4
_SAME_HILL = 0.3  # a squared distance from a known peak, in standard errors


class Peak(NamedTuple):
    """Where a climb ended."""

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
    """Ascend by damped BFGS until a step promises less than `tolerance`, or a `known` peak is close ahead.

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
        promise = float(gradient @ step)
        recent_gain = value - heights[-_RECENT - 1] if len(heights) > _RECENT else math.inf
        if not promise > tolerance or value + _OPTIMISM * min(promise, recent_gain) < floor:
            break
        for peak in known if promise < 1 else ():
            gap = point - peak.point
            if value <= peak.value and gap @ peak.curvature @ gap < _SAME_HILL > gap @ curvature @ gap:
                return peak
        if (found := _line_search(surface, point, value, gradient, step)) is None:
            break
        curvature = _updated(curvature, found[0] - point, gradient - found[2])
        point, value, gradient = found
        heights.append(value)
    return Peak(point, value, gradient, curvature)


def polish(surface: Surface, peak: Peak, rounds: int = 6) -> Peak:
    """Climb on with the true Hessian, which alone can tell a maximum from a saddle or a stall."""
    noise = max(1e-9, 1e-14 * abs(peak.value))
    for _ in range(rounds if peak.value > -math.inf else 0):
        moving = ~pinned(surface, peak.point, peak.gradient)
        values, vectors = np.linalg.eigh(information(surface, peak, central=False)[np.ix_(moving, moving)])
        curvature = np.diag(np.diag(peak.curvature))
        curvature[np.ix_(moving, moving)] = (vectors * np.maximum(np.abs(values), 1e-7)) @ vectors.T
        start = peak.point
        if len(values) and values[0] < -1e-3:
            start = _off_saddle(surface, peak, np.eye(len(start))[:, moving] @ vectors[:, 0])
        before, peak = peak, climb(surface, start, curvature, tolerance=noise)
        if peak.value - before.value < 5e-4:
            promise = peak.gradient @ _newton_step(surface, peak.point, peak.gradient, peak.curvature)
            return peak._replace(converged=bool(promise < 1e-4))
    return peak


def pinned(surface: Surface, point: Floats, direction: Floats) -> Mask:
    """Which coordinates lie on a wall of the box that `direction` points through."""
    return np.where(direction < 0, point <= surface.lower, point >= surface.upper)


def information(surface: Surface, peak: Peak, *, central: bool = True) -> Floats:
    """The negative Hessian, by differences of the analytic gradient that stay inside the box."""
    sharpness = np.sqrt(np.maximum(np.diag(peak.curvature) / len(surface.arrays.outcome), 1))
    columns = np.zeros((len(peak.point), len(peak.point)))
    for place, width in enumerate((2e-5 if central else 2e-6) / sharpness):
        ends: list[tuple[float, Floats]] = []
        for shift in (width, -width):
            moved = peak.point.copy()
            moved[place] += shift
            if (central or not ends) and surface.lower[place] <= moved[place] <= surface.upper[place]:
                value, gradient = surface(moved)
                ends += [(shift, gradient)] if value > -math.inf else []
        if ends:
            (first, at_first), (second, at_second) = [*ends, (0.0, peak.gradient)][:2]
            columns[place] = (at_second - at_first) / (first - second)
    return (columns + columns.T) / 2


def _newton_step(surface: Surface, point: Floats, gradient: Floats, curvature: Floats) -> Floats:
    """The step to the top of the quadratic, along the walls that stand in its way."""
    if not np.count_nonzero((point <= surface.lower) | (point >= surface.upper)):
        return _solve(curvature, gradient)
    moving = ~pinned(surface, point, gradient)
    while True:
        step = np.zeros(len(point))
        if moving.any():
            step[moving] = _solve(curvature[moving][:, moving], gradient[moving])
        blocked = moving & pinned(surface, point, step)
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
    """Shorten a step until it gains a fair part of what it promises; None if no length does."""
    length, promise = min(1.0, _LONGEST_STEP / np.abs(step).max()), gradient @ step
    trial = point + length * step
    outside = (trial < surface.lower) | (trial > surface.upper)
    if np.count_nonzero(outside):  # several times faster than any() on so short an array
        walls = np.where(step < 0, surface.lower, surface.upper)
        length = float(np.min((walls - point)[outside] / step[outside]))
        trial = np.clip(point + (length * (1 + 1e-9) + 1e-15) * step, surface.lower, surface.upper)
    for _ in range(25):
        reached, slope = surface(trial)
        expected = length * promise
        if reached >= value + 1e-4 * expected or (expected < 1e-12 and reached > value - 1e-9):
            return trial, reached, slope
        if expected < 1e-11:
            break
        length *= min(0.5, max(0.1, 0.5 * expected / (value + expected - reached)))
        trial = point + length * step
    return None


def _updated(curvature: Floats, move: Floats, change: Floats) -> Floats:
    """The BFGS update, with Powell's damping to keep it positive definite."""
    predicted = curvature @ move
    expected, seen = move @ predicted, move @ change
    if not expected > 1e-14:
        return curvature
    if seen < 0.2 * expected:
        weight = 0.8 * expected / (expected - seen)
        change, seen = weight * change + (1 - weight) * predicted, 0.2 * expected
    updated = dger(1 / seen, change, change, a=curvature)
    return dger(-1 / expected, predicted, predicted, a=updated, overwrite_a=True)


def _off_saddle(surface: Surface, peak: Peak, direction: Floats) -> Floats:
    """The best of a few points along a direction in which the surface curves upwards."""
    lengths = (0.0, 0.03, -0.03, 0.3, -0.3)
    trials = [np.clip(peak.point + length * direction, surface.lower, surface.upper) for length in lengths]
    return max(trials, key=lambda trial: surface(trial)[0])
