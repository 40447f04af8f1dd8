"""Any family under either dependence, by quadrature over U's normal score."""

import numpy as np

from bayes_sfa.model.laws.family import upper_quantile
from bayes_sfa.model.laws.interface import Kernels, Law, with_own
from bayes_sfa.model.predictors import Rows
from bayes_sfa.numerics.quadrature import integrals
from bayes_sfa.numerics.quadrature.integrand import OWN
from bayes_sfa.numerics.types import Floats


class Integrated(Law):
    """A law with no closed form."""

    @property
    def kernels(self) -> Kernels:
        return integrals.kernel, self.family.fill

    def mean_given_data(self, of: str, packed: Floats) -> Floats:
        return self._mean(of, packed, packed)

    def expected_switched(self, of: str, own: Rows, other: Rows) -> Floats:
        return self._evaluate(lambda packed, moved: self._mean(of, packed, moved), own, "treatment", other)

    def log_mass_above(self, size: Floats, packed: Floats) -> Floats:
        lowest = upper_quantile(self.family.log_survival(size, self.unpack(packed)))
        lowest = np.where(size > 0, lowest, -np.inf)
        return integrals.log_mass_above(self.plan.family, self.plan.monotone, with_own(packed, OWN), lowest)

    def draw_given_data(self, rng: np.random.Generator, packed: Floats) -> Floats:
        return integrals.draw(self.plan.family, self.plan.monotone, with_own(packed, OWN), rng)

    def _mean(self, of: str, packed: Floats, other: Floats) -> Floats:
        packed, other = with_own(packed, OWN), with_own(other, OWN)
        inefficiency, efficiency = integrals.means(self.plan.family, self.plan.monotone, self.digits, packed, other)
        return efficiency if of == "efficiency" else inefficiency
