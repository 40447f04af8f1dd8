"""The notes and findings that go with exported tables: which lines belong where, and the text file beside a CSV."""

import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

import pandas as pd

from bayes_sfa.characters import legible
from bayes_sfa.display import notes_besides, notes_of, renamed
from bayes_sfa.findings.attrs import finding_of
from bayes_sfa.io.files import atomic_write

SIMULATED = "The data are simulated."
#: Starts every text file of findings, and so tells it from a user's own file of the same name.
_FILE_MARK = "Findings that go with"
_NUMBERED = re.compile(r"(\w+ [A-Z]?[\d.]*\d[a-z]?)[.:] ")


def collect(tables: Mapping[str, pd.DataFrame], for_programs: bool) -> tuple[dict[str, list[str]], list[str]]:
    """Return each table's own lines, and the lines that go once below all the tables.

    A finding that several tables carry is given once. If some do not carry it, it follows the names of those that do.
    In a file `for_programs`, only a fit's tables have any lines, so that exported data stay one table in one file.
    """
    own: dict[str, list[str]] = {name: [] for name in tables}
    carriers: dict[str, list[str]] = {}
    for name, table in tables.items():
        if for_programs and "findings" not in table.attrs:
            continue
        lines = list(notes_of(table, "findings"))
        own[name] += notes_besides(table, filter(None, map(finding_of, lines)))
        if for_programs:
            own[name] += renamed(table)
        if table.attrs.get("simulated") is True and not any(SIMULATED in note for note in own[name]):
            lines.append(SIMULATED)
        for line in dict.fromkeys(lines):
            carriers.setdefault(line, []).append(name)

    shared, short = [], _short_names(tables)
    for line, names in carriers.items():
        if len(names) == len(tables):
            shared.append(line)
        elif len(names) == 1 or line == SIMULATED:
            for name in names:
                own[name].append(line)
        else:
            shared.append(f"{', '.join(short[name] for name in names)}: {line}")
    return own, shared


def _short_names(titles: Iterable[str]) -> dict[str, str]:
    """Such as "Table 3" for "Table 3. The effects", if that tells all the tables apart."""
    short = {}
    for title in titles:
        numbered = _NUMBERED.match(title)
        short[title] = numbered[1] if numbered else title
    return short if len(set(short.values())) == len(short) else {title: title for title in short}


def write_lines(path: Path, subject: str, lines: Sequence[str]) -> None:
    """Write findings as a text file, a paragraph for each."""
    with atomic_write(path) as temporary:
        temporary.write_text(legible("\n\n".join([f"{_FILE_MARK} {subject}", *lines])) + "\n", "utf-8")


def write_beside(table: Path, lines: Sequence[str]) -> None:
    """Write a CSV file's findings next to it: inside it, they would be read as a row or a column.

    If there are none, remove the file that an earlier table of that name left.
    """
    path = table.with_suffix(".findings.txt")
    if lines:
        write_lines(path, table.name, lines)
    elif path.is_file() and path.read_bytes().startswith(_FILE_MARK.encode()):
        path.unlink()
