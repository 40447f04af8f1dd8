"""Two regimes: the noise of the treated has its own scale, and its own correlation with the choice."""

from dataclasses import replace
from typing import ClassVar

from bayes_sfa.design.arguments import ARGUMENTS
from bayes_sfa.design.specification import Specification
from bayes_sfa.model.extensions.base import Extension, Turn
from bayes_sfa.model.parameters import LABELS, RHO_V, SIGMA_V


class Regimes(Extension):
    """``regimes=True``. Its null values are those of the untreated, as for any parameter that is `treated_only`."""

    name = "regimes"
    argument = ARGUMENTS["regimes"]
    value = True
    parameters = (
        replace(SIGMA_V, name="sigma_v_treated", treated_only=True),
        replace(RHO_V, name="rho_v_treated", treated_only=True, needs="sigma_v_treated"),
    )
    labels: ClassVar = {
        "sigma_v": f"{LABELS['sigma_v']}, untreated",
        "rho_v": f"{LABELS['rho_v']}, untreated",
        "sigma_v_treated": f"{LABELS['sigma_v']}, treated",
        "rho_v_treated": f"{LABELS['rho_v']}, treated",
    }
    notes: ClassVar = {
        "sigma_v_treated": "The parameters that end in _treated describe the noise of the treated, and those of the "
        "same name without it that of the untreated."
    }
    title = "selection on gains"
    turn = Turn.SELECTION
    answers = (
        "residual sd, treated less untreated",
        "residual skewness, treated less untreated",
        "residual kurtosis, treated less untreated",
        "selection slope, treated less untreated",
        "selection slope of the residual variance",
    )

    def would_matter(self, specification: Specification) -> bool:
        return specification.treatment is not None
