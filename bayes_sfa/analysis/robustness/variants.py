"""The models that the robustness check can try. Each is the fit's own, with a set of named changes.

Most changes are extensions of the model, and come from their registry. The others rewrite a formula or add a level of
groups, for a programme that is seen over time.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from bayes_sfa.checks.data.identification import check_identification
from bayes_sfa.checks.data.over_time import check_over_time, formulas_with_periods
from bayes_sfa.checks.data.staggering import check_staggering, has_exposure, with_exposure
from bayes_sfa.design.data.codes import crossed
from bayes_sfa.design.recipe import Design
from bayes_sfa.design.specification import Specification
from bayes_sfa.errors import Error
from bayes_sfa.findings.kinds import of_data
from bayes_sfa.messages import Message
from bayes_sfa.model import extensions
from bayes_sfa.model.description import Model
from bayes_sfa.model.extensions.base import Extension, Turn
from bayes_sfa.text import joined

PAPER, OWN, COMBINED = "paper", "own", "combined"
#: A group's round needs this many rows on average. With fewer, the groups are producers, and their rounds are rows.
_LEAST_ROWS_IN_ROUND = 3
#: The kinds of finding about the data that a change of formula can answer.
_ABOUT_TERMS = of_data.NO_PERIOD_TERMS.name, of_data.STAGGERED_JOINING.name

#: The names of some changes.
Variant = frozenset[str]


@dataclass(frozen=True)
class Change:
    """One change. `arguments` gives what it sets in a model, or nothing if that model has no use for it."""

    name: str
    title: str
    turn: Turn
    arguments: Callable[[Design], dict[str, Any]]
    #: The extension whose parameters the screen charges for as the BIC does, if any.
    doubted: Extension | None = None
    #: Whether a mode can judge it. A mode cannot judge a new level of groups.
    has_mode: bool = True


def _paper(design: Design) -> dict[str, Any]:
    assumed = extensions.paper_assumptions()
    return {name: value for name, value in assumed.items() if design.specification[name] != value}


def _half_normal(design: Design) -> dict[str, Any]:
    return {"law": "half_normal"} if design.specification.law == "exponential" else {}


def _exposure(design: Design, *, cohorts: bool) -> dict[str, Any]:
    if not design.is_staggered or not design.responds(*design.mean_blocks) or (has_exposure(design) and not cohorts):
        return {}
    option = with_exposure(design, cohorts=cohorts)
    return {} if option.value == design.specification[option.name] else {option.name: option.value}


def _rounds(design: Design) -> dict[str, Any]:
    """A further level, of each group in each period, unless some level already tells its periods apart."""
    units, specification = design.matrices.units, design.specification
    if units.groups is None or units.periods is None or units.levels is None:
        return {}
    rounds = crossed(units.groups, units.periods)
    count = len(np.unique(rounds))
    is_there = any(len(np.unique(crossed(level, rounds))) == len(np.unique(level)) for level in units.levels.T)
    if is_there or len(rounds) < _LEAST_ROWS_IN_ROUND * count:
        return {}
    levels = [specification.groups] if isinstance(specification.groups, str) else list(specification.groups or ())
    return {"groups": [*levels, f"{design.cluster_name}:{specification.period}"]}


def _paper_title(own: Specification) -> str:
    """What sets the paper's model apart from the fit's own."""
    given_up = [extension for extension in extensions.extensions_of(own) if extension.title]
    dropped = [extension.title for extension in given_up if extension.argument.name != "law"]
    parts = ["half-normal inefficiency"] if len(dropped) < len(given_up) else []
    return joined([*parts, f"no {joined(dropped, 'or')}"] if dropped else parts)


def every_change(own: Specification) -> dict[str, Change]:
    """The changes, in the order in which they apply. The periods go into formulas that earlier ones bring."""
    changes = [
        Change(PAPER, _paper_title(own), Turn.ALWAYS, _paper),
        Change("half_normal", "half-normal inefficiency", Turn.ALWAYS, _half_normal),
    ]
    for extension in extensions.EXTENSIONS.values():
        if extension.turn is not None:
            # If the model has it already, all that can be added is the treatment among its terms.
            title = f"an effect on {extension.topic}" if extension.is_in(own) else extension.title or extension.topic
            doubted = extension if extension.needs_strong_evidence else None
            changes.append(Change(extension.name, title, extension.turn, extension.changes_to_try, doubted))
    changes += [
        Change("exposure", "effects by time since joining", Turn.SCREENED, partial(_exposure, cohorts=False)),
        Change("cohorts", "effects by cohort", Turn.SCREENED, partial(_exposure, cohorts=True)),
        Change("periods", "period effects in every equation", Turn.SCREENED, formulas_with_periods),
        Change("rounds", "local shocks in each period", Turn.ALWAYS, _rounds, has_mode=False),
    ]
    return {change.name: change for change in changes}


class Variants:
    """The variants of one model, each built once.

    Attributes
    ----------
    refused
        For each single change that the model cannot take, the reason.
    """

    def __init__(self, own: Model) -> None:
        self.own = own
        self.changes = every_change(own.design.specification)
        self.refused: dict[str, Message] = {}
        self._models: dict[Variant, Model | None] = {frozenset(): own}

    def in_order(self, variant: Iterable[str]) -> list[Change]:
        """A variant's changes."""
        return [change for name, change in self.changes.items() if name in variant]

    def model(self, variant: Variant) -> Model | None:
        """A variant's model. It is None if one of its changes does nothing there, or cannot be made."""
        if variant not in self._models:
            last = self.in_order(variant)[-1]
            self._models[variant] = None
            before = self.model(variant - {last.name})
            try:
                if before is not None and (arguments := last.arguments(before.design)):
                    self._models[variant] = varied(before, arguments)
            except Error as error:
                if len(variant) == 1:
                    self.refused[last.name] = error.message
        return self._models[variant]

    def singles(self, *turns: Turn) -> list[Variant]:
        """The single changes that have one of these turns, and that give another model."""
        names = [name for name, change in self.changes.items() if change.turn in turns]
        found: dict[Any, Variant] = {}
        for variant in (frozenset([name]) for name in names):
            if model := self.model(variant):
                found.setdefault(model.design.specification, variant)
        return list(found.values())

    def name(self, variant: Variant) -> str:
        """A variant's key in the results."""
        if not variant:
            return OWN if _paper(self.own.design) else PAPER
        return " + ".join(change.name for change in self.in_order(variant))

    def titles(self, variant: Variant) -> dict[str, str]:
        """The title of each of its changes, by name. Assumptions on who joins come last."""
        changes = sorted(self.in_order(variant), key=lambda change: change.turn is Turn.SELECTION)
        return {change.name: change.title for change in changes}


def varied(model: Model, arguments: Mapping[str, Any], *, check: bool = True) -> Model:
    """A changed model. If its terms are new, the warnings that more terms can answer are looked for again.

    With `check`, terms that are not identified raise `Error`.
    """
    changed = model.varied(**arguments)
    design = changed.design
    if design.terms == model.design.terms:
        return changed
    if check:
        list(check_identification(design))
    again = [*check_staggering(design), *check_over_time(design)]
    findings = [finding for finding in design.data_findings if finding.kind not in _ABOUT_TERMS]
    findings += [finding for finding in again if finding.kind in _ABOUT_TERMS]
    return replace(changed, design=replace(design, data_findings=tuple(findings)))


def arguments_between(own: Model, other: Model) -> dict[str, Any]:
    """The arguments that turn one model into the other."""
    before, after = (model.design.specification.to_dict() for model in (own, other))
    changed = {name: value for name, value in after.items() if value != before[name]}
    return {name: list(value) if isinstance(value, tuple) else value for name, value in changed.items()}
