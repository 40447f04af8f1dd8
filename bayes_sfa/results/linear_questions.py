"""The methods of `Frontier` that answer by linear regression, and so need no fit."""

import pandas as pd

from bayes_sfa.argument_types import checks_types
from bayes_sfa.design.clusters import cluster_codes
from bayes_sfa.display import notes_of
from bayes_sfa.errors import PROB, FitWarning
from bayes_sfa.findings import OUTPUT
from bayes_sfa.findings.attrs import finding_of
from bayes_sfa.results.provenance import carrying, provenance
from bayes_sfa.results.unfitted import Unfitted


@checks_types()
class LinearQuestions(Unfitted):
    """The effect and the test of parallel trends, with no law assumed for the errors."""

    def linear_benchmarks(self, prob: float = PROB, *, cluster: str | None = None) -> pd.DataFrame:
        """The treatment's effect on the outcome by least squares (`ols`) and by two-stage least squares (`2sls`).

        They assume no law for the errors, so a fit whose effect on output lies far from them deserves a second look.
        They use the weights, and cluster by group or by producer. Where the treatment varies within the producers of a
        panel, each producer and period has an intercept, so that `ols` is a difference in differences. Where they join
        in different periods, read `imputation`, the effect on the treated after Borusyak, Jaravel and Spiess (2024).
        Where `groups` names producers who move in and out, `within` is the estimate with their fixed effects.

        With a lone instrument, `itt` is the intention to treat: the effect of an offer, or of one unit of any other
        instrument, whoever then joins. Two or three offers each have a row, such as ``itt[voucher]``.

        The intervals are widened where an estimate rests on few clusters; see ``attrs["degrees_of_freedom"]``.

        Parameters
        ----------
        cluster
            The column by which to cluster the standard errors and the first-stage F, in place of the model's groups or
            producers. In a panel its clusters must hold whole producers.

        Examples
        --------
        >>> model.linear_benchmarks().round(2)
                   estimate  std_error  lower  upper
        estimator
        ols            0.42       0.03   0.36   0.47
        2sls           0.33       0.04   0.25   0.41
        itt           -0.03       0.00  -0.04  -0.02
        >>> model.linear_benchmarks(cluster="village")["std_error"].round(2).to_dict()
        {'ols': 0.02, '2sls': 0.03, 'itt': 0.0}
        """
        from bayes_sfa.linear.benchmarks import benchmark_table

        design = self._model.design
        clusters = None if cluster is None else cluster_codes(design, cluster)
        table = benchmark_table(design, prob, clusters, cluster)
        own = list(filter(None, map(finding_of, notes_of(table))))
        for finding in own:
            finding.warn(FitWarning)
        return carrying(table, provenance([*own, *design.findings], design.simulated), (OUTPUT,))

    def placebo(self, prob: float = PROB) -> pd.DataFrame:
        """Test that joiners and the others moved in parallel, in a panel with two rounds before the programme.

        Each row is the joiners' lead in one period, less their lead in the last period before the programme, by least
        squares on untreated rows. ``attrs["pvalue"]`` tests that all are zero. Where producers join in different
        periods, a second test looks for a dip just before joining and for each cohort's own trend. The verdict then
        rests on ``attrs["pvalue_overall"]``, which allows for both.

        Examples
        --------
        >>> round(float(panel.placebo().attrs["pvalue"]), 2)
        0.31
        """
        from bayes_sfa.linear.placebo import placebo

        return self._with_findings(placebo(self._model.design, prob), about=(OUTPUT,))
