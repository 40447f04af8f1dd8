"""An adaptive trapezoid rule for one producer's integral, for the laws that have no closed form.

The nodes are evenly spaced in a variable called ``number``, of which w is a smooth function. That makes the steps in w
longer on the left, where U is nearly zero. The rule is widened while the integrand has mass at an end. It is refined
while the integrand still varies from node to node, as shown by its Fourier amplitudes at periods of two and three
nodes. The notation is that of `between` and `quadrature.integrand`.

The nodes are stored in records, with a node in each lane. The first record keeps the rule that every producer tries
first, and the later records hold the current producer's refined rule.
"""

import math
from typing import NamedTuple

import numba

from bayes_sfa.numerics.jit import compiled, inlined
from bayes_sfa.numerics.kernel import RESIDUAL, SAMPLING_DIGITS, SIGMA_U, Plan, call_kernel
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
    """The span of a producer's rows, and the terms of `quadrature.integrand` for its mean row."""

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
    """Where a rule's nodes are stored, where they lie, and what they add up to."""

    first: int  # the first of its records
    records: int
    lowest: float  # the first node's ``number``
    step: float
    shift: float  # the nodes' masses have been divided by exp(shift)
    mass: float  # their sum


@inlined
def width_of(plan: Plan) -> int:
    """The nodes in a record."""
    return WIDTH // 2 if plan.digits <= SAMPLING_DIGITS else WIDTH


@inlined
def sides_of(producer: Producer, plan: Plan) -> int:
    """2 if S has two values at each node that differ in their likelihood."""
    return 1 if plan.monotone or producer.x_score == 0 else 2


@inlined
def _first_span(plan: Plan) -> tuple[float, float]:
    return (-2.8, 5.4) if plan.digits <= SAMPLING_DIGITS else (-3.5, 7.0)


@compiled
def place_nodes(record: Work, count: int, monotone: int) -> None:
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
def _place_rule(nodes: Work, first: int, records: int, lowest: float, step: float, plan: Plan) -> None:
    width = width_of(plan)
    for k in range(records):
        for i in range(width):
            nodes[first + k].number[i] = lowest + step * (k * width + i)
        place_nodes(nodes[first + k :], width, plan.monotone)


@compiled
def new_nodes(plan: Plan) -> Work:
    """Allocate the records, with one to spare at the end, and place the first rule."""
    nodes = new_lanes(MOST_RECORDS + 2)
    lowest, highest = _first_span(plan)
    _place_rule(nodes, numba.int64(0), numba.int64(1), lowest, (highest - lowest) / (width_of(plan) - 1), plan)
    return nodes


@inlined
def fill_sizes(record: Work, count: int, args: Floats, row: int, start: int, family: int) -> None:
    """Set one row's U at each node.

    A row after `start` reuses what the record holds if it has the same parameters, so such rows must come in order.
    """
    b = record[0]
    scale, own = args[SIGMA_U, row], args[LOCATION, row]
    if row <= start or scale != b.scale[0] or own != b.own[0]:
        fill_sizes_at(record, count, scale, own, family)


@inlined
def fill_sizes_at(record: Work, count: int, scale: float, own: float, family: int) -> None:
    """Set U at each node, for this sigma_u and this value of the family's own argument."""
    b = record[0]
    for i in range(count):
        b.scale[i], b.own[i] = scale, own
    call_kernel(family, record, 1, 0)
    for k in range(len(b.memo)):
        value = b.memo[k, 0]
        for i in range(count):
            b.memo[k, i] = value
    call_kernel(family, record, count, 1)


@compiled
def fill_log_masses(record: Work, count: int, args: Floats, w: Floats, producer: Producer, plan: Plan) -> float:
    """Set a record's ``sums``, with the log of each side's f as its mass. Return the highest."""
    b, sums, p = record[0], record[0].sums, producer
    sides = sides_of(producer, plan)
    for row in range(p.start, p.end):
        fill_sizes(record, count, args, row, p.start, plan.family)
        if row == p.start:  # U is measured from the first row's, which avoids cancellation in Q
            for i in range(count):
                sums[_BASE, i], sums[MEAN, i], sums[_SQUARES, i] = b.size[i], 0.0, 0.0
        e, weight = args[RESIDUAL, row] - p.residual, w[row]
        for i in range(count):
            gap = b.size[i] - sums[_BASE, i]
            sums[MEAN, i] += weight * gap
            sums[_SQUARES, i] += weight * (e + gap) ** 2
    inverse = 1 / p.total
    top = -math.inf
    for i in range(count):
        sums[_SQUARES, i] -= sums[MEAN, i] ** 2 * inverse
        sums[MEAN, i] = sums[_BASE, i] + sums[MEAN, i] * inverse
        sums[T, i] = (p.residual + sums[MEAN, i]) * p.t_slope
    for j in range(sides):
        side = 1.0 - 2 * j
        log_sides = math.log(sides)
        for i in range(count):
            s = side * b.score[i]
            b.z[i] = (sums[T, i] - p.product * s) * p.over_a
            logged, b.g[i] = log_survival(-(p.x_base + p.x_score * s + p.x_noise * sums[T, i]))
            b.f[i] = b.log_mass[i] + logged - log_sides - (b.z[i] ** 2 + sums[_SQUARES, i]) / 2
        for i in range(count):
            sums[MASS + j, i], sums[HAZARD + j, i], sums[Z + j, i] = b.f[i], b.g[i], b.z[i]
            top = b.f[i] if b.f[i] > top else top
    return top


@compiled
def to_masses(record: Work, count: int, sides: int, shift: float) -> None:
    """Exponentiate a record's log masses, less `shift`, and set ``f`` to each node's sum over its sides."""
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
def _evaluate_rule(
    nodes: Work, rule: Rule, args: Floats, w: Floats, p: Producer, plan: Plan
) -> tuple[Rule, int, int, bool]:
    """Evaluate a rule. Return it, its first and last nodes with any mass, and whether it is fine enough."""
    width = width_of(plan)
    rough = plan.digits <= SAMPLING_DIGITS
    shift = -math.inf
    for k in range(rule.first, rule.first + rule.records):
        shift = max(shift, fill_log_masses(nodes[k:], width, args, w, p, plan))
    one = two = three = 0.0  # the sums of every third node
    alternating = 0.0  # the sum with alternating signs
    least = 2e-5 if rough else 1e-9
    low = high = -1
    for k in range(rule.records):
        to_masses(nodes[rule.first + k :], width, sides_of(p, plan), shift)
        for i in range(width):
            f = nodes[rule.first + k].f[i]
            one, two, three = two, three, one + f
            alternating = f - alternating
            if f > least:
                high = k * width + i
                low = high if low < 0 else low
    mass = one + two + three
    period_three = math.sqrt(((one - two) ** 2 + (two - three) ** 2 + (three - one) ** 2) / 2)
    fine = abs(alternating) < (0.02 if rough else 1e-5) * mass and period_three < (0.2 if rough else 0.01) * mass
    return Rule(rule.first, rule.records, rule.lowest, rule.step, shift, mass), low, high, fine


@compiled
def _new_rule(nodes: Work, records: int, lowest: float, highest: float, plan: Plan) -> Rule:
    """Place a rule in the later records."""
    step = (highest - lowest) / (records * width_of(plan) - 1)
    _place_rule(nodes, numba.int64(1), records, lowest, step, plan)
    return Rule(1, records, lowest, step, 0.0, 0.0)


@compiled
def find_rule(nodes: Work, args: Floats, w: Floats, producer: Producer, plan: Plan, finest: bool) -> Rule:
    """Find an accurate rule, and leave it evaluated in the records. Its mass is NaN if there is none.

    If `finest`, the rule fills all the records, as quantiles need.
    """
    width = width_of(plan)
    lowest, highest = _first_span(plan)
    rule = Rule(0, 1, lowest, (highest - lowest) / (width - 1), 0.0, 0.0)
    for _ in range(_ROUNDS):
        rule, low, high, fine = _evaluate_rule(nodes, rule, args, w, producer, plan)
        if low < 0 or not math.isfinite(rule.mass):
            break
        last = rule.records * width - 1
        if low == 0 or high == last:  # there is mass at an end, so extend that end by the rule's whole length
            low = -last if low == 0 else low - 1
            high = 2 * last if high == last else high + 1
            records = min(2 * rule.records, 4)
        elif (fine and not finest) or (rule.records == MOST_RECORDS and 2 * (high - low) > last):
            return rule
        else:  # put more nodes on the part that has mass
            low, high = low - 1, high + 1
            records = MOST_RECORDS if fine else min(math.ceil(1.6 * (high - low) / width), MOST_RECORDS)
        rule = _new_rule(nodes, records, rule.lowest + low * rule.step, rule.lowest + high * rule.step, plan)
    return Rule(0, 1, 0.0, 0.0, 0.0, math.nan)
