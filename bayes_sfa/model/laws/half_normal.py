"""The paper's family, U = sigma_u |N(0, 1)|."""

import math
from typing import Any

import numpy as np
from scipy.special import erfcx

from bayes_sfa.model.laws.family import Family, log_cdf, upper_quantile
from bayes_sfa.model.predictors import Rows
from bayes_sfa.numerics.quadrature.integrand import lanes_at
from bayes_sfa.numerics.types import Floats

_MEAN = math.sqrt(2 / math.pi)


def _fill(pointer: Any, count: int, ready: int) -> None:
    if not ready:
        return
    lanes = lanes_at(pointer)[0]
    for i in range(count):
        lanes.size[i] = lanes.scale[i] * lanes.half[i]
        lanes.speed[i] = lanes.scale[i] * lanes.half_speed[i]
        lanes.by_scale[i] = lanes.half[i]
        lanes.by_own[i] = 0.0


class HalfNormal(Family):
    """Half-normal inefficiency."""

    moments = _MEAN, 1 - 2 / math.pi, _MEAN * (4 / math.pi - 1)
    fill = staticmethod(_fill)

    def size(self, log_survival: Any, rows: Rows, xp: Any = np) -> Any:
        return rows["sigma_u"] * upper_quantile(log_survival - math.log(2), xp)

    def log_survival(self, size: Floats, rows: Rows) -> Floats:
        return math.log(2) + log_cdf(-size / rows["sigma_u"])

    def average(self, of: str, rows: Rows) -> Floats:
        return erfcx(rows["sigma_u"] / math.sqrt(2)) if of == "efficiency" else _MEAN * rows["sigma_u"]

    def symmetric(self, score: Any, rows: Rows, xp: Any = np) -> Any:
        return rows["sigma_u"] * abs(score)
