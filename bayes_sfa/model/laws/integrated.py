"""Any family under either dependence, by quadrature over U's normal score."""

import numpy as np

from bayes_sfa.model.laws.family import upper_quantile
from bayes_sfa.model.laws.interface import Kernels, RowLaw, with_own
from bayes_sfa.model.predictors import Rows
from bayes_sfa.numerics.quadrature import integrals
from bayes_sfa.numerics.quadrature.integrand import OWN
from bayes_sfa.numerics.types import Floats


class Integrated(RowLaw):
    """A law with no closed form."""

    @property
    def kernels(self) -> Kernels:
        return integrals.kernel, self.family.fill

    def mean_given_data(self, of: str, packed: Floats) -> Floats:
        return self._mean(of, packed, packed)

    def expected_switched(self, of: str, own: Rows, other: Rows) -> Floats:
        return self._evaluate(lambda packed, moved: self._mean(of, packed, moved), own, "treatment", other)

    def log_mass_above(self, size: Floats, packed: Floats) -> Floats:
        lowest = upper_quantile(self.family.log_survival(size, dict(zip(self.arguments, packed, strict=True))))
        return integrals.log_mass_above(*self.plan[1:3], with_own(packed, OWN), np.where(size > 0, lowest, -np.inf))

    def draw_given_data(self, rng: np.random.Generator, packed: Floats) -> Floats:
        return integrals.draw(*self.plan[1:3], with_own(packed, OWN), rng)

    def _mean(self, of: str, packed: Floats, other: Floats) -> Floats:
        return integrals.means(*self.plan[1:3], with_own(packed, OWN), with_own(other, OWN))[int(of == "efficiency")]
