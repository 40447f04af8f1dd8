"""Comparing models of the same rows by their modes, which take a fraction of the time that sampling does.

A model with groups has no useful mode. Its intercepts are held at a fit's posterior means, the same for every model.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, fields, replace

import numpy as np
import pandas as pd

from bayes_sfa.analysis.comparison.loo import clearly_worse, loo_table, total, with_design
from bayes_sfa.inference.fit import Fit
from bayes_sfa.inference.mle.optimum import climb_all
from bayes_sfa.inference.mle.surface import Surface
from bayes_sfa.inference.starts import Starts, extensions_in
from bayes_sfa.model.arrays import Arrays
from bayes_sfa.model.description import Model
from bayes_sfa.model.extensions import redefined_between
from bayes_sfa.model.predictors import Rows
from bayes_sfa.model.random_effects import FRONTIER, places_in_state
from bayes_sfa.numerics.types import Floats

#: A signed rho_u may have a peak on each side of zero.
_SIGNED_STARTS = -0.5, 0.5
_LEAST_SCALE = 1e-3  # as a share of its usual start


@dataclass(frozen=True, eq=False)
class GivenIntercepts(Arrays):
    """A likelihood in which ``theta`` is always followed by the same random intercepts."""

    intercepts: Floats = field(kw_only=True)

    def _state(self, theta: Floats) -> Floats:
        return np.concatenate([theta, np.broadcast_to(self.intercepts, (*theta.shape[:-1], len(self.intercepts)))], -1)

    def rows(self, theta: Floats, added: Callable[[slice], Floats] | None = None) -> Rows:
        return super().rows(self._state(theta), added)

    def scores(self, theta: Floats) -> Floats:
        return super().scores(self._state(theta))[: len(theta)]

    def loglik(self, theta: Floats, gradient: Floats | None = None) -> float:
        of_state = np.empty(len(theta) + len(self.intercepts))
        value = super().loglik(self._state(theta), of_state)
        if gradient is not None:
            gradient[:] = of_state[: len(theta)]
        return value


@dataclass(frozen=True, eq=False)
class Mode:
    """A model's peak under its priors. `pointwise` has each unit's log-likelihood, less its share of a penalty."""

    model: Model
    arrays: Arrays
    theta: Floats
    pointwise: pd.DataFrame

    @property
    def parameters(self) -> int:
        """The number that were estimated."""
        return int(self.model.layout.in_likelihood.sum())

    @property
    def score(self) -> float:
        """Akaike's estimate of the leave-one-out score."""
        score = total(self.pointwise, "elpd")
        return -np.inf if np.isnan(score) else score

    @property
    def further_bic_charge(self) -> float:
        """What Schwarz's criterion takes from the score for each parameter, beyond the 1 that Akaike's takes."""
        return float(np.log(self.model.arrays.units.effective) / 2 - 1)

    @property
    def bic(self) -> float:
        """Schwarz's criterion, in which a lower value is better."""
        return 2 * (self.parameters * self.further_bic_charge - self.score)

    def less(self, penalty: float) -> "Mode":
        """The same with a lower score. Every unit bears an equal part of the penalty."""
        weight = total(self.pointwise.assign(one=1.0), "one")
        return replace(self, pointwise=self.pointwise.assign(elpd=self.pointwise["elpd"] - penalty / weight))

    def is_clearly_worse(self, other: "Mode") -> bool:
        """Whether leave-one-out would reject it beside the other, as far as the modes can tell."""
        table = loo_table({"one": self.pointwise, "other": other.pointwise})
        return not np.isfinite(self.score) or bool(clearly_worse(table)["one"])


def mode_of(fit: Fit, model: Model | None = None) -> Mode:
    """The mode nearest to a fit's centre, of its own model or of the same under other priors."""
    model = model or fit.model
    arrays, layout, theta = _likelihood(model, fit), model.layout, fit.centre(fit.values)
    # An estimate's scale may be zero, or next to it, where no prior has any density.
    fresh = Starts(arrays).moments()
    theta = np.where(layout.scales & (theta < _LEAST_SCALE * fresh), fresh, theta)
    return _highest(model, arrays, [theta])


def mode_near(model: Model, known: Mode, fit: Fit) -> Mode:
    """Another model's mode, climbing from a `known` one. `fit` gives any random intercepts."""
    arrays, layout, before = _likelihood(model, fit), model.layout, known.model.layout
    starts = Starts(arrays)
    theta = starts.moments()
    same = layout.index.isin(before.index[before.free])
    if len(layout.frontiers) != len(before.frontiers):  # classes are split afresh, from one
        same &= np.array([not entry.like and not entry.name.startswith("membership") for entry in layout.entries])
        same &= ~layout.in_every_class("beta")
    theta[same] = known.theta[before.index.get_indexer(layout.index[same])]
    for name, block in layout.blocks.items():
        if name in before.blocks and same[block].any() and layout.terms[name] != before.terms[name]:
            predictor = known.theta[before.blocks[name]] @ known.arrays.matrix(name)
            theta[block] = np.linalg.lstsq(arrays.matrix(name).T, predictor)[0]
    if layout.specification.law != before.specification.law:
        ratio = known.arrays.law.family.moments[1] / arrays.law.family.moments[1]
        theta[layout.in_every_class("sigma_u")] *= np.sqrt(ratio)

    is_new = ~same & layout.free
    added = [extension for extension in extensions_in(arrays) if is_new[extension.places(layout)].all()]
    counts = [extension.starts_from_null for extension in added if extension.has_peaks]
    thetas = [starts.extended(theta, number) for number in range(max(counts, default=1))]
    if "rho_u" in redefined_between(before.specification, layout.specification):
        is_rho_u = np.arange(layout.size) == layout.rho_u
        thetas = [np.where(is_rho_u, rho_u, thetas[0]) for rho_u in _SIGNED_STARTS]
    return _highest(model, arrays, thetas)


def _likelihood(model: Model, fit: Fit) -> Arrays:
    """The model's likelihood for a posterior. What groups add to the frontier is taken out of the outcome."""
    arrays = model.arrays.tempered
    if not arrays.random_effects:
        return arrays
    state = np.concatenate([np.zeros(arrays.layout.size), fit.centre(fit.states)[fit.layout.size :]])
    outcome = arrays.outcome - arrays.frontier_at(state)
    state[places_in_state(arrays.random_effects, FRONTIER, arrays.every_row.units)] = 0.0
    values = {entry.name: getattr(arrays, entry.name) for entry in fields(arrays)}
    return replace(GivenIntercepts(**values, intercepts=state[arrays.layout.size :]), outcome=outcome)


def _highest(model: Model, arrays: Arrays, thetas: list[Floats]) -> Mode:
    free = model.layout.in_likelihood
    held = np.where(model.layout.free, thetas[0], model.layout.null)
    with np.errstate(all="ignore"):
        surface = Surface(arrays.counted(), free, held, model.priors)
        theta = surface.theta(climb_all(surface, thetas, [])[0].point)
        logliks = arrays.unit_loglik(theta)
    pointwise = with_design(pd.DataFrame({"elpd": logliks, "p_loo": 0.0, "pareto_k": 0.0}), model)
    return Mode(model, arrays, theta, pointwise).less(float(free.sum()))
