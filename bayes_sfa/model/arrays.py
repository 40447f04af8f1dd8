"""A model's matrices, with the parameters, the law and the units that make them a likelihood.

A *unit* is what is independent: a row, or in a panel a producer. A *state* is ``theta`` followed by any random
intercepts.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy.special import log_ndtr

from bayes_sfa.design.data.matrices import Matrices
from bayes_sfa.design.recipe import Design
from bayes_sfa.model import predictors
from bayes_sfa.model.default_priors import residual_sd
from bayes_sfa.model.extensions import extensions_of, law_of, parameters_of
from bayes_sfa.model.inputs.equations import InputEquations
from bayes_sfa.model.laws.interface import Law
from bayes_sfa.model.parameters import Layout
from bayes_sfa.model.predictors import Predictor, Rows
from bayes_sfa.model.program import Program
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
from bayes_sfa.model.total import total_loglik
from bayes_sfa.numerics.linear import standardiser
from bayes_sfa.numerics.types import Floats

#: In single precision the rounding errors of rows that share a scale add up, to about 0.01 in this many rows.
_MOST_SINGLE_ROWS = 100_000


@dataclass(frozen=True, eq=False)
class Arrays(Matrices):
    """All that the likelihood needs, and nothing of formulas or DataFrames. Build it with `arrays_of`."""

    layout: Layout
    predictors: list[Predictor]
    law: Law
    random_effects: tuple[RandomEffect, ...]
    equations: InputEquations
    #: The class, counted from 0, to which `rows` takes every row to belong. With None, that is unknown.
    known_class: int | None = field(default=None, kw_only=True)
    #: Whether the chosen inputs were set for the rows, so that `rows` leaves out their residuals.
    inputs_assigned: bool = field(default=False, kw_only=True)
    #: False for the rows that count only for their choices, as `choices_alone` gives them.
    has_outcome: bool = field(default=True, kw_only=True)

    def with_data(self, data: Matrices) -> Self:
        """The same model and units, with another outcome, treatment and terms."""
        return replace(self, outcome=data.outcome, treated=data.treated, terms=data.terms, inputs=data.inputs)

    @cached_property
    def choices_alone(self) -> Self | None:
        """The likelihood of the units that have no outcome, if there are any."""
        others = self.choice_only
        if others is None:
            return None
        data = {entry.name: getattr(others, entry.name) for entry in fields(Matrices)}
        return replace(self, **data, has_outcome=False)

    def choices_in_chunks(self, rows: int) -> Iterator[Self]:
        """`choices_alone`, this many rows at a time."""
        others = self.choices_alone
        return iter(()) if others is None else map(others.take, others.units.spans(rows))

    def rows(self, theta: Floats, added: Callable[[slice], Floats] | None = None) -> Rows:
        """The law's arguments at ``theta`` or a state, of shape (..., size). They broadcast to (..., observations).

        `added` is as in `predictors.apply`.
        """

        def at(place: int | slice) -> Floats:
            return theta[..., place]

        rows = predictors.offsets(self)
        if theta.shape[-1] > self.layout.size:
            rows["residual"] = rows["residual"] - self.sign * self._intercepts(FRONTIER, theta)
            rows["index"] = rows["index"] + self._intercepts(INDEX, theta)
        rows = predictors.apply(self.predictors, at, self, rows, added=added)
        if self.equations and not self.inputs_assigned:
            residuals = self.equations.residuals(at, self)
            rows["residual"] = rows["residual"] - self.sign * self.equations.in_frontier(at, residuals)
            rows["index"] = rows["index"] + self.equations.in_index(at, residuals, self)
            rows["input_loglik"] = self.equations.loglik(at, residuals)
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

    @cached_property
    def natural_sizes(self) -> Floats:
        """The size that suits each parameter of the input equations, whatever the inputs' units. The others have 1."""
        return self.equations.natural_sizes(self.layout.size, residual_sd(self) if self.equations else 1.0)

    def standardiser_of(self, name: str, centre: Floats | float = 0.0) -> Floats:
        """`standardiser` for a block's terms, less their `centre`."""
        data = self.informing(name)
        return self.equations.standardiser(data) if name == "pi" else standardiser(data.matrix(name) - centre)

    def row_loglik(self, rows: Rows) -> Floats:
        """Each row's log-likelihood at these arguments, with that of its chosen inputs."""
        logliks = self.law.loglik(rows) if self.has_outcome else log_ndtr((2 * rows["treated"] - 1) * rows["index"])
        return logliks + rows["input_loglik"] if self.equations else logliks

    def unit_loglik(self, theta: Floats) -> Floats:
        """The unweighted log-likelihood of each unit that has an outcome, with shape (..., units)."""
        return self.units.by_unit(self.row_loglik(self.rows(theta)))

    def choice_loglik(self, theta: Floats) -> Floats:
        """The same, followed by that of each unit that counts only for its choice."""
        parts = [self] if self.choices_alone is None else [self, self.choices_alone]
        return np.concatenate([part.unit_loglik(theta) for part in parts], axis=-1)

    def loglik(self, theta: Floats, gradient: Floats | None = None) -> float:
        """The log-likelihood, which is NaN for parameters out of range. Its gradient goes into `gradient`."""
        return total_loglik(self.program, theta, np.empty(len(theta)) if gradient is None else gradient)

    def scores(self, theta: Floats) -> Floats:
        """Each unit's contribution to the gradient, with shape (size, units). Those without an outcome come last."""
        units = self.every_row.units
        scores = np.empty((len(theta), len(units.weights)))
        total_loglik(self.program, theta, scores.ravel())
        return scores if units.producers is None else np.add.reduceat(scores, units.starts, axis=1)

    @cached_property
    def tempered(self) -> Self:
        """The same model with its sampling weights rescaled for a posterior.

        They then add up to Kish's effective sample size, within each group if there are groups.
        """
        every_unit = self.every_row.units
        if (every_unit.weights == 1).all():
            return self
        own, of_others = np.split(every_unit.posterior_weights, [len(self.outcome)])
        others = self.choice_only and replace(
            self.choice_only, units=replace(self.choice_only.units, weights=of_others)
        )
        return replace(self, units=replace(self.units, weights=own), choice_only=others)

    @cached_property
    def program(self) -> Program:
        """The form that compiled code takes. A panel's rows go producer by producer."""
        in_order = self if self.units.producers is None else self.reordered(self.units.order)
        data = in_order.every_row
        marks = None
        if self.units.producers is not None:
            marks = np.zeros((len(self.law.marks), len(data.outcome)))
            marks[0, data.units.starts] = 1.0
            if "steady" in self.law.marks:
                marks[1, : len(self.outcome)] = in_order.steady
        is_complete = self.has_outcome and self.choice_only is None
        return Program(
            outcome=data.outcome if is_complete else np.nan_to_num(data.outcome),
            treated=data.chosen,
            weights=data.units.weights,
            frontier_intercepts=places_in_state(self.random_effects, FRONTIER, data.units),
            index_intercepts=places_in_state(self.random_effects, INDEX, data.units),
            marks=marks,
            terms=data.terms if is_complete else np.nan_to_num(data.terms),
            predictors=predictors.tabulate(self.predictors, self.law.arguments),
            plan=np.array(self.law.plan, dtype=float),
            mixture=self.law.mixture_table,
            inputs=data.inputs,
            input_equations=self.equations.table if self.equations else None,
            sign=float(self.sign),
            offset=float(predictors.offsets(self)["index"]),
            arguments=float(len(self.law.arguments)),
            with_outcome=float(len(self.outcome) if self.has_outcome else 0),
        )

    @property
    def is_sampled_roughly(self) -> bool:
        """Whether the sampler uses the rough law.

        On very many rows the closed form does without it. A quadrature cannot afford to, as its exact law is many times
        slower.
        """
        is_closed_form = not self.law.rough.plan.family
        return not is_closed_form or len(self.outcome) <= _MOST_SINGLE_ROWS

    @cached_property
    def sampling_program(self) -> Program:
        """The program of `tempered`, under the rough law where that is used.

        The rows are sorted by residual. A block of similar rows needs fewer nodes of a quadrature, and the rows of one
        group no longer wait for each other to add to its intercept's gradient.
        """
        if not self.is_sampled_roughly:
            return self.tempered.program
        residuals = self.outcome - np.linalg.lstsq(self.frontier.T, self.outcome)[0] @ self.frontier
        return replace(self.tempered.reordered(np.argsort(residuals)), law=self.law.rough).program

    def __getstate__(self) -> dict[str, Any]:
        # The program holds an address, which means nothing in another process.
        return {entry.name: getattr(self, entry.name) for entry in fields(self)}


def arrays_of(design: Design) -> Arrays:
    """Combine a design's matrices with the parameters, predictors and law that its specification asks for."""
    data, specification = design.matrices, design.specification
    parameters = with_levels(parameters_of(specification), design.labels.levels)
    for extension in extensions_of(specification):
        parameters += extension.parameters_in(design)
    layout = Layout(parameters, design.terms, specification)
    return Arrays(
        **{entry.name: getattr(data, entry.name) for entry in fields(Matrices)},
        layout=layout,
        predictors=predictors.predictors_of(layout, data.sign),
        law=law_of(specification),
        random_effects=random_effects_of(design, layout),
        equations=InputEquations.of(design.recipe.inputs, data, layout),
    )
