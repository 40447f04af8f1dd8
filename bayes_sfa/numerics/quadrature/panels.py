"""Adaptive quadrature for one row, on Gauss-Legendre panels. It is slow, and accurate wherever the integrand lies.

(A panel here is a piece of the range of integration, and has nothing to do with panel data.)

T and S both rise with w, so their values at the ends of an interval bound the integrand within it. A *scan* evaluates
evenly spaced points. It drops the intervals whose bound is negligible, makes panels of those over which the integrand
changes little, and queues the rest for finer scans. So no peak is missed, however narrow or far out it is.

These functions take two records, with a node in each lane: the row's own, and one for the U whose means are wanted.
"""

import math

import numpy as np

from bayes_sfa.numerics.jit import compiled, inlined
from bayes_sfa.numerics.kernel import call_kernel
from bayes_sfa.numerics.quadrature.integrand import MEANS, SUMS, accumulate, fill_integrand, fill_nodes, set_row
from bayes_sfa.numerics.scratch import WIDTH, Work
from bayes_sfa.numerics.special import LOG_ROOT_2PI
from bayes_sfa.numerics.types import Floats

ORDER = 16
_ROOTS, _WEIGHTS = np.polynomial.legendre.leggauss(ORDER)
_ROOTS, _LOG_WEIGHTS = (_ROOTS + 1) / 2, np.log(_WEIGHTS / 2) - 2 * LOG_ROOT_2PI

_DEPTH = 27.0  # the integrand is negligible where its log is this far below its highest
_CERTAIN = 7.0  # above this x, Φ(x) is flat
# The most that may change over one panel: w; z and x together; and log f.
_WIDEST, _LONGEST, _STEEPEST = 1.25, 4.0, 20.0
_RUN = 8  # the most adjacent intervals that one finer scan covers
_SCANS = 64  # enough down to a log-likelihood of about -1e5; beyond it the last panels are coarse
# The columns of a list of intervals. The last is the upper bound of log f within the interval.
_START, _END, _BOUND = range(3)


@compiled
def load_row(lanes: Work, args: Floats, row: int, family: int) -> None:
    """Put one row in every lane."""
    for i in range(WIDTH):
        set_row(lanes, i, args, row)
    call_kernel(family, lanes, WIDTH, 0)


@compiled
def fill_sizes(lanes: Work, family: int, monotone: int) -> None:
    """Set each lane's node and U from its ``w``."""
    lanes[0].score_speed[:] = lanes[0].mass_speed[:] = lanes[0].number[:] = 0.0
    fill_nodes(lanes, WIDTH, monotone)
    call_kernel(family, lanes, WIDTH, 1)


@inlined
def _span(slope: float, start: float, end: float) -> tuple[float, float]:
    """The range of a multiple of a value that runs from `start` to `end`."""
    return min(slope * start, slope * end), max(slope * start, slope * end)


@inlined
def _least_square(low: float, high: float) -> float:
    """The smallest square of a number in an interval."""
    return max(low, -high, 0.0) ** 2


@compiled
def _scan(lanes: Work, start: float, end: float, family: int, monotone: int, found: Floats) -> float:
    """Evaluate evenly spaced points, and return about the highest log f among them.

    For each sign of S and each interval between points, `found` takes an upper bound of log f, and the interval's
    *roughness*: the number of panels that it would need.
    """
    b = lanes[0]
    best = -math.inf
    for i in range(WIDTH):
        b.w[i] = start + (end - start) * i / (WIDTH - 1)
    fill_sizes(lanes, family, monotone)
    for term in range(2):
        side = 1.0 if monotone else 1.0 - 2 * term
        for i in range(WIDTH):
            s = side * b.score[i]
            b.t[i] = b.t_base[i] + b.size[i] * b.t_slope[i]
            z = (b.t[i] - b.product[i] * s) * b.over_a[i]
            x = b.x_base[i] + b.x_score[i] * s + b.x_noise[i] * b.t[i]
            b.f[i] = -(b.w[i] ** 2 + z * z + min(x, 0.0) ** 2) / 2
            best = max(best, b.f[i])
        for i in range(WIDTH - 1):
            low, high = _span(side * b.product[i], b.score[i], b.score[i + 1])
            z_low, z_high = (b.t[i] - high) * b.over_a[i], (b.t[i + 1] - low) * b.over_a[i]
            by_s = _span(side * b.x_score[i], b.score[i], b.score[i + 1])
            by_t = _span(b.x_noise[i], b.t[i], b.t[i + 1])
            x_low, x_high = b.x_base[i] + by_s[0] + by_t[0], b.x_base[i] + by_s[1] + by_t[1]
            squares = _least_square(b.w[i], b.w[i + 1]) + _least_square(z_low, z_high) + min(x_high, 0.0) ** 2
            length = math.sqrt((z_high - z_low) ** 2 + ((x_high - x_low) ** 2 if x_low < _CERTAIN else 0.0))
            if x_low < _CERTAIN <= x_high:  # a panel ends here, since x is not followed beyond
                length = max(length, _LONGEST)
            found[term, 0, i] = -squares / 2
            found[term, 1, i] = max(
                (b.w[i + 1] - b.w[i]) / _WIDEST, length / _LONGEST, abs(b.f[i + 1] - b.f[i]) / _STEEPEST
            )
    return best


@inlined
def _append(intervals: Floats, count: int, start: float, end: float, bound: float) -> int:
    """Add an interval after the first `count`, and return the new count."""
    intervals[count, _START], intervals[count, _END], intervals[count, _BOUND] = start, end, bound
    return count + 1


@inlined
def _extend_last(intervals: Floats, count: int, end: float, bound: float) -> None:
    intervals[count - 1, _END] = end
    intervals[count - 1, _BOUND] = max(bound, intervals[count - 1, _BOUND])


@compiled
def find_panels(lanes: Work, lowest: float, family: int, monotone: int) -> tuple[Floats, float]:
    """The panels above w = `lowest`, as rows of their start and end, and about the highest log f among them."""
    b = lanes[0]
    found = np.empty((2, 2, WIDTH))
    panels, queue = np.empty((_SCANS * WIDTH, 3)), np.empty((_SCANS * WIDTH, 3))
    count = queued = 0
    start, end = max(lowest, -12.0), max(lowest, 0.0) + 12.0
    best = -math.inf
    for scan in range(_SCANS):
        best = max(best, _scan(lanes, start, end, family, monotone, found))
        if scan == 0:  # f is below φ(w), which says how far out it can matter
            reach = math.sqrt(2 * (_DEPTH - best))
            for low, high in ((max(lowest, -reach), start), (end, reach)):
                if low < high:
                    queued = _append(queue, queued, low, high, -_least_square(low, high) / 2)
        # How much roughness the last panel holds, and how many intervals the last queued run. Both start out full.
        filled, run = 1.0, _RUN
        for i in range(WIDTH - 1):
            bound = max(found[0, 0, i], found[1, 0, i])
            roughness = 0.0
            for term in range(2):
                if found[term, 0, i] > best - _DEPTH:
                    roughness = max(roughness, found[term, 1, i])
            if not bound > best - _DEPTH:
                filled, run = 1.0, _RUN
            elif roughness <= 1:
                if filled + roughness >= 1:
                    count = _append(panels, count, b.w[i], b.w[i + 1], bound)
                    filled = 0.0
                _extend_last(panels, count, b.w[i + 1], bound)
                filled, run = filled + roughness, _RUN
            else:
                if run == _RUN:
                    queued = _append(queue, queued, b.w[i], b.w[i + 1], bound)
                    run = 0
                _extend_last(queue, queued, b.w[i + 1], bound)
                filled, run = 1.0, run + 1
        if not queued or scan == _SCANS - 1:
            break
        highest = queue[:queued, _BOUND].argmax()
        if not queue[highest, _BOUND] > best - _DEPTH:
            break
        start, end = queue[highest, _START], queue[highest, _END]
        queued -= 1
        for column in range(3):
            queue[highest, column] = queue[queued, column]
    # What is still queued serves as coarse panels. `best` has risen, so some early panels are now negligible.
    kept = 0
    for k in range(count + queued):
        interval = panels[k] if k < count else queue[k - count]
        if interval[_BOUND] > best - _DEPTH:
            kept = _append(panels, kept, interval[_START], interval[_END], interval[_BOUND])
    return panels[:kept], best


@compiled
def place_nodes(lanes: Work, panels: Floats, first: int, shift: float, family: int, monotone: int) -> None:
    """Fill the lanes with the nodes of the panels from `first` on. Those left over have no mass."""
    b = lanes[0]
    for group in range(WIDTH // ORDER):
        k = min(first + group, len(panels) - 1)
        start, width = panels[k, 0], panels[k, 1] - panels[k, 0]
        base = math.log(width * (1.0 if monotone else 0.5)) - shift if k == first + group else -math.inf
        for j in range(ORDER):
            w = start + width * _ROOTS[j]
            b.w[group * ORDER + j] = w
            b.log_mass[group * ORDER + j] = base + _LOG_WEIGHTS[j] - w * w / 2
    fill_sizes(lanes, family, monotone)


@compiled
def integrate_row(lanes: Work, lowest: float, family: int, monotone: int, wanted: int, sums: Floats) -> float:
    """Set `sums` for the row that is loaded, and return their shift, which is NaN for arguments out of range."""
    b, other = lanes[0], lanes[1]
    if math.isnan(b.t_base[0]):
        sums[:] = 1.0
        return math.nan
    panels, shift = find_panels(lanes, lowest, family, monotone)
    b.sums[:] = 0.0
    for first in range(0, len(panels), WIDTH // ORDER):
        place_nodes(lanes, panels, first, shift, family, monotone)
        if wanted == MEANS:
            for i in range(WIDTH):
                other.w[i] = b.w[i]
            fill_sizes(lanes[1:], family, monotone)
        for term in range(2 - monotone):
            fill_integrand(lanes, 1.0 - 2 * term)
            accumulate(lanes, 1.0 - 2 * term, wanted)
    for j in range(SUMS):
        sums[j] = b.sums[j].sum()
    return shift
