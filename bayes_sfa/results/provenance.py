"""Attaches a fit's findings, and whether its data are simulated, to every table, test and check that it returns.

Both travel in ``attrs``, where `export_table` looks for them. A class of results has a property `_provenance`, and
`answers_carry_provenance` wraps its public methods so that none can forget it. A method declares with `gives` which
numbers it returns, and its answer then carries only the findings that bear on those.
"""

from collections.abc import Callable, Iterable, Mapping
from copy import copy
from functools import wraps
from inspect import isfunction
from typing import Any, TypeVar

import pandas as pd

from bayes_sfa.display import NotedTable, notes_besides, notes_of
from bayes_sfa.display.frames import FitSeries, FitTable
from bayes_sfa.findings import EVERY_NUMBER, NUMBERS, Finding, Pending
from bayes_sfa.findings.attrs import Line, finding_of

Carrier = TypeVar("Carrier")
Method = TypeVar("Method", bound=Callable[..., Any])


def gives(*numbers: str) -> Callable[[Method], Method]:
    """Declare which of a fit's numbers a method returns. Without it, a method's answer carries every finding."""
    if not numbers or not set(numbers) <= set(NUMBERS):
        raise ValueError(f"gives() takes one or more of {', '.join(NUMBERS)}.")

    def declare(method: Method) -> Method:
        vars(method)["_numbers"] = numbers
        return method

    return declare


def provenance(findings: Iterable[Finding | str], simulated: bool) -> dict[str, Any]:
    """The attrs for these findings. They may be `Pending`, or lines that are already written."""
    if not isinstance(findings, Pending):
        lines = [Line.labelled(item) if isinstance(item, Finding) else item for item in findings]
        findings = Pending(lambda: lines)
    attrs: dict[str, Any] = {"findings": findings}
    if simulated:
        attrs["simulated"] = True
    return attrs


def carrying(answer: Carrier, attrs: Mapping[str, Any], about: Iterable[str] = EVERY_NUMBER) -> Carrier:
    """A copy of a table with these attrs, or of the result of a test or check, whose own tables get them too.

    Only the findings that belong with the numbers in `about` are attached.
    """
    attrs = dict(attrs)
    if tuple(about) != EVERY_NUMBER:
        attrs["findings"] = attrs["findings"].about(about)
    if isinstance(answer, pd.DataFrame | pd.Series):
        return _table_with(answer, attrs)
    answer = copy(answer)  # the fit may keep the original
    fields = vars(answer)  # written directly, since most results are frozen
    for name, value in fields.items():
        if isinstance(value, pd.DataFrame | pd.Series):
            fields[name] = _table_with(value.copy(), attrs)
    fields["attrs"] = attrs
    return answer


def answers_carry_provenance(result_class: type) -> None:
    """Give a class's `_provenance` to each table, test and check that its public methods and properties return."""
    for name, member in list(vars(result_class).items()):
        if name.startswith("_"):
            continue
        if isinstance(member, property) and member.fget is not None:
            setattr(result_class, name, property(_with_provenance(member.fget)))
        elif isfunction(member):
            setattr(result_class, name, _with_provenance(member))


def _with_provenance(method: Callable[..., Any]) -> Callable[..., Any]:
    numbers = getattr(method, "_numbers", EVERY_NUMBER)

    @wraps(method)
    def wrapper(self: Any, *arguments: Any, **options: Any) -> Any:
        answer = method(self, *arguments, **options)
        if isinstance(answer, pd.DataFrame):
            return _showing_notes(carrying(answer, self._provenance, numbers))
        if isinstance(answer, pd.Series) or "verdict" in dir(answer):
            return carrying(answer, self._provenance, numbers)
        return answer

    return wrapper


def _table_with(table: Any, attrs: Mapping[str, Any]) -> Any:
    """The same values, in a class that keeps its findings, and with these attrs added."""
    if isinstance(table, pd.Series):
        carrier = FitSeries(table)
    elif issubclass(type(table), FitTable):
        carrier = type(table)(table)
    else:
        carrier = FitTable(table)
    carrier.attrs = {**table.attrs, **attrs}
    return carrier


def _showing_notes(table: pd.DataFrame) -> pd.DataFrame:
    """Make a table print its notes, unless all of them are findings."""
    # Reading a table's findings runs the fit's checks, so that is done only if every note may be one.
    notes = notes_of(table)
    if not notes:
        return table
    if all(map(finding_of, notes)):
        findings = filter(None, map(finding_of, notes_of(table, "findings")))
        if not notes_besides(table, findings):
            return table
    return NotedTable(table).__finalize__(table)
