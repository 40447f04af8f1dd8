"""Finite mixtures around any law. A mixture is a declaration, and needs no kernel of its own.

Each independent unit belongs to one unobserved component. The unit is a row, or in a panel a producer, all of whose
rows then belong to the same component. The first component is the base law as it is. Each other `Component` is the
base law with a shift, a different scale, or arguments of its own. For example, in the terms of `Component`:

- heavy tails are ``Component("outlier_share", scale="outlier_scale")``;
- a failure is ``Component("failure", shift="failure_loss", extra_noise="failure_spread")``;
- a latent class is ``Component("membership_2", gap="gap_2", own={"sigma_u": "sigma_u_2", "sigma_v": "sigma_v_2"})``.

The names are arguments of the rows, which the mixture's parameters set as any others do (see `model.predictors`). So a
weight or a shift may be one scalar, or may follow a formula. A unit's component is independent of its errors and of its
choice, and a shift is no part of inefficiency.

A law may have several independent mixtures. A *pattern* is one component of each, and `MixedLaw` sums over patterns.
Their changes apply in the order of the mixtures, which `Mixture.stage` gives.

The treatment may change a row's chance of each component. The row's component under the other treatment is then the one
at the same quantile, so that as few rows as possible move, and to neighbouring components.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property, reduce
from itertools import accumulate, pairwise, product
from typing import Any

import numpy as np
from scipy import special

from bayes_sfa.model.laws.family import log_cdf
from bayes_sfa.model.laws.interface import Kernels, Law
from bayes_sfa.model.parameters import Parameter
from bayes_sfa.model.predictors import Rows
from bayes_sfa.numerics import components as steps
from bayes_sfa.numerics.types import Codes, Floats

#: At these log-odds, the other components' probabilities round to zero.
_CERTAIN = 1000.0
#: The step of a central difference in the residual, in standard deviations of the noise.
_STEP = 1e-3


@dataclass(frozen=True, eq=False)
class Component:
    """How one component differs from the base law. Each value is the name of an argument of the rows."""

    #: The component's probability, or its log-odds against the base. In a panel, a producer's rows must agree on it.
    weight: str
    #: A loss, which lowers output or raises cost.
    shift: str | None = None
    #: How far its own frontier falls short of the base's. It acts as a shift does, but is no part of the noise.
    gap: str | None = None
    #: A factor that multiplies sigma_v.
    scale: str | None = None
    #: The standard deviation of further normal noise, which is independent of everything else.
    extra_noise: str | None = None
    #: For arguments of the base law, those that replace them. That happens before the other changes.
    own: Mapping[str, str] = field(default_factory=dict)

    def changes(self, panel: bool) -> list[tuple[int, str, str]]:
        """Each change in turn: an operation of `numerics.components`, the argument that it changes, and its source."""
        changes = [(steps.REPLACE, target, source) for target, source in self.own.items()]
        changes += [(steps.ADD, "residual", source) for source in (self.gap, self.shift) if source]
        if self.scale:
            changes.append((steps.MULTIPLY, "sigma_v", self.scale))
        if self.extra_noise:
            if not panel:  # there rho_v belongs to the producer's lasting level, which does not change
                changes.append((steps.DILUTE, "rho_v", self.extra_noise))
            changes.append((steps.ADD_NOISE, "sigma_v", self.extra_noise))
        return changes

    def apply(self, rows: Rows, panel: bool, xp: Any = np) -> Rows:
        """The base law's arguments for a unit in this component. `xp` is NumPy, or PyTensor's tensor module."""
        rows = dict(rows)
        for operation, target, source in self.changes(panel):
            if operation == steps.REPLACE:
                rows[target] = rows[source]
            elif operation == steps.ADD:
                rows[target] = rows[target] + rows[source]
            elif operation == steps.MULTIPLY:
                rows[target] = rows[target] * rows[source]
            elif operation == steps.ADD_NOISE:
                rows[target] = xp.sqrt(rows[target] ** 2 + rows[source] ** 2)
            else:
                rows[target] = rows[target] * rows["sigma_v"] / xp.sqrt(rows["sigma_v"] ** 2 + rows[source] ** 2)
        return rows


@dataclass(frozen=True, eq=False)
class Mixture:
    """The components besides the base law, and the parameters that set their arguments."""

    components: tuple[Component, ...]
    parameters: tuple[Parameter, ...] = ()
    #: Whether the weights are the log-odds of a multinomial logit. Otherwise they are probabilities.
    log_odds: bool = False

    @property
    def weights(self) -> tuple[str, ...]:
        """The names of the components' weights."""
        return tuple(component.weight for component in self.components)

    @property
    def arguments(self) -> tuple[str, ...]:
        """The names of all the arguments that it reads, with the weights first."""
        sources = [source for component in self.components for _, _, source in component.changes(panel=False)]
        return tuple(dict.fromkeys([*self.weights, *sources]))

    @property
    def is_of_classes(self) -> bool:
        """Whether its components have frontiers of their own."""
        return any(component.gap for component in self.components)

    @property
    def stage(self) -> int:
        """Its turn among mixtures: arguments are replaced first, then scaled, and independent noise is added last."""
        return max(operation for component in self.components for operation, _, _ in component.changes(panel=False))

    def gaps(self, rows: Rows) -> list[Any]:
        """How far the frontier of the base, and then of each component, falls short of the base's."""
        return [0.0, *(rows[component.gap] if component.gap else 0.0 for component in self.components)]

    def mean_gap(self, probabilities: Any, rows: Rows) -> Any:
        """The mean of `gaps`, if the base and the components have these probabilities."""
        return _weighted_sum(probabilities, self.gaps(rows))

    def certain_of(self, number: int, rows: Rows) -> Rows:
        """The same rows, with log-odds that put them all in one component. The base is number 0."""
        log_odds = _CERTAIN * (np.arange(1, len(self.weights) + 1) == number) - _CERTAIN * (number == 0)
        return rows | dict(zip(self.weights, log_odds[:, None], strict=True))

    def moves(self, own: Rows, other: Rows) -> list[list[Any]] | None:
        """For each component, a unit's chance of each under `other` weights. None if the weights are the same."""
        if all(np.array_equal(own[name], other[name]) for name in self.weights):
            return None
        before, after = ([0.0, *accumulate(self.probabilities(rows))] for rows in (own, other))
        moves = []
        for low, high in pairwise(before):
            overlaps = [np.maximum(np.minimum(high, end) - np.maximum(low, start), 0) for start, end in pairwise(after)]
            moves.append([overlap / np.maximum(high - low, 1e-300) for overlap in overlaps])
        return moves

    def probabilities(self, rows: Rows, xp: Any = np) -> list[Any]:
        """The prior probability of the base, and then of each component."""
        weights = [rows[name] for name in self.weights]
        if not self.log_odds:
            return [1 - sum(weights), *weights]
        highest = reduce(xp.maximum, weights, 0.0)
        odds = [xp.exp(weight - highest) for weight in (0.0, *weights)]
        total = sum(odds[1:], odds[0])
        return [part / total for part in odds]


class MixedLaw(Law):
    """A law of rows or of producers, with mixtures around it. Everything follows from the base law's own methods."""

    def __init__(self, base: Law, *mixtures: Mixture) -> None:
        super().__init__(base.family, base.monotone, base.digits)
        self.base = base
        self.mixtures: tuple[Mixture, ...] = mixtures
        self.panel = base.panel
        self.marks = base.marks
        self.normals = base.normals + len(mixtures)
        self.parameters = (*base.parameters, *(parameter for mixture in mixtures for parameter in mixture.parameters))
        self.weights = tuple(name for mixture in mixtures for name in mixture.weights)
        self.classes = next((mixture for mixture in mixtures if mixture.is_of_classes), None)
        #: For each pattern, its component of each mixture. None is the base, and the first pattern is all base.
        self._patterns = list(product(*((None, *mixture.components) for mixture in mixtures)))

    @property
    def kernels(self) -> Kernels:
        return self.base.kernels

    @cached_property
    def arguments(self) -> tuple[str, ...]:
        # The weights come first, because compiled code needs those of one mixture to be adjacent.
        others = (name for mixture in self.mixtures for name in mixture.arguments)
        return tuple(dict.fromkeys([*self.base.arguments, *self.weights, *others]))

    @cached_property
    def mixture_table(self) -> Floats:
        place = self.arguments.index
        table = []
        for name in self.arguments[len(self.base.arguments) :]:
            allowed = self.ranges[name]
            table.append(steps.step(0, steps.CHECK, place(name), lower=allowed.lower, upper=allowed.upper))
        for number, pattern in enumerate(self._patterns):
            for mixture, component in zip(self.mixtures, pattern, strict=True):
                weighing = steps.LOG_ODDS if mixture.log_odds else steps.PROBABILITY
                weight = place(component.weight) if component else steps.BASE
                first = place(mixture.weights[0])
                table.append(steps.step(number, weighing, weight, lower=first, upper=first + len(mixture.weights)))
                for operation, target, source in component.changes(self.panel) if component else ():
                    table.append(steps.step(number, operation, place(source), place(target)))
        return np.array(table, dtype=float)

    def of_part(self, part: str) -> Law:
        base = self.base.of_part(part)
        return self if base is self.base else MixedLaw(base, *self.mixtures)

    @cached_property
    def rough(self) -> Law:
        return MixedLaw(self.base.rough, *self.mixtures)

    def average(self, of: str, rows: Rows) -> Floats:
        return _weighted_sum(self._priors(rows), [self.base.average(of, part) for part in self._unshifted_parts(rows)])

    def mean_shift(self, rows: Rows) -> Any:
        return _weighted_sum(self._priors(rows), [part["residual"] for part in self._unshifted_parts(rows)])

    def is_uncertain(self, packed: Floats) -> Any:
        return np.any([self.base.is_uncertain(part) for part in self._packed_parts(packed)], axis=0)

    def errors(self, rows: Rows, eta: Any, noise: Any, slack: Any, *more: Any, xp: Any = np) -> tuple[Any, Any]:
        """The last normals choose the components, one for each mixture. A shift counts as part of the noise."""
        for_base, choosers = more[: -len(self.mixtures)], more[-len(self.mixtures) :]
        rows = rows | {"residual": 0.0}  # so that it ends as the sum of the shifts
        for mixture, normal in zip(self.mixtures, choosers, strict=True):
            if self.panel and "producer" in rows:  # new rows that are predicted alone have none
                normal = normal[..., rows["producer"]]
            uniform = xp.exp(log_cdf(normal, xp))
            chosen = dict(rows)
            below = 0.0
            for component, probability in zip(mixture.components, mixture.probabilities(rows, xp)[1:], strict=True):
                belongs = (uniform >= below) & (uniform < below + probability)
                changed = component.apply(rows, self.panel, xp)
                for target in dict.fromkeys(target for _, target, _ in component.changes(self.panel)):
                    chosen[target] = xp.where(belongs, changed[target], chosen[target])
                below = below + probability
            rows = chosen
        noise, inefficiency = self.base.errors(rows, eta, noise, slack, *for_base, xp=xp)
        return noise - rows["residual"], inefficiency

    def noise_given_choice(self, rows: Rows, own: Rows) -> Floats:
        means = []
        for pattern, part in zip(self._patterns, self._unshifted_parts(rows), strict=True):
            loss = sum(rows[component.shift] for component in pattern if component and component.shift)
            means.append(self.base.noise_given_choice(part, own) - loss)
        return _weighted_sum(self._priors(rows), means)

    def frontier_change(self, own: Rows, other: Rows) -> Floats:
        change = super().frontier_change(own, other)
        if self.classes is None:
            return change
        gaps = self.classes.gaps(other)
        if moves := self.classes.moves(own, other):
            gaps = [_weighted_sum(chances, gaps) for chances in moves]
        closed = [before - after for before, after in zip(self.classes.gaps(own), gaps, strict=True)]
        return change + _weighted_sum(self.class_probabilities(own), closed)

    def frontier_change_in_class(self, number: int, own: Rows, other: Rows) -> Floats:
        change = super().frontier_change_in_class(number, own, other)
        if self.classes is None:
            return change
        return change + self.classes.gaps(own)[number] - self.classes.gaps(other)[number]

    def unexpected_saving(self, own: Rows, other: Rows) -> Any:
        posteriors = self._evaluate(self._posteriors, own, "treatment")
        saving: Any = 0.0
        for place, mixture in enumerate(self.mixtures):
            components = (None, *mixture.components)
            moves = mixture.moves(own, other) if any(component.shift for component in mixture.components) else None
            if moves is None:
                continue
            losses = [own[component.shift] if component and component.shift else 0.0 for component in components]
            parts = zip(self._patterns, self._parts(own), posteriors, self._priors(own), strict=True)
            for pattern, part, posterior, prior in parts:
                number = components.index(pattern[place])
                saving = saving + (posterior - prior) * (losses[number] - _weighted_sum(moves[number], losses))
                if (component := pattern[place]) and component.extra_noise:
                    # The scatter of a loss goes with it. Its mean given the data is by Tweedie's formula.
                    scatter = own[component.extra_noise] ** 2 * self._slope_in_residual(part)
                    saving = saving + posterior * (1 - moves[number][number]) * scatter
        return saving

    def _slope_in_residual(self, part: Rows) -> Floats:
        """The derivative of the base law's log-likelihood."""
        step = _STEP * part["sigma_v"]
        above, below = (self.base.loglik(part | {"residual": part["residual"] + sign * step}) for sign in (1, -1))
        return (above - below) / (2 * step)

    def class_probabilities(self, rows: Rows, given: str = "treatment") -> Floats:
        if self.classes is None:
            return super().class_probabilities(rows, given)
        members = np.equal.outer(range(len(self.classes.components) + 1), self._class_of_pattern).astype(float)
        return self._evaluate(lambda packed: members @ self._posteriors(packed), rows, given)

    def residual_range(self, rows: Rows, reach: Any) -> tuple[Any, Any]:
        lowest, highest = math.inf, -math.inf
        for part in self._unshifted_parts(rows):
            low, high = self.base.residual_range(part, reach)
            lowest = np.minimum(lowest, low - part["residual"])
            highest = np.maximum(highest, high - part["residual"])
        return lowest, highest

    def alone(self, rows: Rows) -> tuple[Law, Rows]:
        if not self.panel:
            return self, rows
        # One row of a producer is a mixture of rows, whose components each have their own total noise.
        (row_law, single), *others = (self.base.alone(part) for part in self._unshifted_parts(rows))
        single = single | {"residual": rows["residual"]}
        changed = [name for name in row_law.arguments if name not in ("residual", "index", "treated")]
        components = []
        for number, (prior, (_, part)) in enumerate(zip(self._priors(rows)[1:], others, strict=True)):
            own = {name: f"{name}[{number}]" for name in changed if part[name] is not single[name]}
            components.append(Component(f"weight[{number}]", shift=f"shift[{number}]", own=own))
            single |= {f"weight[{number}]": prior, f"shift[{number}]": part["residual"]}
            single |= {source: part[name] for name, source in own.items()}
        return MixedLaw(row_law, Mixture(tuple(components))), single

    def component_probability(self, weight: str, rows: Rows, given: str = "treatment") -> Floats:
        members = [weight in (component.weight for component in pattern if component) for pattern in self._patterns]
        return self._evaluate(lambda packed: self._posteriors(packed)[members].sum(axis=0), rows, given)

    def mean_given_data(self, of: str, packed: Floats) -> Floats:
        means = [self.base.mean_given_data(of, part) for part in self._packed_parts(packed)]
        return _weighted_sum(self._posteriors(packed), means)

    def expected_switched(self, of: str, own: Rows, other: Rows) -> Floats:
        moves = self.classes and self.classes.moves(own, other)
        if moves:
            # Only the class changes U's scale, so any pattern of the new class will do.
            in_class = dict(zip(self._class_of_pattern, self._parts(other), strict=True)).values()
            means = [
                _weighted_sum(moves[number], [self.base.expected_switched(of, before, after) for after in in_class])
                for number, before in zip(self._class_of_pattern, self._parts(own), strict=True)
            ]
        else:
            pairs = zip(self._parts(own), self._parts(other), strict=True)
            means = [self.base.expected_switched(of, before, after) for before, after in pairs]
        return _weighted_sum(self._evaluate(self._posteriors, own, "treatment"), means)

    def log_mass_above(self, size: Floats, packed: Floats) -> Floats:
        masses = [self.base.log_mass_above(size, part) for part in self._packed_parts(packed)]
        return np.logaddexp.reduce(self._log_priors(packed) + masses, axis=0)

    def draw_given_data(self, rng: np.random.Generator, packed: Floats) -> Floats:
        posteriors = self._posteriors(packed)
        units = self.unit_codes(packed)
        uniform = rng.random(len(units))[units]  # the same in all the rows of a unit
        chosen, *others = self._packed_parts(packed)
        for part, threshold in zip(others, posteriors.cumsum(axis=0), strict=False):
            np.copyto(chosen, part, where=uniform >= threshold)
        return np.where(np.isnan(posteriors[0]), math.nan, self.base.draw_given_data(rng, chosen))

    def draw_switched(self, rng: np.random.Generator, own: Rows, other: Rows) -> tuple[Floats, Floats]:
        thresholds = self._evaluate(self._posteriors, own, "treatment").cumsum(axis=0)
        uniform = rng.random(thresholds.shape[1:])
        if self.panel:
            uniform = uniform[..., own["producer"]]
        drawn = other_drawn = (uniform >= thresholds[:-1]).sum(axis=0)
        if moves := self.classes and self.classes.moves(own, other):
            own_class = np.take(self._class_of_pattern, drawn)
            chances = [np.choose(own_class, from_each_class) for from_each_class in zip(*moves, strict=True)]
            other_class = (rng.random(drawn.shape) >= np.cumsum(chances, axis=0)[:-1]).sum(axis=0)
            other_drawn = np.searchsorted(self._class_of_pattern, other_class)
        return self.base.draw_switched(rng, self._in_pattern(drawn, own), self._in_pattern(other_drawn, other))

    def _in_pattern(self, numbers: Codes, rows: Rows) -> Rows:
        """The base law's arguments, with each row in the pattern that has its number."""
        chosen, *later = self._parts(rows)
        for number, part in enumerate(later, 1):
            changed = [name for name in self.base.arguments if part.get(name) is not chosen.get(name)]
            chosen = chosen | {name: np.where(numbers == number, part[name], chosen[name]) for name in changed}
        return chosen

    @cached_property
    def _class_of_pattern(self) -> list[int]:
        """Each pattern's class, counted from 0. The classes are the first mixture, so these never fall."""
        return [(None, *self.classes.components).index(pattern[0]) for pattern in self._patterns]

    def _parts(self, rows: Rows) -> list[Rows]:
        """The base law's arguments under each pattern."""
        parts = []
        for pattern in self._patterns:
            part = rows
            for component in filter(None, pattern):
                part = component.apply(part, self.panel)
            parts.append(part)
        return parts

    def _unshifted_parts(self, rows: Rows) -> list[Rows]:
        """`_parts` for a residual of zero, so that each "residual" is the pattern's shift."""
        return self._parts(rows | {"residual": 0.0})

    def _packed_parts(self, packed: Floats) -> list[Floats]:
        return [np.array([part[name] for name in self.base.arguments]) for part in self._parts(self.unpack(packed))]

    def _priors(self, rows: Rows) -> list[Any]:
        """Each pattern's prior probability."""
        return [math.prod(factors) for factors in product(*(mixture.probabilities(rows) for mixture in self.mixtures))]

    def _log_priors(self, packed: Floats) -> Floats:
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.log(self._priors(self.unpack(packed)))

    def _posteriors(self, packed: Floats) -> Floats:
        """Each pattern's probability given the unit's data, with shape (patterns, rows)."""
        joint = self._log_priors(packed) + [self.base.unit_logliks(part) for part in self._packed_parts(packed)]
        with np.errstate(invalid="ignore"):
            return special.softmax(joint, axis=0)


def _weighted_sum(weights: Any, values: list[Any]) -> Any:
    return sum(weight * value for weight, value in zip(weights, values, strict=True))
