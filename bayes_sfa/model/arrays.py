"""A model's matrices, with the parameters, the law and the units that make them a likelihood."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from bayes_sfa.design.data.matrices import Matrices
from bayes_sfa.design.recipe import Design
from bayes_sfa.design.specification import Specification
from bayes_sfa.model import predictors
from bayes_sfa.model.laws import LAWS, law_named, law_of
from bayes_sfa.model.laws.interface import Law
from bayes_sfa.model.parameters import PARAMETERS, SIGMA_UNIT, VARIANTS, Layout, Parameter
from bayes_sfa.model.predictors import Predictor, Rows
from bayes_sfa.model.random_effects import (
    FRONTIER,
    INDEX,
    RandomEffect,
    places_in_state,
    random_effects_of,
    row_intercepts,
)
from bayes_sfa.model.total import Program, total_loglik
from bayes_sfa.numerics.kernel import SAMPLING_DIGITS
from bayes_sfa.numerics.types import Floats


@dataclass(frozen=True, eq=False)
class Arrays(Matrices):
    """All that the likelihood needs, and nothing of formulas or DataFrames. Build it with `arrays_of`."""

    layout: Layout
    predictors: list[Predictor]
    law: Law
    random_effects: tuple[RandomEffect, ...]

    def on(self, data: Matrices) -> Self:
        """The same model and units, with other values in each row."""
        return replace(self, outcome=data.outcome, treated=data.treated, terms=data.terms)

    def rows(self, theta: Floats) -> Rows:
        """The law's arguments at ``theta`` or a state, of shape (..., size). They broadcast to (..., observations)."""
        rows = predictors.offsets(self)
        if theta.shape[-1] > self.layout.size:
            rows["residual"] = rows["residual"] - self.sign * self._intercepts(FRONTIER, theta)
            rows["index"] = rows["index"] + self._intercepts(INDEX, theta)
        return predictors.apply(self.predictors, lambda place: theta[..., place], self, rows)

    def frontier_at(self, theta: Floats) -> Floats:
        """Each row's frontier, with its random intercepts if `theta` is a state."""
        return theta[..., self.layout.beta] @ self.frontier + self._intercepts(FRONTIER, theta)

    def _intercepts(self, predictor: str, theta: Floats) -> Any:
        return row_intercepts(self.random_effects, predictor, self.units, theta)

    def row_loglik(self, theta: Floats) -> Floats:
        """Each unit's unweighted log-likelihood, with shape (..., units)."""
        return self.units.by_unit(self.law.loglik(self.rows(theta)))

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
        """The same model with the weights of a posterior's likelihood, which add up to the effective sample size."""
        if (self.units.weights == 1).all():
            return self
        return replace(self, units=replace(self.units, weights=self.units.posterior_weights))

    @cached_property
    def program(self) -> Program:
        """The form that compiled code takes. A panel's rows go producer by producer."""
        data = self
        firsts = None
        if self.units.producers is not None:
            data = self.take(self.units.order)
            firsts = np.zeros(len(self.outcome))
            firsts[self.units.starts] = 1.0
        return Program(
            outcome=data.outcome,
            treated=data.chosen,
            weights=data.units.weights,
            frontier_intercepts=places_in_state(self.random_effects, FRONTIER, data.units).astype(float),
            index_intercepts=places_in_state(self.random_effects, INDEX, data.units).astype(float),
            firsts=firsts,
            terms=data.terms,
            predictors=predictors.tabulate(self.predictors, self.law.arguments),
            plan=np.array(self.law.plan, dtype=float),
            mixture=self.law.mixture_table,
            sign=float(self.sign),
            offset=float(predictors.offsets(self)["index"]),
            arguments=float(len(self.law.arguments)),
        )

    @cached_property
    def sampling_program(self) -> Program:
        """The program of `tempered`, with the sampler's coarser quadrature if the law has no closed form.

        The rows are then sorted by residual, since a block of similar rows needs fewer nodes.
        """
        if not self.law.plan.family:
            return self.tempered.program
        residuals = self.outcome - np.linalg.lstsq(self.frontier.T, self.outcome)[0] @ self.frontier
        plan = np.array(self.law.plan._replace(digits=SAMPLING_DIGITS), dtype=float)
        return self.tempered.take(np.argsort(residuals)).program._replace(plan=plan)

    def __getstate__(self) -> dict[str, Any]:
        # The program holds an address, which means nothing in another process.
        return {field.name: getattr(self, field.name) for field in fields(self)}


def parameters_of(specification: Specification) -> list[Parameter]:
    """The entries of the table that a model has, followed by those of its law."""
    entries = (*PARAMETERS, *VARIANTS, *law_of(specification).parameters)
    return list({each.name: each for each in entries if each.present(specification)}.values())


def every_name() -> list[str]:
    """The parameters that any model may have."""
    own = (each for name in LAWS for each in law_named(name, tails="heavy").parameters)
    return list(dict.fromkeys(each.name for each in (*PARAMETERS, *VARIANTS, SIGMA_UNIT, *own)))


def arrays_of(design: Design) -> Arrays:
    """Combine a design's matrices with the parameters, predictors and law that its specification asks for."""
    data, specification = design.matrices, design.specification
    layout = Layout(parameters_of(specification), design.terms, specification)
    return Arrays(
        **{field.name: getattr(data, field.name) for field in fields(Matrices)},
        layout=layout,
        predictors=predictors.predictors_of(layout, data.sign),
        law=law_of(specification),
        random_effects=random_effects_of(design, layout),
    )
