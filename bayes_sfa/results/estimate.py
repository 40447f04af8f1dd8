"""The result of `Frontier.fit_mle` and `Frontier.fit_map`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayes_sfa.analysis.hypotheses import HypothesisTest, run_test
from bayes_sfa.analysis.intervals import interval_table, summary_table
from bayes_sfa.argument_types import checks_types
from bayes_sfa.errors import PROB, Error, FitWarning
from bayes_sfa.findings import urgent, warn_of
from bayes_sfa.inference.mle.point import Point
from bayes_sfa.inference.mle.solution import checked_cov
from bayes_sfa.io.files import PathLike
from bayes_sfa.messages import Call, Code, Message, Option
from bayes_sfa.model.description import D, model_of
from bayes_sfa.report.text.labels import UserLabels
from bayes_sfa.results.questions import Result


def _needs_posterior(reason: str, *instead: str | Code) -> Message:
    """Why an estimate lacks something, and what it has `instead`."""
    alternative = Message(", or for this fit ", *instead) if instead else ""
    return Message(
        f"needs a posterior, and this fit is an estimate. {reason} Use ", Call("model.sample"), alternative, "."
    )


_NO_DRAWS = "It has no draws."
_NO_LOO = "Models are compared by leave-one-out cross-validation, which reweights draws."
_NO_MASS = "Only a posterior gives a parameter's values probabilities."

#: What only a posterior has.
_ONLY_OF_POSTERIOR = {
    "idata": _needs_posterior(_NO_DRAWS, "params and covariance"),
    "settings": _needs_posterior("They are the sampler's settings.", "method and cov"),
    "convergence": _needs_posterior("It holds the chains' diagnostics.", "converged and problems"),
    "rho_u_zero": _needs_posterior(_NO_MASS, Call("test", "rho_u")),
    "plot_rho_u": _needs_posterior(_NO_MASS, Call("intervals", params="rho_u")),
    "group_effects": _needs_posterior("The groups' random intercepts can only be sampled."),
    "efficiency_draws": _needs_posterior(_NO_DRAWS, Call("efficiency")),
    "efficiency_ranks": _needs_posterior("The uncertainty of a rank comes from draws.", 'efficiency()["mean"].rank()'),
    "dominance": _needs_posterior(
        "A probability of dominance comes from draws.", Call("efficiency_by_group"), " or ", Call("sfa.dominance_test")
    ),
    "posterior_predictive": _needs_posterior("It simulates data from each draw.", "model.simulate(fit.params)"),
    "outcome_idata": _needs_posterior(_NO_DRAWS, Call("predict")),
    "loo": _needs_posterior("Leave-one-out reweights draws.", "aic"),
    "robustness": _needs_posterior(_NO_LOO, Call("sfa.compare"), " with estimates of other models"),
    "compare_endogeneity": _needs_posterior(_NO_LOO, Call("test", "exogeneity")),
    "prior_sensitivity": _needs_posterior("It reweights draws to other priors."),
}


@checks_types("method", "name", "cov", "params", "elasticities", "sensitivity", "robustness")
@dataclass(frozen=True, repr=False, eq=False)
class Estimate(Result[D]):
    """A frontier's maximum likelihood estimate or posterior mode. Print it first: it says what is wrong, if anything.

    Attributes
    ----------
    model
        The `Frontier` that was fitted.

    Examples
    --------
    >>> fit = model.fit_mle()
    >>> fit.problems, round(float(fit.params["beta[log(land)]"]), 2)
    ((), 0.6)
    """

    model: D
    _point: Point

    _SPREAD_COLUMN = "std_error"
    _UNAVAILABLE = _ONLY_OF_POSTERIOR

    @property
    def method(self) -> str:
        """Either "mle" or "map"."""
        return self._fit.method

    @property
    def cov(self) -> str:
        """Where the standard errors come from; see `with_cov`."""
        return self._fit.cov

    @property
    def cluster(self) -> str | None:
        """The column by which they are clustered."""
        return self._fit.cluster

    @property
    def params(self) -> pd.Series:
        """The estimates, by label and in the data's units."""
        return self._fit.labelled(self._fit.optimum.theta, "estimate")

    @property
    def std_errors(self) -> pd.Series:
        """The standard errors. A parameter on a boundary, or one that diverges, has none; `summary` says why."""
        return self._fit.labelled(self._fit.errors, "std_error")

    @property
    def covariance(self) -> pd.DataFrame:
        """The covariance matrix of `params`."""
        fit, labels = self._fit, self.params.index
        root = np.where(fit.curvature.regular[:, None], fit.root, np.nan)[fit.layout.free]
        return pd.DataFrame(root @ root.T, index=labels, columns=labels)

    @property
    def loglik(self) -> float:
        """The log-likelihood at `params`. It includes any probit, and any weights, scaled to a mean of 1."""
        return float(self._fit.optimum.loglik)

    @property
    def aic(self) -> float:
        """Akaike's information criterion. Like `bic`, it ranks maxima of the likelihood, and not posterior modes.

        With `weights`, its penalty allows for them and for any `cluster`, and a degenerate fit or a mode has none.
        """
        return self._fit.aic

    @property
    def bic(self) -> float:
        """Schwarz's information criterion, which counts a panel's producers. It is refused with `weights`."""
        return self._fit.bic

    @property
    def converged(self) -> bool:
        """Whether the search stopped because it could not improve. It may also do that at a limit: see `problems`."""
        return bool(self._fit.optimum.converged)

    @property
    def problems(self) -> tuple[str, ...]:
        """Each reason not to use these numbers as they stand. It is empty for a sound fit."""
        return self._fit.problems

    @property
    def notes(self) -> tuple[str, ...]:
        """What else a reader should know, such as that rho_u is at zero."""
        return self._fit.notes

    def summary(self, prob: float = PROB) -> pd.DataFrame:
        """Each parameter's `estimate`, `std_error`, Wald interval from `lower` to `upper`, `pvalue` and `note`.

        `note` says in words where a number is missing or not to be trusted. The scales and rho_u have no p-value,
        since zero is their boundary: see `test`.

        With sandwich or clustered errors, intervals and p-values have a small-sample correction, whose degrees of
        freedom are in ``attrs["degrees_of_freedom"]``. The standard errors stay those that other programs print.

        Examples
        --------
        >>> fit.summary().loc[["beta[program]", "delta[program]", "rho_v"], "estimate":"pvalue"].round(2)
                        estimate  std_error  lower  upper  pvalue
        parameter
        beta[program]       0.25       0.04   0.17   0.33    0.00
        delta[program]     -0.21       0.08  -0.38  -0.05    0.01
        rho_v               0.52       0.16   0.22   0.83    0.00
        """
        return summary_table(self._fit, prob)

    def with_cov(self, cov: str | None = None, *, cluster: str | None = None) -> Estimate[D]:
        """Return the same estimate with other standard errors, without refitting.

        Parameters
        ----------
        cov
            "hessian", "opg" (the outer product of the scores, as in the paper), "sandwich" or "cluster". The default
            is the first, or with `weights` the sandwich.
        cluster
            The column that names each row's cluster, which holds whole producers. It implies ``cov="cluster"``.

        Examples
        --------
        >>> fit.with_cov(cluster="village").std_errors[["beta[program]", "delta[program]"]].round(2).to_dict()
        {'beta[program]': 0.04, 'delta[program]': 0.05}
        """
        point = replace(self._fit, cov=checked_cov(self._fit.design, self.method, cov, cluster), cluster=cluster)
        new_findings = [finding for finding in point.diagnosis if finding not in self._fit.diagnosis]
        warn_of(urgent(new_findings), FitWarning)
        return Estimate(self.model, point)

    def intervals(
        self,
        method: str = "profile",
        *,
        params: str | Sequence[str] | None = None,
        prob: float = PROB,
        n_jobs: int = 1,
        scheduler: str | None = None,
        progressbar: bool = True,
    ) -> pd.DataFrame:
        """A table of confidence intervals: `estimate`, `lower`, `upper` and a `note`. An unbounded end is infinite.

        Parameters
        ----------
        method
            "profile" inverts the likelihood-ratio test and "score" the score test, refitting the other parameters at
            each value; both assume independent rows, or producers. "wald" gives the intervals of `summary`. With
            `weights` there is no profile, and the score test allows for them and for any clusters.
        params
            Labels, or blocks such as "delta". By default, all.

        Returns
        -------
        DataFrame
            `lower` to `upper` spans every value that the test does not reject, at any peak or limit of the likelihood.
            Where that widens some interval, the table also has `local_lower` and `local_upper`: the interval around
            the estimate's own peak, which is what most programs report. It takes that peak to be the right one.

        Examples
        --------
        >>> fit.intervals("profile", params="rho_v", progressbar=False).drop(columns="note").round(2)
                   estimate  lower  upper
        parameter
        rho_v          0.52    0.2   0.81
        """
        return interval_table(self._fit, method, params, prob, n_jobs, scheduler, progressbar)

    def log_likelihood(self) -> pd.Series:
        """Each row's log-likelihood at `params`, or each producer's in a panel. They are not weighted.

        Examples
        --------
        >>> round(float(fit.log_likelihood().sum()), 1), round(fit.loglik, 1)
        (-418.8, -418.8)
        """
        return self._fit.model.loglik_by_unit(self._fit.optimum.theta)

    def test(self, name: str, **options: Any) -> HypothesisTest:
        """Test a hypothesis, and return a `HypothesisTest` with a `.statistic`, a `.pvalue` and a `.verdict`.

        With `weights` there is no likelihood ratio: the score and skewness tests take its place, with sandwich errors.

        Parameters
        ----------
        name
            "rho_u", "rho_v"
                That correlation is zero. ``method="lr"`` or ``"score"``.
            "exogeneity"
                Joining is unrelated to all the errors. With ``terms=``, or in a model without a treatment, it is the
                chosen inputs that are tested.
            "inefficiency"
                There is none. ``method="lr"`` or ``"skewness"``. Where theory gives no null distribution, it is
                simulated, with the options `draws`, `random_seed`, `n_jobs`, `scheduler` and `progressbar`.
            "linear"
                ``restrictions="beta[a] = 2 * beta[b]"``, or a list of such equations.
            "joint"
                All the coefficients of a `block=`, such as "delta", or of its `terms=`, are zero.
            "constant_returns"
                The elasticities in the frontier's ``terms=``, or in the columns named there, sum to one on average.
            "instruments"
                The probit's excluded instruments, or its ``terms=``, do not affect the treatment.
            "overidentification"
                Two or more excluded instruments all give the same effect, by Hansen's J after two-stage least squares.
            "normality"
                The probit's error is normal.

        Notes
        -----
        "linear", "joint" and "constant_returns" use the chosen covariance. "instruments", "overidentification" and
        "normality" allow for any weights and `cluster`. Without weights, the others take the rows, or a panel's
        producers, as independent. "constant_returns" refuses an outcome that is divided by an input: use "linear"
        there.

        Examples
        --------
        >>> round(fit.test("exogeneity").pvalue, 3)
        0.006
        >>> round(fit.test("linear", restrictions="beta[log(land)] = 2 * beta[log(labor)]").pvalue, 2)
        0.65
        """
        return run_test(self._fit, name, options)

    def report(
        self,
        path: PathLike,
        *,
        sensitivity: bool = False,
        elasticities: pd.DataFrame | None = None,
        robustness: bool | None = None,
        labels: UserLabels | None = None,
    ) -> None:
        """Write a self-contained HTML report to `path`.

        Parameters
        ----------
        elasticities
            A table from that method. Without it the report gives no returns to scale, since it cannot tell the inputs
            from the controls.
        sensitivity, robustness
            These analyses need a posterior, so asking for either is an error.
        labels
            Text for columns, terms or parameters, as in ``{"land": "Land (ha)"}``. By default the data file's own.

        Examples
        --------
        >>> fit.report("report.html", elasticities=fit.elasticities(["land", "labor"]))
        >>> fit.report("report.html", labels={"program": "Soil conservation", "land": "Land (ha)"})
        """
        if sensitivity:
            raise Error(Option("sensitivity", True), " ", self._UNAVAILABLE["prior_sensitivity"])
        if robustness:
            raise Error(Option("robustness", True), " ", self._UNAVAILABLE["robustness"])
        self._account.write_report(path, elasticities=elasticities, labels=labels)

    @property
    def _fit(self) -> Point:
        return self._point

    def _record(self) -> tuple[dict[str, Any], dict[str, Any]]:
        return {"estimate": self._fit.record()}, {}


def estimate(
    model: D, method: str, starts: int | None, cov: str | None = None, cluster: str | None = None
) -> Estimate[D]:
    """Fit a model by "mle" or "map", and warn if the result should not be used as it stands."""
    fit = Point.solve(model_of(model), method, starts, cov, cluster)
    warn_of(urgent(fit.diagnosis), FitWarning)
    return Estimate(model, fit)


def estimate_from(model: D, record: Mapping[str, Any]) -> Estimate[D]:
    """Restore a saved estimate."""
    return Estimate(model, Point.restored(model_of(model), record))
