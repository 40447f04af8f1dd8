"""How a fit tells of itself: in print, at the terminal, in a comparison and in the report.

Each kind of fit has its own account, so no caller asks which kind it holds. All of them show the same `findings`.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayes_sfa.analysis.effects import effect_table
from bayes_sfa.analysis.efficiency.aggregates import intercept_table, period_table
from bayes_sfa.analysis.efficiency.scores import group_table
from bayes_sfa.analysis.priors.sensitivity import Sensitivity
from bayes_sfa.checks.fit import caveats
from bayes_sfa.display import Part, noted, notes_of
from bayes_sfa.errors import PROB, Error
from bayes_sfa.findings import NOTE, Finding, Ledger, Pending, ranked
from bayes_sfa.inference.fit import COLUMNS, Fit
from bayes_sfa.inference.sampling import Sampled
from bayes_sfa.io.files import PathLike, atomic_write
from bayes_sfa.report.document import Report, Voice
from bayes_sfa.report.html import Section
from bayes_sfa.report.sections import assumptions, shared, together
from bayes_sfa.report.sections.assumptions import ROBUSTNESS, Challenge
from bayes_sfa.report.sections.opening import data_sections
from bayes_sfa.report.text import cautions, headline, wording
from bayes_sfa.report.text.labels import Given, Labels, labels_of

#: A heading, and what stands under it.
Passage = tuple[str, list[Part]]

COMPARED = ["estimate", "std_error", "lower", "upper", "note"]
MEANS, _EFFECTS = "the table of mean efficiency", "the printed table of effects"
_ENDS = 3  # the groups that are printed at each end of their ranking
_PRINTED_CELLS = 20_000_000  # the values of theta times the rows that printing a fit may spend on its effect


class Account(ABC):
    """What the two accounts share."""

    fit: Fit

    @cached_property
    def ledger(self) -> Ledger:
        """What the optional analyses have found so far, and which parts have failed."""
        return Ledger()

    @property
    def findings(self) -> tuple[Finding, ...]:
        """Every caveat, the gravest first."""
        untested = [] if self.ledger.found.get(ROBUSTNESS) else caveats.untested(self.fit.design)
        return ranked([*self._inherent, *self.ledger.findings, *untested])

    @cached_property
    def pending(self) -> Pending:
        """The same, for a table to carry."""
        return Pending.of(lambda: self.findings)

    def __getstate__(self) -> dict[str, Any]:
        # A copy of `pending` would miss whatever is found later.
        return {name: value for name, value in vars(self).items() if name != "pending"}

    @cached_property
    def challenged(self) -> Challenge:
        """The refits under other assumptions, once `challenge` has made them."""
        return Challenge("The robustness check needs a posterior, which sample() gives.")

    def challenge(self, wanted: bool | None, request: str, **workers: Any) -> None:
        """Run the robustness check if it is `wanted`, or by default if the rows are few. `request` says how to ask."""
        return

    @property
    @abstractmethod
    def _inherent(self) -> tuple[Finding, ...]:
        """The caveats that follow from the fit alone."""

    @property
    @abstractmethod
    def method(self) -> str:
        """How the fit was made, to follow "fitted by"."""

    @property
    @abstractmethod
    def converged(self) -> str:
        """That the computation converged, in words. If it did not, this is empty and a finding says so."""

    @abstractmethod
    def estimates(self) -> Passage:
        """The title, a line of facts, and the parameters."""

    @abstractmethod
    def parameters(self) -> pd.DataFrame:
        """The fit's summary for a file that has no footnotes, with any remarks in a column."""

    @abstractmethod
    def checks(self) -> dict[str, Callable[[], Passage]]:
        """What the terminal adds about rho_u and, last, about the groups' efficiency, by the name of each part."""

    @abstractmethod
    def compared(self, intervals: str, prob: float, progressbar: bool) -> tuple[pd.DataFrame, str, dict[str, float]]:
        """For `column`: the parameters, a few words if the fit is in doubt, and its measures of fit."""

    @abstractmethod
    def sections(self, sensitivity: bool | Sensitivity, labels: Labels) -> list[Section]:
        """The report's sections from the estimates on. `sensitivity` is whether to run that analysis, or its result."""

    def examine(self, sensitivity: Callable[[], Sensitivity] | None) -> Sensitivity | None:
        """Run the optional analyses that may add findings, and return that of the priors if it was made."""
        return None

    def printed(self) -> Passage:
        """The fit's repr."""
        title, (facts, *rest) = self.estimates()
        if self.fit.design.treatment_name and (table := self._printed_effect) is not None:
            rest.append(table)
        for heading, parts in self._of_structure(brief=True):
            rest += [f"{heading}:", *parts]
        grave, notes = ([str(each) for each in self.findings if (each.severity == NOTE) == note] for note in (0, 1))
        return title, [facts, *self.headline(), *grave, *rest, *notes, *notes_of(self.fit.design.data)]

    def terminal(self) -> Iterator[Passage]:
        """What the command line prints before `closing`."""
        title, (facts, *rest) = self.estimates()
        if self.challenged.refits:
            yield self.robustness()
        yield title, [facts, *self.headline(), *rest]
        checks = list(self.checks().items())
        if self.fit.design.treatment_name:
            checks.insert(-1, (_EFFECTS, self._effects))
        yield from filter(None, (self.ledger.attempt(part, make) for part, make in checks))
        yield from self._of_structure(brief=False)
        if not self.challenged.refits:
            yield self.robustness()

    def robustness(self) -> Passage:
        """What the robustness check found, or why it was not run."""
        if refits := self.challenged.refits:
            return "Robustness", [headline.status(self.findings), *assumptions.robustness_parts(refits)]
        return "Robustness", [self.challenged.why_not]

    def closing(self) -> Passage:
        """The command line's last section: every finding, and whether the fit converged."""
        findings = self.findings
        title = "Convergence" + " and caveats" * any(finding.severity != NOTE for finding in findings)
        return title, [*map(str, findings), headline.convergence(self.converged, findings)]

    def column(self, intervals: str, prob: float, progressbar: bool) -> pd.DataFrame:
        """The fit's part of a table of fits side by side."""
        table, caution, measures = self.compared(intervals, prob, progressbar)
        design = self.fit.design
        mean = group_table(self.fit, np.zeros(len(design.index)), None, "treatment", prob).iloc[0][COLUMNS]
        rows = {"mean efficiency": [*mean, caution]}
        rows |= {label: [value, np.nan, np.nan, np.nan, ""] for label, value in measures.items()}
        rows["rows"] = [len(design.index), np.nan, np.nan, np.nan, "simulated data" * design.simulated]
        return pd.concat([table, pd.DataFrame.from_dict(rows, orient="index", columns=COMPARED)])

    def report(
        self,
        sensitivity: bool | Sensitivity,
        voice: Voice = str,
        elasticities: pd.DataFrame | None = None,
        labels: Labels | None = None,
    ) -> Report:
        """Build the report's sections. `elasticities` is a table whose inputs the user has named."""
        labels = labels or labels_of(self.fit.design)
        sections = data_sections(self.fit, self.ledger, labels, self.basis) + self.sections(sensitivity, labels)
        after = [section.title for section in sections].index("Efficiency") + 1
        sections[after:after] = together.sections(self.fit, self.ledger, labels)
        make_lead = partial(assumptions.robustness_section, self.challenged)
        place = 0 if self.challenged.refits else -2  # if it has nothing to show, it goes with the diagnostics
        sections[place:place] = shared.assemble(self.ledger, {"Robustness": make_lead})
        design, refits = self.fit.design, self.challenged.refits
        report = Report(
            design, self.method, self.basis, sections, lambda: self.findings, self.ledger, labels, refits, voice
        )
        make = partial(shared.elasticities, self.fit, elasticities)
        return report.after_estimates(shared.extra(self.ledger, "the elasticities", make))

    def tables(self, sensitivity: bool | Sensitivity = False) -> dict[str, pd.DataFrame]:
        """The report's tables."""
        return self.report(sensitivity).tables()

    def write_report(
        self,
        path: PathLike,
        sensitivity: bool | Sensitivity = True,
        elasticities: pd.DataFrame | None = None,
        first: Callable[[], None] = lambda: None,
        labels: Given | None = None,
    ) -> None:
        """Write the HTML report. `first` is slow work to do once the path is known to be good."""
        if elasticities is not None and "elasticity" not in getattr(getattr(elasticities, "index", None), "names", ()):
            raise Error("The report takes as its elasticities the table that the fit's method of that name returns.")
        if Path(path).suffix.lower() not in (".html", ".htm"):
            raise Error(
                f"The report is a web page, so {Path(path).name} must end in .html. For a PDF, print that page."
            )
        named = labels_of(self.fit.design, labels)
        # Entered first, so that a wrong folder is refused before the work is done.
        with atomic_write(path) as temporary:
            first()
            self.report(sensitivity, elasticities=elasticities, labels=named).write(temporary)

    def headline(self) -> list[str]:
        """Whether the numbers can be used, and what they rest on."""
        return [headline.status(self.findings), self.basis]

    @property
    def basis(self) -> str:
        """The assumptions, and any structure that was fitted."""
        return " ".join([headline.basis(self.fit.design), *headline.structure(self.fit.design).values()])

    def _effects(self) -> Passage:
        subject = shared.subject_of(self.fit.design, "interval", self.findings)
        table = wording.on_cost(effect_table(self.fit, "all", None, PROB), subject.cost)
        scale = "logs" if cautions.is_logged(self.fit.design, self.findings) else "the outcome's units"
        units = f"Efficiency is on its own scale of 0 to 1; the other rows are in {scale}."
        claim = f"{wording.direction(table, subject)} {wording.effect_findings(table, subject)[0][1]}".strip()
        linear = assumptions.beside_linear(self.fit, self.ledger, table.loc["output"])
        parts: list[Part] = [table, units, claim, "" if linear is None else linear]
        weighted = " with their weights" * (self.fit.design.specification.weights is not None)
        return f"Effects of {subject.treatment}, averaged over all rows{weighted}", parts

    def _of_structure(self, *, brief: bool) -> Iterator[Passage]:
        """What is shown of groups and periods. If `brief`, only what costs no pass over the draws and the rows."""
        stated, makers = self.fit.design.specification, dict[str, Callable[[], Passage | None]]()
        if stated.groups is not None:
            makers["the table of the groups' intercepts"] = self._groups
        if stated.period is not None:
            makers |= ({} if brief else {"efficiency over time": self._over_time}) | {together.PLACEBO: self._placebo}
        return filter(None, (self.ledger.attempt(part, make) for part, make in makers.items()))

    def _placebo(self) -> Passage | None:
        table = together.placebo_table(self.fit.design)
        return None if table is None else ("Placebo test of parallel trends", [table])

    def _groups(self) -> Passage:
        table = intercept_table(self.fit, PROB)[["rows", *COLUMNS]].sort_values("mean", ascending=False)
        ends = table if len(table) <= 2 * _ENDS else pd.concat([table.head(_ENDS), table.tail(_ENDS)])
        return "The highest and the lowest of the groups' intercepts", [
            ends,
            together.intercepts_note(self.fit.design.outcome_name),
        ]

    def _over_time(self) -> Passage:
        table = together.readable(period_table(self.fit, "treatment", PROB).drop(columns="sd"))
        return "Mean efficiency over time", [table, together.OVER_TIME]

    @cached_property
    def _printed_effect(self) -> pd.DataFrame | None:
        """The effect beside the linear benchmarks, at a cost that suits a repr."""
        fit, most = self.fit, _PRINTED_CELLS // len(self.fit.design.index)
        if isinstance(fit, Sampled) and len(fit.values) > most >= 200:
            fit = fit.thinned(most)
        make = partial(effect_table, fit, "all", None, PROB)
        effects = self.ledger.attempt(_EFFECTS, make) if len(fit.values) <= most else None
        table = assumptions.beside_linear(self.fit, self.ledger, None if effects is None else effects.loc["output"])
        thinned = [f"This model's effect is from {most:,} of the draws."] * (fit is not self.fit)
        return None if table is None else noted(table, [*notes_of(table), *thinned])

    def _heading(self, what: str, facts: str) -> tuple[str, str]:
        design = self.fit.design
        size = f"{len(design.index):,} rows{' of simulated data' * design.simulated}"
        return f"{what} of a {design.specification.kind} frontier for {design.outcome_name}", f"{size}; {facts}"

    def _mean_efficiency(self, table: pd.DataFrame) -> Passage:
        split = " by group" if self.fit.design.specification.groups is None else " by treatment"
        return "Mean efficiency" + split * bool(self.fit.design.treatment_name), [table]
