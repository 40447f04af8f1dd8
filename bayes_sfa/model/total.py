"""The log-likelihood of a whole model and its gradient in ``theta``: the predictors, the kernel, and their adjoint."""

from functools import partial
from typing import NamedTuple

import numba
import numpy as np

from bayes_sfa.numerics.arithmetic import dot
from bayes_sfa.numerics.jit import compiled, inlined, uncounted
from bayes_sfa.numerics.kernel import INDEX, RESIDUAL, TREATED, Plan, call_kernel, partial_place, run_kernel
from bayes_sfa.numerics.producers.table import FIRST, new_table
from bayes_sfa.numerics.scratch import WIDTH, Work, new_work, pad
from bayes_sfa.numerics.special import exp
from bayes_sfa.numerics.types import Floats

_ONES = np.ones(WIDTH)
#: In the table of predictors, the place of a block or a level that is not there.
NONE = -1


class Program(NamedTuple):
    """A model as data for the compiled code, which therefore serves any model. All of it is floats, for `Density`."""

    outcome: Floats
    treated: Floats
    weights: Floats
    groups: Floats  # the place in a state of each row's group's intercepts; empty without groups
    firsts: Floats | None  # 1 where a panel's producers start
    terms: Floats
    predictors: Floats  # from `predictors.tabulate`
    plan: Floats  # the law's
    sign: float
    offset: float  # of the index
    arguments: float  # their number


@inlined
def _has_intercepts(program: Program, theta: Floats) -> bool:
    return len(program.groups) > 0 and program.groups[0] < len(theta)


@uncounted
def _forward(work: Work, program: Program, theta: Floats, start: int, count: int) -> None:
    """Set the block's arguments."""
    b, table = work[0], program.predictors
    for i in range(WIDTH):
        b.args[RESIDUAL, i], b.args[INDEX, i] = 0.0, program.offset
    for argument in range(TREATED + 1, int(program.arguments)):
        for i in range(WIDTH):
            b.args[argument, i] = 0.0
    for i in range(count):
        row = np.uint64(start + i)
        b.args[RESIDUAL, i], b.args[TREATED, i] = program.sign * program.outcome[row], program.treated[row]
        b.weight[i] = program.weights[row]
    for i in range(count if _has_intercepts(program, theta) else 0):
        place = np.uint64(program.groups[np.uint64(start + i)])
        b.args[RESIDUAL, i] -= program.sign * theta[place]
        b.args[INDEX, i] += theta[place + np.uint64(1)]
    for p in range(len(table)):
        first, last, level = int(table[p, 1]), int(table[p, 2]), int(table[p, 3])
        slot, sign = np.uint64(table[p, 0]), table[p, 5]
        for i in range(WIDTH):
            b.partial[i] = 0.0
        for j in range(first, last):
            coefficient = theta[j]
            for i in range(count):
                b.partial[i] += coefficient * program.terms[j, np.uint64(start + i)]
        if level == NONE:
            for i in range(WIDTH):
                b.args[slot, i] += sign * b.partial[i]
            continue
        if first < last:
            for i in range(WIDTH):
                b.predicted[p, i] = exp(b.partial[i])
        else:
            b.predicted[p, :] = 1.0 if first == NONE else exp(0.0)  # which is not exactly 1: seeded draws depend on it
        value, everyone = sign * theta[level], table[p, 4] == 0
        for i in range(WIDTH):
            b.partial[i] = value * b.predicted[p, i] if everyone | (b.args[TREATED, i] == 1) else b.args[slot, i]
        for i in range(WIDTH):
            b.args[slot, i] = b.partial[i]
    pad(work, int(program.arguments), count)


@partial(uncounted, forceinline=True)
def _collect(out: Floats, place: int, partials: Floats, slopes: Floats, start: int) -> None:
    """Add each row's partial times its slope to one parameter's gradient, or to that row's own score."""
    if out.shape[1] == 1:
        out[place, 0] += dot(partials, slopes)
    else:
        for i in range(len(partials)):
            out[place, start + i] += partials[i] * slopes[i]


@uncounted
def _backward(work: Work, program: Program, theta: Floats, start: int, count: int, out: Floats) -> None:
    """Carry the partials in the block's arguments back to ``theta``."""
    b, table = work[0], program.predictors
    for i in range(count if _has_intercepts(program, theta) else 0):
        place, column = int(program.groups[start + i]), 0 if out.shape[1] == 1 else start + i
        out[place, column] -= program.sign * b.weight[i] * b.out[partial_place(RESIDUAL), i]
        out[place + 1, column] += b.weight[i] * b.out[partial_place(INDEX), i]
    for p in range(len(table) - 1, -1, -1):
        slot, first, last, level = int(table[p, 0]), int(table[p, 1]), int(table[p, 2]), int(table[p, 3])
        sign, source = table[p, 5], b.out[partial_place(slot)]
        for i in range(WIDTH):
            b.partial[i] = source[i] * sign * b.weight[i]
        for i in range(WIDTH if table[p, 4] else 0):  # an earlier predictor keeps only the untreated rows
            b.partial[i] *= b.args[TREATED, i]
            source[i] *= 1 - b.args[TREATED, i]
        if level != NONE:
            for i in range(WIDTH):
                b.partial[i] *= b.predicted[p, i]
            _collect(out, level, b.partial[:count], _ONES, start)
            value = theta[level]
            for i in range(WIDTH):
                b.partial[i] *= value
        for j in range(first, last):
            _collect(out, j, b.partial[:count], program.terms[j, start:], start)


@compiled
def _panel_loglik(firsts: Floats | None, work: Work, program: Program, plan: Plan, theta: Floats, out: Floats) -> float:
    """A producer's rows may lie in several blocks, so all the rows go forward before any comes back."""
    if firsts is None:  # Numba then compiles none of the rest
        return 0.0
    b, n, arguments = work[0], len(program.outcome), int(program.arguments)
    table, args, partials = new_table(plan, n)
    predicted = np.empty((len(program.predictors), n))
    for start in range(0, n, WIDTH):
        count = min(WIDTH, n - start)
        _forward(work, program, theta, start, count)
        for j in range(arguments):
            _copy(b.args[j, :count], args[j, start:])
        for p in range(len(predicted)):
            _copy(b.predicted[p, :count], predicted[p, start:])
    _copy(firsts, args[FIRST])
    call_kernel(plan[0], table, n, numba.int64(1))
    for start in range(0, n, WIDTH):
        count = min(WIDTH, n - start)
        _copy(program.weights[start : start + count], b.weight)
        for j in range(arguments):
            _copy(partials[j, start : start + count], b.out[j])
        for p in range(len(predicted)):
            _copy(predicted[p, start : start + count], b.predicted[p])
        _backward(work, program, theta, start, count, out)
    return dot(partials[0], program.weights)


@inlined
def _copy(source: Floats, target: Floats) -> None:
    for i in range(len(source)):
        target[i] = source[i]


@compiled
def total_loglik(program: Program, theta: Floats, gradient: Floats) -> float:
    """Return the weighted log-likelihood, which is NaN for parameters out of range, and fill `gradient`.

    `theta` may be a state. `gradient` is flat; with room for (size, rows), it takes each row's own score. Independent
    rows go a block at a time, so that nothing the size of the data is allocated.
    """
    work, n, value = new_work(), len(program.outcome), 0.0
    address, family, monotone, digits, heavy = program.plan
    plan = int(address), int(family), int(monotone), int(digits), int(heavy)
    gradient[:] = 0.0
    out = gradient.reshape(len(theta), -1)
    if program.firsts is not None:
        return _panel_loglik(program.firsts, work, program, plan, theta, out)
    for start in range(0, n, WIDTH):
        count = min(WIDTH, n - start)
        _forward(work, program, theta, start, count)
        run_kernel(plan, work, count, numba.int64(1))
        _backward(work, program, theta, start, count, out)
        value += dot(work[0].out[0, :count], program.weights[start:])
    return value
