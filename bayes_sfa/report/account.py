"""A fit's outputs: its repr, what the command line prints, and its report.

Each is built by walking `sections.SECTIONS`, so all three show the same things in the same order, with the same
findings. A section that fails is left out and becomes a finding.
"""

from collections.abc import Callable, Iterator
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import pandas as pd

from bayes_sfa.analysis.intervals import summary_table
from bayes_sfa.analysis.priors.sensitivity import Sensitivity, prior_sensitivity
from bayes_sfa.analysis.robustness.conclusions import findings_for_preferred
from bayes_sfa.analysis.technology.elasticities import elasticity_table
from bayes_sfa.design.interactions import with_interaction_marks
from bayes_sfa.display import Part, Voice, notes_besides
from bayes_sfa.errors import PROB, Error
from bayes_sfa.findings import NOTE
from bayes_sfa.inference.sampling import Sampled
from bayes_sfa.io.files import PathLike, atomic_write
from bayes_sfa.report.checked_fit import ROBUSTNESS, CheckedFit
from bayes_sfa.report.document import Report
from bayes_sfa.report.render.blocks import Content, left_out
from bayes_sfa.report.sections import SECTIONS, estimates, productivity, robustness
from bayes_sfa.report.sections.section import Page, Passage, Section
from bayes_sfa.report.text.labels import Labels, UserLabels, labels_of


class Account(CheckedFit):
    """A fit with its findings, and every way of showing it. Each `Estimate` and `Posterior` has one."""

    def _sections(self) -> list[Section]:
        return [section for section in SECTIONS if section.applies(self)]

    def printed(self) -> Passage:
        """The fit's repr. Warnings stand above the numbers, and notes below them."""
        title, facts = estimates.heading(self)
        body = self._printed_sections  # first, since a section that fails adds a finding
        findings = self.findings
        return title, [
            facts,
            *self.headline(),
            *(finding for finding in findings if finding.severity != NOTE),
            *body,
            *(finding for finding in findings if finding.severity == NOTE),
            *notes_besides(self.design.data, findings),
            self.convergence() if isinstance(self.fit, Sampled) else "",
        ]

    @cached_property
    def _printed_sections(self) -> list[Part]:
        """Kept, since a notebook asks for the text and for the HTML each time that it shows a fit."""
        parts: list[Part] = []
        for section in self._sections():
            if section.printed is not None:
                parts += self._attempt_in_print(section, section.printed)
        return parts

    def terminal(self) -> Iterator[Passage]:
        """What the command line prints before `closing`. Each section is computed as its turn comes."""
        for section in self._sections():
            if section.terminal is not None:
                yield from self._attempt_in_print(section, section.terminal)

    def _attempt_in_print(self, section: Section, make: Callable[[CheckedFit], list[Any]]) -> list[Any]:
        return self.ledger.attempt(f"the printed section “{section.title}”", partial(make, self)) or []

    def robustness(self) -> Passage:
        """What the robustness check found, or why it was not run."""
        return robustness.terminal(self)[0]

    def closing(self) -> Passage:
        """The command line's last section: every finding, and whether the fit converged."""
        findings = self.findings
        has_caveats = any(finding.severity != NOTE for finding in findings)
        return "Convergence and caveats" if has_caveats else "Convergence", [*findings, self.convergence()]

    def parameters(self) -> pd.DataFrame:
        """The fit's summary for a file that has no footnotes, with any remarks in a column."""
        if isinstance(self.fit, Sampled):
            return with_interaction_marks(self.fit.summary, self.design)
        return summary_table(self.fit, PROB)

    def report(
        self,
        sensitivity: bool | Sensitivity,
        voice: Voice = str,
        elasticities: pd.DataFrame | None = None,
        labels: Labels | None = None,
        intervals: tuple[str, pd.DataFrame] | None = None,
    ) -> Report:
        """Build the report's sections.

        Parameters
        ----------
        sensitivity
            Whether to analyse a posterior's sensitivity to its priors, or such an analysis.
        voice
            Writes the code that the report's sentences mention.
        elasticities
            A table whose inputs the user has named.
        intervals
            "profile" or "score", and the table of those intervals.
        """
        self.run_breakdown(bool(sensitivity))
        page = Page(self, labels or labels_of(self.design), self._sensitivity(sensitivity), elasticities, intervals)
        return self._built(page, voice)

    def _built(self, page: Page, voice: Voice = str) -> Report:
        built = []
        for section in self._sections():
            if section.page is not None:
                name = f"the section “{section.title}”"
                content = self.ledger.attempt(name, partial(section.page, page))
                built.append((section, content or Content([left_out(name)])))
        return Report(self, page.labels, built, voice)

    def page(
        self,
        sensitivity: bool | Sensitivity,
        voice: Voice = str,
        elasticities: pd.DataFrame | None = None,
        labels: Labels | None = None,
    ) -> Report:
        """The report for the HTML page. If the data reject this fit's model, it describes the preferred refit."""
        refits = self.refits
        if refits is None or not self.is_rejected:
            return self.report(sensitivity, voice, elasticities, labels)
        other = Account(refits.trials[refits.preferred].fit)
        other.refits = refits
        other.ledger.found[ROBUSTNESS] = tuple(findings_for_preferred(refits))
        # What was computed for the rejected model is computed again.
        quantities = productivity.quantities_of(elasticities)
        table = elasticity_table(other.fit, **quantities, by=None, prob=PROB) if quantities else None
        checks_priors = True if isinstance(sensitivity, Sensitivity) else sensitivity
        other_labels = None if labels is None else labels.of(other.design)
        return other.report(checks_priors, voice, table, other_labels)

    @property
    def is_rejected(self) -> bool:
        """Whether the robustness check has rejected this fit's model."""
        return self.refits is not None and self.refits.own not in self.refits.kept

    def _sensitivity(self, wanted: bool | Sensitivity) -> Sensitivity | None:
        """Run the analyses that a posterior's report shows, so that their findings are there before it is worded."""
        if not isinstance(self.fit, Sampled):
            return None
        if isinstance(wanted, Sensitivity):
            return self.examine(lambda: wanted)
        may_refit = self.fit.convergence.usable  # refits would inherit settings that have failed
        run = partial(prior_sensitivity, self.fit, None, PROB, may_refit, n_jobs=1, scheduler=None)
        return self.examine(run if wanted else None)

    def tables(self, sensitivity: bool | Sensitivity = False) -> dict[str, pd.DataFrame]:
        """The report's tables."""
        return self._built(Page(self, labels_of(self.design), self._sensitivity(sensitivity))).tables()

    def write_report(
        self,
        path: PathLike,
        sensitivity: bool | Sensitivity = True,
        elasticities: pd.DataFrame | None = None,
        run_first: Callable[[], None] | None = None,
        labels: UserLabels | None = None,
    ) -> None:
        """Write the HTML report. `run_first` is slow work, which waits until the path has been checked."""
        if elasticities is not None and not _is_table_of_elasticities(elasticities):
            raise Error("The report takes as its elasticities the table that the fit's method of that name returns.")
        if Path(path).suffix.lower() not in (".html", ".htm"):
            raise Error(
                f"The report is a web page, so {Path(path).name} must end in .html. For a PDF, print that page."
            )
        checked_labels = labels_of(self.design, labels)
        # Entered first, so that a wrong folder is refused before the work is done.
        with atomic_write(path) as temporary:
            if run_first is not None:
                run_first()
            self.page(sensitivity, elasticities=elasticities, labels=checked_labels).write(temporary)


def _is_table_of_elasticities(table: object) -> bool:
    return isinstance(table, pd.DataFrame) and "elasticity" in table.index.names
