"""Fits side by side as a journal sets them: each estimate over its error or interval, in panels, above notes."""

from collections.abc import Mapping

import pandas as pd

from bayes_sfa.io.export.plain import PANELLED
from bayes_sfa.report.journal.column import FACTS, PANELS, Column
from bayes_sfa.report.journal.legend import findings_of, notes_under
from bayes_sfa.report.journal.printing import JournalTable

__all__ = ["Column", "lay_out"]


def lay_out(columns: Mapping[str, Column]) -> pd.DataFrame:
    """The table of some fits' columns. Rows are matched by what they hold, never by their labels."""
    entries = [(key, entry) for column in columns.values() for key, entry in column.entries.items()]
    labels: dict[str, str] = {}
    for key, entry in entries:  # of "Scale of noise" and "Scale of noise, untreated", the first suits both
        labels[key] = min(labels.get(key, entry.label), entry.label, key=len)
    entries.sort(key=lambda pair: -pair[1].rank)  # so that a row takes the earliest place that any fit gives it
    places = {key: (PANELS.index(x.panel), FACTS.index(key) if key in FACTS else x.rank) for key, x in entries}
    index, rows = [], []
    for key in sorted(labels, key=places.__getitem__):
        cells = [column.entries.get(key) for column in columns.values()]
        panel = PANELS[places[key][0]]
        index.append((panel, labels[key]))
        rows.append([cell.above if cell else "" for cell in cells])
        if any(below := [cell.below if cell else "" for cell in cells]):
            index.append((panel, ""))
            rows.append(below)
    table = JournalTable(rows, pd.MultiIndex.from_tuples(index, names=PANELLED), list(columns))
    table.attrs = {"notes": notes_under(columns, labels), "findings": findings_of(columns)}
    return table
