"""Tables as Markdown, with no live markup in their cells."""

import re
from collections.abc import Mapping, Sequence

from bayes_sfa.characters import legible
from bayes_sfa.io.export.plain import Written

_ALIGNED = {"l": "<", "r": ">", "c": "^"}


def markdown(tables: Mapping[str, Written], own: Mapping[str, Sequence[str]], shared: Sequence[str]) -> str:
    """The tables, each over its `own` notes, and then the `shared` ones."""
    return "\n".join(_table(name, table) + _notes(own[name]) for name, table in tables.items()) + _notes(shared)


def _notes(lines: Sequence[str]) -> str:
    return "".join(f"\n{_escaped(line)}\n" for line in lines)


def _escaped(text: str) -> str:
    escaped = re.sub(r"[\\`*_\[\]|~$^@]", r"\\\g<0>", text)
    escaped = escaped.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
    return legible("<br>".join(escaped.splitlines()))


def _table(name: str, table: Written) -> str:
    rows = [list(map(_escaped, table.names))]
    for place, row in enumerate(table.rows):
        if title := table.panels.get(place):
            rows.append([f"**{_escaped(title)}**"] + [""] * (len(row) - 1))
        rows.append(list(map(_escaped, row)))
    widths = [max(3, *(min(len(text), 60) for text in column)) for column in zip(*rows, strict=True)]
    columns = list(zip(table.sides, widths, strict=True))
    rows.insert(1, [_rule(side, width) for side, width in columns])
    formats = [f"{_ALIGNED[side]}{width}" for side, width in columns]
    lines = [f"## {_escaped(name)}", ""] if name else []
    lines += ["| " + " | ".join(map(format, row, formats)) + " |" for row in rows]
    return "\n".join(lines) + "\n"


def _rule(side: str, width: int) -> str:
    """The dashes under a column's heading, whose colons say how the column is aligned."""
    left = "-" if side == "r" else ":"
    right = "-" if side == "l" else ":"
    return left + "-" * (width - 2) + right
