"""Other laws of inefficiency than the half-normal: the exponential and the truncated normal."""

import math
from collections.abc import Iterator
from typing import Any, ClassVar

import numpy as np
from scipy.special import ndtr

from bayes_sfa.design.arguments import ARGUMENTS
from bayes_sfa.design.specification import Specification
from bayes_sfa.findings import DETERMINANTS, EFFICIENCY, SPLIT, TECHNOLOGY
from bayes_sfa.linear.probit import inverse_mills
from bayes_sfa.messages import Message, Option
from bayes_sfa.model.extensions.base import Extension, Likelihood, StartingValues, Turn
from bayes_sfa.model.extensions.boundary import Boundary, Nature
from bayes_sfa.model.laws.exponential import Exponential
from bayes_sfa.model.laws.truncated_normal import TruncatedNormal
from bayes_sfa.model.predictors import Rows
from bayes_sfa.numerics.types import Floats, Mask

#: Successive starts try these values of mu / sigma_u, and these multiples of the slopes that the residuals suggest.
_STARTING_RATIOS = (0.0, 1.5, -2.0, 0.5, 3.0)
_STARTING_SLOPES = (1, 1, 3)
#: Below this mu / sigma_u, no sample tells a truncated normal from an exponential.
_EXPONENTIAL_RATIO = -20.0


class OtherLaw(Extension):
    """A law of inefficiency. All laws share one argument, so a model has at most one of them."""

    argument = ARGUMENTS["law"]
    redefines = ("sigma_u",)

    def is_in(self, specification: Specification) -> bool:
        return bool(specification.law == self.value)


class ExponentialLaw(OtherLaw):
    """``law="exponential"``."""

    name = value = "exponential"
    parameters = Exponential.parameters
    starts_from_null = 0
    title = "exponential inefficiency"
    turn = Turn.ALWAYS
    answers = ("residual skewness", "residual kurtosis")


class TruncatedNormalLaw(OtherLaw):
    """``law="truncated_normal"``, whose location mu has a formula. At mu = 0 it is the half-normal."""

    name = value = "truncated_normal"
    parameters = TruncatedNormal.parameters
    starts_from_null = 3
    in_outcome_units = ("mu",)
    has_ridges = True
    labels: ClassVar = {"mu": "Location of inefficiency"}
    notes: ClassVar = {
        "mu": "mu is the location of the normal that is cut at zero to give inefficiency: a higher one means more of "
        "it. Neither mu nor sigma_u is then its mean or its standard deviation."
    }
    title = "truncated-normal inefficiency"
    answers = ("residual skewness",)

    def changes_on_leaving(self, specification: Specification) -> dict[str, Any]:
        """No other law has a location, so its terms scale inefficiency instead."""
        if specification.inefficiency_mean is None:
            return {}
        formulas = [text for text in (specification.inefficiency, specification.inefficiency_mean) if text]
        terms = " + ".join(text.lstrip("~ \t\n") for text in formulas)
        return {"inefficiency": terms, "inefficiency_mean": None}

    def adjust_start(self, theta: Floats, number: int, starts: StartingValues) -> None:
        """Move mu off zero, keeping inefficiency's variance and the outcome's mean. Start 0 stays half-normal."""
        arrays = starts.arrays
        mu, family = arrays.layout.blocks["mu"], arrays.law.family
        if number == 0 or theta[mu].any():
            return
        mean_before = family.average("inefficiency", arrays.rows(theta))
        ratio = _STARTING_RATIOS[number % len(_STARTING_RATIOS)]
        hazard = float(inverse_mills(np.array([ratio]))[0])
        variance = 1 - hazard * (ratio + hazard)  # at sigma_u = 1; it is also the slope of the mean in mu
        theta[arrays.layout.sigma_u] *= math.sqrt(family.moments[1] / variance)
        slope = _STARTING_SLOPES[number % len(_STARTING_SLOPES)]
        locations = ratio * np.median(arrays.rows(theta)["sigma_u"]) - starts.residuals / variance * slope
        theta[mu] = np.linalg.lstsq(arrays.terms[mu].T, np.nan_to_num(locations))[0]
        mean_after = family.average("inefficiency", arrays.rows(theta))
        theta[arrays.layout.beta] += starts.regress(arrays.sign * (mean_after - mean_before))

    def boundaries(self, arrays: Likelihood, theta: Floats, rows: Rows, tiny: float) -> Iterator[Boundary]:
        layout = arrays.layout
        mu = self.places(layout)
        ratios = rows["mu"] / rows["sigma_u"]
        if np.max(ratios) < _EXPONENTIAL_RATIO:
            mark = "runs to the exponential limit; value arbitrary"
            yield Boundary(
                "exponential",
                Nature.LIMIT,
                layout.sigma_u,
                "mu runs to minus infinity and sigma_u to infinity, where the truncated normal becomes an exponential.",
                mark,
                Message(
                    "Use ", Option("law", "exponential"), ", with any determinants in ", Option("inefficiency"), "."
                ),
                instead="sample",
                about=(DETERMINANTS,),
                drifting=mu,
                mark_of_others=mark,
            )
        expected_cut_off = ndtr(-ratios[arrays.units.first]).sum()
        if expected_cut_off < 1:
            mark = "not identified: mu is far above 0"
            yield Boundary(
                "untruncated",
                Nature.LIMIT,
                layout.blocks["mu"].start,
                "mu is so far above zero that inefficiency is normal, and the data cannot tell its mean from the "
                "frontier's intercept.",
                mark,
                Message("Use ", Option("law", "half_normal"), "."),
                instead="sample",
                about=(SPLIT, EFFICIENCY, DETERMINANTS),
                drifting=mu | _frontier_constant(arrays),
                mark_of_others=mark,
                explains_flatness=True,
            )
        if np.max(rows["sigma_u"]) < 10 * tiny:
            mark = "sigma_u runs to 0; no standard error"
            yield Boundary(
                "certain",
                Nature.ERROR_VANISHES,
                layout.sigma_u,
                "sigma_u runs to its boundary of 0, so the terms of mu alone set each row's inefficiency. The fit is a "
                "regression with a kink.",
                mark,
                Message("Move those terms to ", Option("inefficiency"), " or to the frontier."),
                instead="sample",
                about=(SPLIT, EFFICIENCY, DETERMINANTS, TECHNOLOGY),
                lost=layout.named("delta", "rho_u"),
                drifting=mu,
                mark_of_others=mark,
            )


def _frontier_constant(arrays: Likelihood) -> Mask:
    """The places of the frontier's coefficients that make up a constant: its intercept, or a full set of dummies."""
    layout = arrays.layout
    frontier = arrays.terms[layout.beta]
    weights = np.linalg.lstsq(frontier.T, np.ones(frontier.shape[1]))[0]
    places = np.zeros(layout.size, dtype=bool)
    places[layout.beta] = np.abs(weights) * np.abs(frontier).max(axis=1) > 1e-6
    return places
