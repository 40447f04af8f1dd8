"""The result of a test or a check as a table, with its title and its verdict as notes, and its fit's findings."""

import re
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any, Protocol

import pandas as pd

from bayes_sfa.display import Displayed, displayed, notes_of
from bayes_sfa.io.export.footnotes import collect


class Verdict(Protocol):
    """The result of any test or check."""

    @property
    def verdict(self) -> str:
        """What it found, in words."""


def has_verdict(result: object) -> bool:
    """Whether something is such a result. A frame with a column of that name is not."""
    return isinstance(getattr(result, "verdict", None), str) and not isinstance(result, pd.Series)


def verdict_table(result: Any) -> pd.DataFrame:
    """Its `summary` if it has one. Otherwise one row: that which it prints, or else its own numbers."""
    kind = " ".join(re.findall("[A-Z][a-z]*", type(result).__name__)).capitalize()
    title, parts = displayed(result) if isinstance(result, Displayed) else (kind, [result.verdict])
    printed = [part for part in parts if isinstance(part, pd.DataFrame)]
    if hasattr(result, "summary"):
        table, sentences = pd.DataFrame(summary := result.summary()), [f"{title}.", result.verdict]
        attrs = {key: value for each in (*printed, summary) for key, value in each.attrs.items()}
    else:
        table = printed[0] if printed else pd.DataFrame([_numbers(result)])
        table, attrs = table.set_axis(pd.Index([title], name="test")), {}
        sentences = [part for part in parts if isinstance(part, str)]
    # A table that has findings, even none, takes its notes into every format.
    table.attrs = {"findings": (), **attrs, **getattr(result, "attrs", {})}
    table.attrs["notes"] = (*sentences, *notes_of(table))
    return table


def stacked(tables: Mapping[str, pd.DataFrame], *, named: bool) -> pd.DataFrame | None:
    """The tables of several tests as one, if each is a row with the same columns."""
    first = next(iter(tables.values()))
    if not all(each.index.names == ["test"] and each.columns.equals(first.columns) for each in tables.values()):
        return None
    titles = {name: str(each.index[0]) for name, each in tables.items()}
    rows = {name: name if named else f"({name}) {title}" for name, title in titles.items()}
    table = pd.concat(tables.values()).set_axis(pd.Index(rows.values(), name="test"))
    openings = {name: f"{name}: {title}." if named else f"({name})" for name, title in titles.items()}
    own, common = collect(tables, for_programs=False)
    table.attrs = {"findings": tuple(common), "notes": tuple(" ".join([openings[x], *own[x]]) for x in tables)}
    return table


def _numbers(result: Any) -> dict[str, Any]:
    return {name: value for name, value in asdict(result).items() if not isinstance(value, str | tuple)}
