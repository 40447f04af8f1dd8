"""What goes with every table, test and check that users are given: the findings, and whether the data are simulated.

Both travel in ``attrs``, where `export_table` looks for them.
"""

from collections.abc import Callable, Mapping, Sequence
from copy import copy
from functools import wraps
from inspect import isfunction
from typing import Any, TypeVar

import pandas as pd

from bayes_sfa.display import NotedTable, notes_of

Carrier = TypeVar("Carrier")
_TABLE = pd.DataFrame | pd.Series


def provenance(findings: Sequence[str], simulated: bool) -> dict[str, Any]:
    """The attrs, from the findings as lines of text."""
    return {"findings": findings, **({"simulated": True} if simulated else {})}


def carrying(answer: Carrier, attrs: Mapping[str, Any]) -> Carrier:
    """A table, or the result of a test or check and each table in it, with these attrs."""
    if isinstance(answer, _TABLE):
        answer.attrs = {**answer.attrs, **attrs}
        return answer
    answer = copy(answer)  # the fit may keep the original
    tables = {name: carrying(each.copy(), attrs) for name, each in vars(answer).items() if isinstance(each, _TABLE)}
    vars(answer).update(tables, attrs=dict(attrs))
    return answer


def answers_carry_provenance(kind: type) -> None:
    """Give a class's `_provenance` to each table, test and check that its public methods and properties return."""
    for name, member in list(vars(kind).items()):
        function = member.fget if isinstance(member, property) else member
        if name[0] != "_" and isfunction(function):
            setattr(kind, name, property(_carried(function)) if isinstance(member, property) else _carried(function))


def _carried(method: Callable[..., Any]) -> Callable[..., Any]:
    @wraps(method)
    def ask(self: Any, *arguments: Any, **options: Any) -> Any:
        answer = method(self, *arguments, **options)
        if isinstance(answer, _TABLE):
            return _showing_notes(carrying(answer, self._provenance))
        return carrying(answer, self._provenance) if "verdict" in dir(answer) else answer

    return ask


def _showing_notes(table: pd.DataFrame | pd.Series) -> pd.DataFrame | pd.Series:
    """A table prints its notes, unless all of them are findings."""
    if isinstance(table, pd.Series) or not (notes := set(notes_of(table))):
        return table
    findings = {line.partition(": ")[2] for line in notes_of(table, "findings")}
    return NotedTable(table).__finalize__(table) if notes - findings else table
