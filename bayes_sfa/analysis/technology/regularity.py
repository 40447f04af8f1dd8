"""The share of rows at which the frontier is monotone, and has the curvature that theory asks of it.

The conditions are on quantities and prices in levels. Let e and H be the gradient and the Hessian of G, the frontier
less the outcome, in their logs (see `inputs`). Scaled on both sides by the levels, the Hessian in levels is

    H + e e' - diag(e).

Cost is concave in prices where that matrix is negative semidefinite. Production is quasi-concave in inputs where it is
so along the isoquant, in the directions z with e'z = 0. A distance function must pass that second test in its inputs,
and in its outputs, for the sets of both to be convex.
"""

from dataclasses import dataclass
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_sfa.analysis.groups import By, find_groups
from bayes_sfa.analysis.slopes import Mover, relation_notes
from bayes_sfa.analysis.technology.elasticities import Names, Roles, roles_of
from bayes_sfa.analysis.technology.inputs import Technology
from bayes_sfa.display import noted
from bayes_sfa.errors import DataWarning, Error, check_probability
from bayes_sfa.findings.attrs import Line
from bayes_sfa.inference.draws import Draws
from bayes_sfa.inference.fit import Fit, RowBlock
from bayes_sfa.inference.mle.point import Point
from bayes_sfa.messages import Option
from bayes_sfa.numerics.types import Floats, Mask
from bayes_sfa.text import joined

_DRAWS = 400
#: The step of the second differences, in logs.
_STEP = 1e-3
#: A slope or an eigenvalue this near zero counts as zero. Homogeneity in prices gives one that is exactly so.
_TOLERANCE = 1e-6


class _Conditions(NamedTuple):
    """What theory asks of one kind of frontier."""

    #: The sign of G's slope in each column.
    signs: dict[str, float]
    #: The columns that each condition on curvature is about, by its name.
    curved: dict[str, list[str]]
    #: 0 if G must be concave in those columns. Otherwise G times this sign must be quasi-concave.
    quasi: float


@dataclass(frozen=True)
class _Derivative:
    """One derivative of G, from that of each of the frontier's terms that has any, and that of the outcome."""

    used: Mask
    of_terms: Floats
    of_outcome: Floats

    @classmethod
    def of(cls, values: Floats) -> "_Derivative":
        used = np.count_nonzero(values[:-1], axis=1) > 0
        return cls(used, values[:-1][used], values[-1].copy())

    def at(self, beta: Floats, block: RowBlock) -> Floats:
        return beta[:, self.used] @ self.of_terms[:, block.rows] - self.of_outcome[block.rows]


def regularity_table(fit: Fit, inputs: Names, outputs: Names, logged: bool, by: By, prob: float) -> pd.DataFrame:
    """The share of rows that meet each condition, and all of them, for each class and each group of `by`."""
    check_probability("prob", prob)
    technology = Technology(fit.design)
    example = Option("logged", True)
    roles = roles_of(technology, inputs, outputs, logged, "inputs", example)
    conditions, mover = _conditions(technology, roles), technology.mover(roles.relations)
    slopes = {name: _Derivative.of(technology.slopes(mover, name)) for name in conditions.signs}
    pairs = [pair for names in conditions.curved.values() for pair in combinations_with_replacement(names, 2)]
    second_derivatives = {pair: _Derivative.of(_second_derivative(technology, mover, *pair)) for pair in pairs}
    users = {name: technology.users(name) for name in conditions.signs}

    def conditions_met(block: RowBlock) -> Floats:
        """Whether each condition holds, and then whether it applies: (2, conditions, values, rows)."""
        beta = block.theta[:, fit.layout.frontiers[block.model.arrays.known_class or 0]]
        gradient = {name: slope.at(beta, block) for name, slope in slopes.items()}
        met = [sign * gradient[name] >= -_TOLERANCE for name, sign in conditions.signs.items()]
        met.append(np.all(met, axis=0))
        for names in conditions.curved.values():
            hessian = np.empty((len(names), len(names), *met[0].shape))
            for (i, first), (j, second) in combinations_with_replacement(enumerate(names), 2):
                hessian[i, j] = hessian[j, i] = second_derivatives[first, second].at(beta, block)
            met.append(_has_curvature(np.array([gradient[name] for name in names]), hessian, conditions.quasi))
        met.append(np.all(met, axis=0))
        applies = np.ones((len(met), *met[0].shape), dtype=bool)
        applies[: len(users)] = np.array([rows[block.rows] for rows in users.values()])[:, None]
        return np.array([applies & np.array(met), applies], dtype=float)

    draws, groups, tables = _coefficient_draws(fit), find_groups(fit.model, by), {}
    names = [
        *(f"{name}: monotone" for name in conditions.signs),
        "monotone in all",
        *conditions.curved,
        "all conditions",
    ]
    for number in range(len(fit.layout.frontiers)):
        of_class = draws.in_class(number) if len(fit.layout.frontiers) > 1 else draws
        met, applies = groups.average(of_class, conditions_met)
        shares = dict(zip(names, met / np.where(applies > 0, applies, np.nan), strict=True))
        table = groups.table(draws, shares, "condition", prob, grouped=by is not None)
        table = table[["mean", "lower", "upper"]].rename(columns={"mean": "share"})
        if isinstance(fit, Point):
            share = np.array(list(shares.values()))[:, 0].T.ravel()
            lower, upper = np.minimum(table["lower"], share), np.maximum(table["upper"], share)
            table = table.assign(share=share, lower=lower, upper=upper)
            if fit.degenerate:
                table[["lower", "upper"]] = np.nan
        tables[number + 1] = table.clip(0, 1)
    table = pd.concat(tables, names=["class"]) if len(tables) > 1 else tables[1]

    notes = [*_notes(fit, technology, conditions, users), *relation_notes(roles.relations)]
    if inputs is None:
        notes.append(f"The conditions are on {joined(conditions.signs)}. If one is only a control, name the inputs.")
    if ratio := technology.ratio_among(list(conditions.signs)):
        ratio.warn(DataWarning)
        notes.append(Line.of(ratio))
    return noted(table, notes)


def _conditions(technology: Technology, roles: Roles) -> _Conditions:
    design = technology.design
    if not technology.gives_output and not technology.own_side:
        if not design.is_cost:
            raise Error(
                "The outcome is an input that the frontier's terms do not hold, so its curvature is not known. Write "
                "the distance function with its ratios, as in I(-log(land)) ~ log(labor / land) + log(milk)."
            )
        if not roles.opposite:
            raise Error(
                "Cost must be concave in prices but not in outputs, so name the outputs, as in ",
                Option("outputs", ["output"]),
                ".",
            )
        prices = [name for name in roles.columns if name not in roles.opposite]
        signs = dict.fromkeys([*prices, *roles.opposite], 1.0)
        return _Conditions(signs, {"concave in prices": prices} if prices else {}, 0.0)

    inputs, outputs = roles.opposite, technology.own_side + roles.beside
    if not technology.gives_output:
        inputs, outputs = outputs, inputs
    sign = design.matrices.sign
    curved = {"quasi-concave in inputs": inputs, "convex set of outputs": outputs}
    signs = dict.fromkeys(inputs, sign) | dict.fromkeys(outputs, -sign)
    return _Conditions(signs, {name: columns for name, columns in curved.items() if len(columns) > 1}, sign)


def _second_derivative(technology: Technology, mover: Mover, first: str, second: str) -> Floats:
    """That of each term, and last of the outcome, in the logs of two columns, by central differences."""

    def terms_after(one: int, other: int) -> Floats:
        steps = {first: one + other} if first == second else {first: one, second: other}
        changes = {name: technology.stepped(name, count * _STEP / 2) for name, count in steps.items()}
        return mover.pick(technology.design.moved(changes, mover.relations))

    try:
        return ((terms_after(1, 1) - terms_after(1, -1)) - (terms_after(-1, 1) - terms_after(-1, -1))) / _STEP**2
    except Error as error:
        raise Error(f"The frontier has no second derivative in {first}, so leave it out. ", error.message) from error


def _has_curvature(gradient: Floats, hessian: Floats, quasi: float) -> Mask:
    """The test in the module's docstring. The first axes are the columns', and the rest are values and rows."""
    identity = np.eye(len(gradient))[:, :, None, None]
    matrix = hessian - identity * gradient
    if not quasi:
        return _is_negative_semidefinite(matrix + gradient[:, None] * gradient)
    normal = gradient / np.linalg.norm(gradient, axis=0).clip(1e-300)
    along = (matrix * normal).sum(axis=1)
    along -= normal * (along * normal).sum(axis=0) / 2
    # This is P M P, where P projects on the isoquant.
    return _is_negative_semidefinite(quasi * (matrix - normal[:, None] * along - along[:, None] * normal))


def _is_negative_semidefinite(matrix: Floats) -> Mask:
    """By Gaussian elimination on all the matrices at once, which is many times faster than their eigenvalues."""
    rest = _TOLERANCE * np.eye(len(matrix))[:, :, None, None] - matrix
    holds = np.ones(matrix.shape[2:], dtype=bool)
    while len(rest):
        holds &= rest[0, 0] > 0
        column = rest[1:, 0] * holds
        rest = rest[1:, 1:] - column[:, None] * column / np.where(holds, rest[0, 0], 1.0)
    return holds


def _coefficient_draws(fit: Fit) -> Draws:
    """Some of a posterior's draws; or the estimate, and then frontiers drawn from its normal distribution."""
    if isinstance(fit, Draws):
        return fit.thinned(_DRAWS)
    assert isinstance(fit, Point)
    theta = np.tile(fit.optimum.theta, (1 if fit.degenerate else _DRAWS, 1))
    frontiers = fit.layout.in_every_class("beta")
    root = np.nan_to_num(fit.root[frontiers])
    theta[1:, frontiers] += np.random.default_rng(0).standard_normal((len(theta) - 1, root.shape[1])) @ root.T
    return Draws(fit.model, theta[None], seed=0)


def _notes(fit: Fit, technology: Technology, conditions: _Conditions, users: dict[str, Mask]) -> list[str]:
    if isinstance(fit, Point) and fit.degenerate:
        how = "at the estimates. The fit is degenerate, so there are no intervals"
    elif isinstance(fit, Point):
        how = "at the estimates. The intervals come from draws of the coefficients from their normal distribution"
    else:
        how = "as a posterior mean with its interval"
    weighted = "" if fit.design.specification.weights is None else "weighted "
    notes = [f"The {weighted}share of rows at which the frontier meets each condition in levels, {how}."]
    if len(fit.layout.frontiers) > 1:
        notes.append("In each class, a row counts by its probability of belonging.")
    if not conditions.curved:
        notes.append(f"With {'one input' if conditions.quasi else 'no price'}, there is no condition on curvature.")
    if not conditions.quasi and not set(conditions.signs) & set(technology.design.outcome_columns):
        notes.append("If cost and the prices were divided by one price beforehand, its own slope is not checked.")
    for name, rows in users.items():
        if not rows.all():
            notes.append(f"The conditions on {name} apply to the {rows.sum():,} rows that use it.")
    return notes
