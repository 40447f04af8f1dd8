"""A whole model: its design, its likelihood and its priors.

`design_for` turns a specification and data into a design, and `describe` turns that into a `Model`.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from bayes_sfa.checks.data import checked_design
from bayes_sfa.design.build import build
from bayes_sfa.design.data.columns import private_copy, private_index
from bayes_sfa.design.data.units import Span
from bayes_sfa.design.equations import BLOCKS
from bayes_sfa.design.recipe import Design
from bayes_sfa.design.specification import Specification
from bayes_sfa.linear.sample.matching import matched_build
from bayes_sfa.model import extensions
from bayes_sfa.model.arrays import Arrays, arrays_of
from bayes_sfa.model.class_labels import aligned
from bayes_sfa.model.parameters import Layout
from bayes_sfa.model.priors import Priors, resolve_priors
from bayes_sfa.model.priors.keys import that_apply
from bayes_sfa.model.random_effects import state_size
from bayes_sfa.numerics.types import Codes, Floats


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """What every way of fitting, and every analysis, works from. Build it with `describe`."""

    design: Design
    arrays: Arrays
    priors: Priors
    #: The part of inefficiency that its law's U stands for. `of_part` sets it.
    part: str = "overall"

    @property
    def layout(self) -> Layout:
        """The parameters."""
        return self.arrays.layout

    @property
    def dimension(self) -> int:
        """The number of values in a draw: the parameters, and the random effects' intercepts."""
        return state_size(self.layout, self.arrays.random_effects)

    @property
    def arms(self) -> list[Arrays]:
        """All the rows untreated, and all treated. An ordinary frontier has no arms."""
        states = (0, 1) if self.design.treatment_name else ()
        return [self.arrays.with_data(self.design.counterfactual(state)) for state in states]

    def under_treatment(self, treated: Floats, rows: Span = slice(None)) -> Arrays:
        """Some rows as they would be, under this treatment. A panel's producers keep their choice."""
        untreated_terms, treated_terms = (self.design.counterfactual(state).terms[:, rows] for state in (0, 1))
        return replace(self.arrays.take(rows), treated=treated, terms=np.where(treated, treated_terms, untreated_terms))

    def for_rows(self, data: pd.DataFrame | None, **needed: bool) -> "Model":
        """The same model on other rows, as in `Design.for_rows`. With None, on its own."""
        if data is None:
            return self
        design = self.design.for_rows(private_copy(data), **needed)
        return Model(design, arrays_of(design), self.priors).of_part(self.part)

    def of_part(self, part: str) -> "Model":
        """The same likelihood, in which all questions about efficiency are about one part of it."""
        law = self.arrays.law.of_part(part)
        return self if law is self.arrays.law else replace(self, arrays=replace(self.arrays, law=law), part=part)

    def in_class(self, number: int | None) -> "Model":
        """The same model, in which every question is about the members of one class, counted from 0."""
        return replace(self, arrays=replace(self.arrays, known_class=number))

    def loglik_by_unit(self, theta: Floats) -> pd.Series:
        """Each unit's unweighted log-likelihood under its own label, with those that count only for their choices."""
        design = self.design
        logliks = pd.Series(self.arrays.choice_loglik(theta), private_index(design.choice_index), name="loglik")
        return logliks.iloc[np.argsort(design.every_row)] if design.specification.panel is None else logliks

    def with_inputs_assigned(self) -> "Model":
        """The same model, for rows whose chosen inputs were set for them, and so say nothing of their noise."""
        return replace(self, arrays=replace(self.arrays, inputs_assigned=True))

    def with_classes_in_order(self, theta: Floats) -> Floats:
        """Draws of ``theta``, along the last axis, in all of which each class has the same number."""
        return aligned(self.arrays, self.priors, theta)

    def varied(self, **changes: Any) -> "Model":
        """The same rows under other assumptions, such as another `law`, or a formula with more terms.

        The checks of the data are not repeated. A stated prior is dropped if its parameter goes or changes its meaning.
        """
        before = self.design.specification
        after = extensions.varied(before, changes)
        design = _on_the_same_rows(self.design, after)
        stated = self.priors.stated
        if isinstance(stated, dict):
            redefined = extensions.redefined_between(before, after)
            stated = {key: prior for key, prior in stated.items() if key not in redefined}
        arrays = arrays_of(design)
        return Model(design, arrays, resolve_priors(arrays, that_apply(arrays.layout, stated)))

    def with_priors(self, priors: Mapping[str, Any]) -> "Model":
        """The same model with other stated priors."""
        return replace(self, priors=resolve_priors(self.arrays, priors))


def _on_the_same_rows(design: Design, specification: Specification) -> Design:
    """A design under another specification, with the same rows kept and dropped, and the same findings."""
    before = design.specification
    if (specification.formulas, specification.groups) == (before.formulas, before.groups):
        return replace(design, specification=specification)
    if len(design.choice_only) or specification.missing == "choice":
        return _with_the_same_choices(design, specification)
    rebuilt = build(specification, design.data.iloc[design.kept], design.joining).design
    units, labels = design.matrices.units, design.labels
    if specification.groups != before.groups:  # the rest of the units may rest on rows that were dropped
        units = replace(units, groups=rebuilt.matrices.units.groups, levels=rebuilt.matrices.units.levels)
        labels = labels._replace(groups=rebuilt.labels.groups, levels=rebuilt.labels.levels)
    return replace(
        rebuilt,
        data=design.data,
        kept=design.kept,
        matrices=replace(rebuilt.matrices, units=units),
        labels=labels,
        data_findings=design.data_findings,
        instrument_findings=design.instrument_findings,
        before_matching=design.before_matching,
    )


def _with_the_same_choices(design: Design, specification: Specification) -> Design:
    """The same where some rows count only for their choices, which are then read again from all the data."""
    others = ~np.isin(np.arange(len(design.data)), design.kept)
    rebuilt = build(specification, design.data, design.joining, unmatched=others).design
    return replace(
        rebuilt,
        data_findings=design.data_findings,
        instrument_findings=design.instrument_findings,
        before_matching=design.before_matching,
    )


def design_for(
    specification: Specification, data: pd.DataFrame, *, check: bool = True, matched: Codes | None = None
) -> Design:
    """Build a design. To `check` it, the number of parameters must be known, which is why this is not in `design`.

    `matched` has the positions of the rows that an earlier matching kept.
    """
    built = matched_build(specification, data, matched)
    if not check:
        return built.design
    scalars = [parameter for parameter in extensions.parameters_of(specification) if parameter.name not in BLOCKS]
    estimated = sum(parameter.estimated(specification) for parameter in scalars)
    return checked_design(built, scalars=estimated)


def describe(design: Design, priors: Priors | Mapping[str, Any] | str | None = None) -> Model:
    """Give a design its parameters, its law and its priors."""
    arrays = arrays_of(design)
    with design.dropping.explained():
        for extension in extensions.extensions_of(design.specification):
            extension.check(design)
    return Model(design, arrays, resolve_priors(arrays, priors))


@dataclass(frozen=True, init=False, repr=False, eq=False)
class Described:
    """The base of `Frontier`. Results hold one, and lower-level code gets at its model through `model_of`."""

    _model: Model


D = TypeVar("D", bound=Described)


def model_of(described: Described) -> Model:
    """The model inside the object that users hold."""
    return described._model


def wrap_without_checks(model: Model, kind: type[D]) -> D:
    """Wrap a model that is already built, without repeating its checks or its warnings."""
    described = object.__new__(kind)
    object.__setattr__(described, "_model", model)
    return described
