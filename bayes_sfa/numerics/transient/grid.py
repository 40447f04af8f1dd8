"""An adaptive trapezoid rule over a producer's rank in persistent inefficiency and its lasting level, T.

The *ranks* are spaced as in `producers.nodes`, and the notation is that of `quadrature.integrand`. Each rank has the
same number of *levels*, evenly spaced around where T would peak if the rows' errors were normal. Such a normal
approximation also gives the first span of the ranks. The grid is then widened while it has mass at an edge, and its
ranks are refined while the mass still varies from one to the next. The levels' step is known beforehand.

An array with a value for each node holds all the ranks of the first level first.
"""

import math
from typing import NamedTuple

import numba
import numpy as np

from bayes_sfa.numerics.arithmetic import add_multiple, dot
from bayes_sfa.numerics.components import copy
from bayes_sfa.numerics.jit import compiled, uncounted
from bayes_sfa.numerics.kernel import INDEX, RESIDUAL, RHO_U, RHO_V, SAMPLING_DIGITS, SIGMA_U, SIGMA_V, TREATED, Plan
from bayes_sfa.numerics.producers.nodes import fill_sizes_at, place_nodes
from bayes_sfa.numerics.producers.table import SIGMA_UNIT
from bayes_sfa.numerics.quadrature.integrand import new_lanes, set_row
from bayes_sfa.numerics.scratch import WIDTH, Work, aligned
from bayes_sfa.numerics.special import LOG_ROOT_2PI, exp, log_survival
from bayes_sfa.numerics.transient.skew_normal import (
    CENTRED,
    PRECISION,
    Densities,
    fill_cdf,
    fill_log_density,
    has_same_inefficiency,
    own_argument,
    pooled,
    trapezoid_step,
)
from bayes_sfa.numerics.transient.vectors import fold, highest, tile
from bayes_sfa.numerics.types import Floats

#: The rows of `sizes_of`: U, its two partials, and its derivative along the rule.
SIZE, BY_SCALE, BY_OWN, SPEED = range(4)
#: The rows of a grid's `ranks`: S, log(1 - rank), the log of the rule's weight, the centre of the levels, and the
#: probability given the data.
SCORE, LOG_SURVIVAL, _LOG_WEIGHT, _CENTRE, _BY_RANK, _RANK_ROWS = range(6)
#: The rows of a grid's `nodes`: T, and the probability given the data. Then for each sign of S: its share of that
#: probability, z, and the hazard of the probit's x. The last three rows are free for any use.
T, MASS, SIDE_MASS, Z, HAZARD, SPARE = 0, 1, 2, 4, 6, 8
_FACTOR, _NODE_ROWS = SPARE + 1, SPARE + 3

_MOST_RANKS, _MOST_LEVELS = 8 * WIDTH, 256
_SEARCH_RANKS, _SEARCH_LOWEST, _SEARCH_STEP = 32, -3.5, 0.33  # the fixed ranks of the normal approximation
_ATTEMPTS = 40
_ONES = np.ones(_MOST_RANKS)


class Producer(NamedTuple):
    """The span of a producer's rows, what they say of its level, and the terms of `quadrature.integrand`."""

    start: int
    end: int
    sigma_unit: float
    level: float  # these three are from `skew_normal.pooled`
    precision: float
    curvature: float
    mean_t: float  # given the choice alone
    product: float
    over_a: float
    x_base: float
    x_score: float
    x_noise: float
    sides: int  # 2 if each rank has two values of S that differ in their likelihood


class Axis(NamedTuple):
    """Evenly spaced nodes."""

    lowest: float
    step: float
    size: int


class Grid(NamedTuple):
    """An evaluated rule."""

    step: float  # of the ranks
    ranks: Floats
    sizes: Floats
    nodes: Floats
    rows: Densities


@compiled
def new_records(plan: Plan) -> Work:
    """Allocate the records that hold the ranks. The first has those of the normal approximation."""
    records = new_lanes(1 + _MOST_RANKS // WIDTH)
    _place_ranks(records, Axis(_SEARCH_LOWEST, _SEARCH_STEP, _SEARCH_RANKS), plan.monotone)
    return records


@uncounted
def _place_ranks(records: Work, axis: Axis, monotone: int) -> None:
    for first in range(0, axis.size, WIDTH):
        record, count = records[first // WIDTH :], min(WIDTH, axis.size - first)
        for i in range(count):
            record[0].number[i] = axis.lowest + axis.step * (first + i)
        place_nodes(record, count, monotone)


@uncounted
def load_producer(
    work: Work, lanes: Work, lane: int, args: Floats, terms: Floats, span: tuple[int, int], plan: Plan
) -> Producer:
    """The producer with this span of rows. Its choice goes in one lane, as `integrand.fill_partials` needs it."""
    start, end = span
    choice, b = work[0].args, lanes[0]
    choice[RESIDUAL, lane], choice[SIGMA_U, lane], choice[SIGMA_V, lane] = 0.0, 1.0, 1.0
    for shared in (INDEX, TREATED, RHO_U, RHO_V):
        choice[shared, lane] = args[shared, start]
    set_row(lanes, lane, choice, lane)
    sigma_unit = args[SIGMA_UNIT, start]
    level, precision, curvature = pooled(args, terms, start, end)
    if math.isnan(b.t_base[lane]) or not 0 <= sigma_unit < 1e100:
        level = math.nan
    sign = 2 * args[TREATED, start] - 1
    mean_t = sign * args[RHO_V, start] * log_survival(-sign * args[INDEX, start])[1]
    sides = 1 if plan.monotone or b.x_score[lane] == 0 else 2
    of_choice = b.product[lane], b.over_a[lane], b.x_base[lane], b.x_score[lane], b.x_noise[lane]
    return Producer(start, end, sigma_unit, level, precision, curvature, mean_t, *of_choice, sides)


@compiled
def sizes_of(records: Work, ranks: int, args: Floats, p: Producer, family: int) -> Floats:
    """Each row's U at the ranks that `records` hold, with its derivatives, as (4, rows, ranks)."""
    out = np.empty((4, p.end - p.start, ranks))
    _fill_sizes(records, args, p, family, out)
    return out


@uncounted
def _fill_sizes(records: Work, args: Floats, p: Producer, family: int, out: Floats) -> None:
    ranks = out.shape[2]
    for first in range(0, ranks, WIDTH):
        record, count = records[first // WIDTH :], min(WIDTH, ranks - first)
        b = record[0]
        for row in range(p.end - p.start):
            if row == 0 or not has_same_inefficiency(args, p.start + row, p.start + row - 1):
                fill_sizes_at(record, count, args[SIGMA_U, p.start + row], own_argument(args, p.start + row), family)
            size, speed = out[SIZE, row, first:], out[SPEED, row, first:]
            by_scale, by_own = out[BY_SCALE, row, first:], out[BY_OWN, row, first:]
            for i in range(count):
                size[i], speed[i], by_scale[i], by_own[i] = b.size[i], b.speed[i], b.by_scale[i], b.by_own[i]


@uncounted
def _fill_levels(sizes: Floats, terms: Floats, p: Producer, out: Floats) -> None:
    """The rows' estimate of sigma_unit T at each rank, as if their errors were normal."""
    for i in range(len(out)):
        out[i] = p.level
    for row in range(p.end - p.start):
        add_multiple(out, terms[PRECISION, p.start + row] / p.precision, sizes[SIZE, row])


@compiled
def _first_ranks(records: Work, args: Floats, terms: Floats, p: Producer, plan: Plan, count: int) -> Axis:
    """`count` ranks that span those with any mass under the normal approximation."""
    sizes = sizes_of(records, numba.int64(_SEARCH_RANKS), args, p, plan.family)
    both = np.empty((2, _SEARCH_RANKS))
    levels, log_mass = both[0], both[1]
    _fill_levels(sizes, terms, p, levels)
    mean, variance = p.sigma_unit * p.mean_t, p.sigma_unit**2 + 1 / p.precision
    for i in range(len(levels)):
        log_mass[i] = records[0].log_mass[i] - (levels[i] - mean) ** 2 / (2 * variance)
    for row in range(p.end - p.start):
        centred, precision, size = terms[CENTRED, p.start + row], terms[PRECISION, p.start + row], sizes[SIZE, row]
        for i in range(len(levels)):
            log_mass[i] -= precision / 2 * (centred + size[i] - levels[i]) ** 2
    top = int(np.argmax(log_mass))
    least = log_mass[top] - (8.0 if plan.digits <= SAMPLING_DIGITS else 24.0)
    low, high = max(top - 1, 0), min(top + 1, _SEARCH_RANKS - 1)
    while low > 0 and log_mass[low] > least:
        low -= 1
    while high < _SEARCH_RANKS - 1 and log_mass[high] > least:
        high += 1
    return Axis(_SEARCH_LOWEST + low * _SEARCH_STEP, (high - low) * _SEARCH_STEP / (count - 1), count)


@uncounted
def _first_levels(p: Producer, rough: bool) -> Axis:
    """The levels, measured from their centre. If T changes nothing, one node at zero gives the whole integral."""
    if p.sigma_unit == 0 and p.x_noise == 0:
        return Axis(0.0, math.exp(LOG_ROOT_2PI), 1)
    precision = p.over_a**2 + p.sigma_unit**2 * p.precision
    curvature = p.over_a**2 + p.sigma_unit**2 * p.curvature + p.x_noise**2
    reach = (3.6 if rough else 6.6) / math.sqrt(precision)
    return _levels_over(-reach, 2 * reach, trapezoid_step(precision, curvature, rough))


@uncounted
def _levels_over(lowest: float, length: float, step: float) -> Axis:
    step = max(step, length / (_MOST_LEVELS - 1))
    return Axis(lowest, step, math.ceil(length / step - 1e-9) + 1)


@uncounted
def _fill_masses(ranks: Floats, nodes: Floats, p: Producer, rough: bool) -> float:
    """From the rows' log-density in ``nodes[MASS]``, set the masses over a common factor. Return that factor's log."""
    t, mass, spare = nodes[T], nodes[MASS], nodes[SPARE]
    tile(ranks[_LOG_WEIGHT], spare)
    add_multiple(mass, 1.0, spare)
    tile(ranks[SCORE], spare)
    for j in range(p.sides):
        side_mass, z, factor = nodes[SIDE_MASS + j], nodes[Z + j], nodes[_FACTOR + j]
        product, x_score = (1 - 2 * j) * p.product, (1 - 2 * j) * p.x_score
        for i in range(len(t)):
            z[i] = (t[i] - product * spare[i]) * p.over_a
            factor[i] = p.x_base + x_score * spare[i] + p.x_noise * t[i]
        for i in range(len(t)):
            side_mass[i] = mass[i] - (z[i] * z[i] + min(factor[i], 0.0) ** 2) / 2
        fill_cdf(factor, nodes[HAZARD + j], rough)
    shift = max(highest(nodes[SIDE_MASS], spare), highest(nodes[SIDE_MASS + p.sides - 1], spare))
    for i in range(len(t)):
        mass[i] = 0.0
    for j in range(p.sides):
        side_mass, factor = nodes[SIDE_MASS + j], nodes[_FACTOR + j]
        for i in range(len(t)):
            side_mass[i] = exp(side_mass[i] - shift) * factor[i]
            mass[i] += side_mass[i]
    return shift


@uncounted
def _place_nodes(records: Work, grid: Grid, inner: Axis, terms: Floats, p: Producer, monotone: int) -> None:
    """Set a grid's ranks, and T at each of its nodes."""
    ranks, count = grid.ranks, grid.ranks.shape[1]
    for first in range(0, count, WIDTH):
        b, some = records[first // WIDTH], min(WIDTH, count - first)
        copy(b.score[:some], ranks[SCORE, first:])
        copy(b.log_survival[:some], ranks[LOG_SURVIVAL, first:])
        copy(b.log_mass[:some], ranks[_LOG_WEIGHT, first:])
    centre, score = ranks[_CENTRE], ranks[SCORE]
    _fill_levels(grid.sizes, terms, p, centre)
    prior, by_score = p.over_a**2, p.product * monotone
    variance = 1 / (prior + p.sigma_unit**2 * p.precision)
    for i in range(count):
        centre[i] = variance * (p.sigma_unit * p.precision * centre[i] + prior * (p.mean_t + by_score * score[i]))
    for level in range(inner.size):
        t, distance = grid.nodes[T, level * count :], inner.lowest + level * inner.step
        for i in range(count):
            t[i] = centre[i] + distance


@uncounted
def _integrate(grid: Grid, args: Floats, terms: Floats, p: Producer, rough: bool) -> float:
    """Set a grid's rows, and its masses, which then add up to 1. Return the log of the integrand's sum.

    Each level's mass is left at the start of ``nodes[SPARE]``.
    """
    nodes, count = grid.nodes, grid.ranks.shape[1]
    t, size = nodes[T], nodes[SPARE]
    for row in range(p.end - p.start):
        if row == 0 or not has_same_inefficiency(args, p.start + row, p.start + row - 1):
            tile(grid.sizes[SIZE, row], size)
        x, residual = grid.rows.x[row * len(t) :], args[RESIDUAL, p.start + row]
        for i in range(len(t)):
            x[i] = residual + size[i] - p.sigma_unit * t[i]
    fill_log_density(grid.rows, terms, p.start, rough, nodes[MASS], nodes[SPARE])
    shift = _fill_masses(grid.ranks, nodes, p, rough)

    fold(nodes[MASS], grid.ranks[_BY_RANK])
    total = dot(grid.ranks[_BY_RANK], _ONES)
    inverse = 1 / total
    for place in range(MASS, SIDE_MASS + p.sides):
        masses = nodes[place]
        for i in range(len(t)):
            masses[i] *= inverse
    for i in range(count):
        grid.ranks[_BY_RANK, i] *= inverse
    for level in range(len(t) // count):
        nodes[SPARE, level] = dot(nodes[MASS, level * count : (level + 1) * count], _ONES)
    return shift + math.log(total * p.over_a / p.sides)


@compiled
def _new_grid(outer: Axis, inner: Axis, rows: int) -> Grid:
    """Allocate a grid, in one piece."""
    nodes = outer.size * inner.size
    sizes_start = _RANK_ROWS * outer.size
    nodes_start = sizes_start + 4 * rows * outer.size
    rows_start = nodes_start + _NODE_ROWS * nodes
    memory = aligned(8 * (rows_start + 3 * rows * nodes)).view(np.float64)
    densities = memory[rows_start:].reshape(3, rows * nodes)
    return Grid(
        outer.step,
        memory[:sizes_start].reshape(_RANK_ROWS, outer.size),
        memory[sizes_start:nodes_start].reshape(4, rows, outer.size),
        memory[nodes_start:rows_start].reshape(_NODE_ROWS, nodes),
        Densities(densities[0], densities[1], densities[2]),
    )


@uncounted
def _span_with_mass(masses: Floats, tolerance: float) -> tuple[int, int, bool]:
    """The first and last nodes of an axis that would hold all the mass, and whether these `masses` do.

    The mass beyond an end is taken to fall geometrically. If it matters, that end moves out by half the axis.
    """
    last = len(masses) - 1
    if last == 0:
        return 0, 0, True
    low, high = 0, last
    while low < last - 2 and masses[low + 1] < tolerance / 10:
        low += 1
    while high > low + 2 and masses[high - 1] < tolerance / 10:
        high -= 1
    if low == 0 and masses[0] ** 2 > tolerance * (masses[1] - masses[0]):
        low = -1 - last // 2
    if high == last and masses[last] ** 2 > tolerance * (masses[last - 1] - masses[last]):
        high = last + 1 + last // 2
    return low, high, low >= 0 and high <= last


@uncounted
def _is_smooth(masses: Floats, rough: bool) -> bool:
    """Whether the masses, which add up to 1, have small Fourier amplitudes at periods of two and of three nodes."""
    one = two = three = alternating = 0.0
    for mass in masses:
        one, two, three = two, three, one + mass
        alternating = mass - alternating
    period_three = math.sqrt(((one - two) ** 2 + (two - three) ** 2 + (three - one) ** 2) / 2)
    return abs(alternating) < (0.06 if rough else 1e-4) and period_three < (0.3 if rough else 0.01)


@uncounted
def _improved(grid: Grid, outer: Axis, inner: Axis, rough: bool) -> tuple[Axis, Axis, bool]:
    """The axes to try next, and whether those of this grid will do."""
    tolerance = 3e-4 if rough else 1e-9
    low, high, has_levels = _span_with_mass(grid.nodes[SPARE, : inner.size], tolerance)
    if not has_levels:
        inner = _levels_over(inner.lowest + low * inner.step, (high - low) * inner.step, inner.step)
    low, high, has_ranks = _span_with_mass(grid.ranks[_BY_RANK], tolerance)
    smooth = _is_smooth(grid.ranks[_BY_RANK], rough) or (outer.size == _MOST_RANKS and 2 * (high - low) > outer.size)
    if not has_ranks or (has_levels and not smooth):
        wanted = 1.6 * (high - low) if has_ranks else min(high - low, 2 * WIDTH)
        size = min(max(8 * math.ceil(wanted / 8), outer.size), _MOST_RANKS)
        outer = Axis(outer.lowest + low * outer.step, (high - low) * outer.step / (size - 1), size)
    return outer, inner, has_levels and has_ranks and smooth


@uncounted
def _moved(axis: Axis, offset: float) -> Axis:
    return Axis(axis.lowest + offset * axis.step, axis.step, axis.size) if axis.size > 1 else axis


@compiled
def find_grid(
    records: Work, args: Floats, terms: Floats, p: Producer, plan: Plan, least_ranks: int, offsets: tuple[float, float]
) -> tuple[float, Grid]:
    """The log-likelihood and an accurate grid, whose ranks are left in ``records[1:]``. It is NaN if there is none.

    `offsets` move the ranks and the levels by these shares of their steps.
    """
    rough = plan.digits <= SAMPLING_DIGITS
    inner = _first_levels(p, rough) if math.isfinite(p.level) else Axis(0.0, 1.0, 1)
    outer = _first_ranks(records, args, terms, p, plan, max(least_ranks, 16 if rough else 48))
    placed = records[1:]
    for _ in range(_ATTEMPTS):
        grid = _new_grid(outer, inner, p.end - p.start)
        _place_ranks(placed, _moved(outer, offsets[0]), plan.monotone)
        _fill_sizes(placed, args, p, plan.family, grid.sizes)
        _place_nodes(placed, grid, _moved(inner, offsets[1]), terms, p, plan.monotone)
        loglik = _integrate(grid, args, terms, p, rough) + math.log(outer.step * inner.step)
        if not math.isfinite(loglik + p.level):
            break
        outer, inner, accurate = _improved(grid, outer, inner, rough)
        if accurate:
            return loglik, grid
    return math.nan, grid
