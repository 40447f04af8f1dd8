r"""Tables as LaTeX that needs ``booktabs`` alone, and fits a default ``article``.

A long table is a run of ``tabular``s of a page each. Unlike a ``longtable``, that compiles wherever a small one does:
with no other package, in a float, or in a box. So nothing here is a vertical command, such as ``\bigskip``.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from bayes_sfa.io.export import paging
from bayes_sfa.io.export.latex_text import FOREIGN, LACKING, escaped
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


def latex(tables: Mapping[str, Written], own: Mapping[str, Sequence[str]], common: Sequence[str]) -> str:
    """The tables, each over its `own` notes, and then the `common` ones."""
    parts, bodies = [], {name: _table(table) for name, table in tables.items()}
    sized = {name for name, body in bodies.items() if not body.startswith(r"\begin{tabular}")}
    for name, body in bodies.items():
        opening = f"% {' '.join(name.split())}\n" if name else ""
        if len(tables) > 1:
            title = rf"{{\raggedright\noindent\textbf{{{_breakable(name, _NOTE_WIDTH)}}}\par}}"
            opening += rf"\par\vspace{{\bigskipamount}}{title}\nopagebreak\vspace{{\smallskipamount}}\noindent" + "\n"
        parts.append(opening + body + _notes(own[name], name in sized))
    text = "\n".join(parts) + r"\par\vspace{\bigskipamount}" * bool(common and len(tables) > 1)
    text += _notes(common, bool(sized))
    # A bare tabular is the user's to place. Anything more stands apart from the text before and after it.
    if sized or common or len(tables) > 1 or any(own[name] or table.panels for name, table in tables.items()):
        text = _APART * (len(tables) == 1) + text + _APART
    return FOREIGN + text + LACKING if r"\sfachar" in text else text


def _table(table: Written) -> str:
    ways = paging.arrangements(table, _WIDTH)
    if len(table.rows) < _MANY_ROWS and paging.natural_width(table) <= _SMALL_WIDTH:
        loose = replace(ways[0][0], widths=[_WIDTH] * len(table.sides))
        if len(_pages(loose, _SMALL_HEIGHT)) == 1:
            return _tabular(loose, range(len(table.rows)))
    # Smaller type is worth while if it saves a page of a few.
    way = min(ways, key=lambda way: len(_pages(way[0], _FIRST_HEIGHT))) if len(table.rows) < _MANY_ROWS else ways[0]
    parts = [(strip, rows) for strip in way for rows in _pages(strip, _FIRST_HEIGHT)]
    tabulars = [_tabular(*part, more=part is not parts[-1], even=len(parts) > len(way)) for part in parts]
    size, gap = way[0].size, way[0].gap
    # The size and the spacing are set outright, so that a larger or a double-spaced manuscript cannot overfill a page.
    style = _type(size) + rf"\frenchspacing\setlength{{\tabcolsep}}{{{gap / 2:g}pt}}"
    between = "\\par\\vspace{\\medskipamount}\\noindent\n"
    return f"\\noindent\\begingroup{style}%\n{between.join(tabulars)}\\endgroup\n"


def _type(size: int) -> str:
    return rf"\linespread{{1}}\fontsize{{{size}}}{{{_LEADING[size]}}}\selectfont"


def _pages(strip: Strip, height: float) -> list[range]:
    """The rows of each page, the first of which has this height."""
    table, leading = strip.table, _LEADING[strip.size]
    levels = (strip.spans(level) for level in range(len(table.headings[0])))
    heads = [max(paging.count_lines(text, strip.across(*ends)) for text, *ends in spans) for spans in levels]
    frame = (sum(heads) + 1) * leading + 6 * len(heads) + 12  # the headings, "continued" and the rules
    starts, used = [0], 0.0
    for entry in table.entries():
        lines = list(map(strip.lines, entry))
        needed = leading * max(lines[0][0], sum(max(each[1:], default=1) for each in lines))
        needed += (leading + 6) * (entry.start in table.panels)
        if used and frame + used + needed > height:
            starts.append(entry.start)
            used, height = leading * bool(table.panels), _HEIGHT
        used += needed
    return [range(*ends) for ends in zip(starts, [*starts[1:], len(table.rows)], strict=True)]


def _tabular(strip: Strip, rows: range, *, more: bool = False, even: bool = False) -> str:
    """If `even`, the columns have their full widths, and so the same on every page."""
    table, count = strip.table, len(strip.widths)
    lines = [r"\begin{tabular}{" + "".join(table.sides) + "}", r"\toprule", *_headings(strip, even), r"\midrule"]
    for entry in table.entries(rows):
        if table.panels and (entry.start in table.panels or entry.start == rows.start):
            lines += _panel(strip, entry.start, first=entry.start == rows.start)
        lines += _rows(strip, entry)
    lines += [r"\bottomrule", *[rf"\multicolumn{{{count}}}{{r}}{{\llap{{\emph{{continued}}}}}} \\"] * more]
    return "\n".join([*lines, r"\end{tabular}", ""])


def _headings(strip: Strip, even: bool) -> Iterator[str]:
    depth = len(strip.table.headings[0])
    for level in range(depth - 1):
        cells, rules = [], ""
        for text, start, stop in strip.spans(level):
            cells.append(rf"\multicolumn{{{stop - start}}}{{c}}{{{_fitted(strip, text, start, stop, 'c', 'b')}}}")
            rules += rf"\cmidrule(lr){{{start + 1}-{stop}}}" if text else ""
        yield " & ".join(cells) + r" \\ " + rules
    own = zip(strip.spans(depth - 1), strip.table.sides, strict=True)
    yield " & ".join(_fitted(strip, *span, side, "b", even) for span, side in own) + r" \\"


def _panel(strip: Strip, place: int, *, first: bool) -> list[str]:
    panels, count = strip.table.panels, len(strip.widths)
    title = panels[max(start for start in panels if start <= place)]
    if not title:
        return [r"\midrule"] * (not first)
    text = _fitted(strip, title + " (continued)" * (place not in panels), 0, count, "l", "t")
    return [*[r"\addlinespace"] * (not first), rf"\multicolumn{{{count}}}{{l}}{{\itshape {text}}} \\"]


def _rows(strip: Strip, entry: range) -> list[str]:
    """A long label runs down beside the rows of its entry, so that it does not part an estimate from its error."""
    cells = [[_cell(strip, place, column) for column in range(len(strip.widths))] for place in entry]
    spare = ""
    if len(entry) > 1 and (lines := strip.lines(entry.start)[0]) > 1:
        cells[0][0] = rf"\smash{{{cells[0][0]}}}"
        spare = f"[{(lines - len(entry)) * _LEADING[strip.size]:g}pt]" * (lines > len(entry))
    return [" & ".join(row) + r" \\" + spare * (row is cells[-1]) for row in cells]


def _cell(strip: Strip, row: int, column: int) -> str:
    text, side = strip.table.rows[row][column], strip.table.sides[column]
    if not strip.table.holds_figure(row, column):
        return _fitted(strip, text, column, column + 1, side, "t")
    figure = _fitted(strip, with_minus(text), column, column + 1, side, "t", needs=paging.width(text))
    return re.sub(r"(\{\*\})+$", lambda stars: f"$^{{{'*' * stars[0].count('*')}}}$", figure) if side == "c" else figure


def _fitted(
    strip: Strip, text: str, start: int, stop: int, side: str, anchor: str, box: bool = False, needs: float = 0
) -> str:
    """Text for a cell, in a paragraph of the columns' width if it is wider than they are."""
    room = strip.across(start, stop)
    if not box and (needs or paging.width(text)) <= room:
        return escaped(text)
    hang = paging.HANG * (side + anchor == "lt")
    style = _RAGGED[side] + rf"\hangindent={hang}em" * bool(hang)
    return (
        rf"\parbox[{anchor}]{{{room * strip.em + 0.05:.1f}pt}}{{{style}\strut {_breakable(text, room - hang)}\strut}}"
    )


def _breakable(text: str, room: float) -> str:
    return " ".join(r"\allowbreak{}".join(map(escaped, paging.fragments(word, room))) for word in text.split())


def _notes(lines: Sequence[str], sized: bool) -> str:
    """Under a table that is `sized` outright, they take the smallest type that it could have."""
    style = r"\par{" + (_type(min(_LEADING)) if sized else r"\footnotesize") + r"\raggedright\vspace{2pt}\noindent "
    return "".join(f"{style}{_breakable(line, _NOTE_WIDTH)}\\par}}\n" for line in lines)
