"""The input equations' part of the compiled log-likelihood and of its gradient, a block of rows at a time.

With P the inverse of Σ and q = Pξ, a row adds -(ξ'q + log det Σ) / 2 and a constant. Its partials are -q in ξ,
(q_k ξ_k - 1) / σ_k in a standard deviation, and σ_j σ_k (q_j q_k - P_jk) in a correlation.

A model without input equations passes None for their table, and Numba then compiles nothing of these functions.
"""

import math
from typing import NamedTuple

import numpy as np

from bayes_sfa.model.program import Program, collect
from bayes_sfa.numerics.jit import compiled, uncounted
from bayes_sfa.numerics.kernel import INDEX, RESIDUAL, partial_place
from bayes_sfa.numerics.scratch import WIDTH, Work, pad
from bayes_sfa.numerics.special import LOG_ROOT_2PI
from bayes_sfa.numerics.types import Floats

#: The columns of `InputEquations.table`. An ordinary frontier has a negative CONTROL_TREATMENT.
START, STOP, CONTROL, CONTROL_TREATMENT, COVARIANCE = range(5)


class Residuals(NamedTuple):
    """The equations' table, P, the log of the density at zero, and room for a block's ξ and q."""

    table: Floats
    precision: Floats
    log_constant: float
    xi: Floats
    q: Floats


@compiled
def new_residuals(table: Floats | None, theta: Floats) -> Residuals | None:
    """Invert Σ by Gauss-Jordan elimination. The constant is NaN unless Σ is positive definite."""
    if table is None:
        return None
    places, count = table[:, COVARIANCE:], len(table)
    space = np.empty((2 * count + 1, max(WIDTH, count * count)))
    matrix = space[2 * count, : count * count].reshape(count, count)
    log_constant = -count * LOG_ROOT_2PI
    for j in range(count):
        if not theta[int(places[j, j])] > 0:
            log_constant = math.nan
        for k in range(count):
            correlation = 1.0 if j == k else theta[int(places[j, k])]
            matrix[j, k] = correlation * theta[int(places[j, j])] * theta[int(places[k, k])]
    for k in range(count):
        pivot = matrix[k, k] if matrix[k, k] > 0 else math.nan
        log_constant -= math.log(pivot) / 2
        matrix[k, k] = 1.0
        for column in range(count):
            matrix[k, column] /= pivot
        for j in range(count):
            if j != k:
                multiple = matrix[j, k]
                matrix[j, k] = 0.0
                for column in range(count):
                    matrix[j, column] -= multiple * matrix[k, column]
    return Residuals(table, matrix, log_constant, space[:count], space[count : 2 * count])


@uncounted
def fill_residuals(program: Program, theta: Floats, start: int, count: int, residuals: Residuals | None) -> None:
    """Compute ξ for the block of `count` rows from `start` on."""
    if residuals is None:
        return
    table = residuals.table
    for k in range(len(table)):
        residual, values = residuals.xi[k], program.inputs[k, start:]
        for i in range(count):
            residual[i] = values[i]
        for j in range(int(table[k, START]), int(table[k, STOP])):
            coefficient, term = theta[j], program.terms[j, start:]
            for i in range(count):
                residual[i] -= coefficient * term[i]


@uncounted
def add_controls(work: Work, program: Program, theta: Floats, count: int, residuals: Residuals | None) -> None:
    """Put ξ into the block's residual and index. A panel's kernel reads the index of a producer's first row alone."""
    if residuals is None:
        return
    block, table, xi = work[0], residuals.table, residuals.xi
    for k in range(len(table)):
        in_residual = -program.sign * theta[int(table[k, CONTROL])]
        in_index = theta[int(table[k, CONTROL_TREATMENT])] if table[k, CONTROL_TREATMENT] >= 0 else 0.0
        for i in range(count):
            block.args[RESIDUAL, i] += in_residual * xi[k, i]
            block.args[INDEX, i] += in_index * xi[k, i]
    pad(work, INDEX + 1, count)


@uncounted
def input_terms(
    work: Work, program: Program, theta: Floats, start: int, count: int, residuals: Residuals | None, out: Floats
) -> float:
    """Return the block's weighted log φ(ξ; Σ), and add the whole likelihood's gradient in these parameters to `out`."""
    if residuals is None:
        return 0.0
    block = work[0]
    table, precision, log_constant, xi, q = residuals
    weight, partial = block.weight[:count], block.partial[:count]
    by_residual, by_index = block.out[partial_place(RESIDUAL)], block.out[partial_place(INDEX)]
    value = 0.0
    for i in range(count):
        value += weight[i] * log_constant
    for k in range(len(table)):
        for i in range(count):
            q[k, i] = 0.0
        for j in range(len(table)):
            for i in range(count):
                q[k, i] += precision[k, j] * xi[j, i]
        for i in range(count):
            value -= weight[i] * q[k, i] * xi[k, i] / 2

        sigma = int(table[k, COVARIANCE + k])
        for i in range(count):
            partial[i] = (q[k, i] * xi[k, i] - 1) / theta[sigma]
        collect(out, sigma, partial, weight, start)
        for j in range(k):
            scales = theta[sigma] * theta[int(table[j, COVARIANCE + j])]
            for i in range(count):
                partial[i] = scales * (q[j, i] * q[k, i] - precision[k, j])
            collect(out, int(table[k, COVARIANCE + j]), partial, weight, start)

        control, control_treatment = int(table[k, CONTROL]), int(table[k, CONTROL_TREATMENT])
        for i in range(count):
            partial[i] = -program.sign * by_residual[i] * xi[k, i]
        collect(out, control, partial, weight, start)
        in_residual, in_index = -program.sign * theta[control], 0.0
        if control_treatment >= 0:
            in_index = theta[control_treatment]
            for i in range(count):
                partial[i] = by_index[i] * xi[k, i]
            collect(out, control_treatment, partial, weight, start)

        for i in range(count):
            partial[i] = weight[i] * (q[k, i] - in_residual * by_residual[i] - in_index * by_index[i])
        for j in range(int(table[k, START]), int(table[k, STOP])):
            collect(out, j, partial, program.terms[j, start:], start)
    return value
