"""Reading the files of Stata, SPSS and SAS, and Parquet."""

import io
import json
import re
import tempfile
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandas.io.stata import StataReader

from bayes_sfa.errors import Error
from bayes_sfa.findings.kinds import of_input
from bayes_sfa.io.reading.cells import stated_missing
from bayes_sfa.io.reading.encodings import decode_each
from bayes_sfa.io.reading.request import Request, UnreadableError
from bayes_sfa.io.reading.typed import ValueLabels, finish, times_after
from bayes_sfa.io.reading.variable_labels import Descriptions, decoded

_BYTEWISE = "ISO-8859-1"  # gives each byte a letter, so that the text can be decoded afterwards


class _Calendar(NamedTuple):
    """How a program counts time in the columns that have certain display formats."""

    #: A regular expression for the names of those formats.
    formats: str
    origin: str
    seconds_per_unit: int
    dates_only: bool


# A time without a date stays a number of seconds, since it may be a duration of more than a day.
_CALENDARS = {
    # SPSS's MONTH and WKDAY are not among them: they hold 1 to 12 and 1 to 7.
    "SPSS": (
        _Calendar("[AEJS]?DATE|MOYR|QYR|WKYR", "1582-10-14", 1, True),
        _Calendar("DATETIME|YMDHMS", "1582-10-14", 1, False),
    ),
    # SAS holds a whole date, whatever part of it the format shows.
    "SAS": (
        _Calendar(
            "DATE|(WEEK|WORD)DAT[EX]|(DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQR?)[BCDNPS]?|(B|E|IS)8601DA|MONYY|YYMON|YEAR"
            "|QTRR?|MONTH|MONNAME|(YY)?WEEK[UVW]|WEEKDAY|DOWNAME|DAY|JUL(IAN|DAY)|NLDATE[A-Z]*|EURDF(DD|DE|MY|WDX|WKX)",
            "1960-01-01",
            86_400,
            True,
        ),
        _Calendar(
            "DATETIME|DATEAMPM|MDYAMPM|(B|E|IS)8601D[NTXZ]|DT(DATE|MONYY|WKDATX|YEAR|YYQC)|NLDATM[A-Z]*|EURDFDT",
            "1960-01-01",
            1,
            False,
        ),
    ),
}


class _BytewiseStata(StataReader):
    """Reads text as Latin-1, which keeps its bytes. pandas would guess cell by cell, and fail on a long string."""

    def _set_encoding(self) -> None:
        self._encoding = "latin-1"


def read_stata(content: bytes, request: Request) -> pd.DataFrame:
    """Return a Stata data set. Its missing values, .a to .z included, are missing."""
    options = {"convert_categoricals": False, "convert_dates": False}
    with request.parsing("Stata"), _BytewiseStata(io.BytesIO(content), **options) as reader:
        names = list(reader.variable_labels())
        described = list(reader.variable_labels().values())
        # pandas has no public way to the number of rows, the format, or which set of labels a variable uses.
        request.check_shape(reader._nobs, len(names))
        frame = reader.read()
        label_sets = reader.value_labels()
    labels = {name: label_sets[key] for name, key in zip(names, reader._lbllist, strict=True) if key in label_sets}
    # Before Stata 14, text is in the computer's code page.
    frame, recoded, descriptions = _recode(frame, labels, described, request, unicode=reader._format_version >= 118)
    return finish(frame, recoded, request, descriptions)


def read_spss(content: bytes, request: Request) -> pd.DataFrame:
    """Return an SPSS data set. The values that it declares as missing are missing."""
    read = request.import_reader("pyreadstat", "an SPSS file").read_sav
    frame, labels, described, _ = _readstat("SPSS", read, content, request)
    return finish(frame, labels, request, described)


def read_sas(content: bytes, request: Request) -> pd.DataFrame:
    """Return a SAS data set. Its missing values, .A to .Z included, are missing."""
    if content[15] == 0x63:
        raise request.error("this is a catalogue of SAS formats. Read the .sas7bdat file beside it, which will use it.")
    return _read_sas_with(request.import_reader("pyreadstat", "a SAS file").read_sas7bdat, content, request)


def read_transport(content: bytes, request: Request) -> pd.DataFrame:
    """Return one of the data sets in a SAS transport file, which is made of records of 80 bytes."""
    if content.startswith(b"**"):
        raise request.error("only SAS reads what PROC CPORT writes. Open it there, and save it as .sas7bdat or CSV.")
    pyreadstat = request.import_reader("pyreadstat", "a SAS file")
    starts = [found.start() for found in re.finditer(rb"HEADER RECORD\*{7}MEMB(ER|V8)", content)]
    if len(content) % 80 or not starts:
        raise request.error("the file is cut short, or was copied as text. Copy or export it again.")
    width = 32 if b"LIBV8" in content[:80] else 8
    members = {  # pyreadstat would take a second data set for more rows of the first
        content[start + 168 : start + 168 + width].decode("latin-1").strip("\0 "): slice(start, end)
        for start, end in zip(starts, [*starts[1:], None], strict=True)
    }
    name = request.choose(list(members), list(members), "data set")
    return _read_sas_with(pyreadstat.read_xport, content[: starts[0]] + content[members[name]], request)


def read_parquet(content: bytes, request: Request) -> pd.DataFrame:
    """Return a Parquet table, with the index that pandas stored in it."""
    parquet = request.import_reader("pyarrow.parquet", "a Parquet file")
    with request.parsing("Parquet"):
        file = parquet.ParquetFile(io.BytesIO(content))
        metadata = file.metadata
        request.check_shape(metadata.num_rows, metadata.num_columns)
        size = sum(metadata.row_group(group).total_byte_size for group in range(metadata.num_row_groups))
        request.check_bytes(size, unpacked=True)
        table = file.read()

    def convert(part: Any, **options: bool) -> pd.DataFrame:
        with request.parsing("Parquet"):  # as floats, long integers with a gap among them would lose digits
            return part.to_pandas(integer_object_nulls=True, **options)

    attrs = _stored_attrs({**(metadata.metadata or {}), **(table.schema.metadata or {})})
    try:
        return _finish_with_attrs(convert(table), attrs, request)
    except UnreadableError:
        columns = []
    for place, name in enumerate(table.column_names):
        try:
            columns.append(convert(table.select([place]).replace_schema_metadata()))
        except UnreadableError as error:
            fact = f"column {name!r} has a value that pandas cannot hold ({error.__cause__}), and was left out."
            request.warn(of_input.UNREAD_COLUMN, fact, columns=[name])
    return _finish_with_attrs(pd.concat(columns, axis=1) if columns else pd.DataFrame(), attrs, request)


def _stored_attrs(metadata: Mapping[bytes, bytes]) -> dict[str, Any]:
    """The attrs of the DataFrame that a Parquet file was written from. pandas and pyarrow each store them."""
    attrs: dict[str, Any] = {}
    with suppress(ValueError, TypeError, LookupError, RecursionError):
        attrs |= json.loads(metadata[b"pandas"])["attributes"]
    with suppress(ValueError, TypeError, LookupError, RecursionError):
        attrs |= json.loads(metadata[b"PANDAS_ATTRS"])
    return attrs


def _finish_with_attrs(stored: pd.DataFrame, attrs: Mapping[str, Any], request: Request) -> pd.DataFrame:
    """Tidy a Parquet table, and give it back what described its columns, and its mark of simulated data."""

    def entries(key: str, kind: Any) -> dict[str, Any]:
        mapping = attrs.get(key)
        return (
            {name: item for name, item in mapping.items() if isinstance(item, kind)}
            if isinstance(mapping, dict)
            else {}
        )

    stored.attrs = {}
    described = entries("variable_labels", str)
    frame = finish(stored, {}, request, [described.get(str(name)) for name in stored.columns])
    for key, kind in (("labels", str), ("coded_one", str), ("true_params", int | float)):
        if kept := entries(key, kind):
            frame.attrs[key] = kept
    if attrs.get("simulated") is True:
        frame.attrs["simulated"] = True
    return frame


def _read_sas_with(read: Callable[..., Any], content: bytes, request: Request) -> pd.DataFrame:
    """Read a SAS data set with one of pyreadstat's functions, and take its value labels from its catalogue."""
    frame, _, described, metadata = _readstat("SAS", read, content, request)
    for name, width in zip(frame.columns, metadata.variable_storage_width.values(), strict=True):
        if width < 8 and frame[name].dtype.kind in "if":
            frame[name] = _mask_truncated_codes(frame[name], stated_missing(name, request), width)
    formats = dict(zip(frame.columns, map(_format_name, metadata.original_variable_types.values()), strict=True))
    label_sets = _catalogue(request) if any(formats.values()) else {}
    return finish(
        frame, {name: label_sets[key] for name, key in formats.items() if key in label_sets}, request, described
    )


def _mask_truncated_codes(column: pd.Series, codes: list[Any], width: int) -> pd.Series:
    """Match missing-value codes in a column of which SAS keeps only the first `width` bytes of each number."""
    largest_exact = 2 ** (8 * width - 11)
    relative_error = 2.0 ** (12 - 8 * width)
    for code in codes:
        if isinstance(code, str) or (code % 1 == 0 and abs(code) <= largest_exact):
            continue
        shortfall = (code - column) * np.sign(code)
        nearest = shortfall == shortfall[shortfall >= 0].min()
        column = column.mask(nearest & (shortfall > 0) & (shortfall < abs(code) * relative_error))
    return column


def _catalogue(request: Request) -> dict[str, ValueLabels]:
    """Return the value labels that SAS keeps beside its data, under the data's name or as formats.sas7bcat."""
    paths = (request.path.with_name(f"{stem}.sas7bcat") for stem in (request.path.stem, "formats", "FORMATS"))
    path = next((path for path in paths if path.is_file()), None)
    if path is None:
        return {}
    read = request.import_reader("pyreadstat", "a SAS file").read_sas7bcat
    try:
        request.check_bytes(path.stat().st_size)
        with request.parsing("SAS"):
            _, metadata = read(str(path), encoding=_BYTEWISE)
        _, label_sets, _ = _recode(pd.DataFrame(), metadata.value_labels, (), request)
    except Error:
        fact = f"the value labels in {path.name} could not be read, so the variables hold their codes."
        request.warn(of_input.UNREAD_VALUES, fact, catalogue=path.name)
        return {}
    return {_format_name(name): labels for name, labels in label_sets.items()}


def _format_name(display: str | None) -> str:
    return re.sub(r"[\d.]*$", "", display or "").upper().replace("NULL", "")


def _readstat(
    program: str, read: Callable[..., Any], content: bytes, request: Request
) -> tuple[pd.DataFrame, Mapping[str, ValueLabels], Descriptions, Any]:
    """Return a file's table, value labels, variable labels and metadata, through one of pyreadstat's functions."""

    with tempfile.TemporaryDirectory() as folder:  # the file itself may be compressed, or hold other data sets
        path = Path(folder, "data")
        path.write_bytes(content)

        def attempt(**options: Any) -> Any:
            with request.parsing(program):
                return read(str(path), disable_datetime_conversion=True, **options)

        _, metadata = attempt(metadataonly=True, encoding=_BYTEWISE)
        request.check_shape(metadata.number_rows or 0, metadata.number_columns)
        stated_encoding = ""
        frame = None
        with suppress(UnreadableError):  # the text may not be in the encoding that the file states
            stated_encoding = (attempt(metadataonly=True)[1].file_encoding or "").upper()
            # Under UTF-8, pyreadstat would drop in silence a last letter that is in another encoding.
            if stated_encoding not in ("", "UTF-8") and not request.encoding:
                frame, metadata = attempt()
                labels, described = metadata.variable_value_labels, metadata.column_labels
        if frame is None:
            frame, metadata = attempt(encoding=_BYTEWISE)
            frame, labels, described = _recode(
                frame,
                metadata.variable_value_labels,
                metadata.column_labels,
                request,
                unicode=stated_encoding == "UTF-8",
            )
    for name, display in zip(frame.columns, metadata.original_variable_types.values(), strict=True):
        column = frame[name]
        if column.dtype.kind != "f":
            continue
        calendars = (known for known in _CALENDARS[program] if re.fullmatch(known.formats, _format_name(display)))
        calendar = next(calendars, None)
        if calendar and name not in request.numeric:
            times = times_after(column * calendar.seconds_per_unit, calendar.origin, name, request)
            frame[name] = times.dt.date if calendar.dates_only else times
        elif ((column.abs() < 2**53) & (column == column.round())).all():  # neither has a type for whole numbers
            frame[name] = column.astype(np.int64)
    return frame, labels, described, metadata


def _recode(
    frame: pd.DataFrame,
    labels: Mapping[str, ValueLabels],
    described: Descriptions,
    request: Request,
    *,
    unicode: bool = False,
) -> tuple[pd.DataFrame, dict[str, ValueLabels], Descriptions]:
    """Decode the names, cells and labels that were read as Latin-1."""
    strings = [name for name, column in frame.items() if column.dtype.kind == "O"]
    found = {*frame.columns, *labels, *(cell for name in strings for cell in frame[name].unique())}
    found.update(part for mapping in labels.values() for pair in mapping.items() for part in pair)
    raw = {text: text.encode("latin-1") for text in found if isinstance(text, str)}
    texts = decode_each(raw.values(), request, unicode=unicode)
    read = {text: texts[stored] for text, stored in raw.items()}
    for name in strings:
        frame[name] = frame[name].map(read)
    recoded: dict[str, ValueLabels] = {
        read[name]: {read.get(code, code): read[text] for code, text in mapping.items() if text in read}
        for name, mapping in labels.items()
    }
    return frame.rename(columns=read), recoded, decoded(described, raw.values(), request, unicode=unicode)
