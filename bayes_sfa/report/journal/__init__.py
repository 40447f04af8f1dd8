"""Fits side by side as a journal sets them: each estimate over its error or interval, in panels, above notes.

`column` writes one fit's cells, `legend` the notes on how to read them, and `caveats` the findings, in the words of
`brief` where it has any. `lay_out` joins them into a `JournalTable`, which `printing` shows in a terminal or notebook.
"""

from collections.abc import Mapping

import pandas as pd

from bayes_sfa.io.export.plain import PANELLED
from bayes_sfa.report.journal.caveats import findings_under
from bayes_sfa.report.journal.column import FACTS, Column
from bayes_sfa.report.journal.legend import notes_under
from bayes_sfa.report.journal.printing import JournalTable

__all__ = ["Column", "lay_out"]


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

    index, rows = [], []
    for key in sorted(labels, key=places.__getitem__):
        panel = panels[key]
        entries = [column.entries.get(key) for column in columns.values()]
        index.append((panel, labels[key]))
        rows.append([entry.above if entry else "" for entry in entries])
        below = [entry.below if entry else "" for entry in entries]
        if any(below):
            index.append((panel, ""))
            rows.append(below)
    table = JournalTable(rows, pd.MultiIndex.from_tuples(index, names=PANELLED), list(columns))
    table.attrs = {"notes": notes_under(columns, labels), "findings": findings_under(columns)}
    return table
