"""What a law of the errors must supply, and what then follows for any law.

S, T and eta are standard normal. S and T have correlations rho_u and rho_v with eta, and are independent given it.
A row is treated when ``index + eta >= 0``. The law turns S into the inefficiency U, and the noise V is sigma_v T.
U's rank is Φ(S) if the dependence is monotone, and 2Φ(|S|) - 1 if it is symmetric.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from bayes_sfa.errors import Error, check_choice, check_probability
from bayes_sfa.linear.probit import mean_given_choice
from bayes_sfa.model.laws.family import Family, log_cdf
from bayes_sfa.model.parameters import PARAMETERS, Parameter
from bayes_sfa.model.predictors import Rows
from bayes_sfa.model.ranges import Range, Square
from bayes_sfa.numerics.kernel import DIGITS, INDEX, TREATED, Plan, address_of, row_logliks
from bayes_sfa.numerics.types import Floats

#: The arguments that every law has, in the order of its kernel. Those of its own parameters follow.
ARGUMENTS = ("residual", "index", "treated", "sigma_u", "sigma_v", "rho_u", "rho_v")
Kernels = tuple[Callable[[Any, int, int], None], ...]

# At this index the observed treatment is certain whatever the errors are, so it says nothing about them.
_UNINFORMATIVE = 1e8


def ignoring_choice(rows: Rows) -> Rows:
    """The arguments of rows whose treatment says nothing about their errors."""
    shape = np.shape(rows["treated"])
    return rows | {"index": np.full(shape, _UNINFORMATIVE), "treated": np.ones(shape)}


class Law(ABC):
    """A law of the errors. The methods that take `packed`, the arguments as one (arguments, n) array, give n values."""

    #: The standard normals that `errors` takes.
    normals = 3
    #: The compiled function from a `plan` and `packed` to the log-likelihood and, if asked, its partials.
    logliks = staticmethod(row_logliks)

    def __init__(self, family: Family, monotone: bool) -> None:
        self.family, self.monotone = family, monotone
        #: Its own entries of the table of parameters.
        self.parameters: tuple[Parameter, ...] = family.parameters

    @property
    @abstractmethod
    def kernels(self) -> Kernels:
        """The row log-likelihood with its partials, as `numerics.kernel` describes it, and the family's part of that.

        They are no part of a law's state, since a compiled function cannot be sent to another process.
        """

    @abstractmethod
    def mean_given_data(self, of: str, packed: Floats) -> Floats:
        """The mean of "inefficiency" U or of "efficiency" exp(-U), given the row's residual and treatment."""

    @abstractmethod
    def draw_given_data(self, rng: np.random.Generator, packed: Floats) -> Floats:
        """One draw of U, given the same."""

    @abstractmethod
    def expected_switched(self, of: str, own: Rows, other: Rows) -> Floats:
        """`expected`, for the U that rows would have at the same rank under `other` arguments."""

    @abstractmethod
    def quantile_given_data(self, level: float, packed: Floats) -> Floats:
        """A quantile of U, given the same."""

    @abstractmethod
    def alone(self, rows: Rows) -> tuple["RowLaw", Rows]:
        """The law of one row with its choice, knowing nothing of any other row, and its arguments."""

    def inefficiency(self, score: Any, rows: Rows, xp: Any = np) -> Any:
        """U at the normal score S. `xp` is NumPy, or PyTensor's tensor module."""
        family = self.family
        return family.size(log_cdf(-score, xp), rows, xp) if self.monotone else family.symmetric(score, rows, xp)

    def widest(self, rows: Rows) -> Any:
        """How many times sigma_v the widest rows' noise is."""
        return 1.0

    def outlier_probability(self, rows: Rows, given: str = "treatment") -> Floats:
        """Each row's probability of having the wider noise, given its data."""
        return self._evaluate(lambda packed: np.zeros(packed.shape[1]), rows, given)

    def noise_given_choice(self, rows: Rows, own: Rows) -> Floats:
        """The mean of V under the arguments `rows`, for rows that made the choice in `own`."""
        return rows["sigma_v"] * rows["rho_v"] * mean_given_choice(own["treated"], own["index"])

    @cached_property
    def arguments(self) -> tuple[str, ...]:
        """The names of the kernel's arguments."""
        return tuple(dict.fromkeys([*ARGUMENTS, *(parameter.argument for parameter in self.parameters)]))

    @cached_property
    def ranges(self) -> dict[str, Range]:
        """Where the kernel is defined in each argument. One in which it is even may have either sign."""
        ranges = dict.fromkeys(self.arguments, Range())
        for each in (*PARAMETERS, *self.parameters):
            if each.name in ranges:
                ranges[each.name] = each.range._replace(lower=-each.range.upper) if each.link is Square else each.range
        return ranges

    @property
    def plan(self) -> Plan:
        """How compiled code evaluates this law. Its addresses hold in this process only."""
        kernel, family = (*map(address_of, self.kernels), 0)[:2]
        heavy = self.arguments.index("outlier_share") if "outlier_share" in self.arguments else 0
        return kernel, family, int(self.monotone), DIGITS, heavy

    def errors(self, rows: Rows, eta: Any, noise: Any, slack: Any, *more: Any, xp: Any = np) -> tuple[Any, Any]:
        """V and U, from eta and the other independent standard `normals`."""

        def tied(rho: Any, normal: Any) -> Any:
            return rho * eta + xp.sqrt(1 - rho**2) * normal

        return rows["sigma_v"] * tied(rows["rho_v"], noise), self.inefficiency(tied(rows["rho_u"], slack), rows, xp)

    def loglik(self, rows: Rows, given: str = "treatment") -> Floats:
        """Each row's log-likelihood of its residual and its treatment, or with ``given="residual"`` of that alone."""
        return self._evaluate(lambda packed: self.logliks(self.plan, packed, False)[0], rows, given)

    def loglik_and_partials(self, rows: Rows) -> Floats:
        """`loglik`, followed along the first axis by its partial in each argument but the treatment."""
        return self._evaluate(lambda packed: self.logliks(self.plan, packed, True), rows, "treatment")

    def expected(self, of: str, rows: Rows, given: str = "treatment") -> Floats:
        """Each row's mean "inefficiency" or "efficiency", given its residual and, unless told not to, its treatment."""
        return self._evaluate(lambda packed: self.mean_given_data(of, packed), rows, given)

    def quantile(self, level: float, rows: Rows, given: str = "treatment") -> Floats:
        """A quantile of each row's U, given its data."""
        check_probability("level", level)
        return self._evaluate(lambda packed: self.quantile_given_data(level, packed), rows, given)

    def draw(self, rng: np.random.Generator, rows: Rows, given: str = "treatment") -> Floats:
        """One draw of each row's U, given its data."""
        return self._evaluate(lambda packed: self.draw_given_data(rng, packed), rows, given)

    def _evaluate(self, function: Callable[..., Floats], rows: Rows, given: str, *others: Rows) -> Floats:
        """Pack each set of arguments and apply `function`. A NaN from an argument out of range is an error."""
        check_choice("given", given, ("treatment", "residual"))
        arguments = [each[name] for each in (rows, *others) for name in self.arguments]
        try:
            shape = np.broadcast(*arguments).shape
            packed = np.empty((len(arguments), *shape))
            for place, argument in enumerate(arguments):
                packed[place] = argument
        except (TypeError, ValueError) as error:
            raise Error(f"The arguments must be numbers or arrays that broadcast together: {error}") from error
        packed, *more = packed.reshape(1 + len(others), len(self.arguments), math.prod(shape))
        if given == "residual":
            packed[INDEX], packed[TREATED] = _UNINFORMATIVE, 1.0
        values = function(packed, *more)
        if not np.isfinite((values[0] if values.ndim > 1 else values).sum()):
            self._check_ranges(packed)
        return values.reshape((*values.shape[:-1], *shape))

    def _check_ranges(self, packed: Floats) -> None:
        for (name, allowed), values in zip(self.ranges.items(), packed, strict=True):
            outside = (
                (values != 0) & (values != 1) & (values == values) if name == "treated" else allowed.excludes(values)
            )
            if len(wrong := values[outside]):
                wanted = "0 or 1" if name == "treated" else allowed
                raise Error(f"{name} must be {wanted}, but {len(wrong)} of its values are not (first: {wrong[0]:g}).")


class RowLaw(Law):
    """A law under which rows are independent."""

    @abstractmethod
    def log_mass_above(self, size: Floats, packed: Floats) -> Floats:
        """The log-likelihood, plus the log-probability that U exceeds `size` given the same."""

    def quantile_given_data(self, level: float, packed: Floats) -> Floats:
        from scipy.optimize.elementwise import find_root

        mean = self.mean_given_data("inefficiency", packed)
        rows = np.flatnonzero((mean > 0) & (packed[ARGUMENTS.index("sigma_u")] > 0))  # elsewhere U is certain

        def above(multiple: Floats, at: np.ndarray, goal: Any = 0.0) -> Floats:
            return self.log_mass_above(multiple * mean[at.astype(int)], packed.take(at.astype(int), axis=1)) - goal

        goal, beyond = above(np.zeros(len(rows)), rows) + math.log1p(-level), 1.1 / (1 - level)  # Markov's bound
        mean[rows] *= find_root(above, (0.0, beyond), args=(rows, goal), tolerances={"xatol": 1e-9, "fatol": 1e-10}).x
        return mean

    def alone(self, rows: Rows) -> tuple["RowLaw", Rows]:
        return self, rows

    def residual_grid(self, rows: Rows, nodes: int, reach: Any) -> tuple[Floats, Floats]:
        """Falling residuals that cover each row's density to `reach` normal scores, and the log of each one's mass.

        Both have shape (nodes, rows). The density falls off on the scale of the noise above the frontier, and of the
        whole error below it.
        """
        noise = reach * self.widest(rows)
        span = np.arcsinh(noise) + np.arcsinh(noise + self.inefficiency(reach, rows) / rows["sigma_v"])
        grid = np.arcsinh(noise) - np.linspace(0, 1, nodes)[:, None] * span
        residuals = np.broadcast_to(rows["sigma_v"] * np.sinh(grid), (nodes, len(rows["treated"])))
        widths = rows["sigma_v"] * np.cosh(grid) * span
        return residuals, self.loglik(rows | {"residual": residuals}) + np.log(widths)


def with_own(packed: Floats, row: int) -> Floats:
    """The arguments with a last `row` for the family's own, which is zero if it has none."""
    return np.ascontiguousarray(packed if len(packed) > row else np.vstack([packed, np.zeros(packed.shape[1])]))
