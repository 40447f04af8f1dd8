"""How results print: as text in a terminal, and as HTML in a notebook.

An object gives a title and a list of parts, which are paragraphs and tables. Both forms are built from those, so the
two never disagree. `frames` has the kinds of DataFrame and Series that a fit returns.
"""

import html
import textwrap
from collections.abc import Callable, Iterable
from typing import TypeAlias

import pandas as pd

from bayes_sfa.characters import legible, printable
from bayes_sfa.display.frames import FitTable
from bayes_sfa.display.frames import SimulatedData as SimulatedData
from bayes_sfa.findings import Finding
from bayes_sfa.findings.attrs import Line, as_lines
from bayes_sfa.findings.finding import PREFIXES
from bayes_sfa.messages import Message, Text
from bayes_sfa.text import format_number

#: A paragraph or a table.
Part: TypeAlias = Text | Finding | pd.DataFrame
#: Writes a message as text. `str` writes its code as Python, and the command line has its own way.
Voice: TypeAlias = Callable[[Message], str]

_WIDTH = 100
_MAX_ROWS = 100
# The two classes stop a notebook's MathJax from reading a user's dollar signs as mathematics.
_OPENING = '<div class="tex2jax_ignore mathjax_ignore">'


class NotedTable(FitTable):
    """A table that prints with its readers' row labels, above its notes. What is computed from it prints plainly."""

    def __repr__(self) -> str:
        return over_text(repr(FitTable(for_readers(self))), notes_of(self) + renamed(self))

    def _repr_html_(self) -> str | None:
        table = getattr(for_readers(self), "_repr_html_")()  # noqa: B009 - pandas' protocol, and no name of ours
        if table is None:  # the user has switched HTML off
            return None
        return over_html(table, notes_of(self) + renamed(self))


def over_text(table: str, notes: Iterable[str], between: str = "\n\n") -> str:
    """A printed table with its notes below it."""
    below = between.join(_wrapped(printable(note)) for note in notes)
    return f"{table}\n\n{below}" if below else table


def over_html(table: str, notes: Iterable[str]) -> str:
    """An HTML table with its notes below it."""
    return legible("\n".join([_OPENING, table, *map(_paragraph, notes), "</div>"]))


def noted(table: pd.DataFrame, notes: Iterable[Text | Finding]) -> pd.DataFrame:
    """Put these notes in the table's attrs, if there are any, and return the table."""
    lines = tuple(Line.of(note) for note in notes)
    if lines:
        table.attrs["notes"] = lines
    return table


def notes_of(table: pd.DataFrame | pd.Series, key: str = "notes") -> tuple[str, ...]:
    """The lines in a table's attrs: its "notes", or its "findings"."""
    return as_lines(table.attrs.get(key))


def notes_besides(table: pd.DataFrame | pd.Series, findings: Iterable[Finding]) -> tuple[str, ...]:
    """A table's notes, without those that only repeat one of these findings."""
    repeated = {finding.text for finding in findings}
    return tuple(note for note in notes_of(table) if note not in repeated)


def for_readers(table: pd.DataFrame) -> pd.DataFrame:
    """A plain copy with the row labels that people see. ``attrs["shown_as"]`` maps programs' labels to those."""
    plain = pd.DataFrame(table)
    plain.attrs = {}
    for level in {"effect", "quantity"} & set(table.index.names):
        plain = plain.rename(index=table.attrs.get("shown_as", {}), level=level if table.index.nlevels > 1 else None)
    return plain


def renamed(table: pd.DataFrame) -> tuple[str, ...]:
    """Notes that tell a programmer which labels `for_readers` changes."""
    names = table.attrs.get("shown_as", {})
    return tuple(f"For programs, the row of {shown} has the label {label!r}." for label, shown in names.items())


def spoken(paragraph: Text | Finding, voice: Voice = str) -> str:
    """A paragraph as plain text, with any code in it written by `voice`. A finding starts with its severity."""
    if isinstance(paragraph, Finding):
        return PREFIXES[paragraph.severity] + voice(paragraph.message)
    if isinstance(paragraph, Line):
        return voice(paragraph.message)
    return voice(Message(paragraph))


def spelt_out(parts: Iterable[Part], voice: Voice = str) -> list[str | pd.DataFrame]:
    """The parts as plain text and plain tables. A table's notes follow it, and empty paragraphs are left out."""
    plain: list[str | pd.DataFrame] = []
    for part in parts:
        if isinstance(part, pd.DataFrame):
            plain.append(for_readers(part))
            plain.extend(spoken(note, voice) for note in notes_of(part))
        elif part:
            plain.append(spoken(part, voice))
    return plain


def text_block(title: str, *parts: Part) -> str:
    """Join a title, paragraphs and tables as plain text."""
    blocks = [printable(title)]
    for part in spelt_out(parts):
        if isinstance(part, pd.DataFrame):
            blocks.append(FitTable(part.map(format_number)).to_string(max_rows=_MAX_ROWS))
        else:
            blocks.append(_wrapped(printable(part)))
    return "\n\n".join(blocks)


def html_block(title: str, *parts: Part) -> str:
    """Join a title, paragraphs and tables as HTML in which every piece of text is escaped."""
    blocks = [f"{_OPENING}<p><strong>{html.escape(title)}</strong></p>"]
    for part in spelt_out(parts):
        if isinstance(part, pd.DataFrame):
            blocks.append(part.map(format_number).to_html(max_rows=_MAX_ROWS, border=0, escape=True))
        else:
            blocks.append(_paragraph(part))
    return legible("\n".join([*blocks, "</div>"]))


class Displayed:
    """Gives a class its text and HTML reprs from `_display`. A dataclass that uses it needs ``repr=False``."""

    def _display(self) -> tuple[str, list[Part]]:
        raise NotImplementedError

    def __repr__(self) -> str:
        title, parts = self._display()
        return text_block(title, *parts)

    def _repr_html_(self) -> str:
        title, parts = self._display()
        return html_block(title, *parts)


def marked_title(title: str, simulated: bool) -> str:
    """A printed object's title, which says so if its data are simulated."""
    return f"{title} (simulated data)" if simulated else title


def displayed(result: Displayed) -> tuple[str, list[Part]]:
    """The title and the parts that an object prints."""
    return result._display()


def _paragraph(text: str) -> str:
    return f'<p style="white-space: pre-wrap">{html.escape(text)}</p>'


def _wrapped(text: str) -> str:
    # A break at a hyphen would cut an option such as --target-accept in two.
    lines = (textwrap.fill(line, _WIDTH, break_long_words=False, break_on_hyphens=False) for line in text.splitlines())
    return "\n".join(lines)
