"""How a maximum likelihood estimate or a posterior mode tells of itself."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import pandas as pd

from bayes_sfa.analysis.efficiency.scores import mean_table
from bayes_sfa.analysis.hypotheses import run_test
from bayes_sfa.analysis.intervals import interval_table, summary_table, wald_table
from bayes_sfa.analysis.priors.sensitivity import Sensitivity
from bayes_sfa.checks.fit import caveats
from bayes_sfa.design.interactions import interaction_notes
from bayes_sfa.errors import PROB
from bayes_sfa.findings import Finding
from bayes_sfa.inference.mle.point import Point
from bayes_sfa.report.account import COMPARED, MEANS, Account, Passage
from bayes_sfa.report.html import Section
from bayes_sfa.report.sections import of_estimate
from bayes_sfa.report.text.labels import Labels
from bayes_sfa.text import p_value


@dataclass(frozen=True, eq=False)
class EstimateAccount(Account):
    """The account of a maximum likelihood estimate or a posterior mode."""

    fit: Point

    @cached_property
    def _inherent(self) -> tuple[Finding, ...]:
        return caveats.of_estimate(self.fit)

    @property
    def method(self) -> str:
        return {"mle": "maximum likelihood", "map": "the posterior mode"}[self.fit.method]

    def estimates(self) -> Passage:
        fit, table = self.fit, wald_table(self.fit, PROB)
        title, facts = self._heading(
            {"mle": "Maximum likelihood estimate", "map": "Posterior mode"}[fit.method],
            f"{'weighted ' * fit.weighted}log-likelihood {fit.optimum.loglik:.3f}; "
            f"standard errors from {of_estimate.source_of(fit)}; {PROB:.0%} Wald intervals.",
        )
        table.attrs = {}  # its notes are findings
        shown = table if table["note"].any() else table.drop(columns="note")
        return title, [facts, shown.assign(pvalue=table["pvalue"].map(p_value)), *interaction_notes(fit.design)]

    def parameters(self) -> pd.DataFrame:
        return summary_table(self.fit, PROB)

    def checks(self) -> dict[str, Callable[[], Passage]]:
        fit, checks = self.fit, dict[str, Callable[[], Passage]]()
        if fit.method == "mle" and "rho_u" in fit.layout.variables:
            checks["the test of rho_u"] = lambda: ("Is rho_u zero?", [run_test(fit, "rho_u", {}).verdict])
        means = partial(mean_table, fit, None, "treatment", PROB)
        return checks | {MEANS: lambda: self._mean_efficiency(means().rename(columns={"sd": "std_error"}))}

    @property
    def converged(self) -> str:
        return "The optimiser converged." * self.fit.at_maximum

    def compared(self, intervals: str, prob: float, progressbar: bool) -> tuple[pd.DataFrame, str, dict[str, float]]:
        fit, table = self.fit, summary_table(self.fit, prob)[COMPARED]
        if intervals != "wald":
            found = interval_table(fit, intervals, None, prob, 1, None, progressbar)
            notes = found["note"].where(table["std_error"].notna(), table["note"])
            table = table.assign(lower=found["lower"], upper=found["upper"], note=notes)
        return (
            table,
            "the fit has problems" * bool(fit.problems),
            {"log-likelihood": fit.optimum.loglik, "AIC": fit.aic},
        )

    def sections(self, sensitivity: bool | Sensitivity, labels: Labels) -> list[Section]:
        return of_estimate.sections(self.fit, self.ledger, self.findings, labels)
