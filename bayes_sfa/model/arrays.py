"""A model's matrices, with the parameters, the law and the units that make them a likelihood.

A *unit* is what is independent: a row, or in a panel a producer. A *state* is ``theta`` followed by any random
intercepts.
"""

from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from bayes_sfa.design.data.matrices import Matrices
from bayes_sfa.design.data.units import Span
from bayes_sfa.design.recipe import Design
from bayes_sfa.model import predictors
from bayes_sfa.model.equations import NormalEquation, normal_equations, responses_of
from bayes_sfa.model.extensions import law_of, parameters_of
from bayes_sfa.model.laws.interface import Law
from bayes_sfa.model.parameters import Layout
from bayes_sfa.model.predictors import Predictor, Rows
from bayes_sfa.model.random_effects import (
    FRONTIER,
    INDEX,
    RandomEffect,
    places_in_state,
    random_effects_of,
    row_intercepts,
    with_levels,
)
from bayes_sfa.model.rarity import Rarity
from bayes_sfa.model.total import Program, total_loglik
from bayes_sfa.numerics.kernel import SAMPLING_DIGITS
from bayes_sfa.numerics.types import Floats, Mask


@dataclass(frozen=True, eq=False)
class Arrays(Matrices):
    """All that the likelihood needs, and nothing of formulas or DataFrames. Build it with `arrays_of`."""

    layout: Layout
    predictors: list[Predictor]
    law: Law
    random_effects: tuple[RandomEffect, ...]
    #: The equations besides the outcome's and the choice's; their predictors; and their responses, (equations, rows).
    equations: tuple[NormalEquation, ...]
    further_predictors: list[Predictor]
    responses: Floats
    #: The class, counted from 0, to which `rows` takes every row to belong. With None, that is unknown.
    known_class: int | None = field(default=None, kw_only=True)

    def take(self, rows: Span | Mask) -> Self:
        return replace(super().take(rows), responses=np.ascontiguousarray(self.responses[:, rows]))

    def with_data(self, data: Matrices) -> Self:
        """The same model and units, with another outcome, treatment and terms."""
        return replace(self, outcome=data.outcome, treated=data.treated, terms=data.terms)

    def rows(self, theta: Floats) -> Rows:
        """The law's arguments at ``theta`` or a state, of shape (..., size). They broadcast to (..., observations)."""
        rows = predictors.offsets(self)
        if theta.shape[-1] > self.layout.size:
            rows["residual"] = rows["residual"] - self.sign * self._intercepts(FRONTIER, theta)
            rows["index"] = rows["index"] + self._intercepts(INDEX, theta)
        for equation, response in zip(self.equations, self.responses, strict=True):
            rows[equation.residual] = response
        rows = predictors.apply(self.predictors + self.further_predictors, lambda place: theta[..., place], self, rows)
        if self.known_class is None or self.law.classes is None:
            return rows
        return self.law.classes.certain_of(self.known_class, rows)

    def frontier_at(self, theta: Floats) -> Floats:
        """Each row's frontier in the first class, with its random intercepts if `theta` is a state."""
        return theta[..., self.layout.beta] @ self.frontier + self._intercepts(FRONTIER, theta)

    def location_at(self, theta: Floats) -> Floats:
        """What the law's errors are added to: the frontier, and the part of the noise that any controls explain."""
        if not self.equations:
            return self.frontier_at(theta)
        # The outcome of rows that are to be predicted is NaN, so it must not enter.
        return -self.sign * replace(self, outcome=np.zeros(len(self.outcome))).rows(theta)["residual"]

    def _intercepts(self, predictor: str, theta: Floats) -> Any:
        return row_intercepts(self.random_effects, predictor, self.units, theta)

    @cached_property
    def steady(self) -> Floats:
        """1 in the rows of each producer whose persistent inefficiency has the same terms in all its rows."""
        of_inefficiency = {"sigma_u", *(parameter.argument for parameter in self.law.family.parameters)}
        blocks = [name for name in self.layout.blocks if self.layout.parameters[name].argument in of_inefficiency]
        terms = np.vstack([self.matrix(name) for name in blocks])
        changes = (terms != self.units.shared(terms)).any(axis=0)
        return (self.units.by_unit(changes.astype(float))[self.units.codes] == 0).astype(float)

    @cached_property
    def rarity(self) -> Rarity | None:
        """The limit on the share of rows that fail, if this likelihood has failures."""
        for predictor in self.predictors:
            block = predictor.block
            if block is not None and block.stop > block.start and self.layout.entries[block.start].rare:
                return Rarity.of(block, self.terms[block], self.units.weights)
        return None

    def row_loglik(self, rows: Rows) -> Floats:
        """`Law.loglik` at these arguments, plus the terms of any further equations."""
        logliks = self.law.loglik(rows)
        for equation in self.equations:
            logliks += equation.loglik(rows)
        return logliks

    def unit_loglik(self, theta: Floats) -> Floats:
        """Each unit's unweighted log-likelihood, with shape (..., units)."""
        return self.units.by_unit(self.row_loglik(self.rows(theta)))

    def loglik(self, theta: Floats, gradient: Floats | None = None) -> float:
        """The log-likelihood, which is NaN for parameters out of range. Its gradient goes into `gradient`."""
        return total_loglik(self.program, theta, np.empty(len(theta)) if gradient is None else gradient)

    def scores(self, theta: Floats) -> Floats:
        """Each unit's contribution to the gradient, with shape (size, units)."""
        scores = np.empty((len(theta), len(self.outcome)))
        total_loglik(self.program, theta, scores.ravel())
        return scores if self.units.producers is None else np.add.reduceat(scores, self.units.starts, axis=1)

    @cached_property
    def tempered(self) -> Self:
        """The same model with its sampling weights rescaled for a posterior.

        They then add up to Kish's effective sample size, within each group if there are groups.
        """
        if (self.units.weights == 1).all():
            return self
        return replace(self, units=replace(self.units, weights=self.units.posterior_weights))

    @cached_property
    def program(self) -> Program:
        """The form that compiled code takes. A panel's rows go producer by producer."""
        data = self
        marks = None
        if self.units.producers is not None:
            data = self.take(self.units.order)
            firsts = np.zeros(len(self.outcome))
            firsts[self.units.starts] = 1.0
            marks = np.array([firsts, data.steady] if "steady" in self.law.marks else [firsts])
        further = [name for equation in self.equations for name in (equation.residual, equation.scale)]
        arguments = [*self.law.arguments, *further]
        return Program(
            outcome=data.outcome,
            treated=data.chosen,
            weights=data.units.weights,
            frontier_intercepts=places_in_state(self.random_effects, FRONTIER, data.units).astype(float),
            index_intercepts=places_in_state(self.random_effects, INDEX, data.units).astype(float),
            marks=marks,
            terms=data.terms,
            predictors=predictors.tabulate(self.predictors + self.further_predictors, arguments),
            plan=np.array(self.law.plan, dtype=float),
            mixture=self.law.mixture_table,
            responses=data.responses,
            equations=np.array([arguments.index(name) for name in further], dtype=float).reshape(-1, 2),
            sign=float(self.sign),
            offset=float(predictors.offsets(self)["index"]),
            arguments=float(len(arguments)),
        )

    @cached_property
    def sampling_program(self) -> Program:
        """The program of `tempered`, with the sampler's coarser quadrature if the law has no closed form.

        The rows are then sorted by residual, since a block of similar rows needs fewer nodes.
        """
        if not self.law.plan.family:  # a closed form needs no quadrature
            return self.tempered.program
        residuals = self.outcome - np.linalg.lstsq(self.frontier.T, self.outcome)[0] @ self.frontier
        plan = np.array(self.law.plan._replace(digits=SAMPLING_DIGITS), dtype=float)
        return self.tempered.take(np.argsort(residuals)).program._replace(plan=plan)

    def __getstate__(self) -> dict[str, Any]:
        # The program holds an address, which means nothing in another process.
        return {entry.name: getattr(self, entry.name) for entry in fields(self)}


def arrays_of(design: Design) -> Arrays:
    """Combine a design's matrices with the parameters, predictors and law that its specification asks for."""
    data, specification = design.matrices, design.specification
    layout = Layout(with_levels(parameters_of(specification), design.labels.levels), design.terms, specification)
    equations = normal_equations(layout)
    return Arrays(
        **{entry.name: getattr(data, entry.name) for entry in fields(Matrices)},
        layout=layout,
        predictors=predictors.predictors_of(layout, data.sign),
        law=law_of(specification),
        random_effects=random_effects_of(design, layout),
        equations=equations,
        further_predictors=predictors.further_predictors_of(layout, data.sign),
        responses=responses_of(design, equations),
    )
