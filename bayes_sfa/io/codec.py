"""Writing values and whole DataFrames as JSON and flat arrays of numbers, with no pickle.

A JSON string, number, boolean or null stands for itself. Anything else is a list that starts with a tag. These tags are
part of the file format: add to them, and never change one.
"""

import datetime
import decimal
import json
import math
import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayes_sfa.findings.attrs import Line
from bayes_sfa.findings.record import findings_from, message_from, record_of_message, records_of
from bayes_sfa.io.attrs import VariableLabels

#: Values that are stored as their text: the type, and how to read the text back. Subclasses come first.
_AS_TEXT: dict[str, tuple[type, Callable[[str], Any]]] = {
    "float": (float, float),  # only NaN and the infinities, which JSON lacks
    "complex": (complex, complex),
    "decimal": (decimal.Decimal, decimal.Decimal),
    "ellipsis": (type(...), lambda _: ...),  # the value of an option that is named without one
    "NA": (type(pd.NA), lambda _: pd.NA),
    "NaT": (type(pd.NaT), lambda _: pd.NaT),
    "timestamp": (pd.Timestamp, pd.Timestamp),
    "datetime": (datetime.datetime, datetime.datetime.fromisoformat),
    "date": (datetime.date, datetime.date.fromisoformat),
    "time": (datetime.time, datetime.time.fromisoformat),
    "timedelta": (datetime.timedelta, pd.Timedelta),
}
_COLLECTIONS = {"list": list, "tuple": tuple, "set": set}
_MASKED = {
    "b": pd.arrays.BooleanArray,
    "i": pd.arrays.IntegerArray,
    "u": pd.arrays.IntegerArray,
    "f": pd.arrays.FloatingArray,
}


@dataclass
class Encoder:
    """Turns values into JSON. Arrays go end to end into one long array, or run, for each type of number."""

    pieces: dict[str, list[NDArray[Any]]] = field(default_factory=dict)
    lengths: dict[str, int] = field(default_factory=dict)

    def runs(self) -> dict[str, NDArray[Any]]:
        """The arrays that the JSON refers to."""
        return {name: np.concatenate(pieces) for name, pieces in self.pieces.items()}

    def value(self, value: Any) -> Any:
        """Encode anything. An object of a type that is not known here becomes its text."""
        if isinstance(value, np.datetime64 | np.timedelta64):
            value = pd.Timestamp(value) if isinstance(value, np.datetime64) else pd.Timedelta(value)
        elif isinstance(value, np.generic):
            value = value.item()
        if value is None or type(value) in (str, bool, int) or (isinstance(value, float) and math.isfinite(value)):
            return value
        if isinstance(value, Line) and value.finding is not None:
            return ["line", self.value(record_of_message(value.message)), self.value(records_of([value.finding]))]
        if isinstance(value, pd.DataFrame):
            columns = [self._column(column.array) for _, column in value.items()]
            return ["frame", self._index(value.index), self._index(value.columns), columns, self._attrs(value)]
        if isinstance(value, np.ndarray):
            return self._array(value) if value.dtype.kind in "biufmM" else self.value(value.tolist())
        if isinstance(value, Mapping):
            return ["dict", *([self.value(key), self.value(item)] for key, item in value.items())]
        if isinstance(value, bytes):
            return ["bytes", value.hex()]
        for tag, collection in _COLLECTIONS.items():
            if isinstance(value, collection):
                return [tag, *map(self.value, value)]  # type: ignore[call-overload]
        for tag, (kind, _) in _AS_TEXT.items():
            if isinstance(value, kind):
                return [tag, str(value)]
        return str(value)

    def _attrs(self, frame: pd.DataFrame) -> Any:
        return ["dict", *([self._user_object(key), self._user_object(item)] for key, item in frame.attrs.items())]

    def _user_object(self, value: Any) -> Any:
        """Encode a cell or an attr. One that cannot be, such as a list that holds itself, is stored as its text."""
        try:
            encoded = self.value(value)
            if type(encoded) is not str:
                json.dumps(encoded)
            return encoded
        except Exception:
            with suppress(Exception):
                return str(value)
            return f"<{type(value).__name__}>"

    def _array(self, array: NDArray[Any]) -> Any:
        kind = array.dtype.kind  # netCDF has no booleans, dates or half-precision numbers
        stored = np.dtype({"b": "int8", "m": "int64", "M": "int64", "f": "float64"}.get(kind, array.dtype.name))
        start = self.lengths.get(stored.name, 0)
        self.pieces.setdefault(stored.name, []).append(array.astype(stored, copy=False).ravel())
        self.lengths[stored.name] = start + array.size
        return ["array", stored.name, start, array.shape, array.dtype.name]

    def _index(self, index: pd.Index) -> Any:
        if isinstance(index, pd.RangeIndex):
            return ["range", self.value(index.name), index.start, index.stop, index.step]
        if isinstance(index, pd.MultiIndex):
            return ["multi", *(self._index(index.get_level_values(level)) for level in range(index.nlevels))]
        return ["index", self.value(index.name), self._column(index.array)]

    def _column(self, column: Any) -> Any:
        dtype = column.dtype
        if isinstance(dtype, pd.CategoricalDtype):
            return ["categorical", self._array(column.codes), self._index(column.categories), bool(column.ordered)]
        if isinstance(dtype, pd.DatetimeTZDtype):
            return ["zoned", self._array(column.tz_convert(None).to_numpy()), _zone_name(dtype.tz)]
        if isinstance(dtype, pd.PeriodDtype):
            return ["period", self._array(column.asi8), dtype.name]
        if isinstance(dtype, pd.IntervalDtype):
            return ["interval", self._index(column.left), self._index(column.right), column.closed]
        if type(column) in _MASKED.values():
            return ["masked", self._array(column.to_numpy(dtype.numpy_dtype, na_value=0)), self._array(column.isna())]
        if isinstance(dtype, pd.StringDtype):
            codes, distinct = pd.factorize(column)
            return ["text", self._array(codes.astype(np.int32)), list(distinct), str(dtype)]
        if not isinstance(dtype, pd.ArrowDtype) and dtype.kind in "biufmM":
            return self._array(np.asarray(column))
        return ["objects", ["list", *map(self._user_object, column.tolist())], dtype.name]


@dataclass
class Decoder:
    """Undoes `Encoder`. Damaged input raises whatever error it happens to; the caller explains it."""

    runs: Mapping[str, NDArray[Any]]
    #: How many numbers have been decoded. It may not exceed those in the file, or a small file could fill the memory.
    used: int = 0

    def value(self, item: Any) -> Any:
        """Decode a value, an index or a column."""
        match item:
            case str() | int() | float() | None:
                return item
            case [str() as tag, str() as text] if tag in _AS_TEXT:
                with suppress(OverflowError, ValueError):  # a date or a span beyond pandas' range stays text
                    return _AS_TEXT[tag][1](text)
                return text
            case [str() as tag, *items] if tag in _COLLECTIONS:
                return _COLLECTIONS[tag](map(self.value, items))
            case ["dict", *pairs]:
                return {self.value(key): self.value(value) for key, value in pairs}
            case ["bytes", text]:
                return bytes.fromhex(text)
            case ["line", message, findings]:
                (finding,) = findings_from(self.value(findings))
                return Line(message_from(self.value(message)), finding)
            case ["array", run, start, shape, dtype]:
                return self._array(run, start, shape, np.dtype(dtype))
            case ["frame", index, names, columns, attrs]:
                return self._frame(index, names, columns, attrs)
            case ["range", name, start, stop, step]:
                index = pd.RangeIndex(start, stop, step, name=self.value(name))
                if len(index) > 10**8:
                    raise ValueError("an index is too long")
                return index
            case ["multi", *levels]:
                return pd.MultiIndex.from_arrays(list(map(self.value, levels)))
            case ["index", name, column]:
                values = self.value(column)
                return pd.Index(values, dtype=values.dtype, name=self.value(name), tupleize_cols=False)
        return self._column(item)

    def _frame(self, index: Any, names: Any, columns: list[Any], attrs: Any) -> pd.DataFrame:
        arrays = map(self.value, columns)
        frame = pd.DataFrame({place: pd.Series(array, dtype=array.dtype) for place, array in enumerate(arrays)})
        frame.index = self.value(index)
        frame.columns = self.value(names)
        frame.attrs = self.value(attrs)
        if isinstance(frame.attrs.get("variable_labels"), dict):
            frame.attrs["variable_labels"] = VariableLabels(frame.attrs["variable_labels"])
        return frame

    def _column(self, item: Any) -> Any:
        match item:
            case ["categorical", codes, categories, ordered]:
                return pd.Categorical.from_codes(self.value(codes), self.value(categories), ordered)
            case ["zoned", moments, zone]:
                column = pd.DatetimeIndex(self.value(moments), tz="UTC")
                with suppress(LookupError, ValueError):  # a zone unknown here leaves the same moments, in UTC
                    if not zone.startswith("dateutil"):  # such a name makes pandas open a file
                        column = column.tz_convert(zone)
                return column.array
            case ["period", ordinals, dtype]:
                return pd.arrays.PeriodArray(self.value(ordinals), dtype=pd.PeriodDtype(dtype))
            case ["interval", left, right, closed]:
                return pd.arrays.IntervalArray.from_arrays(self.value(left), self.value(right), closed)
            case ["masked", values, mask]:
                numbers = self.value(values)
                return _MASKED[numbers.dtype.kind](numbers, self.value(mask))
            case ["text", codes, distinct, dtype]:
                column = np.array([*map(str, distinct), np.nan], dtype=object)[self.value(codes)]
                # Before pandas 3, "str" means NumPy's strings, which would write a missing value as "nan".
                return column if dtype == "str" and pd.__version__ < "3" else pd.array(column, dtype=dtype)
            case ["objects", values, dtype]:
                column = np.fromiter(self.value(values), dtype=object)
                with suppress(ImportError, TypeError, ValueError, NotImplementedError):  # Arrow may be absent here
                    if dtype.endswith(("[pyarrow]", "complex128")):
                        return pd.array(column, dtype=dtype)
                return column
        raise ValueError(f"an entry is of an unknown kind: {str(item)[:40]}")

    def _array(self, run: str, start: int, shape: list[int], dtype: np.dtype[Any]) -> NDArray[Any]:
        size = math.prod(map(int, shape))
        self.used += size
        available = sum(array.size for array in self.runs.values())
        if dtype.kind not in "biufmM" or size < 0 or self.used > available:
            raise ValueError("an array is larger than the file, or does not hold numbers")
        stored = self.runs[run][start : start + size] if size else np.empty(0, dtype)
        return stored.reshape(shape).astype(dtype)


def _zone_name(zone: Any) -> str:
    """A time zone's name in the IANA database, which dateutil gives only as part of a file's path."""
    found = re.fullmatch(r"tzfile\('(?:.*zoneinfo/)?([\w/+-]+)'\)", str(zone))
    return found[1] if found else str(zone)
