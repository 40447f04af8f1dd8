"""Reading R's data frames. No R code is run."""

import zoneinfo
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from bayes_sfa.errors import Error
from bayes_sfa.findings.kinds import of_input
from bayes_sfa.io.reading.frames import column_names
from bayes_sfa.io.reading.r_objects import RObject, parse
from bayes_sfa.io.reading.request import Request
from bayes_sfa.io.reading.typed import ValueLabels, finish, times_after
from bayes_sfa.io.reading.variable_labels import warn_of_unread_labels
from bayes_sfa.messages import Message, Option
from bayes_sfa.text import listing

_VECTORS = ("LGL", "INT", "REAL", "STR")
_NA_LEVEL = "<NA>"


def read_r(content: bytes, request: Request) -> pd.DataFrame:
    """Return the data frame in an .rds file, in a list or in a saved workspace."""
    top = parse(content, request)
    objects = [(request.path.stem, top)] if _is_frame(top) or not top.members() else _named(top)
    frames = {name: member for name, member in objects if _is_frame(member)}
    tables = dict(frames)
    for name, member in objects:
        tables.update(_tables(name, member, depth=3))
    if not tables:
        held = listing(name for name, _ in objects)
        raise request.error(
            f"the file holds no data frame, only {held or 'nothing'}. In R, make one with data.frame() and save it "
            "with saveRDS()."
        )
    name = request.choose(list(tables), list(frames or tables), "R object")
    others = [other for other in tables if other != name]
    if request.sheet is None and others:
        request.warn_of_unread_tables(f"{name!r} was read, and the table in {listing(others)} was not.", name, others)
    return _frame(tables[name], request) if _is_frame(tables[name]) else _matrix(tables[name], request)


def _is_frame(r_object: RObject) -> bool:
    return r_object.kind == "VEC" and "data.frame" in r_object.text_attribute("class")


def _named(container: RObject) -> list[tuple[str, RObject]]:
    """Name a list's members, by their place from 1 where they have no name of their own."""
    members = container.members()
    names = [name for name, _ in members]
    return [
        (name if names.count(name) == 1 and name else f"{name}[[{place}]]", member)
        for place, (name, member) in enumerate(members, 1)
    ]


def _tables(name: str, r_object: RObject, depth: int) -> Iterator[tuple[str, RObject]]:
    """Yield data frames and matrices with named columns, also from plain lists. A fitted model is no plain list."""
    if _is_frame(r_object) or (r_object.kind in _VECTORS and len(_dimnames(r_object)) == 2 and _dimnames(r_object)[1]):
        yield name, r_object
    elif depth and r_object.kind == "VEC" and r_object.text_attribute("class") in ([], ["list"]):
        for inner, member in _named(r_object):
            path = f"{name}{inner}" if inner.startswith("[") else f"{name}${inner}"
            yield from _tables(path, member, depth - 1)


def _dimnames(matrix: RObject) -> list[list[str | None]]:
    names = matrix.attribute("dimnames")
    return [axis.texts() if axis.kind == "STR" else [] for _, axis in names.members()] if names else []


def _matrix(matrix: RObject, request: Request) -> pd.DataFrame:
    rows, names = _dimnames(matrix)
    values = np.asarray(_vector(matrix)).reshape(len(names), -1).T
    return finish(pd.DataFrame(values, index=rows or None, columns=[name or "" for name in names]), {}, request)


def _frame(frame: RObject, request: Request) -> pd.DataFrame:
    members = frame.members()
    columns: dict[str, pd.Series] = {}
    labels: dict[str, ValueLabels] = {}
    names = column_names([name for name, _ in members], request)
    for name, (_, column) in zip(names, members, strict=True):
        shape = column.attribute("dim")  # scale() leaves a matrix of one column
        if column.kind not in _VECTORS or (shape and shape.numbers()[1:].prod() != 1):
            fact = f"column {name!r} holds a list, a matrix or another thing than single values, and was left out."
            request.warn(of_input.UNREAD_COLUMN, fact, columns=[name])
            continue
        columns[name] = _column(name, column, request)
        codes = column.attribute("labels")
        if (
            codes
            and codes.kind in _VECTORS
            and {"haven_labelled", "labelled"}.intersection(column.text_attribute("class"))
        ):
            pairs = zip(_vector(codes), codes.text_attribute("names"), strict=False)
            labels[name] = {code: text for code, text in pairs if text and pd.notna(code)}
    if len({len(column) for column in columns.values()}) > 1:
        raise request.error("the data frame's columns differ in length. In R, rebuild it with data.frame().")
    table = pd.DataFrame(columns)
    rows = frame.text_attribute("row.names")
    described = dict(zip(names, _descriptions(frame, request), strict=True))
    table = table.set_axis(rows) if len(rows) == len(table) else table
    return finish(table, labels, request, [described[name] for name in columns])


def _descriptions(frame: RObject, request: Request) -> Iterator[str | None]:
    """Each column's own label, as haven, Hmisc and labelled keep it.

    The package foreign keeps a list on the frame. R does not update it when columns move, so it is not read.
    """
    for _, column in frame.members():
        try:
            texts = column.text_attribute("label")
        except Error:
            texts = []
            warn_of_unread_labels(request)
        yield texts[0] if len(texts) == 1 else None


def _vector(vector: RObject) -> pd.Series:
    if vector.kind == "STR":
        return pd.Series(vector.texts(), dtype=object)
    return pd.Series(vector.numbers()).astype({"LGL": "boolean", "INT": "Int64", "REAL": "float64"}[vector.kind])


def _column(name: str, column: RObject, request: Request) -> pd.Series:
    classes = column.text_attribute("class")
    if column.kind == "INT" and "factor" in classes:
        return _factor(name, column, request)
    if column.kind == "REAL" and "integer64" in classes:  # bit64 keeps each in a double's bits, and the least for NA
        integers = np.asarray(column.node.value, dtype=np.float64).view(np.int64)
        return pd.Series(pd.arrays.IntegerArray(integers, integers == np.iinfo(np.int64).min))
    if column.kind != "STR" and "Date" in classes:
        return times_after(86_400 * column.numbers(), "1970-01-01", name, request)
    if column.kind != "STR" and "POSIXct" in classes:
        times = times_after(column.numbers(), "1970-01-01", name, request)
        zone = next(iter(column.text_attribute("tzone")), None)
        with suppress(LookupError, ValueError, OSError):
            if zone and zone not in ("UTC", "GMT"):
                return times.dt.tz_localize("UTC").dt.tz_convert(zoneinfo.ZoneInfo(zone))
        return times
    values = _vector(column)
    # The package haven keeps the values that SPSS declares missing.
    codes = column.attribute("na_values")
    if codes and codes.kind in _VECTORS:
        values = values.mask(values.isin(list(_vector(codes))))
    ends = column.attribute("na_range")
    if ends and column.kind != "STR":
        values = values.mask(values.between(*ends.numbers()).fillna(False))
    return values


def _factor(name: str, column: RObject, request: Request) -> pd.Series:
    stored = column.attribute("levels")
    given: list[Any] = list(_vector(stored)) if stored and stored.kind in _VECTORS else []
    levels = {code: _NA_LEVEL if level is None else level for code, level in enumerate(given, 1)}
    kind = pd.CategoricalDtype(list(dict.fromkeys(levels.values())), "ordered" in column.text_attribute("class"))
    values = pd.Series(column.numbers()).map(levels).astype(kind)
    if None in given and not (values == _NA_LEVEL).any():
        return values.cat.remove_categories(_NA_LEVEL)
    if None in given and _NA_LEVEL not in request.missing_in(name):
        request.warn(
            of_input.UNCLEAR_MISSING_VALUES,
            f"the factor {name!r} has NA as a level, so its rows stay in a model, as they do in R.",
            Message("To make them missing, pass ", Option("missing_values", [_NA_LEVEL]), "."),
            columns=[name],
        )
    return values
