"""The log-likelihood of a whole model and its gradient in ``theta``, in compiled code.

It has three stages. `_forward` applies the predictors, which turn ``theta`` into each row's arguments of the law. The
law's kernel gives the log-likelihood and its partials in those arguments, or for rows without an outcome `_probit`
does. `_backward` applies the chain rule, from the partials to the gradient in ``theta``. Any input equations add their
part to the first stage and the last.
"""

from functools import partial

import numba
import numpy as np

from bayes_sfa.model.inputs.compiled import Residuals, add_controls, fill_residuals, input_terms, new_residuals
from bayes_sfa.model.program import Program, collect
from bayes_sfa.numerics.arithmetic import dot
from bayes_sfa.numerics.components import copy
from bayes_sfa.numerics.jit import compiled, inlined, uncounted
from bayes_sfa.numerics.kernel import INDEX, RESIDUAL, TREATED, Plan, partial_place
from bayes_sfa.numerics.producers.table import FIRST, new_table, run_table
from bayes_sfa.numerics.rows import run_block
from bayes_sfa.numerics.scratch import WIDTH, Work, new_work, pad
from bayes_sfa.numerics.special import exp, log_survival
from bayes_sfa.numerics.types import Codes, Floats

_ONES = np.ones(WIDTH)

#: The columns of the table of predictors: the place of the argument that each sets; where its coefficients start and
#: stop in ``theta``; the place of its scalar, or NONE; 1 if it applies to the treated only; and its sign.
COLUMNS = 6
ARGUMENT, START, STOP, SCALAR, TREATED_ONLY, SIGN = range(COLUMNS)
NONE = -1

# The stages are compiled into their caller, since passing a whole `Program` for each block takes as long as a stage.
_stage = partial(uncounted, forceinline=True)


@inlined
def _is_constant(predictor: Floats) -> bool:
    """Whether a row of the table gives every row the same scalar. Most do, and they take a shorter path."""
    has_terms = predictor[START] < predictor[STOP]
    return predictor[SCALAR] != NONE and not has_terms and not predictor[TREATED_ONLY]


@inlined
def _add_intercepts(places: Codes, sign: float, theta: Floats, start: int, count: int, argument: Floats) -> None:
    """Add the random intercepts to one argument. A bare ``theta`` has none, and nor does a new group."""
    for intercept in range(len(places)):
        of_rows = places[intercept, start:]
        for i in range(count):
            place = np.uint64(of_rows[i])  # a new group's -1 becomes too large
            if place < np.uint64(len(theta)):
                argument[i] += sign * theta[place]


@inlined
def _add_terms(terms: Floats, theta: Floats, first: int, stop: int, start: int, linear: Floats) -> None:
    """Add some terms times their coefficients. Taking two terms at once halves the passes over the block."""
    for j in range(first, stop - 1, 2):
        one, other, by_one, by_other = terms[j, start:], terms[j + 1, start:], theta[j], theta[j + 1]
        for i in range(len(linear)):
            linear[i] = linear[i] + by_one * one[i] + by_other * other[i]
    if (stop - first) % 2:
        last, by_last = terms[stop - 1, start:], theta[stop - 1]
        for i in range(len(linear)):
            linear[i] += by_last * last[i]


@_stage
def _forward(work: Work, program: Program, theta: Floats, start: int, count: int) -> None:
    """Set the arguments of the block of `count` rows from `start` on."""
    block, table = work[0], program.predictors
    # Indices are made unsigned where a check for negative ones would stop a loop from vectorising.
    for i in range(WIDTH):
        block.args[RESIDUAL, i] = 0.0
        block.args[INDEX, i] = program.offset
    for argument in range(TREATED + 1, int(program.arguments)):
        for i in range(WIDTH):
            block.args[argument, i] = 0.0
    for i in range(count):
        row = np.uint64(start + i)
        block.args[RESIDUAL, i] = program.sign * program.outcome[row]
        block.args[TREATED, i] = program.treated[row]
        block.weight[i] = program.weights[row]
    _add_intercepts(program.frontier_intercepts, -program.sign, theta, start, count, block.args[RESIDUAL])
    _add_intercepts(program.index_intercepts, 1.0, theta, start, count, block.args[INDEX])
    linear = block.partial  # which is free until `_backward`
    for p in range(len(table)):
        target, scalar, sign = np.uint64(table[p, ARGUMENT]), int(table[p, SCALAR]), table[p, SIGN]
        if _is_constant(table[p]):
            value = sign * theta[scalar]
            for i in range(WIDTH):
                block.args[target, i] = value
            continue
        for i in range(WIDTH):
            linear[i] = 0.0
        _add_terms(program.terms, theta, int(table[p, START]), int(table[p, STOP]), start, linear[:count])
        if scalar == NONE:
            for i in range(WIDTH):
                block.args[target, i] += sign * linear[i]
            continue
        if table[p, START] < table[p, STOP]:
            for i in range(WIDTH):
                block.predicted[p, i] = exp(linear[i])
        else:
            for i in range(WIDTH):
                block.predicted[p, i] = 1.0
        value = sign * theta[scalar]
        in_all_rows = table[p, TREATED_ONLY] == 0
        for i in range(WIDTH):
            applies = in_all_rows | (block.args[TREATED, i] == 1)
            linear[i] = value * block.predicted[p, i] if applies else block.args[target, i]
        for i in range(WIDTH):
            block.args[target, i] = linear[i]
    pad(work, int(program.arguments), count)


@uncounted
def _probit(work: Work, arguments: int, count: int) -> None:
    """The kernel of rows that have no outcome: the log-probability of the choice, and its partial in the index."""
    block = work[0]
    for j in range(arguments):
        for i in range(WIDTH):
            block.out[j, i] = 0.0
    for i in range(count):
        side = 2 * block.args[TREATED, i] - 1
        block.out[0, i], hazard = log_survival(-side * block.args[INDEX, i])
        block.out[partial_place(INDEX), i] = side * hazard


@inlined
def _collect_intercepts(places: Codes, sign: float, partials: Floats, weights: Floats, start: int, out: Floats) -> None:
    """The reverse of `_add_intercepts`."""
    for intercept in range(len(places)):
        of_rows = places[intercept, start:]
        if out.shape[1] == 1:
            for i in range(len(partials)):
                place = np.uint64(of_rows[i])
                if place < np.uint64(len(out)):
                    out[place, 0] += sign * weights[i] * partials[i]
            continue
        for i in range(len(partials)):
            if 0 <= of_rows[i] < len(out):
                out[of_rows[i], start + i] += sign * weights[i] * partials[i]


@_stage
def _backward(work: Work, program: Program, theta: Floats, start: int, count: int, out: Floats) -> None:
    """Carry the partials in the block's arguments back to ``theta``, and add them to `out`."""
    block, table = work[0], program.predictors
    by_residual, by_index = block.out[partial_place(RESIDUAL), :count], block.out[partial_place(INDEX), :count]
    _collect_intercepts(program.frontier_intercepts, -program.sign, by_residual, block.weight, start, out)
    _collect_intercepts(program.index_intercepts, 1.0, by_index, block.weight, start, out)
    for p in range(len(table) - 1, -1, -1):
        by_argument = block.out[partial_place(int(table[p, ARGUMENT]))]
        scalar, sign = int(table[p, SCALAR]), table[p, SIGN]
        for i in range(WIDTH):
            block.partial[i] = by_argument[i] * sign * block.weight[i]
        if _is_constant(table[p]):
            collect(out, scalar, block.partial[:count], _ONES, start)
            continue
        if table[p, TREATED_ONLY]:  # the earlier predictor of this argument keeps only the untreated rows
            for i in range(WIDTH):
                block.partial[i] *= block.args[TREATED, i]
                by_argument[i] *= 1 - block.args[TREATED, i]
        if scalar != NONE:
            for i in range(WIDTH):
                block.partial[i] *= block.predicted[p, i]
            collect(out, scalar, block.partial[:count], _ONES, start)
            value = theta[scalar]
            for i in range(WIDTH):
                block.partial[i] *= value
        for j in range(int(table[p, START]), int(table[p, STOP])):
            collect(out, j, block.partial[:count], program.terms[j, start:], start)


@compiled
def _panel_loglik(
    marks: Floats | None,
    work: Work,
    program: Program,
    plan: Plan,
    theta: Floats,
    residuals: Residuals | None,
    out: Floats,
) -> float:
    """A producer's rows may lie in several blocks, so each stage is done for all the rows before the next."""
    if marks is None:  # Numba then compiles none of the rest
        return 0.0
    block = work[0]
    rows, arguments = int(program.with_outcome), int(program.arguments)
    table, args, partials = new_table(plan, arguments, rows)
    predicted = np.empty((len(program.predictors), rows))
    for start in range(0, rows, WIDTH):
        count = min(WIDTH, rows - start)
        _forward(work, program, theta, start, count)
        fill_residuals(program, theta, start, count, residuals)
        add_controls(work, program, theta, count, residuals)
        for j in range(arguments):
            copy(block.args[j, :count], args[j, start:])
        for p in range(len(predicted)):
            copy(block.predicted[p, :count], predicted[p, start:])
    for j in range(len(marks)):
        copy(marks[j, :rows], args[FIRST + j])
    run_table(plan, program.mixture, table, rows, numba.int64(1))
    value = dot(partials[0], program.weights)
    for start in range(0, rows, WIDTH):
        count = min(WIDTH, rows - start)
        copy(program.weights[start : start + count], block.weight)
        for j in range(arguments):
            copy(partials[j, start : start + count], block.out[j])
        for p in range(len(predicted)):
            copy(predicted[p, start : start + count], block.predicted[p])
        fill_residuals(program, theta, start, count, residuals)
        value += input_terms(work, program, theta, start, count, residuals, out)
        _backward(work, program, theta, start, count, out)
    return value


@compiled
def total_loglik(program: Program, theta: Floats, gradient: Floats) -> float:
    """Return the weighted log-likelihood, which is NaN for parameters out of range, and fill `gradient`.

    `theta` may be a state. `gradient` is flat; with room for (size, rows), it takes each row's own score. Independent
    rows go a block at a time, so that nothing the size of the data is allocated.
    """
    work = new_work()
    kernel, family, monotone, digits, mixture_kernel, row_kernel = program.plan
    plan = Plan(int(kernel), int(family), int(monotone), int(digits), int(mixture_kernel), int(row_kernel))
    gradient[:] = 0.0
    out = gradient.reshape(len(theta), -1)
    residuals = new_residuals(program.input_equations, theta)
    rows, with_outcome = len(program.outcome), int(program.with_outcome)
    start, value = 0, 0.0
    if program.marks is not None:
        start, value = with_outcome, _panel_loglik(program.marks, work, program, plan, theta, residuals, out)
    while start < rows:
        count = min(WIDTH, (with_outcome if start < with_outcome else rows) - start)
        _forward(work, program, theta, start, count)
        fill_residuals(program, theta, start, count, residuals)
        add_controls(work, program, theta, count, residuals)
        if start < with_outcome:
            run_block(plan, program.mixture, work, int(program.arguments), count, numba.int64(1))
        else:
            _probit(work, int(program.arguments), count)
        value += input_terms(work, program, theta, start, count, residuals, out)
        _backward(work, program, theta, start, count, out)
        value += dot(work[0].out[0, :count], program.weights[start:])
        start += count
    return value
