"""The table of parameters, and where one model's lie in ``theta``.

Every floor passes parameters as ``theta``, in the data's own units: the blocks of coefficients, and then the scalars.
Nothing counts places by hand; it asks the model's `Layout`. With groups, a *state* is ``theta`` followed by each
group's two intercepts, the frontier's and then the probit's. Where only ``theta`` is given, they are zero.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from bayes_sfa.design.specification import ENDOGENEITY, Specification
from bayes_sfa.errors import Error, suggestion
from bayes_sfa.model import default_priors as defaults
from bayes_sfa.model.distributions import Prior
from bayes_sfa.model.ranges import Link, Range, Square
from bayes_sfa.numerics.types import Floats, Mask

_ANY = Range()


def _always(specification: Specification) -> bool:
    return True


def _monotone(specification: Specification) -> bool:
    return specification.dependence == "monotone"


def _regimes(specification: Specification) -> bool:
    return specification.regimes


def _endogenous(name: str, specification: Specification) -> bool:
    return name in specification.correlations


def _grouped(specification: Specification) -> bool:
    return specification.groups is not None


def _choosing_in_groups(specification: Specification) -> bool:
    return _grouped(specification) and specification.treatment is not None


@dataclass(frozen=True)
class Parameter:
    """One scalar, or the block of coefficients of the design's equation of that name."""

    name: str
    #: The quantity of each row that it sets, which is one of the law's arguments. `predictors` says how.
    #: It is empty for a parameter of the groups' distribution, which no row sees.
    argument: str
    #: The default prior: a scalar's from the residuals' standard deviation, and a block's from its matrix and the data.
    prior: Callable[..., Any]
    range: Range = _ANY
    link: type[Link] = Link
    #: Its value in a model that does not estimate it.
    null: float = 0.0
    estimated: Callable[[Specification], bool] = _always
    #: Whether a model has it at all.
    present: Callable[[Specification], bool] = _always
    #: The scale without which it is not identified.
    needs: str | None = None
    #: Whether it sets its argument for the treated alone, in place of an earlier entry.
    treated_only: bool = False
    #: Its heading in a table of estimates.
    title: str = "Scales and correlations"


SIGMA_U = Parameter("sigma_u", "sigma_u", partial(defaults.scale, defaults.SIGMA_U_SHAPE, 1.2), Range(0, closed=True))
_SIGMA_V = Parameter("sigma_v", "sigma_v", partial(defaults.scale, 5.0, 0.8), Range(0))
_RHO_U = Parameter(
    "rho_u",
    "rho_u",
    partial(defaults.unitless, Prior("Uniform", lower=0, upper=1)),
    Range(0, 1, closed=True),
    Square,
    estimated=partial(_endogenous, "rho_u"),
    needs="sigma_u",
)
_RHO_V = Parameter(
    "rho_v",
    "rho_v",
    partial(defaults.unitless, Prior("Beta", alpha=2, beta=2, lower=-1, upper=1)),
    Range(-1, 1),
    estimated=partial(_endogenous, "rho_v"),
    needs="sigma_v",
)

#: The paper's parameters.
PARAMETERS = [
    Parameter("beta", "residual", defaults.frontier, needs="sigma_v", title="Frontier (beta)"),
    Parameter("delta", "sigma_u", defaults.log_scale, needs="sigma_u", title="Log scale of inefficiency (delta)"),
    Parameter("kappa", "sigma_v", defaults.log_scale, needs="sigma_v", title="Log scale of noise (kappa)"),
    Parameter("gamma", "index", defaults.probit, title="Treatment equation (gamma)"),
    SIGMA_U,
    _SIGMA_V,
    _RHO_U,
    _RHO_V,
]
SIGMA_UNIT = Parameter(
    "sigma_unit",
    "sigma_unit",
    partial(defaults.scale, 2.0, 0.6),
    Range(0, closed=True),
    estimated=lambda specification: specification.unit_effect,
)
#: Those that other assumptions add, or put in the place of the entry of the same name.
VARIANTS = [
    # The data tell this rho_u from rho_v only weakly, so a prior that pulled it towards zero would bias the effect on
    # efficiency. This one is a correlation's share of a flat prior on all 3 by 3 correlation matrices.
    replace(
        _RHO_U,
        prior=partial(defaults.unitless, Prior("Beta", alpha=1.5, beta=1.5, lower=-1, upper=1)),
        range=Range(-1, 1),
        link=Link,
        present=_monotone,
    ),
    replace(_SIGMA_V, name="sigma_v_treated", present=_regimes, treated_only=True),
    replace(_RHO_V, name="rho_v_treated", present=_regimes, treated_only=True, needs="sigma_v_treated"),
    replace(_RHO_V, present=lambda specification: specification.panel is not None, needs="sigma_unit"),
    Parameter("sigma_group", "", partial(defaults.scale, 2.0, 0.5), Range(0, closed=True), present=_grouped),
    Parameter(
        "sigma_group_treatment",
        "",
        partial(defaults.unitless, Prior("Gamma", alpha=2, beta=2.5)),
        Range(0, closed=True),
        present=_choosing_in_groups,
    ),
    # It ties joining to a part of the outcome that is not inefficiency, as rho_v does, and is held at zero with it.
    replace(
        _RHO_V,
        name="rho_group",
        argument="",
        estimated=lambda specification: "rho_v" in ENDOGENEITY[specification.endogeneity],
        present=_choosing_in_groups,
        needs="sigma_group",
    ),
]


class Layout:
    """One model's parameters: their labels, places, ranges and null values, and which of them it estimates."""

    def __init__(
        self, parameters: Iterable[Parameter], terms: Mapping[str, tuple[str, ...]], specification: Specification
    ) -> None:
        self.parameters = {parameter.name: parameter for parameter in parameters}
        self.terms = terms
        entries = [(f"{block}[{term}]", self.parameters[block]) for block in terms for term in terms[block]]
        entries += [(name, parameter) for name, parameter in self.parameters.items() if name not in terms]
        self.labels = tuple(label for label, _ in entries)
        #: The table's entry for each place.
        self.entries = [parameter for _, parameter in entries]
        self.size = len(entries)
        self.free = np.array([parameter.estimated(specification) for parameter in self.entries])
        self.null = np.array([parameter.null for parameter in self.entries], dtype=float)
        self.lower, self.upper = np.array([parameter.range[:2] for parameter in self.entries], dtype=float).T
        #: The parameters that run from zero to infinity.
        self.scales = (self.lower == 0) & np.isinf(self.upper)
        ends = np.cumsum([0, *map(len, terms.values())]).tolist()
        self.blocks = dict(zip(terms, map(slice, ends, ends[1:]), strict=False))
        self.scalars = {name: place for place, name in enumerate(self.labels) if place >= ends[-1]}
        self.beta, self.delta, self.kappa, self.gamma = (self.blocks[x] for x in ("beta", "delta", "kappa", "gamma"))
        self.sigma_u, self.sigma_v = self.scalars["sigma_u"], self.scalars["sigma_v"]
        self.rho_u, self.rho_v = self.scalars["rho_u"], self.scalars["rho_v"]
        #: Whether the likelihood is even in rho_u, whose range then ends at zero.
        self.even = self.parameters["rho_u"].link is Square

    @cached_property
    def variables(self) -> dict[str, Any]:
        """The slice of each block, and the place of each scalar, that the model estimates."""
        return {name: place for name, place in (self.blocks | self.scalars).items() if self.free[place].any()}

    @cached_property
    def links(self) -> list[tuple[int, Link]]:
        """Each scalar's place and link."""
        return [(place, self.entries[place].link(self.entries[place].range)) for place in self.scalars.values()]

    @cached_property
    def index(self) -> pd.Index:
        """The labels, as the index of a table."""
        return pd.Index(self.labels, name="parameter")

    def needing(self, scale: str) -> Mask:
        """The parameters that are not identified when a scale is zero."""
        return np.array([parameter.needs == scale for parameter in self.entries])

    def vector(self, params: Mapping[str, float] | pd.Series, *, simulating: bool = False) -> Floats:
        """Check a user's parameters, and lay them out as ``theta``."""
        if not isinstance(params, Mapping | pd.Series):
            raise Error(
                f"params must map each label to a number, as a fit's .params does; got a {type(params).__name__}."
            )
        given, theta = dict(params.items()), self.null.copy()
        for label, value in given.items():
            if label not in self.labels:
                raise Error(f"{label!r} is not a parameter of this model.{suggestion(label, self.labels)}")
            if not isinstance(value, Real) or not np.isfinite(float(value)):
                raise Error(f"The parameter {label} is {value!r}. Give a finite number.")
            place = self.labels.index(label)
            if value != theta[place] and not self.free[place]:
                held = f"{theta[place]:g}" if theta[place] else "zero"
                raise Error(
                    f"This model holds {label} at {held}, but params has {value!r}. Drop it, or change endogeneity=."
                )
            theta[place], allowed = value, self.entries[place].range
            # A correlation of ±1 has no density, but it can be simulated.
            if simulating and allowed.upper < np.inf:
                allowed = allowed._replace(closed=True)
            if allowed.excludes(theta[place]):
                raise Error(f"The parameter {label} is {theta[place]:g}. It must be {allowed}.")
        if absent := [label for label in self.index[self.free] if label not in given]:
            raise Error(f"params has no value for {', '.join(absent)}. Give one for every parameter of the model.")
        return theta
