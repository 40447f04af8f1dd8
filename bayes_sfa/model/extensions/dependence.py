"""Monotone dependence between inefficiency and the choice to join."""

from dataclasses import replace
from functools import partial

from bayes_sfa.design.arguments import ARGUMENTS
from bayes_sfa.design.specification import Specification
from bayes_sfa.model.default_priors import unitless
from bayes_sfa.model.distributions import Prior
from bayes_sfa.model.extensions.base import Extension, Turn
from bayes_sfa.model.parameters import RHO_U
from bayes_sfa.model.ranges import Link, Range

# The data tell this rho_u from rho_v only weakly, so a prior that pulled it towards zero would bias the effect on
# efficiency. This one is the marginal of a flat prior on all 3 by 3 correlation matrices.
_PRIOR = Prior("Beta", alpha=1.5, beta=1.5, lower=-1, upper=1)


class MonotoneDependence(Extension):
    """``dependence="monotone"``: rho_u has a sign. The paper's model is not a special case, unless rho_u is zero."""

    name = value = "monotone"
    argument = ARGUMENTS["dependence"]
    parameters = (replace(RHO_U, prior=partial(unitless, _PRIOR), range=Range(-1, 1), link=Link),)
    redefines = ("rho_u",)
    starts_from_null = 0
    title = "selection on efficiency"
    turn = Turn.SELECTION
    answers = ("residual skewness, treated less untreated", "selection slope of the residual variance")

    def would_matter(self, specification: Specification) -> bool:
        return "rho_u" in specification.correlations
