"""Reading a formula against the data's columns, with a suggestion for one that is written as in Stata or R."""

from functools import partial

import pandas as pd

from bayes_sfa.design.arguments import Values
from bayes_sfa.design.data.columns import UnknownColumnError, find_column
from bayes_sfa.design.formula.bars import answer_to_bars
from bayes_sfa.design.formula.habits import has_stata_options, translated
from bayes_sfa.design.formula.language import FormulaError
from bayes_sfa.design.formula.offers import in_place_of, is_readable
from bayes_sfa.design.formula.parsing import Formula, parse_formula
from bayes_sfa.design.formula.random_terms import answer_to_random_terms
from bayes_sfa.design.formula.translog import written_out
from bayes_sfa.errors import Error
from bayes_sfa.messages import Message


def read_formula(argument: str, text: str, data: pd.DataFrame | None = None, given: Values | None = None) -> Formula:
    """Parse the formula that an argument holds, and check that the data, if given, have its columns.

    `given` has the model's other arguments, so that a suggestion adds to them and overwrites none.
    """
    try:
        return _read(argument, text, data)
    except (FormulaError, UnknownColumnError) as error:
        suggestion = (
            answer_to_random_terms(argument, text, given or {})
            or answer_to_bars(argument, text, data, given or {})
            or _suggested_translation(argument, text, data, given or {})
        )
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


def _suggested_translation(argument: str, text: str, data: pd.DataFrame | None, given: Values) -> Message:
    """What to write instead. It is empty if no habit is recognised, or if the translation cannot be read either."""
    if has_stata_options(argument, text):
        return Message(
            "Write the left side, a ~, and terms joined by +. Stata's options and weights are arguments of their own, "
            "and for its if, select the rows first."
        )
    formula, notes = translated(argument, text, data)
    if not notes or not is_readable(argument, formula):
        return Message()
    answer = Message(notes, " In full: ", in_place_of(argument, text, formula, given))
    other, _ = translated(argument, text, data, ranges=False)
    if other != formula and is_readable(argument, other):
        answer += Message(". If it is a difference and no range: ", in_place_of(argument, text, other, given))
    return answer
