"""Rows that are not independent and equal: panels, groups and sampling weights."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import ClassVar

from bayes_sfa.design.arguments import ARGUMENTS, ENDOGENEITY
from bayes_sfa.design.specification import Specification
from bayes_sfa.findings import EFFICIENCY, NOTE, SELECTION
from bayes_sfa.model import default_priors as defaults
from bayes_sfa.model.distributions import Prior
from bayes_sfa.model.extensions.base import Extension, Likelihood
from bayes_sfa.model.extensions.boundary import TOLERANCE, Boundary, Nature, no_wald
from bayes_sfa.model.parameters import RHO_V, SIGMA_UNIT, Parameter
from bayes_sfa.model.predictors import Rows
from bayes_sfa.model.ranges import Range
from bayes_sfa.numerics.types import Floats


class Panel(Extension):
    """``panel=``: each producer has a lasting level, and rho_v ties the choice to that level and not to the noise."""

    name = "panel"
    argument = ARGUMENTS["panel"]
    parameters = (replace(RHO_V, needs="sigma_unit"), SIGMA_UNIT)
    starts_from_null = 0  # at sigma_unit = 0 it is still a panel, since each producer keeps its rank in inefficiency
    labels: ClassVar = {"sigma_unit": "Scale of producer effects", "rho_v": "Selection on producer effects (ρᵥ)"}
    notes: ClassVar = {
        "sigma_unit": "sigma_unit is the spread of the producers' lasting levels, and sigma_v that of a row's own "
        "noise."
    }
    topic = "panels"

    def boundaries(self, arrays: Likelihood, theta: Floats, rows: Rows, tiny: float) -> Iterator[Boundary]:
        layout = arrays.layout
        sigma_unit = layout.scalars["sigma_unit"]
        if theta[sigma_unit] == 0:
            yield Boundary(
                "sigma_unit_zero",
                Nature.CLOSED_END,
                sigma_unit,
                "sigma_unit is estimated at its boundary of 0, so the fit counts every lasting difference between "
                "producers as inefficiency. The other standard errors take that as known.",
                no_wald(0),
                instead="intervals",
                severity=NOTE,
                about=(EFFICIENCY, SELECTION),
                lost=layout.needing("sigma_unit"),
                mark_of_others="not identified when sigma_unit is 0",
            )
        # Each row keeps noise of its own, so unlike in a cross-section the likelihood is smooth up to this end.
        if abs(theta[layout.rho_v]) > 1 - TOLERANCE:
            end = round(theta[layout.rho_v])
            yield Boundary(
                "level_is_choice",
                Nature.CLOSED_END,
                layout.rho_v,
                f"rho_v is estimated at its boundary of {end}, where the selection error alone sets a producer's "
                "lasting level. The scales' standard errors take that as known, and are too small.",
                no_wald(end),
                instead="intervals",
                about=(EFFICIENCY, SELECTION),
            )


def _has_treatment(specification: Specification) -> bool:
    return specification.treatment is not None


def _selects_on_noise(specification: Specification) -> bool:
    return "rho_v" in ENDOGENEITY[specification.endogeneity]


class Groups(Extension):
    """``groups=``: each group has a random intercept in the frontier, and another in the treatment equation."""

    name = "groups"
    argument = ARGUMENTS["groups"]
    parameters = (
        Parameter("sigma_group", "", partial(defaults.scale, 2.0, 0.5), Range(0, closed=True)),
        Parameter(
            "sigma_group_treatment",
            "",
            partial(defaults.unitless, Prior("Gamma", alpha=2, beta=2.5)),
            Range(0, closed=True),
            present=_has_treatment,
        ),
        # Like rho_v, it ties joining to a part of the outcome that is not inefficiency. So it is held at zero with it.
        replace(
            RHO_V,
            name="rho_group",
            argument="",
            estimated=_selects_on_noise,
            present=_has_treatment,
            needs="sigma_group",
        ),
    )
    starts_from_null = 0
    labels: ClassVar = {
        "sigma_group": "Scale of group effects, outcome",
        "sigma_group_treatment": "Scale of group effects, participation",
        "rho_group": "Correlation of group effects",
    }
    notes: ClassVar = {
        "sigma_group": "sigma_group is the spread of the groups' intercepts in the frontier.",
        "sigma_group_treatment": "sigma_group_treatment is that of their intercepts in the probit.",
    }
    topic = "groups"


class Weights(Extension):
    """``weights=``, which adds no parameter."""

    name = "weights"
    argument = ARGUMENTS["weights"]
    starts_from_null = 0
    topic = "sampling weights"
