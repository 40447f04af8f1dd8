"""One call of `read_table`: its arguments, the limits on a file's size, and the errors and findings of its readers."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any

from bayes_sfa.errors import Error
from bayes_sfa.findings import Finding, Kind
from bayes_sfa.findings.kinds import of_input
from bayes_sfa.io.reading.row_numbers import RowNumbers
from bayes_sfa.messages import Code, Message, Option, Text
from bayes_sfa.text import listing

MAX_BYTES = 500_000_000  # on disk, and again once decompressed
MAX_COLUMNS = 10_000
MAX_CELLS = 50_000_000


class UnreadableError(Error):
    """A library could not parse the file. Another library may still manage it."""


@dataclass(frozen=True)
class Request:
    """The arguments of one call of `read_table`, and the findings that reading has made so far."""

    path: Path
    sheet: str | int | None
    header: int | None
    encoding: str | None
    delimiter: str | None
    decimal: str | None
    text: Sequence[str]
    missing_values: Sequence[Any] | Mapping[str, Sequence[Any]]
    labels: bool
    skip_rows: RowNumbers
    keep_rows: RowNumbers
    label_row: int | None
    numeric: Sequence[str]
    factors: Sequence[str]
    findings: list[Finding] = field(default_factory=list)

    def error(self, *parts: Text | Code) -> Error:
        """Return the error to raise, with the file's name in front."""
        return Error(f"{self.path.name}: ", *parts)

    def warn(self, kind: Kind, fact: str, remedy: Text = "", **values: Any) -> None:
        """Keep a finding, with the file's name in front. It is issued as a warning once the file has been read."""
        self.findings.append(kind.warning(f"{self.path.name}: {fact}", remedy, file=self.path.name, **values))

    def warn_of_unread_tables(self, fact: str, chosen: str, others: Sequence[str]) -> None:
        """Warn that one table of several was read, and say how to choose."""
        remedy = Message(
            "Pass ", Option("sheet", others[0]), " to read that one, or ", Option("sheet", chosen), " to confirm."
        )
        self.warn(of_input.UNREAD_TABLE, fact, remedy, read=chosen, unread=others)

    @contextmanager
    def parsing(self, kind: str) -> Iterator[None]:
        """Enclose a library's work on the file's bytes. Only a failure in here can be the file's fault."""
        try:
            yield
        except (Error, KeyboardInterrupt, SystemExit, GeneratorExit, MemoryError):
            raise
        except BaseException as error:  # each library fails in its own ways, and Rust's panic is no Exception
            raise UnreadableError(
                f"{self.path.name}: the {kind} reader stopped ({type(error).__name__}: {str(error)[:200]}). The file "
                "is cut short, or holds something that the reader does not know. If the program that made it can open "
                "it, save the table from there as CSV; if not, copy the file again."
            ) from error

    def missing_in(self, column: str) -> Sequence[Any]:
        """Return the user's own missing-value codes for a column."""
        stated = self.missing_values
        return stated.get(column, ()) if isinstance(stated, Mapping) else stated

    def also(self, option: str, rows: Sequence[int | str]) -> Option:
        """The option ``skip_rows`` or ``keep_rows`` with these rows added, so that a remedy undoes no earlier one."""
        return Option(option, [*getattr(self, option).written(), *rows])

    def check_rows(self, last: int) -> None:
        """Refuse a row that an option names and the file does not have."""
        for option, rows in (("skip_rows", self.skip_rows), ("keep_rows", self.keep_rows)):
            if rows.starts and rows.starts[-1] > last:
                raise self.error(
                    Option(option), f" has row {rows.starts[-1]}, but the last row is {last}. Check the rows' numbers."
                )

    def check_bytes(self, size: int, *, unpacked: bool = False) -> None:
        """Refuse a file that is past the limit on size."""
        if size > MAX_BYTES:
            verb = "unpacks to" if unpacked else "takes"
            raise self.error(
                f"the file {verb} more than the limit of {MAX_BYTES // 10**6} MB. "
                "Save a copy with only the columns that the model uses."
            )

    def check_shape(self, rows: int, columns: int) -> None:
        """Refuse a table that is past the limit on columns or on cells."""
        if columns > MAX_COLUMNS:
            excess = f"{columns:,} columns, and the limit is {MAX_COLUMNS:,}"
        elif rows * columns > MAX_CELLS:
            excess = f"at least {rows:,} rows of {columns:,} columns, and the limit is {MAX_CELLS:,} cells"
        else:
            return
        raise self.error(f"the table has {excess}. Save a copy with only the columns that the model uses.")

    def import_reader(self, package: str, files: str) -> ModuleType:
        """Import an optional reader, or say how to install it."""
        try:
            return import_module(package)
        except ImportError as error:
            name = package.partition(".")[0].replace("_", "-")
            raise self.error(f"reading {files} needs the package {name}. Run: pip install {name}") from error

    def choose(self, names: Sequence[str], tables: Sequence[str], what: str) -> str:
        """Return the one of `names` that ``sheet=`` asks for, or else the only one of `tables`."""
        if self.sheet is None:
            if len(tables) == 1:
                return tables[0]
            if not tables:
                raise self.error(f"no {what} holds a table of data. Check that this is the right file.")
            raise self.error(
                f"more than one {what} holds a table: {listing(tables, 20)}. Choose one, as in ",
                Option("sheet", tables[0]),
                ".",
            )
        if str(self.sheet) in names:
            return str(self.sheet)
        if isinstance(self.sheet, int) and 0 <= self.sheet < len(names):
            return names[self.sheet]
        raise self.error(
            f"there is no {what} {self.sheet!r}. Set ", Option("sheet"), f" to one of {listing(names, 20)}."
        )
