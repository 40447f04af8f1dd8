"""The result of `Frontier.sample`."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayes_sfa.analysis.comparison import loo
from bayes_sfa.analysis.efficiency import aggregates, ordering, scores
from bayes_sfa.analysis.groups import By
from bayes_sfa.analysis.hypotheses import HypothesisTest, run_design_test
from bayes_sfa.analysis.predictive import prediction
from bayes_sfa.analysis.predictive.replications import from_posterior
from bayes_sfa.analysis.priors.sensitivity import prior_sensitivity
from bayes_sfa.analysis.robustness.conclusions import failed_refits
from bayes_sfa.analysis.robustness.record import record_of_refits, refits_from
from bayes_sfa.analysis.zero_mass import ZeroMass, zero_mass
from bayes_sfa.argument_types import checks_types
from bayes_sfa.errors import PROB, Error, FitWarning
from bayes_sfa.findings import EFFICIENCY, SELECTION, SERIOUS, SPLIT
from bayes_sfa.inference.compat import groups_of, make_idata
from bayes_sfa.inference.convergence import Convergence, parameter_summary
from bayes_sfa.inference.idata import pointwise_loglik, relabelled
from bayes_sfa.inference.sampling import Sampled
from bayes_sfa.io.files import PathLike
from bayes_sfa.io.migrations import Groups
from bayes_sfa.messages import Call, Code, Message, Option
from bayes_sfa.model.description import D, model_of, wrap_without_checks
from bayes_sfa.report.checked_fit import LOO, ROBUSTNESS, SENSITIVITY
from bayes_sfa.report.plots import figures
from bayes_sfa.report.text.labels import UserLabels
from bayes_sfa.results.endogeneity import EndogeneityComparison, compare_endogeneity
from bayes_sfa.results.model_checks import PredictiveCheck, PriorSensitivity
from bayes_sfa.results.other_models import Robustness
from bayes_sfa.results.provenance import gives
from bayes_sfa.results.questions import Result, account_of

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.axes import Axes


def _needs_estimate(reason: str, *instead: str | Code) -> Message:
    """Why a posterior lacks something, and what it has `instead`."""
    opening = f"needs an estimate, and this fit is a posterior. {reason} Use "
    return Message(opening, Call("model.fit_mle"), ", or for this fit ", *instead, ".")


_NO_MAXIMUM = _needs_estimate("It is taken at the likelihood's maximum.", Call("loo"), " to compare models")
_NO_FORMULA = Message(
    "needs an estimate, and this fit is a posterior. Its spread comes from its draws, and not from a formula. Use ",
    Call("model.fit_mle"),
    ", or allow for clusters by giving the model ",
    Option("groups"),
    ".",
)

#: What only an estimate has.
_ONLY_OF_ESTIMATE = {
    "loglik": _needs_estimate("It is taken at the likelihood's maximum.", Call("log_likelihood"), " at each draw"),
    "aic": _NO_MAXIMUM,
    "bic": _NO_MAXIMUM,
    "cov": _NO_FORMULA,
    "cluster": _NO_FORMULA,
    "with_cov": _NO_FORMULA,
    "intervals": _needs_estimate("It inverts tests on the likelihood.", Call("summary"), ", with credible intervals"),
}


class _LazyIdata:
    """The field `idata`. Given a whole fit in place of ArviZ's container, it builds that only when it is read."""

    def __set__(self, posterior: object, value: Any) -> None:
        vars(posterior)["idata"] = value

    def __get__(self, posterior: object, owner: type | None = None) -> Any:
        if posterior is None:
            return self
        value = vars(posterior)["idata"]
        return value.idata if isinstance(value, Sampled) else value


@checks_types("name", "kind", "other", "level", "share", "alternatives", "data", "elasticities", "robustness")
@dataclass(frozen=True, repr=False, eq=False)
class Posterior(Result[D]):
    """Draws from a frontier's posterior, and the questions that they answer.

    Intervals are equal-tailed, and hold probability `prob`. Per-row results are on the data's own index. Whatever is
    simulated follows from the fit's seed, so it is the same at every call and after `load`.

    `by` takes a column's name, a list of names, "treatment" for the treated and the untreated, or a Series with one
    value for each row. In a model with `classes`, some methods also take "class".

    `given` is "treatment" to use what a row's choice of treatment says about its inefficiency, or "residual" to leave
    that out, as the paper does.

    Attributes
    ----------
    model
        The `Frontier` that was fitted.
    idata
        The draws, in the installed ArviZ's own container.
    settings
        How they were drawn, with the seed and the versions.

    Notes
    -----
    A Series given as `by` is matched by its index. Rows without a value form the group "(missing)", and there may be at
    most 2,000 groups.

    Examples
    --------
    >>> post.convergence.ok
    True
    >>> round(float(post.effects().loc["output", "mean"]), 1)
    0.3
    """

    model: D
    idata: Any
    settings: Mapping[str, Any]

    _SPREAD_COLUMN = "sd"
    _UNAVAILABLE = _ONLY_OF_ESTIMATE

    @cached_property
    def _fit(self) -> Sampled:
        return Sampled.of(model_of(self.model), self.idata, self.settings)

    @property
    def method(self) -> str:
        """Always "nuts", where an estimate's is "mle" or "map". ``settings["engine"]`` says how the draws were made."""
        return "nuts"

    @property
    def params(self) -> pd.Series:
        """The posterior means, by label and in the data's units."""
        return self._parameter_draws.mean().rename("mean")

    @property
    def std_errors(self) -> pd.Series:
        """The posterior standard deviations."""
        return self._parameter_draws.std().rename("sd")

    @property
    def covariance(self) -> pd.DataFrame:
        """The posterior covariance matrix of the parameters."""
        return self._parameter_draws.cov()

    @property
    def converged(self) -> bool:
        """Whether the chains agree well enough for the draws to be used. `convergence` has the details."""
        return self._fit.convergence.usable

    @property
    def problems(self) -> tuple[str, ...]:
        """Each reason not to use these draws. It is empty for a sound run."""
        return tuple(finding.text for finding in self._fit.convergence.findings if finding.severity == SERIOUS)

    @property
    def notes(self) -> tuple[str, ...]:
        """What else a reader should know of the run, such as that it is imprecise. `findings` has every caveat."""
        return tuple(finding.text for finding in self._fit.convergence.findings if finding.severity != SERIOUS)

    def summary(self, prob: float = PROB) -> pd.DataFrame:
        """Each parameter's `mean`, `sd`, `lower`, `upper`, `ess_bulk` and `r_hat`, in the data's units.

        After importance sampling `r_hat` is NaN, since there are no chains to compare.

        Examples
        --------
        >>> post.summary().loc[["beta[log(land)]", "beta[log(labor)]", "sigma_u"], "mean"].round(1).to_dict()
        {'beta[log(land)]': 0.6, 'beta[log(labor)]': 0.3, 'sigma_u': 0.7}
        """
        return self._fit.summary.copy() if prob == PROB else parameter_summary(self._fit, prob)

    @property
    def convergence(self) -> Convergence:
        """Whether the draws can be trusted: `.ok`, and a `.verdict` that says what to try if not."""
        return self._fit.convergence

    @gives(SELECTION)
    def rho_u_zero(self) -> ZeroMass:
        """The probability that selection is unrelated to inefficiency, as a `ZeroMass`.

        Examples
        --------
        >>> zero = post.rho_u_zero()
        >>> zero.prior, zero.probability > zero.prior
        (0.5, True)
        """
        return zero_mass(self._fit)

    def test(self, name: str, **options: Any) -> HypothesisTest:
        """Run a test that needs no fit, and return a `HypothesisTest` with a `.statistic`, `.pvalue` and `.verdict`.

        "instruments", "overidentification" and "normality" are just as in `Estimate.test`, and allow for any groups and
        weights. The other tests need the maximum of the likelihood. A posterior answers their questions with its
        intervals, and with `rho_u_zero`.

        Examples
        --------
        >>> post.test("instruments").pvalue < 0.001
        True
        """
        return run_design_test(self._fit.design, name, options)

    def group_effects(self, prob: float = PROB, *, level: str | None = None) -> pd.DataFrame:
        """Each group's number of `rows`, and its intercept in the frontier: `mean`, `sd`, `lower`, `upper`.

        The same columns after `treatment_` are its intercept in the probit. Where `groups` lists several levels,
        `level` names the one to show, such as "village:year". By default it is the first.

        Examples
        --------
        >>> villages = model.replace(groups="village").sample(draws=500, random_seed=1, progressbar=False)
        >>> list(villages.group_effects())[:5]
        ['rows', 'mean', 'sd', 'lower', 'upper']
        """
        return aggregates.intercept_table(self._fit, prob, level)

    def efficiency_draws(
        self,
        kind: str = "realized",
        given: str = "treatment",
        *,
        data: pd.DataFrame | None = None,
        part: str = "overall",
    ) -> xr.DataArray:
        """Draws of efficiency, with dimensions (chain, draw, obs) and 8 bytes for each value.

        Parameters
        ----------
        kind
            "realized" gives the draws behind the intervals of `efficiency`. "expected" gives each draw's
            Battese-Coelli value, whose spread is only the uncertainty of a mean.
        data
            Other rows to score, with their outcomes.
        part
            As in `efficiency`.

        Examples
        --------
        >>> draws = post.efficiency_draws()
        >>> dict(draws.sizes)
        {'chain': 4, 'draw': 500, 'obs': 600}
        >>> share_under_half = (draws < 0.5).mean("obs")  # one value for each draw
        """
        return scores.efficiency_draws(self._fit.of_part(part), data, kind, given)

    @gives(EFFICIENCY)
    def efficiency_ranks(
        self, *, share: float = 0.1, given: str = "treatment", prob: float = PROB, part: str = "overall"
    ) -> pd.DataFrame:
        """Each row's rank, 1 being the most efficient, with `prob_top` and `prob_bottom` for a `share` of the rows.

        In a panel the producers are ranked, by their mean efficiency, and each row has its producer's figures.
        `producer_efficiency` lists each producer once. With weights, ranks are places in the population.

        Past 50 million values it uses fewer draws, though never under 200.

        `part` is as in `efficiency`.

        Examples
        --------
        >>> ranks = post.efficiency_ranks(share=0.25)
        >>> list(ranks)
        ['mean', 'sd', 'lower', 'upper', 'prob_top', 'prob_bottom']
        >>> surely_behind = farms[ranks["prob_bottom"] > 0.9]
        """
        return ordering.rank_table(self._fit.of_part(part), share, given, prob)

    @gives(EFFICIENCY, SPLIT)
    def dominance(
        self, other: Posterior[Any] | None = None, *, by: By = None, given: str = "treatment"
    ) -> pd.DataFrame:
        """The probability that one distribution of true efficiency lies above another at every quantile, 5% to 95%.

        Without `other`, each pair of groups is compared, by default the untreated and the treated. With it, this fit
        (the first) is compared within each group with that fit of the same rows (the second).

        The extremes are left out, because those of two finite groups cross by chance. The draws of two fits are paired
        at random. Past 50 million values it uses fewer draws, though never under 200.

        Examples
        --------
        >>> chances = post.dominance()
        >>> list(chances.index), list(chances)
        ([('untreated', 'treated')], ['first_dominates', 'second_dominates', 'neither'])
        """
        if other is None:
            return ordering.dominance_table(self._fit, None, by, given)
        if not isinstance(other, Posterior) or not ordering.same_rows(self._fit.design, other._fit.design):
            raise Error(
                Option("other"),
                " must be a posterior of the same rows, in the same order. To name groups, use ",
                Option("by"),
                ".",
            )
        return ordering.dominance_table(self._fit, other._fit, by, given)

    def posterior_predictive(self, draws: int = 500, *, random_seed: int | None = None) -> PredictiveCheck:
        """Compare the data with `draws` data sets simulated from the fit, and return a `PredictiveCheck`.

        Examples
        --------
        >>> check = post.posterior_predictive(draws=200)
        >>> list(check.summary())
        ['observed', 'median', 'lower', 'upper', 'prob_above']
        """
        return PredictiveCheck(self._fit.design, from_posterior(self._fit, draws, random_seed))

    def outcome_idata(self) -> Any:
        """ArviZ's groups for the outcome alone, given each row's treatment, for LOO-PIT and predictive plots.

        `idata` observes the pair (outcome, treatment), which those tools cannot take. Here the variable "outcome" has
        one observed value, and one predictive draw and log-likelihood at each draw, for each row. It takes neither a
        panel nor weights.

        Examples
        --------
        >>> idata = post.outcome_idata()
        >>> idata["posterior_predictive"]["outcome"].shape
        (4, 500, 600)
        """
        return prediction.outcome_idata(self._fit)

    def log_likelihood(self) -> xr.DataArray:
        """Each row's log-likelihood at each draw, (chain, draw, obs), or each producer's in a panel.

        It is not weighted, and is given any groups' intercepts. A large fit computes it on request.

        Examples
        --------
        >>> dict(post.log_likelihood().sizes)
        {'chain': 4, 'draw': 500, 'obs': 600}
        """
        stored = groups_of(self.idata).get("log_likelihood")
        return pointwise_loglik(self._fit) if stored is None else stored["outcome"]

    def loo(self) -> pd.DataFrame:
        """Each row's leave-one-out log density `elpd`, its `p_loo`, and its `pareto_k`.

        A score is unreliable if `pareto_k` is above `pareto_limit`, which for S draws is min(1 - 1/log10(S), 0.7).

        With `groups`, the other rows of the row's group stay in. A panel leaves out, and lists, whole producers. A
        model with groups or weights adds each one's `group`, or its `weight` in a total.

        Examples
        --------
        >>> scores = post.loo()
        >>> list(scores)
        ['elpd', 'p_loo', 'pareto_k', 'pareto_limit']
        >>> surprising = farms.loc[scores["elpd"].nsmallest(5).index]
        """
        return loo.pointwise_loo(self._fit)

    def robustness(
        self, *, prob: float = PROB, n_jobs: int = 1, scheduler: str | None = None, progressbar: bool = True
    ) -> Robustness:
        """Ask which conclusions survive other assumptions, and return a `Robustness`.

        The first step looks for the distribution of the errors that predicts best. It always samples "exponential"
        inefficiency and "heavy" tails. It also finds the posterior mode of these further models, and samples those
        whose modes fit well enough: "failures", two "classes", "transient" inefficiency, effects by "exposure" or by
        "cohorts", and the "periods" in every formula. With groups and periods, it samples an intercept for each group
        in each period, "rounds".

        The second step starts from the best of those models, and varies how joining depends on the errors: "monotone"
        dependence, two "regimes", and both "combined". The answer spans the intervals of all the models that
        leave-one-out cross-validation does not reject.

        The refits are made once, with about 1,000 draws each. They are saved with the fit, and their conclusions join
        its `findings`.

        Examples
        --------
        >>> robustness = post.robustness(progressbar=False)
        >>> list(robustness.fits)[:5]
        ['paper', 'exponential', 'monotone', 'heavy', 'regimes']
        """
        progress = "Refitting" if progressbar else None
        refits = self._account.refitted(prob, n_jobs, scheduler, progress)
        for finding in failed_refits(refits):
            finding.warn(FitWarning)
        return Robustness({name: self._wrap_refit(trial.fit) for name, trial in refits.trials.items()}, refits)

    def compare_endogeneity(
        self, *, n_jobs: int = 1, scheduler: str | None = None, progressbar: bool = True
    ) -> EndogeneityComparison:
        """Refit under the other endogeneity settings, and return an `EndogeneityComparison` that ranks them all.

        Examples
        --------
        >>> comparison = post.compare_endogeneity(progressbar=False)
        >>> sorted(comparison.fits)
        ['both', 'inefficiency', 'noise', 'none']
        """
        return compare_endogeneity(self._fit, self._wrap_refit, n_jobs, scheduler, progressbar)

    def prior_sensitivity(
        self,
        alternatives: Mapping[str, Mapping[str, Any]] | None = None,
        *,
        prob: float = PROB,
        refit: bool = True,
        n_jobs: int = 1,
        scheduler: str | None = None,
        progressbar: bool = True,
    ) -> PriorSensitivity:
        """Ask whether other priors would change the conclusions, and return a `PriorSensitivity`.

        With the default alternatives, a prior that matters joins the fit's `findings`.

        Parameters
        ----------
        alternatives
            Named changes to the priors, as in ``{"pessimist": {"median_efficiency": 0.6}}``.
        refit
            Whether to sample again when reweighting these draws is unreliable.

        Examples
        --------
        >>> sensitivity = post.prior_sensitivity({"pessimist": {"median_efficiency": 0.6}})
        >>> list(sensitivity.summary().loc["output"].index[:3])
        ['baseline', 'pessimist', 'beta prior to the power 0.8']
        """
        workers = {"n_jobs": n_jobs, "scheduler": scheduler, "progress": "Refitting" if progressbar else None}
        analysis = PriorSensitivity(**vars(prior_sensitivity(self._fit, alternatives, prob, refit, **workers)))
        if alternatives is None and prob == PROB:
            self._account.keep_sensitivity(analysis)
        return analysis

    def plot_rho_u(self, ax: Axes | None = None) -> Axes:
        """Draw the prior and the posterior of rho_u, with any mass at exactly zero as a spike. Return the axes.

        Examples
        --------
        >>> ax = post.plot_rho_u()
        """
        return figures.rho_u(self._fit, ax)

    def report(
        self,
        path: PathLike,
        *,
        sensitivity: bool | PriorSensitivity = True,
        elasticities: pd.DataFrame | None = None,
        robustness: bool | Robustness | None = None,
        labels: UserLabels | None = None,
    ) -> None:
        """Write a self-contained HTML report to `path`.

        Parameters
        ----------
        sensitivity
            Whether to run that analysis, or one already run.
        elasticities
            A table from that method. Without it the report gives no returns to scale, since it cannot tell the inputs
            from the controls.
        robustness
            Whether to run that analysis, or one already run. By default it is run on up to 5,000 rows. One that this
            fit has run before is used again, after `load` too. If it rejects this fit's model, the report describes
            the best simple model that it keeps, and says so.
        labels
            Text for columns, terms or parameters, as in ``{"land": "Land (ha)"}``. By default the data file's own.

        Notes
        -----
        The report gives the verdict of `breakdown` if that has been run. On up to 5,000 rows it runs it too, unless
        both `sensitivity` and `robustness` are off.

        Examples
        --------
        >>> post.report("report.html", elasticities=post.elasticities(["land", "labor"]), robustness=False)
        """
        if isinstance(robustness, Robustness):
            refits, robustness = robustness._refits, False
            if refits.prob != PROB or not np.array_equal(refits.fit.theta, self._fit.theta):
                raise Error(
                    Option("robustness"),
                    " takes what this fit's own ",
                    Call("robustness"),
                    " returns, with the default prob.",
                )
            self._account.keep_refits(refits)
        elif robustness is not None and not isinstance(robustness, bool | np.bool_):
            raise Error(
                Option("robustness", robustness),
                " must be True, False, or what this fit's ",
                Call("robustness"),
                " returns.",
            )
        run_robustness = partial(self._account.run_robustness, robustness)
        self._account.write_report(path, sensitivity, elasticities, run_first=run_robustness, labels=labels)

    @property
    def _parameter_draws(self) -> pd.DataFrame:
        """One row for each draw, and one column for each estimated parameter."""
        layout = self._fit.layout
        return pd.DataFrame(self._fit.values[:, layout.free], columns=layout.index[layout.free])

    def _record(self) -> tuple[dict[str, Any], Groups]:
        settings = dict(self.settings)
        # These analyses run only on request, so loading the fit would not bring their findings back.
        if examined := self._account.ledger.record((SENSITIVITY, LOO, ROBUSTNESS)):
            settings["examined"] = examined
        entries: dict[str, Any] = {"posterior": settings}
        if self._account.refits is not None:
            entries["robustness"] = record_of_refits(self._account.refits)
        return entries, groups_of(self.idata)

    def _wrap_refit(self, fit: Sampled) -> Posterior[D]:
        """The posterior of a refit, whose model is of the same class as this one's."""
        return self if fit is self._fit else posterior_of(wrap_without_checks(fit.model, type(self.model)), fit)


# Set after the class is made, or `dataclass` would take it for the field's default.
Posterior.idata = _LazyIdata()


def posterior_of(model: D, fit: Sampled) -> Posterior[D]:
    """Wrap a fit of `model`."""
    posterior = Posterior(model, fit, fit.settings)
    vars(posterior)["_fit"] = fit  # fills the cached property, so the draws are not read back from `idata`
    return posterior


def posterior_from(model: D, manifest: Mapping[str, Any], groups: Groups) -> Posterior[D]:
    """Restore a saved posterior. Raises ValueError if it does not fit the model."""
    settings, labels = dict(manifest["posterior"]), manifest["labels"]
    examined = settings.pop("examined", {})
    idata = make_idata({name: relabelled(group, model_of(model), labels) for name, group in groups.items()})
    try:
        fit = Sampled.of(model_of(model), idata, settings)
    except Error as error:
        raise ValueError("its draws are missing or are not numbers") from error
    if not fit.theta.size or fit.seed < 0:
        raise ValueError("it has no draws, or no seed")
    posterior = posterior_of(model, fit)
    account_of(posterior).ledger.restore(examined)
    if "robustness" in manifest:
        account_of(posterior).refits = refits_from(manifest["robustness"], fit)
    return posterior
