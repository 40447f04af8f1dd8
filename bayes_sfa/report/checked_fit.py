"""A fit together with its findings, and with the optional analyses that can add to them.

The checks that every fit gets run when its findings are first read. A posterior also has three costly analyses, which
run on request: leave-one-out, prior sensitivity and the robustness check. What they find is kept in the ledger, so
that every later output shows it.
"""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import pandas as pd

from bayes_sfa.analysis.breakdown import EffectCurve, find_curve, obstacle
from bayes_sfa.analysis.comparison.loo import influential_rows, pointwise_loo
from bayes_sfa.analysis.predictive.replications import Replications, from_posterior
from bayes_sfa.analysis.priors.sensitivity import Sensitivity, findings_of
from bayes_sfa.analysis.robustness.conclusions import findings_from
from bayes_sfa.analysis.robustness.refits import Checks, Refits
from bayes_sfa.analysis.robustness.search import refit_all
from bayes_sfa.checks.fit import caveats
from bayes_sfa.errors import PROB, check_choice, check_probability
from bayes_sfa.findings import OUTPUT, SERIOUS, Finding, Ledger, Pending, ranked
from bayes_sfa.inference.mle.point import Point
from bayes_sfa.inference.sampling import Sampled
from bayes_sfa.inference.survey import can_correct
from bayes_sfa.messages import Either, Message, Option, Text
from bayes_sfa.numerics.types import Codes
from bayes_sfa.parallel import check_workers
from bayes_sfa.report.text import headline

# The optional analyses' names in the ledger. Saved fits hold them, so they cannot change.
PREDICTIVE = "the predictive check"
SENSITIVITY = "the analysis of prior sensitivity"
LOO = "the leave-one-out check"
ROBUSTNESS = "the robustness check"
BREAKDOWN = "the search for the breakdown point"

#: Above this many rows a report leaves out leave-one-out.
MOST_LOO_ROWS = 5_000
#: Above this many rows the robustness check runs only on request.
MOST_ROBUSTNESS_ROWS = 5_000


class CheckedFit:
    """An estimate or a posterior, with all that has been found out about it so far.

    Attributes
    ----------
    ledger
        What the optional analyses have found, and which parts have failed.
    refits
        The refits under other assumptions, once the robustness check has run.
    """

    def __init__(self, fit: Point | Sampled) -> None:
        self.fit = fit
        self.design = fit.design
        self.ledger = Ledger()
        self.refits: Refits | None = None
        self._why_robustness_was_skipped: Text = ""
        self._breakdowns: dict[tuple[str, float], EffectCurve] = {}

    @property
    def cluster(self) -> str | None:
        """The column by which an estimate's standard errors are clustered, if any."""
        return self.fit.cluster if isinstance(self.fit, Point) else None

    @property
    def clusters(self) -> Codes | None:
        """Each row's cluster in that column."""
        return self.fit.clusters if isinstance(self.fit, Point) else None

    @property
    def findings(self) -> tuple[Finding, ...]:
        """Every finding, the gravest first."""
        untested = [] if self.robustness_was_checked else caveats.untested(self.design)
        return ranked([*self._own_findings, *self.ledger.findings, *untested])

    @cached_property
    def pending(self) -> Pending:
        """The same as lines for a table to carry, which are computed only when they are read."""
        return Pending.of(lambda: self.findings)

    def __getstate__(self) -> dict[str, Any]:
        # `pending` is pickled as a plain tuple, which would miss whatever is found later.
        return {name: value for name, value in vars(self).items() if name != "pending"}

    @cached_property
    def _own_findings(self) -> tuple[Finding, ...]:
        """Those that follow from the fit alone."""
        if isinstance(self.fit, Point):
            return caveats.of_estimate(self.fit)
        return caveats.of_posterior(self.fit, self.predictive_check)

    @cached_property
    def predictive_check(self) -> Replications | None:
        """A posterior's predictive check, unless it fails."""
        if not isinstance(self.fit, Sampled):
            return None
        return self.ledger.attempt(PREDICTIVE, partial(from_posterior, self.fit))

    @cached_property
    def loo(self) -> pd.DataFrame | None:
        """A posterior's pointwise leave-one-out scores, unless they fail or the rows are many."""
        if not isinstance(self.fit, Sampled) or len(self.design.index) > MOST_LOO_ROWS:
            return None
        scores = self.ledger.attempt(LOO, partial(pointwise_loo, self.fit))
        self.ledger.found[LOO] = () if scores is None else tuple(influential_rows(scores, self.design.unit_name))
        return scores

    def examine(self, check_priors: Callable[[], Sensitivity] | None) -> Sensitivity | None:
        """Run leave-one-out, and `check_priors` if it is given. Return the result of that, unless it fails."""
        _ = self.loo  # reading it records its findings
        if check_priors is None:
            return None
        analysis = self.ledger.attempt(SENSITIVITY, check_priors)
        if analysis is not None:
            self.keep_sensitivity(analysis)
        return analysis

    def keep_sensitivity(self, analysis: Sensitivity) -> None:
        """Put the verdict on the priors among the findings, in place of an earlier one."""
        self.ledger.failed.pop(SENSITIVITY, None)
        self.ledger.found[SENSITIVITY] = tuple(findings_of(analysis))

    def breakdown(self, on: str, prob: float) -> EffectCurve:
        """The effect's curve to its breakdown point. It is found once, and kept."""
        check_choice("on", on, ("all", "treated", "untreated"))
        check_probability("prob", prob)
        if (on, prob) not in self._breakdowns:
            self._breakdowns[on, prob] = find_curve(self.fit, on, prob)
        return self._breakdowns[on, prob]

    @property
    def known_breakdown(self) -> EffectCurve | None:
        """The curve for all rows at the default `prob`, which the outputs show. It is None until it has been found."""
        return self._breakdowns.get(("all", PROB))

    def wants_breakdown(self, checks_priors: bool) -> bool:
        """Whether a report should find the breakdown point. For a posterior, only if it makes other refits anyway."""
        if not self.design.compares_arms or obstacle(self.fit) is not None:
            return False
        if any(finding.severity == SERIOUS and finding.bears_on(OUTPUT) for finding in self.findings):
            return False
        if isinstance(self.fit, Point):
            return True
        return (checks_priors or self.refits is not None) and len(self.design.index) <= MOST_ROBUSTNESS_ROWS

    def run_breakdown(self, checks_priors: bool) -> None:
        """Find the breakdown point if a report wants it. A failure is a finding."""
        if self.wants_breakdown(checks_priors):
            self.ledger.attempt(BREAKDOWN, partial(self.breakdown, "all", PROB))

    def run_robustness(
        self, wanted: bool | None, *, n_jobs: int = 1, scheduler: str | None = None, progress: str | None = None
    ) -> None:
        """Run a posterior's robustness check, once. If `wanted` is None, it runs unless the rows are many."""
        if not isinstance(self.fit, Sampled) or self.refits is not None:
            return
        if wanted is None and len(self.design.index) > MOST_ROBUSTNESS_ROWS:
            self._why_robustness_was_skipped = Message(
                f"Above {MOST_ROBUSTNESS_ROWS:,} rows it runs only on request, with ", Option("robustness", True), "."
            )
        elif wanted is not None and not wanted:
            self._why_robustness_was_skipped = "It was left out on request."
        else:
            self.ledger.attempt(ROBUSTNESS, partial(self.refitted, PROB, n_jobs, scheduler, progress))

    def refitted(self, prob: float, n_jobs: int, scheduler: str | None, progress: str | None) -> Refits:
        """A posterior's refits. They are made once, and kept."""
        assert isinstance(self.fit, Sampled)
        check_probability("prob", prob)
        check_workers(n_jobs, scheduler)
        refits = self.refits
        if refits is None:
            refits = refit_all(self.fit, PROB, self._checks_of, n_jobs=n_jobs, scheduler=scheduler, progress=progress)
            self.keep_refits(refits)
        return refits.at(prob)

    def _checks_of(self, fit: Sampled) -> Checks:
        checked = self if fit is self.fit else CheckedFit(fit)
        return caveats.of_refit(fit, checked.predictive_check)

    def keep_refits(self, refits: Refits) -> None:
        """Keep the refits, and put their verdict among the findings in place of an earlier one."""
        self.refits = refits
        self.ledger.failed.pop(ROBUSTNESS, None)
        self.ledger.found[ROBUSTNESS] = tuple(findings_from(refits))

    @property
    def robustness_was_checked(self) -> bool:
        """Whether the findings hold a verdict of the robustness check, from this session or from a saved fit."""
        return bool(self.ledger.found.get(ROBUSTNESS))

    @property
    def why_no_refits(self) -> Text:
        """Why `refits` is None."""
        if not isinstance(self.fit, Sampled):
            return Message(
                "The robustness check needs a posterior, which ", Either("sample()", "--method nuts"), " gives."
            )
        if ROBUSTNESS in self.ledger.failed:
            return "The robustness check failed, and a warning says why."
        not_run = "The robustness check was not run."
        if self.robustness_was_checked:
            not_run = (
                "The robustness check was not run again, but its verdict was saved with the fit, and is among the "
                "findings."
            )
        return Message.join(" ", [not_run, self._why_robustness_was_skipped])

    @property
    def method(self) -> str:
        """How the fit was made, to follow "fitted by"."""
        if isinstance(self.fit, Sampled):
            return "sampling the posterior"
        return "maximum likelihood" if self.fit.method == "mle" else "the posterior mode"

    @property
    def basis(self) -> str:
        """What the results rest on: the assumptions, and any panel, groups or weights."""
        sentences = [headline.basis(self.design), *headline.structure(self.design).values()]
        if isinstance(self.fit, Sampled) and self.design.specification.weights is not None:
            if can_correct(self.fit):
                sentences.append("The posterior's spread is corrected for that design.")
            else:
                sentences.append("There are too few draws to correct the posterior's spread for that design.")
        return " ".join(sentences)

    def headline(self) -> list[str]:
        """What stands above the numbers: which of them may not be used, and what they rest on."""
        return [headline.status(self.findings, self.design), self.basis]

    def convergence(self) -> Text:
        """That the computation converged. It is empty if it did not, or if no number may be used all the same."""
        if isinstance(self.fit, Sampled):
            converged, verdict = self.fit.convergence.ok, self.fit.convergence.verdict
        else:
            converged, verdict = self.fit.at_maximum, "The optimiser converged."
        return headline.convergence(verdict, self.findings) if converged else ""
