"""A model's `Design`, which is its data and its matrices, and the `Recipe` that turns rows into those matrices.

The recipe holds all that was learnt from the fitted rows: each factor's levels, each centred term's mean, and which
values count as treated. So the same design can be built for new rows, or for the same rows with a column changed, as
when everyone is made treated to find the programme's effect.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayes_sfa.design.arguments import ARGUMENTS
from bayes_sfa.design.chosen_inputs import ChosenInput
from bayes_sfa.design.data.columns import ModelFrame, check_frame, count_gaps, find_column, select_rows
from bayes_sfa.design.data.dropping import Dropping
from bayes_sfa.design.data.identifiers import column_or_level
from bayes_sfa.design.data.joining import Joining
from bayes_sfa.design.data.matrices import Matrices
from bayes_sfa.design.data.starts import joining_of_new_rows
from bayes_sfa.design.data.structure import UnitNames, at_first_period, identifiers, read_units
from bayes_sfa.design.data.treatment import Treatment
from bayes_sfa.design.data.units import Units
from bayes_sfa.design.equations import BLOCKS, CHOICE, INPUTS, OUTCOME
from bayes_sfa.design.formula.coding import Coding
from bayes_sfa.design.formula.evaluation import MAX_MAGNITUDE, Evaluator
from bayes_sfa.design.formula.language import Factor
from bayes_sfa.design.formula.solving import solve
from bayes_sfa.design.generated.relations import Relation, follow, sources
from bayes_sfa.design.generated.search import find_relations
from bayes_sfa.design.specification import Specification
from bayes_sfa.errors import Error
from bayes_sfa.findings import NOTE, Finding
from bayes_sfa.messages import Call, Code, Either, Option, RowLabels, Text
from bayes_sfa.numerics.types import Floats, Mask

#: The step by which a chosen input is moved to see how the terms follow, as a share of its residuals' spread.
INPUT_STEP = 0.25


def coordinate(index: pd.Index) -> NDArray[Any]:
    """Labels in a form that netCDF can hold: numbers and plain dates as they are, the rest as text."""
    if isinstance(index.dtype, np.dtype) and index.dtype.kind in "iufM":
        return index.to_numpy()
    if isinstance(index, pd.MultiIndex):
        return np.array([", ".join(map(str, label)) for label in index], dtype=object)
    return np.array([str(label) for label in index], dtype=object)


@dataclass(frozen=True, eq=False)
class Recipe:
    """How to turn rows into `Matrices`.

    `codings` has each block's `Coding`, `state` is the `Evaluator`'s, and `sign` is -1 for a cost frontier.
    """

    outcome: Factor
    treatment: Treatment | None
    codings: dict[str, Coding]
    state: dict[str, dict[str, Any]]
    sign: float
    inputs: tuple[ChosenInput, ...] = ()

    def responses(self, role: str) -> list[str]:
        """The data columns that the left sides of the equations with this role read."""
        if role == CHOICE:
            return [self.treatment.name] if self.treatment else []
        factors = [self.outcome] if role == OUTCOME else [chosen.left for chosen in self.inputs]
        return [column for factor in factors for column in factor.expression.columns]

    def columns(self, *blocks: str) -> list[str]:
        """The data columns that the right sides of these blocks read."""
        of_terms = [columns for block in blocks for columns in self.codings[block].reads.values()]
        return list(dict.fromkeys(column for columns in of_terms for column in columns))

    def matrices(
        self,
        rows: ModelFrame,
        units: Units,
        labels: UnitNames,
        *,
        outcome: bool = True,
        without: Collection[str] = (),
        fitting: bool = False,
    ) -> Matrices:
        """Build the matrices of rows whose treatment has been coded as 0 or 1.

        Without `outcome` the outcome is NaN. So are the terms of the equations whose roles are in `without`, so that
        neither can be used by mistake.
        """
        evaluator = Evaluator(rows, self.state, fitting)
        row_count = len(rows.index)
        spans, term_count = {}, 0
        for block, coding in self.codings.items():
            spans[block] = slice(term_count, term_count + len(coding.columns))
            term_count += len(coding.columns)

        terms = np.full((term_count, row_count), np.nan)
        for block, coding in self.codings.items():
            if BLOCKS[block].role in without:
                continue
            coding.fill(terms[spans[block]], evaluator)
            if BLOCKS[block].lasts:
                at_first_period(terms[spans[block]], tuple(coding.columns), units, labels, BLOCKS[block].argument)

        if self.treatment is None:
            treated = np.ones(row_count)
        elif self.treatment.name in rows.columns:
            treated = rows.numbers(self.treatment.name)
        else:
            treated = np.full(row_count, np.nan)
        response = evaluator.checked(self.outcome.expression) if outcome else np.full(row_count, np.nan)
        products = [parts for coding in self.codings.values() for parts in coding.columns.values()]
        dummies = tuple(place for place, parts in enumerate(products) if len(parts) == 1 and parts[0][0].is_exposure)
        inputs = np.full((len(self.inputs), row_count), np.nan)
        input_terms = []
        for values, chosen in zip(inputs, self.inputs, strict=True):
            input_terms.append(slice(spans["pi"].start + chosen.terms.start, spans["pi"].start + chosen.terms.stop))
            if INPUTS not in without:
                values[:] = evaluator.checked(chosen.left.expression)
        return Matrices(
            response,
            treated,
            terms,
            spans,
            self.sign,
            units,
            exposure_terms=dummies,
            inputs=inputs,
            input_terms=tuple(input_terms),
        )


@dataclass(frozen=True, eq=False, repr=False)
class Design:
    """A model's checked data.

    Attributes
    ----------
    data
        A private copy of the user's frame, with all its rows and columns.
    kept
        The positions of the rows that are used.
    labels
        The user's names of the groups, producers and periods.
    instruments
        The probit's terms that the outcome's equation leaves out.
    data_findings, instrument_findings
        What the checks found. Read them through `findings`.
    joining
        When each row's producer joined, if the model tells.
    choice_only
        The positions of the rows that count only for their choices. A panel has one for each such producer.
    choosers
        If the probit has rows that the frontier lacks, the design of all its rows. Read it through `probit_alone`.
    before_matching
        In a matched model, the design of the whole sample.
    dropping
        Why rows were left out, for an error that this may cause.
    """

    specification: Specification
    data: pd.DataFrame
    kept: NDArray[np.intp]
    matrices: Matrices
    recipe: Recipe
    labels: UnitNames
    instruments: tuple[str, ...] = ()
    data_findings: tuple[Finding, ...] = ()
    instrument_findings: tuple[Finding, ...] = ()
    joining: Joining | None = None
    choice_only: NDArray[np.intp] = field(default_factory=lambda: np.empty(0, dtype=np.intp))
    choosers: Design | None = None
    before_matching: Design | None = None
    dropping: Dropping = field(default_factory=Dropping)
    # These are caches. As fields they survive `replace`, which a cached property would not.
    _generated: list[tuple[Relation, ...]] = field(default_factory=list)
    _counterfactuals: dict[int, Matrices] = field(default_factory=dict)
    _paths: dict[bytes, Design] = field(default_factory=dict)
    _columns: dict[str, pd.Series] = field(default_factory=dict)

    @property
    def findings(self) -> tuple[Finding, ...]:
        """What may undermine a fit. Instruments matter only where a correlation is estimated."""
        if self.specification.endogeneity == "none":
            return self.data_findings
        return self.data_findings + self.instrument_findings

    @property
    def warnings(self) -> tuple[str, ...]:
        """The text of each finding that is more than a note."""
        return tuple(finding.text for finding in self.findings if finding.severity != NOTE)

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
    def every_row(self) -> NDArray[np.intp]:
        """The positions of the rows of `Matrices.every_row`."""
        return np.concatenate([self.kept, self.choice_only])

    @property
    def choice_index(self) -> pd.Index:
        """The labels of all who make a choice: `unit_index`, and then those that have no outcome."""
        if not len(self.choice_only):
            return self.unit_index
        if self.specification.panel is None:
            return self.data.index[self.every_row]
        producers = column_or_level(self.data, "panel", self.specification.panel).iloc[self.choice_only]
        return self.unit_index.append(pd.Index(producers.array, name=self.unit_index.name, tupleize_cols=False))

    @property
    def probit_alone(self) -> Design:
        """The design whose rows are all those of the probit. Its outcome and that one's terms may be NaN."""
        return self if self.choosers is None else replace(self.choosers, instruments=self.instruments, _generated=[()])

    @property
    def compares_arms(self) -> bool:
        """Whether it has a treatment, and outcomes with it and without it. Greene's selection model has not."""
        if self.treatment_name is None:
            return False
        return not len(self.choice_only) or bool(np.ptp(self.matrices.treated) > 0)

    @property
    def unit_name(self) -> str:
        """What an independent unit is called: "row", or in a panel "producer"."""
        return "row" if self.specification.panel is None else "producer"

    @cached_property
    def dropped(self) -> pd.Index:
        """The labels of the rows dropped for missing values."""
        if self.before_matching is not None:
            return self.before_matching.dropped
        return self.data.index[np.setdiff1d(np.arange(len(self.data)), self.every_row, assume_unique=True)]

    @cached_property
    def obs(self) -> NDArray[Any]:
        """The rows' labels as a `coordinate`."""
        return coordinate(self.index)

    @cached_property
    def simulated(self) -> bool:
        """Whether the data say that they are simulated."""
        if self.data.attrs.get("simulated") is True:
            return True
        column = self.data.get("simulated")
        if not isinstance(column, pd.Series):
            return False
        return all(str(value).casefold() in ("true", "1", "1.0") for value in column.astype(str).unique())

    @property
    def is_cost(self) -> bool:
        """Whether it is a cost frontier."""
        return self.matrices.sign < 0

    @property
    def outcome_name(self) -> str:
        """The formula's left side."""
        return self.recipe.outcome.name

    @property
    def outcome_in_words(self) -> str:
        """The same for a table's note, which must say so if the data are simulated."""
        return f"{self.outcome_name} in simulated data" if self.simulated else self.outcome_name

    @property
    def outcome_columns(self) -> tuple[str, ...]:
        """The data columns that the left side reads."""
        return self.recipe.outcome.expression.columns

    @property
    def columns(self) -> list[str]:
        """The data columns that the outcome and the formulas' right sides read."""
        recipe = self.recipe
        return list(dict.fromkeys([*self.outcome_columns, *recipe.columns(*self.terms), *recipe.responses(INPUTS)]))

    @property
    def structure_columns(self) -> list[str]:
        """The columns of the groups, the producers, the periods and the weights."""
        weights = self.specification.weights
        return [*identifiers(self.specification, self.data), *([] if weights is None else [weights])]

    @property
    def cluster_name(self) -> str | None:
        """The level of groups by which standard errors are clustered, if there is one."""
        return None if self.labels.groups is None else str(self.labels.groups.name)

    def in_new_groups(self) -> dict[str, NDArray[np.bool_]]:
        """The rows whose group the fit has not seen, for each level that has any."""
        units = self.matrices.units
        is_new = {level.name: units.groups_at(number) < 0 for number, level in enumerate(self.labels.levels)}
        return {name: rows for name, rows in is_new.items() if rows.any()}

    def blocks_of(self, role: str) -> list[str]:
        """This model's blocks in the equations that have a role, such as `OUTCOME`. Copies are left out."""
        return [block for block in self.terms if BLOCKS[block].role == role and not BLOCKS[block].copy_of]

    @property
    def outcome_blocks(self) -> list[str]:
        """The blocks of the outcome's equation."""
        return self.blocks_of(OUTCOME)

    @property
    def mean_blocks(self) -> list[str]:
        """The blocks through which the treatment can move the mean outcome: all of the outcome's but the noise's."""
        return [block for block in self.outcome_blocks if BLOCKS[block].scale != "sigma_v"]

    @property
    def exposure_blocks(self) -> list[str]:
        """The blocks whose formulas have ``exposure()``."""
        return [block for block, coding in self.recipe.codings.items() if coding.cells]

    @property
    def is_staggered(self) -> bool:
        """Whether joiners start in different periods."""
        return self.joining is not None and self.joining.is_staggered(self.matrices.units.weights > 0)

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

    @property
    def is_instrument(self) -> NDArray[np.bool_]:
        """Which of the probit's terms are excluded instruments."""
        return np.isin(self.terms["gamma"], self.instruments)

    def require_treatment(self, wanted: str) -> None:
        """Refuse a question about the treatment when the model has none. `wanted` is a plural, such as "effects"."""
        if self.treatment_name is None:
            raise Error(
                f"This is an ordinary frontier with no treatment, so there are no {wanted}. Give ",
                Either("Frontier", "the model"),
                " a treatment equation, as in ",
                Option("treatment", ARGUMENTS["treatment"].example),
                ".",
            )

    def require_both_arms(self, wanted: str) -> None:
        """The same for a question that compares the outcomes of the treated and the untreated."""
        self.require_treatment(wanted)
        if not self.compares_arms:
            arm = "treated" if self.matrices.treated[0] else "untreated"
            raise Error(
                f"Only the {arm} have an outcome in this model, so there are no {wanted}. It gives their frontier and "
                "efficiency, corrected for selection. To compare the groups, give it the outcomes of both."
            )

    def refuse_groups(self, wanted: Text | Code, remedy: Text | Code) -> None:
        """Refuse what needs the likelihood with the groups' intercepts integrated out."""
        if self.specification.groups is not None:
            raise Error(
                wanted,
                " does not take ",
                Option("groups"),
                ", whose intercepts only ",
                Call("sample"),
                " can average over. ",
                remedy,
            )

    def evaluator(self, names: Iterable[str]) -> Evaluator:
        """An evaluator of some columns in the rows used, with the treatment as 0 and 1."""
        rows = ModelFrame({name: self.column(name) for name in names}, self.index, self.joining)
        return Evaluator(rows, self.recipe.state)

    def column(self, name: str) -> pd.Series:
        """One column in the rows used, with the treatment as 0 and 1."""
        if name not in self._columns:
            if name == self.treatment_name:
                self._columns[name] = pd.Series(self.matrices.treated.astype(int))
            else:
                column = find_column(self.data, name)
                self._columns[name] = column if len(column) == len(self.kept) else column.iloc[self.kept]
        return self._columns[name]

    def unused_numeric_columns(self) -> list[str]:
        """The data's columns of numbers, complete in the rows used, that no formula reads."""
        names = list(map(str, self.data.columns))
        read = {*self.columns, self.treatment_name}
        unused = []
        for name, (_, column) in zip(names, self.data.items(), strict=True):
            if name in read or names.count(name) > 1 or column.dtype.kind not in "biuf":
                continue
            values = column.to_numpy(float, na_value=np.nan)[self.kept]
            if np.abs(values).max() < MAX_MAGNITUDE:  # which is false if one is missing
                unused.append(name)
        return unused

    def relations(
        self, children: Sequence[str], parents: Sequence[str], through: Sequence[str] | None = None
    ) -> list[Relation]:
        """Find which of some columns were computed from which others, as `find_relations` does."""
        evaluator = self.evaluator({*children, *parents})
        return find_relations(evaluator, self.recipe.codings.values(), children, parents, through)

    @property
    def generated(self) -> tuple[Relation, ...]:
        """The columns of the outcome's equation that were computed from the treatment."""
        if not self._generated:
            self._generated.append(self._find_generated())
        return self._generated[0]

    def _find_generated(self) -> tuple[Relation, ...]:
        treatment = self.treatment_name
        if treatment is None or not self.compares_arms:
            return ()
        blocks = *self.outcome_blocks, *self.blocks_of(INPUTS)
        candidates = [name for name in self.recipe.columns(*blocks) if name != treatment]
        parents = list(dict.fromkeys([treatment, *candidates, *self.recipe.columns(*self.blocks_of(CHOICE))]))
        found = self.relations(candidates, parents, through=[treatment])

        # A product's other factor may be a column that no formula reads. Those are searched only for a candidate that
        # is constant in one arm, since a column centred within each arm would make any other seem to be generated.
        explained = {relation.column for relation in found}
        constant = [name for name in candidates if name not in explained and self._is_constant_in_an_arm(name)]
        if constant:
            found += self.relations(constant, [treatment, *self.unused_numeric_columns()], through=[treatment])

        # Other columns may have been computed from these in turn.
        newest = found
        while newest:
            involved = sources([relation.column for relation in found], found)
            remaining = [name for name in candidates if name not in involved]
            newest = self.relations(remaining, parents, through=[relation.column for relation in newest])
            found = found + newest
        return tuple(found)

    def _is_constant_in_an_arm(self, name: str) -> bool:
        column, treated = self.column(name), self.matrices.treated == 1
        return column[treated].nunique() == 1 or column[~treated].nunique() == 1

    def responds(self, *blocks: str) -> bool:
        """Whether the treatment is in these blocks, by name or in a column computed from it."""
        return self.treatment_name in sources(self.recipe.columns(*blocks), self.generated)

    def input_responds(self, chosen: ChosenInput) -> bool:
        """Whether the treatment is in one chosen input's equation."""
        columns = [name for term in list(self.term_columns["pi"].values())[chosen.terms] for name in term]
        return self.treatment_name in sources(columns, self.generated)

    @property
    def inputs_respond(self) -> bool:
        """Whether it is in any of them."""
        return any(map(self.input_responds, self.recipe.inputs))

    @cached_property
    def following_inputs(self) -> tuple[Relation, ...]:
        """The columns of any formula that were computed from a chosen input, such as the square of its log."""
        chosen = [variable.column for variable in self.recipe.inputs]
        others = [name for name in self.recipe.columns(*self.terms) if name not in chosen]
        found: list[Relation] = []
        newest = chosen
        while newest:
            remaining = [name for name in others if name not in {relation.column for relation in found}]
            candidates = [name for name in remaining if name != self.treatment_name]
            relations = self.relations(candidates, [*chosen, *others], through=newest)
            found += relations
            newest = [relation.column for relation in relations]
        return tuple(found)

    def input_terms_under(self, treated: Floats) -> Floats:
        """`Matrices.terms`, with those of the input equations as they would be under this treatment."""
        terms = self.matrices.terms.copy()
        if self.treatment_name is not None:
            after = self.followed({self.treatment_name: treated}, self.generated, *self.recipe.columns("pi"))
            self.recipe.codings["pi"].fill(terms[self.matrices.blocks["pi"]], after)
        return terms

    def columns_for(self, inputs: Floats, treated: Floats) -> tuple[dict[str, Any], list[Relation]]:
        """The changes of columns that give the input equations these left sides, and the relations that follow."""
        evaluator = self.evaluator(self.recipe.responses(INPUTS))
        changes: dict[str, Any] = {}
        for chosen, values, before in zip(self.recipe.inputs, inputs, self.matrices.inputs, strict=True):
            if not np.array_equal(values, before):
                changes[chosen.column] = solve(chosen.left.expression, chosen.column, values, evaluator)
        if self.treatment_name is not None:
            changes[self.treatment_name] = treated
        relations = {relation.column: relation for relation in (*self.following_inputs, *self.generated)}
        return changes, list(relations.values())

    def with_inputs(self, inputs: Floats, treated: Floats) -> Matrices:
        """The matrices under this treatment and these chosen inputs, with the input equations' terms as they were."""
        return replace(self.moved(*self.columns_for(inputs, treated)), inputs=inputs, treated=treated)

    def followed(self, changes: Mapping[str, Any], relations: Sequence[Relation], *others: str) -> Evaluator:
        """An evaluator in which some columns have new values, and the columns computed from them are recomputed.

        It also holds the columns named in `others`, as they are.
        """
        children = [relation.column for relation in relations]
        return follow(self.evaluator({*changes, *sources(children, relations), *others}), changes, relations)

    def moved(self, changes: Mapping[str, Any], relations: Sequence[Relation]) -> Matrices:
        """The matrices when some columns take other values, and the columns computed from them follow.

        The input equations stay as they are, so that each row keeps its own residuals.
        """
        recipe = self.recipe
        changed = set(changes)
        for relation in relations:
            if changes.keys() & sources([relation.column], relations):
                changed.add(relation.column)
        blocks = [block for block in recipe.codings if changed.intersection(recipe.columns(block))]
        blocks = [block for block in blocks if BLOCKS[block].role != INPUTS and self._has_terms(block)]
        outcome_columns = self.outcome_columns if changed.intersection(self.outcome_columns) else ()
        after = self.followed(changes, relations, *recipe.columns(*blocks), *outcome_columns)

        matrices = replace(self.matrices, terms=self.matrices.terms.copy())
        for block in blocks:
            terms = matrices.matrix(block)
            recipe.codings[block].fill(terms, after)
            if BLOCKS[block].lasts:
                terms[:] = matrices.units.shared(terms)
        if outcome_columns:
            return replace(matrices, outcome=after.checked(recipe.outcome.expression))
        return matrices

    def _has_terms(self, block: str) -> bool:
        """Whether a block's terms were built for these rows."""
        return not np.isnan(self.matrices.matrix(block)[:, 0]).any()

    def counterfactual(self, value: int) -> Matrices:
        """The matrices with every row's treatment set to `value`, interactions included, and the outcome as seen.

        Under ``exposure()``, a treated row keeps its own length, and any other is like the treated of its period.
        """
        if self.treatment_name is None:
            return self.matrices
        if value not in self._counterfactuals:
            matrices = self.moved({self.treatment_name: value}, self.generated)
            self._counterfactuals[value] = replace(matrices, treated=np.full(len(self.kept), value))
        return self._counterfactuals[value]

    def starting_in(self, offered: Mask) -> Design:
        """For simulation: the design in which whoever never joined would start in the first of its `offered` rows."""
        if self.joining is None or not self.exposure_blocks or self.specification.panel is None:
            return self
        key = np.packbits(offered).tobytes()
        if key not in self._paths:
            self._paths[key] = replace(
                self, joining=self.joining.if_treated_in(offered), _counterfactuals={}, _paths={}
            )
        return self._paths[key]

    def all_joining(self, offered: Mask) -> Matrices:
        """``counterfactual(1)`` of that design."""
        return self.starting_in(offered).counterfactual(1)

    def for_rows(
        self, data: pd.DataFrame, *, outcome: bool = True, treatment: bool = True, inputs: bool = True
    ) -> Design:
        """The same model on other rows, with the levels, centres and scales of the fitted ones.

        Without `outcome` the rows need no outcome, without `treatment` they need none of the probit's columns, and
        without `inputs` none of the input equations'.
        """
        check_frame(data)
        recipe = self.recipe
        without = [role for role, is_needed in ((CHOICE, treatment), (INPUTS, inputs)) if not is_needed]
        blocks = [block for block in recipe.codings if BLOCKS[block].role not in without]
        names = [*(self.outcome_columns if outcome else ()), *recipe.columns(*blocks)]
        names += [name for role in (CHOICE, INPUTS) if role not in without for name in recipe.responses(role)]
        # New rows need no weights, and a producer's rows are tied together only by its outcomes and its choice.
        is_tied = self.specification.panel is not None and (outcome or treatment)
        identifying = ("groups", "panel", "period") if is_tied else ("groups",)
        structure = Specification(
            self.specification.formula, **{name: self.specification[name] for name in identifying}
        )
        rows, kept, gaps = select_rows(data, names, identifiers(structure, data))
        if gaps:
            missing = RowLabels(count_gaps(data, gaps))
            raise Error("The new rows have missing values: ", missing, ". Fill them in, or drop those rows.")
        if recipe.treatment and recipe.treatment.name in names:
            rows = recipe.treatment.recode(rows)
        units, labels = read_units(structure, data, kept, recipe.treatment if treatment else None, self.labels)
        rows = self._with_joining(rows, data)
        matrices = recipe.matrices(rows, units, labels, outcome=outcome, without=without)
        design = Design(self.specification, data.copy(), kept, matrices, recipe, labels, self.instruments)
        return replace(design, joining=rows.joining)

    def _with_joining(self, rows: ModelFrame, data: pd.DataFrame) -> ModelFrame:
        """New rows with their producers' starts, if ``exposure()`` needs them."""
        if self.joining is None or self.treatment_name is None or not self.exposure_blocks:
            return rows
        treated = rows.numbers(self.treatment_name) == 1
        rows = replace(rows, joining=joining_of_new_rows(self.specification, data, treated, self.joining))
        for coding in self.recipe.codings.values():
            for factor, cells in coding.cells.items():
                cells.refuse_unseen(factor.expression, rows)
        return rows

    def with_endogeneity(self, name: str) -> Design:
        """The same design under another `endogeneity` setting. It shares the matrices."""
        return replace(self, specification=self.specification.replace(endogeneity=name))
