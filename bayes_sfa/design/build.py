"""From a specification and a DataFrame to the `Design` of a model.

The steps are: parse the formulas, drop the incomplete rows, code the treatment as 0 and 1, learn each formula's coding,
and fill the matrices. Whatever stops one of those is an error here. The statistical checks are in `checks.data`.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from bayes_sfa.design.arguments import KINDS
from bayes_sfa.design.data.columns import ModelFrame, count_gaps, find_column, private_copy, select_rows
from bayes_sfa.design.data.joining import Joining
from bayes_sfa.design.data.starts import read_joining
from bayes_sfa.design.data.structure import identifiers, read_units
from bayes_sfa.design.data.treatment import Treatment, learn_treatment
from bayes_sfa.design.equations import BLOCKS
from bayes_sfa.design.formula.coding import learn_coding
from bayes_sfa.design.formula.evaluation import Evaluator
from bayes_sfa.design.formula.exposure import learn_cells
from bayes_sfa.design.formula.language import WHOLE_TERMS
from bayes_sfa.design.formula.parsing import Formula, parse_formula
from bayes_sfa.design.formula.reading import read_formula
from bayes_sfa.design.formula.translog import written_out
from bayes_sfa.design.instruments import find_instruments
from bayes_sfa.design.recipe import Design, Recipe
from bayes_sfa.design.specification import Specification
from bayes_sfa.errors import Error
from bayes_sfa.messages import Option, RowLabels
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


def build(specification: Specification, data: pd.DataFrame, joining: Joining | None = None) -> Build:
    """Build a model's design, without checking it. `joining` is for rows whose starts were read from fuller data."""
    data = private_copy(data)
    formulas = parse_formulas(specification, data)
    responses = [name for formula in formulas.values() for name in _response_columns(formula)]
    regressors = [name for formula in formulas.values() for name in formula.columns]
    rows, kept, missing = select_rows(data, responses + regressors, identifiers(specification, data))
    if missing:
        _refuse_missing(specification, data, missing, len(kept))

    treatment = None
    choice = formulas["gamma"].left
    if choice is not None:
        treatment = _read_treatment(specification, data, choice.expression.value, rows, missing)
        rows = treatment.recode(rows)

    evaluator = Evaluator(rows, {}, fitting=True)
    outcome = formulas["beta"].left
    assert outcome is not None
    replace(evaluator, outcome=True).checked(outcome.expression)  # a fault in the outcome is the first to be reported
    formulas, zero_inputs = _with_zero_use_dummies(specification, data, evaluator)
    units, labels = read_units(specification, data, kept, treatment)
    rows = replace(rows, joining=joining or read_joining(specification, data, kept, treatment, labels))
    codings = {}
    for name, formula in formulas.items():
        block, cells = BLOCKS[name], learn_cells(formula, treatment, rows.joining, units.weights)
        codings[name] = learn_coding(block.argument, formula, evaluator, cells, intercept=block.has_intercept)
    recipe = Recipe(outcome, treatment, codings, evaluator.state, KINDS[specification.kind])
    matrices = recipe.matrices(rows, units, labels, fitting=True)
    design = Design(specification, data, kept, matrices, recipe, labels, joining=rows.joining)
    design = replace(design, instruments=find_instruments(design))
    return Build(design, formulas, evaluator, missing, zero_inputs)


def parse_formulas(specification: Specification, data: pd.DataFrame | None = None) -> dict[str, Formula]:
    """Parse each block's formula, and refuse what is wrong whatever the data's values."""
    formulas = {}
    for block, text in specification.formulas.items():
        formulas[block] = Formula(None, ()) if text is None else read_formula(BLOCKS[block].argument, text, data)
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
    specification: Specification, data: pd.DataFrame, evaluator: Evaluator
) -> tuple[dict[str, Formula], dict[str, Mask]]:
    """Parse the formulas again, now that the rows are known, so that a translog gets a dummy for each input with zeros.

    Also return where each of those inputs is 0.
    """
    zeros: dict[str, Mask] = {}

    def is_used(name: str) -> Mask:
        (factor,) = parse_formula("noise", f"I({name})").factors  # any one-sided argument will do
        zeros[name] = evaluator.numbers(factor.expression) == 0
        return ~zeros[name]

    expand = partial(written_out, columns=set(map(str, data.columns)), used=is_used)
    formulas = {}
    for block, text in specification.formulas.items():
        formulas[block] = Formula(None, ()) if text is None else parse_formula(BLOCKS[block].argument, text, expand)
    return formulas, zeros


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
    specification: Specification, data: pd.DataFrame, name: str, rows: ModelFrame, missing: dict[str, Mask]
) -> Treatment:
    if missing and rows.columns[name].nunique() == 1:
        _refuse_lost_arm(data, name, rows.columns[name].iloc[:1], missing)
    # A file with value labels records which label had the code 1.
    coded_one = data.attrs.get("coded_one")
    label_of_one = coded_one.get(name) if isinstance(coded_one, dict) else None
    return learn_treatment(rows, name, specification.treated, label_of_one)


def _refuse_lost_arm(data: pd.DataFrame, name: str, remaining: pd.Series, missing: dict[str, Mask]) -> None:
    """Raise if it is the other columns' missing values that left the treatment with the one `remaining` value."""
    column = find_column(data, name)
    other_arm = (column.notna() & ~column.isin(remaining)).to_numpy() & ~missing.get(name, np.False_)
    causes = {cause: gaps & other_arm for cause, gaps in missing.items() if (gaps & other_arm).any()}
    if causes:
        raise Error(
            f"Every row where the treatment {name} is not {listing(remaining)} has a missing value: ",
            RowLabels(count_gaps(data, causes)),
            ". The model needs the outcome and every term in both groups. Fill them in; or, for one group alone, leave "
            "out ",
            Option("treatment"),
            f" and every term with {name}.",
        )
