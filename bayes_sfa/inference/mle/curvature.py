"""What the Hessian at an optimum says: which parameters are regular, and their covariance."""

from copy import copy
from dataclasses import dataclass

import numpy as np

from bayes_sfa.inference.mle.ascent import information_at
from bayes_sfa.inference.mle.boundaries import boundaries_at
from bayes_sfa.inference.mle.nesting import without
from bayes_sfa.inference.mle.optimum import Optimum
from bayes_sfa.inference.mle.surface import Surface
from bayes_sfa.linear.probit import probit_of
from bayes_sfa.model.arrays import Arrays
from bayes_sfa.model.extensions.boundary import Boundary, Nature
from bayes_sfa.model.priors import Priors
from bayes_sfa.numerics.linear import independent_sums
from bayes_sfa.numerics.types import Codes, Floats, Mask

COVARIANCES = ("hessian", "opg", "sandwich", "cluster")

#: Information below this is a standard error of 100 residual standard deviations, or of a factor e^100 in a scale.
_FLAT = 1e-4


@dataclass(frozen=True)
class Curvature:
    """The shape of the objective at an optimum, with the parameters that lie on a boundary held there.

    Attributes
    ----------
    boundaries
        The boundaries and limits that the optimum has reached.
    regular
        The parameters that have a standard error.
    runaway
        Those along which the objective is flat, so that their values are only where the search stopped.
    unidentified
        The probit's coefficients that separation leaves without a finite value. That is no fault in the fit.
    at_prior_bound
        Those that lie on an end of their prior's support.
    directions
        The Hessian's eigenvectors that are not flat, scaled to unit information, in the coordinates of `surface`.
    """

    converged: bool
    boundaries: tuple[Boundary, ...]
    regular: Mask
    runaway: Mask
    unidentified: Mask
    at_prior_bound: Mask
    surface: Surface
    point: Floats
    directions: Floats

    @property
    def flags(self) -> tuple[str, ...]:
        """A name for each way in which the fit is not regular."""
        flags = [] if self.converged else ["not_converged"]
        flags += [boundary.name for boundary in self.boundaries if boundary.nature is not Nature.ORDINARY]
        if self.at_prior_bound.any():
            flags.append("prior_bound")
        if self.runaway.any():
            flags.append("runaway")
        return tuple(flags)

    @property
    def at_maximum(self) -> bool:
        """Whether the search ended at a peak, and not on its way to a limit that no value of the parameters reaches."""
        in_a_limit = any(boundary.nature.is_limit for boundary in self.boundaries)
        return self.converged and not in_a_limit and not self.runaway.any()

    @property
    def degenerate(self) -> bool:
        """Whether the fit is too far from regular for the usual theory. A closed end of a range is not."""
        singular = any(boundary.nature is Nature.SINGULAR for boundary in self.boundaries)
        return singular or not self.at_maximum or bool(self.at_prior_bound.any())

    def axes(self, kind: str, clusters: Codes | None = None) -> tuple[Floats, Floats]:
        """The axes of a covariance, as columns like `directions`, and the standard error along each.

        `clusters` has each unit's cluster. With G of them the sandwich has the factor G / (G - 1), and otherwise none.
        At a posterior mode, the priors' curvature joins the scores in the middle of the sandwich.
        """
        directions = self.directions
        if kind == "hessian":
            return directions, np.ones(directions.shape[1])
        values, vectors = np.linalg.eigh(
            directions.T @ self._meat(clusters) @ directions + self._information_of_priors()
        )
        return directions @ vectors, values.clip(1e-300) ** (-0.5 if kind == "opg" else 0.5)

    def in_theta(self, moves: Floats) -> Floats:
        """What some small moves of the point, as columns, do to theta. It is NaN for parameters that are not regular.

        The `unidentified` keep theirs, because a combination of them is estimated, and the delta method needs it.
        """
        root = self.surface.jacobian(self.point) @ moves
        for place, link in self.surface.layout.links:
            root[place] *= link.slope(self.surface.held[place])
        root[~self.regular & ~self.unidentified] = np.nan
        return root

    def design_effect(self, clusters: Codes | None) -> float:
        """The sandwich's variance over the Hessian's, averaged over the directions that are not flat."""
        return float(np.mean(np.diag(self.directions.T @ self._meat(clusters) @ self.directions)))

    def _information_of_priors(self) -> Floats | float:
        """The priors' part of the information along `directions`, along which the whole is the identity."""
        if self.surface.prior is None:
            return 0.0
        likelihood = copy(self.surface)
        likelihood.prior = None
        of_data = self.directions.T @ information_at(likelihood, self.point) @ self.directions
        values, vectors = np.linalg.eigh(np.eye(len(of_data)) - of_data)
        return vectors * values.clip(0) @ vectors.T

    def _meat(self, clusters: Codes | None) -> Floats:
        """The outer product of the units' scores, or of the clusters' summed scores."""
        if clusters is None:
            return self.surface.outer_product(self.point)
        count = int(clusters.max()) + 1
        sums = np.zeros((len(self.point), count))
        first = 0
        for scores in self.surface.scores(self.point):
            last = first + scores.shape[1]
            sums += independent_sums(scores, clusters[first:last], count)
            first = last
        return sums @ sums.T


def examine(arrays: Arrays, free: Mask, optimum: Optimum, prior: Priors | None = None) -> Curvature:
    """Find the boundaries that an optimum lies on, and the directions in which it is not a peak at all."""
    theta, layout = optimum.theta, arrays.layout
    boundaries, inside = boundaries_at(arrays, free, theta)
    at_prior_bound = np.zeros(layout.size, dtype=bool)
    if prior is not None:
        at_prior_bound = inside & np.isclose(theta, prior.bounds, rtol=1e-7, atol=1e-300).any(axis=0)
        inside = inside & ~at_prior_bound

    with np.errstate(all="ignore"):
        surface = Surface(arrays, inside, theta, prior)
        point = surface.point(theta)
        values, vectors = np.linalg.eigh(information_at(surface, point))
        jacobian = surface.jacobian(point)
    flat = values < _FLAT
    directions = vectors[:, ~flat] / np.sqrt(values[~flat])

    # A parameter runs away when the flat directions move it. Rounding alone moves every parameter a little.
    runaway = np.linalg.norm(jacobian @ vectors[:, flat], axis=1) > 0.01 * np.linalg.norm(jacobian, axis=1)
    runaway |= inside & ~surface.free  # collinear terms
    if prior is None and inside[layout.sigma_u] and _fits_a_few_outliers(arrays, theta):
        runaway |= inside & layout.named("sigma_u", "delta")

    unidentified = np.zeros(layout.size, dtype=bool)
    unidentified[layout.gamma] = probit_of(arrays).unidentified
    drifting = np.zeros(layout.size, dtype=bool)
    for boundary in boundaries:
        if boundary.drifting is not None:
            drifting |= boundary.drifting
        if boundary.explains_flatness:
            drifting |= runaway
    runaway &= ~unidentified & ~drifting
    regular = inside & ~runaway & ~unidentified & ~drifting
    if any(boundary.name == "overflow" for boundary in boundaries):
        regular = without(regular, layout.delta, layout.kappa)
    return Curvature(
        optimum.converged, tuple(boundaries), regular, runaway, unidentified, at_prior_bound, surface, point, directions
    )


def _fits_a_few_outliers(arrays: Arrays, theta: Floats) -> bool:
    """Whether inefficiency is concentrated on about as few rows as it has parameters."""
    log_scales = theta[arrays.layout.delta] @ arrays.inefficiency
    scales = np.exp(log_scales - log_scales.max())
    effective_rows = scales.sum() ** 2 / (scales @ scales)
    return bool(effective_rows < min(2 * len(arrays.inefficiency) + 3, len(scales) / 5))
