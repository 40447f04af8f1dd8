"""What a formula must meet before an error offers it: it can be read, and it loses nothing that the user wrote."""

from bayes_sfa.design.arguments import Values
from bayes_sfa.design.formula.parsing import Formula, parse_formula
from bayes_sfa.design.formula.translog import written_out
from bayes_sfa.errors import Error
from bayes_sfa.messages import Option


def parsed(argument: str, text: str) -> Formula | None:
    """A formula without its data, or None if it cannot be read."""
    try:
        return parse_formula(argument, text, lambda formula: written_out(formula, columns=()))
    except Error:
        return None


def is_readable(argument: str, text: str) -> bool:
    """Whether an argument would take this formula, on data that have its columns."""
    return parsed(argument, text) is not None


def in_place_of(argument: str, old: str, new: str, given: Values) -> Option:
    """The setting that replaces one formula. Where the argument lists several, the others stay."""
    own = given.get(argument)
    if isinstance(own, tuple) and len(own) > 1:
        return Option(argument, [new if text == old else text for text in own])
    return Option(argument, new)
