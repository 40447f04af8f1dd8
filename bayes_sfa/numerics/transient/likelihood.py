"""The kernel of a panel with transient inefficiency: by `steady` where that applies, and else by `grid`."""

import math
from typing import Any

import numba
import numpy as np

from bayes_sfa.numerics.arithmetic import dot
from bayes_sfa.numerics.jit import compiled, uncounted
from bayes_sfa.numerics.kernel import INDEX, RHO_U, RHO_V, SIGMA_U, Plan, partial_place
from bayes_sfa.numerics.producers.between import starts_of
from bayes_sfa.numerics.producers.table import SIGMA_UNIT, table_at
from bayes_sfa.numerics.quadrature.integrand import FZS, FZZ, GS, GT, SUMS, F, G, fill_partials, new_lanes
from bayes_sfa.numerics.scratch import WIDTH, Work, new_work
from bayes_sfa.numerics.transient.grid import (
    BY_OWN,
    BY_SCALE,
    HAZARD,
    MASS,
    SCORE,
    SIDE_MASS,
    SPARE,
    Grid,
    Producer,
    T,
    Z,
    find_grid,
    load_producer,
    new_records,
)
from bayes_sfa.numerics.transient.skew_normal import OWN, row_terms, set_row_partials
from bayes_sfa.numerics.transient.steady import fill_steady
from bayes_sfa.numerics.transient.vectors import fold, tile
from bayes_sfa.numerics.types import Codes, Floats

_BATCH = 2 * WIDTH  # producers, few enough that their lattices stay in the cache


@uncounted
def _set_partials(grid: Grid, args: Floats, terms: Floats, p: Producer, lanes: Work, lane: int, out: Floats) -> None:
    """Set the partials of the rows, and in one lane the sums from which those of the choice follow."""
    t, mass, count = grid.nodes[T], grid.nodes[MASS], grid.ranks.shape[1]
    spare = grid.nodes[SPARE:]
    by_x, by_rank = spare[0], spare[1, :count]
    by_level = 0.0
    for row in range(p.end - p.start):
        first = row * len(t)
        set_row_partials(grid.rows.x[first:], grid.rows.hazard[first:], mass, args, terms, p.start + row, out, by_x)
        by_level -= dot(by_x, t)
        fold(by_x, by_rank)
        out[SIGMA_U, p.start + row] = dot(by_rank, grid.sizes[BY_SCALE, row])
        if len(out) > OWN:
            out[OWN, p.start + row] = dot(by_rank, grid.sizes[BY_OWN, row])
    out[SIGMA_UNIT, p.start] = by_level

    sums, g, fz, score = lanes[0].sums, spare[0], spare[1], spare[2]
    tile(grid.ranks[SCORE], score)
    for k in range(SUMS):
        sums[k, lane] = 0.0
    sums[F, lane] = 1.0
    for j in range(p.sides):
        side, side_mass, z, hazard = 1 - 2 * j, grid.nodes[SIDE_MASS + j], grid.nodes[Z + j], grid.nodes[HAZARD + j]
        for i in range(len(t)):
            g[i], fz[i] = side_mass[i] * hazard[i], side_mass[i] * z[i]
        sums[G, lane] += dot(side_mass, hazard)
        sums[GS, lane] += side * dot(g, score)
        sums[GT, lane] += dot(g, t)
        sums[FZS, lane] += side * dot(fz, score)
        sums[FZZ, lane] += dot(fz, z)


@compiled
def _fill_by_grid(args: Floats, terms: Floats, spans: Codes, plan: Plan, gradient: int, out: Floats) -> None:
    """Fill `out` for the producers with these spans of rows."""
    work, lanes, records = new_work(), new_lanes(1), new_records(plan)
    for first in range(0, len(spans), WIDTH):
        count = min(WIDTH, len(spans) - first)
        for lane in range(count):
            p = load_producer(work, lanes, lane, args, terms, (spans[first + lane, 0], spans[first + lane, 1]), plan)
            out[0, p.start], grid = find_grid(records, args, terms, p, plan, numba.int64(0), (0.0, 0.0))
            if gradient:
                _set_partials(grid, args, terms, p, lanes, lane, out)
        if not gradient:
            continue
        fill_partials(lanes, work)
        for lane in range(count):
            start = spans[first + lane, 0]
            for place in (partial_place(INDEX), RHO_U, RHO_V):
                out[place, start] = work[0].out[place, lane] if math.isfinite(out[0, start]) else math.nan
            if not plan.monotone and args[RHO_U, start] == 0:  # the likelihood is even in rho_u
                out[RHO_U, start] = 0.0


@compiled
def _fill_table(args: Floats, out: Floats, plan: Plan, gradient: int) -> None:
    work, starts, terms = new_work(), starts_of(args), row_terms(args)
    left, count = np.empty((len(starts), 2), np.intp), 0
    for first in range(0, len(starts) - 1, _BATCH):
        done = fill_steady(work, args, terms, starts[first : first + _BATCH + 1], plan, gradient, out)
        for number in range(len(done)):
            if not done[number]:
                left[count, 0], left[count, 1] = starts[first + number], starts[first + number + 1]
                count += 1
    if count:
        _fill_by_grid(args, terms, left[:count], plan, gradient, out)


def kernel(pointer: Any, rows: int, gradient: int) -> None:
    """The log-likelihood and its partials, in the form that `producers.table` describes."""
    args, out, plan = table_at(pointer, rows)
    _fill_table(args, out, plan, gradient)
