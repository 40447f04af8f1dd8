"""Tables as a Word document, ruled as in a journal: above, under the headings, and below."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from docx import Document
from docx.enum.style import WD_STYLE_TYPE
from docx.enum.table import WD_CELL_VERTICAL_ALIGNMENT
from docx.enum.text import WD_ALIGN_PARAGRAPH
from docx.oxml import OxmlElement
from docx.oxml.ns import qn
from docx.shared import Mm, Pt

from bayes_sfa.characters import storable
from bayes_sfa.io.export import paging
from bayes_sfa.io.export.paging import Strip
from bayes_sfa.io.export.plain import Written, with_minus

_WIDTH = 450  # points: the text of an A4 page with margins of an inch, which fits Letter too
_SIDES = {"l": WD_ALIGN_PARAGRAPH.LEFT, "r": WD_ALIGN_PARAGRAPH.RIGHT, "c": WD_ALIGN_PARAGRAPH.CENTER}
_FONT, _SIZES = "Times New Roman", (8, 9, 10, 11)
_HEAVY, _LIGHT = 8, 4  # rules, in eighths of a point
_STRETCH = 1.3  # enough for DejaVu Serif, which stands in where there is no font with the widths of Times
_SHORT = 20  # rows of a table that is kept on one page


def write_word(
    tables: Mapping[str, Written], own: Mapping[str, Sequence[str]], shared: Sequence[str], path: Path
) -> None:
    """Write the tables, each under its name and over its `own` notes, and then the `shared` ones."""
    document = Document()
    document.core_properties.author = document.core_properties.comments = ""  # the template names its library
    page = document.sections[0]
    page.page_width, page.page_height = Mm(210), Mm(297)
    page.left_margin = page.right_margin = page.top_margin = page.bottom_margin = Pt(72)
    document.styles["Normal"].font.name = _FONT
    for size in _SIZES:  # a style of its own goes with a table that is pasted into a manuscript
        style = document.styles.add_style(f"Table {size}", WD_STYLE_TYPE.PARAGRAPH)
        style.font.name, style.font.size = _FONT, Pt(size)
        style.paragraph_format.space_after, style.paragraph_format.line_spacing = Pt(0), 1
    for name, table in tables.items():
        if name or len(tables) > 1:  # Word joins two tables that have no paragraph between them
            _paragraph(document, name, 11, before=14, after=4, keep=True).runs[0].bold = True
        for place, strip in enumerate(paging.arrangements(table, _WIDTH)[0]):
            if place:
                _paragraph(document, "continued", strip.size, before=8, after=2, keep=True).runs[0].italic = True
            _add_table(document, strip)
        for line in own[name]:
            _paragraph(document, line, 8, before=3)
    for place, line in enumerate(shared):
        _paragraph(document, line, 8, before=3 if place or len(tables) == 1 else 14)
    if not shared and not own[name]:  # nor can a document end in a table
        document.add_paragraph()
    document.save(str(path))


def _paragraph(document: Any, text: str, size: int, *, before: int, after: int = 0, keep: bool = False) -> Any:
    paragraph = document.add_paragraph(style=f"Table {size}")
    paragraph.add_run(storable(text))
    form = paragraph.paragraph_format
    form.space_before, form.space_after, form.keep_with_next = Pt(before), Pt(after), keep
    return paragraph


def _add_table(document: Any, strip: Strip) -> None:
    table, count, depth = strip.table, len(strip.widths), len(strip.table.headings[0])
    word_table = document.add_table(0, count)
    word_table.autofit = False
    stretch = min(_STRETCH, (_WIDTH - count * strip.gap) / (sum(strip.widths) * strip.em))
    for column, width in zip(word_table.columns, strip.widths, strict=True):
        column.width = Pt(width * strip.em * stretch + strip.gap)
    margins = OxmlElement("w:tblCellMar")
    side = strip.gap / 2 - 1  # a point to spare, since a number that fits exactly would be cut in two
    for edge, points in (("top", 1), ("left", side), ("bottom", 1), ("right", side)):
        margins.append(_element(edge, w=round(20 * points), type="dxa"))
    word_table._tbl.tblPr.insert_element_before(margins, "w:tblLook")

    for level in range(depth):
        cells = _add_row(word_table, heading=True)
        lowest = level == depth - 1
        for text, start, stop in strip.spans(level):
            cell = cells[start].merge(cells[stop - 1]) if stop - start > 1 else cells[start]
            _fill(cell, text, strip.size, table.sides[start] if lowest else "c", keep=True)
            _rule(cell, top=_HEAVY if level == 0 else 0, bottom=_LIGHT if lowest or text else 0)
            cell.vertical_alignment = WD_CELL_VERTICAL_ALIGNMENT.BOTTOM
    for entry in table.entries():
        _add_entry(word_table, strip, entry)


def _add_entry(word_table: Any, strip: Strip, entry: range) -> None:
    """Add a row, or an estimate and its error, which share their label's cell and stay on one page."""
    table, title = strip.table, strip.table.panels.get(entry.start)
    if title:
        cells = _add_row(word_table)
        cell = cells[0].merge(cells[-1])
        _fill(cell, title, strip.size, "l", keep=True).italic = True
        cell.paragraphs[0].paragraph_format.space_before = Pt(4)
    for place in entry:
        cells = _add_row(word_table)
        last = place == len(table.rows) - 1
        opens_untitled_panel = title == "" and place == entry.start
        keep = not last and (place != entry[-1] or len(table.rows) <= _SHORT)
        if len(entry) > 1:
            cells[0]._tc.vMerge = "restart" if place == entry.start else "continue"
        for column, (cell, text) in enumerate(zip(cells, table.rows[place], strict=True)):
            shown = with_minus(text) if table.holds_figure(place, column) else text
            _fill(cell, shown, strip.size, table.sides[column], keep=keep)
            if table.sides[column] == "l" and paging.width(text) > strip.widths[column]:
                form, hang = cell.paragraphs[0].paragraph_format, paging.HANG * strip.size
                form.left_indent, form.first_line_indent = Pt(hang), Pt(-hang)
            _rule(cell, top=_LIGHT if opens_untitled_panel else 0, bottom=_HEAVY if last else 0)


def _add_row(table: Any, *, heading: bool = False) -> Sequence[Any]:
    """A row that no page splits. A `heading` is repeated on every page."""
    row = table.add_row()
    properties = row._tr.get_or_add_trPr()
    properties.append(_element("cantSplit"))
    if heading:
        properties.append(_element("tblHeader"))
    return row.cells


def _fill(cell: Any, text: str, size: int, side: str, *, keep: bool) -> Any:
    paragraph = cell.paragraphs[0]
    paragraph._p.style = f"Table{size}"  # setting it by name would search the styles for every cell
    paragraph.alignment = _SIDES[side]
    if keep:
        paragraph.paragraph_format.keep_with_next = True
    return paragraph.add_run(storable(text))


def _rule(cell: Any, **edges: int) -> None:
    if any(edges.values()):
        borders = _element("tcBorders")
        borders.extend(_element(edge, val="single", sz=size, color="000000") for edge, size in edges.items() if size)
        cell._tc.get_or_add_tcPr().append(borders)


def _element(name: str, **attributes: object) -> Any:
    """An element for which python-docx has no method."""
    return OxmlElement(f"w:{name}", {qn(f"w:{key}"): str(value) for key, value in attributes.items()})
