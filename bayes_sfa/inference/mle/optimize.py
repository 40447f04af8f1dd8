"""The search for the highest point of the likelihood, or of the posterior.

Models are fitted from the smallest outwards: no inefficiency, then no correlation, then each correlation, then both.
Each answer is a candidate and a start for the models that contain it, so a larger model never fits worse.
"""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from itertools import islice

import numpy as np

from bayes_sfa.design.specification import ENDOGENEITY
from bayes_sfa.inference.mle.ascent import Peak, climb, polish
from bayes_sfa.inference.mle.surface import Surface
from bayes_sfa.inference.starts import Starts
from bayes_sfa.model.arrays import Arrays
from bayes_sfa.model.parameters import Layout
from bayes_sfa.model.priors import Priors
from bayes_sfa.numerics.types import Floats, Mask

#: A lower peak is a rival when a likelihood-ratio test at 5% could not tell it from the best.
RIVAL = 1.92

_TIE = 1e-5  # a simpler model wins when it is this close
_DISTINCT = 0.01
_FIRST_STARTS, _MORE_STARTS = 3, 6
_EXPLORED_ROWS = 20_000


@dataclass(frozen=True)
class Optimum:
    """The best point found.

    `objective` is the log-likelihood plus any log prior. `rivals` holds the other peaks that are nearly as high, and
    `nested` the optimum of each smaller setting of ``endogeneity=``, by name.
    """

    theta: Floats
    loglik: float
    objective: float
    converged: bool
    rivals: tuple["Optimum", ...] = ()
    nested: Mapping[str, "Optimum"] = field(default_factory=dict)


def maximize(
    arrays: Arrays, free: Mask, *, held: Floats | None = None, starts: int | None = None, prior: Priors | None = None
) -> Optimum:
    """Search from many starts for the maximum over the `free` entries of theta.

    Parameters
    ----------
    held
        A theta that gives the entries that are not free; their null values by default.
    starts
        The number of spread starts for each nested model. By default there are 3, and 6 more where those end on
        rival peaks.
    prior
        Added to the log-likelihood, for the posterior's mode.
    """
    held = np.where(free, 0.0, arrays.layout.null if held is None else held)
    with np.errstate(all="ignore"):  # trial points may overflow; they come back as -inf
        return _Search(arrays, held, starts, prior).best(np.asarray(free, dtype=bool))


def refine(arrays: Arrays, free: Mask, thetas: Iterable[Floats], *, held: Floats) -> Optimum:
    """Climb from the given starts alone; `held` gives the entries that are not free."""
    with np.errstate(all="ignore"):
        surface = Surface(arrays, free, held)
        return _optimum(surface, polish(surface, _climb_all(surface, thetas, [])[0]))


def higher_limit(arrays: Arrays, free: Mask, optimum: Optimum) -> Optimum | None:
    """Look for a higher likelihood than the optimum's where one group of rows has no inefficiency at all."""
    if len(arrays.outcome) > _EXPLORED_ROWS or not len(arrays.inefficiency):
        return None
    with np.errstate(all="ignore"):
        surface = Surface(arrays, free, optimum.theta)
        peaks = _climb_all(
            surface, Starts(arrays).one_sided(*optimum.theta[[arrays.layout.rho_u, arrays.layout.rho_v]]), []
        )
        if not peaks or peaks[0].value < optimum.loglik + _DISTINCT:
            return None
        return _optimum(surface, polish(surface, peaks[0]))


def without(free: Mask, *places: int | slice | Mask) -> Mask:
    """Return `free` with some entries held."""
    fewer = free.copy()
    for place in places:
        fewer[place] = False
    return fewer


def no_inefficiency(arrays: Arrays, free: Mask) -> Mask:
    """The parameters that remain when sigma_u is zero."""
    return without(free, arrays.layout.sigma_u, arrays.layout.needing("sigma_u"))


def setting_of(at: Layout, free: Mask) -> str:
    """The setting of ``endogeneity=`` that estimates the same correlations as `free`."""
    estimated = tuple(name for name in ENDOGENEITY["both"] if free[at.scalars[name]])
    return next(setting for setting, names in ENDOGENEITY.items() if names == estimated)


class _Search:
    """The optima of one data set's nested models, each found once."""

    def __init__(self, arrays: Arrays, held: Floats, starts: int | None, prior: Priors | None) -> None:
        self.arrays, self.held, self.starts, self.prior = arrays, held, starts, prior
        self.guesses = Starts(arrays)
        self.sample = None
        if (stride := len(arrays.outcome) // _EXPLORED_ROWS) > 1:
            # Evenly through the sorted residuals: the same rows in any order, and the same skewness as the whole.
            self.sample = arrays.take(np.argsort(self.guesses.residuals)[stride // 2 :: stride])
        self.found: dict[bytes, Optimum] = {}

    def best(self, free: Mask) -> Optimum:
        if free.tobytes() not in self.found:
            self.found[free.tobytes()] = self._search(free)
        return self.found[free.tobytes()]

    def _search(self, free: Mask) -> Optimum:
        at = self.arrays.layout
        # A prior may give the smaller models no mass, or no density, so its mode is sought directly.
        dropped = [(at.rho_u, at.rho_v), (at.rho_u,), (at.rho_v,)] if self.prior is None else []
        masks = [mask for places in dropped if (mask := without(free, *places)).sum() < free.sum()]
        nested = {setting_of(at, mask): self.best(mask) for mask in masks}
        simpler = list(nested.values())
        if free[at.sigma_u] and self.prior is None:
            simpler.insert(0, self.best(no_inefficiency(self.arrays, free)))
        elif free[at.sigma_u] and self.prior is not None and self.prior.bounds[0, at.sigma_u] <= 0:
            simpler.insert(0, self.best(without(free, at.sigma_u)))

        surface = Surface(self.arrays, free, self.held, self.prior)
        peaks = self._explore(surface, free, nested)
        floor = max([peaks[0].value, *(other.objective for other in simpler)]) - RIVAL
        climbed = [_optimum(surface, polish(surface, peak)) for peak in peaks[:4] if peak.value >= floor]
        top = max(other.objective for other in simpler + climbed)
        # Taking a simpler model's answer makes a boundary exact; it must not cost a nested model's lead.
        least = max([top - _TIE, *(other.objective for other in nested.values())])
        best = next(other for other in simpler + climbed if other.objective >= least)
        rivals: list[Optimum] = []
        for other in sorted(climbed, key=lambda other: -other.objective):
            if other.converged and top - RIVAL < other.objective < [best, *rivals][-1].objective - _DISTINCT:
                rivals.append(other)
        return replace(best, rivals=tuple(rivals), nested=nested)

    def _explore(self, surface: Surface, free: Mask, nested: Mapping[str, Optimum]) -> list[Peak]:
        """Return the distinct peaks that the starts lead to, highest first."""
        at = self.arrays.layout
        inherited = [other.theta for name, other in nested.items() if name != "none" or len(nested) == 1]
        inherited = [theta for theta in inherited if theta[at.sigma_u] > 0 or not free[at.sigma_u]]
        spread = self.guesses.spread(nested["none"].theta if nested else None)
        if not free[at.sigma_u] and self.held[at.sigma_u] == 0:  # a regression and a probit, tied at most by rho_v
            spread = (self.guesses.build(0.0, 0.5, rho_v) for rho_v in ((-0.7, 0.7, 0.0) if free[at.rho_v] else (0.0,)))
        scout = surface if self.sample is None else Surface(self.sample, free, self.held, self.prior)
        peaks = _climb_all(scout, [*inherited, *islice(spread, self.starts or _FIRST_STARTS)], [])
        if self.starts is None and _disagree(peaks):
            peaks = _climb_all(scout, islice(spread, _MORE_STARTS), peaks)
        if scout is not surface:
            close = [scout.theta(peak.point) for peak in peaks[:3] if peak.value >= peaks[0].value - 5 * RIVAL]
            peaks = _climb_all(surface, close, [])
        return peaks


def _climb_all(surface: Surface, thetas: Iterable[Floats], peaks: list[Peak]) -> list[Peak]:
    """Add the peak above each start to `peaks`; return one of each height, highest first."""
    for theta in thetas:
        point = surface.point(theta)
        if surface.prior is not None:  # its density may vanish on the walls
            margin = 0.01 * np.minimum(surface.upper - surface.lower, 1)
            point = np.clip(point, surface.lower + margin, surface.upper - margin)
        reached = climb(surface, point, known=peaks)
        same = [peak for peak in peaks if not abs(peak.value - reached.value) >= _DISTINCT]
        peaks = [peak for peak in peaks if abs(peak.value - reached.value) >= _DISTINCT]
        peaks.append(max([*same, reached], key=lambda peak: peak.value))
    return sorted(peaks, key=lambda peak: -peak.value)


def _disagree(peaks: list[Peak]) -> bool:
    """Whether the first starts leave the answer in doubt."""
    return peaks[0].value == -math.inf or (len(peaks) > 1 and peaks[1].value > peaks[0].value - RIVAL)


def _optimum(surface: Surface, peak: Peak) -> Optimum:
    theta = surface.theta(peak.point)
    loglik = surface.arrays.loglik(theta)
    if peak.value == -math.inf or math.isnan(loglik):
        return Optimum(theta, -math.inf, -math.inf, False)
    return Optimum(theta, loglik, loglik if surface.prior is None else peak.value, peak.converged)
