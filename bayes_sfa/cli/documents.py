"""The tables that the commands write, chosen by who reads each format."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

import bayes_sfa as sfa

if TYPE_CHECKING:
    from bayes_sfa.report.document import Report

FOR_READERS = (".docx", ".tex", ".md")  # not imported from the exporter, which would make --help wait for pandas


def write_tables(report: Report, path: Path) -> None:
    """Write the report's tables. A workbook keeps the formulas' names, and Word has only the ends of a ranking."""
    suffix = path.suffix.lower()
    if suffix in FOR_READERS:
        tables = report.tables(labelled=True, abridged=suffix == ".docx")
        sfa.export_table({name.capitalize(): table for name, table in tables.items()}, path)
    else:
        sfa.export_table(report.tables(), path)


def write_journal(result: Any, report: Report, path: Path) -> None:
    """Write the estimates as a journal sets them."""
    table = sfa.journal_table(result)
    table.attrs |= {key: tuple(map(report.voice, table.attrs.get(key, ()))) for key in ("notes", "findings")}
    sfa.export_table(table, path)


def write_scores(result: Any, report: Report, path: Path) -> None:
    """Write each row's efficiency for Stata, with the findings as the file's notes."""
    table = _with_origin(result.efficiency(), result)  # unnamed rows get the name that warns of counting from 0
    table.attrs = {**table.attrs, "findings": report.caveats()}
    sfa.export_table(table, path)


def marked(table: Any, result: Any) -> Any:
    """A table for programs, with a name for its rows' labels, and a column that says if the data are simulated."""
    table = _with_origin(table, result)
    return table.rename_axis(table.index.name or "row") if table.index.nlevels == 1 else table


def _with_origin(table: Any, result: Any) -> Any:
    return table.assign(**({"simulated": True} if result.model.simulated else {}))
