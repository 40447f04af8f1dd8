"""Turns the result of a test or a check into a table for export, with its title and its verdict as notes."""

import re
from collections.abc import Mapping
from dataclasses import fields
from typing import Any, Protocol

import pandas as pd

from bayes_sfa.display import Displayed, displayed, notes_of, spoken
from bayes_sfa.io.export.footnotes import collect


class Verdict(Protocol):
    """The result of any test or check."""

    @property
    def verdict(self) -> str:
        """What it found, in words."""


def has_verdict(result: object) -> bool:
    """Whether something is such a result. A Series with a row of that name is not."""
    return isinstance(getattr(result, "verdict", None), str) and not isinstance(result, pd.Series)


def verdict_table(result: Any) -> pd.DataFrame:
    """The result's `summary` if it has one. Otherwise one row: the one that it prints, or else its own numbers."""
    if isinstance(result, Displayed):
        title, parts = displayed(result)
    else:
        title, parts = _class_name_in_words(result), [result.verdict]
    printed_tables = [part for part in parts if isinstance(part, pd.DataFrame)]

    # A table that has findings, even none, takes its notes into every format.
    attrs: dict[str, Any] = {"findings": ()}
    if hasattr(result, "summary"):
        summary = result.summary()
        table = pd.DataFrame(summary)
        sentences = [f"{title}.", result.verdict]
        for source in (*printed_tables, summary):
            attrs |= source.attrs
    else:
        row = printed_tables[0] if printed_tables else pd.DataFrame([_numbers(result)])
        table = row.set_axis(pd.Index([title], name="test"))
        sentences = [spoken(part) for part in parts if not isinstance(part, pd.DataFrame)]
    table.attrs = attrs | getattr(result, "attrs", {})
    table.attrs["notes"] = (*sentences, *notes_of(table))
    return table


def stacked(tables: Mapping[str, pd.DataFrame], *, named: bool) -> pd.DataFrame | None:
    """The tables of several tests as one table, or None unless each is one row with the same columns.

    If the user has `named` the tests, the names label the rows. Otherwise the keys are numbers, put before the titles.
    """
    columns = next(iter(tables.values())).columns
    if not all(table.index.names == ["test"] and table.columns.equals(columns) for table in tables.values()):
        return None
    own, shared = collect(tables, for_programs=False)
    row_labels, notes = [], []
    for name, table in tables.items():
        title = table.index[0]
        row_labels.append(name if named else f"({name}) {title}")
        opening = f"{name}: {title}." if named else f"({name})"
        notes.append(" ".join([opening, *own[name]]))
    together = pd.concat(tables.values()).set_axis(pd.Index(row_labels, name="test"))
    together.attrs = {"findings": tuple(shared), "notes": tuple(notes)}
    return together


def _class_name_in_words(result: object) -> str:
    """Split a name such as ZeroMass into words."""
    return " ".join(re.findall("[A-Z][a-z]*", type(result).__name__)).capitalize()


def _numbers(result: Any) -> dict[str, Any]:
    """A dataclass's public fields that hold a single number or flag, or None."""
    values = {field.name: getattr(result, field.name) for field in fields(result) if not field.name.startswith("_")}
    return {
        name: value for name, value in values.items() if pd.api.types.is_scalar(value) and not isinstance(value, str)
    }
