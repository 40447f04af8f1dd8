"""What a producer's rule gives: its likelihood with the partials, and what its data say about its rank."""

import math
from typing import Any

import numba
import numpy as np

from bayes_sfa.numerics.arithmetic import dot
from bayes_sfa.numerics.jit import compiled, inlined
from bayes_sfa.numerics.kernel import RESIDUAL, SIGMA_U, SIGMA_V, partial_place
from bayes_sfa.numerics.producers.between import finish, load_means, precisions, starts_of
from bayes_sfa.numerics.producers.nodes import (
    HAZARD,
    MASS,
    MEAN,
    Producer,
    Rule,
    T,
    Task,
    Z,
    evaluate,
    fill_sizes,
    find_rule,
    new_nodes,
    place,
    sides_of,
    to_masses,
    width_of,
)
from bayes_sfa.numerics.producers.table import LOCATION, table_at
from bayes_sfa.numerics.quadrature.integrand import FZS, FZZ, GS, GT, F, G, new_lanes
from bayes_sfa.numerics.scratch import WIDTH, Work, new_work
from bayes_sfa.numerics.special import exp
from bayes_sfa.numerics.types import Codes, Floats

_ONES = np.ones(WIDTH)
_PROPOSALS, _TRIES = 4, 50
_ENVELOPE = 1.5  # between two nodes of a rule that holds, the integrand stays under this times the higher


@compiled
def _producer(work: Work, lanes: Work, args: Floats, w: Floats, starts: Codes, number: int) -> Producer:
    """Producers must come in turn, since their mean rows are loaded `WIDTH` at a time."""
    i = number % WIDTH
    if i == 0:
        load_means(work, lanes, args, w, starts[number:])
    b, residual = lanes[0], work[0].args[RESIDUAL, i]
    terms = b.t_slope[i], b.product[i], b.over_a[i], b.x_base[i], b.x_score[i], b.x_noise[i]
    return Producer(starts[number], starts[number + 1], work[0].weight[i], residual, *terms)


@compiled
def _add_sums(record: Work, width: int, p: Producer, sides: int, inverse: float, lanes: Work, lane: int) -> None:
    """Add to the mean row's sums. Leave each node's share in ``f``, and in ``t`` its share of ∂/∂(Σ w (e + U))."""
    b, sums, total = record[0], record[0].sums, lanes[0].sums
    for i in range(width):
        b.f[i], b.t[i] = b.f[i] * inverse, 0.0
    for j in range(sides):
        side, over = 1.0 - 2 * j, p.t_slope / p.total
        for i in range(width):
            f = sums[MASS + j, i] * inverse
            b.g[i], b.z[i] = f * sums[HAZARD + j, i], f * sums[Z + j, i]
        for i in range(width):
            b.t[i] += (b.g[i] * p.x_noise - b.z[i] * p.over_a) * over
        total[G, lane] += dot(sums[MASS + j, :width], sums[HAZARD + j]) * inverse
        total[GS, lane] += side * dot(b.g[:width], b.score)
        total[GT, lane] += dot(b.g[:width], sums[T])
        total[FZS, lane] += side * dot(b.z[:width], b.score)
        total[FZZ, lane] += dot(b.z[:width], sums[Z + j])


@compiled
def _add_rows(record: Work, width: int, args: Floats, w: Floats, p: Producer, family: int, out: Floats) -> None:
    b = record[0]
    for row in range(p.start, p.end):
        fill_sizes(record, width, args, row, -1, family)  # the record still holds the last row's
        e = args[RESIDUAL, row] - p.residual
        for i in range(width):
            b.z[i] = e + b.size[i] - b.sums[MEAN, i]
            b.g[i], b.shift[i] = b.t[i] - b.f[i] * b.z[i], b.t[i] - b.f[i] * b.z[i] / 2
        out[partial_place(RESIDUAL), row] += w[row] * (dot(b.t[:width], _ONES) - dot(b.f[:width], b.z))
        out[SIGMA_U, row] += w[row] * dot(b.g[:width], b.by_scale)
        out[LOCATION, row] += w[row] * dot(b.g[:width], b.by_own)
        out[SIGMA_V, row] += dot(b.shift[:width], b.z)


@compiled
def _fill_table(args: Floats, out: Floats, task: Task, gradient: int) -> None:
    work, lanes, nodes, starts, precision = new_work(), new_lanes(1), new_nodes(task), starts_of(args), precisions(args)
    w, width = precision[0], width_of(task)
    for number in range(len(starts) - 1):
        p, lane = _producer(work, lanes, args, w, starts, number), number % WIDTH
        rule = find_rule(nodes, args, w, p, task, numba.boolean(False))
        lanes[0].sums[:, lane] = 0.0
        lanes[0].shift[lane], lanes[0].sums[F, lane] = rule.shift + math.log(rule.mass * rule.step), 1.0
        for k in range(rule.first, rule.first + rule.records * gradient):
            _add_sums(nodes[k:], width, p, sides_of(p, task), 1 / rule.mass, lanes, lane)
            _add_rows(nodes[k:], width, args, w, p, task[0], out)
        if lane == WIDTH - 1 or number == len(starts) - 2:
            finish(work, lanes, args, precision, starts[number - lane :], task[1], out)


def kernel(pointer: Any, rows: int, gradient: int) -> None:
    """The log-likelihood and its partials, in the form that `table` describes."""
    args, out, task = table_at(pointer, rows)
    _fill_table(args, out, task, gradient)


@compiled
def means(task: Task, args: Floats, other: Floats) -> Floats:
    """The means of U and of exp(-U) given the data, (2, rows), for the U of the same rank under `other` arguments."""
    work, lanes, nodes, starts, w = new_work(), new_lanes(1), new_nodes(task), starts_of(args), precisions(args)[0]
    out, width = np.zeros((2, args.shape[1])), width_of(task)
    for number in range(len(starts) - 1):
        p = _producer(work, lanes, args, w, starts, number)
        rule = find_rule(nodes, args, w, p, task, numba.boolean(False))
        for k in range(rule.first, rule.first + rule.records):
            for row in range(p.start, p.end):
                fill_sizes(nodes[k:], width, other, row, p.start, task[0])
                b = nodes[k]
                for i in range(width):
                    b.g[i] = exp(-b.size[i])
                out[0, row] += dot(b.f[:width], b.size) / rule.mass
                out[1, row] += dot(b.f[:width], b.g) / rule.mass
    return out


@inlined
def _mass_at(nodes: Work, rule: Rule, width: int, node: int) -> float:
    return nodes[rule.first + node // width].f[node % width]


@compiled
def _draw(nodes: Work, rule: Rule, args: Floats, w: Floats, p: Producer, task: Task, rng: np.random.Generator) -> float:
    """By rejection, under an envelope that is flat between nodes."""
    spare, width = nodes[-1:], width_of(task)
    b, passed = spare[0], np.zeros(rule.records * width)
    for cell in range(len(passed) - 1):
        passed[cell + 1] = passed[cell] + max(
            _mass_at(nodes, rule, width, cell), _mass_at(nodes, rule, width, cell + 1)
        )
    for _ in range(_TRIES):
        for i in range(_PROPOSALS):
            cell = min(np.searchsorted(passed, rng.random() * passed[-1], side="right"), len(passed) - 1) - 1
            b.number[i], b.shift[i] = rule.lowest + rule.step * (cell + rng.random()), passed[cell + 1] - passed[cell]
        place(spare, numba.int64(_PROPOSALS), task[1])
        evaluate(spare, numba.int64(_PROPOSALS), args, w, p, task)
        to_masses(spare, numba.int64(_PROPOSALS), sides_of(p, task), rule.shift)
        for i in range(_PROPOSALS):
            if rng.random() * _ENVELOPE * b.shift[i] < b.f[i]:
                return b.log_survival[i]
    return b.log_survival[0]  # the distribution is narrower than rounding error


@compiled
def _quantile(nodes: Work, rule: Rule, task: Task, level: float) -> float:
    spare, width, left, node = nodes[-1:], width_of(task), level * rule.mass, 0
    while node < rule.records * width - 1 and left > _mass_at(nodes, rule, width, node):
        left, node = left - _mass_at(nodes, rule, width, node), node + 1
    spare[0].number[0] = rule.lowest + rule.step * (node - 0.5 + left / _mass_at(nodes, rule, width, node))
    place(spare, numba.int64(1), task[1])
    return spare[0].log_survival[0]


@compiled
def log_survivals(task: Task, args: Floats, level: float, rng: np.random.Generator) -> Floats:
    """Each row's log(1 - rank) given its producer's data: at a quantile, or if `level` is NaN, one exact draw."""
    work, lanes, nodes, starts, w = new_work(), new_lanes(1), new_nodes(task), starts_of(args), precisions(args)[0]
    out = np.full(args.shape[1], math.nan)
    for number in range(len(starts) - 1):
        p = _producer(work, lanes, args, w, starts, number)
        rule = find_rule(nodes, args, w, p, task, level == level)
        if rule.mass > 0:
            found = _quantile(nodes, rule, task, level) if level == level else _draw(nodes, rule, args, w, p, task, rng)
            out[p.start : p.end] = found
    return out
