"""From a specification and a DataFrame to the checked `Design` of a model."""

from dataclasses import replace

import pandas as pd

from bayes_sfa.design import checks, first_stage
from bayes_sfa.design.coding import learn_coding
from bayes_sfa.design.columns import check_frame, count_gaps, select_rows
from bayes_sfa.design.evaluation import Evaluator
from bayes_sfa.design.formulas import Formula, parse_formula
from bayes_sfa.design.instruments import find_instruments
from bayes_sfa.design.language import WHOLE_TERMS
from bayes_sfa.design.recipe import Design, Recipe
from bayes_sfa.design.specification import ARGUMENTS, KINDS, SCALES, Specification
from bayes_sfa.design.treatment import learn_treatment
from bayes_sfa.errors import Error
from bayes_sfa.numerics.types import Mask


def build_design(specification: Specification, data: pd.DataFrame, *, scalars: int, check: bool = True) -> Design:
    """Build a model's design, raising `Error` for what cannot be fitted and recording what deserves a warning.

    `scalars` is the number of parameters besides the coefficients. ``check=False`` leaves out the statistical checks,
    for a design that passed them before it was saved.
    """
    formulas = parse_formulas(specification)
    check_frame(data)
    outcome, chooser = formulas["beta"].left, formulas["gamma"].left
    assert outcome is not None
    sides = [column for left in (outcome, chooser) if left for column in left.expression.columns]
    rows, kept, gaps = select_rows(data, [*sides, *(name for each in formulas.values() for name in each.columns)])
    found = _missing_values(data, gaps, len(kept), specification.missing)
    treatment = None
    if chooser is not None:
        name, labelled = chooser.expression.value, data.attrs.get("coded_one")
        treatment = learn_treatment(
            rows, name, specification.treated, labelled.get(name) if isinstance(labelled, dict) else None
        )
        rows = treatment.recode(rows)
    evaluator = Evaluator(rows, {}, fitting=True)
    codings = {
        block: learn_coding(ARGUMENTS[block], formula, evaluator, intercept=block not in SCALES)
        for block, formula in formulas.items()
    }
    recipe = Recipe(outcome, treatment, codings, evaluator.state, KINDS[specification.kind])
    design = Design(specification, data.copy(), kept, recipe.matrices(rows, fitting=True), recipe)
    design = replace(design, instruments=find_instruments(design))
    if not check:
        return design
    found += checks.check_design(design, rows, scalars)
    weak = first_stage.check_first_stage(design, evaluator) if treatment else []
    return replace(design, data_warnings=tuple(found), instrument_warnings=tuple(weak))


def parse_formulas(specification: Specification) -> dict[str, Formula]:
    """Read each block's formula, and refuse what is wrong whatever the data."""
    texts = {block: getattr(specification, argument) for block, argument in ARGUMENTS.items()}
    formulas = {
        block: Formula(None, ()) if text is None else parse_formula(ARGUMENTS[block], text)
        for block, text in texts.items()
    }
    outcome, chooser = formulas["beta"].left, formulas["gamma"].left
    assert outcome is not None
    if outcome.expression.operation in WHOLE_TERMS:
        raise Error(f"The outcome {outcome.name} is not one number for each row. Use a column, or its log.")
    if chooser is not None:
        if chooser.expression.operation != "column":
            raise Error(
                f"The left side of treatment= is {chooser.name}. Name a column there, and its values in treated=."
            )
        if (name := chooser.expression.value) in formulas["gamma"].columns:
            raise Error(f"The treatment {name} is on both sides of treatment=. Remove it from the right side.")
        if name in outcome.expression.columns:
            raise Error(
                f"{name} is both the treatment and the outcome. Put the output or the cost on the formula's left."
            )
    return formulas


def _missing_values(data: pd.DataFrame, gaps: dict[str, Mask], complete: int, missing: str) -> list[str]:
    if not gaps:
        return []
    counts = count_gaps(data, gaps)
    if missing == "raise":
        raise Error(f'The data have missing values: {counts}. Fill them in, or pass missing="drop" to drop those rows.')
    if not complete:
        raise Error(f"Every row has a missing value: {counts}. Leave the emptiest columns out of the formulas.")
    return [f"Dropped {len(data) - complete:,} of {len(data):,} rows for missing values: {counts}. See model.dropped."]
