"""A point estimate with its settings: running the search, its covariance, and saving and restoring it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from bayes_sfa.design.clusters import cluster_codes
from bayes_sfa.design.recipe import Design
from bayes_sfa.errors import Error, check_choice, check_count
from bayes_sfa.inference.mle.curvature import COVARIANCES, Curvature, examine
from bayes_sfa.inference.mle.leverage import leverage_along
from bayes_sfa.inference.mle.optimize import maximize, maximum_likelihood
from bayes_sfa.inference.mle.optimum import Optimum
from bayes_sfa.linear.small_sample import NORMAL, Leverage, Reference
from bayes_sfa.linear.wald import unit_clusters
from bayes_sfa.messages import Call, Message, Option, Text
from bayes_sfa.model.arrays import Arrays
from bayes_sfa.model.description import Model
from bayes_sfa.model.priors import Priors
from bayes_sfa.numerics.types import Codes, Floats

#: The delta method's finite differences, in standard errors.
_STEP = 1e-5
#: A sandwich's error counts for at least this share of the Hessian's in those steps.
_LEAST_STRIDE = 1e-4


@dataclass(frozen=True, eq=False, repr=False)
class Solution:
    """The maximum of the likelihood ("mle") or of the posterior ("map"), and which standard errors are wanted."""

    model: Model
    method: str
    cov: str
    cluster: str | None
    starts: int | None
    optimum: Optimum

    @property
    def higher(self) -> Optimum | None:
        """A degenerate limit at which the likelihood is higher still, if one was found."""
        return self.optimum.limit

    @property
    def prior(self) -> Priors | None:
        """The priors that were maximised with the likelihood."""
        return _log_prior(self.model, self.method)

    @property
    def weighted(self) -> bool:
        """Whether the objective is a weighted sum, for which no likelihood ratio has its usual law."""
        return self.model.design.specification.weights is not None

    @cached_property
    def arrays(self) -> Arrays:
        """The likelihood that was maximised."""
        return _maximised(self.model, self.prior)

    @cached_property
    def curvature(self) -> Curvature:
        """Which parameters are regular, and how well each is known."""
        return examine(self.arrays, self.model.layout.free, self.optimum, self.prior)

    @property
    def degenerate(self) -> bool:
        """Whether the fit is too far from regular for the usual theory. A closed end of a range is not."""
        return self.curvature.degenerate

    @property
    def at_maximum(self) -> bool:
        """Whether the search ended at a peak, and not on its way to a limit that no value of the parameters reaches."""
        return self.curvature.at_maximum

    @cached_property
    def root(self) -> Floats:
        """R such that R R' is the covariance of ``theta``. Its rows are NaN for parameters that are not regular."""
        axes, spreads = self._axes
        return self.curvature.in_theta(axes * spreads)

    @cached_property
    def leverage(self) -> Leverage | None:
        """What the small-sample correction needs, in the coordinates of `gradients`. Only a sandwich has one."""
        if self.cov not in ("sandwich", "cluster") or self.prior is not None or not self._axes[1].size:
            return None
        return leverage_along(self._axes[0], self.curvature, self.unit_clusters)

    @cached_property
    def gradients(self) -> Floats:
        """The slopes of ``theta`` along the axes of its covariance, or zero where it has no standard error."""
        return np.nan_to_num(self.curvature.in_theta(self._axes[0]))

    def reference(self, gradients: Floats) -> Reference:
        """The distribution for the intervals and p-values of quantities that have these combinations of `gradients`."""
        return NORMAL if self.leverage is None else self.leverage.reference(gradients)

    @cached_property
    def _axes(self) -> tuple[Floats, Floats]:
        return self.curvature.axes(self.cov, self.unit_clusters)

    @property
    def _strides(self) -> Floats:
        """The standard error along each axis. With few clusters some are zero, and would give no slope."""
        return self._axes[1].clip(_LEAST_STRIDE if self.cov in ("sandwich", "cluster") else 0.0)

    @cached_property
    def nearby(self) -> Floats:
        """The estimate, followed by a small step from it along each column of `root`."""
        theta, layout = self.optimum.theta, self.model.layout
        steps = _STEP * (self.gradients * self._strides).T
        moved = theta + steps
        # In logs, a scale's step cancels exactly against that of a determinant far from zero, such as a year.
        scales = layout.scales & (theta > 0)
        moved[:, scales] = theta[scales] * np.exp(steps[:, scales] / theta[scales])
        return np.vstack([theta, moved.clip(max=layout.upper)])

    def delta_method_errors(self, values: Floats) -> Floats:
        """The standard errors of some quantities, from their values at each ``theta`` of `nearby`."""
        return np.linalg.norm((values[1:] - values[0]) / _STEP, axis=0)

    def delta_method_reference(self, values: Floats) -> Reference:
        """The `reference` of the same quantities."""
        return self.reference(np.moveaxis(values[1:] - values[0], 0, -1) / self._strides)

    @property
    def aic(self) -> float:
        """Akaike's information criterion. With weights, the design-based one of Lumley and Scott (2015)."""
        penalty = 2.0
        if self.weighted:
            is_valid = self.at_maximum and self.prior is None
            penalty *= self.curvature.design_effect(self.unit_clusters) if is_valid else np.nan
        return float(penalty * self.model.layout.free.sum() - 2 * self.optimum.loglik)

    @property
    def bic(self) -> float:
        """Schwarz's information criterion, in which a panel's size is its number of producers."""
        self.refuse_weights("BIC", "Use aic, which allows for them.")
        units = self.model.arrays.every_row.units
        return float(self.model.layout.free.sum() * np.log(len(units)) - 2 * self.optimum.loglik)

    @cached_property
    def clusters(self) -> Codes | None:
        """Each row's cluster, and then that of each row that counts only for its choice."""
        return None if self.cluster is None else cluster_codes(self.model.design, self.cluster)

    @property
    def unit_clusters(self) -> Codes | None:
        """The cluster of each unit of `arrays`."""
        return unit_clusters(self.model.arrays.every_row.units, self.clusters)

    @property
    def ignores_clusters(self) -> bool:
        """Whether likelihood-ratio and score tests leave out clusters that the standard errors allow for."""
        if self.clusters is None or self.weighted:
            return False
        units = self.model.arrays.every_row.units
        return units.producers is None or bool(self.clusters.max() + 1 < len(units))

    def refuse_weights(self, wanted: Text, remedy: Text) -> None:
        """Refuse what takes a weighted sum for a true likelihood."""
        if self.weighted:
            weights = Option("weights", self.model.design.specification.weights)
            raise Error(wanted, " is not valid with ", weights, ": a weighted sum is no true likelihood. ", remedy)

    def require_likelihood(self, wanted: Text) -> None:
        """Refuse a posterior mode where the theory is that of maximum likelihood."""
        if self.prior is not None:
            raise Error(
                wanted, " needs the maximum of the likelihood, and this is a posterior mode. Use ", Call("fit_mle"), "."
            )

    def record(self) -> dict[str, Any]:
        """What `restored` needs, as plain values."""
        best = self.optimum
        optima = [("best", best), *(("rival", rival) for rival in best.rivals), *best.nested.items()]
        if best.limit is not None:
            optima.append(("higher", best.limit))
        entries = [
            {
                "role": role,
                "params": dict(zip(self.model.layout.labels, optimum.theta, strict=True)),
                "loglik": optimum.loglik,
                "objective": optimum.objective,
                "converged": optimum.converged,
            }
            for role, optimum in optima
        ]
        return {
            "method": self.method,
            "cov": self.cov,
            "cluster": self.cluster,
            "starts": self.starts,
            "optima": entries,
        }

    @classmethod
    def restored(cls, model: Model, record: Mapping[str, Any]) -> Self:
        """Undo `record`. Raises ValueError or KeyError if the record does not fit the model."""
        check_choice("method", record["method"], ("mle", "map"))
        layout = model.layout
        held = dict(zip(layout.index[~layout.free], layout.null[~layout.free], strict=True))
        rivals, by_role = [], {}
        for entry in record["optima"]:
            params = held | entry["params"]
            theta = np.array([params[label] for label in layout.labels], dtype=float)
            optimum = Optimum(theta, float(entry["loglik"]), float(entry["objective"]), bool(entry["converged"]))
            if entry["role"] == "rival":
                rivals.append(optimum)
            else:
                by_role[entry["role"]] = optimum
        best = by_role.pop("best")
        limit = by_role.pop("higher", None)
        best = replace(best, rivals=tuple(rivals), nested=by_role, limit=limit)
        cov = checked_cov(model.design, record["method"], record["cov"], record["cluster"])
        return cls(model, record["method"], cov, record["cluster"], record["starts"], best)

    @classmethod
    def solve(cls, model: Model, method: str, starts: int | None, cov: str | None, cluster: str | None) -> Self:
        """Check the settings, and search."""
        prior = _log_prior(model, method)
        arrays = _maximised(model, prior)
        if starts is not None:
            check_count("starts", starts)
            starts = int(starts)
        cov = checked_cov(model.design, method, cov, cluster)
        if prior is None:
            optimum = maximum_likelihood(arrays, starts)
        else:
            optimum = maximize(arrays, arrays.layout.free, starts=starts, prior=prior)
        if not np.isfinite(optimum.objective):
            raise Error(
                "The likelihood or the priors are undefined at every starting point. Check the priors against the "
                "data's units, and the data for values of a wildly different size."
            )
        if prior is not None and model.design.specification.weights is not None:  # on the scale of other fits
            optimum = replace(optimum, loglik=model.arrays.counted().loglik(optimum.theta))
        return cls(model, method, cov, cluster, starts, optimum)


def _log_prior(model: Model, method: str) -> Priors | None:
    return None if method == "mle" or model.priors.flat else model.priors


def _maximised(model: Model, prior: Priors | None) -> Arrays:
    return (model.arrays if prior is None else model.arrays.tempered).counted()


def checked_cov(design: Design, method: str, cov: str | None, cluster: str | None) -> str:
    """Refuse standard errors that cannot be had, and return the name of those that are meant."""
    clustered = Call("fit_mle", cluster=design.cluster_name or ...)
    design.refuse_groups(
        "Maximum likelihood" if method == "mle" else "The posterior mode",
        Message(
            "Use ", Call("sample"), ", or describe the model without ", Option("groups"), ", and use ", clustered, "."
        ),
    )
    default = "hessian" if design.specification.weights is None else "sandwich"
    cov = default if cov is None else cov
    check_choice("cov", cov, COVARIANCES)
    if method == "map" and (cov != default or cluster is not None):
        whose = "Hessian's" if default == "hessian" else "sandwich's"
        raise Error(
            f"A posterior mode has only the {whose} standard errors. For the others, use ", Call("fit_mle"), "."
        )
    if cluster is None:
        if cov == "cluster":
            example = Option("cluster", "village")
            raise Error(Option("cov", "cluster"), " needs the column that names the clusters, as in ", example, ".")
        return cov
    if cov == "opg":
        raise Error(Option("cluster"), " does not go with ", Option("cov", "opg"), ". Leave one of them out.")
    cluster_codes(design, cluster)
    return "cluster"
