"""What the quadrature gives for each row: the likelihood with its partials, and what the data say about U.

The functions that take `packed` take the arguments as one array, with the family's own as the eighth.
"""

import math
from typing import Any

import numba
import numpy as np

from bayes_sfa.numerics.jit import compiled
from bayes_sfa.numerics.kernel import DIGITS, RHO_U, call_kernel, work_at
from bayes_sfa.numerics.quadrature.integrand import (
    EFFICIENCY,
    MEANS,
    PARTIALS,
    SIZE,
    SUMS,
    VALUE,
    F,
    fill_partials,
    new_lanes,
    set_row,
    weigh,
)
from bayes_sfa.numerics.quadrature.panels import ORDER, fill_sizes, find_panels, integrate_row, load_row, place_nodes
from bayes_sfa.numerics.quadrature.trapezoid import Task, integrate_block
from bayes_sfa.numerics.scratch import WIDTH, Work, load, new_work
from bayes_sfa.numerics.special import log
from bayes_sfa.numerics.types import Floats

_TRIES = 100  # about what the careful route costs


@compiled
def _integrate(lanes: Work, args: Floats, other: Floats, count: int, task: Task) -> None:
    """Set the sums and the shift of a block's rows, each by the cheaper route that holds. `lanes` has 5 records."""
    b, (family, monotone, wanted, _) = lanes[0], task
    sources = 2 if wanted == MEANS else 1
    for k in range(sources):
        record, source = lanes[k:], other if k else args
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
    lanes, args, out, monotone = new_lanes(5), work[0].args, work[0].out, work[0].monotone
    _integrate(lanes, args, args, count, (work[0].family, monotone, PARTIALS if gradient else VALUE, work[0].digits))
    b = lanes[0]
    for i in range(WIDTH):
        total = b.sums[F, i] * b.over_a[i] * b.t_slope[i]
        out[0, i] = log(total) + b.shift[i] if (total > 1e-300) & (total < math.inf) else math.nan
    fill_partials(lanes, work)
    for i in range(0 if monotone else WIDTH):
        out[RHO_U, i] = 0.0 if args[RHO_U, i] == 0 else out[RHO_U, i]  # the likelihood is even in rho_u


def kernel(pointer: Any, count: int, gradient: int) -> None:
    """`fill_block`, in the form that `numerics.kernel` describes."""
    fill_block(work_at(pointer), count, gradient)


@compiled
def means(family: int, monotone: int, packed: Floats, other: Floats) -> Floats:
    """The means of U and of exp(-U) given the data, (2, n), for the U of the same rank under `other` arguments."""
    lanes, work, spare, out = new_lanes(5), new_work(), new_work(), np.empty((2, packed.shape[1]))
    for start in range(0, packed.shape[1], WIDTH):
        count = load(work, packed, start)
        load(spare, other, start)
        _integrate(
            lanes, work[0].args, spare[0].args, count, (family, monotone, numba.int64(MEANS), numba.int64(DIGITS))
        )
        for i in range(count):
            total = lanes[0].sums[F, i] if lanes[0].shift[i] == lanes[0].shift[i] else math.nan
            out[0, start + i], out[1, start + i] = lanes[0].sums[SIZE, i] / total, lanes[0].sums[EFFICIENCY, i] / total
    return out


@compiled
def log_mass_above(family: int, monotone: int, packed: Floats, lowest: Floats) -> Floats:
    """The log of the joint density of the data and of U's score lying above `lowest`."""
    lanes, sums, out = new_lanes(2), np.empty((SUMS, 2))[:, 0], np.empty(len(lowest))
    for row in range(len(lowest)):
        load_row(lanes, packed, row, family)
        shift = integrate_row(lanes, lowest[row], family, monotone, numba.int64(VALUE), sums)
        out[row] = shift + math.log(sums[F] * lanes[0].over_a[0] * lanes[0].t_slope[0])
    return out


@compiled
def _careful_draw(lanes: Work, family: int, monotone: int, rng: np.random.Generator) -> float:
    """Choose a panel and a sign of S by their mass. Then draw within it, under a flat top at twice its highest node."""
    b, total = lanes[0], 0.0
    if math.isnan(b.t_base[0]):
        return math.nan
    panels, shift = find_panels(lanes, -math.inf, family, monotone)
    chosen, side = 0, 1.0
    for first in range(0, len(panels), WIDTH // ORDER):
        place_nodes(lanes, panels, first, shift, family, monotone)
        for term in range(2 - monotone):
            weigh(lanes, 1.0 - 2 * term, numba.boolean(False))
            for group in range(WIDTH // ORDER):
                mass = b.f[group * ORDER : (group + 1) * ORDER].sum()
                total += mass
                if rng.random() * total < mass:
                    chosen, side = first + group, 1.0 - 2 * term
    start, width, top = panels[chosen, 0], panels[chosen, 1] - panels[chosen, 0], 0.0
    for attempt in range(_TRIES):
        for i in range(WIDTH):
            b.w[i] = start + width * (rng.random() if attempt else i / (WIDTH - 1))
            b.log_mass[i] = -(b.w[i] ** 2) / 2 - shift
        fill_sizes(lanes, family, monotone)
        weigh(lanes, side, numba.boolean(False))
        top = top if attempt else 2 * b.f.max()
        for i in range(WIDTH if attempt else 0):
            if rng.random() * top < b.f[i]:
                return b.size[i]
    return b.size[0]  # the distribution is narrower than rounding error


@compiled
def draw(family: int, monotone: int, packed: Floats, rng: np.random.Generator) -> Floats:
    """One exact draw of each row's U, given its data.

    Propose the score from its own law, and keep it with a probability that follows the likelihood. A row whose data
    were very unlikely takes the careful route.
    """
    lanes, out, left = new_lanes(1), np.empty(packed.shape[1]), packed.shape[1]
    b, waiting = lanes[0], np.arange(left)
    for _ in range(_TRIES):
        count, left = left, 0
        for start in range(0, count, WIDTH):
            some = min(WIDTH, count - start)
            for i in range(WIDTH):
                set_row(lanes, i, packed, waiting[start + min(i, some - 1)])
            for i in range(WIDTH):
                b.w[i], b.log_mass[i] = rng.standard_normal() if i < some else 0.0, 0.0
            call_kernel(family, lanes, WIDTH, 0)
            fill_sizes(lanes, family, monotone)
            for i in range(0 if monotone else some):
                b.score[i] *= 1.0 if rng.random() < 0.5 else -1.0
            weigh(lanes, 1.0, numba.boolean(False))
            for i in range(some):
                row = waiting[start + i]
                if rng.random() < b.f[i]:
                    out[row] = b.size[i]
                else:
                    waiting[left], left = row, left + 1
    for row in waiting[:left]:
        load_row(lanes, packed, row, family)
        out[row] = _careful_draw(lanes, family, monotone, rng)
    return out
