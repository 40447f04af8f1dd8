"""Exponential inefficiency, with mean sigma_u (Meeusen and van den Broeck 1977)."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from bayes_sfa.model import default_priors as defaults
from bayes_sfa.model.laws.family import Family
from bayes_sfa.model.parameters import SIGMA_U
from bayes_sfa.model.predictors import Rows
from bayes_sfa.numerics.quadrature.integrand import lanes_at
from bayes_sfa.numerics.types import Floats


def _fill(pointer: Any, count: int, ready: int) -> None:
    if not ready:
        return
    lanes = lanes_at(pointer)[0]
    for i in range(count):
        lanes.size[i] = -lanes.scale[i] * lanes.log_survival[i]
        lanes.speed[i] = lanes.scale[i] * lanes.hazard[i]
        lanes.by_scale[i] = -lanes.log_survival[i]
        lanes.by_own[i] = 0.0


class Exponential(Family):
    """Most producers lie near the frontier, and a few lie far from it."""

    # Here sigma_u is also U's standard deviation. This prior gives that about the same range as under the half-normal.
    parameters = (replace(SIGMA_U, prior=partial(defaults.scale, defaults.SIGMA_U_SHAPE, 0.72)),)
    moments = 1.0, 1.0, 2.0
    fill = staticmethod(_fill)

    def size(self, log_survival: Any, rows: Rows, xp: Any = np) -> Any:
        return -rows["sigma_u"] * log_survival

    def log_survival(self, size: Floats, rows: Rows) -> Floats:
        return -size / rows["sigma_u"]

    def average(self, of: str, rows: Rows) -> Floats:
        return 1 / (1 + rows["sigma_u"]) if of == "efficiency" else 1.0 * rows["sigma_u"]
