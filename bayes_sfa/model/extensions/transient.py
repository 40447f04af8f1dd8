"""``transient=``: in a panel, a second inefficiency that is new in each period."""

import math
from collections.abc import Iterator
from typing import Any, ClassVar

import numpy as np

from bayes_sfa.design.arguments import ARGUMENTS
from bayes_sfa.design.recipe import Design
from bayes_sfa.findings import EFFICIENCY, NOTE
from bayes_sfa.model.extensions.base import Extension, Likelihood, StartingValues, Turn, with_treatment
from bayes_sfa.model.extensions.boundary import Boundary, Nature, no_wald
from bayes_sfa.model.parameters import TRANSIENT_PARAMETERS
from bayes_sfa.model.predictors import Rows
from bayes_sfa.numerics.types import Floats

#: Successive starts give transient inefficiency these shares of the variance within producers.
_SHARES = (0.5, 0.2, 0.8)


class Transient(Extension):
    """The four-component model."""

    name = "transient"
    argument = ARGUMENTS["transient"]
    value = "1"
    parameters = TRANSIENT_PARAMETERS
    labels: ClassVar = {
        "omega": "Transient inefficiency",
        "sigma_transient": "Scale of transient inefficiency",
        "delta": "Persistent inefficiency",
        "sigma_u": "Scale of persistent inefficiency (σᵤ)",
    }
    notes: ClassVar = {
        "sigma_transient": "sigma_u and delta describe the inefficiency that lasts. sigma_transient and omega "
        "describe, in the same way, that which is new in each period."
    }
    topic = title = "transient inefficiency"
    turn = Turn.SCREENED
    needs_strong_evidence = True  # it takes ten to thirty times as long to sample
    answers = ("residual skewness within a producer",)

    def changes_to_try(self, design: Design) -> dict[str, Any]:
        return {} if design.specification.panel is None else with_treatment(design, "omega")

    def adjust_start(self, theta: Floats, number: int, starts: StartingValues) -> None:
        """Turn a share of the noise's variance into transient inefficiency, and raise the frontier by its mean."""
        arrays = starts.arrays
        layout = arrays.layout
        place = layout.scalars["sigma_transient"]
        if theta[place] not in (0, starts.typical[place]):
            return
        share = _SHARES[number % len(_SHARES)]
        noise = float(np.mean(arrays.rows(theta)["sigma_v"]))
        theta[place] = noise * math.sqrt(share / (1 - 2 / math.pi))
        theta[layout.sigma_v] *= math.sqrt(1 - share)
        mean = np.full(len(starts.residuals), math.sqrt(2 / math.pi) * theta[place])
        theta[layout.beta] += arrays.sign * starts.regress(mean)

    def boundaries(self, arrays: Likelihood, theta: Floats, rows: Rows, tiny: float) -> Iterator[Boundary]:
        layout = arrays.layout
        if np.max(rows["sigma_transient"]) < tiny:
            yield Boundary(
                "sigma_transient_zero",
                Nature.CLOSED_END,
                layout.scalars["sigma_transient"],
                "sigma_transient is estimated at its boundary of 0, so the fit counts all that changes from one period "
                "to the next as noise. The other standard errors take that as known.",
                no_wald(0),
                instead="sample",
                severity=NOTE,
                about=(EFFICIENCY,),
                lost=layout.needing("sigma_transient"),
                mark_of_others="not identified when sigma_transient is 0",
            )
