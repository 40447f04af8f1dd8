"""A panel in which each row also has an inefficiency of its own: the four-component model (Colombi and others 2014).

The producer's U, under any law, is the *persistent* part. The *transient* part is sigma_transient |N|, where N is a
standard normal that is new in each row and independent of everything else, the choice included. Inefficiency is their
sum, so overall efficiency is the product of the two efficiencies.
"""

from functools import cached_property
from typing import Any

import numpy as np

from bayes_sfa.errors import check_choice
from bayes_sfa.model.laws.family import log_cdf, upper_quantile
from bayes_sfa.model.laws.half_normal import HalfNormal
from bayes_sfa.model.laws.interface import ARGUMENTS, PARTS, Kernels, Law
from bayes_sfa.model.laws.panel import Panel
from bayes_sfa.model.parameters import TRANSIENT_PARAMETERS
from bayes_sfa.model.predictors import Rows
from bayes_sfa.numerics.transient import given_data, likelihood
from bayes_sfa.numerics.types import Floats

_NOTHING_GIVEN = np.zeros((0, 0))


class TransientPanel(Panel):
    """Its U is the `part` of inefficiency that is asked about. Its likelihood and its `errors` are of the whole."""

    normals = 5
    marks = ("first", "steady")

    def __init__(self, base: Law, part: str = "overall") -> None:
        super().__init__(base)
        self.parameters = (*self.parameters, *TRANSIENT_PARAMETERS)
        self.part = part

    @cached_property
    def arguments(self) -> tuple[str, ...]:
        return *ARGUMENTS, "sigma_unit", *self.marks, "sigma_transient", *self.base.arguments[len(ARGUMENTS) :]

    @property
    def kernels(self) -> Kernels:
        return likelihood.kernel, self.family.fill, self.base.kernels[0]

    def of_part(self, part: str) -> Law:
        check_choice("part", part, PARTS)
        return self if part == self.part else TransientPanel(self.base, part)

    @cached_property
    def rough(self) -> Law:
        return TransientPanel(self.base.rough, self.part)

    def errors(self, rows: Rows, eta: Any, noise: Any, slack: Any, *more: Any, xp: Any = np) -> tuple[Any, Any]:
        own_noise, own_slack = more
        noise, persistent = super().errors(rows, eta, noise, slack, own_noise, xp=xp)
        return noise, persistent + rows["sigma_transient"] * abs(own_slack)

    def alone(self, rows: Rows) -> tuple[Law, Rows]:
        return self, rows | {"producer": np.arange(len(rows["treated"])), "first": 1.0, "steady": 1.0}

    def residual_range(self, rows: Rows, reach: Any) -> tuple[Any, Any]:
        noise = reach * np.hypot(rows["sigma_unit"], rows["sigma_v"])
        return -noise - self.inefficiency(reach, rows) - reach * rows["sigma_transient"], noise

    def average(self, of: str, rows: Rows) -> Floats:
        rows = self._counted(rows)
        persistent = self.family.average(of, rows)
        transient = HalfNormal().average(of, {"sigma_u": rows["sigma_transient"]})
        return persistent * transient if of == "efficiency" else persistent + transient

    def is_uncertain(self, packed: Floats) -> Any:
        rows = self._counted(self.unpack(packed))
        return rows["sigma_u"] + rows["sigma_transient"] > 0

    def draw_given_data(self, rng: np.random.Generator, packed: Floats) -> Floats:
        return self._draw_pair(rng, packed, packed)[0]

    def draw_switched(self, rng: np.random.Generator, own: Rows, other: Rows) -> tuple[Floats, Floats]:
        first, second = self._evaluate(
            lambda packed, moved: self._draw_pair(rng, packed, moved), own, "treatment", other
        )
        return first, second

    def _draw_pair(self, rng: np.random.Generator, packed: Floats, other: Floats) -> Floats:
        """One draw of U, and the U of the same rank and the same |N| under `other` arguments."""
        uniforms = rng.random((4, packed.shape[1]))
        log_survival, k = given_data.summarise(self.rough.plan, packed, packed, given_data.DRAW, uniforms)
        rows = self.unpack(packed)
        sd = rows["sigma_v"] / np.hypot(rows["sigma_v"], rows["sigma_transient"])
        slack = sd * np.maximum(k + upper_quantile(np.log1p(-uniforms[3]) + log_cdf(k)), 0.0)  # this is |N|

        def total(arguments: Floats) -> Floats:
            counted = self._counted(self.unpack(arguments))
            return self.family.size(log_survival, counted) + counted["sigma_transient"] * slack

        return np.array([total(packed), total(other)])

    def _mean(self, of: str, packed: Floats, other: Floats) -> Floats:
        wanted = given_data.EFFICIENCY if of == "efficiency" else given_data.INEFFICIENCY
        return given_data.summarise(self.plan, packed, self._packed_part(other), wanted, _NOTHING_GIVEN)[0]

    def _probability_above(self, size: Floats, packed: Floats) -> Floats:
        sizes = np.ascontiguousarray(size[None])
        above = given_data.summarise(self.plan, packed, self._packed_part(packed), given_data.ABOVE, sizes)[0]
        return np.where(size > 0, above, 1.0)

    def _counted(self, rows: Rows) -> Rows:
        """The same arguments without the part of inefficiency that is not asked about."""
        of_persistent = ["sigma_u", *self.base.arguments[len(ARGUMENTS) :]]
        left_out = {"overall": [], "persistent": ["sigma_transient"], "transient": of_persistent}[self.part]
        return rows | {name: np.zeros_like(rows[name]) for name in left_out}

    def _packed_part(self, packed: Floats) -> Floats:
        return np.array(list(self._counted(self.unpack(packed)).values()))
