"""The paper's parameters, and where one model's parameters lie in the vector ``theta``.

Parameters are passed around as ``theta``, in the data's own units: first the blocks of coefficients, then the scalars.
No code counts positions by hand; it asks the model's `Layout`. With random effects, a *state* is ``theta`` followed by
their intercepts. Where only ``theta`` is given, those are zero.

Parameters beyond the paper's come from `model.extensions`.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from bayes_sfa.design.specification import Specification
from bayes_sfa.errors import Error, suggestion
from bayes_sfa.messages import Option
from bayes_sfa.model import default_priors as defaults
from bayes_sfa.model.distributions import Prior
from bayes_sfa.model.ranges import Link, Range, Square
from bayes_sfa.numerics.types import Floats, Mask

_REAL_LINE = Range()


def _always(specification: Specification) -> bool:
    return True


def _is_endogenous(correlation: str, specification: Specification) -> bool:
    return correlation in specification.correlations


def _has_unit_effect(specification: Specification) -> bool:
    return specification.unit_effect


@dataclass(frozen=True)
class Parameter:
    """One scalar, or the block of coefficients of the design's formula of that name."""

    name: str
    #: The argument of the row likelihood that it sets, in the way that `model.predictors` describes. It is empty for a
    #: parameter of the random effects' distribution, which enters no row's likelihood.
    argument: str
    #: Makes its default prior: from the residuals' standard deviation, or for a block from its terms and the data.
    prior: Callable[..., Any]
    range: Range = _REAL_LINE
    link: type[Link] = Link
    #: Its value in a model that does not estimate it.
    null: float = 0.0
    estimated: Callable[[Specification], bool] = _always
    #: Whether a model has it at all, given that the model has the extension that brings it.
    present: Callable[[Specification], bool] = _always
    #: The scale without which it is not identified.
    needs: str | None = None
    #: Whether it sets its argument for treated rows only, in place of the parameter that has the argument's name.
    treated_only: bool = False
    #: Whether it is a scale whose maximum likelihood estimate can be exactly zero.
    can_vanish: bool = False
    #: Its heading in a table of estimates.
    title: str = "Scales and correlations"
    #: For a later class's parameter, the name of the first class's. It has that one's determinants and stated prior.
    like: str | None = None
    #: Whether it is a block of log-odds, whose probability must stay under a half on average. See `model.rarity`.
    rare: bool = False
    #: A scalar's label, if its `name` cannot be that.
    label: str | None = None
    #: For one of several scalars, such as ``control[seed]``, the key that states a prior for them all.
    kind: str | None = None


BETA = Parameter("beta", "residual", defaults.frontier, needs="sigma_v", title="Frontier (beta)")
SIGMA_U = Parameter(
    "sigma_u", "sigma_u", partial(defaults.scale, defaults.SIGMA_U_SHAPE, 1.2), Range(0, closed=True), can_vanish=True
)
SIGMA_V = Parameter("sigma_v", "sigma_v", partial(defaults.scale, 5.0, 0.8), Range(0))
RHO_U = Parameter(
    "rho_u",
    "rho_u",
    partial(defaults.unitless, Prior("Uniform", lower=0, upper=1)),
    Range(0, 1, closed=True),
    Square,
    estimated=partial(_is_endogenous, "rho_u"),
    needs="sigma_u",
)
RHO_V = Parameter(
    "rho_v",
    "rho_v",
    partial(defaults.unitless, Prior("Beta", alpha=2, beta=2, lower=-1, upper=1)),
    Range(-1, 1),
    estimated=partial(_is_endogenous, "rho_v"),
    needs="sigma_v",
)

#: The paper's parameters.
PARAMETERS = [
    BETA,
    Parameter("delta", "sigma_u", defaults.log_scale, needs="sigma_u", title="Log scale of inefficiency (delta)"),
    Parameter("kappa", "sigma_v", defaults.log_scale, needs="sigma_v", title="Log scale of noise (kappa)"),
    Parameter("gamma", "index", defaults.probit, title="Treatment equation (gamma)"),
    SIGMA_U,
    SIGMA_V,
    RHO_U,
    RHO_V,
]
#: What readers see in place of their names.
LABELS = {
    "beta": "Frontier",
    "delta": "Inefficiency",
    "kappa": "Noise",
    "gamma": "Participation",
    "sigma_u": "Scale of inefficiency (σᵤ)",
    "sigma_v": "Scale of noise (σᵥ)",
    "rho_u": "Selection on inefficiency (ρᵤ)",
    "rho_v": "Selection on noise (ρᵥ)",
}
#: The sentences that explain them under a table of estimates.
NOTES = {"delta": "A positive delta means more inefficiency, and sigma_u is its scale where every term there is zero."}

#: The standard deviation of a panel's producer effects. It is here because the laws of a panel need it.
SIGMA_UNIT = Parameter(
    "sigma_unit",
    "sigma_unit",
    partial(defaults.scale, 2.0, 0.6),
    Range(0, closed=True),
    estimated=_has_unit_effect,
    can_vanish=True,
)
#: The scale of a panel's transient inefficiency and the coefficients of its log, which the laws need too.
TRANSIENT_PARAMETERS = (
    Parameter(
        "omega",
        "sigma_transient",
        defaults.log_scale,
        needs="sigma_transient",
        title="Log scale of transient inefficiency (omega)",
    ),
    Parameter("sigma_transient", "sigma_transient", partial(defaults.scale, 2.0, 0.7), Range(0, closed=True)),
)


class Layout:
    """One model's parameters: their labels, places, ranges and null values, and which of them it estimates.

    A *place* is a position in ``theta``.

    Attributes
    ----------
    parameters
        Each `Parameter`, by name.
    labels, entries
        The label, such as ``beta[x]``, and the `Parameter` at each place.
    free, null, lower, upper
        For each place: whether it is estimated, its value if it is not, and the ends of its range.
    scales
        Which places run from zero to infinity.
    blocks, scalars
        The slice of each block and the place of each scalar, by name. The paper's are attributes too.
    frontiers
        The slice of each class's frontier. Without classes there is one, `beta`.
    even
        Whether the likelihood is an even function of rho_u, whose range then ends at zero.
    """

    def __init__(
        self, parameters: Iterable[Parameter], terms: Mapping[str, tuple[str, ...]], specification: Specification
    ) -> None:
        self.parameters = {parameter.name: parameter for parameter in parameters}
        self.terms = terms
        self.specification = specification

        labels: list[str] = []
        self.entries: list[Parameter] = []
        self.blocks: dict[str, slice] = {}
        self.scalars: dict[str, int] = {}
        for block, names in terms.items():
            self.blocks[block] = slice(len(labels), len(labels) + len(names))
            labels += [f"{block}[{term}]" for term in names]
            self.entries += [self.parameters[block] for _ in names]
        for name, parameter in self.parameters.items():
            if name not in terms:
                self.scalars[name] = len(labels)
                labels.append(parameter.label or name)
                self.entries.append(parameter)
        self.labels = tuple(labels)
        self.size = len(labels)

        self.free = np.array([parameter.estimated(specification) for parameter in self.entries])
        self.null = np.array([parameter.null for parameter in self.entries], dtype=float)
        self.lower = np.array([parameter.range.lower for parameter in self.entries], dtype=float)
        self.upper = np.array([parameter.range.upper for parameter in self.entries], dtype=float)
        self.scales = (self.lower == 0) & np.isinf(self.upper)
        self.even = self.parameters["rho_u"].link is Square

        self.beta, self.gamma = self.blocks["beta"], self.blocks["gamma"]
        self.frontiers = [block for name, block in self.blocks.items() if "beta" in (name, self.parameters[name].like)]
        self.delta, self.kappa = self.blocks["delta"], self.blocks["kappa"]
        self.sigma_u, self.sigma_v = self.scalars["sigma_u"], self.scalars["sigma_v"]
        self.rho_u, self.rho_v = self.scalars["rho_u"], self.scalars["rho_v"]

    @cached_property
    def variables(self) -> dict[str, Any]:
        """The slice of each block, and the place of each scalar, that the model estimates."""
        return {name: place for name, place in (self.blocks | self.scalars).items() if self.free[place].any()}

    @cached_property
    def in_likelihood(self) -> Mask:
        """The estimated places that enter the rows' likelihood. The random effects' scales do not."""
        return self.free & np.array([bool(entry.argument) for entry in self.entries])

    @cached_property
    def links(self) -> list[tuple[int, Link]]:
        """Each scalar's place and link."""
        return [(place, self.entries[place].link(self.entries[place].range)) for place in self.scalars.values()]

    @cached_property
    def index(self) -> pd.Index:
        """The labels, as the index of a table."""
        return pd.Index(self.labels, name="parameter")

    def named(self, *names: str) -> Mask:
        """The places of some blocks and scalars. A name that the model lacks has none."""
        return np.array([parameter.name in names for parameter in self.entries])

    def in_every_class(self, name: str) -> Mask:
        """The places of one of the first class's blocks or scalars, and of the later classes' own."""
        return np.array([name in (parameter.name, parameter.like) for parameter in self.entries])

    def scalars_for(self, argument: str) -> list[int]:
        """The places of the scalars that set an argument of the row likelihood, the treated's own last."""
        return [place for place in self.scalars.values() if self.entries[place].argument == argument]

    def needing(self, scale: str) -> Mask:
        """The places of the parameters that are not identified when a scale is zero."""
        return np.array([parameter.needs == scale for parameter in self.entries])

    def vector(self, params: Mapping[str, float] | pd.Series, *, simulating: bool = False) -> Floats:
        """Check a user's parameters, and lay them out as ``theta``."""
        if not isinstance(params, Mapping | pd.Series):
            raise Error(
                f"params must map each label to a number, as a fit's .params does; got a {type(params).__name__}."
            )
        given = dict(params.items())
        theta = self.null.copy()
        for label, value in given.items():
            self._check_value(label, value, simulating)
            theta[self.labels.index(label)] = value
        absent = [label for label in self.index[self.free] if label not in given]
        if absent:
            raise Error(f"params has no value for {', '.join(absent)}. Give one for every parameter of the model.")
        return theta

    def _check_value(self, label: str, value: Any, simulating: bool) -> None:
        if label not in self.labels:
            raise Error(f"{label!r} is not a parameter of this model.{suggestion(label, self.labels)}")
        if not isinstance(value, Real) or not np.isfinite(float(value)):
            raise Error(f"The parameter {label} is {value!r}. Give a finite number.")
        place = self.labels.index(label)
        null = self.null[place]
        if value != null and not self.free[place]:
            held = f"{null:g}" if null else "zero"
            raise Error(
                f"This model holds {label} at {held}, but params has {value!r}. Drop it, or change ",
                Option("input_equations" if self.entries[place].kind == "control" else "endogeneity"),
                ".",
            )
        allowed = self.entries[place].range
        if simulating and allowed.upper < np.inf:  # a correlation of ±1 has no density, but it can be simulated
            allowed = allowed._replace(closed=True)
        if allowed.excludes(float(value)):
            raise Error(f"The parameter {label} is {float(value):g}. It must be {allowed}.")
