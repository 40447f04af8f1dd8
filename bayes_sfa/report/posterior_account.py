"""How a posterior tells of itself."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import pandas as pd

from bayes_sfa.analysis.comparison.loo import influential_rows, pointwise_loo
from bayes_sfa.analysis.efficiency.scores import group_table
from bayes_sfa.analysis.predictive.replications import Replications, from_posterior
from bayes_sfa.analysis.priors.sensitivity import Sensitivity, findings_of, prior_sensitivity
from bayes_sfa.analysis.robustness.conclusions import findings_from
from bayes_sfa.analysis.robustness.refits import Refits, refit_all
from bayes_sfa.analysis.zero_mass import zero_mass
from bayes_sfa.checks.fit import caveats
from bayes_sfa.design.interactions import with_interaction_marks
from bayes_sfa.errors import PROB
from bayes_sfa.findings import Finding
from bayes_sfa.inference.convergence import parameter_summary
from bayes_sfa.inference.fit import COLUMNS
from bayes_sfa.inference.sampling import Sampled
from bayes_sfa.inference.survey import can_correct
from bayes_sfa.report.account import COMPARED, MEANS, Account, Passage
from bayes_sfa.report.html import Section
from bayes_sfa.report.sections import assumptions, of_posterior, shared
from bayes_sfa.report.sections.assumptions import ROBUSTNESS, Challenge
from bayes_sfa.report.text import headline
from bayes_sfa.report.text.labels import Labels


@dataclass(frozen=True, eq=False)
class PosteriorAccount(Account):
    """The account of a posterior."""

    fit: Sampled

    @cached_property
    def check(self) -> Replications | None:
        """The predictive check, unless it fails."""
        return self.ledger.attempt(of_posterior.PREDICTIVE, partial(from_posterior, self.fit))

    @cached_property
    def loo(self) -> pd.DataFrame | None:
        """Each unit's leave-one-out score, unless that fails or the rows are many."""
        if len(self.fit.design.index) > of_posterior.MOST_LOO_ROWS:
            return None
        rows = self.ledger.attempt(of_posterior.LOO, partial(pointwise_loo, self.fit))
        self.ledger.found[of_posterior.LOO] = (
            () if rows is None else tuple(influential_rows(rows, self.fit.design.unit_name))
        )
        return rows

    @cached_property
    def _inherent(self) -> tuple[Finding, ...]:
        return caveats.of_posterior(self.fit, self.check)

    @cached_property
    def challenged(self) -> Challenge:
        return Challenge(self._unchallenged)

    @property
    def _unchallenged(self) -> str:
        saved = " again, but its verdict was saved with the fit, and is among the findings"
        return f"The robustness check was not run{saved * bool(self.ledger.found.get(ROBUSTNESS))}."

    def challenge(self, wanted: bool | None, request: str, **workers: Any) -> None:
        state, workers = self.challenged, {"n_jobs": 1, "scheduler": None, "progress": None} | workers
        if state.refits:
            return
        if wanted or (wanted is None and len(self.fit.design.index) <= assumptions.MOST_ROWS):
            state.why_not = "The robustness check failed, and a warning says why."
            if refits := self.ledger.attempt(ROBUSTNESS, partial(refit_all, self.fit, PROB, **workers)):
                self.accept(refits)
            return
        why = f"Above {assumptions.MOST_ROWS:,} rows it runs only on request, with {request}."
        state.why_not = f"{self._unchallenged} {why if wanted is None else 'It was left out on request.'}"

    def accept(self, refits: Refits) -> None:
        """Keep the refits, and put their verdict among the findings in place of an earlier one."""
        self.challenged.refits = refits
        self.ledger.failed.pop(ROBUSTNESS, None)
        self.ledger.found[ROBUSTNESS] = tuple(findings_from(refits))

    def examine(self, sensitivity: Callable[[], Sensitivity] | None) -> Sensitivity | None:
        _ = self.loo
        analysis = self.ledger.attempt(of_posterior.SENSITIVITY, sensitivity) if sensitivity else None
        return None if analysis is None else self.remember(analysis)

    def remember(self, analysis: Sensitivity) -> Sensitivity:
        """Put the verdict on the priors among the findings, in place of an earlier one."""
        self.ledger.failed.pop(of_posterior.SENSITIVITY, None)
        self.ledger.found[of_posterior.SENSITIVITY] = tuple(findings_of(analysis))
        return analysis

    @property
    def method(self) -> str:
        return "sampling the posterior"

    @property
    def basis(self) -> str:
        if self.fit.design.specification.weights is None:
            return super().basis
        if can_correct(self.fit):
            return f"{super().basis} The posterior's spread is corrected for that design."
        return f"{super().basis} There are too few draws to correct the posterior's spread for that design."

    def estimates(self) -> Passage:
        fit, (chains, draws) = self.fit, self.fit.theta.shape[:2]
        size = f"{chains} chain{'s' * (chains > 1)} of {draws:,} draws"
        title, facts = self._heading("Posterior", f"{size}; seed {fit.seed}; {PROB:.0%} intervals.")
        weighed = fit.model.priors.rho_u_zero or "rho_u" in shared.signed_correlations(fit)
        return title, [facts, fit.summary, zero_mass(fit).verdict if weighed else ""]

    def printed(self) -> Passage:
        title, parts = super().printed()
        return title, [*parts, headline.convergence(self.converged, self.findings)]

    def parameters(self) -> pd.DataFrame:
        return with_interaction_marks(self.fit.summary, self.fit.design)

    def checks(self) -> dict[str, Callable[[], Passage]]:
        return {MEANS: lambda: self._mean_efficiency(group_table(self.fit, None, None, "treatment", PROB))}

    def compared(self, intervals: str, prob: float, progressbar: bool) -> tuple[pd.DataFrame, str, dict[str, float]]:
        table = parameter_summary(self.fit, prob)[COLUMNS].assign(note="").set_axis(COMPARED, axis=1)
        table.attrs = {}  # the column of notes takes their place
        table = with_interaction_marks(table, self.fit.design)
        return table, "the sampler did not converge" * (not self.fit.convergence.ok), {}

    def sections(self, sensitivity: bool | Sensitivity, labels: Labels) -> list[Section]:
        if isinstance(sensitivity, Sensitivity):
            analysis: Sensitivity | None = self.remember(sensitivity)
        else:
            # Refits would inherit the settings with which this fit failed to converge.
            run = partial(prior_sensitivity, self.fit, None, PROB, self.fit.convergence.ok, n_jobs=1, scheduler=None)
            analysis = self.examine(run if sensitivity else None)
        checks = of_posterior.Checks(self.check, analysis, self.loo)
        return of_posterior.sections(self.fit, self.ledger, self.findings, checks, labels)

    @property
    def converged(self) -> str:
        return self.fit.convergence.verdict * self.fit.convergence.ok
