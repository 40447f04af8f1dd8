"""A table that shows how it is to be read."""

import html
import textwrap
from collections.abc import Sequence

import pandas as pd


class NotedFrame(pd.DataFrame):
    """A DataFrame that prints the sentences in ``attrs["notes"]`` beneath itself."""

    @property
    def _constructor(self) -> type["NotedFrame"]:
        return NotedFrame

    def __repr__(self) -> str:
        return "\n".join([super().__repr__(), *(textwrap.fill(note, 100) for note in self.attrs.get("notes", ()))])

    def _repr_html_(self) -> str | None:
        page = super()._repr_html_()
        return page and page + "".join(f"<p>{html.escape(note)}</p>" for note in self.attrs.get("notes", ()))


def noted(table: pd.DataFrame, notes: Sequence[str]) -> pd.DataFrame:
    """The table with these notes, if there are any."""
    if notes:
        table = NotedFrame(table)
        table.attrs["notes"] = tuple(notes)
    return table
