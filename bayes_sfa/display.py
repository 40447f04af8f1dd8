"""How results print: as text in a terminal, and as HTML in a notebook.

An object gives a title and a list of parts, which are paragraphs and tables. Both forms are built from those, so the
two never disagree. This module also has the kinds of DataFrame and Series that a fit returns.
"""

import html
import textwrap
from collections.abc import Callable, Iterable
from typing import Any, Self, TypeAlias

import pandas as pd

from bayes_sfa.characters import legible, printable
from bayes_sfa.findings import Finding
from bayes_sfa.findings.attrs import Line, as_lines, merged
from bayes_sfa.findings.finding import PREFIXES
from bayes_sfa.messages import Message, Text
from bayes_sfa.text import format_number

#: A paragraph or a table.
Part: TypeAlias = Text | Finding | pd.DataFrame
#: Writes a message as text. `str` writes its code as Python, and the command line has its own way.
Voice: TypeAlias = Callable[[Message], str]

_WIDTH = 100
_MAX_ROWS = 100
# The two classes stop a notebook's MathJax from reading a user's dollar signs as mathematics.
_OPENING = '<div class="tex2jax_ignore mathjax_ignore">'


class _TakesPlain(type):
    """Makes a subclass of DataFrame pass the check of type in ``pandas.testing``, beside a plain one."""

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
        plain = plain.set_axis(labels.map(lambda label: _each(spelt, label)), axis=axis)  # type: ignore[arg-type]
        plain.axes[axis].names = list(map(spelt, labels.names))
    if isinstance(plain, pd.Series):
        return plain.map(spelt) if plain.dtype.kind == "O" else plain
    for place, dtype in enumerate(plain.dtypes):
        if dtype.kind == "O":
            plain.isetitem(place, plain.iloc[:, place].map(spelt).array)
    return plain


def _each(change: Callable[[Any], Any], label: Any) -> Any:
    return tuple(map(change, label)) if isinstance(label, tuple) else change(label)


class FitSeries(_KeepsFindings, _PrintsAnywhere, pd.Series, metaclass=_PassesForPlain):
    """A Series from a fit, which keeps its findings when it is combined with others. It is pickled as a plain one."""

    @property
    def _constructor(self) -> type:
        return FitSeries

    def __reduce__(self) -> tuple[Any, ...]:
        return pd.Series, (), self.__getstate__()


class FitTable(_TakesColumns, _PrintsAnywhere, pd.DataFrame, metaclass=_PassesForPlain):
    """A DataFrame from a fit, which does the same."""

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


class NotedTable(FitTable):
    """A table that prints with its readers' row labels, above its notes. What is computed from it prints plainly."""

    def __repr__(self) -> str:
        return over_text(repr(FitTable(for_readers(self))), notes_of(self) + renamed(self))

    def _repr_html_(self) -> str | None:
        table = getattr(for_readers(self), "_repr_html_")()  # noqa: B009 - pandas' protocol, and no name of ours
        if table is None:  # the user has switched HTML off
            return None
        return over_html(table, notes_of(self) + renamed(self))


def over_text(table: str, notes: Iterable[str], between: str = "\n\n") -> str:
    """A printed table with its notes below it."""
    below = between.join(_wrapped(printable(note)) for note in notes)
    return f"{table}\n\n{below}" if below else table


def over_html(table: str, notes: Iterable[str]) -> str:
    """An HTML table with its notes below it."""
    return legible("\n".join([_OPENING, table, *map(_paragraph, notes), "</div>"]))


def noted(table: pd.DataFrame, notes: Iterable[Text | Finding]) -> pd.DataFrame:
    """Put these notes in the table's attrs, if there are any, and return the table."""
    lines = tuple(Line.of(note) for note in notes)
    if lines:
        table.attrs["notes"] = lines
    return table


def notes_of(table: pd.DataFrame | pd.Series, key: str = "notes") -> tuple[str, ...]:
    """The lines in a table's attrs: its "notes", or its "findings"."""
    return as_lines(table.attrs.get(key))


def notes_besides(table: pd.DataFrame | pd.Series, findings: Iterable[Finding]) -> tuple[str, ...]:
    """A table's notes, without those that only repeat one of these findings."""
    repeated = {finding.text for finding in findings}
    return tuple(note for note in notes_of(table) if note not in repeated)


def for_readers(table: pd.DataFrame) -> pd.DataFrame:
    """A plain copy with the row labels that people see. ``attrs["shown_as"]`` maps programs' labels to those."""
    plain = pd.DataFrame(table)
    plain.attrs = {}
    for level in {"effect", "quantity"} & set(table.index.names):
        plain = plain.rename(index=table.attrs.get("shown_as", {}), level=level if table.index.nlevels > 1 else None)
    return plain


def renamed(table: pd.DataFrame) -> tuple[str, ...]:
    """Notes that tell a programmer which labels `for_readers` changes."""
    names = table.attrs.get("shown_as", {})
    return tuple(f"For programs, the row of {shown} has the label {label!r}." for label, shown in names.items())


def spoken(paragraph: Text | Finding, voice: Voice = str) -> str:
    """A paragraph as plain text, with any code in it written by `voice`. A finding starts with its severity."""
    if isinstance(paragraph, Finding):
        return PREFIXES[paragraph.severity] + voice(paragraph.message)
    if isinstance(paragraph, Line):
        return voice(paragraph.message)
    return voice(Message(paragraph))


def spelt_out(parts: Iterable[Part], voice: Voice = str) -> list[str | pd.DataFrame]:
    """The parts as plain text and plain tables. A table's notes follow it, and empty paragraphs are left out."""
    plain: list[str | pd.DataFrame] = []
    for part in parts:
        if isinstance(part, pd.DataFrame):
            plain.append(for_readers(part))
            plain.extend(spoken(note, voice) for note in notes_of(part))
        elif part:
            plain.append(spoken(part, voice))
    return plain


def text_block(title: str, *parts: Part) -> str:
    """Join a title, paragraphs and tables as plain text."""
    blocks = [printable(title)]
    for part in spelt_out(parts):
        if isinstance(part, pd.DataFrame):
            blocks.append(FitTable(part.map(format_number)).to_string(max_rows=_MAX_ROWS))
        else:
            blocks.append(_wrapped(printable(part)))
    return "\n\n".join(blocks)


def html_block(title: str, *parts: Part) -> str:
    """Join a title, paragraphs and tables as HTML in which every piece of text is escaped."""
    blocks = [f"{_OPENING}<p><strong>{html.escape(title)}</strong></p>"]
    for part in spelt_out(parts):
        if isinstance(part, pd.DataFrame):
            blocks.append(part.map(format_number).to_html(max_rows=_MAX_ROWS, border=0, escape=True))
        else:
            blocks.append(_paragraph(part))
    return legible("\n".join([*blocks, "</div>"]))


class Displayed:
    """Gives a class its text and HTML reprs from `_display`. A dataclass that uses it needs ``repr=False``."""

    def _display(self) -> tuple[str, list[Part]]:
        raise NotImplementedError

    def __repr__(self) -> str:
        title, parts = self._display()
        return text_block(title, *parts)

    def _repr_html_(self) -> str:
        title, parts = self._display()
        return html_block(title, *parts)


def displayed(result: Displayed) -> tuple[str, list[Part]]:
    """The title and the parts that an object prints."""
    return result._display()


def _paragraph(text: str) -> str:
    return f'<p style="white-space: pre-wrap">{html.escape(text)}</p>'


def _wrapped(text: str) -> str:
    # A break at a hyphen would cut an option such as --target-accept in two.
    lines = (textwrap.fill(line, _WIDTH, break_long_words=False, break_on_hyphens=False) for line in text.splitlines())
    return "\n".join(lines)
