"""Reading a formula against the data's columns, with a suggestion for one that is written as in Stata or R."""

from functools import partial

import pandas as pd

from bayes_sfa.design.data.columns import UnknownColumnError, find_column
from bayes_sfa.design.formula.habits import translated
from bayes_sfa.design.formula.language import FormulaError
from bayes_sfa.design.formula.parsing import Formula, parse_formula
from bayes_sfa.design.formula.random_terms import answer_to_random_terms
from bayes_sfa.design.formula.translog import written_out
from bayes_sfa.errors import Error
from bayes_sfa.messages import Message, Option


def read_formula(argument: str, text: str, data: pd.DataFrame | None = None) -> Formula:
    """Parse the formula that an argument holds, and check that the data, if given, have its columns."""
    try:
        return _read(argument, text, data)
    except (FormulaError, UnknownColumnError) as error:
        suggestion = answer_to_random_terms(argument, text) or _suggested_translation(argument, text, data)
        if not suggestion:
            raise
        raise Error(error.problem, " ", suggestion) from None


def _read(argument: str, text: str, data: pd.DataFrame | None) -> Formula:
    columns = () if data is None else set(map(str, data.columns))
    formula = parse_formula(argument, text, partial(written_out, columns=columns))
    if data is not None:
        response_columns = formula.left.expression.columns if formula.left else ()
        for name in (*response_columns, *formula.columns):
            find_column(data, name)
    return formula


def _suggested_translation(argument: str, text: str, data: pd.DataFrame | None) -> Message:
    """What to write instead. It is empty if no habit is recognised, or if the translation cannot be read either."""
    formulas, notes = translated(argument, text, data)
    if not formulas:
        return Message()
    try:
        for name, formula in formulas.items():
            _read(name, formula, None)
    except Error:
        return Message()
    options = [Option(name, formula) for name, formula in formulas.items()]
    return Message(notes, " In full: ", Message.join(", ", options))
