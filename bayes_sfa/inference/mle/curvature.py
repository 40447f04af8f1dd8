"""What the curvature at an optimum says: which parameters are regular, and their covariance."""

from copy import copy
from dataclasses import dataclass

import numpy as np

from bayes_sfa.inference.mle.ascent import Peak, information
from bayes_sfa.inference.mle.edges import ADRIFT, PINNED, boundaries
from bayes_sfa.inference.mle.nesting import added_by, without
from bayes_sfa.inference.mle.optimum import Optimum
from bayes_sfa.inference.mle.surface import Surface
from bayes_sfa.linear.probit import probit_of
from bayes_sfa.model.arrays import Arrays
from bayes_sfa.model.priors import Priors
from bayes_sfa.numerics.linear import independent_sums
from bayes_sfa.numerics.types import Codes, Floats, Mask

COVARIANCES = ("hessian", "opg", "sandwich", "cluster")

# Information below this is a standard error of 100 residual standard deviations, or of a factor e^100 in a scale.
_FLAT = 1e-4


@dataclass(frozen=True)
class Curvature:
    """The shape of the objective at an optimum, with the parameters that lie on a boundary held there.

    `flags` names what is wrong, and is empty for a regular fit; rho_u = 0 is an ordinary outcome and has no flag.
    `runaway` marks the parameters along which the objective is flat, and `regular` those that have a standard error.
    The probit's coefficients that separation leaves `unidentified` are neither, and are no fault in the fit.
    """

    flags: tuple[str, ...]
    regular: Mask
    runaway: Mask
    unidentified: Mask
    at_bound: Mask  # of the prior
    surface: Surface
    point: Floats
    directions: Floats  # the Hessian's eigenvectors that are not flat, scaled to unit information

    def covariance_root(self, kind: str, groups: Codes | None = None) -> Floats:
        """Return R such that R R' is the covariance of theta. Its rows are NaN for parameters that are not regular.

        The `unidentified` keep theirs, because a combination of them is estimated, and the delta method needs it.
        The sandwich has no small-sample factor; with G `groups`, the clustered one has G / (G - 1). They are each
        unit's. At a posterior mode, the priors' curvature joins the scores in the middle of the sandwich.
        """
        root = self.directions
        if kind != "hessian":
            meat = self._clustered(groups) if groups is not None else self.surface.outer_product(self.point)
            values, vectors = np.linalg.eigh(root.T @ meat @ root + self._of_priors())
            root = root @ vectors * values.clip(1e-300) ** (-0.5 if kind == "opg" else 0.5)
        root = self.surface.jacobian(self.point) @ root
        for place, link in self.surface.at.links:
            root[place] *= link.slope(self.surface.held[place])
        root[~self.regular & ~self.unidentified] = np.nan
        return root

    @property
    def design_effect(self) -> float:
        """The sandwich's variance over the Hessian's, averaged over the directions that are not flat."""
        return float(np.mean(np.diag(self.directions.T @ self.surface.outer_product(self.point) @ self.directions)))

    def _of_priors(self) -> Floats | float:
        """The priors' part of the information, where the whole is the identity."""
        if self.surface.prior is None:
            return 0.0
        alone, root = copy(self.surface), self.directions
        alone.prior = None
        of_data = information(alone, Peak(self.point, *alone(self.point), alone.outer_product(self.point)))
        values, vectors = np.linalg.eigh(np.eye(root.shape[1]) - root.T @ of_data @ root)
        return vectors * values.clip(0) @ vectors.T

    def _clustered(self, groups: Codes) -> Floats:
        count, first = int(groups.max()) + 1, 0
        sums = np.zeros((len(self.point), count))
        for scores in self.surface.scores(self.point):
            members = groups[first : (first := first + scores.shape[1])]
            sums += independent_sums(scores, members, count)
        return sums @ sums.T


def examine(arrays: Arrays, free: Mask, optimum: Optimum, prior: Priors | None = None) -> Curvature:
    """Find the boundaries that an optimum lies on, and the directions in which it is not a peak at all."""
    theta, at = optimum.theta, arrays.layout
    flags, inside = boundaries(arrays, free, theta)
    at_bound = np.zeros(len(theta), dtype=bool)
    if prior is not None:
        at_bound = inside & np.isclose(theta, prior.bounds, rtol=1e-7, atol=1e-300).any(axis=0)
        flags, inside = [*flags, *["prior_bound"] * bool(at_bound.any())], inside & ~at_bound
    with np.errstate(all="ignore"):
        surface = Surface(arrays, inside, theta, prior)
        point = surface.point(theta)
        peak = Peak(point, *surface(point), np.nan_to_num(surface.outer_product(point)))
        values, vectors = np.linalg.eigh(np.nan_to_num(information(surface, peak)))
        jacobian = surface.jacobian(point)
    flat = values < _FLAT
    # A parameter runs away when the flat directions move it; rounding alone moves every parameter a little.
    runaway = np.linalg.norm(jacobian @ vectors[:, flat], axis=1) > 0.01 * np.linalg.norm(jacobian, axis=1)
    runaway |= inside & ~surface.free
    if prior is None and inside[at.sigma_u] and _is_spike(arrays, theta):
        runaway |= inside & ~without(inside, at.sigma_u, at.delta)
    unidentified = np.zeros(len(theta), dtype=bool)
    unidentified[at.gamma] = probit_of(arrays).unidentified
    # At a limit of the truncated normal these move along a ridge, for which the others' errors must still allow.
    adrift = added_by(at, "location") & bool((ADRIFT | PINNED) & set(flags))
    if "untruncated" in flags:  # so do the coefficients that make up the frontier's constant
        constant = np.linalg.lstsq(arrays.frontier.T, np.ones(len(arrays.outcome)))[0]
        adrift[at.beta] = np.abs(constant) * np.abs(arrays.frontier).max(axis=1) > 1e-6
        adrift |= runaway
    runaway &= ~unidentified & ~adrift
    regular = inside & ~runaway & ~unidentified & ~adrift
    if "overflow" in flags:
        regular = without(regular, at.delta, at.kappa)
    flags = ["not_converged"] * (not optimum.converged) + flags + ["runaway"] * bool(runaway.any())
    directions = vectors[:, ~flat] / np.sqrt(values[~flat])
    return Curvature(tuple(flags), regular, runaway, unidentified, at_bound, surface, point, directions)


def _is_spike(arrays: Arrays, theta: Floats) -> bool:
    """Whether inefficiency is spent on a few outlying rows, about as many as it has parameters."""
    exponent = theta[arrays.layout.delta] @ arrays.inefficiency
    scales = np.exp(exponent - exponent.max())
    return bool(scales.sum() ** 2 / (scales @ scales) < min(2 * len(arrays.inefficiency) + 3, len(scales) / 5))
