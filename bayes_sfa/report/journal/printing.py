"""A journal table in a terminal or a notebook, whole and with its panels."""

import textwrap
import unicodedata
from html import escape
from itertools import chain, zip_longest

from bayes_sfa.display import NotedTable, notes_of, over_html, over_text
from bayes_sfa.io.export.plain import Written, make_grid, with_minus, written

_LABEL = 44  # the characters after which a label wraps in a terminal
_ABOVE, _BELOW = "border-top: 1px solid;", "border-bottom: 1px solid;"
_PLAIN = "background: none;"  # a notebook's stripes would part each estimate from its error


class JournalTable(NotedTable):
    """A DataFrame of text that prints as it would be set. What is computed from it is a plain one."""

    def __repr__(self) -> str:
        table = self._written()
        entries = {entry.start: _lines(table, entry) for entry in table.entries()}
        widths = [max(map(_columns, column)) for column in zip(table.names, *chain(*entries.values()), strict=True)]
        rule = "-" * (sum(widths) + 2 * len(widths) - 2)

        def joined(line: list[str]) -> str:
            return "  ".join(map(_padded, line, widths, table.sides)).rstrip()

        out = [rule, joined(table.names), rule]
        for place, lines in entries.items():
            out += [*[table.panels.get(place) or rule] * (place in table.panels), *map(joined, lines)]
        return over_text("\n".join([*out, rule]), self._said(), "\n")

    def _repr_html_(self) -> str:
        table = self._written()
        rows = []
        for place, row in enumerate(table.rows):
            if title := table.panels.get(place):
                heading = _tag("th", escape(title), colspan=len(row), style="text-align: left; font-style: italic")
                rows.append(_tag("tr", heading, style=_PLAIN))
            texts = [with_minus(text) if table.holds_figure(place, x) else text for x, text in enumerate(row)]
            rows.append(_html_row("td", texts, table, _ABOVE * (title == "")))
        parts = _tag("thead", _html_row("th", table.names, table, _BELOW)) + _tag("tbody", "\n".join(rows))
        return over_html(_tag("table", parts, style=f"border-collapse: collapse; {_ABOVE} {_BELOW}"), self._said())

    def _written(self) -> Written:
        return written(make_grid(self))

    def _said(self) -> tuple[str, ...]:
        return notes_of(self) + notes_of(self, "findings")


def _lines(table: Written, entry: range) -> list[list[str]]:
    """An entry's cells, with its label wrapped beside them."""
    label = textwrap.wrap(table.rows[entry.start][0], _LABEL, initial_indent="  ", subsequent_indent="    ")
    blank, figures = [""] * (len(table.sides) - 1), [list(map(_balanced, table.rows[place][1:])) for place in entry]
    return [[text or "", *(cells or blank)] for text, cells in zip_longest(label, figures)]


def _html_row(tag: str, texts: list[str], table: Written, style: str) -> str:
    styles = ["text-align: left" if side == "l" else "text-align: center; white-space: nowrap" for side in table.sides]
    cells = (_tag(tag, escape(text), style=f"{x}; padding: 0.1em 0.8em") for x, text in zip(styles, texts, strict=True))
    return _tag("tr", "".join(cells), style=f"{_PLAIN} {style}")


def _tag(name: str, content: str, **attributes: object) -> str:
    opening = " ".join([name, *(key + f'="{value}"' for key, value in attributes.items())])
    return f"<{opening}>{content}</{name}>"


def _balanced(text: str) -> str:
    """Pad a figure so that, once it is centred, its stars and its sign hang outside its digits."""
    stars, sign = len(text) - len(text.rstrip("*")), int(text.startswith("-"))
    return " " * (stars - sign) + text + " " * (sign - stars)


def _columns(text: str) -> int:
    """The columns of a terminal that text takes."""
    return sum(0 if unicodedata.combining(x) else 1 + (unicodedata.east_asian_width(x) in "WF") for x in text)


def _padded(text: str, width: int, side: str) -> str:
    spare = width - _columns(text)
    before = 0 if side == "l" else spare // 2
    return " " * before + text + " " * (spare - before)
