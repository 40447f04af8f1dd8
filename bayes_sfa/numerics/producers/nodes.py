"""Any other law: a producer's integrand on a trapezoid rule of its own, in logs.

The rule has equal steps in a number of which w is a smooth function, with longer steps on the left, where U is nearly
zero. While the integrand has mass at an end, the rule is widened. While it still varies from node to node, as its
Fourier amplitudes at periods of two and three nodes show, the rule closes in on its mass with shorter steps.

Lanes are nodes here. The first record keeps the rule that every producer tries first, and the others take later ones.
"""

import math
from typing import NamedTuple

import numba

from bayes_sfa.numerics.jit import compiled, inlined
from bayes_sfa.numerics.kernel import RESIDUAL, SAMPLING_DIGITS, SIGMA_U, call_kernel
from bayes_sfa.numerics.producers.table import LOCATION
from bayes_sfa.numerics.quadrature.integrand import fill_nodes, new_lanes
from bayes_sfa.numerics.scratch import WIDTH, Work
from bayes_sfa.numerics.special import LOG_ROOT_2PI, exp, log, log_survival
from bayes_sfa.numerics.types import Floats

#: The rows of a record's ``sums``: the producer's mean U and its T; and for each side its f, φ(x) / Φ(x) and z.
MEAN, T, MASS, HAZARD, Z = 0, 1, 2, 4, 6
_SQUARES, _BASE = 8, 9
MOST_RECORDS = 32
_ROUNDS = 40


class Producer(NamedTuple):
    """Its rows among all, and from its mean row the terms of `quadrature.integrand`."""

    start: int
    end: int
    total: float  # W
    residual: float
    t_slope: float
    product: float
    over_a: float
    x_base: float
    x_score: float
    x_noise: float


class Rule(NamedTuple):
    """Records of nodes, from `lowest` in steps of `step`, whose masses are over exp(shift) and add up to `mass`."""

    first: int
    records: int
    lowest: float
    step: float
    shift: float
    mass: float


#: The family's address, 1 if the dependence is monotone, and the digits that must hold.
Task = tuple[int, int, int]


@inlined
def width_of(task: Task) -> int:
    """The nodes in a record."""
    return WIDTH // 2 if task[2] <= SAMPLING_DIGITS else WIDTH


@inlined
def sides_of(producer: Producer, task: Task) -> int:
    """2 if S has two values at each node that differ in their likelihood."""
    return 1 if task[1] or producer.x_score == 0 else 2


@inlined
def _first_span(task: Task) -> tuple[float, float]:
    return (-2.8, 5.4) if task[2] <= SAMPLING_DIGITS else (-3.5, 7.0)


@compiled
def place(record: Work, count: int, monotone: int) -> None:
    """Set a record's nodes from their ``number``."""
    b = record[0]
    for i in range(count):
        y = -2 * (b.number[i] + 1)
        small = exp(-abs(y))
        b.w[i] = b.number[i] - 0.75 * (max(y, 0.0) + log(1 + small))
        b.score_speed[i] = 1 + 1.5 * (1.0 if y > 0 else small) / (1 + small)
    for i in range(count):
        b.log_mass[i] = log(b.score_speed[i]) - b.w[i] ** 2 / 2 - 2 * LOG_ROOT_2PI
    fill_nodes(record, count, monotone)


@compiled
def _lay(nodes: Work, first: int, records: int, lowest: float, step: float, task: Task) -> None:
    width = width_of(task)
    for k in range(records):
        for i in range(width):
            nodes[first + k].number[i] = lowest + step * (k * width + i)
        place(nodes[first + k :], width, task[1])


@compiled
def new_nodes(task: Task) -> Work:
    """Allocate the records, with one to spare at the end, and lay the first rule."""
    nodes, (lowest, highest) = new_lanes(MOST_RECORDS + 2), _first_span(task)
    _lay(nodes, numba.int64(0), numba.int64(1), lowest, (highest - lowest) / (width_of(task) - 1), task)
    return nodes


@inlined
def fill_sizes(record: Work, count: int, args: Floats, row: int, start: int, family: int) -> None:
    """Set one row's U at each node. Rows from `start` on must come in turn, since a like row reuses the last's."""
    b, scale, own = record[0], args[SIGMA_U, row], args[LOCATION, row]
    if row > start and scale == b.scale[0] and own == b.own[0]:
        return
    for i in range(count):
        b.scale[i], b.own[i] = scale, own
    call_kernel(family, record, 1, 0)
    for k in range(len(b.memo)):
        value = b.memo[k, 0]
        for i in range(count):
            b.memo[k, i] = value
    call_kernel(family, record, count, 1)


@compiled
def evaluate(record: Work, count: int, args: Floats, w: Floats, producer: Producer, task: Task) -> float:
    """Set a record's ``sums``, with the log of each side's f as its mass. Return the highest."""
    b, sums, p, sides = record[0], record[0].sums, producer, sides_of(producer, task)
    for row in range(p.start, p.end):
        fill_sizes(record, count, args, row, p.start, task[0])
        for i in range(count if row == p.start else 0):  # U is taken from the first row's, which keeps Q's digits
            sums[_BASE, i], sums[MEAN, i], sums[_SQUARES, i] = b.size[i], 0.0, 0.0
        e, weight = args[RESIDUAL, row] - p.residual, w[row]
        for i in range(count):
            gap = b.size[i] - sums[_BASE, i]
            sums[MEAN, i] += weight * gap
            sums[_SQUARES, i] += weight * (e + gap) ** 2
    inverse, top = 1 / p.total, -math.inf
    for i in range(count):
        sums[_SQUARES, i] -= sums[MEAN, i] ** 2 * inverse
        sums[MEAN, i] = sums[_BASE, i] + sums[MEAN, i] * inverse
        sums[T, i] = (p.residual + sums[MEAN, i]) * p.t_slope
    for j in range(sides):
        side, half = 1.0 - 2 * j, math.log(sides)
        for i in range(count):
            s = side * b.score[i]
            b.z[i] = (sums[T, i] - p.product * s) * p.over_a
            logged, b.g[i] = log_survival(-(p.x_base + p.x_score * s + p.x_noise * sums[T, i]))
            b.f[i] = b.log_mass[i] + logged - half - (b.z[i] ** 2 + sums[_SQUARES, i]) / 2
        for i in range(count):
            sums[MASS + j, i], sums[HAZARD + j, i], sums[Z + j, i] = b.f[i], b.g[i], b.z[i]
            top = b.f[i] if b.f[i] > top else top
    return top


@compiled
def to_masses(record: Work, count: int, sides: int, shift: float) -> None:
    """Take those masses out of logs, and set ``f`` to each node's."""
    b = record[0]
    for i in range(count):
        b.f[i] = 0.0
    for j in range(sides):
        for i in range(count):
            b.g[i] = b.sums[MASS + j, i]
        for i in range(count):
            b.g[i] = exp(b.g[i] - shift)
            b.f[i] += b.g[i]
        for i in range(count):
            b.sums[MASS + j, i] = b.g[i]


@compiled
def _weigh(nodes: Work, rule: Rule, args: Floats, w: Floats, p: Producer, task: Task) -> tuple[Rule, int, int, bool]:
    """Evaluate a rule. Return it, its first and last nodes with any mass, and whether it is fine enough."""
    width, shift, rough = width_of(task), -math.inf, task[2] <= SAMPLING_DIGITS
    for k in range(rule.first, rule.first + rule.records):
        shift = max(shift, evaluate(nodes[k:], width, args, w, p, task))
    one = two = three = wave = 0.0
    low, high, least = -1, -1, 2e-5 if rough else 1e-9
    for k in range(rule.records):
        to_masses(nodes[rule.first + k :], width, sides_of(p, task), shift)
        for i in range(width):
            f = nodes[rule.first + k].f[i]
            one, two, three, wave = two, three, one + f, f - wave
            if f > least:
                low, high = k * width + i if low < 0 else low, k * width + i
    mass = one + two + three
    ripple = math.sqrt(((one - two) ** 2 + (two - three) ** 2 + (three - one) ** 2) / 2)
    fine = abs(wave) < (0.02 if rough else 1e-5) * mass and ripple < (0.2 if rough else 0.01) * mass
    return Rule(rule.first, rule.records, rule.lowest, rule.step, shift, mass), low, high, fine


@compiled
def spread_over(nodes: Work, records: int, lowest: float, highest: float, task: Task) -> Rule:
    """Lay a rule in the later records."""
    step = (highest - lowest) / (records * width_of(task) - 1)
    _lay(nodes, numba.int64(1), records, lowest, step, task)
    return Rule(1, records, lowest, step, 0.0, 0.0)


@compiled
def find_rule(nodes: Work, args: Floats, w: Floats, producer: Producer, task: Task, finest: bool) -> Rule:
    """Leave a rule that holds in the records. If `finest`, it fills them all. Its mass is NaN if there is none."""
    width, (lowest, highest) = width_of(task), _first_span(task)
    rule = Rule(0, 1, lowest, (highest - lowest) / (width - 1), 0.0, 0.0)
    for _ in range(_ROUNDS):
        rule, low, high, fine = _weigh(nodes, rule, args, w, producer, task)
        if low < 0 or not math.isfinite(rule.mass):
            break
        last = rule.records * width - 1
        if low == 0 or high == last:
            low, high = -last if low == 0 else low - 1, 2 * last if high == last else high + 1
            records = min(2 * rule.records, 4)
        elif (fine and not finest) or (rule.records == MOST_RECORDS and 2 * (high - low) > last):
            return rule
        else:
            low, high = low - 1, high + 1
            records = MOST_RECORDS if fine else min(math.ceil(1.6 * (high - low) / width), MOST_RECORDS)
        rule = spread_over(nodes, records, rule.lowest + low * rule.step, rule.lowest + high * rule.step, task)
    return Rule(0, 1, 0.0, 0.0, 0.0, math.nan)
