"""From a specification and a DataFrame to the checked `Design` of a model."""

import re
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from bayes_sfa.checks.data import columns as checks
from bayes_sfa.checks.data import first_stage
from bayes_sfa.checks.data.formulas import check_formula
from bayes_sfa.checks.data.instruments import find_instruments
from bayes_sfa.checks.data.structure import check_structure
from bayes_sfa.design.data.columns import Rows, count_gaps, find_column, private_copy, select_rows
from bayes_sfa.design.data.structure import identifiers, read_units
from bayes_sfa.design.data.treatment import learn_treatment
from bayes_sfa.design.formula.coding import learn_coding
from bayes_sfa.design.formula.evaluation import Evaluator
from bayes_sfa.design.formula.habits import translated
from bayes_sfa.design.formula.language import WHOLE_TERMS
from bayes_sfa.design.formula.parsing import Formula, parse_formula
from bayes_sfa.design.formula.translog import written_out
from bayes_sfa.design.recipe import Design, Recipe
from bayes_sfa.design.specification import ARGUMENTS, KINDS, SCALES, Specification
from bayes_sfa.errors import Error
from bayes_sfa.findings import Finding
from bayes_sfa.numerics.types import Mask
from bayes_sfa.text import listing

_FEW_ZEROS = 5


def build_design(specification: Specification, data: pd.DataFrame, *, scalars: int, check: bool = True) -> Design:
    """Build a model's design, raising `Error` for what cannot be fitted and recording what deserves a warning.

    `scalars` is the number of parameters besides the coefficients. ``check=False`` leaves out the statistical checks,
    for a design that passed them before it was saved.
    """
    data = private_copy(data)
    formulas = parse_formulas(specification, data)
    sides = [column for each in formulas.values() if each.left for column in each.left.expression.columns]
    read = [*sides, *(name for each in formulas.values() for name in each.columns)]
    rows, kept, gaps = select_rows(data, read, identifiers(specification, data))
    dropped = _missing_values(data, gaps, len(kept), specification.missing)
    treatment = None
    if (chooser := formulas["gamma"].left) is not None:
        name, labelled = chooser.expression.value, data.attrs.get("coded_one")
        _check_both_groups(data, name, rows, gaps)
        treatment = learn_treatment(
            rows, name, specification.treated, labelled.get(name) if isinstance(labelled, dict) else None
        )
        rows = treatment.recode(rows)
    evaluator, outcome = Evaluator(rows, {}, fitting=True), formulas["beta"].left
    assert outcome is not None
    replace(evaluator, outcome=True).checked(outcome.expression)
    formulas, few_zeros = _with_zero_use(specification, data, evaluator)
    codings = {
        block: learn_coding(ARGUMENTS[block], formula, evaluator, intercept=block not in SCALES)
        for block, formula in formulas.items()
    }
    recipe = Recipe(outcome, treatment, codings, evaluator.state, KINDS[specification.kind])
    units, labels = read_units(specification, data, kept, treatment)
    design = Design(specification, data, kept, recipe.matrices(rows, units, labels, fitting=True), recipe, labels)
    design = replace(design, instruments=find_instruments(design))
    if not check:
        return design
    doubts = [
        x for block in formulas for x in check_formula(ARGUMENTS[block], formulas[block], codings[block], evaluator)
    ]
    try:
        found = [*dropped, *few_zeros, *doubts, *check_structure(design), *checks.check_design(design, rows, scalars)]
    except Error as error:  # a misread formula may be its cause
        raise Error(" ".join([str(error), *doubts])) from None
    weak = first_stage.check_first_stage(design) if treatment else []
    return replace(design, data_findings=tuple(map(Finding, found)), instrument_findings=tuple(map(Finding, weak)))


def parse_formulas(specification: Specification, data: pd.DataFrame | None = None) -> dict[str, Formula]:
    """Read each block's formula, and refuse what is wrong whatever the data's values."""
    formulas = {
        block: Formula(None, ()) if text is None else _read_or_translate(ARGUMENTS[block], text, data)
        for block, text in specification.equations.items()
    }
    outcome, chooser = formulas["beta"].left, formulas["gamma"].left
    assert outcome is not None
    if outcome.expression.operation in WHOLE_TERMS:
        raise Error(f"The outcome {outcome.name} is not one number for each row. Use a column, or its log.")
    if chooser is not None:
        if chooser.expression.operation != "column":
            raise Error(
                f"The left side of treatment= is {chooser.name}. Name a column there, and its values in treated=; "
                "compute any other condition as a column first."
            )
        if (name := chooser.expression.value) in formulas["gamma"].columns:
            raise Error(f"The treatment {name} is on both sides of treatment=. Remove it from the right side.")
        if name in outcome.expression.columns:
            raise Error(
                f"{name} is both the treatment and the outcome. Put the output or the cost on the formula's left."
            )
    return formulas


def _read(argument: str, text: str, data: pd.DataFrame | None) -> Formula:
    columns = () if data is None else set(map(str, data.columns))
    formula = parse_formula(argument, text, partial(written_out, columns=columns))
    if data is not None:
        for name in (*(formula.left.expression.columns if formula.left else ()), *formula.columns):
            find_column(data, name)
    return formula


def _read_or_translate(argument: str, text: str, data: pd.DataFrame | None) -> Formula:
    """The remedy for a habit from Stata or R is the formula's translation, if that can be read."""
    try:
        return _read(argument, text, data)
    except Error as error:
        message = str(error)
    arguments, notes = translated(argument, text, data)
    try:
        for name, each in arguments.items():
            _read(name, each, None)
    except Error:
        arguments = {}
    if arguments:
        cause = re.split(r"(?<=\S\.) (?=[A-Z])(?!.*['\"]: )", message)[0]
        message = f"{cause} {notes} In full: " + ", ".join(f"{name}={each!r}" for name, each in arguments.items())
    raise Error(message)


def _with_zero_use(
    specification: Specification, data: pd.DataFrame, evaluator: Evaluator
) -> tuple[dict[str, Formula], list[str]]:
    """Read the formulas again, now that the zeros of a translog's inputs are known. Warn of a stray few."""
    columns, found = set(map(str, data.columns)), {}
    formulas = dict.fromkeys(specification.equations, Formula(None, ()))

    def used(name: str) -> Mask:
        (factor,) = parse_formula("noise", f"I({name})").factors
        zero = evaluator.numbers(factor.expression) == 0
        if 0 < zero.sum() < _FEW_ZEROS:
            found[name] = (
                f"{name} is 0 in only {evaluator.rows.where(zero)}. translog() takes that for non-use and adds a "
                "dummy, which so few rows cannot estimate well. If it is a slip, correct it or drop those rows."
            )
        return ~zero

    for block, text in specification.equations.items():
        if text is not None:
            formulas[block] = parse_formula(ARGUMENTS[block], text, partial(written_out, columns=columns, used=used))
    return formulas, list(found.values())


def _check_both_groups(data: pd.DataFrame, name: str, rows: Rows, gaps: dict[str, Mask]) -> None:
    """Say so when it was the missing values that left one group alone."""
    if gaps.keys() - {name} and rows.columns[name].nunique() == 1:
        column = find_column(data, name)
        others = (column.notna() & ~column.isin(rows.columns[name].iloc[:1])).to_numpy() & ~gaps.get(name, np.False_)
        if culprits := {each: mask & others for each, mask in gaps.items() if (mask & others).any()}:
            raise Error(
                f"Every row where the treatment {name} is not {listing(rows.columns[name].iloc[:1])} has a missing "
                f"value: {count_gaps(data, culprits)}. The model needs the outcome and every term in both groups. "
                f"Fill them in; or, for one group alone, leave out treatment= and every term with {name}."
            )


def _missing_values(data: pd.DataFrame, gaps: dict[str, Mask], complete: int, missing: str) -> list[str]:
    if not gaps:
        return []
    counts = count_gaps(data, gaps)
    if missing == "raise":
        raise Error(f'The data have missing values: {counts}. Fill them in, or pass missing="drop" to drop those rows.')
    if not complete:
        raise Error(f"Every row has a missing value: {counts}. Leave the emptiest columns out of the formulas.")
    return [f"Dropped {len(data) - complete:,} of {len(data):,} rows for missing values: {counts}. See model.dropped."]
