"""The model that users describe, and the ways to fit it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from inspect import signature
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayes_sfa.argument_types import checks_types
from bayes_sfa.checks.data.structure import structure_notes
from bayes_sfa.design.arguments import ARGUMENTS, unknown_argument_message
from bayes_sfa.design.data.columns import private_copy, private_index
from bayes_sfa.design.equations import BLOCKS, EQUATIONS
from bayes_sfa.design.overview import structure_in_words
from bayes_sfa.design.specification import Specification
from bayes_sfa.display import Displayed, Part, marked_title
from bayes_sfa.errors import DataWarning, Error, FitWarning, check_choice
from bayes_sfa.findings import warn_of
from bayes_sfa.messages import Call, Message, Option
from bayes_sfa.model.description import describe, design_for
from bayes_sfa.model.priors import Priors
from bayes_sfa.model.simulation import simulate_frame
from bayes_sfa.results.linear_questions import LinearQuestions
from bayes_sfa.results.sample_tables import SampleTables
from bayes_sfa.text import listing

if TYPE_CHECKING:
    import pymc as pm

    from bayes_sfa.inference.sampling import Sampled
    from bayes_sfa.results.estimate import Estimate
    from bayes_sfa.results.model_checks import PredictiveCheck
    from bayes_sfa.results.posterior import Posterior


@checks_types(
    *ARGUMENTS,
    "data",
    "priors",
    "params",
    "starts",
    "cov",
    "method",
    "engine",
    "nuts_sampler",
    "scheduler",
    "tune",
    "chains",
    "cores",
    "target_accept",
)
@dataclass(frozen=True, init=False, repr=False, eq=False)
class Frontier(Displayed, LinearQuestions, SampleTables):
    """An immutable, checked description of a stochastic frontier, with or without a self-selected treatment.

    Parameters
    ----------
    formula
        The frontier, such as ``"log(output) ~ log(land) + log(labor) + program"`` or
        ``"log(output) ~ translog(land, labor) + program"``.
    data
        One row for each producer, or for each producer and period. It is copied, never changed.
    inefficiency
        The determinants z in U = U0 exp(z'delta), such as ``"program + education"``. There is never an intercept.
    treatment
        The probit of who joins, such as ``"program ~ log(land) + education + distance"``. Terms that the other
        formulas leave out are the instruments. Without it, this is the ordinary normal/half-normal frontier.
    treated
        The value, or list of values, of the treatment column that count as treated. It is not needed for 0/1,
        booleans or yes/no.
    noise
        The determinants v of the noise's scale, sigma_v exp(v'kappa).
    kind
        "production" or "cost".
    endogeneity
        What joining may be correlated with: "both", "noise" (rho_u = 0), "inefficiency" (rho_v = 0) or "none".
    priors
        A mapping from a block (``"beta"``) or a label (``"beta[log(land)]"``) to a `Prior` in the data's units.
        ``"rho_u_zero"`` is the probability that rho_u is exactly zero, and ``"median_efficiency"`` sets sigma_u's
        prior in plain terms. ``priors="flat"`` is for `fit_map`.
    missing
        "drop" leaves out rows with missing values, with a warning; "raise" refuses them. With "choice", a row that
        lacks only the outcome or its terms still counts in the probit. If one group has no outcomes at all, that is
        Greene's (2010) selection frontier for the other.
    law
        The law of inefficiency: "half_normal" (the paper's), "exponential" (with mean sigma_u) or "truncated_normal".
    inefficiency_mean
        The determinants of the truncated normal's location mu, which always has an intercept.
    dependence
        How joining is tied to inefficiency. Under "symmetric", the paper's, the keenest and the most reluctant are both
        less efficient. Under "monotone", rho_u lies in (-1, 1), and is negative if efficient producers lean to joining.
    tails
        "normal", or "heavy": a share `outlier_share` of the rows have noise that is `outlier_scale` times as wide.
        In a panel it is a share of the producers, whose noise is wider in all their periods. Their lasting level, with
        the scale `sigma_unit`, stays as it is.
    regimes
        Whether the treated have their own noise, with `sigma_v_treated` and `rho_v_treated`. Producers may then join
        for what they stand to gain.
    failures
        The terms of the logit of a failure, such as ``"program + flood"``; give "1" for the intercept alone, which
        it always has. A row that fails loses a normal amount, of mean `failure_loss` and standard deviation
        `failure_spread`. That is luck, and no part of its inefficiency. Fewer than half of the rows are taken to fail.
        It does not combine with `panel`.
    classes, membership
        The number of unrecorded technologies, at most 4, and the terms of the logit of using each. Each class has its
        own frontier and scales, as in `beta_2[land]`, `sigma_u_2` and `sigma_v_2`. They are numbered by their mean
        frontier, best first. A panel's producer keeps its class, and `membership` takes its first period's terms.
    groups
        The column of villages, or of producers who move in and out of the programme. Each group gets an intercept of
        its own in the frontier and in the probit, with the scales `sigma_group` and `sigma_group_treatment` and the
        correlation `rho_group`. Only `sample` fits it. A list gives several levels, nested or crossed, and a later
        level's parameters carry its name, as in `sigma_group[village:year]`. "village:year" has a group for each
        village in each year, and "district/village" is short for ["district:village", "district"]. In a panel, a level
        that changes over a producer's rows enters the frontier alone.
    panel, period
        The columns of producers and of time, where each producer chooses once and has one lasting rank in
        inefficiency. It has joined if any of its rows is treated. The probit takes its terms from the first period.
        Where farm numbers restart in each village, `panel` takes both columns: ["village", "farm"] or "village:farm".
        `period` also works alone, for repeated cross-sections and for producers who move in and out. Average effects
        leave out the periods before the programme.
    unit_effect
        Whether each producer of a panel also has a lasting level of its own, with the scale `sigma_unit`. `rho_v` is
        that level's correlation with joining. Without it, all that lasts counts as inefficiency.
    transient
        In a panel, the determinants m of a second, half-normal inefficiency that is new in each period. Its scale is
        sigma_transient exp(m'omega); give "1" for no determinants. `inefficiency` then describes the persistent part.
    weights
        The column of sampling weights. They count in the likelihood and in every average.
    input_equations
        A formula, or a list of them, for each continuous variable of the other formulas that producers choose, such as
        ``"log(seed) ~ log(land) + program + price"``. Terms that the outcome's formulas leave out are its instruments.
        Without any, it is taken to be exogenous. With the treatment among its terms, `effects` also gives the effect
        through it.
    matching, caliper, ratio
        The method of matching, "nearest" or "support", and its settings. `match` explains them, and sets them.
    **extension_arguments
        Any arguments that an extension of the package has declared. Other names raise `TypeError`.

    Examples
    --------
    >>> plain = sfa.Frontier("log(output) ~ translog(land, labor)", farms)  # no treatment: the ordinary frontier
    >>> evaluation = sfa.Frontier("log(output) ~ log(land) + program", farms, treatment="program ~ distance")
    >>> evaluation.labels[:4]
    ('beta[Intercept]', 'beta[log(land)]', 'beta[program]', 'gamma[Intercept]')
    """

    def __init__(
        self,
        formula: str,
        data: pd.DataFrame,
        *,
        inefficiency: str | None = None,
        treatment: str | None = None,
        treated: Any = None,
        noise: str | None = None,
        kind: str = "production",
        endogeneity: str = "both",
        priors: Mapping[str, Any] | str | None = None,
        missing: str = "drop",
        law: str = "half_normal",
        inefficiency_mean: str | None = None,
        dependence: str = "symmetric",
        tails: str = "normal",
        regimes: bool = False,
        failures: str | None = None,
        classes: int = 1,
        membership: str | None = None,
        groups: str | Sequence[str] | None = None,
        panel: str | Sequence[str] | None = None,
        period: str | None = None,
        unit_effect: bool = True,
        transient: str | None = None,
        weights: str | None = None,
        input_equations: str | Sequence[str] | None = None,
        matching: str | None = None,
        caliper: float | str | None = 0.25,
        ratio: int = 1,
        **extension_arguments: Any,
    ) -> None:
        specification = Specification(
            formula,
            inefficiency=inefficiency,
            treatment=treatment,
            treated=treated,
            noise=noise,
            kind=kind,
            endogeneity=endogeneity,
            missing=missing,
            law=law,
            inefficiency_mean=inefficiency_mean,
            dependence=dependence,
            tails=tails,
            regimes=regimes,
            failures=failures,
            classes=classes,
            membership=membership,
            groups=groups,
            panel=panel,
            period=period,
            unit_effect=unit_effect,
            transient=transient,
            weights=weights,
            input_equations=input_equations,
            matching=matching,
            caliper=caliper,
            ratio=ratio,
            **extension_arguments,
        )
        design = design_for(specification, data)
        object.__setattr__(self, "_model", describe(design, priors))
        warn_of(design.findings, DataWarning)

    def replace(self, **changes: Any) -> Frontier:
        """Return a new `Frontier` with some arguments changed. It takes any argument of `Frontier`, by name.

        Examples
        --------
        >>> exogenous = model.replace(endogeneity="none").fit_mle()
        >>> round(fit.loglik - exogenous.loglik, 1)
        4.6
        """
        current = {
            **self._model.design.specification.to_dict(),
            "data": self._model.design.data,
            "priors": self.priors.stated,
        }
        for name in changes:
            if name not in current:
                raise Error(unknown_argument_message(name))
        if changes.get("matching", "nearest") != "nearest":  # its settings go with it
            del current["caliper"], current["ratio"]
        return Frontier(**(current | changes))

    def match(self, caliper: float | None = 0.25, ratio: int = 1, *, method: str = "nearest") -> Frontier:
        """Return the same model for the rows that match on `propensity`. Its `matched` says which those are.

        The frontier, efficiency and the effects are then those of the matched rows. The other rows still count in the
        probit, which matching would otherwise distort. A panel matches whole producers. Intervals take the matching
        as given.

        Parameters
        ----------
        caliper
            The widest gap within a pair, in standard deviations of the score. None sets no limit.
        ratio
            How many of the untreated to match with each of the treated.
        method
            "nearest" matches the treated in order of falling score, without replacement, as R's MatchIt does. "support"
            only trims the rows outside the range of scores that both groups share.

        Examples
        --------
        >>> matched = model.match(caliper=0.1)
        >>> int(matched.matched.sum()) == matched.nobs < model.nobs
        True
        >>> bool(matched.balance()["difference_matched"].abs().max() < 0.1)
        True
        """
        check_choice("method", method, ARGUMENTS["matching"].choices)
        if method == "support" and caliper is None:
            caliper = ARGUMENTS["caliper"].default
        return self.replace(matching=method, caliper=caliper, ratio=ratio)

    @property
    def matched(self) -> pd.Series | None:
        """Whether `match` kept each row of the data. It is None in a model that was not matched."""
        design = self._model.design
        if design.before_matching is None:
            return None
        kept = np.isin(np.arange(len(design.data)), design.kept)
        return pd.Series(kept, private_index(design.data.index), name="matched")

    @property
    def priors(self) -> Priors:
        """Every parameter's prior, defaults included. Print it, or call its ``table()``."""
        return self._model.priors

    @property
    def data(self) -> pd.DataFrame:
        """A copy of the data that the model was given."""
        return private_copy(self._model.design.data)

    @property
    def nobs(self) -> int:
        """The number of rows in use, without any that count only in the probit."""
        return len(self._model.design.kept)

    @property
    def dropped(self) -> pd.Index:
        """The labels of the rows that were left out for missing values."""
        return private_index(self._model.design.dropped)

    @property
    def labels(self) -> tuple[str, ...]:
        """The parameters that are estimated."""
        return tuple(self._model.layout.index[self._model.layout.free])

    @property
    def warnings(self) -> tuple[str, ...]:
        """What the checks of the data warned about."""
        return self._model.design.warnings

    @property
    def simulated(self) -> bool:
        """Whether the data are labelled as simulated."""
        return self._model.design.simulated

    def _display(self) -> tuple[str, list[Part]]:
        design = self._model.design
        rows = f"{self.nobs:,} rows"
        if len(self.dropped):
            rows += f" ({len(self.dropped):,} more dropped)"
        parts = _specification_in_words(design.specification)
        treatment = design.recipe.treatment
        if treatment is not None:
            instruments = ", ".join(design.instruments) or "none"
            parts += [
                f"Treated: {listing(treatment.treated, None)}. Untreated: {listing(treatment.untreated, None)}.",
                f"Instruments: {instruments}. Endogeneity: {design.specification.endogeneity}.",
            ]
            rows += f", {design.matrices.treated.sum():,.0f} of them treated"
        parts += [structure_in_words(design), f"{rows}; {len(self.labels)} parameters."]
        parts += [*design.findings, *structure_notes(design)]

        return marked_title(f"Stochastic {design.specification.kind} frontier", self.simulated), parts

    @property
    def pymc_model(self) -> pm.Model:
        """The same model as a `pymc.Model`, for any PyMC tool. Without groups, its initial point is the mode.

        Its variables are those of `Posterior.idata`, in the data's units, and the observed `outcome` is the pair
        (outcome, treatment). It is built once and kept, so add variables to a ``copy()``. The transforms are part of
        the density: do not remove them.

        `pm.find_MAP` sees rho_u's mass at zero and `fit_map` does not, so they can differ; with groups there is no
        useful mode. `pm.find_hessian` is in the ``_latent__`` variables, and first compiles for about two minutes.
        """
        from bayes_sfa.inference.pymc.graph import graph_of

        return graph_of(self._model)

    def loglik(self, params: Mapping[str, float] | pd.Series) -> pd.Series:
        """A Series of each row's log-likelihood of its outcome and its treatment, at a mapping of `labels` to values.

        A panel has one for each producer. They are not weighted.

        Examples
        --------
        >>> round(float(model.loglik(fit.params).sum()), 1), round(fit.loglik, 1)
        (-418.8, -418.8)
        """
        model = self._model
        model.design.refuse_groups(
            Call("loglik"), "A posterior's log_likelihood has each row's, given those intercepts."
        )
        return self._with_findings(model.loglik_by_unit(model.layout.vector(params)))

    def fit_mle(
        self, *, starts: int | None = None, cov: str | None = None, cluster: str | None = None
    ) -> Estimate[Frontier]:
        """Maximise the likelihood over all parameters at once, from several starting points, and return an `Estimate`.

        Parameters
        ----------
        starts
            How many starting points to try. By default, more are tried when the first few disagree. A model with many
            determinants of inefficiency for its sample is searched further for regular peaks in any case.
        cov
            Standard errors from the "hessian", the outer product of scores ("opg", the paper's), the "sandwich", or
            by "cluster". The default is the first, or with `weights` the sandwich.
        cluster
            The column that names each row's cluster.

        Examples
        --------
        >>> clustered = model.fit_mle(cluster="village")
        >>> clustered.summary().loc[["beta[log(land)]", "beta[program]"], ["estimate", "std_error"]].round(2)
                         estimate  std_error
        parameter
        beta[log(land)]      0.60       0.02
        beta[program]        0.25       0.04
        """
        from bayes_sfa.results.estimate import estimate

        return estimate(self, "mle", starts, cov, cluster)

    def fit_map(self, *, starts: int | None = None) -> Estimate[Frontier]:
        """Return the posterior's mode as an `Estimate`, on the natural scale and without the mass at rho_u = 0.

        Under ``priors="flat"`` it is the maximum likelihood estimate. Otherwise it has Hessian standard errors, Wald
        intervals and the first-stage tests only.

        Examples
        --------
        >>> mode = model.fit_map()
        >>> round(float(mode.params["beta[program]"]), 2)
        0.25
        """
        from bayes_sfa.results.estimate import estimate

        return estimate(self, "map", starts)

    def sample(
        self,
        draws: int = 1000,
        *,
        tune: int | None = None,
        chains: int = 4,
        random_seed: int | None = None,
        progressbar: bool = True,
        target_accept: float | None = None,
        cores: int | None = None,
        engine: str = "compiled",
        scheduler: str | None = None,
        nuts_sampler: str = "nutpie",
    ) -> Posterior[Frontier]:
        """Draw from the posterior, by default with NUTS, and return a `Posterior`. It warns if it has not converged.

        Parameters
        ----------
        draws, tune
            The draws that each chain keeps, and the warm-up draws before them. The default engine warms up for 150
            draws unless `tune` is given, and for twice as long when it repeats a run.
        random_seed
            The same seed gives the same draws, on any number of cores. Without one, a seed is chosen and recorded.
        target_accept
            By default 0.9, or 0.96 for a posterior that is far from normal. A run that diverges or mixes slowly is then
            repeated with smaller steps and thinning. A value of your own is used for one run, as it is.
        cores
            How many chains, or threads of importance sampling, run at once. By default, one on each processor.
        engine
            "compiled" gives nutpie a density that is compiled once and kept, and is faster than "pymc", which runs
            `pymc.sample` on `pymc_model`. "importance" is for large samples. It weights draws from a normal
            approximation by the exact density, and falls back on "compiled", with a finding, if the weights are poor.
            All draw from the same posterior.
        scheduler
            The address of a Dask scheduler, over whose workers the "importance" engine spreads its evaluations.
        nuts_sampler
            With the "pymc" engine, "numpyro" or "blackjax" in place of "nutpie". They need ``bayes-sfa[jax]``, are
            slower, and run all the chains at once whatever `cores` is.

        Notes
        -----
        The "pymc" engine uses 500 warm-up draws and keeps every third draw. Refits, as in
        `Posterior.prior_sensitivity`, then use the default engine.

        Importance sampling has no chains. It gives one series of ``chains * draws`` draws, without R-hat or
        divergences, and uses `tune` and `target_accept` only if it falls back. Its refits try it too.

        Examples
        --------
        >>> post = model.sample(random_seed=7, progressbar=False)
        >>> post.convergence.ok
        True
        """
        from bayes_sfa.inference.sampling import sample

        fit = sample(
            self._model,
            draws=draws,
            tune=tune,
            chains=chains,
            random_seed=random_seed,
            target_accept=target_accept,
            cores=cores,
            progressbar=progressbar,
            engine=engine,
            nuts_sampler=nuts_sampler,
            scheduler=scheduler,
        )
        return self._as_posterior(fit)

    def posterior(self, idata: Any, *, random_seed: int = 0) -> Posterior[Frontier]:
        """Turn any draws of `pymc_model` into a `Posterior`. It warns if they have not converged.

        Parameters
        ----------
        idata
            What `pymc.sample` or another sampler returned. It is left as it is.
        random_seed
            Fixes what the posterior's methods simulate, such as each row's inefficiency.

        Notes
        -----
        It refuses draws of other terms or another outcome, and warns if they fit the data far worse than the mode does.
        It cannot see a small change in the model, or other priors.

        Examples
        --------
        >>> idata = post.idata  # or pm.sample(model=model.pymc_model)
        >>> list(model.posterior(idata).effects().index)
        ['output', 'frontier', 'inefficiency', 'efficiency']
        """
        from bayes_sfa.inference.sampling import adopt

        return self._as_posterior(adopt(self._model, idata, random_seed))

    def _as_posterior(self, fit: Sampled) -> Posterior[Frontier]:
        from bayes_sfa.results.posterior import posterior_of

        warn_of(fit.convergence.findings, FitWarning)
        return posterior_of(self, fit)

    def simulate(self, params: Mapping[str, float] | pd.Series, *, random_seed: int | None = None) -> pd.DataFrame:
        """Return the model's rows with a new treatment and outcome, simulated at a mapping of `labels` to values.

        The treatment keeps its own coding. The formula's left side may be a column or its log, log1p, arcsinh or square
        root, shifted or scaled. Interactions in the formulas follow the new treatment. So does a column that the model
        recognised as computed from the treatment, such as a product; any other column stays as it is. With groups, new
        intercepts are drawn. Each row also gets its `true_inefficiency` and `true_efficiency`.

        Examples
        --------
        >>> no_shift = model.simulate({**fit.params, "beta[program]": 0}, random_seed=1)
        >>> list(no_shift.columns.difference(farms.columns))
        ['true_efficiency', 'true_inefficiency']
        """
        return simulate_frame(self._model, params, random_seed)

    def prior_predictive(self, draws: int = 500, *, random_seed: int | None = None) -> PredictiveCheck:
        """Compare the data with `draws` data sets simulated from the priors alone, and return a `PredictiveCheck`.

        Examples
        --------
        >>> check = model.prior_predictive(draws=200, random_seed=1)
        >>> list(check.summary())
        ['observed', 'median', 'lower', 'upper', 'prob_above']
        """
        from bayes_sfa.analysis.predictive.replications import from_prior
        from bayes_sfa.results.model_checks import PredictiveCheck

        return self._with_findings(PredictiveCheck(self._model.design, from_prior(self._model, draws, random_seed)))


def _specification_in_words(specification: Specification) -> list[Part]:
    """A line for each formula, one for the errors if they are not the paper's, and one for extensions' arguments."""
    parts: list[Part] = []
    formula_arguments = [BLOCKS[block].argument for equation in EQUATIONS.values() for block in equation.blocks]
    for argument in formula_arguments:
        if argument == "input_equations":
            parts += [f"Chosen input: {equation}" for equation in specification.input_equations or ()]
        elif specification[argument]:
            heading = "Frontier" if argument == "formula" else argument.replace("_", " ").capitalize()
            parts.append(f"{heading}: {specification[argument]}")
    if specification.assumptions != Specification("").assumptions:
        parts.append(f"Errors: {specification.assumptions}.")
    built_in = {*signature(Frontier).parameters, *formula_arguments}
    options = [Option(name, value) for name, value in specification.stated().items() if name not in built_in]
    if options:
        parts.append(Message("Extensions: ", Message.join(", ", options), "."))
    return parts
