"""The fast route: a block of rows on one trapezoid rule, which measures its own error.

The rule has unit steps in a number j, of which w is a smooth function. Its steps in w are short on the right, where U
crosses the noise's width quickly, and long on the left, where U is nearly zero. The exact integrals of ∂f/∂j and of
∂(j f)/∂j are zero. What the rule makes of them is its error, in two phases, from both its step and its ends. Rows that
fail that test are left to the careful route, unless they are so many that it is cheaper to halve the step.
"""

import math

from bayes_sfa.numerics.jit import compiled, inlined, uncounted
from bayes_sfa.numerics.kernel import call_kernel
from bayes_sfa.numerics.quadrature.integrand import ERROR, ERROR_MOMENT, MEANS, SUMS, F, accumulate, fill_nodes, weigh
from bayes_sfa.numerics.scratch import WIDTH, Work
from bayes_sfa.numerics.special import LOG_ROOT_2PI, cdf_from, log, pdf

# These were tuned for speed, and have no say in the accuracy. Most blocks then halve the step once.
_STEP, _LEFT_STEPS = 1.12, (1.85, 1.5)  # in standard deviations of f; on the left, if symmetric and if monotone
_MIDDLE, _BLEND = -1.1, 2.0  # the w around which the step changes, and over how many nodes
_PROBE, _CHOICE = 1.6, 0.55  # where the speeds are measured, and what x's counts for beside z's
_ROUGH = 4  # up to this many digits, single precision will do
_CHUNK = 8  # nodes that are placed at once
_FURTHEST = 10.0  # in w
_BEYOND = 1e-23  # the most mass that lies further out
_FINEST = 0.02
_FEW = 3  # rows on the careful route cost about what a halving does
_HALVINGS = 2
_SPAN = 3.5  # about how many times larger the second measure of the error is than the first

#: The steps in w on the left and the right, and the w around which one gives way to the other.
Rule = tuple[float, float, float]
#: The family's address, 1 if the dependence is monotone, what to sum, and how many digits of the likelihood must hold.
Task = tuple[int, int, int, int]


@compiled
def _spread_node(lanes: Work, nodes: Work, k: int) -> None:
    """Put one node in every lane."""
    b, n = lanes[0], nodes[0]
    values = n.log_mass[k], n.mass_speed[k], n.log_survival[k], n.hazard[k], n.number[k]
    more = n.half[k], n.half_speed[k], n.score[k], n.score_speed[k]
    for i in range(WIDTH):
        b.log_mass[i], b.mass_speed[i], b.log_survival[i], b.hazard[i], b.number[i] = values
        b.half[i], b.half_speed[i], b.score[i], b.score_speed[i] = more


@compiled
def _choose_rule(lanes: Work, nodes: Work, family: int, monotone: int, digits: int) -> Rule:
    """Guess the steps from how fast z and x move with w, in the faster of the block's rows."""
    b, n = lanes[0], nodes[0]
    n.w[0], n.score_speed[0] = _PROBE, 1.0
    fill_nodes(nodes, 1, monotone)
    _spread_node(lanes, nodes, 0)
    call_kernel(family, lanes, WIDTH, 1)
    left = right = 0.0
    for i in range(WIDTH):
        t, s, product, by_s = b.speed[i] * b.t_slope[i], b.score_speed[i], b.product[i], b.x_score[i]
        here = 0.0
        for side in (1.0, 1.0 if monotone else -1.0):
            here = max(
                here,
                ((t - side * product * s) * b.over_a[i]) ** 2 + _CHOICE * (side * by_s * s + b.x_noise[i] * t) ** 2,
            )
        right += (1 + here) ** 2 / WIDTH
        left += (1 + monotone * ((product * b.over_a[i]) ** 2 + _CHOICE * by_s**2)) ** 2 / WIDTH
    left, right = left**0.25, max(left, right) ** 0.25
    longer, middle = (8 / digits) ** 0.55, _MIDDLE - 0.2 * math.log(right / left)
    return longer * _LEFT_STEPS[monotone] / left, longer * _STEP / right, middle


@inlined
def _place_nodes(nodes: Work, rule: Rule, first: float, direction: int, share: float, monotone: int) -> None:
    n, (left, right, middle) = nodes[0], rule
    extra = left - right
    for k in range(_CHUNK):
        j = first + direction * k
        y = -j / _BLEND
        density = pdf(y)
        part = cdf_from(y, density)
        w, speed = middle + right * j - extra * _BLEND * (y * part + density), right + extra * part
        n.number[k], n.w[k], n.score_speed[k] = j, w, speed
        n.log_mass[k] = log(speed * share) - w * w / 2 - 2 * LOG_ROOT_2PI
        n.mass_speed[k] = -w * speed - extra * density / (_BLEND * speed)
    fill_nodes(nodes, _CHUNK, monotone)


@compiled
def _may_rise_again(lanes: Work, direction: int, w: float, least: float) -> bool:
    """Whether a row may have a second peak further on, beyond a deep valley.

    That takes strong correlations or very unlikely data. For such rows, go by the bound on f from w or T alone.
    """
    b, found = lanes[0], 0
    for i in range(WIDTH):
        wild = (b.over_a[i] > 1.25) | (abs(b.x_score[i]) + abs(b.x_noise[i]) > 2.5) | (b.sums[F, i] < 1e-5)
        found += wild & (0.1 * pdf(max(direction * w, direction * b.t[i], 0.0)) > least * b.sums[F, i])
    return found > 0


@uncounted
def _sweep(lanes: Work, rule: Rule, first: float, direction: int, sides: int, task: Task, end: float) -> float:
    """Add the nodes from `first` on in one direction, and return the number of the last.

    They go to `end`, or if that is NaN, until no row has any mass left.
    """
    b, other, nodes, (family, monotone, wanted, digits) = lanes[0], lanes[1:], lanes[2:], task
    k, least = _CHUNK, 2 * 0.1**digits
    while True:
        if k == _CHUNK:
            _place_nodes(nodes, rule, first, direction, 1 / sides, monotone)
            first, k = first + direction * _CHUNK, 0
        _spread_node(lanes, nodes, k)
        call_kernel(family, lanes, WIDTH, 1)
        if wanted == MEANS:
            _spread_node(other, nodes, k)
            call_kernel(family, other, WIDTH, 1)
        alive, number, w = 0, nodes[0].number[k], nodes[0].w[k]
        for term in range(sides):
            weigh(lanes, 1.0 - 2 * term, digits <= _ROUGH)
            accumulate(lanes, 1.0 - 2 * term, wanted)
            for i in range(WIDTH):
                alive += b.f[i] >= least * b.sums[F, i]
        if math.isnan(end):
            if not (abs(w) < _FURTHEST and (alive or _may_rise_again(lanes, direction, w, least))):
                return number
        elif direction * number >= direction * end:
            return number
        k += 1


@compiled
def integrate_block(lanes: Work, count: int, task: Task) -> None:
    """Set the sums of the rows in the first record, and their ``shift``, which is NaN where they cannot be trusted.

    The second record is for the U whose means are wanted, and the third for the nodes.
    """
    b, sums, (family, monotone, _, digits) = lanes[0], lanes[0].sums, task
    rule, sides, tolerance = _choose_rule(lanes, lanes[2:], family, monotone, digits), 1, 0.1**digits
    for i in range(WIDTH):
        b.shift[i], sides = math.nan, 2 if b.x_score[i] != 0 and not monotone else sides
    for j in range(SUMS):
        for i in range(WIDTH):
            sums[j, i] = 0.0
    ends = math.nan, math.nan
    for halving in range(_HALVINGS + 1):
        parts = 2**halving
        if not rule[1] > _FINEST * parts:
            return
        for part in range(parts > 1, parts, 2):
            right = _sweep(lanes, rule, part / parts, 1, sides, task, ends[0])
            left = _sweep(lanes, rule, part / parts - 1, -1, sides, task, ends[1])
            ends = ends if halving else (right, left)
        failed = 0
        for i in range(count):
            error = math.sqrt(sums[ERROR, i] ** 2 + (sums[ERROR_MOMENT, i] / _SPAN) ** 2) / (2 * math.pi * parts)
            error *= max(1.0, (b.x_score[i] ** 2 + b.x_noise[i] ** 2) / 50)  # the correlations' partials magnify it
            trusted = max(error, _BEYOND) < tolerance * sums[F, i]
            b.shift[i], failed = -math.log(2) * halving if trusted else math.nan, failed + (not trusted)
        if failed <= _FEW:
            return
