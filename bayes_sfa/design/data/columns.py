"""The rows that a model uses, and reading their columns as numbers or as factors."""

import re
from collections.abc import Iterable, Mapping
from copy import deepcopy
from dataclasses import dataclass
from numbers import Number
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayes_sfa.design.data.missing_codes import as_typed
from bayes_sfa.design.formula.limits import MAX_LEVELS
from bayes_sfa.design.formula.parsing import quote
from bayes_sfa.errors import Error, suggestion
from bayes_sfa.numerics.types import Floats, Mask
from bayes_sfa.text import listing, plain

_NUMERIC = ("integer", "floating", "mixed-integer-float", "decimal", "boolean")
_FEW_LEVELS = 20  # text with no more distinct values than this can be codes or brackets rather than a quantity
_QUANTITY = r"\s*[-+−<>~$€£]?\s*[.,]?\d"


@dataclass(frozen=True, eq=False)
class Rows:
    """The columns that the formulas read, with no missing values, and the user's labels for their rows."""

    columns: dict[str, pd.Series]
    index: pd.Index

    def where(self, mask: Mask) -> str:
        """Name the rows at fault, as in "143 rows (first: 1, 6, 7)"."""
        return name_rows(self.index, mask)

    def numbers(self, name: str) -> Floats:
        """Read a column as numbers."""
        column = self.columns[name]
        if not is_numeric(column) and not (is_categorical(column) and is_numeric(column.cat.categories)):
            self.check_factor(name, offer=False)
            if _parsed(column).notna().all():
                advice = "Convert it to numbers."
            else:
                example = f"I({quote(name)} == {str(column.iloc[0])!r})"
                codes = " For the codes behind a file's value labels, read it with labels=False."
                advice = f"Use it as a term of its own, or compare it with a label, as in {example}."
                advice += codes * is_categorical(column)
            raise Error(
                f"{name} holds text ({listing(column.unique())}), but the formula needs numbers there. {advice}"
            )
        values = as_floats(column)
        if not (finite := np.isfinite(values)).all():
            raise Error(f"{name} is infinite in {self.where(~finite)}. Correct those values, or make them missing.")
        return values

    def check_factor(self, name: str, offer: bool = True) -> None:
        """Refuse to take a column as a factor, unasked, when it looks like a quantity. `offer` suggests C()."""
        column = self.columns[name]
        codes, distinct = pd.factorize(column)
        offer = offer and len(distinct) <= min(MAX_LEVELS, len(column) / 2)
        remedy = f" If it really is a factor, write C({quote(name)})." * offer
        if (kind := pd.api.types.infer_dtype(distinct)).startswith(("date", "time", "period", "complex")):
            raise Error(f"{name} holds {kind} values. Compute a number from it, such as the year.{remedy}")
        text = pd.Series(np.asarray(distinct, dtype=object)).astype(str)
        few = len(text) <= _FEW_LEVELS
        if is_categorical(column) and (few or is_numeric(column.cat.categories)):
            return
        stray = _parsed(text).isna().to_numpy()
        if stray.any() and stray[codes].mean() <= 0.5:
            raise Error(
                f"{name} holds numbers, but has text in {self.where(stray[codes])}: {listing(text[stray])}. "
                f"Correct those cells, or leave them empty, and store the column as numbers.{remedy}"
            )
        whole = text.str.fullmatch(r"\d+").all()
        if whole and (few or text.str.match(r"0\d").any()):
            return
        commas = text.str.fullmatch(r"\s*[-−]?[\d.]*,?\d+\s*").all()
        if commas or not stray.any() or (not few and text.str.match(_QUANTITY).mean() > 0.9):
            raise Error(
                f"{name} holds numbers stored as text ({listing(text)}), which would make a factor of {len(text):,} "
                f"levels. Convert it to numbers, without units or decimal commas.{remedy}"
            )


def select_rows(
    data: pd.DataFrame, names: Iterable[str], needed: Mapping[str, pd.Series]
) -> tuple[Rows, NDArray[np.intp], dict[str, Mask]]:
    """Return the complete rows of some columns, their positions, and where each incomplete column is missing.

    A complete row also has a value in each of the `needed` columns.
    """
    columns = {name: find_column(data, name) for name in dict.fromkeys(names)}
    gaps = {name: mask for name, each in {**columns, **needed}.items() if (mask := missing_in(name, each)).any()}
    if not gaps:
        return Rows(columns, data.index), np.arange(len(data)), gaps
    kept = np.flatnonzero(~np.logical_or.reduce(list(gaps.values())))
    return Rows({name: column.iloc[kept] for name, column in columns.items()}, data.index[kept]), kept, gaps


def private_copy(data: pd.DataFrame) -> pd.DataFrame:
    """A copy that shares nothing with its source. pandas' own still shares the labels and the categories."""
    check_frame(data)
    copied = data.copy()
    for place, dtype in enumerate(data.dtypes):
        if isinstance(dtype, pd.CategoricalDtype):
            copied.isetitem(place, private_index(pd.CategoricalIndex(data.iloc[:, place])).array)
    copied.index, copied.columns = private_index(data.index), private_index(data.columns)
    copied.attrs = deepcopy(data.attrs)
    return copied


def private_index(index: pd.Index) -> pd.Index:
    """The same for an index."""
    if isinstance(index, pd.RangeIndex):
        return pd.RangeIndex(index.start, index.stop, index.step, name=index.name)
    if isinstance(index, pd.MultiIndex):
        return index.copy(deep=True).set_levels(list(map(private_index, index.levels)))
    if isinstance(index, pd.CategoricalIndex):
        values = pd.Categorical.from_codes(index.codes.copy(), private_index(index.categories), index.ordered)
        return pd.CategoricalIndex(values, name=index.name)
    return index.copy(deep=True)


def check_frame(data: object) -> None:
    """Refuse anything but a plain DataFrame with some rows."""
    if not isinstance(data, pd.DataFrame):
        remedy = (
            "Convert it with data.to_pandas()." if hasattr(data, "to_pandas") else "For a file, use sfa.read_table."
        )
        remedy = "Convert it with pd.DataFrame(data)." if isinstance(data, dict | list | np.ndarray) else remedy
        raise Error(f"data must be a pandas DataFrame; got a {type(data).__name__}. {remedy}")
    if isinstance(data.columns, pd.MultiIndex):
        raise Error("The data have several levels of column names. Flatten them to one name for each column.")
    if not len(data):
        raise Error(
            "The data have no rows. Check the file, and any filter applied to it. A variable with value labels equals "
            "its labels, and never their codes."
        )


def find_column(data: pd.DataFrame, name: str) -> pd.Series:
    """Return the one column of that name."""
    places = [place for place, column in enumerate(data.columns.tolist()) if str(column) == name]
    if len(places) > 1:
        raise Error(f"The data have {len(places)} columns named {name!r}. Rename or drop all but one.")
    if places:
        return data.iloc[:, places[0]]
    if name in data.index.names:
        raise Error(f"{name!r} is the data's index, not a column. Call data.reset_index() first.")
    if (shifted := re.fullmatch(r"(?i)[LFDS]\d*\.(.+)", name)) and shifted[1] in data.columns:
        raise Error(f"The data have no column {name!r}. Compute Stata's lags and differences as columns first.")
    longer = [column for column in map(str, data.columns) if name in column and quote(column) != column]
    hint = suggestion(name, data.columns) or f" The columns are {listing(data.columns, 12)}."
    raise Error(
        f"The data have no column {name!r}.{hint}" + (f" Write odd names as {quote(longer[0])}." if longer else "")
    )


def is_numeric(column: pd.Series | pd.Index) -> bool:
    """Whether every value is a real number or a boolean."""
    return column.dtype.kind in "biuf" or (column.dtype == object and pd.api.types.infer_dtype(column) in _NUMERIC)


def as_floats(column: pd.Series) -> Floats:
    """A numeric column in double precision and in memory of its own, so no product overflows a narrower type."""
    try:
        return column.to_numpy(dtype=float, copy=True)
    except OverflowError:
        raise Error(f"{column.name} holds a number too large to compute with. Correct or rescale it.") from None


def as_written(label: Any) -> Any:
    """A label as a formula would write it: 0.1 however narrowly it is stored, and a date or an interval as text."""
    label = plain(label)
    return as_typed(label) if isinstance(label, float) else label if isinstance(label, str | Number) else str(label)


def is_categorical(column: pd.Series) -> bool:
    """Whether the column has pandas' categorical type."""
    return isinstance(column.dtype, pd.CategoricalDtype)


def name_rows(index: pd.Index, mask: Mask, unit: str = "row") -> str:
    """Count the rows of a mask, and give the first of their labels."""
    places = np.flatnonzero(mask)
    labels = listing(index[places[:3]])
    return f"1 {unit} ({labels})" if len(places) == 1 else f"{len(places):,} {unit}s (first: {labels})"


def count_gaps(data: pd.DataFrame, gaps: dict[str, Mask]) -> str:
    """Say where each incomplete column is missing."""
    return "; ".join(f"{name} in {name_rows(data.index, mask)}" for name, mask in gaps.items())


def _parsed(column: pd.Series) -> pd.Series:
    return pd.to_numeric(column.astype(str).str.strip(), errors="coerce")


def missing_in(name: str, column: pd.Series) -> Mask:
    """Where a column is missing. Blank text counts, since that is how Stata and SPSS store a missing string."""
    if column.dtype.kind in "biuf":
        return np.isnan(column.to_numpy(dtype=float, na_value=np.nan))
    try:
        codes, distinct = pd.factorize(column)
    except (TypeError, NotImplementedError):
        raise Error(f"{name} holds lists or other containers. Give each cell one number or one label.") from None
    blank = [isinstance(value, str) and not value.strip() for value in distinct.tolist()]
    return np.array([*blank, True])[codes]
