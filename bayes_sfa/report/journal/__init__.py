"""Fits side by side as a journal sets them: each estimate over its error or interval, in panels, above notes.

`column` writes one fit's cells, `legend` the notes on how to read them, and `caveats` the findings, in the words of
`brief` where it has any. `stars` and `indicators` read those two options.
`lay_out` joins them into a `JournalTable`, which `printing` shows in a terminal or notebook.
"""

from collections.abc import Mapping

import pandas as pd

from bayes_sfa.analysis.technology.arms import ARMS
from bayes_sfa.io.export.plain import PANELLED
from bayes_sfa.report.journal.caveats import findings_under
from bayes_sfa.report.journal.column import FACTS, INPUTS_FIXED, Column, Entry
from bayes_sfa.report.journal.indicators import NO
from bayes_sfa.report.journal.legend import notes_under
from bayes_sfa.report.journal.printing import JournalTable

__all__ = ["Column", "lay_out"]

#: The heading of what belongs to neither arm, beside the arms' frontiers.
_WHOLE = "whole model"


def lay_out(columns: Mapping[str, Column]) -> pd.DataFrame:
    """The table of some fits' columns. Rows are matched by what they hold, never by their labels."""
    labels: dict[str, str] = {}
    panels: dict[str, str] = {}
    places: dict[str, tuple[int, int]] = {}
    for column in columns.values():
        for key, entry in column.entries.items():
            # Of "Scale of noise" and "Scale of noise, untreated", the shorter suits both fits.
            labels[key] = min(labels.get(key, entry.label), entry.label, key=len)
            panels.setdefault(key, entry.panel)
            # A row takes the earliest place that any fit gives it.
            place = (column.panels.index(entry.panel), FACTS.index(key) if key in FACTS else entry.rank)
            places[key] = min(places.get(key, place), place)
    if "effect[inputs]" in labels:
        labels |= {key: label for key, label in INPUTS_FIXED.items() if key in labels}

    index, rows = [], []
    for key in sorted(labels, key=places.__getitem__):
        panel = panels[key]
        cells = [cell for column in columns.values() for cell in _cells(column, column.entries.get(key))]
        above, below = zip(*cells, strict=True)
        if set(above) <= {NO, ""}:  # no fit has these dummies in this equation
            continue
        index.append((panel, labels[key]))
        rows.append(above)
        if any(below):
            index.append((panel, ""))
            rows.append(below)
    table = JournalTable(rows, pd.MultiIndex.from_tuples(index, names=PANELLED), _headings(columns))
    table.attrs = {"notes": notes_under(columns, labels), "findings": findings_under(columns)}
    if any(column.fit.design.simulated for column in columns.values()):
        table.attrs["simulated"] = True  # the notes say so too, but pd.concat drops them
    return table


def _cells(column: Column, entry: Entry | None) -> list[tuple[str, str]]:
    """A fit's cells in one row, each with the one below it."""
    own = [] if entry is None else entry.cells
    count = 1 if column.arms is None else len(ARMS) + 1
    return [("", "")] * (count - len(own)) + own


def _headings(columns: Mapping[str, Column]) -> list[str]:
    headings = []
    for name, column in columns.items():
        if column.arms is None:
            headings.append(name)
        else:
            headings += [f"{name}: {part}" if len(columns) > 1 else part.capitalize() for part in (*ARMS, _WHOLE)]
    return headings
