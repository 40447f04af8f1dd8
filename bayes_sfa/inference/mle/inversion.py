"""Confidence intervals by inverting the likelihood-ratio test or the score test, one parameter at a time.

For each end, the parameter is moved outwards from its estimate in growing steps, and the others are refitted, until the
test rejects. Root finding then locates the crossing. The likelihood may have several peaks, so refits also start from
the rival optima, and a profile's end is confirmed by a fresh global search.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from bayes_sfa.inference.mle.curvature import examine
from bayes_sfa.inference.mle.nesting import in_outcome_units, scales_that_can_vanish, without, without_scale
from bayes_sfa.inference.mle.optimize import maximize, refine
from bayes_sfa.inference.mle.optimum import DISTINCT, Optimum
from bayes_sfa.inference.mle.statistics import sandwich_scores, standardised_scores
from bayes_sfa.inference.mle.surface import search_limits
from bayes_sfa.inference.starts import Starts
from bayes_sfa.linear.probit import probit_of
from bayes_sfa.model.arrays import Arrays
from bayes_sfa.model.extensions import extensions_of
from bayes_sfa.model.parameters import Layout
from bayes_sfa.numerics.types import Codes, Floats, Mask

#: An end is unbounded when the test has not rejected this far out, in standard errors and in natural units alike.
_FAR = 30.0
#: A value this many natural units from the likely ones may be a runaway.
_RUN_AWAY = 5.0
#: How often a fresh search may find a higher peak at a supposed end before that end counts as failed.
_ROUNDS = 5
#: A score test is not believed where the likelihood ratio is still under this share of its critical value.
_PLATEAU = 0.1


class Interval(NamedTuple):
    """An interval's ends, and whether a likelihood above the optimum's was met on the way. NaN is a failed end.

    `profiled` says that the profile gave an end which the score test could not. `other_peaks` says that the search
    for the ends also followed a rival peak or a limit. `local` then holds the ends around the estimate's peak alone.
    """

    lower: float
    upper: float
    found_higher: bool = False
    profiled: bool = False
    other_peaks: bool = False
    local: tuple[float, float] | None = None


@dataclass(frozen=True)
class Inversion:
    """One fit's intervals by "profile" or "score". Call it with a place in theta; it can be sent to a worker.

    An interval spans every peak that the likelihood ratio cannot reject, and the `higher` limit if there is one. A
    `local` one only follows the estimate's own peak outwards, to where the test first rejects.
    If the fit is `weighted`, the score test is the sandwich's, by the units' `clusters`, and there is no profile to
    fall back on.
    """

    arrays: Arrays
    arms: Sequence[Arrays]
    free: Mask
    optimum: Optimum
    higher: Optimum | None
    std_errors: Floats
    runaway: Mask
    method: str
    prob: float
    weighted: bool = False
    clusters: Codes | None = None
    local: bool = False

    def __call__(self, place: int) -> Interval:
        found = self._interval(place)
        if not found.other_peaks or self.runaway.any():  # a runaway is no peak
            return found
        local = replace(self, local=True)._interval(place)
        return found._replace(local=(local.lower, local.upper))

    def _interval(self, place: int) -> Interval:
        layout = self.arrays.layout
        whole_range = Interval(layout.entries[place].range.lower, layout.entries[place].range.upper)
        if place in layout.gamma.start + np.flatnonzero(probit_of(self.arrays).unidentified):
            return whole_range
        # Where the information vanishes, the score statistic is a ratio of two rounding errors.
        on_ridge = _along_ridges(layout)[place] and np.isnan(self.std_errors[place])
        if self.method == "score" and (self.runaway[place] or on_ridge):
            return self._profile(place)._replace(profiled=True)

        walk = _Walk(self, place)
        vanishing = scales_that_can_vanish(layout, self.free)
        label, needs = layout.labels[place], layout.entries[place].needs
        if needs in vanishing and self._allows_zero(str(needs), walk.critical):
            return whole_range  # without its scale, it may take any value
        if label in vanishing and self._allows_zero(label, walk.critical):
            lower = 0.0
        else:
            lower = walk.end(-1, whole_range.lower)
        upper = walk.end(1, whole_range.upper)
        highest_known = (self.higher or self.optimum).loglik
        found = Interval(lower, upper, walk.highest > highest_known + DISTINCT, other_peaks=walk.other_peaks)
        return self._widened_by_profile(found, place, walk.stalled) if walk.stalled else found

    def _widened_by_profile(self, found: Interval, place: int, sides: set[int]) -> Interval:
        """Take the profile's end, if it is further out, on the sides where the score test is not believed."""
        profile = self._profile(place)
        lower = float(np.minimum(found.lower, profile.lower)) if -1 in sides else found.lower
        upper = float(np.maximum(found.upper, profile.upper)) if 1 in sides else found.upper
        return Interval(
            lower,
            upper,
            found_higher=found.found_higher or profile.found_higher,
            profiled=(lower, upper) != (found.lower, found.upper),
            other_peaks=found.other_peaks or profile.other_peaks,
        )

    def score(self, theta: Floats, place: int) -> float:
        """The standardised score in one parameter, at a maximum over the others."""
        if self.weighted:
            return float(sandwich_scores(self.arrays, self.free, theta, [place], self.clusters)[0])
        return float(standardised_scores(self.arrays, self.free, theta, [place], self.arms)[0])

    def _profile(self, place: int) -> Interval:
        return Interval(math.nan, math.nan) if self.weighted else replace(self, method="profile")._interval(place)

    def _allows_zero(self, scale: str, critical: float) -> bool:
        """Whether the test accepts that a scale is zero."""
        layout = self.arrays.layout
        if self.method == "score":
            return bool(self.optimum.theta[layout.scalars[scale]] == 0)
        at_zero = maximize(self.arrays, without_scale(layout, self.free, scale))
        return 2 * (self.optimum.loglik - at_zero.loglik) <= critical


def _along_ridges(layout: Layout) -> Mask:
    """The places of the extensions' parameters in which the likelihood has long flat ridges."""
    places = np.zeros(layout.size, dtype=bool)
    for extension in extensions_of(layout.specification):
        if extension.has_ridges:
            places |= extension.places(layout)
    return places


class _Walk:
    """Moves one parameter outwards from its estimate, refitting the others, until the test rejects.

    A *position* is the parameter itself, or the logarithm of a scale. A *side* is -1 for the lower end and 1 for the
    upper one.
    """

    def __init__(self, task: Inversion, place: int) -> None:
        self.task = task
        self.layout = layout = task.arrays.layout
        self.place = place
        self.others = without(task.free, place)
        self.critical = float(special.chdtri(1, 1 - task.prob))
        self.guesses = Starts(task.arrays)
        self.has_ridges = bool(_along_ridges(layout).any())

        self.logged = bool(layout.scales[place])
        self.bounds = (-math.inf, math.inf) if self.logged else tuple(search_limits(layout)[:, place])
        #: A likely position, and the natural unit: a move that shifts the parameter's own equation by about one.
        self.centre = math.log(self.guesses.scale) if self.logged else 0.0
        self.unit = 1.0
        if place < len(task.arrays.terms):
            scale = self.guesses.scale if in_outcome_units(layout)[place] else 1.0
            self.unit = scale / (np.std(task.arrays.terms[place]) or 1.0)
        estimate = task.optimum.theta[place]
        error = task.std_errors[place] / (estimate if self.logged and estimate else 1.0)
        self.error = float(error) if np.isfinite(error) else self.unit / 4

        self.highest = task.optimum.loglik
        self.accepted: list[Floats] = []  # the fits so far that the test accepts
        self.heights: dict[float, float] = {}  # the log-likelihood at each position tried
        self.stalled: set[int] = set()  # the sides on which a score test rejected before the likelihood had fallen
        self.anchors = [task.optimum]  # every refit also starts from these
        self.peaks: list[Optimum] = []  # the interval must reach these
        if not task.local:
            self.peaks = self._not_rejected(task.optimum.rivals)
            if task.higher is not None:
                self.peaks.append(task.higher)
            if task.method == "profile":
                self.anchors += self._not_rejected([*task.optimum.rivals, *task.optimum.nested.values()])
        self.other_peaks = bool(self.peaks)

    def end(self, side: int, unbounded: float) -> float:
        """The end of the interval on one side, or `unbounded` if the test never rejects there."""

        def reach(peak: Optimum) -> float:
            return side * peak.theta[self.place]

        end = self._end_from(max(self.anchors, key=reach), side, unbounded)
        furthest = max(self.peaks, key=reach, default=None)
        if furthest is not None and reach(furthest) > side * end:
            anchors = self.anchors
            self.anchors = [furthest] if self.task.method == "score" else [*anchors, furthest]
            end = self._end_from(furthest, side, unbounded)
            self.anchors = anchors
        return end

    def _not_rejected(self, peaks: Sequence[Optimum]) -> list[Optimum]:
        return [peak for peak in peaks if 1e-3 < 2 * (self.task.optimum.loglik - peak.loglik) < self.critical]

    def _end_from(self, peak: Optimum, side: int, unbounded: float) -> float:
        self.accepted = [peak.theta]
        self.heights = {}
        inside = self._position(peak.theta)
        if self._has_run_away(peak, side):
            return unbounded
        # From a value that has run the other way, the count begins once the walk is back among likely ones.
        origin = self.centre if self._has_run_away(peak, -side) else inside
        far = origin + side * _FAR * max(self.unit, self.error)
        far = float(np.clip(far, -600, 600) if self.logged else np.clip(far, *self.bounds))
        try:
            for _ in range(_ROUNDS):
                found = self._crossing(inside, far, side)
                if found is None:
                    return unbounded
                if self.task.method == "score" and self._is_plateau(peak, found):
                    self.stalled.add(side)
                if self.task.method == "score" or self.task.local or not self._finds_better(found):
                    return self._value(found)
                inside = found
        except FloatingPointError:  # a refit failed
            pass
        return math.nan

    def _has_run_away(self, peak: Optimum, side: int) -> bool:
        """Whether a peak is already far out on this side, where the likelihood is flat."""
        task = self.task
        if (
            self.place < self.layout.beta.stop
            or side * (self._position(peak.theta) - self.centre) <= _RUN_AWAY * self.unit
        ):
            return False
        if peak is task.optimum:
            return not np.isfinite(task.std_errors[self.place])
        return bool(examine(task.arrays, task.free, peak).runaway[self.place])

    def _is_plateau(self, peak: Optimum, position: float) -> bool:
        """Whether the likelihood has hardly fallen from a peak. The test of a symmetric rho_u allows for that."""
        if self.layout.even and self.place == self.layout.rho_u:
            return False
        nearest = min(self.heights, key=lambda tried: abs(tried - position))
        return 2 * (peak.loglik - self.heights[nearest]) < _PLATEAU * self.critical

    def _crossing(self, inside: float, far: float, side: int) -> float | None:
        """The first position from `inside` at which the test rejects, or None if there is none before `far`."""
        known: dict[float, float] = {}

        def excess(position: float) -> float:
            if position not in known:
                known[position] = self._excess(position)
            return known[position]

        if excess(inside) >= 0:
            return inside
        # A score statistic falls again far from the estimate, so a long stride could pass over its rejections.
        first, growth = (0.6, 1.4) if self.task.method == "score" else (1.1, 2.0)
        if self.task.local:  # and a refit that starts far from its peak can climb another
            first, growth = 0.25, 1.15
        longest = 0.05 if self.task.method == "score" and math.isfinite(self.bounds[1]) else math.inf
        step = first * math.sqrt(self.critical) * self.error
        while side * (far - inside) > 0:
            step = min(step, longest)
            outside = far if step >= abs(far - inside) else inside + side * step
            if excess(outside) >= 0:
                return float(optimize.brentq(excess, inside, outside, xtol=2e-4 * min(self.error, step)))
            inside = outside
            step *= growth
        return None

    def _excess(self, position: float) -> float:
        """The root of the statistic less that of its critical value, which is nearly linear in the position."""
        task = self.task
        starts = [self.accepted[-1]]
        if not task.local:
            others = [anchor.theta for anchor in self.anchors if anchor.theta is not self.accepted[-1]]
            starts = [*self._extrapolated(position), *starts, *others]
        fit = refine(task.arrays, self.others, map(self._usable, starts), held=self._held(position))
        root = math.sqrt(max(2 * (task.optimum.loglik - fit.loglik), 0.0))
        if task.method == "score":
            # Along a ridge a score can stay small for ever, however far the likelihood has fallen.
            least = root / 2 if self.has_ridges and not task.weighted else 0.0
            root = max(abs(task.score(fit.theta, self.place)), least)
        if not math.isfinite(root):
            raise FloatingPointError
        self.highest = max(self.highest, fit.loglik)
        self.heights[position] = fit.loglik
        if root * root < self.critical:
            self.accepted.append(fit.theta)
        return root - math.sqrt(self.critical)

    def _finds_better(self, position: float) -> bool:
        """Whether a fresh search at a supposed end finds a peak that the walk missed, and so goes on from there."""
        fresh = maximize(self.task.arrays, self.others, held=self._held(position), starts=5)
        self.highest = max(self.highest, fresh.loglik)
        if 2 * (self.task.optimum.loglik - fresh.loglik) > self.critical - 0.02:
            return False
        self.anchors.append(fresh)
        self.accepted = [fresh.theta]
        self.other_peaks = True
        return True

    def _extrapolated(self, position: float) -> list[Floats]:
        """A start on the line through the last two fits, which follows a ridge as far as it runs."""
        if len(self.accepted) < 2 or self.accepted[-2][self.layout.sigma_u] == 0:
            return []
        before, last = self.accepted[-2:]
        stride = self._position(last) - self._position(before)
        if abs(stride) < 0.1 * abs(position - self._position(last)) or stride == 0:
            return []
        ratio = (position - self._position(last)) / stride
        start = last + ratio * (last - before)
        with np.errstate(over="ignore"):
            scales = self.layout.scales
            start[scales] = last[scales] * (last[scales] / before[scales]) ** ratio
        return [start] if np.isfinite(start).all() else []

    def _usable(self, theta: Floats) -> Floats:
        """A start without inefficiency has no logarithm, so it is given a little. Extensions get starts too."""
        start = theta if theta[self.layout.sigma_u] > 0 else self.guesses.build(0.02, 0.5, theta[self.layout.rho_v])
        return self.guesses.extended(start, 0)

    def _held(self, position: float) -> Floats:
        held = self.layout.null.copy()
        held[self.place] = self._value(position)
        return held

    def _position(self, theta: Floats) -> float:
        return math.log(theta[self.place] or 1e-3 * self.guesses.scale) if self.logged else float(theta[self.place])

    def _value(self, position: float) -> float:
        return math.exp(position) if self.logged else position
