"""The base class of the laws of the errors: what a law must supply, and what then follows for any law.

S, T and eta are standard normal. S and T have correlations rho_u and rho_v with eta, and are independent given it.
A row is treated when ``index + eta >= 0``. The law turns S into the inefficiency U, and the noise V is sigma_v T.
U's rank is Φ(S) if the dependence is monotone, and 2Φ(|S|) - 1 if it is symmetric.

Callers pass `Rows`, the arguments by name, in any shapes that broadcast. `Law._evaluate` stacks them into `packed`, one
array of shape (arguments, n), on which subclasses and compiled code work. Results have one value for each row. "Given
the data" means given the residual and the treatment of the row's *unit*: the row itself, or in a panel its producer.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from bayes_sfa.errors import Error, check_choice, check_probability
from bayes_sfa.linear.probit import mean_given_choice
from bayes_sfa.messages import Option
from bayes_sfa.model.laws.family import Family, log_cdf
from bayes_sfa.model.parameters import PARAMETERS, Parameter
from bayes_sfa.model.predictors import Rows
from bayes_sfa.model.ranges import Range, Square
from bayes_sfa.numerics.components import NO_MIXTURE
from bayes_sfa.numerics.kernel import DIGITS, INDEX, SAMPLING_DIGITS, SIGMA_U, TREATED, Plan, address_of
from bayes_sfa.numerics.producers.table import FIRST, producer_logliks
from bayes_sfa.numerics.rows import mixture_kernel, row_logliks
from bayes_sfa.numerics.types import Codes, Floats

#: The arguments that every law has, in the order of its kernel. Those of its own parameters follow.
ARGUMENTS = ("residual", "index", "treated", "sigma_u", "sigma_v", "rho_u", "rho_v")
#: The parts of inefficiency that can be asked about.
PARTS = ("overall", "persistent", "transient")
Kernels = tuple[Callable[[Any, int, int], None], ...]

# At this index the observed treatment is certain whatever the errors are, so it says nothing about them.
_UNINFORMATIVE = 1e8


def ignoring_choice(rows: Rows) -> Rows:
    """The arguments of rows whose treatment says nothing about their errors."""
    shape = np.shape(rows["treated"])
    return rows | {"index": np.full(shape, _UNINFORMATIVE), "treated": np.ones(shape)}


class Law(ABC):
    """A joint distribution of the inefficiency, the noise and the choice."""

    #: How many standard normals `errors` takes.
    normals = 3
    #: Whether its units are producers. The rows then say whose they are, as "producer".
    panel = False
    #: Its arguments that mark a panel's rows, and that no parameter sets. Any but "first" is 0 unless it is given.
    marks: tuple[str, ...] = ()
    #: The mixtures around its kernel, which only a `MixedLaw` has.
    mixtures: tuple[Any, ...] = ()
    #: The names of the arguments that are the weights of a mixture's components.
    weights: tuple[str, ...] = ()
    #: The one among its mixtures whose components have frontiers of their own.
    classes: Any = None

    def __init__(self, family: Family, monotone: bool, digits: int = DIGITS) -> None:
        self.family = family
        self.monotone = monotone
        #: `DIGITS`, or in a `rough` law `SAMPLING_DIGITS`.
        self.digits = digits
        #: The parameters that it adds to the paper's, or replaces.
        self.parameters: tuple[Parameter, ...] = family.parameters

    @property
    @abstractmethod
    def kernels(self) -> Kernels:
        """The kernel, as `numerics.kernel` describes it, and then any that it calls: the family's `fill`, and a row's.

        This is a property so that a law can be pickled, which a compiled function cannot.
        """

    @abstractmethod
    def mean_given_data(self, of: str, packed: Floats) -> Floats:
        """The mean of "inefficiency" U or of "efficiency" exp(-U), given the data."""

    @abstractmethod
    def draw_given_data(self, rng: np.random.Generator, packed: Floats) -> Floats:
        """One draw of U, given the data."""

    @abstractmethod
    def log_mass_above(self, size: Floats, packed: Floats) -> Floats:
        """The unit's log-likelihood, plus the log-probability that the row's U exceeds `size` given the data."""

    @abstractmethod
    def expected_switched(self, of: str, own: Rows, other: Rows) -> Floats:
        """`expected`, for the U that rows would have at the same rank under `other` arguments."""

    def of_part(self, part: str) -> "Law":
        """The same law, whose U is one of the `PARTS` of inefficiency."""
        check_choice("part", part, PARTS)
        if part != "overall":
            raise Error(
                f"This model has no {part} part of inefficiency. To tell the parts apart, fit a panel with ",
                Option("transient", "1"),
                ".",
            )
        return self

    @cached_property
    def rough(self) -> "Law":
        """The same law to 4 digits or more, which is much faster. It suits the sampler, and means over its draws."""
        return type(self)(self.family, self.monotone, SAMPLING_DIGITS)

    @property
    def is_rough(self) -> bool:
        """Whether this is a `rough` law."""
        return self.digits <= SAMPLING_DIGITS

    def average(self, of: str, rows: Rows) -> Floats:
        """The mean of "inefficiency" or of "efficiency", knowing nothing of the row's outcome or choice."""
        return self.family.average(of, rows)

    def mean_shift(self, rows: Rows) -> Any:
        """How far, on average, failures and lesser classes put a row below the first class's frontier."""
        return 0.0

    def is_uncertain(self, packed: Floats) -> Any:
        """Whether each row's U has any spread."""
        return packed[SIGMA_U] > 0

    def draw_switched(self, rng: np.random.Generator, own: Rows, other: Rows) -> tuple[Floats, Floats]:
        """One draw of each row's U given the data, and the U that it would have under `other` arguments."""
        drawn = self.draw(rng, own)
        return drawn, self.family.switched(drawn, own, other)

    def quantile_given_data(self, level: float, packed: Floats) -> Floats:
        """A quantile of U given the data, by finding the root of `log_mass_above`."""
        from scipy.optimize.elementwise import find_root

        mean = self.mean_given_data("inefficiency", packed)
        uncertain = np.flatnonzero((mean > 0) & self.is_uncertain(packed))
        units = self.unit_codes(packed)

        def excess(multiple: Floats, unsolved: np.ndarray, goal: Any = 0.0) -> Floats:
            unsolved = unsolved.astype(int)
            sizes = np.zeros(len(mean))
            sizes[unsolved] = multiple * mean[unsolved]
            needed = np.flatnonzero(np.isin(units, units[unsolved])) if self.panel else unsolved
            masses = self.log_mass_above(sizes[needed], packed.take(needed, axis=1))
            return masses[np.searchsorted(needed, unsolved)] - goal

        goal = excess(np.zeros(len(uncertain)), uncertain) + math.log1p(-level)
        bracket = 0.0, 1.1 / (1 - level)  # in multiples of the mean, by Markov's inequality
        root = find_root(excess, bracket, args=(uncertain, goal), tolerances={"xatol": 1e-9, "fatol": 1e-10})
        mean[uncertain] *= root.x
        return mean

    def alone(self, rows: Rows) -> tuple["Law", Rows]:
        """The marginal law of one row with its choice, and that law's arguments."""
        return self, rows

    def inefficiency(self, score: Any, rows: Rows, xp: Any = np) -> Any:
        """U at the normal score S. `xp` is NumPy, or PyTensor's tensor module."""
        if self.monotone:
            return self.family.size(log_cdf(-score, xp), rows, xp)
        return self.family.symmetric(score, rows, xp)

    def errors(self, rows: Rows, eta: Any, noise: Any, slack: Any, *more: Any, xp: Any = np) -> tuple[Any, Any]:
        """V and U, from `normals` independent standard normals: eta, one for T, one for S, and any `more`.

        In a panel, the first three must be the same in all of a producer's rows.
        """

        def correlated(rho: Any, normal: Any) -> Any:
            return rho * eta + xp.sqrt(1 - rho**2) * normal

        inefficiency = self.inefficiency(correlated(rows["rho_u"], slack), rows, xp)
        return rows["sigma_v"] * correlated(rows["rho_v"], noise), inefficiency

    def noise_given_choice(self, rows: Rows, own: Rows) -> Floats:
        """The mean of V under the arguments `rows`, for rows that made the choice in `own`."""
        return rows["sigma_v"] * rows["rho_v"] * mean_given_choice(own["treated"], own["index"])

    def frontier_change(self, own: Rows, other: Rows) -> Floats:
        """How much better each row's frontier would be under `other` arguments."""
        return own["residual"] - other["residual"]

    def frontier_change_in_class(self, number: int, own: Rows, other: Rows) -> Floats:
        """The same for rows that are in this class under both, counted from 0."""
        return own["residual"] - other["residual"]

    def unexpected_saving(self, own: Rows, other: Rows) -> Any:
        """The loss from failures that `other` would save each row: its mean given the data, less its prior mean."""
        return 0.0

    def class_probabilities(self, rows: Rows, given: str = "treatment") -> Floats:
        """The probability of each class given the data, along a new first axis. Most laws have one class."""
        return self._evaluate(lambda packed: np.ones((1, packed.shape[1])), rows, given)

    def component_probability(self, weight: str, rows: Rows, given: str = "treatment") -> Floats:
        """The probability, given the data, of belonging to the mixture's component whose weight has this name."""
        return self._evaluate(lambda packed: np.zeros(packed.shape[1]), rows, given)

    def residual_range(self, rows: Rows, reach: Any) -> tuple[Any, Any]:
        """The lowest and the highest residual of an independent row whose normal scores lie within ±`reach`."""
        noise = reach * rows["sigma_v"]
        return -noise - self.inefficiency(reach, rows), noise

    def residual_grid(self, rows: Rows, nodes: int, reach: Any) -> tuple[Floats, Floats]:
        """A falling grid over `residual_range` for each independent row, and the log of the mass at each node.

        Both have shape (nodes, rows). The grid is even in asinh(residual / sigma_v), because the density falls off on
        the scale of the noise above the frontier, and on that of the whole error below it.
        """
        lowest, highest = (np.arcsinh(end / rows["sigma_v"]) for end in self.residual_range(rows, reach))
        grid = highest - np.linspace(0, 1, nodes)[:, None] * (highest - lowest)
        residuals = np.broadcast_to(rows["sigma_v"] * np.sinh(grid), (nodes, len(rows["treated"])))
        widths = rows["sigma_v"] * np.cosh(grid) * (highest - lowest)
        return residuals, self.loglik(rows | {"residual": residuals}) + np.log(widths)

    @cached_property
    def arguments(self) -> tuple[str, ...]:
        """The names of its arguments, in the order of `packed`."""
        return tuple(dict.fromkeys([*ARGUMENTS, *(parameter.argument for parameter in self.parameters)]))

    @cached_property
    def ranges(self) -> dict[str, Range]:
        """Where the likelihood is defined in each argument. One in which it is even may have either sign."""
        ranges = dict.fromkeys(self.arguments, Range())
        for parameter in (*PARAMETERS, *self.parameters):
            if parameter.name in ranges:
                allowed = parameter.range
                ranges[parameter.name] = allowed._replace(lower=-allowed.upper) if parameter.link is Square else allowed
        return ranges

    @property
    def plan(self) -> Plan:
        """How compiled code calls its kernel. Asking for this compiles the kernel."""
        kernel, family, row_kernel, *_ = *map(address_of, self.kernels), 0, 0
        mixes_rows = len(self.mixture_table) > 0 and not self.panel
        mixture = address_of(mixture_kernel) if mixes_rows else 0
        return Plan(kernel, family, int(self.monotone), self.digits, mixture, row_kernel)

    @cached_property
    def mixture_table(self) -> Floats:
        """The mixture around its kernel, as `numerics.components` describes it."""
        return NO_MIXTURE

    @property
    def compiled_logliks(self) -> Callable[[Plan, Floats, Floats, bool], Floats]:
        """The compiled function behind `logliks`, which also takes the `plan` and the `mixture_table`."""
        return producer_logliks if self.panel else row_logliks

    def logliks(self, packed: Floats, gradient: bool) -> Floats:
        """The log-likelihood, with shape (1, n), or that followed by its partials, with shape (arguments, n)."""
        return self.compiled_logliks(self.plan, self.mixture_table, packed, gradient)

    def unit_logliks(self, packed: Floats) -> Floats:
        """The log-likelihood of each row's unit. `logliks` has a producer's in its first row only."""
        values = self.logliks(packed, False)[0]
        return values[packed[FIRST] != 0][self.unit_codes(packed)] if self.panel else values

    def unit_codes(self, packed: Floats) -> Codes:
        """The number of each row's unit, counting from 0."""
        return np.cumsum(packed[FIRST] != 0) - 1 if self.panel else np.arange(packed.shape[1])

    def unpack(self, packed: Floats) -> Rows:
        """The arguments by name."""
        return dict(zip(self.arguments, packed, strict=True))

    def loglik(self, rows: Rows, given: str = "treatment") -> Floats:
        """Each row's log-likelihood of its residual and its treatment, or with ``given="residual"`` of that alone.

        In a panel, a producer's log-likelihood stands in one of its rows, and its other rows have zero.
        """
        return self._evaluate(lambda packed: self.logliks(packed, False)[0], rows, given)

    def loglik_and_partials(self, rows: Rows) -> Floats:
        """`loglik`, followed along the first axis by its partial in each argument but the treatment."""
        return self._evaluate(lambda packed: self.logliks(packed, True), rows, "treatment")

    def expected(self, of: str, rows: Rows, given: str = "treatment") -> Floats:
        """Each row's mean "inefficiency" or "efficiency", given its residual and, unless told not to, its treatment."""
        return self._evaluate(lambda packed: self.mean_given_data(of, packed), rows, given)

    def quantile(self, level: float, rows: Rows, given: str = "treatment") -> Floats:
        """A quantile of each row's U, given the data."""
        check_probability("level", level)
        return self._evaluate(lambda packed: self.quantile_given_data(level, packed), rows, given)

    def draw(self, rng: np.random.Generator, rows: Rows, given: str = "treatment") -> Floats:
        """One draw of each row's U, given the data."""
        return self._evaluate(lambda packed: self.draw_given_data(rng, packed), rows, given)

    def _evaluate(self, function: Callable[..., Floats], rows: Rows, given: str, *others: Rows) -> Floats:
        """Pack each set of arguments and apply `function`. A panel's rows may come in any order along the last axis."""
        check_choice("given", given, ("treatment", "residual"))
        if not self.panel:
            return self._evaluate_in_order(function, [rows, *others], given)
        order = np.argsort(rows["producer"], kind="stable")
        first = np.diff(rows["producer"][order], prepend=-1) != 0
        sets: list[Rows] = [
            dict.fromkeys(self.marks, 0.0) | arguments | {"first": first} for arguments in (rows, *others)
        ]
        if (np.diff(order) > 0).all():
            return self._evaluate_in_order(function, sets, given)
        for arguments in sets:
            for name in self.arguments:
                if name != "first" and np.shape(arguments[name])[-1:] == order.shape:
                    arguments[name] = arguments[name][..., order]
        return self._evaluate_in_order(function, sets, given)[..., np.argsort(order)]

    def _evaluate_in_order(self, function: Callable[..., Floats], sets: list[Rows], given: str) -> Floats:
        """The same, for rows in the kernel's order. A NaN that comes from an argument out of range is an error."""
        arguments = [rows[name] for rows in sets for name in self.arguments]
        try:
            shape = np.broadcast(*arguments).shape
            stacked = np.empty((len(arguments), *shape))
            for place, argument in enumerate(arguments):
                stacked[place] = argument
        except (TypeError, ValueError) as error:
            raise Error(f"The arguments must be numbers or arrays that broadcast together: {error}") from error
        packed, *others = stacked.reshape(len(sets), len(self.arguments), math.prod(shape))
        if given == "residual":
            packed[INDEX] = _UNINFORMATIVE
            packed[TREATED] = 1.0
        values = function(packed, *others)
        if not np.isfinite((values[0] if values.ndim > 1 else values).sum()):
            self._check_ranges(packed)
        return values.reshape((*values.shape[:-1], *shape))

    def _check_ranges(self, packed: Floats) -> None:
        for name, values in self.unpack(packed).items():
            if name == "treated":
                wanted = "0 or 1"
                wrong = values[(values != 0) & (values != 1) & ~np.isnan(values)]
            else:
                wanted = str(self.ranges[name])
                wrong = values[self.ranges[name].excludes(values)]
            if len(wrong):
                raise Error(f"{name} must be {wanted}, but {len(wrong)} of its values are not (first: {wrong[0]:g}).")


def with_own(packed: Floats, row: int) -> Floats:
    """The arguments with a last `row` for the family's own parameter, which is zero if the family has none."""
    return np.ascontiguousarray(packed if len(packed) > row else np.vstack([packed, np.zeros(packed.shape[1])]))
