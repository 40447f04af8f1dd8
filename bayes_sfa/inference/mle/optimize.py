"""The search for the highest point of the likelihood, or of the posterior.

Models are fitted from the smallest outwards: no inefficiency, then no correlation, then each correlation, then both.
Each is also fitted without its location, its outliers, its regimes and its producers' levels, if it has them. Each
answer is a candidate and a start for the models that contain it, so a larger model never fits worse.

From 40,000 rows the starts are tried on a systematic sample, and the best are finished on all rows. Up to 20,000 rows,
`maximum_likelihood` also searches further, as `further.py` explains.
"""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from itertools import islice

import numpy as np

from bayes_sfa.design.specification import ENDOGENEITY
from bayes_sfa.inference.mle import nesting
from bayes_sfa.inference.mle.ascent import Peak, polish
from bayes_sfa.inference.mle.edges import PINNED, boundaries
from bayes_sfa.inference.mle.further import is_hard, search_further
from bayes_sfa.inference.mle.nesting import correlations, lacking, setting_of, vanishing, without
from bayes_sfa.inference.mle.optimum import DISTINCT, RIVAL, Optimum, climb_all, optimum_at, rivals_of
from bayes_sfa.inference.mle.surface import Surface
from bayes_sfa.inference.starts import Starts
from bayes_sfa.model.arrays import Arrays
from bayes_sfa.model.priors import Priors
from bayes_sfa.numerics.types import Floats, Mask

_TIE = 1e-5  # a simpler model wins when it is this close
_FIRST_STARTS, _MORE_STARTS = 3, 6
_TILTED_STARTS, _MOST_RIVALS = 8, 2  # of a further search
_EXPLORED_ROWS, _EXPLORED_UNITS = 20_000, 1000
#: The starts made from the answer without each extension.
_GUESSES = {"location": 3, "tails": 3, "regimes": 1, "sigma_unit": 1}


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


def maximum_likelihood(arrays: Arrays, starts: int | None = None) -> Optimum:
    """`maximize` for an estimate that users see, which is worth a further search for higher peaks and limits.

    A hard likelihood gets that search in each nested model too, so that their optima are those of their own fits.
    Any other is only tried for the limits in which one level of a dummy has no inefficiency.
    """
    layout = arrays.layout
    affordable = len(arrays.outcome) <= _EXPLORED_ROWS
    with np.errstate(all="ignore"):
        search = _Search(arrays, layout.null, starts, None, thorough=affordable and is_hard(arrays))
        optimum = search.best(layout.free, frozenset())
        searched = search.thorough and not nesting.removable(layout, layout.free)
        if searched or not affordable or optimum.limit is not None:
            return optimum
        further = list(search.guesses.one_sided(*optimum.theta[[layout.rho_u, layout.rho_v]]))
        if not further:
            return optimum
        return search_further(Surface(arrays, layout.free, optimum.theta), layout.free, optimum, further, rivals=0)


def refine(arrays: Arrays, free: Mask, thetas: Iterable[Floats], *, held: Floats) -> Optimum:
    """Climb from the given starts alone; `held` gives the entries that are not free."""
    with np.errstate(all="ignore"):
        surface = Surface(arrays, free, held)
        found = optimum_at(surface, polish(surface, climb_all(surface, thetas, [])[0]))
        if "sigma_unit" in vanishing(arrays.layout, free):  # a climb in its logarithm only comes near zero
            theta = np.where(free & ~lacking(arrays.layout, free, "sigma_unit"), 0.0, found.theta)
            if (loglik := arrays.loglik(theta)) > found.loglik - _TIE / 10:
                return Optimum(theta, loglik, loglik, found.converged)
        return found


class _Search:
    """The optima of one data set's nested models, each found once."""

    def __init__(
        self, arrays: Arrays, held: Floats, starts: int | None, prior: Priors | None, *, thorough: bool = False
    ) -> None:
        self.arrays, self.held, self.starts, self.prior = arrays, held, starts, prior
        self.thorough = thorough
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
        climbed = [optimum_at(surface, polish(surface, peak)) for peak in peaks[:4] if peak.value >= floor]
        limit = None
        if extended and self.starts is None:
            limit, climbed = _pass_over(arrays, free, simpler, climbed)
        top = max(other.objective for other in simpler + climbed)
        # Taking a simpler model's answer makes a boundary exact; it must not cost a nested model's lead.
        least = max([top - _TIE, *(other.objective for other in [*nested.values(), *plainer.values()])])
        best = next(other for other in simpler + climbed if other.objective >= least)
        best = replace(best, rivals=rivals_of(best, climbed), nested=nested, limit=limit)
        if self.thorough and free[at.sigma_u] and not extended:
            return search_further(surface, free, best, self._further_starts(surface, best), _MOST_RIVALS)
        return best

    def _further_starts(self, surface: Surface, best: Optimum) -> Iterator[Floats]:
        """Starts that concentrate inefficiency on some of the rows.

        The smallest model gets the most. A larger one goes on from the rivals and the limits found there, and then
        tries directions of its own.
        """
        at, guesses = self.arrays.layout, self.guesses.under(surface.arrays)
        rho_u, rho_v = best.theta[[at.rho_u, at.rho_v]]
        if not best.nested:
            yield from guesses.one_sided(rho_u, rho_v)
        for smaller in best.nested.values():
            others = [*smaller.rivals[:_MOST_RIVALS], smaller.limit]
            yield from (other.theta for other in others if other is not None and other.theta[at.sigma_u] > 0)
        series = list(ENDOGENEITY).index(setting_of(at, surface.free))
        count = _TILTED_STARTS // 2 if _needs_quadrature(surface) else _TILTED_STARTS
        yield from islice(guesses.tilted(rho_u, rho_v, series), count)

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
        if _needs_quadrature(scout) and self.prior is None:
            scout = scout.narrowed()
        peaks = climb_all(scout, [*usable, *islice(spread, self.starts or _FIRST_STARTS)], [])
        goes_further = self.thorough and not plainer and peaks[0].value > -math.inf
        if self.starts is None and _disagree(peaks) and not goes_further:
            peaks = climb_all(scout, islice(spread, _MORE_STARTS), peaks)
        if scout is not surface:
            close = [scout.theta(peak.point) for peak in peaks[:3] if peak.value >= peaks[0].value - 5 * RIVAL]
            peaks = climb_all(surface, close, [])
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
    if leads and DISTINCT < top.objective - height < RIVAL and not any(top is other for other in sound):
        return top, sound
    return None, climbed


def _needs_quadrature(surface: Surface) -> bool:
    """Whether the law has no closed form, which makes each evaluation several times slower."""
    return len(surface.arrays.law.kernels) > 1


def _disagree(peaks: list[Peak]) -> bool:
    """Whether the first starts leave the answer in doubt."""
    return peaks[0].value == -math.inf or (len(peaks) > 1 and peaks[1].value > peaks[0].value - RIVAL)
