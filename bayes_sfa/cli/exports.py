"""Writing a fit's tables. Formats that people read get labels, and formats that programs read keep the names."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

import bayes_sfa as sfa

if TYPE_CHECKING:
    from bayes_sfa.report.document import Report

FOR_READERS = (".docx", ".tex", ".md")  # not imported from the exporter, which would make --help wait for pandas


def write_tables(report: Report, path: Path) -> None:
    """Write the report's tables. For Word, a ranking of the producers is cut to its top and its bottom."""
    suffix = path.suffix.lower()
    if suffix in FOR_READERS:
        tables = report.tables(labelled=True, abridged=suffix == ".docx")
        sfa.export_table({name.capitalize(): table for name, table in tables.items()}, path)
    else:
        sfa.export_table(report.tables(), path)


def write_journal(result: Any, path: Path) -> None:
    """Write the estimates as a journal sets them."""
    sfa.export_table(sfa.journal_table(result), path)


def write_scores(result: Any, report: Report, path: Path) -> None:
    """Write each row's efficiency for Stata, with the findings as the file's notes."""
    table = _for_programs(result.efficiency(), result)
    table.attrs = {**table.attrs, "findings": report.caveats()}
    sfa.export_table(table, path)


def group_effects(result: Any, report: Report) -> Any:
    """The groups' intercepts. Several levels are stacked, under a column that names each."""
    import pandas as pd

    levels = report.design.labels.levels
    if len(levels) == 1:
        return result.group_effects()
    tables = {level.name: result.group_effects(level=level.name) for level in levels}
    return pd.concat({name: table.rename(index=str) for name, table in tables.items()}, names=["level", "group"])


def for_csv(table: Any, result: Any) -> Any:
    """A copy of a table for a CSV file: its index has a name, and any producers and periods are columns."""
    table = _for_programs(table, result)
    table.attrs = {}  # one file has the findings for the whole folder
    return table.rename_axis(table.index.name or "row") if table.index.nlevels == 1 else table


def _for_programs(table: Any, result: Any) -> Any:
    """A copy with any producers and periods as columns, and with one that marks simulated data."""
    from bayes_sfa.io.identified import with_identifiers

    table = with_identifiers(table)
    return table.assign(simulated=True) if result.model.simulated else table.copy()
