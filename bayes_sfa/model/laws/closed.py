"""The paper's law, U = sigma_u |S|, which has a closed form."""

import numpy as np

from bayes_sfa.model.laws.family import scale_ratio
from bayes_sfa.model.laws.interface import Kernels, Law
from bayes_sfa.model.predictors import Rows
from bayes_sfa.numerics.closed_form import moments
from bayes_sfa.numerics.closed_form.likelihood import kernel, single_kernel
from bayes_sfa.numerics.closed_form.rejection import draw_inefficiency
from bayes_sfa.numerics.types import Floats


class Closed(Law):
    """Half-normal inefficiency with symmetric dependence."""

    @property
    def kernels(self) -> Kernels:
        return (single_kernel if self.is_rough else kernel,)

    def mean_given_data(self, of: str, packed: Floats) -> Floats:
        if of != "efficiency":
            return moments.mean_inefficiency(packed)
        return moments.single_mean_efficiency(packed) if self.is_rough else moments.mean_efficiency(packed)

    def log_mass_above(self, size: Floats, packed: Floats) -> Floats:
        return moments.log_mass_above(packed, size)

    def quantile_given_data(self, level: float, packed: Floats) -> Floats:
        return moments.quantile_of_inefficiency(packed, level)

    def draw_given_data(self, rng: np.random.Generator, packed: Floats) -> Floats:
        return draw_inefficiency(packed, rng)

    def expected_switched(self, of: str, own: Rows, other: Rows) -> Floats:
        # U only changes scale, so this is the row's own U with the outcome measured in other units.
        ratio = scale_ratio(own, other)
        return self.expected(of, own | {name: ratio * own[name] for name in ("residual", "sigma_u", "sigma_v")})
