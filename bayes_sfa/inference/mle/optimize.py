"""The search for the highest point of the likelihood, or of the posterior.

Models are fitted from the smallest outwards: no inefficiency, then no correlation, then each correlation, then both.
Each is also fitted without its location, its outliers, its regimes and its producers' levels, if it has them. Each
answer is a candidate and a start for the models that contain it, so a larger model never fits worse.

From 40,000 rows the starts are tried on a systematic sample, and the best are finished on all rows. Up to 20,000 rows,
`higher_limit` then tries, for each dummy among the determinants, the limit in which its group has no inefficiency.
"""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from itertools import islice

import numpy as np

from bayes_sfa.inference.mle import nesting
from bayes_sfa.inference.mle.ascent import Peak, climb, polish
from bayes_sfa.inference.mle.edges import PINNED, boundaries
from bayes_sfa.inference.mle.nesting import correlations, lacking, setting_of, vanishing, without
from bayes_sfa.inference.mle.surface import Surface
from bayes_sfa.inference.starts import Starts
from bayes_sfa.model.arrays import Arrays
from bayes_sfa.model.priors import Priors
from bayes_sfa.numerics.types import Floats, Mask

#: A lower peak is a rival when a likelihood-ratio test at 5% could not tell it from the best.
RIVAL = 1.92

_TIE = 1e-5  # a simpler model wins when it is this close
_DISTINCT = 0.01
_FIRST_STARTS, _MORE_STARTS = 3, 6
_EXPLORED_ROWS, _EXPLORED_UNITS = 20_000, 1000
#: The starts made from the answer without each extension.
_GUESSES = {"location": 3, "tails": 3, "regimes": 1, "sigma_unit": 1}


@dataclass(frozen=True)
class Optimum:
    """The best point found.

    `objective` is the log-likelihood plus any log prior. `rivals` holds the other peaks that are nearly as high, and
    `nested` the optimum of each smaller setting of ``endogeneity=``, by name. `limit` is a degenerate point, a little
    higher, that was passed over.
    """

    theta: Floats
    loglik: float
    objective: float
    converged: bool
    rivals: tuple["Optimum", ...] = ()
    nested: Mapping[str, "Optimum"] = field(default_factory=dict)
    limit: "Optimum | None" = None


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
    held = np.where(free, arrays.layout.null, arrays.layout.null if held is None else held)
    with np.errstate(all="ignore"):  # trial points may overflow; they come back as -inf
        return _Search(arrays, held, starts, prior).best(np.asarray(free, dtype=bool), frozenset())


def refine(arrays: Arrays, free: Mask, thetas: Iterable[Floats], *, held: Floats) -> Optimum:
    """Climb from the given starts alone; `held` gives the entries that are not free."""
    with np.errstate(all="ignore"):
        surface = Surface(arrays, free, held)
        found = _optimum(surface, polish(surface, _climb_all(surface, thetas, [])[0]))
        if "sigma_unit" in vanishing(arrays.layout, free):  # a climb in its logarithm only comes near zero
            theta = np.where(free & ~lacking(arrays.layout, free, "sigma_unit"), 0.0, found.theta)
            if (loglik := arrays.loglik(theta)) > found.loglik - _TIE / 10:
                return Optimum(theta, loglik, loglik, found.converged)
        return found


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


class _Search:
    """The optima of one data set's nested models, each found once."""

    def __init__(self, arrays: Arrays, held: Floats, starts: int | None, prior: Priors | None) -> None:
        self.arrays, self.held, self.starts, self.prior = arrays, held, starts, prior
        self.guesses = Starts(arrays)
        self.sample = None
        if (stride := min(len(arrays.outcome) // _EXPLORED_ROWS, len(arrays.units) // _EXPLORED_UNITS)) > 1:
            # Evenly through the sorted residuals: the same rows in any order, and the same skewness as the whole.
            self.sample = arrays.units.rows_of(np.argsort(self.guesses.levels)[stride // 2 :: stride])
        self.found: dict[tuple[bytes, frozenset[str]], Optimum] = {}

    def best(self, free: Mask, removed: frozenset[str]) -> Optimum:
        """The optimum of the model without the `removed` extensions, whose parameters are not `free`."""
        if (key := (free.tobytes(), removed)) not in self.found:
            self.found[key] = self._search(free, removed)
        return self.found[key]

    def _search(self, free: Mask, removed: frozenset[str]) -> Optimum:
        at = self.arrays.layout
        # A prior may give the smaller models no mass, or no density, so its mode is sought directly.
        dropped = [("rho_u", "rho_v"), ("rho_u",), ("rho_v",)] if self.prior is None else []
        masks = [mask for names in dropped if (mask := without(free, correlations(at, *names))).sum() < free.sum()]
        nested = {setting_of(at, mask): self.best(mask, removed) for mask in masks}
        plainer = {
            name: self._without(name, free, removed) for name in nesting.removable(at, free) if self.prior is None
        }
        zeros = self._at_zero(free, removed)
        simpler, extended = [*zeros.values(), *nested.values(), *plainer.values()], bool(plainer)
        if "sigma_unit" in zeros and self.prior is None:
            plainer["sigma_unit"] = zeros["sigma_unit"]

        arrays = self.arrays
        if self.prior is None:
            arrays = nesting.plainer(arrays, removed, ~free & (self.held == 0))
        surface = Surface(arrays, free, self.held, self.prior)
        peaks = self._explore(surface, free, nested, plainer)
        floor = max([peaks[0].value, *(other.objective for other in simpler)]) - RIVAL
        climbed = [_optimum(surface, polish(surface, peak)) for peak in peaks[:4] if peak.value >= floor]
        limit = None
        if extended and self.starts is None:
            limit, climbed = _pass_over(arrays, free, simpler, climbed)
        top = max(other.objective for other in simpler + climbed)
        # Taking a simpler model's answer makes a boundary exact; it must not cost a nested model's lead.
        least = max([top - _TIE, *(other.objective for other in [*nested.values(), *plainer.values()])])
        best = next(other for other in simpler + climbed if other.objective >= least)
        rivals: list[Optimum] = []
        for other in sorted(climbed, key=lambda other: -other.objective):
            if other.converged and top - RIVAL < other.objective < [best, *rivals][-1].objective - _DISTINCT:
                rivals.append(other)
        return replace(best, rivals=tuple(rivals), nested=nested, limit=limit)

    def _at_zero(self, free: Mask, removed: frozenset[str]) -> dict[str, Optimum]:
        """The optimum with each scale that can vanish at zero. A prior still has a mode for what needs that scale."""
        at, prior, found = self.arrays.layout, self.prior, {}
        for name in vanishing(at, free):
            if prior is None:
                found[name] = self.best(lacking(at, free, name), removed)
            elif prior.bounds[0, at.scalars[name]] <= 0:
                found[name] = self.best(without(free, at.scalars[name]), removed)
        return found

    def _without(self, extension: str, free: Mask, removed: frozenset[str]) -> Optimum:
        at = self.arrays.layout
        found = self.best(without(free, nesting.added_by(at, extension)), removed | {extension})
        return replace(found, theta=nesting.tied(at, found.theta)) if extension == "regimes" else found

    def _explore(
        self, surface: Surface, free: Mask, nested: Mapping[str, Optimum], plainer: Mapping[str, Optimum]
    ) -> list[Peak]:
        """Return the distinct peaks that the starts lead to, highest first."""
        at, guesses = self.arrays.layout, self.guesses.under(surface.arrays)
        inherited = [(other.theta, 0) for name, other in nested.items() if name != "none" or len(nested) == 1]
        inherited += [(other.theta, number) for name, other in plainer.items() for number in range(_GUESSES[name])]
        usable = [guesses.extended(*each) for each in inherited if each[0][at.sigma_u] > 0 or not free[at.sigma_u]]
        spread = guesses.spread(nested["none"].theta if nested else None)
        if not free[at.sigma_u] and self.held[at.sigma_u] == 0:  # a regression and a probit, tied at most by rho_v
            values = (-0.7, 0.7, 0.0) if free[at.rho_v] else (0.0,)
            spread = (guesses.extended(guesses.build(0.0, 0.5, rho_v), 0) for rho_v in values)
        scout = (
            surface if self.sample is None else Surface(surface.arrays.take(self.sample), free, self.held, self.prior)
        )
        if len(scout.arrays.law.kernels) > 1 and self.prior is None:  # a family's part means quadrature
            scout = scout.narrowed()
        peaks = _climb_all(scout, [*usable, *islice(spread, self.starts or _FIRST_STARTS)], [])
        if self.starts is None and _disagree(peaks):
            peaks = _climb_all(scout, islice(spread, _MORE_STARTS), peaks)
        if scout is not surface:
            close = [scout.theta(peak.point) for peak in peaks[:3] if peak.value >= peaks[0].value - 5 * RIVAL]
            peaks = _climb_all(surface, close, [])
        return peaks


def _pass_over(
    arrays: Arrays, free: Mask, simpler: list[Optimum], climbed: list[Optimum]
) -> tuple[Optimum | None, list[Optimum]]:
    """Set aside a limit in which an error vanishes, if a true peak is nearly as high. Return it, and the rest.

    Beyond the paper's model the likelihood very often gains a little there, by resting on a few rows.
    """
    sound = [other for other in climbed if not PINNED & set(boundaries(arrays, free, other.theta)[0])]
    peaks = [other for other in sound if other.converged]
    peaks += [other for other in simpler if other.theta[arrays.layout.sigma_u] == 0]
    height = max((other.objective for other in peaks), default=-math.inf)
    top = max([*simpler, *climbed], key=lambda other: other.objective)
    leads = all(height > other.objective - _TIE for other in simpler)
    if leads and _DISTINCT < top.objective - height < RIVAL and not any(top is other for other in sound):
        return top, sound
    return None, climbed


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
