"""Fast quadrature for a block of rows, on one trapezoid rule that estimates its own error.

The nodes are numbered j = ..., -1, 0, 1, ..., and w is a smooth function of j. The steps in w are short on the right,
where U rises quickly compared with the noise's scale, and long on the left, where U is nearly zero.

The exact integrals of ∂f/∂j and of ∂(j f)/∂j are zero, so the rule's values for them measure its error, both from its
step and from its ends. Rows that fail this test are left to `panels`, unless so many fail that it is cheaper to halve
the step.
"""

import math
from typing import NamedTuple

import numpy as np

from bayes_sfa.numerics.arithmetic import dot, sqrt
from bayes_sfa.numerics.jit import compiled, inlined, uncounted
from bayes_sfa.numerics.kernel import SAMPLING_DIGITS, call_kernel
from bayes_sfa.numerics.precision import ZERO, by_precision, like
from bayes_sfa.numerics.quadrature.integrand import (
    ERROR,
    ERROR_MOMENT,
    MEANS,
    SUMS,
    F,
    accumulate,
    copy_rows,
    copy_sizes,
    fill_integrand,
    fill_nodes,
    new_single_lanes,
)
from bayes_sfa.numerics.scratch import WIDTH, Work
from bayes_sfa.numerics.special import LOG_ROOT_2PI, cdf_from, log, pdf

# These were tuned for speed; the accuracy is checked whatever they are. Most blocks halve the step once.
_STEP = 1.12  # on the right, in standard deviations of f
_LEFT_STEPS = (1.85, 1.5)  # on the left, under symmetric and under monotone dependence
_MIDDLE, _BLEND = -1.1, 2.0  # the w around which the step changes, and over how many nodes
_PROBE = 1.6  # the w at which the derivatives of z and x are measured, to choose the step
_CHOICE = 0.55  # the weight of x's squared derivative there, relative to z's
_CHUNK = 16  # nodes that are placed at once
_FURTHEST = 10.0  # the largest |w|
_BEYOND = 1e-23  # the most mass that lies further out
_FINEST = 0.02  # a shorter step than this is slower than adaptive panels
_FEW = 3  # this many rows on adaptive panels cost about as much as a halving
_HALVINGS = 2
_SPAN = 3.5  # about how many times larger the second measure of the error is than the first

#: The steps in w on the left and the right, and the w around which one gives way to the other.
Rule = tuple[float, float, float]


class Task(NamedTuple):
    """What to integrate, and how well. `wanted` is `VALUE`, `PARTIALS` or `MEANS`; the rest are as in `Plan`."""

    family: int
    monotone: int
    wanted: int
    digits: int


@inlined
def _set_sizes(lanes: Work, nodes: Work, k: int, family: int) -> None:
    """Have the family set each row's U at one node."""
    b, n = lanes[0], nodes[0]
    values = n.log_survival[k], n.hazard[k], n.half[k], n.half_speed[k]
    for i in range(WIDTH):
        b.log_survival[i], b.hazard[i], b.half[i], b.half_speed[i] = values
    call_kernel(family, lanes, WIDTH, 1)


@inlined
def _broadcast_node(lanes: Work, nodes: Work, k: int) -> None:
    """Put what the integrand needs of one node in every lane."""
    b, n = lanes[0], nodes[0]
    values = n.log_mass[k], n.mass_speed[k], n.number[k], n.score[k], n.score_speed[k]
    for i in range(WIDTH):
        b.log_mass[i], b.mass_speed[i], b.number[i], b.score[i], b.score_speed[i] = values


@inlined
def _curvature(lanes: Work, i: int, t_speed: float, s_speed: float) -> float:
    """About what z and x add to the curvature of log f in w, where T and S have these derivatives."""
    b = lanes[0]
    z_speed = (t_speed - b.product[i] * s_speed) * b.over_a[i]
    x_speed = b.x_score[i] * s_speed + b.x_noise[i] * t_speed
    return z_speed * z_speed + _CHOICE * x_speed * x_speed


@compiled
def _choose_rule(lanes: Work, nodes: Work, family: int, monotone: int, digits: int) -> Rule:
    """Guess the steps from how fast z and x move with w, in the faster of the block's rows."""
    b, n = lanes[0], nodes[0]
    n.w[0], n.score_speed[0] = _PROBE, 1.0
    fill_nodes(nodes, 1, monotone)
    _set_sizes(lanes, nodes, 0, family)
    on_left, on_right = b.f, b.g  # the curvature of log f in each row; both fields are free until the first sweep
    score_speed = n.score_speed[0]
    for i in range(WIDTH):
        on_left[i] = 1 + monotone * _curvature(lanes, i, 0.0, 1.0)
        t_speed = b.speed[i] * b.t_slope[i]
        other_side = _curvature(lanes, i, t_speed, score_speed if monotone else -score_speed)
        on_right[i] = 1 + max(_curvature(lanes, i, t_speed, score_speed), other_side)
    left, right = dot(on_left, on_left) / WIDTH, dot(on_right, on_right) / WIDTH
    left, right = left**0.25, max(left, right) ** 0.25
    longer = (8 / digits) ** 0.55  # fewer digits allow longer steps
    middle = _MIDDLE - 0.2 * math.log(right / left)
    return longer * _LEFT_STEPS[monotone] / left, longer * _STEP / right, middle


@uncounted
def _place_nodes(nodes: Work, rule: Rule, first: float, direction: float, share: float, monotone: int) -> None:
    """Set `_CHUNK` nodes, numbered from `first` in one direction. `share` multiplies their weights."""
    n = nodes[0]
    left, right, middle = rule
    extra = left - right
    for k in range(_CHUNK):
        j = first + direction * k
        y = -j / _BLEND
        density = pdf(y)
        part = cdf_from(y, density)
        w = middle + right * j - extra * _BLEND * (y * part + density)
        speed = right + extra * part
        n.number[k], n.w[k], n.score_speed[k] = j, w, speed
        n.log_mass[k] = log(speed * share) - w * w / 2 - 2 * LOG_ROOT_2PI
        n.mass_speed[k] = -w * speed - extra * density / (_BLEND * speed)
    fill_nodes(nodes, _CHUNK, monotone)


@compiled
def _may_rise_again(lanes: Work, direction: float, w: float, least: float) -> bool:
    """Whether a row may have a second peak further on, beyond a deep valley.

    That takes strong correlations or very unlikely data. For such rows, go by the bound on f from w or T alone.
    """
    b = lanes[0]
    side, node, tenth = like(least, direction), like(least, w), like(least, 0.1)
    found = 0
    for i in range(WIDTH):
        extreme = (b.over_a[i] > 1.25) | (abs(b.x_score[i]) + abs(b.x_noise[i]) > 2.5) | (b.sums[F, i] < 1e-5)
        found += extreme & (tenth * pdf(max(side * node, side * b.t[i], ZERO)) > least * b.sums[F, i])
    return found > 0


@uncounted
def _sweep(
    lanes: Work, summed: Work, rule: Rule, first: float, direction: float, sides: int, task: Task, end: float
) -> float:
    """Add the nodes from `first` on in one direction to the sums in `summed`, and return the number of the last.

    They go to `end`, or if that is NaN, until no row has any mass left.
    """
    b, nodes = summed[0], lanes[2:]
    family, monotone, wanted, digits = task
    least = like(b.f[0], 2 * 0.1**digits)  # a node with less than this share of a row's sum is negligible
    k = _CHUNK
    while True:
        if k == _CHUNK:
            _place_nodes(nodes, rule, first, direction, 1 / sides, monotone)
            first += direction * _CHUNK
            k = 0
        _broadcast_node(summed, nodes, k)
        for record in range(2 if wanted == MEANS else 1):
            _set_sizes(lanes[record:], nodes, k, family)
            if by_precision(least, False, True):
                copy_sizes(lanes[record:], summed[record:])
        number, w = nodes[0].number[k], nodes[0].w[k]
        rows_with_mass = 0
        for term in range(sides):
            fill_integrand(summed, 1.0 - 2 * term)
            accumulate(summed, 1.0 - 2 * term, wanted)
            for i in range(WIDTH):
                rows_with_mass += b.f[i] >= least * b.sums[F, i]
        if math.isnan(end):
            if not (abs(w) < _FURTHEST and (rows_with_mass or _may_rise_again(summed, direction, w, least))):
                return number
        elif direction * number >= direction * end:
            return number
        k += 1


@compiled
def _integrate_in(lanes: Work, summed: Work, count: int, task: Task) -> None:
    """`integrate_block`, with the sums in `summed`. That is `lanes` itself, or its rows in single precision."""
    b, sums = lanes[0], summed[0].sums
    rule = _choose_rule(lanes, lanes[2:], task.family, task.monotone, task.digits)
    tolerance = 0.1**task.digits
    sides = 1  # the two signs of S need separate terms only under symmetric dependence, with rho_u above zero
    for i in range(WIDTH):
        b.shift[i] = math.nan
        if b.x_score[i] != 0 and not task.monotone:
            sides = 2
    for j in range(SUMS):
        for i in range(WIDTH):
            sums[j, i] = 0.0
    ends = math.nan, math.nan
    for halving in range(_HALVINGS + 1):
        parts = 2**halving
        if not rule[1] > _FINEST * parts:
            return
        first_part = 1 if halving else 0  # a halving adds only the new midpoints
        for part in range(first_part, parts, 2):
            right = _sweep(lanes, summed, rule, part / parts, 1.0, sides, task, ends[0])
            left = _sweep(lanes, summed, rule, part / parts - 1, -1.0, sides, task, ends[1])
            if not halving:
                ends = right, left
        failed = 0
        for i in range(WIDTH):
            first, second = np.float64(sums[ERROR, i]), sums[ERROR_MOMENT, i] * (1 / _SPAN)
            error = sqrt(first * first + second * second) * (1 / (2 * math.pi * parts))
            # The correlations' partials magnify it.
            error *= max(1.0, 0.02 * (b.x_score[i] * b.x_score[i] + b.x_noise[i] * b.x_noise[i]))
            accurate = max(error, _BEYOND) < tolerance * sums[F, i]
            b.shift[i] = -math.log(2) * halving if accurate else math.nan
            failed += (i < count) & (not accurate)
        if failed <= _FEW:
            return


@compiled
def integrate_block(lanes: Work, count: int, task: Task) -> None:
    """Set the sums of the rows in the first record, and their ``shift``, which is NaN where they are not accurate.

    The second record is for the U whose means are wanted, and the third for the nodes.
    """
    if task.digits > SAMPLING_DIGITS:
        _integrate_in(lanes, lanes, count, task)
        return
    single = new_single_lanes(2)
    copy_rows(lanes, single)
    _integrate_in(lanes, single, count, task)
    for j in range(SUMS):
        for i in range(WIDTH):
            lanes[0].sums[j, i] = single[0].sums[j, i]
