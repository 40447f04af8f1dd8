"""Subgroups of the rows, as the arguments ``by=`` and ``on=`` define them, and weighted averages within them.

These are the groups of a table. They have nothing to do with the random effects of the model's ``groups=``.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayes_sfa.design.data.columns import find_column
from bayes_sfa.design.data.identifiers import columns_in
from bayes_sfa.design.data.units import Units
from bayes_sfa.design.recipe import Design
from bayes_sfa.errors import Error, check_choice
from bayes_sfa.inference.fit import Fit, RowBlock
from bayes_sfa.messages import Option
from bayes_sfa.model.description import Model
from bayes_sfa.numerics.types import Codes, Floats, Mask

By: TypeAlias = str | Sequence[Any] | pd.Series | NDArray[Any] | None

MAX_GROUPS = 2000
MISSING = "(missing)"
#: A group's mean error is clearly not zero if it lies this many standard errors from zero.
_CLEARLY_NONZERO = 3.5


@dataclass(frozen=True)
class Groups:
    """A split of the rows. No group is empty, or has a total weight of zero.

    Attributes
    ----------
    codes
        Each row's place in `labels`, or -1 for a row that is left out.
    units
        The source of the rows' weights.
    """

    labels: pd.Index
    codes: Codes
    units: Units

    @property
    def sizes(self) -> Codes:
        """The number of rows in each group."""
        return np.bincount(self.codes[self.codes >= 0])

    @property
    def weights(self) -> Floats:
        """The total weight of each group's rows."""
        return self.units.sums(np.ones((1, len(self.codes))), self.codes)[0]

    def means(self, matrix: Floats) -> Floats:
        """Average a (terms, rows) matrix within each group, giving (terms, groups)."""
        return self.units.sums(matrix, self.codes) / self.weights

    def have_nonzero_mean(self, errors: Floats) -> bool:
        """Whether, in some group, one of these (errors, rows) clearly has a mean other than zero."""
        units = self.units
        # The variance of a group's sum is clustered by unit. A cell is one unit's rows within one group.
        cell_keys = np.where(self.codes < 0, -1, self.codes * len(units) + units.codes)
        cells, cell_of_row = np.unique(cell_keys, return_inverse=True)
        group_of_cell = cells // len(units)  # -1 for the rows that are left out
        variances = [np.bincount(group_of_cell + 1, sums**2)[1:] for sums in units.sums(errors, cell_of_row)]
        return bool((np.abs(units.sums(errors, self.codes)) > _CLEARLY_NONZERO * np.sqrt(variances)).any())

    def average(self, fit: Fit, function: Callable[[RowBlock], Floats]) -> Floats:
        """Average ``function(block)``, of shape (..., values, rows), within each group: (..., values, groups).

        If the fit is of one class's members, each row counts by its probability of being one.
        """
        known = fit.model.arrays.known_class
        if known is None:
            return self._sums(fit, function) / self.weights

        def membership(block: RowBlock) -> Floats:
            return block.class_probabilities()[known]

        sizes = self._sums(fit, membership).clip(1e-300)
        return self._sums(fit, lambda block: function(block) * membership(block)) / sizes

    def _sums(self, fit: Fit, function: Callable[[RowBlock], Floats]) -> Floats:
        def block_sums(block: RowBlock) -> tuple[Codes, Floats]:
            codes, weights = self.codes[block.rows], self.units.weights[block.rows]
            present = np.unique(codes[codes >= 0])
            membership = (codes[:, None] == present) * weights[:, None]
            return present, function(block) @ membership

        total = np.empty(0)
        for _, (present, sums) in fit.map_blocks(block_sums):
            if not total.size:
                total = np.zeros((*sums.shape[:-1], len(self.labels)))
            total[..., present] += sums
        return total

    def table(self, fit: Fit, values: dict[str, Floats], name: str, prob: float, *, grouped: bool) -> pd.DataFrame:
        """Summarise named quantities, each (values, groups), with the groups as the outer level when `grouped`."""
        index = pd.Index(list(values), name=name)
        if grouped:
            outer = self.labels.repeat(len(values))
            outer_levels = [outer.get_level_values(level) for level in range(outer.nlevels)]
            inner = index[np.tile(np.arange(len(values)), len(self.labels))]
            index = pd.MultiIndex.from_arrays([*outer_levels, inner])
        stacked = np.stack(list(values.values()), axis=-1)
        return fit.table(stacked.reshape(-1, len(index)), index, prob)


def find_groups(model: Model, by: By = None, on: str = "all", among: Mask | None = None) -> Groups:
    """Split the rows that `on` selects by columns of the data, by "treatment", or by one value for each row.

    A row with a weight of zero is left out, and so is one that is not `among` the programme's rows, if those are given.
    """
    check_choice("on", on, ("all", "treated", "untreated"))
    design = model.design
    used = model.arrays.units.weights > 0
    if on != "all":
        used &= (design.matrices.treated == 1) == (on == "treated")
    if not used.any():
        raise Error(f"No row with a weight above zero is {on}, so there is nothing to average. Check the weights.")
    if among is not None:
        used &= among
        if not used.any():
            raise Error(
                f"No row is {on} once the programme has begun, and an average never takes in the periods before it. "
                "Only the treated can be averaged."
            )
    return _from_keys(_keys(design, by), used, model.arrays.units)


def treatment_groups(model: Model, by: By = None, among: Mask | None = None) -> Groups:
    """`find_groups`, where the default is the untreated and the treated if the model has a treatment."""
    if by is None and model.design.compares_arms:
        by = _arms(model.design).set_axis(model.design.index)
    return find_groups(model, by, among=among)


def listed_keys(design: Design, by: By) -> list[Any]:
    """The keys that `by` holds. A list as long as the rows is one key, with a value for each row."""
    if isinstance(by, list | tuple) and 0 < len(by) < len(design.kept):
        return list(by)
    return [by]


def _keys(design: Design, by: By) -> list[pd.Series]:
    """The variables that `by` stands for, each with one value for each row used. "a:b" stands for a and b."""
    if by is None:
        return [pd.Series("all", index=range(len(design.kept)), name="group")]
    variables = []
    for key in listed_keys(design, by):
        if isinstance(key, str):
            variables += [_named_key(design, name) for name in columns_in(design.data, key)]
        else:
            variables.append(_aligned(design, key))
    return variables


def _from_keys(keys: list[pd.Series], used: Mask, units: Units) -> Groups:
    """One group for each combination of the keys' values that occurs among the `used` rows."""
    key_codes, key_labels = zip(*(_factorized(key[used]) for key in keys), strict=True)
    combinations, combination_of_row = np.unique(np.column_stack(key_codes), axis=0, return_inverse=True)
    if len(combinations) > MAX_GROUPS:
        raise Error(
            Option("by"),
            f" makes {len(combinations):,} groups, and the limit is {MAX_GROUPS:,}. "
            "Cut a continuous column into classes first, as in by=pd.qcut(data['size'], 4).",
        )
    levels = [labels[codes] for labels, codes in zip(key_labels, combinations.T, strict=True)]
    codes = np.full(len(used), -1)
    codes[used] = combination_of_row.ravel()
    return Groups(levels[0] if len(levels) == 1 else pd.MultiIndex.from_arrays(levels), codes, units)


def _factorized(key: pd.Series) -> tuple[Codes, pd.Index]:
    """A key's codes and sorted labels. Rows without a value form a last group, so that none is lost in silence."""
    codes, values = pd.factorize(key, sort=True)
    labels = [*values, MISSING] if (codes < 0).any() else list(values)
    name = "group" if key.name is None else key.name
    return np.where(codes < 0, len(values), codes), pd.Index(labels, name=name, tupleize_cols=False)


def _arms(design: Design) -> pd.Series:
    """Whether each row is "untreated" or "treated"."""
    arms = pd.Categorical.from_codes(design.matrices.treated.astype(int), ["untreated", "treated"])
    return pd.Series(arms, name="group")


def _named_key(design: Design, name: str) -> pd.Series:
    """A column of the data. Failing that, the arms for "treatment", or a level of the index."""
    if name not in design.data.columns:
        if name == "treatment" and design.compares_arms:
            return _arms(design)
        if name in design.index.names:
            return pd.Series(design.index.get_level_values(name))
    return find_column(design.data, name).iloc[design.kept]


def _aligned(design: Design, values: Any) -> pd.Series:
    """One value for each row used: matched by label for a Series, and by position for anything else."""
    if isinstance(values, pd.Series):
        if values.index.equals(design.data.index):
            return values.iloc[design.kept]
        if values.index.equals(design.index):
            return values
        if values.index.is_unique and design.index.is_unique and design.index.isin(values.index).all():
            return values.reindex(design.index)
        raise Error(
            "The Series given as ",
            Option("by"),
            " cannot be matched to the model's rows: its index lacks some of their labels, or labels repeat and come "
            "in another order. Build it from the DataFrame that the model was given.",
        )
    if np.ndim(values) != 1 or len(values) not in (len(design.data), len(design.index)):
        raise Error(
            Option("by"),
            f" must be a column's name, a list of names, or one value for each of the {len(design.data):,} rows.",
        )
    series = pd.Series(values)
    return series.iloc[design.kept] if len(series) == len(design.data) else series
