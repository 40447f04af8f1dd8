"""The methods of a fit that give the standard tables of an impact article."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, ClassVar

import pandas as pd

from bayes_sfa.analysis.efficiency.distribution import CUTS, distribution_table
from bayes_sfa.analysis.efficiency.metafrontier import gap_table
from bayes_sfa.analysis.groups import By
from bayes_sfa.analysis.mixtures import CLASS
from bayes_sfa.analysis.probit_margins import probit_effect_table
from bayes_sfa.analysis.technology.arms import arm_frontiers
from bayes_sfa.analysis.technology.elasticities import Names
from bayes_sfa.analysis.technology.regularity import regularity_table
from bayes_sfa.analysis.variance_ratios import ratio_table
from bayes_sfa.argument_types import checks_types
from bayes_sfa.display import noted
from bayes_sfa.errors import PROB
from bayes_sfa.findings import CHOICE, DETERMINANTS, EFFICIENCY, SPLIT, TECHNOLOGY
from bayes_sfa.inference.mle.point import Point
from bayes_sfa.inference.sampling import Sampled
from bayes_sfa.numerics.types import Codes
from bayes_sfa.report.text.labels import UserLabels, labels_of
from bayes_sfa.results.provenance import answers_carry_provenance, gives


@checks_types("per", "cuts")
class ArticleTables:
    """A base of `Result`. These tables are for a paper, so they name the data's columns by their labels."""

    if TYPE_CHECKING:  # `Result` has these
        _SPREAD_COLUMN: ClassVar[str]

        @property
        def _fit(self) -> Point | Sampled: ...
        @property
        def _clusters(self) -> Codes | None: ...

    @gives(CHOICE)
    def first_stage_effects(self, prob: float = PROB, *, labels: UserLabels | None = None) -> pd.DataFrame:
        """The average marginal effects of the probit in `first_stage`, and the measures of its fit.

        A numeric column's effect on the probability of joining is for one of its own units, through every term that
        uses it. A dummy or a factor gets the change from its first level. `labels` renames columns, as in `report`.

        Returns
        -------
        DataFrame
            A row for each effect. Then come the number of choices, the log-likelihood, the chi-square of all the slopes
            with its `df`, McFadden's pseudo R², and the share of choices that a threshold of 0.5 classifies correctly.
            With `weights`, `groups` or clusters, the errors are the sandwich's and the chi-square is Wald's.

        Examples
        --------
        >>> table = fit.first_stage_effects(labels={"distance": "Distance (km)"})
        >>> table.loc[["Distance (km)", "pseudo R²"], ["estimate", "std_error"]].round(3)
                       estimate  std_error
        column
        Distance (km)    -0.080      0.001
        pseudo R²         0.377        NaN
        """
        design = self._fit.design
        return labels_of(design, labels).rows_of(probit_effect_table(design, prob, self._clusters))

    @gives(TECHNOLOGY, SPLIT)
    def frontier_by_treatment(self, prob: float = PROB, *, labels: UserLabels | None = None) -> pd.DataFrame:
        """The frontier's coefficients for the "untreated" and the "treated", and their "difference".

        Interact the treatment with the inputs, as in ``translog(land, labor) * program``, to give each arm slopes of
        its own. A coefficient that the formula makes common to both has a difference of exactly zero. `labels` renames
        columns, as in `report`. ``journal_table(fit, by_treatment=True)`` sets the same numbers as a journal does.

        Returns
        -------
        DataFrame
            Under each of the three: `estimate`, `std_error`, `lower`, `upper` and `pvalue`. A posterior gives its mean
            and standard deviation as the first two, and `prob_positive` as the last.

        Examples
        --------
        >>> fit.frontier_by_treatment().xs("estimate", axis=1, level=1).round(2)
                  untreated  treated  difference
        term
        Constant       0.02     0.27        0.25
        ln land        0.60     0.60        0.00
        ln labor       0.29     0.29        0.00
        """
        fit = self._fit
        arms = arm_frontiers(fit.design)
        names = labels_of(fit.design, labels).of(arms.design)
        write = names.in_full if len(fit.layout.frontiers) > 1 else names.parameter
        table = arms.table(fit, prob).rename(index=write).rename_axis("term")
        notes = list(names.notes)
        if not arms.maps["difference"].any(axis=1).all():
            notes.insert(0, "A difference of exactly zero is assumed by the formula, and is not estimated.")
        return noted(table, notes)

    @gives(EFFICIENCY, DETERMINANTS)
    def variance_ratios(self, by: By = None, *, prob: float = PROB) -> pd.DataFrame:
        """λ = σu/σv, γ = σu²/(σu² + σv²), and inefficiency's true share of the errors' variance.

        γ is often read as that share, but a half-normal's variance is only 0.36 σu². The share also counts what λ and γ
        leave out: outliers, failures, the levels of producers and groups, and transient inefficiency.

        Returns
        -------
        DataFrame
            The rows `lambda`, `gamma` and `inefficiency_share`, for each class and each group of `by`. With `regimes`
            the groups are by default the two arms.

        Notes
        -----
        Where the scales have determinants, all three are taken at the average row, in which every term is at its mean.
        They then differ from the ratios of `sigma_u` and `sigma_v`, which are the scales where every term is zero.

        An estimate's intervals are symmetric in log λ and in the shares' log-odds, so they never reach zero and are no
        test of whether there is inefficiency. ``test("inefficiency")`` is.

        Examples
        --------
        >>> fit.variance_ratios()["mean"].round(2).to_dict()
        {'lambda': 3.38, 'gamma': 0.92, 'inefficiency_share': 0.81}
        """
        return ratio_table(self._fit, self._besides_class(by), prob).rename(columns={"sd": self._SPREAD_COLUMN})

    @gives(EFFICIENCY, SPLIT)
    def efficiency_distribution(
        self,
        by: By = None,
        *,
        cuts: Sequence[float] = CUTS,
        of: str = "efficiency",
        per: str = "row",
        given: str = "treatment",
        part: str = "overall",
        labels: UserLabels | None = None,
    ) -> pd.DataFrame:
        """The scores' mean, standard deviation, extremes and quartiles, and the share of them in each band.

        There is a column for all the rows, and one for each group of `by`, which are by default the untreated and the
        treated. ``by="class"`` puts each row in its likeliest class. `compare_efficiency` sets several fits side by
        side.

        Parameters
        ----------
        cuts
            The efficiencies that part the bands. A band includes its lower end.
        of
            "efficiency", or the "technology_gap_ratio" or "meta_efficiency" of `technology_gaps`.
        per
            "row", or in a panel "producer", whose score is the mean of its rows in the group.
        given, part
            As in `efficiency`.
        labels
            Text for the columns in `by`, as in `report`.

        Notes
        -----
        It describes the scores, which are pulled towards their mean, and has no intervals. `mean_efficiency` has them.

        Examples
        --------
        >>> fit.efficiency_distribution(cuts=[0.5, 0.75]).loc[["mean", "median", "share 0.5 to 0.75"]].round(2)
                            all  untreated  treated
        statistic
        mean               0.70       0.67     0.72
        median             0.73       0.68     0.75
        share 0.5 to 0.75  0.42       0.44     0.39
        """
        label = labels_of(self._fit.design, labels).column
        return distribution_table(self._fit, by, cuts, of=of, per=per, given=given, part=part, label=label)

    @gives(SPLIT, EFFICIENCY, TECHNOLOGY)
    def technology_gaps(self, prob: float = PROB) -> pd.DataFrame:
        """Each row's `efficiency`, `technology_gap_ratio` and `meta_efficiency`, whose means `metafrontier` gives.

        `ratio_lower` to `ratio_upper` is the ratio's interval. In a panel, a row from before the programme has no
        ratio. The test of a common technology goes with the table, as it does with `metafrontier`.

        Examples
        --------
        >>> fit.technology_gaps().iloc[:3, :3].round(2)
           efficiency  technology_gap_ratio  meta_efficiency
        0        0.31                  1.00             0.31
        1        0.85                  0.78             0.67
        2        0.73                  0.78             0.57
        """
        return gap_table(self._fit, prob)

    @gives(TECHNOLOGY)
    def regularity(
        self,
        inputs: Names = None,
        *,
        outputs: Names = None,
        logged: bool = False,
        by: By = None,
        prob: float = PROB,
        labels: UserLabels | None = None,
    ) -> pd.DataFrame:
        """The share of rows at which the frontier is monotone in each input, in all, and has the right curvature.

        A production frontier must rise with each input, and be quasi-concave in them. A cost frontier must rise with
        each price and output, and be concave in the prices. A distance function must also have a convex set of outputs.
        All these are conditions on the levels, and not on their logs. Each row is judged on its own arm's frontier.

        Parameters
        ----------
        inputs, outputs, logged
            As in `elasticities`. A cost frontier needs its `outputs`, and its `inputs` are its prices. Include the
            price by which the formula divides the others.
        labels
            Text for the columns, as in `report`.

        Returns
        -------
        DataFrame
            The `share` for each condition, with an interval from `lower` to `upper`. An estimate's share is at the
            estimates, and a posterior's is the mean over 400 of its draws. With `classes`, each has its own rows.

        Examples
        --------
        >>> flexible = model.replace(formula="log(output) ~ translog(land, labor) + program").fit_mle()
        >>> flexible.regularity(["land", "labor"]).round(2)
                                 share  lower  upper
        condition
        land: monotone             1.0    1.0    1.0
        labor: monotone            1.0    1.0    1.0
        monotone in all            1.0    1.0    1.0
        quasi-concave in inputs    1.0    1.0    1.0
        all conditions             1.0    1.0    1.0
        """
        table = regularity_table(self._fit, inputs, outputs, logged, self._besides_class(by), prob)
        return labels_of(self._fit.design, labels).rows_of(table)

    def _besides_class(self, by: By) -> By:
        """Drop ``by="class"``, for a table that always has rows for each class."""
        is_class = isinstance(by, str) and by == CLASS and CLASS not in self._fit.design.data
        return None if is_class and len(self._fit.layout.frontiers) > 1 else by


answers_carry_provenance(ArticleTables)
