"""The ways in which a model can depart from the paper's, and the questions that the package asks of them all.

Each is a subclass of `Extension` in a file of its own, and `register` adds it. The table of parameters, the search for
the maximum likelihood, the labels, the predictive check's advice and ``robustness()`` read the registry, and name no
extension themselves.
"""

from collections.abc import Collection, Iterable, Mapping
from typing import Any

from bayes_sfa.design.arguments import declare
from bayes_sfa.design.specification import Specification
from bayes_sfa.errors import Error
from bayes_sfa.messages import Option
from bayes_sfa.model.extensions.base import Extension
from bayes_sfa.model.extensions.classes import Classes
from bayes_sfa.model.extensions.dependence import MonotoneDependence
from bayes_sfa.model.extensions.failures import Failures
from bayes_sfa.model.extensions.inputs import ChosenInputs
from bayes_sfa.model.extensions.laws import ExponentialLaw, TruncatedNormalLaw
from bayes_sfa.model.extensions.regimes import Regimes
from bayes_sfa.model.extensions.structure import Groups, Panel, Weights
from bayes_sfa.model.extensions.tails import HeavyTails
from bayes_sfa.model.extensions.transient import Transient
from bayes_sfa.model.laws import LAWS, build_law, family_named
from bayes_sfa.model.laws.interface import Law
from bayes_sfa.model.parameters import LABELS, NOTES, PARAMETERS, Parameter

#: Every extension that has been registered, by name.
EXTENSIONS: dict[str, Extension] = {}


def register(*extensions: Extension) -> None:
    """Add extensions to `EXTENSIONS`, and their arguments to those of `Frontier`."""
    for extension in extensions:
        if extension.name in EXTENSIONS:
            raise ValueError(f"Two extensions are called {extension.name!r}.")
        declare(extension.argument)
        EXTENSIONS[extension.name] = extension


register(
    ExponentialLaw(),
    TruncatedNormalLaw(),
    MonotoneDependence(),
    HeavyTails(),
    Regimes(),
    Failures(),
    Classes(),
    Panel(),
    Transient(),
    Groups(),
    Weights(),
    ChosenInputs(),
)


def extensions_of(specification: Specification) -> list[Extension]:
    """The extensions that a model has."""
    return [extension for extension in EXTENSIONS.values() if extension.is_in(specification)]


def law_of(specification: Specification, without: Collection[str] = ()) -> Law:
    """A model's law of the errors. The arguments named in `without` are taken to be at their defaults."""
    family = "half_normal" if "law" in without else specification.law
    monotone = specification.monotone and "dependence" not in without
    kept = [extension for extension in extensions_of(specification) if extension.argument.name not in without]
    mixtures = tuple(filter(None, (extension.mixture_in(specification) for extension in kept)))
    transient = specification.transient is not None and "transient" not in without
    return build_law(family_named(family), monotone, mixtures, specification.panel is not None, transient)


def parameters_of(specification: Specification) -> list[Parameter]:
    """A model's parameters: the paper's, then those of its extensions, with those of its law last."""
    of_law = law_of(specification).parameters
    parameters = list(PARAMETERS)
    for extension in extensions_of(specification):
        parameters += [parameter for parameter in extension.parameters if parameter not in of_law]
    parameters += of_law
    # A later parameter replaces an earlier one of the same name, and keeps that one's position.
    return list({parameter.name: parameter for parameter in parameters if parameter.present(specification)}.values())


def every_name() -> list[str]:
    """The names of the parameters that any model may have."""
    names = [parameter.name for parameter in PARAMETERS]
    for extension in EXTENSIONS.values():
        names += [parameter.name for parameter in extension.parameters]
    for family in LAWS.values():
        names += [parameter.name for parameter in family.parameters]
    return list(dict.fromkeys(names))


def parameter_labels(specification: Specification) -> dict[str, str]:
    """What readers see in place of the name of any model's block or scalar, as it is worded for this model."""
    labels = dict(LABELS)
    for extension in EXTENSIONS.values():
        labels |= {name: text for name, text in extension.labels.items() if name not in LABELS}
    for extension in extensions_of(specification):
        labels |= extension.labels
    return labels


def parameter_notes(specification: Specification) -> dict[str, str]:
    """The sentences that explain a model's parameters, by name."""
    notes = dict(NOTES)
    for extension in extensions_of(specification):
        notes |= extension.notes
    names = {parameter.name for parameter in parameters_of(specification)}
    unit = "row" if specification.panel is None else "producer"
    return {name: text.replace("{unit}", unit) for name, text in notes.items() if name in names}


def topics_of(specification: Specification) -> list[str]:
    """What a model extends the paper's to, such as "other error laws" and "panels"."""
    return list(dict.fromkeys(extension.topic for extension in extensions_of(specification)))


def paper_assumptions() -> dict[str, Any]:
    """The arguments that state an assumption about the errors, with the paper's value for each."""
    arguments = [extension.argument for extension in EXTENSIONS.values() if extension.title]
    return {argument.name: argument.default for argument in arguments}


def varied(specification: Specification, changes: Mapping[str, Any]) -> Specification:
    """A specification with some changes, and with the further ones that giving up an extension calls for."""
    further: dict[str, Any] = {}
    for extension in extensions_of(specification):
        argument = extension.argument.name
        if argument in changes and changes[argument] != specification[argument]:
            further |= extension.changes_on_leaving(specification)
    return specification.replace(**(further | dict(changes)))


def redefined_between(before: Specification, after: Specification) -> set[str]:
    """The paper's parameters that do not mean the same in two models."""
    differing = set(extensions_of(before)).symmetric_difference(extensions_of(after))
    return {name for extension in differing for name in extension.redefines}


def can_take(specification: Specification, changes: Mapping[str, Any]) -> bool:
    """Whether some changes combine with a model's other arguments."""
    try:
        varied(specification, changes)
    except Error:
        return False
    return True


def remedies_for(specification: Specification, statistics: Iterable[str], treatment: str | None = None) -> list[Option]:
    """The settings to suggest when a model misses these statistics of the predictive check."""
    missed = set(statistics)
    return [
        extension.option(treatment)
        for extension in EXTENSIONS.values()
        if missed.intersection(extension.answers)
        and not extension.is_in(specification)
        and extension.would_matter(specification)
        and can_take(specification, {extension.argument.name: extension.value})
    ]
