"""The log-likelihood of a finite mixture and its partial derivatives, around any kernel.

A *pattern* is one term of the mixture: the kernel at changed arguments, times a weight. The likelihood is the sum of
the patterns, and its partials are theirs, averaged with each pattern's posterior probability. In a panel the kernel's
value is a whole producer's, so all of a producer's rows follow the same pattern.

The mixture arrives as data, so this code is compiled once for all mixtures. It is a table with one `step` in each row,
pattern by pattern. A law without a mixture has an empty table. `model.laws.mixture` writes the table.
"""

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from bayes_sfa.numerics.jit import compiled, inlined, uncounted
from bayes_sfa.numerics.kernel import SIGMA_V, call_kernel, partial_place
from bayes_sfa.numerics.scratch import aligned
from bayes_sfa.numerics.special import exp, log
from bayes_sfa.numerics.types import Floats

#: Steps that change the argument `target`, using the argument `source`:
#: REPLACE, ADD and MULTIPLY do as they say. ADD_NOISE sets a standard deviation to hypot(target, source), and
#: DILUTE shrinks the noise's correlation by sigma_v / hypot(sigma_v, source) to match.
REPLACE, ADD, MULTIPLY, ADD_NOISE, DILUTE = range(5)
#: Steps that change the kernel's value. CHECK makes it NaN unless `source` lies between `lower` and `upper`.
#: PROBABILITY and LOG_ODDS multiply it by a component's weight. The arguments from `lower` up to `upper` are then the
#: probabilities or log-odds of all the components but the first, and `source` is this component's, or is BASE.
CHECK, PROBABILITY, LOG_ODDS = range(5, 8)
BASE = -1

COLUMNS = 6
_PATTERN, _OPERATION, _TARGET, _SOURCE, _LOWER, _UPPER = range(COLUMNS)
#: The table of a law that is not a mixture.
NO_MIXTURE = np.empty((0, COLUMNS))

# A weight of zero is raised to this, so that the partial in the weight survives its passage through logs.
_LEAST_WEIGHT = 1e-280

# The parts are compiled into their caller, where a block's length is a constant. That spares each loop its set-up.
_part = partial(uncounted, forceinline=True)


def step(pattern: int, operation: int, source: int, target: int = 0, lower: float = 0, upper: float = 0) -> list[float]:
    """One row of the table. Arguments are given by their places."""
    return [pattern, operation, target, source, lower, upper]


class Space(NamedTuple):
    """Scratch space for a mixture. The last axis of each array is the rows."""

    results: Floats  # each pattern's weighted log-likelihood and its partials, laid out as a kernel's ``out``
    posterior: Floats  # each pattern's posterior probability
    saved: Floats  # each step's target as it was before the step
    spare: Floats
    firsts: Floats  # 1 in each producer's first row and 0 in its others; all ones if the rows are independent


@inlined
def space_size(table: Floats, arguments: int, rows: int) -> int:
    """How many numbers the scratch space holds."""
    patterns = int(table[-1, _PATTERN]) + 1
    return (patterns * (arguments + 1) + len(table) + 1) * rows


@inlined
def space_in(memory: Floats, table: Floats, arguments: int, firsts: Floats) -> Space:
    """Lay the scratch space out at the start of `memory`, for as many rows as `firsts` has."""
    rows = len(firsts)
    patterns = int(table[-1, _PATTERN]) + 1
    results_end = patterns * arguments
    posterior_end = results_end + patterns
    count = posterior_end + len(table) + 1
    lines = memory[: count * rows].reshape(count, rows)
    results = lines[:results_end].reshape(patterns, arguments, rows)
    return Space(results, lines[results_end:posterior_end], lines[posterior_end:-1], lines[-1], firsts)


@compiled
def new_space(table: Floats, arguments: int, firsts: Floats) -> Space:
    """Allocate the scratch space."""
    memory = aligned(8 * space_size(table, arguments, len(firsts))).view(np.float64)
    return space_in(memory, table, arguments, firsts)


@inlined
def copy(source: Floats, target: Floats) -> None:
    """Copy into the start of `target`. Numba's own slice assignment is several times slower."""
    for i in range(len(source)):
        target[i] = source[i]


@inlined
def _fill(target: Floats, value: float) -> None:
    """Set every entry, with a plain loop as in `copy`."""
    for i in range(len(target)):
        target[i] = value


@_part
def _change(row: Floats, args: Floats, saved: Floats) -> None:
    """Apply a step that changes an argument."""
    operation = row[_OPERATION]
    target, source, sigma_v = args[int(row[_TARGET])], args[int(row[_SOURCE])], args[SIGMA_V]
    copy(target, saved)
    if operation == REPLACE:
        copy(source, target)
    elif operation == ADD:
        for i in range(len(target)):
            target[i] += source[i]
    elif operation == MULTIPLY:
        for i in range(len(target)):
            target[i] *= source[i]
    elif operation == ADD_NOISE:
        for i in range(len(target)):
            target[i] = math.sqrt(target[i] ** 2 + source[i] ** 2)
    else:
        for i in range(len(target)):
            target[i] *= sigma_v[i] / math.sqrt(sigma_v[i] ** 2 + source[i] ** 2)


@_part
def _undo(row: Floats, args: Floats, saved: Floats, result: Floats) -> None:
    """Restore the argument that a step changed, and apply the chain rule to the partials in `result`."""
    operation = row[_OPERATION]
    target, source, sigma_v = args[int(row[_TARGET])], args[int(row[_SOURCE])], args[SIGMA_V]
    by_target, by_source = result[partial_place(int(row[_TARGET]))], result[partial_place(int(row[_SOURCE]))]
    if operation == REPLACE:
        for i in range(len(target)):
            by_source[i] += by_target[i]
            by_target[i] = 0.0
    elif operation == ADD:
        for i in range(len(target)):
            by_source[i] += by_target[i]
    elif operation == MULTIPLY:
        for i in range(len(target)):
            by_source[i] += by_target[i] * saved[i]
            by_target[i] *= source[i]
    elif operation == ADD_NOISE:
        for i in range(len(target)):
            by_source[i] += by_target[i] * source[i] / target[i]
            by_target[i] *= saved[i] / target[i]
    else:
        for i in range(len(target)):
            total_sd = math.sqrt(sigma_v[i] ** 2 + source[i] ** 2)
            common = by_target[i] * saved[i] * source[i] / total_sd**3
            by_source[i] -= common * sigma_v[i]
            result[SIGMA_V, i] += common * source[i]
            by_target[i] *= sigma_v[i] / total_sd
    copy(saved, target)


@_part
def _check_range(row: Floats, args: Floats, value: Floats) -> None:
    source, lower, upper = args[int(row[_SOURCE])], row[_LOWER], row[_UPPER]
    for i in range(len(value)):
        value[i] += 0.0 if (source[i] >= lower) & (source[i] <= upper) else math.nan


@_part
def _is_uniform(values: Floats) -> bool:
    different = 0
    for i in range(len(values)):
        different += values[i] != values[0]
    return different == 0


@inlined
def _log_weight(weight: float) -> float:
    return log(max(weight, _LEAST_WEIGHT)) if weight >= 0 else math.nan


@_part
def _weigh_by_probability(row: Floats, args: Floats, result: Floats, space: Space) -> None:
    """Add a component's log-probability, and its partials. The base has what the others leave."""
    chosen, weight, value = int(row[_SOURCE]), space.spare, result[0]
    if chosen == BASE:
        first, stop, sign = int(row[_LOWER]), int(row[_UPPER]), -1.0
        _fill(weight, 1.0)
    else:
        first, stop, sign = chosen, chosen + 1, 1.0
        _fill(weight, 0.0)
    for place in range(first, stop):
        probability = args[place]
        for i in range(len(weight)):
            weight[i] += sign * probability[i]
    if _is_uniform(weight):  # as it is unless a formula sets it
        log_weight = _log_weight(weight[0])
        for i in range(len(weight)):
            value[i] += log_weight
    else:
        for i in range(len(weight)):
            value[i] += _log_weight(weight[i])
    for place in range(first, stop):
        by_weight = result[place]
        for i in range(len(weight)):
            by_weight[i] += sign * space.firsts[i] / max(weight[i], _LEAST_WEIGHT)


@_part
def _weigh_by_log_odds(row: Floats, args: Floats, result: Floats, space: Space) -> None:
    """The same for a multinomial logit, in which the base has log-odds of zero."""
    chosen, first, stop = int(row[_SOURCE]), int(row[_LOWER]), int(row[_UPPER])
    if stop - first == 1:  # the usual, binary logit has loops that vectorise
        log_odds, value, by_log_odds = args[first], result[0], result[first]
        sign, smaller_odds, firsts = -1.0 if chosen == BASE else 1.0, space.spare, space.firsts
        for i in range(len(value)):
            smaller_odds[i] = exp(-abs(log_odds[i]))
        for i in range(len(value)):
            value[i] += min(sign * log_odds[i], 0.0) - log(1 + smaller_odds[i])
        for i in range(len(value)):
            odds = smaller_odds[i]
            by_log_odds[i] += sign * firsts[i] * (odds if sign * log_odds[i] > 0 else 1.0) / (1 + odds)
        return
    for i in range(len(space.firsts)):
        highest = 0.0
        for place in range(first, stop):
            highest = max(highest, args[place, i])
        total = exp(-highest)
        for place in range(first, stop):
            total += exp(args[place, i] - highest)
        result[0, i] -= highest + log(total)
        for place in range(first, stop):
            result[place, i] -= space.firsts[i] * exp(args[place, i] - highest) / total
        if chosen != BASE:
            result[0, i] += args[chosen, i]
            result[chosen, i] += space.firsts[i]


@_part
def _sum_patterns(space: Space, out: Floats) -> None:
    """Set `out` to the log of the patterns' sum and to its partials."""
    results, posterior, highest, total = space.results, space.posterior, space.spare, out[0]
    rows = len(total)
    copy(results[0, 0], highest)
    for pattern in range(1, len(results)):
        value = results[pattern, 0]
        for i in range(rows):
            highest[i] = max(highest[i], value[i])
    _fill(total, 0.0)
    for pattern in range(len(results)):
        value, probability = results[pattern, 0], posterior[pattern]
        for i in range(rows):
            probability[i] = exp(value[i] - highest[i])
            total[i] += probability[i]
    for pattern in range(len(results)):
        probability = posterior[pattern]
        for i in range(rows):
            probability[i] /= total[i]
        for i in range(1, rows):
            if space.firsts[i] == 0:
                probability[i] = probability[i - 1]
        for place in range(1, len(out)):
            target, partials = out[place], results[pattern, place]
            for i in range(rows):
                target[i] = probability[i] * partials[i] + (target[i] if pattern else 0.0)
    for i in range(rows):
        total[i] = space.firsts[i] * (highest[i] + log(total[i])) if total[i] > 0 else math.nan


@_part
def run_mixture(
    table: Floats, space: Space, kernel: int, memory: Any, args: Floats, out: Floats, count: int, gradient: int
) -> None:
    """Call the kernel at an address for each pattern, and leave the mixture's value and partials in `out`.

    `args` and `out` are those parts of the kernel's `memory`, with a row for each of the law's arguments, the
    mixture's included. `args` is left as it was found.
    """
    start = 0
    for pattern in range(len(space.results)):
        stop = start
        while stop < len(table) and table[stop, _PATTERN] == pattern:
            stop += 1
        for number in range(start, stop):
            if table[number, _OPERATION] < CHECK:
                _change(table[number], args, space.saved[number])
        for place in range(len(out)):
            _fill(out[place], 0.0)
        call_kernel(kernel, memory, count, gradient)
        result = space.results[pattern]
        for place in range(len(out)):
            copy(out[place], result[place])
        for number in range(stop - 1, start - 1, -1):
            row = table[number]
            if row[_OPERATION] == CHECK:
                _check_range(row, args, result[0])
            elif row[_OPERATION] == PROBABILITY:
                _weigh_by_probability(row, args, result, space)
            elif row[_OPERATION] == LOG_ODDS:
                _weigh_by_log_odds(row, args, result, space)
            else:
                _undo(row, args, space.saved[number], result)
        start = stop
    _sum_patterns(space, out)
