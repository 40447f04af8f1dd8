"""``input_equations=``: the parameters of the inputs that producers choose. `model.inputs` has their likelihood."""

from functools import partial
from itertools import combinations
from typing import ClassVar

import numpy as np
from scipy import linalg

from bayes_sfa.design.arguments import ARGUMENTS
from bayes_sfa.design.data.matrices import Matrices
from bayes_sfa.design.recipe import Design
from bayes_sfa.design.specification import Specification
from bayes_sfa.model import default_priors as defaults
from bayes_sfa.model.distributions import Prior
from bayes_sfa.model.extensions.base import Extension
from bayes_sfa.model.parameters import RHO_V, Parameter
from bayes_sfa.model.ranges import Range
from bayes_sfa.numerics.types import Floats

#: The prior standard deviation of what a typical residual of an input adds to the outcome, as a multiple of the
#: outcome's own residuals; and of what it adds to the probit's index.
_CONTROL_SPREAD = 1.5
_TREATMENT_CONTROL_SPREAD = 1.0
_SIGMA_SHAPE = 3.0
_TITLE = "Errors of the chosen inputs"


def _coefficient_prior(matrix: Floats, data: Matrices) -> defaults.JointNormal:
    """Each equation has the prior that a frontier of the same variable would have."""
    parts = []
    for values, span in zip(data.inputs, data.input_terms, strict=True):
        terms = data.terms[span]
        regression = Matrices(values, data.treated, terms, {"beta": slice(0, len(terms))}, 1.0, data.units)
        parts.append(defaults.frontier(terms, regression))
    mean = np.concatenate([part.mean for part in parts])
    return defaults.JointNormal(mean, linalg.block_diag(*(part.factor for part in parts)))


def _control_prior(input_sd: float, residual_sd: float) -> Prior:
    return Prior("Normal", mu=0, sigma=_CONTROL_SPREAD * residual_sd / input_sd)


def _stated(is_estimated: bool, specification: Specification) -> bool:
    return is_estimated


def _scalar(kind: str, of: str, prior: partial[Prior], allowed: Range, estimated: bool = True) -> Parameter:
    label = f"{kind}[{of}]"
    name = label.replace("/", "_")  # netCDF allows no slash in a name
    return Parameter(
        name, kind, prior, allowed, estimated=partial(_stated, estimated), title=_TITLE, label=label, kind=kind
    )


class ChosenInputs(Extension):
    """Fertiliser bought in a good year, or a dose that each producer picks."""

    name = "input_equations"
    argument = ARGUMENTS["input_equations"]
    parameters = (Parameter("pi", "inputs", _coefficient_prior, title="Equations of the chosen inputs (pi)"),)
    starts_from_null = 0
    labels: ClassVar = {
        "pi": "Chosen inputs",
        "sigma_input": "Scale of the input's error",
        "rho_input": "Correlation of the inputs' errors",
        "control": "Input's error in the frontier",
        "control_treatment": "Input's error in participation",
    }
    notes: ClassVar = {
        "pi": "A control is the coefficient of a chosen input's error, in the frontier or in the probit. The input is "
        "exogenous if its control in the frontier is zero. sigma_v and the correlations are for the noise that is left."
    }
    topic = "inputs that producers choose"

    def parameters_in(self, design: Design) -> list[Parameter]:
        inputs, specification = design.recipe.inputs, design.specification
        scalars = []
        for chosen in inputs:
            scale = partial(defaults.unitless, defaults.scale(_SIGMA_SHAPE, 1.0, chosen.spread))
            scalars.append(_scalar("sigma_input", chosen.name, scale, Range(0)))
        for first, second in combinations(inputs, 2):
            correlation = partial(RHO_V.prior)
            scalars.append(_scalar("rho_input", f"{first.name}, {second.name}", correlation, RHO_V.range))
        for chosen in inputs:
            control = partial(_control_prior, chosen.spread)
            scalars.append(_scalar("control", chosen.name, control, Range(), bool(chosen.instruments)))
        for chosen in inputs if specification.treatment is not None else ():
            prior = partial(defaults.unitless, Prior("Normal", mu=0, sigma=_TREATMENT_CONTROL_SPREAD / chosen.spread))
            estimated = specification.endogeneity != "none" and not chosen.in_probit
            scalars.append(_scalar("control_treatment", chosen.name, prior, Range(), estimated))
        return scalars
