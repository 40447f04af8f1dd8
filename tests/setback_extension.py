"""An extension that the package does not have, in one file: a share of the rows loses a fixed amount of output."""

from functools import partial
from typing import ClassVar

from bayes_sfa.design.arguments import Argument
from bayes_sfa.model.default_priors import scale, unitless
from bayes_sfa.model.distributions import Prior
from bayes_sfa.model.extensions.base import Extension, Turn
from bayes_sfa.model.laws.mixture import Component, Mixture
from bayes_sfa.model.parameters import Parameter
from bayes_sfa.model.ranges import Range

SHARE_PRIOR = Prior("Beta", alpha=2, beta=8, lower=0, upper=0.5)
SHARE = Parameter("setback_share", "setback_share", partial(unitless, SHARE_PRIOR), Range(0, 0.5, closed=True))
LOSS = Parameter("setback_loss", "setback_loss", partial(scale, 6.0, 2.5), Range(0, closed=True))


class Setbacks(Extension):
    name = "setbacks"
    argument = Argument("setbacks", types=(bool,), default=False, help="Whether some rows suffer a setback.")
    value = True
    parameters = (SHARE, LOSS)
    mixture = Mixture((Component("setback_share", shift="setback_loss"),), parameters)
    labels: ClassVar = {"setback_share": "Share with a setback", "setback_loss": "Size of a setback"}
    notes: ClassVar = {"setback_share": "A share setback_share of the {unit}s lose setback_loss."}
    topic = title = "setbacks"
    turn = Turn.SCREENED
    answers = ("residual skewness",)
