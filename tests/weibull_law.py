"""A family that the package does not have, in one file: Weibull inefficiency, with a shape parameter of its own.

U = sigma_u E^(1 / shape) for a unit exponential E, so a shape of 1 is the exponential law.
"""

import math
from functools import partial

import numpy as np
from scipy import special

import bayes_sfa as sfa
from bayes_sfa.model.default_priors import unitless
from bayes_sfa.model.laws.family import Family
from bayes_sfa.model.parameters import Parameter
from bayes_sfa.model.ranges import Range
from bayes_sfa.numerics.quadrature.integrand import lanes_at


def fill(pointer, count, ready):
    b = lanes_at(pointer)[0]
    for i in range(count * ready):
        exponential, power = max(-b.log_survival[i], 1e-300), 1 / b.own[i]
        b.by_scale[i] = exponential**power
        b.size[i] = b.scale[i] * b.by_scale[i]
        b.by_own[i] = -b.size[i] * math.log(exponential) * power**2
        b.speed[i] = b.size[i] * power * b.hazard[i] / exponential


class Weibull(Family):
    parameters = (
        Parameter(
            "shape", "shape", partial(unitless, sfa.Prior("LogNormal", sigma=0.3)), Range(0), null=1, needs="sigma_u"
        ),
    )
    moments = 1.0, 1.0, 2.0
    fill = staticmethod(fill)

    def size(self, log_survival, rows, xp=np):
        return rows["sigma_u"] * (-log_survival) ** (1 / rows["shape"])

    def log_survival(self, size, rows):
        return -((size / rows["sigma_u"]) ** rows["shape"])

    def average(self, of, rows):
        if of == "inefficiency":
            return rows["sigma_u"] * special.gamma(1 + 1 / rows["shape"])
        return sum(mass * np.exp(-self.size(-x, rows)) for x, mass in zip(*special.roots_laguerre(60), strict=True))
