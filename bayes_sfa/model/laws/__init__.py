"""The laws of the errors: a family by the name that ``law=`` takes, with a dependence and the noise's tails."""

from functools import cache

from bayes_sfa.design.specification import DEPENDENCE, TAILS, Specification
from bayes_sfa.errors import check_choice
from bayes_sfa.model.laws.closed import Closed
from bayes_sfa.model.laws.exponential import Exponential
from bayes_sfa.model.laws.family import Family
from bayes_sfa.model.laws.half_normal import HalfNormal
from bayes_sfa.model.laws.heavy import Heavy
from bayes_sfa.model.laws.integrated import Integrated
from bayes_sfa.model.laws.interface import Law
from bayes_sfa.model.laws.truncated_normal import TruncatedNormal

LAWS: dict[str, Family] = {
    "half_normal": HalfNormal(),
    "exponential": Exponential(),
    "truncated_normal": TruncatedNormal(),
}


def law_named(name: str, dependence: str = "symmetric", tails: str = "normal") -> Law:
    """Look a law up, refusing a name that is not known."""
    check_choice("law", name, LAWS)
    check_choice("dependence", dependence, DEPENDENCE)
    check_choice("tails", tails, TAILS)
    return _law(LAWS[name], dependence == "monotone", tails == "heavy")


def law_of(specification: Specification) -> Law:
    """A model's law."""
    return law_named(specification.law, "monotone" if specification.monotone else "symmetric", specification.tails)


@cache
def _law(family: Family, monotone: bool, heavy: bool) -> Law:
    law = (Closed if isinstance(family, HalfNormal) and not monotone else Integrated)(family, monotone)
    return Heavy(law) if heavy else law
