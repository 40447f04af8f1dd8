"""A producer's integrals over its rank in inefficiency, for the laws that have no closed form.

They give the likelihood with its partials, and the means, quantiles and draws of U given the producer's data. `nodes`
finds the rule, and `between` has the notation.
"""

import math
from typing import Any

import numba
import numpy as np

from bayes_sfa.numerics.arithmetic import dot
from bayes_sfa.numerics.jit import compiled, inlined
from bayes_sfa.numerics.kernel import RESIDUAL, SIGMA_U, SIGMA_V, Plan, partial_place
from bayes_sfa.numerics.producers.between import finish, load_means, precisions, starts_of
from bayes_sfa.numerics.producers.nodes import (
    HAZARD,
    MASS,
    MEAN,
    Producer,
    Rule,
    T,
    Z,
    fill_log_masses,
    fill_sizes,
    find_rule,
    new_nodes,
    place_nodes,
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
_ENVELOPE = 1.5  # between two nodes of an accurate rule, the integrand stays under this times the higher one


@compiled
def _producer(work: Work, lanes: Work, args: Floats, w: Floats, starts: Codes, number: int) -> Producer:
    """The producer of this number. Ask for them in order, since their mean rows are loaded `WIDTH` at a time."""
    i = number % WIDTH
    if i == 0:
        load_means(work, lanes, args, w, starts[number:])
    b = lanes[0]
    residual = work[0].args[RESIDUAL, i]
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
    """Add one record's part of each row's partials through Q and the mean. `_add_sums` must come first."""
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
def _fill_table(args: Floats, out: Floats, plan: Plan, gradient: int) -> None:
    work, lanes, nodes = new_work(), new_lanes(1), new_nodes(plan)
    starts, precision = starts_of(args), precisions(args)
    w = precision[0]
    width = width_of(plan)
    for number in range(len(starts) - 1):
        p = _producer(work, lanes, args, w, starts, number)
        lane = number % WIDTH
        rule = find_rule(nodes, args, w, p, plan, numba.boolean(False))
        lanes[0].sums[:, lane] = 0.0
        lanes[0].sums[F, lane] = 1.0  # the other sums are divided by the mass as they are added
        lanes[0].shift[lane] = rule.shift + math.log(rule.mass * rule.step)
        if gradient:
            for k in range(rule.first, rule.first + rule.records):
                _add_sums(nodes[k:], width, p, sides_of(p, plan), 1 / rule.mass, lanes, lane)
                _add_rows(nodes[k:], width, args, w, p, plan.family, out)
        if lane == WIDTH - 1 or number == len(starts) - 2:
            finish(work, lanes, args, precision, starts[number - lane :], plan.monotone, out)


def kernel(pointer: Any, rows: int, gradient: int) -> None:
    """The log-likelihood and its partials, in the form that `table` describes."""
    args, out, plan = table_at(pointer, rows)
    _fill_table(args, out, plan, gradient)


@compiled
def means(plan: Plan, args: Floats, other: Floats) -> Floats:
    """The means of U and of exp(-U) given the data, (2, rows), for the U of the same rank under `other` arguments."""
    work, lanes, nodes = new_work(), new_lanes(1), new_nodes(plan)
    starts, w = starts_of(args), precisions(args)[0]
    out = np.zeros((2, args.shape[1]))
    width = width_of(plan)
    for number in range(len(starts) - 1):
        p = _producer(work, lanes, args, w, starts, number)
        rule = find_rule(nodes, args, w, p, plan, numba.boolean(False))
        for k in range(rule.first, rule.first + rule.records):
            for row in range(p.start, p.end):
                fill_sizes(nodes[k:], width, other, row, p.start, plan.family)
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
def _draw(nodes: Work, rule: Rule, args: Floats, w: Floats, p: Producer, plan: Plan, rng: np.random.Generator) -> float:
    """Draw log(1 - rank) by rejection, under an envelope that is flat between nodes."""
    spare = nodes[-1:]
    b = spare[0]
    width = width_of(plan)
    cumulative = np.zeros(rule.records * width)
    for cell in range(len(cumulative) - 1):
        height = max(_mass_at(nodes, rule, width, cell), _mass_at(nodes, rule, width, cell + 1))
        cumulative[cell + 1] = cumulative[cell] + height
    for _ in range(_TRIES):
        for i in range(_PROPOSALS):
            cell = (
                min(np.searchsorted(cumulative, rng.random() * cumulative[-1], side="right"), len(cumulative) - 1) - 1
            )
            b.number[i] = rule.lowest + rule.step * (cell + rng.random())
            b.shift[i] = cumulative[cell + 1] - cumulative[cell]  # the envelope's height there
        place_nodes(spare, numba.int64(_PROPOSALS), plan.monotone)
        fill_log_masses(spare, numba.int64(_PROPOSALS), args, w, p, plan)
        to_masses(spare, numba.int64(_PROPOSALS), sides_of(p, plan), rule.shift)
        for i in range(_PROPOSALS):
            if rng.random() * _ENVELOPE * b.shift[i] < b.f[i]:
                return b.log_survival[i]
    return b.log_survival[0]  # the distribution is narrower than rounding error


@compiled
def draw_log_survivals(plan: Plan, args: Floats, rng: np.random.Generator) -> Floats:
    """One exact draw of each producer's log(1 - rank) given its data, repeated in each of its rows."""
    work, lanes, nodes = new_work(), new_lanes(1), new_nodes(plan)
    starts, w = starts_of(args), precisions(args)[0]
    out = np.full(args.shape[1], math.nan)
    for number in range(len(starts) - 1):
        p = _producer(work, lanes, args, w, starts, number)
        rule = find_rule(nodes, args, w, p, plan, numba.boolean(False))
        if rule.mass > 0:
            out[p.start : p.end] = _draw(nodes, rule, args, w, p, plan, rng)
    return out


@inlined
def _log_survival_at(nodes: Work, rule: Rule, width: int, node: int) -> float:
    return nodes[rule.first + node // width].log_survival[node % width]


@compiled
def _quantile(nodes: Work, rule: Rule, plan: Plan, level: float) -> float:
    """log(1 - rank) at a quantile of the rank. Each node's mass is spread evenly over the step around it."""
    width = width_of(plan)
    remaining = level * rule.mass
    node = 0
    while node < rule.records * width - 1 and remaining > _mass_at(nodes, rule, width, node):
        remaining -= _mass_at(nodes, rule, width, node)
        node += 1
    spare = nodes[-1:]
    spare[0].number[0] = rule.lowest + rule.step * (node - 0.5 + remaining / _mass_at(nodes, rule, width, node))
    place_nodes(spare, numba.int64(1), plan.monotone)
    return spare[0].log_survival[0]


@compiled
def _probability_above(nodes: Work, rule: Rule, plan: Plan, log_survival: float) -> float:
    """The probability that the rank is above the one with this log(1 - rank), by the trapezoid rule from the top."""
    width = width_of(plan)
    total = 0.0
    for node in range(rule.records * width - 1, 0, -1):
        upper, lower = _log_survival_at(nodes, rule, width, node), _log_survival_at(nodes, rule, width, node - 1)
        if log_survival <= upper:
            break
        mass = (_mass_at(nodes, rule, width, node) + _mass_at(nodes, rule, width, node - 1)) / 2
        total += mass if log_survival >= lower else mass * (log_survival - upper) / (lower - upper)
    return total / rule.mass


@compiled
def distribution(plan: Plan, args: Floats, points: Floats, inverse: bool) -> Floats:
    """The distribution of each producer's rank given its data, at one point for each row.

    The points are values of log(1 - rank), and the results are the probabilities of a higher rank. If `inverse`, the
    points are the levels of quantiles, and the results are log(1 - rank) at those quantiles.
    """
    work, lanes, nodes = new_work(), new_lanes(1), new_nodes(plan)
    starts, w = starts_of(args), precisions(args)[0]
    out = np.full(args.shape[1], math.nan)
    for number in range(len(starts) - 1):
        p = _producer(work, lanes, args, w, starts, number)
        rule = find_rule(nodes, args, w, p, plan, numba.boolean(True))
        if not rule.mass > 0:
            continue
        for row in range(p.start, p.end):
            if row > p.start and points[row] == points[row - 1]:
                out[row] = out[row - 1]
            elif inverse:
                out[row] = _quantile(nodes, rule, plan, points[row])
            else:
                out[row] = _probability_above(nodes, rule, plan, points[row])
    return out
