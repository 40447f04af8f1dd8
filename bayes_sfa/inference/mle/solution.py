"""Where a search ended, and the shape of the objective there."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from bayes_sfa.design.recipe import Design
from bayes_sfa.errors import Error, check_choice, check_count, suggestion
from bayes_sfa.inference.mle.curvature import COVARIANCES, Curvature, examine
from bayes_sfa.inference.mle.edges import ENDS, LIMITS
from bayes_sfa.inference.mle.optimize import maximize, maximum_likelihood
from bayes_sfa.inference.mle.optimum import Optimum
from bayes_sfa.inference.mle.sandwich import unit_clusters
from bayes_sfa.model.arrays import Arrays
from bayes_sfa.model.description import Model
from bayes_sfa.model.priors import Priors
from bayes_sfa.numerics.types import Codes
from bayes_sfa.text import listing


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
        return bool(set(self.curvature.flags) - ENDS)

    @property
    def at_maximum(self) -> bool:
        """Whether the search ended at a peak, and not on its way to a limit that no value of the parameters reaches."""
        return not set(self.curvature.flags) & LIMITS

    @property
    def aic(self) -> float:
        """Akaike's information criterion. With weights, the design-based one of Lumley and Scott (2015)."""
        cost = 2.0
        if self.weighted:
            cost *= self.curvature.design_effect if self.at_maximum and self.prior is None else np.nan
        return float(cost * self.model.layout.free.sum() - 2 * self.optimum.loglik)

    @property
    def bic(self) -> float:
        """Schwarz's information criterion, in which a panel's size is its number of producers."""
        self.refuse_weights("BIC", "Use aic, which allows for them.")
        return float(self.model.layout.free.sum() * np.log(len(self.model.arrays.units)) - 2 * self.optimum.loglik)

    @cached_property
    def clusters(self) -> Codes | None:
        """Each row's cluster."""
        return None if self.cluster is None else _cluster_codes(self.model.design, self.cluster)

    @property
    def unit_clusters(self) -> Codes | None:
        """The cluster of each unit of `arrays`."""
        return unit_clusters(self.model.arrays.units, self.clusters)

    @property
    def ignores_clusters(self) -> bool:
        """Whether likelihood-ratio and score tests leave out clusters that the standard errors allow for."""
        if self.clusters is None or self.weighted:
            return False
        units = self.model.arrays.units
        return units.producers is None or bool(self.clusters.max() + 1 < len(units))

    def refuse_weights(self, wanted: str, remedy: str) -> None:
        """Refuse what takes a weighted sum for a true likelihood."""
        if self.weighted:
            name = self.model.design.specification.weights
            raise Error(f"{wanted} is not valid with weights={name!r}: a weighted sum is no true likelihood. {remedy}")

    def require_likelihood(self, wanted: str) -> None:
        """Refuse a posterior mode where the theory is that of maximum likelihood."""
        if self.prior is not None:
            raise Error(f"{wanted} needs the maximum of the likelihood, and this is a posterior mode. Use fit_mle().")

    def record(self) -> dict[str, Any]:
        """What `restored` needs, as plain values."""
        best, labels = self.optimum, self.model.layout.labels
        optima = [("best", best), *(("rival", rival) for rival in best.rivals), *best.nested.items()]
        optima += [] if self.higher is None else [("higher", self.higher)]
        settings = {name: getattr(self, name) for name in ("method", "cov", "cluster", "starts")}
        return settings | {
            "optima": [
                {"role": role, "params": dict(zip(labels, one.theta, strict=True))}
                | {"loglik": one.loglik, "objective": one.objective, "converged": one.converged}
                for role, one in optima
            ]
        }

    @classmethod
    def restored(cls, model: Model, record: Mapping[str, Any]) -> Self:
        """Undo `record`. Raises ValueError or KeyError if the record does not fit the model."""
        check_choice("method", record["method"], ("mle", "map"))
        at, found = model.layout, []
        for one in record["optima"]:
            params = dict(zip(at.index[~at.free], at.null[~at.free], strict=True)) | one["params"]
            theta = np.array([params[label] for label in at.labels], dtype=float)
            found.append(
                (one["role"], Optimum(theta, float(one["loglik"]), float(one["objective"]), bool(one["converged"])))
            )
        named = {role: one for role, one in found if role != "rival"}
        best, higher = named.pop("best"), named.pop("higher", None)
        best = replace(best, rivals=tuple(one for role, one in found if role == "rival"), nested=named, limit=higher)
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
    name = design.specification.groups
    design.refuse_groups(
        "Maximum likelihood" if method == "mle" else "The posterior mode",
        f"Use sample(), or describe the model without groups=, and cluster with fit_mle(cluster={name!r}).",
    )
    default = "hessian" if design.specification.weights is None else "sandwich"
    cov = default if cov is None else cov
    check_choice("cov", cov, COVARIANCES)
    if method == "map" and (cov != default or cluster is not None):
        whose = "Hessian's" if default == "hessian" else "sandwich's"
        raise Error(f"A posterior mode has only the {whose} standard errors. For the others, use fit_mle().")
    if cluster is None:
        if cov == "cluster":
            raise Error('cov="cluster" needs the column that names the clusters, as in cluster="village".')
        return cov
    if cov == "opg":
        raise Error('cluster= does not go with cov="opg". Leave one of them out.')
    _cluster_codes(design, cluster)
    return "cluster"


def _cluster_codes(design: Design, cluster: str) -> Codes:
    data, levels = design.data, [name for name in design.data.index.names if name is not None]
    if not isinstance(cluster, str):
        raise Error(f"cluster= must be the name of a column of the model's data, not a {type(cluster).__name__}.")
    if cluster not in data.columns and cluster not in levels:
        raise Error(f"cluster={cluster!r} is not a column of the model's data.{suggestion(cluster, data.columns)}")
    values = data[cluster].to_numpy() if cluster in data.columns else data.index.get_level_values(cluster).to_numpy()
    codes = pd.factorize(values[design.kept])[0]
    if (missing := codes < 0).any():
        first = ", ".join(map(str, design.index[missing][:3]))
        raise Error(f"cluster={cluster!r} is missing in {missing.sum()} rows (first: {first}). Fill or drop them.")
    units, producers = design.matrices.units, design.labels.producers
    if producers is not None and (split := codes != units.shared(codes)).any():
        panel = design.specification.panel
        raise Error(
            f"cluster={cluster!r} splits the rows of {panel} {listing(producers[np.unique(units.codes[split])])}. In a "
            f"panel, clusters must hold whole producers. Name a column that is constant in each, or cluster={panel!r}."
        )
    if np.ptp(codes[units.weights > 0]) == 0:
        raise Error(f"cluster={cluster!r} has one value only. Clustered standard errors need many clusters.")
    return codes
