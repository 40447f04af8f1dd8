"""The producer and the period of each row of a table. They are kept in its attrs, and become columns on export.

In Python a table of scores keeps the data's own index and holds only numbers, so that it can be joined to the data. An
exported file is read without that index, so it needs the identifiers as columns.
"""

from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

_KEY = "identifiers"
#: A table is still recognised if it was rounded to this many decimals or fewer.
_MOST_DECIMALS = 8


class Identifiers(tuple[str, ...]):
    """The names of the identifying columns, with their `values` and a copy of the `table` that they belong to.

    It is a tuple so that pandas can compare attrs and write them as JSON, and it is pickled as a plain one.
    """

    values: pd.DataFrame
    table: pd.DataFrame

    def __deepcopy__(self, memo: object) -> Self:
        return self  # pandas copies attrs at every operation

    def __reduce__(self) -> tuple[Any, ...]:
        return tuple, (tuple(self),)


def identified(table: pd.DataFrame, values: pd.DataFrame) -> pd.DataFrame:
    """Record in a table's attrs the columns that identify its rows, if there are any, and return the table."""
    if len(values.columns):
        identifiers = Identifiers(values.columns)
        identifiers.values, identifiers.table = values, table.copy()
        table.attrs[_KEY] = identifiers
    return table


def with_identifiers(table: pd.DataFrame, *, index: bool = True) -> pd.DataFrame:
    """The table with its identifiers as its first columns. Any that it already has are not added again.

    `index` says whether the index will be written too. The user may have sorted, filtered or rounded the table. If its
    rows can no longer be matched for certain with the original ones, it is returned as it is.
    """
    identifiers = table.attrs.get(_KEY)
    if not isinstance(identifiers, Identifiers):
        return table
    present = {*table.columns, *(table.index.names if index else ())}
    names = [name for name in identifiers if name not in present]
    positions = _positions(table, identifiers.table) if names else None
    if positions is None:
        return table
    table = table.copy()
    for place, name in enumerate(names):
        table.insert(place, name, identifiers.values[name].array.take(positions))
    return table


def _positions(table: pd.DataFrame, original: pd.DataFrame) -> NDArray[np.intp] | None:
    """Where each row stood in the original, judging by its label and its numbers. A label alone may have been reset."""
    shared = [name for name in original.columns if list(table.columns).count(name) == 1]
    if not shared:
        return None
    wanted = _row_keys(table[shared])
    has_other_columns = len(shared) < len(table.columns)
    if has_other_columns and wanted.get_level_values("occurrence").to_numpy().any():
        return None  # rows that look alike are no longer interchangeable
    for decimals in (None, *range(1, _MOST_DECIMALS + 1)):
        known = original[shared] if decimals is None else original[shared].round(decimals)
        positions = np.asarray(_row_keys(known).get_indexer(wanted), dtype=np.intp)
        if (positions >= 0).all():
            return positions
    return None


def _row_keys(table: pd.DataFrame) -> pd.MultiIndex:
    """A distinct key for each row. Rows that look alike match in order, and only if none of them is missing."""
    hashes = pd.Series(pd.util.hash_pandas_object(table).to_numpy())
    alike = hashes.groupby(hashes)
    parts = [hashes, alike.transform("size"), alike.cumcount()]
    return pd.MultiIndex.from_arrays(parts, names=["hash", "copies", "occurrence"])
