"""The findings and the notes that go with exported tables."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import pandas as pd

from bayes_sfa.display import notes_of, renamed
from bayes_sfa.io.files import atomic_write

SIMULATED = "The data are simulated."
_OPENING = "Findings that go with"


def collect(tables: Mapping[str, pd.DataFrame], for_programs: bool) -> tuple[dict[str, list[str]], list[str]]:
    """Each table's own lines, and the findings that all the tables share.

    In a file `for_programs`, only a fit's tables have any, so that exported data stay one table in one file.
    """
    told = {name: table for name, table in tables.items() if "findings" in table.attrs or not for_programs}
    findings = {name: _findings(told[name]) if name in told else [] for name in tables}
    common = [line for line in next(iter(findings.values())) if all(line in lines for lines in findings.values())]
    own: dict[str, list[str]] = {name: [] for name in tables}
    for name, table in told.items():
        notes = [note for note in notes_of(table) if not any(line.endswith(note) for line in findings[name])]
        own[name] = [*notes, *renamed(table) * for_programs, *(x for x in findings[name] if x not in common)]
    return own, common


def _findings(table: pd.DataFrame) -> list[str]:
    return [*notes_of(table, "findings"), *[SIMULATED] * (table.attrs.get("simulated") is True)]


def write_lines(path: Path, subject: str, lines: Sequence[str]) -> None:
    """Write findings as a text file, a paragraph for each."""
    with atomic_write(path) as temporary:
        temporary.write_text("\n\n".join([f"{_OPENING} {subject}", *lines]) + "\n", "utf-8")


def write_beside(table: Path, lines: Sequence[str]) -> None:
    """Write a CSV file's findings next to it: inside it, they would be read as a row or a column.

    With none, remove those that an earlier table of that name left.
    """
    path = table.with_suffix(".findings.txt")
    if lines:
        write_lines(path, table.name, lines)
    elif path.is_file() and path.read_bytes().startswith(_OPENING.encode()):
        path.unlink()
