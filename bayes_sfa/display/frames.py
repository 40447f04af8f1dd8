"""Subclasses of DataFrame and Series that keep a fit's findings, and the mark of simulated data, in their attrs."""

from collections.abc import Callable
from typing import Any, Self

import pandas as pd

from bayes_sfa.characters import legible, printable
from bayes_sfa.findings.attrs import merged


class _TakesPlain(type):
    """Lets ``pandas.testing`` compare a subclass with a plain DataFrame, by making `isinstance` accept any DataFrame.

    To tell the two apart, use ``issubclass(type(table), FitTable)``.
    """

    def _plain(cls) -> type:
        return pd.Series if issubclass(cls, pd.Series) else pd.DataFrame

    def __instancecheck__(cls, instance: object) -> bool:
        return isinstance(instance, cls._plain())


class _PassesForPlain(_TakesPlain):
    """The same for a Series, whose class is compared with ``==``."""

    def __eq__(cls, other: object) -> bool:
        return other is cls or other is cls._plain()

    __hash__ = type.__hash__


class _KeepsFindings:
    """Gives the result of an operation on several tables the findings of all of them.

    Left to itself, pandas drops all attrs when it concatenates or merges tables whose attrs differ, and arithmetic
    keeps those of one side only. It builds a result in the class of the first table, so that one must be a fit's.
    """

    attrs: dict[Any, Any]

    @property
    def _constructor_sliced(self) -> type:
        return FitSeries

    @property
    def _constructor_expanddim(self) -> Callable[..., pd.DataFrame]:
        # pandas does not finalize every table that it makes of a Series, such as that of groupby().agg([...]).
        return lambda *arguments, **options: _with_provenance_of(self, FitTable(*arguments, **options))

    def __finalize__(self, other: Any, method: str | None = None, **options: Any) -> Self:
        sources = [self.attrs, *(table.attrs for table in _inputs(other))]
        super().__finalize__(other, method, **options)  # type: ignore[misc]
        _merge_provenance(self, sources)
        return self

    # pandas 2 shows `__finalize__` only the left side of arithmetic. These are its hooks for an operator, and for a
    # method such as ``sub`` on a Series and on a DataFrame.
    def _arith_method(self, other: Any, *arguments: Any, **options: Any) -> Any:
        return _with_provenance_of(other, super()._arith_method(other, *arguments, **options))  # type: ignore[misc]

    def _flex_method(self, other: Any, *arguments: Any, **options: Any) -> Any:
        return _with_provenance_of(other, super()._flex_method(other, *arguments, **options))  # type: ignore[misc]

    def _flex_arith_method(self, other: Any, *arguments: Any, **options: Any) -> Any:
        result = super()._flex_arith_method(other, *arguments, **options)  # type: ignore[misc]
        return _with_provenance_of(other, result)


class _TakesColumns(_KeepsFindings):
    """Gives a table the findings of a column that is put into it."""

    def __setitem__(self, key: Any, value: Any) -> None:  # `assign` comes here too
        super().__setitem__(key, value)  # type: ignore[misc]
        _with_provenance_of(value, self)

    def insert(self, loc: int, column: Any, value: Any, *arguments: Any, **options: Any) -> None:
        """Insert a column as pandas does."""
        super().insert(loc, column, value, *arguments, **options)  # type: ignore[misc]
        _with_provenance_of(value, self)


def _merge_provenance(table: Any, sources: list[dict[Any, Any]]) -> None:
    """Give a table the findings in all these attrs, and the mark of simulated data if any has it."""
    findings = [attrs["findings"] for attrs in sources if "findings" in attrs]
    if findings:
        table.attrs["findings"] = merged(findings)
    if any(attrs.get("simulated") is True for attrs in sources):
        table.attrs["simulated"] = True


def _with_provenance_of(operand: Any, result: Any) -> Any:
    if isinstance(operand, pd.DataFrame | pd.Series) and isinstance(result, pd.DataFrame | pd.Series):
        _merge_provenance(result, [result.attrs, operand.attrs])
    return result


def _inputs(operation: Any) -> list[pd.DataFrame | pd.Series]:
    """The tables behind what pandas passes to ``__finalize__``: a table, a concatenation or a merge."""
    if isinstance(operation, pd.DataFrame | pd.Series):
        return [operation]
    for name in ("input_objs", "objs"):  # pandas 3, and pandas 2
        if hasattr(operation, name):
            return list(getattr(operation, name))
    return [getattr(operation, side) for side in ("left", "right") if hasattr(operation, side)]


class _PrintsAnywhere:
    """Makes a table's text fit the standard output. pandas prints a table through `to_string`."""

    def to_string(self, *arguments: Any, **options: Any) -> Any:
        text = super().to_string(*arguments, **options)  # type: ignore[misc]
        if text is None or printable(text) == text:  # None if it went to a file
            return text
        if options.keys() & {"columns", "formatters"}:  # these name the columns as they are
            return printable(text)
        return printable(printable_table(self).to_string(*arguments, **options))


def printable_table(table: Any) -> Any:
    """A plain copy of a table with printable labels and cells, so that its columns line up when they are printed."""

    def spelt(value: Any) -> Any:
        return printable(value) if isinstance(value, str) else value

    plain = pd.DataFrame(table) if isinstance(table, pd.DataFrame) else pd.Series(table, name=spelt(table.name))
    for axis, labels in enumerate(plain.axes):
        plain = plain.set_axis(labels.map(lambda label: _map_label(spelt, label)), axis=axis)  # type: ignore[arg-type]
        plain.axes[axis].names = list(map(spelt, labels.names))
    if isinstance(plain, pd.Series):
        return plain.map(spelt) if plain.dtype.kind == "O" else plain
    for place, dtype in enumerate(plain.dtypes):
        if dtype.kind == "O":
            plain.isetitem(place, plain.iloc[:, place].map(spelt).array)
    return plain


def _map_label(change: Callable[[Any], Any], label: Any) -> Any:
    """Change a label, or every part of a MultiIndex's."""
    return tuple(map(change, label)) if isinstance(label, tuple) else change(label)


class FitSeries(_KeepsFindings, _PrintsAnywhere, pd.Series, metaclass=_PassesForPlain):
    """A Series from a fit, which keeps its findings when it is combined with others. It is pickled as a plain one."""

    @property
    def _constructor(self) -> type:
        return FitSeries

    def __reduce__(self) -> tuple[Any, ...]:
        return pd.Series, (), self.__getstate__()


class FitTable(_TakesColumns, _PrintsAnywhere, pd.DataFrame, metaclass=_PassesForPlain):
    """A DataFrame from a fit, which keeps its findings when it is combined with others."""

    @property
    def _constructor(self) -> type:
        return FitTable

    def _repr_html_(self) -> str | None:
        table = getattr(super(), "_repr_html_")()  # noqa: B009 - pandas' protocol, and no name of ours
        return table and legible(table)

    def __reduce__(self) -> tuple[Any, ...]:
        # A subclass prints in its own way, which a plain DataFrame would not.
        restored = pd.DataFrame if type(self) is FitTable else type(self)
        return restored, (), self.__getstate__()


class SimulatedData(_TakesColumns, pd.DataFrame, metaclass=_TakesPlain):
    """Simulated rows, which keep their mark when they are combined with others. They are pickled as a plain DataFrame.

    Users hand data to other libraries, some of which choose their code by a column's class. So columns are plain.
    """

    @property
    def _constructor(self) -> type:
        return SimulatedData

    @property
    def _constructor_sliced(self) -> type:
        return pd.Series

    def __reduce__(self) -> tuple[Any, ...]:
        return pd.DataFrame, (), self.__getstate__()
