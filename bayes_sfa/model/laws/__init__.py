"""The laws of the errors, and how one is put together.

A law is a family of inefficiency and its dependence on the choice. It may then be made into a law of a panel's
producers, and wrapped in mixtures.
"""

from functools import cache

from bayes_sfa.design.arguments import DEPENDENCE
from bayes_sfa.errors import check_choice
from bayes_sfa.model.laws.closed import Closed
from bayes_sfa.model.laws.exponential import Exponential
from bayes_sfa.model.laws.family import Family
from bayes_sfa.model.laws.half_normal import HalfNormal
from bayes_sfa.model.laws.heavy import HEAVY_TAILS
from bayes_sfa.model.laws.integrated import Integrated
from bayes_sfa.model.laws.interface import Law
from bayes_sfa.model.laws.mixture import MixedLaw, Mixture
from bayes_sfa.model.laws.panel import ClosedPanel, IntegratedPanel
from bayes_sfa.model.laws.transient import TransientPanel
from bayes_sfa.model.laws.truncated_normal import TruncatedNormal

#: The family of each value of ``law=``.
LAWS: dict[str, Family] = {
    "half_normal": HalfNormal(),
    "exponential": Exponential(),
    "truncated_normal": TruncatedNormal(),
}
#: The mixture of each value of ``tails=`` but "normal".
MIXTURES: dict[str, Mixture] = {"heavy": HEAVY_TAILS}


def family_named(name: str) -> Family:
    """Look a family up, refusing a name that is not known."""
    check_choice("law", name, LAWS)
    return LAWS[name]


def law_named(name: str, dependence: str = "symmetric", tails: str = "normal", panel: bool = False) -> Law:
    """Look a law up by the values of its arguments. A whole model's law comes from `model.extensions.law_of`."""
    family = family_named(name)
    check_choice("dependence", dependence, DEPENDENCE)
    check_choice("tails", tails, ("normal", *MIXTURES))
    mixtures = (MIXTURES[tails],) if tails in MIXTURES else ()
    return build_law(family, dependence == "monotone", mixtures, bool(panel))


@cache
def build_law(
    family: Family, monotone: bool, mixtures: tuple[Mixture, ...], panel: bool, transient: bool = False
) -> Law:
    """Put a law together. In a panel the mixtures are of producers."""
    closed = isinstance(family, HalfNormal) and not monotone
    law: Law = Closed(family, monotone) if closed else Integrated(family, monotone)
    if transient:
        law = TransientPanel(law)
    elif panel:
        law = ClosedPanel(law) if closed else IntegratedPanel(law)
    return MixedLaw(law, *sorted(mixtures, key=lambda mixture: mixture.stage)) if mixtures else law
