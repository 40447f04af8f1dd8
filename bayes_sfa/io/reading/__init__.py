"""Reading a user's data file, as people really save it.

`read_table` tells the format from the file's first bytes, and hands the bytes to that format's reader. Text files and
workbooks are grids of cells, in which `grid` finds the table, `cells` gives each column a type and `frames` builds the
DataFrame. The files of statistical programs already have typed columns, which `typed` tidies.
"""

import bz2
import gzip
import io
import lzma
import os
import re
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from bayes_sfa.argument_types import checks_types
from bayes_sfa.errors import DataWarning, Error, check_choice, check_count, suggestion
from bayes_sfa.findings.attrs import Line
from bayes_sfa.io.files import PathLike
from bayes_sfa.io.reading.cells import stated_missing
from bayes_sfa.io.reading.delimited import read_delimited
from bayes_sfa.io.reading.programs import read_parquet, read_sas, read_spss, read_stata, read_transport
from bayes_sfa.io.reading.r_frames import read_r
from bayes_sfa.io.reading.request import MAX_BYTES, Request
from bayes_sfa.io.reading.row_numbers import RowNumbers
from bayes_sfa.io.reading.workbooks import read_xls, read_zipped
from bayes_sfa.messages import Either, Option
from bayes_sfa.text import plain

__all__ = ["read_table"]

Reader = Callable[[bytes, Request], pd.DataFrame]


class _Format(NamedTuple):
    name: str
    #: A regular expression for the file's first bytes.
    signature: bytes
    suffixes: tuple[str, ...]
    read: Reader


_FORMATS = (
    _Format("Excel", rb"PK\x03\x04", (".xlsx", ".xlsm"), read_zipped),
    _Format("OpenDocument", rb"PK\x03\x04", (".ods",), read_zipped),
    _Format("Excel", rb"\xd0\xcf\x11\xe0", (), read_xls),
    _Format("Stata", rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01", (".dta",), read_stata),
    _Format("SPSS", rb"\$FL[23]", (".sav", ".zsav"), read_spss),
    _Format("SAS", rb"\0{12}\xc2\xea\x81[\x60\x63]", (".sas7bdat",), read_sas),
    _Format("SAS transport", rb"HEADER RECORD\*{7}LIB|\*\*COMPRESSED\*\*", (".xpt",), read_transport),
    _Format(
        "R data", rb"RD[XAB][23]\r?\n|[XB]\n\0|B\n[\2\3]\0|A\r?\n[23]\r?\n\d{6}", (".rds", ".rda", ".rdata"), read_r
    ),
    _Format("Parquet", rb"PAR1(?![ -~])", (".parquet", ".pq"), read_parquet),
)
# Many systems export plain text under the name .xls.
_TEXT_SUFFIXES = ("", ".csv", ".tsv", ".txt", ".tab", ".dat", ".prn", ".psv", ".xls", ".gz", ".bz2", ".xz")
_COMPRESSIONS: dict[bytes, Any] = {rb"\x1f\x8b": gzip, rb"BZh\d1AY": bz2, rb"\xfd7zXZ": lzma}


@checks_types("path", "header", "skip_rows", "keep_rows", "delimiter", "decimal", "encoding", "text")
def read_table(
    path: PathLike,
    *,
    sheet: str | int | None = None,
    header: int | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    text: Sequence[str] = (),
    missing_values: Sequence[Any] | Mapping[str, Sequence[Any]] = (),
    labels: bool = True,
    skip_rows: Sequence[int | str] | int | str = (),
    keep_rows: Sequence[int | str] | int | str = (),
    label_row: int | None = None,
    numeric: Sequence[str] = (),
    factors: Sequence[str] = (),
) -> pd.DataFrame:
    """Read a CSV, TSV, Excel, OpenDocument, Stata, SPSS, SAS, R or Parquet file as a DataFrame.

    No option is needed where the file itself settles how to read it. Where it does not, the error names the option.

    Parameters
    ----------
    path : str or path
        The file. Its format is told from its content.
    sheet : str or int, optional
        The sheet of a workbook, or the table of an R workspace or a SAS transport file: its name, or its position
        from 0.
    header : int, optional
        The row of column names in text or a workbook, numbered from 1 as an editor or a spreadsheet shows it.
    encoding : str, optional
        The encoding of a file that does not state its own, such as ``"cp1250"``.
    delimiter : str, optional
        The character between the values of a text file.
    decimal : {".", ","}, optional
        The decimal mark of numbers written as text.
    text : list of str, optional
        Columns to keep as text, just as they are written.
    missing_values : list or dict, optional
        Further values or value labels that mean "missing": one list for all columns, or a list for each column named.
    labels : bool, default True
        Whether value labels replace their codes. Variable labels are kept either way.
    skip_rows, keep_rows : list, optional
        Rows that are not data, and rows that are, whatever they look like. They are numbered as for `header`; in other
        files they are observations, from 1. ``"12-20"`` is a span, and ``"12-"`` is every row from 12 on. A row that is
        in both is skipped.
    label_row : int, optional
        The row of variable labels in text or a workbook, or 0 for none.
    numeric : list of str, optional
        Columns to read as numbers, although they look like identifiers or words, or have value labels or a date format.
    factors : list of str, optional
        Columns to read as categorical, with their value labels however few of their values have one.

    Returns
    -------
    pandas.DataFrame
        A column of numbers with a stray cell such as "1.2 kg" stays text, and `Frontier` names the cell. The variable
        labels, from the file or from its heading, are in ``attrs["variable_labels"]``, a dict by column name, and
        tables, plots and the report show them.

    Raises
    ------
    Error
        If the file is ambiguous, cut short or past the limits on size.

    Warns
    -----
    DataWarning
        If reading took a judgement, such as leaving out a row of totals. ``attrs["notes"]`` keeps the messages.

    Notes
    -----
    In text files and workbooks, the heading is everything above the first record. Its row that names the most columns
    gives the names, and the questions or units under that row give the variable labels. Columns that share a name each
    gain their position, as in ``Unit_8`` and ``Unit_9``.

    Titles, notes, empty rows and repeated headers are skipped. Tables side by side are
    joined, merged cells fill their rows, hidden rows are read, and formulas give their stored results. Numbers may be
    written as −3, (3), 1 234,5, $3 or 12%. Empty cells, ".", NA, N/A, NaN, NULL and Excel's errors are missing, and so
    are "-", "..", ".a" to ".z", "?", "n.d.", "none" and "missing" among numbers. Dates, and identifiers such as 007 or
    of 16 digits and more, stay text.

    From Stata, SPSS and SAS, extended and declared missing values are missing, and numbers become 64-bit. Stata's
    dates stay the numbers that Stata holds. SPSS's and SAS's dates, months and quarters are dates, and their times are
    seconds. A Parquet file keeps its labels and its mark of simulated data. SAS's value labels come from a
    catalogue beside the data, of the same name or formats.sas7bcat. In an R workspace, a data frame in a list is
    ``sheet="waves$wet"``; text row names become the index, and list and matrix columns are left out with a warning.

    Variable labels stay through filtering, sorting and adding columns. They go by the column's name, so a renamed
    column loses its label and an overwritten one keeps it. pandas drops them in a merge of two files; carry them over
    with ``merged.attrs["variable_labels"] = a.attrs["variable_labels"] | b.attrs["variable_labels"]``.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "farms.csv")
    ...     _ = path.write_text("Survey of 2024\\n\\nfarm;land\\n007;1,5\\n012;#DIV/0!\\n")
    ...     read_table(path)
      farm  land
    0  007   1.5
    1  012   NaN
    """
    if not isinstance(path, str | os.PathLike):
        raise Error(f"read_table takes the path of a file, such as 'farms.csv', and not a {type(path).__name__}.")
    delimiter = "\t" if delimiter in ("tab", r"\t") else delimiter
    _check_options(header, encoding, delimiter, decimal)
    if isinstance(missing_values, Mapping):
        missing_values = {name: _as_list(codes) for name, codes in missing_values.items()}
    else:
        missing_values = _as_list(missing_values)
    file = Path(path).expanduser()
    request = Request(
        file,
        sheet,
        header,
        encoding,
        delimiter,
        decimal,
        _as_list(text),
        missing_values,
        labels,
        skip_rows=RowNumbers.of("skip_rows", _as_list(skip_rows)),
        keep_rows=RowNumbers.of("keep_rows", _as_list(keep_rows)),
        label_row=label_row,
        numeric=_as_list(numeric),
        factors=_as_list(factors),
    )
    _check_agreement(request)

    frame = _read(request)
    if request.findings:
        frame.attrs["notes"] = [*frame.attrs.get("notes", ()), *map(Line.of, request.findings)]
    for finding in request.findings:
        finding.warn(DataWarning)
    return frame


def _as_list(values: Any) -> list[Any]:
    return list(values) if isinstance(values, Iterable) and not isinstance(values, str) else [values]


def _check_options(header: int | None, encoding: str | None, delimiter: str | None, decimal: str | None) -> None:
    if header is not None:
        check_count("header", header)
    if decimal is not None:
        check_choice("decimal", decimal, ".,")
    if delimiter is not None and (not isinstance(delimiter, str) or len(delimiter) != 1 or delimiter in '"\r\n'):
        raise Error(Option("delimiter", delimiter), " must be one character, such as ';', or 'tab'.")
    try:
        "a".encode("utf-8" if encoding is None else encoding)
    except (LookupError, TypeError) as error:
        raise Error(
            Option("encoding", encoding), " is not known. Common ones are 'utf-8', 'cp1252' and 'cp1250'."
        ) from error


def _check_agreement(request: Request) -> None:
    """Refuse options that contradict each other."""
    if request.label_row is not None:
        check_count("label_row", request.label_row, least=0)
        if request.label_row in request.keep_rows.singles:
            raise Error(Option("label_row", request.label_row), " is in ", Option("keep_rows"), " too. Remove one.")
    if request.header is not None and request.header in request.skip_rows:
        raise Error(Option("header", request.header), " is in ", Option("skip_rows"), " too. Remove one.")
    for name in request.numeric:
        for option, names in (("text", request.text), ("factors", request.factors)):
            if name in names:
                raise Error(f"{name!r} is in both ", Option("numeric"), " and ", Option(option), ". Remove one.")


def _read(request: Request) -> pd.DataFrame:
    content = _content(request)
    reader = _reader_for(content, request)
    try:
        # The libraries warn of what they skip, such as a workbook's styles, and none of it is data.
        with warnings.catch_warnings(action="ignore"):
            return _apply_options(reader(content, request), request)
    except Error:
        raise
    except MemoryError as error:
        raise request.error("the table does not fit in memory. Save a copy with only the model's columns.") from error
    except Exception as error:  # the libraries' failures have become Errors in Request.parsing
        raise request.error(
            f"reading failed through a fault in bayes_sfa, not in the file ({type(error).__name__}: "
            f"{str(error)[:200]}). Please report it. Until it is mended, save the table in another format",
            Either(", or load it with pandas and give Frontier the DataFrame.", "."),
        ) from error


def _content(request: Request) -> bytes:
    """Return the file's bytes, decompressed, without ever holding more than the limit."""
    path = request.path
    try:
        if path.is_dir():
            raise Error(f"{path} is a folder. Give the path of a data file.")
        if not path.is_file():
            near = suggestion(path.name, (other.name for other in path.parent.glob("*")))
            raise Error(f"There is no file {path}.{near or ' Check its name and its folder.'}")
        request.check_bytes(path.stat().st_size)
        content = path.read_bytes()
    except OSError as error:
        raise Error(f"Cannot read {path}: {error.strerror}. If another program has it open, close it.") from error
    compression = next((module for start, module in _COMPRESSIONS.items() if re.match(start, content)), None)
    if compression is None:
        return content
    try:
        with compression.open(io.BytesIO(content)) as stream:
            content = stream.read(MAX_BYTES + 1)
    except Exception as error:
        raise request.error(f"the compressed file is damaged or cut short ({error}). Copy it again.") from error
    request.check_bytes(len(content), unpacked=True)
    return content


def _reader_for(content: bytes, request: Request) -> Reader:
    """The reader of the format that the first bytes show. Only plain text is known by its suffix."""
    if not content:
        raise request.error("the file is empty. Save or export the data again.")
    for known in _FORMATS:
        if re.match(known.signature, content):
            return known.read
    suffix = request.path.suffix.lower()
    if suffix in _TEXT_SUFFIXES:
        return read_delimited
    for known in _FORMATS:
        if suffix in known.suffixes:
            raise request.error(
                f"despite its name, the file is not in the {known.name} format. If it is plain text, rename it to "
                "end in .csv; otherwise save it anew from the program that made it."
            )
    raise request.error(
        f"{suffix} files cannot be read. Save the data as CSV, TSV, Excel (.xlsx, .xls), OpenDocument (.ods), Stata "
        "(.dta), SPSS (.sav), SAS (.sas7bdat, .xpt), R (.rds, .rda) or Parquet."
    )


def _apply_options(frame: pd.DataFrame, request: Request) -> pd.DataFrame:
    """Apply the options that name columns, which mean the same in every format."""
    by_column = request.missing_values if isinstance(request.missing_values, Mapping) else ()
    named = {"text": request.text, "missing_values": by_column, "numeric": request.numeric, "factors": request.factors}
    for option, names in named.items():
        for name in names:
            if name not in frame.columns:
                raise request.error(
                    Option(option), f" names {name!r}, which is no column.{suggestion(name, frame.columns)}"
                )
    for name, column in frame.items():
        codes = stated_missing(name, request)
        if codes and column.dtype.kind in "ifO":
            if isinstance(column.dtype, pd.CategoricalDtype):
                column = column.cat.remove_categories([level for level in column.cat.categories if level in codes])
            column = column.mask(column.isin(codes))
            frame[name] = column
        if name in request.text and column.dtype.kind in "if":
            frame[name] = column.map(lambda value: str(plain(value)), na_action="ignore")
        if name in request.numeric and column.dtype.kind == "b":
            frame[name] = column.astype(float if column.hasnans else int)
        if name in request.factors:
            frame[name] = frame[name].astype("category")
    return frame
