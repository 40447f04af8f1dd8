"""A table as a data set of Stata 14 or later, with its findings as the data set's notes."""

import io
import re
import struct
import unicodedata
from collections.abc import Sequence
from dataclasses import replace
from itertools import count
from pathlib import Path

import numpy as np
import pandas as pd

from bayes_sfa.characters import storable
from bayes_sfa.errors import Error
from bayes_sfa.io.export.plain import Grid, Value, make_grid

_NAME, _LABEL, _NOTE = 32, 80, 16_000  # the most characters in each
_POSITION = "row_from_0"
_VARIABLES = 32_767
_LONG = 2_147_483_620  # the greatest of Stata's integers
_DOUBLE = 2.0**1023  # Stata reads a number this large as a code for a missing value
# Stata's User's Guide, 11.3. pandas' list also has Mata's words, such as class and case, which variables may be named.
_RESERVED = re.compile(
    r"alias|byte|double|float|if|in|int|long|str\d+|strL|using|with|_(all|b|coef|cons|n|N|pi|pred|rc|se|skip)"
    r"|_r_(b|ci|cri|crlb|crub|df|lb|p|se|ub|z|z_abs)"
)


def write_stata(frame: pd.DataFrame, index: bool, notes: Sequence[str], path: Path) -> None:
    """Write the index and the columns as variables. Each is labelled with its own name, or its label in the data."""
    grid, notes = make_grid(frame, index=index), list(notes)
    if len(grid.headings) > _VARIABLES:
        raise Error(f"A Stata file holds {_VARIABLES:,} variables, and the table has {len(grid.headings):,}. Use .csv.")
    known = frame.attrs.get("variable_labels") or {}
    if grid.stubs == 1 and frame.index.name is None and pd.api.types.is_integer_dtype(frame.index):
        # pandas counts rows from 0 and Stata from 1. The name warns against merging on _n, which would be off by one.
        grid = replace(grid, headings=[(*grid.headings[0][:-1], _POSITION), *grid.headings[1:]])
        known = {**known, _POSITION: "The row's label in pandas: _n - 1 in the file read, unless you changed it"}
    dtypes = [*(frame.index.get_level_values(level).dtype for level in range(grid.stubs)), *frame.dtypes]
    data, labels, dates = {}, {}, {}
    names = _names(grid)
    for place, (name, original) in enumerate(zip(names, grid.names, strict=True)):
        key = f"v{place}"  # pandas would change some legal names, so the real ones are put in afterwards
        values = [row[place] for row in grid.rows]
        label = storable(str(known.get(original) or original or name))
        labels[key] = label[:_LABEL]
        if len(label) > _LABEL:
            notes.append(f"The variable {name} is {label}")
        if place < grid.stubs and original and name != original:
            notes.append(f"The key {original} is named {name} here. To merge, give yours that name too.")
        if pd.api.types.is_datetime64_dtype(dtypes[place]):
            data[key] = times = pd.to_datetime(pd.Series(values, dtype=object), format="ISO8601")
            dates[key] = "td" if (times.dropna() == times.dropna().dt.normalize()).all() else "tc"
            continue
        data[key] = column = _column(values)
        if place < grid.stubs and isinstance(dtypes[place], pd.CategoricalDtype) and column.dtype == object:
            notes.append(f"{name} is text. To merge on a variable with value labels, decode that variable first.")
        if column.dtype == float and (column.abs() >= _DOUBLE).any():
            infinite = column.abs() >= _DOUBLE
            rows = ", ".join(f"{row + 1} ({value})" for row, value in column[infinite].items())
            notes.append(f"Stata has no infinity, so {name} is missing in these observations: {rows}.")
            data[key] = column.mask(infinite)
    buffer = io.BytesIO()
    title = "Type notes for the findings that go with this table" if notes else ""
    options = {"write_index": False, "version": 118, "data_label": title}
    pd.DataFrame(data).to_stata(buffer, variable_labels=labels, convert_dates=dates, **options)  # type: ignore
    path.write_bytes(_with_notes(_with_names(buffer.getvalue(), names), notes))


def _names(grid: Grid) -> list[str]:
    """Legal and distinct names. A column whose own name is legal keeps it."""
    wanted = [_legal(name or ("row" if place < grid.stubs else "value")) for place, name in enumerate(grid.names)]
    originals = grid.names
    names: dict[int, str] = {}
    taken: set[str] = set()
    for place in sorted(range(len(wanted)), key=lambda place: wanted[place] != originals[place]):
        endings = (f"_{number}" if number > 1 else "" for number in count(1))
        options = (wanted[place][: _NAME - len(ending)] + ending for ending in endings)
        names[place] = next(option for option in options if option not in taken)
        taken.add(names[place])
    return [names[place] for place in range(len(wanted))]


def _legal(name: str) -> str:
    def allowed(letter: str) -> bool:
        return letter.isalpha() or letter.isdecimal() or letter == "_"

    if not all(map(allowed, name)):
        letters = (letter if allowed(letter) else " " for letter in unicodedata.normalize("NFKC", name))
        name = "_".join("".join(letters).split()) or "value"
    return (f"v_{name}" if name[0].isdecimal() or _RESERVED.fullmatch(name) else name)[:_NAME]


def _column(values: list[Value]) -> pd.Series:
    """Numbers if Stata can hold every one exactly, and otherwise text."""
    present = [value for value in values if value is not None]
    if any(isinstance(value, str) or (isinstance(value, int) and abs(value) > 2**53) for value in present):
        return pd.Series(["" if value is None else storable(str(value)) for value in values], dtype=object)
    whole = all(isinstance(value, int) and abs(value) <= _LONG for value in values)
    return pd.Series(values, dtype=np.int32 if whole else float)


def _with_names(file: bytes, names: Sequence[str]) -> bytes:
    """Rename the variables. Each name has a field of fixed width."""
    start = file.index(b"<varnames>") + len(b"<varnames>")
    fields = b"".join(struct.pack("129s", name.encode()) for name in names)
    return file[:start] + fields + file[start + len(fields) :]


def _with_notes(file: bytes, notes: Sequence[str]) -> bytes:
    """Add notes, which pandas cannot write. They are the characteristics note1, note2, ... of _dta; note0 counts them.

    The file's map holds the offsets of its 14 parts, of which the characteristics are the ninth.
    """
    texts = [storable(note[start : start + _NOTE]) for note in notes for start in range(0, len(note), _NOTE)]
    order = "<" if b"<byteorder>LSF" in file[:100] else ">"
    added = b""
    for number, text in enumerate([str(len(texts)), *texts] if texts else []):
        entry = struct.pack("129s129s", b"_dta", f"note{number}".encode()) + text.encode() + b"\0"
        added += b"<ch>" + struct.pack(f"{order}I", len(entry)) + entry + b"</ch>"
    start = file.index(b"<map>") + len(b"<map>")
    edited = bytearray(file)
    offsets = struct.unpack_from(f"{order}14Q", file, start)
    struct.pack_into(f"{order}14Q", edited, start, *offsets[:9], *(offset + len(added) for offset in offsets[9:]))
    inside = offsets[8] + len(b"<characteristics>")
    return bytes(edited[:inside] + added + edited[inside:])
