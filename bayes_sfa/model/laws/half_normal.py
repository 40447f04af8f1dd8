"""The paper's law, U = sigma_u |S|, which has a closed form."""

import math
from typing import Any

import numpy as np
from scipy.special import erfcx

from bayes_sfa.model.laws.interface import Law
from bayes_sfa.model.predictors import Rows
from bayes_sfa.numerics.closed_form.likelihood import kernel
from bayes_sfa.numerics.closed_form.moments import mean_efficiency, mean_inefficiency, quantile_of_inefficiency
from bayes_sfa.numerics.closed_form.rejection import draw_inefficiency
from bayes_sfa.numerics.types import Floats

_MEAN = math.sqrt(2 / math.pi)


class HalfNormal(Law):
    """Half-normal inefficiency."""

    moments = _MEAN, 1 - 2 / math.pi, _MEAN * (4 / math.pi - 1)
    kernel = staticmethod(kernel)

    def inefficiency(self, score: Any, rows: Rows, xp: Any = np) -> Any:
        return rows["sigma_u"] * abs(score)

    def average(self, of: str, rows: Rows) -> Floats:
        return erfcx(rows["sigma_u"] / math.sqrt(2)) if of == "efficiency" else _MEAN * rows["sigma_u"]

    def mean_given_data(self, of: str, packed: Floats) -> Floats:
        return mean_efficiency(packed) if of == "efficiency" else mean_inefficiency(packed)

    def quantile_given_data(self, level: float, packed: Floats) -> Floats:
        return quantile_of_inefficiency(packed, level)

    def draw_given_data(self, rng: np.random.Generator, packed: Floats) -> Floats:
        return draw_inefficiency(packed, rng)
