"""Each row's integrals: the likelihood with its partials, and the means, tail probabilities and draws of U.

A block of rows is first tried on one `trapezoid` rule, which is fast. The rows for which that is not accurate enough
are integrated one at a time on adaptive `panels`. `packed` holds the arguments, with the family's own as the eighth.
"""

import math
from typing import Any

import numba
import numpy as np

from bayes_sfa.numerics.jit import compiled
from bayes_sfa.numerics.kernel import RHO_U, call_kernel, work_at
from bayes_sfa.numerics.quadrature.integrand import (
    EFFICIENCY,
    MEANS,
    PARTIALS,
    SIZE,
    SUMS,
    VALUE,
    F,
    fill_integrand,
    fill_partials,
    new_lanes,
    set_row,
)
from bayes_sfa.numerics.quadrature.panels import ORDER, fill_sizes, find_panels, integrate_row, load_row, place_nodes
from bayes_sfa.numerics.quadrature.trapezoid import Task, integrate_block
from bayes_sfa.numerics.scratch import WIDTH, Work, load, new_work
from bayes_sfa.numerics.special import log
from bayes_sfa.numerics.types import Floats

_TRIES = 100  # this many simple proposals cost about as much as one `_draw_from_panels`


@compiled
def _integrate(lanes: Work, args: Floats, other: Floats, count: int, task: Task) -> None:
    """Set the sums and the shift of a block's rows.

    `lanes` has five records: three for the trapezoid rule, and two for the panels. `other` is read only for `MEANS`.
    """
    b = lanes[0]
    family, monotone, wanted, _ = task
    sources = 2 if wanted == MEANS else 1
    for k in range(sources):
        record = lanes[k:]
        source = other if k else args
        for i in range(WIDTH):
            set_row(record, i, source, i)
        call_kernel(family, record, WIDTH, 0)
    integrate_block(lanes, count, task)
    for i in range(count):
        if math.isnan(b.shift[i]):
            for k in range(sources):
                load_row(lanes[3 + k :], other if k else args, i, family)
            b.shift[i] = integrate_row(lanes[3:], -math.inf, family, monotone, wanted, b.sums[:, i])


@compiled
def fill_block(work: Work, count: int, gradient: int) -> None:
    """Set `out` to the log-likelihood of the block's first `count` rows and, if asked, to its partials."""
    lanes = new_lanes(5)
    args, out = work[0].args, work[0].out
    task = Task(work[0].family, work[0].monotone, PARTIALS if gradient else VALUE, work[0].digits)
    _integrate(lanes, args, args, count, task)
    b = lanes[0]
    for i in range(WIDTH):
        total = b.sums[F, i] * b.over_a[i] * b.t_slope[i]
        out[0, i] = log(total) + b.shift[i] if (total > 1e-300) & (total < math.inf) else math.nan
    fill_partials(lanes, work)
    if not task.monotone:
        for i in range(WIDTH):
            out[RHO_U, i] = 0.0 if args[RHO_U, i] == 0 else out[RHO_U, i]  # the likelihood is even in rho_u


def kernel(pointer: Any, count: int, gradient: int) -> None:
    """`fill_block`, in the form that `numerics.kernel` describes."""
    fill_block(work_at(pointer), count, gradient)


@compiled
def means(family: int, monotone: int, digits: int, packed: Floats, other: Floats) -> Floats:
    """The means of U and of exp(-U) given the data, (2, n), for the U of the same rank under `other` arguments."""
    lanes, work, spare = new_lanes(5), new_work(), new_work()
    task = Task(family, monotone, numba.int64(MEANS), digits)
    out = np.empty((2, packed.shape[1]))
    for start in range(0, packed.shape[1], WIDTH):
        count = load(work, packed, start)
        load(spare, other, start)
        _integrate(lanes, work[0].args, spare[0].args, count, task)
        for i in range(count):
            total = math.nan if math.isnan(lanes[0].shift[i]) else lanes[0].sums[F, i]
            out[0, start + i], out[1, start + i] = lanes[0].sums[SIZE, i] / total, lanes[0].sums[EFFICIENCY, i] / total
    return out


@compiled
def log_mass_above(family: int, monotone: int, packed: Floats, lowest: Floats) -> Floats:
    """The log of the joint density of the data and of U's score lying above `lowest`."""
    lanes = new_lanes(2)
    sums = np.empty((SUMS, 2))[:, 0]  # strided like a lane's sums, so that `integrate_row` is compiled only once
    out = np.empty(len(lowest))
    for row in range(len(lowest)):
        load_row(lanes, packed, row, family)
        shift = integrate_row(lanes, lowest[row], family, monotone, numba.int64(VALUE), sums)
        out[row] = shift + math.log(sums[F] * lanes[0].over_a[0] * lanes[0].t_slope[0])
    return out


@compiled
def _draw_from_panels(lanes: Work, family: int, monotone: int, rng: np.random.Generator) -> float:
    """Draw U for the row that is loaded.

    Choose a panel and a sign of S in proportion to their mass. Then draw within the panel by rejection, under a flat
    envelope at twice the integrand's highest value on a grid.
    """
    b = lanes[0]
    total = 0.0
    if math.isnan(b.t_base[0]):
        return math.nan
    panels, shift = find_panels(lanes, -math.inf, family, monotone)
    chosen, side = 0, 1.0
    for first in range(0, len(panels), WIDTH // ORDER):
        place_nodes(lanes, panels, first, shift, family, monotone)
        for term in range(2 - monotone):
            fill_integrand(lanes, 1.0 - 2 * term)
            for group in range(WIDTH // ORDER):
                mass = b.f[group * ORDER : (group + 1) * ORDER].sum()
                total += mass
                if rng.random() * total < mass:
                    chosen, side = first + group, 1.0 - 2 * term
    start, width = panels[chosen, 0], panels[chosen, 1] - panels[chosen, 0]
    envelope = 0.0
    for attempt in range(_TRIES):
        on_grid = attempt == 0
        for i in range(WIDTH):
            b.w[i] = start + width * (i / (WIDTH - 1) if on_grid else rng.random())
            b.log_mass[i] = -(b.w[i] ** 2) / 2 - shift
        fill_sizes(lanes, family, monotone)
        fill_integrand(lanes, side)
        if on_grid:
            envelope = 2 * b.f.max()
            continue
        for i in range(WIDTH):
            if rng.random() * envelope < b.f[i]:
                return b.size[i]
    return b.size[0]  # the distribution is narrower than rounding error


@compiled
def draw(family: int, monotone: int, packed: Floats, rng: np.random.Generator) -> Floats:
    """One exact draw of each row's U, given its data.

    Propose the score from its prior, and accept it with a probability proportional to the likelihood. A row whose data
    were so unlikely that every proposal fails is drawn from its panels.
    """
    lanes = new_lanes(1)
    b = lanes[0]
    out = np.empty(packed.shape[1])
    waiting = np.arange(len(out))  # its first `remaining` entries are the rows that have no draw yet
    remaining = len(out)
    for _ in range(_TRIES):
        count = remaining
        remaining = 0
        for start in range(0, count, WIDTH):
            used = min(WIDTH, count - start)
            for i in range(WIDTH):
                set_row(lanes, i, packed, waiting[start + min(i, used - 1)])
            for i in range(WIDTH):
                b.w[i] = rng.standard_normal() if i < used else 0.0
                b.log_mass[i] = 0.0
            call_kernel(family, lanes, WIDTH, 0)
            fill_sizes(lanes, family, monotone)
            if not monotone:
                for i in range(used):
                    b.score[i] *= 1.0 if rng.random() < 0.5 else -1.0
            fill_integrand(lanes, 1.0)
            for i in range(used):
                row = waiting[start + i]
                if rng.random() < b.f[i]:
                    out[row] = b.size[i]
                else:
                    waiting[remaining] = row
                    remaining += 1
    for row in waiting[:remaining]:
        load_row(lanes, packed, row, family)
        out[row] = _draw_from_panels(lanes, family, monotone, rng)
    return out
