"""Identifiers that combine columns, such as "village:farm", and the levels of groups that ``groups=`` lists.

"a:b" has a value for each pair of a and b that occurs. As an entry of ``groups=``, "a/b" stands for two levels, a:b and
then a, as it does in lme4. A name that is itself a column of the data is never split.
"""

import re
from collections.abc import Iterable, Iterator
from datetime import datetime, time
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayes_sfa.design.data.codes import crossed
from bayes_sfa.design.data.columns import find_column, missing_in
from bayes_sfa.design.data.periods import number_labels
from bayes_sfa.errors import Error
from bayes_sfa.messages import Option
from bayes_sfa.numerics.types import Codes
from bayes_sfa.text import plain

#: The arguments whose value may combine columns.
_COMBINING = ("groups", "panel", "cluster")
#: A piece of a name, which may be in backticks, and the separator after it.
_PIECE = re.compile(r"(\s*`[^`]*`\s*|[^:/]*)([:/]|$)")
#: The usual names of columns of places, from the smallest to the largest, and what may follow one.
_PLACES = (
    "farm farmer household hh hhold producer firm hogar finca menage",
    "village vill ea cluster psu community hamlet kebele barangay aldea comunidad",
    "district dist county subcounty subdistrict ward parish commune municipality municipio woreda lga upazila distrito",
    "region province state department departamento provincia zone country",
)
_SUFFIXES = ("id", "code", "number", "num", "no", "nr", "name")


class Level(NamedTuple):
    """One level of groups."""

    #: The groups' labels. Their name is the level's.
    labels: pd.Index
    #: Whether its groups hold whole producers. Only then is the choice made within one, so that it enters the probit.
    holds_producers: bool

    @property
    def name(self) -> str:
        """Its column, or its columns joined by colons."""
        return str(self.labels.name)


def columns_in(data: pd.DataFrame, name: str) -> list[str]:
    """The columns that a name combines. A plain name gives itself."""
    return [column for column, _ in _split(data, name)]


def level_names(data: pd.DataFrame, groups: str | Iterable[str] | None) -> list[str]:
    """The levels that a value of ``groups=`` asks for, in order, and each once."""
    levels: dict[frozenset[str], str] = {}
    for entry in [groups] if isinstance(groups, str) else groups or ():
        pieces = _split(data, entry)
        for end in range(len(pieces), 0, -1):
            if pieces[end - 1][1] != ":":
                columns = list(dict.fromkeys(column for column, _ in pieces[:end]))
                levels.setdefault(frozenset(columns), ":".join(columns))
    return list(levels.values())


def _split(data: pd.DataFrame, name: str) -> list[tuple[str, str]]:
    """Each column in a name, with the separator that follows it. The longest name of a column wins."""
    known = {*map(str, data.columns), *data.index.names}
    if name in known:
        return [(name, "")]
    pieces = _PIECE.findall(name)
    pieces = pieces[: [separator for _, separator in pieces].index("") + 1]
    found = []
    while pieces:
        for end in range(len(pieces), 0, -1):
            text = "".join(map("".join, pieces[: end - 1])) + pieces[end - 1][0]
            column = text if text in known else text.strip().strip("`")
            if column in known:
                break
        found.append((column, pieces[end - 1][1]))
        pieces = pieces[end:]
    return found


def column_or_level(data: pd.DataFrame, argument: str, name: str) -> pd.Series:
    """The column that an argument names, which may be a level of the index, or several columns combined."""
    names = columns_in(data, name) if argument in _COMBINING else [name]
    columns = [_one_column(data, argument, part) for part in names]
    return columns[0] if len(columns) == 1 else _combined(columns).rename(name)


def _one_column(data: pd.DataFrame, argument: str, name: str) -> pd.Series:
    if name in data.index.names and name not in map(str, data.columns):
        return pd.Series(data.index.get_level_values(name), data.index, name=name)
    try:
        return find_column(data, name)
    except Error as error:
        raise Error(Option(argument), " must name a column. ", error.message) from None


def _combined(columns: list[pd.Series]) -> pd.Series:
    """Labels such as "12:2020", ordered by the first column and then by the next. One missing part makes it missing."""
    complete = ~np.logical_or.reduce([missing_in(str(column.name), column) for column in columns])
    codes, labels = zip(*(number_labels(column[complete]) for column in columns), strict=True)
    cells = crossed(*codes)
    examples = np.unique(cells, return_index=True)[1]
    texts = [np.array(list(map(_text, of_column)), dtype=object) for of_column in labels]
    parts = [text[of_column[examples]] for text, of_column in zip(texts, codes, strict=True)]
    # 12 and "12" are written alike, and so become one label.
    merged, categories = pd.factorize(np.array(list(map(":".join, zip(*parts, strict=True))), dtype=object))
    all_codes = np.full(len(complete), -1)
    all_codes[complete] = merged[cells]
    return pd.Series(pd.Categorical.from_codes(all_codes, pd.Index(categories)), columns[0].index)


def _text(label: Any) -> str:
    """A label as a part of a combined one. One that holds a colon is quoted, so that no two combinations read alike."""
    if isinstance(label, datetime) and label.time() == time():
        label = label.date()
    text = str(plain(label))
    return repr(text) if ":" in text else text


def label_columns(data: pd.DataFrame, rows: Codes, besides: Iterable[str | None]) -> Iterator[tuple[str, Codes]]:
    """The columns and named levels of the index that could name places, with their codes in some rows.

    They hold text or whole numbers, have few gaps, and have at least two values, which repeat.
    """
    skipped = set(besides)
    levels = [(name, data.index.get_level_values(place)) for place, name in enumerate(data.index.names) if name]
    for name, column in [*data.items(), *levels]:
        if str(name) in skipped or column.dtype.kind in "cMm":
            continue
        skipped.add(str(name))
        values = pd.Series(column.array[rows])
        if values.dtype.kind == "f" and (values.dropna() % 1 != 0).any():
            continue
        try:
            codes, distinct = pd.factorize(values)
        except (TypeError, NotImplementedError):  # the cells hold lists
            continue
        if 2 <= len(distinct) <= len(rows) / 2 and np.mean(codes < 0) < 0.1:
            yield str(name), codes


def size_of_place(name: str) -> int | None:
    """How large a thing a column's name suggests, from 0 for a farm to 3 for a region. None if it names no place."""
    words = [word for word in words_in(name) if word not in _SUFFIXES]
    stem = re.sub(rf"(?<=\w\w)({'|'.join(_SUFFIXES)})$", "", "".join(words))
    return next((size for size, names in enumerate(_PLACES) if {stem, "".join(words)} & set(names.split())), None)


def words_in(name: str) -> list[str]:
    """The words of a column's name, in lower case and without digits.

    >>> words_in("SurveyYear_2")
    ['survey', 'year']
    """
    return re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold())
