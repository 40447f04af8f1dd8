"""A fit's report, built once and then written as a page or as tables."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path

import pandas as pd

from bayes_sfa.analysis.robustness.refits import Refits
from bayes_sfa.design.recipe import Design
from bayes_sfa.display import notes_of
from bayes_sfa.findings import Finding, Ledger
from bayes_sfa.report.answer import NO_ANSWER, Evidence, answer_from
from bayes_sfa.report.html import Answer, Block, Figure, Section, Table, draw_figures, drawn, render_page
from bayes_sfa.report.sections.assumptions import ROBUSTNESS
from bayes_sfa.report.sections.shared import HEADINGS, shown
from bayes_sfa.report.text import headline
from bayes_sfa.report.text.cautions import in_plain_words
from bayes_sfa.report.text.labels import Labels

#: Rewords the package's own sentences for a reader, as the command line does.
Voice = Callable[[str], str]

# What `read_table` has to say of a file is for the analyst, and starts with the file's name.
_OF_READING = re.compile(r"[^:\n]*\.[A-Za-z]\w{1,7}: ")
_RANKINGS = ("efficiency", "producer efficiency", "group effects")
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
    labels: Labels
    refits: Refits | None = None
    voice: Voice = str

    @cached_property
    def drawn(self) -> list[Section]:
        """The sections with their figures drawn. One that cannot be drawn becomes a finding."""
        _ = self._picture
        return draw_figures(self.sections, self.ledger)

    @cached_property
    def _picture(self) -> Figure | None:
        wanted = self._answer().picture
        picture = wanted and drawn(wanted, self.ledger)
        return picture if isinstance(picture, Figure) else None

    def _answer(self) -> Answer:
        tables, tested = {x.name: x.frame for x in self._tables}, bool(self.ledger.found.get(ROBUSTNESS))
        evidence = Evidence(self.design, self.labels, tables, self.findings(), self.refits, tested)
        answer = self.ledger.attempt("the summary", partial(answer_from, evidence))
        why = "Its summary could not be written. A warning below says why."
        return answer or Answer(
            "Frontier analysis", NO_ANSWER, why, [], [], in_plain_words(evidence.findings), None, True
        )

    @property
    def _tables(self) -> list[Table]:
        return [block for section in self.sections for block in section.blocks if isinstance(block, Table)]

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

    def tables(self, *, labelled: bool = False, abridged: bool = False) -> dict[str, pd.DataFrame]:
        """The tables, unrounded and by short names. "efficiency" has every row, unless all score 1.

        Programs find rows by the formulas' names. For readers, they are `labelled`, and if `abridged` a ranking has
        only its ends, as on the page.
        """
        tables, caveats = {}, self.caveats()
        # A table that may be absent comes last, so that the others keep their places in a workbook.
        for block in sorted(self._tables, key=lambda block: _LAST.get(block.name, 0)):
            frame = block.shown if abridged and block.name in _RANKINGS and block.shown is not None else block.frame
            tables[block.name] = frame = (
                self.labels.rows_of(frame).rename(columns=HEADINGS) if labelled else frame.copy(deep=False)
            )
            unsaid = self.labels.notes * (labelled and block.name == "estimates")
            frame.attrs = {**block.frame.attrs, "notes": (*self._notes(block), *unsaid), "findings": caveats}
            frame.attrs["simulated"] = self.design.simulated
        return tables

    def write(self, path: Path) -> None:
        """Write the HTML page."""
        design, sections = self.design, self.drawn
        findings = [replace(finding, text=self.voice(finding.text)) for finding in self.findings()]
        answer, notes = self._answer(), notes_of(design.data)
        kind = f"{design.specification.kind.capitalize()} frontier for {self.labels.outcome}"
        read = [("Data file", self.voice(note)) for note in notes if _OF_READING.match(note)]
        read = [entry for entry in read if entry[1] not in [finding.text for finding in findings]]
        *others, last = map(self._voiced, sections)
        page = render_page(
            replace(answer, title=str(design.data.attrs.get("title") or answer.title), picture=self._picture),
            f"{kind} · {len(design.index):,} rows · fitted by {self.method}",
            [*others, replace(last, findings=[*last.findings, *read])],
            caveats=findings,
            notes=[note for note in notes if not _OF_READING.match(note)],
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
                page = self.labels.rows_of(block.frame if block.shown is None else block.shown)
                unsaid = self.labels.notes * (block.name == "estimates")
                note = " ".join([self.voice(block.note), *self._notes(block), *unsaid]).strip()
                return replace(block, note=note, shown=page)
            return self.voice(block) if isinstance(block, str) else block

        findings = [(topic, self.voice(sentence)) for topic, sentence in section.findings]
        return replace(section, blocks=list(map(voiced, section.blocks)), findings=findings)
