"""The laws of the errors, by the name that ``law=`` takes."""

from bayes_sfa.errors import check_choice
from bayes_sfa.model.laws.half_normal import HalfNormal
from bayes_sfa.model.laws.interface import Law

LAWS: dict[str, Law] = {"half_normal": HalfNormal()}


def law_named(name: str) -> Law:
    """Look a law up, refusing a name that is not known."""
    check_choice("law", name, LAWS)
    return LAWS[name]
