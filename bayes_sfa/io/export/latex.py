r"""Tables as LaTeX that needs ``booktabs`` alone, and fits a default ``article``.

A long table is a run of ``tabular``s of a page each. Unlike a ``longtable``, that compiles wherever a small one does:
with no other package, in a float, or in a box. So nothing here is a vertical command, such as ``\bigskip``.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise

from bayes_sfa.io.export import paging
from bayes_sfa.io.export.latex_text import escaped, with_macros
from bayes_sfa.io.export.paging import Strip
from bayes_sfa.io.export.plain import Written, with_minus

# In points. The text of an article at 10pt is 345 by 550. A table's first page leaves room for a section's heading.
_WIDTH, _HEIGHT, _FIRST_HEIGHT = 344, 530, 485
_MANY_ROWS = 150
_LEADING = {10: 12, 9: 11, 8: 9.5}
# A table within these fits in the document's own type, up to 12pt and after a paragraph's indent.
_SMALL_WIDTH, _SMALL_HEIGHT = 312, 420
_RAGGED = {"l": r"\raggedright", "r": r"\raggedleft", "c": r"\centering"}
_APART = "\\par\\vspace{\\bigskipamount}\n"
_NOTE_WIDTH = 25  # in ems: a word of a note that is wider may break


def latex(tables: Mapping[str, Written], own: Mapping[str, Sequence[str]], shared: Sequence[str]) -> str:
    """The tables, each over its `own` notes, and then the `shared` ones."""
    several = len(tables) > 1
    parts, any_sized = [], False
    for name, table in tables.items():
        opening = f"% {' '.join(name.split())}\n" if name else ""
        if several:
            title = rf"{{\raggedright\noindent\textbf{{{_breakable(name, _NOTE_WIDTH)}}}\par}}"
            opening += rf"\par\vspace{{\bigskipamount}}{title}\nopagebreak\vspace{{\smallskipamount}}\noindent" + "\n"
        body = _small_table(table)
        sized = body is None
        parts.append(opening + (body or _sized_table(table)) + _notes(own[name], sized))
        any_sized |= sized
    text = "\n".join(parts)
    if shared and several:
        text += r"\par\vspace{\bigskipamount}"
    text += _notes(shared, any_sized)
    # A bare tabular is the user's to place. Anything more stands apart from the text before and after it.
    if several:
        text += _APART
    elif any_sized or shared or any(own[name] or table.panels for name, table in tables.items()):
        text = _APART + text + _APART
    return with_macros(text)


def _small_table(table: Written) -> str | None:
    """A plain tabular in the document's own type, or None if the table is too large for that."""
    if len(table.rows) >= _MANY_ROWS or paging.natural_width(table) > _SMALL_WIDTH:
        return None
    unwrapped = replace(paging.arrangements(table, _WIDTH)[0][0], widths=[_WIDTH] * len(table.sides))
    if len(_pages(unwrapped, _SMALL_HEIGHT)) > 1:
        return None
    return _tabular(unwrapped, range(len(table.rows)))


def _sized_table(table: Written) -> str:
    """A tabular for each page, in type of a stated size."""
    arrangements = paging.arrangements(table, _WIDTH)
    strips = arrangements[0]
    if len(table.rows) < _MANY_ROWS:  # smaller type is worth while if it saves a page of a few
        strips = min(arrangements, key=lambda arrangement: len(_pages(arrangement[0], _FIRST_HEIGHT)))
    pages = [(strip, rows) for strip in strips for rows in _pages(strip, _FIRST_HEIGHT)]
    full_widths = len(pages) > len(strips)
    tabulars = [
        _tabular(strip, rows, continued=number < len(pages), full_widths=full_widths)
        for number, (strip, rows) in enumerate(pages, start=1)
    ]
    size, gap = strips[0].size, strips[0].gap
    # The size and the spacing are set outright, so that a larger or a double-spaced manuscript cannot overfill a page.
    style = _type(size) + rf"\frenchspacing\setlength{{\tabcolsep}}{{{gap / 2:g}pt}}"
    between = "\\par\\vspace{\\medskipamount}\\noindent\n"
    return f"\\noindent\\begingroup{style}%\n{between.join(tabulars)}\\endgroup\n"


def _type(size: int) -> str:
    return rf"\linespread{{1}}\fontsize{{{size}}}{{{_LEADING[size]}}}\selectfont"


def _pages(strip: Strip, height: float) -> list[range]:
    """The rows of each page, the first of which has this height."""
    table, leading = strip.table, _LEADING[strip.size]
    heading_lines = [
        max(paging.count_lines(text, strip.across(start, stop)) for text, start, stop in strip.spans(level))
        for level in range(len(table.headings[0]))
    ]
    # Every page has the headings, the word "continued" and the rules.
    overhead = (sum(heading_lines) + 1) * leading + 6 * len(heading_lines) + 12
    starts, used = [0], 0.0
    for entry in table.entries():
        lines = [strip.lines(row) for row in entry]
        label_lines = lines[0][0]
        value_lines = sum(max(row[1:], default=1) for row in lines)
        needed = leading * max(label_lines, value_lines)
        if entry.start in table.panels:
            needed += leading + 6
        if used and overhead + used + needed > height:
            starts.append(entry.start)
            used = leading if table.panels else 0  # a later page repeats its panel's title
            height = _HEIGHT
        used += needed
    return [range(start, stop) for start, stop in pairwise([*starts, len(table.rows)])]


def _tabular(strip: Strip, rows: range, *, continued: bool = False, full_widths: bool = False) -> str:
    """Some rows as a tabular. With `full_widths`, its columns are as wide on one page as on another."""
    table = strip.table
    lines = [r"\begin{tabular}{" + "".join(table.sides) + "}", r"\toprule", *_headings(strip, full_widths), r"\midrule"]
    for entry in table.entries(rows):
        if table.panels and (entry.start in table.panels or entry.start == rows.start):
            lines += _panel(strip, entry.start, first=entry.start == rows.start)
        lines += _rows(strip, entry)
    lines.append(r"\bottomrule")
    if continued:
        lines.append(rf"\multicolumn{{{len(strip.widths)}}}{{r}}{{\llap{{\emph{{continued}}}}}} \\")
    return "\n".join([*lines, r"\end{tabular}", ""])


def _headings(strip: Strip, full_widths: bool) -> Iterator[str]:
    depth = len(strip.table.headings[0])
    for level in range(depth - 1):
        cells, rules = [], ""
        for text, start, stop in strip.spans(level):
            cells.append(rf"\multicolumn{{{stop - start}}}{{c}}{{{_fitted(strip, text, start, stop, 'c', 'b')}}}")
            if text:
                rules += rf"\cmidrule(lr){{{start + 1}-{stop}}}"
        yield " & ".join(cells) + r" \\ " + rules
    lowest = zip(strip.spans(depth - 1), strip.table.sides, strict=True)
    yield " & ".join(_fitted(strip, *span, side, "b", always_box=full_widths) for span, side in lowest) + r" \\"


def _panel(strip: Strip, row: int, *, first: bool) -> list[str]:
    """The title of the panel that a row is in. `first` says that the row is the first on its page."""
    panels, count = strip.table.panels, len(strip.widths)
    title = panels[max(start for start in panels if start <= row)]
    if not title:
        return [] if first else [r"\midrule"]
    if row not in panels:
        title += " (continued)"
    line = rf"\multicolumn{{{count}}}{{l}}{{\itshape {_fitted(strip, title, 0, count, 'l', 't')}}} \\"
    return [line] if first else [r"\addlinespace", line]


def _rows(strip: Strip, entry: range) -> list[str]:
    """A long label runs down beside the rows of its entry, so that it does not part an estimate from its error."""
    cells = [[_cell(strip, row, column) for column in range(len(strip.widths))] for row in entry]
    label_lines = strip.lines(entry.start)[0]
    runs_down = len(entry) > 1 and label_lines > 1
    if runs_down:
        cells[0][0] = rf"\smash{{{cells[0][0]}}}"
    lines = [" & ".join(row) + r" \\" for row in cells]
    if runs_down and label_lines > len(entry):
        lines[-1] += f"[{(label_lines - len(entry)) * _LEADING[strip.size]:g}pt]"
    return lines


def _cell(strip: Strip, row: int, column: int) -> str:
    text, side = strip.table.rows[row][column], strip.table.sides[column]
    if not strip.table.holds_figure(row, column):
        return _fitted(strip, text, column, column + 1, side, "t")
    figure = _fitted(strip, with_minus(text), column, column + 1, side, "t", width=paging.width(text))
    if side != "c":
        return figure
    # In a journal table, the stars of significance are superscripts.
    return re.sub(r"(\{\*\})+$", lambda stars: f"$^{{{'*' * stars[0].count('*')}}}$", figure)


def _fitted(
    strip: Strip, text: str, start: int, stop: int, side: str, anchor: str, always_box: bool = False, width: float = 0
) -> str:
    """Text for a cell, in a parbox of the columns' width if it is wider than they are.

    `anchor` aligns the box by its top ("t") or its bottom ("b"). `width` is the text's, if it is known already.
    """
    room = strip.across(start, stop)
    if not always_box and (width or paging.width(text)) <= room:
        return escaped(text)
    style, indent = _RAGGED[side], 0.0
    if side == "l" and anchor == "t":
        indent = paging.HANG
        style += rf"\hangindent={indent}em"
    points = room * strip.em + 0.05
    return rf"\parbox[{anchor}]{{{points:.1f}pt}}{{{style}\strut {_breakable(text, room - indent)}\strut}}"


def _breakable(text: str, room: float) -> str:
    """Escaped text, in which a word that is wider than `room` may break."""
    return " ".join(r"\allowbreak{}".join(map(escaped, paging.fragments(word, room))) for word in text.split())


def _notes(lines: Sequence[str], sized: bool) -> str:
    """A paragraph for each note. Under a table whose type has a stated size, they take the smallest such size."""
    style = r"\par{" + (_type(min(_LEADING)) if sized else r"\footnotesize") + r"\raggedright\vspace{2pt}\noindent "
    return "".join(f"{style}{_breakable(line, _NOTE_WIDTH)}\\par}}\n" for line in lines)
