"""The findings under a journal table.

A manuscript needs what was found, and not what to type next, so remedies are left out. Findings of one kind share a
line, however many columns have them. The fits themselves keep every finding in full.
"""

from collections.abc import Hashable, Mapping
from dataclasses import replace

from bayes_sfa.findings import EVERY_NUMBER, SERIOUS, Finding
from bayes_sfa.findings.attrs import Line
from bayes_sfa.findings.finding import LABELS, gravity
from bayes_sfa.report.journal.brief import in_brief
from bayes_sfa.report.journal.column import Column
from bayes_sfa.report.journal.sharing import naming
from bayes_sfa.report.text.cautions import gist_of
from bayes_sfa.text import listing

#: The entries of `Finding.values` that name what a finding concerns.
_NAMES_OF_COLUMNS = ("input", "column", "columns")
_NAMES_OF_PARAMETERS = ("parameter", "parameters")
_MOST_NAMES = 4

#: Findings that share a line, each with the name of its column.
Group = list[tuple[str, Finding]]


def findings_under(columns: Mapping[str, Column]) -> tuple[str, ...]:
    """A line for each kind of finding that bears on the rows shown, the gravest first."""
    groups: dict[Hashable, Group] = {}
    for name, column in columns.items():
        for finding in column.findings:
            if _belongs_under(column, finding):
                brief = in_brief(finding, column.labels)
                worded = replace(finding, fact=brief) if brief else finding
                groups.setdefault(_group_key(finding, brief), []).append((name, worded))
    return tuple(_line(group, columns) for group in sorted(groups.values(), key=_gravity))


def _gravity(group: Group) -> tuple[int, int]:
    _, finding = group[0]
    return gravity(finding)


def _belongs_under(column: Column, finding: Finding) -> bool:
    if finding.severity == SERIOUS:
        return True
    if not finding.about:
        # Those that a general reader is told of describe the sample, as with dropped rows. The rest are housekeeping.
        return bool(gist_of(finding))
    return finding.bears_on(*column.numbers_shown)


def _group_key(finding: Finding, brief: str) -> Hashable:
    """What two findings must have in common to share a line."""
    # A serious finding names the numbers not to use, which must be right for every column on its line.
    ruled_out = frozenset(finding.about) if finding.severity == SERIOUS else None
    # Without a gist, no one sentence can stand for different facts.
    fact = None if gist_of(finding) else finding.fact
    if brief and finding.marks:  # it stands for the remarks on some rows, so a gist will not do
        fact = brief
    return finding.kind, finding.severity, ruled_out, fact


def _line(group: Group, columns: Mapping[str, Column]) -> Line:
    names = {name for name, _ in group}
    _, first = group[0]
    summary = first
    if any(finding.fact != first.fact for _, finding in group):
        summary = replace(first, fact=_gist_with_names(group, columns))
    shown = [number for number in first.about if any(number in columns[name].numbers_shown for name in names)]
    if shown and set(first.about) != set(EVERY_NUMBER):
        summary = summary.bearing_on(*shown)
    return Line(naming(names, columns) + LABELS[first.severity] + summary.statement, first)


def _gist_with_names(group: Group, columns: Mapping[str, Column]) -> str:
    """The kind's gist, followed by the variables or parameters that the findings concern."""
    concerned: list[str] = []
    for name, finding in group:
        labels = columns[name].labels
        concerned += map(labels.column, _names_in(finding, _NAMES_OF_COLUMNS))
        concerned += map(labels.in_full, _names_in(finding, _NAMES_OF_PARAMETERS))
    gist = gist_of(group[0][1])
    if not concerned:
        return gist
    listed = listing(dict.fromkeys(concerned), _MOST_NAMES, write=str, more=" and {} more")
    return f"{gist.removesuffix('.')} ({listed})."


def _names_in(finding: Finding, keys: tuple[str, ...]) -> list[str]:
    names = []
    for key in keys:
        value = finding.values.get(key)
        if isinstance(value, str):
            names.append(value)
        elif isinstance(value, list | dict):
            names += map(str, value)
    return names
