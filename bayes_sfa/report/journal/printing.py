"""A journal table in a terminal or a notebook, whole and with its panels."""

import textwrap
import unicodedata
from html import escape
from itertools import chain, zip_longest

from bayes_sfa.display import NotedTable, notes_of, over_html, over_text
from bayes_sfa.display.frames import printable_table
from bayes_sfa.io.export.plain import Written, make_grid, with_minus, written

_LABEL_WIDTH = 44  # the characters after which a label wraps in a terminal
_GAP = "  "
_RULE_ABOVE = "border-top: 1px solid;"
_RULE_BELOW = "border-bottom: 1px solid;"
_NO_STRIPES = "background: none;"  # a notebook's stripes would part each estimate from its error


class JournalTable(NotedTable):
    """A DataFrame of text that prints as it would be set. What is computed from it prints plainly."""

    def __repr__(self) -> str:
        return over_text(_as_text(written(make_grid(printable_table(self)))), self._lines_below(), "\n")

    def _repr_html_(self) -> str:
        return over_html(_as_html(written(make_grid(self))), self._lines_below())

    def _lines_below(self) -> tuple[str, ...]:
        return notes_of(self) + notes_of(self, "findings")


def _as_text(table: Written) -> str:
    entries = {entry.start: _lines_of_entry(table, entry) for entry in table.entries()}
    every_line = [table.names, *chain(*entries.values())]
    widths = [max(map(_display_width, column)) for column in zip(*every_line, strict=True)]
    rule = "-" * (sum(widths) + len(_GAP) * (len(widths) - 1))

    def aligned(cells: list[str]) -> str:
        return _GAP.join(map(_padded, cells, widths, table.sides)).rstrip()

    lines = [rule, aligned(table.names), rule]
    for first_row, entry_lines in entries.items():
        if first_row in table.panels:
            lines.append(table.panels[first_row] or rule)  # a panel with no heading starts with a rule
        lines.extend(map(aligned, entry_lines))
    return "\n".join([*lines, rule])


def _lines_of_entry(table: Written, rows: range) -> list[list[str]]:
    """The cells of an estimate and its error, with their label wrapped beside them."""
    label = textwrap.wrap(table.rows[rows.start][0], _LABEL_WIDTH, initial_indent="  ", subsequent_indent="    ")
    figures = [[_balanced(cell) for cell in table.rows[row][1:]] for row in rows]
    blank = [""] * (len(table.sides) - 1)
    return [[text or "", *(cells or blank)] for text, cells in zip_longest(label, figures)]


def _as_html(table: Written) -> str:
    rows = []
    for place, row in enumerate(table.rows):
        title = table.panels.get(place)
        if title:
            heading = _tag("th", escape(title), colspan=len(row), style="text-align: left; font-style: italic")
            rows.append(_tag("tr", heading, style=_NO_STRIPES))
        cells = [with_minus(text) if table.holds_figure(place, column) else text for column, text in enumerate(row)]
        rows.append(_html_row("td", cells, table, _RULE_ABOVE if title == "" else ""))
    head = _tag("thead", _html_row("th", table.names, table, _RULE_BELOW))
    body = _tag("tbody", "\n".join(rows))
    return _tag("table", head + body, style=f"border-collapse: collapse; {_RULE_ABOVE} {_RULE_BELOW}")


def _html_row(tag: str, texts: list[str], table: Written, style: str) -> str:
    cells = []
    for text, side in zip(texts, table.sides, strict=True):
        alignment = "text-align: left" if side == "l" else "text-align: center; white-space: nowrap"
        cells.append(_tag(tag, escape(text), style=f"{alignment}; padding: 0.1em 0.8em"))
    return _tag("tr", "".join(cells), style=f"{_NO_STRIPES} {style}")


def _tag(name: str, content: str, **attributes: object) -> str:
    opening = " ".join([name, *(f'{key}="{value}"' for key, value in attributes.items())])
    return f"<{opening}>{content}</{name}>"


def _balanced(text: str) -> str:
    """Pad a figure so that, once it is centred, its stars and its sign hang outside its digits."""
    after = len(text) - len(text.rstrip("*"))
    before = 1 if text.startswith("-") else 0
    if after > before:
        return " " * (after - before) + text
    return text + " " * (before - after)


def _display_width(text: str) -> int:
    """The columns that text takes in a terminal: none for an accent, and two for a wide East Asian character."""
    width = 0
    for character in text:
        if not unicodedata.combining(character):
            width += 2 if unicodedata.east_asian_width(character) in "WF" else 1
    return width


def _padded(text: str, width: int, side: str) -> str:
    spare = width - _display_width(text)
    before = 0 if side == "l" else spare // 2
    return " " * before + text + " " * (spare - before)
