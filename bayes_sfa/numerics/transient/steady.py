"""The likelihood of a producer whose U is the same in all its rows, which needs one integral and not two.

Its lasting part, g = sigma_unit T - U, is then the residual of one row with the noise sigma_unit T. So the kernel of
independent rows gives the density p of g with the choice, and the likelihood is the integral of p(g) F(g), where F is
the product of the rows' skew-normal densities.

The trapezoid rule takes that integral on a *lattice* of g. F is cheap, and is found on the whole lattice. p is dear, so
it is found first where F is high, and then outwards for as long as the next node may matter. Each round of that takes
the nodes of many producers together, to fill the kernel's blocks.

A producer is left to `grid` if its lattice would be long, as it is when sigma_unit is small, or if its mass reaches an
end of the lattice. The partials in sigma_u and in the family's own argument all go in the producer's first row. That is
right only where no parameter can make them differ between its rows, which the argument "steady" states.
"""

import math
from typing import NamedTuple

import numba
import numpy as np

from bayes_sfa.numerics.arithmetic import dot
from bayes_sfa.numerics.jit import compiled, uncounted
from bayes_sfa.numerics.kernel import (
    INDEX,
    RESIDUAL,
    RHO_U,
    RHO_V,
    SAMPLING_DIGITS,
    SIGMA_U,
    SIGMA_V,
    TREATED,
    Plan,
    call_kernel,
    partial_place,
)
from bayes_sfa.numerics.producers.table import SIGMA_UNIT
from bayes_sfa.numerics.quadrature.integrand import OWN as OWN_IN_BLOCK
from bayes_sfa.numerics.scratch import WIDTH, Work, pad
from bayes_sfa.numerics.special import exp
from bayes_sfa.numerics.transient.skew_normal import (
    OWN,
    STEADY,
    Densities,
    fill_log_density,
    has_same_inefficiency,
    own_argument,
    pooled,
    set_row_partials,
    trapezoid_step,
)
from bayes_sfa.numerics.types import Codes, Floats, Mask

_ROW_ARGUMENTS = OWN_IN_BLOCK + 1
# The rows of a batch's `nodes`: the kernel's ``out`` for p, and then g and log F.
_LOG_P, _G, _LOG_F = 0, _ROW_ARGUMENTS, _ROW_ARGUMENTS + 1
# The columns of its `spans`: where a producer's nodes and its rows' densities start; the length of its lattice, which
# is 0 if it has none; and the span of nodes at which p is known.
_NODE, _DENSITY, _LENGTH, _LOW, _HIGH = range(5)
_LONGEST = 1024  # the most nodes in a lattice, before rounding up to a multiple of 8
_MOST_REFINEMENT = 5.0  # the grid is cheaper than a lattice that is this many times finer than F needs
_FIRST_DROP = 3.0  # p is first found where log F is within this of its peak


class Batch(NamedTuple):
    """The lattices of some producers, one after another."""

    starts: Codes
    spans: Codes
    steps: Floats
    peaks: Floats  # the highest log mass that each has shown
    nodes: Floats
    densities: Floats  # the three arrays of `Densities`


@uncounted
def _is_steady(args: Floats, start: int, end: int, gradient: int) -> bool:
    if gradient and end - start > 1 and args[STEADY, start] == 0:
        return False
    row = start + 1
    while row < end and has_same_inefficiency(args, row, start):
        row += 1
    return row == end


@compiled
def _new_batch(args: Floats, terms: Floats, starts: Codes, rough: bool, gradient: int) -> Batch:
    """Place each producer's lattice around the peak that F would have if the rows' errors were normal."""
    count = len(starts) - 1
    spans, steps, centres = np.zeros((count, 5), np.intp), np.empty(count), np.empty(count)
    nodes = densities = 0
    for number in range(count):
        start, end = starts[number], starts[number + 1]
        if not _is_steady(args, start, end, gradient):
            continue
        centres[number], precision, curvature = pooled(args, terms, start, end)
        width, of_level = (13.0 if rough else 20.0) / math.sqrt(precision), 1 / args[SIGMA_UNIT, start] ** 2
        step = trapezoid_step(precision + of_level, curvature + of_level, rough)
        fits = step >= max(width / _LONGEST, trapezoid_step(precision, curvature, rough) / _MOST_REFINEMENT)
        # Given the choice's error, g still has normal noise of this precision, which limits the curvature of p.
        # As rho_v nears ±1, p only gains a kink, so a step that has stopped shrinking costs little accuracy.
        of_level /= 1 - args[RHO_V, start] ** 2
        steps[number] = max(trapezoid_step(precision + of_level, curvature + of_level, rough), width / _LONGEST)
        length = width / steps[number]
        if fits and math.isfinite(centres[number] + length):
            spans[number, _NODE], spans[number, _DENSITY] = nodes, densities
            spans[number, _LENGTH] = 8 * math.ceil(length / 8)
            nodes += spans[number, _LENGTH]
            densities += spans[number, _LENGTH] * (end - start)
    peaks = np.full(count, -math.inf)
    batch = Batch(starts, spans, steps, peaks, np.empty((_LOG_F + 1, nodes)), np.empty((3, densities)))
    for number in range(count):
        g, middle = batch.nodes[_G, spans[number, _NODE] :], (spans[number, _LENGTH] - 1) / 2
        for i in range(spans[number, _LENGTH]):
            g[i] = centres[number] + steps[number] * (i - middle)
    return batch


@uncounted
def _densities_of(batch: Batch, number: int) -> Densities:
    first = batch.spans[number, _DENSITY]
    stop = first + batch.spans[number, _LENGTH] * (batch.starts[number + 1] - batch.starts[number])
    return Densities(batch.densities[0, first:stop], batch.densities[1, first:stop], batch.densities[2, first:stop])


@uncounted
def _fill_rows(batch: Batch, number: int, args: Floats, terms: Floats, rough: bool) -> None:
    """Set log F on a producer's lattice, and make its span that of the first nodes at which to find p."""
    span, start = batch.spans[number], batch.starts[number]
    first, length = span[_NODE], span[_LENGTH]
    g, log_f = batch.nodes[_G, first:], batch.nodes[_LOG_F, first : first + length]
    rows = _densities_of(batch, number)
    for row in range(start, batch.starts[number + 1]):
        x, residual = rows.x[(row - start) * length :], args[RESIDUAL, row]
        for i in range(length):
            x[i] = residual - g[i]
    fill_log_density(rows, terms, start, rough, log_f, batch.nodes[_LOG_P, first:])
    top = 1
    for i in range(2, length - 1):
        top = i if log_f[i] > log_f[top] else top
    low, high = top - 1, top + 1
    while low > 0 and log_f[low - 1] > log_f[top] - _FIRST_DROP:
        low -= 1
    while high < length - 1 and log_f[high + 1] > log_f[top] - _FIRST_DROP:
        high += 1
    span[_LOW], span[_HIGH] = first + low, first + high


@uncounted
def _fill_lasting(work: Work, batch: Batch, queue: Codes, args: Floats, plan: Plan, gradient: int) -> None:
    """Find p and its partials at some nodes. Each row of `queue` has a node and its producer's first row."""
    block = work[0]
    block.family, block.monotone, block.digits = plan.family, plan.monotone, plan.digits
    for first in range(0, len(queue), WIDTH):
        count = min(WIDTH, len(queue) - first)
        for i in range(count):
            node, row = queue[first + i, 0], queue[first + i, 1]
            block.args[RESIDUAL, i], block.args[SIGMA_V, i] = batch.nodes[_G, node], args[SIGMA_UNIT, row]
            block.args[INDEX, i], block.args[TREATED, i] = args[INDEX, row], args[TREATED, row]
            block.args[RHO_U, i], block.args[RHO_V, i] = args[RHO_U, row], args[RHO_V, row]
            block.args[SIGMA_U, i], block.args[OWN_IN_BLOCK, i] = args[SIGMA_U, row], own_argument(args, row)
            block.out[OWN_IN_BLOCK, i] = 0.0  # the closed form does not set it
        pad(work, _ROW_ARGUMENTS, count)
        call_kernel(plan.row_kernel, work, count, gradient)
        for place in range(_ROW_ARGUMENTS if gradient else 1):
            for i in range(count):
                batch.nodes[place, np.uint64(queue[first + i, 0])] = block.out[place, i]


@uncounted
def _extend(batch: Batch, number: int, drop: float, queue: Codes, queued: int) -> int:
    """Queue the node beyond each end of a span, if its log mass may be within `drop` of the highest.

    Return the queue's new length. A producer whose lattice is too short loses it.
    """
    span, log_p, log_f = batch.spans[number], batch.nodes[_LOG_P], batch.nodes[_LOG_F]
    top = batch.peaks[number]
    stride = 1 if top == -math.inf else span[_HIGH] - span[_LOW]  # after the first round, only the ends are new
    for node in range(span[_LOW], span[_HIGH] + 1, stride):
        top = max(top, log_p[node] + log_f[node])
    batch.peaks[number] = top
    for place, side in ((_LOW, -1), (_HIGH, 1)):
        end = span[place]
        inside = span[_NODE] <= end + side < span[_NODE] + span[_LENGTH]
        next_f = log_f[end + side] if inside else 2 * log_f[end] - log_f[end - side]
        if next_f + 2 * log_p[end] - log_p[end - side] < top - drop:
            continue
        if not inside or not math.isfinite(log_p[end]):
            span[_LENGTH] = 0
            break
        span[place] += side
        queue[queued, 0], queue[queued, 1] = span[place], batch.starts[number]
        queued += 1
    return queued


@uncounted
def _finish(batch: Batch, number: int, args: Floats, terms: Floats, gradient: int, spare: Floats, out: Floats) -> None:
    """Set a producer's log-likelihood and its partials."""
    span, start = batch.spans[number], batch.starts[number]
    low, stop = span[_LOW], span[_HIGH] + 1
    mass, log_p, log_f = spare[0, : stop - low], batch.nodes[_LOG_P, low:], batch.nodes[_LOG_F, low:]
    top = -math.inf
    for i in range(len(mass)):
        mass[i] = log_p[i] + log_f[i]
        top = max(top, mass[i])
    for i in range(len(mass)):
        mass[i] = exp(mass[i] - top)
    total = 0.0
    for i in range(len(mass)):
        total += mass[i]
    out[0, start] = top + math.log(total * batch.steps[number])
    if not gradient:
        return
    for i in range(len(mass)):
        mass[i] /= total
    for place in (partial_place(INDEX), SIGMA_U, RHO_U, RHO_V):
        out[place, start] = dot(mass, batch.nodes[place, low:])
    out[SIGMA_UNIT, start] = dot(mass, batch.nodes[SIGMA_V, low:])
    if len(out) > OWN:
        out[OWN, start] = dot(mass, batch.nodes[OWN_IN_BLOCK, low:])
    rows = _densities_of(batch, number)
    for row in range(start, batch.starts[number + 1]):
        first = (row - start) * span[_LENGTH] + low - span[_NODE]
        set_row_partials(rows.x[first:], rows.hazard[first:], mass, args, terms, row, out, spare[1, : len(mass)])


@compiled
def fill_steady(work: Work, args: Floats, terms: Floats, starts: Codes, plan: Plan, gradient: int, out: Floats) -> Mask:
    """Fill `out` for those of some producers that allow it, and return which they are."""
    rough = plan.digits <= SAMPLING_DIGITS
    batch = _new_batch(args, terms, starts, rough, gradient)
    spans, count = batch.spans, len(starts) - 1
    queue, queued = np.empty((batch.nodes.shape[1], 2), np.intp), numba.int64(0)
    growing = np.empty(count, np.bool_)
    for number in range(count):
        growing[number] = spans[number, _LENGTH] > 0
        if growing[number]:
            _fill_rows(batch, number, args, terms, rough)
            for node in range(spans[number, _LOW], spans[number, _HIGH] + 1):
                queue[queued, 0], queue[queued, 1] = node, starts[number]
                queued += 1
    while queued:
        _fill_lasting(work, batch, queue[:queued], args, plan, gradient)
        queued = 0
        for number in range(count):
            if growing[number]:
                before = queued
                queued = _extend(batch, number, 7.5 if rough else 21.0, queue, queued)
                growing[number] = queued > before and spans[number, _LENGTH] > 0
    done, spare = np.empty(count, np.bool_), np.empty((2, _LONGEST + 8))
    for number in range(count):
        done[number] = spans[number, _LENGTH] > 0
        if done[number]:
            _finish(batch, number, args, terms, gradient, spare, out)
    return done
