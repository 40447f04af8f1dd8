"""`Result`, the base of `Estimate` and `Posterior`, with the methods that they share.

Each method passes the fit to a function of `analysis`. A public name that only one subclass has is listed in the
other's `_UNAVAILABLE`, so that asking for it there says why it is missing and what to use.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Generic

import pandas as pd

from bayes_sfa.analysis import effects, mixtures
from bayes_sfa.analysis.comparison.class_count import class_count_table
from bayes_sfa.analysis.efficiency import aggregates, margins, metafrontier, scores
from bayes_sfa.analysis.event_study import event_table
from bayes_sfa.analysis.groups import By
from bayes_sfa.analysis.input_tests import input_table
from bayes_sfa.analysis.mixtures import by_class_or_group
from bayes_sfa.analysis.predictive import prediction
from bayes_sfa.analysis.probit_margins import first_stage_table
from bayes_sfa.analysis.technology import elasticities, productivity
from bayes_sfa.analysis.technology.elasticities import Names
from bayes_sfa.argument_types import checks_types
from bayes_sfa.display import Displayed, Part
from bayes_sfa.errors import PROB, Error
from bayes_sfa.findings import CHOICE, DETERMINANTS, EFFICIENCY, OUTPUT, SPLIT, TECHNOLOGY, Finding
from bayes_sfa.findings.record import records_of
from bayes_sfa.inference.mle.point import Point
from bayes_sfa.inference.sampling import Sampled
from bayes_sfa.io.files import PathLike
from bayes_sfa.messages import Message, Option
from bayes_sfa.model.description import D
from bayes_sfa.model.record import record_of
from bayes_sfa.numerics.types import Codes
from bayes_sfa.report.account import Account
from bayes_sfa.report.plots import figures
from bayes_sfa.report.plots.event_study import plot_event_study
from bayes_sfa.report.plots.scores import plot_intervals
from bayes_sfa.report.text.labels import UserLabels, labels_of
from bayes_sfa.report.text.wording import on_cost
from bayes_sfa.results.article_tables import ArticleTables
from bayes_sfa.results.breakdown import Breakdown
from bayes_sfa.results.provenance import answers_carry_provenance, gives, provenance

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.axes import Axes


class UnavailableError(Error, AttributeError):
    """A fit was asked for what only the other kind of fit has. It is an AttributeError so that `hasattr` is False."""


@checks_types("kind", "most", "below", "data", "technical", "others", "path")
class Result(Displayed, ArticleTables, ABC, Generic[D]):
    """What a `Posterior` and an `Estimate` share. Each ``plot_`` method draws on `ax` or new axes, and returns them.

    An estimate's standard errors come by the delta method. A degenerate one has none, nor intervals that need them.
    """

    model: D

    #: What this kind of fit calls the standard deviation of a mean.
    _SPREAD_COLUMN: ClassVar[str]
    #: The public names that only the other kind of fit has, each with the rest of a message that starts with it.
    _UNAVAILABLE: ClassVar[Mapping[str, Message]]

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        answers_carry_provenance(cls)

    if not TYPE_CHECKING:  # a type checker would take every name for an attribute

        def __getattr__(self, name: str) -> Any:
            if name in self._UNAVAILABLE:
                raise UnavailableError(f"{name} ", self._UNAVAILABLE[name])
            return object.__getattribute__(self, name)  # raises Python's own error, or that of a property

    @property
    @abstractmethod
    def _fit(self) -> Point | Sampled: ...

    @cached_property
    def _account(self) -> Account:
        return Account(self._fit)

    @abstractmethod
    def _record(self) -> tuple[dict[str, Any], dict[str, xr.Dataset]]:
        """What a saved fit holds besides the model: entries of its manifest, and groups of arrays."""

    @property
    def _provenance(self) -> dict[str, Any]:
        return provenance(self._account.pending, self._fit.design.simulated)

    @property
    def _clusters(self) -> Codes | None:
        """Each row's cluster, if the user asked for clustered standard errors."""
        return self._account.clusters

    @property
    def findings(self) -> tuple[Finding, ...]:
        """Every caveat, the gravest first. Each is a `Finding`, with a `.kind`, a `.severity` and a `.text`.

        What a report or `prior_sensitivity` finds, or fails to do, joins the list once it has been run.
        """
        return self._account.findings

    @gives(OUTPUT, SPLIT)
    def effects(self, on: str = "all", *, by: By = None, prob: float = PROB) -> pd.DataFrame:
        """The treatment's average effects on "all" rows, the "treated" or the "untreated".

        Returns
        -------
        DataFrame
            The row `output` is the effect on the formula's left side, in logs. It is the sum of `frontier`, the shift
            of the frontier; `inefficiency`, the part that comes through a change in U; and, if the treatment changes
            the noise or the chance of a failure, `noise`. `efficiency` is the effect on exp(-U) itself. On a cost
            frontier the others are effects on cost, so a gain is negative. With `by`, each group has these rows, or
            with ``by="class"`` each class. The last column is a posterior's `prob_positive`, or an estimate's `pvalue`.

        Notes
        -----
        Periods before the programme existed are left out of every average, and a note under the table says which.

        The other regressors are held fixed. With `input_equations` there are two more rows: `inputs` is what the
        treatment does by changing those inputs, and `total` is that plus `output`.

        An estimate's intervals carry the parameters' uncertainty alone, where a posterior's also carry that of the
        rows' own inefficiencies.

        Examples
        --------
        >>> fit.effects(on="treated").round(2)
                      mean    sd  lower  upper  pvalue
        effect
        output        0.34  0.04   0.26   0.41    0.00
        frontier      0.25  0.04   0.17   0.33    0.00
        inefficiency  0.09  0.03   0.02   0.16    0.01
        efficiency    0.05  0.02   0.01   0.08    0.01
        """
        table = by_class_or_group(self._fit, by, lambda fit, by: effects.effect_table(fit, on, by, prob))
        return on_cost(table, self._fit.design.is_cost)

    @gives(OUTPUT)
    def breakdown(self, on: str = "all", *, prob: float = PROB) -> Breakdown:
        """Ask how far the identifying assumption must fail to unsettle the effect on output, and return a `Breakdown`.

        It lets the instrument move the outcome directly, takes that much out, and refits, until the effect's interval
        reaches zero. Several instruments act through their part of the probit's index. In a difference in differences,
        it is the joiners' trend that is allowed to differ from the others'. `on` and `prob` are as in `effects`.

        A posterior takes at most four short refits, which are made once.

        Examples
        --------
        >>> print(fit.breakdown().verdict)
        The 95% interval for the effect on log(output) would reach zero if each unit of distance directly lowered the
        outcome by 0.031, which is 97% of that instrument's whole effect.
        """
        return Breakdown(self._account.breakdown(on, prob), self._account)

    @gives(OUTPUT, SPLIT)
    def event_study(self, of: str = "output", *, prob: float = PROB) -> pd.DataFrame:
        """The effect in each period since joining, with the leads before it, in a panel with periods.

        Parameters
        ----------
        of
            A row of `effects`, such as "efficiency". Only "output" has leads.

        Returns
        -------
        DataFrame
            The index counts the periods since joining, and 0 is the first treated one. From 0 on, a row is the model's
            effect on the `rows` that have been treated for that long. Before 0, it is the joiners' lead over the
            others, less its mean before joining, by least squares on the untreated rows. Leads near zero support
            parallel trends, and ``attrs["pvalue"]`` tests for a drift or a dip before joining.

        Notes
        -----
        The effects differ by period only if a formula has ``exposure()``. Without it, the table gives the linear
        imputation estimates of Borusyak, Jaravel and Spiess (2024) in their place, and says so.

        Examples
        --------
        >>> growing = panel.replace(formula="log(output) ~ log(land) + log(labor) + C(year) + exposure(program)")
        >>> growing.fit_mle(starts=1).event_study()[["rows", "mean", "lower", "upper"]].round(2)
                       rows  mean  lower  upper
        since_joining
        -2              304 -0.01  -0.02   0.01
        -1              304  0.01  -0.01   0.02
         0              304  0.35   0.33   0.37
        """
        return event_table(self._fit, of, prob, self._clusters)

    @gives(EFFICIENCY)
    def efficiency(
        self,
        given: str = "treatment",
        prob: float = PROB,
        *,
        below: float | None = None,
        data: pd.DataFrame | None = None,
        part: str = "overall",
    ) -> pd.DataFrame:
        """Each row's efficiency exp(-U), on the data's own index.

        Parameters
        ----------
        given
            "treatment" uses what a row's choice of treatment says about its inefficiency. "residual" leaves that out,
            as the paper does.
        below
            An efficiency, such as 0.7. Adds `prob_below`, each row's probability of lying under it, by simulation.
        data
            Other rows to score, with their outcomes. They do not update the parameters, so any groups must be known.
        part
            In a panel with `transient`: "persistent" for the efficiency that lasts, and "transient" for that which is
            new in each period. A row's true "overall" efficiency is their product, and its score nearly so.

        Returns
        -------
        DataFrame
            `mean` is the Battese-Coelli score E[exp(-U)], and `lower` to `upper` holds the row's true efficiency with
            probability `prob`. A posterior adds its `sd`. An estimate adds `inefficiency`, which is E[U] after
            Jondrow, Lovell, Materov and Schmidt, and `jlms`, which is exp(-E[U]). Its interval is Horrace and
            Schmidt's, widened for the parameters' uncertainty in a panel, and elsewhere if that is the larger part.
            With ``tails="heavy"``, `prob_outlier` is the row's probability of having the wider noise, or in a panel
            its producer's. `failures` adds `prob_failure`, and `classes` adds `prob_class_1` and so on.

        Examples
        --------
        >>> fit.efficiency().head(3).round(2)
           mean  lower  upper  inefficiency  jlms
        0  0.31   0.24   0.40          1.17  0.31
        1  0.85   0.68   0.99          0.16  0.85
        2  0.73   0.56   0.93          0.32  0.73
        >>> scores = post.efficiency(below=0.7)
        >>> list(scores)
        ['mean', 'sd', 'lower', 'upper', 'prob_below']
        >>> struggling = farms[scores["prob_below"] > 0.9]
        """
        return scores.efficiency_table(self._fit.of_part(part), data, given, prob, below)

    @gives(EFFICIENCY)
    def mean_efficiency(
        self, by: By = None, *, given: str = "treatment", prob: float = PROB, part: str = "overall"
    ) -> pd.DataFrame:
        """The `mean` efficiency of all rows, the untreated and the treated, or of the groups of `by`.

        An estimate's `std_error`, `lower` and `upper` carry the parameters' uncertainty, by the delta method. A
        posterior's `sd`, `lower` and `upper` also carry that of the rows' own inefficiencies.

        `part` is as in `efficiency`.

        Examples
        --------
        >>> fit.mean_efficiency().round(2)
                   rows  mean  std_error  lower  upper
        group
        all         600  0.70       0.01   0.67   0.72
        untreated   296  0.67       0.01   0.64   0.70
        treated     304  0.72       0.01   0.69   0.75
        """
        fit = self._fit.of_part(part)
        table = by_class_or_group(fit, by, lambda fit, by: scores.mean_table(fit, by, given, prob))
        return table.rename(columns={"sd": self._SPREAD_COLUMN})

    @gives(EFFICIENCY, SPLIT)
    def failure_probability(self, given: str = "treatment", *, data: pd.DataFrame | None = None) -> pd.Series:
        """Each row's probability of having failed, given its outcome, in a model with `failures`.

        `given` and `data` are as in `efficiency`.

        Examples
        --------
        >>> flooded = farms.assign(output=farms["output"].where(farms.index >= 30, farms["output"] / 20))
        >>> failed = model.replace(data=flooded, failures="1").fit_map().failure_probability()
        >>> int((failed.head(30) > 0.5).sum()) > 25
        True
        """
        return mixtures.failure_probabilities(self._fit, data, given)

    @gives(EFFICIENCY, TECHNOLOGY)
    def class_probabilities(self, given: str = "treatment", *, data: pd.DataFrame | None = None) -> pd.DataFrame:
        """Each row's probability of each class, given its outcome, in the columns `class_1`, `class_2` and so on.

        In a panel they are its producer's. `given` and `data` are as in `efficiency`.

        Examples
        --------
        >>> mixed = farms.assign(output=farms["output"].where(farms.index >= 200, farms["output"] / 10))
        >>> chances = model.replace(data=mixed, classes=2).fit_map().class_probabilities()
        >>> chances.head(200).mean().round(1).to_dict()
        {'class_1': 0.0, 'class_2': 1.0}
        """
        return mixtures.class_probabilities(self._fit, data, given)

    @gives(EFFICIENCY, TECHNOLOGY, OUTPUT, SPLIT)
    def class_summary(self, prob: float = PROB) -> pd.DataFrame:
        """Each class's `share` of the rows, its mean `frontier` over all rows, and its members' efficiency and effects.

        `effects`, `mean_efficiency`, `marginal_effects` and `elasticities` give more on each class with ``by="class"``.
        There each row counts by its probability of belonging, and stays in its class if it is treated.

        Examples
        --------
        >>> mixed = farms.assign(output=farms["output"].where(farms.index >= 200, farms["output"] / 10))
        >>> table = model.replace(data=mixed, classes=2).fit_map().class_summary()
        >>> table["mean"].unstack()["share"].round(1).to_dict()
        {1: 0.7, 2: 0.3}
        """
        return mixtures.class_table(self._fit, prob).rename(columns={"sd": self._SPREAD_COLUMN})

    def compare_classes(self, most: int = 3) -> pd.DataFrame:
        """Compare this model with one class of technology, two, and so on up to `most`, which is at most 4.

        Returns
        -------
        DataFrame
            For each number: its `parameters`, and the `loglik`, `aic` and `bic` at its posterior mode. `smallest_share`
            is that of its smallest class, and `certainty` is the mean probability of a row's likeliest class. The
            number with the lowest BIC is `chosen`.

        Examples
        --------
        >>> fit.compare_classes(2)["chosen"].to_dict()
        {1: True, 2: False}
        """
        return class_count_table(self._fit, most)

    @gives(EFFICIENCY, SPLIT)
    def efficiency_by_group(
        self,
        by: By = None,
        *,
        reference: Any = None,
        given: str = "treatment",
        prob: float = PROB,
        part: str = "overall",
    ) -> pd.DataFrame:
        """The mean efficiency of each group's rows, by default of the untreated and the treated.

        `gap`, `gap_lower`, `gap_upper` and `prob_higher` (an estimate's `pvalue`) compare each group with `reference`,
        by default the first. A gap describes the groups as they are; `effects` gives what the treatment causes.

        `part` is as in `efficiency`.

        Examples
        --------
        >>> fit.efficiency_by_group()[["mean", "gap", "gap_lower", "gap_upper"]].round(2)
                   mean   gap  gap_lower  gap_upper
        group
        untreated  0.67   NaN        NaN        NaN
        treated    0.72  0.05       0.02       0.08
        >>> by_village = post.efficiency_by_group("village")
        """
        return scores.group_table(self._fit.of_part(part), by, reference, given, prob)

    @gives(EFFICIENCY)
    def producer_efficiency(
        self, given: str = "treatment", prob: float = PROB, *, part: str = "overall"
    ) -> pd.DataFrame:
        """Each producer's mean efficiency over its `rows` in a panel, with an interval for its true value.

        `rank` is its place by that mean, 1 being the most efficient. A posterior adds `rank_lower` and `rank_upper`, an
        interval for its true place. A model with `groups` and no panel gives each group's efficiency, without ranks.

        `part` is as in `efficiency`.

        Examples
        --------
        >>> panel.fit_mle().producer_efficiency().head(3).round(2)
              rows  mean  lower  upper  rank
        farm
        0        3  0.21   0.16   0.26   595
        1        3  0.90   0.74   1.00    51
        2        3  0.63   0.48   0.83   396
        """
        return aggregates.producer_table(self._fit.of_part(part), given, prob)

    @gives(SPLIT, EFFICIENCY, TECHNOLOGY)
    def metafrontier(self, *, prob: float = PROB) -> pd.DataFrame:
        """Compare the untreated and the treated with the better of their two frontiers at each row's inputs.

        Returns
        -------
        DataFrame
            Three rows for each group, each a mean over its rows. `efficiency` is measured against the group's own
            frontier, `technology_gap_ratio` is that frontier as a share of the better one, and `meta_efficiency` is
            their product. A test of a common technology prints under the table, and its `statistic`, `df` and `pvalue`
            are in ``attrs["common_technology"]``.

        Notes
        -----
        Read the test first: chance alone puts one frontier above the other, and so lowers the ratios.

        Examples
        --------
        >>> fit.metafrontier().loc["untreated", ["mean", "lower", "upper"]].round(2)
                              mean  lower  upper
        quantity
        efficiency            0.67   0.64   0.70
        technology_gap_ratio  0.78   0.72   0.84
        meta_efficiency       0.52   0.49   0.56
        """
        return metafrontier.metafrontier_table(self._fit, prob)

    @gives(DETERMINANTS, SPLIT)
    def marginal_effects(
        self, of: str = "efficiency", *, by: By = None, prob: float = PROB, part: str = "overall"
    ) -> pd.DataFrame:
        """The average marginal effect of each column in the inefficiency formula, on "efficiency" or "inefficiency".

        A numeric column's effect is for one of its own units, through every term that uses it. A factor's effect is
        the change from its first level.

        A column that enters only through a threshold, as in ``I(age > 50)``, gets the change from its 10th to its 90th
        percentile, or to a value across the threshold; the row's label names the two values. If `by` follows the
        treatment or the residuals, each row's inefficiency is taken given its outcome and treatment.

        `part` is as in `efficiency`.

        Examples
        --------
        >>> fit.marginal_effects().round(3)
                                        mean     sd  lower  upper  pvalue
        determinant
        program: treated vs untreated  0.048  0.018  0.012  0.084   0.009
        education                      0.010  0.002  0.006  0.014   0.000
        """
        return by_class_or_group(self._fit, by, lambda fit, by: margins.marginal_table(fit, of, by, prob, part))

    @gives(TECHNOLOGY)
    def elasticities(
        self,
        inputs: Names = None,
        *,
        outputs: Names = None,
        logged: bool = False,
        by: By = None,
        prob: float = PROB,
    ) -> pd.DataFrame:
        """A table of the frontier's elasticity in each input, averaged over rows, and the returns to scale.

        Parameters
        ----------
        inputs
            Names of columns. By default, all that the frontier takes the log of.
        outputs
            The columns of output of a cost frontier or a distance function, which its returns to scale need.
        logged
            Whether the named columns that the frontier does not log already hold natural logs.

        Notes
        -----
        The outcome must be in natural logs, and an input's effect on inefficiency is left out. With a zero-use dummy,
        an input's elasticity is the mean among its users, while returns to scale are a mean over all rows.

        A distance function is known by its ratios, as in ``log(milk) ~ log(meat / milk) + log(land)``. Its returns to
        scale are the slopes' sum over the inputs, divided by minus their sum over the outputs. Write ratios in the
        formula. If the data show that a column is per unit of another, as a yield is, returns to scale are withheld,
        but if they lack the numerator nothing can show it.

        Examples
        --------
        >>> fit.elasticities(["land", "labor"]).round(2)
                          mean    sd  lower  upper
        elasticity
        land              0.60  0.01   0.58   0.62
        labor             0.29  0.01   0.27   0.32
        returns to scale  0.89  0.02   0.86   0.93
        """
        return by_class_or_group(
            self._fit, by, lambda fit, by: elasticities.elasticity_table(fit, inputs, outputs, logged, by, prob)
        )

    @gives(TECHNOLOGY, EFFICIENCY, DETERMINANTS, SPLIT)
    def productivity(
        self,
        inputs: Names = None,
        *,
        outputs: Names = None,
        logged: bool = False,
        technical: Names = None,
        by: By = None,
        prob: float = PROB,
    ) -> pd.DataFrame:
        """A panel's growth in total factor productivity and its parts, by Orea's generalised Malmquist index.

        Parameters
        ----------
        inputs, outputs, logged
            As in `elasticities`. A cost frontier needs its `outputs`.
        technical
            The columns whose shift of the frontier is technical change. By default these are the treatment, and the
            trends and dummies that are the same for everyone in each period. Prices and other columns are held fixed.
        by
            "period", "producer", any other grouping, or a list of them. A change belongs to its later row.

        Returns
        -------
        DataFrame
            Mean rates of growth in logs, for each year or other unit of `period`. `technical` is the frontier's shift,
            `efficiency` the fall in U, `scale` the gain from a change of size, and `total` their sum. A gain is
            positive on a cost frontier too. The notes say which part each column went to.

        Notes
        -----
        A change runs from one of a producer's rows to its next. One that spans a gap counts for its whole length, but
        in no single period. The intervals carry the uncertainty of the parameters and of the producers' inefficiency.

        Examples
        --------
        >>> growth = panel.fit_mle().productivity(["land", "labor"], by="period")
        >>> growth["mean"].unstack().round(2)  # the programme starts in year 3
        component  efficiency  scale  technical  total
        year
        2                0.00    0.0       0.01   0.01
        3                0.09    0.0       0.09   0.18
        """
        return productivity.productivity_table(self._fit, inputs, outputs, logged, technical, by, prob)

    @gives(CHOICE)
    def first_stage(self, prob: float = PROB) -> pd.DataFrame:
        """A table of the probit of the treatment, fitted alone by maximum likelihood, with its instruments marked.

        It uses neither the outcome nor the priors. A panel's has one choice for each producer. The standard errors are
        the Hessian's, or with `weights`, `groups` or clusters the sandwich's.

        Examples
        --------
        >>> fit.first_stage().tail(2).round(2)
                          estimate  std_error  lower  upper  pvalue  instrument
        parameter
        gamma[education]     -0.01       0.02  -0.04   0.03    0.69       False
        gamma[distance]      -0.33       0.02  -0.38  -0.29    0.00        True
        """
        return first_stage_table(self._fit.design, prob, self._clusters)

    @gives(TECHNOLOGY)
    def input_tests(self, prob: float = PROB, *, labels: UserLabels | None = None) -> pd.DataFrame:
        """Whether each input in `input_equations` is exogenous, and how strong its instruments are.

        With `labels`, as in `report`, the inputs are written for readers.

        Returns
        -------
        DataFrame
            `control` is the coefficient of the input's error in the frontier, which is zero if the input is exogenous.
            A positive one means that producers use more of it when the outcome would be high anyway. `first_stage_f`
            is the instruments' F, which should be above 10.

        Examples
        --------
        >>> priced = farms.assign(wage=farms["labor"] ** -0.5 * np.random.default_rng(2).lognormal(0, 0.5, 600))
        >>> chosen = model.replace(data=priced, input_equations="log(labor) ~ log(land) + log(wage)")
        >>> tests = chosen.fit_mle().input_tests().loc["log(labor)"]
        >>> bool(tests["pvalue"] > 0.05), bool(tests["first_stage_f"] > 10)
        (True, True)
        """
        label = str if labels is None else labels_of(self._fit.design, labels).input_or_instrument
        return input_table(self._fit, prob, self._clusters, label).rename(columns={"sd": self._SPREAD_COLUMN})

    def predict(
        self, data: pd.DataFrame | None = None, *, kind: str = "outcome", self_selected: bool = True, prob: float = PROB
    ) -> pd.DataFrame:
        """A table of predictions of the formula's left side, usually a log, for new rows or for the model's own.

        A row of a known group has that group's intercept, and one of a new group draws its own. A panel's rows are
        predicted as those of new producers, who have joined if any of the rows given is treated.

        Parameters
        ----------
        data
            The rows. Their outcome is not needed.
        kind
            "outcome" gives a predictive interval, with noise and inefficiency. "frontier" gives the frontier itself.
        self_selected
            Whether the rows chose their treatment, which then says something about their errors. With False, the
            treatment is taken as assigned, and the columns that only explain the choice are not needed. The same
            goes for any inputs in `input_equations`.

        Notes
        -----
        New rows are encoded and centred as the model's own were; an unseen factor level or a missing value is an error.
        Past the fitted range ``cr()`` goes on as a line, and ``bs()`` and ``poly()`` as polynomials, which soon stray.
        An estimate's interval is widened for the standard error of its mean, unless the fit is degenerate.

        Examples
        --------
        >>> farm = pd.DataFrame({"land": 2, "labor": 1, "education": 6, "program": [0, 1]}, index=["without", "with"])
        >>> np.exp(fit.predict(farm, self_selected=False)[["lower", "upper"]]).round(2)  # in units of output
                 lower  upper
        without   0.44   1.74
        with      0.70   2.27
        """
        return prediction.prediction_table(self._fit, data, kind, self_selected, prob)

    def fitted_values(self) -> pd.Series:
        """Each row's frontier, with any group's intercept, at the estimates or the posterior means.

        With `classes`, each class's frontier counts by the row's probability of it. `predict` gives the outcome to
        expect.

        Examples
        --------
        >>> np.exp(fit.fitted_values()).head(3).round(2).tolist()  # what three farms could produce
        [1.25, 2.05, 2.17]
        """
        return prediction.fitted_frontier(self._fit)

    def residuals(self) -> pd.Series:
        """The formula's left side less `fitted_values`: the noise less inefficiency, or plus it on a cost frontier.

        Examples
        --------
        >>> round(float(fit.residuals().skew()), 1)  # inefficiency skews them to the left
        -0.9
        """
        return (self._fit.model.arrays.outcome - self.fitted_values()).rename("residual")

    def plot_effects(
        self,
        ax: Axes | None = None,
        *,
        on: str = "all",
        by: By = None,
        prob: float = PROB,
        labels: UserLabels | None = None,
    ) -> Axes:
        """Draw the treatment's effect on the outcome, split into a frontier shift and a change in inefficiency.

        `labels` renames columns, as in `report`. It returns the axes.

        Examples
        --------
        >>> ax = post.plot_effects(on="treated")
        >>> ax.figure.savefig("effects.png")
        """
        return figures.effects(self._fit, ax, on, by, prob, labels_of(self._fit.design, labels))

    def plot_event_study(
        self, ax: Axes | None = None, *, of: str = "output", prob: float = PROB, labels: UserLabels | None = None
    ) -> Axes:
        """Draw `event_study`: the leads before joining, and the effect in each period since. Return the axes.

        `labels` renames columns, as in `report`.

        Examples
        --------
        >>> ax = panel.fit_mle().plot_event_study()
        """
        design, table = self._fit.design, event_table(self._fit, of, prob, self._clusters)
        return plot_event_study(design, table, ax, labels=labels_of(design, labels), of=of, prob=prob)

    def plot_overlap(self, ax: Axes | None = None) -> Axes:
        """Draw the propensity scores of each group. Where one of them has no rows, effects are extrapolated.

        It returns the axes.

        Examples
        --------
        >>> ax = fit.plot_overlap()
        """
        return figures.overlap(self._fit, ax)

    def plot_efficiency(
        self, ax: Axes | None = None, *, given: str = "treatment", prob: float = PROB, part: str = "overall"
    ) -> Axes:
        """Draw the rows' efficiency intervals, in order of rank. Return the axes.

        `part` is as in `efficiency`.

        Examples
        --------
        >>> ax = fit.plot_efficiency(prob=0.9)
        """
        table = scores.efficiency_table(self._fit.of_part(part), None, given, prob)
        return plot_intervals(table, ax, prob=prob, simulated=self._fit.design.simulated)

    def plot_efficiency_over_time(
        self,
        ax: Axes | None = None,
        *,
        given: str = "treatment",
        prob: float = PROB,
        labels: UserLabels | None = None,
        part: str = "overall",
    ) -> Axes:
        """Draw the mean efficiency in each `period`, of those who ever join a panel's programme and of the others.

        Without `panel`, the lines are of the treated and the untreated rows. In a panel a producer keeps its rank, so
        its efficiency moves only with the terms of `inefficiency` and `inefficiency_mean`. Put time among them to let
        it drift. `labels` renames columns, as in `report`. It returns the axes.

        `part` is as in `efficiency`.

        Examples
        --------
        >>> ax = panel.fit_mle().plot_efficiency_over_time()
        """
        table = aggregates.period_table(self._fit.of_part(part), given, prob)
        return figures.over_time(self._fit, table, ax, prob, labels_of(self._fit.design, labels))

    def plot_efficiency_density(
        self,
        ax: Axes | None = None,
        *,
        by: By = None,
        given: str = "treatment",
        others: Mapping[str, Any] | None = None,
        label: str | float | None = "this model",
        labels: UserLabels | None = None,
    ) -> Axes:
        """Draw the density of the rows' mean scores in each group, by default the untreated and the treated.

        It returns the axes.

        Parameters
        ----------
        others
            Further posteriors or estimates to draw, by name.
        label
            This fit's name among them.
        labels
            Text for the columns in `by`, as in `report`.

        Examples
        --------
        >>> exogenous = model.replace(endogeneity="none").fit_mle()
        >>> ax = fit.plot_efficiency_density(others={"exogenous": exogenous}, label="endogenous")
        """
        if others is not None and not (isinstance(others, Mapping) and label not in others):
            raise Error(
                Option("others"), f' must name each further fit, as in {{"exogenous": fit}}, and not as {label!r}.'
            )
        results: dict[Any, Any] = {label: self, **(others or {})}
        fits = {name: checked_result(name, result)._fit for name, result in results.items()}
        return figures.densities(fits, ax, by, given, labels_of(self._fit.design, labels))

    def save(self, path: PathLike) -> None:
        """Write the model, its data, its priors, the fit and its findings to one netCDF file, which `load` reads.

        Examples
        --------
        >>> post.save("posterior.nc")
        >>> sfa.load("posterior.nc").summary().equals(post.summary())
        True
        """
        from bayes_sfa.io.records import write_record

        entries, groups = self._record()
        write_record(path, record_of(self._fit.model) | entries | {"findings": records_of(self.findings)}, groups)

    def _display(self) -> tuple[str, list[Part]]:
        return self._account.printed()


answers_carry_provenance(Result)


def checked_result(name: object, fit: object) -> Result[Any]:
    """Refuse what is not a fit."""
    if not isinstance(fit, Result):
        raise Error(f"The fit {name!r} is a {type(fit).__name__}. Give what fit_mle, fit_map or sample returns.")
    return fit


def account_of(result: Result[Any]) -> Account:
    """The object that holds a result's findings, and writes its printed form and its report."""
    return result._account
