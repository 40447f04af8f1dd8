"""A fit's report, built once and then written as a page or as tables."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import pandas as pd

from bayes_sfa.design.recipe import Design
from bayes_sfa.display import notes_of
from bayes_sfa.findings import Finding, Ledger
from bayes_sfa.report import headline
from bayes_sfa.report.html import Block, Section, Table, draw_figures, render_page
from bayes_sfa.report.sections.shared import shown

#: Rewords the package's own sentences for a reader, as the command line does.
Voice = Callable[[str], str]

_LAST = {"sensitivity": 1, "intervals": 1, "linear benchmarks": 2, "models": 3, "robustness": 3}


@dataclass(frozen=True, eq=False)
class Report:
    """The sections of a report. `findings` is asked as each file is written, so it has every failure until then."""

    design: Design
    method: str
    basis: str
    sections: list[Section]
    findings: Callable[[], tuple[Finding, ...]]
    ledger: Ledger
    voice: Voice = str

    @cached_property
    def drawn(self) -> list[Section]:
        """The sections with their figures drawn. One that cannot be drawn becomes a finding."""
        return draw_figures(self.sections, self.ledger)

    def after_estimates(self, blocks: list[Block]) -> "Report":
        """The same report, with more in its section of estimates."""
        sections = [replace(x, blocks=[*x.blocks, *blocks]) if x.title == "Estimates" else x for x in self.sections]
        return replace(self, sections=sections)

    def with_intervals(self, table: pd.DataFrame, method: str) -> "Report":
        """The same report, with "profile" or "score" intervals."""
        return self.after_estimates([Table("intervals", f"{method.capitalize()} intervals", table, shown=shown(table))])

    def caveats(self) -> tuple[str, ...]:
        """The headline and the findings, as the lines that go with an exported file."""
        findings = self.findings()
        lines = [headline.status(findings), self.basis, *(finding.labelled for finding in findings)]
        return tuple(self.voice(line) for line in lines if line)

    def tables(self) -> dict[str, pd.DataFrame]:
        """The tables, unrounded and by short names. "efficiency" has every row, unless all score 1."""
        blocks = [block for section in self.sections for block in section.blocks if isinstance(block, Table)]
        tables, caveats = {}, self.caveats()
        # A table that may be absent comes last, so that the others keep their places in a workbook.
        for block in sorted(blocks, key=lambda block: _LAST.get(block.name, 0)):
            tables[block.name] = frame = block.frame.copy(deep=False)
            frame.attrs = {**frame.attrs, "notes": self._notes(block), "findings": caveats}
        return tables

    def write(self, path: Path) -> None:
        """Write the HTML page."""
        design, sections = self.design, self.drawn
        findings = [replace(finding, text=self.voice(finding.text)) for finding in self.findings()]
        title = design.data.attrs.get("title")
        kind = f"{design.specification.kind.capitalize()} frontier for {design.outcome_name}"
        treatment = design.treatment_name and f"treatment {design.treatment_name}"
        facts = [title and kind, f"{len(design.index):,} rows", treatment, f"fitted by {self.method}"]
        page = render_page(
            str(title or kind),
            " · ".join(filter(None, facts)),
            [self._voiced(section) for section in sections],
            status=headline.status(findings),
            basis=self.voice(self.basis),
            caveats=findings,
            notes=notes_of(design.data),
            simulated=design.simulated,
        )
        path.write_text(page, "utf-8")

    def _notes(self, table: Table) -> tuple[str, ...]:
        """A table's own notes, less those that are findings."""
        said = {finding.text for finding in self.findings()}
        return tuple(self.voice(note) for note in notes_of(table.frame) if note not in said)

    def _voiced(self, section: Section) -> Section:
        def voiced(block: Block) -> Block:
            if isinstance(block, Table):
                return replace(block, note=" ".join([self.voice(block.note), *self._notes(block)]).strip())
            return self.voice(block) if isinstance(block, str) else block

        findings = [(topic, self.voice(sentence)) for topic, sentence in section.findings]
        return replace(section, blocks=list(map(voiced, section.blocks)), findings=findings)
