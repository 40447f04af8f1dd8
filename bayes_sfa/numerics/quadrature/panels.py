"""The careful route: one row, in logs, on Gauss-Legendre panels that follow its integrand wherever that lies.

T and S both rise with w, so their values at the ends of an interval bound the integrand within it. A scan of evenly
spaced points drops the intervals that cannot matter, makes panels of those over which little changes, and leaves the
rest to closer scans. No peak can therefore be missed, however narrow it is or however far out.

These functions take two records, whose lanes are nodes: the row's own, and one for the U whose means are wanted.
"""

import math

import numba
import numpy as np

from bayes_sfa.numerics.jit import compiled, inlined
from bayes_sfa.numerics.kernel import call_kernel
from bayes_sfa.numerics.quadrature.integrand import MEANS, SUMS, accumulate, fill_nodes, set_row, weigh
from bayes_sfa.numerics.scratch import WIDTH, Work
from bayes_sfa.numerics.special import LOG_ROOT_2PI
from bayes_sfa.numerics.types import Floats

ORDER = 16
_ROOTS, _WEIGHTS = np.polynomial.legendre.leggauss(ORDER)
_ROOTS, _LOG_WEIGHTS = (_ROOTS + 1) / 2, np.log(_WEIGHTS / 2) - 2 * LOG_ROOT_2PI

_DEPTH = 27.0  # in logs, below the highest point: what lies deeper is dropped
_CERTAIN = 7.0  # above this x, Φ(x) is flat
_WIDEST, _LONGEST, _STEEPEST = 1.25, 4.0, 20.0  # a panel's most change in w, in z and x together, and in log f
_RUN = 8  # the most intervals that one closer scan takes on
_SCANS = 64  # enough down to a log-likelihood of about -1e5; beyond it the last panels are coarse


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
    return min(slope * start, slope * end), max(slope * start, slope * end)


@inlined
def _least_square(low: float, high: float) -> float:
    return max(low, -high, 0.0) ** 2


@compiled
def _scan(lanes: Work, start: float, end: float, family: int, monotone: int, found: Floats) -> float:
    """Return about the highest log f at evenly spaced points. `found` takes its bounds and roughness between them."""
    b, best = lanes[0], -math.inf
    for i in range(WIDTH):
        b.w[i] = start + (end - start) * i / (WIDTH - 1)
    fill_sizes(lanes, family, monotone)
    for term in range(2):
        side = 1.0 if monotone else 1.0 - 2 * term
        for i in range(WIDTH):
            b.t[i], s = b.t_base[i] + b.size[i] * b.t_slope[i], side * b.score[i]
            z, x = (b.t[i] - b.product[i] * s) * b.over_a[i], b.x_base[i] + b.x_score[i] * s + b.x_noise[i] * b.t[i]
            b.f[i] = -(b.w[i] ** 2 + z * z + min(x, 0.0) ** 2) / 2
            best = max(best, b.f[i])
        for i in range(WIDTH - 1):
            low, high = _span(side * b.product[i], b.score[i], b.score[i + 1])
            z_low, z_high = (b.t[i] - high) * b.over_a[i], (b.t[i + 1] - low) * b.over_a[i]
            by_s, by_t = _span(side * b.x_score[i], b.score[i], b.score[i + 1]), _span(b.x_noise[i], b.t[i], b.t[i + 1])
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


@compiled
def find_panels(lanes: Work, lowest: float, family: int, monotone: int) -> tuple[Floats, float]:
    """The panels above w = `lowest`, as rows of their start and end, and about the highest log f among them."""
    b, found, zero = lanes[0], np.empty((2, 2, WIDTH)), max(lowest, 0.0)
    panels, waiting, count, left = np.empty((_SCANS * WIDTH, 3)), np.empty((_SCANS * WIDTH, 3)), 0, 0
    start, end, best = max(lowest, -12.0), zero + 12.0, -math.inf
    for scan in range(_SCANS):
        best = max(best, _scan(lanes, start, end, family, monotone, found))
        if scan == 0:  # f is below φ(w), which says how far out it can matter
            reach = math.sqrt(2 * (_DEPTH - best))
            for low, high in ((max(lowest, -reach), start), (end, reach)):
                if low < high:
                    waiting[left, 0], waiting[left, 1], waiting[left, 2] = low, high, -_least_square(low, high) / 2
                    left += 1
        used, run = 1.0, _RUN  # how full the last panel is, and the last interval that waits
        for i in range(WIDTH - 1):
            bound, rough = max(found[0, 0, i], found[1, 0, i]), 0.0
            for term in range(2):
                rough = max(rough, found[term, 1, i] if found[term, 0, i] > best - _DEPTH else 0.0)
            if not bound > best - _DEPTH:
                used, run = 1.0, _RUN
            elif rough <= 1:
                if used + rough >= 1:
                    panels[count, 0], panels[count, 2], count, used = b.w[i], bound, count + 1, 0.0
                panels[count - 1, 1], panels[count - 1, 2] = b.w[i + 1], max(bound, panels[count - 1, 2])
                used, run = used + rough, _RUN
            else:
                if run == _RUN:
                    waiting[left, 0], waiting[left, 2], left, run = b.w[i], bound, left + 1, 0
                waiting[left - 1, 1], waiting[left - 1, 2] = b.w[i + 1], max(bound, waiting[left - 1, 2])
                used, run = 1.0, run + 1
        if not left or scan == _SCANS - 1:
            break
        top = waiting[:left, 2].argmax()
        if not waiting[top, 2] > best - _DEPTH:
            break
        start, end, left = waiting[top, 0], waiting[top, 1], left - 1
        for j in range(3):
            waiting[top, j] = waiting[left, j]
    kept = 0
    for k in range(count + left):
        source = panels[k] if k < count else waiting[k - count]
        if source[2] > best - _DEPTH:
            panels[kept, 0], panels[kept, 1], kept = source[0], source[1], kept + 1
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
            w = b.w[group * ORDER + j] = start + width * _ROOTS[j]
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
            weigh(lanes, 1.0 - 2 * term, numba.boolean(False))
            accumulate(lanes, 1.0 - 2 * term, wanted)
    for j in range(SUMS):
        sums[j] = b.sums[j].sum()
    return shift
