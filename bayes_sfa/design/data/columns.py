"""Finding the columns that a model uses, dropping incomplete rows, and reading each column as numbers or labels."""

import re
from collections.abc import Iterable, Mapping
from copy import deepcopy
from dataclasses import dataclass
from numbers import Number
from typing import Any

import numpy as np
import pandas as pd

from bayes_sfa.design.data.joining import Joining
from bayes_sfa.design.data.missing_codes import as_typed
from bayes_sfa.errors import Error, suggestion
from bayes_sfa.messages import Either, Message, Option, RowLabels, exact
from bayes_sfa.numerics.types import Codes, Floats, Mask
from bayes_sfa.text import listing, plain

#: The most levels that a factor may have.
MAX_LEVELS = 500
#: Words that mean something in a formula, so that a column of that name needs backticks.
KEYWORDS = ("True", "False", "and", "or", "not", "in")

_NUMERIC_TYPES = ("integer", "floating", "mixed-integer-float", "decimal", "boolean")
#: Text with at most this many distinct values may be codes or brackets, such as "1-5 ha", and not a quantity.
_FEW_LEVELS = 20
_STARTS_LIKE_A_QUANTITY = r"\s*[-+−<>~$€£]?\s*[.,]?\d"
_NUMBER_WITH_DECIMAL_COMMA = r"\s*[-−]?[\d.]*,?\d+\s*"


@dataclass(frozen=True, eq=False)
class ModelFrame:
    """The columns that the formulas read, in the rows that are used, as in R's ``model.frame``.

    They have no missing values. `index` holds the user's labels of those rows, and `joining` says when their
    producers joined, for ``exposure()``.
    """

    columns: dict[str, pd.Series]
    index: pd.Index
    joining: Joining | None = None

    def take(self, rows: Mask) -> "ModelFrame":
        """Some of the rows, before their `joining` is read."""
        return ModelFrame({name: column[rows] for name, column in self.columns.items()}, self.index[rows])

    def where(self, mask: Mask) -> str:
        """Count and name some rows, as in "143 rows (first: 1, 6, 7)"."""
        return name_rows(self.index, mask)

    def row_labels(self, mask: Mask) -> RowLabels:
        """The same words as a part of an error."""
        return RowLabels(self.where(mask))

    def numbers(self, name: str) -> Floats:
        """Read a column as finite numbers."""
        column = self.columns[name]
        if not holds_numbers(column):
            self.check_factor(name, suggest_factor=False)
            raise _text_for_numbers(name, column)
        values = as_floats(column)
        infinite = ~np.isfinite(values)
        if infinite.any():
            remedy = "Correct those values, or make them missing."
            raise Error(f"{name} is infinite in ", self.row_labels(infinite), f". {remedy}")
        return values

    def check_factor(self, name: str, suggest_factor: bool = True) -> None:
        """Refuse to treat a column as a factor when it looks like dates, or like numbers that were stored as text.

        With `suggest_factor`, the error says how to ask for a factor anyway.
        """
        column = self.columns[name]
        codes, distinct = pd.factorize(column)
        alternative = ""
        if suggest_factor and len(distinct) <= min(MAX_LEVELS, len(column) / 2):
            alternative = f" If it really is a factor, write C({quote(name)})."

        value_type = pd.api.types.infer_dtype(distinct)
        if value_type.startswith(("date", "time", "period", "complex")):
            raise Error(
                f"{name} holds {value_type} values. Compute a number from it, such as the year.{alternative}",
                lacking=(),
            )

        labels = pd.Series(np.asarray(distinct, dtype=object)).astype(str)
        if is_categorical(column) and (len(labels) <= _FEW_LEVELS or is_numeric(column.cat.categories)):
            return

        is_word = _parse_numbers(labels).isna().to_numpy()
        if is_word.any() and is_word[codes].mean() <= 0.5:
            raise Error(
                f"{name} holds numbers, but has text in ",
                self.row_labels(is_word[codes]),
                f": {listing(labels[is_word])}. Correct those cells, or leave them empty, and store the column as "
                f"numbers.{alternative}",
            )
        if _are_quantities(labels, is_word):
            raise Error(
                f"{name} holds numbers stored as text ({listing(labels)}), which would make a factor of "
                f"{len(labels):,} levels. Convert it to numbers, without units or decimal commas.{alternative}",
                lacking=(),
            )


def _are_quantities(labels: pd.Series, is_word: Mask) -> bool:
    """Whether a text column's distinct labels are amounts, such as "3,5" or "12 kg", and not codes or words."""
    few = len(labels) <= _FEW_LEVELS
    if labels.str.fullmatch(r"\d+").all():
        has_leading_zeros = labels.str.match(r"0\d").any()
        if few or has_leading_zeros:
            return False
    if not is_word.any() or labels.str.fullmatch(_NUMBER_WITH_DECIMAL_COMMA).all():
        return True
    return bool(not few and labels.str.match(_STARTS_LIKE_A_QUANTITY).mean() > 0.9)


def _text_for_numbers(name: str, column: pd.Series) -> Error:
    """The error for a column of text in a place that needs numbers."""
    problem = f"{name} holds text ({listing(column.unique())}), but the formula needs numbers there."
    if _parse_numbers(column).notna().all():
        return Error(f"{problem} Convert it to numbers.", lacking=())
    example = f"I({quote(name)} == {str(column.iloc[0])!r})"
    message = Message(f"{problem} Use it as a term of its own, or compare it with a label, as in {example}.")
    if is_categorical(column):
        message += Message(" For the codes behind a file's value labels, read it with ", Option("labels", False), ".")
    return Error(message, lacking=())


def _parse_numbers(column: pd.Series) -> pd.Series:
    """Text as numbers, with NaN for what is not one."""
    return pd.to_numeric(column.astype(str).str.strip(), errors="coerce")


def select_rows(
    data: pd.DataFrame, names: Iterable[str], needed: Mapping[str, pd.Series]
) -> tuple[ModelFrame, Codes, dict[str, Mask]]:
    """Return the complete rows of some columns, their positions, and where each incomplete column is missing.

    A complete row also has a value in each of the `needed` columns.
    """
    columns = {name: find_column(data, name) for name in dict.fromkeys(names)}
    gaps = {}
    for name, column in {**columns, **needed}.items():
        missing = missing_in(name, column)
        if missing.any():
            gaps[name] = missing
    if not gaps:
        return ModelFrame(columns, data.index), np.arange(len(data)), gaps
    kept = np.flatnonzero(~np.logical_or.reduce(list(gaps.values())))
    complete = {name: column.iloc[kept] for name, column in columns.items()}
    return ModelFrame(complete, data.index[kept]), kept, gaps


def missing_in(name: str, column: pd.Series) -> Mask:
    """Where a column is missing. Blank text counts, since that is how Stata and SPSS store a missing string."""
    if column.dtype.kind in "biuf":
        return np.isnan(column.to_numpy(dtype=float, na_value=np.nan))
    try:
        codes, distinct = pd.factorize(column)
    except (TypeError, NotImplementedError):
        raise Error(f"{name} holds lists or other containers. Give each cell one number or one label.") from None
    blank = [isinstance(value, str) and not value.strip() for value in distinct.tolist()]
    return np.array([*blank, True])[codes]  # pandas codes a missing value as -1, which picks the last entry


def private_copy(data: pd.DataFrame) -> pd.DataFrame:
    """A copy that shares nothing with its source. pandas' own still shares the labels and the categories."""
    check_frame(data)
    copied = data.copy()
    for position, dtype in enumerate(data.dtypes):
        if isinstance(dtype, pd.CategoricalDtype):
            copied.isetitem(position, private_index(pd.CategoricalIndex(data.iloc[:, position])).array)
    copied.index = private_index(data.index)
    copied.columns = private_index(data.columns)
    copied.attrs = deepcopy(data.attrs)
    return copied


def private_index(index: pd.Index) -> pd.Index:
    """A copy of an index that shares nothing with it."""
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
        if isinstance(data, dict | list | np.ndarray):
            remedy = Message("Convert it with pd.DataFrame(data).")
        elif hasattr(data, "to_pandas"):
            remedy = Message("Convert it with data.to_pandas().")
        else:
            remedy = Message("For a file, use ", Either("sfa.read_table", "bayes-sfa check"), ".")
        raise Error(f"data must be a pandas DataFrame; got a {type(data).__name__}. ", remedy)
    if isinstance(data.columns, pd.MultiIndex):
        raise Error("The data have several levels of column names. Flatten them to one name for each column.")
    if not len(data):
        raise Error(
            "The data have no rows. Check the file, and any filter applied to it. A variable with value labels equals "
            "its labels, and never their codes."
        )


class UnknownColumnError(Error):
    """The data have no column of some name. `problem` says so, without the `advice` that follows it."""

    def __init__(self, problem: str, advice: str = "") -> None:
        super().__init__(problem, advice, lacking=())
        self.problem = problem


def find_column(data: pd.DataFrame, name: str) -> pd.Series:
    """Return the one column of that name."""
    positions = [position for position, column in enumerate(data.columns.tolist()) if str(column) == name]
    if len(positions) > 1:
        raise Error(f"The data have {len(positions)} columns named {name!r}. Rename or drop all but one.")
    if positions:
        return data.iloc[:, positions[0]]
    if name in data.index.names:
        remedy = Either("Call data.reset_index() first.", "Give it a column of its own in the data file.")
        raise Error(f"{name!r} is the data's index, not a column. ", remedy)
    raise UnknownColumnError(f"The data have no column {name!r}.", _advice_on_unknown(data, name))


def _advice_on_unknown(data: pd.DataFrame, name: str) -> str:
    stata_lag = re.fullmatch(r"(?i)[LFDS]\d*\.(.+)", name)
    if stata_lag and stata_lag[1] in data.columns:
        return " Compute Stata's lags and differences as columns first."
    advice = suggestion(name, data.columns) or f" The columns are {listing(data.columns, 12, write=exact)}."
    # Without backticks, a name such as "land (ha)" is read only as far as "land".
    odd_names = [column for column in map(str, data.columns) if name in column and quote(column) != column]
    if odd_names:
        advice += f" Write odd names as {quote(odd_names[0])}."
    return advice


def quote(column: object) -> str:
    """Write a column's name as a formula needs it."""
    name = str(column)
    if "`" in name or not name:
        return f"Q({name!r})"
    return name if name.isidentifier() and name not in KEYWORDS else f"`{name}`"


def is_numeric(column: pd.Series | pd.Index) -> bool:
    """Whether every value is a real number or a boolean."""
    if column.dtype == object:
        return pd.api.types.infer_dtype(column) in _NUMERIC_TYPES
    return column.dtype.kind in "biuf"


def is_categorical(column: pd.Series) -> bool:
    """Whether the column has pandas' categorical type."""
    return isinstance(column.dtype, pd.CategoricalDtype)


def holds_numbers(column: pd.Series) -> bool:
    """Whether a column is numeric, or is categorical with numbers for its categories."""
    return is_numeric(column.cat.categories if is_categorical(column) else column)


def as_floats(column: pd.Series) -> Floats:
    """A copy of a numeric column in double precision, so that no product overflows a narrower type."""
    try:
        return column.to_numpy(dtype=float, copy=True)
    except OverflowError:
        raise Error(f"{column.name} holds a number too large to compute with. Correct or rescale it.") from None


def as_written(label: Any) -> Any:
    """A label as a formula would write it: 0.1 in whatever precision it is stored, and a date or interval as text."""
    label = plain(label)
    if isinstance(label, float):
        return as_typed(label)
    return label if isinstance(label, str | Number) else str(label)


def name_rows(index: pd.Index, mask: Mask, unit: str = "row") -> str:
    """Count the rows of a mask, and give the first of their labels."""
    positions = np.flatnonzero(mask)
    labels = listing(index[positions[:3]])
    return f"1 {unit} ({labels})" if len(positions) == 1 else f"{len(positions):,} {unit}s (first: {labels})"


def count_gaps(data: pd.DataFrame, gaps: dict[str, Mask]) -> str:
    """Say where each incomplete column is missing."""
    return "; ".join(f"{name} in {name_rows(data.index, mask)}" for name, mask in gaps.items())
