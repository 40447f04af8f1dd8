"""A fit's report, which is built once and can then be written as a page or exported as tables."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path

import pandas as pd

from bayes_sfa.design.recipe import Design
from bayes_sfa.display import Voice, notes_besides, spoken
from bayes_sfa.findings import NOTE
from bayes_sfa.findings.attrs import Line, finding_of
from bayes_sfa.report.checked_fit import CheckedFit
from bayes_sfa.report.render import html
from bayes_sfa.report.render.blocks import Answer, Block, Content, Figure, Highlight, Table
from bayes_sfa.report.sections.answer import NO_ANSWER, Evidence, answer_from
from bayes_sfa.report.sections.section import Section
from bayes_sfa.report.sections.tables import INTERVAL_HEADINGS
from bayes_sfa.report.text.cautions import in_plain_words
from bayes_sfa.report.text.labels import Labels
from bayes_sfa.report.text.wording import paragraph


@dataclass(frozen=True, eq=False)
class Report:
    """The built sections of a report.

    The findings are read afresh as each file is written, so that a file tells of every failure before it.
    """

    checked: CheckedFit
    labels: Labels
    sections: list[tuple[Section, Content]]
    voice: Voice = str

    @property
    def design(self) -> Design:
        """The design of the fit."""
        return self.checked.design

    def caveats(self) -> tuple[str, ...]:
        """The headline and the findings, as the lines that go with an exported file."""
        lines = [*self.checked.headline(), *map(Line.labelled, self.checked.findings)]
        return tuple(spoken(line, self.voice) for line in lines if line)

    def tables(self, *, labelled: bool = False, abridged: bool = False) -> dict[str, pd.DataFrame]:
        """The tables, unrounded and by their short names. They are exported together, so each carries every caveat.

        Programs find rows by the formulas' names. For readers, the rows are `labelled`, and if `abridged` a ranking
        has only its two ends, as on the page.
        """
        tables = {}
        caveats = self.caveats()
        for table in sorted(self._tables(), key=lambda table: table.sheet_order):
            frame = table.frame
            if abridged and table.is_ranking and table.shown is not None:
                frame = table.shown
            # `export_table` puts the other headings into words, and needs their own names to find the p-values.
            frame = self.labels.rows_of(frame).rename(columns=INTERVAL_HEADINGS) if labelled else frame.copy(deep=False)
            notes = [spoken(note, self.voice) for note in self._notes(table, labelled=labelled)]
            frame.attrs = {
                **table.frame.attrs,
                "notes": tuple(notes),
                "findings": caveats,
                "simulated": self.design.simulated,
            }
            tables[table.name] = frame
        return tables

    def _tables(self) -> list[Table]:
        return [block for _, content in self.sections for block in content.blocks if isinstance(block, Table)]

    def _notes(self, table: Table, *, labelled: bool) -> tuple[str, ...]:
        """A table's own notes, less those that are findings, and then what its labels leave unsaid."""
        notes = notes_besides(table.frame, self.checked.findings)
        if labelled and table.has_coefficients:
            return (*notes, *self.labels.notes)
        return notes

    @cached_property
    def drawn(self) -> list[tuple[str, list[Block]]]:
        """Each section's title and blocks, with every figure drawn. One that cannot be drawn becomes a finding."""
        _ = self._picture  # the first screen's figure can fail too
        return [(section.title, list(map(self._with_image, content.blocks))) for section, content in self.sections]

    def _with_image(self, block: Block) -> Block:
        return html.drawn(block, self.checked.ledger) if isinstance(block, Figure) else block

    @cached_property
    def _picture(self) -> Figure | None:
        """The first screen's picture, drawn."""
        picture = self._answer().picture
        if picture is None:
            return None
        drawn = self._with_image(picture)
        return drawn if isinstance(drawn, Figure) else None

    def _answer(self) -> Answer:
        checked = self.checked
        tables = {table.name: table.frame for table in self._tables()}
        evidence = Evidence(
            self.design, self.labels, tables, checked.findings, checked.refits, checked.robustness_was_checked
        )
        answer = checked.ledger.attempt("the summary", partial(answer_from, evidence))
        if answer is not None:
            return answer
        why = "Its summary could not be written. A warning below says why."
        return Answer("Frontier analysis", NO_ANSWER, why, cautions=in_plain_words(evidence.findings), withheld=True)

    def write(self, path: Path) -> None:
        """Write the HTML page."""
        design = self.design
        sections = [(title, list(map(self._for_page, blocks))) for title, blocks in self.drawn]
        answer = self._answer()
        title = str(design.data.attrs.get("title") or answer.title)
        frontier = f"{design.specification.kind.capitalize()} frontier for {self.labels.outcome}"
        file_notes = self._notes_on_the_file()
        page = html.render_page(
            replace(answer, title=title, picture=self._picture),
            f"{frontier} · {len(design.index):,} rows · fitted by {self.checked.method}",
            sections,
            cautions=[finding for finding in self.checked.findings if finding.severity != NOTE],
            highlights=self._highlights(file_notes),
            notes=[note for note in notes_besides(design.data, self.checked.findings) if note not in file_notes],
            simulated=design.simulated,
            voice=self.voice,
        )
        path.write_text(page, "utf-8")

    def _for_page(self, block: Block) -> Block:
        """A table with readers' labels, and with all its notes as one."""
        if not isinstance(block, Table):
            return block
        frame = block.frame if block.shown is None else block.shown
        note = paragraph(block.note, *self._notes(block, labelled=True))
        return replace(block, note=note, shown=self.labels.rows_of(frame))

    def _notes_on_the_file(self) -> list[str]:
        """What `read_table` remarked on, which is for the analyst. The data's other notes are their author's."""
        notes = notes_besides(self.design.data, self.checked.findings)
        return [note for note in notes if finding_of(note) is not None]

    def _highlights(self, file_notes: list[str]) -> list[Highlight]:
        """The list at the top: the main results, the other sections' results, and then the notes."""
        contents = [content for section, content in self.sections if section.is_main_result]
        contents += [content for section, content in self.sections if not section.is_main_result]
        highlights = [highlight for content in contents for highlight in content.highlights]
        highlights += [Highlight("Data file", note) for note in file_notes]
        told = [finding for content in contents for finding in content.findings_told]
        for finding in self.checked.findings:
            if finding.severity == NOTE and finding not in told:
                highlights.append(Highlight("Worth knowing", finding.message))
        return highlights
