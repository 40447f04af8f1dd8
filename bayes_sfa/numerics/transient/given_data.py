"""Means, probabilities and draws of inefficiency given a producer's data, from its `grid`.

At a node, a row's |N| is normal with the mean k d and the standard deviation d = sigma_v / s, cut off at zero. k and s
are those of `skew_normal`. The inefficiency asked about is that of the same rank and the same |N| under `other`
arguments. With one of the two scales at zero there, it is the other part alone.
"""

import math

import numba
import numpy as np

from bayes_sfa.numerics.arithmetic import dot
from bayes_sfa.numerics.jit import compiled
from bayes_sfa.numerics.kernel import SAMPLING_DIGITS, SIGMA_V, Plan
from bayes_sfa.numerics.producers.between import starts_of
from bayes_sfa.numerics.quadrature.integrand import new_lanes
from bayes_sfa.numerics.scratch import new_work
from bayes_sfa.numerics.special import exp
from bayes_sfa.numerics.transient.grid import (
    LOG_SURVIVAL,
    MASS,
    SIZE,
    SPEED,
    Grid,
    find_grid,
    load_producer,
    new_records,
    sizes_of,
)
from bayes_sfa.numerics.transient.skew_normal import OVER_SQUARE, SIGMA_TRANSIENT, SLOPE, fill_cdf, row_terms
from bayes_sfa.numerics.transient.vectors import tile
from bayes_sfa.numerics.types import Floats

#: What `summarise` finds for each row. DRAW takes two uniform numbers for the grid's offsets and one for the node, in
#: the producer's first row. It gives log(1 - rank) and k at the node that is drawn.
INEFFICIENCY, EFFICIENCY, ABOVE, DRAW = range(4)
_RANKS_FOR_PROBABILITY = 128  # its integrand has a kink


@compiled
def _tiled(by_rank: Floats, nodes: int) -> Floats:
    out = np.empty(nodes)
    tile(by_rank, out)
    return out


@compiled
def _mean_inefficiency(grid: Grid, row: int, size: Floats, slope: float, spread: float) -> float:
    """`spread` is d times the scale of transient inefficiency."""
    mass = grid.nodes[MASS]
    x, hazard = grid.rows.x[row * len(mass) :], grid.rows.hazard[row * len(mass) :]
    return dot(mass, size) + spread * (slope * dot(mass, x) + dot(mass, hazard))


@compiled
def _mean_efficiency(grid: Grid, row: int, size: Floats, slope: float, spread: float, rough: bool) -> float:
    mass = grid.nodes[MASS]
    x, factor = grid.rows.x[row * len(mass) :], grid.rows.factor[row * len(mass) :]
    moved, values = np.empty(len(mass)), np.empty(len(mass))
    for i in range(len(mass)):
        moved[i] = slope * x[i] - spread
    fill_cdf(moved, values, rough)
    for i in range(len(mass)):
        k = slope * x[i]
        exponent = 0.0 if k < 0 else -k * k / 2 if k < spread else spread * (spread / 2 - k)
        values[i] = exp(exponent - size[i]) * moved[i] / factor[i]
    return dot(mass, values)


@compiled
def _probability_above(grid: Grid, row: int, room: Floats, cell: Floats, slope: float, spread: float) -> float:
    """The probability that the transient part exceeds each node's `room`. `cell` is the step in the persistent part."""
    mass = grid.nodes[MASS]
    x, factor, hazard = (
        grid.rows.x[row * len(mass) :],
        grid.rows.factor[row * len(mass) :],
        grid.rows.hazard[row * len(mass) :],
    )
    moved, values = np.empty(len(mass)), np.empty(len(mass))
    for i in range(len(mass)):
        moved[i] = slope * x[i] - max(room[i], 0.0) / max(spread, 1e-100)
    fill_cdf(moved, values, numba.boolean(False))
    for i in range(len(mass)):
        k = slope * x[i]
        beyond = min(k - max(room[i], 0.0) / max(spread, 1e-100), 0.0)
        values[i] = exp((min(k, 0.0) ** 2 - beyond**2) / 2) * moved[i] / factor[i]
        if spread < cell[i] / 2:  # the ranks cannot resolve so sharp a step, so each one's mass is spread over its cell
            values[i] = min(max(0.5 + (spread * (k + hazard[i]) - room[i]) / cell[i], 0.0), 1.0)
    return dot(mass, values)


@compiled
def summarise(plan: Plan, args: Floats, other: Floats, wanted: int, given: Floats) -> Floats:
    """One of the results above for each row, in the first of two rows. `given` has ABOVE's sizes or DRAW's numbers.

    A draw is exact although it is of a node, because the grid is moved by a random share of its steps.
    """
    work, lanes, records = new_work(), new_lanes(1), new_records(plan)
    starts, terms = starts_of(args), row_terms(args)
    out = np.full((2, args.shape[1]), math.nan)
    for number in range(len(starts) - 1):
        p = load_producer(work, lanes, numba.int64(0), args, terms, (starts[number], starts[number + 1]), plan)
        offsets = (given[0, p.start] - 0.5, given[1, p.start] - 0.5) if wanted == DRAW else (0.0, 0.0)
        loglik, grid = find_grid(
            records, args, terms, p, plan, _RANKS_FOR_PROBABILITY if wanted == ABOVE else 0, offsets
        )
        if math.isnan(loglik):
            continue
        mass, ranks = grid.nodes[MASS], grid.ranks.shape[1]
        if wanted == DRAW:
            node, remaining = 0, given[2, p.start]
            while node < len(mass) - 1 and remaining > mass[node]:
                remaining -= mass[node]
                node += 1
            for row in range(p.start, p.end):
                out[0, row] = grid.ranks[LOG_SURVIVAL, node % ranks]
                out[1, row] = terms[SLOPE, row] * grid.rows.x[(row - p.start) * len(mass) + node]
            continue
        sizes = sizes_of(records[1:], ranks, other, p, plan.family)
        for row in range(p.start, p.end):
            place, slope = row - p.start, terms[SLOPE, row]
            size = _tiled(sizes[SIZE, place], len(mass))
            spread = other[SIGMA_TRANSIENT, row] * args[SIGMA_V, row] * math.sqrt(terms[OVER_SQUARE, row])
            if wanted == INEFFICIENCY:
                out[0, row] = _mean_inefficiency(grid, place, size, slope, spread)
            elif wanted == EFFICIENCY:
                out[0, row] = _mean_efficiency(grid, place, size, slope, spread, plan.digits <= SAMPLING_DIGITS)
            else:
                cell = _tiled(sizes[SPEED, place], len(mass))
                for i in range(len(mass)):
                    size[i], cell[i] = given[0, row] - size[i], cell[i] * grid.step
                out[0, row] = _probability_above(grid, place, size, cell, slope, spread)
    return out
