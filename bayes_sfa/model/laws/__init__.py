"""The laws of the errors: a family by the name that ``law=`` takes, with a dependence and the noise's tails."""

from functools import cache

from bayes_sfa.design.specification import DEPENDENCE, TAILS, Specification
from bayes_sfa.errors import Error, check_choice
from bayes_sfa.model.laws.closed import Closed
from bayes_sfa.model.laws.exponential import Exponential
from bayes_sfa.model.laws.family import Family
from bayes_sfa.model.laws.half_normal import HalfNormal
from bayes_sfa.model.laws.heavy import Heavy
from bayes_sfa.model.laws.integrated import Integrated
from bayes_sfa.model.laws.interface import Law
from bayes_sfa.model.laws.panel import ClosedPanel, IntegratedPanel
from bayes_sfa.model.laws.truncated_normal import TruncatedNormal

LAWS: dict[str, Family] = {
    "half_normal": HalfNormal(),
    "exponential": Exponential(),
    "truncated_normal": TruncatedNormal(),
}


def law_named(name: str, dependence: str = "symmetric", tails: str = "normal", panel: bool = False) -> Law:
    """Look a law up, refusing a name that is not known."""
    check_choice("law", name, LAWS)
    check_choice("dependence", dependence, DEPENDENCE)
    check_choice("tails", tails, TAILS)
    return _law(LAWS[name], dependence == "monotone", tails == "heavy", bool(panel))


def law_of(specification: Specification) -> Law:
    """A model's law."""
    dependence = "monotone" if specification.monotone else "symmetric"
    return law_named(specification.law, dependence, specification.tails, specification.panel is not None)


@cache
def _law(family: Family, monotone: bool, heavy: bool, panel: bool) -> Law:
    law = (Closed if isinstance(family, HalfNormal) and not monotone else Integrated)(family, monotone)
    if panel:
        if heavy:
            raise Error('panel= does not combine with tails="heavy". Leave one of them out.')
        return (ClosedPanel if isinstance(law, Closed) else IntegratedPanel)(law)
    return Heavy(law) if heavy else law
