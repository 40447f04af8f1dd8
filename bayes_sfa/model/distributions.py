"""The distributions that a prior can have, under PyMC's names.

Each family is given twice: as a SciPy distribution, for quantiles, draws and normalised densities, and as a `Shape`,
the one formula that lets the sampler's compiled density take any prior as data.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import Any, NamedTuple

from bayes_sfa.argument_types import checks_types
from bayes_sfa.errors import Error, check_choice, suggestion
from bayes_sfa.messages import Either

#: The location-scale densities that a `Shape` can include.
FLAT, NORMAL, STUDENT, LAPLACE, LOG_NORMAL = range(5)


class Shape(NamedTuple):
    """Every family, up to a constant, in the one form that the compiled density evaluates.

    It is the product of three factors: a `base` density of (x - location) / scale, the powers
    (x - lower)^power_low (upper - x)^power_high, and exp(-rate x - inverse_rate / x).
    """

    lower: float = -math.inf
    upper: float = math.inf
    base: float = FLAT
    location: float = 0.0
    scale: float = 1.0
    degrees_of_freedom: float = 1.0
    power_low: float = 0.0
    power_high: float = 0.0
    rate: float = 0.0
    inverse_rate: float = 0.0


class _Family(NamedTuple):
    defaults: dict[str, float | None]  # None marks a parameter that must be given
    shape: Callable[..., Shape]
    scipy: Callable[..., Any]  # takes the module scipy.stats first, which is slow to import


def _half_t(stats: Any, nu: float, sigma: float) -> Any:
    class HalfStudentT(stats.rv_continuous):
        def _pdf(self, x: Any) -> Any:
            return 2 * stats.t.pdf(x, nu)

        def _cdf(self, x: Any) -> Any:
            return 2 * stats.t.cdf(x, nu) - 1

        def _ppf(self, q: Any) -> Any:
            return stats.t.ppf((1 + q) / 2, nu)

    return HalfStudentT(a=0)(scale=sigma)


_FAMILIES = {
    "Normal": _Family(
        {"mu": 0, "sigma": 1},
        lambda mu, sigma: Shape(base=NORMAL, location=mu, scale=sigma),
        lambda stats, mu, sigma: stats.norm(mu, sigma),
    ),
    "TruncatedNormal": _Family(
        {"mu": 0, "sigma": 1, "lower": -math.inf, "upper": math.inf},
        lambda mu, sigma, lower, upper: Shape(lower, upper, NORMAL, mu, sigma),
        lambda stats, mu, sigma, lower, upper: stats.truncnorm((lower - mu) / sigma, (upper - mu) / sigma, mu, sigma),
    ),
    "StudentT": _Family(
        {"nu": None, "mu": 0, "sigma": 1},
        lambda nu, mu, sigma: Shape(base=STUDENT, location=mu, scale=sigma, degrees_of_freedom=nu),
        lambda stats, nu, mu, sigma: stats.t(nu, mu, sigma),
    ),
    "Cauchy": _Family(
        {"alpha": None, "beta": None},
        lambda alpha, beta: Shape(base=STUDENT, location=alpha, scale=beta),
        lambda stats, alpha, beta: stats.cauchy(alpha, beta),
    ),
    "Laplace": _Family(
        {"mu": 0, "b": None},
        lambda mu, b: Shape(base=LAPLACE, location=mu, scale=b),
        lambda stats, mu, b: stats.laplace(mu, b),
    ),
    "HalfNormal": _Family(
        {"sigma": 1},
        lambda sigma: Shape(0, base=NORMAL, scale=sigma),
        lambda stats, sigma: stats.halfnorm(scale=sigma),
    ),
    "HalfStudentT": _Family(
        {"nu": None, "sigma": 1}, lambda nu, sigma: Shape(0, base=STUDENT, scale=sigma, degrees_of_freedom=nu), _half_t
    ),
    "HalfCauchy": _Family(
        {"beta": None},
        lambda beta: Shape(0, base=STUDENT, scale=beta),
        lambda stats, beta: stats.halfcauchy(scale=beta),
    ),
    "LogNormal": _Family(
        {"mu": 0, "sigma": 1},
        lambda mu, sigma: Shape(0, base=LOG_NORMAL, location=mu, scale=sigma, power_low=-1),
        lambda stats, mu, sigma: stats.lognorm(sigma, scale=math.exp(mu)),
    ),
    "Exponential": _Family(
        {"lam": None}, lambda lam: Shape(0, rate=lam), lambda stats, lam: stats.expon(scale=1 / lam)
    ),
    "Gamma": _Family(
        {"alpha": None, "beta": None},
        lambda alpha, beta: Shape(0, power_low=alpha - 1, rate=beta),
        lambda stats, alpha, beta: stats.gamma(alpha, scale=1 / beta),
    ),
    "InverseGamma": _Family(
        {"alpha": None, "beta": None},
        lambda alpha, beta: Shape(0, power_low=-alpha - 1, inverse_rate=beta),
        lambda stats, alpha, beta: stats.invgamma(alpha, scale=beta),
    ),
    "Beta": _Family(
        {"alpha": None, "beta": None, "lower": 0, "upper": 1},
        lambda alpha, beta, lower, upper: Shape(lower, upper, power_low=alpha - 1, power_high=beta - 1),
        lambda stats, alpha, beta, lower, upper: stats.beta(alpha, beta, lower, upper - lower),
    ),
    "Uniform": _Family(
        {"lower": 0, "upper": 1},
        lambda lower, upper: Shape(lower, upper),
        lambda stats, lower, upper: stats.uniform(lower, upper - lower),
    ),
}


def _from_moments(family: str, params: dict[str, Any]) -> dict[str, Any]:
    """Turn PyMC's other way of stating a Gamma, an InverseGamma or a Beta, by mean and sd, into alpha and beta."""
    if family not in ("Gamma", "InverseGamma", "Beta") or set(params) != {"mu", "sigma"}:
        return params
    mean, sd = (_number(family, name, params[name], positive=True) for name in ("mu", "sigma"))
    ratio = (mean / sd) ** 2
    if family == "Gamma":
        return {"alpha": ratio, "beta": ratio / mean}
    if family == "InverseGamma":
        return {"alpha": ratio + 2, "beta": mean * (ratio + 1)}
    size = mean * (1 - mean) / sd**2 - 1
    if size <= 0:
        raise Error(f"No Beta distribution has mu={mean:g} and sigma={sd:g}. sigma² must be below mu (1 - mu).")
    return {"alpha": mean * size, "beta": (1 - mean) * size}


def _must_be_positive(family: str, name: str) -> bool:
    """Every parameter must be, except a bound or a location."""
    return name not in ("lower", "upper", "mu") and (family, name) != ("Cauchy", "alpha")


def _number(family: str, name: str, value: object, *, positive: bool) -> float:
    """One of a prior's parameters, checked."""
    subject = f"The {family} prior's {name}"
    if value is None:
        raise Error(f"{subject} is missing. Give it as ", Either(f"{name}=...", f"{name} = ..."))
    if isinstance(value, bool) or not isinstance(value, Real) or math.isnan(value):
        raise Error(
            f"{subject} must be one number, not {value!r}. For a different value on each coefficient, give each its "
            "own prior, under a key such as 'beta[x]'."
        )
    number = float(value)
    may_be_infinite = family == "TruncatedNormal" and name in ("lower", "upper")
    if math.isinf(number) and not may_be_infinite:
        raise Error(f"{subject} must be finite.")
    if positive and number <= 0:
        raise Error(f"{subject} must be above 0, not {number:g}.")
    return number


@checks_types("family", "params")
@dataclass(frozen=True, init=False, repr=False)
class Prior:
    """A prior distribution for one parameter, or for each of a block, in the data's own units.

    Parameters
    ----------
    family
        Normal, TruncatedNormal, StudentT, Cauchy, Laplace, HalfNormal, HalfStudentT, HalfCauchy, LogNormal,
        Exponential, Gamma, InverseGamma, Beta or Uniform.
    **params
        Its parameters, named as in PyMC. Beta also takes ``lower`` and ``upper``, which stretch it over that range.

    Examples
    --------
    >>> sfa.Prior("Gamma", mu=0.5, sigma=0.25)
    Gamma(alpha=4, beta=8)
    >>> monotonic = model.replace(priors={"beta[log(land)]": sfa.Prior("HalfNormal", sigma=1)})
    """

    family: str
    _values: tuple[float, ...]

    def __init__(self, family: str, **params: float) -> None:
        check_choice("family", family, _FAMILIES)
        defaults = _FAMILIES[family].defaults
        given = _from_moments(family, params)
        for name in given:
            if name not in defaults:
                raise Error(f"A {family} prior takes {', '.join(defaults)}, not {name}.{suggestion(name, defaults)}")
        values = tuple(
            _number(family, name, given.get(name, default), positive=_must_be_positive(family, name))
            for name, default in defaults.items()
        )
        object.__setattr__(self, "family", family)
        object.__setattr__(self, "_values", values)
        if self.bounds[0] >= self.bounds[1]:
            raise Error(f"In the prior {self}, lower must be below upper.")

    @property
    def params(self) -> Mapping[str, float]:
        """The parameters by name, without bounds that are the family's own."""
        params = dict(zip(_FAMILIES[self.family].defaults, self._values, strict=True))
        if self.family == "Beta" and self.bounds == (0, 1):
            del params["lower"], params["upper"]
        return {name: value for name, value in params.items() if math.isfinite(value)}

    @property
    def bounds(self) -> tuple[float, float]:
        """The ends of the support."""
        return self._shape.lower, self._shape.upper

    @property
    def _shape(self) -> Shape:
        return _FAMILIES[self.family].shape(*self._values)

    @cached_property
    def distribution(self) -> Any:
        """The same distribution in `scipy.stats`."""
        from scipy import stats

        return _FAMILIES[self.family].scipy(stats, *self._values)

    def __getstate__(self) -> dict[str, Any]:
        return {"family": self.family, "_values": self._values}

    def __repr__(self) -> str:
        return f"{self.family}({', '.join(f'{name}={value:.4g}' for name, value in self.params.items())})"


def shape_of(prior: Prior) -> Shape:
    """A prior in the form that the compiled density evaluates."""
    return prior._shape
