"""Writing out a translog as ordinary terms of the data's own columns.

The terms depend on the data, since an input that is zero in some rows gets a dummy. So a formula is rewritten as text
before it is parsed, with as much as is known of the data by then.
"""

import ast
import re
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from bayes_sfa.design.data.columns import quote
from bayes_sfa.design.formula.language import FormulaError
from bayes_sfa.design.formula.parsing import QUOTED, mask_quotes, split_outside_brackets
from bayes_sfa.numerics.types import Mask

_MAX_INPUTS = 40  # which give 860 terms
#: An opening bracket with the name of its function, if it has one, or a closing bracket.
_BRACKET = re.compile(r"(?<![\w.])([\w.]++\s*+)?([(\[{])|[(\[{]|[)\]}]")
_OPTION = re.compile(r"(\w+)\s*=(?!=)\s*(.*)", re.DOTALL)
_USAGE = "translog takes distinct columns or ratios, and the option logged=True, as in translog(land, labor / land)."


class _Translog(NamedTuple):
    """Where a translog stands in a formula's text, and its arguments."""

    start: int
    stop: int
    inputs: list[str]
    logged: bool


def translog_terms(inputs: Sequence[str], logged: bool, in_use: Mapping[str, Mask]) -> str:
    """The terms of a translog, in brackets.

    For each input that is zero in some rows, `in_use` says where it is not. Such an input gets Battese's (1996) dummy.
    Its log is centred among the rows that use it, and is 0 in the rest.
    """
    logs = {name: f"center({name})" if logged else f"center(log({name}))" for name in inputs}
    for name in in_use:
        logs[name] = f"where({_is_zero(name)}, 0, {logs[name]})"
    squares = [f"I({log} ** 2 / 2)" for log in logs.values()]
    products = [
        f"{logs[first]}:{logs[second]}"
        for first, second in combinations(inputs, 2)
        if np.any(in_use.get(first, True) & in_use.get(second, True))  # or else the product is always zero
    ]
    dummies = [f"I({_is_zero(name)})" for name in _inputs_with_dummies(in_use)]
    return f"({' + '.join([*logs.values(), *squares, *products, *dummies])})"


def _inputs_with_dummies(in_use: Mapping[str, Mask]) -> list[str]:
    """The inputs whose dummies are not collinear with earlier ones. Inputs that are always used together share one."""
    names: list[str] = []
    for name, used in in_use.items():
        columns = [np.ones_like(used), *(in_use[earlier] for earlier in names), used]
        if np.linalg.matrix_rank(np.array(columns, dtype=float)) == len(columns):
            names.append(name)
    return names


def written_out(text: str, columns: Collection[str] = (), used: Callable[[str], Mask] | None = None) -> str:
    """Replace each translog of a formula by its terms. `used` says in which rows an input is not zero."""
    for start, stop, inputs, logged in reversed(list(_find_translogs(text))):
        in_use = {}
        if not logged:
            inputs = [_as_ratio(name, columns) for name in inputs]
            masks = {} if used is None else {name: used(name) for name in inputs}
            in_use = {name: mask for name, mask in masks.items() if mask.any() and not mask.all()}
        text = text[:start] + translog_terms(inputs, logged, in_use) + text[stop:]
    return text


def _find_translogs(text: str) -> Iterator[_Translog]:
    """Find each call of translog that is not inside another call, and each bracket that `sfa.translog` wrote."""
    open_brackets: list[re.Match[str]] = []
    open_calls = 0  # how many of those are more than a plain (
    for bracket in _BRACKET.finditer(mask_quotes(text)):
        if bracket[0][-1] in "([{":
            open_brackets.append(bracket)
            if bracket[0] != "(":
                open_calls += 1
            continue
        if not open_brackets:
            continue
        opening = open_brackets.pop()
        if opening[0] != "(":
            open_calls -= 1
        if open_calls or opening[0][-1] != "(" or bracket[0] != ")":
            continue
        inside = text[opening.end() : bracket.start()]
        if opening[0][:-1].strip() in ("translog", "sfa.translog"):
            yield _Translog(opening.start(), bracket.end(), *_read_arguments(inside))
        elif opening[0] == "(":
            inputs = _inputs_of_written_terms(inside)
            if inputs:
                yield _Translog(opening.start(), bracket.end(), inputs, logged=False)


def _read_arguments(inside: str) -> tuple[list[str], bool]:
    """The inputs of a call of translog, and its option `logged`."""
    inputs, logged = [], False
    for argument in split_outside_brackets(inside, ","):
        option = _OPTION.fullmatch(argument)
        if option:
            if option[1] != "logged" or option[2] not in ("True", "False"):
                raise FormulaError(f"{argument} is not an option of translog.", _USAGE)
            logged = option[2] == "True"
        elif QUOTED.fullmatch(argument) and not argument.startswith("`"):
            inputs.append(quote(ast.literal_eval(argument)))
        else:
            inputs.append(argument)
    if not logged:  # translog(log(land)) means translog(land), since nobody wants the log of a log
        inputs = [_inside_call(name, r"(?:np\.|numpy\.)?log") or name for name in inputs]
    if not inputs or not all(inputs) or len(set(inputs)) < len(inputs):
        raise FormulaError(_USAGE)
    if len(inputs) > _MAX_INPUTS:
        raise FormulaError(f"a translog has more than the limit of {_MAX_INPUTS} inputs.", "Use fewer.")
    return inputs, logged


def _inputs_of_written_terms(inside: str) -> list[str]:
    """The inputs, if these are exactly the terms that `sfa.translog` writes.

    That function does not see the data, so its terms are written again here, with any dummies that they need.
    """
    if not inside.startswith("center(log("):
        return []
    names = [_inside_call(_inside_call(term, "center"), "log") for term in split_outside_brackets(inside, "+")]
    inputs = [name for name in names if name]
    return inputs if len(inputs) <= _MAX_INPUTS and translog_terms(inputs, False, {}) == f"({inside})" else []


def _as_ratio(name: str, columns: Collection[str]) -> str:
    """Read a quoted "labor/land" as a ratio, unless a column has that very name."""
    if re.fullmatch("`[^`]+`", name) and name[1:-1] not in columns:
        for slash in re.finditer("/", name):
            sides = name[1 : slash.start()].strip(), name[slash.end() : -1].strip()
            if all(side in columns for side in sides):
                return " / ".join(map(quote, sides))
    return name


def _is_zero(name: str) -> str:
    """The condition that an input is zero, as text. A ratio is zero where its numerator is."""
    only_divides = len(split_outside_brackets(name, "+-*%")) == 1 and "//" not in name
    subject = split_outside_brackets(name, "/")[0] if only_divides else name
    return f"{subject} == 0"


def _inside_call(text: str, function: str) -> str:
    """What stands inside one call of a function, or "" if the text is anything else."""
    call = re.fullmatch(rf"{function}\((.*)\)", text, re.DOTALL)
    return call[1].strip() if call and len(split_outside_brackets(text, "+-*/%:<>=&|^")) == 1 else ""
