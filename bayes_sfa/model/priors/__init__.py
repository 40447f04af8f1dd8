"""A model's priors: what the user stated, with defaults for the rest.

A parameter has either a prior of its own, or a place in one joint normal that holds all the coefficients left at their
defaults. rho_u may also have a point mass at zero; the rest of its prior is then called the slab.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg

from bayes_sfa.characters import legible, printable
from bayes_sfa.errors import Error
from bayes_sfa.linear.probit import probit_of
from bayes_sfa.messages import Call, Option
from bayes_sfa.model import default_priors as defaults
from bayes_sfa.model.arrays import Arrays
from bayes_sfa.model.default_priors import JointNormal
from bayes_sfa.model.distributions import Prior, Shape, shape_of
from bayes_sfa.model.laws.interface import Law
from bayes_sfa.model.parameters import Layout
from bayes_sfa.model.priors.density import PriorArrays, add_log_prior, shape_density
from bayes_sfa.model.priors.keys import Stated, check_stated
from bayes_sfa.model.rarity import Rarity
from bayes_sfa.numerics.special import LOG_ROOT_2PI
from bayes_sfa.numerics.types import Floats, Mask

_OTHER_KEYS = {"sigma_u": "median_efficiency", "rho_u": "rho_u_zero"}


@dataclass(frozen=True, repr=False, eq=False)
class Priors:
    """The priors of one model, defaults included, as `Frontier.priors` gives them. Print it, or call `table`.

    Examples
    --------
    >>> model.priors.rho_u_zero, len(model.priors.table())
    (0.5, 15)
    """

    #: What the user gave as ``priors=``.
    stated: Stated
    #: The prior probability that rho_u is exactly zero.
    rho_u_zero: float
    layout: Layout
    law: Law
    #: Each parameter's own prior; None where it is flat, fixed or part of `joint`.
    own: tuple[Prior | None, ...]
    #: The coefficients that keep their default, and their distribution, whose factor is lower triangular.
    in_joint: Mask
    joint: JointNormal
    #: Each scalar's prior is on its value times exp(anchor @ theta): a scale's default is for the average row.
    anchors: Floats

    @property
    def labels(self) -> tuple[str, ...]:
        """The label of each entry of ``theta``."""
        return self.layout.labels

    @property
    def free(self) -> Mask:
        """Which of them the model estimates."""
        return self.layout.free

    @property
    def flat(self) -> bool:
        """Whether these are the flat priors, which are for optimisation."""
        return self.stated == "flat"

    @property
    def slab(self) -> Prior:
        """The prior of rho_u away from zero."""
        return self.own[self.layout.rho_u] or self.layout.parameters["rho_u"].prior(1.0)

    @cached_property
    def arrays(self) -> PriorArrays:
        """The form that the compiled density takes."""
        size, count = len(self.labels), len(self.joint.mean)
        # A parameter that is held has no bounds, since it may be held at an end of its range.
        ends = np.where(self.free, [self.layout.lower, self.layout.upper], [[-np.inf], [np.inf]]).T
        shapes = [shape_of(prior) if prior else Shape(*pair) for pair, prior in zip(ends, self.own, strict=True)]
        mean, whitener = np.zeros(size), np.zeros((count, size))
        if count:
            mean[self.in_joint] = self.joint.mean
            whitener[:, self.in_joint] = linalg.solve_triangular(self.joint.factor, np.eye(count), lower=True)
        return PriorArrays(np.array(shapes, dtype=float), mean, whitener, self.anchors, self.layout.rho_u)

    @property
    def bounds(self) -> Floats:
        """The lower and upper ends of each parameter's support, with shape (2, size)."""
        return self.arrays.shapes[:, :2].T.copy()

    def log_density_and_gradient(self, theta: Floats) -> tuple[float, Floats]:
        """What the mode adds to the log-likelihood, up to a constant: no mass at zero, and no Jacobian."""
        gradient, place = np.zeros(len(theta)), self.layout.rho_u
        value = add_log_prior(self.arrays, np.array(theta, dtype=float), gradient)
        of_rho_u, slope = shape_density(self.arrays.shapes[place], float(theta[place]))
        gradient[place] = slope
        return value + of_rho_u, gradient

    def log_densities(self, theta: Floats) -> Floats:
        """Each parameter's share of the normalised log-density, as stated, for ``theta`` of shape (..., size).

        A default coefficient's share is its density given those before it. rho_u's is the log of a probability at
        zero, and of a density elsewhere.
        """
        out, rho_u = np.zeros(theta.shape), self.layout.rho_u
        z = (theta - self.arrays.mean) @ self.arrays.whitener.T
        out[..., self.in_joint] = -z * z / 2 - LOG_ROOT_2PI - np.log(np.diag(self.joint.factor))
        stated = theta.copy()
        stated[..., -len(self.anchors) :] *= np.exp(theta @ self.anchors.T)
        for place, prior in enumerate(self.own):
            if prior is not None:
                out[..., place] = prior.distribution.logpdf(stated[..., place])
        if self.own[rho_u] is not None and self.layout.even:
            at_zero = math.log(self.rho_u_zero) if self.rho_u_zero else -math.inf
            away = out[..., rho_u] + math.log1p(-self.rho_u_zero)
            out[..., rho_u] = np.where(theta[..., rho_u] == 0, at_zero, away)
        return out

    def log_density(self, theta: Floats) -> Floats:
        """The joint log-density of ``theta`` itself, which is comparable between two sets of priors."""
        return self.log_densities(theta).sum(axis=-1) + theta @ self.anchors.sum(axis=0)

    def anchor(self, place: int) -> Floats:
        """The anchor of one parameter, which is zero for a coefficient."""
        scalar = place - self.layout.size + len(self.anchors)
        return self.anchors[scalar] if scalar >= 0 else np.zeros(self.layout.size)

    @property
    def median_efficiency(self) -> float:
        """The prior median of efficiency, for the row whose scale sigma_u's prior is on."""
        return _median_efficiency(self.law, self.own[self.layout.sigma_u], _typical(self.layout, self.own))

    def require_proper(self, purpose: str) -> None:
        """Refuse flat priors for what needs a proper distribution."""
        if self.flat:
            raise Error(
                Option("priors", "flat"),
                " is only for ",
                Call("fit_map"),
                f": {purpose} needs proper priors, and with flat ones the posterior need not exist. Leave ",
                Option("priors"),
                " out for weak defaults.",
            )

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        """Draw ``theta``, with shape (count, size)."""
        self.require_proper("drawing from the prior")
        theta = np.tile(self.layout.null, (count, 1))
        normal = rng.standard_normal((count, len(self.joint.mean)))
        theta[:, self.in_joint] = self.joint.mean + normal @ self.joint.factor.T
        for place, prior in enumerate(self.own):
            if prior is not None:
                theta[:, place] = prior.distribution.rvs(count, random_state=rng)
        theta[:, -len(self.anchors) :] *= np.exp(-theta @ self.anchors.T)
        theta[:, self.layout.rho_u] *= rng.random(count) >= self.rho_u_zero
        return theta

    def table(self) -> pd.DataFrame:
        """One row for each parameter: its prior in the data's units, and whether that is stated or a default.

        Examples
        --------
        >>> stated = model.replace(priors={"beta[log(land)]": sfa.Prior("Normal", mu=0.5, sigma=0.2)})
        >>> stated.priors.table().loc[["beta[log(land)]", "rho_v"]]
                                                            prior   source
        parameter
        beta[log(land)]                 Normal(mu=0.5, sigma=0.2)   stated
        rho_v            Beta(alpha=2, beta=2, lower=-1, upper=1)  default
        """
        marginals = zip(self.joint.mean, np.linalg.norm(self.joint.factor, axis=1), strict=True)
        rows = {}
        for place in np.flatnonzero(self.free).tolist():
            label, text = self.labels[place], str(self.own[place] or "flat")
            if self.in_joint[place]:
                mean, sd = next(marginals)
                text = str(Prior("Normal", mu=mean if abs(mean) > 1e-9 * sd else 0, sigma=sd))
            if self.anchor(place).any():
                text += " for the average row"
            if label == "rho_u" and self.rho_u_zero > 0:
                text = f"0 with probability {self.rho_u_zero:g}, else {text}"
            rows[label] = text, "stated" if self._is_stated(place) else "default"
        return pd.DataFrame.from_dict(rows, orient="index", columns=["prior", "source"]).rename_axis("parameter")

    def _is_stated(self, place: int) -> bool:
        """Whether the user set a parameter's prior: by its label, by its block, or by a key of its own."""
        if not isinstance(self.stated, dict):
            return self.flat
        return any(key in self.stated or _OTHER_KEYS.get(key) in self.stated for key in _keys_of(self.layout, place))

    def notes(self) -> list[str]:
        """What the table leaves out."""
        if self.flat:
            return []
        notes = []
        if len(self.joint.mean) > 1:
            notes.append("Default coefficients are jointly normal within each block; the table shows their margins.")
        where = ""
        if self.anchor(self.layout.sigma_u).any():
            where = " for the average row"
        elif self.layout.terms["delta"]:
            where = " where all determinants are 0"
        part = "persistent " if "sigma_transient" in self.layout.scalars else ""
        return [*notes, f"The prior median of {part}efficiency is {self.median_efficiency:.2f}{where}."]

    def __repr__(self) -> str:
        return printable("\n".join([self.table().to_string(justify="left"), *self.notes()]))

    def _repr_html_(self) -> str:
        return legible(self.table().to_html() + "".join(f"<p>{note}</p>" for note in self.notes()))


def rarity_under(arrays: Arrays, priors: Priors | None) -> Rarity | None:
    """The limit on the share of failures. Bounds that the user has stated for their coefficients take its place."""
    rarity = arrays.rarity
    if rarity is not None and priors is not None and np.isfinite(priors.bounds[:, rarity.block]).any():
        return None
    return rarity


def resolve_priors(arrays: Arrays, priors: Priors | Mapping[str, Any] | str | None) -> Priors:
    """Check the user's priors against the model, and fill in the defaults."""
    layout, arrays = arrays.layout, arrays.counted()
    stated = check_stated(layout, priors.stated if isinstance(priors, Priors) else priors)
    anchors = np.zeros((len(layout.scalars), layout.size))
    in_joint = np.zeros(layout.size, dtype=bool)
    if isinstance(stated, str):
        nothing = JointNormal(np.empty(0), np.empty((0, 0)))
        return Priors(stated, 0.0, layout, arrays.law, (None,) * layout.size, in_joint, nothing, anchors)

    given: dict[str, Any] = stated or {}
    own = [next((given[key] for key in _keys_of(layout, place) if key in given), None) for place in range(layout.size)]
    for block in layout.blocks.values():
        in_joint[block] = [prior is None for prior in own[block]]
    joint = _default_coefficients(arrays, in_joint)

    residual_sd = defaults.residual_sd(arrays)
    determinants_of = {predictor.scalar: predictor.block for predictor in arrays.predictors}
    for anchor, place in zip(anchors, layout.scalars.values(), strict=True):
        determinants = determinants_of.get(place)
        if own[place] is None and determinants is not None:
            anchor[determinants] = arrays.terms[determinants].mean(axis=1)
        if not layout.free[place]:
            own[place] = None
        elif own[place] is None:
            own[place] = layout.entries[place].prior(residual_sd)
    if "median_efficiency" in given:
        of_scale = _prior_with_median_efficiency(given["median_efficiency"], arrays, own)
        for place in np.flatnonzero(layout.in_every_class("sigma_u")).tolist():
            own[place] = given.get(layout.labels[place], of_scale)
    has_point_mass = layout.free[layout.rho_u] and layout.even
    rho_u_zero = given.get("rho_u_zero", defaults.RHO_U_ZERO) if has_point_mass else 0.0
    return Priors(stated, rho_u_zero, layout, arrays.law, tuple(own), in_joint, joint, anchors)


def _keys_of(layout: Layout, place: int) -> list[str]:
    """The keys that may state a parameter's prior, the most specific first. A later class falls back on the first's."""
    label, parameter = layout.labels[place], layout.entries[place]
    keys = [label, parameter.kind or parameter.name]
    if parameter.like is not None:
        keys += [parameter.like + label.removeprefix(parameter.name), parameter.like]
    return keys


def _default_coefficients(arrays: Arrays, in_joint: Mask) -> JointNormal:
    """The joint prior of the coefficients that keep their defaults. The blocks are independent."""
    parts = []
    for name, block in arrays.layout.blocks.items():
        default = arrays.layout.parameters[name].prior
        if name == "gamma":
            # Under separation the unidentified coefficients are large only in combination. So if the user states a
            # prior for any of them, the others keep the usual default.
            unidentified = probit_of(arrays).unidentified
            if unidentified.any() and in_joint[block][unidentified].all():
                default = defaults.separated_probit
        data = arrays.informing(name)
        parts.append(default(data.terms[block], data).marginal(in_joint[block]))
    mean = np.concatenate([part.mean for part in parts])
    return JointNormal(mean, linalg.block_diag(*(part.factor for part in parts)))


def _prior_with_median_efficiency(median: float, arrays: Arrays, own: Sequence[Prior | None]) -> Prior:
    """The Gamma prior on sigma_u, of the default's shape, under which efficiency has this median."""
    shape = defaults.SIGMA_U_SHAPE
    at_unit_rate = _median_efficiency(arrays.law, Prior("Gamma", alpha=shape, beta=1), _typical(arrays.layout, own))
    return Prior("Gamma", alpha=shape, beta=math.log(at_unit_rate) / math.log(median))


def _typical(layout: Layout, own: Sequence[Prior | None]) -> dict[str, float]:
    """The law's arguments, with each scalar at its prior median and each block at zero."""
    arguments = {entry.argument: entry.null for entry in layout.parameters.values()}
    for name, place in layout.scalars.items():
        prior = own[place]
        if prior is not None:
            arguments[name] = prior.distribution.median()
    return arguments


def _median_efficiency(law: Law, sigma_u: Any, rows: dict[str, float]) -> float:
    """The median of exp(-U) when its scale has this prior."""
    from scipy import optimize, special

    # U is its scale times an increasing function of a half-normal score, so its distribution function is that of the
    # score, averaged over evenly spaced quantiles of the scale.
    scales = sigma_u.distribution.ppf((np.arange(2000) + 0.5) / 2000)
    median_scale = float(np.median(scales))
    scores = np.linspace(0, 8, 8001)
    at_unit_scale = law.family.symmetric(scores, rows | {"sigma_u": 1.0})

    def excess_probability(multiple: float) -> float:
        """P(U < multiple × the median scale), less a half."""
        reached = np.interp(multiple * median_scale / scales, at_unit_scale, scores)
        return special.erf(reached / math.sqrt(2)).mean() - 0.5

    return math.exp(-optimize.brentq(excess_probability, 1e-6, 1e3) * median_scale)
