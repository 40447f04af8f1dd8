"""From a specification and a DataFrame to the `Design` of a model.

The steps are: parse the formulas, drop the incomplete rows, code the treatment as 0 and 1, learn each formula's coding,
and fill the matrices. Whatever stops one of those is an error here. The statistical checks are in `checks.data`.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from bayes_sfa.design.arguments import KINDS
from bayes_sfa.design.choice_only import with_choice_only
from bayes_sfa.design.chosen_inputs import ChosenInput, joined_codings, right_sides
from bayes_sfa.design.data.columns import ModelFrame, count_gaps, find_column, private_copy, select_rows
from bayes_sfa.design.data.dropping import Dropping
from bayes_sfa.design.data.joining import Joining
from bayes_sfa.design.data.starts import read_joining
from bayes_sfa.design.data.structure import identifiers, read_units
from bayes_sfa.design.data.treatment import Treatment, learn_treatment
from bayes_sfa.design.equations import BLOCKS, OUTCOME, block_of_argument
from bayes_sfa.design.formula.coding import Coding, learn_coding
from bayes_sfa.design.formula.evaluation import Evaluator
from bayes_sfa.design.formula.exposure import learn_cells
from bayes_sfa.design.formula.language import WHOLE_TERMS
from bayes_sfa.design.formula.parsing import Formula, parse_formula
from bayes_sfa.design.formula.reading import read_formula
from bayes_sfa.design.formula.translog import written_out
from bayes_sfa.design.instruments import with_instruments
from bayes_sfa.design.recipe import Design, Recipe
from bayes_sfa.design.specification import Specification
from bayes_sfa.errors import Error
from bayes_sfa.messages import Message, Option, RowLabels
from bayes_sfa.numerics.types import Mask
from bayes_sfa.text import listing


@dataclass(frozen=True, eq=False)
class Build:
    """A design, and what was seen while building it that the checks need."""

    design: Design
    #: Each block's parsed formula.
    formulas: dict[str, Formula]
    #: Evaluates expressions on the rows used.
    evaluator: Evaluator
    #: For each incomplete column, where it is missing among all the data's rows.
    missing: dict[str, Mask]
    #: For each input of a translog, where it is 0 among the rows used.
    zero_inputs: dict[str, Mask]


def build(
    specification: Specification, data: pd.DataFrame, joining: Joining | None = None, unmatched: Mask | None = None
) -> Build:
    """Build a model's design, without checking it.

    `joining` is for rows whose starts were read from fuller data. The outcomes of `unmatched` rows are left out.
    """
    data = private_copy(data)
    formulas = parse_formulas(specification, data)
    equations = _parse_input_equations(specification, partial(read_formula, data=data, given=specification.stated()))
    of_choices = [name for formula in (formulas["gamma"], *equations) for name in _response_columns(formula)]
    regressors = [name for formula in formulas.values() for name in formula.columns]
    needed = identifiers(specification, data)
    rows, kept, missing = select_rows(data, [*_response_columns(formulas["beta"]), *of_choices, *regressors], needed)
    if missing:
        _refuse_missing(specification, data, missing, len(kept))
    read = {name: find_column(data, name) for name in rows.columns}
    dropping = Dropping(data, needed | read, missing, unmatched)

    # The choices are read from all the rows that count in the probit, which are usually the same.
    of_choices += [name for block in formulas if BLOCKS[block].role != OUTCOME for name in formulas[block].columns]
    choosers, choosing = rows, kept
    if specification.missing == "choice":
        choosers, choosing, missing = select_rows(data, of_choices, needed)
    if unmatched is not None:
        rows, kept = rows.take(~unmatched[kept]), kept[~unmatched[kept]]

    with dropping.explained():
        treatment = None
        choice = formulas["gamma"].left
        if choice is not None:
            treatment = _read_treatment(
                specification, data, choice.expression.value, choosers, missing, [*of_choices, *needed]
            )
            rows, choosers = treatment.recode(rows), treatment.recode(choosers)

        evaluator = Evaluator(rows, {}, fitting=True)
        outcome = formulas["beta"].left
        assert outcome is not None
        # Evaluated here only so that a fault in the outcome is the first to be reported.
        replace(evaluator, outcome=True).checked(outcome.expression)
        formulas, equations, zero_inputs = _with_zero_use_dummies(specification, data, evaluator, choosers)
        units, labels = read_units(specification, data, kept, treatment)
        rows = replace(rows, joining=joining or read_joining(specification, data, kept, treatment, labels))

        def learn(name: str, formula: Formula) -> Coding:
            block, cells = BLOCKS[name], learn_cells(formula, treatment, rows.joining, units.weights)
            source = evaluator if block.role == OUTCOME else replace(evaluator, rows=choosers)
            return learn_coding(block.argument, formula, source, cells, intercept=block.has_intercept)

        codings = {name: learn(name, formula) for name, formula in formulas.items() if name != "pi"}
        inputs: tuple[ChosenInput, ...] = ()
        if equations:
            codings["pi"], inputs = joined_codings(equations, [learn("pi", equation) for equation in equations])
        codings = {name: codings[name] for name in formulas}
        recipe = Recipe(outcome, treatment, codings, evaluator.state, KINDS[specification.kind], inputs)
        if len(choosing) > len(kept):
            design = with_choice_only(specification, data, recipe, rows, kept, choosers, choosing)
        else:
            design = Design(
                specification, data, kept, recipe.matrices(rows, units, labels, fitting=True), recipe, labels
            )
        design = with_instruments(replace(design, joining=rows.joining, dropping=dropping))
        return Build(design, formulas, evaluator, missing, zero_inputs)


def _parse_input_equations(specification: Specification, parse: Callable[[str, str], Formula]) -> list[Formula]:
    return [parse("input_equations", text) for text in specification.input_equations or ()]


def _parse_blocks(specification: Specification, parse: Callable[[str, str], Formula]) -> dict[str, Formula]:
    formulas = {}
    for block, text in specification.formulas.items():
        if block == "pi":
            formulas[block] = right_sides(_parse_input_equations(specification, parse))
        else:
            formulas[block] = Formula(None, ()) if text is None else parse(BLOCKS[block].argument, text)
    return formulas


def parse_formulas(specification: Specification, data: pd.DataFrame | None = None) -> dict[str, Formula]:
    """Parse each block's formula, and refuse what is wrong whatever the data's values."""
    formulas = _parse_blocks(specification, partial(read_formula, data=data, given=specification.stated()))
    outcome, choice = formulas["beta"].left, formulas["gamma"].left
    assert outcome is not None
    if outcome.expression.operation in WHOLE_TERMS:
        raise Error(f"The outcome {outcome.name} is not one number for each row. Use a column, or its log.")
    if choice is None:
        return formulas
    if choice.expression.operation != "column":
        raise Error(
            "The left side of ",
            Option("treatment"),
            f" is {choice.name}. Name a column there, and its values in ",
            Option("treated"),
            "; compute any other condition as a column first.",
        )
    name = choice.expression.value
    if name in formulas["gamma"].columns:
        raise Error(
            f"The treatment {name} is on both sides of ", Option("treatment"), ". Remove it from the right side."
        )
    if name in outcome.expression.columns:
        raise Error(f"{name} is both the treatment and the outcome. Put the output or the cost on the formula's left.")
    return formulas


def _response_columns(formula: Formula) -> tuple[str, ...]:
    return () if formula.left is None else formula.left.expression.columns


def _with_zero_use_dummies(
    specification: Specification, data: pd.DataFrame, evaluator: Evaluator, choosers: ModelFrame
) -> tuple[dict[str, Formula], list[Formula], dict[str, Mask]]:
    """Parse the formulas again, now that the rows are known, so that a translog gets a dummy for each input with zeros.

    Return those of the blocks, the input equations, and where each of those inputs is 0 in the rows with an outcome.
    """
    zeros: dict[str, Mask] = {}

    def is_used(argument: str, name: str) -> Mask:
        (factor,) = parse_formula("noise", f"I({name})").factors  # any one-sided argument will do
        zeros[name] = evaluator.numbers(factor.expression) == 0
        if block_of_argument(argument).role == OUTCOME:
            return ~zeros[name]
        return replace(evaluator, rows=choosers).numbers(factor.expression) != 0

    def parse(argument: str, text: str) -> Formula:
        expand = partial(written_out, columns=set(map(str, data.columns)), used=partial(is_used, argument))
        return parse_formula(argument, text, expand)

    return _parse_blocks(specification, parse), _parse_input_equations(specification, parse), zeros


def _refuse_missing(specification: Specification, data: pd.DataFrame, missing: dict[str, Mask], complete: int) -> None:
    """Raise if the incomplete rows may not be dropped, or if no others would be left."""
    counts = RowLabels(count_gaps(data, missing))
    if specification.missing == "raise":
        raise Error(
            "The data have missing values: ",
            counts,
            ". Fill them in, or pass ",
            Option("missing", "drop"),
            " to drop those rows.",
        )
    if not complete:
        raise Error("Every row has a missing value: ", counts, ". Leave the emptiest columns out of the formulas.")


def _read_treatment(
    specification: Specification,
    data: pd.DataFrame,
    name: str,
    rows: ModelFrame,
    missing: dict[str, Mask],
    of_choices: list[str],
) -> Treatment:
    if missing and rows.columns[name].nunique() == 1:
        _refuse_lost_arm(data, name, rows.columns[name].iloc[:1], missing, of_choices)
    # A file with value labels records which label had the code 1.
    coded_one = data.attrs.get("coded_one")
    label_of_one = coded_one.get(name) if isinstance(coded_one, dict) else None
    return learn_treatment(rows, name, specification.treated, label_of_one)


def _refuse_lost_arm(
    data: pd.DataFrame, name: str, remaining: pd.Series, missing: dict[str, Mask], of_choices: list[str]
) -> None:
    """Raise if it is the other columns' missing values that left the treatment with the one `remaining` value."""
    column = find_column(data, name)
    other_arm = (column.notna() & ~column.isin(remaining)).to_numpy() & ~missing.get(name, np.False_)
    causes = {cause: gaps & other_arm for cause, gaps in missing.items() if (gaps & other_arm).any()}
    if not causes:
        return
    message = Message(
        f"Every row where the treatment {name} is not {listing(remaining)} has a missing value: ",
        RowLabels(count_gaps(data, causes)),
        ". So they were dropped, but the model needs the outcome and every term in both groups. Fill them in.",
    )
    can_choose = other_arm & ~np.logical_or.reduce([causes.get(cause, ~other_arm) for cause in of_choices])
    if can_choose.any():  # otherwise the probit cannot use those rows either
        message += Message(
            f" Or, for the frontier of one group alone, leave out every term with {name}, and correct for selection "
            "with ",
            Option("missing", "choice"),
            ".",
        )
    raise Error(message)
