"""The search for the global maximum of the likelihood, or of the posterior.

Nested models are fitted from the smallest outwards: no inefficiency, then no correlation, then each correlation, then
both. Each is also fitted without each of its extensions, and with each scale that can vanish at zero. Every such
optimum is a candidate and a start for the models that contain it, so a larger model never fits worse.

From 40,000 rows the starts are tried on a systematic sample, and the best are finished on all rows. Up to 20,000 rows,
`maximum_likelihood` also searches further, as `further.py` explains.
"""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from itertools import islice

import numpy as np

from bayes_sfa.design.arguments import ENDOGENEITY
from bayes_sfa.inference.mle import nesting
from bayes_sfa.inference.mle.ascent import Peak, climb, polish
from bayes_sfa.inference.mle.boundaries import vanishing_error
from bayes_sfa.inference.mle.further import is_hard, search_further
from bayes_sfa.inference.mle.nesting import correlations, endogeneity_of, scales_that_can_vanish, without, without_scale
from bayes_sfa.inference.mle.optimum import DISTINCT, RIVAL, Optimum, climb_all, optimum_at, rivals_of
from bayes_sfa.inference.mle.surface import Surface
from bayes_sfa.inference.starts import Starts, extensions_in, starting_values
from bayes_sfa.model.arrays import Arrays
from bayes_sfa.model.class_labels import in_order
from bayes_sfa.model.extensions.base import Extension
from bayes_sfa.model.priors import Priors
from bayes_sfa.numerics.types import Codes, Floats, Mask

#: A simpler model wins when its objective is this close to the best.
_TIE = 1e-5
#: Each nested model gets the first starts, and the others too if those end on rival peaks.
_FIRST_STARTS = 3
_MORE_STARTS = 6
#: The starts of a further search, and the lower peaks that it examines.
_TILTED_STARTS = 8
_MOST_RIVALS = 2
#: The least that a sample on which starts are tried must have.
_EXPLORED_ROWS = 20_000
_EXPLORED_UNITS = 1000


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
    null = arrays.layout.null
    held = null if held is None else np.where(free, null, held)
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
        searched_further = search.thorough and not nesting.removable(layout, layout.free)
        if searched_further or not affordable or optimum.limit is not None:
            return optimum
        further = list(search.guesses.one_sided(optimum.theta[layout.rho_u], optimum.theta[layout.rho_v]))
        if not further:
            return optimum
        return search_further(Surface(arrays, layout.free, optimum.theta), layout.free, optimum, further, rivals=0)


def starting_state(arrays: Arrays, priors: Priors) -> Floats:
    """A ``theta`` for the sampler to start from: a cheap one, or where there may be several peaks the highest."""
    start = starting_values(arrays)
    if not any(extension.has_peaks for extension in extensions_in(arrays)):
        return start
    return mode_without_intercepts(arrays, priors, start).theta


def mode_without_intercepts(arrays: Arrays, priors: Priors, held: Floats) -> Optimum:
    """The posterior's mode with any random intercepts at zero. Their scales keep the values in `held`."""
    return maximize(arrays.tempered.counted(), arrays.layout.in_likelihood, held=held, prior=priors)


def refine(arrays: Arrays, free: Mask, thetas: Iterable[Floats], *, held: Floats) -> Optimum:
    """Climb from the given starts alone. `held` gives the entries that are not free."""
    layout = arrays.layout
    with np.errstate(all="ignore"):
        surface = Surface(arrays, free, held)
        found = optimum_at(surface, polish(surface, climb_all(surface, thetas, [])[0]))
        # A climb in the logarithm of a scale only comes near zero, so zero itself is tried too.
        for scale in scales_that_can_vanish(layout, without(free, layout.sigma_u)):
            theta = np.where(free & ~without_scale(layout, free, scale), layout.null, found.theta)
            loglik = arrays.loglik(theta)
            if loglik > found.loglik - _TIE / 10:
                found = Optimum(theta, loglik, loglik, found.converged)
        return found


class _Search:
    """The optima of one data set's nested models, each found once. A `thorough` one searches further in each."""

    def __init__(
        self, arrays: Arrays, held: Floats, starts: int | None, prior: Priors | None, *, thorough: bool = False
    ) -> None:
        self.arrays = arrays
        self.layout = arrays.layout
        self.held = held
        self.starts = starts
        self.prior = prior
        self.thorough = thorough
        self.guesses = Starts(arrays)
        self.sample = self._systematic_sample()
        self.found: dict[tuple[bytes, frozenset[Extension]], Optimum] = {}

    def _systematic_sample(self) -> Codes | None:
        """The rows on which starts are tried, or None for all of them."""
        units = self.arrays.units
        stride = min(len(self.arrays.outcome) // _EXPLORED_ROWS, len(units) // _EXPLORED_UNITS)
        if stride <= 1 or self.arrays.choice_only is not None:
            return None
        # Going evenly through the sorted residuals gives the same rows in any order, and the skewness of the whole.
        return units.rows_of(np.argsort(self.guesses.levels)[stride // 2 :: stride])

    def best(self, free: Mask, removed: frozenset[Extension]) -> Optimum:
        """The optimum of the model without the `removed` extensions, whose parameters are not `free`."""
        key = (free.tobytes(), removed)
        if key not in self.found:
            self.found[key] = self._search(free, removed)
        return self.found[key]

    def _search(self, free: Mask, removed: frozenset[Extension]) -> Optimum:
        # A prior may give the smaller models no mass, or no density, so its mode is sought directly.
        if self.prior is None:
            nested = self._with_fewer_correlations(free, removed)
            reduced = self._without_each_extension(free, removed)
            arrays = nesting.reduced_likelihood(self.arrays, removed, ~free & (self.held == 0))
        else:
            nested, reduced, arrays = {}, {}, self.arrays
        at_zero = self._with_each_scale_at_zero(free, removed)
        simpler = [*at_zero.values(), *nested.values(), *reduced.values()]
        # These are starts too, each with the number of starts to make from it. The model must not fit worse than they.
        parents = [(optimum, extension.starts_from_null) for extension, optimum in reduced.items()]
        if self.prior is None:
            parents += [(optimum, 1) for scale, optimum in at_zero.items() if scale != "sigma_u"]

        surface = Surface(arrays, free, self.held, self.prior)
        peaks = self._explore(surface, free, nested, parents)
        if self.prior is None:
            peaks = _without_spurious(surface, peaks)
        floor = max([peaks[0].value, *(other.objective for other in simpler)]) - RIVAL
        climbed = [self._finished(surface, peak) for peak in peaks[:4] if peak.value >= floor]
        limit = None
        if reduced and self.starts is None:
            limit, climbed = _set_aside_limit(arrays, free, simpler, climbed)

        # Simpler models come first among the candidates, since taking their answer makes a boundary exact.
        candidates = simpler + climbed
        to_beat = [*nested.values(), *(optimum for optimum, _ in parents)]
        least = max([max(other.objective for other in candidates) - _TIE, *(other.objective for other in to_beat)])
        best = next(other for other in candidates if other.objective >= least)
        best = replace(best, rivals=rivals_of(best, climbed), nested=nested, limit=limit)
        if self.thorough and free[self.layout.sigma_u] and not reduced:
            return search_further(surface, free, best, self._further_starts(surface, best), _MOST_RIVALS)
        return best

    def _finished(self, surface: Surface, peak: Peak) -> Optimum:
        """Polish a peak, with its classes in order, and with any scale of an extension that belongs on zero there."""
        arrays, free = surface.arrays, surface.free
        if arrays.law.classes is not None:
            ordered = in_order(arrays, self.prior, surface.theta(peak.point))
            peak = climb(surface, surface.point(ordered), steps=0)
        found = optimum_at(surface, polish(surface, peak))
        if self.prior is not None:
            return found
        for extension in extensions_in(arrays):
            for place, end in extension.near_zero(arrays, found.theta):
                held = np.where(np.arange(len(free)) == place, end, found.theta)
                at_end = Surface(arrays, without(free, place), held)
                other = optimum_at(at_end, polish(at_end, climb(at_end, at_end.point(held))))
                if free[place] and other.loglik > found.loglik - _TIE:
                    found, free = other, at_end.free
        if arrays.law.classes is not None:  # a class that lost its inefficiency may have lost its place too
            found = replace(found, theta=in_order(arrays, None, found.theta))
        return found

    def _with_fewer_correlations(self, free: Mask, removed: frozenset[Extension]) -> dict[str, Optimum]:
        """The optimum under each smaller setting of ``endogeneity=``."""
        found = {}
        for dropped in (("rho_u", "rho_v"), ("rho_u",), ("rho_v",)):
            fewer = without(free, correlations(self.layout, *dropped))
            if fewer.sum() < free.sum():
                found[endogeneity_of(self.layout, fewer)] = self.best(fewer, removed)
        return found

    def _without_each_extension(self, free: Mask, removed: frozenset[Extension]) -> dict[Extension, Optimum]:
        """The optimum without each extension that can be removed, as a point of this model."""
        found = {}
        for extension in nesting.removable(self.layout, free):
            optimum = self.best(without(free, extension.places(self.layout)), removed | {extension})
            found[extension] = replace(optimum, theta=nesting.with_null_values(self.layout, extension, optimum.theta))
        return found

    def _with_each_scale_at_zero(self, free: Mask, removed: frozenset[Extension]) -> dict[str, Optimum]:
        """The optimum with each scale that can vanish at zero. A prior still has a mode for what needs that scale."""
        found = {}
        for scale in scales_that_can_vanish(self.layout, free):
            place = self.layout.scalars[scale]
            if self.prior is None:
                found[scale] = self.best(without_scale(self.layout, free, scale), removed)
            elif self.prior.bounds[0, place] <= 0:
                found[scale] = self.best(without(free, place), removed)
        return found

    def _explore(
        self, surface: Surface, free: Mask, nested: Mapping[str, Optimum], parents: list[tuple[Optimum, int]]
    ) -> list[Peak]:
        """Return the distinct peaks that the starts lead to, highest first."""
        layout = self.layout
        guesses = self.guesses.under(surface.arrays)
        sources = [(optimum, 1) for setting, optimum in nested.items() if setting != "none" or len(nested) == 1]
        inherited = []
        for optimum, count in sources + parents:
            if optimum.theta[layout.sigma_u] > 0 or not free[layout.sigma_u]:  # a free sigma_u needs a logarithm
                inherited += [guesses.extended(optimum.theta, number) for number in range(count)]

        spread = guesses.spread(nested["none"].theta if nested else None)
        if not free[layout.sigma_u] and self.held[layout.sigma_u] == 0:  # a regression and a probit
            values = (-0.7, 0.7, 0.0) if free[layout.rho_v] else (0.0,)
            spread = (guesses.extended(guesses.build(0.0, 0.5, rho_v), 0) for rho_v in values)

        cheaper = self._cheaper_surface(surface, free)
        peaks = climb_all(cheaper, [*inherited, *islice(spread, self.starts or _FIRST_STARTS)], [])
        will_search_further = self.thorough and not parents and peaks[0].value > -math.inf
        if self.starts is None and _are_in_doubt(peaks) and not will_search_further:
            peaks = climb_all(cheaper, islice(spread, _MORE_STARTS), peaks)
        if cheaper is surface:
            return peaks
        promising = [cheaper.theta(peak.point) for peak in peaks[:3] if peak.value >= peaks[0].value - 5 * RIVAL]
        return climb_all(surface, promising, [])

    def _cheaper_surface(self, surface: Surface, free: Mask) -> Surface:
        """The surface on which starts are tried: a sample of many rows, and a narrower box for a slow law."""
        if self.sample is not None:
            surface = Surface(surface.arrays.take(self.sample), free, self.held, self.prior)
        return surface.narrowed() if _needs_quadrature(surface) and self.prior is None else surface

    def _further_starts(self, surface: Surface, best: Optimum) -> Iterator[Floats]:
        """Starts that concentrate inefficiency on some of the rows.

        The smallest model gets the most. A larger one goes on from the rivals and the limits found there, and then
        tries directions of its own.
        """
        layout = self.layout
        guesses = self.guesses.under(surface.arrays)
        rho_u, rho_v = best.theta[[layout.rho_u, layout.rho_v]]
        if not best.nested:
            yield from guesses.one_sided(rho_u, rho_v)
        for smaller in best.nested.values():
            for other in (*smaller.rivals[:_MOST_RIVALS], smaller.limit):
                if other is not None and other.theta[layout.sigma_u] > 0:
                    yield other.theta
        series = list(ENDOGENEITY).index(endogeneity_of(layout, surface.free))
        count = _TILTED_STARTS // 2 if _needs_quadrature(surface) else _TILTED_STARTS
        yield from islice(guesses.tilted(rho_u, rho_v, series), count)


def _without_spurious(surface: Surface, peaks: list[Peak]) -> list[Peak]:
    """Drop the peaks that rest on a few rows, however high they are, unless there is no other."""
    arrays, extensions = surface.arrays, extensions_in(surface.arrays)
    sound = [
        peak
        for peak in peaks
        if peak.value > -math.inf
        and not any(extension.is_spurious(arrays, surface.theta(peak.point)) for extension in extensions)
    ]
    return sound or peaks


def _set_aside_limit(
    arrays: Arrays, free: Mask, simpler: list[Optimum], climbed: list[Optimum]
) -> tuple[Optimum | None, list[Optimum]]:
    """Set aside a limit in which an error vanishes, if a true peak is nearly as high. Return it, and the rest.

    With an extension the likelihood very often gains a little there, by resting on a few rows.
    """
    sound = [other for other in climbed if vanishing_error(arrays, free, other.theta) is None]
    peaks = [other for other in sound if other.converged]
    peaks += [other for other in simpler if other.theta[arrays.layout.sigma_u] == 0]
    best_peak = max((other.objective for other in peaks), default=-math.inf)
    highest = max([*simpler, *climbed], key=lambda other: other.objective)
    beats_simpler = all(best_peak > other.objective - _TIE for other in simpler)
    highest_is_sound = any(highest is other for other in sound)
    if beats_simpler and not highest_is_sound and DISTINCT < highest.objective - best_peak < RIVAL:
        return highest, sound
    return None, climbed


def _needs_quadrature(surface: Surface) -> bool:
    """Whether the law has no closed form, which makes each evaluation several times slower."""
    return len(surface.arrays.law.kernels) > 1


def _are_in_doubt(peaks: list[Peak]) -> bool:
    """Whether the starts so far have all failed, or have ended on peaks of about the same height."""
    return peaks[0].value == -math.inf or (len(peaks) > 1 and peaks[1].value > peaks[0].value - RIVAL)
