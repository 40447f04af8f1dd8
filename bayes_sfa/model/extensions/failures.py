"""``failures=``: a share of the rows suffer a loss that is luck, and no part of their inefficiency.

A row fails with probability expit(f'failure), independently of its errors and of its choice. It then loses a normal
amount, of mean failure_loss and standard deviation failure_spread. On a cost frontier, the loss adds to cost.
"""

import math
from collections.abc import Iterator
from functools import partial
from typing import Any, ClassVar

import numpy as np
from scipy.special import expit, logit

from bayes_sfa.design.arguments import ARGUMENTS
from bayes_sfa.design.recipe import Design
from bayes_sfa.findings import EFFICIENCY, NOTE, SPLIT, WARNING
from bayes_sfa.messages import Message, Option
from bayes_sfa.model import default_priors as defaults
from bayes_sfa.model.extensions.base import (
    Extension,
    Likelihood,
    StartingValues,
    Turn,
    with_treatment,
)
from bayes_sfa.model.extensions.boundary import Boundary, Nature, no_wald
from bayes_sfa.model.laws.mixture import Component, Mixture
from bayes_sfa.model.parameters import Parameter
from bayes_sfa.model.predictors import Rows
from bayes_sfa.model.ranges import Range
from bayes_sfa.model.rarity import MARGIN, MOST_SHARE
from bayes_sfa.numerics.types import Floats

# The loss's prior keeps it well above the ordinary noise. Frequent small losses could not be told from inefficiency.
_PARAMETERS = (
    Parameter(
        "failure",
        "failure",
        partial(defaults.around_average_row, *defaults.FAILURE_ODDS),
        title="Log-odds of a failure (failure)",
        rare=True,
    ),
    Parameter("failure_loss", "failure_loss", partial(defaults.scale, 6.0, 2.2), Range(0, closed=True)),
    Parameter("failure_spread", "failure_spread", partial(defaults.scale, 3.0, 1.0), Range(0, closed=True)),
)
FAILURES = Mixture(
    (Component("failure", shift="failure_loss", extra_noise="failure_spread"),), _PARAMETERS, log_odds=True
)

#: Successive starts try these shares of failures, and these losses and spreads in residual standard deviations.
_STARTS = ((0.1, 2.0, 0.8), (0.02, 3.5, 1.0), (0.3, 1.2, 0.8))
#: A fit has no failures if it expects fewer than this many.
_FEWEST_FAILURES = 0.01
#: A loss or a spread under this share of the other may belong on zero.
_SMALL = 0.3


class Failures(Extension):
    """A failed crop, a flood, a breakdown."""

    name = "failures"
    argument = ARGUMENTS["failures"]
    value = "1"
    mixture = FAILURES
    parameters = _PARAMETERS
    starts_from_null = len(_STARTS)
    has_ridges = has_peaks = True
    bends_along = ("failure_loss",)  # many small losses look much like a few large ones
    labels: ClassVar = {
        "failure": "Failure",
        "failure_loss": "Mean loss in a failure",
        "failure_spread": "Spread of that loss",
    }
    notes: ClassVar = {
        "failure": "The failure coefficients give the log-odds that a row suffers a loss that is luck, and no part of "
        "its inefficiency. That loss is normal, with mean failure_loss and standard deviation failure_spread."
    }
    topic = "failures"
    title = "random failures"
    turn = Turn.SCREENED
    answers = ("residual skewness", "residual kurtosis", "residual skewness, treated less untreated")

    def changes_to_try(self, design: Design) -> dict[str, Any]:
        """The treatment may make failures rarer, which is what could pass for a gain in efficiency."""
        return with_treatment(design, "failure")

    def adjust_start(self, theta: Floats, number: int, starts: StartingValues) -> None:
        """Add failures, and take their variance from the other errors, keeping the outcome's mean."""
        arrays = starts.arrays
        layout, own = arrays.layout, self.places(arrays.layout)
        if not any(np.array_equal(theta[own], unset[own]) for unset in (layout.null, starts.typical)):
            return
        share, loss, spread = _STARTS[number % len(_STARTS)]
        mean_before = arrays.law.family.average("inefficiency", arrays.rows(theta))
        explained = share * (spread**2 + (1 - share) * loss**2)
        theta[layout.scales & layout.in_likelihood] *= math.sqrt(1 - explained)
        theta[layout.blocks["failure"].start] = logit(share)
        theta[layout.named("failure_loss", "failure_spread")] = loss * starts.scale, spread * starts.scale
        rise = arrays.law.family.average("inefficiency", arrays.rows(theta)) - mean_before + share * loss * starts.scale
        for frontier in layout.frontiers:
            theta[frontier] += arrays.sign * starts.regress(np.broadcast_to(rise, starts.residuals.shape))

    def near_zero(self, arrays: Likelihood, theta: Floats) -> Iterator[tuple[int, float]]:
        loss, spread = (arrays.layout.scalars[name] for name in ("failure_loss", "failure_spread"))
        for place, other in ((loss, spread), (spread, loss)):
            if theta[place] < _SMALL * theta[other]:
                yield place, 0.0

    def exceptional_share(self, rows: Rows) -> float:
        return float(np.mean(expit(rows["failure"]))) if np.any(rows["failure_loss"] + rows["failure_spread"]) else 0.0

    def boundaries(self, arrays: Likelihood, theta: Floats, rows: Rows, tiny: float) -> Iterator[Boundary]:
        layout = arrays.layout
        loss, spread = layout.scalars["failure_loss"], layout.scalars["failure_spread"]
        assert arrays.rarity is not None
        share = arrays.rarity.share(theta)
        if share * len(arrays.units) < _FEWEST_FAILURES or max(theta[loss], theta[spread]) < tiny:
            fact = "The fit finds no failures, so their chance and their size are not identified."
            yield self.unused(layout, "no_failures", fact, "no failures found; not identified")
            return
        if theta[loss] < tiny:
            yield Boundary(
                "failure_loss_zero",
                Nature.CLOSED_END,
                loss,
                "failure_loss is estimated at its boundary of 0: the rows that stand out gain as often as they lose.",
                no_wald(0),
                Message("Use ", Option("tails", "heavy"), " in place of ", Option("failures"), "."),
                severity=WARNING,
                about=(SPLIT, EFFICIENCY),
            )
        if theta[spread] < tiny:
            yield Boundary(
                "failure_spread_zero",
                Nature.CLOSED_END,
                spread,
                "failure_spread is estimated at its boundary of 0, so every failure loses the same amount. The other "
                "standard errors take that as known.",
                no_wald(0),
                severity=NOTE,
                about=(),
            )
        if share > MOST_SHARE - MARGIN:
            yield Boundary(
                "half_fail",
                Nature.LIMIT,
                layout.blocks["failure"].start,
                "The share of rows that fail runs to its limit of a half, so these are no rare setbacks.",
                "held where half of the rows fail",
                Message("Try ", Option("classes", 2), " in place of ", Option("failures"), "."),
                about=(SPLIT, EFFICIENCY),
            )
