"""The methods of `Frontier` that describe its sample."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import pandas as pd

from bayes_sfa.argument_types import checks_types
from bayes_sfa.design.clusters import cluster_codes
from bayes_sfa.findings import CHOICE, TECHNOLOGY
from bayes_sfa.results.unfitted import Unfitted

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@checks_types("columns")
class SampleTables(Unfitted):
    """Who is in the sample, and how the treated differ from the untreated."""

    def descriptives(
        self,
        columns: str | Iterable[str] | None = None,
        *,
        by: str | None = None,
        cluster: str | None = None,
        labels: Mapping[Any, str | None] | None = None,
    ) -> pd.DataFrame:
        """An article's first table: means and standard deviations, in all and by group, with tests.

        It describes the rows that the model uses, with their weights. Tests are Welch's, or with weights or clusters
        they use the sandwich, with a small-sample correction. A share in more than two groups gets Pearson's test in
        place of Welch's.

        Parameters
        ----------
        columns : str or list of str, optional
            Columns of the data, which may have gaps. By default those that the formulas read, before any logs, except
            the period and factors of over 20 levels. A factor gives a row for each level's share.
        by : str, optional
            The column whose values make the groups. By default they are the untreated and the treated, or in a panel
            those who never join and those who do, over all periods.
        cluster : str, optional
            The column to cluster by. By default the model's groups, or else its producers.
        labels : dict, optional
            Text for the columns' names, as in `Estimate.report`.

        Returns
        -------
        DataFrame
            "Mean" and "SD" under "All" and under each group. Two groups have the "Difference", the second less the
            first, with its "Mean", "SE" and "p-value". More have one "p-value", under "Equal means". The last rows
            count the observations and any producers. If a variable has gaps, a last column "N" counts its values.
            Word, LaTeX and Markdown set each mean above its standard deviation.

        Examples
        --------
        >>> table = model.descriptives(labels={"land": "Land (ha)"})
        >>> table["Difference"].dropna().round(2)
        statistic     Mean    SE  p-value
        variable
        output        0.42  0.07     0.00
        Land (ha)     0.14  0.16     0.36
        labor        -0.03  0.20     0.89
        education    -0.12  0.28     0.68
        distance     -4.54  0.21     0.00
        >>> sfa.export_table(table, "table_1.docx").name
        'table_1.docx'
        """
        from bayes_sfa.linear.sample.descriptives import descriptives_table
        from bayes_sfa.report.text.labels import labels_of

        design = self._model.design
        table = descriptives_table(design, columns, by, cluster, labels_of(design, labels).column)
        return self._with_findings(table, about=(TECHNOLOGY,))

    def propensity(self) -> pd.Series:
        """Each row's probability of joining, from a probit of the treatment without the instruments.

        An instrument is a term of ``treatment=`` that the outcome's equations leave out. To match on one, put it in the
        frontier or in ``inefficiency=`` too. ``attrs["notes"]`` names those that were left out.

        The probit uses the weights. In a panel it has one choice for each producer, on the terms of its first period.
        Where the covariates predict a choice perfectly, the score is 0 or 1.

        Examples
        --------
        >>> model.propensity().groupby(farms.program).mean().round(3).tolist()
        [0.506, 0.508]
        """
        from bayes_sfa.linear.sample.matching import before_matching
        from bayes_sfa.linear.sample.propensity import propensity_series

        whole, _ = before_matching(self._model.design)
        return self._with_findings(propensity_series(whole), about=(CHOICE,))

    def balance(self, *, cluster: str | None = None, labels: Mapping[Any, str | None] | None = None) -> pd.DataFrame:
        """How the treated and the untreated differ in each term of the probit, other than the instruments.

        It uses the weights, and in a panel each producer's first period.

        Parameters
        ----------
        cluster : str, optional
            The column to cluster the tests by. By default the model's groups.
        labels : dict, optional
            Text for columns or terms, as in `Estimate.report`. With it, even if it is empty, the terms are written for
            readers.

        Returns
        -------
        DataFrame
            The means of the `treated` and the `untreated`, their `difference`, and its `pvalue`. The difference is in
            standard deviations of the treated, which for a dummy is sqrt(p (1 - p)), as in R's MatchIt. Within ±0.1 is
            usually taken as balanced. The test is Welch's, or with weights or clusters it uses the sandwich.

            After matching, those describe the whole sample. The same four follow for the matched rows, with names that
            end in ``_matched``, and with the same standard deviations.

        Examples
        --------
        >>> model.balance().round(2)
                    treated  untreated  difference  pvalue
        term
        log(land)     -0.02      -0.07        0.06    0.49
        log(labor)    -0.03      -0.09        0.05    0.54
        education      5.28       5.39       -0.03    0.68
        """
        from bayes_sfa.linear.sample.balance import balance_table
        from bayes_sfa.linear.sample.matching import before_matching
        from bayes_sfa.report.text.labels import labels_of

        whole, matched = before_matching(self._model.design)
        clusters = None if cluster is None else cluster_codes(whole, cluster)
        names = None if labels is None else labels_of(whole, labels)
        label = str if names is None else lambda term: names.parameter(f"gamma[{term}]")
        table = balance_table(whole, matched, clusters, cluster_name=cluster, label=label)
        return self._with_findings(table, about=(CHOICE,))

    def plot_balance(self, ax: Axes | None = None, *, labels: Mapping[Any, str | None] | None = None) -> Axes:
        """Draw the standardised differences of `balance`, before and after any matching (a Love plot).

        It returns the axes. `labels` renames columns, as in `Estimate.report`.

        Examples
        --------
        >>> ax = model.plot_balance()
        """
        from bayes_sfa.report.plots.balance import plot_balance

        table = self.balance(labels={} if labels is None else labels)
        return plot_balance(table, ax, simulated=self._model.design.simulated)
