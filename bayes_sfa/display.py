"""Text and HTML reprs, built from the same title and parts so that the two never disagree."""

import html
import textwrap
from typing import TypeAlias

import pandas as pd

from bayes_sfa.text import format_number

Part: TypeAlias = str | pd.DataFrame

_WIDTH = 100
_MAX_ROWS = 100


def text_block(title: str, *parts: Part) -> str:
    """Join a title, paragraphs and tables as plain text. Empty strings are left out."""
    blocks = [
        part.map(format_number).to_string(max_rows=_MAX_ROWS) if isinstance(part, pd.DataFrame) else _wrapped(part)
        for part in _present(parts)
    ]
    return "\n\n".join([title, *blocks])


def html_block(title: str, *parts: Part) -> str:
    """Join a title, paragraphs and tables as HTML in which every piece of text is escaped."""
    blocks = [
        part.map(format_number).to_html(max_rows=_MAX_ROWS, border=0, escape=True)
        if isinstance(part, pd.DataFrame)
        else f'<p style="white-space: pre-wrap">{html.escape(part)}</p>'
        for part in _present(parts)
    ]
    # The two classes stop a notebook's MathJax from reading a user's dollar signs as mathematics.
    opening = f'<div class="tex2jax_ignore mathjax_ignore"><p><strong>{html.escape(title)}</strong></p>'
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


def _present(parts: tuple[Part, ...]) -> list[Part]:
    return [part for part in parts if isinstance(part, pd.DataFrame) or part]


def _wrapped(text: str) -> str:
    return "\n".join(textwrap.fill(line, _WIDTH, break_long_words=False) for line in text.splitlines())
