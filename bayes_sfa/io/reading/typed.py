"""Reading files whose columns already have types: Stata, SPSS, R and Parquet."""

import io
import re
from collections import Counter
from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayes_sfa.io.no_answer import NO_ANSWER
from bayes_sfa.io.reading.cells import stated_missing, tidy
from bayes_sfa.io.reading.encodings import guess_encoding
from bayes_sfa.io.reading.grid import column_names
from bayes_sfa.io.reading.request import Request

Labels = Mapping[Any, str]


def read_stata(content: bytes, request: Request) -> pd.DataFrame:
    """Return a Stata data set. Its missing values, .a to .z included, are missing."""
    with pd.read_stata(io.BytesIO(content), iterator=True, convert_categoricals=False, convert_dates=False) as reader:
        names = list(reader.variable_labels())
        # pandas has no public way to the number of rows, the format, or which set of labels a variable uses.
        request.check_shape(reader._nobs, len(names))
        frame = reader.read()
        sets = reader.value_labels()
        labels = {name: sets[key] for name, key in zip(names, reader._lbllist, strict=True) if key in sets}
        unicode = reader._format_version >= 118
    if not unicode:  # before Stata 14 text is in the computer's code page, and pandas reads it as Latin-1
        strings = [name for name in names if frame[name].dtype.kind == "O"]
        texts = {*names, *(text for name in strings for text in frame[name])}
        texts.update(text for mapping in labels.values() for text in mapping.values())
        encoding = request.encoding or guess_encoding("\n".join(sorted(texts)).encode("latin-1"), request)
        read = {text: text.encode("latin-1").decode(encoding) for text in texts}
        frame = frame.assign(**{name: frame[name].map(read) for name in strings}).rename(columns=read)
        labels = {read[name]: {code: read[text] for code, text in labels[name].items()} for name in labels}
    return _finish(frame, labels, request)


def read_spss(content: bytes, request: Request) -> pd.DataFrame:
    """Return an SPSS data set. The values that it declares as missing are missing."""
    pyreadstat = request.reader("pyreadstat", "an SPSS file")
    _, about = pyreadstat.read_sav(str(request.path), metadataonly=True, encoding=request.encoding)
    request.check_shape(about.number_rows or 0, about.number_columns)
    frame, about = pyreadstat.read_sav(str(request.path), encoding=request.encoding)
    # SPSS has no type for whole numbers.
    whole = [name for name, column in frame.items() if column.dtype.kind == "f" and _is_whole(column)]
    return _finish(frame.astype(dict.fromkeys(whole, np.int64)), about.variable_value_labels, request)


def read_parquet(content: bytes, request: Request) -> pd.DataFrame:
    """Return a Parquet table, with the index that pandas stored in it."""
    file = request.reader("pyarrow.parquet", "a Parquet file").ParquetFile(io.BytesIO(content))
    about = file.metadata
    request.check_shape(about.num_rows, about.num_columns)
    request.check_bytes(sum(about.row_group(at).total_byte_size for at in range(about.num_row_groups)), unpacked=True)
    return _finish(file.read().to_pandas(), {}, request)


def read_r(content: bytes, request: Request) -> pd.DataFrame:
    """Return the data frame in an .rds file, or in a saved workspace. No R code is run."""
    rdata = request.reader("rdata", "an R data file")

    def bounded(expand: Any) -> Any:
        def expand_sequence(state: Any) -> Any:  # R stores 1:n as three numbers, however large n is
            request.check_shape(int(state.value[0]), 1)
            return expand(state)

        return expand_sequence

    expanders = {
        name: bounded(expand) if name.startswith(b"compact_") else expand
        for name, expand in rdata.parser.DEFAULT_ALTREP_MAP.items()
    }
    parsed = rdata.parser.parse_data(content, altrep_constructor_dict=expanders)
    classes = {
        **rdata.conversion.DEFAULT_CLASS_MAP,
        "data.frame": _RFrame,
        "haven_labelled": _RLabelled,
        "Date": lambda days, _: pd.to_datetime(_r_floats(days), unit="D").to_numpy(),
        "POSIXct": lambda seconds, _: pd.to_datetime(_r_floats(seconds), unit="s").to_numpy(),
        "integer64": _r_integer64,
    }
    encoding = request.encoding or parsed.extra.encoding or "utf-8"
    convert = partial(rdata.conversion.convert, constructor_dict=classes, default_encoding=encoding)
    if parsed.object.info.type.name == "LIST":  # a workspace, whose functions and fitted models need not convert
        objects = {
            convert(pair.tag): convert(pair.value[0])
            for pair in _r_pairs(parsed.object)
            if "row.names" in (convert(attribute.tag) for attribute in _r_pairs(pair.value[0].attributes))
        }
    else:  # one data frame, or a named list of them
        found = convert(parsed.object)
        objects = found if isinstance(found, dict) else {request.path.stem: found}
    frames = {str(name): value for name, value in objects.items() if isinstance(value, _RFrame)}
    return frames[request.choose(list(frames), list(frames), "R object")].finish(request)


class _RLabelled:
    """A column with value labels, as the package haven brings it from Stata or SPSS."""

    def __init__(self, values: Any, attributes: Mapping[str, Any]) -> None:
        self.values = pd.Series(values)
        low, high = attributes.get("na_range", (None, None))
        absent = self.values.isin(list(attributes.get("na_values", ())))
        self.values = self.values.mask(absent if low is None else absent | self.values.between(low, high))
        codes = attributes.get("labels", ())
        self.labels = {code: str(text) for text, code in codes.to_series().items()} if hasattr(codes, "dims") else {}


class _RFrame:
    """An R data frame, left unconverted until it is the one chosen."""

    def __init__(self, columns: Any, attributes: Mapping[str, Any]) -> None:
        self.columns, self.attributes = columns, attributes

    def finish(self, request: Request) -> pd.DataFrame:
        column_names(list(self.attributes.get("names", ())), request)  # a repeated name has already lost a column
        columns, labels = {}, {}
        for name, values in dict(self.columns).items():
            if isinstance(values, _RLabelled):
                values, labels[str(name)] = values.values.array, values.labels
            elif isinstance(values, list | dict | _RFrame) or np.shape(values)[1:] not in ((), (1,)):
                request.doubt(f"column {str(name)!r} holds a list or a matrix, and was left out.")
                continue
            elif isinstance(values, np.ma.MaskedArray):
                kind = "boolean" if values.dtype.kind == "b" else "float64"
                values = pd.Series(values.data.ravel(), dtype=kind).mask(np.ma.getmaskarray(values).ravel()).array
            elif not isinstance(values, pd.api.extensions.ExtensionArray):
                values = np.asarray(values).ravel()  # scale() leaves a matrix of one column
                if values.dtype.kind == "O" and any(isinstance(value, bytes) for value in values):
                    raise request.error(f"the text in column {str(name)!r} is not UTF-8. Pass encoding='cp1252'.")
            columns[str(name)] = values
        rows = np.asarray(self.attributes["row.names"])
        return _finish(pd.DataFrame(columns, index=rows.tolist() if rows.dtype.kind == "U" else None), labels, request)


def _r_pairs(pair: Any) -> Iterator[Any]:
    """Walk one of R's linked lists of named values."""
    while pair is not None and pair.info.type.name == "LIST":
        yield pair
        pair = pair.value[1]


def _r_floats(values: Any) -> np.ndarray:
    return np.ma.filled(np.ma.asarray(values, dtype=float), np.nan)


def _r_integer64(values: Any, _: object) -> Any:
    """The package bit64 keeps each integer in the bits of a double, and the least integer for NA."""
    integers = np.asarray(values, dtype=np.float64).view(np.int64)
    return pd.arrays.IntegerArray(integers, integers == np.iinfo(np.int64).min)


def _is_whole(column: pd.Series) -> bool:
    return bool(((column.abs() < 2**53) & (column == column.round())).all())


def _finish(frame: pd.DataFrame, labels: Mapping[str, Labels], request: Request) -> pd.DataFrame:
    """Tidy the names and the text, widen the numbers, and apply the value labels."""
    request.check_shape(*frame.shape)
    if frame.empty:
        raise request.error("the table has no rows of data. Save or export the data again.")
    columns, ones, suspects = {}, {}, []
    for name, (stored, column) in zip(column_names(list(frame.columns), request), frame.items(), strict=True):
        column = _plain(column)
        if request.labels and name not in request.text and labels.get(str(stored)):
            named = {code: tidy(text) for code, text in labels[str(stored)].items() if tidy(text)}
            stated = stated_missing(name, request)
            column = column.mask(column.isin([code for code in named if code in stated or named[code] in stated]))
            present = sorted(column.dropna().unique())
            gaps = [code for code in present if code in named and _means_no_answer(code, named[code])]
            answers = [code in named for code in present if code not in gaps]
            if 2 * sum(answers) > len(answers):
                column = _categories(column, present, named)
                if present == [0, 1]:
                    ones[name] = column.cat.categories[1]
            elif gaps and column.dtype.kind in "if":
                suspects.append((name, gaps[0], named[gaps[0]]))
        columns[name] = column
    if suspects:
        shown = "; ".join(f"{name!r} has {code:g} = {text!r}" for name, code, text in suspects[:8])
        request.doubt(
            f"{len(suspects)} numeric column(s) hold labelled codes that may not be amounts, and were kept as numbers: "
            f"{shown}. To make them missing, pass their labels, as in missing_values=[{suspects[0][2]!r}]."
        )
    result = pd.DataFrame(columns)
    if ones:
        result.attrs["coded_one"] = ones
    return result


def _plain(column: pd.Series) -> pd.Series:
    """Return a column in the types that a CSV gives. Stata's one-byte integers would overflow when squared."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        levels = {level: tidy(level) if isinstance(level, str) else level for level in column.cat.categories}
        kept = pd.CategoricalDtype(
            [level for level in dict.fromkeys(levels.values()) if level != ""], column.cat.ordered
        )
        return column.astype(object).map({old: new for old, new in levels.items() if new != ""}).astype(kept)
    kind = pd.api.types.infer_dtype(column)
    if kind == "boolean":
        return column.astype("boolean" if column.hasnans else bool)
    if kind == "integer" and (column.dropna().abs() > 2**53).any():
        return _as_text(column)
    if kind in ("integer", "floating", "decimal", "mixed-integer-float"):
        return column.astype(np.int64 if kind == "integer" and not column.hasnans else np.float64)
    return _as_text(column) if kind == "string" else column


def _as_text(column: pd.Series) -> pd.Series:
    texts = {value: tidy(str(value)) for value in column.dropna().unique()}
    cells = [text if (text := texts.get(value, "")) not in ("", ".") else np.nan for value in column.astype(object)]
    return pd.Series(cells, index=column.index)


def _means_no_answer(code: Any, label: str) -> bool:
    is_code = not isinstance(code, str) and (code < 0 or re.fullmatch(r"9+[5-9]|88+|77+", f"{code:.0f}"))
    return bool(is_code or NO_ANSWER.search(label))


def _categories(column: pd.Series, present: list[Any], named: Labels) -> pd.Series:
    """Replace codes by labels, in the codes' order. Two codes never become one level."""
    shown = {code: code if isinstance(code, str) else f"{code:.15g}" for code in present}
    texts = {code: named.get(code, shown[code]) for code in present}
    counts = Counter(texts.values())
    levels = {code: text if counts[text] == 1 else f"{text} ({shown[code]})" for code, text in texts.items()}
    return column.map(levels).astype(pd.CategoricalDtype(list(levels.values())))
