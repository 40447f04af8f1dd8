"""What is learnt from the fitted rows, and the design that it gives on those rows or on others."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayes_sfa.design.data.columns import Rows, check_frame, count_gaps, find_column, select_rows
from bayes_sfa.design.data.matrices import Matrices
from bayes_sfa.design.data.structure import UnitNames, at_first_period, identifiers, read_units
from bayes_sfa.design.data.treatment import Treatment
from bayes_sfa.design.data.units import Units
from bayes_sfa.design.equations import BLOCKS, CHOICE, OUTCOME
from bayes_sfa.design.formula.coding import Coding
from bayes_sfa.design.formula.evaluation import Evaluator
from bayes_sfa.design.formula.language import Factor
from bayes_sfa.design.formula.limits import MAX_MAGNITUDE
from bayes_sfa.design.generated.relations import Relation, follow, sources
from bayes_sfa.design.generated.search import find_relations
from bayes_sfa.design.specification import Specification
from bayes_sfa.errors import Error
from bayes_sfa.findings import Finding


def coordinate(index: pd.Index) -> NDArray[Any]:
    """Labels in a form that netCDF can hold: numbers and plain dates as they are, the rest as text."""
    if isinstance(index.dtype, np.dtype) and index.dtype.kind in "iufM":
        return index.to_numpy()
    several = isinstance(index, pd.MultiIndex)
    return np.array([", ".join(map(str, label)) if several else str(label) for label in index], dtype=object)


@dataclass(frozen=True, eq=False)
class Recipe:
    """All that was learnt from the fitted rows about turning rows into arrays."""

    outcome: Factor
    treatment: Treatment | None
    codings: dict[str, Coding]
    state: dict[str, dict[str, Any]]
    sign: float

    def columns(self, *blocks: str) -> list[str]:
        """The data columns that the right sides of these blocks read."""
        reads = (used for block in blocks for used in self.codings[block].reads.values())
        return list(dict.fromkeys(column for used in reads for column in used))

    def matrices(
        self,
        rows: Rows,
        units: Units,
        labels: UnitNames,
        *,
        outcome: bool = True,
        treatment: bool = True,
        fitting: bool = False,
    ) -> Matrices:
        """Build the arrays of rows whose treatment is 0 or 1. What is not asked for is NaN, so it cannot be misused."""
        evaluator, count = Evaluator(rows, self.state, fitting), len(rows.index)
        ends = list(accumulate((len(coding.columns) for coding in self.codings.values()), initial=0))
        blocks = {block: slice(*pair) for block, pair in zip(self.codings, pairwise(ends), strict=True)}
        terms = np.full((ends[-1], count), np.nan)
        for block, coding in self.codings.items():
            is_choice = BLOCKS[block].role == CHOICE
            if treatment or not is_choice:
                coding.fill(terms[blocks[block]], evaluator)
            if is_choice:
                at_first_period(terms[blocks[block]], tuple(coding.columns), units, labels)
        treated = np.ones(count)
        if self.treatment is not None:
            treated *= rows.numbers(self.treatment.name) if self.treatment.name in rows.columns else np.nan
        values = evaluator.checked(self.outcome.expression) if outcome else np.full(count, np.nan)
        return Matrices(values, treated, terms, blocks, self.sign, units)


@dataclass(frozen=True, eq=False, repr=False)
class Design:
    """A model's checked data. `data` is a private copy of the user's frame; `kept` has the rows used, by position."""

    specification: Specification
    data: pd.DataFrame
    kept: NDArray[np.intp]
    matrices: Matrices
    recipe: Recipe
    labels: UnitNames
    instruments: tuple[str, ...] = ()
    data_findings: tuple[Finding, ...] = ()
    instrument_findings: tuple[Finding, ...] = ()
    # These three are caches. As fields they survive `replace`, which a cached property would not.
    _generated: list[tuple[Relation, ...]] = field(default_factory=list)
    _counterfactuals: dict[int, Matrices] = field(default_factory=dict)
    _columns: dict[str, pd.Series] = field(default_factory=dict)

    @property
    def findings(self) -> tuple[Finding, ...]:
        """What may undermine a fit. Instruments matter only where a correlation is estimated."""
        if self.specification.endogeneity == "none":
            return self.data_findings
        return self.data_findings + self.instrument_findings

    @property
    def warnings(self) -> tuple[str, ...]:
        """The text of each finding."""
        return tuple(finding.text for finding in self.findings)

    @cached_property
    def _index(self) -> pd.Index:
        return self.data.index if len(self.kept) == len(self.data) else self.data.index[self.kept]

    @property
    def index(self) -> pd.Index:
        """The user's own labels of the rows used. Each table gets its own, so renaming one renames no other."""
        return self._index.copy()

    @property
    def unit_index(self) -> pd.Index:
        """The labels of the independent units: `index`, or the producers of a panel."""
        return self.index if self.labels.producers is None else self.labels.producers.copy()

    @property
    def unit_name(self) -> str:
        """What one of those is, in a word."""
        return "row" if self.specification.panel is None else "producer"

    @cached_property
    def dropped(self) -> pd.Index:
        """The labels of the rows dropped for missing values."""
        return self.data.index[np.setdiff1d(np.arange(len(self.data)), self.kept, assume_unique=True)]

    @cached_property
    def obs(self) -> NDArray[Any]:
        """The rows' labels as a `coordinate`."""
        return coordinate(self.index)

    @cached_property
    def simulated(self) -> bool:
        """Whether the data say that they are simulated."""
        marks = self.data.get("simulated")
        marked = isinstance(marks, pd.Series) and all(
            str(mark).casefold() in ("true", "1", "1.0") for mark in marks.astype(str).unique()
        )
        return marked or self.data.attrs.get("simulated") is True

    @property
    def is_cost(self) -> bool:
        """Whether it is a cost frontier."""
        return self.matrices.sign < 0

    @property
    def outcome_name(self) -> str:
        """The formula's left side."""
        return self.recipe.outcome.name

    @property
    def outcome_columns(self) -> tuple[str, ...]:
        """The data columns that the left side reads."""
        return self.recipe.outcome.expression.columns

    @property
    def columns(self) -> list[str]:
        """Those, and then the ones that any right side reads."""
        return list(dict.fromkeys([*self.outcome_columns, *self.recipe.columns(*self.terms)]))

    def blocks_of(self, role: str) -> list[str]:
        """This model's blocks in the equations that have a role, such as `OUTCOME` or `CHOICE`."""
        return [block for block in self.terms if BLOCKS[block].role == role]

    @property
    def outcome_blocks(self) -> list[str]:
        """The blocks of the outcome's equation."""
        return self.blocks_of(OUTCOME)

    @property
    def treatment_name(self) -> str | None:
        """The treatment column, or None for an ordinary frontier."""
        return self.recipe.treatment.name if self.recipe.treatment else None

    @cached_property
    def terms(self) -> dict[str, tuple[str, ...]]:
        """The names of each block's coefficients."""
        return {block: tuple(coding.columns) for block, coding in self.recipe.codings.items()}

    @cached_property
    def term_columns(self) -> dict[str, dict[str, tuple[str, ...]]]:
        """The data columns behind each block's coefficients."""
        return {block: coding.reads for block, coding in self.recipe.codings.items()}

    def require_treatment(self, wanted: str) -> None:
        """Refuse a question about the treatment when the model has none."""
        if self.treatment_name is None:
            raise Error(
                f"This is an ordinary frontier with no treatment, so there are no {wanted}. "
                'Give Frontier a treatment equation, as in treatment="program ~ education + distance".'
            )

    def refuse_groups(self, wanted: str, remedy: str) -> None:
        """Refuse what needs the likelihood with the groups' intercepts integrated out."""
        if self.specification.groups is not None:
            raise Error(f"{wanted} does not take groups=, whose intercepts only sample() can average over. {remedy}")

    def evaluator(self, names: Iterable[str]) -> Evaluator:
        """Some columns of the rows used, with the treatment as 0 and 1."""
        return Evaluator(Rows({name: self._column(name) for name in names}, self.index), self.recipe.state)

    def _column(self, name: str) -> pd.Series:
        if name not in self._columns:
            if name == self.treatment_name:
                self._columns[name] = pd.Series(self.matrices.treated.astype(int))
            else:
                column = find_column(self.data, name)
                self._columns[name] = column if len(column) == len(self.kept) else column.iloc[self.kept]
        return self._columns[name]

    def spare_columns(self) -> list[str]:
        """The data's columns of numbers, complete in the rows used, that no formula reads."""
        names, read = list(map(str, self.data.columns)), set(self.columns)
        return [
            name
            for name, (_, column) in zip(names, self.data.items(), strict=True)
            if name not in read and name != self.treatment_name and column.dtype.kind in "biuf"
            if names.count(name) == 1
            and np.abs(column.to_numpy(float, na_value=np.nan)[self.kept]).max() < MAX_MAGNITUDE
        ]

    def relations(
        self, children: Sequence[str], parents: Sequence[str], through: Sequence[str] | None = None
    ) -> list[Relation]:
        """Find which of some columns were computed from which others, as `find_relations` does."""
        evaluator = self.evaluator({*children, *parents})
        return find_relations(evaluator, self.recipe.codings.values(), children, parents, through)

    @property
    def generated(self) -> tuple[Relation, ...]:
        """The columns of the outcome's equations that were computed from the treatment."""
        if not self._generated:
            self._generated.append(self._find_generated())
        return self._generated[0]

    def _find_generated(self) -> tuple[Relation, ...]:
        if (name := self.treatment_name) is None:
            return ()
        own = [each for each in self.recipe.columns(*self.outcome_blocks) if each != name]
        known = list(dict.fromkeys([name, *own, *self.recipe.columns(*self.blocks_of(CHOICE))]))
        found, treated = self.relations(own, known, [name]), self.matrices.treated == 1
        # A product's other factor may be in the data alone. Only a column that one arm holds fixed is looked up there,
        # since a column centred within each arm would make any other seem to depend on the treatment.
        rest = self.evaluator(each for each in own if each not in [relation.column for relation in found]).rows.columns
        if fixed := [x for x, column in rest.items() if 1 in (column[treated].nunique(), column[~treated].nunique())]:
            found += self.relations(fixed, [name, *self.spare_columns()], [name])
        newest = found
        while newest:  # and those computed from these in turn
            taken = sources([relation.column for relation in found], found)
            newest = self.relations([x for x in own if x not in taken], known, [each.column for each in newest])
            found = found + newest
        return tuple(found)

    def responds(self, *blocks: str) -> bool:
        """Whether the treatment is in these blocks, by name or in a column computed from it."""
        return self.treatment_name in sources(self.recipe.columns(*blocks), self.generated)

    def followed(self, changes: Mapping[str, Any], relations: Sequence[Relation], *others: str) -> Evaluator:
        """Some columns at new values, those computed from them, and any `others` as they are."""
        children = [relation.column for relation in relations]
        return follow(self.evaluator({*changes, *sources(children, relations), *others}), changes, relations)

    def moved(self, changes: Mapping[str, Any], relations: Sequence[Relation]) -> Matrices:
        """The matrices when some columns take other values, and the columns computed from them follow."""
        recipe, children = self.recipe, [relation.column for relation in relations]
        moving = {*changes, *(child for child in children if changes.keys() & sources([child], relations))}
        blocks = [block for block in recipe.codings if moving.intersection(recipe.columns(block))]
        left = self.outcome_columns if moving.intersection(self.outcome_columns) else ()
        after = self.followed(changes, relations, *recipe.columns(*blocks), *left)
        matrices = replace(self.matrices, terms=self.matrices.terms.copy())
        for block in blocks:
            recipe.codings[block].fill(matrices.matrix(block), after)
        matrices.selection[:] = matrices.units.shared(matrices.selection)
        return replace(matrices, outcome=after.checked(recipe.outcome.expression)) if left else matrices

    def counterfactual(self, value: int) -> Matrices:
        """The matrices with every row's treatment set to `value`, interactions included, and the outcome as seen."""
        if (name := self.treatment_name) is None:
            return self.matrices
        if value not in self._counterfactuals:
            arm = self.moved({name: value}, self.generated)
            self._counterfactuals[value] = replace(arm, treated=np.full(len(self.kept), value))
        return self._counterfactuals[value]

    def for_rows(self, data: pd.DataFrame, *, outcome: bool = True, treatment: bool = True) -> Design:
        """The same model on other rows, with the levels, centres and scales of the fitted ones."""
        check_frame(data)
        recipe = self.recipe
        blocks = [block for block in recipe.codings if treatment or BLOCKS[block].role != CHOICE]
        names = [*(self.outcome_columns if outcome else ()), *recipe.columns(*blocks)]
        if treatment and recipe.treatment:
            names.append(recipe.treatment.name)
        # New rows weigh nothing, and a panel's belong together only through their outcomes and their choice.
        placed = self.specification.replace(weights=None)
        placed = placed if outcome or treatment else placed.replace(panel=None, period=None, unit_effect=True)
        rows, kept, gaps = select_rows(data, names, identifiers(placed, data))
        if gaps:
            raise Error(
                f"The new rows have missing values: {count_gaps(data, gaps)}. Fill them in, or drop those rows."
            )
        if recipe.treatment and recipe.treatment.name in names:
            rows = recipe.treatment.recode(rows)
        units, labels = read_units(placed, data, kept, recipe.treatment if treatment else None, self.labels.groups)
        matrices = recipe.matrices(rows, units, labels, outcome=outcome, treatment=treatment)
        return Design(self.specification, data.copy(), kept, matrices, recipe, labels, self.instruments)

    def with_endogeneity(self, name: str) -> Design:
        """The same design under another `endogeneity` setting. It shares the matrices."""
        return replace(self, specification=self.specification.replace(endogeneity=name))
