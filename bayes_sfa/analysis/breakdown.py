"""How far the assumption that identifies the effect must fail before the effect's interval reaches zero.

After Conley, Hansen and Rossi (2012), the instrument is allowed a direct effect of c on the outcome. In a difference in
differences, after Rambachan and Roth (2023), the joiners' trend is allowed to differ by c a period. That much is taken
out of the outcome, and the model is refitted with its priors unchanged.

A linear regression gives the first guess at c, and the secant method the later ones. The interval's end is nearly
linear in c, so a few short refits are enough.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_sfa.analysis.effects import effect_table
from bayes_sfa.design.recipe import Design
from bayes_sfa.design.rounds import is_difference_in_differences, self_selected
from bayes_sfa.errors import Error
from bayes_sfa.inference.fit import COLUMNS
from bayes_sfa.inference.ladder import LADDER
from bayes_sfa.inference.mle.ascent import polish
from bayes_sfa.inference.mle.optimum import DISTINCT, climb_all, optimum_at
from bayes_sfa.inference.mle.point import Point
from bayes_sfa.inference.mle.surface import Surface
from bayes_sfa.inference.sampling import Sampled, sample
from bayes_sfa.linear.probit import probit_of_choices
from bayes_sfa.linear.regression import Regression
from bayes_sfa.messages import Call, Message, Option
from bayes_sfa.model.description import Model
from bayes_sfa.numerics.types import Floats
from bayes_sfa.text import format_number

INSTRUMENT, INDEX, PROBABILITY, TREND = "instrument", "index", "probability", "trend"

_MOST_REFITS = 4
#: The search ends when the interval's end is this near zero, in the effect's standard deviations. A short run's Monte
#: Carlo error in that end is about 0.1.
_NEAR_IN_POSTERIOR, _NEAR_IN_ESTIMATE = 0.4, 0.1
#: It also ends within this share of the way. Interpolation then leaves a far smaller error.
_NEAR_SHARE = 0.05
#: The point is not extrapolated from a refit that has more than this share of the way still to go.
_FURTHEST_GUESS = 0.25
#: No step goes more than this many times as far as the furthest so far.
_LONGEST_STEP = 3.0
#: The last refit goes this many times as far as the point, to show the other side of it.
_BEYOND = 1.5


@dataclass(frozen=True, eq=False)
class Violation:
    """One way for the identifying assumption to fail.

    Attributes
    ----------
    kind
        What acts on the outcome: a lone `INSTRUMENT`, several through their part of the probit's `INDEX`, or the
        joiners' `TREND`. Where separation leaves the index arbitrary, their part of a linear `PROBABILITY` takes its
        place.
    shift
        What a violation of 1 adds to each row's outcome, less its mean.
    slope
        How much it adds to the effect, in the linear model.
    whole
        The instrument's whole effect on the outcome, in the same units, by least squares. A trend has none.
    """

    kind: str
    shift: Floats
    slope: float
    whole: float = math.nan


class Probe(NamedTuple):
    """The effect once a violation of some `size` is taken out. It is not `sound` if its refit had a fault."""

    size: float
    mean: float
    sd: float
    lower: float
    upper: float
    sound: bool = True

    def margin(self, side: int) -> float:
        """How far the interval lies above zero, or for a `side` of -1 below it."""
        return self.lower if side > 0 else -self.upper


@dataclass(frozen=True, eq=False, repr=False)
class EffectCurve:
    """The effect over the violation's size. The first of the `probes` is the fit itself.

    `point` is NaN if no probe brought the interval to zero, and is `rough` if none came near it.
    """

    design: Design
    kind: str
    whole: float
    on: str
    prob: float
    probes: tuple[Probe, ...]
    point: float
    rough: bool

    @property
    def share(self) -> float:
        """The point as a share of the instrument's whole effect."""
        return self.point / self.whole + 0.0 if self.whole else math.nan

    def table(self) -> pd.DataFrame:
        """The probes, in order of size."""
        table = pd.DataFrame(sorted(self.probes)).set_index("size").rename_axis("violation")
        if self.kind == TREND:
            return table[COLUMNS]
        return table[COLUMNS].assign(share=table.index / self.whole + 0.0)

    def scale(self, instrument: str | None = None) -> str:
        """What the size is measured for, as in "for each unit of distance"."""
        if self.kind == INSTRUMENT:
            return f"for each unit of {instrument or self.design.instruments[0]}"
        return {
            INDEX: "for each unit of the instruments' part of the probit's index",
            PROBABILITY: "for each unit of the instruments' part of the probability of joining",
            TREND: "from each period to the next",
        }[self.kind]

    def sentence(self, outcome: str | None = None, instrument: str | None = None) -> str:
        """The answer in one sentence. The outcome and a lone instrument may be given their labels."""
        outcome = outcome or self.design.outcome_name
        whose = "" if self.on == "all" else f" of the {self.on}"
        interval = f"The {100 * self.prob:g}% interval for the effect on {outcome}{whose}"
        if self.point == 0:
            assumption = "parallel trends" if self.kind == TREND else "the exclusion restriction"
            return f"{interval} already holds zero, with no violation of {assumption}."
        if math.isnan(self.point):
            furthest = max((probe.size for probe in self.probes), key=abs)
            supposed = self._supposing(furthest, instrument)
            return f"{interval} would not reach zero even if {supposed}; no larger violation was tried."
        doubt = ""
        if self.rough:
            doubt = "; that figure is rough, since the effect does not move smoothly"
        elif not min(self.probes, key=lambda probe: abs(probe.size - self.point)).sound:
            doubt = "; that figure is rough, since a refit was degenerate or did not converge"
        return f"{interval} would reach zero if {self._supposing(self.point, instrument)}{doubt}."

    def _supposing(self, size: float, instrument: str | None) -> str:
        amount = format_number(abs(size))
        if self.kind == TREND:
            more = "more" if size > 0 else "less"
            return f"without the programme the joiners' outcome had grown by {amount} a period {more} than the others'"
        verb = "raised" if size > 0 else "lowered"
        if self.kind == INSTRUMENT:
            direct = f"each unit of {instrument or self.design.instruments[0]} directly {verb} the outcome by {amount}"
            whole = "that instrument's whole effect"
        else:
            part = "the probit's index" if self.kind == INDEX else "the probability of joining"
            direct = f"the instruments directly {verb} the outcome by {amount} for each unit that they add to {part}"
            whole = "their whole effect"
        share = size / self.whole if self.whole else math.nan
        if 0 < share <= 1:
            return f"{direct}, which is {share:.0%} of {whole}" if share >= 0.01 else f"{direct}, under 1% of {whole}"
        if share > 1:
            return f"{direct}, which is more than {whole} of {format_number(abs(self.whole))}"
        return f"{direct}, where {whole} is {format_number(self.whole)}"


def obstacle(fit: Point | Sampled) -> Message | None:
    """Why a fit with a treatment has no breakdown point, or None if it has one."""
    design = fit.design
    if not design.responds(*design.outcome_blocks) and not design.specification.regimes:
        return Message("The model gives the treatment no effect on the outcome. Add it to ", Option("formula"), ".")
    if is_difference_in_differences(design):
        if design.matrices.units.periods is None:
            return Message("A difference in trends needs the order of the rounds. Name it with ", Option("period"), ".")
    elif not design.instruments:
        return Message(
            "The effect rests on no instrument and on no difference in differences, so there is no such assumption "
            "to relax. Add an excluded instrument to ",
            Option("treatment"),
            ", or a baseline round to a panel.",
        )
    elif not self_selected(design):
        return Message(
            "This model takes joining as unrelated to the errors, so its effect does not rest on the instruments. Fit "
            "it with ",
            Option("endogeneity", "both"),
            ".",
        )
    if isinstance(fit, Point) and fit.degenerate:
        return Message(
            "This estimate is degenerate, so its effect has no interval to follow. Use ", Call("sample"), "."
        )
    return None


def find_curve(fit: Point | Sampled, on: str, prob: float) -> EffectCurve:
    """Follow the effect on output, averaged `on` some rows, until its interval reaches zero."""
    fit.design.require_both_arms("breakdown points")
    why_not = obstacle(fit)
    if why_not is not None:
        raise Error(why_not)
    own = Probe(0.0, *effect_table(fit, on, None, prob).loc["output", COLUMNS])
    if not own.sd > 0:
        raise Error(
            "The effect on the outcome has no interval to follow. Give the treatment a term in ", Option("formula"), "."
        )
    violation = violation_of(fit)
    refits = _Refits(fit, violation.shift, own, on, prob)
    search = _Search(own, violation.slope, _NEAR_IN_ESTIMATE if isinstance(fit, Point) else _NEAR_IN_POSTERIOR)
    if isinstance(fit, Sampled):
        probes = search.run(refits.sampled, [], _MOST_REFITS)
    else:
        probes = search.run(refits.climbed, [], _MOST_REFITS)
        # Those refits follow one peak of the likelihood. If another is higher near the point, search from every start.
        overtaken = refits.on_higher_peak(search.nearest(probes).size) if search.side else None
        if overtaken is not None:
            probes = search.run(refits.solved, [overtaken], _MOST_REFITS - 1)
    point, rough = search.result(probes)
    return EffectCurve(fit.design, violation.kind, violation.whole, on, prob, tuple(probes), point, rough)


def violation_of(fit: Point | Sampled) -> Violation:
    """That of parallel trends in a difference in differences, and otherwise that of the instruments' exclusion."""
    design = fit.design
    matrices, units = design.matrices, design.matrices.units
    if is_difference_in_differences(design):
        assert units.periods is not None
        # Time counts from the middle of the joiners' untreated rows, so that their level before joining is unchanged.
        before = units.weights * matrices.chosen * (1 - matrices.treated)
        shift = matrices.chosen * (units.periods - np.average(units.periods, weights=before))
        shift = shift - np.average(shift, weights=units.weights)
        linear = Regression(design).estimate(False, None)
        return Violation(TREND, shift, 1.0 if math.isnan(linear.value) else float(linear.weights @ shift))

    excluded = design.is_instrument
    data = Regression(design.before_matching or design, fixed_effects=False).partialled()
    if excluded.sum() == 1:
        kind, coefficients = INSTRUMENT, np.ones(1)
    elif probit_of_choices(matrices).unidentified[excluded].any():
        kind, coefficients = PROBABILITY, np.linalg.lstsq(data.instruments.T, data.treatment[-1])[0]
    else:
        kind, coefficients = INDEX, fit.centre(fit.values)[fit.layout.blocks["gamma"]][excluded]
    shift = coefficients @ matrices.selection[excluded]
    net = coefficients @ data.instruments
    first_stage = float(net @ data.treatment[-1])
    if not first_stage:
        raise Error(
            "Given the outcome's terms, the instruments do not move the treatment. Look for another instrument."
        )
    whole = float(net @ data.outcome / (net @ net))
    return Violation(kind, shift - np.average(shift, weights=units.weights), float(net @ net) / first_stage, whole)


class _Search:
    """The secant method for the size at which the `own` interval reaches zero, to within `near` standard deviations."""

    def __init__(self, own: Probe, slope: float, near: float) -> None:
        self.own, self.slope = own, slope
        self.side = int(own.lower > 0) - int(own.upper < 0)
        self.tolerance = max(near * own.sd, _NEAR_SHARE * own.margin(self.side))

    def run(self, refit: Callable[[float], Probe], known: list[Probe], most: int) -> list[Probe]:
        """The fit's own probe, those already `known`, and at `most` so many more."""
        probes = [self.own, *known]
        if not self.side:  # there is nothing to find, so only show how the effect moves
            step = (self.own.upper - self.own.lower) / self.slope
            return [*probes, refit(-step), refit(step)]
        for _ in range(most):
            size = self._next_size(probes)
            if len(probes) > 1 and self._is_near(probes):
                size = max(abs(_BEYOND * size), abs(self.own.sd / self.slope)) * math.copysign(1, size)
                if not any(probe.size / size > 0.8 for probe in probes):
                    probes.append(refit(size))
                break
            probes.append(refit(size))
        return probes

    def nearest(self, probes: list[Probe]) -> Probe:
        """The refit whose interval ends nearest to zero, short of any later crossing."""
        candidates = [probe for probe in self._bracket(probes) or probes if probe is not self.own]
        return min(candidates, key=lambda probe: abs(probe.margin(self.side)))

    def result(self, probes: list[Probe]) -> tuple[float, bool]:
        """The point, and whether it is rough."""
        if not self.side:
            return 0.0, False
        gap = abs(self.nearest(probes).margin(self.side))
        if self._bracket(probes) is None and gap > max(self.tolerance, _FURTHEST_GUESS * self.own.margin(self.side)):
            return math.nan, False
        return self._next_size(probes), bool(gap > max(2 * self.tolerance, self.own.sd / 2))

    def _is_near(self, probes: list[Probe]) -> bool:
        return abs(self.nearest(probes).margin(self.side)) <= self.tolerance

    def _bracket(self, probes: list[Probe]) -> tuple[Probe, Probe] | None:
        """The two probes on either side of the first crossing of zero, or None if no probe has crossed."""
        crossed = [probe for probe in probes if probe.margin(self.side) <= 0]
        if not crossed:
            return None
        outer = min(crossed, key=lambda probe: abs(probe.size))
        return _before(outer, probes), outer

    def _next_size(self, probes: list[Probe]) -> float:
        """The best guess at the point, given these probes."""
        side = self.side
        if len(probes) == 1:
            return side * self.own.margin(side) / self.slope
        bracket = self._bracket(probes)
        # Without a crossing, the secant goes through the nearest refit and the last probe on the way to it.
        first, second = bracket or (_before(self.nearest(probes), probes), self.nearest(probes))
        fall = first.margin(side) - second.margin(side)
        reach = _LONGEST_STEP * max(abs(probe.size) for probe in probes)
        if fall <= 0:  # no refit has brought the interval any nearer, so go further, on each side in turn
            return math.copysign(reach, -probes[-1].size if len(probes) > 2 else probes[-1].size)
        size = first.size + (second.size - first.size) * first.margin(side) / fall
        return float(np.clip(size, -reach, reach))


def _before(outer: Probe, probes: list[Probe]) -> Probe:
    """The last of the probes on the way from no violation to the `outer` one."""
    return max((probe for probe in probes if 0 <= probe.size / outer.size < 1), key=lambda probe: abs(probe.size))


class _Refits:
    """The ways to refit a model with a violation of some size taken out of its outcome."""

    def __init__(self, fit: Point | Sampled, shift: Floats, own: Probe, on: str, prob: float) -> None:
        self.fit, self.shift, self.own, self.on, self.prob = fit, shift, own, on, prob
        self._heights: dict[float, float] = {}

    def sampled(self, size: float) -> Probe:
        """One short run, with the steps that the fit ended on. A retry would take several fits' time."""
        assert isinstance(self.fit, Sampled)
        target = self.fit.settings.get("target_accept_used") or LADDER[0].target_accept
        options = self.fit.refit_options(1, None, quick=True)
        options.update(quick=False, target_accept=target)
        refit = sample(self._model(size), **options)
        return self._probe(size, refit, refit.convergence.usable)

    def climbed(self, size: float) -> Probe:
        """One local maximisation, started at the estimate."""
        fit = self.fit
        assert isinstance(fit, Point)
        start = replace(fit, model=self._model(size))
        with np.errstate(all="ignore"):
            surface = Surface(start.arrays, fit.layout.free, fit.layout.null, fit.prior)
            optimum = optimum_at(surface, polish(surface, climb_all(surface, [fit.optimum.theta], [])[0]))
        self._heights[size] = optimum.objective
        if not math.isfinite(optimum.objective):
            return self.own._replace(size=size, sound=False)
        refit = replace(start, optimum=optimum)
        return self._probe(size, refit, not refit.degenerate)

    def solved(self, size: float) -> Probe:
        """A maximisation from all the starts that the estimate itself had."""
        refit = self._solution(size)
        return self._probe(size, refit, not refit.degenerate)

    def on_higher_peak(self, size: float) -> Probe | None:
        """`solved` at a size that `climbed` has tried, if it reaches a higher peak than that did."""
        refit = self._solution(size)
        if refit.optimum.objective < self._heights[size] + DISTINCT:
            return None
        return self._probe(size, refit, not refit.degenerate)

    def _solution(self, size: float) -> Point:
        fit = self.fit
        assert isinstance(fit, Point)
        return Point.solve(self._model(size), fit.method, fit.starts, fit.cov, fit.cluster)

    def _model(self, size: float) -> Model:
        model, design = self.fit.model, self.fit.design
        outcome = design.matrices.outcome - size * self.shift
        shifted = replace(design, matrices=replace(design.matrices, outcome=outcome), _counterfactuals={}, _paths={})
        return replace(model, design=shifted, arrays=replace(model.arrays, outcome=outcome))

    def _probe(self, size: float, refit: Point | Sampled, sound: bool) -> Probe:
        mean, sd, lower, upper = map(float, effect_table(refit, self.on, None, self.prob).loc["output", COLUMNS])
        if math.isnan(sd):  # a degenerate refit has no interval, and borrows the width of the fit's
            own = self.own
            sd, lower, upper = own.sd, mean + own.lower - own.mean, mean + own.upper - own.mean
        return Probe(size, mean, sd, lower, upper, sound)
