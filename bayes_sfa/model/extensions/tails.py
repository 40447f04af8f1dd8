"""Heavy tails: a share of the rows, or of a panel's producers, has wider noise."""

import math
from collections.abc import Iterator
from typing import ClassVar

import numpy as np

from bayes_sfa.design.arguments import ARGUMENTS
from bayes_sfa.findings import EFFICIENCY, WARNING
from bayes_sfa.messages import Message, Option
from bayes_sfa.model.extensions.base import Extension, Likelihood, StartingValues, Turn
from bayes_sfa.model.extensions.boundary import TOLERANCE, Boundary, Nature, no_wald
from bayes_sfa.model.laws.heavy import HEAVY_TAILS
from bayes_sfa.model.predictors import Rows
from bayes_sfa.numerics.types import Floats

#: Successive starts try these values of outlier_share and outlier_scale.
_STARTS = ((0.1, 3.0), (0.01, 6.0), (0.35, 2.5), (0.4, 8.0))
#: A fit has no outliers if it expects fewer than this many, or if their noise is wider by less than this factor.
_FEWEST_OUTLIERS, _LEAST_SCALE = 0.01, 1.01


class HeavyTails(Extension):
    """``tails="heavy"``."""

    name = value = "heavy"
    argument = ARGUMENTS["tails"]
    mixture = HEAVY_TAILS
    parameters = HEAVY_TAILS.parameters
    starts_from_null = 3
    has_ridges = True
    labels: ClassVar = {"outlier_share": "Share of outliers", "outlier_scale": "Relative scale of outliers"}
    notes: ClassVar = {
        "outlier_share": "A share outlier_share of the {unit}s have noise that is outlier_scale times as wide as the "
        "others'."
    }
    title = "heavy-tailed noise"
    turn = Turn.ALWAYS
    answers = ("residual kurtosis", "residual kurtosis, treated less untreated")

    def adjust_start(self, theta: Floats, number: int, starts: StartingValues) -> None:
        """Add outliers, and narrow the ordinary noise so that the variance stays the same."""
        layout = starts.arrays.layout
        own = self.places(layout)
        if theta[layout.scalars["outlier_share"]] == 0 or np.array_equal(theta[own], starts.typical[own]):
            share, scale = _STARTS[number % len(_STARTS)]
            theta[own] = share, scale
            theta[layout.scalars_for("sigma_v")] /= math.sqrt(1 + share * (scale**2 - 1))

    def exceptional_share(self, rows: Rows) -> float:
        return float(np.max(rows["outlier_share"]))

    def boundaries(self, arrays: Likelihood, theta: Floats, rows: Rows, tiny: float) -> Iterator[Boundary]:
        layout = arrays.layout
        share, scale = theta[self.places(layout)]
        if share * len(arrays.units) < _FEWEST_OUTLIERS or scale < _LEAST_SCALE:
            fact = "The fit finds no outliers, so outlier_share and outlier_scale are not identified."
            yield self.unused(layout, "no_outliers", fact, "no outliers found; not identified")
        if share > 0.5 - TOLERANCE:
            yield Boundary(
                "half_outliers",
                Nature.CLOSED_END,
                layout.scalars["outlier_share"],
                "outlier_share is estimated at its boundary of 0.5: the noise has two widths, and not a few outliers. "
                "The other standard errors take that share as known.",
                no_wald(0.5),
                Message("Look for what sets the width, and put it in ", Option("noise"), "."),
                severity=WARNING,
                about=(EFFICIENCY,),
            )
