"""The result of `Frontier.fit_mle` and `Frontier.fit_map`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayes_sfa.analysis import efficiency
from bayes_sfa.analysis.groups import By
from bayes_sfa.analysis.hypotheses import HypothesisTest, run_test
from bayes_sfa.analysis.intervals import first_stage_table, interval_table, summary_table
from bayes_sfa.errors import PROB, FitWarning, warn
from bayes_sfa.inference.mle.point import Point
from bayes_sfa.inference.mle.solution import checked_cov
from bayes_sfa.io.files import PathLike
from bayes_sfa.model.description import D, model_of
from bayes_sfa.report.estimate_account import EstimateAccount
from bayes_sfa.results.posterior import Posterior
from bayes_sfa.results.questions import Result


@dataclass(frozen=True, repr=False, eq=False)
class Estimate(Result[D]):
    """A frontier's maximum likelihood estimate or posterior mode. Print it first: it says what is wrong, if anything.

    Attributes
    ----------
    model
        The `Frontier` that was fitted.

    Examples
    --------
    >>> import bayes_sfa as sfa
    >>> farms = sfa.simulate_paper(1000, random_seed=1)
    >>> fit = sfa.Frontier("y ~ x1 + x2 + x1:d + x2:d", farms, treatment="d ~ x1 + x2 + z1 + w1 + w2").fit_mle()
    >>> fit.problems, fit.test("exogeneity").pvalue < 0.05
    ((), True)
    """

    model: D
    _point: Point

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
        """The standard errors. A parameter on a boundary, or one that runs away, has none; `summary` says why."""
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

        With `weights`, its penalty allows for the design, and a degenerate fit or a mode has none.
        """
        return self._fit.aic

    @property
    def bic(self) -> float:
        """Schwarz's information criterion, which counts a panel's producers. It is refused with `weights`."""
        return self._fit.bic

    @property
    def converged(self) -> bool:
        """Whether the search stopped for want of any gain. So does a runaway, at no maximum: see `problems`."""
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
        """
        fit = Estimate(
            self.model,
            replace(self._fit, cov=checked_cov(self._fit.design, self.method, cov, cluster), cluster=cluster),
        )
        if new := [problem for problem in fit.problems if problem not in self.problems]:
            warn(" ".join(new), FitWarning)
        return fit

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
        """Confidence intervals: `estimate`, `lower`, `upper` and a `note`. An unbounded end is infinite.

        Parameters
        ----------
        method
            "profile" inverts the likelihood-ratio test and "score" the score test, refitting the other parameters at
            each value; both assume independent rows, or producers. "wald" gives the intervals of `summary`. With
            `weights` there is no profile, and the score test allows for them and for any clusters.
        params
            Labels, or blocks such as "delta". By default, all.
        """
        return interval_table(self._fit, method, params, prob, n_jobs, scheduler, progressbar)

    def efficiency(
        self, given: str = "treatment", prob: float = PROB, *, data: pd.DataFrame | None = None
    ) -> pd.DataFrame:
        """Each row's efficiency, on the data's own index, with the parameters taken as known.

        With ``tails="heavy"``, `prob_outlier` is the row's probability of having the wider noise.

        Parameters
        ----------
        given
            "treatment" uses what a row's choice of treatment says about its inefficiency. "residual" leaves that out,
            as the paper does.
        data
            Other rows to score, with their outcomes.

        Returns
        -------
        DataFrame
            `mean` is the Battese-Coelli score E[exp(-U)], and `lower` to `upper` holds exp(-U) with probability `prob`.
            `inefficiency` is E[U], after Jondrow, Lovell, Materov and Schmidt, and `jlms` is exp(-E[U]).
        """
        return efficiency.efficiency_table(self._fit, data, given, prob)

    def mean_efficiency(self, by: By = None, *, given: str = "treatment", prob: float = PROB) -> pd.DataFrame:
        """The `mean` score of all rows, the untreated and the treated, or of the groups of `by`.

        `std_error`, `lower` and `upper` carry the parameters' uncertainty by the delta method, where the fit allows.
        """
        return efficiency.mean_table(self._fit, by, given, prob).rename(columns={"sd": "std_error"})

    def test(self, name: str, **options: Any) -> HypothesisTest:
        """Test a hypothesis, giving a `.statistic`, a `.pvalue` and a `.verdict`.

        With `weights` there is no likelihood ratio: the score and skewness tests take its place, with sandwich errors.

        Parameters
        ----------
        name
            "rho_u", "rho_v"
                That correlation is zero. ``method="lr"`` or ``"score"``.
            "exogeneity"
                Every correlation that the model estimates is zero.
            "inefficiency"
                There is none. ``method="lr"`` or ``"skewness"``. Where theory gives no null distribution, it is
                simulated, with the options `draws`, `random_seed`, `n_jobs`, `scheduler` and `progressbar`.
            "linear"
                ``restrictions="beta[a] = 2 * beta[b]"``, or a list of such equations.
            "constant_returns"
                The coefficients of the frontier's ``terms=`` sum to one.
            "instruments"
                The probit's excluded instruments, or its ``terms=``, do not affect the treatment.
            "normality"
                The probit's error is normal.
        """
        return run_test(self._fit, name, options)

    def first_stage(self, prob: float = PROB) -> pd.DataFrame:
        """The probit of the treatment, fitted alone, with its instruments marked.

        A panel's has one choice for each producer. The standard errors are the Hessian's, or with `weights` the
        sandwich's, by any clusters.
        """
        return first_stage_table(self._fit.design, prob, self._fit.clusters)

    def report(self, path: PathLike, *, elasticities: pd.DataFrame | None = None) -> None:
        """Write a self-contained HTML report.

        `elasticities` is a table from that method. Without it the report gives no returns to scale, since it cannot
        tell the inputs from the controls.
        """
        self._account.write_report(path, elasticities=elasticities)

    if not TYPE_CHECKING:  # a type checker would take every name for an attribute

        def __getattr__(self, name: str) -> Any:
            if not name.startswith("_") and hasattr(Posterior, name) and not hasattr(Estimate, name):
                raise AttributeError(f"{name} needs a posterior, and this fit is an estimate. Use model.sample().")
            return object.__getattribute__(self, name)

    @property
    def _fit(self) -> Point:
        return self._point

    @cached_property
    def _account(self) -> EstimateAccount:
        return EstimateAccount(self._fit)

    def _record(self) -> tuple[dict[str, Any], dict[str, Any]]:
        return {"estimate": self._fit.record()}, {}


def estimate(
    model: D, method: str, starts: int | None, cov: str | None = None, cluster: str | None = None
) -> Estimate[D]:
    """Fit a model by "mle" or "map", and warn if the result should not be used as it stands."""
    fit = Point.solve(model_of(model), method, starts, cov, cluster)
    if fit.problems:
        warn(" ".join(fit.problems), FitWarning)
    return Estimate(model, fit)


def estimate_from(model: D, record: Mapping[str, Any]) -> Estimate[D]:
    """Restore a saved estimate."""
    return Estimate(model, Point.restored(model_of(model), record))
