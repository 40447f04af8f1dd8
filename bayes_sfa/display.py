"""Text and HTML reprs, built from the same title and parts so that the two never disagree."""

import html
import textwrap
from collections.abc import Iterable
from typing import TypeAlias

import pandas as pd

from bayes_sfa.text import format_number

Part: TypeAlias = str | pd.DataFrame

_WIDTH = 100
_MAX_ROWS = 100
# The two classes stop a notebook's MathJax from reading a user's dollar signs as mathematics.
_OPENING = '<div class="tex2jax_ignore mathjax_ignore">'


class _LikeAnyFrame(type):
    def __instancecheck__(cls, instance: object) -> bool:
        return isinstance(instance, pd.DataFrame)  # pandas' assert_frame_equal asks this of a plain one


class NotedTable(pd.DataFrame, metaclass=_LikeAnyFrame):
    """A DataFrame that prints as readers should see it, above its notes. What is computed from it is a plain one."""

    def __repr__(self) -> str:
        return over_text(repr(for_readers(self)), notes_of(self) + renamed(self))

    def _repr_html_(self) -> str | None:
        table = getattr(for_readers(self), "_repr_html_")()  # noqa: B009 - pandas' protocol, and no name of ours
        return table and over_html(table, notes_of(self) + renamed(self))


def over_text(table: str, notes: Iterable[str], between: str = "\n\n") -> str:
    """A printed table over its notes."""
    return "\n\n".join(filter(None, [table, between.join(map(_wrapped, notes))]))


def over_html(table: str, notes: Iterable[str]) -> str:
    """The same for a table in HTML."""
    return "\n".join([_OPENING, table, *map(_paragraph, notes), "</div>"])


def noted(table: pd.DataFrame, notes: Iterable[str]) -> pd.DataFrame:
    """The table, with any sentences that belong under it."""
    if notes := tuple(notes):
        table.attrs["notes"] = notes
    return table


def notes_of(table: pd.DataFrame | pd.Series, key: str = "notes") -> tuple[str, ...]:
    """The sentences in a table's attrs."""
    notes = table.attrs.get(key) or ()
    return tuple(map(str, notes)) if isinstance(notes, list | tuple) else (str(notes),)


def for_readers(table: pd.DataFrame) -> pd.DataFrame:
    """A plain copy with the row labels that people see: ``attrs["shown_as"]`` maps programs' labels to them."""
    plain = pd.DataFrame(table)
    plain.attrs = {}
    for level in {"effect", "quantity"} & set(table.index.names):
        plain = plain.rename(index=table.attrs.get("shown_as", {}), level=level if table.index.nlevels > 1 else None)
    return plain


def renamed(table: pd.DataFrame) -> tuple[str, ...]:
    """Tell a programmer which labels `for_readers` changes."""
    names = table.attrs.get("shown_as", {})
    return tuple(f"For programs, the row of {shown} has the label {label!r}." for label, shown in names.items())


def text_block(title: str, *parts: Part) -> str:
    """Join a title, paragraphs and tables as plain text. Empty strings are left out."""
    blocks = [
        part.map(format_number).to_string(max_rows=_MAX_ROWS) if isinstance(part, pd.DataFrame) else _wrapped(part)
        for part in spelt_out(parts)
    ]
    return "\n\n".join([title, *blocks])


def html_block(title: str, *parts: Part) -> str:
    """Join a title, paragraphs and tables as HTML in which every piece of text is escaped."""
    blocks = [
        part.map(format_number).to_html(max_rows=_MAX_ROWS, border=0, escape=True)
        if isinstance(part, pd.DataFrame)
        else _paragraph(part)
        for part in spelt_out(parts)
    ]
    opening = f"{_OPENING}<p><strong>{html.escape(title)}</strong></p>"
    return "\n".join([opening, *blocks, "</div>"])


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


def displayed(result: Displayed) -> tuple[str, list[Part]]:
    """The title and the parts that an object prints."""
    return result._display()


def spelt_out(parts: Iterable[Part]) -> list[Part]:
    """The parts that are not empty, with each table as readers see it and its notes after it."""
    present: list[Part] = []
    for part in parts:
        present += [for_readers(part), *notes_of(part)] if isinstance(part, pd.DataFrame) else [part] * bool(part)
    return present


def _paragraph(text: str) -> str:
    return f'<p style="white-space: pre-wrap">{html.escape(text)}</p>'


def _wrapped(text: str) -> str:
    # A break at a hyphen would cut an option such as --target-accept in two.
    lines = (textwrap.fill(line, _WIDTH, break_long_words=False, break_on_hyphens=False) for line in text.splitlines())
    return "\n".join(lines)
